//! `AsyncRead` and `Stream` adapters.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use futures::Stream;
use tokio::io::{AsyncBufRead, AsyncRead, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};

use crate::edit::report::Report;
use crate::error::Error;
use crate::io::blocking::adapted;
use crate::io::flush_timer::FlushTimer;
use crate::policy::options::Options;
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// What one look at the input gave.
enum Step {
    Fed(Result<(), Error>),
    End,
}

/// The loop that both adapters share.
struct Driver {
    repairer: Repairer,
    flush_timer: FlushTimer,
    /// Since when the input has kept us waiting, and the timer that ends the wait.
    wait: Option<(Instant, Pin<Box<Sleep>>)>,
    /// How the repair ended, which the caller learns after the output before it.
    outcome: Option<Result<(), Error>>,
}

impl Driver {
    fn new(schema: &Schema, options: &Options) -> Result<Self, Error> {
        let flush_timer = FlushTimer::new(options.release);
        Ok(Self { repairer: adapted(schema, options)?, flush_timer, wait: None, outcome: None })
    }

    /// The next piece of output, which is empty only at the end.
    fn poll_output(
        &mut self,
        context: &mut Context<'_>,
        mut feed: impl FnMut(&mut Context<'_>, &mut Repairer, &mut Vec<u8>) -> Poll<io::Result<Step>>,
    ) -> Poll<io::Result<Bytes>> {
        let mut output: Vec<u8> = Vec::new();
        while output.is_empty() {
            if let Some(outcome) = &self.outcome {
                outcome.clone()?;
                break;
            }
            if self.flush_timer.runs_out() {
                self.outcome = self.repairer.flush(&mut output).err().map(Err);
                continue;
            }
            let step = feed(context, &mut self.repairer, &mut output)?;
            if step.is_pending() {
                let Some(left) = self.flush_timer.left() else { return Poll::Pending };
                let (_, timer) = self.wait.get_or_insert_with(|| (Instant::now(), Box::pin(sleep(left))));
                ready!(timer.as_mut().poll(context));
            }
            if let Some((start, _)) = self.wait.take() {
                self.flush_timer.spend(start.elapsed());
            }
            match step {
                Poll::Ready(Step::Fed(outcome)) => {
                    self.flush_timer.note_input();
                    self.outcome = outcome.err().map(Err);
                }
                Poll::Ready(Step::End) => self.outcome = Some(self.repairer.finish(&mut output)),
                Poll::Pending => {}
            }
        }
        Poll::Ready(Ok(output.into()))
    }
}

/// Reads a broken document as a valid one, like [`Reader`](crate::Reader).
///
/// Unless [`Options::release`] is `Window`, a complete record waits at most 500 ms for more input, for which the tokio
/// runtime must have its timer enabled. The repair runs on the task that polls.
///
/// ```
/// use tokio::io::AsyncReadExt;
/// use xmlrepair::{AsyncReader, Options, Schema};
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// let mut reader = AsyncReader::new(&b"<a>R&D</a>"[..], &Schema::any(), &Options::default())?;
/// let mut text = String::new();
/// reader.read_to_string(&mut text).await?;
/// assert_eq!(text, "<a>R&amp;D</a>");
/// # Ok::<(), std::io::Error>(()) })?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct AsyncReader<R> {
    inner: R,
    driver: Driver,
    output: Bytes,
}

impl<R: AsyncRead + Unpin> AsyncReader<R> {
    /// Fails if the options do not suit the schema, or ask for quarantine.
    pub fn new(inner: R, schema: &Schema, options: &Options) -> Result<Self, Error> {
        Ok(Self { inner, driver: Driver::new(schema, options)?, output: Bytes::new() })
    }

    /// The account of the repair so far.
    pub fn report(&self) -> &Report {
        self.driver.repairer.report()
    }

    /// Gives the source back. Whatever was read from it and not yet handed on is lost.
    pub fn into_inner(self) -> R {
        self.inner
    }
}

impl<R: AsyncRead + Unpin> AsyncBufRead for AsyncReader<R> {
    fn poll_fill_buf(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let Self { inner, driver, output } = self.get_mut();
        if output.is_empty() {
            *output = ready!(driver.poll_output(context, |context, repairer, sink| {
                let mut room = ReadBuf::new(repairer.spare());
                ready!(Pin::new(&mut *inner).poll_read(context, &mut room))?;
                Poll::Ready(Ok(match room.filled().len() {
                    0 => Step::End,
                    length => Step::Fed(repairer.commit(length, sink)),
                }))
            }))?;
        }
        Poll::Ready(Ok(&output[..]))
    }

    fn consume(mut self: Pin<&mut Self>, amount: usize) {
        let amount = amount.min(self.output.len());
        self.output.advance(amount);
    }
}

impl<R: AsyncRead + Unpin> AsyncRead for AsyncReader<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let output = ready!(self.as_mut().poll_fill_buf(context))?;
        let length = output.len().min(buffer.remaining());
        buffer.put_slice(&output[..length]);
        self.consume(length);
        Poll::Ready(Ok(()))
    }
}

/// Repairs a stream of [`Bytes`], such as an HTTP body. It releases as [`AsyncReader`] does, and ends after an error.
///
/// ```
/// use bytes::Bytes;
/// use futures::{TryStreamExt, stream};
/// use xmlrepair::{Options, RepairStream, Schema};
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// let body = stream::iter(["<a>R&", "D</a>"].map(|piece| Ok::<_, std::io::Error>(Bytes::from(piece))));
/// let pieces: Vec<Bytes> = RepairStream::new(body, &Schema::any(), &Options::default())?.try_collect().await?;
/// assert_eq!(pieces.concat(), b"<a>R&amp;D</a>");
/// # Ok::<(), std::io::Error>(()) })?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct RepairStream<S> {
    inner: S,
    driver: Driver,
    has_failed: bool,
}

impl<S> RepairStream<S> {
    /// Fails if the options do not suit the schema, or ask for quarantine.
    pub fn new(inner: S, schema: &Schema, options: &Options) -> Result<Self, Error> {
        Ok(Self { inner, driver: Driver::new(schema, options)?, has_failed: false })
    }

    /// The account of the repair so far.
    pub fn report(&self) -> &Report {
        self.driver.repairer.report()
    }
}

impl<S: Stream<Item = Result<Bytes, E>> + Unpin, E: Into<io::Error>> Stream for RepairStream<S> {
    type Item = io::Result<Bytes>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { inner, driver, has_failed } = self.get_mut();
        if *has_failed {
            return Poll::Ready(None);
        }
        let piece = ready!(driver.poll_output(context, |context, repairer, sink| {
            Pin::new(&mut *inner).poll_next(context).map(|piece| match piece {
                Some(piece) => Ok(Step::Fed(repairer.push(&piece.map_err(Into::into)?, sink))),
                None => Ok(Step::End),
            })
        }));
        *has_failed = piece.is_err();
        Poll::Ready(Some(piece).filter(|piece| !piece.as_ref().is_ok_and(Bytes::is_empty)))
    }
}
