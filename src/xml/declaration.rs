//! The XML declaration.

use std::ops::Range;

use super::chars::{is_space, skip_space};

/// What a declaration says. Offsets are relative to its first byte.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Declaration {
    pub(crate) well_formed: bool,
    /// The encoding's label, if the declaration is well-formed and has one.
    pub(crate) encoding: Option<Range<usize>>,
    pub(crate) standalone: bool,
}

impl Declaration {
    pub(crate) fn parse(bytes: &[u8]) -> Self {
        strict(bytes).unwrap_or_default()
    }
}

/// Whether a declaration, which need not be well-formed, is that of XML 1.1.
pub(crate) fn declares_version_1_1(bytes: &[u8]) -> bool {
    bytes.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'.').any(|word| word == b"1.1")
}

fn strict(bytes: &[u8]) -> Option<Declaration> {
    let mut at = bytes.starts_with(b"<?xml").then_some(5)?;
    let mut field = |name: &[u8]| -> Option<Range<usize>> {
        let start = skip_space(bytes, at);
        let equals = (start > at && bytes[start..].starts_with(name)).then(|| skip_space(bytes, start + name.len()))?;
        let open = (bytes.get(equals) == Some(&b'=')).then(|| skip_space(bytes, equals + 1))?;
        let quote = *bytes.get(open).filter(|quote| matches!(quote, b'"' | b'\''))?;
        let close = open + 1 + memchr::memchr(quote, &bytes[open + 1..])?;
        at = close + 1;
        Some(open + 1..close)
    };
    let minor = bytes[field(b"version")?].strip_prefix(b"1.")?;
    let encoding = field(b"encoding");
    let standalone = field(b"standalone").map(|range| &bytes[range]);
    let is_label = |label: &[u8]| -> bool {
        label.first().is_some_and(u8::is_ascii_alphabetic)
            && label.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-'))
    };
    let well_formed = !minor.is_empty()
        && minor.iter().all(u8::is_ascii_digit)
        && encoding.clone().is_none_or(|range| is_label(&bytes[range]))
        && matches!(standalone, None | Some(b"yes" | b"no"))
        && bytes[at..].strip_suffix(b"?>").is_some_and(|rest| rest.iter().all(|&byte| is_space(byte)));
    well_formed.then_some(Declaration { well_formed, encoding, standalone: standalone == Some(b"yes") })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_fields() {
        let parsed = Declaration::parse(b"<?xml version='1.0' encoding = \"koi8-r\" standalone='yes' ?>");
        assert_eq!(parsed, Declaration { well_formed: true, encoding: Some(32..38), standalone: true });
    }

    #[test]
    fn refuses_what_the_grammar_does_not_allow() {
        for text in ["<?xml?>", "<?XML version='1.0'?>", "<?xml version='2.0'?>", "<?xml encoding='a' version='1.0'?>"]
        {
            assert!(!Declaration::parse(text.as_bytes()).well_formed, "{text}");
        }
    }
}
