//! The schema and the options that the page asks for.

use std::collections::HashMap;
use std::io;

use serde::Deserialize;
use xmlrepair::{Error, Options, Resolver, Schema, SchemaFile};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Request {
    /// The name of the main file among `files`.
    schema: Option<String>,
    files: Files,
    doctype: bool,
    embedded: bool,
    /// The other flags, by their names.
    settings: serde_json::Value,
}

impl Request {
    pub(crate) fn load(&self) -> Result<(Schema, Options), Error> {
        let mut options = Options::default().with_settings(&self.settings.to_string())?;
        let schema = match self.schema.as_ref().and_then(|name| self.files.0.get_key_value(name)) {
            Some((name, text)) => Schema::from_memory(name, text, &self.files)?,
            None if self.doctype => Schema::doctype(&[])?,
            None => Schema::any(),
        };
        let schema = if self.embedded { schema.embedded(options.root.take().as_deref())? } else { schema };
        Ok((schema, options))
    }
}

/// Texts by file name. A browser does not tell a file's folder, so only the last segment of a reference counts.
#[derive(Deserialize)]
struct Files(HashMap<String, String>);

impl Resolver for Files {
    fn resolve(&self, reference: &str, _: Option<&str>, _: &str) -> io::Result<SchemaFile> {
        let name = reference.rsplit(['/', '\\']).next().unwrap_or(reference);
        let absent = || io::Error::new(io::ErrorKind::NotFound, format!("add `{name}` to the schema's files"));
        self.0.get(name).map(|text| SchemaFile::new(name, text)).ok_or_else(absent)
    }
}
