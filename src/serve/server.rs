//! Listeners, reloading and draining.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::{JoinHandle, block_in_place};
use tokio::time::{sleep, timeout};

use super::failure::{Failure, Reason};
use super::lifecycle::{Order, Phase, Signals, loggable};
use super::pump::Context;
use super::routes::{Endpoint, Protocol, Route, Routes, Service};
use super::settings::Settings;
use super::shared::{Shared, Ticket};
use super::socket::{Listener, Socket};
use super::{http, raw};
use crate::error::{Error, ErrorKind};

/// HTTP connections past the limit, so that a full server still answers its probes.
const RESERVE: usize = 32;
/// How long streams get to hand on their complete records once the drain has run out.
const LAST_CALL: Duration = Duration::from_secs(3);
/// How long tasks get to end once they have been told to.
const WIND_UP: Duration = Duration::from_millis(500);

/// Serves until told to stop. `read` gives the settings, at the start and at each reload.
pub(crate) fn run(read: &dyn Fn() -> Result<Settings, Error>) -> Result<(), Error> {
    let cannot_start = |error: io::Error| Error::new(ErrorKind::Io, format!("cannot start: {error}"));
    let runtime = Runtime::new().map_err(cannot_start)?;
    let outcome = runtime.block_on(async {
        let mut signals = Signals::install().map_err(cannot_start)?;
        let shared = Shared::new();
        let routes = load(read, &shared)?;
        let mut server = Server { shared, routes: watch::Sender::new(routes.clone()), doors: BTreeMap::new() };
        server.adopt(routes).await?;
        tracing::info!("ready");
        while signals.next().await == Order::Reload {
            match async { server.adopt(load(read, &server.shared)?).await }.await {
                Ok(()) => tracing::info!("reloaded"),
                Err(error) => tracing::error!(cause = %loggable(error), "reload failed; the old settings stay"),
            }
        }
        server.drain(&mut signals).await;
        Ok(())
    });
    runtime.shutdown_timeout(WIND_UP);
    outcome
}

/// Fails where [`run`] would, except over addresses that cannot be bound.
pub(crate) fn verify(settings: &Settings) -> Result<(), Error> {
    Routes::load(settings, &Shared::new().metrics).map(drop)
}

fn load(read: &dyn Fn() -> Result<Settings, Error>, shared: &Shared) -> Result<Arc<Routes>, Error> {
    block_in_place(|| Routes::load(&read()?, &shared.metrics).map(Arc::new))
}

struct Server {
    shared: Arc<Shared>,
    routes: watch::Sender<Arc<Routes>>,
    doors: BTreeMap<Endpoint, JoinHandle<()>>,
}

impl Server {
    /// Changes nothing unless every new address can be bound.
    async fn adopt(&mut self, routes: Arc<Routes>) -> Result<(), Error> {
        let wanted = routes.endpoints();
        let mut bound: Vec<(Endpoint, Listener)> = Vec::new();
        for endpoint in wanted.iter().filter(|endpoint| !self.doors.contains_key(endpoint)) {
            let listener = Listener::bind(&endpoint.1)
                .await
                .map_err(|error| Error::new(ErrorKind::Io, format!("cannot listen on {}: {error}", endpoint.1)))?;
            bound.push((endpoint.clone(), listener));
        }
        self.close_all_but(&wanted).await;
        self.routes.send_replace(routes);
        for (endpoint, listener) in bound {
            let protocol = if endpoint.0 == Protocol::Http { "http" } else { "raw" };
            tracing::info!(%protocol, address = %listener.name(), "listening");
            let door =
                Door { endpoint: endpoint.clone(), shared: self.shared.clone(), routes: self.routes.subscribe() };
            self.doors.insert(endpoint, tokio::spawn(Arc::new(door).accept(listener)));
        }
        Ok(())
    }

    /// Stops listening. Connections that are open stay so.
    async fn close_all_but(&mut self, wanted: &BTreeSet<Endpoint>) {
        for (_, task) in self.doors.extract_if(.., |endpoint, _| !wanted.contains(endpoint)) {
            task.abort();
            let _ = task.await.is_ok();
        }
    }

    async fn drain(mut self, signals: &mut Signals) {
        self.close_all_but(&BTreeSet::new()).await;
        self.shared.phase.send_replace(Phase::Draining);
        let connections = || -> usize { *self.shared.connections.borrow() };
        tracing::info!(connections = connections(), "draining");
        let limit = Duration::from_secs(self.routes.borrow().limits.drain_timeout.into());
        tokio::select! {
            _ = timeout(limit, self.shared.falls_quiet()) => {}
            () = signals.stop() => {}
        }
        let unfinished = connections();
        self.shared.phase.send_replace(Phase::Stopping);
        let _ = timeout(LAST_CALL + WIND_UP, self.shared.falls_quiet()).await.is_ok();
        tracing::info!(unfinished, "stopped");
    }
}

/// One address that is listened on.
pub(super) struct Door {
    pub(super) endpoint: Endpoint,
    pub(super) shared: Arc<Shared>,
    routes: watch::Receiver<Arc<Routes>>,
}

impl Door {
    /// The settings now in force.
    pub(super) fn routes(&self) -> Arc<Routes> {
        self.routes.borrow().clone()
    }

    pub(super) fn context(&self, routes: &Routes, route: &Route, peer: Arc<str>) -> Context {
        Context { shared: self.shared.clone(), limits: routes.limits, meter: route.meter.clone(), peer }
    }

    async fn accept(self: Arc<Self>, listener: Listener) {
        loop {
            match listener.accept(|| self.routes().limits.idle()).await {
                Ok((socket, peer)) => {
                    tokio::spawn(self.clone().serve(socket, peer.into(), Ticket::take(&self.shared)));
                }
                Err(error) => {
                    // Out of file descriptors, most likely, and trying again at once would only spin.
                    tracing::warn!(%error, "cannot accept");
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    /// Counts and logs a failure that belongs to no one route.
    pub(super) fn fail(&self, peer: &str, failure: &Failure) {
        if let Some(route) = self.routes().widest(&self.endpoint) {
            route.meter.fail(peer, failure);
        }
    }

    async fn serve(self: Arc<Self>, socket: Socket, peer: Arc<str>, (_ticket, others): (Ticket, usize)) {
        let last_call = async {
            self.shared.reaches(Phase::Stopping).await;
            sleep(LAST_CALL).await;
        };
        tokio::select! {
            biased;
            () = self.converse(socket, peer.clone(), others) => {}
            () = last_call => {
                let cause = "the server stopped before the peer had answered or had read all output";
                self.fail(&peer, &Failure::new(Reason::Shutdown, cause));
            }
        }
    }

    /// `others` is the number of connections that were open before this one.
    async fn converse(self: &Arc<Self>, mut socket: Socket, peer: Arc<str>, others: usize) {
        let routes = self.routes();
        let Some(route) = routes.widest(&self.endpoint) else { return };
        let context = self.context(&routes, route, peer.clone());
        let limit = routes.limits.max_connections;
        let reserve = if self.endpoint.0 == Protocol::Http { RESERVE } else { 0 };
        if others >= limit.saturating_add(reserve) {
            return context.fail(&too_many_connections());
        }
        if let Some(acceptor) = &route.tls {
            socket = match socket.secure(acceptor).await {
                Ok(socket) => socket,
                // Load balancers probe a port by connecting and hanging up.
                Err(error) if matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset) => {
                    return tracing::debug!(%peer, %error, "connection broken off");
                }
                Err(error) => {
                    return context.fail(&Failure::new(Reason::Tls, format_args!("the TLS handshake failed: {error}")));
                }
            };
        }
        if let Service::Raw { engine, upstream } = &route.service {
            return raw::serve(&context, engine, upstream.as_ref(), socket).await;
        }
        drop(routes);
        Box::pin(http::serve(self.clone(), socket, peer, others < limit)).await;
    }
}

pub(super) fn too_many_connections() -> Failure {
    Failure::new(Reason::Overloaded, "the limit on connections has been reached")
}
