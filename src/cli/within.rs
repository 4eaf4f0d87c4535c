//! `xmlrepair check -k` and `--results`: whether each document is close enough to valid.

use clap::builder::TypedValueParser;
use serde_json::json;

use super::flags::{MessageFlags, one_of};
use super::input::Input;
use super::jobs::{self, JobFlags};
use super::output::Output;
use super::terminal::sanitise;
use super::{JSON_VERSION, summary};
use crate::config::Policy;
use crate::error::{Error, usage};
use crate::policy::options::Costs;
use crate::query::{Quantifier, are_results_within, is_file_within};

pub(super) fn quantifier() -> impl TypedValueParser<Value = Quantifier> {
    one_of(["some", "all"], |word| Ok(if word == "some" { Quantifier::Some } else { Quantifier::All }))
}

pub(super) fn run(
    budget: u32,
    results: Option<Quantifier>,
    inputs: &[Input],
    policy: &Policy,
    flags: &MessageFlags,
    jobs: &JobFlags,
) -> Result<u8, Error> {
    let (schema, options) = policy.load_one()?;
    if policy.costs == Some(Costs::Careful) {
        return Err(usage("-k needs prices that add up: --costs unit, or rename=N,insert=N,delete=N"));
    }
    if options.multi.is_some() {
        return Err(usage("-k asks about one document, so it does not go with --multi"));
    }
    if results.is_some() && policy.map.is_none() {
        return Err(usage("--results asks about the results of a map, so it needs --map"));
    }
    let mut output = Output::stdout()?;
    let mut exit: u8 = 0;
    let ask = |input: &Input| -> Result<bool, Error> {
        match results {
            Some(which) => are_results_within(&schema, &input.locate(&options), &mut input.file()?, budget, which),
            None => is_file_within(&schema, &input.locate(&options), input.file()?, budget),
        }
    };
    jobs::answers(jobs, inputs, ask, |input, answer| {
        let code = answer.as_ref().map_or_else(|error| error.kind().exit_code(), |&yes| u8::from(!yes));
        let verdict = (code < 2).then_some(code == 0);
        if flags.json {
            let error = answer.as_ref().err().map(summary::error_json);
            let mut line =
                json!({"version": JSON_VERSION, "file": input.name(), "k": budget, "within": verdict, "error": error});
            if let Some(which) = results {
                line["results"] = json!(if which == Quantifier::Some { "some" } else { "all" });
            }
            output.put(format!("{line}\n").as_bytes());
        } else if let Err(error) = &answer {
            summary::tell_failure(&input.name(), error);
        } else if !flags.quiet {
            let word = match (results, code) {
                (None, 0) => "within",
                (None, _) => "not within",
                (Some(Quantifier::Some), 0) => "some result is within",
                (Some(Quantifier::Some), _) => "no result is within",
                (Some(Quantifier::All), 0) => "every result is within",
                (Some(Quantifier::All), _) => "not every result is within",
            };
            output.put(format!("{}: {word} distance {budget} of valid\n", sanitise(&input.name())).as_bytes());
        }
        output.drain();
        exit = exit.max(code);
        output.status()
    })?;
    Ok(exit)
}
