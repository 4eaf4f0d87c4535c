//! Servers, credentials and TLS. No message from here quotes a secret, or a URL before its secrets are taken out.

use std::path::{Path, PathBuf};
use std::time::Duration;

use async_nats::{Client, ConnectError, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use percent_encoding::percent_decode_str;

use super::settings::{Settings, required};
use crate::error::{Error, ErrorKind, usage};
use crate::serve::lifecycle::loggable;

/// The client leaves a server after a few unanswered pings, which at its default of a minute would take longer than a
/// stream's default duplicate window.
const PING: Duration = Duration::from_secs(5);

pub(super) struct Target {
    servers: Vec<ServerAddr>,
    options: ConnectOptions,
}

impl Target {
    pub(super) fn new(settings: &Settings) -> Result<Self, Error> {
        let (servers, login) = servers(required("nats", &settings.nats)?)?;
        let mut options = credentials(settings, login)?;
        if let Some(file) = &settings.tls_ca {
            options = options.add_root_certificates(readable(file)?).require_tls(true);
        }
        match (&settings.tls_cert, &settings.tls_key) {
            (Some(certificate), Some(key)) => {
                options = options.add_client_certificate(readable(certificate)?, readable(key)?).require_tls(true);
            }
            (None, None) => {}
            _ => return Err(usage("--tls-cert and --tls-key go together")),
        }
        Ok(Self { servers, options })
    }

    /// The first connection must succeed. After that the client reconnects without limit.
    pub(super) async fn connect(self) -> Result<Client, Error> {
        let names: Vec<String> =
            self.servers.iter().map(|server| format!("{}:{}", server.host(), server.port())).collect();
        let options = self.options.name("xmlrepair").ping_interval(PING).max_reconnects(None).event_callback(note);
        options.connect(self.servers).await.map_err(|error: ConnectError| {
            let cause = match error.kind() {
                ConnectErrorKind::AuthorizationViolation => "the credentials are missing or were refused".to_owned(),
                _ => error.to_string(),
            };
            Error::new(ErrorKind::Io, format!("cannot connect to NATS at {}: {cause}", names.join(", ")))
        })
    }
}

async fn note(event: Event) {
    match event {
        Event::Connected => tracing::info!("connected"),
        Event::Disconnected => tracing::warn!("disconnected; trying again"),
        Event::Closed | Event::Draining => {}
        event => tracing::warn!(cause = %loggable(event), "trouble on the connection"),
    }
}

/// The servers of a list, and what stands before the `@` of the first.
fn servers(list: &str) -> Result<(Vec<ServerAddr>, Option<&str>), Error> {
    let bad = || -> Error {
        usage("--nats: expected [nats://|tls://][USER:PASSWORD@]HOST[:PORT], with credentials percent-encoded")
    };
    let mut servers: Vec<ServerAddr> = Vec::new();
    let mut first: Option<&str> = None;
    for url in list.split(',').map(str::trim) {
        let (scheme, rest) = url.split_once("://").unwrap_or(("nats", url));
        let (login, host) = rest.rsplit_once('@').map_or((None, rest), |at| (Some(at.0), at.1));
        if servers.is_empty() {
            first = login;
        }
        // A comma in a secret would otherwise turn the start of it into a host.
        if !matches!(scheme, "nats" | "tls") || host.is_empty() || (login.is_some() && login != first) {
            return Err(bad());
        }
        servers.push(format!("{scheme}://{host}").parse().map_err(|_| bad())?);
    }
    Ok((servers, first))
}

fn credentials(settings: &Settings, login: Option<&str>) -> Result<ConnectOptions, Error> {
    let Settings { creds, nkey, user, password_file, token_file, .. } = settings;
    let decoded = |text: &str| -> String { percent_decode_str(text).decode_utf8_lossy().into_owned() };
    let options = ConnectOptions::new();
    Ok(match (login, creds, nkey, token_file, (user, password_file)) {
        (None, None, None, None, (None, None)) => options,
        (Some(login), None, None, None, (None, None)) => match login.split_once(':') {
            Some((user, password)) => options.user_and_password(decoded(user), decoded(password)),
            None => options.token(decoded(login)),
        },
        (None, Some(file), None, None, (None, None)) => {
            let broken = |_| usage(format!("{} is not a NATS credentials file", file.display()));
            options.credentials(&read(file)?).map_err(broken)?
        }
        (None, None, Some(file), None, (None, None)) => options.nkey(secret(file)?),
        (None, None, None, Some(file), (None, None)) => options.token(secret(file)?),
        (None, None, None, None, (Some(user), Some(file))) => options.user_and_password(user.clone(), secret(file)?),
        _ => {
            return Err(usage(
                "give one of --creds, --nkey, --token-file, --user with --password-file, or a login in --nats",
            ));
        }
    })
}

fn read(file: &Path) -> Result<String, Error> {
    std::fs::read_to_string(file).map_err(|error| usage(format!("cannot read {}: {error}", file.display())))
}

fn secret(file: &Path) -> Result<String, Error> {
    Ok(read(file)?.trim_end_matches(['\r', '\n']).to_owned())
}

/// The client reads the file at each connection, and would not name it in an error.
fn readable(file: &Path) -> Result<PathBuf, Error> {
    read(file).map(|_| file.to_owned())
}
