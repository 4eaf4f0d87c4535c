//! Removing the tags of an element and keeping its content.

use super::SAMPLE;
use crate::edit::{EditKind, Grade};
use crate::policy::rules::evidence::{Evidence, Unwrapping};
use crate::policy::rules::{names, reach};
use crate::repair::lookup::Recurrence;
use crate::repair::region::script::{Action, Op};
use crate::repair::region::search::{Config, Search, Task};
use crate::repair::region::tree::{Close, NodeKind};

impl Search<'_> {
    pub(super) fn unwrap(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        let (node, token) = (self.node(at), &self.tree.first(at).token);
        let is_requested = self.context.options.map.may_unwrap(self.name_of(at));
        let evidence = if is_requested { Some(Evidence::Request) } else { self.unwrapping(task, config) };
        let Some(evidence) = self.admit(at, EditKind::Unwrap, evidence) else { return };
        let lost = self
            .context
            .scanner
            .attributes_of(token)
            .iter()
            .filter(|attribute| !self.context.declares_namespace(attribute))
            .count();
        if let Some(restriction) = self
            .context
            .keeps_tag(token)
            .or_else(|| self.context.options.restriction(EditKind::Unwrap, Grade::Loss).filter(|_| lost > 0))
        {
            return self.forbid(at, restriction);
        }
        let price = match self.is_known(at) {
            _ if is_requested => self.prices.unwrap_known.min(self.prices.unwrap_unknown),
            _ if self.prices.is_explicit() => self.prices.unwrap_known,
            true => self.prices.unwrap_known + lost as u64 * self.prices.drop_attribute,
            false => self.prices.unwrap_unknown + lost as u64 * self.prices.drop_attribute,
        };
        let next = if node.children > 0 { at + 1 } else { task.after(self.tree, at, config.reordered) };
        task.offer(
            index,
            Action { evidence: Some(evidence), ..config.action(Op::Unwrap, state) },
            price.into(),
            Config { at: next, ..config },
        );
    }

    /// The evidence that the content of the next node is its parent's.
    fn unwrapping(&mut self, task: &Task, config: Config) -> Option<Evidence> {
        let Config { at, state, .. } = config;
        let (node, grammar) = (self.node(at), self.context.grammar);
        if self.lookup.is_envelope(state) {
            // What a payload holds would pass unchecked.
            return None;
        } else if self.lookup.is_document(state) {
            let is_envelope = (at + 1..node.end).take(reach::ENVELOPE_NODES).any(|inner| self.is_root(inner, state));
            return (is_envelope && !self.is_root(at, state)).then_some(Evidence::OnlyWay);
        }
        let wrapper = task.wrappers[config.wrapper]
            .filter(|wrapper| wrapper.stray.is_none() && !self.lookup.is_document(wrapper.after));
        let is_bare = self.tree.first(at).token.attributes.is_empty();
        let in_namesake =
            wrapper.is_some_and(|wrapper| is_bare && grammar.ty(wrapper.ty).name.single() == Some(node.name));
        let is_doubled = in_namesake
            || (node.children == 1
                && self.node(at + 1).symbol == node.symbol
                && self.node(at + 1).kind == NodeKind::Element);
        let has_edge = self.lookup.edge(state, node.name).is_some();
        let is_keepable = has_edge && !self.script.obstacles.contains_key(&at);
        if (wrapper.is_some() && !in_namesake)
            || (is_keepable && !is_doubled)
            || (node.children == 0 && node.close != Close::Open)
        {
            return None;
        } else if node.close != Close::Cut && self.is_in_prose(at, state) {
            return (!self.would_join_numbers(at)).then_some(Evidence::Weak);
        }
        let (name, parent) = (self.local_name(at), self.local_name(node.parent));
        if let Some(evidence) =
            self.context.options.plan.as_ref().and_then(|plan| plan.unwrapping(parent, name)).filter(|_| !has_edge)
        {
            return Some(evidence);
        }
        if node.has_text {
            // Only the whole of a typed value can have been given a wrapper.
            let is_value =
                self.lookup.traits(state).has_values && self.node(node.parent).children == 1 && !node.has_elements;
            return (is_value && !self.tree.is_unfinished(at) && names::is_plain_container(name, parent))
                .then_some(Evidence::Weak);
        }
        let children: Vec<usize> =
            self.tree.children(at).take(SAMPLE).filter(|&child| self.node(child).kind == NodeKind::Element).collect();
        let (beginning, needs_content) = (
            self.lookup.beginning(state),
            self.node(node.parent).children == 1 && !self.lookup.traits(state).accepting,
        );
        let (mut holds_required, mut rivals_sibling) = (false, false);
        for name in children.iter().map(|&child| self.tree.nodes[child].name) {
            match self.has_child(task.node, name) {
                true => rivals_sibling |= self.lookup.recurrence(beginning, name) == Recurrence::Once,
                false => {
                    holds_required |=
                        self.lookup.requires(state, name) || (needs_content && self.lookup.edge(state, name).is_some())
                }
            }
        }
        // An element that has its place here, and a fault of its own, is not a mere container.
        let is_stranger = !has_edge && !self.lookup.alphabet(state).has(node.name);
        Unwrapping {
            is_doubled,
            lists_children: is_stranger && children.iter().any(|&child| names::lists(name, self.local_name(child))),
            is_plain_container: is_stranger && names::is_plain_container(name, parent),
            holds_required: is_stranger && holds_required,
            rivals_sibling,
        }
        .evidence()
    }
}
