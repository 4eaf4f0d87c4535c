//! The built-in types, and the ways to make a type from others.

use super::atom::Kind;
use super::calendar::CalendarKind;
use super::check::normalise;
use super::decimal::Decimal;
use super::expression::Expression;
use super::{Bound, Datatype, Facet, Space, TokenPattern, Variety};
use crate::schema::value::Role;
use crate::xml::namespaces::Scope;

impl Datatype {
    fn new(variety: Variety, space: Space) -> Self {
        Self { variety, space, facets: Vec::new(), role: Role::Plain, is_scoped: false }
    }

    /// The type of this local name in the namespace of XML Schema.
    pub(crate) fn builtin(local: &str) -> Option<Self> {
        let atomic = |kind: Kind| -> Self { Self::new(Variety::Atomic(kind), Space::Collapse) };
        let integers = |least: Option<i128>, most: Option<i128>| -> Option<Self> {
            let mut ty = atomic(Kind::Integer);
            for (name, limit) in [("minInclusive", least), ("maxInclusive", most)] {
                if let Some(limit) = limit {
                    ty.bound(name, &limit.to_string()).ok()?;
                }
            }
            Some(ty)
        };
        let signed = |bits: u32| integers(Some(-(1 << (bits - 1))), Some((1 << (bits - 1)) - 1));
        let unsigned = |bits: u32| integers(Some(0), Some((1 << bits) - 1));
        Some(match local {
            "anySimpleType" | "string" => Self { space: Space::Preserve, ..atomic(Kind::String) },
            "normalizedString" => Self { space: Space::Replace, ..atomic(Kind::String) },
            "token" => atomic(Kind::String),
            "language" => atomic(Kind::Language),
            "Name" => atomic(Kind::Name),
            "NCName" => atomic(Kind::NcName),
            "NMTOKEN" => atomic(Kind::NmToken),
            "ID" => Self { role: Role::Id, ..atomic(Kind::NcName) },
            "IDREF" => Self { role: Role::IdRef, ..atomic(Kind::NcName) },
            "ENTITY" => Self { role: Role::Entity, ..atomic(Kind::NcName) },
            "NMTOKENS" | "IDREFS" | "ENTITIES" => {
                let item = if local == "ENTITIES" { "ENTITY" } else { local.trim_end_matches('S') };
                Self { facets: vec![Facet::MinLength(1)], ..Self::list(Self::builtin(item)?) }
            }
            "QName" | "NOTATION" => Self { is_scoped: true, ..atomic(Kind::QName) },
            "anyURI" => atomic(Kind::Uri),
            "boolean" => atomic(Kind::Boolean),
            "hexBinary" => atomic(Kind::Hex),
            "base64Binary" => atomic(Kind::Base64),
            "float" => atomic(Kind::Float),
            "double" => atomic(Kind::Double),
            "decimal" => atomic(Kind::Decimal),
            "integer" => atomic(Kind::Integer),
            "nonPositiveInteger" => integers(None, Some(0))?,
            "negativeInteger" => integers(None, Some(-1))?,
            "nonNegativeInteger" => integers(Some(0), None)?,
            "positiveInteger" => integers(Some(1), None)?,
            "long" => signed(64)?,
            "int" => signed(32)?,
            "short" => signed(16)?,
            "byte" => signed(8)?,
            "unsignedLong" => unsigned(64)?,
            "unsignedInt" => unsigned(32)?,
            "unsignedShort" => unsigned(16)?,
            "unsignedByte" => unsigned(8)?,
            "duration" => atomic(Kind::Duration),
            "dateTime" => atomic(Kind::Moment(CalendarKind::DateTime)),
            "date" => atomic(Kind::Moment(CalendarKind::Date)),
            "time" => atomic(Kind::Moment(CalendarKind::Time)),
            "gYearMonth" => atomic(Kind::Moment(CalendarKind::YearMonth)),
            "gYear" => atomic(Kind::Moment(CalendarKind::Year)),
            "gMonthDay" => atomic(Kind::Moment(CalendarKind::MonthDay)),
            "gMonth" => atomic(Kind::Moment(CalendarKind::Month)),
            "gDay" => atomic(Kind::Moment(CalendarKind::Day)),
            _ => return None,
        })
    }

    /// One step of derivation: its patterns are alternatives, and its enumerations form one set.
    pub(crate) fn restrict(&self, facets: &[(&str, &str)], scope: &Scope) -> Result<Self, String> {
        let mut ty = self.clone();
        let (mut patterns, mut texts, mut keys): (Vec<&str>, Vec<String>, Vec<String>) = Default::default();
        for &(name, value) in facets {
            let count = || -> Result<usize, String> {
                let number = Decimal::parse(value.trim_ascii(), true);
                number.and_then(|number| number.count()).ok_or_else(|| format!("`{value}` is no count for {name}"))
            };
            let has_length = match self.variety {
                Variety::Atomic(kind) => kind.has_length(),
                _ => self.is_list(),
            };
            let has_digits = matches!(self.variety, Variety::Atomic(Kind::Decimal | Kind::Integer));
            match name {
                "length" if has_length => ty.facets.extend([Facet::MinLength(count()?), Facet::MaxLength(count()?)]),
                "minLength" if has_length => ty.facets.push(Facet::MinLength(count()?)),
                "maxLength" if has_length => ty.facets.push(Facet::MaxLength(count()?)),
                "totalDigits" if has_digits => ty.facets.push(Facet::TotalDigits(count()?)),
                "fractionDigits" if has_digits => ty.facets.push(Facet::FractionDigits(count()?)),
                "minInclusive" | "minExclusive" | "maxInclusive" | "maxExclusive" => ty.bound(name, value)?,
                "pattern" => patterns.push(value),
                "enumeration" => {
                    // A value that the base's facets refuse does no harm here, and to test it would compile patterns.
                    let mut key = String::new();
                    let (text, _) = self
                        .read(value, Some(scope), Some(&mut key))
                        .ok_or_else(|| format!("`{value}` is not {}", self.describe()))?;
                    texts.push(text.into_owned());
                    keys.push(key);
                }
                "whiteSpace" => {
                    ty.space = ty.space.max(match value.trim_ascii() {
                        "preserve" => Space::Preserve,
                        "replace" => Space::Replace,
                        "collapse" => Space::Collapse,
                        _ => return Err(format!("`{value}` is no way to treat white space")),
                    });
                }
                _ => return Err(format!("the facet `{name}` does not apply to {}", self.describe())),
            }
        }
        if !keys.is_empty() {
            keys.sort_unstable();
            keys.dedup();
            ty.facets.push(Facet::Among { texts, keys });
        }
        if !patterns.is_empty() {
            ty.facets.push(Facet::Pattern(Expression::new(&patterns)?));
        }
        Ok(ty)
    }

    fn bound(&mut self, name: &str, value: &str) -> Result<(), String> {
        let text = normalise(value, Space::Collapse).into_owned();
        let decimal = match self.variety {
            Variety::Atomic(kind) if !kind.has_length() && kind != Kind::Boolean && kind.parse(&text).is_some() => {
                Decimal::parse(&text, false)
                    .filter(|_| matches!(kind, Kind::Decimal | Kind::Integer))
                    .map(Decimal::owned)
            }
            _ => return Err(format!("`{value}` cannot be the {name} of {}", self.describe())),
        };
        let (is_lower, is_inclusive) = (name.starts_with("min"), name.ends_with("Inclusive"));
        // A limit that the new one implies would only cost time.
        self.facets.retain(|facet| match (facet, &decimal) {
            (Facet::Bound(old @ Bound { decimal: Some(limit), .. }), Some(new)) if old.is_lower == is_lower => {
                !old.admits(Some(new.borrowed().compare(&limit.borrowed())))
            }
            _ => true,
        });
        self.facets.push(Facet::Bound(Bound { is_lower, is_inclusive, text, decimal }));
        Ok(())
    }

    /// Any number of items with white space between them.
    pub(crate) fn list(item: Self) -> Self {
        Self { role: item.role, is_scoped: item.is_scoped, ..Self::new(Variety::List(Box::new(item)), Space::Collapse) }
    }

    /// The first member that accepts a string says what it means.
    pub(crate) fn union(members: Vec<Self>) -> Self {
        let is_scoped = members.iter().any(Self::is_scoped);
        Self { is_scoped, ..Self::new(Variety::Union(members), Space::Preserve) }
    }

    /// The values whose words match a pattern.
    pub(crate) fn sequence(pattern: TokenPattern) -> Self {
        let is_scoped = pattern.items().into_iter().any(Self::is_scoped);
        Self { is_scoped, ..Self::new(Variety::Sequence(Box::new(pattern)), Space::Collapse) }
    }

    /// One value of this type, however it is spelt.
    pub(crate) fn only(&self, value: &str, scope: &Scope) -> Result<Self, String> {
        if !self.accepts(value, Some(scope)) {
            return Err(format!("`{value}` is not {}", self.describe()));
        }
        self.restrict(&[("enumeration", value)], scope)
    }

    /// This type without the strings that any of the others accepts.
    pub(crate) fn except(&self, others: Vec<Self>) -> Self {
        let mut ty = self.clone();
        ty.is_scoped |= others.iter().any(Self::is_scoped);
        ty.facets.push(Facet::Except(others));
        ty
    }
}
