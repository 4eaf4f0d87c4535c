//! Typed values in the search.

use std::ops::Range;

use super::script::{Action, Op};
use super::search::Search;
use super::tree::{BASE, Close};
use crate::automata::StateId;
use crate::repair::tag::Obstacle;

impl Search<'_> {
    pub(super) fn characters(&self, items: Range<usize>, within: &Range<usize>) -> String {
        let mut text = String::new();
        self.tree.items[items].iter().for_each(|item| self.context.characters(&item.token, within, &mut text));
        text
    }

    /// The state after a text node.
    pub(super) fn after_text(&mut self, node: usize, state: StateId) -> Option<StateId> {
        if self.is_cut_text(node) {
            return None;
        } else if !self.lookup.traits(state).has_values {
            return self.lookup.text(state);
        }
        self.context.note_typed(self.lookup, state, self.tree.nodes[node].span.clone());
        let text = self.characters(self.tree.nodes[node].items.clone(), &self.tree.nodes[node].span);
        self.lookup.after_value(state, &text, |value| self.context.accepts(value, &text, None))
    }

    /// For a node without elements whose content may be a typed value: the one action that settles it, and its price.
    pub(super) fn as_value(&mut self, index: usize, start: StateId) -> Option<Result<(Action, u64), Obstacle>> {
        let node = &self.tree.nodes[index];
        if !self.lookup.traits(start).has_values
            || node.children > usize::from(node.has_text)
            || node.close == Close::Open
        {
            return None;
        }
        let (items, span) = self.tree.content(index);
        self.context.note_typed(self.lookup, start, span.clone());
        let (text, scope) = (
            self.characters(items, &span),
            if index == BASE { self.base_scope.clone() } else { self.tree.first(index).scope.clone() },
        );
        let action = |op: Op, after: StateId| Action::new(op, index, start, after);
        if let Some(after) = self.context.after_value(self.lookup, start, &text, &scope) {
            return Some(Ok((action(Op::Value(None), after), 0)));
        }
        Some(self.context.mend_value(self.lookup, start, &text, &scope).map(|(value, after)| {
            let price = if value.is_respelled { self.prices.rename } else { self.prices.fill };
            self.script.values.push(value);
            (action(Op::Value(Some(self.script.values.len() - 1)), after), price)
        }))
    }
}
