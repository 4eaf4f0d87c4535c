//! Leaving something out, and filling in what is required. A value is never replaced by doing both.

use crate::automata::StateId;
use crate::edit::mend::Restriction;
use crate::edit::{EditKind, Grade};
use crate::policy::rules::evidence::{self, Evidence};
use crate::policy::rules::prices::Cost;
use crate::repair::lookup::{Goal, Recurrence, Route};
use crate::repair::region::script::{Action, Op};
use crate::repair::region::search::{Config, END, Search, Task};
use crate::repair::region::tree::{BASE, Close, NodeKind};
use crate::repair::tag::{AttributePlan, instance_name};
use crate::schema::grammar::TypeId;
use crate::xml::namespaces;

impl<'a> Search<'a> {
    /// The setting that forbids dropping a node, if one does.
    pub(in crate::repair::region) fn loss_restriction(&self, at: usize) -> Option<Restriction> {
        let options = self.context.options;
        let tags = (at..self.node(at).end).filter(|&node| self.node(node).kind == NodeKind::Element);
        let kept = || tags.into_iter().find_map(|node| self.context.keeps_tag(&self.tree.first(node).token));
        options.restriction(EditKind::Drop, Grade::Loss).or_else(|| (!options.keep.is_empty()).then(kept)?)
    }

    pub(super) fn drop(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        let node = self.node(at);
        if !self.may_drop(task, config) {
            return;
        }
        // Under quarantine, the drop is what marks the record.
        if let Some(restriction) =
            self.loss_restriction(at).filter(|_| !self.context.options.isolates_records() || node.parent != BASE)
        {
            return self.forbid(at, restriction);
        }
        let price = match node.kind {
            _ if self.prices.is_explicit() => (node.end - at) as u64 * self.prices.drop_value,
            // A wrapper of ours makes no strangers of its parent's children.
            NodeKind::Element
                if [state, task.subproblem.start].iter().all(|&at| !self.lookup.alphabet(at).has(node.name)) =>
            {
                self.prices.dropping_stranger(node.values)
            }
            // Whoever asks for placeholders wants an empty element filled.
            _ if node.values == 0 && self.context.options.invents_values() => self.prices.drop_attribute,
            // Without its mark, a null would read as a blank.
            _ if self.is_null(at) => self.prices.dropping(0),
            _ => {
                let alphabet = self.lookup.alphabet(state);
                let types = alphabet.types.iter().copied().filter(|&ty| self.context.grammar.is_named(ty, node.name));
                self.prices.dropping_own(node.values, self.count_undeclared(at, &types.collect::<Vec<_>>()))
            }
        };
        // Of two that cannot both stay, the later goes. A wrapper that is sure to end here ends before what is dropped.
        let is_wrapped = config.wrapper != 0 && self.ending(task.node) != Close::Open;
        let tie = (self.tree.nodes.len() - at) as u64 + u64::from(is_wrapped);
        self.consume(task, index, Op::Drop, state, Cost { main: price, tie }, None);
    }

    /// The attributes of a node, but for namespace declarations.
    fn own_attributes(&self, node: usize) -> Vec<AttributePlan<'a>> {
        let mut attributes = self.context.attributes(&self.tree.first(node).token);
        attributes.retain(|attribute| namespaces::declared_prefix(&attribute.name).is_none());
        attributes
    }

    /// How many of those none of the types has.
    fn count_undeclared(&self, node: usize, types: &[TypeId]) -> usize {
        let (scope, grammar) = (&self.tree.first(node).scope, self.context.grammar);
        let is_declared = |name: &str| {
            instance_name(name, scope).is_some()
                || types.iter().any(|&ty| self.context.usage(grammar.ty(ty), name, scope).is_some())
        };
        self.own_attributes(node).iter().filter(|attribute| !is_declared(&attribute.name)).count()
    }

    /// Whether a node is an element that says only that it has no value.
    fn is_null(&self, at: usize) -> bool {
        self.node(at).children == 0
            && matches!(&self.own_attributes(at)[..], [only] if evidence::marks_null(&only.name))
    }

    fn may_drop(&mut self, task: &Task, Config { at, state, .. }: Config) -> bool {
        let (node, traits) = (self.node(at), self.lookup.traits(state));
        if self.lookup.is_document(state) && !traits.accepting && node.kind == NodeKind::Element {
            return node.close != Close::Open && !self.is_root(at, state);
        } else if self.lookup.is_envelope(state) && !self.context.options.isolates_records() {
            // A payload is a document, and one that is beyond repair is refused.
            return false;
        } else if self.prices.is_explicit() {
            return node.close != Close::Open;
        } else if self.tree.is_unfinished(node.parent) || self.lookup.is_document(state) {
            return true;
        } else if node.parent != task.node {
            // What an unwrapped list holds besides its items is a stranger there as here.
            return traits.free_text || (node.kind == NodeKind::Element && !self.lookup.alphabet(state).has(node.name));
        }
        // An element that loses all its content stands for a blank, its default or its mere presence.
        let (parent, alphabet) = (self.node(node.parent), self.lookup.alphabet(state));
        let leaves_blank = match node.kind {
            _ if node.parent == BASE || node.values == 0 || self.context.options.invents_values() => false,
            NodeKind::Text => parent.children == 1 && parent.values == 1,
            _ => !parent.has_text && alphabet.text && alphabet.types.is_empty(),
        };
        !leaves_blank
    }

    /// Whether nothing may be inserted after the last child of a node.
    pub(in crate::repair::region) fn is_loose_end(&self, node: usize, state: StateId) -> bool {
        match self.ending(node) {
            Close::Cut => !self.context.options.invents_values() && !self.lookup.is_document(state),
            _ => self.ends_inside_child(node),
        }
    }

    pub(super) fn fill(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        let is_careful = self.prices.is_careful();
        if (at == END && self.is_loose_end(task.node, state))
            || (is_careful && (config.wrapper != 0 || config.is_split || self.lookup.is_document(state)))
        {
            return;
        }
        let goal = match at {
            END => Goal::End,
            _ if self.node(at).kind != NodeKind::Element => return,
            _ => self.name_among(at, state).map_or(Goal::Wrapped(self.node(at).name), Goal::Element),
        };
        let has_goal = at == END || self.is_known(at) || matches!(goal, Goal::Element(_));
        let Some(route) = has_goal.then(|| self.lookup.route(state, goal)).flatten() else { return };
        let Some(&(_, after)) = route.steps.last() else { return };
        let evidence = route.steps.iter().map(|&(ty, _)| self.lookup.fill_evidence(ty)).max();
        let is_asked_for = evidence == Some(Evidence::Request) || self.context.options.invents_values();
        if is_careful
            && !is_asked_for
            && (self.would_replace(task, index, &route)
                || (task.subproblem.adjusted.is_none() && self.has_only_strangers(task.node, state)))
        {
            return;
        }
        if let evidence @ Some(_) = self.admit(if at == END { task.node } else { at }, EditKind::Fill, evidence) {
            task.offer(
                index,
                Action { evidence, ..config.action(Op::Route(goal), after) },
                route.price.into(),
                Config { state: after, ..config },
            );
        }
    }

    /// Whether all that an element says is in attributes which its type lacks. Filled in, it would be wholly ours.
    fn has_only_strangers(&self, node: usize, state: StateId) -> bool {
        if node == BASE || self.node(node).children > 0 {
            return false;
        }
        let undeclared = self.count_undeclared(node, &self.lookup.types(state).collect::<Vec<_>>());
        undeclared > 0 && undeclared == self.own_attributes(node).len()
    }

    /// Whether a fill would stand in for something that the producer wrote: a child that was just dropped from this
    /// place, or one of its name that cannot be kept or belongs elsewhere in the order.
    fn would_replace(&mut self, task: &Task, index: usize, route: &Route) -> bool {
        let (beginning, grammar) = (self.lookup.beginning(task.config(index).state), self.context.grammar);
        let mut dropped = task.dropped_before(index).filter(|drop| drop.evidence.is_none());
        // Strangers with more than one plain value are likely the missing thing under another name.
        let mut values = 0;
        dropped.any(|drop| {
            values += self.node(drop.node).values;
            self.node(drop.node).kind == NodeKind::Text
                || values > 1
                || self.lookup.edge(drop.before, self.tree.nodes[drop.node].name).is_some()
        }) || route
            .steps
            .iter()
            .filter_map(|&(ty, _)| grammar.ty(ty).name.single())
            .any(|name| self.has_child(task.node, name) && self.lookup.recurrence(beginning, name) == Recurrence::Once)
    }
}
