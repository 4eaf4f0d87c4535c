//! The first screen of `analyze`: what a conversion renames, wraps, loses and refuses. What happens alike in many
//! elements is one line.

use crate::game::explain::{Measure, Verb, all_of};
use crate::game::migration::findings::{Change, Findings};

pub(super) struct Changes<'a> {
    pub(super) findings: &'a Findings,
    /// How many names a list spells out.
    pub(super) most: usize,
}

/// Stands for the parent of the root.
const DOCUMENT: &str = "/";

/// Adds a name to the group for `key`.
pub(super) fn group<K: PartialEq>(groups: &mut Vec<(K, Vec<String>)>, key: K, name: &str) {
    match groups.iter_mut().find(|known| known.0 == key) {
        Some(known) if known.1.iter().any(|other| other == name) => {}
        Some(known) => known.1.push(name.to_owned()),
        None => groups.push((key, vec![name.to_owned()])),
    }
}

type Group<K> = (K, Vec<String>);

/// Groups names by their key and the places that they stand in.
fn by_places<'a, K: PartialEq>(all: impl Iterator<Item = (K, &'a str, &'a str)>) -> Vec<Group<Group<K>>> {
    let (mut by_name, mut groups) = (Vec::new(), Vec::new());
    all.for_each(|(key, name, place)| group(&mut by_name, (key, name), place));
    by_name.into_iter().for_each(|((key, name), places)| group(&mut groups, (key, places), name));
    groups
}

impl Changes<'_> {
    fn places(&self, parents: &[String]) -> String {
        let inner: Vec<String> = parents.iter().filter(|parent| *parent != DOCUMENT).cloned().collect();
        if inner.is_empty() { "at the root".to_owned() } else { format!("in {}", all_of(&inner, self.most)) }
    }

    fn measures(&self, verbs: &[Verb]) -> Vec<String> {
        let mut groups: Vec<(&Measure, Vec<String>, Vec<String>)> = Vec::new();
        for new in self.findings.measures.iter().filter(|one| verbs.contains(&one.verb)) {
            let is_alike = |old: &Measure| (old.verb, &old.to, old.is_guess) == (new.verb, &new.to, new.is_guess);
            let at = groups.iter().position(|one| is_alike(one.0)).unwrap_or_else(|| {
                groups.push((new, Vec::new(), Vec::new()));
                groups.len() - 1
            });
            let (_, parents, names) = &mut groups[at];
            let parent = new.parent.as_deref().unwrap_or(DOCUMENT).to_owned();
            parents.extend((!parents.contains(&parent)).then_some(parent));
            new.names.iter().for_each(|name| names.extend((!names.contains(name)).then(|| name.clone())));
        }
        let line = |(one, parents, names): (&Measure, Vec<String>, Vec<String>)| {
            format!("{}: {}", self.places(&parents), one.edit_of(&all_of(&names, self.most)))
        };
        groups.into_iter().map(line).collect()
    }

    fn attributes(&self, changes: &[Change]) -> Vec<String> {
        let all = self.findings.attributes.iter().filter(|one| changes.contains(&one.change));
        let groups = by_places(all.map(|one| (&*one.detail, &*one.name, &*one.element)));
        let line = |((detail, on), names): ((&str, Vec<String>), Vec<String>)| {
            let detail = detail
                .strip_prefix("is ")
                .filter(|_| names.len() > 1)
                .map_or(detail.to_owned(), |rest| format!("are {rest}"));
            format!("on {}: {} {detail}", all_of(&on, self.most), all_of(&names, self.most))
        };
        groups.into_iter().map(line).collect()
    }

    pub(super) fn renamed(&self) -> Vec<String> {
        let quote = |uri: &str| if uri.is_empty() { "no namespace".to_owned() } else { format!("\"{uri}\"") };
        let namespaces =
            self.findings.namespaces.iter().map(|(old, new)| format!("{} becomes {}", quote(old), quote(new)));
        namespaces
            .chain(self.attributes(&[Change::Renamed, Change::Converted]))
            .chain(self.measures(&[Verb::Rename]))
            .collect()
    }

    pub(super) fn regrouped(&self) -> Vec<String> {
        self.measures(&[Verb::Wrap, Verb::Unwrap, Verb::Insert])
    }

    pub(super) fn lost(&self) -> Vec<String> {
        let all = self.findings.losses.iter().flat_map(|loss| {
            loss.names.iter().map(|name| (loss.cause, &**name, loss.parent.as_deref().unwrap_or(DOCUMENT)))
        });
        let mut groups = by_places(all);
        groups.sort_by_key(|((cause, _), _)| *cause as u8);
        let lines = groups.iter().map(|((cause, parents), names)| {
            format!("{}: {}", self.places(parents), cause.words(&all_of(names, self.most)))
        });
        lines.chain(self.attributes(&[Change::Removed, Change::Narrowed])).collect()
    }

    pub(super) fn refused(&self) -> Vec<String> {
        let (mut groups, mut parents) = (Vec::new(), Vec::new());
        for obstacle in &self.findings.obstacles {
            match obstacle.is_inherited {
                true => parents.push(obstacle.element.clone()),
                false => group(&mut groups, &obstacle.reason, &obstacle.element),
            }
        }
        let lines = groups.iter().map(|(reason, elements)| format!("{}: {reason}", all_of(elements, self.most)));
        let around = (!parents.is_empty()).then(|| format!("{}: may need one of these", all_of(&parents, self.most)));
        lines.chain(around).collect()
    }
}
