//! Reading at any offset, in any encoding, with an account of the bytes.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use crate::error::{Error, unreadable};
use crate::xml::charset::{Charset, Encoder, Transcoder};

const ESCAPE: u8 = 0x1B;

trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

pub(super) struct Source<'a> {
    file: &'a mut dyn Seekable,
    pub(super) size: u64,
    /// How many bytes have been read.
    pub(super) read: u64,
}

/// `text` as the encoding writes it.
pub(super) fn encode(charset: Charset, text: &[u8]) -> Vec<u8> {
    let mut bytes: Vec<u8> = Vec::new();
    Encoder::new(charset).push(text, true, &mut bytes);
    bytes
}

/// The first offset at which a character surely starts. `bytes` start with a whole code unit.
fn first_boundary(charset: Charset, bytes: &[u8]) -> usize {
    // In ISO-2022-JP, bytes before a shift to ASCII are halves of characters.
    let shift = memchr::memchr(ESCAPE, bytes).filter(|_| charset.is_shifting());
    if let Some(at) = shift.filter(|&at| bytes.get(at + 1) == Some(&b'(')) {
        return at;
    }
    // In no other encoding is `<` part of another character.
    let opener = encode(charset, b"<");
    let found = memchr::memmem::find_iter(bytes, &opener).find(|at| at % charset.width() == 0);
    found.into_iter().chain(shift).min().unwrap_or(bytes.len())
}

impl<'a> Source<'a> {
    pub(super) fn new(file: &'a mut (impl Read + Seek)) -> Result<Self, Error> {
        Ok(Self { size: file.seek(SeekFrom::End(0)).map_err(unreadable)?, file, read: 0 })
    }

    /// The part of `range` that lies in the file.
    pub(super) fn bytes(&mut self, range: Range<u64>) -> Result<Vec<u8>, Error> {
        let mut bytes: Vec<u8> = vec![0; range.end.min(self.size).saturating_sub(range.start) as usize];
        self.file
            .seek(SeekFrom::Start(range.start))
            .and_then(|_| self.file.read_exact(&mut bytes))
            .map_err(unreadable)?;
        self.read += bytes.len() as u64;
        Ok(bytes)
    }

    /// `range` as UTF-8, from its first sure character on, and where the offsets `marks` lie in that.
    pub(super) fn text<const N: usize>(
        &mut self,
        charset: Charset,
        range: Range<u64>,
        marks: [u64; N],
    ) -> Result<(Vec<u8>, [usize; N]), Error> {
        let start = range.start - range.start % charset.width() as u64;
        let bytes = self.bytes(start..range.end)?;
        let (mut transcoder, mut text): (Transcoder, Vec<u8>) = (Transcoder::new(charset), Vec::new());
        let mut done = first_boundary(charset, &bytes);
        let mut decode = |until: u64| -> usize {
            let until = (until.saturating_sub(start) as usize).clamp(done, bytes.len());
            transcoder.push(&bytes[std::mem::replace(&mut done, until)..until], false, &mut text);
            text.len()
        };
        let marks = marks.map(&mut decode);
        decode(range.end);
        Ok((text, marks))
    }
}
