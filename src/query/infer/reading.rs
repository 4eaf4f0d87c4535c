//! Folds one sample into the summary.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::SchemaLanguage;
use super::summary::{ENTRY, NameId, Owner, Pair, Summary};
use super::values::{self, LONGEST};
use crate::error::{Error, ErrorKind};
use crate::query::events::{Event, Listener, Written};
use crate::query::reader::characters;
use crate::schema::grammar::Grammar;
use crate::xml::chars;
use crate::xml::namespaces::{self, INSTANCE, Scope};
use crate::xml::scan::Kind;

pub(super) const XSD: &str = "http://www.w3.org/2001/XMLSchema";

/// An element with more names of children than this may have any content. It bounds the number of pairs.
pub(super) const MOST_CHILDREN: usize = 256;

/// An open element.
struct Frame {
    name: NameId,
    owner: Owner,
    is_nil: bool,
    /// The built-in simple type that its `xsi:type` names, and the scope of its value.
    builtin: Option<(String, Scope)>,
    /// Each name of a child, and whether it came again.
    children: BTreeMap<NameId, bool>,
    previous: Option<NameId>,
    has_child: bool,
    has_text: bool,
    has_filler: bool,
    /// The start of its text, up to a little more than [`LONGEST`].
    text: String,
}

pub(super) struct Recorder<'a> {
    summary: &'a mut Summary,
    open: Vec<Frame>,
    /// The open elements that a wildcard will stand for, and that are therefore not recorded.
    skipped: usize,
    piece: String,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(summary: &'a mut Summary) -> Self {
        summary.samples += 1;
        Self { summary, open: Vec::new(), skipped: 0, piece: String::new() }
    }

    fn is_dtd(&self) -> bool {
        self.summary.language == SchemaLanguage::Dtd
    }

    /// The name of an element or a type, or of an attribute with a prefix.
    fn qualified(&mut self, name: &str, scope: &Scope) -> Result<NameId, Error> {
        let (prefix, local) = if self.is_dtd() { ("", name) } else { namespaces::split(name) };
        let uri = if self.is_dtd() { Some("") } else { scope.uri(prefix) };
        let unbound = || Error::new(ErrorKind::Unrepairable, format!("the prefix of `{name}` has no namespace"));
        self.summary.intern(uri.ok_or_else(unbound)?, prefix, local)
    }

    fn start(&mut self, written: &str, attributes: &[(&str, String)], scope: &Scope) -> Result<(), Error> {
        let parent_overflowed = self.open.last_mut().is_some_and(|parent| {
            parent.has_child = true;
            self.summary.counts_mut(parent.owner).has_overflowed
        });
        // What `ANY` stands for in a DTD has to be declared.
        if self.skipped > 0 || (parent_overflowed && !self.is_dtd()) {
            self.skipped += 1;
            return Ok(());
        }
        let name = self.qualified(written, scope)?;
        if !parent_overflowed {
            self.add_child(name)?;
        }
        let mut frame = Frame {
            name,
            owner: Owner::Element(name),
            is_nil: false,
            builtin: None,
            children: BTreeMap::new(),
            previous: None,
            has_child: false,
            has_text: false,
            has_filler: false,
            text: String::new(),
        };
        let mut ordinary = Vec::new();
        for (name, value) in attributes {
            let (prefix, local) = namespaces::split(name);
            let is_instance = !prefix.is_empty() && scope.uri(prefix) == Some(INSTANCE);
            if is_instance && self.summary.language == SchemaLanguage::Xsd {
                self.instance_attribute(&mut frame, local, value.trim_ascii(), scope)?;
            } else if self.is_dtd() || namespaces::declared_prefix(name).is_none() {
                ordinary.push((*name, value));
            }
        }
        if frame.builtin.is_some() && !ordinary.is_empty() {
            return Err(self.not_for_xsd(&frame, "has attributes, and a simple type as its `xsi:type`"));
        }
        let sample = self.summary.samples;
        let counts = self.summary.counts_mut(frame.owner);
        counts.elements += 1;
        counts.samples.note(sample);
        ordinary.into_iter().try_for_each(|(name, value)| self.add_attribute(frame.owner, name, value, scope))?;
        self.open.push(frame);
        Ok(())
    }

    fn add_child(&mut self, name: NameId) -> Result<(), Error> {
        let sample = self.summary.samples;
        let Some(parent) = self.open.last_mut() else {
            self.summary.roots.insert(name);
            return Ok(());
        };
        parent.children.entry(name).and_modify(|is_repeated| *is_repeated = true).or_default();
        let (owner, pair) = (parent.owner, (parent.previous.replace(name), Some(name)));
        let counts = self.summary.counts_mut(owner);
        counts.children.entry(name).or_default().samples.note(sample);
        counts.has_overflowed |= counts.children.len() > MOST_CHILDREN;
        self.add_pair(owner, pair)
    }

    /// A child is in at least one pair, so this pays for its entry too.
    fn add_pair(&mut self, owner: Owner, pair: Pair) -> Result<(), Error> {
        let count = self.summary.counts_mut(owner).pairs.entry(pair).or_default();
        *count += 1;
        if *count == 1 { self.summary.spend(ENTRY) } else { Ok(()) }
    }

    fn add_attribute(&mut self, owner: Owner, name: &str, value: &str, scope: &Scope) -> Result<(), Error> {
        let id = if name.contains(':') { self.qualified(name, scope) } else { self.summary.intern("", "", name) }?;
        let counts = self.summary.counts_mut(owner).attributes.entry(id).or_default();
        counts.present += 1;
        counts.values.add(value);
        if counts.present > 1 {
            counts.constant.take_if(|constant| constant != value);
            return Ok(());
        }
        counts.constant = namespaces::declared_prefix(name).map(|_| value.to_owned());
        let size = 2 * ENTRY + counts.constant.as_ref().map_or(0, String::len);
        self.summary.spend(size)
    }

    /// An XSD cannot declare the `xsi:` attributes. They change how their element is declared instead.
    fn instance_attribute(&mut self, frame: &mut Frame, local: &str, value: &str, scope: &Scope) -> Result<(), Error> {
        let element = Owner::Element(frame.name);
        match (local, value) {
            ("schemaLocation" | "noNamespaceSchemaLocation", _) => {}
            ("nil", "true" | "1" | "false" | "0") => {
                self.summary.counts_mut(element).is_nillable = true;
                frame.is_nil = matches!(value, "true" | "1");
            }
            ("type", _) if chars::is_qname(value) => {
                let ty = self.qualified(value, scope)?;
                self.summary.counts_mut(element).is_retyped = true;
                let name = self.summary.name(ty);
                match &name.local[..] {
                    _ if name.uri != XSD => frame.owner = Owner::Type(ty),
                    "anyType" => {}
                    local if values::builtin(local).is_some() => frame.builtin = Some((local.into(), scope.clone())),
                    _ => return Err(self.not_for_xsd(frame, &format!("has the unknown `xsi:type` `{value}`"))),
                }
            }
            _ => return Err(self.not_for_xsd(frame, &format!("has `xsi:{local}=\"{value}\"`"))),
        }
        Ok(())
    }

    fn not_for_xsd(&self, frame: &Frame, why: &str) -> Error {
        let name = &self.summary.name(frame.name).local;
        Error::new(ErrorKind::Unrepairable, format!("`{name}` {why}, which no XSD accepts; RELAX NG or a DTD can"))
    }

    /// Notes a token of content, whose characters are in `piece`.
    fn content(&mut self, kind: Kind, source: &str) {
        let is_dtd = self.is_dtd();
        let Some(frame) = self.open.last_mut().filter(|_| self.skipped == 0) else { return };
        frame.has_filler = true;
        // For a DTD, white space is text if it is in a CDATA section or written as a reference.
        let judged = if is_dtd && kind != Kind::Remark { source } else { &self.piece };
        frame.has_text |= !chars::is_blank(judged.as_bytes());
        let room = (LONGEST + 1).saturating_sub(frame.text.len());
        frame.text.push_str(&self.piece[..self.piece.ceil_char_boundary(room)]);
    }

    fn end(&mut self) -> Result<(), Error> {
        if self.skipped > 0 {
            self.skipped -= 1;
            return Ok(());
        }
        let Some(frame) = self.open.pop() else { return Ok(()) };
        if frame.is_nil {
            let has_content = frame.has_child || !frame.text.is_empty();
            return if has_content { Err(self.not_for_xsd(&frame, "has both `xsi:nil` and content")) } else { Ok(()) };
        }
        if let Some((name, scope)) = &frame.builtin {
            let is_value = || values::builtin(name).is_some_and(|ty| ty.accepts_in(&frame.text, scope));
            if frame.has_child || (frame.text.len() <= LONGEST && !is_value()) {
                return Err(self.not_for_xsd(&frame, &format!("has content that is not of its `xsi:type` `{name}`")));
            }
        }
        let counts = self.summary.counts_mut(frame.owner);
        counts.contents += 1;
        counts.has_filler |= frame.has_filler;
        if frame.has_child {
            counts.is_mixed |= frame.has_text;
        } else {
            counts.has_text |= frame.has_text;
            counts.values.add(&frame.text);
        }
        for (&name, &is_repeated) in &frame.children {
            let child = counts.children.entry(name).or_default();
            child.present += 1;
            child.repeated += u64::from(is_repeated);
        }
        self.add_pair(frame.owner, (frame.previous, None))
    }
}

impl Listener for Recorder<'_> {
    fn begin(&mut self, _: &Arc<Grammar>, _: Option<&str>) {}

    fn event(&mut self, event: Event<'_>) -> Result<(), Error> {
        if matches!(event, Event::End) { self.end() } else { Ok(()) }
    }

    fn wants_more(&self, _: u64) -> bool {
        true
    }

    fn wants_written(&self) -> bool {
        true
    }

    fn written(&mut self, written: Written<'_>) -> Result<(), Error> {
        match written {
            Written::Start { name, attributes, scope } => return self.start(name, attributes, scope),
            Written::Content { kind, source, entities } => {
                self.piece.clear();
                characters(kind, source, entities, &mut self.piece);
                self.content(kind, source);
            }
        }
        Ok(())
    }
}
