//! HTTP connections, and the way from a request to its route.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::FutureExt;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::time::timeout;

use super::body::Body;
use super::failure::{Failure, Reason, causes};
use super::lifecycle::Phase;
use super::pump::{Context, PIECE};
use super::routes::Service;
use super::server::{Door, too_many_connections};
use super::socket::{Arrivals, Socket};
use super::{api, headers, lock, proxy};

/// How long the rest of a refused request is read, since closing on unread input would destroy the reply.
const LINGER: Duration = Duration::from_secs(2);

const UNREAD: &str = "the client has stopped reading the reply; if it reads only after sending, \
                      `http-buffer` must be larger than the document";

/// The latest request of a connection, until a failure has been put down to it. So each request fails at most once.
#[derive(Clone, Default)]
struct Latest(Arc<Mutex<Option<Context>>>);

impl Latest {
    fn set(&self, context: Option<Context>) {
        *lock(&self.0) = context;
    }

    fn fail(&self, failure: &Failure) {
        if let Some(context) = lock(&self.0).take() {
            context.fail(failure);
        }
    }
}

/// A connection that is not `admitted` may make one request, for `/healthz` or `/metrics`.
pub(super) async fn serve(door: Arc<Door>, mut socket: Socket, peer: Arc<str>, admitted: bool) {
    let idle = if admitted { door.routes().limits.idle() } else { Some(LINGER) };
    let mut builder = Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(idle)
        .keep_alive(admitted)
        .half_close(true)
        .max_buf_size(PIECE);
    let latest = Latest::default();
    let outcome = {
        let service = |request: Request<Incoming>| {
            answer(door.clone(), peer.clone(), admitted, latest.clone(), request).map(Ok::<_, Infallible>).boxed()
        };
        let mut connection = pin!(builder.serve_connection(TokioIo::new(&mut socket), service_fn(service)));
        tokio::select! {
            outcome = connection.as_mut() => outcome,
            () = door.shared.reaches(Phase::Draining) => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    match outcome {
        Ok(()) => {
            let _ = timeout(LINGER, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await.is_ok();
            socket.close();
        }
        Err(error) if error.is_timeout() => socket.shut_and_close().await,
        Err(error) if error.is_parse() => {
            door.fail(&peer, &Failure::new(Reason::Peer, causes(&error)));
            let _ = timeout(LINGER, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await.is_ok();
            socket.close();
        }
        Err(error) => {
            match socket.write_error() {
                // TLS announces the close, and a client that has had its reply need not wait for that.
                _ if error.is_shutdown() => return socket.close(),
                Some(io::ErrorKind::TimedOut) => latest.fail(&Failure::new(Reason::Idle, UNREAD)),
                Some(_) => latest.fail(&Failure::new(Reason::Peer, causes(&error))),
                None => tracing::debug!(%peer, %error, "connection broken off"),
            }
            // The request may be unread, and a client that is still sending it would never take the rest.
            let _ = timeout(LINGER, socket.deliver(Arrivals::Leave)).await.is_ok();
        }
    }
}

async fn answer(
    door: Arc<Door>,
    peer: Arc<str>,
    admitted: bool,
    latest: Latest,
    request: Request<Incoming>,
) -> Response<Body> {
    latest.set(None);
    if let Err(failure) = headers::check_request(&request) {
        door.fail(&peer, &failure);
        let mut response = api::refusal(&failure);
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        return response;
    }
    if let Some(response) = api::status(&door.shared, &request) {
        return response;
    }
    let routes = door.routes();
    let path = request.uri().path().to_owned();
    let Some((route, rest)) = routes.find(&door.endpoint, &path) else { return api::plain(StatusCode::NOT_FOUND) };
    let context = door.context(&routes, route, peer);
    latest.set(Some(context.clone()));
    let outcome = match &route.service {
        _ if !admitted => Err(too_many_connections()),
        Service::Api(engine) => api::serve(&context, engine, rest, request).await,
        Service::Proxy(settings) => proxy::serve(&context, settings, request).await,
        Service::Raw { .. } => Ok(api::plain(StatusCode::NOT_FOUND)),
    };
    match outcome {
        Ok(response) => {
            let noting = move |failure: Failure| -> Failure {
                latest.fail(&failure);
                failure
            };
            response.map(|body| body.map_err(noting).boxed_unsync())
        }
        Err(failure) => {
            latest.fail(&failure);
            api::refusal(&failure)
        }
    }
}
