//! What the schema says of how elements stand to each other, which is evidence for or against an edit.

use std::sync::Arc;

use super::{Goal, SchemaLookup};
use crate::automata::StateId;
use crate::policy::rules::evidence::Evidence;
use crate::policy::rules::names::{self, Familiarity};
use crate::policy::rules::reach::WRAP_DEPTH;
use crate::schema::grammar::TypeId;
use crate::schema::names::NameId;

/// What the place of a child among its siblings can mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Recurrence {
    /// It occurs at most once, so the schema fixes its place.
    Once,
    /// It repeats in a run of its own.
    Run,
    /// It mixes freely with others, as paragraphs and lists do, so their order is the producer's.
    Mixed,
    /// It repeats as part of a group, as a term does with its definition, so its neighbours belong to it.
    Grouped,
}

impl SchemaLookup {
    /// The types that name a child of this name in their content.
    pub(crate) fn parents(&mut self, name: NameId) -> Arc<[TypeId]> {
        let grammar = &self.grammar;
        let all = self.parents.get_or_insert_with(|| {
            let mut all = vec![Vec::new(); grammar.element_names.len()];
            for parent in grammar.type_ids() {
                for child in
                    grammar.patterns.alphabet(grammar.ty(parent).content).into_iter().filter_map(|step| step.element())
                {
                    grammar.ty(child).name.single().into_iter().for_each(|name| all[name.index()].push(parent));
                }
            }
            all.into_iter().map(Arc::from).collect()
        });
        all[name.index()].clone()
    }

    /// Whether an element of this name can stand only in one with the name of `ancestor`, directly or in wrappers for
    /// which the same holds.
    pub(crate) fn is_only_under(&mut self, mut name: NameId, ancestor: TypeId) -> bool {
        for _ in 0..WRAP_DEPTH {
            let parents = self.parents(name);
            let mut names = parents.iter().map(|&parent| self.grammar.ty(parent).name.single());
            let Some(Some(parent)) = names.next().filter(|first| names.all(|other| other == *first)) else {
                return false;
            };
            if self.grammar.ty(ancestor).name.single() == Some(parent) {
                return true;
            }
            name = parent;
        }
        false
    }

    /// Whether the element of `state` cannot end without a further child of this name.
    pub(crate) fn requires(&mut self, state: StateId, name: NameId) -> bool {
        if self.automaton.traits(state).accepting || !self.automaton.future(state).has(name) {
            return false;
        } else if let Some(&known) = self.required.get(&(state, name)) {
            return known;
        }
        let other = |lookup: &mut Self, ty: TypeId| (lookup.grammar.ty(ty).name.single() != Some(name)).then_some(1);
        let is_required = self.shortest(state, Goal::End, other).is_none();
        *self.required.entry((state, name)).or_insert(is_required)
    }

    /// Whether any number of further elements of a type may follow one that leads to `after`.
    pub(crate) fn repeats(&mut self, ty: TypeId, after: StateId) -> bool {
        match self.grammar.ty(ty).name.single().and_then(|name| self.automaton.edge(after, name)).map(|edge| edge.only)
        {
            Some(None) => self.automaton.moves(after).contains(&(ty, after)),
            only => only == Some(Some((ty, after))),
        }
    }

    /// How a child of this name recurs in the element that starts in `beginning`.
    pub(crate) fn recurrence(&mut self, beginning: StateId, name: NameId) -> Recurrence {
        if let Some(&known) = self.recurrences.get(&(beginning, name)) {
            return known;
        }
        let after = self.skip_to(beginning, name).map(|(_, after)| after);
        let recurrence = match after.filter(|&after| self.automaton.future(after).has(name)) {
            None => Recurrence::Once,
            Some(after) if self.automaton.edge(after, name).is_none() => Recurrence::Grouped,
            Some(after) => {
                let (moves, grammar) = (self.automaton.moves(after), self.grammar.clone());
                let mut others = moves.iter().filter(|&&(ty, _)| !grammar.is_named(ty, name));
                if others.any(|&(_, next)| self.automaton.future(next).has(name)) {
                    Recurrence::Mixed
                } else {
                    Recurrence::Run
                }
            }
        };
        *self.recurrences.entry((beginning, name)).or_insert(recurrence)
    }

    /// The one type of child, in the element that starts in `start`, whose name is this one or another spelling of it.
    pub(crate) fn child_named(&mut self, start: StateId, name: &str) -> Option<TypeId> {
        let (grammar, alphabet) = (&self.grammar, self.automaton.future(start));
        let children = alphabet.types.iter().map(|&ty| (grammar.type_name(ty), ty));
        let same = children.clone().find(|child| child.0 == name).map(|child| child.1);
        same.or_else(|| names::nearest(name, Familiarity::Known, children).map(|found| found.0))
    }

    /// The evidence for filling in an element of this type. Only the user can know its value.
    pub(crate) fn fill_evidence(&self, ty: TypeId) -> Evidence {
        if self.options.default_text(self.grammar.type_name(ty)).is_some() { Evidence::Request } else { Evidence::Weak }
    }
}
