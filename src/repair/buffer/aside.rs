//! What is dropped stays in the output, in a comment.
//!
//! A comment is written only before a tag, or where no text may stand, so that it splits no value. An edit that has no
//! such place within its own group leaves its text with [`Waiting`] until the steps come to one.

use std::collections::VecDeque;

use crate::edit::EditKind;
use crate::xml::chars;
use crate::xml::charset::unescape;

const OPENER: &str = "<!--xmlrepair: ";
const CLOSER: &str = " -->";

pub(crate) fn is_comment(text: &str) -> bool {
    text.starts_with(OPENER)
}

/// Writes the comment that holds `source`. The second of two hyphens and a character that XML cannot hold become
/// character references, and a byte that is no character becomes `\xE9` or the like.
pub(super) fn write_comment(source: &[u8], mut write: impl FnMut(&[u8])) {
    let mut rest = source.trim_ascii();
    write(OPENER.as_bytes());
    while !rest.is_empty() {
        let is_plain = |(at, byte): &(usize, &u8)| match byte {
            b'-' => *at == 0 || rest[at - 1] != b'-',
            _ => (b' '..0x80).contains(*byte) || chars::is_space(**byte),
        };
        let (plain, special) = rest.split_at(rest.iter().enumerate().take_while(is_plain).count());
        write(plain);
        let len = match (chars::first_char(special), special.first()) {
            (_, None) => 0,
            (Some(c), _) if c != '-' && chars::is_char(c) => {
                write(&special[..c.len_utf8()]);
                c.len_utf8()
            }
            (Some(c), _) => {
                write(format!("&#{};", u32::from(c)).as_bytes());
                c.len_utf8()
            }
            (None, Some(&byte)) => {
                let (byte, len) = unescape(special).map_or((byte, 1), |byte| (byte, 3));
                write(format!("\\x{byte:02X}").as_bytes());
                len
            }
        };
        rest = &special[len..];
    }
    write(CLOSER.as_bytes());
}

pub(crate) fn comment(source: &[u8]) -> String {
    let mut out: Vec<u8> = Vec::with_capacity(OPENER.len() + source.len() + CLOSER.len());
    write_comment(source, |piece| out.extend_from_slice(piece));
    String::from_utf8_lossy(&out).into_owned()
}

#[derive(Debug)]
struct Aside {
    /// Of the edit that dropped it.
    kind: EditKind,
    source: Vec<u8>,
    /// The end of that edit's group.
    dropped_by: usize,
    /// The offset of its comment, once it has one.
    placed_at: usize,
}

/// What has been dropped, and has its comment in a later group. Either group may yet be taken back.
#[derive(Debug, Default)]
pub(crate) struct Waiting {
    /// In the order of the input.
    asides: VecDeque<Aside>,
    /// How many of them have their comment.
    placed: usize,
    /// The bytes of the others.
    size: usize,
}

impl Waiting {
    /// The bytes that have no comment yet.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// What `continues` an edit goes into the same comment.
    pub(super) fn add(&mut self, kind: EditKind, source: Vec<u8>, dropped_by: usize, continues: bool) {
        let joins = continues && self.size > 0;
        self.size += source.len();
        match self.asides.back_mut().filter(|_| joins) {
            Some(last) => {
                last.source.extend(source);
                last.dropped_by = dropped_by;
            }
            None => self.asides.push_back(Aside { kind, source, dropped_by, placed_at: 0 }),
        }
    }

    /// The comments to write at `offset`, and the kind of edit that they continue. Nothing before `floor` will be taken
    /// back.
    pub(super) fn place(&mut self, offset: usize, floor: usize) -> Option<(EditKind, String)> {
        let kind = self.asides.get(self.placed)?.kind;
        let mut comments = String::new();
        for aside in self.asides.range_mut(self.placed..) {
            aside.placed_at = offset;
            comments.push_str(&comment(&aside.source));
        }
        while self.asides.pop_front_if(|aside| aside.placed_at < floor).is_some() {}
        (self.placed, self.size) = (self.asides.len(), 0);
        Some((kind, comments))
    }

    /// The groups that reach past `offset` are taken back.
    #[inline]
    pub(super) fn take_back(&mut self, offset: usize) {
        if self.asides.is_empty() {
            return;
        }
        while self.asides.pop_back_if(|aside| aside.dropped_by > offset).is_some() {}
        self.placed = self.placed.min(self.asides.len());
        while self.placed > 0 && self.asides[self.placed - 1].placed_at > offset {
            self.placed -= 1;
        }
        self.size = self.asides.range(self.placed..).map(|aside| aside.source.len()).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_comment_cannot_hold_is_escaped() {
        let sources: [(&[u8], &str); 4] = [
            (b" <a>1 - 2</a>\n", "<a>1 - 2</a>"),
            (b"a--->b-", "a-&#45;->b-"),
            ("é\u{1}\u{FFFE}".as_bytes(), "é&#1;&#65534;"),
            (b"\xE9 \xED\xB2\x81", "\\xE9 \\x81"),
        ];
        for (source, text) in sources {
            assert_eq!(comment(source), format!("<!--xmlrepair: {text} -->"));
        }
    }
}
