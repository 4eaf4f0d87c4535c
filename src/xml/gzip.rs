//! Push-style gzip (RFC 1952). flate2's own gzip readers pull their input and cannot bound their output.

use crc32fast::Hasher;
use flate2::{Decompress, FlushDecompress, Status};

const HEADER_CRC: u8 = 2;
const EXTRA: u8 = 4;
const NAME: u8 = 8;
const COMMENT: u8 = 16;
/// The most that the output grows by before it is known to be needed.
const STEP: usize = 64 * 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Header,
    ExtraLength,
    /// This many more bytes that do not concern us.
    Skip(u16),
    /// A name or comment, up to a zero byte.
    Text,
    Body,
    Trailer,
    /// After a whole member.
    Between,
}

/// Inflates a run of gzip members that may be cut anywhere.
pub(crate) struct Gunzip {
    part: Part,
    /// The bytes so far of a part of fixed length.
    field: Vec<u8>,
    /// The optional header fields still to come.
    flags: u8,
    body: Decompress,
    crc: Hasher,
}

impl Gunzip {
    pub(crate) fn new() -> Self {
        Self { part: Part::Header, field: Vec::new(), flags: 0, body: Decompress::new(false), crc: Hasher::new() }
    }

    /// Appends at most `room` bytes and returns how much input was used. While it fills the room there may be more
    /// to come, even without further input.
    pub(crate) fn inflate(&mut self, input: &[u8], out: &mut Vec<u8>, room: usize) -> Result<usize, String> {
        let limit = out.len().saturating_add(room);
        let mut used: usize = 0;
        loop {
            if self.part != Part::Body {
                let Some(&byte) = input.get(used) else { return Ok(used) };
                self.frame(byte)?;
                used += 1;
                continue;
            }
            let start = out.len();
            if start == limit {
                return Ok(used);
            }
            let before = (self.body.total_in(), self.body.total_out());
            out.resize(limit.min(start + STEP), 0);
            let status = self.body.decompress(&input[used..], &mut out[start..], FlushDecompress::None);
            let read = (self.body.total_in() - before.0) as usize;
            out.truncate(start + (self.body.total_out() - before.1) as usize);
            self.crc.update(&out[start..]);
            used += read;
            match status.map_err(|_| "the gzip data is corrupt")? {
                Status::StreamEnd => self.part = Part::Trailer,
                _ if read == 0 && out.len() == start => return Ok(used),
                _ => {}
            }
        }
    }

    /// Whether the input so far ends with a whole member.
    pub(crate) fn is_complete(&self) -> bool {
        self.part == Part::Between
    }

    /// Reads one byte from outside the compressed data.
    fn frame(&mut self, byte: u8) -> Result<(), String> {
        self.field.push(byte);
        self.part = match (self.part, self.field.as_slice()) {
            (Part::Between, [0]) => Part::Between,
            (Part::Between, [0x1F]) => {
                self.part = Part::Header;
                return Ok(());
            }
            (Part::Between, _) => return Err("other data follows the end of the gzip stream".to_owned()),
            (Part::Header, &[0x1F, 0x8B, 8, flags @ 0..32, _, _, _, _, _, _]) => {
                self.flags = flags;
                self.body.reset(false);
                self.next_field()
            }
            (Part::Header, field) if field.len() == 10 => return Err("the gzip header is corrupt".to_owned()),
            (Part::ExtraLength, [0, 0]) | (Part::Skip(1), _) | (Part::Text, [0]) => self.next_field(),
            (Part::ExtraLength, &[low, high]) => Part::Skip(u16::from_le_bytes([low, high])),
            (Part::Skip(left), _) => Part::Skip(left - 1),
            (Part::Text, _) => Part::Text,
            (Part::Trailer, field) if field.len() == 8 => {
                let crc = std::mem::take(&mut self.crc).finalize();
                if field[..4] != crc.to_le_bytes() || field[4..] != (self.body.total_out() as u32).to_le_bytes() {
                    return Err("the gzip data does not match its checksum".to_owned());
                }
                Part::Between
            }
            _ => return Ok(()),
        };
        self.field.clear();
        Ok(())
    }

    fn next_field(&mut self) -> Part {
        let fields =
            [(EXTRA, Part::ExtraLength), (NAME, Part::Text), (COMMENT, Part::Text), (HEADER_CRC, Part::Skip(2))];
        let (flag, part) = fields.into_iter().find(|(flag, _)| self.flags & flag != 0).unwrap_or((0, Part::Body));
        self.flags &= !flag;
        part
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn member(text: &[u8]) -> Vec<u8> {
        let builder = flate2::GzBuilder::new().filename("a.xml").comment("note").extra([1, 0, 3]);
        let mut writer = builder.write(Vec::new(), flate2::Compression::default());
        writer.write_all(text).unwrap();
        writer.finish().unwrap()
    }

    fn inflate(bytes: &[u8], step: usize, room: usize) -> Result<(Vec<u8>, bool), String> {
        let (mut gunzip, mut out) = (Gunzip::new(), Vec::new());
        for mut chunk in bytes.chunks(step) {
            loop {
                let before = out.len();
                chunk = &chunk[gunzip.inflate(chunk, &mut out, room)?..];
                assert!(out.len() - before <= room);
                if out.len() - before < room {
                    break;
                }
            }
            assert!(chunk.is_empty());
        }
        Ok((out, gunzip.is_complete()))
    }

    #[test]
    fn members_and_padding_are_read_however_they_are_cut() {
        let text = b"<a>text</a>".repeat(9000);
        let bytes = [member(&text), member(b""), member(b"end"), vec![0; 20]].concat();
        for (step, room) in [(1, 1 << 20), (7, 100), (1 << 20, 1), (1 << 20, 1 << 20)] {
            assert_eq!(inflate(&bytes, step, room), Ok(([&text[..], b"end"].concat(), true)));
        }
    }

    #[test]
    fn truncation_and_corruption_are_noticed() {
        let mut bytes = member(b"<a/>");
        for length in 0..bytes.len() {
            assert!(!inflate(&bytes[..length], 3, 100).unwrap().1);
        }
        assert!(inflate(&[&bytes[..], b"junk"].concat(), 3, 100).unwrap_err().contains("follows"));
        *bytes.last_mut().unwrap() ^= 1;
        assert!(inflate(&bytes, 3, 100).unwrap_err().contains("checksum"));
    }
}
