//! Reading a followed file, and then each that takes its place.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::INTERVAL;
use super::rotations::{self, HEAD, Rotations, inode};
use crate::cli::access::Access;
use crate::cli::terminal::say;
use crate::formats::checkpoint::Fingerprint;
use crate::repair::resume::FileStart;

/// How many of the last bytes are kept, to notice a file that was emptied and has grown back since the last look.
const RECENT: usize = 1024;

/// The first bytes of a file that a writer has started afresh.
const OPENERS: [&[u8]; 4] = [b"<?xml", b"\xEF\xBB\xBF", b"\xFF\xFE", b"\xFE\xFF"];

pub(in crate::cli) struct Tail {
    path: PathBuf,
    file: File,
    inode: u64,
    offset: u64,
    /// The file's first bytes, as far as they have been read.
    head: Vec<u8>,
    /// The bytes before `offset`.
    recent: Vec<u8>,
    /// The file is not the first, and [`Tail::take_start`] has not said so yet.
    is_new: bool,
    rotations: Rotations,
}

impl Tail {
    pub(in crate::cli) fn open(path: &Path) -> io::Result<Self> {
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("--follow needs a regular file"));
        }
        Self::starting_with(path, File::open(path)?)
    }

    /// Starts with the file that has this fingerprint, which may have been rotated since.
    pub(super) fn find(path: &Path, fingerprint: Fingerprint) -> io::Result<Option<Self>> {
        let Some(file) = rotations::find(path, fingerprint)? else { return Ok(None) };
        if let Some(packed) = rotations::packed_successor(path, &file.metadata()?) {
            return Err(io::Error::other(format!("{} is still to be read, so unpack it first", packed.display())));
        }
        Self::starting_with(path, file).map(Some)
    }

    fn starting_with(path: &Path, file: File) -> io::Result<Self> {
        let (rotations, inode, path) = (Rotations::after(path, &file)?, inode(&file.metadata()?), path.to_owned());
        Ok(Self { path, file, inode, offset: 0, head: Vec::new(), recent: Vec::new(), is_new: false, rotations })
    }

    pub(super) fn fingerprint(&self) -> Fingerprint {
        rotations::fingerprint(self.inode, &self.head)
    }

    /// How open a file may be that holds data of the one being read.
    pub(in crate::cli) fn access(&self) -> Access {
        Access::of(&self.file)
    }

    /// Waits at most `limit`, and says whether there is something to read.
    pub(in crate::cli) fn wait(&mut self, limit: Duration) -> io::Result<bool> {
        std::thread::sleep(limit.min(INTERVAL));
        loop {
            // The writer stays with the old file until it writes to the new one. Looking for that first means that
            // none of its last words to the old one are missed.
            let has_moved_on = self.rotations.has_moved_on()?;
            if !self.is_intact()? {
                self.recover()?;
                continue;
            } else if self.file.metadata()?.len() > self.offset {
                return Ok(true);
            }
            match has_moved_on.then(|| self.rotations.next()).flatten() {
                Some(file) => self.begin(file)?,
                None => return Ok(false),
            }
        }
    }

    /// Goes on after the file has been emptied: in the copy that was made of it, if there is one.
    fn recover(&mut self) -> io::Result<()> {
        let copy = rotations::find(&self.path, Fingerprint { inode: 0, ..self.fingerprint() }).unwrap_or_default();
        let emptied = self.file.try_clone()?;
        if let Some(copy) = copy {
            self.file = copy;
            if self.is_intact()? {
                return self.rotations.put_back(emptied);
            }
        }
        say(&format!(
            "xmlrepair: {}: note: the file was emptied after byte {}; whatever it held beyond that is missed",
            self.path.display(),
            self.offset
        ));
        self.begin(emptied)
    }

    fn begin(&mut self, file: File) -> io::Result<()> {
        (self.inode, self.file, self.offset, self.is_new) = (inode(&file.metadata()?), file, 0, true);
        self.head.clear();
        self.recent.clear();
        self.file.rewind()
    }

    /// How the next bytes begin a file other than the first, if they do. Until this has said so, none are read.
    pub(in crate::cli) fn take_start(&mut self) -> io::Result<Option<FileStart>> {
        let mut first: Vec<u8> = Vec::new();
        if self.is_new {
            (&self.file).take(8).read_to_end(&mut first)?;
            self.file.rewind()?;
        }
        self.is_new &= first.is_empty();
        let is_anew = OPENERS.iter().any(|opener| first.starts_with(opener));
        Ok((!first.is_empty()).then_some(if is_anew { FileStart::Anew } else { FileStart::Continued }))
    }

    /// Reading nothing is not the end.
    pub(in crate::cli) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = if self.is_new { 0 } else { self.file.read(buffer)? };
        let bytes = &buffer[..length];
        if self.offset == self.head.len() as u64 {
            self.head.extend_from_slice(&bytes[..length.min(HEAD - self.head.len())]);
        }
        self.offset += length as u64;
        self.recent.extend_from_slice(&bytes[length.saturating_sub(RECENT)..]);
        self.recent.drain(..self.recent.len().saturating_sub(RECENT));
        Ok(length)
    }

    /// Goes past `length` bytes, which the file must have.
    pub(super) fn skip(&mut self, length: u64) -> io::Result<()> {
        let end = self.offset + length;
        let mut buffer = [0; HEAD];
        while self.offset < end {
            if self.head.len() == HEAD {
                self.offset = self.file.seek(SeekFrom::Start(self.offset.max(end.saturating_sub(RECENT as u64))))?;
            }
            let room = (end - self.offset).min(HEAD as u64) as usize;
            if self.read(&mut buffer[..room])? == 0 {
                return Err(io::Error::other("it is shorter than the checkpoint says"));
            }
        }
        Ok(())
    }

    /// Whether the file still holds what was last read from it. If so, it is left at `offset`.
    fn is_intact(&mut self) -> io::Result<bool> {
        let found = &mut [0; RECENT][..self.recent.len()];
        self.file.seek(SeekFrom::Start(self.offset - found.len() as u64))?;
        match self.file.read_exact(found) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            outcome => outcome.map(|()| *found == *self.recent),
        }
    }
}
