//! Whether a string is a value of a type, and which.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::atom::{Atom, Kind};
use super::{Bound, Datatype, Facet, Space, TokenPattern, Variety};
use crate::xml::namespaces::{Scope, split};

/// Stands between the keys of a list's items. No XML text holds it.
const SEPARATOR: char = '\u{1}';

/// The text with its white space treated. It is copied only if its inside changes.
#[inline]
pub(super) fn normalise(text: &str, space: Space) -> Cow<'_, str> {
    // Without an early exit the loop is vectorised.
    if space == Space::Preserve || !text.bytes().fold(false, |found, byte| found | (byte <= b' ')) {
        return text.into();
    }
    let text = if space == Space::Collapse { text.trim_ascii() } else { text };
    let has_controls = text.bytes().any(|byte| byte < b' ');
    match space {
        Space::Replace if has_controls => text.replace(['\t', '\n', '\r'], " ").into(),
        Space::Collapse if has_controls || text.contains("  ") => {
            text.split_ascii_whitespace().collect::<Vec<&str>>().join(" ").into()
        }
        _ => text.into(),
    }
}

impl Datatype {
    /// Without a scope, every prefix counts as bound to whatever suits.
    #[inline]
    pub(in crate::schema) fn accepts(&self, text: &str, scope: Option<&Scope>) -> bool {
        self.check(text, scope, None).is_some()
    }

    /// A string that two values share exactly if they are equal.
    pub(crate) fn key(&self, text: &str, scope: &Scope) -> Option<String> {
        let mut key = String::new();
        self.check(text, Some(scope), Some(&mut key)).map(|_| key)
    }

    /// The normalised text, if it is a value. Its key is appended.
    fn check<'t>(&self, text: &'t str, scope: Option<&Scope>, key: Option<&mut String>) -> Option<Cow<'t, str>> {
        if let (&Variety::Atomic(kind), false, None) = (&self.variety, self.is_scoped, &key) {
            let normal = normalise(text, self.space);
            let atom = kind.parse(&normal)?;
            let is_value = self.facets.iter().all(|facet| self.holds(facet, text, &normal, &atom, scope));
            return is_value.then_some(normal);
        }
        let (normal, len) = self.read(text, scope, key)?;
        let atom = match self.variety {
            Variety::Atomic(kind) => kind.parse(&normal)?,
            _ => Atom::Counted(len),
        };
        self.facets.iter().all(|facet| self.holds(facet, text, &normal, &atom, scope)).then_some(normal)
    }

    /// The same without this type's own facets, and with the number of items.
    pub(super) fn read<'t>(
        &self,
        text: &'t str,
        scope: Option<&Scope>,
        mut key: Option<&mut String>,
    ) -> Option<(Cow<'t, str>, usize)> {
        let normal = normalise(text, self.space);
        let mut len: usize = 0;
        match &self.variety {
            Variety::Atomic(Kind::QName) => {
                Kind::QName.parse(&normal)?;
                let (prefix, local) = split(&normal);
                let uri = scope.map_or(Some(""), |scope| scope.uri(prefix))?;
                key.into_iter().for_each(|key| key.extend(["q{", uri, "}", local]));
            }
            Variety::Atomic(kind) => {
                let atom = kind.parse(&normal)?;
                key.into_iter().for_each(|key| key.push_str(&kind.key(&atom, &normal)));
            }
            Variety::List(item) => {
                for word in normal.split_ascii_whitespace() {
                    key.iter_mut().filter(|_| len > 0).for_each(|key| key.push(SEPARATOR));
                    item.check(word, scope, key.as_deref_mut())?;
                    len += 1;
                }
            }
            Variety::Union(members) => {
                let (member, normal) =
                    members.iter().find_map(|member| Some((member, member.check(text, scope, None)?)))?;
                if key.is_some() {
                    member.read(text, scope, key)?;
                }
                return Some((normal, 1));
            }
            Variety::Sequence(pattern) => {
                let words: Vec<&str> = normal.split_ascii_whitespace().collect();
                len = words.len();
                pattern.ends(&words, vec![0], scope).contains(&len).then_some(())?;
                key.into_iter().for_each(|key| key.extend(["s", &*normal]));
            }
        }
        Some((normal, len))
    }

    #[inline]
    fn holds(&self, facet: &Facet, text: &str, normal: &str, atom: &Atom<'_>, scope: Option<&Scope>) -> bool {
        match (facet, atom) {
            (Facet::Bound(bound @ Bound { decimal: Some(limit), .. }), Atom::Decimal(number)) => {
                bound.admits(Some(number.compare(&limit.borrowed())))
            }
            (Facet::Bound(bound), _) => match self.variety {
                Variety::Atomic(kind) => bound.admits(kind.parse(&bound.text).and_then(|limit| atom.compare(&limit))),
                _ => false,
            },
            (&Facet::MinLength(least), Atom::Text) => normal.chars().count() >= least,
            (&Facet::MaxLength(most), Atom::Text) => normal.len() <= most || normal.chars().count() <= most,
            (Facet::MinLength(least), Atom::Counted(len)) => len >= least,
            (Facet::MaxLength(most), Atom::Counted(len)) => len <= most,
            (&Facet::TotalDigits(most), Atom::Decimal(number)) => number.whole.len() + number.fraction.len() <= most,
            (&Facet::FractionDigits(most), Atom::Decimal(number)) => number.fraction.len() <= most,
            // A qualified name has no length, and satisfies any.
            (Facet::MinLength(_) | Facet::MaxLength(_) | Facet::TotalDigits(_) | Facet::FractionDigits(_), _) => true,
            (Facet::Pattern(expression), _) => expression.matches(normal),
            (Facet::Among { texts, keys }, _) => self.is_among(texts, keys, text, normal, scope),
            (Facet::Except(others), _) => {
                !others.iter().any(|other| (scope.is_some() || !other.is_scoped) && other.accepts(text, scope))
            }
        }
    }

    fn is_among(&self, texts: &[String], keys: &[String], text: &str, normal: &str, scope: Option<&Scope>) -> bool {
        match self.variety {
            Variety::Atomic(kind) if kind.is_literal() => {
                return keys.binary_search_by(|key| key.get(1..).unwrap_or_default().cmp(normal)).is_ok();
            }
            _ if !self.is_scoped && texts.iter().any(|choice| choice == normal) => return true,
            _ if self.is_scoped && scope.is_none() => {
                return texts.iter().any(|choice| split(choice).1 == split(normal).1);
            }
            _ => {}
        }
        let mut key = String::new();
        self.read(text, scope, Some(&mut key)).is_some() && keys.binary_search(&key).is_ok()
    }
}

impl Bound {
    /// Whether a value that compares so with the limit is within it.
    #[inline]
    pub(super) fn admits(&self, order: Option<Ordering>) -> bool {
        order.is_some_and(|order| if order.is_eq() { self.is_inclusive } else { order.is_gt() == self.is_lower })
    }
}

impl TokenPattern {
    /// The positions where a match can end that begins at one of `starts`.
    fn ends(&self, words: &[&str], mut starts: Vec<usize>, scope: Option<&Scope>) -> Vec<usize> {
        match self {
            Self::Empty => starts,
            Self::Item(item) => {
                starts.retain(|&at| words.get(at).is_some_and(|word| item.accepts(word, scope)));
                starts.into_iter().map(|at| at + 1).collect()
            }
            Self::Group(parts) => parts.iter().fold(starts, |starts, part| part.ends(words, starts, scope)),
            Self::Choice(parts) => {
                let mut ends: Vec<usize> =
                    parts.iter().flat_map(|part| part.ends(words, starts.clone(), scope)).collect();
                ends.sort_unstable();
                ends.dedup();
                ends
            }
            Self::OneOrMore(part) => {
                let mut ends = std::collections::BTreeSet::new();
                while !starts.is_empty() {
                    starts = part.ends(words, starts, scope);
                    starts.retain(|&at| ends.insert(at));
                }
                ends.into_iter().collect()
            }
        }
    }
}
