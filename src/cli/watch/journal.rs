//! What a watch keeps in `DIR/.xmlrepair`, so that it can go on after a kill.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::disk;
use crate::cli::access::Access;
use crate::cli::{cannot, draft};
use crate::error::{Error, usage};

const VERSION: u64 = 1;

/// Says that everything about the claimed file has been written, and only has to be moved into place.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Decision {
    pub(super) outcome: Outcome,
    /// Makes the file's name a free one.
    pub(super) number: u64,
    /// The length of the quarantine file before this file's items.
    pub(super) quarantine_length: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Outcome {
    Done,
    Failed,
}

#[derive(Serialize, Deserialize)]
struct State {
    version: u64,
    /// Tells this watch's temporary files from those of others that share the output folder.
    id: u32,
    decision: Option<Decision>,
}

pub(super) struct Journal {
    folder: PathBuf,
    state: State,
    is_saved: bool,
    _lock: File,
}

impl Journal {
    /// Fails if another process has it open.
    pub(super) fn open(inbox: &Path) -> Result<Self, Error> {
        let folder = inbox.join(".xmlrepair");
        disk::create_folder(&folder)?;
        let path = folder.join("lock");
        let unlockable = |error: io::Error| cannot(format_args!("lock {}", path.display()), &error);
        let lock = File::options().append(true).create(true).open(&path).map_err(unlockable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => usage(format!("another process is watching {}", inbox.display())),
            TryLockError::Error(error) => unlockable(error),
        })?;
        let stored = read(&folder.join("state.json"))?;
        let is_new = stored.is_none();
        let fresh = || State { version: VERSION, id: RandomState::new().hash_one(inbox) as u32, decision: None };
        let mut journal = Self { folder, state: stored.unwrap_or_else(fresh), is_saved: true, _lock: lock };
        disk::create_folder(&journal.claimed())?;
        if is_new {
            journal.record(None)?;
        }
        Ok(journal)
    }

    /// The folder that holds the one file being worked on.
    pub(super) fn claimed(&self) -> PathBuf {
        self.folder.join("claimed")
    }

    /// Where the reason for a failure is written, on the file system of its later place.
    pub(super) fn reason(&self) -> PathBuf {
        self.folder.join("reason")
    }

    /// The folder in which results are written, on the file system of their later place.
    pub(super) fn staging(&self, out: &Path) -> PathBuf {
        out.join(format!(".xmlrepair-{:08x}", self.state.id))
    }

    pub(super) fn decision(&self) -> Option<Decision> {
        self.state.decision
    }

    /// Whether the disk is known to hold no decision. After a failed write, it may hold the old state or the new.
    pub(super) fn is_clear(&self) -> bool {
        self.is_saved && self.state.decision.is_none()
    }

    pub(super) fn record(&mut self, decision: Option<Decision>) -> Result<(), Error> {
        (self.state.decision, self.is_saved) = (decision, false);
        let state = format!("{}\n", json!(self.state));
        draft::store(&self.folder.join("state.json"), "state.next".as_ref(), state.as_bytes(), &Access::default())?;
        self.is_saved = true;
        Ok(())
    }
}

fn read(path: &Path) -> Result<Option<State>, Error> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        bytes => bytes.map_err(|error| cannot(format_args!("read {}", path.display()), &error))?,
    };
    let damaged = |error: serde_json::Error| {
        usage(format!("{} is damaged ({error}); without it, one file may be repaired twice", path.display()))
    };
    let state: Value = serde_json::from_slice(&bytes).map_err(damaged)?;
    if let Some(version) = state["version"].as_u64().filter(|&version| version != VERSION) {
        return Err(usage(format!("{} has version {version}, and this release reads {VERSION}", path.display())));
    }
    serde_json::from_value(state).map(Some).map_err(damaged)
}
