//! The distance when an edit applies to every occurrence of a name: the second semantics of Thomo, Venkatesh and Ye,
//! "Visibly Pushdown Transducers for Approximate Validation of Streaming XML".
//!
//! The paper unites one transducer for each set of edits. Here a set grows only by an edit that bears on one of its
//! remaining faults, and faults that share no remedy add up to a lower bound, so few sets are ever tried.

mod judge;
mod parser;
mod subtrees;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use self::judge::{Conflict, Judge, Op};
use self::subtrees::Subtrees;
use super::distance::{Distance, NameEdit};
use crate::edit::EditKind;
use crate::edit::allow::Allow;
use crate::error::{Error, ErrorKind};
use crate::policy::options::{Costs, Options};
use crate::schema::load::Schema;
use crate::schema::names::NameId;

const STEPS: u64 = 100_000_000;

/// What remembering a set of edits is charged, so that the budget also bounds memory.
const STEPS_PER_SET: u64 = 100;

#[derive(Clone, Copy)]
struct Prices {
    rename: u64,
    insert: u64,
    delete: u64,
}

impl Prices {
    fn of(self, op: Op) -> u64 {
        match op {
            Op::Rename(..) => self.rename,
            Op::Wrap(_) => self.insert,
            Op::Unwrap(_) | Op::Text(_) => self.delete,
            Op::Attribute(..) => 1,
            Op::Keep(_) => 0,
        }
    }

    fn total(self, ops: &[Op]) -> u64 {
        ops.iter().map(|&op| self.of(op)).sum()
    }

    /// Conflicts that share no remedy each need an edit of their own.
    fn at_least(self, conflicts: &[Conflict]) -> u64 {
        let mut taken: FxHashSet<Op> = FxHashSet::default();
        let mut sum: u64 = 0;
        for conflict in conflicts {
            if conflict.subjects().all(|op| !taken.contains(&op)) {
                taken.extend(conflict.subjects());
                let renamed = (!conflict.fates.is_empty()).then_some(self.rename);
                sum += conflict.subjects().map(|op| self.of(op)).chain(renamed).min().unwrap_or(0);
            }
        }
        sum
    }
}

/// What a search for a set of edits is after.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    /// The cheapest set, if it costs at most the limit.
    Cheapest,
    /// Any set, found greedily.
    Any,
}

/// Best-first search for a set of edits. The error is the least rank left, which for [`Goal::Cheapest`] is a lower
/// bound on the cost.
fn search(judge: &mut Judge<'_>, prices: Prices, limit: u64, goal: Goal, steps: u64) -> Result<Vec<Op>, u64> {
    let greedy = goal == Goal::Any;
    judge.allow(steps);
    let mut queue = BinaryHeap::from([(Reverse(0), 0, Reverse(Vec::new()))]);
    let mut seen: FxHashSet<Vec<Op>> = FxHashSet::default();
    while let Some((Reverse(rank), cost, Reverse(ops))) = queue.pop() {
        if !greedy && rank > limit {
            return Err(rank);
        }
        let mut conflicts = judge.conflicts(&ops).ok_or(rank)?;
        conflicts.sort_by_key(|conflict| conflict.subjects().count());
        let Some(narrowest) = conflicts.first() else { return Ok(ops) };
        let dearest = prices.rename.max(prices.insert).max(prices.delete);
        let estimate = cost + if greedy { 2 * dearest * conflicts.len() as u64 } else { prices.at_least(&conflicts) };
        if estimate > rank && narrowest.subjects().next().is_some() {
            queue.push((Reverse(estimate), cost, Reverse(ops)));
            continue;
        }
        for op in judge.remedies(narrowest) {
            let mut next = ops.clone();
            next.insert(ops.partition_point(|&other| other < op), op);
            judge.charge(STEPS_PER_SET + 4 * next.len() as u64).ok_or(rank)?;
            let cost = cost + prices.of(op);
            if seen.insert(next.clone()) {
                queue.push((Reverse(if greedy { estimate - 1 } else { rank.max(cost) }), cost, Reverse(next)));
            }
        }
    }
    Err(u64::MAX)
}

/// The least cost when an edit applies to every occurrence of a name, as `xmlrepair distance --per-name` prints it.
///
/// With `within`, the search stops once the bounds tell on which side of that number the cost lies.
///
/// ```
/// use xmlrepair::query::{self, NameEdit};
/// use xmlrepair::{Options, Schema};
///
/// let schema = Schema::from_dtd("<!ELEMENT list (item+)> <!ELEMENT item EMPTY>")?;
/// let distance = query::distance_per_name(&schema, &Options::default(), b"<list><entry/><entry/></list>", None)?;
/// assert_eq!(distance.exact(), Some(1));
/// assert_eq!(distance.edits, [NameEdit::Rename { old: "entry".into(), new: "item".into() }]);
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub fn distance_per_name(
    schema: &Schema,
    options: &Options,
    input: &[u8],
    within: Option<u64>,
) -> Result<Distance, Error> {
    let prices = match options.costs {
        Costs::Explicit { rename, insert, delete } => {
            Prices { rename: rename.into(), insert: insert.into(), delete: delete.into() }
        }
        Costs::Careful => Prices { rename: 1, insert: 1, delete: 1 },
    };
    let grammar = crate::repair::grammar_of(schema, options, input)?;
    let reading = Options {
        allow: Allow::ALL,
        discard: true,
        max_loss: Some(100.0),
        window: usize::MAX,
        limits: options.limits,
        map: options.map.streamed(),
        encoding: options.encoding.clone(),
        allow_dirs: options.allow_dirs.clone(),
        location: options.location.clone(),
        ..Options::default()
    };
    let (document, report) = crate::repair::repair(&schema.without_grammar(), &reading, input)?;
    let syntax = report.tallies.iter().filter(|tally| tally.kind != EditKind::Map).count() as u64;
    let subtrees = Subtrees::read(&grammar, &document)?;
    let mut judge = Judge::new(&grammar, &subtrees, options.root.as_deref());
    let limit = within.map_or(u64::MAX, |within| within.saturating_sub(syntax));
    // Every document gets enough steps to be read a few times.
    let steps = STEPS + 64 * subtrees.nodes;
    let (lower, ops) = match search(&mut judge, prices, limit, Goal::Cheapest, steps) {
        Ok(ops) => (prices.total(&ops), ops),
        Err(u64::MAX) => return Err(Error::new(ErrorKind::Unrepairable, "no edits of names make the document valid")),
        Err(lower) if lower > limit => (lower, judge.start_afresh()),
        Err(lower) => (lower, search(&mut judge, prices, limit, Goal::Any, steps / 2).unwrap_or(judge.start_afresh())),
    };
    let written = |name: usize| -> String { subtrees.names[name].0.clone() };
    let declared = |name: NameId| -> String { grammar.element_names.local(name).unwrap_or("*").to_owned() };
    let spell = |&op: &Op| -> Option<NameEdit> {
        Some(match op {
            Op::Keep(_) => return None,
            Op::Rename(old, new) => NameEdit::Rename { old: written(old), new: declared(new) },
            Op::Unwrap(name) => NameEdit::Unwrap(written(name)),
            Op::Wrap(name) => NameEdit::Wrap(declared(name)),
            Op::Text(name) => NameEdit::Text(written(name)),
            Op::Attribute(name, attribute) => {
                NameEdit::Attribute { element: written(name), attribute: subtrees.attributes[attribute].0.clone() }
            }
        })
    };
    let edits: Vec<NameEdit> =
        ops.iter().filter_map(spell).chain(report.tallies.iter().map(|tally| NameEdit::Syntax(tally.kind))).collect();
    Ok(Distance { lower: lower + syntax, upper: prices.total(&ops) + syntax, edits, nodes: subtrees.nodes })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::instance::tests::{documents, grammar};

    #[test]
    fn namespaces_instance_attributes_and_values_count() {
        let (grammar, prices) = (grammar(), Prices { rename: 1, insert: 1, delete: 1 });
        for (text, expected) in documents() {
            let subtrees = Subtrees::read(&grammar, &text).unwrap();
            let ops =
                search(&mut Judge::new(&grammar, &subtrees, None), prices, u64::MAX, Goal::Cheapest, STEPS).unwrap();
            assert_eq!(prices.total(&ops), expected, "{text}");
        }
    }
}
