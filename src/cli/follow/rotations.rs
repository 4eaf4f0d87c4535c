//! The files that take the place of a followed one, and the names under which the old ones are kept.

use std::collections::VecDeque;
use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use super::INTERVAL;
use crate::cli::paths::folder_of;
use crate::formats::checkpoint::Fingerprint;

/// How many of a file's first bytes tell it from another.
pub(super) const HEAD: usize = 4096;

/// The extensions of compressed files.
const PACKED: [&str; 4] = ["gz", "bz2", "xz", "zst"];

#[cfg(unix)]
pub(super) fn inode(metadata: &Metadata) -> u64 {
    std::os::unix::fs::MetadataExt::ino(metadata)
}

#[cfg(not(unix))]
pub(super) fn inode(metadata: &Metadata) -> u64 {
    let age = metadata.created().ok().and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
    age.map_or(0, |age| age.as_nanos() as u64)
}

/// Orders files by when they were written.
fn age(metadata: &Metadata) -> (Option<SystemTime>, Option<SystemTime>) {
    (metadata.modified().ok(), metadata.created().ok())
}

fn head(path: &Path) -> io::Result<Vec<u8>> {
    let mut head: Vec<u8> = Vec::new();
    File::open(path)?.take(HEAD as u64).read_to_end(&mut head).map(|_| head)
}

pub(super) fn fingerprint(inode: u64, head: &[u8]) -> Fingerprint {
    Fingerprint { inode, head: (head.len(), crc32fast::hash(head)) }
}

fn begins_like(path: &Path, wanted: Fingerprint) -> bool {
    head(path).is_ok_and(|head| head.get(..wanted.head.0).is_some_and(|head| crc32fast::hash(head) == wanted.head.1))
}

/// The regular files in the folder of `path`, the oldest first.
fn neighbours(path: &Path) -> io::Result<Vec<(PathBuf, Metadata)>> {
    let paths = fs::read_dir(folder_of(path))?.filter_map(|entry| Some(entry.ok()?.path()));
    let files = paths.filter_map(|path| Some((path.metadata().ok().filter(Metadata::is_file)?, path)));
    let mut files: Vec<(PathBuf, Metadata)> = files.map(|(metadata, path)| (path, metadata)).collect();
    files.sort_by_key(|file| age(&file.1));
    Ok(files)
}

/// Whether `other` is named like `path` with a number or a date: `feed.xml.1`, `feed-2024-03-05.xml`.
fn is_rotated(path: &Path, other: &Path) -> bool {
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let (own, other) = (name(path), name(other));
    let (stem, extension) = own.split_at(own.rfind('.').unwrap_or(own.len()));
    let added = other.strip_prefix(&own).or_else(|| other.strip_prefix(stem)?.strip_suffix(extension));
    added.is_some_and(|added| {
        added.starts_with(['.', '-', '_'])
            && added.contains(|c: char| c.is_ascii_digit())
            && added.chars().all(|c| c.is_ascii_digit() || ".-_:TZ".contains(c))
    })
}

/// The file with this fingerprint beside `path`: itself under any name, or else its latest rotated copy.
pub(super) fn find(path: &Path, wanted: Fingerprint) -> io::Result<Option<File>> {
    let files = neighbours(path)?;
    let same = files.iter().find(|file| inode(&file.1) == wanted.inode && begins_like(&file.0, wanted));
    let copy =
        || files.iter().rfind(|file| wanted.head.0 > 0 && is_rotated(path, &file.0) && begins_like(&file.0, wanted));
    same.or_else(copy).map(|file| File::open(&file.0)).transpose()
}

/// The files that were written under `path` after `last`, in order.
fn successors(path: &Path, last: &Metadata, last_head: &[u8]) -> io::Result<Vec<File>> {
    // Opened first, since it may be rotated while the folder is read.
    let live = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        outcome => outcome?,
    };
    let current = live.metadata()?;
    if inode(&current) == inode(last) || !current.is_file() {
        return Ok(Vec::new());
    }
    let mut files: Vec<File> = Vec::new();
    for (name, metadata) in neighbours(path).unwrap_or_default() {
        let is_later = age(&metadata) > age(last) && ![inode(last), inode(&current)].contains(&inode(&metadata));

        let is_copy = || last_head.len() == HEAD && begins_like(&name, fingerprint(0, last_head));
        if is_later && is_rotated(path, &name) && metadata.created().ok() <= current.created().ok() && !is_copy() {
            let file = File::open(&name)?;
            // The names may have moved on since the folder was read, and it is then read again.
            if inode(&file.metadata()?) != inode(&metadata) {
                return Ok(Vec::new());
            }
            files.push(file);
        }
    }
    files.push(live);
    Ok(files)
}

struct Queue {
    files: VecDeque<File>,
    /// A handle of the latest file that is known.
    last: File,
    failure: Option<io::Error>,
}

impl Queue {
    fn update(&mut self, path: &Path) -> io::Result<()> {
        let last = self.last.metadata()?;
        if path.metadata().is_ok_and(|live| inode(&live) == inode(&last)) {
            return Ok(());
        }
        let own = neighbours(path).unwrap_or_default().into_iter().find(|file| inode(&file.1) == inode(&last));
        let last_head = own.and_then(|file| head(&file.0).ok()).unwrap_or_default();
        for file in successors(path, &last, &last_head)? {
            self.last = file.try_clone()?;
            self.files.push_back(file);
        }
        Ok(())
    }
}

/// Opens each file that appears under a path, also while the reader waits for its output to be taken.
pub(super) struct Rotations {
    path: PathBuf,
    queue: Arc<Mutex<Queue>>,
}

impl Rotations {
    pub(super) fn after(path: &Path, current: &File) -> io::Result<Self> {
        let queue = Arc::new(Mutex::new(Queue { files: VecDeque::new(), last: current.try_clone()?, failure: None }));
        let (watched, own) = (Arc::downgrade(&queue), path.to_owned());
        std::thread::Builder::new().spawn(move || {
            while let Some(queue) = watched.upgrade() {
                drop(Self { path: own.clone(), queue }.look());
                std::thread::sleep(INTERVAL);
            }
        })?;
        Ok(Self { path: path.to_owned(), queue })
    }

    fn look(&self) -> MutexGuard<'_, Queue> {
        let mut queue = self.queue.lock().unwrap_or_else(PoisonError::into_inner);
        let failure = queue.update(&self.path).err();
        queue.failure = queue.failure.take().or(failure);
        queue
    }

    /// Whether the writer has gone on to a later file.
    pub(super) fn has_moved_on(&self) -> io::Result<bool> {
        let mut queue = self.look();
        let has_content = queue.files.iter().any(|file| file.metadata().is_ok_and(|metadata| metadata.len() > 0));
        queue.failure.take().filter(|_| !has_content).map_or(Ok(has_content), Err)
    }

    pub(super) fn next(&self) -> Option<File> {
        self.look().files.pop_front()
    }

    /// Makes a file the next one, from its start.
    pub(super) fn put_back(&self, mut file: File) -> io::Result<()> {
        file.rewind().map(|()| self.look().files.push_front(file))
    }
}

/// A compressed file that was rotated after `last` was written, and whose records would be skipped.
pub(super) fn packed_successor(path: &Path, last: &Metadata) -> Option<PathBuf> {
    let is_packed =
        |name: &Path| name.extension().is_some_and(|extension| PACKED.iter().any(|packed| extension == *packed));
    let mut files = neighbours(path).ok()?.into_iter().filter(|file| file.1.modified().ok() > last.modified().ok());
    files.find(|file| is_packed(&file.0) && is_rotated(path, &file.0.with_extension(""))).map(|file| file.0)
}
