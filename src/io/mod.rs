//! The core as a reader, a writer or a stream.

#[cfg(feature = "async")]
pub(crate) mod asynchronous;
pub(crate) mod blocking;
pub(crate) mod flush_timer;
