//! Finding a footing in text that may start inside a comment, a CDATA section or a processing instruction.
//!
//! After the prolog, those are the only places where a `<` starts no markup. An attribute value cannot hold one.

use memchr::memmem;

/// The opener and the closer of each kind of section.
const SECTIONS: [(&[u8], &[u8]); 3] = [(b"<!--", b"-->"), (b"<![CDATA[", b"]]>"), (b"<?", b"?>")];

/// Reading from `at`, which is outside any section: the first markup that starts at or after `from`.
fn first_markup(text: &[u8], mut at: usize, from: usize) -> Option<usize> {
    loop {
        at += memchr::memchr(b'<', &text[at..])?;
        if at >= from {
            return Some(at);
        }
        at += match SECTIONS.iter().find(|section| text[at..].starts_with(section.0)) {
            Some((opener, closer)) => opener.len() + memmem::find(&text[at + opener.len()..], closer)? + closer.len(),
            None => 1,
        };
    }
}

/// The offsets at or after `from` at which reading may have to start, in order. Unless the text is known to start
/// outside a section, each kind of section is tried too, so the true footing is among them or follows from one.
/// There is none if the rest surely lies in a section.
pub(super) fn footings(text: &[u8], from: usize, starts_outside: bool) -> Vec<usize> {
    let end_of = |&(opener, closer): &(&[u8], &[u8])| -> Option<usize> {
        let end = memmem::find(text, closer)? + closer.len();
        // A comment cannot hold the start of another.
        (opener != b"<!--" || memmem::find(&text[..end], opener).is_none()).then_some(end)
    };
    let starts = SECTIONS.iter().filter(|_| !starts_outside).filter_map(end_of).chain([0]);
    let mut all: Vec<usize> = starts.filter_map(|start| first_markup(text, start, from)).collect();
    all.sort_unstable();
    let mut distinct: Vec<usize> = Vec::new();
    for footing in all {
        if distinct.iter().all(|&earlier| first_markup(text, earlier, footing) != Some(footing)) {
            distinct.push(footing);
        }
    }
    distinct
}

/// For markup at `at` that does not end within the text: the next `<`, if that shows it to be a broken tag.
pub(super) fn after_broken_tag(text: &[u8], at: usize) -> Option<usize> {
    match text.get(at..)? {
        [b'<', b'!' | b'?', ..] => None,
        [b'<', rest @ ..] => memchr::memchr(b'<', rest).map(|next| at + 1 + next),
        _ => None,
    }
}
