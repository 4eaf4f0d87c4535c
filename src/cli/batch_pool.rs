//! `--jobs` within a run of documents: threads repair batches, which the run's repairer takes over in order.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::Scope;

use super::jobs;
use super::pump::{BLOCK, Feed};
use crate::edit::Sink;
use crate::error::{Error, ErrorKind};
use crate::repair::Repairer;
use crate::repair::batch::{Batch, RunState};

/// A batch is cut once there is this much input.
const BATCH: usize = 128 * 1024;

/// A document that is longer than this streams through the run's own repairer.
const LONGEST: usize = 4 << 20;

/// How many batches each thread may have in hand.
const BATCHES_AHEAD: usize = 4;

/// How far a boundary may reach back into input that has been searched.
const OVERLAP: usize = 256;

/// The channels to and from one thread.
struct Worker {
    orders: Sender<(Vec<u8>, RunState)>,
    results: Receiver<(Vec<u8>, Option<Batch>)>,
}

/// Threads that repair batches of a run's documents. Their results are taken in input order, so the output is that of
/// one job.
pub(super) struct BatchPool<'a> {
    repairer: &'a mut Repairer,
    /// They get the batches in turn.
    workers: Vec<Worker>,
    sent: usize,
    received: usize,
    block: Vec<u8>,
    /// Input that is in no batch yet, and how much of it is known to hold no boundary.
    rest: Vec<u8>,
    searched: usize,
}

impl<'a> BatchPool<'a> {
    /// `new_repairer` makes repairers like the run's own.
    pub(super) fn new<'scope>(
        scope: &'scope Scope<'scope, '_>,
        jobs: usize,
        repairer: &'a mut Repairer,
        new_repairer: &'scope (dyn Fn() -> Result<Repairer, Error> + Sync),
    ) -> Self {
        let start = |_: usize| -> Option<Worker> {
            let ((orders, inbox), (outbox, results)) = (mpsc::channel::<(Vec<u8>, RunState)>(), mpsc::channel());
            let work = move || {
                let mut own: Option<Repairer> = None;
                for (input, run_state) in inbox {
                    own = own.or_else(|| new_repairer().ok());
                    let batch = own.as_mut().and_then(|own| own.repair_batch(&input, run_state));
                    if outbox.send((input, batch)).is_err() {
                        break;
                    }
                }
            };
            jobs::spawn(scope, work).then_some(Worker { orders, results })
        };
        let workers: Vec<Worker> = (0..jobs).map_while(start).collect();
        Self { repairer, workers, sent: 0, received: 0, block: vec![0; BLOCK], rest: Vec::new(), searched: 0 }
    }

    /// Takes over batches until at most `most` are under way.
    fn collect(&mut self, most: usize, sink: &mut dyn Sink) -> Result<(), Error> {
        while self.sent - self.received > most {
            let worker = &self.workers[self.received % self.workers.len()];
            let (input, batch) = worker.results.recv().map_err(|_| lost())?;
            self.received += 1;
            self.repairer.push_batch(&input, batch, sink)?;
        }
        Ok(())
    }
}

fn lost() -> Error {
    Error::new(ErrorKind::Io, "a thread of --jobs has stopped")
}

impl Feed for BatchPool<'_> {
    fn spare(&mut self) -> &mut [u8] {
        &mut self.block
    }

    fn commit(&mut self, length: usize, sink: &mut dyn Sink) -> Result<(), Error> {
        self.rest.extend_from_slice(&self.block[..length]);
        let Some(run_state) = self.repairer.run_state(sink).filter(|_| !self.workers.is_empty()) else {
            return self.catch_up(sink);
        };
        if self.rest.len() < BATCH {
            return Ok(());
        }
        let is_midway = self.sent == self.received && !self.repairer.is_between_documents();
        let boundary = self.repairer.likely_boundary(&self.rest[self.searched..]);
        let Some(end) = boundary.map(|at| self.searched + at).filter(|&end| end > 0) else {
            self.searched = self.rest.len() - OVERLAP;
            return if is_midway || self.rest.len() > LONGEST { self.catch_up(sink) } else { Ok(()) };
        };
        let rest = self.rest.split_off(end);
        let input = std::mem::replace(&mut self.rest, rest);
        self.searched = 0;
        if is_midway {
            return self.repairer.push(&input, sink);
        }
        self.workers[self.sent % self.workers.len()].orders.send((input, run_state)).map_err(|_| lost())?;
        self.sent += 1;
        self.collect(self.workers.len() * BATCHES_AHEAD, sink)
    }

    fn is_behind(&self) -> bool {
        self.sent > self.received || !self.rest.is_empty()
    }

    fn catch_up(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        self.collect(0, sink)?;
        self.searched = 0;
        self.repairer.push(&std::mem::take(&mut self.rest), sink)
    }

    fn repairer(&mut self) -> &mut Repairer {
        self.repairer
    }
}
