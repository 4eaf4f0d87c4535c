//! The rate with the whole word at hand: Riveros, "Repairing strings and trees", Theorems 3.2.6 and 3.2.11.
//!
//! Generator picks a path through the source's components and a mixture of cycles in each. Repairer then picks a
//! component of the target for each of them, in an order that the target allows. The thesis writes one linear program
//! with every cycle and every such assignment. Here it starts with none of the former and one of the latter, and each
//! player's best answer to the other's solution is added until neither has a better one.

use num_traits::{One, Zero};
use rustc_hash::FxHashMap;

use super::Rate;
use super::edits::advance;
use super::models::Pair;
use crate::automata::budget::{Budget, Exhausted};
use crate::automata::cycles::{Network, whole};
use crate::automata::simplex::{ARITHMETIC, Fraction, Optimum, fraction, maximise};
use crate::automata::words::{Loops, Words};

/// A component of the source, times the determinised distance automaton of each component of the target.
#[derive(Default)]
struct Product {
    network: Network,
    /// By arc and component of the target.
    costs: Vec<Vec<u32>>,
}

impl Product {
    /// Within one component, costs differ from the least by a bounded amount, so this ends (Proposition 3.2.4).
    fn new(source: &Words, targets: &[Words], budget: &mut Budget) -> Result<Self, Exhausted> {
        type Key = (usize, Vec<Vec<u32>>);
        let mut keys = vec![(0, targets.iter().map(|target| vec![0; target.edges.len()]).collect())];
        let mut index: FxHashMap<Key, usize> = FxHashMap::from_iter([(keys[0].clone(), 0)]);
        let mut product: Self = Self::default();
        while let Some((state, residues)) = keys.get(product.network.nodes).cloned() {
            for &(letter, next) in &source.edges[state] {
                let (mut after, mut costs): (Vec<Vec<u32>>, Vec<u32>) = (Vec::new(), Vec::new());
                for (target, residue) in targets.iter().zip(&residues) {
                    budget.spend(24)?;
                    let mut reached = advance(target, residue, letter, budget)?;
                    let least = reached.iter().copied().min().unwrap_or(0);
                    reached.iter_mut().for_each(|cost| *cost -= least);
                    after.push(reached);
                    costs.push(least);
                }
                let to = *index.entry((next, after)).or_insert_with_key(|key| {
                    keys.push(key.clone());
                    keys.len() - 1
                });
                product.network.arcs.push((product.network.nodes, to));
                product.costs.push(costs);
            }
            product.network.nodes += 1;
        }
        Ok(product)
    }

    /// The mean cost in each component of the target, for the cycle that costs most under these weights for them.
    fn dearest(&self, weights: &[Fraction], budget: &mut Budget) -> Result<Vec<Fraction>, Exhausted> {
        budget.spend(weights.len() * (self.costs.len() + 4 * ARITHMETIC))?;
        let scaled = whole(weights)?;
        let weigh = |costs: &Vec<u32>| costs.iter().zip(&scaled).map(|(&cost, weight)| i128::from(cost) * weight).sum();
        let arcs: Vec<i128> = self.costs.iter().map(weigh).collect();
        let cycle = self.network.heaviest(&arcs, budget)?.unwrap_or_default();
        let total = |part: usize| -> u64 { cycle.iter().map(|&arc| u64::from(self.costs[arc][part])).sum() };
        Ok((0..weights.len()).map(|part| fraction(total(part), cycle.len() as u64)).collect())
    }
}

/// A cycle at one stage of the source's path, with its mean cost in each component of the target.
struct Cycle {
    stage: usize,
    costs: Vec<Fraction>,
}

/// Narrows `rate` until it is exact. It holds proven limits at every moment.
pub(super) fn solve(pair: &Pair, rate: &mut Rate, budget: &mut Budget) -> Result<(), Exhausted> {
    let (source, target) = (pair.source.loops(budget)?, pair.target.loops(budget)?);
    if target.parts.is_empty() && !source.parts.is_empty() {
        rate.low = Fraction::one();
        return Ok(());
    }
    let products: Vec<Product> =
        source.parts.iter().map(|part| Product::new(part, &target.parts, budget)).collect::<Result<_, _>>()?;
    for path in source.paths(budget)? {
        let stages: Vec<&Product> = path.iter().map(|&part| &products[part]).collect();
        along(&stages, &target, rate, budget)?;
    }
    rate.high = rate.low.clone();
    Ok(())
}

/// Raises the lower limit to the rate along one path. The variables are that rate and the share of each cycle.
fn along(stages: &[&Product], target: &Loops, rate: &mut Rate, budget: &mut Budget) -> Result<(), Exhausted> {
    let (mut cycles, mut assignments): (Vec<Cycle>, Vec<Vec<usize>>) = (Vec::new(), vec![vec![0; stages.len()]]);
    while rate.exact().is_none() {
        let against = |assignment: &Vec<usize>| -> (Vec<Fraction>, Fraction) {
            let costs = cycles.iter().map(|cycle| -&cycle.costs[assignment[cycle.stage]]);
            ([Fraction::one()].into_iter().chain(costs).collect(), Fraction::zero())
        };
        let mut constraints: Vec<(Vec<Fraction>, Fraction)> = assignments.iter().map(against).collect();
        constraints.push(((0..=cycles.len()).map(|at| fraction(u64::from(at > 0), 1)).collect(), Fraction::one()));
        let gains: Vec<Fraction> = (0..=cycles.len()).map(|at| fraction(u64::from(at == 0), 1)).collect();
        let Optimum { value, variables, prices } = maximise(&gains, constraints, budget)?;
        let (cost, assignment) = cheapest(stages.len(), target, &cycles, &variables[1..], budget)?;
        rate.low = rate.low.clone().max(cost.clone());
        if cost < value {
            assignments.push(assignment);
            continue;
        }
        let known = cycles.len();
        for (stage, product) in stages.iter().enumerate() {
            let mut weights = vec![Fraction::zero(); target.parts.len()];
            budget.spend(ARITHMETIC * assignments.len())?;
            assignments.iter().zip(&prices).for_each(|(assignment, price)| weights[assignment[stage]] += price);
            let costs = product.dearest(&weights, budget)?;
            let worth: Fraction = costs.iter().zip(&weights).map(|(cost, weight)| cost * weight).sum();
            cycles.extend((worth > value).then_some(Cycle { stage, costs }));
        }
        if cycles.len() == known {
            break;
        }
    }
    Ok(())
}

/// Repairer's best assignment against a mixture of cycles, and its cost.
fn cheapest(
    stages: usize,
    target: &Loops,
    cycles: &[Cycle],
    shares: &[Fraction],
    budget: &mut Budget,
) -> Result<(Fraction, Vec<usize>), Exhausted> {
    let count = target.parts.len();
    // By the component that the assignment has come to.
    let mut best = vec![Default::default(); count];
    for stage in 0..stages {
        let used: Vec<(&Cycle, &Fraction)> =
            cycles.iter().zip(shares).filter(|(cycle, share)| cycle.stage == stage && !share.is_zero()).collect();
        budget.spend(count * (4 * count + stage + ARITHMETIC * (1 + 2 * used.len())))?;
        let extend = |part: usize| -> (Fraction, Vec<usize>) {
            let earlier = (0..count).filter(|&other| target.leads[other][part]).map(|other| &best[other]);
            let (mut cost, mut assignment): (Fraction, Vec<usize>) = earlier.min().cloned().unwrap_or_default();
            used.iter().for_each(|&(cycle, share)| cost += &cycle.costs[part] * share);
            assignment.push(part);
            (cost, assignment)
        };
        best = (0..count).map(extend).collect();
    }
    Ok(best.into_iter().min().unwrap_or_default())
}
