//! The input that has not been released yet, exactly as it arrived after decoding.
//!
//! There are two exceptions, so that the rest of the engine sees ordinary tokens in the schema's vocabulary. A
//! reference to an entity that holds markup gives way to its replacement, and is put back on release unless an edit
//! reached into it. What a map has changed stands here changed, and becomes an edit on release.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use super::pending::{EDIT_WEIGHT, PendingEdit};
use crate::xml::position::Tracker;

/// Readable bytes after the end, so that vector loads need no special case there.
pub(crate) const SLACK: usize = 128;

/// Released bytes that are kept to show a fault's source line.
const CONTEXT: usize = 256;

/// How much of the buffer is kept for the next stream.
const KEPT: usize = 64 * 1024;

/// Lines are counted in stretches this long as they arrive, since by their release they have left the cache.
const STRETCH: usize = 8 * 1024;

#[derive(Debug)]
struct Inlined {
    range: Range<usize>,
    /// What the input has here.
    source: Vec<u8>,
    /// What a map did here. An entity has none.
    edits: Vec<PendingEdit>,
    /// [`Window::weight`] up to and with this.
    weight: usize,
}

/// Offsets count from the start of the stream.
#[derive(Debug)]
pub(crate) struct Window {
    buffer: Vec<u8>,
    /// The offset of the buffer's first byte.
    base: usize,
    filled: usize,
    released: usize,
    inlined: VecDeque<Inlined>,
    /// About how many bytes all mapped spans so far have taken.
    weight: usize,
    /// By the offset of a stretch: its lines.
    counted: VecDeque<(usize, Tracker)>,
}

impl Default for Window {
    fn default() -> Self {
        Self {
            buffer: vec![0; SLACK],
            base: 0,
            filled: 0,
            released: 0,
            inlined: VecDeque::new(),
            weight: 0,
            counted: VecDeque::new(),
        }
    }
}

impl Window {
    #[inline]
    pub(crate) fn end(&self) -> usize {
        self.base + self.filled
    }

    pub(crate) fn released(&self) -> usize {
        self.released
    }

    #[inline]
    pub(crate) fn get(&self, range: Range<usize>) -> &[u8] {
        &self.buffer[range.start - self.base..range.end - self.base]
    }

    #[inline]
    pub(crate) fn from(&self, offset: usize) -> &[u8] {
        self.get(offset..self.end())
    }

    /// Up to [`CONTEXT`] bytes before `offset`.
    pub(crate) fn before(&self, offset: usize) -> &[u8] {
        self.get(offset.saturating_sub(CONTEXT).max(self.base)..offset)
    }

    /// Where the white space before `offset` begins, or its last line break if it has one.
    #[inline]
    pub(crate) fn line_lead(&self, offset: usize) -> usize {
        let before = self.before(offset);
        let rest = &before[..before.iter().rposition(|byte| !matches!(byte, b' ' | b'\t')).map_or(0, |last| last + 1)];
        let line_break = match rest {
            [.., b'\r', b'\n'] => 2,
            [.., b'\r' | b'\n'] => 1,
            _ => 0,
        };
        offset - (before.len() - rest.len()) - line_break
    }

    /// The whole buffer with its slack, and the offset of its first byte.
    #[inline]
    pub(crate) fn raw(&self) -> (&[u8], usize) {
        (&self.buffer, self.base)
    }

    /// Room for `len` more bytes.
    pub(crate) fn spare(&mut self, len: usize) -> &mut [u8] {
        if self.filled + len + SLACK > self.buffer.len() {
            let dead = self.released.saturating_sub(CONTEXT).saturating_sub(self.base);
            if 2 * dead >= 3 * (self.filled - dead) {
                self.buffer.copy_within(dead..self.filled, 0);
                self.base += dead;
                self.filled -= dead;
            }
            self.buffer.resize(self.buffer.len().max(self.filled + len + SLACK), 0);
        }
        &mut self.buffer[self.filled..self.filled + len]
    }

    /// The first `len` bytes of [`Window::spare`].
    pub(crate) fn uncommitted(&self, len: usize) -> &[u8] {
        &self.buffer[self.filled..self.filled + len]
    }

    pub(crate) fn commit(&mut self, len: usize) {
        for (index, stretch) in self.buffer[self.filled..self.filled + len].chunks_exact(STRETCH).enumerate() {
            let mut lines = Tracker::default();
            lines.advance(stretch);
            self.counted.push_back((self.end() + index * STRETCH, lines));
        }
        self.filled += len;
    }

    /// Advances `tracker` over the input of `range`, which splits no replacement.
    pub(crate) fn track(&self, range: Range<usize>, tracker: &mut Tracker) {
        if range.len() < STRETCH && self.is_verbatim() {
            return tracker.advance(self.get(range));
        }
        let mut done = range.start;
        let counted = self.counted.iter().skip_while(|stretch| stretch.0 < range.start);
        for &(start, lines) in counted.take_while(|stretch| stretch.0 + STRETCH <= range.end) {
            tracker.advance(&self.source(done..start));
            tracker.skip(&lines, self.buffer[start - self.base]);
            done = start + STRETCH;
        }
        tracker.advance(&self.source(done..range.end));
    }

    pub(crate) fn extend(&mut self, bytes: &[u8]) {
        self.spare(bytes.len()).copy_from_slice(bytes);
        self.commit(bytes.len());
    }

    /// Takes everything from `offset` on out again.
    pub(crate) fn split_off(&mut self, offset: usize) -> Vec<u8> {
        let rest = self.source(self.widen(offset..offset).end..self.end()).into_owned();
        self.filled = self.widen(offset..offset).end - self.base;
        self.counted.clear();
        while self.inlined.pop_back_if(|inlined| inlined.range.start >= offset).is_some() {}
        rest
    }

    /// Starts on another stream, with the buffer if that is small.
    pub(crate) fn restart(&mut self) {
        self.buffer.truncate(KEPT);
        self.buffer.shrink_to(2 * KEPT);
        (self.base, self.filled, self.released) = (0, 0, 0);
        self.inlined.clear();
        self.counted.clear();
    }

    /// Whether the window is exactly the input.
    pub(crate) fn is_verbatim(&self) -> bool {
        self.inlined.is_empty()
    }

    pub(crate) fn size(&self) -> usize {
        self.buffer.len()
    }

    pub(crate) fn release(&mut self, until: usize) {
        self.released = until;
        while self.counted.pop_front_if(|stretch| stretch.0 < until).is_some() {}
        while self.inlined.front().is_some_and(|inlined| inlined.range.end <= until) {
            self.inlined.pop_front();
        }
    }

    /// Appends what a map has made of some `source`, which is not empty.
    pub(crate) fn extend_mapped(&mut self, text: &[u8], source: Vec<u8>, edits: Vec<PendingEdit>) {
        self.weight += source.len() + edits.len() * (EDIT_WEIGHT + 128);
        self.inlined.push_back(Inlined {
            range: self.end()..self.end() + text.len(),
            source,
            edits,
            weight: self.weight,
        });
        self.spare(text.len()).copy_from_slice(text);
        self.filled += text.len();
    }

    /// The first span in `range` that a map has changed, with the edits that did so.
    pub(crate) fn mapped(&mut self, range: Range<usize>) -> Option<(Range<usize>, &mut Vec<PendingEdit>)> {
        let first = self.inlined.partition_point(|one| one.range.start < range.start);
        let mut within = self
            .inlined
            .range_mut(first..)
            .take_while(|one| one.range.end <= range.end)
            .take_while(|_| self.weight > 0);
        within.find(|one| !one.edits.is_empty()).map(|one| (one.range.clone(), &mut one.edits))
    }

    /// The end of the last mapped span after which those up to `pos` take more than `most` bytes, or 0.
    pub(crate) fn heavy_until(&self, pos: usize, most: usize) -> usize {
        let passed = self.inlined.partition_point(|one| one.range.end <= pos);
        let least = passed.checked_sub(1).map_or(0, |last| self.inlined[last].weight.saturating_sub(most));
        self.inlined
            .partition_point(|one| one.weight < least)
            .checked_sub(1)
            .map_or(0, |last| self.inlined[last].range.end)
    }

    /// Puts `replacement` in place of the reference at `range`.
    pub(crate) fn inline(&mut self, range: Range<usize>, replacement: &[u8]) {
        let (wide, shift) = (self.widen(range.clone()), replacement.len() as isize - range.len() as isize);
        let source = self.source(wide.clone()).into_owned();
        self.spare(replacement.len());
        self.counted.clear();
        let (start, end) = (range.start - self.base, range.end - self.base);
        self.buffer.copy_within(end..self.filled, start + replacement.len());
        self.buffer[start..start + replacement.len()].copy_from_slice(replacement);
        self.filled = self.filled.saturating_add_signed(shift);
        // A mapped span that overlaps the reference becomes part of it, and those ahead move.
        let [first, after] = [wide.start, wide.end].map(|at| self.inlined.partition_point(|one| one.range.start < at));
        let weight = after.checked_sub(1).map_or(0, |last| self.inlined[last].weight);
        let edits: Vec<PendingEdit> = self.inlined.drain(first..after).flat_map(|one| one.edits).collect();
        for one in self.inlined.range_mut(first..) {
            one.range = one.range.start.saturating_add_signed(shift)..one.range.end.saturating_add_signed(shift);
        }
        self.inlined
            .insert(first, Inlined { range: wide.start..wide.end.saturating_add_signed(shift), source, edits, weight });
    }

    /// `range`, widened so that it splits no replacement.
    pub(crate) fn widen(&self, range: Range<usize>) -> Range<usize> {
        let around = |offset: usize| -> Option<&Range<usize>> {
            let inlined = self.inlined.get(self.inlined.partition_point(|one| one.range.end <= offset))?;
            Some(&inlined.range).filter(|range| range.start < offset)
        };
        around(range.start).map_or(range.start, |split| split.start)
            ..around(range.end).map_or(range.end, |split| split.end)
    }

    /// The input of `range`, which splits no replacement, as it came.
    pub(crate) fn source(&self, range: Range<usize>) -> Cow<'_, [u8]> {
        let first = self.inlined.partition_point(|one| one.range.start < range.start);
        let (mut out, mut done): (Vec<u8>, usize) = (Vec::new(), range.start);
        for inlined in self.inlined.range(first..).take_while(|one| one.range.end <= range.end) {
            out.extend_from_slice(self.get(done..inlined.range.start));
            out.extend_from_slice(&inlined.source);
            done = inlined.range.end;
        }
        if done == range.start {
            return Cow::Borrowed(self.get(range));
        }
        out.extend_from_slice(self.get(done..range.end));
        Cow::Owned(out)
    }
}
