//! What a decision does to the open elements, as the difference between the stacks before and after it.

use std::ops::Range;

use smallvec::SmallVec;

use crate::automata::StateId;
use crate::repair::buffer::window::Window;
use crate::repair::document::stack::{Checkpoint, Frame, Role, Stack};
use crate::xml::namespaces::Scope;

/// Where a checkpoint comes from.
#[derive(Clone, Copy, Debug)]
enum Origin {
    Fixed(Checkpoint),
    /// A place of the pattern.
    Place(usize, StateId),
    /// The stack before: its own `previous`, or the `start` or `previous` of a frame.
    Previous,
    StartOf(usize),
    PreviousOf(usize),
}

/// The scope inside an element that is opened.
#[derive(Debug)]
pub(super) enum Bindings {
    Inherited,
    /// It holds only where the scope before is the very same.
    Fixed(Scope),
    /// The prefixes that it declares, each with the places of its namespace.
    Declared(Vec<(String, Range<usize>)>),
}

#[derive(Debug)]
struct Opening {
    frame: Frame,
    start: Origin,
    previous: Origin,
    role: Role,
    bindings: Bindings,
}

#[derive(Debug)]
pub(super) struct StackChange {
    /// How many elements stay open.
    pub(super) kept: usize,
    opened: Vec<Opening>,
    state: StateId,
    previous: Origin,
    /// Which earlier siblings were no place, if the change may have copied one of those and so took it for a constant.
    unplaced: Option<u64>,
}

/// A bit for each `previous` of the stack, from the frame at `from` on, that is no place.
#[inline]
fn unplaced(stack: &Stack, from: usize) -> u64 {
    let earlier = stack.frames[from..].iter().map(|frame| frame.previous).chain([stack.previous]);
    earlier.fold(0, |bits, previous| bits << 1 | u64::from(!previous.is_held(0)))
}

impl StackChange {
    /// `place` gives an offset its index. `declared` finds the declarations that lead from one scope to another.
    pub(super) fn between(
        (before, after): (&Stack, &Stack),
        mut place: impl FnMut(usize) -> usize,
        mut declared: impl FnMut(&Scope, &Scope) -> Option<Vec<(String, Range<usize>)>>,
    ) -> Self {
        let kept = before.shared_depth(after);
        let mut origin = |checkpoint: Checkpoint| {
            let find =
                |of: fn(&Frame) -> Checkpoint| (kept..before.depth()).find(|&at| of(&before.frames[at]) == checkpoint);
            (!checkpoint.is_held(0))
                .then_some(Origin::Fixed(checkpoint))
                .or((checkpoint == before.previous).then_some(Origin::Previous))
                .or_else(|| find(|frame| frame.start).map(Origin::StartOf))
                .or_else(|| find(|frame| frame.previous).map(Origin::PreviousOf))
                .unwrap_or_else(|| Origin::Place(place(checkpoint.offset), checkpoint.state))
        };
        let open = |index: usize| {
            let (frame, outer, inner) = (after.frames[index], after.scope_at(index), after.scope_at(index + 1));
            let bindings = match outer.fingerprint() == inner.fingerprint() {
                true => Bindings::Inherited,
                false => declared(outer, inner).map_or_else(|| Bindings::Fixed(inner.clone()), Bindings::Declared),
            };
            let (start, previous) = (origin(frame.start), origin(frame.previous));
            Opening { frame, start, previous, role: after.role_at(index).clone(), bindings }
        };
        let opened = (kept..after.depth()).map(open).collect();
        let unplaced = Some(unplaced(before, kept)).filter(|&bits| bits != 0 && unplaced(after, kept) != 0);
        Self { kept, opened, state: after.state, previous: origin(after.previous), unplaced }
    }

    #[inline]
    pub(super) fn suits(&self, stack: &Stack) -> bool {
        self.unplaced.is_none_or(|bits| bits == unplaced(stack, self.kept))
    }

    pub(super) fn has_fixed_scope(&self) -> bool {
        self.opened.iter().any(|opening| matches!(opening.bindings, Bindings::Fixed(_)))
    }

    /// `offset` gives a place its offset.
    #[inline]
    pub(super) fn apply(&self, stack: &mut Stack, window: &Window, offset: impl Fn(usize) -> usize) {
        let resolve = |origin: Origin| match origin {
            Origin::Fixed(checkpoint) => checkpoint,
            Origin::Place(place, state) => Checkpoint { offset: offset(place), state },
            Origin::Previous => stack.previous,
            Origin::StartOf(index) => stack.frames[index].start,
            Origin::PreviousOf(index) => stack.frames[index].previous,
        };
        let previous = resolve(self.previous);
        if self.opened.is_empty() {
            return stack.rewind(self.kept, self.state, previous);
        }
        let places: SmallVec<[_; 2]> = self.opened.iter().map(|it| (resolve(it.start), resolve(it.previous))).collect();
        stack.rewind(self.kept, self.state, previous);
        for (Opening { frame, role, bindings, .. }, (start, previous)) in self.opened.iter().zip(places) {
            let scope = match bindings {
                Bindings::Inherited => stack.scope.clone(),
                Bindings::Fixed(scope) => scope.clone(),
                Bindings::Declared(declared) => declared.iter().fold(stack.scope.clone(), |scope, (prefix, uri)| {
                    scope.with(
                        prefix,
                        std::str::from_utf8(window.get(offset(uri.start)..offset(uri.end))).unwrap_or_default(),
                    )
                }),
            };
            stack.previous = previous;
            stack.push(Frame { start, ..*frame }, role.clone(), self.state, scope);
        }
        stack.previous = previous;
    }
}
