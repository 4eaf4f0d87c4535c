//! The simple type of a run of values.

use std::sync::LazyLock;

use super::FEW;
use crate::schema::datatypes::Datatype;
use crate::schema::value::ValueType;

/// The built-in types of XML Schema that are inferred, each before those that contain it.
const NAMES: [&str; 8] = ["boolean", "integer", "decimal", "double", "date", "dateTime", "time", "duration"];

/// A longer text, with the white space around it, is a value of none of them.
pub(super) const LONGEST: usize = 256;

/// Every validator has to support this many digits in a decimal.
const MOST_DIGITS: usize = 18;

/// It takes this many whole numbers to rule out a fraction.
const WHOLE_NUMBERS: u64 = 4 * FEW;

static TYPES: LazyLock<[Option<ValueType>; NAMES.len()]> = LazyLock::new(|| NAMES.map(builtin));

pub(super) fn builtin(name: &str) -> Option<ValueType> {
    Datatype::builtin(name).map(ValueType::typed)
}

/// What the values so far have in common.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Values {
    count: u64,
    /// A bit for each of [`NAMES`] that some value is not.
    refuted: u8,
}

impl Values {
    pub(super) fn add(&mut self, text: &str) {
        self.count += 1;
        for (index, (name, ty)) in NAMES.iter().zip(&*TYPES).enumerate() {
            let fits = || is_usual(name, text) && ty.as_ref().is_some_and(|ty| ty.accepts(text));
            if self.refuted & 1 << index == 0 && !fits() {
                self.refuted |= 1 << index;
            }
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.refuted |= other.refuted;
    }

    /// The name of the type. `None` is any text.
    pub(super) fn datatype(self) -> Option<&'static str> {
        let has_support = |name: &str| self.count >= if name == "integer" { WHOLE_NUMBERS } else { 1 };
        (0..NAMES.len())
            .filter(|index| self.refuted & 1 << index == 0)
            .map(|index| NAMES[index])
            .find(|name| has_support(name))
    }
}

/// Whether a text that a type accepts is evidence for it. That leaves out spellings that more likely mean something
/// else, and those on which validators differ.
fn is_usual(datatype: &str, text: &str) -> bool {
    let value = text.trim_ascii();
    let longest_run = value.split(|letter: char| !letter.is_ascii_digit()).map(str::len).max().unwrap_or(0);
    match datatype {
        _ if text.len() > LONGEST => false,
        "boolean" => matches!(value, "true" | "false"),
        "integer" | "decimal" => is_number(value) && value.bytes().filter(u8::is_ascii_digit).count() <= MOST_DIGITS,
        // Without a point or a sign in the exponent, it may be an identifier: a long number, or hexadecimal.
        "double" => {
            is_number(value)
                && (value.contains(['.', '-']) || (longest_run == value.len() && longest_run <= MOST_DIGITS))
        }
        _ if value != text || value.contains(":60") || value.contains("24:00") => false,
        "duration" => longest_run <= 9,
        "time" => longest_run <= 12,
        _ => longest_run <= 12 && value.find('-') == Some(4),
    }
}

/// A leading zero, as in a postcode, marks a code.
fn is_number(value: &str) -> bool {
    let digits = value.strip_prefix('-').unwrap_or(value).as_bytes();
    matches!(digits, [b'0'..=b'9' | b'.', ..]) && !matches!(digits, [b'0', b'0'..=b'9', ..] | [.., b'.'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_narrowest_type_with_support_is_taken() {
        let of = |texts: &[&str]| {
            let mut values = Values::default();
            texts.iter().for_each(|text| values.add(text));
            values.datatype()
        };
        assert_eq!(of(&["7"; 20]), Some("integer"));
        assert_eq!(of(&["7", " 1 "]), Some("decimal"));
        assert_eq!(of(&["7", "1.5e3"]), Some("double"));
        assert_eq!(of(&["true", "false"]), Some("boolean"));
        assert_eq!(of(&["2024-02-29"]), Some("date"));
        for texts in [&[][..], &["2023-02-29"], &["01234"], &["12e45"], &["7", ""], &["2024-01-01", "7"]] {
            assert_eq!(of(texts), None, "{texts:?}");
        }
    }
}
