//! The `[worker]` table of the configuration file.

use std::num::{NonZeroU16, NonZeroU32};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use super::queue::Route;
use crate::error::{Error, usage};
use crate::serve::address::Address;

/// Each key is named like its flag. There is no `Debug`, since `nats` may hold a password.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Settings {
    pub(crate) policy: Option<String>,
    pub(crate) nats: Option<String>,
    pub(crate) stream: Option<String>,
    pub(crate) consumer: Option<String>,
    pub(crate) to: Option<String>,
    pub(crate) reroute_from: Option<String>,
    pub(crate) dead_letter: Option<String>,
    pub(crate) log_subject: Option<String>,
    pub(crate) in_flight: Option<NonZeroU16>,
    pub(crate) jobs: Option<NonZeroU16>,
    /// In seconds.
    pub(crate) ack_wait: Option<NonZeroU32>,
    pub(crate) attempts: Option<NonZeroU32>,
    /// In seconds.
    pub(crate) drain_timeout: Option<u32>,
    pub(crate) http: Option<Address>,
    pub(crate) creds: Option<PathBuf>,
    pub(crate) nkey: Option<PathBuf>,
    pub(crate) user: Option<String>,
    pub(crate) password_file: Option<PathBuf>,
    pub(crate) token_file: Option<PathBuf>,
    pub(crate) tls_ca: Option<PathBuf>,
    pub(crate) tls_cert: Option<PathBuf>,
    pub(crate) tls_key: Option<PathBuf>,
}

impl Settings {
    /// Paths are taken as relative to `file`.
    pub(crate) fn of(table: toml::Table, file: &Path) -> Result<Self, Error> {
        let mut settings = table.try_into().map_err(|error: toml::de::Error| {
            usage(format!("{}: [worker]: {}", file.display(), error.to_string().trim().replace('\n', " ")))
        })?;
        let Self { creds, nkey, password_file, token_file, tls_ca, tls_cert, tls_key, http, .. } = &mut settings;
        let socket = if let Some(Address::Unix(path)) = http { Some(path) } else { None };
        for path in
            [creds, nkey, password_file, token_file, tls_ca, tls_cert, tls_key].into_iter().flatten().chain(socket)
        {
            *path = file.parent().unwrap_or(Path::new("")).join(&path);
        }
        Ok(settings)
    }

    /// These settings, and those of `base` where these are silent.
    pub(crate) fn over(self, base: Self) -> Self {
        Self {
            policy: self.policy.or(base.policy),
            nats: self.nats.or(base.nats),
            stream: self.stream.or(base.stream),
            consumer: self.consumer.or(base.consumer),
            to: self.to.or(base.to),
            reroute_from: self.reroute_from.or(base.reroute_from),
            dead_letter: self.dead_letter.or(base.dead_letter),
            log_subject: self.log_subject.or(base.log_subject),
            in_flight: self.in_flight.or(base.in_flight),
            jobs: self.jobs.or(base.jobs),
            ack_wait: self.ack_wait.or(base.ack_wait),
            attempts: self.attempts.or(base.attempts),
            drain_timeout: self.drain_timeout.or(base.drain_timeout),
            http: self.http.or(base.http),
            creds: self.creds.or(base.creds),
            nkey: self.nkey.or(base.nkey),
            user: self.user.or(base.user),
            password_file: self.password_file.or(base.password_file),
            token_file: self.token_file.or(base.token_file),
            tls_ca: self.tls_ca.or(base.tls_ca),
            tls_cert: self.tls_cert.or(base.tls_cert),
            tls_key: self.tls_key.or(base.tls_key),
        }
    }

    pub(super) fn route(&self) -> Result<Route, Error> {
        let route = Route {
            stream: name("stream", required("stream", &self.stream)?)?,
            consumer: name("consumer", self.consumer.as_deref().unwrap_or("xmlrepair"))?,
            to: required("to", &self.to)?.to_owned(),
            reroute_from: self.reroute_from.clone(),
            dead_letter: required("dead-letter", &self.dead_letter)?.to_owned(),
            log: self.log_subject.clone(),
            in_flight: self.in_flight.map_or(256, |most| most.get().into()),
            ack_wait: Duration::from_secs(self.ack_wait.map_or(30, |seconds| seconds.get().into())),
            attempts: self.attempts.map_or(60, NonZeroU32::get),
        };
        for (index, (flag, subject)) in route.outputs().enumerate() {
            if !subject.split('.').all(is_token) {
                return Err(usage(format!("{flag} {subject:?}: expected words between dots, without wildcards")));
            }
            if let Some((other, _)) = route.outputs().take(index).find(|other| other.1 == subject) {
                return Err(usage(format!("{other} and {flag} must be different subjects")));
            }
        }
        Ok(route)
    }

    pub(super) fn jobs(&self) -> usize {
        let cores = || -> usize { std::thread::available_parallelism().map_or(1, usize::from) };
        self.jobs.map_or_else(cores, |jobs| jobs.get().into())
    }

    pub(super) fn drain_timeout(&self) -> Duration {
        Duration::from_secs(self.drain_timeout.unwrap_or(25).into())
    }
}

pub(super) fn required<'a>(key: &str, value: &'a Option<String>) -> Result<&'a str, Error> {
    value.as_deref().ok_or_else(|| usage(format!("the worker needs --{key}, or `{key}` in the [worker] table")))
}

fn name(key: &str, value: &str) -> Result<String, Error> {
    if !is_token(value) || value.contains(['/', '\\']) {
        return Err(usage(format!("--{key} {value:?}: expected a name without spaces, dots, slashes or wildcards")));
    }
    Ok(value.to_owned())
}

fn is_token(text: &str) -> bool {
    !text.is_empty()
        && !text.contains(|letter: char| letter.is_whitespace() || letter.is_control() || ".*>".contains(letter))
}
