//! What a stream of several files needs, and one that goes on in another process.

use super::Engine;
use crate::edit::fault::Fault;
use crate::edit::mend::Mend;
use crate::edit::{EditKind, Sink};
use crate::error::Error;
use crate::repair::buffer::pending::NoEndTag;
use crate::repair::document::ids::IdUse;
use crate::repair::document::parts::Parts;
use crate::repair::document::stack::Checkpoint;
use crate::xml::chars::is_blank;

/// A place between two records, up to which everything has been released.
pub(crate) struct Rest {
    /// Equal for two places after which the same input is repaired alike, apart from IDs.
    pub(crate) key: String,
    /// Its offset in the window.
    pub(crate) offset: usize,
}

impl Engine {
    /// A writer starts again with the next input, so nothing that is open at the end of the window goes on in it.
    pub(crate) fn break_markup(&mut self) {
        self.source.break_markup();
    }

    /// The coming end of the input is that of a feed which has been told to stop.
    pub(crate) fn expect_stop(&mut self) {
        self.is_stopping = self.options().multi.is_none();
    }

    /// Lets the elements around the records be closed. A record that has begun is dropped whole, so that no part of one
    /// passes for all of it, unless quarantine or the user's permission deals with it.
    pub(super) fn end_between_records(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        self.flush(sink)?;
        let floor = self.output.floor();
        let Some(record) = Parts::record_position(parts!(self)).filter(|record| record.start.is_held(floor)) else {
            return Ok(());
        };
        self.output.circumstances.is_stopped = true;
        let rest = record.start.offset..self.window().end();
        if self.options().quarantine || self.options().allowed().loss || is_blank(self.window().get(rest.clone())) {
            return Ok(());
        }
        let (seen, dropped) =
            (self.source.data_in(rest.start..self.current.document.pos()), self.source.data_in(rest.clone()));
        self.rewind(rest.start);
        let parts = parts!(self);
        parts.document.stack_mut().rewind(record.depth, record.start.state, Checkpoint::NONE);
        let edit = parts.edit(EditKind::Truncation, rest.clone(), Fault::StopsInsideRecord, Mend::DropRestOfRecord);
        parts.output.replace(edit.dropping(dropped).keeping(parts.window(), rest.clone()), rest.clone(), "");
        parts.document.advance(rest.start, dropped.saturating_sub(seen));
        parts.document.advance_past_region(rest.end);
        parts.document.note_close(Some(NoEndTag::Cut));
        Ok(())
    }

    /// The place up to which the input has been released, if that lies between records.
    pub(crate) fn rest(&mut self) -> Option<Rest> {
        let position =
            self.records.position(&self.setup, &self.lookup, self.source.symbols(), &self.current.document)?;
        let (stack, offset) = (self.current.document.stack(), self.window().released());
        (position.start.offset == offset && self.output.root_end().is_none()).then_some(())?;
        let level = |depth: usize| {
            let (frame, scope) = (stack.frames[depth], stack.scope_at(depth + 1).fingerprint());
            format!(
                "{} {:?} {:?} {scope};",
                self.source.symbols().text(frame.name),
                frame.start.state,
                stack.role_at(depth)
            )
        };
        let key = (0..position.depth).map(level).chain([format!("{:?}", position.start.state)]).collect();
        Some(Rest { key, offset })
    }

    pub(crate) fn has_root_ended(&self) -> bool {
        self.output.root_end().is_some()
    }

    /// The local names of the records in each open element, where `*` is any.
    pub(crate) fn record_names(&mut self) -> Vec<Vec<String>> {
        let stack = self.current.document.stack();
        let states = stack.frames.iter().skip(1).map(|frame| frame.start.state).chain([stack.state]);
        let names = |state| {
            let types = self.records.types_in(state, &self.setup, &self.lookup);
            types.iter().map(|&ty| self.setup.grammar().type_name(ty).to_owned()).collect()
        };
        states.map(names).collect()
    }

    /// The IDs that were defined before an offset, and those that were referred to there and have not come.
    pub(crate) fn ids_before(&self, offset: usize) -> [Vec<String>; 2] {
        self.current.document.ids().before(offset)
    }

    /// Takes the document to have had this many bytes of values so far.
    pub(crate) fn assume_data(&mut self, data: u64) {
        let document = &mut self.current.document;
        document.uncount(document.data());
        document.advance(document.pos(), usize::try_from(data).unwrap_or(usize::MAX / 2));
    }

    /// Takes what [`Engine::ids_before`] gave to have come before the input.
    pub(crate) fn assume_ids(&mut self, ids: &[Vec<String>; 2]) {
        for (names, defines) in ids.iter().zip([true, false]) {
            self.current.document.assume_ids(names.iter().map(|name| IdUse {
                offset: 0,
                name: name.as_str().into(),
                defines,
            }));
        }
    }
}
