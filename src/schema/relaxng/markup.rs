//! A file in the XML syntax as a tree of RELAX NG elements, without annotations and with what each inherits.

use std::rc::Rc;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use rustc_hash::FxHashMap;

use super::syntax::{At, DEPTH};
use crate::xml::chars;
use crate::xml::dtd::Resource;
use crate::xml::namespaces::{self, Scope};

const STRUCTURE: &str = "http://relaxng.org/ns/structure/1.0";

/// How many bytes the entity references of one file may stand for.
const EXPANSION: usize = 16 << 20;

#[derive(Debug, Default)]
pub(super) struct Element {
    pub(super) at: At,
    pub(super) name: String,
    /// Those without a namespace.
    pub(super) attributes: Vec<(String, String)>,
    pub(super) children: Vec<Element>,
    pub(super) text: String,
    pub(super) scope: Scope,
    pub(super) namespace: String,
    pub(super) library: String,
    /// What `xml:base` makes of the base, relative to the file.
    pub(super) base: String,
    is_foreign: bool,
}

impl Element {
    pub(super) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|pair| pair.0 == name).map(|pair| pair.1.as_str())
    }
}

fn has_scheme(uri: &str) -> bool {
    uri.split_once(':').is_some_and(|(scheme, rest)| {
        !rest.is_empty()
            && scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    })
}

/// A URI reference that stands under `base`.
pub(super) fn rebase(base: &str, reference: &str) -> String {
    match reference {
        "" => base.to_owned(),
        _ if has_scheme(reference) || reference.starts_with('/') => reference.to_owned(),
        _ => format!("{}{reference}", base.rfind('/').map_or("", |at| &base[..=at])),
    }
}

/// The internal entities of a DOCTYPE, which schemas use to abbreviate namespaces and patterns.
#[derive(Default)]
struct Abbreviations {
    values: FxHashMap<String, String>,
    expanded: usize,
}

impl Abbreviations {
    fn declare(&mut self, doctype: &str) {
        for declaration in doctype.split("<!ENTITY").skip(1) {
            let Some((name, rest)) = declaration.trim_start().split_once(char::is_whitespace) else { continue };
            let rest = rest.trim_start();
            let value = ['"', '\''].iter().find_map(|&quote| rest.strip_prefix(quote)?.split(quote).next());
            if let Some(value) = value.filter(|value| !value.contains('<')).and_then(|value| self.expand(value).ok()) {
                self.values.entry(name.to_owned()).or_insert(value);
            }
        }
    }

    fn resolve(&mut self, name: &str) -> Result<String, String> {
        let code = match name.strip_prefix("#x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok(),
            None => name.strip_prefix('#').and_then(|digits| digits.parse().ok()),
        };
        let character = code.and_then(char::from_u32).or(chars::predefined(name.as_bytes()));
        let value = character
            .map(String::from)
            .or_else(|| self.values.get(name).cloned())
            .ok_or_else(|| format!("&{name}; is not declared in this file as plain text"))?;
        self.expanded += value.len();
        if self.expanded > EXPANSION { Err("entities stand for too much text".to_owned()) } else { Ok(value) }
    }

    fn expand(&mut self, mut text: &str) -> Result<String, String> {
        let mut out = String::new();
        while let Some((before, rest)) = text.split_once('&') {
            let (name, after) = rest.split_once(';').ok_or("a reference lacks its `;`")?;
            out.extend([before, &self.resolve(name)?]);
            text = after;
        }
        Ok(out + text)
    }
}

fn open(tag: &BytesStart<'_>, parent: &Element, at: &At, entities: &mut Abbreviations) -> Result<Element, String> {
    let mut element = Element {
        at: at.clone(),
        scope: parent.scope.clone(),
        namespace: parent.namespace.clone(),
        library: parent.library.clone(),
        base: parent.base.clone(),
        ..Element::default()
    };
    let mut prefixed: Vec<String> = Vec::new();
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(|error| error.to_string())?;
        let value = entities.expand(&attribute.value.replace("\r\n", " ").replace(['\t', '\n', '\r'], " "))?;
        match (attribute.key.0, namespaces::declared_prefix(attribute.key.0)) {
            (_, Some(prefix)) => element.scope = element.scope.with(prefix, &value),
            ("xml:base", _) => element.base = rebase(&parent.base, &value),
            (name, _) if name.contains(':') => prefixed.push(name.to_owned()),
            (name, _) => element.attributes.push((name.to_owned(), value)),
        }
    }
    let is_ours = |name: &str| -> Result<bool, String> {
        let uri = element.scope.uri(namespaces::split(name).0);
        Ok(uri.ok_or_else(|| format!("the prefix of `{name}` is not declared"))? == STRUCTURE)
    };
    let is_foreign = parent.is_foreign || !is_ours(tag.name().0)?;
    for name in prefixed {
        if is_ours(&name)? && !is_foreign {
            return Err(format!("the attribute `{name}` may not be in the RELAX NG namespace"));
        }
    }
    if is_foreign && matches!(parent.name.as_str(), "name" | "value" | "param") && !parent.is_foreign {
        return Err(format!("`{}` may hold only text", parent.name));
    }
    (element.name, element.is_foreign) = (namespaces::split(tag.name().0).1.to_owned(), is_foreign);
    if let Some(namespace) = element.attribute("ns") {
        element.namespace = namespace.to_owned();
    }
    if let Some(library) = element.attribute("datatypeLibrary").filter(|_| !is_foreign) {
        if !library.is_empty() && (!has_scheme(library) || library.contains('#')) {
            return Err(format!("the datatype library \"{library}\" is not an absolute URI without a fragment"));
        }
        element.library = library.to_owned();
    }
    Ok(element)
}

/// The root element of a file that inherits `namespace`.
pub(super) fn read(resource: &Resource, namespace: &str) -> Result<Element, String> {
    let text = resource.text.trim_start_matches('\u{feff}');
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut at, mut counted): (At, usize) = (At { file: Rc::from(resource.location.as_str()), line: 1 }, 0);
    let mut entities = Abbreviations::default();
    let mut current = Element { namespace: namespace.to_owned(), ..Element::default() };
    let mut outer: Vec<Element> = Vec::new();
    loop {
        let offset = (reader.buffer_position() as usize).clamp(counted, text.len());
        at.line += memchr::memchr_iter(b'\n', &text.as_bytes()[counted..offset]).count();
        counted = offset;
        match reader.read_event().map_err(|error| at.say(error))? {
            Event::Start(_) if outer.len() >= DEPTH => return Err(at.too_deep()),
            Event::Start(tag) => {
                let child = open(&tag, &current, &at, &mut entities).map_err(|error| at.say(error))?;
                outer.push(std::mem::replace(&mut current, child));
            }
            Event::End(_) => {
                let child = std::mem::replace(&mut current, outer.pop().unwrap_or_default());
                match (outer.is_empty(), child.is_foreign) {
                    (true, true) => return Err(child.at.say(format!("the root is not in the namespace {STRUCTURE}"))),
                    (true, false) => return Ok(child),
                    (false, true) => {}
                    (false, false) => current.children.push(child),
                }
            }
            Event::Text(text) => current.text += &text.xml_content(XmlVersion::Implicit1_0),
            Event::CData(text) => current.text += &text.xml_content(XmlVersion::Implicit1_0),
            Event::GeneralRef(name) => current.text += &entities.resolve(&name).map_err(|error| at.say(error))?,
            Event::DocType(doctype) => entities.declare(&doctype),
            Event::Eof => return Err(at.say("the file ends before its root element does")),
            _ => {}
        }
    }
}
