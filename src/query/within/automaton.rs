//! The edit transducer composed with the grammar's automaton, and determinised as far as the input needs it.
//!
//! A state is a set of configurations, and the stack holds one state for each open element of the input. What happens
//! inside a kept element depends only on its type, so its configurations start from the cheapest way to reach that
//! type, and its end tag adds what was spent inside to each way that the parent has. Insertions are made only when the
//! next child or the end tag is read.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::labels::{Labels, NEVER};
use super::segments::{MOST_BYTES, Reached, SegmentId, Segments};
use super::{Question, too_hard};
use crate::error::Error;
use crate::query::events::{Event, Listener, element_name};
use crate::schema::grammar::{Filler, Grammar, Naming, TypeId};
use crate::schema::index_type;
use crate::schema::pattern::Step;
use crate::xml::namespaces::Scope;

index_type!(
    /// An interned set of configurations.
    StateId
);

/// The steps that building transitions may take, besides [`WORK_PER_EVENT`].
const WORK: u64 = 2_000_000_000;
const WORK_PER_EVENT: u64 = 1000;

const MOST_CONFIGURATIONS: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Configuration {
    /// The type of the nearest kept element. The document has none.
    owner: Option<TypeId>,
    /// How many deleted elements are open inside it.
    deleted: u32,
    /// The least price of the whole document so far.
    cost: u64,
    segment: SegmentId,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Input {
    /// A start tag with this label.
    Call(usize),
    /// Text of this class.
    Text(usize),
    /// White space of this class, as the whole content.
    Space(usize),
    /// Comments or white space as the whole content, which only a type with at least this filler takes.
    Filler(Filler),
    /// An end tag, with the state before its start tag.
    Return(StateId),
    /// This many faults that no edit to the tree mends.
    Charge(u64),
}

struct Automaton {
    budget: u64,
    delete: u64,
    insert: u64,
    labels: Labels,
    segments: Segments,
    states: Vec<Rc<[Configuration]>>,
    index: FxHashMap<Rc<[Configuration]>, StateId>,
    transitions: FxHashMap<(StateId, Input), StateId>,
}

impl Automaton {
    fn intern(&mut self, set: Vec<Configuration>) -> StateId {
        *self.index.entry(set.into()).or_insert_with_key(|set| {
            self.states.push(set.clone());
            self.segments.size += size_of_val(&set[..]) + 96;
            StateId::new(self.states.len() - 1)
        })
    }

    /// Drops each configuration that another one can become by insertions at no greater price.
    fn prune(&mut self, mut set: Vec<Configuration>) -> Result<Vec<Configuration>, Error> {
        set.sort_unstable_by_key(|each| (each.owner, each.deleted, each.segment, each.cost));
        set.dedup_by_key(|each| (each.owner, each.deleted, each.segment));
        set.sort_unstable();
        let mut kept: Vec<Configuration> = Vec::new();
        for group in set.chunk_by(|a, b| (a.owner, a.deleted) == (b.owner, b.deleted)) {
            let dearest = group.last().map_or(0, |last| last.cost);
            let mut cheaper: Vec<(u64, Reached)> = Vec::new();
            for each in group {
                let dominates = |(cost, reached): &(u64, Reached)| -> bool {
                    let found = reached.binary_search_by_key(&each.segment, |entry| entry.0).ok();
                    found.is_some_and(|at| cost + reached[at].1 <= each.cost)
                };
                self.segments.work += 1 + cheaper.len() as u64;
                if !cheaper.iter().any(dominates) {
                    kept.push(*each);
                    if each.cost < dearest {
                        let left = self.budget - each.cost;
                        cheaper.push((each.cost, self.segments.closure(each.segment, left)?.reached.clone()));
                    }
                }
            }
        }
        Ok(kept)
    }

    /// By type, the least price at which an element of it can come next.
    fn entries(&mut self, set: &[Configuration]) -> Result<FxHashMap<TypeId, u64>, Error> {
        let mut least: FxHashMap<TypeId, u64> = FxHashMap::default();
        for each in set {
            for &(ty, cost) in &self.segments.closure(each.segment, self.budget - each.cost)?.entries {
                let known = least.entry(ty).or_insert(NEVER);
                *known = (*known).min(each.cost + cost);
                self.segments.work += 1;
            }
        }
        Ok(least)
    }

    /// Adds what `from` becomes after a child that costs `price` by itself.
    fn advance(
        &mut self,
        from: Configuration,
        child: Step,
        price: u64,
        out: &mut Vec<Configuration>,
    ) -> Result<(), Error> {
        let Some(left) = self.budget.checked_sub(from.cost + price) else { return Ok(()) };
        let reached = self.segments.after(from.segment, left, child)?;
        out.extend(reached.iter().map(|&(segment, cost)| Configuration {
            segment,
            cost: from.cost + price + cost,
            ..from
        }));
        self.segments.work += 1 + reached.len() as u64;
        if out.len() > MOST_CONFIGURATIONS { Err(too_hard()) } else { Ok(()) }
    }

    fn successors(&mut self, set: &[Configuration], input: Input) -> Result<Vec<Configuration>, Error> {
        let mut next: Vec<Configuration> = Vec::new();
        match input {
            Input::Call(label) => {
                let delete = |each: &Configuration| -> Configuration {
                    Configuration { deleted: each.deleted + 1, cost: each.cost + self.delete, ..*each }
                };
                next.extend(set.iter().map(delete));
                for (ty, entry) in self.entries(set)? {
                    for (content, price) in self.labels.ways(label, ty) {
                        let segment = self.segments.intern(None, content);
                        next.push(Configuration { owner: Some(ty), deleted: 0, cost: entry + price, segment });
                    }
                }
            }
            Input::Text(class) => {
                for &each in set {
                    next.push(Configuration { cost: each.cost + self.delete, ..each });
                    self.advance(each, Step::Text, 0, &mut next)?;
                    for at in 0..self.labels.simple.len() {
                        let value = self.labels.simple[at];
                        let is_bad = self.labels.classes[class].binary_search(&value).is_err();
                        self.advance(each, Step::Value(value), u64::from(is_bad) * self.insert, &mut next)?;
                    }
                }
            }
            Input::Space(class) => {
                next.extend(set);
                for value in self.labels.classes[class].clone() {
                    set.iter().try_for_each(|&each| self.advance(each, Step::Value(value), 0, &mut next))?;
                }
            }
            Input::Filler(needed) => next.extend(set.iter().map(|each| {
                let is_refused = each.owner.is_some_and(|ty| self.labels.grammar.ty(ty).filler < needed);
                Configuration { cost: each.cost + u64::from(is_refused), ..*each }
            })),
            Input::Charge(faults) => {
                next.extend(set.iter().map(|each| Configuration { cost: each.cost + faults, ..*each }))
            }
            Input::Return(parent) => {
                let parent = self.states[parent.index()].clone();
                let entries = self.entries(&parent)?;
                let mut ended: Vec<(TypeId, u64)> = Vec::new();
                for each in set {
                    if each.deleted > 0 {
                        next.push(Configuration { deleted: each.deleted - 1, ..*each });
                    } else if let Some((&ty, entry)) = each.owner.and_then(|ty| entries.get_key_value(&ty)) {
                        ended.push((ty, self.end(each)? - entry));
                    }
                }
                ended.sort_unstable();
                ended.dedup_by_key(|entry| entry.0);
                ended.sort_unstable_by_key(|entry| entry.1);
                for &each in parent.iter() {
                    let left = self.budget - each.cost;
                    for &(ty, inside) in ended.iter().take_while(|entry| entry.1 <= left) {
                        self.advance(each, Step::Element(ty), inside, &mut next)?;
                    }
                }
            }
        }
        next.retain(|each| each.cost <= self.budget);
        self.prune(next)
    }

    /// The least price with the kept element, or the document, brought to its end.
    fn end(&mut self, from: &Configuration) -> Result<u64, Error> {
        Ok(from.cost + self.segments.closure(from.segment, self.budget - from.cost)?.end)
    }

    fn step(&mut self, state: StateId, input: Input) -> Result<StateId, Error> {
        if let Some(&known) = self.transitions.get(&(state, input)) {
            return Ok(known);
        }
        let set = self.successors(&self.states[state.index()].clone(), input)?;
        let next = self.intern(set);
        self.transitions.insert((state, input), next);
        self.segments.size += 64;
        Ok(next)
    }

    /// Empties the tables of everything but the states on the stack, which get new ids.
    fn flush(&mut self, stack: &mut [StateId]) {
        let (frames, states) = (self.segments.clear(), std::mem::take(&mut self.states));
        (self.index, self.transitions) = Default::default();
        self.labels.clear();
        let mut moved: FxHashMap<StateId, StateId> = FxHashMap::default();
        for state in stack {
            *state = *moved.entry(*state).or_insert_with_key(|old| {
                let mut set = states[old.index()].to_vec();
                set.iter_mut().for_each(|each| each.segment = self.segments.restore(&frames, each.segment));
                set.sort_unstable();
                self.intern(set)
            });
        }
    }
}

/// The automaton's run over one document.
pub(super) struct Run<'a> {
    question: &'a Question<'a>,
    budget: u64,
    automaton: Option<Automaton>,
    /// The state before each open element, and then the current one.
    pub(super) stack: Vec<StateId>,
    /// The size of the tables at which they are emptied.
    ceiling: usize,
    allowance: u64,
    work_per_event: u64,
}

impl<'a> Run<'a> {
    pub(super) fn new(question: &'a Question<'a>, budget: u64) -> Self {
        Self {
            question,
            budget,
            automaton: None,
            stack: Vec::new(),
            ceiling: question.cache,
            allowance: WORK,
            work_per_event: WORK_PER_EVENT,
        }
    }

    /// Allows this many steps, however long the document is.
    pub(super) fn with_work(self, allowance: u64) -> Self {
        Self { allowance, work_per_event: 0, ..self }
    }

    pub(super) fn work_left(&self) -> u64 {
        self.allowance.saturating_sub(self.automaton.as_ref().map_or(0, |automaton| automaton.segments.work))
    }

    pub(super) fn labels(&mut self) -> Option<&mut Labels> {
        self.automaton.as_mut().map(|automaton| &mut automaton.labels)
    }

    pub(super) fn charge(&mut self, faults: u64) -> Result<(), Error> {
        if let (Some(automaton), Some(state), 1..) = (&mut self.automaton, self.stack.last_mut(), faults) {
            *state = automaton.step(*state, Input::Charge(faults))?;
        }
        Ok(())
    }

    /// Whether it can matter how the next text is spelt. If a value of every type does no better than a value of none,
    /// then nothing in between does.
    pub(super) fn heeds_spelling(&mut self) -> Result<bool, Error> {
        let (Some(automaton), Some(&state)) = (&mut self.automaton, self.stack.last()) else { return Ok(false) };
        let labels = &mut automaton.labels;
        let (none, all) = (labels.class_of(Vec::new()), labels.class_of(labels.simple.clone()));
        Ok(automaton.step(state, Input::Text(none))? != automaton.step(state, Input::Text(all))?
            || automaton.step(state, Input::Space(none))? != automaton.step(state, Input::Space(all))?)
    }

    pub(super) fn accepts(&mut self) -> Result<bool, Error> {
        self.least().map(|least| least.is_some())
    }

    /// The least price of the document that has been read, if that is within the budget.
    pub(super) fn least(&mut self) -> Result<Option<u64>, Error> {
        let (Some(automaton), &[state]) = (&mut self.automaton, &self.stack[..]) else { return Ok(None) };
        let mut least = NEVER;
        for each in automaton.states[state.index()].clone().iter() {
            least = least.min(automaton.end(each)?);
        }
        Ok((least <= self.budget).then_some(least))
    }
}

impl Listener for Run<'_> {
    fn begin(&mut self, grammar: &Arc<Grammar>, declared: Option<&str>) {
        let labels = Labels::new(grammar, self.question.prices);
        let insert = self.question.prices.insert;
        let mut segments = Segments::new(grammar, labels.insertions(insert), insert);
        let mut set: Vec<Configuration> = Vec::new();
        for ty in grammar.patterns.firsts(grammar.start) {
            let may_be = |name: &str| -> bool {
                match grammar.naming {
                    Naming::Literal => grammar.is_named(ty, element_name(grammar, name, &Scope::default())),
                    Naming::Namespaced => [grammar.significant(name), "*"].contains(&grammar.type_name(ty)),
                }
            };
            // A DOCTYPE that names another root is one more fault, but only against a DTD.
            let cost: u64 = (grammar.naming == Naming::Literal && !declared.is_none_or(may_be)).into();
            if self.question.options.root.as_deref().is_none_or(may_be) && cost <= self.budget {
                let root = segments.patterns.element(ty);
                set.push(Configuration { owner: None, deleted: 0, cost, segment: segments.intern(None, root) });
            }
        }
        let mut automaton = Automaton {
            budget: self.budget,
            delete: self.question.prices.delete,
            insert,
            labels,
            segments,
            states: Vec::new(),
            index: FxHashMap::default(),
            transitions: FxHashMap::default(),
        };
        self.stack = vec![automaton.intern(set)];
        self.automaton = Some(automaton);
    }

    fn event(&mut self, event: Event<'_>) -> Result<(), Error> {
        let Some(automaton) = &mut self.automaton else { return Ok(()) };
        if automaton.segments.size + automaton.labels.size > self.ceiling {
            automaton.flush(&mut self.stack);
            self.ceiling = automaton.segments.size + self.question.cache;
        }
        self.allowance += self.work_per_event;
        if automaton.segments.work > self.allowance || automaton.segments.size > MOST_BYTES {
            return Err(too_hard());
        }
        match (event, &mut self.stack[..]) {
            (Event::Start(tag), &mut [.., state]) => {
                let label = automaton.labels.of(&tag, Some(self.question.ids));
                self.stack.push(automaton.step(state, Input::Call(label))?);
            }
            (Event::Text(text, scope), [.., state]) => {
                let class = automaton.labels.class(text, scope);
                *state = automaton.step(*state, Input::Text(class))?;
            }
            (Event::Space(text, scope), [.., state]) => {
                let class = automaton.labels.class(Some(text), scope);
                *state = automaton.step(*state, Input::Space(class))?;
            }
            (Event::Filler(needed), [.., state]) => *state = automaton.step(*state, Input::Filler(needed))?,
            (Event::End, [.., parent, state]) => {
                *parent = automaton.step(*state, Input::Return(*parent))?;
                self.stack.pop();
            }
            _ => {}
        }
        Ok(())
    }

    fn wants_more(&self, _: u64) -> bool {
        let current = self.automaton.as_ref().zip(self.stack.last());
        current.is_none_or(|(automaton, state)| !automaton.states[state.index()].is_empty())
    }
}
