//! Edits as the caller sees them.

pub(crate) mod allow;
pub(crate) mod fault;
pub(crate) mod mend;
pub(crate) mod refusal;
pub(crate) mod report;
pub(crate) mod tally;
pub(crate) mod wording;

use std::ops::Range;
use std::str::FromStr;

use serde_json::{Value, json};

use self::fault::Fault;
use self::mend::{Mend, Restriction};
use crate::error::{Error, ErrorKind};
use crate::xml::charset::Charset;
use crate::xml::position::Position;

/// What an edit does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EditKind {
    /// Changes the encoding to UTF-8 and says so in the declaration. It does not count as an edit.
    Transcode,
    /// Applies a rule of the [`Map`](crate::Map). It does not count as an edit.
    Map,
    /// Escapes what is really text.
    Escape,
    /// Resolves or completes a reference.
    Reference,
    /// Replaces or removes a character that XML cannot hold.
    Character,
    /// Mends the syntax of a tag, an attribute, a comment or the like.
    Syntax,
    /// Mends the XML declaration or the DOCTYPE.
    Prolog,
    /// Adds, removes or corrects a start or end tag whose partner is there.
    Nesting,
    /// Adds, removes or corrects a namespace declaration.
    Namespace,
    /// Moves an element among its siblings, or into or out of the container beside it.
    Move,
    /// Adds a wrapper.
    Wrap,
    /// Removes a wrapper.
    Unwrap,
    /// Merges a container that occurs twice.
    Merge,
    /// Writes a value as the schema spells it.
    Respell,
    /// Renames an element or an attribute.
    Rename,
    /// Fills in a required element or attribute.
    Fill,
    /// Drops an element, an attribute or text.
    Drop,
    /// Removes what stands around the root element.
    Junk,
    /// Ends a document that was cut short.
    Truncation,
    /// Takes a record or a document out of the stream, to be kept elsewhere.
    Quarantine,
    /// Makes two records of one whose children start over.
    Split,
    /// Turns an attribute into a child of its name, or a child into an attribute.
    Convert,
    /// Adds or corrects an `xsi:type`.
    Retype,
}

/// How far an edit can be trusted, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Grade {
    /// There is one reading, and nothing is lost.
    Sure,
    /// A rival that says something else came close, or the evidence is weak.
    Guess,
    /// Something is left out, if only an empty element, or a blank is filled in, or a signature no longer holds.
    Loss,
}

impl Grade {
    pub(crate) const ALL: [Self; 3] = [Self::Sure, Self::Guess, Self::Loss];

    /// The name in the log and in the reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sure => "sure",
            Self::Guess => "guess",
            Self::Loss => "loss",
        }
    }
}

impl FromStr for EditKind {
    type Err = Error;

    /// Reads a [`name`](Self::name).
    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|kind| kind.name() == name).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            Error::new(ErrorKind::Usage, format!("`{name}` is not a kind of edit; expected one of {known}"))
        })
    }
}

impl EditKind {
    pub(crate) const ALL: [Self; 23] = [
        Self::Transcode,
        Self::Map,
        Self::Escape,
        Self::Reference,
        Self::Character,
        Self::Syntax,
        Self::Prolog,
        Self::Nesting,
        Self::Namespace,
        Self::Move,
        Self::Wrap,
        Self::Unwrap,
        Self::Merge,
        Self::Respell,
        Self::Rename,
        Self::Fill,
        Self::Drop,
        Self::Junk,
        Self::Truncation,
        Self::Quarantine,
        Self::Split,
        Self::Convert,
        Self::Retype,
    ];

    pub(crate) fn counts(self) -> bool {
        !matches!(self, Self::Transcode | Self::Map)
    }

    /// The name in the log and in the summary.
    pub fn name(self) -> &'static str {
        match self {
            Self::Transcode => "transcode",
            Self::Map => "map",
            Self::Escape => "escape",
            Self::Reference => "reference",
            Self::Character => "character",
            Self::Syntax => "syntax",
            Self::Prolog => "prolog",
            Self::Nesting => "nesting",
            Self::Namespace => "namespace",
            Self::Move => "move",
            Self::Wrap => "wrap",
            Self::Unwrap => "unwrap",
            Self::Merge => "merge",
            Self::Respell => "respell",
            Self::Rename => "rename",
            Self::Fill => "fill",
            Self::Drop => "drop",
            Self::Junk => "junk",
            Self::Truncation => "truncation",
            Self::Quarantine => "quarantine",
            Self::Split => "split",
            Self::Convert => "convert",
            Self::Retype => "retype",
        }
    }
}

/// One replaced span. The splices of a document never overlap.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Splice {
    /// Where `removed` stood in the input, counted as in [`Position::offset`].
    pub offset: u64,
    /// Where `inserted` stands in the output.
    pub output_offset: u64,
    /// The bytes taken out, which need not be UTF-8.
    pub removed: Vec<u8>,
    /// The text put in their place.
    pub inserted: String,
}

/// The source line of a fault, shortened if it is long.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Excerpt {
    pub(crate) line: String,
    /// The bytes of `line` that are at fault.
    pub(crate) span: Range<usize>,
}

/// A fault whose first cause lies in another line than its edit.
#[derive(Clone, Debug)]
pub(crate) struct DistantCause {
    pub(crate) fault: Fault,
    pub(crate) line: u64,
}

impl DistantCause {
    /// The fault in words, with the line beside the cause.
    pub(crate) fn words(&self) -> String {
        let in_line = |cause: &Fault| Fault::InLine { cause: Box::new(cause.clone()), line: self.line };
        match &self.fault {
            Fault::InSignedContent(cause) => Fault::InSignedContent(Box::new(in_line(cause))),
            cause => in_line(cause),
        }
        .to_string()
    }
}

impl PartialEq for DistantCause {
    fn eq(&self, other: &Self) -> bool {
        self.words() == other.words()
    }
}

impl Eq for DistantCause {}

/// One fault and its mend.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edit {
    /// What the edit does.
    pub kind: EditKind,
    /// How far it can be trusted.
    pub grade: Grade,
    /// What else the input may have meant. Every guess has one. It may quote the document.
    pub rival: Option<String>,
    /// Where the fault is.
    pub position: Position,
    /// The elements that are open there, such as `/shop/item`. A very deep path starts with `…`.
    pub path: String,
    /// What was wrong, and what was expected. It may quote the document.
    pub fault: String,
    /// What was done, as an order: "move `price` after `title`". It may quote the document.
    pub mend: String,
    /// The replaced spans, in order. An edit inside the span of another, such as a move, has none.
    pub splices: Vec<Splice>,
    /// How many bytes of text and attribute values were lost.
    pub dropped: u64,
    /// This is the rest of an earlier edit, such as the end tag of a long wrapper, and does not count again.
    pub continues: bool,
    /// The [`Plan`](crate::Plan) made it: it follows from the two schemas, whatever the document.
    pub by_plan: bool,
    /// `fault` as data, if it names a line.
    pub(crate) cause: Option<Box<DistantCause>>,
    /// `mend` as data.
    pub(crate) action: Mend,
    /// The setting that would have led to another mend, such as "--rename colour=NAME would keep it".
    pub(crate) hint: Option<String>,
    /// The input's encoding. Only a [`EditKind::Transcode`] with an empty splice has it, and it holds from there.
    pub(crate) charset: Option<Charset>,
    /// What the edit adds to the document's distance.
    pub(crate) price: u64,
    /// Present when checking.
    pub(crate) excerpt: Option<Excerpt>,
    /// When checking: why a repair with the same options would not make it.
    pub(crate) restriction: Option<Restriction>,
}

impl Edit {
    /// Whether this counts towards the number of edits.
    pub fn counts(&self) -> bool {
        !self.continues && self.kind.counts()
    }

    /// For a fault that a check has found: the flag without which a repair refuses this edit, such as `--allow loss`.
    pub fn needs(&self) -> Option<String> {
        self.restriction.as_ref()?.flag()
    }

    /// Takes over all but the position and the splices of `other`, into the buffers that this one has.
    pub(crate) fn copy_words(&mut self, other: &Self) {
        let Self {
            kind, grade, rival, path, fault, mend, dropped, continues, cause, action, hint, charset, price, ..
        } = other;
        (self.kind, self.grade, self.dropped, self.continues) = (*kind, *grade, *dropped, *continues);
        (self.charset, self.price, self.excerpt, self.by_plan) = (*charset, *price, None, other.by_plan);
        self.rival.clone_from(rival);
        self.path.clone_from(path);
        self.fault.clone_from(fault);
        self.mend.clone_from(mend);
        self.cause.clone_from(cause);
        self.action.clone_from(action);
        self.hint.clone_from(hint);
    }

    /// The edit as reports show it.
    pub(crate) fn to_json(&self) -> Value {
        json!({
            "kind": self.kind.name(),
            "grade": self.grade.name(),
            "rival": self.rival,
            "offset": self.position.offset,
            "line": self.position.line,
            "column": self.position.column,
            "path": self.path,
            "fault": self.fault,
            "mend": self.mend,
            "hint": self.hint,
            "needs": self.needs(),
        })
    }
}

/// A record or a document that was taken out of the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quarantined {
    /// Where it starts.
    pub position: Position,
    /// The names of the elements around a record, from the root on. A document has none.
    pub ancestors: Vec<String>,
    /// The namespaces that are in scope at a record, each with its prefix.
    pub namespaces: Vec<(String, String)>,
    /// The DOCTYPE of a record's document, if the record holds references, which that may declare.
    pub doctype: Option<String>,
    /// Why it was taken out. It may quote the document.
    pub reason: String,
    /// A document as it came, or a record as it came but for transcoding to UTF-8.
    pub data: Vec<u8>,
}

/// Receives what a [`Repairer`](crate::Repairer) releases.
pub trait Sink {
    /// The next bytes of the output.
    fn output(&mut self, bytes: &[u8]);

    /// The next edit, before the output that holds it. Edits come in the order of their first splices.
    fn edit(&mut self, edit: &Edit) {
        let _ = edit;
    }

    /// A sink that says no is spared those edits that would add no example to the [`Report`](crate::Report), which is
    /// faster where there are many.
    fn wants_edits(&self) -> bool {
        true
    }

    /// Something that the output will not hold, before the edit that takes it out. A sink that cannot keep it must
    /// pass on no further output.
    fn quarantine(&mut self, item: &Quarantined) {
        let _ = item;
    }

    /// A document of a run has been handed on whole, with its delimiter if it has one.
    fn document_end(&mut self) {}
}

/// Collects the output and ignores the edits.
impl Sink for Vec<u8> {
    fn output(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }

    fn wants_edits(&self) -> bool {
        false
    }
}
