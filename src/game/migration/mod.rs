//! The careful conversion between two schemas: what becomes of each element and attribute, and the transducer for it.
//!
//! Elements are paired from the root down, by kind and not by name. For each pair, [`content`] says what becomes of
//! the children, and [`play`] whether that can be done without lookahead.

mod attributes;
mod content;
pub(crate) mod findings;
mod model;
mod play;
pub(crate) mod questions;
mod successors;
mod tables;
mod values;
mod wrappers;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::attributes::Attributes;
use self::content::{Directive, Fate};
pub(crate) use self::model::has_root;
use self::model::{DOCUMENT, Kind, KindId, Model};
use self::play::Play;
use self::values::Fit;
use super::graph::{Alphabet, Label};
use super::streaming::Unplayable;
use crate::schema::grammar::Grammar;
use crate::schema::kinship::kinship;
use crate::xml::namespaces;

/// The most transitions in all pairs together.
const MOST_RULES: usize = 6_000_000;

/// The two schemas over one alphabet, and the user's renames.
struct Schemas {
    alphabet: Alphabet,
    source: Model,
    target: Model,
    /// `@name` is an attribute.
    renames: Vec<(String, String)>,
    /// The same for the elements.
    requests: FxHashMap<Label, Label>,
}

impl Schemas {
    fn requested(&self, label: Label) -> Option<Label> {
        self.requests.get(&label).copied()
    }

    fn requested_attribute(&self, name: &str) -> Option<&str> {
        let find = |name: &str| self.renames.iter().rev().find(|pair| pair.0.strip_prefix('@') == Some(name));
        find(name).or_else(|| find(namespaces::split(name).1)).map(|pair| pair.1.trim_start_matches('@'))
    }

    fn values_overlap(&self, from: KindId, to: &Kind) -> bool {
        let theirs: Vec<_> = to.values.iter().map(|&id| self.target.grammar.value(id)).collect();
        values::fit(&self.source.values(from), &theirs) != Fit::Disjoint
    }

    /// Whether an element of the target can hold most of what one of the source does.
    fn fits(&self, from: KindId, to: KindId) -> bool {
        let (old, new) = (&self.source.kinds[from], &self.target.kinds[to]);
        if old.children.is_empty() {
            let is_empty = !new.has_text && new.children.is_empty();
            return if old.has_text { new.has_text && self.values_overlap(from, new) } else { is_empty };
        }
        let word = |label: Label| self.alphabet.word(label);
        let is_taken = |label: Label| {
            new.child(label).is_some()
                || (old.children.len() < 32
                    && new.named().any(|other| kinship(word(label), word(other.label)).is_some()))
        };
        let taken = old.children.iter().filter(|child| is_taken(child.label)).count();
        2 * taken > old.children.len() && (new.has_text || !old.has_text)
    }
}

/// An element of the source, and what it is in the target.
struct Pair {
    from: KindId,
    to: Option<KindId>,
    directives: Vec<Directive>,
    /// By directive: the pair that its children belong to.
    inner: Vec<usize>,
    play: Play,
}

/// The conversion from one schema to another.
pub(crate) struct Migration {
    schemas: Schemas,
    namespaces: Vec<(String, String)>,
    /// The first is the document's.
    pairs: Vec<Pair>,
}

impl Migration {
    /// `root` restricts the root of each schema that has one of this name.
    pub(crate) fn new(
        source: &Arc<Grammar>,
        target: &Arc<Grammar>,
        root: Option<&str>,
        renames: &[(String, String)],
    ) -> Result<Self, Unplayable> {
        let too_large = || Unplayable("the schemas are too large".to_owned());
        let (namespaces, source) = (source.namespace_changes(target), source.in_namespaces_of(target));
        let alphabet = Alphabet::new([&source, target]);
        let model = |grammar| Model::new(grammar, &alphabet, root).ok_or_else(too_large);
        let (source, target) = (model(&source)?, model(target)?);
        let label = |model: &Model, name: &str| {
            let name = model.grammar.significant(name);
            model.places.keys().copied().filter(|&label| alphabet.word(label) == name).min()
        };
        let requests = renames.iter().filter_map(|(old, new)| label(&source, old).zip(label(&target, new))).collect();
        let schemas = Schemas { alphabet, source, target, renames: renames.to_vec(), requests };

        let mut keys = vec![(DOCUMENT, Some(DOCUMENT))];
        let (mut index, mut pairs, mut rules) = (FxHashMap::from_iter([(keys[0], 0)]), Vec::new(), 0);
        while let Some(&(from, to)) = keys.get(pairs.len()) {
            let directives = content::directives(&schemas, from, to);
            let mut number = |directive: &Directive| {
                let key = if directive.is_text() { keys[0] } else { (directive.child.kind, directive.counterpart) };
                *index.entry(key).or_insert_with(|| {
                    keys.push(key);
                    keys.len() - 1
                })
            };
            let inner = directives.iter().map(&mut number).collect();
            let play = to.map_or_else(Play::default, |to| {
                play::play(&schemas, (from, to), &directives, &fillable(&schemas, (from, to), &directives))
            });
            rules += directives.len() * (schemas.source.kinds[from].nodes.len() + play.answers.len());
            (rules <= MOST_RULES)
                .then(|| pairs.push(Pair { from, to, directives, inner, play }))
                .ok_or_else(too_large)?;
        }
        Ok(Self { schemas, namespaces, pairs })
    }

    fn attributes(&self, pair: &Pair) -> Option<Attributes<'_>> {
        Some(Attributes::new(&self.schemas, pair.from, pair.to?, &pair.directives))
    }

    /// The name of the element in the target that holds the children of a directive.
    fn new_parent(&self, pair: &Pair, directive: &Directive) -> Option<Label> {
        directive.wrappers.last().map(|inner| inner.label).or_else(|| self.schemas.target.kinds[pair.to?].name)
    }
}

/// The children that the target requires and that nothing of the source becomes. There are none while something is left
/// over that might be one of them.
fn fillable(schemas: &Schemas, (from, to): (KindId, KindId), directives: &[Directive]) -> Vec<Label> {
    let is_supplied =
        |label: Label| directives.iter().any(|one| one.wrappers.first().map_or(one.name, |outer| outer.label) == label);
    let required = schemas.target.kinds[to].named().filter(|child| child.is_required && !is_supplied(child.label));
    let mut labels: Vec<Label> = required.map(|child| child.label).collect();
    let is_settled = || {
        let attributes = Attributes::new(schemas, from, to, directives);
        directives.iter().all(|one| matches!(one.fate, Fate::Written | Fate::Unwrapped))
            && attributes.outcomes.iter().all(|one| one.is_kept || one.new.is_some())
    };
    if from == DOCUMENT || (!labels.is_empty() && !is_settled()) {
        labels.clear();
    }
    labels
}
