//! Which records go into quarantine.

use std::ops::Range;

use crate::edit::EditKind;
use crate::edit::fault::Fault;
use crate::edit::mend::{Mend, Restriction};
use crate::policy::limits::Limit;
use crate::repair::buffer::pending::{PendingEdit, Surroundings, gap};
use crate::repair::document::parts::Parts;
use crate::repair::document::records::RecordPosition;
use crate::repair::document::source::Halt;
use crate::repair::document::stack::{Checkpoint, Role};

/// A record that is taken out of the stream.
pub(crate) struct Removal {
    record: RecordPosition,
    edit: PendingEdit,
}

/// Judges what the last step has completed among the records.
pub(crate) fn review(parts: &mut Parts<'_>) -> Result<Option<Removal>, Halt> {
    let Some(record) = parts.records.under_review().filter(|record| record.start.is_held(0)) else { return Ok(None) };
    let (span, depth) = (record.start.offset..parts.pos(), parts.stack().depth());
    let is_past_floor = span.start < parts.output.floor();
    // A child that is no record stays once records inside it have been handed on.
    if depth < record.depth || (is_past_floor && !record.in_record) || parts.output.edited_until() <= span.start {
        return Ok(None);
    } else if is_past_floor {
        let error = parts.options().limits.exceeded(Limit::Tag, "the size in bytes of a record under --quarantine");
        return Err(Halt::Failed(error, span.end));
    } else if depth > record.depth {
        parts.document.stack_mut().make_special(record.depth);
        return Ok(None);
    }
    parts.records.end_review();
    let Some(reason) = objection(parts, span.clone()) else { return Ok(None) };
    let stack = parts.stack();
    let kept = (0..depth).filter(|&index| *stack.role_at(index) != Role::Unwrapped);
    let ancestors = kept.map(|index| stack.output_name(index, parts.source.symbols()).to_string()).collect();
    let has_references = parts.window().source(span.clone()).contains(&b'&');
    let doctype = parts.source.doctype().written.clone().filter(|_| has_references);
    let surroundings = Some(Box::new(Surroundings { ancestors, namespaces: stack.scope.visible(), doctype }));
    let edit = PendingEdit { surroundings, ..parts.edit(EditKind::Quarantine, span, reason, Mend::QuarantineRecord) };
    Ok(Some(Removal { record, edit }))
}

/// Why a child of the innermost element must not be handed on.
fn objection(parts: &mut Parts<'_>, span: Range<usize>) -> Option<Fault> {
    let (options, path) = (parts.options(), parts.path());
    let groups = parts.output.held_after(span.start, parts.source.window());
    let mut edits: Vec<PendingEdit> = groups.flat_map(|group| group.into_owned().edits).collect();
    edits.sort_by_key(|edit| edit.at.start);
    let cause = |edit: &PendingEdit| Box::new(edit.fault.clone());
    let refused = |edit: &PendingEdit| match edit.restriction(options) {
        _ if edit.kind == EditKind::Drop && edit.path == path && edit.fault != Fault::Dropped => {
            Some(Fault::BeyondRepair(cause(edit)))
        }
        Some(Restriction::NotAllowed(_)) if edit.kind == EditKind::Truncation => None,
        Some(restriction) => Some(Fault::Refused(edit.refusal(restriction, options).into())),
        None => None,
    };
    if let reason @ Some(_) = edits.iter().find_map(refused) {
        return reason;
    }
    let counted: Vec<&PendingEdit> = edits.iter().filter(|edit| edit.counts()).collect();
    if let Some(most) = options.max_edits
        && let Some(extra) = usize::try_from(most).ok().and_then(|most| counted.get(most))
    {
        return Some(Fault::TooManyEdits { most, needed: counted.len(), first_extra: cause(extra) });
    }
    if let Some(cut) = edits.iter().find(|edit| edit.kind == EditKind::Truncation) {
        return Some(Fault::CutShort(cause(cut)));
    }
    let (dropped, limit) = (edits.iter().map(|edit| edit.dropped).sum(), options.loss_limit());
    let largest = cause(edits.iter().max_by_key(|edit| edit.dropped).filter(|_| dropped > 0)?);
    let share = 100.0 * dropped as f64 / parts.source.data_in(span).max(dropped) as f64;
    (share > limit).then_some(Fault::TooMuchLoss { share, limit, largest })
}

impl Removal {
    /// Where the engine has to rewind to first.
    pub(crate) fn offset(&self) -> usize {
        self.edit.at.start
    }

    pub(crate) fn apply(self, parts: &mut Parts<'_>) {
        let span = self.edit.at.clone();
        parts.document.stack_mut().rewind(self.record.depth, self.record.start.state, Checkpoint::NONE);
        parts.output.replace(self.edit, span.clone(), gap(parts.window(), span.start));
        parts.document.advance(span.end, 0);
    }
}
