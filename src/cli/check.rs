//! `xmlrepair check`: a repair whose edits are shown as faults and whose output is thrown away.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use annotate_snippets::{Group, Renderer};
use clap::Args;
use serde_json::{Value, json};

use super::flags::{MessageFlags, PolicyFlags};
use super::input::Input;
use super::jobs::{self, JobFlags, Post};
use super::output::Output;
use super::progress::Progress;
use super::pump::{Consumer, Source, pump};
use super::terminal::sanitise;
use super::{JSON_VERSION, diagnostic, summary};
use crate::config::Policy;
use crate::edit::report::Report;
use crate::edit::wording::counted;
use crate::edit::{Edit, Sink};
use crate::error::Error;
use crate::query::Quantifier;
use crate::repair::Repairer;

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair check --schema feed.dtd feed.xml
  xmlrepair check --doctype --allow-dir dtds --json articles/*.xml
  xmlrepair check --schema feed.dtd --sample 0.01 dump.xml

Exit codes:
  0  every document is valid, or with -k within K edits of it, or with --sample shows no fault
  1  a document is not
  2  bad usage or a bad schema
  3  an I/O failure, a limit, or a question left undecided";

/// How many faults of a document are shown without `-v`.
const SHOWN: u64 = 20;

/// A listing is handed on in pieces of about this many bytes.
const PIECE: usize = 64 * 1024;

#[derive(Args)]
pub(super) struct Arguments {
    /// The documents, which may be gzipped; standard input by default
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// With -k: renaming, deleting or inserting every occurrence of a name is one edit
    #[arg(long, requires = "within")]
    per_name: bool,
    /// Ask only whether each document is within distance K of valid; --costs may price the edits
    ///
    /// The edits are those of `xmlrepair distance`, which has no move, so a repair may get by with fewer.
    #[arg(short = 'k', value_name = "K")]
    within: Option<u32>,
    /// Where the rules of --map offer alternatives: ask whether some result is within -k (default 0), or all are
    #[arg(long, value_name = "WHICH", value_parser = super::within::quantifier(), conflicts_with = "per_name")]
    results: Option<Quantifier>,
    #[command(flatten)]
    sampling: super::sample::SampleFlags,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    jobs: JobFlags,
    #[command(flatten)]
    messages: MessageFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let inputs = Input::list(&arguments.files)?;
    let _progress = Progress::start(&inputs, &arguments.messages);
    if let Some(most) = arguments.within.filter(|_| arguments.per_name).map(u64::from) {
        return super::distance::check(&inputs, &arguments.policy, &arguments.messages, &arguments.jobs, most);
    }
    // A fault that is put aside or over budget is still a fault to list.
    let policy = Policy { quarantine: None, max_edits: None, ..arguments.policy.policy()? };
    if let Some(budget) = arguments.within.or(arguments.results.map(|_| 0)) {
        return super::within::run(budget, arguments.results, &inputs, &policy, &arguments.messages, &arguments.jobs);
    }
    if let Some(request) = arguments.sampling.request() {
        return super::sample::run(&request, &inputs, &policy, &arguments.messages, &arguments.jobs);
    }
    let (schema, options) = policy.load()?;
    let options = options.for_check();
    let mut output = Output::stdout()?;
    let mut exit: u8 = 0;
    let is_read = AtomicBool::new(true);
    let work = |index: usize, used: &mut Option<Repairer>, post: Post<'_, Message>| {
        let input = &inputs[index];
        let repairer = match input.next_repairer(used.take(), &policy, &schema, &options) {
            Ok(repairer) => used.insert(repairer),
            Err(error) => return post(Message::Refused(error), 0),
        };
        let mut listing = Listing::begin(input.name(), &arguments.messages, post, &is_read);
        let failure =
            input.file().and_then(|file| pump(&mut Source::of(file), options.release, repairer, &mut listing)).err();
        listing.end(repairer.report(), failure.as_ref(), policy.verdict());
    };
    jobs::in_order(arguments.jobs.over(&inputs), inputs.len(), work, |index, message| {
        match message {
            Message::Text(text) => {
                output.put(text.as_bytes());
                is_read.store(output.drain(), Ordering::Relaxed);
            }
            Message::Notes(report) => summary::tell_notes(&inputs[index].name(), &report),
            Message::Trouble(error) => summary::tell_failure(&inputs[index].name(), &error),
            Message::Done(code) => {
                exit = exit.max(code);
                output.status()?;
            }
            Message::Refused(error) => return Err(error),
        }
        Ok(true)
    })?;
    Ok(exit)
}

/// What is told of one document, in the order of the inputs.
enum Message {
    /// For standard output.
    Text(String),
    Notes(Report),
    Trouble(Error),
    /// With the exit code.
    Done(u8),
    /// The options do not suit the schema.
    Refused(Error),
}

/// Prints the faults of one document as they come, so that their number costs no memory.
struct Listing<'a> {
    file: String,
    flags: &'a MessageFlags,
    /// What has not been posted yet.
    text: String,
    post: Post<'a, Message>,
    /// Whether standard output still takes what is written.
    is_read: &'a AtomicBool,
    renderer: Renderer,
    faults: u64,
}

impl<'a> Listing<'a> {
    fn begin(file: String, flags: &'a MessageFlags, post: Post<'a, Message>, is_read: &'a AtomicBool) -> Self {
        let text = match flags.json {
            true => format!("{{\"version\":{JSON_VERSION},\"file\":{},\"faults\":[", json!(file)),
            false => String::new(),
        };
        Self { file, flags, text, post, is_read, renderer: diagnostic::renderer(), faults: 0 }
    }

    fn put(&mut self, text: &str) {
        self.text.push_str(text);
        if self.text.len() >= PIECE {
            self.drain();
        }
    }

    fn drain(&mut self) {
        let size = self.text.len();
        if size > 0 {
            (self.post)(Message::Text(std::mem::take(&mut self.text)), size);
        }
    }

    fn put_json(&mut self, fault: &Value) {
        self.put(&format!("{}{fault}", if self.faults > 1 { "," } else { "" }));
    }

    fn put_diagnostic(&mut self, group: Group<'_>) {
        self.put(&(diagnostic::render(&self.renderer, group) + "\n"));
    }

    /// Gives the verdict and the exit code. `good` is the word for a document without faults.
    fn end(mut self, report: &Report, failure: Option<&Error>, good: &str) {
        let hidden = if self.flags.verbose { 0 } else { self.faults.saturating_sub(SHOWN) };
        // A document that is beyond repair has one more fault. Any other failure leaves the question open.
        let trouble = failure.filter(|error| error.kind().exit_code() > 1);
        if let Some(error) = failure.filter(|_| trouble.is_none()) {
            self.fatal(error);
        }
        if self.flags.json {
            let valid = json!((self.faults > 0 || trouble.is_none()).then_some(self.faults == 0));
            let (notes, error) = (json!(report.notes), json!(trouble.map(summary::error_json)));
            self.put(&format!("],\"valid\":{valid},\"notes\":{notes},\"error\":{error}}}\n"));
            self.drain();
        } else {
            let verdict = match (self.faults, hidden) {
                (0, _) => (self.flags.verbose && trouble.is_none()).then(|| good.to_owned()),
                (faults, 0) => Some(counted(faults, "fault")),
                (faults, _) => Some(format!("{faults} faults, {hidden} not shown (-v shows all)")),
            };
            if !self.flags.quiet {
                verdict.inspect(|verdict| self.put(&format!("{}: {verdict}\n", sanitise(&self.file))));
                self.drain();
                if !report.notes.is_empty() {
                    (self.post)(Message::Notes(report.clone()), 0);
                }
            }
            trouble.inspect(|&error| (self.post)(Message::Trouble(error.clone()), 0));
        }
        (self.post)(Message::Done(trouble.map_or(u8::from(self.faults > 0), |error| error.kind().exit_code())), 0);
    }

    fn fatal(&mut self, error: &Error) {
        self.faults += 1;
        if self.flags.json {
            self.put_json(&json!({
                "kind": "unrepairable",
                "grade": null,
                "rival": null,
                "offset": error.position().map(|position| position.offset),
                "line": error.position().map(|position| position.line),
                "column": error.position().map(|position| position.column),
                "path": null,
                "fault": error.message(),
                "mend": null,
                "hint": null,
                "needs": null,
            }));
        } else if !self.flags.quiet {
            self.put_diagnostic(diagnostic::of_error(&self.file, error));
        }
    }
}

impl Sink for Listing<'_> {
    fn output(&mut self, _: &[u8]) {}

    fn edit(&mut self, edit: &Edit) {
        if !edit.counts() {
            return;
        }
        self.faults += 1;
        if self.flags.json {
            self.put_json(&edit.to_json());
        } else if !self.flags.quiet && (self.flags.verbose || self.faults <= SHOWN) {
            self.put_diagnostic(diagnostic::of_edit(&self.file, edit));
        }
    }
}

impl Consumer for Listing<'_> {
    /// With nobody to read the faults, the first one settles the exit code.
    fn pause(&mut self) -> bool {
        self.drain();
        (self.is_read.load(Ordering::Relaxed) && !self.flags.quiet) || self.faults == 0
    }
}
