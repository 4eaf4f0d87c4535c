//! Decimal numbers of any length, compared digit by digit.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

/// Without leading or trailing zeros. Zero has no digits and is not negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Decimal<S> {
    is_negative: bool,
    pub(super) whole: S,
    pub(super) fraction: S,
}

/// The leading digits, and the rest.
#[inline]
pub(super) fn digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().position(|byte| !byte.is_ascii_digit()).unwrap_or(text.len()))
}

impl<'a> Decimal<&'a str> {
    #[inline]
    pub(super) fn parse(text: &'a str, is_integer: bool) -> Option<Self> {
        let is_signed = matches!(text.as_bytes().first()?, b'+' | b'-');
        let (whole, rest) = digits(&text[usize::from(is_signed)..]);
        let (fraction, rest) = rest.strip_prefix('.').filter(|_| !is_integer).map_or(("", rest), digits);
        if !rest.is_empty() || whole.len() + fraction.len() == 0 {
            return None;
        }
        let whole = &whole[whole.bytes().take_while(|&byte| byte == b'0').count()..];
        let fraction = &fraction[..fraction.bytes().rposition(|byte| byte != b'0').map_or(0, |at| at + 1)];
        Some(Self { is_negative: text.starts_with('-') && whole.len() + fraction.len() > 0, whole, fraction })
    }

    #[inline]
    pub(super) fn compare(&self, other: &Decimal<&str>) -> Ordering {
        if self.is_negative != other.is_negative {
            return other.is_negative.cmp(&self.is_negative);
        }
        let size = (self.whole.len().cmp(&other.whole.len()))
            .then_with(|| self.whole.bytes().cmp(other.whole.bytes()))
            .then_with(|| self.fraction.bytes().cmp(other.fraction.bytes()));
        if self.is_negative { size.reverse() } else { size }
    }

    /// As a count. One too large to reach is as good as the largest.
    pub(super) fn count(&self) -> Option<usize> {
        (!self.is_negative).then(|| if self.whole.is_empty() { 0 } else { self.whole.parse().unwrap_or(usize::MAX) })
    }

    pub(super) fn owned(self) -> Decimal<String> {
        Decimal { is_negative: self.is_negative, whole: self.whole.to_owned(), fraction: self.fraction.to_owned() }
    }
}

impl Decimal<String> {
    #[inline]
    pub(super) fn borrowed(&self) -> Decimal<&str> {
        Decimal { is_negative: self.is_negative, whole: &self.whole, fraction: &self.fraction }
    }
}

impl fmt::Display for Decimal<&str> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.is_negative { "-" } else { "" };
        let point = if self.fraction.is_empty() { "" } else { "." };
        write!(out, "{sign}{:0>1}{point}{}", self.whole, self.fraction)
    }
}
