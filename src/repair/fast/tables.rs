//! What the clean path knows, all of it learnt from steps.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use fearless_simd::Level;
use rustc_hash::FxHashMap;

use super::decisions::Decisions;
use super::scopes::Scopes;
use super::values::Check;
use crate::automata::{Edge, StateId, Traits};
use crate::repair::document::parts::Parts;
use crate::repair::document::symbols::NamespaceMask;
use crate::repair::lookup::SchemaLookup;
use crate::schema::grammar::{Grammar, TypeId};
use crate::schema::names::NameId;

/// How many types the clean path tells apart by their attributes.
const CANDIDATES: usize = 8;

/// The index of the symbol that came last at some place. Trying it first saves a look-up, and lets the processor run
/// ahead without waiting for the length of the name. It is atomic only so that it can change behind a shared reference.
pub(super) type Guess = AtomicU32;

/// What is known of one attribute of a type.
#[derive(Debug)]
pub(super) struct Slot {
    pub(super) check: Check,
    /// Marks the attribute as seen.
    pub(super) bit: u64,
    pub(super) is_wild: bool,
    pub(super) next: Guess,
}

/// A type's attributes.
#[derive(Debug)]
pub(super) struct Slots {
    /// By attribute name: an index into `checks`, or one past its end.
    pub(super) by_name: Box<[u8]>,
    pub(super) checks: Box<[Slot]>,
    pub(super) first: Guess,
    pub(super) required: u64,
    /// `checks` has every use.
    pub(super) is_whole: bool,
}

/// Where a start tag leads.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub(super) child: StateId,
    pub(super) after: StateId,
    pub(super) traits: Traits,
    /// No type that it may have requires an attribute.
    pub(super) is_bare: bool,
}

/// A start tag of some name in some state.
#[derive(Debug)]
pub(super) enum Transition {
    Sure(Target, Arc<Slots>),
    /// The attributes decide: each type that is possible, and for each set of them that has been met, where it leads.
    Open(Vec<Arc<Slots>>, Vec<(u32, Target)>),
}

/// A stretch of the window that holds only legal characters in UTF-8.
#[derive(Clone, Copy, Default)]
pub(super) struct Checked {
    /// The window's revision at the time.
    pub(super) revision: usize,
    pub(super) from: usize,
    pub(super) until: usize,
}

/// The tables of the clean path.
pub(crate) struct FastPath {
    pub(super) level: Level,
    slots: FxHashMap<TypeId, Arc<Slots>>,
    /// By state: where its row in `cells` starts, and the element that comes next. Row 0 is empty.
    rows: Vec<(u32, Guess)>,
    /// By row and name: an index into `transitions` plus one.
    cells: Vec<u32>,
    transitions: Vec<Transition>,
    /// By state, where the content can only be one type of value: that type, and the state after the value.
    pub(super) values: Vec<Option<(Check, StateId)>>,
    pub(super) decisions: Decisions,
    pub(super) scopes: Scopes,
    /// What holds in the scope of the current position, while the clean path runs.
    pub(super) mask: NamespaceMask,
    /// The namespace defaults under which the symbols were learnt.
    namespace_defaults: HashMap<String, Vec<(String, String)>>,
    pub(super) checked: Checked,
    /// Every token is taken in a step, which is the reference that tests hold the clean path to.
    pub(super) is_off: bool,
    /// Decisions are compiled. Tests hold the table to a run without it.
    pub(super) compiles: bool,
    /// The kind of each edit that the table has made.
    #[cfg(test)]
    pub(super) hits: Vec<crate::edit::EditKind>,
}

impl FastPath {
    pub(crate) fn new(grammar: &Grammar) -> Self {
        let (slots, rows, transitions, values, decisions, namespace_defaults, checked) = Default::default();
        let cells: Vec<u32> = vec![0; grammar.element_names.len()];
        Self {
            level: Level::new(),
            slots,
            rows,
            cells,
            transitions,
            values,
            decisions,
            namespace_defaults,
            checked,
            is_off: false,
            compiles: true,
            #[cfg(test)]
            hits: Vec::new(),
            scopes: Scopes::default(),
            mask: NamespaceMask::EVERYWHERE,
        }
    }

    /// Before the first element: forgets all names if the document's DTD has other namespace defaults than those under
    /// which they were learnt.
    pub(crate) fn adopt_namespace_defaults(&mut self, parts: &mut Parts<'_>) {
        if self.namespace_defaults != parts.source.doctype().namespace_defaults {
            self.namespace_defaults = parts.source.doctype().namespace_defaults.clone();
            parts.source.symbols_mut().clear();
            self.forget_states(parts.grammar());
        }
    }

    /// Forgets what it knows of states, once their ids have changed.
    pub(crate) fn forget_states(&mut self, grammar: &Grammar) {
        *self = Self {
            namespace_defaults: std::mem::take(&mut self.namespace_defaults),
            is_off: self.is_off,
            compiles: self.compiles,
            ..Self::new(grammar)
        };
    }

    #[inline(always)]
    pub(super) fn row(&self, state: StateId) -> Option<&(u32, Guess)> {
        self.rows.get(state.index())
    }

    #[inline(always)]
    pub(super) fn transition(&self, row: u32, name: NameId) -> Option<&Transition> {
        let cell = *self.cells.get(row as usize + name.index())?;
        self.transitions.get((cell as usize).wrapping_sub(1))
    }

    fn slots(&mut self, grammar: &Grammar, ty: TypeId) -> Arc<Slots> {
        self.slots.entry(ty).or_insert_with(|| Arc::new(Slots::new(grammar, ty))).clone()
    }

    fn cell(&mut self, state: StateId, name: NameId, stride: usize) -> usize {
        self.rows.resize_with(self.rows.len().max(state.index() + 1), Default::default);
        let row = &mut self.rows[state.index()].0;
        if *row == 0 {
            *row = self.cells.len() as u32;
            self.cells.resize(self.cells.len() + stride, 0);
        }
        *row as usize + name.index()
    }
}

impl Slots {
    fn new(grammar: &Grammar, ty: TypeId) -> Self {
        let uses = &grammar.ty(ty).attributes;
        let governing =
            |name| uses.iter().take(63).position(|usage| usage.name.contains(&grammar.attribute_names, name));
        let checks = uses.iter().take(63).enumerate().map(|(index, usage)| Slot {
            check: Check::new(grammar, usage.value),
            bit: 1 << index,
            is_wild: usage.name.single().is_none(),
            next: Guess::new(0),
        });
        Self {
            by_name: grammar
                .attribute_names
                .ids()
                .map(|name| governing(name).map_or(u8::MAX, |index| index as u8))
                .collect(),
            checks: checks.collect(),
            first: Guess::new(0),
            required: (0..uses.len())
                .filter(|&index| uses[index].required)
                .fold(0, |all, index| all | 1 << index.min(63)),
            is_whole: uses.len() <= 63,
        }
    }
}

impl FastPath {
    /// Notes where a start tag of this name leads from `before`, when it leads to the state `child`.
    pub(crate) fn learn_edge(
        &mut self,
        lookup: &mut SchemaLookup,
        before: StateId,
        name: NameId,
        edge: Edge,
        child: StateId,
    ) {
        let grammar = &lookup.grammar().clone();
        let automaton = lookup.automaton_mut();
        let cell = self.cell(before, name, grammar.element_names.len());
        if edge.only.is_some() && self.cells[cell] != 0 {
            return;
        }
        let types: Vec<TypeId> = automaton.types(edge.child).collect();
        let is_abstract = |&ty: &TypeId| grammar.ty(ty).instance.as_ref().is_some_and(|instance| instance.is_abstract);
        let child = if edge.only.is_some() { edge.child } else { child };
        let after = automaton.after_edge(before, edge, child);
        let Some(after) = after.filter(|_| types.len() <= CANDIDATES && !types.iter().any(is_abstract)) else {
            return;
        };
        let is_bare = types.iter().all(|&ty| grammar.ty(ty).attributes.iter().all(|usage| !usage.required));
        let target = Target { child, after, traits: automaton.traits(child), is_bare };
        if self.cells[cell] == 0 {
            let mut slots: Vec<Arc<Slots>> = types.iter().map(|&ty| self.slots(grammar, ty)).collect();
            let only = slots.pop_if(|_| edge.only.is_some());
            self.transitions
                .push(only.map_or(Transition::Open(slots, Vec::new()), |only| Transition::Sure(target, only)));
            self.cells[cell] = self.transitions.len() as u32;
        }
        if let Transition::Open(_, targets) = &mut self.transitions[self.cells[cell] as usize - 1] {
            let set: u32 = types
                .iter()
                .enumerate()
                .filter(|(_, ty)| automaton.types(child).any(|fits| fits == **ty))
                .map(|(at, _)| 1 << at)
                .sum();
            targets.extend(targets.iter().all(|known| known.0 != set).then_some((set, target)));
        }
        if let [value] = automaton.values(child)[..]
            && automaton.moves(child).is_empty()
            && automaton.text(child).is_none()
        {
            self.values.resize(self.values.len().max(child.index() + 1), None);
            self.values[child.index()] =
                automaton.after_value(child, "?", |_| true).map(|after| (Check::new(grammar, value), after));
        }
    }
}
