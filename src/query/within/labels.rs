//! What it costs to give an element each type, and the lower bound that follows from that alone.

use std::collections::HashSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Prices;
use crate::error::Error;
use crate::query::events::{
    Attribute, AttributePrices, Event, Listener, Tag, attribute_price, governing, simple_types,
};
use crate::query::instance::{Claim, Guise, guises};
use crate::schema::grammar::{Grammar, TypeId};
use crate::schema::pattern::PatternId;
use crate::schema::value::{Role, ValueId, items};
use crate::xml::namespaces::Scope;

/// Dearer than any budget, and still safe to add up.
pub(super) const NEVER: u64 = 1 << 48;

const SURVEY_CACHE: usize = 16 << 20;

/// The values of IDs. The document chooses them, so the hasher is the keyed one.
pub(super) type Ids = HashSet<Box<str>>;

/// A content model that an element may be held to, and the price of that.
type Way = (PatternId, u64);

/// Start tags that cost the same for every type share a label, so the automaton has a finite alphabet.
pub(super) struct Labels {
    pub(super) grammar: Arc<Grammar>,
    edit_prices: AttributePrices,
    /// By type: whether an edit can give an element its name. None makes up a name for a wildcard.
    nameable: Vec<bool>,
    /// By attribute name: the value types that it has anywhere.
    values: Vec<Vec<ValueId>>,
    index: FxHashMap<Vec<u64>, usize>,
    key: Vec<u64>,
    /// By label and type: the price, and by label the least of them.
    prices: Vec<(Box<[u64]>, u64)>,
    /// By label and type, where `xsi:type` or `xsi:nil` offers other content than the type's own.
    ways: FxHashMap<(usize, TypeId), Vec<Way>>,
    /// The types that simple content can have.
    pub(super) simple: Vec<ValueId>,
    /// Texts that are values of the same types share a class. By class, those types, sorted.
    pub(super) classes: Vec<Vec<ValueId>>,
    class_index: FxHashMap<Vec<ValueId>, usize>,
    pub(super) size: usize,
    /// The IDs so far.
    pub(super) seen: Ids,
    /// If present, takes each ID that is added to `seen`, so that it can be taken back.
    pub(super) journal: Option<Vec<Box<str>>>,
}

impl Labels {
    pub(super) fn new(grammar: &Arc<Grammar>, prices: Prices) -> Self {
        let values_of = |name| -> Vec<ValueId> {
            let mut values: Vec<ValueId> =
                grammar.type_ids().filter_map(|ty| Some(governing(grammar, ty, name)?.value)).collect();
            values.sort_unstable();
            values.dedup();
            values
        };
        let is_nameable = |ty: TypeId| -> bool { grammar.ty(ty).name.single().is_some() };
        Self {
            grammar: grammar.clone(),
            edit_prices: AttributePrices { rename: prices.rename, drop: prices.delete, fill: prices.insert },
            nameable: grammar.type_ids().map(is_nameable).collect(),
            values: grammar.attribute_names.ids().map(values_of).collect(),
            index: FxHashMap::default(),
            key: Vec::new(),
            prices: Vec::new(),
            ways: FxHashMap::default(),
            simple: simple_types(grammar),
            classes: Vec::new(),
            class_index: FxHashMap::default(),
            size: 0,
            seen: Ids::new(),
            journal: None,
        }
    }

    pub(super) fn clear(&mut self) {
        (self.index, self.prices, self.ways, self.classes, self.class_index, self.size) = Default::default();
    }

    pub(super) fn ways(&self, label: usize, ty: TypeId) -> Vec<Way> {
        let own = || -> Vec<Way> { vec![(self.grammar.ty(ty).content, self.prices[label].0[ty.index()])] };
        self.ways.get(&(label, ty)).cloned().unwrap_or_else(own)
    }

    pub(super) fn class(&mut self, text: Option<&str>, scope: &Scope) -> usize {
        let fits = |&id: &ValueId| -> bool { text.is_some_and(|text| self.grammar.value(id).accepts_in(text, scope)) };
        self.class_of(self.simple.iter().copied().filter(fits).collect())
    }

    /// The class of the texts that are values of just these types.
    pub(super) fn class_of(&mut self, values: Vec<ValueId>) -> usize {
        *self.class_index.entry(values).or_insert_with_key(|class| {
            self.size += 8 * class.len() + 64;
            self.classes.push(class.clone());
            self.classes.len() - 1
        })
    }

    /// By type, the price of a new element with its required attributes.
    pub(super) fn insertions(&self, insert: u64) -> Vec<u64> {
        let price = |ty: TypeId| -> u64 {
            let plain = guises(&self.grammar, ty, std::iter::empty()).pop();
            plain
                .map_or(NEVER, |guise| insert + attribute_price(&self.grammar, &guise, &[], self.edit_prices, |_, _| 0))
        };
        self.grammar.type_ids().map(|ty| if self.nameable[ty.index()] { price(ty) } else { NEVER }).collect()
    }

    /// The label of the next start tag. References are judged only if `all` the document's IDs are known.
    pub(super) fn of(&mut self, tag: &Tag<'_>, all: Option<&Ids>) -> usize {
        let grammar = &self.grammar;
        let faults = |attribute: &Attribute, value: ValueId| -> u64 {
            let (value, text) = (grammar.value(value), &attribute.value);
            match value.role {
                _ if !value.accepts_in(text, tag.scope) => 1,
                Role::Plain => 0,
                Role::Id => self.seen.contains(text.trim_matches(' ')).into(),
                Role::IdRef => all.is_some_and(|all| items(text).any(|item| !all.contains(item))).into(),
                Role::Entity => items(text).any(|item| !tag.entities.is_unparsed(item)).into(),
            }
        };
        self.key.clear();
        self.key.push(tag.name.index() as u64);
        for attribute in tag.attributes {
            self.key.push(attribute.name.index() as u64);
            self.key.push(match attribute.claim {
                None => 0,
                Some(Claim::Location) => 1,
                Some(Claim::Nil(truth)) => truth.map_or(2, |truth| 3 + u64::from(truth)),
                Some(Claim::Type(name)) => 5 + name.index() as u64,
            });
            self.key.push(attribute.near.map_or(u64::MAX, |near| near.index() as u64));
            let values = [attribute.name].into_iter().chain(attribute.near).flat_map(|name| &self.values[name.index()]);
            self.key.extend(values.map(|&value| faults(attribute, value)));
        }
        let label = self.index.get(&self.key).copied().unwrap_or(self.prices.len());
        if label == self.prices.len() {
            let price = |ty: TypeId| -> u64 {
                let other = if self.nameable[ty.index()] { self.edit_prices.rename } else { NEVER };
                let naming = if grammar.is_named(ty, tag.name) { 0 } else { other };
                let way = |guise: &Guise| -> Way {
                    (guise.content, naming + attribute_price(grammar, guise, tag.attributes, self.edit_prices, faults))
                };
                let claims = tag.attributes.iter().filter_map(|attribute| attribute.claim);
                let ways: Vec<Way> = guises(grammar, ty, claims).iter().map(way).collect();
                let least = ways.iter().map(|way| way.1).min().unwrap_or(NEVER);
                if ways.iter().any(|way| way.0 != grammar.ty(ty).content) {
                    self.size += 128;
                    self.ways.insert((label, ty), ways);
                }
                least
            };
            let prices: Box<[u64]> = grammar.type_ids().map(price).collect();
            let least = prices.iter().copied().min().unwrap_or(NEVER);
            self.size += 8 * (prices.len() + self.key.len()) + 96;
            self.prices.push((prices, least));
            self.index.insert(self.key.clone(), label);
        }
        self.note_ids(tag, label);
        label
    }

    /// Whether a value is an ID is settled by the types that suit the tag best. To follow each choice of edits
    /// instead, a configuration would have to hold a set of IDs.
    fn note_ids(&mut self, tag: &Tag<'_>, label: usize) {
        let (grammar, (prices, least)) = (&self.grammar, &self.prices[label]);
        let is_id = |value: ValueId| -> bool { grammar.value(value).role == Role::Id };
        for attribute in tag.attributes {
            let defines = |ty: TypeId| -> bool {
                (prices[ty.index()] == *least || grammar.is_named(ty, tag.name))
                    && governing(grammar, ty, attribute.name).is_some_and(|usage| is_id(usage.value))
            };
            if self.values[attribute.name.index()].iter().any(|&value| is_id(value)) && grammar.type_ids().any(defines)
            {
                let id = attribute.value.trim_matches(' ');
                if self.seen.insert(id.into())
                    && let Some(journal) = &mut self.journal
                {
                    journal.push(id.into());
                }
            }
        }
    }
}

/// Collects the IDs, and adds up what each element costs wherever it stands. No edit serves two elements in this.
pub(super) struct Survey {
    prices: Prices,
    budget: u64,
    labels: Option<Labels>,
    depth: usize,
    pub(super) least: u64,
    pub(super) ids: Ids,
}

impl Survey {
    pub(super) fn new(prices: Prices, budget: u64) -> Self {
        Self { prices, budget, labels: None, depth: 0, least: 0, ids: Ids::new() }
    }
}

impl Listener for Survey {
    fn begin(&mut self, grammar: &Arc<Grammar>, _: Option<&str>) {
        self.labels = Some(Labels::new(grammar, self.prices));
    }

    fn event(&mut self, event: Event<'_>) -> Result<(), Error> {
        let Some(labels) = &mut self.labels else { return Ok(()) };
        match event {
            Event::Start(tag) => {
                if labels.size > SURVEY_CACHE {
                    labels.clear();
                }
                let label = labels.of(&tag, None);
                self.least += labels.prices[label].1.min(self.prices.delete);
                self.depth += 1;
            }
            Event::End if self.depth > 1 => self.depth -= 1,
            Event::End => {
                self.depth = 0;
                self.ids.extend(labels.seen.drain());
            }
            Event::Text(..) | Event::Space(..) | Event::Filler(_) => {}
        }
        Ok(())
    }

    fn wants_more(&self, faults: u64) -> bool {
        faults + self.least <= self.budget
    }
}
