//! Which of several wrappers is likeliest.

/// What speaks against one of several wrappers that could hold a child, from the weightiest on.
pub(crate) struct WrapperDoubts {
    /// No element of this name holds such a child in the region, so the producer is not known to use it.
    pub(crate) is_unseen: bool,
    /// Its name is another candidate's with a word before it, so it claims more.
    pub(crate) is_special_case: bool,
    /// It is made for prose, and the child stood among elements.
    pub(crate) takes_text: bool,
    /// How many kinds of child it takes. The fewer, the more it is made for this one.
    pub(crate) breadth: usize,
    /// Its place among the candidates in the schema, which only makes the choice repeatable.
    pub(crate) rank: usize,
}

impl WrapperDoubts {
    /// The doubts as a tie-breaker, in which each outweighs those after it.
    pub(crate) fn weight(&self) -> u64 {
        const RANKS: u64 = 16;
        let doubts = u64::from(self.is_unseen) * 10_000
            + u64::from(self.is_special_case) * 2_000
            + u64::from(self.takes_text) * 1_000;
        (doubts + self.breadth as u64) * RANKS + (self.rank as u64).min(RANKS - 1)
    }
}
