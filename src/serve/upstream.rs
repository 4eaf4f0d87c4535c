//! Connections to an upstream, and the HTTP connections that are kept for the next request.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::http::request;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::address::Address;
use super::body::{self, Body};
use super::failure::{Failure, causes};
use super::lifecycle::within;
use super::lock;
use super::pump::Context;
use super::socket::Socket;
use super::tls::Connector;

/// How many connections a route keeps.
const KEPT: usize = 128;
/// How often kept connections are looked through for those whose time is up.
const SWEEP: Duration = Duration::from_secs(1);

pub(super) struct Upstream {
    address: Address,
    tls: Option<Connector>,
    pool: Arc<Mutex<Pool>>,
}

#[derive(Default)]
struct Pool {
    /// The newest is last. Some may still be carrying a response.
    kept: Vec<Kept>,
    is_swept: bool,
}

struct Kept {
    connection: Connection,
    until: Instant,
}

struct Connection {
    sender: SendRequest<Body>,
    /// hyper counts a connection as finished even if a request's body failed, and that one must be reset.
    body_failed: Arc<AtomicBool>,
}

impl Upstream {
    pub(super) fn new(address: Address, tls: Option<Connector>) -> Self {
        Self { address, tls, pool: Arc::default() }
    }

    pub(super) async fn connect(&self, context: &Context) -> Result<Socket, Failure> {
        Socket::connect(&self.address, self.tls.as_ref(), context.limits.idle()).await.map_err(Failure::upstream)
    }

    /// Sends a request and waits for the head of the response.
    ///
    /// The upstream may close a kept connection at any moment. A request then goes out again, on a new connection, only
    /// if none of it was sent, or if it has no body and its method is idempotent (RFC 9112, 9.3.1).
    pub(super) async fn exchange(
        &self,
        context: &Context,
        head: request::Parts,
        content: Body,
    ) -> Result<Response<Incoming>, Failure> {
        let spare = (head.method.is_idempotent() && content.is_end_stream()).then(|| head.clone());
        // The channel closes when the body has been sent, and only then is the upstream's answer due.
        let (tell, mut told) = mpsc::channel(1);
        let carrier: Arc<Mutex<Arc<AtomicBool>>> = Arc::default();
        let noting = {
            let (carrier, context) = (carrier.clone(), context.clone());
            move |failure: Failure| -> Failure {
                lock(&carrier).store(true, Relaxed);
                if tell.try_send(failure.clone()).is_err() {
                    // The upstream has answered early, so nobody else is left to report it.
                    context.fail(&failure);
                }
                failure
            }
        };
        let mut request = Request::from_parts(head, content.map_err(noting).boxed_unsync());
        let sending = async {
            if let Some(mut connection) = self.take_kept() {
                *lock(&carrier) = connection.body_failed.clone();
                request = match connection.sender.try_send_request(request).await {
                    Ok(response) => return Ok((connection, response)),
                    Err(mut error) => match (error.take_message(), spare) {
                        (Some(unsent), _) => unsent,
                        (None, Some(head)) if !error.error().is_parse() => Request::from_parts(head, body::whole("")),
                        _ => return Err(Failure::upstream(causes(error.error()))),
                    },
                };
            }
            let mut connection = self.open(context).await?;
            *lock(&carrier) = connection.body_failed.clone();
            let response = connection.sender.send_request(request).await;
            Ok((connection, response.map_err(|error| Failure::upstream(causes(&error)))?))
        };
        let (connection, response) = tokio::select! {
            biased;
            failure = give_up(context, &mut told) => return Err(failure),
            outcome = sending => outcome.map_err(|failure| told.try_recv().unwrap_or(failure))?,
        };
        if let Some(time) = context.limits.keep_alive() {
            self.keep(Kept { connection, until: Instant::now() + time });
        }
        Ok(response)
    }

    async fn open(&self, context: &Context) -> Result<Connection, Failure> {
        let socket = self.connect(context).await?;
        let (sender, connection) = http1::handshake(TokioIo::new(socket)).await.map_err(Failure::upstream)?;
        let body_failed: Arc<AtomicBool> = Arc::default();
        let has_failed = body_failed.clone();
        tokio::spawn(async move {
            if let Ok(parts) = connection.without_shutdown().await
                && !has_failed.load(Relaxed)
            {
                parts.io.into_inner().shut_and_close().await;
            }
        });
        Ok(Connection { sender, body_failed })
    }

    fn take_kept(&self) -> Option<Connection> {
        let (kept, now) = (&mut lock(&self.pool).kept, Instant::now());
        let index = kept.iter().rposition(|kept| kept.until > now && kept.connection.sender.is_ready())?;
        Some(kept.remove(index).connection)
    }

    fn keep(&self, kept: Kept) {
        let mut pool = lock(&self.pool);
        if pool.kept.len() == KEPT {
            pool.kept.remove(0);
        }
        pool.kept.push(kept);
        if !std::mem::replace(&mut pool.is_swept, true) {
            tokio::spawn(sweep(Arc::downgrade(&self.pool)));
        }
    }
}

/// Runs until a reload has replaced the route. A connection that is let go first finishes its response.
async fn sweep(pool: Weak<Mutex<Pool>>) {
    loop {
        sleep(SWEEP).await;
        let (Some(pool), now) = (pool.upgrade(), Instant::now()) else { return };
        lock(&pool).kept.retain(|kept| kept.until > now && !kept.connection.sender.is_closed());
    }
}

/// Waits until the request's body fails, or has been sent and gone unanswered for the idle time.
async fn give_up(context: &Context, told: &mut mpsc::Receiver<Failure>) -> Failure {
    if let Some(failure) = told.recv().await {
        return failure;
    }
    within(context.limits.idle(), std::future::pending::<()>()).await;
    Failure::upstream("no reply came in time")
}
