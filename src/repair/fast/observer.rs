//! Who else has to agree before the clean path takes a token.

use crate::game::transducer::Label;
use crate::policy::plan::Copies;
use crate::repair::follower::Follower;

/// Each method that returns a `bool` takes the token if it says yes.
pub(super) trait TokenObserver {
    fn takes_text(&self) -> bool {
        true
    }

    /// A start tag, with its offset.
    fn enter(&mut self, _: usize, _: Label) -> bool {
        true
    }

    /// An empty-element tag.
    fn pass(&mut self, _: Label) -> bool {
        true
    }

    /// An end tag.
    fn leave(&mut self, _: Label) -> bool {
        true
    }
}

/// Agrees to everything.
pub(super) struct Unobserved;

impl TokenObserver for Unobserved {}

/// Agrees to what a plan copies.
pub(super) struct Following<'a> {
    pub(super) follower: &'a mut Follower,
    pub(super) copies: &'a [Copies],
}

impl TokenObserver for Following<'_> {
    #[inline(always)]
    fn takes_text(&self) -> bool {
        self.follower.copies_text(self.copies)
    }

    #[inline(always)]
    fn enter(&mut self, start: usize, label: Label) -> bool {
        self.follower.copy_start_tag(start, label)
    }

    #[inline(always)]
    fn pass(&mut self, label: Label) -> bool {
        self.follower.copy_empty_tag(label, self.copies)
    }

    #[inline(always)]
    fn leave(&mut self, label: Label) -> bool {
        self.follower.copy_end_tag(label, self.copies)
    }
}
