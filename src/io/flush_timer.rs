//! When input has kept complete records waiting for long enough. The caller reads the clock.

use std::time::Duration;

use crate::policy::options::Release;

const LIMIT: Duration = Duration::from_millis(500);

/// Adds up the waits since unflushed input arrived, so that a steady trickle holds nothing back for ever.
pub(crate) struct FlushTimer {
    release: Release,
    left: Option<Duration>,
}

impl FlushTimer {
    pub(crate) fn new(release: Release) -> Self {
        Self { release, left: None }
    }

    pub(crate) fn note_input(&mut self) {
        self.left = self.left.or((self.release != Release::Window).then_some(LIMIT));
    }

    /// How long the next wait may be. `None` if there is nothing to flush.
    pub(crate) fn left(&self) -> Option<Duration> {
        self.left
    }

    pub(crate) fn spend(&mut self, wait: Duration) {
        self.left = self.left.map(|left| left.saturating_sub(wait));
    }

    /// Whether to flush now. If so, the count starts again with the next input.
    pub(crate) fn runs_out(&mut self) -> bool {
        self.left.take_if(|left| left.is_zero()).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_waits_add_up_except_under_window() {
        for (release, expected) in [(Release::Auto, [false, false, true, false]), (Release::Window, [false; 4])] {
            let mut flush_timer = FlushTimer::new(release);
            flush_timer.spend(LIMIT);
            let flushes = [200; 4].map(|wait| {
                flush_timer.note_input();
                flush_timer.spend(Duration::from_millis(wait));
                flush_timer.runs_out()
            });
            assert_eq!(flushes, expected);
        }
    }
}
