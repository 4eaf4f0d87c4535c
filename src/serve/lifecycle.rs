//! Logs, signals and the phases of a long-running process.

use std::time::Duration;
use std::{fmt, io};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

/// Logs go to standard error, as text or as JSON lines.
pub(crate) fn start_logging(level: Level, json: bool) {
    let builder = || tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level).with_target(false);
    // What libraries log is left out, since nobody has checked it for credentials.
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    // A log that cannot be written must not take the streams down with it.
    let _ = if json {
        builder().log_internal_errors(false).json().flatten_event(true).finish().with(ours).try_init()
    } else {
        builder().log_internal_errors(false).finish().with(ours).try_init()
    };
}

/// Text for a log, where it may quote a document: nothing in it can steer a terminal or start a line.
pub(super) fn loggable(text: impl fmt::Display) -> String {
    text.to_string().escape_debug().to_string()
}

/// `None` if `work` takes longer than `limit`.
pub(super) async fn within<T>(limit: Option<Duration>, work: impl Future<Output = T>) -> Option<T> {
    match limit {
        Some(limit) => tokio::time::timeout(limit, work).await.ok(),
        None => Some(work.await),
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Running,
    /// No new work is taken.
    Draining,
    /// Streams hand on their complete records and break off.
    Stopping,
}

#[derive(PartialEq, Eq)]
pub(super) enum Order {
    Reload,
    Stop,
}

pub(super) struct Signals {
    hangup: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub(super) fn install() -> io::Result<Self> {
        Ok(Self {
            hangup: signal(SignalKind::hangup())?,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    pub(super) async fn next(&mut self) -> Order {
        tokio::select! {
            _ = self.hangup.recv() => Order::Reload,
            _ = self.terminate.recv() => Order::Stop,
            _ = self.interrupt.recv() => Order::Stop,
        }
    }

    /// Waits for an order to stop, and ignores the others.
    pub(super) async fn stop(&mut self) {
        while self.next().await != Order::Stop {}
    }
}
