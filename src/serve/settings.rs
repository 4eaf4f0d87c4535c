//! The `[serve]` and `[[route]]` tables of the configuration file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use super::address::{Address, UpstreamAddress};
use crate::config::{Config, Policy};
use crate::error::{Error, ErrorKind};

/// A number of bytes, which may be written with a unit.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(crate) struct Size(pub(crate) usize);

impl TryFrom<toml::Value> for Size {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, &'static str> {
        crate::config::words::size(&value.as_str().map_or_else(|| value.to_string(), str::to_owned)).map(Self)
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Limits {
    pub(crate) max_connections: usize,
    pub(crate) max_memory: Size,
    /// An HTTP body up to this size is repaired whole before any of it is sent.
    pub(crate) http_buffer: Size,
    /// In seconds. 0 waits for ever.
    pub(crate) idle_timeout: u32,
    /// In seconds.
    pub(crate) drain_timeout: u32,
    /// In seconds. With 0, each request has its own connection.
    pub(crate) upstream_keep_alive: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_connections: 4096,
            max_memory: Size(1 << 30),
            http_buffer: Size(8 << 20),
            idle_timeout: 300,
            drain_timeout: 25,
            upstream_keep_alive: 4,
        }
    }
}

impl Limits {
    pub(super) fn idle(&self) -> Option<Duration> {
        (self.idle_timeout > 0).then(|| Duration::from_secs(self.idle_timeout.into()))
    }

    pub(super) fn keep_alive(&self) -> Option<Duration> {
        (self.upstream_keep_alive > 0).then(|| Duration::from_secs(self.upstream_keep_alive.into()))
    }
}

/// The keys of a route that concern TLS. The paths are of PEM files.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct TlsSettings {
    pub(crate) tls_cert: Option<PathBuf>,
    pub(crate) tls_key: Option<PathBuf>,
    pub(crate) tls_client_ca: Option<PathBuf>,
    pub(crate) upstream_ca: Option<PathBuf>,
    pub(crate) upstream_cert: Option<PathBuf>,
    pub(crate) upstream_key: Option<PathBuf>,
    pub(crate) upstream_name: Option<String>,
}

impl TlsSettings {
    /// Without the keys that concern the upstream.
    pub(crate) fn for_listening(&self) -> Self {
        let Self { tls_cert, tls_key, tls_client_ca, .. } = self.clone();
        Self { tls_cert, tls_key, tls_client_ca, ..Self::default() }
    }
}

/// A route as it is written. `policy`, `requests` and `responses` name policies.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RouteSettings {
    pub(crate) name: String,
    pub(crate) listen: Option<Address>,
    pub(crate) http: Option<Address>,
    pub(crate) path: Option<String>,
    pub(crate) upstream: Option<UpstreamAddress>,
    pub(crate) policy: Option<String>,
    pub(crate) requests: Option<String>,
    pub(crate) responses: Option<String>,
    #[serde(flatten)]
    pub(crate) tls: TlsSettings,
}

impl RouteSettings {
    fn resolve_paths(&mut self, folder: &Path) {
        let upstream = self.upstream.as_mut().map(|upstream| &mut upstream.address);
        for address in [self.listen.as_mut(), self.http.as_mut(), upstream] {
            if let Some(Address::Unix(socket)) = address {
                *socket = folder.join(&socket);
            }
        }
        let TlsSettings { tls_cert, tls_key, tls_client_ca, upstream_ca, upstream_cert, upstream_key, .. } =
            &mut self.tls;
        for file in [tls_cert, tls_key, tls_client_ca, upstream_ca, upstream_cert, upstream_key].into_iter().flatten() {
            *file = folder.join(&file);
        }
    }
}

pub(crate) struct Settings {
    pub(crate) limits: Limits,
    pub(crate) policies: BTreeMap<String, Policy>,
    pub(crate) routes: Vec<RouteSettings>,
}

impl Settings {
    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        let config = Config::read(path)?;
        let bad = |table: &str, error: toml::de::Error| -> Error {
            let cause = error.to_string().trim().replace('\n', " ");
            Error::new(ErrorKind::Usage, format!("{}: {table}: {cause}", path.display()))
        };
        let limits: Limits = config.serve.try_into().map_err(|error| bad("[serve]", error))?;
        let mut routes: Vec<RouteSettings> = Vec::new();
        for (number, table) in (1..).zip(config.route) {
            let mut route: RouteSettings = table.try_into().map_err(|error| bad(&format!("route {number}"), error))?;
            route.resolve_paths(path.parent().unwrap_or(Path::new("")));
            routes.push(route);
        }
        Ok(Self { limits, policies: config.policy, routes })
    }
}
