//! Questions about documents and schemas: what the commands other than `repair` answer.
//!
//! | Command | Function |
//! |---|---|
//! | `check` | [`check()`] |
//! | `check -k`, `check --results` | [`is_within`], [`are_results_within`] |
//! | `check --sample` | [`sample()`] |
//! | `distance` | [`distance()`], [`distance_per_name`] |
//! | `suggest` | [`suggest()`] |
//! | `analyze` | [`analyze()`], [`witness`], [`draw_plan`] |
//! | `infer` | [`Inference`] |
//!
//! All but `check` take their input as one document, whatever [`Options::multi`] says.

mod analyze;
mod check;
mod distance;
mod events;
mod infer;
mod instance;
mod per_name;
mod reader;
mod rebinding;
mod sample;
mod suggest;
mod within;

pub use self::analyze::{Analysis, Verdict, analyze, draft_map, draw_plan, witness};
pub use self::check::{Check, check};
pub use self::distance::{Distance, NameEdit, distance};
pub use self::infer::{Inference, SchemaLanguage};
pub use self::per_name::distance_per_name;
pub use self::sample::{Estimate, MoveDistance, Proof, Sample, Sampling, Share, sample};
pub use self::suggest::{Suggestion, Suggestions, suggest};
#[cfg(feature = "fs")]
pub use self::within::is_file_within;
pub use self::within::is_within;
pub use self::within::results::{Quantifier, are_results_within};
use crate::policy::options::Options;

/// The options without the settings that would split the input, put some of it aside or stop at a number of edits.
fn for_one_document(options: &Options) -> Options {
    Options { multi: None, quarantine: false, max_edits: None, ..options.clone() }
}
