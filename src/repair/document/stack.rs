//! The open elements: the stack of the visibly pushdown automaton, with the places to which a repair can go back.

use std::sync::Arc;

use crate::automata::StateId;
use crate::edit::EditKind;
use crate::repair::document::symbols::{SymbolId, Symbols};
use crate::xml::namespaces::Scope;

/// The start tag of an element that no edit reaches across, and the parent's state before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    pub(crate) offset: usize,
    pub(crate) state: StateId,
}

impl Checkpoint {
    /// Stands for no place. It is a value, not an `Option`, so that the clean path copies it without a branch.
    pub(crate) const NONE: Self = Self { offset: usize::MAX, state: StateId::new(0) };

    /// Whether this is a place at or after `floor`.
    pub(crate) fn is_held(self, floor: usize) -> bool {
        self.offset != usize::MAX && self.offset >= floor
    }
}

/// An open element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    /// Its state is always the parent's state before the element, even where its offset is no place.
    pub(crate) start: Checkpoint,
    /// The start of an earlier sibling.
    pub(crate) previous: Checkpoint,
    /// The name in the input, or in the output if the element is inserted.
    pub(crate) name: SymbolId,
    /// The parent's state after the element, if that does not depend on the content.
    pub(crate) after: Option<StateId>,
    /// The frame has an [`Extra`], and the clean path may not close it.
    pub(crate) special: bool,
}

/// What is being done to an element that is still open.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Kept,
    Renamed(Arc<str>),
    /// The input has no tags for it. The kind is that of the edit that opened it.
    Inserted(EditKind),
    /// Its children go to its parent, whose state it shares.
    Unwrapped,
    /// Everything in it is removed.
    Skipped(EditKind),
}

/// What only some frames need, kept apart so that frames stay small: the role, and the scope around the element.
#[derive(Clone, Debug)]
struct Extra {
    role: Role,
    outer: Scope,
}

#[derive(Clone, Debug)]
pub(crate) struct Stack {
    pub(crate) frames: Vec<Frame>,
    /// One for each special frame.
    extras: Vec<(usize, Extra)>,
    /// The state in the innermost element.
    pub(crate) state: StateId,
    pub(crate) scope: Scope,
    /// The start of an earlier child of the innermost element.
    pub(crate) previous: Checkpoint,
}

/// How many open elements an end tag is compared with, besides the outermost.
const END_TAG_REACH: usize = 64;

impl Stack {
    pub(crate) fn new(state: StateId) -> Self {
        Self { frames: Vec::new(), extras: Vec::new(), state, scope: Scope::default(), previous: Checkpoint::NONE }
    }

    pub(crate) fn depth(&self) -> usize {
        self.frames.len()
    }

    /// Every state that the stack refers to.
    pub(crate) fn states(&mut self) -> impl Iterator<Item = &mut StateId> {
        let framed = self.frames.iter_mut().flat_map(|frame| {
            [&mut frame.start.state, &mut frame.previous.state].into_iter().chain(frame.after.as_mut())
        });
        framed.chain([&mut self.state, &mut self.previous.state])
    }

    /// Appends words that are equal for two stacks which differ only in their offsets, their namespaces and their `previous`.
    #[inline]
    pub(crate) fn describe(&self, words: &mut Vec<u64>) {
        let pair = |low: usize, high: usize| low as u64 | (high as u64) << 32;
        words.push(pair(self.state.index(), self.depth()));
        for frame in &self.frames {
            let flags = usize::from(frame.start.is_held(0)) | usize::from(frame.special) << 1;
            let after = frame.after.map_or(0, |after| after.index() + 1);
            words.push(pair(frame.name.index(), after));
            words.push(pair(frame.start.state.index(), flags));
        }
        for (_, Extra { role, outer }) in &self.extras {
            let (tag, name) = match role {
                Role::Kept => (0, ""),
                Role::Unwrapped => (1, ""),
                Role::Inserted(kind) => (2 | (*kind as usize) << 3, ""),
                Role::Skipped(kind) => (3 | (*kind as usize) << 3, ""),
                Role::Renamed(name) => (4 | name.len() << 3, &**name),
            };
            words.push(pair(tag, outer.len()));
            let word = |bytes: &[u8]| bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
            words.extend(name.as_bytes().chunks(8).map(word));
        }
    }

    /// How many of the outermost elements are the same in both stacks.
    pub(crate) fn shared_depth(&self, other: &Self) -> usize {
        let is_same = |&index: &usize| {
            self.frames[index] == other.frames[index]
                && self.role_at(index) == other.role_at(index)
                && self.scope_at(index + 1).fingerprint() == other.scope_at(index + 1).fingerprint()
        };
        (0..self.depth().min(other.depth())).take_while(is_same).count()
    }

    /// The role of the frame at `index`.
    pub(crate) fn role_at(&self, index: usize) -> &Role {
        let found = self.extras.binary_search_by_key(&index, |extra| extra.0);
        found.map_or(&Role::Kept, |found| &self.extras[found].1.role)
    }

    pub(crate) fn role(&self) -> &Role {
        self.extras.last().filter(|extra| extra.0 + 1 == self.depth()).map_or(&Role::Kept, |extra| &extra.1.role)
    }

    /// The name that the open element at `index` has in the output.
    pub(crate) fn output_name(&self, index: usize, symbols: &Symbols) -> Arc<str> {
        match self.role_at(index) {
            Role::Renamed(name) => name.clone(),
            _ => symbols.get(self.frames[index].name).text.clone(),
        }
    }

    /// Whether the frame at `index` is an inserted element other than the root.
    pub(crate) fn is_inserted(&self, index: usize) -> bool {
        index > 0 && index < self.depth() && matches!(self.role_at(index), Role::Inserted(_))
    }

    /// Opens an element to whose start no repair can go back. It leaves its parent in the state `after`.
    pub(crate) fn push_sealed(&mut self, name: SymbolId, role: Role, after: StateId, state: StateId, scope: Scope) {
        let start = Checkpoint { state: self.state, ..Checkpoint::NONE };
        self.previous = Checkpoint::NONE;
        self.push(
            Frame { start, previous: Checkpoint::NONE, name, after: Some(after), special: true },
            role,
            state,
            scope,
        );
    }

    /// Opens an element that leaves no trace in the output, and so shares its parent's state.
    pub(crate) fn push_removed(&mut self, name: SymbolId, role: Role) {
        self.push_sealed(name, role, self.state, self.state, self.scope.clone());
    }

    /// Goes on in `state` after a child to which no repair can go back.
    pub(crate) fn pass_sealed(&mut self, state: StateId) {
        (self.state, self.previous) = (state, Checkpoint::NONE);
    }

    /// The scope inside the first `depth` frames.
    pub(crate) fn scope_at(&self, depth: usize) -> &Scope {
        self.extras
            .get(self.extras.partition_point(|extra| extra.0 < depth))
            .map_or(&self.scope, |extra| &extra.1.outer)
    }

    /// Opens an element whose content starts in `state`. The frame's `previous` is filled in here.
    pub(crate) fn push(&mut self, mut frame: Frame, role: Role, state: StateId, scope: Scope) {
        frame.previous = std::mem::replace(&mut self.previous, Checkpoint::NONE);
        frame.special |= role != Role::Kept || frame.after.is_none() || scope.fingerprint() != self.scope.fingerprint();
        if frame.special {
            self.extras.push((self.depth(), Extra { role, outer: std::mem::replace(&mut self.scope, scope) }));
        }
        self.frames.push(frame);
        self.state = state;
    }

    /// Closes the innermost element and leaves the parent in `state`.
    pub(crate) fn pop(&mut self, state: StateId) {
        if let Some(&frame) = self.frames.last() {
            let previous = if frame.start.is_held(0) { frame.start } else { frame.previous };
            self.rewind(self.depth() - 1, state, previous);
        }
    }

    /// Takes out an inserted or unwrapped element, which may have some of the other kind inside it, and goes on in
    /// `state`.
    pub(crate) fn remove(&mut self, index: usize, state: StateId) {
        let first = self.extras.partition_point(|extra| extra.0 < index);
        let (_, removed) = self.extras.remove(first);
        self.frames.remove(index);
        let ends_scope = matches!(removed.role, Role::Inserted(_));
        for (depth, extra) in &mut self.extras[first..] {
            *depth -= 1;
            if ends_scope {
                extra.outer = removed.outer.clone();
            }
        }
        if ends_scope || index == self.frames.len() {
            self.scope = removed.outer;
        }
        for frame in &mut self.frames[index..] {
            (frame.start.offset, frame.previous) = (Checkpoint::NONE.offset, Checkpoint::NONE);
            frame.start.state = if ends_scope { state } else { frame.start.state };
        }
        (self.state, self.previous) = (state, Checkpoint::NONE);
    }

    /// Keeps the clean path from closing the frame at `index`.
    pub(crate) fn make_special(&mut self, index: usize) {
        if !std::mem::replace(&mut self.frames[index].special, true) {
            let (at, outer) = (self.extras.partition_point(|extra| extra.0 < index), self.scope_at(index).clone());
            self.extras.insert(at, (index, Extra { role: Role::Kept, outer }));
        }
    }

    /// Forgets every place to which a repair could go back.
    pub(crate) fn seal(&mut self) {
        for frame in &mut self.frames {
            (frame.start.offset, frame.previous) = (Checkpoint::NONE.offset, Checkpoint::NONE);
        }
        self.previous = Checkpoint::NONE;
    }

    /// Gives the innermost element, which is special, another name and role.
    pub(crate) fn recast(&mut self, name: SymbolId, role: Role) {
        if let (Some(frame), Some(extra)) = (self.frames.last_mut(), self.extras.last_mut()) {
            (frame.name, extra.1.role) = (name, role);
        }
    }

    /// Goes back to a place inside the first `depth` frames.
    pub(crate) fn rewind(&mut self, depth: usize, state: StateId, previous: Checkpoint) {
        while let Some((_, extra)) = self.extras.pop_if(|extra| extra.0 >= depth) {
            self.scope = extra.outer;
        }
        self.frames.truncate(depth);
        (self.state, self.previous) = (state, previous);
    }

    /// The names that an end tag inside the first `depth` frames is compared with.
    pub(crate) fn names(&self, depth: usize) -> impl Iterator<Item = SymbolId> {
        self.frames[..depth]
            .iter()
            .rev()
            .take(END_TAG_REACH)
            .chain(self.frames[..depth].first())
            .map(|frame| frame.name)
    }

    /// The index of the innermost of the first `depth` frames that an end tag of this name closes. An inserted
    /// element leaves the tag to a parent of the same name.
    pub(crate) fn find(&self, depth: usize, name: SymbolId) -> Option<usize> {
        let near = (depth.saturating_sub(END_TAG_REACH)..depth).rev();
        near.chain((depth > 0).then_some(0)).find(|&index| {
            let yields =
                || index > 0 && self.frames[index - 1].name == name && matches!(self.role_at(index), Role::Inserted(_));
            self.frames[index].name == name && !yields()
        })
    }

    /// The names of the first `depth` frames, or of the last of those if they are many.
    pub(crate) fn path(&self, depth: usize, symbols: &Symbols) -> String {
        let first = depth.saturating_sub(32);
        let mut path = String::with_capacity(96);
        path.push_str(if first > 0 { "…" } else { "" });
        for frame in &self.frames[first..depth] {
            path.push('/');
            path.push_str(symbols.text(frame.name));
        }
        path
    }
}
