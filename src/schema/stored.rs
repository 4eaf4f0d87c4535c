//! A grammar as bytes. It is rebuilt through the ordinary constructors, with every index checked.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::grammar::{AttributeUse, ElementType, Filler, Grammar, Instance, Naming, TypeId};
use super::identity::{Demand, Identity};
use super::names::{NameClass, NameId, Names};
use super::pattern::{Pattern, PatternId, Patterns};
use super::value::ValueId;
use super::xsd::recipes::{Derived, Recipes};

/// Raise this whenever the form below or the lowering of XSD changes. Other grammars are read again from their sources.
const VERSION: u32 = 1;

/// Name classes and derivatives recurse on nesting.
const MOST_CLASS_DEPTH: usize = 8;
const MOST_PATTERN_DEPTH: usize = 2048;

type Letters<'a> = Vec<(&'a str, Option<&'a str>)>;
type Table = Vec<(NameId, TypeId)>;

/// A name class in prefix order, so that decoding it does not recurse.
#[derive(Serialize, Deserialize)]
enum ClassPart {
    One(NameId),
    Any,
    Namespace(NameId),
    Union(usize),
    Except,
}

#[derive(Serialize, Deserialize)]
struct StoredType<'a> {
    name: Vec<ClassPart>,
    #[serde(borrow)]
    attributes: Vec<(Vec<ClassPart>, ValueId, bool, Option<&'a str>)>,
    content: PatternId,
    filler: Filler,
    /// The table of variants, and whether it is abstract, nillable and fixed.
    instance: Option<(usize, bool, bool, bool)>,
}

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    /// Of elements, attributes and types.
    #[serde(borrow)]
    names: [Letters<'a>; 3],
    recipes: Recipes,
    patterns: Vec<Pattern>,
    tables: Vec<Table>,
    types: Vec<StoredType<'a>>,
    start: PatternId,
    identity: Option<Identity>,
}

fn flatten(class: &NameClass) -> Vec<ClassPart> {
    let (head, parts): (ClassPart, Vec<&NameClass>) = match class {
        NameClass::One(name) => (ClassPart::One(*name), Vec::new()),
        NameClass::Any => (ClassPart::Any, Vec::new()),
        NameClass::Namespace(name) => (ClassPart::Namespace(*name), Vec::new()),
        NameClass::Union(parts) => (ClassPart::Union(parts.len()), parts.iter().collect()),
        NameClass::Except(base, except) => (ClassPart::Except, vec![base, except]),
    };
    std::iter::once(head).chain(parts.into_iter().flat_map(flatten)).collect()
}

fn class(parts: &mut std::slice::Iter<'_, ClassPart>, names: &Names, depth: usize) -> Option<NameClass> {
    let known = |name: NameId| (name.index() < names.len()).then_some(name);
    Some(match *parts.next().filter(|_| depth < MOST_CLASS_DEPTH)? {
        ClassPart::One(name) => NameClass::One(known(name).filter(|&name| names.local(name).is_some())?),
        ClassPart::Any => NameClass::Any,
        ClassPart::Namespace(name) => NameClass::Namespace(known(name)?),
        ClassPart::Union(count) => {
            NameClass::Union((0..count).map(|_| class(parts, names, depth + 1)).collect::<Option<_>>()?)
        }
        ClassPart::Except => {
            NameClass::Except(Box::new(class(parts, names, depth + 1)?), Box::new(class(parts, names, depth + 1)?))
        }
    })
}

fn letters(names: &Names) -> Letters<'_> {
    names.ids().filter_map(|id| Some((names.namespace(id)?, names.local(id)))).collect()
}

fn alphabet(letters: &Letters<'_>) -> Option<Names> {
    let mut names = Names::default();
    for (index, &(namespace, local)) in letters.iter().enumerate() {
        let id = match local {
            Some(local) => names.intern(namespace, local),
            None => names.intern_namespace(namespace),
        };
        (id.index() == index + 1).then_some(())?;
    }
    Some(names)
}

/// `None` for a grammar that is not from XSD. The others are quick to read from their sources.
pub(crate) fn encode(grammar: &Grammar) -> Option<Vec<u8>> {
    let recipes = grammar.recipes.as_deref()?.clone();
    let mut tables: Vec<Table> = Vec::new();
    let mut known: FxHashMap<*const (NameId, TypeId), usize> = FxHashMap::default();
    let mut types: Vec<StoredType<'_>> = Vec::new();
    for ty in &grammar.types {
        let instance = ty.instance.as_ref().map(|instance| {
            let table = *known.entry(instance.variants.as_ptr()).or_insert_with(|| {
                tables.push(instance.variants.to_vec());
                tables.len() - 1
            });
            (table, instance.is_abstract, instance.nillable, instance.is_fixed)
        });
        let attributes = ty.attributes.iter();
        let attributes = attributes.map(|one| (flatten(&one.name), one.value, one.required, one.default.as_deref()));
        let (content, filler) = (ty.content, ty.filler);
        types.push(StoredType { name: flatten(&ty.name), attributes: attributes.collect(), content, filler, instance });
    }
    let stored = Stored {
        names: [&grammar.element_names, &grammar.attribute_names, &grammar.type_names].map(letters),
        recipes,
        patterns: (0..grammar.patterns.len()).map(|id| grammar.patterns.get(PatternId::new(id)).clone()).collect(),
        tables,
        types,
        start: grammar.start,
        identity: grammar.identity.as_deref().cloned(),
    };
    postcard::to_allocvec(&(VERSION, stored)).ok()
}

/// Interns the patterns, which must come out with the ids that they had.
fn intern(stored: &[Pattern], patterns: &mut Patterns, types: usize, values: usize) -> Option<()> {
    let mut depths: Vec<usize> = vec![0; patterns.len()];
    for (index, pattern) in stored.iter().enumerate().skip(depths.len()) {
        let depth = |part: &PatternId| -> Option<usize> { depths.get(part.index()).copied() };
        let (depth, id) = match pattern {
            Pattern::Value(value, empty) if value.index() < values => (0, patterns.value(*value, *empty)),
            Pattern::Element(ty) if ty.index() < types => (0, patterns.element(*ty)),
            Pattern::Sequence(a, b) => ((depth(a)? + 1).max(depth(b)?), patterns.sequence(*a, *b)),
            Pattern::Interleave(a, b) => (depth(a)?.max(depth(b)?) + 1, patterns.interleave(*a, *b)),
            Pattern::Choice(parts) => {
                (parts.iter().try_fold(0, |most, part| Some(depth(part)?.max(most)))? + 1, patterns.choice(parts))
            }
            Pattern::Repeat { body, min, max } if max.is_none_or(|max| max >= *min) => {
                (depth(body)? + 1, patterns.repeat(*body, *min, *max))
            }
            _ => return None,
        };
        (id.index() == index && patterns.len() == index + 1 && depth < MOST_PATTERN_DEPTH).then_some(())?;
        depths.push(depth);
    }
    Some(())
}

fn is_sound(identity: &Identity, types: usize) -> bool {
    let is_constraint = |index: &usize| -> bool { *index < identity.constraints.len() };
    identity.types.len() == types
        && identity.types.iter().flat_map(|ty| &ty.constraints).all(is_constraint)
        && identity.constraints.iter().all(|one| !matches!(one.demand, Demand::Reference(key) if !is_constraint(&key)))
}

/// `None` if the bytes are of another version, or unsound.
pub(crate) fn decode(bytes: &[u8]) -> Option<Grammar> {
    let (version, rest): (u32, &[u8]) = postcard::take_from_bytes(bytes).ok()?;
    let stored: Stored<'_> = (version == VERSION).then(|| postcard::from_bytes(rest).ok())??;
    let mut grammar = Grammar::new(Naming::Namespaced);
    grammar.element_names = alphabet(&stored.names[0])?;
    grammar.attribute_names = alphabet(&stored.names[1])?;
    grammar.type_names = alphabet(&stored.names[2])?;
    let mut derived = Derived::default();
    stored.recipes.steps.iter().try_for_each(|recipe| derived.push(recipe)).ok()?;
    for (index, &step) in stored.recipes.values.iter().enumerate() {
        let id = grammar.add_value(derived.value(step, stored.recipes.defers_references)?);
        (id.index() == index + 1).then_some(())?;
    }
    let (types, values) = (stored.types.len(), stored.recipes.values.len() + 1);
    intern(&stored.patterns, &mut grammar.patterns, types, values)?;
    let patterns = grammar.patterns.len();
    let pattern = |id: PatternId| (id.index() < patterns).then_some(id);
    stored.tables.iter().flatten().all(|variant| variant.1.index() < types).then_some(())?;
    let tables: Vec<Arc<[(NameId, TypeId)]>> = stored.tables.into_iter().map(Arc::from).collect();
    for ty in &stored.types {
        let attributes = ty.attributes.iter().map(|(name, value, required, default)| {
            Some(AttributeUse {
                name: class(&mut name.iter(), &grammar.attribute_names, 0)?,
                value: (value.index() < values).then_some(*value)?,
                required: *required,
                default: default.map(Box::from),
            })
        });
        let instance = match ty.instance {
            Some((table, is_abstract, nillable, is_fixed)) => {
                Some(Box::new(Instance { variants: tables.get(table)?.clone(), is_abstract, nillable, is_fixed }))
            }
            None => None,
        };
        grammar.types.push(ElementType {
            name: class(&mut ty.name.iter(), &grammar.element_names, 0)?,
            attributes: attributes.collect::<Option<_>>()?,
            content: pattern(ty.content)?,
            filler: ty.filler,
            instance,
        });
    }
    grammar.start = pattern(stored.start)?;
    stored.identity.iter().all(|identity| is_sound(identity, types)).then_some(())?;
    (grammar.identity, grammar.recipes) = (stored.identity.map(Arc::new), Some(Arc::new(stored.recipes)));
    Some(grammar)
}
