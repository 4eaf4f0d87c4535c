//! A stretch of a run of documents that is repaired apart, and then takes its place in the run.
//!
//! A batch is cut on a guess. It counts only if the run stands between two documents where the batch starts, and the
//! batch's own repairer does so where it ends. Anything else is left to the run's repairer, so a wrong guess costs
//! time and changes nothing.

use memchr::memmem;

use crate::edit::report::Report;
use crate::edit::{Edit, Sink};
use crate::error::Error;
use crate::repair::Repairer;
use crate::repair::input::documents::{DECLARATION, Withheld};
use crate::xml::position::{Position, Tracker};

/// About how much memory a batch's result may take. Entities can make it far larger than the input.
const LARGEST_RESULT: usize = 16 << 20;

/// About what an edit takes in memory besides its splices.
const BYTES_PER_EDIT: usize = 512;

/// What a batch must know of the run before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RunState {
    wants_edits: bool,
    /// The input is already known to break its `--from` promise.
    has_broken: bool,
}

/// The repair of whole documents, with positions that count from the first of them.
pub(crate) struct Batch {
    run_state: RunState,
    first_byte: u8,
    released: Withheld,
    end: Tracker,
    report: Report,
}

/// Keeps what is released for as long as that is not too much.
struct Recorder {
    released: Withheld,
    size: usize,
    wants_edits: bool,
}

impl Recorder {
    fn has_room(&mut self, size: usize) -> bool {
        self.size = self.size.saturating_add(size);
        self.size <= LARGEST_RESULT
    }
}

impl Sink for Recorder {
    fn output(&mut self, bytes: &[u8]) {
        if self.has_room(bytes.len()) {
            self.released.output(bytes);
        }
    }

    fn edit(&mut self, edit: &Edit) {
        let spliced: usize = edit.splices.iter().map(|splice| splice.removed.len() + splice.inserted.len()).sum();
        if self.has_room(BYTES_PER_EDIT + spliced) {
            self.released.edit(edit);
        }
    }

    fn wants_edits(&self) -> bool {
        self.wants_edits
    }
}

impl Repairer {
    /// `None` if the input cannot be cut into batches: it is compressed, or no document of a run has ended yet.
    pub(crate) fn run_state(&self, sink: &dyn Sink) -> Option<RunState> {
        let has_broken = self.engine.has_broken_promise();
        (self.input.plain_run().is_some() && self.report().documents > 0)
            .then(|| RunState { wants_edits: sink.wants_edits(), has_broken })
    }

    /// Whether the input so far ends between two documents, in plain UTF-8.
    pub(crate) fn is_between_documents(&self) -> bool {
        self.ended.is_none() && self.input.plain_run().is_some_and(|run| run.is_between())
    }

    /// The last place in `bytes` where a document is likely to have ended.
    pub(crate) fn likely_boundary(&self, bytes: &[u8]) -> Option<usize> {
        let run = self.input.plain_run()?;
        if let Some(delimiter) = run.delimiter() {
            return memchr::memrchr(delimiter, bytes).map(|at| at + 1);
        }
        let end_tag = format!("</{}>", run.last_root);
        memmem::rfind(bytes, end_tag.as_bytes())
            .map(|at| at + end_tag.len())
            .or_else(|| memmem::rfind(bytes, DECLARATION))
    }

    /// Starts afresh and repairs `input` as a later part of a run. `None` if only the run's own repairer can.
    pub(crate) fn repair_batch(&mut self, input: &[u8], run_state: RunState) -> Option<Batch> {
        self.reset();
        self.input.assume_plain();
        // What is no document is treated differently once there has been one.
        self.engine.account_mut().count_document();
        self.engine.set_broken_promise(run_state.has_broken);
        let mut recorder = Recorder { released: Withheld::default(), size: 0, wants_edits: run_state.wants_edits };
        self.push(input, &mut recorder).ok()?;
        let report = self.report();
        // The wording of these has their place in the run. So has that of a promise which is broken here first.
        let names_place = report.quarantined > 0;
        let is_whole = self.is_between_documents() && recorder.size <= LARGEST_RESULT;
        (is_whole && !names_place && self.run_state(&recorder) == Some(run_state)).then_some(Batch {
            run_state,
            first_byte: *input.first()?,
            released: recorder.released,
            end: self.engine.account().tracker(),
            report: Report { documents: report.documents - 1, ..report.clone() },
        })
    }

    /// Takes the next bytes of the input, by way of their `batch` if that fits. The sink is then not told where each
    /// document ends.
    pub(crate) fn push_batch(&mut self, input: &[u8], batch: Option<Batch>, sink: &mut dyn Sink) -> Result<(), Error> {
        let fits =
            |batch: &Batch| -> bool { self.is_between_documents() && self.run_state(sink) == Some(batch.run_state) };
        let Some(Batch { first_byte, mut released, end, mut report, .. }) = batch.filter(fits) else {
            return self.push(input, sink);
        };
        let account = self.engine.account_mut();
        for edit in released.edits().chain(report.examples_mut()) {
            edit.position = rebase(edit.position, account.tracker(), first_byte);
            if let Some(cause) = &mut edit.cause {
                cause.line = rebase(Position { line: cause.line, ..edit.position }, account.tracker(), first_byte).line;
                edit.fault = cause.words();
            }
            for splice in &mut edit.splices {
                splice.offset += account.tracker().position.offset;
                splice.output_offset += account.report().output;
            }
        }
        released.replay(sink);
        account.append(report, &end, first_byte);
        Ok(())
    }
}

/// The place in the run of a position in a batch that begins at `start` with `first_byte`.
fn rebase(position: Position, mut start: Tracker, first_byte: u8) -> Position {
    let mut within = Tracker::default();
    within.position = position;
    start.skip(&within, first_byte);
    start.position
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::options::{Framing, Options};
    use crate::schema::load::Schema;

    #[test]
    fn a_run_may_be_cut_anywhere_and_only_whole_documents_make_a_batch() {
        let run = "<a/>\r\n<a>&</a>\r\n<a>é<</a> <a>\n<b>&</a><a x=1/>\n".as_bytes();
        let options = Options { multi: Some(Framing::Concatenated), ..Options::default() };
        let [mut main, mut worker] = [(); 2].map(|()| Repairer::new(&Schema::any(), &options).unwrap());
        let mut expected = Withheld::default();
        main.push(run, &mut expected).unwrap();
        let (report, mut taken) = (main.report().clone(), Vec::new());
        for (start, end) in (4..run.len()).flat_map(|start| (start + 1..=run.len()).map(move |end| (start, end))) {
            let mut sink = Withheld::default();
            main.reset();
            main.push(&run[..start], &mut sink).unwrap();
            let batch = worker.repair_batch(&run[start..end], main.run_state(&sink).unwrap());
            taken.extend((batch.is_some() && main.is_between_documents()).then_some((start, end)));
            main.push_batch(&run[start..end], batch, &mut sink).unwrap();
            main.push(&run[end..], &mut sink).unwrap();
            assert_eq!((&sink, main.report()), (&expected, &report), "{start}..{end}");
        }
        assert!(taken.contains(&(5, run.len())) && !taken.contains(&(5, 9)), "{taken:?}");
    }
}
