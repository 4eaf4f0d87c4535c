//! What a decision may ask about the bytes of values. The same function answers when a compiled decision is checked, so
//! the two cannot disagree.

use std::ops::Range;

use crate::policy::rules::reach;
use crate::repair::buffer::window::Window;
use crate::xml::chars::{first_char, is_space, name_len};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ask {
    /// Whether the subject begins with a letter or a digit.
    BeginsWithWord,
    /// Whether it begins with a tag that is escaped, or inside a CDATA section.
    BeginsWithMarkup,
    /// Whether it holds a piece of a tag, such as `le>` or `<a b="`.
    HasDebris,
    HasSpace,
    /// Whether it holds a comma or a semicolon.
    HasSeparator,
    HasLineBreak,
    /// Whether it holds what might be the end of a tag whose brackets are escaped or misspelt.
    MayCloseTag,
    /// Whether it is written like the other range.
    IsSame,
    /// Whether it is written just before itself too, but for white space.
    IsDoubled,
    /// Whether removing it would bring two digits together, once adjoining tags have gone too. The other range is the text
    /// around it.
    JoinsNumbers,
    /// The same where that text may begin anywhere before it.
    JoinsEarlierNumber,
    /// Whether the element of which it is the name is followed by another of that name, by an end tag, or by no end.
    StandsAmongNamesakes,
    /// Whether the start tag of which it is the name is well-formed, and does not declare the name's own prefix.
    IsPlainTag,
}

/// A question about ranges whose ends are a `P`: an offset, or a place in a pattern.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Question<P = usize> {
    pub(crate) ask: Ask,
    pub(crate) subject: Range<P>,
    pub(crate) other: Range<P>,
}

impl Ask {
    /// Whether the answer depends on input outside the question's ranges.
    pub(crate) fn reads_around(self) -> bool {
        matches!(
            self,
            Self::IsDoubled
                | Self::JoinsNumbers
                | Self::JoinsEarlierNumber
                | Self::StandsAmongNamesakes
                | Self::IsPlainTag
        )
    }

    pub(crate) fn of(self, subject: Range<usize>) -> Question {
        Question { ask: self, other: subject.clone(), subject }
    }

    pub(crate) fn of_both(self, subject: Range<usize>, other: Range<usize>) -> Question {
        Question { ask: self, subject, other }
    }
}

impl Question {
    /// `None` if the answer lies beyond the window's end.
    pub(crate) fn answer(&self, window: &Window) -> Option<bool> {
        let subject = window.get(self.subject.clone());
        Some(match self.ask {
            Ask::BeginsWithWord => first_char(subject).is_some_and(char::is_alphanumeric),
            Ask::BeginsWithMarkup => [&b"&lt;"[..], b"<![CDATA[<"]
                .iter()
                .any(|opener| subject.strip_prefix(*opener).is_some_and(|rest| name_len(rest) > 0)),
            Ask::HasDebris => has_debris(subject),
            Ask::HasSeparator => memchr::memchr2(b',', b';', subject).is_some(),
            Ask::HasSpace => subject.iter().any(|&byte| is_space(byte)),
            Ask::HasLineBreak => memchr::memchr(b'\n', subject).is_some(),
            Ask::MayCloseTag => may_close_tag(subject),
            Ask::IsSame => subject == window.get(self.other.clone()),
            Ask::IsDoubled => window.before(self.subject.start).trim_ascii_end().ends_with(subject),
            Ask::JoinsNumbers => self.joins_numbers(window, self.other.start),
            Ask::JoinsEarlierNumber => self.joins_numbers(window, 0),
            Ask::StandsAmongNamesakes => return stands_among_namesakes(subject, window.from(self.subject.end)),
            Ask::IsPlainTag => is_plain_tag(subject, window.from(self.subject.end)).is_some(),
        })
    }

    fn joins_numbers(&self, window: &Window, text_start: usize) -> bool {
        let (range, before) = (&self.subject, window.before(self.subject.start));
        let mut before = &before[before.len().saturating_sub(range.start.saturating_sub(text_start))..];
        let mut after = window.get(range.end..self.other.end.clamp(range.end, range.end + 256));
        while let Some(at) = memchr::memrchr(b'<', before).filter(|_| before.ends_with(b">")) {
            before = &before[..at];
        }
        while let Some(at) = memchr::memchr(b'>', after).filter(|_| after.starts_with(b"<")) {
            after = &after[at + 1..];
        }
        before.last().is_some_and(u8::is_ascii_digit) && after.first().is_some_and(u8::is_ascii_digit)
    }
}

/// Text that quotes a whole tag has both its brackets, written in one way or another.
fn has_debris(text: &[u8]) -> bool {
    let (opener, closer) = (memchr::memchr(b'<', text), memchr::memchr(b'>', text));
    let has = |part: &[u8], piece: &[u8]| memchr::memmem::find(part, piece).is_some();
    match (opener, closer) {
        (None, Some(at)) => {
            let before = &text[..at];
            matches!(before, [.., b'a'..=b'z' | b'A'..=b'Z' | b'"'] | [.., b'"', b'/']) && !has(before, b"&lt;")
        }
        (Some(at), _) => name_len(&text[at + 1..]) > 0 && has(&text[at..], b"=\""),
        (None, None) => false,
    }
}

fn may_close_tag(text: &[u8]) -> bool {
    let is_closer = |at: usize| text[at] != b';' || text[..at].ends_with(b"&gt") || text[..at].ends_with(b"&#62");
    // The last byte of the full-width bracket is that of other characters too.
    memchr::memchr3_iter(b'>', b']', b';', text).any(is_closer)
        || (!text.is_ascii() && memchr::memchr_iter(0x9E, text).any(|at| text[..=at].ends_with("＞".as_bytes())))
}

fn is_plain_tag(name: &[u8], mut rest: &[u8]) -> Option<()> {
    let prefix = memchr::memchr(b':', name).map(|colon| &name[..colon]);
    while !matches!(rest.trim_ascii_start(), [b'>', ..] | [b'/', b'>', ..]) {
        let attribute = Some(rest.trim_ascii_start()).filter(|_| rest.first().is_some_and(|&byte| is_space(byte)))?;
        let (own, value) = attribute.split_at(name_len(attribute));
        let [b'=', quote @ (b'"' | b'\''), value @ ..] = value else { return None };
        let end = memchr::memchr2(*quote, b'<', value).filter(|&end| value[end] == *quote)?;
        let is_declaration = prefix.map_or(own == b"xmlns", |_| own.strip_prefix(b"xmlns:") == prefix);
        (!own.is_empty() && !is_declaration).then_some(())?;
        rest = &value[end + 1..];
    }
    Some(())
}

fn stands_among_namesakes(name: &[u8], rest: &[u8]) -> Option<bool> {
    let near = &rest[..rest.len().min(reach::NEAR)];
    let is_named = |tag: &[u8]| tag.starts_with(name) && name_len(tag) == name.len();
    // Each tag is judged on as many bytes as could matter.
    let tag_at = |at: usize| rest.get(at + 1..at + name.len() + 6);
    let mut tags = memchr::memchr_iter(b'<', near);
    while let Some(at) = tags.next() {
        match tag_at(at)? {
            [b'/', tag @ ..] if is_named(tag) => {
                let Some(next) = tags.next() else { break };
                return tag_at(next).map(|next| next[0] == b'/' || is_named(next));
            }
            tag if is_named(tag) => return Some(true),
            _ => {}
        }
    }
    (near.len() == reach::NEAR).then_some(false)
}
