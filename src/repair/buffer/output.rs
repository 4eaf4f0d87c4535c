//! The edits that are still held, and how far back they may reach.

use std::borrow::Cow;
use std::ops::Range;

use super::aside::Waiting;
use super::held::{Form, PendingEdits};
use super::judge::{Ground, within_budget};
use super::pending::{EditGroup, Patch, PendingEdit};
use super::release::{Account, Bounds, cause_of, rival_under};
use super::signed::Changes;
use super::template::Instance;
use super::window::Window;
use crate::edit::allow::Allow;
use crate::edit::fault::Fault;
use crate::edit::mend::{Markup, Mend, Restriction};
use crate::edit::refusal::{Note, Refusal};
use crate::edit::{EditKind, Sink};
use crate::error::Error;
use crate::policy::options::{Costs, Options};
use crate::policy::rules::reach;

/// A removal that goes on over many tokens is logged in pieces of about this many bytes.
pub(crate) const REMOVAL_PIECE: usize = 64 * 1024;
/// About what a held edit takes in memory. A window full of edits is shorter, so that memory stays bounded.
const BYTES_PER_EDIT: usize = 512;
/// How many edits beyond the window's share are gathered before a release, so that it is worth its cost.
const RELEASE_BATCH: usize = 256;

/// The output side of a run: the pending edits, the bounds on their release, and the account of what is released.
#[derive(Debug)]
pub(crate) struct Output {
    pending: PendingEdits,
    /// How many edits the window holds at most.
    most_edits: usize,
    costs: Costs,
    /// No edit may reach before this offset.
    floor: usize,
    /// Once the root has ended, nothing from here on is released before the input has, so that a failed run never
    /// looks complete.
    root_end: Option<usize>,
    /// Present if what is dropped stays in comments.
    waiting: Option<Waiting>,
    pub(crate) circumstances: Circumstances,
    account: Account,
}

/// What holds for all the edits that are added now.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Circumstances {
    /// The position is inside a record.
    pub(crate) is_in_record: bool,
    /// A signal has ended the feed, so its root is to be closed.
    pub(crate) is_stopped: bool,
    pub(crate) is_xml11: bool,
}

impl Output {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            pending: PendingEdits::default(),
            most_edits: (options.window / BYTES_PER_EDIT).max(64),
            costs: options.costs,
            floor: 0,
            root_end: None,
            waiting: options.sets_aside().then(Waiting::default),
            circumstances: Circumstances::default(),
            account: Account::default(),
        }
    }

    /// Goes on to the next document of a run.
    pub(crate) fn restart(&mut self) {
        self.pending.groups.clear();
        self.waiting.iter_mut().for_each(|waiting| *waiting = Waiting::default());
        (self.floor, self.root_end, self.circumstances) = (0, None, Circumstances::default());
        self.account.restart();
    }

    pub(crate) fn account(&self) -> &Account {
        &self.account
    }

    pub(crate) fn account_mut(&mut self) -> &mut Account {
        &mut self.account
    }

    pub(crate) fn floor(&self) -> usize {
        self.floor
    }

    pub(crate) fn raise_floor(&mut self, offset: usize) {
        self.floor = self.floor.max(offset);
    }

    /// The floor that keeps the number of held edits within the window's share.
    pub(crate) fn crowded_until(&self) -> usize {
        self.pending.crowded_until(self.most_edits)
    }

    /// Whether so many edits are held that it is time to release some.
    pub(crate) fn is_crowded(&self) -> bool {
        self.pending.holds_more_than(self.most_edits.saturating_add(RELEASE_BATCH))
    }

    pub(crate) fn root_end(&self) -> Option<usize> {
        self.root_end
    }

    /// Holds everything from `offset` on to the end of the input.
    pub(crate) fn hold_root_end(&mut self, offset: usize) {
        self.root_end = Some(self.root_end.map_or(offset, |end| end.min(offset)));
    }

    /// The root has turned out to go on.
    pub(crate) fn forget_root_end(&mut self) {
        self.root_end = None;
    }

    pub(crate) fn push(&mut self, mut group: EditGroup) {
        for (edit, source) in std::mem::take(&mut group.asides) {
            self.keep(&group.edits[edit], source, group.span.end);
        }
        if !group.edits.is_empty() {
            self.pending.push(group.span.clone(), group.edits.len(), Form::Spelt(Box::new(self.graded(group))));
        }
    }

    fn keep(&mut self, edit: &PendingEdit, source: Vec<u8>, dropped_by: usize) {
        if let Some(waiting) = &mut self.waiting {
            waiting.add(edit.kind, source, dropped_by, edit.continues);
        }
    }

    /// How many bytes have been dropped and still need a place for their comment.
    #[inline]
    pub(crate) fn waiting(&self) -> usize {
        self.waiting.as_ref().map_or(0, Waiting::size)
    }

    /// Writes their comments at `offset`.
    pub(crate) fn set_aside(&mut self, offset: usize, path: &str) {
        if let Some((kind, comments)) = self.waiting.as_mut().and_then(|waiting| waiting.place(offset, self.floor)) {
            let edit = PendingEdit::new(kind, offset..offset, path, Fault::Dropped, Mend::SetAside);
            self.replace(PendingEdit { is_loss: false, ..edit.continuing() }, offset..offset, comments);
        }
    }

    #[inline]
    pub(crate) fn push_instance(&mut self, instance: Instance) {
        let group = &instance.template.group;
        self.pending.push(instance.range(&group.span), group.edits.len(), Form::Compiled(instance));
    }

    /// How many groups have been added so far, whatever has become of them.
    pub(crate) fn groups_added(&self) -> usize {
        self.pending.added
    }

    /// The last `count` groups, in order.
    pub(crate) fn latest_groups(&self, count: usize, window: &Window) -> Vec<Cow<'_, EditGroup>> {
        let groups = &self.pending.groups;
        groups.range(groups.len().saturating_sub(count)..).map(|held| held.spelt(window)).collect()
    }

    /// Adds what the costs and the circumstances mean for each edit, so that the judge sees it as it will be published.
    fn graded(&self, mut group: EditGroup) -> EditGroup {
        let Circumstances { is_in_record, is_stopped, is_xml11 } = self.circumstances;
        for edit in &mut group.edits {
            edit.rival = rival_under(self.costs, edit);
            edit.is_in_record |= is_in_record;
            if is_stopped && edit.kind == EditKind::Truncation {
                edit.ground = Some(Ground::Request);
            }
            if is_xml11 && edit.kind.counts() {
                edit.forbidden_by = Some(Restriction::Xml11);
            }
        }
        group
    }

    /// Grades the edits in signed content, in the groups that reach past `offset`.
    pub(crate) fn mark_signed(&mut self, offset: usize, window: &Window) {
        let signed = self.account.signed_mut();
        if !signed.is_empty() {
            let groups = self.pending.groups.iter_mut().rev().take_while(|group| group.span.end > offset);
            groups.for_each(|held| {
                held.change(window, |group| group.edits.iter_mut().for_each(|edit| signed.mark(edit)))
            });
        }
    }

    /// What the edits before `offset`, released or held, have changed of what a signature could cover.
    pub(crate) fn changes_before(&self, offset: usize, window: &Window) -> Changes {
        let mut changes = self.account.changes();
        for group in self.held(window).take_while(|group| group.span.start < offset) {
            group.edits.iter().filter(|edit| edit.at.start < offset).for_each(|edit| changes.note(edit));
        }
        changes
    }

    /// Adds one edit with one patch.
    pub(crate) fn replace(&mut self, edit: PendingEdit, range: Range<usize>, insert: impl Into<Markup>) {
        self.push(EditGroup::single(edit, range, insert));
    }

    /// Adds a group that lies before others which are still held.
    pub(crate) fn insert(&mut self, group: EditGroup) {
        self.pending.insert(self.graded(group));
    }

    /// Removes `range`, as part of the last edit if that is a removal of the same kind which ends there.
    pub(crate) fn remove(&mut self, mut edit: PendingEdit, range: Range<usize>, window: &Window) {
        if let Some(source) = edit.aside.take() {
            self.keep(&edit, source, range.end);
        }
        let join = |last: &mut EditGroup| {
            let ([earlier], [patch]) = (&mut last.edits[..], &mut last.patches[..]) else { return false };
            let adjoins = (earlier.kind, patch.range.end, patch.insert.len()) == (edit.kind, range.start, 0);
            let joins = adjoins && patch.range.len() < REMOVAL_PIECE;
            if joins {
                earlier.dropped += edit.dropped;
                (patch.range.end, last.span.end) = (range.end, range.end);
            }
            edit.continues |= adjoins;
            joins
        };
        let last =
            self.pending.groups.back_mut().filter(|last| last.span.end > self.floor && last.span.end >= range.start);
        if !last.is_some_and(|last| last.change(window, join)) {
            self.replace(edit, range, "");
        }
    }

    /// Takes back every edit that reaches past `offset`.
    pub(crate) fn take_back(&mut self, offset: usize) {
        self.pending.take_back(offset);
        self.waiting.iter_mut().for_each(|waiting| waiting.take_back(offset));
    }

    /// The same, for going through the input again from there.
    pub(crate) fn rewind(&mut self, offset: usize) {
        // The root's end tag is held however far back it lies, and what follows it is then gone through again.
        self.floor = self.floor.min(offset);
        self.root_end.take_if(|end| *end >= offset);
        self.take_back(offset);
    }

    /// Where the last held edit ends.
    pub(crate) fn edited_until(&self) -> usize {
        self.pending.groups.back().map_or(0, |group| group.span.end)
    }

    /// Whether a patch overlaps `range`.
    pub(crate) fn touches(&self, range: &Range<usize>, window: &Window) -> bool {
        let overlaps = |patch: &Patch| patch.range.end > range.start && patch.range.start < range.end;
        self.held_after(range.start, window).any(|group| group.patches.iter().any(overlaps))
    }

    fn held<'a>(&'a self, window: &'a Window) -> impl Iterator<Item = Cow<'a, EditGroup>> {
        self.pending.groups.iter().map(|held| held.spelt(window))
    }

    /// The groups that reach past `offset`, the last first.
    pub(crate) fn held_after<'a>(
        &'a self,
        offset: usize,
        window: &'a Window,
    ) -> impl Iterator<Item = Cow<'a, EditGroup>> {
        self.pending.after(offset).map(|held| held.spelt(window))
    }

    /// The offset before which nothing can change any more.
    pub(crate) fn final_until(&self) -> usize {
        self.floor.min(self.root_end.unwrap_or(usize::MAX))
    }

    pub(crate) fn release(
        &mut self,
        window: &mut Window,
        scope: ReleaseScope,
        options: &Options,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        let bounds = Bounds { until: self.final_until(), root_end: self.root_end.unwrap_or(usize::MAX) };
        self.account.release(&mut self.pending, window, (scope == ReleaseScope::Final).then_some(bounds), options, sink)
    }

    /// Fails if the document, with `data` bytes of values and all that is still held, is over a budget or needs an edit
    /// that is not permitted. The error comes with the offset of the edit to blame, if that is held.
    pub(crate) fn check_budgets(
        &mut self,
        options: &Options,
        data: usize,
        window: &Window,
    ) -> Result<(), (Error, Option<usize>)> {
        let (mut count, mut dropped) = (self.account.edits_in_document(), self.account.dropped_in_document());
        // The first of the held edits that drop most: its bytes, its fault and the offset to blame.
        let mut largest: Option<(usize, Fault, usize)> = None;
        // The first edit that lacks a permission, and all that is lacking: the flag that a refusal names must do.
        let (mut first, mut needs): (Option<(PendingEdit, usize)>, Allow) = (None, Allow::NONE);
        for group in self.held(window) {
            for edit in &group.edits {
                let blamed = cause_of(edit, group.span.start).unwrap_or(edit.at.start);
                count += u64::from(edit.counts());
                dropped += edit.dropped as u64;
                match within_budget(options, count, edit) {
                    Err(Refusal::Forbidden(refusal)) if let Restriction::NotAllowed(more) = refusal.restriction => {
                        (first, needs) = (first.or_else(|| Some((edit.clone(), blamed))), needs | more);
                    }
                    outcome => outcome.map_err(|refusal| (refusal.into(), Some(blamed)))?,
                }
                if edit.dropped > largest.as_ref().map_or(0, |largest| largest.0) {
                    largest = Some((edit.dropped, edit.fault.clone(), blamed));
                }
            }
        }
        let (share, limit) = (100.0 * dropped as f64 / (data as u64).max(dropped).max(1) as f64, options.loss_limit());
        // In a message of a few words, one value is a large share. Only a limit that the user set counts that.
        let is_default = options.max_loss.is_none();
        let is_slight = is_default && dropped <= reach::SLIGHT_LOSS && share < reach::SLIGHT_LOSS_SHARE;
        if share <= limit || is_slight {
            return first.map_or(Ok(()), |(edit, blamed)| {
                Err((edit.refusal(Restriction::NotAllowed(needs), options).into(), Some(blamed)))
            });
        } else if options.is_check() {
            self.account.note(&Note::TooMuchLoss { share, limit });
            return Ok(());
        }
        let (fault, blamed) = largest.map(|(_, fault, blamed)| (fault.to_string(), blamed)).unzip();
        let examples = self.account.report().tallies.iter().flat_map(|tally| &tally.examples);
        let released = || Some(examples.max_by_key(|edit| edit.dropped)?.fault.clone());
        let (largest, needs) = (fault.or_else(released).unwrap_or_default(), needs.beyond(Allow::LOSS));
        Err((Refusal::TooMuchLoss { share, limit, largest, is_default, needs }.into(), blamed))
    }
}

/// How much a release hands on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReleaseScope {
    /// What can no longer change, and never the root's end tag.
    Final,
    Everything,
}
