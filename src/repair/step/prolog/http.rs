//! What is left of HTTP in a response that was saved as it came: headers, and the sizes of chunks.

use memchr::memmem;

use crate::edit::refusal::Refusal;
use crate::policy::rules::markup;
use crate::repair::document::source::{Halt, TokenSource};
use crate::xml::scan::Token;

/// More than a line with the size of a chunk takes.
const SIZE_LINE: usize = 16;

/// The end of the headers that the junk `token` starts, if it does. Refuses a body in several chunks, since their sizes
/// would become part of its values.
pub(super) fn headers_end(source: &TokenSource, token: &Token) -> Result<Option<usize>, Halt> {
    let start = token.span.start;
    let (mut end, mut says_chunked) = (None, false);
    if source.window().get(token.span.clone()).starts_with(b"HTTP/") {
        let head = source.peek(start, markup::PREAMBLE_REACH)?;
        let mut len = 0;
        for line in head.split_inclusive(|&byte| byte == b'\n') {
            len += line.len();
            let line = line.trim_ascii().to_ascii_lowercase();
            if line.is_empty() {
                end = Some(start + len);
                break;
            } else if line.starts_with(b"<") {
                break;
            }
            says_chunked |= line.starts_with(b"transfer-encoding:") && memmem::find(&line, b"chunked").is_some();
        }
    }
    let body = end.unwrap_or(start);
    let first = if end.is_some() { source.peek(body, SIZE_LINE)? } else { source.window().get(token.span.clone()) };
    let Some((size, line)) = chunk_size(first) else { return Ok(end) };
    let second = match size {
        ..=markup::LARGEST_CHUNK => source.peek(body, line + size + SIZE_LINE)?.get(line + size..),
        _ => None,
    };
    match second.and_then(|rest| chunk_size(rest.strip_prefix(b"\r\n").or(rest.strip_prefix(b"\n"))?)) {
        Some((0, _)) => Ok(end),
        None if !says_chunked => Ok(end),
        _ => Err(Halt::refuse(body, Refusal::Chunked)),
    }
}

/// The size that the first line of `bytes` gives, and the length of that line.
fn chunk_size(bytes: &[u8]) -> Option<(usize, usize)> {
    let line = &bytes[..=memchr::memchr(b'\n', bytes)?];
    let digits = std::str::from_utf8(line.trim_ascii_end().split(|&byte| byte == b';').next()?).ok()?;
    Some((usize::from_str_radix(digits, 16).ok()?, line.len()))
}
