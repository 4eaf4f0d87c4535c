//! `--checkpoint`: going on where the output of an earlier run stopped.
//!
//! The output, the log and the quarantine file reach the disk before the checkpoint that counts their bytes. So a run
//! that is killed has at most written too much, and the next one cuts that off.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufReader, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::tail::Tail;
use super::{INTERVAL, preamble};
use crate::cli::access::Access;
use crate::cli::delivery::Delivery;
use crate::cli::pump::{BLOCK, Consumer};
use crate::cli::{cannot, draft, signals};
use crate::edit::Quarantined;
use crate::error::{Error, unreadable, usage};
use crate::formats::checkpoint::{Checkpoint, Paths, StreamFile};
use crate::formats::quarantine::QuarantineReader;
use crate::repair::Repairer;
use crate::repair::resume::{FileStart, Marker};
use crate::xml::charset::Charset;

/// Input is taken in pieces of this size until the first mark, to keep the context short.
const FIRST_PIECE: usize = 512;
/// The last bytes that a file has are taken tag by tag, so that the end of its last record is marked.
const LAST_BYTES: usize = 512;
/// While input keeps coming, the time between two checkpoints is this many times what writing one takes.
const PAUSE_FACTOR: u32 = 8;

pub(in crate::cli) struct Checkpointing {
    path: PathBuf,
    /// What was last written, or read at the start.
    pub(in crate::cli) saved: Checkpoint,
    /// What the files that have been read allow.
    pub(in crate::cli) access: Access,
    tail: Tail,
    /// From the file that holds the mark to the one that is being read.
    files: VecDeque<StreamFile>,
    quarantine: Option<PathBuf>,
    is_fresh: bool,
    next_save: Instant,
}

impl Checkpointing {
    /// Reads the checkpoint, if there is one, and finds the file that it stopped in.
    pub(in crate::cli) fn open(
        path: &Path,
        paths: Paths,
        multi: bool,
        quarantine: Option<&Path>,
    ) -> Result<Self, Error> {
        let unfit = |why: String| usage(format!("the checkpoint {} {why}", path.display()));
        let found = match fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            outcome => Some(outcome.map_err(|error| cannot(format_args!("read {}", path.display()), &error))?),
        };
        let (saved, tail) = match &found {
            Some(bytes) => {
                let saved = Checkpoint::decode(bytes).map_err(unfit)?;
                difference(&saved, &paths, multi).map_or(Ok(()), |why| Err(unfit(why)))?;
                let gone = || {
                    unfit(format!(
                        "is of another file: the one that it stopped in is neither {} nor beside it",
                        paths.follow.display()
                    ))
                };
                let tail = Tail::find(&paths.follow, saved.file.fingerprint).map_err(unreadable)?.ok_or_else(gone)?;
                (saved, tail)
            }
            None => {
                let tail = Tail::open(&paths.follow).map_err(unreadable)?;
                let file = StreamFile { fingerprint: tail.fingerprint(), base: 0, encoding: None };
                let (mark, log) = Default::default();
                (
                    Checkpoint {
                        paths,
                        multi,
                        file,
                        mark,
                        log_length: 0,
                        log,
                        quarantine_length: length_of(quarantine),
                    },
                    tail,
                )
            }
        };
        let (files, quarantine) = ([saved.file.clone()].into(), quarantine.map(Path::to_owned));
        Ok(Self {
            path: path.to_owned(),
            saved,
            access: tail.access(),
            tail,
            files,
            quarantine,
            is_fresh: found.is_none(),
            next_save: Instant::now(),
        })
    }

    /// What the run before put into quarantine after its last checkpoint, and this one will come to again.
    pub(in crate::cli) fn held_already(&self) -> Result<Vec<Quarantined>, Error> {
        let Some(path) = self.quarantine.as_deref().filter(|path| path.is_file()) else { return Ok(Vec::new()) };
        let read = || -> io::Result<Vec<Quarantined>> {
            let mut file = File::open(path)?;
            file.seek(SeekFrom::Start(self.saved.quarantine_length))?;
            QuarantineReader::new(BufReader::new(file)).map(|entry| Ok(entry?.item)).collect()
        };
        read().map_err(|error| cannot(format_args!("read {}", path.display()), &error))
    }

    /// Feeds the repairer until a signal comes, the repair fails or the consumer has had enough.
    pub(in crate::cli) fn pump(
        &mut self,
        repairer: &mut Repairer,
        spare: Repairer,
        delivery: &mut Delivery<'_, '_>,
    ) -> Result<(), Error> {
        let (mut marker, StreamFile { base, encoding, .. }) =
            (Marker::new(self.saved.mark.clone(), spare), &self.saved.file);
        let replayed = marker.resume(repairer, *base, encoding.as_deref().and_then(Charset::from_label))?;
        if self.saved.multi {
            self.tail.skip(self.saved.mark.offset.saturating_sub(*base)).map_err(unreadable)?;
        } else if self.saved.paths.output.is_none() {
            delivery.output.put(&preamble::without_records(&replayed));
        }
        if self.is_fresh {
            self.write()?;
        }
        let (mut buffer, mut pause) = (vec![0; BLOCK], Duration::ZERO);
        while !signals::received() {
            let length = self.read(
                &mut buffer[..if marker.is_at_start() { FIRST_PIECE } else { BLOCK }],
                pause,
                repairer,
                delivery,
            )?;
            let (bulk, last) =
                buffer[..length].split_at(if length == BLOCK { length } else { length.saturating_sub(LAST_BYTES) });
            for piece in [bulk].into_iter().chain(last.split_inclusive(|&byte| byte == b'>')) {
                repairer.push(piece, delivery)?;
                marker.advance(repairer)?;
            }
            self.tail.skip(repairer.skip()).map_err(unreadable)?;
            delivery.observe(repairer.report());
            if !delivery.pause() {
                return Ok(());
            } else if Instant::now() >= self.next_save {
                self.save(&marker, repairer, delivery)?;
            }
            pause = if length == 0 { INTERVAL } else { Duration::ZERO };
        }
        self.save(&marker, repairer, delivery)?;
        delivery.before_end();
        marker.finish(repairer, delivery)
    }

    /// Waits at most `pause` for the next bytes, and keeps account of the file that they are from.
    fn read(
        &mut self,
        buffer: &mut [u8],
        pause: Duration,
        repairer: &mut Repairer,
        delivery: &mut Delivery<'_, '_>,
    ) -> Result<usize, Error> {
        if !self.tail.wait(pause).map_err(unreadable)? {
            return Ok(0);
        } else if let Some(start) = self.tail.take_start().map_err(unreadable)? {
            self.access.add(&self.tail.access());
            delivery.restrict(&self.access);
            repairer.next_file(start, delivery)?;
            if repairer.given() < self.saved.mark.offset {
                return Err(unreadable(io::Error::other("it is shorter than the checkpoint says")));
            }
            let encoding = repairer
                .known_charset()
                .filter(|_| start == FileStart::Continued)
                .map(|charset| charset.name().to_owned());
            self.files.push_back(StreamFile { fingerprint: self.tail.fingerprint(), base: repairer.given(), encoding });
        }
        let length = self.tail.read(buffer).map_err(unreadable)?;
        // A resumed file is known by more than has been read of it again.
        let known = self.files.back_mut().filter(|file| file.fingerprint.head.0 <= self.tail.fingerprint().head.0);
        known.into_iter().for_each(|file| file.fingerprint = self.tail.fingerprint());
        Ok(length)
    }

    /// Writes the checkpoint, if the mark has moved and the output ends there.
    fn save(&mut self, marker: &Marker, repairer: &Repairer, delivery: &mut Delivery<'_, '_>) -> Result<(), Error> {
        let Some(offset) = marker.current(repairer) else { return Ok(()) };
        while self.files.get(1).is_some_and(|next| next.base <= offset) {
            self.files.pop_front();
        }
        let (start, file) = (Instant::now(), self.files[0].clone());
        if (offset, file.base) == (self.saved.mark.offset, self.saved.file.base) {
            return Ok(());
        }
        let Paths { output, log, .. } = &self.saved.paths;
        for path in output.iter().chain(log) {
            let synced = File::options().append(true).open(path).and_then(|file| file.sync_data());
            synced.map_err(|error| cannot(format_args!("write {}", path.display()), &error))?;
        }
        (self.saved.log_length, self.saved.quarantine_length) =
            (length_of(log.as_deref()), length_of(self.quarantine.as_deref()));
        self.saved.log = delivery.log.as_ref().map(|log| log.standing()).unwrap_or_default();
        (self.saved.file, self.saved.mark) = (file, marker.mark(repairer));
        self.write()?;
        self.next_save = Instant::now() + start.elapsed() * PAUSE_FACTOR;
        Ok(())
    }

    fn write(&self) -> Result<(), Error> {
        let bytes = self
            .saved
            .encode()
            .map_err(|error| cannot(format_args!("write {}", self.path.display()), &error.into()))?;
        let mut temporary = self.path.file_name().unwrap_or_default().to_owned();
        temporary.push(".new");
        // It quotes the start of the stream, which an earlier run may have read from a more private file.
        let mut access = Access::at(&self.path);
        access.add(&self.access);
        draft::store(&self.path, &temporary, &bytes, &access)
    }
}

fn length_of(path: Option<&Path>) -> u64 {
    path.and_then(|path| path.metadata().ok()).map_or(0, |metadata| metadata.len())
}

/// How this run differs from the one that wrote a checkpoint, as a clause that follows its name.
fn difference(saved: &Checkpoint, paths: &Paths, multi: bool) -> Option<String> {
    let flag = |flag: &str, path: &Option<PathBuf>| match path {
        Some(path) => format!("was written with {flag} {}", path.display()),
        None => format!("was written without {flag}"),
    };
    if saved.paths.follow != paths.follow {
        Some(format!("is of another file, {}", saved.paths.follow.display()))
    } else if saved.paths.output != paths.output {
        Some(flag("-o", &saved.paths.output))
    } else if saved.paths.log != paths.log {
        Some(flag("--log", &saved.paths.log))
    } else {
        (saved.multi != multi).then(|| format!("was written {} --multi", if saved.multi { "with" } else { "without" }))
    }
}
