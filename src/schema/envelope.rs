//! A grammar for its documents as the payload of an envelope, of which only well-formedness is asked.

use super::grammar::{AttributeUse, Grammar, Naming, TypeId};
use super::names::NameClass;
use super::pattern::{PatternId, Step};
use super::value::ValueId;

impl Grammar {
    /// The roots that no other element can hold, or all if there are no such.
    pub(crate) fn outermost_roots(&self) -> Vec<TypeId> {
        let mut is_held = vec![false; self.types.len()];
        for parent in self.type_ids().filter(|&ty| self.ty(ty).name.single().is_some()) {
            let children = self.patterns.alphabet(self.ty(parent).content).into_iter().filter_map(Step::element);
            children.filter(|&child| child != parent).for_each(|child| is_held[child.index()] = true);
        }
        let roots = self.patterns.firsts(self.start).into_iter().filter(|&ty| self.ty(ty).name.single().is_some());
        let (outermost, others): (Vec<TypeId>, Vec<TypeId>) = roots.partition(|ty| !is_held[ty.index()]);
        if outermost.is_empty() { others } else { outermost }
    }

    /// The grammar in which any element may stand around the roots, or around those called `root`. There is none if
    /// no root is left.
    pub(crate) fn enveloped(&self, root: Option<&str>) -> Option<Self> {
        let outermost = self.outermost_roots();
        // Without a namespace, a name such as `title` may as well be the envelope's.
        let is_payload = |&ty: &TypeId| match (self.ty(ty).name.single(), root) {
            (None, _) => false,
            (_, Some(root)) => self.type_name(ty) == root,
            (Some(name), None) => {
                outermost.contains(&ty)
                    || (self.naming == Naming::Namespaced && self.element_names.namespace(name) != Some(""))
            }
        };
        let payloads: Vec<TypeId> = self.patterns.firsts(self.start).into_iter().filter(is_payload).collect();
        payloads.first()?;
        let names = NameClass::Union(payloads.iter().map(|&ty| self.ty(ty).name.clone()).collect());
        let mut grammar = self.clone();
        grammar.recipes = None;
        let envelope = grammar.add_type(NameClass::Except(Box::new(NameClass::Any), Box::new(names)));
        let elements: Vec<PatternId> =
            payloads.into_iter().chain([envelope]).map(|ty| grammar.patterns.element(ty)).collect();
        grammar.start = grammar.patterns.choice(&elements);
        let item = grammar.patterns.choice(&[PatternId::TEXT, grammar.start]);
        grammar.types[envelope.index()].content = grammar.patterns.repeat(item, 0, None);
        let any = AttributeUse { name: NameClass::Any, value: ValueId::TEXT, required: false, default: None };
        grammar.types[envelope.index()].attributes.push(any);
        grammar
            .identity
            .iter_mut()
            .for_each(|identity| std::sync::Arc::make_mut(identity).types.push(Default::default()));
        grammar.envelope = Some(envelope);
        Some(grammar)
    }
}
