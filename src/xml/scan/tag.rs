//! Start tags, end tags and attributes. `None` means that the `<` is text.

use std::ops::Range;

use super::{Attribute, Damage, Doubt, Fault, Found, Half, Incomplete, Kind, Replacement, Scan, Trust};
use crate::xml::chars::is_space;

/// How far the end of a broken attribute value or end tag is looked for.
pub(super) const REACH: usize = 8 * 1024;

/// The attribute that takes the value in a tag like `<function=f>`.
const OWN_VALUE: &str = "name";

/// How a `>` is written by whatever escapes a document and forgets the `<`.
pub(super) const ESCAPED_CLOSERS: [&str; 2] = ["&gt;", "/&gt;"];

const ZERO_WIDTH_SPACE: &str = "\u{200B}";

impl Scan<'_> {
    pub(super) fn end_tag(&mut self) -> Result<Option<Found>, Incomplete> {
        let start = self.skip(2, is_space)?;
        let name = start..self.name_end(start)?;
        let after = self.skip(name.end, is_space)?;
        let Some(next) = self.byte(after)? else {
            return Ok(Some(Found { name, ..Found::new(Kind::CutEnd, after) }));
        };
        if let Some(len) = self.one_of(after, &ESCAPED_CLOSERS[..1])?.filter(|_| start == 2 && !name.is_empty()) {
            self.mend_name(name.clone());
            self.fix(after..after + len, ">", Fault::TagSyntax);
            return Ok(Some(Found { name, ..Found::new(Kind::End, after + len) }));
        }
        // In `</a<` before the next tag, the bracket is the wrong one of the two.
        if next == b'<'
            && start == 2
            && after == name.end
            && !name.is_empty()
            && self.has(self.skip(after + 1, is_space)?, b"<")?
        {
            self.mend_name(name.clone());
            self.fix(after..after + 1, Replacement::from(">").doubting(Some(Doubt::Text)), Fault::TagSyntax);
            return Ok(Some(Found { name, ..Found::new(Kind::End, after + 1) }));
        }
        if (next != b'>' || name.is_empty())
            && let Some(name) = self.forbidden_end_name(name.clone())?
        {
            self.legalise(name.clone(), None);
            return Ok(Some(Found { name: name.clone(), ..Found::new(Kind::End, name.end + 1) }));
        }
        if name.is_empty() || (start > 2 && next != b'>') {
            return Ok(None);
        }
        if start > 2 {
            self.fix(2..start, "", Fault::TagSyntax);
        }
        let word_end = self.name_end(after)?;
        if word_end > after && self.has(word_end, b">")? {
            // White space has come between the parts of the name.
            self.legalise(start..word_end, None);
            return Ok(Some(Found { name: start..word_end, ..Found::new(Kind::End, word_end + 1) }));
        }
        self.mend_name(name.clone());
        let mut close = after;
        while close < after + REACH && self.byte(close)?.is_some_and(|byte| !matches!(byte, b'<' | b'>')) {
            if self.nul_run_end(close)?.is_some() {
                break;
            }
            close += 1;
        }
        let junk = &self.bytes[after..close];
        let is_tail = junk.contains(&b'=') || junk.iter().all(|&byte| byte == b'/' || byte <= b' ');
        let len = if self.byte(close)? == Some(b'>') && is_tail {
            if !junk.is_empty() {
                self.fix(after..close, "", Fault::TagSyntax);
            }
            close + 1
        } else {
            self.fix(name.end..name.end, ">", Fault::TagSyntax);
            name.end
        };
        Ok(Some(Found { name, ..Found::new(Kind::End, len) }))
    }

    /// An end tag whose slash is escaped as in JSON, doubled or set apart: `<\/a>`, `<//a>`, `< / a >`.
    pub(super) fn odd_end_tag(&mut self) -> Result<Option<Found>, Incomplete> {
        let slash = if self.one_of(1, &["\\", "//"])?.is_some() { 2 } else { self.skip(1, |byte| byte == b' ')? };
        if slash == 1 || !self.has(slash, b"/")? {
            return Ok(None);
        }
        let start = self.skip(slash + 1, |byte| byte == b' ')?;
        let name = start..self.name_end(start)?;
        let close = self.skip(name.end, |byte| byte == b' ')?;
        if name.is_empty() || !self.has(close, b">")? {
            return Ok(None);
        }
        self.fix(1..start, "/", Fault::TagSyntax);
        self.mend_name(name.clone());
        Ok(Some(Found { name, ..Found::new(Kind::End, close + 1) }))
    }

    pub(super) fn start_tag(&mut self) -> Result<Option<Found>, Incomplete> {
        let start = 1 + self.one_of(1, &[ZERO_WIDTH_SPACE])?.unwrap_or(0);
        let plain = start..self.name_end(start)?;
        if start > 1 {
            self.fix(1..start, "", Fault::TagSyntax);
        }
        let forbidden = match start {
            1 => self
                .broken_name(plain.clone())?
                .map_or_else(|| self.forbidden_start_name(plain.clone()), |name| Ok(Some(name)))?,
            _ => None,
        };
        let name = match forbidden {
            Some(name) => name,
            None if plain.is_empty() => return Ok(None),
            None => {
                let name = self.own_name(plain)?;
                self.mend_name(name.clone());
                name
            }
        };
        let (mut at, mut doubtful) = (name.end, false);
        // Where the tag ends if its `>` is missing: after the last attribute that has a value.
        let mut firm: Option<(usize, usize, usize)> = None;
        if self.has_own_value(name.clone())? {
            let Some(end) = self.own_value(at)? else { return Ok(None) };
            at = end;
            firm = Some((at, self.scanner.attributes.len(), self.scanner.fixes.len()));
        }
        loop {
            let next = self.gap_end(at)?;
            let found = |kind: Kind, len: usize| Ok(Some(Found { kind, len, name: name.clone(), doubtful }));
            // `<b&gt;` alone is as likely text, unless it would be the root.
            if let Some(len) = self.one_of(next, &ESCAPED_CLOSERS)?
                && (firm.is_some() || self.has(next, b"/")? || self.may_be_root(name.clone()))
            {
                self.mend_gap(at..next);
                let is_empty = self.bytes[next] == b'/';
                self.fix(next + usize::from(is_empty)..next + len, ">", Fault::TagSyntax);
                return found(if is_empty { Kind::Empty } else { Kind::Start }, next + len);
            }
            match self.byte(next)? {
                None => return Ok(Some(self.cut())),
                Some(b'>') => {
                    self.mend_gap(at..next);
                    return found(Kind::Start, next + 1);
                }
                Some(slash @ (b'/' | b'\\')) => {
                    let after = self.skip(next + 1, is_space)?;
                    match self.byte(after)? {
                        None => return Ok(Some(self.cut())),
                        Some(b'>') => {
                            self.mend_gap(at..next);
                            if after > next + 1 || slash != b'/' {
                                self.fix(next..after + 1, "/>", Fault::TagSyntax);
                            }
                            return found(Kind::Empty, after + 1);
                        }
                        Some(b'<') if !doubtful => {
                            self.mend_gap(at..next);
                            self.fix(next..next + 1, "/>", Fault::TagSyntax);
                            return found(Kind::Empty, next + 1);
                        }
                        Some(_) if firm.is_some() && self.starts_quoted_attribute(after)? => {
                            self.mend_gap(at..next);
                            self.fix(next..next + 1, "", Fault::TagSyntax);
                            at = next + 1;
                            continue;
                        }
                        Some(_) => {}
                    }
                }
                Some(b'<') if at == name.end => {
                    self.fix(at..at, ">", Fault::TagSyntax);
                    return Ok(Some(Found { kind: Kind::Start, len: at, name, doubtful: true }));
                }
                Some(byte)
                    if (byte < 0x20 && self.nul_run_end(next)?.is_none())
                        || (matches!(byte, b',' | b';' | b'"' | b'\'') && firm.is_some_and(|f| f.0 == at)) =>
                {
                    self.mend_gap(at..next);
                    self.fix(next..next + 1, "", Fault::TagSyntax);
                    at = next + 1;
                    continue;
                }
                Some(_) if at < REACH || !doubtful => {
                    if let Some((end, has_value)) = self.attribute(at, next)? {
                        at = end;
                        doubtful |= !has_value && firm.is_none();
                        if has_value {
                            firm = Some((at, self.scanner.attributes.len(), self.scanner.fixes.len()));
                        }
                        continue;
                    }
                }
                Some(_) => {}
            }
            if at == name.end && self.is_stray_mark(at)? {
                firm = Some((at, self.scanner.attributes.len(), self.scanner.fixes.len()));
            }
            let Some((end, attributes, fixes)) = firm.filter(|_| !doubtful) else { return Ok(None) };
            self.scanner.attributes.truncate(attributes);
            self.scanner.fixes.truncate(fixes);
            // Ending the tag here would make the rest of it, with its `>`, the start of a value.
            if let Some(rest) = self.remove_debris(end)? {
                (at, firm) = (rest, Some((rest, attributes, self.scanner.fixes.len())));
                continue;
            }
            self.fix(end..end, ">", Fault::TagSyntax);
            return found(Kind::Start, end);
        }
    }

    fn may_be_root(&self, name: Range<usize>) -> bool {
        self.place.enclosing.is_empty() && (self.place.root.is_empty() || self.bytes[name] == *self.place.root)
    }

    /// Makes an attribute of the value after the `=` that follows the tag's name, and returns its end. The `=` stands
    /// for the attribute's name.
    fn own_value(&mut self, equals: usize) -> Result<Option<usize>, Incomplete> {
        let (first_fix, name) = (self.scanner.fixes.len(), equals..equals + 1);
        self.fix(equals..equals, Replacement::from(" ").doubting(Some(Doubt::OwnValue)), Fault::AttributeSyntax);
        self.push_fix(name.clone(), OWN_VALUE.into(), Fault::Name, Half::Second);
        self.finish_fix(name.end..name.end, "=");
        let Some((value, end)) = self.value(name.end)? else { return Ok(None) };
        let fixes = first_fix..self.scanner.fixes.len();
        self.scanner.attributes.push(Attribute { span: equals..end, name, value, fixes });
        Ok(Some(end))
    }

    /// Whether the quote at `quote` opens the value of the name that ends at `name_end`, though no `=` is between them.
    fn opens_value(&self, name_end: usize, quote: usize) -> Result<bool, Incomplete> {
        if quote == name_end && self.bytes[quote] == b'"' {
            return Ok(self.byte(quote + 1)? != Some(b'>'));
        }
        let mark = self.bytes[quote];
        let close = self.skip(quote + 1, |byte| byte != mark && !matches!(byte, b'<' | b'\n'))?;
        Ok(self.byte(close)? == Some(mark) && self.follows_value(close + 1)?)
    }

    /// The attribute whose name is at `name_start`: its end, and whether it has a value.
    fn attribute(&mut self, start: usize, name_start: usize) -> Result<Option<(usize, bool)>, Incomplete> {
        let mut plain = name_start..self.name_end(name_start)?;
        // In `a:"1"` the colon is no part of the name.
        let has_colon =
            self.bytes[plain.clone()].ends_with(b":") && self.byte(self.skip(plain.end, is_space)?)? == Some(b'"');
        plain.end -= usize::from(has_colon);
        let may_be_forbidden = start < name_start && !has_colon && self.byte(plain.end)? != Some(b'=');
        let forbidden = if may_be_forbidden { self.forbidden_attribute_name(name_start)? } else { None };
        let name = forbidden.clone().unwrap_or(plain);
        if name.is_empty() {
            return Ok(None);
        }
        let first_fix = self.scanner.fixes.len();
        if start == name_start {
            self.fix(start..start, " ", Fault::AttributeSyntax);
        }
        self.mend_gap(start..name_start);
        match forbidden {
            Some(name) => self.legalise(name, None),
            None => self.mend_name(name.clone()),
        }
        let equals = self.spaces_end(name.end)?;
        let equals = if self.has(equals, b"=")? { equals } else { self.skip(name.end, is_space)? };
        self.mend_gap(name.end..equals);
        let value_start = match self.byte(equals)? {
            Some(b'=') if self.one_of(equals + 1, &["3D\"", "3D'"])?.is_some() => {
                let refusal = Replacement { text: "".into(), trust: Trust::Refused(Damage::QuotedPrintable) };
                self.fix(equals + 1..equals + 3, refusal, Fault::AttributeSyntax);
                Some(equals + 3)
            }
            Some(b'=') if self.one_of(equals + 1, &["=\"", "='"])?.is_some() => {
                self.fix(equals..equals + 1, "", Fault::AttributeSyntax);
                Some(equals + 2)
            }
            Some(b'=') => {
                let open = self.spaces_end(equals + 1)?;
                let open =
                    if self.one_of(open, &["\"", "'"])?.is_some() { open } else { self.skip(equals + 1, is_space)? };
                self.mend_gap(equals + 1..open);
                Some(open)
            }
            Some(b':') if has_colon => {
                self.fix(equals..equals + 1, "=", Fault::AttributeSyntax);
                Some(self.skip(equals + 1, is_space)?)
            }
            Some(b'"' | b'\'') if self.opens_value(name.end, equals)? => {
                self.fix(name.end..equals, "=", Fault::AttributeSyntax);
                Some(equals)
            }
            _ => None,
        };
        let (value, end) = match value_start {
            Some(open) => match self.value(open)? {
                Some(found) => found,
                None => return Ok(None),
            },
            None => {
                self.fix(
                    name.end..name.end,
                    Replacement::from("=\"\"").doubting(Some(Doubt::LoneWord)),
                    Fault::AttributeSyntax,
                );
                (name.end..name.end, name.end)
            }
        };
        let fixes = first_fix..self.scanner.fixes.len();
        self.scanner.attributes.push(Attribute { span: start..end, name, value, fixes });
        Ok(Some((end, value_start.is_some())))
    }
}
