//! The part of a start tag's plan that concerns namespaces.

use std::sync::Arc;

use super::{AttributePlan, Obstacle, TagContext, Verdict, mark_repeats};
use crate::edit::fault::{Fault, Objection};
use crate::repair::document::symbols::Symbol;
use crate::schema::grammar::{ElementType, Naming, TypeId};
use crate::xml::namespaces::{self, Scope};

fn declaration<'a>(prefix: &str, uri: &str) -> AttributePlan<'a> {
    let name = if prefix.is_empty() { "xmlns".to_owned() } else { format!("xmlns:{prefix}") };
    AttributePlan::added(name.into(), uri.to_owned(), Verdict::Filled(Objection::Unbound), None)
}

fn is_prefixed(attribute: &AttributePlan<'_>) -> bool {
    attribute.name.contains(':') && !attribute.name.starts_with("xmlns:")
}

impl<'a> TagContext<'a> {
    /// Makes the tag of `element` conform to Namespaces in XML, with the bindings that are `meant` where the schema
    /// has namespaces. Returns the scope inside it.
    pub(crate) fn bind(
        &self,
        element: &str,
        ty: &ElementType,
        (outer, meant): (&Scope, &Scope),
        attributes: &mut Vec<AttributePlan<'a>>,
    ) -> Result<Scope, Obstacle> {
        let is_literal = self.grammar.naming == Naming::Literal;
        let mut scope = outer.clone();
        for (prefix, uri) in self.doctype.namespace_defaults.get(element).into_iter().flatten().filter(|_| is_literal) {
            scope = scope.with(prefix, uri);
        }
        for attribute in attributes.iter_mut().rev().filter(|attribute| attribute.stays()) {
            let Some(prefix) = namespaces::declared_prefix(&attribute.name) else { continue };
            let tokenized = self.doctype.own.as_ref().is_some_and(|dtd| dtd.is_tokenized(element, &attribute.name));
            let uri = if tokenized { attribute.value.trim_matches(' ') } else { &attribute.value };
            let right = meant.uri(prefix).filter(|_| !is_literal).unwrap_or(uri);
            if !namespaces::may_bind(prefix, uri) {
                attribute.verdict = Verdict::Dropped(Objection::BadBinding);
                continue;
            }
            let mended = (!namespaces::is_uri(right)).then(|| self.as_uri(right, ty, attribute.usage, &scope));
            let inner = scope.with(prefix, right);
            if let Some(mended) = mended {
                let fault = || Fault::attribute(element, &attribute.name, right, &Objection::NoUri);
                let mended = mended.ok_or_else(|| Obstacle::new(fault()))?;
                (attribute.value, attribute.verdict) = (mended.into(), Verdict::Respelled(Objection::NoUri));
            } else if right != uri {
                (attribute.value, attribute.verdict) =
                    (right.to_owned().into(), Verdict::Respelled(Objection::Namespace(right.into())));
            }
            scope = inner;
        }
        let mut added: Vec<AttributePlan<'a>> = Vec::new();
        if !is_literal && scope.fingerprint() != meant.fingerprint() {
            let default = (String::new(), meant.uri("").unwrap_or_default().to_owned());
            for (prefix, uri) in [default].into_iter().chain(meant.visible()) {
                if scope.uri(&prefix) != Some(&uri) {
                    if !namespaces::is_uri(&uri) {
                        return Err(Obstacle::new(Fault::attribute(element, "xmlns", &uri, &Objection::NoUri)));
                    }
                    scope = scope.with(&prefix, &uri);
                    added.push(declaration(&prefix, &uri));
                }
            }
        }
        if !self.declare(element, ty, &mut scope, &mut added) {
            return Err(Obstacle::new(Fault::UndeclarablePrefix(element.into())));
        }
        for attribute in attributes.iter_mut().filter(|attribute| attribute.stays() && is_prefixed(attribute)) {
            if !self.declare(&attribute.name, ty, &mut scope, &mut added) {
                attribute.verdict = Verdict::Dropped(Objection::Unbound);
            }
        }
        mark_repeats(attributes, |attribute| {
            let (prefix, local) = is_prefixed(attribute).then(|| namespaces::split(&attribute.name))?;
            Some((scope.uri(prefix)?, local.to_owned()))
        });
        let lost = |attribute: &&AttributePlan<'_>| {
            let is_covered = || attributes.iter().any(|other| other.stays() && other.usage == attribute.usage);
            !attribute.stays() && attribute.usage.is_some_and(|at| ty.attributes[at].required) && !is_covered()
        };
        if let Some(AttributePlan { name, value, verdict: Verdict::Dropped(objection), .. }) =
            attributes.iter().find(lost)
        {
            return Err(Obstacle::new(Fault::attribute(element, name, value, objection)));
        }
        attributes.extend(added);
        Ok(scope)
    }

    /// The URI to write for a namespace name that is none. The element has been matched under the name as it stands, so
    /// neither may mean anything to the schema or the scope.
    fn as_uri(&self, name: &str, ty: &ElementType, usage: Option<usize>, scope: &Scope) -> Option<String> {
        self.trace.spoil();
        let uri = namespaces::escaped(name).filter(|uri| namespaces::may_bind("any", uri) && !scope.binds(uri))?;
        let is_known =
            |uri: &str| self.grammar.element_names.has_names_in(uri) || self.grammar.attribute_names.has_names_in(uri);
        let suits = usage.is_none_or(|usage| self.grammar.value(ty.attributes[usage].value).accepts(&uri));
        (suits && !is_known(name) && !is_known(&uri)).then_some(uri)
    }

    /// Declares the prefix of a name if it has no binding. A DTD has to allow that attribute.
    fn declare(&self, name: &str, ty: &ElementType, scope: &mut Scope, added: &mut Vec<AttributePlan<'a>>) -> bool {
        let prefix = namespaces::split(name).0;
        if scope.uri(prefix).is_some() {
            return true;
        }
        let Some(usage) = self.usage(ty, &format!("xmlns:{prefix}"), scope).map(|index| &ty.attributes[index]) else {
            return false;
        };
        let uri = usage.default.as_deref().map_or_else(|| namespaces::customary(prefix, None), str::to_owned);
        let usable = namespaces::may_bind(prefix, &uri)
            && namespaces::is_uri(&uri)
            && self.grammar.value(usage.value).accepts(&uri);
        if usable {
            *scope = scope.with(prefix, &uri);
            added.push(declaration(prefix, &uri));
        }
        usable
    }
}

impl TagContext<'_> {
    /// How an element of a type is called in the output, and the bindings that this takes.
    pub(crate) fn qualify(&self, ty: TypeId, written: Option<&Symbol>, meant: &Scope) -> (Arc<str>, Scope) {
        if let Some(symbol) = written.filter(|symbol| self.grammar.is_named(ty, symbol.element)) {
            return (symbol.text.clone(), meant.clone());
        }
        let local = self.grammar.type_name(ty);
        if self.grammar.naming == Naming::Literal {
            return (local.into(), meant.clone());
        }
        let uri = self
            .grammar
            .ty(ty)
            .name
            .single()
            .and_then(|name| self.grammar.element_names.namespace(name))
            .unwrap_or_default();
        let own = written.map(|symbol| namespaces::split(&symbol.text).0);
        let prefix = match [own, Some("")].into_iter().flatten().find(|prefix| meant.uri(prefix) == Some(uri)) {
            Some(prefix) => prefix.to_owned(),
            None if uri.is_empty() || (meant.len() == 0 && written.is_none()) => String::new(),
            None => meant.prefix_for(uri),
        };
        (namespaces::join(&prefix, local).into(), meant.with(&prefix, uri))
    }
}
