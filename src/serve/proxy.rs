//! The reverse proxy.

use std::sync::Arc;

use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::http::{request, response};
use hyper::{HeaderMap, Method, Request, Response, StatusCode, Uri, Version};

use super::body::{self, Body, Repaired};
use super::engine::Engine;
use super::engine::Task;
use super::failure::{Failure, Reason};
use super::metrics::HandedOn;
use super::pump::Context;
use super::routes::Proxy;
use super::{api, headers};

pub(super) async fn serve(
    context: &Context,
    proxy: &Proxy,
    request: Request<Incoming>,
) -> Result<Response<Body>, Failure> {
    let (mut head, content) = request.into_parts();
    match remaining_forwards(&head) {
        Some(0) if head.method == Method::OPTIONS => return Ok(api::plain(StatusCode::OK)),
        Some(0) => return Err(Failure::new(Reason::NotImplemented, "the proxy does not answer TRACE itself")),
        Some(count) => drop(head.headers.insert(header::MAX_FORWARDS, (count - 1).into())),
        None => {}
    }
    readdress(context, &mut head);
    let mut without_range = None;
    if proxy.responses.is_some() {
        headers::narrow_accepted_codings(&mut head.headers);
        if head.method != Method::GET || !content.is_end_stream() {
            headers::strip_range(&mut head.headers);
        } else if head.headers.contains_key(header::RANGE) {
            headers::strip_range(&mut without_range.insert(head.clone()).headers);
        }
    }
    let (is_head, known_tags) = (head.method == Method::HEAD, headers::known_tags(&head.headers));
    let (content, handed_on) = request_body(context, proxy, &mut head.headers, content).await?;
    let mut response = proxy.upstream.exchange(context, head, content).await?;
    context.meter.hand_on(handed_on);
    if let Some(head) = without_range.filter(|_| may_be_part_of_document(&response)) {
        drop(response);
        response = proxy.upstream.exchange(context, head, body::whole("")).await?;
    }

    let (mut head, content) = response.into_parts();
    if head.status == StatusCode::SWITCHING_PROTOCOLS {
        return Err(Failure::upstream("it switched protocols without being asked"));
    }
    headers::check_transfer_coding(&head.headers).map_err(Failure::upstream)?;
    headers::strip_hop_by_hop(&mut head.headers);
    head.version = Version::HTTP_11;
    let content = match &proxy.responses {
        Some(_) if head.status == StatusCode::NOT_MODIFIED => {
            headers::describe_not_modified(&mut head.headers, &known_tags);
            body::untouched(context, content)
        }
        Some(_) if is_head && is_document(&head) => {
            headers::describe_rewritten(&mut head.headers);
            body::untouched(context, content)
        }
        Some(engine) if is_document(&head) => {
            response_body(context, engine, &mut head.headers, content).await.map_err(blame_upstream)?
        }
        _ => body::untouched(context, content),
    };
    Ok(Response::from_parts(head, content.map_err(blame_upstream).boxed_unsync()))
}

/// Also gives the counts of a body that was repaired whole, which are due once the upstream has answered.
async fn request_body(
    context: &Context,
    proxy: &Proxy,
    headers: &mut HeaderMap,
    mut content: Incoming,
) -> Result<(Body, HandedOn), Failure> {
    let mut handed_on = HandedOn::default();
    let content = match &proxy.requests {
        Some(engine) if !content.is_end_stream() && headers::is_repairable(headers) => {
            if let Some(first) = body::first_bytes(context, &mut content).await? {
                let mut repaired = Repaired::start(context, engine, Task::Relay, headers, first, content).await?;
                handed_on = repaired.withhold_counts();
                repaired.into_body()
            } else {
                headers.insert(header::CONTENT_LENGTH, 0.into());
                body::whole("")
            }
        }
        _ => body::untouched(context, content),
    };
    if !content.is_end_stream() && !headers.contains_key(header::CONTENT_LENGTH) {
        // Without this, hyper takes a GET of unknown length to have no body.
        headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    Ok((content, handed_on))
}

async fn response_body(
    context: &Context,
    engine: &Arc<Engine>,
    headers: &mut HeaderMap,
    mut content: Incoming,
) -> Result<Body, Failure> {
    Ok(match body::first_bytes(context, &mut content).await? {
        Some(first) => Repaired::start(context, engine, Task::Relay, headers, first, content).await?.into_body(),
        None => body::whole(""),
    })
}

/// An error page is not a document of the route's schema.
fn is_document(head: &response::Parts) -> bool {
    let has_whole_content = !matches!(head.status, StatusCode::NO_CONTENT | StatusCode::PARTIAL_CONTENT);
    head.status.is_success() && has_whole_content && headers::is_repairable(&head.headers)
}

/// The upstream's offsets do not hold in a repaired document, so the client gets all of it, as RFC 9110, 14.2 allows.
fn may_be_part_of_document(response: &Response<Incoming>) -> bool {
    match response.status() {
        StatusCode::PARTIAL_CONTENT => headers::may_be_part_of_repairable(response.headers()),
        status => status == StatusCode::RANGE_NOT_SATISFIABLE,
    }
}

/// RFC 9110, 7.6.2.
fn remaining_forwards(head: &request::Parts) -> Option<u64> {
    let value =
        head.headers.get(header::MAX_FORWARDS).filter(|_| matches!(head.method, Method::OPTIONS | Method::TRACE));
    value?.to_str().ok()?.parse().ok()
}

/// The client is not at fault for a response that breaks off or cannot be repaired.
fn blame_upstream(failure: Failure) -> Failure {
    if failure.reason.describe().1.is_client_error() {
        Failure { reason: Reason::Upstream, ..failure }
    } else {
        failure
    }
}

/// Makes the head fit for the next hop. The target never chooses where the request goes.
fn readdress(context: &Context, head: &mut request::Parts) {
    let trailers = headers::accepts_trailers(&head.headers);
    let named = head.uri.authority().and_then(|host| HeaderValue::from_str(host.as_str()).ok());
    let host = named.or_else(|| head.headers.get(header::HOST).cloned());
    headers::strip_hop_by_hop(&mut head.headers);
    head.headers.insert(header::HOST, host.unwrap_or(HeaderValue::from_static("localhost")));
    // This server has already told the client to go on.
    head.headers.remove(header::EXPECT);
    let via = if head.version == Version::HTTP_10 { "1.0 xmlrepair" } else { "1.1 xmlrepair" };
    head.headers.append(header::VIA, HeaderValue::from_static(via));
    if context.limits.keep_alive().is_none() {
        head.headers.append(header::CONNECTION, HeaderValue::from_static("close"));
    }
    if trailers {
        head.headers.append(header::CONNECTION, HeaderValue::from_static("te"));
        head.headers.insert(header::TE, HeaderValue::from_static("trailers"));
    }
    head.uri = head.uri.path_and_query().cloned().map(Uri::from).unwrap_or_default();
    head.version = Version::HTTP_11;
}
