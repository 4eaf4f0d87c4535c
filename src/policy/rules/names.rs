//! Evidence that a name was meant to be another.

use super::evidence::Evidence;
use crate::schema::kinship::{Slip, is_typo, slip};
pub(crate) use crate::schema::kinship::{extends, is_plain_container, lists, qualifies};
use crate::schema::value::fold;
use crate::xml::namespaces;

/// Whether the schema has a name anywhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Familiarity {
    Known,
    Unknown,
}

impl Familiarity {
    pub(crate) fn of(is_known: bool) -> Self {
        if is_known { Self::Known } else { Self::Unknown }
    }
}

/// The one candidate that `name` is another spelling or a slip of. A name that the schema knows is no slip.
pub(crate) fn nearest<'a, T>(
    name: &str,
    familiarity: Familiarity,
    candidates: impl Iterator<Item = (&'a str, T)>,
) -> Option<(T, Evidence)> {
    let (folded, local) = (fold(name), namespaces::split(name).1);
    let typos = familiarity == Familiarity::Unknown;
    let mut found: Vec<(Evidence, &str, T)> = Vec::new();
    for (text, item) in candidates.filter(|candidate| candidate.0 != name) {
        let other = fold(text);
        if other == folded {
            found.push((Evidence::Spelling, text, item));
        } else if typos && namespaces::split(text).1 == local && !text.starts_with("xml") {
            found.push((Evidence::Kin, text, item));
        } else if typos {
            let slip = slip(&name.to_lowercase(), &text.to_lowercase()).or_else(|| slip(&folded, &other));
            found.extend(slip.and_then(evidence_of).map(|evidence| (evidence, text, item)));
        }
    }
    found.sort_by_key(|entry| (entry.0, entry.1));
    let tied = found.iter().any(|entry| entry.0 == found[0].0 && entry.1 != found[0].1);
    found.into_iter().next().filter(|_| !tied).map(|(evidence, _, item)| (item, evidence))
}

/// Whether the name in an end tag is another spelling or a slip of its element's.
pub(crate) fn is_alike(written: &str, meant: &str) -> bool {
    let (written, meant) = (fold(namespaces::split(written).1), fold(namespaces::split(meant).1));
    written == meant || is_typo(&written, &meant)
}

/// Whether a name is a word in capitals. A short one, such as `ID` or `IBAN`, is written so among any others.
pub(crate) fn is_capitals(name: &str) -> bool {
    const LONGEST_ACRONYM: usize = 4;
    let local = namespaces::split(name).1;
    local.len() > LONGEST_ACRONYM && !local.contains(char::is_lowercase)
}

fn evidence_of(slip: Slip) -> Option<Evidence> {
    match slip {
        Slip::Mechanical => Some(Evidence::Kin),
        Slip::Inside => Some(Evidence::Weak),
        Slip::AtEdge => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meant(name: &str, candidates: &[&'static str]) -> Option<&'static str> {
        nearest(name, Familiarity::Unknown, candidates.iter().map(|&text| (text, text))).map(|found| found.0)
    }

    #[test]
    fn slips_are_evidence() {
        assert_eq!(meant("titel", &["title", "price"]), Some("title"));
        assert_eq!(meant("Pub_Date", &["pub-date", "pub-data"]), Some("pub-date"));
        assert_eq!(meant("descripton", &["description"]), Some("description"));
    }

    #[test]
    fn neighbours_and_ties_are_not() {
        assert_eq!(meant("rate", &["date"]), None);
        assert_eq!(meant("address3", &["address2"]), None);
        assert_eq!(meant("weight", &["height"]), None);
        assert_eq!(meant("ITEM", &["item", "Item"]), None);
        assert_eq!(meant("county", &["count"]), None);
        assert_eq!(meant("sender", &["sended"]), None);
    }
}
