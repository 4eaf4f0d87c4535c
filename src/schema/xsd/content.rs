//! Content models and wildcards.

use xsdkit::datatypes::Builtin;
use xsdkit::model::{NamespaceConstraint, ProcessContents};
use xsdkit::names::Namespace;
use xsdkit::{
    Compositor, ContentType, DerivationMethod, ElementId, ModelGroup, Particle, ParticleId, Schemas, Term, Wildcard,
};

use super::lower::{Definition, Job, Lowering};
use crate::schema::grammar::AttributeUse;
use crate::schema::names::{NameClass, Names};
use crate::schema::pattern::{Pattern, PatternId};
use crate::schema::value::ValueId;

/// What a type allows between the tags.
#[derive(Clone, Copy)]
pub(super) enum Content {
    Empty,
    Simple(Definition),
    Elements(PatternId),
    /// The pattern is that of the elements alone.
    Mixed(PatternId),
}

pub(super) fn class(schemas: &Schemas, names: &mut Names, constraint: &NamespaceConstraint) -> NameClass {
    let mut union = |list: &[Option<Namespace>]| -> NameClass {
        let uris = list.iter().map(|namespace| namespace.map_or("", |namespace| schemas.namespace_uri(namespace)));
        NameClass::Union(uris.map(|uri| NameClass::Namespace(names.intern_namespace(uri))).collect())
    };
    match constraint {
        NamespaceConstraint::Any => NameClass::Any,
        NamespaceConstraint::Enumeration(list) => union(list),
        NamespaceConstraint::Not(list) => NameClass::Except(Box::new(NameClass::Any), Box::new(union(list))),
    }
}

/// Whether the specification reads a type with this particle as having none.
fn is_void(particle: &Particle) -> bool {
    particle.max_occurs.as_u32() == Some(0)
        || matches!(&particle.term, Term::Group(group)
            if group.particles.is_empty() && (group.compositor != Compositor::Choice || particle.min_occurs == 0))
}

impl Lowering<'_> {
    pub(super) fn content(&mut self, id: Definition) -> Result<Content, String> {
        let schemas = self.schemas;
        let Some(ty) = schemas[id].as_complex() else { return Ok(Content::Simple(id)) };
        if let ContentType::Simple(simple) = ty.content {
            return Ok(Content::Simple(simple));
        }
        if let Some(&known) = self.contents.get(&id) {
            return Ok(known);
        }
        let particle = ty.content.particle().filter(|&particle| !is_void(&schemas[particle]));
        let own = particle.map(|particle| self.particle(particle)).transpose()?;
        let base = match ty.derivation {
            DerivationMethod::Extension => self.nested(&ty.span, |this| this.content(ty.base))?,
            DerivationMethod::Restriction => Content::Empty,
        };
        let inherited = match base {
            Content::Elements(pattern) | Content::Mixed(pattern) => pattern,
            Content::Empty | Content::Simple(_) => PatternId::EMPTY,
        };
        let pattern = self.grammar.patterns.sequence(inherited, own.unwrap_or(PatternId::EMPTY));
        let content = match own {
            _ if ty.content.is_mixed() => Content::Mixed(pattern),
            Some(_) => Content::Elements(pattern),
            None => base,
        };
        self.contents.insert(id, content);
        Ok(content)
    }

    fn particle(&mut self, id: ParticleId) -> Result<PatternId, String> {
        if let Some(&known) = self.particles.get(&id) {
            return Ok(known);
        }
        let schemas = self.schemas;
        let particle = &schemas[id];
        let body = self.nested(&particle.span, |this| match &particle.term {
            Term::Element(element) => Ok(this.substitutes(*element)),
            Term::Wildcard(wildcard) => Ok(this.wildcard(wildcard)),
            Term::Group(group) => this.group(group),
            Term::GroupRef(group) => this.group(&schemas[*group].group),
        })?;
        let pattern = match (self.grammar.patterns.get(body), particle.max_occurs.as_u32()) {
            // Counting runs of something unlimited would keep every way to cut them apart.
            (&Pattern::Repeat { body, min: 1, max: None }, max) if max != Some(0) => {
                self.grammar.patterns.repeat(body, particle.min_occurs, None)
            }
            (_, max) => self.grammar.patterns.repeat(body, particle.min_occurs, max),
        };
        self.particles.insert(id, pattern);
        Ok(pattern)
    }

    fn group(&mut self, group: &ModelGroup) -> Result<PatternId, String> {
        let schemas = self.schemas;
        // A particle that may not occur is no particle, and so no empty alternative of a choice.
        let present = group.particles.iter().filter(|&&part| schemas[part].max_occurs.as_u32() != Some(0));
        let parts: Vec<PatternId> = present.map(|&part| self.particle(part)).collect::<Result<_, _>>()?;
        Ok(match group.compositor {
            Compositor::Sequence => self.grammar.patterns.sequence_of(&parts),
            Compositor::Choice => self.grammar.patterns.choice(&parts),
            Compositor::All => self.interleave(&parts),
        })
    }

    /// Balanced, since derivatives recurse on the depth.
    fn interleave(&mut self, parts: &[PatternId]) -> PatternId {
        if parts.len() < 2 {
            return parts.first().copied().unwrap_or(PatternId::EMPTY);
        }
        let (left, right) = parts.split_at(parts.len() / 2);
        let (left, right) = (self.interleave(left), self.interleave(right));
        self.grammar.patterns.interleave(left, right)
    }

    /// Any one of these elements that is not abstract.
    pub(super) fn one_of(&mut self, elements: &[ElementId]) -> PatternId {
        let schemas = self.schemas;
        let mut parts: Vec<PatternId> = Vec::new();
        for &element in elements.iter().filter(|&&element| !schemas[element].is_abstract) {
            let ty = self.element(element);
            parts.push(self.grammar.patterns.element(ty));
        }
        self.grammar.patterns.choice(&parts)
    }

    fn substitutes(&mut self, head: ElementId) -> PatternId {
        let mut members = self.schemas.substitution_group(head);
        members.retain(|&member| member == head || self.hierarchy.may_substitute(member, head));
        self.one_of(&members)
    }

    fn wildcard(&mut self, wildcard: &Wildcard) -> PatternId {
        let schemas = self.schemas;
        let name = class(schemas, &mut self.grammar.element_names, &wildcard.namespace);
        let key = (name.clone(), wildcard.process_contents as u8);
        if let Some(&known) = self.wildcards.get(&key) {
            return known;
        }
        let mut globals = self.global_elements.clone();
        globals.retain(|&global| wildcard.namespace.admits(schemas[global].name.ns));
        let pattern = match wildcard.process_contents {
            ProcessContents::Skip => self.skipped(name),
            ProcessContents::Strict if !globals.is_empty() => self.one_of(&globals),
            // With no declaration to match, a strict wildcard still admits an element that names its type.
            mode => {
                let declared: Vec<NameClass> = globals.iter().map(|&global| self.name(schemas[global].name)).collect();
                let ty = self.grammar.add_type(NameClass::Except(Box::new(name), Box::new(NameClass::Union(declared))));
                let any = schemas.builtin(Builtin::AnyType);
                self.jobs.push_back(Job::Undeclared(ty, any, mode == ProcessContents::Strict));
                let parts = [self.one_of(&globals), self.grammar.patterns.element(ty)];
                self.grammar.patterns.choice(&parts)
            }
        };
        self.wildcards.insert(key, pattern);
        pattern
    }

    /// An element in which nothing is checked.
    fn skipped(&mut self, name: NameClass) -> PatternId {
        let inner = (name != NameClass::Any).then(|| {
            self.wildcard(&Wildcard {
                namespace: NamespaceConstraint::Any,
                process_contents: ProcessContents::Skip,
                not_qname: Vec::new(),
                not_defined: false,
                not_defined_sibling: false,
            })
        });
        let ty = self.grammar.add_type(name);
        let element = self.grammar.patterns.element(ty);
        let item = self.grammar.patterns.choice(&[PatternId::TEXT, inner.unwrap_or(element)]);
        self.grammar.types[ty.index()].content = self.grammar.patterns.repeat(item, 0, None);
        let any = AttributeUse { name: NameClass::Any, value: ValueId::TEXT, required: false, default: None };
        self.grammar.types[ty.index()].attributes.push(any);
        element
    }
}
