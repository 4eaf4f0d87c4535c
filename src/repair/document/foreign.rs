//! Namespaces that no decision can tell apart, because the schemas neither mention them nor have one like them. What is
//! learnt under one of those holds under all.

use crate::repair::setup::Setup;
use crate::schema::grammar::Naming;
use crate::schema::names::gist;
use crate::xml::namespaces::{INSTANCE, Scope, XML, XMLNS};

/// What a foreign namespace is called among the symbols. It resembles no other.
const FOREIGN: &str = "?";

#[derive(Clone, Debug, Default)]
pub(crate) struct KnownNamespaces {
    /// The gist of each, in order.
    gists: Vec<String>,
    /// Each as it is written, in order.
    uris: Vec<String>,
}

impl KnownNamespaces {
    pub(crate) fn new(setup: &Setup) -> Self {
        let (grammar, plan) = (setup.grammar(), setup.options().plan.as_ref().and_then(|plan| plan.parts()));
        let alphabets = [&grammar.element_names, &grammar.attribute_names, &grammar.type_names];
        let own = alphabets.into_iter().filter(|_| grammar.naming == Naming::Namespaced);
        let mentioned = own.chain(plan.map(|plan| &plan.1.names)).flat_map(|names| names.namespaces());
        let mut uris: Vec<String> = mentioned.chain(["", XML, XMLNS, INSTANCE]).map(str::to_owned).collect();
        uris.sort_unstable();
        uris.dedup();
        let mut gists: Vec<String> = uris.iter().map(|uri| gist(uri)).collect();
        gists.sort_unstable();
        gists.dedup();
        Self { gists, uris }
    }

    pub(crate) fn is_foreign(&self, uri: &str) -> bool {
        /// How many letters tell most namespaces apart.
        const LETTERS: usize = 10;
        if let Some(mut rest) =
            uri.as_bytes().strip_prefix(b"http://").or_else(|| uri.as_bytes().strip_prefix(b"https://"))
        {
            while let Some(host) = rest.strip_prefix(b"www.") {
                rest = host;
            }
            // This is the start of the gist, made without allocating.
            let (mut letters, mut len) = ([0; LETTERS], 0);
            for byte in rest.iter().take_while(|byte| byte.is_ascii_lowercase() || (b'-'..=b'9').contains(byte)) {
                letters[len] = *byte;
                len += usize::from(byte.is_ascii_lowercase());
                if len == LETTERS {
                    break;
                }
            }
            let is_alike = |known: &String| known.as_bytes().first_chunk() == Some(&letters);
            if len == LETTERS && !self.gists.iter().any(is_alike) {
                return true;
            }
        }
        !uri.is_empty()
            && self.uris.binary_search_by(|known| known.as_str().cmp(uri)).is_err()
            && self.gists.binary_search(&gist(uri)).is_err()
    }

    /// One name for all foreign namespaces, and any other as it is.
    pub(crate) fn canonical<'a>(&self, uri: &'a str) -> &'a str {
        if self.is_foreign(uri) { FOREIGN } else { uri }
    }

    /// Equal for scopes that differ only in foreign namespaces.
    #[inline]
    pub(crate) fn shape(&self, scope: &Scope) -> u64 {
        scope.shape(&|uri| self.is_foreign(uri))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_namespace_is_foreign_exactly_if_its_gist_is_not_known() {
        let known = ["http://www.example.org/a/1", "urn:b:2"];
        let namespaces =
            KnownNamespaces { gists: vec![String::new(), gist(known[0]), gist(known[1])], uris: Vec::new() };
        let parts = [
            "http://",
            "HTTPS://",
            "www.",
            "WWW.",
            "example.org",
            "/a",
            "/2",
            "examples.com/b",
            "urn:",
            "B",
            " ",
            "é",
            "x",
        ];
        let (mut rng, mut foreign) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let uri: String = (0..rng.usize(..5)).map(|_| parts[rng.usize(..parts.len())]).collect();
            foreign += usize::from(namespaces.is_foreign(&uri));
            assert_eq!(namespaces.is_foreign(&uri), !namespaces.gists.contains(&gist(&uri)), "{uri}");
        }
        assert!(foreign > 5_000 && !namespaces.is_foreign("https://Example.org/a/2"));
    }
}
