//! The IDs of a document and the references to them.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use crate::policy::limits::ID_OVERHEAD;

/// An ID or a reference, with the offset of its element.
#[derive(Clone, Debug)]
pub(crate) struct IdUse {
    pub(crate) offset: usize,
    pub(crate) name: Arc<str>,
    pub(crate) defines: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Ids {
    defined: HashMap<Arc<str>, usize>,
    /// References that came before their ID, with the offset of the first.
    awaited: HashMap<Arc<str>, usize>,
    /// The entries of both maps that can still be taken back, in the order in which they were made.
    journal: VecDeque<IdUse>,
    /// Names that the whole document is known not to define.
    absent: HashSet<Arc<str>>,

    size: usize,
}

impl Ids {
    /// About how many bytes it holds.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn is_defined_before(&self, name: &str, offset: usize) -> bool {
        self.defined.get(name).is_some_and(|&at| at < offset)
    }

    pub(crate) fn is_absent(&self, name: &str) -> bool {
        self.absent.contains(name)
    }

    /// Whether a id_use is a reference to an ID that has not come yet.
    pub(crate) fn awaits(&self, id_use: &IdUse, before: usize) -> bool {
        !id_use.defines && !self.is_defined_before(&id_use.name, before)
    }

    pub(crate) fn record(&mut self, id_use: IdUse) {
        if self.defined.contains_key(&id_use.name) || (!id_use.defines && self.awaited.contains_key(&id_use.name)) {
            return;
        }
        let map = if id_use.defines { &mut self.defined } else { &mut self.awaited };
        map.insert(id_use.name.clone(), id_use.offset);
        self.size += id_use.name.len() + ID_OVERHEAD;
        self.journal.push_back(id_use);
    }

    /// What has been recorded at or after `offset`, the last first.
    pub(crate) fn since(&self, offset: usize) -> impl Iterator<Item = &IdUse> {
        self.journal.iter().rev().take_while(move |id_use| id_use.offset >= offset)
    }

    /// The IDs that were defined before `offset`, and those that were referred to there and have not come.
    pub(crate) fn before(&self, offset: usize) -> [Vec<String>; 2] {
        let defined = self.defined.iter().filter(|entry| *entry.1 < offset);
        let awaited = self.awaited.iter().filter(|entry| *entry.1 < offset && !self.is_defined_before(entry.0, offset));
        [defined.map(|entry| entry.0.to_string()).collect(), awaited.map(|entry| entry.0.to_string()).collect()]
    }

    /// Takes back what was mentioned at or after `offset`.
    pub(crate) fn rewind(&mut self, offset: usize) {
        while let Some(id_use) = self.journal.pop_back_if(|id_use| id_use.offset >= offset) {
            if id_use.defines { &mut self.defined } else { &mut self.awaited }.remove(&id_use.name);
            self.size -= id_use.name.len() + ID_OVERHEAD;
        }
    }

    /// Nothing before `offset` will be taken back.
    pub(crate) fn settle(&mut self, offset: usize) {
        while self.journal.pop_front_if(|id_use| id_use.offset < offset).is_some() {}
    }

    /// At the end of the document: marks the IDs that never came as absent, and returns the first reference to one.
    pub(crate) fn give_up(&mut self) -> Option<(usize, Arc<str>)> {
        let dangling = self.awaited.iter().filter(|(name, _)| !self.defined.contains_key(*name));
        self.absent.extend(dangling.clone().map(|(name, _)| name.clone()));
        dangling.map(|(name, &offset)| (offset, name.clone())).min()
    }
}
