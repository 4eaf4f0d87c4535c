//! The regular tree grammar that every schema language is lowered to.
//!
//! An element type is a set of names, a set of attributes and a content model over other types. A name may have many
//! types, and which one an element has may show in its parent, in its attributes or only in its content.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::identity::Identity;
use super::index_type;
use super::names::{NameClass, NameId, Names};
use super::pattern::{PatternId, Patterns, Step};
use super::value::{ValueId, ValueType};
use super::xsd::recipes::Recipes;

index_type!(
    /// An element type.
    TypeId
);

/// How the names in a document are matched with those of the grammar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Naming {
    /// As written, prefix and all. Namespace declarations are attributes like any other.
    Literal,
    /// By namespace and local name. Namespace declarations may stand anywhere.
    Namespaced,
}

/// What may stand between children where the content model allows no text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) enum Filler {
    /// Not even a comment.
    Nothing,
    /// Comments and processing instructions, but no white space.
    Remarks,
    /// Comments, processing instructions and white space that is written as such.
    LiteralSpace,
    /// Also white space written as a character reference or a CDATA section.
    AnySpace,
}

/// An attribute, or a wildcard for attributes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct AttributeUse {
    pub(crate) name: NameClass,
    pub(crate) value: ValueId,
    pub(crate) required: bool,
    /// The value that a reader of the schema assumes where the attribute is absent.
    pub(crate) default: Option<Box<str>>,
}

#[derive(Clone, Debug)]
pub(crate) struct ElementType {
    pub(crate) name: NameClass,
    /// The first use whose class holds an attribute's name governs it.
    pub(crate) attributes: Vec<AttributeUse>,
    pub(crate) content: PatternId,
    pub(crate) filler: Filler,
    /// Present where the attributes of the XML Schema instance namespace have their meaning.
    pub(crate) instance: Option<Box<Instance>>,
}

/// What `xsi:type` and `xsi:nil` can make of an element type.
#[derive(Clone, Debug, Default)]
pub(crate) struct Instance {
    /// By the name in [`Grammar::type_names`] that `xsi:type` gives: the type whose attributes and content then hold.
    /// Only those two count of it, and no content model holds it. Sorted by name.
    pub(crate) variants: Arc<[(NameId, TypeId)]>,
    /// An element needs one of the variants.
    pub(crate) is_abstract: bool,
    /// `xsi:nil` may stand, and may be true unless the value is fixed.
    pub(crate) nillable: bool,
    pub(crate) is_fixed: bool,
}

impl Instance {
    /// Whether `xsi:type` can name another type than the element's own, which is among the variants if it has a name.
    pub(crate) fn has_other_types(&self) -> bool {
        self.is_abstract || self.variants.len() > 1
    }
}

/// After [`Grammar::trim`], every pattern but [`PatternId::NOTHING`] matches some finite content. So every state that
/// a run can reach can also be completed, which is what lets a repair release output before it has seen the end.
#[derive(Clone, Debug)]
pub(crate) struct Grammar {
    pub(crate) naming: Naming,
    pub(crate) element_names: Names,
    pub(crate) attribute_names: Names,
    pub(crate) type_names: Names,
    pub(crate) types: Vec<ElementType>,
    pub(crate) patterns: Patterns,
    /// The choice of root types.
    pub(crate) start: PatternId,
    /// Present if there are identity constraints, or IDs or references in element content.
    pub(crate) identity: Option<Arc<Identity>>,
    /// Present if the grammar can be stored.
    pub(crate) recipes: Option<Arc<Recipes>>,
    /// The type of the elements around a payload, if the documents are embedded.
    pub(crate) envelope: Option<TypeId>,
    values: Vec<ValueType>,
    value_index: FxHashMap<ValueType, ValueId>,
}

impl Grammar {
    /// A grammar that accepts nothing yet.
    pub(crate) fn new(naming: Naming) -> Self {
        let mut grammar = Self {
            naming,
            element_names: Names::default(),
            attribute_names: Names::default(),
            type_names: Names::default(),
            types: Vec::new(),
            patterns: Patterns::default(),
            start: PatternId::NOTHING,
            identity: None,
            recipes: None,
            envelope: None,
            values: Vec::new(),
            value_index: FxHashMap::default(),
        };
        grammar.add_value(ValueType::default());
        grammar
    }

    /// The grammar of all well-formed documents, or of those whose root has the given name.
    pub(crate) fn universal(root: Option<&str>) -> Self {
        let mut grammar = Self::new(Naming::Literal);
        let ty = grammar.add_type(NameClass::Any);
        grammar.start = grammar.patterns.element(ty);
        let item = grammar.patterns.choice(&[PatternId::TEXT, grammar.start]);
        grammar.types[ty.index()].content = grammar.patterns.repeat(item, 0, None);
        let any = AttributeUse { name: NameClass::Any, value: ValueId::TEXT, required: false, default: None };
        grammar.types[ty.index()].attributes.push(any);
        if let Some(root) = root {
            let name = NameClass::One(grammar.element_names.intern("", root));
            grammar.types.push(ElementType { name, ..grammar.ty(ty).clone() });
            grammar.start = grammar.patterns.element(TypeId::new(grammar.types.len() - 1));
        }
        grammar
    }

    /// Adds a type that matches nothing until its content is set, so that types can refer to each other.
    pub(crate) fn add_type(&mut self, name: NameClass) -> TypeId {
        self.types.push(ElementType {
            name,
            attributes: Vec::new(),
            content: PatternId::NOTHING,
            filler: Filler::AnySpace,
            instance: None,
        });
        TypeId::new(self.types.len() - 1)
    }

    pub(crate) fn add_value(&mut self, value: ValueType) -> ValueId {
        *self.value_index.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            ValueId::new(self.values.len() - 1)
        })
    }

    #[inline]
    pub(crate) fn ty(&self, id: TypeId) -> &ElementType {
        &self.types[id.index()]
    }

    #[inline]
    pub(crate) fn value(&self, id: ValueId) -> &ValueType {
        &self.values[id.index()]
    }

    pub(crate) fn type_ids(&self) -> impl Iterator<Item = TypeId> + use<> {
        (0..self.types.len()).map(TypeId::new)
    }

    /// The local name of a type, or `*` for a wildcard.
    pub(crate) fn type_name(&self, id: TypeId) -> &str {
        self.ty(id).name.single().and_then(|name| self.element_names.local(name)).unwrap_or("*")
    }

    /// Each namespace that another grammar has no names in, with that one's counterpart: the one that resembles it, or
    /// that has a root of the same name. Repair changes such a declaration in one edit.
    pub(crate) fn namespace_changes(&self, other: &Self) -> Vec<(String, String)> {
        let (own, theirs) = (&self.element_names, &other.element_names);
        let roots = |grammar: &Self| -> Vec<NameId> {
            grammar.patterns.firsts(grammar.start).into_iter().filter_map(|ty| grammar.ty(ty).name.single()).collect()
        };
        let (own_roots, their_roots) = (roots(self), roots(other));
        let mut renames: Vec<(String, String)> = Vec::new();
        for old in own
            .ids()
            .filter(|&id| own.local(id).is_none())
            .filter_map(|id| own.namespace(id))
            .filter(|old| own.has_names_in(old) && !theirs.has_names_in(old))
        {
            let shares_root = |&&root: &&NameId| {
                own_roots.iter().any(|&mine| own.namespace(mine) == Some(old) && own.local(mine) == theirs.local(root))
            };
            let new = theirs.resembling(old).or_else(|| theirs.namespace(*their_roots.iter().find(shares_root)?));
            let is_free = |new: &&str| !own.has_names_in(new) && renames.iter().all(|pair| pair.1 != *new);
            renames.extend(new.filter(is_free).map(|new| (old.to_owned(), new.to_owned())));
        }
        renames
    }

    /// This grammar after its [`Grammar::namespace_changes`].
    pub(crate) fn in_namespaces_of(self: &Arc<Self>, other: &Self) -> Arc<Self> {
        match &self.namespace_changes(other)[..] {
            [] => self.clone(),
            changes => Arc::new(Self { element_names: self.element_names.rebound(changes), ..Self::clone(self) }),
        }
    }

    /// The part of a written name that is compared with [`Grammar::type_name`].
    pub(crate) fn significant<'n>(&self, written: &'n str) -> &'n str {
        if self.naming == Naming::Literal { written } else { crate::xml::namespaces::split(written).1 }
    }

    /// Whether an element called `name` can have this type.
    #[inline]
    pub(crate) fn is_named(&self, id: TypeId, name: NameId) -> bool {
        self.ty(id).name.contains(&self.element_names, name)
    }

    /// For each type, the least price of an element of it. `own` prices the element without its content, and `value`
    /// prices simple content; either may refuse.
    pub(crate) fn cheapest(
        &self,
        own: impl Fn(TypeId) -> Option<u64>,
        value: impl Fn(ValueId) -> Option<u64>,
    ) -> Vec<Option<u64>> {
        let own: Vec<Option<u64>> = self.type_ids().map(own).collect();
        let mut least = vec![None; self.types.len()];
        loop {
            let content = self.patterns.cheapest(|step| match step {
                Step::Text => Some(0),
                Step::Value(id) => value(id),
                Step::Element(ty) => least[ty.index()],
            });
            let next: Vec<Option<u64>> = self
                .types
                .iter()
                .zip(&own)
                .map(|(ty, own)| Some((*own)?.saturating_add(content[ty.content.index()]?)))
                .collect();
            if next == least {
                return least;
            }
            least = next;
        }
    }

    /// Takes the types that no finite element has out of every content model. A front end calls this last.
    pub(crate) fn trim(&mut self) {
        // `xsi:nil` ends a recursion as well as empty content does.
        let contents: Vec<PatternId> = self.types.iter().map(|ty| ty.content).collect();
        for ty in &mut self.types {
            if ty.content != PatternId::NOTHING && ty.instance.as_ref().is_some_and(|instance| instance.nillable) {
                ty.content = PatternId::EMPTY;
            }
        }
        let finite = self.cheapest(|_| Some(0), |_| Some(0));
        self.types.iter_mut().zip(contents).for_each(|(ty, content)| ty.content = content);
        if finite.iter().all(Option::is_some) {
            return;
        }
        let image = self.patterns.restrict(|ty| finite[ty.index()].is_some());
        self.start = image[self.start.index()];
        for ty in &mut self.types {
            ty.content = image[ty.content.index()];
        }
    }
}
