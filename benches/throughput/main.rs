//! The whole command's speed, memory and growth, beside other programs. It prints Markdown for docs/performance.md.
//!
//! ```text
//! cargo bench --bench throughput -- [SCHEMA=FILE[,DAMAGED...]]... [--faults SCHEMA=FILE,DAMAGED...]...
//!     [--messages SCHEMA=FILE]... [--small SCHEMA=FILE]... [--chart FILE.svg]
//! ```
//!
//! Without a `SCHEMA=FILE` the large documents are generated. `--faults` names documents with a fault in every record,
//! which are also timed with a log. `--messages` names a run of documents, and `--small` a document for the table of
//! start-up times. `BENCH_MB` (default 50) is the size of a generated large document, and `BENCH_RUNS` (default 5) the
//! number of runs, of which the best counts.

mod chart;
#[path = "../support/doctype.rs"]
mod doctype;
mod documents;
mod peers;
mod scaling;
mod speed;
mod timing;

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::ExitCode;

use crate::documents::{SHAPES, Workload};

type Fallible<T> = Result<T, Box<dyn Error>>;

fn setting(name: &str, default: usize) -> Fallible<usize> {
    std::env::var(name).map_or(Ok(default), |text| text.parse().map_err(|_| format!("{name} is not a number").into()))
}

/// Prints a heading and the head of a table, whose columns after the first hold figures.
fn table(heading: &str, columns: &[&str]) {
    println!("\n## {heading}\n\n| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1));
}

/// A file's name in a table.
fn label(file: &Path) -> String {
    file.file_stem().unwrap_or_default().display().to_string()
}

fn machine() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| Some(line.strip_prefix("model name")?.split_once(": ")?.1));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{}, {cores} cores, {}", model.unwrap_or(std::env::consts::ARCH), std::env::consts::OS)
}

fn run() -> Fallible<()> {
    let (mut large, mut small, mut chart): (Vec<Workload>, Vec<Workload>, Option<String>) = Default::default();
    let (mut faulty, mut messages): (Vec<Workload>, Vec<Workload>) = Default::default();
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--faults" => faulty.push(Workload::parse(&arguments.next().unwrap_or_default())?),
            "--messages" => messages.push(Workload::parse(&arguments.next().unwrap_or_default())?),
            "--small" => small.push(Workload::parse(&arguments.next().unwrap_or_default())?),
            "--chart" => chart = Some(arguments.next().ok_or("--chart needs the name of a file")?),
            pair => large.push(Workload::parse(pair)?),
        }
    }
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path();
    if large.is_empty() {
        large = SHAPES.iter().map(|shape| Workload::generate(shape, folder)).collect::<Fallible<_>>()?;
    }
    speed::build_baseline()?;
    println!("Machine: {}.", machine());
    let measured = speed::throughput(&large)?;
    let groups = peers::compare(&large, &measured, folder)?;
    if let Some(path) = chart {
        fs::write(path, chart::draw(&groups))?;
    }
    speed::messages(&messages)?;
    speed::faults(&faulty, folder)?;
    speed::migration(&Workload::migration(folder)?)?;
    speed::start_up(&small, folder)?;
    scaling::jobs(folder)?;
    scaling::growth(folder)
}

fn main() -> ExitCode {
    run().inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
