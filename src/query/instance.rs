//! What the attributes of the XML Schema instance namespace can make of an element.

use crate::schema::grammar::{Grammar, Naming, TypeId};
use crate::schema::names::NameId;
use crate::schema::pattern::PatternId;
use crate::xml::namespaces::{self, Scope};

/// What such an attribute says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Claim {
    Location,
    Type(NameId),
    /// Without a truth value if it is no boolean.
    Nil(Option<bool>),
}

impl Claim {
    pub(super) fn of(grammar: &Grammar, name: &str, value: &str, scope: &Scope) -> Option<Self> {
        let (prefix, local) = name.split_once(':')?;
        if grammar.naming == Naming::Literal || scope.uri(prefix) != Some(namespaces::INSTANCE) {
            return None;
        }
        Some(match (local, value.trim_ascii()) {
            ("schemaLocation" | "noNamespaceSchemaLocation", _) => Self::Location,
            ("type", value) => {
                let (prefix, local) = namespaces::split(value);
                Self::Type(scope.uri(prefix).map_or(NameId::FOREIGN, |uri| grammar.type_names.find(uri, local)))
            }
            ("nil", "true" | "1") => Self::Nil(Some(true)),
            ("nil", "false" | "0") => Self::Nil(Some(false)),
            ("nil", _) => Self::Nil(None),
            _ => return None,
        })
    }
}

/// One way to read an element of a declared type.
#[derive(Clone, Copy)]
pub(super) struct Guise {
    /// The type whose attributes hold.
    pub(super) ty: TypeId,
    pub(super) content: PatternId,
    /// Absent where such attributes are like any other.
    nillable: Option<bool>,
    is_variant: bool,
    is_nil: bool,
}

impl Guise {
    /// Whether the attribute may stay, unless that is for the type's own attributes to say.
    pub(super) fn allows(&self, claim: Option<Claim>) -> Option<bool> {
        let nillable = self.nillable?;
        Some(match claim? {
            Claim::Location => true,
            Claim::Type(_) => self.is_variant,
            Claim::Nil(truth) => nillable && truth == Some(self.is_nil),
        })
    }
}

/// Each claim may be honoured or dropped, but none is made up.
pub(super) fn guises(grammar: &Grammar, ty: TypeId, claims: impl Iterator<Item = Claim>) -> Vec<Guise> {
    let plain = Guise { ty, content: grammar.ty(ty).content, nillable: None, is_variant: false, is_nil: false };
    let Some(instance) = &grammar.ty(ty).instance else { return vec![plain] };
    let plain = Guise { nillable: Some(instance.nillable), ..plain };
    let mut all = if instance.is_abstract { Vec::new() } else { vec![plain] };
    let mut may_be_nil = false;
    for claim in claims {
        may_be_nil |= claim == Claim::Nil(Some(true)) && instance.nillable && !instance.is_fixed;
        if let Claim::Type(name) = claim
            && let Ok(at) = instance.variants.binary_search_by_key(&name, |variant| variant.0)
        {
            let ty = instance.variants[at].1;
            all.push(Guise { ty, content: grammar.ty(ty).content, is_variant: true, ..plain });
        }
    }
    for at in 0..if may_be_nil { all.len() } else { 0 } {
        all.push(Guise { content: PatternId::EMPTY, is_nil: true, ..all[at] });
    }
    all
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::schema::datatypes::Datatype;
    use crate::schema::grammar::Instance;
    use crate::schema::names::NameClass;
    use crate::schema::value::ValueType;

    /// `r` holds one nillable `n`, which is an integer, or a boolean by `xsi:type`.
    pub(in crate::query) fn grammar() -> Grammar {
        let mut grammar = Grammar::new(Naming::Namespaced);
        let [r, n, flag] = ["r", "n", "n"].map(|name| {
            let name = grammar.element_names.intern("urn:t", name);
            grammar.add_type(NameClass::One(name))
        });
        for (ty, name) in [(n, "int"), (flag, "boolean")] {
            let value = grammar.add_value(ValueType::typed(Datatype::builtin(name).unwrap()));
            grammar.types[ty.index()].content = grammar.patterns.value(value, false);
        }
        let variants = [(grammar.type_names.intern("urn:t", "flag"), flag)].into();
        grammar.types[n.index()].instance =
            Some(Box::new(Instance { variants, nillable: true, ..Instance::default() }));
        grammar.types[r.index()].content = grammar.patterns.element(n);
        grammar.start = grammar.patterns.element(r);
        grammar
    }

    /// Each with its distance from the grammar.
    pub(in crate::query) fn documents() -> impl Iterator<Item = (String, u64)> {
        let cases = [
            ("<t:n> &#49;<![CDATA[2]]>\n</t:n>", 0),
            ("<n xmlns='urn:t' i:type='flag'>true</n>", 0),
            ("<t:n i:nil='true' i:schemaLocation='a b'/>", 0),
            ("<t:n>true</t:n>", 1),
            ("<t:n/>", 1),
            ("<n>1</n>", 1),
            ("<t:n i:nil='true'>1</t:n>", 1),
            ("<t:n i:type='t:other'>x</t:n>", 2),
        ];
        let root = format!("<t:r xmlns:t='urn:t' xmlns:i='{}'>", namespaces::INSTANCE);
        cases.into_iter().map(move |(inside, distance)| (format!("{root}{inside}</t:r>"), distance))
    }
}
