//! The questions that decisions put to a type about a value. Each is noted in the trace.

use std::ops::Range;

use super::TagContext;
use crate::automata::StateId;
use crate::repair::document::source::trace::Judgement;
use crate::repair::lookup::SchemaLookup;
use crate::schema::value::ValueId;
use crate::xml::namespaces::Scope;

impl TagContext<'_> {
    /// Notes that the text in `range` is about to be judged as a value of `state`.
    pub(crate) fn note_typed(&self, lookup: &SchemaLookup, state: StateId, range: Range<usize>) {
        let is_typed = || lookup.values(state).into_iter().any(|id| !self.grammar.value(id).is_free());
        self.trace.note(|reads| reads.typed.extend(is_typed().then_some(range)));
    }

    /// Whether `text` is a value of the type. Without a scope, any prefix counts as bound.
    pub(crate) fn accepts(&self, id: ValueId, text: &str, scope: Option<&Scope>) -> bool {
        let ty = self.grammar.value(id);
        let accepts = scope.map_or_else(|| ty.accepts(text), |scope| ty.accepts_in(text, scope));
        self.trace.note(|reads| {
            reads.is_spoilt |= ty.is_scoped();
            reads.judgements.extend((!ty.is_free()).then(|| (text.to_owned(), Judgement::Accepts(id, accepts))));
        });
        accepts
    }

    /// The value that `text` is another spelling of.
    pub(crate) fn respell(&self, id: ValueId, text: &str) -> Option<String> {
        let value = self.grammar.value(id).respell(text, self.options.conventions);
        self.trace.judgement(text, || Judgement::Respells(id, value.clone()));
        value
    }

    /// If `text` has several readings: the setting that would choose one.
    pub(super) fn ambiguity(&self, id: ValueId, text: &str) -> Option<&'static str> {
        self.trace.judgement(text, || Judgement::Other);
        self.grammar.value(id).ambiguity(text)
    }
}
