//! The least worst-case cost, and a strategy that achieves it: a game on states.
//!
//! A position is the source states under the deleted tags that are still open, and the target states under the
//! inserted ones. Generator names the next token. Repairer inserts tags, and then keeps, renames or deletes it. A kept
//! element starts an independent subgame, so values add up.
//!
//! Values start at a lower bound and only rise. Each pass goes through the positions that the best responses reach and
//! corrects them, as in Bonet and Geffner's learning depth-first search. When a pass corrects nothing, the responses
//! achieve the values, so these are exact.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::{Edge, Graph, INFINITE, Stacks, TEXT};
use super::simulation::{OutOfSteps, Simulation};
use super::transducer::{Action, Op};

/// Steps for the component game when it is asked about one position.
const ORACLE_FUEL: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Prices {
    pub(crate) rename: u64,
    pub(crate) insert: u64,
    pub(crate) delete: u64,
}

impl Prices {
    pub(crate) const UNIT: Self = Self { rename: 1, insert: 1, delete: 1 };
}

/// Which responses Repairer has.
pub(super) enum Repertoire {
    All,
    /// Only this many ways to insert tags before a token, so that a value is an upper bound.
    Few(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Response {
    pub(super) price: u64,
    pub(super) ops: Vec<Op>,
    pub(super) action: Action,
    /// The position inside a kept element, where that counts.
    pub(super) inside: Option<usize>,
    /// The position after the token, unless that ends the subgame.
    pub(super) next: Option<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Choice {
    /// Absent for an end tag.
    pub(super) edge: Option<Edge>,
    pub(super) response: Option<Response>,
    value: u64,
}

#[derive(Debug)]
pub(super) struct Position {
    pub(super) source: usize,
    pub(super) target: usize,
    pub(super) value: u64,
    /// The target takes everything as it comes.
    pub(super) copies: bool,
    pub(super) choices: Vec<Choice>,
    solved: bool,
    pass: usize,
}

pub(super) struct CostGame<'a> {
    pub(super) source: &'a Graph,
    pub(super) target: &'a Graph,
    prices: Prices,
    pub(super) repertoire: Repertoire,
    pub(super) stacks: Stacks,
    pub(super) positions: Vec<Position>,
    index: FxHashMap<(usize, usize), usize>,
    passes: usize,
    fuel: usize,
}

impl<'a> CostGame<'a> {
    pub(super) fn new(source: &'a Graph, target: &'a Graph, prices: Prices, repertoire: Repertoire) -> Self {
        let (stacks, positions, index) = Default::default();
        Self { source, target, prices, repertoire, stacks, positions, index, passes: 0, fuel: 0 }
    }

    fn completion(&self, graph: &Graph, stack: usize) -> u64 {
        self.stacks.iter(stack).fold(0, |sum, state| (sum + graph.nodes[state].completion.0).min(INFINITE))
    }

    fn inserting(&self, elements: u64) -> u64 {
        elements.saturating_mul(self.prices.insert).min(INFINITE)
    }

    pub(super) fn subgame(&mut self, oracle: &mut Simulation<'_>, from: usize, to: usize) -> usize {
        let (source, target) = (self.stacks.push(from, 0), self.stacks.push(to, 0));
        self.position(oracle, source, target)
    }

    pub(super) fn position(&mut self, oracle: &mut Simulation<'_>, source: usize, target: usize) -> usize {
        self.fuel = self.fuel.saturating_sub(1);
        if let Some(&known) = self.index.get(&(source, target)) {
            return known;
        }
        let (from, to): (Vec<usize>, Vec<usize>) =
            (self.stacks.iter(source).collect(), self.stacks.iter(target).collect());
        let (flat, steps) = (from.len() == 1 && to.len() == 1, oracle.inclusion.steps);
        let copies = flat && oracle.inclusion.contains(from[0], to[0]);
        let mut value: u64 = 0;
        if !copies {
            let (generator, repairer) = oracle.position(&from, &to);
            oracle.fuel = ORACLE_FUEL;
            let lacking = self.completion(self.target, target).saturating_sub(self.completion(self.source, source));
            let Prices { rename, insert, delete } = self.prices;
            value = match oracle.wins(generator, repairer, 0) {
                Ok(false) => INFINITE,
                _ => self.inserting(lacking).max(u64::from(flat) * rename.min(insert).min(delete)),
            };
            self.fuel = self.fuel.saturating_sub(ORACLE_FUEL - oracle.fuel);
        }
        self.fuel = self.fuel.saturating_sub(4 + from.len() + to.len() + (oracle.inclusion.steps - steps) / 8);
        let solved = copies || value >= INFINITE;
        self.positions.push(Position { source, target, value, copies, choices: Vec::new(), solved, pass: 0 });
        *self.index.entry((source, target)).or_insert(self.positions.len() - 1)
    }

    /// The value of a position, found with at most the steps in `fuel`, from which those used are taken.
    pub(super) fn solve(
        &mut self,
        oracle: &mut Simulation<'_>,
        root: usize,
        fuel: &mut usize,
    ) -> Result<u64, OutOfSteps> {
        self.fuel = *fuel;
        while !self.positions[root].solved && self.fuel > 0 {
            self.pass(oracle, root);
        }
        *fuel = self.fuel;
        if self.positions[root].solved { Ok(self.positions[root].value) } else { Err(OutOfSteps) }
    }

    fn pass(&mut self, oracle: &mut Simulation<'_>, root: usize) {
        self.passes += 1;
        let (mut pending, mut visited, mut settled): (Vec<(usize, bool)>, Vec<usize>, bool) =
            (vec![(root, false)], Vec::new(), true);
        while let Some((id, returning)) = pending.pop() {
            if self.positions[id].solved || (!returning && self.positions[id].pass == self.passes) {
                continue;
            }
            if self.fuel == 0 {
                return;
            }
            self.positions[id].pass = self.passes;
            let (rose, switched) = self.correct(oracle, id);
            settled &= !(rose || (returning && switched));
            // Where the value rose, what led here may no longer be best.
            if !returning && !rose {
                visited.push(id);
                pending.push((id, true));
                let responses = self.positions[id].choices.iter().filter_map(|choice| choice.response.as_ref());
                pending.extend(
                    responses.flat_map(|response| [response.next, response.inside]).flatten().map(|next| (next, false)),
                );
            }
        }
        if settled && self.fuel > 0 {
            visited.into_iter().for_each(|id| self.positions[id].solved = true);
        }
    }

    pub(super) fn worth(&self, response: &Response) -> u64 {
        let values = [response.inside, response.next].into_iter().flatten().map(|id| self.positions[id].value);
        (response.price + values.sum::<u64>()).min(INFINITE)
    }

    /// Makes each response the best by the current values. Returns whether the value rose, and whether any changed.
    fn correct(&mut self, oracle: &mut Simulation<'_>, id: usize) -> (bool, bool) {
        let mut choices = std::mem::take(&mut self.positions[id].choices);
        let (source, target, old) = (self.positions[id].source, self.positions[id].target, self.positions[id].value);
        if choices.is_empty() {
            let node = &self.source.nodes[self.stacks.split(source).0];
            let tokens = node.accepting.then_some(None).into_iter().chain(node.edges.iter().copied().map(Some));
            choices = tokens.map(|edge| Choice { edge, response: None, value: 0 }).collect();
        }
        self.fuel = self.fuel.saturating_sub(1 + choices.len() / 8);
        let (mut value, mut switched) = (old, false);
        for choice in &mut choices {
            if value < INFINITE && choice.response.as_ref().is_none_or(|response| self.worth(response) > choice.value) {
                let response = match choice.edge {
                    Some(edge) => self.respond(oracle, source, target, edge, choice.value),
                    None => Some(self.end(oracle, source, target)),
                };
                // A search that was cut short may have missed the best response, so it proves nothing.
                if self.fuel == 0 {
                    break;
                }
                choice.value = response.as_ref().map_or(INFINITE, |response| self.worth(response)).max(choice.value);
                (choice.response, switched) = (response, true);
            }
            value = value.max(choice.value);
        }
        if value >= INFINITE {
            (value, self.positions[id].solved) = (INFINITE, true);
        }
        (self.positions[id].choices, self.positions[id].value) = (choices, value);
        (value > old, switched)
    }

    /// The response to an end tag.
    fn end(&mut self, oracle: &mut Simulation<'_>, source: usize, target: usize) -> Response {
        if let outer @ 1.. = self.stacks.split(source).1 {
            let next = Some(self.position(oracle, outer, target));
            return Response { price: 0, ops: Vec::new(), action: Action::Delete, inside: None, next };
        }
        let price = self.inserting(self.completion(self.target, target));
        let level = |state: usize| self.target.cheapest(state).map(|edge| Op::Fill(edge.label)).chain([Op::Close]);
        let mut ops: Vec<Op> = self.stacks.iter(target).flat_map(level).collect();
        ops.pop();
        Response { price, ops, action: Action::Keep, inside: None, next: None }
    }

    /// The response that deletes a start tag or text.
    pub(super) fn deleting(
        &mut self,
        oracle: &mut Simulation<'_>,
        source: usize,
        target: usize,
        edge: Edge,
    ) -> Response {
        let along = self.along(source, edge.next);
        let within = if edge.label == TEXT { along } else { self.stacks.push(edge.child, along) };
        let next = Some(self.position(oracle, within, target));
        Response { price: self.prices.delete, ops: Vec::new(), action: Action::Delete, inside: None, next }
    }

    /// A stack with another state on top.
    pub(super) fn along(&mut self, stack: usize, state: usize) -> usize {
        self.stacks.push(state, self.stacks.split(stack).1)
    }

    /// The best response to a start tag or text. None is worth less than `at_least`.
    fn respond(
        &mut self,
        oracle: &mut Simulation<'_>,
        source: usize,
        target: usize,
        edge: Edge,
        at_least: u64,
    ) -> Option<Response> {
        let mut best = self.deleting(oracle, source, target, edge);
        let (graph, along) = (self.target, self.along(source, edge.next));
        let coming = 1 + self.source.nodes[edge.child].completion.0 + self.completion(self.source, along);
        let most = if let Repertoire::Few(most) = self.repertoire { most } else { usize::MAX };
        // Dijkstra over the target stacks that insertions reach. Each entry has the one before it and what leads from
        // there: a wrapper, or the end of one.
        let mut trail = vec![(target, 0, None)];
        let mut queue = BinaryHeap::from([Reverse((0, false, 0))]);
        let mut seen: FxHashSet<usize> = FxHashSet::default();
        while let Some(Reverse((price, _, at))) = queue.pop().filter(|_| seen.len() < most && self.fuel > 0) {
            let (stack, to_beat) = (trail[at].0, (self.worth(&best).max(at_least), best.price));
            if (price.max(at_least), price) > to_beat
                || (to_beat.0 == at_least && price == best.price && best.action != Action::Delete)
            {
                break;
            }
            let lacking = self.inserting(self.completion(graph, stack).saturating_sub(coming));
            self.fuel = self.fuel.saturating_sub(2);
            if price + lacking > to_beat.0 || !seen.insert(stack) {
                continue;
            }
            let (state, rest) = self.stacks.split(stack);
            let own = graph.edge(state, edge.label);
            let others = graph.nodes[state]
                .edges
                .iter()
                .filter(|other| other.named && other.label != edge.label && edge.label != TEXT);
            for answer in own.iter().chain(others) {
                let action = if answer.label == edge.label { Action::Keep } else { Action::Rename(answer.label) };
                let price = price + if action == Action::Keep { 0 } else { self.prices.rename };
                // Among equals, the response that edits least now and deletes nothing.
                let rank = |game: &Self, response: &Response| {
                    (game.worth(response).max(at_least), response.price, response.action == Action::Delete)
                };
                if (price.max(at_least), price, false) >= rank(self, &best) {
                    continue;
                }
                let inside = Some(self.subgame(oracle, edge.child, answer.child));
                let mut response = Response { price, ops: Vec::new(), action, inside, next: None };
                if rank(self, &response) < rank(self, &best) {
                    let after = self.stacks.push(answer.next, rest);
                    response.next = Some(self.position(oracle, along, after));
                    if rank(self, &response) < rank(self, &best) {
                        best = Response { ops: self.ops(&trail, at), ..response };
                    }
                }
            }
            let ceiling = self.worth(&best).min(INFINITE - 1);
            if rest != 0 && price + self.inserting(graph.nodes[state].completion.0) <= ceiling {
                queue.push(Reverse((price + self.inserting(graph.nodes[state].completion.0), false, trail.len())));
                trail.push((rest, at, None));
            }
            for &wrapper in
                graph.nodes[state].edges.iter().filter(|wrapper| wrapper.named && price + self.prices.insert <= ceiling)
            {
                let after = self.stacks.push(wrapper.next, rest);
                let useless = graph.edge(wrapper.child, edge.label).or(graph.edge(wrapper.next, edge.label)).is_none();
                queue.push(Reverse((price + self.prices.insert, useless, trail.len())));
                trail.push((self.stacks.push(wrapper.child, after), at, Some(wrapper)));
                self.fuel = self.fuel.saturating_sub(1);
            }
        }
        Some(best)
    }

    /// The insertions that lead to an entry of the trail.
    fn ops(&self, trail: &[(usize, usize, Option<Edge>)], last: usize) -> Vec<Op> {
        let mut path: Vec<usize> =
            std::iter::successors(Some(last), |&at| Some(trail[at].1)).take_while(|&at| at != 0).collect();
        let (mut ops, mut opened): (Vec<Op>, Vec<usize>) = (Vec::new(), Vec::new());
        while let Some((_, before, wrapper)) = path.pop().map(|at| trail[at]) {
            if let Some(wrapper) = wrapper {
                opened.push(ops.len());
                ops.push(Op::Open(wrapper.label));
            } else if let Some(Op::Open(label)) = opened.pop().and_then(|at| ops.drain(at..).next()) {
                ops.push(Op::Fill(label));
            } else {
                ops.extend(self.target.cheapest(self.stacks.split(trail[before].0).0).map(|edge| Op::Fill(edge.label)));
                ops.push(Op::Close);
            }
        }
        ops
    }
}
