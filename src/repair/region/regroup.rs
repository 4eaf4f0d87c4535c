//! The edits and patches that change which element a child belongs to, or make it an attribute.

use super::apply::{OpenWrapper, Opened, UnwrappedElement, Visit, Walk};
use super::script::Action;
use super::search::END;
use super::tree::Mark;
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Name, Snippet};
use crate::edit::mend::{Mend, Rival};
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::document::stack::Role;
use crate::repair::tag::Obstacle;
use crate::repair::tag::retag::{Retag, spell_all};
use crate::schema::grammar::TypeId;
use crate::xml::scan::escape;

impl Walk<'_> {
    /// Ends the visited element before the next node, and begins another.
    pub(super) fn split(&mut self, visit: &mut Visit, action: Action, ty: TypeId) {
        self.end_unwrapped(visit, action.node);
        let (name, child) = (visit.opened.name.clone(), Name::from(self.name_of(action.node)));
        let plan = match self.plan(None, ty, &visit.outer_scope, None) {
            Ok(plan) => plan,
            Err(obstacle) => return self.ban(visit.node, obstacle),
        };
        // The second takes the name and the bindings of the first.
        let declarations = plan.attributes.iter().all(|attribute| attribute.name.starts_with("xmlns"));
        if !declarations || visit.opened.scope.fingerprint() != visit.outer_scope.fingerprint() {
            return self.ban(visit.node, Obstacle::new(Fault::StartsOver { record: name, child }));
        }
        let (at, fault) = (
            self.tree.first(action.node).token.span.clone(),
            Fault::StartsOver { record: name.clone(), child: child.clone() },
        );
        let edit = PendingEdit::new(EditKind::Split, at, &self.path, fault, Mend::Split(name.clone()));
        self.pending.group.edit(
            edit.guessing(action.rival(|| Rival::RepeatedChild(child))),
            self.cursor.offset..self.cursor.offset,
            format!("</{name}><{name}>"),
        );
    }

    /// Keeps a start tag and gives it another end: its own end tag goes as an unwrapped element's does, and a new one is
    /// written as a wrapper's is.
    pub(super) fn regroup(&mut self, visit: &mut Visit, action: Action, ty: TypeId, moved: usize) {
        let (node, token) = (self.node(action.node), &self.tree.first(action.node).token);
        let (container, mut scope) = (Name::from(self.name_of(action.node)), visit.inner().scope.clone());
        match self.plan(Some(action.node), ty, &scope, None) {
            Ok(plan) => {
                self.context.retag(
                    &mut self.pending.group,
                    &format!("{}/{container}", self.path),
                    token,
                    &plan,
                    Retag::default(),
                );
                scope = plan.scope;
            }
            Err(obstacle) => self.ban(action.node, obstacle),
        }
        let name = Name::from(self.name_of(moved));
        let mend = match moved < node.end {
            true => Mend::MoveOutOf { name: name.clone(), container: container.clone() },
            false => Mend::MoveInto { name: name.clone(), container: container.clone() },
        };
        let fault = Fault::BesideContainer { name: name.clone(), container: container.clone() };
        let edit = PendingEdit::new(EditKind::Move, self.tree.first(moved).token.span.clone(), &self.path, fault, mend);
        let edit = self.pending.group.add(edit.guessing(action.rival(|| Rival::MeantInPlace(name))));
        visit.unwrapped.push(UnwrappedElement { node: action.node, edit, wrappers: visit.wrappers.len() });
        let opened = Opened {
            name: container,
            role: Role::Inserted(EditKind::Move),
            before: action.before,
            after: action.after,
            scope,
        };
        visit.wrappers.push(OpenWrapper { opened, edit });
        visit.state = self.lookup.start(ty);
        self.cursor = Mark { item: node.items.start + 1, offset: token.span.end };
    }

    /// Writes an attribute as a child. The edit is counted where the attribute is removed.
    pub(super) fn promote(&mut self, visit: &mut Visit, action: Action, index: usize) {
        let adjustment = visit.adjusted.and_then(|ty| self.script.adjustments.get(&(visit.node, ty))?.as_ref());
        let Some(child) = adjustment.map(|adjustment| &adjustment.promoted[index]) else { return };
        match action.node {
            END => self.finish_children(visit),
            // Among reordered children, it goes with the one after it.
            next if visit.pieces.is_some() => self.approach(visit, next),
            next => self.end_unwrapped(visit, next),
        }
        match self.plan(None, child.ty, &visit.opened.scope, None) {
            Ok(plan) => {
                let (at, name) = (self.cursor.offset..self.cursor.offset, plan.name.clone());
                let mend = Mend::InsertWithText { name: name.clone(), text: Snippet::of(&child.text) };
                let edit = PendingEdit::new(
                    EditKind::Convert,
                    at.clone(),
                    &self.path,
                    Fault::Missing(self.lookup.expected(action.before)),
                    mend,
                );
                self.pending.group.edit(
                    edit.continuing(),
                    at,
                    format!("<{name}{}>{}</{name}>", spell_all(&plan), escape(&child.text)),
                );
            }
            Err(obstacle) => self.ban(visit.node, obstacle),
        }
    }

    /// Removes a child that has become an attribute.
    pub(super) fn demote(&mut self, visit: &Visit, action: Action) {
        let (at, mend) =
            (self.tree.first(action.node).token.span.clone(), Mend::ToAttribute(self.name_of(action.node).into()));
        let fault = self.misfit(action);
        self.remove_node(visit, action.node, PendingEdit::new(EditKind::Convert, at, &self.path, fault, mend));
    }
}
