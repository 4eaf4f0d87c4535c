//! The game on the children of one element, with Repairer's moves fixed by the directives.
//!
//! Generator names the next child. Repairer ends the wrappers that it does not belong in, opens those that it does, and
//! inserts what the target requires and nothing of the source can become. The game is won if that never leaves a child
//! which an earlier edit has cut off from its place. Only then may the edits be made without lookahead.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::Schemas;
use super::content::{Directive, Fate};
use super::model::{Child, Kind, KindId};
use super::wrappers::WRAP_DEPTH;
use crate::game::graph::{Label, TEXT};
use crate::game::transducer::Op;

const MOST_POSITIONS: usize = 1024;

/// A state in the content of an element.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Cursor {
    pub(super) kind: KindId,
    pub(super) node: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Position {
    /// The element, and the unwrapped ones that are open in it.
    pub(super) source: SmallVec<[Cursor; 2]>,
    /// The element, and the wrappers that are open in it.
    target: SmallVec<[Cursor; WRAP_DEPTH + 1]>,
    /// The wrappers that have ended, sorted. A second one would split a record.
    ended: SmallVec<[KindId; 2]>,
}

impl Position {
    pub(super) fn innermost(&self) -> Cursor {
        self.source[self.source.len() - 1]
    }
}

/// Repairer's answer to a child.
pub(super) struct Answer {
    pub(super) directive: usize,
    pub(super) ops: Vec<Op>,
    /// The position after the child, or inside one that is unwrapped.
    pub(super) next: usize,
}

/// Repairer's answers in one position.
#[derive(Default)]
pub(super) struct Answers {
    pub(super) children: Vec<Answer>,
    /// The insertions before the element's end tag.
    pub(super) end: Vec<Op>,
    /// The position after the end of an unwrapped element.
    pub(super) after_end: Option<usize>,
}

/// How a game went.
#[derive(Default)]
pub(super) struct Play {
    pub(super) positions: Vec<Position>,
    /// By position.
    pub(super) answers: Vec<Answers>,
    pub(super) is_won: bool,
    /// There were too many positions to see them all.
    pub(super) is_cut_short: bool,
    /// The directives whose children can come where the target does not take them.
    pub(super) misfits: BTreeSet<usize>,
    /// What the target can require where the source has nothing.
    pub(super) lacking: BTreeSet<Label>,
    pub(super) fills: BTreeSet<Label>,
}

struct Game<'a> {
    schemas: &'a Schemas,
    directives: &'a [Directive],
    /// The children that Repairer may insert.
    fillable: &'a [Label],
    index: FxHashMap<Position, usize>,
    play: Play,
}

pub(super) fn play(
    schemas: &Schemas,
    (from, to): (KindId, KindId),
    directives: &[Directive],
    fillable: &[Label],
) -> Play {
    let play = Play { is_won: true, ..Play::default() };
    let mut game = Game { schemas, directives, fillable, index: FxHashMap::default(), play };
    let (source, target) = (smallvec![Cursor { kind: from, node: 0 }], smallvec![Cursor { kind: to, node: 0 }]);
    game.number(Position { source, target, ended: SmallVec::new() });
    while let Some(position) = game.play.positions.get(game.play.answers.len()).cloned() {
        if game.play.positions.len() > MOST_POSITIONS {
            return Play { is_won: false, is_cut_short: true, ..game.play };
        }
        let answers = game.answers(&position);
        game.play.answers.push(answers);
    }
    game.play.is_won &= !schemas.target.kinds[to].is_collapsed;
    game.play
}

impl<'a> Game<'a> {
    fn number(&mut self, position: Position) -> usize {
        *self.index.entry(position).or_insert_with_key(|position| {
            self.play.positions.push(position.clone());
            self.play.positions.len() - 1
        })
    }

    fn target(&self, cursor: Cursor) -> &'a Kind {
        &self.schemas.target.kinds[cursor.kind]
    }

    fn answers(&mut self, position: &Position) -> Answers {
        let (here, depth, mut answers) = (position.innermost(), position.source.len() - 1, Answers::default());
        let kind = &self.schemas.source.kinds[here.kind];
        for &(label, next) in &kind.nodes[here.node].edges {
            let key = |one: &Directive| (one.holder, one.child.label);
            let Ok(at) = self.directives.binary_search_by_key(&(here.kind, label), key) else { continue };
            let (directive, mut after) = (&self.directives[at], position.clone());
            after.source[depth].node = next;
            let ops = match directive.fate {
                Fate::Written => self.write(&mut after, directive),
                Fate::Unwrapped => {
                    Some(Vec::new()).inspect(|_| after.source.push(Cursor { kind: directive.child.kind, node: 0 }))
                }
                Fate::Dropped => Some(Vec::new()),
                Fate::Open => None,
            };
            if ops.is_none() && directive.fate == Fate::Written {
                self.note_misfit(position, at);
            }
            // Without an answer, the game goes on as if the child were dropped, to show what else can happen.
            let next = self.number(after);
            answers.children.extend(ops.map(|ops| Answer { directive: at, ops, next }));
        }
        if kind.nodes[here.node].accepts {
            let mut after = position.clone();
            if depth > 0 {
                after.source.pop();
                answers.after_end = Some(self.number(after));
            } else if self
                .close(&mut after, 0, &mut answers.end)
                .and_then(|()| self.fill(&mut after, None, &mut answers.end))
                .is_none()
            {
                let last = after.target[after.target.len() - 1];
                self.play.lacking.extend(self.target(last).completion(last.node));
                answers.end.retain(|op| *op == Op::Close);
                // A wrapper that cannot end could no longer be taken back.
                self.play.is_won &= after.target.len() == 1;
            }
        }
        let ops = answers.children.iter().flat_map(|answer| &answer.ops).chain(&answers.end);
        self.play.fills.extend(ops.filter_map(|op| if let Op::Fill(label) = *op { Some(label) } else { None }));
        answers
    }

    fn note_misfit(&mut self, position: &Position, at: usize) {
        let (directive, here, last) =
            (&self.directives[at], position.innermost(), position.target[position.target.len() - 1]);
        let (kind, theirs) = (&self.schemas.source.kinds[here.kind], self.target(last));
        let needed = theirs.completion(last.node);
        let is_to_come = |label: Label| {
            let at = kind.children.iter().position(|child| child.label == label);
            at.is_some_and(|at| kind.nodes[here.node].future.contains(at))
        };
        let first = directive.wrappers.first().map_or(directive.name, |outer| outer.label);
        let is_later = theirs
            .children
            .iter()
            .position(|child| child.label == first)
            .is_some_and(|at| theirs.nodes[last.node].future.contains(at));
        let before = needed.iter().copied().take_while(|&label| label != first);
        let lacking: Vec<Label> = before.filter(|&label| is_later && !is_to_come(label)).collect();
        // One too many of a run has no place that an edit could have cut off.
        let mut entering =
            kind.nodes.iter().flat_map(|node| &node.edges).filter(|edge| edge.1 == here.node && edge.0 != TEXT);
        let is_surplus = directive.keeps() && here.node != 0 && entering.all(|edge| edge.0 == directive.child.label);
        self.play.is_won &= is_surplus;
        self.play.misfits.extend(lacking.is_empty().then_some(at));
        self.play.lacking.extend(lacking);
    }

    /// Writes a child, in the wrappers that are open if they take it. Changes the position only if it succeeds.
    fn write(&self, position: &mut Position, directive: &Directive) -> Option<Vec<Op>> {
        let is_open = |(cursor, wrapper): &(&Cursor, &Child)| cursor.kind == wrapper.kind;
        let shared = position.target[1..].iter().zip(&directive.wrappers).take_while(is_open).count();
        let (after, ops) = (0..=shared).rev().find_map(|kept| {
            let (mut after, mut ops) = (position.clone(), Vec::new());
            self.close(&mut after, kept, &mut ops)?;
            for wrapper in &directive.wrappers[kept..] {
                (directive.child.repeats || !after.ended.contains(&wrapper.kind)).then_some(())?;
                self.fill(&mut after, Some(wrapper.label), &mut ops)?;
                after.target.push(Cursor { kind: wrapper.kind, node: 0 });
                ops.push(Op::Open(wrapper.label));
            }
            self.fill(&mut after, Some(directive.name), &mut ops).map(|()| (after, ops))
        })?;
        *position = after;
        Some(ops)
    }

    /// Ends all wrappers but the outermost `kept`.
    fn close(&self, position: &mut Position, kept: usize, ops: &mut Vec<Op>) -> Option<()> {
        while position.target.len() > kept + 1 {
            self.fill(position, None, ops)?;
            let kind = position.target.pop()?.kind;
            if let Err(at) = position.ended.binary_search(&kind) {
                position.ended.insert(at, kind);
            }
            ops.push(Op::Close);
        }
        Some(())
    }

    /// Goes past a child of this name, or else to where the content may end, with the insertions that this takes.
    fn fill(&self, position: &mut Position, label: Option<Label>, ops: &mut Vec<Op>) -> Option<()> {
        let is_outermost = position.target.len() == 1;
        let cursor = position.target.last_mut()?;
        let kind = self.target(*cursor);
        loop {
            let node = &kind.nodes[cursor.node];
            if let Some(next) = label.map_or(node.accepts.then_some(cursor.node), |label| kind.step(cursor.node, label))
            {
                cursor.node = next;
                return Some(());
            }
            let is_forced = |edge: &&(Label, usize)| {
                is_outermost && self.fillable.contains(&edge.0) && kind.nodes[edge.1].remaining < node.remaining
            };
            let &(filled, next) = node.edges.iter().find(is_forced)?;
            ops.push(Op::Fill(filled));
            cursor.node = next;
        }
    }
}
