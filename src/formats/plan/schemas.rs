//! A schema in a plan file: its sources, and its grammar too where that is slow to make.

use std::io;
use std::path::PathBuf;

use super::container::{Sections, Unusable, damaged, deflate, inflate};
use crate::error::Error;
use crate::schema::load::Schema;
use crate::schema::stored;

pub(super) fn put(sections: &mut Sections, name: &str, schema: &Schema) -> io::Result<()> {
    let Some(grammar) = stored::encode(&schema.grammar(None)) else { return sections.put(name, &schema.sources()) };
    sections.put_bytes(&format!("{name}-grammar"), &grammar)?;
    // Packed on their own, the sources cost next to nothing as long as the grammar serves.
    let packed = match schema.packed_sources() {
        Some(packed) => packed.to_vec(),
        None => deflate(&serde_json::to_vec(&schema.sources())?)?,
    };
    sections.put_bytes(&format!("{name}-packed"), &packed)
}

pub(super) fn get(sections: &Sections, name: &str, catalogs: &[PathBuf]) -> Result<Option<Schema>, Unusable> {
    let unusable = |error: Error| Unusable(format!("cannot be used: {error}"));
    let sources = match sections.bytes(&format!("{name}-packed"))? {
        Some(packed) => match sections.bytes(&format!("{name}-grammar"))?.and_then(stored::decode) {
            Some(grammar) => return Schema::stored(grammar, packed.to_vec(), catalogs).map(Some).map_err(unusable),
            None => serde_json::from_slice(&inflate(packed)?).map_err(damaged)?,
        },
        None => sections.get(name)?,
    };
    sources.map(|sources| Schema::replay(&sources, catalogs)).transpose().map_err(unusable)
}
