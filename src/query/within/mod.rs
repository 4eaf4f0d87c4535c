//! Whether edits of a total price of at most K can make a document valid.
//!
//! The question is that of Thomo, Venkatesh and Ye, "Visibly Pushdown Transducers for Approximate Validation of
//! Streaming XML". Two cheap bounds come first. The exact pass needs the IDs that the second one collects.

mod automaton;
mod labels;
mod replay;
pub(crate) mod results;
mod segments;
#[cfg(test)]
mod tests;
mod upper;

use std::io::{Read, Seek};
use std::sync::Arc;

use self::automaton::Run;
use self::labels::{Ids, Survey};
use self::replay::{Replay, Seekable};
use super::events;
use crate::error::{Error, ErrorKind};
use crate::policy::options::{Costs, Options};
use crate::schema::grammar::Grammar;
use crate::schema::load::Schema;

/// About how many bytes the automaton's tables may take before they are emptied.
const CACHE: usize = 40 << 20;

/// The steps that [`least_below`] may take.
const SECOND_OPINION: u64 = 10_000_000;

/// The prices of edits to elements, texts and attributes. A fault of well-formedness or a wrong namespace costs one.
#[derive(Clone, Copy, Debug)]
struct Prices {
    rename: u64,
    insert: u64,
    delete: u64,
}

impl Prices {
    fn of(costs: Costs) -> Self {
        match costs {
            Costs::Explicit { rename, insert, delete } => {
                Self { rename: rename.into(), insert: insert.into(), delete: delete.into() }
            }
            Costs::Careful => Self { rename: 1, insert: 1, delete: 1 },
        }
    }
}

/// Whether edits that cost at most `budget` in all can make the document valid, as `xmlrepair check -k` asks.
///
/// Each edit costs one unless [`Options::costs`] gives prices. The document is read from the current position, up to
/// several times, and is not held in memory. If there are too many ways to edit it, the error is [`ErrorKind::Limit`].
///
/// ```
/// use std::io::Cursor;
/// use xmlrepair::{Options, Schema, query};
///
/// let schema = Schema::from_dtd("<!ELEMENT a (b, c)> <!ELEMENT b EMPTY> <!ELEMENT c EMPTY>")?;
/// let mut options = Options::default();
/// options.root = Some("a".to_owned());
/// assert!(query::is_within(&schema, &options, Cursor::new("<a/>"), 2)?);
/// assert!(!query::is_within(&schema, &options, Cursor::new("<a/>"), 1)?);
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub fn is_within(schema: &Schema, options: &Options, input: impl Read + Seek, budget: u32) -> Result<bool, Error> {
    decide(schema, options, &mut Seekable::new(input)?, budget)
}

/// As [`is_within`], for a file that may be a pipe. What comes from a pipe is kept in a temporary file.
#[cfg(feature = "fs")]
pub fn is_file_within(schema: &Schema, options: &Options, file: std::fs::File, budget: u32) -> Result<bool, Error> {
    match file.metadata().is_ok_and(|metadata| metadata.is_file()) {
        true => is_within(schema, options, file, budget),
        false => decide(schema, options, &mut replay::Spooled::new(file), budget),
    }
}

fn decide(schema: &Schema, options: &Options, input: &mut dyn Replay, budget: u32) -> Result<bool, Error> {
    let options = &super::for_one_document(options);
    let (budget, prices) = (u64::from(budget), Prices::of(options.costs));
    if upper::proves(schema, options, prices, budget, input)? {
        return Ok(true);
    }
    let grammar = schema.grammar(options.root.as_deref());
    let mut survey = Survey::new(prices, budget);
    let faults = events::read(schema, grammar.clone(), options, input.again()?, &mut survey)?;
    if faults + survey.least > budget {
        return Ok(false);
    }
    let question = Question { schema, grammar, options, prices, ids: &survey.ids, cache: CACHE };
    // The automaton grows steeply with its budget, so a generous K is approached from below.
    let most = budget - faults;
    let mut trial = survey.least.max(2).min(most);
    loop {
        let is_within = question.decide(trial, input.again()?)?;
        if is_within || trial == most {
            return Ok(is_within);
        }
        trial = (trial + (trial / 4).max(prices.insert)).min(most);
    }
}

/// The least budget below `bound` at which [`is_within`] holds by its exact pass, if a few steps find one.
pub(super) fn least_below(schema: &Schema, options: &Options, input: &[u8], bound: u64) -> Option<u64> {
    // The automaton makes every kind of edit.
    if options.strict || !options.deny.is_empty() || !options.keep.is_empty() {
        return None;
    }
    // No repair of an invalid document is free.
    let budget = bound.checked_sub(1).filter(|&budget| budget > 0 && schema.validates())?;
    let options = &super::for_one_document(options);
    let (prices, grammar) = (Prices::of(options.costs), schema.grammar(options.root.as_deref()));
    let mut survey = Survey::new(prices, budget);
    let faults = events::read(schema, grammar.clone(), options, &mut &*input, &mut survey).ok()?;
    let most = budget.checked_sub(faults).filter(|&most| most >= survey.least)?;
    let question = Question { schema, grammar, options, prices, ids: &survey.ids, cache: CACHE };
    let (mut trial, mut work) = (survey.least.max(2).min(most), SECOND_OPINION);
    loop {
        let mut run = Run::new(&question, trial).with_work(work);
        events::read(schema, question.grammar.clone(), options, &mut &*input, &mut run).ok()?;
        match run.least().ok()? {
            None if trial < most => (trial, work) = ((2 * trial).min(most), run.work_left()),
            least => return least.map(|least| least + faults).filter(|&least| least > 0),
        }
    }
}

/// Everything that the exact pass needs but its budget.
struct Question<'a> {
    schema: &'a Schema,
    grammar: Arc<Grammar>,
    options: &'a Options,
    prices: Prices,
    ids: &'a Ids,
    cache: usize,
}

impl Question<'_> {
    /// Faults of well-formedness are not charged here.
    fn decide(&self, budget: u64, input: &mut dyn Read) -> Result<bool, Error> {
        let mut run = Run::new(self, budget);
        events::read(self.schema, self.grammar.clone(), self.options, input, &mut run)?;
        run.accepts()
    }
}

fn too_hard() -> Error {
    Error::new(ErrorKind::Limit, "there are too many ways to edit this document to try them all; lower -k")
}
