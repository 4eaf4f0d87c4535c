//! Where the output, the edits and the quarantined items of one repair go.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::OnceLock;

use super::access::Access;
use super::diff::{Diff, Differ};
use super::jobs::Post;
use super::losses::LiveLosses;
use super::need::Need;
use super::output::{Output, Staged, options_for};
use super::pump::Consumer;
use super::{cannot, paths, progress, summary};
use crate::edit::report::Report;
use crate::edit::{Edit, Quarantined, Sink};
use crate::error::Error;
use crate::formats::log::LogWriter;
use crate::formats::quarantine::QuarantineFile;

/// What the repair of one input does that has to happen in the order of the inputs.
pub(super) enum Message {
    /// For standard error.
    Line(String),
    /// With what its input allows.
    Item(Quarantined, Access),
    Done(Report, Result<Ending, Error>),
    /// The options do not suit the schema.
    Refused(Error),
}

pub(super) enum Ending {
    /// With the file that is still to be put in its place.
    Complete(Option<Staged>),
    Diff(Diff),
    /// The reader of standard output went away.
    Unwanted,
}

/// The quarantine file of a run, and the failure after which nothing more may be passed on.
pub(super) struct Quarantine<'a> {
    pub(super) path: &'a Path,
    file: QuarantineFile,
    /// The same file, to change its mode by. `None` for a stream.
    handle: Option<File>,
    failure: OnceLock<Error>,
}

impl<'a> Quarantine<'a> {
    /// A new file is as open as `access` allows. One that exists is narrowed only when an item calls for it.
    pub(super) fn open(path: &'a Path, access: &Access) -> Result<Self, Error> {
        let open = || -> io::Result<Self> {
            let create = || options_for(path, access).append(true).create(true).open(path);
            let handle = (!paths::is_stream(path)).then(create).transpose()?;
            Ok(Self { path, file: QuarantineFile::open(path)?, handle, failure: OnceLock::new() })
        };
        open().map_err(|error| Self::unwritable(path, &error))
    }

    fn unwritable(path: &Path, error: &io::Error) -> Error {
        cannot(format_args!("write the quarantine file {}", path.display()), error)
    }

    pub(super) fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    pub(super) fn keep(&self, source: &str, item: &Quarantined, access: &Access) {
        let narrow = || self.handle.iter().try_for_each(|file| access.narrow(file));
        if self.failure.get().is_none()
            && let Err(error) = narrow().and_then(|()| progress::aside(|| self.file.append(source, item)))
        {
            self.failure.get_or_init(|| Self::unwritable(self.path, &error).at(item.position));
        }
    }
}

/// Sends what the repairer releases to the output and the log.
pub(super) struct Delivery<'a, 'b> {
    pub(super) output: &'a mut Output,
    pub(super) log: Option<LogWriter<&'b mut Output>>,
    /// Present if the output goes into a diff instead.
    pub(super) differ: Option<Differ>,
    pub(super) log_failed: bool,
    /// The end of the output, which waits until the log is safely written.
    pub(super) end: Option<Vec<u8>>,
    pub(super) need: Need,
    /// What the input allows.
    pub(super) access: Access,
    pub(super) quarantine: Option<&'a Quarantine<'a>>,
    pub(super) post: Post<'a, Message>,
    pub(super) name: String,
    /// Whether each edit is to be told as it comes.
    pub(super) narrate: bool,
    /// Present if losses are to be told while the run goes on.
    pub(super) losses: Option<LiveLosses>,
    /// Items that an earlier run has put into quarantine already.
    pub(super) held_already: Vec<Quarantined>,
}

impl Delivery<'_, '_> {
    pub(super) fn quarantine_failure(&self) -> Option<&Error> {
        self.quarantine?.failure()
    }
}

impl Sink for Delivery<'_, '_> {
    fn output(&mut self, bytes: &[u8]) {
        if self.quarantine_failure().is_some() {
            return;
        }
        if let Some(log) = &mut self.log {
            log.output(bytes);
        }
        if let Some(differ) = &mut self.differ {
            return differ.output(bytes);
        }
        match &mut self.end {
            _ if self.log_failed => {}
            Some(end) => end.extend_from_slice(bytes),
            None => self.output.put(bytes),
        }
    }

    fn edit(&mut self, edit: &Edit) {
        if self.quarantine_failure().is_some() {
            return;
        }
        self.need.edit(edit);
        self.differ.iter_mut().for_each(|differ| differ.edit(edit));
        self.log_failed |= self.log.as_mut().is_some_and(|log| log.edit(edit).is_err());
        if self.narrate && !edit.continues {
            let line = summary::edit_line(&self.name, edit);
            let size = line.len();
            (self.post)(Message::Line(line), size);
        }
    }

    fn wants_edits(&self) -> bool {
        self.log.is_some() || self.narrate || self.differ.is_some()
    }

    fn quarantine(&mut self, item: &Quarantined) {
        self.need.change();
        if !self.held_already.iter().any(|old| (old.position.offset, &old.data) == (item.position.offset, &item.data)) {
            (self.post)(Message::Item(item.clone(), self.access.clone()), item.data.len());
        }
    }
}

impl Consumer for Delivery<'_, '_> {
    fn pause(&mut self) -> bool {
        self.log_failed |= self.log.as_mut().is_some_and(|log| log.flush().is_err());
        self.output.drain() && !self.log_failed && self.quarantine_failure().is_none()
    }

    fn observe(&mut self, report: &Report) {
        if let Some(line) = self.losses.as_mut().and_then(|losses| losses.line(&self.name, report)) {
            let size = line.len();
            (self.post)(Message::Line(line), size);
        }
    }

    fn restrict(&mut self, access: &Access) {
        self.access.add(access);
        self.output.restrict(access);
        self.log.iter_mut().for_each(|log| log.writer().restrict(access));
    }

    fn replaces(&self) -> bool {
        self.output.is_atomic() || self.differ.is_some()
    }

    fn before_end(&mut self) {
        self.end = self.log.is_some().then(Vec::new);
    }
}
