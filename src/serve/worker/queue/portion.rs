//! How much one pull request asks for.
//!
//! A server drops a client for which it holds more than `max_pending` bytes, so a request must be bounded in bytes. Its
//! `max_bytes` would do that, but when a redelivery does not fit, server 2.9.10 steps back in the stream and delivers an
//! acknowledged message again. So the count follows the size of recent messages, and `max_bytes` only guards against a
//! sudden rise.

use super::consumer::Terms;

/// The least and the most bytes that a request aims at. Between them it is `max_payload`, since a server does not tell
/// its `max_pending` but never has it below that.
const AIM: (usize, usize) = (256 << 10, 8 << 20);
/// Half of the default `max_pending`.
const GUARD: usize = 32 << 20;

pub(super) struct Portion {
    pub(super) batch: usize,
    /// 0 is no limit.
    pub(super) max_bytes: usize,
}

pub(super) struct Sizes {
    max_payload: usize,
    /// The size to expect of each next message.
    expected: usize,
    /// The largest since the last request, or 0.
    seen: usize,
}

impl Sizes {
    pub(super) fn new(max_payload: usize) -> Self {
        Self { max_payload: max_payload.max(1), expected: max_payload.max(1), seen: 0 }
    }

    pub(super) fn note(&mut self, size: usize) {
        self.seen = self.seen.max(size);
    }

    pub(super) fn expect_largest(&mut self) {
        self.note(self.max_payload);
    }

    /// The next request, for at most `slots` messages. The expected size rises at once, and falls by halves.
    pub(super) fn portion(&mut self, slots: usize, terms: Terms) -> Portion {
        if self.seen > 0 {
            self.expected = std::mem::take(&mut self.seen).max(self.expected / 2);
        }
        let aim = self.max_payload.clamp(AIM.0, AIM.1).min(terms.max_bytes);
        let batch = (aim / self.expected).max(1).min(slots).min(terms.max_batch);
        let always_safe = (GUARD / self.max_payload).max(1);
        if batch > always_safe && terms.max_bytes >= GUARD {
            Portion { batch, max_bytes: GUARD }
        } else {
            Portion { batch: batch.min(always_safe), max_bytes: 0 }
        }
    }
}
