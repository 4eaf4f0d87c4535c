//! Names that left an element where a new one of a fitting type took their place.

use super::content::Content;
use super::model::{Child, Kind};
use super::values::{self, Fit};
use crate::game::graph::Label;
use crate::schema::kinship::{Kinship, kinship};

/// With more names that left, or more that came, the element is not a version of the other.
const MOST_NAMES: usize = 128;

/// An old name and a new one whose types fit.
struct Succession {
    directive: usize,
    new: Child,
    kinship: Option<Kinship>,
    /// The same kept children can follow both.
    is_in_place: bool,
    /// As many children must follow both.
    is_aligned: bool,
}

impl Succession {
    /// The least is the best.
    fn rank(&self) -> (bool, Option<Kinship>, bool) {
        (self.kinship.is_none(), self.kinship, !self.is_in_place)
    }

    fn competes(&self, other: &Self) -> bool {
        !std::ptr::eq(self, other) && (self.directive == other.directive || self.new.label == other.new.label)
    }
}

/// The names that can follow `label` in `kind` and that `other` has too.
fn followers(kind: &Kind, label: Label, other: &Kind) -> Vec<Label> {
    let shared = kind.named().map(|child| child.label).filter(|&follower| other.names(follower));
    shared.filter(|&follower| kind.may_follow(label, follower)).collect()
}

fn remaining(kind: &Kind, label: Label) -> Option<usize> {
    kind.after(label).map(|node| node.remaining).min()
}

impl Content<'_> {
    fn succession(&self, directive: usize, new: Child) -> Option<Succession> {
        let (old, schemas) = (self.directives[directive].child, self.schemas);
        let kinship = kinship(self.word(old.label), self.word(new.label));
        // A name that the other schema has elsewhere has a meaning of its own.
        let is_exchange = !schemas.target.knows(old.label) && !schemas.source.knows(new.label);
        let is_close = matches!(kinship, Some(Kinship::Same | Kinship::Close));
        if !(is_close || is_exchange) || !schemas.fits(old.kind, new.kind) {
            return None;
        }
        let holder = self.source(self.directives[directive].holder);
        let is_in_place = followers(holder, old.label, self.new) == followers(self.new, new.label, holder);
        let is_aligned = old.is_required && remaining(holder, old.label) == remaining(self.new, new.label);
        let (ours, theirs) = (self.source(old.kind), self.target(new.kind));
        let takes_all = match ours.is_simple() {
            true => values::fit(&schemas.source.values(old.kind), &schemas.target.values(new.kind)) == Fit::Contained,
            false => {
                ours.named().all(|child| theirs.names(child.label)) && 2 * ours.children.len() >= theirs.children.len()
            }
        };
        // In prose, every place is the same.
        let has_place = is_in_place && !holder.has_text && (takes_all || kinship.is_some());
        (is_close || has_place).then_some(Succession { directive, new, kinship, is_in_place, is_aligned })
    }

    /// Renames the elements with children whose new name is close to the old one, so that they are not unwrapped.
    pub(super) fn rename_containers(&mut self) {
        self.rename_those(|old, kinship| {
            !old.children.is_empty() && matches!(kinship, Some(Kinship::Same | Kinship::Close))
        });
    }

    pub(super) fn rename(&mut self) {
        self.rename_those(|_, _| true);
    }

    fn rename_those(&mut self, is_wanted: impl Fn(&Kind, Option<Kinship>) -> bool) {
        let (mut open, unused) = (self.open(), self.unused());
        open.retain(|&at| self.directives[at].name == self.directives[at].child.label);
        if open.len().max(unused.len()) > MOST_NAMES {
            return;
        }
        let pairs = open.iter().flat_map(|&at| unused.iter().map(move |&new| (at, new)));
        let all: Vec<Succession> = pairs.filter_map(|(at, new)| self.succession(at, new)).collect();
        for one in &all {
            let rivals: Vec<&Succession> =
                all.iter().filter(|other| one.competes(other) && other.rank() <= one.rank()).collect();
            if !rivals.iter().all(|other| other.rank() == one.rank() && one.is_aligned && !other.is_aligned) {
                continue;
            }
            let old = self.directives[one.directive].child;
            if !is_wanted(self.source(old.kind), one.kinship) {
                continue;
            }
            let is_needed = old.is_required && one.new.is_required;
            let is_distinctive = !self.source(old.kind).children.is_empty()
                || (self.source(old.kind).has_text && values::is_distinctive(&self.schemas.source.values(old.kind)));
            let is_sure = match one.kinship {
                Some(Kinship::Same) => true,
                Some(Kinship::Close) => is_needed || is_distinctive,
                _ => is_needed,
            };
            self.write(one.directive, &[], Some(&one.new)).is_guess = !is_sure || !rivals.is_empty();
        }
    }
}
