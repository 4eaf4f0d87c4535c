//! The operations of the search. Each gathers the facts that bear on it and is offered only if the gate admits it.

mod adjust;
mod drop;
mod lost_start;
mod regroup;
mod rename;
mod text;
mod unwrap;
mod wrap;

use std::collections::HashSet;

use super::habits::{self, Habits};
use super::pairing::Item;
use super::script::{Action, Blocked, Op, Subproblem};
use super::search::{Config, END, Search, Task};
use super::tree::{BASE, Node, NodeKind};
use crate::automata::StateId;
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Objection};
use crate::edit::mend::Restriction;
use crate::policy::rules::evidence::{self, Denial, Evidence};
use crate::policy::rules::prices::Cost;
use crate::repair::tag::{Obstacle, TagAdjustment, TagPlan, TagRequest};
use crate::schema::grammar::TypeId;
use crate::schema::names::NameId;
use crate::xml::namespaces;

pub(super) use self::adjust::Adjustment;
pub(super) use self::lost_start::Beginnings;

/// How many of an element's children are looked at for one fact.
const SAMPLE: usize = 64;

impl<'a> Search<'a> {
    fn node(&self, index: usize) -> &'a Node {
        &self.tree.nodes[index]
    }

    fn habits(&self) -> Habits<'a> {
        self.habits.get(self.context.window, self.context.trace)
    }

    fn indent(&self, node: usize) -> Option<usize> {
        habits::indent(self.context.window, self.node(node).span.start).filter(|_| node != BASE)
    }

    fn local_name(&self, node: usize) -> &'a str {
        namespaces::split(self.name_of(node)).1
    }

    /// The sibling after a node, as written.
    fn next_sibling(&self, node: usize) -> Option<usize> {
        Some(self.node(node).end).filter(|&next| next < self.node(self.node(node).parent).end)
    }

    /// Whether a node has a child of this name.
    fn has_child(&mut self, node: usize, name: NameId) -> bool {
        let nodes = &self.tree.nodes[1..];
        let elements =
            || nodes.iter().filter(|node| node.kind == NodeKind::Element).map(|node| (node.parent, node.name));
        self.child_names.get_or_insert_with(|| elements().collect()).contains(&(node, name))
    }

    fn is_known(&mut self, node: usize) -> bool {
        self.lookup.declares(self.node(node).name)
    }

    /// Asks the gate about an edit at a node. Explicit costs ask for no evidence.
    pub(super) fn admit(&mut self, node: usize, kind: EditKind, evidence: Option<Evidence>) -> Option<Evidence> {
        let evidence = evidence.or(self.prices.is_explicit().then_some(Evidence::Weak));
        match evidence::admit(self.context.options, kind, evidence) {
            Ok(evidence) => return Some(evidence),
            Err(Denial::Forbidden(restriction)) => self.forbid(node, restriction),
            Err(Denial::NoEvidence) => {}
        }
        None
    }

    /// Notes that a setting rules out an edit at a node, for the refusal that may come of it.
    fn forbid(&mut self, node: usize, restriction: Restriction) {
        self.forbidden.entry(node).or_insert(restriction);
    }

    fn plan(&self, node: usize, ty: TypeId, adjustment: &TagAdjustment) -> Result<TagPlan<'a>, Obstacle> {
        let Item { token, name, scope: meant, .. } = self.tree.first(node);
        let (symbol, content, offset) =
            (name.map(|name| self.symbols.get(name)), self.tree.content_kind(node), token.span.start);
        let taken = &HashSet::new();
        self.context.plan(&TagRequest {
            token: Some(token),
            offset,
            symbol,
            meant,
            content,
            ty,
            scope: None,
            taken,
            adjustment,
        })
    }

    /// The state at the start of a node's content as that of a type.
    pub(super) fn start(&mut self, node: usize, ty: TypeId) -> StateId {
        let item = self.tree.first(node);
        self.lookup.start_selected(self.context.select(
            Some(&item.token),
            ty,
            &item.scope,
            self.tree.content_kind(node),
        ))
    }

    /// The price of a node's start tag as that of a type.
    pub(super) fn tag(&mut self, node: usize, ty: TypeId) -> Option<u64> {
        if let Some(obstacle) = self.bans.kept.get(&node) {
            self.block(node, obstacle.clone());
            return None;
        } else if self.tree.first(node).token.attributes.is_empty() && self.lookup.insertion(ty) == Some(0) {
            return Some(0);
        } else if let Some(&known) = self.tags.get(&(node, ty)) {
            return known;
        } else if let Some((_, attribute)) = self.value_attribute(node, ty) {
            // Without it, the element would stand for a blank or for its mere presence.
            let fault = Fault::attribute(self.name_of(node), &attribute.name, &attribute.value, &Objection::Undeclared);
            if self.plan(node, ty, &TagAdjustment::NONE).is_ok_and(|plan| plan.drops_own_value()) {
                self.block(node, Obstacle::new(fault));
                return None;
            }
        }
        let price =
            self.plan(node, ty, &TagAdjustment::NONE).map(|plan| plan.price(&self.prices)).map_err(|obstacle| {
                // Of several types, the one that the attributes belong to has the obstacle that matters.
                if !obstacle.is_other_branch || !self.script.obstacles.contains_key(&node) {
                    let known = self.script.obstacles.get(&node).filter(|known| !known.obstacle.is_other_branch);
                    let blocked = known.cloned().unwrap_or(Blocked { offset: self.node(node).span.start, obstacle });
                    self.script.obstacles.insert(node, blocked);
                }
            });
        *self.tags.entry((node, ty)).or_insert(price.ok())
    }

    /// The solution and the whole price of keeping a node as a type, after which its parent is in the state `after`.
    pub(super) fn keeping(&mut self, node: usize, ty: TypeId, after: Option<StateId>) -> Option<(usize, Cost)> {
        let repeats = after.filter(|&after| self.may_split(node, ty, after)).map(|_| ty);
        let adjusted = self
            .adjustment(node, ty)
            .map(|(start, price)| (Subproblem { node, start, repeats: None, adjusted: Some(ty) }, price));
        let plain = self
            .tag(node, ty)
            .map(|price| (Subproblem { node, start: self.start(node, ty), repeats, adjusted: None }, price));
        let solutions = [adjusted, plain].map(|way| {
            let (subproblem, price) = way?;
            let solution = self.solved(subproblem)?;
            Some((solution, self.script.solutions[solution].cost + price.into()))
        });
        solutions.into_iter().flatten().min_by_key(|&(_, cost)| cost).filter(|_| self.needs.is_empty())
    }

    /// Offers an operation that uses up the node and its descendants.
    fn consume(&self, task: &mut Task, index: usize, op: Op, after: StateId, price: Cost, evidence: Option<Evidence>) {
        let config = task.config(index);
        let fresh = config.fresh && op == Op::Drop;
        let next = Config { at: task.after(self.tree, config.at, config.reordered), state: after, fresh, ..config };
        task.offer(index, Action { evidence, ..config.action(op, after) }, price, next);
    }

    /// Offers to keep the node as each type that passes `test`, under another name if there is `evidence` for one.
    fn keep(&mut self, task: &mut Task, index: usize, evidence: Option<Evidence>, test: impl Fn(TypeId) -> bool) {
        for &(ty, after) in self.lookup.moves(task.config(index).state).iter().filter(|step| test(step.0)) {
            self.keep_as(task, index, ty, after, evidence);
        }
    }

    fn keep_as(&mut self, task: &mut Task, index: usize, ty: TypeId, after: StateId, evidence: Option<Evidence>) {
        let Config { at, wrapper, .. } = task.config(index);
        // A wildcard takes anything, which is no reason to draw an element away from the parent that names it.
        if let Some(wrapper) = task.wrappers[wrapper].filter(|wrapper| wrapper.stray.is_none())
            && self.prices.is_careful()
            && self.context.grammar.ty(ty).name.single().is_none()
            && self.is_known(at)
            && self.lookup.alphabet(wrapper.after).has(self.node(at).name)
        {
            return;
        }
        if let Some((solution, price)) = self.keeping(at, ty, evidence.is_none().then_some(after)) {
            let renamed = !self.context.grammar.is_named(ty, self.node(at).name);
            let price = price + evidence.map_or(0, |evidence| self.prices.renaming(evidence)).into();
            self.consume(task, index, Op::Keep { ty, solution, renamed }, after, price, evidence);
        }
    }

    /// The types of a node's name that it may have here. Attributes that suit one as they stand have chosen it, so none
    /// of them is dropped to reach another.
    fn branches(&mut self, node: usize, state: StateId) -> Vec<TypeId> {
        let (grammar, name) = (self.context.grammar, self.node(node).name);
        let moves = self.lookup.moves(state);
        let mut types: Vec<TypeId> = moves.iter().map(|step| step.0).filter(|&ty| grammar.is_named(ty, name)).collect();
        if self.prices.is_careful() && types.iter().any(|&ty| self.tag(node, ty) == Some(0)) {
            types.retain(|&ty| self.tag(node, ty).is_none_or(|price| price < self.prices.drop_attribute));
        }
        types
    }

    /// The operations that leave the structure as it is.
    pub(super) fn proceed(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        self.close_wrapper(task, index);
        self.promote(task, index);
        if at == END {
            task.stuck = task.stuck.or((config.wrapper == 0).then_some(state));
            return;
        } else if task.wrappers[config.wrapper].is_some_and(|wrapper| wrapper.closes_at == Some(at))
            || self.demote(task, index)
        {
            return;
        }
        let (node, grammar) = (self.node(at), self.context.grammar);
        match node.kind {
            NodeKind::Stray => self.stray(task, index),
            NodeKind::Text => self.text(task, index),
            NodeKind::Element if self.may_be_text(at, state) => self.escape(task, index),
            NodeKind::Element if config.wrapper == 0 && self.is_orphan(at, state) => {}
            NodeKind::Element => {
                match self.lookup.edge(state, node.name).map(|edge| edge.only) {
                    Some(Some((ty, after))) => self.keep_as(task, index, ty, after, None),
                    Some(None) => {
                        let branches = self.branches(at, state);
                        self.keep(task, index, None, |ty| branches.contains(&ty));
                    }
                    None => {}
                }
                self.split(task, index);
                if let Some((name, evidence)) = self.alias(at, state) {
                    self.keep(task, index, Some(evidence), |ty| grammar.ty(ty).name.single() == Some(name));
                }
                self.escape(task, index);
            }
        }
    }

    /// The operations that add or remove elements.
    pub(super) fn restructure(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        self.fill(task, index);
        if at == END
            || self.node(at).kind == NodeKind::Stray
            || task.wrappers[config.wrapper].is_some_and(|wrapper| wrapper.closes_at == Some(at))
        {
            return;
        }
        self.wrap(task, index);
        if config.fresh && self.prices.is_careful() {
            return;
        }
        if self.node(at).kind == NodeKind::Element {
            let is_keepable =
                self.lookup.edge(state, self.node(at).name).is_some() && !self.script.obstacles.contains_key(&at);
            if !(is_keepable && self.is_narrow()) {
                self.unwrap(task, index);
                self.regroup(task, index);
            }
            self.merge(task, index);
        }
        self.drop(task, index);
    }

    /// Whether a document's root would be given up for one of its descendants or neighbours.
    fn is_root(&mut self, at: usize, state: StateId) -> bool {
        self.prices.is_careful()
            && self.lookup.is_document(state)
            && self.lookup.edge(state, self.node(at).name).is_some()
    }
}
