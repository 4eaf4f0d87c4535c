//! What is kept of a run: the edit log with its undo, the quarantine file, and plan files.

pub(crate) mod checkpoint;
pub(crate) mod log;
pub(crate) mod plan;
pub(crate) mod quarantine;
pub(crate) mod undo;

/// The version of the objects that `--json` prints.
pub(crate) const JSON_VERSION: u32 = 1;
