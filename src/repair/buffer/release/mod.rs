//! The release of held input and edits into the output and the log, and the account of that.

mod routine;
mod templates;

use std::collections::VecDeque;
use std::ops::Range;

use super::held::PendingEdits;
use super::judge::within_budget;
use super::pending::{EditGroup, Patch, PendingEdit, Surroundings, render};
use super::signed::{Changes, SignedContent};
use super::window::Window;
use crate::edit::fault::Fault;
use crate::edit::mend::{Hint, Mend, Rival};
use crate::edit::refusal::Note;
use crate::edit::report::Report;
use crate::edit::{DistantCause, Edit, EditKind, Excerpt, Grade, Quarantined, Sink, Splice};
use crate::error::Error;
use crate::policy::options::{Costs, Options};
use crate::policy::rules::prices::Prices;
use crate::xml::charset::Charset;
use crate::xml::position::{Position, Tracker};

/// What has been released so far, in this document and those before it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Account {
    /// At the first byte that is not released.
    tracker: Tracker,
    origin: Origin,
    /// The offsets in the document at which the reading of the input changes, in order, until that has been logged.
    transcoding: VecDeque<(u64, Reading)>,
    /// What signatures cover in the current document.
    signed: SignedContent,
    /// What the edits that have been released from it would do to a signature.
    changes: Changes,
    report: Report,
    /// Edits whose buffers are used again.
    spare: Vec<Edit>,
}

#[derive(Clone, Debug)]
enum Reading {
    Transcoded(Charset),
    /// With the edit that reads it otherwise than it is labelled.
    Relabelled(Box<PendingEdit>),
}

/// The counts before the current document.
#[derive(Clone, Copy, Debug, Default)]
struct Origin {
    offset: u64,
    edits: u64,
    dropped: u64,
    data: u64,
}

/// Where a release stops.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// A group must end before this.
    pub(super) until: usize,
    /// A group must start before this.
    pub(super) root_end: usize,
}

impl Account {
    /// Goes on to the next document of a run.
    pub(super) fn restart(&mut self) {
        let Report { input, edits, dropped, data, .. } = self.report;
        (self.origin, self.transcoding) = (Origin { offset: input, edits, dropped, data }, VecDeque::new());
        (self.signed, self.changes) = Default::default();
    }

    pub(crate) fn signed_mut(&mut self) -> &mut SignedContent {
        &mut self.signed
    }

    pub(crate) fn has_signed_content(&self) -> bool {
        !self.signed.is_empty()
    }

    pub(super) fn changes(&self) -> Changes {
        self.changes
    }

    pub(crate) fn report(&self) -> &Report {
        &self.report
    }

    pub(crate) fn tracker(&self) -> Tracker {
        self.tracker
    }

    pub(super) fn edits_in_document(&self) -> u64 {
        self.report.edits - self.origin.edits
    }

    pub(super) fn dropped_in_document(&self) -> u64 {
        self.report.dropped - self.origin.dropped
    }

    pub(crate) fn note(&mut self, note: &Note) {
        self.report.note(note);
    }

    pub(crate) fn count_records(&mut self, records: u64) {
        self.report.records += records;
    }

    pub(crate) fn count_document(&mut self) {
        self.report.documents += 1;
    }

    /// The current document has had this many bytes of text and attribute values.
    pub(crate) fn set_data(&mut self, data: usize) {
        self.report.data = self.origin.data + data as u64;
    }

    /// The document is in this encoding from `offset` on.
    pub(crate) fn set_transcoding(&mut self, offset: u64, charset: Charset) {
        self.change_reading(offset, Reading::Transcoded(charset));
    }

    /// From `offset` on, an edit has the document read otherwise than it is labelled.
    pub(crate) fn relabel(&mut self, offset: u64, edit: PendingEdit) {
        self.change_reading(offset, Reading::Relabelled(Box::new(edit)));
    }

    fn change_reading(&mut self, offset: u64, reading: Reading) {
        self.transcoding.insert(self.transcoding.partition_point(|change| change.0 <= offset), (offset, reading));
    }

    pub(crate) fn is_transcoded_from_start(&self) -> bool {
        self.transcoding.iter().any(|change| matches!(change, (0, Reading::Transcoded(_))))
    }

    /// Goes on from a place in another run's input and output, with the counts of `report`.
    pub(crate) fn resume(&mut self, position: Position, output: u64, report: Report) {
        (self.tracker.position, self.report) = (position, Report { input: position.offset, output, ..report });
        self.transcoding.clear();
    }

    /// Adds the account of whole documents that were released elsewhere. They begin with `first_byte`.
    pub(crate) fn append(&mut self, report: Report, end: &Tracker, first_byte: u8) {
        self.tracker.skip(end, first_byte);
        self.report.append(report);
        self.restart();
    }

    /// Releases what stands between two documents.
    pub(crate) fn pass_between(&mut self, bytes: &[u8], sink: &mut dyn Sink) {
        self.tracker.advance(bytes);
        self.report.output += bytes.len() as u64;
        (self.report.input, self.origin.offset) = (self.tracker.position.offset, self.tracker.position.offset);
        sink.output(bytes);
    }

    /// Puts a whole document into quarantine, and removes it with its delimiter.
    pub(crate) fn take_out(&mut self, data: Vec<u8>, delimiter: Option<u8>, error: Error, sink: &mut dyn Sink) {
        let edit = PendingEdit::new(EditKind::Quarantine, 0..0, "", Fault::Refused(error), Mend::QuarantineDocument);
        let (position, reason) = (self.tracker.position, edit.fault.to_string());
        let item = Quarantined { position, ancestors: Vec::new(), namespaces: Vec::new(), doctype: None, reason, data };
        sink.quarantine(&item);
        let edit = self.edit_here(edit, item.data.into_iter().chain(delimiter).collect());
        self.tracker.advance(&edit.splices[0].removed);
        (self.report.input, self.report.quarantined) = (self.tracker.position.offset, self.report.quarantined + 1);
        self.report.count(&edit);
        sink.edit(&edit);
    }

    fn edit_here(&self, edit: PendingEdit, removed: Vec<u8>) -> Edit {
        let (offset, output_offset) = (self.tracker.position.offset, self.report.output);
        Edit {
            splices: vec![Splice { offset, output_offset, removed, inserted: String::new() }],
            ..publish(&edit, self.tracker.position, None, Costs::Careful)
        }
    }

    /// Logs that the input is in this encoding from here on.
    pub(crate) fn log_charset(&mut self, charset: Charset, sink: &mut dyn Sink) {
        let edit = PendingEdit::new(EditKind::Transcode, 0..0, "", Fault::InputEncoding(charset), Mend::WriteUtf8);
        sink.edit(&Edit { charset: Some(charset), ..self.edit_here(edit, Vec::new()) });
    }

    /// The position of an offset that is still held.
    pub(crate) fn locate(&self, window: &Window, offset: usize) -> Position {
        let mut tracker = self.tracker;
        let offset = offset.clamp(window.released(), window.end());
        window.track(window.released()..window.widen(offset..offset).start, &mut tracker);
        tracker.position
    }

    /// Releases what lies within `bounds`, or everything.
    pub(super) fn release(
        &mut self,
        pending: &mut PendingEdits,
        window: &mut Window,
        bounds: Option<Bounds>,
        options: &Options,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        let mut until = bounds.map_or(window.end(), |bounds| window.widen(bounds.until..bounds.root_end).start);
        self.signed.forget_before(window.released());
        let wants_edits = sink.wants_edits();
        loop {
            if window.is_verbatim() && self.transcoding.is_empty() && options.max_edits.is_none() {
                if !wants_edits {
                    self.release_routine(pending, window, until, options, sink);
                } else if !options.is_check() {
                    self.release_instances(pending, window, until, options, sink);
                }
            }
            let Some(first) = pending.groups.front() else { break };
            // Groups inside one entity's replacement go together.
            let (mut span, mut count): (Range<usize>, usize) = (window.widen(first.span.clone()), 1);
            while let Some(next) = pending.groups.get(count).filter(|next| next.span.start < span.end) {
                span.end = span.end.max(window.widen(next.span.clone()).end);
                count += 1;
            }
            if bounds.is_some_and(|bounds| span.end > until || span.start >= bounds.root_end) {
                until = until.min(span.start);
                break;
            }
            let mut groups = pending.groups.drain(..count).map(|held| held.into_spelt(window));
            let mut group = groups.next().unwrap_or_default();
            groups.for_each(|next| group.absorb(next));
            group.span = span;
            self.pass_mapped(window, group.span.start, options, sink)?;
            self.release_group(window, group, options, sink)?;
        }
        self.pass_mapped(window, until, options, sink)
    }

    /// Releases the input before `until`, which only the map has changed.
    fn pass_mapped(
        &mut self,
        window: &mut Window,
        until: usize,
        options: &Options,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        while let Some((span, _)) = window.mapped(window.released()..until) {
            self.pass(window, span.start, sink);
            self.release_group(window, EditGroup::over(span), options, sink)?;
        }
        self.pass(window, until, sink);
        Ok(())
    }

    /// Releases the input before `until` as it is.
    fn pass(&mut self, window: &mut Window, until: usize, sink: &mut dyn Sink) {
        if until > window.released() {
            // The change of encoding is logged at its very place, so that the log does not depend on the pieces.
            let ahead =
                |(offset, _): &(u64, Reading)| (offset + self.origin.offset).checked_sub(self.tracker.position.offset);
            let change = self
                .transcoding
                .iter()
                .filter_map(ahead)
                .find(|&ahead| ahead > 0)
                .map(|ahead| window.released() + ahead as usize);
            if let Some(change) = change
                .map(|change| window.widen(change..change).start)
                .filter(|&change| (window.released() + 1..until).contains(&change))
            {
                self.pass(window, change, sink);
                return self.pass(window, until, sink);
            }
            let bytes = window.source(window.released()..until);
            self.announce(bytes.len(), sink);
            window.track(window.released()..until, &mut self.tracker);
            self.report.output += bytes.len() as u64;
            self.report.input = self.tracker.position.offset;
            sink.output(&bytes);
            window.release(until);
        }
    }

    /// Logs the change of encoding if it begins within the next `len` bytes.
    fn announce(&mut self, len: usize, sink: &mut dyn Sink) {
        let end = self.tracker.position.offset + len as u64 - self.origin.offset;
        while let Some((_, reading)) = self.transcoding.pop_front_if(|(offset, _)| *offset < end) {
            match reading {
                Reading::Transcoded(charset) => self.log_charset(charset, sink),
                Reading::Relabelled(edit) => {
                    let edit = self.edit_here(*edit, Vec::new());
                    self.report.count(&edit);
                    sink.edit(&edit);
                }
            }
        }
    }

    fn release_group(
        &mut self,
        window: &mut Window,
        mut group: EditGroup,
        options: &Options,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        self.announce(window.source(group.span.clone()).len(), sink);
        group.patches = fuse(window, group.patches);
        group.edits.iter().for_each(|edit| self.changes.note(edit));
        add_mapped(window, &mut group);
        group.edits.iter_mut().for_each(|edit| self.signed.mark(edit));
        let taken_out = group.edits.iter_mut().find_map(|edit| edit.surroundings.take());
        let mut edits = self.locate_all(window, &group.span, &group.edits, options);
        let (mut output, mut done): (Vec<u8>, usize) = (Vec::with_capacity(group.span.len() + 64), group.span.start);
        let mut offset = self.tracker.position.offset;
        for patch in group.patches {
            let (kept, removed) = (window.source(done..patch.range.start), window.source(patch.range.clone()));
            output.extend_from_slice(&kept);
            offset += kept.len() as u64;
            let output_offset = self.report.output + output.len() as u64;
            output.extend_from_slice(patch.insert.as_bytes());
            let mut splice = Splice { offset, output_offset, removed: removed.into(), inserted: patch.insert.into() };
            offset += splice.removed.len() as u64;
            // A removal by the map has taken in the character after it, which stays.
            if edits[patch.edit].kind == EditKind::Map && splice.removed.ends_with(splice.inserted.as_bytes()) {
                splice.removed.truncate(splice.removed.len() - std::mem::take(&mut splice.inserted).len());
            }
            edits[patch.edit].splices.push(splice);
            done = patch.range.end;
        }
        output.extend_from_slice(&window.source(done..group.span.end));
        let mut edits: Vec<(Edit, PendingEdit)> = edits.into_iter().zip(group.edits).collect();
        edits.sort_by_key(|(edit, _)| {
            edit.splices.first().map_or((edit.position.offset, u64::MAX), |s| (s.offset, s.output_offset))
        });
        let mut count = self.edits_in_document();
        for (edit, pending) in &edits {
            count += u64::from(edit.counts());
            within_budget(options, count, pending).map_err(|refusal| {
                let cause = cause_of(pending, group.span.start);
                Error::from(refusal).at(cause.map_or(edit.position, |cause| self.locate(window, cause)))
            })?;
        }
        let edits: Vec<Edit> = edits.into_iter().map(|(edit, _)| edit).collect();
        let source = window.source(group.span.clone());
        if let Some((around, edit)) = taken_out.zip(edits.iter().find(|edit| edit.kind == EditKind::Quarantine)) {
            let Surroundings { ancestors, namespaces, doctype } = *around;
            let (reason, data) = (edit.fault.clone(), source.to_vec());
            sink.quarantine(&Quarantined { position: edit.position, ancestors, namespaces, doctype, reason, data });
            self.report.quarantined += 1;
        }
        for edit in &edits {
            self.report.count(edit);
            sink.edit(edit);
        }
        self.tracker.advance(&source);
        self.report.input = self.tracker.position.offset;
        self.report.output += output.len() as u64;
        sink.output(&output);
        window.release(group.span.end);
        Ok(())
    }

    /// The edits as edits without splices, in the same order.
    fn locate_all(&self, window: &Window, span: &Range<usize>, edits: &[PendingEdit], options: &Options) -> Vec<Edit> {
        let own = edits.iter().map(|edit| edit.at.start.clamp(span.start, span.end));
        let causes = edits.iter().filter_map(|edit| cause_of(edit, span.start));
        let mut places: Vec<(usize, Position)> = own.chain(causes).map(|at| (at, self.tracker.position)).collect();
        places.sort_by_key(|place| place.0);
        let (mut tracker, mut done) = (self.tracker, span.start);
        for (at, position) in &mut places {
            let at = window.widen(*at..*at).start.min(window.end());
            tracker.advance(&window.source(done..at));
            (*position, done) = (tracker.position, at);
        }
        let position = |at: usize| places[places.partition_point(|place| place.0 < at)].1;
        let finish = |edit: &PendingEdit| -> Edit {
            let excerpt = options.is_check().then(|| excerpt(window, edit.at.start.max(span.start)..edit.at.end));
            let own = Edit {
                restriction: options.is_check().then(|| edit.restriction(options)).flatten(),
                ..publish(edit, position(edit.at.start.clamp(span.start, span.end)), excerpt, options.costs)
            };
            match cause_of(edit, span.start).map(|at| position(at).line).filter(|&line| line != own.position.line) {
                Some(line) => {
                    let cause = DistantCause { fault: edit.fault.clone(), line };
                    Edit { fault: cause.words(), cause: Some(Box::new(cause)), ..own }
                }
                None => own,
            }
        };
        edits.iter().map(finish).collect()
    }
}

/// The offset of an edit's first cause. One before the start of its group may have been released, and does not count.
pub(super) fn cause_of(edit: &PendingEdit, group_start: usize) -> Option<usize> {
    edit.cause_at.filter(|&cause| cause >= group_start)
}

/// Explicit costs ask for no evidence, so under them every tree edit is a guess.
pub(super) fn rival_under(costs: Costs, edit: &PendingEdit) -> Option<Rival> {
    let is_tree_edit = matches!(edit.kind, EditKind::Rename | EditKind::Wrap | EditKind::Unwrap | EditKind::Fill);
    edit.rival.clone().or_else(|| (is_tree_edit && costs != Costs::Careful).then_some(Rival::AnyOtherEdit))
}

/// The edit as the caller sees it, still without its splices.
pub(crate) fn publish(edit: &PendingEdit, position: Position, excerpt: Option<Excerpt>, costs: Costs) -> Edit {
    let rival = rival_under(costs, edit);
    Edit {
        price: u64::from(edit.counts()) * u64::from(edit.weight) * Prices::new(costs).of_edit(edit.kind),
        kind: edit.kind,
        grade: edit.grade().max(if rival.is_some() { Grade::Guess } else { Grade::Sure }),
        rival: rival.as_ref().map(Rival::to_string),
        cause: None,
        position,
        path: edit.path.clone(),
        fault: edit.fault.to_string(),
        mend: edit.mend.to_string(),
        action: edit.mend.clone(),
        splices: Vec::new(),
        dropped: edit.dropped as u64,
        continues: edit.continues,
        by_plan: edit.by_plan,
        hint: edit.hint.as_ref().map(Hint::to_string),
        charset: None,
        excerpt,
        restriction: None,
    }
}

/// Adds what the map did within a group, with a patch wherever none of the group's covers it.
fn add_mapped(window: &mut Window, group: &mut EditGroup) {
    let (own, mut from) = (group.patches.len(), group.span.start);
    while let Some((span, edits)) = window.mapped(from..group.span.end) {
        let first = group.edits.len();
        group.edits.extend(edits.drain(..).map(|edit| PendingEdit { at: span.clone(), ..edit }));
        let next = group.patches[..own].partition_point(|patch| patch.range.end <= span.start);
        if group.patches[..own].get(next).is_none_or(|patch| patch.range.start >= span.end) {
            group.patch(first, span.clone(), render(window, span.clone(), &[]));
        }
        from = span.end;
    }
    if group.patches.len() > own {
        group.patches.sort_by_key(|patch| (patch.range.start, !patch.range.is_empty()));
    }
}

/// Joins the patches that reach into one entity's replacement into a patch that replaces the whole reference.
fn fuse(window: &Window, patches: Vec<Patch>) -> Vec<Patch> {
    if patches.iter().all(|patch| window.widen(patch.range.clone()) == patch.range) {
        return patches;
    }
    let (mut fused, mut first): (Vec<Patch>, usize) = (Vec::new(), 0);
    while let Some(patch) = patches.get(first) {
        let (mut range, mut end) = (window.widen(patch.range.clone()), first + 1);
        while let Some(next) = patches.get(end).filter(|next| window.widen(next.range.clone()).start < range.end) {
            range.end = window.widen(next.range.clone()).end.max(range.end);
            end += 1;
        }
        let insert = render(window, range.clone(), &patches[first..end]);
        fused.push(Patch { range, insert: insert.into(), edit: patch.edit });
        first = end;
    }
    fused
}

fn excerpt(window: &Window, at: Range<usize>) -> Excerpt {
    const SIDE: usize = 100;
    let is_line_end = |byte: &u8| -> bool { matches!(byte, b'\n' | b'\r') };
    let is_inner = |byte: &&u8| -> bool { (0x80..0xC0).contains(*byte) };
    let before = window.before(at.start).rsplit(is_line_end).next().unwrap_or_default();
    let before = &before[before.len().saturating_sub(SIDE)..];
    let before = &before[before.iter().take(3).take_while(is_inner).count()..];
    let rest = window.from(at.start);
    let rest = &rest[..rest.len().min(SIDE + rest.iter().skip(SIDE).take(3).take_while(is_inner).count())];
    let rest = rest.split(is_line_end).next().unwrap_or_default();
    let (fault, after) = rest.split_at(at.len().min(rest.len()));
    let mut line = String::from_utf8_lossy(before).into_owned();
    let start = line.len();
    line.push_str(&String::from_utf8_lossy(fault));
    let span = start..line.len();
    line.push_str(&String::from_utf8_lossy(after));
    Excerpt { line, span }
}
