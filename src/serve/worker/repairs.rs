//! What the worker does to a message, and how that is counted.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::Message;
use hyper::HeaderMap;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE};

use super::queue::{Cause, Fate, Product, Verdict, Work};
use crate::config::Policy;
use crate::edit::report::Report;
use crate::edit::{Edit, Grade, Sink};
use crate::error::{Error, usage};
use crate::formats::log::LogWriter;
use crate::policy::options::Options;
use crate::repair::Repairer;
use crate::serve::engine::{Engine, Task, Variant};
use crate::serve::failure::{Failure, Reason};
use crate::serve::lifecycle::loggable;
use crate::serve::metrics::{EditCounts, Meter};
use crate::serve::{headers, lock};

/// How much input goes by between two looks at the size of the output. gzip can grow a thousandfold.
const PIECE: usize = 16 * 1024;

pub(super) fn load(policy: &Policy) -> Result<Engine, Error> {
    if policy.multi || policy.framing.is_some() {
        return Err(usage("a worker takes one document a message, so --multi and --framing do not apply"));
    }
    if policy.quarantine.is_some() {
        return Err(usage("a worker has --dead-letter in the place of --quarantine"));
    }
    let (schema, options) = policy.load()?;
    Engine::new(schema, Options { offers_quarantine: false, ..options }, policy)
}

pub(super) struct Repairs {
    engine: Mutex<Arc<Engine>>,
    meter: Arc<Meter>,
    keeps_log: bool,
}

#[derive(Default)]
pub(super) struct Account {
    input: u64,
    output: u64,
    records: u64,
    dropped: u64,
    edits: EditCounts,
    time: Duration,
}

impl Repairs {
    pub(super) fn new(engine: Engine, meter: Arc<Meter>, keeps_log: bool) -> Self {
        Self { engine: Mutex::new(Arc::new(engine)), meter, keeps_log }
    }

    /// Repairs under way keep their settings.
    pub(super) fn adopt(&self, engine: Engine) {
        *lock(&self.engine) = Arc::new(engine);
    }

    fn repair(&self, message: &Message, room: usize, account: &mut Account) -> Result<Product, Verdict> {
        let mut content = content_headers(message);
        let variant = Variant { task: Task::Relay, encoding: headers::encoding(&content).map_err(verdict)? };
        let engine = lock(&self.engine).clone();
        let mut repairer = engine.pooled(&variant).map_or_else(|| engine.build(&variant), Ok).map_err(verdict)?;
        let mut outlet = Outlet {
            document: Bounded { bytes: Vec::with_capacity(message.payload.len() + 64), room },
            log: self.keeps_log.then(|| LogWriter::new(Bounded { bytes: Vec::new(), room })),
            overflow: None,
        };
        let outcome = outlet.feed(&mut repairer, &message.payload);
        let &Report { edits, grades, output, records, dropped, ref tallies, .. } = repairer.report();
        (account.output, account.records, account.dropped) = (output, records, dropped);
        account.edits = tallies
            .iter()
            .flat_map(|tally| Grade::ALL.map(|grade| ((tally.kind, grade), tally.grades.of(grade))))
            .collect();
        let names_charset = variant.encoding.as_ref().is_some_and(|label| label != "utf-8");
        engine.give_back(variant, repairer);
        outcome?;
        let log = outlet.log.map(LogWriter::finish).transpose().map_err(|_| too_large(LOG))?;
        let mut content_type: Option<String> = None;
        if names_charset {
            headers::describe_repaired(&mut content);
            content_type = content.get(CONTENT_TYPE).map(|media| String::from_utf8_lossy(media.as_bytes()).into());
        }
        let log = log.map(|log| log.bytes).unwrap_or_default();
        Ok(Product {
            document: outlet.document.bytes.into(),
            edits,
            grades: grades.to_header().into(),
            dropped,
            log: log.into(),
            content_type,
        })
    }
}

impl Work for Repairs {
    type Account = Account;

    fn judge(&self, message: &Message, room: usize) -> (Verdict, Account) {
        let started = Instant::now();
        let mut account = Account { input: message.payload.len() as u64, ..Account::default() };
        let verdict = self.repair(message, room, &mut account).map_or_else(|other| other, Verdict::Passed);
        account.time = started.elapsed();
        (verdict, account)
    }

    fn settled(&self, source: &str, account: Account, fate: Fate) {
        let Account { input, output, records, dropped, edits, time } = account;
        match fate {
            Fate::Published => {
                tracing::debug!(%source, input, edits = edits.values().sum::<u64>(), dropped, "published");
                self.meter.add([input, output, records, 1, dropped, 0], edits, time);
            }
            Fate::DeadLetter(Cause { reason, message }) => {
                let counts = [input, 0, 0, 0, 0, 1];
                self.meter.add(counts, EditCounts::new(), time);
                self.meter.count_failure(reason);
                tracing::warn!(%source, %reason, cause = %loggable(message), "dead letter");
            }
            Fate::GivenBack(Cause { reason, message }) => {
                self.meter.count_failure("given-back");
                tracing::error!(%source, %reason, cause = %loggable(message), "given back");
            }
        }
    }

    fn retried(&self) {
        self.meter.count_failure("publish");
    }
}

/// The headers that say how to read the payload, which mean what they do in HTTP.
fn content_headers(message: &Message) -> HeaderMap {
    let mut content = HeaderMap::new();
    for (name, values) in message.headers.iter().flat_map(|headers| headers.iter()) {
        let name: &str = name.as_ref();
        let known =
            [CONTENT_TYPE, CONTENT_ENCODING].into_iter().find(|known| name.eq_ignore_ascii_case(known.as_str()));
        let value = values.first().and_then(|value| value.as_str().parse().ok());
        content.extend(known.zip(value));
    }
    content
}

fn verdict(failure: impl Into<Failure>) -> Verdict {
    let failure: Failure = failure.into();
    let cause = Cause { reason: failure.reason.describe().0, message: failure.to_string() };
    if failure.reason == Reason::Internal { Verdict::Postponed(cause) } else { Verdict::Refused(cause) }
}

const DOCUMENT: &str = "the repaired document";
const LOG: &str = "the edit log";

fn too_large(what: &str) -> Verdict {
    Verdict::Refused(Cause::too_large(what))
}

/// A buffer that refuses to outgrow a message.
struct Bounded {
    bytes: Vec<u8>,
    room: usize,
}

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + bytes.len() > self.room {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Outlet {
    document: Bounded,
    log: Option<LogWriter<Bounded>>,
    /// Which of the two has run out of room.
    overflow: Option<&'static str>,
}

impl Outlet {
    fn feed(&mut self, repairer: &mut Repairer, input: &[u8]) -> Result<(), Verdict> {
        for piece in input.chunks(PIECE) {
            repairer.push(piece, self).map_err(verdict)?;
            self.fits()?;
        }
        repairer.finish(self).map_err(verdict)?;
        self.fits()
    }

    fn fits(&self) -> Result<(), Verdict> {
        self.overflow.map(too_large).map_or(Ok(()), Err)
    }
}

impl Sink for Outlet {
    fn output(&mut self, bytes: &[u8]) {
        self.log.iter_mut().for_each(|log| log.output(bytes));
        if self.document.write_all(bytes).is_err() {
            self.overflow = Some(DOCUMENT);
        }
    }

    fn edit(&mut self, edit: &Edit) {
        if self.log.as_mut().is_some_and(|log| log.edit(edit).is_err()) {
            self.overflow.get_or_insert(LOG);
        }
    }

    fn wants_edits(&self) -> bool {
        self.log.is_some()
    }
}
