//! Where to listen or connect.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Address {
    /// A host and a port.
    Tcp(String),
    Unix(PathBuf),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(path) = text.strip_prefix("unix:").filter(|path| !path.is_empty()) {
            return Ok(Self::Unix(path.into()));
        }
        let bare = text.strip_prefix("http://").map_or(text, |rest| rest.trim_end_matches('/'));
        let (host, port) = match bare.rsplit_once(':') {
            _ if bare != text && (bare.ends_with(']') || !bare.contains(':')) => (bare, "80"),
            Some(parts) => parts,
            None => ("", bare),
        };
        let is_host = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]%".contains(&byte));
        match port.parse::<u16>() {
            Ok(port) if is_host => {
                Ok(Self::Tcp(format!("{}:{port}", if host.is_empty() { "127.0.0.1" } else { host })))
            }
            _ => Err(format!("`{text}` is not an address; expected PORT, HOST:PORT, http://HOST:PORT or unix:PATH")),
        }
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => formatter.write_str(address),
            Self::Unix(path) => write!(formatter, "unix:{}", path.display()),
        }
    }
}

/// Where to connect, and whether with TLS.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct UpstreamAddress {
    pub(super) address: Address,
    /// With TLS, the host that the certificate must be for.
    pub(super) tls_host: Option<String>,
}

impl FromStr for UpstreamAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bad = || {
            let forms = "PORT, HOST:PORT, http://HOST:PORT, https://HOST:PORT, tls://HOST:PORT or unix:PATH";
            format!("`{text}` is not an address; expected {forms}")
        };
        let plain = match text.split_once("://").map(|(scheme, rest)| (scheme, rest.trim_end_matches('/'))) {
            Some(("https", host)) if host.ends_with(']') || !host.contains(':') => format!("{host}:443"),
            Some(("https" | "tls", rest)) => rest.to_owned(),
            _ => return Ok(Self { address: text.parse().map_err(|_| bad())?, tls_host: None }),
        };
        match (plain.parse(), plain.rsplit_once(':')) {
            (Ok(address @ Address::Tcp(_)), Some((host, _))) if !host.is_empty() => {
                Ok(Self { address, tls_host: Some(host.trim_matches(['[', ']']).to_owned()) })
            }
            _ => Err(bad()),
        }
    }
}

impl TryFrom<String> for UpstreamAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_bare_port_means_loopback() {
        let read = |text: &str| text.parse::<super::Address>().ok().map(|address| address.to_string());
        assert_eq!(read("80").unwrap(), "127.0.0.1:80");
        assert_eq!(read("http://[::1]/").unwrap(), "[::1]:80");
        assert!(["", "a", "https://a:1", "http://a:1/b", "a:70000", "unix:"].iter().all(|text| read(text).is_none()));
    }

    #[test]
    fn the_scheme_of_an_upstream_chooses_tls() {
        let read = |text: &str| {
            let upstream = text.parse::<super::UpstreamAddress>().ok()?;
            Some(format!("{} {}", upstream.address, upstream.tls_host.unwrap_or_default()))
        };
        assert_eq!(read("https://a/").unwrap(), "a:443 a");
        assert_eq!(read("https://[::1]").unwrap(), "[::1]:443 ::1");
        assert_eq!(read("tls://a:1").unwrap(), "a:1 a");
        assert_eq!(read("http://a").unwrap(), "a:80 ");
        assert!(
            ["https://", "tls://a", "tls://1", "https://a/b", "tls://unix:a"].iter().all(|text| read(text).is_none())
        );
    }
}
