//! Records declarations, and checks the validity constraints that they must meet among themselves.

use rustc_hash::FxHashSet;

use super::input::{Parsed, Parser, Place};
use super::model::{Attribute, AttributeKind, Content, Dtd, Element};
use crate::xml::chars::{is_ncname, is_nmtoken};

/// Finding the line of a violation takes a pass over its file, so only this many are kept.
const MAX_VIOLATIONS: usize = 100;

/// Notations that a declaration names. They may be declared later, so they are checked at the end.
#[derive(Debug)]
pub(super) struct NotationUse {
    names: Vec<Box<str>>,
    /// The element, if the declaration is that of an attribute.
    element: Option<Box<str>>,
    place: Place,
}

impl Parser<'_> {
    pub(super) fn violation(&mut self, message: String) {
        self.violation_at(&self.place(), message);
    }

    fn violation_at(&mut self, place: &Place, message: String) {
        if self.dtd.violations.len() < MAX_VIOLATIONS {
            self.dtd.violations.push(place.problem(message));
        }
    }

    pub(super) fn use_notations(&mut self, names: Vec<Box<str>>, element: Option<&str>) {
        self.notation_uses.push(NotationUse { names, element: element.map(Box::from), place: self.place() });
    }

    pub(super) fn declare_element(&mut self, element: Element) {
        if self.dtd.element_index.contains_key(&element.name) {
            return self.violation(format!("the element {} is declared twice", element.name));
        }
        match &element.content {
            Content::Mixed(names) => {
                if let Some(name) = repeated(names) {
                    self.violation(format!("the mixed content of {} names {name} twice", element.name));
                }
            }
            Content::Children(_) if !self.in_doctype() => {
                self.dtd.limits.entry(element.name.clone()).or_default().no_space = true;
            }
            _ => {}
        }
        self.dtd.element_index.insert(element.name.clone(), self.dtd.elements.len());
        self.dtd.elements.push(element);
    }

    pub(super) fn declare_attributes(&mut self, element: &str, attributes: Vec<Attribute>) -> Parsed<()> {
        let mut list = self.dtd.attribute_lists.remove(element).unwrap_or_default();
        for attribute in attributes {
            // Messages and limits copy the element's name for each attribute.
            self.charge(element.len())?;
            let mut complaint = flaw(&attribute);
            if !list.index.contains_key(&attribute.name) {
                match &attribute.kind {
                    AttributeKind::Id if list.has_id => complaint = Some("is its second of type ID"),
                    AttributeKind::Id => list.has_id = true,
                    AttributeKind::Notation(_) if list.has_notation => complaint = Some("is its second NOTATION"),
                    AttributeKind::Notation(names) => {
                        list.has_notation = true;
                        self.use_notations(names.clone(), Some(element));
                    }
                    _ => {}
                }
                self.limit_standalone(element, &attribute);
            }
            if let Some(complaint) = complaint {
                self.violation(format!("the attribute {} of {element} {complaint}", attribute.name));
            }
            if *list.index.entry(attribute.name.clone()).or_insert(list.attributes.len()) == list.attributes.len() {
                list.attributes.push(attribute);
            }
        }
        self.dtd.attribute_lists.insert(element.into(), list);
        Ok(())
    }

    fn limit_standalone(&mut self, element: &str, attribute: &Attribute) {
        let (defaulted, tokenized) = (attribute.default().is_some(), attribute.kind != AttributeKind::Text);
        if !self.in_doctype() && (defaulted || tokenized) {
            let limits = self.dtd.limits.entry(element.into()).or_default();
            limits.defaulted.extend(defaulted.then(|| attribute.name.clone()));
            limits.normalised.extend(tokenized.then(|| attribute.name.clone()));
        }
    }

    /// Makes the checks that need every declaration. Unless `complete`, a missing one may merely be unread.
    pub(super) fn finish(mut self, complete: bool) -> Dtd {
        for NotationUse { names, element, place } in std::mem::take(&mut self.notation_uses) {
            if complete && let Some(name) = names.iter().find(|&name| !self.notations.contains(name)) {
                self.violation_at(&place, format!("the notation {name} is not declared"));
            }
            if let Some(element) = element
                && self.dtd.element_index(&element).is_some_and(|at| self.dtd.elements[at].content == Content::Empty)
            {
                self.violation_at(&place, format!("{element} is EMPTY, so it may have no NOTATION attribute"));
            }
        }
        self.dtd
    }
}

/// What is wrong with the declaration of an attribute, taken alone.
fn flaw(attribute: &Attribute) -> Option<&'static str> {
    if let AttributeKind::Notation(tokens) | AttributeKind::Enumeration(tokens) = &attribute.kind
        && repeated(tokens).is_some()
    {
        return Some("lists a value twice");
    }
    let value = attribute.default()?;
    let fits = match &attribute.kind {
        AttributeKind::Text => true,
        AttributeKind::Id => return Some("is an ID, so it may have no default"),
        AttributeKind::IdRef | AttributeKind::Entity => is_ncname(value),
        AttributeKind::IdRefs | AttributeKind::Entities => value.split(' ').all(is_ncname),
        AttributeKind::NmToken => is_nmtoken(value),
        AttributeKind::NmTokens => value.split(' ').all(is_nmtoken),
        AttributeKind::Notation(tokens) | AttributeKind::Enumeration(tokens) => {
            tokens.iter().any(|token| **token == *value)
        }
    };
    (!fits).then_some("has a default that is not of its type")
}

fn repeated(names: &[Box<str>]) -> Option<&str> {
    let mut seen: FxHashSet<&str> = FxHashSet::with_capacity_and_hasher(names.len(), Default::default());
    names.iter().map(|name| &**name).find(|name| !seen.insert(name))
}
