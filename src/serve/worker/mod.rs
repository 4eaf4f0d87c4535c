//! The JetStream worker as a process: start, reload and drain.

mod connection;
mod probes;
mod queue;
mod repairs;
pub(crate) mod settings;

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use self::connection::Target;
use self::queue::{Obstacle, Queue};
use self::repairs::Repairs;
use self::settings::Settings;
use super::engine::Engine;
use super::lifecycle::{Order, Signals, loggable};
use super::metrics::Metrics;
use super::socket::Listener;
use crate::config::Policy;
use crate::error::{Error, ErrorKind, usage};

/// As much as the filter's threads have.
const STACK: usize = 8 << 20;
/// How long unfinished messages get to be given back once the drain has run out.
const LAST_CALL: Duration = Duration::from_secs(2);

type Read<'a> = &'a dyn Fn() -> Result<(Settings, Policy), Error>;

/// Works until told to stop. `read` gives the settings at the start, and the policy again at each reload.
pub(crate) fn run(read: Read<'_>) -> Result<(), Error> {
    let (settings, policy) = read()?;
    // One thread serves the connection. Repairs have a pool of their own, so that they cannot hold up a reconnect.
    let runtime = Builder::new_current_thread().thread_stack_size(STACK).enable_all().build().map_err(cannot_start)?;
    let pool = Builder::new_current_thread()
        .thread_stack_size(STACK)
        .max_blocking_threads(settings.jobs())
        .build()
        .map_err(cannot_start)?;
    let outcome = runtime.block_on(async {
        let mut signals = Signals::install().map_err(cannot_start)?;
        let worker = tokio::select! {
            worker = Worker::start(&settings, policy, pool.handle().clone()) => worker?,
            () = signals.stop() => return Ok(()),
        };
        worker.serve(read, &mut signals, settings.drain_timeout()).await
    });
    pool.shutdown_background();
    runtime.shutdown_background();
    outcome
}

/// Fails where [`run`] would before it connects.
pub(crate) fn verify(settings: &Settings, policy: &Policy) -> Result<(), Error> {
    settings.route()?;
    Target::new(settings)?;
    repairs::load(policy).map(drop)
}

struct Worker {
    queue: Arc<Queue<Repairs>>,
    repairs: Arc<Repairs>,
}

impl Worker {
    async fn start(settings: &Settings, policy: Policy, threads: Handle) -> Result<Self, Error> {
        let (route, target) = (settings.route()?, Target::new(settings)?);
        let metrics = Metrics::default();
        let repairs = Arc::new(Repairs::new(load(policy).await?, metrics.meter("worker"), route.log.is_some()));
        let mut listener: Option<Listener> = None;
        if let Some(address) = &settings.http {
            let unbound = |error: io::Error| Error::new(ErrorKind::Io, format!("cannot listen on {address}: {error}"));
            listener = Some(Listener::bind(address).await.map_err(unbound)?);
        }
        let client = target.connect().await?;
        let (stream, consumer) = (route.stream.clone(), route.consumer.clone());
        let queue = Arc::new(Queue::open(client, route, repairs.clone(), threads).await?);
        if let Some(listener) = listener {
            tracing::info!(protocol = "http", address = %listener.name(), "listening");
            tokio::spawn(probes::accept(listener, queue.clone(), Arc::new(metrics)));
        }
        tracing::info!(%stream, %consumer, "ready");
        Ok(Self { queue, repairs })
    }

    async fn serve(&self, read: Read<'_>, signals: &mut Signals, drain_timeout: Duration) -> Result<(), Error> {
        let mut running = pin!(self.queue.clone().run());
        tokio::select! {
            outcome = &mut running => return Ok(outcome?),
            () = self.reload_until_stopped(read, signals) => {}
        }
        self.queue.drain();
        tracing::info!(in_flight = self.queue.in_flight(), "draining");
        let finished = tokio::select! {
            outcome = &mut running => Some(outcome),
            () = sleep(drain_timeout) => None,
            () = signals.stop() => None,
        };
        let unfinished = self.queue.in_flight();
        self.queue.abandon();
        let outcome = match finished {
            Some(outcome) => outcome,
            None => timeout(LAST_CALL, running).await.unwrap_or(Ok(())),
        };
        tracing::info!(unfinished, "stopped");
        Ok(outcome?)
    }

    async fn reload_until_stopped(&self, read: Read<'_>, signals: &mut Signals) {
        while signals.next().await == Order::Reload {
            match async { load(read()?.1).await }.await {
                Ok(engine) => {
                    self.repairs.adopt(engine);
                    tracing::info!("reloaded");
                }
                Err(error) => tracing::error!(cause = %loggable(error), "reload failed; the old settings stay"),
            }
        }
    }
}

async fn load(policy: Policy) -> Result<Engine, Error> {
    let loading = spawn_blocking(move || repairs::load(&policy));
    loading.await.map_err(|error| Error::new(ErrorKind::Io, format!("cannot load the schema: {error}")))?
}

fn cannot_start(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot start: {error}"))
}

impl From<Obstacle> for Error {
    fn from(obstacle: Obstacle) -> Self {
        match obstacle {
            Obstacle::Setup(cause) => usage(cause),
            Obstacle::Unavailable(cause) => Self::new(ErrorKind::Io, cause),
        }
    }
}
