//! Standard output, and files that are replaced only when their new content is complete.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::access::Access;
use super::draft::{Draft, Durability, Finished};
use super::{cannot, paths, progress};
use crate::error::Error;

/// Smaller writes are gathered, and larger ones go straight to the system.
const BUFFER: usize = 64 * 1024;

/// Whether a file is compressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Packing {
    Plain,
    Gzip,
}

impl Packing {
    fn of_name(path: &Path) -> Self {
        if path.extension().is_some_and(|extension| extension == "gz") { Self::Gzip } else { Self::Plain }
    }

    /// No XML document begins with the first byte of gzip's signature, so that one byte tells them apart.
    pub(super) fn of_content(start: &[u8]) -> Self {
        if start.starts_with(&[0x1F]) { Self::Gzip } else { Self::Plain }
    }
}

enum Stream {
    Plain(File),
    Gzip(Box<GzEncoder<File>>),
}

impl Stream {
    fn file(&self) -> &File {
        match self {
            Self::Plain(file) => file,
            Self::Gzip(encoder) => encoder.get_ref(),
        }
    }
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

/// Somewhere to write. Dropping it without `commit` leaves a file that it would have replaced as it was.
pub(super) struct Output {
    name: String,
    writer: BufWriter<Stream>,
    draft: Option<Draft>,
    /// `None` for a stream, whose rights are up to whoever has opened it.
    access: Option<Access>,
    /// The first failure. Nothing is written after it, so that an output with a hole never looks complete.
    error: Option<io::Error>,
    is_stdout: bool,
}

impl Output {
    /// A document's destination, where `None` is standard output. A name that ends in `.gz` is compressed.
    pub(super) fn document(path: Option<&Path>, access: &Access) -> Result<Self, Error> {
        Self::packed(path, None, access)
    }

    /// The same, but `packing` outranks the name.
    pub(super) fn packed(path: Option<&Path>, packing: Option<Packing>, access: &Access) -> Result<Self, Error> {
        let Some(path) = path else { return Self::stdout() };
        Self::open(path, Replace::OnCommit, packing.unwrap_or_else(|| Packing::of_name(path)), access)
    }

    /// Bypasses the standard library's handle, which searches all that it writes for line ends.
    pub(super) fn stdout() -> Result<Self, Error> {
        #[cfg(not(windows))]
        let handle = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
        #[cfg(windows)]
        let handle = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
        let file: File = handle.map_err(|error| cannot("write standard output", &error))?.into();
        progress::give_way_to(&file);
        Ok(Self { is_stdout: true, ..Self::new("standard output".to_owned(), Stream::Plain(file), None, None) })
    }

    /// A file of which an earlier run has written `length` bytes that count. Whatever follows them is cut off.
    pub(super) fn resumed(path: &Path, length: u64, access: &Access) -> Result<Self, Error> {
        let open = || -> io::Result<File> {
            let file = options_for(path, access).append(true).create(length == 0).open(path)?;
            if let Err(TryLockError::WouldBlock) = file.try_lock() {
                return Err(io::Error::other("another run is writing it"));
            } else if !file.metadata()?.is_file() || Packing::of_name(path) == Packing::Gzip {
                return Err(io::Error::other("--checkpoint needs a regular file that is not compressed"));
            } else if file.metadata()?.len() < length {
                return Err(io::Error::other(format!(
                    "it is shorter than the {length} bytes that the checkpoint counts"
                )));
            }
            access.narrow(&file)?;
            file.set_len(length).map(|()| file)
        };
        let name = path.display().to_string();
        let file = open().map_err(|error| cannot(format_args!("write {name}"), &error))?;
        Ok(Self::new(name, Stream::Plain(file), None, Some(access.clone())))
    }

    /// A file that is not compressed, whatever its name.
    pub(super) fn file(path: &Path, replace: Replace, access: &Access) -> Result<Self, Error> {
        Self::open(path, replace, Packing::Plain, access)
    }

    fn open(path: &Path, replace: Replace, packing: Packing, access: &Access) -> Result<Self, Error> {
        let (name, access) = (path.display().to_string(), (!paths::is_stream(path)).then(|| access.clone()));
        let opened = match (&access, replace) {
            (None, _) => open_stream(path).map(|file| (file, None)),
            (Some(access), Replace::AtOnce) => open_emptied(path, access).map(|file| (file, None)),
            (Some(access), Replace::OnCommit) => Draft::begin(path, access).map(|(file, draft)| (file, Some(draft))),
        };
        let (file, draft) = opened.map_err(|error| cannot(format_args!("write {name}"), &error))?;
        progress::give_way_to(&file);
        let stream = match packing {
            Packing::Plain => Stream::Plain(file),
            Packing::Gzip => Stream::Gzip(Box::new(GzEncoder::new(file, Compression::default()))),
        };
        Ok(Self::new(name, stream, draft, access))
    }

    fn new(name: String, stream: Stream, draft: Option<Draft>, access: Option<Access>) -> Self {
        Self { name, writer: BufWriter::with_capacity(BUFFER, stream), draft, access, error: None, is_stdout: false }
    }

    /// Prepares for the data of a further input, and leaves a failure for `status` to report.
    pub(super) fn restrict(&mut self, further: &Access) {
        if let Some(access) = &mut self.access {
            access.add(further);
            self.attempt(|writer| further.narrow(writer.get_ref().file()));
        }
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
        self.draft.is_some()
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
        let Some(draft) = self.draft else { return Ok(None) };
        let draft = draft.finish(&file, &self.access.unwrap_or_default(), durability).map_err(failed)?;
        Ok(Some(Staged { name: self.name, draft }))
    }
}

/// A complete output under its temporary name. Dropping it removes it.
pub(super) struct Staged {
    name: String,
    draft: Finished,
}

impl Staged {
    pub(super) fn commit(self) -> Result<(), Error> {
        self.draft.rename().map_err(|error| cannot(format_args!("write {}", self.name), &error))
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

/// Options that create `path`, if they are to, as `access` allows.
pub(super) fn options_for(path: &Path, access: &Access) -> OpenOptions {
    access.options(paths::folder_of(&paths::resolve(path)))
}

fn open_emptied(path: &Path, access: &Access) -> io::Result<File> {
    let file = options_for(path, access).write(true).create(true).truncate(false).open(path)?;
    access.narrow(&file)?;
    file.set_len(0).map(|()| file)
}

fn open_stream(path: &Path) -> io::Result<File> {
    // Opened afresh, a redirected standard error would have two positions, and the summary would overwrite the log.
    #[cfg(unix)]
    if path == Path::new("/dev/stderr") {
        return Ok(std::os::fd::AsFd::as_fd(&io::stderr()).try_clone_to_owned()?.into());
    }
    File::options().append(true).open(path)
}
