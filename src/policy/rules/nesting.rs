//! Where an element began or ended when one of its tags is lost, by the document's layout and habits.

/// How a sibling before an end tag without a start tag relates to the element that the tag ends.
#[derive(Default)]
pub(crate) struct BeforeEndTag {
    /// In a document that is indented: whether it is indented deeper than the end tag, which begins its line.
    pub(crate) is_deeper: Option<bool>,
    /// In a document of several lines: whether it reaches the end tag's line, which the tag does not begin.
    pub(crate) shares_line: Option<bool>,
    /// Whether elements with the tag's name hold such a child nearby, if there are any.
    pub(crate) is_usual_inside: Option<bool>,
    /// The same for the parent's name.
    pub(crate) is_usual_outside: Option<bool>,
    /// It has the tag's own name.
    pub(crate) is_namesake: bool,
    /// A later sibling has its name, and such elements hold only one.
    pub(crate) is_one_too_many: bool,
    /// The tag's name is that of a list of it.
    pub(crate) is_listed: bool,
    /// It is text, directly before the tag.
    pub(crate) is_last_text: bool,
}

/// What speaks against each place of a sibling. One reading is clear if every other has [`CLEAR`] more against it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Doubts {
    pub(crate) inside: u64,
    pub(crate) outside: u64,
}

/// Indentation is written from the producer's own tree, so it outweighs what other elements happen to hold.
const LAYOUT: u64 = 8;
/// Most elements never hold their own name, so the one before an end tag of that name is more likely complete.
const NAMESAKE: u64 = 6;
/// The child is seen in one place and not in the other, or the names say so.
const HABIT: u64 = 4;
/// A short element is usually written on one line.
const LINE: u64 = 3;
/// The child is not seen in a place, which may be chance.
const UNSEEN: u64 = 1;
pub(crate) const CLEAR: u64 = 2;
/// An element that begins with a child with which none nearby does.
pub(crate) const UNUSUAL_START: u64 = 2;

impl BeforeEndTag {
    pub(crate) fn doubts(&self) -> Doubts {
        let weigh = |facts: &[(bool, u64)]| facts.iter().filter(|fact| fact.0).map(|fact| fact.1).sum();
        let (is_inside, is_outside) = (self.is_usual_inside == Some(true), self.is_usual_outside == Some(true));
        Doubts {
            inside: weigh(&[
                (self.is_deeper == Some(false), LAYOUT),
                (self.shares_line == Some(false), LINE),
                (self.is_namesake && !is_inside, NAMESAKE),
                ((is_outside && !is_inside) || self.is_one_too_many, HABIT),
                (self.is_usual_inside == Some(false), UNSEEN + UNSEEN),
            ]),
            outside: weigh(&[
                (self.is_deeper == Some(true), LAYOUT),
                (self.shares_line == Some(true), LINE),
                ((is_inside && !is_outside && !self.is_one_too_many) || self.is_listed, HABIT),
                (self.is_last_text, NAMESAKE),
                (self.is_usual_outside == Some(false), UNSEEN),
            ]),
        }
    }
}

/// A start tag after an element without an end tag, which the schema allows both inside that element and beside it.
pub(crate) struct AfterOpenElement {
    /// In a document that is indented: whether it is indented deeper than the open element.
    pub(crate) is_deeper: Option<bool>,
    /// Whether elements like the open one hold such a child nearby, if there are any.
    pub(crate) is_usual_inside: Option<bool>,
    /// Elements like the open one's parent hold such a child nearby, or that parent does.
    pub(crate) is_usual_outside: bool,
    /// Elements like the open one hold no elements nearby, or HTML gives it none.
    pub(crate) is_usually_leaf: bool,
    pub(crate) is_namesake: bool,
    /// The open element has a child of this name already, and those like it hold only one.
    pub(crate) is_one_too_many: bool,
    /// The open element has only text so far, which the tag does not read as part of.
    pub(crate) follows_value: bool,
    /// The schema takes it outside as it stands, and inside only after something that is missing.
    pub(crate) fits_better_outside: bool,
}

/// Whether an open element ends at some place.
#[derive(Clone, Copy)]
pub(crate) struct Ending {
    pub(crate) ends: bool,
    pub(crate) is_guess: bool,
}

impl AfterOpenElement {
    pub(crate) fn ending(&self) -> Ending {
        let (is_inside, is_outside) = (self.is_usual_inside == Some(true), self.is_usual_outside);
        let (ends, is_guess) = match self.is_deeper {
            Some(is_deeper) => (!is_deeper, false),
            None if self.is_usually_leaf || (self.is_namesake && !is_inside) => (true, false),
            None if is_inside != is_outside && !self.is_one_too_many => {
                (is_outside, self.is_usual_inside.is_none() && !self.follows_value)
            }
            None => (self.fits_better_outside || self.is_namesake || self.is_one_too_many || self.follows_value, true),
        };
        Ending { ends, is_guess }
    }
}

/// An element whose start and end tag have different names, of which the schema has neither.
pub(crate) struct TwoNames {
    /// Whether sound elements nearby have the name.
    pub(crate) start_is_seen: bool,
    pub(crate) end_is_seen: bool,
    /// The start tag's name is in capitals, and neither the end tag's nor the parent's is.
    pub(crate) start_alone_is_capitals: bool,
}

impl TwoNames {
    pub(crate) fn is_end_right(&self) -> bool {
        !self.start_is_seen && (self.end_is_seen || self.start_alone_is_capitals)
    }
}
