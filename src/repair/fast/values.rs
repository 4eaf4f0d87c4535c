//! Values on the clean path. The commonest types are told by their shape, with no parsing.

use fearless_simd::prelude::*;

use super::lanes::{find, non_digits, same, within};
use super::tokens::{Miss, View};
use crate::repair::document::symbols::WIDTH;
use crate::schema::datatypes::Outline;
use crate::schema::grammar::Grammar;
use crate::schema::value::{Lexical, Role, ValueId, ValueType};
use crate::xml::chars;

/// The least and the greatest byte at each place of a date and time.
const EARLIEST: &[u8; 32] = b"1000-00-00T00:00:00\0\0\0\0\0\0\0\0\0\0\0\0\0";
const LATEST: &[u8; 32] = b"9999-19-39T29:59:59\0\0\0\0\0\0\0\0\0\0\0\0\0";

/// The bytes that are normalised in an attribute value, and in text.
pub(super) const CHANGED_IN_ATTRIBUTE: [u8; 3] = *b"\t\n\r";
pub(super) const CHANGED_IN_TEXT: [u8; 3] = [b'\r'; 3];

/// Values that are sure to have the type.
#[derive(Clone, Debug)]
enum Sure {
    Nothing,
    Token,
    /// Each with its length.
    OneOf(Box<[(usize, [u8; WIDTH])]>),
    Outline(Outline),
}

/// What a value must be for the clean path to take it.
#[derive(Clone, Debug)]
pub(super) struct Check {
    pub(super) is_free: bool,
    sure: Sure,
    pub(super) ty: ValueId,
}

impl Check {
    pub(super) fn new(grammar: &Grammar, ty: ValueId) -> Self {
        let value = grammar.value(ty);
        let pad = |choice: &str| -> Option<(usize, [u8; WIDTH])> {
            let mut padded: [u8; WIDTH] = [0; WIDTH];
            let is_plain = !choice.contains(['\t', '\n', '\r']) && value.surely_accepts(choice.as_bytes());
            padded.get_mut(..choice.len()).filter(|_| is_plain)?.copy_from_slice(choice.as_bytes());
            Some((choice.len(), padded))
        };
        let sure = match (value.datatype.as_deref(), &value.choices) {
            _ if value.role != Role::Plain => Sure::Nothing,
            (Some(datatype), _) => match datatype.choices().filter(|choices| choices.len() <= 16) {
                Some(choices) => Sure::OneOf(choices.iter().filter_map(|choice| pad(choice)).collect()),
                None => datatype.outline().map_or(Sure::Nothing, Sure::Outline),
            },
            (None, Some(choices)) => Sure::OneOf(choices.iter().filter_map(|choice| pad(choice)).collect()),
            (None, None) if value.lexical == Lexical::NmToken => Sure::Token,
            (None, None) => Sure::Nothing,
        };
        Self { is_free: value.is_free() && value.role == Role::Plain, sure, ty }
    }
}

#[inline(always)]
fn two_digits(text: &[u8], at: usize) -> u8 {
    (text[at] & 15) * 10 + (text[at + 1] & 15)
}

/// Whether `text` is no time zone or a plain one.
#[inline(always)]
fn is_zone(text: &[u8]) -> bool {
    match text {
        [] | [b'Z'] => true,
        [b'+' | b'-', b'0'..=b'1', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9'] => two_digits(text, 1) < 14,
        _ => false,
    }
}

impl<S: Simd> View<'_, S> {
    /// Whether the first `len` bytes of `text` have the outline.
    #[inline(always)]
    fn has_outline(&self, outline: Outline, text: &[u8; WIDTH], len: usize) -> bool {
        if len >= 48 {
            return false;
        }
        // The end of the value counts as no digit.
        let others = (non_digits(self.simd, text) & ((1 << len) - 1)) | 1 << len;
        match outline {
            Outline::Number { is_whole, least, most } => {
                let sign = usize::from(text[0] == b'-');
                let point = sign + (others >> sign).trailing_zeros() as usize % 48;
                let has_fraction = point < len;
                if !(sign + 1..sign + 16).contains(&point)
                    || point > len
                    || (has_fraction
                        && (is_whole || text[point] != b'.' || others >> (point + 1) << (point + 1) != 1 << len))
                {
                    return false;
                }
                let whole = text[sign..point].iter().fold(0, |whole, &digit| whole * 10 + i64::from(digit & 15));
                let (near, far) = (whole, whole + i64::from(has_fraction));
                if sign == 1 { least <= -far && -near <= most } else { least <= near && far <= most }
            }
            Outline::Date { has_time } => {
                let fixed: usize = if has_time { 19 } else { 10 };
                let (month, day) = (two_digits(text, 5), two_digits(text, 8));
                let days: u8 =
                    [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31].get(usize::from(month)).copied().unwrap_or(0);
                if len < fixed
                    || within(self.simd, text, EARLIEST, LATEST) < fixed
                    || !(1..=days).contains(&day)
                    || (has_time && two_digits(text, 11) > 23)
                {
                    return false;
                }
                let has_fraction = has_time && len > 20 && text[19] == b'.' && others >> 20 & 1 == 0;
                is_zone(&text[if has_fraction { 20 + (others >> 20).trailing_zeros() as usize } else { fixed }..len])
            }
        }
    }

    /// Judges the bytes from `first` to `end`, which hold no reference, unless they hold one that would be `changed` first.
    #[inline(always)]
    pub(super) fn judge(&self, check: &Check, first: usize, end: usize, changed: [u8; 3]) -> Result<(), Miss> {
        let text = self.bytes[first..].first_chunk().ok_or(Miss::Unsure)?;
        let mut len = end - first;
        // Every type that has an outline ignores white space at its end.
        while matches!(check.sure, Sure::Outline(_)) && len > 0 && chars::is_space(self.bytes[first + len - 1]) {
            len -= 1;
        }
        match &check.sure {
            Sure::Token if len > 0 && chars::nmtoken_len(&self.bytes[first..end]) == len => return Ok(()),
            Sure::Outline(outline) if self.has_outline(*outline, text, len) => return Ok(()),
            Sure::OneOf(choices) => {
                for choice in choices {
                    if choice.0 == len && same(self.simd, text, &choice.1, len) {
                        return Ok(());
                    }
                }
            }
            _ => {}
        }
        if find(self.simd, self.bytes, first, end, changed) < end {
            return Err(Miss::Unsure);
        }
        parse(self.grammar.value(check.ty), &self.bytes[first..end])
    }
}

#[inline(never)]
fn parse(ty: &ValueType, value: &[u8]) -> Result<(), Miss> {
    match std::str::from_utf8(value) {
        Ok(text) if ty.role == Role::Plain && !ty.is_scoped() => {
            if ty.accepts(text) {
                Ok(())
            } else {
                Err(Miss::Unfit)
            }
        }
        _ => Err(Miss::Unsure),
    }
}
