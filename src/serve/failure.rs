//! Why a stream or a request did not complete.

use std::{fmt, io};

use hyper::StatusCode;

use crate::error::{Error, ErrorKind};
use crate::xml::position::Position;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    Unrepairable,
    OverBudget,
    Limit,
    Unsupported,
    NotImplemented,
    Tls,
    Idle,
    Peer,
    Upstream,
    Quarantine,
    Overloaded,
    Shutdown,
    Internal,
}

impl Reason {
    /// The word in logs, metrics and replies, and the HTTP status.
    pub(super) fn describe(self) -> (&'static str, StatusCode) {
        match self {
            Self::Unrepairable => ("unrepairable", StatusCode::UNPROCESSABLE_ENTITY),
            Self::OverBudget => ("over-budget", StatusCode::UNPROCESSABLE_ENTITY),
            Self::Limit => ("limit", StatusCode::PAYLOAD_TOO_LARGE),
            Self::Unsupported => ("unsupported", StatusCode::UNSUPPORTED_MEDIA_TYPE),
            Self::NotImplemented => ("not-implemented", StatusCode::NOT_IMPLEMENTED),
            Self::Tls => ("tls", StatusCode::BAD_REQUEST),
            Self::Idle => ("idle", StatusCode::REQUEST_TIMEOUT),
            Self::Peer => ("peer", StatusCode::BAD_REQUEST),
            Self::Upstream => ("upstream", StatusCode::BAD_GATEWAY),
            Self::Quarantine => ("quarantine", StatusCode::INSUFFICIENT_STORAGE),
            Self::Overloaded => ("overloaded", StatusCode::SERVICE_UNAVAILABLE),
            Self::Shutdown => ("shutdown", StatusCode::SERVICE_UNAVAILABLE),
            Self::Internal => ("internal", StatusCode::INTERNAL_SERVER_ERROR),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Failure {
    pub(super) reason: Reason,
    /// It may quote the document.
    pub(super) message: String,
    pub(super) position: Option<Position>,
}

impl Failure {
    pub(super) fn new(reason: Reason, message: impl fmt::Display) -> Self {
        Self { reason, message: message.to_string(), position: None }
    }

    pub(super) fn upstream(cause: impl fmt::Display) -> Self {
        Self::new(Reason::Upstream, format_args!("the upstream failed: {cause}"))
    }
}

/// An error with those beneath it, which hyper leaves out of its messages.
pub(super) fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let reason = match error.kind() {
            ErrorKind::Unrepairable | ErrorKind::Schema => Reason::Unrepairable,
            ErrorKind::OverBudget => Reason::OverBudget,
            ErrorKind::Limit => Reason::Limit,
            ErrorKind::Usage | ErrorKind::Io => Reason::Internal,
        };
        Self { reason, message: error.message().to_owned(), position: error.position() }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(if error.kind() == io::ErrorKind::TimedOut { Reason::Idle } else { Reason::Peer }, error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.position.iter().try_for_each(|position| write!(formatter, "{position}: "))?;
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
