//! The k-gram estimate of the distance with moves.
//!
//! The paper codes a tree as one word. Here the lists of children under each content model L are joined into a word of
//! its own, with a border `#` between them, and its statistics are compared with the polytope of (L#)*.

use std::collections::{BTreeMap, BTreeSet};

use num_traits::ToPrimitive;
use rustc_hash::FxHashMap;

use super::models::Models;
use crate::automata::budget::{Budget, Exhausted};
use crate::automata::grams::{Polytopes, Statistics};
use crate::automata::words::{Letter, Words};
use crate::schema::names::NameId;
use crate::schema::pattern::PatternId;

/// The length of a gram. The paper's 1/ε would need a number of places that is exponential in it.
pub(super) const K: usize = 2;

/// The start or the end of a list.
pub(super) const BORDER: Letter = 0;

/// Any name that the sample does not have under this model.
const OTHER: Letter = 1;

/// The steps for all models, and for one.
const STEPS: usize = 40_000_000;
const STEPS_PER_MODEL: usize = 10_000_000;

pub(super) fn letter(name: NameId) -> Letter {
    name.index() as Letter + 2
}

/// The children of one element, as far as a place shows them.
#[derive(Default)]
pub(super) struct List {
    pub(super) model: Option<PatternId>,
    pub(super) letters: Vec<Letter>,
    /// How often they have left the model.
    pub(super) faults: u64,
}

/// The automaton of (L#)*, which tells apart only the letters that were `seen`.
fn words(
    models: &mut Models,
    model: PatternId,
    seen: &BTreeSet<Letter>,
    budget: &mut Budget,
) -> Result<Words, Exhausted> {
    let (mut states, mut words) = (vec![model], Words::default());
    // Only a border leads to the first state, even where the model comes round to itself.
    let mut index: FxHashMap<PatternId, usize> = FxHashMap::default();
    while let Some(&state) = states.get(words.edges.len()) {
        let may_end = models.patterns.nullable(state) || models.patterns.has_values(state);
        let mut edges: Vec<(Letter, usize)> = may_end.then_some((BORDER, 0)).into_iter().collect();
        for (ty, rest) in models.steps(state).iter().filter_map(|step| Some((step.0.element()?, step.1))) {
            budget.spend(200 + seen.len())?;
            let next = *index.entry(rest).or_insert_with(|| {
                states.push(rest);
                states.len() - 1
            });
            let is_named = |&&letter: &&Letter| models.grammar.is_named(ty, NameId::new(letter as usize - 2));
            edges.extend(seen.range(OTHER + 1..).filter(is_named).chain([&OTHER]).map(|&letter| (letter, next)));
        }
        edges.sort_unstable();
        edges.dedup();
        words.edges.push(edges);
        words.accepting.push(words.accepting.is_empty());
    }
    Ok(words)
}

fn distance(models: &mut Models, model: PatternId, lists: &[&List], budget: &mut Budget) -> Option<f64> {
    let seen: BTreeSet<Letter> = lists.iter().flat_map(|list| &list.letters).copied().collect();
    let point = Statistics::of_counts(lists.iter().flat_map(|list| list.letters.windows(K)).map(|gram| (gram, 1)));
    let polytopes = Polytopes::new(&words(models, model, &seen, budget).ok()?, K, budget).ok()?;
    polytopes.nearest(&point, budget).ok()??.distance.to_f64()
}

/// The L1 distance, from 0 to 2, of each model's statistics from its polytope, weighted by its number of grams.
pub(super) fn estimate<'a>(lists: impl Iterator<Item = &'a List>, models: &mut Models) -> f64 {
    let mut by_model: BTreeMap<Option<PatternId>, Vec<&List>> = BTreeMap::new();
    lists.for_each(|list| by_model.entry(list.model).or_default().push(list));
    let (mut sum, mut total, mut budget) = (0.0, 0.0, Budget(STEPS));
    for (model, lists) in by_model {
        let grams = lists.iter().map(|list| list.letters.windows(K).len()).sum::<usize>() as f64;
        let faults = lists.iter().map(|list| list.faults).sum::<u64>() as f64;
        total += grams;
        // Lists without a fault are pieces of words of the language, and could only add the noise of their cut ends.
        if faults > 0.0 {
            let found = budget.lend(STEPS_PER_MODEL, |budget| distance(models, model?, &lists, budget));
            sum += found.map_or(2.0 * faults.min(grams), |distance| distance * grams);
        }
    }
    sum / total.max(1.0)
}
