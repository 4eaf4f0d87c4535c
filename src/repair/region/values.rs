//! Typed values in the search.

use std::ops::Range;

use super::failure::misfit;
use super::script::{Action, Op};
use super::search::Search;
use super::tree::{BASE, Close, NodeKind};
use crate::automata::StateId;
use crate::edit::EditKind;
use crate::edit::fault::Fault;
use crate::edit::mend::Hint;
use crate::policy::rules::evidence::Evidence;
use crate::repair::tag::Obstacle;
use crate::repair::tag::typed_text::NewValue;
use crate::xml::scan::{Kind, escape_markup};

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
        } else if self.is_spliced(node) {
            self.block(node, Obstacle::new(Fault::Spliced));
            return None;
        } else if !self.lookup.traits(state).has_values {
            return self.lookup.text(state);
        }
        self.context.note_typed(self.lookup, state, self.tree.nodes[node].span.clone());
        let text = self.characters(self.tree.nodes[node].items.clone(), &self.tree.nodes[node].span);
        self.lookup.after_value(state, &text, |value| self.context.accepts(value, &text, None))
    }

    /// For a node whose content may be a typed value: the one action that settles it, and its price.
    pub(super) fn as_value(&mut self, index: usize, start: StateId) -> Option<Result<(Action, u64), Obstacle>> {
        let node = &self.tree.nodes[index];
        if !self.lookup.traits(start).has_values || node.close == Close::Open {
            return None;
        } else if node.children > usize::from(node.has_text) {
            return self.as_value_with_markup(index, start);
        } else if node.has_text && self.is_spliced(index + 1) {
            return Some(Err(Obstacle::new(Fault::Spliced)));
        }
        let (items, span) = self.tree.content(index);
        self.context.note_typed(self.lookup, start, span.clone());
        let (text, scope) = (
            self.characters(items, &span),
            if index == BASE { self.base_scope.clone() } else { self.tree.first(index).scope.clone() },
        );
        if let Some(after) = self.context.after_value(self.lookup, start, &text, &scope) {
            return Some(Ok((Action::new(Op::Value(None), index, start, after), 0)));
        }
        Some(self.context.mend_value(self.lookup, start, &text, &scope).map(|(value, after)| {
            let price = if value.kind == EditKind::Fill { self.prices.fill } else { self.prices.rename };
            (self.writing(index, value, start, after), price)
        }))
    }

    /// The action that makes `value` the whole content of a node.
    pub(super) fn writing(&mut self, node: usize, value: NewValue, start: StateId, after: StateId) -> Action {
        self.script.values.push(value);
        Action::new(Op::Value(Some(self.script.values.len() - 1)), node, start, after)
    }

    /// For a typed value with tags among its words: those become text, or the value goes whole. A part of it would be
    /// another value.
    fn as_value_with_markup(&mut self, index: usize, start: StateId) -> Option<Result<(Action, u64), Obstacle>> {
        let tree = self.tree;
        if index == BASE
            || tree.nodes[index].close != Close::Tag
            || !tree.nodes[index].has_text
            || self.prices.is_explicit()
            || !self.lookup.moves(start).is_empty()
        {
            return None;
        }
        let tags = || tree.children(index).filter(|&child| tree.nodes[child].kind != NodeKind::Text);
        let first = tags().next()?;
        let is_among_words = tree.nodes[index].children > tags().count() + 1;
        let evidence = tags().try_fold(Evidence::Kin, |weakest, child| {
            if tree.nodes[child].kind == NodeKind::Stray {
                return self.is_no_tag(child).then_some(Evidence::Weak);
            }
            let is_unended = tree.nodes[child].close == Close::Implied && !self.lookup.declares(tree.nodes[child].name);
            Some(weakest.max(self.as_text(child).or((is_among_words || is_unended).then_some(Evidence::Weak))?))
        })?;
        let ((items, span), mut text) = (tree.content(index), String::new());
        self.context.trace.spoil();
        for item in &tree.items[items] {
            let markup = || escape_markup(self.context.window.get(item.token.span.clone())).into();
            match item.name {
                Some(_) => self.context.doctype.characters(Kind::Text, markup(), &mut text),
                None => self.context.characters(&item.token, &span, &mut text),
            }
        }
        let fault = misfit(tree, first, self.symbols, self.lookup, start);
        let after = self.context.after_value(self.lookup, start, &text, &tree.first(index).scope);
        let Some(after) = after.filter(|_| self.admit(index, EditKind::Escape, Some(evidence)).is_some()) else {
            let hint = self.forbidden.get(&index).cloned().map(Hint::Forbidden);
            return Some(Err(Obstacle { hint, ..Obstacle::new(fault) }));
        };
        let value = NewValue { text, kind: EditKind::Escape, evidence, fault };
        Some(Ok((self.writing(index, value, start, after), self.prices.escape)))
    }
}
