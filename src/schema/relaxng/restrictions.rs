//! The restrictions of section 7 of the specification. Lowering relies on each of them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::syntax::Operator;
use super::terms::{Simple, Term, TermId, holds};
use crate::schema::names::{NameId, Names};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ContentType {
    Empty,
    Complex,
    Simple,
    /// A value stands beside other content.
    Broken,
}

const WORDS: [(u16, &str); 10] = [
    (holds::GROUPED_ATTRIBUTE, "an attribute in a group or an interleave"),
    (holds::ATTRIBUTE, "an attribute"),
    (holds::ELEMENT, "an element"),
    (holds::TEXT, "text"),
    (holds::LIST, "a list"),
    (holds::GROUP, "a group"),
    (holds::INTERLEAVE, "an interleave"),
    (holds::REPETITION, "a repetition"),
    (holds::EMPTY, "`empty`"),
    (holds::DATA, "a value"),
];

/// The fault, if `part` holds one of the `forbidden` things.
fn forbid(simple: &Simple, whole: &str, part: TermId, forbidden: u16) -> Option<String> {
    WORDS
        .iter()
        .find(|word| simple.holds(part, word.0 & forbidden))
        .map(|word| format!("{whole} may not hold {}", word.1))
}

/// A name that two of the `parts` share, among their attributes or among their elements.
fn overlap(simple: &Simple, parts: &[TermId], kind: u16, names: &mut Names) -> Option<String> {
    let parts: Vec<TermId> = parts.iter().copied().filter(|&part| simple.holds(part, kind)).collect();
    let mut seen: FxHashSet<NameId> = FxHashSet::default();
    for &part in parts.iter().filter(|_| parts.len() > 1) {
        let mut own: Vec<NameId> = Vec::new();
        for id in simple.within(part, false) {
            match simple.term(id) {
                Term::Attribute(class, _) if kind == holds::ATTRIBUTE => own.extend(class.letters(names)),
                Term::Element(at) if kind == holds::ELEMENT => own.extend(simple.elements[*at].class.letters(names)),
                _ => {}
            }
        }
        if let Some(&shared) = own.iter().find(|name| seen.contains(name)) {
            return Some(names.local(shared).unwrap_or("*").to_owned());
        }
        seen.extend(own);
    }
    None
}

fn join_fault(simple: &Simple, operator: Operator, parts: &[TermId], names: [&mut Names; 2]) -> Option<String> {
    let [elements, attributes] = names;
    if operator == Operator::Choice {
        return None;
    }
    if let Some(name) = overlap(simple, parts, holds::ATTRIBUTE, attributes) {
        return Some(format!("the attribute `{name}` could occur twice"));
    }
    if operator == Operator::Group {
        return None;
    }
    if parts.iter().filter(|&&part| simple.holds(part, holds::TEXT)).count() > 1 {
        return Some("two parts of an interleave hold text".to_owned());
    }
    overlap(simple, parts, holds::ELEMENT, elements).map(|name| format!("two parts of an interleave hold `{name}`"))
}

/// The alphabets must hold every name of the `reachable` terms, which are sorted.
pub(super) fn check(
    simple: &Simple,
    reachable: &[TermId],
    elements: &mut Names,
    attributes: &mut Names,
) -> Result<(), String> {
    const BESIDE: &str = "a value may not be repeated or stand beside other content, except in a list";
    if let Some(fault) = forbid(simple, "the start", simple.start, !holds::ELEMENT) {
        let is_leaf = simple.start <= TermId::TEXT;
        return Err(if is_leaf { &simple.at } else { &simple.entry(simple.start).at }.say(fault));
    }
    let mut types: FxHashMap<TermId, ContentType> = FxHashMap::default();
    for &id in reachable {
        let term = simple.term(id);
        let parts = || term.parts().iter().map(|part| types[part]);
        let widest = parts().max().unwrap_or(ContentType::Empty);
        let fault = match term {
            Term::Attribute(_, value) => forbid(simple, "an attribute", *value, holds::ATTRIBUTE | holds::ELEMENT)
                .or_else(|| (widest == ContentType::Broken).then(|| BESIDE.to_owned())),
            Term::OneOrMore(body) => forbid(simple, "a repetition", *body, holds::GROUPED_ATTRIBUTE),
            Term::List(body) => {
                let forbidden = holds::LIST | holds::ELEMENT | holds::ATTRIBUTE | holds::TEXT | holds::INTERLEAVE;
                forbid(simple, "a list", *body, forbidden)
            }
            Term::Data(_, except) => forbid(simple, "the exception of a datatype", *except, !holds::DATA),
            Term::Join(operator, parts) => join_fault(simple, *operator, parts, [elements, attributes]),
            _ => None,
        };
        if let Some(fault) = fault {
            return Err(simple.entry(id).at.say(fault));
        }
        let own = match term {
            Term::NotAllowed | Term::Empty | Term::Attribute(..) => ContentType::Empty,
            Term::Text | Term::Element(_) => ContentType::Complex,
            Term::List(_) | Term::Data(..) => ContentType::Simple,
            Term::Join(Operator::Choice, _) => widest,
            _ if widest != ContentType::Simple => widest,
            Term::Join(..) if parts().filter(|&part| part != ContentType::Empty).count() == 1 => widest,
            _ => ContentType::Broken,
        };
        types.insert(id, own);
    }
    for &id in reachable {
        let Term::Element(index) = *simple.term(id) else { continue };
        let content = simple.elements[index].content;
        if types[&content] == ContentType::Broken {
            return Err(simple.elements[index].at.say(BESIDE));
        }
        if simple.holds(content, holds::LONE_WILDCARD) {
            return Err(simple.elements[index].at.say("an attribute with a wildcard for its name must be repeated"));
        }
    }
    Ok(())
}
