//! What a document's first bytes and its declaration say about its encoding.

use memchr::memmem;

use crate::xml::chars::{is_space, skip_space};
use crate::xml::charset::Charset;

/// An answer that may need more input.
pub(super) enum Finding<T> {
    Pending,
    Absent,
    Found(T),
}

/// Recognises a byte-order mark, or the zero bytes of UTF-16 and UTF-32 in the first two characters.
pub(super) fn signature(bytes: &[u8], complete: bool) -> Finding<Charset> {
    Finding::Found(match *bytes {
        [0xEF, 0xBB, 0xBF, ..] => Charset::UTF8,
        [0xFF, 0xFE, 0, 0, ..] | [1..0x80, 0, 0, 0, ..] => Charset::UTF32LE,
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, b'<' | b' ' | b'\t' | b'\r' | b'\n', ..] => Charset::UTF32BE,
        [_] | [0 | 0x4C | 0xEF | 0xFF, _] | [0 | 0x4C | 0xFF, _, _] | [_, 0] | [_, 0, _] if !complete => {
            return Finding::Pending;
        }
        [] if !complete => return Finding::Pending,
        [0xFF, 0xFE, ..] | [1..0x80, 0, 1..=0xFF, 0, ..] => Charset::UTF16LE,
        [0xFE, 0xFF, ..] | [0, 1..0x80, 0, 1..=0xFF, ..] => Charset::UTF16BE,
        _ => return Finding::Absent,
    })
}

/// How `<?xm` is written in EBCDIC.
pub(super) const EBCDIC: &[u8] = b"\x4C\x6F\xA7\x94";

/// How much of the `input` after `head` lies before the first place where a declaration can begin.
pub(super) fn before_declaration(head: &[u8], input: &[u8]) -> usize {
    let has_begun = head.ends_with(b"<") || memmem::find(head, b"<?").is_some();
    if has_begun { 0 } else { memmem::find(input, b"<?").unwrap_or(input.len()) }
}

/// The label in the first XML declaration, with its offset. The declaration need not be well-formed.
pub(super) fn declared(head: &[u8]) -> Finding<(usize, String)> {
    let is_declaration = |at: &usize| -> bool {
        head[*at + 2..].get(..4).is_some_and(|word| word[..3].eq_ignore_ascii_case(b"xml") && is_space(word[3]))
    };
    let Some(start) = memmem::find_iter(head, b"<?").find(is_declaration) else { return Finding::Pending };
    let before = &head[..start];
    let is_open = |open: &[u8], close: &[u8]| -> bool { memmem::rfind(before, open) > memmem::rfind(before, close) };
    // Such a declaration belongs to another document that this one quotes.
    if is_open(b"<![CDATA[", b"]]>") || is_open(b"<!--", b"-->") || is_open(b"<!ENTITY", b">") {
        return Finding::Absent;
    }
    let Some(length) = memchr::memchr(b'>', &head[start..]) else { return Finding::Pending };
    let text = &head[start..start + length];
    let Some(word) = text.windows(8).position(|word| word.eq_ignore_ascii_case(b"encoding")) else {
        return Finding::Absent;
    };
    let is_label = |byte: &u8| -> bool { byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.' | b':') };
    let mut at = skip_space(text, word + 8);
    at += text[at..].iter().take_while(|&&byte| is_space(byte) || b"=\"'\\".contains(&byte)).count();
    let label: String = text[at..].iter().copied().take_while(is_label).map(char::from).collect();
    if label.is_empty() { Finding::Absent } else { Finding::Found((start + at, label)) }
}
