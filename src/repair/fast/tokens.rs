//! The fused loop.

use std::sync::atomic::Ordering::Relaxed;

use fearless_simd::prelude::*;

use super::lanes::{find, name_len, same, skip_space};
use super::observer::TokenObserver;
use super::scopes::declares;
use super::tables::{FastPath, Guess, Slot, Slots, Target, Transition};
use super::values::{CHANGED_IN_ATTRIBUTE, CHANGED_IN_TEXT};
use crate::automata::{Automaton, StateId, Traits};
use crate::repair::document::stack::{Checkpoint, Frame};
use crate::repair::document::symbols::{NameOf, NamespaceMask, Symbol, SymbolId, Symbols, WIDTH};
use crate::schema::grammar::{Filler, Grammar};
use crate::xml::chars::{self, is_space};

/// What the loop reads. Offsets are indices into `bytes`, which has only legal characters before `limit`.
#[derive(Clone, Copy)]
pub(super) struct View<'a, S> {
    pub(super) simd: S,
    pub(super) bytes: &'a [u8],
    /// The offset in the stream of the first byte.
    pub(super) base: usize,
    pub(super) limit: usize,
    pub(super) mask: NamespaceMask,
    /// The tag's namespace declarations have been dealt with.
    pub(super) takes_declarations: bool,
    pub(super) record_depth: usize,
    pub(super) most_depth: usize,
    pub(super) symbols: &'a Symbols,
    pub(super) fast: &'a FastPath,
    pub(super) automaton: &'a Automaton,
    pub(super) grammar: &'a Grammar,
}

/// What the loop changes, besides the stack.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub(super) at: usize,
    pub(super) state: StateId,
    pub(super) previous: Checkpoint,
    pub(super) data: usize,
    pub(super) records: u64,
}

/// A clean start tag.
pub(super) struct Opening {
    pub(super) name: SymbolId,
    pub(super) target: Target,
    pub(super) end: usize,
    /// The bytes of its attribute values.
    pub(super) data: usize,
    pub(super) is_empty: bool,
}

/// Why attributes were not taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Miss {
    /// They do not suit the type.
    Unfit,
    Unsure,
}

/// The length of the reference at the start of `bytes`, if it is predefined or to a legal character.
#[inline]
pub(super) fn reference(bytes: &[u8]) -> Option<usize> {
    let code = |digits: &[u8], radix: u32, before: usize| -> Option<usize> {
        let len = digits.iter().take(8).position(|&byte| byte == b';')?;
        let code = digits[..len]
            .iter()
            .try_fold(0, |code: u32, &digit| Some(code * radix + char::from(digit).to_digit(radix)?))?;
        char::from_u32(code).is_some_and(chars::is_char).then_some(before + len + 1)
    };
    match bytes {
        [_, b'l' | b'g', b't', b';', ..] => Some(4),
        [_, b'a', b'm', b'p', b';', ..] => Some(5),
        [_, b'q', b'u', b'o', b't', b';', ..] | [_, b'a', b'p', b'o', b's', b';', ..] => Some(6),
        [_, b'#', b'x', digits @ ..] => code(digits, 16, 3),
        [_, b'#', digits @ ..] => code(digits, 10, 2),
        _ => None,
    }
}

impl<'a, S: Simd> View<'a, S> {
    /// The known name at `at`, of an element or else of an attribute.
    #[inline(always)]
    pub(super) fn name(&self, at: usize, of: NameOf) -> Option<(SymbolId, &'a Symbol)> {
        let text = self.bytes.get(at..)?.first_chunk()?;
        let len = name_len(self.simd, text);
        self.symbols.find(
            text,
            len,
            #[inline(always)]
            |known| same(self.simd, text, &known.padded, len) && known.scope(of).holds(self.mask),
        )
    }

    /// The same, starting with a guess.
    #[inline(always)]
    fn guessed(&self, at: usize, of: NameOf, guess: &Guess) -> Option<(SymbolId, &'a Symbol)> {
        const ENDS: u64 = 1 << b' ' | 1 << b'>' | 1 << b'/' | 1 << b'=';
        let text = self.bytes.get(at..)?.first_chunk()?;
        if let Some((id, symbol)) = self.symbols.at(guess.load(Relaxed) as usize)
            && let Some(&next) = text.get(symbol.len)
            && same(self.simd, text, &symbol.padded, symbol.len) & (next < 64) & (ENDS >> (next & 63) & 1 != 0)
            && symbol.scope(of).holds(self.mask)
        {
            return Some((id, symbol));
        }
        let found = self.name(at, of)?;
        guess.store(found.0.index() as u32, Relaxed);
        Some(found)
    }

    /// The end of the tag at `at`, if it is the end tag of this name and nothing else.
    #[inline(always)]
    pub(super) fn end_tag(&self, at: usize, symbol: &Symbol) -> Option<usize> {
        let (opener, text) = self.bytes.get(at..at + 2 + WIDTH)?.split_at(2);
        let end = at + symbol.len + 3;
        (opener[0] == b'<'
            && opener[1] == b'/'
            && end <= self.limit
            && same(self.simd, text.first_chunk()?, &symbol.padded, symbol.len + 1))
        .then_some(end)
    }

    /// Where the free text from `at` on stops being plain.
    #[inline(always)]
    pub(super) fn text(&self, mut at: usize) -> usize {
        loop {
            at = find(self.simd, self.bytes, at, self.limit, [b'<', b'&', b']']).min(self.limit);
            at += match self.bytes[at] {
                b'<' => return at,
                b'&' => match reference(&self.bytes[at..self.limit]) {
                    Some(len) => len,
                    None => return at,
                },
                b']' if at + 1 < self.limit && !matches!(self.bytes[at + 1], b']' | b'&') => 1,
                _ => return at,
            };
        }
    }

    /// The end of the typed value at `at`, and the state after it.
    #[inline(always)]
    fn value(&self, at: usize, state: StateId) -> Option<(usize, StateId)> {
        let (check, after) = self.fast.values.get(state.index())?.as_ref()?;
        let stop =
            if check.is_free { self.text(at) } else { find(self.simd, self.bytes, at, self.limit, [b'<', b'&', b']']) };
        let is_whole = stop + 1 < self.limit && self.bytes[stop] == b'<' && self.bytes[stop + 1] == b'/';
        (is_whole && (check.is_free || self.judge(check, at, stop, CHANGED_IN_TEXT).is_ok())).then_some((stop, *after))
    }

    /// The end of the comment or CDATA section at `at`, and the bytes of data in it.
    #[inline(never)]
    fn section(&self, at: usize, traits: Traits, takes_text: bool) -> Option<(usize, usize)> {
        let rest = &self.bytes[at..self.limit];
        if let Some(body) = rest.strip_prefix(b"<![CDATA[").filter(|_| traits.free_text && takes_text) {
            let len = memchr::memchr_iter(b']', body).find(|&end| body[end..].starts_with(b"]]>"))?;
            // Otherwise the scanner may find that the section goes on, or has ended earlier.
            let is_plain = body[len + 3..].trim_ascii_start().starts_with(b"</")
                && memchr::memmem::find(&body[..len], b"<![CDATA[").is_none();
            return is_plain.then_some((at + len + 12, len));
        }
        let body = rest.strip_prefix(b"<!--").filter(|_| traits.filler != Filler::Nothing && !traits.has_values)?;
        let len = memchr::memchr_iter(b'-', body).find(|&end| body.get(end + 1) == Some(&b'-'))?;
        (body.get(len + 2) == Some(&b'>') && !body[..len].ends_with(b"<!")).then_some((at + len + 7, 0))
    }

    /// Where the attributes from `end` on end, and the bytes of their values.
    #[inline(always)]
    fn attributes(&self, mut end: usize, slots: &Slots) -> Result<(usize, usize), Miss> {
        let (bytes, limit) = (self.bytes, self.limit);
        let (mut seen, mut locals, mut data): (u64, u64, usize) = (0, 0, 0);
        let mut guess = &slots.first;
        while is_space(bytes[end]) && end < limit {
            end += 1;
            let Some((_, attribute)) = self.guessed(end, NameOf::Attribute, guess) else {
                if self.takes_declarations && declares(&bytes[end..]) {
                    let value = self.quoted(end).ok_or(Miss::Unsure)?;
                    (data, end) = (data + value.len(), value.end + 1);
                    continue;
                }
                if is_space(bytes[end]) || matches!(bytes[end], b'/' | b'>') {
                    continue;
                }
                return Err(Miss::Unsure);
            };
            let undeclared = if slots.is_whole { Miss::Unfit } else { Miss::Unsure };
            let Slot { check, bit, is_wild, next } =
                slots.checks.get(usize::from(slots.by_name[attribute.attribute.index()])).ok_or(undeclared)?;
            guess = next;
            let first = end + attribute.len + 2;
            let (equals, quote) = (bytes[first - 2], bytes[first - 1]);
            let local = if *is_wild || attribute.attribute_scope != NamespaceMask::EVERYWHERE {
                attribute.local_bit
            } else {
                0
            };
            if equals != b'='
                || !matches!(quote, b'"' | b'\'')
                || (seen & bit != 0 && !is_wild)
                || locals & local != 0
                || first >= limit
            {
                return Err(Miss::Unsure);
            }
            end = find(self.simd, bytes, first, limit, [quote, b'<', b'&']);
            while end < limit && bytes[end] == b'&' && check.is_free {
                end = find(
                    self.simd,
                    bytes,
                    end + reference(&bytes[end..limit]).ok_or(Miss::Unsure)?,
                    limit,
                    [quote, b'<', b'&'],
                );
            }
            if end >= limit || bytes[end] != quote {
                return Err(Miss::Unsure);
            }
            if !check.is_free {
                self.judge(check, first, end, CHANGED_IN_ATTRIBUTE)?;
            }
            (seen, locals, data, end) = (seen | bit, locals | local, data + end - first, end + 1);
        }
        match (end < limit && matches!(bytes[end], b'/' | b'>'), slots.required & !seen) {
            (true, 0) => Ok((end, data)),
            (true, _) if slots.is_whole => Err(Miss::Unfit),
            _ => Err(Miss::Unsure),
        }
    }

    /// The same where the attributes decide between types.
    #[inline(always)]
    fn choose(
        &self,
        from: usize,
        candidates: &[std::sync::Arc<Slots>],
        targets: &'a [(u32, Target)],
    ) -> Option<(&'a Target, (usize, usize))> {
        let (mut set, mut found): (u32, (usize, usize)) = (0, (0, 0));
        for (index, slots) in candidates.iter().enumerate() {
            match self.attributes(from, slots) {
                Ok(taken) => (set, found) = (set | 1 << index, taken),
                Err(Miss::Unfit) => {}
                Err(Miss::Unsure) => return None,
            }
        }
        targets.iter().find(|target| target.0 == set).map(|target| (&target.1, found))
    }

    /// The start tag at `at`, with `depth` elements open around it.
    #[inline(always)]
    pub(super) fn start_tag(&self, at: usize, state: StateId, depth: usize) -> Option<Opening> {
        let (row, guess) = self.fast.row(state)?;
        let (name, symbol) = self.guessed(at + 1, NameOf::Element, guess)?;
        let from = at + 1 + symbol.len;
        let (target, (end, data)) = match self.fast.transition(*row, symbol.element)? {
            Transition::Sure(target, _) if self.bytes[from] == b'>' && target.is_bare && from < self.limit => {
                (target, (from, 0))
            }
            Transition::Sure(target, slots) => (target, self.attributes(from, slots).ok()?),
            Transition::Open(candidates, targets) => self.choose(from, candidates, targets)?,
        };
        let is_empty = self.bytes[end] == b'/';
        let is_sound = !is_empty || (end + 1 < self.limit && self.bytes[end + 1] == b'>' && target.traits.accepting);
        (is_sound && depth < self.most_depth).then_some(Opening {
            name,
            target: *target,
            end: end + 1 + usize::from(is_empty),
            data,
            is_empty,
        })
    }

    /// Takes the tokens that lie wholly before the limit, for as long as they are clean.
    #[inline(always)]
    pub(super) fn run(&self, cursor: Cursor, frames: &mut Vec<Frame>, observer: &mut impl TokenObserver) -> Cursor {
        let (bytes, limit) = (self.bytes, self.limit);
        let Cursor { mut at, mut state, mut previous, mut data, mut records } = cursor;
        while at < limit {
            let mut traits = self.automaton.traits(state);
            if bytes[at] == b'<' {
                // A tag follows a tag.
            } else if traits.free_text && observer.takes_text() {
                let stop = self.text(at);
                (data, at) = (data + stop - at, stop);
            } else if traits.has_values {
                let Some((stop, after)) = self.value(at, state).filter(|_| observer.takes_text()) else { break };
                (data, at, state, traits) = (data + stop - at, stop, after, self.automaton.traits(after));
            } else if traits.filler > Filler::Remarks {
                let stop = skip_space(self.simd, bytes, at, limit).min(limit);
                (data, at) = (data + usize::from(traits.free_text) * (stop - at), stop);
            }
            if bytes[at] != b'<' || at >= limit {
                break;
            }
            if bytes[at + 1] == b'/' {
                let Some((top, Some(after))) =
                    frames.last().filter(|top| !top.special && traits.accepting).map(|top| (top, top.after))
                else {
                    break;
                };
                let symbol = self.symbols.get(top.name);
                let Some(end) = self.end_tag(at, symbol).filter(|_| observer.leave(symbol.label)) else { break };
                (at, state, previous) = (end, after, top.start);
                frames.pop();
                records += u64::from(frames.len() == self.record_depth);
                continue;
            }
            let Some(Opening { name, target, end, data: values, is_empty }) = self.start_tag(at, state, frames.len())
            else {
                let Some((end, len)) = self.section(at, traits, observer.takes_text()) else {
                    break;
                };
                (at, data) = (end, data + len);
                continue;
            };
            let (symbol, start) = (self.symbols.get(name), Checkpoint { offset: self.base + at, state });
            if is_empty {
                if !observer.pass(symbol.label) {
                    break;
                }
                (at, state, previous, data) = (end, target.after, start, data + values);
                records += u64::from(frames.len() == self.record_depth);
                continue;
            } else if !observer.enter(start.offset, symbol.label) {
                break;
            }
            (at, state, data) = (end, target.child, data + values);
            // Most elements hold only text, and those never go on the stack.
            if target.traits.free_text && observer.takes_text() {
                let stop = self.text(at);

                (data, at) = (data + stop - at, stop);
                if let Some(end) =
                    self.end_tag(at, symbol).filter(|_| target.traits.accepting && observer.leave(symbol.label))
                {
                    (at, state, previous) = (end, target.after, start);
                    records += u64::from(frames.len() == self.record_depth);
                    continue;
                }
            }
            frames.push(Frame { start, previous, name, after: Some(target.after), special: false });
            previous = Checkpoint::NONE;
        }
        Cursor { at, state, previous, data, records }
    }
}
