//! From a decision's edits to templates: which of their bytes and words come from the holes.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::draft::Draft;
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Snippet};
use crate::edit::mend::Mend;
use crate::repair::buffer::aside::{comment, is_comment};
use crate::repair::buffer::pending::{EditGroup, Patch, PendingEdit};
use crate::repair::buffer::template::{Insert, Quote, Template, Variation, requote_fault, requote_mend};

/// A template, and for each of its places the transition's.
#[derive(Debug)]
pub(super) struct Splices {
    pub(super) template: Arc<Template>,
    pub(super) places: Vec<usize>,
}

/// The places of one template, by their offsets.
#[derive(Default)]
struct Places(Vec<usize>);

impl Places {
    fn of(&mut self, offset: usize) -> usize {
        self.0.iter().position(|&known| known == offset).unwrap_or_else(|| {
            self.0.push(offset);
            self.0.len() - 1
        })
    }

    fn of_range(&mut self, range: &Range<usize>) -> Range<usize> {
        self.of(range.start)..self.of(range.end)
    }
}

fn patches_of(group: &EditGroup, edit: usize) -> impl Iterator<Item = &Patch> + Clone {
    group.patches.iter().filter(move |patch| patch.edit == edit)
}

impl Draft<'_> {
    /// Fails where an edit depends on a value in a way that a template cannot say.
    pub(super) fn splices(&mut self, group: &EditGroup) -> Option<Splices> {
        let mut inserts: Vec<Insert> =
            group.patches.iter().map(|patch| self.insert(group, patch)).collect::<Option<_>>()?;
        let mut variations = Vec::with_capacity(group.edits.len());
        for (index, edit) in group.edits.iter().enumerate() {
            let own = || group.patches.iter().zip(&inserts).filter(|(patch, _)| patch.edit == index);
            let copied = own().find_map(|(_, insert)| match insert {
                Insert::Copy { from, .. } => Some(from.clone()),
                _ => None,
            });
            // What moves with edits of its own inside it is written anew.
            let is_rewritten =
                edit.kind == EditKind::Move && copied.is_none() && own().any(|it| self.has_hole(&it.0.range));
            (!is_rewritten && edit.surroundings.is_none()).then_some(())?;
            if edit.kind == EditKind::Unwrap {
                // Its declarations do not count as lost.
                let declarations: Vec<_> = self.declarations().map(|it| it.1.range.clone()).collect();
                declarations.iter().filter(|range| edit.at.contains(&range.start)).for_each(|range| self.pin(range));
            }
            let removed: usize = own().map(|(patch, _)| patch.range.len()).sum();
            let markup = if edit.dropped > 0 { Some(removed.checked_sub(edit.dropped)?) } else { None };
            variations.push(Variation { quote: self.quote(edit, copied)?, markup });
        }

        let (mut group, mut places) = (group.clone(), Places::default());
        group.span = places.of_range(&group.span);
        for (patch, insert) in group.patches.iter_mut().zip(&mut inserts) {
            patch.range = places.of_range(&patch.range);
            match insert {
                Insert::Copy { at, from } => {
                    patch.insert.to_mut().replace_range(*at..*at + from.len(), "");
                    *from = places.of_range(from);
                }
                Insert::Aside(from) => (patch.insert, *from) = ("".into(), places.of_range(from)),
                Insert::Fixed | Insert::Respelt(_) => {}
            }
        }
        for (edit, variation) in group.edits.iter_mut().zip(&mut variations) {
            (edit.at, edit.cause_at) = (places.of_range(&edit.at), edit.cause_at.map(|offset| places.of(offset)));
            variation.quote.iter_mut().for_each(|quote| quote.value = places.of_range(&quote.value));
        }
        let places = places.0.into_iter().map(|offset| self.place(offset)).collect();
        Some(Splices {
            template: Arc::new(Template { group, inserts, variations, published: OnceLock::new() }),
            places,
        })
    }

    /// What a patch writes, with offsets for places. Whatever it may have taken from a value in another way is pinned.
    fn insert(&mut self, group: &EditGroup, patch: &Patch) -> Option<Insert> {
        let (edit, text) = (&group.edits[patch.edit], &*patch.insert);
        if matches!(text, "" | " " | "<!---->") {
            return Some(Insert::Fixed);
        } else if is_comment(text) {
            let mut sources = [&edit.at].into_iter().chain(patches_of(group, patch.edit).map(|other| &other.range));
            return sources.find(|&source| comment(self.bytes(source)) == text).cloned().map(Insert::Aside);
        }
        let respelt = self.respellings.iter().position(|it| it.range == patch.range && it.new == text);
        let moved = patches_of(group, patch.edit).find(|other| self.bytes(&other.range) == text.as_bytes());
        Some(match (edit.kind, respelt, moved) {
            (EditKind::Respell, Some(index), _) => Insert::Respelt(index),
            (EditKind::Move, _, Some(other)) => Insert::Copy { at: 0, from: other.range.clone() },
            (EditKind::Convert, ..) if let Some(copy) = self.converted(group, text) => copy,
            _ => {
                self.pin(&patch.range);
                Insert::Fixed
            }
        })
    }

    /// The one value that a conversion has removed and writes within `text`. If that is not plain, all are pinned.
    fn converted(&mut self, group: &EditGroup, text: &str) -> Option<Insert> {
        let removals = group.patches.iter().filter(|patch| group.edits[patch.edit].kind == EditKind::Convert);
        let values: Vec<Range<usize>> =
            removals.flat_map(|patch| self.values_in(&patch.range)).map(|value| value.range.clone()).collect();
        let within = |value: &Range<usize>| {
            let ends = |before: &[u8]| before.ends_with(b">") || before.ends_with(b"=\"");
            let tail = text.rfind("</").or(text.len().checked_sub(1))?;
            let before = text.as_bytes()[..tail].strip_suffix(self.bytes(value)).filter(|before| ends(before))?;
            Some((before.len(), value.clone()))
        };
        let mut found = values.iter().filter_map(within);
        let only = found.next().filter(|_| found.next().is_none());
        // A value that its type has respelt is not copied.
        let is_respelt = self.respellings.iter().any(|it| values.iter().any(|value| it.range.contains(&value.start)));
        let copy = only.filter(|(_, value)| !is_respelt && self.guard_portable(value));
        if copy.is_none() {
            values.iter().for_each(|value| self.pin(value));
        }
        copy.map(|(at, from)| Insert::Copy { at, from })
    }

    /// The value that an edit's words quote, if they do and it may vary. `copied` is the value that the edit copies.
    fn quote(&mut self, edit: &PendingEdit, copied: Option<Range<usize>>) -> Option<Option<Quote>> {
        let own = {
            let mut values = self.values_in(&edit.at);
            values.next().filter(|_| values.next().is_none()).map(|value| value.range.clone())
        };
        let respelt = own.as_ref().and_then(|own| self.respellings.iter().position(|it| it.range.contains(&own.start)));
        let is_about_value = matches!(edit.fault, Fault::Attribute { .. } | Fault::BadText { .. });
        let in_fault = |value: Range<usize>, respelt: Option<usize>| Quote { value, respelt, is_in_fault: true };
        let in_mend = |value: Range<usize>| Quote { value, respelt: None, is_in_fault: false };
        let quote = match &edit.mend {
            Mend::ReplaceValue { .. } | Mend::WriteText(_) if edit.kind == EditKind::Respell && is_about_value => {
                respelt.map(|index| in_fault(self.respellings[index].range.clone(), respelt))
            }
            Mend::DropAttribute { .. } | Mend::Rename { .. } | Mend::ToChild(_) if is_about_value => {
                own.map(|own| in_fault(own, None))
            }
            Mend::DropText(_) => Some(in_mend(edit.at.clone())),
            Mend::InsertWithText { .. } | Mend::AddAttribute { .. } => copied.map(in_mend),
            _ => None,
        };
        if let Some(Quote { value, respelt, is_in_fault }) = &quote {
            let (old, new) = (self.bytes(value), respelt.map(|index| &*self.respellings[index].new));
            let mut fault = edit.fault.clone();
            if *is_in_fault {
                requote_fault(&mut fault, old);
            }
            (fault == edit.fault && requote_mend(&edit.mend, old, new) == edit.mend).then_some(())?;
        }
        let is_fixed =
            |quoted: &&Snippet| !quote.as_ref().is_some_and(|it| it.is_in_fault) && **quoted != Snippet::of("");
        if let Some(quoted) = edit.fault.quoted().filter(is_fixed) {
            let alike = self.values.iter().map(|value| value.range.clone());
            let alike: Vec<Range<usize>> = alike.filter(|value| Snippet::of(self.bytes(value)) == *quoted).collect();
            (!alike.is_empty()).then_some(())?;
            alike.iter().for_each(|value| self.pin(value));
        }
        Some(quote)
    }
}
