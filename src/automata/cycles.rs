//! Cycles in a graph that is given as a list of arcs. A cycle is the indices of its arcs, in order.

use num_bigint::BigInt;
use num_traits::{One, ToPrimitive};

use super::budget::{Budget, Exhausted};
use super::simplex::Fraction;

#[derive(Default)]
pub(crate) struct Network {
    pub(crate) nodes: usize,
    /// From and to, sorted by the former.
    pub(crate) arcs: Vec<(usize, usize)>,
}

/// Whole numbers in the same proportions. If they are too large to add up safely, the search counts as exhausted.
pub(crate) fn whole(weights: &[Fraction]) -> Result<Vec<i128>, Exhausted> {
    let scale = weights.iter().fold(BigInt::one(), |scale, weight| (weight * &scale).denom() * scale);
    let one = |weight: &Fraction| (weight * &scale).to_integer().to_i64().filter(|&whole| whole < 1 << 48);
    weights.iter().map(|weight| one(weight).map(i128::from).ok_or(Exhausted)).collect()
}

impl Network {
    /// A cycle with the greatest mean weight. No weight may be negative.
    pub(crate) fn heaviest(&self, weights: &[i128], budget: &mut Budget) -> Result<Option<Vec<usize>>, Exhausted> {
        let (mut best, mut total, mut length): (Option<Vec<usize>>, i128, i128) = (None, -1, 1);
        while let Some(cycle) = self.gaining(|arc| weights[arc] * length - total, budget)? {
            (total, length) = (cycle.iter().map(|&arc| weights[arc]).sum(), cycle.len() as i128);
            best = Some(cycle);
        }
        Ok(best)
    }

    /// A cycle of positive weight. In the Bellman-Ford algorithm, any cycle among the last improving arcs is one.
    fn gaining(&self, weight: impl Fn(usize) -> i128, budget: &mut Budget) -> Result<Option<Vec<usize>>, Exhausted> {
        let (mut gain, mut via): (Vec<i128>, Vec<Option<usize>>) = (vec![0; self.nodes], vec![None; self.nodes]);
        loop {
            budget.spend(1 + self.nodes + self.arcs.len())?;
            let mut settled = true;
            for (arc, &(from, to)) in self.arcs.iter().enumerate() {
                let offer = gain[from].saturating_add(weight(arc));
                if offer > gain[to] {
                    (gain[to], via[to], settled) = (offer, Some(arc), false);
                }
            }
            if settled {
                return Ok(None);
            }
            let mut walk = vec![None; self.nodes];
            for start in 0..self.nodes {
                let mut node = start;
                while let (None, Some(arc)) = (walk[node], via[node]) {
                    (walk[node], node) = (Some(start), self.arcs[arc].0);
                }
                if walk[node] == Some(start) {
                    let before = |&arc: &usize| via[self.arcs[arc].0].filter(|_| self.arcs[arc].0 != node);
                    let mut cycle: Vec<usize> = std::iter::successors(via[node], before).collect();
                    cycle.reverse();
                    return Ok(Some(cycle));
                }
            }
        }
    }

    /// Every cycle that visits no node twice.
    pub(crate) fn simple_cycles(&self, budget: &mut Budget) -> Result<Vec<Vec<usize>>, Exhausted> {
        let first = |node: usize| -> usize { self.arcs.partition_point(|arc| arc.0 < node) };
        let (mut cycles, mut on_path): (Vec<Vec<usize>>, Vec<bool>) = (Vec::new(), vec![false; self.nodes]);
        for lowest in 0..self.nodes {
            let (mut path, mut node, mut arc): (Vec<usize>, usize, usize) = (Vec::new(), lowest, first(lowest));
            loop {
                budget.spend(2)?;
                match self.arcs.get(arc).filter(|ends| ends.0 == node) {
                    Some(&(_, to)) if to == lowest => {
                        budget.spend(8 + path.len())?;
                        cycles.push([&path[..], &[arc]].concat());
                        arc += 1;
                    }
                    Some(&(_, to)) if to > lowest && !on_path[to] => {
                        path.push(arc);
                        (on_path[to], node, arc) = (true, to, first(to));
                    }
                    Some(_) => arc += 1,
                    None => {
                        let Some(back) = path.pop() else { break };
                        (on_path[node], node, arc) = (false, self.arcs[back].0, back + 1);
                    }
                }
            }
        }
        Ok(cycles)
    }
}
