//! Asks for as many messages as there are free slots, one request at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_nats::{Message, Subscriber};
use futures::StreamExt;
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep, timeout};

use super::consumer::{self, Terms};
use super::outgoing::Origin;
use super::portion::{Portion, Sizes};
use super::survey::nanoseconds;
use super::{Obstacle, Queue, Stage, Work};

/// How long a request stays open. A drain waits for the last one, so that nothing is delivered to nobody.
const EXPIRES: Duration = Duration::from_secs(1);
/// After this much silence a request counts as lost, with its server or its connection.
const SILENCE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(500);
/// How soon a silent request notices that its connection has been replaced.
const TICK: Duration = Duration::from_millis(100);
/// How often the consumer's settings are read again, since an operator or another worker may change them.
const REVIEW: Duration = Duration::from_secs(5);
/// How long pulling waits for a search, whose requests the next unreadable message would cut off.
const SEARCH: Duration = Duration::from_secs(5);

/// Requests are numbered in their reply subjects, since one that was filled may still report that it has expired.
struct Inbox {
    prefix: String,
    messages: Subscriber,
    requests: u64,
    /// The number of the connection that it is meant for.
    connection: u64,
    sizes: Sizes,
}

impl<W: Work> Queue<W> {
    /// Returns once the queue drains.
    pub(super) async fn pull(self: &Arc<Self>) -> Result<(), Obstacle> {
        let (mut terms, mut connection) = (self.terms, self.connections());
        loop {
            match self.pull_steadily(terms, connection).await {
                Err(Obstacle::Unavailable(cause)) if self.is_running() => {
                    self.can_pull.store(false, Ordering::Relaxed);
                    let recovery = async {
                        let terms = self.recover(cause).await;
                        if std::mem::replace(&mut connection, self.connections()) != connection {
                            let _ = timeout(SEARCH, tokio::spawn(self.clone().search(terms.ack_wait))).await.is_ok();
                        }
                        terms
                    };
                    terms = tokio::select! {
                        terms = recovery => terms,
                        () = self.reaches(Stage::Draining) => return Ok(()),
                    };
                }
                Err(Obstacle::Unavailable(_)) => return Ok(()),
                outcome => return outcome,
            }
        }
    }

    /// The inbox ends with the first trouble. That voids any request still on its way, which keeps the bound.
    async fn pull_steadily(self: &Arc<Self>, mut terms: Terms, connection: u64) -> Result<(), Obstacle> {
        let prefix = self.client.new_inbox();
        let messages = self.client.subscribe(format!("{prefix}.*")).await.map_err(unavailable)?;
        let mut inbox =
            Inbox { prefix, messages, requests: 0, connection, sizes: Sizes::new(self.client.max_payload()) };
        let mut reviewed = Instant::now();
        loop {
            let mut slots = tokio::select! {
                biased;
                () = self.reaches(Stage::Draining) => return Ok(()),
                slots = self.slots.clone().acquire_many_owned(self.route.in_flight.div_ceil(4)) => {
                    slots.map_err(unavailable)?
                }
            };
            let free = self.slots.available_permits().try_into().unwrap_or(0);
            if let Ok(more) = self.slots.clone().try_acquire_many_owned(free) {
                slots.merge(more);
            }
            if reviewed.elapsed() > REVIEW {
                terms = self.current_terms().await.map_err(unavailable)?;
                reviewed = Instant::now();
            }
            self.fill(&mut inbox, slots, terms).await?;
        }
    }

    async fn fill(
        self: &Arc<Self>,
        inbox: &mut Inbox,
        mut slots: OwnedSemaphorePermit,
        terms: Terms,
    ) -> Result<(), Obstacle> {
        self.require_connection(inbox)?;
        let Portion { batch, max_bytes } = inbox.sizes.portion(slots.num_permits(), terms);
        let (mut wanted, mut received) = (batch, 0);
        inbox.requests += 1;
        let reply = format!("{}.{}", inbox.prefix, inbox.requests);
        let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{}.{}", self.route.stream, self.route.consumer);
        let expires = nanoseconds(EXPIRES.min(terms.max_expires));
        let body = json!({ "batch": batch, "max_bytes": max_bytes, "expires": expires });
        self.client.publish_with_reply(subject, reply.clone(), body.to_string().into()).await.map_err(unavailable)?;
        while wanted > 0 {
            let message = self.next(inbox).await?;
            if let Some(origin) = Origin::of(&message) {
                self.refuse_loop(&message)?;
                received += message.length;
                inbox.sizes.note(message.length);
                // A request whose bytes are used up exactly ends without a status.
                wanted = if received == max_bytes { 0 } else { wanted - 1 };
                if let Some(slot) = slots.split(1) {
                    let queue = self.clone();
                    tokio::spawn(async move {
                        queue.deliver(message, origin, terms.ack_wait).await;
                        drop(slot);
                    });
                }
            } else if message.subject.as_str() == reply {
                let description = message.description.as_deref().unwrap_or("no consumer answers");
                match (message.status.map(|status| status.as_u16()), description) {
                    (Some(404 | 408), _) | (Some(409), "Batch Completed") => {}
                    (Some(409), "Message Size Exceeds MaxBytes") => inbox.sizes.expect_largest(),
                    _ => return Err(unavailable(description)),
                }
                wanted = 0;
            } else {
                continue;
            }
            if !self.can_pull.swap(true, Ordering::Relaxed) {
                tracing::info!("pulling again");
            }
        }
        Ok(())
    }

    async fn next(&self, inbox: &mut Inbox) -> Result<Message, Obstacle> {
        for _ in 0..SILENCE.as_millis() / TICK.as_millis() {
            match timeout(TICK, inbox.messages.next()).await {
                Ok(Some(message)) => return Ok(message),
                Ok(None) => break,
                Err(_) => self.require_connection(inbox)?,
            }
        }
        Err(unavailable("the consumer does not answer"))
    }

    fn require_connection(&self, inbox: &Inbox) -> Result<(), Obstacle> {
        if inbox.connection == self.connections() { Ok(()) } else { Err(unavailable("the connection broke")) }
    }

    /// A stream that was changed after the start, or that copies from another, can still bring our output back.
    fn refuse_loop(&self, message: &Message) -> Result<(), Obstacle> {
        let Some((flag, subject)) = self.route.outputs().find(|output| output.1 == message.subject.as_str()) else {
            return Ok(());
        };
        let stream = &self.route.stream;
        Err(Obstacle::Setup(format!("{flag} {subject}: this subject comes back in `{stream}`, which makes a loop")))
    }

    /// Waits for a consumer that is fit for use. One that is gone is not made again: it would start the stream over.
    async fn recover(&self, mut cause: String) -> Terms {
        let mut said = String::new();
        loop {
            if said != cause {
                tracing::warn!(cause = %cause.escape_debug(), "cannot pull; trying again");
                said = cause;
            }
            sleep(PAUSE).await;
            match self.current_terms().await {
                Ok(terms) => return terms,
                Err(now) => cause = now,
            }
        }
    }

    async fn current_terms(&self) -> Result<Terms, String> {
        let info = consumer::info(&self.client, &self.route).await.map_err(|fault| fault.to_string())?;
        consumer::terms(&self.route, &info).map_err(|(Obstacle::Setup(cause) | Obstacle::Unavailable(cause))| cause)
    }
}

fn unavailable(cause: impl ToString) -> Obstacle {
    Obstacle::Unavailable(cause.to_string())
}
