//! The bounds on what a document may make the machine hold.

use crate::error::{Error, ErrorKind};

/// Entity references may stand for this many bytes for each byte of input, besides [`Limits::expansion`].
pub(crate) const EXPANSION_RATIO: usize = 16;

/// This much may be unpacked whatever its ratio.
pub(crate) const GZIP_GRACE: usize = 64 << 20;

/// Bytes by which the automaton's tables may grow before they are built anew from the states in use.
pub(crate) const AUTOMATON_CACHE: usize = 32 << 20;

/// What a remembered ID or key takes in memory, besides its text.
pub(crate) const ID_OVERHEAD: usize = 128;

/// What a document may ask for. Past one of these, the run fails with [`ErrorKind::Limit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Open elements: 10,000.
    pub depth: usize,
    /// Bytes of one name: 64 KiB.
    pub name: usize,
    /// Bytes of one tag, comment, DOCTYPE or typed value, and of whatever else has to be held whole: 64 MiB.
    pub tag: usize,
    /// Attributes of one element, and namespace declarations in scope: 10,000.
    pub attributes: usize,
    /// Bytes that entity references stand for, besides 16 for each byte of input: 64 MiB. One entity may take a
    /// quarter of it.
    pub expansion: usize,
    /// Bytes of memory for IDs and keys, each of which takes 128 and its length: 512 MiB.
    pub ids: usize,
    /// Unpacked bytes for each byte of gzip, after the first 64 MiB: 500.
    pub gzip: usize,
    /// Bytes of the schema's automaton for the elements that are open: 512 MiB.
    pub automaton: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            depth: 10_000,
            name: 64 << 10,
            tag: 64 << 20,
            attributes: 10_000,
            expansion: 64 << 20,
            ids: 512 << 20,
            gzip: 500,
            automaton: 512 << 20,
        }
    }
}

/// One of the [`Limits`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    Depth,
    Name,
    Tag,
    Attributes,
    Expansion,
    Ids,
    Gzip,
    Automaton,
}

impl Limit {
    pub(crate) const ALL: [(Self, &str); 8] = [
        (Self::Depth, "depth"),
        (Self::Name, "name"),
        (Self::Tag, "tag"),
        (Self::Attributes, "attributes"),
        (Self::Expansion, "expansion"),
        (Self::Ids, "ids"),
        (Self::Gzip, "gzip"),
        (Self::Automaton, "automaton"),
    ];

    /// So large that it is no limit, and so small that sums and small multiples of it do not overflow.
    const LARGEST: usize = usize::MAX >> 3;
}

impl Limits {
    pub(crate) fn get_mut(&mut self, limit: Limit) -> &mut usize {
        match limit {
            Limit::Depth => &mut self.depth,
            Limit::Name => &mut self.name,
            Limit::Tag => &mut self.tag,
            Limit::Attributes => &mut self.attributes,
            Limit::Expansion => &mut self.expansion,
            Limit::Ids => &mut self.ids,
            Limit::Gzip => &mut self.gzip,
            Limit::Automaton => &mut self.automaton,
        }
    }

    /// The same limits, safe to reckon with.
    pub(crate) fn bounded(mut self) -> Self {
        for (limit, _) in Limit::ALL {
            *self.get_mut(limit) = (*self.get_mut(limit)).clamp(1, Limit::LARGEST);
        }
        self
    }

    /// The failure for an amount that is past its limit. `what` is the amount in words.
    pub(crate) fn exceeded(mut self, limit: Limit, what: &str) -> Error {
        let (most, name) = (*self.get_mut(limit), Limit::ALL[limit as usize].1);
        Error::new(ErrorKind::Limit, format!("{what} is past the limit of {most}; --limit {name}=N changes that"))
    }

    /// Fails if `amount` is past the limit.
    pub(crate) fn hold(mut self, limit: Limit, amount: usize, what: &str) -> Result<(), Error> {
        if amount > *self.get_mut(limit) { Err(self.exceeded(limit, what)) } else { Ok(()) }
    }
}
