//! Schema languages, lowered to one regular tree grammar. Nothing later knows the syntax.

pub(crate) mod catalog;
pub(crate) mod datatypes;
pub(crate) mod dtd;
mod envelope;
pub(crate) mod files;
pub(crate) mod grammar;
pub(crate) mod identity;
pub(crate) mod kinship;
pub(crate) mod load;
pub(crate) mod names;
pub(crate) mod pattern;
mod relaxng;
pub(crate) mod resolver;
pub(crate) mod sources;
pub(crate) mod stored;
pub(crate) mod value;
pub(crate) mod xsd;

/// Declares a 32-bit index type.
macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub(crate) struct $name(u32);

        impl $name {
            /// Every table indexed this way has a limit far below 2^32 entries.
            #[inline]
            pub(crate) const fn new(index: usize) -> Self {
                Self(index as u32)
            }

            #[inline]
            pub(crate) const fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}
pub(crate) use index_type;
