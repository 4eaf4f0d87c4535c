//! Simplification (section 4 of the specification): files, grammars and references give way to terms.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::syntax::{At, Class, Component, DEPTH, Define, Kind, Link, Node, Operator, START};
use super::terms::{Element, Simple, Term, TermId};
use super::{compact, values, xml};
use crate::schema::datatypes::Datatype;
use crate::xml::dtd::Resolver;

/// How many files may be read, and how many bytes, counting a file each time that it is named.
const FILES: usize = 4096;
const BYTES: usize = 64 << 20;

/// How long a chain of files that name each other may be.
const FILE_DEPTH: usize = 32;

/// How large one pattern may be once its references are expanded.
const SIZE: usize = 200_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Waiting,
    Open,
    Done(TermId),
}

struct Definition {
    /// Each with the number of files that led to it.
    parts: Vec<(Define, usize)>,
    progress: Progress,
}

struct Definitions {
    parent: Option<usize>,
    by_name: BTreeMap<String, Definition>,
}

/// Where a node stands.
#[derive(Clone, Copy, Default)]
struct Context {
    grammar: Option<usize>,
    depth: usize,
    files: usize,
}

struct Simplifier<'a> {
    resolver: &'a dyn Resolver,
    simple: Simple,
    grammars: Vec<Definitions>,
    datatypes: FxHashMap<Datatype, usize>,
    /// Elements whose content is still to come. Putting it off keeps the recursion within one content model.
    pending: VecDeque<(std::ops::Range<usize>, Rc<Node>, Context)>,
    /// The files and bytes read.
    read: (usize, usize),
    /// What is left cannot be reached from the start, so it may refer to itself.
    in_unused: bool,
}

pub(super) fn simplify(root: &Node, resolver: &dyn Resolver) -> Result<Simple, String> {
    let mut simplifier = Simplifier {
        resolver,
        simple: Simple::new(),
        grammars: Vec::new(),
        datatypes: FxHashMap::default(),
        pending: VecDeque::new(),
        read: (0, 0),
        in_unused: false,
    };
    simplifier.simple.start = simplifier.expand(root, Context::default())?;
    simplifier.fill_elements()?;
    simplifier.in_unused = true;
    let mut grammar: usize = 0;
    while let Some(definitions) = simplifier.grammars.get(grammar) {
        for name in definitions.by_name.keys().cloned().collect::<Vec<_>>() {
            simplifier.refer(&root.at, &name, Context { grammar: Some(grammar), ..Context::default() })?;
        }
        simplifier.fill_elements()?;
        grammar += 1;
    }
    simplifier.simple.at = root.at.clone();
    Ok(simplifier.simple)
}

fn title(name: &str) -> String {
    if name == START { "the start".to_owned() } else { format!("`{name}`") }
}

/// The constraints of section 4.16.
fn check_class(class: &Class, of_attribute: bool, at: &At) -> Result<(), String> {
    let excepts_too_much = |class: &Class| -> bool {
        let Class::Wildcard(outer, except) = class else { return false };
        let is_as_wide =
            |inner: &Class| matches!(inner, Class::Wildcard(inner, _) if inner.is_none() || outer.is_some());
        except.iter().any(|part| part.mentions(&is_as_wide))
    };
    let is_declaration = |class: &Class| -> bool {
        match class {
            Class::Name(uri, local) if uri.is_empty() => local == "xmlns",
            Class::Name(uri, _) | Class::Wildcard(Some(uri), _) => {
                uri.trim_end_matches('/') == "http://www.w3.org/2000/xmlns"
            }
            _ => false,
        }
    };
    if class.mentions(&excepts_too_much) {
        return Err(at.say("the exception of a wildcard may not hold a wildcard that is as wide"));
    }
    if of_attribute && class.mentions(&is_declaration) {
        return Err(at.say("a namespace declaration is not an attribute"));
    }
    Ok(())
}

impl Simplifier<'_> {
    fn fill_elements(&mut self) -> Result<(), String> {
        while let Some((elements, body, context)) = self.pending.pop_front() {
            let content = self.expand(&body, Context { depth: 0, ..context })?;
            self.simple.elements[elements].iter_mut().for_each(|element| element.content = content);
        }
        Ok(())
    }

    fn load(&mut self, at: &At, link: &Link, files: usize) -> Result<Node, String> {
        if link.href.contains('#') {
            return Err(at.say(format!("the reference \"{}\" may not have a fragment", link.href)));
        }
        if files >= FILE_DEPTH {
            return Err(at.say(format!("files name each other in a loop, or more than {FILE_DEPTH} deep")));
        }
        let resource = self.resolver.load(None, &link.href, &at.file).map_err(|error| at.say(error))?;
        self.read = (self.read.0 + 1, self.read.1 + resource.text.len());
        if self.read.0 > FILES || self.read.1 > BYTES {
            return Err(at.say(format!("the schema takes in more than {FILES} files or {} MiB", BYTES >> 20)));
        }
        let is_xml = resource.text.trim_start_matches('\u{feff}').trim_start().starts_with('<');
        if is_xml { xml::parse(&resource, &link.namespace) } else { compact::parse(&resource, &link.namespace) }
    }

    /// The definitions among `components` and in the files that they include.
    fn gather(&mut self, components: &[Component], files: usize) -> Result<Vec<(Define, usize)>, String> {
        let mut all: Vec<(Define, usize)> = Vec::new();
        for component in components {
            match component {
                Component::Define(define) => all.push((define.clone(), files)),
                Component::Include(at, link, overrides) => {
                    let Kind::Grammar(inner) = self.load(at, link, files)?.kind else {
                        return Err(at.say(format!("{} is included, but is not a grammar", link.href)));
                    };
                    let included = self.gather(&inner, files + 1)?;
                    let overrides = self.gather(overrides, files)?;
                    let is_new = |new: &&(Define, usize)| included.iter().all(|old| old.0.name != new.0.name);
                    if let Some((new, _)) = overrides.iter().find(is_new) {
                        return Err(new.at.say(format!("{} overrides nothing in {}", title(&new.name), link.href)));
                    }
                    let replaced: FxHashSet<&str> = overrides.iter().map(|new| new.0.name.as_str()).collect();
                    all.extend(included.into_iter().filter(|old| !replaced.contains(old.0.name.as_str())));
                    all.extend(overrides);
                }
            }
        }
        Ok(all)
    }

    fn grammar(&mut self, at: &At, components: &[Component], context: Context) -> Result<TermId, String> {
        let mut by_name: BTreeMap<String, Definition> = BTreeMap::new();
        for (define, files) in self.gather(components, context.files)? {
            let definition = by_name
                .entry(define.name.clone())
                .or_insert(Definition { parts: Vec::new(), progress: Progress::Waiting });
            for (earlier, _) in &definition.parts {
                let fault = match (earlier.combine, define.combine) {
                    (None, None) => "is defined twice, with no way to combine the two",
                    (Some(one), Some(other)) if one != other => "is combined both by choice and by interleave",
                    _ => continue,
                };
                return Err(define.at.say(format!("{} {fault}", title(&define.name))));
            }
            definition.parts.push((define, files));
        }
        self.grammars.push(Definitions { parent: context.grammar, by_name });
        self.refer(at, START, Context { grammar: Some(self.grammars.len() - 1), ..context })
    }

    fn definition(&mut self, name: &str, context: Context) -> Option<&mut Definition> {
        self.grammars[context.grammar?].by_name.get_mut(name)
    }

    fn refer(&mut self, at: &At, name: &str, context: Context) -> Result<TermId, String> {
        let in_unused = self.in_unused;
        let definition =
            self.definition(name, context).ok_or_else(|| at.say(format!("{} is not defined", title(name))))?;
        match definition.progress {
            Progress::Done(term) => return Ok(term),
            Progress::Open if in_unused => return Ok(TermId::NOT_ALLOWED),
            Progress::Open => return Err(at.say(format!("{} refers to itself with no element between", title(name)))),
            Progress::Waiting => definition.progress = Progress::Open,
        }
        let (mut terms, mut operator): (Vec<TermId>, Operator) = (Vec::new(), Operator::Choice);
        for (define, files) in std::mem::take(&mut definition.parts) {
            terms.push(self.expand(&define.body, Context { files, ..context })?);
            (operator, self.simple.at) = (define.combine.unwrap_or(operator), define.at);
        }
        let term = self.simple.join(operator, terms);
        if let Some(definition) = self.definition(name, context) {
            definition.progress = Progress::Done(term);
        }
        Ok(term)
    }

    fn data(&mut self, at: &At, datatype: Result<Datatype, String>, except: TermId) -> Result<Term, String> {
        let datatypes = &mut self.simple.datatypes;
        let index = *self.datatypes.entry(datatype.map_err(|error| at.say(error))?).or_insert_with_key(|new| {
            datatypes.push(new.clone());
            datatypes.len() - 1
        });
        Ok(Term::Data(index, except))
    }

    /// One element for each alternative of the class, since only an element with one name can be inserted.
    fn element(&mut self, at: &At, class: &Class, body: &Rc<Node>, context: Context) -> Result<TermId, String> {
        check_class(class, false, at)?;
        let first = self.simple.elements.len();
        let element = |class: &Class| Element { at: at.clone(), class: class.clone(), content: TermId::NOT_ALLOWED };
        self.simple.elements.extend(class.alternatives().into_iter().map(element));
        self.pending.push_back((first..self.simple.elements.len(), body.clone(), context));
        self.simple.at = at.clone();
        let terms: Vec<TermId> =
            (first..self.simple.elements.len()).map(|at| self.simple.add(Term::Element(at))).collect();
        Ok(self.simple.join(Operator::Choice, terms))
    }

    fn expand(&mut self, node: &Node, outer: Context) -> Result<TermId, String> {
        let (at, context) = (&node.at, Context { depth: outer.depth + 1, ..outer });
        if context.depth > DEPTH {
            return Err(at.too_deep());
        }
        let id = match &node.kind {
            Kind::Element(class, body) => self.element(at, class, body, context),
            Kind::Ref(name) => self.refer(at, name, context),
            Kind::ParentRef(name) => {
                let grammar = context.grammar.and_then(|own| self.grammars[own].parent);
                self.refer(at, name, Context { grammar, ..context })
            }
            Kind::External(link) => self
                .load(at, link, context.files)
                .and_then(|root| self.expand(&root, Context { files: context.files + 1, ..context })),
            Kind::Grammar(components) => self.grammar(at, components, context),
            Kind::Join(operator, parts) => {
                let parts = parts.iter().map(|part| self.expand(part, context)).collect::<Result<_, _>>()?;
                self.simple.at = at.clone();
                Ok(self.simple.join(*operator, parts))
            }
            _ => self.term(node, context).map(|term| {
                self.simple.at = at.clone();
                self.simple.add(term)
            }),
        }?;
        match self.simple.entry(id) {
            entry if entry.depth > DEPTH => Err(at.too_deep()),
            entry if entry.size > SIZE => Err(at.say(format!("this pattern expands to more than {SIZE} parts"))),
            _ => Ok(id),
        }
    }

    /// The term for a node that becomes just one.
    fn term(&mut self, node: &Node, context: Context) -> Result<Term, String> {
        match &node.kind {
            Kind::Empty => Ok(Term::Empty),
            Kind::Text => Ok(Term::Text),
            Kind::Attribute(class, body) => {
                check_class(class, true, &node.at)?;
                Ok(Term::Attribute(class.clone().into(), self.expand(body, context)?))
            }
            Kind::OneOrMore(body) => self.expand(body, context).map(Term::OneOrMore),
            Kind::List(body) => self.expand(body, context).map(Term::List),
            Kind::Data(name, params, except) => {
                let except = except.as_ref().map_or(Ok(TermId::NOT_ALLOWED), |body| self.expand(body, context))?;
                self.data(&node.at, values::restricted(name, params), except)
            }
            Kind::Value(name, value) => self.data(&node.at, values::only(name, value), TermId::NOT_ALLOWED),
            _ => Ok(Term::NotAllowed),
        }
    }
}
