//! Keeps a run from writing over its own files.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::input::Input;
use crate::error::{Error, usage};

/// As many links as Linux follows.
const MAX_LINKS: usize = 40;

/// The file that writing to `path` would reach, whether or not it exists.
pub(super) fn resolve(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { break };
        path = folder_of(&path).join(target);
    }
    match (folder_of(&path).canonicalize(), path.file_name()) {
        (Ok(folder), Some(name)) => folder.join(name),
        _ => path,
    }
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether this is a pipe, a device or a folder.
pub(super) fn is_special(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
}

/// Whether this is a pipe, a device or one of our own descriptors, which can be written to but is not ours to replace.
pub(super) fn is_stream(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|name| path.starts_with(name)) || is_special(path)
}

/// Whether no file is named twice.
pub(super) fn are_distinct<'a>(paths: impl Iterator<Item = &'a Path>) -> bool {
    let mut seen: HashSet<Identity> = HashSet::new();
    paths.filter_map(Identity::of).all(|identity| seen.insert(identity))
}

/// What two names of one file have in common.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    #[cfg(unix)]
    Inode(u64, u64),
    Path(PathBuf),
}

impl Identity {
    /// Devices and pipes have none, since they can be shared.
    fn of(path: &Path) -> Option<Self> {
        match fs::metadata(path) {
            Ok(metadata) if !metadata.is_file() => None,
            #[cfg(unix)]
            Ok(metadata) => {
                use std::os::unix::fs::MetadataExt;
                Some(Self::Inode(metadata.dev(), metadata.ino()))
            }
            _ => Some(Self::Path(resolve(path))),
        }
    }
}

/// The files of a run, each with its role. Name those that are read before those that are written.
#[derive(Default)]
pub(super) struct Claims(HashMap<Identity, String>);

impl Claims {
    pub(super) fn read(&mut self, path: &Path, role: &str) {
        self.0.extend(Identity::of(path).map(|identity| (identity, role.to_owned())));
    }

    pub(super) fn read_input(&mut self, input: &Input) {
        self.read(input.path().unwrap_or(Path::new("/dev/stdin")), "an input (only --in-place replaces one)");
    }

    /// `None` is standard output, which the shell may have pointed at a file.
    pub(super) fn write(&mut self, path: Option<&Path>, role: &str) -> Result<(), Error> {
        let identity = Identity::of(path.unwrap_or(Path::new("/dev/stdout")));
        let Some(other) = identity.and_then(|identity| self.0.insert(identity, role.to_owned())) else { return Ok(()) };
        let name = path.map_or("standard output".to_owned(), |path| path.display().to_string());
        Err(usage(format!("{name} cannot be both {role} and {other}")))
    }
}
