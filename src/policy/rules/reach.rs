//! How far a decision looks, and how much it may search. Each bound counts bytes or steps, never time, so that equal
//! input gives equal output.

/// How far a region reaches from the fault, in bytes each way, unless a better repair may lie beyond.
pub(crate) const NEAR: usize = 32 * 1024;
/// How far it reaches ahead at a child that is out of order, since its place may be anywhere in its parent.
pub(crate) const AHEAD: usize = 256 * 1024;
/// How many children after the fault are read in an element that is too large to read whole.
pub(crate) const SIBLINGS: usize = 16;
/// Regions may read this many bytes, and [`ALLOWANCE_RATIO`] more for each byte of input. That keeps the time linear.
pub(crate) const ALLOWANCE: usize = 8 << 20;
pub(crate) const ALLOWANCE_RATIO: usize = 8;
/// A region this small is read even when the allowance is spent, so that every fault gets some repair.
pub(crate) const SMALL: usize = 2 * 1024;
/// A region widens by one ancestor at a time this often, and then by strides that double.
pub(crate) const SINGLE_WIDENINGS: usize = 8;
/// How many repairs in a row may end at or before the furthest fault, besides one for each open element.
pub(crate) const STALLS: usize = 64;

/// What reading a region takes from the allowance. Tags are dearer than their bytes, and each region has a set-up.
pub(crate) fn region_work(bytes: usize, tags: usize) -> usize {
    bytes.max(12 * tags) + 64
}

/// Steps of the search for a region, and more for each node, before the beam narrows.
pub(crate) const STEPS: usize = 300_000;
pub(crate) const STEPS_PER_NODE: usize = 64;
/// Steps of the exact search for a whole document and for a region, and more for each node.
pub(crate) const EXACT_DOCUMENT_STEPS: usize = 4_000_000;
pub(crate) const EXACT_REGION_STEPS: usize = STEPS / 8;
pub(crate) const EXACT_STEPS_PER_NODE: usize = 8 * STEPS_PER_NODE;

/// How many configurations the search follows at one node.
#[derive(Clone, Copy)]
pub(crate) struct Beam {
    pub(crate) outside_wrappers: u16,
    pub(crate) inside_wrappers: u16,
}

pub(crate) const WIDE_BEAM: Beam = Beam { outside_wrappers: 48, inside_wrappers: 32 };
/// The beam once the steps are spent. It always finishes, since a node outside a wrapper can always be dropped.
pub(crate) const NARROW_BEAM: Beam = Beam { outside_wrappers: 6, inside_wrappers: 3 };

/// How many wrappers may be put around one element at once.
pub(crate) const WRAP_DEPTH: usize = 3;
/// How many elements one fill may make up.
pub(crate) const LARGEST_FILL: u64 = 1000;
/// How many states the search for a run of fills may visit.
pub(crate) const ROUTE_STEPS: usize = 4096;
/// How many descendants of an unknown first element are searched for the real root.
pub(crate) const ENVELOPE_NODES: usize = 4096;

/// How many bytes after an end tag that does not match are consulted about it.
pub(crate) const WITNESS_BYTES: usize = 4 * 1024;
/// How many of the end tags there.
pub(crate) const WITNESSES: usize = 4;
/// How many enclosing elements without end tags are asked whether they would take a child.
pub(crate) const ASKED_ANCESTORS: usize = 16;

/// How deep records are looked for.
pub(crate) const RECORD_DEPTH: usize = 32;
/// How far into a feed that was joined midway its first whole record is looked for.
pub(crate) const JOIN_REACH: usize = 256 * 1024;
/// More text than this before any element is not junk around a document.
pub(crate) const MOST_JUNK: usize = 1 << 20;
/// How far after an unknown first element the declaration of the real document is looked for.
pub(crate) const DECLARATION_REACH: usize = 4096;
/// How many namespaces of one document may be taken to mean others.
pub(crate) const REBOUND_NAMESPACES: usize = 64;
/// How often the held input is gone through again because dropping a reference dropped an ID.
pub(crate) const REPLAYS: usize = 16;

/// Habits are read from the block of this size that holds the fault, and from the block on either side.
pub(crate) const HABIT_BLOCK: usize = 16 * 1024;

/// A loss of at most this many bytes and below this percentage is within the default budget, whatever the document's size.
pub(crate) const SLIGHT_LOSS: u64 = 32;
pub(crate) const SLIGHT_LOSS_SHARE: f64 = 75.0;
/// Without a schema, how far before an end tag its lost start tag is looked for in an element too large to read whole.
pub(crate) const LOST_START_REACH: usize = 8 * 1024;
/// How many tokens may stand between an XML declaration and the root of a writer that has started again.
pub(crate) const RESTART_TOKENS: usize = 8;

// A series is a run of faults such as a broken producer makes in every record. In it, a decision first reads only the
// record at fault, since the later ones are damaged too. It is then the same for all records of one shape.

/// How many faults make a series, and how far apart they may be.
pub(crate) const SERIES_FAULTS: usize = 32;
pub(crate) const SERIES_GAP: usize = 128 * 1024;
/// An element that was open at this many of the last faults holds the records.
pub(crate) const SERIES_CONTAINER: usize = 4;
/// How many tokens after an end tag that does not match are consulted about it.
pub(crate) const SERIES_WITNESS_TOKENS: usize = 48;
/// For how many bytes one sample of the habits serves, and for how many it does if it lacks the record at fault.
pub(crate) const SAMPLE_LIFE: usize = 4 << 20;
pub(crate) const SHORT_SAMPLE_LIFE: usize = 256 * 1024;

/// How many children, and how many types for each, are tried for a hint.
pub(crate) const HINTS: usize = 16;
