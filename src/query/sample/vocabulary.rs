//! The entities of a document, as far as a place needs them.

use rustc_hash::FxHashMap;

use crate::query::reader::text_of;
use crate::schema::files::Files;
use crate::schema::load::Schema;
use crate::xml::chars::is_blank;
use crate::xml::dtd::Doctype;
use crate::xml::entities::Entities;
use crate::xml::namespaces::{Scope, declared_prefix};
use crate::xml::scan::{Attribute, Reading, References};

/// An entity that cannot be read is taken for markup, which a place passes over.
pub(super) struct Vocabulary {
    pub(super) entities: Entities,
    pub(super) files: Files,
    /// A DTD that was not read may declare more.
    is_partial: bool,
    known: FxHashMap<Box<str>, Reading>,
}

impl Vocabulary {
    pub(super) fn new(files: Files) -> Self {
        Self { entities: Entities::default(), files, is_partial: false, known: FxHashMap::default() }
    }

    pub(super) fn declare(&mut self, doctype: &Doctype, schema: &Schema) {
        let (own, external) = (&doctype.dtd.entities, schema.dtd().filter(|_| doctype.external_id.is_some()));
        self.entities = external.map_or_else(|| own.clone(), |dtd| own.with_fallback(&dtd.entities));
        self.is_partial = !schema.validates() && !doctype.strict_entities;
    }

    /// The bindings in an element with these attributes, whose offsets index `text`.
    pub(super) fn scope_inside(&self, outer: &Scope, text: &[u8], attributes: &[Attribute]) -> Scope {
        attributes.iter().fold(outer.clone(), |scope, attribute| {
            match declared_prefix(text_of(text, &attribute.name)) {
                Some(prefix) => scope.with(prefix, &self.entities.attribute_value(text_of(text, &attribute.value))),
                None => scope,
            }
        })
    }
}

impl References for Vocabulary {
    fn in_content(&mut self, name: &str) -> Reading {
        if !self.entities.is_declared(name) {
            return if self.is_partial { Reading::Markup } else { Reading::Unknown };
        }
        let read = || match self.entities.in_content(name, &self.files) {
            Ok(source) if !source.contains('<') => Reading::Text { blank: is_blank(source.as_bytes()) },
            _ => Reading::Markup,
        };
        self.known.entry(name.into()).or_insert_with(read).clone()
    }

    fn in_attribute(&mut self, name: &str) -> Reading {
        if self.is_partial || self.entities.is_declared(name) {
            Reading::Text { blank: false }
        } else {
            Reading::Unknown
        }
    }
}
