//! The old side of a diff: the input's text, turned back into the bytes that are on the disk.

use std::io::{self, Read};

use flate2::{Crc, CrcReader};

use super::input::Input;
use super::output::Packing;
use crate::error::{Error, unreadable, usage};
use crate::xml::charset::{Charset, Encoder};

pub(super) struct Original {
    encoder: Encoder,
    lines: Vec<u8>,
    /// Of all that came before `lines`.
    checksum: Crc,
    /// An encoding with several bytes to a character, other than UTF-8, if the input has one.
    multi_byte: Option<Charset>,
}

impl Original {
    pub(super) fn new() -> Self {
        Self { encoder: Encoder::new(Charset::UTF8), lines: Vec::new(), checksum: Crc::new(), multi_byte: None }
    }

    pub(super) fn push(&mut self, text: &[u8]) {
        self.encoder.push(text, false, &mut self.lines);
    }

    pub(super) fn switch_to(&mut self, charset: Charset) {
        self.encoder.push(&[], true, &mut self.lines);
        self.encoder = Encoder::new(charset);
        if charset != Charset::UTF8 && !charset.is_single_byte() && self.multi_byte.is_none_or(|it| it.width() == 1) {
            self.multi_byte = Some(charset);
        }
    }

    /// What has come since [`Original::clear`].
    pub(super) fn lines(&self) -> &[u8] {
        &self.lines
    }

    pub(super) fn clear(&mut self) {
        self.checksum.update(&self.lines);
        self.lines.clear();
    }

    /// Fails unless the lines, all of which have been cleared, are those that `patch` finds in `input`.
    pub(super) fn require_patchable(&self, input: &Input) -> Result<(), Error> {
        let why = match (input.packing(), self.multi_byte) {
            (Some(Packing::Gzip), _) => "it is compressed".to_owned(),
            (_, Some(charset)) if charset.width() > 1 => format!("it is in {}", charset.name()),
            // Some characters have two codes there, and the text does not tell which of them was read.
            (Some(Packing::Plain), Some(charset)) if checksum_of(input.file()?)? != self.checksum.sum() => {
                format!("it writes a character in a rare form of {}", charset.name())
            }
            _ => return Ok(()),
        };
        Err(usage(format!("`patch` could not apply a diff to this file, since {why}; use -o or --in-place")))
    }
}

fn checksum_of(file: impl Read) -> Result<u32, Error> {
    let mut reader = CrcReader::new(file);
    io::copy(&mut reader, &mut io::sink()).map_err(unreadable)?;
    Ok(reader.crc().sum())
}
