//! A deterministic visibly pushdown transducer, as data.
//!
//! It follows the source schema through the whole input. Its plain states insert nothing, and leave faults to the
//! window.
//! Its other states are the positions of a won game, which it enters at the start of each element that has one.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::cost::{CostGame, Response};
use super::graph::{Alphabet, Edge, Graph};
pub(crate) use super::graph::{Label, TEXT};
use crate::schema::names::{NameId, Names};

/// An insertion before a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Op {
    /// A start tag.
    Open(Label),
    /// The end tag of the innermost inserted element.
    Close,
    /// A whole element with its cheapest content.
    Fill(Label),
}

/// What becomes of a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Action {
    Keep,
    Rename(Label),
    /// Text is dropped, and an element's children move up.
    Delete,
    /// An element goes with all that it holds.
    Drop,
}

/// The transition on a start tag or text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rule {
    pub(crate) label: Label,
    pub(crate) ops: Vec<Op>,
    pub(crate) action: Action,
    /// The schemas leave a rival to its edits.
    pub(crate) is_guess: bool,
    /// The state after a start tag.
    pub(crate) child: u32,
    /// The state after text, or the one that a start tag pushes.
    pub(crate) after: u32,
}

/// The transition on an end tag.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct End {
    pub(crate) ops: Vec<Op>,
    /// At the end of a deleted element, the state that takes the place of the popped one.
    pub(crate) next: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct State {
    /// The innermost open element of the input.
    pub(crate) owner: Option<Label>,
    /// The plain state for the same place in the source schema. A plain state is its own.
    pub(crate) plain: u32,
    /// Sorted by label. A token without a rule breaks the source schema.
    pub(crate) rules: Vec<Rule>,
    pub(crate) end: Option<End>,
}

/// What the plan does to a child, for the window to do the same where it decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hint {
    /// Its name in the target. Absent for the root's place.
    pub(crate) parent: Option<Label>,
    pub(crate) child: Label,
    pub(crate) treatment: Treatment,
    pub(crate) is_guess: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Treatment {
    Rename(Label),
    Wrap(Label),
    Unwrap,
}

/// What becomes of an attribute that does not fit an element of the target.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AttributeRule {
    pub(crate) element: Label,
    /// As [`attribute_key`] gives it.
    pub(crate) name: String,
    pub(crate) action: AttributeAction,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum AttributeAction {
    /// The new name may have a prefix.
    Rename {
        new: String,
        is_guess: bool,
    },
    Drop,
    /// It becomes the first child.
    ToChild(Label),
    /// It gets the one value that the target allows.
    Fix,
}

/// The name of an attribute, with `*` for a prefix that the document is free to choose.
pub(crate) fn attribute_key(name: &str) -> Cow<'_, str> {
    match name.split_once(':') {
        None | Some(("xml", _)) => name.into(),
        Some((_, local)) => format!("*:{local}").into(),
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Transducer {
    /// By label: the namespace and the local name, where an absent one means "any other".
    pub(crate) letters: Vec<(Option<String>, Option<String>)>,
    pub(crate) states: Vec<State>,
    pub(crate) start: u32,
    /// The plain state for content that broke the source schema. It takes anything.
    pub(crate) lost: u32,
    pub(crate) hints: Vec<Hint>,
    pub(crate) attributes: Vec<AttributeRule>,
    /// Each namespace of the source that has another name in the target.
    pub(crate) namespaces: Vec<(String, String)>,
}

impl Rule {
    pub(crate) fn copies(&self) -> bool {
        self.ops.is_empty() && self.action == Action::Keep
    }
}

impl Transducer {
    pub(crate) fn rule(&self, state: u32, label: Label) -> Option<&Rule> {
        let rules = &self.states[state as usize].rules;
        rules.binary_search_by_key(&label, |rule| rule.label).ok().map(|at| &rules[at])
    }

    /// The local name for a label.
    pub(crate) fn word(&self, label: Label) -> &str {
        self.letters.get(label as usize).map_or("#text", |letter| letter.1.as_deref().unwrap_or("*"))
    }

    /// The alphabet in which each letter's index is its label.
    pub(crate) fn names(&self) -> Names {
        let mut names = Names::default();
        for letter in &self.letters {
            match letter {
                (Some(namespace), Some(local)) => names.intern(namespace, local),
                (Some(namespace), None) => names.intern_namespace(namespace),
                _ => NameId::FOREIGN,
            };
        }
        names
    }
}

/// Builds a transducer from the solved positions of some games.
pub(super) struct Builder<'a, 'b> {
    source: &'a Graph,
    games: &'a [CostGame<'b>],
    /// By source state at the start of an element: the game and the position that is played there.
    entries: &'a FxHashMap<usize, (usize, usize)>,
    numbers: FxHashMap<(usize, usize), u32>,
    pending: Vec<(usize, usize)>,
}

impl<'a, 'b> Builder<'a, 'b> {
    pub(super) fn new(
        source: &'a Graph,
        games: &'a [CostGame<'b>],
        entries: &'a FxHashMap<usize, (usize, usize)>,
    ) -> Self {
        Self { source, games, entries, numbers: FxHashMap::default(), pending: Vec::new() }
    }

    fn number(&mut self, game: usize, id: usize) -> u32 {
        let position = &self.games[game].positions[id];
        if position.copies {
            return self.games[game].stacks.split(position.source).0 as u32;
        }
        *self.numbers.entry((game, id)).or_insert_with(|| {
            self.pending.push((game, id));
            (self.source.nodes.len() + self.pending.len()) as u32
        })
    }

    fn entry(&mut self, state: usize) -> u32 {
        self.entries.get(&state).map_or(state as u32, |&(game, id)| self.number(game, id))
    }

    fn copying(&mut self, edge: &Edge, after: usize) -> Rule {
        Rule {
            label: edge.label,
            ops: Vec::new(),
            action: Action::Keep,
            is_guess: false,
            child: self.entry(edge.child),
            after: after as u32,
        }
    }

    fn rule(&mut self, game: usize, edge: Edge, response: &Response) -> Rule {
        let next = response.next.map_or(edge.next as u32, |next| self.number(game, next));
        let (child, after) = match (response.action, response.inside) {
            (Action::Delete, _) if edge.label != TEXT => (next, edge.next as u32),
            (_, Some(inside)) => (self.number(game, inside), next),
            (Action::Keep, None) => (self.entry(edge.child), next),
            (_, None) => (edge.child as u32, next),
        };
        Rule { label: edge.label, ops: response.ops.clone(), action: response.action, is_guess: false, child, after }
    }

    pub(super) fn build(mut self, alphabet: &Alphabet) -> Transducer {
        let (source, lost) = (self.source, self.source.nodes.len());
        let mut states: Vec<State> = Vec::new();
        for (plain, node) in source.nodes.iter().enumerate() {
            let rules: Vec<Rule> = node.edges.iter().map(|edge| self.copying(edge, edge.next)).collect();
            states.push(State {
                owner: node.owner,
                plain: plain as u32,
                rules,
                end: node.accepting.then(End::default),
            });
        }
        // After a breach, a child is picked up again if its name says what it is.
        let mut children = vec![None; alphabet.names.len()];
        for edge in source.nodes.iter().flat_map(|node| &node.edges).filter(|edge| edge.label != TEXT) {
            let known = &mut children[edge.label as usize];
            *known = Some(if known.is_none_or(|child| child == edge.child) { edge.child } else { lost });
        }
        let labels = children
            .iter()
            .enumerate()
            .map(|(label, child)| (label as Label, child.unwrap_or(lost)))
            .chain([(TEXT, lost)]);
        let rules: Vec<Rule> =
            labels.map(|(label, child)| self.copying(&Edge { label, child, next: lost, named: true }, lost)).collect();
        states.push(State { owner: None, plain: lost as u32, rules, end: Some(End::default()) });
        let start = self.entry(source.start);
        while let Some(&(game, id)) = self.pending.get(states.len() - lost - 1) {
            let position = &self.games[game].positions[id];
            let plain = self.games[game].stacks.split(position.source).0;
            let mut state =
                State { owner: source.nodes[plain].owner, plain: plain as u32, rules: Vec::new(), end: None };
            for (edge, response) in
                position.choices.iter().filter_map(|choice| Some((choice.edge, choice.response.as_ref()?)))
            {
                match edge {
                    Some(edge) => state.rules.push(self.rule(game, edge, response)),
                    None => {
                        state.end = Some(End {
                            ops: response.ops.clone(),
                            next: response.next.map(|next| self.number(game, next)),
                        })
                    }
                }
            }
            states.push(state);
        }
        let (hints, attributes, namespaces) = Default::default();
        Transducer { letters: alphabet.letters(), states, start, lost: lost as u32, hints, attributes, namespaces }
    }
}
