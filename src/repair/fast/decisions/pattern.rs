//! The input that a decision has read, with a hole for each value that it has not. Patterns that start alike share their
//! start, so that the input is matched against all of them in one pass.

use std::ops::Range;

use fearless_simd::prelude::*;

use crate::repair::document::source::trace::{Delimiter, is_word_byte};
use crate::repair::fast::lanes::{PADDING, find, legal_until, starts_alike};
use crate::repair::fast::tokens::{View, reference};
use crate::xml::chars::first_char;

/// Stands for no node and for no transition.
pub(super) const NONE: u32 = u32::MAX;

/// How many ways may part at one place. With [`STEPS`], it bounds the cost of a miss.
const BRANCHES: usize = 96;
const STEPS: usize = 16 * 1024;

/// A place in a pattern: some bytes after the end of a hole, or after the start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    /// How many holes come before it.
    pub(super) holes: u32,
    pub(super) bytes: u32,
}

/// Literal bytes, and then a hole or the end.
struct Node {
    literal: Range<u32>,
    hole: Option<Delimiter>,
    /// The first node after the hole, or the first transition that ends here.
    next: u32,
    /// Another way on from the same place.
    other: u32,
}

#[derive(Default)]
pub(super) struct Patterns {
    nodes: Vec<Node>,
    /// With padding after the last.
    literals: Vec<u8>,
}

/// A match under way. Offsets are indices into the view's bytes.
#[derive(Default)]
pub(super) struct Match {
    /// The nodes that have matched, each with the offset at which it begins.
    trail: Vec<(u32, usize)>,
    node: u32,
    at: usize,
    steps: usize,
}

impl Patterns {
    pub(super) fn size(&self) -> usize {
        self.nodes.len() * size_of::<Node>() + self.literals.len()
    }

    fn literal(&self, node: &Node) -> &[u8] {
        &self.literals[node.literal.start as usize..node.literal.end as usize]
    }

    /// Adds a pattern to those that begin at `first`. Returns where the transitions that end with it are linked in.
    pub(super) fn add<'a>(
        &mut self,
        first: &mut u32,
        pieces: impl Iterator<Item = (&'a [u8], Option<Delimiter>)>,
    ) -> Option<&mut u32> {
        let mut last: Option<usize> = None;
        for (literal, hole) in pieces {
            let head = last.map_or(*first, |last| self.nodes[last].next);
            let some = |node: u32| (node != NONE).then_some(node as usize);
            let mut ways = std::iter::successors(some(head), |&node| some(self.nodes[node].other));
            (ways.clone().count() < BRANCHES).then_some(())?;
            let known = ways.find(|&node| self.nodes[node].hole == hole && self.literal(&self.nodes[node]) == literal);
            let node = known.unwrap_or_else(|| {
                let start = self.literals.len().saturating_sub(PADDING);
                self.literals.splice(start.., literal.iter().copied().chain([0; PADDING]));
                self.nodes.push(Node {
                    literal: start as u32..(start + literal.len()) as u32,
                    hole,
                    next: NONE,
                    other: head,
                });
                let node = self.nodes.len() - 1;
                *last.map_or(&mut *first, |last| &mut self.nodes[last].next) = node as u32;
                node
            });
            last = Some(node);
        }
        Some(&mut self.nodes[last?].next)
    }
}

impl Match {
    pub(super) fn begin(&mut self, first: u32, at: usize) {
        self.trail.clear();
        (self.node, self.at, self.steps) = (first, at, 0);
    }

    /// Where a mark of the pattern that has just matched lies.
    #[inline(always)]
    pub(super) fn locate(&self, mark: Mark) -> usize {
        self.trail[mark.holes as usize].1 + mark.bytes as usize
    }

    /// The first transition of the next pattern that matches. `legal` is known to hold only legal characters.
    #[inline(always)]
    pub(super) fn next<S: Simd>(
        &mut self,
        patterns: &Patterns,
        view: &View<'_, S>,
        legal: &Range<usize>,
    ) -> Option<u32> {
        let (mut node, mut at) = (self.node, self.at);
        while self.steps < STEPS {
            self.steps += 1;
            let Some(way) = patterns.nodes.get(node as usize) else {
                (node, at) = self.trail.pop()?;
                node = patterns.nodes[node as usize].other;
                continue;
            };
            let literal = &way.literal;
            if view.has(at, &patterns.literals, literal) {
                let Some(delimiter) = way.hole else {
                    self.trail.push((node, at));
                    self.node = NONE;
                    return Some(way.next);
                };
                if let Some(end) = view.hole_end(delimiter, at + literal.len(), legal) {
                    self.trail.push((node, at));
                    (node, at) = (way.next, end);
                    continue;
                }
            }
            node = way.other;
        }
        None
    }
}

impl<S: Simd> View<'_, S> {
    #[inline(always)]
    fn has(&self, at: usize, literals: &[u8], literal: &Range<u32>) -> bool {
        let (start, len) = (literal.start as usize, literal.len());
        at + len <= self.limit && starts_alike(self.simd, &self.bytes[at..], &literals[start..], len)
    }

    /// The end of the characters from `at` on that need no edit, without the white space after them. There is none if
    /// they could pass for white space, or end like markup.
    #[inline(always)]
    pub(super) fn hole_end(&self, delimiter: Delimiter, at: usize, legal: &Range<usize>) -> Option<usize> {
        let (bytes, limit) = (self.bytes, self.limit);
        let mut end = match delimiter {
            Delimiter::Tags => self.text(at),
            Delimiter::CData => find(self.simd, bytes, at, limit, [b']', b'[', b']']).min(limit),
            Delimiter::None => at + bytes[at..limit].iter().take_while(|&&byte| is_word_byte(byte)).count(),
            Delimiter::Quote(quote) => {
                let mut end = find(self.simd, bytes, at, limit, [quote, b'<', b'&']).min(limit);
                while bytes[end] == b'&'
                    && let Some(len) = reference(&bytes[end..limit])
                {
                    end = find(self.simd, bytes, end + len, limit, [quote, b'<', b'&']).min(limit);
                }
                end
            }
        };
        if at < legal.start || end > legal.end {
            end = legal_until(self.simd, bytes, at, end);
        }
        while end > at && bytes[end - 1] <= b' ' {
            end -= 1;
        }
        let is_solid = match bytes[at] {
            b'&' => bytes[at + 1] != b'#',
            0x80.. => first_char(&bytes[at..end]).is_some_and(|c| !c.is_whitespace()),
            byte => byte > b' ',
        };
        (end > at && is_solid && !matches!(bytes[end - 1], b'>' | b']')).then_some(end)
    }
}
