//! A map at work on the input.

mod ahead;
pub(crate) mod held;
pub(super) mod stream;
mod tags;
