//! The most edits that any word needs when all of it is at hand: Riveros, "Repairing strings and trees", Theorem 2.4.12.
//!
//! Its proof tests whether every word within ν edits of the source is in the target. What has to be tested is that
//! every word of the source is within ν edits of the target, and that is done here. A state of the subset construction
//! is the cost of each target state, capped above ν. Of two such states, only the dearer one is explored.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Bound;
use super::edits::{FAR, advance, insert};
use super::models::Pair;
use crate::automata::budget::{Budget, Exhausted};

/// Narrows a bound that is known to exist until it is exact. It holds proven limits at every moment.
pub(super) fn solve(pair: &Pair, bound: &mut Bound, budget: &mut Budget) -> Result<(), Exhausted> {
    while bound.exact().is_none() {
        let cap = (2 * bound.low + 1).min(bound.high.unwrap_or(u64::MAX)).min(FAR.into());
        raise(pair, cap as u32, &mut bound.low, budget)?;
        if bound.low < cap {
            bound.high = Some(bound.low);
        }
    }
    Ok(())
}

/// Raises `worst` to the greatest distance of a word, or to `cap` if that is less.
fn raise(pair: &Pair, cap: u32, worst: &mut u64, budget: &mut Budget) -> Result<(), Exhausted> {
    budget.spend(4 * pair.source.size())?;
    let mut rank: Vec<usize> = vec![0; pair.source.edges.len()];
    for (at, states) in pair.source.components().into_iter().enumerate() {
        states.into_iter().for_each(|state| rank[state] = at);
    }
    let mut start: Vec<u32> = (0..pair.target.edges.len()).map(|state| if state == 0 { 0 } else { cap }).collect();
    insert(&pair.target, &mut start, budget)?;
    // Earlier components and dearer costs come first, so that little is explored that is outdone later.
    let mut queue = BinaryHeap::from([(Reverse(0), 0, 0, start)]);
    let mut explored: Vec<Vec<Vec<u32>>> = vec![Vec::new(); rank.len()];
    while let Some((_, _, state, costs)) = queue.pop().filter(|_| *worst < cap.into()) {
        budget.spend(8 + explored[state].len() * (1 + costs.len() / 4))?;
        if explored[state].iter().any(|other| other.iter().zip(&costs).all(|(theirs, ours)| theirs >= ours)) {
            continue;
        }
        if pair.source.accepting[state] {
            let ends = costs.iter().zip(&pair.target.accepting).filter(|end| *end.1).map(|end| *end.0);
            *worst = (*worst).max(ends.min().unwrap_or(cap).into());
        }
        for &(letter, next) in &pair.source.edges[state] {
            let mut after = advance(&pair.target, &costs, letter, budget)?;
            after.iter_mut().for_each(|cost| *cost = cap.min(*cost));
            queue.push((Reverse(rank[next]), after.iter().copied().map(u64::from).sum(), next, after));
        }
        explored[state].push(costs);
    }
    Ok(())
}
