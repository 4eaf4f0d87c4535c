//! A message as the request API gives it, with headers that may be any bytes.

use std::time::UNIX_EPOCH;

use async_nats::{HeaderMap, HeaderName, Message, StatusCode};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_encode_byte;
use serde_json::Value;

const VERSION_LINE: &str = "NATS/1.0";
/// Takes each line that is no header.
const STRAY: HeaderName = HeaderName::from_static("Malformed-Header");

pub(super) struct Stored {
    /// The server has put U+FFFD for what is not UTF-8.
    subject: String,
    headers: Vec<u8>,
    payload: Vec<u8>,
    time: u128,
}

impl Stored {
    pub(super) fn of(message: &Value) -> Option<Self> {
        let bytes = |key: &str| BASE64_STANDARD.decode(message[key].as_str().unwrap_or_default()).ok();
        let time = humantime::parse_rfc3339(message["time"].as_str()?).ok()?.duration_since(UNIX_EPOCH).ok()?;
        let subject = message["subject"].as_str()?.to_owned();
        Some(Self { subject, headers: bytes("hdrs")?, payload: bytes("data")?, time: time.as_nanos() })
    }

    pub(super) fn subject(&self) -> &str {
        &self.subject
    }

    /// In nanoseconds since 1970, as a delivery gives it.
    pub(super) fn time(&self) -> u128 {
        self.time
    }

    /// Whether the client's parser accepts it. This follows `try_read_op` of async-nats.
    pub(super) fn is_readable(&self) -> bool {
        let Ok(text) = str::from_utf8(&self.headers) else { return false };
        !self.subject.contains(|letter: char| letter.is_whitespace() || letter == char::REPLACEMENT_CHARACTER)
            && (text.is_empty() || split(text).1.is_empty())
    }

    /// Bytes of the headers that are not UTF-8 become `%XX`, and lines that are no headers become values of [`STRAY`].
    pub(super) fn into_message(self) -> Message {
        let mut text = String::new();
        for chunk in self.headers.utf8_chunks() {
            text.push_str(chunk.valid());
            text.extend(chunk.invalid().iter().map(|&byte| percent_encode_byte(byte)));
        }
        let (mut headers, strays) = split(&text);
        strays.into_iter().for_each(|line| headers.append(STRAY, line));
        Message {
            length: self.subject.len() + self.headers.len() + self.payload.len(),
            subject: self.subject.into(),
            reply: None,
            payload: self.payload.into(),
            headers: Some(headers),
            status: None,
            description: None,
        }
    }
}

/// The headers of a block, and the lines of it that the client would refuse.
fn split(block: &str) -> (HeaderMap, Vec<&str>) {
    let (mut headers, mut strays) = (HeaderMap::new(), Vec::new());
    let mut lines = block.lines().peekable();
    if lines.next_if(|line| is_version_line(line)).is_none() {
        strays.extend(lines.next());
    }
    while let Some(line) = lines.next() {
        match line.split_once(':').and_then(|(name, value)| Some((name.parse::<HeaderName>().ok()?, value))) {
            Some((name, value)) => {
                let mut value = value.to_owned();
                value.extend(std::iter::from_fn(|| lines.next_if(|next| next.starts_with(char::is_whitespace))));
                headers.append(name, value.trim());
            }
            None => strays.extend(Some(line).filter(|line| !line.is_empty())),
        }
    }
    (headers, strays)
}

fn is_version_line(line: &str) -> bool {
    let status = line.strip_prefix(VERSION_LINE).and_then(|rest| rest.trim().split(' ').next());
    status.is_some_and(|status| status.is_empty() || status.trim().parse::<StatusCode>().is_ok())
}
