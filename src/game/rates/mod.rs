//! How many edits the children of an element need: in the long run for each child, and in all where that is bounded.
//!
//! The theory is about words, so each pair of content models is taken on its own. A letter is a child element or a run
//! of text, and inserting, deleting or renaming it is one edit, whatever it holds. For flat schemas that is the whole
//! truth about the document.

mod edits;
mod mixture;
mod models;
mod order;
mod payoff;
mod strategy;
#[cfg(test)]
mod tests;
mod threshold;

use num_traits::{One, Zero};

use self::models::{Pair, fits, flat_root};
use self::payoff::Game;
pub(crate) use self::strategy::add_strategies;
use super::graph::{Edge, Graph};
use super::streaming::Arena;
use crate::automata::budget::{Budget, Exhausted};
use crate::automata::simplex::Fraction;

/// Steps for all questions about one pair of content models, for those about all pairs, and for finding which fit.
const PAIR_STEPS: usize = 120_000_000;
const ALL_STEPS: usize = 160_000_000;
const FITTING_STEPS: usize = 40_000_000;

/// The steps that a pair gets however many there are, as long as any are left.
const LEAST_STEPS: usize = 12_000_000;

/// Proven limits on the worst-case edits per child in the long run. A model without repetition has rate 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Rate {
    pub(crate) low: Fraction,
    pub(crate) high: Fraction,
}

impl Rate {
    /// Deleting every child and inserting a shortest word is always possible.
    fn unknown() -> Self {
        Self { low: Fraction::zero(), high: Fraction::one() }
    }

    pub(crate) fn exact(&self) -> Option<&Fraction> {
        (self.low == self.high).then_some(&self.low)
    }

    /// Whether one number bounds the edits, which is so exactly if the rate is 0.
    pub(crate) fn bounded(&self) -> Option<bool> {
        if self.high.is_zero() { Some(true) } else { (!self.low.is_zero()).then_some(false) }
    }
}

/// Proven limits on the most edits that a word needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Bound {
    pub(crate) low: u64,
    pub(crate) high: Option<u64>,
}

impl Bound {
    pub(crate) fn exact(self) -> Option<u64> {
        self.high.filter(|&high| high == self.low)
    }
}

/// What is known about a pair of content models. `None` is undecided.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Figures {
    pub(crate) offline: Rate,
    pub(crate) offline_bound: Bound,
    /// With the lookahead that was asked for.
    pub(crate) streaming: Rate,
    /// Without lookahead. Also `None` if there is none.
    pub(crate) streaming_bound: Option<u64>,
    /// A fixed number of moves and edits is enough: the source is ε-contained in the target for every ε.
    pub(crate) few_moves: Option<bool>,
    /// Any number of moves and a fixed number of edits are enough.
    pub(crate) same_proportions: Option<bool>,
}

impl Figures {
    fn unknown() -> Self {
        Self {
            offline: Rate::unknown(),
            offline_bound: Bound::default(),
            streaming: Rate::unknown(),
            streaming_bound: None,
            few_moves: None,
            same_proportions: None,
        }
    }

    fn fitting() -> Self {
        let zero = Rate { low: Fraction::zero(), high: Fraction::zero() };
        Self {
            offline: zero.clone(),
            offline_bound: Bound { low: 0, high: Some(0) },
            streaming: zero,
            streaming_bound: Some(0),
            few_moves: Some(true),
            same_proportions: Some(true),
        }
    }

    /// Each question gets half of the steps that are left, and keeps what it has proven if they run out. The offline
    /// rate is at most the rate with lookahead, which is at most the one without, so each answer limits the others.
    fn of(pair: &Pair, lookahead: usize, budget: &mut Budget) -> Self {
        let mut found = Self::unknown();
        if budget.lend(usize::MAX, |budget| pair.source.loops(budget)).is_ok_and(|loops| loops.parts.is_empty()) {
            found.streaming.high = Fraction::zero();
        }
        attempt(budget, |budget| {
            let game = Game::new(pair, 0, budget)?;
            game.solve(&mut found.streaming, budget)?;
            found.streaming_bound = found.streaming.high.is_zero().then(|| game.bound(budget)).transpose()?;
            Ok(())
        });
        found.offline.high = found.streaming.high.clone();
        if found.offline.exact().is_none() {
            attempt(budget, |budget| mixture::solve(pair, &mut found.offline, budget));
        }
        found.streaming.low =
            if lookahead > 0 { Fraction::zero() } else { found.streaming.low }.max(found.offline.low.clone());
        if lookahead > 0 && found.streaming.exact().is_none() {
            attempt(budget, |budget| Game::new(pair, lookahead, budget)?.solve(&mut found.streaming, budget));
            found.offline.high = found.offline.high.min(found.streaming.high.clone());
        }
        if found.offline.high.is_zero() {
            (found.offline_bound.high, found.few_moves) = (found.streaming_bound, Some(true));
            attempt(budget, |budget| threshold::solve(pair, &mut found.offline_bound, budget));
        } else {
            found.few_moves = attempt(budget, |budget| order::few_moves(pair, budget));
        }
        found.same_proportions = match found.few_moves {
            Some(true) => Some(true),
            _ => attempt(budget, |budget| order::same_proportions(pair, budget)).flatten(),
        };
        found
    }
}

fn attempt<T>(budget: &mut Budget, work: impl FnOnce(&mut Budget) -> Result<T, Exhausted>) -> Option<T> {
    budget.lend(usize::MAX, work).ok()
}

#[derive(Default)]
pub(crate) struct Rates {
    pub(crate) lookahead: usize,
    /// For the elements whose children do not always fit, outer ones first. A name with many types can come repeatedly.
    pub(crate) models: Vec<(String, Figures)>,
    /// Only for flat schemas.
    pub(crate) document: Option<Figures>,
    /// Whether a fixed number of moves and edits is enough for every document.
    pub(crate) few_moves: Option<bool>,
}

impl Rates {
    pub(crate) fn new(arena: &Arena, lookahead: usize) -> Self {
        let (mut budget, mut fitting) = (Budget(ALL_STEPS), Budget(FITTING_STEPS));
        let roots = flat_root(&arena.source).zip(flat_root(&arena.target));
        let mut pairs =
            roots.map_or_else(|| arena.counterparts(), |(from, to)| vec![(from.label, from.child, to.child)]);
        pairs.retain(|&(_, from, to)| fits(arena, from, to, &mut fitting) != Ok(true));
        let mut rates = Self { lookahead, ..Self::default() };
        for &(label, from, to) in &pairs {
            let measure = |budget: &mut Budget| match Pair::new(arena, from, to, budget) {
                Ok(pair) => Figures::of(&pair, lookahead, budget),
                Err(Exhausted) => Figures::unknown(),
            };
            let steps = (PAIR_STEPS / pairs.len()).max(LEAST_STEPS);
            let model = (arena.alphabet.word(label).to_owned(), budget.lend(steps, measure));
            if !rates.models.contains(&model) {
                rates.models.push(model);
            }
        }
        rates.document = roots.map(|roots| {
            with_root(arena, roots, rates.models.first().map_or_else(Figures::fitting, |model| model.1.clone()))
        });
        rates.few_moves = match &rates.document {
            Some(figures) => figures.few_moves,
            None => attempt(&mut fitting, |budget| order::few_moves_in_trees(arena, budget)).filter(|&shown| shown),
        };
        rates
    }
}

/// The figures for a flat document, from those for the children of its root.
fn with_root(arena: &Arena, (from, to): (Edge, Edge), mut figures: Figures) -> Figures {
    if from.label != to.label {
        let holds = |graph: &Graph, root: Edge, other: Edge| {
            graph.future(root.child).iter().any(|edge| edge.label == other.label)
        };
        // A child with the other root's name can stand in for that root, which may save the rename.
        let is_forced = !holds(&arena.source, from, to) && !holds(&arena.target, to, from);
        let Bound { low, high } = figures.offline_bound;
        figures.offline_bound = Bound { low: low + u64::from(is_forced), high: high.map(|high| high + 1) };
        figures.streaming_bound = None;
    }
    figures
}
