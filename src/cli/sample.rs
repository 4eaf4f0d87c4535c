//! `xmlrepair check --sample`: whether each file is roughly right, from a few places in it.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};

use clap::Args;
use serde_json::{Value, json};

use super::flags::MessageFlags;
use super::input::Input;
use super::jobs::{self, JobFlags};
use super::output::Output;
use super::terminal::sanitise;
use super::{JSON_VERSION, summary};
use crate::config::Policy;
use crate::edit::wording::counted;
use crate::error::{Error, unreadable, usage};
use crate::query::{Estimate, MoveDistance, Proof, Sample, Sampling, sample};

/// How many kinds of fault are shown without `-v`.
const SHOWN: usize = 5;

#[derive(Args)]
pub(super) struct SampleFlags {
    /// Read only random places, enough to reject a file in which a share EPS of the bytes is faulty
    ///
    /// How much is read depends on EPS and --confidence, not on the file's size. A valid file is never rejected. The
    /// share of faulty elements is estimated, and the commonest faults are named. It needs a plain file.
    #[arg(long, value_name = "EPS", value_parser = fraction, conflicts_with_all = ["within", "results"])]
    sample: Option<f64>,
    /// With --sample: the probability of rejecting such a file, and the level of the interval
    #[arg(long, value_name = "P", value_parser = fraction, default_value = "0.99", requires = "sample")]
    confidence: f64,
    /// With --sample: read the same places as the run that reported this seed [default: random]
    #[arg(long, value_name = "N", requires = "sample")]
    seed: Option<u64>,
}

fn fraction(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| 0.0 < *share && *share < 1.0)
        .ok_or("expected a number between 0 and 1, such as 0.01 or 0.99")
}

impl SampleFlags {
    pub(super) fn request(&self) -> Option<Sampling> {
        // Short enough to type, and for any reader of JSON.
        let seed = self.seed.unwrap_or_else(|| RandomState::new().hash_one(0) >> 32);
        Some(Sampling::new(self.sample?, self.confidence, seed))
    }
}

fn plain_file(input: &Input) -> Result<File, Error> {
    let file = input.file()?;
    match file.metadata().map_err(unreadable)?.is_file() {
        true => Ok(file),
        false => {
            Err(usage("--sample needs a plain file, since it jumps about in it; save the stream, or check it whole"))
        }
    }
}

pub(super) fn run(
    request: &Sampling,
    inputs: &[Input],
    policy: &Policy,
    flags: &MessageFlags,
    jobs: &JobFlags,
) -> Result<u8, Error> {
    let (schema, options) = policy.load_one()?;
    if options.multi.is_some() {
        return Err(usage("--sample asks about one document, so it does not go with --multi"));
    }
    let (mut output, mut exit): (Output, u8) = (Output::stdout()?, 0);
    let ask = |input: &Input| sample(&schema, &input.locate(&options), plain_file(input)?, request);
    jobs::answers(jobs, inputs, ask, |input, answer| {
        match &answer {
            _ if flags.json => output.put(format!("{}\n", object(&input.name(), request, &answer)).as_bytes()),
            Err(error) => summary::tell_failure(&input.name(), error),
            Ok(_) if flags.quiet => {}
            Ok(verdict) => {
                let lines = lines(&input.name(), request, verdict, flags.verbose);
                lines.iter().for_each(|line| output.put((sanitise(line) + "\n").as_bytes()));
            }
        }
        output.drain();
        output.status()?;
        exit = exit.max(answer.map_or_else(|error| error.kind().exit_code(), |verdict| verdict.proof.is_some().into()));
        Ok(())
    })?;
    Ok(exit)
}

fn object(file: &str, request: &Sampling, answer: &Result<Sample, Error>) -> Value {
    let verdict = answer.as_ref().ok();
    let estimate = verdict.map(|verdict| &verdict.estimate);
    let share = estimate.and_then(|estimate| estimate.share);
    let proof = |proof: &Proof| -> Value {
        json!({
            "fault": proof.fault,
            "offset": proof.position.map(|position| position.offset),
            "line": proof.position.map(|position| position.line),
            "column": proof.position.map(|position| position.column),
        })
    };
    let faults = estimate.iter().flat_map(|estimate| &estimate.faults);
    json!({
        "version": JSON_VERSION,
        "file": file,
        "epsilon": request.epsilon,
        "confidence": request.confidence,
        "seed": request.seed,
        "accepted": verdict.map(|verdict| verdict.proof.is_none()),
        "proof": verdict.and_then(|verdict| verdict.proof.as_ref()).map(proof),
        "whole": verdict.map(|verdict| verdict.is_whole),
        "places": verdict.map(|verdict| verdict.places),
        "file_bytes": verdict.map(|verdict| verdict.size),
        "sample_bytes": verdict.map(|verdict| verdict.sampled),
        "confirmation_bytes": verdict.map(|verdict| verdict.confirming),
        "elements": estimate.map(|estimate| estimate.elements),
        "faulty": estimate.map(|estimate| estimate.faulty),
        "share": share.map(|share| share.value),
        "interval": share.map(|share| [share.low, share.high]),
        "moves": estimate.and_then(|estimate| estimate.moves).map(|MoveDistance { k, distance }| json!({"k": k, "distance": distance})),
        "faults": faults.map(|(fault, count)| json!({"fault": fault, "count": count})).collect::<Value>(),
        "error": answer.as_ref().err().map(summary::error_json),
    })
}

/// With two significant digits.
fn rounded(number: f64) -> String {
    let decimals = if number > 0.0 { (1.0 - number.log10().floor()).max(0.0) } else { 0.0 };
    format!("{number:.*}", decimals as usize)
}

fn amount(bytes: u64) -> String {
    let unit = [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")].into_iter().find(|unit| bytes as f64 >= unit.0);
    unit.map_or_else(|| counted(bytes, "byte"), |(size, name)| format!("{} {name}", rounded(bytes as f64 / size)))
}

fn lines(file: &str, request: &Sampling, verdict: &Sample, verbose: bool) -> Vec<String> {
    let Estimate { elements, faulty, share, faults, moves } = &verdict.estimate;
    let mut lines = vec![match &verdict.proof {
        Some(Proof { fault, position: Some(position) }) => format!("{file}: rejected: {position}: {fault}"),
        Some(Proof { fault, position: None }) => format!("{file}: rejected: {fault}"),
        None if verdict.is_whole => format!("{file}: accepted: it has no fault"),
        None => format!("{file}: accepted: the sample shows no fault"),
    }];
    if let Some([share, least, most]) =
        share.map(|share| [share.value, share.low, share.high].map(|share| rounded(100.0 * share)))
    {
        let level = (request.confidence * 1e8).round() / 1e6;
        let range =
            if verdict.is_whole { String::new() } else { format!(" ({least}% to {most}% at {level}% confidence)") };
        lines.push(format!("  faulty elements: {share}%{range}, {faulty} of {elements} read"));
    }
    let shown = faults.iter().take(if verbose { usize::MAX } else { SHOWN });
    lines.extend(shown.map(|(fault, count)| format!("  {count:>7}  {fault}")));
    if let Some(MoveDistance { k, distance }) = moves.filter(|_| *faulty > 0) {
        lines.push(format!("  distance with moves: about {} by {k}-grams", rounded(distance)));
    }
    lines.push(match verdict.is_whole {
        true => format!("  checked whole: {}", amount(verdict.size)),
        false => format!(
            "  read {} of {} at {}, and {} to confirm; --seed {} repeats this",
            amount(verdict.sampled),
            amount(verdict.size),
            counted(verdict.places as u64, "place"),
            amount(verdict.confirming),
            request.seed
        ),
    });
    lines
}
