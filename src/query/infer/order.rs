//! From the pairs of neighbouring children to a content model.
//!
//! The pairs are the edges of a graph. Names that can follow each other in a circle form a group, and the groups are
//! put in a sequence that every edge follows. Each name occurs once in the result, so the model is deterministic, as a
//! DTD and an XSD require. Groups that were never seen together share a place, since nothing tells their order.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::FEW;
use super::summary::{Counts, NameId, Pair};

/// Two names exclude each other if, were they independent, this many parents would have had both.
const EXPECTED_TOGETHER: f64 = 3.0;

#[derive(Clone, Debug)]
pub(super) struct Particle {
    pub(super) term: Term,
    pub(super) is_optional: bool,
    pub(super) is_repeated: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Term {
    Child(NameId),
    Sequence(Vec<Particle>),
    Choice(Vec<Particle>),
    /// Children in any order, each as often as it says. Whether the particle itself is optional matters only to
    /// [`Particle::without_any_order`].
    AnyOrder(Vec<Particle>),
}

impl Particle {
    fn once(term: Term) -> Self {
        Self { term, is_optional: false, is_repeated: false }
    }

    /// Any number of these children, but at least one.
    pub(super) fn some_of(names: impl IntoIterator<Item = NameId>) -> Self {
        let mut members: Vec<_> = names.into_iter().map(|name| Self::once(Term::Child(name))).collect();
        let one = if members.len() == 1 { members.remove(0) } else { Self::once(Term::Choice(members)) };
        Self { is_repeated: true, ..one }
    }

    pub(super) fn optional_if(self, is_optional: bool) -> Self {
        Self { is_optional: self.is_optional || is_optional, ..self }
    }

    pub(super) fn names(&self) -> Vec<NameId> {
        match &self.term {
            Term::Child(name) => vec![*name],
            Term::Sequence(parts) | Term::Choice(parts) | Term::AnyOrder(parts) => {
                parts.iter().flat_map(Self::names).collect()
            }
        }
    }

    /// For a language that cannot say "in any order" here, a repeated choice in its place.
    pub(super) fn without_any_order(&self) -> Self {
        match self.term {
            Term::AnyOrder(_) => Self::some_of(self.names()).optional_if(self.is_optional),
            _ => self.clone(),
        }
    }

    /// As DTDs and the compact syntax of RELAX NG write it.
    pub(super) fn suffix(&self) -> &'static str {
        match (self.is_optional, self.is_repeated) {
            (false, false) => "",
            (true, false) => "?",
            (false, true) => "+",
            (true, true) => "*",
        }
    }
}

/// A model that accepts the children of every element that was counted. There must be at least one child.
pub(super) fn content_model(counts: &Counts) -> Particle {
    let mut parts = Graph { pairs: &counts.pairs, parents: Some(counts) }.chain();
    if parts.len() == 1 { parts.remove(0) } else { Particle::once(Term::Sequence(parts)) }
}

/// Names that can follow each other in a circle, or one name.
type Group = BTreeSet<NameId>;

struct Graph<'a> {
    pairs: &'a BTreeMap<Pair, u64>,
    /// Absent within a repeated sequence, to whose single rounds the counts by parent do not apply.
    parents: Option<&'a Counts>,
}

impl Graph<'_> {
    /// The groups by place. Each has the first place after all that can come before it.
    fn places(&self) -> Vec<Vec<Group>> {
        let names: Group = self.pairs.keys().filter_map(|pair| pair.1).collect();
        let mut graph = DiGraph::<NameId, ()>::new();
        let nodes: BTreeMap<_, _> = names.into_iter().map(|name| (name, graph.add_node(name))).collect();
        for (from, to) in self.pairs.keys().filter_map(|pair| pair.0.zip(pair.1)) {
            graph.add_edge(nodes[&from], nodes[&to], ());
        }
        let (mut places, mut earliest) = (Vec::new(), BTreeMap::new());
        for group in kosaraju_scc(&graph).into_iter().rev() {
            let place = group.iter().filter_map(|node| earliest.get(node)).copied().max().unwrap_or(0);
            for next in group.iter().flat_map(|&node| graph.neighbors(node)) {
                let known = earliest.entry(next).or_insert(0);
                *known = usize::max(*known, place + 1);
            }
            places.resize(places.len().max(place + 1), Vec::new());
            places[place].push(group.into_iter().map(|node| graph[node]).collect::<Group>());
        }
        places.iter_mut().for_each(|groups| groups.sort());
        places
    }

    fn chain(&self) -> Vec<Particle> {
        let places = self.places();
        let mut place_of = BTreeMap::new();
        for (place, groups) in places.iter().enumerate() {
            place_of.extend(groups.iter().flatten().map(|&name| (name, place)));
        }
        let mut is_skipped = vec![false; places.len()];
        for (from, to) in self.pairs.keys() {
            let skipped = from.map_or(0, |name| place_of[&name] + 1)..to.map_or(places.len(), |name| place_of[&name]);
            skipped.for_each(|place| is_skipped[place] = true);
        }
        places.iter().zip(is_skipped).map(|(groups, is_skipped)| self.place(groups).optional_if(is_skipped)).collect()
    }

    /// What stands in one place, where it is not skipped.
    fn place(&self, groups: &[Group]) -> Particle {
        match groups {
            [group] => self.group(group),
            _ if self.are_exclusive(groups) => {
                let alternative = |group| self.group(group).without_any_order();
                Particle::once(Term::Choice(groups.iter().map(alternative).collect()))
            }
            _ => self.any_order(&groups.iter().flatten().copied().collect()),
        }
    }

    fn group(&self, group: &Group) -> Particle {
        match group.first() {
            Some(&name) if group.len() == 1 => {
                let is_repeated = self.pairs.contains_key(&(Some(name), Some(name)));
                Particle { is_repeated, ..Particle::once(Term::Child(name)) }
            }
            _ => self.rounds(group).unwrap_or_else(|| self.any_order(group)),
        }
    }

    /// How often a group comes.
    fn entries(&self, group: &Group) -> u64 {
        let is_in = |name: Option<NameId>| name.is_some_and(|name| group.contains(&name));
        self.pairs.iter().filter(|(pair, _)| !is_in(pair.0) && is_in(pair.1)).map(|(_, count)| count).sum()
    }

    /// Whether it is more than chance that these groups were never seen together.
    fn are_exclusive(&self, groups: &[Group]) -> bool {
        let mut counts: Vec<_> = groups.iter().map(|group| self.entries(group) as f64).collect();
        counts.sort_by(f64::total_cmp);
        let all: u64 = self.pairs.iter().filter(|(pair, _)| pair.0.is_none()).map(|(_, count)| count).sum();
        counts[0] * counts[1] / all as f64 >= EXPECTED_TOGETHER
    }

    /// A repeated sequence such as `(term, definition+)+`, if the group always starts with one name, which comes back
    /// often enough and never twice in a row.
    fn rounds(&self, group: &Group) -> Option<Particle> {
        let inside = |name: Option<NameId>| name.filter(|name| group.contains(name));
        let entered = self.pairs.keys().filter(|pair| inside(pair.0).is_none()).filter_map(|pair| inside(pair.1));
        let heads: Group = entered.collect();
        let head = heads.first().copied().filter(|_| heads.len() == 1 && self.parents.is_some())?;
        let (mut pairs, mut returns) = (BTreeMap::new(), 0);
        for (&(from, to), count) in self.pairs.iter().filter(|(pair, _)| inside(pair.0).is_some()) {
            let rest = |name| inside(name).filter(|&name| name != head);
            *pairs.entry((rest(from), rest(to))).or_default() += count;
            returns += if to == Some(head) { *count } else { 0 };
        }
        if returns < FEW || self.pairs.contains_key(&(Some(head), Some(head))) {
            return None;
        }
        let mut parts = Graph { pairs: &pairs, parents: None }.chain();
        parts.insert(0, Particle::once(Term::Child(head)));
        Some(Particle { is_repeated: true, ..Particle::once(Term::Sequence(parts)) })
    }

    fn any_order(&self, names: &Group) -> Particle {
        let Some(parents) = self.parents else { return Particle::some_of(names.iter().copied()) };
        let member = |&name: &NameId| {
            let child = &parents.children[&name];
            let (is_optional, is_repeated) = (child.present < parents.contents, child.repeated > 0);
            Particle { term: Term::Child(name), is_optional, is_repeated }
        };
        let members: Vec<_> = names.iter().map(member).collect();
        // Where most members repeat and none is required, the others have only not repeated yet.
        let repeating = members.iter().filter(|member| member.is_repeated).count();
        if members.iter().all(|member| member.is_optional) && 2 * repeating >= members.len() {
            return Particle::some_of(names.iter().copied());
        }
        Particle::once(Term::AnyOrder(members))
    }
}
