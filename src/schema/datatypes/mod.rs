//! The simple types of XML Schema 1.0, and what RELAX NG builds from them.

mod atom;
mod calendar;
mod check;
mod decimal;
mod derive;
mod expression;
mod outline;
mod spelling;
#[cfg(test)]
mod tests;
mod words;

use serde::{Deserialize, Serialize};

use self::atom::Kind;
use self::decimal::Decimal;
use self::expression::Expression;
pub(crate) use self::outline::Outline;
pub(super) use self::spelling::{Doubt, case_is_idle, same_answer};
use super::value::Role;

/// A set of values, and the strings that stand for them.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Datatype {
    variety: Variety,
    space: Space,
    /// All of them hold.
    facets: Vec<Facet>,
    role: Role,
    /// What a value means depends on the namespace bindings.
    is_scoped: bool,
}

/// A regular expression over the words of a value.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum TokenPattern {
    Empty,
    Item(Datatype),
    Group(Vec<TokenPattern>),
    Choice(Vec<TokenPattern>),
    OneOrMore(Box<TokenPattern>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Variety {
    Atomic(Kind),
    List(Box<Datatype>),
    Union(Vec<Datatype>),
    Sequence(Box<TokenPattern>),
}

/// What is done to white space before a value is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
enum Space {
    Preserve,
    Replace,
    Collapse,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Facet {
    MinLength(usize),
    MaxLength(usize),
    TotalDigits(usize),
    FractionDigits(usize),
    Bound(Bound),
    Pattern(Expression),
    /// The spellings in the schema's order, and the keys of their values, sorted.
    Among {
        texts: Vec<String>,
        keys: Vec<String>,
    },
    Except(Vec<Datatype>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Bound {
    is_lower: bool,
    is_inclusive: bool,
    text: String,
    /// A decimal limit is read ahead of time, since those are on the clean path of many feeds.
    decimal: Option<Decimal<String>>,
}

impl Datatype {
    pub(super) fn role(&self) -> Role {
        self.role
    }

    pub(super) fn is_list(&self) -> bool {
        matches!(self.variety, Variety::List(_) | Variety::Sequence(_))
    }

    pub(super) fn is_scoped(&self) -> bool {
        self.is_scoped
    }

    /// Whether every string is a value.
    pub(super) fn is_free(&self) -> bool {
        self.variety == Variety::Atomic(Kind::String) && self.facets.is_empty()
    }

    /// Whether every string is a value of its own.
    pub(super) fn is_verbatim(&self) -> bool {
        self.is_free() && self.space == Space::Preserve
    }

    /// Whether the facets show that each value of `other` is one of this type.
    pub(crate) fn includes(&self, other: &Self) -> bool {
        let is_implied = |facet: &Facet| {
            other.facets.iter().any(|own| match (facet, own) {
                (Facet::MinLength(least), Facet::MinLength(own)) => own >= least,
                (Facet::MaxLength(most), Facet::MaxLength(own))
                | (Facet::TotalDigits(most), Facet::TotalDigits(own))
                | (Facet::FractionDigits(most), Facet::FractionDigits(own)) => own <= most,
                _ => facet == own,
            })
        };
        (&self.variety, self.space) == (&other.variety, other.space) && self.facets.iter().all(is_implied)
    }

    /// The spellings of the narrowest enumeration.
    pub(crate) fn choices(&self) -> Option<&[String]> {
        self.facets.iter().rev().find_map(|facet| match facet {
            Facet::Among { texts, .. } => Some(&texts[..]),
            _ => None,
        })
    }
}

impl TokenPattern {
    fn items(&self) -> Vec<&Datatype> {
        match self {
            Self::Empty => Vec::new(),
            Self::Item(item) => vec![item],
            Self::Group(parts) | Self::Choice(parts) => parts.iter().flat_map(Self::items).collect(),
            Self::OneOrMore(part) => part.items(),
        }
    }
}
