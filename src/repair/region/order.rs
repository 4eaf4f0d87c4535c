//! Proposes another order for an element's children. The search then weighs it against the order as written.

use std::collections::VecDeque;

use crate::automata::StateId;
use crate::edit::fault::{Fault, Name, Side};
use crate::edit::mend::Mend;
use crate::policy::rules::evidence::Evidence;
use crate::repair::lookup::{Recurrence, SchemaLookup};
use crate::schema::names::NameId;

/// The children of one name that have no place yet, in their own order.
struct Queue {
    name: NameId,
    waiting: VecDeque<usize>,
    last_placed: Option<usize>,
}

/// A permutation of `0..names.len()` that suits the content model better, if one is found.
///
/// Children of one name keep their order. Next comes the child that shuts out the fewest others. A child without a
/// name, which the model does not know, stays behind its predecessor; one that is shut out goes behind the last of
/// its name, where it can be merged.
pub(crate) fn propose(lookup: &mut SchemaLookup, mut state: StateId, names: &[Option<NameId>]) -> Option<Vec<usize>> {
    let mut queues: Vec<Queue> = Vec::new();
    for (index, name) in names.iter().enumerate().filter_map(|(index, name)| Some((index, (*name)?))) {
        match queues.iter_mut().find(|queue| queue.name == name) {
            Some(queue) => queue.waiting.push_back(index),
            None => queues.push(Queue { name, waiting: VecDeque::from([index]), last_placed: None }),
        }
    }
    let mut placed: Vec<usize> = Vec::with_capacity(names.len());
    while let Some((which, after)) = choose(lookup, state, &queues) {
        queues[which].last_placed = queues[which].waiting.pop_front();
        placed.extend(queues[which].last_placed);
        state = after;
    }
    // Each child that was not placed follows an anchor. Slot 0 is the very start.
    let mut anchors: Vec<Option<usize>> = (0..names.len()).map(Some).collect();
    placed.iter().for_each(|&index| anchors[index] = None);
    for queue in &queues {
        queue
            .waiting
            .iter()
            .for_each(|&index| anchors[index] = queue.last_placed.map(|last| last + 1).or(anchors[index]));
    }
    let mut followers = vec![Vec::new(); names.len() + 1];
    for (index, anchor) in anchors.iter().enumerate() {
        anchor.iter().for_each(|&slot| followers[slot].push(index));
    }
    let mut pending: Vec<usize> = placed.into_iter().rev().chain(followers[0].iter().rev().copied()).collect();
    let mut order: Vec<usize> = Vec::with_capacity(names.len());
    while let Some(index) = pending.pop() {
        order.push(index);
        pending.extend(followers[index + 1].iter().rev());
    }
    (!order.is_sorted()).then_some(order)
}

/// The queue whose first child comes next, and the state after it.
fn choose(lookup: &mut SchemaLookup, state: StateId, queues: &[Queue]) -> Option<(usize, StateId)> {
    let now = lookup.future(state);
    let mut live: Vec<(usize, usize)> = Vec::new();
    for (which, queue) in queues.iter().enumerate().filter(|(_, queue)| now.has(queue.name)) {
        live.extend(queue.waiting.front().map(|&first| (first, which)));
    }
    live.sort_unstable();
    let mut best: Option<((usize, usize), usize, StateId)> = None;
    for &(_, which) in &live {
        let Some((skipped, after)) = lookup.skip_to(state, queues[which].name) else { continue };
        let then = lookup.future(after);
        let shut_out = |&&(_, other): &&(usize, usize)| -> bool { other != which && !then.has(queues[other].name) };
        let rank = (live.iter().filter(shut_out).count(), skipped);
        if best.is_none_or(|best| rank < best.0) {
            best = Some((rank, which, after));
        }
        if rank == (0, 0) {
            break;
        }
    }
    best.map(|(_, which, after)| (which, after))
}

/// For each entry of `order`, whether it belongs to a longest increasing subsequence, and so need not move.
pub(crate) fn staying(order: &[usize]) -> Vec<bool> {
    let (mut tails, mut before): (Vec<usize>, Vec<Option<usize>>) = (Vec::new(), Vec::with_capacity(order.len()));
    for (at, value) in order.iter().enumerate() {
        let length = tails.partition_point(|&tail| order[tail] < *value);
        before.push(length.checked_sub(1).map(|shorter| tails[shorter]));
        match tails.get_mut(length) {
            Some(tail) => *tail = at,
            None => tails.push(at),
        }
    }
    let mut stays = vec![false; order.len()];
    std::iter::successors(tails.last().copied(), |&at| before[at]).for_each(|at| stays[at] = true);
    stays
}

/// The fault and the mend of the child that moves to place `at` of `order`. `name` gives the name at a place.
pub(crate) fn explain<'a>(parent: &str, order: &[usize], at: usize, name: impl Fn(usize) -> &'a str) -> (Fault, Mend) {
    let differs = |other: &usize| -> bool { name(*other) != name(at) };
    let (side, other) = match (at + 1..order.len()).take(8).find(differs) {
        Some(next) if at == 0 || order[next] < order[at] => (Side::Before, next),
        _ => (Side::After, (0..at).rev().take(8).find(differs).unwrap_or(at.saturating_sub(1))),
    };
    let (name, other) = (Name::from(name(at)), Name::from(name(other)));
    (
        Fault::OutOfOrder { name: name.clone(), parent: parent.into(), side, other: other.clone() },
        Mend::Move { name, side, other },
    )
}

/// Whether the first child's name comes again after another, as it does where two records have run together.
pub(crate) fn starts_over(names: &[Option<NameId>]) -> bool {
    let mut names = names.iter().flatten();
    names.next().is_some_and(|first| names.skip_while(|&name| name == first).any(|name| name == first))
}

/// The evidence that `order` says the same as the children as written. The schema fixes the place of a child that occurs
/// once, but where children mix or come in groups, their order is the producer's.
pub(crate) fn evidence(
    lookup: &mut SchemaLookup,
    start: StateId,
    names: &[Option<NameId>],
    order: &[usize],
) -> Option<Evidence> {
    let recurrences = order.iter().filter_map(|&child| Some((child, lookup.recurrence(start, names[child]?))));
    let (children, recurrences): (Vec<usize>, Vec<Recurrence>) =
        recurrences.filter(|pair| pair.1 != Recurrence::Once).unzip();
    match staying(&children).iter().filter(|&&stays| !stays).count() {
        0 => Some(Evidence::OnlyWay),
        // Several moves would pair the members of the groups anew.
        2.. if recurrences.contains(&Recurrence::Grouped) => None,
        _ => Some(Evidence::OnlyWay.unless(recurrences.iter().any(|&recurrence| recurrence != Recurrence::Run))),
    }
}
