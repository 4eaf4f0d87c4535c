//! Which types may stand in for which, through `xsi:type` or a substitution group.

use rustc_hash::{FxHashMap, FxHashSet};
use xsdkit::datatypes::Builtin;
use xsdkit::{DerivationMethod, DerivationSet, ElementId, Schemas, TypeDefinition};

use super::lower::Definition;
use crate::schema::datatypes::Datatype;
use crate::sort;

pub(super) struct Hierarchy<'a> {
    schemas: &'a Schemas,
    /// The types that are derived from a type in one step.
    children: FxHashMap<Definition, Vec<Definition>>,
}

fn is_blocked(ty: &TypeDefinition, block: DerivationSet) -> bool {
    match ty.as_complex().map(|ty| ty.derivation) {
        Some(DerivationMethod::Extension) => block.extension,
        _ => block.restriction,
    }
}

impl<'a> Hierarchy<'a> {
    pub(super) fn new(schemas: &'a Schemas) -> Self {
        let mut children: FxHashMap<Definition, Vec<Definition>> = FxHashMap::default();
        for (id, ty) in schemas.iter_types().filter(|(id, ty)| ty.base() != *id) {
            children.entry(ty.base()).or_default().push(id);
        }
        Self { schemas, children }
    }

    fn block(&self, ty: Definition) -> DerivationSet {
        self.schemas[ty].as_complex().map(|ty| ty.block).unwrap_or_default()
    }

    /// The type and all that are derived from it in ways that neither it nor `block` forbids.
    fn descendants(&self, ty: Definition, block: DerivationSet) -> Vec<Definition> {
        let block = block.union(self.block(ty));
        let (mut found, mut pending): (FxHashSet<Definition>, Vec<Definition>) = (FxHashSet::default(), vec![ty]);
        while let Some(id) = pending.pop() {
            if found.insert(id) {
                let members = self.schemas[id].as_simple().into_iter().flat_map(|ty| &ty.member_types);
                let next = self.children.get(&id).into_iter().flatten().chain(members);
                pending.extend(next.filter(|&&next| !is_blocked(&self.schemas[next], block)));
            }
        }
        let mut found: Vec<Definition> = found.into_iter().collect();
        sort::by_key(&mut found, |id| id.index());
        found
    }

    /// The types that `xsi:type` may name where `ty` is declared.
    pub(super) fn variants(&self, ty: Definition, block: DerivationSet) -> Vec<Definition> {
        let schemas = self.schemas;
        // xsdkit also has the built-in types of XSD 1.1.
        let exists = |builtin: Builtin| Datatype::builtin(builtin.local_name()).is_some();
        let mut found = self.descendants(ty, block);
        found.retain(|&id| {
            schemas[id].name().is_some_and(|name| schemas.globals().types.get(&name) == Some(&id))
                && !schemas[id].as_complex().is_some_and(|ty| ty.is_abstract)
                && schemas.as_builtin(id).is_none_or(exists)
        });
        found
    }

    pub(super) fn may_substitute(&self, member: ElementId, head: ElementId) -> bool {
        let (wanted, head) = (declared_type(self.schemas, head), &self.schemas[head]);
        let chain = self.schemas.base_chain(declared_type(self.schemas, member));
        let steps = &chain[..chain.iter().position(|&ty| ty == wanted).unwrap_or(1)];
        // The types between the two forbid as much as the head's own.
        let between = steps.iter().skip(1).chain([&wanted]);
        let block = between.fold(head.block, |block, &ty| block.union(self.block(ty)));
        !head.block.substitution && !steps.iter().any(|&ty| is_blocked(&self.schemas[ty], block))
    }
}

/// A member of a substitution group that names no type has its head's.
pub(super) fn declared_type(schemas: &Schemas, element: ElementId) -> Definition {
    const MOST_HEADS: usize = 256;
    let any = schemas.builtin(Builtin::AnyType);
    let heads = std::iter::successors(Some(element), |&member| schemas[member].substitution_group.first().copied());
    heads.take(MOST_HEADS).map(|element| schemas[element].type_id).find(|&ty| ty != any).unwrap_or(any)
}
