//! Costs of long words by exhaustive search, straight from the definitions.

use std::collections::{BTreeMap, HashMap};

use crate::automata::words::{Letter, Words};

const NEVER: u64 = 1 << 40;

/// By two states: the fewest edits that turn `word` into the label of a path between them.
fn costs(target: &Words, word: &[Letter]) -> Vec<Vec<u64>> {
    let count = target.edges.len();
    let from = |start: usize| {
        let mut table = vec![vec![NEVER; count]; word.len() + 1];
        table[0][start] = 0;
        for at in 0..=word.len() {
            for state in (0..count * count).map(|round| round % count) {
                let cost = table[at][state];
                for &(letter, next) in &target.edges[state] {
                    table[at][next] = table[at][next].min(cost + 1);
                    if at < word.len() {
                        table[at + 1][next] = table[at + 1][next].min(cost + u64::from(letter != word[at]));
                    }
                }
                if at < word.len() {
                    table[at + 1][state] = table[at + 1][state].min(cost + 1);
                }
            }
        }
        table.pop().unwrap()
    };
    (0..count).map(from).collect()
}

fn at_the_end(target: &Words, costs: &[u64]) -> u64 {
    costs.iter().zip(&target.accepting).filter(|end| *end.1).map(|end| *end.0).min().unwrap()
}

pub(super) fn distance(target: &Words, word: &[Letter]) -> u64 {
    at_the_end(target, &costs(target, word)[0])
}

/// The greatest distance among the words of at most `length` letters.
pub(super) fn offline(source: &Words, target: &Words, length: usize) -> u64 {
    let steps: Vec<_> = (0..3).map(|letter| costs(target, &[letter])).collect();
    let (mut layer, mut worst) = (vec![(0, costs(target, &[]).remove(0))], 0);
    for _ in 0..=length {
        let mut after: Vec<(usize, Vec<u64>)> = Vec::new();
        for (state, now) in &layer {
            if source.accepting[*state] {
                worst = worst.max(at_the_end(target, now));
            }
            for &(letter, next) in &source.edges[*state] {
                let to = |end: usize| now.iter().zip(&steps[letter as usize]).map(|(cost, row)| cost + row[end]).min();
                after.push((next, (0..now.len()).filter_map(to).collect()));
            }
        }
        after.sort_by(|a, b| b.cmp(a));
        layer.clear();
        for one in after {
            if !layer.iter().any(|kept| kept.0 == one.0 && kept.1.iter().zip(&one.1).all(|(a, b)| a >= b)) {
                layer.push(one);
            }
        }
    }
    worst
}

/// The value of the game in which Generator writes at most `length` letters and Repairer may go to any state.
pub(super) fn streaming(source: &Words, target: &Words, lookahead: usize, length: usize) -> u64 {
    let steps: Vec<_> = (0..3).map(|letter| costs(target, &[letter])).collect();
    let (mut shown, mut pending) = (BTreeMap::new(), vec![(0, Vec::new())]);
    let mut index = HashMap::new();
    while let Some((state, waiting)) = pending.pop() {
        if index.contains_key(&(state, waiting.clone())) {
            continue;
        }
        let mut moves = Vec::new();
        for &(letter, next) in &source.edges[state] {
            let mut waiting = [&waiting[..], &[letter]].concat();
            moves.push(((waiting.len() > lookahead).then(|| waiting.remove(0)), (next, waiting.clone())));
            pending.push((next, waiting));
        }
        let end = |row: &Vec<u64>| source.accepting[state].then(|| at_the_end(target, row));
        let ends: Vec<Option<u64>> = costs(target, &waiting).iter().map(end).collect();
        shown.insert(index.len(), (ends, moves));
        index.insert((state, waiting), index.len());
    }
    // `None` where the word cannot end in time.
    let mut values: Vec<Vec<Option<u64>>> = shown.values().map(|one| one.0.clone()).collect();
    for _ in 0..length {
        let mut longer = values.clone();
        for (id, (_, moves)) in &shown {
            for (letter, key) in moves {
                let later = &values[index[key]];
                for (state, value) in longer[*id].iter_mut().enumerate() {
                    *value = (*value).max(match letter {
                        None => later[state],
                        Some(letter) => {
                            steps[*letter as usize][state].iter().zip(later).filter_map(|(a, b)| Some(a + (*b)?)).min()
                        }
                    });
                }
            }
        }
        values = longer;
    }
    values[0][0].unwrap()
}
