//! Constructs that xsdkit misreads, restated in equivalent forms that it reads right.

use std::ops::Range;

use roxmltree::Node;

use super::NAMESPACE;
use crate::xml::namespaces;

/// A span of a schema document, and what takes its place.
pub(super) type Change = (Range<usize>, String);

pub(super) fn is_named(node: &Node<'_, '_>, names: &[&str]) -> bool {
    node.tag_name().namespace() == Some(NAMESPACE) && names.contains(&node.tag_name().name())
}

fn tag_name<'t>(node: Node<'_, '_>, text: &'t str) -> &'t str {
    let rest = text.get(node.range().start + 1..).unwrap_or_default();
    rest.split([' ', '\t', '\r', '\n', '/', '>']).next().unwrap_or_default()
}

/// Where an attribute can be added to an element.
pub(super) fn after_name(node: Node<'_, '_>, text: &str) -> usize {
    node.range().start + 1 + tag_name(node, text).len()
}

/// The changes that one element of a schema needs.
pub(super) fn changes(node: Node<'_, '_>, text: &str) -> Vec<Change> {
    let add = |attribute: &str| (after_name(node, text)..after_name(node, text), format!(" {attribute}"));
    let is_under = |names: &[&str]| node.parent().is_some_and(|parent| is_named(&parent, names));
    let mut changes: Vec<Change> = Vec::new();
    match node.tag_name().name() {
        // It takes an absent mode for lax.
        "any" | "anyAttribute" if !node.has_attribute("processContents") => {
            changes.push(add("processContents='strict'"));
        }
        // It lets a qualified default overrule `form`, so the default moves to each declaration.
        kind @ ("element" | "attribute") if node.has_attribute("name") && !is_under(&["schema"]) => {
            let name = if kind == "element" { "elementFormDefault" } else { "attributeFormDefault" };
            let default = node.document().root_element().attribute(name);
            if default.map(str::trim) == Some("qualified") && !node.has_attribute("form") {
                changes.push(add("form='qualified'"));
            }
        }
        "restriction" if is_under(&["simpleContent"]) => {
            changes.extend(enclose_facets(node, text).into_iter().flatten())
        }
        _ => {}
    }
    for attribute in node.attributes().filter(|attribute| attribute.namespace().is_none()) {
        let value = attribute.value().trim();
        let is_huge =
            || value.len() > 9 && value.bytes().all(|byte| byte.is_ascii_digit()) && value.parse::<u32>().is_err();
        match attribute.name() {
            "elementFormDefault" | "attributeFormDefault" => changes.push((attribute.range(), String::new())),
            // Its counts have 32 bits, and so have ours.
            "maxOccurs" if is_huge() => changes.push((attribute.range(), "maxOccurs='unbounded'".to_owned())),
            _ => {}
        }
    }
    changes
}

/// It ignores the facets that follow an inline type in simple content, so they move into a type around it.
fn enclose_facets(restriction: Node<'_, '_>, text: &str) -> Option<[Change; 2]> {
    const OTHERS: [&str; 4] = ["attribute", "attributeGroup", "anyAttribute", "annotation"];
    let inline = restriction.children().find(|child| is_named(child, &["simpleType"]))?;
    let last = restriction.children().rfind(|child| child.is_element() && !is_named(child, &OTHERS))?;
    let tag = tag_name(restriction, text);
    let ty = namespaces::join(namespaces::split(tag).0, "simpleType");
    let (start, end) = (inline.range().start, last.range().end);
    Some([(start..start, format!("<{ty}><{tag}>")), (end..end, format!("</{tag}></{ty}>"))])
}
