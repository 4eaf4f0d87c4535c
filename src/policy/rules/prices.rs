//! What each operation costs in the search.

use std::ops::Add;

use super::evidence::Evidence;
use crate::edit::EditKind;
use crate::policy::options::Costs;

/// A price, and a second one that only breaks ties.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cost {
    pub(crate) main: u64,
    pub(crate) tie: u64,
}

impl From<u64> for Cost {
    fn from(main: u64) -> Self {
        Self { main, tie: 0 }
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { main: self.main.saturating_add(other.main), tie: self.tie.saturating_add(other.tie) }
    }
}

/// Which operations the search has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum RuleSet {
    /// Each needs evidence.
    Careful,
    /// The tree edits of the literature, on any element, whatever they do to the meaning.
    Explicit,
}

/// The price of each operation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prices {
    rules: RuleSet,
    /// Another spelling of a name or a value.
    pub(crate) rename: u64,
    /// Removing an end tag that has no start tag.
    pub(crate) stray: u64,
    /// The same where it may as well have lost its start tag.
    pub(crate) doubtful_stray: u64,
    /// Putting the children of one element into another order.
    reorder: u64,
    /// Making two records of one, where the records nearby never repeat the child at which it starts over.
    pub(crate) plain_split: u64,
    /// Making two records of one otherwise.
    pub(crate) split: u64,
    /// Moving children into or out of the neighbouring container.
    pub(crate) regroup: u64,
    /// Turning an attribute into a child or back, or naming a type.
    pub(crate) convert: u64,
    /// Reading markup as text.
    pub(crate) escape: u64,
    /// A wrapper whose end tag is in the input.
    pub(crate) hinted_wrap: u64,
    /// Unwrapping an element that the schema does not know.
    pub(crate) unwrap_unknown: u64,
    /// Joining a container with the one before it.
    pub(crate) merge: u64,
    /// The only wrapper that could stand there.
    pub(crate) wrap: u64,
    /// Unwrapping an element that the schema knows.
    pub(crate) unwrap_known: u64,
    /// A wrapper that is one of several which could stand there.
    pub(crate) doubtful_wrap: u64,
    /// Making up an element or an attribute.
    pub(crate) fill: u64,
    pub(crate) drop_attribute: u64,
    /// Dropping an element that holds no value.
    pub(crate) drop_empty: u64,
    /// For each text and attribute value in an element that is dropped.
    pub(crate) drop_value: u64,
}

impl Prices {
    /// Three bands, so far apart that no likely sum of one reaches the next: edits that lose nothing, fills, and
    /// drops. Within the first, an edit is the cheaper the more of it the input itself shows.
    const CAREFUL: Self = Self {
        rules: RuleSet::Careful,
        // The name or value is all there, and no element gets another parent.
        rename: 4,
        // Tags are doubled more often than lost.
        stray: 5,
        // Reordering would run the two records together.
        plain_split: 9,
        // Every element keeps its parent.
        reorder: 10,
        // Nothing is lost, but the reader of the text now sees markup.
        escape: 12,
        // The name and the value are both there, and the owner stays.
        convert: 14,
        // Half of the element is there.
        hinted_wrap: 15,
        // The schema gives the name no meaning that could be lost.
        unwrap_unknown: 20,
        // Two tags go as in an unwrap, and their name has a meaning.
        merge: 22,
        // One tag is in the wrong place, which a second container would not explain better.
        regroup: 25,

        // Another order keeps the children with their parent, so that comes first.
        split: 28,
        // Both tags are ours, but the schema leaves no choice.
        wrap: 30,
        // The children of a lost element would get another owner, so restoring its start tag comes first.
        doubtful_stray: 35,
        // The producer may have meant something by it, so a wrapper around it is preferred.
        unwrap_known: 45,
        // A choice that is made for the producer comes last.
        doubtful_wrap: 50,
        // An element that holds no value goes before it is given made-up ones.
        drop_empty: 500_000,
        fill: 1_000_000,
        // An attribute only qualifies its element, so several go before the element does.
        drop_attribute: 10_000_000,

        drop_value: 100_000_000,
    };

    pub(crate) fn new(costs: Costs) -> Self {
        let Costs::Explicit { rename, insert, delete } = costs else { return Self::CAREFUL };
        let (rename, insert, delete) = (u64::from(rename), u64::from(insert), u64::from(delete));
        // A fault of well-formedness counts one, and the literature has neither moves nor merges.
        Self {
            rules: RuleSet::Explicit,
            rename,
            stray: 1,
            doubtful_stray: 1,
            reorder: u64::MAX,
            escape: 1,
            hinted_wrap: 1,
            unwrap_unknown: delete,
            merge: u64::MAX,
            plain_split: u64::MAX,
            split: u64::MAX,
            regroup: u64::MAX,
            convert: u64::MAX,
            wrap: insert,
            unwrap_known: delete,
            doubtful_wrap: insert,
            fill: insert,
            drop_attribute: delete,
            drop_empty: delete,
            drop_value: delete,
        }
    }

    pub(crate) fn is_careful(&self) -> bool {
        self.rules == RuleSet::Careful
    }

    pub(crate) fn is_explicit(&self) -> bool {
        self.rules == RuleSet::Explicit
    }

    /// What an edit adds to a document's distance. A fault of well-formedness counts one.
    pub(crate) fn of_edit(&self, kind: EditKind) -> u64 {
        match kind {
            _ if self.is_careful() => 1,
            EditKind::Rename | EditKind::Respell => self.rename,
            EditKind::Wrap | EditKind::Fill => self.wrap,
            EditKind::Unwrap | EditKind::Drop => self.drop_value,
            _ => 1,
        }
    }

    /// A rename is the dearer the weaker its evidence. A guess comes after a sure wrapper.
    pub(crate) fn renaming(&self, evidence: Evidence) -> u64 {
        match evidence {
            _ if self.is_explicit() => self.rename,
            Evidence::Request | Evidence::SourceSchema => 1,
            Evidence::Spelling => self.rename,
            Evidence::Weak => 10 * self.rename,
            _ => 2 * self.rename,
        }
    }

    pub(crate) fn wrapping(&self, evidence: Evidence) -> u64 {
        match evidence {
            Evidence::Request => self.wrap.min(self.unwrap_unknown),
            Evidence::Weak => self.doubtful_wrap,
            _ => self.wrap,
        }
    }

    /// Dropping a text, or an element that its parent takes, with this many values.
    pub(crate) fn dropping(&self, values: usize) -> u64 {
        (values as u64 * self.drop_value).max(self.drop_empty)
    }

    /// The same where some of the values are attributes that would go anyway. Of two elements that cannot both stay,
    /// the one that such an attribute sets apart goes, as `<name lang="fr">` does beside `<name>`.
    pub(crate) fn dropping_own(&self, values: usize, undeclared: usize) -> u64 {
        if undeclared == 0 || undeclared >= values {
            return self.dropping(values);
        }
        self.dropping(values - undeclared) + undeclared as u64 * self.drop_attribute - self.fill
    }

    /// The same for an element that its parent does not take. It goes sooner than what is at home there.
    pub(crate) fn dropping_stranger(&self, values: usize) -> u64 {
        (values as u64 * (self.drop_value / 4)).max(self.drop_empty)
    }

    /// A producer that has the order wrong has it wrong throughout, so many moves cost less than one unwrap.
    pub(crate) fn reordering(&self, moved: usize) -> u64 {
        self.reorder + moved.min(8) as u64
    }

    /// No operation that changes the structure around a node costs less.
    pub(crate) fn least_restructuring(&self) -> u64 {
        if self.is_explicit() { self.rename.min(self.wrap).min(self.unwrap_known) } else { self.hinted_wrap }
    }
}
