//! One compiled decision. A place is an index into its marks.

use std::ops::Range;

use super::effect::StackChange;
use super::guards::Guard;
use super::pattern::Mark;
use super::splices::Splices;
use crate::policy::rules::reach;
use crate::repair::buffer::template::Instance;
use crate::repair::buffer::window::Window;
use crate::repair::document::ids::IdUse;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::trace::HabitQuestion;
use crate::repair::follower::{Follower, FollowerChange};
use crate::repair::region::{Focus, RegionSolver};
use crate::xml::chars::is_space;

/// What stands before the white space with which a pattern begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Preceding {
    Tag,
    Bracket,
    Text,
}

/// Where a pattern begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Anchor {
    /// At the start tag of the open element with this index, or else at the position.
    pub(super) frame: Option<usize>,
    pub(super) before: Preceding,
}

/// The start of the line break and the indentation before `offset`, and what precedes those.
#[inline]
pub(super) fn lead(window: &Window, offset: usize) -> Option<(usize, Preceding)> {
    let (start, before) = (window.line_lead(offset), window.before(offset));
    let last = before.iter().rposition(|&byte| !is_space(byte))?;
    let preceding = match before[last] {
        b'>' => Preceding::Tag,
        b']' if before.len() - 1 - last == offset - start => Preceding::Bracket,
        _ => Preceding::Text,
    };
    Some((start, preceding))
}

/// What the solver's choice of regions depended on.
#[derive(Debug)]
pub(super) struct RegionGuard {
    /// The start of the region that was taken.
    pub(super) start: usize,
    pub(super) focus: Option<Focus>,
    /// The span and the number of tags of each that was tried.
    pub(super) attempts: Vec<(Range<usize>, usize)>,
    /// The starts of the open elements inside it.
    pub(super) frames: Vec<Option<usize>>,
    pub(super) habits: Box<[(HabitQuestion, u8)]>,
}

#[derive(Debug)]
pub(super) struct Transition {
    pub(super) marks: Box<[Mark]>,
    /// The position before and after, and the end of the pattern.
    pub(super) fault: usize,
    pub(super) end: usize,
    pub(super) limit: usize,

    /// The input that matches must be shorter than this.
    pub(super) reach: usize,
    /// No edit may end at the position.
    pub(super) needs_gap: bool,
    /// The fingerprint of the scope, if its foreign namespaces matter.
    pub(super) scope: Option<u64>,
    /// The stamp of the DOCTYPE, if its declarations may matter.
    pub(super) doctype: Option<u64>,
    /// Absent for a step.
    pub(super) region: Option<RegionGuard>,
    pub(super) guards: Box<[Guard]>,

    /// How many of the bytes that it passes are no values, modulo the word size.
    pub(super) markup: usize,
    pub(super) record_depth: Option<usize>,
    pub(super) records: u64,
    pub(super) splices: Vec<Splices>,
    pub(super) stack: StackChange,
    pub(super) follower: Option<FollowerChange>,
    /// The place of each element that defines an ID, and the ID's.
    pub(super) ids: Vec<(usize, Range<usize>)>,

    pub(super) was_hit: bool,
    /// Another transition with the same pattern.
    pub(super) other: u32,
}

/// A region that a transition stands for.
#[derive(Clone, Copy)]
pub(crate) struct Rewind {
    pub(crate) offset: usize,
    /// What it takes from the solver's allowance.
    pub(crate) work: usize,
}

impl RegionGuard {
    /// The region, if the solver would try the same ones for a fault at the position, in the input of `extent`.
    #[inline]
    pub(super) fn check(
        &self,
        extent: Range<usize>,
        parts: &Parts<'_>,
        solver: &RegionSolver,
        offset: impl Fn(usize) -> usize,
    ) -> Option<Rewind> {
        let (start, focus, frames) = (offset(self.start), solver.focus(parts.document), &parts.stack().frames);
        let work = self
            .attempts
            .iter()
            .map(|(span, tags)| reach::region_work(offset(span.end) - offset(span.start), *tags))
            .sum();
        let inner = frames[frames.len() - self.frames.len()..].iter().zip(&self.frames);
        (focus == self.focus
            && start >= parts.output.floor()
            && (!self.frames.is_empty() || start >= parts.output.edited_until())
            && inner.into_iter().all(|(frame, place)| place.is_none_or(|place| offset(place) == frame.start.offset))
            && solver.would_read(extent, parts.pos(), work, parts.options().window)
            && !solver.needs_other_sample(focus, parts.setup, parts.document, parts.source.symbols())
            && solver.has_habits(&self.habits))
        .then_some(Rewind { offset: start, work })
    }
}

impl Transition {
    /// About how many bytes it takes, with its edits in words.
    pub(super) fn size(&self) -> usize {
        let edits: usize = self.splices.iter().map(|splices| splices.template.group.edits.len()).sum();
        let patches = self.splices.iter().flat_map(|splices| &splices.template.group.patches);
        size_of::<Self>()
            + 8 * self.marks.len()
            + self.guards.iter().map(|guard| if matches!(guard, Guard::Typed(_)) { 224 } else { 48 }).sum::<usize>()
            + self.region.as_ref().map_or(0, |region| 160 + 32 * region.habits.len())
            + 1000 * edits
            + patches.map(|patch| 96 + patch.insert.len()).sum::<usize>()
    }

    /// Does what the decision did, from the position `fault` on, after the rewind that it asks for.
    #[inline]
    pub(super) fn apply(
        &self,
        parts: &mut Parts<'_>,
        follower: Option<&mut Follower>,
        respelt: &mut Vec<String>,
        origin: usize,
        offset: impl Fn(usize) -> usize,
    ) {
        let (fault, end) = (offset(self.fault), offset(self.end));
        for Splices { template, places } in &self.splices {
            let places = places.iter().map(|&place| (offset(place) - origin) as u32).collect();
            let respelt = match self.splices.len() {
                _ if respelt.is_empty() => Vec::new(),
                1 => std::mem::take(respelt),
                _ => respelt.clone(),
            };
            parts.output.push_instance(Instance { template: template.clone(), origin, places, respelt });
        }
        if !self.ids.is_empty() {
            let id_use = |(element, name): &(usize, Range<usize>)| IdUse {
                offset: offset(*element),
                name: String::from_utf8_lossy(parts.window().get(offset(name.start)..offset(name.end))).into(),
                defines: true,
            };
            parts.record_ids(self.ids.iter().map(id_use).collect());
        }
        self.stack.apply(parts.document.stack_mut(), parts.source.window(), &offset);
        parts.document.advance(end, (end - fault).wrapping_sub(self.markup));
        parts.records.set_depth(self.record_depth);
        parts.output.account_mut().count_records(self.records);
        if let Some((follower, change)) = follower.zip(self.follower.as_ref()) {
            follower.change(change, end, &offset);
        }
    }
}
