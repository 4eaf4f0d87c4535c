//! What one decision reads, so that it can be compiled into a transition that is guarded by exactly that.
//!
//! All markup and white space that is scanned counts as read. A text or an attribute value counts only as far as it is
//! noted here. So code that looks at the bytes of a value has to ask a [`Question`], note a check of its type, or pin
//! it; and code that reads anything but the scanned input, the open elements and the schema has to spoil the trace.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::question::{Ask, Question};
use crate::repair::buffer::window::Window;
use crate::schema::value::ValueId;
use crate::xml::chars::is_space;
use crate::xml::scan::{Attribute, Fault, Fix, Kind, Scanner, Text, Token, Trust};

/// What delimits a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delimiter {
    Tags,
    CData,
    Quote(u8),
    /// Nothing: it is one word after an `=`.
    None,
}

/// A text or an attribute value that the scanner would have read alike with other characters in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Value {
    /// Without the white space at its ends.
    pub(crate) range: Range<usize>,
    pub(crate) delimiter: Delimiter,
    /// The characters in it that are mended.
    pub(crate) fixes: Vec<(Range<usize>, Cow<'static, str>)>,
    /// The offset of its tag and its name, if it is an attribute's.
    pub(crate) attribute: Option<(usize, Range<usize>)>,
}

/// A question to a type about a text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Judgement {
    Accepts(ValueId, bool),
    Respells(ValueId, Option<String>),
    /// It is an ID that is not taken.
    IsNewId,
    /// It is a reference to an ID.
    IsKnownId,
    /// Something else was made of it.
    Other,
}

/// A question to the document's habits, about the hashes of names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum HabitQuestion {
    Name(u64),
    IsFrequent(u64),
    Child(u64, u64),
    OftenRepeats(u64, u64),
    IsSeldomAlone(u64, u64),
}

#[derive(Debug, Default)]
pub(crate) struct Reads {
    /// The decision cannot be compiled.
    pub(crate) is_spoilt: bool,
    /// The offset after the last byte that was looked at.
    pub(crate) until: usize,
    pub(crate) values: Vec<Value>,
    /// The values here were read byte by byte.
    pub(crate) pinned: Vec<Range<usize>>,
    /// The input here was judged as a typed value.
    pub(crate) typed: Vec<Range<usize>>,
    pub(crate) judgements: Vec<(String, Judgement)>,
    pub(crate) answers: Vec<(Question, bool)>,
    pub(crate) habits: Vec<(HabitQuestion, u8)>,
    /// The span and the number of tags of each region that was read.
    pub(crate) regions: Vec<(Range<usize>, usize)>,
    /// A bound in bytes on the reading that was not reached.
    pub(crate) reach: Option<usize>,
    /// A start tag that ends a region by its name alone, and that name.
    pub(crate) next_record: Option<(Range<usize>, Range<usize>)>,
    /// An edit would have joined one that ended at the position.
    pub(crate) needs_gap: bool,
}

/// Notes reads while it is on. It is shared by all that a decision borrows, hence the lock.
#[derive(Debug, Default)]
pub(crate) struct Trace(Option<Box<Mutex<Reads>>>);

impl Trace {
    pub(crate) fn begin(&mut self) {
        self.0 = Some(Box::default());
    }

    pub(crate) fn end(&mut self) -> Option<Reads> {
        self.0.take()?.into_inner().ok().filter(|reads| !reads.is_spoilt)
    }

    #[inline]
    pub(crate) fn note(&self, change: impl FnOnce(&mut Reads)) {
        if let Some(reads) = &self.0 {
            change(&mut reads.lock().unwrap_or_else(PoisonError::into_inner));
        }
    }

    pub(crate) fn spoil(&self) {
        self.note(|reads| reads.is_spoilt = true);
    }

    pub(crate) fn spoil_if(&self, condition: bool) {
        self.note(|reads| reads.is_spoilt |= condition);
    }

    pub(crate) fn pin(&self, range: Range<usize>) {
        self.note(|reads| reads.pinned.push(range));
    }

    pub(crate) fn typed(&self, range: Range<usize>) {
        self.note(|reads| reads.typed.push(range));
    }

    pub(crate) fn judgement(&self, text: &str, judgement: impl FnOnce() -> Judgement) {
        self.note(|reads| reads.judgements.push((text.to_owned(), judgement())));
    }

    pub(crate) fn try_ask(&self, window: &Window, question: Question) -> Option<bool> {
        let answer = question.answer(window);
        self.note(|reads| match answer {
            Some(answer) => reads.answers.push((question, answer)),
            None => reads.is_spoilt = true,
        });
        answer
    }

    /// For a question that the input up to its subject answers.
    pub(crate) fn ask(&self, window: &Window, question: Question) -> bool {
        self.try_ask(window, question).unwrap_or(false)
    }

    /// Notes the token that the scanner has just returned.
    pub(super) fn token(&self, window: &Window, scanner: &Scanner, token: &Token, text: Text) {
        self.note(|reads| {
            if !reads.is_spoilt {
                reads.token(window, scanner, token, text);
            }
        });
    }
}

/// Whether a byte may stand in a value without quotes, and never decides where that ends.
#[inline]
pub(crate) fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'-' | b':')
}

/// Whether a fix depends only on the word in which it stands.
fn is_local(fix: &Fix) -> bool {
    use Fault::*;
    matches!(fix.fault, BareAmpersand | UndeclaredEntity | UnknownEntity | StrayByte | WindowsByte | IllegalCharacter)
}

impl Reads {
    /// Forgets the attributes of the next record's start tag, if nothing before `end` has taken it in or read past it.
    pub(crate) fn forget_next_record(&mut self, end: usize, window: &Window) {
        let Some((tag, name)) = self.next_record.take() else { return };
        let is_unread =
            self.until == tag.end && end <= tag.start && self.regions.iter().all(|it| it.0.end <= tag.start);
        let question = Ask::IsPlainTag.of(name.clone());
        if is_unread && self.typed.iter().all(|range| range.end <= tag.start) && question.answer(window) == Some(true) {
            self.values.retain(|value| value.range.start < tag.start);
            self.answers.push((question, true));
            self.until = name.end + 1;
        }
    }

    fn token(&mut self, window: &Window, scanner: &Scanner, token: &Token, text: Text) {
        let (span, seen, fixes) = (token.span.clone(), scanner.seen_until, scanner.fixes_of(token));
        self.until = self.until.max(seen);
        self.is_spoilt |= seen > window.end();
        if self.is_spoilt {
            return;
        }
        // Text ends at the byte after it.
        if seen > span.end + usize::from(token.kind == Kind::Text) {
            self.pinned.push(span.end..seen);
        }
        let is_understood = match token.kind {
            Kind::Text => {
                (text == Text::Whole || fixes.is_empty())
                    && self.value(window, span.clone(), Delimiter::Tags, fixes, None)
            }
            Kind::CData if fixes.is_empty() => {
                self.value(window, span.start + "<![CDATA[".len()..span.end - "]]>".len(), Delimiter::CData, &[], None)
            }
            Kind::Start | Kind::Empty => {
                let attributes = scanner.attributes_of(token);
                attributes.iter().map(|attribute| attribute.fixes.len()).sum::<usize>() == fixes.len()
                    && attributes.iter().all(|attribute| {
                        self.attribute(window, span.start, attribute, &scanner.fixes[attribute.fixes.clone()])
                    })
            }
            Kind::End => true,
            Kind::Remark if fixes.is_empty() => true,
            _ => {
                self.is_spoilt = true;
                false
            }
        };
        if !is_understood {
            self.pinned.push(span.start..seen);
        }
    }

    /// Returns false if the attribute's syntax is damaged in a way that other values might change.
    fn attribute(&mut self, window: &Window, tag: usize, attribute: &Attribute, fixes: &[Fix]) -> bool {
        let (value, name) = (attribute.value.clone(), Some((tag, attribute.name.clone())));
        let inserts = |fix: &Fix, at: usize| fix.range == (at..at) && fix.insert.trust == Trust::Sure;
        let lacks_space = attribute.span.start == attribute.name.start;
        let fixes = &fixes[usize::from(lacks_space).min(fixes.len())..];
        match (window.get(value.start - 1..value.start)[0], fixes) {
            (b'=', [open, close]) if inserts(open, value.start) && inserts(close, value.end) => {
                window.get(value.clone()).iter().all(|&byte| is_word_byte(byte))
                    && self.value(window, value, Delimiter::None, &[], name)
            }
            (quote @ (b'"' | b'\''), _) => self.value(window, value, Delimiter::Quote(quote), fixes, name),
            _ => false,
        }
    }

    fn value(
        &mut self,
        window: &Window,
        span: Range<usize>,
        delimiter: Delimiter,
        fixes: &[Fix],
        attribute: Option<(usize, Range<usize>)>,
    ) -> bool {
        if !fixes.iter().all(|fix| is_local(fix) && span.start <= fix.range.start && fix.range.end <= span.end) {
            return false;
        }
        let bytes = window.get(span.clone());
        if let Some((first, last)) =
            bytes.iter().position(|&byte| !is_space(byte)).zip(bytes.iter().rposition(|&byte| !is_space(byte)))
        {
            let fixes = fixes.iter().map(|fix| (fix.range.clone(), fix.insert.text.clone())).collect();
            self.values.push(Value { range: span.start + first..span.start + last + 1, delimiter, fixes, attribute });
        }
        true
    }
}
