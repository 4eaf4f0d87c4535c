//! Datatype libraries, and the value types of the terms that match one string.

use rustc_hash::FxHashMap;

use super::syntax::{Class, Operator, TypeName, XSD_TYPES};
use super::terms::{Simple, Term, TermId, holds};
use crate::schema::datatypes::{Datatype, TokenPattern};
use crate::schema::grammar::Grammar;
use crate::schema::names::NameId;
use crate::schema::value::{Role, ValueType};
use crate::sort;
use crate::xml::namespaces::Scope;

const COMPATIBILITY: &str = "http://relaxng.org/ns/compatibility/datatypes/1.0";

fn named(name: &TypeName) -> Result<Datatype, String> {
    let is_there = match name.library.as_str() {
        "" => matches!(name.local.as_str(), "string" | "token"),
        COMPATIBILITY => matches!(name.local.as_str(), "ID" | "IDREF" | "IDREFS"),
        XSD_TYPES => true,
        other => return Err(format!("the datatype library {other} is not supported")),
    };
    let library = if name.library.is_empty() { "the built-in library" } else { &name.library };
    Datatype::builtin(&name.local).filter(|_| is_there).ok_or_else(|| format!("{library} has no type `{}`", name.local))
}

pub(super) fn restricted(name: &TypeName, params: &[(String, String)]) -> Result<Datatype, String> {
    let mut datatype = named(name)?;
    let mut facets: Vec<(&str, &str)> = Vec::new();
    for (key, value) in params {
        if name.library != XSD_TYPES || matches!(key.as_str(), "enumeration" | "whiteSpace") {
            return Err(format!("the type `{}` has no parameter `{key}`", name.local));
        }
        // A value must match every pattern, where the patterns of one step would be alternatives.
        if key == "pattern" {
            datatype = datatype.restrict(&[("pattern", value.as_str())], &name.scope)?;
        } else {
            facets.push((key, value));
        }
    }
    if facets.is_empty() { Ok(datatype) } else { datatype.restrict(&facets, &name.scope) }
}

pub(super) fn only(name: &TypeName, value: &str) -> Result<Datatype, String> {
    named(name)?.only(value, &name.scope)
}

/// Whether every string matches the term.
pub(super) fn is_free(simple: &Simple, id: TermId) -> bool {
    simple.alternatives(id).into_iter().any(|part| match *simple.term(part) {
        Term::Data(index, TermId::NOT_ALLOWED) => {
            ["string", "token"].iter().any(|name| Datatype::builtin(name).as_ref() == Some(&simple.datatypes[index]))
        }
        _ => simple.holds(part, holds::TEXT),
    })
}

fn datatypes(simple: &Simple, id: TermId) -> Vec<Datatype> {
    let one = |part: TermId| -> Option<Datatype> {
        match *simple.term(part) {
            Term::Data(index, TermId::NOT_ALLOWED) => Some(simple.datatypes[index].clone()),
            Term::Data(index, except) => Some(simple.datatypes[index].clone().except(datatypes(simple, except))),
            Term::List(body) => Some(Datatype::sequence(tokens(simple, body))),
            // `empty` also matches white space.
            _ => Datatype::builtin("token")?.only("", &Scope::default()).ok(),
        }
    };
    simple.alternatives(id).into_iter().filter_map(one).collect()
}

fn datatype(simple: &Simple, id: TermId) -> Datatype {
    let mut members = datatypes(simple, id);
    if members.len() == 1 { members.remove(0) } else { Datatype::union(members) }
}

fn tokens(simple: &Simple, id: TermId) -> TokenPattern {
    let all = |parts: &[TermId]| -> Vec<TokenPattern> { parts.iter().map(|&part| tokens(simple, part)).collect() };
    match simple.term(id) {
        Term::Empty => TokenPattern::Empty,
        Term::Join(Operator::Choice, parts) => TokenPattern::Choice(all(parts)),
        Term::Join(_, parts) => TokenPattern::Group(all(parts)),
        Term::OneOrMore(body) => TokenPattern::OneOrMore(tokens(simple, *body).into()),
        _ => TokenPattern::Item(datatype(simple, id)),
    }
}

/// The type of the strings that match a term. It defines and refers to IDs only if it is `tracked`.
pub(super) fn value_type(simple: &Simple, id: TermId, tracked: bool) -> ValueType {
    if is_free(simple, id) {
        return ValueType::default();
    }
    let mut value = ValueType::typed(datatype(simple, id)).untracked();
    let roles: Vec<Role> = simple.alternatives(id).into_iter().map(|part| role(simple, part)).collect();
    if let Some(&first) = roles.first().filter(|&first| tracked && roles.iter().all(|role| role == first)) {
        value.role = first;
    }
    value
}

fn role(simple: &Simple, id: TermId) -> Role {
    match *simple.term(id) {
        Term::Data(index, _) => ValueType::typed(simple.datatypes[index].clone()).role,
        _ => Role::Plain,
    }
}

/// Whether the names of an element and an attribute alone tell if the value is an ID or a reference, as RELAX NG DTD
/// Compatibility requires. If not, no ID is tracked, since a reference could then be to one that was missed.
pub(super) fn ids_are_compatible(simple: &Simple, reachable: &[TermId], grammar: &mut Grammar) -> bool {
    let id_role = |id: TermId| Some(role(simple, id)).filter(|role| matches!(role, Role::Id | Role::IdRef));
    let is_id = |id: &TermId| -> bool { id_role(*id).is_some() };
    if !reachable.iter().any(is_id) {
        return true;
    }
    let mut uses: Vec<(&Class, &Class, Option<Role>)> = Vec::new();
    for &id in reachable {
        match simple.term(id) {
            Term::Element(index) if !is_id(&simple.elements[*index].content) => {
                for inner in simple.within(simple.elements[*index].content, false) {
                    if let Term::Attribute(class, value) = simple.term(inner) {
                        uses.push((&simple.elements[*index].class, class, id_role(*value)));
                    }
                }
            }
            Term::Element(_) => return false,
            Term::Attribute(..) => {}
            term if term.parts().iter().any(is_id) => return false,
            _ => {}
        }
    }
    sort::by_key(&mut uses, |usage| usage.2.is_none());
    let mut roles: FxHashMap<NameId, FxHashMap<NameId, Role>> = FxHashMap::default();
    uses.into_iter().all(|(element, attribute, role)| {
        let owners = element.letters(&mut grammar.element_names);
        let names = attribute.letters(&mut grammar.attribute_names);
        match (role, element, attribute) {
            (Some(role), Class::Name(..), Class::Name(..)) => {
                *roles.entry(owners[0]).or_default().entry(names[0]).or_insert(role) == role
            }
            (Some(_), ..) => false,
            (None, ..) => {
                owners.iter().filter_map(|owner| roles.get(owner)).flatten().all(|known| !names.contains(known.0))
            }
        }
    })
}
