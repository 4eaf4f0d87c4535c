//! Numbers with decimal commas, thousands separators or exponents.

use super::Doubt;
use crate::schema::datatypes::atom::Kind;
use crate::schema::datatypes::decimal::Decimal;
use crate::schema::value::DecimalMark;

const HINT: &str = "`--decimal comma` or `--decimal point` says how to read it";

/// An exponent is written out in zeros, so it needs a limit. Every double is within this one.
const LARGEST_EXPONENT: u16 = 400;

/// How many digits a pattern may want before the point, and after it.
const MOST_PADDED: usize = 18;

/// The spellings of a number that differ only in idle zeros and a plus sign, the shortest first.
pub(super) fn paddings(text: &str) -> Vec<String> {
    let number = Decimal::parse(text, false).filter(|_| text.len() <= usize::from(LARGEST_EXPONENT));
    let Some(number) = number else { return Vec::new() };
    let (whole, fraction) = (number.whole, number.fraction);
    let signs: &[&str] = if text.starts_with('-') { &["-"] } else { &["", "+"] };
    let mut paddings = Vec::new();
    for sign in signs {
        for before in whole.len().max(1)..=whole.len().max(MOST_PADDED) {
            for after in fraction.len()..=fraction.len().max(MOST_PADDED) {
                let point = if after == 0 { "" } else { "." };
                paddings.push(format!("{sign}{whole:0>before$}{point}{fraction:0<after$}"));
            }
        }
    }
    paddings.sort_by_key(String::len);
    paddings
}

/// `text` is in lower case.
pub(super) fn respell(text: &str, kind: Kind, stated: Option<DecimalMark>) -> Result<String, Doubt> {
    let sign = if text.starts_with(['-', '\u{2212}']) { "-" } else { "" };
    let body = text.strip_prefix(['-', '\u{2212}', '+']).unwrap_or(text);
    let (mantissa, exponent) = body.split_once('e').map_or((body, None), |parts| (parts.0, Some(parts.1)));
    let (whole, fraction) = split_at_mark(mantissa, kind, stated, exponent.is_some())?;
    // `100 200` may as well be two numbers.
    if stated.is_none() && fraction.is_empty() && whole.matches(' ').count() == 1 && ungroup(whole).is_some() {
        return Err(Doubt::Ambiguous(HINT));
    }
    let whole = ungroup(whole).ok_or(Doubt::Unreadable)?;
    if !is_digits(fraction) || whole.len() + fraction.len() == 0 {
        return Err(Doubt::Unreadable);
    }
    let point = if fraction.is_empty() { "" } else { "." };
    let number = match (exponent, kind) {
        (None, Kind::Integer) => format!("{sign}{whole}.{fraction}"),
        (None, _) => return Ok(format!("{sign}{whole}{point}{fraction}")),
        (Some(exponent), Kind::Float | Kind::Double) => {
            return Ok(format!("{sign}{whole}{point}{fraction}E{exponent}"));
        }
        (Some(exponent), _) => {
            let shift: Option<i16> = exponent.parse().ok();
            let shift: i16 = shift.filter(|shift| shift.unsigned_abs() <= LARGEST_EXPONENT).ok_or(Doubt::Unreadable)?;
            let zeros = "0".repeat(shift.unsigned_abs().into());
            let padded = format!("{zeros}{whole}{fraction}{zeros}");
            let (before, after) = padded.split_at(whole.len() + if shift > 0 { 2 * zeros.len() } else { 0 });
            format!("{sign}{before}.{after}")
        }
    };
    Decimal::parse(&number, false).map(|number| number.to_string()).ok_or(Doubt::Unreadable)
}

/// What stands before and after the decimal mark.
fn split_at_mark(
    text: &str,
    kind: Kind,
    stated: Option<DecimalMark>,
    has_exponent: bool,
) -> Result<(&str, &str), Doubt> {
    let Some(at) = text.rfind([',', '.']) else { return Ok((text, "")) };
    let (before, mark, after) = (&text[..at], &text[at..=at], &text[at + 1..]);
    let written = if mark == "," { DecimalMark::Comma } else { DecimalMark::Point };
    let may_group = !has_exponent && ungroup(text).is_some();
    match stated {
        _ if before.contains(mark) => Ok((text, "")),
        _ if !may_group => Ok((before, after)),
        Some(stated) if stated != written => Ok((text, "")),
        None if written == DecimalMark::Comma || kind == Kind::Integer => Err(Doubt::Ambiguous(HINT)),
        _ => Ok((before, after)),
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits, if they stand in one run or in proper groups of three.
fn ungroup(text: &str) -> Option<String> {
    let Some(separator) = text.chars().find(|c| !c.is_ascii_digit()) else { return Some(text.to_owned()) };
    let fits = |(index, group): (usize, &str)| -> bool {
        is_digits(group) && if index == 0 { (1..=3).contains(&group.len()) } else { group.len() == 3 }
    };
    (",. '\u{2019}".contains(separator) && !text.starts_with('0') && text.split(separator).enumerate().all(fits))
        .then(|| text.replace(separator, ""))
}
