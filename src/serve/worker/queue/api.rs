//! Requests to JetStream, and what their answers mean.

use std::fmt;
use std::time::Duration;

use async_nats::{Client, Message, Request, RequestError, RequestErrorKind};
use serde::Deserialize;
use serde_json::Value;

use super::outgoing::OutgoingMessage;

const TIMEOUT: Duration = Duration::from_secs(5);

pub(super) const CONSUMER_NOT_FOUND: u32 = 10014;
pub(super) const MESSAGE_NOT_FOUND: u32 = 10037;
pub(super) const ACK_PENDING_OVER_LIMIT: u32 = 10121;
pub(super) const STREAM_NOT_FOUND: u32 = 10059;
const MESSAGE_TOO_LARGE: u32 = 10054;
const HEADERS_TOO_LARGE: u32 = 10097;

#[derive(Deserialize)]
pub(super) struct Rejection {
    /// Like an HTTP status.
    #[serde(default)]
    pub(super) code: u16,
    #[serde(default)]
    pub(super) err_code: u32,
    #[serde(default)]
    pub(super) description: String,
}

pub(super) enum Fault {
    Rejected(Rejection),
    TooLarge,
    NoResponders,
    /// The request may or may not have been carried out.
    Unanswered(String),
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Rejected(rejection) => &rejection.description,
            Self::TooLarge => "the message is too large",
            Self::NoResponders => "no stream answers",
            Self::Unanswered(cause) => cause,
        })
    }
}

impl From<RequestError> for Fault {
    fn from(error: RequestError) -> Self {
        match error.kind() {
            RequestErrorKind::MaxPayloadExceeded => Self::TooLarge,
            RequestErrorKind::NoResponders => Self::NoResponders,
            kind => Self::Unanswered(kind.to_string()),
        }
    }
}

#[derive(Deserialize)]
struct Answer {
    error: Option<Rejection>,
    /// Where a published message is stored.
    #[serde(default)]
    seq: u64,
}

/// The answer, and the sequence number in it.
async fn request(client: &Client, subject: String, request: Request) -> Result<(Message, u64), Fault> {
    let reply = client.send_request(subject, request.timeout(Some(TIMEOUT))).await?;
    let answer: Answer = serde_json::from_slice(&reply.payload).map_err(|_| foreign())?;
    match answer.error {
        Some(Rejection { err_code: MESSAGE_TOO_LARGE | HEADERS_TOO_LARGE, .. }) => Err(Fault::TooLarge),
        Some(rejection) => Err(Fault::Rejected(rejection)),
        None => Ok((reply, answer.seq)),
    }
}

pub(super) fn foreign() -> Fault {
    Fault::Unanswered("the answer is not a stream's".to_owned())
}

pub(super) async fn call(client: &Client, operation: &str, body: Option<Value>) -> Result<Value, Fault> {
    let body = body.as_ref().map(Value::to_string).unwrap_or_default();
    let reply = request(client, format!("$JS.API.{operation}"), Request::new().payload(body.into())).await?.0;
    serde_json::from_slice(&reply.payload).map_err(|_| foreign())
}

/// Succeeds only if a stream says where it holds the message. Any subscriber of the subject could answer.
pub(super) async fn store(client: &Client, outgoing: &OutgoingMessage<'_>) -> Result<(), Fault> {
    let content = Request::new().headers(outgoing.headers.clone()).payload(outgoing.body.clone());
    match request(client, outgoing.subject.to_owned(), content).await?.1 {
        0 => Err(foreign()),
        _ => Ok(()),
    }
}
