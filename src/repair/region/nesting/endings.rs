//! Where an element without an end tag ends.

use super::{Builder, Building};
use crate::automata::StateId;
use crate::policy::rules::nesting::AfterOpenElement;
use crate::policy::rules::reach;
use crate::repair::document::symbols::SymbolId;
use crate::repair::lookup::SchemaLookup;
use crate::repair::region::pairing::{Item, Link};
use crate::repair::region::tree::{BASE, Close};
use crate::schema::names::NameId;
use crate::xml::html;
use crate::xml::scan::Kind;

/// How well a child suits an element, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    No,
    Wrapped,
    /// It should have come earlier.
    Earlier,
    /// Something is missing before it.
    Later,
    Now,
}

impl Builder<'_> {
    /// Whether a start tag without a partner, after an open element of its name, would have no content of its own. The next
    /// tag has the name `next`.
    fn begins_nothing(&self, index: usize, next: SymbolId) -> bool {
        let Some(top) = self.open.last().map(|top| top.node) else { return false };
        let (item, habits) = (&self.items[index], self.habits());
        let indents = self
            .indent(item.token.span.start)
            .zip(self.next_significant(index).and_then(|next| self.indent(next.token.span.start)));
        let first_child = self.nodes.get(top + 1).and_then(|child| self.indent(child.span.start));
        match indents {
            Some((own, next)) if first_child > Some(own) => next <= own,
            _ if self.nodes[top].has_text || Some(next) == item.name => true,
            _ => {
                self.nodes[top + 1].symbol != Some(next)
                    && !habits.of_child(self.text_of(item), self.source.symbols().text(next)).comes_first
            }
        }
    }

    fn next_significant(&self, index: usize) -> Option<&Item> {
        self.items[index + 1..].iter().take(16).find(|item| item.name.is_some() || item.token.is_solid())
    }

    /// Whether a start tag is the innermost element's end tag without its slash.
    pub(super) fn lacks_slash(&mut self, index: usize) -> bool {
        let item = &self.items[index];
        let Some(top) = self.open.last().filter(|top| top.node != BASE && top.link != Link::Paired) else {
            return false;
        };
        let node = &self.nodes[top.node];
        if item.link == Link::Paired
            || item.name != node.symbol
            || !item.token.attributes.is_empty()
            || node.children == 0
        {
            return false;
        }
        let (state, has_text) = (top.state, node.has_text);
        match self.next_significant(index).map(|next| (next.token.kind, next.name)) {
            None => item.link == Link::Unclosed,
            Some((Kind::End, _)) => true,
            // In prose, the text after it goes on with the parent.
            Some((_, None)) => item.link == Link::Unclosed && has_text && self.has_text(node.parent),
            Some((_, Some(next))) => {
                let named = |lookup: &SchemaLookup, state: &StateId| {
                    lookup.types(*state).all(|ty| lookup.grammar().ty(ty).name.single().is_some())
                };
                let name = self.source.symbols().get(next).element;
                let by_schema = state
                    .filter(|state| named(self.lookup, state))
                    .filter(|&state| !self.lookup.alphabet(state).has(name));
                by_schema.is_some() || self.begins_nothing(index, next)
            }
        }
    }

    /// How well an element called `name`, or text, suits an element in `state`.
    fn fit(&mut self, state: StateId, name: Option<NameId>) -> Fit {
        match name {
            None if self.lookup.takes_text(state) => Fit::Now,
            None => Fit::No,
            Some(name) if self.lookup.edge(state, name).is_some() => Fit::Now,
            Some(name) if self.lookup.future(state).has(name) => Fit::Later,
            Some(name) if self.lookup.alphabet(state).has(name) => Fit::Earlier,
            Some(name) if !self.lookup.wrappers_for(state, name).is_empty() => Fit::Wrapped,
            Some(_) => Fit::No,
        }
    }

    /// The best fit in an element around the innermost that can be reached by adding end tags.
    fn fit_outside(&mut self, name: Option<NameId>) -> Fit {
        let mut best = Fit::No;
        for level in (0..self.open.len()).rev().take(reach::ASKED_ANCESTORS) {
            if self.open[level].link == Link::Paired {
                break;
            }
            let state = level.checked_sub(1).map_or(self.outside, |parent| self.open[parent].state);
            best = best.max(state.map_or(Fit::No, |state| self.fit(state, name)));
        }
        best
    }

    /// Ends the elements without end tags that the item does not belong in. Returns false if the base is one of them.
    pub(super) fn make_room(&mut self, index: usize, name: Option<NameId>, fault: usize) -> bool {
        while self.open.last().is_some_and(|top| top.link != Link::Paired) && self.ends_before(index, name) {
            if self.open.len() == 1 {
                // The engine has already taken what comes before the fault to be inside the base.
                return self.items[index].token.span.end <= fault;
            }
            self.close(Close::Implied, None);
        }
        true
    }

    fn ends_before(&mut self, index: usize, name: Option<NameId>) -> bool {
        let Some(&Building { node, link, state, .. }) = self.open.last() else { return false };
        let same_name = name.is_some() && self.items[index].name == self.nodes[node].symbol;
        let layout = name.and_then(|_| self.is_deeper(index, node)).map(|is_deeper| !is_deeper);
        let Some(state) = state else {
            let childless = self.nodes[node].children == 0;
            let by_content = name.is_some() && (self.nodes[node].has_text || (childless && link == Link::Unclosed));
            self.nodes[node].is_end_guessed |= !same_name && layout.is_none();
            return same_name || layout.unwrap_or(by_content);
        };
        let (inside, outside) = (self.fit(state, name), self.fit_outside(name));
        if link == Link::Open {
            return inside < Fit::Later && outside >= Fit::Later && name.is_some();
        }
        if inside != outside && (inside < Fit::Later || outside < Fit::Later) {
            return outside > inside;
        }
        if inside < Fit::Later {
            return layout.unwrap_or(false);
        }
        if !self.lookup.traits(state).accepting || name.is_none() {
            return false;
        }
        let (habits, word, child) = (self.habits(), self.name_of(node), self.text_of(&self.items[index]));
        let (own, habit, parent) = (habits.of(word), habits.of_child(word, child), self.nodes[node].parent);
        let has_child = |last: Option<usize>| {
            std::iter::successors(last, |&node| self.nodes[node].previous)
                .take(64)
                .any(|node| self.nodes[node].symbol == self.items[index].name)
        };
        let is_void = self.nodes[node].children == 0 && html::may_be_void(word) && !own.has_children;
        let facts = AfterOpenElement {
            is_deeper: layout.map(|ends| !ends),
            is_usual_inside: own.occurs.then_some(habit.occurs),
            is_usual_outside: node != BASE
                && (habits.of_child(self.name_of(parent), child).occurs || has_child(self.nodes[node].previous)),
            is_usually_leaf: is_void
                || (own.occurs
                    && !own.has_children
                    && !self.nodes[node].has_elements
                    && self.is_text_leaf_or_empty(node, index)),
            is_namesake: same_name,
            is_one_too_many: habit.occurs
                && !habit.repeats
                && has_child(self.open.last().and_then(|top| top.last_child)),
            follows_value: outside == inside && self.is_text_leaf(node, index),
            fits_better_outside: outside > inside,
        };
        let ending = facts.ending();
        self.nodes[node].is_end_guessed |= ending.is_guess;
        ending.ends
    }

    fn is_text_leaf_or_empty(&self, node: usize, index: usize) -> bool {
        self.nodes[node].children == 0 || self.is_text_leaf(node, index)
    }

    /// Whether an element that so far holds only text looks complete before the start tag at `index`.
    fn is_text_leaf(&self, node: usize, index: usize) -> bool {
        let node = &self.nodes[node];
        if !node.has_text || node.has_elements {
            return false;
        }
        // In "some <b>bold</b> text" the tag is part of the text, unless the parent holds text too.
        let spaced = self.source.window().before(self.items[index].token.span.start).ends_with(b" ");
        let after = self.items[index + 1..].iter().take(8).position(|item| item.token.kind == Kind::End);
        let more_text =
            after.and_then(|end| self.next_significant(index + 1 + end)).is_some_and(|next| next.name.is_none());
        self.has_text(node.parent) || !(spaced || more_text)
    }

    /// Whether the item at `index` is indented deeper than the open element `node`, in a document that is indented.
    fn is_deeper(&self, index: usize, node: usize) -> Option<bool> {
        let (own, level) =
            (self.indent(self.items[index].token.span.start)?, self.indent(self.nodes[node].span.start)?);
        let first_child = self.nodes.get(node + 1).and_then(|child| self.indent(child.span.start));
        let is_indented = own > 0 || level > 0 || first_child > Some(0);
        // Some producers indent only their outer levels, and write a record's children under its start tag.
        (is_indented && node != BASE && (first_child != Some(level) || own != level)).then_some(own > level)
    }
}
