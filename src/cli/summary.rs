//! The account of a repair, on standard error.

use std::cmp::Reverse;
use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::JSON_VERSION;
use super::terminal::say;
use crate::edit::report::Report;
use crate::edit::tally::{Dropped, Tally};
use crate::edit::wording::counted;
use crate::edit::{Edit, EditKind, Grade};
use crate::error::Error;
use crate::policy::options::Options;

/// Says nothing about a document that needed nothing, unless `verbose`.
pub(super) fn tell(file: &str, report: &Report, options: &Options, verbose: bool) {
    if report.edits + report.mapped > 0 || verbose {
        // Junk around the root gets no comment.
        let has_junk = report.tallies.iter().any(|tally| tally.kind == EditKind::Junk && tally.grades.loss > 0);
        let fate = if options.sets_aside() && !has_junk { "set aside in comments" } else { "dropped" };
        let loss = match report.dropped {
            0 => String::new(),
            dropped => format!(", {} of {} {fate}", dropped, counted(report.data.max(dropped), "data byte")),
        };
        let mapped = match (report.mapped, report.map_dropped) {
            (0, _) => String::new(),
            (mapped, 0) => format!("{} mapped, ", counted(mapped, "element")),
            (mapped, dropped) => {
                format!("{} mapped, dropping {}; ", counted(mapped, "element"), counted(dropped, "data byte"))
            }
        };
        say(&format!("xmlrepair: {file}: {mapped}{}{}{loss}", counted(report.edits, "edit"), doubts(report)));
    }
    let (mut losses, guesses) = (rows(report, Grade::Loss), rows(report, Grade::Guess));
    losses.sort_by_key(|row| Reverse(row.examples.first().map(|edit| edit.dropped)));
    let mut last_hint = None;
    losses.iter().chain(&guesses).for_each(|row| row.tell(&mut last_hint));
    // Sure edits get no room while a loss or a guess has none.
    if losses.iter().chain(&guesses).all(|row| row.is_whole) {
        rows(report, Grade::Sure).iter().for_each(|row| row.tell(&mut last_hint));
    }
    tell_notes(file, report);
}

/// " (1 loss, 2 guesses)", or nothing if every edit is sure.
fn doubts(report: &Report) -> String {
    let words = |grade: Grade| match report.grades.of(grade) {
        0 => None,
        1 => Some(format!("1 {}", grade.name())),
        count => Some(format!("{count} {}es", grade.name())),
    };
    let words: Vec<String> = [Grade::Loss, Grade::Guess].into_iter().filter_map(words).collect();
    if words.is_empty() { String::new() } else { format!(" ({})", words.join(", ")) }
}

/// Edits that are counted together: the drops of one name, or the other edits of one kind and grade.
struct Row<'a> {
    count: u64,
    kind: EditKind,
    grade: Grade,
    /// The largest first.
    examples: Vec<&'a Edit>,
    /// No edit with another mend is left unshown.
    is_whole: bool,
}

fn rows(report: &Report, grade: Grade) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    for tally in &report.tallies {
        let (kind, mut count) = (tally.kind, tally.grades.of(grade));
        for dropped in report.dropped_names.iter().filter(|it| (it.example.kind, it.example.grade) == (kind, grade)) {
            count -= dropped.count;
            rows.push(Row { count: dropped.count, kind, grade, examples: vec![&dropped.example], is_whole: true });
        }
        let mut examples: Vec<&Edit> = tally.examples.iter().filter(|edit| edit.grade == grade).collect();
        let had_room = examples.len() < Tally::most_examples(grade);
        examples.retain(|edit| !report.lists_name_of(edit));
        examples.sort_by_key(|edit| Reverse(edit.dropped));
        let is_whole = had_room || examples.len() as u64 == count || grade == Grade::Sure;
        // Of sure edits one example is enough, unless they change names or values.
        if grade == Grade::Sure && !matches!(kind, EditKind::Fill | EditKind::Rename) {
            examples.truncate(1);
        }
        rows.extend((count > 0).then_some(Row { count, kind, grade, examples, is_whole }));
    }
    rows
}

impl<'a> Row<'a> {
    fn tell(&self, last_hint: &mut Option<&'a String>) {
        let mut lead = format!("{:>7} {:<10} {:<5}", self.count, self.kind.name(), self.grade.name());
        for edit in &self.examples {
            say(&format!("{lead} line {}: {}", edit.position.line, account(edit)));
            lead = " ".repeat(lead.len());
            if let Some(hint) = edit.hint.as_ref().filter(|&hint| *last_hint != Some(hint)) {
                say(&format!("{lead} ({hint})"));
                *last_hint = Some(hint);
            }
        }
        if !self.is_whole {
            say(&format!("{lead} -v or --log lists the rest"));
        }
    }
}

/// The fault, the mend and the rival.
fn account(edit: &Edit) -> String {
    let rival = edit.rival.as_ref().map_or(String::new(), |rival| format!("; but {rival}"));
    format!("{}: {}{rival}", edit.fault, edit.mend)
}

pub(super) fn tell_quarantine(file: &str, report: &Report, path: &Path) {
    if report.quarantined > 0 {
        let items = counted(report.quarantined, "item");
        say(&format!("xmlrepair: {file}: {items} quarantined in {} (see `xmlrepair requeue`)", path.display()));
    }
}

pub(super) fn tell_notes(file: &str, report: &Report) {
    report.notes.iter().for_each(|note| say(&format!("xmlrepair: {file}: note: {note}")));
}

pub(super) fn edit_line(file: &str, edit: &Edit) -> String {
    let (line, column) = (edit.position.line, edit.position.column);
    let grade = if edit.grade == Grade::Sure { String::new() } else { format!(" ({})", edit.grade.name()) };
    format!("{file}:{line}:{column}: {}{grade}: {}", edit.kind.name(), account(edit))
}

pub(super) fn tell_failure(file: &str, error: &Error) {
    let place = error.position().map_or(String::new(), |at| format!(":{}:{}", at.line, at.column));
    let mut lead = format!("xmlrepair: error: {file}{place}: ");
    error.lines().for_each(|line| say(&(std::mem::replace(&mut lead, "  ".to_owned()) + line)));
}

pub(super) fn tell_json(file: &str, report: &Report, failure: Option<&Error>) {
    let kind = |tally: &Tally| -> Value {
        let examples: Vec<Value> = tally.examples.iter().map(Edit::to_json).collect();
        json!({ "kind": tally.kind.name(), "count": tally.count, "grades": tally.grades.to_json(), "examples": examples })
    };
    let name = |dropped: &Dropped| -> Value {
        json!({ "name": dropped.name, "count": dropped.count, "example": dropped.example.to_json() })
    };
    let object = json!({
        "version": JSON_VERSION,
        "file": file,
        "valid": failure.is_none(),
        "edits": report.edits,
        "grades": report.grades.to_json(),
        "kinds": report.tallies.iter().map(kind).collect::<Value>(),
        "input_bytes": report.input,
        "output_bytes": report.output,
        "data_bytes": report.data,
        "dropped_bytes": report.dropped,
        "dropped_names": report.dropped_names.iter().map(name).collect::<Value>(),
        "mapped": report.mapped,
        "map_dropped_bytes": report.map_dropped,
        "records": report.records,
        "documents": report.documents,
        "quarantined": report.quarantined,
        "notes": report.notes,
        "error": failure.map(error_json),
    });
    let _ = io::stderr().write_all(format!("{object}\n").as_bytes());
}

pub(super) fn error_json(error: &Error) -> Value {
    json!({
        "message": error.message(),
        "exit": error.kind().exit_code(),
        "line": error.position().map(|position| position.line),
        "column": error.position().map(|position| position.column),
    })
}
