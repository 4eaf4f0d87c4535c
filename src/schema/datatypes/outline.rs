//! Parts of a type that can be recognised without parsing.

use super::atom::Kind;
use super::calendar::CalendarKind;
use super::{Datatype, Facet, Variety};

/// Whole numbers up to this are exact in every numeric type but `float`, whose rounding keeps their order.
const LARGEST: f64 = 1e15;

/// Strings that are all values of a type, which may have others too.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Outline {
    /// Digits with an optional minus and, unless it is whole, an optional fraction, from `least` to `most`.
    Number { is_whole: bool, least: i64, most: i64 },
    /// Any date of the calendar, with or without a time zone.
    Date { has_time: bool },
}

impl Datatype {
    pub(crate) fn outline(&self) -> Option<Outline> {
        match self.variety {
            Variety::Atomic(Kind::Moment(shape @ (CalendarKind::Date | CalendarKind::DateTime)))
                if self.facets.is_empty() =>
            {
                Some(Outline::Date { has_time: shape == CalendarKind::DateTime })
            }
            Variety::Atomic(kind @ (Kind::Decimal | Kind::Integer | Kind::Float | Kind::Double)) => {
                let (mut least, mut most) = (-LARGEST, LARGEST);
                for facet in &self.facets {
                    match facet {
                        Facet::Bound(bound) => {
                            let (limit, gap): (f64, f64) =
                                (bound.text.trim().parse().ok()?, f64::from(u8::from(!bound.is_inclusive)));
                            if bound.is_lower {
                                least = least.max(limit.ceil() + gap);
                            } else {
                                most = most.min(limit.floor() - gap);
                            }
                        }
                        Facet::FractionDigits(_) if kind == Kind::Integer => {}
                        _ => return None,
                    }
                }
                // The values are an interval, so what lies between two of them is one.
                let [least, most] = [least as i64, most as i64];
                let is_sound = [least, most].iter().all(|end| self.accepts(&end.to_string(), None));
                is_sound.then_some(Outline::Number { is_whole: kind == Kind::Integer, least, most })
            }
            _ => None,
        }
    }
}
