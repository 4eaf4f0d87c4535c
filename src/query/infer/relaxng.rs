//! A model as RELAX NG patterns, and those in the XML syntax.

use std::collections::BTreeMap;

use super::model::{Attribute, Content, Declaration, Model};
use super::order::{Particle, Term};
use super::summary::NameId;
use super::text::{Lines, UniqueNames, quoted};
use crate::xml::namespaces;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    Group,
    Choice,
    Interleave,
}

#[derive(Clone, Copy)]
pub(super) enum Count {
    Optional,
    OneOrMore,
    ZeroOrMore,
}

pub(super) enum Pattern {
    Empty,
    Text,
    Data(&'static str),
    Reference(String),
    /// Without a name, it has any.
    Element(Option<NameId>, Box<Pattern>),
    Attribute(Option<NameId>, Box<Pattern>),
    List(Operator, Vec<Pattern>),
    Counted(Count, Box<Pattern>),
    Mixed(Box<Pattern>),
}

impl Pattern {
    fn list(operator: Operator, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::List(inner, parts) if inner == operator => flat.extend(parts),
                Self::Empty if operator != Operator::Choice => {}
                _ => flat.push(part),
            }
        }
        if flat.len() > 1 { Self::List(operator, flat) } else { flat.pop().unwrap_or(Self::Empty) }
    }

    fn counted(self, count: Count) -> Self {
        Self::Counted(count, Box::new(self))
    }
}

pub(super) struct Definition {
    pub(super) name: String,
    pub(super) notes: Vec<String>,
    pub(super) pattern: Pattern,
}

pub(super) struct Grammar {
    pub(super) start: Pattern,
    pub(super) definitions: Vec<Definition>,
}

impl Grammar {
    pub(super) fn of(model: &Model<'_>) -> Self {
        let mut unique = UniqueNames::default();
        let label = |declaration: &Declaration<'_>| {
            let name = model.name(declaration.name);
            let wish = match model.prefixes.of(&name.uri) {
                prefix if prefix.is_empty() || name.uri == model.main_namespace() => name.local.clone(),
                prefix => format!("{prefix}.{}", name.local),
            };
            (declaration.name, unique.take(&wish))
        };
        let labels = Labels { elements: model.declarations.iter().map(label).collect(), any: unique.take("anything") };
        let define = |declaration: &Declaration<'_>| {
            let parts = declaration.attributes.iter().map(attribute).chain([labels.content(&declaration.content)]);
            let pattern = Pattern::Element(Some(declaration.name), Box::new(Pattern::list(Operator::Group, parts)));
            Definition { name: labels.elements[&declaration.name].clone(), notes: model.notes(declaration), pattern }
        };
        let mut definitions: Vec<_> = model.declarations.iter().map(define).collect();
        if model.declarations.iter().any(|declaration| matches!(declaration.content, Content::Any)) {
            let attributes = Pattern::Attribute(None, Box::new(Pattern::Text)).counted(Count::ZeroOrMore);
            let inside = Pattern::list(Operator::Group, [attributes, labels.content(&Content::Any)]);
            let pattern = Pattern::Mixed(Box::new(Pattern::Element(None, Box::new(inside)).counted(Count::ZeroOrMore)));
            definitions.push(Definition { name: labels.any.clone(), notes: Vec::new(), pattern });
        }
        let roots = model.summary.roots.iter().map(|root| Pattern::Reference(labels.elements[root].clone()));
        Self { start: Pattern::list(Operator::Choice, roots), definitions }
    }
}

/// The names of the definitions.
struct Labels {
    elements: BTreeMap<NameId, String>,
    any: String,
}

impl Labels {
    fn content(&self, content: &Content) -> Pattern {
        match content {
            Content::Empty => Pattern::Empty,
            Content::Text(datatype) => datatype.map_or(Pattern::Text, Pattern::Data),
            Content::Elements(children) => self.particle(children),
            Content::TextOrElements(children) => {
                Pattern::list(Operator::Choice, [Pattern::Text, self.particle(children)])
            }
            Content::Mixed(children) => Pattern::Mixed(Box::new(self.particle(children))),
            Content::Any => Pattern::Reference(self.any.clone()),
        }
    }

    fn particle(&self, particle: &Particle) -> Pattern {
        let list = |operator, parts: &[Particle]| Pattern::list(operator, parts.iter().map(|part| self.particle(part)));
        let pattern = match &particle.term {
            Term::Child(name) => Pattern::Reference(self.elements[name].clone()),
            Term::Sequence(parts) => list(Operator::Group, parts),
            Term::Choice(parts) => list(Operator::Choice, parts),
            Term::AnyOrder(parts) => return list(Operator::Interleave, parts),
        };
        match (particle.is_optional, particle.is_repeated) {
            (false, false) => pattern,
            (true, false) => pattern.counted(Count::Optional),
            (false, true) => pattern.counted(Count::OneOrMore),
            (true, true) => pattern.counted(Count::ZeroOrMore),
        }
    }
}

fn attribute(attribute: &Attribute<'_>) -> Pattern {
    let value = attribute.values.datatype().map_or(Pattern::Text, Pattern::Data);
    let pattern = Pattern::Attribute(Some(attribute.name), Box::new(value));
    if attribute.is_required { pattern } else { pattern.counted(Count::Optional) }
}

pub(super) fn write(model: &Model<'_>) -> String {
    let grammar = Grammar::of(model);
    let mut tag = String::from("grammar xmlns=\"http://relaxng.org/ns/structure/1.0\"");
    for (uri, prefix) in model.prefixes.declared().filter(|entry| needs_prefix(model, entry.0)) {
        tag += &format!("\n    xmlns:{prefix}={}", quoted(uri));
    }
    if !model.main_namespace().is_empty() {
        tag += &format!("\n    ns={}", quoted(model.main_namespace()));
    }
    tag += "\n    datatypeLibrary=\"http://www.w3.org/2001/XMLSchema-datatypes\"";
    let mut out = Lines::default();
    out.line("<?xml version=\"1.0\" encoding=\"UTF-8\"?>");
    out.comment(&model.heading());
    out.element(&tag, |out| {
        out.element("start", |out| pattern(out, model, &grammar.start));
        for definition in &grammar.definitions {
            out.line("");
            out.comment(&definition.notes);
            let tag = format!("define name=\"{}\"", definition.name);
            out.element(&tag, |out| pattern(out, model, &definition.pattern));
        }
    });
    out.text
}

/// The main namespace needs none unless an attribute is in it.
pub(super) fn needs_prefix(model: &Model<'_>, uri: &str) -> bool {
    let mut attributes = model.declarations.iter().flat_map(|declaration| &declaration.attributes);
    uri != model.main_namespace() || attributes.any(|attribute| model.name(attribute.name).uri == uri)
}

fn pattern(out: &mut Lines, model: &Model<'_>, part: &Pattern) {
    // The children of these elements form a group by themselves.
    let around = |out: &mut Lines, tag: &str, is_wild: bool, inside: &Pattern| {
        out.element(tag, |out| {
            if is_wild {
                out.line("<anyName/>");
            }
            match inside {
                Pattern::List(Operator::Group, parts) => parts.iter().for_each(|part| pattern(out, model, part)),
                Pattern::Text if tag.starts_with("attribute") => {}
                _ => pattern(out, model, inside),
            }
        });
    };
    match part {
        Pattern::Empty => out.line("<empty/>"),
        Pattern::Text => out.line("<text/>"),
        Pattern::Data(datatype) => out.line(format!("<data type=\"{datatype}\"/>")),
        Pattern::Reference(name) => out.line(format!("<ref name=\"{name}\"/>")),
        Pattern::Element(None, inside) => around(out, "element", true, inside),
        Pattern::Element(Some(name), inside) => {
            let name = model.name(*name);
            let is_main = name.uri == model.main_namespace();
            let written = namespaces::join(if is_main { "" } else { model.prefixes.of(&name.uri) }, &name.local);
            let namespace = if !is_main && name.uri.is_empty() { " ns=\"\"" } else { "" };
            around(out, &format!("element name=\"{written}\"{namespace}"), false, inside);
        }
        Pattern::Attribute(None, inside) => around(out, "attribute", true, inside),
        Pattern::Attribute(Some(name), inside) => {
            around(out, &format!("attribute name=\"{}\"", model.prefixes.qualify(model.name(*name))), false, inside);
        }
        Pattern::List(operator, parts) => {
            let tag = match operator {
                Operator::Group => "group",
                Operator::Choice => "choice",
                Operator::Interleave => "interleave",
            };
            out.element(tag, |out| parts.iter().for_each(|part| pattern(out, model, part)));
        }
        Pattern::Counted(Count::Optional, inside) => around(out, "optional", false, inside),
        Pattern::Counted(Count::OneOrMore, inside) => around(out, "oneOrMore", false, inside),
        Pattern::Counted(Count::ZeroOrMore, inside) => around(out, "zeroOrMore", false, inside),
        Pattern::Mixed(inside) => around(out, "mixed", false, inside),
    }
}
