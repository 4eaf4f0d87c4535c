//! `xmlrepair distance`, and `check --per-name`, which asks the same question up to a bound.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::flags::{MessageFlags, PolicyFlags};
use super::input::Input;
use super::jobs::{self, JobFlags};
use super::output::Output;
use super::terminal::{sanitise, say};
use super::{JSON_VERSION, summary};
use crate::error::{Error, usage};
use crate::policy::options::{Costs, Options};
use crate::query::{Distance, NameEdit, distance, distance_per_name};
use crate::schema::load::Schema;

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair distance --schema feed.dtd feed.xml
  xmlrepair distance --schema feed.dtd --per-name feed.xml

Every edit costs one, unless --costs gives prices. If the search runs out of steps, the exit code is 3 and the proven
bounds go to standard error.";

#[derive(Args)]
pub(super) struct Arguments {
    /// The document, which may be gzipped; standard input by default
    file: Option<PathBuf>,
    /// Renaming, deleting or inserting every occurrence of a name is one edit; the edits go to standard error
    #[arg(long)]
    per_name: bool,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    messages: MessageFlags,
}

/// The settings for a question about one whole document.
pub(super) fn load(flags: &PolicyFlags) -> Result<(Schema, Options), Error> {
    let (schema, options) = flags.policy()?.load_one()?;
    if options.multi.is_some() {
        return Err(usage("this question is about one document, so --multi and --framing do not apply"));
    }
    Ok((schema, options))
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    if arguments.policy.given().costs == Some(Costs::Careful) {
        return Err(usage("a distance needs prices: --costs unit, or rename=N,insert=N,delete=N"));
    }
    let input = Input::list(arguments.file.as_slice())?.remove(0);
    let (schema, options) = load(&arguments.policy)?;
    let (options, bytes) = (input.locate(&options), input.bytes()?);
    let answer = if arguments.per_name {
        distance_per_name(&schema, &options, &bytes, None)?
    } else {
        distance(&schema, &options, &bytes)?
    };
    let exact = answer.exact();
    let mut output = Output::stdout()?;
    if arguments.messages.json {
        let mut object = json!({
            "version": JSON_VERSION,
            "file": input.name(),
            "distance": exact,
            "relative": answer.relative(),
            "lower": answer.lower,
            "upper": answer.upper,
            "nodes": answer.nodes,
        });
        if arguments.per_name {
            object["edits"] = answer.edits.iter().map(edit_json).collect();
        }
        output.put(format!("{object}\n").as_bytes());
    } else if let Some(distance) = exact {
        output.put(format!("{distance}\n").as_bytes());
    } else {
        say(&format!("xmlrepair: {}: {}", input.name(), undecided(&answer)));
    }
    output.drain();
    if !arguments.messages.json && !arguments.messages.quiet && exact.is_some() {
        advice(&answer.edits).iter().for_each(|line| say(line));
    }
    output.status().map(|()| if exact.is_some() { 0 } else { 3 })
}

/// Whether each document is within `most` edits of names.
pub(super) fn check(
    inputs: &[Input],
    policy: &PolicyFlags,
    flags: &MessageFlags,
    jobs: &JobFlags,
    most: u64,
) -> Result<u8, Error> {
    let (schema, options) = load(policy)?;
    let (mut output, mut exit): (Output, u8) = (Output::stdout()?, 0);
    let ask = |input: &Input| -> Result<Distance, Error> {
        distance_per_name(&schema, &input.locate(&options), &input.bytes()?, Some(most))
    };
    jobs::answers(jobs, inputs, ask, |input, answer| {
        let (code, edits): (u8, &[NameEdit]) = match &answer {
            Ok(answer) if answer.upper <= most => (0, &answer.edits),
            Ok(answer) => (if answer.lower > most { 1 } else { 3 }, &[]),
            Err(error) => (error.kind().exit_code(), &[]),
        };
        let mut lines: Vec<String> = Vec::new();
        match &answer {
            _ if flags.json => {
                let object = json!({
                    "version": JSON_VERSION,
                    "file": input.name(),
                    "k": most,
                    "within": (code < 2).then_some(code == 0),
                    "edits": edits.iter().map(edit_json).collect::<Value>(),
                    "error": answer.as_ref().err().map(summary::error_json),
                });
                output.put(format!("{object}\n").as_bytes());
            }
            Err(error) => summary::tell_failure(&input.name(), error),
            Ok(answer) if code == 3 => say(&format!("xmlrepair: {}: {}", input.name(), undecided(answer))),
            Ok(_) if flags.quiet || (code == 0 && edits.is_empty() && !flags.verbose) => {}
            Ok(_) => {
                let side = if code == 0 { "at most" } else { "more than" };
                lines.push(format!("{}: the distance per name is {side} {most}", input.name()));
                lines.extend(advice(edits));
            }
        }
        lines.iter().for_each(|line| output.put((sanitise(line) + "\n").as_bytes()));
        output.drain();
        exit = exit.max(code);
        output.status()
    })?;
    Ok(exit)
}

fn undecided(answer: &Distance) -> String {
    format!("the search ran out of steps; the distance is at least {} and at most {}", answer.lower, answer.upper)
}

fn flag(edit: &NameEdit) -> Option<String> {
    match edit {
        NameEdit::Rename { old, new } => Some(format!("--rename {old}={new}")),
        NameEdit::Unwrap(name) => Some(format!("--unwrap {name}")),
        NameEdit::Wrap(name) => Some(format!("--wrap {name}")),
        _ => None,
    }
}

fn edit_json(edit: &NameEdit) -> Value {
    let (kind, name, to): (&str, &str, Option<&str>) = match edit {
        NameEdit::Rename { old, new } => ("rename", old, Some(new)),
        NameEdit::Unwrap(name) => ("unwrap", name, None),
        NameEdit::Wrap(name) => ("wrap", name, None),
        NameEdit::Text(name) => ("text", name, None),
        NameEdit::Attribute { element: name, attribute } => {
            return json!({ "kind": "attribute", "name": name, "attribute": attribute, "flag": null });
        }
        NameEdit::Syntax(kind) => ("syntax", kind.name(), None),
    };
    json!({ "kind": kind, "name": name, "to": to, "flag": flag(edit) })
}

/// The edits as flags and as the keys of a policy. The rest are comments, since repair makes them unasked.
fn advice(edits: &[NameEdit]) -> Vec<String> {
    let flags: Vec<String> = edits.iter().filter_map(flag).collect();
    let mut lines: Vec<String> = Vec::new();
    if !flags.is_empty() {
        lines.extend([format!("# as flags: {}", flags.join(" ")), "# or in a policy:".to_owned()]);
    }
    let (mut lists, mut notes): ([Vec<String>; 3], Vec<String>) = Default::default();
    for edit in edits {
        match edit {
            NameEdit::Rename { old, new } => lists[0].push(format!("\"{old}\" = \"{new}\"")),
            NameEdit::Unwrap(name) => lists[1].push(format!("\"{name}\"")),
            NameEdit::Wrap(name) => lists[2].push(format!("\"{name}\"")),
            NameEdit::Text(name) => notes.push(format!("# mend the text in `{name}`")),
            NameEdit::Attribute { element: name, attribute } => {
                notes.push(format!("# mend the attribute `{attribute}` of `{name}`"))
            }
            NameEdit::Syntax(kind) => notes.push(format!("# mend well-formedness: {}", kind.name())),
        }
    }
    for ((open, close), list) in [("rename = { ", " }"), ("unwrap = [", "]"), ("wrap = [", "]")].iter().zip(lists) {
        lines.extend((!list.is_empty()).then(|| format!("{open}{}{close}", list.join(", "))));
    }
    [lines, notes].concat()
}
