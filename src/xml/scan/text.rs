//! Characters and references, in text, in attribute values and in the insides of comments and the like.

use std::ops::Range;

use super::stray::windows_1252;
use super::{Damage, Doubt, Fault, Found, Incomplete, Kind, Reading, Replacement, Scan, Text, Trust};
use crate::xml::chars::{self, first_char, is_space};
use crate::xml::html;

/// Text is split after about this many bytes, so that text of any length streams through.
pub(super) const PIECE: usize = 64 * 1024;

/// No reference is longer than this. What seems to be a longer one is text.
const LONGEST_REFERENCE: usize = 8 * 1024;

/// The entities that are common and long enough to be known by their start.
const COMMON_ENTITIES: [&str; 4] = ["amp", "quot", "apos", "nbsp"];

/// What a character or a reference adds to the content.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Adds {
    Nothing,
    Space,
    Solid,
    Markup,
}

/// Where characters stand, which decides what must be escaped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Within {
    Content,
    Value {
        quote: u8,
    },
    /// A comment, an instruction or a CDATA section, where nothing can be escaped.
    Section,
}

/// Bytes that are themselves wherever they stand.
const ORDINARY: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte: usize = 0;
    while byte < 0x80 {
        table[byte] =
            (byte >= 0x20 || is_space(byte as u8)) && !matches!(byte as u8, b'<' | b'&' | b']' | b'"' | b'\'');
        byte += 1;
    }
    table
};

impl Scan<'_> {
    pub(super) fn text(&mut self) -> Result<Found, Incomplete> {
        let (mut at, mut solid): (usize, Option<usize>) = (0, None);
        while at < PIECE {
            let run = &self.bytes[at..self.bytes.len().min(PIECE)];
            let run = &run[..run.iter().take_while(|&&byte| ORDINARY[usize::from(byte)]).count()];
            solid = solid.or_else(|| run.iter().position(|&byte| !is_space(byte)).map(|first| at + first));
            at += run.len();
            if at == PIECE {
                break;
            }
            let next = self.byte(at).and_then(|byte| match byte {
                None | Some(b'<') => Ok(None),
                Some(0) if at > 0 && self.nul_run_end(at)?.is_some() => Ok(None),
                Some(_) => self.unit(at, Within::Content).map(Some),
            });
            match next {
                Ok(Some((len, Adds::Markup))) if at == 0 => {
                    return Ok(Found { name: 1..len - 1, ..Found::new(Kind::Reference, len) });
                }
                Ok(None | Some((_, Adds::Markup))) => break,
                Ok(Some((len, adds))) => {
                    let splits = self.place.text == Text::AsItComes && self.scanner.fixes.len() > self.first_fix;
                    if splits && at > 0 {
                        self.scanner.fixes.truncate(self.first_fix);
                        break;
                    }
                    solid = solid.or((adds == Adds::Solid).then_some(at));
                    at += len;
                    if splits {
                        break;
                    }
                }
                Err(Incomplete) if at > 0 && self.place.text == Text::AsItComes => break,
                Err(Incomplete) => return Err(Incomplete),
            }
        }
        let solid = solid.unwrap_or(at);
        Ok(Found { name: solid..solid, ..Found::new(Kind::Text, at) })
    }

    /// Mends the characters of `range`. Returns where it stopped, which is past the range only if that splits a
    /// character.
    pub(super) fn characters(&mut self, range: Range<usize>, within: Within) -> Result<usize, Incomplete> {
        let mut at = range.start;
        while at < range.end {
            at += if ORDINARY[usize::from(self.bytes[at])] { 1 } else { self.unit(at, within)?.0 };
        }
        Ok(at)
    }

    /// Mends the character or reference at `at`, and returns its length.
    fn unit(&mut self, at: usize, within: Within) -> Result<(usize, Adds), Incomplete> {
        match (self.bytes[at], within) {
            (b'&', Within::Content | Within::Value { .. }) => return self.reference(at, within),
            (b'<', Within::Value { .. }) => self.fix(at..at + 1, "&lt;", Fault::BareLessThan),
            (byte, Within::Value { quote }) if byte == quote => {
                let start = at - usize::from(self.bytes[at - 1] == b'\\');
                self.fix(start..at + 1, if quote == b'"' { "&quot;" } else { "&apos;" }, Fault::BareQuote);
            }
            (b']', Within::Content) => {
                if self.byte(at + 1)? == Some(b']') && self.byte(at + 2)? == Some(b'>') {
                    self.fix(at + 2..at + 3, "&gt;", Fault::CDataEndInText);
                    return Ok((3, Adds::Solid));
                }
                // What follows goes with the bracket, so that its removal can see what it would join.
                if self.byte(at + 1)?.is_some_and(|next| !ORDINARY[usize::from(next)] && !matches!(next, b']' | b'<'))
                    && self.nul_run_end(at + 1)?.is_none()
                {
                    let (len, adds) = self.unit(at + 1, within)?;
                    return Ok((if adds == Adds::Markup { 1 } else { 1 + len }, Adds::Solid));
                }
            }
            (byte @ 0..0x20, _) if !is_space(byte) => return self.illegal(at..at + 1, byte.into(), within),
            (0x80.., _) => return self.wide(at, within),
            _ => {}
        }
        Ok((1, Adds::Solid))
    }

    /// Whether the bytes at `at` are the start of a UTF-8 sequence whose rest may yet come.
    pub(super) fn await_sequence(&self, at: usize) -> Result<(), Incomplete> {
        let len = match self.bytes[at] {
            0xC2..=0xDF => 2,
            0xE0..=0xEF => 3,
            0xF0..=0xF4 => 4,
            _ => 1,
        };
        for next in at + 1..at + len {
            if !matches!(self.byte(next)?, Some(0x80..=0xBF)) {
                break;
            }
        }
        Ok(())
    }

    fn wide(&mut self, at: usize, within: Within) -> Result<(usize, Adds), Incomplete> {
        self.await_sequence(at)?;
        if let Some(c) = first_char(&self.bytes[at..]) {
            let len = c.len_utf8();
            return if chars::is_char(c) {
                Ok((len, Adds::Solid))
            } else {
                self.illegal(at..at + len, c.into(), within)
            };
        }
        let Some(high) = self.encoded_surrogate(at)? else {
            return self.stray(at, within);
        };
        if let Some(len) = self.control(at)? {
            return Ok((len, Adds::Solid));
        }
        let low = if high < 0xDC00 { self.encoded_surrogate(at + 3)? } else { None };
        Ok((self.surrogates(at..at + 3, high, low.map(|low| (low, at + 6))), Adds::Solid))
    }

    /// A surrogate written as three bytes, as CESU-8 does and as the decoder marks bytes that it cannot read.
    fn encoded_surrogate(&self, at: usize) -> Result<Option<u32>, Incomplete> {
        if self.byte(at)? != Some(0xED) {
            return Ok(None);
        }
        let Some(second @ 0xA0..=0xBF) = self.byte(at + 1)? else { return Ok(None) };
        let Some(third @ 0x80..=0xBF) = self.byte(at + 2)? else { return Ok(None) };
        Ok(Some(0xD000 | u32::from(second & 0x3F) << 6 | u32::from(third & 0x3F)))
    }

    /// Joins the surrogate `high` with the code after it if they are a pair. Returns the length replaced.
    fn surrogates(&mut self, first: Range<usize>, high: u32, next: Option<(u32, usize)>) -> usize {
        let pair = next
            .filter(|(low, _)| (0xDC00..0xE000).contains(low))
            .and_then(|(low, end)| Some((char::from_u32(0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00))?, end)));
        match pair {
            Some((c, end)) => self.fix(first.start..end, c.to_string(), Fault::SurrogatePair),
            None => {
                self.fix(first.clone(), Replacement { text: "\u{FFFD}".into(), trust: Trust::Loss }, Fault::Undecodable)
            }
        }
        pair.map_or(first.end, |(_, end)| end) - first.start
    }

    /// Takes out a character that XML cannot hold, without joining its neighbours into a word or into markup. Returns
    /// the length of all that goes with it.
    fn illegal(&mut self, mut range: Range<usize>, code: u32, within: Within) -> Result<(usize, Adds), Incomplete> {
        let (mut fault, mut trust) = (Fault::IllegalCharacter, Trust::Sure);
        if let Some(end) = self.nul_run_end(range.start)? {
            (range.end, fault) = (end, Fault::NulRun);
            trust = if self.is_padding(end, within)? { Trust::Sure } else { Trust::Refused(Damage::UnwrittenBlock) };
        }
        let before = range.start.checked_sub(1).map(|at| self.bytes[at]);
        let insert = match (within, before) {
            _ if matches!(code, 0x0B | 0x0C) => " ",
            (Within::Content, Some(b']')) => "<!---->",
            (Within::Section, None | Some(b']' | b'-' | b'?')) => " ",
            _ => "",
        };
        self.fix(range.clone(), Replacement { text: insert.into(), trust }, fault);
        Ok((range.len(), if insert == " " { Adds::Space } else { Adds::Nothing }))
    }

    fn reference(&mut self, at: usize, within: Within) -> Result<(usize, Adds), Incomplete> {
        if self.byte(at + 1)? == Some(b'#') {
            return self.character_reference(at, within);
        }
        let mut end = at + 1;
        while end < at + LONGEST_REFERENCE
            && self.byte(end)?.is_some_and(|b| b >= 0x80 || chars::is_name_char(b.into()))
        {
            end += 1;
        }
        let bytes = self.bytes;
        let name = std::str::from_utf8(&bytes[at + 1..end]).ok().filter(|name| chars::is_name(name)).unwrap_or("");
        let next = self.byte(end)?;
        let is_predefined = chars::predefined(name.as_bytes()).is_some();
        if next != Some(b';') || name.is_empty() {
            // In `?a=1&copy=2` the ampersand is meant as itself.
            let ends_word = next.is_some_and(|next| is_space(next) || matches!(next, b'<' | b'&' | b'"'));
            match name {
                _ if is_predefined && ends_word => self.fix(at..end, format!("&{name};"), Fault::ReferenceSyntax),
                "nbsp" if ends_word => self.fix(at..end, "\u{A0}", Fault::UndeclaredEntity),
                // A limit on the length of a value has cut the reference short.
                _ if self.ends_value(end, within)
                    && name.len() > 1
                    && COMMON_ENTITIES.iter().any(|it| it.starts_with(name)) =>
                {
                    self.fix(at..end, Replacement { text: "".into(), trust: Trust::Loss }, Fault::ReferenceSyntax);
                }
                _ => return Ok(self.bare_ampersand(at, Fault::BareAmpersand)),
            }
            return Ok((end - at, Adds::Solid));
        }
        let reading = match within {
            _ if is_predefined => Reading::Text { blank: false },
            Within::Content => self.references.in_content(name),
            _ => self.references.in_attribute(name),
        };
        let replacement = match reading {
            Reading::Text { blank } => return Ok((end + 1 - at, if blank { Adds::Space } else { Adds::Solid })),
            Reading::Markup => return Ok((end + 1 - at, Adds::Markup)),
            Reading::Replace(source) => source,
            Reading::Unknown => match html::entity(name) {
                Some(text) => escape(text),
                None => return Ok(self.bare_ampersand(at, Fault::UnknownEntity)),
            },
        };
        self.fix(at..end + 1, replacement, Fault::UndeclaredEntity);
        Ok((end + 1 - at, Adds::Solid))
    }

    /// Whether the byte at `at`, which has been read, is the first after a text or an attribute value.
    fn ends_value(&self, at: usize, within: Within) -> bool {
        self.bytes.get(at) == Some(&if let Within::Value { quote } = within { quote } else { b'<' })
    }

    fn bare_ampersand(&mut self, at: usize, fault: Fault) -> (usize, Adds) {
        self.fix(at..at + 1, "&amp;", fault);
        (1, Adds::Solid)
    }

    /// The code of the character reference at `at`, and where it ends, with its semicolon if it has one.
    fn code(&self, at: usize) -> Result<Option<(u32, usize)>, Incomplete> {
        if self.byte(at)? != Some(b'&') || self.byte(at + 1)? != Some(b'#') {
            return Ok(None);
        }
        let (radix, first) = if matches!(self.byte(at + 2)?, Some(b'x' | b'X')) { (16, at + 3) } else { (10, at + 2) };
        let (mut code, mut end): (u32, usize) = (0, first);
        while let Some(digit) = self.byte(end)?.and_then(|byte| char::from(byte).to_digit(radix)) {
            code = code * radix + digit;
            end += 1;
            if code > 0x10FFFF || end > at + LONGEST_REFERENCE {
                return Ok(None);
            }
        }
        Ok((end > first).then_some((code, end + usize::from(self.byte(end)? == Some(b';')))))
    }

    fn character_reference(&mut self, at: usize, within: Within) -> Result<(usize, Adds), Incomplete> {
        let Some((code, end)) = self.code(at)? else { return Ok(self.bare_ampersand(at, Fault::BareAmpersand)) };
        let terminated = self.bytes[end - 1] == b';';
        match char::from_u32(code) {
            None => {
                let next = if code < 0xDC00 { self.code(end)? } else { None };
                return Ok((self.surrogates(at..end, code, next), Adds::Solid));
            }
            // "items &#1 and 2" holds no control character.
            Some(c) if !terminated && !chars::is_char(c) => return Ok(self.bare_ampersand(at, Fault::BareAmpersand)),
            Some(c) if !chars::is_char(c) => return self.illegal(at..end, code, within),
            Some(_) if !terminated || self.bytes[at + 2] == b'X' => {
                let doubt = (!terminated && self.ends_value(end, within)).then_some(Doubt::CutCharacter);
                self.fix(at..end, Replacement::from(format!("&#{code};")).doubting(doubt), Fault::ReferenceSyntax);
            }
            Some(_) => {}
        }
        Ok((end - at, Adds::Solid))
    }
}

/// `text` as source that is safe in content and between either kind of quotes, whatever stands next to it.
pub(crate) fn escape(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&apos;"),
            ']' | '\t' | '\n' | '\r' => out.push_str(&format!("&#{};", u32::from(c))),
            _ if chars::is_char(c) => out.push(c),
            _ => {}
        }
    }
    out
}

/// The source of a tag as text. References to the predefined entities keep their meaning.
pub(crate) fn escape_markup(tag: &[u8]) -> String {
    let read = |chunk: std::str::Utf8Chunk<'_>| -> String {
        chunk.valid().chars().chain(chunk.invalid().iter().map(|&byte| windows_1252(byte))).collect()
    };
    let text: String = tag.utf8_chunks().map(read).collect();
    let mut out = String::with_capacity(text.len() + 8);
    for (at, c) in text.char_indices().filter(|&(_, c)| chars::is_char(c)) {
        match c {
            '&' if ["&amp;", "&lt;", "&gt;", "&quot;", "&apos;"].iter().any(|known| text[at..].starts_with(known)) => {
                out.push(c)
            }
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            ']' => out.push_str("&#93;"),
            _ => out.push(c),
        }
    }
    out
}
