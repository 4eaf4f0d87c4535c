//! Whether only the order differs: ε-containment under the edit distance with moves, for every ε.
//!
//! De Rougemont and Vieilleribière, "Approximate Schemas, Source-Consistency and Query Answering", compare the k-gram
//! polytopes for k = 1/ε. No single k settles every ε, but the limit has a finite test: for each path through the
//! source's components, some path of the target must have for each of them, in any order, a component that spells all
//! that it does. Then one move for each component and a fixed number of edits are enough. Otherwise each path of the
//! target lacks some gram, and a word that repeats all these grams is far from every polytope.

use rustc_hash::FxHashSet;

use super::models::{Model, Pair, fits};
use crate::automata::budget::{Budget, Exhausted};
use crate::automata::grams::Polytopes;
use crate::automata::words::Words;
use crate::game::graph::Edge;
use crate::game::inclusion::Inclusion;
use crate::game::streaming::Arena;

/// Whether a fixed number of moves and edits is enough for every word.
pub(super) fn few_moves(pair: &Pair, budget: &mut Budget) -> Result<bool, Exhausted> {
    let (source, target) = (pair.source.loops(budget)?, pair.target.loops(budget)?);
    let mut covered: Vec<Vec<bool>> = Vec::new();
    for part in &source.parts {
        covered.push(target.parts.iter().map(|other| spells(other, part, budget)).collect::<Result<_, _>>()?);
    }
    if covered.iter().any(|by| !by.contains(&true)) {
        return Ok(false);
    }
    let theirs = target.paths(budget)?;
    for path in source.paths(budget)? {
        budget.spend(theirs.iter().map(|other| other.len() * path.len()).sum())?;
        if !theirs.iter().any(|other| path.iter().all(|&part| other.iter().any(|&host| covered[part][host]))) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether every word along a path in `part` is also along some path in `host`.
fn spells(host: &Words, part: &Words, budget: &mut Budget) -> Result<bool, Exhausted> {
    let mut pending: Vec<(usize, Vec<usize>)> = vec![(0, (0..host.edges.len()).collect())];
    let mut seen: FxHashSet<(usize, Vec<usize>)> = FxHashSet::default();
    while let Some((state, hosts)) = pending.pop() {
        for &(letter, next) in &part.edges[state] {
            budget.spend(16 + 2 * hosts.len())?;
            let mut after: Vec<usize> = hosts.iter().filter_map(|&at| host.step(at, letter)).collect();
            if after.is_empty() {
                return Ok(false);
            }
            after.sort_unstable();
            after.dedup();
            pending.extend(Some((next, after)).filter(|key| seen.insert(key.clone())));
        }
    }
    Ok(true)
}

/// Whether the target allows the names in every proportion that long words of the source have. Then any number of
/// moves and a fixed number of edits are enough.
pub(super) fn same_proportions(pair: &Pair, budget: &mut Budget) -> Result<Option<bool>, Exhausted> {
    Polytopes::new(&pair.target, 1, budget)?.contains(&Polytopes::new(&pair.source, 1, budget)?, budget)
}

/// Whether few moves can be shown to be enough for every document of nested schemas. `false` proves nothing.
///
/// Children that repeat must fit as they are. The others are looked into where their parent needs no edit, and must be
/// of bounded size where it does, since they may then have to be deleted.
pub(super) fn few_moves_in_trees(arena: &Arena, budget: &mut Budget) -> Result<bool, Exhausted> {
    let (source, target) = (&arena.source, &arena.target);
    let mut finite: Vec<bool> = Vec::new();
    for component in &source.components {
        finite.push(!component.loops && component.rules.iter().all(|rule| finite[rule.0] && finite[rule.1]));
    }
    let mut inclusion = Inclusion::new(source, target);
    let mut pending = vec![(source.start, target.start)];
    let mut seen: FxHashSet<(usize, usize)> = FxHashSet::default();
    while let Some((from, to)) = pending.pop() {
        let fitting = fits(arena, from, to, budget)?;
        if !fitting && !few_moves(&Pair::new(arena, from, to, budget)?, budget)? {
            return Ok(false);
        }
        let states = Model::new(target, to, budget)?.states;
        for state in Model::new(source, from, budget)?.states {
            for edge in &source.nodes[state].edges {
                let repeats = [edge.next, edge.child].map(|at| source.component(at)).contains(&source.component(state));
                if !repeats && finite[source.component(edge.child)] {
                    continue;
                }
                budget.spend(states.len() + std::mem::take(&mut inclusion.steps))?;
                let mut places = states.iter().filter_map(|&at| target.edge(at, edge.label));
                match (repeats, fitting) {
                    (true, _) if places.all(|place| inclusion.contains(edge.child, place.child)) => {}
                    (false, true) => {
                        let inner = places.map(|place: Edge| (edge.child, place.child));
                        pending.extend(inner.filter(|&pair| seen.insert(pair)));
                    }
                    _ => return Ok(false),
                }
            }
        }
    }
    Ok(!target.nodes[target.start].edges.is_empty())
}
