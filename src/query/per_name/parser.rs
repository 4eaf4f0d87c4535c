//! Whether a run of children fits a content model once elements of some types may be inserted at will.
//!
//! Inserted elements nest, so this is context-free, and the method is Earley's ("An Efficient Context-Free Parsing
//! Algorithm"). An item names its origin by what was waiting there and not by position. Equal sets then recur, and
//! each step between them is worked out once.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::subtrees::Table;
use crate::schema::grammar::{Grammar, TypeId};
use crate::schema::pattern::{PatternId, Patterns, Step};

/// The origin of an item that began in the set being built.
const HERE: usize = usize::MAX;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Item {
    /// The inserted element that this is the content of, and its origin.
    inside: Option<(TypeId, usize)>,
    rest: PatternId,
}

impl Item {
    fn settled(self, origin: usize) -> Self {
        Self { inside: self.inside.map(|(ty, from)| (ty, if from == HERE { origin } else { from })), ..self }
    }
}

pub(super) struct Parser<'a> {
    grammar: &'a Grammar,
    patterns: Patterns,
    derivatives: FxHashMap<PatternId, Rc<[(Step, PatternId)]>>,
    /// Sorted sets of the types that may be inserted.
    pub(super) insertable: Table<Vec<TypeId>>,
    /// What a child can be read as, sorted, and whether it may be left out.
    pub(super) symbols: Table<(Vec<Step>, bool)>,
    /// Each with its index into `insertable`.
    states: Table<(usize, Rc<[Item]>)>,
    /// The items that go on when an inserted element of a type ends.
    origins: Table<Rc<[(TypeId, Item)]>>,
    starts: FxHashMap<(usize, PatternId), usize>,
    moves: FxHashMap<(usize, usize), usize>,
    /// The steps that are left.
    pub(super) budget: u64,
}

impl<'a> Parser<'a> {
    /// `patterns` extends those of the grammar.
    pub(super) fn new(grammar: &'a Grammar, patterns: Patterns) -> Self {
        Self {
            grammar,
            patterns,
            derivatives: FxHashMap::default(),
            insertable: Table::default(),
            symbols: Table::default(),
            states: Table::default(),
            origins: Table::default(),
            starts: FxHashMap::default(),
            moves: FxHashMap::default(),
            budget: 0,
        }
    }

    pub(super) fn charge(&mut self, steps: u64) -> Option<()> {
        self.budget = self.budget.checked_sub(steps)?;
        Some(())
    }

    pub(super) fn alphabet(&self, pattern: PatternId) -> Vec<Step> {
        self.patterns.alphabet(pattern)
    }

    fn derive(&mut self, pattern: PatternId) -> Rc<[(Step, PatternId)]> {
        self.derivatives.entry(pattern).or_insert_with(|| self.patterns.derivatives(pattern).into()).clone()
    }

    fn close(&mut self, insertable: usize, mut pending: Vec<Item>) -> Option<usize> {
        let mut items: FxHashSet<Item> = FxHashSet::default();
        let mut waiting: Vec<(TypeId, Item)> = Vec::new();
        let mut empty: Vec<TypeId> = Vec::new();
        while let Some(item) = pending.pop() {
            self.charge(4)?;
            if !items.insert(item) {
                continue;
            }
            let steps = self.derive(item.rest);
            self.charge(8 + steps.len() as u64 / 4)?;
            for &(step, rest) in steps.iter() {
                let next = Item { rest, ..item };
                match step {
                    Step::Element(ty) if self.insertable[insertable].binary_search(&ty).is_ok() => {
                        waiting.push((ty, next));
                        pending.push(Item { inside: Some((ty, HERE)), rest: self.grammar.ty(ty).content });
                        pending.extend(empty.contains(&ty).then_some(next));
                    }
                    // An inserted element comes with a value.
                    Step::Value(id) if item.inside.is_some() || self.grammar.value(id).accepts("") => {
                        pending.push(next)
                    }
                    _ => {}
                }
            }
            if let Some((ty, origin)) = item.inside.filter(|_| self.patterns.nullable(item.rest)) {
                empty.extend((origin == HERE).then_some(ty));
                let parents: &[(TypeId, Item)] = if origin == HERE { &waiting } else { &self.origins[origin] };
                pending.extend(parents.iter().filter(|parent| parent.0 == ty).map(|parent| parent.1.settled(origin)));
            }
        }
        waiting.sort_unstable();
        waiting.dedup();
        let origin = self.origins.add(waiting.into());
        let mut items: Vec<Item> = items.into_iter().map(|item| item.settled(origin)).collect();
        items.sort_unstable();
        items.dedup();
        Some(self.states.add((insertable, items.into())))
    }

    fn step(&mut self, state: usize, symbol: usize) -> Option<usize> {
        if let Some(&known) = self.moves.get(&(state, symbol)) {
            return Some(known);
        }
        let (insertable, items) = self.states[state].clone();
        let (steps, optional) = self.symbols[symbol].clone();
        self.charge(16 + items.len() as u64)?;
        let mut next = if optional { items.to_vec() } else { Vec::new() };
        for &item in items.iter() {
            let ways = self.derive(item.rest);
            let taken = steps.iter().filter_map(|step| ways.binary_search_by_key(step, |way| way.0).ok());
            next.extend(taken.map(|at| Item { rest: ways[at].1, ..item }));
        }
        let next = self.close(insertable, next)?;
        self.moves.insert((state, symbol), next);
        Some(next)
    }

    /// `None` if the budget ran out.
    pub(super) fn fits(&mut self, insertable: usize, model: PatternId, symbols: &[usize]) -> Option<bool> {
        self.charge(1 + symbols.len() as u64)?;
        let mut state = match self.starts.get(&(insertable, model)) {
            Some(&known) => known,
            None => self.close(insertable, vec![Item { inside: None, rest: model }])?,
        };
        self.starts.insert((insertable, model), state);
        for &symbol in symbols {
            state = self.step(state, symbol)?;
        }
        Some(self.states[state].1.iter().any(|item| item.inside.is_none() && self.patterns.nullable(item.rest)))
    }
}
