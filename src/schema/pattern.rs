//! Content models: regular expressions over element types and text, with counts and interleaving.
//!
//! Constructors simplify and intern, so equal patterns share an id. That makes the Brzozowski derivatives of a
//! pattern finite in number, and each of them a state of its deterministic automaton.

use rustc_hash::FxHashMap;

use super::grammar::TypeId;
use super::index_type;
use super::value::ValueId;

/// With how many alternatives of a derivative each further one is compared.
const FRONT: usize = 32;

index_type!(
    /// An interned pattern.
    PatternId
);

impl PatternId {
    /// Matches nothing.
    pub(crate) const NOTHING: Self = Self(0);
    /// Matches only empty content.
    pub(crate) const EMPTY: Self = Self(1);
    /// Matches any amount of text.
    pub(crate) const TEXT: Self = Self(2);
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) enum Pattern {
    Nothing,
    Empty,
    Text,
    /// Text that is the element's whole content and spells a value of this type, and whether no text at all will do.
    Value(ValueId, bool),
    Element(TypeId),
    /// The first part is never itself a sequence.
    Sequence(PatternId, PatternId),
    /// At least two parts, sorted, none of them a choice.
    Choice(Box<[PatternId]>),
    Interleave(PatternId, PatternId),
    /// Between `min` and `max` occurrences. Counts are never unrolled.
    Repeat {
        body: PatternId,
        min: u32,
        max: Option<u32>,
    },
}

/// One step through a content model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Step {
    Text,
    Value(ValueId),
    Element(TypeId),
}

impl Step {
    pub(crate) fn element(self) -> Option<TypeId> {
        match self {
            Self::Element(ty) => Some(ty),
            _ => None,
        }
    }
}

/// The arena of patterns. A pattern's parts always have smaller ids than the pattern.
#[derive(Clone, Debug)]
pub(crate) struct Patterns {
    /// Each with whether it is nullable, and whether text occurs in it.
    nodes: Vec<(Pattern, bool, bool)>,
    index: FxHashMap<Pattern, PatternId>,
    /// Some repetition has a bound above one.
    has_counts: bool,
}

impl Default for Patterns {
    fn default() -> Self {
        let mut patterns = Self { nodes: Vec::new(), index: FxHashMap::default(), has_counts: false };
        for pattern in [Pattern::Nothing, Pattern::Empty, Pattern::Text] {
            patterns.intern(pattern);
        }
        patterns
    }
}

impl Patterns {
    fn intern(&mut self, pattern: Pattern) -> PatternId {
        if let Some(&id) = self.index.get(&pattern) {
            return id;
        }
        let nullable = match &pattern {
            Pattern::Nothing | Pattern::Element(_) => false,
            Pattern::Value(_, empty) => *empty,
            Pattern::Empty | Pattern::Text => true,
            Pattern::Sequence(a, b) | Pattern::Interleave(a, b) => self.nullable(*a) && self.nullable(*b),
            Pattern::Choice(parts) => parts.iter().any(|&part| self.nullable(part)),
            Pattern::Repeat { min, .. } => *min == 0,
        };
        self.has_counts |= matches!(pattern, Pattern::Repeat { min: 2.., .. } | Pattern::Repeat { max: Some(2..), .. });
        let id = PatternId::new(self.nodes.len());
        let has_text = match &pattern {
            Pattern::Sequence(a, b) | Pattern::Interleave(a, b) => self.has_text(*a) || self.has_text(*b),
            Pattern::Choice(parts) => parts.iter().any(|&part| self.has_text(part)),
            Pattern::Repeat { body, .. } => self.has_text(*body),
            leaf => *leaf == Pattern::Text,
        };
        self.nodes.push((pattern.clone(), nullable, has_text));
        self.index.insert(pattern, id);
        id
    }

    pub(crate) fn get(&self, id: PatternId) -> &Pattern {
        &self.nodes[id.index()].0
    }

    pub(crate) fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Whether the pattern matches empty content.
    pub(crate) fn nullable(&self, id: PatternId) -> bool {
        self.nodes[id.index()].1
    }

    fn has_text(&self, id: PatternId) -> bool {
        self.nodes[id.index()].2
    }

    pub(crate) fn element(&mut self, ty: TypeId) -> PatternId {
        self.intern(Pattern::Element(ty))
    }

    pub(crate) fn value(&mut self, value: ValueId, may_be_empty: bool) -> PatternId {
        self.intern(Pattern::Value(value, may_be_empty))
    }

    pub(crate) fn sequence(&mut self, mut first: PatternId, rest: PatternId) -> PatternId {
        match (first, rest) {
            (PatternId::NOTHING, _) | (_, PatternId::NOTHING) => return PatternId::NOTHING,
            (PatternId::EMPTY, only) | (only, PatternId::EMPTY) => return only,
            _ => {}
        }
        let mut heads: Vec<PatternId> = Vec::new();
        while let Pattern::Sequence(head, tail) = *self.get(first) {
            heads.push(head);
            first = tail;
        }
        let last = self.intern(Pattern::Sequence(first, rest));
        heads.into_iter().rev().fold(last, |tail, head| self.intern(Pattern::Sequence(head, tail)))
    }

    /// The sequence of all `parts`, in order.
    pub(crate) fn sequence_of(&mut self, parts: &[PatternId]) -> PatternId {
        parts.iter().rev().fold(PatternId::EMPTY, |tail, &head| self.sequence(head, tail))
    }

    pub(crate) fn choice(&mut self, alternatives: &[PatternId]) -> PatternId {
        let mut parts: Vec<PatternId> = Vec::with_capacity(alternatives.len());
        for &alternative in alternatives {
            match self.get(alternative) {
                Pattern::Nothing => {}
                Pattern::Choice(inner) => parts.extend_from_slice(inner),
                _ => parts.push(alternative),
            }
        }
        parts.sort_unstable();
        parts.dedup();
        match parts[..] {
            [] => PatternId::NOTHING,
            [only] => only,
            _ => self.intern(Pattern::Choice(parts.into())),
        }
    }

    pub(crate) fn interleave(&mut self, a: PatternId, b: PatternId) -> PatternId {
        match (a, b) {
            (PatternId::NOTHING, _) | (_, PatternId::NOTHING) => PatternId::NOTHING,
            (PatternId::EMPTY, only) | (only, PatternId::EMPTY) => only,
            _ => self.intern(Pattern::Interleave(a, b)),
        }
    }

    /// `body` from `min` to `max` times; no `max` means without limit.
    pub(crate) fn repeat(&mut self, body: PatternId, min: u32, max: Option<u32>) -> PatternId {
        let min = if self.nullable(body) { 0 } else { min };
        match (self.get(body), min, max) {
            (_, _, Some(0)) | (Pattern::Empty, ..) | (Pattern::Nothing, 0, _) => PatternId::EMPTY,
            (Pattern::Nothing | Pattern::Text | Pattern::Repeat { min: 0, max: None, .. }, ..) | (_, 1, Some(1)) => {
                body
            }
            _ => self.intern(Pattern::Repeat { body, min, max }),
        }
    }

    /// Every step that `pattern` can start with, and what must follow it. Sorted by step, each step once.
    pub(crate) fn derivatives(&mut self, pattern: PatternId) -> Vec<(Step, PatternId)> {
        let mut all: Vec<(Step, PatternId)> = Vec::new();
        self.derive(pattern, PatternId::EMPTY, &mut all);
        all.sort_unstable();
        all.chunk_by(|a, b| a.0 == b.0)
            .map(|same| (same[0].0, self.widest(same.iter().map(|pair| pair.1).collect())))
            .collect()
    }

    /// The choice between `alternatives`, without those whose counts allow less than another's. Under nested counts
    /// there would otherwise be one for each way to share out the children so far.
    fn widest(&mut self, alternatives: Vec<PatternId>) -> PatternId {
        if !self.has_counts || alternatives.len() < 2 {
            return self.choice(&alternatives);
        }
        let (mut front, mut rest): (Vec<PatternId>, Vec<PatternId>) = Default::default();
        for new in alternatives {
            if !front.iter().any(|&old| self.covers(old, new)) {
                front.retain(|&old| !self.covers(new, old));
                if front.len() < FRONT { front.push(new) } else { rest.push(new) }
            }
        }
        self.choice(&[front, rest].concat())
    }

    /// Whether `wide` is `narrow` but for wider counts and further optional counted parts.
    fn covers(&self, mut wide: PatternId, mut narrow: PatternId) -> bool {
        let split = |id: PatternId| -> (PatternId, PatternId) {
            if let Pattern::Sequence(head, tail) = *self.get(id) { (head, tail) } else { (id, PatternId::EMPTY) }
        };
        let counted = |id: PatternId| -> (PatternId, u32, u64) {
            match *self.get(id) {
                Pattern::Repeat { body, min, max } => (body, min, max.map_or(u64::MAX, u64::from)),
                _ => (id, 1, 1),
            }
        };
        while wide != narrow && wide != PatternId::EMPTY {
            let [(one, wide_rest), (other, narrow_rest)] = [wide, narrow].map(split);
            let [one, other] = [one, other].map(counted);
            if one.0 == other.0 && one.1 <= other.1 && one.2 >= other.2 {
                narrow = narrow_rest;
            } else if one.1 > 0 {
                return false;
            }
            wide = wide_rest;
        }
        wide == narrow
    }

    /// Whether text can come next and leaves the pattern as it is.
    pub(crate) fn loops_on_text(&mut self, pattern: PatternId) -> bool {
        if !self.has_text(pattern) {
            return false;
        }
        let mut all: Vec<(Step, PatternId)> = Vec::new();
        self.derive(pattern, PatternId::EMPTY, &mut all);
        let rests: Vec<PatternId> = all.iter().filter(|pair| pair.0 == Step::Text).map(|pair| pair.1).collect();
        !rests.is_empty() && self.choice(&rests) == pattern
    }

    /// Adds the partial derivatives of `pattern`, each followed by `after`.
    fn derive(&mut self, mut pattern: PatternId, after: PatternId, out: &mut Vec<(Step, PatternId)>) {
        while let Pattern::Sequence(head, tail) = *self.get(pattern) {
            let rest = self.sequence(tail, after);
            self.derive(head, rest, out);
            if !self.nullable(head) {
                return;
            }
            pattern = tail;
        }
        match self.get(pattern).clone() {
            Pattern::Nothing | Pattern::Empty | Pattern::Sequence(..) => {}
            Pattern::Text => out.push((Step::Text, self.sequence(pattern, after))),
            Pattern::Value(value, _) => out.push((Step::Value(value), after)),
            Pattern::Element(ty) => out.push((Step::Element(ty), after)),
            Pattern::Choice(parts) => parts.iter().for_each(|&part| self.derive(part, after, out)),
            Pattern::Interleave(a, b) => {
                for (step, left) in self.derivatives(a) {
                    let both = self.interleave(left, b);
                    out.push((step, self.sequence(both, after)));
                }
                for (step, right) in self.derivatives(b) {
                    let both = self.interleave(a, right);
                    out.push((step, self.sequence(both, after)));
                }
            }
            Pattern::Repeat { body, min: 0, max: None } => {
                // After text, a loop can go round again, so it need not remember that it was in text.
                let (first, rest) = (out.len(), self.sequence(pattern, after));
                let in_text = self.sequence(PatternId::TEXT, rest);
                self.derive(body, rest, out);
                let bare = matches!(self.get(body), Pattern::Choice(parts) if parts.contains(&PatternId::TEXT));
                out[first..].iter_mut().filter(|pair| bare && pair.1 == in_text).for_each(|pair| pair.1 = rest);
            }
            Pattern::Repeat { body, min, max } => {
                let again = self.repeat(body, min.saturating_sub(1), max.map(|max| max - 1));
                let rest = self.sequence(again, after);
                self.derive(body, rest, out);
            }
        }
    }

    /// Every step that occurs anywhere in `pattern`, sorted.
    pub(crate) fn alphabet(&self, pattern: PatternId) -> Vec<Step> {
        self.steps(pattern, false)
    }

    /// The element types that `pattern` can start with, sorted.
    pub(crate) fn firsts(&self, pattern: PatternId) -> Vec<TypeId> {
        self.steps(pattern, true).into_iter().filter_map(Step::element).collect()
    }

    /// The element types that can occur without limit.
    pub(crate) fn repeated(&self, pattern: PatternId) -> Vec<TypeId> {
        let (mut types, mut pending): (Vec<TypeId>, Vec<PatternId>) = (Vec::new(), vec![pattern]);
        let mut seen = rustc_hash::FxHashSet::default();
        while let Some(id) = pending.pop() {
            match self.get(id) {
                _ if !seen.insert(id) => {}
                Pattern::Repeat { max: None, .. } => {
                    types.extend(self.alphabet(id).into_iter().filter_map(Step::element))
                }
                Pattern::Repeat { body, .. } => pending.push(*body),
                Pattern::Sequence(a, b) | Pattern::Interleave(a, b) => pending.extend([*a, *b]),
                Pattern::Choice(parts) => pending.extend_from_slice(parts),
                _ => {}
            }
        }
        types
    }

    /// The value types that `pattern` can start with, sorted.
    pub(crate) fn values(&self, pattern: PatternId) -> Vec<ValueId> {
        let value = |step: Step| if let Step::Value(value) = step { Some(value) } else { None };
        self.steps(pattern, true).into_iter().filter_map(value).collect()
    }

    /// The same pattern without its values. A value is always a whole content, so only choices stand around it.
    pub(crate) fn without_values(&mut self, pattern: PatternId) -> PatternId {
        match self.get(pattern).clone() {
            Pattern::Value(..) => PatternId::NOTHING,
            Pattern::Choice(parts) => {
                let rest: Vec<PatternId> =
                    parts.iter().copied().filter(|&part| !matches!(self.get(part), Pattern::Value(..))).collect();
                self.choice(&rest)
            }
            _ => pattern,
        }
    }

    /// Whether a pattern is a value, or a choice with one.
    pub(crate) fn has_values(&self, pattern: PatternId) -> bool {
        let is_value = |part: &PatternId| -> bool { matches!(self.get(*part), Pattern::Value(..)) };
        is_value(&pattern) || matches!(self.get(pattern), Pattern::Choice(parts) if parts.iter().any(is_value))
    }

    fn steps(&self, pattern: PatternId, only_first: bool) -> Vec<Step> {
        let mut steps: Vec<Step> = Vec::new();
        let mut seen = rustc_hash::FxHashSet::default();
        let mut pending = vec![pattern];
        while let Some(id) = pending.pop() {
            match self.get(id) {
                _ if !seen.insert(id) => {}
                Pattern::Nothing | Pattern::Empty => {}
                Pattern::Text => steps.push(Step::Text),
                Pattern::Value(value, _) => steps.push(Step::Value(*value)),
                Pattern::Element(ty) => steps.push(Step::Element(*ty)),
                Pattern::Sequence(a, _) if only_first && !self.nullable(*a) => pending.push(*a),
                Pattern::Sequence(a, b) | Pattern::Interleave(a, b) => pending.extend([*a, *b]),
                Pattern::Choice(parts) => pending.extend_from_slice(parts),
                Pattern::Repeat { body, .. } => pending.push(*body),
            }
        }
        steps.sort_unstable();
        steps
    }

    /// For each pattern, the least total price of content that matches it; `None` where no priced content does.
    pub(crate) fn cheapest(&self, price: impl Fn(Step) -> Option<u64>) -> Vec<Option<u64>> {
        let mut least: Vec<Option<u64>> = Vec::with_capacity(self.len());
        for (pattern, ..) in &self.nodes {
            let of = |id: &PatternId| -> Option<u64> { least[id.index()] };
            let cost = match pattern {
                Pattern::Nothing => None,
                Pattern::Empty | Pattern::Text | Pattern::Repeat { min: 0, .. } => Some(0),
                Pattern::Value(_, true) => Some(0),
                Pattern::Value(value, false) => price(Step::Value(*value)),
                Pattern::Element(ty) => price(Step::Element(*ty)),
                Pattern::Sequence(a, b) | Pattern::Interleave(a, b) => {
                    of(a).zip(of(b)).map(|(a, b)| a.saturating_add(b))
                }
                Pattern::Choice(parts) => parts.iter().filter_map(of).min(),
                Pattern::Repeat { body, min, .. } => of(body).map(|each| each.saturating_mul(u64::from(*min))),
            };
            least.push(cost);
        }
        least
    }

    /// Copies a pattern from another arena. `image` holds the copies so far, and those that are the same in both.
    pub(crate) fn import(&mut self, other: &Self, pattern: PatternId, image: &mut [Option<PatternId>]) -> PatternId {
        let mut pending = vec![pattern];
        while let Some(id) = pending.pop() {
            if image[id.index()].is_some() {
                continue;
            }
            let mut missing: Vec<PatternId> = Vec::new();
            let mut of = |part: &PatternId| -> PatternId {
                missing.extend(image[part.index()].is_none().then_some(*part));
                image[part.index()].unwrap_or(PatternId::NOTHING)
            };
            let copy = match other.get(id) {
                Pattern::Sequence(a, b) => Pattern::Sequence(of(a), of(b)),
                Pattern::Interleave(a, b) => Pattern::Interleave(of(a), of(b)),
                Pattern::Choice(parts) => Pattern::Choice(parts.iter().map(of).collect()),
                Pattern::Repeat { body, min, max } => Pattern::Repeat { body: of(body), min: *min, max: *max },
                leaf => leaf.clone(),
            };
            match copy {
                _ if !missing.is_empty() => pending.extend([id].into_iter().chain(missing)),
                Pattern::Choice(parts) => image[id.index()] = Some(self.choice(&parts)),
                copy => image[id.index()] = Some(self.intern(copy)),
            }
        }
        image[pattern.index()].unwrap_or(PatternId::NOTHING)
    }

    /// For each pattern, the same pattern without the element types that `keep` refuses.
    pub(crate) fn restrict(&mut self, keep: impl Fn(TypeId) -> bool) -> Vec<PatternId> {
        let mut image: Vec<PatternId> = Vec::with_capacity(self.len());
        for id in (0..self.len()).map(PatternId::new) {
            let new = match self.get(id).clone() {
                Pattern::Element(ty) if !keep(ty) => PatternId::NOTHING,
                Pattern::Sequence(a, b) => self.sequence(image[a.index()], image[b.index()]),
                Pattern::Interleave(a, b) => self.interleave(image[a.index()], image[b.index()]),
                Pattern::Choice(parts) => {
                    self.choice(&parts.iter().map(|part| image[part.index()]).collect::<Vec<_>>())
                }
                Pattern::Repeat { body, min, max } => self.repeat(image[body.index()], min, max),
                _ => id,
            };
            image.push(new);
        }
        image
    }
}

#[cfg(test)]
mod tests;
