//! The guess that a whole document is in another encoding than it says, which is made only under `--allow guess`.
//!
//! It is taken at the first byte beyond ASCII, from a sample of fixed length, so it does not depend on how the input is
//! cut.

use std::str::Utf8Chunk;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use rustc_hash::FxHashSet;

use super::decoding::More;
use crate::xml::charset::Charset;

const SAMPLE: usize = 4096;

/// The input from the first byte beyond ASCII on, while it is held.
pub(super) struct Sample {
    pub(super) bytes: Vec<u8>,
    /// It ends with the first end tag, so that no complete record waits for it.
    is_prompt: bool,
}

impl Sample {
    pub(super) fn new(is_prompt: bool) -> Self {
        Self { bytes: Vec::new(), is_prompt }
    }

    /// Takes what it needs of `input`. Returns the rest once it is complete.
    pub(super) fn fill<'a>(&mut self, input: &'a [u8]) -> Option<&'a [u8]> {
        let mut bytes = self.bytes.iter().chain(input).take(if self.is_prompt { SAMPLE } else { 0 }).enumerate();
        let end_tag = bytes.find(|byte| *byte.1 == b'/').and_then(|_| bytes.find(|byte| *byte.1 == b'>'));
        let lacking = end_tag.map_or(SAMPLE, |end| end.0 + 1) - self.bytes.len();
        self.bytes.extend_from_slice(&input[..lacking.min(input.len())]);
        input.get(lacking..)
    }

    /// The encoding that the sample is in, if that is clearly not the `labelled` one.
    pub(super) fn refutes(&self, labelled: Charset, more: More) -> Option<Charset> {
        // Junk before the declaration says nothing of the document, and the last character may be cut off.
        if memchr::memmem::find(&self.bytes, b"<?xml ").is_some_and(|at| !self.bytes[..at].contains(&b'<')) {
            return None;
        }
        let end = self.bytes.iter().rposition(u8::is_ascii).filter(|&end| end + 64 > self.bytes.len());
        let bytes = &self.bytes[..end.unwrap_or(self.bytes.len())];
        let (mut good, mut bad): (Vec<&str>, usize) = (Vec::new(), 0);
        for value in bytes.split(|byte| b"<>\"".contains(byte)).filter(|value| !value.is_ascii()) {
            match str::from_utf8(value) {
                Ok(text) => good.push(text),
                Err(_) => bad += usize::from(is_mostly_stray(value)),
            }
        }
        if labelled != Charset::UTF8 {
            return (bad * 8 < good.len() && is_utf8_beyond_chance(&good)).then_some(Charset::UTF8);
        }
        // One bad value says nothing of those that are still to come.
        (bad > 4 * good.len() && (bad > 1 || more == More::None)).then(|| legacy_encoding(bytes))?
    }
}

/// Whether a value is no UTF-8 at all, unlike one with a character cut in half, or with surrogates as Java writes them.
fn is_mostly_stray(value: &[u8]) -> bool {
    let count = |of: fn(Utf8Chunk<'_>) -> usize| value.utf8_chunks().map(of).sum::<usize>();
    let characters = count(|chunk| chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count());
    let has_pair = value.windows(4).any(|bytes| matches!(bytes, [0xED, 0xA0..0xB0, _, 0xED]));
    count(|chunk| chunk.invalid().len().min(1)) > characters && !has_pair
}

/// A capital before a symbol, as in `NESCAFÉ®`, is UTF-8 by chance. Several different such pairs are not, and nor are
/// `Ã©` and `â€™`, which is how Western letters and punctuation look under a wrong label.
fn is_utf8_beyond_chance(values: &[&str]) -> bool {
    let seen: FxHashSet<char> = values.iter().flat_map(|value| value.chars()).filter(|c| !c.is_ascii()).collect();
    seen.len() >= 4 || seen.iter().all(|c| matches!(c, '\u{A0}'..='ÿ' | '\u{2000}'..='€'))
}

/// The legacy encoding other than windows-1252 that the sample is clearly in.
///
/// The detector always names something, and on a few accented letters it is often wrong. A wrong guess garbles the
/// whole document, so it must be backed by several characters that windows-1252 would not explain.
fn legacy_encoding(sample: &[u8]) -> Option<Charset> {
    const WESTERN: &[u8] =
        b"\x80\x85\x91\x92\x93\x94\x96\x97\x99\xa0\xa9\xae\xb0\xc4\xc5\xc6\xc9\xd6\xd8\xdc\xdf\xe4\xe9\xf6\xfc";
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    let differs = |byte: u8| -> bool {
        encoding.decode_without_bom_handling(&[byte]).0 != encoding_rs::WINDOWS_1252.decode(&[byte]).0
    };
    let telling =
        (0x80..=0xFF).filter(|byte| sample.contains(byte) && !WESTERN.contains(byte) && differs(*byte)).count();
    let is_latin = matches!(
        encoding.name(),
        "windows-1250" | "windows-1254" | "windows-1257" | "windows-1258" | "ISO-8859-2" | "ISO-8859-4" | "ISO-8859-13"
    );
    let strays = sample.iter().filter(|byte| !byte.is_ascii()).count();
    let adjacent = sample.windows(2).filter(|pair| pair[0] >= 0x80 && pair[1] >= 0x80).count();
    let is_clear = if is_latin { telling >= 3 && strays >= 12 } else { telling >= 4 && adjacent >= 3 };
    is_clear.then(|| Charset::from_encoding(encoding))
}
