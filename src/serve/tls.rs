//! Certificates and keys, read into what rustls needs to accept and to make connections.

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::client::verify_server_cert_signed_by_trust_anchor;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{self, AlertDescription, CertificateError, ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::settings::TlsSettings;

/// The client's side of TLS, for one upstream.
pub(super) struct Connector {
    pub(super) tls: TlsConnector,
    /// What the upstream's certificate must be for.
    pub(super) name: ServerName<'static>,
}

/// `None` if the address is served without TLS. `protocols` are offered by ALPN.
pub(super) fn acceptor(settings: &TlsSettings, protocols: &[&str]) -> Result<Option<TlsAcceptor>, String> {
    let (certificate, key) = match (&settings.tls_cert, &settings.tls_key, &settings.tls_client_ca) {
        (Some(certificate), Some(key), _) => (certificate, key),
        (None, None, None) => return Ok(None),
        _ => return Err("listening with TLS needs both `tls-cert` and `tls-key`".to_owned()),
    };
    let verifier = match &settings.tls_client_ca {
        Some(path) => WebPkiClientVerifier::builder_with_provider(authorities(path)?.into(), provider())
            .build()
            .map_err(|error| at(path, error))?,
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(identity(certificate, key)?);
    config.alpn_protocols = protocols.iter().map(|&protocol| protocol.into()).collect();
    Ok(Some(Arc::new(config).into()))
}

pub(super) fn connector(settings: &TlsSettings, host: &str) -> Result<Connector, String> {
    let name = settings.upstream_name.as_deref().unwrap_or(host);
    let name = ServerName::try_from(name.to_owned())
        .map_err(|_| format!("a certificate cannot be for `{name}`; give a host name as `upstream-name`"))?;
    let roots = settings.upstream_ca.as_deref().map_or_else(system_authorities, authorities)?;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots);
    let config = match (&settings.upstream_cert, &settings.upstream_key) {
        (Some(certificate), Some(key)) => builder.with_client_cert_resolver(identity(certificate, key)?),
        (None, None) => builder.with_no_client_auth(),
        _ => return Err("`upstream-cert` and `upstream-key` need each other".to_owned()),
    };
    Ok(Connector { tls: Arc::new(config).into(), name })
}

/// Puts into words the errors of rustls that it gives only as the names of variants.
pub(super) fn explain(error: io::Error) -> io::Error {
    use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage};
    let words = match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature)) => {
            "the peer's certificate is not signed by a trusted authority"
        }
        Some(AlertReceived(AlertDescription::CertificateRequired)) => "the peer requires a client certificate",
        Some(AlertReceived(AlertDescription::CertificateExpired)) => "the peer says that our certificate has expired",
        Some(AlertReceived(AlertDescription::UnknownCA)) => "the peer does not trust the authority of our certificate",
        Some(AlertReceived(AlertDescription::BadCertificate)) => "the peer has refused our certificate",
        Some(InvalidMessage(rustls::InvalidMessage::InvalidContentType)) => "the peer does not speak TLS",
        None if error.kind() == io::ErrorKind::UnexpectedEof => "the peer closed the connection without ending TLS",
        _ => return error,
    };
    io::Error::new(error.kind(), words)
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but the worker already links it")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn at(path: &Path, cause: impl fmt::Display) -> String {
    format!("{}: {cause}", path.display())
}

/// The text of a malformed file is not quoted, since it may be a key.
fn unreadable(path: &Path, wanted: &str, error: pem::Error) -> String {
    match error {
        pem::Error::Io(error) => at(path, format_args!("cannot read the {wanted}: {error}")),
        pem::Error::NoItemsFound => at(path, format_args!("there is no {wanted} in PEM format")),
        _ => at(path, format_args!("the PEM text of the {wanted} is damaged")),
    }
}

/// There is at least one.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .and_then(|all: Vec<_>| if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) })
        .map_err(|error| unreadable(path, "certificate", error))
}

fn authorities(path: &Path) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    for (number, certificate) in (1..).zip(certificates(path)?) {
        roots.add(certificate).map_err(|_| at(path, format_args!("certificate {number} is malformed")))?;
    }
    Ok(roots)
}

fn system_authorities() -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err("the system has no certificate authorities; give `upstream-ca`".to_owned());
    }
    Ok(roots)
}

fn identity(certificate_path: &Path, key_path: &Path) -> Result<Arc<SingleCertAndKey>, String> {
    let chain = certificates(certificate_path)?;
    chain.first().map_or(Ok(()), check_dates).map_err(|cause| at(certificate_path, cause))?;
    let key = PrivateKeyDer::from_pem_file(key_path).map_err(|error| unreadable(key_path, "unencrypted key", error))?;
    match CertifiedKey::from_der(chain, key, &provider()) {
        Ok(identity) => Ok(Arc::new(identity.into())),
        Err(rustls::Error::InconsistentKeys(_)) => {
            Err(at(key_path, format_args!("this is not the key of the certificate {}", certificate_path.display())))
        }
        Err(error) => Err(at(key_path, error)),
    }
}

/// rustls would present an expired certificate without a word. Its verifier looks at the dates before it looks for an
/// issuer, so it can tell them without knowing any authority.
fn check_dates(certificate: &CertificateDer<'_>) -> Result<(), String> {
    let parsed = ParsedCertificate::try_from(certificate)
        .map_err(|_| "the certificate is malformed, or not of X.509 version 3".to_owned())?;
    match verify_server_cert_signed_by_trust_anchor(&parsed, &RootCertStore::empty(), &[], UnixTime::now(), &[]) {
        Err(rustls::Error::InvalidCertificate(
            error @ (CertificateError::ExpiredContext { .. } | CertificateError::NotValidYetContext { .. }),
        )) => Err(error.to_string()),
        Err(rustls::Error::InvalidCertificate(CertificateError::Expired)) => {
            Err("certificate expired before it became valid".to_owned())
        }
        _ => Ok(()),
    }
}
