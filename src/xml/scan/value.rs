//! Where the value of an attribute starts and ends, whatever has become of its quotes.

use std::ops::Range;

use super::ahead::Closer;
use super::tag::{ESCAPED_CLOSERS, REACH};
use super::text::Within;
use super::{Doubt, Fault, Incomplete, Replacement, Scan};
use crate::xml::chars::{self, is_space};

const CURLY_QUOTES: [&str; 10] = ["`", "´", "“", "”", "‘", "’", "„", "″", "«", "»"];

/// Quotes as they are written inside a string of JSON, a cell of CSV or another attribute.
const ESCAPED_QUOTES: [&str; 4] = ["\\\"", "\\'", "\"\"", "&quot;"];

/// Attributes that HTML writes without a value. Such a word is no part of the value before it.
const FLAGS: &str = "allowfullscreen async autofocus autoplay checked controls defer disabled download hidden loop \
    multiple muted noshade novalidate nowrap readonly required selected";

/// Where a value stops, and how many bytes of closing quote follow it.
struct ValueEnd {
    at: usize,
    quote_len: usize,
    doubt: Option<Doubt>,
}

impl Scan<'_> {
    /// The value at `open` without its quotes, and where it ends with them.
    pub(super) fn value(&mut self, open: usize) -> Result<Option<(Range<usize>, usize)>, Incomplete> {
        if let found @ Some(_) = self.section_as_value(open)? {
            return Ok(found);
        }
        let (start, end) = match (self.oddly_quoted(open)?, self.byte(open)?) {
            (Some(found), _) => found,
            (None, Some(quote @ (b'"' | b'\''))) => {
                let Some(end) = self.quoted_end(open + 1, quote)? else { return Ok(None) };
                let first_fix = self.scanner.fixes.len();
                self.characters(open + 1..end.at, Within::Value { quote })?;
                for fix in self.scanner.fixes[first_fix..].iter_mut().filter(|fix| fix.fault == Fault::BareQuote) {
                    fix.insert = fix.insert.clone().doubting(end.doubt);
                }
                if end.quote_len != 1 || self.bytes[end.at] != quote {
                    let insert = Replacement::from(char::from(quote).to_string()).doubting(end.doubt);
                    self.fix(end.at..end.at + end.quote_len, insert, Fault::AttributeSyntax);
                }
                return Ok(Some((open + 1..end.at, end.at + end.quote_len)));
            }
            (None, _) => (open, self.unquoted_end(open)?),
        };
        self.fix(open..start, Replacement::from("\"").doubting(end.doubt), Fault::AttributeSyntax);
        self.characters(start..end.at, Within::Value { quote: b'"' })?;
        self.finish_fix(end.at..end.at + end.quote_len, "\"");
        Ok(Some((start..end.at, end.at + end.quote_len)))
    }

    /// The same for a value that is one CDATA section, which a template has put around it as it would around text.
    fn section_as_value(&mut self, open: usize) -> Result<Option<(Range<usize>, usize)>, Incomplete> {
        const OPENER: &[u8] = b"\"<![CDATA[";
        if !self.has(open, OPENER)? {
            return Ok(None);
        }
        let start = open + OPENER.len();
        let Some(end) = self.find(b"]]>", start, start + REACH)? else { return Ok(None) };
        let after = end + "]]>\"".len();
        if !self.has(after - 1, b"\"")? || !self.follows_value(after)? {
            return Ok(None);
        }
        self.fix(open + 1..start, "", Fault::AttributeSyntax);
        self.characters(start..end, Within::Value { quote: b'"' })?;
        self.finish_fix(end..after - 1, "");
        Ok(Some((start..end, after)))
    }

    /// The start and end of a value that opens with a curly or an escaped quote. An escaped one is closed by its like,
    /// and a curly one by any quote after which the tag goes on.
    fn oddly_quoted(&self, open: usize) -> Result<Option<(usize, ValueEnd)>, Incomplete> {
        if self.has(open, b"\"")? && !self.has(open + 1, b"\"")? {
            return Ok(None);
        }
        let escaped = self.one_of(open, &ESCAPED_QUOTES)?;
        let Some(start) = escaped.or(self.one_of(open, &CURLY_QUOTES)?).map(|len| open + len) else { return Ok(None) };
        if self.bytes[open] == b'"' && self.follows_value(start)? {
            return Ok(None);
        }
        let mut first_curly = None;
        for at in start..start + REACH {
            let quote_len = match self.byte(at)? {
                None | Some(b'<') => break,
                _ if escaped.is_some() => self.has(at, &self.bytes[open..start])?.then_some(start - open),
                Some(b'"' | b'\'') => Some(1),
                Some(_) => self.one_of(at, &CURLY_QUOTES)?,
            };
            let Some(quote_len) = quote_len else { continue };
            if self.follows_value(at + quote_len)? {
                return Ok(Some((start, ValueEnd { at, quote_len, doubt: None })));
            }
            if self.bytes[at - 1] == b'=' {
                break;
            }
            if escaped.is_none() && quote_len > 1 && first_curly.is_none() {
                first_curly = Some((start, ValueEnd { at, quote_len, doubt: Some(Doubt::ValueEnd) }));
            }
        }
        Ok(first_curly)
    }

    /// The curly quote at `at`, if it closes the value at `start` and no quotation within it.
    fn curly_close(&self, start: usize, at: usize) -> Result<Option<ValueEnd>, Incomplete> {
        let Some(quote_len) = self.one_of(at, &CURLY_QUOTES)? else { return Ok(None) };
        let is_opened = |opener: &&str| memchr::memmem::rfind(&self.bytes[start..at], opener.as_bytes()).is_some();
        let closes = self.follows_value(at + quote_len)? && !["“", "‘", "„", "«"].iter().any(is_opened);
        Ok(closes.then_some(ValueEnd { at, quote_len, doubt: None }))
    }

    /// The end of a value without an opening quote. It takes the words of its line up to the next attribute or the end
    /// of the tag, and only the first if neither comes.
    fn unquoted_end(&self, open: usize) -> Result<ValueEnd, Incomplete> {
        if is_space(self.bytes[open - 1]) && self.starts_attribute(open)? {
            // In `a= b="c"` the first value is empty.
            return Ok(ValueEnd { at: open, quote_len: 0, doubt: None });
        }
        let word_end = |at: usize| self.skip(at, |byte| !is_space(byte) && !matches!(byte, b'<' | b'>'));
        let first = word_end(open)?;
        let mut end = first;
        while !matches!(self.bytes[open..end].last(), Some(b'"' | b'\'')) {
            let next = self.skip(end, is_space)?;
            let word = &self.bytes[next..word_end(next)?];
            let is_flag = FLAGS.split(' ').any(|flag| word.strip_suffix(b"/").unwrap_or(word) == flag.as_bytes());
            if is_flag || self.follows_value(end)? {
                break;
            }
            if word.is_empty() || self.bytes[end..next].contains(&b'\n') || next > open + REACH {
                end = first;
                break;
            }
            end = next + word.len();
        }
        if end > open + 1 && self.bytes[end - 1] == b',' && self.starts_attribute(self.skip(end, is_space)?)? {
            return Ok(ValueEnd { at: end - 1, quote_len: 0, doubt: Some(Doubt::ValueEnd) });
        }
        let has_words = end > first;
        let (end, doubt) = if self.has(end, b">")? { self.before_tag_end(open, end)? } else { (end, None) };
        let found = self.unclosed(open, end);
        Ok(ValueEnd { doubt: doubt.or((has_words && found.quote_len == 0).then_some(Doubt::ValueEnd)), ..found })
    }

    /// Where a value without a closing quote ends before the `>` at `close`. A slash there ends a path or a URL if the
    /// element has an end tag, and otherwise the tag.
    fn before_tag_end(&self, start: usize, close: usize) -> Result<(usize, Option<Doubt>), Incomplete> {
        let Some(value) = self.bytes[start..close].strip_suffix(b"/") else { return Ok((close, None)) };
        let is_path = value.contains(&b'/');
        let is_delimited = value.last().is_some_and(|&last| is_space(last) || matches!(last, b'"' | b'\''));
        if is_delimited || (!is_path && self.byte(close + 1)?.is_none_or(|next| is_space(next) || next == b'<')) {
            return Ok((close - 1, None));
        }
        let (name, closer) = (&self.bytes[1..self.name_end(1)?], self.closer(close, |_| false)?);
        let doubt = Some(Doubt::ValueEnd);
        Ok(match closer {
            _ if self.closes(&closer, name) && name != self.place.enclosing => (close, None),
            // Nothing but a root's own content can be so long.
            Closer::OutOfReach if self.place.enclosing.is_empty() => (close, None),
            Closer::OutOfReach => (close - 1, doubt),
            _ => (close - 1, doubt.filter(|_| self.closes(&closer, name))),
        })
    }

    /// Whether `name="` stands at `at`.
    pub(super) fn starts_attribute(&self, at: usize) -> Result<bool, Incomplete> {
        let name_end = self.name_end(at)?;
        let equals = self.spaces_end(name_end)?;
        if name_end == at || self.byte(equals)? != Some(b'=') {
            return Ok(false);
        }
        Ok(is_space(self.bytes[at - 1]) || self.starts_quoted_attribute(at)?)
    }

    /// The same, where the value has to start with a quote.
    pub(super) fn starts_quoted_attribute(&self, at: usize) -> Result<bool, Incomplete> {
        let name_end = self.name_end(at)?;
        let equals = self.skip(name_end, is_space)?;
        Ok(name_end > at
            && self.has(equals, b"=")?
            && self.one_of(self.skip(equals + 1, is_space)?, &["\"", "'"])?.is_some())
    }

    /// Whether `name "value"` stands at `at`, before a space or the end of the tag.
    fn lacks_equals(&self, at: usize) -> Result<bool, Incomplete> {
        let name_end = self.name_end(at)?;
        let open = self.skip(name_end, is_space)?;
        let Some(quote @ (b'"' | b'\'')) = self.byte(open)?.filter(|_| name_end > at) else { return Ok(false) };
        let close = self.skip(open + 1, |byte| byte != quote && !matches!(byte, b'<' | b'>' | b'\n'))?;
        Ok(self.byte(close)? == Some(quote)
            && self.bytes[close - 1] != b'='
            && self.byte(close + 1)?.is_some_and(|byte| is_space(byte) || matches!(byte, b'/' | b'>')))
    }

    /// Whether what stands at `at` can follow the closing quote of a value.
    pub(super) fn follows_value(&self, at: usize) -> Result<bool, Incomplete> {
        let next = self.gap_end(at)?;
        match self.byte(next)? {
            None | Some(b'>') => Ok(true),
            Some(b'/' | b'\\') => {
                let after = self.skip(next + 1, is_space)?;
                Ok(matches!(self.byte(after)?, None | Some(b'>' | b'<')) || self.starts_quoted_attribute(after)?)
            }
            Some(b',' | b';') => self.starts_attribute(self.skip(next + 1, is_space)?),
            Some(_) => Ok(self.starts_attribute(next)?
                || (next > at && (self.lacks_equals(next)? || self.forbidden_attribute_name(next)?.is_some()))),
        }
    }

    /// The end of the value that starts at `start`, after `quote`.
    fn quoted_end(&self, start: usize, quote: u8) -> Result<Option<ValueEnd>, Incomplete> {
        let closed = |at: usize| -> ValueEnd { ValueEnd { at, quote_len: 1, doubt: None } };
        let Some(stop) = memchr::memchr2(quote, b'<', &self.bytes[start..]).map(|found| start + found) else {
            self.byte(self.bytes.len())?;
            return Ok(Some(ValueEnd { at: self.bytes.len(), quote_len: 0, doubt: None }));
        };
        let plain = (self.bytes[stop] == quote).then_some(stop);
        // After a `>`, an escaped one belongs to markup that the element's text quotes.
        let may_end_tag = !self.bytes[start..stop].contains(&b'>');
        if plain.is_some()
            && (self.follows_value(stop + 1)? || (may_end_tag && self.one_of(stop + 1, &ESCAPED_CLOSERS)?.is_some()))
        {
            return Ok(Some(closed(stop)));
        }
        // The value holds markup or quotes, or its closing quote is missing.
        let (mut in_tag, mut saw_tag, mut tag_end): (bool, bool, Option<usize>) = (false, false, None);
        let mut odd: Option<ValueEnd> = None;
        for at in start..stop + REACH {
            let Some(byte) = self.byte(at)? else { break };
            match byte {
                b'<' if tag_end.is_some()
                    && (self.name_end(at + 1)? > at + 1 || self.one_of(at + 1, &["/", "!", "?"])?.is_some()) =>
                {
                    break;
                }
                // The writer has started again.
                b'<' if self.has(at, b"<?xml ")? && at > start => break,
                b'<' => match self.byte(at + 1)? {
                    Some(b'/') if !saw_tag => break,
                    Some(next) if next == b'/' || next.is_ascii_alphabetic() => (in_tag, saw_tag) = (true, true),
                    _ => {}
                },
                b'>' if in_tag => in_tag = false,
                b'>' => tag_end = tag_end.or(Some(at)),
                0x80.. if odd.is_none() && tag_end.is_none() && !saw_tag => odd = self.curly_close(start, at)?,
                // In `a='1" b="2"` the other kind of quote closes the value, since it opens nothing within it.
                b'"' | b'\'' if byte != quote && odd.is_none() && tag_end.is_none() && !saw_tag => {
                    odd = (!self.bytes[start..at].contains(&byte) && self.follows_value(at + 1)?).then_some(closed(at));
                }
                _ if byte != quote => {}
                // An escaped quote closes nothing while the value can go on.
                _ if self.bytes[at - 1] == b'\\' && self.byte(at + 1)? == Some(quote) => {}
                _ if in_tag && self.bytes[start..at].contains(&b'=') => {}
                _ if stop + 1 == at && plain.is_some() && self.follows_value(at + 1)? => {
                    return Ok(Some(self.doubled_quote(start, stop)));
                }
                _ if self.follows_value(at + 1)? => return Ok(Some(closed(at))),
                // In `a="1" ? b="2"` the first quote closes its value, since this one opens another.
                _ if plain.is_some()
                    && at > stop
                    && !saw_tag
                    && self.bytes[at - 1] == b'='
                    && is_space(self.bytes[stop + 1])
                    && tag_end.is_none() =>
                {
                    return Ok(Some(closed(stop)));
                }
                _ if plain == Some(at) && self.bytes[at - 1] == b'=' && tag_end.is_none() => {
                    // In `a="1 b="2"` this quote opens the next value.
                    let space = (start..at).rfind(|&before| is_space(self.bytes[before]));
                    if let Some(space) =
                        space.filter(|&space| space + 2 + chars::name_len(&self.bytes[space + 1..]) == at)
                    {
                        return Ok(odd.or(Some(self.unclosed(start, space))));
                    }
                }
                _ => {}
            }
        }
        Ok(match (plain, tag_end) {
            (Some(at), _) if tag_end.is_none_or(|end| end > at) => Some(closed(at)),
            _ if odd.is_some() => odd,
            (_, Some(close)) => {
                let (end, doubt) = self.before_tag_end(start, close)?;
                let found = self.unclosed(start, end);
                // Without its quote, the value may as well have ended at a later `>` of the same line.
                let rest = self.skip(close + 1, |byte| !matches!(byte, b'<' | b'>' | b'\n'))?;
                let has_rival = self.byte(rest)? == Some(b'>');
                Some(ValueEnd { doubt: doubt.or(has_rival.then_some(Doubt::ValueEnd)), ..found })
            }
            _ => None,
        })
    }

    /// The end of a value whose only quotes are two at `first`. After a short number, the first stands for inches.
    fn doubled_quote(&self, start: usize, first: usize) -> ValueEnd {
        const LONGEST_MEASURE: usize = 4;
        let word = self.bytes[start..first].rsplit(|&byte| is_space(byte)).next().unwrap_or_default();
        let is_measure = word.len() <= LONGEST_MEASURE && word.last().is_some_and(u8::is_ascii_digit);
        let (at, quote_len) = if is_measure { (first + 1, 1) } else { (first, 2) };
        ValueEnd { at, quote_len, doubt: Some(Doubt::ValueEnd) }
    }

    /// A value that has to stop at `end`, where the other kind of quote may have been meant to close it.
    fn unclosed(&self, start: usize, end: usize) -> ValueEnd {
        let value = self.bytes[start..end].trim_ascii_end();
        let quote_len = usize::from(matches!(value.last(), Some(b'"' | b'\'')));
        ValueEnd { at: start + value.len() - quote_len, quote_len, doubt: None }
    }
}
