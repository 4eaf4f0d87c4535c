//! Carrying out the edits of a plan's transducer.
//!
//! Each is checked against the target's automaton like any other, so validity never rests on the plan. Where one cannot
//! be made, such as an element whose attributes cannot be filled in, the game is given up and the window takes over.

mod start_tag;

use super::{elements, text};
use crate::automata::StateId;
use crate::edit::fault::{Fault, Snippet};
use crate::edit::mend::{Mend, Rival};
use crate::edit::{EditKind, Grade};
use crate::game::transducer::{Action, Label, Op, TEXT, Transducer};
use crate::policy::plan::PlanTables;
use crate::policy::rules::evidence::{self, Evidence};
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::Halt;
use crate::repair::document::stack::Role;
use crate::repair::document::symbols::SymbolId;
use crate::repair::follower::{Follower, label_of};
use crate::repair::tag::insert::{Placement, Proposal};

use crate::repair::tag::TagContext;
use crate::schema::grammar::TypeId;
use crate::schema::names::NameId;
use crate::xml::scan::{Kind, Text, Token};

/// What the plan made of a token.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Played {
    /// That is all for this step.
    Done,
    /// The token is still to be taken like any other.
    Passed,
    /// An edit could not be made.
    Failed,
}

impl Played {
    fn done_if(is_done: bool) -> Self {
        if is_done { Self::Done } else { Self::Passed }
    }
}

struct Player<'a, 'b> {
    parts: &'a mut Parts<'b>,
    follower: &'a mut Follower,
    transducer: &'a Transducer,
    tables: &'a PlanTables,
}

/// Makes the plan's edits at a token. Returns whether that is all for this step.
pub(super) fn play(parts: &mut Parts<'_>, follower: &mut Follower, token: &Token) -> Result<bool, Halt> {
    let (plan, was_playing) = (follower.plan().clone(), follower.is_playing());
    let Some((transducer, tables)) = plan.parts().filter(|_| follower.is_at(parts.pos())) else { return Ok(false) };
    let has_values = parts.traits().has_values;
    let mut player = Player { parts, follower, transducer, tables };
    let played = match token.kind {
        Kind::Start | Kind::Empty if !token.doubtful => player.start_tag(token).unwrap_or(Played::Failed),
        Kind::End => player.end_tag(token).unwrap_or(Played::Failed),
        _ if token.is_solid() && !has_values => player.text(token)?,
        _ => Played::Passed,
    };
    match played {
        Played::Failed => follower.abandon(parts.pos()),
        Played::Done => follower.skip_to(parts.pos()),
        Played::Passed => {}
    }
    // After giving up, the token is looked at afresh.
    Ok(played == Played::Done || (played == Played::Failed && was_playing))
}

impl Player<'_, '_> {
    fn label(&mut self, token: &Token) -> (SymbolId, Label) {
        let name = self.parts.name(token);
        (name, label_of(self.parts.symbol(name), self.tables, self.parts.grammar()))
    }

    /// Asks the gate about one of the plan's edits. Where it says no, the window looks for another way.
    fn admit(&self, kind: EditKind, evidence: Evidence) -> Option<()> {
        evidence::admit(self.parts.options(), kind, Some(evidence)).ok().map(drop)
    }

    fn has_room(&self) -> bool {
        self.parts.stack().depth() < self.parts.options().limits.depth
    }

    /// The type that a label has in the current state, and the state after it.
    fn target(&mut self, label: Label) -> Option<(TypeId, StateId)> {
        let name = self.parts.grammar().element_names.counterpart(&self.tables.names, NameId::new(label as usize));
        self.parts.lookup.edge(self.parts.state(), name)?.only.filter(|_| self.has_room())
    }

    /// Makes the insertions before the current token, unless that has been done.
    fn prepare(&mut self, ops: &[Op], rival: Option<&Rival>) -> Option<()> {
        if ops.is_empty() || self.follower.is_prepared(self.parts.pos()) {
            return Some(());
        }
        self.follower.set_prepared(self.parts.pos());
        self.insert_all(ops, rival)
    }

    /// With a `rival`, the wrappers are guesses.
    fn insert_all(&mut self, ops: &[Op], rival: Option<&Rival>) -> Option<()> {
        ops.iter().try_for_each(|&op| self.insert(op, rival))
    }

    fn insert(&mut self, op: Op, rival: Option<&Rival>) -> Option<()> {
        let (Op::Open(label) | Op::Fill(label)) = op else { return self.close_inserted() };
        let (ty, after) = self.target(label)?;
        match op {
            Op::Open(_) => self.admit(EditKind::Wrap, Evidence::SourceSchema.unless(rival.is_some()))?,
            _ => self.admit(EditKind::Fill, self.parts.lookup.fill_evidence(ty))?,
        }
        let (at, parts) = (self.parts.pos(), &mut *self.parts);
        if op == Op::Open(label) {
            return elements::open_inserted(parts, ty, after, Fault::SchemasDiffer, rival.cloned());
        }
        parts.lookup.fill(ty)?;
        let (context, path) =
            (TagContext::new(parts.setup, parts.source, parts.document.ids(), usize::MAX), parts.path());
        let (placement, mut proposal) =
            (Placement { offset: at, ty, scope: &parts.document.stack().scope, name: None }, Proposal::at(at));
        proposal.fill(context, parts.lookup, placement, &path, &Fault::SchemasDiffer, None).ok()?;
        elements::take_proposal(parts, proposal, &parts.grammar().type_name(ty).into(), 0);
        parts.document.stack_mut().pass_sealed(after);
        elements::hold_if_complete(parts, at);
        Some(())
    }

    /// The innermost frame that is not of a role to be `passed`.
    fn innermost_but(&self, passed: impl Fn(&Role) -> bool) -> Option<usize> {
        (0..self.parts.stack().depth()).rev().find(|&index| !passed(self.parts.stack().role_at(index)))
    }

    /// Ends the innermost inserted element, which may have begun before deleted ones that are still open.
    fn close_inserted(&mut self) -> Option<()> {
        let (index, parts) = (self.innermost_but(|role| *role == Role::Unwrapped)?, &mut *self.parts);
        let Role::Inserted(kind) = *parts.stack().role_at(index) else { return None };
        let after = parts.stack().frames[index].after.filter(|_| parts.traits().accepting)?;
        let (name, at) = (parts.stack().output_name(index, parts.source.symbols()), parts.pos());
        let edit = parts.edit(kind, at..at, Fault::InsertedElementEnds, Mend::InsertEndTag(name.clone()));
        parts.output.replace(edit.continuing(), at..at, format!("</{name}>"));
        parts.document.stack_mut().remove(index, after);
        elements::hold_if_complete(parts, at);
        Some(())
    }

    fn end_tag(&mut self, token: &Token) -> Option<Played> {
        let (name, label) = self.label(token);
        let end = self.transducer.states[self.follower.state() as usize].end.as_ref();
        let Some(end) = end.filter(|_| self.follower.innermost() == Some(label)) else { return Some(Played::Passed) };
        let stack = self.parts.stack();
        let index = self
            .innermost_but(|role| matches!(role, Role::Inserted(_)))
            .filter(|&index| stack.frames[index].name == name);
        let Some(index) = index.filter(|&index| *stack.role_at(index) == Role::Unwrapped && end.next.is_some()) else {
            let is_prepared = index.and_then(|_| self.prepare(&end.ops, None)).is_some();
            return (is_prepared || !self.follower.is_playing()).then_some(Played::Passed);
        };
        let (state, parts) = (stack.state, &mut *self.parts);
        let mend = Mend::RemoveEndTag(parts.symbol(name).text.clone());
        let edit = parts.edit(EditKind::Unwrap, token.span.clone(), Fault::UnwrappedElementEnds, mend);
        parts.output.replace(edit.continuing(), token.span.clone(), elements::gap_here(parts));
        parts.document.stack_mut().remove(index, state);
        parts.document.advance(token.span.end, 0);
        self.leave();
        Some(Played::Done)
    }

    /// Ends an element of the input. After its root, the last insertions are made.
    fn leave(&mut self) {
        self.follower.leave(self.transducer);
        if self.follower.innermost().is_none() {
            if let Some(end) = &self.transducer.states[self.follower.state() as usize].end {
                // What cannot be inserted is left to a region.
                self.insert_all(&end.ops, None);
            }
            self.follower.abandon(0);
            elements::begin_epilog_if_complete(self.parts, self.parts.pos(), None);
        }
    }

    fn text(&mut self, token: &Token) -> Result<Played, Halt> {
        let (ongoing, parts) = (self.follower.text_action(), &mut *self.parts);
        let rule = self.transducer.rule(self.follower.state(), TEXT).filter(|rule| !rule.copies());
        let Some(action) = ongoing.or(rule.map(|rule| rule.action)) else { return Ok(Played::Passed) };
        if token.kind == Kind::Text && token.name.start > parts.pos() && ongoing != Some(Action::Keep) {
            text::pass_space(parts, token);
            return Ok(Played::Done);
        }
        if action == Action::Delete {
            if parts.options().restriction(EditKind::Drop, Grade::Loss).is_some() {
                return Ok(Played::Failed);
            }
            let whole =
                parts.source.scan(parts.pos(), Text::Whole, parts.scan_context())?.unwrap_or_else(|| token.clone());
            let (span, dropped) = (whole.span.clone(), parts.source.data(&whole));
            let mend = Mend::DropText(Snippet::of(parts.window().get(span.clone())));
            let edit = PendingEdit {
                continues: ongoing.is_some(),
                ..parts.edit(EditKind::Drop, span.clone(), Fault::SchemasDiffer, mend)
            };
            let edit = edit.dropping(dropped).on(Some(Ground::NoPlace)).keeping(parts.window(), span.clone());
            parts.output.replace(edit, span.clone(), "");
            parts.document.advance(span.end, dropped);
            parts.document.follow_cdata(&whole);
        }
        if let Some(rule) = rule.filter(|_| ongoing.is_none()) {
            if self.prepare(&rule.ops, rule.is_guess.then_some(&Rival::LooseText)).is_none() {
                return Ok(Played::Failed);
            }
            self.follower.begin_text(rule);
        }
        Ok(Played::done_if(action == Action::Delete))
    }
}
