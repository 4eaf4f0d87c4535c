//! What the writers share: indented lines, comments, escapes and prefixes.

use std::collections::{BTreeMap, BTreeSet};

use super::reading::XSD;
use super::summary::Name;
use crate::xml::namespaces::{self, XML};

/// Lines are broken to fit this, where they can be.
pub(super) const WIDTH: usize = 100;

#[derive(Default)]
pub(super) struct Lines {
    pub(super) text: String,
    depth: usize,
}

impl Lines {
    pub(super) fn line(&mut self, line: impl AsRef<str>) {
        let indent = if line.as_ref().is_empty() { 0 } else { self.depth };
        self.text.extend([&"  ".repeat(indent), line.as_ref(), "\n"]);
    }

    /// Breaks a long line at its spaces, and starts each further line with `lead`.
    pub(super) fn wrapped(&mut self, line: &str, lead: &str) {
        let mut current = String::new();
        for word in line.split_inclusive(' ') {
            if 2 * self.depth + current.len() + word.len() > WIDTH && current.trim() != lead.trim() {
                self.line(current.trim_end());
                current = lead.to_owned();
            }
            current += word;
        }
        self.line(current);
    }

    pub(super) fn indented(&mut self, body: impl FnOnce(&mut Self)) {
        self.depth += 1;
        body(self);
        self.depth -= 1;
    }

    /// An XML element. `tag` is its name and its attributes.
    pub(super) fn element(&mut self, tag: &str, body: impl FnOnce(&mut Self)) {
        self.line(format!("<{tag}>"));
        let len = self.text.len();
        self.indented(body);
        if self.text.len() == len {
            self.text.insert(len - ">\n".len(), '/');
        } else {
            self.line(format!("</{}>", tag.split([' ', '\n']).next().unwrap_or(tag)));
        }
    }

    /// An XML comment, unless there are no notes.
    pub(super) fn comment(&mut self, notes: &[String]) {
        for (index, note) in notes.iter().enumerate() {
            // A name may have hyphens in a row, which a comment may not.
            let note = note.replace("--", "- -").replace("--", "- -");
            let opener = if index == 0 { "<!--" } else { "    " };
            self.wrapped(&format!("{opener} {note}{}", if index + 1 == notes.len() { " -->" } else { "" }), "       ");
        }
    }
}

/// An XML attribute value, with its quotes.
pub(super) fn quoted(value: &str) -> String {
    let mut text = String::from('"');
    for letter in value.chars() {
        match letter {
            '&' => text += "&amp;",
            '<' | '"' | '\t' | '\n' | '\r' => text += &format!("&#{};", u32::from(letter)),
            _ => text.push(letter),
        }
    }
    text + "\""
}

/// Hands out names that differ, even on a file system that ignores case.
#[derive(Default)]
pub(super) struct UniqueNames {
    taken: BTreeSet<String>,
    /// By wish, the last number that was tried.
    numbers: BTreeMap<String, u64>,
}

impl UniqueNames {
    /// `wish`, or else that with a number.
    pub(super) fn take(&mut self, wish: &str) -> String {
        let (mut name, number) = (wish.to_owned(), self.numbers.entry(wish.to_lowercase()).or_insert(1));
        while !self.taken.insert(name.to_lowercase()) {
            *number += 1;
            name = format!("{wish}{number}");
        }
        name
    }
}

/// A prefix for each namespace: the one that the samples first use, if it is free.
pub(super) struct Prefixes<'a>(BTreeMap<&'a str, String>);

impl<'a> Prefixes<'a> {
    pub(super) fn new(names: impl Iterator<Item = &'a Name>) -> Self {
        let (mut prefixes, mut unique) = (BTreeMap::new(), UniqueNames::default());
        // The writers use these for XML Schema and for no namespace.
        unique.take("xs");
        unique.take("local");
        for name in names.filter(|name| !name.uri.is_empty()) {
            prefixes.entry(&name.uri[..]).or_insert_with(|| match &name.uri[..] {
                XML => "xml".to_owned(),
                XSD => "xs".to_owned(),
                _ if name.prefix.is_empty() || name.prefix.eq_ignore_ascii_case("xml") => unique.take("ns"),
                _ => unique.take(&name.prefix),
            });
        }
        Self(prefixes)
    }

    /// Empty for no namespace.
    pub(super) fn of(&self, uri: &str) -> &str {
        self.0.get(uri).map_or("", |prefix| prefix)
    }

    pub(super) fn qualify(&self, name: &Name) -> String {
        namespaces::join(self.of(&name.uri), &name.local)
    }

    /// The namespaces that need a declaration, each with its prefix.
    pub(super) fn declared(&self) -> impl Iterator<Item = (&'a str, &str)> {
        self.0.iter().filter(|entry| *entry.0 != XML).map(|(uri, prefix)| (*uri, &prefix[..]))
    }
}
