//! `xmlrepair suggest`: the best few repairs, as short diffs.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::{Args, value_parser};
use serde_json::{Value, json};

use super::distance;
use super::flags::PolicyFlags;
use super::input::Input;
use super::output::Output;
use super::terminal::{sanitise, say};
use crate::edit::Edit;
use crate::edit::Splice;
use crate::edit::wording::counted;
use crate::error::{Error, usage};
use crate::query::{Suggestion, Suggestions, suggest};
use crate::sort;

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair suggest --schema feed.dtd feed.xml
  xmlrepair suggest --schema feed.dtd --apply 2 feed.xml > mended.xml
  xmlrepair suggest --schema feed.dtd --costs unit -k 2 --json feed.xml";

const DEFAULT_COUNT: u64 = 5;

/// How many edits, and how many hunks, of one suggestion are shown.
const SHOWN: usize = 8;

/// Bytes shown on each side of a change.
const CONTEXT: usize = 32;

#[derive(Args)]
pub(super) struct Arguments {
    /// The document, which may be gzipped; standard input by default
    file: Option<PathBuf>,
    /// How many repairs to list [default: 5, or with -k all]
    #[arg(short = 'n', value_name = "K", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// List the repairs that cost at most this much
    #[arg(short = 'k', value_name = "K")]
    within: Option<u64>,
    /// Write the document that suggestion N gives, counted from 1
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..), conflicts_with = "json")]
    apply: Option<u64>,
    /// Print a list of `cost`, `edits`, `document` and `flag`
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    policy: PolicyFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let input = Input::list(arguments.file.as_slice())?.remove(0);
    let (schema, options) = distance::load(&arguments.policy)?;
    let default = arguments.within.map_or(DEFAULT_COUNT.max(arguments.apply.unwrap_or(0)), |_| u64::MAX);
    let most = usize::try_from(arguments.count.unwrap_or(default)).unwrap_or(usize::MAX);
    let Suggestions { list, is_complete } =
        suggest(&schema, &input.locate(&options), &input.bytes()?, most, arguments.within)?;
    let mut output = Output::stdout()?;
    if let Some(number) = arguments.apply {
        match usize::try_from(number - 1).ok().and_then(|at| list.get(at)) {
            Some(chosen) => {
                output.put(chosen.document.as_bytes());
                output.drain();
                return output.status().map(|()| 0);
            }
            None if list.is_empty() || !is_complete => {}
            None => {
                let listed = counted(list.len() as u64, "suggestion");
                return Err(usage(format!("--apply is {number}, and the list has {listed}")));
            }
        }
    } else if arguments.json {
        let entry = |it: &Suggestion| -> Value {
            let edits: Value = it.edits.iter().map(Edit::to_json).collect();
            json!({ "cost": it.cost, "edits": edits, "document": it.document, "flag": it.flag })
        };
        output.put(format!("{}\n", list.iter().map(entry).collect::<Value>()).as_bytes());
    } else {
        let colour = io::stdout().is_terminal() && super::terminal::wants_colour();
        list.iter().enumerate().for_each(|(at, it)| output.put(show(at + 1, it, colour).as_bytes()));
    }
    output.drain();
    output.status()?;
    let (code, why) = match (is_complete, list.is_empty()) {
        (true, false) => return Ok(0),
        (true, true) => (1, "no repair is within reach"),
        (false, _) => (3, "the search ran out of steps, so repairs may be missing from the list"),
    };
    say(&format!("xmlrepair: {}: {why}", input.name()));
    Ok(code)
}

fn show(number: usize, suggestion: &Suggestion, colour: bool) -> String {
    let line = |style: u8, text: String| -> String {
        if colour { format!("\x1b[{style}m{}\x1b[0m\n", sanitise(&text)) } else { sanitise(&text) + "\n" }
    };
    let flag = suggestion.flag.as_ref().map_or(String::new(), |flag| format!(" ({flag})"));
    let mut text = line(1, format!("{number}. cost {}{flag}", suggestion.cost));
    for edit in suggestion.edits.iter().take(SHOWN) {
        text += &line(0, format!("   line {}: {}", edit.position.line, edit.mend));
    }
    match suggestion.edits.len() {
        0 => text += "   leave the document as it is\n",
        count if count > SHOWN => text += &format!("   and {} more\n", count - SHOWN),
        _ => {}
    }
    for (old, new) in hunks(suggestion) {
        text += &line(31, format!("   - {}", shorten(&old)));
        text += &line(32, format!("   + {}", shorten(&new)));
    }
    text + "\n"
}

/// The changed places before and after, with some of their line. Changes that lie close share a hunk.
fn hunks(suggestion: &Suggestion) -> Vec<(String, String)> {
    let document = &suggestion.document;
    let mut splices: Vec<&Splice> = suggestion.edits.iter().flat_map(|edit| &edit.splices).collect();
    sort::by_key(&mut splices, |splice| (splice.output_offset, splice.offset));
    let start = |splice: &Splice| -> usize { document.floor_char_boundary(splice.output_offset as usize) };
    let end = |splice: &Splice| -> usize { document.floor_char_boundary(start(splice) + splice.inserted.len()) };
    let hunk = |near: &[&Splice]| -> (String, String) {
        let first = start(near[0]);
        let before = &document[document.floor_char_boundary(first.saturating_sub(CONTEXT))..first];
        let (mut old, mut at) = (before.rsplit('\n').next().unwrap_or("").to_owned(), first);
        let mut new = old.clone();
        for &splice in near {
            let between = document.get(at..start(splice)).unwrap_or("");
            old.extend([between, &String::from_utf8_lossy(&splice.removed)]);
            new.extend([between, &splice.inserted]);
            at = end(splice);
        }
        let after = document[at..document.floor_char_boundary(at + CONTEXT)].lines().next().unwrap_or("");
        (old + after, new + after)
    };
    splices.chunk_by(|a, b| start(b) <= end(a) + CONTEXT).take(SHOWN).map(hunk).collect()
}

/// On one line, without the middle if it is long.
fn shorten(text: &str) -> String {
    const HALF: usize = 80;
    let text = text.split_ascii_whitespace().collect::<Vec<&str>>().join(" ");
    if text.len() <= 2 * HALF {
        return text;
    }
    format!("{} … {}", &text[..text.floor_char_boundary(HALF)], &text[text.floor_char_boundary(text.len() - HALF)..])
}
