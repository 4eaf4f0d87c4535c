//! Shared by the tests. The parser and the validator use no code of the crate, so that they can judge it.

pub mod command;
#[cfg(unix)]
pub mod daemon;
pub mod damage;
pub mod dtd;
pub mod generate;
#[cfg(unix)]
pub mod nats;
pub mod run;
pub mod running;
pub mod targets;
pub mod tree;
pub mod typed;
pub mod xmllint;
