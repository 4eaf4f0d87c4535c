//! The edit log: JSON Lines, one edit a line.

use std::borrow::Cow;
use std::io::{self, Write};

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use crate::edit::{Edit, Splice};

pub(crate) const VERSION: u32 = 1;

/// What is read of one line of the log. The first splice stands in the line itself, so that most lines are flat.
#[derive(Deserialize)]
pub(crate) struct Line<'a> {
    pub(crate) version: u32,
    #[serde(flatten)]
    pub(crate) first: Span<'a>,
    #[serde(default)]
    pub(crate) more: Vec<Span<'a>>,
    pub(crate) encoding: Option<Cow<'a, str>>,
    /// Only on the last line of a finished run.
    pub(crate) seal: Option<Seal>,
}

/// A [`Splice`] as the log spells it.
#[derive(Default, Deserialize)]
pub(crate) struct Span<'a> {
    pub(crate) offset: u64,
    /// Absent from an edit that has no splice of its own.
    pub(crate) output_offset: Option<u64>,
    removed: Cow<'a, str>,
    /// The exact bytes, where they are not UTF-8 and `removed` can only approximate them.
    removed_hex: Option<String>,
    pub(crate) inserted: Cow<'a, str>,
}

/// Ties a log to the output that it describes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Seal {
    pub(crate) length: u64,
    pub(crate) crc32: u32,
}

/// The line that a [`LogWriter`] holds back, and the seal of the output so far.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Standing {
    held: String,
    seal: Seal,
}

impl Span<'_> {
    /// The removed bytes, unless their hexadecimal form is broken.
    pub(crate) fn removed(&self) -> Option<Vec<u8>> {
        let Some(hex) = &self.removed_hex else { return Some(self.removed.as_bytes().to_vec()) };
        (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok()).collect()
    }
}

/// A line under construction. A broken feed has an edit in every record, and serde would take longer over each than its
/// repair does.
struct Json<'a>(&'a mut Vec<u8>);

impl Json<'_> {
    /// `key` has all that stands before the value.
    #[inline]
    fn number(&mut self, key: &str, value: u64) {
        self.0.extend_from_slice(key.as_bytes());
        self.0.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
    }

    #[inline]
    fn text(&mut self, key: &str, value: &str) {
        const BLOCK: usize = 16;
        let is_special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
        let has_special = |bytes: &[u8; BLOCK]| bytes.iter().fold(false, |any, &byte| any | is_special(byte));
        self.0.extend_from_slice(key.as_bytes());
        self.0.push(b'"');
        let mut rest = value.as_bytes();
        loop {
            let (blocks, _) = rest.as_chunks::<BLOCK>();
            let plain = BLOCK * blocks.iter().take_while(|block| !has_special(block)).count();
            let plain = match rest.last_chunk() {
                Some(last) if plain + BLOCK > rest.len() && !has_special(last) => rest.len(),
                _ => plain + rest[plain..].iter().take_while(|&&byte| !is_special(byte)).count(),
            };
            self.0.extend_from_slice(&rest[..plain]);
            let Some((&special, after)) = rest[plain..].split_first() else { break };
            match special {
                b'"' | b'\\' => self.0.extend([b'\\', special]),
                0x08..=0x0D if special != 0x0B => self.0.extend([b'\\', b"btn fr"[usize::from(special) - 0x08]]),
                _ => self.0.extend(b"\\u00".iter().copied().chain(hex(special))),
            }
            rest = after;
        }
        self.0.push(b'"');
    }

    /// `opener` stands before the splice's first key.
    fn splice(&mut self, opener: &str, splice: &Splice) {
        self.0.extend_from_slice(opener.as_bytes());
        self.number("\"offset\":", splice.offset);
        self.number(",\"output_offset\":", splice.output_offset);
        if let Ok(removed) = simdutf8::basic::from_utf8(&splice.removed) {
            self.text(",\"removed\":", removed);
        } else {
            self.text(",\"removed\":", &String::from_utf8_lossy(&splice.removed));
            self.0.extend_from_slice(b",\"removed_hex\":\"");
            self.0.extend(splice.removed.iter().flat_map(|&byte| hex(byte)).chain([b'"']));
        }
        self.text(",\"inserted\":", &splice.inserted);
    }

    fn edit(&mut self, edit: &Edit) {
        self.number("{\"version\":", VERSION.into());
        for word in [",\"kind\":\"", edit.kind.name(), "\",\"grade\":\"", edit.grade.name()] {
            self.0.extend_from_slice(word.as_bytes());
        }
        self.number("\",\"line\":", edit.position.line);
        self.number(",\"column\":", edit.position.column);
        self.text(",\"path\":", &edit.path);
        if let Some(first) = edit.splices.first() {
            self.splice(",", first);
        } else {
            self.number(",\"offset\":", edit.position.offset);
            self.0.extend_from_slice(b",\"removed\":\"\",\"inserted\":\"\"");
        }
        self.text(",\"fault\":", &edit.fault);
        self.text(",\"mend\":", &edit.mend);
        edit.rival.iter().for_each(|rival| self.text(",\"rival\":", rival));
        for (index, splice) in edit.splices.iter().enumerate().skip(1) {
            self.splice(if index == 1 { ",\"more\":[{" } else { ",{" }, splice);
            self.0.extend_from_slice(if index + 1 == edit.splices.len() { b"}]" } else { b"}" });
        }
        if edit.by_plan {
            self.0.extend_from_slice(b",\"by\":\"plan\"");
        }
        if edit.continues {
            self.0.extend_from_slice(b",\"continues\":true");
        }
        if edit.dropped > 0 {
            self.number(",\"dropped\":", edit.dropped);
        }
        edit.charset.iter().for_each(|charset| self.text(",\"encoding\":", charset.name()));
        self.0.extend_from_slice(b"}\n");
    }
}

fn hex(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

/// Writes the log that [`undo`](crate::undo) reads. Unchanged input gives an empty log.
///
/// Call it from a [`Sink`](crate::Sink) with every edit and all output; [`undo`](crate::undo) has an example.
pub struct LogWriter<W: Write> {
    writer: W,
    /// The latest line, which is held back because the last one gets the seal.
    held: Vec<u8>,
    length: u64,
    crc: Hasher,
}

impl<W: Write> LogWriter<W> {
    /// Each line is one call to `writer`, so a file should be buffered.
    pub fn new(writer: W) -> Self {
        Self { writer, held: Vec::new(), length: 0, crc: Hasher::new() }
    }

    /// Records an edit.
    pub fn edit(&mut self, edit: &Edit) -> io::Result<()> {
        self.writer.write_all(&self.held)?;
        self.held.clear();
        Json(&mut self.held).edit(edit);
        Ok(())
    }

    /// Takes note of the next bytes of the output.
    pub fn output(&mut self, bytes: &[u8]) {
        self.length += bytes.len() as u64;
        self.crc.update(bytes);
    }

    /// What another writer needs to go on after the lines that have been handed on.
    pub(crate) fn standing(&self) -> Standing {
        let seal = Seal { length: self.length, crc32: self.crc.clone().finalize() };
        Standing { held: String::from_utf8_lossy(&self.held).into_owned(), seal }
    }

    pub(crate) fn resume(writer: W, Standing { held, seal }: Standing) -> Self {
        Self {
            writer,
            held: held.into(),
            length: seal.length,
            crc: Hasher::new_with_initial_len(seal.crc32, seal.length),
        }
    }

    pub(crate) fn writer(&mut self) -> &mut W {
        &mut self.writer
    }

    /// Hands on all lines but the latest.
    pub(crate) fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }

    /// Ends the log of a run that succeeded, sealing it with the output's length and checksum.
    pub fn finish(mut self) -> io::Result<W> {
        if let Some(open) = self.held.strip_suffix(b"}\n") {
            let seal = serde_json::to_string(&Seal { length: self.length, crc32: self.crc.clone().finalize() })?;
            self.held = [open, b",\"seal\":", seal.as_bytes(), b"}\n"].concat();
        }
        self.abandon()
    }

    /// Ends the log of a run that failed. It lists the edits so far and has no seal.
    pub fn abandon(mut self) -> io::Result<W> {
        self.writer.write_all(&self.held)?;
        self.writer.flush()?;
        Ok(self.writer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_escaped_as_serde_does_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let len = rng.usize(..80);
            let text: String = (0..len).map(|_| if rng.u8(..8) == 0 { rng.char('\0'..'é') } else { 'a' }).collect();
            let mut written = Vec::new();
            Json(&mut written).text("", &text);
            assert_eq!(written, serde_json::to_vec(&text).unwrap());
        }
    }
}
