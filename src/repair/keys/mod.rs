//! The stage that checks identity constraints, and IDs in element content. It reads the engine's output, which is
//! valid in every other respect.

mod tables;

use std::ops::Range;
use std::sync::Arc;

use self::tables::{Excuses, Tables, Value};
use crate::automata::{Automaton, StateId};
use crate::edit::{Edit, Quarantined, Sink};
use crate::error::{Error, ErrorKind};
use crate::policy::limits::Limit;
use crate::policy::options::Options;
use crate::repair::buffer::output::ReleaseScope;
use crate::repair::document::doctype::DoctypeContext;
use crate::schema::grammar::{ElementType, Grammar, TypeId};
use crate::schema::identity::{Identity, Name};
use crate::schema::names::NameId;
use crate::schema::pattern::{Pattern, Step};
use crate::schema::value::{Role, ValueId};
use crate::xml::namespaces::{self, INSTANCE, Scope};
use crate::xml::position::Tracker;
use crate::xml::scan::{Kind, ScanInput, Scanner, Text, Token};

/// An open element.
struct Frame {
    /// The state of its parent after it.
    after: StateId,
    scope: Scope,
    /// The type that governs its content.
    ty: TypeId,
    line: u64,
    is_nil: bool,
    is_nillable: bool,
    /// Its text so far, if that is wanted.
    text: Option<String>,
}

/// The engine's parts that the stage borrows.
pub(crate) struct Shared<'a> {
    pub(crate) automaton: &'a mut Automaton,
    pub(crate) doctype: &'a mut DoctypeContext,
}

pub(crate) struct Keys {
    grammar: Arc<Grammar>,
    identity: Arc<Identity>,
    scanner: Scanner,
    /// Output that ends within a token.
    unread: Vec<u8>,
    /// The length of `unread` at which another try is worth its cost.
    retry_at: usize,
    in_cdata: bool,
    tracker: Tracker,
    state: Option<StateId>,
    frames: Vec<Frame>,
    tables: Tables,
}

/// Passes everything on as it comes, and keeps a copy of the output. The end of a document is only kept.
struct KeyCheckSink<'a> {
    keys: &'a mut Keys,
    sink: &'a mut dyn Sink,
    withheld: Option<Vec<u8>>,
}

impl Sink for KeyCheckSink<'_> {
    fn output(&mut self, bytes: &[u8]) {
        self.keys.unread.extend_from_slice(bytes);
        match &mut self.withheld {
            Some(withheld) => withheld.extend_from_slice(bytes),
            None => self.sink.output(bytes),
        }
    }

    fn edit(&mut self, edit: &Edit) {
        self.keys.tables.excuses.iter_mut().for_each(|excuses| excuses.note(edit));
        self.sink.edit(edit);
    }

    fn wants_edits(&self) -> bool {
        self.sink.wants_edits()
    }

    fn quarantine(&mut self, item: &Quarantined) {
        self.sink.quarantine(item);
    }
}

impl Keys {
    /// Runs `release` with a sink that keeps a copy of the output. Returns the end of the document, which is withheld.
    pub(crate) fn copy(
        &mut self,
        scope: ReleaseScope,
        sink: &mut dyn Sink,
        release: impl FnOnce(&mut dyn Sink) -> Result<(), Error>,
    ) -> Result<Option<Vec<u8>>, Error> {
        let mut sink = KeyCheckSink { keys: self, sink, withheld: (scope == ReleaseScope::Everything).then(Vec::new) };
        release(&mut sink).map(|()| sink.withheld)
    }

    /// Checks what has been copied, and hands on the `withheld` end of the document if it passes.
    pub(crate) fn check(
        &mut self,
        shared: &mut Shared<'_>,
        withheld: Option<Vec<u8>>,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        self.catch_up(withheld.is_some(), shared)?;
        withheld.iter().for_each(|rest| sink.output(rest));
        Ok(())
    }

    /// There is no stage for a grammar that leaves it nothing to check.
    pub(crate) fn new(grammar: &Arc<Grammar>, options: &Options) -> Option<Box<Self>> {
        let identity = grammar.identity.clone()?;
        let mut tables = Tables::new(identity.clone());
        tables.excuses = options.is_check().then(Excuses::default);
        Some(Box::new(Self {
            grammar: grammar.clone(),
            tables,
            identity,
            scanner: Scanner::default(),
            unread: Vec::new(),
            retry_at: 0,
            in_cdata: false,
            tracker: Tracker::default(),
            state: None,
            frames: Vec::new(),
        }))
    }

    fn catch_up(&mut self, last: bool, shared: &mut Shared<'_>) -> Result<(), Error> {
        let broken = |fault: String| Error::new(ErrorKind::Unrepairable, fault);
        if self.unread.len() < self.retry_at && !last {
            return Ok(());
        }
        let unread = std::mem::take(&mut self.unread);
        let mut done: usize = 0;
        while let Some(len) = self.read(&unread[done..], last, shared).map_err(broken)? {
            shared.doctype.limits.hold(Limit::Ids, self.tables.size(), "the memory in bytes for IDs and keys")?;
            self.tracker.advance(&unread[done..done + len]);
            done += len;
        }
        self.unread = unread;
        self.unread.drain(..done);
        self.retry_at = self.unread.len() + self.unread.len() / 4;
        if last { self.tables.finish().map_err(broken) } else { Ok(()) }
    }

    /// Takes the first token of `bytes` if it is whole, and returns its length.
    fn read(&mut self, bytes: &[u8], last: bool, shared: &mut Shared<'_>) -> Result<Option<usize>, String> {
        if bytes.is_empty() {
            return Ok(None);
        }
        let place =
            ScanInput { bytes, offset: 0, last, text: Text::Whole, in_cdata: self.in_cdata, enclosing: b"", root: b"" };
        self.scanner.clear();
        self.scanner.input_changed();
        let Ok(token) = self.scanner.scan(&place, shared.doctype) else { return Ok(None) };
        self.in_cdata = token.kind == Kind::CDataPiece;
        match token.kind {
            Kind::Start => self.start(&token, bytes, shared)?,
            Kind::Empty => self.start(&token, bytes, shared).and_then(|()| self.end())?,
            Kind::End => self.end()?,
            Kind::Text | Kind::CData | Kind::CDataPiece => {
                if let Some(text) = self.frames.last_mut().and_then(|frame| frame.text.as_mut()) {
                    let source = String::from_utf8_lossy(&bytes[token.span.clone()]);
                    shared.doctype.characters(token.kind, source, text);
                }
            }
            // The engine has bounded the nesting and the size of what entities stand for.
            Kind::Reference => {
                let markup = shared.doctype.known_markup(&String::from_utf8_lossy(&bytes[token.name.clone()]));
                let mut rest = markup.as_bytes();
                while let Some(len) = self.read(rest, true, shared)? {
                    rest = &rest[len..];
                }
            }
            _ => {}
        }
        Ok(Some(token.span.end).filter(|&len| len > 0))
    }

    /// The attributes of a tag without its namespace declarations, which go into `scope`.
    fn attributes(
        &self,
        token: &Token,
        bytes: &[u8],
        doctype: &DoctypeContext,
        scope: &mut Scope,
    ) -> Vec<(Name, String)> {
        let text = |range: &Range<usize>| String::from_utf8_lossy(&bytes[range.clone()]);
        let mut written: Vec<(String, String)> = Vec::new();
        for attribute in self.scanner.attributes_of(token) {
            let (name, value) = (text(&attribute.name), doctype.entities.attribute_value(&text(&attribute.value)));
            match namespaces::declared_prefix(&name) {
                Some(prefix) => *scope = scope.with(prefix, &value),
                None => written.push((name.into_owned(), value)),
            }
        }
        let name = |name: String| if name.contains(':') { expand(&name, scope) } else { (String::new(), name) };
        written.into_iter().map(|pair| (name(pair.0), pair.1)).collect()
    }

    fn start(&mut self, token: &Token, bytes: &[u8], shared: &mut Shared<'_>) -> Result<(), String> {
        let (grammar, line) = (self.grammar.clone(), self.tracker.position.line);
        let mut scope = self.frames.last().map(|frame| frame.scope.clone()).unwrap_or_default();
        let mut attributes = self.attributes(token, bytes, shared.doctype, &mut scope);
        let name = expand(&String::from_utf8_lossy(&bytes[token.name.clone()]), &scope);
        let state = self.state.unwrap_or_else(|| shared.automaton.document(|_| true));
        let (declared, after) = step(shared.automaton, &grammar, state, grammar.element_names.find(&name.0, &name.1))
            .ok_or_else(|| format!("the keys in `{}` on line {line} cannot be checked", name.1))?;
        let instance = grammar.ty(declared).instance.as_deref();
        let given = |local: &str| attributes.iter().find(|one| one.0.1 == local && one.0.0 == INSTANCE);
        let variant = instance.zip(given("type")).and_then(|(instance, given)| {
            let name = expand(given.1.trim(), &scope);
            let name = grammar.type_names.find(&name.0, &name.1);
            instance.variants.iter().find(|variant| variant.0 == name).map(|variant| variant.1)
        });
        let is_nillable = instance.is_some_and(|instance| instance.nillable);
        let is_nil = is_nillable && given("nil").is_some_and(|given| matches!(given.1.trim(), "true" | "1"));
        let ty = variant.unwrap_or(declared);
        let governing = grammar.ty(ty);
        add_defaults(&grammar, governing, &mut attributes);

        let is_field = self.tables.open(name, declared, line);
        for (name, text) in &attributes {
            let id = grammar.attribute_names.find(&name.0, &name.1);
            let usage = governing.attributes.iter().find(|usage| usage.name.contains(&grammar.attribute_names, id));
            let value = usage.map_or(ValueId::TEXT, |usage| usage.value);
            self.id_use(value, text, line)?;
            let typed = || typed(&grammar, value, text, &scope);
            self.tables.attribute(name, typed)?;
        }
        let is_wanted = is_field || self.role(self.value_of(ty)) != Role::Plain;
        self.frames.push(Frame { after, scope, ty, line, is_nil, is_nillable, text: is_wanted.then(String::new) });
        self.state = Some(shared.automaton.start(ty));
        Ok(())
    }

    fn end(&mut self) -> Result<(), String> {
        let Some(frame) = self.frames.pop() else { return Ok(()) };
        self.state = Some(frame.after);
        if let Some(text) = &frame.text {
            let (identity, value) = (self.identity.clone(), self.value_of(frame.ty));
            let particulars = &identity.types[frame.ty.index()];
            let text = particulars.default.as_deref().filter(|_| text.is_empty()).unwrap_or(text);
            if !frame.is_nil {
                self.id_use(value, text, frame.line)?;
            }
            let content = (!frame.is_nil).then(|| typed(&self.grammar, value, text, &frame.scope));
            self.tables.content(content, particulars.is_simple, frame.is_nillable)?;
        }
        self.tables.close()
    }

    fn value_of(&self, ty: TypeId) -> ValueId {
        match self.grammar.patterns.get(self.grammar.ty(ty).content) {
            Pattern::Value(value, _) => *value,
            _ => ValueId::TEXT,
        }
    }

    fn role(&self, value: ValueId) -> Role {
        if self.identity.references.contains(&value) { Role::IdRef } else { self.grammar.value(value).role }
    }

    fn id_use(&mut self, value: ValueId, text: &str, line: u64) -> Result<(), String> {
        match self.role(value) {
            Role::Id => text.split_ascii_whitespace().try_for_each(|id| self.tables.define(id, line))?,
            Role::IdRef => text.split_ascii_whitespace().for_each(|id| self.tables.refer(id, line)),
            Role::Plain | Role::Entity => {}
        }
        Ok(())
    }
}

fn expand(name: &str, scope: &Scope) -> Name {
    let (prefix, local) = namespaces::split(name);
    (scope.uri(prefix).unwrap_or_default().to_owned(), local.to_owned())
}

/// The type of an element and the state after it. In an ambiguous content model, the first declaration counts.
fn step(automaton: &mut Automaton, grammar: &Grammar, state: StateId, name: NameId) -> Option<(TypeId, StateId)> {
    automaton.edge(state, name)?.only.or_else(|| {
        let ty = automaton.moves(state).iter().map(|step| step.0).find(|&ty| grammar.is_named(ty, name))?;
        Some((ty, automaton.after(state, |step| matches!(step, Step::Element(ty) if grammar.is_named(ty, name)))?))
    })
}

fn add_defaults(grammar: &Grammar, ty: &ElementType, attributes: &mut Vec<(Name, String)>) {
    for (id, default) in ty.attributes.iter().filter_map(|usage| usage.name.single().zip(usage.default.as_deref())) {
        let part = |part: Option<&str>| part.unwrap_or_default().to_owned();
        let name = (part(grammar.attribute_names.namespace(id)), part(grammar.attribute_names.local(id)));
        if attributes.iter().all(|other| other.0 != name) {
            attributes.push((name, default.to_owned()));
        }
    }
}

fn typed(grammar: &Grammar, value: ValueId, text: &str, scope: &Scope) -> Value {
    Value { key: grammar.value(value).key(text, scope).unwrap_or_else(|| text.to_owned()), text: text.to_owned() }
}
