//! The modes that the inputs allow a file with their data.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use xattr::FileExt;

use super::acl;

const OWNER: u32 = 0o600;
const READ_AND_WRITE: u32 = 0o666;
const READ: u32 = 0o444;

/// Whom the group bits of a mode are for. Between two files they mean the same only if this is equal.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Group {
    id: u32,
    /// With any, the bits are a mask on these and not the rights of the group.
    entries: Vec<acl::Entry>,
}

impl Group {
    fn new(metadata: &Metadata, list: io::Result<Option<Vec<u8>>>) -> Self {
        // A file system without lists answers with an error.
        Self { id: metadata.gid(), entries: acl::masked_entries(&list.ok().flatten().unwrap_or_default()) }
    }

    pub(super) fn of(file: &File) -> io::Result<Self> {
        Ok(Self::new(&file.metadata()?, file.get_xattr(acl::ATTRIBUTE)))
    }

    pub(super) fn at(path: &Path, metadata: &Metadata) -> Self {
        Self::new(metadata, xattr::get_deref(path, acl::ATTRIBUTE))
    }
}

/// The rights that one input gives.
#[derive(Clone, PartialEq, Eq)]
struct Limit {
    group: Group,
    mode: u32,
}

impl Limit {
    /// A file of another group, or of one that is not known, gets only what the input gives to everyone.
    fn ceiling(&self, group: Option<&Group>) -> u32 {
        if group == Some(&self.group) {
            return self.mode;
        }
        let everyone = self.group.entries.iter().fold(self.mode >> 3 & self.mode & 7, |all, it| all & acl::rights(it));
        everyone << 3 | everyone
    }
}

/// How open a file may be, given the inputs whose data it holds. The default, as for a pipe, leaves that to the umask.
#[derive(Clone, Default)]
pub(in crate::cli) struct Access(Vec<Limit>);

impl Access {
    /// For the owner alone.
    pub(in crate::cli) fn private() -> Self {
        Self(vec![Limit { group: Group { id: 0, entries: Vec::new() }, mode: OWNER }])
    }

    pub(in crate::cli) fn of(input: &File) -> Self {
        let limit = |metadata: Metadata| Self::new(&metadata, Group::new(&metadata, input.get_xattr(acl::ATTRIBUTE)));
        input.metadata().map_or_else(|_| Self::private(), limit)
    }

    /// An input that cannot be found has no data to protect.
    pub(in crate::cli) fn at(input: &Path) -> Self {
        fs::metadata(input).map(|metadata| Self::new(&metadata, Group::at(input, &metadata))).unwrap_or_default()
    }

    fn new(metadata: &Metadata, group: Group) -> Self {
        Self(metadata.is_file().then(|| Limit { group, mode: metadata.mode() }).into_iter().collect())
    }

    /// Takes in the limits of further inputs.
    pub(in crate::cli) fn add(&mut self, other: &Self) {
        for limit in &other.0 {
            if !self.0.contains(limit) {
                self.0.push(limit.clone());
            }
        }
    }

    /// The owner may always write, since we append to some files in a later run.
    fn ceiling(&self, group: Option<&Group>) -> u32 {
        self.0.iter().fold(READ_AND_WRITE, |mode, limit| mode & limit.ceiling(group)) | OWNER
    }

    /// Options that create a file in `folder` with the right mode at once. To narrow it afterwards would be too late for
    /// whoever has opened it in between.
    pub(in crate::cli) fn options(&self, folder: &Path) -> OpenOptions {
        let group_matters = self.0.iter().any(|limit| self.ceiling(Some(&limit.group)) != self.ceiling(None));
        // The system, the folder and the mount all have a say in a new file's group, so a nameless one is asked.
        let group = group_matters.then(|| Group::of(&tempfile::tempfile_in(folder)?)).and_then(Result::ok);
        let mut options = File::options();
        options.mode(self.ceiling(group.as_ref()));
        options
    }

    /// The mode of an existing file, without the rights of its group or of others if they could read too much.
    pub(super) fn narrowed(&self, mode: u32, group: &Group) -> u32 {
        let excess = mode & READ & !self.ceiling(Some(group));
        [0o070, 0o007].into_iter().filter(|class| excess & class != 0).fold(mode, |mode, class| mode & !class)
    }

    /// Closes an existing file to those who cannot read the inputs. A pipe or a device is left alone.
    pub(in crate::cli) fn narrow(&self, file: &File) -> io::Result<()> {
        let metadata = file.metadata()?;
        let mode = self.narrowed(metadata.mode(), &Group::of(file)?);
        if mode == metadata.mode() || !metadata.is_file() {
            return Ok(());
        }
        file.set_permissions(Permissions::from_mode(mode)).map_err(|error| {
            io::Error::new(error.kind(), format!("it is more open than the input, and that cannot be changed: {error}"))
        })
    }
}
