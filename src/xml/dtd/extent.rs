//! Finds where a DOCTYPE ends without parsing it, so that the scanner knows when it has all of it.
//!
//! Every function gives `None` if its answer depends on bytes that have not come yet. That is why an answer, once
//! given, is the same however the input was cut.

use memchr::memmem;

use crate::xml::chars::{is_space, skip_space};

/// How far to look for the end of a literal, comment or instruction that may have none and run into the document.
const REACH: usize = 1 << 20;
/// The same for the identifiers before the internal subset, which are short.
const HEADER_REACH: usize = 8 << 10;
/// Each search that finds no end may cost the whole reach, so the DOCTYPE is taken to end after this many.
const MAX_UNCLOSED: usize = 100;

const KEYWORDS: [&[u8]; 4] = [b"ELEMENT", b"ATTLIST", b"ENTITY", b"NOTATION"];

/// The length of the declaration that `bytes` start with, at its `<!DOCTYPE`; `None` if more input is needed.
pub(crate) fn doctype_len(bytes: &[u8], last: bool) -> Option<usize> {
    Extent { bytes, last, unclosed: 0 }.doctype()
}

/// The end of the declaration, comment or junk that starts at `at` in an internal subset. It is always past `at`.
pub(super) fn item_end(bytes: &[u8], at: usize) -> usize {
    Extent { bytes, last: true, unclosed: 0 }.item(at).unwrap_or(bytes.len())
}

struct Extent<'a> {
    bytes: &'a [u8],
    last: bool,
    unclosed: usize,
}

impl Extent<'_> {
    /// The byte at `at`, or `Some(None)` past the end of the input.
    fn byte(&self, at: usize) -> Option<Option<u8>> {
        let byte = self.bytes.get(at).copied();
        (byte.is_some() || self.last).then_some(byte)
    }

    /// Whether `word` stands at `at`, in any letter case.
    fn has(&self, at: usize, word: &[u8]) -> Option<bool> {
        for (offset, wanted) in word.iter().enumerate() {
            if !self.byte(at + offset)?.is_some_and(|byte| byte.eq_ignore_ascii_case(wanted)) {
                return Some(false);
            }
        }
        Some(true)
    }

    /// The keyword of a declaration that stands at `at`.
    fn keyword(&self, at: usize) -> Option<Option<&'static [u8]>> {
        for word in KEYWORDS {
            if self.has(at, word)? {
                return Some(Some(word));
            }
        }
        Some(None)
    }

    /// The first `needle` that lies within `reach` bytes from `at`.
    fn find(&mut self, at: usize, needle: &[u8], reach: usize) -> Option<Option<usize>> {
        if let Some(offset) = memmem::find(&self.bytes[at..self.bytes.len().min(at + reach)], needle) {
            return Some(Some(at + offset));
        }
        self.unclosed += 1;
        self.byte(at + reach).map(|_| None)
    }

    fn doctype(&mut self) -> Option<usize> {
        let mut end = "<!DOCTYPE".len();
        loop {
            let at = skip_space(self.bytes, end);
            end = match self.byte(at)? {
                None => return Some(end.min(self.bytes.len())),
                Some(b'>') => return Some(at + 1),
                Some(b'[') => return self.subset(at + 1),
                Some(b'<') if self.has(at, b"<!")? && self.keyword(at + 2)?.is_some() => return self.subset(at),
                Some(b'<') => return Some(end),
                Some(quote @ (b'"' | b'\'')) => self.literal(at, quote, HEADER_REACH)?,
                Some(_) => at + 1,
            };
        }
    }

    fn subset(&mut self, mut end: usize) -> Option<usize> {
        while self.unclosed < MAX_UNCLOSED {
            let at = skip_space(self.bytes, end);
            match self.byte(at)? {
                None => break,
                Some(b'<') if self.is_tag(at)? => break,
                Some(b']') if self.byte(skip_space(self.bytes, at + 1))? == Some(b'>') => {
                    return Some(skip_space(self.bytes, at + 1) + 1);
                }
                Some(_) => end = self.item(at)?,
            }
        }
        Some(end)
    }

    /// Whether the `<` at `at` starts an element, and not a declaration that has lost its `!`.
    fn is_tag(&self, at: usize) -> Option<bool> {
        if let Some(word) = self.keyword(at + 1)?
            && self.bytes[at + 1..].starts_with(word)
            && self.byte(at + 1 + word.len())?.is_some_and(is_space)
        {
            return Some(false);
        }
        Some(self.byte(at + 1)?.is_some_and(|byte| byte.is_ascii_alphabetic() || matches!(byte, b'_' | b':' | 0x80..)))
    }

    fn item(&mut self, at: usize) -> Option<usize> {
        if self.byte(at)? != Some(b'<') {
            let mut end = at + 1;
            while self.byte(end)?.is_some_and(|byte| !is_space(byte) && !matches!(byte, b'<' | b']' | b'%')) {
                end += 1;
            }
            return Some(end);
        }
        let brackets: [(&[u8], &[u8]); 3] = [(b"<!--", b"-->"), (b"<?", b"?>"), (b"<![", b"]]>")];
        for (open, close) in brackets {
            if self.has(at, open)?
                && let Some(end) = self.find(at + open.len(), close, REACH)?
            {
                // The end of a later comment is not the end of this one.
                if open != b"<!--" || memmem::find(&self.bytes[at + open.len()..end], open).is_none() {
                    return Some(end + close.len());
                }
                self.unclosed += 1;
            }
        }
        let mut end = at + 1;
        loop {
            end = match self.byte(end)? {
                None | Some(b'<' | b']') => return Some(end),
                Some(b'>') => return Some(end + 1),
                Some(quote @ (b'"' | b'\'')) => self.literal(end, quote, REACH)?,
                Some(_) => end + 1,
            };
        }
    }

    /// The end of the literal that opens at `at`, or just of its quote if that seems to have no partner.
    fn literal(&mut self, at: usize, quote: u8, reach: usize) -> Option<usize> {
        // A literal that has run on into other markup holds the end of one thing and then the start of another.
        let mut ended = false;
        let mut next = at + 1;
        loop {
            match self.byte(next)? {
                None => return Some(at + 1),
                Some(byte) if byte == quote => return Some(next + 1),
                Some(b'<') if ended => break,
                Some(byte) => ended |= matches!(byte, b'>' | b']' | b'\n'),
            }
            next += 1;
        }
        // So may a sound one, but then it is the last of its declaration.
        let Some(close) = self.find(next, &[quote], reach)? else { return Some(at + 1) };
        let after = skip_space(self.bytes, close + 1);
        let sound = matches!(self.byte(after)?, Some(b'>' | b'[' | b']'))
            || (after > close + 1 && (self.has(after, b"NDATA")? || self.has(after, b"<!")?));
        Some(if sound { close + 1 } else { at + 1 })
    }
}
