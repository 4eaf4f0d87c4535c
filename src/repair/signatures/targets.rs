//! The elements that signatures name by their IDs, followed from tag to tag until they end.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::tags::{Form, Tag};
use crate::repair::buffer::signed::SignedContent;

/// How many bytes of IDs are awaited at most.
const MOST_AWAITED: usize = 64 * 1024;

/// A signed element whose end has not come. What is signed inside it is covered with it.
struct Open {
    start: usize,
    name: Vec<u8>,
    /// How many elements of this name are open, so that a missing end tag of another does not mislead.
    depth: usize,
}

#[derive(Default)]
pub(super) struct Targets {
    awaited: FxHashSet<Vec<u8>>,
    awaited_bytes: usize,
    open: Option<Open>,
    /// The held start tags that the walk has passed without their end tags, until a signed element begins inside them.
    pub(super) around: VecDeque<Range<usize>>,
}

impl Targets {
    pub(super) fn is_idle(&self) -> bool {
        self.awaited.is_empty() && self.open.is_none()
    }

    pub(super) fn awaits_any(&self) -> bool {
        !self.awaited.is_empty()
    }

    pub(super) fn awaits(&self, id: &[u8]) -> bool {
        self.awaited.contains(id)
    }

    pub(super) fn expect(&mut self, id: &[u8]) {
        if self.awaited.insert(id.to_vec()) {
            self.awaited_bytes += id.len();
        }
    }

    /// Takes the next tag.
    pub(super) fn see(&mut self, tag: &Tag<'_>, signed: &mut SignedContent) {
        let met: Vec<&[u8]> = tag.ids().filter(|id| self.awaited.remove(*id)).collect();
        self.awaited_bytes -= met.iter().map(|id| id.len()).sum::<usize>();
        if self.open.is_none() && !met.is_empty() {
            self.open = Some(Open { start: tag.span.start, name: tag.name.to_vec(), depth: 0 });
            self.around.drain(..).for_each(|tag| signed.add_context(tag));
        }
        match tag.form {
            _ if self.open.is_some() => {}
            Form::Start => self.around.push_back(tag.span.clone()),
            Form::End => drop(self.around.pop_back()),
            Form::Empty => {}
        }
        let Some(open) = self.open.as_mut().filter(|open| open.name == tag.name) else { return };
        open.depth = match tag.form {
            Form::Start => open.depth + 1,
            Form::Empty => open.depth,
            Form::End => open.depth.saturating_sub(1),
        };
        if let Some(ended) = self.open.take_if(|open| open.depth == 0) {
            signed.add(ended.start..tag.span.end);
        }
    }

    /// Forgets the tags that end by `offset`. Those whose end tags are missing would otherwise pile up.
    pub(super) fn forget_before(&mut self, offset: usize) {
        while self.around.pop_front_if(|tag| tag.end <= offset).is_some() {}
    }

    pub(super) fn open_from(&self) -> Option<usize> {
        self.open.as_ref().map(|open| open.start)
    }

    /// Takes over from a walk that began further back and has come to the same place.
    pub(super) fn absorb(&mut self, other: Self) {
        self.open = self.open.take().into_iter().chain(other.open).min_by_key(|open| open.start);
        other.awaited.iter().for_each(|id| self.expect(id));
    }

    pub(super) fn is_full(&self) -> bool {
        self.awaited_bytes > MOST_AWAITED
    }

    /// Stops waiting for an ID.
    pub(super) fn give_up(&mut self, id: &[u8]) {
        self.awaited_bytes -= self.awaited.take(id).map_or(0, |id| id.len());
    }
}
