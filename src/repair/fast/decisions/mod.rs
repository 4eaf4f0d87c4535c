//! Decisions as transitions. A step or a region decides once, and where the same is seen again in the same state, the
//! table does what it did.
//!
//! A transition has a *context*: the open elements and their states. It has a *pattern*: the input that the decision
//! read, with a hole for each value. It has *guards* on all else that was read, such as whether a type accepts a value.
//! And it has effects: templates of edits, and the change to the open elements. A hit therefore gives exactly what the
//! decision would, so it never matters to the output what the table holds.

mod compile;
mod draft;
mod effect;
mod guards;
mod pattern;
mod splices;
#[cfg(test)]
mod tests;
mod transition;

use std::hash::BuildHasher;

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashMap};

use self::compile::{Before, Compiled};
use self::guards::Facts;
pub(super) use self::guards::is_plain_foreign;
use self::pattern::{Match, NONE, Patterns};
use self::transition::{Anchor, Rewind, Transition, lead};
use super::FastPath;
use crate::repair::document::doctype::DoctypeContext;
use crate::repair::document::parts::Parts;
use crate::repair::follower::Follower;
use crate::repair::region::RegionSolver;

/// The table starts afresh when it has about this many bytes, or this many contexts.
const SIZE: usize = 8 << 20;
const CONTEXTS: usize = 8 * 1024;
/// Nothing is compiled with more elements open than this.
const DEEPEST: usize = 32;
/// How many transitions may share a pattern.
const VARIANTS: usize = 24;

/// Compiling is paid for from a context's credit, so that input which never repeats is hardly slowed. A miss earns 1, and
/// the first hit of a transition earns back more than it cost.
const PRICE: u32 = 32;
const FIRST_CREDIT: u32 = 48 * PRICE;
const REWARD: u32 = 4 * PRICE;

/// The decisions of one context.
struct Context {
    /// The first node of the patterns for each anchor.
    anchors: Vec<(Anchor, u32)>,
    credit: u32,
}

/// What the table is waiting to learn from the decision under way.
#[derive(Default)]
enum Lesson {
    #[default]
    None,
    /// Whether it makes an edit, in a context that has seen none. With the number of groups before it.
    Context(usize),
    Transition(usize, Box<Before>),
}

/// What a look-up leaves for the steps that follow it.
#[derive(Default)]
struct Scratch {
    key: Vec<u64>,
    found: Match,
    respelt: Vec<String>,
}

#[derive(Default)]
pub(crate) struct Decisions {
    index: FxHashMap<Box<[u64]>, usize>,
    contexts: Vec<Context>,
    patterns: Patterns,
    transitions: Vec<Transition>,
    /// The bytes of all but the patterns.
    size: usize,
    /// The generation of the symbols in the contexts.
    generation: u64,
    /// How many documents have been begun.
    documents: u64,
    scratch: Scratch,
    lesson: Lesson,
}

/// A transition whose pattern and guards hold at the position.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    context: usize,
    transition: usize,
    /// The offset at which the pattern begins.
    origin: usize,
    pub(crate) rewind: Option<Rewind>,
    pub(crate) defines_ids: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Lookup {
    Hit(Hit),
    /// With the index of the context, if it has one.
    Miss(Option<usize>),
    /// No decision at this position can be compiled.
    Off,
}

/// A few bits of what stands at the start of `bytes`: a tag's or a reference's name, or two odd bytes.
#[inline]
fn head(bytes: &[u8]) -> u64 {
    let len = match bytes {
        [b'<' | b'&', rest @ ..] => {
            let ends = |byte: &u8| matches!(byte, 0..=b' ' | b'>' | b'<' | b';');
            1 + rest.iter().take(24).position(ends).unwrap_or(rest.len().min(24))
        }
        [0..b'\t' | 0x80..=0xFF, _, ..] => 2,
        _ => 0,
    };
    FxBuildHasher.hash_one(&bytes[..len]) & 0xFFFF
}

impl Decisions {
    /// Forgets all decisions.
    pub(super) fn clear(&mut self) {
        *self = Self { documents: self.documents, generation: self.generation, ..Self::default() };
    }

    /// Equal wherever references and declarations mean the same.
    fn doctype_stamp(&self, parts: &Parts<'_>) -> u64 {
        if parts.source.doctype().is_blank() { 0 } else { self.documents + 1 }
    }

    fn add(&mut self, context: usize, compiled: Compiled, parts: &Parts<'_>) -> Option<()> {
        let Compiled { anchor, extent, holes, mut transition } = compiled;
        let anchors = &mut self.contexts[context].anchors;
        let index = anchors.iter().position(|known| known.0 == anchor).unwrap_or_else(|| {
            anchors.push((anchor, NONE));
            anchors.len() - 1
        });
        let starts = [extent.start].into_iter().chain(holes.iter().map(|hole| hole.0.end));
        let ends = holes.iter().map(|(hole, delimiter)| (hole.start, Some(*delimiter))).chain([(extent.end, None)]);
        let pieces = starts.zip(ends).map(|(start, (end, hole))| (parts.window().get(start..end), hole));
        let first = self.patterns.add(&mut anchors[index].1, pieces)?;
        let some = |index: u32| self.transitions.get(index as usize);
        // The oldest variant gives way.
        let last = std::iter::successors(Some(*first), |&index| Some(some(index)?.other)).nth(VARIANTS - 2);
        transition.other = std::mem::replace(first, self.transitions.len() as u32);
        if let Some(last) = last.and_then(|last| self.transitions.get_mut(last as usize)) {
            last.other = NONE;
        }
        self.size += transition.size();
        self.transitions.push(transition);
        Some(())
    }
}

impl FastPath {
    /// At the end of a document. What was decided where one namespace meant another does not hold for the next.
    pub(crate) fn restart(&mut self, doctype: &DoctypeContext) {
        self.decisions.documents += 1;
        if !doctype.rebound.is_empty() {
            self.decisions.clear();
        }
    }

    /// Looks for a compiled decision at the position.
    #[inline]
    pub(crate) fn look_up(
        &mut self,
        parts: &mut Parts<'_>,
        solver: &RegionSolver,
        follower: Option<&Follower>,
    ) -> Lookup {
        let is_followed = |follower: &Follower| {
            follower.is_at(parts.pos()) && follower.depth() <= DEEPEST && !parts.options().isolates_records()
        };
        if !self.compiles
            || !self.may_run(parts)
            || parts.stack().depth() > DEEPEST
            || parts.source.is_paused()
            || parts.output.circumstances.is_xml11
            || parts.document.is_at_cut()
            || !follower.is_none_or(is_followed)
        {
            return Lookup::Off;
        }
        let (table, symbols) = (&mut self.decisions, parts.source.symbols());
        if table.generation != symbols.generation {
            table.generation = symbols.generation;
            table.clear();
        }
        let key = &mut table.scratch.key;
        key.clear();
        key.extend([head(parts.window().from(parts.pos())), symbols.namespaces.shape(&parts.stack().scope)]);
        parts.stack().describe(key);
        follower.iter().for_each(|follower| follower.describe(&symbols.namespaces, key));
        let Some(&context) = table.index.get(&key[..]) else { return Lookup::Miss(None) };
        // Otherwise no edit would be taken back, so the floor cannot have passed the start of a region that is short.
        let starts = table.contexts[context].anchors.iter().filter_map(|anchor| anchor.0.frame);
        let takes_back = |frame: usize| parts.stack().frames[frame].start.offset < parts.output.edited_until();
        if starts.min().is_some_and(takes_back) || !parts.window().is_verbatim() {
            parts.raise_floor();
        }
        let (mut found, mut respelt) =
            (std::mem::take(&mut table.scratch.found), std::mem::take(&mut table.scratch.respelt));
        let hit = dispatch!(self.level, simd => self.find(simd, context, parts, solver, (&mut found, &mut respelt)));
        (self.decisions.scratch.found, self.decisions.scratch.respelt) = (found, respelt);
        hit.map_or(Lookup::Miss(Some(context)), Lookup::Hit)
    }

    #[inline(always)]
    fn find<S: Simd>(
        &self,
        simd: S,
        context: usize,
        parts: &Parts<'_>,
        solver: &RegionSolver,
        (found, respelt): (&mut Match, &mut Vec<String>),
    ) -> Option<Hit> {
        let (table, window, stack, pos) = (&self.decisions, parts.window(), parts.stack(), parts.pos());
        let view = &self.view(simd, parts, window.end());
        let known = Some(self.checked).filter(|known| known.revision == parts.source.revision());
        let legal =
            known.map_or(0..0, |known| known.from.saturating_sub(view.base)..known.until.saturating_sub(view.base));
        for &(anchor, first) in &table.contexts[context].anchors {
            let start = anchor.frame.map(|frame| stack.frames[frame].start);
            if start.is_some_and(|start| !start.is_held(parts.output.floor())) {
                continue;
            }
            let lead = lead(window, start.map_or(pos, |start| start.offset));
            let Some((origin, _)) = lead.filter(|lead| lead.1 == anchor.before) else { continue };
            found.begin(first, origin - view.base);
            while let Some(mut index) = found.next(&table.patterns, view, &legal) {
                while let Some(transition) = table.transitions.get(index as usize) {
                    let offset = |place: usize| view.base + found.locate(transition.marks[place]);
                    let extent = origin..offset(transition.limit);
                    let is_apt = offset(transition.fault) == pos
                        && extent.len() < transition.reach
                        && transition.stack.suits(stack)
                        && !(transition.needs_gap && parts.output.edited_until() >= pos)
                        && transition.scope.is_none_or(|scope| scope == stack.scope.fingerprint())
                        && transition.doctype.is_none_or(|stamp| stamp == table.doctype_stamp(parts));
                    let rewind = transition
                        .region
                        .as_ref()
                        .filter(|_| is_apt)
                        .and_then(|it| it.check(extent, parts, solver, offset));
                    let since = rewind.map_or(pos, |rewind| rewind.offset);
                    if is_apt
                        && rewind.is_some() == transition.region.is_some()
                        && (Facts { view, parts, stack, offset, since }).hold(&transition.guards, respelt)
                    {
                        let defines_ids = !transition.ids.is_empty();
                        return Some(Hit { context, transition: index as usize, origin, rewind, defines_ids });
                    }
                    index = transition.other;
                }
            }
        }
        None
    }

    /// Does what the decision of the last look-up did, once the engine has made its rewind.
    #[inline]
    pub(crate) fn replay(&mut self, hit: Hit, parts: &mut Parts<'_>, follower: Option<&mut Follower>) {
        let Decisions { transitions, contexts, scratch: Scratch { found, respelt, .. }, .. } = &mut self.decisions;
        let (transition, base) = (&mut transitions[hit.transition], parts.window().raw().1);
        if !std::mem::replace(&mut transition.was_hit, true) {
            contexts[hit.context].credit = contexts[hit.context].credit.saturating_add(REWARD);
        }
        #[cfg(test)]
        self.hits.extend(transition.splices.iter().flat_map(|it| &it.template.group.edits).map(|edit| edit.kind));
        transition.apply(parts, follower, respelt, hit.origin, |place| base + found.locate(transition.marks[place]));
    }

    /// Before a step that the last look-up has missed: prepares to learn from it.
    pub(crate) fn observe(
        &mut self,
        missed: Lookup,
        parts: &mut Parts<'_>,
        solver: &RegionSolver,
        follower: Option<&Follower>,
    ) {
        let table = &mut self.decisions;
        table.lesson = match missed {
            Lookup::Miss(None) => Lesson::Context(parts.output.groups_added()),
            Lookup::Miss(Some(context)) if table.contexts[context].credit >= PRICE => {
                parts.source.trace.begin();
                Lesson::Transition(context, Box::new(Before::new(parts, solver, follower)))
            }
            Lookup::Miss(Some(context)) => {
                table.contexts[context].credit += 1;
                Lesson::None
            }
            Lookup::Hit(_) | Lookup::Off => Lesson::None,
        };
    }

    /// The step has ended without a result.
    pub(crate) fn stop_observing(&mut self, parts: &mut Parts<'_>) {
        self.decisions.lesson = Lesson::None;
        parts.source.trace.end();
    }

    /// After that step.
    pub(crate) fn learn(&mut self, parts: &mut Parts<'_>, follower: Option<&Follower>) {
        let reads = parts.source.trace.end();
        match std::mem::take(&mut self.decisions.lesson) {
            Lesson::Context(groups) if groups < parts.output.groups_added() => {
                let table = &mut self.decisions;
                table.size += 8 * table.scratch.key.len() + 96;
                table.index.insert(table.scratch.key[..].into(), table.contexts.len());
                table.contexts.push(Context { anchors: Vec::new(), credit: FIRST_CREDIT });
            }
            Lesson::Transition(context, before) => {
                let compiled = reads.and_then(|reads| before.compile(reads, self, parts, follower));
                let added = compiled.and_then(|compiled| self.decisions.add(context, compiled, parts));
                // Tracing alone costs less.
                self.decisions.contexts[context].credit -= if added.is_some() { PRICE } else { PRICE / 2 };
            }
            _ => return,
        }
        let table = &mut self.decisions;
        if table.size + table.patterns.size() > SIZE || table.contexts.len() > CONTEXTS {
            table.clear();
        }
    }
}
