//! Replaces a file in one step: the content is written under another name, synced, and renamed.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::{Builder, TempPath};

use super::access::{Access, inherit};
use super::cannot;
use super::paths::{self, folder_of};
use crate::error::Error;

/// Whether new content must reach the disk before it replaces a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Durability {
    /// It must, and so must its name before the next step is taken.
    Synced,
    /// That is left to the system.
    Cached,
}

/// A file under its temporary name. Dropping it removes it.
pub(super) struct Draft {
    temporary: TempPath,
    target: PathBuf,
    /// It takes over the rights of the file that it replaces, and is private until then.
    is_heir: bool,
}

impl Draft {
    /// Starts the new content of the file that `path` leads to.
    pub(super) fn begin(path: &Path, access: &Access) -> io::Result<(File, Self)> {
        let target = paths::resolve(path);
        let is_heir = target.exists();
        let access = if is_heir { &Access::private() } else { access };
        let (file, temporary) = create(Builder::new().prefix(".xmlrepair-"), folder_of(&target), access)?;
        Ok((file, Self { temporary, target, is_heir }))
    }

    /// Does all that remains but the renaming, once `file` has its content.
    pub(super) fn finish(self, file: &File, access: &Access, durability: Durability) -> io::Result<Finished> {
        if self.is_heir {
            inherit(file, &self.target, access)?;
        }
        if durability == Durability::Synced {
            file.sync_all()?;
        }
        Ok(Finished { draft: self, durability })
    }
}

fn create(name: &Builder<'_, '_>, folder: &Path, access: &Access) -> io::Result<(File, TempPath)> {
    let mut options = access.options(folder);
    Ok(name.make_in(folder, |path| options.write(true).create_new(true).open(path))?.into_parts())
}

/// A draft that is ready to take its place.
pub(super) struct Finished {
    draft: Draft,
    durability: Durability,
}

impl Finished {
    pub(super) fn rename(self) -> io::Result<()> {
        let Draft { temporary, target, .. } = self.draft;
        temporary.persist(&target)?;
        if self.durability == Durability::Synced { sync_folder(folder_of(&target)) } else { Ok(()) }
    }
}

/// Stores a small file of our own durably. Its draft is `temporary`, in the same folder: with a fixed name, any number of
/// kills leave at most one.
pub(super) fn store(path: &Path, temporary: &OsStr, content: &[u8], access: &Access) -> Result<(), Error> {
    let write = || -> io::Result<()> {
        let folder = folder_of(path);
        match fs::remove_file(folder.join(temporary)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let (mut file, temporary) = create(Builder::new().prefix(temporary).rand_bytes(0), folder, access)?;
        file.write_all(content)?;
        Draft { temporary, target: path.to_owned(), is_heir: false }.finish(&file, access, Durability::Synced)?.rename()
    };
    write().map_err(|error| cannot(format_args!("write {}", path.display()), &error))
}

/// Makes the names in a folder outlive a crash.
pub(super) fn sync_folder(path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(path).and_then(|folder| folder.sync_all()) {
        // Some systems cannot sync a folder, and one that may only be written to cannot be opened.
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => Ok(()),
        outcome => outcome,
    }
}
