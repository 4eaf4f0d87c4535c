//! Counts and examples of edits.
//!
//! What is kept does not depend on how a run is cut into parts that are counted apart and then added up.

use std::cmp::Ordering;
use std::ops::AddAssign;

use serde_json::{Value, json};

use super::mend::Mend;
use super::{Edit, EditKind, Grade};

/// Numbers of edits by [`Grade`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grades {
    /// Edits that have one reading and lose nothing.
    pub sure: u64,
    /// Edits that have a rival.
    pub guess: u64,
    /// Edits that leave something out, or break a signature.
    pub loss: u64,
}

impl Grades {
    pub(crate) fn of(self, grade: Grade) -> u64 {
        match grade {
            Grade::Sure => self.sure,
            Grade::Guess => self.guess,
            Grade::Loss => self.loss,
        }
    }

    pub(super) fn count(&mut self, grade: Grade) {
        match grade {
            Grade::Sure => self.sure += 1,
            Grade::Guess => self.guess += 1,
            Grade::Loss => self.loss += 1,
        }
    }

    pub(crate) fn to_json(self) -> Value {
        json!({ "sure": self.sure, "guess": self.guess, "loss": self.loss })
    }

    /// The value of a header, as a dictionary of RFC 8941.
    pub(crate) fn to_header(self) -> String {
        Grade::ALL.map(|grade| format!("{}={}", grade.name(), self.of(grade))).join(", ")
    }
}

impl AddAssign for Grades {
    fn add_assign(&mut self, other: Self) {
        self.sure += other.sure;
        self.guess += other.guess;
        self.loss += other.loss;
    }
}

/// As much of an edit as decides how it is counted, which is known before its position and words are.
#[derive(Clone, Copy)]
pub(crate) struct Gist<'a> {
    pub(crate) kind: EditKind,
    pub(crate) grade: Grade,
    pub(crate) mend: &'a Mend,
    pub(crate) dropped: u64,
}

impl<'a> Gist<'a> {
    pub(crate) fn of(edit: &'a Edit) -> Self {
        Self { kind: edit.kind, grade: edit.grade, mend: &edit.action, dropped: edit.dropped }
    }

    /// The name of what is dropped, in pieces, so that it can be compared without being built.
    pub(super) fn dropped_name(self) -> Option<[&'a str; 2]> {
        match self.mend {
            _ if self.grade != Grade::Loss => None,
            Mend::DropElement(name) => Some(["", name]),
            Mend::DropAttribute { name, .. } => Some(["@", name]),
            Mend::DropText(_) => Some(["", "#text"]),
            Mend::Unwrap { name, drops_attributes: true } => Some([name, "/@*"]),
            _ => None,
        }
    }
}

/// The edits of one kind.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// The kind.
    pub kind: EditKind,
    /// How many there were.
    pub count: u64,
    /// The same by grade.
    pub grades: Grades,
    /// A few of each grade that differ in their mend, without their splices: those that drop most, and else the first.
    pub examples: Vec<Edit>,
}

/// Where an edit goes among the examples.
enum Room {
    None,
    Free,
    InPlaceOf(usize),
}

impl Tally {
    /// How many examples of a grade are kept.
    pub(crate) fn most_examples(grade: Grade) -> usize {
        if grade == Grade::Sure { 3 } else { 10 }
    }

    fn room(&self, gist: Gist<'_>) -> Room {
        let peers = || self.examples.iter().enumerate().filter(|(_, example)| example.grade == gist.grade);
        let contender = match peers().find(|(_, example)| example.action == *gist.mend) {
            None if peers().count() < Self::most_examples(gist.grade) => return Room::Free,
            None => peers().rev().min_by_key(|(_, example)| example.dropped),
            same => same,
        };
        contender.filter(|(_, example)| example.dropped < gist.dropped).map_or(Room::None, |it| Room::InPlaceOf(it.0))
    }

    /// Whether no edit of this grade and size would become an example, whatever its mend.
    pub(super) fn is_full_for(&self, gist: Gist<'_>) -> bool {
        let peers =
            self.examples.iter().filter(|example| example.grade == gist.grade && example.dropped >= gist.dropped);
        peers.count() >= Self::most_examples(gist.grade)
    }

    pub(super) fn wants(&self, gist: Gist<'_>) -> bool {
        !matches!(self.room(gist), Room::None)
    }

    pub(super) fn offer(&mut self, edit: &Edit) {
        match self.room(Gist::of(edit)) {
            Room::None => return,
            Room::Free => {}
            Room::InPlaceOf(index) => drop(self.examples.remove(index)),
        }
        self.examples.push(example(edit));
    }
}

/// The drops of one name, by one kind of edit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropped {
    /// An element, an `@attribute`, `#text`, or `element/@*` for the attributes of an element that was unwrapped.
    pub name: String,
    /// How often it was dropped.
    pub count: u64,
    /// The first of the largest drops, without its splices. Its fault is the cause.
    pub example: Edit,
}

impl Dropped {
    /// The order of a report's list.
    pub(super) fn compare(&self, name: [&str; 2], kind: EditKind) -> Ordering {
        let (head, tail) = self.name.as_bytes().split_at(name[0].len().min(self.name.len()));
        let by_head = head.iter().cmp(name[0].as_bytes());
        by_head.then_with(|| tail.cmp(name[1].as_bytes())).then(self.example.kind.cmp(&kind))
    }
}

pub(super) fn example(edit: &Edit) -> Edit {
    Edit { splices: Vec::new(), ..edit.clone() }
}
