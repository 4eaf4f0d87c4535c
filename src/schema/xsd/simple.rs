//! Simple types and attributes.

use xsdkit::datatypes::{Builtin, FacetSet, Variety, WhiteSpace};
use xsdkit::model::ProcessContents;
use xsdkit::{AttributeDecl, AttributeUseKind, SimpleType, Span, ValueConstraint};

use super::lower::{Definition, Lowering, at};
use super::recipes::Recipe;
use crate::schema::grammar::AttributeUse;
use crate::schema::names::NameClass;
use crate::schema::value::{Role, ValueId};
use crate::xml::namespaces::{INSTANCE, XML};

fn facets(set: &FacetSet) -> Vec<(String, String)> {
    let space = |space: WhiteSpace| match space {
        WhiteSpace::Preserve => "preserve".to_owned(),
        WhiteSpace::Replace => "replace".to_owned(),
        WhiteSpace::Collapse => "collapse".to_owned(),
    };
    let single = [
        ("whiteSpace", set.white_space.map(space)),
        ("length", set.length.map(|count| count.to_string())),
        ("minLength", set.min_length.map(|count| count.to_string())),
        ("maxLength", set.max_length.map(|count| count.to_string())),
        ("totalDigits", set.total_digits.map(|count| count.to_string())),
        ("fractionDigits", set.fraction_digits.map(|count| count.to_string())),
        ("minInclusive", set.min_inclusive.clone()),
        ("minExclusive", set.min_exclusive.clone()),
        ("maxInclusive", set.max_inclusive.clone()),
        ("maxExclusive", set.max_exclusive.clone()),
    ];
    let patterns = set.patterns.iter().flatten().map(|value| ("pattern", Some(value.clone())));
    let choices = set.enumeration.iter().flatten().map(|value| ("enumeration", Some(value.clone())));
    let all = single.into_iter().chain(patterns).chain(choices);
    all.filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

impl Lowering<'_> {
    pub(super) fn step(&mut self, recipe: Recipe) -> Result<usize, String> {
        if let Some(&known) = self.steps.get(&recipe) {
            return Ok(known);
        }
        self.derived.push(&recipe)?;
        self.steps.insert(recipe.clone(), self.recipes.steps.len());
        self.recipes.steps.push(recipe);
        Ok(self.recipes.steps.len() - 1)
    }

    /// The last step in the derivation of a simple type.
    pub(super) fn simple(&mut self, id: Definition) -> Result<usize, String> {
        if let Some(&known) = self.simples.get(&id) {
            return Ok(known);
        }
        let step = match self.schemas[id].as_simple() {
            Some(ty) => self.nested(&ty.span, |this| this.derive(ty))?,
            None => self.step(Recipe::Builtin("anySimpleType".to_owned()))?,
        };
        self.simples.insert(id, step);
        Ok(step)
    }

    fn derive(&mut self, ty: &SimpleType) -> Result<usize, String> {
        let is_first = self.schemas.as_builtin(ty.base) == Some(Builtin::AnySimpleType);
        let recipe = match (ty.builtin, ty.variety, ty.item_type) {
            (Some(builtin), ..) => Recipe::Builtin(builtin.local_name().to_owned()),
            (_, Variety::List, Some(item)) if is_first => Recipe::List(self.simple(item)?),
            (_, Variety::Union, _) if is_first => {
                Recipe::Union(ty.member_types.iter().map(|&member| self.simple(member)).collect::<Result<_, _>>()?)
            }
            _ => {
                let (base, facets) = (self.simple(ty.base)?, facets(&ty.facets));
                if facets.is_empty() {
                    return Ok(base);
                }
                let bound = ty.facets.namespaces.iter().cloned();
                Recipe::Restriction(base, facets, bound.map(|pair| (pair.0.unwrap_or_default(), pair.1)).collect())
            }
        };
        self.step(recipe).map_err(|fault| at(&ty.span, &fault))
    }

    pub(super) fn role(&self, step: usize) -> Role {
        self.derived.value(step, false).map_or(Role::Plain, |value| value.role)
    }

    /// The value type of a step, narrowed to the fixed value if there is one.
    pub(super) fn value(
        &mut self,
        mut step: usize,
        constraint: Option<&ValueConstraint>,
        span: &Span,
    ) -> Result<ValueId, String> {
        if let Some(ValueConstraint::Fixed(value)) = constraint {
            let only = Recipe::Only(step, value.clone(), self.documents.at_fixed(span, value));
            step = self.step(only).map_err(|fault| at(span, &fault))?;
        }
        // These take any text, but their white space matters when keys are compared.
        let is_free = !self.has_constraints
            && matches!(&self.recipes.steps[step], Recipe::Builtin(name) if name == "normalizedString" || name == "token");
        Ok(if is_free { ValueId::TEXT } else { self.typed(step) })
    }

    fn typed(&mut self, step: usize) -> ValueId {
        if let Some(&known) = self.values.get(&step) {
            return known;
        }
        let value = self.derived.value(step, self.recipes.defers_references).unwrap_or_default();
        let id = self.grammar.add_value(value);
        if id.index() > self.recipes.values.len() {
            self.recipes.values.push(step);
        }
        if self.role(step) == Role::IdRef {
            self.identity.references.push(id);
        }
        self.values.insert(step, id);
        id
    }

    fn attribute(
        &mut self,
        declaration: &AttributeDecl,
        constraint: Option<&ValueConstraint>,
        required: bool,
    ) -> Result<AttributeUse, String> {
        let constraint = constraint.or(declaration.value_constraint.as_ref());
        let (namespace, local) = self.parts(declaration.name);
        let mut step = self.simple(declaration.type_id)?;
        // The declaration that xsdkit has built in lacks the empty value, which XML 1.0 allows.
        if local == "lang" && declaration.span.uri == XML {
            let string = self.step(Recipe::Builtin("string".to_owned()))?;
            let empty = self.step(Recipe::Only(string, String::new(), Vec::new()))?;
            step = self.step(Recipe::Union(vec![step, empty]))?;
        }
        Ok(AttributeUse {
            name: NameClass::One(self.grammar.attribute_names.intern(namespace, local)),
            value: self.value(step, constraint, &declaration.span)?,
            required,
            default: constraint.map(|constraint| constraint.value().into()),
        })
    }

    /// The declared attributes of a type, and after them what its wildcard admits.
    pub(super) fn attributes(&mut self, id: Definition) -> Result<Vec<AttributeUse>, String> {
        let schemas = self.schemas;
        let mut uses: Vec<AttributeUse> = Vec::new();
        for usage in schemas.attribute_uses(id).iter().filter(|usage| usage.kind != AttributeUseKind::Prohibited) {
            let declaration = &schemas[usage.attribute];
            if schemas.namespace_of(declaration.name) != Some(INSTANCE) {
                uses.push(self.attribute(declaration, usage.value_constraint.as_ref(), usage.is_required())?);
            }
        }
        let Some(wildcard) = schemas[id].as_complex().and_then(|ty| ty.attribute_wildcard.as_ref()) else {
            return Ok(uses);
        };
        if wildcard.process_contents != ProcessContents::Skip {
            let declared = uses.len();
            for global in self.global_attributes.clone().iter().map(|&global| &schemas[global]) {
                if wildcard.namespace.admits(global.name.ns) && schemas.namespace_of(global.name) != Some(INSTANCE) {
                    let usage = AttributeUse { default: None, ..self.attribute(global, None, false)? };
                    uses.extend(uses[..declared].iter().all(|other| other.name != usage.name).then_some(usage));
                }
            }
        }
        if wildcard.process_contents != ProcessContents::Strict {
            let name = super::content::class(schemas, &mut self.grammar.attribute_names, &wildcard.namespace);
            uses.push(AttributeUse { name, value: ValueId::TEXT, required: false, default: None });
        }
        Ok(uses)
    }
}
