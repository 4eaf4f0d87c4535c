//! libxml2's validator, as a judge of output for an XSD that shares no code with the crate.

use std::path::Path;

/// The error is what `xmllint` says against `document`.
pub fn validate(xsd: &Path, document: &[u8]) -> Result<(), String> {
    let mut xmllint = assert_cmd::Command::new("xmllint");
    xmllint.args(["--nonet", "--noout", "--schema"]).arg(xsd).arg("-").write_stdin(document);
    let done = xmllint.output().expect("xmllint is installed");
    let verdict = format!("{}{}", String::from_utf8_lossy(&done.stderr), String::from_utf8_lossy(document));
    if done.status.success() { Ok(()) } else { Err(verdict) }
}
