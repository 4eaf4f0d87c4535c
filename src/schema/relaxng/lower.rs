//! From terms to the shared grammar.
//!
//! Content models are first written over elements, since it is not yet known how many types each will have.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::restrictions;
use super::shapes::{ElementForm, Merger, Use};
use super::syntax::{Class, Operator};
use super::terms::{Element, Simple, Term, TermId, holds};
use super::values;
use crate::schema::grammar::{AttributeUse, Grammar, Naming, TypeId};
use crate::schema::names::{NameClass, NameId, Names};
use crate::schema::pattern::{Pattern, PatternId, Patterns};
use crate::schema::value::ValueId;

/// How many types one element may become, and all together.
const SHAPES: usize = 512;
const TYPES: usize = 100_000;

/// How many comparisons the merging of shapes may make.
const WORK: usize = 20_000_000;

/// How many elements may be made by uniting others. Past that they are left to compete, which is only slower.
const UNIONS: usize = 4096;

struct Lowering {
    simple: Simple,
    grammar: Grammar,
    /// Patterns whose types are indexes of elements.
    drafts: Patterns,
    contents: FxHashMap<TermId, PatternId>,
    shapes: FxHashMap<TermId, Vec<ElementForm>>,
    unions: FxHashMap<(Class, TermId), usize>,
    values: FxHashMap<TermId, ValueId>,
    tracks_ids: bool,
    work: usize,
}

pub(super) fn lower(mut simple: Simple) -> Result<Grammar, String> {
    let mut grammar = Grammar::new(Naming::Namespaced);
    let reachable = simple.within(simple.start, true);
    for &id in &reachable {
        match simple.term(id) {
            Term::Element(index) => drop(simple.elements[*index].class.intern(&mut grammar.element_names)),
            Term::Attribute(class, _) => drop(class.intern(&mut grammar.attribute_names)),
            _ => {}
        }
    }
    restrictions::check(&simple, &reachable, &mut grammar.element_names, &mut grammar.attribute_names)?;
    let tracks_ids = values::ids_are_compatible(&simple, &reachable, &mut grammar);
    simple.unify_elements();
    let (drafts, contents, shapes, unions, values) = Default::default();
    Lowering { simple, grammar, drafts, contents, shapes, unions, values, tracks_ids, work: 0 }.finish()
}

/// Keeps the tree shallow, since derivatives recurse on it.
fn interleave(patterns: &mut Patterns, parts: &[PatternId]) -> PatternId {
    match parts {
        [] => PatternId::EMPTY,
        [only] => *only,
        _ => {
            let (left, right) = parts.split_at(parts.len() / 2);
            let (left, right) = (interleave(patterns, left), interleave(patterns, right));
            patterns.interleave(left, right)
        }
    }
}

fn name_class(usage: &Use, names: &Names) -> NameClass {
    let others: Vec<NameClass> = names
        .ids()
        .filter(|id| usage.is_wildcard && usage.letters.binary_search(id).is_err())
        .map(NameClass::One)
        .collect();
    match usage.letters[..] {
        [only] if !usage.is_wildcard => NameClass::One(only),
        _ if others.is_empty() => NameClass::Any,
        [NameId::FOREIGN, ..] => NameClass::Except(NameClass::Any.into(), NameClass::Union(others).into()),
        _ => NameClass::Union(usage.letters.iter().copied().map(NameClass::One).collect()),
    }
}

impl Lowering {
    fn finish(mut self) -> Result<Grammar, String> {
        let start = self.content(self.simple.start);
        let mut found: BTreeMap<usize, Vec<ElementForm>> = BTreeMap::new();
        let (mut pending, mut count): (Vec<PatternId>, usize) = (vec![start], 0);
        while let Some(pattern) = pending.pop() {
            for index in self.drafts.alphabet(pattern).into_iter().filter_map(|step| Some(step.element()?.index())) {
                if found.contains_key(&index) {
                    continue;
                }
                let Element { at, content, .. } = self.simple.elements[index].clone();
                let shapes = self.shapes(content).filter(|shapes| count + shapes.len() <= TYPES).ok_or_else(|| {
                    at.say(format!(
                        "this element's attributes depend on each other or on its content in too many ways \
                         (the limits are {SHAPES} for an element and {TYPES} for a schema)"
                    ))
                })?;
                count += shapes.len();
                pending.extend(shapes.iter().map(|shape| shape.content));
                found.insert(index, shapes);
            }
        }
        let mut choices = vec![PatternId::NOTHING; self.simple.elements.len()];
        for (&index, shapes) in &found {
            let name = self.simple.elements[index].class.intern(&mut self.grammar.element_names);
            let mut types: Vec<PatternId> = Vec::new();
            for shape in shapes {
                let ty = self.grammar.add_type(name.clone());
                self.grammar.types[ty.index()].attributes =
                    shape.uses.iter().map(|usage| self.attribute(usage)).collect();
                types.push(self.grammar.patterns.element(ty));
            }
            choices[index] = self.grammar.patterns.choice(&types);
        }
        let mut image: FxHashMap<PatternId, PatternId> = FxHashMap::default();
        for (ty, shape) in found.values().flatten().enumerate() {
            self.grammar.types[ty].content = self.over_types(shape.content, &choices, &mut image);
        }
        self.grammar.start = self.over_types(start, &choices, &mut image);
        self.grammar.trim();
        Ok(self.grammar)
    }

    /// A draft with each element replaced by the choice of its types.
    fn over_types(
        &mut self,
        draft: PatternId,
        choices: &[PatternId],
        image: &mut FxHashMap<PatternId, PatternId>,
    ) -> PatternId {
        if let Some(&known) = image.get(&draft) {
            return known;
        }
        let pattern = self.drafts.get(draft).clone();
        let mut parts = match &pattern {
            Pattern::Choice(parts) => parts.to_vec(),
            Pattern::Interleave(a, b) => vec![*a, *b],
            Pattern::Repeat { body, .. } => vec![*body],
            Pattern::Sequence(..) => {
                let (mut heads, mut rest): (Vec<PatternId>, PatternId) = (Vec::new(), draft);
                while let Pattern::Sequence(head, tail) = *self.drafts.get(rest) {
                    heads.push(head);
                    rest = tail;
                }
                heads.into_iter().chain([rest]).collect()
            }
            _ => Vec::new(),
        };
        parts.iter_mut().for_each(|part| *part = self.over_types(*part, choices, image));
        let patterns = &mut self.grammar.patterns;
        let new = match pattern {
            Pattern::Nothing | Pattern::Empty | Pattern::Text => draft,
            Pattern::Value(value, may_be_empty) => patterns.value(value, may_be_empty),
            Pattern::Element(element) => choices[element.index()],
            Pattern::Sequence(..) => patterns.sequence_of(&parts),
            Pattern::Choice(_) => patterns.choice(&parts),
            Pattern::Interleave(..) => interleave(patterns, &parts),
            Pattern::Repeat { min, max, .. } => patterns.repeat(parts[0], min, max),
        };
        image.insert(draft, new);
        new
    }

    fn attribute(&mut self, usage: &Use) -> AttributeUse {
        let value = *self
            .values
            .entry(usage.value)
            .or_insert_with(|| self.grammar.add_value(values::value_type(&self.simple, usage.value, self.tracks_ids)));
        AttributeUse {
            name: name_class(usage, &self.grammar.attribute_names),
            value,
            required: usage.required,
            default: None,
        }
    }

    /// The content model of a term, where none of its attributes is used.
    fn content(&mut self, id: TermId) -> PatternId {
        if let Some(&known) = self.contents.get(&id) {
            return known;
        }
        let pattern = match self.simple.term(id).clone() {
            Term::NotAllowed | Term::Attribute(..) => PatternId::NOTHING,
            Term::Empty => PatternId::EMPTY,
            Term::Text => PatternId::TEXT,
            Term::Element(index) => self.drafts.element(TypeId::new(index)),
            Term::List(_) | Term::Data(..) => self.value(id),
            Term::OneOrMore(body) => {
                let body = self.content(body);
                self.drafts.repeat(body, 1, None)
            }
            Term::Join(Operator::Choice, parts) => self.choice(&parts),
            Term::Join(operator, parts) => {
                let parts: Vec<PatternId> = parts.iter().map(|&part| self.content(part)).collect();
                self.both(operator, &parts)
            }
        };
        self.contents.insert(id, pattern);
        pattern
    }

    fn both(&mut self, operator: Operator, parts: &[PatternId]) -> PatternId {
        if operator == Operator::Group { self.drafts.sequence_of(parts) } else { interleave(&mut self.drafts, parts) }
    }

    fn value(&mut self, id: TermId) -> PatternId {
        if values::is_free(&self.simple, id) {
            return PatternId::TEXT;
        }
        let value = values::value_type(&self.simple, id, false);
        let may_be_empty = value.accepts("");
        self.drafts.value(self.grammar.add_value(value), may_be_empty)
    }

    /// A choice, with its values united, and likewise its elements of one name.
    fn choice(&mut self, parts: &[TermId]) -> PatternId {
        let (mut patterns, mut strings): (Vec<PatternId>, Vec<TermId>) = (Vec::new(), Vec::new());
        let mut namesakes: Vec<Vec<usize>> = Vec::new();
        let mut by_class: FxHashMap<Class, usize> = FxHashMap::default();
        let mut is_optional = false;
        for &part in parts {
            match *self.simple.term(part) {
                Term::List(_) | Term::Data(..) => strings.push(part),
                Term::Element(index) => {
                    let at = *by_class.entry(self.simple.elements[index].class.clone()).or_insert(namesakes.len());
                    namesakes.resize(namesakes.len().max(at + 1), Vec::new());
                    namesakes[at].push(index);
                }
                Term::Empty => is_optional = true,
                _ => patterns.push(self.content(part)),
            }
        }
        for same in namesakes {
            for index in self.unite(same) {
                patterns.push(self.drafts.element(TypeId::new(index)));
            }
        }
        if is_optional {
            for pattern in &mut patterns {
                if let Pattern::Repeat { body, min: 1, max: None } = *self.drafts.get(*pattern) {
                    *pattern = self.drafts.repeat(body, 0, None);
                }
            }
            if !patterns.iter().any(|&pattern| self.drafts.nullable(pattern) && !self.drafts.has_values(pattern)) {
                patterns.push(PatternId::EMPTY);
            }
        }
        if !strings.is_empty() && !patterns.contains(&PatternId::TEXT) {
            let all = self.simple.join(Operator::Choice, strings);
            patterns.push(self.value(all));
        }
        self.drafts.choice(&patterns)
    }

    fn unite(&mut self, same: Vec<usize>) -> Vec<usize> {
        if same.len() == 1 || self.unions.len() >= UNIONS {
            return same;
        }
        let contents: Vec<TermId> = same.iter().map(|&index| self.simple.elements[index].content).collect();
        let content = self.simple.join(Operator::Choice, contents);
        let union = Element { content, ..self.simple.elements[same[0]].clone() };
        vec![*self.unions.entry((union.class.clone(), content)).or_insert_with(|| {
            self.simple.elements.push(union);
            self.simple.elements.len() - 1
        })]
    }

    /// `None` if there are too many.
    fn shapes(&mut self, id: TermId) -> Option<Vec<ElementForm>> {
        if !self.simple.holds(id, holds::ATTRIBUTE) {
            return Some(vec![ElementForm { uses: Vec::new(), content: self.content(id) }]);
        }
        if let Some(known) = self.shapes.get(&id) {
            return Some(known.clone());
        }
        let shapes = match self.simple.term(id).clone() {
            Term::Attribute(class, value) => {
                let shape = |letter: NameId| ElementForm {
                    uses: vec![Use { letters: [letter].into(), is_wildcard: false, value, required: true }],
                    content: PatternId::EMPTY,
                };
                class.letters(&mut self.grammar.attribute_names).into_iter().map(shape).collect()
            }
            Term::Join(Operator::Choice, parts) => self.alternatives(&parts)?,
            Term::Join(operator, parts) => self.product(operator, &parts)?,
            _ => self.repetition(id, false)?,
        };
        self.shapes.insert(id, shapes.clone());
        Some(shapes)
    }

    fn reduce(&mut self, mut shapes: Vec<ElementForm>) -> Option<Vec<ElementForm>> {
        shapes.retain(|shape| shape.content != PatternId::NOTHING);
        (shapes.len() <= 4 * SHAPES && self.work <= WORK).then_some(())?;
        let mut merger = Merger { simple: &mut self.simple, patterns: &mut self.drafts, work: &mut self.work };
        Some(merger.reduce(shapes)).filter(|shapes| shapes.len() <= SHAPES)
    }

    fn alternatives(&mut self, parts: &[TermId]) -> Option<Vec<ElementForm>> {
        let (with, without): (Vec<TermId>, Vec<TermId>) =
            parts.iter().partition(|&&part| self.simple.holds(part, holds::ATTRIBUTE));
        let mut all: Vec<ElementForm> = Vec::new();
        for part in with {
            let is_starred = matches!(self.simple.term(part), Term::OneOrMore(_)) && without.contains(&TermId::EMPTY);
            all.extend(if is_starred { self.repetition(part, true) } else { self.shapes(part) }?);
        }
        all.push(ElementForm { uses: Vec::new(), content: self.choice(&without) });
        self.reduce(all)
    }

    fn product(&mut self, operator: Operator, parts: &[TermId]) -> Option<Vec<ElementForm>> {
        let mut rows = vec![(Vec::new(), Vec::new())];
        for &part in parts {
            let shapes = self.shapes(part)?;
            (rows.len() * shapes.len() <= 4 * SHAPES).then_some(())?;
            rows = rows.into_iter().flat_map(|row| std::iter::repeat_n(row, shapes.len())).collect();
            for (row, shape) in rows.iter_mut().zip(shapes.iter().cycle()) {
                row.0.extend_from_slice(&shape.uses);
                row.1.extend(Some(shape.content).filter(|&content| content != PatternId::EMPTY));
            }
        }
        let all: Vec<ElementForm> =
            rows.into_iter().map(|row| ElementForm { uses: row.0, content: self.both(operator, &row.1) }).collect();
        self.reduce(all)
    }

    /// In a repetition an attribute can only be an alternative, so each may occur whatever else does.
    fn repetition(&mut self, id: TermId, may_be_absent: bool) -> Option<Vec<ElementForm>> {
        // By letter: whether the name is spelt out, and its values.
        let mut letters: BTreeMap<NameId, (bool, Vec<TermId>)> = BTreeMap::new();
        for inner in self.simple.within(id, false) {
            let Term::Attribute(class, value) = self.simple.term(inner) else { continue };
            for class in class.alternatives() {
                for letter in class.letters(&mut self.grammar.attribute_names) {
                    let entry = letters.entry(letter).or_default();
                    entry.0 |= !class.is_infinite();
                    entry.1.push(*value);
                }
            }
        }
        let mut groups: BTreeMap<(bool, Option<NameId>, TermId), Vec<NameId>> = BTreeMap::new();
        for (letter, (is_spelt, values)) in letters {
            let value = self.simple.join(Operator::Choice, values);
            groups.entry((!is_spelt, is_spelt.then_some(letter), value)).or_default().push(letter);
        }
        let uses: Vec<Use> = (groups.into_iter())
            .map(|((is_wildcard, _, value), letters)| Use {
                letters: Rc::from(letters),
                is_wildcard,
                value,
                required: false,
            })
            .collect();
        let some = self.content(id);
        let any = match *self.drafts.get(some) {
            Pattern::Repeat { body, max: None, .. } => self.drafts.repeat(body, 0, None),
            _ => self.drafts.repeat(some, 0, None),
        };
        if may_be_absent || self.drafts.nullable(some) {
            return Some(vec![ElementForm { uses, content: any }]);
        }
        (uses.len() <= SHAPES).then_some(())?;
        let mut all = vec![ElementForm { uses: uses.clone(), content: any }; uses.len()];
        all.iter_mut().enumerate().for_each(|(at, shape)| shape.uses[at].required = true);
        all.push(ElementForm { uses, content: some });
        self.reduce(all)
    }
}
