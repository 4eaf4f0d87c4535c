//! Lowers a DTD to the grammar. Each name has one type, so the type of an element shows in its start tag.

use super::grammar::{AttributeUse, Filler, Grammar, Naming};
use super::names::NameClass;
use super::pattern::{PatternId, Patterns};
use super::value::{Lexical, Role, ValueType};
use crate::xml::dtd::Dtd;
use crate::xml::dtd::model::{Attribute, AttributeKind, Content, Particle, Presence, Term};

/// The grammar in which any declared element may be the root.
pub(crate) fn lower(dtd: &Dtd) -> Grammar {
    let mut grammar = Grammar::new(Naming::Literal);
    let mut elements: Vec<PatternId> = Vec::with_capacity(dtd.elements.len());
    for element in &dtd.elements {
        let name = grammar.element_names.intern("", &element.name);
        let ty = grammar.add_type(NameClass::One(name));
        elements.push(grammar.patterns.element(ty));
    }
    grammar.start = grammar.patterns.choice(&elements);
    let child = |name: &str| -> PatternId { dtd.element_index(name).map_or(PatternId::NOTHING, |at| elements[at]) };
    let mut any: Option<PatternId> = None;
    for (at, element) in dtd.elements.iter().enumerate() {
        let patterns = &mut grammar.patterns;
        let (content, filler) = match &element.content {
            Content::Empty => (PatternId::EMPTY, Filler::Nothing),
            Content::Any => (*any.get_or_insert_with(|| mixed(patterns, elements.clone())), Filler::AnySpace),
            Content::Mixed(names) => {
                (mixed(patterns, names.iter().map(|name| child(name)).collect()), Filler::AnySpace)
            }
            Content::Children(model) => (particle(patterns, model, &child), Filler::LiteralSpace),
        };
        let attributes: Vec<AttributeUse> =
            dtd.attributes(&element.name).iter().map(|attribute| attribute_use(&mut grammar, attribute)).collect();
        let ty = &mut grammar.types[at];
        (ty.content, ty.filler, ty.attributes) = (content, filler, attributes);
    }
    grammar.trim();
    grammar
}

fn mixed(patterns: &mut Patterns, mut children: Vec<PatternId>) -> PatternId {
    children.push(PatternId::TEXT);
    let item = patterns.choice(&children);
    patterns.repeat(item, 0, None)
}

fn particle(patterns: &mut Patterns, model: &Particle, child: &impl Fn(&str) -> PatternId) -> PatternId {
    let body = match &model.term {
        Term::Name(name) => child(name),
        Term::Sequence(parts) | Term::Choice(parts) => {
            let parts: Vec<PatternId> = parts.iter().map(|part| particle(patterns, part, child)).collect();
            if matches!(model.term, Term::Choice(_)) { patterns.choice(&parts) } else { patterns.sequence_of(&parts) }
        }
    };
    patterns.repeat(body, u32::from(!model.optional), (!model.repeated).then_some(1))
}

fn attribute_use(grammar: &mut Grammar, attribute: &Attribute) -> AttributeUse {
    let (lexical, role) = match attribute.kind {
        AttributeKind::Text => (Lexical::Text, Role::Plain),
        AttributeKind::Id => (Lexical::NcName, Role::Id),
        AttributeKind::IdRef | AttributeKind::IdRefs => (Lexical::NcName, Role::IdRef),
        AttributeKind::Entity | AttributeKind::Entities => (Lexical::NcName, Role::Entity),
        AttributeKind::NmToken | AttributeKind::NmTokens => (Lexical::NmToken, Role::Plain),
        AttributeKind::Notation(_) | AttributeKind::Enumeration(_) => (Lexical::NmToken, Role::Plain),
    };
    let list = matches!(attribute.kind, AttributeKind::IdRefs | AttributeKind::Entities | AttributeKind::NmTokens);
    let choices = match (&attribute.presence, &attribute.kind) {
        (Presence::Fixed(value), _) => Some(vec![value.clone()]),
        (_, AttributeKind::Notation(tokens) | AttributeKind::Enumeration(tokens)) => Some(tokens.clone()),
        _ => None,
    };
    AttributeUse {
        name: NameClass::One(grammar.attribute_names.intern("", &attribute.name)),
        value: grammar.add_value(ValueType { lexical, list, role, choices, datatype: None }),
        required: attribute.presence == Presence::Required,
        default: attribute.default().map(Box::from),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::pattern::Step;
    use crate::xml::dtd::tests::external;

    #[test]
    fn lowers_each_kind_of_content() {
        let text = "<!ELEMENT a (b, (c | gone)+)> <!ELEMENT b EMPTY> <!ELEMENT c (#PCDATA)> <!ELEMENT d ANY>
                    <!ELEMENT endless (endless)>";
        let grammar = lower(&external(text).unwrap());
        let element = |at| Step::Element(crate::schema::grammar::TypeId::new(at));
        let [a, b, c, d, endless] = &grammar.types[..] else { panic!() };
        assert_eq!(
            (grammar.patterns.alphabet(a.content), a.filler),
            (vec![element(1), element(2)], Filler::LiteralSpace)
        );
        assert_eq!((b.content, b.filler), (PatternId::EMPTY, Filler::Nothing));
        assert_eq!((c.content, c.filler), (PatternId::TEXT, Filler::AnySpace));
        assert_eq!(grammar.patterns.alphabet(d.content), [Step::Text, element(0), element(1), element(2), element(3)]);
        assert_eq!(endless.content, PatternId::NOTHING);
    }

    #[test]
    fn the_first_declaration_of_an_attribute_wins() {
        let text = "<!ELEMENT a EMPTY> <!ATTLIST a v NMTOKENS #FIXED ' x  y ' v CDATA #IMPLIED r IDREFS #REQUIRED>";
        let grammar = lower(&external(text).unwrap());
        let [fixed, refs] = &grammar.types[0].attributes[..] else { panic!() };
        assert_eq!((fixed.default.as_deref(), grammar.value(fixed.value).only_value()), (Some("x y"), Some("x y")));
        assert!(refs.required && grammar.value(refs.value).list && grammar.value(refs.value).role == Role::IdRef);
    }
}
