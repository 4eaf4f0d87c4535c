//! How far the document has been read, and what is open there: tokens, position, stack, namespaces, entities and IDs.

pub(crate) mod doctype;
pub(crate) mod foreign;
pub(crate) mod ids;
pub(crate) mod parts;
pub(crate) mod records;
pub(crate) mod source;
pub(crate) mod stack;
pub(crate) mod symbols;

use std::collections::VecDeque;

use self::ids::{IdUse, Ids};
use self::stack::{Checkpoint, Stack};
use crate::automata::StateId;
use crate::edit::fault::Name;
use crate::policy::rules::reach;
use crate::repair::buffer::pending::NoEndTag;
use crate::xml::scan::{Kind, Token};

/// The distance between two snapshots.
const SNAPSHOT_SPACING: usize = 16 * 1024;

/// The stack at an offset, kept before a reference to an ID that may never come.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pos: usize,
    data: usize,
    stack: Stack,
}

impl Snapshot {
    pub(crate) fn pos(&self) -> usize {
        self.pos
    }
}

/// The root element, once it has begun.
struct Root {
    /// Its name in the output.
    name: Name,
    /// An offset after its start. Once that is final, so is the name.
    began_by: usize,
}

/// The tag that ended the root and the stack before it, with which the root can go on after all.
#[derive(Clone)]
pub(crate) struct RootEnd {
    pub(crate) tag: Token,
    pub(crate) stack: Stack,
}

/// The phase after the root element.
struct Epilog {
    start: usize,
    root_end: Option<RootEnd>,
}

/// The state of the reading of one document.
pub(crate) struct Document {
    /// Everything before this offset is valid once the pending edits are made.
    pos: usize,
    in_cdata: bool,
    /// Bytes of text and attribute values before `pos`.
    data: usize,
    stack: Stack,
    ids: Ids,
    /// The offset at which an element was last closed for want of input.
    cut_at: Option<usize>,
    root: Option<Root>,
    epilog: Option<Epilog>,
    snapshots: VecDeque<Snapshot>,
    /// How often the input has been gone through again from a snapshot.
    replays: usize,
    /// An embedded document has begun.
    has_payload: bool,
}

impl Document {
    /// A document that starts in `state`.
    pub(crate) fn new(state: StateId) -> Self {
        Self {
            pos: 0,
            in_cdata: false,
            data: 0,
            stack: Stack::new(state),
            ids: Ids::default(),
            cut_at: None,
            root: None,
            epilog: None,
            snapshots: VecDeque::new(),
            replays: 0,
            has_payload: false,
        }
    }

    #[inline]
    pub(crate) fn pos(&self) -> usize {
        self.pos
    }

    /// Whether the position is inside a CDATA section that is too long to hold.
    pub(crate) fn in_cdata(&self) -> bool {
        self.in_cdata
    }

    pub(crate) fn data(&self) -> usize {
        self.data
    }

    #[inline]
    pub(crate) fn stack(&self) -> &Stack {
        &self.stack
    }

    #[inline]
    pub(crate) fn stack_mut(&mut self) -> &mut Stack {
        &mut self.stack
    }

    pub(crate) fn ids(&self) -> &Ids {
        &self.ids
    }

    /// Takes IDs and references to have come before the input.
    pub(crate) fn assume_ids(&mut self, uses: impl Iterator<Item = IdUse>) {
        uses.for_each(|id_use| self.ids.record(id_use));
        self.ids.settle(usize::MAX);
    }

    /// The current place, as one that a repair can go back to.
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        Checkpoint { offset: self.pos, state: self.stack.state }
    }

    /// Goes on to `end`, past `data` bytes of text and attribute values.
    #[inline]
    pub(crate) fn advance(&mut self, end: usize, data: usize) {
        (self.pos, self.data) = (end, self.data + data);
    }

    /// Notes whether a token, which has just been passed, leaves a CDATA section open.
    pub(crate) fn follow_cdata(&mut self, token: &Token) {
        self.in_cdata = token.kind == Kind::CDataPiece;
    }

    /// Goes on to the end of a region, which is never inside a token.
    pub(crate) fn advance_past_region(&mut self, end: usize) {
        self.pos = end;
        self.in_cdata = false;
    }

    /// Takes back the count of `data` bytes that will be read again.
    pub(crate) fn uncount(&mut self, data: usize) {
        self.data = self.data.saturating_sub(data);
    }

    /// Whether an element has just been closed for want of input.
    pub(crate) fn is_at_cut(&self) -> bool {
        self.cut_at == Some(self.pos)
    }

    /// Notes how the element that has just been closed came by its end tag, if it had none.
    pub(crate) fn note_close(&mut self, why: Option<NoEndTag>) {
        self.cut_at = (why == Some(NoEndTag::Cut)).then_some(self.pos);
    }

    /// Takes back everything from `offset` on, but for the stack.
    pub(crate) fn rewind(&mut self, offset: usize) {
        self.ids.rewind(offset);
        while self.snapshots.pop_back_if(|snapshot| snapshot.pos > offset).is_some() {}
        (self.pos, self.cut_at) = (offset, None);
    }

    /// Nothing before `offset` will be taken back.
    pub(crate) fn settle(&mut self, offset: usize) {
        self.ids.settle(offset);
        while self.snapshots.pop_front_if(|snapshot| snapshot.pos < offset).is_some() {}
    }

    /// Every stack that is kept, for when the ids of states or symbols change.
    pub(crate) fn stacks(&mut self) -> impl Iterator<Item = &mut Stack> {
        let reopening = self.epilog.as_mut().and_then(|epilog| epilog.root_end.as_mut()).map(|end| &mut end.stack);
        self.snapshots.iter_mut().map(|snapshot| &mut snapshot.stack).chain([&mut self.stack]).chain(reopening)
    }

    /// Records the IDs and references of what starts at the current position. `window` is how far edits reach back.
    pub(crate) fn record_ids(&mut self, uses: Vec<IdUse>, window: usize) {
        let spacing = SNAPSHOT_SPACING.min(window / 8).max(self.stack.depth() * 16);
        let is_stale =
            |last: &Snapshot| self.pos - last.pos > spacing || last.pos.saturating_add(window) <= self.pos + spacing;
        if uses.iter().any(|id_use| self.ids.awaits(id_use, self.pos)) && self.snapshots.back().is_none_or(is_stale) {
            self.snapshots.push_back(Snapshot { pos: self.pos, data: self.data, stack: self.stack.clone() });
        }
        uses.into_iter().for_each(|id_use| self.ids.record(id_use));
    }

    /// At the end of the input: the first reference to an ID that never came, with its offset.
    pub(crate) fn give_up_ids(&mut self) -> Option<(usize, Name)> {
        self.ids.give_up()
    }

    /// The last snapshot from `floor` to `offset`, unless the input has been gone through too often.
    pub(crate) fn snapshot_before(&mut self, offset: usize, floor: usize) -> Option<Snapshot> {
        self.snapshots.retain(|snapshot| (floor..=offset).contains(&snapshot.pos));
        self.snapshots.back().filter(|_| self.replays < reach::REPLAYS).cloned()
    }

    /// Goes on from a snapshot, after a rewind to it.
    pub(crate) fn replay(&mut self, snapshot: Snapshot) {
        (self.data, self.stack, self.epilog) = (snapshot.data, snapshot.stack, None);
        self.replays += 1;
    }

    /// The root has begun before the current position, under this name.
    pub(crate) fn begin_root(&mut self, name: Name) {
        let began_by = self.root.as_ref().map_or(self.pos, |root| root.began_by.max(self.pos));
        self.root = Some(Root { name, began_by });
    }

    pub(crate) fn note_payload(&mut self) {
        self.has_payload = true;
    }

    pub(crate) fn has_payload(&self) -> bool {
        self.has_payload
    }

    pub(crate) fn root_name(&self) -> Option<&Name> {
        self.root.as_ref().map(|root| &root.name)
    }

    pub(crate) fn root_began_by(&self, offset: usize) -> bool {
        self.root.as_ref().is_some_and(|root| root.began_by <= offset)
    }

    /// Where the root ended, if it has.
    pub(crate) fn epilog_start(&self) -> Option<usize> {
        self.epilog.as_ref().map(|epilog| epilog.start)
    }

    pub(crate) fn begin_epilog(&mut self) {
        self.stack.rewind(0, self.stack.state, Checkpoint::NONE);
        self.epilog = Some(Epilog { start: self.pos, root_end: None });
    }

    pub(crate) fn root_end(&self) -> Option<&RootEnd> {
        self.epilog.as_ref()?.root_end.as_ref()
    }

    /// Keeps the way back into the root, if the epilog has begun.
    pub(crate) fn keep_root_end(&mut self, end: RootEnd) {
        if let Some(epilog) = &mut self.epilog {
            epilog.root_end = Some(end);
        }
    }

    /// Goes on at `pos` inside the root, which had seemed to end.
    pub(crate) fn reopen_root(&mut self, stack: Stack, pos: usize) {
        (self.stack, self.pos, self.epilog) = (stack, pos, None);
    }
}
