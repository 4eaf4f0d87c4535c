//! Runs the target on the trees and contexts of the source.
//!
//! Both searches are subset constructions that look for a set with no state left. A smaller set gets there no later
//! than a larger one, so only minimal sets are kept: De Wulf, Doyen, Henzinger and Raskin, "Antichains: a new
//! algorithm for checking universality of finite automata".

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::components::{ComponentId, Components};
use super::stepwise::{Label, StateId, Stepwise, is_subset, sorted};
use super::{Budget, Exhausted};
use crate::schema::names::{NameId, Names};

/// States of the target. Sorted.
type Set = Rc<[StateId]>;

/// A state of the source, the states of the target there, and the other operand of the transition that led to it.
type Extension = (StateId, Vec<StateId>, Option<StateId>);

/// For each state of the source, the minimal sets found so far, and those not yet followed, smallest first.
#[derive(Default)]
struct Search {
    minimal: FxHashMap<StateId, Vec<Set>>,
    pending: BinaryHeap<Reverse<(usize, StateId, Set)>>,
}

impl Search {
    fn sets(&self, state: StateId) -> &[Set] {
        self.minimal.get(&state).map_or(&[], Vec::as_slice)
    }

    fn add(&mut self, state: StateId, set: &[StateId], budget: &mut Budget) -> Result<(), Exhausted> {
        let known = self.minimal.entry(state).or_default();
        budget.spend((1 + known.len()) * (1 + set.len()))?;
        if !known.iter().any(|other| is_subset(other, set)) {
            let set: Set = set.into();
            known.retain(|other| !is_subset(&set, other));
            known.push(set.clone());
            self.pending.push(Reverse((set.len(), state, set)));
        }
        Ok(())
    }

    fn next(&mut self) -> Option<(StateId, Set)> {
        loop {
            let Reverse((_, state, set)) = self.pending.pop()?;
            if self.sets(state).iter().any(|known| Rc::ptr_eq(known, &set)) {
                return Some((state, set));
            }
        }
    }
}

/// Each name that either alphabet tells apart, as its letter in both.
fn joint_names(source: &Names, target: &Names) -> Vec<(NameId, NameId)> {
    // No element has an empty local name, so that finds the letter for the other names of a namespace.
    let translate = |id: NameId, from: &Names, to: &Names| -> NameId {
        from.namespace(id).map_or(NameId::FOREIGN, |namespace| to.find(namespace, from.local(id).unwrap_or("")))
    };
    let forward = source.ids().map(|id| (id, translate(id, source, target)));
    sorted(forward.chain(target.ids().map(|id| (translate(id, target, source), id))).collect())
}

/// For each state of the source, the sets of states that the target can be in after the same tree.
pub(super) struct Runs<'a> {
    pub(super) source: &'a Stepwise<'a>,
    target: &'a Stepwise<'a>,
    trees: Search,
    /// For a state that has a tree on which the target has no run, the innermost element to blame.
    blame: FxHashMap<StateId, Label>,
}

impl<'a> Runs<'a> {
    pub(super) fn new(source: &'a Stepwise, target: &'a Stepwise, budget: &mut Budget) -> Result<Self, Exhausted> {
        let mut runs = Self { source, target, trees: Search::default(), blame: FxHashMap::default() };
        runs.add_leaves(budget)?;
        while let Some((state, set)) = runs.trees.next() {
            for (next, after, sibling) in runs.steps(state, &set, |_| true, budget)? {
                if after.is_empty() {
                    let inherited = runs.blame(state).or_else(|| runs.blame(sibling?));
                    runs.blame.entry(next).or_insert(inherited.unwrap_or(source.state(next).label));
                }
                runs.trees.add(next, &after, budget)?;
            }
        }
        Ok(runs)
    }

    fn add_leaves(&mut self, budget: &mut Budget) -> Result<(), Exhausted> {
        let (source, target) = (self.source, self.target);
        let names = joint_names(&source.grammar.element_names, &target.grammar.element_names);
        for &start in &source.starts {
            budget.spend(names.len())?;
            let label = source.state(start).label;
            let own = label.map_or(vec![None], |ty| {
                names.iter().filter(|name| source.grammar.is_named(ty, name.0)).map(|name| Some(name.1)).collect()
            });
            for name in own {
                budget.spend(target.starts.len())?;
                let matches = |other: &StateId| match (target.state(*other).label, name) {
                    (Some(ty), Some(name)) => target.grammar.is_named(ty, name),
                    (label, name) => label.is_none() && name.is_none(),
                };
                let set = sorted(target.starts.iter().copied().filter(matches).collect());
                if set.is_empty() {
                    self.blame.insert(start, label);
                }
                self.trees.add(start, &set, budget)?;
            }
        }
        Ok(())
    }

    /// Every way to extend a tree by one transition to a state that is `wanted`.
    fn steps(
        &self,
        state: StateId,
        set: &[StateId],
        wanted: impl Fn(StateId) -> bool,
        budget: &mut Budget,
    ) -> Result<Vec<Extension>, Exhausted> {
        let mut all: Vec<Extension> = Vec::new();
        self.each_step(state, set, wanted, budget, |extension, _| {
            all.push(extension);
            Ok(true)
        })?;
        Ok(all)
    }

    /// Offers each such extension to `visit`, and tells whether it accepted all of them.
    fn each_step(
        &self,
        state: StateId,
        set: &[StateId],
        wanted: impl Fn(StateId) -> bool,
        budget: &mut Budget,
        mut visit: impl FnMut(Extension, &mut Budget) -> Result<bool, Exhausted>,
    ) -> Result<bool, Exhausted> {
        let state = self.source.state(state);
        for (transitions, is_child) in [(&state.moves, false), (&state.uses, true)] {
            for &(sibling, next) in transitions {
                budget.spend(1)?;
                for other in if wanted(next) { self.trees.sets(sibling) } else { &[] } {
                    budget.spend(4 + set.len().saturating_mul(other.len()))?;
                    let (before, child): (&[StateId], &[StateId]) = if is_child { (other, set) } else { (set, other) };
                    if !visit((next, self.target.read(before, child), Some(sibling)), budget)? {
                        return Ok(false);
                    }
                }
            }
        }
        state.end.filter(|&end| wanted(end)).map_or(Ok(true), |end| visit((end, self.target.end(set), None), budget))
    }

    /// The least sets of states that the target can be in after a tree of this state.
    pub(super) fn after(&self, state: StateId) -> &[Set] {
        self.trees.sets(state)
    }

    /// The element that keeps the target from reading some tree of this state.
    pub(super) fn blame(&self, state: StateId) -> Option<Label> {
        self.blame.get(&state).copied()
    }

    /// Whether the target accepts every document of the source as it is.
    pub(super) fn contained(&self) -> bool {
        let accepted = |set: &Set| set.iter().any(|state| self.target.roots.contains(state));
        self.source.roots.iter().all(|&root| self.trees.sets(root).iter().all(accepted))
    }

    /// The components of the target that can read every context of a component of the source. Sorted.
    pub(super) fn hosts(
        &self,
        guest: ComponentId,
        source: &Components,
        target: &Components,
        budget: &mut Budget,
    ) -> Result<Vec<ComponentId>, Exhausted> {
        budget.spend(target.all.len())?;
        let shape = source.get(guest).shape;
        // Each context is part of one that begins at any state we like. An ended state narrows the target fastest.
        let states = &source.get(guest).states;
        let Some(&first) = states.iter().min_by_key(|&&state| self.source.state(state).moves.len()) else {
            return Ok(Vec::new());
        };
        let mut hosts: Vec<ComponentId> = Vec::new();
        for host in target.ids().filter(|&host| target.get(host).shape >= shape) {
            let mut search = Search::default();
            search.add(first, &target.get(host).states, budget)?;
            let mut alive = true;
            while alive && let Some((state, set)) = search.next() {
                let inside = |next: StateId| source.of(next) == guest;
                alive = self.each_step(state, &set, inside, budget, |(next, mut after, _), budget| {
                    after.retain(|&state| target.of(state) == host);
                    search.add(next, &after, budget)?;
                    Ok(!after.is_empty())
                })?;
            }
            if alive {
                hosts.push(host);
            }
        }
        Ok(hosts)
    }
}
