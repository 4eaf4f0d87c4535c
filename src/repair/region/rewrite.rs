//! The edits and patches for each operation that changes the structure.

use std::ops::Range;
use std::sync::Arc;

use super::apply::{OpenWrapper, Opened, Rejection, UnwrappedElement, Visit, Walk};
use super::order;
use super::script::Action;
use super::search::END;
use super::tree::{Close, Mark, NodeKind};
use crate::automata::StateId;
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Name, Snippet};
use crate::edit::mend::{Hint, Mend, Rival};
use crate::policy::rules::evidence::Evidence;
use crate::repair::buffer::aside::{comment, is_comment};
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::{Patch, PendingEdit, gap, render};
use crate::repair::document::stack::Role;
use crate::repair::tag::insert::Placement;
use crate::repair::tag::retag::spell_all;
use crate::schema::grammar::{Filler, TypeId};
use crate::xml::chars::is_blank;
use crate::xml::html;
use crate::xml::scan::{escape, escape_markup};

impl<'a> Walk<'a> {
    /// What takes the place of a removed tag or element, so that the text around it stays apart.
    fn separator(&self, node: usize, removed: Range<usize>, state: StateId) -> &'static str {
        let offset = removed.start;
        let joins = self.context.window.before(offset).last().is_some_and(|&byte| byte > b' ');
        let in_text = self.lookup.traits(state).free_text;
        if in_text
            && joins
            && (html::separates_words(self.name_of(node)) || self.context.ask(self.tree.joins_numbers(node, removed)))
        {
            " "
        } else {
            gap(self.context.window, offset)
        }
    }

    /// Removes a node with its descendants.
    pub(super) fn remove_node(&mut self, visit: &Visit, index: usize, edit: PendingEdit) {
        let (node, traits) = (self.node(index), self.lookup.traits(visit.state));
        // Between elements, a comment takes the node's place. Without one, the line that it stood on goes with it.
        let is_replaced = edit.aside.is_some()
            && self.context.options.sets_aside()
            && traits.filler != Filler::Nothing
            && !(traits.free_text || traits.has_values);
        let lead = node.lead.offset..node.span.start;
        let takes_lead = !is_replaced
            && !traits.free_text
            && node.parent == visit.node
            && visit.wrappers.is_empty()
            && is_blank(self.context.window.get(lead.clone()))
            && !self.context.window.before(lead.start).ends_with(b"]")
            && match visit.pieces.as_ref().and_then(|pieces| pieces.last()) {
                Some(piece) => piece.1 == self.pending.group.patches.len(),
                None => self.pending.group.patches.last().is_none_or(|last| last.range.end <= lead.start),
            };
        let removed = if takes_lead { lead.start } else { node.span.start }..node.span.end;
        if is_replaced && node.close != Close::Open {
            let comment = comment(self.context.window.get(node.span.clone()));
            self.pending.group.edit(PendingEdit { aside: None, ..edit }, removed, comment);
        } else {
            self.pending.group.edit(edit, removed.clone(), self.separator(index, removed, visit.state));
        }
        self.step_over(index);
    }

    pub(super) fn unwrap(&mut self, visit: &mut Visit, action: Action) {
        let (token, name) = (&self.tree.first(action.node).token, self.name_of(action.node));
        let lost = || {
            self.context
                .scanner
                .attributes_of(token)
                .iter()
                .filter(|attribute| !self.context.declares_namespace(attribute))
        };
        let (dropped, is_loss) = (lost().map(|attribute| attribute.value.len()).sum(), lost().next().is_some());
        let mend = Mend::Unwrap { name: name.into(), drops_attributes: is_loss };
        let fault = self.obstacle(action).map_or_else(|| self.misfit(action), |blocked| blocked.obstacle.fault.clone());
        let edit = PendingEdit::new(EditKind::Unwrap, token.span.clone(), &self.path, fault, mend);
        let separator = self.separator(action.node, token.span.clone(), visit.state);
        let edit = edit.dropping(dropped).guessing(action.rival(|| Rival::OwnContent(name.into())));
        let edit = match self.lookup.is_document(action.before) {
            // An envelope may say something about its payload, such as that it reports an error.
            true if action.evidence != Some(Evidence::Request) && self.lookup.prices().is_careful() => edit.losing(),
            _ if token.attributes.is_empty() => edit,
            _ => PendingEdit {
                is_loss,
                ..edit.keeping(self.context.window, token.span.clone()).on(Some(Ground::NoPlace))
            },
        };
        let edit = self.pending.group.edit(edit, token.span.clone(), separator);
        visit.unwrapped.push(UnwrappedElement { node: action.node, edit, wrappers: visit.wrappers.len() });
        self.cursor = Mark { item: self.node(action.node).items.start + 1, offset: token.span.end };
    }

    /// Removes the end tags of the unwrapped elements that end before the node `next`.
    pub(super) fn end_unwrapped(&mut self, visit: &mut Visit, next: usize) {
        while let Some(open) = visit.unwrapped.last() {
            let (index, edit, node) = (open.node, open.edit, self.node(open.node));
            if (index + 1..node.end).contains(&next) || node.close == Close::Open {
                return;
            }
            if node.close == Close::Tag {
                let tag = self.tree.items[node.items.end - 1].token.span.clone();
                self.pass_trivia(visit, Mark { item: node.items.end - 1, offset: tag.start });
                let follows =
                    self.context.window.from(tag.end).first().is_some_and(|&byte| byte > b' ' && byte != b'<');
                let apart = follows && next != END && self.node(next).span.start == tag.end;
                let insert = if apart {
                    self.separator(index, tag.clone(), visit.state)
                } else {
                    gap(self.context.window, tag.start)
                };
                self.pending.group.patch(edit, tag, insert);
            }
            self.step_over(index);
            visit.unwrapped.pop();
        }
    }

    /// Keeps the typed value that a node holds, or writes a `new` one.
    pub(super) fn value(&mut self, node: usize, new: Option<usize>) {
        let (items, span) = self.tree.content(node);
        self.cursor = Mark { item: items.end, offset: span.end };
        let Some(new) = new.map(|index| &self.script.values[index]) else {
            return self.tree.items[items].iter().for_each(|item| self.pass_token(&item.token));
        };
        let dropped =
            if new.kind == EditKind::Fill { self.context.window.get(span.clone()).trim_ascii().len() } else { 0 };
        let edit = PendingEdit::new(
            new.kind,
            span.clone(),
            &self.path,
            new.fault.clone(),
            Mend::WriteText(Snippet::of(&new.text)),
        );
        let rival = if new.kind == EditKind::Escape { Rival::Markup } else { Rival::OtherValue };
        let rival = (new.evidence == Evidence::Weak).then_some(rival);
        // The edit that makes text of an attribute is counted where that is removed.
        let edit = if new.kind == EditKind::Convert { edit.continuing() } else { edit };
        // A value gives way to another only on request.
        let edit = edit.on((new.kind == EditKind::Fill).then_some(Ground::Request));
        let edit = if dropped > 0 { edit.keeping(self.context.window, span.clone()) } else { edit };
        self.pending.group.edit(edit.dropping(dropped).guessing(rival), span, escape(&new.text));
    }

    pub(super) fn escape(&mut self, action: Action) {
        let (at, name) = (self.tree.first(action.node).token.span.clone(), self.name_of(action.node));
        let fault = match self.node(action.node).close {
            Close::Lone => Fault::TagInText(name.into()),
            _ => self.misfit(action),
        };
        let edit = self.pending.group.add(
            PendingEdit::new(EditKind::Escape, at, &self.path, fault, Mend::EscapeElement(name.into()))
                .guessing(action.rival(|| Rival::Markup)),
        );
        for item in &self.tree.items[self.node(action.node).items.clone()] {
            match item.name {
                Some(_) => self.pending.group.patch(
                    edit,
                    item.token.span.clone(),
                    escape_markup(self.context.window.get(item.token.span.clone())),
                ),
                None => self.pass_token(&item.token),
            }
        }
        self.step_over(action.node);
    }

    pub(super) fn open(&mut self, visit: &mut Visit, action: Action, ty: TypeId, hinted: bool) {
        let stray = self
            .tree
            .nodes
            .get(action.node)
            .and_then(|node| node.next_stray)
            .filter(|_| hinted && self.context.grammar.ty(ty).name.single().is_none());
        let name = stray.and_then(|stray| self.node(stray).symbol).map(|name| self.symbols.get(name));
        let placement = Placement { offset: self.cursor.offset, ty, scope: &visit.inner().scope, name };
        let planned = self.pending.plan(self.context, None, placement);
        let has_blank = planned.as_ref().is_ok_and(|plan| plan.attributes.iter().any(|attribute| attribute.is_guess));
        let (name, attributes, scope) = match planned {
            Ok(plan) => (plan.name.clone(), spell_all(&plan), plan.scope),
            Err(_) => {
                self.bans.wrapped.insert(action.node);
                self.rejection.get_or_insert(Rejection::Banned);
                (Arc::default(), String::new(), visit.inner().scope.clone())
            }
        };
        if self.lookup.is_document(action.before) {
            self.root = Some(name.clone());
        }
        let tag = format!("<{name}{attributes}>");
        let (kind, fault, mend) = match self.tree.nodes.get(action.node).map(|node| node.kind) {
            _ if hinted => (EditKind::Nesting, Fault::NoStartTag(name.clone()), Mend::Insert(tag.clone().into())),
            None | Some(NodeKind::Stray) => {
                (EditKind::Wrap, Fault::Missing(self.lookup.expected(action.before)), Mend::Insert(tag.clone().into()))
            }
            Some(NodeKind::Text) => (EditKind::Wrap, self.misfit(action), Mend::WrapText { tag: tag.clone() }),
            Some(NodeKind::Element) => (
                EditKind::Wrap,
                self.misfit(action),
                Mend::WrapElement { name: self.name_of(action.node).into(), tag: tag.clone() },
            ),
        };
        let start = self.cursor.offset;
        let end = if action.node == END { start } else { self.tree.first(action.node).token.span.end };
        let rival = action.rival(|| match hinted {
            _ if has_blank => Rival::OtherValue,
            true => Rival::BeginsElsewhere(name.clone()),
            false => self.other_wrappers(action, ty),
        });
        let hint = matches!(rival, Some(Rival::OtherWrappers(_))).then_some(Hint::ChooseWrapper);
        let edit = PendingEdit::new(kind, start..end, &self.path, fault, mend).hinting(hint).guessing(rival);
        let edit = self.pending.group.edit(edit, start..start, tag);
        let opened = Opened { name, role: Role::Inserted(kind), before: action.before, after: action.after, scope };
        visit.wrappers.push(OpenWrapper { opened, edit });
        visit.state = self.lookup.start(ty);
    }

    /// What else a wrapper that is a guess might have been.
    fn other_wrappers(&mut self, action: Action, ty: TypeId) -> Rival {
        let Some(child) = self.tree.nodes.get(action.node).filter(|node| node.kind == NodeKind::Element) else {
            return Rival::LooseText;
        };
        let (candidates, grammar) = (self.lookup.wrappers_for(action.before, child.name), self.context.grammar);
        let others =
            candidates.iter().map(|other| grammar.type_name(other.ty)).filter(|name| *name != grammar.type_name(ty));
        let others: Vec<Name> = others.map(Name::from).collect();
        if others.is_empty() {
            Rival::MeantInPlace(self.name_of(action.node).into())
        } else {
            Rival::OtherWrappers(others)
        }
    }

    /// Closes the innermost wrapper, with a stray end tag if one is given.
    pub(super) fn close(&mut self, visit: &mut Visit, stray: Option<usize>) {
        let Some(wrapper) = visit.wrappers.pop() else { return };
        let open = visit.wrappers.len();
        visit
            .unwrapped
            .iter_mut()
            .rev()
            .take_while(|element| element.wrappers > open)
            .for_each(|element| element.wrappers = open);
        match stray {
            Some(node) => {
                self.context.end_tag(
                    &mut self.pending.group,
                    &self.path,
                    &self.tree.first(node).token,
                    &wrapper.opened.name,
                    Some(wrapper.edit),
                );
                self.step_over(node);
            }
            None => self.pending.group.patch(
                wrapper.edit,
                self.cursor.offset..self.cursor.offset,
                format!("</{}>", wrapper.opened.name),
            ),
        }
    }

    pub(super) fn fill(&mut self, visit: &Visit, action: Action, steps: &[(TypeId, StateId)]) {
        let mut state = action.before;
        for &(ty, after) in steps {
            let (parent, expected) = (&visit.inner().name, self.lookup.expected(state));
            let fault = match action.node {
                END => Fault::EndsTooEarly { element: parent.clone(), expected },
                node => Fault::MissingBefore { next: self.name_of(node).into(), expected },
            };
            let placement = Placement { offset: self.cursor.offset, ty, scope: &visit.inner().scope, name: None };
            if let Err(obstacle) = self.pending.fill(self.context, self.lookup, placement, &self.path, &fault, None) {
                self.ban(visit.node, obstacle);
            }
            state = after;
        }
    }

    /// Puts the pieces of a reordered element together: those that move are cut out and written at their new place.
    pub(super) fn assemble(&mut self, visit: &mut Visit) {
        let Some(pieces) = visit.pieces.take().filter(|pieces| !pieces.is_empty()) else { return };
        if let Some(last) =
            pieces.iter().map(|piece| piece.0).max().filter(|&last| self.node(last).close != Close::Open)
        {
            self.step_over(last);
        }
        let first_patch = pieces[0].1;
        let mut own: Vec<(usize, Vec<Patch>)> =
            pieces.iter().rev().map(|&(node, first)| (node, self.pending.group.patches.split_off(first))).collect();
        own.reverse();
        let is_dropped = |(node, patches): &mut (usize, Vec<Patch>)| -> bool {
            let span = &self.tree.nodes[*node].span;
            matches!(&patches[..], [only] if only.range.start <= span.start && only.range.end == span.end && (only.insert.is_empty() || is_comment(&only.insert)))
        };
        self.pending.group.patches.extend(own.extract_if(.., is_dropped).flat_map(|piece| piece.1));
        let nodes: Vec<usize> = own.iter().map(|piece| piece.0).collect();
        let stays = order::staying(&nodes);
        let mut place = self.node(visit.node + 1).lead.offset;
        for (at, (index, patches)) in own.into_iter().enumerate() {
            let node = self.node(index);
            if stays[at] {
                place = node.span.end;
                self.pending.group.patches.extend(patches);
                continue;
            }
            let edit =
                self.pending.group.add(self.moved(&nodes, at, &visit.opened.name).guessing(visit.order_rival.clone()));
            self.pending.group.patch(edit, node.lead.offset..node.span.end, "");
            self.pending.group.patch(
                edit,
                place..place,
                render(self.context.window, node.lead.offset..node.span.end, &patches),
            );
        }
        self.pending.group.patches[first_patch..].sort_by_key(|patch| (patch.range.start, !patch.range.is_empty()));
    }

    fn moved(&self, nodes: &[usize], at: usize, parent: &str) -> PendingEdit {
        let (fault, mend) = order::explain(parent, nodes, at, |at| self.name_of(nodes[at]));
        PendingEdit::new(EditKind::Move, self.tree.first(nodes[at]).token.span.clone(), &self.path, fault, mend)
    }
}
