//! What two schemas leave open, as a map for the user to edit.

use std::cmp::Reverse;
use std::fmt::Write;
use std::sync::Arc;

use super::content::{Directive, Fate};
use super::findings::add;
use super::values::{self, Fit};
use super::{Migration, Pair};
use crate::game::explain::all_of;
use crate::game::streaming::Unplayable;
use crate::game::transducer::AttributeAction;
use crate::schema::grammar::Grammar;
use crate::schema::kinship::{Kinship, kinship};

const HEAD: &str = "\
# What the two schemas leave open, each with the likeliest answer.
#
# A rule that stands is applied once this file is given as --map, and its edits then count as sure. Check each one.
# A rule that is commented out has little to go by. Correct it and remove the `#`, or delete it.
version = 1
";

/// How many places a question names.
const PLACES: usize = 3;

/// From the best on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Support {
    Requested,
    /// The plan does it, as a guess.
    Planned,
    /// The names are kin and the types fit.
    Likely,
    Possible,
}

#[derive(Clone, PartialEq, Eq)]
enum Answer {
    Rename(String),
    Unwrap,
}

/// An element or an `@attribute` that has no sure counterpart.
struct Question {
    name: String,
    /// The elements that hold or have it.
    places: Vec<String>,
    /// One for each place that suggests any.
    answers: Vec<(Support, Answer)>,
}

impl Question {
    /// Of those with the best support, the commonest.
    fn answer(&self) -> Option<&(Support, Answer)> {
        self.answers.iter().min_by_key(|one| (one.0, Reverse(self.answers.iter().filter(|other| other == one).count())))
    }

    fn write(&self, out: &mut String) {
        let places = all_of(&self.places, PLACES);
        let subject = match self.name.strip_prefix('@') {
            Some(name) => format!("The attribute `{name}` of {places}"),
            None => format!("`{}` in {places}", self.name),
        };
        let unknown = (Support::Possible, Answer::Rename("?".to_owned()));
        let (support, answer) = self.answer().unwrap_or(&unknown);
        let comment = match support {
            Support::Requested => format!("`{}` is renamed on request.", self.name),
            Support::Planned => format!("{subject}: the plan guesses this."),
            Support::Likely => format!("{subject} has no place. This name is like it, and its type fits."),
            Support::Possible => format!("{subject} has no place, and may be lost."),
        };
        let (element, edit) = match (self.name.strip_prefix('@'), answer) {
            (Some(old), Answer::Rename(new)) => ("*", format!("rename-attributes = {{ \"{old}\" = \"{new}\" }}")),
            (None, Answer::Rename(new)) => (&*self.name, format!("rename = \"{new}\"")),
            (_, Answer::Unwrap) => (&*self.name, "unwrap = true".to_owned()),
        };
        let mark = if *support == Support::Possible { "# " } else { "" };
        let _ = writeln!(
            out,
            "\n# {comment}\n{mark}[[rule]]\n{mark}element = \"{element}\"\n{mark}{edit}\n{mark}when = \"needed\""
        );
    }
}

#[derive(Default)]
struct Questions(Vec<Question>);

impl Questions {
    fn ask(&mut self, name: String, place: Option<String>, answer: Option<(Support, Answer)>) {
        let at = self.0.iter().position(|known| known.name == name).unwrap_or_else(|| {
            self.0.push(Question { name, places: Vec::new(), answers: Vec::new() });
            self.0.len() - 1
        });
        place.into_iter().for_each(|place| add(&mut self.0[at].places, place));
        self.0[at].answers.extend(answer);
    }
}

/// The text of a map that has `renames` and the open questions, those with a likely answer first.
pub(crate) fn write_map(
    source: &Arc<Grammar>,
    target: &Arc<Grammar>,
    root: Option<&str>,
    renames: &[(String, String)],
) -> Result<String, Unplayable> {
    let mut questions = Questions::default();
    for (old, new) in renames {
        questions.ask(old.clone(), None, Some((Support::Requested, Answer::Rename(new.clone()))));
    }
    Migration::new(source, target, root, renames)?.ask(&mut questions);
    // What lies in a renamed element is compared only once the rename is made.
    let likely = questions.0.iter().filter_map(|question| match question.answer()? {
        (Support::Requested | Support::Likely, Answer::Rename(new)) => Some((question.name.clone(), new.clone())),
        _ => None,
    });
    let likely: Vec<(String, String)> = likely.collect();
    if likely.len() > renames.len() {
        Migration::new(source, target, root, &likely)?.ask(&mut questions);
    }
    questions
        .0
        .sort_by_cached_key(|question| question.answer().map_or((true, Support::Possible), |one| (false, one.0)));
    let mut out = HEAD.to_owned();
    questions.0.iter().for_each(|question| question.write(&mut out));
    Ok(out)
}

/// The closest kin among candidates, if there is one that is closer than the rest.
fn closest(name: &str, candidates: impl Iterator<Item = (String, String)>) -> Option<(Kinship, String)> {
    let mut kin: Vec<(Kinship, String)> =
        candidates.filter_map(|(local, written)| Some((kinship(name, &local)?, written))).collect();
    kin.sort();
    kin.first().filter(|best| kin.get(1).is_none_or(|next| next.0 > best.0)).cloned()
}

impl Migration {
    fn ask(&self, questions: &mut Questions) {
        for pair in self.written().into_iter().map(|at| &self.pairs[at]) {
            let source = &self.schemas.source;
            for directive in pair.directives.iter().filter(|one| one.child.is_named) {
                let planned = |answer: Answer| Some((Support::Planned, answer));
                let Some(place) = self.name_of(&source.kinds[directive.holder]) else { continue };
                let answer = match directive.fate {
                    Fate::Unwrapped if directive.is_guess => planned(Answer::Unwrap),
                    Fate::Written if directive.is_guess && directive.name != directive.child.label => {
                        planned(Answer::Rename(self.word(directive.name)))
                    }
                    // A name that the target has elsewhere needs no other.
                    Fate::Open | Fate::Dropped if !self.schemas.target.knows(directive.name) => {
                        self.suggestion(pair, directive)
                    }
                    _ => continue,
                };
                questions.ask(self.word(directive.child.label), Some(place), answer);
            }
            self.ask_of_attributes(pair, questions);
        }
    }

    fn suggestion(&self, pair: &Pair, directive: &Directive) -> Option<(Support, Answer)> {
        let (theirs, ours) = (&self.schemas.target.kinds[pair.to?], &self.schemas.source.kinds[directive.child.kind]);
        let fitting = || theirs.named().filter(|new| self.schemas.fits(directive.child.kind, new.kind));
        let names = fitting().map(|new| (self.word(new.label), self.word(new.label)));
        let mut new_names = fitting().filter(|new| !theirs.has_text && !self.schemas.source.knows(new.label));
        let unused = new_names.next().filter(|_| new_names.next().is_none());
        Some(match (closest(&self.word(directive.name), names), unused) {
            (Some((Kinship::Distant, new)), _) => (Support::Possible, Answer::Rename(new)),
            (Some((_, new)), _) => (Support::Likely, Answer::Rename(new)),
            (None, Some(new)) => (Support::Possible, Answer::Rename(self.word(new.label))),
            (None, None) => {
                let is_taken =
                    (ours.has_text && theirs.has_text) || ours.named().any(|inner| theirs.names(inner.label));
                is_taken.then_some((Support::Possible, Answer::Unwrap))?
            }
        })
    }

    fn ask_of_attributes(&self, pair: &Pair, questions: &mut Questions) {
        let Some(attributes) = self.attributes(pair) else { return };
        for outcome in attributes.outcomes.iter().filter(|outcome| !outcome.is_kept) {
            let old = &outcome.old;
            let answer = match &outcome.action {
                Some(AttributeAction::Rename { new, is_guess: true }) => {
                    Some((Support::Planned, Answer::Rename(new.clone())))
                }
                None | Some(AttributeAction::Drop) => {
                    let fitting =
                        attributes.unused.iter().filter(|new| values::fit(&old.values, &new.values) != Fit::Disjoint);
                    let support = if old.is_required { Support::Likely } else { Support::Possible };
                    closest(old.local, fitting.map(|new| (new.local.to_owned(), new.written.clone())))
                        .map(|kin| (support, Answer::Rename(kin.1)))
                }
                _ => continue,
            };
            questions.ask(format!("@{}", old.written), self.name_of(&self.schemas.source.kinds[pair.from]), answer);
        }
    }
}
