//! The way of one file, in steps after any of which the process may be killed.
//!
//! 1. The file is claimed: moved into the journal's folder, where a second upload of its name cannot replace it.
//! 2. The results, or the reason for a failure, are written under temporary names.
//! 3. The journal records the decision.
//! 4. The temporary files are moved into place, and the original after them.
//! 5. The decision is cleared.
//!
//! Until the first move of step 4 nothing can be seen, so a restart begins again at step 2. After it, a temporary file
//! that is gone has been moved, which stays true when a reader has since taken it out of the output folder.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::arrivals::Stamp;
use super::folders::{Folders, LOG, REASON, numbered};
use super::journal::{Decision, Journal, Outcome};
use super::results::{Ending, Repairs, Results};
use super::{disk, quarantine};
use crate::cli::access::Access;
use crate::cli::terminal::say;
use crate::cli::{cannot, draft, summary};
use crate::edit::report::Report;
use crate::error::{Error, ErrorKind, usage};
use crate::formats::JSON_VERSION;
use crate::formats::quarantine::QuarantineFile;

pub(super) struct Finished {
    /// Where the original is now.
    pub(super) original: PathBuf,
    /// `None` if an earlier run made the repair.
    pub(super) report: Option<Report>,
    pub(super) failure: Option<Error>,
}

pub(super) struct Jobs<'a> {
    folders: &'a Folders,
    journal: Journal,
    staging: PathBuf,
    repairs: Repairs<'a>,
    quarantine: Option<&'a Path>,
}

impl<'a> Jobs<'a> {
    pub(super) fn open(
        folders: &'a Folders,
        repairs: Repairs<'a>,
        quarantine: Option<&'a Path>,
    ) -> Result<Self, Error> {
        let journal = Journal::open(&folders.inbox)?;
        if let Some(path) = quarantine {
            QuarantineFile::open(path).map_err(|error| cannot(format_args!("write {}", path.display()), &error))?;
        }
        Ok(Self { staging: journal.staging(&folders.out), folders, journal, repairs, quarantine })
    }

    /// Finishes the file that an earlier run left.
    pub(super) fn resume(&mut self) -> Result<Option<Finished>, Error> {
        let Some(name) = disk::list(&self.journal.claimed())?.first().map(fs::DirEntry::file_name) else {
            return self.journal.record(None).map(|()| None);
        };
        let outcome = self.resume_file(&name);
        outcome.map_err(|error| self.stopped(&name, &error))
    }

    fn resume_file(&mut self, name: &OsStr) -> Result<Option<Finished>, Error> {
        if let Some(decision) = self.journal.decision() {
            if decision.outcome == Outcome::Done && !disk::exists(&self.staging)? {
                let (name, staging) = (name.display(), self.staging.display());
                say(&format!("xmlrepair: {name}: note: {staging} is gone, so this file may come out a second time"));
            } else if !disk::exists(&self.first_to_move(name, decision.outcome))? {
                let original = self.publish(name, decision)?;
                let failure = (decision.outcome == Outcome::Failed)
                    .then(|| Error::new(ErrorKind::Unrepairable, "the reason is in the file beside it"));
                return Ok(Some(Finished { original, report: None, failure }));
            }
            self.journal.record(None)?;
        }
        self.work(name)
    }

    /// `None` if the file is no longer the one with this stamp, or a signal has come.
    pub(super) fn take(&mut self, name: &OsStr, stamp: Stamp) -> Result<Option<Finished>, Error> {
        let arrived = self.folders.inbox.join(name);
        if stamp_of(&arrived) != Some(stamp) {
            return Ok(None);
        }
        let claimed = self.journal.claimed().join(name);
        match disk::move_file(&arrived, &claimed) {
            Ok(true) => self.work(name).map_err(|error| self.stopped(name, &error)),
            Ok(false) => Err(usage(format!("{} is in the way; move it back", claimed.display()))),
            // Its sender has taken it back.
            Err(_) if !disk::exists(&arrived)? && !disk::exists(&claimed)? => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn stopped(&self, name: &OsStr, error: &Error) -> Error {
        let claimed = self.journal.claimed().join(name);
        if !claimed.exists() {
            return error.clone();
        }
        Error::new(error.kind(), format!("{error}; the next run goes on with {}", claimed.display()))
    }

    fn work(&mut self, name: &OsStr) -> Result<Option<Finished>, Error> {
        let (claimed, arrived) = (self.journal.claimed().join(name), self.folders.inbox.join(name));
        let ending = loop {
            self.clear_staging()?;
            let stamp = stamp_of(&claimed);
            let ending = self.repairs.write(&claimed, &arrived, &Results::of(&self.staging, name))?;
            if stamp_of(&claimed) == stamp {
                break ending;
            }
            // Its writer was not done. It waits again, unless a newer file has its name.
            if disk::move_file(&claimed, &arrived)? {
                return Ok(None);
            }
        };
        let (outcome, report, failure) = match ending {
            Ending::Interrupted => return Ok(None),
            Ending::Repaired(report) => (Outcome::Done, report, None),
            Ending::Failed(report, error) => {
                let file = name.to_string_lossy();
                let reason = json!({ "version": JSON_VERSION, "file": file, "error": summary::error_json(&error) });
                let (reason, access) = (format!("{reason}\n"), Access::at(&claimed));
                draft::store(&self.journal.reason(), "reason.next".as_ref(), reason.as_bytes(), &access)?;
                (Outcome::Failed, report, Some(error))
            }
        };
        let quarantine_length = self.quarantine.and_then(|path| path.metadata().ok()).map_or(0, |it| it.len());
        let decision = Decision { outcome, number: self.folders.free_number(name)?, quarantine_length };
        self.journal.record(Some(decision))?;
        Ok(Some(Finished { original: self.publish(name, decision)?, report: Some(report), failure }))
    }

    /// Removes what a failed repair or a killed run left.
    fn clear_staging(&self) -> Result<(), Error> {
        disk::create_folder(&self.staging)?;
        for path in disk::list(&self.staging)?.iter().map(fs::DirEntry::path) {
            fs::remove_file(&path).map_err(|error| cannot(format_args!("remove {}", path.display()), &error))?;
        }
        Ok(())
    }

    fn first_to_move(&self, name: &OsStr, outcome: Outcome) -> PathBuf {
        match outcome {
            Outcome::Done => Results::of(&self.staging, name).log,
            Outcome::Failed => self.journal.reason(),
        }
    }

    /// Does what is left of steps 4 and 5, and returns the new place of the original.
    fn publish(&mut self, name: &OsStr, mut decision: Decision) -> Result<PathBuf, Error> {
        let Folders { out, done, failed, .. } = self.folders;
        let first = self.first_to_move(name, decision.outcome);
        let folder = match decision.outcome {
            Outcome::Done => {
                let results = Results::of(&self.staging, name);
                self.place(&first, out, name, LOG, &mut decision)?;
                self.append_items(name, &results.items, decision.quarantine_length)?;
                self.place(&results.document, out, name, "", &mut decision)?;
                done
            }
            Outcome::Failed => {
                self.place(&first, failed, name, REASON, &mut decision)?;
                failed
            }
        };
        self.place(&self.journal.claimed().join(name), folder, name, "", &mut decision)?;
        self.journal.record(None)?;
        Ok(numbered(folder, name, decision.number, ""))
    }

    /// Moves `file`, unless that has been done. If another program has just taken its name, it gets the next free one.
    fn place(
        &mut self,
        file: &Path,
        folder: &Path,
        name: &OsStr,
        suffix: &str,
        decision: &mut Decision,
    ) -> Result<(), Error> {
        disk::create_folder(folder)?;
        while disk::exists(file)? && !disk::move_file(file, &numbered(folder, name, decision.number, suffix))? {
            decision.number = self.folders.free_number(name)?;
            self.journal.record(Some(*decision))?;
        }
        Ok(())
    }

    fn append_items(&self, name: &OsStr, items: &Path, start: u64) -> Result<(), Error> {
        if !disk::exists(items)? {
            return Ok(());
        }
        let target =
            self.quarantine.ok_or_else(|| usage("the last run quarantined items, so give --quarantine again"))?;
        quarantine::append_missing(items, target, start, &Access::at(&self.journal.claimed().join(name)))
            .map_err(|error| cannot(format_args!("write the quarantine file {}", target.display()), &error))
    }
}

impl Drop for Jobs<'_> {
    /// Gives the space of unfinished results back. With a decision on record, the next run needs them.
    fn drop(&mut self) {
        if self.journal.is_clear() {
            let _ = fs::remove_dir_all(&self.staging);
        }
    }
}

fn stamp_of(path: &Path) -> Option<Stamp> {
    fs::symlink_metadata(path).ok().as_ref().map(Stamp::of)
}
