//! Namespace bindings in scope.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use fluent_uri::UriRef;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rpds::HashTrieMapSync;

pub(crate) const XML: &str = "http://www.w3.org/XML/1998/namespace";
pub(crate) const INSTANCE: &str = "http://www.w3.org/2001/XMLSchema-instance";
pub(crate) const XMLNS: &str = "http://www.w3.org/2000/xmlns/";

/// A list of up to this many bindings is searched from its start.
const SHORT: usize = 16;

/// From prefixes to namespaces. A copy shares its nodes with the original.
type Index = HashTrieMapSync<Box<str>, Box<str>>;

/// The bindings in scope, as a list that shares its tail with the enclosing scopes, so that it is cheap to keep.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scope(Option<Arc<Binding>>);

#[derive(Debug)]
struct Binding {
    prefix: Box<str>,
    uri: Box<str>,
    outer: Scope,
    /// A hash of the whole list.
    fingerprint: u64,
    shape: OnceLock<u64>,
    len: usize,
    /// Of all but the first [`SHORT`] bindings that were made, and then the scope that has just those.
    long: Option<Box<(Index, Scope)>>,
}

impl Scope {
    /// This scope with one more binding. The empty prefix is the default namespace.
    pub(crate) fn with(&self, prefix: &str, uri: &str) -> Self {
        if self.uri(prefix) == Some(uri) {
            return self.clone();
        }
        let mut hasher = DefaultHasher::new();
        (self.fingerprint(), prefix, uri).hash(&mut hasher);
        let (prefix, uri): (Box<str>, Box<str>) = (prefix.into(), uri.into());
        let long = (self.len() >= SHORT).then(|| {
            let (index, short) = self.long().cloned().unwrap_or_else(|| (Index::new_sync(), self.clone()));
            Box::new((index.insert(prefix.clone(), uri.clone()), short))
        });
        Self(Some(Arc::new(Binding {
            prefix,
            uri,
            outer: self.clone(),
            fingerprint: hasher.finish(),
            shape: OnceLock::new(),
            len: self.len() + 1,
            long,
        })))
    }

    /// Equal for scopes that were built alike, so that what was worked out for one holds for the other.
    #[inline]
    pub(crate) fn fingerprint(&self) -> u64 {
        self.0.as_ref().map_or(0, |binding| binding.fingerprint)
    }

    /// The same for scopes that differ only in namespaces which are foreign, and which no other prefix has. The test
    /// must be the same in every call.
    #[inline]
    pub(crate) fn shape(&self, is_foreign: &impl Fn(&str) -> bool) -> u64 {
        let Some(binding) = self.0.as_deref().filter(|binding| binding.len <= SHORT) else { return self.fingerprint() };
        *binding.shape.get_or_init(|| {
            let matters = !is_foreign(&binding.uri) || binding.outer.binds(&binding.uri);
            let mut hasher = DefaultHasher::new();
            (binding.outer.shape(is_foreign), &binding.prefix, matters.then_some(&binding.uri), 0_u8).hash(&mut hasher);
            hasher.finish()
        })
    }

    /// Whether some prefix stands for `uri`, here or further out.
    pub(crate) fn binds(&self, uri: &str) -> bool {
        self.bindings().any(|binding| *binding.uri == *uri)
    }

    /// A prefix that stands for `uri`, or else one that is free.
    pub(crate) fn prefix_for(&self, uri: &str) -> String {
        let bound = self.bindings().find(|binding| {
            *binding.uri == *uri && !binding.prefix.is_empty() && self.uri(&binding.prefix) == Some(uri)
        });
        let free = || (1..).map(|number: usize| format!("ns{number}")).find(|prefix| self.uri(prefix).is_none());
        bound
            .map(|binding| binding.prefix.to_string())
            .or(customary_prefix(uri).filter(|&prefix| uri == XML || self.uri(prefix).is_none()).map(str::to_owned))
            .or_else(free)
            .unwrap_or_default()
    }

    fn long(&self) -> Option<&(Index, Self)> {
        self.0.as_ref()?.long.as_deref()
    }

    fn bindings(&self) -> impl Iterator<Item = &Binding> {
        std::iter::successors(self.0.as_deref(), |binding| binding.outer.0.as_deref())
    }

    /// Each prefix that is declared, with its namespace.
    pub(crate) fn visible(&self) -> Vec<(String, String)> {
        let mut all: Vec<(String, String)> =
            self.bindings().map(|binding| (binding.prefix.to_string(), binding.uri.to_string())).collect();
        all.sort_by(|a, b| a.0.cmp(&b.0));
        all.dedup_by(|later, first| later.0 == first.0);
        all
    }

    pub(crate) fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |binding| binding.len)
    }

    pub(crate) fn uri(&self, prefix: &str) -> Option<&str> {
        if let Some((index, short)) = self.long() {
            return index.get(prefix).map(|uri| &**uri).or_else(|| short.uri(prefix));
        }
        match self.bindings().find(|binding| comparable(&binding.prefix) == comparable(prefix)) {
            Some(binding) => Some(&binding.uri),
            None if prefix.is_empty() => Some(""),
            None => (prefix == "xml").then_some(XML),
        }
    }
}

impl Drop for Binding {
    /// Unlinks the list in a loop, where the derived drop would recurse on its length.
    fn drop(&mut self) {
        let mut next = self.outer.0.take();
        while let Some(mut binding) = next.and_then(Arc::into_inner) {
            next = binding.outer.0.take();
        }
    }
}

/// Stands in for an absent namespace or prefix where it is compared. An empty string may point to no memory, which
/// makes `memcmp` far slower on some processors.
#[inline]
pub(crate) fn comparable(name: &str) -> &str {
    if name.is_empty() { "\0" } else { name }
}

/// The prefix, empty if there is none, and the local part.
pub(crate) fn split(name: &str) -> (&str, &str) {
    name.split_once(':').unwrap_or(("", name))
}

/// The prefix that an attribute of this name declares, if it is a namespace declaration.
pub(crate) fn declared_prefix(name: &str) -> Option<&str> {
    match split(name) {
        ("", "xmlns") => Some(""),
        ("xmlns", prefix) => Some(prefix),
        _ => None,
    }
}

/// Whether Namespaces in XML 1.0 allows this declaration.
pub(crate) fn may_bind(prefix: &str, uri: &str) -> bool {
    prefix != "xmlns" && uri != XMLNS && (prefix == "xml") == (uri == XML) && (prefix.is_empty() || !uri.is_empty())
}

/// Whether a namespace name is a URI reference of RFC 3986. libxml2 refuses any other, and one with an odd port.
pub(crate) fn is_uri(name: &str) -> bool {
    UriRef::parse(name).is_ok_and(|uri| {
        uri.authority().and_then(|authority| authority.port()).is_none_or(|port| port.as_str().parse::<i32>().is_ok())
    })
}

/// A namespace name without the white space around it, and with the characters that no URI has percent-encoded, if
/// that makes it one.
pub(crate) fn escaped(name: &str) -> Option<String> {
    const FOREIGN: &AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'\\').add(b'^').add(b'`').add(b'{').add(b'|').add(b'}');
    Some(utf8_percent_encode(name.trim(), FOREIGN).to_string()).filter(|uri| is_uri(uri))
}

pub(crate) fn join(prefix: &str, local: &str) -> String {
    if prefix.is_empty() { local.to_owned() } else { format!("{prefix}:{local}") }
}

/// Prefixes that are nearly always used for one namespace.
const CUSTOMARY: [(&str, &str); 18] = [
    ("atom", "http://www.w3.org/2005/Atom"),
    ("content", "http://purl.org/rss/1.0/modules/content/"),
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("dcterms", "http://purl.org/dc/terms/"),
    ("georss", "http://www.georss.org/georss"),
    ("itunes", "http://www.itunes.com/dtds/podcast-1.0.dtd"),
    ("media", "http://search.yahoo.com/mrss/"),
    ("mml", "http://www.w3.org/1998/Math/MathML"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("svg", "http://www.w3.org/2000/svg"),
    ("wfw", "http://wellformedweb.org/CommentAPI/"),
    ("xhtml", "http://www.w3.org/1999/xhtml"),
    ("xlink", "http://www.w3.org/1999/xlink"),
    ("xml", XML),
    ("xs", "http://www.w3.org/2001/XMLSchema"),
    ("xsd", "http://www.w3.org/2001/XMLSchema"),
    ("xsi", INSTANCE),
];

pub(crate) fn customary_prefix(uri: &str) -> Option<&'static str> {
    CUSTOMARY.iter().find(|known| known.1 == uri).map(|known| known.0)
}

/// The namespace that a prefix customarily stands for, or else the `likely` one, or else one that claims nothing.
pub(crate) fn customary(prefix: &str, likely: Option<&str>) -> String {
    let escaped = |byte: u8| if byte.is_ascii() { char::from(byte).to_string() } else { format!("%{byte:02X}") };
    let unbound = || format!("urn:xmlrepair:unbound:{}", prefix.bytes().map(escaped).collect::<String>());
    CUSTOMARY.iter().find(|known| known.0 == prefix).map(|known| known.1).or(likely).map_or_else(unbound, str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_scope_keeps_its_latest_bindings() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut scopes = vec![(Scope::default(), std::collections::HashMap::new())];
        for _ in 0..400 {
            let (scope, mut plain) = scopes[scopes.len().saturating_sub(rng.usize(1..4))].clone();
            let (prefix, uri) = (rng.usize(..60).to_string(), rng.usize(..5).to_string());
            let inner = scope.with(&prefix, &uri);
            plain.insert(prefix, uri);
            scopes.push((inner, plain));
        }
        for (scope, plain) in &scopes {
            assert!((0..61).map(|at| at.to_string()).all(|at| scope.uri(&at) == plain.get(&at).map(String::as_str)));
            assert_eq!((scope.uri(""), scope.uri("xml")), (Some(""), Some(XML)));
        }
        assert!(scopes[400].0.len() > 4 * SHORT);
    }
}
