//! Telling the losses of a run that has no end in sight, while it runs.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::edit::Grade;
use crate::edit::report::Report;
use crate::edit::wording::counted;
use crate::game::explain::all_of;

/// The least time between two lines.
const INTERVAL: Duration = Duration::from_secs(5);
/// How many dropped names a line spells out.
const NAMES: usize = 5;

/// What has been told so far.
#[derive(Default)]
pub(super) struct LiveLosses {
    /// By the kind of edit.
    kinds: HashMap<&'static str, u64>,
    /// By the name that was dropped.
    names: HashMap<String, u64>,
    total: u64,
    last: Option<Instant>,
}

impl LiveLosses {
    /// The line for the losses since the last one, if there are any and it is time.
    pub(super) fn line(&mut self, file: &str, report: &Report) -> Option<String> {
        let total = report.grades.of(Grade::Loss);
        (total > self.total && self.last.is_none_or(|last| last.elapsed() >= INTERVAL)).then_some(())?;
        let kinds = report.tallies.iter().filter_map(|tally| {
            let (kind, count) = (tally.kind.name(), tally.grades.of(Grade::Loss));
            let new = count - self.kinds.insert(kind, count).unwrap_or(0).min(count);
            (new > 0).then(|| format!("{new} {kind}"))
        });
        let kinds = kinds.collect::<Vec<String>>().join(", ");
        let grown =
            report.dropped_names.iter().filter(|one| self.names.insert(one.name.clone(), one.count) != Some(one.count));
        let names: Vec<String> = grown.map(|one| one.name.clone()).collect();
        let names = if names.is_empty() { String::new() } else { format!("; dropped {}", all_of(&names, NAMES)) };
        (self.total, self.last) = (total, Some(Instant::now()));
        Some(format!(
            "xmlrepair: {file}: new losses: {kinds}{names} ({total} so far, with {} dropped)",
            counted(report.dropped, "data byte")
        ))
    }
}
