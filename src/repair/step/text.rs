//! Text, typed values, CDATA sections and remarks inside the root.

use std::ops::Range;

use super::{Step, token};
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Snippet};
use crate::edit::mend::Mend;
use crate::policy::limits::Limit;
use crate::policy::options::Costs;
use crate::policy::rules::markup;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::{Halt, ScanContext, hold_faults};
use crate::repair::follower::Follower;
use crate::repair::region::FaultAt;
use crate::repair::tag::TagContext;
use crate::schema::grammar::Filler;
use crate::xml::chars::is_blank;
use crate::xml::scan::{Kind, Text, Token};

pub(super) fn takes_remarks(parts: &Parts<'_>) -> bool {
    parts.traits().filler != Filler::Nothing
}

/// Goes past the white space that a text starts with.
pub(super) fn pass_space(parts: &mut Parts<'_>, token: &Token) {
    let space = parts.pos()..token.name.start;
    if !takes_remarks(parts) || (parts.is_outside_root() && !is_blank(parts.window().get(space.clone()))) {
        return remove_filler(parts, space.end);
    }
    parts.accept(token, space.end, if parts.traits().free_text { space.len() } else { 0 });
}

/// Removes the white space or the remark up to `end`.
fn remove_filler(parts: &mut Parts<'_>, end: usize) {
    let pos = parts.pos();
    let edit = parts.edit(EditKind::Syntax, pos..pos, Fault::Filler(None), Mend::Remove);
    parts.remove(edit.keeping(parts.window(), pos..end), pos..end);
    parts.document.advance(end, 0);
}

fn accept_as_data(parts: &mut Parts<'_>, token: &Token) {
    let data = if token.kind == Kind::Text { token.span.len() } else { parts.source.data(token) };
    parts.accept(token, token.span.end, data);
}

/// Text, a CDATA section or a remark, where no typed value may stand.
pub(super) fn content(parts: &mut Parts<'_>, token: &Token, follower: Option<&Follower>) -> Result<Step, Halt> {
    let traits = parts.traits();
    let standalone = parts
        .stack()
        .frames
        .last()
        .and_then(|top| parts.source.doctype().standalone_limits(&parts.symbol(top.name).text));
    let forbids_space = traits.filler == Filler::Remarks || standalone.is_some_and(|limits| limits.no_space);
    let forbids_filler = !takes_remarks(parts) || (token.kind == Kind::Text && forbids_space);
    let starts_with_space = token.kind == Kind::Text && token.name.start > parts.pos() && !traits.free_text;
    if forbids_filler && (starts_with_space || !token.is_solid()) {
        remove_filler(parts, if starts_with_space { token.name.start } else { token.span.end });
    } else if starts_with_space {
        parts.accept(token, token.name.start, 0);
    } else if !token.is_solid() {
        accept_as_data(parts, token);
    } else if let Some(remains) = remains_of_markup(parts, token)? {
        let (data, mend) = (remains.len(), Mend::RemoveText(Snippet::of(parts.window().get(remains.clone()))));
        let edit = parts.edit(EditKind::Junk, remains.clone(), Fault::RemainsOfMarkup, mend);
        parts.output.replace(
            edit.dropping(data).losing().keeping(parts.window(), remains.clone()),
            remains.clone(),
            "",
        );
        parts.document.advance(remains.end, data);
    } else if let Some(after) = parts.lookup.text(parts.state()) {
        parts.document.stack_mut().state = after;
        accept_as_data(parts, token);
    } else if let Some(space) = escaped_space(parts, token)? {
        parts.accept(&space, space.span.end, 0);
    } else {
        return Ok(token::leave_inserted(parts, token, None, follower));
    }
    Ok(Step::Advanced)
}

/// Without a schema: the text that begins with `token`, if it looks like markup and is all that stands between
/// two elements. As text, it would give its parent a value.
fn remains_of_markup(parts: &mut Parts<'_>, token: &Token) -> Result<Option<Range<usize>>, Halt> {
    let start = token.span.start;
    let is_bracket = token.kind == Kind::Text && parts.window().get(token.span.clone()) == b"<";
    if !is_bracket || parts.setup.schema().validates() || parts.options().costs != Costs::Careful {
        return Ok(None);
    }
    let floor = parts.raise_floor();
    let from = floor.max(start.saturating_sub(markup::REMAINS_REACH)).min(start);
    let before = parts.window().get(from..start);
    parts.source.trace.spoil_if(before.trim_ascii().is_empty() || before.trim_ascii_end().len() + 1 < before.len());
    if !before.trim_ascii_end().ends_with(b">") {
        return Ok(None);
    }
    let begins_line = markup::begins_line_after_tag(before);
    parts.source.trace.spoil();
    let (context, mut end) = (parts.scan_context(), token.span.end);
    let next = loop {
        match parts.source.scan(end, Text::Whole, context)? {
            Some(text) if text.kind == Kind::Text && end < start + markup::REMAINS_REACH => end = text.span.end,
            other => break other.map(|next| next.kind),
        }
    };
    let has_sibling = matches!(next, Some(Kind::Start | Kind::Empty))
        || (next == Some(Kind::End) && parts.stack().previous.is_held(floor));
    let text = parts.window().get(start..end).trim_ascii_end();
    let is_remains = has_sibling && (markup::looks_like_markup(text) || (begins_line && text == b"<"));
    Ok(is_remains.then_some(start..start + text.len()))
}

fn characters(parts: &Parts<'_>, tokens: &[Token]) -> String {
    let context = TagContext::new(parts.setup, parts.source, parts.document.ids(), parts.pos());
    let mut text = String::new();
    tokens.iter().for_each(|token| context.characters(token, &token.span, &mut text));
    text
}

/// The whole of a token that is white space written as references or as a CDATA section, where that may stand.
fn escaped_space(parts: &mut Parts<'_>, token: &Token) -> Result<Option<Token>, Halt> {
    if parts.traits().filler != Filler::AnySpace || token.kind == Kind::CDataPiece {
        return Ok(None);
    }
    let context = ScanContext { in_cdata: false, ..parts.scan_context() };
    let whole = parts.source.scan(parts.pos(), Text::Whole, context)?;
    let is_space = is_blank(characters(parts, whole.as_slice()).as_bytes());
    parts.source.trace.spoil_if(is_space);
    Ok(whole.filter(|_| is_space))
}

/// In a state that may take a value: reads up to the next tag, and takes what is there if that is right.
pub(super) fn typed_value(parts: &mut Parts<'_>) -> Result<Step, Halt> {
    let (mut tokens, mut offset) = (Vec::new(), parts.pos());
    let mut context = ScanContext { in_cdata: false, ..parts.scan_context() };
    let next = loop {
        match parts.source.scan(offset, Text::Whole, context)? {
            Some(token @ Token { kind: Kind::Text | Kind::CData | Kind::CDataPiece | Kind::Remark, .. }) => {
                (offset, context.in_cdata) = (token.span.end, token.kind == Kind::CDataPiece);
                tokens.push(token);
            }
            other => break other.map(|token| token.kind),
        }
        parts.hold(Limit::Tag, offset - parts.pos(), "the size in bytes of a typed value")?;
        hold_faults(parts.source.scanner().fixes.len(), parts.pos())?;
    };
    let (text, state) = (characters(parts, &tokens), parts.state());
    let context = TagContext::new(parts.setup, parts.source, parts.document.ids(), parts.pos());
    context.note_typed(parts.lookup, state, parts.pos()..offset);
    let after = match next {
        Some(Kind::End) => context.after_value(parts.lookup, state, &text, &parts.document.stack().scope),
        Some(Kind::Start | Kind::Empty) => parts.lookup.after_value(state, &text, |_| false),
        _ => None,
    };
    let Some(after) = after else { return Ok(Step::Fault(FaultAt::Content)) };
    parts.document.stack_mut().state = after;
    tokens.iter().for_each(|token| accept_as_data(parts, token));
    Ok(Step::Advanced)
}
