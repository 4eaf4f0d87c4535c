//! Writes a model as a DTD.

use super::model::{Attribute, Content, Model};
use super::order::{Particle, Term};
use super::text::{Lines, quoted};

pub(super) fn write(model: &Model<'_>) -> String {
    let mut out = Lines::default();
    out.comment(&model.heading());
    for declaration in &model.declarations {
        let name = &model.name(declaration.name).local;
        out.line("");
        out.comment(&model.notes(declaration));
        out.wrapped(&format!("<!ELEMENT {name} {}>", content(model, &declaration.content)), "    ");
        let attributes: Vec<_> = declaration.attributes.iter().map(|it| attribute(model, it)).collect();
        match &attributes[..] {
            [] => {}
            [only] => out.line(format!("<!ATTLIST {name} {only}>")),
            _ => out.line(format!("<!ATTLIST {name}\n    {}>", attributes.join("\n    "))),
        }
    }
    out.text
}

fn content(model: &Model<'_>, content: &Content) -> String {
    match content {
        Content::Empty => "EMPTY".to_owned(),
        Content::Any => "ANY".to_owned(),
        Content::Text(_) => "(#PCDATA)".to_owned(),
        Content::Mixed(children) | Content::TextOrElements(children) => {
            let names: Vec<_> = children.names().into_iter().map(|name| &model.name(name).local[..]).collect();
            format!("(#PCDATA | {})*", names.join(" | "))
        }
        Content::Elements(child @ Particle { term: Term::Child(_), .. }) => format!("({})", particle(model, child)),
        Content::Elements(children) => particle(model, children),
    }
}

fn particle(model: &Model<'_>, part: &Particle) -> String {
    let list = |parts: &[Particle], mark| {
        let parts: Vec<_> = parts.iter().map(|part| particle(model, part)).collect();
        format!("({}){}", parts.join(mark), part.suffix())
    };
    match &part.term {
        Term::Child(name) => format!("{}{}", model.name(*name).local, part.suffix()),
        Term::Sequence(parts) => list(parts, ", "),
        Term::Choice(parts) => list(parts, " | "),
        Term::AnyOrder(_) => particle(model, &part.without_any_order()),
    }
}

fn attribute(model: &Model<'_>, attribute: &Attribute<'_>) -> String {
    let name = &model.name(attribute.name).local;
    // Its specification demands this type.
    let ty = if name == "xml:id" { "ID" } else { "CDATA" };
    match attribute.fixed {
        Some(value) => format!("{name} {ty} #FIXED {}", quoted(value)),
        None if attribute.is_required => format!("{name} {ty} #REQUIRED"),
        None => format!("{name} {ty} #IMPLIED"),
    }
}
