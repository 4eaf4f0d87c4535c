//! One message, from its arrival to its acknowledgement.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_nats::Message;
use bytes::Bytes;
use tokio::time::{sleep, timeout};

use super::api::{self, Fault};
use super::outgoing::{Origin, OutgoingMessage, SourceHeaders, Writer};
use super::survey::nanoseconds;
use super::{Cause, Fate, Product, Queue, Raised, Stage, UNCONFIRMED, Verdict, Work};

/// The first and the longest pause before a publish is tried again.
const RETRY: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
/// The longest that a message which was given back stays away.
const LONGEST_DELAY: Duration = Duration::from_secs(60);
/// Into how many parts a dead letter is cut, until they fit.
const PARTS: [usize; 7] = [1, 2, 4, 8, 16, 32, 64];

/// The one failure of a publish that trying again cannot mend.
struct TooLarge;

impl<W: Work> Queue<W> {
    /// Returns whether the message was acknowledged.
    pub(super) async fn deliver(&self, message: Message, origin: Origin, ack_wait: Duration) -> bool {
        let _counted = self.in_flight.raise();
        let mut settling = pin!(self.settle(Arc::new(message), &origin));
        let (fate, account) = loop {
            tokio::select! {
                            biased;
                            outcome = timeout(ack_wait / 3, &mut settling) => match outcome {
                                Ok(settled) => break settled,
                                Err(_) => self.answer(&origin, "+WPI").await,
                            },
                            () = self.reaches(Stage::Abandoning) => {
            self.answer(&origin, "-NAK").await;
            return false;
            }
                        }
        };
        match fate {
            Fate::Published | Fate::DeadLetter(_) => self.answer(&origin, "+ACK").await,
            Fate::GivenBack(_) => {
                let delay = Duration::from_secs(2_u64.saturating_pow(origin.deliveries.saturating_sub(1)));
                self.answer(&origin, format!("-NAK {{\"delay\":{}}}", nanoseconds(delay.min(LONGEST_DELAY)))).await;
            }
        }
        let is_acknowledged = !matches!(fate, Fate::GivenBack(_));
        self.work.settled(&origin.name, account, fate);
        is_acknowledged
    }

    /// If an answer is lost, the message comes again and its id keeps it from being stored twice.
    async fn answer(&self, origin: &Origin, word: impl Into<Bytes>) {
        let _ = self.client.publish(origin.reply.clone(), word.into()).await.is_ok();
    }

    async fn settle(&self, message: Arc<Message>, origin: &Origin) -> (Fate, W::Account) {
        let (work, source, room) = (self.work.clone(), message.clone(), self.client.max_payload());
        let (verdict, account) =
            self.threads.spawn_blocking(move || work.judge(&source, room)).await.unwrap_or_else(|error| {
                (Verdict::Postponed(Cause { reason: "internal", message: error.to_string() }), W::Account::default())
            });
        let writer = Writer { route: &self.route, source: &message, origin };
        let cause = match verdict {
            Verdict::Passed(product) => match self.hand_on(&writer, &product).await {
                Ok(()) => return (Fate::Published, account),
                Err(cause) => cause,
            },
            Verdict::Postponed(cause) if origin.deliveries < self.route.attempts => {
                return (Fate::GivenBack(cause), account);
            }
            Verdict::Refused(cause) | Verdict::Postponed(cause) => cause,
        };
        for headers in [SourceHeaders::Kept, SourceHeaders::InBody] {
            for parts in PARTS {
                if self.bury(&writer, &cause, headers, parts).await.is_ok() {
                    return (Fate::DeadLetter(cause), account);
                }
            }
        }
        (Fate::GivenBack(Cause::too_large("the dead letter, even in parts,")), account)
    }

    /// The log goes first, so that no repair is ever seen without one.
    async fn hand_on(&self, writer: &Writer<'_>, product: &Product) -> Result<(), Cause> {
        let document = writer.document(product);
        let too_large = || -> Cause { Cause::too_large("the repaired document") };
        if document.size() > self.client.max_payload() {
            return Err(too_large());
        }
        if let Some(log) = writer.log(product) {
            self.store(&log).await.map_err(|TooLarge| Cause::too_large("the edit log"))?;
        }
        self.store(&document).await.map_err(|TooLarge| too_large())
    }

    async fn bury(
        &self,
        writer: &Writer<'_>,
        cause: &Cause,
        headers: SourceHeaders,
        parts: usize,
    ) -> Result<(), TooLarge> {
        for index in 0..parts {
            self.store(&writer.dead(cause, headers, index, parts)).await?;
        }
        Ok(())
    }

    /// Tries until a stream confirms. The message keeps its slot meanwhile, so an outage soon stops the pulling.
    async fn store(&self, outgoing: &OutgoingMessage<'_>) -> Result<(), TooLarge> {
        let mut stuck: Option<Raised<'_>> = None;
        let mut pause = RETRY.0;
        loop {
            let bytes = outgoing.body.len().try_into().map_or(UNCONFIRMED, |bytes| UNCONFIRMED.min(bytes));
            let permit = self.unconfirmed.acquire_many(bytes).await;
            let outcome = api::store(&self.client, outgoing).await;
            drop(permit);
            let fault = match outcome {
                Ok(()) => return Ok(()),
                Err(Fault::TooLarge) => return Err(TooLarge),
                Err(fault) => fault,
            };
            if self.stuck.get() == 0 {
                let cause = fault.to_string();
                tracing::warn!(subject = %outgoing.subject, cause = %cause.escape_debug(), "cannot publish; trying again");
            }
            stuck.get_or_insert_with(|| self.stuck.raise());
            self.work.retried();
            sleep(pause).await;
            pause = RETRY.1.min(pause * 2);
        }
    }
}
