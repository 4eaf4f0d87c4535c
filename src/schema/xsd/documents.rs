//! The documents of a schema, read ahead through our resolver and prepared for xsdkit.
//!
//! This pass also notes what the component model does not keep: the namespaces in scope at paths and fixed values.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use quick_xml::events::Event;
use roxmltree::{Node, ParsingOptions};
use rustc_hash::{FxHashMap, FxHashSet};
use xsdkit::Span;

use super::NAMESPACE;
use super::recipes::Bindings;
use super::restate::{self, Change, is_named};
use crate::schema::files::local_path;
use crate::sort;
use crate::xml::dtd::{Resolver, Resource};
use crate::xml::namespaces::XML;

const VERSIONING: &str = "http://www.w3.org/2007/XMLSchema-versioning";

/// The parser recurses on nesting.
const MOST_DEPTH: usize = 256;
const MOST_DOCUMENTS: usize = 10_000;

#[derive(Default)]
struct Document {
    /// Without annotations, but with every line where it was.
    text: String,
    target: Option<String>,
    /// Where a default namespace can be declared in `text`, if it has none.
    opening: Option<usize>,
    /// By `schemaLocation`, the document that it leads to, and whether that is imported.
    links: FxHashMap<String, (String, bool)>,
    /// By the name of an identity constraint, the bindings at its selector and at each field.
    paths: FxHashMap<String, Vec<Bindings>>,
    /// By a fixed value, the bindings where it stands, with the line.
    fixed: FxHashMap<String, Vec<(u32, Bindings)>>,
}

/// By location, without dot segments.
#[derive(Default)]
pub(super) struct Documents(FxHashMap<String, Document>);

/// An include, an import or a redefine.
struct Link {
    system: String,
    namespace: Option<String>,
    is_import: bool,
}

impl Documents {
    pub(super) fn gather(main: &Resource, resolver: &dyn Resolver) -> Result<Self, String> {
        let mut documents = Self::default();
        let mut known = FxHashSet::from_iter([plain(&main.location)]);
        let mut pending = vec![main.clone()];
        while let Some(Resource { text, location }) = pending.pop() {
            let (mut document, links) = prepare(&text).map_err(|fault| format!("{location}: {fault}"))?;
            for Link { system, namespace, is_import } in links {
                let local = local_path(system.trim(), &location).map(|path| plain(&path));
                let target = match local.filter(|path| known.contains(path)) {
                    Some(path) => path,
                    None => match resolver.load(None, system.trim(), &location) {
                        Ok(resource) => {
                            let path = plain(&resource.location);
                            pending.extend(known.insert(path.clone()).then_some(resource));
                            path
                        }
                        // The attributes of this namespace are built in.
                        Err(_) if namespace.as_deref() == Some(XML) => {
                            let built_in = Document { text: stub(XML), ..Document::default() };
                            documents.0.insert(XML.to_owned(), built_in);
                            XML.to_owned()
                        }
                        Err(cause) => return Err(format!("{location}: {cause}")),
                    },
                };
                document.links.insert(system, (target, is_import));
            }
            if known.len() > MOST_DOCUMENTS {
                return Err(format!("it has more than {MOST_DOCUMENTS} documents"));
            }
            documents.0.insert(plain(&location), document);
        }
        Ok(documents)
    }

    /// The bindings at the selector and the fields of an identity constraint.
    pub(super) fn at_paths(&self, span: &Span, name: &str) -> &[Bindings] {
        self.0.get(&span.uri).and_then(|document| document.paths.get(name)).map_or(&[], Vec::as_slice)
    }

    /// The bindings at the fixed value that is nearest to a component.
    pub(super) fn at_fixed(&self, span: &Span, value: &str) -> Bindings {
        let own = self.0.get(&span.uri).and_then(|document| document.fixed.get(value));
        let any = || self.0.iter().filter_map(|(uri, other)| Some((uri, other.fixed.get(value)?))).min().map(|p| p.1);
        let nearest = own.or_else(any).into_iter().flatten().min_by_key(|place| place.0.abs_diff(span.line));
        nearest.map(|place| place.1.clone()).unwrap_or_default()
    }
}

/// Hands the documents to xsdkit, which therefore opens no file itself.
pub(super) struct Shelf {
    documents: Arc<Documents>,
    /// With the target namespace that each had when it was last served.
    served: Mutex<FxHashMap<String, Option<String>>>,
}

impl Shelf {
    pub(super) fn new(documents: Arc<Documents>) -> Self {
        Self { documents, served: Mutex::default() }
    }
}

impl xsdkit::Resolver for Shelf {
    fn resolve(&self, location: &str, base: Option<&str>) -> Result<(String, Vec<u8>), String> {
        let all = &self.documents.0;
        let link = match base {
            Some(base) => all.get(base).and_then(|from| from.links.get(location)).cloned(),
            None => Some((plain(location), true)),
        };
        let ((uri, document), is_import) = link
            .and_then(|(uri, is_import)| Some((all.get_key_value(&uri)?, is_import)))
            .ok_or_else(|| format!("{location} cannot be read"))?;
        let mut served = self.served.lock().unwrap_or_else(PoisonError::into_inner);
        let adopted = base.filter(|_| !is_import).and_then(|base| served.get(base)?.clone());
        let is_new = served.insert(uri.clone(), document.target.clone().or(adopted.clone())).is_none();
        let text = match (&document.target, adopted, document.opening.and_then(|at| document.text.split_at_checked(at)))
        {
            // xsdkit parses a document whole before it sees that it has had it already.
            (Some(target), ..) if !is_new => stub(target),
            // It moves the definitions of an included document into the namespace, but not the references to them.
            (None, Some(adopted), Some((before, after))) => {
                format!("{before} xmlns='{}'{after}", quick_xml::escape::escape(adopted))
            }
            _ => document.text.clone(),
        };
        Ok((uri.clone(), text.into_bytes()))
    }
}

fn stub(namespace: &str) -> String {
    format!("<schema xmlns='{NAMESPACE}' targetNamespace='{}'/>", quick_xml::escape::escape(namespace))
}

/// One spelling for the many paths to a file.
fn plain(location: &str) -> String {
    let mut parts: Vec<&str> = Vec::new();
    for part in location.split('/') {
        match part {
            "." => {}
            ".." if parts.last().is_some_and(|last| !matches!(*last, "" | "..")) => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    parts.join("/")
}

fn is_too_deep(text: &str) -> bool {
    let mut reader = quick_xml::Reader::from_str(text);
    let mut depth: usize = 0;
    while depth <= MOST_DEPTH {
        match reader.read_event() {
            Ok(Event::Start(_)) => depth += 1,
            Ok(Event::End(_)) => depth = depth.saturating_sub(1),
            Ok(Event::Eof) | Err(_) => return false,
            Ok(_) => {}
        }
    }
    true
}

fn bindings(node: Node<'_, '_>) -> Bindings {
    node.namespaces().map(|bound| (bound.name().unwrap_or_default().to_owned(), bound.uri().to_owned())).collect()
}

/// What only XSD 1.1 has.
fn novelty(node: Node<'_, '_>) -> Option<String> {
    const ATTRIBUTES: [&str; 4] = ["notNamespace", "notQName", "defaultAttributes", "inheritable"];
    let name = node.tag_name().name();
    let what = match name {
        "assert" | "assertion" => "assertions",
        "alternative" => "type alternatives",
        "openContent" | "defaultOpenContent" => "open content",
        "override" => "overriding",
        "explicitTimezone" => "the time zone facet",
        _ => return ATTRIBUTES.iter().find(|name| node.has_attribute(**name)).map(|name| format!("`{name}`")),
    };
    Some(format!("{what} (`xs:{name}`)"))
}

fn prepare(text: &str) -> Result<(Document, Vec<Link>), String> {
    let text = text.trim_start_matches('\u{FEFF}');
    if is_too_deep(text) {
        return Err(format!("its elements nest deeper than {MOST_DEPTH} levels"));
    }
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let tree = roxmltree::Document::parse_with_options(text, options).map_err(|fault| fault.to_string())?;
    let root = tree.root_element();
    let target = root.attribute("targetNamespace").map(str::to_owned);
    let (mut document, mut links): (Document, Vec<Link>) = (Document { target, ..Document::default() }, Vec::new());
    let ends: Vec<usize> = memchr::memchr_iter(b'\n', text.as_bytes()).collect();
    let line = |offset: usize| -> usize { ends.partition_point(|&end| end < offset) + 1 };
    let blank = |range: Range<usize>| (range.clone(), "\n".repeat(line(range.end) - line(range.start)));
    // The text is decoded already, so the declaration's encoding no longer holds.
    let declaration = text.starts_with("<?xml").then(|| text.find("?>")).flatten();
    let mut changes: Vec<Change> = declaration.map(|end| blank(0..end + 2)).into_iter().collect();
    let mut pending = vec![root];
    while let Some(node) = pending.pop() {
        let least: Option<f64> = node.attribute((VERSIONING, "minVersion")).and_then(|text| text.trim().parse().ok());
        let is_later: bool = least.is_some_and(|version| version > 1.0);
        if node.tag_name().namespace() != Some(NAMESPACE) || (is_later && node != root) {
            continue;
        }
        if let Some(what) = novelty(node) {
            return Err(format!(
                "line {} uses {what} of XSD 1.1, and only XSD 1.0 is supported",
                line(node.range().start)
            ));
        }
        match node.tag_name().name() {
            "annotation" => {
                changes.push(blank(node.range()));
                continue;
            }
            "include" | "import" | "redefine" => links.extend(node.attribute("schemaLocation").map(|system| Link {
                system: system.to_owned(),
                namespace: node.attribute("namespace").map(str::to_owned),
                is_import: node.tag_name().name() == "import",
            })),
            "unique" | "key" | "keyref" => {
                let paths = node.children().filter(|child| is_named(child, &["selector", "field"]));
                let name = node.attribute("name").unwrap_or_default().trim();
                document.paths.insert(name.to_owned(), paths.map(bindings).collect());
            }
            _ => {}
        }
        changes.extend(restate::changes(node, text));
        if let Some(value) = node.attribute("fixed") {
            document.fixed.entry(value.to_owned()).or_default().push((line(node.range().start) as u32, bindings(node)));
        }
        pending.extend(node.children().filter(Node::is_element).rev());
    }
    if root.attribute((VERSIONING, "minVersion")).is_some_and(|version| !matches!(version.trim(), "1" | "1.0")) {
        return Err("it asks for XSD 1.1 with `vc:minVersion`, and only XSD 1.0 is supported".to_owned());
    }
    let opening = restate::after_name(root, text);
    let shift = |change: &Change| change.0.len() - change.1.len();
    document.opening = root
        .default_namespace()
        .is_none()
        .then(|| opening - changes.first().filter(|_| declaration.is_some()).map_or(0, shift));
    sort::by_key(&mut changes, |change| (change.0.start, change.0.end));
    let mut done: usize = 0;
    for (range, new) in &changes {
        if let Some(kept) = text.get(done..range.start) {
            document.text.extend([kept, new]);
            done = range.end;
        }
    }
    document.text.push_str(text.get(done..).unwrap_or_default());
    Ok((document, links))
}
