//! The repair for the page's worker.
//!
//! A [`Repair`] keeps both texts and all edits, and hands them out in parts as JSON, so that the page's own thread
//! never holds a large document. `page/types.d.ts` describes the JSON.

#![cfg(target_arch = "wasm32")]

mod marks;
mod request;
mod run;
mod text;

use serde_json::json;
use wasm_bindgen::prelude::wasm_bindgen;
use xmlrepair::{Error, ErrorKind, Grade};

use crate::marks::{Mark, Marked};
use crate::request::Request;
use crate::run::Run;
use crate::text::Text;

/// A document, and its repair or the reason why there is none.
#[wasm_bindgen]
pub struct Repair {
    input: Text,
    output: Text,
    /// Losses first, then guesses, then sure edits. A mark names its edit by the index here.
    edits: Vec<marks::Listed>,
    summary: String,
}

#[wasm_bindgen]
impl Repair {
    /// Repairs `document` as the JSON `request` says. Throws only if that has the wrong shape.
    #[wasm_bindgen(constructor)]
    pub fn new(document: &[u8], request: &str) -> Result<Self, String> {
        let request: Request = serde_json::from_str(request).map_err(|error| format!("bad request: {error}"))?;
        let run = request.load().and_then(|(schema, options)| Run::new(&schema, &options, document));
        Ok(run.map_or_else(|error| Self::refused(document, &error), Self::repaired))
    }

    /// The counts and the notes, or the refusal.
    pub fn summary(&self) -> String {
        self.summary.clone()
    }

    /// The repaired document, which is empty after a refusal.
    pub fn output(&self) -> Vec<u8> {
        self.output.bytes().to_vec()
    }

    /// A part of the input, with its marks.
    #[wasm_bindgen(js_name = inputPart)]
    pub fn input_part(&self, index: usize) -> String {
        self.part(&self.input, index)
    }

    /// A part of the output, with its marks.
    #[wasm_bindgen(js_name = outputPart)]
    pub fn output_part(&self, index: usize) -> String {
        self.part(&self.output, index)
    }

    /// Up to `count` edits, from the one at `first` on.
    pub fn edits(&self, first: usize, count: usize) -> String {
        let edits = self.edits.iter().enumerate().skip(first).take(count).map(|(index, listed)| {
            let edit = &listed.edit;
            json!({
                "index": index,
                "kind": edit.kind.name(),
                "grade": edit.grade.name(),
                "line": edit.position.line,
                "path": edit.path,
                "fault": edit.fault,
                "mend": edit.mend,
                "rival": edit.rival,
                "inputPart": self.input.part_at(listed.input_offset),
                "outputPart": self.output.part_at(listed.output_offset),
            })
        });
        serde_json::Value::from_iter(edits).to_string()
    }
}

impl Repair {
    fn repaired(run: Run) -> Self {
        let (input, report) = (run.input(), &run.report);
        let changes = run.edits.iter().filter(|edit| !edit.counts() && !edit.continues);
        let notes: Vec<String> =
            changes.map(|edit| format!("{}: {}", edit.fault, edit.mend)).take(4).chain(report.notes.clone()).collect();
        let summary = json!({
            "grades": { "sure": report.grades.sure, "guess": report.grades.guess, "loss": report.grades.loss },
            "dropped": report.dropped,
            "data": report.data,
            "notes": notes,
        });
        let marked = Marked::new(run.edits);
        Self {
            input: Text::new(input, marked.input),
            output: Text::new(run.output, marked.output),
            edits: marked.edits,
            summary: summary.to_string(),
        }
    }

    fn refused(document: &[u8], error: &Error) -> Self {
        let text = run::decoded(document);
        let place = error.position().map(|position| marks::index(position.offset).min(text.len()));
        let input = Text::new(text, place.map(|at| Mark { span: at..at, edit: 0 }).into_iter().collect());
        let cause = match error.kind() {
            ErrorKind::Usage => "usage",
            ErrorKind::Schema => "schema",
            ErrorKind::Limit => "limit",
            _ => "document",
        };
        let part = input.part_at(place.unwrap_or(0));
        let refusal =
            json!({ "cause": cause, "message": error.to_string(), "part": part, "hasPlace": place.is_some() });
        let summary = json!({ "refusal": refusal }).to_string();
        Self { input, output: Text::new(Vec::new(), Vec::new()), edits: Vec::new(), summary }
    }

    /// The one mark of a refusal has no edit.
    fn part(&self, text: &Text, index: usize) -> String {
        let grade = |edit: usize| self.edits.get(edit).map(|listed| listed.edit.grade).map_or("refusal", Grade::name);
        text.part(index, grade).to_string()
    }
}
