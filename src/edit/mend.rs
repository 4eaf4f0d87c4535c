//! What an edit does and which setting would change that, as data. [`super::wording`] has the words.

use std::borrow::Cow;

use super::EditKind;
use super::allow::Allow;
use super::fault::{Name, Side, Snippet};
use crate::xml::charset::Charset;
use crate::xml::scan::{Damage, Doubt};

/// Source text that an edit writes.
pub(crate) type Markup = Cow<'static, str>;

/// What one edit does. Two mends are equal if they read the same, which is how a report tells its examples apart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Mend {
    // On the bytes at fault.
    Remove,
    RemoveSpace,
    RemoveText(Snippet),
    Write(Markup),
    Insert(Markup),
    WriteUtf8,
    ReadAs(Charset),

    // On tags.
    InsertEndTag(Name),
    WriteEndTag(Name),
    RemoveEndTag(Name),
    MoveEndTagToEnd(Name),
    /// Turns an empty-element tag into a start tag.
    Unfold(Name),
    EscapeElement(Name),

    // On elements and text.
    Rename {
        old: Name,
        new: Name,
    },
    Move {
        name: Name,
        side: Side,
        other: Name,
    },
    WrapElement {
        name: Name,
        tag: String,
    },
    WrapText {
        tag: String,
    },
    WrapWhatFollows {
        tag: String,
    },
    Unwrap {
        name: Name,
        drops_attributes: bool,
    },
    MergeWithFirst(Name),
    Split(Name),
    MoveInto {
        name: Name,
        container: Name,
    },
    MoveOutOf {
        name: Name,
        container: Name,
    },
    ToChild(Name),
    ToText(Name),
    ToAttribute(Name),
    MergeRoots {
        drops_attributes: bool,
    },
    InsertEmpty(Name),
    InsertWithText {
        name: Name,
        text: Snippet,
    },
    WriteText(Snippet),
    DropElement(Name),
    DropText(Snippet),
    /// Drops more of an element whose start has been dropped.
    DropMore,
    DropRestOfRecord,
    /// Writes the comment for what an earlier edit has dropped.
    SetAside,

    // On attributes.
    AddAttribute {
        name: Name,
        escaped_value: String,
    },
    /// Adds an attribute as part of an inserted element.
    AddRequired,
    ReplaceValue {
        old: Snippet,
        new: Snippet,
    },
    DropAttribute {
        name: Name,
        value: Snippet,
    },

    // By a map. A rule comes with its own description.
    ApplyRule(String),
    RemoveMovedChild(Name),
    RenameInDoctype(Name),
    EndMapped(Name),

    QuarantineRecord,
    QuarantineDocument,
}

/// The setting that would have led to another mend.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Hint {
    /// A value would keep its owner: the user's for this element or `@attribute`, or a placeholder. One is present.
    SupplyValue {
        key: Option<Name>,
        placeholder: bool,
    },
    /// The value has two readings. With the type's advice on stating the convention.
    StateConvention(&'static str),
    DefaultText(Name),
    DefaultAttribute(Name),
    RenameElement(Name),
    RenameAttribute(Name),
    /// The element has a value that a required one of another name could have. With the old and the new name.
    RenameTo(Box<[Name; 2]>),
    /// An element of this name could hold what has no place.
    Wrap(Name),
    UnwrapElement(Name),
    ChooseWrapper,
    GiveEncoding,
    /// Nothing in the document shows where a lost tag stood.
    GiveSchema,
    /// This setting forbids the edit that would mend it.
    Forbidden(Restriction),
}

impl Hint {
    /// `None` where neither setting would help.
    pub(crate) fn supply_value(key: Option<Name>, placeholder: bool) -> Option<Self> {
        (key.is_some() || placeholder).then_some(Self::SupplyValue { key, placeholder })
    }

    /// What is left of it beside the flags that can be tried out.
    pub(crate) fn beside_trial(&self) -> Option<Self> {
        match self {
            Self::SupplyValue { key, .. } => Self::supply_value(key.clone(), false),
            Self::Wrap(_) | Self::RenameTo(_) => None,
            other => Some(other.clone()),
        }
    }
}

/// Why an edit is not made: a setting that forbids it, or one that it needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Restriction {
    NotAllowed(Allow),
    /// Only with this flag is there any repair.
    WithoutFlag(Box<str>),
    Strict,
    Deny(EditKind),
    /// With the name of the element or `@attribute`.
    Keep(Name),
    NoLoss,
    MissingIsFail,
    /// What is a fault in XML 1.0 may be none in 1.1.
    Xml11,
    /// No setting allows an output that rests on this.
    Damage(Damage),
}

/// What else the input may have meant, where an edit is a guess.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Rival {
    /// The token has another reading.
    Token(Doubt),
    /// What follows the root may be left from an older file.
    StaleTail,
    /// The element or attribute of this name may be something that the schema does not have.
    OtherThing(Name),
    /// What this element held may have been its own, and not its parent's.
    OwnContent(Name),
    /// These wrappers would do as well.
    OtherWrappers(Vec<Name>),
    /// The element may have been meant where it stood.
    MeantInPlace(Name),
    /// The text may belong to no child.
    LooseText,
    /// The order as written may carry meaning.
    OrderAsWritten,
    /// The element may be two records.
    TwoRecords(Name),
    /// The child may just be repeated within one record.
    RepeatedChild(Name),
    /// The value that is filled in may not be the producer's.
    OtherValue,
    /// What is set aside beside a blank may be its value.
    ValueBeside,
    /// The element may have a type that the schema does not have.
    OtherType,
    /// The element may have ended before or after another child.
    EndsElsewhere(Name),
    /// The element may have begun before or after another sibling.
    BeginsElsewhere(Name),
    /// The end tag may have lost its start tag.
    LostStartTag(Name),
    /// The markup may have been meant as markup.
    Markup,
    /// The costs ask for no evidence.
    AnyOtherEdit,
}
