//! Sockets, HTTP, metrics and the JetStream worker around the core.

pub(crate) mod address;
mod api;
mod body;
mod engine;
mod failure;
mod headers;
mod http;
pub(crate) mod lifecycle;
mod memory;
mod metrics;
mod proxy;
mod pump;
mod raw;
mod routes;
pub(crate) mod server;
pub(crate) mod settings;
mod shared;
mod socket;
mod tls;
mod upstream;
#[cfg(feature = "worker")]
pub(crate) mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Counters and pools are still usable after a thread has died with them in hand.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
