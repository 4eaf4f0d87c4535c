//! A test of a huge file that reads a number of places which does not depend on its size, after de Rougemont and
//! Vieilleribière, "Approximate Schemas, Source-Consistency and Query Answering".
//!
//! No bounded reading can prove a fault, since the place may lie in a comment, under a skipped wildcard or in the scope
//! of a declaration that was not read. So a place is read under the likeliest assumptions and can only raise a
//! suspicion. That is settled either by looking further back until it goes away, or by the validator, which reads from
//! the start up to the first fault. The two take turns, so the cost is a multiple of whichever is cheaper.

mod ends;
mod estimate;
mod file;
mod findings;
mod judge;
mod models;
mod moves;
mod place;
mod sections;
#[cfg(test)]
mod tests;
mod validator;
mod vocabulary;

use std::io::{Read, Seek};
use std::ops::Range;

use self::ends::Head;
pub use self::estimate::{Estimate, MoveDistance, Share};
use self::file::Source;
use self::findings::Findings;
use self::place::Inspector;
pub use self::validator::Proof;
use self::validator::Validator;
use crate::error::{Error, ErrorKind};
use crate::policy::options::Options;
use crate::schema::load::Schema;

/// The bytes of one place. Half as many before it are read for context.
const SPAN: u64 = 8 * 1024;

/// Looking back goes no further than this, since it holds what it reads.
const LONGEST_LEAD: u64 = 64 << 20;

/// The validator's bytes for each byte of looking back in vain. It is about that much faster.
const VALIDATOR_SHARE: u64 = 16;

/// After a rejection, suspects get a second look while about one in this many is cleared by it.
const SECOND_LOOKS: usize = 16;

/// Each place takes some memory until the end, and those that give their k-grams take much more.
const MOST_PLACES: u64 = 1_000_000;
const MOST_WITH_GRAMS: usize = 2000;

/// How thorough [`sample()`] is, and which places it reads.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sampling {
    /// The share of faulty bytes at which a file is to be rejected. Above 0 and below 1.
    pub epsilon: f64,
    /// The probability of rejecting such a file, and the level of [`Share`]'s interval. Above 0 and below 1.
    pub confidence: f64,
    /// The same seed reads the same places.
    pub seed: u64,
    /// The bytes of one place.
    span: u64,
}

impl Sampling {
    /// See the fields. [`sample()`] refuses values that are out of range.
    pub fn new(epsilon: f64, confidence: f64, seed: u64) -> Self {
        Self { epsilon, confidence, seed, span: SPAN }
    }

    /// All of these miss a share ε of the bytes with probability (1 − ε)ⁿ ≤ e^(−εn) ≤ 1 − confidence.
    fn places(&self) -> u64 {
        ((-(1.0 - self.confidence).ln() / self.epsilon).ceil() as u64).max(1)
    }
}

/// What [`sample()`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The fault for which the file is rejected. Without one it is accepted.
    pub proof: Option<Proof>,
    /// Whether the file was validated up to its first fault, being too small or too broken at its start to be sampled.
    pub is_whole: bool,
    /// The file's size in bytes.
    pub size: u64,
    /// How many places were read.
    pub places: usize,
    /// Bytes read for the places and the two ends.
    pub sampled: u64,
    /// Bytes read to confirm or clear what looked like faults.
    pub confirming: u64,
    /// What the places say about the whole file.
    pub estimate: Estimate,
}

/// One place in the file, and what reading it has shown.
struct Probe {
    span: Range<u64>,
    /// How many bytes before the span have been read.
    lead: u64,
    findings: Findings,
    gives_grams: bool,
}

impl Probe {
    fn read(&mut self, inspector: &mut Inspector<'_>, source: &mut Source<'_>, lead: u64) -> Result<(), Error> {
        (self.findings, self.lead) = (inspector.inspect(source, &self.span, lead)?, lead);
        if !self.gives_grams {
            self.findings.lists = Vec::new();
        }
        Ok(())
    }
}

/// Steele, Lea and Flood's SplitMix64, so that a seed gives the same places everywhere.
fn draw(state: &mut u64, below: u64) -> u64 {
    *state = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let mix = |word: u64, shift: u32, factor: u64| -> u64 { (word ^ (word >> shift)).wrapping_mul(factor) };
    let word = mix(mix(mix(*state, 30, 0xBF58_476D_1CE4_E5B9), 27, 0x94D0_49BB_1331_11EB), 31, 1);
    ((u128::from(word) * u128::from(below)) >> 64) as u64
}

/// The spans to read, in order. If the `body` is small they cover it.
fn spans(sampling: &Sampling, body: Range<u64>, is_whole: bool) -> Vec<Range<u64>> {
    let (half, mut state) = (sampling.span / 2, sampling.seed);
    let mut centres: Vec<u64> = match is_whole {
        true => (body.start + half..body.end + half).step_by(sampling.span as usize).collect(),
        false => (0..sampling.places()).map(|_| body.start + draw(&mut state, body.end - body.start)).collect(),
    };
    centres.sort_unstable();
    centres
        .into_iter()
        .map(|centre| centre.saturating_sub(half).max(body.start)..(centre + half).min(body.end))
        .collect()
}

/// Tests a large, uncompressed document by reading random places in it, as `xmlrepair check --sample` does.
///
/// How much is read depends on `sampling` and not on the file's size. A valid file is never rejected.
///
/// ```
/// use std::io::Cursor;
/// use xmlrepair::query::{self, Sampling};
/// use xmlrepair::{Options, Schema};
///
/// let schema = Schema::from_dtd("<!ELEMENT list (item*)> <!ELEMENT item (#PCDATA)>")?;
/// let file = format!("<list>{}</list>", "<item>some text</item>\n".repeat(100_000));
/// let found = query::sample(&schema, &Options::default(), Cursor::new(file), &Sampling::new(0.2, 0.99, 1))?;
/// assert!(found.proof.is_none() && found.sampled < found.size / 4);
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub fn sample(
    schema: &Schema,
    options: &Options,
    mut file: impl Read + Seek,
    sampling: &Sampling,
) -> Result<Sample, Error> {
    if ![sampling.epsilon, sampling.confidence].iter().all(|&share| 0.0 < share && share < 1.0) {
        return Err(Error::new(ErrorKind::Usage, "a sample's epsilon and confidence must lie between 0 and 1"));
    }
    test(schema, &super::for_one_document(options), sampling, Source::new(&mut file)?)
}

fn test(schema: &Schema, options: &Options, sampling: &Sampling, mut source: Source<'_>) -> Result<Sample, Error> {
    let mut validator = Validator::new(schema, options, sampling.span)?;
    let (size, lead) = (source.size, sampling.span / 2);
    let Some(head) = Head::read(schema, options, &mut source, 4 * sampling.span)? else {
        // Without a sound prolog nothing can be said of a place, and the validator will soon stop.
        validator.advance(&mut source, size)?;
        let (sampled, estimate) = (source.read, Estimate::default());
        return Ok(Sample {
            proof: validator.proof,
            is_whole: true,
            size,
            places: 0,
            sampled,
            confirming: 0,
            estimate,
        });
    };
    let is_whole = size - head.body <= sampling.places().saturating_mul(sampling.span + lead);
    if sampling.places().min(size / sampling.span) > MOST_PLACES {
        let message = format!("--sample would read more than {MOST_PLACES} places; raise EPS, or check the file whole");
        return Err(Error::new(ErrorKind::Usage, message));
    }
    let opening = if is_whole { size } else { source.read + validator.delay };
    validator.advance(&mut source, opening)?;
    if !is_whole && validator.proof.is_none() && options.map.streamed().is_empty() {
        validator.proof = head.judge_end(&mut source, sampling.span)?;
    }
    let spans = spans(sampling, head.body..size, is_whole);
    let mut inspector = Inspector::new(head, options);
    let mut places: Vec<Probe> = Vec::with_capacity(spans.len());
    let stride = spans.len().div_ceil(MOST_WITH_GRAMS);
    for (at, span) in spans.into_iter().enumerate() {
        let mut place = Probe { span, lead, findings: Findings::default(), gives_grams: at % stride == 0 };
        place.read(&mut inspector, &mut source, lead)?;
        places.push(place);
    }
    let sampled = source.read;
    settle(&mut places, &mut inspector, &mut validator, &mut source)?;
    let findings: Vec<Findings> = places.into_iter().map(|place| place.findings).collect();
    Ok(Sample {
        estimate: Estimate::of(&findings, &mut inspector.models, sampling.confidence),
        proof: validator.proof,
        is_whole,
        size,
        places: findings.len(),
        sampled,
        confirming: source.read - sampled,
    })
}

/// Clears each suspect, or else finds a fault that proves the file invalid.
fn settle(
    places: &mut [Probe],
    inspector: &mut Inspector<'_>,
    validator: &mut Validator,
    source: &mut Source<'_>,
) -> Result<(), Error> {
    for place in places.iter_mut() {
        while place.findings.is_suspect && validator.is_open() {
            if place.lead >= LONGEST_LEAD || inspector.reaches_root(&place.span, place.lead) {
                validator.advance(source, u64::MAX)?;
                break;
            }
            place.read(inspector, source, 4 * place.lead)?;
            validator.advance(source, u64::from(place.findings.is_suspect) * VALIDATOR_SHARE * place.lead)?;
        }
    }
    // The verdict stands. What follows only keeps false suspicions out of the estimate.
    let mut looks_left = SECOND_LOOKS.min(places.len() / SECOND_LOOKS);
    for place in places.iter_mut().filter(|place| place.findings.is_suspect) {
        if validator.proof.is_none() {
            place.findings.acquit();
        } else if looks_left > 0 {
            let lead = place.lead.max(8 * (place.span.end - place.span.start));
            if lead > place.lead {
                place.read(inspector, source, lead)?;
            }
            looks_left = if place.findings.is_suspect { looks_left - 1 } else { looks_left + SECOND_LOOKS };
        }
    }
    Ok(())
}
