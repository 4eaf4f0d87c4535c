//! The release of compiled edits to a sink that reads them. Their words are made once for each template, and each edit
//! is written over an earlier one, so that nothing is allocated.

use std::fmt::Write;

use super::{Account, publish};
use crate::edit::{Edit, Sink, Splice};
use crate::policy::options::Options;
use crate::repair::buffer::held::{Form, PendingEdits};
use crate::repair::buffer::template::{Instance, Template};
use crate::repair::buffer::window::Window;
use crate::xml::position::Tracker;

/// The template's edits in words, in the order of the log, which is the same for all instances.
fn publish_all(instance: &Instance, options: &Options) -> Vec<(usize, Edit)> {
    let (group, position) = (&instance.template.group, Tracker::default().position);
    let mut edits: Vec<(usize, Edit)> =
        group.edits.iter().map(|edit| publish(edit, position, None, options.costs)).enumerate().collect();
    let span = instance.range(&group.span);
    edits.sort_by_key(|&(edit, _)| match group.patches.iter().position(|patch| patch.edit == edit) {
        Some(first) => (instance.offset(group.patches[first].range.start), first),
        None => (instance.offset(group.edits[edit].at.start).clamp(span.start, span.end), usize::MAX),
    });
    edits
}

fn is_plain(template: &Template, options: &Options) -> bool {
    template.group.edits.iter().all(|edit| edit.cause_at.is_none() && edit.restriction(options).is_none())
}

/// Puts the instance's own values into an edit's words.
fn quote(instance: &Instance, index: usize, window: &Window, edit: &mut Edit) {
    // Writing to a string cannot fail.
    if let Some(fault) = instance.fault(index, window) {
        edit.fault.clear();
        _ = write!(edit.fault, "{fault}");
    }
    if let Some(mend) = instance.mend(index, window) {
        edit.mend.clear();
        _ = write!(edit.mend, "{mend}");
        edit.action = mend;
    }
}

impl Account {
    /// Releases the groups before `until` for as long as they are compiled.
    pub(super) fn release_instances(
        &mut self,
        pending: &mut PendingEdits,
        window: &mut Window,
        until: usize,
        options: &Options,
        sink: &mut dyn Sink,
    ) {
        let mut edits = std::mem::take(&mut self.spare);
        // The account's tracker stays at the last edit, so that each byte is counted in one pass.
        let mut tracked = window.released();
        while let Some(held) = pending.groups.front().filter(|held| held.span.end < until)
            && let Form::Compiled(instance) = &held.form
            && is_plain(&instance.template, options)
            && !self.breaks_signature(held, window)
        {
            let published = instance.template.published.get_or_init(|| publish_all(instance, options));
            edits.extend(published.iter().skip(edits.len()).map(|edit| edit.1.clone()));
            let before = window.get(window.released()..held.span.start);
            sink.output(before);
            self.report.output += before.len() as u64;
            let (mut done, mut tracker) = (tracked, self.tracker);
            for ((index, words), edit) in published.iter().zip(&mut edits) {
                let own = &instance.template.group.edits[*index];
                let at = instance.offset(own.at.start).clamp(held.span.start, held.span.end);
                if at < done {
                    (done, tracker) = (tracked, self.tracker);
                }
                window.track(done..at, &mut tracker);
                done = at;
                edit.copy_words(words);
                (edit.position, edit.dropped) = (tracker.position, instance.dropped(*index) as u64);
                quote(instance, *index, window, edit);
                self.splice(instance, *index, window, tracked, &mut edit.splices);
                self.changes.note(own);
                self.report.count(edit);
                sink.edit(edit);
            }
            (tracked, self.tracker) = (done, tracker);
            done = held.span.start;
            for (index, patch) in instance.template.group.patches.iter().enumerate() {
                let range = instance.range(&patch.range);
                let mut write = |bytes: &[u8]| {
                    if !bytes.is_empty() {
                        sink.output(bytes);
                        self.report.output += bytes.len() as u64;
                    }
                };
                write(window.get(done..range.start));
                instance.write(index, window, write);
                done = range.end;
            }
            sink.output(window.get(done..held.span.end));
            self.report.output += (held.span.end - done) as u64;
            window.release(held.span.end);
            pending.groups.pop_front();
        }
        window.track(tracked..window.released(), &mut self.tracker);
        (self.spare, self.report.input) = (edits, self.tracker.position.offset);
    }

    /// The splices of one edit, where the output has come to the start of its group and the tracker to `tracked`.
    fn splice(&self, instance: &Instance, edit: usize, window: &Window, tracked: usize, splices: &mut Vec<Splice>) {
        let group = &instance.template.group;
        let (mut done, mut output_offset, mut count) = (instance.offset(group.span.start), self.report.output, 0);
        for (index, patch) in group.patches.iter().enumerate() {
            let range = instance.range(&patch.range);
            output_offset += (range.start - done) as u64;
            if patch.edit == edit {
                if count == splices.len() {
                    splices.push(Splice { offset: 0, output_offset, removed: Vec::new(), inserted: String::new() });
                }
                let splice = &mut splices[count];
                splice.offset = self.tracker.position.offset + (range.start - tracked) as u64;
                splice.output_offset = output_offset;
                window.get(range.clone()).clone_into(&mut splice.removed);
                splice.inserted.clear();
                instance.write(index, window, |piece| {
                    splice.inserted.push_str(simdutf8::basic::from_utf8(piece).unwrap_or_default());
                });
                (count, output_offset) = (count + 1, output_offset + splice.inserted.len() as u64);
            } else {
                instance.write(index, window, |piece| output_offset += piece.len() as u64);
            }
            done = range.end;
        }
        splices.truncate(count);
    }
}
