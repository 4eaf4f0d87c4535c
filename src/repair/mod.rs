//! The streaming repair. Each module uses only those before it, in the order of `docs/architecture.md`.

pub(crate) mod batch;
mod buffer;
mod document;
mod engine;
pub(crate) mod exact;
mod fast;
mod follower;
pub(crate) mod input;
mod keys;
mod lookup;
mod region;
mod repairer;
pub(crate) mod resume;
mod setup;
mod signatures;
mod step;
mod tag;

pub(crate) use self::repairer::grammar_of;
pub use self::repairer::{Repairer, repair};
