//! The stretches of a document that an XML Signature covers, and what that means for the edits in them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::pending::PendingEdit;
use crate::edit::EditKind;
use crate::edit::fault::Fault;

#[derive(Clone, Debug, Default)]
pub(crate) struct SignedContent {
    /// From the start of each stretch to its end. No two overlap.
    stretches: BTreeMap<usize, usize>,
    /// The start of the outermost signed element whose end has not been read.
    open_from: Option<usize>,
    /// The same for the start tags of the elements around signed ones, which inherit their namespaces.
    context: BTreeMap<usize, usize>,
}

impl SignedContent {
    pub(crate) fn add(&mut self, mut stretch: Range<usize>) {
        while let Some((&start, &end)) =
            self.stretches.range(..=stretch.end).next_back().filter(|(_, end)| **end >= stretch.start)
        {
            self.stretches.remove(&start);
            stretch = stretch.start.min(start)..stretch.end.max(end);
        }
        self.stretches.insert(stretch.start, stretch.end);
    }

    pub(crate) fn add_context(&mut self, tag: Range<usize>) {
        self.context.insert(tag.start, tag.end);
    }

    pub(crate) fn set_open_from(&mut self, offset: Option<usize>) {
        self.open_from = offset;
    }

    pub(super) fn forget_before(&mut self, offset: usize) {
        for spans in [&mut self.stretches, &mut self.context] {
            while let Some(first) = spans.first_entry().filter(|first| *first.get() < offset) {
                first.remove();
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.stretches.is_empty() && self.open_from.is_none()
    }

    pub(super) fn is_broken_by(&self, edit: &PendingEdit) -> bool {
        // What is inserted at the start of an element stands before it, and a record that is taken out takes its own
        // signature along.
        let is_outside = edit.at.is_empty() || edit.kind == EditKind::Quarantine;
        let first_after = edit.at.start + usize::from(!is_outside);
        let is_in = |spans: &BTreeMap<usize, usize>| {
            spans.range(..first_after).next_back().is_some_and(|(_, &end)| edit.at.start < end)
        };
        let covers = self.open_from.is_some_and(|start| start < first_after) || is_in(&self.stretches);
        (covers && changes_content(edit)) || (changes_context(edit) && is_in(&self.context))
    }

    /// Makes an edit in signed content a loss that says why.
    pub(super) fn mark(&self, edit: &mut PendingEdit) {
        if self.is_broken_by(edit) && !matches!(edit.fault, Fault::InSignedContent(_)) {
            edit.fault = Fault::InSignedContent(Box::new(std::mem::replace(&mut edit.fault, Fault::NoRepair)));
            edit.is_loss = true;
        }
    }
}

/// What some edits would do to a signature that turned out to cover their places.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Changes {
    pub(crate) content: bool,
    pub(crate) context: bool,
}

impl Changes {
    #[inline]
    pub(super) fn note(&mut self, edit: &PendingEdit) {
        self.content |= changes_content(edit);
        self.context |= changes_context(edit) && edit.kind != EditKind::Unwrap;
    }
}

/// Whether the edit changes the canonical form, which is what is signed. That has no encoding and no prolog, and nothing
/// that stands around the root.
fn changes_content(edit: &PendingEdit) -> bool {
    match edit.kind {
        EditKind::Transcode | EditKind::Prolog => false,
        EditKind::Junk => edit.path != "/" && edit.fault != Fault::Dropped,
        _ => edit.fault != Fault::Dropped,
    }
}

/// Whether it changes what the elements inside inherit: a namespace, or an attribute such as `xml:lang`.
fn changes_context(edit: &PendingEdit) -> bool {
    let is_inherited = |name: &str| name.starts_with("xml");
    matches!(edit.kind, EditKind::Namespace | EditKind::Unwrap)
        || matches!(&edit.fault, Fault::Attribute { name, .. } if is_inherited(name))
}
