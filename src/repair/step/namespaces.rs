//! Taking a namespace that the schema does not have to mean one that it has.

use super::Step;
use crate::policy::rules::reach;
use crate::repair::document::parts::Parts;
use crate::repair::document::symbols::SymbolId;
use crate::repair::fast::FastPath;
use crate::schema::grammar::{Naming, TypeId};
use crate::xml::namespaces::{self, Scope};

/// At a first element that does not fit: takes its namespace to mean that of the root with its name, and each other
/// that it declares to mean the one of the schema that it resembles. Returns whether any has changed its meaning.
pub(super) fn rebind_at_root(parts: &mut Parts<'_>, symbol: SymbolId, scope: &Scope, fast: &mut FastPath) -> bool {
    let (grammar, symbol, roots) = (parts.grammar(), parts.symbol(symbol).clone(), parts.lookup.moves(parts.state()));
    let names = &grammar.element_names;
    let namespace_of = |test: &dyn Fn(TypeId) -> bool| {
        let mut uris = roots
            .iter()
            .filter(|root| test(root.0))
            .filter_map(|root| names.namespace(grammar.ty(root.0).name.single()?));
        uris.next().filter(|first| uris.all(|other| other == *first))
    };
    let (prefix, local) = namespaces::split(&symbol.text);
    let written = scope.uri(prefix).unwrap_or_default();
    let own = namespace_of(&|ty| grammar.type_name(ty).eq_ignore_ascii_case(local))
        .or_else(|| symbol.uri.is_empty().then(|| namespace_of(&|_| true))?);
    let others = scope.visible().into_iter().filter_map(|(_, uri)| Some((names.resembling(&uri)?.to_owned(), uri)));
    let rebound = &mut parts.source.doctype_mut().rebound;
    let before = rebound.len();
    for (new, old) in own.map(|new| (new.to_owned(), written.to_owned())).into_iter().chain(others) {
        if !names.has_names_in(&old) && grammar.naming == Naming::Namespaced {
            rebound.entry(old).or_insert(new);
        }
    }
    let has_changed = rebound.len() > before;
    fast.forget_names(parts.source.symbols_mut());
    has_changed
}

/// At an element that does not fit: takes its namespace to mean the one of the schema that it resembles, if the
/// element would then belong here. The declaration is read again if it is still held, so that changing it is the one
/// edit.
pub(super) fn rebind(parts: &mut Parts<'_>, symbol: SymbolId, fast: &mut FastPath) -> Option<Step> {
    let (names, symbol) = (&parts.grammar().element_names, parts.symbol(symbol).clone());
    let rebound = &parts.source.doctype().rebound;
    let new = names.resembling(&symbol.uri).filter(|_| !rebound.contains_key(&*symbol.uri))?;
    let (prefix, local) = namespaces::split(&symbol.text);
    if !parts.lookup.alphabet(parts.state()).has(names.find(new, local)) || rebound.len() > reach::REBOUND_NAMESPACES {
        return None;
    }
    parts.source.doctype_mut().rebound.insert(symbol.uri.to_string(), new.to_owned());
    fast.forget_names(parts.source.symbols_mut());
    let (floor, stack) = (parts.raise_floor(), parts.stack());
    let declaring = (0..stack.depth()).find(|&depth| stack.scope_at(depth + 1).uri(prefix) == Some(&symbol.uri));
    Some(match declaring.filter(|&depth| stack.frames[depth].start.is_held(floor)) {
        Some(depth) => Step::Reread { depth },
        None => Step::Advanced,
    })
}
