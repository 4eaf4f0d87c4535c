//! Rates and bounds against brute force. `XMLREPAIR_SEEDS=5000` tries more seeds, and `17..18` repeats one.

mod brute;
mod paper;

use fastrand::Rng;
use num_traits::{Signed, Zero};

use super::models::Pair;
use super::{Figures, Rate, order};
use crate::automata::budget::Budget;
use crate::automata::grams::{Polytopes, Statistics};
use crate::automata::simplex::fraction;
use crate::automata::words::Words;

fn plenty() -> Budget {
    Budget(1 << 32)
}

/// A deterministic automaton. Edges lean forwards, so that many have several components.
fn random(rng: &mut Rng, letters: u32) -> Words {
    loop {
        let count = rng.usize(1..=4);
        let mut edges = vec![Vec::new(); count];
        for (state, edges) in edges.iter_mut().enumerate() {
            for letter in 0..letters {
                let lowest = if rng.bool() { state } else { 0 };
                edges.extend((rng.u8(..5) < 3).then(|| (letter, rng.usize(lowest..count))));
            }
        }
        let words = Words { edges, accepting: (0..count).map(|_| rng.bool()).collect() };
        let reach = |from: usize| {
            let mut found = vec![from];
            for at in 0..count {
                for edge in found.get(at).map_or(&[][..], |&state| &words.edges[state]) {
                    found.extend(Some(edge.1).filter(|next| !found.contains(next)));
                }
            }
            found
        };
        if reach(0).len() == count && (0..count).all(|state| reach(state).iter().any(|&end| words.accepting[end])) {
            return words;
        }
    }
}

fn pairs() -> impl Iterator<Item = (Pair, String)> {
    let text = std::env::var("XMLREPAIR_SEEDS").unwrap_or("150".to_owned());
    let (first, last) = text.split_once("..").unwrap_or(("0", &text));
    (first.parse::<u64>().unwrap()..last.parse().unwrap()).map(|seed| {
        let (rng, letters) = (&mut Rng::with_seed(seed), 2 + u32::from(seed % 4 == 0));
        let pair = Pair { source: random(rng, letters), target: random(rng, letters) };
        let name = format!("seed {seed}: {:?} into {:?}", pair.source, pair.target);
        (pair, name)
    })
}

/// The states of the two automata and the lookahead allow a few edits more or less than the rate.
fn assert_near(rate: &Rate, edits: u64, length: usize, name: &str) {
    let rate = rate.exact().unwrap_or_else(|| panic!("{rate:?}, {name}"));
    let gap = rate * fraction(length as u64, 1) - fraction(edits, 1);
    assert!(
        gap.abs() <= fraction(5 + length as u64 / 100, 1),
        "rate {rate}, but {edits} edits for {length} letters, {name}"
    );
}

#[test]
fn offline_rates_and_bounds_match_brute_force() {
    for (pair, name) in pairs() {
        let (figures, worst) = (Figures::of(&pair, 0, &mut plenty()), brute::offline(&pair.source, &pair.target, 120));
        assert_near(&figures.offline, worst, 120, &name);
        assert_eq!(figures.offline_bound.exact(), figures.offline.high.is_zero().then_some(worst), "{name}");
    }
}

#[test]
fn streaming_rates_and_bounds_match_brute_force() {
    for (pair, name) in pairs() {
        for lookahead in 0..3 {
            let figures = Figures::of(&pair, lookahead, &mut plenty());
            let worst = brute::streaming(&pair.source, &pair.target, lookahead, 600);
            assert_near(&figures.streaming, worst, 600, &format!("lookahead {lookahead}, {name}"));
            if lookahead == 0 {
                assert_eq!(figures.streaming_bound, figures.streaming.high.is_zero().then_some(worst), "{name}");
            }
        }
    }
}

#[test]
fn a_small_budget_gives_limits_and_never_a_wrong_answer() {
    for (pair, name) in pairs() {
        let full = Figures::of(&pair, 1, &mut plenty());
        for steps in [0, 500, 3000, 20_000, 100_000] {
            let cut = Figures::of(&pair, 1, &mut Budget(steps));
            for (limits, rate) in [(&cut.offline, &full.offline), (&cut.streaming, &full.streaming)] {
                assert!(limits.low <= rate.low && rate.high <= limits.high, "{steps}: {cut:?}, {name}");
            }
            let (limits, bound) = (cut.offline_bound, full.offline_bound.exact().unwrap_or(u64::MAX));
            assert!((limits.low..=limits.high.unwrap_or(u64::MAX)).contains(&bound), "{steps}: {cut:?}, {name}");
            assert!(cut.few_moves.is_none() || cut.few_moves == full.few_moves, "{steps}: {name}");
            assert!(steps > 0 || cut == Figures::unknown(), "{name}");
        }
    }
}

#[test]
fn few_moves_are_enough_exactly_where_the_polytopes_are_contained() {
    for (pair, name) in pairs() {
        let few = order::few_moves(&pair, &mut plenty()).unwrap();
        let contained = |k: usize| {
            let budget = &mut Budget(3_000_000);
            Polytopes::new(&pair.target, k, budget)?.contains(&Polytopes::new(&pair.source, k, budget)?, budget)
        };
        if few {
            assert!((1..=3).all(|k| contained(k) != Ok(Some(false))), "{name}");
        } else {
            assert!((1..=8).any(|k| contained(k) != Ok(Some(true))), "{name}");
        }
    }
}

#[test]
fn long_words_of_a_language_are_near_its_polytopes() {
    for (Pair { source, .. }, name) in pairs() {
        let (mut rng, mut state, mut word) = (Rng::with_seed(1), 0, Vec::new());
        while let Some(&(letter, next)) = rng.choice(&source.edges[state]).filter(|_| word.len() < 400) {
            word.push(letter);
            state = next;
        }
        if word.len() == 400 {
            let polytopes = Polytopes::new(&source, 2, &mut plenty()).unwrap();
            let nearest = polytopes.nearest(&Statistics::of_word(&word, 2), &mut plenty()).unwrap().unwrap();
            assert!(nearest.distance <= fraction(1, 16), "{nearest:?}, {name}");
        }
    }
}
