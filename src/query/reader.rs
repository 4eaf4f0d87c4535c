//! From well-formed text to events.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::events::{
    Attribute, Event, Listener, Tag, Written, attribute_name, declared_prefix, element_name, near_attribute,
    simple_types,
};
use super::instance::Claim;
use super::rebinding::{Names, Rebinding};
use crate::error::{Error, ErrorKind};
use crate::policy::limits::{EXPANSION_RATIO, Limit};
use crate::policy::options::Options;
use crate::schema::files::Files;
use crate::schema::grammar::{Filler, Grammar, Naming};
use crate::schema::load::Schema;
use crate::schema::names::NameId;
use crate::xml::chars;
use crate::xml::declaration::Declaration;
use crate::xml::dtd::{self};
use crate::xml::entities::{Entities, EntityError};
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::{Kind, Reading, References, ScanInput, Scanner, Text, Token};

/// Longer text is not held, and is no value of any type.
const LONGEST_VALUE: usize = 16 << 20;

/// So many unknown names of attributes are remembered with the name that they are near.
const MOST_NEAR: usize = 256;

/// What the entities stand for.
struct Meanings {
    entities: Entities,
    files: Files,
    known: FxHashMap<Box<str>, (Reading, Arc<str>)>,
    failure: Option<Error>,
}

impl References for Meanings {
    fn in_content(&mut self, name: &str) -> Reading {
        if let Some(known) = self.known.get(name) {
            return known.0.clone();
        }
        if self.failure.is_some() || !self.entities.is_declared(name) {
            return Reading::Unknown;
        }
        let (reading, source) = match self.entities.in_content(name, &self.files) {
            Ok(source) if source.contains('<') => (Reading::Markup, source),
            Ok(source) => (Reading::Text { blank: chars::is_blank(source.as_bytes()) }, String::new()),
            Err(EntityError::Undeclared(_) | EntityError::Broken(_)) => (Reading::Unknown, String::new()),
            Err(error) => {
                self.failure = Some(Error::new(ErrorKind::Io, format!("the entity `{name}` cannot be read: {error}")));
                return Reading::Unknown;
            }
        };
        self.known.insert(name.into(), (reading.clone(), source.into()));
        reading
    }

    fn in_attribute(&mut self, name: &str) -> Reading {
        if self.entities.is_declared(name) { Reading::Text { blank: false } } else { Reading::Unknown }
    }
}

/// What has come since the last tag.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Pending {
    /// The characters, if the grammar has typed content.
    pub(super) text: String,
    /// The last tag was a start tag.
    is_leaf: bool,
    in_text: bool,
    filler: Option<Filler>,
}

/// Turns well-formed text into events.
pub(super) struct Reader<'a, L: ?Sized> {
    schema: &'a Schema,
    options: &'a Options,
    grammar: Arc<Grammar>,
    pub(super) listener: &'a mut L,
    scanner: Scanner,
    meanings: Meanings,
    attributes: Vec<Attribute>,
    /// One for each open element.
    pub(super) scopes: Vec<Scope>,
    rebinding: Rebinding,
    near: FxHashMap<Box<str>, Option<NameId>>,
    is_typed: bool,
    pub(super) pending: Pending,
    /// The name in the DOCTYPE.
    pub(super) root: Option<String>,
    /// Present if tags may repeat an attribute or use an unbound prefix, which then counts in `undeclared`. Each is an
    /// element, a declaration that the DTD supplies for it, and its value.
    pub(super) namespace_defaults: Option<Vec<(String, String, String)>>,
    standalone: bool,
    has_begun: bool,
    in_cdata: bool,
    /// References that only a reader of the whole DTD knows to be undeclared, and declarations of wrong namespaces.
    pub(super) undeclared: u64,
    allowance: u64,
}

/// How many attributes of a tag repeat another, and how many of its prefixes have no binding.
fn naming_faults<'n>(element: &'n str, attributes: impl Iterator<Item = &'n str>, scope: &Scope) -> u64 {
    let mut names: Vec<&str> = attributes.collect();
    names.sort_unstable();
    let repeats = names.windows(2).filter(|pair| pair[0] == pair[1]).count();
    let prefixes = names.iter().chain([&element]).map(|name| namespaces::split(name).0);
    let mut unbound: Vec<&str> = prefixes.filter(|&prefix| prefix != "xmlns" && scope.uri(prefix).is_none()).collect();
    unbound.sort_unstable();
    unbound.dedup();
    (repeats + unbound.len()) as u64
}

pub(super) fn text_of<'a>(bytes: &'a [u8], range: &Range<usize>) -> &'a str {
    bytes.get(range.clone()).and_then(|part| std::str::from_utf8(part).ok()).unwrap_or_default()
}

impl<'a, L: Listener + ?Sized> Reader<'a, L> {
    pub(super) fn new(schema: &'a Schema, grammar: Arc<Grammar>, options: &'a Options, listener: &'a mut L) -> Self {
        Self {
            schema,
            options,
            is_typed: !simple_types(&grammar).is_empty(),
            grammar,
            listener,
            scanner: Scanner::default(),
            meanings: Meanings {
                entities: schema.dtd().map(|dtd| dtd.entities.clone()).unwrap_or_default(),
                files: Files::for_document(schema.catalog().clone(), options.allow_dirs.clone()),
                known: FxHashMap::default(),
                failure: None,
            },
            attributes: Vec::new(),
            scopes: Vec::new(),
            rebinding: Rebinding::default(),
            near: FxHashMap::default(),
            root: None,
            standalone: false,
            has_begun: false,
            pending: Pending::default(),
            namespace_defaults: None,
            in_cdata: false,
            undeclared: 0,
            allowance: options.limits.bounded().expansion as u64,
        }
    }

    /// Lets entities expand in proportion to `len` more bytes of input.
    pub(super) fn allow_for(&mut self, len: usize) {
        self.allowance += (EXPANSION_RATIO * len) as u64;
    }

    /// Takes the whole tokens of well-formed text, and returns their length.
    pub(super) fn scan(&mut self, bytes: &[u8], last: bool) -> Result<usize, Error> {
        let mut at: usize = 0;
        self.scanner.input_changed();
        while at < bytes.len() {
            let place = ScanInput {
                bytes: &bytes[at..],
                offset: at,
                last,
                text: Text::AsItComes,
                in_cdata: self.in_cdata,
                enclosing: b"",
                root: b"",
            };
            self.scanner.clear();
            let Ok(token) = self.scanner.scan(&place, &mut self.meanings) else { break };
            self.meanings.failure.take().map_or(Ok(()), Err)?;
            self.undeclared += self.scanner.fixes.iter().filter(|fix| !fix.second_half).count() as u64;
            (at, self.in_cdata) = (token.span.end, token.kind == Kind::CDataPiece);
            self.token(bytes, &token)?;
        }
        Ok(at)
    }

    fn token(&mut self, bytes: &[u8], token: &Token) -> Result<(), Error> {
        match token.kind {
            Kind::Start | Kind::Empty => self.start(bytes, token)?,
            Kind::Declaration => self.standalone = Declaration::parse(&bytes[token.span.clone()]).standalone,
            Kind::Doctype => self.doctype(&bytes[token.span.clone()])?,
            Kind::Reference => {
                let known = self.meanings.known.get(text_of(bytes, &token.name));
                let source = known.map(|known| known.1.clone()).unwrap_or_default();
                self.allowance = self
                    .allowance
                    .checked_sub(source.len() as u64)
                    .ok_or_else(|| self.options.limits.exceeded(Limit::Expansion, "the entity expansion"))?;
                // The source has its own references resolved, so this goes one level deep.
                self.scan(source.as_bytes(), true)?;
            }
            _ if self.scopes.is_empty() => {}
            kind => {
                if kind != Kind::End && self.listener.wants_written() {
                    let (source, entities) = (text_of(bytes, &token.span), &self.meanings.entities);
                    self.listener.written(Written::Content { kind, source, entities })?;
                }
                self.pending.in_text |= token.is_solid();
                self.pending.filler = self.pending.filler.max(match kind {
                    Kind::Remark => Some(Filler::Remarks),
                    Kind::Text => Some(Filler::LiteralSpace),
                    _ => None,
                });
                if self.is_typed && self.pending.text.len() <= LONGEST_VALUE {
                    characters(
                        token.kind,
                        text_of(bytes, &token.span),
                        &self.meanings.entities,
                        &mut self.pending.text,
                    );
                }
            }
        }
        if matches!(token.kind, Kind::Empty | Kind::End) {
            self.end_text(self.pending.is_leaf)?;
            self.pending.is_leaf = false;
            self.scopes.pop();
            self.listener.event(Event::End)?;
        }
        Ok(())
    }

    pub(super) fn end_text(&mut self, is_all: bool) -> Result<(), Error> {
        let text = Some(&self.pending.text[..]).filter(|text| (1..=LONGEST_VALUE).contains(&text.len()));
        match (self.scopes.last(), text) {
            (Some(scope), _) if self.pending.in_text => self.listener.event(Event::Text(text, scope))?,
            (Some(scope), Some(text)) if is_all => self.listener.event(Event::Space(text, scope))?,
            _ => {}
        }
        if let Some(filler) = self.pending.filler.take().filter(|_| is_all && !self.pending.in_text) {
            self.listener.event(Event::Filler(filler))?;
        }
        self.pending.in_text = false;
        self.pending.text.clear();
        Ok(())
    }

    /// Ends the prolog.
    pub(super) fn begin(&mut self) -> Result<(), Error> {
        if self.schema.is_doctype() && self.root.is_none() {
            return Err(Error::new(ErrorKind::Unrepairable, "the document has no DOCTYPE to take the schema from"));
        }
        self.listener.begin(&self.grammar, self.root.as_deref().filter(|_| self.schema.validates()));
        self.has_begun = true;
        Ok(())
    }

    fn start(&mut self, bytes: &[u8], token: &Token) -> Result<(), Error> {
        if !self.has_begun {
            self.begin()?;
        }
        self.end_text(false)?;
        self.pending.is_leaf = true;
        let (grammar, entities) = (&self.grammar, &self.meanings.entities);
        let written = || self.scanner.attributes_of(token).iter().map(|it| (text_of(bytes, &it.name), &it.value));
        let mut scope = self.scopes.last().cloned().unwrap_or_default();
        let element = text_of(bytes, &token.name);
        let supplied = self.namespace_defaults.iter().flatten().filter(|default| default.0 == element);
        let supplied = supplied.map(|default| (&default.1[..], &default.2[..]));
        for (name, value) in supplied.chain(written().map(|(name, value)| (name, text_of(bytes, value)))) {
            if let Some(prefix) = namespaces::declared_prefix(name) {
                scope = scope.with(prefix, &entities.attribute_value(value));
            }
        }
        if self.namespace_defaults.is_some() {
            self.undeclared += naming_faults(element, written().map(|attribute| attribute.0), &scope);
        }
        if grammar.naming == Naming::Namespaced && self.schema.validates() {
            let attributes: SmallVec<[&str; 8]> = written().map(|attribute| attribute.0).collect();
            let tag = Names { element, attributes: &attributes, root: self.options.root.as_deref() };
            self.undeclared += self.rebinding.mend(grammar, &tag, &mut scope, &mut self.scopes);
        }
        if self.listener.wants_written() {
            let attributes: Vec<_> =
                written().map(|(name, value)| (name, entities.attribute_value(text_of(bytes, value)))).collect();
            self.listener.written(Written::Start { name: element, attributes: &attributes, scope: &scope })?;
        }
        self.attributes.clear();
        for (name, value) in written().filter(|(name, _)| declared_prefix(grammar, name).is_none()) {
            let value = entities.attribute_value(text_of(bytes, value));
            let claim = Claim::of(grammar, name, &value, &scope);
            let id = attribute_name(grammar, name, &scope);
            let near = if grammar.attribute_names.local(id).is_some() {
                None
            } else if let Some(&known) = self.near.get(name) {
                known
            } else {
                if self.near.len() == MOST_NEAR {
                    self.near.clear();
                }
                *self.near.entry(name.into()).or_insert(near_attribute(grammar, name))
            };
            self.attributes.push(Attribute { name: id, near, value, claim });
        }
        let name = element_name(grammar, element, &scope);
        self.scopes.push(scope.clone());
        self.listener.event(Event::Start(Tag { name, attributes: &self.attributes, entities, scope: &scope }))
    }

    fn doctype(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let base = self.options.location.as_ref().map(|path| path.to_string_lossy().into_owned()).unwrap_or_default();
        let doctype =
            dtd::parse_doctype(bytes, &base, self.standalone, self.schema.dtd().is_none(), &self.meanings.files)
                .map_err(|_| Error::new(ErrorKind::Unrepairable, "the document's DTD is broken"))?;
        self.root = Some(text_of(bytes, &doctype.name).to_owned());
        if let Some(defaults) = &mut self.namespace_defaults {
            let external = self.schema.dtd().filter(|_| doctype.external_id.is_some());
            defaults.extend(external.iter().flat_map(|dtd| dtd.namespace_defaults()));
            defaults.extend(doctype.dtd.namespace_defaults());
        }
        self.meanings.entities = doctype.dtd.entities.with_fallback(&self.meanings.entities);
        if self.schema.is_doctype() {
            if let Some(cause) = doctype.unread {
                return Err(Error::new(ErrorKind::Io, format!("the document's DTD cannot be read: {cause}")));
            }
            if let Some(problem) = doctype.dtd.violations.first() {
                let message = format!("the document's DTD is not valid: {problem}");
                return Err(Error::new(ErrorKind::Unrepairable, message));
            }
            self.grammar = Arc::new(crate::schema::dtd::lower(&doctype.dtd));
        }
        Ok(())
    }
}

/// Appends the characters that a token stands for.
pub(super) fn characters(kind: Kind, source: &str, entities: &Entities, text: &mut String) {
    let source = source.replace("\r\n", "\n").replace('\r', "\n");
    match kind {
        // White space is kept in content, so it must not pass through what normalises an attribute.
        Kind::Text => source.split_inclusive(['\n', '\t']).for_each(|piece| {
            let body = piece.trim_end_matches(['\n', '\t']);
            text.extend([&entities.attribute_value(body), &piece[body.len()..]]);
        }),
        Kind::CData | Kind::CDataPiece => {
            let body = source.strip_prefix("<![CDATA[").unwrap_or(&source);
            text.push_str(body.strip_suffix("]]>").unwrap_or(body));
        }
        _ => {}
    }
}
