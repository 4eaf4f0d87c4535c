//! The input and the edits that have not been released yet. Nothing here knows how an edit was chosen.

pub(crate) mod aside;
mod held;
pub(crate) mod judge;
pub(crate) mod output;
pub(crate) mod pending;
pub(crate) mod release;
pub(crate) mod signed;
pub(crate) mod template;
pub(crate) mod window;
