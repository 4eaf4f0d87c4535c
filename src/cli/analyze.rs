//! `xmlrepair analyze`: what it takes to convert every document of one schema to another.

use std::path::PathBuf;

use clap::{Args, value_parser};

use super::access::Access;
use super::draft::Durability;
use super::output::Output;
use super::schema::PairFlags;
use super::terminal::say;
use crate::error::{Error, usage};
use crate::query::{analyze, draft_map, draw_plan, witness};

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair analyze --from old.dtd --schema new.dtd --root catalogue
  xmlrepair analyze --from old.dtd --schema new.dtd --root catalogue --write-map answers.toml
  xmlrepair analyze --from old.dtd --schema new.dtd --root catalogue --witness costly.xml
  xmlrepair analyze --from old.dtd --schema new.dtd --root catalogue --lookahead 2
  xmlrepair analyze --schema catalogue.vpt --dot | dot -Tsvg > plan.svg

Exit codes:
  0  whatever the verdict
  2  bad usage or a bad schema
  3  an I/O failure or a limit";

#[derive(Args)]
pub(super) struct Arguments {
    /// Print the findings as one JSON object
    #[arg(long)]
    json: bool,

    /// Print the transducer's editing states for Graphviz instead
    #[arg(long, conflicts_with = "json")]
    dot: bool,

    /// Write what the schemas leave open as a map to edit, with the likeliest answers
    #[arg(long, value_name = "FILE")]
    write_map: Option<PathBuf>,

    /// If a stream has no bound, write a document of the --from schema that shows it
    #[arg(long, value_name = "FILE")]
    witness: Option<PathBuf>,

    /// How often the witness repeats each part that is to blame
    #[arg(long, value_name = "N", default_value_t = 100, requires = "witness")]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    witness_size: u32,

    /// Give the edit rates for a stream that sees K more siblings before it edits one
    #[arg(long, value_name = "K", default_value_t = 0, conflicts_with = "dot")]
    lookahead: usize,

    /// Print long lists in full
    #[arg(short, long)]
    verbose: bool,

    #[command(flatten)]
    pair: PairFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let mut claims = arguments.pair.claims();
    claims.write(None, "the findings")?;
    arguments.witness.iter().try_for_each(|path| claims.write(Some(path), "the witness"))?;
    arguments.write_map.iter().try_for_each(|path| claims.write(Some(path), "the map"))?;
    let conversion = arguments.pair.open()?;
    let (options, from, to) = (conversion.options(), conversion.source.as_ref(), &conversion.target);
    if from.is_none() && (arguments.dot || arguments.witness.is_some()) {
        return Err(usage("--dot and --witness need --from"));
    }
    if from.is_none() && arguments.lookahead > 0 {
        return Err(usage("--lookahead needs --from"));
    }
    if let Some(path) = &arguments.write_map {
        let from = from.ok_or_else(|| usage("--write-map needs --from"))?;
        write(Output::document(Some(path), &Access::default())?, &draft_map(from, to, &options)?)?;
    }
    if let Some((from, path)) = from.zip(arguments.witness.as_deref()) {
        match witness(from, to, &options, arguments.witness_size as usize)? {
            Some(document) => write(Output::document(Some(path), &Access::default())?, &document)?,
            None => say("xmlrepair: note: no witness is written, since the streaming game was not found to be lost"),
        }
    }
    let text = match from {
        Some(from) if arguments.dot => draw_plan(from, to, &options)?,
        _ if arguments.json => analyze(from, to, &options, arguments.lookahead)?.to_json() + "\n",
        _ => analyze(from, to, &options, arguments.lookahead)?.text(arguments.verbose),
    };
    write(Output::stdout()?, &text).map(|()| 0)
}

fn write(mut output: Output, text: &str) -> Result<(), Error> {
    output.put(text.as_bytes());
    output.commit(Durability::Cached)
}
