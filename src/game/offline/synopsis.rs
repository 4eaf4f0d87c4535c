//! Builds the primitive synopsis trees of the source from the bottom up, as words, and has each of them covered.
//!
//! There can be exponentially many. Only the hardest are kept, less the letters that can never decide a covering.

use super::components::{Component, ComponentId, Components, Repetition};
use super::cover::{Cover, Node};
use super::inclusion::Runs;
use super::reason::Reasons;
use super::stepwise::sorted;
use super::{Budget, Exhausted, Offline};

type Word = Vec<Node>;

/// Theorem 1, after a quicker test that can only prove a bound.
///
/// Two versions of a large schema mostly agree, and most of their synopsis trees describe parts that need no edit. So
/// the first attempt keeps whole each subtree that the target can read as it is. That only takes choices away from the
/// repairer, so a bound found there holds.
pub(super) fn check(
    runs: &Runs,
    source: &Components,
    target: &Components,
    budget: &mut Budget,
) -> Result<Offline, Exhausted> {
    let is_readable = |each: &Component| each.states.iter().all(|&state| runs.blame(state).is_none());
    let whole: Vec<bool> = source.all.iter().map(is_readable).collect();
    let mut share = Budget(budget.0 / 2);
    budget.0 -= share.0;
    let quick = attempt(runs, source, target, &whole, &mut share);
    budget.0 += share.0;
    match quick {
        Ok(Offline::Bounded) => quick,
        _ => attempt(runs, source, target, &vec![false; whole.len()], budget),
    }
}

/// Looks for an uncovered tree, without taking apart the trees of the components marked in `whole`.
fn attempt(
    runs: &Runs,
    source: &Components,
    target: &Components,
    whole: &[bool],
    budget: &mut Budget,
) -> Result<Offline, Exhausted> {
    let reasons = Reasons { runs, source };
    let needed = needed(source, whole);
    // One component without a host settles the matter, so look for that before any tree is built.
    let mut hosts = vec![Vec::new(); source.all.len()];
    for &id in needed.iter().filter(|&&id| !whole[id.index()] && source.get(id).shape != Repetition::Trivial) {
        hosts[id.index()] = runs.hosts(id, source, target, budget)?;
        if hosts[id.index()].is_empty() {
            return Ok(Offline::Unbounded { reason: reasons.homeless(id) });
        }
    }
    let mut trees = Trees { cover: Cover::new(target), words: vec![Vec::new(); source.all.len()], budget };
    for id in needed {
        let (component, hosts) = (source.get(id), &hosts[id.index()]);
        let mut words = if whole[id.index()] { Vec::new() } else { trees.beneath(component, hosts)? };
        match component.shape {
            _ if whole[id.index()] => {
                for set in component.states.iter().flat_map(|&state| runs.after(state)) {
                    let readers = sorted(set.iter().map(|&state| target.of(state)).collect());
                    let node = trees.node(id, Repetition::Trivial, &readers)?;
                    trees.keep(&mut words, &[node])?;
                }
            }
            Repetition::Trivial => {}
            Repetition::Horizontal => {
                let node = trees.node(id, Repetition::Horizontal, hosts)?;
                words.iter_mut().for_each(|word| word.push(node));
            }
            Repetition::Vertical => {
                for word in std::mem::take(&mut words) {
                    let able = trees.cover.covering(&word, hosts, trees.budget)?;
                    if able.is_empty() {
                        let reason = reasons.misplaced(&trees.shrink(word, hosts), Some(id));
                        return Ok(Offline::Unbounded { reason });
                    }
                    let node = trees.node(id, Repetition::Vertical, &able)?;
                    trees.keep(&mut words, &[node])?;
                }
            }
        }
        for word in if source.roots.binary_search(&id).is_ok() { &words[..] } else { &[] } {
            if trees.cover.covering(word, &target.roots, trees.budget)?.is_empty() {
                let reason = reasons.misplaced(&trees.shrink(word.clone(), &target.roots), None);
                return Ok(Offline::Unbounded { reason });
            }
        }
        trees.words[id.index()] = words;
    }
    Ok(Offline::Bounded)
}

/// The components in the synopsis trees of whole documents, in order. The others occur only inside the contexts of
/// these, and so are dealt with by inclusion.
fn needed(source: &Components, whole: &[bool]) -> Vec<ComponentId> {
    let mut marked = vec![false; source.all.len()];
    source.roots.iter().for_each(|root| marked[root.index()] = true);
    for id in source.ids().rev() {
        if marked[id.index()] && !whole[id.index()] {
            for operand in source.get(id).entries.iter().flat_map(|&(before, child)| child.into_iter().chain([before]))
            {
                marked[operand.index()] = true;
            }
        }
    }
    source.ids().filter(|id| marked[id.index()]).collect()
}

struct Trees<'a> {
    cover: Cover<'a>,
    /// For each component that is done, the hardest words of the trees whose root it is.
    words: Vec<Vec<Word>>,
    budget: &'a mut Budget,
}

impl Trees<'_> {
    fn node(&mut self, origin: ComponentId, shape: Repetition, hosts: &[ComponentId]) -> Result<Node, Exhausted> {
        Ok(Node { letter: self.cover.letter(shape, hosts, self.budget)?, origin })
    }

    /// The hardest words that can stand beneath a component, sorted.
    fn beneath(&mut self, component: &Component, hosts: &[ComponentId]) -> Result<Vec<Word>, Exhausted> {
        let done = std::mem::take(&mut self.words);
        let nothing = [Word::new()];
        let mut words = nothing.to_vec();
        // Later operands tend to have longer words, which spare us from keeping the shorter ones for a while.
        for &(before, child) in component.entries.iter().rev() {
            for first in &done[before.index()] {
                for second in child.map_or(&nothing[..], |child| &done[child.index()]) {
                    let word = [&first[..], second].concat();
                    self.budget.spend(8 + word.len() * (8 + hosts.len()))?;
                    let essential = self.trim(&word, component.shape, hosts);
                    self.keep(&mut words, essential)?;
                }
            }
        }
        self.words = done;
        words.sort_unstable();
        Ok(words)
    }

    /// Drops the letters at the ends that the loops of every host can add. Whichever host takes the node above the
    /// word takes them too. Only a vertical node is sure to have the start of the word beneath its host.
    fn trim<'w>(&self, mut word: &'w [Node], shape: Repetition, hosts: &[ComponentId]) -> &'w [Node] {
        while let [rest @ .., last] = word
            && shape != Repetition::Trivial
            && hosts.iter().all(|&host| self.cover.fit(last.letter, host).right)
        {
            word = rest;
        }
        while let [first, rest @ ..] = word
            && shape == Repetition::Vertical
            && hosts.iter().all(|&host| self.cover.fit(first.letter, host).left)
        {
            word = rest;
        }
        word
    }

    /// Adds `word` unless one as hard is there, and removes those that it makes needless.
    fn keep(&mut self, words: &mut Vec<Word>, word: &[Node]) -> Result<(), Exhausted> {
        self.budget.spend(words.iter().map(|other| 1 + other.len() + word.len()).sum())?;
        if !words.iter().any(|other| self.cover.is_easier(word, other)) {
            words.retain(|other| !self.cover.is_easier(other, word));
            words.push(word.to_vec());
        }
        Ok(())
    }

    /// Leaves out of an uncovered word what is not to blame. The verdict stands even if the steps run out here.
    fn shrink(&mut self, mut word: Word, candidates: &[ComponentId]) -> Word {
        for at in (0..word.len()).rev() {
            let node = word.remove(at);
            if !self.cover.covering(&word, candidates, self.budget).is_ok_and(|able| able.is_empty()) {
                word.insert(at, node);
            }
        }
        word
    }
}
