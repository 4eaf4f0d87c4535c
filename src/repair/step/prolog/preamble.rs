//! Tags around the document that are no part of it: a server's warnings, and those that prose only names.

use memchr::memmem;

use crate::policy::rules::markup;
use crate::repair::document::source::{Halt, ScanContext, TokenSource};
use crate::xml::chars::{self, is_blank};
use crate::xml::scan::{Kind, Text, Token};

/// Where `opener` is first followed by exactly this name.
pub(in crate::repair::step) fn find_tag(bytes: &[u8], opener: &[u8], name: &[u8]) -> Option<usize> {
    let tag = [opener, name].concat();
    memmem::find_iter(bytes, &tag).find(|at| chars::nmtoken_len(&bytes[at + tag.len()..]) == 0)
}

/// Where the document starts, if `first` starts a run of warnings like `<br /><b>Notice</b>: …` and an element of
/// another kind follows it.
pub(super) fn warnings_end(source: &mut TokenSource, first: &Token) -> Result<Option<usize>, Halt> {
    let name = |source: &TokenSource, token: &Token| {
        String::from_utf8_lossy(source.window().get(token.name.clone())).into_owned()
    };
    if !markup::starts_server_warning(&name(source, first)) {
        return Ok(None);
    }
    let context = ScanContext { outside: true, ..ScanContext::default() };
    let (mut offset, mut depth, mut has_message) = (first.span.start, 0_usize, false);
    while offset < first.span.start + markup::PREAMBLE_REACH
        && let Some(token) = source.scan(offset, Text::Whole, context)?
    {
        match token.kind {
            Kind::Declaration | Kind::Doctype if depth == 0 => return Ok(has_message.then_some(offset)),
            Kind::Start | Kind::Empty if depth == 0 && !markup::is_part_of_warning(&name(source, &token)) => {
                return Ok(has_message.then_some(offset));
            }
            Kind::Start | Kind::Empty if name(source, &token) == "br" => has_message |= depth == 0,
            Kind::Start => depth += 1,
            Kind::End => depth = depth.saturating_sub(1),
            _ => has_message |= depth == 0 && token.is_solid(),
        }
        offset = token.span.end;
    }
    Ok(None)
}

/// What follows a tag that has words before it on its line, and whether it stands between backticks.
fn in_prose<'a>(source: &'a TokenSource, tag: &Token) -> Result<Option<(&'a [u8], bool)>, Halt> {
    let before = source.window().before(tag.span.start);
    let is_after_words = match before {
        [.., b'`'] => true,
        [.., last, b' '] => !last.is_ascii_whitespace() && *last != b'>',
        _ => false,
    };
    if !is_after_words {
        return Ok(None);
    }
    let ahead = source.peek(tag.span.end, markup::PROSE_REACH)?;
    Ok(Some((ahead, before.ends_with(b"`") && ahead.starts_with(b"`"))))
}

/// Whether prose only names this tag, and the document comes on a later line: it starts with the same tag, or the
/// prose announces it with a colon or a code fence and never ends this element.
pub(super) fn is_named_before_document(source: &TokenSource, tag: &Token) -> Result<bool, Halt> {
    let Some((ahead, is_quoted)) = in_prose(source, tag)? else { return Ok(false) };
    if is_quoted {
        return Ok(ahead.contains(&b'<'));
    }
    let Some(start) = memmem::find(ahead, b"\n<").map(|at| at + 1) else { return Ok(false) };
    let (name, prose) = (source.window().get(tag.name.clone()), ahead[..start].trim_ascii());
    if is_blank(prose) || prose.starts_with(b"<") {
        return Ok(false);
    }
    let last_line = prose.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    let is_announced = last_line.starts_with(b"```") || last_line.ends_with(b":");
    Ok(match find_tag(ahead, b"</", name) {
        Some(end) if end < start => false,
        _ if find_tag(&ahead[start..], b"<", name) == Some(0) || ahead[start..].starts_with(b"<?xml") => true,
        end => is_announced && end.is_none_or(|end| find_tag(&ahead[..end], b"<", name).is_some()),
    })
}

/// Whether prose after the document only names this tag, which then has no end tag.
pub(in crate::repair::step) fn is_named_after_document(source: &TokenSource, tag: &Token) -> Result<bool, Halt> {
    let name = source.window().get(tag.name.clone());
    let is_unclosed = |ahead: &[u8]| tag.kind == Kind::Start && find_tag(ahead, b"</", name).is_none();
    Ok(in_prose(source, tag)?.is_some_and(|(ahead, is_quoted)| is_quoted || is_unclosed(ahead)))
}
