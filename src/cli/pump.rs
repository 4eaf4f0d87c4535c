//! The loop that feeds the repairer, and the clock that the repairer does not have.

use std::fs::File;
use std::io::{self, Read};
use std::time::{Duration, Instant};

use super::access::Access;
use super::follow::tail::Tail;
use super::{progress, signals};
use crate::edit::Sink;
use crate::edit::report::Report;
use crate::error::{Error, ErrorKind, unreadable};
use crate::io::flush_timer::FlushTimer;
use crate::policy::options::Release;
use crate::repair::Repairer;

/// Large enough to make system calls rare, small enough to be scanned while it is in cache.
pub(super) const BLOCK: usize = 256 * 1024;

/// A signal that comes just before a wait does not end it, so no wait is longer than this.
const LONGEST_WAIT: Duration = Duration::from_millis(250);

/// How much is still read after a signal: all that a pipe can hold, since its writer takes that as delivered.
const LAST_BYTES: usize = 1 << 20;

/// How long, in all, input that is being gathered into batches waits for more.
const GRACE: Duration = Duration::from_millis(10);

/// A run that ends sooner tells its losses only in its summary.
const BRIEF_RUN: Duration = Duration::from_secs(1);

/// A repairer, or several that work as one.
pub(super) trait Feed {
    /// Room for the next bytes.
    fn spare(&mut self) -> &mut [u8];

    /// Takes the first `length` bytes of [`Feed::spare`] as input.
    fn commit(&mut self, length: usize, sink: &mut dyn Sink) -> Result<(), Error>;

    /// Whether some input has not reached [`Feed::repairer`] yet.
    fn is_behind(&self) -> bool {
        false
    }

    /// Gives it all that input.
    fn catch_up(&mut self, _: &mut dyn Sink) -> Result<(), Error> {
        Ok(())
    }

    fn repairer(&mut self) -> &mut Repairer;
}

impl Feed for Repairer {
    fn spare(&mut self) -> &mut [u8] {
        Repairer::spare(self)
    }

    fn commit(&mut self, length: usize, sink: &mut dyn Sink) -> Result<(), Error> {
        Repairer::commit(self, length, sink)
    }

    fn repairer(&mut self) -> &mut Repairer {
        self
    }
}

/// A sink that can fail.
pub(super) trait Consumer: Sink {
    /// Called after each block: hands on what is buffered, and says whether the run should go on.
    fn pause(&mut self) -> bool;

    /// Called now and then with the account so far, unless the input is a stored file or ends soon.
    fn observe(&mut self, _: &Report) {}

    /// Called before the first byte of each further file of a followed input.
    fn restrict(&mut self, _: &Access) {}

    /// Called before the end of the document is released.
    fn before_end(&mut self) {}

    /// Whether the output would take the place of a file.
    fn replaces(&self) -> bool {
        false
    }
}

/// An open input.
pub(super) enum Source {
    /// A regular file, which never keeps us waiting.
    Stored(File),
    /// A pipe, a socket or a terminal.
    Live(File),
    Followed(Box<Tail>),
}

impl Source {
    pub(super) fn of(file: File) -> Self {
        if file.metadata().is_ok_and(|metadata| metadata.is_file()) { Self::Stored(file) } else { Self::Live(file) }
    }

    /// How open a file with its data may be.
    pub(super) fn access(&self) -> Access {
        match self {
            Self::Stored(file) | Self::Live(file) => Access::of(file),
            Self::Followed(tail) => tail.access(),
        }
    }

    /// Whether it can be told that a read would have to wait.
    pub(super) fn is_foreseeable(&self) -> bool {
        cfg!(unix) || !matches!(self, Self::Live(_))
    }

    /// Whether there is more to read before `grace` is used up.
    fn keeps_up(&mut self, grace: &mut Duration) -> bool {
        let start = Instant::now();
        let is_ready = self.wait(*grace).unwrap_or(false);
        *grace = grace.saturating_sub(start.elapsed());
        is_ready && !grace.is_zero()
    }

    /// Waits at most `limit`, and says whether a read would now return at once.
    fn wait(&mut self, limit: Duration) -> io::Result<bool> {
        match self {
            Self::Stored(_) => Ok(true),
            Self::Live(file) => poll(file, limit),
            Self::Followed(tail) => tail.wait(limit),
        }
    }

    /// `None` if nothing has come yet. The wait is charged to `flush_timer`.
    fn read(&mut self, buffer: &mut [u8], flush_timer: &mut FlushTimer, may_wait: bool) -> io::Result<Option<usize>> {
        let mut is_ready = self.wait(Duration::ZERO)?;
        if !is_ready && may_wait {
            let start = Instant::now();
            is_ready = self.wait(flush_timer.left().map_or(LONGEST_WAIT, |left| left.min(LONGEST_WAIT)))?;
            flush_timer.spend(start.elapsed());
        }
        match self {
            _ if !is_ready => Ok(None),
            Self::Stored(file) | Self::Live(file) => file.read(buffer).map(Some),
            Self::Followed(tail) => tail.read(buffer).map(|length| (length > 0).then_some(length)),
        }
    }
}

#[cfg(unix)]
fn poll(file: &File, limit: Duration) -> io::Result<bool> {
    use rustix::event::{PollFd, PollFlags, Timespec};
    let limit = Timespec::try_from(limit).map_err(io::Error::other)?;
    Ok(rustix::event::poll(&mut [PollFd::new(file, PollFlags::IN)], Some(&limit))? > 0)
}

/// Without a way to ask, the read itself waits.
#[cfg(not(unix))]
fn poll(_: &File, _: Duration) -> io::Result<bool> {
    Ok(true)
}

/// Feeds the repairer until the input ends, a signal ends it, the repair fails or the consumer has had enough. In the
/// last case this succeeds, and the consumer knows why it stopped.
pub(super) fn pump(
    source: &mut Source,
    release: Release,
    feed: &mut impl Feed,
    consumer: &mut impl Consumer,
) -> Result<(), Error> {
    let is_stored = matches!(source, Source::Stored(_));
    let mut flush_timer = FlushTimer::new(release);
    let mut allowance = if is_stored { 0 } else { LAST_BYTES };
    let (mut grace, start) = (GRACE, Instant::now());
    loop {
        let is_stopping = signals::received();
        if is_stopping && is_stored && consumer.replaces() {
            return Err(Error::new(ErrorKind::Io, "interrupted; the output file is left as it was"));
        }
        if is_stopping && allowance == 0 {
            break;
        }
        if let Source::Followed(tail) = source
            && let Some(start) = tail.take_start().map_err(unreadable)?
        {
            feed.catch_up(consumer)?;
            consumer.restrict(&tail.access());
            feed.repairer().next_file(start, consumer)?;
        }
        let spare = feed.spare();
        let room = spare.len().min(BLOCK);
        match source.read(&mut spare[..room], &mut flush_timer, !is_stopping) {
            Ok(Some(0)) => break,
            Ok(Some(length)) => {
                allowance = allowance.saturating_sub(if is_stopping { length } else { 0 });
                flush_timer.note_input();
                progress::advance(length);
                feed.commit(length, consumer)?;
            }
            Ok(None) if is_stopping && !source.wait(Duration::ZERO).unwrap_or(false) => break,
            Ok(None) => progress::advance(0),
            Err(error) if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {}
            Err(error) => return feed.catch_up(consumer).and(Err(unreadable(error))),
        }
        let flushes = flush_timer.runs_out();
        if feed.is_behind() && (flushes || !source.keeps_up(&mut grace)) {
            feed.catch_up(consumer)?;
            grace = GRACE;
        }
        if flushes {
            feed.repairer().flush(consumer)?;
        }
        if !is_stored && start.elapsed() >= BRIEF_RUN {
            consumer.observe(feed.repairer().report());
        }
        if !consumer.pause() {
            return Ok(());
        }
    }
    feed.catch_up(consumer)?;
    consumer.before_end();
    if signals::received() && !is_stored { feed.repairer().stop(consumer) } else { feed.repairer().finish(consumer) }
}
