//! From the output and its log back to the input.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufRead, BufReader, Read, Write};

use crc32fast::Hasher;

use crate::error::{Error, ErrorKind, usage};
use crate::formats::log::{Line, Seal, Span, VERSION};
use crate::xml::charset::{Charset, Encoder};

const BLOCK: usize = 64 * 1024;

/// Writes the `input` that a repair turned into `output`, given its `log`.
///
/// The result is exact byte for byte, or character for character in a multi-byte legacy encoding. Input that was
/// compressed comes back uncompressed. It is written as it is found, so discard it after an error, such as a log
/// that belongs to another document.
///
/// ```
/// use xmlrepair::{Edit, LogWriter, Options, Repairer, Schema, Sink};
///
/// struct Logged(Vec<u8>, LogWriter<Vec<u8>>);
///
/// impl Sink for Logged {
///     fn output(&mut self, bytes: &[u8]) {
///         self.0.extend_from_slice(bytes);
///         self.1.output(bytes);
///     }
///     fn edit(&mut self, edit: &Edit) {
///         self.1.edit(edit).expect("a vector takes any write");
///     }
/// }
///
/// let mut sink = Logged(Vec::new(), LogWriter::new(Vec::new()));
/// let mut repairer = Repairer::new(&Schema::any(), &Options::default())?;
/// repairer.push(b"<a>R&D</a>", &mut sink)?;
/// repairer.finish(&mut sink)?;
/// let (output, log) = (sink.0, sink.1.finish()?);
///
/// let mut input = Vec::new();
/// xmlrepair::undo(&output[..], &log[..], &mut input)?;
/// assert_eq!(input, b"<a>R&D</a>");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn undo(output: impl Read, log: impl BufRead, input: impl Write) -> Result<(), Error> {
    let mut restorer = Restorer {
        output: BufReader::with_capacity(BLOCK, output),
        position: 0,
        crc: Hasher::new(),
        waiting: BinaryHeap::new(),
        encoder: Encoder::new(Charset::UTF8),
        restored: Vec::new(),
        input,
    };
    // An empty log, the log of an unchanged document, needs no seal.
    let mut seal: Option<Option<Seal>> = None;
    for (text, number) in log.split(b'\n').zip(1..) {
        let text = text.map_err(|error| io_error("read the log", &error))?;
        if !text.trim_ascii().is_empty() {
            let line = parse(&text, number)?;
            restorer.take(&line, number)?;
            seal = Some(line.seal);
        }
    }
    let found = restorer.finish()?;
    match seal {
        Some(None) => Err(usage("the log is incomplete: it was cut short, or its repair failed")),
        Some(Some(seal)) if seal != found => Err(mismatch("its length or checksum differs")),
        _ => Ok(()),
    }
}

fn parse(text: &[u8], number: u64) -> Result<Line<'static>, Error> {
    let line: Result<Line<'static>, serde_json::Error> = serde_json::from_slice(text);
    let version = match &line {
        Ok(line) => Some(line.version.into()),
        Err(_) => serde_json::from_slice::<serde_json::Value>(text).ok().and_then(|value| value["version"].as_u64()),
    };
    match version.filter(|&version| version != u64::from(VERSION)) {
        Some(other) => Err(usage(format!("the log has format version {other}, and only {VERSION} can be read"))),
        None => line.map_err(|_| broken(number)),
    }
}

/// A splice to reverse. The order of the fields is the order of the document.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Reversal {
    output_offset: u64,
    offset: u64,
    log_line: u64,
    inserted: String,
    removed: Vec<u8>,
}

struct Restorer<R, W> {
    output: BufReader<R>,
    /// How much of the output has been read.
    position: u64,
    crc: Hasher,
    /// Lines come in the order of their first splices, so their other splices wait here for their turn.
    waiting: BinaryHeap<Reverse<Reversal>>,
    encoder: Encoder,
    restored: Vec<u8>,
    input: W,
}

impl<R: Read, W: Write> Restorer<R, W> {
    fn take(&mut self, line: &Line<'_>, number: u64) -> Result<(), Error> {
        let Some(start) = line.first.output_offset else { return Ok(()) };
        self.reverse_before((start, line.first.offset))?;
        if let Some(label) = &line.encoding {
            self.copy_until(start)?;
            self.encoder.push(&[], true, &mut self.restored);
            self.encoder = Encoder::new(Charset::from_label(label).ok_or_else(|| broken(number))?);
            return Ok(());
        }
        for span in [&line.first].into_iter().chain(&line.more) {
            self.waiting.push(Reverse(reversal(span, number).ok_or_else(|| broken(number))?));
        }
        Ok(())
    }

    fn reverse_before(&mut self, limit: (u64, u64)) -> Result<(), Error> {
        while self.waiting.peek().is_some_and(|next| (next.0.output_offset, next.0.offset) < limit) {
            let Some(Reverse(next)) = self.waiting.pop() else { break };
            if next.output_offset < self.position {
                return Err(usage(format!("line {} of the log is out of order", next.log_line)));
            }
            self.copy_until(next.output_offset)?;
            let mut found: Vec<u8> = Vec::new();
            let read = (&mut self.output).take(next.inserted.len() as u64).read_to_end(&mut found);
            read.map_err(|error| io_error("read the document", &error))?;
            if self.position != next.output_offset || found != next.inserted.as_bytes() {
                return Err(mismatch(&format!("the edit on line {} of the log is not in it", next.log_line)));
            }
            self.crc.update(&found);
            self.position += found.len() as u64;
            self.encoder.push(&next.removed, false, &mut self.restored);
            self.write_beyond(BLOCK)?;
        }
        Ok(())
    }

    /// Stops early at the end of the output.
    fn copy_until(&mut self, end: u64) -> Result<(), Error> {
        while self.position < end {
            let block = match self.output.fill_buf() {
                Ok([]) => break,
                Ok(block) => block,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(io_error("read the document", &error)),
            };
            let length = (end - self.position).min(block.len() as u64) as usize;
            self.crc.update(&block[..length]);
            self.encoder.push(&block[..length], false, &mut self.restored);
            self.output.consume(length);
            self.position += length as u64;
            self.write_beyond(BLOCK)?;
        }
        Ok(())
    }

    fn write_beyond(&mut self, size: usize) -> Result<(), Error> {
        if self.restored.len() >= size {
            self.input.write_all(&self.restored).map_err(|error| io_error("write the result", &error))?;
            self.restored.clear();
        }
        Ok(())
    }

    /// Returns the seal that the output deserves.
    fn finish(mut self) -> Result<Seal, Error> {
        self.reverse_before((u64::MAX, u64::MAX))?;
        self.copy_until(u64::MAX)?;
        self.encoder.push(&[], true, &mut self.restored);
        self.write_beyond(0)?;
        self.input.flush().map_err(|error| io_error("write the result", &error))?;
        Ok(Seal { length: self.position, crc32: self.crc.finalize() })
    }
}

fn reversal(span: &Span<'_>, log_line: u64) -> Option<Reversal> {
    Some(Reversal {
        output_offset: span.output_offset?,
        offset: span.offset,
        log_line,
        inserted: span.inserted.to_string(),
        removed: span.removed()?,
    })
}

fn broken(number: u64) -> Error {
    usage(format!("line {number} of the log is not an edit"))
}

fn mismatch(why: &str) -> Error {
    usage(format!("the log belongs to another document, or this one was changed after its repair: {why}"))
}

fn io_error(action: &str, error: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {action}: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edit::{Edit, EditKind, Splice};
    use crate::formats::log::LogWriter;
    use crate::xml::position::Tracker;

    fn edit(splices: &[(u64, u64, &[u8], &str)]) -> Edit {
        let splice = |&(offset, output_offset, removed, inserted): &(u64, u64, &[u8], &str)| Splice {
            offset,
            output_offset,
            removed: removed.to_vec(),
            inserted: inserted.to_owned(),
        };
        Edit {
            kind: EditKind::Wrap,
            position: Tracker::default().position,
            path: String::new(),
            fault: String::new(),
            mend: String::new(),
            splices: splices.iter().map(splice).collect(),
            dropped: 0,
            continues: false,
            by_plan: false,
            hint: None,
            grade: crate::edit::Grade::Sure,
            rival: None,
            cause: None,
            action: crate::edit::mend::Mend::Remove,
            charset: None,
            excerpt: None,
            restriction: None,
            price: 1,
        }
    }

    fn log(edits: &[Edit], output: &str) -> String {
        let mut writer = LogWriter::new(Vec::new());
        edits.iter().for_each(|edit| writer.edit(edit).unwrap());
        writer.output(output.as_bytes());
        String::from_utf8(writer.finish().unwrap()).unwrap()
    }

    fn undone(output: &str, log: &str) -> Result<Vec<u8>, String> {
        let mut input = Vec::new();
        undo(output.as_bytes(), log.as_bytes(), &mut input).map_err(|error| error.to_string())?;
        Ok(input)
    }

    #[test]
    fn interleaved_splices_and_stray_bytes_come_back() {
        let edits = [edit(&[(0, 0, b"", "<w>"), (3, 7, b"", "</w>")]), edit(&[]), edit(&[(1, 4, b"\xe9", "é")])];
        assert_eq!(undone("<w>aéb</w>c", &log(&edits, "<w>aéb</w>c")).unwrap(), b"a\xe9bc");
    }

    #[test]
    fn the_encoding_comes_back() {
        let edits =
            [Edit { charset: Some(Charset::UTF16BE), ..edit(&[(0, 0, b"", "")]) }, edit(&[(1, 1, b"&", "&amp;")])];
        assert_eq!(undone("a&amp;é", &log(&edits, "a&amp;é")).unwrap(), b"\0a\0&\0\xe9");
    }

    #[test]
    fn an_empty_log_changes_nothing() {
        assert_eq!(log(&[], "<a/>"), "");
        assert_eq!(undone("<a/>", "").unwrap(), b"<a/>");
    }

    #[test]
    fn a_wrong_log_is_refused() {
        let log = log(&[edit(&[(1, 1, b"&", "&amp;")]), edit(&[(3, 7, b"!", "")])], "a&amp;b");
        let refusals = [
            ("a&lt;b", log.clone(), "line 1 of the log is not in it"),
            ("x&amp;b", log.clone(), "checksum"),
            ("a&amp;b", log.lines().next().unwrap().to_owned(), "incomplete"),
            ("a&amp;b", log.replace("\"version\":1", "\"version\":2"), "version 2"),
            ("a&amp;b", "<a/>".to_owned(), "not an edit"),
        ];
        for (output, log, cause) in refusals {
            assert!(undone(output, &log).unwrap_err().contains(cause), "{cause}");
        }
    }
}
