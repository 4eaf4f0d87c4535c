//! What the name of a tag means where namespaces count.

use super::TokenSource;
use crate::repair::document::stack::Stack;
use crate::repair::document::symbols::SymbolId;
use crate::schema::grammar::{Grammar, Naming};
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::{Kind, Token, mended};

impl TokenSource {
    /// The name of a start tag, and the bindings that are meant to hold inside it: those that it declares, with the
    /// namespaces that have turned out to be wrong replaced, and one for each prefix that lacks any. Under a DTD,
    /// names are what they look like.
    pub(crate) fn resolve(&mut self, token: &Token, grammar: &Grammar, outer: &Scope) -> (SymbolId, Scope) {
        let text = |range: &std::ops::Range<usize>| {
            mended(self.window.get(range.clone()), range.start, self.scanner.fixes_of(token))
        };
        let (name, mut scope) = (text(&token.name), outer.clone());
        if grammar.naming == Naming::Literal {
            return (self.symbols.intern(&name, "", grammar), scope);
        }
        let meant = |prefix: &str, uri: &str| -> Option<&str> {
            self.doctype.rebound.get(uri).map(String::as_str).filter(|new| namespaces::may_bind(prefix, new))
        };
        let attributes = self.scanner.attributes_of(token);
        for attribute in
            attributes.iter().rev().filter(|attribute| self.window.get(attribute.name.clone()).starts_with(b"xmlns"))
        {
            let (declaration, uri) =
                (text(&attribute.name), self.doctype.entities.attribute_value(&text(&attribute.value)));
            if let Some(prefix) =
                namespaces::declared_prefix(&declaration).filter(|prefix| namespaces::may_bind(prefix, &uri))
            {
                scope = scope.with(prefix, meant(prefix, &uri).unwrap_or(&uri));
            }
        }
        let prefixed = attributes.iter().filter(|attribute| self.window.get(attribute.name.clone()).contains(&b':'));
        for (used, names) in [(name.clone(), &grammar.element_names)]
            .into_iter()
            .chain(prefixed.map(|attribute| (text(&attribute.name), &grammar.attribute_names)))
        {
            let (prefix, local) = namespaces::split(&used);
            let uri = match scope.uri(prefix) {
                _ if prefix == "xmlns" && used != name => None,
                Some(uri) => meant(prefix, uri).map(str::to_owned),
                None => Some(namespaces::customary(prefix, names.only_namespace_of(local))),
            };
            scope = uri
                .filter(|uri| namespaces::may_bind(prefix, uri))
                .map_or(scope.clone(), |uri| scope.with(prefix, &uri));
        }
        (self.symbols.intern(&name, scope.uri(namespaces::split(&name).0).unwrap_or_default(), grammar), scope)
    }

    /// The symbol for a name in a scope.
    pub(crate) fn intern(&mut self, name: &str, grammar: &Grammar, scope: &Scope) -> SymbolId {
        let uri = (grammar.naming == Naming::Namespaced).then(|| scope.uri(namespaces::split(name).0)).flatten();
        self.symbols.intern(name, uri.unwrap_or_default(), grammar)
    }

    /// The name of an end tag: that of the first of the `open` elements which is written like it, if there is one.
    pub(crate) fn closing(
        &mut self,
        token: &Token,
        grammar: &Grammar,
        scope: &Scope,
        mut open: impl Iterator<Item = SymbolId>,
    ) -> SymbolId {
        let name = mended(self.window.get(token.name.clone()), token.name.start, self.scanner.fixes_of(token));
        open.find(|&symbol| self.symbols.text(symbol) == name).unwrap_or_else(|| {
            let name = name.into_owned();
            let uri = (grammar.naming == Naming::Namespaced).then(|| scope.uri(namespaces::split(&name).0)).flatten();
            self.symbols.intern(&name, uri.unwrap_or_default(), grammar)
        })
    }

    /// The name of any tag at the top of a stack.
    pub(crate) fn name(&mut self, token: &Token, grammar: &Grammar, stack: &Stack) -> SymbolId {
        match token.kind {
            Kind::End => self.closing(token, grammar, &stack.scope, stack.names(stack.depth())),
            _ => self.resolve(token, grammar, &stack.scope).0,
        }
    }
}
