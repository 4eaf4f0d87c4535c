//! Reading an element to its end, for the rules that need to know what it holds.

use std::ops::Range;

use super::stream::{Mapper, closed_by};
use super::tags::copy_escaping;
use crate::xml::scan::{Incomplete, Kind, Text, Token};

/// Looking ahead may read this many bytes, and this many more for each byte of input. That keeps the time linear.
const ALLOWANCE: usize = 128 << 20;
const ALLOWANCE_RATIO: usize = 8;

/// This much is always afforded.
const SMALL: usize = 4096;

/// A child that holds only text.
pub(super) struct Leaf {
    pub(super) name: String,
    pub(super) span: Range<usize>,
    /// The text as the value of an attribute in double quotes.
    pub(super) value: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Extent {
    /// Absent if the element has no end tag, or none near enough.
    pub(super) end: Option<usize>,
    /// Bytes of text and attribute values.
    pub(super) data: usize,
    /// The first of each name that was asked for.
    pub(super) leaves: Vec<Leaf>,
}

fn append_value(kind: Kind, text: &[u8], value: &mut Vec<u8>) {
    let escape = |byte: u8| match byte {
        b'&' if kind == Kind::CData => Some("&amp;"),
        b'<' => Some("&lt;"),
        b'"' => Some("&quot;"),
        b'\t' => Some("&#9;"),
        b'\n' => Some("&#10;"),
        _ => None,
    };
    copy_escaping(text, escape, value);
}

impl Mapper {
    /// Reads the element that `start` opens, but no more than `reach` bytes of it. Tags are paired as in the stream.
    pub(super) fn extent(
        &mut self,
        start: &Token,
        reach: usize,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Extent, Incomplete> {
        let values = |mapper: &Self, token: &Token| -> usize {
            mapper.scanner.attributes_of(token).iter().map(|one| one.value.len()).sum()
        };
        let mut extent = Extent { data: values(self, start), ..Extent::default() };
        if start.kind == Kind::Empty {
            return Ok(Extent { end: Some(start.span.end), ..extent });
        }
        let credit = (ALLOWANCE + ALLOWANCE_RATIO * (self.base + self.pos)).saturating_sub(self.work);
        let (reach, mut at, mut in_cdata) = (reach.min(credit).max(SMALL), start.span.end, false);
        let (mut open, mut leaf): (Vec<String>, Option<Leaf>) = (vec![self.name(start)], None);
        while at - start.span.start <= reach && open.len() < self.limits.depth && !(at == self.held.len() && self.last)
        {
            let token = self.scan(at, Text::Whole, in_cdata, open.last().map(String::as_str))?;
            (at, in_cdata) = (token.span.end, token.kind == Kind::CDataPiece);
            match token.kind {
                Kind::Start | Kind::Empty => {
                    let name = self.name(&token);
                    extent.data += values(self, &token);
                    let is_new = open.len() == 1 && wanted(&name) && extent.leaves.iter().all(|leaf| leaf.name != name);
                    leaf = (is_new && token.attributes.is_empty()).then(|| Leaf {
                        name: name.clone(),
                        span: token.span,
                        value: Vec::new(),
                    });
                    if token.kind == Kind::Empty { extent.leaves.extend(leaf.take()) } else { open.push(name) }
                }
                Kind::End => {
                    let names = open.iter().rev().map(String::as_str).chain(self.names());
                    let inner = closed_by(&self.name(&token), names);
                    let whole = leaf.take().filter(|_| inner == Some(0));
                    extent.leaves.extend(whole.map(|leaf| Leaf { span: leaf.span.start..at, ..leaf }));
                    match inner.map(|inner| open.len().checked_sub(inner + 1)) {
                        Some(Some(0)) => {
                            extent.end = Some(at);
                            break;
                        }
                        Some(Some(left)) => open.truncate(left),
                        Some(None) => break,
                        None => {}
                    }
                }
                Kind::Declaration => break,
                Kind::Text | Kind::CData => {
                    let text = &self.held[token.span.clone()];
                    let text = if token.kind == Kind::Text {
                        Some(text)
                    } else {
                        text.strip_prefix(b"<![CDATA[").and_then(|rest| rest.strip_suffix(b"]]>"))
                    };
                    extent.data += if token.is_solid() { text.map_or(token.span.len(), <[u8]>::len) } else { 0 };
                    match (text, &mut leaf) {
                        (Some(text), Some(leaf)) => append_value(token.kind, text, &mut leaf.value),
                        _ => leaf = None,
                    }
                }
                kind => {
                    (leaf, extent.data) = (None, extent.data + usize::from(kind == Kind::CDataPiece) * token.span.len())
                }
            }
        }
        self.work += at - start.span.start;
        // Without an end tag, a later sibling's children could pass for its own.
        extent.leaves.retain(|_| extent.end.is_some());
        Ok(extent)
    }
}
