//! One pass over a document that follows every choice of rules at once.
//!
//! Whatever a rule makes of an element is balanced, so its effect depends only on the entry: the automaton's state, the
//! text since the last tag, and the map's context. Each element is gone through once for each distinct entry and rule,
//! and its end tag hands the exits to all who entered that way.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::alternatives;
use crate::error::{Error, ErrorKind};
use crate::policy::map::Map;
use crate::policy::map::rule::{Rule, START};
use crate::query::reader::{Pending, Reader};
use crate::query::within::Question;
use crate::query::within::automaton::{Run, StateId};
use crate::repair::input::map::held::{Applied, Declaration, MappedText};
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Kind, Token};

/// The steps that a pass may take, besides [`STEPS_PER_BYTE`]. A step takes one state through one short piece of text.
const STEPS: usize = 4_000_000;
const STEPS_PER_BYTE: usize = 8;

/// A piece costs one more step for each this many bytes.
const BYTES_PER_STEP: usize = 64;

/// About how many bytes the sets of all open elements may take.
const MOST_BYTES: usize = 256 << 20;

/// An ID that a result can have.
pub(super) struct Sighting {
    /// Where the piece of the input starts that gives it.
    offset: usize,
    pub(super) id: Box<str>,
    /// Every result has it there.
    pub(super) is_certain: bool,
}

pub(super) struct Outcome {
    pub(super) some: bool,
    pub(super) all: bool,
    /// In the order of the document. Those that were given as taken are left out.
    pub(super) ids: Vec<Sighting>,
}

/// All that the rest of a result needs to know of its beginning, within one element.
type Spot = (StateId, Pending);

/// A spot in the content of an element, with the index of the choice that led there.
type Thread = (usize, Spot);

/// The map's state, the declarations to be made, a fingerprint of the scope, and the spot.
type Entry<'a> = (&'a str, &'a [Declaration], u64, &'a Spot);

/// One rule taken from one entry.
struct Choice<'a> {
    entry: usize,
    applied: Rc<Applied>,
    /// The map's state for the children.
    state: &'a str,
    /// The automaton's states before the tags that the rule has left open.
    below: Vec<StateId>,
    /// The scope at the entry, and in each of those tags.
    scopes: Vec<Scope>,
}

/// An open element of the input.
#[derive(Default)]
struct Level<'a> {
    name: Option<String>,
    choices: Vec<Choice<'a>>,
    threads: Vec<Thread>,
    /// For each entry: the parent's choices that have come to it, and the spots after the element.
    entries: Vec<(Vec<usize>, Vec<Spot>)>,
    /// Some results lack the element.
    is_partial: bool,
    /// The bytes held by the levels around it.
    held: usize,
}

pub(super) struct Walk<'a, 'r> {
    reader: Reader<'a, Run<'r>>,
    held: &'a mut MappedText,
    map: &'a Map,
    plain: &'a Rule,
    steps: usize,
    /// The IDs still to be marked as taken.
    taken: &'a [&'a Sighting],
    /// For each ID in the current piece, how many of its readings have it; and how many readings there are.
    fresh: (FxHashMap<Box<str>, usize>, usize),
    ids: Vec<Sighting>,
}

fn too_many() -> Error {
    Error::new(ErrorKind::Limit, "undecided: the results of the map differ in too many ways to follow them all")
}

fn weight(spot: &Spot) -> usize {
    size_of::<Thread>() + spot.1.text.len()
}

impl<'a> Walk<'a, '_> {
    pub(super) fn run(
        question: &Question<'_>,
        budget: u64,
        held: &mut MappedText,
        (root, rule): (&Token, &Rule),
        taken: &[&Sighting],
    ) -> Result<Outcome, Error> {
        let (mut run, plain) = (Run::new(question, budget), Rule::default());
        let mut reader = Reader::new(question.schema, question.grammar.clone(), question.options, &mut run);
        reader.namespace_defaults = Some(Vec::new());
        reader.scan(&held.text()[..root.span.start], true)?;
        reader.root =
            reader.root.take().map(|old| rule.new_root(&old).filter(|_| old == held.name(root)).unwrap_or(old));
        reader.begin()?;
        reader.listener.labels().into_iter().for_each(|labels| labels.journal = Some(Vec::new()));
        let steps = STEPS + STEPS_PER_BYTE * held.text().len();
        let map = &question.options.map;
        Walk { reader, held, map, plain: &plain, steps, taken, fresh: Default::default(), ids: Vec::new() }
            .document(root.clone(), rule)
    }

    fn document(mut self, root: Token, rule: &'a Rule) -> Result<Outcome, Error> {
        let whole = Choice {
            entry: 0,
            applied: Rc::default(),
            state: START,
            below: Vec::new(),
            scopes: vec![Scope::default()],
        };
        let threads: Vec<Thread> =
            self.reader.listener.stack.iter().map(|&state| (0, (state, Pending::default()))).collect();
        let mut level = Level { choices: vec![whole], threads, ..Level::default() };
        let (mut around, mut tag): (Vec<Level<'a>>, Token) = (Vec::new(), root);
        loop {
            if tag.kind != Kind::End {
                let inner = self.enter(&mut level, &tag, around.is_empty().then_some(rule))?;
                around.push(std::mem::replace(&mut level, inner));
            }
            if tag.kind != Kind::Start
                && let Some(parent) = around.pop()
            {
                let inner = std::mem::replace(&mut level, parent);
                self.leave(inner, &mut level)?;
            }
            let Some(next) = self.held.next_tag(tag.span.end).filter(|_| !around.is_empty()) else { break };
            self.between(&mut level, tag.span.end..next.span.start)?;
            tag = next;
        }
        let (mut some, mut all) = (false, true);
        for (_, (state, pending)) in level.threads {
            (self.reader.listener.stack, self.reader.pending) = (vec![state], pending);
            self.reader.scopes = vec![Scope::default()];
            self.reader.end_text(false)?;
            let accepts = self.reader.listener.accepts()?;
            (some, all) = (some || accepts, all && accepts);
        }
        Ok(Outcome { some, all, ids: self.ids })
    }

    fn spend(&mut self, bytes: usize) -> Result<(), Error> {
        self.steps = self.steps.checked_sub(1 + bytes / BYTES_PER_STEP).ok_or_else(too_many)?;
        Ok(())
    }

    /// Reads a piece of a result. The reader is left with the states and scopes of the tags that are then open.
    fn feed(&mut self, below: &[StateId], scopes: &[Scope], spot: Spot, piece: &[u8]) -> Result<Spot, Error> {
        self.spend(piece.len() + spot.1.text.len())?;
        let reader = &mut self.reader;
        below.clone_into(&mut reader.listener.stack);
        scopes.clone_into(&mut reader.scopes);
        reader.listener.stack.push(spot.0);
        reader.pending = spot.1;
        reader.allow_for(piece.len());
        reader.scan(piece, true)?;
        reader.listener.charge(std::mem::take(&mut reader.undeclared))?;
        // Results that differ only in text that nobody will look at become one.
        if !reader.pending.text.is_empty() && !reader.listener.heeds_spelling()? {
            reader.pending.text.clear();
        }
        if let Some(labels) = reader.listener.labels() {
            for id in labels.journal.iter_mut().flat_map(std::mem::take) {
                labels.seen.remove(&id);
                *self.fresh.0.entry(id).or_default() += 1;
            }
        }
        self.fresh.1 += 1;
        Ok((reader.listener.stack.pop().unwrap_or(spot.0), std::mem::take(&mut reader.pending)))
    }

    /// Accounts for the IDs of the piece at `offset`, once it has been read in every way.
    fn settle_ids(&mut self, offset: usize, is_partial: bool) {
        for (id, count) in self.fresh.0.drain() {
            self.ids.push(Sighting { offset, id, is_certain: count == self.fresh.1 && !is_partial });
        }
        let (past, rest) = self.taken.split_at(self.taken.iter().take_while(|one| one.offset <= offset).count());
        if let Some(labels) = self.reader.listener.labels() {
            labels.seen.extend(past.iter().map(|sighting| sighting.id.clone()));
        }
        self.taken = rest;
    }

    /// What stands between two tags.
    fn between(&mut self, level: &mut Level<'a>, span: Range<usize>) -> Result<(), Error> {
        if span.is_empty() {
            return Ok(());
        }
        let piece = self.held.text()[span.clone()].to_vec();
        let mut held = level.held;
        self.fresh.1 = 0;
        for (choice, spot) in &mut level.threads {
            let Choice { below, scopes, .. } = &level.choices[*choice];
            *spot = self.feed(below, scopes, (spot.0, std::mem::take(&mut spot.1)), &piece)?;
            held = Some(held + weight(spot)).filter(|&held| held <= MOST_BYTES).ok_or_else(too_many)?;
        }
        self.settle_ids(span.start, level.is_partial);
        Ok(())
    }

    /// Takes the threads of `parent` into the element that `tag` starts, by each of its rules or by the `only` one.
    fn enter(&mut self, parent: &mut Level<'a>, tag: &Token, only: Option<&'a Rule>) -> Result<Level<'a>, Error> {
        let (name, at) = (self.held.name(tag), tag.span.start);
        // Where the element has become an attribute, the thread waits for its end.
        let is_taken = |thread: &Thread| parent.choices[thread.0].applied.taken.contains(&at);
        let (waiting, entering): (Vec<Thread>, Vec<Thread>) =
            std::mem::take(&mut parent.threads).into_iter().partition(is_taken);
        let held = parent.held + size_of_val(&parent.choices[..]);
        let mut level = Level { is_partial: parent.is_partial || !waiting.is_empty(), held, ..Level::default() };
        parent.threads = waiting;
        let mut entries: FxHashMap<Entry<'_>, usize> = FxHashMap::default();
        let mut known: Vec<(&Rule, &[Declaration], Rc<Applied>)> = Vec::new();
        self.fresh.1 = 0;
        for (caller, spot) in &entering {
            let outer = &parent.choices[*caller];
            let (scope, inherited) = (outer.scopes.last().cloned().unwrap_or_default(), &outer.applied.bequeathed);
            let entry =
                *entries.entry((outer.state, inherited, scope.fingerprint(), spot)).or_insert(level.entries.len());
            if let Some(entered) = level.entries.get_mut(entry) {
                entered.0.push(*caller);
                continue;
            }
            level.entries.push((vec![*caller], Vec::new()));
            let all = || alternatives(self.map, &name, parent.name.as_deref(), outer.state, self.plain);
            for rule in only.map_or_else(all, |rule| vec![rule]) {
                let applied = match known.iter().find(|one| std::ptr::eq(one.0, rule) && one.1 == inherited) {
                    Some(found) => found.2.clone(),
                    None => {
                        let applied = Rc::new(self.held.apply(at, rule, inherited).ok_or_else(too_many)?);
                        self.spend(applied.work + known.len() * BYTES_PER_STEP)?;
                        known.push((rule, inherited, applied.clone()));
                        applied
                    }
                };
                level.held = Some(level.held + weight(spot)).filter(|&held| held <= MOST_BYTES).ok_or_else(too_many)?;
                if applied.is_dropped {
                    level.is_partial = true;
                    level.entries[entry].1.push(spot.clone());
                    continue;
                }
                let inside = self.feed(&[], std::slice::from_ref(&scope), spot.clone(), &applied.start)?;
                level.threads.push((level.choices.len(), inside));
                let (below, scopes) = (self.reader.listener.stack.clone(), self.reader.scopes.clone());
                level.choices.push(Choice {
                    entry,
                    applied,
                    state: rule.then.as_deref().unwrap_or(outer.state),
                    below,
                    scopes,
                });
            }
        }
        self.settle_ids(at, level.is_partial);
        Ok(Level { name: Some(name), ..level })
    }

    /// Ends an element, and takes each thread that entered it to each spot that it can come out at.
    fn leave(&mut self, mut level: Level<'a>, parent: &mut Level<'a>) -> Result<(), Error> {
        for (choice, spot) in level.threads {
            let Choice { entry, applied, below, scopes, .. } = &level.choices[choice];
            let after = self.feed(below, scopes, spot, &applied.end)?;
            level.entries[*entry].1.push(after);
        }
        let mut held = parent.held;
        for (callers, mut exits) in level.entries {
            exits.sort_unstable();
            exits.dedup();
            for (&caller, exit) in callers.iter().flat_map(|caller| exits.iter().map(move |exit| (caller, exit))) {
                self.spend(exit.1.text.len())?;
                held = Some(held + weight(exit)).filter(|&held| held <= MOST_BYTES).ok_or_else(too_many)?;
                parent.threads.push((caller, exit.clone()));
            }
        }
        parent.threads.sort_unstable();
        parent.threads.dedup();
        Ok(())
    }
}
