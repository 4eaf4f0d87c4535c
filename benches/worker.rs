//! Messages a second through one and two workers, beside workers that only copy. It needs `nats-server`.
//!
//! The copying worker is this program, which runs the real worker's queue around a [`Work`] that does nothing.
//! `MESSAGES` sets the number of documents in a run.

// Both serve other programs too, which use more of them.
#[allow(dead_code)]
#[path = "../tests/it/support/nats.rs"]
mod nats;
#[allow(dead_code)]
#[path = "../src/serve/worker/queue/mod.rs"]
mod queue;

use std::error::Error;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::{ConnectOptions, Message};
use tokio::runtime::Builder;

use self::nats::{Servers, eventually};
use self::queue::{Fate, Product, Queue, Route, Verdict, Work};

type Fallible<T> = Result<T, Box<dyn Error>>;

const DTD: &str = "<!ELEMENT list (item*)> <!ELEMENT item (name, price)> <!ATTLIST item code CDATA #REQUIRED>
                   <!ELEMENT name (#PCDATA)> <!ELEMENT price (#PCDATA)>";
const CLEAN: &str = "\n<item code=\"a1\"><name>Pride &amp; Prejudice, a novel</name><price>8.00</price></item>";
const AMPERSAND: &str = "\n<item code=\"a1\"><name>Pride & Prejudice, a novel</name><price>8.00</price></item>";
const SWAPPED: &str = "\n<item code=\"a1\"><price>8.00</price><name>Pride &amp; Prejudice, a novel</name></item>";
const RUNS: usize = 5;

struct Copying;

impl Work for Copying {
    type Account = ();

    fn judge(&self, message: &Message, _room: usize) -> (Verdict, ()) {
        (Verdict::Passed(Product { document: message.payload.clone(), ..Product::default() }), ())
    }

    fn settled(&self, _source: &str, (): (), _fate: Fate) {}

    fn retried(&self) {}
}

fn copy(url: &str) -> Fallible<()> {
    let pool = Builder::new_current_thread().max_blocking_threads(1).build()?;
    let route = Route {
        stream: "RAW".into(),
        consumer: "xmlrepair".into(),
        to: "clean".into(),
        reroute_from: None,
        dead_letter: "bad".into(),
        log: None,
        in_flight: 256,
        ack_wait: Duration::from_secs(30),
        attempts: 1,
    };
    Builder::new_current_thread().enable_all().build()?.block_on(async {
        let client = async_nats::connect(url).await?;
        let queue =
            Queue::open(client, route, Arc::new(Copying), pool.handle().clone()).await.map_err(|_| "cannot start")?;
        Ok(Arc::new(queue).run().await.map_err(|_| "cannot pull")?)
    })
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and(self.0.wait()).is_ok();
    }
}

/// Messages a second, on a new server. Without a schema, the workers copy.
fn measure(schema: Option<&Path>, workers: usize, documents: &[&str]) -> Fallible<f64> {
    let servers = Servers::start(1, "");
    let admin = servers.with_streams(ConnectOptions::new());
    admin.send(documents, &[]);
    let mut command = Command::new(std::env::current_exe()?);
    if let Some(schema) = schema {
        command = Command::new(env!("CARGO_BIN_EXE_xmlrepair"));
        command.args("worker -q -j 1 --stream RAW --to clean --dead-letter bad --schema".split(' ')).arg(schema);
    }
    command.args(["--nats", &servers.urls()]);
    let start = Instant::now();
    let _running: Vec<Running> = (0..workers).map(|_| command.spawn().map(Running)).collect::<Result<_, _>>()?;
    eventually(|| (admin.count("CLEAN") == documents.len() as u64).then_some(()));
    Ok(documents.len() as f64 / start.elapsed().as_secs_f64())
}

fn main() -> Fallible<()> {
    if let [_, flag, url] = &std::env::args().collect::<Vec<String>>()[..]
        && flag == "--nats"
    {
        return copy(url);
    }
    let schema: tempfile::NamedTempFile = tempfile::Builder::new().suffix(".dtd").tempfile()?;
    std::fs::write(&schema, DTD)?;
    let count: usize = std::env::var("MESSAGES").map_or(Ok(50_000), |text| text.parse())?;
    let [valid, ampersand, swapped]: [String; 3] =
        [CLEAN, AMPERSAND, SWAPPED].map(|record| format!("<list>{0}{record}{0}</list>", CLEAN.repeat(11)));
    let sound: Vec<&str> = vec![&valid; count];
    let damaged: Vec<&str> = [ampersand.as_str(), &swapped].into_iter().cycle().take(count).collect();
    let cases: [(Option<&Path>, &[&str]); 3] =
        [(None, &sound), (Some(schema.path()), &sound), (Some(schema.path()), &damaged)];
    println!("| Workers | Copying | Valid documents | Share | All damaged | Share |\n|--:|--:|--:|--:|--:|--:|");
    for workers in [1, 2] {
        let mut best: [f64; 3] = [0.0; 3];
        for _ in 0..RUNS {
            for (best, (schema, documents)) in best.iter_mut().zip(cases) {
                *best = best.max(measure(schema, workers, documents)?);
            }
        }
        let cells = |rate: f64| -> String { format!("{rate:.0} | {:.0}%", 100.0 * rate / best[0]) };
        println!("| {workers} | {:.0} | {} | {} |", best[0], cells(best[1]), cells(best[2]));
    }
    Ok(())
}
