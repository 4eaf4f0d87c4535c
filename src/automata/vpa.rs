//! The deterministic visibly pushdown automaton of a grammar, built as far as the input needs it.
//!
//! A state stands for a place in the content of one element: the types that the element may still have, each with
//! what its content model has left to match. A start tag pushes the current state and enters the start state of the
//! types that can stand there. An end tag pops it and steps by the types that matched. Where only one type is possible,
//! which is always so for a DTD, the state after the element is known at its start tag.
//!
//! Ids depend on the order in which states were first needed, so no decision may depend on their order.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::schema::grammar::{Filler, Grammar, TypeId};
use crate::schema::index_type;
use crate::schema::names::NameId;
use crate::schema::pattern::{PatternId, Patterns, Step};
use crate::schema::value::ValueId;
use crate::xml::chars::is_blank;

index_type!(
    /// A state of an [`Automaton`].
    StateId
);

/// What a start tag does in a state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    /// The state at the start of the element's content.
    pub(crate) child: StateId,
    /// The element's type and the state after it, if only one type is possible.
    pub(crate) only: Option<(TypeId, StateId)>,
}

/// What the clean path needs to know of a state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traits {
    /// The element may end here.
    pub(crate) accepting: bool,
    /// Any text may come, and leaves the state as it is.
    pub(crate) free_text: bool,
    pub(crate) filler: Filler,
    /// The content may be a typed value, so its text has to be judged whole.
    pub(crate) has_values: bool,
}

/// A type that the element may have, and the rest of its content model. The document itself has no type.
type Thread = (Option<TypeId>, PatternId);

/// Everything that can come next, and for each the threads that go on. Sorted by step.
type Steps = Arc<[(Step, Box<[Thread]>)]>;

#[derive(Debug)]
struct State {
    threads: Box<[Thread]>,
    steps: Option<Steps>,
    moves: Option<Arc<[(TypeId, StateId)]>>,
    future: Option<Arc<Future>>,
}

/// What can still occur in an element.
#[derive(Debug)]
pub(crate) struct Future {
    pub(crate) types: Vec<TypeId>,
    pub(crate) text: bool,
    /// Indexed by name.
    names: Vec<bool>,
}

impl Future {
    pub(crate) fn has(&self, name: NameId) -> bool {
        self.names[name.index()]
    }
}

/// Entries of the dense table: an index into `edges`, or one of these.
const UNKNOWN: u32 = 0;
const NO_EDGE: u32 = 1;

#[derive(Debug)]
pub(crate) struct Automaton {
    pub(crate) grammar: Arc<Grammar>,
    patterns: Patterns,
    states: Vec<State>,
    traits: Vec<Traits>,
    index: FxHashMap<Box<[Thread]>, StateId>,
    /// One row a state, one column a name.
    table: Vec<u32>,
    stride: usize,
    edges: Vec<Option<Edge>>,
    starts: Vec<Option<StateId>>,
}

impl Automaton {
    pub(crate) fn new(grammar: Arc<Grammar>) -> Self {
        Self {
            patterns: grammar.patterns.clone(),
            states: Vec::new(),
            traits: Vec::new(),
            index: FxHashMap::default(),
            table: Vec::new(),
            stride: grammar.element_names.len(),
            edges: vec![None, None],
            starts: vec![None; grammar.types.len()],
            grammar,
        }
    }

    /// About how many bytes the tables hold.
    pub(crate) fn size(&self) -> usize {
        self.table.len() * 4 + self.states.len() * 256 + self.patterns.len() * 96
    }

    /// Takes over some states of an `old` automaton for the same grammar, and changes their ids to those here.
    pub(crate) fn inherit<'a>(&mut self, old: &Self, states: impl Iterator<Item = &'a mut StateId>) {
        let shared = self.grammar.patterns.len();
        let mut image: Vec<Option<PatternId>> =
            (0..old.patterns.len()).map(|at| (at < shared).then(|| PatternId::new(at))).collect();
        for state in states {
            let copy = |&(ty, pattern): &Thread| (ty, self.patterns.import(&old.patterns, pattern, &mut image));
            let threads: Vec<Thread> = old.states[state.index()].threads.iter().map(copy).collect();
            let new = self.intern(threads);
            self.traits[new.index()] = old.traits(*state);
            *state = new;
        }
    }

    /// The state before the root element, with those of the grammar's roots that pass `test`.
    pub(crate) fn document(&mut self, test: impl Fn(TypeId) -> bool) -> StateId {
        let roots = self.patterns.firsts(self.grammar.start).into_iter().filter(|&ty| test(ty));
        let roots: Vec<PatternId> = roots.map(|ty| self.patterns.element(ty)).collect();
        let start = self.patterns.choice(&roots);
        self.intern(vec![(None, start)])
    }

    /// The state at the start of the content of an element of this type.
    pub(crate) fn start(&mut self, ty: TypeId) -> StateId {
        if let Some(known) = self.starts[ty.index()] {
            return known;
        }
        let state = self.start_of(&[ty]);
        self.starts[ty.index()] = Some(state);
        state
    }

    /// The state at the start of the content of an element that has one of these types.
    pub(crate) fn start_of(&mut self, types: &[TypeId]) -> StateId {
        self.intern(types.iter().map(|&ty| (Some(ty), self.grammar.ty(ty).content)).collect())
    }

    fn intern(&mut self, threads: Vec<Thread>) -> StateId {
        if let Some(&known) = self.index.get(&threads[..]) {
            return known;
        }
        let id = StateId::new(self.states.len());
        let filler = |thread: &Thread| thread.0.map_or(Filler::LiteralSpace, |ty| self.grammar.ty(ty).filler);
        let filler = threads.iter().map(filler).max().unwrap_or(Filler::Nothing);
        let accepting = threads.iter().any(|thread| self.patterns.nullable(thread.1));
        let free_text = threads.iter().all(|thread| self.patterns.loops_on_text(thread.1));
        let has_values = threads.iter().any(|thread| self.patterns.has_values(thread.1));
        self.traits.push(Traits { accepting, free_text: free_text && !has_values, filler, has_values });
        self.index.insert(threads.clone().into(), id);
        self.states.push(State { threads: threads.into(), steps: None, moves: None, future: None });
        self.table.resize(self.table.len() + self.stride, UNKNOWN);
        id
    }

    #[inline]
    pub(crate) fn traits(&self, state: StateId) -> Traits {
        self.traits[state.index()]
    }

    /// The types that the element may have.
    pub(crate) fn types(&self, state: StateId) -> impl Iterator<Item = TypeId> {
        self.states[state.index()].threads.iter().filter_map(|thread| thread.0)
    }

    fn steps(&mut self, state: StateId) -> Steps {
        if let Some(known) = &self.states[state.index()].steps {
            return known.clone();
        }
        let mut all: Vec<(Step, Thread)> = Vec::new();
        for &(ty, pattern) in &self.states[state.index()].threads {
            all.extend(self.patterns.derivatives(pattern).into_iter().map(|(step, rest)| (step, (ty, rest))));
        }
        all.sort_by_key(|entry| entry.0);
        let steps: Steps = all
            .chunk_by(|a, b| a.0 == b.0)
            .map(|same| (same[0].0, same.iter().map(|entry| entry.1).collect()))
            .collect();
        self.states[state.index()].steps = Some(steps.clone());
        steps
    }

    /// The state after something that can be read as any of the steps that pass `test`.
    pub(crate) fn after(&mut self, state: StateId, mut test: impl FnMut(Step) -> bool) -> Option<StateId> {
        let steps = self.steps(state);
        let mut all: Vec<Thread> =
            steps.iter().filter(|entry| test(entry.0)).flat_map(|entry| entry.1.to_vec()).collect();
        all.sort_unstable();
        let merge = |same: &[Thread]| -> Thread {
            (same[0].0, self.patterns.choice(&same.iter().map(|thread| thread.1).collect::<Vec<_>>()))
        };
        let threads: Vec<Thread> = all.chunk_by(|a, b| a.0 == b.0).map(merge).collect();
        (!threads.is_empty()).then(|| self.intern(threads))
    }

    /// The value types that the content may be.
    pub(crate) fn values(&self, state: StateId) -> Vec<ValueId> {
        let mut values: Vec<ValueId> =
            self.states[state.index()].threads.iter().flat_map(|thread| self.patterns.values(thread.1)).collect();
        values.sort_unstable();
        values.dedup();
        values
    }

    /// The state after all the `text` that an element starts with, which is a value of the types that pass `test`.
    pub(crate) fn after_value(
        &mut self,
        state: StateId,
        text: &str,
        test: impl Fn(ValueId) -> bool,
    ) -> Option<StateId> {
        let mut threads: Vec<Thread> = Vec::new();
        for (ty, pattern) in self.states[state.index()].threads.clone() {
            let other = self.patterns.without_values(pattern);
            let is_value = (text.is_empty() && self.patterns.nullable(pattern))
                || self.patterns.values(pattern).into_iter().any(&test);
            let texts = || {
                self.patterns
                    .derivatives(other)
                    .into_iter()
                    .find(|pair| pair.0 == Step::Text)
                    .map_or(PatternId::NOTHING, |pair| pair.1)
            };
            let rest = Some(other).filter(|_| is_blank(text.as_bytes())).unwrap_or_else(texts);
            let rest = self.patterns.choice(&[rest, if is_value { PatternId::EMPTY } else { PatternId::NOTHING }]);
            threads.extend((rest != PatternId::NOTHING).then_some((ty, rest)));
        }
        (!threads.is_empty()).then(|| self.intern(threads))
    }

    /// The state inside an element that `xsi:nil` has emptied.
    pub(crate) fn nil(&mut self, ty: TypeId) -> StateId {
        // The dead thread keeps it apart from the state at the end of ordinary content.
        let state = self.intern(vec![(Some(ty), PatternId::EMPTY), (Some(ty), PatternId::NOTHING)]);
        self.traits[state.index()].filler = Filler::Remarks;
        state
    }

    /// The state after text that is not white space.
    pub(crate) fn text(&mut self, state: StateId) -> Option<StateId> {
        if self.traits(state).free_text { Some(state) } else { self.after(state, |step| step == Step::Text) }
    }

    /// Every type that can come next, in the order of the grammar, with the state after it.
    pub(crate) fn moves(&mut self, state: StateId) -> Arc<[(TypeId, StateId)]> {
        if let Some(known) = &self.states[state.index()].moves {
            return known.clone();
        }
        let mut moves: Vec<(TypeId, StateId)> = Vec::new();
        for (step, threads) in self.steps(state).iter() {
            if let Step::Element(ty) = *step {
                moves.push((ty, self.intern(threads.to_vec())));
            }
        }
        self.states[state.index()].moves.insert(moves.into()).clone()
    }

    /// What a start tag does, if that has been worked out and the tag is allowed.
    #[inline]
    pub(crate) fn known_edge(&self, state: StateId, name: NameId) -> Option<Edge> {
        self.edges[self.table[state.index() * self.stride + name.index()] as usize]
    }

    /// What a start tag does, if it is allowed.
    #[inline]
    pub(crate) fn edge(&mut self, state: StateId, name: NameId) -> Option<Edge> {
        if self.table[state.index() * self.stride + name.index()] == UNKNOWN {
            self.build_edge(state, name);
        }
        self.known_edge(state, name)
    }

    #[cold]
    fn build_edge(&mut self, state: StateId, name: NameId) {
        let steps = self.steps(state);
        let named = |entry: &(Step, Box<[Thread]>)| match entry.0 {
            Step::Element(ty) if self.grammar.is_named(ty, name) => Some(ty),
            _ => None,
        };
        let types: Vec<TypeId> = steps.iter().filter_map(named).collect();
        let mut entry = NO_EDGE;
        if let Some(&first) = types.first() {
            let next = if types.len() == 1 { self.after(state, |s| s == Step::Element(first)) } else { None };
            let edge = Edge { child: self.start_of(&types), only: next.map(|next| (first, next)) };
            entry = self.edges.len() as u32;
            self.edges.push(Some(edge));
        }
        self.table[state.index() * self.stride + name.index()] = entry;
    }

    /// The state after an element that began in `before` and whose content ended in `child`.
    pub(crate) fn close(&mut self, before: StateId, child: StateId) -> Option<StateId> {
        let matched = |thread: &Thread| thread.0.filter(|_| self.patterns.nullable(thread.1)).map(Step::Element);
        let matched: Vec<Step> = self.states[child.index()].threads.iter().filter_map(matched).collect();
        self.after(before, |step| matched.contains(&step))
    }

    /// The same, if it does not depend on which of the types that the element may still have its content matches.
    pub(crate) fn sure_after(&mut self, before: StateId, child: StateId) -> Option<StateId> {
        let (moves, types): (Arc<[(TypeId, StateId)]>, Vec<TypeId>) = (self.moves(before), self.types(child).collect());
        let mut states = moves.iter().filter(|step| types.contains(&step.0)).map(|step| step.1);
        states.next().filter(|first| states.all(|other| other == *first))
    }

    /// The same for an element that came by `edge`, which may know the state already.
    pub(crate) fn after_edge(&mut self, before: StateId, edge: Edge, child: StateId) -> Option<StateId> {
        edge.only.map(|only| only.1).or_else(|| self.sure_after(before, child))
    }

    pub(crate) fn future(&mut self, state: StateId) -> Arc<Future> {
        if let Some(known) = &self.states[state.index()].future {
            return known.clone();
        }
        let mut future = Future { types: Vec::new(), text: false, names: vec![false; self.stride] };
        for step in self.states[state.index()].threads.iter().flat_map(|thread| self.patterns.alphabet(thread.1)) {
            match step {
                Step::Text | Step::Value(_) => future.text = true,
                Step::Element(ty) => future.types.push(ty),
            }
        }
        future.types.sort_unstable();
        future.types.dedup();
        for &ty in &future.types {
            match self.grammar.ty(ty).name.single() {
                Some(name) => future.names[name.index()] = true,
                None => self
                    .grammar
                    .element_names
                    .ids()
                    .for_each(|n| future.names[n.index()] |= self.grammar.is_named(ty, n)),
            }
        }
        self.states[state.index()].future.insert(Arc::new(future)).clone()
    }

    /// The state at the start of the element that `state` belongs to.
    pub(crate) fn beginning(&mut self, state: StateId) -> StateId {
        match self.states[state.index()].threads[..] {
            [(Some(ty), _)] => self.start(ty),
            [(None, _)] => state,
            _ => self.start_of(&self.types(state).collect::<Vec<_>>()),
        }
    }

    /// What can occur anywhere in the element that `state` belongs to.
    pub(crate) fn alphabet(&mut self, state: StateId) -> Arc<Future> {
        let start = self.beginning(state);
        self.future(start)
    }
}
