//! Questions about two schemas: whether every document of one can be repaired into the other with few edits, and how.

mod cost;

pub(crate) mod dot;
pub(crate) mod explain;
mod graph;
mod inclusion;
pub(crate) mod migration;
pub(crate) mod offline;
pub(crate) mod rates;
mod simulation;
pub(crate) mod streaming;
#[cfg(test)]
mod tests;
pub(crate) mod transducer;
mod witness;
