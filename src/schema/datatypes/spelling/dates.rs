//! Dates and times as people and mail programs write them. No field is invented, and none is cut off.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::Doubt;
use crate::schema::datatypes::calendar::{CalendarKind, Moment};
use crate::schema::value::DateOrder;

const HINT: &str = "`--dates day-first` or `--dates month-first` says how to read it";
const MONTHS: &str = "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// The zones whose name has one meaning, in hours east of UTC.
#[rustfmt::skip]
const ZONES: [(&str, i8); 9] = [
    ("wet", 0), ("west", 1), ("cet", 1), ("cest", 2), ("eet", 2), ("eest", 3), ("jst", 9), ("mdt", -6), ("pdt", -7),
];

/// Zones of North America whose names are also used in Australia, China, Cuba, Malaysia or the Philippines. RFC 5322
/// fixes their meaning for its own form of a date. It withdraws the military letters, whose signs RFC 822 had reversed.
const MAIL_ZONES: [(&str, i8); 6] = [("est", -5), ("edt", -4), ("cst", -6), ("cdt", -5), ("mst", -7), ("pst", -8)];

/// Whether a standard says what the zone's name and a short year mean.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// All of a date of RFC 5322: `[Tue, ]5 Mar 2024 10:00[:00] EST`.
    Mail,
    Free,
}

static MAIL: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(concat!(
        r"^(?:[a-z]{3}, ?)?[0-9]{1,2} [a-z]{3} (?:[0-9]{2}|[0-9]{4}) [0-9]{2}:[0-9]{2}(?::[0-9]{2})? ",
        r"(?:ut|gmt|[ecmp][sd]t|[+-][0-9]{4}(?: \([a-z ]+\))?)$"
    ))
    .ok()
});

/// A time with whatever date stands before it. The C library puts the year last, and mail may end in a comment.
static TIMED: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(concat!(
        r"^(?:(?<date>.*?)(?:t| t | at |[ ,_]+))??",
        r"(?<hour>[0-9]{1,2}):(?<minute>[0-9]{1,2})(?::(?<second>[0-9]{1,2})(?:[.,](?<fraction>[0-9]+))?)?",
        r"(?: ?(?<half>[ap])\.?m\.?)? ?(?<zone>[a-z]*)",
        r"(?:(?<sign>[+-])(?<hours>[0-9]{1,2}?)(?::?(?<minutes>[0-9]{2}))?(?: \([a-z ]+\))?)?(?<year> [0-9]{4})?$"
    ))
    .ok()
});

/// `text` is in lower case, with single spaces.
pub(super) fn respell(text: &str, shape: CalendarKind, order: Option<DateOrder>) -> Result<String, Doubt> {
    let text = with_colons(text).unwrap_or_else(|| text.to_owned());
    let Some(found) = TIMED.as_ref().and_then(|timed| timed.captures(&text)) else {
        return match shape {
            CalendarKind::Date => date(&text, order, Form::Free),
            CalendarKind::YearMonth => year_and_month(&text).ok_or(Doubt::Unreadable),
            _ => Err(Doubt::Unreadable),
        };
    };
    let day = [part(&found, "date"), part(&found, "year")].concat();
    let form = if MAIL.as_ref().is_some_and(|mail| mail.is_match(&text)) { Form::Mail } else { Form::Free };
    let time = time(&found, form).filter(|_| !may_be_range(&found)).ok_or(Doubt::Unreadable)?;
    match shape {
        CalendarKind::DateTime => Ok(format!("{}T{time}", date(&day, order, form)?)),
        CalendarKind::Date if time.bytes().all(|byte| b"0:.".contains(&byte)) => date(&day, order, form),
        CalendarKind::Time if day.is_empty() => Ok(time),
        _ => Err(Doubt::Unreadable),
    }
}

fn part<'a>(found: &Captures<'a>, name: &str) -> &'a str {
    found.name(name).map_or("", |part| part.as_str())
}

fn is_number(word: &str, lengths: std::ops::RangeInclusive<usize>) -> bool {
    lengths.contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_digit())
}

/// The basic format of ISO 8601, with its time set apart.
fn with_colons(text: &str) -> Option<String> {
    let (day, time) = text.split_once('t')?;
    (is_number(day, 8..=8) && is_number(time.get(..6)?, 6..=6))
        .then(|| format!("{day} {}:{}:{}", &time[..2], &time[2..4], &time[4..]))
}

/// Whether what follows a hyphen is written like the time before it, as in `9:00-12:00`. After the `T` of ISO 8601, or
/// after seconds or the name of a zone, it is an offset.
fn may_be_range(found: &Captures<'_>) -> bool {
    let text = &found[0];
    let (Some(hour), Some(sign)) = (found.name("hour"), found.name("sign")) else { return false };
    let is_iso = text[..hour.start()].strip_suffix('t').is_some_and(|day| day.ends_with(|c: char| c.is_ascii_digit()));
    let is_compact = !part(found, "minutes").is_empty() && !text[sign.end()..].contains(':');
    sign.as_str() == "-" && !is_iso && !is_compact && part(found, "second").is_empty() && part(found, "zone").is_empty()
}

fn time(found: &Captures<'_>, form: Form) -> Option<String> {
    let hour: u8 = match (part(found, "hour").parse().ok()?, part(found, "half")) {
        (hour, "") => hour,
        (hour @ 1..=12, half) => hour % 12 + if half == "p" { 12 } else { 0 },
        _ => return None,
    };
    let zone = match (part(found, "zone"), part(found, "sign")) {
        ("", "") => String::new(),
        ("z" | "ut" | "utc" | "gmt", "") => "Z".to_owned(),
        (name, "") => {
            let mut known = ZONES.iter().chain(MAIL_ZONES.iter().filter(|_| form == Form::Mail));
            format!("{:+03}:00", known.find(|zone| zone.0 == name)?.1)
        }
        ("" | "utc" | "gmt", sign) => format!("{sign}{:0>2}:{:0>2}", part(found, "hours"), part(found, "minutes")),
        _ => return None,
    };
    let [minute, second, fraction] = ["minute", "second", "fraction"].map(|name| part(found, name));
    let point = if fraction.is_empty() { "" } else { "." };
    Some(format!("{hour:02}:{minute:0>2}:{second:0>2}{point}{fraction}{zone}"))
}

/// The number, from one, of the name that `word` is or abbreviates.
fn named(names: &str, word: &str) -> Option<usize> {
    names.split(' ').position(|name| word.len() >= 3 && name.starts_with(word)).map(|index| index + 1)
}

/// None if the text begins with a sign, which would be lost.
fn fields(text: &str) -> Vec<&str> {
    let words = text.split([' ', ',', '/', '.', '-']);
    words.filter(|word| !matches!(*word, "" | "of") && !text.starts_with('-')).collect()
}

fn small(word: &str) -> Option<usize> {
    let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
    digits.parse().ok().filter(|_| is_number(digits, 1..=2))
}

fn year_and_month(text: &str) -> Option<String> {
    let [first, second] = fields(text)[..] else { return None };
    let (year, month) = if is_number(first, 4..=4) { (first, second) } else { (second, first) };
    let month = named(MONTHS, month).or_else(|| small(month))?;
    is_number(year, 4..=4).then(|| format!("{year}-{month:02}"))
}

/// A weekday has to agree with its date: nothing says which of the two is wrong.
fn date(text: &str, order: Option<DateOrder>, form: Form) -> Result<String, Doubt> {
    let words = fields(text);
    let Some(weekday) = words.first().and_then(|word| named(WEEKDAYS, word)) else { return plain_date(&words, order) };
    let agrees = |date: &String| Moment::parse(date, CalendarKind::Date).is_some_and(|it| it.weekday() == weekday);
    let date = match words[1..] {
        [day, month, year] if named(MONTHS, month).is_some() && is_number(year, 2..=2) => {
            let reading =
                |day: &str, century: &str, year: &str| plain_date(&[day, month, &[century, year].concat()], None);
            // Outside mail the year may come first. The weekday tells two centuries apart, but not always two orders.
            let mut rivals = ["19", "20"].into_iter().filter_map(|century| reading(year, century, day).ok());
            if form == Form::Free && day != year && rivals.any(|rival| agrees(&rival)) {
                return Err(Doubt::Unreadable);
            }
            // The century is that of RFC 5322.
            reading(day, if year < "50" { "20" } else { "19" }, year)?
        }
        _ => plain_date(&words[1..], order)?,
    };
    Some(date).filter(agrees).ok_or(Doubt::Unreadable)
}

fn plain_date(words: &[&str], order: Option<DateOrder>) -> Result<String, Doubt> {
    let (year, first, second) = match *words {
        [all] if is_number(all, 8..=8) && matches!(&all[..2], "19" | "20") => (&all[..4], &all[4..6], &all[6..]),
        [year, first, second] | [first, second, year] if is_number(year, 4..=4) => (year, first, second),
        _ => return Err(Doubt::Unreadable),
    };
    let (month, day) = match (small(first), small(second)) {
        (None, Some(day)) => (named(MONTHS, first).ok_or(Doubt::Unreadable)?, day),
        (Some(day), None) => (named(MONTHS, second).ok_or(Doubt::Unreadable)?, day),
        (Some(month), Some(day)) if words[0].starts_with(year) => (month, day),
        (Some(a), Some(b)) if a == b || a.max(b) > 12 || a.min(b) == 0 => (a.min(b), a.max(b)),
        (Some(a), Some(b)) => match order.ok_or(Doubt::Ambiguous(HINT))? {
            DateOrder::DayFirst => (b, a),
            DateOrder::MonthFirst => (a, b),
        },
        (None, None) => return Err(Doubt::Unreadable),
    };
    Ok(format!("{year}-{month:02}-{day:02}"))
}
