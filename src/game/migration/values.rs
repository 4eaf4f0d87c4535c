//! Whether the values of one type are values of another.

use crate::schema::value::{Lexical, Role, ValueType, list_of};

/// Values of the usual forms, by which types are compared whose facets do not tell.
const PROBES: [&str; 24] = [
    "A",
    "AB",
    "ABC",
    "ABCD",
    "ABCDEFGH",
    "ABCDEFGH123",
    "abc",
    "two words",
    "0",
    "7",
    "-7",
    "1.5",
    "2024",
    "123456789012",
    "true",
    "2024-03",
    "2024-03-05",
    "10:20:30",
    "2024-03-05T10:20:30",
    "2024-03-05T10:20:30+01:00",
    "P1D",
    "http://example.org/a?b",
    "a@example.org",
    "A sentence that is longer than the codes and names of most schemas, and has a comma.",
];

/// How the values of an old type lie to those of a new one, from the worst on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    Disjoint,
    Overlapping,
    /// No value is known that the new type refuses.
    Contained,
}

fn choices(ty: &ValueType) -> Option<Vec<String>> {
    let listed = || ty.datatype.as_ref()?.choices().map(<[String]>::to_vec);
    ty.choices.as_ref().map(|choices| choices.iter().map(|choice| choice.to_string()).collect()).or_else(listed)
}

fn samples(ty: &ValueType) -> Vec<String> {
    choices(ty).unwrap_or_else(|| {
        let all = PROBES.iter().map(|&probe| probe.to_owned()).chain(ty.placeholder());
        all.filter(|sample| !sample.is_empty() && ty.accepts(sample)).collect()
    })
}

/// Each side is a choice of types.
pub(super) fn fit(old: &[&ValueType], new: &[&ValueType]) -> Fit {
    if narrowing(old, new).is_none() {
        return Fit::Contained;
    }
    let samples: Vec<String> = old.iter().flat_map(|old| samples(old)).collect();
    match samples.iter().filter(|sample| new.iter().any(|new| new.accepts(sample))).count() {
        _ if samples.is_empty() => Fit::Overlapping,
        0 => Fit::Disjoint,
        taken if taken == samples.len() => Fit::Contained,
        _ => Fit::Overlapping,
    }
}

/// Whether a type says something about what its values mean, which text of any length does not.
pub(super) fn is_distinctive(types: &[&ValueType]) -> bool {
    !types.iter().any(|ty| ty.accepts("two words") || ty.accepts("abc"))
}

/// In words, how `new` may refuse values of `old`, unless it surely takes them all.
pub(super) fn narrowing(old: &[&ValueType], new: &[&ValueType]) -> Option<String> {
    old.iter().find_map(|old| new.iter().map(|new| refusal(old, new)).collect::<Option<Vec<String>>>()?.pop())
}

fn refusal(old: &ValueType, new: &ValueType) -> Option<String> {
    let is_wider = match (choices(old), &old.datatype, &new.datatype) {
        (Some(choices), ..) => {
            let gone = choices.iter().filter(|choice| old.accepts(choice) && !new.accepts(choice));
            let gone: Vec<String> = gone.map(|choice| format!("\"{choice}\"")).collect();
            if !gone.is_empty() {
                return Some(format!("can no longer be {}", list_of(gone.into_iter())));
            }
            true
        }
        _ if new.is_free() => true,
        (None, Some(old), Some(new)) => new.includes(old),
        (None, None, None) if new.choices.is_none() => {
            let is_shaped =
                old.lexical == new.lexical || (old.lexical, new.lexical) == (Lexical::NcName, Lexical::NmToken);
            new.lexical == Lexical::Text || (is_shaped && (new.list || !old.list))
        }
        // A DTD's IDs and references are names, as a datatype's are.
        _ => old.role != Role::Plain && old.role == new.role && (new.list || !old.list),
    };
    match new.role {
        Role::Id if old.role != new.role => Some("must now be a unique ID".to_owned()),
        Role::IdRef if old.role != new.role => Some("must now refer to an ID".to_owned()),
        Role::Entity if old.role != new.role => Some("must now name an unparsed entity".to_owned()),
        _ => (!is_wider).then(|| format!("must now be {}", new.describe())),
    }
}
