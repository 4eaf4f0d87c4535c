//! The account of a run.

use super::mend::Mend;
use super::refusal::Note;
use super::tally::{Dropped, Gist, Grades, Tally, example};
use super::{Edit, EditKind};

const NOTES: usize = 8;

/// How many dropped names are listed. Those that sort first stay, since that does not depend on the order of coming.
const DROPPED_NAMES: usize = 1000;

/// What a run has released so far.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The number of edits.
    pub edits: u64,
    /// The same by grade.
    pub grades: Grades,
    /// The same by kind, in the order of [`EditKind`], and with what the map did.
    pub tallies: Vec<Tally>,
    /// Bytes of text and attribute values that were dropped.
    pub dropped: u64,
    /// What was dropped, in the order of the names, of which there are at most 1,000.
    pub dropped_names: Vec<Dropped>,
    /// Elements that a rule of the map has changed.
    pub mapped: u64,
    /// Bytes of text and attribute values that the map dropped. They are part of neither `dropped` nor `data`.
    pub map_dropped: u64,
    /// Bytes of text and attribute values in the input.
    pub data: u64,
    /// Bytes of input, counted as in [`Position::offset`](crate::Position::offset).
    pub input: u64,
    /// Bytes of output.
    pub output: u64,
    /// Elements that have ended directly inside the element that holds the records.
    pub records: u64,
    /// Documents that have been handed on whole.
    pub documents: u64,
    /// Records and documents that were put into quarantine.
    pub quarantined: u64,
    /// What the user should know although no edit came of it, such as a DOCTYPE that names another DTD.
    pub notes: Vec<String>,
}

impl Report {
    /// A run of documents says the same thing once, and not too many things.
    pub(crate) fn note(&mut self, note: &Note) {
        self.add_note(note.to_string());
    }

    fn add_note(&mut self, note: String) {
        if self.notes.len() < NOTES && !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Whether an edit would become no example. `own_mend` gives its mend, if that quotes other values than the gist's.
    pub(crate) fn is_routine(&self, gist: Gist<'_>, own_mend: impl Fn() -> Option<Mend>) -> bool {
        let wants = |tally: &Tally| {
            !tally.is_full_for(gist) && tally.wants(Gist { mend: own_mend().as_ref().unwrap_or(gist.mend), ..gist })
        };
        let is_known = |place: Result<usize, usize>| match place {
            Ok(index) => self.dropped_names[index].example.dropped >= gist.dropped,
            Err(index) => index >= DROPPED_NAMES,
        };
        self.tallies.iter().any(|tally| tally.kind == gist.kind && !wants(tally))
            && self.place_of(gist).is_none_or(is_known)
    }

    /// Counts an edit that is routine.
    pub(crate) fn count_routine(&mut self, gist: Gist<'_>) {
        self.count_gist(gist);
        if let Some(Ok(index)) = self.place_of(gist) {
            self.dropped_names[index].count += 1;
        }
    }

    pub(crate) fn count(&mut self, edit: &Edit) {
        *(if edit.kind == EditKind::Map { &mut self.map_dropped } else { &mut self.dropped }) += edit.dropped;
        if !edit.continues && edit.kind != EditKind::Transcode {
            self.count_gist(Gist::of(edit));
            self.tally(edit.kind).offer(edit);
            self.count_drops(edit, 1);
        }
    }

    fn count_gist(&mut self, gist: Gist<'_>) {
        if gist.kind == EditKind::Map {
            self.mapped += 1;
        } else {
            self.edits += 1;
            self.grades.count(gist.grade);
        }
        let tally = self.tally(gist.kind);
        tally.count += 1;
        tally.grades.count(gist.grade);
    }

    /// Where the name that an edit drops stands in the list, or would stand.
    #[inline]
    fn place_of(&self, gist: Gist<'_>) -> Option<Result<usize, usize>> {
        let name = gist.dropped_name()?;
        Some(self.dropped_names.binary_search_by(|listed| listed.compare(name, gist.kind)))
    }

    /// Whether the list has the name that an edit drops.
    pub(crate) fn lists_name_of(&self, edit: &Edit) -> bool {
        matches!(self.place_of(Gist::of(edit)), Some(Ok(_)))
    }

    /// Counts drops of one name, of which `largest` is the largest.
    fn count_drops(&mut self, largest: &Edit, count: u64) {
        let gist = Gist::of(largest);
        match self.place_of(gist).zip(gist.dropped_name()) {
            Some((Ok(index), _)) => {
                let listed = &mut self.dropped_names[index];
                listed.count += count;
                if listed.example.dropped < largest.dropped {
                    listed.example = example(largest);
                }
            }
            Some((Err(index), name)) if index < DROPPED_NAMES => {
                self.dropped_names.insert(index, Dropped { name: name.concat(), count, example: example(largest) });
                self.dropped_names.truncate(DROPPED_NAMES);
            }
            _ => {}
        }
    }

    pub(crate) fn examples_mut(&mut self) -> impl Iterator<Item = &mut Edit> {
        let of_names = self.dropped_names.iter_mut().map(|dropped| &mut dropped.example);
        self.tallies.iter_mut().flat_map(|tally| &mut tally.examples).chain(of_names)
    }

    fn tally(&mut self, kind: EditKind) -> &mut Tally {
        let index = self.tallies.partition_point(|tally| tally.kind < kind);
        if self.tallies.get(index).is_none_or(|tally| tally.kind != kind) {
            self.tallies.insert(index, Tally { kind, count: 0, grades: Grades::default(), examples: Vec::new() });
        }
        &mut self.tallies[index]
    }

    /// Adds the account of what came next. Its first few examples and notes include all that this one has room for.
    pub(crate) fn append(&mut self, later: Self) {
        let Self {
            edits,
            grades,
            dropped_names,
            mapped,
            map_dropped,
            tallies,
            dropped,
            data,
            input,
            output,
            records,
            documents,
            quarantined,
            notes,
        } = later;
        self.edits += edits;
        self.grades += grades;
        self.mapped += mapped;
        self.map_dropped += map_dropped;
        self.dropped += dropped;
        self.data += data;
        self.input += input;
        self.output += output;
        self.records += records;
        self.documents += documents;
        self.quarantined += quarantined;
        notes.into_iter().for_each(|note| self.add_note(note));
        dropped_names.iter().for_each(|dropped| self.count_drops(&dropped.example, dropped.count));
        for Tally { kind, count, grades, examples } in tallies {
            let tally = self.tally(kind);
            tally.count += count;
            tally.grades += grades;
            examples.iter().for_each(|example| tally.offer(example));
        }
    }
}
