//! Records: the units in which a feed is handed on, judged and joined.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Document;
use super::stack::{Checkpoint, Role};
use super::symbols::Symbols;
use crate::automata::StateId;
use crate::policy::options::Options;
use crate::policy::rules::reach;
use crate::repair::lookup::SchemaLookup;
use crate::repair::setup::Setup;
use crate::schema::grammar::TypeId;

/// Where a position stands among the records.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordPosition {
    /// The number of open elements around the records.
    pub(crate) depth: usize,
    /// The start of the child that is open, or else the position itself.
    pub(crate) start: Checkpoint,
    /// That child is a record.
    pub(crate) in_record: bool,
}

/// Which elements are records, and where the current one began.
pub(crate) struct Records {
    /// By a state in an element: the types of its children that are records.
    types: FxHashMap<StateId, Arc<[TypeId]>>,
    /// The position before the current step, while what that step completes may have to go into quarantine.
    under_review: Option<RecordPosition>,
    /// The number of open elements around the records, if there are any.
    depth: Option<usize>,
}

impl Records {
    pub(crate) fn new() -> Self {
        Self { types: FxHashMap::default(), under_review: None, depth: Some(0) }
    }

    pub(crate) fn depth(&self) -> Option<usize> {
        self.depth
    }

    /// Sets the depth that is known to hold at the current position.
    pub(crate) fn set_depth(&mut self, depth: Option<usize>) {
        self.depth = depth;
    }

    pub(crate) fn under_review(&self) -> Option<RecordPosition> {
        self.under_review
    }

    pub(crate) fn end_review(&mut self) {
        self.under_review = None;
    }

    pub(super) fn watch(&mut self, position: Option<RecordPosition>, options: &Options) {
        self.depth = position.map(|position| position.depth);
        self.under_review = position.filter(|_| options.isolates_records());
    }

    /// Forgets what it knows by state, since the ids are about to change. Returns the one state that it still needs.
    pub(crate) fn forget_states(&mut self) -> Option<&mut StateId> {
        self.types = FxHashMap::default();
        self.under_review.as_mut().map(|position| &mut position.start.state)
    }

    /// The types of the records among the children of the element that `state` is in.
    pub(crate) fn types_in(&mut self, state: StateId, setup: &Setup, lookup: &SchemaLookup) -> Arc<[TypeId]> {
        let grammar = setup.grammar();
        let find = || -> Arc<[TypeId]> {
            let contents = lookup.types(state).map(|ty| grammar.ty(ty).content);
            match &setup.options().record {
                None => {
                    let repeated = contents.flat_map(|content| grammar.patterns.repeated(content));
                    repeated.filter(|&ty| Some(ty) != grammar.envelope).collect()
                }
                Some(name) => {
                    let children = contents
                        .flat_map(|content| grammar.patterns.alphabet(content))
                        .filter_map(|step| step.element());
                    children.filter(|&ty| grammar.type_name(ty) == name || !setup.schema().validates()).collect()
                }
            }
        };
        self.types.entry(state).or_insert_with(find).clone()
    }

    /// The position in the outermost element that holds records, or in a deeper one if the way there is through no
    /// record.
    pub(crate) fn position(
        &mut self,
        setup: &Setup,
        lookup: &SchemaLookup,
        symbols: &Symbols,
        document: &Document,
    ) -> Option<RecordPosition> {
        let (stack, mut position) = (document.stack(), None);
        let state_at = |depth: usize| stack.frames.get(depth).map_or(stack.state, |frame| frame.start.state);
        for depth in 1..=stack.depth().min(reach::RECORD_DEPTH) {
            let types = self.types_in(state_at(depth), setup, lookup);
            if types.is_empty() {
                continue;
            }
            let Some(child) = stack.frames.get(depth) else {
                return Some(RecordPosition { depth, start: document.checkpoint(), in_record: false });
            };
            let in_record = match (stack.role_at(depth), &setup.options().record) {
                (Role::Skipped(_), _) => true,
                (Role::Unwrapped | Role::Inserted(_), _) => false,
                (_, Some(name)) if !setup.schema().validates() => symbols.text(child.name) == name,
                _ => lookup.types(state_at(depth + 1)).any(|ty| types.contains(&ty)),
            };
            position = Some(RecordPosition { depth, start: child.start, in_record });
            if in_record {
                break;
            }
        }
        position
    }
}
