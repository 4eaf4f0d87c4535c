//! Other spellings of a value, taken only where there is one reading.

mod dates;
mod letters;
mod numbers;

pub(in crate::schema) use self::letters::{case_is_idle, same_answer};
use super::atom::Kind;
use super::calendar::CalendarKind;
use super::{Datatype, Facet, Variety};
use crate::schema::value::{Conventions, Role, fold, label};
use crate::xml::chars;
use crate::xml::namespaces::Scope;

/// Why a text was not respelt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::schema) enum Doubt {
    Unreadable,
    /// With the setting that would choose a reading.
    Ambiguous(&'static str),
}

impl Datatype {
    /// The value that `text` is another spelling of.
    pub(in crate::schema) fn respell(&self, text: &str, conventions: Conventions) -> Result<String, Doubt> {
        if let Some(value) = self.with_time_designator(text) {
            return Ok(value);
        }
        let tidy = text.split_whitespace().collect::<Vec<&str>>().join(" ");
        if let Some(same) = [text.trim(), &tidy].into_iter().find(|text| self.accepts(text, None)) {
            return Ok(same.to_owned());
        }
        let (wanted, choices) = (fold(&tidy), self.all_choices().unwrap_or_default());
        let alike = choices.iter().filter(|choice| fold(choice) == wanted);
        let answer = same_answer(&tidy, &choices);
        if answer.is_none() && alike.clone().any(|choice| !case_is_idle(&tidy, choice)) {
            return Err(Doubt::Unreadable);
        }
        let mut readings: Vec<String> = alike.copied().chain(answer).map(str::to_owned).collect();
        match &self.variety {
            _ if !readings.is_empty() => {}
            Variety::Atomic(kind) => readings = self.atomic_readings(*kind, &tidy, conventions)?,
            // In a list, a comma more likely parts two items.
            Variety::List(item) if !tidy.contains(',') || conventions.decimal.is_some() => {
                let words = tidy.split(' ').map(|word| item.respell(word, conventions));
                readings.push(words.collect::<Result<Vec<String>, Doubt>>()?.join(" "));
            }
            Variety::Union(members) => {
                for member in members {
                    match member.respell(&tidy, conventions) {
                        Err(Doubt::Unreadable) => {}
                        reading => readings.push(reading?),
                    }
                }
            }
            Variety::List(_) | Variety::Sequence(_) => {}
        }
        readings.retain(|reading| self.accepts(reading, None));
        readings.dedup_by_key(|reading| self.key(reading, &Scope::default()).unwrap_or_else(|| reading.clone()));
        readings.pop().filter(|_| readings.is_empty()).ok_or(Doubt::Unreadable)
    }

    /// A timestamp as SQL writes it, with a space for its `T`. That comes in every record where it comes at all, and the
    /// general way gives the same in ten times the time.
    fn with_time_designator(&self, text: &str) -> Option<String> {
        let is_timestamp = matches!(self.variety, Variety::Atomic(Kind::Moment(CalendarKind::DateTime)));
        let (date, time) =
            text.split_at_checked("2024-03-05".len()).filter(|_| is_timestamp && self.facets.is_empty())?;
        let is_plain = date.starts_with(|c: char| c.is_ascii_digit()) && !time.ends_with(char::is_whitespace);
        Some([date, "T", time.strip_prefix(' ')?].concat()).filter(|value| is_plain && self.accepts(value, None))
    }

    /// The spellings of an enumeration, or of a union of enumerations.
    fn all_choices(&self) -> Option<Vec<&str>> {
        match (self.choices(), &self.variety) {
            (Some(choices), _) => Some(choices.iter().map(String::as_str).collect()),
            (None, Variety::Union(members)) => {
                members.iter().map(Self::all_choices).collect::<Option<Vec<_>>>().map(|lists| lists.concat())
            }
            (None, _) => None,
        }
    }

    /// The values that `text` may stand for. A number or a truth value has one, however many of its spellings fit.
    fn atomic_readings(&self, kind: Kind, text: &str, conventions: Conventions) -> Result<Vec<String>, Doubt> {
        let fits = |spelling: &String| self.accepts(spelling, None);
        let has_pattern = self.facets.iter().any(|facet| matches!(facet, Facet::Pattern(_)));
        let plain = kind.respell(text, conventions);
        Ok(match kind {
            _ if !has_pattern || plain.as_ref().is_ok_and(fits) => vec![plain?],
            Kind::Boolean => vec![u8::from(plain? == "true").to_string()],
            Kind::Decimal | Kind::Integer | Kind::Float | Kind::Double => {
                numbers::paddings(&plain?).into_iter().find(fits).into_iter().collect()
            }
            // The references to an ID would not follow it into the spelling that its pattern wants.
            Kind::String | Kind::Language | Kind::Name | Kind::NcName | Kind::NmToken | Kind::Hex
                if self.role == Role::Plain =>
            {
                letters::spellings(plain.as_deref().unwrap_or(text), fits)
            }
            _ => Vec::new(),
        })
    }
}

impl Kind {
    /// The result may still be no value.
    fn respell(self, text: &str, conventions: Conventions) -> Result<String, Doubt> {
        let lower = text.to_ascii_lowercase();
        Ok(match (self, lower.as_str()) {
            (Self::Float | Self::Double, "inf" | "+inf" | "infinity" | "+infinity") => "INF".to_owned(),
            (Self::Float | Self::Double, "-inf" | "-infinity") => "-INF".to_owned(),
            (Self::Float | Self::Double, "nan") => "NaN".to_owned(),
            (Self::Float | Self::Double | Self::Decimal | Self::Integer, _) => {
                numbers::respell(&lower, self, conventions.decimal)?
            }
            (Self::Moment(shape), _) => dates::respell(&lower, shape, conventions.dates)?,
            (Self::Boolean, _) => letters::truth(text).ok_or(Doubt::Unreadable)?.to_string(),
            (Self::QName, _) if !text.is_empty() => qualified_label(text),
            (Self::Duration, _) => text.to_ascii_uppercase(),
            (Self::Language, _) => text.replace('_', "-"),
            (Self::Hex, _) => text.replace(' ', ""),
            (Self::Uri, _) => escape_percents(text),
            _ => return Err(Doubt::Unreadable),
        })
    }
}

/// The label that an ID of this spelling gets, so that a qualified name still refers to it.
fn qualified_label(text: &str) -> String {
    match text.split_once(':') {
        Some((prefix, local)) if chars::is_ncname(prefix) && !local.is_empty() => format!("{prefix}:{}", label(local)),
        _ => label(text),
    }
}

/// A percent sign that begins no escape can only stand for itself.
fn escape_percents(uri: &str) -> String {
    let is_escape = |rest: &str| rest.as_bytes().get(..2).is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit));
    let mut pieces = uri.split('%');
    let head = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(head, |out, piece| out + if is_escape(piece) { "%" } else { "%25" } + piece)
}
