//! The gate for every edit that gives a value another owner, name or reading.
//!
//! Whoever would make such an edit gathers the facts, and the rules here say what evidence they amount to. That the
//! result is valid is never among them. Without evidence the edit is not on offer.

use crate::edit::mend::Restriction;
use crate::edit::{EditKind, Grade};
use crate::policy::options::Options;

/// Why an edit says what the producer meant, from the strongest on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Evidence {
    /// The user said so.
    Request,
    /// The schema that the input follows has its counterpart in the same place.
    SourceSchema,
    /// The other half of the markup is there.
    OtherHalf,
    /// The names differ only in letter case or separators.
    Spelling,
    /// The names are kin in another way: a prefix, swapped letters, a list and its item.
    Kin,
    /// The schema leaves one way.
    OnlyWay,
    /// The document's layout, or its valid elements nearby, do it that way.
    Habit,
    /// Something speaks for it, and a rival remains.
    Weak,
}

impl Evidence {
    pub(crate) fn grade(self) -> Grade {
        if self == Self::Weak { Grade::Guess } else { Grade::Sure }
    }

    /// The same evidence, made weak if there is a rival.
    pub(crate) fn unless(self, has_rival: bool) -> Self {
        if has_rival { Self::Weak } else { self }
    }
}

/// Why an edit is not on offer.
#[derive(Clone, Debug)]
pub(crate) enum Denial {
    NoEvidence,
    Forbidden(Restriction),
}

/// The gate: an edit needs evidence, and the options must allow its kind and the grade that the evidence earns.
pub(crate) fn admit(options: &Options, kind: EditKind, evidence: Option<Evidence>) -> Result<Evidence, Denial> {
    let evidence = evidence.ok_or(Denial::NoEvidence)?;
    options.restriction(kind, evidence.grade()).map_or(Ok(evidence), |restriction| Err(Denial::Forbidden(restriction)))
}

/// An unknown element whose children fit one element that may stand in its place.
pub(crate) struct RenameByContent {
    /// The schema gives the same content to another name too.
    pub(crate) content_is_shared: bool,
    /// The written name is the other with a word more, so it sets itself apart: `cancelledPayment`.
    pub(crate) is_qualified: bool,
    /// The schema's name is the written one with a word more, as `mixed-citation` is `citation`.
    pub(crate) is_generalised: bool,
    /// It has the attributes that the other requires, and there are some.
    pub(crate) has_key: bool,
    /// The other is required here, and no sibling has its name.
    pub(crate) is_lacking: bool,
    /// It is one of a run of records, none of which has the other name.
    pub(crate) replaces_all: bool,
}

impl RenameByContent {
    pub(crate) fn evidence(&self) -> Option<Evidence> {
        let stands_in = !self.content_is_shared && (self.has_key || self.is_lacking || self.replaces_all);
        (!self.is_qualified && (self.is_generalised || stands_in)).then_some(Evidence::Weak)
    }
}

/// An element whose name is the schema's but for its prefix, which may mark another vocabulary: `media:title`.
pub(crate) struct OtherPrefix {
    /// Its parent has the same prefix, so the producer writes this vocabulary that way.
    pub(crate) is_parents: bool,
    /// The schema's name has a prefix too, and a producer is free to choose its own.
    pub(crate) new_has_prefix: bool,
    /// The schema's element is required here, and no sibling has its name.
    pub(crate) is_lacking: bool,
}

impl OtherPrefix {
    pub(crate) fn evidence(&self, of_name: Evidence) -> Option<Evidence> {
        if self.is_parents { Some(of_name) } else { (self.new_has_prefix || self.is_lacking).then_some(Evidence::Weak) }
    }
}

/// An element among elements, whose children would become its parent's.
pub(crate) struct Unwrapping {
    /// Its only child has its name, or it stands in a wrapper of its name.
    pub(crate) is_doubled: bool,
    /// Its name is that of a list of its children: `items`, `itemList`.
    pub(crate) lists_children: bool,
    /// Its name says only that it holds something, perhaps of its parent's: `data`, `bookDetails`.
    pub(crate) is_plain_container: bool,
    /// Its parent requires one of its children, and has none of that name.
    pub(crate) holds_required: bool,
    /// A child has the name of one of its siblings, which cannot occur twice. The two are then different things.
    pub(crate) rivals_sibling: bool,
}

impl Unwrapping {
    pub(crate) fn evidence(&self) -> Option<Evidence> {
        if self.is_doubled || self.lists_children {
            return Some(Evidence::Kin);
        }
        (!self.rivals_sibling && (self.is_plain_container || self.holds_required)).then_some(Evidence::Weak)
    }
}

/// An element that may not stand where it does, and a wrapper in which it could.
pub(crate) struct Wrapping {
    /// Its parent takes such an element, so it is one too many or out of order, and belongs to no other.
    pub(crate) parent_takes_it: bool,
    /// Its parent takes it right here.
    pub(crate) has_its_place: bool,
    /// Such wrappers repeat, and those nearby never begin with it, so it would make up a record.
    pub(crate) is_unusual_start: bool,
    /// It stands in prose, where a wrapper such as a link or a footnote has a meaning of its own.
    pub(crate) is_in_prose: bool,
    /// The parent requires the wrapper.
    pub(crate) is_required: bool,
    /// The schema has the element in no other, so the wrapper says nothing new.
    pub(crate) is_only_parent: bool,
    /// The wrapper's name is that of a list of such elements.
    pub(crate) lists_it: bool,
    /// Such a wrapper begins with such an element nearby.
    pub(crate) is_habit: bool,
    /// The elements from here on are indented as if they were in a wrapper.
    pub(crate) is_indented: bool,
    /// The next sibling may not stand here either, and fits this wrapper and no other.
    pub(crate) takes_next_too: bool,
    /// How many wrappers could hold it here.
    pub(crate) candidates: usize,
    /// Such a wrapper stands just before it and takes several, so it may have been meant for that one.
    pub(crate) may_join_previous: bool,
}

impl Wrapping {
    pub(crate) fn evidence(&self) -> Option<Evidence> {
        let has_rivals = self.candidates > 1 || self.may_join_previous;
        if self.has_its_place && !self.is_indented {
            None
        } else if self.is_required {
            Some(Evidence::OnlyWay.unless(self.parent_takes_it))
        } else if self.is_in_prose || self.is_unusual_start {
            None
        } else if self.parent_takes_it {
            (self.is_indented && (self.is_habit || !has_rivals)).then_some(Evidence::Weak)
        } else if self.is_only_parent {
            Some(Evidence::OnlyWay.unless(self.may_join_previous))
        } else if self.lists_it {
            Some(Evidence::Kin.unless(has_rivals))
        } else if self.is_habit {
            Some(Evidence::Habit.unless(has_rivals))
        } else {
            (self.takes_next_too || (self.is_indented && self.candidates == 1)).then_some(Evidence::Weak)
        }
    }
}

/// A child that cannot go on its record, and could begin another.
pub(crate) struct Splitting {
    /// It has the name of the record's first child.
    pub(crate) repeats_first: bool,
    /// Records of this name begin with it nearby.
    pub(crate) is_habitual_first: bool,
    /// How many children the records would have before and after it.
    pub(crate) before: usize,
    pub(crate) after: usize,
    /// How many names occur on both sides.
    pub(crate) shared_names: usize,
    /// A record with only this child is usual: the schema has no other for it, or such a record stands nearby.
    pub(crate) may_stand_alone: bool,
}

impl Splitting {
    pub(crate) fn evidence(&self) -> Option<Evidence> {
        // One child that comes twice is more likely repeated than a record of its own.
        let has_records = (self.before > 1 && self.after > 1) || self.may_stand_alone;
        let is_plain = self.repeats_first && self.before > 1 && self.after > 1;
        (has_records && (self.repeats_first || self.is_habitual_first || self.shared_names > 1))
            .then(|| Evidence::Habit.unless(!is_plain))
    }
}

/// Children that stand just after a container in which they could stand, or at the end of one outside which they could.
pub(crate) struct Regrouping {
    /// They are indented as if they stood in the other place.
    pub(crate) is_indented: bool,
    /// They would go into a container that occurs once, and the schema has them in no other.
    pub(crate) is_only_parent: bool,
    /// Such a container holds them nearby, and they would not begin another.
    pub(crate) is_habit: bool,
    /// They are required in the other place, and nothing there has their name.
    pub(crate) is_required: bool,
}

impl Regrouping {
    pub(crate) fn evidence(&self) -> Option<Evidence> {
        if self.is_only_parent {
            Some(Evidence::OnlyWay)
        } else if self.is_indented {
            Some(Evidence::Habit)
        } else {
            (self.is_habit || self.is_required).then_some(Evidence::Weak)
        }
    }
}

/// An element that stands where only text may.
pub(crate) struct MarkupInText {
    /// HTML has its name, and producers put HTML into text.
    pub(crate) is_html: bool,
    /// It is all that its parent holds. Several elements without text are the fields of a record.
    pub(crate) is_alone: bool,
    /// It reads as part of its parent's text: it stands within it, or a space away.
    pub(crate) is_in_sentence: bool,
}

impl MarkupInText {
    /// The evidence that it is part of the text. An element that is only appended to a value is not.
    pub(crate) fn evidence(&self) -> Option<Evidence> {
        if self.is_html {
            return Some(Evidence::Kin);
        }
        (self.is_in_sentence || self.is_alone).then_some(Evidence::Weak)
    }
}

/// Whether text between elements is only what a template leaves behind, such as a comma or a no-break space.
pub(crate) fn is_punctuation(text: &str) -> bool {
    text.chars().all(|c| c.is_whitespace() || ",;.:>/|\\\"'`)]}\u{200B}\u{FEFF}".contains(c))
}

/// Whether an attribute states the format of the document, so that a fixed value may overwrite it.
pub(crate) fn states_format(attribute: &str) -> bool {
    attribute.starts_with("xmlns") || attribute.to_ascii_lowercase().contains("version")
}

/// Whether an attribute's name says that it holds the value of its element itself, as in `<price value="8"/>`.
pub(crate) fn holds_own_value(attribute: &str) -> bool {
    ["value", "val", "text", "content"].iter().any(|word| attribute.eq_ignore_ascii_case(word))
}

/// Whether an attribute's name says that its element may stand for no value at all, as in `<price nil="true"/>`.
pub(crate) fn marks_null(attribute: &str) -> bool {
    let local = attribute.rsplit(':').next().unwrap_or(attribute);
    ["nil", "null", "isnull"].iter().any(|word| local.eq_ignore_ascii_case(word))
}
