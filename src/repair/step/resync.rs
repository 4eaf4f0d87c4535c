//! Joining a feed midway, where the input starts inside a record or between two.

use super::elements;
use crate::edit::EditKind;
use crate::edit::fault::Fault;
use crate::edit::mend::Mend;
use crate::policy::rules::reach;
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::{Halt, ScanContext};
use crate::xml::scan::{Kind, Text};

/// What was made of a first element that is not the root which was asked for.
#[derive(PartialEq, Eq)]
pub(super) enum Resync {
    /// It belongs to a record whose start is missing, and the rest of that record has been removed.
    SkippedPartialRecord,
    /// It is a record, and the root has been opened before it.
    OpenedRoot,
    Nothing,
}

/// The last end tag so far that has no start tag in the input.
#[derive(Clone, Copy)]
struct Unopened {
    end: usize,
    ends_record: bool,
}

pub(super) fn resync_to_record(parts: &mut Parts<'_>) -> Result<Resync, Halt> {
    let [(root, after)] = parts.lookup.moves(parts.state())[..] else { return Ok(Resync::Nothing) };
    let (inside, start, options) = (parts.lookup.start(root), parts.pos(), parts.options());
    let (mut offset, mut open, mut first) = (start, Vec::new(), None);
    let mut unopened: Option<Unopened> = None;
    while offset < start + reach::JOIN_REACH {
        let token = match parts.source.scan(offset, Text::Whole, ScanContext::default()) {
            Ok(Some(token)) => token,
            Err(Halt::NeedInput) if parts.source.is_paused() && (open.is_empty() || unopened.is_some()) => break,
            Ok(None) => break,
            Err(halt) => return Err(halt),
        };
        offset = token.span.end;
        if !matches!(token.kind, Kind::Start | Kind::Empty | Kind::End) {
            continue;
        }
        let name = parts.name(&token);
        let element = parts.symbol(name).element;
        let is_child = parts.setup.schema().validates() && parts.lookup.alphabet(inside).has(element);
        first = first.or(Some(element));
        if parts.grammar().is_named(root, element) {
            break;
        } else if token.kind == Kind::End {
            match open.iter().rposition(|&start| start == name) {
                Some(at) => open.truncate(at),
                None if open.is_empty() => unopened = Some(Unopened { end: offset, ends_record: is_child }),
                None => {}
            }
            continue;
        }
        let is_record = options.record.as_deref() == Some(&parts.symbol(name).text)
            || (is_child && parts.lookup.is_only_in(element, root));
        if open.is_empty() && (is_record || unopened.is_some_and(|tag| tag.ends_record)) {
            break;
        }
        open.extend((token.kind == Kind::Start).then_some(name));
    }
    if let Some(Unopened { end, .. }) = unopened {
        let dropped = parts.source.data_in(start..end);
        let edit =
            PendingEdit::new(EditKind::Truncation, start..end, "", Fault::StartsInsideRecord, Mend::DropRestOfRecord);
        let edit = match options.isolates_records() {
            true => PendingEdit { kind: EditKind::Quarantine, surroundings: Some(Box::default()), ..edit },
            false => edit.dropping(dropped),
        };
        parts.output.replace(edit, start..end, "");
        parts.document.advance(end, dropped);
        return Ok(Resync::SkippedPartialRecord);
    }
    let opens = options.decides_per_record()
        && first.is_some_and(|element| parts.lookup.edge(inside, element).is_some())
        && elements::open_inserted(parts, root, after, Fault::RecordsHaveNoRoot, None).is_some();
    Ok(if opens { Resync::OpenedRoot } else { Resync::Nothing })
}
