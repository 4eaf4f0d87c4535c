//! The questions that the automaton answers itself. Each is described at the [`Automaton`] method of its name.

use std::sync::Arc;

use super::SchemaLookup;
use crate::automata::{Automaton, Edge, Future, StateId, Traits};
use crate::schema::grammar::TypeId;
use crate::schema::names::NameId;
use crate::schema::value::ValueId;

impl SchemaLookup {
    pub(crate) fn automaton(&self) -> &Automaton {
        &self.automaton
    }

    pub(crate) fn automaton_mut(&mut self) -> &mut Automaton {
        &mut self.automaton
    }

    #[inline]
    pub(crate) fn traits(&self, state: StateId) -> Traits {
        self.automaton.traits(state)
    }

    #[inline]
    pub(crate) fn types(&self, state: StateId) -> impl Iterator<Item = TypeId> {
        self.automaton.types(state)
    }

    #[inline]
    pub(crate) fn edge(&mut self, state: StateId, name: NameId) -> Option<Edge> {
        self.automaton.edge(state, name)
    }

    #[inline]
    pub(crate) fn text(&mut self, state: StateId) -> Option<StateId> {
        self.automaton.text(state)
    }

    #[inline]
    pub(crate) fn moves(&mut self, state: StateId) -> Arc<[(TypeId, StateId)]> {
        self.automaton.moves(state)
    }

    #[inline]
    pub(crate) fn values(&self, state: StateId) -> Vec<ValueId> {
        self.automaton.values(state)
    }

    #[inline]
    pub(crate) fn future(&mut self, state: StateId) -> Arc<Future> {
        self.automaton.future(state)
    }

    #[inline]
    pub(crate) fn alphabet(&mut self, state: StateId) -> Arc<Future> {
        self.automaton.alphabet(state)
    }

    #[inline]
    pub(crate) fn beginning(&mut self, state: StateId) -> StateId {
        self.automaton.beginning(state)
    }

    #[inline]
    pub(crate) fn start(&mut self, ty: TypeId) -> StateId {
        self.automaton.start(ty)
    }

    #[inline]
    pub(crate) fn start_of(&mut self, types: &[TypeId]) -> StateId {
        self.automaton.start_of(types)
    }

    #[inline]
    pub(crate) fn document(&mut self, is_root: impl Fn(TypeId) -> bool) -> StateId {
        self.automaton.document(is_root)
    }

    #[inline]
    pub(crate) fn close(&mut self, before: StateId, child: StateId) -> Option<StateId> {
        self.automaton.close(before, child)
    }

    #[inline]
    pub(crate) fn after_edge(&mut self, before: StateId, edge: Edge, child: StateId) -> Option<StateId> {
        self.automaton.after_edge(before, edge, child)
    }

    #[inline]
    pub(crate) fn after_value(
        &mut self,
        state: StateId,
        text: &str,
        accepts: impl Fn(ValueId) -> bool,
    ) -> Option<StateId> {
        self.automaton.after_value(state, text, accepts)
    }
}
