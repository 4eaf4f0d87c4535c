//! What a transducer does, in element names.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::transducer::{Action, Label, Op, State, TEXT, Transducer};

/// Wrappers are followed no deeper than this.
const DEEPEST: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Verb {
    Rename,
    Wrap,
    Unwrap,
    Insert,
    DropText,
}

impl Verb {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Rename => "rename",
            Self::Wrap => "wrap",
            Self::Unwrap => "unwrap",
            Self::Insert => "insert",
            Self::DropText => "drop",
        }
    }
}

/// One kind of edit among the children of one element.
pub(crate) struct Measure {
    /// Absent for the root's place.
    pub(crate) parent: Option<String>,
    pub(crate) verb: Verb,
    pub(crate) names: Vec<String>,
    /// The new name, or the wrapper.
    pub(crate) to: Option<String>,
    pub(crate) is_guess: bool,
}

impl Measure {
    pub(crate) fn words(&self) -> String {
        format!("{}: {}", place(self.parent.as_deref()), self.edit_of(&all_of(&self.names, usize::MAX)))
    }

    /// The edit as an order, for the children that `names` lists.
    pub(crate) fn edit_of(&self, names: &str) -> String {
        let to = self.to.as_deref().unwrap_or_default();
        let edit = match self.verb {
            Verb::Rename => format!("rename {names} to `{to}`"),
            Verb::Wrap => format!("wrap {names} in `{to}`"),
            Verb::Insert => format!("insert {names} where needed"),
            Verb::Unwrap | Verb::DropText => format!("{} {names}", self.verb.name()),
        };
        if self.is_guess { edit + " (a guess)" } else { edit }
    }
}

pub(crate) fn place(parent: Option<&str>) -> String {
    parent.map_or("at the root".to_owned(), |parent| format!("in `{parent}`"))
}

/// "`a`, `b` and text".
pub(crate) fn all_of(names: &[String], most: usize) -> String {
    let quote = |name: &String| -> String { if name == "#text" { "text".to_owned() } else { format!("`{name}`") } };
    let shown = if names.len() - most.min(names.len()) > 1 { most } else { names.len() };
    let mut words: Vec<String> = names[..shown].iter().map(quote).collect();
    words.extend((shown < names.len()).then(|| format!("{} others", names.len() - shown)));
    match &words[..] {
        [rest @ .., last] if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => words.concat(),
    }
}

/// The states that input which follows the source schema can reach, nearest first.
pub(super) fn reachable(transducer: &Transducer) -> Vec<u32> {
    let (mut found, mut done): (Vec<u32>, usize) = (vec![transducer.start], 0);
    let mut seen = FxHashSet::from_iter([transducer.start]);
    while let Some(state) = found.get(done).map(|&state| &transducer.states[state as usize]) {
        for rule in &state.rules {
            // The end of a deleted element says itself which state follows.
            let after = (rule.label == TEXT || rule.action != Action::Delete).then_some(rule.after);
            let child = (rule.label != TEXT).then_some(rule.child);
            found.extend(child.into_iter().chain(after).filter(|&next| seen.insert(next)));
        }
        found.extend(state.end.as_ref().and_then(|end| end.next).filter(|&next| seen.insert(next)));
        done += 1;
    }
    found
}

/// The parent, the verb, and the new name or the wrapper.
type Key = (Option<Label>, Verb, Option<Label>);

struct Survey<'a> {
    transducer: &'a Transducer,
    found: BTreeMap<Key, Vec<Label>>,
    /// The states, and the depths in a wrapper, from which its content has been collected.
    followed: FxHashSet<(Key, u32, usize)>,
}

/// Every edit that the transducer can make.
pub(crate) fn measures(transducer: &Transducer) -> Vec<Measure> {
    let mut survey = Survey { transducer, found: BTreeMap::new(), followed: FxHashSet::default() };
    reachable(transducer).into_iter().for_each(|state| survey.state(&transducer.states[state as usize]));

    let word = |label: Label| -> String { transducer.word(label).to_owned() };
    let measure = |((parent, verb, to), labels): (Key, Vec<Label>)| -> Measure {
        Measure {
            parent: parent.map(word),
            verb,
            names: labels.into_iter().map(word).collect(),
            to: to.map(word),
            is_guess: false,
        }
    };
    survey.found.into_iter().map(measure).collect()
}

/// How many inserted elements are open after `ops`, unless the outermost of the `depth` before them has ended.
fn depth_after(depth: usize, ops: &[Op]) -> Option<usize> {
    ops.iter().try_fold(depth, |depth, op| match op {
        Op::Open(_) => (depth < DEEPEST).then_some(depth + 1),
        Op::Close => (depth > 1).then(|| depth - 1),
        Op::Fill(_) => Some(depth),
    })
}

impl Survey<'_> {
    fn note(&mut self, key: Key, label: Label) {
        let labels = self.found.entry(key).or_default();
        if !labels.contains(&label) {
            labels.push(label);
        }
    }

    fn state(&mut self, state: &State) {
        for rule in state.rules.iter().filter(|rule| !rule.copies()) {
            match rule.action {
                Action::Keep | Action::Drop => {}
                Action::Rename(new) => self.note((state.owner, Verb::Rename, Some(new)), rule.label),
                Action::Delete if rule.label == TEXT => self.note((state.owner, Verb::DropText, None), TEXT),
                Action::Delete => self.note((state.owner, Verb::Unwrap, None), rule.label),
            }
            let kept = (rule.action != Action::Delete).then_some(rule.label);
            let next = if kept.is_some() || rule.label == TEXT { rule.after } else { rule.child };
            self.insertions(state.owner, &rule.ops, kept, Some(next));
        }
        if let Some(end) = &state.end {
            self.insertions(state.owner, &end.ops, None, end.next);
        }
    }

    /// `kept` is the child that follows the insertions, and `next` the state after that.
    fn insertions(&mut self, parent: Option<Label>, ops: &[Op], kept: Option<Label>, next: Option<u32>) {
        for (at, op) in ops.iter().enumerate() {
            let (Op::Open(label) | Op::Fill(label)) = *op else { continue };
            let key = (parent, Verb::Wrap, Some(label));
            if let Some((depth, next)) = depth_after(1, &ops[at + 1..]).zip(next).filter(|_| *op == Op::Open(label)) {
                kept.into_iter().for_each(|child| self.note(key, child));
                self.follow(key, next, depth);
                if self.found.contains_key(&key) {
                    continue;
                }
            }
            self.note((parent, Verb::Insert, None), label);
        }
    }

    /// Notes the children that can still come before a wrapper ends.
    fn follow(&mut self, key: Key, state: u32, depth: usize) {
        let mut pending = vec![(state, depth)];
        while let Some((state, depth)) = pending.pop() {
            if !self.followed.insert((key, state, depth)) {
                continue;
            }
            let state = &self.transducer.states[state as usize];
            for rule in &state.rules {
                let Some(depth) = depth_after(depth, &rule.ops) else { continue };
                let is_kept = rule.action != Action::Delete;
                if is_kept {
                    self.note(key, rule.label);
                }
                pending.push((if is_kept || rule.label == TEXT { rule.after } else { rule.child }, depth));
            }
            pending.extend(state.end.as_ref().and_then(|end| end.next.zip(depth_after(depth, &end.ops))));
        }
    }
}
