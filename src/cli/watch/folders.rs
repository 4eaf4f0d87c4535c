//! The folders of a watch, and the names that files get in them.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Arguments, disk};
use crate::cli::flags::PolicyFlags;
use crate::cli::{cannot, paths};
use crate::config::Policy;
use crate::error::{Error, usage};

pub(super) const LOG: &str = ".edits.jsonl";
pub(super) const REASON: &str = ".reason.json";
/// In bytes, on common file systems.
const LONGEST_NAME: usize = 255;
const LONGEST_EXTENSION: usize = 16;

pub(super) struct Folders {
    pub(super) inbox: PathBuf,
    pub(super) out: PathBuf,
    pub(super) done: PathBuf,
    pub(super) failed: PathBuf,
}

impl Folders {
    /// Fails for folders between which files would go round, or could not be moved in one step.
    pub(super) fn create(arguments: &Arguments) -> Result<Self, Error> {
        let inbox = arguments.dir.clone();
        let done = arguments.done_dir.clone().unwrap_or_else(|| inbox.join("done"));
        let failed = arguments.failed_dir.clone().unwrap_or_else(|| inbox.join("failed"));
        let out = arguments.out_dir.clone();
        let mut seen: Vec<(&str, u64, u64)> = Vec::new();
        for (role, path) in [("DIR", &inbox), ("--out-dir", &out), ("--done-dir", &done), ("--failed-dir", &failed)] {
            disk::create_folder(path)?;
            let metadata =
                fs::metadata(path).map_err(|error| cannot(format_args!("read {}", path.display()), &error))?;
            if let Some((other, ..)) = seen.iter().find(|other| (other.1, other.2) == (metadata.dev(), metadata.ino()))
            {
                return Err(usage(format!("{} cannot be both {other} and {role}", path.display())));
            }
            if *path != out && seen.first().is_some_and(|inbox| inbox.1 != metadata.dev()) {
                return Err(usage(format!(
                    "{role} {} must be on the file system of {}",
                    path.display(),
                    inbox.display()
                )));
            }
            seen.push((role, metadata.dev(), metadata.ino()));
        }
        Ok(Self { inbox, out, done, failed })
    }

    /// The schema, the configuration or the quarantine file would be taken for a document.
    pub(super) fn refuse_own_files(&self, flags: &PolicyFlags, policy: &Policy) -> Result<(), Error> {
        for entry in disk::list(&self.inbox)? {
            flags.claims(policy).write(Some(&entry.path()), "a file in the watched folder")?;
        }
        let Some(path) = &policy.quarantine else { return Ok(()) };
        if paths::is_special(path) || paths::resolve(path).parent() == self.inbox.canonicalize().ok().as_deref() {
            return Err(usage(format!("--quarantine {}: expected a file outside the watched folder", path.display())));
        }
        flags.claims(policy).write(Some(path), "the quarantine file")
    }

    /// The lowest number with which `name` is free in all folders, so that one name always means one arrival.
    pub(super) fn free_number(&self, name: &OsStr) -> Result<u64, Error> {
        let places = [(&self.done, ""), (&self.failed, ""), (&self.failed, REASON), (&self.out, ""), (&self.out, LOG)];
        let mut number = 1;
        'numbers: loop {
            for (folder, suffix) in places {
                if disk::exists(&numbered(folder, name, number, suffix))? {
                    number += 1;
                    continue 'numbers;
                }
            }
            return Ok(number);
        }
    }
}

/// `a.xml.gz` is itself for number 1, and then `a.2.xml.gz`. A long name is cut to leave room for any suffix.
pub(super) fn numbered(folder: &Path, name: &OsStr, number: u64, suffix: &str) -> PathBuf {
    let name = name.as_bytes();
    let unpacked = name.strip_suffix(b".gz").unwrap_or(name);
    let dot = unpacked.iter().rposition(|&byte| byte == b'.').filter(|dot| name.len() - dot <= LONGEST_EXTENSION);
    let (stem, extension) = name.split_at(dot.unwrap_or(unpacked.len()));
    let number = if number > 1 { format!(".{number}") } else { String::new() };
    let room = LONGEST_NAME - LOG.len().max(REASON.len()) - extension.len() - number.len();
    let length = str::from_utf8(stem).map_or(room.min(stem.len()), |text| text.floor_char_boundary(room));
    let parts = [&stem[..length], number.as_bytes(), extension, suffix.as_bytes()];
    folder.join(parts.into_iter().map(OsStr::from_bytes).collect::<OsString>())
}
