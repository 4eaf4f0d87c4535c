//! What separates the parts of a tag: white space, and what people take for it.

use std::ops::Range;

use super::{Fault, Incomplete, Replacement, Scan, Trust};
use crate::xml::chars::is_space;

/// Spaces that come with text which is copied from a web page or a word processor.
pub(super) const ODD_SPACES: [&str; 9] =
    ["\u{A0}", "\u{2002}", "\u{2003}", "\u{2007}", "\u{2009}", "\u{200B}", "\u{2028}", "\u{202F}", "\u{3000}"];

/// White space as it is written inside a string of JSON or a line of a log.
const ESCAPED_SPACES: [&str; 3] = ["\\n", "\\r", "\\t"];

/// How long a run of comments inside a tag may be.
const COMMENT_REACH: usize = 4 * 1024;

impl Scan<'_> {
    /// The end of the spaces at `at`, of whatever kind.
    pub(super) fn spaces_end(&self, mut at: usize) -> Result<usize, Incomplete> {
        loop {
            at = self.skip(at, is_space)?;
            if let Some(len) = self.one_of(at, &ESCAPED_SPACES)? {
                at += len;
                continue;
            }
            if self.byte(at)?.is_none_or(|byte| byte.is_ascii()) {
                return Ok(at);
            }
            // A lone byte 0xA0 is the no-break space of windows-1252.
            let Some(len) = self.one_of(at, &ODD_SPACES)?.or((self.bytes[at] == 0xA0).then_some(1)) else {
                return Ok(at);
            };
            at += len;
        }
    }

    /// The end of the gap at `start`. Comments are part of it if the tag goes on after them.
    pub(super) fn gap_end(&self, start: usize) -> Result<usize, Incomplete> {
        let first = self.spaces_end(start)?;
        let mut at = first;
        while self.has(at, b"<!--")? {
            match self.find(b"--", at + 4, first + COMMENT_REACH)? {
                Some(end) if self.has(end, b"-->")? => at = self.spaces_end(end + 3)?,
                _ => return Ok(first),
            }
        }
        let goes_on = at > first && (self.one_of(at, &[">", "/>"])?.is_some() || self.starts_quoted_attribute(at)?);
        Ok(if goes_on { at } else { first })
    }

    /// Makes white space of a gap.
    pub(super) fn mend_gap(&mut self, gap: Range<usize>) {
        let bytes = &self.bytes[gap.clone()];
        let Some(first) = bytes.iter().position(|&byte| !is_space(byte)) else { return };
        let trust = if bytes.contains(&b'<') { Trust::Loss } else { Trust::Sure };
        let range = gap.start + first..gap.start + bytes.trim_ascii_end().len();
        self.fix(range, Replacement { text: " ".into(), trust }, Fault::TagSyntax);
    }
}
