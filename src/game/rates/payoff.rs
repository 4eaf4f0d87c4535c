//! The rate in a stream: the mean-payoff game of Riveros, "Repairing strings and trees", Theorem 3.3.2.
//!
//! A round here is a move of both players, so the value needs no doubling. It is found by way of energy games: a
//! player holds a rate exactly if some finite credit covers every stretch that is worse than that rate. Credits are
//! capped, and the cap is raised while fractions are tried along the Stern-Brocot tree. A win within any cap is a
//! proof, so the rate is exact as soon as both players hold it.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::Rate;
use super::edits::{endings, replies};
use super::models::Pair;
use crate::automata::budget::{Budget, Exhausted};
use crate::automata::simplex::{Fraction, fraction};
use crate::automata::words::{Letter, Words};

/// A credit that is over the cap.
const LOST: u64 = u64::MAX;

/// Edits, and the letters that they are for.
pub(super) type Ratio = (u64, u64);

/// The cost of a reply, and the state or position after it.
pub(super) type Move = (u32, usize);

#[derive(Clone, Copy, PartialEq)]
enum Player {
    Generator,
    Repairer,
}

pub(super) struct Position {
    pub(super) source: usize,
    pub(super) target: usize,
    /// By edge of the source: Repairer's moves.
    pub(super) choices: Vec<Vec<Move>>,
    /// What it costs if the word ends here. With lookahead this leaves out the letters that wait.
    ending: u32,
}

/// Position 0 is the start.
pub(super) struct Game {
    pub(super) positions: Vec<Position>,
    before: Vec<Vec<usize>>,
}

/// The caps on credit, in edits.
fn caps() -> impl Iterator<Item = u64> {
    (2..24).map(|power| 1 << power)
}

impl Game {
    /// The game with every edit allowed.
    pub(super) fn new(pair: &Pair, lookahead: usize, budget: &mut Budget) -> Result<Self, Exhausted> {
        let mut known: FxHashMap<(usize, Letter), Vec<Move>> = FxHashMap::default();
        let respond = |_: usize, state: usize, letter: Letter, budget: &mut Budget| match known.entry((state, letter)) {
            Entry::Occupied(moves) => Ok(moves.get().clone()),
            Entry::Vacant(slot) => {
                let all = replies(&pair.target, (state, letter), |_, _| true, |_, _| true, budget)?;
                Ok(slot.insert(all.iter().map(|reply| (reply.cost(), reply.next)).collect()).clone())
            }
        };
        Self::with(&pair.source, &endings(&pair.target), lookahead, respond, budget)
    }

    /// `respond` is given the states of the source and the target, and the letter that Repairer must answer.
    pub(super) fn with(
        source: &Words,
        endings: &[u32],
        lookahead: usize,
        mut respond: impl FnMut(usize, usize, Letter, &mut Budget) -> Result<Vec<Move>, Exhausted>,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        let mut keys = vec![(0, 0, Vec::new())];
        let mut index = FxHashMap::from_iter([(keys[0].clone(), 0)]);
        let mut game = Self { positions: Vec::new(), before: vec![Vec::new()] };
        while let Some((from, to, waiting)) = keys.get(game.positions.len()).cloned() {
            let (id, mut choices): (usize, Vec<Vec<Move>>) = (game.positions.len(), Vec::new());
            for &(letter, after) in &source.edges[from] {
                let mut waiting = [&waiting[..], &[letter]].concat();
                let mut moves = match waiting.len() > lookahead {
                    true => respond(from, to, waiting.remove(0), budget)?,
                    false => vec![(0, to)],
                };
                budget.spend((1 + moves.len()) * (6 + 2 * waiting.len()))?;
                for (_, next) in &mut moves {
                    *next = *index.entry((after, *next, waiting.clone())).or_insert_with_key(|key| {
                        keys.push(key.clone());
                        game.before.push(Vec::new());
                        keys.len() - 1
                    });
                    if game.before[*next].last() != Some(&id) {
                        game.before[*next].push(id);
                    }
                }
                choices.push(moves);
            }
            budget.spend(32)?;
            let ending = if source.accepting[from] { endings[to] } else { 0 };
            game.positions.push(Position { source: from, target: to, choices, ending });
        }
        Ok(game)
    }

    /// By position, the least credit with which `player` holds the rate, in units of one edit over `letters`. `None` if
    /// that is over the cap at the start. Generator loses where the word has to end.
    fn credits(
        &self,
        player: Player,
        (edits, letters): Ratio,
        cap: u64,
        budget: &mut Budget,
    ) -> Result<Option<Vec<u64>>, Exhausted> {
        let count = self.positions.len();
        budget.spend(count)?;
        let (mut credits, mut queued): (Vec<u64>, Vec<bool>) = (vec![0; count], vec![true; count]);
        let mut queue: VecDeque<usize> = (0..count).rev().collect();
        while let Some(id) = queue.pop_front() {
            let position = &self.positions[id];
            budget.spend(2 + position.choices.iter().map(Vec::len).sum::<usize>())?;
            let need = |&(cost, next): &Move| -> u64 {
                match (credits[next], player) {
                    (LOST, _) => LOST,
                    (credit, Player::Repairer) => (credit + u64::from(cost) * letters).saturating_sub(edits),
                    (credit, Player::Generator) => (credit + edits).saturating_sub(u64::from(cost) * letters),
                }
            };
            let choices = position.choices.iter().map(|moves| moves.iter().map(need));
            let needed = match player {
                Player::Repairer => choices
                    .map(|needs| needs.min().unwrap_or(LOST))
                    .fold(u64::from(position.ending) * letters, u64::max),
                Player::Generator => choices.map(|needs| needs.max().unwrap_or(0)).min().unwrap_or(LOST),
            };
            queued[id] = false;
            if needed > credits[id] {
                credits[id] = if needed > cap * letters { LOST } else { needed };
                if credits[0] == LOST {
                    return Ok(None);
                }
                budget.spend(self.before[id].len())?;
                let waking = self.before[id].iter().filter(|&&other| credits[other] != LOST);
                queue.extend(waking.filter(|&&other| !std::mem::replace(&mut queued[other], true)));
            }
        }
        Ok(Some(credits))
    }

    /// Repairer's credits at a rate. A move keeps to the rate if it leaves the credit that the next position needs.
    pub(super) fn hold(&self, rate: Ratio, budget: &mut Budget) -> Result<Vec<u64>, Exhausted> {
        caps().find_map(|cap| self.credits(Player::Repairer, rate, cap, budget).transpose()).unwrap_or(Err(Exhausted))
    }

    /// The least bound on the edits of a game without lookahead whose rate is 0 (Theorem 2.4.13, with the insertions at
    /// the end of the word, which its arena leaves out).
    pub(super) fn bound(&self, budget: &mut Budget) -> Result<u64, Exhausted> {
        Ok(self.hold((0, 1), budget)?[0])
    }

    /// Narrows `rate` until it is exact. It holds proven limits at every moment.
    pub(super) fn solve(&self, rate: &mut Rate, budget: &mut Budget) -> Result<(), Exhausted> {
        for cap in caps() {
            self.try_rate((0, 1), cap, rate, budget)?;
            self.try_rate((1, 1), cap, rate, budget)?;
            let (mut below, mut above) = ((0, 1), (1, 1));
            while rate.exact().is_none() && below.1 + above.1 <= cap {
                let middle = (below.0 + above.0, below.1 + above.1);
                match self.try_rate(middle, cap, rate, budget)? {
                    tried if tried >= rate.high => above = middle,
                    tried if tried <= rate.low => below = middle,
                    _ => break,
                }
            }
            if rate.exact().is_some() {
                return Ok(());
            }
        }
        Err(Exhausted)
    }

    fn try_rate(&self, ratio: Ratio, cap: u64, rate: &mut Rate, budget: &mut Budget) -> Result<Fraction, Exhausted> {
        budget.spend(100)?;
        let tried = fraction(ratio.0, ratio.1);
        if rate.low <= tried && tried < rate.high && self.credits(Player::Repairer, ratio, cap, budget)?.is_some() {
            rate.high = tried.clone();
        }
        if rate.low < tried && tried <= rate.high && self.credits(Player::Generator, ratio, cap, budget)?.is_some() {
            rate.low = tried.clone();
        }
        Ok(tried)
    }
}
