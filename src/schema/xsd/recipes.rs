//! How the value types of a grammar were derived, which is all that a plan file needs to derive them again.

use serde::{Deserialize, Serialize};

use crate::schema::datatypes::Datatype;
use crate::schema::value::{Role, ValueType};
use crate::xml::namespaces::Scope;

/// Prefixes with their namespaces.
pub(crate) type Bindings = Vec<(String, String)>;

/// Checking a value recurses on the nesting of its type, and visits each member of a union.
const MOST_PARTS: usize = 1024;

/// One step of derivation. The numbers are those of earlier steps.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Recipe {
    Builtin(String),
    Restriction(usize, Vec<(String, String)>, Bindings),
    List(usize),
    Union(Vec<usize>),
    Only(usize, String, Bindings),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Recipes {
    pub(crate) steps: Vec<Recipe>,
    /// The step of each value type after the first, which is any text.
    pub(crate) values: Vec<usize>,
    /// IDs may stand in element content, so the machine, which sees only those in attributes, cannot judge references.
    pub(crate) defers_references: bool,
}

/// The outcome of each step so far, with the number of its parts.
#[derive(Default)]
pub(crate) struct Derived(Vec<(Datatype, usize)>);

pub(super) fn scope(bindings: &Bindings) -> Scope {
    bindings.iter().fold(Scope::default(), |scope, (prefix, uri)| scope.with(prefix, uri))
}

impl Derived {
    pub(crate) fn push(&mut self, recipe: &Recipe) -> Result<(), String> {
        let mut parts: usize = 1;
        let mut earlier = |step: &usize| -> Result<Datatype, String> {
            let (datatype, size) = self.0.get(*step).ok_or("a type has no base")?;
            parts += size;
            if parts > MOST_PARTS {
                return Err(format!("a simple type is made of more than {MOST_PARTS} others"));
            }
            Ok(datatype.clone())
        };
        let datatype = match recipe {
            Recipe::Builtin(name) => {
                Datatype::builtin(name).ok_or_else(|| format!("`xs:{name}` is not a type of XSD 1.0"))?
            }
            Recipe::Restriction(base, facets, bindings) => {
                let facets: Vec<(&str, &str)> = facets.iter().map(|facet| (&*facet.0, &*facet.1)).collect();
                earlier(base)?.restrict(&facets, &scope(bindings))?
            }
            Recipe::List(item) => Datatype::list(earlier(item)?),
            Recipe::Union(members) => Datatype::union(members.iter().map(earlier).collect::<Result<_, _>>()?),
            Recipe::Only(base, value, bindings) => earlier(base)?.only(value, &scope(bindings))?,
        };
        self.0.push((datatype, parts));
        Ok(())
    }

    pub(crate) fn value(&self, step: usize, defers_references: bool) -> Option<ValueType> {
        let value = ValueType::typed(self.0.get(step)?.0.clone());
        Some(if defers_references && value.role == Role::IdRef { value.untracked() } else { value })
    }
}
