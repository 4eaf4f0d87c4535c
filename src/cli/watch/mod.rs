//! `xmlrepair watch`: repairs each file that arrives in a folder, once.

mod arrivals;
mod disk;
mod folders;
mod job;
mod journal;
mod quarantine;
mod results;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use serde_json::json;
use signal_hook::consts::SIGXFSZ;

use self::arrivals::{Arrivals, Rules};
use self::folders::Folders;
use self::job::{Finished, Jobs};
use self::results::Repairs;
use super::flags::{MessageFlags, PolicyFlags, folder};
use super::terminal::say;
use super::{cannot, signals, summary};
use crate::error::Error;
use crate::formats::JSON_VERSION;
use crate::policy::options::Options;

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair watch inbox --out-dir valid --schema feed.dtd
  xmlrepair watch inbox --out-dir valid --schema feed.dtd --once --ignore .md5

For inbox/a.xml, the result is valid/a.xml and its log is valid/a.xml.edits.jsonl. The original goes to inbox/done, or
with a.xml.reason.json to inbox/failed. A name that is taken gets a number: a.2.xml.

Exit codes:
  0  SIGINT or SIGTERM ended the run, or with --once every file was repaired
  1  with --once, a file failed
  2  bad usage or a bad schema, or the folder is being watched already
  3  a folder cannot be read or written, as when the disk is full";

const FOLDERS: &str = "Folders";
const WAITING: &str = "Waiting";

#[derive(Args)]
pub(super) struct Arguments {
    /// The folder in which files arrive
    #[arg(value_name = "DIR", value_parser = folder)]
    dir: PathBuf,

    /// Write each result and its edit log into this folder
    #[arg(long, value_name = "OUT", help_heading = FOLDERS)]
    out_dir: PathBuf,

    /// Move the originals of repaired files here, on the file system of DIR [default: DIR/done]
    #[arg(long, value_name = "FOLDER", help_heading = FOLDERS)]
    done_dir: Option<PathBuf>,

    /// Move files that cannot be repaired here, with the reason, on the file system of DIR [default: DIR/failed]
    #[arg(long, value_name = "FOLDER", help_heading = FOLDERS)]
    failed_dir: Option<PathBuf>,

    /// Take a file once it has not changed for this long
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds, help_heading = WAITING)]
    settle: Duration,

    /// List the folder this often even without a notification, as network mounts need
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds, help_heading = WAITING)]
    poll: Duration,

    /// Leave files whose names end in this alone (repeatable)
    ///
    /// So are hidden files, and those that end in .part, .partial, .filepart, .tmp or .crdownload.
    #[arg(long, value_name = "SUFFIX", help_heading = WAITING)]
    ignore: Vec<OsString>,

    /// Exit when no file is left to wait for
    #[arg(long, help_heading = WAITING)]
    once: bool,

    #[command(flatten)]
    policy: PolicyFlags,

    #[command(flatten)]
    messages: MessageFlags,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse().ok().and_then(|count| Duration::try_from_secs_f64(count).ok()).ok_or("expected a number of seconds")
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let policy = arguments.policy.policy()?;
    let repairs = Repairs::load(&policy)?;
    let options = repairs.options().clone();
    let folders = Folders::create(arguments)?;
    folders.refuse_own_files(&arguments.policy, &policy)?;
    signals::catch();
    // With a handler, a write past `ulimit -f` fails like one to a full disk, and does not kill.
    signal_hook::flag::register(SIGXFSZ, Arc::default()).map_err(|error| cannot("handle signals", &error))?;
    let mut jobs = Jobs::open(&folders, repairs, policy.quarantine.as_deref())?;
    let rules = Rules { settle: arguments.settle, poll: arguments.poll, ignored: &arguments.ignore };
    let mut arrivals = Arrivals::watch(&folders.inbox, rules);
    let mut has_failed = false;
    let mut tell = |finished: Option<Finished>| {
        if let Some(finished) = finished {
            has_failed |= finished.failure.is_some();
            arguments.tell(&finished, &options, policy.quarantine.as_deref());
        }
    };
    tell(jobs.resume()?);
    while !signals::received() {
        for (name, stamp) in arrivals.complete()? {
            if signals::received() {
                break;
            }
            tell(jobs.take(&name, stamp)?);
        }
        if arguments.once && arrivals.is_empty()? {
            break;
        }
        arrivals.wait();
    }
    Ok((arguments.once && has_failed).into())
}

impl Arguments {
    fn tell(&self, Finished { original, report, failure }: &Finished, options: &Options, quarantine: Option<&Path>) {
        let name = original.display().to_string();
        match (report, failure) {
            (Some(report), _) if self.messages.json => summary::tell_json(&name, report, failure.as_ref()),
            (None, _) if self.messages.json => {
                let (valid, error) = (failure.is_none(), failure.as_ref().map(summary::error_json));
                let object = json!({ "version": JSON_VERSION, "file": name, "valid": valid, "error": error });
                let _ = io::stderr().write_all(format!("{object}\n").as_bytes());
            }
            (_, Some(error)) => summary::tell_failure(&name, error),
            _ if self.messages.quiet => {}
            (Some(report), None) => {
                summary::tell(&name, report, options, self.messages.verbose);
                quarantine.iter().for_each(|path| summary::tell_quarantine(&name, report, path));
            }
            (None, None) => say(&format!("xmlrepair: {name}: note: finished what the last run began")),
        }
    }
}
