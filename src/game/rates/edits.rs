//! The edits on words. Inserting, deleting and renaming a letter each cost 1, and text is never renamed.

use crate::automata::budget::{Budget, Exhausted};
use crate::automata::words::{Letter, Words};
use crate::game::graph::TEXT;
use crate::game::transducer::Action;

/// More than any number of edits. Adding a few does not overflow.
pub(super) const FAR: u32 = u32::MAX / 2;

/// One step of the distance automaton. `costs` are the fewest edits that lead to each state of `target`.
pub(super) fn advance(
    target: &Words,
    costs: &[u32],
    letter: Letter,
    budget: &mut Budget,
) -> Result<Vec<u32>, Exhausted> {
    let mut after: Vec<u32> = costs.iter().map(|cost| cost + 1).collect();
    for (edges, &cost) in target.edges.iter().zip(costs) {
        for &(other, next) in edges.iter().filter(|edge| (edge.0 == TEXT) == (letter == TEXT)) {
            after[next] = after[next].min(cost + u32::from(other != letter));
        }
    }
    insert(target, &mut after, budget)?;
    Ok(after)
}

/// Lowers the costs to what insertions achieve.
pub(super) fn insert(target: &Words, costs: &mut [u32], budget: &mut Budget) -> Result<(), Exhausted> {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        budget.spend(8 + target.size())?;
        for (state, edges) in target.edges.iter().enumerate() {
            for &(_, next) in edges {
                if costs[state] + 1 < costs[next] {
                    costs[next] = costs[state] + 1;
                    changed |= next < state;
                }
            }
        }
    }
    Ok(())
}

/// By state: the fewest insertions after which the word can end.
pub(super) fn endings(target: &Words) -> Vec<u32> {
    let mut before = vec![Vec::new(); target.edges.len()];
    for (state, edges) in target.edges.iter().enumerate() {
        edges.iter().for_each(|edge| before[edge.1].push(state));
    }
    let mut costs: Vec<u32> = target.accepting.iter().map(|&accepting| if accepting { 0 } else { FAR }).collect();
    let (mut found, mut done): (Vec<usize>, usize) = ((0..costs.len()).filter(|&at| costs[at] == 0).collect(), 0);
    while let Some(&state) = found.get(done) {
        for &earlier in &before[state] {
            if costs[earlier] == FAR {
                costs[earlier] = costs[state] + 1;
                found.push(earlier);
            }
        }
        done += 1;
    }
    costs
}

/// What a streaming repairer can do with a letter.
#[derive(Clone, Debug)]
pub(super) struct Reply {
    pub(super) inserted: Vec<Letter>,
    pub(super) action: Action,
    pub(super) next: usize,
}

impl Reply {
    pub(super) fn cost(&self) -> u32 {
        self.inserted.len() as u32 + u32::from(self.action != Action::Keep)
    }
}

/// The replies to `letter` in `state`. `may_insert` and `may_rename` are asked about a state and a letter of the target.
///
/// The thesis lets Repairer go to any state. Insertions that do not lead up to a kept letter can as well be made later,
/// so they are left out here.
pub(super) fn replies(
    target: &Words,
    (state, letter): (usize, Letter),
    may_insert: impl Fn(usize, Letter) -> bool,
    mut may_rename: impl FnMut(usize, Letter) -> bool,
    budget: &mut Budget,
) -> Result<Vec<Reply>, Exhausted> {
    budget.spend(8 + target.edges.len())?;
    // Each entry is a state, the entry before it and the letter between the two.
    let (mut trail, mut done): (Vec<(usize, usize, Letter)>, usize) = (vec![(state, 0, 0)], 0);
    let (mut seen, mut least) = (vec![false; target.edges.len()], vec![FAR; target.edges.len()]);
    let mut found: Vec<Reply> = Vec::new();
    seen[state] = true;
    while let Some(&(here, ..)) = trail.get(done) {
        budget.spend(2 + target.edges[here].len())?;
        if let Some(next) = target.step(here, letter).filter(|&next| least[next] == FAR) {
            let back = std::iter::successors(Some(done), |&at| Some(trail[at].1)).take_while(|&at| at != 0);
            let mut inserted: Vec<Letter> = back.map(|at| trail[at].2).collect();
            inserted.reverse();
            budget.spend(8 + inserted.len())?;
            least[next] = inserted.len() as u32;
            found.push(Reply { inserted, action: Action::Keep, next });
        }
        for &(other, next) in &target.edges[here] {
            if !seen[next] && may_insert(here, other) {
                seen[next] = true;
                trail.push((next, done, other));
            }
        }
        done += 1;
    }
    for &(other, next) in target.edges[state].iter().filter(|edge| edge.0 != TEXT && letter != TEXT) {
        if least[next] > 1 && may_rename(state, other) {
            least[next] = 1;
            found.push(Reply { inserted: Vec::new(), action: Action::Rename(other), next });
        }
    }
    found.extend((least[state] > 1).then(|| Reply { inserted: Vec::new(), action: Action::Delete, next: state }));
    Ok(found)
}
