//! The subset of XPath in which selectors and fields are written.

use crate::schema::identity::{NameTest, Path};
use crate::xml::chars::is_ncname;
use crate::xml::namespaces::{self, Scope};

/// The alternatives of an expression. Only a field may end in an attribute.
pub(super) fn parse(text: &str, scope: &Scope, is_field: bool) -> Option<Vec<Path>> {
    let text: String = text.split_whitespace().collect();
    text.split('|').map(|text| path(text, scope).filter(|path| is_field || path.attribute.is_none())).collect()
}

fn path(text: &str, scope: &Scope) -> Option<Path> {
    let below = text.strip_prefix(".//");
    let mut path = Path { at_any_depth: below.is_some(), steps: Vec::new(), attribute: None };
    for step in below.unwrap_or(text).split('/') {
        match step.strip_prefix('@').or_else(|| step.strip_prefix("attribute::")) {
            _ if path.attribute.is_some() => return None,
            Some(name) => path.attribute = Some(test(name, scope)?),
            None if step == "." => {}
            None => path.steps.push(test(step.strip_prefix("child::").unwrap_or(step), scope)?),
        }
    }
    Some(path)
}

/// The default namespace does not apply in a path.
fn test(name: &str, scope: &Scope) -> Option<NameTest> {
    let (prefix, local) = namespaces::split(name);
    let namespace = if prefix.is_empty() { "" } else { scope.uri(prefix)? };
    (local == "*" || is_ncname(local)).then(|| NameTest {
        namespace: (name != "*").then(|| namespace.to_owned()),
        local: (local != "*").then(|| local.to_owned()),
    })
}
