//! Inputs that can be read more than once.

use std::io::{self, Read, Seek, SeekFrom};
#[cfg(feature = "fs")]
use std::{fs::File, io::Write};

use crate::error::{Error, ErrorKind};

/// An input for a question that takes several passes.
pub(super) trait Replay: Read {
    /// Goes back to the start.
    fn again(&mut self) -> Result<&mut dyn Read, Error>;
}

fn cannot_rewind(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot read the input again: {error}"))
}

/// An input that can seek. Its start is the position at which it was handed over.
pub(super) struct Seekable<R> {
    input: R,
    start: u64,
}

impl<R: Seek> Seekable<R> {
    pub(super) fn new(mut input: R) -> Result<Self, Error> {
        Ok(Self { start: input.stream_position().map_err(cannot_rewind)?, input })
    }
}

impl<R: Read> Read for Seekable<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer)
    }
}

impl<R: Read + Seek> Replay for Seekable<R> {
    fn again(&mut self) -> Result<&mut dyn Read, Error> {
        self.input.seek(SeekFrom::Start(self.start)).map_err(cannot_rewind)?;
        Ok(self)
    }
}

/// A pipe whose bytes are kept in an unnamed temporary file. No more is taken from it than some pass asks for.
#[cfg(feature = "fs")]
pub(super) struct Spooled {
    stored: Option<File>,
    /// Absent once it has ended.
    pipe: Option<File>,
}

#[cfg(feature = "fs")]
impl Spooled {
    pub(super) fn new(pipe: File) -> Self {
        Self { stored: None, pipe: Some(pipe) }
    }
}

#[cfg(feature = "fs")]
impl Replay for Spooled {
    fn again(&mut self) -> Result<&mut dyn Read, Error> {
        self.stored.as_mut().map_or(Ok(()), Seek::rewind).map_err(cannot_rewind)?;
        Ok(self)
    }
}

#[cfg(feature = "fs")]
impl Read for Spooled {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let kept = self.stored.as_mut().map_or(Ok(0), |stored| stored.read(buffer))?;
        let Some(pipe) = self.pipe.as_mut().filter(|_| kept == 0) else { return Ok(kept) };
        let len = pipe.read(buffer)?;
        if len == 0 {
            self.pipe = None;
        }
        let unkept = |error: io::Error| io::Error::other(format!("it cannot be kept in a temporary file: {error}"));
        let stored = match &mut self.stored {
            Some(stored) => stored,
            none => none.insert(tempfile::tempfile().map_err(unkept)?),
        };
        stored.write_all(&buffer[..len]).map_err(unkept)?;
        Ok(len)
    }
}
