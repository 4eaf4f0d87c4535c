//! The wrong namespaces of a document, read as the schema's.
//!
//! A repair does this before it edits any element (`repair/step/namespaces.rs`), at one edit for each declaration. So a
//! question about the price of a repair has to read names in the same way.

use crate::schema::grammar::{Grammar, TypeId};
use crate::xml::namespaces::{self, Scope};

#[derive(Default)]
pub(super) struct Rebinding {
    /// The namespaces that the root has shown to be wrong, each with the right one.
    wrong: Vec<(String, String)>,
}

/// A start tag whose namespaces are to be mended.
pub(super) struct Names<'a> {
    pub(super) element: &'a str,
    pub(super) attributes: &'a [&'a str],
    /// The root that the options ask for.
    pub(super) root: Option<&'a str>,
}

impl Rebinding {
    /// Mends the `scope` inside a start tag, and the scopes of the `open` elements where the declaration is theirs.
    /// Returns the number of declarations that are changed or added.
    pub(super) fn mend(&mut self, grammar: &Grammar, tag: &Names<'_>, scope: &mut Scope, open: &mut [Scope]) -> u64 {
        let mut edits = 0;
        let declared = || tag.attributes.iter().filter_map(|name| namespaces::declared_prefix(name));
        if open.is_empty() {
            self.wrong = wrong_at_root(grammar, tag, scope);
        }
        let (prefix, local) = namespaces::split(tag.element);
        for prefix in declared().chain([prefix]) {
            let right = self.wrong.iter().find(|pair| scope.uri(prefix) == Some(&pair.0));
            if let Some((_, right)) = right.filter(|pair| namespaces::may_bind(prefix, &pair.1)) {
                *scope = scope.with(prefix, right);
                edits += 1;
            }
        }
        let old = scope.uri(prefix).unwrap_or_default();
        if let Some(right) = resembled(grammar, old, local) {
            let declaring = if declared().any(|other| other == prefix) { &mut [] } else { open };
            for outer in declaring.iter_mut().rev().take_while(|outer| outer.uri(prefix) == Some(old)) {
                *outer = outer.with(prefix, right);
            }
            *scope = scope.with(prefix, right);
            edits += 1;
        }
        edits
    }
}

/// If the root does not fit: its namespace stands for that of the root with its name, and each other that it declares
/// for the one that it resembles.
fn wrong_at_root(grammar: &Grammar, tag: &Names<'_>, scope: &Scope) -> Vec<(String, String)> {
    let names = &grammar.element_names;
    let mut roots = grammar.patterns.firsts(grammar.start);
    roots.retain(|&ty| tag.root.is_none_or(|root| grammar.type_name(ty) == root));
    let (prefix, local) = namespaces::split(tag.element);
    let written = scope.uri(prefix).unwrap_or_default();
    if roots.iter().any(|&ty| grammar.is_named(ty, names.find(written, local))) {
        return Vec::new();
    }
    let namespace_of = |test: &dyn Fn(TypeId) -> bool| {
        let mut uris =
            roots.iter().filter(|&&ty| test(ty)).filter_map(|&ty| names.namespace(grammar.ty(ty).name.single()?));
        uris.next().filter(|first| uris.all(|other| other == *first))
    };
    let own = namespace_of(&|ty| grammar.type_name(ty).eq_ignore_ascii_case(local))
        .or_else(|| written.is_empty().then(|| namespace_of(&|_| true))?);
    let others = scope.visible().into_iter().filter_map(|(_, uri)| Some((names.resembling(&uri)?, uri)));
    let all = own.map(|right| (right, written.to_owned())).into_iter().chain(others);
    all.filter(|(_, old)| !names.has_names_in(old)).map(|(right, old)| (old, right.to_owned())).collect()
}

/// The namespace that resembles `uri` and has this name, if no wildcard takes the name as it is.
fn resembled<'g>(grammar: &'g Grammar, uri: &str, local: &str) -> Option<&'g str> {
    let names = &grammar.element_names;
    let written = Some(names.find(uri, local)).filter(|&name| names.local(name).is_none())?;
    let right = names.resembling(uri).filter(|right| names.local(names.find(right, local)).is_some())?;
    grammar.type_ids().all(|ty| !grammar.is_named(ty, written)).then_some(right)
}
