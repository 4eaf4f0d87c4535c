//! The optimal strategy of the mean-payoff game as states of a transducer (Riveros, "Repairing strings and trees",
//! Lemma 3.3.4), for elements whose bounded game is lost.
//!
//! The game is about words, and children have content. So a child is deleted only if it holds no elements, and renamed
//! only if its content fits the new name. An element is left to the window if these moves do not achieve the rate, or if
//! a name is a child on one side and a grandchild on the other: wrapping or unwrapping may then cost far less.

use num_traits::ToPrimitive;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Rate;
use super::edits::{FAR, Reply, replies};
use super::models::{Model, Pair, fits};
use super::payoff::{Game, Move, Position, Ratio};
use crate::automata::budget::{Budget, Exhausted};
use crate::automata::simplex::Fraction;
use crate::game::graph::{Edge, Graph, INFINITE, Label, TEXT};
use crate::game::inclusion::Inclusion;
use crate::game::streaming::{Analysis, Arena, Verdict};
use crate::game::transducer::{Action, End, Op, Rule, State, Transducer};

/// Steps for one element, and for all together. A user waits for them before any data flows.
const ELEMENT_STEPS: usize = 4_000_000;
const ALL_STEPS: usize = 16_000_000;

/// Adds the strategies to the transducer of an analysis at unit prices.
pub(crate) fn add_strategies(arena: &Arena, analysis: &mut Analysis) {
    let is_lost = |label: Label| -> bool {
        let name = arena.alphabet.word(label);
        analysis.elements.iter().any(|one| one.0 == name && matches!(one.1, Verdict::Unbounded(_)))
    };
    let (pairs, mut budget) = (arena.counterparts(), Budget(ALL_STEPS));
    let mut partners: FxHashMap<usize, usize> = FxHashMap::default();
    pairs.iter().for_each(|pair| *partners.entry(pair.1).or_default() += 1);
    let mut inclusion = Inclusion::new(&arena.source, &arena.target);
    let (transducer, mut entries): (&mut Transducer, FxHashMap<u32, u32>) =
        (&mut analysis.transducer, FxHashMap::default());
    let added = transducer.states.len();
    // With more than one partner, the transducer cannot tell which game it is in.
    for &(_, from, to) in pairs.iter().filter(|pair| partners[&pair.1] == 1 && is_lost(pair.0)) {
        let solve = |budget: &mut Budget| Strategy::find(arena, &mut inclusion, (from, to), budget);
        if let Ok(Some(strategy)) = budget.lend(ELEMENT_STEPS, solve) {
            entries.insert(from as u32, transducer.states.len() as u32);
            strategy.write(arena, transducer);
        }
    }
    // The states of won games keep to their bounds as they are. All others enter the new games.
    let lost = transducer.lost as usize;
    let open = transducer.states.iter_mut().enumerate().filter(|(at, _)| *at <= lost || *at >= added);
    for rule in open.flat_map(|(_, state)| &mut state.rules).filter(|rule| rule.action == Action::Keep) {
        rule.child = entries.get(&rule.child).copied().unwrap_or(rule.child);
    }
}

/// The names of the children and of the grandchildren.
fn generations(graph: &Graph, start: usize, budget: &mut Budget) -> Result<[FxHashSet<Label>; 2], Exhausted> {
    let (children, mut inner): (Vec<Edge>, FxHashSet<Label>) = (graph.future(start), FxHashSet::default());
    for child in &children {
        inner.extend(Model::new(graph, child.child, budget)?.words.edges.iter().flatten().map(|edge| edge.0));
    }
    Ok([children.iter().map(|edge| edge.label).collect(), inner])
}

/// The positions that the strategy reaches, the start first.
struct Strategy(Vec<GamePosition>);

/// A state of the source and one of the target, with the strategy's reply to each child that can come next.
struct GamePosition {
    /// States of the two graphs.
    source: usize,
    target: usize,
    /// By edge of the source. Each leads to the index of a position.
    replies: Vec<Reply>,
}

impl Strategy {
    fn find(
        arena: &Arena,
        inclusion: &mut Inclusion<'_>,
        (from, to): (usize, usize),
        budget: &mut Budget,
    ) -> Result<Option<Self>, Exhausted> {
        if fits(arena, from, to, budget)? {
            return Ok(None);
        }
        let (ours, theirs) = (generations(&arena.source, from, budget)?, generations(&arena.target, to, budget)?);
        if !ours[0].is_disjoint(&theirs[1]) || !ours[1].is_disjoint(&theirs[0]) {
            return Ok(None);
        }
        let mut rate = Rate::unknown();
        Game::new(&Pair::new(arena, from, to, budget)?, 0, budget)?.solve(&mut rate, budget)?;
        let ratio = |rate: &Fraction| -> Option<Ratio> { rate.numer().to_u64().zip(rate.denom().to_u64()) };
        let Some(rate) = rate.exact().and_then(ratio) else { return Ok(None) };

        let (source, target) = (Model::new(&arena.source, from, budget)?, Model::new(&arena.target, to, budget)?);
        let named =
            |state: usize, label: Label| arena.target.edge(target.states[state], label).filter(|edge| edge.named);
        let mut allowed: FxHashMap<(usize, usize, Label), Vec<Reply>> = FxHashMap::default();
        let respond = |from: usize, to: usize, label: Label, budget: &mut Budget| -> Result<Vec<Move>, Exhausted> {
            let Some(Edge { child, .. }) = arena.source.edge(source.states[from], label) else { return Ok(Vec::new()) };
            let may_insert = |state: usize, label: Label| {
                named(state, label).is_some_and(|edge| arena.target.nodes[edge.child].completion.0 < INFINITE)
            };
            let may_rename = |state: usize, label: Label| {
                named(state, label).is_some_and(|edge| inclusion.contains(child, edge.child))
            };
            let mut all = replies(&target.words, (to, label), may_insert, may_rename, budget)?;
            budget.spend(std::mem::take(&mut inclusion.steps))?;
            all.retain(|reply| reply.action != Action::Delete || holds_no_elements(&arena.source, child));
            Ok(allowed.entry((from, to, label)).or_insert(all).iter().map(|reply| (reply.cost(), reply.next)).collect())
        };
        let ending = |&state: &usize| match arena.target.nodes[state].completion.0 {
            INFINITE.. => FAR,
            _ => arena.target.cheapest(state).count() as u32,
        };
        let endings: Vec<u32> = target.states.iter().map(ending).collect();
        let game = Game::with(&source.words, &endings, 0, respond, budget)?;
        let credits = game.hold(rate, budget)?;

        let (mut reached, mut places): (Vec<usize>, Vec<GamePosition>) = (vec![0], Vec::new());
        let mut index = FxHashMap::from_iter([(0, 0)]);
        while let Some(&id) = reached.get(places.len()) {
            let (position, mut chosen): (&Position, Vec<Reply>) = (&game.positions[id], Vec::new());
            for (&(label, _), moves) in source.words.edges[position.source].iter().zip(&position.choices) {
                let options = allowed.get(&(position.source, position.target, label)).into_iter().flatten().zip(moves);
                let keeping = options.filter(|(_, (cost, next))| {
                    credits[*next].saturating_add(u64::from(*cost) * rate.1) <= credits[id] + rate.0
                });
                // Among those that keep to the rate, the reply that edits least now and deletes nothing.
                let best =
                    keeping.min_by_key(|(reply, (cost, next))| (*cost, reply.action == Action::Delete, credits[*next]));
                let Some((reply, &(_, next))) = best else { return Ok(None) };
                let next = *index.entry(next).or_insert_with(|| {
                    reached.push(next);
                    reached.len() - 1
                });
                chosen.push(Reply { next, ..reply.clone() });
            }
            let (source, target) = (source.states[position.source], target.states[position.target]);
            places.push(GamePosition { source, target, replies: chosen });
        }
        Ok(Some(Self(places)))
    }

    /// Appends a state for each place, and then those inside deleted children.
    fn write(&self, arena: &Arena, transducer: &mut Transducer) {
        let (source, first) = (&arena.source, transducer.states.len());
        // Each is a state of the source, and the state that follows the deleted child.
        let mut inside: Vec<(usize, u32)> = Vec::new();
        let mut index: FxHashMap<(usize, u32), u32> = FxHashMap::default();
        let mut deleting = |inside: &mut Vec<(usize, u32)>, key: (usize, u32)| -> u32 {
            *index.entry(key).or_insert_with(|| {
                inside.push(key);
                (first + self.0.len() + inside.len() - 1) as u32
            })
        };
        let state = |plain: usize, rules: Vec<Rule>, end: End| -> State {
            let (owner, ends) = (source.nodes[plain].owner, source.nodes[plain].accepting);
            State { owner, plain: plain as u32, rules, end: ends.then_some(end) }
        };
        for place in &self.0 {
            let mut rules: Vec<Rule> = Vec::new();
            for (edge, reply) in source.nodes[place.source].edges.iter().zip(&place.replies) {
                let (next, plain) = ((first + reply.next) as u32, edge.child as u32);
                let (child, after) = match reply.action {
                    Action::Delete if edge.label != TEXT => {
                        (deleting(&mut inside, (edge.child, next)), edge.next as u32)
                    }
                    Action::Keep => {
                        (transducer.rule(place.source as u32, edge.label).map_or(plain, |rule| rule.child), next)
                    }
                    _ => (plain, next),
                };
                let ops: Vec<Op> = reply.inserted.iter().copied().map(Op::Fill).collect();
                rules.push(Rule { label: edge.label, ops, action: reply.action, is_guess: false, child, after });
            }
            let ops: Vec<Op> = arena.target.cheapest(place.target).map(|edge| Op::Fill(edge.label)).collect();
            transducer.states.push(state(place.source, rules, End { ops, next: None }));
        }
        while let Some(&(plain, next)) = inside.get(transducer.states.len() - first - self.0.len()) {
            let text = |edge: &Edge| -> Rule {
                let after = deleting(&mut inside, (edge.next, next));
                Rule {
                    label: TEXT,
                    ops: Vec::new(),
                    action: Action::Delete,
                    is_guess: false,
                    child: edge.child as u32,
                    after,
                }
            };
            let rules: Vec<Rule> = source.nodes[plain].edges.iter().map(text).collect();
            transducer.states.push(state(plain, rules, End { ops: Vec::new(), next: Some(next) }));
        }
    }
}

/// Text never follows text in a source, so two steps show all that there is.
fn holds_no_elements(source: &Graph, state: usize) -> bool {
    source.nodes[state].edges.iter().all(|edge| edge.label == TEXT && source.nodes[edge.next].edges.is_empty())
}
