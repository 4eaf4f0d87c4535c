//! How a program supplies the files of a schema that is not on disk.

use std::collections::HashMap;
use std::io;

use crate::xml::dtd::{self, LoadError, Resource};

/// Finds the files that a schema includes or imports, for [`Schema::from_memory`](super::load::Schema::from_memory).
///
/// A `HashMap` from location to text is one.
pub trait Resolver: Sync {
    /// The file that `reference` names in the file at the location `base`.
    ///
    /// `reference` is as written: a `schemaLocation`, an `href` or a system identifier. `public` is the public
    /// identifier, if there is one. The same file must always get the same location, or a cycle of includes is missed.
    fn resolve(&self, reference: &str, public: Option<&str>, base: &str) -> io::Result<SchemaFile>;
}

/// One file of a schema.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SchemaFile {
    /// Its name in messages, and the base of the references in it.
    pub location: String,
    /// Its decoded content.
    pub text: String,
}

impl SchemaFile {
    /// See the fields.
    pub fn new(location: impl Into<String>, text: impl Into<String>) -> Self {
        Self { location: location.into(), text: text.into() }
    }
}

/// The keys are paths or URLs. A reference is looked up relative to its base, and then as written.
impl Resolver for HashMap<String, String> {
    fn resolve(&self, reference: &str, _: Option<&str>, base: &str) -> io::Result<SchemaFile> {
        let found = self.get_key_value(&join(base, reference)).or_else(|| self.get_key_value(reference));
        found.map(|(location, text)| SchemaFile::new(location, text)).ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

/// The location that `reference` has in the folder of `base`, without `.` and `..`.
fn join(base: &str, reference: &str) -> String {
    let mut segments: Vec<&str> = base.split('/').collect();
    segments.pop();
    for segment in reference.split('/') {
        match segment {
            "." => {}
            ".." if segments.last().is_some_and(|last| *last != "..") => segments.truncate(segments.len() - 1),
            _ => segments.push(segment),
        }
    }
    segments.join("/")
}

/// A caller's resolver as the schema readers ask for one.
pub(super) struct Supplied<'a>(pub(super) &'a dyn Resolver);

impl dtd::Resolver for Supplied<'_> {
    fn load(&self, public: Option<&str>, system: &str, base: &str) -> Result<Resource, LoadError> {
        match self.0.resolve(system, public, base) {
            Ok(SchemaFile { location, text }) => Ok(Resource { text, location }),
            Err(error) => Err(LoadError::Failed(format!("cannot read {system}: {error}"))),
        }
    }
}
