//! Opening and closing elements, with the tags that this takes.

use crate::automata::StateId;
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Name};
use crate::edit::mend::{Mend, Rival};
use crate::repair::buffer::pending::{EditGroup, NoEndTag, gap, missing_end};
use crate::repair::document::RootEnd;
use crate::repair::document::parts::Parts;
use crate::repair::document::stack::{Checkpoint, Frame, Role};
use crate::repair::follower::Follower;
use crate::repair::region::{Applied, Opened, Repair};
use crate::repair::tag::TagContext;
use crate::repair::tag::insert::{Placement, Proposal};
use crate::repair::tag::retag::spell_all;
use crate::schema::grammar::{Filler, TypeId};
use crate::xml::scan::{Kind, Token};

/// How the innermost element ends.
#[derive(Clone, Copy)]
pub(crate) enum Ending<'a> {
    /// With this tag, which may be misspelt.
    Tag(&'a Token),
    /// At the current position.
    Without(NoEndTag),
}

/// Ends the innermost element.
pub(crate) fn close(parts: &mut Parts<'_>, ending: Ending<'_>, follower: Option<&Follower>) {
    let Some(top) = parts.stack().depth().checked_sub(1) else { return };
    let (token, why) = match ending {
        Ending::Tag(token) => (Some(token), None),
        Ending::Without(why) => (None, Some(why)),
    };
    let name = parts.stack().output_name(top, parts.source.symbols());
    let span = parts.pos()..token.map_or(parts.pos(), |token| token.span.end);
    let is_plain = |token: &Token| token.fixes.is_empty() && parts.window().get(token.name.clone()) == name.as_bytes();
    let rest = |kind: EditKind, mend: Mend| parts.edit(kind, span.clone(), Fault::EditedElementEnds, mend).continuing();
    let mut group = EditGroup::over(span.clone());
    match (parts.stack().role(), ending) {
        (Role::Unwrapped | Role::Skipped(_), Ending::Without(_)) => {}
        (Role::Unwrapped | Role::Skipped(_), Ending::Tag(_)) => {
            group.edit(rest(EditKind::Unwrap, Mend::RemoveEndTag(name)), span.clone(), gap_here(parts));
        }
        (_, Ending::Tag(token)) if token.kind == Kind::End && is_plain(token) => {}
        (role, Ending::Tag(token)) => {
            let rename = matches!(role, Role::Renamed(_))
                .then(|| group.add(rest(EditKind::Rename, Mend::WriteEndTag(name.clone()))));
            let context = TagContext::new(parts.setup, parts.source, parts.document.ids(), span.start);
            context.end_tag(&mut group, &parts.path(), token, &name, rename);
        }
        (Role::Inserted(kind), Ending::Without(_)) => {
            group.edit(rest(*kind, Mend::InsertEndTag(name.clone())), span.clone(), format!("</{name}>"));
        }
        (_, Ending::Without(why)) => {
            group.edit(missing_end(&name, span.start, &parts.path(), why), span.clone(), format!("</{name}>"));
        }
    }
    parts.output.push(group);
    parts.document.advance(span.end, 0);
    parts.document.note_close(why);
    pop(parts, token, span.start, follower);
}

/// What takes the place of a tag that is removed at the current position.
pub(super) fn gap_here(parts: &Parts<'_>) -> &'static str {
    if parts.traits().filler == Filler::Nothing || parts.is_outside_root() {
        ""
    } else {
        gap(parts.window(), parts.pos())
    }
}

/// Pops the innermost frame, which `tag` ends if there is one. If that is the root's, what lies from `hold` on is
/// held to the end.
pub(super) fn pop(parts: &mut Parts<'_>, tag: Option<&Token>, hold: usize, follower: Option<&Follower>) {
    let Some(&frame) = parts.stack().frames.last() else { return };
    let is_root = parts.lookup.is_document(frame.start.state) && !parts.is_outside_root();
    let root_end = tag.filter(|_| is_root).map(|tag| RootEnd { tag: tag.clone(), stack: parts.stack().clone() });
    let state = match (parts.stack().role(), frame.after) {
        (Role::Unwrapped | Role::Skipped(_), _) => parts.state(),
        (_, Some(after)) => after,
        (_, None) => parts.lookup.close(frame.start.state, parts.state()).unwrap_or(frame.start.state),
    };
    parts.pop(state);
    begin_epilog_if_complete(parts, hold, follower);
    if let Some(end) = root_end {
        parts.document.keep_root_end(end);
    }
}

/// If the root has just ended, somewhere after `hold`: holds the output from there on, and says so.
pub(super) fn hold_if_complete(parts: &mut Parts<'_>, hold: usize) -> bool {
    let is_complete = parts.is_outside_root() && parts.traits().accepting;
    if is_complete {
        parts.output.hold_root_end(hold);
    }
    is_complete
}

/// The same, and starts the epilog, unless a plan still has to delete what stood around the root.
pub(crate) fn begin_epilog_if_complete(parts: &mut Parts<'_>, hold: usize, follower: Option<&Follower>) {
    let waits = parts.stack().depth() > 0 && follower.is_some_and(Follower::is_in_envelope);
    if hold_if_complete(parts, hold) && parts.document.epilog_start().is_none() && !waits {
        parts.document.begin_epilog();
    }
}

/// Takes the edits that start an element called `name`, which stand for `data` bytes of the input's values.
pub(super) fn take_proposal(parts: &mut Parts<'_>, proposal: Proposal, name: &Name, data: usize) {
    parts.document.advance(parts.pos(), data);
    parts.record_ids(proposal.id_uses);
    parts.document.advance(proposal.group.span.end, 0);
    parts.output.push(proposal.group);
    if parts.is_outside_root() {
        parts.document.begin_root(name.clone());
    }
}

/// Inserts a start tag at the current position, unless its attributes cannot be made up.
pub(super) fn open_inserted(
    parts: &mut Parts<'_>,
    ty: TypeId,
    after: StateId,
    fault: Fault,
    rival: Option<Rival>,
) -> Option<()> {
    let (at, mut proposal) = (parts.pos(), Proposal::at(parts.pos()));
    let context = TagContext::new(parts.setup, parts.source, parts.document.ids(), usize::MAX);
    let plan =
        proposal.plan(context, None, Placement { offset: at, ty, scope: &parts.stack().scope, name: None }).ok()?;
    let (tag, name, scope) = (format!("<{}{}>", plan.name, spell_all(&plan)), plan.name, plan.scope);
    proposal.group.edit(
        parts.edit(EditKind::Wrap, at..at, fault, Mend::WrapWhatFollows { tag: tag.clone() }).guessing(rival),
        at..at,
        tag,
    );
    take_proposal(parts, proposal, &name, 0);
    let (name, start) = (parts.source.intern(&name, parts.setup.grammar(), &scope), parts.lookup.start(ty));
    parts.document.stack_mut().push_sealed(name, Role::Inserted(EditKind::Wrap), after, start, scope);
    Some(())
}

/// Goes past a region, after a rewind to its start, and opens what it leaves open.
pub(crate) fn enter_repair(parts: &mut Parts<'_>, repair: Repair) {
    let Repair { start, applied: Applied { group, id_uses, opened, state, root, .. }, data, .. } = repair;
    let previous = if start.siblings == 0 && opened.is_empty() { start.start } else { Checkpoint::NONE };
    parts.document.stack_mut().rewind(start.depth, start.start.state, previous);
    parts.document.advance(parts.pos(), data);
    parts.record_ids(id_uses);
    parts.document.advance_past_region(group.span.end);
    parts.output.push(group);
    if let Some(name) = root {
        parts.document.begin_root(name);
    }
    for (index, Opened { name, role, before, after, scope }) in opened.into_iter().enumerate() {
        // Only the outermost can be gone back to, by taking back the whole region.
        let start = if index == 0 { start.start } else { Checkpoint { state: before, ..Checkpoint::NONE } };
        let name = parts.source.intern(&name, parts.setup.grammar(), &scope);
        let frame = Frame { start, previous: Checkpoint::NONE, name, after: Some(after), special: true };
        parts.document.stack_mut().push(frame, role, state, scope);
    }
    parts.document.stack_mut().state = state;
}
