//! Text, and markup that is read as text.

use crate::automata::StateId;
use crate::edit::EditKind;
use crate::policy::rules::evidence::{self, Evidence, MarkupInText};
use crate::policy::rules::prices::Cost;
use crate::repair::document::source::question::Ask;
use crate::repair::region::script::Op;
use crate::repair::region::search::{Config, Search, Task};
use crate::repair::region::tree::{BASE, Close, NodeKind};
use crate::xml::html;

impl Search<'_> {
    /// Whether a node is a tag without a partner that should be read as text here.
    pub(in crate::repair::region) fn may_be_text(&mut self, node: usize, state: StateId) -> bool {
        self.node(node).close == Close::Lone
            && !html::is_void(self.name_of(node))
            && self.lookup.traits(state).free_text
    }

    pub(super) fn is_text_only(&mut self, state: StateId) -> bool {
        self.lookup.traits(state).free_text && self.lookup.alphabet(state).types.is_empty()
    }

    /// Whether a node stands in prose: text may come here, and the producer has written some beside it or only in it.
    pub(super) fn is_in_prose(&mut self, at: usize, state: StateId) -> bool {
        if self.lookup.text(state).is_none() {
            return false;
        }
        let (node, parent) = (self.node(at), self.node(self.node(at).parent));
        let has_text_before = node.parent == BASE
            && self.context.window.before(parent.span.start).trim_ascii_end().last().is_some_and(|&byte| byte != b'>');
        let is_inline = html::is_element(self.name_of(at)) && !self.is_known(at);
        let is_markup =
            self.is_known(at) && self.lookup.usual_type(node.name).is_some_and(|ty| self.lookup.is_inline(ty));
        if self.is_text_only(state) && !is_markup && self.as_text(at).is_none() {
            return false;
        }
        parent.has_text || has_text_before || is_inline || (parent.children == 1 && node.has_text)
    }

    /// The evidence that an element, where only text may stand, is part of that text.
    pub(in crate::repair::region) fn as_text(&self, at: usize) -> Option<Evidence> {
        let (node, window) = (self.node(at), self.context.window);
        let follows_word = window.before(node.span.start).ends_with(b" ") && self.indent(at).is_none();
        let has_more = self.next_sibling(at).is_some_and(|next| self.node(next).kind == NodeKind::Text);
        let is_in_sentence =
            follows_word || (has_more && (at > node.parent + 1 || window.from(node.span.end).starts_with(b" ")));
        MarkupInText {
            is_html: html::is_element(self.name_of(at)),
            is_alone: self.node(node.parent).children == 1,
            is_in_sentence,
        }
        .evidence()
    }

    /// Whether a text node is only punctuation between elements.
    pub(super) fn is_punctuation(&self, at: usize) -> bool {
        let node = self.node(at);
        node.kind == NodeKind::Text
            && (self.node(node.parent).has_elements || node.parent == BASE)
            && !self.context.ask(Ask::BeginsWithWord.of(node.span.clone()))
            && {
                self.context.trace.pin(node.span.clone());
                evidence::is_punctuation(&self.characters(node.items.clone(), &node.span))
            }
    }

    /// Whether a text holds a piece of a tag, and a tag next to it is lost. A stretch of the input is then missing or
    /// repeated, and the text is made of what stood on its two sides.
    pub(in crate::repair::region) fn is_spliced(&self, at: usize) -> bool {
        let (node, parent) = (self.node(at), self.node(self.node(at).parent));
        let is_at_lost_tag = match self.next_sibling(at) {
            Some(next) => {
                self.node(next).kind == NodeKind::Stray || (parent.close == Close::Implied && parent.children > 1)
            }
            None if parent.close == Close::Tag && node.parent != BASE => {
                self.tree.items[parent.items.end - 1].name != self.tree.first(node.parent).name
            }
            None => parent.close == Close::Implied,
        };
        is_at_lost_tag && self.prices.is_careful() && self.context.ask(Ask::HasDebris.of(node.span.clone()))
    }

    /// Whether unwrapping a node would run two numbers together.
    pub(super) fn would_join_numbers(&self, at: usize) -> bool {
        let (node, content) = (self.node(at), self.tree.content(at).1);
        [node.span.start..content.start, content.end..node.span.end]
            .into_iter()
            .any(|tag| self.context.ask(self.tree.joins_numbers(at, tag)))
    }

    pub(super) fn text(&mut self, task: &mut Task, index: usize) {
        let Config { at, state, .. } = task.config(index);
        if let Some(after) = self.after_text(at, state) {
            self.consume(task, index, Op::Text, after, Cost::default(), None);
        } else if self.prices.is_careful()
            && self.is_punctuation(at)
            && let evidence @ Some(_) = self.admit(at, EditKind::Junk, Some(Evidence::OnlyWay))
        {
            self.consume(task, index, Op::Drop, state, self.prices.stray.into(), evidence);
        }
    }

    /// Offers to read an element as text.
    pub(super) fn escape(&mut self, task: &mut Task, index: usize) {
        let Config { at, state, .. } = task.config(index);
        let (node, parent) = (self.node(at), self.node(self.node(at).parent));
        let (evidence, price) = if self.may_be_text(at, state) {
            // Where any name would do, only the habits speak against an element.
            let is_allowed = self.lookup.edge(state, node.name).is_some() && !self.tree.first(at).token.doubtful;
            (Some(Evidence::OnlyWay.unless(is_allowed)), self.prices.escape)
        } else if self.prices.is_explicit() || self.tree.is_unfinished(at) || !self.lookup.traits(state).free_text {
            return;
        } else if self.is_text_only(state) {
            let evidence = self.as_text(at);
            // The schema's own inline markup, and a wrapper around the whole text, are better unwrapped.
            let is_inline =
                self.is_known(at) && self.lookup.usual_type(node.name).is_some_and(|ty| self.lookup.is_inline(ty));
            let wraps_text = parent.children == 1 && !node.has_elements && !html::is_element(self.name_of(at));
            (evidence, self.prices.escape + if is_inline || wraps_text { self.prices.unwrap_known } else { 0 })
        } else if self.lookup.edge(state, node.name).is_none() && self.would_join_numbers(at) {
            (Some(Evidence::Weak), self.prices.escape + self.prices.unwrap_known)
        } else {
            return;
        };
        if let evidence @ Some(_) = self.admit(at, EditKind::Escape, evidence) {
            self.consume(task, index, Op::Escape, state, price.into(), evidence);
        }
    }
}
