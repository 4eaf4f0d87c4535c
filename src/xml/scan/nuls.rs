//! Runs of NULs, which pad a field or stand where a crash left a block unwritten.

use super::text::{PIECE, Within};
use super::{Damage, Fault, Found, Incomplete, Kind, Replacement, Scan, Trust};
use crate::xml::chars::is_space;

/// Fewer NULs in a row are stray characters.
const SHORTEST_RUN: usize = 16;

impl Scan<'_> {
    /// The end of the run of NULs at `at`, if it is long. A very long one is taken in pieces.
    pub(super) fn nul_run_end(&self, at: usize) -> Result<Option<usize>, Incomplete> {
        let mut end = at;
        while self.byte(end)? == Some(0) {
            end += 1;
            if end == at + PIECE + SHORTEST_RUN {
                return Ok(Some(at + PIECE));
            }
        }
        Ok((end >= at + SHORTEST_RUN).then_some(end))
    }

    /// Whether the run of NULs that ends at `end` only fills up a field of fixed width, or the file.
    pub(super) fn is_padding(&self, end: usize, within: Within) -> Result<bool, Incomplete> {
        if matches!(self.byte(end)?, None | Some(0)) {
            return Ok(true);
        }
        let name = self.place.enclosing;
        match within {
            Within::Content if name.is_empty() => Ok(true),
            Within::Content => self.has(end, &[b"</", name, b">"].concat()),
            Within::Value { quote } => Ok(self.bytes[end] == quote && self.follows_value(end + 1)?),
            Within::Section => Ok(self.one_of(end, &["]]>", "-->"])?.is_some()),
        }
    }

    /// The token for a run of NULs that stands in the place of content. It is a remark, which no repair leaves out as
    /// it might text. Before a tag, whole elements may be all that is lost.
    pub(super) fn unwritten_block(&mut self) -> Result<Option<Found>, Incomplete> {
        let Some(end) = self.nul_run_end(0)? else { return Ok(None) };
        if self.is_padding(end, Within::Content)? {
            return Ok(None);
        }
        let trust = if self.has(self.skip(end, is_space)?, b"<")? {
            Trust::Loss
        } else {
            Trust::Refused(Damage::UnwrittenBlock)
        };
        self.fix(0..end, Replacement { text: "<!---->".into(), trust }, Fault::NulRun);
        Ok(Some(Found::new(Kind::Remark, end)))
    }
}
