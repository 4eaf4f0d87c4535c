//! The holes and guards of a pattern, from what a decision has read.

use std::ops::Range;

use super::guards::{Guard, IdRole, Typed, Verdicts, is_plain_foreign, is_portable};
use super::pattern::Mark;
use crate::repair::buffer::window::Window;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::question::{Ask, Question};
use crate::repair::document::source::trace::{Delimiter, Judgement, Reads, Value};
use crate::repair::fast::values::{CHANGED_IN_ATTRIBUTE, CHANGED_IN_TEXT, Check};
use crate::xml::chars::{self, is_space};
use crate::xml::namespaces::{self, Scope};

/// How many values of one pattern may have to be compared with each other.
const MOST_COMPARED: usize = 6;

/// A value that is respelt.
pub(super) struct Respelling {
    pub(super) range: Range<usize>,
    pub(super) new: String,
}

/// A pattern under construction. Its holes only ever become fewer.
pub(super) struct Draft<'a> {
    pub(super) parts: &'a Parts<'a>,
    /// In order.
    pub(super) values: Vec<Value>,
    pub(super) holes: Vec<(Range<usize>, Delimiter)>,
    /// The offset of each place.
    pub(super) places: Vec<usize>,
    pub(super) guards: Vec<Guard>,
    /// In the order of their guards.
    pub(super) respellings: Vec<Respelling>,
    /// The values that are judged as IDs which are not taken.
    pub(super) new_ids: Vec<Range<usize>>,
}

/// How many of the bytes after a fix of `written` the scanner may have gone by. None if it is not known.
fn lookahead(written: &[u8], rest: &[u8]) -> Option<usize> {
    let is_in_word = |byte: u8| byte >= 0x80 || b"#;".contains(&byte) || chars::is_name_char(byte.into());
    let word = match (written, rest) {
        ([0..b' '] | [b'&', .., b';'], _) => return Some(0),
        ([b'&'], [b'0'..=b'9', ..]) | ([0x80..=0xFF], [b'a'..=b'z' | b'A'..=b'Z', ..]) => 0,
        _ => rest.iter().take_while(|&&byte| is_in_word(byte)).count(),
    };
    (!matches!(rest.get(word), Some(b'&' | b']'))).then_some(word + 1)
}

/// The stretches of a value between its fixes and what those depend on.
fn stretches(value: &Value, window: &Window) -> Option<Vec<Range<usize>>> {
    let (mut stretches, mut done) = (Vec::new(), value.range.start);
    for (fix, _) in &value.fixes {
        stretches.extend((done < fix.start).then_some(done..fix.start));
        let rest = window.get(fix.end.min(value.range.end)..value.range.end);
        done = done.max(fix.end + lookahead(window.get(fix.clone()), rest)?);
    }
    stretches.extend((done < value.range.end).then_some(done..value.range.end));
    for stretch in &mut stretches {
        stretch.start += window.get(stretch.clone()).iter().take_while(|&&byte| is_space(byte)).count();
        stretch.end -= window.get(stretch.clone()).iter().rev().take_while(|&&byte| is_space(byte)).count();
    }
    stretches.retain(|stretch| !stretch.is_empty());
    Some(stretches)
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start < b.end && b.start < a.end
}

impl<'a> Draft<'a> {
    /// `is_hole` says whether a hole would match exactly a range.
    pub(super) fn new(
        parts: &'a Parts<'a>,
        reads: &mut Reads,
        is_hole: impl Fn(&Range<usize>, Delimiter) -> bool,
    ) -> Self {
        let mut values = std::mem::take(&mut reads.values);
        values.sort_by_key(|value| (value.range.start, value.range.end));
        values.dedup();
        // Two readings of the same bytes leave them as they are.
        let mut end: usize = 0;
        for value in &values {
            reads.pinned.extend((value.range.start < end).then(|| value.range.start..end.max(value.range.end)));
            end = end.max(value.range.end);
        }
        let mut holes = Vec::with_capacity(values.len());
        for value in &values {
            let whole = value.fixes.is_empty().then(|| value.range.clone());
            let split = whole.is_none().then(|| stretches(value, parts.window())).flatten().unwrap_or_default();
            let sound = whole.into_iter().chain(split).filter(|range| is_hole(range, value.delimiter));
            holes.extend(sound.map(|range| (range, value.delimiter)));
        }
        let (places, guards, respellings, new_ids) = Default::default();
        let mut draft = Self { parts, values, holes, places, guards, respellings, new_ids };
        reads.pinned.iter().for_each(|range| draft.pin(range));
        draft
    }

    pub(super) fn bytes(&self, range: &Range<usize>) -> &'a [u8] {
        self.parts.window().get(range.clone())
    }

    pub(super) fn has_hole(&self, range: &Range<usize>) -> bool {
        self.holes.iter().any(|hole| overlap(&hole.0, range))
    }

    /// Makes the values in `range` part of the pattern.
    pub(super) fn pin(&mut self, range: &Range<usize>) {
        self.holes.retain(|hole| !overlap(&hole.0, range));
    }

    pub(super) fn values_in(&self, range: &Range<usize>) -> impl Iterator<Item = &Value> + Clone {
        let first = self.values.partition_point(|value| value.range.end <= range.start);
        self.values[first..].iter().take_while(|value| value.range.start < range.end)
    }

    pub(super) fn place(&mut self, offset: usize) -> usize {
        let recent = self.places.iter().rev().take(64).position(|&known| known == offset);
        self.places.extend(recent.is_none().then_some(offset));
        self.places.len() - 1 - recent.unwrap_or(0)
    }

    pub(super) fn places_of(&mut self, range: &Range<usize>) -> Range<usize> {
        self.place(range.start)..self.place(range.end)
    }

    pub(super) fn guard_answer(&mut self, question: &Question, answer: bool) {
        if question.ask.reads_around() || self.has_hole(&question.subject) || self.has_hole(&question.other) {
            let (subject, other) = (self.places_of(&question.subject), self.places_of(&question.other));
            self.guards.push(Guard::Answer(question.ask.of_both(subject, other), answer));
        }
    }

    /// Guards that a value can be copied as it is, or else pins it.
    pub(super) fn guard_portable(&mut self, range: &Range<usize>) -> bool {
        let is_sound = std::str::from_utf8(self.bytes(range)).is_ok_and(is_portable);
        match is_sound {
            true => {
                let places = self.places_of(range);
                self.guards.push(Guard::Portable(places));
            }
            false => self.pin(range),
        }
        is_sound
    }

    /// Guards which of the ranges are written alike, or pins them if they are many.
    fn guard_sameness(&mut self, ranges: &[Range<usize>]) {
        for (index, range) in ranges.iter().enumerate() {
            if ranges.len() > MOST_COMPARED {
                self.pin(range);
            }
            for other in ranges[..index].iter().filter(|_| ranges.len() <= MOST_COMPARED) {
                let is_same = self.bytes(range) == self.bytes(other);
                self.guard_answer(&Ask::IsSame.of_both(range.clone(), other.clone()), is_same);
            }
        }
    }

    /// An attribute that comes twice is dropped without loss if its value does too.
    pub(super) fn guard_repeated_attributes(&mut self) {
        let name = |value: &Value| value.attribute.as_ref().map(|(tag, name)| (*tag, self.bytes(name)));
        let mut named: Vec<_> =
            self.values.iter().filter_map(|value| Some((name(value)?, value.range.clone()))).collect();
        named.sort_by_key(|attribute| attribute.0);
        for same in named.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() > 1) {
            let ranges: Vec<Range<usize>> = same.iter().map(|attribute| attribute.1.clone()).collect();
            if ranges.iter().all(|range| self.guard_portable(range)) {
                self.guard_sameness(&ranges);
            } else {
                ranges.iter().for_each(|range| self.pin(range));
            }
        }
    }

    /// The namespace declarations, each with its prefix.
    pub(super) fn declarations(&self) -> impl DoubleEndedIterator<Item = (&'a str, &Value)> {
        self.values.iter().filter_map(|value| {
            let name = std::str::from_utf8(self.bytes(&value.attribute.as_ref()?.1)).ok()?;
            Some((namespaces::declared_prefix(name)?, value))
        })
    }

    /// Leaves a hole for each foreign namespace that is declared within the elements up to `depth`, whose scope is
    /// `outer`. Returns false, and leaves none, if one that may be foreign is part of the pattern.
    pub(super) fn guard_declarations(&mut self, depth: usize, outer: &Scope) -> bool {
        let (mut foreign, mut is_free) = (Vec::new(), true);
        for range in self.declarations().map(|(_, value)| value.range.clone()).collect::<Vec<_>>() {
            let uri = String::from_utf8_lossy(self.bytes(&range));
            let delimiter = self.bytes(&(range.start - 1..range.start));
            let is_whole = delimiter == self.bytes(&(range.end..range.end + 1)) && delimiter[0] > b' ';
            if is_whole && self.has_hole(&range) && is_plain_foreign(self.parts, &uri) && !outer.binds(&uri) {
                foreign.push(range);
            } else {
                is_free &= is_whole && !uri.contains('&') && !self.parts.source.symbols().namespaces.is_foreign(&uri);
                self.pin(&range);
            }
        }
        is_free &= foreign.len() <= MOST_COMPARED;
        for range in &foreign {
            let places = self.places_of(range);
            if is_free { self.guards.push(Guard::Foreign(places, depth)) } else { self.pin(range) }
        }
        self.guard_sameness(&foreign);
        is_free
    }

    /// Guards all that types have said of values. Fails where an ID is out of reach of a guard.
    pub(super) fn guard_types(&mut self, reads: &mut Reads) -> Option<()> {
        reads.typed.sort_by_key(|range| (range.start, range.end));
        reads.typed.dedup();
        let is_about_id = |judgement: &Judgement| matches!(judgement, Judgement::IsNewId | Judgement::IsKnownId);
        let mut ids: Vec<&str> = reads.judgements.iter().filter(|it| is_about_id(&it.1)).map(|it| &*it.0).collect();
        for range in &reads.typed {
            match self.typed(range, &reads.judgements) {
                Some((typed, text)) => {
                    ids.retain(|id| *id != text);
                    self.new_ids.extend((typed.id == Some(IdRole::New)).then(|| range.clone()));
                    let is_needed = typed.id.is_some() || typed.respelt.is_some();
                    if is_needed || (!typed.verdicts.is_empty() && self.has_hole(range)) {
                        self.guards.push(Guard::Typed(Box::new(typed)));
                    }
                }
                None => self.pin(range),
            }
        }
        (ids.is_empty() && self.new_ids.len() <= MOST_COMPARED).then_some(())?;
        self.guard_sameness(&self.new_ids.clone());
        Some(())
    }

    /// The guard for the text in `range`, and that text, if it is one value that is judged as it is written.
    fn typed(&mut self, range: &Range<usize>, judgements: &[(String, Judgement)]) -> Option<(Typed, String)> {
        let value = {
            let mut values = self.values_in(range);
            values.next().filter(|_| values.next().is_none())?.clone()
        };
        (range.start <= value.range.start && value.range.end <= range.end && value.delimiter != Delimiter::CData)
            .then_some(())?;
        let (mut text, mut done) = (Vec::new(), range.start);
        for (fix, insert) in &value.fixes {
            (done <= fix.start && fix.end <= range.end).then_some(())?;
            text.extend(self.bytes(&(done..fix.start)).iter().chain(insert.as_bytes()));
            done = fix.end;
        }
        text.extend(self.bytes(&(done..range.end)));
        let changed = if value.attribute.is_some() { CHANGED_IN_ATTRIBUTE } else { CHANGED_IN_TEXT };
        let text = String::from_utf8(text).ok();
        let text = text.filter(|text| !text.bytes().any(|byte| b"&<".contains(&byte) || changed.contains(&byte)))?;

        let grammar = self.parts.grammar();
        let about = |text: &str| {
            let mut said: Vec<&Judgement> = Vec::new();
            for (_, judgement) in judgements.iter().filter(|it| it.0 == text) {
                said.extend((!said.contains(&judgement)).then_some(judgement));
            }
            said
        };
        let verdicts = |said: &[&Judgement]| -> Verdicts {
            let verdict = |judgement: &&Judgement| match **judgement {
                Judgement::Accepts(ty, accepts) => Some((Check::new(grammar, ty), accepts)),
                _ => None,
            };
            said.iter().filter_map(verdict).collect()
        };
        let (said, mut id, mut respelt) = (about(&text), None, None);
        for judgement in &said {
            match judgement {
                Judgement::Accepts(..) => {}
                Judgement::IsNewId | Judgement::IsKnownId
                    if id.is_none() && !text.contains(' ') && value.fixes.is_empty() =>
                {
                    id = Some(if **judgement == Judgement::IsNewId { IdRole::New } else { IdRole::Known });
                }
                Judgement::Respells(ty, Some(new))
                    if respelt.is_none() && value.fixes.is_empty() && is_portable(new) =>
                {
                    respelt = Some((*ty, new));
                }
                _ => return None,
            }
        }
        self.respellings.extend(respelt.map(|(_, new)| Respelling { range: range.clone(), new: new.clone() }));
        let respelt = respelt.map(|(ty, new)| (ty, verdicts(&about(new))));
        let fixes = value.fixes.iter().map(|(fix, insert)| (self.places_of(fix), insert.clone())).collect();
        Some((Typed { range: self.places_of(range), fixes, changed, verdicts: verdicts(&said), id, respelt }, text))
    }

    /// The marks of the places in a pattern over `extent`, once no place lies inside a hole.
    pub(super) fn marks(&mut self, extent: &Range<usize>) -> Option<Box<[Mark]>> {
        let mut sorted = self.places.clone();
        sorted.sort_unstable();
        self.holes.retain(|(hole, _)| {
            let inner = sorted.get(sorted.partition_point(|&offset| offset <= hole.start));
            inner.is_none_or(|&offset| offset >= hole.end) && extent.start <= hole.start && hole.end < extent.end
        });
        let mark = |&offset: &usize| {
            let holes = self.holes.partition_point(|hole| hole.0.end <= offset);
            let base = holes.checked_sub(1).map_or(extent.start, |last| self.holes[last].0.end);
            (extent.start..=extent.end)
                .contains(&offset)
                .then(|| Mark { holes: holes as u32, bytes: (offset - base) as u32 })
        };
        self.places.iter().map(mark).collect::<Option<Vec<Mark>>>().map(Box::from)
    }
}
