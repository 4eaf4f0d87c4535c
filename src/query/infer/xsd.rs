//! Writes a model as XML Schema documents, one for each namespace.
//!
//! Every element is global, as is every attribute in a namespace but `xml:`. An element that the samples give an `xsi:type`
//! is declared as `xs:anyType`, from which each type is derived.

use std::collections::{BTreeMap, BTreeSet};

use super::model::{Attribute, Content, Declaration, Model};
use super::order::{Particle, Term};
use super::reading::XSD;
use super::summary::{NameId, Owner};
use super::text::{Lines, quoted};
use super::values::Values;
use crate::error::{Error, ErrorKind};
use crate::schema::resolver::SchemaFile;
use crate::xml::namespaces::XML;

/// What one namespace has.
#[derive(Default)]
struct Document<'a> {
    declarations: Vec<&'a Declaration<'a>>,
    attributes: BTreeMap<NameId, Values>,
    imports: BTreeSet<&'a str>,
}

pub(super) fn write(model: &Model<'_>, location: &str) -> Result<Vec<SchemaFile>, Error> {
    let mut documents: BTreeMap<&str, Document<'_>> = BTreeMap::new();
    for declaration in &model.declarations {
        let name = model.name(declaration.name);
        // Under `xs:anyType`, the children that were not recorded would be held to the declarations of their names.
        if declaration.counts.is_retyped && declaration.counts.has_overflowed {
            let message = format!("`{}` has too many names of children for an element with `xsi:type`", name.local);
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let mut imports = BTreeSet::new();
        for attribute in &declaration.attributes {
            let uri = &model.name(attribute.name).uri[..];
            if !["", XML].contains(&uri) {
                documents.entry(uri).or_default().attributes.entry(attribute.name).or_default().merge(attribute.values);
                imports.insert(uri);
            }
        }
        if !matches!(declaration.content, Content::Any) {
            imports.extend(declaration.counts.children.keys().map(|&child| &model.name(child).uri[..]));
        }
        let document = documents.entry(&name.uri).or_default();
        document.declarations.push(declaration);
        document.imports.extend(imports);
    }
    let main = model.main_namespace();
    let all: Vec<_> = [main].into_iter().chain(documents.keys().copied().filter(|&uri| uri != main)).collect();
    documents.entry(main).or_default().imports.extend(&all);
    let writer = Writer { model, location };
    Ok(all.iter().map(|uri| SchemaFile::new(writer.location_of(uri), writer.document(uri, &documents[uri]))).collect())
}

struct Writer<'a> {
    model: &'a Model<'a>,
    /// That of the main namespace.
    location: &'a str,
}

impl Writer<'_> {
    fn location_of(&self, uri: &str) -> String {
        if uri == self.model.main_namespace() {
            return self.location.to_owned();
        }
        let has_extension = self.location.to_ascii_lowercase().ends_with(".xsd");
        let stem = &self.location[..self.location.len() - if has_extension { ".xsd".len() } else { 0 }];
        format!("{stem}.{}.xsd", if uri.is_empty() { "local" } else { self.model.prefixes.of(uri) })
    }

    /// The last segment of a location, as a relative URI.
    fn reference_to(&self, uri: &str) -> String {
        let escape = |letter: char| match letter {
            ' ' | '%' | '#' | '?' | ':' | '[' | ']' => format!("%{:02X}", u32::from(letter)),
            _ => letter.to_string(),
        };
        self.location_of(uri).rsplit('/').next().unwrap_or_default().chars().map(escape).collect()
    }

    fn document(&self, uri: &str, document: &Document<'_>) -> String {
        let mut tag = format!("xs:schema xmlns:xs=\"{XSD}\"");
        for other in document.imports.iter().filter(|other| !["", XML, XSD].contains(other)) {
            tag += &format!("\n    xmlns:{}={}", self.model.prefixes.of(other), quoted(other));
        }
        if !uri.is_empty() {
            tag += &format!("\n    targetNamespace={}", quoted(uri));
        }
        let mut out = Lines::default();
        out.line("<?xml version=\"1.0\" encoding=\"UTF-8\"?>");
        out.comment(&self.model.heading());
        out.element(&tag, |out| {
            for &other in document.imports.iter().filter(|&&other| other != uri) {
                let namespace = if other.is_empty() { String::new() } else { format!(" namespace={}", quoted(other)) };
                out.line(format!("<xs:import{namespace} schemaLocation={}/>", quoted(&self.reference_to(other))));
            }
            for declaration in &document.declarations {
                out.line("");
                self.declaration(out, declaration);
            }
            for (&name, values) in &document.attributes {
                let (name, ty) = (&self.model.name(name).local, values.datatype().unwrap_or("string"));
                out.line("");
                out.line(format!("<xs:attribute name=\"{name}\" type=\"xs:{ty}\"/>"));
            }
        });
        out.text
    }

    fn declaration(&self, out: &mut Lines, declaration: &Declaration<'_>) {
        let name = format!(" name=\"{}\"", self.model.name(declaration.name).local);
        let tag = format!("xs:element{name}{}", if declaration.counts.is_nillable { " nillable=\"true\"" } else { "" });
        if declaration.counts.is_retyped {
            out.comment(&["The samples choose its type with xsi:type.".to_owned()]);
            return out.line(format!("<{tag} type=\"xs:anyType\"/>"));
        }
        out.comment(&self.model.notes(declaration));
        match (declaration.owner, &declaration.content) {
            (Owner::Type(_), _) => self.complex_type(out, &name, declaration),
            (_, Content::Text(datatype)) if declaration.attributes.is_empty() => {
                out.line(format!("<{tag} type=\"xs:{}\"/>", datatype.unwrap_or("string")));
            }
            _ => out.element(&tag, |out| self.complex_type(out, "", declaration)),
        }
    }

    fn complex_type(&self, out: &mut Lines, name: &str, declaration: &Declaration<'_>) {
        let attributes = |out: &mut Lines| {
            let (reserved, own): (Vec<_>, Vec<_>) =
                declaration.attributes.iter().partition(|attribute| self.model.name(attribute.name).uri == XML);
            own.into_iter().for_each(|attribute| out.line(self.attribute(attribute)));
            // Some validators have types of their own for `xml:lang` and the like, and others need them declared.
            if !reserved.is_empty() {
                out.line(format!("<xs:anyAttribute namespace=\"{XML}\" processContents=\"skip\"/>"));
            }
        };
        let is_mixed = matches!(declaration.content, Content::Mixed(_) | Content::TextOrElements(_) | Content::Any);
        out.element(&format!("xs:complexType{name}{}", if is_mixed { " mixed=\"true\"" } else { "" }), |out| {
            match &declaration.content {
                Content::Empty => {}
                Content::Text(datatype) => {
                    let extension = format!("xs:extension base=\"xs:{}\"", datatype.unwrap_or("string"));
                    return out.element("xs:simpleContent", |out| out.element(&extension, attributes));
                }
                Content::Elements(children) | Content::TextOrElements(children) | Content::Mixed(children) => {
                    self.content(out, children);
                }
                Content::Any => out.element("xs:sequence", |out| {
                    out.line("<xs:any processContents=\"skip\" minOccurs=\"0\" maxOccurs=\"unbounded\"/>");
                }),
            }
            attributes(out);
        });
    }

    fn attribute(&self, attribute: &Attribute<'_>) -> String {
        let (name, usage) =
            (self.model.name(attribute.name), if attribute.is_required { " use=\"required\"" } else { "" });
        if !name.uri.is_empty() {
            return format!("<xs:attribute ref=\"{}\"{usage}/>", self.model.prefixes.qualify(name));
        }
        let ty = attribute.values.datatype().unwrap_or("string");
        format!("<xs:attribute name=\"{}\" type=\"xs:{ty}\"{usage}/>", name.local)
    }

    /// `xs:all` has to be the whole content, and its members cannot repeat.
    fn content(&self, out: &mut Lines, children: &Particle) {
        match &children.term {
            Term::AnyOrder(members) if members.iter().all(|member| !member.is_repeated) => {
                out.element("xs:all", |out| members.iter().for_each(|member| self.particle(out, member)));
            }
            Term::Child(_) => out.element("xs:sequence", |out| self.particle(out, children)),
            _ => self.particle(out, children),
        }
    }

    fn particle(&self, out: &mut Lines, particle: &Particle) {
        let least = if particle.is_optional { " minOccurs=\"0\"" } else { "" };
        let most = if particle.is_repeated { " maxOccurs=\"unbounded\"" } else { "" };
        let mut list = |tag: &str, parts: &[Particle]| {
            out.element(&format!("{tag}{least}{most}"), |out| parts.iter().for_each(|part| self.particle(out, part)));
        };
        match &particle.term {
            Term::Sequence(parts) => list("xs:sequence", parts),
            Term::Choice(parts) => list("xs:choice", parts),
            Term::AnyOrder(_) => self.particle(out, &particle.without_any_order()),
            Term::Child(name) => {
                let name = self.model.prefixes.qualify(self.model.name(*name));
                out.line(format!("<xs:element ref=\"{name}\"{least}{most}/>"));
            }
        }
    }
}
