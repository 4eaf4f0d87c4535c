//! Drives one repairer from a stream of bytes. Input is read only when output is asked for, which is the backpressure.

use std::mem::take;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::{Stream, StreamExt};
use tokio::task::block_in_place;

use super::engine::{Engine, Task, Variant};
use super::failure::{Failure, Reason};
use super::lifecycle::{Phase, loggable, within};
use super::memory::Share;
use super::metrics::{Counts, EditCounts, HandedOn, Meter};
use super::settings::Limits;
use super::shared::Shared;
use crate::edit::report::Report;
use crate::edit::tally::Grades;
use crate::edit::{Edit, Quarantined, Sink};
use crate::error::Error;
use crate::policy::options::Release;
use crate::repair::Repairer;

/// How long a complete record waits for more input.
const PATIENCE: Duration = Duration::from_millis(500);
/// How long a body of unknown length is given to end before it is streamed.
const GRACE: Duration = Duration::from_millis(50);
/// The most that is pushed between two looks at the memory limit.
pub(super) const PIECE: usize = 256 * 1024;
/// The same for gzip, which can grow a thousandfold.
const PACKED_PIECE: usize = 2 * 1024;
/// Work stays on the thread that serves other sockets only while the piece, what a repair could reach back into, and
/// the time that the last piece took are all below these.
const INLINE: (usize, usize, Duration) = (8 * 1024, 256 * 1024, Duration::from_millis(2));
/// How many faults a check lists.
const LISTED: usize = 100;

/// The surroundings of a stream, fixed when it starts.
#[derive(Clone)]
pub(super) struct Context {
    pub(super) shared: Arc<Shared>,
    pub(super) limits: Limits,
    pub(super) meter: Arc<Meter>,
    pub(super) peer: Arc<str>,
}

impl Context {
    pub(super) fn fail(&self, failure: &Failure) {
        self.meter.fail(&self.peer, failure);
    }
}

struct Outlet {
    context: Context,
    engine: Arc<Engine>,
    variant: Variant,
    output: Vec<u8>,
    edits: EditCounts,
    faults: Vec<Edit>,
    /// Once this is set, nothing more is handed on.
    unkept: Option<Failure>,
}

impl Sink for Outlet {
    fn output(&mut self, bytes: &[u8]) {
        if self.unkept.is_none() && self.variant.task != Task::Check {
            self.output.extend_from_slice(bytes);
        }
    }

    fn edit(&mut self, edit: &Edit) {
        if !edit.counts() || self.unkept.is_some() {
            return;
        }
        if self.variant.task != Task::Check {
            *self.edits.entry((edit.kind, edit.grade)).or_default() += 1;
            let Context { meter, peer, .. } = &self.context;
            let (kind, grade, line) = (edit.kind.name(), edit.grade.name(), edit.position.line);
            tracing::debug!(route = %meter.route, %peer, %kind, %grade, line, mend = %loggable(&edit.mend), "edit");
        } else if self.faults.len() < LISTED {
            self.faults.push(Edit { splices: Vec::new(), ..edit.clone() });
        }
    }

    fn quarantine(&mut self, item: &Quarantined) {
        let Some(file) = &self.engine.quarantine else { return };
        let source = format!("{} {}", self.context.meter.route, self.context.peer);
        if let Err(error) = block_in_place(|| file.append(&source, item)) {
            // A sender on a plain socket may have no copy, so the log is the last place that can keep one.
            tracing::error!(%source, %error, record = %item.data.escape_ascii(), "cannot quarantine");
            self.unkept = Some(Failure::new(Reason::Quarantine, format_args!("cannot write the quarantine: {error}")));
        }
    }
}

pub(super) struct Pump<S> {
    input: S,
    /// Absent only during the drop.
    repairer: Option<Repairer>,
    outlet: Outlet,
    share: Share,
    /// Input that has been read but not pushed.
    pending: Bytes,
    /// The size of a push, once the first byte has told whether the input may be gzip.
    piece: Option<usize>,
    input_ended: bool,
    /// The time spent waiting since input that no flush has covered arrived.
    waited: Option<Duration>,
    last_work: Duration,
    counted: Counts,
    /// What has been output but is not yet known to have been handed on.
    unconfirmed: HandedOn,
    /// The checksum and the length of the input, while output is being gathered.
    gathered_input: Option<(crc32fast::Hasher, usize)>,
    outcome: Option<Result<(), Failure>>,
}

impl<S: Stream<Item = Result<Bytes, Failure>> + Unpin> Pump<S> {
    pub(super) async fn new(
        context: &Context,
        engine: &Arc<Engine>,
        variant: Variant,
        input: S,
    ) -> Result<Self, Failure> {
        let share = Share::open(&context.shared.memory, context.limits.max_memory.0).ok_or_else(no_memory)?;
        let repairer = match engine.pooled(&variant) {
            Some(repairer) => repairer,
            None => {
                let _permit = context.shared.threads.acquire().await.ok();
                block_in_place(|| engine.build(&variant))?
            }
        };
        let outlet = Outlet {
            context: context.clone(),
            engine: engine.clone(),
            variant,
            output: Vec::new(),
            edits: EditCounts::new(),
            faults: Vec::new(),
            unkept: None,
        };
        Ok(Self {
            input,
            repairer: Some(repairer),
            outlet,
            share,
            pending: Bytes::new(),
            piece: None,
            input_ended: false,
            waited: None,
            last_work: Duration::ZERO,
            counted: Counts::default(),
            unconfirmed: HandedOn::default(),
            gathered_input: None,
            outcome: None,
        })
    }

    /// The next output, or `None` after a valid document. What was released before a failure comes before it.
    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        self.gathered_input = None;
        self.weigh();
        while self.outlet.output.is_empty() {
            match &self.outcome {
                Some(outcome) => return outcome.clone().map(|()| None),
                None => self.step().await,
            }
        }
        Ok(Some(take(&mut self.outlet.output).into()))
    }

    /// Collects output for as long as a whole reply can be hoped for, and gives its length if it is whole. A `live`
    /// input is not waited for once there is output.
    pub(super) async fn gather(&mut self, live: bool) -> Result<Option<usize>, Failure> {
        let mut deadline: Option<Instant> = None;
        self.gathered_input = Some(Default::default());
        loop {
            let gathered = self.outlet.output.len();
            if let Some(outcome) = &self.outcome {
                return outcome.clone().map(|()| Some(gathered));
            }
            if gathered > self.outlet.context.limits.http_buffer.0 || (gathered > 0 && self.share.is_tight()) {
                return Ok(None);
            }
            deadline = deadline.or_else(|| (live && gathered > 0).then(|| Instant::now() + GRACE));
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if within(left, self.step()).await.is_none() {
                return Ok(None);
            }
        }
    }

    /// Whether what was gathered is the input, byte for byte. Unpacking and transcoding change bytes without an edit.
    pub(super) fn is_unchanged(&self) -> bool {
        let output = &self.outlet.output;
        self.gathered_input.as_ref().is_some_and(|(checksum, length)| {
            self.edits() == 0 && *length == output.len() && checksum.clone().finalize() == crc32fast::hash(output)
        })
    }

    /// Counts the output so far as handed on.
    pub(super) fn confirm(&mut self) {
        self.outlet.context.meter.hand_on(take(&mut self.unconfirmed));
    }

    /// Leaves it to the caller to count the output so far.
    pub(super) fn take_unconfirmed(&mut self) -> HandedOn {
        take(&mut self.unconfirmed)
    }

    pub(super) fn edits(&self) -> u64 {
        self.repairer.as_ref().map_or(0, |repairer| repairer.report().edits)
    }

    pub(super) fn grades(&self) -> Grades {
        self.repairer.as_ref().map(|repairer| repairer.report().grades).unwrap_or_default()
    }

    /// The first faults that a check found.
    pub(super) fn faults(&self) -> &[Edit] {
        &self.outlet.faults
    }

    /// Reads or works once. It may be cancelled at any await without losing input.
    async fn step(&mut self) {
        if self.pending.is_empty() && !self.input_ended {
            return self.wait().await;
        }
        if self.pending.is_empty() {
            self.work(0, |repairer, sink| repairer.finish(sink)).await;
            self.outcome.get_or_insert(Ok(()));
            return;
        }
        let piece = *self.piece.get_or_insert(if self.pending[0] == 0x1F { PACKED_PIECE } else { PIECE });
        let bytes = self.pending.slice(..piece.min(self.pending.len()));
        let size = if piece == PACKED_PIECE { PIECE } else { bytes.len() };
        self.work(size, |repairer, sink| repairer.push(&bytes, sink)).await;
        self.pending = self.pending.slice(bytes.len()..);
        self.waited = match self.outlet.engine.options.release {
            Release::Auto => self.waited.or(Some(Duration::ZERO)),
            Release::Record => Some(Duration::ZERO),
            Release::Window => None,
        };
        if self.share.is_tight() {
            self.flush().await;
        }
        if self.share.is_over() {
            self.outcome.get_or_insert_with(|| Err(no_memory()));
        }
    }

    async fn wait(&mut self) {
        let context = &self.outlet.context;
        let started = Instant::now();
        let limit = self.waited.map(|waited| PATIENCE.saturating_sub(waited)).or(context.limits.idle());
        let arrival = tokio::select! {
            biased;
            () = context.shared.reaches(Phase::Stopping) => {
                Some(Some(Err(Failure::new(Reason::Shutdown, "the server is shutting down"))))
            }
            arrival = within(limit, self.input.next()) => arrival,
        };
        self.waited = self.waited.map(|waited| waited + started.elapsed());
        match arrival {
            Some(Some(Ok(bytes))) => {
                if let Some((checksum, length)) = &mut self.gathered_input {
                    checksum.update(&bytes);
                    *length += bytes.len();
                }
                self.pending = bytes;
            }
            Some(Some(Err(failure))) => return self.break_off(failure),
            Some(None) => self.input_ended = true,
            None if self.waited.is_none() => {
                return self.break_off(Failure::new(Reason::Idle, "no input came in time"));
            }
            None => {}
        }
        if !self.input_ended && self.waited.is_some_and(|waited| waited >= PATIENCE) {
            self.flush().await;
        }
    }

    /// Saves the complete records of an input that will not reach its end.
    fn break_off(&mut self, failure: Failure) {
        block_in_place(|| self.apply(Instant::now(), |repairer, sink| repairer.flush(sink)));
        self.outcome.get_or_insert(Err(failure));
    }

    async fn flush(&mut self) {
        self.work(0, |repairer, sink| repairer.flush(sink)).await;
        self.waited = None;
    }

    async fn work(&mut self, size: usize, job: impl FnOnce(&mut Repairer, &mut dyn Sink) -> Result<(), Error>) {
        let queued = Instant::now();
        if size < INLINE.0 && self.held() < INLINE.1 && self.last_work < INLINE.2 {
            return self.apply(queued, job);
        }
        let shared = self.outlet.context.shared.clone();
        let _permit = shared.threads.acquire().await.ok();
        block_in_place(|| self.apply(queued, job));
    }

    fn apply(&mut self, queued: Instant, job: impl FnOnce(&mut Repairer, &mut dyn Sink) -> Result<(), Error>) {
        let (Some(repairer), None) = (&mut self.repairer, &self.outcome) else { return };
        let started = Instant::now();
        let result = job(repairer, &mut self.outlet);
        self.last_work = started.elapsed();
        self.outcome = self.outlet.unkept.clone().or(result.err().map(Failure::from)).map(Err);
        let report = repairer.report();
        let counts = match (&self.outlet.unkept, self.outlet.variant.task) {
            (Some(_), _) => self.counted,
            (None, Task::Check) => [report.input, 0, 0, 0, 0, 0],
            _ => [report.input, report.output, report.records, report.documents, report.dropped, report.quarantined],
        };
        let [input, bytes, records, documents, dropped, quarantined] =
            std::array::from_fn(|index| counts[index].saturating_sub(self.counted[index]));
        self.unconfirmed.bytes += bytes;
        self.unconfirmed.records += records;
        self.unconfirmed.documents += documents;
        let more = [input, 0, 0, 0, dropped, quarantined];
        self.counted = counts;
        self.outlet.context.meter.add(more, take(&mut self.outlet.edits), queued.elapsed());
        self.weigh();
    }

    fn held(&self) -> usize {
        self.repairer.as_ref().map_or(0, Repairer::held)
    }

    fn weigh(&mut self) {
        self.share.set(self.held() + self.outlet.output.len() + self.pending.len());
    }
}

impl<S> Drop for Pump<S> {
    fn drop(&mut self) {
        let Some(repairer) = self.repairer.take().filter(|_| !std::thread::panicking()) else { return };
        let Context { meter, peer, .. } = &self.outlet.context;
        let &Report { input, edits, dropped, quarantined, .. } = repairer.report();
        let complete = matches!(self.outcome, Some(Ok(())));
        if edits > 0 && self.outlet.variant.task != Task::Check {
            tracing::info!(route = %meter.route, %peer, complete, input, edits, dropped, quarantined, "repaired");
        } else {
            tracing::debug!(route = %meter.route, %peer, complete, input, "read");
        }
        self.outlet.engine.give_back(take(&mut self.outlet.variant), repairer);
    }
}

fn no_memory() -> Failure {
    Failure::new(Reason::Overloaded, "the limit on memory has been reached")
}
