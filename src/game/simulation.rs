//! Whether a streaming repair with a bounded number of edits exists: the game of Generator and Repairer on stacks of
//! components (Riveros, "Repairing strings and trees", Definition 5.3.1 and Theorem 5.3.2).
//!
//! Three departures keep the winner and shrink the arena. Components that cannot reach a loop are left off Generator's
//! stack. Repairer moves only when a loop has to be covered, since any move can wait. And Referee's separator is a
//! subgame on a stack of its own. As in section 5.6, a starred entry stands for all that going round a non-horizontal
//! component could have left on Repairer's stack.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::{Graph, Stacks};
use super::inclusion::Inclusion;

/// How deep plays may be before the game is left undecided.
const DEEPEST: usize = 1000;

/// The step budget ran out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct OutOfSteps;

pub(super) struct Simulation<'a> {
    pub(super) inclusion: Inclusion<'a>,
    pub(super) generator: Stacks,
    /// An entry is twice a component's number, plus one if it is starred.
    pub(super) repairer: Stacks,
    /// By source component: the loops that Generator can bring to the top from there.
    loops: Vec<Option<Rc<[usize]>>>,
    /// By source loop and target component: whether a cover can be reached from there.
    reaches: FxHashMap<usize, Rc<[bool]>>,
    wins: FxHashMap<(usize, usize), bool>,
    pub(super) fuel: usize,
}

impl<'a> Simulation<'a> {
    pub(super) fn new(source: &'a Graph, target: &'a Graph) -> Self {
        Self {
            inclusion: Inclusion::new(source, target),
            generator: Stacks::default(),
            repairer: Stacks::default(),
            loops: vec![None; source.components.len()],
            reaches: FxHashMap::default(),
            wins: FxHashMap::default(),
            fuel: 0,
        }
    }

    /// Generator's rules from a component: those where both the child and the sibling leave it.
    pub(super) fn exits(&self, component: usize) -> impl Iterator<Item = (usize, usize)> + use<'a> {
        let rules = self.inclusion.source.components[component].rules.iter().copied();
        rules.filter(move |rule| rule.0 != component && rule.1 != component)
    }

    pub(super) fn loops(&mut self, component: usize) -> Rc<[usize]> {
        if let Some(known) = &self.loops[component] {
            return known.clone();
        }
        let (mut found, mut seen): (Vec<usize>, FxHashSet<usize>) =
            (vec![component], [component].into_iter().collect());
        let mut done: usize = 0;
        while let Some(&current) = found.get(done) {
            found.extend(self.exits(current).flat_map(|rule| [rule.0, rule.1]).filter(|&next| seen.insert(next)));
            done += 1;
        }
        found.retain(|&found| self.inclusion.source.components[found].loops);
        self.loops[component].insert(found.into()).clone()
    }

    fn reaches(&mut self, looping: usize) -> Rc<[bool]> {
        if let Some(known) = self.reaches.get(&looping) {
            return known.clone();
        }
        let mut reaches: Vec<bool> = Vec::new();
        for (id, component) in self.inclusion.target.components.iter().enumerate() {
            let below =
                component.rules.iter().flat_map(|rule| [rule.0, rule.1]).any(|next| next != id && reaches[next]);
            reaches.push(below || self.inclusion.covers(looping, id));
        }
        self.reaches.entry(looping).or_insert(reaches.into()).clone()
    }

    pub(super) fn push_generator(&mut self, component: usize, rest: usize) -> usize {
        if self.loops(component).is_empty() { rest } else { self.generator.push(component, rest) }
    }

    pub(super) fn push_repairer(&mut self, component: usize, mut rest: usize) -> usize {
        let star = 2 * component + 1;
        if self.inclusion.target.components[component].vertical && self.repairer.iter(rest).next() != Some(star) {
            rest = self.repairer.push(star, rest);
        }
        self.repairer.push(2 * component, rest)
    }

    /// The position for stacks of states, each given from the top down.
    pub(super) fn position(&mut self, from: &[usize], to: &[usize]) -> (usize, usize) {
        let (source, target) = (self.inclusion.source, self.inclusion.target);
        (
            from.iter().rev().fold(0, |rest, &state| self.push_generator(source.component(state), rest)),
            to.iter().rev().fold(0, |rest, &state| self.push_repairer(target.component(state), rest)),
        )
    }

    /// A loop that Generator can reach and for which Repairer can reach no cover, whatever else happens.
    pub(super) fn uncovered(&mut self, generator: usize, repairer: usize) -> Option<usize> {
        let components: Vec<usize> = self.generator.iter(generator).collect();
        components.into_iter().find_map(|component| {
            self.loops(component).iter().copied().find(|&looping| {
                let reaches = self.reaches(looping);
                !self.repairer.iter(repairer).any(|entry| reaches[entry / 2])
            })
        })
    }

    fn spend(&mut self) -> Result<(), OutOfSteps> {
        self.fuel = self.fuel.checked_sub(1).ok_or(OutOfSteps)?;
        Ok(())
    }

    /// The stacks that Repairer can reach whose top covers a loop, those that take fewest moves first.
    pub(super) fn answers(&mut self, looping: usize, repairer: usize) -> Result<Vec<usize>, OutOfSteps> {
        let (reaches, target) = (self.reaches(looping), self.inclusion.target);
        let vertical = self.inclusion.source.components[looping].vertical;
        // A stack that was reached by descending is not popped, since its rest is reached in another way.
        let (mut pending, mut answers): (Vec<(usize, bool)>, Vec<usize>) = (vec![(repairer, true)], Vec::new());
        let (mut seen, mut done): (FxHashSet<usize>, usize) = (FxHashSet::default(), 0);
        while let Some(&(stack, may_pop)) = pending.get(done) {
            done += 1;
            let (entry, rest) = self.repairer.split(stack);
            let (component, starred) = (entry / 2, entry % 2 == 1);
            if stack == 0 || !(seen.insert(stack) || may_pop) {
                continue;
            }
            self.spend()?;
            if !starred && self.inclusion.covers(looping, component) {
                answers.push(stack);
                if !vertical {
                    continue;
                }
            }
            for &(child, next) in &target.components[component].rules {
                match (starred, child == component) {
                    (true, true) if reaches[next] => pending.push((self.push_repairer(next, stack), false)),
                    (false, false) if reaches[child] || reaches[next] => {
                        let along = if next == component { stack } else { self.push_repairer(next, rest) };
                        pending.extend(reaches[next].then_some((along, false)));
                        pending.extend(reaches[child].then(|| (self.push_repairer(child, along), false)));
                    }
                    _ => {}
                }
            }
            if may_pop || (!starred && target.components[component].vertical) {
                pending.push((rest, may_pop));
            }
        }
        Ok(answers)
    }

    /// Whether Repairer, who is to move, wins.
    pub(super) fn wins(&mut self, generator: usize, repairer: usize, depth: usize) -> Result<bool, OutOfSteps> {
        if generator == 0 {
            return Ok(true);
        }
        if let Some(&known) = self.wins.get(&(generator, repairer)) {
            return Ok(known);
        }
        let mut wins = self.uncovered(generator, repairer).is_none();
        let (top, rest) = self.generator.split(generator);
        if wins && depth > DEEPEST {
            return Err(OutOfSteps);
        } else if wins && !self.inclusion.source.components[top].loops {
            wins = self.survives(top, rest, repairer, depth)?;
        } else if wins {
            wins = false;
            for answer in self.answers(top, repairer)? {
                wins = match self.separate(top, answer) {
                    Some((inside, below)) => {
                        self.survives(top, 0, inside, depth)? && self.wins(rest, below, depth + 1)?
                    }
                    None => self.survives(top, rest, answer, depth)?,
                };
                if wins {
                    break;
                }
            }
        }
        self.wins.insert((generator, repairer), wins);
        Ok(wins)
    }

    /// Referee's move under a non-horizontal component: Repairer's stack above the separator, and below it.
    pub(super) fn separate(&mut self, component: usize, repairer: usize) -> Option<(usize, usize)> {
        let (entry, below) = self.repairer.split(repairer);
        self.inclusion.source.components[component].vertical.then(|| (self.push_repairer(entry / 2, 0), below))
    }

    /// Generator's stack after a rule.
    pub(super) fn after(&mut self, (child, next): (usize, usize), rest: usize) -> usize {
        let along = self.push_generator(next, rest);
        self.push_generator(child, along)
    }

    /// Whether Repairer wins however Generator leaves a component.
    pub(super) fn survives(
        &mut self,
        component: usize,
        rest: usize,
        repairer: usize,
        depth: usize,
    ) -> Result<bool, OutOfSteps> {
        self.spend()?;
        for rule in self.exits(component) {
            let generator = self.after(rule, rest);
            if !self.wins(generator, repairer, depth + 1)? {
                return Ok(false);
            }
        }
        self.wins(rest, repairer, depth + 1)
    }

    /// The bound that the thesis's construction gives once Repairer wins from a source state. It is far from the least.
    ///
    /// A document falls into at most `pieces` contexts, between which one node each is deleted. To glue in a context,
    /// Repairer walks the target once to its cover, and prepares for each later context a round of each non-horizontal
    /// component on the way. Each step inserts an element and at most two cheapest completions.
    pub(super) fn crude_bound(&self, state: usize) -> u64 {
        let mut pieces: Vec<u64> = Vec::new();
        for component in 0..=self.inclusion.source.component(state) {
            let deepest = self.exits(component).map(|rule| pieces[rule.0].saturating_add(pieces[rule.1])).max();
            pieces.push(deepest.unwrap_or(0).saturating_add(1));
        }
        let (target, pieces) = (self.inclusion.target, pieces.last().copied().unwrap_or(1));
        let completion = target.nodes.iter().map(|node| node.completion.0).max().unwrap_or(0);
        let round = |component: &super::graph::Component| (2 * component.states.len() * component.rules.len()) as u64;
        let rounds: u64 = target.components.iter().filter(|component| component.vertical).map(round).sum();
        let steps = rounds.saturating_mul(pieces).saturating_add(2 * target.nodes.len() as u64);
        pieces.saturating_mul(steps.saturating_mul(1 + 2 * completion).saturating_add(1)).saturating_add(completion)
    }
}
