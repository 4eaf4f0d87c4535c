//! The small productions that declarations and the text of entities share. An error is a message for the user.

use std::borrow::Cow;

use crate::xml::chars::{is_char, is_space, name_len, skip_space};

/// How deep entities may nest. It bounds the recursion that expands them.
pub(crate) const MAX_NESTING: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reference<'a> {
    Character(char),
    Entity(&'a str),
}

/// The reference that `text` starts with, at its `&`, and its length.
pub(crate) fn reference(text: &str) -> Result<(Reference<'_>, usize), String> {
    let (start, radix) = match text.as_bytes() {
        [_, b'#', b'x', ..] => (3, 16),
        [_, b'#', ..] => (2, 10),
        _ => {
            let name = referenced_name(text).ok_or("`&` does not start a reference")?;
            return Ok((Reference::Entity(name), name.len() + 2));
        }
    };
    let end = start + text[start..].bytes().take_while(|&byte| char::from(byte).is_digit(radix)).count();
    if end == start || !text[end..].starts_with(';') {
        return Err("`&#` does not start a character reference".to_owned());
    }
    match u32::from_str_radix(&text[start..end], radix).ok().and_then(char::from_u32) {
        Some(c) if is_char(c) => Ok((Reference::Character(c), end + 1)),
        _ => Err(format!("`{}` is not a character that XML allows", &text[..=end])),
    }
}

/// The name in the `&name;` or `%name;` that `text` starts with.
pub(crate) fn referenced_name(text: &str) -> Option<&str> {
    let rest = text.get(1..)?;
    let (name, after) = rest.split_at(name_len(rest.as_bytes()));
    (!name.is_empty() && after.starts_with(';') && !name.contains(':')).then_some(name)
}

/// The length of the comment that `text` starts with, at its `<!--`.
pub(crate) fn comment_len(text: &str) -> Result<usize, String> {
    match memchr::memmem::find(&text.as_bytes()[4..], b"--") {
        Some(at) if text[at + 6..].starts_with('>') => Ok(at + 7),
        Some(_) => Err("a comment holds `--`".to_owned()),
        None => Err("a comment is not closed".to_owned()),
    }
}

/// The length of the processing instruction that `text` starts with, at its `<?`.
pub(crate) fn instruction_len(text: &str) -> Result<usize, String> {
    let (target, rest) = text[2..].split_at(name_len(&text.as_bytes()[2..]));
    if target.eq_ignore_ascii_case("xml") {
        return Err("an XML declaration may only stand at the very start".to_owned());
    }
    let separated = rest.starts_with("?>") || rest.bytes().next().is_some_and(is_space);
    if target.is_empty() || target.contains(':') || !separated {
        return Err("a processing instruction has no proper name".to_owned());
    }
    let data = rest.find("?>").ok_or("a processing instruction is not closed")?;
    Ok(target.len() + data + 4)
}

/// `text` with CR LF and CR turned into LF.
pub(crate) fn normalise_line_ends(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}

/// Where the replacement text of an external entity starts. An error comes with its offset.
pub(crate) fn external_start(text: &str) -> Result<usize, (usize, String)> {
    if let Some(at) = illegal_character(text) {
        return Err((at, "a character that XML does not allow".to_owned()));
    }
    if !(text.starts_with("<?xml") && text.as_bytes().get(5).copied().is_some_and(is_space)) {
        return Ok(0);
    }
    text_declaration_len(text)
        .ok_or_else(|| (0, "the text declaration must have the form <?xml version=\"1.0\" encoding=\"…\"?>".to_owned()))
}

fn illegal_character(text: &str) -> Option<usize> {
    // Only these bytes can start one, and a test without an early exit is compiled to vector code.
    let suspect = |byte: u8| -> bool { (byte < b' ' && !is_space(byte)) | (byte == 0xEF) };
    if !text.bytes().fold(false, |any, byte| any | suspect(byte)) {
        return None;
    }
    text.find(|c: char| !is_char(c))
}

/// Production 77, `TextDecl`.
fn text_declaration_len(text: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut at = "<?xml".len();
    let mut field = |name: &str| -> Option<&str> {
        let start = skip_space(bytes, at);
        let equals = (start > at && text[start..].starts_with(name)).then(|| skip_space(bytes, start + name.len()))?;
        let open = text[equals..].starts_with('=').then(|| skip_space(bytes, equals + 1))?;
        let value = quoted(&text[open..])?;
        at = open + value.len() + 2;
        Some(value)
    };
    // An entity in XML 1.1 follows other rules, and an XML 1.0 document may not refer to one.
    let is_version = |version: &str| -> bool {
        version
            .strip_prefix("1.")
            .is_some_and(|minor| !minor.is_empty() && minor != "1" && minor.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let version = field("version");
    let label = field("encoding")?;
    let end = skip_space(bytes, at);
    let well_formed = version.is_none_or(is_version)
        && label.starts_with(|c: char| c.is_ascii_alphabetic())
        && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-'))
        && text[end..].starts_with("?>");
    well_formed.then_some(end + 2)
}

/// What stands between the quote that `text` starts with and its partner.
pub(crate) fn quoted(text: &str) -> Option<&str> {
    let quote = text.bytes().next().filter(|quote| matches!(quote, b'"' | b'\''))?;
    memchr::memchr(quote, &text.as_bytes()[1..]).map(|len| &text[1..=len])
}
