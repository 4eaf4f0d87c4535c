//! Counters in Prometheus's text format. Labels are route names and fixed words, never text from a peer.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::failure::Failure;
use super::lifecycle::loggable;
use super::lock;
use crate::edit::{EditKind, Grade};

const BUCKETS: [f64; 9] = [0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.05, 0.25, 1.0, 10.0];

/// Names and meanings, in the order of [`Counts`].
const COUNTERS: [(&str, &str); 6] = [
    ("input_bytes_total", "Bytes taken in."),
    ("output_bytes_total", "Bytes handed on."),
    ("records_total", "Records handed on."),
    ("documents_total", "Documents handed on whole."),
    ("dropped_bytes_total", "Bytes of text and attribute values that repairs dropped."),
    ("quarantined_total", "Records and documents put into quarantine."),
];

pub(super) type Counts = [u64; COUNTERS.len()];

/// The counts that wait until the output has been given to a peer.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct HandedOn {
    pub(super) bytes: u64,
    pub(super) records: u64,
    pub(super) documents: u64,
}

pub(super) type EditCounts = BTreeMap<(EditKind, Grade), u64>;

#[derive(Clone, Default)]
struct Totals {
    counts: Counts,
    edits: BTreeMap<EditKind, u64>,
    grades: BTreeMap<Grade, u64>,
    failures: BTreeMap<&'static str, u64>,
    /// The last bucket has no upper bound.
    latencies: [u64; BUCKETS.len() + 1],
    seconds: f64,
}

/// The figures of one route.
pub(super) struct Meter {
    pub(super) route: String,
    totals: Mutex<Totals>,
}

impl Meter {
    pub(super) fn add(&self, counts: Counts, edits: EditCounts, latency: Duration) {
        let totals = &mut lock(&self.totals);
        totals.counts.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        for ((kind, grade), count) in edits {
            *totals.edits.entry(kind).or_default() += count;
            *totals.grades.entry(grade).or_default() += count;
        }
        totals.latencies[BUCKETS.partition_point(|bound| *bound < latency.as_secs_f64())] += 1;
        totals.seconds += latency.as_secs_f64();
    }

    pub(super) fn hand_on(&self, more: HandedOn) {
        if more != HandedOn::default() {
            let [_, bytes, records, documents, ..] = &mut lock(&self.totals).counts;
            *bytes += more.bytes;
            *records += more.records;
            *documents += more.documents;
        }
    }

    pub(super) fn count_failure(&self, reason: &'static str) {
        *lock(&self.totals).failures.entry(reason).or_default() += 1;
    }

    /// Counts and logs a failure.
    pub(super) fn fail(&self, peer: &str, failure: &Failure) {
        let reason = failure.reason.describe().0;
        self.count_failure(reason);
        tracing::warn!(route = %self.route, %peer, %reason, cause = %loggable(failure), "failed");
    }
}

#[derive(Default)]
pub(super) struct Metrics(Mutex<BTreeMap<String, Arc<Meter>>>);

impl Metrics {
    /// A name keeps its figures across reloads.
    pub(super) fn meter(&self, route: &str) -> Arc<Meter> {
        let new = || -> Arc<Meter> { Arc::new(Meter { route: route.to_owned(), totals: Mutex::default() }) };
        lock(&self.0).entry(route.to_owned()).or_insert_with(new).clone()
    }

    /// Each gauge is a name, a meaning and a value.
    pub(super) fn render(&self, gauges: &[(&str, &str, usize)]) -> String {
        let routes: Vec<(String, Totals)> = lock(&self.0)
            .values()
            .map(|meter| (format!("route=\"{}\"", meter.route), lock(&meter.totals).clone()))
            .collect();
        let mut text = String::new();
        let mut family = |name: &str, kind: &str, help: &str, samples: Vec<String>| {
            text += &format!("# HELP xmlrepair_{name} {help}\n# TYPE xmlrepair_{name} {kind}\n");
            samples.iter().for_each(|sample| text += &format!("xmlrepair_{name}{sample}\n"));
        };
        for (index, (name, help)) in COUNTERS.iter().enumerate() {
            let sample = |(route, totals): &(String, Totals)| format!("{{{route}}} {}", totals.counts[index]);
            family(name, "counter", help, routes.iter().map(sample).collect());
        }
        let [mut edits, mut grades, mut failures, mut latencies]: [Vec<String>; 4] = Default::default();
        for (route, totals) in &routes {
            edits.extend(totals.edits.iter().map(|(kind, n)| format!("{{{route},kind=\"{}\"}} {n}", kind.name())));
            // Each is there from the start, so that an alert sees the first loss as an increase.
            grades.extend(Grade::ALL.map(|grade| {
                format!("{{{route},grade=\"{}\"}} {}", grade.name(), totals.grades.get(&grade).unwrap_or(&0))
            }));
            failures.extend(totals.failures.iter().map(|(reason, n)| format!("{{{route},reason=\"{reason}\"}} {n}")));
            let mut count: u64 = 0;
            for (index, more) in totals.latencies.iter().enumerate() {
                count += more;
                let bound = BUCKETS.get(index).map_or("+Inf".to_owned(), f64::to_string);
                latencies.push(format!("_bucket{{{route},le=\"{bound}\"}} {count}"));
            }
            latencies.extend([format!("_sum{{{route}}} {}", totals.seconds), format!("_count{{{route}}} {count}")]);
        }
        family("edits_total", "counter", "Edits by kind.", edits);
        family("graded_edits_total", "counter", "Edits by grade.", grades);
        family("failures_total", "counter", "Streams and requests that were refused or broken off.", failures);
        family("latency_seconds", "histogram", "Time to work through one piece of input.", latencies);
        gauges.iter().for_each(|(name, help, value)| family(name, "gauge", help, vec![format!(" {value}")]));
        text
    }
}
