//! A light walk over tags, for input that has been scanned already and may be broken.

use std::ops::Range;

use memchr::{memchr, memchr2, memmem};

/// What starts and ends markup that holds no tags.
const OPAQUE: [(&[u8], &[u8]); 3] = [(b"<!--", b"-->"), (b"<![CDATA[", b"]]>"), (b"<?", b"?>")];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Start,
    Empty,
    End,
}

pub(super) struct Tag<'a> {
    pub(super) form: Form,
    pub(super) span: Range<usize>,
    pub(super) name: &'a [u8],
    attributes: &'a [u8],
}

pub(super) fn local(name: &[u8]) -> &[u8] {
    name.rsplit(|&byte| byte == b':').next().unwrap_or_default()
}

impl<'a> Tag<'a> {
    pub(super) fn is(&self, local_name: &str) -> bool {
        local(self.name) == local_name.as_bytes()
    }

    /// The local name and the value of each attribute that has its quotes.
    pub(super) fn attributes(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let mut rest = self.attributes;
        std::iter::from_fn(move || {
            let open = memchr2(b'"', b'\'', rest)?;
            let close = open + 1 + memchr(rest[open], &rest[open + 1..])?;
            let name = rest[..open].trim_ascii().strip_suffix(b"=").unwrap_or_default().trim_ascii();
            let attribute = (local(name), &rest[open + 1..close]);
            rest = &rest[close + 1..];
            Some(attribute)
        })
    }

    /// The values that a reference may name: those of `Id`, `wsu:Id`, `AssertionID` and the like.
    pub(super) fn ids(&self) -> impl Iterator<Item = &'a [u8]> {
        let is_id = |name: &[u8]| name.last_chunk::<2>().is_some_and(|end| end.eq_ignore_ascii_case(b"id"));
        self.attributes().filter(move |(name, _)| is_id(name)).map(|(_, value)| value)
    }
}

/// The tags of a stretch that starts and ends where a token does, or within text.
pub(super) struct Tags<'a> {
    rest: &'a [u8],
    offset: usize,
}

impl<'a> Tags<'a> {
    pub(super) fn new(bytes: &'a [u8], offset: usize) -> Self {
        Self { rest: bytes, offset }
    }

    /// The same for a stretch that starts inside a CDATA section.
    pub(super) fn after_cdata(bytes: &'a [u8], offset: usize) -> Self {
        let mut tags = Self::new(bytes, offset);
        tags.skip_past(b"]]>");
        tags
    }

    fn advance(&mut self, len: usize) {
        (self.rest, self.offset) = (&self.rest[len..], self.offset + len);
    }

    fn skip_past(&mut self, end: &[u8]) {
        self.advance(memmem::find(self.rest, end).map_or(self.rest.len(), |at| at + end.len()));
    }

    /// The length of the tag that the rest starts with, or of what stands before the next `<` if it is none.
    fn tag_len(&self) -> Result<usize, usize> {
        let mut quote = None;
        for (at, &byte) in self.rest.iter().enumerate().skip(1) {
            match byte {
                b'<' => return Err(at),
                b'>' if quote.is_none() => return Ok(at + 1),
                b'"' | b'\'' if quote.is_none() => quote = Some(byte),
                _ if quote == Some(byte) => quote = None,
                _ => {}
            }
        }
        Err(self.rest.len())
    }
}

impl<'a> Iterator for Tags<'a> {
    type Item = Tag<'a>;

    fn next(&mut self) -> Option<Tag<'a>> {
        let len = loop {
            self.advance(memchr(b'<', self.rest)?);
            match OPAQUE.iter().find(|(start, _)| self.rest.starts_with(start)) {
                Some((_, end)) => self.skip_past(end),
                None => match self.tag_len() {
                    Ok(len) => break len,
                    Err(len) => self.advance(len),
                },
            }
        };
        let (form, inside) = match &self.rest[1..len - 1] {
            [b'/', inside @ ..] => (Form::End, inside),
            [inside @ .., b'/'] => (Form::Empty, inside),
            inside => (Form::Start, inside),
        };
        let (name, attributes) =
            inside.split_at(inside.iter().position(u8::is_ascii_whitespace).unwrap_or(inside.len()));
        self.advance(len);
        Some(Tag { form, span: self.offset - len..self.offset, name, attributes })
    }
}
