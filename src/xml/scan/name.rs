//! The names of elements and attributes, and legal ones for those that XML forbids.

use std::ops::Range;

use super::ahead::Closer;
use super::gap::ODD_SPACES;
use super::stray::{doubt, windows_1252};
use super::tag::REACH;
use super::{Doubt, Fault, Incomplete, Replacement, Scan};
use crate::xml::chars::{self, first_char, is_space};

/// A longer run of words and signs is prose, and no name.
const LONGEST_FORBIDDEN: usize = 128;

/// How many tags after a damaged one are compared with it.
const NEXT_TAGS: usize = 16;

/// The name that stands for a forbidden one: spaces are removed, any other forbidden character becomes `_`, and a name
/// or local part that cannot start as it does gets `_` in front.
fn legal(name: &str) -> String {
    let is_kept = |c: &char| !c.is_ascii_whitespace() && !ODD_SPACES.iter().any(|space| space.starts_with(*c));
    let part = |part: &str| {
        let legal = |c: char| if chars::is_name_char(c) && c != ':' { c } else { '_' };
        let part: String = part.chars().filter(is_kept).map(legal).collect();
        if chars::is_name(&part) { part } else { format!("_{part}") }
    };
    match name.split_once(':') {
        Some((prefix, local))
            if chars::is_ncname(&prefix.replace(['\r', '\n'], ""))
                && !local.contains([':', '/'])
                && !local.starts_with(' ') =>
        {
            format!("{}:{}", part(prefix), part(local))
        }
        _ => part(name),
    }
}

/// Whether `raw` could be meant as a name, and is none.
fn is_forbidden(raw: &[u8]) -> bool {
    std::str::from_utf8(raw).is_ok_and(|name| {
        !chars::is_name(name)
            && name.len() < LONGEST_FORBIDDEN
            && name.contains(char::is_alphanumeric)
            && !name.starts_with([' ', '/', '!', '?'])
            && !name.ends_with([' ', '/', '-'])
            && !name.contains(|c: char| c < ' ' || matches!(c, '<' | '>' | '=' | '"'))
    })
}

impl Scan<'_> {
    /// The end of the name at `start`, which may hold stray windows-1252 letters.
    pub(super) fn name_end(&self, start: usize) -> Result<usize, Incomplete> {
        let mut at = start;
        loop {
            at += if at == start { chars::name_len(&self.bytes[at..]) } else { chars::nmtoken_len(&self.bytes[at..]) };
            let Some(byte @ 0x80..) = self.byte(at)? else { return Ok(at) };
            self.await_sequence(at)?;
            if first_char(&self.bytes[at..]).is_some() || byte < 0xC0 || !chars::is_name_start(windows_1252(byte)) {
                return Ok(at);
            }
            at += 1;
        }
    }

    /// Makes a name a qualified name in UTF-8.
    pub(super) fn mend_name(&mut self, range: Range<usize>) {
        let raw = &self.bytes[range.clone()];
        if raw.iter().all(|&byte| byte < 0x80 && byte != b':') {
            return;
        }
        let name: String = raw
            .utf8_chunks()
            .flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(|&byte| windows_1252(byte))))
            .collect();
        if !chars::is_qname(&name) {
            self.fix(range, name.replace(':', "_"), Fault::Name);
        } else if name.as_bytes() != raw {
            let strays = raw.utf8_chunks().scan(0, |end, chunk| {
                *end += chunk.valid().len() + chunk.invalid().len();
                Some(*end - chunk.invalid().len()..*end)
            });
            let doubt = strays.flatten().find_map(|at| doubt(raw[at], &raw[at + 1..]));
            self.fix(range, Replacement::from(name).doubting(doubt), Fault::StrayByte);
        }
    }

    pub(super) fn legalise(&mut self, range: Range<usize>, doubt: Option<Doubt>) {
        let name = legal(&String::from_utf8_lossy(&self.bytes[range.clone()]));
        self.fix(range, Replacement::from(name).doubting(doubt), Fault::Name);
    }

    /// The end of the longest run at `start` that a forbidden name could fill.
    fn run_end(&self, start: usize, ends: impl Fn(u8) -> bool) -> Result<usize, Incomplete> {
        let goes_on = |byte: u8| byte >= b' ' && !matches!(byte, b'<' | b'>' | b'=' | b'"') && !ends(byte);
        let mut at = start;
        while at < start + LONGEST_FORBIDDEN && self.byte(at)?.is_some_and(goes_on) {
            at += 1;
        }
        Ok(at)
    }

    /// The forbidden name that fills an end tag whose legal start is `plain`. If that start names the open element,
    /// what follows it is no part of the name.
    pub(super) fn forbidden_end_name(&self, plain: Range<usize>) -> Result<Option<Range<usize>>, Incomplete> {
        let name = 2..self.run_end(2, |_| false)?;
        let is_name = self.byte(name.end)? == Some(b'>') && is_forbidden(&self.bytes[name.clone()]);
        let ends_open = !plain.is_empty()
            && self.bytes[plain.clone()] == *self.place.enclosing
            && self.gap_end(plain.end)? != name.end;
        Ok((is_name && !ends_open).then_some(name))
    }

    /// Mends the name of a start tag whose legal start is `plain`, if it is a forbidden one that the end tag bears out.
    /// A name that only starts badly is also borne out by an attribute, or by `/>`.
    pub(super) fn forbidden_start_name(&mut self, plain: Range<usize>) -> Result<Option<Range<usize>>, Incomplete> {
        let next = self.gap_end(plain.end)?;
        let is_plain = match self.byte(next)? {
            None | Some(b'>' | b'<' | b'=') => true,
            _ if plain.is_empty() => next > plain.end,
            _ => self.has(next, b"/>")? || self.starts_attribute(next)?,
        };
        if is_plain {
            return Ok(None);
        }
        let (bytes, head) = (self.bytes, self.run_end(1, |_| false)?);
        if !matches!(self.byte(head)?, Some(b'>' | b'=' | b'\n' | b'\r' | b'\t')) {
            return Ok(None);
        }
        let word = 1..1 + chars::nmtoken_len(&bytes[1..head]);
        let is_empty_tag = self.has(head - 1, b"/>")?;
        if plain.is_empty() && is_forbidden(&bytes[word.clone()]) {
            let after = self.skip(word.end, is_space)?;
            if self.has(after, b"/>")? || (after > word.end && self.starts_quoted_attribute(after)?) {
                self.legalise(word.clone(), is_empty_tag.then_some(Doubt::Text));
                return Ok(Some(word));
            }
        }
        if is_empty_tag {
            return Ok(None);
        }
        let repeats = |name: &[u8]| {
            bytes[1..head]
                .strip_prefix(name)
                .is_some_and(|rest| rest.first().map_or(bytes[head] != b'=', |&b| b == b' '))
        };
        let Closer::Tag(inside) = self.closer(head, repeats)? else { return Ok(None) };
        let name = 1..1 + inside.len();
        if !repeats(&bytes[inside.clone()]) || !is_forbidden(&bytes[inside]) {
            return Ok(None);
        }
        self.legalise(name.clone(), None);
        Ok(Some(name))
    }

    /// Mends the name of a start tag that white space has broken after `plain`, if the end tag has it in one piece.
    pub(super) fn broken_name(&mut self, plain: Range<usize>) -> Result<Option<Range<usize>>, Incomplete> {
        let start = self.skip(plain.end, is_space)?;
        if plain.is_empty() || start == plain.end {
            return Ok(None);
        }
        let end = self.skip(start, |byte| byte.is_ascii() && chars::is_name_char(byte.into()))?;
        if end == start || self.has(self.skip(end, is_space)?, b"=")? {
            return Ok(None);
        }
        let joined = [&self.bytes[plain.clone()], &self.bytes[start..end]].concat();
        if !self.closes(&self.closer(end, |name| name == joined)?, &joined) {
            return Ok(None);
        }
        self.legalise(plain.start..end, None);
        Ok(Some(plain.start..end))
    }

    /// The forbidden name at `start`, if `=` and a quote show it to be an attribute's.
    pub(super) fn forbidden_attribute_name(&self, start: usize) -> Result<Option<Range<usize>>, Incomplete> {
        let name = start..self.run_end(start, |byte| matches!(byte, b' ' | b'\'' | b',' | b';'))?;
        let has_value = self.one_of(name.end, &["=\"", "='"])?.is_some();
        Ok((has_value && is_forbidden(&self.bytes[name.clone()])).then_some(name))
    }

    /// The tag's name within `written`, which may have run together with an attribute's, as `<ab="1">` before `</a>`
    /// or before `<a b="2">`.
    pub(super) fn own_name(&self, written: Range<usize>) -> Result<Range<usize>, Incomplete> {
        if self.one_of(written.end, &["=\"", "='"])?.is_none() {
            return Ok(written);
        }
        let is_own = |end: &[u8]| {
            !end.is_empty()
                && self.bytes[written.clone()].strip_prefix(end).is_some_and(|rest| chars::name_len(rest) > 0)
        };
        Ok(match self.closer(written.end, is_own)? {
            Closer::Tag(inside) if is_own(&self.bytes[inside.clone()]) => written.start..written.start + inside.len(),
            Closer::Tag(inside) if self.bytes[inside.clone()].starts_with(&self.bytes[written.clone()]) => written,
            _ => self.like_next_tag(written.clone())?.unwrap_or(written),
        })
    }

    /// The start of `written` that one of the next tags has as its name, with the rest as its first attribute's.
    fn like_next_tag(&self, written: Range<usize>) -> Result<Option<Range<usize>>, Incomplete> {
        let (joined, mut at) = (&self.bytes[written.clone()], written.end);
        for _ in 0..NEXT_TAGS {
            let Some(open) = self.find(b"<", at, written.end + REACH)? else { break };
            at = self.name_end(open + 1)?;
            let attribute = joined.strip_prefix(&self.bytes[open + 1..at]).filter(|_| at > open + 1);
            if let Some(attribute) = attribute.filter(|rest| chars::name_len(rest) > 0)
                && self.has(at, &[b" ", attribute, b"="].concat())?
            {
                return Ok(Some(written.start..written.end - attribute.len()));
            }
        }
        Ok(None)
    }

    /// Whether the `=` after the tag's `name` gives it a value, as in `<function=f>`, which its end tag has to show.
    pub(super) fn has_own_value(&self, name: Range<usize>) -> Result<bool, Incomplete> {
        if self.byte(name.end)? != Some(b'=') {
            return Ok(false);
        }
        let is_own = |end: &[u8]| matches!(end.strip_prefix(&self.bytes[name.clone()]), Some([] | [b'=' | b' ', ..]));
        Ok(matches!(self.closer(name.end, is_own)?, Closer::Tag(inside) if is_own(&self.bytes[inside.clone()])))
    }
}
