//! The k-gram statistics of words, and the polytopes in which those of a language's long words lie.
//!
//! See de Rougemont and Vieilleribière, "Approximate Schemas, Source-Consistency and Query Answering", section
//! 2.3.2. Two long words with close statistics are close in the edit distance with moves. Each path through the
//! components of an automaton has a polytope, whose corners are the statistics of loops.
//!
//! The paper takes the loops that are shorter than the automaton. Those are too few: the loops `a` and `b` of
//! `(a|b)*` do not span the 2-grams of `abab…`. So ours are the loops of an automaton that also remembers the last
//! k − 1 letters. A distance does not list them, but asks for the loop that would help most until none does.

use std::collections::{BTreeMap, BTreeSet};

use num_traits::{One, Zero};
use rustc_hash::FxHashMap;

use super::budget::{Budget, Exhausted};
use super::cycles::{Network, whole};
use super::simplex::{ARITHMETIC, Fraction, Optimum, fraction, maximise};
use super::words::{Letter, Words};

/// The share of each gram that occurs. The shares add up to 1, unless there is no gram.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Statistics(BTreeMap<Vec<Letter>, Fraction>);

impl Statistics {
    /// The paper's u-stat.
    pub(crate) fn of_word(word: &[Letter], k: usize) -> Self {
        Self::of_counts(word.windows(k.max(1)).map(|gram| (gram, 1)))
    }

    /// From sampled grams, each with how often it was seen.
    pub(crate) fn of_counts<'a>(counts: impl IntoIterator<Item = (&'a [Letter], u64)>) -> Self {
        let mut sums: BTreeMap<&[Letter], u64> = BTreeMap::new();
        counts.into_iter().filter(|one| one.1 > 0).for_each(|(gram, count)| *sums.entry(gram).or_default() += count);
        let total: u64 = sums.values().sum();
        Self(sums.into_iter().map(|(gram, count)| (gram.to_vec(), fraction(count, total))).collect())
    }

    /// The limit for a word that is repeated without end.
    pub(crate) fn of_loop(word: &[Letter], k: usize) -> Self {
        let unrolled: Vec<Letter> = word.iter().copied().cycle().take(word.len() + k.saturating_sub(1)).collect();
        Self::of_word(&unrolled, k)
    }

    /// The weighted sum of some statistics. The weights must be positive and add up to 1.
    pub(crate) fn mix<'a>(parts: impl IntoIterator<Item = (&'a Self, Fraction)>) -> Self {
        let mut sum = Self::default();
        for (part, weight) in parts {
            part.0.iter().for_each(|(gram, share)| *sum.0.entry(gram.clone()).or_default() += share * &weight);
        }
        sum
    }

    pub(crate) fn share(&self, gram: &[Letter]) -> Fraction {
        self.0.get(gram).cloned().unwrap_or_default()
    }
}

/// A component whose states remember the last k − 1 letters, so that each arc spells a gram.
#[derive(Default)]
struct Shingled {
    network: Network,
    grams: Vec<Vec<Letter>>,
}

impl Shingled {
    fn new(part: &Words, k: usize, budget: &mut Budget) -> Result<Self, Exhausted> {
        let mut keys: Vec<(usize, Vec<Letter>)> = vec![(0, Vec::new())];
        let (mut index, mut made): (FxHashMap<(usize, Vec<Letter>), usize>, Self) = Default::default();
        index.insert((0, Vec::new()), 0);
        while let Some((state, recent)) = keys.get(made.network.nodes).cloned() {
            for &(letter, next) in &part.edges[state] {
                budget.spend(16 + k)?;
                let gram = [&recent[..], &[letter]].concat();
                let key = (next, gram[usize::from(gram.len() == k)..].to_vec());
                let to = *index.entry(key).or_insert_with_key(|key| {
                    keys.push(key.clone());
                    keys.len() - 1
                });
                // Shorter grams are spelled only on the way in, so no cycle has one.
                made.network.arcs.push((made.network.nodes, to));
                made.grams.push(gram);
            }
            made.network.nodes += 1;
        }
        Ok(made)
    }

    fn statistics(&self, cycle: &[usize], k: usize) -> Statistics {
        let word: Vec<Letter> = cycle.iter().filter_map(|&arc| self.grams[arc].last().copied()).collect();
        Statistics::of_loop(&word, k)
    }
}

/// How near some statistics come to a polytope.
#[derive(Debug)]
pub(crate) struct Nearest {
    /// In the L1 norm, from 0 to 2.
    pub(crate) distance: Fraction,
    /// Loops and their weights. Weight that is missing to 1 can go to any loop without changing the distance.
    #[cfg_attr(not(test), expect(dead_code, reason = "containment needs only the distance"))]
    pub(crate) loops: Vec<(Statistics, Fraction)>,
}

/// The union of polytopes of an automaton, which need not be deterministic.
pub(crate) struct Polytopes {
    k: usize,
    parts: Vec<Shingled>,
    /// The parts that span each polytope.
    paths: Vec<Vec<usize>>,
}

impl Polytopes {
    pub(crate) fn new(words: &Words, k: usize, budget: &mut Budget) -> Result<Self, Exhausted> {
        let (k, loops) = (k.max(1), words.loops(budget)?);
        let parts = loops.parts.iter().map(|part| Shingled::new(part, k, budget)).collect::<Result<_, _>>()?;
        Ok(Self { k, parts, paths: loops.paths(budget)? })
    }

    /// The nearest point of the union. A finite language has none.
    pub(crate) fn nearest(&self, point: &Statistics, budget: &mut Budget) -> Result<Option<Nearest>, Exhausted> {
        let mut best: Option<Nearest> = None;
        for path in &self.paths {
            let found = self.nearest_on(path, point, budget)?;
            if found.distance.is_zero() {
                return Ok(Some(found));
            }
            best = best.filter(|best| best.distance <= found.distance).or(Some(found));
        }
        Ok(best)
    }

    /// The distance of two distributions is twice what they do not share, so this maximises what they share. The
    /// variables are that amount for each gram of the point, and then the weight of each loop found so far.
    fn nearest_on(&self, path: &[usize], point: &Statistics, budget: &mut Budget) -> Result<Nearest, Exhausted> {
        let grams: Vec<&Vec<Letter>> = point.0.keys().collect();
        let (count, mut loops): (usize, Vec<Statistics>) = (grams.len(), Vec::new());
        loop {
            budget.spend((2 * count + 1).saturating_mul(8 * (count + loops.len() + 1)))?;
            let unit = |at: usize| (0..count).map(move |other| fraction(u64::from(other == at), 1));
            let supplied = |(at, gram): (usize, &&Vec<Letter>)| -> (Vec<Fraction>, Fraction) {
                (unit(at).chain(loops.iter().map(|one| -one.share(gram))).collect(), Fraction::zero())
            };
            let mut constraints: Vec<(Vec<Fraction>, Fraction)> = grams.iter().enumerate().map(supplied).collect();
            constraints.extend(point.0.values().enumerate().map(|(at, share)| (unit(at).collect(), share.clone())));
            constraints.push((unit(count).chain(loops.iter().map(|_| Fraction::one())).collect(), Fraction::one()));
            let mut gains = vec![Fraction::one(); count];
            gains.resize(count + loops.len(), Fraction::zero());
            let Optimum { value, variables, prices } = maximise(&gains, constraints, budget)?;
            let (scaled, known) = (whole(&prices[..count])?, loops.len());
            for part in path.iter().map(|&part| &self.parts[part]) {
                budget.spend(4 * part.grams.len() + 2 * ARITHMETIC * count)?;
                let weights: Vec<i128> =
                    part.grams.iter().map(|gram| grams.binary_search(&gram).map_or(0, |at| scaled[at])).collect();
                let Some(cycle) = part.network.heaviest(&weights, budget)? else { continue };
                let found = part.statistics(&cycle, self.k);
                let worth: Fraction = grams.iter().zip(&prices).map(|(gram, price)| found.share(gram) * price).sum();
                loops.extend((worth > prices[2 * count]).then_some(found));
            }
            if loops.len() == known {
                let weighted = loops.into_iter().zip(variables.into_iter().skip(count));
                let distance = (Fraction::one() - value) * fraction(2, 1);
                return Ok(Nearest { distance, loops: weighted.filter(|one| !one.1.is_zero()).collect() });
            }
        }
    }

    /// Whether `other`, for the same k, lies within this union.
    ///
    /// It does if each of its polytopes lies in one of ours, and does not if a corner or a centre lies in none. In
    /// between, several of ours might cover it together, and the answer is `None`.
    pub(crate) fn contains(&self, other: &Self, budget: &mut Budget) -> Result<Option<bool>, Exhausted> {
        let mut answer = Some(true);
        for path in &other.paths {
            let mut corners: BTreeSet<Statistics> = BTreeSet::new();
            for part in path.iter().map(|&part| &other.parts[part]) {
                for cycle in part.network.simple_cycles(budget)? {
                    budget.spend(2 * ARITHMETIC * cycle.len())?;
                    corners.insert(part.statistics(&cycle, other.k));
                }
            }
            if self.one_holds(&corners, budget)? {
                continue;
            }
            let weight = fraction(1, corners.len() as u64);
            let centre = Statistics::mix(corners.iter().map(|corner| (corner, weight.clone())));
            for point in corners.iter().chain([&centre]) {
                if self.nearest(point, budget)?.is_none_or(|nearest| !nearest.distance.is_zero()) {
                    return Ok(Some(false));
                }
            }
            answer = None;
        }
        Ok(answer)
    }

    fn one_holds(&self, points: &BTreeSet<Statistics>, budget: &mut Budget) -> Result<bool, Exhausted> {
        'paths: for path in &self.paths {
            for point in points {
                if !self.nearest_on(path, point, budget)?.distance.is_zero() {
                    continue 'paths;
                }
            }
            return Ok(true);
        }
        Ok(false)
    }
}
