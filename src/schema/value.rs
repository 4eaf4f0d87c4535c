//! The types of attribute values and of simple content.

use serde::{Deserialize, Serialize};

use super::datatypes::{Datatype, Doubt, case_is_idle, same_answer};
use super::index_type;
use crate::xml::chars;
use crate::xml::namespaces::Scope;

index_type!(
    /// A value type of a grammar.
    ValueId
);

impl ValueId {
    /// Any text.
    pub(crate) const TEXT: Self = Self(0);
}

/// The choices that claim least, best first.
pub(super) const NEUTRAL: [&str; 4] = ["unknown", "unspecified", "none", "other"];

/// What one item of a value looks like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Lexical {
    /// Any text, with its spaces kept.
    #[default]
    Text,
    /// A name without a colon. Spaces around it do not count.
    NcName,
    /// A run of name characters. Spaces around it do not count.
    NmToken,
}

/// What a value means for the document as a whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Role {
    #[default]
    Plain,
    /// No other ID in the document has this value.
    Id,
    /// Some ID in the document has this value.
    IdRef,
    /// The value names an unparsed entity.
    Entity,
}

/// How the producer writes what could be read in several ways.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conventions {
    /// Settles a date such as `01/02/2024`.
    pub dates: Option<DateOrder>,
    /// Settles a number such as `1,234`.
    pub decimal: Option<DecimalMark>,
}

/// What comes first in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// `01/02/2024` is in February.
    DayFirst,
    /// `01/02/2024` is in January.
    MonthFirst,
}

/// What stands before the fraction of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234` is a little over one.
    Comma,
    /// `1,234` is over a thousand.
    Point,
}

/// A set of strings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ValueType {
    pub(crate) lexical: Lexical,
    /// The value is one or more items with spaces between them.
    pub(crate) list: bool,
    pub(crate) role: Role,
    /// If present, the only values allowed, normalised. A fixed value is an enumeration of one.
    pub(crate) choices: Option<Vec<Box<str>>>,
    /// If present, it alone says what is a value.
    pub(crate) datatype: Option<Box<Datatype>>,
}

impl ValueType {
    pub(crate) fn typed(datatype: Datatype) -> Self {
        if datatype.is_verbatim() {
            return Self::default();
        }
        Self { list: datatype.is_list(), role: datatype.role(), datatype: Some(Box::new(datatype)), ..Self::default() }
    }

    /// The same strings, meaning nothing for the document as a whole.
    pub(crate) fn untracked(self) -> Self {
        Self { role: Role::Plain, ..self }
    }

    /// A string that two values share exactly if they are equal.
    pub(crate) fn key(&self, text: &str, scope: &Scope) -> Option<String> {
        match &self.datatype {
            Some(datatype) => datatype.key(text, scope),
            None if !self.accepts(text) => None,
            None if self.lexical == Lexical::Text => Some(["s", text].concat()),
            None => Some(format!("s{}", items(text).collect::<Vec<&str>>().join(" "))),
        }
    }

    /// Whether `text`, with its references already resolved, is a value.
    pub(crate) fn accepts(&self, text: &str) -> bool {
        if let Some(datatype) = &self.datatype {
            return datatype.accepts(text, None);
        }
        match (&self.choices, self.lexical) {
            (Some(choices), Lexical::Text) => choices.iter().any(|choice| **choice == *text),
            (Some(choices), _) => choices.iter().any(|choice| spaced(choice).eq(spaced(text))),
            (None, Lexical::Text) => true,
            (None, lexical) => {
                let count = spaced(text).count();
                let shaped = if lexical == Lexical::NcName { chars::is_ncname } else { chars::is_nmtoken };
                (count == 1 || (self.list && count > 1)) && spaced(text).all(shaped)
            }
        }
    }

    /// The same where the value may hold prefixes.
    pub(crate) fn accepts_in(&self, text: &str, scope: &Scope) -> bool {
        self.datatype.as_ref().map_or_else(|| self.accepts(text), |datatype| datatype.accepts(text, Some(scope)))
    }

    /// For the clean path: whether `bytes`, which are UTF-8 without references or carriage returns, are surely a value
    /// whatever the scope. It may say no when in doubt.
    pub(crate) fn surely_accepts(&self, bytes: &[u8]) -> bool {
        self.role == Role::Plain && !self.is_scoped() && std::str::from_utf8(bytes).is_ok_and(|text| self.accepts(text))
    }

    /// Whether what a value means depends on the namespace bindings.
    pub(crate) fn is_scoped(&self) -> bool {
        self.datatype.as_deref().is_some_and(Datatype::is_scoped)
    }

    /// If `text` has several readings: the setting that would choose one, as a hint.
    pub(crate) fn ambiguity(&self, text: &str) -> Option<&'static str> {
        match self.datatype.as_ref()?.respell(text, Conventions::default()) {
            Err(Doubt::Ambiguous(hint)) => Some(hint),
            _ => None,
        }
    }

    /// Whether every string is a value.
    pub(crate) fn is_free(&self) -> bool {
        self.datatype.as_ref().map_or_else(|| *self == Self::default(), |datatype| datatype.is_free())
    }

    /// The value that `text` is another spelling of, if it has exactly one reading.
    pub(crate) fn respell(&self, text: &str, conventions: Conventions) -> Option<String> {
        if let Some(Ok(value)) = self.datatype.as_ref().map(|datatype| datatype.respell(text, conventions)) {
            return Some(value);
        }
        let tidy = text.split_whitespace().collect::<Vec<_>>().join(" ");
        if self.accepts(&tidy) {
            return Some(tidy);
        }
        if let Some(choices) = &self.choices {
            let wanted = fold(text);
            let mut alike = choices.iter().filter(|choice| !wanted.is_empty() && fold(choice) == wanted);
            let only = alike.next().filter(|choice| alike.next().is_none() && case_is_idle(text, choice));
            return same_answer(text, choices).or(only.map(|choice| &**choice)).map(str::to_owned);
        }
        // An ID is only a label. The same change to it and to its references keeps every link.
        let labels = match self.role {
            Role::IdRef if self.list => items(&tidy).map(label).collect(),
            Role::Id | Role::IdRef if !tidy.is_empty() => vec![label(&tidy)],
            _ => return None,
        };
        Some(labels.join(" ")).filter(|value| self.accepts(value))
    }

    /// The value, if the type has only one.
    pub(crate) fn only_value(&self) -> Option<&str> {
        if let Some([only]) = self.datatype.as_ref().and_then(|datatype| datatype.choices()) {
            return Some(only);
        }
        match self.choices.as_deref() {
            Some([only]) => Some(only),
            _ => None,
        }
    }

    /// A neutral value. There is none for a reference, since any value would claim a link.
    pub(crate) fn placeholder(&self) -> Option<String> {
        match (self.role, &self.choices, self.lexical) {
            (Role::IdRef | Role::Entity, ..) => None,
            _ if self.datatype.is_some() => self.datatype.as_ref()?.placeholder(),
            (_, Some(choices), _) => {
                let neutral =
                    NEUTRAL.iter().find_map(|word| choices.iter().find(|choice| choice.eq_ignore_ascii_case(word)));
                neutral.or(choices.first()).map(|choice| choice.to_string())
            }
            (_, None, Lexical::Text) => Some(String::new()),
            (_, None, _) => Some("unknown".to_owned()),
        }
    }

    /// The type in words, to follow "expected".
    pub(crate) fn describe(&self) -> String {
        if let Some(datatype) = &self.datatype {
            return datatype.describe();
        }
        match (&self.choices, self.lexical, self.list) {
            (Some(choices), ..) => list_of(choices.iter().map(|choice| format!("\"{choice}\""))),
            (None, Lexical::Text, _) => "text".to_owned(),
            (None, Lexical::NcName, false) => "a name".to_owned(),
            (None, Lexical::NcName, true) => "a list of names".to_owned(),
            (None, Lexical::NmToken, false) => "a name token".to_owned(),
            (None, Lexical::NmToken, true) => "a list of name tokens".to_owned(),
        }
    }
}

/// The items of a list value.
pub(crate) fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split_ascii_whitespace()
}

/// The same for a DTD, where only a space separates.
fn spaced(text: &str) -> impl Iterator<Item = &str> {
    text.split(' ').filter(|item| !item.is_empty())
}

/// A word without its letter case and separators. A separator next to a digit is kept: `1.0` is not `10`.
pub(crate) fn fold(word: &str) -> String {
    if word.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return word.to_ascii_lowercase();
    }
    let word: Vec<char> = word.trim().chars().collect();
    let is_letter = |at: usize| -> bool { word.get(at).is_some_and(|c| c.is_alphabetic()) };
    let is_separator = |at: usize| -> bool {
        matches!(word[at], '-' | '_' | '.' | ' ') && at > 0 && is_letter(at - 1) && is_letter(at + 1)
    };
    (0..word.len()).filter(|&at| !is_separator(at)).flat_map(|at| word[at].to_lowercase()).collect()
}

/// "a, b or c", cut short if there are many.
pub(crate) fn list_of(words: impl Iterator<Item = String>) -> String {
    const MOST: usize = 8;
    let words: Vec<String> = words.collect();
    match &words[..] {
        [] => "nothing".to_owned(),
        [only] => only.clone(),
        _ if words.len() > MOST + 1 => format!("{} or one of {} others", words[..MOST].join(", "), words.len() - MOST),
        [rest @ .., last] => format!("{} or {last}", rest.join(", ")),
    }
}

/// The nearest name to `text`.
pub(super) fn label(text: &str) -> String {
    let body: String = text.chars().map(|c| if c != ':' && chars::is_name_char(c) { c } else { '_' }).collect();
    if body.starts_with(chars::is_name_start) { body } else { format!("_{body}") }
}
