//! What is kept of the samples: counts for each name, for each of its children and for each pair of neighbours.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::SchemaLanguage;
use super::values::Values;
use crate::error::{Error, ErrorKind};
use crate::schema::index_type;

index_type!(
    /// A name of an element, an attribute or a type. They are numbered as they first appear.
    NameId
);

/// About how many bytes the summary may take.
const BUDGET: usize = 64 << 20;

/// About what an entry of a table takes, besides its text.
pub(super) const ENTRY: usize = 96;

/// For a DTD, the namespace is empty and the local part has the prefix in it.
#[derive(Clone, Debug)]
pub(super) struct Name {
    pub(super) uri: String,
    pub(super) local: String,
    /// The prefix that it first had.
    pub(super) prefix: String,
}

/// Whose counts an element adds to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Owner {
    Element(NameId),
    /// The type that its `xsi:type` names. Only an XSD has these.
    Type(NameId),
}

/// In how many samples something occurs.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Samples {
    pub(super) count: u64,
    /// The number of the latest one, from 1.
    pub(super) latest: u64,
}

impl Samples {
    pub(super) fn note(&mut self, sample: u64) {
        self.count += u64::from(self.latest != sample);
        self.latest = sample;
    }
}

#[derive(Debug, Default)]
pub(super) struct ChildCounts {
    /// The parents that have it, and those that have it more than once.
    pub(super) present: u64,
    pub(super) repeated: u64,
    pub(super) samples: Samples,
}

#[derive(Debug, Default)]
pub(super) struct AttributeCounts {
    pub(super) present: u64,
    pub(super) values: Values,
    /// For a namespace declaration, its value if it always has the same.
    pub(super) constant: Option<String>,
}

/// Two children in a row. `None` is the start or the end of the content.
pub(super) type Pair = (Option<NameId>, Option<NameId>);

/// The counts of one [`Owner`].
#[derive(Debug, Default)]
pub(super) struct Counts {
    pub(super) elements: u64,
    pub(super) samples: Samples,
    pub(super) attributes: BTreeMap<NameId, AttributeCounts>,
    /// The elements whose content counts: all but those that are nil in an XSD.
    pub(super) contents: u64,
    pub(super) children: BTreeMap<NameId, ChildCounts>,
    pub(super) pairs: BTreeMap<Pair, u64>,
    /// There were too many names of children to follow, so `children` and `pairs` are not complete.
    pub(super) has_overflowed: bool,
    /// Some element has text and no child.
    pub(super) has_text: bool,
    /// Some element has both.
    pub(super) is_mixed: bool,
    /// Some element has white space, a comment or the like.
    pub(super) has_filler: bool,
    pub(super) values: Values,
    /// In an XSD, some element of this name has `xsi:nil`, or `xsi:type`.
    pub(super) is_nillable: bool,
    pub(super) is_retyped: bool,
}

#[derive(Debug)]
pub(super) struct Summary {
    pub(super) language: SchemaLanguage,
    pub(super) samples: u64,
    pub(super) roots: BTreeSet<NameId>,
    pub(super) counts: BTreeMap<Owner, Counts>,
    pub(super) names: Vec<Name>,
    /// By namespace and local part. The document chooses them, so the hasher is the keyed one.
    index: HashMap<String, HashMap<String, NameId>>,
    size: usize,
}

impl Summary {
    pub(super) fn new(language: SchemaLanguage) -> Self {
        let (roots, counts, names, index) = Default::default();
        Self { language, samples: 0, roots, counts, names, index, size: 0 }
    }

    pub(super) fn name(&self, id: NameId) -> &Name {
        &self.names[id.index()]
    }

    pub(super) fn find(&self, uri: &str, local: &str) -> Option<NameId> {
        self.index.get(uri)?.get(local).copied()
    }

    pub(super) fn intern(&mut self, uri: &str, prefix: &str, local: &str) -> Result<NameId, Error> {
        if let Some(known) = self.find(uri, local) {
            return Ok(known);
        }
        // This pays for the name's own counts as well.
        self.spend(8 * ENTRY + 2 * (uri.len() + local.len()) + prefix.len())?;
        let id = NameId::new(self.names.len());
        self.names.push(Name { uri: uri.to_owned(), local: local.to_owned(), prefix: prefix.to_owned() });
        self.index.entry(uri.to_owned()).or_default().insert(local.to_owned(), id);
        Ok(id)
    }

    pub(super) fn counts_mut(&mut self, owner: Owner) -> &mut Counts {
        self.counts.entry(owner).or_default()
    }

    pub(super) fn spend(&mut self, bytes: usize) -> Result<(), Error> {
        self.size += bytes;
        if self.size <= BUDGET {
            return Ok(());
        }
        let (names, mebibytes) = (self.names.len(), BUDGET >> 20);
        let message = format!("the samples have too many different names: {names} fill the {mebibytes} MiB for them");
        Err(Error::new(ErrorKind::Limit, message))
    }
}
