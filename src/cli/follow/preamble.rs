//! The start of the document that a resumed run writes to a pipe.

use quick_xml::events::Event;

use crate::repair::resume::Replayed;

/// What a context gives, without its records: the prolog, the open elements and their other children.
pub(super) fn without_records(Replayed { output, records }: &Replayed) -> Vec<u8> {
    let mut reader = quick_xml::Reader::from_reader(&output[..]);
    // Of each open element: where it starts in `kept`, and whether it is a record.
    let (mut kept, mut open, mut done): (Vec<u8>, Vec<(usize, bool)>, usize) = (Vec::new(), Vec::new(), 0);
    while let Some(event) = reader.read_event().ok().filter(|event| *event != Event::Eof) {
        let (start, end) = (kept.len(), reader.buffer_position() as usize);
        kept.extend_from_slice(&output[std::mem::replace(&mut done, end)..end]);
        if let Event::Start(tag) | Event::Empty(tag) = &event {
            let names = open.len().checked_sub(1).and_then(|depth| records.get(depth)).into_iter().flatten();
            let own = [tag.name().into_inner(), tag.local_name().into_inner(), "*"];
            open.push((start, names.into_iter().any(|name| own.contains(&name.as_str()))));
        }
        if matches!(event, Event::End(_) | Event::Empty(_))
            && let Some((start, true)) = open.pop()
        {
            kept.truncate(kept[..start].trim_ascii_end().len());
        }
    }
    kept.extend_from_slice(&output[done..]);
    kept
}
