//! A group of edits that is the same for many records, but for its places and the values that it quotes or copies.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use super::aside::write_comment;
use super::pending::{EditGroup, Patch, PendingEdit};
use super::window::Window;
use crate::edit::Edit;
use crate::edit::fault::{Fault, Snippet};
use crate::edit::mend::Mend;

/// What a patch writes. Ranges are of indices into [`Instance::places`].
#[derive(Clone, Debug)]
pub(crate) enum Insert {
    /// The patch's own text.
    Fixed,
    /// That text with some of the input put in at a byte index.
    Copy { at: usize, from: Range<usize> },
    /// One of [`Instance::respelt`].
    Respelt(usize),
    /// The comment that keeps this input.
    Aside(Range<usize>),
}

/// The value that an edit's fault and mend speak of.
#[derive(Clone, Debug)]
pub(crate) struct Quote {
    pub(crate) value: Range<usize>,
    pub(crate) respelt: Option<usize>,
    pub(crate) is_in_fault: bool,
}

/// What varies in one edit.
#[derive(Clone, Debug)]
pub(crate) struct Variation {
    pub(crate) quote: Option<Quote>,
    /// If values are lost: how many bytes of the edit's patches are markup.
    pub(crate) markup: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct Template {
    /// The first group of its kind, with an index into [`Instance::places`] for each offset.
    pub(crate) group: EditGroup,
    pub(crate) inserts: Vec<Insert>,
    pub(crate) variations: Vec<Variation>,
    /// The edits in words, each with its index, in the order of the log. They are made when first read.
    pub(crate) published: OnceLock<Vec<(usize, Edit)>>,
}

/// One use of a template.
#[derive(Clone, Debug)]
pub(crate) struct Instance {
    pub(crate) template: Arc<Template>,
    /// The offset from which the places count.
    pub(crate) origin: usize,
    pub(crate) places: SmallVec<[u32; 8]>,
    pub(crate) respelt: Vec<String>,
}

/// Makes a fault quote the value `old`.
pub(crate) fn requote_fault(fault: &mut Fault, old: &[u8]) {
    if let Fault::Attribute { value: quoted, .. } | Fault::BadText { text: quoted, .. } = fault {
        *quoted = Snippet::of(old);
    }
}

/// The same for a mend, which may write `new` in its place.
pub(crate) fn requote_mend(mend: &Mend, old: &[u8], new: Option<&str>) -> Mend {
    let text = || String::from_utf8_lossy(old);
    match (mend, new) {
        (Mend::DropAttribute { name, .. }, _) => Mend::DropAttribute { name: name.clone(), value: Snippet::of(old) },
        (Mend::DropText(_), _) => Mend::DropText(Snippet::of(old)),
        (Mend::InsertWithText { name, .. }, _) => Mend::InsertWithText { name: name.clone(), text: Snippet::of(old) },
        (Mend::AddAttribute { name, .. }, _) => Mend::AddAttribute { name: name.clone(), escaped_value: text().into() },
        (Mend::WriteText(_), Some(new)) => Mend::WriteText(Snippet::of(new)),
        (Mend::ReplaceValue { .. }, Some(new)) => {
            let (old, new) = Snippet::contrast(&text(), new);
            Mend::ReplaceValue { old, new }
        }
        _ => mend.clone(),
    }
}

impl Instance {
    #[inline]
    pub(crate) fn offset(&self, place: usize) -> usize {
        self.origin + self.places[place] as usize
    }

    #[inline]
    pub(crate) fn range(&self, places: &Range<usize>) -> Range<usize> {
        self.offset(places.start)..self.offset(places.end)
    }

    /// Hands on what a patch writes, in pieces that are UTF-8.
    #[inline]
    pub(crate) fn write(&self, patch: usize, window: &Window, mut write: impl FnMut(&[u8])) {
        let own = self.template.group.patches[patch].insert.as_bytes();
        match &self.template.inserts[patch] {
            Insert::Fixed => write(own),
            Insert::Copy { at, from } => {
                [&own[..*at], window.get(self.range(from)), &own[*at..]].into_iter().for_each(write);
            }
            Insert::Respelt(index) => write(self.respelt[*index].as_bytes()),
            Insert::Aside(from) => write_comment(window.get(self.range(from)), write),
        }
    }

    /// The bytes of values that an edit loses.
    #[inline]
    pub(crate) fn dropped(&self, edit: usize) -> usize {
        let group = &self.template.group;
        self.template.variations[edit].markup.map_or(group.edits[edit].dropped, |markup| {
            let patches = group.patches.iter().filter(|patch| patch.edit == edit);
            patches.map(|patch| self.range(&patch.range).len()).sum::<usize>() - markup
        })
    }

    /// An edit's mend, if it is not the template's.
    #[inline]
    pub(crate) fn mend(&self, edit: usize, window: &Window) -> Option<Mend> {
        let Quote { value, respelt, .. } = self.template.variations[edit].quote.as_ref()?;
        let new = respelt.map(|index| self.respelt[index].as_str());
        Some(requote_mend(&self.template.group.edits[edit].mend, window.get(self.range(value)), new))
    }

    /// The same for its fault.
    pub(crate) fn fault(&self, edit: usize, window: &Window) -> Option<Fault> {
        let quote = self.template.variations[edit].quote.as_ref().filter(|quote| quote.is_in_fault)?;
        let mut fault = self.template.group.edits[edit].fault.clone();
        requote_fault(&mut fault, window.get(self.range(&quote.value)));
        Some(fault)
    }

    /// The group as the decision would have made it.
    pub(crate) fn spell(&self, window: &Window) -> EditGroup {
        let group = &self.template.group;
        let edits = group.edits.iter().enumerate().map(|(index, edit)| PendingEdit {
            at: self.range(&edit.at),
            cause_at: edit.cause_at.map(|place| self.offset(place)),
            dropped: self.dropped(index),
            fault: self.fault(index, window).unwrap_or_else(|| edit.fault.clone()),
            mend: self.mend(index, window).unwrap_or_else(|| edit.mend.clone()),
            ..edit.clone()
        });
        let patches = group.patches.iter().enumerate().map(|(index, patch)| {
            let mut insert = String::new();
            self.write(index, window, |piece| insert.push_str(&String::from_utf8_lossy(piece)));
            Patch { range: self.range(&patch.range), insert: insert.into(), edit: patch.edit }
        });
        EditGroup { edits: edits.collect(), patches: patches.collect(), ..EditGroup::over(self.range(&group.span)) }
    }
}
