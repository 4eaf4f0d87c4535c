//! Tokens for tags that the scanner alone does not recognise.

use std::ops::Range;

use super::TokenSource;
use crate::repair::document::symbols::SymbolId;
use crate::xml::scan::{Doubt, Fault, Fix, Kind, Replacement, ScanInput, Text, Token};

/// Input that stands for a start or end tag.
#[derive(Clone, Debug)]
pub(crate) struct BrokenTag {
    pub(crate) span: Range<usize>,
    /// The name and the attributes. What is before and after them stands for the tag's punctuation.
    pub(crate) body: Range<usize>,
    pub(crate) kind: Kind,
    /// The name that takes the place of the body, if one does.
    pub(crate) name: Option<SymbolId>,
    pub(crate) doubt: Option<Doubt>,
}

impl TokenSource {
    /// The token of a broken tag, if its body is sound.
    pub(crate) fn scan_broken(&mut self, tag: BrokenTag) -> Option<Token> {
        let BrokenTag { span, body, kind, name, doubt } = tag;
        let name = name.map(|name| self.symbols.text(name).to_owned());
        let bytes = [&b"<"[..], name.as_ref().map_or(self.window.get(body.clone()), String::as_bytes), b">"].concat();
        let offset = body.start.checked_sub(1)?;
        let input = ScanInput {
            bytes: &bytes,
            offset,
            last: true,
            text: Text::Whole,
            in_cdata: false,
            enclosing: b"",
            root: b"",
        };
        let mut token = self.scanner.scan(&input, &mut self.doctype).ok()?;
        if token.kind != Kind::Start || !token.fixes.is_empty() || token.span.len() != bytes.len() {
            return None;
        }
        if name.is_some() {
            token.name = body.clone();
        }
        let opener = if kind == Kind::End { "</" } else { "<" };
        let parts = [
            (span.start..body.start, Some(opener.to_owned()), Fault::TagSyntax),
            (body.clone(), name, Fault::Name),
            (body.end..span.end, Some(">".to_owned()), Fault::TagSyntax),
        ];
        for (range, text, fault) in parts {
            let Some(text) = text.filter(|text| text.as_bytes() != self.window.get(range.clone())) else { continue };
            let (insert, second_half) = (Replacement::from(text).doubting(doubt), !token.fixes.is_empty());
            self.scanner.fixes.push(Fix { range, insert, fault, second_half });
            token.fixes.end += 1;
        }
        Some(Token { kind, span, ..token })
    }
}
