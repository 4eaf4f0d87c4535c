//! One rule of a map, as its file writes it.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::xml::chars::is_qname;
use crate::xml::namespaces::{join, split};

/// The state of the root element.
pub(crate) const START: &str = "start";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum When {
    #[default]
    Always,
    Needed,
}

/// An attribute and the child element that it becomes or comes from.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Exchange {
    pub(crate) attribute: String,
    pub(crate) child: String,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Rule {
    /// A name in the input, or `*`.
    pub(crate) element: String,
    pub(crate) parent: Option<String>,
    #[serde(rename = "in")]
    pub(crate) state: Option<String>,
    /// The state of the children, which is otherwise the element's own.
    pub(crate) then: Option<String>,
    pub(crate) when: When,
    pub(crate) rename: Option<String>,
    pub(crate) wrap: Option<String>,
    pub(crate) wrap_content: Option<String>,
    pub(crate) unwrap: bool,
    pub(crate) drop: bool,
    pub(crate) rename_attributes: BTreeMap<String, String>,
    pub(crate) drop_attributes: Vec<String>,
    pub(crate) to_text: Option<String>,
    pub(crate) to_first_child: Vec<Exchange>,
    pub(crate) to_last_child: Vec<Exchange>,
    pub(crate) to_attribute: Vec<Exchange>,
}

/// Whether a rule's `pattern` names an element. One without a prefix matches with any.
pub(crate) fn names(pattern: &str, name: &str) -> bool {
    pattern == name || name.split_once(':').is_some_and(|parts| parts.1 == pattern)
}

impl Rule {
    /// If the rule applies in the stream: how much it says about where.
    pub(crate) fn rank(&self, name: &str, parent: Option<&str>, state: &str) -> Option<u8> {
        let is_named = names(&self.element, name);
        let applies = (is_named || self.element == "*")
            && self.when == When::Always
            && self.state.as_ref().is_none_or(|wanted| wanted == state)
            && self.parent.as_ref().is_none_or(|wanted| parent.is_some_and(|parent| names(wanted, parent)));
        let marks = [is_named, self.parent.is_some(), self.state.is_some(), self.element.contains(':')];
        applies.then(|| marks.iter().fold(0, |rank, &mark| rank * 2 + u8::from(mark)))
    }

    /// How a `new` element name is written where the rule has matched `old`. It takes over a prefix that the rule
    /// is silent about.
    pub(crate) fn spell(&self, new: &str, old: &str) -> String {
        if new.contains(':') || self.element.contains(':') { new.to_owned() } else { join(split(old).0, new) }
    }

    /// What a DOCTYPE that names `old` has to name once the rule has been applied to the root, if that is another name.
    pub(crate) fn new_root(&self, old: &str) -> Option<String> {
        Some(self.spell(self.wrap.as_ref().or(self.rename.as_ref())?, old))
    }

    /// The attributes that the rule does something with.
    fn attributes(&self) -> impl Iterator<Item = &String> {
        let moved = self.to_first_child.iter().chain(&self.to_last_child).map(|exchange| &exchange.attribute);
        self.rename_attributes.keys().chain(&self.drop_attributes).chain(&self.to_text).chain(moved)
    }

    pub(crate) fn verify(&self) -> Result<(), String> {
        if self.element.is_empty() {
            return Err("a rule needs `element`: a name, or \"*\"".to_owned());
        }
        let exchanged = [&self.to_first_child, &self.to_last_child, &self.to_attribute].into_iter().flatten();
        let mut names = [&self.parent, &self.rename, &self.wrap, &self.wrap_content]
            .into_iter()
            .flatten()
            .chain(Some(&self.element).filter(|element| *element != "*"))
            .chain(self.attributes().chain(self.rename_attributes.values()))
            .chain(exchanged.flat_map(|exchange| [&exchange.attribute, &exchange.child]));
        if let Some(name) = names.find(|name| !is_qname(name)) {
            return Err(format!("`{name}` is not an XML name"));
        }
        if let Some(name) = self.attributes().find(|name| self.attributes().filter(|other| other == name).count() > 1) {
            return Err(format!("the rule does two things with the attribute `{name}`"));
        }
        let Self { element, parent, state, when, .. } = self.clone();
        let bare = Self { element, when, ..Self::default() };
        let simple = match self.element.as_str() {
            "*" => [
                Self { wrap: self.wrap.clone(), ..bare.clone() },
                Self { rename_attributes: self.rename_attributes.clone(), ..bare.clone() },
            ],
            _ => [Self { rename: self.rename.clone(), ..bare.clone() }, Self { unwrap: true, ..bare.clone() }],
        };
        let needs_tag = self.rename.is_some() || !self.rename_attributes.is_empty() || !self.to_attribute.is_empty();
        Err(match when {
            When::Needed if !simple.contains(self) => {
                "a rule with `when = \"needed\"` has only `rename` or `unwrap`, or for \"*\" only `wrap` or `rename-attributes`"
            }
            _ if self.drop && *self != (Self { parent, state, drop: true, ..bare }) => "a rule that drops the element can do nothing else",
            _ if self.unwrap && needs_tag => "an element that is unwrapped has no tag to rename or to hold attributes",
            _ => return Ok(()),
        }
        .to_owned())
    }

    /// What the rule does to an element called `name`, as an order.
    pub(crate) fn describe(&self, name: &str) -> String {
        let children = self.to_first_child.iter().chain(&self.to_last_child);
        let parts: Vec<String> = (self.drop.then(|| format!("drop `{name}`")).into_iter())
            .chain(self.unwrap.then(|| format!("unwrap `{name}`")))
            .chain(self.rename.iter().map(|new| format!("rename `{name}` to `{new}`")))
            .chain(self.wrap.iter().map(|outer| format!("wrap `{name}` in `{outer}`")))
            .chain(self.wrap_content.iter().map(|inner| format!("wrap the content in `{inner}`")))
            .chain(self.rename_attributes.iter().map(|(old, new)| format!("rename `@{old}` to `@{new}`")))
            .chain(self.drop_attributes.iter().map(|old| format!("drop `@{old}`")))
            .chain(self.to_text.iter().map(|old| format!("turn `@{old}` into text")))
            .chain(children.map(|one| format!("turn `@{}` into `{}`", one.attribute, one.child)))
            .chain(self.to_attribute.iter().map(|one| format!("turn `{}` into `@{}`", one.child, one.attribute)))
            .collect();
        if parts.is_empty() { "declare the namespaces of its unwrapped parent".to_owned() } else { parts.join(", ") }
    }
}
