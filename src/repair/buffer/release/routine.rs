//! The release of edits that nobody will read, which needs neither their positions nor their words.

use super::Account;
use crate::edit::Sink;
use crate::edit::mend::Mend;
use crate::edit::tally::Gist;
use crate::policy::options::Options;
use crate::repair::buffer::held::{Form, Held, PendingEdits};
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::buffer::window::Window;

fn gist<'a>(edit: &PendingEdit, mend: &'a Mend, dropped: usize) -> Gist<'a> {
    Gist { kind: edit.kind, grade: edit.grade(), mend, dropped: dropped as u64 }
}

impl Account {
    /// Releases the groups before `until` for as long as they would add no example to the report.
    pub(super) fn release_routine(
        &mut self,
        pending: &mut PendingEdits,
        window: &mut Window,
        until: usize,
        options: &Options,
        sink: &mut dyn Sink,
    ) {
        let (from, mut done) = (window.released(), window.released());
        let mut output: usize = 0;
        let mut write = |bytes: &[u8]| {
            if !bytes.is_empty() {
                sink.output(bytes);
                output += bytes.len();
            }
        };
        while let Some(held) = pending.groups.front().filter(|held| held.span.end < until) {
            let (group, instance) = match &held.form {
                Form::Spelt(group) => (&**group, None),
                Form::Compiled(instance) => (&instance.template.group, Some(instance)),
            };
            let is_plain = |edit: &PendingEdit| edit.surroundings.is_none() && edit.restriction(options).is_none();
            if !group.edits.iter().all(is_plain) || self.breaks_signature(held, window) {
                break;
            }
            let dropped =
                |index: usize| instance.map_or(group.edits[index].dropped, |instance| instance.dropped(index));
            let is_routine = |(index, edit): (usize, &PendingEdit)| {
                let mend = || instance.and_then(|instance| instance.mend(index, window));
                edit.continues || self.report.is_routine(gist(edit, &edit.mend, dropped(index)), mend)
            };
            if !group.edits.iter().enumerate().all(is_routine) {
                break;
            }
            for (index, patch) in group.patches.iter().enumerate() {
                let range = instance.map_or(patch.range.clone(), |instance| instance.range(&patch.range));
                write(window.get(done..range.start));
                match instance {
                    Some(instance) => instance.write(index, window, &mut write),
                    None => write(patch.insert.as_bytes()),
                }
                done = range.end;
            }
            for (index, edit) in group.edits.iter().enumerate() {
                self.report.dropped += dropped(index) as u64;
                self.changes.note(edit);
                if edit.counts() {
                    self.report.count_routine(gist(edit, &edit.mend, 0));
                }
            }
            pending.groups.pop_front();
        }
        window.track(from..done, &mut self.tracker);
        self.report.output += output as u64;
        self.report.input = self.tracker.position.offset;
        window.release(done);
    }

    #[inline]
    pub(super) fn breaks_signature(&self, held: &Held, window: &Window) -> bool {
        !self.signed.is_empty() && held.spelt(window).edits.iter().any(|edit| self.signed.is_broken_by(edit))
    }
}
