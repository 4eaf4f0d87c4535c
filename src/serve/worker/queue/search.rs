//! Finds and settles the messages that the client cannot receive.
//!
//! The server stores any bytes as headers or as a subject. The client drops its connection on those that it cannot
//! parse, and does not say which message had them, so each redelivery would drop it again. After a broken connection,
//! the unacknowledged part of the stream is therefore read through the request API, whose answers are JSON.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use async_nats::Subject;
use futures::{StreamExt, stream};
use serde_json::{Value, json};

use super::api::{self, Fault, MESSAGE_NOT_FOUND};
use super::outgoing::Origin;
use super::stored::Stored;
use super::{Queue, Work, consumer};

/// How many bytes of messages are asked for at once, if each is as large as it can be.
const READ_AHEAD: usize = 8 << 20;

/// What earlier searches have done, so that no message is read or published twice.
#[derive(Default)]
pub(super) struct Findings {
    /// When the consumer was created. The rest holds only for that one.
    created: Value,
    /// Every unreadable message up to this sequence number has been acknowledged.
    searched: u64,
    /// Those of them that the consumer's acknowledgement floor has not passed.
    acknowledged: BTreeSet<u64>,
}

impl<W: Work> Queue<W> {
    /// A search that fails need not be repeated: what it missed will break the connection again.
    pub(super) async fn search(self: Arc<Self>, ack_wait: Duration) {
        if let Err(fault) = self.settle_unreadable(&mut *self.findings.lock().await, ack_wait).await {
            tracing::warn!(cause = %fault.to_string().escape_debug(), "cannot search for messages with broken headers");
        }
    }

    async fn settle_unreadable(&self, findings: &mut Findings, ack_wait: Duration) -> Result<(), Fault> {
        let info = consumer::info(&self.client, &self.route).await?;
        let [floor, last] = ["ack_floor", "delivered"].map(|mark| info[mark]["stream_seq"].as_u64().unwrap_or(0));
        if findings.created != info["created"] {
            *findings = Findings { created: info["created"].clone(), ..Findings::default() };
        }
        if info["num_ack_pending"] == 0 {
            return Ok(());
        }
        findings.acknowledged.retain(|&sequence| sequence > floor);
        let (mut has_found, mut is_gapless) = (false, true);
        let mut messages = stream::iter(floor.max(findings.searched) + 1..=last)
            .map(|sequence| async move { (sequence, self.fetch(sequence).await) })
            .buffered((READ_AHEAD / self.client.max_payload().max(1)).clamp(1, 64));
        while let Some((sequence, stored)) = messages.next().await {
            if let Some(stored) = stored?.filter(|it| !it.is_readable() && is_delivered(&info["config"], it.subject()))
                && !findings.acknowledged.contains(&sequence)
            {
                has_found = true;
                let name = format!("{}:{sequence}:{}", self.route.stream, stored.time());
                tracing::warn!(source = %name, "a message has broken headers or a broken subject");
                // It cannot be given back to be tried later, so this counts as its last attempt.
                let origin = Origin { reply: self.ack_subject(sequence), name, deliveries: u32::MAX };
                if self.deliver(stored.into_message(), origin, ack_wait).await {
                    findings.acknowledged.insert(sequence);
                } else {
                    is_gapless = false;
                }
            }
            if is_gapless {
                findings.searched = sequence;
            }
        }
        if !has_found {
            // The cause may be one whose acknowledgement was lost.
            for &sequence in &findings.acknowledged {
                let _ = self.client.publish(self.ack_subject(sequence), "+ACK".into()).await.is_ok();
            }
        }
        Ok(())
    }

    /// `None` if the message has been removed.
    async fn fetch(&self, sequence: u64) -> Result<Option<Stored>, Fault> {
        let operation = format!("STREAM.MSG.GET.{}", self.route.stream);
        match api::call(&self.client, &operation, Some(json!({ "seq": sequence }))).await {
            Err(Fault::Rejected(rejection)) if rejection.err_code == MESSAGE_NOT_FOUND => Ok(None),
            answer => Stored::of(&answer?["message"]).map(Some).ok_or_else(api::foreign),
        }
    }

    /// With explicit acknowledgement, the server finds the delivery by the stream's sequence number alone.
    fn ack_subject(&self, sequence: u64) -> Subject {
        format!("$JS.ACK.{}.{}.1.{sequence}.0.0.0", self.route.stream, self.route.consumer).into()
    }
}

/// Whether the consumer's filters let `subject` through.
fn is_delivered(config: &Value, subject: &str) -> bool {
    let filters = config["filter_subjects"].as_array().into_iter().flatten().chain([&config["filter_subject"]]);
    let mut filters = filters.filter_map(Value::as_str).filter(|filter| !filter.is_empty()).peekable();
    filters.peek().is_none() || filters.any(|filter| matches(filter, subject))
}

fn matches(filter: &str, subject: &str) -> bool {
    let mut words = subject.split('.');
    for pattern in filter.split('.') {
        match words.next() {
            Some(_) if pattern == ">" => return true,
            Some(word) if pattern == "*" || pattern == word => {}
            _ => return false,
        }
    }
    words.next().is_none()
}
