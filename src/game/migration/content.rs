//! What becomes of each child of one element, whatever its position.
//!
//! The evidence is in the two schemas: a name that left this element, and one that came. Without evidence a child stays
//! open, and the window decides on it with the document at hand.

use super::Schemas;
use super::model::{Child, DOCUMENT, Kind, KindId};
use crate::game::graph::{Label, TEXT};
use crate::schema::kinship::{self, kinship};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    /// It is in the output, perhaps under another name and inside wrappers.
    Written,
    Unwrapped,
    Dropped,
    Open,
}

/// What becomes of the children of one name, or of the text.
#[derive(Clone, Debug)]
pub(super) struct Directive {
    /// The source element that holds them: the one that is matched, or one in it that is unwrapped.
    pub(super) holder: KindId,
    pub(super) child: Child,
    pub(super) fate: Fate,
    /// Their name in the output.
    pub(super) name: Label,
    /// The elements that are inserted around them, from the outermost on.
    pub(super) wrappers: Vec<Child>,
    /// Their kind in the target.
    pub(super) counterpart: Option<KindId>,
    pub(super) is_guess: bool,
}

impl Directive {
    pub(super) fn is_text(&self) -> bool {
        self.child.label == TEXT
    }

    /// Whether they stay as they are.
    pub(super) fn keeps(&self) -> bool {
        self.fate == Fate::Written && self.name == self.child.label && self.wrappers.is_empty()
    }
}

/// The content of a source element, on its way to that of a target element.
pub(super) struct Content<'a> {
    pub(super) schemas: &'a Schemas,
    pub(super) from: KindId,
    pub(super) old: &'a Kind,
    pub(super) new: &'a Kind,
    pub(super) directives: Vec<Directive>,
}

/// The directives for the children of `from`, sorted by holder and label. Without `to`, all are open.
pub(super) fn directives(schemas: &Schemas, from: KindId, to: Option<KindId>) -> Vec<Directive> {
    let nothing = Kind::default();
    let (old, new) = (&schemas.source.kinds[from], to.map_or(&nothing, |to| &schemas.target.kinds[to]));
    let mut content = Content { schemas, from, old, new, directives: Vec::new() };
    content.add_children(from);
    if to.is_some() && from != DOCUMENT {
        content.rename_containers();
        content.unwrap();
        content.wrap();
        content.rename();
        content.wrap_prose();
        content.wrap_value();
        content.drop();
        content.drop_hopeless();
    } else if to.is_some() {
        content.rename();
    }
    let mut directives = content.directives;
    for directive in directives.iter_mut().filter(|directive| directive.fate == Fate::Open) {
        directive.counterpart = schemas.target.only_kind(directive.name);
    }
    directives.sort_unstable_by_key(|directive| (directive.holder, directive.child.label));
    directives
}

impl<'a> Content<'a> {
    pub(super) fn word(&self, label: Label) -> &'a str {
        self.schemas.alphabet.word(label)
    }

    pub(super) fn source(&self, kind: KindId) -> &'a Kind {
        &self.schemas.source.kinds[kind]
    }

    pub(super) fn target(&self, kind: KindId) -> &'a Kind {
        &self.schemas.target.kinds[kind]
    }

    /// The indices of the directives that are still open, of elements with a name.
    pub(super) fn open(&self) -> Vec<usize> {
        let is_open = |&at: &usize| self.directives[at].fate == Fate::Open && self.directives[at].child.is_named;
        (0..self.directives.len()).filter(is_open).collect()
    }

    /// The target's children that nothing of the source becomes.
    pub(super) fn unused(&self) -> Vec<Child> {
        let is_used = |label: Label| {
            self.directives.iter().any(|one| {
                one.fate == Fate::Written && one.wrappers.first().map_or(one.name, |outer| outer.label) == label
            })
        };
        self.new.named().filter(|child| !is_used(child.label)).copied().collect()
    }

    /// Writes the children of a directive as `child`, inside `wrappers`.
    pub(super) fn write(&mut self, at: usize, wrappers: &[Child], child: Option<&Child>) -> &mut Directive {
        let directive = &mut self.directives[at];
        (directive.fate, directive.wrappers) = (Fate::Written, wrappers.to_vec());
        (directive.name, directive.counterpart) = child.map_or((TEXT, None), |child| (child.label, Some(child.kind)));
        directive
    }

    /// Adds a directive for each child of `holder`. What the target takes, as it is or as the user renames it, is written.
    fn add_children(&mut self, holder: KindId) {
        let kind = self.source(holder);
        let text = Child { label: TEXT, kind: DOCUMENT, is_named: false, is_required: false, repeats: kind.is_mixed() };
        for child in kind.children.iter().copied().chain(kind.has_text.then_some(text)) {
            let requested = || self.schemas.requested(child.label);
            let name = self.new.child(child.label).map(|_| child.label).or_else(requested).unwrap_or(child.label);
            let counterpart = self.new.child(name).map(|theirs| theirs.kind);
            let is_taken = counterpart.is_some() || (name == TEXT && self.new.has_text);
            let fate = if is_taken { Fate::Written } else { Fate::Open };
            self.directives.push(Directive {
                holder,
                child,
                fate,
                name,
                wrappers: Vec::new(),
                counterpart,
                is_guess: false,
            });
        }
    }

    /// Whether the target takes a name here and the source does not.
    fn is_new(&self, label: Label) -> bool {
        self.new.names(label) && self.old.child(label).is_none()
    }

    /// Unwraps each element whose children the target has here in its place.
    fn unwrap(&mut self) {
        let mut at = 0;
        while let Some(directive) = self.directives.get(at) {
            let is_first = self.directives.iter().all(|other| other.holder != directive.child.kind);
            if directive.child.is_named && is_first && directive.name == directive.child.label {
                let is_guess = match directive.fate {
                    Fate::Written => self.is_regrouped(directive).then_some(false),
                    _ => self.dissolves(directive),
                };
                if let Some(is_guess) = is_guess {
                    let directive = &mut self.directives[at];
                    (directive.fate, directive.counterpart, directive.is_guess) = (Fate::Unwrapped, None, is_guess);
                    let inner = directive.child.kind;
                    self.add_children(inner);
                }
            }
            at += 1;
        }
    }

    /// Whether an element stays, and a child that is always there crosses its tags. They then have to stand elsewhere.
    fn is_regrouped(&self, directive: &Directive) -> bool {
        let Some(theirs) = directive.counterpart.map(|kind| self.target(kind)) else { return false };
        let (Directive { child, holder, .. }, ours) = (directive, self.source(directive.child.kind));
        let leaves =
            |inner: &Child| inner.is_required && theirs.child(inner.label).is_none() && self.is_new(inner.label);
        let enters = |outer: &Child| {
            let is_homeless = outer.is_required && self.new.child(outer.label).is_none();
            is_homeless && theirs.names(outer.label) && ours.child(outer.label).is_none()
        };
        *holder == self.from
            && child.is_required
            && !child.repeats
            && !ours.has_text
            && self.schemas.source.attributes(child.kind).is_empty()
            && (ours.named().any(leaves) || self.old.named().any(enters))
    }

    /// If the children of an element that left are now its parent's: whether that is a guess.
    fn dissolves(&self, directive: &Directive) -> Option<bool> {
        let (Directive { child, holder, .. }, ours) = (directive, self.source(directive.child.kind));
        if self.new.is_simple() {
            // The one child that an element holds becomes its value.
            let is_alone = *holder == self.from && !self.old.has_text && self.old.nodes.len() == 2 && !child.repeats;
            let fits = ours.is_simple() && self.schemas.values_overlap(child.kind, self.new);
            return (is_alone && fits).then_some(self.old.children.len() > 1);
        } else if ours.has_text {
            return None;
        }
        let unused = self.unused();
        let is_wrapped = |inner: &&Child| unused.iter().any(|outer| self.target(outer.kind).names(inner.label));
        if is_wrapped(&child) {
            return None;
        }
        let (lifted, others): (Vec<&Child>, Vec<&Child>) = ours.named().partition(|inner| self.is_new(inner.label));
        let placed = lifted.len() + others.into_iter().filter(is_wrapped).count();
        // The children of two elements, such as a billing and a shipping address, could no longer be told apart.
        let is_rival = |other: &Child| {
            other.label != child.label
                && self.new.child(other.label).is_none()
                && lifted.iter().any(|inner| self.source(other.kind).names(inner.label))
        };
        if 2 * placed <= ours.named().count()
            || (lifted.is_empty() && *holder == self.from)
            || self.old.named().any(is_rival)
        {
            return None;
        }
        let (name, parent) = (self.word(child.label), self.old.name.map_or("", |name| self.word(name)));
        let is_container = kinship::is_plain_container(name, parent)
            || ours.named().any(|inner| kinship::lists(name, self.word(inner.label)));
        let is_guess = !is_container && (child.repeats || placed < ours.named().count());
        // A name that the target has elsewhere says something of its children.
        (!is_guess || !self.schemas.target.knows(child.label)).then_some(is_guess)
    }

    /// Drops values whose element now needs several children, since no schema says how to split them.
    fn drop_hopeless(&mut self) {
        for at in 0..self.directives.len() {
            let Directive { child, counterpart, .. } = self.directives[at];
            let Some(theirs) = counterpart.filter(|_| self.directives[at].keeps()).map(|kind| self.target(kind)) else {
                continue;
            };
            let is_optional = self.new.child(child.label).is_some_and(|new| !new.is_required);
            if self.source(child.kind).is_simple()
                && !theirs.has_text
                && theirs.nodes[0].remaining > 1
                && is_optional
                && self.schemas.source.attributes(child.kind).is_empty()
            {
                (self.directives[at].fate, self.directives[at].counterpart) = (Fate::Dropped, None);
            }
        }
    }

    /// Drops what the target has nowhere, unless the window might find a use for it.
    fn drop(&mut self) {
        let unused = self.unused();
        if self.new.has_text || self.old.has_text || unused.iter().any(|child| child.is_required) {
            return;
        }
        let attributes = self.schemas.target.attributes_of(self.new);
        for at in self.open() {
            let Directive { child, name, .. } = self.directives[at];
            let names = self.new.named().map(|other| self.word(other.label));
            let has_kin = names
                .chain(attributes.iter().map(|one| one.local))
                .any(|other| kinship(self.word(name), other).is_some());
            let has_place = |inner: &Child| {
                self.new.child(inner.label).is_some()
                    || self.new.named().any(|other| self.target(other.kind).names(inner.label))
            };
            if !self.schemas.target.knows(name)
                && !has_kin
                && !self.schemas.source.descendants(child.kind).iter().any(has_place)
            {
                self.directives[at].fate = Fate::Dropped;
            }
        }
    }
}
