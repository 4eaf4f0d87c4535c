//! Edits that have been decided but not released, and can still be taken back.

use std::ops::Range;

use smallvec::SmallVec;

use super::aside::comment;
use super::judge::Ground;
use super::window::Window;
use crate::edit::fault::{Fault, Name, Snippet};
use crate::edit::mend::{Hint, Markup, Mend, Restriction, Rival};
use crate::edit::{EditKind, Grade};
use crate::policy::options::Options;
use crate::xml::chars::is_blank;
use crate::xml::scan::{self, Damage, Fix, Kind, Token, Trust};

/// What a held edit is taken to weigh where a bound decides the output. It is a constant, so that the output is the
/// same on every machine.
pub(crate) const EDIT_WEIGHT: usize = 136;

/// An edit without its patches, and without its position and words, which are made on release.
#[derive(Clone, Debug)]
pub(crate) struct PendingEdit {
    pub(crate) kind: EditKind,
    /// The input that is at fault.
    pub(crate) at: Range<usize>,
    pub(crate) path: String,
    pub(crate) fault: Fault,
    pub(crate) mend: Mend,
    pub(crate) hint: Option<Hint>,
    /// Bytes of text and attribute values that are lost.
    pub(crate) dropped: usize,
    /// This is the rest of an earlier edit, and does not count again.
    pub(crate) continues: bool,
    /// How many edits of the papers' model this stands for.
    pub(crate) weight: u32,
    /// Something is left out, even if no bytes of values are.
    pub(crate) is_loss: bool,
    /// The plan for the source schema holds it.
    pub(crate) by_plan: bool,
    /// Present if the edit is a guess.
    pub(crate) rival: Option<Rival>,
    /// Present if it is a guess or a loss that needs no permission.
    pub(crate) ground: Option<Ground>,
    /// The input that is to stay in a comment, until the edit joins a group.
    pub(crate) aside: Option<Vec<u8>>,
    /// Quarantine could take it out with its record.
    pub(crate) is_in_record: bool,
    /// The offset of the fault's first cause, if that lies elsewhere.
    pub(crate) cause_at: Option<usize>,
    /// A setting that forbids this very edit, whatever its kind and grade.
    pub(crate) forbidden_by: Option<Restriction>,
    /// Present if the edit puts a record into quarantine.
    pub(crate) surroundings: Option<Box<Surroundings>>,
}

/// The elements and namespaces around a record.
#[derive(Clone, Debug, Default)]
pub(crate) struct Surroundings {
    pub(crate) ancestors: Vec<String>,
    pub(crate) namespaces: Vec<(String, String)>,
    pub(crate) doctype: Option<String>,
}

impl PendingEdit {
    pub(crate) fn new(kind: EditKind, at: Range<usize>, path: &str, fault: Fault, mend: Mend) -> Self {
        Self {
            kind,
            at,
            path: shorten(path),
            by_plan: matches!(fault, Fault::SchemasDiffer),
            fault,
            mend,
            hint: None,
            dropped: 0,
            continues: false,
            weight: 1,
            is_loss: matches!(kind, EditKind::Drop | EditKind::Truncation | EditKind::Quarantine),
            rival: None,
            ground: None,
            aside: None,
            is_in_record: false,
            cause_at: None,
            forbidden_by: None,
            surroundings: None,
        }
    }

    pub(crate) fn counts(&self) -> bool {
        !self.continues && self.kind.counts()
    }

    pub(crate) fn grade(&self) -> Grade {
        match &self.rival {
            _ if self.is_loss || self.dropped > 0 => Grade::Loss,
            Some(_) => Grade::Guess,
            None => Grade::Sure,
        }
    }

    /// Keeps the input of `range` in a comment.
    pub(crate) fn keeping(self, window: &Window, range: Range<usize>) -> Self {
        let source = window.get(range);
        Self { aside: (self.continues || !is_blank(source)).then(|| source.to_vec()), ..self }
    }

    pub(crate) fn on(self, ground: Option<Ground>) -> Self {
        Self { ground, ..self }
    }

    /// Grades an edit that supplies a value which does not come from the document. It is weak if nothing says that this
    /// is the right value.
    pub(crate) fn supplying(self, is_weak: bool, is_requested: bool) -> Self {
        match (is_requested, is_weak) {
            (true, _) => self.guessing(is_weak.then_some(Rival::OtherValue)).on(Some(Ground::Request)),
            (false, true) => self.losing().on(Some(Ground::Blank)),
            (false, false) => self,
        }
    }

    pub(crate) fn guessing(self, rival: Option<Rival>) -> Self {
        Self { rival, ..self }
    }

    pub(crate) fn planned(self, by_plan: bool) -> Self {
        Self { by_plan, ..self }
    }

    pub(crate) fn losing(self) -> Self {
        Self { is_loss: true, ..self }
    }

    pub(crate) fn dropping(self, dropped: usize) -> Self {
        Self { dropped, ..self }
    }

    pub(crate) fn hinting(self, hint: Option<Hint>) -> Self {
        Self { hint, ..self }
    }

    /// The rest of an edit that began in an earlier group.
    pub(crate) fn continuing(self) -> Self {
        Self { continues: true, ..self }
    }
}

/// A replacement, on behalf of one of its group's edits.
#[derive(Clone, Debug)]
pub(crate) struct Patch {
    pub(crate) range: Range<usize>,
    pub(crate) insert: Markup,
    pub(crate) edit: usize,
}

/// Edits that are released or taken back together. The patches are in order, do not overlap and lie within the span.
#[derive(Clone, Debug, Default)]
pub(crate) struct EditGroup {
    pub(crate) span: Range<usize>,
    pub(crate) edits: SmallVec<[PendingEdit; 1]>,
    pub(crate) patches: Vec<Patch>,
    /// What its edits drop, each with the edit's index, for as long as it has no comment.
    pub(super) asides: Vec<(usize, Vec<u8>)>,
}

impl EditGroup {
    pub(crate) fn over(span: Range<usize>) -> Self {
        Self { span, edits: SmallVec::new(), patches: Vec::new(), asides: Vec::new() }
    }

    /// A group of one edit with one patch.
    pub(crate) fn single(edit: PendingEdit, range: Range<usize>, insert: impl Into<Markup>) -> Self {
        let mut group = Self::over(range.start.min(edit.at.start)..range.end);
        group.edit(edit, range, insert);
        group
    }

    /// Adds an edit, and returns its index for [`EditGroup::patch`].
    pub(crate) fn add(&mut self, mut edit: PendingEdit) -> usize {
        self.asides.extend(edit.aside.take().map(|source| (self.edits.len(), source)));
        self.edits.push(edit);
        self.edits.len() - 1
    }

    pub(crate) fn patch(&mut self, edit: usize, range: Range<usize>, insert: impl Into<Markup>) {
        self.patches.push(Patch { range, insert: insert.into(), edit });
    }

    /// Adds an edit with its first patch.
    pub(crate) fn edit(&mut self, edit: PendingEdit, range: Range<usize>, insert: impl Into<Markup>) -> usize {
        let edit = self.add(edit);
        self.patch(edit, range, insert);
        edit
    }

    /// Writes the comments for what has been dropped so far at `offset`, where they must split no value.
    pub(crate) fn set_aside(&mut self, offset: usize, options: &Options) {
        for (edit, source) in std::mem::take(&mut self.asides).into_iter().filter(|_| options.sets_aside()) {
            self.patch(edit, offset..offset, comment(&source));
        }
    }

    /// Adds the scanner's fixes, in order.
    pub(crate) fn fixes<'a>(&mut self, window: &Window, path: &str, fixes: impl IntoIterator<Item = &'a Fix>) {
        let mut opened: Option<usize> = None;
        for fix in fixes {
            let edit = match opened {
                Some(first_half) if fix.second_half => first_half,
                _ => self.add(edit_for_fix(window, path, fix)),
            };
            if fix.fault == scan::Fault::AttributeSyntax {
                opened = Some(edit);
            }
            self.patch(edit, fix.range.clone(), fix.insert.text.clone());
        }
    }

    /// Appends a group that follows this one.
    pub(crate) fn absorb(&mut self, other: Self) {
        let shift = self.edits.len();
        self.span.end = self.span.end.max(other.span.end);
        self.edits.extend(other.edits);
        self.patches.extend(other.patches.into_iter().map(|patch| Patch { edit: patch.edit + shift, ..patch }));
    }
}

/// Why an element has no end tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoEndTag {
    /// The producer left it out.
    Omitted,
    /// The input ended first.
    Cut,
}

/// The edit that gives an element its missing end tag at `offset`.
pub(crate) fn missing_end(name: &Name, offset: usize, path: &str, why: NoEndTag) -> PendingEdit {
    let (kind, fault) = match why {
        NoEndTag::Cut => (EditKind::Truncation, Fault::EndsInside(name.clone())),
        NoEndTag::Omitted => (EditKind::Nesting, Fault::NoEndTag(name.clone())),
    };
    PendingEdit::new(kind, offset..offset, path, fault, Mend::InsertEndTag(name.clone()))
}

/// The edit that removes an XML declaration or a DOCTYPE from where none may stand.
pub(crate) fn misplaced(token: &Token, path: &str) -> PendingEdit {
    let fault = if token.kind == Kind::Declaration { Fault::MisplacedDeclaration } else { Fault::MisplacedDoctype };
    PendingEdit::new(EditKind::Junk, token.span.clone(), path, fault, Mend::Remove)
}

/// What `range` becomes under `patches`, which lie within it and leave only UTF-8.
pub(crate) fn render(window: &Window, range: Range<usize>, patches: &[Patch]) -> String {
    let (mut out, mut done): (Vec<u8>, usize) = (Vec::with_capacity(range.len()), range.start);
    for patch in patches {
        out.extend_from_slice(window.get(done..patch.range.start));
        out.extend_from_slice(patch.insert.as_bytes());
        done = patch.range.end;
    }
    out.extend_from_slice(window.get(done..range.end));
    String::from_utf8(out).unwrap_or_else(|bad| String::from_utf8_lossy(bad.as_bytes()).into_owned())
}

/// What takes the place of markup that is removed at `offset`: nothing, unless that could join text into `]]>`.
pub(crate) fn gap(window: &Window, offset: usize) -> &'static str {
    if window.before(offset).ends_with(b"]") { "<!---->" } else { "" }
}

/// A path is cut to its last steps, so that the cost of an edit does not grow with the depth.
fn shorten(path: &str) -> String {
    const MOST: usize = 400;
    if path.len() <= MOST {
        return if path.is_empty() { "/" } else { path }.to_owned();
    }
    let tail = &path[path.ceil_char_boundary(path.len() - MOST)..];
    format!("…{}", &tail[tail.find('/').unwrap_or(0)..])
}

fn edit_for_fix(window: &Window, path: &str, fix: &Fix) -> PendingEdit {
    use scan::Fault::*;
    let kind = match fix.fault {
        BareAmpersand | BareLessThan | BareQuote | CDataEndInText | UnknownEntity => EditKind::Escape,
        UndeclaredEntity | ReferenceSyntax | SurrogatePair => EditKind::Reference,
        IllegalCharacter | NulRun | StrayByte | WindowsByte | Undecodable => EditKind::Character,
        Name | AttributeSyntax | TagSyntax | CommentSyntax | CDataSyntax | InstructionSyntax => EditKind::Syntax,
    };
    let fault = match fix.fault {
        UndeclaredEntity => Fault::UndeclaredEntity(Snippet::of(window.get(fix.range.clone()))),
        other => Fault::Token(other),
    };
    const SHOWN: usize = 40;
    let mend = match &*fix.insert.text {
        "" | "<!---->" => Mend::Remove,
        insert if fix.range.is_empty() && insert != "&amp;" => Mend::Insert(fix.insert.text.clone()),
        insert if insert.len() <= SHOWN => Mend::Write(fix.insert.text.clone()),
        insert => Mend::Write(insert[..insert.floor_char_boundary(SHOWN)].to_owned().into()),
    };
    let edit = PendingEdit::new(kind, fix.range.clone(), path, fault, mend);
    let damage = match fix.insert.trust {
        Trust::Sure => return edit,
        Trust::Guess(doubt) => return edit.guessing(Some(Rival::Token(doubt))),
        // A block that begins in mid-value has cut that short.
        Trust::Loss if fix.fault == NulRun && !window.before(fix.range.start).trim_ascii_end().ends_with(b">") => {
            Damage::UnwrittenBlock
        }
        Trust::Loss if fix.fault == NulRun => return edit.losing(),
        Trust::Loss => return edit.losing().keeping(window, fix.range.clone()),
        Trust::Refused(damage) => damage,
    };
    PendingEdit { fault: Fault::Damage(damage), forbidden_by: Some(Restriction::Damage(damage)), ..edit }
}
