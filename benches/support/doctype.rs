//! A DOCTYPE for the programs that cannot be given a DTD in any other way.

use std::path::Path;

use crate::Fallible;

/// The document, with a prolog that names `schema` in place of its own.
pub fn with_doctype(clean: &[u8], schema: &Path) -> Fallible<Vec<u8>> {
    let is_tag = |at: &usize| -> bool { !matches!(clean.get(at + 1), Some(b'?' | b'!')) };
    let root = &clean[memchr::memchr_iter(b'<', clean).find(is_tag).ok_or("the file has no element")?..];
    let name = root[1..].split(|byte| b" \t\r\n/>".contains(byte)).next().unwrap_or_default();
    let system = format!(" SYSTEM \"{}\">", schema.canonicalize()?.display());
    Ok([b"<!DOCTYPE ", name, system.as_bytes(), root].concat())
}
