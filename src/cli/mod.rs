//! The `xmlrepair` command, for a package that brings it along.

// One file a command, and the parts that they share.

mod access;
mod analyze;
mod batch_pool;
mod changes;
mod check;
mod compile;
#[cfg(all(unix, feature = "serve"))]
mod daemon;
mod delivery;
mod diagnostic;
mod diff;
mod distance;
mod draft;
mod findings;
mod flags;
mod follow;
mod infer;
mod input;
mod jobs;
mod losses;
mod manual;
mod need;
mod original;
mod output;
mod paths;
mod progress;
mod pump;
mod rates;
mod repair;
mod requeue;
mod sample;
mod schema;
#[cfg(all(unix, feature = "serve"))]
mod serve;
mod signals;
mod suggest;
mod summary;

mod terminal;
mod undo;
#[cfg(unix)]
mod watch;
mod within;
#[cfg(all(unix, feature = "worker"))]
mod worker;

use std::ffi::OsString;
use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::{Error, ErrorKind};
use crate::formats::JSON_VERSION;

/// Turn broken XML into schema-valid XML with few, logged, reversible edits
///
/// Valid input passes byte for byte. Without a command, `repair` is meant.
#[derive(Parser)]
#[command(name = "xmlrepair", version, args_conflicts_with_subcommands = true, max_term_width = 110)]
#[command(after_help = repair::EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    repair: repair::Arguments,
}

#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Repair documents (the default command)
    #[command(after_help = repair::EXAMPLES)]
    Repair(Box<repair::Arguments>),
    /// List each fault of a document, with the edit that would mend it
    #[command(after_help = check::EXAMPLES)]
    Check(Box<check::Arguments>),
    /// Print the least cost of edits that make a document valid
    #[command(after_help = distance::EXAMPLES)]
    Distance(Box<distance::Arguments>),
    /// List the best few repairs of a document, or write one of them
    #[command(after_help = suggest::EXAMPLES)]
    Suggest(Box<suggest::Arguments>),
    /// Write a schema that describes sample documents
    #[command(after_help = infer::EXAMPLES)]
    Infer(infer::Arguments),
    /// Say how many edits it takes to convert any document from one schema to another, and which
    #[command(after_help = analyze::EXAMPLES)]
    Analyze(analyze::Arguments),
    /// Write schemas and the conversion between them into one file, for use as --schema
    #[command(after_help = compile::EXAMPLES)]
    Compile(compile::Arguments),
    /// Print what --quarantine put aside, as input for another run
    #[command(after_help = requeue::EXAMPLES)]
    Requeue(requeue::Arguments),
    /// Give back the input of a repair, from its output and its log
    #[command(after_help = undo::EXAMPLES)]
    Undo(undo::Arguments),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = manual::COMPLETION_EXAMPLES)]
    Completions(manual::CompletionArguments),
    /// Print the manual page
    #[command(after_help = manual::MAN_EXAMPLES)]
    Man(manual::ManArguments),
    /// Repair each file that arrives in a folder, once
    #[cfg(unix)]
    #[command(after_help = watch::EXAMPLES)]
    Watch(Box<watch::Arguments>),
    /// Repair what arrives on sockets or over HTTP, or passes through as a reverse proxy
    #[cfg(all(unix, feature = "serve"))]
    #[command(after_help = serve::EXAMPLES)]
    Serve(Box<serve::Arguments>),
    /// Repair the messages of a NATS JetStream stream, beside any number of other workers
    #[cfg(all(unix, feature = "worker"))]
    #[command(after_help = worker::EXAMPLES)]
    Worker(Box<worker::Arguments>),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    ExitCode::from(run(std::env::args_os()))
}

/// Runs the command that `arguments` name, of which the first is the program, and returns its exit code.
///
/// It uses the standard streams of the process, and may catch its signals.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(help_or_error) => {
            // A closed pipe leaves nobody to tell.
            let _ = help_or_error.print();
            return if help_or_error.use_stderr() { 2 } else { 0 };
        }
    };
    // A command reports the failures of single documents itself and returns the highest of their exit codes.
    let outcome = match &cli.command {
        None => repair::run(&cli.repair),
        Some(Command::Repair(arguments)) => repair::run(arguments),
        Some(Command::Check(arguments)) => check::run(arguments),
        Some(Command::Distance(arguments)) => distance::run(arguments),
        Some(Command::Suggest(arguments)) => suggest::run(arguments),
        Some(Command::Infer(arguments)) => infer::run(arguments),
        Some(Command::Analyze(arguments)) => analyze::run(arguments),
        Some(Command::Compile(arguments)) => compile::run(arguments),
        Some(Command::Requeue(arguments)) => requeue::run(arguments),
        Some(Command::Undo(arguments)) => undo::run(arguments),
        Some(Command::Completions(arguments)) => manual::completions(arguments, Cli::command()),
        Some(Command::Man(arguments)) => manual::man(arguments, Cli::command()),
        #[cfg(unix)]
        Some(Command::Watch(arguments)) => watch::run(arguments),
        #[cfg(all(unix, feature = "serve"))]
        Some(Command::Serve(arguments)) => serve::run(arguments),
        #[cfg(all(unix, feature = "worker"))]
        Some(Command::Worker(arguments)) => worker::run(arguments),
    };
    outcome.unwrap_or_else(|error| {
        terminal::say(&format!("xmlrepair: error: {error}"));
        error.kind().exit_code()
    })
}

/// `action` completes "cannot …".
fn cannot(action: impl std::fmt::Display, error: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {action}: {error}"))
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_flags_are_consistent_and_each_command_has_an_example() {
        let cli = super::Cli::command();
        cli.clone().debug_assert();
        for command in cli.get_subcommands() {
            assert!(command.get_after_help().unwrap().to_string().starts_with("Example"));
        }
    }
}
