//! Expands general entities, and checks that their text is well-formed where it is used.
//!
//! An entity is expanded once and copied from then on, so the time taken is bounded by the size of the result even
//! when entities multiply each other.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Resolver;
use super::lexical::{self, MAX_NESTING, Reference};
use crate::xml::chars::{is_blank, is_qname, name_len, predefined, skip_space};
use crate::xml::entities::{Definition, Entities, EntityError};

type Expanded<T> = Result<T, EntityError>;

/// The text that is being built, and the entities that went into it.
struct Output {
    limit: usize,
    text: String,
    open: Vec<Box<str>>,
    done: FxHashMap<Box<str>, Range<usize>>,
}

impl Output {
    fn new(entities: &Entities) -> Self {
        Self { limit: entities.limit, text: String::new(), open: Vec::new(), done: FxHashMap::default() }
    }

    /// Starts on an entity and gives the offset of its text, unless an earlier expansion of it could be copied.
    fn begin(&mut self, name: &str) -> Expanded<Option<usize>> {
        if let Some(range) = self.done.get(name) {
            self.text.extend_from_within(range.clone());
            return self.check_size().map(|()| None);
        }
        if self.open.iter().any(|open| **open == *name) {
            return Err(EntityError::Broken(format!("the entity &{name}; refers to itself")));
        }
        if self.open.len() >= MAX_NESTING {
            return Err(EntityError::TooDeep);
        }
        self.open.push(name.into());
        Ok(Some(self.text.len()))
    }

    fn end(&mut self, start: usize) -> Expanded<()> {
        self.done.extend(self.open.pop().map(|name| (name, start..self.text.len())));
        self.check_size()
    }

    fn check_size(&self) -> Expanded<()> {
        if self.text.len() > self.limit { Err(EntityError::TooLarge) } else { Ok(()) }
    }

    fn broken(&self, message: &str) -> EntityError {
        EntityError::Broken(match self.open.last() {
            Some(name) => format!("in the entity &{name};, {message}"),
            None => message.to_owned(),
        })
    }
}

/// Normalises attribute values, as in section 3.3.3.
pub(crate) struct Values<'a> {
    entities: &'a Entities,
    output: Output,
    /// Entities declared outside the document count as undeclared.
    pub(crate) internal_only: bool,
    /// The first undeclared entity. It is left as written, and the caller decides how bad that is.
    pub(crate) undeclared: Option<String>,
    /// The bytes of source and replacement text that were read.
    read: usize,
}

impl<'a> Values<'a> {
    pub(crate) fn new(entities: &'a Entities) -> Self {
        Self { entities, output: Output::new(entities), internal_only: false, undeclared: None, read: 0 }
    }

    /// The bytes read and written so far.
    pub(crate) fn work(&self) -> usize {
        self.read + self.output.text.len()
    }

    /// The value of `source`, whose line ends are already normalised.
    pub(crate) fn value(&mut self, source: &str) -> Expanded<&str> {
        let start = self.output.text.len();
        if let Err(error) = self.append(source) {
            self.output.open.clear();
            return Err(error);
        }
        Ok(&self.output.text[start..])
    }

    fn append(&mut self, mut source: &str) -> Expanded<()> {
        self.read += source.len();
        while let Some(at) = source.find(['&', '<', '\t', '\n', '\r']) {
            self.output.text.push_str(&source[..at]);
            source = &source[at..];
            let (reference, len) = match source.as_bytes()[0] {
                b'&' => lexical::reference(source).map_err(|message| self.output.broken(&message))?,
                b'<' => return Err(self.output.broken("`<` may not stand in an attribute value")),
                _ => (Reference::Character(' '), 1),
            };
            match reference {
                Reference::Character(c) => self.output.text.push(c),
                Reference::Entity(name) => self.entity(name)?,
            }
            source = &source[len..];
        }
        self.output.text.push_str(source);
        Ok(())
    }

    fn entity(&mut self, name: &str) -> Expanded<()> {
        if let Some(c) = predefined(name.as_bytes()) {
            self.output.text.push(c);
            return Ok(());
        }
        let hidden = self.internal_only && self.entities.is_external_declaration(name);
        match self.entities.definition(name).filter(|_| !hidden) {
            None => {
                self.undeclared.get_or_insert_with(|| name.to_owned());
                self.output.text.extend(["&", name, ";"]);
                Ok(())
            }
            Some(Definition::Internal(text)) => {
                let Some(start) = self.output.begin(name)? else { return Ok(()) };
                self.append(text)?;
                self.output.end(start)
            }
            Some(_) => Err(self.output.broken(&format!("the external entity &{name}; may not stand in an attribute"))),
        }
    }
}

/// Writes source text that means what a reference in content means.
pub(crate) struct Source<'a> {
    entities: &'a Entities,
    resolver: &'a dyn Resolver,
    output: Output,
    values: Values<'a>,
}

impl<'a> Source<'a> {
    pub(crate) fn of(name: &str, entities: &'a Entities, resolver: &'a dyn Resolver) -> Expanded<String> {
        let mut source = Self { entities, resolver, output: Output::new(entities), values: Values::new(entities) };
        source.entity(name)?;
        let mut text = source.output.text;
        // It must not make `]]>` with the text after the reference.
        if text.ends_with(']') {
            text.replace_range(text.len() - 1.., "&#93;");
        }
        Ok(text)
    }

    fn entity(&mut self, name: &str) -> Expanded<()> {
        if predefined(name.as_bytes()).is_some() {
            self.output.text.extend(["&", name, ";"]);
            return Ok(());
        }
        let Some(start) = self.output.begin(name)? else { return Ok(()) };
        match self.entities.definition(name) {
            None => return Err(EntityError::Undeclared(name.to_owned())),
            Some(Definition::Unparsed) => {
                return Err(EntityError::Broken(format!("the unparsed entity &{name}; may not be referred to")));
            }
            Some(Definition::Internal(text)) => self.content(text)?,
            Some(Definition::External(id)) => {
                let resource = id.load(self.resolver).map_err(EntityError::Unread)?;
                if resource.text.len() > self.output.limit {
                    return Err(EntityError::TooLarge);
                }
                let text = &lexical::normalise_line_ends(&resource.text);
                let at = lexical::external_start(text).map_err(|(_, message)| self.output.broken(&message))?;
                self.content(&text[at..])?;
            }
        }
        self.output.end(start)
    }

    /// Production 43, `content`.
    fn content(&mut self, mut text: &str) -> Expanded<()> {
        let mut open: Vec<&str> = Vec::new();
        while !text.is_empty() {
            let len = match text.as_bytes() {
                [b'&', ..] => self.reference(text)?,
                [b'<', b'!', b'-', b'-', ..] => self.copy(text, lexical::comment_len(text))?,
                [b'<', b'?', ..] => self.copy(text, lexical::instruction_len(text))?,
                [b'<', b'/', ..] => self.copy(text, end_tag_len(text, open.pop()))?,
                _ if text.starts_with("<![CDATA[") => self.cdata(text)?,
                [b'<', ..] => self.start_tag(text, &mut open)?,
                _ => self.characters(text)?,
            };
            text = &text[len..];
        }
        open.pop().map_or(Ok(()), |name| Err(self.output.broken(&format!("<{name}> is not closed"))))
    }

    fn copy(&mut self, text: &str, len: Result<usize, String>) -> Expanded<usize> {
        let len = len.map_err(|message| self.output.broken(&message))?;
        self.output.text.push_str(&text[..len]);
        Ok(len)
    }

    fn reference(&mut self, text: &str) -> Expanded<usize> {
        match lexical::reference(text) {
            Ok((Reference::Entity(name), len)) => self.entity(name).map(|()| len),
            other => self.copy(text, other.map(|(_, len)| len)),
        }
    }

    fn characters(&mut self, text: &str) -> Expanded<usize> {
        let run = &text[..memchr::memchr2(b'<', b'&', text.as_bytes()).unwrap_or(text.len())];
        if run.contains("]]>") {
            return Err(self.output.broken("`]]>` may not stand in text"));
        }
        // White space may be all that its parent allows, and written as a reference it would not count as such.
        let blank = is_blank(run.as_bytes());
        for (at, c) in run.char_indices() {
            match c {
                '\r' if !blank => self.output.text.push_str("&#13;"),
                // It must not make `]]>` with the text of another entity.
                '>' if at < 2 => self.output.text.push_str("&gt;"),
                _ => self.output.text.push(c),
            }
        }
        Ok(run.len())
    }

    fn cdata(&mut self, text: &str) -> Expanded<usize> {
        let len = text.find("]]>").ok_or_else(|| self.output.broken("a CDATA section is not closed"))? + 3;
        self.output.text.push_str(&text[..len].replace('\r', "]]>&#13;<![CDATA["));
        Ok(len)
    }

    fn start_tag<'t>(&mut self, text: &'t str, open: &mut Vec<&'t str>) -> Expanded<usize> {
        let bytes = text.as_bytes();
        let element = qname(&text[1..]).ok_or_else(|| self.output.broken("`<` does not start a tag"))?;
        let mut seen: FxHashSet<&str> = FxHashSet::default();
        let mut copied: usize = 0;
        let mut end = 1 + element.len();
        loop {
            let at = skip_space(bytes, end);
            if let Some(close) = [">", "/>"].into_iter().find(|close| text[at..].starts_with(close)) {
                open.extend((close == ">").then_some(element));
                self.output.text.push_str(&text[copied..at + close.len()]);
                return Ok(at + close.len());
            }
            let Some((name, value)) = attribute(text, at).filter(|_| at > end) else {
                return Err(self.output.broken(&format!("the tag <{element}> is not well-formed")));
            };
            if !seen.insert(name) {
                return Err(self.output.broken(&format!("<{element}> has the attribute {name} twice")));
            }
            self.output.text.push_str(&text[copied..value.start]);
            (copied, end) = (value.end, value.end + 1);
            self.attribute_value(&text[value])?;
        }
    }

    fn attribute_value(&mut self, source: &str) -> Expanded<()> {
        let value = self.values.value(source).map_err(|error| match error {
            EntityError::Broken(message) => self.output.broken(&message),
            other => other,
        })?;
        for c in value.chars() {
            match c {
                '&' => self.output.text.push_str("&amp;"),
                '<' => self.output.text.push_str("&lt;"),
                '"' => self.output.text.push_str("&quot;"),
                '\'' => self.output.text.push_str("&apos;"),
                '\t' => self.output.text.push_str("&#9;"),
                '\n' => self.output.text.push_str("&#10;"),
                '\r' => self.output.text.push_str("&#13;"),
                _ => self.output.text.push(c),
            }
        }
        match self.values.undeclared.take() {
            Some(name) => Err(EntityError::Undeclared(name)),
            None => self.output.check_size(),
        }
    }
}

fn qname(text: &str) -> Option<&str> {
    Some(&text[..name_len(text.as_bytes())]).filter(|name| is_qname(name))
}

/// The name of the attribute at `at`, and the place of its value.
fn attribute(text: &str, at: usize) -> Option<(&str, Range<usize>)> {
    let name = qname(&text[at..])?;
    let equals = skip_space(text.as_bytes(), at + name.len());
    let open = text[equals..].starts_with('=').then(|| skip_space(text.as_bytes(), equals + 1))?;
    Some((name, open + 1..open + 1 + lexical::quoted(&text[open..])?.len()))
}

fn end_tag_len(text: &str, open: Option<&str>) -> Result<usize, String> {
    let name = qname(&text[2..]).ok_or("`</` does not start an end tag")?;
    let end = skip_space(text.as_bytes(), 2 + name.len());
    match open {
        _ if !text[end..].starts_with('>') => Err(format!("the tag </{name}> is not well-formed")),
        Some(open) if open == name => Ok(end + 1),
        _ => Err(format!("</{name}> has no start tag")),
    }
}
