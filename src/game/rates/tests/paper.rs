//! The examples of de Rougemont and Vieilleribière, "Approximate Schemas, Source-Consistency and Query Answering".

use super::{brute, plenty};
use crate::automata::grams::{Nearest, Polytopes, Statistics};
use crate::automata::simplex::fraction;
use crate::automata::words::{Letter, Words};

fn word(text: &str) -> Vec<Letter> {
    text.bytes().map(Letter::from).collect()
}

/// An automaton for a sequence of words, each of which may be starred.
fn language(expression: &str) -> Words {
    let (mut edges, mut ends) = (vec![Vec::new()], vec![0]);
    for item in expression.split(' ') {
        let (letters, before, first) = (word(item.trim_end_matches('*')), ends.clone(), edges.len());
        for &letter in &letters {
            let next = edges.len();
            ends.iter().for_each(|&end| edges[end].push((letter, next)));
            edges.push(Vec::new());
            ends = vec![next];
        }
        if item.ends_with('*') {
            edges[ends[0]].push((letters[0], first));
            ends.extend(before);
        }
    }
    edges.iter_mut().for_each(|edges| edges.sort_unstable());
    Words { accepting: (0..edges.len()).map(|state| ends.contains(&state)).collect(), edges }
}

fn polytopes(expression: &str) -> Polytopes {
    Polytopes::new(&language(expression), 2, &mut plenty()).unwrap()
}

fn nearest(expression: &str, point: &Statistics) -> Nearest {
    polytopes(expression).nearest(point, &mut plenty()).unwrap().unwrap()
}

fn looping(text: &str) -> Statistics {
    Statistics::of_loop(&word(text), 2)
}

/// Loops, with weights in proportion to the numbers.
fn mix(loops: &[(&str, u64)]) -> Statistics {
    let total = loops.iter().map(|one| one.1).sum();
    let parts: Vec<_> = loops.iter().filter(|one| one.1 > 0).map(|one| (looping(one.0), one.1)).collect();
    Statistics::mix(parts.iter().map(|(part, weight)| (part, fraction(*weight, total))))
}

fn vector(statistics: &Statistics) -> [String; 4] {
    ["00", "01", "10", "11"].map(|gram| statistics.share(&word(gram)).to_string())
}

#[test]
fn example_4_has_these_statistics_and_polytopes() {
    assert_eq!(vector(&Statistics::of_word(&word("000111"), 2)), ["2/5", "1/5", "0", "2/5"]);
    assert_eq!(vector(&looping("001")), ["1/3", "1/3", "1/3", "0"]);
    let expressions = ["0* 1*", "001* 1*", "0* 001* 1*"];
    for (expression, corners) in expressions.into_iter().zip([[true, true, false], [false, true, true], [true; 3]]) {
        let inside = ["0", "1", "001"].map(|one| nearest(expression, &looping(one)).distance == fraction(0, 1));
        assert_eq!(inside, corners, "{expression}");
    }
    for (outer, inner) in (0..9).map(|at| (at / 3, at % 3)) {
        let contains = polytopes(expressions[outer]).contains(&polytopes(expressions[inner]), &mut plenty());
        assert_eq!(contains, Ok(Some(outer == 2 || outer == inner)));
    }
}

#[test]
fn example_5_is_one_edit_away_and_three_when_doubled() {
    let target = language("001* 1*");
    assert_eq!(brute::distance(&target, &word("000111")), 1);
    // The paper's distance is 1/6. That of the statistics only approximates it.
    assert_eq!(nearest("001* 1*", &Statistics::of_word(&word("000111"), 2)).distance, fraction(2, 5));
    let mut doubled = word("000111000111");
    doubled.remove(6);
    doubled.remove(0);
    doubled[..8].rotate_right(3);
    assert_eq!(doubled, word("0010011111"));
    assert_eq!(brute::distance(&target, &doubled), 0);
}

/// The paper's 1/5 divides the two edits by the length of the image. Its own definition divides by the longer word,
/// which gives 1/6 for its correction.
#[test]
fn example_6_needs_two_edits() {
    let (image, target) = (word(&"0001111".replace('0', "ab").replace('1', "a")), language("c ab* c a*"));
    assert_eq!(fraction(brute::distance(&target, &image), image.len() as u64), fraction(1, 5));
    assert_eq!(brute::distance(&target, &word("cabababcaaaa")), 0);
    assert_eq!(polytopes("c ab* c a*").contains(&polytopes("ab* a*"), &mut plenty()), Ok(Some(true)));
}

const TARGET: &str = "ab* c b* a a*";

#[test]
fn section_3_2_decomposes_the_sample_over_both_paths() {
    let grams = ["00", "01", "10"].map(word);
    let sample = Statistics::of_counts(grams.iter().map(Vec::as_slice).zip([4, 1, 1]));
    assert_eq!(vector(&sample), ["2/3", "1/6", "1/6", "0"]);
    for path in ["01* 0* 1* 01*", "01* 0* 01*"] {
        let mut found = nearest(path, &sample);
        found.loops.sort_by(|a, b| a.1.cmp(&b.1));
        assert_eq!(found.distance, fraction(0, 1));
        assert_eq!(found.loops, [(looping("01"), fraction(1, 3)), (looping("0"), fraction(2, 3))]);
    }
}

#[test]
fn section_3_2_has_a_first_path_that_meets_the_target() {
    let distance = |ab: u64| nearest(TARGET, &mix(&[("ab", ab), ("c", 2 - ab), ("b", 4)])).distance;
    assert_eq!([2, 1, 0].map(distance), [fraction(0, 1), fraction(1, 3), fraction(2, 3)]);
}

/// The paper gives 2/3 as the least L1 distance. That is the share of the grams with a `c`, which the target lacks. The
/// L1 norm counts it once where it is and once where it is missing, so the paper's figure is half the norm.
#[test]
fn section_3_2_has_a_second_path_that_is_far_from_the_target() {
    let point = |(ab, ca): (u64, u64)| mix(&[("ab", ab), ("c", 3 - ab), ("c", 6), ("ca", ca)]);
    let grid = (0..=3).flat_map(|ab| [0, 1, 9, 1000].map(|ca| (ab, ca)));
    let least = grid.map(|at| nearest(TARGET, &point(at)).distance).min().unwrap();
    assert_eq!(least / fraction(2, 1), fraction(2, 3));
}

/// The paper removes `ac` and adds an `a`, but prints a word with one `b` fewer and no further `a`. Removing `ac` is
/// enough, and so is a single rename.
#[test]
fn section_3_2_corrects_the_word_with_three_moves() {
    let mut moved = word("00001000100100000000");
    for (pair, at) in [3, 7, 10].into_iter().enumerate() {
        moved[2 * pair..at + 2].rotate_right(2);
    }
    assert_eq!(moved, word("01010100000000000000"));
    assert_eq!(brute::distance(&language("01* 0* 1* 01*"), &moved), 0);
    let images = ["abababaccbbbbbba", "abababcbbbbbba", "abababcbbbbba"];
    assert_eq!(images.map(|image| brute::distance(&language(TARGET), &word(image))), [1, 0, 0]);
}

#[test]
fn a_loop_longer_than_the_automaton_is_in_the_polytope() {
    let any = Words { edges: vec![word("ab").into_iter().map(|letter| (letter, 0)).collect()], accepting: vec![true] };
    let found = Polytopes::new(&any, 2, &mut plenty()).unwrap().nearest(&looping("ab"), &mut plenty());
    assert_eq!(found.unwrap().unwrap().distance, fraction(0, 1));
}
