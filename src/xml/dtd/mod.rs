//! The syntax of document type definitions, with the constraints that XML 1.0 and Namespaces put on them.

pub(super) mod content;
mod declarations;
mod doctype;
mod extent;
mod input;
pub(super) mod lexical;
pub(crate) mod model;
mod subset;
#[cfg(test)]
pub(crate) mod tests;
mod validity;

use std::fmt;

pub(crate) use doctype::{Doctype, Mend, parse_doctype};
pub(crate) use extent::doctype_len;
pub(crate) use model::{Dtd, StandaloneLimits};

use input::Parser;

/// The decoded text of a file.
#[derive(Clone, Debug)]
pub(crate) struct Resource {
    pub(crate) text: String,
    /// The base for the relative identifiers in the text.
    pub(crate) location: String,
}

/// Why a file was not read. The message names the file and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LoadError {
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    Failed(String),
}

/// Finds the text that an external identifier stands for.
pub(crate) trait Resolver: Send + Sync {
    fn load(&self, public: Option<&str>, system: &str, base: &str) -> Result<Resource, LoadError>;
}

/// A fault and its place. In a DOCTYPE, lines and columns count from its `<`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Problem {
    pub(crate) message: String,
    pub(crate) location: String,
    pub(crate) line: u64,
    pub(crate) column: u64,
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.location.is_empty() {
            write!(formatter, "{}, ", self.location)?;
        }
        write!(formatter, "line {}, column {}: {}", self.line, self.column, self.message)
    }
}

/// Why there is no DTD to be had.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum DtdError {
    #[error("{0}")]
    Syntax(Problem),
    #[error("{0}")]
    Unreadable(Problem),
    #[error("{0}")]
    Limit(Problem),
}

/// Reads a DTD that stands in a file of its own.
pub(crate) fn parse_external(resource: &Resource, resolver: &dyn Resolver) -> Result<Dtd, DtdError> {
    let mut parser = Parser::new("".into(), &resource.location, resolver);
    match parser.enter_file(resource, None, true).and_then(|()| parser.included_declarations()) {
        Ok(()) => Ok(parser.finish(true)),
        Err(fault) => Err(parser.error(fault)),
    }
}
