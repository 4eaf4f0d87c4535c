//! General entities, and what a reference to one stands for.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::dtd::content::{Source, Values};
use super::dtd::lexical;
use super::dtd::{LoadError, Resolver, Resource};

/// Why a reference has no meaning.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EntityError {
    /// The name may be that of an entity which the one asked for refers to.
    #[error("the entity &{0}; is not declared")]
    Undeclared(String),
    #[error("{0}")]
    Unread(LoadError),
    #[error("{0}")]
    Broken(String),
    #[error("an entity expands to more than the limit")]
    TooLarge,
    #[error("entities nest deeper than the limit of {}", lexical::MAX_NESTING)]
    TooDeep,
}

#[derive(Debug)]
pub(super) struct ExternalId {
    pub(super) public: Option<String>,
    pub(super) system: String,
    /// The location of the file that holds the declaration.
    pub(super) base: Arc<str>,
}

impl ExternalId {
    pub(super) fn load(&self, resolver: &dyn Resolver) -> Result<Resource, LoadError> {
        resolver.load(self.public.as_deref(), &self.system, &self.base)
    }
}

#[derive(Clone, Debug)]
pub(super) enum Definition {
    /// The replacement text.
    Internal(Arc<str>),
    External(Arc<ExternalId>),
    Unparsed,
}

#[derive(Clone, Debug)]
struct Entity {
    definition: Definition,
    external_declaration: bool,
}

type Table = BTreeMap<Box<str>, Entity>;

/// A set of declared general entities. The five predefined ones keep their meaning whether or not they are in it.
#[derive(Clone, Debug)]
pub(crate) struct Entities {
    /// Earlier tables win. They are shared, so a document's few entities are laid over a schema's many for free.
    tables: Vec<Arc<Table>>,
    /// The most bytes that one reference or one attribute value may expand to.
    pub(crate) limit: usize,
}

impl Default for Entities {
    fn default() -> Self {
        Self { tables: Vec::new(), limit: 16 << 20 }
    }
}

impl Entities {
    pub(crate) fn is_empty(&self) -> bool {
        self.tables.is_empty()
    }

    /// Adds an entity, unless there is one of that name.
    pub(super) fn declare(&mut self, name: Box<str>, definition: Definition, external_declaration: bool) {
        if self.tables.is_empty() {
            self.tables.push(Arc::default());
        }
        if let Some(table) = self.tables.last_mut() {
            Arc::make_mut(table).entry(name).or_insert(Entity { definition, external_declaration });
        }
    }

    fn get(&self, name: &str) -> Option<&Entity> {
        self.tables.iter().find_map(|table| table.get(name))
    }

    pub(super) fn definition(&self, name: &str) -> Option<&Definition> {
        self.get(name).map(|entity| &entity.definition)
    }

    /// These entities, and those of `other` that have other names.
    pub(crate) fn with_fallback(&self, other: &Entities) -> Entities {
        Self { tables: self.tables.iter().chain(&other.tables).cloned().collect(), limit: self.limit }
    }

    pub(crate) fn is_declared(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub(crate) fn is_unparsed(&self, name: &str) -> bool {
        matches!(self.definition(name), Some(Definition::Unparsed))
    }

    /// Whether the entity is declared in the external subset or in a parameter entity.
    pub(crate) fn is_external_declaration(&self, name: &str) -> bool {
        self.get(name).is_some_and(|entity| entity.external_declaration)
    }

    /// Each declared name, once.
    #[cfg(test)]
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.tables.iter().enumerate().flat_map(move |(at, table)| {
            let is_new =
                move |name: &&str| -> bool { self.tables[..at].iter().all(|table| !table.contains_key(*name)) };
            table.keys().map(|name| &**name).filter(is_new)
        })
    }

    /// Well-formed, balanced source text that means what the reference means in content. The only references in it
    /// are to characters and to the predefined entities.
    pub(crate) fn in_content(&self, name: &str, resolver: &dyn Resolver) -> Result<String, EntityError> {
        Source::of(name, self, resolver)
    }

    /// The normalised characters that the reference adds to an attribute value.
    pub(crate) fn in_attribute(&self, name: &str) -> Result<String, EntityError> {
        let mut values = Values::new(self);
        let value = values.value(&format!("&{name};"))?.to_owned();
        values.undeclared.map_or(Ok(value), |name| Err(EntityError::Undeclared(name)))
    }

    /// The normalised value of an attribute's source. A reference that cannot be resolved is left as written.
    pub(crate) fn attribute_value(&self, source: &str) -> String {
        let source: Cow<'_, str> = lexical::normalise_line_ends(source);
        let mut values = Values::new(self);
        let mut value = String::with_capacity(source.len());
        let mut rest: &str = &source;
        let mut exhausted = false;
        while let Some(at) = rest.find(['&', '\t', '\n']) {
            value.push_str(&rest[..at]);
            rest = &rest[at..];
            if !rest.starts_with('&') {
                value.push(' ');
                rest = &rest[1..];
                continue;
            }
            let written: &str = &rest[..lexical::reference(rest).map_or(1, |(_, len)| len)];
            // Failures are not remembered, so many references to one broken entity must not each pay for it.
            exhausted |= values.work() > self.limit;
            let resolved = if exhausted { Ok(written) } else { values.value(written) };
            exhausted |= matches!(resolved, Err(EntityError::TooLarge | EntityError::TooDeep));
            value.push_str(resolved.unwrap_or(written));
            rest = &rest[written.len()..];
        }
        value.push_str(rest);
        value
    }
}
