//! The least cost of edits that make a document valid.

use super::within;
use crate::edit::EditKind;
use crate::error::Error;
use crate::policy::options::Options;
use crate::repair::exact;
use crate::schema::load::Schema;

/// Proven bounds on the least cost of a repair. They differ only if the search ran out of steps or was told to stop.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Distance {
    /// No repair costs less.
    pub lower: u64,
    /// Some repair costs this much.
    pub upper: u64,
    /// The number of elements in the input.
    pub nodes: u64,
    /// From [`distance_per_name`](super::distance_per_name), the edits that cost `upper`. Otherwise empty.
    pub edits: Vec<NameEdit>,
}

impl Distance {
    /// The distance, if the bounds meet.
    pub fn exact(&self) -> Option<u64> {
        (self.lower == self.upper).then_some(self.upper)
    }

    /// The exact distance for each element of the input.
    pub fn relative(&self) -> Option<f64> {
        self.exact().map(|distance| distance as f64 / self.nodes.max(1) as f64)
    }
}

/// An edit of every occurrence of a name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NameEdit {
    /// Elements get another name.
    Rename {
        /// The name in the document.
        old: String,
        /// The name in the schema.
        new: String,
    },
    /// Elements of this name lose their tags and keep their content.
    Unwrap(String),
    /// Elements of this name are inserted where they are needed.
    Wrap(String),
    /// The text directly inside elements of this name is dropped or replaced where it does not fit.
    Text(String),
    /// An attribute is dropped, replaced or filled in where it has to be.
    Attribute {
        /// The name of the elements that have or lack it.
        element: String,
        /// The attribute's name.
        attribute: String,
    },
    /// Faults of well-formedness of one kind are mended.
    Syntax(EditKind),
}

/// The least cost of edits that make a document valid, as `xmlrepair distance` prints it.
///
/// Each edit costs one unless [`Options::costs`] gives prices. The window and the budgets do not apply.
///
/// ```
/// use xmlrepair::{Options, Schema, query};
///
/// let schema = Schema::from_dtd("<!ELEMENT list (item+)> <!ELEMENT item EMPTY>")?;
/// let distance = query::distance(&schema, &Options::default(), b"<list><entry/><entry/><item/></list>")?;
/// assert_eq!((distance.exact(), distance.relative()), (Some(2), Some(0.5)));
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub fn distance(schema: &Schema, options: &Options, input: &[u8]) -> Result<Distance, Error> {
    let exact::Distance { upper, lower, nodes } = exact::distance(schema, options, input)?;
    // The repair logs each namespace declaration that its other edits need, and leaves a few combinations of edits
    // untried, such as a new value for an element whose children it deletes. `check -k` has neither gap.
    let (lower, upper) =
        within::least_below(schema, options, input, upper).map_or((lower, upper), |least| (least, least));
    Ok(Distance { lower, upper, nodes, edits: Vec::new() })
}
