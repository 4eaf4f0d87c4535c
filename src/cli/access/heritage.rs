//! What a new file takes over from the one that it replaces.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use xattr::FileExt;

use super::acl;
use super::unix::{Access, Group};

const SET_USER_ID: u32 = 0o4000;

/// The system ties these to the content, and renews or removes them at any write.
const OF_CONTENT: [&str; 3] = ["security.capability", "security.evm", "security.ima"];

/// Gives `file`, which is private, the owner, group, extended attributes and mode of `old`, as far as `access` allows.
/// Fails unless all but the owner can be kept. At no step is it more open than at the end.
pub(in crate::cli) fn inherit(file: &File, old: &Path, access: &Access) -> io::Result<()> {
    let metadata = match fs::metadata(old) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        metadata => metadata?,
    };
    let mut mode = access.narrowed(metadata.mode(), &Group::at(old, &metadata));
    if file.metadata()?.gid() != metadata.gid() {
        fchown(file, None, Some(metadata.gid())).map_err(|error| lost(format!("group {}", metadata.gid()), &error))?;
    }
    // Only a privileged user may give a file away; for the others the new file is their own.
    if fchown(file, Some(metadata.uid()), None).is_err() {
        mode &= !SET_USER_ID;
    }
    let names = attribute_names(old).map_err(|error| lost("extended attributes", &error))?;
    let (lists, others): (Vec<OsString>, Vec<OsString>) = names.into_iter().partition(|name| name == acl::ATTRIBUTE);
    for name in others {
        let copied = xattr::get_deref(old, &name).and_then(|value| set(file, &name, value));
        copied.map_err(|error| lost(format!("extended attribute {}", name.display()), &error))?;
    }
    // The list comes last, since it may take away our right to set the others. Without one, the folder's has to go.
    let list = lists.first().map_or(Ok(None), |name| xattr::get_deref(old, name));
    let mut list = list.map_err(|error| lost("ACL", &error))?;
    list.iter_mut().for_each(|list| acl::set_mode(list, mode));
    set(file, acl::ATTRIBUTE.as_ref(), list).map_err(|error| lost("ACL", &error))?;
    file.set_permissions(Permissions::from_mode(mode))
}

fn attribute_names(path: &Path) -> io::Result<Vec<OsString>> {
    match xattr::list_deref(path) {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => Ok(Vec::new()),
        names => Ok(names?.filter(|name| !OF_CONTENT.iter().any(|it| name == it)).collect()),
    }
}

/// A value that is there already is not set, since a security label may need a privilege even then.
fn set(file: &File, name: &OsStr, value: Option<Vec<u8>>) -> io::Result<()> {
    match value {
        _ if file.get_xattr(name).ok().flatten() == value => Ok(()),
        Some(value) => file.set_xattr(name, &value),
        None => file.remove_xattr(name),
    }
}

fn lost(what: impl Display, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("its {what} cannot be kept, so it is left as it was: {error}"))
}
