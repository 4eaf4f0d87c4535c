//! What all connections share, across reloads.

use std::sync::Arc;

use tokio::sync::{Semaphore, watch};

use super::lifecycle::Phase;
use super::memory::Memory;
use super::metrics::Metrics;

pub(super) struct Shared {
    pub(super) metrics: Metrics,
    pub(super) memory: Arc<Memory>,
    pub(super) phase: watch::Sender<Phase>,
    pub(super) connections: watch::Sender<usize>,
    /// Bounds the threads that long work takes, and so their stacks and heaps.
    pub(super) threads: Semaphore,
}

impl Shared {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self {
            metrics: Metrics::default(),
            memory: Arc::default(),
            phase: watch::Sender::new(Phase::Running),
            connections: watch::Sender::new(0),
            threads: Semaphore::new(8 * std::thread::available_parallelism().map_or(1, usize::from)),
        })
    }

    pub(super) async fn reaches(&self, phase: Phase) {
        let _ = self.phase.subscribe().wait_for(|now| *now >= phase).await.is_ok();
    }

    pub(super) async fn falls_quiet(&self) {
        let _ = self.connections.subscribe().wait_for(|count| *count == 0).await.is_ok();
    }
}

/// Counts a connection for as long as it lives.
pub(super) struct Ticket(Arc<Shared>);

impl Ticket {
    /// Also says how many connections there were before.
    pub(super) fn take(shared: &Arc<Shared>) -> (Self, usize) {
        let mut before: usize = 0;
        shared.connections.send_modify(|count| (before, *count) = (*count, *count + 1));
        (Self(shared.clone()), before)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.connections.send_modify(|count| *count -= 1);
    }
}
