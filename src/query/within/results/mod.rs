//! Whether some result of a map with alternatives is within K of the schema, or all are: source consistency and query
//! answering in de Rougemont and Vieilleribière, "Approximate Schemas, Source-Consistency and Query Answering".
//!
//! The K-validation automaton is deterministic, so the results can be replaced by the set of states that they lead to.
//! IDs are the one thing that a state does not hold. Where they depend on the choices, the question is asked under the
//! best and the worst assumption, and is undecided if the answers differ.

#[cfg(test)]
mod tests;
mod walk;

use std::io::Read;

use self::walk::{Outcome, Sighting, Walk};
use super::labels::Ids;
use super::{Prices, Question};
use crate::error::{Error, ErrorKind};
use crate::policy::map::Map;
use crate::policy::map::rule::{Rule, START};
use crate::policy::options::{Costs, Options};
use crate::query::events::{self, BLOCK};
use crate::repair::Repairer;
use crate::repair::input::map::held::MappedText;
use crate::schema::load::Schema;
use crate::xml::scan::Token;

/// Which results of a map have to be close to valid, for [`are_results_within`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantifier {
    /// At least one.
    Some,
    /// Every one.
    All,
}

/// Whether some or all results of [`Options::map`] are within `budget` of valid, as `xmlrepair check --results` asks.
///
/// A map has several results where its rules offer alternatives. The document is held in memory. A question that cannot
/// be decided is an error of the kind [`ErrorKind::Limit`].
pub fn are_results_within(
    schema: &Schema,
    options: &Options,
    input: &mut dyn Read,
    budget: u32,
    which: Quantifier,
) -> Result<bool, Error> {
    let options = &crate::query::for_one_document(options);
    let (text, faults) = well_formed(schema, options, input)?;
    let Some(most) = u64::from(budget).checked_sub(faults) else { return Ok(false) };
    let mut held = MappedText::new(options, text, true);
    let Some(root) = held.next_tag(0) else { return Ok(false) };
    let plain = Rule::default();
    // The rule for the root decides the name in the DOCTYPE, and with it the first state.
    let mut undecided: Option<Error> = None;
    for rule in alternatives(&options.map, &held.name(&root), None, START, &plain) {
        match (Inquiry { schema, options, which, held: &mut held, root: &root, rule }).decide(most) {
            Ok(answer) if answer == (which == Quantifier::Some) => return Ok(answer),
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::Limit => undecided = Some(error),
            Err(error) => return Err(error),
        }
    }
    undecided.map_or(Ok(which == Quantifier::All), Err)
}

/// The rules that an element can take, or else the `plain` one.
fn alternatives<'a>(map: &'a Map, name: &str, parent: Option<&str>, state: &str, plain: &'a Rule) -> Vec<&'a Rule> {
    let rules: Vec<&Rule> = map.rules_for(name, parent, state).map(|found| found.1).collect();
    if rules.is_empty() { vec![plain] } else { rules }
}

/// The input as well-formed UTF-8, and the number of edits that this took.
fn well_formed(schema: &Schema, options: &Options, input: &mut dyn Read) -> Result<(Vec<u8>, u64), Error> {
    let options = Options { map: Map::default(), ..events::reading_options(options, Costs::Careful) };
    let mut front = Repairer::new(&schema.without_grammar(), &options)?;
    let (mut block, mut text): (Vec<u8>, Vec<u8>) = (vec![0; BLOCK], Vec::new());
    loop {
        match events::next_block(input, &mut block)? {
            [] => break front.finish(&mut text).map(|()| (text, front.report().edits)),
            bytes => front.push(bytes, &mut text)?,
        }
    }
}

/// The question for one choice at the root.
struct Inquiry<'a> {
    schema: &'a Schema,
    options: &'a Options,
    which: Quantifier,
    held: &'a mut MappedText,
    root: &'a Token,
    rule: &'a Rule,
}

impl Inquiry<'_> {
    fn decide(&mut self, most: u64) -> Result<bool, Error> {
        let first = self.walk(0, &[], &Ids::new())?;
        let possible: Vec<&Sighting> = first.ids.iter().collect();
        let certain: Vec<&Sighting> = first.ids.iter().filter(|sighting| sighting.is_certain).collect();
        // The automaton grows steeply with its budget, so a generous K is approached from below.
        let mut trial: u64 = 0;
        loop {
            let at_worst = match trial {
                0 if possible.is_empty() => self.holds(&first),
                _ => self.ask(trial, &possible, &certain)?,
            };
            if at_worst {
                return Ok(true);
            }
            if trial == most {
                break;
            }
            trial = (trial + (trial / 4).max(Prices::of(self.options.costs).insert)).min(most);
        }
        if certain.len() < possible.len() && self.ask(most, &certain, &possible)? {
            let message = "undecided: the answer depends on IDs that only some results of the map have";
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(false)
    }

    fn holds(&self, outcome: &Outcome) -> bool {
        if self.which == Quantifier::Some { outcome.some } else { outcome.all }
    }

    /// The answer if the `taken` IDs may not come again, and references may name the `targets`.
    fn ask(&mut self, budget: u64, taken: &[&Sighting], targets: &[&Sighting]) -> Result<bool, Error> {
        let ids: Ids = targets.iter().map(|sighting| sighting.id.clone()).collect();
        self.walk(budget, taken, &ids).map(|outcome| self.holds(&outcome))
    }

    fn walk(&mut self, budget: u64, taken: &[&Sighting], ids: &Ids) -> Result<Outcome, Error> {
        let Self { schema, options, .. } = *self;
        let question = Question {
            schema,
            grammar: schema.grammar(options.root.as_deref()),
            options,
            prices: Prices::of(options.costs),
            ids,
            // Emptying the tables would give the states in the sets new ids.
            cache: usize::MAX,
        };
        Walk::run(&question, budget, self.held, (self.root, self.rule), taken)
    }
}
