//! `xmlrepair serve`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::daemon::DaemonFlags;
use super::flags::PolicyFlags;
use crate::config::{Policy, words};
use crate::error::{Error, usage};
use crate::serve::address::{Address, UpstreamAddress};
use crate::serve::server;
use crate::serve::settings::{Limits, RouteSettings, Settings, Size, TlsSettings};

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair serve --schema feed.dtd --http 8080
  xmlrepair serve --schema feed.dtd --listen 7000 --upstream unix:/run/ingest.sock
  xmlrepair serve --schema feed.dtd --http 8080 --upstream 9000 --repair responses
  xmlrepair serve --config xmlrepair.toml

An address is PORT (on loopback), HOST:PORT or unix:PATH. SIGHUP reloads, and SIGTERM drains.";

#[derive(Args)]
pub(super) struct Arguments {
    /// Repair the stream of each connection to this address
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<Address>,

    /// Answer POST /repair, POST /check, /healthz and /metrics at this address
    ///
    /// With --upstream and without --listen, it is a reverse proxy instead.
    #[arg(long, value_name = "ADDRESS")]
    http: Option<Address>,

    /// Send what was repaired on to this address, and relay its replies
    ///
    /// With https://HOST[:PORT] or tls://HOST:PORT, the connection uses TLS.
    #[arg(long, value_name = "ADDRESS")]
    upstream: Option<UpstreamAddress>,

    /// Which bodies the reverse proxy repairs [default: requests]
    #[arg(long, value_name = "WHICH", requires_all = ["http", "upstream"], conflicts_with = "listen")]
    repair: Option<Direction>,

    /// Refuse connections beyond this many [default: 4096]
    #[arg(long, value_name = "N")]
    max_connections: Option<usize>,

    /// The most that all streams together may hold [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = words::size)]
    max_memory: Option<usize>,

    /// Repair an HTTP body whole, before any of it is sent, up to this size [default: 8MiB]
    #[arg(long, value_name = "SIZE", value_parser = words::size)]
    http_buffer: Option<usize>,

    /// Give up on a peer that sends or reads nothing for this long; 0 never does [default: 300]
    #[arg(long, value_name = "SECONDS")]
    idle_timeout: Option<u32>,

    /// Keep a connection to an HTTP upstream this long for the next request; 0 never does [default: 4]
    #[arg(long, value_name = "SECONDS")]
    upstream_keep_alive: Option<u32>,

    #[command(flatten)]
    tls: TlsFlags,

    #[command(flatten)]
    daemon: DaemonFlags,

    #[command(flatten)]
    policy: PolicyFlags,
}

const TLS: &str = "TLS";

#[derive(Args, Clone)]
struct TlsFlags {
    /// Listen with TLS, and present the certificate chain in this PEM file
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = TLS)]
    tls_cert: Option<PathBuf>,

    /// The private key of --tls-cert
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = TLS)]
    tls_key: Option<PathBuf>,

    /// Admit only clients with a certificate from an authority in this PEM file
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = TLS)]
    tls_client_ca: Option<PathBuf>,

    /// Trust the authorities in this PEM file for the upstream, instead of the system's
    #[arg(long, value_name = "FILE", requires = "upstream", help_heading = TLS)]
    upstream_ca: Option<PathBuf>,

    /// Present the certificate chain in this PEM file to the upstream
    #[arg(long, value_name = "FILE", requires_all = ["upstream", "upstream_key"], help_heading = TLS)]
    upstream_cert: Option<PathBuf>,

    /// The private key of --upstream-cert
    #[arg(long, value_name = "FILE", requires = "upstream_cert", help_heading = TLS)]
    upstream_key: Option<PathBuf>,

    /// The name that the upstream's certificate must have [default: the host of --upstream]
    #[arg(long, value_name = "HOST", requires = "upstream", help_heading = TLS)]
    upstream_name: Option<String>,
}

impl TlsFlags {
    fn settings(&self) -> TlsSettings {
        let Self { tls_cert, tls_key, tls_client_ca, upstream_ca, upstream_cert, upstream_key, upstream_name } =
            self.clone();
        TlsSettings { tls_cert, tls_key, tls_client_ca, upstream_ca, upstream_cert, upstream_key, upstream_name }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Direction {
    Requests,
    Responses,
    Both,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    if arguments.daemon.dry_run {
        return server::verify(&arguments.settings()?).map(|()| 0);
    }
    arguments.daemon.start_logging();
    server::run(&|| arguments.settings()).map(|()| 0)
}

impl Arguments {
    /// An address on the command line takes the place of the file's routes.
    fn settings(&self) -> Result<Settings, Error> {
        let mut settings = match &self.policy.config {
            Some(path) => Settings::read(path)?,
            None => Settings { limits: Limits::default(), policies: BTreeMap::new(), routes: Vec::new() },
        };
        if self.listen.is_some() || self.http.is_some() {
            let policy = if settings.policies.is_empty() && self.policy.policy_name.is_none() {
                self.policy.given()
            } else {
                self.policy.policy()?
            };
            settings.policies = BTreeMap::from([(String::new(), policy)]);
            settings.routes = self.routes();
        } else if self.upstream.is_some()
            || self.policy.policy_name.is_some()
            || self.policy.given() != Policy::default()
        {
            return Err(usage("--upstream, --policy and the flags of a repair need --listen or --http"));
        } else if self.tls.tls_cert.is_some() {
            return Err(usage("--tls-cert needs --listen or --http; in a file, give each route its `tls-cert`"));
        }
        let limits = &mut settings.limits;
        limits.max_connections = self.max_connections.unwrap_or(limits.max_connections);
        limits.max_memory = self.max_memory.map_or(limits.max_memory, Size);
        limits.http_buffer = self.http_buffer.map_or(limits.http_buffer, Size);
        limits.idle_timeout = self.idle_timeout.unwrap_or(limits.idle_timeout);
        limits.drain_timeout = self.daemon.drain_timeout.unwrap_or(limits.drain_timeout);
        limits.upstream_keep_alive = self.upstream_keep_alive.unwrap_or(limits.upstream_keep_alive);
        Ok(settings)
    }

    fn routes(&self) -> Vec<RouteSettings> {
        let is_proxy = self.listen.is_none() && self.upstream.is_some();
        let direction = self.repair.unwrap_or(Direction::Requests);
        let raw = RouteSettings {
            name: "listen".to_owned(),
            listen: self.listen.clone(),
            upstream: self.upstream.clone(),
            policy: Some(String::new()),
            tls: self.tls.settings(),
            ..RouteSettings::default()
        };
        let http = RouteSettings {
            name: "http".to_owned(),
            http: self.http.clone(),
            upstream: self.upstream.clone().filter(|_| is_proxy),
            policy: (!is_proxy).then(String::new),
            requests: (is_proxy && direction != Direction::Responses).then(String::new),
            responses: (is_proxy && direction != Direction::Requests).then(String::new),
            tls: if is_proxy { self.tls.settings() } else { self.tls.settings().for_listening() },
            ..RouteSettings::default()
        };
        [raw, http].into_iter().filter(|route| route.listen.is_some() || route.http.is_some()).collect()
    }
}
