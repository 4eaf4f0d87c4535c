//! A grammar as an explicit deterministic top-down tree automaton, with its strongly connected components.
//!
//! See Riveros, "Repairing strings and trees", sections 5.1 and 5.3.1. Text is a leaf with a label of its own. In a
//! source, text never follows text; in a target it may, since the two pieces join.

use std::sync::Arc;

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;

use crate::automata::{Automaton, StateId};
use crate::schema::grammar::{Grammar, TypeId};
use crate::schema::names::{NameId, Names};
use crate::sort;

/// An index into the [`Alphabet`], or [`TEXT`].
pub(crate) type Label = u32;
pub(crate) const TEXT: Label = Label::MAX;

/// The state of empty content.
pub(super) const LEAF: usize = 0;

/// A cost that nothing can pay. Sums of a few of them do not overflow.
pub(super) const INFINITE: u64 = 1 << 56;

const MOST_STATES: usize = 100_000;
const MOST_EDGES: usize = 8_000_000;

/// The names of two grammars together.
pub(super) struct Alphabet {
    pub(super) names: Names,
}

impl Alphabet {
    /// By label: the namespace and the local name, where an absent one means "any other".
    pub(super) fn letters(&self) -> Vec<(Option<String>, Option<String>)> {
        let letter = |id| (self.names.namespace(id).map(str::to_owned), self.names.local(id).map(str::to_owned));
        self.names.ids().map(letter).collect()
    }

    pub(super) fn new(grammars: [&Grammar; 2]) -> Self {
        let mut names = Names::default();
        for own in grammars.map(|grammar| &grammar.element_names) {
            for id in own.ids() {
                match (own.namespace(id), own.local(id)) {
                    (Some(namespace), Some(local)) => names.intern(namespace, local),
                    (Some(namespace), None) => names.intern_namespace(namespace),
                    _ => NameId::FOREIGN,
                };
            }
        }
        Self { names }
    }

    pub(super) fn word(&self, label: Label) -> &str {
        if label == TEXT { "#text" } else { self.names.local(NameId::new(label as usize)).unwrap_or("*") }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Edge {
    pub(super) label: Label,
    /// The state at the first child.
    pub(super) child: usize,
    /// The state at the next sibling.
    pub(super) next: usize,
    /// The grammar spells the name out, so that such an element can be inserted.
    pub(super) named: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// Sorted by label.
    pub(super) edges: Vec<Edge>,
    pub(super) accepting: bool,
    /// The element whose content this state is in.
    pub(super) owner: Option<Label>,
    pub(super) component: usize,
    /// The fewest elements that complete the content from here, and the edge with which they start.
    pub(super) completion: (u64, Option<usize>),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Component {
    pub(super) states: Vec<usize>,
    /// It has an edge, so it realises contexts of any size.
    pub(super) loops: bool,
    /// It has an edge to a first child.
    pub(super) vertical: bool,
    /// The components of the child and the sibling, for each edge from here. No pair occurs twice.
    pub(super) rules: Vec<(usize, usize)>,
}

/// Components are numbered so that edges never lead to a higher one.
pub(super) struct Graph {
    pub(super) nodes: Vec<Node>,
    pub(super) components: Vec<Component>,
    pub(super) start: usize,
}

/// Why a grammar has no such automaton.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Unfit {
    /// The type of an element of this name shows only in its content.
    Ambiguous(String),
    TooLarge,
}

impl Graph {
    pub(super) fn new(
        grammar: &Arc<Grammar>,
        alphabet: &Alphabet,
        root: Option<&str>,
        is_source: bool,
    ) -> Result<Self, Unfit> {
        let mut automaton = Automaton::new(grammar.clone());
        let labels = labels_by_type(grammar, &alphabet.names);
        let root =
            root.filter(|root| grammar.patterns.firsts(grammar.start).iter().any(|&ty| grammar.type_name(ty) == *root));
        let document = automaton.document(|ty| root.is_none_or(|root| grammar.type_name(ty) == root));
        let mut keys = vec![(document, false); 2];
        let mut index = FxHashMap::from_iter([(keys[1], 1)]);
        let (mut nodes, mut edge_count): (Vec<Node>, usize) = (vec![Node { accepting: true, ..Node::default() }], 0);
        while let Some(&(state, after_text)) = keys.get(nodes.len()) {
            let mut intern = |key: (StateId, bool)| -> usize {
                *index.entry(key).or_insert_with(|| {
                    keys.push(key);
                    keys.len() - 1
                })
            };
            let (moves, mut edges): (_, Vec<Edge>) = (automaton.moves(state), Vec::new());
            for &(ty, after) in moves.iter() {
                let (child, next) = (intern((automaton.start(ty), false)), intern((after, false)));
                let named = grammar.ty(ty).name.single().is_some();
                edges.extend(labels[ty.index()].iter().map(|&label| Edge { label, child, next, named }));
            }
            // Whether simple content is a value of its type is left to the window.
            let is_simple = moves.is_empty() && automaton.future(state).text;
            if let Some(after) = if is_simple { Some(state) } else { automaton.text(state) }.filter(|_| !after_text) {
                edges.push(Edge { label: TEXT, child: LEAF, next: intern((after, is_source)), named: false });
            }
            sort::by_key(&mut edges, |edge| edge.label);
            edges.dedup();
            if let Some(twice) = edges.windows(2).find(|pair| pair[0].label == pair[1].label) {
                return Err(Unfit::Ambiguous(alphabet.word(twice[0].label).to_owned()));
            }
            edge_count += edges.len();
            if keys.len() > MOST_STATES || edge_count > MOST_EDGES {
                return Err(Unfit::TooLarge);
            }
            let owner = automaton.types(state).next().and_then(|ty| labels[ty.index()].first().copied());
            nodes.push(Node {
                edges,
                accepting: is_simple || automaton.traits(state).accepting,
                owner,
                ..Node::default()
            });
        }
        let mut graph = Self { nodes, components: Vec::new(), start: 1 };
        graph.find_components();
        graph.find_completions(is_source);
        Ok(graph)
    }

    pub(super) fn edge(&self, state: usize, label: Label) -> Option<Edge> {
        let edges = &self.nodes[state].edges;
        edges.binary_search_by_key(&label, |edge| edge.label).ok().map(|at| edges[at])
    }

    pub(super) fn component(&self, state: usize) -> usize {
        self.nodes[state].component
    }

    /// The states that the content of the same element can reach from `state`, which comes first.
    pub(super) fn onward(&self, state: usize) -> Vec<usize> {
        let (mut found, mut seen): (Vec<usize>, rustc_hash::FxHashSet<usize>) =
            (vec![state], [state].into_iter().collect());
        let mut done: usize = 0;
        while let Some(&current) = found.get(done) {
            found.extend(self.nodes[current].edges.iter().map(|edge| edge.next).filter(|&next| seen.insert(next)));
            done += 1;
        }
        found
    }

    /// One edge for each label that can still come in the same element, sorted by label.
    pub(super) fn future(&self, state: usize) -> Vec<Edge> {
        let mut edges: Vec<Edge> =
            self.onward(state).into_iter().flat_map(|at| self.nodes[at].edges.iter().copied()).collect();
        sort::by_key(&mut edges, |edge| edge.label);
        edges.dedup_by_key(|edge| edge.label);
        edges
    }

    /// The children of the cheapest completion from `state`.
    pub(super) fn cheapest(&self, state: usize) -> impl Iterator<Item = Edge> {
        let first = |state: usize| -> Option<Edge> { Some(self.nodes[state].edges[self.nodes[state].completion.1?]) };
        std::iter::successors(first(state), move |edge| first(edge.next))
    }

    fn find_components(&mut self) {
        let mut graph: DiGraph<(), ()> = DiGraph::with_capacity(self.nodes.len(), 0);
        let indices: Vec<NodeIndex> = self.nodes.iter().map(|_| graph.add_node(())).collect();
        for (node, &from) in self.nodes.iter().zip(&indices) {
            let mut targets: Vec<usize> = node.edges.iter().flat_map(|edge| [edge.child, edge.next]).collect();
            targets.sort_unstable();
            targets.dedup();
            graph.extend_with_edges(targets.into_iter().map(|to| (from, indices[to])));
        }
        // Kosaraju's algorithm does not recurse, and yields the components in reverse topological order.
        for (id, members) in petgraph::algo::kosaraju_scc(&graph).into_iter().enumerate() {
            let mut states: Vec<usize> = members.into_iter().map(NodeIndex::index).collect();
            states.sort_unstable();
            states.iter().for_each(|&state| self.nodes[state].component = id);
            let edges = states.iter().flat_map(|&state| &self.nodes[state].edges);
            let mut seen: rustc_hash::FxHashSet<(usize, usize)> = Default::default();
            let rules = edges.map(|edge| (self.component(edge.child), self.component(edge.next)));
            let rules: Vec<(usize, usize)> = rules.filter(|&rule| seen.insert(rule)).collect();
            let vertical = rules.iter().any(|rule| rule.0 == id);
            self.components.push(Component {
                states,
                loops: vertical || rules.iter().any(|rule| rule.1 == id),
                vertical,
                rules,
            });
        }
    }

    fn find_completions(&mut self, any_name: bool) {
        self.nodes.iter_mut().for_each(|node| node.completion = (if node.accepting { 0 } else { INFINITE }, None));
        for component in &self.components {
            let mut changed = true;
            while std::mem::take(&mut changed) {
                for &state in component.states.iter().rev() {
                    let cost =
                        |edge: &Edge| 1 + self.nodes[edge.child].completion.0 + self.nodes[edge.next].completion.0;
                    let usable = self.nodes[state].edges.iter().enumerate().filter(|(_, edge)| edge.named || any_name);
                    let best = usable.map(|(at, edge)| (cost(edge), at)).min();
                    if let Some((cost, at)) = best.filter(|best| best.0 < self.nodes[state].completion.0) {
                        self.nodes[state].completion = (cost, Some(at));
                        changed = component.loops;
                    }
                }
            }
        }
    }
}

/// The labels that an element of each type can have.
pub(super) fn labels_by_type(grammar: &Grammar, names: &Names) -> Vec<Vec<Label>> {
    let own: Vec<NameId> = names.ids().map(|id| grammar.element_names.counterpart(names, id)).collect();
    let labels = |ty: TypeId| -> Vec<Label> {
        match grammar.ty(ty).name.single() {
            Some(name) => vec![names.counterpart(&grammar.element_names, name).index() as Label],
            None => (0..own.len()).filter(|&at| grammar.is_named(ty, own[at])).map(|at| at as Label).collect(),
        }
    };
    grammar.type_ids().map(labels).collect()
}

/// Stacks of numbers, each stored once. 0 is the empty stack.
pub(super) struct Stacks {
    cells: Vec<(usize, usize)>,
    index: FxHashMap<(usize, usize), usize>,
}

impl Default for Stacks {
    fn default() -> Self {
        Self { cells: vec![(0, 0)], index: FxHashMap::default() }
    }
}

impl Stacks {
    pub(super) fn push(&mut self, top: usize, rest: usize) -> usize {
        *self.index.entry((top, rest)).or_insert_with(|| {
            self.cells.push((top, rest));
            self.cells.len() - 1
        })
    }

    /// The top of a stack that is not empty, and the rest.
    pub(super) fn split(&self, stack: usize) -> (usize, usize) {
        self.cells[stack]
    }

    /// The entries from the top down.
    pub(super) fn iter(&self, stack: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(stack), |&at| Some(self.cells[at].1))
            .take_while(|&at| at != 0)
            .map(|at| self.cells[at].0)
    }
}
