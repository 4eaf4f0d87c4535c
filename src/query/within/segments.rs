//! The top of the edited document's stack, and what insertions can do to it.
//!
//! A segment is the rest of the content model of the nearest kept element, and of each inserted element that is open
//! inside it. A parent steps over an inserted child when that opens, so the child's type need not be remembered.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::labels::NEVER;
use super::too_hard;
use crate::error::Error;
use crate::schema::grammar::{Grammar, TypeId};
use crate::schema::index_type;
use crate::schema::pattern::{PatternId, Patterns, Step};

index_type!(
    /// An interned segment.
    SegmentId
);

/// No single transition may make the tables larger than this.
pub(super) const MOST_BYTES: usize = 80 << 20;

/// The segment under the innermost open element, and what that element has left to match.
pub(super) type Frame = (Option<SegmentId>, PatternId);

/// Segments with the least price of reaching each, sorted by segment.
pub(super) type Reached = Rc<[(SegmentId, u64)]>;

/// What insertions within a budget make possible.
pub(super) struct Closure {
    pub(super) reached: Reached,
    /// The least price at which the kept element can end.
    pub(super) end: u64,
    /// The least price at which each type can come next.
    pub(super) entries: Box<[(TypeId, u64)]>,
}

pub(super) struct Segments {
    pub(super) patterns: Patterns,
    /// By type: its content, and the price of inserting it with any value that it needs.
    types: Vec<(PatternId, u64)>,
    /// The price of filling in the value of a kept element.
    fill: u64,
    frames: Vec<Frame>,
    index: FxHashMap<Frame, SegmentId>,
    derivatives: FxHashMap<PatternId, Rc<[(Step, PatternId)]>>,
    closures: FxHashMap<(SegmentId, u64), Rc<Closure>>,
    afters: FxHashMap<(SegmentId, u64, Step), Reached>,
    pub(super) size: usize,
    pub(super) work: u64,
}

impl Segments {
    pub(super) fn new(grammar: &Grammar, insertions: Vec<u64>, fill: u64) -> Self {
        Self {
            patterns: grammar.patterns.clone(),
            types: grammar.types.iter().map(|ty| ty.content).zip(insertions).collect(),
            fill,
            frames: Vec::new(),
            index: FxHashMap::default(),
            derivatives: FxHashMap::default(),
            closures: FxHashMap::default(),
            afters: FxHashMap::default(),
            size: 0,
            work: 0,
        }
    }

    /// Forgets every segment, and returns their frames for [`Segments::restore`].
    pub(super) fn clear(&mut self) -> Vec<Frame> {
        (self.index, self.derivatives, self.closures, self.afters, self.size) = Default::default();
        std::mem::take(&mut self.frames)
    }

    pub(super) fn restore(&mut self, old: &[Frame], segment: SegmentId) -> SegmentId {
        let chain: Vec<SegmentId> = std::iter::successors(Some(segment), |id| old[id.index()].0).collect();
        chain.iter().rev().fold(None, |below, id| Some(self.intern(below, old[id.index()].1))).unwrap_or(segment)
    }

    pub(super) fn intern(&mut self, below: Option<SegmentId>, pattern: PatternId) -> SegmentId {
        *self.index.entry((below, pattern)).or_insert_with(|| {
            self.frames.push((below, pattern));
            self.size += 56;
            SegmentId::new(self.frames.len() - 1)
        })
    }

    /// As [`Segments::intern`], but an inserted element that can hold nothing more is closed.
    fn settle(&mut self, below: Option<SegmentId>, pattern: PatternId) -> SegmentId {
        below.filter(|_| pattern == PatternId::EMPTY).unwrap_or_else(|| self.intern(below, pattern))
    }

    fn steps(&mut self, pattern: PatternId) -> Rc<[(Step, PatternId)]> {
        let derive = || -> Rc<[(Step, PatternId)]> {
            let steps = self.patterns.derivatives(pattern);
            self.size += 12 * steps.len() + 64;
            steps.into()
        };
        self.derivatives.entry(pattern).or_insert_with(derive).clone()
    }

    pub(super) fn closure(&mut self, from: SegmentId, budget: u64) -> Result<Rc<Closure>, Error> {
        if let Some(known) = self.closures.get(&(from, budget)) {
            return Ok(known.clone());
        }
        let mut least = FxHashMap::from_iter([(from, 0)]);
        let mut queue = BinaryHeap::from([Reverse((0, from))]);
        let mut entries: FxHashMap<TypeId, u64> = FxHashMap::default();
        let mut expanded: FxHashMap<PatternId, u64> = FxHashMap::default();
        let cheapest = self.types.iter().map(|ty| ty.1).min().unwrap_or(NEVER);
        let mut end = NEVER;
        while let Some(Reverse((cost, segment))) = queue.pop() {
            if least.get(&segment) != Some(&cost) {
                continue;
            }
            if self.size + 48 * least.len() > MOST_BYTES {
                return Err(too_hard());
            }
            let (below, pattern) = self.frames[segment.index()];
            let mut reach = |next: SegmentId, cost: u64| {
                if least.get(&next).is_none_or(|&known| cost < known) {
                    least.insert(next, cost);
                    queue.push(Reverse((cost, next)));
                }
            };
            match below {
                _ if !self.patterns.nullable(pattern) => {}
                Some(below) => reach(below, cost),
                None => end = end.min(cost),
            }
            self.work += 1;
            for &(step, rest) in self.steps(pattern).iter().take_while(|step| step.0.element().is_none()) {
                let cost = cost + if below.is_none() { self.fill } else { 0 };
                if step != Step::Text && cost <= budget {
                    reach(self.settle(below, rest), cost);
                }
            }
            // Where nothing more can be inserted, a pattern that has been seen adds nothing.
            if expanded.insert(pattern, cost).is_some() && cost + cheapest > budget {
                continue;
            }
            for &(step, rest) in self.steps(pattern).iter() {
                let Step::Element(ty) = step else { continue };
                let (content, price) = self.types[ty.index()];
                self.work += 1;
                entries.entry(ty).or_insert(cost);
                if cost + price <= budget {
                    let parent = self.settle(below, rest);
                    reach(self.settle(Some(parent), content), cost + price);
                }
            }
        }
        let mut reached: Vec<(SegmentId, u64)> = least.into_iter().collect();
        reached.sort_unstable();
        self.size += 16 * (reached.len() + entries.len()) + 160;
        let closure = Rc::new(Closure { reached: reached.into(), end, entries: entries.into_iter().collect() });
        self.closures.insert((from, budget), closure.clone());
        Ok(closure)
    }

    /// The segments after any insertions within the budget and then one child.
    pub(super) fn after(&mut self, from: SegmentId, budget: u64, child: Step) -> Result<Reached, Error> {
        if let Some(known) = self.afters.get(&(from, budget, child)) {
            return Ok(known.clone());
        }
        let mut next: Vec<(SegmentId, u64)> = Vec::new();
        for &(segment, cost) in self.closure(from, budget)?.reached.iter() {
            let (below, pattern) = self.frames[segment.index()];
            let steps = self.steps(pattern);
            let first = steps.partition_point(|step| step.0 < child);
            self.work += 1;
            for &(_, rest) in steps[first..].iter().take_while(|step| step.0 == child) {
                next.push((self.settle(below, rest), cost));
            }
        }
        next.sort_unstable();
        next.dedup_by_key(|entry| entry.0);
        self.size += 16 * next.len() + 96;
        if self.size > MOST_BYTES {
            return Err(too_hard());
        }
        Ok(self.afters.entry((from, budget, child)).or_insert(next.into()).clone())
    }
}
