//! A text with marks, cut into parts that a browser lays out at once.

use std::ops::Range;

use serde_json::{Value, json};

use crate::marks::Mark;

const PART_BYTES: usize = 32 * 1024;
const PART_LINES: usize = 500;

struct PartStart {
    offset: usize,
    line: usize,
}

pub(crate) struct Text {
    bytes: Vec<u8>,
    /// In order, and none overlaps another.
    marks: Vec<Mark>,
    /// There is always a first.
    parts: Vec<PartStart>,
}

impl Text {
    /// Of the `marks`, only an empty one may lie inside another.
    pub(crate) fn new(bytes: Vec<u8>, marks: Vec<Mark>) -> Self {
        Self { parts: cut(&bytes), marks: flatten(marks), bytes }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn part_at(&self, offset: usize) -> usize {
        self.parts.partition_point(|part| part.offset <= offset) - 1
    }

    /// The part at `index`, or the last, as pieces that are plain or marked. `grade` names the grade of an edit.
    pub(crate) fn part(&self, index: usize, grade: impl Fn(usize) -> &'static str) -> Value {
        let index = index.min(self.parts.len() - 1);
        let (start, next) = (self.parts[index].offset, self.parts.get(index + 1).map(|part| part.offset));
        let end = next.unwrap_or(self.bytes.len());
        let text = |span: Range<usize>| String::from_utf8_lossy(self.bytes.get(span).unwrap_or_default());
        let first = self.marks.partition_point(|mark| mark.span.start < start && mark.span.end <= start);
        let (mut pieces, mut done) = (Vec::new(), start);
        for mark in self.marks[first..].iter().take_while(|mark| next.is_none_or(|next| mark.span.start < next)) {
            let span = mark.span.start.clamp(done, end)..mark.span.end.clamp(done, end);
            pieces.push(json!({ "text": text(done..span.start) }));
            done = span.end;
            pieces.push(json!({ "text": text(span), "edit": mark.edit, "grade": grade(mark.edit) }));
        }
        pieces.push(json!({ "text": text(done..end) }));
        json!({ "index": index, "count": self.parts.len(), "line": self.parts[index].line, "pieces": pieces })
    }
}

/// Sorts the marks, and splits each around the empty ones inside it.
fn flatten(mut marks: Vec<Mark>) -> Vec<Mark> {
    marks.sort_by_key(|mark| (mark.span.start, mark.span.end));
    let mut flat: Vec<Mark> = Vec::with_capacity(marks.len());
    for mark in marks {
        let rest = flat.last_mut().filter(|outer| outer.span.end > mark.span.end).map(|outer| {
            let end = std::mem::replace(&mut outer.span.end, mark.span.start);
            Mark { span: mark.span.end..end, edit: outer.edit }
        });
        flat.pop_if(|outer| rest.is_some() && outer.span.is_empty());
        flat.push(mark);
        flat.extend(rest);
    }
    flat
}

/// A part ends with a line. One that has grown to twice its size ends before the next character.
fn cut(bytes: &[u8]) -> Vec<PartStart> {
    let mut parts = vec![PartStart { offset: 0, line: 1 }];
    let (mut start, mut first_line, mut line) = (0, 1, 1);
    for (before, &[previous, byte]) in bytes.array_windows().enumerate() {
        let (offset, is_in_line_end) = (before + 1, previous == b'\r' && byte == b'\n');
        let starts_line = matches!(previous, b'\n' | b'\r') && !is_in_line_end;
        let starts_character = byte & 0xC0 != 0x80 && !is_in_line_end;
        line += usize::from(starts_line);
        let is_full = offset - start >= PART_BYTES || line - first_line >= PART_LINES;
        if (is_full && starts_line) || (offset - start >= 2 * PART_BYTES && starts_character) {
            parts.push(PartStart { offset, line });
            (start, first_line) = (offset, line);
        }
    }
    parts
}
