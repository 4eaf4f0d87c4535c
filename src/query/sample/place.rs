//! One place: its footing, its way through the map, and its findings.

use std::ops::Range;

use super::ends::Head;
use super::file::Source;
use super::findings::{BROKEN_TAG, Findings};
use super::judge::Judge;
use super::models::Models;
use super::sections::{after_broken_tag, footings};
use crate::error::Error;
use crate::policy::map::Map;
use crate::policy::options::Options;
use crate::repair::input::map::held::{MappedText, Stretch};
use crate::xml::scan::Kind;

pub(super) struct Inspector<'a> {
    head: Head,
    options: &'a Options,
    map: Map,
    pub(super) models: Models,
    /// The head is being read.
    learns: bool,
}

impl<'a> Inspector<'a> {
    pub(super) fn new(mut head: Head, options: &'a Options) -> Self {
        let (text, models) = (std::mem::take(&mut head.text), Models::new(head.grammar.clone()));
        let mut inspector = Self { head, options, map: options.map.streamed(), models, learns: true };
        inspector.read(&text, 0, 0);
        Self { learns: false, ..inspector }
    }

    /// Whether nothing lies further back than this lead.
    pub(super) fn reaches_root(&self, span: &Range<u64>, lead: u64) -> bool {
        span.start <= self.head.body + lead
    }

    /// Judges a span. The first half of the `lead` before it serves to find a footing, and the second gives context.
    pub(super) fn inspect(&mut self, source: &mut Source<'_>, span: &Range<u64>, lead: u64) -> Result<Findings, Error> {
        let is_exact = self.reaches_root(span, lead);
        let (start, context) =
            if is_exact { (self.head.body, self.head.body) } else { (span.start - lead, span.start - lead / 2) };
        let (text, [context, from]) = source.text(self.head.charset, start..span.end, [context, span.start])?;
        let readings = footings(&text, context, is_exact).into_iter().map(|footing| self.read(&text, footing, from));
        let readings: Vec<Findings> = readings.collect();
        let is_suspect = readings.iter().any(|reading| reading.is_suspect);
        let likeliest = readings.into_iter().min_by_key(|reading| reading.faulty).unwrap_or_default();
        Ok(Findings { is_suspect, ..likeliest })
    }

    fn judge(&mut self, text: &[u8], at: usize, from: usize) -> Findings {
        Judge::new(&mut self.models, &mut self.head.vocabulary, &self.head.scope, text, self.learns).read(at, from)
    }

    /// Reads from the markup at `at`, and judges what ends after `from`. Under a map, each run of outermost siblings is
    /// judged in the context that suits it best.
    fn read(&mut self, text: &[u8], mut at: usize, from: usize) -> Findings {
        if self.map.is_empty() {
            return self.judge(text, at, from);
        }
        let (map, mut held) = (self.map.clone(), MappedText::new(self.options, text.to_vec(), false));
        let (contexts, mut all) = (map.contexts(), Findings::default());
        loop {
            let mut best: Option<(Findings, usize)> = None;
            for &context in &contexts {
                let Stretch { text, marks, end } = held.stretch(&map, at, context);
                let parent = held.token(end).filter(|token| token.kind == Kind::End);
                if parent.is_some_and(|parent| !map.suits(context, &held.name(&parent))) {
                    continue;
                }
                let from = marks.iter().rfind(|mark| mark.1 <= from).map_or(0, |mark| mark.0);
                let findings = self.judge(&text, 0, from);
                if best.as_ref().is_none_or(|best| findings.count() < best.0.count()) {
                    best = Some((findings, end));
                }
                if best.as_ref().is_some_and(|best| !best.0.is_suspect) {
                    break;
                }
            }
            let Some((findings, end)) = best else { return all };
            all.add(findings);
            at = match (held.token(end), after_broken_tag(text, end)) {
                (Some(tag), _) if tag.kind != Kind::Empty && map.may_drop(&held.name(&tag)) => match tag.kind {
                    // All that came before may have been dropped, or all that is still to come.
                    Kind::End => {
                        all = Findings::default();
                        tag.span.end
                    }
                    _ => return all,
                },
                (Some(token), _) => token.span.end,
                (None, Some(next)) if next > from => {
                    all.blame(BROKEN_TAG.to_owned(), true);
                    next
                }
                (None, Some(next)) => next,
                (None, None) => return all,
            };
        }
    }
}
