//! Patterns in the simple form of the specification, interned, each with what the restrictions need to know of it.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::syntax::{At, Class, Operator};
use crate::schema::datatypes::Datatype;
use crate::schema::index_type;

index_type!(
    /// An interned term. Its parts have smaller ids.
    TermId
);

impl TermId {
    pub(super) const NOT_ALLOWED: Self = Self(0);
    pub(super) const EMPTY: Self = Self(1);
    pub(super) const TEXT: Self = Self(2);
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Term {
    NotAllowed,
    Empty,
    Text,
    /// An index into [`Simple::elements`].
    Element(usize),
    Attribute(Rc<Class>, TermId),
    /// At least two parts. Those of a choice are sorted, and none is a choice.
    Join(Operator, Rc<[TermId]>),
    OneOrMore(TermId),
    List(TermId),
    /// An index into [`Simple::datatypes`], and the exception.
    Data(usize, TermId),
}

impl Term {
    pub(super) fn parts(&self) -> &[TermId] {
        match self {
            Self::Join(_, parts) => parts,
            Self::Attribute(_, part) | Self::OneOrMore(part) | Self::List(part) | Self::Data(_, part) => {
                std::slice::from_ref(part)
            }
            _ => &[],
        }
    }
}

/// Bits for what a term holds, short of the content of its elements.
pub(super) mod holds {
    pub(crate) const ATTRIBUTE: u16 = 1;
    pub(crate) const ELEMENT: u16 = 1 << 1;
    pub(crate) const TEXT: u16 = 1 << 2;
    pub(crate) const LIST: u16 = 1 << 3;
    pub(crate) const GROUP: u16 = 1 << 4;
    pub(crate) const INTERLEAVE: u16 = 1 << 5;
    pub(crate) const REPETITION: u16 = 1 << 6;
    pub(crate) const EMPTY: u16 = 1 << 7;
    pub(crate) const DATA: u16 = 1 << 8;
    /// An attribute within a group or an interleave.
    pub(crate) const GROUPED_ATTRIBUTE: u16 = 1 << 9;
    /// An attribute wildcard outside any repetition.
    pub(crate) const LONE_WILDCARD: u16 = 1 << 10;
}

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) term: Term,
    /// Where it was first written.
    pub(super) at: At,
    pub(super) holds: u16,
    pub(super) depth: usize,
    /// Its size as a tree, without sharing.
    pub(super) size: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Element {
    pub(super) at: At,
    /// Never a choice.
    pub(super) class: Class,
    pub(super) content: TermId,
}

/// A simplified schema.
pub(super) struct Simple {
    entries: Vec<Entry>,
    index: FxHashMap<Term, TermId>,
    pub(super) elements: Vec<Element>,
    pub(super) datatypes: Vec<Datatype>,
    pub(super) start: TermId,
    /// The place that new terms are given.
    pub(super) at: At,
}

/// How deep elements are compared before the search for equal ones is given up.
const ROUNDS: usize = 32;

impl Simple {
    pub(super) fn new() -> Self {
        let mut simple = Self {
            entries: Vec::new(),
            index: FxHashMap::default(),
            elements: Vec::new(),
            datatypes: Vec::new(),
            start: TermId::NOT_ALLOWED,
            at: At::default(),
        };
        for term in [Term::NotAllowed, Term::Empty, Term::Text] {
            simple.add(term);
        }
        simple
    }

    pub(super) fn entry(&self, id: TermId) -> &Entry {
        &self.entries[id.index()]
    }

    pub(super) fn term(&self, id: TermId) -> &Term {
        &self.entry(id).term
    }

    pub(super) fn holds(&self, id: TermId, bits: u16) -> bool {
        self.entry(id).holds & bits != 0
    }

    /// The parts of a choice, or else the term itself.
    pub(super) fn alternatives(&self, id: TermId) -> Vec<TermId> {
        match self.term(id) {
            Term::Join(Operator::Choice, parts) => parts.to_vec(),
            Term::NotAllowed => Vec::new(),
            _ => vec![id],
        }
    }

    /// Adds a term that is no join.
    pub(super) fn add(&mut self, term: Term) -> TermId {
        match term {
            Term::Attribute(_, TermId::NOT_ALLOWED) | Term::List(TermId::NOT_ALLOWED) => TermId::NOT_ALLOWED,
            Term::OneOrMore(body @ (TermId::NOT_ALLOWED | TermId::EMPTY)) => body,
            _ => self.intern(term),
        }
    }

    pub(super) fn join(&mut self, operator: Operator, mut parts: Vec<TermId>) -> TermId {
        if operator == Operator::Choice {
            parts = parts.into_iter().flat_map(|part| self.alternatives(part)).collect();
            parts.sort_unstable();
            parts.dedup();
        } else if parts.contains(&TermId::NOT_ALLOWED) {
            return TermId::NOT_ALLOWED;
        } else {
            parts.retain(|&part| part != TermId::EMPTY);
        }
        match parts[..] {
            [] if operator == Operator::Choice => TermId::NOT_ALLOWED,
            [] => TermId::EMPTY,
            [only] => only,
            _ => self.intern(Term::Join(operator, parts.into())),
        }
    }

    fn intern(&mut self, term: Term) -> TermId {
        if let Some(&known) = self.index.get(&term) {
            return known;
        }
        let parts = || term.parts().iter().map(|&part| self.entry(part));
        let inner = parts().fold(0, |all, part| all | part.holds);
        let grouped = if inner & holds::ATTRIBUTE == 0 { inner } else { inner | holds::GROUPED_ATTRIBUTE };
        let holds = match &term {
            Term::NotAllowed | Term::Join(Operator::Choice, _) => inner,
            Term::Empty => holds::EMPTY,
            Term::Text => holds::TEXT,
            Term::Element(_) => holds::ELEMENT,
            Term::Attribute(class, _) if class.is_infinite() => holds::ATTRIBUTE | holds::LONE_WILDCARD,
            Term::Attribute(..) => holds::ATTRIBUTE,
            Term::Join(Operator::Group, _) => grouped | holds::GROUP,
            Term::Join(Operator::Interleave, _) => grouped | holds::INTERLEAVE,
            Term::OneOrMore(_) => (inner & !holds::LONE_WILDCARD) | holds::REPETITION,
            Term::List(_) => holds::LIST,
            Term::Data(..) => holds::DATA,
        };
        let depth = 1 + parts().map(|part| part.depth).max().unwrap_or(0);
        let size = parts().fold(1, |sum: usize, part| sum.saturating_add(part.size));
        let id = TermId::new(self.entries.len());
        self.entries.push(Entry { term: term.clone(), at: self.at.clone(), holds, depth, size });
        self.index.insert(term, id);
        id
    }

    /// The terms within `root`, sorted, and with `deep` also those in the content of its elements.
    pub(super) fn within(&self, root: TermId, deep: bool) -> Vec<TermId> {
        let (mut seen, mut pending): (FxHashSet<TermId>, Vec<TermId>) = (FxHashSet::default(), vec![root]);
        while let Some(id) = pending.pop() {
            match self.term(id) {
                _ if !seen.insert(id) => {}
                Term::Element(element) if deep => pending.push(self.elements[*element].content),
                term => pending.extend(term.parts()),
            }
        }
        let mut all: Vec<TermId> = seen.into_iter().collect();
        all.sort_unstable();
        all
    }

    /// Makes one element of those that are written alike, so that they do not compete as types.
    pub(super) fn unify_elements(&mut self) {
        let reachable = self.within(self.start, true);
        let mut image = vec![TermId::NOT_ALLOWED; self.entries.len()];
        let mut leaders: Vec<usize> = Vec::new();
        // Elements count as equal until their names or their contents tell them apart.
        for _ in 0..ROUNDS {
            let mut first: FxHashMap<(&Class, TermId), usize> = FxHashMap::default();
            let next: Vec<usize> = (self.elements.iter().enumerate())
                .map(|(at, element)| *first.entry((&element.class, image[element.content.index()])).or_insert(at))
                .collect();
            if next == leaders {
                if !leaders.is_empty() {
                    self.start = image[self.start.index()];
                    self.elements.iter_mut().for_each(|element| element.content = image[element.content.index()]);
                }
                return;
            }
            leaders = next;
            for &id in &reachable {
                image[id.index()] = match self.term(id).clone() {
                    Term::Element(element) => self.add(Term::Element(leaders[element])),
                    Term::OneOrMore(body) => self.add(Term::OneOrMore(image[body.index()])),
                    Term::Join(operator, parts) => {
                        self.join(operator, parts.iter().map(|part| image[part.index()]).collect())
                    }
                    _ => id,
                };
            }
        }
    }
}
