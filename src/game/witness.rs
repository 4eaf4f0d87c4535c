//! Documents that show why Generator wins (Riveros, "Repairing strings and trees", section 5.5).
//!
//! Generator plays its winning strategy. In each loop on the way it repeats a context that only the loop's covers
//! realise, so a repair that is anywhere else pays for every repetition.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::graph::{Alphabet, Edge, Graph, Label, TEXT};
use super::simulation::Simulation;
use crate::schema::names::NameId;
use crate::xml::scan::escape;

/// A start tag or text, or with `None` an end tag. Text has an end too.
type Tokens = Vec<Option<Label>>;

/// A step within a component, with the whole forest on its other side.
#[derive(Clone)]
struct Stride {
    edge: Edge,
    downwards: bool,
    side: Tokens,
}

/// What is still to be written, from the last to the first.
enum Job {
    /// A forest from a source state in which Generator goes on playing.
    Play(usize),
    Write(Tokens),
    /// Referee takes the separator away, which leaves Repairer with one of these stacks.
    Resume(usize, Vec<usize>),
}

pub(super) struct Witness<'a, 'b> {
    pub(super) simulation: &'a mut Simulation<'b>,
    /// The loops that the play went through, in order.
    pub(super) loops: Vec<usize>,
}

fn cheapest(graph: &Graph, state: usize) -> Tokens {
    let (mut tokens, mut pending): (Tokens, Vec<usize>) = (Vec::new(), vec![state]);
    while let Some(state) = pending.pop() {
        match graph.cheapest(state).next() {
            Some(edge) => {
                tokens.push(Some(edge.label));
                pending.extend([edge.next, edge.child]);
            }
            None => tokens.extend((!pending.is_empty()).then_some(None)),
        }
    }
    tokens
}

fn accepts(graph: &Graph, mut state: usize, forest: &Tokens) -> bool {
    let mut stack: Vec<usize> = Vec::new();
    for token in forest {
        let next = match token {
            Some(label) => graph.edge(state, *label).inspect(|edge| stack.push(edge.next)).map(|edge| edge.child),
            None => stack.pop().filter(|_| graph.nodes[state].accepting),
        };
        let Some(next) = next else { return false };
        state = next;
    }
    graph.nodes[state].accepting
}

/// The tokens before the hole of a context, and those after it.
fn spell<'a>(strides: impl Iterator<Item = &'a Stride>) -> (Tokens, Tokens) {
    let (mut before, mut closings): (Tokens, Vec<&Tokens>) = (Vec::new(), Vec::new());
    for stride in strides {
        before.push(Some(stride.edge.label));
        if stride.downwards {
            closings.push(&stride.side);
        } else {
            before.extend(stride.side.iter().chain([&None]));
        }
    }
    (before, closings.into_iter().rev().flat_map(|side| [None].into_iter().chain(side.iter().copied())).collect())
}

impl Stride {
    fn to(&self) -> usize {
        if self.downwards { self.edge.child } else { self.edge.next }
    }
}

impl Witness<'_, '_> {
    fn stride(&self, edge: Edge, downwards: bool) -> Stride {
        Stride {
            edge,
            downwards,
            side: cheapest(self.simulation.inclusion.source, if downwards { edge.next } else { edge.child }),
        }
    }

    /// A forest that the source state accepts and the target state does not.
    fn difference(&mut self, mut from: usize, mut to: usize) -> Tokens {
        let (source, target) = (self.simulation.inclusion.source, self.simulation.inclusion.target);
        let mut strides: Vec<Stride> = Vec::new();
        while !source.nodes[from].accepting || target.nodes[to].accepting {
            let mut best: Option<(Option<usize>, Edge, bool, usize)> = None;
            for (edge, downwards) in source.nodes[from].edges.iter().flat_map(|&edge| [(edge, false), (edge, true)]) {
                let side = |edge: Edge| -> usize { if downwards { edge.child } else { edge.next } };
                let rank = match target.edge(to, edge.label) {
                    None => Some((None, to)),
                    Some(answer) => self
                        .simulation
                        .inclusion
                        .distance(side(edge), side(answer))
                        .map(|far| (Some(far), side(answer))),
                };
                best = best
                    .into_iter()
                    .chain(rank.map(|(far, to)| (far, edge, downwards, to)))
                    .min_by_key(|entry| entry.0);
            }
            let Some((distance, edge, downwards, answer)) = best else { break };
            strides.push(self.stride(edge, downwards));
            (from, to) = (if downwards { edge.child } else { edge.next }, answer);
            if distance.is_none() {
                break;
            }
        }
        let (before, after) = spell(strides.iter());
        [before, cheapest(source, from), after].concat()
    }

    /// The shortest way within a component from a source state to a step for which `last` has an ending. Where a
    /// target state is given, it goes along.
    fn search(
        &mut self,
        from: usize,
        to: Option<usize>,
        mut last: impl FnMut(&mut Self, Edge, bool, Option<usize>) -> Option<Stride>,
    ) -> Vec<Stride> {
        let mut pending = VecDeque::from([(from, to, Vec::new())]);
        let mut seen: FxHashSet<(usize, Option<usize>)> = FxHashSet::default();
        while let Some((from, to, way)) = pending.pop_front() {
            for (edge, downwards, next) in self.simulation.inclusion.inner_steps(from) {
                if let Some(stride) = last(self, edge, downwards, to) {
                    return [way, vec![stride]].concat();
                }
                let answer = to.and_then(|to| self.simulation.inclusion.answer(edge, to, downwards));
                if seen.insert((next, answer)) {
                    pending.push_back((next, answer, [&way[..], &[self.stride(edge, downwards)]].concat()));
                }
            }
        }
        Vec::new()
    }

    fn way(&mut self, from: usize, goal: usize) -> Vec<Stride> {
        let arrives = |witness: &mut Self, edge: Edge, downwards: bool, _| {
            Some(witness.stride(edge, downwards)).filter(|stride| stride.to() == goal)
        };
        self.search(from, None, arrives)
    }

    /// A context from a state back to itself that no component realises unless it covers the state's own.
    fn fingerprint(&mut self, state: usize) -> Vec<Stride> {
        let (source, target) = (self.simulation.inclusion.source, self.simulation.inclusion.target);
        let component = source.component(state);
        let rivals = (0..target.components.len())
            .filter(|&other| target.components[other].loops && !self.simulation.inclusion.covers(component, other));
        let mut alive: Vec<usize> = rivals.flat_map(|other| target.components[other].states.clone()).collect();
        let mut strides: Vec<Stride> = Vec::new();
        if source.components[component].vertical {
            strides =
                self.search(state, None, |witness, edge, downwards, _| downwards.then(|| witness.stride(edge, true)));
        }
        let mut done: usize = 0;
        loop {
            let follow = |to: usize, stride: &Stride| -> Option<usize> {
                let answer = target.edge(to, stride.edge.label)?;
                let (stays, side) =
                    if stride.downwards { (answer.child, answer.next) } else { (answer.next, answer.child) };
                (target.component(stays) == target.component(to) && accepts(target, side, &stride.side))
                    .then_some(stays)
            };
            alive = alive.into_iter().filter_map(|to| strides[done..].iter().try_fold(to, follow)).collect();
            done = strides.len();
            let (at, Some(&to)) = (strides.last().map_or(state, Stride::to), alive.first()) else { break };
            strides.extend(self.search(at, Some(to), |witness, edge, downwards, to| {
                let to = to.filter(|&to| witness.simulation.inclusion.answer(edge, to, downwards).is_none())?;
                let sides = target
                    .edge(to, edge.label)
                    .map(|answer| if downwards { (edge.next, answer.next) } else { (edge.child, answer.child) });
                Some(match sides.filter(|sides| !witness.simulation.inclusion.contains(sides.0, sides.1)) {
                    Some((from, to)) => Stride { edge, downwards, side: witness.difference(from, to) },
                    None => witness.stride(edge, downwards),
                })
            }));
            if strides.len() == done {
                break;
            }
        }
        let at = strides.last().map_or(state, Stride::to);
        if at != state || strides.is_empty() {
            strides.extend(self.way(at, state));
        }
        strides
    }

    /// A document from a position that Repairer loses, with each loop gone round `rounds` times.
    pub(super) fn play(&mut self, from: usize, to: usize, rounds: usize) -> Tokens {
        let source = self.simulation.inclusion.source;
        let (mut generator, repairer) = self.simulation.position(&[from], &[to]);
        let goal = self.simulation.uncovered(generator, repairer);
        // Every stack that Repairer might have, the most natural first. Generator plays against as many as it can.
        let mut rivals = vec![repairer];
        let (mut tokens, mut jobs): (Tokens, Vec<Job>) = (Vec::new(), vec![Job::Play(from)]);
        while let Some(job) = jobs.pop() {
            let mut state = match job {
                Job::Play(state) => state,
                Job::Write(more) => {
                    tokens.extend(more);
                    continue;
                }
                Job::Resume(rest, below) => {
                    (generator, rivals) = (rest, below);
                    continue;
                }
            };
            let component = source.component(state);
            let is_over = goal.map_or(rivals.is_empty(), |goal| {
                self.loops.contains(&goal) || !self.simulation.loops(component).contains(&goal)
            });
            if is_over || self.simulation.loops(component).is_empty() {
                tokens.extend(cheapest(source, state));
                continue;
            }
            let mut rest = self.simulation.generator.split(generator).1;
            let mut strides: Vec<Stride> = Vec::new();
            if source.components[component].loops && goal.is_none_or(|goal| goal == component) {
                self.loops.push(component);
                let round = self.fingerprint(state);
                strides = std::iter::repeat_n(round, rounds).flatten().collect();
                rivals = rivals
                    .iter()
                    .flat_map(|&stack| self.simulation.answers(component, stack).unwrap_or_default())
                    .take(256)
                    .collect();
                let parts: Vec<(usize, usize)> =
                    rivals.iter().filter_map(|&stack| self.simulation.separate(component, stack)).collect();
                if !parts.is_empty() {
                    jobs.push(Job::Resume(rest, parts.iter().map(|part| part.1).collect()));
                    (rest, rivals) = (0, parts.iter().map(|part| part.0).collect());
                }
            }
            let rule = match goal {
                Some(goal) => self
                    .simulation
                    .exits(component)
                    .find(|rule| [rule.0, rule.1].iter().any(|&next| self.simulation.loops(next).contains(&goal))),
                None => self.best_rule(component, rest, &rivals),
            };
            let is_it =
                |edge: &&Edge| -> bool { Some((source.component(edge.child), source.component(edge.next))) == rule };
            let exit = source.components[component]
                .states
                .iter()
                .find_map(|&at| Some((at, *source.nodes[at].edges.iter().find(is_it)?)));
            if let Some((at, _)) = exit.filter(|exit| exit.0 != state) {
                strides.extend(self.way(state, at));
                state = at;
            }
            let (before, after) = spell(strides.iter());
            tokens.extend(before);
            jobs.push(Job::Write(after));
            generator = rule.map_or(rest, |rule| self.simulation.after(rule, rest));
            match exit {
                Some((_, edge)) => jobs.extend([
                    Job::Play(edge.next),
                    Job::Write(vec![None]),
                    Job::Play(edge.child),
                    Job::Write(vec![Some(edge.label)]),
                ]),
                None => tokens.extend(cheapest(source, state)),
            }
        }
        tokens
    }

    /// The rule that beats the most rivals, and among those the earliest rivals.
    fn best_rule(&mut self, component: usize, rest: usize, rivals: &[usize]) -> Option<(usize, usize)> {
        let rules: Vec<(usize, usize)> = self.simulation.exits(component).collect();
        let score = |rule: (usize, usize)| {
            let generator = self.simulation.after(rule, rest);
            let beaten: Vec<bool> =
                rivals.iter().map(|&stack| self.simulation.wins(generator, stack, 0) == Ok(false)).collect();
            ((beaten.iter().filter(|&&lost| lost).count(), beaten, generator != rest), rule)
        };
        rules.into_iter().rev().map(score).max_by(|a, b| a.0.cmp(&b.0)).map(|best| best.1)
    }
}

/// A document as XML, without attributes.
pub(super) fn write(alphabet: &Alphabet, tokens: &Tokens) -> String {
    let (mut out, mut open): (String, Vec<Option<(&str, &str)>>) = (String::new(), Vec::new());
    for token in tokens {
        match *token {
            None => out.extend(open.pop().flatten().map(|(_, name)| format!("</{name}>"))),
            Some(TEXT) => {
                out.push('x');
                open.push(None);
            }
            Some(label) => {
                let id = NameId::new(label as usize);
                let (namespace, name) =
                    (alphabet.names.namespace(id).unwrap_or("urn:other"), alphabet.names.local(id).unwrap_or("other"));
                let inherited = open.last().copied().flatten().map_or("", |outer| outer.0);
                let declaration =
                    if namespace == inherited { String::new() } else { format!(" xmlns=\"{}\"", escape(namespace)) };
                out.push_str(&format!("<{name}{declaration}>"));
                open.push(Some((namespace, name)));
            }
        }
    }
    out + "\n"
}
