//! The finite alphabet that a grammar sees in place of the infinitely many XML names.
//!
//! Each name that the schema mentions is a letter. Each namespace that it mentions has one more letter for all the
//! other names in it, and [`NameId::FOREIGN`] stands for the rest. No wildcard can tell two names of one letter apart.

use rustc_hash::FxHashMap;

use super::index_type;

index_type!(
    /// A letter of the alphabet.
    NameId
);

impl NameId {
    /// Any name in a namespace that the schema does not mention.
    pub(crate) const FOREIGN: Self = Self(0);
}

/// What a letter stands for. An absent part means "any other".
#[derive(Clone, Debug)]
struct Letter {
    namespace: Option<Box<str>>,
    local: Option<Box<str>>,
}

#[derive(Clone, Debug)]
struct Namespace {
    other: NameId,
    locals: FxHashMap<Box<str>, NameId>,
}

/// An alphabet of element names or of attribute names. The empty string is the absent namespace.
#[derive(Clone, Debug)]
pub(crate) struct Names {
    letters: Vec<Letter>,
    namespaces: FxHashMap<Box<str>, Namespace>,
}

impl Default for Names {
    fn default() -> Self {
        Self { letters: vec![Letter { namespace: None, local: None }], namespaces: FxHashMap::default() }
    }
}

impl Names {
    /// The letter for the otherwise unmentioned names of `namespace`.
    pub(crate) fn intern_namespace(&mut self, namespace: &str) -> NameId {
        if let Some(known) = self.namespaces.get(namespace) {
            return known.other;
        }
        let other = NameId::new(self.letters.len());
        self.letters.push(Letter { namespace: Some(namespace.into()), local: None });
        self.namespaces.insert(namespace.into(), Namespace { other, locals: FxHashMap::default() });
        other
    }

    /// The letter for a name, added if it is new.
    pub(crate) fn intern(&mut self, namespace: &str, local: &str) -> NameId {
        self.intern_namespace(namespace);
        let known = self.find(namespace, local);
        if self.local(known).is_some() {
            return known;
        }
        let id = NameId::new(self.letters.len());
        self.letters.push(Letter { namespace: Some(namespace.into()), local: Some(local.into()) });
        if let Some(entry) = self.namespaces.get_mut(namespace) {
            entry.locals.insert(local.into(), id);
        }
        id
    }

    /// The letter that a name falls under.
    pub(crate) fn find(&self, namespace: &str, local: &str) -> NameId {
        // Comparing empty strings can be slow; see [`crate::xml::namespaces::comparable`].
        let known = match namespace.len() {
            0 => self.namespaces.iter().find(|known| known.0.is_empty()).map(|known| known.1),
            _ => self.namespaces.get(namespace),
        };
        known.map_or(NameId::FOREIGN, |known| *known.locals.get(local).unwrap_or(&known.other))
    }

    /// The letter that a letter of another alphabet falls under.
    pub(crate) fn counterpart(&self, other: &Self, id: NameId) -> NameId {
        other.namespace(id).map_or(NameId::FOREIGN, |namespace| self.find(namespace, other.local(id).unwrap_or("")))
    }

    /// The local name, unless the letter stands for many names.
    pub(crate) fn local(&self, id: NameId) -> Option<&str> {
        self.letters[id.index()].local.as_deref()
    }

    /// The namespace, unless the letter is [`NameId::FOREIGN`].
    pub(crate) fn namespace(&self, id: NameId) -> Option<&str> {
        self.letters[id.index()].namespace.as_deref()
    }

    /// Whether the alphabet spells out a name in this namespace.
    pub(crate) fn has_names_in(&self, namespace: &str) -> bool {
        self.namespaces.get(namespace).is_some_and(|known| !known.locals.is_empty())
    }

    /// The one namespace that has this local name.
    pub(crate) fn only_namespace_of(&self, local: &str) -> Option<&str> {
        let mut having =
            self.namespaces.iter().filter(|(uri, known)| !uri.is_empty() && known.locals.contains_key(local));
        having.next().filter(|_| having.next().is_none()).map(|entry| &**entry.0)
    }

    /// For a namespace without names here: the one that differs from it only in scheme, letter case or version.
    pub(crate) fn resembling(&self, namespace: &str) -> Option<&str> {
        let wanted = Some(gist(namespace)).filter(|gist| !gist.is_empty() && !self.has_names_in(namespace))?;
        let mut alike = self.namespaces.keys().filter(|uri| self.has_names_in(uri) && gist(uri) == wanted);
        alike.next().filter(|_| alike.next().is_none()).map(|uri| &**uri)
    }

    /// The namespaces that the alphabet mentions.
    pub(crate) fn namespaces(&self) -> impl Iterator<Item = &str> {
        self.namespaces.keys().map(|uri| &**uri)
    }

    /// The same alphabet with other names for its namespaces.
    pub(crate) fn rebound(&self, renames: &[(String, String)]) -> Self {
        let new =
            |old: &str| -> Box<str> { renames.iter().find(|pair| pair.0 == old).map_or(old, |pair| &pair.1).into() };
        let letters = self
            .letters
            .iter()
            .map(|letter| Letter { namespace: letter.namespace.as_deref().map(new), ..letter.clone() });
        Self {
            letters: letters.collect(),
            namespaces: self.namespaces.iter().map(|(uri, known)| (new(uri), known.clone())).collect(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.letters.len()
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = NameId> + use<> {
        (0..self.len()).map(NameId::new)
    }
}

/// A namespace without its scheme, letter case and version.
pub(crate) fn gist(uri: &str) -> String {
    let rest = uri.trim().split_once("://").map_or(uri, |parts| parts.1).to_lowercase();
    rest.trim_start_matches("www.").chars().filter(|c| c.is_alphabetic()).collect()
}

/// A set of names. With these five forms, every XSD wildcard and RELAX NG name class can be written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum NameClass {
    One(NameId),
    Any,
    /// Every name in a namespace, given by the letter from [`Names::intern_namespace`].
    Namespace(NameId),
    Union(Vec<NameClass>),
    Except(Box<NameClass>, Box<NameClass>),
}

impl NameClass {
    pub(crate) fn contains(&self, names: &Names, id: NameId) -> bool {
        match self {
            Self::One(name) => *name == id,
            Self::Any => true,
            Self::Namespace(other) => names.namespace(*other) == names.namespace(id),
            Self::Union(parts) => parts.iter().any(|part| part.contains(names, id)),
            Self::Except(base, except) => base.contains(names, id) && !except.contains(names, id),
        }
    }

    /// The name, if the class is written as a single one. Only such an element can be inserted or renamed to.
    pub(crate) fn single(&self) -> Option<NameId> {
        match self {
            Self::One(name) => Some(*name),
            _ => None,
        }
    }
}
