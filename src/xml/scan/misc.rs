//! Comments and processing instructions.

use memchr::memmem;

use super::text::Within;
use super::{Fault, Found, Incomplete, Kind, Scan};
use crate::xml::chars::{self, is_space};

/// How far the end of an outer comment is looked for after the end of a nested one.
const NESTING_REACH: usize = 8 * 1024;

#[derive(Clone, Copy)]
pub(super) enum Section {
    Comment,
    Instruction,
    CData,
}

impl Scan<'_> {
    pub(super) fn terminator(
        &mut self,
        section: Section,
        from: usize,
        limit: usize,
    ) -> Result<Option<usize>, Incomplete> {
        let known = self.scanner.unterminated[section as usize];
        if known.is_some_and(|after| after <= self.place.offset + from) {
            return Ok(None);
        }
        let needle = [&b"-->"[..], b"?>", b"]]>"][section as usize];
        let found = self.find(needle, from, limit)?;
        if found.is_none() && limit > self.bytes.len() {
            self.scanner.unterminated[section as usize] = Some(self.place.offset + from);
        }
        Ok(found)
    }

    /// Whether the input ends as a whole document does. If so, a missing terminator was not cut off.
    fn ends_whole(&self) -> bool {
        let tail = self.bytes[self.bytes.len().saturating_sub(1024)..].trim_ascii_end();
        let end_tag = memmem::rfind(tail, b"</").and_then(|at| tail[at + 2..].strip_suffix(b">"));
        end_tag.is_some_and(|name| self.place.root.is_empty() || name.trim_ascii_end() == self.place.root)
    }

    /// Where an unterminated comment or instruction stops, and where what follows it starts.
    fn early_end(&self, from: usize, filler: &[u8]) -> (usize, usize) {
        let rest = &self.bytes[from..];
        let stop = memchr::memchr(b'<', rest).unwrap_or(rest.len());
        let body = rest[..stop].trim_ascii_end();
        let Some(close) = memchr::memrchr(b'>', body) else { return (from + body.len(), from + body.len()) };
        let tail = body[..close].iter().rev().take_while(|byte| filler.contains(byte)).count();
        (from + close - tail, from + close + 1)
    }

    pub(super) fn comment(&mut self) -> Result<Found, Incomplete> {
        let terminator = match self.terminator(Section::Comment, 4, usize::MAX)? {
            Some(end) if memmem::find(&self.bytes[4..end], b"<!--").is_some() => {
                // Either comments were nested, or this one lacks its end and that terminator is a later one's.
                let outer = self.find(b"-->", end + 3, end + NESTING_REACH)?;
                outer.filter(|&outer| memmem::find(&self.bytes[end..outer], b"<!--").is_none())
            }
            None if !self.ends_whole() => return Ok(self.cut()),
            other => other,
        };
        let (end, len) = terminator.map_or_else(|| self.early_end(4, b"-! "), |end| (end, end + 3));
        let mut done: usize = 4;
        for at in memchr::memchr_iter(b'-', &self.bytes[4..end]).map(|at| at + 4) {
            if at + 1 == end || self.bytes[at + 1] == b'-' {
                self.characters(done..at, Within::Section)?;
                self.fix(at..at + 1, "- ", Fault::CommentSyntax);
                done = at + 1;
            }
        }
        self.characters(done..end, Within::Section)?;
        if terminator.is_none() {
            self.fix(end..len, "-->", Fault::CommentSyntax);
        }
        Ok(Found::new(Kind::Remark, len))
    }

    pub(super) fn instruction(&mut self) -> Result<Option<Found>, Incomplete> {
        let start = self.skip(2, is_space)?;
        let stop = self.skip(start, |byte| byte >= 0x80 || chars::is_name_char(byte.into()))?;
        let target = start + chars::name_len(&self.bytes[start..stop]);
        if self.bytes[start..target].eq_ignore_ascii_case(b"xml") {
            let close = self.skip(target, |byte| !matches!(byte, b'<' | b'>'))?;
            // Inside an element and before words, it is quoted.
            if !self.place.enclosing.is_empty()
                && self.has(close, b">")?
                && self.byte(self.skip(close + 1, is_space)?)?.is_some_and(|next| next.is_ascii_alphabetic())
            {
                return Ok(None);
            }
            return Ok(Some(match self.byte(close)? {
                None => self.cut(),
                Some(byte) => Found::new(Kind::Declaration, close + usize::from(byte == b'>')),
            }));
        }
        if start > 2 || target == start {
            return Ok(None);
        }
        let terminator = self.terminator(Section::Instruction, target, usize::MAX)?;
        if terminator.is_none() && !self.ends_whole() {
            return Ok(Some(self.cut()));
        }
        let (end, len) = terminator.map_or_else(|| self.early_end(target, b"? "), |end| (end, end + 2));
        if self.bytes[start..target].contains(&b':') {
            let name = String::from_utf8_lossy(&self.bytes[start..target]).replace(':', "_");
            self.fix(start..target, name, Fault::Name);
        }
        if target < end && !is_space(self.bytes[target]) {
            self.fix(target..target, " ", Fault::InstructionSyntax);
        }
        self.characters(target..end, Within::Section)?;
        if terminator.is_none() {
            self.fix(end..len, "?>", Fault::InstructionSyntax);
        }
        Ok(Some(Found::new(Kind::Remark, len)))
    }
}
