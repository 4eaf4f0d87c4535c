//! Step budgets, which make a search end at the same point on every machine.

/// The steps that are left. Whatever is stored is paid for too, so this also limits memory.
pub(crate) struct Budget(pub(crate) usize);

/// The budget is used up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Exhausted;

impl Budget {
    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), Exhausted> {
        self.0 = self.0.checked_sub(steps).ok_or(Exhausted)?;
        Ok(())
    }

    /// Runs `work` on at most `most` steps and at most half of what is left, so that later work is not starved.
    pub(crate) fn lend<T>(&mut self, most: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let lent = most.min(self.0 / 2);
        let mut share = Self(lent);
        let result = work(&mut share);
        self.0 -= lent - share.0;
        result
    }
}
