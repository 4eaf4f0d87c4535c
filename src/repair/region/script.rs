//! What the search of a region yields: the operations at its nodes, and the obstacles that it met.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::moves::Adjustment;
use crate::automata::StateId;
use crate::edit::fault::Fault;
use crate::edit::mend::Rival;
use crate::policy::rules::evidence::Evidence;
use crate::policy::rules::prices::Cost;
use crate::repair::lookup::Goal;
use crate::repair::tag::Obstacle;
use crate::repair::tag::typed_text::NewValue;
use crate::schema::grammar::TypeId;

/// What a script does at one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Op {
    Keep {
        ty: TypeId,
        solution: usize,
        renamed: bool,
    },
    /// Keeps the content of this node and of some later siblings in one element. `merge` indexes [`Script::merges`].
    Merge {
        ty: TypeId,
        merge: usize,
    },
    Text,
    /// The whole content is a typed value, which gives way to one of [`Script::values`] if an index is given.
    Value(Option<usize>),
    Drop,
    Unwrap,
    Escape,
    /// Ends the element before the node, and begins another of this type.
    Split(TypeId),
    /// Keeps the node's start tag as that of a wrapper, which ends elsewhere than the node does. `moved` is the first
    /// node that thereby changes its parent.
    Regroup {
        ty: TypeId,
        moved: usize,
    },
    /// Writes the attribute with this index among an [`Adjustment`]'s as a child.
    Promote(usize),
    /// Removes a child that has become an attribute.
    Demote,
    /// Opens a wrapper before the node. It is `hinted` if its end tag is in the input.
    Open {
        ty: TypeId,
        hinted: bool,
    },
    /// Closes the innermost wrapper before the node, or with it if `by_stray`.
    Close {
        by_stray: bool,
    },
    Fill(TypeId),
    Route(Goal),
}

/// An operation at a node, with the states before and after it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Action {
    pub(super) op: Op,
    pub(super) node: usize,
    pub(super) before: StateId,
    /// After [`Op::Open`], the state that follows the wrapper.
    pub(super) after: StateId,
    /// What the gate admitted it on, if it had to.
    pub(super) evidence: Option<Evidence>,
}

impl Action {
    pub(super) fn new(op: Op, node: usize, before: StateId, after: StateId) -> Self {
        Self { op, node, before, after, evidence: None }
    }

    /// The rival, if the action is a guess.
    pub(super) fn rival(&self, rival: impl FnOnce() -> Rival) -> Option<Rival> {
        (self.evidence == Some(Evidence::Weak)).then(rival)
    }
}

/// The content of one node, to be solved from one state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Subproblem {
    pub(super) node: usize,
    pub(super) start: StateId,
    /// The node's type, if the node may be split into several of it.
    pub(super) repeats: Option<TypeId>,
    /// The type whose [`Adjustment`] applies, if one does.
    pub(super) adjusted: Option<TypeId>,
}

impl Subproblem {
    pub(super) fn plain(node: usize, start: StateId) -> Self {
        Self { node, start, repeats: None, adjusted: None }
    }
}

/// The actions for the content of one element.
#[derive(Clone, Debug)]
pub(super) struct Solution {
    pub(super) cost: Cost,
    /// Indices into [`Script::actions`].
    pub(super) actions: Range<usize>,
    pub(super) end: StateId,
    pub(super) reordered: bool,
    /// Present if the new order is a guess.
    pub(super) order_rival: Option<Rival>,
    /// The type whose [`Adjustment`] it assumes.
    pub(super) adjusted: Option<TypeId>,
}

/// The solutions of all the subproblems of a region.
#[derive(Default)]
pub(super) struct Script {
    pub(super) actions: Vec<Action>,
    pub(super) solutions: Vec<Solution>,
    pub(super) values: Vec<NewValue>,
    /// The members of each merge, with their solutions.
    pub(super) merges: Vec<Vec<(usize, usize)>>,
    /// The index of each solution, or `None` if there is none.
    pub(super) memo: FxHashMap<Subproblem, Option<usize>>,
    /// By node and type.
    pub(super) adjustments: FxHashMap<(usize, TypeId), Option<Adjustment>>,
    /// By node: why it cannot be kept.
    pub(super) obstacles: FxHashMap<usize, Blocked>,
    /// The name of a child of the base was judged by its content and its siblings.
    pub(super) has_asked_siblings: bool,
    /// A child of the base could stand in a wrapper, perhaps with its siblings.
    pub(super) may_wrap: bool,
}

/// An obstacle, and the offset that it is about.
#[derive(Clone, Debug)]
pub(super) struct Blocked {
    pub(super) offset: usize,
    pub(super) obstacle: Obstacle,
}

impl Blocked {
    pub(super) fn by(offset: usize, fault: Fault) -> Self {
        Self { offset, obstacle: Obstacle::new(fault) }
    }
}

impl Script {
    /// The action that opens the outermost of the wrappers which a solution leaves open.
    pub(super) fn open_wrapper(&self, solution: &Solution) -> Option<usize> {
        let (mut depth, mut outermost): (usize, Option<usize>) = (0, None);
        for index in solution.actions.clone() {
            match self.actions[index].op {
                Op::Open { .. } | Op::Regroup { .. } => (depth, outermost) = (depth + 1, outermost.or(Some(index))),
                Op::Close { .. } => (depth, outermost) = (depth - 1, outermost.filter(|_| depth > 1)),
                _ => {}
            }
        }
        outermost
    }
}

/// What applying an earlier script has shown to be impossible.
#[derive(Default)]
pub(super) struct Bans {
    pub(super) kept: FxHashMap<usize, Obstacle>,
    pub(super) wrapped: FxHashSet<usize>,
}

impl Bans {
    pub(super) fn len(&self) -> usize {
        self.kept.len() + self.wrapped.len()
    }
}
