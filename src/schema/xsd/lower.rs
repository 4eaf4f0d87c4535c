//! Element declarations to element types.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use xsdkit::{AttributeId, DerivationSet, ElementId, IdcKind, ParticleId, QName, Schemas, Span, ValueConstraint};

use super::content::Content;
use super::derivation::{Hierarchy, declared_type};
use super::documents::Documents;
use super::recipes::{self, Derived, Recipe, Recipes};
use super::xpath;
use crate::schema::grammar::{Filler, Grammar, Instance, Naming, TypeId};
use crate::schema::identity::{Constraint, Demand, Identity, Particulars, Path};
use crate::schema::names::{NameClass, NameId};
use crate::schema::pattern::PatternId;
use crate::schema::value::{Role, ValueId};
use crate::sort;

/// A type of the schema, as opposed to an element type of the grammar.
pub(super) type Definition = xsdkit::TypeId;

type Variants = Arc<[(NameId, TypeId)]>;

/// A type with a value constraint, as whether it is fixed and its text.
type Constrained<'a> = (Definition, Option<(bool, &'a str)>);

/// Whether extension and restriction are blocked.
type Blocks = (bool, bool);

/// How deep groups and derivations may nest, since lowering and derivatives recurse on that.
const MOST_DEPTH: usize = 256;

/// An element type whose attributes and content are still to be set. Types refer to each other, hence the queue.
pub(super) enum Job {
    Declared(TypeId, ElementId),
    /// For the names that a wildcard admits and nothing declares, with whether they need an `xsi:type`.
    Undeclared(TypeId, Definition, bool),
}

pub(super) struct Lowering<'a> {
    pub(super) schemas: &'a Schemas,
    pub(super) documents: &'a Documents,
    pub(super) hierarchy: Hierarchy<'a>,
    pub(super) global_elements: Vec<ElementId>,
    pub(super) global_attributes: Vec<AttributeId>,
    pub(super) has_constraints: bool,
    pub(super) grammar: Grammar,
    pub(super) identity: Identity,
    pub(super) recipes: Recipes,
    pub(super) derived: Derived,
    pub(super) jobs: VecDeque<Job>,
    pub(super) steps: FxHashMap<Recipe, usize>,
    pub(super) simples: FxHashMap<Definition, usize>,
    pub(super) values: FxHashMap<usize, ValueId>,
    pub(super) contents: FxHashMap<Definition, Content>,
    pub(super) particles: FxHashMap<ParticleId, PatternId>,
    pub(super) wildcards: FxHashMap<(NameClass, u8), PatternId>,
    /// Declarations that say the same share a type. The last part sets apart those with identity constraints.
    elements: FxHashMap<(QName, Constrained<'a>, Blocks, bool, Option<ElementId>), TypeId>,
    variants: FxHashMap<Constrained<'a>, TypeId>,
    tables: FxHashMap<(Constrained<'a>, Blocks), Variants>,
    depth: usize,
}

pub(super) fn at(span: &Span, fault: &str) -> String {
    format!("{}, line {}: {fault}", span.uri, span.line)
}

fn constrained(ty: Definition, constraint: Option<&ValueConstraint>) -> Constrained<'_> {
    (ty, constraint.map(|constraint| (constraint.is_fixed(), constraint.value())))
}

pub(super) fn lower(schemas: &Schemas, documents: &Documents) -> Result<Grammar, String> {
    let mut this = Lowering {
        schemas,
        documents,
        hierarchy: Hierarchy::new(schemas),
        global_elements: schemas.globals().elements.values().copied().collect(),
        global_attributes: schemas.globals().attributes.values().copied().collect(),
        has_constraints: schemas.iter_identity_constraints().next().is_some(),
        grammar: Grammar::new(Naming::Namespaced),
        identity: Identity::default(),
        recipes: Recipes::default(),
        derived: Derived::default(),
        jobs: VecDeque::new(),
        steps: FxHashMap::default(),
        simples: FxHashMap::default(),
        values: FxHashMap::default(),
        contents: FxHashMap::default(),
        particles: FxHashMap::default(),
        wildcards: FxHashMap::default(),
        elements: FxHashMap::default(),
        variants: FxHashMap::default(),
        tables: FxHashMap::default(),
        depth: 0,
    };
    sort::by_key(&mut this.global_elements, |id| id.index());
    sort::by_key(&mut this.global_attributes, |id| id.index());
    let roles = this.roles_in_content()?;
    this.recipes.defers_references = roles.contains(&Role::Id);
    this.grammar.start = this.one_of(&this.global_elements.clone());
    while let Some(job) = this.jobs.pop_front() {
        this.work(job)?;
    }
    if this.has_constraints || roles.contains(&Role::Id) || roles.contains(&Role::IdRef) {
        this.identity.constraints = this.constraints()?;
        this.identity.types.resize_with(this.grammar.types.len(), Particulars::default);
        this.grammar.identity = Some(Arc::new(this.identity));
    }
    this.grammar.recipes = Some(Arc::new(this.recipes));
    this.grammar.trim();
    Ok(this.grammar)
}

impl<'a> Lowering<'a> {
    pub(super) fn nested<T>(
        &mut self,
        span: &Span,
        work: impl FnOnce(&mut Self) -> Result<T, String>,
    ) -> Result<T, String> {
        if self.depth == MOST_DEPTH {
            return Err(at(span, &format!("definitions are circular, or nest deeper than {MOST_DEPTH} levels")));
        }
        self.depth += 1;
        let outcome = work(self);
        self.depth -= 1;
        outcome
    }

    pub(super) fn parts(&self, name: QName) -> (&'a str, &'a str) {
        (self.schemas.namespace_of(name).unwrap_or_default(), self.schemas.local_of(name))
    }

    pub(super) fn name(&mut self, name: QName) -> NameClass {
        let (namespace, local) = self.parts(name);
        NameClass::One(self.grammar.element_names.intern(namespace, local))
    }

    /// The roles of the simple types that are declared for the content of elements.
    fn roles_in_content(&mut self) -> Result<Vec<Role>, String> {
        let schemas = self.schemas;
        let simple = schemas.iter_elements().map(|pair| pair.1.type_id).filter(|&ty| schemas[ty].is_simple());
        let complex = schemas.iter_types().filter_map(|pair| match pair.1.as_complex()?.content {
            xsdkit::ContentType::Simple(ty) => Some(ty),
            _ => None,
        });
        let mut steps: Vec<usize> = simple.chain(complex).map(|ty| self.simple(ty)).collect::<Result<_, _>>()?;
        steps.sort_unstable();
        steps.dedup();
        Ok(steps.into_iter().map(|step| self.role(step)).collect())
    }

    pub(super) fn element(&mut self, id: ElementId) -> TypeId {
        let element = &self.schemas[id];
        let key = (
            element.name,
            constrained(declared_type(self.schemas, id), element.value_constraint.as_ref()),
            (element.block.extension, element.block.restriction),
            element.nillable,
            (!element.identity_constraints.is_empty()).then_some(id),
        );
        if let Some(&known) = self.elements.get(&key) {
            return known;
        }
        let name = self.name(element.name);
        let ty = self.grammar.add_type(name);
        self.elements.insert(key, ty);
        self.jobs.push_back(Job::Declared(ty, id));
        ty
    }

    fn work(&mut self, job: Job) -> Result<(), String> {
        let schemas = self.schemas;
        let (ty, definition, element) = match job {
            Job::Declared(ty, element) => (ty, declared_type(schemas, element), Some(&schemas[element])),
            Job::Undeclared(ty, definition, _) => (ty, definition, None),
        };
        let constraint = element.and_then(|element| element.value_constraint.as_ref());
        let span = element.map_or(schemas[definition].span(), |element| &element.span);
        self.define(ty, definition, constraint, span)?;
        let block = element.map(|element| element.block).unwrap_or_default();
        let instance = Instance {
            variants: self.table(definition, constraint, block, span)?,
            is_abstract: matches!(job, Job::Undeclared(_, _, true))
                || schemas[definition].as_complex().is_some_and(|ty| ty.is_abstract),
            nillable: element.is_none_or(|element| element.nillable),
            is_fixed: constraint.is_some_and(ValueConstraint::is_fixed),
        };
        if instance.is_abstract && instance.variants.is_empty() {
            self.grammar.types[ty.index()].content = PatternId::NOTHING;
        }
        self.grammar.types[ty.index()].instance = Some(Box::new(instance));
        let constraints = element.into_iter().flat_map(|element| &element.identity_constraints);
        self.identity.types[ty.index()].constraints = constraints.map(|id| id.index()).collect();
        Ok(())
    }

    /// Gives an element type the attributes and the content of a definition.
    fn define(
        &mut self,
        ty: TypeId,
        definition: Definition,
        constraint: Option<&ValueConstraint>,
        span: &Span,
    ) -> Result<(), String> {
        let content = self.content(definition)?;
        let is_fixed = constraint.is_some_and(ValueConstraint::is_fixed);
        let pattern = match content {
            Content::Empty => PatternId::EMPTY,
            Content::Elements(pattern) => pattern,
            Content::Mixed(pattern) if !is_fixed => self.grammar.patterns.interleave(PatternId::TEXT, pattern),
            Content::Mixed(_) => {
                let string = self.step(Recipe::Builtin("string".to_owned()))?;
                self.simple_content(string, constraint, span)?
            }
            Content::Simple(simple) => {
                let step = self.simple(simple)?;
                self.simple_content(step, constraint, span)?
            }
        };
        self.grammar.types[ty.index()].attributes = self.attributes(definition)?;
        self.grammar.types[ty.index()].content = pattern;
        if matches!(content, Content::Empty) {
            self.grammar.types[ty.index()].filler = Filler::Remarks;
        }
        self.identity.types.resize_with(self.grammar.types.len(), Particulars::default);
        self.identity.types[ty.index()].is_simple = matches!(content, Content::Simple(_));
        self.identity.types[ty.index()].default = constraint.map(|constraint| constraint.value().to_owned());
        Ok(())
    }

    fn simple_content(
        &mut self,
        step: usize,
        constraint: Option<&ValueConstraint>,
        span: &Span,
    ) -> Result<PatternId, String> {
        let id = self.value(step, constraint, span)?;
        if id == ValueId::TEXT {
            return Ok(PatternId::TEXT);
        }
        let may_be_empty = constraint.is_some() || self.grammar.value(id).accepts("");
        Ok(self.grammar.patterns.value(id, may_be_empty))
    }

    /// What `xsi:type` can make of an element.
    fn table(
        &mut self,
        definition: Definition,
        constraint: Option<&'a ValueConstraint>,
        block: DerivationSet,
        span: &Span,
    ) -> Result<Variants, String> {
        let key = (constrained(definition, constraint), (block.extension, block.restriction));
        if let Some(known) = self.tables.get(&key) {
            return Ok(known.clone());
        }
        let mut table: Vec<(NameId, TypeId)> = Vec::new();
        for variant in self.hierarchy.variants(definition, block) {
            let Some((namespace, local)) = self.schemas[variant].name().map(|name| self.parts(name)) else { continue };
            if let Some(ty) = self.variant(variant, constraint, span)? {
                table.push((self.grammar.type_names.intern(namespace, local), ty));
            }
        }
        table.sort_unstable();
        Ok(self.tables.entry(key).or_insert(table.into()).clone())
    }

    /// There is none if the definition lacks the element's fixed value.
    fn variant(
        &mut self,
        definition: Definition,
        mut constraint: Option<&'a ValueConstraint>,
        span: &Span,
    ) -> Result<Option<TypeId>, String> {
        if let Some(given) = constraint
            && let Content::Simple(simple) = self.content(definition)?
        {
            let step = self.simple(simple)?;
            let scope = recipes::scope(&self.documents.at_fixed(span, given.value()));
            if !self.derived.value(step, false).is_some_and(|value| value.accepts_in(given.value(), &scope)) {
                if given.is_fixed() {
                    return Ok(None);
                }
                constraint = None;
            }
        }
        if let Some(&known) = self.variants.get(&constrained(definition, constraint)) {
            return Ok(Some(known));
        }
        // Without a name, no element has this type of its own accord.
        let ty = self.grammar.add_type(NameClass::Union(Vec::new()));
        self.variants.insert(constrained(definition, constraint), ty);
        self.define(ty, definition, constraint, span).map(|()| Some(ty))
    }

    fn constraints(&self) -> Result<Vec<Constraint>, String> {
        let mut all: Vec<Constraint> = Vec::new();
        for (_, given) in self.schemas.iter_identity_constraints() {
            let name = self.schemas.local_of(given.name);
            let parse = |index: usize, text: &str| -> Result<Vec<Path>, String> {
                let scope = self.documents.at_paths(&given.span, name).get(index).map(recipes::scope);
                xpath::parse(text, &scope.unwrap_or_default(), index > 0)
                    .ok_or_else(|| at(&given.span, &format!("`{text}` is not a path that XSD allows in `{name}`")))
            };
            let demand = match (given.kind, given.refer) {
                (IdcKind::Unique, _) => Demand::Unique,
                (IdcKind::Key, _) => Demand::Key,
                (IdcKind::KeyRef, Some(key)) => Demand::Reference(key.index()),
                (IdcKind::KeyRef, None) => return Err(at(&given.span, &format!("`{name}` refers to no key"))),
            };
            let fields = given.fields.iter().enumerate().map(|(index, text)| parse(index + 1, text));
            let fields = fields.collect::<Result<_, _>>()?;
            all.push(Constraint { name: name.to_owned(), demand, selector: parse(0, &given.selector)?, fields });
        }
        Ok(all)
    }
}
