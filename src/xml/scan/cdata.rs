//! CDATA sections. A `]]>` is passed over or given to a later section only where the input is not well-formed otherwise.

use memchr::memmem;

use super::ahead::{Closer, WITNESS_BYTES};
use super::misc::Section;
use super::text::Within;
use super::{Doubt, Fault, Found, Incomplete, Kind, Replacement, Scan};

const OPENER: &[u8] = b"<![CDATA[";
const TERMINATOR: &[u8] = b"]]>";

/// How many tags are passed in the search for a section's real end.
const OUTER_END_TAGS: usize = 256;

/// A CDATA section whose end is not within this many bytes is taken to be long, not unterminated, and streams through.
const CDATA_REACH: usize = 4 * 1024 * 1024;

/// The length of one piece of a long CDATA section.
const CDATA_PIECE: usize = 64 * 1024;

impl Scan<'_> {
    /// Whether the terminator at `end` is a later section's: this one holds its element's end tag and then another
    /// opener, and the terminator stands in an element of another name.
    fn is_later_terminator(&self, from: usize, end: usize) -> Result<bool, Incomplete> {
        let Some(opener) = memmem::rfind(&self.bytes[from..end], OPENER) else { return Ok(false) };
        if !self.element_ends_within(from, from + opener) {
            return Ok(false);
        }
        let closer = self.closer(end + TERMINATOR.len(), |_| false)?;
        Ok(matches!(closer, Closer::Tag(_)) && !self.closes(&closer, self.place.enclosing))
    }

    /// A terminator after the one at `end` that closes no section and stands just before an end tag. Other markup may
    /// come between only if this section holds an opener, and so quotes XML.
    fn outer_terminator(&self, from: usize, end: usize) -> Result<Option<(usize, Option<Doubt>)>, Incomplete> {
        let after = end + TERMINATOR.len();
        let is_nested = memmem::find(&self.bytes[from..end], OPENER).is_some();
        let mut at = after;
        for _ in 0..OUTER_END_TAGS {
            let Some(tag) = self.find(b"<", at, after + WITNESS_BYTES)? else { break };
            at = tag + 1;
            if self.one_of(tag, &["<!--", "<?"])?.is_some() || (!is_nested && self.has(tag, OPENER)?) {
                break;
            }
            if !self.has(tag, b"</")? {
                continue;
            }
            let is_own = self.has(tag + 2, &[self.place.enclosing, b">"].concat())?;
            if let Some(between) = self.bytes[after..tag].trim_ascii_end().strip_suffix(TERMINATOR)
                && is_own
                && memmem::rfind(between, OPENER) <= memmem::rfind(between, TERMINATOR)
            {
                return Ok(Some((after + between.len(), (!is_nested).then_some(Doubt::SectionEnd))));
            }
            if is_own || !is_nested {
                break;
            }
        }
        Ok(None)
    }

    /// The section whose first terminator is at `first`. If it goes on, it is split within each inner one.
    fn terminated(&mut self, from: usize, first: usize) -> Result<Found, Incomplete> {
        let outer = if self.place.in_cdata { None } else { self.outer_terminator(from, first)? };
        let ((end, doubt), mut done) = (outer.unwrap_or((first, None)), from);
        for split in memmem::find_iter(&self.bytes[first..end], TERMINATOR).map(|at| first + at + "]]".len()) {
            self.characters(done..split, Within::Section)?;
            self.fix(split..split, Replacement::from("]]><![CDATA[").doubting(doubt), Fault::CDataEndInText);
            done = split;
        }
        self.characters(done..end, Within::Section)?;
        Ok(Found::new(Kind::CData, end + TERMINATOR.len()))
    }

    /// Whether the enclosing element's end tag comes before any start tag of its name, so that it cannot be part of the
    /// section's text.
    fn element_ends_within(&self, from: usize, reach: usize) -> bool {
        let text = &self.bytes[from..reach];
        let end = memmem::find(text, &[b"</", self.place.enclosing, b">"].concat());
        end.is_some_and(|end| memmem::find(&text[..end], &[b"<", self.place.enclosing].concat()).is_none())
    }

    /// The CDATA section, or the next piece of it, whose characters start at `from`.
    pub(super) fn cdata(&mut self, from: usize) -> Result<Found, Incomplete> {
        let reach = if self.place.in_cdata { CDATA_PIECE + 16 } else { CDATA_REACH };
        if let Some(end) = self.terminator(Section::CData, from, reach)?
            && (self.place.in_cdata || !self.is_later_terminator(from, end)?)
        {
            return self.terminated(from, end);
        }
        if self.bytes.len() >= reach && (self.place.in_cdata || !self.element_ends_within(from, reach)) {
            return Ok(Found::new(Kind::CDataPiece, self.characters(from..CDATA_PIECE, Within::Section)?));
        }
        let end_tag = [b"</", self.place.enclosing, b">"].concat();
        let Some(close) = memmem::find(&self.bytes[from..], &end_tag).map(|at| from + at) else {
            return Ok(self.cut());
        };
        let body = self.bytes[from..close].trim_ascii_end();
        let attempt = [&b"]] >"[..], b"]>", b"]]"].iter().find_map(|end| body.strip_suffix(*end));
        let (end, len) = attempt.map_or((close, close), |text| (from + text.len(), from + body.len()));
        self.characters(from..end, Within::Section)?;
        self.fix(end..len, "]]>", Fault::CDataSyntax);
        Ok(Found::new(Kind::CData, len))
    }
}
