//! Faults that keep coming, and the record to which they narrow a decision.

use std::ops::Range;

use crate::policy::rules::reach::{NEAR, SERIES_CONTAINER, SERIES_FAULTS, SERIES_GAP};
use crate::repair::buffer::window::Window;
use crate::repair::document::stack::Stack;

/// The faults that regions have mended lately.
#[derive(Default)]
pub(super) struct Series {
    count: usize,
    /// The offsets of the last few, the latest last.
    recent: [usize; SERIES_CONTAINER],
}

/// Where a fault of a series lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Focus {
    /// How many open elements stand around the record. If that is all of them, the fault lies between records.
    pub(super) depth: usize,
    /// It does, and the element around them is too large to be read whole.
    pub(super) is_in_large_element: bool,
}

impl Series {
    fn reaches(&self, pos: usize) -> bool {
        pos.abs_diff(self.recent[SERIES_CONTAINER - 1]) <= SERIES_GAP
    }

    #[inline]
    pub(super) fn add(&mut self, pos: usize) {
        self.count = if self.reaches(pos) { self.count + 1 } else { 1 };
        self.recent = std::array::from_fn(|at| self.recent.get(at + 1).copied().unwrap_or(pos));
    }

    /// `None` if a fault at `pos` is no part of a series.
    #[inline]
    pub(super) fn focus(&self, stack: &Stack, pos: usize) -> Option<Focus> {
        let top = stack.frames.last().filter(|_| self.count >= SERIES_FAULTS && self.reaches(pos))?;
        let record = stack.frames.iter().skip(1).position(|frame| frame.start.is_held(self.recent[0] + 1));
        Some(Focus {
            depth: record.map_or(stack.depth(), |inner| inner + 1),
            is_in_large_element: record.is_none() && !top.start.is_held(pos.saturating_sub(NEAR)),
        })
    }
}

/// A run of start tags that the schema does not know, with no end tag among them. A region sees too few of them to tell
/// that they are nested, and would drop them one by one however deep they go.
#[derive(Default)]
pub(super) struct Nest {
    depth: usize,
    end: usize,
}

impl Nest {
    /// Adds `count` such tags that stand in `span`, and returns the depth.
    pub(super) fn add(&mut self, window: &Window, floor: usize, span: Range<usize>, count: usize) -> usize {
        let between = (floor..=span.start).contains(&self.end).then(|| window.get(self.end..span.start));
        let goes_on = between.is_some_and(|between| memchr::memmem::find(between, b"</").is_none());
        *self = Self { depth: if goes_on { self.depth + count } else { count }, end: span.end };
        self.depth
    }
}
