//! Namespaces on the clean path.
//!
//! Each thing that must hold for a name to keep its meaning has a bit. A symbol has the bits under which it has been
//! met, and a scope those that hold in it, so that one `&` settles a name.

use std::ops::Range;

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::decisions::is_plain_foreign;
use super::lanes::{find, name_len};
use super::tables::FastPath;
use super::tokens::{Opening, View};
use super::{CHECKED_AHEAD, Run};
use crate::repair::document::foreign::KnownNamespaces;
use crate::repair::document::parts::Parts;
use crate::repair::document::stack::{Checkpoint, Frame, Role};
use crate::repair::document::symbols::{NamespaceMask, SymbolId, Symbols, WIDTH};
use crate::repair::follower::label_of;
use crate::repair::signatures::needs_steps;
use crate::schema::grammar::Naming;
use crate::xml::chars::is_space;
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::Token;

/// How many scopes are remembered, and the most bindings in one of them.
const SCOPES: usize = 1024;
const BINDINGS: usize = 64;

#[derive(PartialEq, Eq)]
enum Condition {
    /// The prefix stands for this namespace, by its canonical name.
    Bound(String, String),
    /// The scope has this fingerprint.
    Whole(u64),
}

#[derive(Default)]
pub(crate) struct Scopes {
    /// Bit 0 is [`NamespaceMask::EVERYWHERE`], and these follow.
    conditions: Vec<Condition>,
    /// By shape, or by fingerprint once a condition is about a whole scope.
    settled: FxHashMap<u64, NamespaceMask>,
    /// By the fingerprint of a scope and then the declarations of a tag as they are written: the scope inside it.
    inner: FxHashMap<Box<[u8]>, Scope>,
    key: Vec<u8>,
    has_whole: bool,
}

impl Scopes {
    /// What holds in a scope.
    #[inline]
    pub(super) fn of(&mut self, scope: &Scope, namespaces: &KnownNamespaces) -> NamespaceMask {
        if self.conditions.is_empty() || scope.len() > BINDINGS {
            return NamespaceMask::EVERYWHERE;
        } else if self.settled.len() > SCOPES {
            self.settled.clear();
        }
        let holds = |condition: &Condition| -> bool {
            match condition {
                Condition::Bound(prefix, uri) => scope.uri(prefix).is_some_and(|own| namespaces.canonical(own) == uri),
                Condition::Whole(fingerprint) => scope.fingerprint() == *fingerprint,
            }
        };
        let bits = self.conditions.iter().enumerate().filter(|(_, condition)| holds(condition));
        *self
            .settled
            .entry(if self.has_whole { scope.fingerprint() } else { namespaces.shape(scope) })
            .or_insert_with(|| bits.fold(NamespaceMask::EVERYWHERE, |all, (at, _)| all.or(NamespaceMask(2 << at))))
    }

    fn bit(&mut self, condition: Condition) -> NamespaceMask {
        let at = self.conditions.iter().position(|known| *known == condition).unwrap_or(self.conditions.len());
        if at == self.conditions.len() && !self.is_full() {
            self.has_whole |= matches!(condition, Condition::Whole(_));
            self.conditions.push(condition);
            self.settled.clear();
        }
        if at < self.conditions.len() { NamespaceMask(2 << at) } else { NamespaceMask::NOWHERE }
    }

    fn is_full(&self) -> bool {
        self.conditions.len() == 63
    }

    fn bound(&mut self, prefix: &str, scope: &Scope, namespaces: &KnownNamespaces) -> NamespaceMask {
        scope
            .uri(prefix)
            .map(|uri| namespaces.canonical(uri))
            .map_or(NamespaceMask::NOWHERE, |uri| self.bit(Condition::Bound(prefix.to_owned(), uri.to_owned())))
    }

    /// Where a name whose lack of a prefix means nothing needs no work.
    fn prefixed(&mut self, name: &str, scope: &Scope, known: &KnownNamespaces) -> NamespaceMask {
        match namespaces::split(name) {
            ("xmlns", _) | ("", "xmlns") => NamespaceMask::NOWHERE,
            ("" | "xml", _) => NamespaceMask::EVERYWHERE,
            (prefix, _) => self.bound(prefix, scope, known),
        }
    }

    fn begin_key(&mut self, outer: &Scope) {
        self.key.clear();
        self.key.extend(outer.fingerprint().to_le_bytes());
    }
}

/// Whether any tag may have any declaration, which under a DTD is an attribute like others.
fn takes_declarations(parts: &Parts<'_>) -> bool {
    parts.grammar().naming == Naming::Namespaced
        || (!parts.setup.schema().validates() && parts.source.doctype().namespace_defaults.is_empty())
}

/// The scope that `declarations`, which are written one after the other, make of `outer`, if all of them are plain and
/// their namespaces foreign.
fn with_foreign(parts: &Parts<'_>, outer: &Scope, mut declarations: &str) -> Option<Scope> {
    let mut declared: SmallVec<[(&str, &str); 4]> = SmallVec::new();
    while let Some(named) = declarations.strip_prefix("xmlns") {
        let colon = usize::from(named.starts_with(':'));
        let len = named.bytes().skip(colon).take_while(u8::is_ascii_alphanumeric).count();
        let (prefix, rest) = named[colon..].split_at(len);
        let [b'=', quote @ (b'"' | b'\''), value @ ..] = rest.as_bytes() else { return None };
        let uri = &rest[2..2 + memchr::memchr(*quote, value)?];
        let is_name = len < WIDTH && (colon == 1) == prefix.starts_with(|c: char| c.is_ascii_alphabetic());
        let is_new = declared.iter().all(|other| other.0 != prefix) && outer.len() + declared.len() < BINDINGS;
        (is_name && is_new && namespaces::may_bind(prefix, uri) && is_plain_foreign(parts, uri)).then_some(())?;
        declared.push((prefix, uri));
        declarations = &rest[uri.len() + 3..];
    }
    let scope = declared.iter().rev().fold(outer.clone(), |scope, (prefix, uri)| scope.with(prefix, uri));
    declarations.is_empty().then_some(scope)
}

/// Whether `bytes` start with a namespace declaration.
#[inline(always)]
pub(super) fn declares(bytes: &[u8]) -> bool {
    matches!(bytes, [b'x', b'm', b'l', b'n', b's', b':' | b'=', ..])
}

impl<S: Simd> View<'_, S> {
    /// The value of the attribute that starts at `at`, or `None` if the tag ends first.
    #[inline(always)]
    pub(super) fn quoted(&self, at: usize) -> Option<Range<usize>> {
        let open = find(self.simd, self.bytes, at, self.limit, [b'"', b'\'', b'>']);
        let quote = *self.bytes[..self.limit].get(open).filter(|&&byte| byte != b'>')?;
        Some(open + 1..find(self.simd, self.bytes, open + 1, self.limit, [quote; 3]))
            .filter(|value| value.end < self.limit)
    }
}

impl FastPath {
    /// Forgets which names are settled, once a name may mean something else than it did.
    pub(crate) fn forget_names(&mut self, symbols: &mut Symbols) {
        self.scopes = Scopes::default();
        self.decisions.clear();
        symbols.forget_scopes();
    }

    /// Notes that a tag, with this scope inside it, needed no work on namespaces.
    pub(crate) fn learn_names(&mut self, parts: &mut Parts<'_>, token: &Token, name: SymbolId, scope: &Scope) {
        if self.scopes.is_full() {
            self.forget_names(parts.source.symbols_mut());
        }
        let (grammar, plan, outer) = (parts.grammar(), &parts.options().plan, &parts.document.stack().scope);
        let takes_declarations = takes_declarations(parts);
        let (source, scopes, naming) = (&mut *parts.source, &mut self.scopes, grammar.naming);
        let attributes = source.scanner().attributes_of(token);
        scopes.begin_key(outer);
        let mut is_plain = takes_declarations && token.fixes.is_empty();
        for attribute in
            attributes.iter().filter(|attribute| source.window().get(attribute.name.clone()).starts_with(b"xmlns"))
        {
            let written = source.window().from(attribute.name.start);
            is_plain &= declares(written) && !source.window().get(attribute.value.clone()).contains(&b'&');
            scopes.key.extend(written.iter().take(attribute.value.end + 1 - attribute.name.start));
        }
        let has_declarations = scopes.key.len() > size_of::<u64>();
        if has_declarations && is_plain && scopes.key.len() < 4096 {
            if scopes.inner.len() > SCOPES {
                scopes.inner.clear();
            }
            scopes.inner.insert(scopes.key[..].into(), scope.clone());
        } else if scope.fingerprint() != outer.fingerprint() {
            return;
        }
        let symbol = source.symbols().get(name);
        if needs_steps(&symbol.text) {
            return;
        }
        let label = plan
            .as_ref()
            .and_then(|plan| plan.parts())
            .map_or(symbol.label, |(_, tables)| label_of(symbol, tables, grammar));
        let mask = match naming {
            Naming::Namespaced => scopes.bound(namespaces::split(&symbol.text).0, scope, &source.symbols().namespaces),
            _ if !source.doctype().namespace_defaults.contains_key(&*symbol.text) => {
                scopes.prefixed(&symbol.text, scope, &source.symbols().namespaces)
            }
            _ if has_declarations => NamespaceMask::NOWHERE,
            _ => scopes.bit(Condition::Whole(scope.fingerprint())),
        };
        let symbol = source.symbols_mut().get_mut(name);
        (symbol.label, symbol.element_scope) = (label, symbol.element_scope.or(mask));
        let (window, scanner, symbols) = source.split_symbols();
        for attribute in scanner.attributes_of(token).iter().filter(|attribute| attribute.fixes.is_empty()).take(64) {
            let Ok(text) = std::str::from_utf8(window.get(attribute.name.clone())) else { continue };
            let uri =
                text.split_once(':').filter(|_| naming == Naming::Namespaced).and_then(|parts| scope.uri(parts.0));
            // These choose the element's type, which the clean path does not do.
            if uri != Some(namespaces::INSTANCE) {
                let id = symbols.intern(text, uri.unwrap_or_default(), grammar);
                let mask = scopes.prefixed(text, scope, &symbols.namespaces);
                let settled = &mut symbols.get_mut(id).attribute_scope;
                *settled = settled.or(mask);
            }
        }
    }
}

impl Run<'_, '_> {
    /// Takes the tag at the position, if it only enters or leaves the scope of declarations.
    pub(super) fn change_scope(&mut self) -> bool {
        match self.parts.window().from(self.parts.pos()) {
            [b'<', b'/', ..] => self.close_scope().is_some(),
            [b'<', ..] => takes_declarations(self.parts) && self.open_scope().is_some(),
            _ => false,
        }
    }

    /// Takes a start tag whose declarations have been met in this scope before, or are all of foreign namespaces.
    fn open_scope(&mut self) -> Option<()> {
        let level = self.fast.level;
        let (scope, opening) = dispatch!(level, simd => self.declaring_tag(simd))?;
        let start = Checkpoint { offset: self.parts.pos(), state: self.parts.stack().state };
        let frame = Frame {
            start,
            previous: Checkpoint::NONE,
            name: opening.name,
            after: Some(opening.target.after),
            special: false,
        };
        self.parts.document.stack_mut().push(frame, Role::Kept, opening.target.child, scope);
        self.parts.document.advance(self.parts.window().raw().1 + opening.end, opening.data);
        if opening.is_empty {
            self.parts.pop(opening.target.after);
        }
        Some(())
    }

    #[inline(always)]
    fn declaring_tag<S: Simd>(&mut self, simd: S) -> Option<(Scope, Opening)> {
        let (until, mut key) = {
            self.fast.scopes.begin_key(&self.parts.stack().scope);
            (self.legal(simd, CHECKED_AHEAD).0, std::mem::take(&mut self.fast.scopes.key))
        };
        let view = self.view(simd, until);
        let tag = self.parts.pos() - view.base;
        let mut at = tag
            + 1
            + view.bytes[tag + 1..].first_chunk().map_or(
                0,
                #[inline(always)]
                |text| name_len(simd, text),
            );
        while at < view.limit
            && let Some(value) = view.quoted(at)
        {
            let attribute = &view.bytes[at..=value.end];
            let attribute = &attribute[attribute.iter().take_while(|&&byte| is_space(byte)).count()..];
            if declares(attribute) {
                key.extend_from_slice(attribute);
            }
            at = value.end + 1;
        }
        let declarations = Some(&key[size_of::<u64>()..]).filter(|declarations| !declarations.is_empty());
        let scope = declarations.and_then(|declarations| {
            let inner = &mut self.fast.scopes.inner;
            inner.get(&key[..]).cloned().or_else(|| {
                let scope = with_foreign(
                    self.parts,
                    &self.parts.stack().scope,
                    simdutf8::basic::from_utf8(declarations).ok()?,
                )?;
                inner.extend((inner.len() < SCOPES / 2).then(|| (key[..].into(), scope.clone())));
                Some(scope)
            })
        });
        self.fast.scopes.key = key;
        let mask = self.fast.scopes.of(scope.as_ref()?, &self.parts.source.symbols().namespaces);
        let view = View { mask, takes_declarations: true, ..self.view(simd, until) };
        scope.zip(view.start_tag(tag, self.parts.stack().state, self.parts.stack().depth()))
    }

    /// Takes the end tag of an element that is special for its declarations alone.
    fn close_scope(&mut self) -> Option<()> {
        let frame = *self
            .parts
            .stack()
            .frames
            .last()
            .filter(|frame| frame.special && *self.parts.stack().role() == Role::Kept)?;
        let after = frame.after.filter(|&after| {
            self.parts.lookup.traits(self.parts.stack().state).accepting && !self.parts.lookup.is_document(after)
        })?;
        let name = Some(self.parts.source.symbols().text(frame.name)).filter(|name| !needs_steps(name))?.as_bytes();
        self.parts.window().from(self.parts.pos() + 2).strip_prefix(name).filter(|rest| rest.starts_with(b">"))?;
        self.parts.document.advance(self.parts.pos() + name.len() + "</>".len(), 0);
        self.parts.pop(after);
        Some(())
    }
}
