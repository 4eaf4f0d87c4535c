//! The groups of edits that can still be taken back.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use super::pending::EditGroup;
use super::template::Instance;
use super::window::Window;

#[derive(Debug)]
pub(super) enum Form {
    Spelt(Box<EditGroup>),
    Compiled(Instance),
}

#[derive(Debug)]
pub(super) struct Held {
    pub(super) span: Range<usize>,
    /// How many edits came before it in the whole document.
    earlier: usize,
    pub(super) form: Form,
}

impl Held {
    pub(super) fn spelt(&self, window: &Window) -> Cow<'_, EditGroup> {
        match &self.form {
            Form::Spelt(group) => Cow::Borrowed(group),
            Form::Compiled(instance) => Cow::Owned(instance.spell(window)),
        }
    }

    pub(super) fn into_spelt(self, window: &Window) -> EditGroup {
        match self.form {
            Form::Spelt(group) => *group,
            Form::Compiled(instance) => instance.spell(window),
        }
    }

    /// Lets `change` have the group, which may move its end.
    pub(super) fn change<T>(&mut self, window: &Window, change: impl FnOnce(&mut EditGroup) -> T) -> T {
        match &mut self.form {
            Form::Spelt(group) => {
                let result = change(group);
                self.span = group.span.clone();
                result
            }
            Form::Compiled(instance) => {
                self.form = Form::Spelt(Box::new(instance.spell(window)));
                self.change(window, change)
            }
        }
    }
}

/// In order, with spans that do not overlap.
#[derive(Debug, Default)]
pub(crate) struct PendingEdits {
    pub(super) groups: VecDeque<Held>,
    count: usize,
    /// How many groups have ever been added.
    pub(super) added: usize,
}

impl PendingEdits {
    #[inline]
    pub(super) fn push(&mut self, span: Range<usize>, edits: usize, form: Form) {
        self.groups.push_back(Held { span, earlier: self.count, form });
        (self.count, self.added) = (self.count + edits, self.added + 1);
    }

    /// Adds a group that lies before others.
    pub(super) fn insert(&mut self, group: EditGroup) {
        let index = self.groups.partition_point(|held| held.span.end <= group.span.start);
        let earlier = self.groups.get(index).map_or(self.count, |held| held.earlier);
        self.groups.insert(index, Held { span: group.span.clone(), earlier, form: Form::Spelt(Box::new(group)) });
    }

    /// Takes back every group that reaches past `offset`.
    #[inline]
    pub(super) fn take_back(&mut self, offset: usize) {
        while let Some(held) = self.groups.pop_back_if(|held| held.span.end > offset) {
            self.count = held.earlier;
        }
    }

    #[inline]
    pub(super) fn holds_more_than(&self, most: usize) -> bool {
        self.groups.front().is_some_and(|first| self.count - first.earlier > most)
    }

    /// The start of the last group from which on more than `most` edits are held, or 0.
    pub(super) fn crowded_until(&self, most: usize) -> usize {
        if !self.holds_more_than(most) {
            return 0;
        }
        let is_crowded = |held: &Held| self.count - held.earlier > most;
        // Where each group has one edit, this is the one.
        let guess = self.groups.front().map_or(0, |first| self.count - first.earlier - most - 1);
        let found = self.groups.get(guess).filter(|held| is_crowded(held));
        found.unwrap_or_else(|| &self.groups[self.groups.partition_point(is_crowded) - 1]).span.start
    }

    /// The groups that reach past `offset`, the last first.
    pub(super) fn after(&self, offset: usize) -> impl Iterator<Item = &Held> {
        self.groups.iter().rev().take_while(move |held| held.span.end > offset)
    }
}
