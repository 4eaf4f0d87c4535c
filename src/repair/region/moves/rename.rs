//! The name that an element was meant to have.

use std::cmp::Reverse;

use super::SAMPLE;
use crate::automata::StateId;
use crate::edit::EditKind;
use crate::policy::rules::evidence::{Evidence, OtherPrefix, RenameByContent};
use crate::policy::rules::names::{self, Familiarity};
use crate::repair::region::search::Search;
use crate::repair::region::tree::{BASE, NodeKind};
use crate::repair::tag::TagAdjustment;
use crate::schema::grammar::{Naming, TypeId};
use crate::schema::names::NameId;
use crate::schema::value::fold;
use crate::xml::namespaces;

impl<'a> Search<'a> {
    /// The name under which a node belongs to the element of `state`, if it does.
    pub(in crate::repair::region) fn name_among(&mut self, node: usize, state: StateId) -> Option<NameId> {
        let name = (self.node(node).kind == NodeKind::Element).then_some(self.node(node).name)?;
        if self.lookup.alphabet(state).has(name) { Some(name) } else { self.alias(node, state).map(|alias| alias.0) }
    }

    /// The name, among those that the element of `state` can hold, that the gate admits for a node.
    pub(super) fn alias(&mut self, node: usize, state: StateId) -> Option<(NameId, Evidence)> {
        let whole = self.lookup.beginning(state);
        if let Some(&known) = self.aliases.get(&(node, whole)) {
            return known;
        }
        let alias = self
            .find_alias(node, whole)
            .and_then(|(name, evidence)| Some((name, self.admit(node, EditKind::Rename, Some(evidence))?)));
        *self.aliases.entry((node, whole)).or_insert(alias)
    }

    /// Whether a node is in a namespace of its own, so that it is no slip of one of the schema's names.
    pub(super) fn is_foreign(&self, node: usize) -> bool {
        let (names, uri) = (
            &self.context.grammar.element_names,
            self.node(node).symbol.map_or("", |symbol| &self.symbols.get(symbol).uri),
        );
        !uri.is_empty() && !names.has_names_in(uri) && names.resembling(uri).is_none()
    }

    fn find_alias(&mut self, node: usize, whole: StateId) -> Option<(NameId, Evidence)> {
        let (grammar, options, alphabet) = (self.context.grammar, self.context.options, self.lookup.future(whole));
        let candidates =
            || alphabet.types.iter().filter_map(|&ty| Some((grammar.type_name(ty), grammar.ty(ty).name.single()?)));
        let named = |new: &str| {
            candidates().find(|candidate| candidate.0 == grammar.significant(new)).map(|candidate| candidate.1)
        };
        let (written, parent) =
            (self.name_of(node), self.lookup.types(whole).next().map_or("", |ty| grammar.type_name(ty)));
        if let Some(name) = options.map.new_element_name(written).and_then(named) {
            return Some((name, Evidence::Request));
        } else if let Some((new, evidence)) =
            options.plan.as_ref().and_then(|plan| plan.successor(parent, grammar.significant(written)))
            && let Some(name) = named(new)
        {
            return Some((name, evidence));
        } else if alphabet.has(self.node(node).name) || self.is_foreign(node) {
            return None;
        }
        let (local, is_known) = (grammar.significant(written), self.is_known(node));
        let by_name = match candidates().filter(|candidate| candidate.0 == local).collect::<Vec<_>>()[..] {
            [(_, name)] => Some((name, Evidence::Kin)),
            _ => names::nearest(local, Familiarity::of(is_known), candidates()),
        };
        // `<items>` around items is no slip of `item`.
        let by_name = by_name.filter(|&(name, evidence)| {
            evidence == Evidence::Spelling
                || !self.has_child(node, name)
                || self.lookup.usual_type(name).is_some_and(|ty| self.lookup.is_recursive(ty))
        });
        let by_name =
            by_name.and_then(|(name, evidence)| Some((name, self.despite_prefix(node, whole, name, evidence)?)));
        let alias = by_name.or_else(|| {
            let fitting: Vec<TypeId> = alphabet
                .types
                .iter()
                .copied()
                .filter(|&ty| {
                    self.node(node).has_elements && grammar.ty(ty).name.single().is_some() && self.fits(node, ty)
                })
                .collect();
            // A name that the schema has qualified with its parent's, as `license-p` is `p` in `license`.
            let qualified = fold(&format!("{parent}-{local}"));
            let (ty, evidence) = match fitting.iter().find(|&&ty| fold(grammar.type_name(ty)) == qualified) {
                Some(&ty) => (ty, Evidence::Kin),
                None => self.by_content(node, whole, &fitting).filter(|_| !is_known)?,
            };
            Some((grammar.ty(ty).name.single()?, evidence))
        })?;
        let new = grammar.element_names.local(alias.0).unwrap_or_default();
        options.plan.as_ref().is_none_or(|plan| !plan.tells_apart(written, new)).then_some(alias)
    }

    /// What is left of the evidence for a new `name` where only the prefix tells a vocabulary, as under a DTD.
    fn despite_prefix(&mut self, node: usize, whole: StateId, name: NameId, evidence: Evidence) -> Option<Evidence> {
        let (grammar, parent) = (self.context.grammar, self.node(node).parent);
        let prefix = |name: &'a str| namespaces::split(name).0;
        let (own, new) = (prefix(self.name_of(node)), prefix(grammar.element_names.local(name)?));
        if grammar.naming != Naming::Literal
            || own.is_empty()
            || own.eq_ignore_ascii_case(new)
            || self.lookup.is_document(whole)
        {
            return Some(evidence);
        }
        self.script.has_asked_siblings |= parent == BASE;
        OtherPrefix {
            is_parents: own == prefix(self.name_of(parent)),
            new_has_prefix: !new.is_empty(),
            is_lacking: self.lookup.requires(whole, name) && !self.has_child(parent, name),
        }
        .evidence(evidence)
    }

    /// The one of the types that a node's children fit for which that is evidence. Of several whose name extends the
    /// node's own, the most permissive claims least.
    fn by_content(&mut self, node: usize, whole: StateId, fitting: &[TypeId]) -> Option<(TypeId, Evidence)> {
        let (grammar, local, parent) = (self.context.grammar, self.local_name(node), self.node(node).parent);
        let narrowness = |&ty: &TypeId| {
            let start = self.lookup.start(ty);
            let alphabet = self.lookup.future(start);
            (!alphabet.text, Reverse(alphabet.types.len()))
        };
        let special =
            fitting.iter().copied().filter(|&ty| names::extends(grammar.type_name(ty), local)).min_by_key(narrowness);
        let ty = special.or(fitting.first().copied().filter(|_| fitting.len() == 1))?;
        let name = grammar.ty(ty).name.single()?;
        let first = self.tree.children(node).find(|&child| self.node(child).kind == NodeKind::Element)?;
        let others = self.lookup.parents(self.node(first).name);
        let is_clean = self.plan(node, ty, &TagAdjustment::NONE).is_ok_and(|plan| plan.suits());
        self.script.has_asked_siblings |= parent == BASE;
        let is_alone = is_clean && !self.has_child(parent, name);
        let namesakes = self
            .tree
            .children(parent)
            .take(SAMPLE)
            .filter(|&sibling| self.node(sibling).symbol == self.node(node).symbol)
            .count();
        let facts = RenameByContent {
            content_is_shared: others
                .iter()
                .any(|&other| grammar.ty(other).name.single() != Some(name) && self.fits(node, other)),
            is_qualified: names::qualifies(local, grammar.type_name(ty)),
            is_generalised: special.is_some(),
            has_key: is_clean && grammar.ty(ty).attributes.iter().any(|usage| usage.required),
            is_lacking: is_alone && self.lookup.requires(whole, name),
            replaces_all: is_alone && namesakes > 1,
        };
        Some((ty, facts.evidence()?))
    }

    /// Whether a node's children suit a type as they stand.
    pub(super) fn fits(&mut self, node: usize, ty: TypeId) -> bool {
        let mut state = Some(self.lookup.start(ty));
        for child in self.tree.children(node).map(|child| &self.tree.nodes[child]) {
            let Some(current) = state else { return false };
            state = match child.kind {
                NodeKind::Text if self.lookup.traits(current).has_values => {
                    self.lookup.after_value(current, "?", |_| true)
                }
                NodeKind::Text => self.lookup.text(current),
                NodeKind::Element => self.lookup.step(current, child.name),
                NodeKind::Stray => state,
            };
        }
        state.is_some_and(|state| self.tree.is_unfinished(node) || self.lookup.traits(state).accepting)
    }
}
