//! Comments and CDATA sections whose opener is misspelt, and a `<` that may be what is left of other markup.

use super::text::Within;
use super::{Doubt, Fault, Found, Incomplete, Kind, Replacement, Scan};
use crate::xml::chars::is_space;

/// How long an opener may be, and a comment that begins with a misspelt one.
const LONGEST_OPENER: usize = 16;
const LONGEST_COMMENT: usize = 1024;

/// A hyphen, and what word processors make of two.
const DASHES: [&str; 3] = ["-", "–", "—"];

impl Scan<'_> {
    /// The end of the spaces and the given marks at `at`.
    fn marks_end(&self, mut at: usize, marks: &[&str]) -> Result<usize, Incomplete> {
        while at < LONGEST_OPENER
            && let Some(len) = self.one_of(at, marks)?.or(self.has(at, b" ")?.then_some(1))
        {
            at += len;
        }
        Ok(at)
    }

    /// A section that begins like `<![CDATA [`, `<[CDATA[` or `<!CDATA[`.
    pub(super) fn misspelt_cdata(&mut self) -> Result<Option<Found>, Incomplete> {
        let word = self.marks_end(1, &["!", "["])?;
        if self.bytes[1..word].iter().all(|&byte| is_space(byte)) || self.one_of(word, &["CDATA", "cdata"])?.is_none() {
            return Ok(None);
        }
        let after = word + "CDATA".len();
        let bracket = self.marks_end(after, &[])?;
        let from = if self.has(bracket, b"[")? { bracket + 1 } else { after };
        self.fix(0..from, "<![CDATA[", Fault::CDataSyntax);
        self.cdata(from).map(Some)
    }

    /// A comment like `<!- a ->`, `<-- a -->` or `<!– a –>`. It has dashes at both ends, and no markup between them.
    pub(super) fn misspelt_comment(&mut self) -> Result<Option<Found>, Incomplete> {
        let dashes = self.marks_end(1, &["!"])?;
        let is_opener = self.bytes[1..dashes].contains(&b'!') || self.has(1, b"--")?;
        if !is_opener || self.one_of(dashes, &DASHES)?.is_none() {
            return Ok(None);
        }
        let from = self.marks_end(dashes, &DASHES)?;
        let mut close = from;
        while close < LONGEST_COMMENT && self.byte(close)?.is_some_and(|byte| !matches!(byte, b'<' | b'>')) {
            close += 1;
        }
        let mut body = &self.bytes[from..close];
        while let Some(shorter) = DASHES.iter().find_map(|dash| body.strip_suffix(dash.as_bytes())) {
            body = shorter;
        }
        let end = from + body.len();
        if end == close || !self.has(close, b">")? || memchr::memmem::find(body, b"--").is_some() {
            return Ok(None);
        }
        self.fix(0..from, Replacement::from("<!-- ").doubting(Some(Doubt::Text)), Fault::CommentSyntax);
        self.characters(from..end, Within::Section)?;
        self.push_fix(end..close + 1, "-->".into(), Fault::CommentSyntax, super::Half::Second);
        Ok(Some(Found::new(Kind::Remark, close + 1)))
    }

    /// The doubt about a `<` that is taken for text, if what follows it belongs to markup.
    pub(super) fn doubt_about_text(&self) -> Result<Option<Doubt>, Incomplete> {
        let doubles = self.has(1, b"<")? && self.byte(2)?.is_some_and(|byte| byte.is_ascii_alphabetic());
        let has_attribute = self.has(self.name_end(1)?, b"=\"")?;
        Ok((doubles || has_attribute || self.one_of(1, &["!", "?", "/", "\\"])?.is_some()).then_some(Doubt::Markup))
    }
}
