//! Start tags, end tags and the end of the input, inside the root.

use std::collections::HashSet;

use super::elements::{self, Ending};
use super::{Step, epilog, namespaces};
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Objection};
use crate::edit::mend::Mend;
use crate::edit::refusal::Refusal;
use crate::policy::limits::Limit;
use crate::policy::rules::evidence::marks_null;
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::{EditGroup, NoEndTag, PendingEdit, gap, misplaced};
use crate::repair::document::parts::Parts;
use crate::repair::document::source::Halt;
use crate::repair::document::stack::{Checkpoint, Frame, Role};
use crate::repair::document::symbols::SymbolId;
use crate::repair::fast::FastPath;
use crate::repair::follower::Follower;
use crate::repair::lookup::SchemaLookup;
use crate::repair::region::FaultAt;
use crate::repair::tag::retag::Retag;
use crate::repair::tag::{Content, TagAdjustment, TagContext, TagPlan, TagRequest, Verdict};
use crate::schema::grammar::{Instance, TypeId};
use crate::xml::scan::{Kind, Token};

/// For a token that does not fit: ends an inserted element if the token fits after it. Otherwise it is a fault.
pub(super) fn leave_inserted(
    parts: &mut Parts<'_>,
    token: &Token,
    name: Option<SymbolId>,
    follower: Option<&Follower>,
) -> Step {
    let (stack, mut state) = (parts.document.stack(), parts.state());
    for index in (0..stack.depth()).rev() {
        let is_done = matches!(stack.role_at(index), Role::Inserted(_)) && parts.lookup.traits(state).accepting;
        let Some(after) = stack.frames[index].after.filter(|_| is_done) else { break };
        state = after;
        let fits = match (token.kind, name) {
            (Kind::End, Some(name)) => index > 0 && stack.frames[index - 1].name == name,
            (_, Some(name)) => parts.lookup.edge(state, parts.source.symbols().get(name).element).is_some(),
            (_, None) => parts.lookup.text(state).is_some(),
        };
        if fits {
            elements::close(parts, Ending::Without(NoEndTag::Omitted), follower);
            return Step::Advanced;
        }
    }
    Step::Fault(match name {
        Some(name) if token.kind == Kind::End => FaultAt::EndTag(name),
        Some(name) => FaultAt::StartTag(name),
        None => FaultAt::Content,
    })
}

pub(super) fn start_tag(
    parts: &mut Parts<'_>,
    token: &Token,
    follower: Option<&Follower>,
    fast: &mut FastPath,
) -> Result<Step, Halt> {
    let (name, meant) = parts.resolve(token);
    let (pos, before, element) = (parts.pos(), parts.state(), parts.symbol(name).element);
    let (text, is_root, is_careful) =
        (parts.symbol(name).text.clone(), parts.is_outside_root(), parts.lookup.prices().is_careful());
    let Some(edge) = parts.lookup.edge(before, element).filter(|_| !token.doubtful || is_root) else {
        let is_root_again = parts.stack().depth() == 1 && parts.options().root.as_deref() == Some(&text);
        if is_root_again && token.kind == Kind::Start && is_careful && !parts.source_nests(name) {
            return epilog::restart_root(parts, token);
        }
        return Ok(
            namespaces::rebind(parts, name, fast).unwrap_or_else(|| leave_inserted(parts, token, Some(name), follower))
        );
    };
    let is_payload = parts.grammar().envelope.is_some()
        && (is_root || parts.lookup.is_envelope(before))
        && !parts.lookup.is_envelope(edge.child);
    if is_payload {
        parts.source.trace.spoil();
        parts.document.note_payload();
    } else if parts.lookup.is_envelope(edge.child)
        && let Some(step) = namespaces::rebind(parts, name, fast)
    {
        return Ok(step);
    }
    parts.hold(Limit::Depth, parts.stack().depth() + 1, "the depth of nesting")?;

    let (context, taken) = (TagContext::new(parts.setup, parts.source, parts.document.ids(), pos), HashSet::new());
    let (symbol, scope) = (Some(parts.source.symbols().get(name)), Some(&parts.document.stack().scope));
    let unadjusted = TagAdjustment::NONE;
    let plan = |ty: TypeId| {
        let content = Content::Unknown;
        context
            .plan(&TagRequest {
                token: Some(token),
                offset: pos,
                symbol,
                meant: &meant,
                content,
                ty,
                scope,
                taken: &taken,
                adjustment: &unadjusted,
            })
            .ok()
    };
    let (plan, child) = match edge.only {
        Some((ty, _)) => {
            // Under explicit costs, renaming the element may be cheaper than mending its tag.
            let plan = plan(ty).filter(|plan| {
                plan.is_clean()
                    || if is_careful { !depends_on_content(parts.lookup, ty, plan) } else { follower.is_some() }
            });
            let child = plan.as_ref().map_or(edge.child, |plan| parts.lookup.start_selected(plan.content));
            (plan, child)
        }
        // Where the content decides between types, only those whose attributes fit as they stand go on.
        None => {
            let fits = |ty: &TypeId| plan(*ty).is_some_and(|plan| plan.suits());
            let types: Vec<TypeId> = parts.lookup.types(edge.child).filter(fits).collect();
            (types.first().and_then(|&ty| plan(ty)), parts.lookup.start_of(&types))
        }
    };
    let Some(plan) = plan.filter(|_| token.kind == Kind::Start || parts.lookup.traits(child).accepting) else {
        return Ok(Step::Fault(FaultAt::Content));
    };
    parts.hold(Limit::Attributes, plan.scope.len(), "the number of namespace declarations in scope")?;
    let (mut group, is_clean) = (EditGroup::over(token.span.clone()), plan.is_clean());
    if !is_clean || !token.fixes.is_empty() {
        context.retag(&mut group, &format!("{}/{text}", parts.path()), token, &plan, Retag::default());
    }
    let TagPlan { id_uses, scope, .. } = plan;
    // A payload always starts in a step, so that its absence is seen.
    if is_clean && !is_payload {
        fast.learn_edge(parts.lookup, before, element, edge, child);
        fast.learn_names(parts, token, name, &scope);
    }
    parts.record_ids(id_uses);
    parts.output.push(group);

    let (start, after) = (parts.document.checkpoint(), parts.lookup.after_edge(before, edge, child));
    let frame = Frame { start, previous: Checkpoint::NONE, name, after, special: is_root };
    parts.document.stack_mut().push(frame, Role::Kept, child, scope);
    parts.document.advance(token.span.end, parts.source.data(token));
    if is_root {
        parts.document.begin_root(text);
    }
    if token.kind == Kind::Empty {
        elements::pop(parts, Some(token), pos, follower);
    }
    Ok(Step::Advanced)
}

/// Whether the content may hold a better answer than dropping or filling in an attribute: a missing child of its name,
/// a child with its value, the sign of another type, or no value but the attribute's.
fn depends_on_content(lookup: &mut SchemaLookup, ty: TypeId, plan: &TagPlan<'_>) -> bool {
    let instance = lookup.grammar().ty(ty).instance.as_deref();
    let has_variants = instance.is_some_and(|instance| !instance.variants.is_empty());
    let has_other_types = instance.is_some_and(Instance::has_other_types);
    let start = lookup.start_selected(plan.content);
    plan.drops_own_value()
        || plan.attributes.iter().any(|attribute| match attribute.verdict {
            Verdict::Dropped(_) if marks_null(&attribute.name) => true,
            Verdict::Dropped(Objection::UnrelatedType) if has_variants => true,
            Verdict::Dropped(Objection::Undeclared | Objection::UnrelatedType) => {
                has_other_types || lookup.child_named(start, &attribute.name).is_some()
            }
            Verdict::Filled(Objection::Absent) => attribute.is_guess,
            _ => false,
        })
}

pub(super) fn end_tag(parts: &mut Parts<'_>, token: &Token, follower: Option<&Follower>) -> Step {
    let (name, stack) = (parts.name(token), parts.stack());
    let may_end = parts.traits().accepting || *stack.role() == Role::Unwrapped;
    if may_end && stack.depth() > 0 && stack.find(stack.depth(), name) == Some(stack.depth() - 1) {
        elements::close(parts, Ending::Tag(token), follower);
        return Step::Advanced;
    }
    leave_inserted(parts, token, Some(name), follower)
}

/// Closes the innermost element if the input ends between its children, where nothing of it can have been cut off.
pub(super) fn end_of_input(parts: &mut Parts<'_>, follower: Option<&Follower>) -> Step {
    let (traits, stack) = (parts.traits(), parts.stack());
    let is_after_child = parts.document.is_at_cut() || (!traits.free_text && stack.previous.is_held(0));
    if (*stack.role() == Role::Unwrapped && !traits.free_text) || (traits.accepting && is_after_child) {
        elements::close(parts, Ending::Without(NoEndTag::Cut), follower);
        return Step::Advanced;
    }
    Step::Fault(FaultAt::Content)
}

/// Where the writer has started again, the open records were cut short. `None` for any other token.
pub(super) fn restart(parts: &mut Parts<'_>, token: &Token, follower: Option<&Follower>) -> Result<Option<Step>, Halt> {
    let (depth, pos) = (parts.stack().depth(), parts.pos());
    let root = match token.kind {
        _ if depth == 0 || parts.lookup.prices().is_explicit() => None,
        Kind::Declaration => parts.source.restarted_root(token.span.end)?,
        Kind::Start if depth > 1 && parts.options().root.is_some() => {
            let name = parts.name(token);
            let is_root = parts.unique_root() == Some(name)
                && parts.lookup.edge(parts.state(), parts.symbol(name).element).is_none();
            is_root.then(|| token.clone())
        }
        _ => None,
    };
    let Some(root) = root else { return Ok(None) };
    if parts.options().root.is_none() {
        return Err(Halt::refuse(root.span.start, Refusal::SecondRoot(parts.source.first_name().clone())));
    } else if depth > 1 {
        return Ok(Some(end_of_input(parts, follower)));
    }
    parts.output.replace(misplaced(token, &parts.path()), pos..root.span.start, gap(parts.window(), pos));
    parts.document.advance(root.span.start, 0);
    epilog::restart_root(parts, &root).map(Some)
}

/// Removes a token inside an element that is being dropped.
pub(super) fn skip(parts: &mut Parts<'_>, token: Option<Token>, follower: Option<&Follower>) {
    let Role::Skipped(kind) = *parts.stack().role() else { return };
    let Some(token) = token else { return elements::close(parts, Ending::Without(NoEndTag::Cut), follower) };
    let (name, depth) =
        (matches!(token.kind, Kind::Start | Kind::End).then(|| parts.name(&token)), parts.stack().depth());
    let closes = name.filter(|_| token.kind == Kind::End).and_then(|name| parts.stack().find(depth, name));
    if closes.is_some_and(|index| index + 1 < depth) {
        return elements::close(parts, Ending::Without(NoEndTag::Omitted), follower);
    }
    let data = parts.source.data(&token);
    // The drop has been judged at its start.
    let edit = parts.edit(kind, token.span.clone(), Fault::DroppedElementGoesOn, Mend::DropMore);
    let edit = edit.continuing().dropping(data).on(Some(Ground::NoPlace));
    let edit = if kind == EditKind::Junk { edit } else { edit.keeping(parts.window(), token.span.clone()) };
    let context = TagContext::new(parts.setup, parts.source, parts.document.ids(), parts.pos());
    match matches!(token.kind, Kind::Start | Kind::Empty).then(|| context.keeps_tag(&token)).flatten() {
        forbidden_by @ Some(_) => parts.output.replace(PendingEdit { forbidden_by, ..edit }, token.span.clone(), ""),
        None => parts.remove(edit, token.span.clone()),
    }
    parts.document.advance(token.span.end, data);
    parts.document.follow_cdata(&token);
    match (name, closes) {
        (Some(name), _) if token.kind == Kind::Start && depth < parts.options().limits.depth => {
            parts.document.stack_mut().push_removed(name, Role::Skipped(kind));
        }
        (_, Some(_)) => elements::pop(parts, None, token.span.end, follower),
        _ => {}
    }
}
