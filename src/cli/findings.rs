//! The findings of `analyze`, in words.

use super::changes::{Changes, group};
use super::rates;
use super::terminal::sanitise;
use crate::edit::wording::counted;
use crate::game::explain::all_of;
use crate::game::offline::Offline;
use crate::game::streaming::Verdict;
use crate::policy::options::Costs;
use crate::query::{self, Analysis};
use crate::sort;

/// How many lines of a list, and how many names in a line, are shown without `-v`.
const LINES: usize = 8;
const NAMES: usize = 4;

/// A larger bound is beyond the size of any document that it could say something about.
const USEFUL_BOUND: u64 = 1_000_000;

/// An element's verdict, by which elements are grouped into lines. The lines come in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ElementVerdict {
    Bounded { bound: u64, caveat: &'static str },
    NoUsefulBound,
    Unbounded,
    Undecided,
    NoEdits,
}

impl Analysis {
    pub(super) fn text(&self, verbose: bool) -> String {
        let (most_lines, most) = if verbose { (usize::MAX, usize::MAX) } else { (LINES, NAMES) };
        let changes = Changes { findings: &self.findings, most };
        let note =
            if self.costs == Costs::Careful { "" } else { " (the cheapest in the worst case, whatever the meaning)" };
        let sections = [
            (format!("Renamed{note}"), changes.renamed()),
            (format!("Wrapped, unwrapped and inserted{note}"), changes.regrouped()),
            ("May be lost".to_owned(), changes.lost()),
            ("May be refused (the element is dropped whole, or the document is refused)".to_owned(), changes.refused()),
            (format!("Verdict: {}", headline(self.verdict())), self.summary()),
            ("For each element, with all that it holds".to_owned(), self.records(most)),
            ("For the children alone, at worst (each counts as one, whatever it holds)".to_owned(), self.models(most)),
        ];
        let section = |(heading, lines): &(String, Vec<String>)| -> String {
            let shown: String = lines.iter().take(most_lines).map(|line| format!("  {}\n", sanitise(line))).collect();
            match lines.len().saturating_sub(most_lines) {
                0 => format!("{heading}\n{shown}"),
                hidden => format!("{heading}\n{shown}  and {hidden} more (-v shows all)\n"),
            }
        };
        sections.iter().filter(|one| !one.1.is_empty()).map(section).collect::<Vec<String>>().join("\n")
    }

    fn amount(&self, bound: u64) -> String {
        match self.costs {
            Costs::Careful | Costs::UNIT => format!("at most {}", counted(bound, "edit")),
            _ => format!("a cost of at most {bound}"),
        }
    }

    fn summary(&self) -> Vec<String> {
        if self.played().is_some_and(|analysis| analysis.contained) {
            return vec!["The elements and text of every document already fit the target.".to_owned()];
        }
        let mut lines: Vec<String> = Vec::new();
        if self.game.is_none() {
            lines.push("Without --from, the input is any document that is made of the schema's names.".to_owned());
        }
        let streaming = self.streaming();
        lines.push(match &streaming {
            Verdict::Bounded { bound: USEFUL_BOUND.., .. } => {
                "In a stream: a bound exists, but no useful bound was found.".to_owned()
            }
            Verdict::Bounded { bound, least, compiled } => {
                format!("In a stream: {} for a document of any size{}.", self.amount(*bound), caveat(*least, *compiled))
            }
            Verdict::Unbounded(why) => format!("In a stream: no bound, because {why}."),
            Verdict::Undecided => format!("In a stream: undecided, because {}.", self.why_undecided()),
        });
        let is_bounded = |verdict: &Verdict| -> bool { matches!(verdict, Verdict::Bounded { bound: 1.., .. }) };
        if !matches!(streaming, Verdict::Bounded { .. }) {
            lines.push(match &self.offline {
                Offline::Bounded => "With the whole document at hand: a bound exists.".to_owned(),
                Offline::Unbounded { reason } if streaming == Verdict::Unbounded(reason.clone()) => {
                    "With the whole document at hand: no bound, for the same reason.".to_owned()
                }
                Offline::Unbounded { reason } => {
                    format!("With the whole document at hand: no bound, because {reason}.")
                }
                Offline::Undecided => {
                    "With the whole document at hand: undecided, the schemas are too large.".to_owned()
                }
            });
        }
        if matches!(streaming, Verdict::Unbounded(_)) {
            lines.push("Documents can still be repaired, with edits that grow in number with their size.".to_owned());
            lines.extend(rates::summary(&self.rates, self.offline == Offline::Bounded));
        }
        let has_bounds = self
            .played()
            .is_some_and(|analysis| is_bounded(&streaming) || analysis.elements.iter().any(|one| is_bounded(&one.1)));
        if (has_bounds || !self.rates.models.is_empty()) && self.costs == Costs::Careful {
            lines.push(
                "Figures are for unrestricted tree edits (--costs unit). A careful repair may make more.".to_owned(),
            );
        }
        lines
    }

    /// Elements with the same verdict share a line.
    fn records(&self, most: usize) -> Vec<String> {
        let Some(analysis) = self.played().filter(|analysis| !analysis.contained) else { return Vec::new() };
        let mut groups: Vec<(ElementVerdict, Vec<String>)> = Vec::new();
        for (name, verdict) in &analysis.elements {
            let key = match *verdict {
                Verdict::Bounded { bound: 0, .. } => ElementVerdict::NoEdits,
                Verdict::Bounded { bound: USEFUL_BOUND.., .. } => ElementVerdict::NoUsefulBound,
                Verdict::Bounded { bound, least, compiled } => {
                    ElementVerdict::Bounded { bound, caveat: caveat(least, compiled) }
                }
                Verdict::Unbounded(_) => ElementVerdict::Unbounded,
                Verdict::Undecided => ElementVerdict::Undecided,
            };
            group(&mut groups, key, name);
        }
        sort::by_key(&mut groups, |one| one.0);
        let line = |(verdict, names): (ElementVerdict, Vec<String>)| -> String {
            let names = all_of(&names, most);
            match verdict {
                ElementVerdict::Bounded { bound, caveat } => format!("{} for each {names}{caveat}", self.amount(bound)),
                ElementVerdict::NoUsefulBound => format!("no useful bound was found for {names}"),
                ElementVerdict::Unbounded => format!("no bound in a stream for {names}"),
                ElementVerdict::Undecided => format!("undecided for {names}"),
                ElementVerdict::NoEdits => format!("no edits in {names}"),
            }
        };
        groups.into_iter().map(line).collect()
    }

    /// Elements with the same figures share a line. Those whose edits grow come first.
    fn models(&self, most: usize) -> Vec<String> {
        let mut groups: Vec<((bool, String), Vec<String>)> = Vec::new();
        for (name, figures) in &self.rates.models {
            let is_bounded = figures.streaming.bounded() == Some(true);
            group(&mut groups, (is_bounded, rates::model_text(figures, self.rates.lookahead)), name);
        }
        sort::by_key(&mut groups, |one| one.0.0);
        groups.iter().map(|((_, text), names)| format!("in {}: {text}", all_of(names, most))).collect()
    }
}

fn headline(verdict: query::Verdict) -> &'static str {
    match verdict {
        query::Verdict::Contained => "contained",
        query::Verdict::Streaming => "bounded in a stream",
        query::Verdict::Offline => "bounded only with the whole document",
        query::Verdict::Unbounded => "unbounded",
        query::Verdict::Undecided => "undecided",
    }
}

fn caveat(least: bool, compiled: bool) -> &'static str {
    match (least, compiled) {
        (_, false) => " (proven, but it may not be the least, and no transducer was found that keeps to it)",
        (false, true) => " (this may not be the least bound)",
        (true, true) => "",
    }
}
