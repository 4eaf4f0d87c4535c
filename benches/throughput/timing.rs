//! Running commands against the clock.

use std::fs;
use std::io;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Instant;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use tempfile::TempPath;

use crate::{Fallible, setting};

pub fn xmlrepair() -> Command {
    Command::new(env!("CARGO_BIN_EXE_xmlrepair"))
}

/// A few of the planted faults take a guess or a loss, and a refusal would end the run.
pub fn repair(schema: &Path) -> Command {
    let mut command = xmlrepair();
    command.args(["--allow", "guess,loss", "--schema"]).arg(schema);
    command
}

pub fn runs() -> Fallible<usize> {
    Ok(setting("BENCH_RUNS", 5)?.max(1))
}

pub fn megabytes(file: &Path) -> Fallible<f64> {
    Ok(fs::metadata(file).map_err(|error| format!("{}: {error}", file.display()))?.len() as f64 / 1e6)
}

pub fn silence(command: &mut Command) -> &mut Command {
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null())
}

/// The time of one run, which must succeed.
pub fn seconds(command: &mut Command) -> Fallible<f64> {
    let start = Instant::now();
    let status = silence(command).status()?;
    if status.success() { Ok(start.elapsed().as_secs_f64()) } else { Err(format!("{command:?}: {status}").into()) }
}

/// The user and system time of one run, which must succeed.
pub fn processor_seconds(command: &mut Command) -> Fallible<f64> {
    let used = || getrusage(UsageWho::RUSAGE_CHILDREN).map(|usage| usage.user_time() + usage.system_time());
    let before = used()?;
    seconds(command)?;
    Ok((used()? - before).num_microseconds() as f64 / 1e6)
}

/// Each command's best time. They take turns, so that a busy moment on the machine does not fall on one of them alone.
pub fn best<const N: usize>(runs: usize, mut commands: [Command; N]) -> Fallible<[f64; N]> {
    let mut best = [f64::INFINITY; N];
    for _ in 0..runs {
        for (command, best) in commands.iter_mut().zip(&mut best) {
            *best = best.min(seconds(command)?);
        }
    }
    Ok(best)
}

/// Runs a repair, and returns its number of edits, and its peak memory in MiB if GNU time is there to tell.
pub fn inspect(repair: &Command) -> Fallible<(u64, Option<f64>)> {
    let peak: TempPath = tempfile::NamedTempFile::new()?.into_temp_path();
    let run = |command: &mut Command| -> io::Result<Output> {
        command.args(repair.get_args()).arg("--json").stdout(Stdio::null()).output()
    };
    let timed: io::Result<Output> =
        run(Command::new("time").args(["-f", "%M", "-o"]).arg(&peak).arg(repair.get_program()));
    let done: Output = timed.ok().filter(|done| done.status.success()).map_or_else(|| run(&mut xmlrepair()), Ok)?;
    if !done.status.success() {
        return Err(format!("{repair:?}: {}: {}", done.status, String::from_utf8_lossy(&done.stderr)).into());
    }
    let edits: Option<u64> = serde_json::from_slice::<serde_json::Value>(&done.stderr)?["edits"].as_u64();
    let kibibytes: Option<f64> = fs::read_to_string(&peak)?.trim().parse().ok();
    Ok((edits.ok_or("no count of edits")?, kibibytes.map(|size| size / 1024.0)))
}
