//! Without Unix modes, a new file has the rights that its folder gives it.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::Path;

#[derive(Clone, Default)]
pub(in crate::cli) struct Access(());

impl Access {
    pub(in crate::cli) fn private() -> Self {
        Self(())
    }

    pub(in crate::cli) fn of(_: &File) -> Self {
        Self(())
    }

    pub(in crate::cli) fn at(_: &Path) -> Self {
        Self(())
    }

    pub(in crate::cli) fn add(&mut self, _: &Self) {}

    pub(in crate::cli) fn options(&self, _: &Path) -> OpenOptions {
        File::options()
    }

    pub(in crate::cli) fn narrow(&self, _: &File) -> io::Result<()> {
        Ok(())
    }
}

pub(in crate::cli) fn inherit(file: &File, old: &Path, _: &Access) -> io::Result<()> {
    fs::metadata(old).map_or(Ok(()), |old| file.set_permissions(old.permissions()))
}
