//! A stream that is made of several files, and that another process can go on with.
//!
//! The state of a repair is not stored but reached again, by replaying a *context*: the input so far, without each
//! stretch that begins and ends in the same state. That is the prolog, the open elements and the first few records.

use serde::{Deserialize, Serialize};

use super::input::decoding::More;
use super::repairer::Repairer;
use crate::edit::Sink;

use crate::error::{Error, ErrorKind};
use crate::policy::limits::Limit;
use crate::xml::charset::Charset;
use crate::xml::position::Position;

/// How a file after the first begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileStart {
    /// With a declaration or a byte-order mark: the writer has started again.
    Anew,
    /// It goes on where the file before ended, perhaps inside a record.
    Continued,
}

/// A place between records or documents, before which all input is in the output.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mark {
    /// Counted as by [`Repairer::given`].
    pub(crate) offset: u64,
    /// The offset, line and column that edits are reported with.
    pub(crate) position: [u64; 3],
    pub(crate) output: u64,
    /// Bytes of values so far, against which losses are weighed.
    data: u64,
    context: String,
    /// Those that are defined, and those that are still awaited.
    ids: [Vec<String>; 2],
}

/// Keeps the latest [`Mark`] of a repair.
pub(crate) struct Marker {
    /// Without its IDs.
    mark: Mark,
    /// The mark's offset in the window.
    in_window: usize,
    /// The state at some places in the context, each with the length of the context up to there.
    states: Vec<(String, usize)>,
    /// For trying a context.
    spare: Repairer,
}

/// What a context gives when it is replayed.
#[derive(Default)]
pub(crate) struct Replayed {
    pub(crate) output: Vec<u8>,
    /// The local names of the records in each open element, where `*` is any.
    pub(crate) records: Vec<Vec<String>>,
}

impl Repairer {
    /// How much input there has been: as it came in a run of documents, and otherwise as UTF-8.
    pub(crate) fn given(&self) -> u64 {
        self.input.documents.as_ref().map_or_else(|| self.input.decoding.position(), |documents| documents.given)
    }

    /// The encoding that a file without a declaration would go on in.
    pub(crate) fn known_charset(&self) -> Option<Charset> {
        self.input.decoding.known_charset().filter(|_| self.input.documents.is_none())
    }

    /// The next input is from another file.
    pub(crate) fn next_file(&mut self, start: FileStart, sink: &mut dyn Sink) -> Result<(), Error> {
        self.guarded(|input, engine| match (&mut input.documents, start) {
            (Some(_), FileStart::Continued) => Ok(()),
            (Some(documents), FileStart::Anew) => documents.cut(&mut input.decoding, engine, sink),
            (None, _) => {
                input.decoding.end_file(if start == FileStart::Anew { More::None } else { More::MayCome }, engine)?;
                if start == FileStart::Anew {
                    engine.break_markup();
                }
                engine.run(sink)
            }
        })
    }

    /// Starts afresh with a context. Returns its output, unless some of it is still held.
    fn replay(&mut self, context: &str) -> Option<Vec<u8>> {
        let mut output: Vec<u8> = Vec::new();
        self.reset();
        if !context.is_empty() {
            self.input.decoding.replay(context.as_bytes(), &mut self.engine);
            self.engine.run(&mut output).ok()?;
            self.engine.rest().filter(|_| self.report().input == context.len() as u64)?;
        }
        Some(output)
    }

    /// How many of the next bytes of a resumed file need not be read. They count as taken.
    pub(crate) fn skip(&mut self) -> u64 {
        self.input.decoding.skip()
    }
}

impl Marker {
    /// `spare` has the same schema and options as the repairer that is watched.
    pub(crate) fn new(mark: Mark, spare: Repairer) -> Self {
        Self { mark, in_window: 0, states: Vec::new(), spare }
    }

    /// Brings a repairer to the mark. Its next input is the file that began at `base`: from the mark on in a run of
    /// documents, and otherwise from its start.
    pub(crate) fn resume(
        &mut self,
        repairer: &mut Repairer,
        base: u64,
        inherited: Option<Charset>,
    ) -> Result<Replayed, Error> {
        let (report, mark) = (repairer.report().clone(), &mut self.mark);
        let unfit =
            || Error::new(ErrorKind::Usage, "the checkpoint was written under another schema or other settings");
        let output = repairer.replay(&mark.context).ok_or_else(unfit)?;
        if mark.offset > 0 {
            let [offset, line, column] = mark.position;
            repairer.engine.account_mut().resume(Position { offset, line, column }, mark.output, report);
            repairer.engine.assume_data(mark.data);
            repairer.input.assume_plain();
        }
        repairer.engine.assume_ids(&std::mem::take(&mut mark.ids));
        if let Some(documents) = &mut repairer.input.documents {
            (documents.given, documents.boundary) = (mark.offset, (mark.offset, mark.output));
            repairer.engine.restart();
            return Ok(Replayed::default());
        }
        repairer.input.decoding.resume(base, mark.offset, inherited);
        repairer.input.decoding.copy = Some(Vec::new());
        self.in_window = repairer.engine.window().released();
        self.states = repairer.engine.rest().map(|rest| (rest.key, mark.context.len())).into_iter().collect();
        Ok(Replayed { output, records: repairer.engine.record_names() })
    }

    /// Whether there is no place yet to go on from.
    pub(crate) fn is_at_start(&self) -> bool {
        self.mark.offset == 0
    }

    /// Moves the mark to where the output has got, if that is between records.
    pub(crate) fn advance(&mut self, repairer: &mut Repairer) -> Result<(), Error> {
        if repairer.input.is_compressed() {
            return Err(Error::new(ErrorKind::Usage, "--checkpoint cannot go on from the middle of compressed input"));
        }
        let (Position { offset, line, column }, output) =
            (repairer.engine.account().tracker().position, repairer.report().output);
        let given = match &repairer.input.documents {
            Some(documents) => Some(documents.boundary.0).filter(|_| documents.boundary.1 == output),
            None => self.extend_context(repairer, offset)?.then_some(offset),
        };
        if let Some(given) = given {
            (self.mark.offset, self.mark.position, self.mark.output) = (given, [offset, line, column], output);
        }
        Ok(())
    }

    /// Makes the context lead to the place that is released, at `offset`. Returns whether it could.
    fn extend_context(&mut self, repairer: &mut Repairer, offset: u64) -> Result<bool, Error> {
        let (rest, limits) = (repairer.engine.rest(), repairer.engine.options().limits);
        let Some(copy) = &mut repairer.input.decoding.copy else { return Ok(false) };
        let what = "the size in bytes of the input since the last place that --checkpoint can go on from";
        limits.hold(Limit::Tag, copy.len() + self.mark.context.len(), what)?;
        let since = usize::try_from(offset - self.mark.offset).ok().and_then(|len| copy.get(..len));
        let Some((rest, since)) = rest.zip(since).filter(|found| !found.1.is_empty()) else { return Ok(false) };
        if let Some(known) = self.states.iter().position(|state| state.0 == rest.key) {
            self.mark.context.truncate(self.states[known].1);
            self.states.truncate(known + 1);
        } else {
            let context = [&self.mark.context, &*String::from_utf8_lossy(since)].concat();
            // A record may have been mended by what follows it.
            if self.spare.replay(&context).is_none() {
                return Ok(false);
            }
            self.states.push((rest.key, context.len()));
            self.mark.context = context;
        }
        copy.drain(..since.len());
        self.in_window = rest.offset;
        Ok(true)
    }

    /// The mark's offset, if nothing has been released since.
    pub(crate) fn current(&self, repairer: &Repairer) -> Option<u64> {
        let (report, mark) = (repairer.report(), &self.mark);
        ((report.input, report.output) == (mark.position[0], mark.output)).then_some(mark.offset)
    }

    pub(crate) fn mark(&self, repairer: &Repairer) -> Mark {
        Mark { data: repairer.report().data, ids: repairer.engine.ids_before(self.in_window), ..self.mark.clone() }
    }

    /// Ends the output at the mark. A record that has begun is left for the next run.
    pub(crate) fn finish(mut self, repairer: &mut Repairer, sink: &mut dyn Sink) -> Result<(), Error> {
        if repairer.input.documents.is_some()
            || self.is_at_start() && repairer.report().output == 0 && !repairer.engine.has_root_ended()
        {
            return Ok(());
        } else if self.current(repairer).is_some() && !repairer.engine.has_root_ended() {
            self.mark = self.mark(repairer);
            self.resume(repairer, 0, None)?;
        }
        repairer.stop(sink)
    }
}
