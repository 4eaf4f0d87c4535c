//! The strongly connected components of a stepwise automaton, and the transitions between them.

use super::stepwise::{State, StateId, Stepwise, sorted};
use crate::schema::index_type;

index_type!(
    /// A component. Transitions lead only to the same id or a greater one.
    ComponentId
);

/// What a component can repeat.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Repetition {
    /// Nothing.
    #[default]
    Trivial,
    /// Only siblings.
    Horizontal,
    /// Nesting too.
    Vertical,
}

#[derive(Debug, Default)]
pub(super) struct Component {
    /// Sorted.
    pub(super) states: Vec<StateId>,
    pub(super) shape: Repetition,
    /// The transitions that come wholly from outside: the state before, and the child unless the move is empty.
    pub(super) entries: Vec<(ComponentId, Option<ComponentId>)>,
    /// What can stand to the left of a child that belongs to this component, any number of times.
    pub(super) left: Vec<ComponentId>,
    /// The children that can be appended without leaving this component.
    pub(super) right: Vec<ComponentId>,
}

#[derive(Debug)]
pub(super) struct Components {
    pub(super) all: Vec<Component>,
    of: Vec<ComponentId>,
    pub(super) roots: Vec<ComponentId>,
}

impl Components {
    pub(super) fn new(automaton: &Stepwise) -> Self {
        let (of, count) = partition(&automaton.states);
        let mut all: Vec<Component> = (0..count).map(|_| Component::default()).collect();
        for (at, state) in automaton.states.iter().enumerate() {
            let before = of[at];
            all[before.index()].states.push(StateId::new(at));
            if let Some(ended) = state.end.map(|end| of[end.index()]).filter(|&ended| ended != before) {
                all[ended.index()].entries.push((before, None));
            }
            for &(child, next) in &state.moves {
                let (child, next) = (of[child.index()], of[next.index()]);
                let component = &mut all[next.index()];
                if before == next {
                    component.right.push(child);
                    component.shape = component.shape.max(Repetition::Horizontal);
                }
                if child == next {
                    component.left.push(before);
                    component.shape = Repetition::Vertical;
                }
                if before != next && child != next {
                    component.entries.push((before, Some(child)));
                }
            }
        }
        for component in &mut all {
            component.entries = sorted(std::mem::take(&mut component.entries));
            component.left = sorted(std::mem::take(&mut component.left));
            component.right = sorted(std::mem::take(&mut component.right));
        }
        let roots = sorted(automaton.roots.iter().map(|root| of[root.index()]).collect());
        Self { all, of, roots }
    }

    pub(super) fn get(&self, id: ComponentId) -> &Component {
        &self.all[id.index()]
    }

    pub(super) fn of(&self, state: StateId) -> ComponentId {
        self.of[state.index()]
    }

    pub(super) fn ids(&self) -> impl DoubleEndedIterator<Item = ComponentId> + use<> {
        (0..self.all.len()).map(ComponentId::new)
    }
}

/// The component of each state, and their number. This is Kosaraju's algorithm, without recursion because a count in
/// a content model makes a path as long as itself.
fn partition(states: &[State]) -> (Vec<ComponentId>, usize) {
    let successors = |at: usize| {
        let state = &states[at];
        state.moves.iter().chain(&state.uses).map(|entry| entry.1).chain(state.end).map(StateId::index)
    };
    let mut predecessors = vec![Vec::new(); states.len()];
    let mut finished: Vec<usize> = Vec::with_capacity(states.len());
    let mut seen = vec![false; states.len()];
    for first in 0..states.len() {
        if std::mem::replace(&mut seen[first], true) {
            continue;
        }
        let mut path = vec![(first, successors(first))];
        while let Some((at, rest)) = path.last_mut() {
            let Some(next) = rest.next() else {
                finished.push(*at);
                path.pop();
                continue;
            };
            predecessors[next].push(*at);
            if !std::mem::replace(&mut seen[next], true) {
                path.push((next, successors(next)));
            }
        }
    }
    let mut of = vec![None; states.len()];
    let mut count: usize = 0;
    for first in finished.into_iter().rev() {
        if of[first].is_some() {
            continue;
        }
        let mut pending = vec![first];
        while let Some(at) = pending.pop() {
            if of[at].is_none() {
                of[at] = Some(ComponentId::new(count));
                pending.extend(&predecessors[at]);
            }
        }
        count += 1;
    }
    (of.into_iter().flatten().collect(), count)
}
