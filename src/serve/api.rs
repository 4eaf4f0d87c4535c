//! The replies that the server makes itself.

use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use serde_json::{Value, json};

use super::body::{self, Body, BodyPump, Repaired};
use super::engine::Engine;
use super::engine::Task;
use super::failure::{Failure, Reason};
use super::headers::{EDITS, GRADES};
use super::lifecycle::Phase;
use super::pump::Context;
use super::shared::Shared;
use crate::edit::Edit;

const JSON_VERSION: u32 = 1;

fn reply(status: StatusCode, media: &'static str, content: String) -> Response<Body> {
    let mut response = Response::new(body::whole(content));
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(media));
    response
}

/// A reply that says no more than its status.
pub(super) fn plain(status: StatusCode) -> Response<Body> {
    reply(status, "text/plain", format!("{}\n", status.canonical_reason().unwrap_or_default()))
}

fn not_allowed(allowed: &'static str) -> Response<Body> {
    let mut response = plain(StatusCode::METHOD_NOT_ALLOWED);
    response.headers_mut().insert(header::ALLOW, HeaderValue::from_static(allowed));
    response
}

fn failure_json(failure: &Failure) -> Value {
    json!({
        "reason": failure.reason.describe().0,
        "message": failure.message,
        "line": failure.position.map(|position| position.line),
        "column": failure.position.map(|position| position.column),
    })
}

pub(super) fn refusal(failure: &Failure) -> Response<Body> {
    let object = json!({ "version": JSON_VERSION, "error": failure_json(failure) });
    let mut response = reply(failure.reason.describe().1, "application/json", format!("{object}\n"));
    if failure.reason == Reason::Overloaded {
        response.headers_mut().insert(header::RETRY_AFTER, 1.into());
    }
    response
}

/// Answers `/healthz` and `/metrics`.
pub(super) fn probe(
    request: &Request<Incoming>,
    is_healthy: impl FnOnce() -> bool,
    metrics: impl FnOnce() -> String,
) -> Option<Response<Body>> {
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    Some(match request.uri().path() {
        "/healthz" | "/metrics" if !is_read => not_allowed("GET, HEAD"),
        "/healthz" => plain(if is_healthy() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }),
        "/metrics" => reply(StatusCode::OK, "text/plain; version=0.0.4", metrics()),
        _ => return None,
    })
}

/// The server's own [`probe`].
pub(super) fn status(shared: &Shared, request: &Request<Incoming>) -> Option<Response<Body>> {
    let metrics = || -> String {
        shared.metrics.render(&[
            ("connections", "Open connections.", *shared.connections.borrow()),
            ("held_bytes", "Memory that streams hold.", shared.memory.used()),
        ])
    };
    probe(request, || *shared.phase.borrow() == Phase::Running, metrics)
}

/// Answers `/repair` and `/check`.
pub(super) async fn serve(
    context: &Context,
    engine: &Arc<Engine>,
    path: &str,
    request: Request<Incoming>,
) -> Result<Response<Body>, Failure> {
    let (mut head, content) = request.into_parts();
    match path {
        "/repair" | "/check" if head.method != Method::POST => Ok(not_allowed("POST")),
        "/check" => check(body::pump(context, engine, Task::Check, &head.headers, Bytes::new(), content).await?).await,
        "/repair" => {
            let repaired =
                Repaired::start(context, engine, Task::Repair, &mut head.headers, Bytes::new(), content).await?;
            let mut response = Response::new(repaired.into_body());
            let media = HeaderValue::from_static("application/xml; charset=utf-8");
            response.headers_mut().insert(header::CONTENT_TYPE, media);
            for name in [header::CONTENT_LENGTH, header::TRAILER, EDITS, GRADES] {
                response.headers_mut().extend(head.headers.remove(&name).map(|value| (name, value)));
            }
            Ok(response)
        }
        _ => Ok(plain(StatusCode::NOT_FOUND)),
    }
}

async fn check(mut pump: BodyPump) -> Result<Response<Body>, Failure> {
    let fatal = match pump.next().await {
        Err(failure) if failure.reason != Reason::Unrepairable => return Err(failure),
        outcome => outcome.err(),
    };
    let valid = pump.edits() == 0 && fatal.is_none();
    let object = json!({
        "version": JSON_VERSION,
        "valid": valid,
        "edits": pump.edits(),
        "grades": pump.grades().to_json(),
        "faults": pump.faults().iter().map(Edit::to_json).collect::<Value>(),
        "error": fatal.as_ref().map(failure_json),
    });
    let status = if valid { StatusCode::OK } else { StatusCode::UNPROCESSABLE_ENTITY };
    let mut response = reply(status, "application/json", format!("{object}\n"));
    response.headers_mut().extend(body::counts(&pump));
    Ok(response)
}
