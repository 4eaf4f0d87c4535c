//! Who may use the files that hold a document's data: nobody who cannot read the document itself.

#[cfg(unix)]
mod acl;
#[cfg(unix)]
mod heritage;
#[cfg(not(unix))]
mod portable;
#[cfg(unix)]
mod unix;

#[cfg(not(unix))]
pub(super) use self::portable::{Access, inherit};
#[cfg(unix)]
pub(super) use self::{heritage::inherit, unix::Access};
