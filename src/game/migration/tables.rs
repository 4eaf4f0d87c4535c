//! The transducer of a migration.
//!
//! Each pair has a plain state for each state of its source content, which renames and leaves the rest to the window. A
//! pair whose game is won is entered at the positions of that game instead.

use std::collections::BTreeMap;

use super::content::{Directive, Fate};
use super::model::DOCUMENT;
use super::play::Answers;
use super::{Migration, Pair};
use crate::game::graph::{Label, TEXT};
use crate::game::transducer::{
    Action, AttributeAction, AttributeRule, End, Hint, Rule, State, Transducer, Treatment, attribute_key,
};

/// The numbers of a pair's first states.
#[derive(Clone, Copy)]
struct Numbers {
    plain: usize,
    played: Option<usize>,
}

impl Pair {
    /// Whether its edits depend on the position.
    fn needs_positions(&self) -> bool {
        let regroups = |one: &Directive| one.fate == Fate::Unwrapped || !one.wrappers.is_empty();
        self.directives.iter().any(regroups) || !self.play.fills.is_empty()
    }

    /// What is done to the children of a directive in a plain state.
    fn plain_action(&self, directive: &Directive) -> Action {
        match directive.fate {
            Fate::Written if directive.wrappers.is_empty() => action(directive),
            Fate::Dropped if self.play.is_won => Action::Drop,
            _ => Action::Keep,
        }
    }
}

fn action(directive: &Directive) -> Action {
    match directive.fate {
        Fate::Unwrapped => Action::Delete,
        Fate::Dropped => Action::Drop,
        Fate::Written if directive.name != directive.child.label => Action::Rename(directive.name),
        _ => Action::Keep,
    }
}

struct Tables<'a> {
    migration: &'a Migration,
    /// By pair.
    numbers: Vec<Numbers>,
}

impl Migration {
    pub(crate) fn transducer(&self) -> Transducer {
        let mut count = 0;
        let mut take = |more: usize| (count, count += more).0;
        let mut number = |pair: &Pair| Numbers {
            plain: take(self.schemas.source.kinds[pair.from].nodes.len()),
            played: (pair.play.is_won && pair.needs_positions()).then(|| take(pair.play.answers.len())),
        };
        let tables = Tables { migration: self, numbers: self.pairs.iter().map(&mut number).collect() };
        let mut states: Vec<State> = Vec::with_capacity(count + 1);
        for (pair, numbers) in self.pairs.iter().zip(&tables.numbers) {
            tables.add_plain(pair, numbers.plain, &mut states);
            numbers.played.into_iter().for_each(|played| tables.add_played(pair, numbers.plain, played, &mut states));
        }
        states.push(tables.lost(count as u32));
        Transducer {
            letters: self.schemas.alphabet.letters(),
            states,
            start: tables.entry(0),
            lost: count as u32,
            hints: self.hints(),
            attributes: self.attribute_rules(),
            namespaces: self.namespaces.clone(),
        }
    }

    /// What the directives say by names alone, where all pairs agree.
    fn hints(&self) -> Vec<Hint> {
        let mut all = Agreed::default();
        for pair in &self.pairs {
            let outermost = pair.to.and_then(|to| self.schemas.target.kinds[to].name);
            for directive in pair.directives.iter().filter(|one| !one.keeps()) {
                let (child, is_guess) = (directive.child.label, directive.is_guess);
                match action(directive) {
                    Action::Rename(new) => {
                        all.add((self.new_parent(pair, directive), child, 0), (Treatment::Rename(new), is_guess))
                    }
                    Action::Delete if directive.holder == pair.from => {
                        all.add((outermost, child, 1), (Treatment::Unwrap, is_guess))
                    }
                    _ => {}
                }
                let parents = [outermost].into_iter().chain(directive.wrappers.iter().map(|outer| Some(outer.label)));
                for (parent, wrapper) in parents.zip(&directive.wrappers) {
                    all.add((parent, child, 2), (Treatment::Wrap(wrapper.label), is_guess));
                }
            }
        }
        all.into_iter()
            .map(|((parent, child, _), (treatment, is_guess))| Hint { parent, child, treatment, is_guess })
            .collect()
    }

    fn attribute_rules(&self) -> Vec<AttributeRule> {
        let mut all = Agreed::default();
        for pair in &self.pairs {
            let Some((attributes, to)) = self.attributes(pair).zip(pair.to) else { continue };
            let (kind, element) =
                (&self.schemas.target.kinds[to], self.schemas.target.kinds[to].name.unwrap_or_default());
            // A child that is written at once must leave a place for all that the source can bring.
            let comes_first = |label: Label| {
                let future = kind.step(0, label).map(|next| &kind.nodes[next].future);
                !pair.needs_positions()
                    && future.is_some_and(|future| {
                        (0..kind.children.len()).all(|at| kind.children[at].label == label || future.contains(at))
                    })
            };
            for outcome in attributes.outcomes {
                let action = outcome
                    .action
                    .filter(|action| !matches!(*action, AttributeAction::ToChild(label) if !comes_first(label)));
                if !outcome.is_kept || action.is_some() {
                    all.add((element, attribute_key(&outcome.old.written).into_owned()), action);
                }
            }
            for new in attributes.unused.iter().filter(|new| new.is_required && new.fixed.is_some()) {
                all.add((element, attribute_key(&new.written).into_owned()), Some(AttributeAction::Fix));
            }
        }
        let rule = |((element, name), action): (_, Option<_>)| Some(AttributeRule { element, name, action: action? });
        all.into_iter().filter_map(rule).collect()
    }
}

impl Tables<'_> {
    fn entry(&self, pair: usize) -> u32 {
        self.numbers[pair].played.unwrap_or(self.numbers[pair].plain) as u32
    }

    fn add_plain(&self, pair: &Pair, first: usize, states: &mut Vec<State>) {
        let kind = &self.migration.schemas.source.kinds[pair.from];
        for (at, node) in kind.nodes.iter().enumerate() {
            let rule = |&(label, next): &(Label, usize)| {
                let found =
                    pair.directives.binary_search_by_key(&(pair.from, label), |one| (one.holder, one.child.label));
                let (directive, child) = (&pair.directives[found.ok()?], self.entry(pair.inner[found.ok()?]));
                let (action, after) = (pair.plain_action(directive), (first + next) as u32);
                Some(Rule { label, ops: Vec::new(), action, is_guess: directive.is_guess, child, after })
            };
            let end = (node.accepts || (at == 0 && kind.is_nillable)).then(End::default);
            let rules = node.edges.iter().filter_map(rule).collect();
            states.push(State { owner: kind.name, plain: (first + at) as u32, rules, end });
        }
    }

    fn add_played(&self, pair: &Pair, plain: usize, first: usize, states: &mut Vec<State>) {
        for (position, Answers { children, end, after_end }) in pair.play.positions.iter().zip(&pair.play.answers) {
            let here = position.innermost();
            let kind = &self.migration.schemas.source.kinds[here.kind];
            let is_holder = |one: &Directive| one.fate == Fate::Unwrapped && one.child.kind == here.kind;
            let holder = pair.directives.iter().position(is_holder).filter(|_| position.source.len() > 1);
            let plain = holder.map_or(plain, |at| self.numbers[pair.inner[at]].plain);
            let rules = children.iter().map(|answer| {
                let (directive, next) = (&pair.directives[answer.directive], (first + answer.next) as u32);
                let label = directive.child.label;
                let (child, after) = match directive.fate {
                    Fate::Unwrapped => (next, (plain + kind.step(here.node, label).unwrap_or_default()) as u32),
                    _ => (self.entry(pair.inner[answer.directive]), next),
                };
                Rule {
                    label,
                    ops: answer.ops.clone(),
                    action: action(directive),
                    is_guess: directive.is_guess,
                    child,
                    after,
                }
            });
            let ends = kind.nodes[here.node].accepts || (here.node == 0 && kind.is_nillable);
            // An element that `xsi:nil` has emptied needs nothing.
            let ops = if here.node == 0 && kind.is_nillable { Vec::new() } else { end.clone() };
            let end = ends.then(|| End { ops, next: after_end.map(|next| (first + next) as u32) });
            states.push(State { owner: kind.name, plain: (plain + here.node) as u32, rules: rules.collect(), end });
        }
    }

    /// The state for content that broke the source schema. A child is picked up again if its name says what it is.
    fn lost(&self, lost: u32) -> State {
        let (mut children, source) = (Agreed::default(), &self.migration.schemas.source);
        for (at, pair) in
            self.migration.pairs.iter().enumerate().filter(|(_, pair)| pair.from != DOCUMENT && pair.to.is_some())
        {
            children.add(source.kinds[pair.from].name.unwrap_or_default(), self.entry(at));
        }
        let children: BTreeMap<Label, u32> = children.into_iter().collect();
        let rule = |label: Label| {
            let child = children.get(&label).copied().unwrap_or(lost);
            Rule { label, ops: Vec::new(), action: Action::Keep, is_guess: false, child, after: lost }
        };
        let rules = (0..self.migration.schemas.alphabet.names.len() as Label).chain([TEXT]).map(rule).collect();
        State { owner: None, plain: lost, rules, end: Some(End::default()) }
    }
}

/// A map that keeps only the keys which were always given the same value.
struct Agreed<K, V>(BTreeMap<K, Option<V>>);

impl<K, V> Default for Agreed<K, V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord, V: Clone + PartialEq> Agreed<K, V> {
    fn add(&mut self, key: K, value: V) {
        self.0.entry(key).or_insert(Some(value.clone())).take_if(|known| *known != value);
    }

    fn into_iter(self) -> impl Iterator<Item = (K, V)> {
        self.0.into_iter().filter_map(|(key, value)| Some((key, value?)))
    }
}
