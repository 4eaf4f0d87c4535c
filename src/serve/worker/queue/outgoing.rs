//! The messages that a worker publishes: their ids and their headers.

use async_nats::{HeaderMap, HeaderName, Message, Subject};
use bytes::Bytes;

use super::{Cause, Product, Route};

/// These describe the bytes of the source, and are wrong for any others.
const STALE: [&str; 7] =
    ["content-length", "content-encoding", "content-md5", "content-digest", "repr-digest", "digest", "etag"];
/// Server 2.9 finds these by searching all the headers as one text, so a mere mention can pass for the real one. Two
/// messages could then share an id, and the second would be confirmed but not stored.
const ORDERS: [&str; 3] = ["Nats-Msg-Id", "Nats-Expected-", "Nats-Rollup"];
/// The most bytes of a cause that go into a header.
const LONGEST_CAUSE: usize = 400;

/// What the server says of a delivery, in the subject that acknowledges it.
pub(super) struct Origin {
    pub(super) reply: Subject,
    /// Stream, sequence number and the time of storing. A stream that is made anew repeats the first two.
    pub(super) name: String,
    /// From 1.
    pub(super) deliveries: u32,
}

impl Origin {
    /// `None` for what is not a delivery.
    pub(super) fn of(message: &Message) -> Option<Self> {
        let reply = message.reply.as_ref()?;
        let tokens: Vec<&str> = reply.strip_prefix("$JS.ACK.")?.split('.').collect();
        // The longer form starts with a domain and an account.
        let tokens = if tokens.len() >= 9 { tokens.get(2..)? } else { &tokens };
        let [stream, _consumer, deliveries, sequence, _, time, ..] = tokens else { return None };
        let name = format!("{stream}:{sequence}:{time}");
        Some(Self { reply: reply.clone(), name, deliveries: deliveries.parse().unwrap_or(u32::MAX) })
    }
}

/// A message to publish: a repaired document, its log, or a part of a dead letter.
pub(super) struct OutgoingMessage<'a> {
    pub(super) subject: &'a str,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
}

impl OutgoingMessage<'_> {
    /// As the server's payload limit counts it.
    pub(super) fn size(&self) -> usize {
        let lines = self.headers.iter().flat_map(|(name, values)| values.iter().map(move |value| (name, value)));
        let headers: usize = lines.map(|(name, value)| text(name).len() + value.as_str().len() + ": \r\n".len()).sum();
        "NATS/1.0\r\n\r\n".len() + headers + self.body.len()
    }

    /// `name` must be one that a header can have. Line breaks in `value` become spaces.
    fn add(&mut self, name: &str, value: &str) {
        if let Ok(name) = defused(name).parse::<HeaderName>() {
            self.headers.append(name, defused(value));
        }
    }
}

/// Where a dead letter has the headers of its source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SourceHeaders {
    Kept,
    /// They leave no room for ours, so they stand before the payload, with an empty line between.
    InBody,
}

/// Writes the messages about one delivery.
pub(super) struct Writer<'a> {
    pub(super) route: &'a Route,
    pub(super) source: &'a Message,
    pub(super) origin: &'a Origin,
}

impl<'a> Writer<'a> {
    pub(super) fn document(&self, product: &Product) -> OutgoingMessage<'a> {
        let mut outgoing = self.start(&self.route.to, "", product.document.clone());
        let is_changed = product.document != self.source.payload;
        self.inherit(&mut outgoing, |name| {
            !(is_changed && STALE.iter().any(|stale| name.eq_ignore_ascii_case(stale))
                || product.content_type.is_some() && name.eq_ignore_ascii_case("content-type"))
        });
        product.content_type.iter().for_each(|media| outgoing.add("Content-Type", media));
        outgoing.add("Xmlrepair-Edits", &product.edits.to_string());
        outgoing.add("Xmlrepair-Grades", &product.grades);
        if product.dropped > 0 {
            outgoing.add("Xmlrepair-Dropped", &product.dropped.to_string());
        }
        outgoing
    }

    pub(super) fn log(&self, product: &Product) -> Option<OutgoingMessage<'a>> {
        let subject = self.route.log.as_deref().filter(|_| !product.log.is_empty())?;
        Some(self.start(subject, "", product.log.clone()))
    }

    /// Part `index`, from 0, of the source cut into `parts`.
    pub(super) fn dead(
        &self,
        cause: &Cause,
        headers: SourceHeaders,
        index: usize,
        parts: usize,
    ) -> OutgoingMessage<'a> {
        let (whole, tag) = match headers {
            SourceHeaders::Kept => (self.source.payload.clone(), ""),
            SourceHeaders::InBody => (self.headers_and_payload(), "in-body"),
        };
        let bound = |index: usize| -> usize { (index * whole.len().div_ceil(parts)).min(whole.len()) };
        let part = if parts > 1 { format!("{}/{parts}", index + 1) } else { String::new() };
        let body = whole.slice(bound(index)..bound(index + 1));
        let mut outgoing = self.start(&self.route.dead_letter, &format!("{part}{tag}"), body);
        match headers {
            SourceHeaders::Kept => self.inherit(&mut outgoing, |_| true),
            SourceHeaders::InBody => outgoing.add("Xmlrepair-Headers", tag),
        }
        let brief = &cause.message[..cause.message.floor_char_boundary(LONGEST_CAUSE)];
        outgoing.add("Xmlrepair-Reason", cause.reason);
        outgoing.add("Xmlrepair-Error", &brief.replace(char::is_control, " "));
        if parts > 1 {
            outgoing.add("Xmlrepair-Part", &part);
        }
        outgoing
    }

    fn headers_and_payload(&self) -> Bytes {
        let mut lines = String::new();
        for (name, values) in self.source.headers.iter().flat_map(HeaderMap::iter) {
            lines.extend(values.iter().map(|value| format!("{name}: {value}\r\n")));
        }
        [lines.as_bytes(), b"\r\n", &self.source.payload].concat().into()
    }

    /// The id is the same at each delivery, and differs between any two messages that one stream might have to keep.
    fn start(&self, subject: &'a str, part: &str, body: Bytes) -> OutgoingMessage<'a> {
        let mut outgoing = OutgoingMessage { subject, headers: HeaderMap::new(), body };
        let id = format!("{} {} {subject} {part}", self.origin.name, self.route.consumer);
        outgoing.headers.insert(async_nats::header::NATS_MESSAGE_ID, defused(id.trim_end()));
        outgoing.add("Xmlrepair-Source", &self.origin.name);
        outgoing.add("Xmlrepair-Subject", &self.source.subject);
        outgoing
    }

    /// `Nats-` headers were orders to the source stream, so they are renamed. Those of an earlier worker are left out.
    fn inherit(&self, outgoing: &mut OutgoingMessage<'_>, keeps: impl Fn(&str) -> bool) {
        for (name, values) in self.source.headers.iter().flat_map(HeaderMap::iter) {
            let name = text(name);
            if after(name, "Xmlrepair-").is_none() && keeps(name) {
                let renamed = after(name, "Nats-").map(|rest| format!("Xmlrepair-Source-{rest}"));
                values.iter().for_each(|value| outgoing.add(renamed.as_deref().unwrap_or(name), value.as_str()));
            }
        }
    }
}

fn text(name: &HeaderName) -> &str {
    name.as_ref()
}

fn after<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    name.split_at_checked(prefix.len()).filter(|parts| parts.0.eq_ignore_ascii_case(prefix)).map(|parts| parts.1)
}

fn defused(text: &str) -> String {
    let mentioned = ORDERS.iter().filter(|order| text.contains(**order));
    mentioned.fold(text.to_owned(), |text, order| text.replace(order, &order.to_ascii_lowercase()))
}
