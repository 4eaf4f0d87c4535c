//! The conditions on a pattern's holes under which a decision holds. A place is an index into a transition's marks.

use std::borrow::Cow;
use std::ops::Range;

use fearless_simd::prelude::*;

use crate::repair::document::parts::Parts;
use crate::repair::document::source::question::Question;
use crate::repair::document::stack::Stack;
use crate::repair::fast::lanes::find;
use crate::repair::fast::tokens::{Miss, View};
use crate::repair::fast::values::Check;
use crate::schema::value::ValueId;
use crate::xml::namespaces::is_uri;

/// The role of a value among the IDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IdRole {
    New,
    Known,
}

/// Each type that was asked about a value, and whether it accepted it.
pub(super) type Verdicts = Box<[(Check, bool)]>;

#[derive(Debug)]
pub(super) struct Typed {
    pub(super) range: Range<usize>,
    /// The characters in it that are mended first.
    pub(super) fixes: Box<[(Range<usize>, Cow<'static, str>)]>,
    /// Bytes that would be normalised first.
    pub(super) changed: [u8; 3],
    pub(super) verdicts: Verdicts,
    pub(super) id: Option<IdRole>,
    /// This type has another spelling for it, with these verdicts.
    pub(super) respelt: Option<(ValueId, Verdicts)>,
}

#[derive(Debug)]
pub(super) enum Guard {
    Answer(Question, bool),
    Typed(Box<Typed>),
    /// The value reads the same as text and in an attribute, so it can be copied as it is.
    Portable(Range<usize>),
    /// The value is a foreign namespace that the elements up to this depth do not declare.
    Foreign(Range<usize>, usize),
}

/// What guards are held against.
pub(super) struct Facts<'a, S, F> {
    pub(super) view: &'a View<'a, S>,
    pub(super) parts: &'a Parts<'a>,
    pub(super) stack: &'a Stack,
    /// The offset in the stream of a place.
    pub(super) offset: F,
    /// IDs from this offset on are being decided anew.
    pub(super) since: usize,
}

pub(super) fn is_portable(value: &str) -> bool {
    !value.bytes().any(|byte| matches!(byte, b'&' | b'<' | b'>' | b'"' | b'\'' | b']' | 0..b' '))
        && value.trim().len() == value.len()
}

impl<S: Simd, F: Fn(usize) -> usize> Facts<'_, S, F> {
    #[inline(always)]
    fn range(&self, places: &Range<usize>) -> Range<usize> {
        (self.offset)(places.start)..(self.offset)(places.end)
    }

    fn text(&self, places: &Range<usize>) -> Option<&str> {
        std::str::from_utf8(self.parts.window().get(self.range(places))).ok()
    }

    /// Adds each new spelling that the guards bring to `respelt`.
    #[inline(always)]
    pub(super) fn hold(&self, guards: &[Guard], respelt: &mut Vec<String>) -> bool {
        respelt.clear();
        for guard in guards {
            let holds = match guard {
                Guard::Answer(Question { ask, subject, other }, answer) => {
                    let question = ask.of_both(self.range(subject), self.range(other));
                    question.answer(self.parts.window()) == Some(*answer)
                }
                Guard::Typed(typed) => self.suits(typed, respelt),
                Guard::Portable(range) => self.text(range).is_some_and(is_portable),
                Guard::Foreign(range, depth) => self
                    .text(range)
                    .is_some_and(|uri| is_plain_foreign(self.parts, uri) && !self.stack.scope_at(*depth).binds(uri)),
            };
            if !holds {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    fn suits(&self, typed: &Typed, respelt: &mut Vec<String>) -> bool {
        if !typed.fixes.is_empty() || typed.id.is_some() || typed.respelt.is_some() {
            return self.suits_as_text(typed, respelt).is_some();
        }
        let (view, range) = (self.view, self.range(&typed.range));
        let (first, end) = (range.start - view.base, range.end - view.base);
        if find(view.simd, view.bytes, first, end, [b'&'; 3]) < end {
            return false;
        }
        for (check, accepts) in &typed.verdicts[..] {
            match view.judge(check, first, end, typed.changed) {
                Err(Miss::Unsure) => return self.suits_as_text(typed, respelt).is_some(),
                verdict if verdict.is_ok() != *accepts => return false,
                _ => {}
            }
        }
        true
    }

    #[inline(never)]
    fn suits_as_text(&self, typed: &Typed, respelt: &mut Vec<String>) -> Option<()> {
        let (mut text, mut done) = (Cow::Borrowed(""), typed.range.start);
        for (range, insert) in &typed.fixes[..] {
            text.to_mut().extend([self.text(&(done..range.start))?, insert]);
            done = range.end;
        }
        text += self.text(&(done..typed.range.end))?;
        let (grammar, ids) = (self.parts.grammar(), self.parts.document.ids());
        let agree = |verdicts: &Verdicts, text: &str| {
            verdicts.iter().all(|(check, accepts)| grammar.value(check.ty).accepts(text) == *accepts)
        };
        let is_verbatim = !text.bytes().any(|byte| byte == b'&' || typed.changed.contains(&byte));
        let has_role = |role: IdRole| ids.is_defined_before(&text, self.since) == (role == IdRole::Known);
        (is_verbatim && agree(&typed.verdicts, &text) && typed.id.is_none_or(has_role)).then_some(())?;
        if let Some((ty, verdicts)) = &typed.respelt {
            let new = grammar.value(*ty).respell(&text, self.parts.options().conventions)?;
            respelt.push(Some(new).filter(|new| !new.is_empty() && is_portable(new) && agree(verdicts, new))?);
        }
        Some(())
    }
}

/// Whether a declaration's value, as it is written, is a foreign namespace that stands for itself.
pub(in crate::repair::fast) fn is_plain_foreign(parts: &Parts<'_>, uri: &str) -> bool {
    let rebound = &parts.source.doctype().rebound;
    !uri.contains('&')
        && is_uri(uri)
        && parts.source.symbols().namespaces.is_foreign(uri)
        && (rebound.is_empty() || !rebound.contains_key(uri))
}
