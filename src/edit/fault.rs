//! What can be wrong with a document, as data. [`super::wording`] has the words.

use std::sync::Arc;

use crate::xml::charset::Charset;
use crate::xml::scan;

/// The name of an element or an attribute, as it is written.
pub(crate) type Name = Arc<str>;

/// The start of some text of the document, on one line. It is cut when it is made, so that a fault stays small.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Snippet {
    pub(super) text: Box<str>,
    pub(super) is_cut: bool,
}

impl Snippet {
    /// How many characters are kept.
    const LENGTH: usize = 40;

    /// Two texts from shortly before where they first differ, so that the difference shows however long they are.
    pub(crate) fn contrast(a: &str, b: &str) -> (Self, Self) {
        let same = a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count();
        let from = if same + 4 > Self::LENGTH { a.floor_char_boundary(same - Self::LENGTH / 2) } else { 0 };
        let of = |text: &str| if from == 0 { Self::of(text) } else { Self::of(format!("…{}", &text[from..])) };
        (of(a), of(b))
    }

    pub(crate) fn of(text: impl AsRef<[u8]>) -> Self {
        let bytes = text.as_ref().trim_ascii();
        let start = &bytes[..bytes.len().min(Self::LENGTH)];
        if start.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            return Self { text: String::from_utf8_lossy(start).into(), is_cut: bytes.len() > Self::LENGTH };
        }
        let text = String::from_utf8_lossy(&bytes[..bytes.len().min(4 * Self::LENGTH + 4)]);
        Self {
            text: text.chars().take(Self::LENGTH).map(|c| if c.is_control() { ' ' } else { c }).collect(),
            is_cut: text.chars().nth(Self::LENGTH).is_some(),
        }
    }
}

/// What may come next at some place of an element.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Expected {
    pub(crate) takes_text: bool,
    /// The name of the element, if it may end here.
    pub(crate) end_of: Option<Name>,
    pub(crate) children: Vec<Name>,
}

/// Why an attribute is not acceptable as it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Objection {
    Undeclared,
    Repeated,
    /// The type refuses the value. With the type's own description.
    Value(String),
    /// An `xsi:type` names no type that the element may have.
    UnrelatedType,
    NotNillable,
    /// The element needs an `xsi:type`.
    NeedsType,
    /// An `xsi:nil` that is not false stands on an element with content.
    NotNil,
    DuplicateId,
    /// It refers to an ID that the document does not have.
    Dangling,
    NoSuchEntity,
    /// A prefix has no declaration.
    Unbound,
    /// A declaration binds what Namespaces in XML reserves.
    BadBinding,
    /// The namespace that it declares is no URI reference.
    NoUri,
    /// A declaration names another namespace than this one of the schema's.
    Namespace(Name),
    Absent,
    /// A standalone document relies on what an external DTD says of it.
    Standalone,
}

/// Where a child belongs in relation to a sibling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Before,
    After,
}

/// One thing that is wrong, or the reason for an edit that continues another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Fault {
    // Within one token.
    Token(scan::Fault),
    UndeclaredEntity(Snippet),
    Damage(scan::Damage),
    /// White space or a comment stands where none may, in this element if its name is at hand.
    Filler(Option<Name>),

    // Encodings and the prolog.
    InputEncoding(Charset),
    OutputIsUtf8,
    Mislabelled {
        label: Option<String>,
        read_as: Charset,
    },
    ByteOrderMark,
    MalformedDeclaration,
    MisplacedDeclaration,
    MisplacedDoctype,
    DoctypeNamesOtherRoot {
        written: Snippet,
        root: Name,
    },
    DoctypeNamesOtherDtd,
    /// With the DTD parser's account.
    InternalSubset(String),

    // Around the root.
    BeforeDeclaration,
    TextBeforeRoot,
    TextOutsideRoot,
    AfterRoot,
    StaleTail,
    RemainsOfMarkup,
    /// Text holds a piece of a tag, next to a tag that is lost.
    Spliced,
    HoldsNothing(Name),
    ElementAfterRoot(Name),
    RootEndsBeforeChild {
        root: Name,
        child: Name,
    },
    SecondRoot(Name),
    WrongRoot {
        found: Name,
        expected: Arc<Expected>,
    },
    NoRoot(Arc<Expected>),
    RecordsHaveNoRoot,

    // Input that is cut.
    StartsInsideRecord,
    StopsInsideRecord,
    EndsInside(Name),
    EndsInsideMarkup,
    EndsInsideCData,
    EndsInsideText,
    EndsInsideTextOf(Name),
    EndsBefore {
        element: Name,
        expected: Arc<Expected>,
    },

    // Tags without partners.
    NoEndTag(Name),
    NoStartTag(Name),
    StrayEndTag(Name),
    TagInText(Name),
    EndTagMismatch {
        written: Name,
        element: Name,
    },
    EndTagLacksSlash(Name),

    // Content that the schema refuses.
    UnknownElement {
        name: Name,
        expected: Arc<Expected>,
    },
    MisplacedElement {
        name: Name,
        expected: Arc<Expected>,
    },
    MisplacedText(Arc<Expected>),
    OutOfOrder {
        name: Name,
        parent: Name,
        side: Side,
        other: Name,
    },
    RepeatedContainer(Name),
    StartsOver {
        record: Name,
        child: Name,
    },
    /// The element of this name is written where the other may not stand, just inside or outside it.
    BesideContainer {
        name: Name,
        container: Name,
    },
    Punctuation,
    Missing(Arc<Expected>),
    MissingBefore {
        next: Name,
        expected: Arc<Expected>,
    },
    EndsTooEarly {
        element: Name,
        expected: Arc<Expected>,
    },
    /// `lacking` is the child that every completion needs, if there is one.
    Unfillable {
        element: Name,
        lacking: Option<Name>,
        expected: Arc<Expected>,
    },
    /// `types` has the descriptions of the types that the text may have.
    BadText {
        element: Name,
        text: Snippet,
        types: Vec<String>,
    },
    NoRepair,

    // Another fault, with more about its place.
    /// An element or text cannot stay, because something before it had to go.
    FollowsFrom(Box<Fault>),
    InLine {
        cause: Box<Fault>,
        line: u64,
    },
    InSignedContent(Box<Fault>),

    // Start tags.
    Attribute {
        element: Name,
        name: Name,
        value: Snippet,
        objection: Objection,
    },
    /// Dropping a bad value would let the schema's default stand in its place.
    DefaultWouldApply {
        cause: Box<Fault>,
        default: String,
    },
    NeedsAttribute {
        element: Name,
        name: Name,
    },
    UndeclarablePrefix(Name),
    AbstractType(Name),

    // Edits that follow from the settings, or from an earlier edit.
    MapRule,
    SchemasDiffer,
    EditedElementEnds,
    InsertedElementEnds,
    UnwrappedElementEnds,
    DroppedElementGoesOn,
    Dropped,

    // Why something goes into quarantine.
    BeyondRepair(Box<Fault>),
    CutShort(Box<Fault>),
    TooManyEdits {
        most: u64,
        needed: usize,
        first_extra: Box<Fault>,
    },
    /// The share and the limit are percentages.
    TooMuchLoss {
        share: f64,
        limit: f64,
        largest: Box<Fault>,
    },
    Refused(crate::error::Error),
}

impl Fault {
    /// The value that it quotes, if only by way of its cause.
    pub(crate) fn quoted(&self) -> Option<&Snippet> {
        match self {
            Self::Attribute { value: quoted, .. } | Self::BadText { text: quoted, .. } => Some(quoted),
            Self::FollowsFrom(cause)
            | Self::InSignedContent(cause)
            | Self::InLine { cause, .. }
            | Self::DefaultWouldApply { cause, .. } => cause.quoted(),
            _ => None,
        }
    }

    pub(crate) fn attribute(element: &str, name: &str, value: &str, objection: &Objection) -> Self {
        Self::Attribute {
            element: element.into(),
            name: name.into(),
            value: match objection {
                Objection::Namespace(right) => Snippet::contrast(value, right).0,
                _ => Snippet::of(value),
            },
            objection: objection.clone(),
        }
    }

    /// Whether the input has ended too early.
    pub(crate) fn is_cut(&self) -> bool {
        use Fault::*;
        match self {
            FollowsFrom(cause) => cause.is_cut(),
            EndsInside(_) | EndsInsideMarkup | EndsInsideCData | EndsInsideText | EndsInsideTextOf(_) => true,
            other => matches!(other, EndsBefore { .. }),
        }
    }
}
