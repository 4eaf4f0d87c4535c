//! Decides when a file in the watched folder is complete.
//!
//! Only listings of the folder say which files there are. Notifications bring the next listing forward, and on Linux
//! they show that a writer still has a file open, so none that is lost can make a file go unseen.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use crate::cli::terminal::say;
use crate::cli::{cannot, signals};
use crate::error::Error;

/// What upload programs call a file until it is complete.
const UNFINISHED: [&str; 5] = [".part", ".partial", ".filepart", ".tmp", ".crdownload"];
/// The shortest time between two listings.
const TICK: Duration = Duration::from_millis(100);
/// How long a writer may be silent with its file open. Some changes look like a write and are followed by no close.
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

pub(super) struct Rules<'a> {
    pub(super) settle: Duration,
    pub(super) poll: Duration,
    pub(super) ignored: &'a [OsString],
}

/// Changes when a file is written to or replaced, and not when it is renamed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stamp {
    modified: (i64, i64),
    length: u64,
    inode: u64,
}

impl Stamp {
    pub(super) fn of(metadata: &Metadata) -> Self {
        Self { modified: (metadata.mtime(), metadata.mtime_nsec()), length: metadata.len(), inode: metadata.ino() }
    }
}

#[derive(Default)]
struct Notices {
    has_changed: bool,
    /// The time of the last write to each file that has not been closed since.
    open: HashMap<OsString, Instant>,
}

impl Notices {
    fn note(&mut self, event: notify::Result<Event>) {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            *self = Self { has_changed: true, ..Self::default() };
            return;
        };
        let names = event.paths.iter().filter_map(|path| path.file_name());
        match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                self.open.extend(names.map(|name| (name.to_owned(), Instant::now())));
            }
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Modify(ModifyKind::Name(_))
            | EventKind::Remove(_) => names.for_each(|name| _ = self.open.remove(name)),
            // A listing is itself an access.
            EventKind::Access(_) => return,
            _ => {}
        }
        self.has_changed = true;
    }
}

pub(super) struct Arrivals<'a> {
    folder: &'a Path,
    rules: Rules<'a>,
    /// Since when each file has had its stamp. That is by our clock, as a file server's may differ.
    waiting: HashMap<OsString, (Stamp, Instant)>,
    notices: Arc<Mutex<Notices>>,
    _watcher: Option<RecommendedWatcher>,
}

impl<'a> Arrivals<'a> {
    pub(super) fn watch(folder: &'a Path, rules: Rules<'a>) -> Self {
        let notices = Arc::<Mutex<Notices>>::default();
        let shared = notices.clone();
        let watcher = notify::recommended_watcher(move |event| lock(&shared).note(event))
            .and_then(|mut watcher| watcher.watch(folder, RecursiveMode::NonRecursive).map(|()| watcher))
            .inspect_err(|error| say(&format!("xmlrepair: {}: note: only polling: {error}", folder.display())));
        Self { folder, rules, waiting: HashMap::new(), notices, _watcher: watcher.ok() }
    }

    /// The files that are complete now, the oldest first.
    pub(super) fn complete(&mut self) -> Result<Vec<(OsString, Stamp)>, Error> {
        lock(&self.notices).has_changed = false;
        let files = self.list()?;
        let (before, now) = (std::mem::take(&mut self.waiting), Instant::now());
        let mut notices = lock(&self.notices);
        notices.open.retain(|_, written| written.elapsed() < LONGEST_PAUSE);
        let mut complete = Vec::new();
        for (name, stamp) in files {
            let since = before.get(&name).filter(|seen| seen.0 == stamp).map(|seen| seen.1);
            if since.is_some_and(|since| now - since >= self.rules.settle) && !notices.open.contains_key(&name) {
                complete.push((name, stamp));
            } else {
                self.waiting.insert(name, (stamp, since.unwrap_or(now)));
            }
        }
        complete.sort_by(|one, other| (one.1.modified, &one.0).cmp(&(other.1.modified, &other.0)));
        Ok(complete)
    }

    pub(super) fn is_empty(&self) -> Result<bool, Error> {
        Ok(self.list()?.is_empty())
    }

    /// Returns when the folder is worth listing again, or after a signal.
    pub(super) fn wait(&self) {
        let start = Instant::now();
        let closed = |name: &OsString| !lock(&self.notices).open.contains_key(name);
        let earliest = self.waiting.iter().filter(|file| closed(file.0)).map(|(_, seen)| seen.1).min();
        loop {
            sleep(TICK);
            let is_due = earliest.is_some_and(|since| since.elapsed() >= self.rules.settle);
            if is_due || start.elapsed() >= self.rules.poll || lock(&self.notices).has_changed || signals::received() {
                return;
            }
        }
    }

    fn list(&self) -> Result<Vec<(OsString, Stamp)>, Error> {
        let unreadable = |error: io::Error| cannot(format_args!("list {}", self.folder.display()), &error);
        let mut files = Vec::new();
        for entry in fs::read_dir(self.folder).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            if self.is_ignored(&entry.file_name()) {
                continue;
            }
            // This does not follow links, through which a partner could have any file of ours read.
            match entry.metadata() {
                Ok(metadata) if metadata.is_file() => files.push((entry.file_name(), Stamp::of(&metadata))),
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(unreadable(error)),
                _ => {}
            }
        }
        Ok(files)
    }

    fn is_ignored(&self, name: &OsStr) -> bool {
        let name = name.as_encoded_bytes().to_ascii_lowercase();
        let mut suffixes = UNFINISHED.iter().map(OsStr::new).chain(self.rules.ignored.iter().map(OsString::as_os_str));
        name.starts_with(b".") || suffixes.any(|suffix| name.ends_with(&suffix.as_encoded_bytes().to_ascii_lowercase()))
    }
}

fn lock(notices: &Mutex<Notices>) -> MutexGuard<'_, Notices> {
    notices.lock().unwrap_or_else(PoisonError::into_inner)
}
