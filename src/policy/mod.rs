//! What a repair may do and what it prefers: the user's settings, and the rules and weights behind each decision.

pub(crate) mod limits;
pub(crate) mod map;
pub(crate) mod options;
pub(crate) mod plan;
pub(crate) mod rules;
