//! The declarations that the counts support, in no language's terms.

use std::collections::{BTreeMap, BTreeSet};

use super::order::{Particle, content_model};
use super::reading::MOST_CHILDREN;
use super::summary::{Counts, Name, NameId, Owner, Summary};
use super::text::Prefixes;
use super::values::Values;
use super::{FEW, SchemaLanguage};
use crate::edit::wording::counted;
use crate::xml::namespaces::{self, INSTANCE};

/// It takes this many names of children that only one sample has, for an element to count as open.
const RARE_NAMES: usize = 16;

pub(super) enum Content {
    Empty,
    /// Of this built-in type, or any text.
    Text(Option<&'static str>),
    Elements(Particle),
    /// Never both in one element.
    TextOrElements(Particle),
    /// Text, and these children in any order and number.
    Mixed(Particle),
    Any,
}

pub(super) struct Attribute<'a> {
    pub(super) name: NameId,
    pub(super) is_required: bool,
    pub(super) values: Values,
    /// The value of a namespace declaration that every element has.
    pub(super) fixed: Option<&'a str>,
}

pub(super) struct Declaration<'a> {
    pub(super) name: NameId,
    pub(super) owner: Owner,
    pub(super) counts: &'a Counts,
    pub(super) attributes: Vec<Attribute<'a>>,
    pub(super) content: Content,
}

pub(super) struct Model<'a> {
    pub(super) summary: &'a Summary,
    /// Elements in the order of their first appearance, and then types.
    pub(super) declarations: Vec<Declaration<'a>>,
    pub(super) prefixes: Prefixes<'a>,
}

impl<'a> Model<'a> {
    pub(super) fn of(summary: &'a Summary) -> Self {
        // Names that were seen only where a wildcard now stands are left out.
        let is_needed = |owner: &Owner| match owner {
            Owner::Element(name) => summary.language == SchemaLanguage::Dtd || summary.roots.contains(name),
            Owner::Type(_) => true,
        };
        let mut waiting: Vec<_> = summary.counts.keys().copied().filter(is_needed).collect();
        let mixed = summary.counts.values().filter(|counts| counts.is_mixed);
        let inline: BTreeSet<_> = mixed.flat_map(|counts| counts.children.keys()).collect();
        let mut reached = BTreeMap::new();
        while let Some(owner) = waiting.pop() {
            let Some(counts) = summary.counts.get(&owner).filter(|_| !reached.contains_key(&owner)) else { continue };
            let (Owner::Element(name) | Owner::Type(name)) = owner;
            let content = match content(counts, summary.language) {
                // A number in running text, such as a superscript, is one by chance.
                Content::Text(_) if inline.contains(&name) => Content::Text(None),
                content => content,
            };
            if !matches!(content, Content::Any) {
                waiting.extend(counts.children.keys().map(|&child| Owner::Element(child)));
            }
            let attributes = attributes(summary, counts);
            reached.insert(owner, Declaration { name, owner, counts, attributes, content });
        }
        let declarations: Vec<_> = reached.into_values().collect();
        let names = declarations.iter().flat_map(|it| it.attributes.iter().map(|it| it.name).chain([it.name]));
        let prefixes = Prefixes::new(names.collect::<BTreeSet<_>>().into_iter().map(|name| summary.name(name)));
        Self { summary, declarations, prefixes }
    }

    pub(super) fn name(&self, id: NameId) -> &'a Name {
        self.summary.name(id)
    }

    /// The namespace of the first root.
    pub(super) fn main_namespace(&self) -> &'a str {
        self.summary.roots.first().map_or("", |&root| &self.name(root).uri)
    }

    pub(super) fn heading(&self) -> Vec<String> {
        vec![
            format!("Inferred by xmlrepair from {}.", counted(self.summary.samples, "sample")),
            format!("A comment marks each choice that rests on fewer than {FEW} elements."),
        ]
    }

    /// The lines of a declaration's comment: the counts behind those choices that rest on few cases.
    pub(super) fn notes(&self, declaration: &Declaration<'_>) -> Vec<String> {
        let counts = declaration.counts;
        if matches!(declaration.content, Content::Any) {
            return vec![match counts.has_overflowed {
                true => format!("Open: its children have more than {MOST_CHILDREN} names."),
                false => format!("Open: most of {} samples bring children that no other has.", counts.samples.count),
            }];
        }
        if counts.elements < FEW {
            let (times, samples) = (counted(counts.elements, "time"), counted(counts.samples.count, "sample"));
            return vec![format!("Seen {times}, in {samples}.")];
        }
        let mut lines: BTreeMap<(&str, u64, u64), Vec<String>> = BTreeMap::new();
        let mut note = |what, count: u64, all: u64, name: NameId| {
            if (1..FEW).contains(&count) {
                let name = self.name(name);
                let shown =
                    if name.uri == self.main_namespace() { name.local.clone() } else { self.prefixes.qualify(name) };
                lines.entry((what, count, all)).or_default().push(shown);
            }
        };
        for (&name, child) in counts.children.iter().filter(|_| !counts.is_mixed) {
            if 2 * child.present < counts.contents {
                note("Present in", child.present, counts.contents, name);
            } else {
                note("Absent from", counts.contents - child.present, counts.contents, name);
            }
            note("Repeated in", child.repeated, counts.contents, name);
        }
        for (&name, attribute) in &counts.attributes {
            if 2 * attribute.present < counts.elements {
                note("Attribute present on", attribute.present, counts.elements, name);
            } else {
                note("Attribute absent from", counts.elements - attribute.present, counts.elements, name);
            }
        }
        let line = |((what, count, all), names): (_, Vec<_>)| format!("{what} {count} of {all}: {}.", names.join(", "));
        lines.into_iter().map(line).collect()
    }
}

fn attributes<'a>(summary: &Summary, counts: &'a Counts) -> Vec<Attribute<'a>> {
    let all = counts.attributes.iter().map(|(&name, attribute)| {
        let is_everywhere = attribute.present == counts.elements;
        let fixed = attribute.constant.as_deref().filter(|_| is_everywhere);
        let is_required = is_everywhere && counts.elements >= FEW && !is_schema_hint(summary.name(name));
        Attribute { name, is_required, values: attribute.values, fixed }
    });
    all.collect()
}

/// Where a file says its schema lies is no part of its data.
fn is_schema_hint(name: &Name) -> bool {
    let (prefix, local) = namespaces::split(&name.local);
    (name.uri == INSTANCE || prefix == "xsi") && matches!(local, "schemaLocation" | "noNamespaceSchemaLocation")
}

fn content(counts: &Counts, language: SchemaLanguage) -> Content {
    if counts.has_overflowed || (language != SchemaLanguage::Dtd && has_open_vocabulary(counts)) {
        Content::Any
    } else if counts.is_mixed {
        Content::Mixed(Particle::some_of(counts.children.keys().copied()).optional_if(true))
    } else if !counts.children.is_empty() {
        let model = content_model(counts);
        if counts.has_text { Content::TextOrElements(model) } else { Content::Elements(model) }
    } else if counts.has_filler || counts.contents < FEW {
        // An element that was empty a few times may hold text the next time.
        Content::Text(counts.values.datatype())
    } else {
        Content::Empty
    }
}

/// Whether the names of the children are data, as in a list of settings. The share of samples that have a name of their
/// own estimates the chance that the next file brings a new one.
fn has_open_vocabulary(counts: &Counts) -> bool {
    let rare = || counts.children.values().filter(|child| child.samples.count == 1);
    let bringers = rare().map(|child| child.samples.latest).collect::<BTreeSet<_>>().len() as u64;
    counts.samples.count >= FEW && 2 * bringers > counts.samples.count && rare().count() >= RARE_NAMES
}
