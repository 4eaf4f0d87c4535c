//! Operations that keep every element and change which belong together: reorder, merge, split, and the move into or out
//! of a neighbouring container.

use super::SAMPLE;
use crate::automata::{Future, StateId};
use crate::edit::EditKind;
use crate::edit::mend::Rival;
use crate::policy::rules::evidence::{Evidence, Regrouping, Splitting};
use crate::policy::rules::names;
use crate::policy::rules::prices::Cost;
use crate::repair::document::source::question::Ask;
use crate::repair::lookup::Recurrence;
use crate::repair::region::order;
use crate::repair::region::script::{Action, Op, Subproblem};
use crate::repair::region::search::{Config, END, Search, Task, Wrapper};
use crate::repair::region::tree::{Close, NodeKind};
use crate::schema::grammar::TypeId;
use crate::schema::names::NameId;

impl Search<'_> {
    fn is_container(&mut self, start: StateId) -> bool {
        let alphabet = self.lookup.future(start);
        !alphabet.text && !alphabet.types.is_empty()
    }

    /// Starts the search from another order of the children too, if there is a better one.
    pub(in crate::repair::region) fn reorder(&mut self, task: &mut Task, first: Config) {
        let start = first.state;
        let mut children: Vec<usize> = self.tree.children(task.node).collect();
        let has_words = children.iter().any(|&child| {
            self.node(child).kind == NodeKind::Text && (self.lookup.alphabet(start).text || !self.is_punctuation(child))
        });
        if self.prices.is_explicit() || has_words || self.lookup.is_document(start) {
            return;
        }
        let pinned = children.pop_if(|last| self.tree.is_unfinished(*last));
        let name = |&child: &usize| {
            self.name_among(child, start).or_else(|| self.lookup.only_wrapper(start, self.tree.nodes[child].name))
        };
        let names: Vec<Option<NameId>> = children.iter().map(name).collect();
        let Some(order) = order::propose(self.lookup, start, &names) else { return };
        let may_be_two = task.subproblem.repeats.is_some() && order::starts_over(&names);
        let evidence = order::evidence(self.lookup, start, &names, &order).map(|evidence| evidence.unless(may_be_two));
        let misplaced =
            order.iter().enumerate().find(|(at, child)| at != *child).map_or(task.node, |(at, _)| children[at]);
        let Some(evidence) = self.admit(misplaced, EditKind::Move, evidence) else { return };
        let rival = if may_be_two { Rival::TwoRecords(self.name_of(task.node).into()) } else { Rival::OrderAsWritten };
        let moved = order::staying(&order).iter().filter(|&&stays| !stays).count();
        let line: Vec<usize> = order.iter().map(|&index| children[index]).chain(pinned).chain([END]).collect();
        task.start_reordered(
            self.tree,
            first,
            &line,
            self.prices.reordering(moved),
            (evidence == Evidence::Weak).then_some(rival),
        );
    }

    /// Whether a node may become several elements of its type: they may repeat, and need no attributes.
    pub(super) fn may_split(&mut self, node: usize, ty: TypeId, after: StateId) -> bool {
        let attributes = || self.context.scanner.attributes_of(&self.tree.first(node).token);
        self.node(node).children > 1
            && self.prices.is_careful()
            && self.lookup.repeats(ty, after)
            && self.lookup.insertion(ty) == Some(0)
            && !attributes().iter().any(|attribute| self.context.declares_namespace(attribute))
            && self.start(node, ty) == self.lookup.start(ty)
    }

    /// Offers to begin another record at a child with which the children start over.
    pub(super) fn split(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        let (Subproblem { start, repeats, .. }, name) = (task.subproblem, self.node(at).name);
        let Some(ty) =
            repeats.filter(|_| config.wrapper == 0 && !config.reordered && self.node(at).parent == task.node)
        else {
            return;
        };
        if !self.lookup.traits(state).accepting
            || task.last_action(index).is_none_or(|last| matches!(last.op, Op::Split(_)))
            || self.lookup.edge(start, name).is_none()
            || self.lookup.future(start).text
        {
            return;
        }
        let is_element = |&child: &usize| self.node(child).kind == NodeKind::Element;
        let before: Vec<usize> =
            self.tree.children(task.node).take(SAMPLE).take_while(|&child| child < at).filter(is_element).collect();
        let later = std::iter::successors(self.next_sibling(at), |&child| self.next_sibling(child))
            .take(SAMPLE)
            .filter(is_element);
        let after: Vec<NameId> = [name].into_iter().chain(later.map(|child| self.node(child).name)).collect();
        let mut shared: Vec<NameId> =
            before.iter().map(|&child| self.node(child).name).filter(|name| after.contains(name)).collect();
        shared.sort_unstable();
        shared.dedup();
        let repeats_first = before.first().is_some_and(|&first| self.node(first).name == name);
        // A child that could go on this record begins the next only if the children plainly start over there.
        let continues_run = before.last().is_some_and(|&last| self.node(last).name == name);
        if self.lookup.future(state).has(name)
            && (continues_run
                || shared.len() < 2
                || !(repeats_first
                    || self.habits().of_child(self.local_name(task.node), self.local_name(at)).comes_first))
        {
            return;
        }
        if before.iter().all(|&child| self.node(child).values == 0) && before.len() == 1 {
            return;
        }
        // A child that is written twice over says nothing new.
        let is_same = |&child: &usize| {
            self.node(child).symbol == self.node(at).symbol
                && self.context.ask(Ask::IsSame.of_both(self.node(child).span.clone(), self.node(at).span.clone()))
        };
        if shared.len() == 1 && (before.len() == 1 || after.len() == 1) && before.iter().any(is_same) {
            return;
        }
        let (record, habit) =
            (self.local_name(task.node), self.habits().of_child(self.local_name(task.node), self.local_name(at)));
        let facts = Splitting {
            repeats_first,
            is_habitual_first: habit.comes_first,
            before: before.len(),
            after: after.len(),
            shared_names: shared.len(),
            may_stand_alone: (habit.comes_alone && self.tree.first(task.node).token.attributes.is_empty())
                || self.lookup.future(start).types.len() == 1
                || (before.len() == 1 && self.lookup.future(state).types.is_empty()),
        };
        let Some(evidence) = self.admit(at, EditKind::Split, facts.evidence()) else { return };
        // The record at hand is among the habits too.
        let never_repeats =
            self.habits().is_frequent(record) && !self.habits().often_repeats(record, self.local_name(at));
        let price =
            if evidence != Evidence::Weak && never_repeats { self.prices.plain_split } else { self.prices.split };
        let action = Action { evidence: Some(evidence), ..config.action(Op::Split(ty), start) };
        // Of several places, the one at which records usually begin is taken.
        let tie = u64::from(!repeats_first) + u64::from(!habit.comes_first);
        task.offer(index, action, Cost { main: price, tie }, Config { state: start, is_split: true, ..config });
    }

    /// Offers to move the end tag of the next node past the siblings that belong in it, or before the children that do
    /// not.
    pub(super) fn regroup(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        let node = self.node(at);
        let is_plain = config.wrapper == 0
            && !config.reordered
            && node.parent == task.node
            && node.close == Close::Tag
            && !node.has_text;
        let Some((ty, after)) = self.lookup.edge(state, node.name).and_then(|edge| edge.only).filter(|_| is_plain)
        else {
            return;
        };
        let start = self.lookup.start(ty);
        if self.prices.is_explicit() || self.lookup.is_document(state) || !self.is_container(start) {
            return;
        }
        let (inside, outside, tree) = (self.lookup.future(start), self.lookup.alphabet(state), self.tree);
        let belongs = |child: usize, home: &Future, other: &Future| {
            let node = &tree.nodes[child];
            node.kind == NodeKind::Element && home.has(node.name) && !other.has(node.name) && !tree.is_unfinished(child)
        };
        let siblings = std::iter::successors(self.next_sibling(at), |&sibling| self.next_sibling(sibling));
        let arriving: Vec<usize> = siblings.take_while(|&sibling| belongs(sibling, &inside, &outside)).collect();
        if arriving.first().is_some_and(|&first| self.is_orphan(first, state)) {
            return;
        }
        let last_staying = tree.children(at).filter(|&child| !belongs(child, &outside, &inside)).last();
        let leaving = last_staying.and_then(|child| self.next_sibling(child));
        let (moved, closes_at, facts) = if let (Some(&first), Some(&last)) = (arriving.first(), arriving.last()) {
            let (name, occurs_once) = (self.node(first).name, self.lookup.edge(after, node.name).is_none());
            let (container, child) = (self.local_name(at), self.local_name(first));
            let habit = self.habits().of_child(container, child);
            let facts = Regrouping {
                is_indented: self.indent(at).is_some() && self.indent(first) > self.indent(at),
                is_only_parent: occurs_once
                    && arriving.iter().all(|&sibling| self.lookup.is_only_under(tree.nodes[sibling].name, ty)),
                is_habit: habit.occurs && (occurs_once || !habit.comes_first || names::lists(container, child)),
                is_required: !self.has_child(at, name) && self.lookup.requires(start, name),
            };
            (first, self.next_sibling(last).unwrap_or(END), facts)
        } else if let Some(first) = leaving {
            let (name, is_nested) = (self.node(first).name, self.indent(at + 1) > self.indent(at));
            let is_indented = is_nested && self.indent(first).is_some() && self.indent(first) <= self.indent(at);
            let is_required = !self.has_child(task.node, name) && self.lookup.requires(after, name);
            (first, first, Regrouping { is_indented, is_only_parent: false, is_habit: false, is_required })
        } else {
            return;
        };
        let Some(evidence) = self.admit(moved, EditKind::Move, facts.evidence()) else { return };
        let Some(tag) = self.tag(at, ty).filter(|_| self.start(at, ty) == start) else { return };
        let wrapper = task.intern(Wrapper { outer: 0, ty, after, depth: 1, stray: None, closes_at: Some(closes_at) });
        let next = Config { at: if node.children > 0 { at + 1 } else { moved }, wrapper, state: start, ..config };
        let action = Action { evidence: Some(evidence), ..config.action(Op::Regroup { ty, moved }, after) };
        task.offer(index, action, (tag + self.prices.regroup).into(), next);
    }

    /// Offers to join a container with the containers of its name that follow it and could not stay.
    pub(super) fn merge(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, .. } = task.config(index);
        let first = self.node(at);
        let continues_run = task
            .last_action(index)
            .is_some_and(|last| last.op == Op::Drop && self.node(last.node).symbol == first.symbol);
        let Some((ty, after)) = self.lookup.edge(state, first.name).and_then(|edge| edge.only) else { return };
        if self.prices.is_explicit()
            || continues_run
            || self.lookup.edge(after, first.name).is_some()
            || self.start(at, ty) != self.lookup.start(ty)
            || self.lookup.is_document(state)
        {
            return;
        }
        let is_twin = |search: &Self, next: usize| -> bool {
            let attributes =
                |node: usize| search.tree.first(node).token.name.end..search.tree.first(node).token.span.end;
            let twin = search.node(next);
            (twin.kind, twin.symbol, twin.parent) == (NodeKind::Element, first.symbol, first.parent)
                && !search.tree.is_unfinished(next)
                && (search.tree.first(next).token.attributes.is_empty()
                    || search.context.ask(Ask::IsSame.of_both(attributes(next), attributes(at))))
        };
        let next = task.after(self.tree, at, config.reordered);
        let start = self.lookup.start(ty);
        if next == END || !is_twin(self, next) || !self.is_container(start) {
            return;
        }
        // Only a list comes in instalments. Two of anything else, such as two addresses, are two things.
        let is_listed = |child: usize| self.lookup.recurrence(start, self.tree.nodes[child].name) != Recurrence::Once;
        let is_list = self.tree.children(next).take(SAMPLE).all(is_listed);
        // A list that is written twice over would have each of its items doubled.
        let is_copy =
            first.values > 0 && self.context.ask(Ask::IsSame.of_both(first.span.clone(), self.node(next).span.clone()));
        // One that stands apart from the first may be a list of something else's.
        let evidence = Evidence::Kin.unless(self.node(next).previous != Some(at));
        let evidence @ Some(_) = self.admit(next, EditKind::Merge, (is_list && !is_copy).then_some(evidence)) else {
            return;
        };
        let Some((mut solution, mut price)) =
            self.keeping(at, ty, None).filter(|&(solution, _)| self.script.solutions[solution].adjusted.is_none())
        else {
            return;
        };
        let (mut last, mut members) = (at, vec![(at, solution)]);
        loop {
            let next = task.after(self.tree, last, config.reordered);
            if next == END || !is_twin(self, next) {
                break;
            }
            let Some(more) = self.solved(Subproblem::plain(next, self.script.solutions[solution].end)) else {
                // A long run asks for all its members at once, on the guess that the state no longer changes.
                let rest = std::iter::successors(Some(next), |&node| {
                    (node != END).then(|| task.after(self.tree, node, config.reordered))
                });
                let rest: Vec<usize> =
                    rest.take_while(|&node| node != END && is_twin(self, node)).take(members.len()).collect();
                let waiting = self.needs.last().map(|need| need.start);
                self.needs.extend(
                    waiting.into_iter().flat_map(|state| rest.iter().map(move |&node| Subproblem::plain(node, state))),
                );
                break;
            };
            if self.script.solutions[more].cost.main >= self.prices.fill {
                break;
            }
            (solution, last) = (more, next);
            members.push((next, more));
            price = price + self.script.solutions[more].cost + self.prices.merge.into();
        }
        if members.len() > 1 && self.needs.is_empty() {
            let merge = self.script.merges.len();
            self.script.merges.push(members);
            let next = Config { at: task.after(self.tree, last, config.reordered), state: after, ..config };
            task.offer(index, Action { evidence, ..config.action(Op::Merge { ty, merge }, after) }, price, next);
        }
    }
}
