//! `xmlrepair worker`.

use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;

use clap::Args;

use super::daemon::DaemonFlags;
use super::flags::PolicyFlags;
use crate::config::{Config, Policy};
use crate::error::Error;
use crate::serve::address::Address;
use crate::serve::worker;
use crate::serve::worker::settings::Settings;

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair worker --schema order.xsd --nats localhost --stream RAW --to clean --dead-letter bad
  xmlrepair worker --config worker.toml --log-subject edits --http 8080

The streams must exist. Start more workers with the same flags to share the work.
SIGHUP reloads the policy and the schema, and SIGTERM drains.";

const QUEUE: &str = "Queue";
const SECURITY: &str = "Credentials and TLS";

#[derive(Args)]
pub(super) struct Arguments {
    /// The NATS server, or several with commas between them; tls://HOST insists on TLS
    #[arg(long, value_name = "URL", help_heading = QUEUE)]
    nats: Option<String>,

    /// The stream to take documents from, one a message
    #[arg(long, value_name = "NAME", help_heading = QUEUE)]
    stream: Option<String>,

    /// Publish valid documents to this subject
    #[arg(long, value_name = "SUBJECT", help_heading = QUEUE)]
    to: Option<String>,

    /// Publish messages that are beyond repair to this subject, unchanged and with the reason
    #[arg(long, value_name = "SUBJECT", help_heading = QUEUE)]
    dead_letter: Option<String>,

    /// Publish the edit log of each changed document to this subject
    #[arg(long, value_name = "SUBJECT", help_heading = QUEUE)]
    log_subject: Option<String>,

    /// The durable consumer that the workers share, which is created if it is absent [default: xmlrepair]
    #[arg(long, value_name = "NAME", help_heading = QUEUE)]
    consumer: Option<String>,

    /// Move a consumer whose workers published to this subject over to --to; they stop pulling
    #[arg(long, value_name = "SUBJECT", help_heading = QUEUE)]
    reroute_from: Option<String>,

    /// The most messages that this worker holds at once [default: 256]
    #[arg(long, value_name = "N", help_heading = QUEUE)]
    in_flight: Option<NonZeroU16>,

    /// How soon a new consumer redelivers the messages of a worker that has died [default: 30]
    #[arg(long, value_name = "SECONDS", help_heading = QUEUE)]
    ack_wait: Option<NonZeroU32>,

    /// How often a message is tried if a file that it needs cannot be read, before it is a dead letter [default: 60]
    #[arg(long, value_name = "N", help_heading = QUEUE)]
    attempts: Option<NonZeroU32>,

    /// A NATS credentials file, with a JWT and its seed
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    creds: Option<PathBuf>,

    /// A file that holds an NKey seed
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    nkey: Option<PathBuf>,

    /// The user whose password is in --password-file
    #[arg(long, value_name = "NAME", help_heading = SECURITY)]
    user: Option<String>,

    /// A file that holds the password of --user
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    password_file: Option<PathBuf>,

    /// A file that holds a token
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    token_file: Option<PathBuf>,

    /// Insist on TLS, and trust the authorities in this PEM file instead of the system's
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    tls_ca: Option<PathBuf>,

    /// Insist on TLS, and present the certificate in this PEM file
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    tls_cert: Option<PathBuf>,

    /// The private key of --tls-cert
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    tls_key: Option<PathBuf>,

    /// Repair on this many threads [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroU16>,

    /// Answer /healthz and /metrics at this address: PORT (on loopback), HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDRESS")]
    http: Option<Address>,

    #[command(flatten)]
    daemon: DaemonFlags,

    #[command(flatten)]
    policy: PolicyFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    if arguments.daemon.dry_run {
        let (settings, policy) = arguments.settings()?;
        return worker::verify(&settings, &policy).map(|()| 0);
    }
    arguments.daemon.start_logging();
    worker::run(&|| arguments.settings()).map(|()| 0)
}

impl Arguments {
    fn settings(&self) -> Result<(Settings, Policy), Error> {
        let Some(path) = &self.policy.config else { return Ok((self.given(), self.policy.given())) };
        let config = Config::read(path)?;
        let settings = self.given().over(Settings::of(config.worker.clone(), path)?);
        if config.policy.is_empty() && settings.policy.is_none() {
            return Ok((settings, self.policy.given()));
        }
        let policy = self.policy.given().over(config.choose(settings.policy.as_deref())?.clone());
        Ok((settings, policy))
    }

    /// What the flags alone say.
    fn given(&self) -> Settings {
        Settings {
            policy: self.policy.policy_name.clone(),
            nats: self.nats.clone(),
            stream: self.stream.clone(),
            consumer: self.consumer.clone(),
            to: self.to.clone(),
            reroute_from: self.reroute_from.clone(),
            dead_letter: self.dead_letter.clone(),
            log_subject: self.log_subject.clone(),
            in_flight: self.in_flight,
            jobs: self.jobs,
            ack_wait: self.ack_wait,
            attempts: self.attempts,
            drain_timeout: self.daemon.drain_timeout,
            http: self.http.clone(),
            creds: self.creds.clone(),
            nkey: self.nkey.clone(),
            user: self.user.clone(),
            password_file: self.password_file.clone(),
            token_file: self.token_file.clone(),
            tls_ca: self.tls_ca.clone(),
            tls_cert: self.tls_cert.clone(),
            tls_key: self.tls_key.clone(),
        }
    }
}
