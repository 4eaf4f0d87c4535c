//! Automata on words, such as the children of one element, and the paths through their components.

use petgraph::graph::{DiGraph, NodeIndex};

use super::budget::{Budget, Exhausted};

pub(crate) type Letter = u32;

/// State 0 is the start. Every state lies on an accepting run, so any path is part of some word.
#[derive(Clone, Debug, Default)]
pub(crate) struct Words {
    /// By state: the letter and the next state, sorted.
    pub(crate) edges: Vec<Vec<(Letter, usize)>>,
    pub(crate) accepting: Vec<bool>,
}

/// The strongly connected components that have a cycle. None leads to an earlier one.
pub(crate) struct Loops {
    /// Each with only the edges that stay in it. Its start state and accepting states mean nothing.
    pub(crate) parts: Vec<Words>,
    /// Whether the first leads to the second. Each leads to itself.
    pub(crate) leads: Vec<Vec<bool>>,
}

impl Words {
    /// The number of states and edges.
    pub(crate) fn size(&self) -> usize {
        self.edges.len() + self.edges.iter().map(Vec::len).sum::<usize>()
    }

    /// The next state in a deterministic automaton.
    pub(crate) fn step(&self, state: usize, letter: Letter) -> Option<usize> {
        let edges = &self.edges[state];
        edges.binary_search_by_key(&letter, |edge| edge.0).ok().map(|at| edges[at].1)
    }

    /// The strongly connected components, each sorted. None leads to an earlier one.
    pub(crate) fn components(&self) -> Vec<Vec<usize>> {
        let mut graph: DiGraph<(), ()> = DiGraph::new();
        let nodes: Vec<NodeIndex> = self.edges.iter().map(|_| graph.add_node(())).collect();
        for (edges, &from) in self.edges.iter().zip(&nodes) {
            graph.extend_with_edges(edges.iter().map(|edge| (from, nodes[edge.1])));
        }
        let sorted = |members: Vec<NodeIndex>| -> Vec<usize> {
            let mut states: Vec<usize> = members.into_iter().map(NodeIndex::index).collect();
            states.sort_unstable();
            states
        };
        petgraph::algo::kosaraju_scc(&graph).into_iter().rev().map(sorted).collect()
    }

    /// The automaton on some states, which are sorted.
    pub(crate) fn part(&self, states: &[usize]) -> Self {
        let inner = |&(letter, next): &(Letter, usize)| Some((letter, states.binary_search(&next).ok()?));
        Self {
            edges: states.iter().map(|&state| self.edges[state].iter().filter_map(inner).collect()).collect(),
            accepting: vec![true; states.len()],
        }
    }

    pub(crate) fn loops(&self, budget: &mut Budget) -> Result<Loops, Exhausted> {
        let size = self.size();
        budget.spend(4 * size)?;
        let (firsts, parts): (Vec<usize>, Vec<Self>) = (self.components().iter())
            .map(|states| (states[0], self.part(states)))
            .filter(|(_, part)| !part.edges[0].is_empty())
            .unzip();
        budget.spend(size.saturating_mul(parts.len()))?;
        let leads = |&first: &usize| -> Vec<bool> {
            let (mut seen, mut pending) = (vec![false; self.edges.len()], vec![first]);
            while let Some(state) = pending.pop() {
                let nexts = self.edges[state].iter().map(|edge| edge.1);
                pending.extend(nexts.filter(|&next| !std::mem::replace(&mut seen[next], true)));
            }
            firsts.iter().map(|&other| seen[other]).collect()
        };
        Ok(Loops { leads: firsts.iter().map(leads).collect(), parts })
    }
}

impl Loops {
    /// The sequences of parts that one word can go through and to which no part can be added. A finite language has none.
    pub(crate) fn paths(&self, budget: &mut Budget) -> Result<Vec<Vec<usize>>, Exhausted> {
        let count = self.parts.len();
        let (mut paths, mut pending): (Vec<Vec<usize>>, Vec<Vec<usize>>) = (Vec::new(), vec![Vec::new()]);
        while let Some(path) = pending.pop() {
            let follows = |&part: &usize| path.last().is_none_or(|&last| last != part && self.leads[last][part]);
            let mut nearest: Vec<usize> = Vec::new();
            for part in (0..count).filter(follows) {
                if !nearest.iter().any(|&between| self.leads[between][part]) {
                    nearest.push(part);
                }
            }
            budget.spend((1 + nearest.len()) * (8 + 2 * count))?;
            pending.extend(nearest.iter().rev().map(|&part| [&path[..], &[part]].concat()));
            paths.extend((nearest.is_empty() && !path.is_empty()).then_some(path));
        }
        Ok(paths)
    }
}
