//! `xmlrepair repair`, the default command.

use std::path::{Path, PathBuf};
use std::thread;

use clap::Args;

use super::batch_pool::BatchPool;
use super::delivery::{Delivery, Ending, Message, Quarantine};
use super::diff::{DiffOutput, Differ};
use super::draft::Durability;
use super::flags::{MessageFlags, PolicyFlags};
use super::follow::checkpointing::Checkpointing;
use super::follow::tail::Tail;
use super::input::Input;
use super::jobs::{self, JobFlags, Post};
use super::losses::LiveLosses;
use super::need::Need;
use super::output::{Output, Staged};
use super::paths::{self, Claims};
use super::progress::Progress;
use super::pump::{Source, pump};
use crate::edit::wording::counted;

use super::terminal::say;
use super::{cannot, follow, signals, summary};
use crate::config::Policy;
use crate::edit::report::Report;
use crate::error::{Error, ErrorKind, unreadable, usage};
use crate::formats::checkpoint::Paths;
use crate::formats::log::LogWriter;
use crate::policy::options::{Options, Release};
use crate::repair::Repairer;
use crate::schema::load::Schema;

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair --schema feed.dtd < broken.xml > valid.xml
  xmlrepair --schema feed.dtd --log edits.jsonl -o valid.xml broken.xml.gz
  xmlrepair --schema feed.dtd --diff broken.xml
  xmlrepair --from old.dtd --schema new.dtd < old.xml > new.xml
  xmlrepair --schema feed.dtd --follow feed.xml --quarantine held.jsonl
  xmlrepair --schema feed.dtd --follow feed.xml --checkpoint feed.checkpoint -o valid.xml
  xmlrepair --doctype --allow-dir dtds --rename cost=price --out-dir valid inbox/*.xml

Exit codes:
  0  the output is valid, repaired or not
  1  a document is beyond repair, over --max-edits or --max-loss, or needs an edit that is not allowed
  2  bad usage or a bad schema
  3  an I/O failure or a limit";

#[derive(Args)]
pub(super) struct Arguments {
    /// The documents, which may be gzipped; standard input by default
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Read this file from its start and then as it grows, through rotation and truncation, until SIGINT or SIGTERM
    #[arg(long, value_name = "FILE", conflicts_with_all = ["files", "in_place"], help_heading = "Feeds")]
    follow: Option<PathBuf>,
    /// Keep the place in the followed file here, and go on from it after a restart or a kill
    ///
    /// No record is lost. With -o none is doubled: that file then grows in place. On a pipe, the records of the last
    /// moments before a kill may come again.
    #[arg(long, value_name = "FILE", requires = "follow", conflicts_with = "out_dir", help_heading = "Feeds")]
    checkpoint: Option<PathBuf>,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    jobs: JobFlags,
    #[command(flatten)]
    messages: MessageFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
struct OutputFlags {
    /// Write to this file instead of standard output
    ///
    /// The file is replaced only if the repair succeeds. A name that ends in .gz is compressed.
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["in_place", "out_dir"])]
    output: Option<PathBuf>,

    /// Replace each file that needs repair, and leave the others untouched
    ///
    /// A file keeps its group, mode, ACL, extended attributes and compression. One with hard links is refused.
    #[arg(long, conflicts_with = "out_dir")]
    in_place: bool,

    /// Write each file under its own name into this folder, creating it if need be
    #[arg(long, value_name = "DIR")]
    out_dir: Option<PathBuf>,

    /// Print the repair as a unified diff in place of the document
    ///
    /// `patch -p0` applies it. A file that needs no repair, or is beyond it, adds nothing. One that is compressed or in
    /// UTF-16 or UTF-32 is refused.
    #[arg(long, conflicts_with_all = ["in_place", "out_dir", "follow"])]
    diff: bool,

    /// Record every edit as a line of JSON, from which `xmlrepair undo` gives the input back
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
}

impl OutputFlags {
    /// Where the repair of `input` goes. `None` is standard output.
    fn target(&self, input: &Input) -> Result<Option<PathBuf>, Error> {
        let needs_file = |flag: &str| -> Error { usage(format!("{flag} needs named files, not {}", input.name())) };
        if let Some(folder) = &self.out_dir {
            Ok(Some(folder.join(input.path().and_then(Path::file_name).ok_or_else(|| needs_file("--out-dir"))?)))
        } else if self.in_place {
            Ok(Some(input.path().ok_or_else(|| needs_file("--in-place"))?.to_owned()))
        } else {
            Ok(self.file().filter(|_| !self.diff).map(Path::to_owned))
        }
    }

    /// The file of `-o`. `None` is standard output.
    fn file(&self) -> Option<&Path> {
        self.output.as_deref().filter(|&path| path != Path::new("-"))
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let inputs = Input::list(if arguments.follow.is_some() { arguments.follow.as_slice() } else { &arguments.files })?;
    let policy = arguments.policy.policy()?;
    let targets = plan(arguments, &policy, &inputs)?;
    let (schema, mut options) = policy.load()?;
    let quarantine =
        policy.quarantine.as_deref().map(|path| Quarantine::open(path, &Input::access(&inputs))).transpose()?;
    if let Some(path) = &arguments.follow {
        signals::catch();
        if !policy.embedded {
            assume_root(path, &schema, &mut options);
        }
    }
    if arguments.checkpoint.is_some() {
        // Output then ends between records or documents, and does not depend on timing.
        options.release = if options.multi.is_some() { Release::Window } else { Release::Record };
    }
    if let Some(folder) = &arguments.output.out_dir {
        std::fs::create_dir_all(folder).map_err(|error| cannot(format_args!("create {}", folder.display()), &error))?;
    }
    let _progress = arguments.follow.is_none().then(|| Progress::start(&inputs, &arguments.messages));
    let run = Run { arguments, policy: &policy, schema, options, quarantine, inputs, targets };
    let mut exit: u8 = 0;
    let mut diffs =
        arguments.output.diff.then(|| DiffOutput::open(arguments.output.file(), &run.inputs)).transpose()?;
    jobs::in_order(
        run.jobs_over_files(),
        run.inputs.len(),
        |index, used, post| run.work(index, used, post),
        |index, message| run.take(index, message, diffs.as_mut(), &mut exit),
    )?;
    diffs.filter(|_| exit == 0).map_or(Ok(()), DiffOutput::commit)?;
    Ok(exit)
}

/// A followed file that starts again brings a second root, which only a named root can take in.
fn assume_root(path: &Path, schema: &Schema, options: &mut Options) {
    if options.root.is_none() && options.multi.is_none() && options.plan.is_none() && options.alternatives.is_empty() {
        options.root = follow::root_of(path, options.record.as_deref());
        // The first tag may itself be at fault.
        if Repairer::new(schema, options).is_err() {
            options.root = None;
        }
    }
}

/// Gives each input its target, and refuses before anything is written if one file would overwrite another.
fn plan(arguments: &Arguments, policy: &Policy, inputs: &[Input]) -> Result<Vec<Option<PathBuf>>, Error> {
    let flags = &arguments.output;
    if inputs.len() > 1 && !flags.in_place && flags.out_dir.is_none() && !flags.diff {
        return Err(usage("several files need --out-dir or --in-place, or --diff"));
    }
    if inputs.len() > 1 && flags.log.is_some() {
        return Err(usage("a log describes one document, so --log takes one file at a time"));
    }
    let targets: Vec<Option<PathBuf>> = inputs.iter().map(|input| flags.target(input)).collect::<Result<_, _>>()?;
    let mut claims: Claims = arguments.policy.claims(policy);
    inputs.iter().for_each(|input| claims.read_input(input));
    if flags.diff {
        claims.write(flags.file(), "the diff")?;
    } else if !flags.in_place {
        for (input, target) in inputs.iter().zip(&targets) {
            claims.write(target.as_deref(), &format!("the output for {}", input.name()))?;
        }
    }
    if arguments.checkpoint.is_some() && flags.log.is_some() && flags.file().is_none() {
        return Err(usage("a log describes one output, so with --checkpoint it needs -o"));
    }
    arguments.checkpoint.iter().try_for_each(|path| claims.write(Some(path), "the checkpoint"))?;
    flags.log.iter().try_for_each(|log| claims.write(Some(log), "the log"))?;
    policy.quarantine.iter().try_for_each(|path| claims.write(Some(path), "the quarantine file"))?;
    Ok(targets)
}

/// An open input.
enum Reading {
    Plain(Source),
    Checkpointed(Box<Checkpointing>),
}

/// What the repairs of all inputs share.
struct Run<'a> {
    arguments: &'a Arguments,
    policy: &'a Policy,
    schema: Schema,
    options: Options,
    quarantine: Option<Quarantine<'a>>,
    inputs: Vec<Input>,
    targets: Vec<Option<PathBuf>>,
}

impl Run<'_> {
    /// A file may be repaired before its turn only if that cannot be seen, and if no earlier repair replaces it.
    fn jobs_over_files(&self) -> usize {
        let jobs = self.arguments.jobs.over(&self.inputs);
        let targets = || self.targets.iter().filter_map(Option::as_deref);
        if jobs > 1 && !targets().any(paths::is_special) && paths::are_distinct(targets()) { jobs } else { 1 }
    }

    fn work(&self, index: usize, used: &mut Option<Repairer>, post: Post<'_, Message>) {
        match self.inputs[index].next_repairer(used.take(), self.policy, &self.schema, &self.options) {
            Ok(mut repairer) => {
                let ending = self.repair(index, &mut repairer, post);
                post(Message::Done(repairer.report().clone(), ending), 0);
                *used = Some(repairer);
            }
            Err(error) => post(Message::Refused(error), 0),
        }
    }

    /// Returns whether the run goes on.
    fn take(
        &self,
        index: usize,
        message: Message,
        diffs: Option<&mut DiffOutput>,
        exit: &mut u8,
    ) -> Result<bool, Error> {
        let lost = self.quarantine.as_ref().and_then(Quarantine::failure);
        match message {
            Message::Line(_) if lost.is_some() => {}
            Message::Line(line) => say(&line),
            Message::Item(item, access) => {
                self.quarantine.iter().for_each(|file| file.keep(&self.inputs[index].name(), &item, &access))
            }
            Message::Refused(error) => return Err(error),
            Message::Done(report, ending) => {
                let failure = match ending {
                    Ok(Ending::Unwanted) => return Ok(false),
                    _ if lost.is_some() => lost.cloned(),
                    Ok(Ending::Complete(staged)) => staged.map(Staged::commit).and_then(Result::err),
                    Ok(Ending::Diff(diff)) => {
                        let Some(diffs) = diffs else { return Ok(false) };
                        let printed = diffs.print(&self.inputs[index], diff);
                        if diffs.is_closed() {
                            return Ok(false);
                        }
                        printed.err()
                    }
                    Err(error) => Some(error),
                };
                self.tell(&self.inputs[index].name(), &report, failure.as_ref());
                *exit = failure.map_or(0, |error| error.kind().exit_code()).max(*exit);
                if lost.is_some() {
                    return Ok(false);
                }
                self.heed_signal(index, *exit)?;
            }
        }
        Ok(true)
    }

    fn tell(&self, name: &str, report: &Report, failure: Option<&Error>) {
        let messages = &self.arguments.messages;
        if messages.json {
            summary::tell_json(name, report, failure);
        } else if let Some(error) = failure {
            summary::tell_notes(name, report);
            summary::tell_failure(name, error);
        } else if !messages.quiet {
            summary::tell(name, report, &self.options, messages.verbose);
            self.quarantine.iter().for_each(|quarantine| summary::tell_quarantine(name, report, quarantine.path));
        }
    }

    /// After a signal, fails if there are inputs after this one.
    fn heed_signal(&self, index: usize, exit: u8) -> Result<(), Error> {
        if !signals::received() {
            return Ok(());
        }
        let left = self.inputs.len() - index - 1;
        if left > 0 {
            return Err(Error::new(ErrorKind::Io, format!("interrupted with {} to go", counted(left as u64, "file"))));
        }
        if exit == 0 && !self.arguments.messages.json && !self.arguments.messages.quiet {
            say(&format!("xmlrepair: {}: note: a signal ended the input", self.inputs[index].name()));
        }
        Ok(())
    }

    fn open(&self, input: &Input) -> Result<Reading, Error> {
        let Arguments { follow, checkpoint, output, .. } = self.arguments;
        let Some(follow) = follow else { return Ok(Reading::Plain(Source::of(input.file()?))) };
        let Some(checkpoint) = checkpoint else {
            let tail = Tail::open(follow).map_err(unreadable)?;
            return Ok(Reading::Plain(Source::Followed(Box::new(tail))));
        };
        let whole = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let paths =
            Paths { follow: whole(follow), output: output.file().map(whole), log: output.log.as_deref().map(whole) };
        let run =
            Checkpointing::open(checkpoint, paths, self.options.multi.is_some(), self.policy.quarantine.as_deref())?;
        Ok(Reading::Checkpointed(Box::new(run)))
    }

    fn repair(&self, index: usize, repairer: &mut Repairer, post: Post<'_, Message>) -> Result<Ending, Error> {
        let (arguments, input) = (self.arguments, &self.inputs[index]);
        let flags = &arguments.output;
        let mut reading = self.open(input)?;
        // Not before, since opening a named pipe waits for its writer and would sit out the signal.
        signals::catch();
        let (saved, access) = match &reading {
            Reading::Plain(source) => (None, source.access()),
            Reading::Checkpointed(run) => (Some(&run.saved), run.access.clone()),
        };
        let mut output = match (self.targets[index].as_deref(), saved) {
            (Some(path), Some(saved)) => Output::resumed(path, saved.mark.output, &access)?,
            // Under the input's name, the output is packed as the input is.
            (target, _) if flags.in_place || flags.out_dir.is_some() => {
                Output::packed(target, input.packing(), &access)?
            }
            (target, _) => Output::document(target, &access)?,
        };
        // Where a failure keeps the old output, it also keeps the log that belongs to it.
        let replacement = output.replacement();
        let new_log = |path: &Path| Output::file(path, replacement, &access);
        let open_log =
            |path: &Path| saved.map_or_else(|| new_log(path), |saved| Output::resumed(path, saved.log_length, &access));
        let (mut log, standing) =
            (flags.log.as_deref().map(open_log).transpose()?, saved.map(|saved| saved.log.clone()));
        let MessageFlags { json, quiet, verbose } = arguments.messages;
        let mut delivery = Delivery {
            output: &mut output,
            log: log.as_mut().map(|log| LogWriter::resume(log, standing.unwrap_or_default())),
            differ: flags.diff.then(Differ::new),
            log_failed: false,
            end: None,
            need: Need::default(),
            access: access.clone(),
            quarantine: self.quarantine.as_ref(),
            post,
            name: input.name(),
            narrate: verbose && !json,
            losses: (!json && !quiet && !verbose).then(LiveLosses::default),
            held_already: Vec::new(),
        };
        let outcome = match &mut reading {
            Reading::Plain(source) => self.pump(input, source, repairer, &mut delivery),
            Reading::Checkpointed(run) => {
                delivery.held_already = run.held_already()?;
                run.pump(repairer, input.repairer(&self.schema, &self.options)?, &mut delivery)
            }
        };
        let outcome = delivery.quarantine_failure().cloned().map_or(outcome, Err);
        let Delivery { log: writer, differ, end, need, .. } = delivery;
        let is_left_alone = (flags.in_place || flags.diff) && !need.is_real(&self.options);
        let is_complete = output.drain() && outcome.is_ok();
        // The log's own `status` has the cause of a failure here.
        let _ = writer.map(if is_complete && !is_left_alone { LogWriter::finish } else { LogWriter::abandon });
        log.as_ref().map_or(Ok(()), Output::status)?;
        output.put(&end.unwrap_or_default());
        output.drain();
        output.status()?;
        outcome?;
        if output.is_closed() {
            return Ok(Ending::Unwanted);
        }
        let durability = if flags.in_place { Durability::Synced } else { Durability::Cached };
        let ending = match differ {
            _ if is_left_alone => {
                // The log of a file that stays as it is must not tell of transcoding, so it starts afresh.
                log = flags.log.as_deref().map(new_log).transpose()?;
                Ending::Complete(None)
            }
            Some(differ) => Ending::Diff(differ.finish(input)?),
            None if flags.in_place => {
                Ending::Complete(input.require_one_name().and_then(|()| output.stage(durability))?)
            }
            None => Ending::Complete(output.stage(durability)?),
        };
        log.map_or(Ok(()), |log| log.commit(durability)).map(|()| ending)
    }

    /// The jobs share a run of documents if it is the only input.
    fn pump(
        &self,
        input: &Input,
        source: &mut Source,
        repairer: &mut Repairer,
        delivery: &mut Delivery<'_, '_>,
    ) -> Result<(), Error> {
        let jobs = self.arguments.jobs.jobs;
        if jobs == 1 || self.inputs.len() > 1 || self.options.multi.is_none() || !source.is_foreseeable() {
            return pump(source, self.options.release, repairer, delivery);
        }
        let new_repairer =
            || -> Result<Repairer, Error> { input.next_repairer(None, self.policy, &self.schema, &self.options) };
        thread::scope(|scope| {
            pump(source, self.options.release, &mut BatchPool::new(scope, jobs, repairer, &new_repairer), delivery)
        })
    }
}
