//! A pair of content models as word automata.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::automata::budget::{Budget, Exhausted};
use crate::automata::words::{Letter, Words};
use crate::game::graph::{Edge, Graph, TEXT};
use crate::game::streaming::Arena;

/// The content from one state of a graph on. Its letters are labels, and its edges are in the graph's order.
pub(super) struct Model {
    pub(super) words: Words,
    /// By state: that of the graph.
    pub(super) states: Vec<usize>,
}

impl Model {
    pub(super) fn new(graph: &Graph, start: usize, budget: &mut Budget) -> Result<Self, Exhausted> {
        budget.spend(16)?;
        let states = graph.onward(start);
        budget.spend(states.iter().map(|&state| 4 + 2 * graph.nodes[state].edges.len()).sum())?;
        let index: FxHashMap<usize, usize> = states.iter().copied().zip(0..).collect();
        let edges =
            |&state: &usize| graph.nodes[state].edges.iter().map(|edge| (edge.label, index[&edge.next])).collect();
        let accepting: Vec<bool> = states.iter().map(|&state| graph.nodes[state].accepting).collect();
        Ok(Self { words: Words { edges: states.iter().map(edges).collect(), accepting }, states })
    }
}

/// Both are deterministic.
pub(super) struct Pair {
    pub(super) source: Words,
    pub(super) target: Words,
}

impl Pair {
    /// Of the names that neither model tells apart, only one is kept. That changes no cost.
    pub(super) fn new(arena: &Arena, from: usize, to: usize, budget: &mut Budget) -> Result<Self, Exhausted> {
        let mut models = [Model::new(&arena.source, from, budget)?.words, Model::new(&arena.target, to, budget)?.words];
        let mut uses: BTreeMap<Letter, Vec<(usize, usize)>> = BTreeMap::new();
        for (state, edges) in models.iter().flat_map(|model| &model.edges).enumerate() {
            edges.iter().for_each(|&(letter, next)| uses.entry(letter).or_default().push((state, next)));
        }
        let mut seen: FxHashSet<&[(usize, usize)]> = FxHashSet::default();
        let kept: FxHashSet<Letter> =
            uses.iter().filter(|(letter, uses)| **letter == TEXT || seen.insert(uses)).map(|one| *one.0).collect();
        models
            .iter_mut()
            .flat_map(|model| &mut model.edges)
            .for_each(|edges| edges.retain(|edge| kept.contains(&edge.0)));
        let [source, target] = models;
        Ok(Self { source, target })
    }
}

/// Whether the target takes every sequence of children that the source does, whatever these hold.
pub(super) fn fits(arena: &Arena, from: usize, to: usize, budget: &mut Budget) -> Result<bool, Exhausted> {
    let mut pending = vec![(from, to)];
    let mut seen = FxHashSet::from_iter([(from, to)]);
    while let Some((from, to)) = pending.pop() {
        let edges = &arena.source.nodes[from].edges;
        budget.spend(4 + edges.len())?;
        if arena.source.nodes[from].accepting && !arena.target.nodes[to].accepting {
            return Ok(false);
        }
        for edge in edges {
            let Some(answer) = arena.target.edge(to, edge.label) else { return Ok(false) };
            pending.extend(Some((edge.next, answer.next)).filter(|&pair| seen.insert(pair)));
        }
    }
    Ok(true)
}

/// The root of a flat schema: one that has a single root, whose children are all empty.
pub(super) fn flat_root(graph: &Graph) -> Option<Edge> {
    let [root] = graph.nodes[graph.start].edges[..] else { return None };
    let mut children = graph.onward(root.child).into_iter().flat_map(|state| &graph.nodes[state].edges);
    children.all(|child| graph.nodes[child.child].edges.is_empty()).then_some(root)
}
