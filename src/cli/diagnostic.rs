//! A fault as `check` shows it to people.

use std::io::{self, IsTerminal};

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::terminal::{sanitise, wants_colour};
use crate::edit::{Edit, Excerpt};
use crate::error::Error;
use crate::xml::position::Position;

pub(super) fn renderer() -> Renderer {
    if io::stdout().is_terminal() && wants_colour() { Renderer::styled() } else { Renderer::plain() }
}

/// Leaves out the `:::` line with which the renderer would announce the snippet as coming from another file.
pub(super) fn render(renderer: &Renderer, group: Group<'_>) -> String {
    let text = renderer.render(&[group]);
    let is_divider = |index: usize, line: &str| -> bool { index == 3 && line.contains(":::") && !line.contains('|') };
    text.lines()
        .enumerate()
        .filter(|&(index, line)| !is_divider(index, line))
        .flat_map(|(_, line)| [line, "\n"])
        .collect()
}

pub(super) fn of_edit(file: &str, edit: &Edit) -> Group<'static> {
    let mut group = headline(file, &edit.fault, Some(edit.position));
    if let Some(excerpt) = &edit.excerpt {
        let (line, span) = printable(excerpt);
        let label = (edit.path.len() > 1).then(|| format!("in {}", sanitise(&edit.path)));
        let snippet = Snippet::source(line).line_start(edit.position.line as usize);
        group = group.element(snippet.annotation(AnnotationKind::Primary.span(span).label(label)));
    }
    let rival = edit.rival.iter().map(|rival| Level::NOTE.message(sanitise(&format!("that is a guess: {rival}"))));
    let restriction = edit.restriction.iter().map(|it| Level::NOTE.message(sanitise(&it.to_string())));
    let hint = edit.hint.iter().map(|hint| Level::NOTE.message(sanitise(hint)));
    group.element(Level::HELP.message(sanitise(&edit.mend))).elements(rival.chain(restriction).chain(hint))
}

pub(super) fn of_error(file: &str, error: &Error) -> Group<'static> {
    let mut lines = error.lines();
    headline(file, lines.next().unwrap_or_default(), error.position())
        .elements(lines.map(|line| Level::NOTE.message(sanitise(line))))
}

/// The place is given apart from the snippet, whose own column would be wrong in a shortened line.
fn headline(file: &str, message: &str, position: Option<Position>) -> Group<'static> {
    let mut origin = Origin::path(sanitise(file));
    if let Some(position) = position {
        origin = origin.line(position.line as usize).char_column(position.column as usize);
    }
    Level::ERROR.primary_title(sanitise(message)).element(origin)
}

/// The line made safe for a terminal, and where the span is in it then.
fn printable(excerpt: &Excerpt) -> (String, std::ops::Range<usize>) {
    let line = &excerpt.line;
    let start = line.floor_char_boundary(excerpt.span.start);
    let end = line.ceil_char_boundary(excerpt.span.end).max(start);
    let [before, within, after] =
        [&line[..start], &line[start..end], &line[end..]].map(|part| sanitise(&part.replace('\t', "    ")));
    (format!("{before}{within}{after}"), before.len()..before.len() + within.len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edit::EditKind;

    #[test]
    fn shows_the_true_column_the_line_and_the_mend() {
        let edit = Edit {
            kind: EditKind::Escape,
            position: Position { offset: 900, line: 12, column: 345 },
            path: "/a".into(),
            fault: "a bare `&`".into(),
            mend: "write `&amp;`".into(),
            splices: Vec::new(),
            dropped: 0,
            continues: false,
            by_plan: false,
            hint: None,
            grade: crate::edit::Grade::Sure,
            rival: None,
            cause: None,
            action: crate::edit::mend::Mend::Write("&amp;".into()),
            charset: None,
            excerpt: Some(Excerpt { line: "\x1bR&D".into(), span: 2..3 }),
            restriction: None,
            price: 1,
        };
        let text = render(&Renderer::plain(), of_edit("f.xml", &edit));
        assert!(!text.contains(":::"), "{text}");
        for part in ["error: a bare `&`", "--> f.xml:12:345", "12 | \\u{1b}R&D", "|        ^ in /a", "help: write"] {
            assert!(text.contains(part), "{text}");
        }
    }
}
