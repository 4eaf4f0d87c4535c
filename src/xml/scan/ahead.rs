//! A bounded look at the markup after a damaged token, for the other half that bears a reading out.

use std::ops::Range;

use memchr::memmem;

use super::{Incomplete, Scan};

/// How many bytes, and how many tags, are read for one piece of evidence. Both keep the time linear.
pub(super) const WITNESS_BYTES: usize = 64 * 1024;
const WITNESS_TAGS: usize = 256;

/// The reading also stops at this many open elements and lone `<`. Each of those may ask for evidence itself, so this
/// bounds how often a run of them is read.
const WITNESS_UNCLOSED: usize = 12;

/// What ends the element in which some place lies.
pub(super) enum Closer {
    /// An end tag, with all that stands between its `</` and its `>`.
    Tag(Range<usize>),
    EndOfInput,
    OutOfReach,
}

impl Scan<'_> {
    /// The first `needle` that lies wholly in `from..limit`.
    pub(super) fn find(&self, needle: &[u8], from: usize, limit: usize) -> Result<Option<usize>, Incomplete> {
        let haystack = self.bytes.get(from..limit.min(self.bytes.len())).unwrap_or_default();
        match memchr::memchr_iter(needle[needle.len() - 1], haystack).find(|&at| haystack[..=at].ends_with(needle)) {
            Some(at) => self.byte(from + at).map(|_| Some(from + at + 1 - needle.len())),
            None => self.byte(limit - 1).map(|_| None),
        }
    }

    /// Whether `text` stands at `at`. It waits only while that is possible.
    #[inline]
    pub(super) fn has(&self, at: usize, text: &[u8]) -> Result<bool, Incomplete> {
        for (index, &expected) in text.iter().enumerate() {
            if self.byte(at + index)? != Some(expected) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The length of the first of `texts` that stands at `at`.
    #[inline]
    pub(super) fn one_of(&self, at: usize, texts: &[&str]) -> Result<Option<usize>, Incomplete> {
        let first = self.byte(at)?;
        for text in texts {
            if text.bytes().next() == first && self.has(at, text.as_bytes())? {
                return Ok(Some(text.len()));
            }
        }
        Ok(None)
    }

    /// The first end tag from `from` on that has no start tag there, or an earlier one that `is_wanted`, since tags
    /// without partners may spoil the count. In well-formed content the count is exact.
    pub(super) fn closer(&self, from: usize, is_wanted: impl Fn(&[u8]) -> bool) -> Result<Closer, Incomplete> {
        const SECTIONS: [(&[u8], &[u8]); 3] = [(b"<!--", b"-->"), (b"<![CDATA[", b"]]>"), (b"<?", b"?>")];
        let (mut at, mut depth, limit) = (from, 0_usize, from + WITNESS_BYTES);
        let exhausted = || if self.bytes.len() < limit { Closer::EndOfInput } else { Closer::OutOfReach };
        let mut lone = 0;
        'tags: for _ in 0..WITNESS_TAGS {
            if depth + lone > WITNESS_UNCLOSED {
                break;
            }
            let Some(open) = self.find(b"<", at, limit)? else { return Ok(exhausted()) };
            for (opener, terminator) in SECTIONS {
                if self.has(open, opener)? {
                    let Some(end) = self.find(terminator, open + opener.len(), limit)? else { return Ok(exhausted()) };
                    at = end + terminator.len();
                    continue 'tags;
                }
            }
            at = open + 1;
            let Some(close) = self.rough_tag_end(at, limit)? else {
                lone += 1;
                continue;
            };
            match self.bytes[at] {
                b'/' if depth == 0 || is_wanted(&self.bytes[at + 1..close]) => return Ok(Closer::Tag(at + 1..close)),
                b'/' => depth -= 1,
                first => depth += usize::from(first > b' ' && self.bytes[close - 1] != b'/'),
            }
        }
        Ok(Closer::OutOfReach)
    }

    /// The `>` of the tag that goes on at `from`: the first outside quotes, or else the first before another `<`.
    pub(super) fn rough_tag_end(&self, from: usize, limit: usize) -> Result<Option<usize>, Incomplete> {
        let (mut quote, mut first) = (None, None);
        for at in from..limit {
            match self.byte(at)? {
                None | Some(b'<') => break,
                Some(b'>') if quote.is_none() => return Ok(Some(at)),
                Some(b'>') => first = first.or(Some(at)),
                byte if byte == quote => quote = None,
                byte @ Some(b'"' | b'\'') => quote = quote.or(byte),
                Some(_) => {}
            }
        }
        Ok(first)
    }

    /// Whether `closer` is an end tag of exactly this name.
    pub(super) fn closes(&self, closer: &Closer, name: &[u8]) -> bool {
        matches!(closer, Closer::Tag(inside) if self.bytes[inside.clone()].trim_ascii_end() == name)
    }

    /// The length of the marker that opens a merge conflict, if the token is one and the line that separates the two
    /// sides follows before another.
    pub(super) fn conflict_marker(&self) -> Result<Option<usize>, Incomplete> {
        const MARKER: &[u8] = b"<<<<<<< ";
        if !self.has(0, MARKER)? {
            return Ok(None);
        }
        let ahead = &self.bytes[MARKER.len()..self.bytes.len().min(WITNESS_BYTES)];
        let next = memmem::find(ahead, MARKER);
        if memmem::find(&ahead[..next.unwrap_or(ahead.len())], b"\n=======").is_some() {
            return Ok(Some(MARKER.len()));
        }
        if next.is_none() {
            self.byte(WITNESS_BYTES - 1)?;
        }
        Ok(None)
    }
}
