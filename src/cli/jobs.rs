//! `--jobs` over files: threads do the work, and what they have to tell is told in the order of the inputs.

use std::collections::VecDeque;
use std::num::NonZero;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::{self, Scope};

use clap::Args;

use super::input::Input;
use crate::error::Error;
use crate::repair::Repairer;

const MOST_JOBS: usize = 256;

/// How many files for each thread may be begun before their turn has come.
const FILES_AHEAD: usize = 8;

/// A file's messages wait in this many slots, of which each takes one for every [`SLOT_BYTES`] of its size. With the
/// slots full, the work on the file waits for its turn.
const SLOTS: usize = 1024;
const SLOT_BYTES: usize = 1024;

/// As much as the main thread usually has.
const STACK: usize = 8 << 20;

#[derive(Args)]
pub(super) struct JobFlags {
    /// Use this many threads for several files, or to repair a run of documents; `auto` is one for each core
    ///
    /// Output, messages and the exit code are those of one job, in the order of the input.
    #[arg(short, long, value_name = "N|auto", default_value = "1", value_parser = count, help_heading = "Speed")]
    pub(super) jobs: usize,
}

impl JobFlags {
    /// The number of threads for these inputs. Pipes and devices are read one after the other, since reading uses
    /// them up.
    pub(super) fn over(&self, inputs: &[Input]) -> usize {
        let jobs = self.jobs.min(inputs.len());
        let is_stored = |input: &Input| -> bool { input.path().is_some_and(|path| !super::paths::is_special(path)) };
        if jobs > 1 && inputs.iter().all(is_stored) { jobs } else { 1 }
    }
}

fn count(text: &str) -> Result<usize, String> {
    if text == "auto" {
        return Ok(thread::available_parallelism().map_or(1, NonZero::get).min(MOST_JOBS));
    }
    let jobs = text.parse().ok().filter(|jobs| (1..=MOST_JOBS).contains(jobs));
    jobs.ok_or_else(|| format!("expected a number from 1 to {MOST_JOBS}, or `auto`"))
}

/// Starts a thread, and says whether the system allowed that.
pub(super) fn spawn<'scope>(scope: &'scope Scope<'scope, '_>, work: impl FnOnce() + Send + 'scope) -> bool {
    thread::Builder::new().stack_size(STACK).spawn_scoped(scope, work).is_ok()
}

/// Hands on a message, given with the number of bytes that it holds.
pub(super) type Post<'a, M> = &'a mut dyn FnMut(M, usize);

/// The index of a file, and the way to its slots.
type Ticket<M> = (usize, SyncSender<Option<Box<M>>>);

/// Does `work` for each index below `count`, and gives its messages to `take` on this thread, index by index, until
/// that fails or returns false. `work` may leave a repairer for the next file on its thread.
pub(super) fn in_order<M: Send>(
    jobs: usize,
    count: usize,
    work: impl Fn(usize, &mut Option<Repairer>, Post<'_, M>) + Sync,
    mut take: impl FnMut(usize, M) -> Result<bool, Error>,
) -> Result<(), Error> {
    if jobs > 1
        && let Some(outcome) = thread::scope(|scope| on_threads(scope, jobs, count, &work, &mut take))
    {
        return outcome;
    }
    let (mut used, mut goes_on): (Option<Repairer>, Result<bool, Error>) = (None, Ok(true));
    for index in 0..count {
        work(index, &mut used, &mut |message, _| {
            if goes_on == Ok(true) {
                goes_on = take(index, message);
            }
        });
        if goes_on != Ok(true) {
            break;
        }
    }
    goes_on.map(drop)
}

/// `None` if no thread could be started.
fn on_threads<'scope, M: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    jobs: usize,
    count: usize,
    work: &'scope (impl Fn(usize, &mut Option<Repairer>, Post<'_, M>) + Sync),
    take: &mut impl FnMut(usize, M) -> Result<bool, Error>,
) -> Option<Result<(), Error>> {
    let (issue, tickets) = mpsc::channel::<Ticket<M>>();
    let tickets = Arc::new(Mutex::new(tickets));
    let start = |_: &usize| -> bool {
        let tickets = Arc::clone(&tickets);
        spawn(scope, move || serve(&tickets, work))
    };
    let threads = NonZero::new((0..jobs).take_while(start).count())?;
    drop(tickets);
    let mut waiting: VecDeque<Receiver<Option<Box<M>>>> = VecDeque::new();
    for index in 0..count {
        for next in index + waiting.len()..count.min(index + threads.get() * FILES_AHEAD) {
            let (sender, receiver) = mpsc::sync_channel(SLOTS);
            let _ = issue.send((next, sender));
            waiting.push_back(receiver);
        }
        for message in waiting.pop_front().into_iter().flatten().flatten() {
            match take(index, *message) {
                Ok(true) => {}
                ended => return Some(ended.map(drop)),
            }
        }
    }
    Some(Ok(()))
}

fn serve<M>(tickets: &Mutex<Receiver<Ticket<M>>>, work: &impl Fn(usize, &mut Option<Repairer>, Post<'_, M>)) {
    let mut used: Option<Repairer> = None;
    let next = || -> Option<Ticket<M>> { tickets.lock().ok()?.recv().ok() };
    // Once the run has stopped, nobody listens, and no further file is begun.
    while let Some((index, slots)) = next().filter(|(_, slots)| slots.send(None).is_ok()) {
        work(index, &mut used, &mut |message, size| {
            let _ =
                (0..size / SLOT_BYTES).map(|_| None).chain([Some(Box::new(message))]).try_for_each(|m| slots.send(m));
        });
    }
}

/// [`in_order`] for work that has only its answer to tell.
pub(super) fn answers<A: Send>(
    flags: &JobFlags,
    inputs: &[Input],
    work: impl Fn(&Input) -> A + Sync,
    mut take: impl FnMut(&Input, A) -> Result<(), Error>,
) -> Result<(), Error> {
    in_order(
        flags.over(inputs),
        inputs.len(),
        |index, _, post| post(work(&inputs[index]), 0),
        |index, answer| take(&inputs[index], answer).map(|()| true),
    )
}
