//! Bytes that do not fit the document's encoding. Each is mended where it stands, and nothing around it is read anew.

use encoding_rs::{Encoding, WINDOWS_1250, WINDOWS_1252};

use super::text::{Adds, Within};
use super::{Doubt, Fault, Incomplete, Replacement, Scan, Trust};
use crate::xml::chars::first_char;
use crate::xml::charset::unescape_control;

/// `€…‘’“”•–—™`, the no-break space and `§°`, which all the Windows code pages with an alphabet have in these places.
const MARKS: &[u8] = b"\x80\x85\x91\x92\x93\x94\x95\x96\x97\x99\xA0\xA7\xB0";
/// `ßäöü`, the only letters beyond ASCII that often stand side by side in a Western word.
const UMLAUTS: &[u8] = b"\xDF\xE4\xF6\xFC";

fn decode(encoding: &'static Encoding, byte: u8) -> char {
    encoding.decode_without_bom_handling(&[byte]).0.chars().next().unwrap_or('\u{FFFD}')
}

/// The character that a byte stands for in windows-1252.
pub(super) fn windows_1252(byte: u8) -> char {
    decode(WINDOWS_1252, byte)
}

/// Whether a byte before `rest` may be another character than windows-1252 makes of it. It is not if the Western and
/// the Central European code page agree on it, and it stands alone: words in other scripts are runs of such bytes.
pub(super) fn doubt(byte: u8, rest: &[u8]) -> Option<Doubt> {
    let next = unescape_control(rest).or(rest.first().copied()).unwrap_or(b' ');
    let is_agreed = match byte {
        // Other code pages have letters here, which a word would go on after.
        0x94 | 0xA9 | 0xAE => !next.is_ascii_alphabetic(),
        0xA3 => next.is_ascii_digit(),
        0xC0.. => windows_1252(byte) == decode(WINDOWS_1250, byte),
        _ => MARKS.contains(&byte),
    };
    // After its first byte, `’` in UTF-8 would read as `€™`.
    let is_alone = next.is_ascii()
        || first_char(rest).is_some()
        || (byte != 0x80 && MARKS.contains(&next))
        || (UMLAUTS.contains(&byte) && UMLAUTS.contains(&next));
    (!is_agreed || !is_alone).then_some(Doubt::CodePage)
}

impl Scan<'_> {
    /// The doubt about the byte that ends at `end`.
    fn doubt_before(&self, byte: u8, end: usize) -> Result<Option<Doubt>, Incomplete> {
        if self.byte(end)?.is_some() {
            self.await_sequence(end)?;
        }
        Ok(doubt(byte, &self.bytes[end..]))
    }

    /// Mends the bytes at `at`, which are not UTF-8. At the end of a value they may be a character that a limit on its
    /// length has cut in half. They are, if there are several and windows-1252 makes no word's end of them.
    pub(super) fn stray(&mut self, at: usize, within: Within) -> Result<(usize, Adds), Incomplete> {
        // In windows-1252: `…’”™š ž`, the no-break space and `®»`.
        const ENDS_WORD: &[u8] = b"\x85\x92\x94\x99\x9A\x9E\xA0\xAE\xBB";
        // These start the most common characters of UTF-8, and as letters end few words.
        const COMMON_LEADS: &[u8] = b"\xC2\xC3\xD0\xD1\xE2\xF0";
        let (lead, rest) = (self.bytes[at], &self.bytes[at..self.bytes.len().min(at + 4)]);
        let len = rest.utf8_chunks().next().map_or(1, |chunk| chunk.invalid().len().max(1));
        let ends: &[&str] = match within {
            Within::Content => &["<", "..."],
            Within::Value { .. } => &["\"", "'", "..."],
            Within::Section => &["]]>"],
        };
        let is_common = COMMON_LEADS.contains(&lead);
        let may_be_cut = (is_common || !rest[1..len].iter().all(|byte| ENDS_WORD.contains(byte)))
            && self.one_of(at + len, ends)?.is_some();
        if may_be_cut && len > 1 {
            self.fix(at..at + len, Replacement { text: "".into(), trust: Trust::Loss }, Fault::Undecodable);
            return Ok((len, Adds::Nothing));
        }
        let doubt = may_be_cut.then_some(Doubt::CutCharacter).or(self.doubt_before(lead, at + 1)?);
        self.fix(at..at + 1, Replacement::from(windows_1252(lead).to_string()).doubting(doubt), Fault::StrayByte);
        Ok((1, Adds::Solid))
    }

    /// Mends the decoder's mark at `at` for a control of ISO 8859, if there is one. Returns its length.
    pub(super) fn control(&mut self, at: usize) -> Result<Option<usize>, Incomplete> {
        const MARK: usize = 3;
        let Some(byte) = unescape_control(&self.bytes[at..]) else { return Ok(None) };
        let character = Replacement::from(windows_1252(byte).to_string());
        self.fix(at..at + MARK, character.doubting(self.doubt_before(byte, at + MARK)?), Fault::WindowsByte);
        Ok(Some(MARK))
    }
}
