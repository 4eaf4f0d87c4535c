//! One stream: throughput beside quick-xml, and the time to start.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::documents::Workload;
use crate::peers::Language;
use crate::timing::{best, inspect, megabytes, processor_seconds, repair, runs, seconds, xmlrepair};
use crate::{Fallible, label, table};

/// MB/s on a clean file.
pub struct Measured {
    pub xmlrepair: f64,
    pub quick_xml: f64,
}

struct Row {
    name: String,
    size: f64,
    command: Command,
    speed: f64,
}

const BASELINE_TARGET: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/baseline");

/// Builds the program that reads with quick-xml.
pub fn build_baseline() -> Fallible<()> {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/baseline/Cargo.toml");
    let mut cargo = Command::new(env!("CARGO"));
    seconds(cargo.args([
        "build",
        "--release",
        "--examples",
        "--manifest-path",
        manifest,
        "--target-dir",
        BASELINE_TARGET,
    ]))
    .map(drop)
}

/// Returns the processor time that it takes.
fn read_events(file: &Path) -> Fallible<f64> {
    processor_seconds(Command::new(Path::new(BASELINE_TARGET).join("release/examples/baseline")).arg(file))
}

const COLUMNS: [&str; 7] = ["Document", "MB", "Edits", "xmlrepair MB/s", "quick-xml MB/s (clean)", "Ratio", "Peak MiB"];

pub fn throughput(workloads: &[Workload]) -> Fallible<Vec<Measured>> {
    table("Throughput", &COLUMNS);
    workloads.iter().map(measure).collect()
}

pub fn migration(workload: &Workload) -> Fallible<()> {
    table("Migration", &COLUMNS);
    measure(workload).map(drop)
}

fn measure(Workload { schema, clean, damaged, targets }: &Workload) -> Fallible<Measured> {
    let row = |file: &PathBuf, target: Option<&PathBuf>| -> Fallible<Row> {
        let mut command: Command = repair(target.unwrap_or(schema));
        command.args(target.iter().flat_map(|_| [Path::new("--from"), schema])).arg(file);
        Ok(Row { name: label(target.unwrap_or(file)), size: megabytes(file)?, command, speed: 0.0 })
    };
    let repairs = [clean].into_iter().chain(damaged).map(|file| row(file, None));
    let mut rows: Vec<Row> = repairs.chain(targets.iter().map(|to| row(clean, Some(to)))).collect::<Fallible<_>>()?;
    if targets.is_empty() {
        let mut command = xmlrepair();
        command.arg(clean);
        rows.push(Row { name: format!("{}, no schema", label(clean)), size: megabytes(clean)?, command, speed: 0.0 });
    }
    let mut baseline: f64 = 0.0;
    for _ in 0..runs()? {
        baseline = baseline.max(rows[0].size / read_events(clean)?);
        for row in &mut rows {
            row.speed = row.speed.max(row.size / processor_seconds(&mut row.command)?);
        }
    }
    for Row { name, size, command, speed } in &rows {
        let (edits, peak): (u64, Option<f64>) = inspect(command)?;
        let peak = mebibytes(peak);
        println!("| {name} | {size:.0} | {edits} | {speed:.0} | {baseline:.0} | {:.2} | {peak} |", speed / baseline);
    }
    Ok(Measured { xmlrepair: rows[0].speed, quick_xml: baseline })
}

/// Runs of valid documents under `--multi`, in turn with quick-xml.
pub fn messages(workloads: &[Workload]) -> Fallible<()> {
    if !workloads.is_empty() {
        table("Runs of messages", &["Documents", "xmlrepair MB/s", "quick-xml MB/s", "Ratio"]);
    }
    for Workload { schema, clean, .. } in workloads {
        let (mut command, mut times) = (repair(schema), [f64::INFINITY; 2]);
        command.arg("--multi").arg(clean);
        for _ in 0..runs()? {
            times = [times[0].min(processor_seconds(&mut command)?), times[1].min(read_events(clean)?)];
        }
        let size = megabytes(clean)?;
        let [speed, baseline] = times.map(|time| size / time);
        println!("| {} | {speed:.0} | {baseline:.0} | {:.2} |", label(clean), speed / baseline);
    }
    Ok(())
}

/// Each damaged file without and with a log, in turn with quick-xml on the clean file.
pub fn faults(workloads: &[Workload], folder: &Path) -> Fallible<()> {
    if !workloads.is_empty() {
        table(
            "A fault in every record",
            &["Document", "Edits", "xmlrepair MB/s", "Ratio", "Time with a log", "Peak MiB"],
        );
    }
    let log = folder.join("edits.jsonl");
    for Workload { schema, clean, damaged, .. } in workloads {
        for file in damaged {
            let [mut plain, mut logged] = [repair(schema), repair(schema)];
            plain.arg(file);
            logged.arg(file).arg("--log").arg(&log);
            let mut times = [f64::INFINITY; 3];
            for _ in 0..runs()? {
                let run = [read_events(clean)?, processor_seconds(&mut plain)?, processor_seconds(&mut logged)?];
                times = std::array::from_fn(|at| times[at].min(run[at]));
                std::fs::remove_file(&log)?;
            }
            let ((edits, peak), speed) = (inspect(&plain)?, megabytes(file)? / times[1]);
            let (ratio, slowing) = (speed / (megabytes(clean)? / times[0]), times[2] / times[1]);
            println!("| {} | {edits} | {speed:.0} | {ratio:.2} | {slowing:.1}× | {} |", label(file), mebibytes(peak));
        }
    }
    Ok(())
}

fn mebibytes(peak: Option<f64>) -> String {
    peak.map_or("no GNU time".to_owned(), |peak| format!("{peak:.0}"))
}

pub fn start_up(workloads: &[Workload], folder: &Path) -> Fallible<()> {
    if !workloads.is_empty() {
        table("Start-up", &["Document", "KB", "xmlrepair ms", "from a .vpt ms", "xmllint ms"]);
    }
    let (plan, runs) = (folder.join("plan.vpt"), 4 * runs()?);
    for Workload { schema, clean, .. } in workloads {
        seconds(xmlrepair().args(["compile", "--schema"]).arg(schema).arg("-o").arg(&plan))?;
        let mut commands = [repair(schema), repair(&plan)];
        commands.iter_mut().for_each(|command| _ = command.arg(clean));
        let [source, compiled] = best(runs, commands)?.map(|seconds| seconds * 1e3);
        let mut lint = Command::new("xmllint");
        lint.args(["--noout", "--nonet", Language::of(schema).xmllint_flag()]).args([schema, clean]);
        let lint = match best(runs, [lint]) {
            Ok([seconds]) => format!("{:.1}", seconds * 1e3),
            Err(error) if error.is::<std::io::Error>() => "not installed".to_owned(),
            Err(_) => "fails".to_owned(),
        };
        println!("| {} | {:.0} | {source:.1} | {compiled:.1} | {lint} |", label(clean), megabytes(clean)? * 1e3);
    }
    Ok(())
}
