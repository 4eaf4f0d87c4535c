//! Writes a model in the compact syntax of RELAX NG.

use super::model::Model;
use super::relaxng::{Count, Grammar, Operator, Pattern, needs_prefix};
use super::summary::NameId;
use super::text::{Lines, WIDTH};

const KEYWORDS: &str = "attribute default datatypes div element empty external grammar include inherit list mixed \
                        namespace notAllowed parent start string text token";

pub(super) fn write(model: &Model<'_>) -> String {
    let (grammar, main) = (Grammar::of(model), model.main_namespace());
    let mut out = Lines::default();
    comment(&mut out, &model.heading());
    if !main.is_empty() {
        out.line(format!("default namespace = {}", literal(main)));
        if model.declarations.iter().any(|declaration| model.name(declaration.name).uri.is_empty()) {
            out.line("namespace local = \"\"");
        }
    }
    for (uri, prefix) in model.prefixes.declared().filter(|entry| needs_prefix(model, entry.0)) {
        out.line(format!("namespace {prefix} = {}", literal(uri)));
    }
    out.line("");
    out.wrapped(&format!("start = {}", pattern(model, &grammar.start)), "  ");
    for definition in &grammar.definitions {
        out.line("");
        comment(&mut out, &definition.notes);
        let label = identifier(&definition.name);
        let line = format!("{label} = {}", pattern(model, &definition.pattern));
        match &definition.pattern {
            Pattern::Element(name, inside) if line.len() > WIDTH => {
                out.line(format!("{label} = element {} {{", element_name(model, *name)));
                out.indented(|out| one_part_a_line(out, model, inside));
                out.line("}");
            }
            _ => out.line(line),
        }
    }
    out.text
}

fn one_part_a_line(out: &mut Lines, model: &Model<'_>, inside: &Pattern) {
    let Pattern::List(Operator::Group, parts) = inside else { return out.wrapped(&pattern(model, inside), "  ") };
    for (index, part) in parts.iter().enumerate() {
        out.wrapped(&(operand(model, part) + if index + 1 < parts.len() { "," } else { "" }), "  ");
    }
}

fn comment(out: &mut Lines, notes: &[String]) {
    notes.iter().for_each(|note| out.wrapped(&format!("# {note}"), "#   "));
}

fn identifier(name: &str) -> String {
    if KEYWORDS.split(' ').any(|keyword| keyword == name) { format!("\\{name}") } else { name.to_owned() }
}

/// An escaped quote would still end a literal, so it stands in one of its own.
fn literal(text: &str) -> String {
    let escaped = text.replace('\\', "\\x{5C}").replace('\n', "\\x{A}").replace('\r', "\\x{D}");
    format!("\"{}\"", escaped.replace('"', "\" ~ '\"' ~ \""))
}

fn element_name(model: &Model<'_>, name: Option<NameId>) -> String {
    match name.map(|name| model.name(name)) {
        None => "*".to_owned(),
        Some(name) if name.uri == model.main_namespace() => name.local.clone(),
        Some(name) if name.uri.is_empty() => format!("local:{}", name.local),
        Some(name) => model.prefixes.qualify(name),
    }
}

fn operand(model: &Model<'_>, part: &Pattern) -> String {
    if matches!(part, Pattern::List(..)) { format!("({})", pattern(model, part)) } else { pattern(model, part) }
}

fn pattern(model: &Model<'_>, part: &Pattern) -> String {
    match part {
        Pattern::Empty => "empty".to_owned(),
        Pattern::Text => "text".to_owned(),
        Pattern::Data(datatype) => format!("xsd:{datatype}"),
        Pattern::Reference(name) => identifier(name),
        Pattern::Element(name, inside) => {
            format!("element {} {{ {} }}", element_name(model, *name), pattern(model, inside))
        }
        Pattern::Attribute(name, inside) => {
            let name = name.map_or("*".to_owned(), |name| model.prefixes.qualify(model.name(name)));
            format!("attribute {name} {{ {} }}", pattern(model, inside))
        }
        Pattern::List(operator, parts) => {
            let parts: Vec<_> = parts.iter().map(|part| operand(model, part)).collect();
            parts.join(match operator {
                Operator::Group => ", ",
                Operator::Choice => " | ",
                Operator::Interleave => " & ",
            })
        }
        Pattern::Counted(Count::Optional, inside) => operand(model, inside) + "?",
        Pattern::Counted(Count::OneOrMore, inside) => operand(model, inside) + "+",
        Pattern::Counted(Count::ZeroOrMore, inside) => operand(model, inside) + "*",
        Pattern::Mixed(inside) => format!("mixed {{ {} }}", pattern(model, inside)),
    }
}
