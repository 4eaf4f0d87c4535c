//! The rules and weights that decide a repair. They see names and numbers, never the state of a run.
//!
//! | File | Decides |
//! |---|---|
//! | `evidence.rs` | Which edits are on offer, and their grades |
//! | `prices.rs` | What each operation costs in the search |
//! | `names.rs` | When one name counts as another |
//! | `structure.rs` | Which of several wrappers is likeliest |
//! | `markup.rs` | How tags without partners and the bytes around the root are read |
//! | `nesting.rs` | Where an element began or ended when a tag is lost |
//! | `reach.rs` | How far a decision looks, and how much it may search |

pub(crate) mod evidence;
pub(crate) mod markup;
pub(crate) mod names;
pub(crate) mod nesting;
pub(crate) mod prices;
pub(crate) mod reach;
pub(crate) mod structure;
