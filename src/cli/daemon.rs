//! The flags that `serve` and `worker` share.

use clap::Args;
use tracing::Level;

use crate::serve::lifecycle;

#[derive(Args)]
pub(super) struct DaemonFlags {
    /// How long work under way gets to finish after SIGTERM [default: 25]
    #[arg(long, value_name = "SECONDS")]
    pub(super) drain_timeout: Option<u32>,

    /// Load the settings and schemas, and exit without opening a socket
    #[arg(long)]
    pub(super) dry_run: bool,

    /// Log as JSON, one object a line
    #[arg(long)]
    json: bool,

    /// Log only failures
    #[arg(short, long, conflicts_with = "verbose")]
    quiet: bool,

    /// Log each stream with its edits, or each message
    #[arg(short, long)]
    verbose: bool,
}

impl DaemonFlags {
    pub(super) fn start_logging(&self) {
        let level = match (self.quiet, self.verbose) {
            (true, _) => Level::WARN,
            (_, true) => Level::DEBUG,
            _ => Level::INFO,
        };
        lifecycle::start_logging(level, self.json);
    }
}
