//! Looking ahead for a root: to choose among several schemas, and to tell an envelope.

use crate::edit::fault::Name;
use crate::edit::refusal::Refusal;
use crate::game::transducer::Label;
use crate::policy::limits::Limit;
use crate::policy::options::Alternative;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::{Halt, ScanContext, TokenSource};
use crate::schema::grammar::Naming;
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::{Kind, Text, Token};

/// An element with which a document of one of the schemas can start.
struct Root {
    schema: usize,
    /// Absent for a DTD, which takes a name as it is written.
    namespace: Option<String>,
    name: String,
    /// Another element can hold it.
    is_inner: bool,
}

/// The roots of several schemas.
pub(crate) struct Roots {
    all: Vec<Root>,
    is_embedded: bool,
}

impl Roots {
    pub(crate) fn new(alternatives: &[Alternative]) -> Self {
        let (mut all, mut is_embedded) = (Vec::new(), false);
        for (schema, alternative) in alternatives.iter().enumerate() {
            let grammar = alternative.schema.grammar(None);
            let (outermost, is_literal) = (grammar.outermost_roots(), grammar.naming == Naming::Literal);
            is_embedded |= grammar.envelope.is_some();
            let mut add = |namespace: &str, name: &str, is_inner: bool| {
                all.push(Root {
                    schema,
                    namespace: (!is_literal).then(|| namespace.to_owned()),
                    name: name.to_owned(),
                    is_inner,
                });
            };
            for ty in grammar.patterns.firsts(grammar.start) {
                let (names, name) = (&grammar.element_names, grammar.type_name(ty));
                let namespace = grammar.ty(ty).name.single().and_then(|name| names.namespace(name));
                if let Some(namespace) = namespace.filter(|_| alternative.root.as_ref().is_none_or(|root| root == name))
                {
                    add(namespace, name, alternative.root.is_none() && !outermost.contains(&ty));
                }
            }
            // A plan takes the roots of its source too, in their old namespace.
            let Some((transducer, _)) = alternative.plan.as_ref().and_then(|plan| plan.parts()) else { continue };
            let is_old = |label: Label| transducer.rule(transducer.start, label).is_some();
            for (_, letter) in transducer.letters.iter().enumerate().filter(|one| is_old(one.0 as Label)) {
                let (Some(namespace), Some(name)) = letter else { continue };
                let old =
                    transducer.namespaces.iter().find(|pair| pair.1 == *namespace).map_or(namespace, |pair| &pair.0);
                if grammar.envelope.is_none() || outermost.iter().any(|&ty| grammar.type_name(ty) == name) {
                    add(old, name, true);
                }
            }
        }
        Self { all, is_embedded }
    }

    /// The schema for an element. One that lacks its namespace goes by its name, if only one schema has that.
    fn find(&self, written: &str, uri: &str) -> Option<usize> {
        let local = namespaces::split(written).1;
        let is_it =
            |root: &&Root| root.namespace.as_ref().map_or(root.name == written, |own| own == uri && root.name == local);
        let exact = self
            .all
            .iter()
            .filter(is_it)
            .min_by_key(|root| (root.namespace.is_none() != uri.is_empty(), root.is_inner));
        exact.map(|root| root.schema).or_else(|| {
            let mut namesakes =
                self.all.iter().filter(|root| root.name == local && uri.is_empty() && !self.is_embedded);
            namesakes.next().filter(|first| namesakes.all(|other| other.schema == first.schema)).map(|root| root.schema)
        })
    }

    /// The index of the schema for the document in the window, by its root or by its first payload.
    pub(crate) fn choose(&self, source: &mut TokenSource) -> Result<usize, Halt> {
        let (mut offset, mut scopes) = (0, vec![Scope::default()]);
        let mut context = ScanContext { outside: true, ..ScanContext::default() };
        while let Some(token) = source.scan(offset, Text::Whole, context)?.filter(|token| token.span.end > offset) {
            (offset, context.in_cdata) = (token.span.end, token.kind == Kind::CDataPiece);
            source.hold(Limit::Tag, offset, 0, "the size in bytes of what stands before the root element")?;
            if token.kind == Kind::End && scopes.len() > 1 {
                scopes.pop();
            } else if matches!(token.kind, Kind::Start | Kind::Empty) {
                let (name, scope) = (written_name(source, &token), declare(source, &token, &scopes[scopes.len() - 1]));
                let namespace = scope.uri(namespaces::split(&name).0).unwrap_or_default().to_owned();
                if let Some(schema) = self.find(&name, &namespace) {
                    return Ok(schema);
                } else if !self.is_embedded {
                    source.set_first_name(name.clone());
                    return Err(Halt::refuse(
                        token.span.start,
                        Refusal::FitsNoSchema { name, namespace, roots: self.names() },
                    ));
                }
                scopes.extend((token.kind == Kind::Start).then_some(scope));
            }
            source.forget_tokens();
            // A document of a run ends with its envelope.
            if scopes.len() == 1 && matches!(token.kind, Kind::End | Kind::Empty) && self.is_embedded {
                break;
            }
        }
        Ok(0)
    }

    fn names(&self) -> Vec<String> {
        let describe = |root: &Root| match root.namespace.as_deref() {
            None | Some("") => format!("`{}`", root.name),
            Some(namespace) => format!("`{}` in \"{namespace}\"", root.name),
        };
        self.all.iter().filter(|root| !root.is_inner).map(describe).collect()
    }
}

fn written_name(source: &TokenSource, token: &Token) -> Name {
    String::from_utf8_lossy(source.window().get(token.name.clone())).into()
}

/// The bindings inside an element, as they are written.
fn declare(source: &TokenSource, token: &Token, outer: &Scope) -> Scope {
    let text = |range: &std::ops::Range<usize>| String::from_utf8_lossy(source.window().get(range.clone()));
    source.scanner().attributes_of(token).iter().fold(outer.clone(), |scope, attribute| {
        match namespaces::declared_prefix(&text(&attribute.name)) {
            Some(prefix) => scope.with(prefix, &text(&attribute.value)),
            None => scope,
        }
    })
}

/// Refuses a first element that is no root and holds one.
pub(super) fn refuse_envelope(parts: &mut Parts<'_>, first: &Token) -> Result<(), Halt> {
    let (grammar, roots, outer) =
        (parts.grammar(), parts.lookup.moves(parts.state()), written_name(parts.source, first));
    let (mut offset, mut depth, mut context) =
        (first.span.end, usize::from(first.kind == Kind::Start), ScanContext::default());
    while depth > 0 && offset - first.span.start <= parts.options().window {
        let Some(token) = parts.source.scan(offset, Text::Whole, context)?.filter(|token| token.span.end > offset)
        else {
            break;
        };
        (offset, context.in_cdata) = (token.span.end, token.kind == Kind::CDataPiece);
        depth = depth + usize::from(token.kind == Kind::Start) - usize::from(token.kind == Kind::End);
        if matches!(token.kind, Kind::Start | Kind::Empty) {
            let payload = written_name(parts.source, &token);
            if roots.iter().any(|root| namespaces::split(grammar.type_name(root.0)).1 == namespaces::split(&payload).1)
            {
                parts.source.set_first_name(outer.clone());
                return Err(Halt::refuse(first.span.start, Refusal::Envelope { outer, payload }));
            }
        }
    }
    Ok(())
}
