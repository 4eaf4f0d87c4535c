//! Streams on sockets, without HTTP.

use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::Poll;

use bytes::Bytes;
use futures::{Stream, StreamExt, stream};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, split};

use super::engine::{Engine, Variant};
use super::failure::{Failure, Reason};
use super::lifecycle::within;
use super::pump::{Context, PIECE, Pump};
use super::socket::{Arrivals, Socket};
use super::upstream::Upstream;

/// Repairs what the client sends. On a failure both sockets are reset, each once its peer has what was written to it.
pub(super) async fn serve(context: &Context, engine: &Arc<Engine>, upstream: Option<&Upstream>, mut client: Socket) {
    let mut server = None;
    let outcome = async {
        let Some(upstream) = upstream else {
            let (from_client, to_client) = split(&mut client);
            return repair(context, engine, pieces(from_client), to_client, Failure::from).await;
        };
        forward(context, engine, &mut client, server.insert(upstream.connect(context).await?)).await
    };
    match outcome.await {
        Ok(()) => server.into_iter().chain([client]).for_each(Socket::close),
        Err(failure) => {
            context.fail(&failure);
            tokio::join!(
                reset(context, Some(client), "client", Arrivals::Leave),
                reset(context, server, "upstream", Arrivals::Discard)
            );
        }
    }
}

async fn reset(context: &Context, socket: Option<Socket>, side: &str, arrivals: Arrivals) {
    if let Some(mut socket) = socket
        && !socket.deliver(arrivals).await
    {
        context.fail(&Failure::new(Reason::Idle, format_args!("the {side} did not read the last output in time")));
    }
}

async fn forward(
    context: &Context,
    engine: &Arc<Engine>,
    client: &mut Socket,
    server: &mut Socket,
) -> Result<(), Failure> {
    let ((from_client, to_client), (mut from_server, to_server)) = (split(client), split(server));
    let sent = AtomicBool::new(false);
    let client_failure = OnceLock::<Failure>::new();
    let mut from_client = pin!(pieces(from_client));
    let input = stream::poll_fn(|task| match client_failure.get() {
        None => from_client.poll_next_unpin(task),
        Some(failure) if failure.reason == Reason::Idle => Poll::Ready(Some(Err(failure.clone()))),
        // A failed write uses up the socket's error, after which a read takes the reset for an orderly end.
        Some(failure) => from_client.poll_next_unpin(task).map(|piece| piece.or_else(|| Some(Err(failure.clone())))),
    });
    let mut sending = pin!(repair(context, engine, input, to_server, Failure::upstream));
    let relayed = {
        let mut relaying = pin!(relay(context, &mut from_server, to_client, &sent));
        tokio::select! {
            outcome = &mut sending => {
                outcome?;
                sent.store(true, Relaxed);
                return relaying.await;
            }
            outcome = &mut relaying => outcome,
        }
    };
    match relayed {
        Ok(()) => sending.await,
        Err(failure) if failure.reason != Reason::Upstream => {
            // The client takes no more replies, but the complete records that it sent are still owed to the upstream.
            client_failure.get_or_init(|| failure.clone());
            let discarding = async { tokio::io::copy(&mut from_server, &mut tokio::io::sink()).await };
            tokio::select! {
                _ = sending => {}
                Err(_) = discarding => {}
            }
            Err(failure)
        }
        Err(failure) => Err(failure),
    }
}

async fn repair(
    context: &Context,
    engine: &Arc<Engine>,
    input: impl Stream<Item = Result<Bytes, Failure>>,
    mut to: impl AsyncWrite + Unpin,
    blame: fn(std::io::Error) -> Failure,
) -> Result<(), Failure> {
    let mut pump = Pump::new(context, engine, Variant::default(), Box::pin(input)).await?;
    while let Some(bytes) = pump.next().await? {
        send(&mut to, &bytes).await.map_err(blame)?;
        pump.confirm();
    }
    to.shutdown().await.map_err(blame)?;
    pump.confirm();
    Ok(())
}

/// TLS keeps the end of a write to itself until it is flushed.
async fn send(to: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> std::io::Result<()> {
    to.write_all(bytes).await?;
    to.flush().await
}

/// Passes the upstream's replies on. It may be silent for as long as the document is still being `sent`.
async fn relay(
    context: &Context,
    from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    sent: &AtomicBool,
) -> Result<(), Failure> {
    let mut replies = pin!(pieces(from));
    loop {
        let is_due = sent.load(Relaxed);
        match within(context.limits.idle(), replies.next()).await {
            Some(Some(bytes)) => send(&mut to, &bytes.map_err(Failure::upstream)?).await?,
            Some(None) => return Ok(to.shutdown().await?),
            None if is_due => return Err(Failure::upstream("no reply came in time")),
            None => {}
        }
    }
}

/// Each read has room for twice the last, so a quiet connection holds little and a busy one makes few calls.
fn pieces(from: impl AsyncRead + Unpin) -> impl Stream<Item = Result<Bytes, Failure>> {
    stream::try_unfold((from, 0), |(mut from, last): (_, usize)| async move {
        let mut buffer: Vec<u8> = Vec::with_capacity((2 * last).clamp(4096, PIECE));
        let len = from.read_buf(&mut buffer).await?;
        Ok((len > 0).then(|| (Bytes::from(buffer), (from, len))))
    })
}
