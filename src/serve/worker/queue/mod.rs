//! The way of a message through JetStream: pulled, worked on, published, and only then acknowledged.
//!
//! This folder knows nothing of XML and uses nothing else of the crate, so that the benchmark can run it around a
//! [`Work`] that only copies. It speaks JetStream's request API over the core client, because the bound on messages in
//! flight and the drain both depend on knowing exactly what has been asked for.

mod api;
mod consumer;
mod delivery;
mod outgoing;
mod portion;
mod pull;
mod search;
mod stored;
mod survey;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{Client, Message};
use bytes::Bytes;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, Semaphore, watch};

use self::consumer::Terms;
use self::search::Findings;

/// The most bytes that are published and not yet confirmed. With more, a slow link would let the last of them time out,
/// and each new try would lengthen the queue.
const UNCONFIRMED: u32 = 8 << 20;

/// Where messages come from and go to.
pub(crate) struct Route {
    pub(crate) stream: String,
    pub(crate) consumer: String,
    pub(crate) to: String,
    /// A consumer that is recorded for this subject may be taken over for `to`.
    pub(crate) reroute_from: Option<String>,
    pub(crate) dead_letter: String,
    pub(crate) log: Option<String>,
    pub(crate) in_flight: u32,
    /// For a consumer that does not exist yet.
    pub(crate) ack_wait: Duration,
    /// The delivery at which a message that keeps being [`Verdict::Postponed`] becomes a dead letter.
    pub(crate) attempts: u32,
}

impl Route {
    /// Each subject that is published to, after its flag.
    pub(crate) fn outputs(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let log = self.log.as_deref().map(|log| ("--log-subject", log));
        [("--to", self.to.as_str()), ("--dead-letter", self.dead_letter.as_str())].into_iter().chain(log)
    }
}

/// What is done to each message, and who hears of it.
pub(crate) trait Work: Send + Sync + 'static {
    /// Figures that count only once the message has been settled.
    type Account: Default + Send;

    /// Runs on a thread that may block. No message can be larger than `room`.
    fn judge(&self, message: &Message, room: usize) -> (Verdict, Self::Account);

    /// `source` names the message.
    fn settled(&self, source: &str, account: Self::Account, fate: Fate);

    /// A publish has failed and will be tried again.
    fn retried(&self);
}

pub(crate) enum Verdict {
    Passed(Product),
    /// The fault is the message's.
    Refused(Cause),
    /// The fault may be this machine's.
    Postponed(Cause),
}

#[derive(Default)]
pub(crate) struct Product {
    pub(crate) document: Bytes,
    pub(crate) edits: u64,
    /// The edits by grade, as the value of a header.
    pub(crate) grades: Box<str>,
    pub(crate) dropped: u64,
    /// Empty if there is none to publish.
    pub(crate) log: Bytes,
    /// Takes the place of the source's.
    pub(crate) content_type: Option<String>,
}

pub(crate) struct Cause {
    /// A fixed word.
    pub(crate) reason: &'static str,
    /// It may quote the document.
    pub(crate) message: String,
}

impl Cause {
    pub(crate) fn too_large(what: &str) -> Self {
        Self { reason: "too-large", message: format!("{what} is larger than the server or its stream allows") }
    }
}

pub(crate) enum Fate {
    Published,
    DeadLetter(Cause),
    /// It is still in the source stream, and will come again.
    GivenBack(Cause),
}

/// Why no messages can be taken.
pub(crate) enum Obstacle {
    /// The streams or the consumer do not suit the route.
    Setup(String),
    /// No usable answer came.
    Unavailable(String),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Running,
    /// Nothing more is pulled.
    Draining,
    /// What is unfinished is given back.
    Abandoning,
}

pub(crate) struct Queue<W> {
    client: Client,
    route: Route,
    /// As they were at the start.
    terms: Terms,
    work: Arc<W>,
    /// Its blocking threads do the work.
    threads: Handle,
    /// A slot is taken before its message is asked for, and freed when the message is settled.
    slots: Arc<Semaphore>,
    /// A permit for each byte of [`UNCONFIRMED`].
    unconfirmed: Semaphore,
    /// Locked for the length of a search.
    findings: Mutex<Findings>,
    stage: watch::Sender<Stage>,
    in_flight: Gauge,
    /// Messages whose publish has failed at least once.
    stuck: Gauge,
    can_pull: AtomicBool,
}

impl<W: Work> Queue<W> {
    /// Checks the streams, and creates the consumer if there is none.
    pub(crate) async fn open(client: Client, route: Route, work: Arc<W>, threads: Handle) -> Result<Self, Obstacle> {
        let terms = survey::prepare(&client, &route).await?;
        Ok(Self {
            slots: Arc::new(Semaphore::new(route.in_flight as usize)),
            unconfirmed: Semaphore::new(UNCONFIRMED as usize),
            findings: Mutex::default(),
            stage: watch::Sender::new(Stage::Running),
            in_flight: Gauge::default(),
            stuck: Gauge::default(),
            can_pull: AtomicBool::new(true),
            client,
            route,
            terms,
            work,
            threads,
        })
    }

    /// Returns when every message has been settled, after [`Queue::drain`] or an obstacle that cannot pass.
    pub(crate) async fn run(self: Arc<Self>) -> Result<(), Obstacle> {
        let outcome = tokio::select! {
            outcome = self.pull() => outcome,
            () = self.reaches(Stage::Abandoning) => Ok(()),
        };
        self.drain();
        let _ = self.slots.acquire_many(self.route.in_flight).await.is_ok();
        // The server reads a connection in order, so any answer shows that the acknowledgements have arrived.
        let _ = consumer::info(&self.client, &self.route).await.is_ok();
        outcome
    }

    pub(crate) fn drain(&self) {
        self.stage.send_modify(|stage| *stage = Stage::Draining.max(*stage));
    }

    pub(crate) fn abandon(&self) {
        self.stage.send_replace(Stage::Abandoning);
    }

    pub(crate) fn in_flight(&self) -> usize {
        self.in_flight.get()
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// Whether messages can be taken and handed on.
    pub(crate) fn is_healthy(&self) -> bool {
        self.is_running() && self.is_connected() && self.can_pull.load(Ordering::Relaxed) && self.stuck.get() == 0
    }

    /// How many connections the client has made so far.
    fn connections(&self) -> u64 {
        self.client.statistics().connects.load(Ordering::Relaxed)
    }

    fn is_running(&self) -> bool {
        *self.stage.borrow() == Stage::Running
    }

    async fn reaches(&self, stage: Stage) {
        let _ = self.stage.subscribe().wait_for(|now| *now >= stage).await.is_ok();
    }
}

#[derive(Default)]
struct Gauge(AtomicUsize);

/// Counts in a gauge for as long as it lives.
struct Raised<'a>(&'a Gauge);

impl Gauge {
    fn raise(&self) -> Raised<'_> {
        self.0.fetch_add(1, Ordering::Relaxed);
        Raised(self)
    }

    fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

impl Drop for Raised<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::Relaxed);
    }
}
