//! The checkpoint of a followed file: a line with its version and checksum, and a line with its content.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::log;
use crate::repair::resume::Mark;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Header {
    checkpoint: u32,
    crc32: u32,
}

/// Tells a file from others, whatever it is called by now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    /// 0 where the system has none.
    pub(crate) inode: u64,
    /// The length and the CRC-32 of its first bytes.
    pub(crate) head: (usize, u32),
}

/// One file of the stream.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StreamFile {
    pub(crate) fingerprint: Fingerprint,
    /// Where it begins, counted as the mark's offset is.
    pub(crate) base: u64,
    /// The encoding of the file before it, if it has no declaration of its own.
    pub(crate) encoding: Option<String>,
}

/// The files of a run, as absolute paths.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Paths {
    pub(crate) follow: PathBuf,
    pub(crate) output: Option<PathBuf>,
    pub(crate) log: Option<PathBuf>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    pub(crate) paths: Paths,
    /// The input is a run of documents.
    pub(crate) multi: bool,
    /// The file that holds the mark.
    pub(crate) file: StreamFile,
    pub(crate) mark: Mark,
    pub(crate) log_length: u64,
    pub(crate) log: log::Standing,
    pub(crate) quarantine_length: u64,
}

impl Checkpoint {
    pub(crate) fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let body = serde_json::to_string(self)? + "\n";
        let header = serde_json::to_string(&Header { checkpoint: VERSION, crc32: crc32fast::hash(body.as_bytes()) })?;
        Ok(format!("{header}\n{body}").into())
    }

    /// The error is a clause that follows the file's name.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let (first, body) = bytes.split_at(memchr::memchr(b'\n', bytes).map_or(bytes.len(), |end| end + 1));
        let header: Header = serde_json::from_slice(first).map_err(|_| "is damaged, or is no checkpoint")?;
        if header.checkpoint > VERSION {
            return Err(format!("has version {}, and this release reads {VERSION}", header.checkpoint));
        } else if header.crc32 != crc32fast::hash(body) {
            return Err("is damaged: its checksum does not match".to_owned());
        }
        serde_json::from_slice(body).map_err(|error| format!("is damaged: {error}"))
    }
}
