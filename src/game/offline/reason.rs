//! Says in element names why no bound exists.

use super::components::{ComponentId, Components, Repetition};
use super::cover::Node;
use super::inclusion::Runs;
use super::stepwise::{Label, StateId, sorted};

/// A list names this many things, and counts the rest.
const SHOWN: usize = 4;

pub(super) struct Reasons<'a> {
    pub(super) runs: &'a Runs<'a>,
    pub(super) source: &'a Components,
}

fn list(mut items: Vec<String>, separator: &str) -> String {
    let more = items.len().saturating_sub(SHOWN);
    items.truncate(SHOWN);
    items.join(separator) + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

impl Reasons<'_> {
    /// No component of the target takes this one.
    pub(super) fn homeless(&self, id: ComponentId) -> String {
        let what = self.describe(id);
        let automaton = self.runs.source;
        let operands = self.source.get(id).states.iter().flat_map(|&state| {
            let transitions = automaton.state(state).moves.iter().chain(&automaton.state(state).uses);
            transitions.filter(|entry| self.source.of(entry.1) == id).map(|entry| entry.0)
        });
        match operands.filter_map(|state| self.runs.blame(state)).find(|&label| self.name(label).is_some()) {
            Some(label) => format!(
                "the source allows {what} without limit, and each repetition can need an edit at {}",
                self.names(vec![label])
            ),
            None => format!("the source allows {what} without limit, and no part of the target repeats in that way"),
        }
    }

    /// The target takes each of these, but not in this arrangement.
    pub(super) fn misplaced(&self, word: &[Node], beneath: Option<ComponentId>) -> String {
        let parts = list(word.iter().map(|node| self.describe(node.origin)).collect(), ", then ");
        let place = beneath.map_or(String::new(), |id| format!(" beneath {}", self.describe(id)));
        format!("the source allows {parts}{place}, each without limit, and the target has no room for them that way")
    }

    fn describe(&self, id: ComponentId) -> String {
        let component = self.source.get(id);
        let label = |state: StateId| -> Label { self.runs.source.state(state).label };
        let owners = self.names(component.states.iter().map(|&state| label(state)).collect());
        if component.shape == Repetition::Vertical {
            return format!("nesting of {owners}");
        }
        let moves = component.states.iter().flat_map(|&state| &self.runs.source.state(state).moves);
        let children: Vec<Label> =
            moves.filter(|entry| self.source.of(entry.1) == id).map(|entry| label(entry.0)).collect();
        format!("a run of {} in {owners}", self.names(children))
    }

    fn names(&self, labels: Vec<Label>) -> String {
        let name = |label: Label| self.name(label).unwrap_or_else(|| "any element".to_owned());
        list(sorted(sorted(labels).into_iter().map(name).collect()), ", ")
    }

    /// A wildcard has none.
    fn name(&self, label: Label) -> Option<String> {
        let Some(ty) = label else { return Some("text".to_owned()) };
        let automaton = self.runs.source;
        automaton.grammar.ty(ty).name.single().map(|_| format!("`{}`", automaton.grammar.type_name(ty)))
    }
}
