//! One schema as a word automaton for each kind of element.
//!
//! A kind is the union of the types that one name can have among the children of another kind. So a tag's kind is known
//! when it is read, even where its type shows only later. Text loops on every state of a kind that has any.

use std::sync::Arc;

use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::automata::{Automaton, StateId};
use crate::game::graph::{Alphabet, Label, TEXT, labels_by_type};
use crate::schema::grammar::{Grammar, TypeId};
use crate::schema::pattern::Step;
use crate::schema::value::{ValueId, ValueType};

/// An index into [`Model::kinds`].
pub(super) type KindId = usize;

/// The kind whose only child is the root.
pub(super) const DOCUMENT: KindId = 0;

/// A content model with more states is taken to allow its children in any order and number.
const MOST_STATES: usize = 400;
/// An element that `xsi:type` can give more types than this is followed only as the type that it is declared with.
const MOST_VARIANTS: usize = 64;
const MOST_EDGES: usize = 8_000_000;

#[derive(Clone, Copy, Debug)]
pub(super) struct Child {
    pub(super) label: Label,
    pub(super) kind: KindId,
    /// The schema spells the name out.
    pub(super) is_named: bool,
    /// No content is valid without it.
    pub(super) is_required: bool,
    pub(super) repeats: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// The label and the next node, sorted by label.
    pub(super) edges: Vec<(Label, usize)>,
    pub(super) accepts: bool,
    /// The fewest children that complete the content from here.
    pub(super) remaining: usize,
    /// The indices of the children that can still come.
    pub(super) future: FixedBitSet,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Kind {
    /// Absent for the document.
    pub(super) name: Option<Label>,
    pub(super) types: Vec<TypeId>,
    /// Sorted by label.
    pub(super) children: Vec<Child>,
    /// Content starts in the first.
    pub(super) nodes: Vec<Node>,
    pub(super) has_text: bool,
    /// What its text may be.
    pub(super) values: Vec<ValueId>,
    pub(super) is_nillable: bool,
    /// The nodes do not tell the order and number of the children.
    pub(super) is_collapsed: bool,
}

impl Kind {
    pub(super) fn child(&self, label: Label) -> Option<&Child> {
        self.children.binary_search_by_key(&label, |child| child.label).ok().map(|at| &self.children[at])
    }

    pub(super) fn named(&self) -> impl Iterator<Item = &Child> {
        self.children.iter().filter(|child| child.is_named)
    }

    pub(super) fn names(&self, label: Label) -> bool {
        self.child(label).is_some_and(|child| child.is_named)
    }

    /// Whether it holds text and no elements.
    pub(super) fn is_simple(&self) -> bool {
        self.has_text && self.children.is_empty()
    }

    /// Whether it holds text among elements.
    pub(super) fn is_mixed(&self) -> bool {
        self.has_text && !self.children.is_empty()
    }

    pub(super) fn step(&self, node: usize, label: Label) -> Option<usize> {
        let edges = &self.nodes[node].edges;
        edges.binary_search_by_key(&label, |edge| edge.0).ok().map(|at| edges[at].1)
    }

    /// The nodes that a child leads to.
    pub(super) fn after(&self, label: Label) -> impl Iterator<Item = &Node> {
        (0..self.nodes.len()).filter_map(move |node| Some(&self.nodes[self.step(node, label)?]))
    }

    /// Whether a child of the second name can come after one of the first.
    pub(super) fn may_follow(&self, first: Label, second: Label) -> bool {
        let at = self.children.binary_search_by_key(&second, |child| child.label);
        at.is_ok_and(|at| self.after(first).any(|node| node.future.contains(at)))
    }

    /// Whether one element can hold children of both names.
    pub(super) fn has_both(&self, a: Label, b: Label) -> bool {
        self.may_follow(a, b) || self.may_follow(b, a)
    }

    /// Whether a child can be all that it holds.
    pub(super) fn is_completed_by(&self, label: Label) -> bool {
        self.step(0, label).is_some_and(|next| self.nodes[next].accepts)
    }

    /// By node: whether the content can be completed without a child of this name.
    pub(super) fn ends_without(&self, label: Label) -> Vec<bool> {
        let mut ends: Vec<bool> = self.nodes.iter().map(|node| node.accepts).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (at, node) in self.nodes.iter().enumerate().rev() {
                if !ends[at] && node.edges.iter().any(|edge| edge.0 != label && ends[edge.1]) {
                    (ends[at], changed) = (true, true);
                }
            }
        }
        ends
    }

    /// The labels on a shortest way from a node to the end.
    pub(super) fn completion(&self, node: usize) -> Vec<Label> {
        let closer = |node: usize| {
            self.nodes[node].edges.iter().find(|edge| self.nodes[edge.1].remaining < self.nodes[node].remaining)
        };
        std::iter::successors(closer(node), |edge| closer(edge.1)).map(|edge| edge.0).collect()
    }

    /// Works out all that follows from the edges.
    fn survey(&mut self) {
        let index = |label: Label| self.children.binary_search_by_key(&label, |child| child.label).ok();
        for node in &mut self.nodes {
            node.future = FixedBitSet::with_capacity(self.children.len());
            node.future.extend(node.edges.iter().filter_map(|edge| index(edge.0)));
            node.remaining = if node.accepts { 0 } else { MOST_STATES };
        }
        let nexts: Vec<FxHashSet<usize>> =
            self.nodes.iter().map(|node| node.edges.iter().map(|edge| edge.1).collect()).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (at, next) in
                nexts.iter().enumerate().rev().flat_map(|(at, all)| all.iter().map(move |&next| (at, next)))
            {
                let Ok([node, next]) = self.nodes.get_disjoint_mut([at, next]) else { continue };
                changed |= !next.future.is_subset(&node.future) || next.remaining + 1 < node.remaining;
                node.future.union_with(&next.future);
                node.remaining = node.remaining.min(next.remaining + 1);
            }
        }
        let shortest = self.completion(0);
        for at in 0..self.children.len() {
            let label = self.children[at].label;
            let repeats = self.may_follow(label, label);
            let is_required = shortest.contains(&label) && !self.ends_without(label)[0];
            (self.children[at].repeats, self.children[at].is_required) = (repeats, is_required);
        }
    }
}

pub(super) struct Model {
    pub(super) grammar: Arc<Grammar>,
    pub(super) kinds: Vec<Kind>,
    /// For each name that the schema spells out: the kinds that it has, each with the kind of a parent.
    pub(super) places: FxHashMap<Label, Vec<Place>>,
}

#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) parent: KindId,
    pub(super) kind: KindId,
}

impl Model {
    /// `root` restricts the root, if the schema has one of this name. There is none for too large a schema.
    pub(super) fn new(grammar: &Arc<Grammar>, alphabet: &Alphabet, root: Option<&str>) -> Option<Self> {
        let root = root.filter(|root| has_root(grammar, root));
        let mut explorer = Explorer {
            automaton: Automaton::new(grammar.clone()),
            labels: labels_by_type(grammar, &alphabet.names),
            types: vec![Vec::new()],
            index: FxHashMap::default(),
        };
        let (mut kinds, mut edges): (Vec<Kind>, usize) = (Vec::new(), 0);
        while let Some(types) = explorer.types.get(kinds.len()).cloned() {
            let start = match kinds.len() {
                DOCUMENT => explorer.automaton.document(|ty| root.is_none_or(|root| grammar.type_name(ty) == root)),
                _ => explorer.automaton.start_of(&with_variants(grammar, &types)),
            };
            let kind = explorer.kind(types, start);
            edges += kind.nodes.iter().map(|node| node.edges.len()).sum::<usize>();
            (edges <= MOST_EDGES).then(|| kinds.push(kind))?;
        }
        let mut places: FxHashMap<Label, Vec<Place>> = FxHashMap::default();
        for (parent, kind) in kinds.iter().enumerate() {
            kind.named()
                .for_each(|child| places.entry(child.label).or_default().push(Place { parent, kind: child.kind }));
        }
        Some(Self { grammar: grammar.clone(), kinds, places })
    }

    pub(super) fn knows(&self, label: Label) -> bool {
        self.places.contains_key(&label)
    }

    /// The kind of a name that has only one.
    pub(super) fn only_kind(&self, label: Label) -> Option<KindId> {
        let places = self.places.get(&label)?;
        places.iter().all(|place| place.kind == places[0].kind).then_some(places[0].kind)
    }

    /// The named elements that can stand in a kind, at any depth.
    pub(super) fn descendants(&self, kind: KindId) -> Vec<Child> {
        let (mut found, mut seen, mut done): (Vec<Child>, _, _) =
            (self.kinds[kind].named().copied().collect(), FxHashSet::default(), 0);
        while let Some(&Child { kind, .. }) = found.get(done) {
            found.extend(self.kinds[kind].named().filter(|child| seen.insert(child.kind)));
            done += 1;
        }
        found
    }

    pub(super) fn values(&self, kind: KindId) -> Vec<&ValueType> {
        self.kinds[kind].values.iter().map(|&id| self.grammar.value(id)).collect()
    }
}

/// Whether a document of `grammar` can have this root.
pub(crate) fn has_root(grammar: &Grammar, root: &str) -> bool {
    grammar.patterns.firsts(grammar.start).iter().any(|&ty| grammar.type_name(ty) == root)
}

/// These types, and those with children that `xsi:type` can make of them.
fn with_variants(grammar: &Grammar, types: &[TypeId]) -> Vec<TypeId> {
    let instances = types.iter().filter_map(|&ty| grammar.ty(ty).instance.as_ref());
    let variants = instances.filter(|one| one.variants.len() <= MOST_VARIANTS).flat_map(|one| one.variants.iter());
    let has_children = |&ty: &TypeId| !grammar.patterns.firsts(grammar.ty(ty).content).is_empty();
    let mut all: Vec<TypeId> = variants.map(|variant| variant.1).filter(has_children).chain(types.to_vec()).collect();
    all.sort_unstable();
    all.dedup();
    all
}

struct Explorer {
    automaton: Automaton,
    /// By type.
    labels: Vec<Vec<Label>>,
    /// By kind, for those that have been met.
    types: Vec<Vec<TypeId>>,
    index: FxHashMap<Vec<TypeId>, KindId>,
}

impl Explorer {
    fn kind(&mut self, types: Vec<TypeId>, start: StateId) -> Kind {
        let (grammar, future) = (self.automaton.grammar.clone(), self.automaton.future(start));
        let is_named = |ty: TypeId| grammar.ty(ty).name.single().is_some();
        let mut all: Vec<(Label, bool, TypeId)> = (future.types.iter())
            .flat_map(|&ty| self.labels[ty.index()].iter().map(move |&label| (label, !is_named(ty), ty)))
            .collect();
        all.sort_unstable();
        let mut children: Vec<Child> = Vec::new();
        for same in all.chunk_by(|a, b| a.0 == b.0) {
            let (label, is_wildcard, _) = same[0];
            let types: Vec<TypeId> = same.iter().filter(|one| one.1 == is_wildcard).map(|one| one.2).collect();
            let kind = *self.index.entry(types).or_insert_with_key(|types| {
                self.types.push(types.clone());
                self.types.len() - 1
            });
            children.push(Child { label, kind, is_named: !is_wildcard, is_required: false, repeats: false });
        }
        let nodes = self.nodes(start);
        let is_collapsed = nodes.is_none();
        let mut nodes = nodes.unwrap_or_else(|| {
            vec![Node {
                edges: children.iter().map(|child| (child.label, 0)).collect(),
                accepts: true,
                ..Node::default()
            }]
        });
        for (at, node) in nodes.iter_mut().enumerate().filter(|_| future.text) {
            node.edges.push((TEXT, at));
            node.accepts |= children.is_empty();
        }
        let mut values = self.automaton.values(start);
        if future.text && (values.is_empty() || !children.is_empty()) {
            values = vec![ValueId::TEXT];
        }
        let name = types.first().map(|&ty| if is_named(ty) { self.labels[ty.index()][0] } else { 0 });
        let is_nillable = types.iter().any(|&ty| grammar.ty(ty).instance.as_ref().is_some_and(|one| one.nillable));
        let mut kind = Kind { name, types, children, nodes, has_text: future.text, values, is_nillable, is_collapsed };
        kind.survey();
        kind
    }

    /// The states of one content model, unless they are too many.
    fn nodes(&mut self, start: StateId) -> Option<Vec<Node>> {
        let (mut states, mut nodes): (Vec<StateId>, Vec<Node>) = (vec![start], Vec::new());
        let mut index = FxHashMap::from_iter([(start, 0)]);
        while let Some(&state) = states.get(nodes.len()) {
            let moves = self.automaton.moves(state);
            let mut all: Vec<(Label, TypeId, StateId)> = (moves.iter())
                .flat_map(|&(ty, after)| self.labels[ty.index()].iter().map(move |&label| (label, ty, after)))
                .collect();
            all.sort_unstable();
            let mut edges: Vec<(Label, usize)> = Vec::new();
            for same in all.chunk_by(|a, b| a.0 == b.0) {
                let after = match same {
                    [only] => only.2,
                    _ => self.automaton.after(state, |step| same.iter().any(|one| step == Step::Element(one.1)))?,
                };
                let next = *index.entry(after).or_insert_with(|| {
                    states.push(after);
                    states.len() - 1
                });
                edges.push((same[0].0, next));
            }
            (states.len() <= MOST_STATES).then_some(())?;
            nodes.push(Node { edges, accepts: self.automaton.traits(state).accepting, ..Node::default() });
        }
        Some(nodes)
    }
}
