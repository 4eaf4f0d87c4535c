//! The quarantine file: JSON Lines, one record or document a line.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::edit::Quarantined;
use crate::xml::position::Position;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Line<'a> {
    version: u32,
    source: Cow<'a, str>,
    offset: u64,
    line: u64,
    column: u64,
    reason: Cow<'a, str>,
    ancestors: Cow<'a, [String]>,
    namespaces: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    doctype: Option<String>,
    data: Cow<'a, str>,
    /// The exact bytes, where they are not UTF-8 and `data` can only approximate them.
    #[serde(skip_serializing_if = "Option::is_none")]
    data_hex: Option<String>,
}

/// Keeps what a [`Sink`](crate::Sink) is given for quarantine. Threads and processes may share one file.
#[derive(Debug)]
pub struct QuarantineFile {
    file: Mutex<File>,
    /// A pipe or a device can be neither read back nor synced.
    is_regular: bool,
}

impl QuarantineFile {
    /// Opens the file for appending, and creates it if need be.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let is_regular = path.metadata().map_or(true, |metadata| metadata.is_file());
        let file = File::options().read(is_regular).append(true).create(true).open(path)?;
        if is_regular {
            // A new file outlives a crash only once its folder is synced, which not every system can do.
            let _ = File::open(path.with_file_name(".")).and_then(|folder| folder.sync_all());
        }
        Ok(Self { file: Mutex::new(file), is_regular })
    }

    /// Adds an item, which is on the disk when this succeeds. `source` names the input that it came from.
    pub fn append(&self, source: &str, item: &Quarantined) -> io::Result<()> {
        let data = String::from_utf8_lossy(&item.data);
        let line = Line {
            version: VERSION,
            source: source.into(),
            offset: item.position.offset,
            line: item.position.line,
            column: item.position.column,
            reason: item.reason.as_str().into(),
            ancestors: item.ancestors.as_slice().into(),
            namespaces: item.namespaces.iter().cloned().collect(),
            doctype: item.doctype.clone(),
            data_hex: matches!(data, Cow::Owned(_)).then(|| to_hex(&item.data)),
            data,
        };
        let mut bytes = serde_json::to_vec(&line)?;
        bytes.push(b'\n');
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        if !self.is_regular {
            return file.write_all(&bytes);
        }
        // Where the file system has no locks, append mode still keeps whole writes apart.
        let _ = file.lock();
        let outcome = start_line(&mut file).and_then(|()| file.write_all(&bytes));
        let _ = file.unlock();
        outcome.and_then(|()| file.sync_data())
    }
}

/// Ends a line that a full disk or a crash left torn, so that it does not swallow the next.
fn start_line(file: &mut File) -> io::Result<()> {
    let mut last = *b"\n";
    if file.metadata()?.len() > 0 {
        file.seek(SeekFrom::End(-1))?;
        file.read_exact(&mut last)?;
    }
    if last == *b"\n" { Ok(()) } else { file.write_all(b"\n") }
}

fn to_hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

fn from_hex(hex: &str) -> Option<Vec<u8>> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok()).collect()
}

/// One line of a quarantine file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QuarantineEntry {
    /// The input that the item came from.
    pub source: String,
    /// The item.
    pub item: Quarantined,
}

/// Reads a quarantine file. Torn lines are skipped; a line of a newer format is an error.
#[derive(Debug)]
pub struct QuarantineReader<R> {
    lines: io::Split<R>,
    number: u64,
    damaged: Vec<u64>,
}

impl<R: BufRead> QuarantineReader<R> {
    /// Starts at the first line of `reader`.
    pub fn new(reader: R) -> Self {
        Self { lines: reader.split(b'\n'), number: 0, damaged: Vec::new() }
    }

    /// The numbers of the lines that were skipped so far.
    pub fn damaged(&self) -> &[u64] {
        &self.damaged
    }
}

impl<R: BufRead> Iterator for QuarantineReader<R> {
    type Item = io::Result<QuarantineEntry>;

    fn next(&mut self) -> Option<Self::Item> {
        #[derive(Deserialize)]
        struct Header {
            version: u32,
        }
        loop {
            let bytes = match self.lines.next()? {
                Ok(bytes) => bytes,
                Err(error) => return Some(Err(error)),
            };
            self.number += 1;
            if let Ok(Header { version }) = serde_json::from_slice(&bytes)
                && version > VERSION
            {
                let why = format!("line {} has version {version}, and this release reads {VERSION}", self.number);
                return Some(Err(io::Error::new(io::ErrorKind::InvalidData, why)));
            }
            match entry(&bytes) {
                Some(entry) => return Some(Ok(entry)),
                None if bytes.trim_ascii().is_empty() => {}
                None => self.damaged.push(self.number),
            }
        }
    }
}

fn entry(bytes: &[u8]) -> Option<QuarantineEntry> {
    let line: Line<'_> = serde_json::from_slice(bytes).ok()?;
    let item: Quarantined = Quarantined {
        position: Position { offset: line.offset, line: line.line, column: line.column },
        ancestors: line.ancestors.into_owned(),
        namespaces: line.namespaces.into_iter().collect(),
        doctype: line.doctype,
        reason: line.reason.into_owned(),
        data: line.data_hex.map_or(Some(line.data.into_owned().into_bytes()), |hex| from_hex(&hex))?,
    };
    Some(QuarantineEntry { source: line.source.into_owned(), item })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_survive_and_a_torn_line_spoils_no_other() {
        let item = Quarantined {
            position: Position { offset: 3, line: 1, column: 4 },
            ancestors: vec!["a".into()],
            namespaces: vec![("p".into(), "urn:p".into())],
            reason: "why".into(),
            doctype: Some("<!DOCTYPE a>".into()),
            data: (0..=255).collect(),
        };
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        std::fs::write(&path, "{\"version\":1,\"sou").unwrap();
        let file = QuarantineFile::open(&path).unwrap();
        (0..2).for_each(|_| file.append("feed", &item).unwrap());
        let bytes = std::fs::read(&path).unwrap();
        let mut reader = QuarantineReader::new(&bytes[..]);
        assert_eq!(reader.by_ref().map(|entry| entry.unwrap().item).collect::<Vec<_>>(), [item.clone(), item]);
        assert_eq!(reader.damaged(), [1]);
    }
}
