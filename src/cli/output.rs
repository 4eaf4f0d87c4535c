//! Standard output, and files that are replaced only when their new content is complete.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::TempPath;

use super::{cannot, paths, progress};
use crate::error::Error;

/// Smaller writes are gathered, and larger ones go straight to the system.
const BUFFER: usize = 64 * 1024;

enum Stream {
    Plain(File),
    Gzip(Box<GzEncoder<File>>),
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(file) => file.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
        }
    }

    /// Flushing the compressor would make its bytes depend on how the input arrived.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// When a regular file gets its new content.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Replace {
    /// It is written under another name and renamed by [`Output::commit`], so a failure leaves it as it was.
    OnCommit,
    /// It is written under its own name.
    AtOnce,
}

/// Whether new content must reach the disk before it replaces a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Durability {
    /// It must, since the file that it replaces is the only copy of the input.
    Synced,
    /// That is left to the system.
    Cached,
}

/// Somewhere to write. Dropping it without `commit` leaves a file that it would have replaced as it was.
pub(super) struct Output {
    name: String,
    writer: BufWriter<Stream>,
    /// The temporary file, and the file that it becomes.
    rename: Option<(TempPath, PathBuf)>,
    /// The first failure. Nothing is written after it, so that an output with a hole never looks complete.
    error: Option<io::Error>,
    is_stdout: bool,
}

impl Output {
    /// A document's destination, where `None` is standard output. A name that ends in `.gz` is compressed.
    pub(super) fn document(path: Option<&Path>) -> Result<Self, Error> {
        match path {
            Some(path) if path.extension().is_some_and(|extension| extension == "gz") => {
                Self::open(path, Replace::OnCommit, |file| {
                    Stream::Gzip(Box::new(GzEncoder::new(file, Compression::default())))
                })
            }
            Some(path) => Self::file(path, Replace::OnCommit),
            None => Self::stdout(),
        }
    }

    /// Bypasses the standard library's handle, which searches all that it writes for line ends.
    pub(super) fn stdout() -> Result<Self, Error> {
        #[cfg(not(windows))]
        let handle = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
        #[cfg(windows)]
        let handle = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
        let file: File = handle.map_err(|error| cannot("write standard output", &error))?.into();
        progress::give_way_to(&file);
        Ok(Self { is_stdout: true, ..Self::new("standard output".to_owned(), Stream::Plain(file), None) })
    }

    /// A file of which an earlier run has written `length` bytes that count. Whatever follows them is cut off.
    pub(super) fn resumed(path: &Path, length: u64) -> Result<Self, Error> {
        let open = || -> io::Result<File> {
            let file = File::options().append(true).create(length == 0).open(path)?;
            if let Err(TryLockError::WouldBlock) = file.try_lock() {
                return Err(io::Error::other("another run is writing it"));
            } else if !file.metadata()?.is_file() || path.extension().is_some_and(|extension| extension == "gz") {
                return Err(io::Error::other("--checkpoint needs a regular file that is not compressed"));
            } else if file.metadata()?.len() < length {
                return Err(io::Error::other(format!(
                    "it is shorter than the {length} bytes that the checkpoint counts"
                )));
            }
            file.set_len(length).map(|()| file)
        };
        let name = path.display().to_string();
        let file = open().map_err(|error| cannot(format_args!("write {name}"), &error))?;
        Ok(Self::new(name, Stream::Plain(file), None))
    }

    /// A file that is not compressed, whatever its name.
    pub(super) fn file(path: &Path, replace: Replace) -> Result<Self, Error> {
        Self::open(path, replace, Stream::Plain)
    }

    fn open(path: &Path, replace: Replace, stream: fn(File) -> Stream) -> Result<Self, Error> {
        let name = path.display().to_string();
        let (file, rename) = create(path, replace).map_err(|error| cannot(format_args!("write {name}"), &error))?;
        progress::give_way_to(&file);
        Ok(Self::new(name, stream(file), rename))
    }

    fn new(name: String, stream: Stream, rename: Option<(TempPath, PathBuf)>) -> Self {
        Self { name, writer: BufWriter::with_capacity(BUFFER, stream), rename, error: None, is_stdout: false }
    }

    /// Writes, and leaves a failure for `status` to report.
    pub(super) fn put(&mut self, bytes: &[u8]) {
        self.attempt(|writer| writer.write_all(bytes));
    }

    /// Hands on what is buffered, and returns whether all is well.
    pub(super) fn drain(&mut self) -> bool {
        self.attempt(Write::flush);
        self.error.is_none()
    }

    fn attempt(&mut self, action: impl FnOnce(&mut BufWriter<Stream>) -> io::Result<()>) {
        if self.error.is_none() {
            self.error = action(&mut self.writer).err();
        }
    }

    /// Whether the reader of standard output has gone, as `head` does. That is no failure of ours.
    pub(super) fn is_closed(&self) -> bool {
        self.is_stdout && self.error.as_ref().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    }

    /// How a file that belongs with this output is to be written, so that both are replaced or neither is.
    pub(super) fn replacement(&self) -> Replace {
        if self.is_atomic() { Replace::OnCommit } else { Replace::AtOnce }
    }

    pub(super) fn is_atomic(&self) -> bool {
        self.rename.is_some()
    }

    pub(super) fn status(&self) -> Result<(), Error> {
        match &self.error {
            Some(error) if !self.is_closed() => Err(cannot(format_args!("write {}", self.name), error)),
            _ => Ok(()),
        }
    }

    /// Completes the output.
    pub(super) fn commit(self, durability: Durability) -> Result<(), Error> {
        self.stage(durability)?.map_or(Ok(()), Staged::commit)
    }

    /// Does all of [`Output::commit`] but the renaming, if there is any.
    pub(super) fn stage(mut self, durability: Durability) -> Result<Option<Staged>, Error> {
        self.drain();
        self.status()?;
        let failed = |error: io::Error| -> Error { cannot(format_args!("write {}", self.name), &error) };
        let file = match self.writer.into_parts().0 {
            Stream::Plain(file) => file,
            Stream::Gzip(encoder) => encoder.finish().map_err(failed)?,
        };
        let Some((temporary, target)) = self.rename else { return Ok(None) };
        if durability == Durability::Synced {
            file.sync_all().map_err(failed)?;
        }
        Ok(Some(Staged { name: self.name, temporary, target }))
    }
}

/// A complete output under its temporary name. Dropping it removes it.
pub(super) struct Staged {
    name: String,
    temporary: TempPath,
    target: PathBuf,
}

impl Staged {
    pub(super) fn commit(self) -> Result<(), Error> {
        self.temporary.persist(self.target).map_err(|error| cannot(format_args!("write {}", self.name), &error.error))
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.put(bytes);
        self.error.as_ref().map_or(Ok(bytes.len()), |error| Err(error.kind().into()))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.drain();
        self.write(&[]).map(drop)
    }
}

fn create(path: &Path, replace: Replace) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
    // Opened afresh, a redirected standard error would have two positions, and the summary would overwrite the log.
    #[cfg(unix)]
    if path == Path::new("/dev/stderr") {
        return Ok((std::os::fd::AsFd::as_fd(&io::stderr()).try_clone_to_owned()?.into(), None));
    }
    let old = fs::metadata(path).ok();
    // A device, a pipe or one of our own descriptors must not be replaced by a file.
    let is_descriptor = ["/dev/stdout", "/dev/fd"].iter().any(|name| path.starts_with(name));
    if is_descriptor || old.as_ref().is_some_and(|old| !old.is_file()) {
        return Ok((File::options().append(true).open(path)?, None));
    }
    if replace == Replace::AtOnce {
        return Ok((File::create(path)?, None));
    }
    let target = paths::resolve(path);
    let mut options = File::options();
    options.write(true).create_new(true);
    // The new content of a private file is private from the start.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, if old.is_some() { 0o600 } else { 0o666 });
    let (file, temporary) = tempfile::Builder::new()
        .prefix(".xmlrepair-")
        .make_in(paths::folder_of(&target), |path| options.open(path))?
        .into_parts();
    if let Some(old) = old {
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            // Only a privileged user may give a file away; for the others the new file is their own.
            let _ = fchown(&file, Some(old.uid()), Some(old.gid()));
        }
        file.set_permissions(old.permissions())?;
    }
    Ok((file, Some((temporary, target))))
}
