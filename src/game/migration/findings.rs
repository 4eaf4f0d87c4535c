//! What a migration does and may lose, by the names that a user knows.

use rustc_hash::FxHashSet;

use super::content::{Directive, Fate};
use super::model::{DOCUMENT, Kind};
use super::{Migration, Pair, values};
use crate::game::explain::{Measure, Verb, all_of, place};
use crate::game::graph::{Label, TEXT};
use crate::game::transducer::AttributeAction;

/// Why data may be lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The target's element cannot hold it.
    NoPlace,
    /// The plan deletes this text.
    Deleted,
    /// The plan removes these elements' tags, and so their attributes.
    Unwrapped,
    /// The target takes fewer of them, or not beside or in the order of the others.
    Surplus,
    /// Whether they can be wrapped depends on what else their parent holds.
    Unsettled,
    /// The content models are too large to compare.
    Unknown,
}

impl Cause {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::NoPlace => "no-place",
            Self::Deleted => "deleted",
            Self::Unwrapped => "unwrapped",
            Self::Surplus => "surplus",
            Self::Unsettled => "unsettled",
            Self::Unknown => "unknown",
        }
    }

    /// What is said of the children that `names` lists.
    pub(crate) fn words(self, names: &str) -> String {
        match self {
            Self::NoPlace => format!("the target has no place for {names}"),
            Self::Deleted => format!("the plan deletes {names}"),
            Self::Unwrapped => format!("any attributes of {names}, which the plan unwraps"),
            Self::Surplus => format!("the target takes {names} less often or in another order"),
            Self::Unsettled => format!("the new wrapper of {names} does not suit every document"),
            Self::Unknown => format!("the order and number of {names} have too many forms to compare"),
        }
    }
}

#[derive(PartialEq)]
pub(crate) struct Loss {
    pub(crate) parent: Option<String>,
    pub(crate) names: Vec<String>,
    pub(crate) cause: Cause,
}

impl Loss {
    pub(crate) fn words(&self) -> String {
        format!("{}: {}", place(self.parent.as_deref()), self.cause.words(&all_of(&self.names, usize::MAX)))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Removed,
    Renamed,
    Converted,
    Required,
    Narrowed,
}

impl Change {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Removed => "removed",
            Self::Renamed => "renamed",
            Self::Converted => "converted",
            Self::Required => "required",
            Self::Narrowed => "narrowed",
        }
    }
}

#[derive(PartialEq)]
pub(crate) struct AttributeChange {
    pub(crate) element: String,
    pub(crate) name: String,
    pub(crate) change: Change,
    /// The change as a clause that follows the name.
    pub(crate) detail: String,
}

/// Why an element of the source may not become a valid one. It is then dropped whole, or the document is refused.
#[derive(PartialEq)]
pub(crate) struct Obstacle {
    pub(crate) element: String,
    /// A clause that follows the name.
    pub(crate) reason: String,
    /// It is only that a child which it needs has one.
    pub(crate) is_inherited: bool,
}

#[derive(Default)]
pub(crate) struct Findings {
    /// The elements that a document of the source can hold, outer ones first.
    pub(crate) elements: Vec<String>,
    pub(crate) namespaces: Vec<(String, String)>,
    pub(crate) measures: Vec<Measure>,
    pub(crate) losses: Vec<Loss>,
    pub(crate) attributes: Vec<AttributeChange>,
    pub(crate) obstacles: Vec<Obstacle>,
}

impl Findings {
    /// Takes the edits of a transducer for explicit costs in place of the careful ones.
    pub(crate) fn replace_measures(&mut self, measures: Vec<Measure>) {
        self.losses.retain(|loss| loss.cause != Cause::Unwrapped);
        for Measure { parent, verb, names, .. } in &measures {
            let cause = match verb {
                Verb::DropText => Cause::Deleted,
                Verb::Unwrap => Cause::Unwrapped,
                _ => continue,
            };
            self.losses.push(Loss { parent: parent.clone(), names: names.clone(), cause });
        }
        self.measures = measures;
    }

    fn add_measure(&mut self, new: Measure) {
        let is_alike = |old: &&mut Measure| {
            (&old.parent, old.verb, &old.to, old.is_guess) == (&new.parent, new.verb, &new.to, new.is_guess)
        };
        match self.measures.iter_mut().rev().find(is_alike) {
            Some(old) => new.names.into_iter().for_each(|name| add(&mut old.names, name)),
            None => self.measures.push(new),
        }
    }

    fn add_loss(&mut self, parent: Option<String>, name: String, cause: Cause) {
        match self.losses.iter_mut().rev().find(|old| old.parent == parent && old.cause == cause) {
            Some(old) => add(&mut old.names, name),
            None => self.losses.push(Loss { parent, names: vec![name], cause }),
        }
    }
}

pub(super) fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.iter().rev().any(|known| *known == item) {
        list.push(item);
    }
}

impl Migration {
    pub(super) fn word(&self, label: Label) -> String {
        self.schemas.alphabet.word(label).to_owned()
    }

    pub(super) fn name_of(&self, kind: &Kind) -> Option<String> {
        kind.name.map(|name| self.word(name))
    }

    /// The indices of the pairs whose elements the plan writes, outer ones first.
    pub(super) fn written(&self) -> Vec<usize> {
        let (mut found, mut seen, mut done) = (vec![0], FxHashSet::from_iter([0]), 0);
        while let Some(pair) = found.get(done).map(|&at| &self.pairs[at]) {
            let written = pair.directives.iter().zip(&pair.inner).filter(|one| one.0.fate == Fate::Written);
            found.extend(written.map(|one| *one.1).filter(|&inner| seen.insert(inner)));
            done += 1;
        }
        found
    }

    pub(crate) fn findings(&self) -> Findings {
        let mut found = Findings { namespaces: self.namespaces.clone(), ..Findings::default() };
        let names = self.schemas.source.kinds.iter().filter_map(|kind| self.name_of(kind));
        names.for_each(|name| add(&mut found.elements, name));
        let (written, mut is_fragile) = (self.written(), vec![false; self.pairs.len()]);
        for &at in &written {
            let pair = &self.pairs[at];
            self.list_children(pair, &mut found);
            let mut reasons = self.list_attributes(pair, &mut found);
            reasons.extend(self.obstacles(pair));
            is_fragile[at] = !reasons.is_empty();
            for (element, reason) in
                self.name_of(&self.schemas.source.kinds[pair.from]).into_iter().cycle().zip(reasons)
            {
                add(&mut found.obstacles, Obstacle { element, reason, is_inherited: false });
            }
        }
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &at in written.iter().rev().filter(|&&at| self.pairs[at].from != DOCUMENT) {
                let pair = &self.pairs[at];
                let Some(needed) = self.needed_child(pair, &is_fragile).filter(|_| !is_fragile[at]) else { continue };
                (is_fragile[at], changed) = (true, true);
                let element = self.name_of(&self.schemas.source.kinds[pair.from]).unwrap_or_default();
                let reason = format!("cannot do without `{}`", self.word(needed));
                add(&mut found.obstacles, Obstacle { element, reason, is_inherited: true });
            }
        }
        found
    }

    /// A child that may go, and without which its parent or its siblings may not be valid.
    fn needed_child(&self, pair: &Pair, is_fragile: &[bool]) -> Option<Label> {
        let target = &self.schemas.target.kinds[pair.to?];
        let opens = |node: usize, next: usize| {
            !target.nodes[node].accepts
                || target.nodes[next].edges.iter().any(|edge| target.step(node, edge.0).is_none())
        };
        let is_needed = |one: &Directive| {
            !one.wrappers.is_empty()
                || (0..target.nodes.len()).any(|node| target.step(node, one.name).is_some_and(|next| opens(node, next)))
        };
        let mut children = pair.directives.iter().zip(&pair.inner).filter(|one| !one.0.is_text());
        children
            .find(|&(one, &inner)| one.fate == Fate::Written && is_fragile[inner] && is_needed(one))
            .map(|one| one.0.child.label)
    }

    fn list_children(&self, pair: &Pair, found: &mut Findings) {
        let source = &self.schemas.source;
        let is_unknown = pair.play.is_cut_short || pair.to.is_some_and(|to| self.schemas.target.kinds[to].is_collapsed);
        let is_settled = pair.play.is_won && pair.directives.iter().all(|one| one.fate != Fate::Open);
        for (at, directive) in pair.directives.iter().enumerate() {
            let parent = self.name_of(&source.kinds[directive.holder]);
            let name = if directive.child.is_named || directive.is_text() {
                self.word(directive.child.label)
            } else {
                "*".to_owned()
            };
            let mut measure = |verb: Verb, to: Option<String>| {
                let is_guess = directive.is_guess;
                found.add_measure(Measure { parent: parent.clone(), verb, names: vec![name.clone()], to, is_guess });
            };
            if directive.fate == Fate::Unwrapped {
                measure(Verb::Unwrap, None);
            } else if directive.fate == Fate::Written && directive.name != directive.child.label {
                measure(Verb::Rename, Some(self.word(directive.name)));
            }
            let wrappers: Vec<String> = directive.wrappers.iter().map(|wrapper| self.word(wrapper.label)).collect();
            if !wrappers.is_empty() {
                measure(Verb::Wrap, Some(wrappers.join("/")));
            }
            let cause = match directive.fate {
                Fate::Open | Fate::Dropped => Some(Cause::NoPlace),
                // The window may drop it whole instead.
                Fate::Unwrapped if !is_settled => Some(Cause::NoPlace),
                Fate::Unwrapped => (!source.attributes(directive.child.kind).is_empty()).then_some(Cause::Unwrapped),
                Fate::Written if is_unknown => Some(Cause::Unknown),
                Fate::Written if pair.play.misfits.contains(&at) => Some(Cause::Surplus),
                Fate::Written => (!is_settled && !wrappers.is_empty()).then_some(Cause::Unsettled),
            };
            cause.into_iter().for_each(|cause| found.add_loss(parent.clone(), name.clone(), cause));
        }
        for &label in &pair.play.fills {
            let parent = self.name_of(&source.kinds[pair.from]);
            found.add_measure(Measure {
                parent,
                verb: Verb::Insert,
                names: vec![self.word(label)],
                to: None,
                is_guess: true,
            });
        }
    }

    /// Why the content of an element may not become valid.
    fn obstacles(&self, pair: &Pair) -> Vec<String> {
        let Some(to) = pair.to else { return Vec::new() };
        let (source, target) = (&self.schemas.source, &self.schemas.target);
        let (old, new) = (&source.kinds[pair.from], &target.kinds[to]);
        let lacking: Vec<String> = pair.play.lacking.union(&pair.play.fills).map(|&label| self.word(label)).collect();
        let mut reasons: Vec<String> = Vec::new();
        let is_never_blank = old.is_simple() && !source.values(pair.from).iter().any(|value| value.accepts(""));
        let is_supplied = is_never_blank && pair.directives[0].fate == Fate::Written;
        if !lacking.is_empty() && !is_supplied {
            reasons.push(format!("may lack required content, such as {}", all_of(&lacking, 5)));
        }
        for directive in pair.directives.iter().filter(|one| one.is_text() && one.fate == Fate::Written) {
            let holder = directive.wrappers.last().map_or(to, |inner| inner.kind);
            let narrowing = values::narrowing(&source.values(directive.holder), &target.values(holder));
            reasons.extend(narrowing.map(|detail| format!("has a value that {detail}")));
        }
        let is_open = |one: &Directive| one.fate == Fate::Open;
        if pair.directives.iter().any(|one| is_open(one) && (one.is_text() || new.is_simple())) {
            reasons.push("may have no content left".to_owned());
        } else if new.is_simple() && old.step(0, TEXT).is_none() && old.nodes[0].accepts {
            let takes_blank = target.values(to).iter().any(|value| value.accepts(""));
            reasons.extend((!takes_blank).then(|| "needs a value, which the source may lack".to_owned()));
        }
        reasons
    }

    /// Returns why the attributes may not become valid.
    fn list_attributes(&self, pair: &Pair, found: &mut Findings) -> Vec<String> {
        let name = self.name_of(&self.schemas.source.kinds[pair.from]);
        let Some((attributes, element)) = self.attributes(pair).zip(name) else { return Vec::new() };
        let mut reasons: Vec<String> = Vec::new();
        let mut note = |name: &str, change: Change, detail: String| {
            add(
                &mut found.attributes,
                AttributeChange { element: element.clone(), name: name.to_owned(), change, detail },
            );
        };
        let mut lacking: Vec<_> = attributes.unused.iter().collect();
        for outcome in &attributes.outcomes {
            let name = &outcome.old.written;
            match &outcome.action {
                Some(AttributeAction::Rename { new, is_guess }) => {
                    note(
                        name,
                        Change::Renamed,
                        format!("is renamed to `{new}`{}", if *is_guess { " (a guess)" } else { "" }),
                    );
                }
                Some(AttributeAction::ToChild(child)) => {
                    note(name, Change::Converted, format!("becomes the child `{}`", self.word(*child)));
                }
                _ if !outcome.is_kept => note(name, Change::Removed, "is gone".to_owned()),
                _ => {}
            }
            let Some(new) = &outcome.new else { continue };
            if let Some(detail) = values::narrowing(&outcome.old.values, &new.values) {
                let is_fatal = (new.is_required || new.has_default) && outcome.action != Some(AttributeAction::Fix);
                reasons.extend(is_fatal.then(|| format!("has `@{name}`, which {detail}")));
                note(name, Change::Narrowed, detail);
            }
            lacking.extend((!outcome.old.is_required).then_some(new));
        }
        for new in lacking.into_iter().filter(|new| new.is_required) {
            note(&new.written, Change::Required, "is now required".to_owned());
            reasons.extend(new.fixed.is_none().then(|| format!("needs `@{}`, which the source may lack", new.written)));
        }
        reasons
    }
}
