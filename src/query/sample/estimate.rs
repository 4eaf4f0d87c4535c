//! What the places say about the whole file.

use std::collections::BTreeMap;

use super::findings::Findings;
use super::models::Models;
use super::moves;
use crate::sort;

/// How many kinds of fault are named.
const COMMONEST: usize = 10;

/// What the sampled places say about the whole file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Estimate {
    /// How many elements were read.
    pub elements: u64,
    /// At how many of them a fault shows.
    pub faulty: u64,
    /// The share of faulty elements in the file. Absent if no element was read.
    pub share: Option<Share>,
    /// The commonest faults in words, each with how often it was seen.
    pub faults: Vec<(String, u64)>,
    /// The distance from the schema if runs of siblings may move. Absent if no element was read.
    pub moves: Option<MoveDistance>,
}

/// An estimated share between 0 and 1, with its confidence interval.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Share {
    /// The share in the sample.
    pub value: f64,
    /// The interval's lower end.
    pub low: f64,
    /// The interval's upper end.
    pub high: f64,
}

/// An estimate of the edit distance with moves, from the frequencies of runs of `k` siblings.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MoveDistance {
    /// The length of the runs that were counted.
    pub k: usize,
    /// The distance, relative to the document's size.
    pub distance: f64,
}

impl Estimate {
    pub(super) fn of(places: &[Findings], models: &mut Models, confidence: f64) -> Self {
        let elements: u64 = places.iter().map(|place| place.elements).sum();
        let faulty = places.iter().map(|place| place.faulty).sum::<u64>().min(elements);
        let mut counts: BTreeMap<&String, u64> = BTreeMap::new();
        places
            .iter()
            .flat_map(|place| &place.faults)
            .for_each(|(fault, count)| *counts.entry(fault).or_default() += count);
        let mut faults: Vec<(String, u64)> = counts.into_iter().map(|(fault, count)| (fault.clone(), count)).collect();
        sort::by_key(&mut faults, |fault| std::cmp::Reverse(fault.1));
        faults.truncate(COMMONEST);
        let share = (elements > 0).then(|| interval(places, faulty as f64, elements as f64, confidence));
        let moves = (elements > 0).then(|| MoveDistance {
            k: moves::K,
            distance: moves::estimate(places.iter().flat_map(|place| &place.lists), models),
        });
        Self { elements, faulty, share, faults, moves }
    }
}

/// Wilson's interval. Faults come in clusters, so the sample counts as only as many independent elements as would give
/// the variance that the places show, and without any variance as one element a place.
fn interval(places: &[Findings], faulty: f64, elements: f64, confidence: f64) -> Share {
    let (share, count) = (faulty / elements, places.len() as f64);
    let squares: f64 = places.iter().map(|place| (place.faulty as f64 - share * place.elements as f64).powi(2)).sum();
    let variance = squares / elements.powi(2) * count / (count - 1.0).max(1.0);
    let is_varied = variance > 0.0 && share > 0.0 && share < 1.0;
    let size = if is_varied { share * (1.0 - share) / variance } else { count }.clamp(1.0, elements);
    // The square of a bound on the normal quantile: P(|Z| > z) ≤ exp(−z²/2).
    let weight = -2.0 * (1.0 - confidence).ln() / size;
    let (centre, spread) = (share + weight / 2.0, (weight * share * (1.0 - share) + weight * weight / 4.0).sqrt());
    Share {
        value: share,
        low: ((centre - spread) / (1.0 + weight)).clamp(0.0, share),
        high: ((centre + spread) / (1.0 + weight)).clamp(share, 1.0),
    }
}
