//! File operations that replace nothing, and that are on the disk when they return.

use std::fs;
use std::io;
use std::path::Path;

use crate::cli::paths::folder_of;
use crate::cli::{cannot, draft};
use crate::error::Error;

/// Whether anything has this name, even a link that leads nowhere.
pub(super) fn exists(path: &Path) -> Result<bool, Error> {
    match fs::symlink_metadata(path) {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(error) => Err(cannot(format_args!("look for {}", path.display()), &error)),
    }
}

pub(super) fn create_folder(path: &Path) -> Result<(), Error> {
    if path.is_dir() {
        return Ok(());
    }
    fs::create_dir_all(path).map_err(|error| cannot(format_args!("create {}", path.display()), &error))?;
    sync_folder(folder_of(path))
}

/// Moves a file in one step. Returns false, and does nothing, if the name `to` is taken.
pub(super) fn move_file(from: &Path, to: &Path) -> Result<bool, Error> {
    match rename_unless_taken(from, to) {
        Ok(()) => sync_folder(folder_of(to)).map(|()| true),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        Err(error) => Err(cannot(format_args!("move {} to {}", from.display(), to.display()), &error)),
    }
}

fn rename_unless_taken(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        use rustix::io::Errno;
        match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
            outcome => return Ok(outcome?),
        }
    }
    // NFS has no such rename. A link and an unlink would do, but a kill between them would leave the file in both places.
    if fs::symlink_metadata(to).is_ok() { Err(io::ErrorKind::AlreadyExists.into()) } else { fs::rename(from, to) }
}

fn sync_folder(path: &Path) -> Result<(), Error> {
    draft::sync_folder(path).map_err(|error| cannot(format_args!("sync {}", path.display()), &error))
}

pub(super) fn list(folder: &Path) -> Result<Vec<fs::DirEntry>, Error> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect);
    entries.map_err(|error| cannot(format_args!("list {}", folder.display()), &error))
}
