//! The tree that both syntaxes are parsed to. Names are resolved; annotations and `div`s are gone.

use std::fmt::Display;
use std::rc::Rc;

use crate::schema::names::{NameClass, NameId, Names};
use crate::xml::namespaces::Scope;

/// How deep patterns may nest, which bounds every recursion over them.
pub(super) const DEPTH: usize = 200;

pub(super) const XSD_TYPES: &str = "http://www.w3.org/2001/XMLSchema-datatypes";

/// A place in a schema.
#[derive(Clone, Debug, Default)]
pub(super) struct At {
    pub(super) file: Rc<str>,
    pub(super) line: usize,
}

impl At {
    pub(super) fn say(&self, message: impl Display) -> String {
        format!("{}, line {}: {message}", self.file, self.line)
    }

    pub(super) fn too_deep(&self) -> String {
        self.say(format!("patterns are nested more than {DEPTH} deep"))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Class {
    /// A namespace and a local name.
    Name(String, String),
    /// Every name, or every name in one namespace, but for the exceptions.
    Wildcard(Option<String>, Vec<Class>),
    Choice(Vec<Class>),
}

impl Class {
    /// The parts that are no choices.
    pub(super) fn alternatives(&self) -> Vec<&Self> {
        match self {
            Self::Choice(parts) => parts.iter().flat_map(Self::alternatives).collect(),
            _ => vec![self],
        }
    }

    /// Whether this class or one within it passes `test`.
    pub(super) fn mentions(&self, test: &dyn Fn(&Self) -> bool) -> bool {
        test(self)
            || matches!(self, Self::Wildcard(_, parts) | Self::Choice(parts) if parts.iter().any(|part| part.mentions(test)))
    }

    pub(super) fn is_infinite(&self) -> bool {
        self.mentions(&|class| matches!(class, Self::Wildcard(..)))
    }

    pub(super) fn intern(&self, names: &mut Names) -> NameClass {
        match self {
            Self::Name(namespace, local) => NameClass::One(names.intern(namespace, local)),
            Self::Choice(parts) => NameClass::Union(parts.iter().map(|part| part.intern(names)).collect()),
            Self::Wildcard(namespace, except) => {
                let base =
                    namespace.as_ref().map_or(NameClass::Any, |uri| NameClass::Namespace(names.intern_namespace(uri)));
                let except: Vec<NameClass> = except.iter().map(|part| part.intern(names)).collect();
                if except.is_empty() { base } else { NameClass::Except(base.into(), NameClass::Union(except).into()) }
            }
        }
    }

    /// The letters of the class, sorted, in an alphabet that already holds all the schema's names.
    pub(super) fn letters(&self, names: &mut Names) -> Vec<NameId> {
        match self.intern(names) {
            NameClass::One(name) => vec![name],
            class => names.ids().filter(|&id| class.contains(names, id)).collect(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operator {
    Group,
    Choice,
    Interleave,
}

/// A reference to another file.
#[derive(Debug)]
pub(super) struct Link {
    pub(super) href: String,
    /// The namespace that the file inherits.
    pub(super) namespace: String,
}

#[derive(Debug)]
pub(super) struct TypeName {
    pub(super) library: String,
    pub(super) local: String,
    /// For the prefixes in its values and parameters.
    pub(super) scope: Scope,
}

#[derive(Debug)]
pub(super) struct Node {
    pub(super) at: At,
    pub(super) kind: Kind,
}

#[derive(Debug)]
pub(super) enum Kind {
    NotAllowed,
    Empty,
    Text,
    Element(Class, Rc<Node>),
    Attribute(Class, Box<Node>),
    Join(Operator, Vec<Node>),
    OneOrMore(Box<Node>),
    List(Box<Node>),
    /// With its parameters and its exception.
    Data(Box<TypeName>, Vec<(String, String)>, Option<Box<Node>>),
    Value(Box<TypeName>, String),
    Ref(String),
    ParentRef(String),
    External(Link),
    Grammar(Vec<Component>),
}

impl Kind {
    pub(super) fn at(self, at: &At) -> Node {
        Node { at: at.clone(), kind: self }
    }
}

impl Node {
    pub(super) fn optional(self) -> Kind {
        Kind::Join(Operator::Choice, vec![Kind::Empty.at(&self.at), self])
    }

    pub(super) fn zero_or_more(self) -> Kind {
        let at = self.at.clone();
        Kind::OneOrMore(self.into()).at(&at).optional()
    }

    pub(super) fn mixed(self) -> Kind {
        Kind::Join(Operator::Interleave, vec![Kind::Text.at(&self.at), self])
    }
}

/// The name under which a grammar's start is defined. No reference can spell it.
pub(super) const START: &str = "";

#[derive(Clone, Debug)]
pub(super) struct Define {
    pub(super) at: At,
    pub(super) name: String,
    pub(super) combine: Option<Operator>,
    pub(super) body: Rc<Node>,
}

#[derive(Debug)]
pub(super) enum Component {
    Define(Define),
    /// With the definitions that override those of the file.
    Include(At, Link, Vec<Component>),
}
