//! Inclusion between the languages of states, and between the context languages of components.

use rustc_hash::FxHashMap;

use super::graph::{Edge, Graph, LEAF};

type Pair = (usize, usize);

pub(super) struct Inclusion<'a> {
    pub(super) source: &'a Graph,
    pub(super) target: &'a Graph,
    /// For a pair that is not included, the length of a shortest path to a difference.
    contained: FxHashMap<Pair, Result<(), usize>>,
    covers: FxHashMap<Pair, bool>,
    /// Edges looked at so far.
    pub(super) steps: usize,
}

/// The greatest set of pairs that is closed under `needs`, among those reachable from `start`. `needs` adds the pairs
/// that one depends on, or returns false if it fails by itself. Each failure gets its distance from such a one.
fn greatest(
    start: Pair,
    known: &mut FxHashMap<Pair, Result<(), usize>>,
    mut needs: impl FnMut(Pair, &mut Vec<Pair>) -> bool,
) -> bool {
    if let Some(answer) = known.get(&start) {
        return answer.is_ok();
    }
    let mut dependants = FxHashMap::from_iter([(start, Vec::new())]);
    let (mut pending, mut failed, mut needed): (Vec<Pair>, Vec<(Pair, usize)>, Vec<Pair>) =
        (vec![start], Vec::new(), Vec::new());
    while let Some(pair) = pending.pop() {
        needed.clear();
        if !needs(pair, &mut needed) {
            failed.push((pair, 0));
            continue;
        }
        if let Some(distance) = needed.iter().filter_map(|other| known.get(other)?.err()).min() {
            failed.push((pair, distance + 1));
            continue;
        }
        needed.sort_unstable();
        needed.dedup();
        for &other in needed.iter().filter(|other| !known.contains_key(other)) {
            dependants.entry(other).or_insert_with(|| (pending.push(other), Vec::new()).1).push(pair);
        }
    }
    let mut done: usize = 0;
    while let Some(&(pair, distance)) = failed.get(done) {
        if let Some(waiting) = dependants.remove(&pair) {
            known.insert(pair, Err(distance));
            failed.extend(waiting.into_iter().map(|other| (other, distance + 1)));
        }
        done += 1;
    }
    known.extend(dependants.into_keys().map(|pair| (pair, Ok(()))));
    known[&start].is_ok()
}

impl<'a> Inclusion<'a> {
    pub(super) fn new(source: &'a Graph, target: &'a Graph) -> Self {
        Self { source, target, contained: FxHashMap::default(), covers: FxHashMap::default(), steps: 0 }
    }

    /// Whether the target state accepts every forest that the source state does.
    pub(super) fn contains(&mut self, from: usize, to: usize) -> bool {
        let (source, target) = (self.source, self.target);
        greatest((from, to), &mut self.contained, |(from, to), needed| {
            self.steps += 1 + source.nodes[from].edges.len() / 8;
            let mut follow = |edge: &Edge| -> bool {
                let answer = target.edge(to, edge.label);
                needed.extend(answer.iter().flat_map(|answer| [(edge.child, answer.child), (edge.next, answer.next)]));
                answer.is_some()
            };
            (!source.nodes[from].accepting || target.nodes[to].accepting)
                && source.nodes[from].edges.iter().all(&mut follow)
        })
    }

    /// For a pair that is not included, a number that falls along some path to a difference.
    pub(super) fn distance(&mut self, from: usize, to: usize) -> Option<usize> {
        self.contains(from, to);
        self.contained[&(from, to)].err()
    }

    /// The target's answer to a step that stays in the source's component, downwards or along, if that stays in the
    /// target's component too and takes whatever forest is on the other side.
    pub(super) fn answer(&mut self, edge: Edge, to: usize, downwards: bool) -> Option<usize> {
        let answer = self.target.edge(to, edge.label)?;
        let (stays, side) = if downwards {
            (answer.child, (edge.next, answer.next))
        } else {
            (answer.next, (edge.child, answer.child))
        };
        (self.target.component(stays) == self.target.component(to) && (side.0 == LEAF || self.contains(side.0, side.1)))
            .then_some(stays)
    }

    /// The steps from a source state that stay in its component: the edge, whether it is downwards, and where it leads.
    pub(super) fn inner_steps(&self, from: usize) -> impl Iterator<Item = (Edge, bool, usize)> + use<'a> {
        let source = self.source;
        let steps =
            source.nodes[from].edges.iter().flat_map(|&edge| [(edge, false, edge.next), (edge, true, edge.child)]);
        steps.filter(move |step| source.component(step.2) == source.component(from))
    }

    /// Whether the target component realises every context that the source component does. For deterministic automata
    /// that is so if it does from some one state (Riveros, Lemma 2.3.4).
    pub(super) fn covers(&mut self, component: usize, other: usize) -> bool {
        let (own, theirs) = (&self.source.components[component], &self.target.components[other]);
        if !theirs.loops || (own.vertical && !theirs.vertical) {
            return false;
        }
        if let Some(&known) = self.covers.get(&(component, other)) {
            return known;
        }
        let mut safe: FxHashMap<Pair, Result<(), usize>> = FxHashMap::default();
        let first_label = self.inner_steps(own.states[0]).next().map(|step| step.0.label);
        let target = self.target;
        let mut candidates =
            theirs.states.iter().filter(|&&to| first_label.is_some_and(|label| target.edge(to, label).is_some()));
        let answer = candidates.any(|&to| {
            greatest((own.states[0], to), &mut safe, |(from, to), needed| {
                self.steps += 1;
                // Missing labels are cheap to see, and settle most pairs before any inclusion is explored.
                self.inner_steps(from).all(|step| target.edge(to, step.0.label).is_some())
                    && self.inner_steps(from).all(|(edge, downwards, stays)| {
                        self.answer(edge, to, downwards).inspect(|&answer| needed.push((stays, answer))).is_some()
                    })
            })
        });
        *self.covers.entry((component, other)).or_insert(answer)
    }
}
