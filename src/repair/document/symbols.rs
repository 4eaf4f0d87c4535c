//! The names that a document uses, each stored once with what the grammar makes of it.

use std::collections::HashMap;
use std::sync::Arc;

use super::foreign::KnownNamespaces;
use crate::schema::grammar::{Grammar, Naming};
use crate::schema::index_type;
use crate::schema::names::NameId;
use crate::xml::namespaces;

index_type!(
    /// A name as the document writes it, with its namespace.
    SymbolId
);

/// The clean path handles names shorter than this.
pub(crate) const WIDTH: usize = 64;

const CACHE_BITS: u32 = 12;
const PROBES: usize = 6;

/// The table is swept when it has grown by this many bytes, so that ever new names take bounded memory.
const SWEEP: usize = 4 << 20;

/// A set of conditions on namespace bindings, one bit each. A scope has the conditions that hold in it, and a name
/// those under which it has been resolved, so one `&` tells whether the name can be taken as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NamespaceMask(pub(crate) u64);

impl NamespaceMask {
    pub(crate) const EVERYWHERE: Self = Self(1);
    pub(crate) const NOWHERE: Self = Self(0);

    #[inline(always)]
    pub(crate) fn holds(self, scope: Self) -> bool {
        self.0 & scope.0 != 0
    }

    pub(crate) fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Symbol {
    /// The name and a `>`, as far as they fit.
    pub(crate) padded: [u8; WIDTH],
    pub(crate) len: usize,
    pub(crate) element: NameId,
    pub(crate) attribute: NameId,
    /// The name in a plan's transducer, once `element_scope` holds.
    pub(crate) label: u32,
    /// Where an element of this name is known to need no work on namespaces.
    pub(crate) element_scope: NamespaceMask,
    /// The same for an attribute.
    pub(crate) attribute_scope: NamespaceMask,
    /// Two attributes with different bits have different local names.
    pub(crate) local_bit: u64,
    pub(crate) text: Arc<str>,
    /// The namespace that the name stands in, with one name for all foreign ones. Under a DTD there is none.
    pub(crate) uri: Arc<str>,
}

/// What a name is the name of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NameOf {
    Element,
    Attribute,
}

impl Symbol {
    #[inline(always)]
    pub(crate) fn scope(&self, of: NameOf) -> NamespaceMask {
        match of {
            NameOf::Element => self.element_scope,
            NameOf::Attribute => self.attribute_scope,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Symbols {
    symbols: Vec<Symbol>,
    index: HashMap<(Arc<str>, Arc<str>), SymbolId>,
    /// The clean path's way in: a symbol's index plus one, near the slot of its [`key`]. It may forget symbols.
    cache: Box<[u32; 1 << CACHE_BITS]>,
    growth: usize,
    /// How many sweeps there have been, each of which changes the ids.
    pub(crate) generation: u64,
    pub(crate) namespaces: KnownNamespaces,
}

/// The cache slot of the name of `len` bytes that `bytes` starts with, whatever follows it.
#[inline(always)]
fn key(bytes: &[u8; WIDTH], len: usize) -> usize {
    let word = |at: usize| -> u64 { bytes[at..].first_chunk().map_or(0, |chunk| u64::from_le_bytes(*chunk)) };
    let shift = 8 * (8 - len.clamp(1, 8)) as u32;
    let (head, tail) = (word(0) << shift, word(len.saturating_sub(8).min(WIDTH - 8)) << shift);
    ((head ^ tail.rotate_left(29)).wrapping_add(len as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - CACHE_BITS))
        as usize
}

impl Symbols {
    pub(crate) fn new(namespaces: KnownNamespaces) -> Self {
        let cache = Box::new([0; 1 << CACHE_BITS]);
        Self { symbols: Vec::new(), index: HashMap::new(), cache, growth: 0, generation: 0, namespaces }
    }

    /// Forgets all symbols, and returns the table as it was.
    pub(crate) fn clear(&mut self) -> Self {
        let empty = Self { generation: self.generation + 1, ..Self::new(self.namespaces.clone()) };
        std::mem::replace(self, empty)
    }

    #[inline(always)]
    pub(crate) fn get(&self, id: SymbolId) -> &Symbol {
        &self.symbols[id.index()]
    }

    /// The symbol with this index, if there is one.
    #[inline(always)]
    pub(crate) fn at(&self, index: usize) -> Option<(SymbolId, &Symbol)> {
        self.symbols.get(index).map(|symbol| (SymbolId::new(index), symbol))
    }

    pub(crate) fn get_mut(&mut self, id: SymbolId) -> &mut Symbol {
        &mut self.symbols[id.index()]
    }

    pub(crate) fn text(&self, id: SymbolId) -> &str {
        &self.get(id).text
    }

    /// The cached symbol for the first `len` of `bytes`. `same` compares them with a symbol.
    #[inline(always)]
    pub(crate) fn find(
        &self,
        bytes: &[u8; WIDTH],
        len: usize,
        same: impl Fn(&Symbol) -> bool,
    ) -> Option<(SymbolId, &Symbol)> {
        let key = key(bytes, len);
        for probe in 0..PROBES {
            let index = (self.cache[(key + probe) % self.cache.len()] as usize).wrapping_sub(1);
            let symbol = self.symbols.get(index)?;
            if symbol.len == len && same(symbol) {
                return Some((SymbolId::new(index), symbol));
            }
        }
        None
    }

    pub(crate) fn intern(&mut self, text: &str, uri: &str, grammar: &Grammar) -> SymbolId {
        let mut padded: [u8; WIDTH] = [0; WIDTH];
        padded.iter_mut().zip(text.bytes().chain([b'>'])).for_each(|(slot, byte)| *slot = byte);
        let (short, uri) = (text.len() < WIDTH, self.namespaces.canonical(uri));
        if let Some((id, _)) = self.find(&padded, text.len(), |known| {
            short && known.padded == padded && namespaces::comparable(&known.uri) == namespaces::comparable(uri)
        }) {
            return id;
        }
        let key_of: (Arc<str>, Arc<str>) = (text.into(), uri.into());
        let id = self.index.get(&key_of).copied().unwrap_or_else(|| {
            let local = namespaces::split(text).1;
            let local_bit = if text.len() == local.len() && uri.is_empty() {
                1 << (self.symbols.len() % 64)
            } else {
                let plain = self.intern(local, "", grammar);
                self.get(plain).local_bit
            };
            let name = if grammar.naming == Naming::Literal { text } else { local };
            self.add(Symbol {
                padded,
                len: text.len(),
                element: grammar.element_names.find(uri, name),
                attribute: grammar.attribute_names.find(uri, name),
                label: 0,
                element_scope: NamespaceMask::NOWHERE,
                attribute_scope: NamespaceMask::NOWHERE,
                local_bit,
                text: key_of.0,
                uri: key_of.1,
            })
        });
        if short {
            let key = key(&padded, text.len());
            let slots = (0..PROBES).map(|probe| (key + probe) % (1 << CACHE_BITS));
            let slot = slots.clone().find(|&slot| self.cache[slot] == 0).unwrap_or(key);
            self.cache[slot] = id.index() as u32 + 1;
        }
        id
    }

    pub(crate) fn forget_scopes(&mut self) {
        for symbol in &mut self.symbols {
            (symbol.element_scope, symbol.attribute_scope) = (NamespaceMask::NOWHERE, NamespaceMask::NOWHERE);
        }
    }

    fn add(&mut self, symbol: Symbol) -> SymbolId {
        let id = SymbolId::new(self.symbols.len());
        self.growth += size_of::<Symbol>() + symbol.len + 48;
        self.index.insert((symbol.text.clone(), symbol.uri.clone()), id);
        self.symbols.push(symbol);
        id
    }

    /// If the table has grown large, forgets all but the symbols in use, whose ids it updates.
    pub(crate) fn sweep<'a>(&mut self, grammar: &Grammar, in_use: impl Iterator<Item = &'a mut SymbolId>) {
        if self.growth > SWEEP {
            let old = self.clear();
            in_use.for_each(|id| *id = self.intern(old.text(*id), &old.get(*id).uri, grammar));
            self.growth = 0;
        }
    }
}
