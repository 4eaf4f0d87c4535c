//! Why a document is refused, and what is noted without an edit, as data. [`super::wording`] has the words.

use super::allow::Allow;
use super::fault::{Fault, Name, Snippet};
use super::mend::{Hint, Mend, Restriction, Rival};
use crate::error::{Error, ErrorKind};

/// Why a run stops at a document, other than for one of the [`Limits`](crate::Limits).
#[derive(Clone, Debug)]
pub(crate) enum Refusal {
    // It is no XML document, or not the expected one.
    Empty,
    /// With the name of the format.
    OtherFormat(&'static str),
    NoElement(Snippet),
    EndsBeforeRoot,
    WebPage,
    /// The root's name and namespace, and the roots of the schemas.
    FitsNoSchema {
        name: Name,
        namespace: String,
        roots: Vec<String>,
    },
    /// The outer element, and the root inside it.
    Envelope {
        outer: Name,
        payload: Name,
    },
    Chunked,
    SecondRoot(Name),
    SeveralRoots {
        first: Name,
        other: Name,
    },
    RootsDiffer {
        root: Name,
        declaration: String,
    },

    // Its DTD cannot be used. Each has the DTD parser's account.
    NoDoctype,
    DtdLimit(String),
    DtdBroken(String),
    DtdUnreadable(String),
    DtdInvalid(String),
    DtdAllowsNoRoot(String),

    /// The search found no repair. `is_past_window` if an open element could be dropped were it still held.
    Unrepairable {
        fault: Fault,
        hint: Option<Hint>,
        is_past_window: bool,
    },
    Forbidden(Box<Forbidden>),
    /// What is still held allows only a repair that may be worse than the one that the whole element would.
    PastWindow(Fault),
    DanglingReference {
        id: Name,
        offset: usize,
    },
    NoProgress,
    TooManyFaultsInToken(usize),

    TooManyEdits {
        most: u64,
        first_extra: Fault,
    },

    /// The share and the limit are percentages. The largest loss may have been released, so it comes in words.
    TooMuchLoss {
        share: f64,
        limit: f64,
        largest: String,
        /// The user has not set the limit.
        is_default: bool,
        /// What the repair needs besides.
        needs: Option<Allow>,
    },
    /// A signature covers edits that have been handed on.
    SignedTooLate(Restriction),
    /// With the label.
    UnreadableEncoding(String),
}

/// An edit that the repair needs, and that the options do not permit.
#[derive(Clone, Debug)]
pub(crate) struct Forbidden {
    pub(crate) fault: Fault,
    pub(crate) mend: Mend,
    pub(crate) rival: Option<Rival>,
    pub(crate) restriction: Restriction,
    pub(crate) hint: Option<Hint>,
    /// What `--quarantine` would take out for it: a record or the document.
    pub(crate) quarantines: Option<&'static str>,
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let kind = match &refusal {
            Refusal::DtdLimit(_) | Refusal::TooManyFaultsInToken(_) => ErrorKind::Limit,
            Refusal::DtdUnreadable(_) => ErrorKind::Io,
            Refusal::Forbidden(edit) if edit.restriction == Restriction::NoLoss => ErrorKind::OverBudget,
            Refusal::TooManyEdits { .. }
            | Refusal::TooMuchLoss { .. }
            | Refusal::SignedTooLate(Restriction::NoLoss) => ErrorKind::OverBudget,
            _ => ErrorKind::Unrepairable,
        };
        refusal.advice().into_iter().fold(Self::new(kind, refusal.to_string()), Self::and)
    }
}

/// A token as a note names it.
#[derive(Clone, Debug)]
pub(crate) enum Found {
    Element(Name),
    EndTag(Name),
    Text,
}

/// What the user should know although no edit came of it.
#[derive(Clone, Debug)]
pub(crate) enum Note {
    DoctypeNamesOtherDtd {
        system: String,
        schema_file: String,
    },
    /// The input does not follow the source schema of a plan. The root has no `parent`.
    BrokenPromise {
        line: u64,
        found: Found,
        parent: Option<Name>,
    },
    GzipCutShort,
    NoPayload,
    SignatureBroken,
    /// A check has found more loss than a repair would accept. Both are percentages.
    TooMuchLoss {
        share: f64,
        limit: f64,
    },
}
