//! One token at a time, with everything that the clean path leaves out. A step mends what lies within its token, and
//! returns anything more to the engine.

pub(crate) mod elements;
pub(crate) mod epilog;
mod namespaces;
mod plan;
pub(crate) mod prolog;
pub(crate) mod quarantine;
mod resync;
mod text;
mod token;

use std::sync::Arc;

use self::epilog::Reopening;
use self::prolog::Prolog;
use crate::policy::limits::Limit;
use crate::repair::buffer::output::REMOVAL_PIECE;
use crate::repair::buffer::pending::{gap, misplaced};
use crate::repair::document::parts::Parts;
use crate::repair::document::source::{Halt, ScanContext};
use crate::repair::document::stack::Role;
use crate::repair::fast::FastPath;
use crate::repair::follower::Follower;
use crate::repair::region::FaultAt;
use crate::schema::grammar::Grammar;
use crate::xml::scan::{Kind, Text};

/// How a step ended, unless it needs input or fails.
pub(crate) enum Step {
    /// It got further, or has changed something so that the next one will.
    Advanced,
    /// The structure is wrong here, which takes a region.
    Fault(FaultAt),
    /// The open element at this depth has to be read again, since a namespace that it declares means another.
    Reread { depth: usize },
    /// The root goes on after its end tag.
    Reopen(Box<Reopening>),
    /// The DOCTYPE at `offset` brings the schema.
    Adopt { grammar: Arc<Grammar>, root: String, offset: usize },
    /// The document has ended.
    Finished,
}

/// Takes one token, or closes one element.
pub(crate) fn take(
    parts: &mut Parts<'_>,
    prolog: &mut Prolog,
    mut follower: Option<&mut Follower>,
    fast: &mut FastPath,
) -> Result<Step, Halt> {
    let outside = parts.is_outside_root();
    let skipping = matches!(parts.stack().role(), Role::Skipped(_));
    if parts.pos() == 0 {
        prolog.byte_order_mark(parts)?;
    }
    parts.source.forget_tokens();
    let context = ScanContext { outside: outside && parts.stack().depth() == 0, ..parts.scan_context() };
    let text = if outside || skipping || parts.traits().has_values { Text::Whole } else { Text::AsItComes };
    let token = parts.source.scan(parts.pos(), text, context)?;
    if outside {
        // The prolog and the epilog are held whole.
        let held = parts.pos() - parts.document.epilog_start().unwrap_or(0);
        parts.hold(Limit::Tag, held, "the size in bytes of what stands outside the root element")?;
    }
    if parts.output.waiting() > 0 {
        set_aside(parts, token.as_ref().map(|token| token.kind))?;
    }
    if skipping {
        token::skip(parts, token, follower.as_deref());
        return Ok(Step::Advanced);
    }
    // Remarks and junk after a document of a run are no document.
    let follows_document = parts.output.account().report().documents > 0 && parts.options().is_concatenated();
    if token.is_none() && prolog.is_idle() && follows_document {
        return Ok(Step::Finished);
    }
    if parts.document.epilog_start().is_some() {
        return epilog::take(parts, prolog, token);
    }
    if let (Some(token), Some(follower)) = (&token, follower.as_deref_mut().filter(|_| prolog.has_element()))
        && plan::play(parts, follower, token)?
    {
        return Ok(Step::Advanced);
    }
    let follower = follower.as_deref();
    if outside && let Some(step) = prolog.take(parts, token.as_ref(), fast)? {
        return Ok(step);
    }
    let Some(token) = token.filter(|token| !matches!(token.kind, Kind::Cut | Kind::CutEnd)) else {
        return Ok(token::end_of_input(parts, follower));
    };
    if let Some(step) = token::restart(parts, &token, follower)? {
        return Ok(step);
    }
    match token.kind {
        Kind::Declaration | Kind::Doctype => {
            let insert = if text::takes_remarks(parts) { gap(parts.window(), parts.pos()) } else { "" };
            parts.output.replace(misplaced(&token, &parts.path()), token.span.clone(), insert);
            parts.document.advance(token.span.end, 0);
            Ok(Step::Advanced)
        }
        _ if parts.traits().has_values => text::typed_value(parts),
        Kind::Start | Kind::Empty => token::start_tag(parts, &token, follower, fast),
        Kind::End => Ok(token::end_tag(parts, &token, follower)),
        _ => text::content(parts, &token, follower),
    }
}

/// Writes the comments that are waiting, if they may stand before a token of this kind and split no value there.
fn set_aside(parts: &mut Parts<'_>, next: Option<Kind>) -> Result<(), Halt> {
    let (traits, waiting) = (parts.traits(), parts.output.waiting());
    parts.hold(Limit::Tag, waiting, "the size in bytes of what is dropped where no comment may stand")?;
    let is_apart = match parts.stack().role() {
        Role::Skipped(_) => waiting >= REMOVAL_PIECE,
        _ => {
            !(traits.free_text || traits.has_values)
                || matches!(next, None | Some(Kind::Start | Kind::Empty | Kind::End))
        }
    };
    let is_in_section = parts.document.in_cdata() && !matches!(parts.stack().role(), Role::Skipped(_));
    if is_apart && !is_in_section && (parts.is_outside_root() || text::takes_remarks(parts)) {
        parts.raise_floor();
        let path = parts.path();
        parts.output.set_aside(parts.pos(), &path);
    }
    Ok(())
}
