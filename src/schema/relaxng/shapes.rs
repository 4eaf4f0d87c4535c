//! The ways in which an element can look: attributes that are independent of each other, beside a content model.
//!
//! Each shape becomes a type, and types of one name compete, so shapes are merged wherever that changes no verdict.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::syntax::Operator;
use super::terms::{Simple, TermId};
use super::values;
use crate::schema::names::NameId;
use crate::schema::pattern::{PatternId, Patterns};

/// How many pairs of states a comparison of two content models may visit.
const COMPARISON_STEPS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Use {
    /// Sorted.
    pub(super) letters: Rc<[NameId]>,
    /// It governs any number of attributes, and not just one.
    pub(super) is_wildcard: bool,
    pub(super) value: TermId,
    pub(super) required: bool,
}

/// One set of attributes that an element may have, and the content that goes with it.
#[derive(Clone, Debug)]
pub(super) struct ElementForm {
    /// In the order of the schema. No two share a letter.
    pub(super) uses: Vec<Use>,
    pub(super) content: PatternId,
}

pub(super) struct Merger<'a> {
    pub(super) simple: &'a mut Simple,
    pub(super) patterns: &'a mut Patterns,
    /// Comparisons made so far.
    pub(super) work: &'a mut usize,
}

impl Use {
    fn is_within(&self, other: &Self) -> bool {
        self.letters.iter().all(|letter| other.letters.binary_search(letter).is_ok())
    }
}

impl ElementForm {
    /// The positions of the first two uses that the other shape does not have.
    fn beyond(&self, other: &Self) -> Vec<usize> {
        let is_own = |&at: &usize| other.uses.get(at) != Some(&self.uses[at]) && !other.uses.contains(&self.uses[at]);
        (0..self.uses.len()).filter(is_own).take(2).collect()
    }
}

impl Merger<'_> {
    /// The same alternatives in as few shapes as could be found.
    pub(super) fn reduce(&mut self, mut pending: Vec<ElementForm>) -> Vec<ElementForm> {
        let mut kept: Vec<ElementForm> = Vec::new();
        pending.reverse();
        while let Some(shape) = pending.pop() {
            *self.work += kept.len();
            match (0..kept.len()).find_map(|at| Some((at, self.merge(&kept[at], &shape)?))) {
                Some((at, merged)) => {
                    kept.remove(at);
                    pending.extend(merged);
                }
                None => kept.push(shape),
            }
        }
        kept
    }

    /// One shape for two, or two with fewer uses.
    fn merge(&mut self, a: &ElementForm, b: &ElementForm) -> Option<Vec<ElementForm>> {
        let (of_a, of_b) = (a.beyond(b), b.beyond(a));
        if of_a.is_empty() && of_b.is_empty() {
            let content = match () {
                () if self.includes(a.content, b.content) => a.content,
                () if self.includes(b.content, a.content) => b.content,
                () => self.patterns.choice(&[a.content, b.content]),
            };
            return Some(vec![ElementForm { uses: a.uses.clone(), content }]);
        }
        if let Some(wider) = [(a, b), (b, a)].into_iter().find(|pair| self.subsumes(pair.0, pair.1)) {
            return Some(vec![wider.0.clone()]);
        }
        match (&of_a[..], &of_b[..]) {
            (&[at], []) => self.make_optional(a, at, b),
            ([], &[at]) => self.make_optional(b, at, a),
            (&[at], &[other]) if a.uses[at].letters == b.uses[other].letters => self
                .unite_values((a, at), (b, other))
                .or_else(|| self.narrow((a, at), (b, other)))
                .or_else(|| self.narrow((b, other), (a, at))),
            _ => None,
        }
    }

    fn make_optional(&mut self, with: &ElementForm, at: usize, without: &ElementForm) -> Option<Vec<ElementForm>> {
        let content = self.same_content(with, without)?;
        let mut uses = with.uses.clone();
        uses[at].required = false;
        Some(vec![ElementForm { uses, content }])
    }

    fn unite_values(
        &mut self,
        (a, at): (&ElementForm, usize),
        (b, other): (&ElementForm, usize),
    ) -> Option<Vec<ElementForm>> {
        // Two attributes under a united wildcard could take their values from different alternatives.
        let content = self.same_content(a, b).filter(|_| !a.uses[at].is_wildcard)?;
        let mut uses = a.uses.clone();
        uses[at].value = self.simple.join(Operator::Choice, vec![uses[at].value, b.uses[other].value]);
        uses[at].required &= b.uses[other].required;
        Some(vec![ElementForm { uses, content }])
    }

    /// Where `a` takes all that `b` does once the attribute is there, `b` is needed only for when it is not.
    fn narrow(
        &mut self,
        (a, at): (&ElementForm, usize),
        (b, other): (&ElementForm, usize),
    ) -> Option<Vec<ElementForm>> {
        let applies = !b.uses[other].required
            && self.has_values_of(a.uses[at].value, b.uses[other].value)
            && self.includes(a.content, b.content);
        applies.then(|| {
            let mut narrower = b.clone();
            narrower.uses.remove(other);
            vec![a.clone(), narrower]
        })
    }

    fn has_values_of(&self, wide: TermId, narrow: TermId) -> bool {
        wide == narrow || values::is_free(self.simple, wide) || {
            let all = self.simple.alternatives(wide);
            self.simple.alternatives(narrow).iter().all(|part| all.contains(part))
        }
    }

    fn subsumes(&mut self, wide: &ElementForm, narrow: &ElementForm) -> bool {
        let is_met = |needed: &Use| narrow.uses.iter().any(|usage| usage.required && usage.is_within(needed));
        let is_allowed = |usage: &Use| {
            wide.uses.iter().any(|other| usage.is_within(other) && self.has_values_of(other.value, usage.value))
        };
        wide.uses.iter().filter(|usage| usage.required).all(is_met)
            && narrow.uses.iter().all(is_allowed)
            && self.includes(wide.content, narrow.content)
    }

    /// The plainer of two content models that match the same.
    fn same_content(&mut self, a: &ElementForm, b: &ElementForm) -> Option<PatternId> {
        (self.includes(a.content, b.content) && self.includes(b.content, a.content)).then(|| a.content.min(b.content))
    }

    /// Whether `wide` surely matches all that `narrow` does.
    fn includes(&mut self, wide: PatternId, narrow: PatternId) -> bool {
        if wide == PatternId::TEXT && self.patterns.alphabet(narrow).iter().all(|step| step.element().is_none()) {
            return true;
        }
        // A value that may be empty need not take white space, as empty content does.
        let plain = self.patterns.without_values(wide);
        let other = self.patterns.without_values(narrow);
        let values = self.patterns.values(wide);
        if !self.patterns.values(narrow).iter().all(|value| values.contains(value)) {
            return false;
        }
        let mut seen: FxHashSet<(PatternId, PatternId)> = FxHashSet::default();
        let mut pending = vec![(plain, other)];
        while let Some((wide, narrow)) = pending.pop() {
            if wide == narrow || !seen.insert((wide, narrow)) {
                continue;
            }
            *self.work += 16;
            if seen.len() > COMPARISON_STEPS || (self.patterns.nullable(narrow) && !self.patterns.nullable(wide)) {
                return false;
            }
            let offered = self.patterns.derivatives(wide);
            for (step, rest) in self.patterns.derivatives(narrow) {
                let Ok(at) = offered.binary_search_by_key(&step, |pair| pair.0) else { return false };
                pending.push((offered[at].1, rest));
            }
        }
        true
    }
}
