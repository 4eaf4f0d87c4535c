//! A document as its distinct subtrees, where two values are alike if the same types accept them.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::error::{Error, ErrorKind};
use crate::query::events::{attribute_name, declared_prefix, element_name, simple_types};
use crate::query::instance::Claim;
use crate::schema::grammar::Grammar;
use crate::schema::names::NameId;
use crate::schema::value::{Role, ValueId, items};
use crate::xml::chars;
use crate::xml::namespaces::Scope;

/// Numbers values in the order in which they first come.
pub(super) struct Table<T> {
    values: Vec<T>,
    index: HashMap<T, usize>,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { values: Vec::new(), index: HashMap::new() }
    }
}

impl<T: Clone + Eq + Hash> Table<T> {
    pub(super) fn add(&mut self, value: T) -> usize {
        *self.index.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() - 1
        })
    }
}

impl<T> std::ops::Deref for Table<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.values
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Child {
    Element(usize),
    /// An index into [`Subtrees::classes`].
    Text(usize),
}

/// An element with its values reduced to classes. Equal ones are stored once, so that each is judged once.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Subtree {
    pub(super) name: usize,
    /// Each with the class of its value, and what it claims.
    pub(super) attributes: Vec<(usize, usize, Option<Claim>)>,
    pub(super) children: Vec<Child>,
    /// It holds white space, a comment or a processing instruction.
    pub(super) filler: bool,
}

#[derive(Default)]
pub(super) struct Subtrees {
    /// Children come before their parents.
    pub(super) list: Table<Subtree>,
    pub(super) root: usize,
    /// Element names as written, each with its letter.
    pub(super) names: Table<(String, NameId)>,
    /// The same for attributes. The grammar's own come first, at the index of their letter.
    pub(super) attributes: Table<(String, NameId)>,
    /// Sets of value types.
    pub(super) classes: Table<Vec<ValueId>>,
    /// The types that simple content can have.
    pub(super) simple: Vec<ValueId>,
    pub(super) nodes: u64,
}

struct Builder<'a> {
    grammar: &'a Grammar,
    subtrees: Subtrees,
    /// By attribute letter, the value types that it has anywhere.
    value_types: HashMap<NameId, Vec<ValueId>>,
    /// The open elements, each with the scope outside it.
    open: Vec<(Subtree, Scope)>,
    scope: Scope,
    text: String,
    ids: HashSet<String>,
    /// Every ID of the document, on a second reading.
    all_ids: Option<HashSet<String>>,
    references: HashSet<String>,
}

fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Limit, format!("the document cannot be read name by name: {error}"))
}

fn string(text: impl AsRef<[u8]>) -> String {
    String::from_utf8_lossy(text.as_ref()).into_owned()
}

impl Subtrees {
    /// `document` is well-formed.
    pub(super) fn read(grammar: &Grammar, document: &str) -> Result<Self, Error> {
        let first = Builder::run(grammar, document, None)?;
        if first.references.is_subset(&first.ids) {
            return Ok(first.subtrees);
        }
        Ok(Builder::run(grammar, document, Some(first.ids))?.subtrees)
    }
}

impl<'a> Builder<'a> {
    fn run(grammar: &'a Grammar, document: &str, all_ids: Option<HashSet<String>>) -> Result<Self, Error> {
        let mut subtrees = Subtrees { simple: simple_types(grammar), ..Subtrees::default() };
        for id in grammar.attribute_names.ids() {
            subtrees.attributes.add((grammar.attribute_names.local(id).unwrap_or("*").to_owned(), id));
        }
        let mut builder = Self {
            grammar,
            subtrees,
            value_types: HashMap::new(),
            open: Vec::new(),
            scope: Scope::default(),
            text: String::new(),
            ids: HashSet::new(),
            all_ids,
            references: HashSet::new(),
        };
        let mut reader = Reader::from_str(document);
        reader.config_mut().expand_empty_elements = true;
        loop {
            match reader.read_event().map_err(unreadable)? {
                Event::Start(tag) => builder.start(&tag)?,
                Event::End(_) => builder.end(),
                Event::Text(text) => builder.text += &string(&*text),
                Event::CData(text) => builder.text += &string(&*text),
                Event::GeneralRef(name) => builder.text += &resolve(&format!("&{};", string(&*name))),
                Event::Eof => return Ok(builder),
                _ => builder.open.last_mut().into_iter().for_each(|(subtree, _)| subtree.filler = true),
            }
        }
    }

    fn end_text(&mut self) {
        let text = std::mem::take(&mut self.text);
        let Some((subtree, _)) = self.open.last_mut() else { return };
        if chars::is_blank(text.as_bytes()) {
            subtree.filler |= !text.is_empty();
        } else {
            let fitting = self
                .subtrees
                .simple
                .iter()
                .copied()
                .filter(|&id| self.grammar.value(id).accepts_in(&text, &self.scope));
            subtree.children.push(Child::Text(self.subtrees.classes.add(fitting.collect())));
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), Error> {
        self.end_text();
        let outside = self.scope.clone();
        let mut written: Vec<(String, String)> = Vec::new();
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(unreadable)?;
            let name = string(attribute.key.0);
            let value = resolve(&string(&*attribute.value).replace(['\t', '\r', '\n'], " "));
            if let Some(prefix) = declared_prefix(self.grammar, &name) {
                self.scope = self.scope.with(prefix, &value);
            } else {
                written.push((name, value));
            }
        }
        let name = string(tag.name().0);
        let element = element_name(self.grammar, &name, &self.scope);
        let mut subtree = Subtree { name: self.subtrees.names.add((name, element)), ..Subtree::default() };
        for (name, value) in written {
            let letter = attribute_name(self.grammar, &name, &self.scope);
            let claim = Claim::of(self.grammar, &name, &value, &self.scope);
            let class = self.classify(letter, &value);
            subtree.attributes.push((self.subtrees.attributes.add((name, letter)), class, claim));
        }
        subtree.attributes.sort_unstable();
        self.subtrees.nodes += 1;
        self.open.push((subtree, outside));
        Ok(())
    }

    /// Which attributes are IDs depends on the edits, so a value counts as one if its attribute is an ID anywhere.
    fn classify(&mut self, letter: NameId, value: &str) -> usize {
        let grammar = self.grammar;
        let types = self.value_types.entry(letter).or_insert_with(|| {
            let uses = grammar.types.iter().flat_map(|ty| &ty.attributes);
            let mut types: Vec<ValueId> =
                uses.filter(|it| it.name.contains(&grammar.attribute_names, letter)).map(|it| it.value).collect();
            types.sort_unstable();
            types.dedup();
            types
        });
        let has = |role: Role| -> bool { types.iter().any(|&id| grammar.value(id).role == role) };
        let is_new = has(Role::Id) && self.ids.insert(value.trim().to_owned());
        if has(Role::IdRef) {
            self.references.extend(items(value).map(str::to_owned));
        }
        let fits = |&id: &ValueId| -> bool {
            grammar.value(id).accepts_in(value, &self.scope)
                && match grammar.value(id).role {
                    Role::Id => is_new,
                    Role::IdRef => self.all_ids.as_ref().is_none_or(|ids| items(value).all(|id| ids.contains(id))),
                    _ => true,
                }
        };
        self.subtrees.classes.add(types.iter().copied().filter(fits).collect())
    }

    fn end(&mut self) {
        self.end_text();
        let Some((subtree, outside)) = self.open.pop() else { return };
        self.scope = outside;
        self.subtrees.root = self.subtrees.list.add(subtree);
        if let Some((parent, _)) = self.open.last_mut() {
            parent.children.push(Child::Element(self.subtrees.root));
        }
    }
}

/// A reference to a declared entity stays as it is, and so counts as text.
fn resolve(text: &str) -> String {
    quick_xml::escape::unescape(text).map_or_else(|_| text.to_owned(), |text| text.into_owned())
}
