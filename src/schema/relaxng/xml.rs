//! The XML syntax.

use super::markup::{self, Element};
use super::syntax::{Class, Component, Define, Kind, Link, Node, Operator, START, TypeName};
use crate::xml::dtd::Resource;
use crate::xml::{chars, namespaces};

/// Parses a file that inherits `namespace`.
pub(super) fn parse(resource: &Resource, namespace: &str) -> Result<Node, String> {
    let root = markup::read(resource, namespace)?;
    check(&root)?;
    pattern(&root)
}

/// Refuses the attributes, text and children that an element of its name never has.
fn check(element: &Element) -> Result<(), String> {
    let name: &str = &element.name;
    let own: &[&str] = match name {
        "element" | "attribute" | "ref" | "parentRef" | "param" => &["name"],
        "define" => &["name", "combine"],
        "start" => &["combine"],
        "data" | "value" => &["type"],
        "externalRef" | "include" => &["href"],
        _ => &[],
    };
    let is_known = |key: &str| -> bool { own.contains(&key) || matches!(key, "ns" | "datatypeLibrary") };
    if let Some((key, _)) = element.attributes.iter().find(|pair| !is_known(&pair.0)) {
        return Err(element.at.say(format!("`{name}` has no attribute `{key}`")));
    }
    let is_text: bool = matches!(name, "name" | "value" | "param");
    if !is_text && !chars::is_blank(element.text.as_bytes()) {
        return Err(element.at.say(format!("`{name}` may not hold text")));
    }
    let is_leaf: bool = matches!(name, "ref" | "parentRef" | "empty" | "text" | "notAllowed" | "externalRef");
    if let Some(child) = element.children.first().filter(|_| is_leaf || is_text) {
        return Err(unexpected(child, "nothing"));
    }
    element.children.iter().try_for_each(check)
}

fn unexpected(element: &Element, expected: &str) -> String {
    element.at.say(format!("found `{}`; expected {expected}", element.name))
}

fn trimmed(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\n', '\r'])
}

fn required<'a>(element: &'a Element, key: &str) -> Result<&'a str, String> {
    element.attribute(key).ok_or_else(|| element.at.say(format!("`{}` lacks the attribute `{key}`", element.name)))
}

fn ncname(element: &Element, key: &str) -> Result<String, String> {
    let name = trimmed(required(element, key)?);
    chars::is_ncname(name).then(|| name.to_owned()).ok_or_else(|| element.at.say(format!("\"{name}\" is not a name")))
}

fn qname(element: &Element, name: &str, default: &str) -> Result<Class, String> {
    let name = trimmed(name);
    let (prefix, local) = namespaces::split(name);
    match if prefix.is_empty() { Some(default) } else { element.scope.uri(prefix) } {
        _ if !chars::is_qname(name) => Err(element.at.say(format!("\"{name}\" is not a name"))),
        Some(uri) => Ok(Class::Name(uri.to_owned(), local.to_owned())),
        None => Err(element.at.say(format!("the prefix `{prefix}` is not declared"))),
    }
}

fn classes(element: &Element) -> Result<Vec<Class>, String> {
    if element.children.is_empty() {
        return Err(element.at.say(format!("`{}` needs a name class", element.name)));
    }
    element.children.iter().map(class).collect()
}

fn class(element: &Element) -> Result<Class, String> {
    match element.name.as_str() {
        "name" => qname(element, &element.text, &element.namespace),
        "choice" => classes(element).map(Class::Choice),
        "anyName" | "nsName" => {
            let except = match &element.children[..] {
                [] => Vec::new(),
                [only] if only.name == "except" => classes(only)?,
                [.., last] => return Err(unexpected(last, "at most one `except`")),
            };
            Ok(Class::Wildcard((element.name == "nsName").then(|| element.namespace.clone()), except))
        }
        _ => Err(unexpected(element, "a name class")),
    }
}

/// The name class of an `element` or `attribute`, and the children after it.
fn named<'a>(element: &'a Element, default: &str) -> Result<(Class, &'a [Element]), String> {
    match (element.attribute("name"), &element.children[..]) {
        (Some(name), all) => Ok((qname(element, name, default)?, all)),
        (None, [first, rest @ ..]) => Ok((class(first)?, rest)),
        (None, []) => Err(element.at.say(format!("`{}` needs a name", element.name))),
    }
}

fn join(parent: &Element, operator: Operator, children: &[Element]) -> Result<Node, String> {
    match children {
        [] => Err(parent.at.say(format!("`{}` needs a pattern", parent.name))),
        [only] => pattern(only),
        _ => Ok(Kind::Join(operator, children.iter().map(pattern).collect::<Result<_, _>>()?).at(&parent.at)),
    }
}

fn link(element: &Element) -> Result<Link, String> {
    Ok(Link { href: markup::rebase(&element.base, required(element, "href")?), namespace: element.namespace.clone() })
}

fn type_name(element: &Element) -> Result<Box<TypeName>, String> {
    let (library, local) = match element.attribute("type") {
        None if element.name == "value" => (String::new(), "token".to_owned()),
        _ => (element.library.clone(), ncname(element, "type")?),
    };
    Ok(Box::new(TypeName { library, local, scope: element.scope.with("", &element.namespace) }))
}

fn data(element: &Element) -> Result<Kind, String> {
    let (params, rest) =
        element.children.split_at(element.children.iter().take_while(|child| child.name == "param").count());
    let except = match rest {
        [] => None,
        [only] if only.name == "except" => Some(join(only, Operator::Choice, &only.children)?.into()),
        [.., last] => return Err(unexpected(last, "`param`s and then at most one `except`")),
    };
    let param =
        |param: &Element| -> Result<(String, String), String> { Ok((ncname(param, "name")?, param.text.clone())) };
    Ok(Kind::Data(type_name(element)?, params.iter().map(param).collect::<Result<_, _>>()?, except))
}

fn attribute(element: &Element) -> Result<Kind, String> {
    match named(element, element.attribute("ns").unwrap_or_default())? {
        (class, []) => Ok(Kind::Attribute(class, Kind::Text.at(&element.at).into())),
        (class, [only]) => Ok(Kind::Attribute(class, pattern(only)?.into())),
        (_, [.., last]) => Err(unexpected(last, "only one pattern in `attribute`")),
    }
}

fn pattern(element: &Element) -> Result<Node, String> {
    let all = |operator: Operator| -> Result<Node, String> { join(element, operator, &element.children) };
    let kind = match element.name.as_str() {
        "element" => named(element, &element.namespace)
            .and_then(|(class, rest)| Ok(Kind::Element(class, join(element, Operator::Group, rest)?.into()))),
        "attribute" => attribute(element),
        "group" => return all(Operator::Group),
        "choice" => return all(Operator::Choice),
        "interleave" => return all(Operator::Interleave),
        "optional" => all(Operator::Group).map(Node::optional),
        "zeroOrMore" => all(Operator::Group).map(Node::zero_or_more),
        "oneOrMore" => all(Operator::Group).map(|body| Kind::OneOrMore(body.into())),
        "list" => all(Operator::Group).map(|body| Kind::List(body.into())),
        "mixed" => all(Operator::Group).map(Node::mixed),
        "ref" => ncname(element, "name").map(Kind::Ref),
        "parentRef" => ncname(element, "name").map(Kind::ParentRef),
        "empty" => Ok(Kind::Empty),
        "text" => Ok(Kind::Text),
        "notAllowed" => Ok(Kind::NotAllowed),
        "value" => type_name(element).map(|name| Kind::Value(name, element.text.clone())),
        "data" => data(element),
        "externalRef" => link(element).map(Kind::External),
        "grammar" => components(element, true).map(Kind::Grammar),
        _ => Err(unexpected(element, "a pattern")),
    };
    Ok(kind?.at(&element.at))
}

fn define(element: &Element, name: String) -> Result<Component, String> {
    let combine = match element.attribute("combine").map(trimmed) {
        None => None,
        Some("choice") => Some(Operator::Choice),
        Some("interleave") => Some(Operator::Interleave),
        Some(other) => return Err(element.at.say(format!("`combine` is \"{other}\"; expected choice or interleave"))),
    };
    let body = join(element, Operator::Group, &element.children)?;
    Ok(Component::Define(Define { at: element.at.clone(), name, combine, body: body.into() }))
}

fn components(parent: &Element, may_include: bool) -> Result<Vec<Component>, String> {
    let mut all: Vec<Component> = Vec::new();
    for child in &parent.children {
        match child.name.as_str() {
            "start" if child.children.len() > 1 => return Err(child.at.say("`start` may hold only one pattern")),
            "start" => all.push(define(child, START.to_owned())?),
            "define" => all.push(define(child, ncname(child, "name")?)?),
            "div" => all.extend(components(child, may_include)?),
            "include" if may_include => {
                all.push(Component::Include(child.at.clone(), link(child)?, components(child, false)?));
            }
            _ => return Err(unexpected(child, "a definition")),
        }
    }
    Ok(all)
}
