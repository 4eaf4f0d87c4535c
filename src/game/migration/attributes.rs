//! What becomes of the attributes of one element.

use super::Schemas;
use super::content::{Directive, Fate};
use super::model::{Kind, KindId, Model};
use super::values::{self, Fit};
use crate::game::transducer::AttributeAction;
use crate::schema::grammar::Naming;
use crate::schema::kinship::{Kinship, is_typo, kinship};
use crate::schema::value::ValueType;
use crate::xml::namespaces::{self, XML};

/// An attribute that some type of a kind declares by name.
#[derive(Clone, Debug)]
pub(super) struct Attribute<'a> {
    /// For a DTD, that which its prefix customarily stands for.
    pub(super) namespace: String,
    pub(super) local: &'a str,
    /// The name with the prefix that it is likely to have.
    pub(super) written: String,
    pub(super) values: Vec<&'a ValueType>,
    /// Every type requires it.
    pub(super) is_required: bool,
    /// A value that is dropped would give way to a default.
    pub(super) has_default: bool,
    /// The value that it has whether it is written or not.
    pub(super) fixed: Option<&'a str>,
}

impl Attribute<'_> {
    fn is(&self, other: &Self) -> bool {
        self.local == other.local && (self.namespace == other.namespace || self.written == other.written)
    }
}

impl Model {
    pub(super) fn attributes(&self, kind: KindId) -> Vec<Attribute<'_>> {
        self.attributes_of(&self.kinds[kind])
    }

    /// Namespace declarations are none.
    pub(super) fn attributes_of(&self, kind: &Kind) -> Vec<Attribute<'_>> {
        let (grammar, names) = (&*self.grammar, &self.grammar.attribute_names);
        let (mut ids, mut all): (Vec<_>, Vec<Attribute<'_>>) = (Vec::new(), Vec::new());
        for usage in kind.types.iter().flat_map(|&ty| &grammar.ty(ty).attributes) {
            let Some((id, name)) = usage.name.single().and_then(|id| Some((id, names.local(id)?))) else { continue };
            let value = grammar.value(usage.value);
            if let Some(known) = ids.iter().position(|known| *known == id) {
                let known = &mut all[known];
                known.values.extend((!known.values.contains(&value)).then_some(value));
                known.fixed.take_if(|_| known.values.len() > 1);
                continue;
            } else if namespaces::declared_prefix(name).is_some() {
                continue;
            }
            let (prefix, local) = namespaces::split(name);
            let (namespace, written) = match (grammar.naming, names.namespace(id).unwrap_or_default()) {
                (Naming::Literal, _) if prefix == "xml" => (XML.to_owned(), name.to_owned()),
                (Naming::Literal, _) if !prefix.is_empty() => (namespaces::customary(prefix, None), name.to_owned()),
                (_, "") => (String::new(), name.to_owned()),
                (_, uri) => {
                    (uri.to_owned(), namespaces::join(namespaces::customary_prefix(uri).unwrap_or("ns"), local))
                }
            };
            let requires = |&ty| grammar.ty(ty).attributes.iter().any(|one| one.required && one.name == usage.name);
            let is_required = kind.types.iter().all(requires);
            let fixed = value.only_value().filter(|_| usage.default.is_some() || is_required);
            ids.push(id);
            all.push(Attribute {
                namespace,
                local,
                written,
                values: vec![value],
                is_required,
                has_default: usage.default.is_some(),
                fixed,
            });
        }
        all
    }

    /// Whether a wildcard takes the attribute.
    fn takes_any(&self, kind: &Kind, attribute: &Attribute<'_>) -> bool {
        let names = &self.grammar.attribute_names;
        let id = names.find(&attribute.namespace, attribute.local);
        let mut uses = kind.types.iter().flat_map(|&ty| &self.grammar.ty(ty).attributes);
        uses.any(|usage| usage.name.single().is_none() && usage.name.contains(names, id))
    }
}

/// An attribute of the source, and what becomes of it.
pub(super) struct Outcome<'a> {
    pub(super) old: Attribute<'a>,
    /// What it is in the target, unless it is gone or a wildcard takes it.
    pub(super) new: Option<Attribute<'a>>,
    pub(super) is_kept: bool,
    /// Absent where it is kept, or left to the window.
    pub(super) action: Option<AttributeAction>,
}

/// The attributes of two elements, compared.
pub(super) struct Attributes<'a> {
    pub(super) outcomes: Vec<Outcome<'a>>,
    /// Those of the target that nothing of the source becomes.
    pub(super) unused: Vec<Attribute<'a>>,
}

impl<'a> Attributes<'a> {
    pub(super) fn new(schemas: &'a Schemas, from: KindId, to: KindId, directives: &[Directive]) -> Self {
        let (ours, theirs) = (schemas.source.attributes(from), schemas.target.attributes(to));
        let kind = &schemas.target.kinds[to];
        let unused = theirs.iter().filter(|new| !ours.iter().any(|old| old.is(new))).cloned().collect();
        let outcome = |old: Attribute<'a>| {
            let new = theirs.iter().find(|new| new.is(&old)).cloned();
            let is_changed =
                new.as_ref().is_some_and(|new| new.fixed.is_some() && old.fixed.is_some() && new.fixed != old.fixed);
            let is_kept = new.is_some() || schemas.target.takes_any(kind, &old);
            Outcome { old, new, is_kept, action: is_changed.then_some(AttributeAction::Fix) }
        };
        let mut attributes = Self { outcomes: ours.into_iter().map(outcome).collect(), unused };
        let left: Vec<usize> = (0..attributes.outcomes.len()).filter(|&at| !attributes.outcomes[at].is_kept).collect();
        for &at in &left {
            let old = &attributes.outcomes[at].old;
            let requested = schemas.requested_attribute(&old.written).and_then(|name| find(&theirs, name));
            if let Some((new, is_guess)) =
                requested.map(|new| (new, false)).or_else(|| attributes.successor(old, &left))
            {
                let new = new.clone();
                attributes.unused.retain(|other| !other.is(&new));
                let action = Some(AttributeAction::Rename { new: new.written.clone(), is_guess });
                (attributes.outcomes[at].new, attributes.outcomes[at].action) = (Some(new), action);
                continue;
            }
            let is_namesake = |name: &str| kinship(old.local, name) == Some(Kinship::Same);
            let child = kind.named().find(|child| is_namesake(schemas.alphabet.word(child.label)));
            let is_near = |new: &Attribute<'_>| is_namesake(new.local) || is_typo(old.local, new.local);
            attributes.outcomes[at].action = match child {
                Some(child) => {
                    let is_free = directives.iter().all(|one| one.fate != Fate::Written || one.name != child.label);
                    let is_value = schemas.target.kinds[child.kind].has_text;
                    (is_free && is_value).then_some(AttributeAction::ToChild(child.label))
                }
                None => (!theirs.iter().any(is_near)).then_some(AttributeAction::Drop),
            };
        }
        attributes
    }

    /// The new attribute that took the place of `old`, and whether that is a guess. Attributes have no order, so it takes
    /// a kindred name, or that each is the only one and cannot be absent.
    fn successor(&self, old: &Attribute<'_>, left: &[usize]) -> Option<(&Attribute<'a>, bool)> {
        let rank = |old: &Attribute<'_>, new: &Attribute<'_>| {
            let kinship = kinship(old.local, new.local);
            let is_needed = old.is_required && new.is_required;
            let is_likely = kinship == Some(Kinship::Same)
                || is_needed
                || (kinship == Some(Kinship::Close) && left.len() == 1 && self.unused.len() == 1);
            let fits = || values::fit(&old.values, &new.values) != Fit::Disjoint;
            (is_likely && fits()).then_some((kinship.is_none(), kinship))
        };
        let (best, new) = self.unused.iter().filter_map(|new| Some((rank(old, new)?, new))).min_by_key(|one| one.0)?;
        let others = self.unused.iter().map(|other| rank(old, other));
        let rivals = others.chain(left.iter().map(|&at| rank(&self.outcomes[at].old, new))).flatten();

        let is_namesake = best.1 == Some(Kinship::Same) && (new.namespace == old.namespace || new.namespace == XML);
        let is_sure = is_namesake || (best.1.is_some_and(|kinship| kinship <= Kinship::Close) && new.is_required);
        // The pair itself is counted from both sides.
        (rivals.filter(|rival| *rival <= best).count() == 2).then_some((new, !is_sure))
    }
}

/// The attribute that a user means by a name, which may have a prefix.
fn find<'a, 'b>(attributes: &'b [Attribute<'a>], name: &str) -> Option<&'b Attribute<'a>> {
    let (prefix, local) = namespaces::split(name);
    let namesakes = || attributes.iter().filter(|one| one.local == local);
    let alike = || namesakes().find(|one| prefix.is_empty() || !one.namespace.is_empty());
    namesakes().find(|one| one.written == name).or_else(alike)
}
