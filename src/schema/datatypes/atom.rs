//! The lexical and value spaces of the atomic types.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::calendar::{CalendarKind, Duration, Moment};
use super::decimal::Decimal;
use crate::xml::chars;

/// The primitive types, and the derived ones whose syntax is quicker to test by hand than by pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Kind {
    String,
    Language,
    Name,
    NcName,
    NmToken,
    Uri,
    QName,
    Hex,
    Base64,
    Boolean,
    Decimal,
    Integer,
    Float,
    Double,
    Duration,
    Moment(CalendarKind),
}

/// As much of a value as the facets need.
pub(super) enum Atom<'a> {
    Text,
    Name,
    /// So many octets or items.
    Counted(usize),
    Boolean(bool),
    Decimal(Decimal<&'a str>),
    Real(f64),
    Duration(Duration<'a>),
    Moment(Moment<'a>),
}

impl Kind {
    /// Whether a value has only one normalised spelling. Its key is then one letter and that spelling.
    pub(super) fn is_literal(self) -> bool {
        matches!(self, Self::String | Self::Language | Self::Name | Self::NcName | Self::NmToken | Self::Uri)
    }

    pub(super) fn has_length(self) -> bool {
        self.is_literal() || matches!(self, Self::QName | Self::Hex | Self::Base64)
    }

    /// `text` has its white space treated.
    #[inline]
    pub(super) fn parse(self, text: &str) -> Option<Atom<'_>> {
        match self {
            Self::String => Some(Atom::Text),
            Self::Language => is_language(text).then_some(Atom::Text),
            Self::Name => chars::is_name(text).then_some(Atom::Text),
            Self::NcName => chars::is_ncname(text).then_some(Atom::Text),
            Self::NmToken => chars::is_nmtoken(text).then_some(Atom::Text),
            Self::Uri => is_uri(text.as_bytes()).then_some(Atom::Text),
            Self::QName => chars::is_qname(text).then_some(Atom::Name),
            Self::Hex => (text.len().is_multiple_of(2) && text.bytes().all(|byte| byte.is_ascii_hexdigit()))
                .then_some(Atom::Counted(text.len() / 2)),
            Self::Base64 => base64_len(text).map(Atom::Counted),
            Self::Boolean => {
                matches!(text, "true" | "1" | "false" | "0").then(|| Atom::Boolean(text.starts_with(['t', '1'])))
            }
            Self::Decimal | Self::Integer => Decimal::parse(text, self == Self::Integer).map(Atom::Decimal),
            Self::Float | Self::Double => {
                // The standard library reads the same numerals, but more words.
                let is_numeral = text.ends_with(|c: char| c.is_ascii_digit() || c == '.');
                (is_numeral || matches!(text, "INF" | "-INF" | "NaN")).then_some(())?;
                if self == Self::Float { text.parse::<f32>().map(f64::from) } else { text.parse() }.ok().map(Atom::Real)
            }
            Self::Duration => Duration::parse(text).map(Atom::Duration),
            Self::Moment(shape) => Moment::parse(text, shape).map(Atom::Moment),
        }
    }

    /// Values of different primitive types are never equal, so each has its own first letter.
    pub(super) fn key(self, atom: &Atom<'_>, text: &str) -> String {
        match (self, atom) {
            (Self::Uri, _) => format!("u{text}"),
            (Self::Hex, _) => format!("x{}", text.to_ascii_uppercase()),
            (Self::Base64, _) => format!("y{}", text.replace(' ', "")),
            (_, Atom::Boolean(truth)) => format!("b{truth}"),
            (_, Atom::Decimal(number)) => format!("n{number}"),
            // Adding zero takes the sign off a zero.
            (Self::Float, Atom::Real(number)) => format!("f{:e}", number + 0.0),
            (_, Atom::Real(number)) => format!("d{:e}", number + 0.0),
            (_, Atom::Duration(duration)) => format!("p{}", duration.key()),
            (Self::Moment(shape), Atom::Moment(moment)) => format!("t{}", moment.key(shape)),
            _ => ["s", text].concat(),
        }
    }
}

impl Atom<'_> {
    pub(super) fn compare(&self, other: &Atom<'_>) -> Option<Ordering> {
        match (self, other) {
            (Self::Decimal(left), Atom::Decimal(right)) => Some(left.compare(right)),
            (Self::Real(left), Atom::Real(right)) if left.is_nan() && right.is_nan() => Some(Ordering::Equal),
            (Self::Real(left), Atom::Real(right)) => left.partial_cmp(right),
            (Self::Duration(left), Atom::Duration(right)) => left.compare(right),
            (Self::Moment(left), Atom::Moment(right)) => left.compare(right),
            _ => None,
        }
    }
}

fn is_language(text: &str) -> bool {
    text.as_bytes().split(|&byte| byte == b'-').enumerate().all(|(index, part)| {
        (1..=8).contains(&part.len())
            && part.iter().all(|byte| byte.is_ascii_alphabetic() || (index > 0 && byte.is_ascii_digit()))
    })
}

/// Refuses only what no escaping could make a URI reference: a bad scheme, a bad escape or a second fragment.
fn is_uri(bytes: &[u8]) -> bool {
    let head = bytes.iter().position(|byte| matches!(byte, b':' | b'/' | b'?' | b'#')).unwrap_or(bytes.len());
    let is_scheme = |scheme: &[u8]| -> bool {
        scheme.first().is_some_and(u8::is_ascii_alphabetic)
            && scheme.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'))
    };
    let mut has_fragment = false;
    (bytes.get(head) != Some(&b':') || is_scheme(&bytes[..head]))
        && memchr::memchr2_iter(b'%', b'#', bytes).all(|at| match bytes[at] {
            b'#' => !std::mem::replace(&mut has_fragment, true),
            _ => bytes.get(at + 1..at + 3).is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit)),
        })
}

/// The number of octets. The bits that padding leaves over must be zero.
fn base64_len(text: &str) -> Option<usize> {
    let (mut digits, mut pads, mut last): (usize, usize, u8) = (0, 0, b'A');
    for byte in text.bytes() {
        match byte {
            b' ' => {}
            b'=' => pads += 1,
            b'A'..=b'Z' | b'a'..=b'z' | b'0'..=b'9' | b'+' | b'/' if pads == 0 => (digits, last) = (digits + 1, byte),
            _ => return None,
        }
    }
    let is_whole = match (digits % 4, pads) {
        (0, 0) => true,
        (3, 1) => b"AEIMQUYcgkosw048".contains(&last),
        (2, 2) => b"AQgw".contains(&last),
        _ => false,
    };
    is_whole.then_some(digits * 3 / 4)
}
