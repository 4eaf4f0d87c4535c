//! Whether what follows the root is the end of an older, longer file that this one was written over.

use crate::edit::mend::Restriction;
use crate::policy::limits::Limit;
use crate::policy::rules::markup;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::{Halt, ScanContext};
use crate::repair::tag::TagContext;
use crate::xml::scan::{Kind, Text, mended};

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Shape {
    /// It starts inside a tag or a record, or repeats the document's end, and has the root's end tag again at `end`.
    Stale {
        end: usize,
        forbidden_by: Option<Restriction>,
    },
    /// Whole elements, and then the root's end tag again.
    EndsAgain,
    Other,
}

/// The shape of what follows the root, as it was read from `start`.
pub(in crate::repair::step) struct Sequel {
    start: usize,
    shape: Shape,
}

impl Sequel {
    /// The shape at the current position. It is read once for each end of the root.
    pub(super) fn shape(known: &mut Option<Self>, parts: &mut Parts<'_>) -> Result<Shape, Halt> {
        let passed = parts.document.epilog_start().unwrap_or(0)..parts.pos();
        if let Some(known) = known.as_ref().filter(|known| passed.contains(&known.start)) {
            return Ok(known.shape.clone());
        }
        let shape = read(parts)?;
        let rest = if shape == Shape::EndsAgain { Shape::EndsAgain } else { Shape::Other };
        *known = Some(Self { start: parts.pos(), shape: rest });
        Ok(shape)
    }
}

fn read(parts: &mut Parts<'_>) -> Result<Shape, Halt> {
    let (start, root) = (parts.pos(), parts.source.first_name().clone());
    let mut context = ScanContext { outside: true, ..ScanContext::default() };
    let (mut offset, mut depth, mut roots) = (start, 0_usize, 0);
    let (mut has_debris, mut end, mut forbidden_by) = (false, None, None);
    while (has_debris || offset < start + markup::TAIL_REACH) && roots < markup::TAIL_ROOTS {
        parts.hold(Limit::Tag, offset - start, "the size in bytes of what stands outside the root element")?;
        let token = match parts.source.scan(offset, Text::Whole, context) {
            Ok(Some(token)) => token,
            Err(Halt::NeedInput) if parts.source.is_paused() && (end.is_some() || !has_debris) => break,
            Ok(None) => break,
            Err(halt) => return Err(halt),
        };
        (offset, context.in_cdata) = (token.span.end, token.kind == Kind::CDataPiece);
        let (window, fixes) = (parts.window(), parts.source.scanner().fixes_of(&token));
        let is_root = mended(window.get(token.name.clone()), token.name.start, fixes) == *root;
        match token.kind {
            Kind::Declaration | Kind::Doctype => break,
            Kind::Start | Kind::Empty if is_root && depth == 0 && !has_debris => break,
            Kind::Start | Kind::Empty => {
                let tags = TagContext::new(parts.setup, parts.source, parts.document.ids(), start);
                forbidden_by = forbidden_by.or_else(|| tags.keeps_tag(&token));
                roots += usize::from(is_root && depth == 0);
                depth += usize::from(token.kind == Kind::Start);
            }
            Kind::End if depth > 0 => depth -= 1,
            Kind::End if is_root && !has_debris => {
                let is_stale = repeats_ending(parts, offset);
                return Ok(if is_stale { Shape::Stale { end: offset, forbidden_by } } else { Shape::EndsAgain });
            }
            Kind::End if is_root => end = Some(offset),
            Kind::End => has_debris = true,
            Kind::Text if depth == 0 => has_debris |= window.get(token.span).contains(&b'>'),
            _ => {}
        }
    }
    Ok(end.map_or(Shape::Other, |end| Shape::Stale { end, forbidden_by }))
}

/// Whether the input from here to `end` is what the document ended with.
fn repeats_ending(parts: &mut Parts<'_>, end: usize) -> bool {
    let (floor, root_end) = (parts.raise_floor(), parts.document.epilog_start().unwrap_or(0));
    let tail = parts.window().get(parts.pos().max(end.saturating_sub(markup::SAME_ENDING))..end).trim_ascii_start();
    tail.len() >= markup::SHORTEST_REPEAT && floor < root_end && parts.window().get(floor..root_end).ends_with(tail)
}
