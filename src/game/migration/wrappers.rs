//! Children and text that the target has inside an element which the source does not have there.

use std::cmp::Reverse;

use super::content::{Content, Fate};
use super::model::{Child, DOCUMENT, Kind};
use super::values::{self, Fit};
use crate::schema::kinship;
use crate::schema::value::fold;

/// How many wrappers may stand around one child.
pub(super) const WRAP_DEPTH: usize = 3;
const MOST_CHAINS: usize = 2_000;

/// Nested wrappers, and the open children that the innermost takes.
struct Candidate {
    wrappers: Vec<Child>,
    /// The index of each directive, and what its children become.
    takes: Vec<(usize, Child)>,
    /// The innermost has the name of a list of what it takes.
    lists: bool,
}

impl Candidate {
    /// The least is the best.
    fn rank(&self) -> (Reverse<usize>, usize, bool) {
        (Reverse(self.takes.len()), self.wrappers.len(), !self.lists)
    }
}

impl Content<'_> {
    /// The chains that start with one of `outermost` and go on where `descends` says so, the shortest first.
    fn chains(&self, outermost: Vec<Child>, descends: impl Fn(&Kind, &Child) -> bool) -> Vec<Vec<Child>> {
        let (mut chains, mut done): (Vec<Vec<Child>>, usize) =
            (outermost.into_iter().map(|one| vec![one]).collect(), 0);
        while let Some(chain) = chains.get(done).filter(|chain| chain.len() < WRAP_DEPTH).cloned()
            && chains.len() < MOST_CHAINS
        {
            let kind = self.target(chain[chain.len() - 1].kind);
            chains.extend(
                kind.named().filter(|inner| descends(kind, inner)).map(|&inner| [&chain[..], &[inner]].concat()),
            );
            done += 1;
        }
        chains
    }

    /// What the children of a directive are in `wrapper`: the same, or the rest of a name that began with the wrapper's.
    fn inside(&self, at: usize, wrapper: &Child) -> Option<Child> {
        let (directive, kind) = (&self.directives[at], self.target(wrapper.kind));
        kind.child(directive.name).filter(|child| child.is_named).copied().or_else(|| {
            let (whole, head) = (fold(self.word(directive.name)), fold(self.word(wrapper.label)));
            let rest = whole.strip_prefix(&head)?;
            let is_rest = |child: &&Child| fold(self.word(child.label)) == rest;
            kind.named().find(is_rest).filter(|child| self.schemas.fits(directive.child.kind, child.kind)).copied()
        })
    }

    /// Whether each child that a wrapper requires can be made of the source's.
    fn is_supplied(&self, wrapper: &Child, open: &[usize], depth: usize) -> bool {
        let (kind, taken) = (self.target(wrapper.kind), open.iter().filter_map(|&at| self.inside(at, wrapper)));
        let taken: Vec<Child> = taken.collect();
        let holds_any = |child: &Child| open.iter().any(|&at| self.inside(at, child).is_some());
        kind.named().filter(|child| child.is_required).all(|child| {
            taken.iter().any(|one| one.label == child.label)
                || (depth < WRAP_DEPTH
                    && (holds_any(child) || self.target(child.kind).named().any(|inner| inner.is_required))
                    && self.is_supplied(child, open, depth + 1))
        })
    }

    /// A wrapper that the source has here too must be the only place for what it takes, or stand in its stead.
    fn candidate(&self, wrappers: Vec<Child>, open: &[usize], unused: &[Child]) -> Option<Candidate> {
        let (outermost, innermost) = (wrappers.first()?, wrappers.last()?);
        let takes: Vec<(usize, Child)> =
            open.iter().filter_map(|&at| Some((at, self.inside(at, innermost)?))).collect();
        let lists = takes.iter().any(|one| kinship::lists(self.word(innermost.label), self.word(one.1.label)));
        let is_only_parent = |(_, child): &(usize, Child)| {
            let places = self.schemas.target.places.get(&child.label).into_iter().flatten();
            places.map(|place| place.parent).all(|parent| parent == innermost.kind || parent == DOCUMENT)
        };
        let has_signs = lists
            || 2 * takes.len() > self.target(innermost.kind).named().count()
            || takes.len() == self.old.named().count()
            || wrappers.iter().all(|wrapper| wrapper.is_required);
        let is_beside = |one: &(usize, Child)| self.old.has_both(self.directives[one.0].child.label, outermost.label);
        let is_new = unused.iter().any(|child| child.label == outermost.label) || !takes.iter().any(is_beside);
        let is_likely = (is_new && has_signs) || takes.iter().all(is_only_parent);
        let is_possible = !takes.is_empty()
            && self.is_supplied(outermost, open, 1)
            && self.is_supplied(innermost, open, wrappers.len());
        (is_likely && is_possible).then_some(Candidate { wrappers, takes, lists })
    }

    /// Wraps children in new elements. In prose, an element such as a link has a meaning of its own, so none is inserted.
    pub(super) fn wrap(&mut self) {
        let open = self.open();
        if open.is_empty() || self.new.has_text {
            return;
        }
        let unused = self.unused();
        let descends = |kind: &Kind, inner: &Child| {
            !kind.has_text && (inner.is_required || !self.schemas.source.knows(inner.label))
        };
        let chains = self.chains(self.new.named().copied().collect(), descends);
        let mut candidates: Vec<Candidate> =
            chains.into_iter().filter_map(|chain| self.candidate(chain, &open, &unused)).collect();
        while let Some(best) = (0..candidates.len()).min_by_key(|&at| candidates[at].rank()) {
            let best = candidates.remove(best);
            let is_taken = |at: usize| best.takes.iter().any(|one| one.0 == at);
            let is_rival =
                |other: &Candidate| other.rank() == best.rank() && other.takes.iter().any(|one| is_taken(one.0));
            if !candidates.iter().any(is_rival) {
                for (at, child) in &best.takes {
                    self.write(*at, &best.wrappers, Some(child));
                }
            }
            candidates.iter_mut().for_each(|other| other.takes.retain(|one| !is_taken(one.0)));
            candidates.retain(|other| !other.takes.is_empty());
        }
    }

    /// Where prose may no longer stand between blocks, puts it into the block whose content is most like its parent's.
    pub(super) fn wrap_prose(&mut self) {
        if !self.old.is_mixed() || self.new.has_text {
            return;
        }
        let blocks = self.new.named().filter(|block| block.repeats && self.is_bare_text(block));
        let difference = |block: &&Child| {
            let kind = self.target(block.kind);
            let lacking = self.old.named().filter(|child| !kind.names(child.label)).count();
            let extra = kind.named().filter(|child| !self.old.names(child.label)).count();
            (lacking + extra, self.schemas.target.attributes(block.kind).len())
        };
        let Some(&block) = blocks.min_by_key(difference) else { return };
        for at in 0..self.directives.len() {
            let directive = &self.directives[at];
            let inner = self.target(block.kind).child(directive.name);
            if directive.fate == Fate::Open && (directive.is_text() || inner.is_some()) {
                self.write(at, &[block], inner).is_guess = true;
            }
        }
    }

    /// Whether text alone makes such an element.
    fn is_bare_text(&self, child: &Child) -> bool {
        let kind = self.target(child.kind);
        kind.has_text
            && kind.nodes[0].accepts
            && !self.schemas.target.attributes(child.kind).iter().any(|one| one.is_required)
    }

    /// Moves a value into the child that can stand alone and whose type is the narrowest that takes every such value.
    pub(super) fn wrap_value(&mut self) {
        if !self.old.is_simple() || self.new.has_text {
            return;
        }
        let (old, target) = (self.schemas.source.values(self.from), &self.schemas.target);
        let alone = self.new.named().filter(|child| self.new.is_completed_by(child.label)).copied().collect();
        let mut chains = self.chains(alone, |kind, inner| !kind.has_text && kind.is_completed_by(inner.label));
        chains.retain(|chain| chain.last().is_some_and(|last| self.is_bare_text(last)));
        let type_of = |chain: &[Child]| target.values(chain[chain.len() - 1].kind);
        chains.retain(|chain| values::fit(&old, &type_of(chain)) != Fit::Disjoint);
        let depth = chains.first().map_or(0, Vec::len);
        chains.retain(|chain| chain.len() == depth);
        let is_within = |a: &[Child], b: &[Child]| values::fit(&type_of(a), &type_of(b)) == Fit::Contained;
        // Between children that take the same values, or only some, the schemas do not choose.
        let is_best = |chain: &&Vec<Child>| {
            let mut rivals = chains.iter().filter(|other| !std::ptr::eq(*other, *chain));
            values::fit(&old, &type_of(chain)) == Fit::Contained
                && rivals.all(|other| is_within(chain, other) && !is_within(other, chain))
        };
        if let Some(chain) = chains.iter().find(is_best) {
            let is_guess = self.new.children.len() > 1 && !values::is_distinctive(&old);
            self.write(0, chain, None).is_guess = is_guess;
        }
    }
}
