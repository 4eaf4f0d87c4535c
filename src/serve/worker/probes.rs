//! A worker's `/healthz` and `/metrics`.

use std::convert::Infallible;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::queue::Queue;
use super::repairs::Repairs;
use crate::serve::api;
use crate::serve::metrics::Metrics;
use crate::serve::socket::{Listener, Socket};

/// How many connections are served at once, and for how long each.
const CONNECTIONS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) async fn accept(listener: Listener, queue: Arc<Queue<Repairs>>, metrics: Arc<Metrics>) {
    let mut open = JoinSet::new();
    loop {
        if open.len() == CONNECTIONS {
            open.join_next().await;
        }
        match listener.accept(|| None).await {
            Ok((socket, _)) => drop(open.spawn(serve(socket, queue.clone(), metrics.clone()))),
            Err(error) => {
                tracing::warn!(%error, "cannot accept");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve(mut socket: Socket, queue: Arc<Queue<Repairs>>, metrics: Arc<Metrics>) {
    let figures = || -> String {
        metrics.render(&[
            ("in_flight", "Messages that have arrived and are not settled.", queue.in_flight()),
            ("connected", "1 while there is a connection to NATS.", queue.is_connected().into()),
        ])
    };
    let answer = |request: Request<Incoming>| {
        let response = api::probe(&request, || queue.is_healthy(), figures);
        ready(Ok::<_, Infallible>(response.unwrap_or_else(|| api::plain(StatusCode::NOT_FOUND))))
    };
    let mut builder = Builder::new();
    builder.keep_alive(false).half_close(true);
    let _ = timeout(PATIENCE, builder.serve_connection(TokioIo::new(&mut socket), service_fn(answer))).await.is_ok();
    socket.close();
}
