//! From a grammar to the tables of a visibly pushdown automaton, and the mathematics of word automata.

pub(crate) mod budget;
pub(crate) mod cycles;
pub(crate) mod grams;
pub(crate) mod simplex;
mod vpa;
pub(crate) mod words;

pub(crate) use self::vpa::{Automaton, Edge, Future, StateId, Traits};
