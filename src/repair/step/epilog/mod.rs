//! Everything after the root element: remarks, junk, late children and further roots.

mod sequel;

pub(super) use self::sequel::Sequel;
use self::sequel::Shape;
use super::Step;
use super::prolog::{Prolog, preamble};
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Name, Snippet};
use crate::edit::mend::{Mend, Rival};
use crate::edit::refusal::Refusal;
use crate::policy::rules::markup;
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::{PendingEdit, gap, misplaced};
use crate::repair::document::RootEnd;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::Halt;
use crate::repair::document::stack::Role;
use crate::repair::tag::TagContext;
use crate::xml::chars::is_blank;
use crate::xml::html;
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::{Kind, Token};

/// The edit by which the root goes on after its end tag.
pub(crate) struct Reopening {
    root_end: RootEnd,
    edit: PendingEdit,
    /// Everything from the end tag to here is removed.
    until: usize,
    /// No later end tag is to come, so the root will need one.
    lacks_end_tag: bool,
}

pub(super) fn take(parts: &mut Parts<'_>, prolog: &mut Prolog, token: Option<Token>) -> Result<Step, Halt> {
    let Some(token) = token else { return Ok(Step::Finished) };
    let span = token.span.clone();
    if token.kind == Kind::Remark || (token.kind == Kind::Text && is_blank(parts.window().get(span.clone()))) {
        parts.accept(&token, span.end, 0);
        return Ok(Step::Advanced);
    }
    let shape = Sequel::shape(&mut prolog.sequel, parts)?;
    if let Shape::Stale { end, forbidden_by } = shape {
        let mend = Mend::RemoveText(Snippet::of(parts.window().get(span.start..end)));
        let edit = PendingEdit::new(EditKind::Junk, span.clone(), "", Fault::StaleTail, mend).losing();
        parts.output.replace(PendingEdit { forbidden_by, ..edit }, span.start..end, "");
        parts.document.advance(end, 0);
        return Ok(Step::Advanced);
    }
    let bytes = parts.window().get(span.clone());
    let removal = |kind: EditKind, fault: Fault| {
        PendingEdit::new(kind, span.clone(), "", fault, Mend::RemoveText(Snippet::of(bytes)))
    };
    let edit = match token.kind {
        Kind::Start | Kind::Empty if !preamble::is_named_after_document(parts.source, &token)? => {
            return late_element(parts, &token, &shape);
        }
        Kind::Declaration | Kind::Doctype => misplaced(&token, ""),
        Kind::Cut | Kind::CutEnd => {
            removal(EditKind::Truncation, Fault::EndsInsideMarkup).keeping(parts.window(), span.clone())
        }
        _ => removal(EditKind::Junk, Fault::AfterRoot),
    };
    parts.remove(edit, span.clone());
    parts.document.advance(span.end, 0);
    parts.document.follow_cdata(&token);
    Ok(Step::Advanced)
}

fn root_name(parts: &Parts<'_>) -> Name {
    parts.document.root_name().cloned().unwrap_or_default()
}

/// Whether the root, which ends at `end`, holds an element that is written like the one that `token` starts.
fn has_namesake(parts: &mut Parts<'_>, token: &Token, end: usize) -> bool {
    let start = parts.raise_floor().max(end.saturating_sub(markup::NAMESAKE_REACH));
    let window = parts.window();
    start < end && preamble::find_tag(window.get(start..end), b"<", window.get(token.name.clone())).is_some()
}

fn late_element(parts: &mut Parts<'_>, token: &Token, shape: &Shape) -> Result<Step, Halt> {
    let name = parts.name(token);
    let (text, element, root) = (parts.symbol(name).text.clone(), parts.symbol(name).element, root_name(parts));
    let root_end = parts
        .document
        .root_end()
        .filter(|end| end.tag.kind != Kind::Empty || !parts.output.touches(&end.tag.span, parts.window()))
        .cloned();
    let is_root = text == root
        || root_end.as_ref().is_some_and(|end| end.stack.frames.last().is_some_and(|top| top.name == name));
    let (validates, is_root_given) = (parts.setup.schema().validates(), parts.options().root.is_some());
    // Without a schema anything fits into the root, so that is no evidence that it belongs there.
    let may_be_child = validates
        || is_root_given
        || *shape == Shape::EndsAgain
        || root.eq_ignore_ascii_case("html")
        || root_end.as_ref().is_some_and(|end| has_namesake(parts, token, end.tag.span.start));
    let is_junk =
        token.doubtful || is_root_given || markup::is_injected(&text) || (validates && html::is_element(&text));
    let reopening = match root_end {
        _ if is_root && parts.options().root.is_none() => {
            return Err(Halt::refuse(parts.pos(), Refusal::SecondRoot(text)));
        }
        Some(root_end) if is_root && token.kind == Kind::Start => {
            let groups = parts.output.held_after(root_end.tag.span.start, parts.window());
            let between = groups.map(|group| group.edits.iter().map(|edit| edit.dropped).sum::<usize>()).sum();
            let edit = merge(parts, token, &root_end.stack.scope, between)?;
            Reopening { root_end, edit, until: token.span.end, lacks_end_tag: false }
        }
        Some(root_end)
            if !is_root
                && may_be_child
                && parts.lookup.future(root_end.stack.state).has(element)
                && !token.doubtful =>
        {
            let (tag, fault) =
                (root_end.tag.span.clone(), Fault::RootEndsBeforeChild { root: root.clone(), child: text });
            let edit = PendingEdit::new(EditKind::Nesting, tag.clone(), "", fault, Mend::MoveEndTagToEnd(root))
                .guessing((*shape == Shape::EndsAgain).then_some(Rival::StaleTail));
            Reopening { root_end, edit, until: tag.end, lacks_end_tag: true }
        }
        _ if !is_junk => return Err(Halt::refuse(parts.pos(), Refusal::SeveralRoots { first: root, other: text })),
        _ => {
            let (data, fault) = (parts.source.data(token), Fault::ElementAfterRoot(text.clone()));
            let edit = PendingEdit::new(EditKind::Junk, token.span.clone(), "", fault, Mend::DropElement(text));
            let forbidden_by =
                TagContext::new(parts.setup, parts.source, parts.document.ids(), parts.pos()).keeps_tag(token);
            parts.output.replace(PendingEdit { forbidden_by, ..edit.dropping(data).losing() }, token.span.clone(), "");
            parts.document.advance(token.span.end, data);
            if token.kind == Kind::Start {
                parts.document.stack_mut().push_removed(name, Role::Skipped(EditKind::Junk));
            }
            return Ok(Step::Advanced);
        }
    };
    Ok(Step::Reopen(Box::new(reopening)))
}

/// The edit that merges the root which `start_tag` opens with the first, inside which the `scope` holds.
fn merge(parts: &mut Parts<'_>, start_tag: &Token, scope: &Scope, between: usize) -> Result<PendingEdit, Halt> {
    let (root, window, mut dropped) = (root_name(parts), parts.window(), between);
    for attribute in parts.source.scanner().attributes_of(start_tag) {
        let (name, value) =
            (String::from_utf8_lossy(window.get(attribute.name.clone())), window.get(attribute.value.clone()));
        match namespaces::declared_prefix(&name) {
            Some(prefix) if scope.uri(prefix).map(str::as_bytes) != Some(value) => {
                return Err(Halt::refuse(parts.pos(), Refusal::RootsDiffer { root, declaration: name.into() }));
            }
            Some(_) => {}
            None => dropped += value.len(),
        }
    }
    parts.document.advance(parts.pos(), parts.source.data(start_tag));
    let mend = Mend::MergeRoots { drops_attributes: dropped > 0 };
    let edit = PendingEdit::new(EditKind::Merge, start_tag.span.clone(), "", Fault::SecondRoot(root), mend);
    let edit = if dropped > between { edit.keeping(parts.window(), start_tag.span.clone()) } else { edit };
    Ok(edit.dropping(dropped).on((between == 0).then_some(Ground::NoPlace)))
}

/// The root starts again while it is still open, as it does when a feed's file is rotated.
pub(super) fn restart_root(parts: &mut Parts<'_>, token: &Token) -> Result<Step, Halt> {
    parts.source.trace.spoil();
    let edit = merge(parts, token, &parts.stack().scope.clone(), 0)?;
    parts.output.replace(edit, token.span.clone(), gap(parts.window(), parts.pos()));
    parts.document.stack_mut().seal();
    parts.document.advance(token.span.end, 0);
    parts.records.end_review();
    Ok(Step::Advanced)
}

impl Reopening {
    /// Where the engine has to rewind to first.
    pub(crate) fn offset(&self) -> usize {
        let tag = &self.root_end.tag;
        if tag.kind == Kind::Empty { tag.span.end } else { tag.span.start }
    }

    /// Makes the edit, and goes on inside the root.
    pub(crate) fn apply(self, parts: &mut Parts<'_>) {
        let Self { root_end: RootEnd { tag, mut stack }, edit, until, lacks_end_tag } = self;
        match tag.kind {
            Kind::Empty => parts.output.replace(edit, tag.span.end - "/>".len()..until, ">"),
            _ => parts.output.replace(edit, tag.span.start..until, gap(parts.window(), tag.span.start)),
        }
        let name = parts.source.intern(&root_name(parts), parts.setup.grammar(), &stack.scope);
        stack.seal();
        if lacks_end_tag {
            stack.recast(name, Role::Inserted(EditKind::Nesting));
        }
        parts.document.reopen_root(stack, until);
        parts.output.forget_root_end();
    }
}
