//! How tags without partners and the bytes around the root are read.

// The readings of an end tag that does not match the innermost element. The unit is half a fault.

/// A start or end tag that the reading leaves without a partner.
pub(crate) const UNPAIRED_TAG: usize = 2;
/// The tag is a slip of an open element's name and names no other. That explains two tags with one mistake.
pub(crate) const MISSPELT_END_TAG: usize = 1;
/// The tag ends the innermost element although it names another, or nothing like it. Only the tags after it can
/// outweigh that.
pub(crate) const MISNAMED_END_TAG: usize = 3;
/// How many of the innermost open elements an end tag may be a slip of.
pub(crate) const MISSPELT_DEPTH: usize = 4;
/// How many open elements a later end tag is compared with, when it bears witness.
pub(crate) const WITNESS_DEPTH: usize = 8;

/// How long the remains of markup between two elements may be, and the indentation before them.
pub(crate) const REMAINS_REACH: usize = 1024;

/// Whether `before` ends with a tag, a line break and indentation.
pub(crate) fn begins_line_after_tag(before: &[u8]) -> bool {
    let markup = before.trim_ascii_end();
    markup.ends_with(b">") && before[markup.len()..].contains(&b'\n')
}

/// Whether text that starts with `<` is something like `<% x %>` or `< />`, and no comparison or sentence.
pub(crate) fn looks_like_markup(text: &[u8]) -> bool {
    text.ends_with(b">") && !text.contains(&b'\n') && text[1..].trim_ascii_start()[0].is_ascii_punctuation()
}

/// Whether a first element of this name is how a server's warning starts, as in `<br /><b>Notice</b>`.
pub(crate) fn starts_server_warning(name: &str) -> bool {
    ["br", "b"].contains(&name)
}

/// Whether a server's warning has elements of this name at its top level.
pub(crate) fn is_part_of_warning(name: &str) -> bool {
    starts_server_warning(name) || ["font", "i"].contains(&name)
}

/// Whether servers and proxies append elements of this name to whatever they take for a web page.
pub(crate) fn is_injected(name: &str) -> bool {
    is_part_of_warning(name) || ["script", "noscript", "iframe", "style"].contains(&name)
}

/// How far server warnings or HTTP headers may reach. A stack trace fits, and a document's root is not held up long.
pub(crate) const PREAMBLE_REACH: usize = 32 * 1024;
/// How far the prose around a tag is read, to see whether it only names the tag.
pub(crate) const PROSE_REACH: usize = 4 * 1024;
/// The largest first chunk of an HTTP body whose size is checked. Servers send far smaller ones.
pub(crate) const LARGEST_CHUNK: usize = 1 << 20;

/// How far whole elements after the root are read for a sign that they are a stale tail.
pub(crate) const TAIL_REACH: usize = 256 * 1024;
/// After this many whole elements of the root's name, what follows the root is more documents and no tail.
pub(crate) const TAIL_ROOTS: usize = 16;
/// A tail is stale if it ends as the document does for this many bytes, or for all of its own. The first bound is more
/// than like records share, and the second more than an end tag and an empty marker.
pub(crate) const SAME_ENDING: usize = 4 * 1024;
pub(crate) const SHORTEST_REPEAT: usize = 20;
/// How far back in the root a late element's namesake is looked for, which shows it to be a child.
pub(crate) const NAMESAKE_REACH: usize = 32 * 1024;

/// Whether a name is so short that a warning may have an element of that name by chance, even if the schema has too.
pub(crate) fn may_be_formatting(name: &str) -> bool {
    name.len() <= 2
}

/// How many bytes [`other_format`] wants.
pub(crate) const FORMAT_SAMPLE: usize = 256;
/// The same if a zero byte is among those, as in every tar header. Text does not wait for so many.
pub(crate) const TAR_HEADER: usize = 512;

/// What the input is, if its first bytes show that it is not XML.
pub(crate) fn other_format(head: &[u8]) -> Option<&'static str> {
    const MAGIC: [(&[u8], &str); 13] = [
        (b"7z\xBC\xAF", "binary data (a 7z archive)"),
        (b"Rar!\x1A", "binary data (a RAR archive)"),
        (b"!<arch>\n", "binary data (an ar archive)"),
        (b"07070", "binary data (a cpio archive)"),
        (b"PK\x03\x04", "binary data (a ZIP archive)"),
        (b"%PDF", "binary data (a PDF file)"),
        (b"\x89PNG", "binary data (a PNG image)"),
        (b"\xFF\xD8\xFF", "binary data (a JPEG image)"),
        (b"BZh", "binary data (compressed with bzip2)"),
        (b"\xFD7zXZ", "binary data (compressed with xz)"),
        (b"\x28\xB5\x2F\xFD", "binary data (compressed with zstd)"),
        (b"\x7FELF", "binary data (a program)"),
        (b"PAR1", "binary data (a Parquet file)"),
    ];
    let text = head.trim_ascii_start();
    let second = text.get(1..).and_then(|rest| rest.trim_ascii_start().first());
    let is_json = matches!(
        (text.first(), second),
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b'[' | b'"' | b']'))
    );
    let controls = head.iter().filter(|byte| matches!(byte, 1..=8 | 0x0E..=0x1A | 0x1C..=0x1F)).count();
    // Text has a few control characters at most, and arbitrary bytes have one in ten.
    let known = MAGIC.iter().find(|magic| head.starts_with(magic.0)).map(|magic| magic.1);
    let known = known.or(is_tar_header(head).then_some("binary data (a tar archive)"));
    known.or(is_json.then_some("JSON")).or((controls > 4 && controls * 20 > head.len()).then_some("binary data"))
}

/// Every form of tar has the sum of the header's bytes in octal, for which that field counts as spaces.
fn is_tar_header(head: &[u8]) -> bool {
    const FIELD: std::ops::Range<usize> = 148..156;
    let Some(header) = head.get(..TAR_HEADER) else { return false };
    let sum = |bytes: &[u8]| bytes.iter().copied().map(u32::from).sum::<u32>();
    let written = u32::from_str_radix(String::from_utf8_lossy(&header[FIELD]).trim_matches([' ', '\0']), 8);
    written == Ok(sum(header) - sum(&header[FIELD]) + sum(&[b' '; 8]))
}
