//! What stands in a tag and is no part of one. It is taken out, since as text it would become part of a value.

use super::tag::REACH;
use super::{Fault, Found, Incomplete, Kind, Replacement, Scan, Trust};
use crate::xml::chars::is_space;

/// How much may be taken out of a tag at one place.
const LONGEST_DEBRIS: usize = 256;

impl Scan<'_> {
    /// Whether one mark stands at `at`, between a tag's name and its first attribute, as in `<a, b="1">`.
    pub(super) fn is_stray_mark(&self, at: usize) -> Result<bool, Incomplete> {
        Ok(self.byte(at)?.is_some_and(|byte| byte.is_ascii_punctuation() && byte != b'<')
            && self.has(at + 1, b" ")?
            && self.starts_quoted_attribute(at + 2)?)
    }

    /// Removes the debris after the part of a tag that ends at `at`, and returns its end. Words that follow without a
    /// space are the text after a lost `>`.
    pub(super) fn remove_debris(&mut self, at: usize) -> Result<Option<usize>, Incomplete> {
        let start = self.skip(at, is_space)?;
        let Some(end) = self.debris_end(start)?.filter(|&end| end > start) else { return Ok(None) };
        let has_words = !self.bytes[start..end].iter().all(u8::is_ascii_punctuation);
        if has_words && start == at {
            return Ok(None);
        }
        let trust = if has_words { Trust::Loss } else { Trust::Sure };
        self.fix(at..end, Replacement { text: "".into(), trust }, Fault::TagSyntax);
        Ok(Some(end))
    }

    /// The end of what a template has left at `at`, such as `{{attrs}}` or `<?php … ?>`, if the tag goes on or ends
    /// there.
    fn debris_end(&self, at: usize) -> Result<Option<usize>, Incomplete> {
        let mut end = at;
        for (opener, closer) in [(b"<?", b"?>"), (b"<%", b"%>")] {
            if self.has(at, opener)? {
                end = self.find(closer, at, at + LONGEST_DEBRIS)?.map_or(at, |close| close + closer.len());
            }
        }
        while end < at + LONGEST_DEBRIS && self.byte(end)?.is_some_and(|byte| byte >= b' ' && !b"<>".contains(&byte)) {
            if self.bytes[end] == b' ' && self.starts_quoted_attribute(end + 1)? {
                return Ok(Some(end));
            }
            end += 1;
        }
        Ok((end > at && self.has(end, b">")?).then(|| end - usize::from(self.bytes[end - 1] == b'/')))
    }

    /// An empty-element tag whose name has run together with an attribute's, as in `<ab="1"/>`, where nothing shows
    /// how to part them. As text it would give its parent a value.
    pub(super) fn nameless_tag(&mut self) -> Result<Option<Found>, Incomplete> {
        let name_end = self.name_end(1)?;
        if name_end == 1 || !self.has(name_end, b"=\"")? {
            return Ok(None);
        }
        let close = self.rough_tag_end(name_end, name_end + REACH)?.filter(|&close| self.bytes[close - 1] == b'/');
        Ok(close.map(|close| {
            self.fix(0..close + 1, Replacement { text: "<!---->".into(), trust: Trust::Loss }, Fault::TagSyntax);
            Found::new(Kind::Remark, close + 1)
        }))
    }
}
