//! The stepwise tree automaton of a grammar, which reads an element as its name and then one child at a time.
//!
//! Unlike the paper's, it has one more state for each type, "this element has ended", reached by an empty move from
//! each place where the element may end. A transition then names its child once, not once for each such place.

use rustc_hash::FxHashMap;

use super::{Budget, Exhausted};
use crate::schema::grammar::{Grammar, TypeId};
use crate::schema::index_type;
use crate::schema::pattern::{PatternId, Step};

index_type!(
    /// A state of a [`Stepwise`] automaton.
    StateId
);

/// The steps charged for each state, transition or pattern that is kept.
const STORED: usize = 32;

/// An element type, or text for `None`.
pub(super) type Label = Option<TypeId>;

/// How far the children of an element have been read.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Progress {
    label: Label,
    /// The rest of the content model.
    pattern: PatternId,
    /// Whether the last child was text, which no more text can follow.
    after_text: bool,
}

#[derive(Debug, Default)]
pub(super) struct State {
    pub(super) label: Label,
    /// The ended child and the state after it. Sorted.
    pub(super) moves: Vec<(StateId, StateId)>,
    /// The ended state, if the element may end here.
    pub(super) end: Option<StateId>,
    /// For an ended state, the states before and after each move that reads it.
    pub(super) uses: Vec<(StateId, StateId)>,
}

/// Every state occurs in some accepting run, because the grammar is trimmed and only what the roots reach is built.
#[derive(Debug)]
pub(super) struct Stepwise<'a> {
    pub(super) grammar: &'a Grammar,
    pub(super) states: Vec<State>,
    /// The first state of each label.
    pub(super) starts: Vec<StateId>,
    /// The ended states that accept.
    pub(super) roots: Vec<StateId>,
}

struct Builder<'a> {
    automaton: Stepwise<'a>,
    known: FxHashMap<Progress, StateId>,
    ended: FxHashMap<Label, StateId>,
    pending: Vec<(Progress, StateId)>,
}

impl Builder<'_> {
    fn add(&mut self, label: Label) -> StateId {
        self.automaton.states.push(State { label, ..State::default() });
        StateId::new(self.automaton.states.len() - 1)
    }

    fn state(&mut self, progress: Progress) -> StateId {
        if let Some(&known) = self.known.get(&progress) {
            return known;
        }
        let id = self.add(progress.label);
        self.known.insert(progress, id);
        self.pending.push((progress, id));
        id
    }

    fn ended(&mut self, label: Label) -> StateId {
        if let Some(&known) = self.ended.get(&label) {
            return known;
        }
        let content = label.map_or(PatternId::EMPTY, |ty| self.automaton.grammar.ty(ty).content);
        let start = self.state(Progress { label, pattern: content, after_text: false });
        self.automaton.starts.push(start);
        let id = self.add(label);
        self.ended.insert(label, id);
        id
    }
}

/// Whether an element of this type can be called `root`, in whatever namespace.
fn is_called(grammar: &Grammar, ty: TypeId, root: &str) -> bool {
    let names = &grammar.element_names;
    grammar.type_name(ty) == root || grammar.is_named(ty, names.find("", root))
}

impl<'a> Stepwise<'a> {
    pub(super) fn new(grammar: &'a Grammar, root: Option<&str>, budget: &mut Budget) -> Result<Self, Exhausted> {
        let mut patterns = grammar.patterns.clone();
        let mut builder = Builder {
            automaton: Self { grammar, states: Vec::new(), starts: Vec::new(), roots: Vec::new() },
            known: FxHashMap::default(),
            ended: FxHashMap::default(),
            pending: Vec::new(),
        };
        for ty in patterns.firsts(grammar.start) {
            if root.is_none_or(|root| is_called(grammar, ty, root)) {
                let ended = builder.ended(Some(ty));
                builder.automaton.roots.push(ended);
            }
        }
        while let Some((Progress { label, pattern, after_text }, id)) = builder.pending.pop() {
            let known = patterns.len();
            let steps = patterns.derivatives(pattern);
            budget.spend(STORED * (1 + steps.len() + patterns.len() - known))?;
            let mut may_end = patterns.nullable(pattern);
            let mut moves: Vec<(StateId, StateId)> = Vec::with_capacity(steps.len());
            for (step, rest) in steps {
                if let Step::Value(value) = step {
                    // An empty value leaves no text in the document.
                    may_end |= patterns.nullable(rest) && grammar.value(value).accepts("");
                }
                let child = step.element();
                if child.is_some() || !after_text {
                    moves.push((
                        builder.ended(child),
                        builder.state(Progress { label, pattern: rest, after_text: child.is_none() }),
                    ));
                }
            }
            moves.sort_unstable();
            for &(child, next) in &moves {
                builder.automaton.states[child.index()].uses.push((id, next));
            }
            builder.automaton.states[id.index()].end = may_end.then(|| builder.ended(label));
            builder.automaton.states[id.index()].moves = moves;
        }
        Ok(builder.automaton)
    }

    pub(super) fn state(&self, id: StateId) -> &State {
        &self.states[id.index()]
    }

    /// The states after one of `children` is read in one of `before`. Sorted.
    pub(super) fn read(&self, before: &[StateId], children: &[StateId]) -> Vec<StateId> {
        let mut after: Vec<StateId> = Vec::new();
        for &state in before {
            let moves = &self.state(state).moves;
            for &child in children {
                let first = moves.partition_point(|entry| entry.0 < child);
                after.extend(moves[first..].iter().take_while(|entry| entry.0 == child).map(|entry| entry.1));
            }
        }
        sorted(after)
    }

    /// The states after the element ends in one of `before`. Sorted.
    pub(super) fn end(&self, before: &[StateId]) -> Vec<StateId> {
        sorted(before.iter().filter_map(|&state| self.state(state).end).collect())
    }
}

/// In order, and each once.
pub(super) fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items.dedup();
    items
}

/// Whether one sorted list is part of another.
pub(super) fn is_subset<T: Ord>(part: &[T], whole: &[T]) -> bool {
    part.len() <= whole.len() && part.iter().all(|item| whole.binary_search(item).is_ok())
}
