//! What a rule makes of an element's tags. Values are copied as they are written, and their faults left to the repair.

use std::ops::Range;

use crate::policy::map::rule::{Exchange, Rule};
use crate::xml::namespaces::declared_prefix;
use crate::xml::scan::{Attribute, Kind, Token};

/// A namespace declaration: its name, and all of it with a space before.
pub(crate) type Declaration = (String, Vec<u8>);

/// A start tag, whose offsets index `bytes`.
pub(super) struct Written<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) token: &'a Token,
    pub(super) name: &'a str,
    pub(super) attributes: &'a [Attribute],
    /// The declarations of unwrapped elements directly around it.
    pub(super) inherited: &'a [Declaration],
    /// The attributes that children have become, each with its value escaped.
    pub(super) gained: &'a [(&'a str, Vec<u8>)],
    /// Its end tag is known to come.
    pub(super) ends: bool,
}

/// What takes the place of an end tag: `before`, the tag under its new `name` unless it goes, and `after`.
#[derive(Default)]
pub(super) struct Ending {
    before: Vec<u8>,
    name: Option<String>,
    after: String,
}

#[derive(Default)]
pub(super) struct Rewritten {
    pub(super) start: Vec<u8>,
    pub(super) ending: Ending,
    /// The declarations that the children have to make.
    pub(super) bequeathed: Vec<Declaration>,
    /// Bytes of attribute values that are lost.
    pub(super) dropped: usize,
}

impl Ending {
    /// Whether it is just the end tag of this name.
    pub(super) fn is_only(&self, name: &str) -> bool {
        self.before.is_empty() && self.after.is_empty() && self.name.as_deref() == Some(name)
    }

    /// `rest` is what follows the name in the end tag.
    pub(super) fn render(&self, rest: &[u8]) -> Vec<u8> {
        let tag = self.name.as_ref().map(|name| [b"</", name.as_bytes(), rest].concat()).unwrap_or_default();
        [&self.before, &tag, self.after.as_bytes()].concat()
    }
}

/// Appends `bytes`, with those that `escape` names replaced. A line end is one character.
pub(super) fn copy_escaping(bytes: &[u8], escape: impl Fn(u8) -> Option<&'static str>, out: &mut Vec<u8>) {
    for (at, &byte) in bytes.iter().enumerate().filter(|&(at, _)| !bytes[at..].starts_with(b"\r\n")) {
        out.extend_from_slice(escape(if byte == b'\r' { b'\n' } else { byte }).map_or(&bytes[at..=at], str::as_bytes));
    }
}

impl Written<'_> {
    fn get(&self, range: &Range<usize>) -> &[u8] {
        &self.bytes[range.clone()]
    }

    /// The value of an attribute as text.
    fn text(&self, name: &str) -> Option<Vec<u8>> {
        let attribute = self.attributes.iter().find(|attribute| self.get(&attribute.name) == name.as_bytes())?;
        let escape = |byte: u8| match byte {
            b'<' => Some("&lt;"),
            b'>' => Some("&gt;"),
            b'\t' | b'\n' => Some(" "),
            _ => None,
        };
        let mut text: Vec<u8> = Vec::new();
        copy_escaping(self.get(&attribute.value), escape, &mut text);
        Some(text)
    }

    fn children(&self, rule: &Rule, exchanges: &[Exchange]) -> Vec<u8> {
        let child = |exchange: &Exchange| -> Option<Vec<u8>> {
            let name = rule.spell(&exchange.child, self.name);
            Some(
                [format!("<{name}>").as_bytes(), &self.text(&exchange.attribute)?, format!("</{name}>").as_bytes()]
                    .concat(),
            )
        };
        exchanges.iter().filter_map(child).flatten().collect()
    }

    /// The declarations that hold inside the element and that no tag around it makes, and how many are its own.
    fn declarations(&self) -> (Vec<Declaration>, usize) {
        let declaration = |attribute: &Attribute| -> Option<Declaration> {
            let name = std::str::from_utf8(self.get(&attribute.name)).ok()?;
            declared_prefix(name)
                .map(|_| (name.to_owned(), [b" ", self.get(&attribute.span).trim_ascii_start()].concat()))
        };
        let own: Vec<Declaration> = self.attributes.iter().filter_map(declaration).collect();
        let inherited = self.inherited.iter().filter(|outer| own.iter().all(|inner| inner.0 != outer.0));
        (own.iter().chain(inherited).cloned().collect(), own.len())
    }

    /// The tag from its name to the end of its last attribute, and the bytes of values that are lost.
    fn kept_attributes(&self, rule: &Rule) -> (Vec<u8>, usize) {
        let (mut out, mut done, mut dropped): (Vec<u8>, usize, usize) = (Vec::new(), self.token.name.end, 0);
        let mut moved: Vec<&String> = rule
            .to_first_child
            .iter()
            .chain(&rule.to_last_child)
            .map(|one| &one.attribute)
            .chain(&rule.to_text)
            .collect();
        for attribute in self.attributes {
            let name = std::str::from_utf8(self.get(&attribute.name)).unwrap_or_default();
            if let Some(at) = moved.iter().position(|moved| *moved == name) {
                moved.swap_remove(at);
            } else if rule.drop_attributes.iter().any(|old| old == name)
                || (rule.unwrap && declared_prefix(name).is_none())
            {
                dropped += attribute.value.len();
            } else {
                let new = rule.rename_attributes.get(name).map_or(self.get(&attribute.name), String::as_bytes);
                out.extend(
                    [self.get(&(done..attribute.name.start)), new, self.get(&(attribute.name.end..attribute.span.end))]
                        .concat(),
                );
            }
            done = attribute.span.end;
        }
        (out, dropped)
    }

    pub(super) fn rewrite(&self, rule: &Rule) -> Rewritten {
        let (declarations, own) = self.declarations();
        let written = |from: usize| -> Vec<u8> { declarations[from..].iter().flat_map(|one| one.1.clone()).collect() };
        let tags = |name: &Option<String>, declares: bool| -> (Vec<u8>, String) {
            let Some(name) = name.as_ref().map(|name| rule.spell(name, self.name)) else { return Default::default() };
            (
                [b"<", name.as_bytes(), &written(if declares { 0 } else { declarations.len() }), b">"].concat(),
                format!("</{name}>"),
            )
        };
        let ((outer, after), (inner, inner_end)) = (tags(&rule.wrap, true), tags(&rule.wrap_content, rule.unwrap));
        let (mut first, mut last) =
            (self.children(rule, &rule.to_first_child), self.children(rule, &rule.to_last_child));
        if !self.ends {
            // At its parent's end they could be taken for a later sibling's. The repair moves them into place.
            first.append(&mut last);
        }
        first.extend(
            inner.into_iter().chain(rule.to_text.as_ref().and_then(|name| self.text(name)).unwrap_or_default()),
        );
        let name =
            (!rule.unwrap).then(|| rule.rename.as_ref().map_or(self.name.to_owned(), |new| rule.spell(new, self.name)));
        let mut ending = Ending { before: [inner_end.as_bytes(), &last].concat(), name, after };
        let ((attributes, dropped), mut start) = (self.kept_attributes(rule), outer);
        if let Some(name) = &ending.name {
            start.extend([b"<", name.as_bytes(), &attributes, &written(own)].concat());
            for (attribute, value) in self.gained {
                start.extend([b" ", attribute.as_bytes(), b"=\"", value, b"\""].concat());
            }
            let rest = self
                .get(&(self.attributes.last().map_or(self.token.name.end, |last| last.span.end)..self.token.span.end));
            let unfolds = self.token.kind == Kind::Empty && first.len() + ending.before.len() > 0;
            start.extend_from_slice(if unfolds { b">" } else { rest });
            ending.name.take_if(|_| self.token.kind == Kind::Empty && !unfolds);
        }
        start.append(&mut first);
        if self.token.kind == Kind::Empty {
            start.append(&mut ending.render(b">"));
        }
        let is_bare = rule.unwrap && rule.wrap.is_none() && rule.wrap_content.is_none();
        Rewritten { start, ending, bequeathed: if is_bare { declarations } else { Vec::new() }, dropped }
    }
}
