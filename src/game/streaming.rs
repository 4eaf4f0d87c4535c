//! Streaming repair from one schema to another: verdicts, bounds, transducers and witnesses.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use super::cost::Prices;
use super::cost::{CostGame, Repertoire};
use super::graph::{Alphabet, Edge, Graph, INFINITE, Label, Unfit};
use super::simulation::Simulation;
use super::transducer::{Builder, Transducer};
use super::witness::{self, Witness};
use crate::schema::grammar::Grammar;
use crate::schema::value::list_of;

/// Steps for each game about the whole document, for each about one element, and for all the latter together.
const DOCUMENT_STEPS: usize = 6_000_000;
const ELEMENT_STEPS: usize = 400_000;
const ALL_ELEMENT_STEPS: usize = 12_000_000;

/// How many ways to insert tags Repairer has when the full game is too large.
const FEW: usize = 12;

/// Why the game cannot be played on a pair of schemas, in words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Unplayable(pub(crate) String);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Unless `compiled`, the bound is proven but no transducer was found within the step budget.
    Bounded {
        bound: u64,
        least: bool,
        compiled: bool,
    },
    /// With the place in the schemas that is to blame.
    Unbounded(String),
    Undecided,
}

pub(crate) struct Analysis {
    pub(crate) contained: bool,
    pub(crate) document: Verdict,
    /// For the content of each element that both schemas have, outer ones first.
    pub(crate) elements: Vec<(String, Verdict)>,
    /// It plays each game that is won.
    pub(crate) transducer: Transducer,
}

/// Two schemas, ready to be played on.
pub(crate) struct Arena {
    pub(super) alphabet: Alphabet,
    pub(super) source: Graph,
    pub(super) target: Graph,
}

impl Arena {
    /// `root` restricts the root of each schema that has one of this name.
    pub(crate) fn new(source: &Arc<Grammar>, target: &Arc<Grammar>, root: Option<&str>) -> Result<Self, Unplayable> {
        let source = &source.in_namespaces_of(target);
        let alphabet = Alphabet::new([source, target]);
        let graph = |grammar: &Arc<Grammar>, side: &str| -> Result<Graph, Unplayable> {
            Graph::new(grammar, &alphabet, root, side == "source").map_err(|unfit| {
                Unplayable(match unfit {
                    Unfit::Ambiguous(name) => {
                        format!("in the {side} schema, the type of `{name}` shows only in its content, so the game is not decidable")
                    }
                    Unfit::TooLarge => format!("the automaton of the {side} schema is too large"),
                })
            })
        };
        let (source, target) = (graph(source, "source")?, graph(target, "target")?);
        Ok(Self { alphabet, source, target })
    }

    /// The start states of the elements that have the same name and stand in the same place, or else have only one
    /// type in the target. Outer ones come first.
    pub(super) fn counterparts(&self) -> Vec<(Label, usize, usize)> {
        let mut by_name: FxHashMap<Label, Option<usize>> = FxHashMap::default();
        for edge in self.target.nodes.iter().flat_map(|node| &node.edges).filter(|edge| edge.named) {
            by_name.entry(edge.label).or_insert(Some(edge.child)).take_if(|known| *known != edge.child);
        }
        let mut pairs: Vec<(Label, usize, Option<usize>)> = vec![(0, self.source.start, Some(self.target.start))];
        let (mut seen, mut done): (FxHashSet<(usize, Option<usize>)>, usize) = (FxHashSet::default(), 0);
        while let Some(&(_, from, to)) = pairs.get(done) {
            let theirs = to.map(|to| self.target.future(to)).unwrap_or_default();
            for edge in self.source.future(from).into_iter().filter(|edge| edge.named) {
                let local =
                    theirs.binary_search_by_key(&edge.label, |other| other.label).ok().map(|at| theirs[at].child);
                let child = local.or(by_name.get(&edge.label).copied().flatten());
                pairs.extend(seen.insert((edge.child, child)).then_some((edge.label, edge.child, child)));
            }
            done += 1;
        }
        pairs[1..].iter().filter_map(|&(label, from, to)| Some((label, from, to?))).collect()
    }

    /// Plays the games with tree edits at these prices.
    pub(crate) fn analyze(&self, prices: Prices) -> Analysis {
        let mut simulation = Simulation::new(&self.source, &self.target);
        let mut games = [Repertoire::All, Repertoire::Few(FEW)]
            .map(|repertoire| CostGame::new(&self.source, &self.target, prices, repertoire));
        let mut entries = Entries::default();
        let start = (self.source.start, self.target.start);
        let (document, _) = self.decide(&mut simulation, &mut games, &mut entries, start, prices, DOCUMENT_STEPS);
        let (pairs, mut left) = (self.counterparts(), ALL_ELEMENT_STEPS);
        let mut elements: Vec<(String, Verdict)> = Vec::new();
        // Inner elements come first, since the outer ones' games hold theirs.
        for &(label, from, to) in pairs.iter().rev() {
            let steps = ELEMENT_STEPS.min(left / 8);
            let (verdict, used) = self.decide(&mut simulation, &mut games, &mut entries, (from, to), prices, steps);
            left -= used.min(left);
            match elements.iter_mut().find(|known| known.0 == self.alphabet.word(label)) {
                Some(known) => known.1 = worse(known.1.clone(), verdict),
                None => elements.push((self.alphabet.word(label).to_owned(), verdict)),
            }
        }
        elements.reverse();
        let transducer = Builder::new(&self.source, &games, &entries.won()).build(&self.alphabet);
        Analysis { contained: simulation.inclusion.contains(start.0, start.1), document, elements, transducer }
    }

    /// The verdict on one pair of states, and the steps that it took.
    fn decide(
        &self,
        simulation: &mut Simulation<'_>,
        games: &mut [CostGame<'_>; 2],
        entries: &mut Entries,
        (from, to): (usize, usize),
        prices: Prices,
        steps: usize,
    ) -> (Verdict, usize) {
        entries.note(from);
        if simulation.inclusion.contains(from, to) {
            return (Verdict::Bounded { bound: 0, least: true, compiled: true }, 0);
        }
        let (generator, repairer) = simulation.position(&[from], &[to]);
        simulation.fuel = steps / 8;
        let wins = simulation.wins(generator, repairer, 0).ok();
        let mut used = (steps / 8 - simulation.fuel) * 8;
        if wins == Some(false) {
            return (Verdict::Unbounded(self.blame(simulation, from, to)), used);
        }
        let mut at_least: u64 = 0;
        for (which, game) in games.iter_mut().enumerate() {
            let (root, mut fuel) = (game.subgame(simulation, from, to), steps);
            let value = game.solve(simulation, root, &mut fuel).ok();
            used += steps - fuel;
            at_least = if which == 0 { game.positions[root].value } else { at_least };
            if let Some(bound) = value.filter(|&value| value < INFINITE) {
                entries.set(from, (which, root));
                return (Verdict::Bounded { bound, least: bound == at_least, compiled: true }, used);
            }
        }
        let bound = simulation.crude_bound(from).saturating_mul(prices.insert.max(prices.delete));
        (
            if wins.is_some() { Verdict::Bounded { bound, least: false, compiled: false } } else { Verdict::Undecided },
            used,
        )
    }

    /// A document of the source without attributes, with each loop that is to blame gone round `rounds` times.
    pub(crate) fn witness(&self, rounds: usize) -> Option<String> {
        let mut simulation = Simulation::new(&self.source, &self.target);
        // Between large schemas, the game takes far longer to show this.
        if simulation.inclusion.contains(self.source.start, self.target.start) {
            return None;
        }
        let (generator, repairer) = simulation.position(&[self.source.start], &[self.target.start]);
        simulation.fuel = DOCUMENT_STEPS;
        (simulation.wins(generator, repairer, 0) == Ok(false)).then(|| {
            let tokens = Witness { simulation: &mut simulation, loops: Vec::new() }.play(
                self.source.start,
                self.target.start,
                rounds,
            );
            witness::write(&self.alphabet, &tokens)
        })
    }

    /// Where Generator wins, in words.
    fn blame(&self, simulation: &mut Simulation<'_>, from: usize, to: usize) -> String {
        let (generator, repairer) = simulation.position(&[from], &[to]);
        if let Some(component) = simulation.uncovered(generator, repairer) {
            return format!(
                "{} can go on without limit, and the target has no place that takes all of that unedited",
                self.describe(simulation, component)
            );
        }
        simulation.fuel = ELEMENT_STEPS;
        let mut witness = Witness { simulation, loops: Vec::new() };
        witness.play(from, to, 0);
        let loops: Vec<String> =
            witness.loops.clone().into_iter().map(|component| self.describe(simulation, component)).collect();
        match &loops[..] {
            [earlier @ .., last] if !earlier.is_empty() => {
                format!(
                    "wherever {} is put in the target, what follows can be {last}, for which no place is left",
                    earlier.join(", then ")
                )
            }
            _ => "each repetition in the source has a place in the target, but not in every order in which they come"
                .to_owned(),
        }
    }

    /// A loop of the source in words. The names that the target's element of the same name does not take come first.
    fn describe(&self, simulation: &mut Simulation<'_>, component: usize) -> String {
        let mut steps: Vec<(bool, Label, Option<Label>)> = Vec::new();
        for &state in self.source.components[component].states.iter().take(64) {
            let owner = self.source.nodes[state].owner;
            let theirs: Vec<Edge> = self
                .target
                .nodes
                .iter()
                .filter(|node| node.owner == owner)
                .flat_map(|node| node.edges.clone())
                .collect();
            for (edge, ..) in simulation.inclusion.inner_steps(state) {
                let same = theirs.iter().find(|other| other.label == edge.label);
                steps.push((
                    same.is_some_and(|other| simulation.inclusion.contains(edge.child, other.child)),
                    edge.label,
                    owner,
                ));
            }
        }
        steps.sort_by_key(|step| step.0);
        let (taken, _, owner) = steps.first().copied().unwrap_or_default();
        let mut labels: Vec<Label> =
            steps.iter().filter(|step| (step.0, step.2) == (taken, owner)).map(|step| step.1).collect();
        labels.sort_unstable();
        labels.dedup();
        let names = list_of(labels.into_iter().map(|label| format!("`{}`", self.alphabet.word(label))));
        let shape = if self.source.components[component].vertical { "nest" } else { "run" };
        format!("a {shape} of {names} in `{}`", owner.map_or("/", |owner| self.alphabet.word(owner)))
    }
}

/// By source state: the won position that is played from there, and how many target states it is paired with. With
/// more than one, the transducer cannot tell which game it is in.
#[derive(Default)]
struct Entries(FxHashMap<usize, (usize, Option<(usize, usize)>)>);

impl Entries {
    fn note(&mut self, from: usize) {
        self.0.entry(from).or_default().0 += 1;
    }

    fn set(&mut self, from: usize, position: (usize, usize)) {
        self.0.entry(from).or_default().1 = Some(position);
    }

    fn won(&self) -> FxHashMap<usize, (usize, usize)> {
        self.0.iter().filter_map(|(&from, &(count, position))| Some((from, position.filter(|_| count == 1)?))).collect()
    }
}

fn worse(a: Verdict, b: Verdict) -> Verdict {
    let rank = |verdict: &Verdict| -> (u8, u64) {
        match verdict {
            Verdict::Bounded { bound, .. } => (0, *bound),
            Verdict::Undecided => (1, 0),
            Verdict::Unbounded(_) => (2, 0),
        }
    };
    if rank(&b) > rank(&a) { b } else { a }
}
