//! HTTP bodies: repaired, passed on, or made here.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::HeaderMap;
use hyper::body::{Body as _, Frame, Incoming, SizeHint};
use hyper::header::{CONTENT_ENCODING, CONTENT_LENGTH, HeaderValue, TRAILER};
use tokio::time::{Sleep, sleep};

use super::engine::{Engine, Task, Variant};
use super::failure::{Failure, Reason, causes};
use super::headers::{self, EDITS, GRADES};
use super::lifecycle::within;
use super::metrics::HandedOn;
use super::pump::{Context, PIECE, Pump};

pub(super) type Body = UnsyncBoxBody<Bytes, Failure>;
pub(super) type BodyPump = Pump<BoxStream<'static, Result<Bytes, Failure>>>;

pub(super) fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

/// Reads up to the first content. `None` if there is none, which the headers of a chunked body do not tell.
pub(super) async fn first_bytes(context: &Context, body: &mut Incoming) -> Result<Option<Bytes>, Failure> {
    while let Some(frame) = within(context.limits.idle(), body.frame()).await.ok_or_else(stalled)? {
        if let Some(bytes) = frame.map_err(broken)?.into_data().ok().filter(|bytes| !bytes.is_empty()) {
            return Ok(Some(bytes));
        }
    }
    Ok(None)
}

/// `first` is what has already been read of `body`.
pub(super) async fn pump(
    context: &Context,
    engine: &Arc<Engine>,
    task: Task,
    headers: &HeaderMap,
    first: Bytes,
    body: Incoming,
) -> Result<BodyPump, Failure> {
    let variant = Variant { task, encoding: headers::encoding(headers)? };
    let input = stream::iter([Ok(first)]).chain(body.into_data_stream().map_err(broken));
    Pump::new(context, engine, variant, input.boxed()).await
}

/// The headers that count the edits so far.
pub(super) fn counts(pump: &BodyPump) -> HeaderMap {
    let grades = HeaderValue::try_from(pump.grades().to_header()).ok().map(|value| (GRADES, value));
    [(EDITS, pump.edits().into())].into_iter().chain(grades).collect()
}

/// A body whose repair has got far enough for its headers to be sent.
pub(super) struct Repaired {
    pump: BodyPump,
    is_whole: bool,
    /// Output that has left the pump but has not been asked for.
    rest: Bytes,
}

impl Repaired {
    /// Starts the repair and makes `headers` fit the result. `first` is what has already been read of `body`.
    pub(super) async fn start(
        context: &Context,
        engine: &Arc<Engine>,
        task: Task,
        headers: &mut HeaderMap,
        first: Bytes,
        body: Incoming,
    ) -> Result<Self, Failure> {
        let live = body.size_hint().exact().is_none();
        let mut pump = pump(context, engine, task, headers, first, body).await?;
        let length = pump.gather(live).await?;
        if pump.edits() > 0 {
            headers::describe_repaired(headers);
        } else if length.is_some() && !headers.contains_key(CONTENT_ENCODING) && pump.is_unchanged() {
            headers::describe_unchanged(headers);
        } else {
            headers::describe_rewritten(headers);
        }
        if let Some(length) = length {
            headers.insert(CONTENT_LENGTH, length.into());
            headers.extend(counts(&pump));
        } else {
            headers.insert(TRAILER, HeaderValue::from_static("xmlrepair-edits, xmlrepair-grades"));
        }
        Ok(Self { pump, is_whole: length.is_some(), rest: Bytes::new() })
    }

    /// Leaves it to the caller to count a whole body as handed on. A streamed one counts as the connection takes it.
    pub(super) fn withhold_counts(&mut self) -> HandedOn {
        if self.is_whole { self.pump.take_unconfirmed() } else { HandedOn::default() }
    }

    /// A failure from here on is an error of the body, on which the connection is broken off without the last chunk.
    pub(super) fn into_body(self) -> Body {
        let frame = |state: Option<Self>| async move {
            let Some(mut state) = state else { return Ok(None) };
            Ok(match state.next_piece().await? {
                Some(bytes) => Some((Frame::data(bytes), Some(state))),
                None if state.is_whole => None,
                None => Some((Frame::trailers(counts(&state.pump)), None)),
            })
        };
        StreamBody::new(stream::try_unfold(Some(self), frame)).boxed_unsync()
    }

    /// hyper asks for a piece only once it has written most of those before, and not at all after the last byte of a
    /// known length. So output counts as handed on when its last piece is asked for.
    async fn next_piece(&mut self) -> Result<Option<Bytes>, Failure> {
        if self.rest.is_empty() {
            self.rest = self.pump.next().await?.unwrap_or_default();
        }
        let piece = self.rest.split_to(self.rest.len().min(PIECE));
        if self.rest.is_empty() {
            self.pump.confirm();
        }
        Ok(Some(piece).filter(|piece| !piece.is_empty()))
    }
}

/// A body as it came, which fails if it pauses for longer than the idle time.
pub(super) fn untouched(context: &Context, body: Incoming) -> Body {
    Untouched { body, idle: context.limits.idle(), stalled: None }.boxed_unsync()
}

struct Untouched {
    body: Incoming,
    idle: Option<Duration>,
    stalled: Option<Pin<Box<Sleep>>>,
}

type Polled = Poll<Option<Result<Frame<Bytes>, Failure>>>;

impl hyper::body::Body for Untouched {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut task::Context<'_>) -> Polled {
        let frame = Pin::new(&mut self.body).poll_frame(context).map_err(broken);
        let (Poll::Pending, Some(idle)) = (&frame, self.idle) else {
            self.stalled = None;
            return frame;
        };
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(idle))).as_mut().poll(context));
        Poll::Ready(Some(Err(stalled())))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

fn broken(error: hyper::Error) -> Failure {
    Failure::new(Reason::Peer, causes(&error))
}

fn stalled() -> Failure {
    Failure::new(Reason::Idle, "no input came in time")
}
