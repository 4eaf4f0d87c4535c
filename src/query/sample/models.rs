//! What a grammar allows where the ancestors and the earlier siblings are not known.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::schema::grammar::{Grammar, Naming, TypeId};
use crate::schema::names::NameId;
use crate::schema::pattern::{Pattern, PatternId, Patterns, Step};
use crate::xml::namespaces::{self, Scope};

/// A type that an element may have, its whole content model, and what is left of that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Thread {
    pub(super) ty: TypeId,
    pub(super) model: PatternId,
    pub(super) rest: PatternId,
}

pub(super) struct Models {
    pub(super) grammar: Arc<Grammar>,
    pub(super) patterns: Patterns,
    /// By type: the types whose content can hold it.
    holders: Vec<Vec<TypeId>>,
    /// By type: whether it takes names that the schema does not spell out.
    is_wild: Vec<bool>,
    /// The names that the head of the file has under wildcards.
    pub(super) seen_wild: FxHashSet<NameId>,
    named: FxHashMap<NameId, Rc<[TypeId]>>,
    steps: FxHashMap<PatternId, Rc<[(Step, PatternId)]>>,
    suffixes: FxHashMap<PatternId, PatternId>,
}

impl Models {
    pub(super) fn new(grammar: Arc<Grammar>) -> Self {
        let mut holders = vec![Vec::new(); grammar.types.len()];
        for parent in grammar.type_ids() {
            let children = grammar.patterns.alphabet(grammar.ty(parent).content).into_iter().filter_map(Step::element);
            children.for_each(|child| holders[child.index()].push(parent));
        }
        let names = &grammar.element_names;
        let others: Vec<NameId> = names.ids().filter(|&name| names.local(name).is_none()).collect();
        Self {
            patterns: grammar.patterns.clone(),
            holders,
            is_wild: grammar.type_ids().map(|ty| others.iter().any(|&name| grammar.is_named(ty, name))).collect(),
            seen_wild: FxHashSet::default(),
            named: FxHashMap::default(),
            steps: FxHashMap::default(),
            suffixes: FxHashMap::default(),
            grammar,
        }
    }

    pub(super) fn is_wild(&self, ty: TypeId) -> bool {
        self.is_wild[ty.index()]
    }

    /// Whether no content model holds the type: it is a root, or `xsi:type` gives it to elements of other names.
    pub(super) fn is_unheld(&self, ty: TypeId) -> bool {
        self.holders[ty.index()].is_empty()
    }

    /// The letters that an element's name may fall under, the likeliest first. An ancestor that was not read may have
    /// bound a prefix, and may have changed the default namespace unless that `is_sure`.
    pub(super) fn letters(&self, name: &str, scope: &Scope, is_sure: bool) -> Vec<NameId> {
        let (names, (prefix, local)) = (&self.grammar.element_names, namespaces::split(name));
        let alike = names.ids().filter(|&id| names.local(id) == Some(local));
        match scope.uri(prefix).map(|uri| names.find(uri, local)) {
            _ if self.grammar.naming == Naming::Literal => vec![names.find("", name)],
            Some(id) if is_sure || !prefix.is_empty() || names.local(id).is_some() => vec![id],
            Some(id) => alike.chain([id]).collect(),
            None => alike.chain(names.ids().filter(|&id| names.local(id).is_none())).collect(),
        }
    }

    /// The types that an element is likely to have under an unknown parent. Under a wildcard anything goes, so that
    /// is assumed only for a name in a foreign namespace, or one that has been seen there.
    pub(super) fn likely_types(&mut self, letters: &[NameId]) -> Vec<TypeId> {
        let (grammar, mut types): (&Grammar, Vec<TypeId>) = (&self.grammar, Vec::new());
        for &letter in letters {
            let names = &grammar.element_names;
            let may_be_wild =
                self.seen_wild.contains(&letter) || names.namespace(letter).is_none_or(|uri| !names.has_names_in(uri));
            let all = || grammar.type_ids().filter(|&ty| grammar.is_named(ty, letter)).collect();
            let named = self.named.entry(letter).or_insert_with(all);
            types.extend(named.iter().filter(|ty| may_be_wild || !self.is_wild[ty.index()]));
        }
        types
    }

    /// A thread that may be anywhere in each type that can hold one of these.
    pub(super) fn any_holder(&mut self, types: &[TypeId]) -> Vec<Thread> {
        let mut parents: Vec<TypeId> = types.iter().flat_map(|ty| &self.holders[ty.index()]).copied().collect();
        parents.sort_unstable();
        parents.dedup();
        let thread = |ty: TypeId| -> Thread {
            let model = self.grammar.ty(ty).content;
            Thread { ty, model, rest: self.anywhere(model) }
        };
        parents.into_iter().map(thread).collect()
    }

    pub(super) fn steps(&mut self, pattern: PatternId) -> Rc<[(Step, PatternId)]> {
        self.steps.entry(pattern).or_insert_with(|| self.patterns.derivatives(pattern).into()).clone()
    }

    /// The pattern of all that can be left of `pattern` after some beginning.
    pub(super) fn anywhere(&mut self, pattern: PatternId) -> PatternId {
        if let Some(&known) = self.suffixes.get(&pattern) {
            return known;
        }
        let (mut ways, mut last): (Vec<PatternId>, PatternId) = (Vec::new(), pattern);
        while let Pattern::Sequence(head, tail) = *self.patterns.get(last) {
            let within = self.anywhere(head);
            ways.push(self.patterns.sequence(within, tail));
            last = tail;
        }
        match self.patterns.get(last).clone() {
            Pattern::Nothing | Pattern::Empty | Pattern::Text | Pattern::Sequence(..) => ways.push(last),
            Pattern::Value(..) | Pattern::Element(_) => ways.extend([last, PatternId::EMPTY]),
            Pattern::Choice(parts) => ways.extend(parts.iter().map(|&part| self.anywhere(part))),
            Pattern::Interleave(a, b) => {
                let (a, b) = (self.anywhere(a), self.anywhere(b));
                ways.push(self.patterns.interleave(a, b));
            }
            Pattern::Repeat { body, max, .. } => {
                let within = self.anywhere(body);
                let more = self.patterns.repeat(body, 0, max.map(|max| max.saturating_sub(1)));
                ways.push(self.patterns.sequence(within, more));
            }
        }
        let all = self.patterns.choice(&ways);
        self.suffixes.insert(pattern, all);
        all
    }
}
