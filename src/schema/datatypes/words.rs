//! A type in words, and a neutral value of it.

use super::atom::Kind;
use super::calendar::CalendarKind;
use super::{Datatype, Facet, TokenPattern, Variety};
use crate::schema::value::{NEUTRAL, list_of};
use crate::sort;

/// The longest placeholder that is made to satisfy a length.
const LONGEST: usize = 4096;

impl Kind {
    /// What it is called, and a value.
    fn in_words(self) -> (&'static str, &'static str) {
        match self {
            Self::String => ("text", ""),
            Self::Language => ("a language tag", "und"),
            Self::Name | Self::NcName => ("a name", "unknown"),
            Self::NmToken => ("a name token", "unknown"),
            Self::Uri => ("a URI", ""),
            Self::QName => ("a qualified name", "unknown"),
            Self::Hex => ("hexadecimal data", ""),
            Self::Base64 => ("base64 data", ""),
            Self::Boolean => ("a boolean", "false"),
            Self::Decimal => ("a decimal number", "0"),
            Self::Integer => ("an integer", "0"),
            Self::Float | Self::Double => ("a number", "0"),
            Self::Duration => ("a duration like P1DT2H", "PT0S"),
            Self::Moment(CalendarKind::DateTime) => {
                ("a date and time like 2001-12-31T23:59:00", "1970-01-01T00:00:00Z")
            }
            Self::Moment(CalendarKind::Date) => ("a date like 2001-12-31", "1970-01-01"),
            Self::Moment(CalendarKind::Time) => ("a time like 23:59:00", "00:00:00"),
            Self::Moment(CalendarKind::YearMonth) => ("a year and month like 2001-12", "1970-01"),
            Self::Moment(CalendarKind::Year) => ("a year", "1970"),
            Self::Moment(CalendarKind::MonthDay) => ("a month and day like --12-31", "--01-01"),
            Self::Moment(CalendarKind::Month) => ("a month like --12", "--01"),
            Self::Moment(CalendarKind::Day) => ("a day like ---31", "---01"),
        }
    }
}

impl Datatype {
    /// To follow "expected".
    pub(in crate::schema) fn describe(&self) -> String {
        if let Some(choices) = self.choices() {
            return list_of(choices.iter().map(|choice| format!("\"{choice}\"")));
        }
        let base = match &self.variety {
            Variety::Atomic(kind) => kind.in_words().0.to_owned(),
            Variety::List(item) => format!("a list, each item {}", item.describe()),
            Variety::Union(members) => list_of(members.iter().map(Self::describe)),
            Variety::Sequence(pattern) => {
                format!("a list of items such as {}", list_of(pattern.items().into_iter().map(Self::describe)))
            }
        };
        let limits: Vec<String> = self.facets.iter().map(Facet::describe).collect();
        if limits.is_empty() { base } else { format!("{base} ({})", limits.join(", ")) }
    }

    /// The most neutral value that a few tries find.
    pub(in crate::schema) fn placeholder(&self) -> Option<String> {
        let mut tries = self.choices().unwrap_or_default().to_vec();
        sort::by_key(&mut tries, |choice| !NEUTRAL.iter().any(|word| choice.eq_ignore_ascii_case(word)));
        let unit = match &self.variety {
            Variety::Atomic(kind) => {
                tries.push(kind.in_words().1.to_owned());
                if *kind == Kind::Hex { "00" } else { "X" }.to_owned()
            }
            Variety::List(item) => {
                tries.push(String::new());
                item.placeholder().filter(|word| !word.is_empty()).unwrap_or_else(|| "unknown".to_owned()) + " "
            }
            Variety::Union(members) => {
                tries.extend(members.iter().filter_map(Self::placeholder));
                String::new()
            }
            Variety::Sequence(pattern) => {
                tries.extend(pattern.placeholder());
                String::new()
            }
        };
        tries.extend(["unknown", "0", "1", "-1"].map(str::to_owned));
        for facet in &self.facets {
            match facet {
                &Facet::MinLength(least) if least <= LONGEST => tries.push(unit.repeat(least).trim_end().to_owned()),
                Facet::Bound(bound) => {
                    let step = if bound.is_lower { 1 } else { -1 };
                    tries.push(bound.text.clone());
                    tries.extend(bound.text.parse().map(|limit: i128| limit.saturating_add(step).to_string()));
                    tries.extend(bound.text.parse().map(|limit: f64| (limit + step as f64 / 100.0).to_string()));
                }
                Facet::Pattern(_) => tries.extend((1..=16).flat_map(|len| ["0", "X", "x"].map(|c| c.repeat(len)))),
                _ => {}
            }
        }
        tries.into_iter().find(|text| self.accepts(text, None))
    }
}

impl Facet {
    fn describe(&self) -> String {
        match self {
            Self::MinLength(least) => format!("of length {least} or more"),
            Self::MaxLength(most) => format!("of length {most} or less"),
            Self::TotalDigits(most) => format!("at most {most} digits"),
            Self::FractionDigits(most) => format!("at most {most} decimal places"),
            Self::Bound(bound) => match (bound.is_lower, bound.is_inclusive) {
                (true, true) => format!("at least {}", bound.text),
                (true, false) => format!("above {}", bound.text),
                (false, true) => format!("at most {}", bound.text),
                (false, false) => format!("below {}", bound.text),
            },
            Self::Pattern(expression) => format!("matching {}", expression.sources.join("|")),
            Self::Among { texts, .. } => list_of(texts.iter().cloned()),
            Self::Except(others) => format!("not {}", list_of(others.iter().map(Datatype::describe))),
        }
    }
}

impl TokenPattern {
    fn placeholder(&self) -> Option<String> {
        match self {
            Self::Empty => Some(String::new()),
            Self::Item(item) => {
                item.placeholder().map(|word| if word.is_empty() { "unknown".to_owned() } else { word })
            }
            Self::Group(parts) => Some(parts.iter().map(Self::placeholder).collect::<Option<Vec<String>>>()?.join(" ")),
            Self::Choice(parts) => parts.iter().filter_map(Self::placeholder).min_by_key(String::len),
            Self::OneOrMore(part) => part.placeholder(),
        }
    }
}
