//! The values of settings, spelled alike in flags and in the configuration file.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use toml::Value;

use crate::edit::EditKind;
use crate::edit::allow::Allow;
use crate::policy::limits::Limit;
use crate::policy::options::{Costs, Framing, Missing, Release};
use crate::schema::value::{DateOrder, DecimalMark};
use crate::xml::chars;
use crate::xml::charset::Charset;

/// A number may stand without its quotes.
fn spelling(value: Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text),
        Value::Integer(_) | Value::Float(_) | Value::Boolean(_) => Ok(value.to_string()),
        other => Err(format!("expected a string, found {}", other.type_str())),
    }
}

fn key<'de, D: Deserializer<'de>, T, E: Display>(
    source: D,
    parse: fn(&str) -> Result<T, E>,
) -> Result<Option<T>, D::Error> {
    let text = spelling(Value::deserialize(source)?).map_err(D::Error::custom)?;
    parse(&text).map(Some).map_err(D::Error::custom)
}

type Pair = (String, String);

fn table<'de, D: Deserializer<'de>>(
    source: D,
    parse: fn(&str) -> Result<Pair, &'static str>,
) -> Result<Vec<Pair>, D::Error> {
    let entry = |(name, value): Pair| -> Result<Pair, D::Error> {
        parse(&format!("{name}={value}")).map_err(|why| D::Error::custom(format_args!("`{name}`: {why}")))
    };
    BTreeMap::<String, String>::deserialize(source)?.into_iter().map(entry).collect()
}

fn one_or_many<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<Value>, D::Error> {
    Ok(match Value::deserialize(source)? {
        Value::Array(many) => many,
        one => vec![one],
    })
}

/// One path, or a list of them.
pub(super) fn paths_key<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<PathBuf>, D::Error> {
    one_or_many(source)?
        .into_iter()
        .map(|path| path.try_into().map_err(|error: toml::de::Error| D::Error::custom(error.message())))
        .collect()
}

pub(super) fn costs_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Costs>, D::Error> {
    key(source, str::parse)
}

pub(super) fn rename_key<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<Pair>, D::Error> {
    table(source, renaming)
}

pub(super) fn default_key<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<Pair>, D::Error> {
    table(source, pair)
}

pub(super) fn limit_key<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<(Limit, usize)>, D::Error> {
    let entry = |(name, value): (String, Value)| {
        limit(&format!("{name}={}", spelling(value)?)).map_err(|why| format!("`{name}`: {why}"))
    };
    BTreeMap::<String, Value>::deserialize(source)?
        .into_iter()
        .map(entry)
        .collect::<Result<_, String>>()
        .map_err(D::Error::custom)
}

fn list<'de, D: Deserializer<'de>, T>(source: D, parse: fn(&str) -> Result<T, String>) -> Result<Vec<T>, D::Error> {
    Vec::<String>::deserialize(source)?.iter().map(|word| parse(word).map_err(D::Error::custom)).collect()
}

/// As for the flag, or as a list.
pub(super) fn allow_key<'de, D: Deserializer<'de>>(source: D) -> Result<Allow, D::Error> {
    one_or_many(source)?.into_iter().try_fold(Allow::NONE, |all, word| {
        Ok(all | spelling(word).map_err(D::Error::custom)?.parse().map_err(D::Error::custom)?)
    })
}

pub(super) fn deny_key<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<EditKind>, D::Error> {
    list(source, deniable)
}

pub(super) fn keep_key<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<String>, D::Error> {
    list(source, kept_name)
}

pub(super) fn missing_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Missing>, D::Error> {
    key(source, missing)
}

pub(super) fn percentage_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<f64>, D::Error> {
    key(source, percentage)
}

pub(super) fn size_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<usize>, D::Error> {
    key(source, size)
}

pub(super) fn release_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Release>, D::Error> {
    key(source, release)
}

pub(super) fn framing_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Framing>, D::Error> {
    key(source, framing)
}

pub(super) fn encoding_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<String>, D::Error> {
    key(source, encoding)
}

pub(super) fn dates_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<DateOrder>, D::Error> {
    key(source, dates)
}

pub(super) fn decimal_key<'de, D: Deserializer<'de>>(source: D) -> Result<Option<DecimalMark>, D::Error> {
    key(source, decimal)
}

/// A kind of edit that the repair chooses. The others follow from the encoding or from settings of their own.
pub(crate) fn deniable(word: &str) -> Result<EditKind, String> {
    let is_chosen = |kind: &EditKind| kind.counts() && *kind != EditKind::Quarantine;
    word.trim().parse().ok().filter(is_chosen).ok_or_else(|| {
        let known: Vec<&str> = EditKind::ALL.into_iter().filter(is_chosen).map(EditKind::name).collect();
        format!("`{word}` is not a kind of edit that can be denied; expected one of {}", known.join(", "))
    })
}

pub(crate) fn kept_name(word: &str) -> Result<String, String> {
    let is_name = chars::is_name(word.strip_prefix('@').unwrap_or(word));
    is_name.then(|| word.to_owned()).ok_or_else(|| format!("`{word}` is not the name of one element or @attribute"))
}

pub(crate) fn dates(word: &str) -> Result<DateOrder, &'static str> {
    match word {
        "day-first" => Ok(DateOrder::DayFirst),
        "month-first" => Ok(DateOrder::MonthFirst),
        _ => Err("expected day-first or month-first"),
    }
}

pub(crate) fn decimal(word: &str) -> Result<DecimalMark, &'static str> {
    match word {
        "comma" => Ok(DecimalMark::Comma),
        "point" => Ok(DecimalMark::Point),
        _ => Err("expected comma or point"),
    }
}

pub(crate) fn missing(word: &str) -> Result<Missing, &'static str> {
    match word {
        "drop" => Ok(Missing::Drop),
        "placeholder" => Ok(Missing::Placeholder),
        "fail" => Ok(Missing::Fail),
        _ => Err("expected drop, placeholder or fail"),
    }
}

pub(crate) fn release(word: &str) -> Result<Release, &'static str> {
    match word {
        "auto" => Ok(Release::Auto),
        "record" => Ok(Release::Record),
        "window" => Ok(Release::Window),
        _ => Err("expected auto, record or window"),
    }
}

pub(crate) fn framing(word: &str) -> Result<Framing, &'static str> {
    match word {
        "newline" => Ok(Framing::Newline),
        "nul" => Ok(Framing::Nul),
        _ => Err("expected newline or nul"),
    }
}

pub(crate) fn encoding(label: &str) -> Result<String, &'static str> {
    Charset::from_label(label).map(|_| label.to_owned()).ok_or("unknown encoding; expected one such as utf-8 or cp1251")
}

pub(crate) fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected a name, `=` and a value")?;
    if name.trim_start_matches('@').is_empty() {
        return Err("expected a name before `=`");
    }
    Ok((name.to_owned(), value.to_owned()))
}

pub(crate) fn renaming(text: &str) -> Result<(String, String), &'static str> {
    match pair(text)? {
        (_, new) if new.trim_start_matches('@').is_empty() => Err("expected a name after `=`"),
        (old, new) if new.starts_with('@') && !old.starts_with('@') => Err("an element cannot become an attribute"),
        names => Ok(names),
    }
}

pub(crate) fn percentage(text: &str) -> Result<f64, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    number.filter(|number| (0.0..=100.0).contains(number)).ok_or("expected a number from 0 to 100")
}

pub(crate) fn limit(text: &str) -> Result<(Limit, usize), String> {
    let (name, value) = pair(text)?;
    let unknown = || format!("expected one of the limits {}", Limit::ALL.map(|known| known.1).join(", "));
    let limit = Limit::ALL.iter().find(|known| known.1 == name).ok_or_else(unknown)?.0;
    let most = size(if value == "none" { "all" } else { &value }).ok().filter(|&most| most > 0);
    Ok((limit, most.ok_or("expected a number above 0 such as 50000 or 256M, or `none`")?))
}

pub(crate) fn size(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "expected a size such as 65536, 512K or 4MiB, or `all`";
    if text == "all" {
        return Ok(usize::MAX);
    }
    let (digits, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let shift = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        _ => return Err(EXPECTED),
    };
    digits.parse::<usize>().ok().and_then(|number| number.checked_mul(1 << shift)).ok_or(EXPECTED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_units() {
        assert_eq!(["12", "2k", "4MiB", "all"].map(size), [Ok(12), Ok(2048), Ok(4 << 20), Ok(usize::MAX)]);
        assert!(["", "M", "-1", "1.5M", "99999999999999G"].iter().all(|text| size(text).is_err()));
    }

    #[test]
    fn a_value_may_be_empty_or_hold_an_equals_sign() {
        assert_eq!(pair("@a=b=c"), Ok(("@a".into(), "b=c".into())));
        assert_eq!(pair("a="), Ok(("a".into(), String::new())));
        assert!(["a", "=b", "a=", "a=@b"].iter().all(|text| renaming(text).is_err()));
    }
}
