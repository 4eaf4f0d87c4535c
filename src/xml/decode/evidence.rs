//! What a document's bytes and its declaration say about its encoding.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use memchr::memmem;

use crate::xml::chars::{is_space, skip_space};
use crate::xml::charset::Charset;

/// An answer that may need more input.
pub(super) enum Finding<T> {
    Pending,
    Absent,
    Found(T),
}

/// Recognises a byte-order mark, or the zero bytes of UTF-16 and UTF-32 in the first two characters.
pub(super) fn signature(bytes: &[u8], complete: bool) -> Finding<Charset> {
    Finding::Found(match *bytes {
        [0xEF, 0xBB, 0xBF, ..] => Charset::UTF8,
        [0xFF, 0xFE, 0, 0, ..] | [1..0x80, 0, 0, 0, ..] => Charset::UTF32LE,
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, b'<' | b' ' | b'\t' | b'\r' | b'\n', ..] => Charset::UTF32BE,
        [_] | [0 | 0xEF | 0xFF, _] | [0 | 0xFF, _, _] | [_, 0] | [_, 0, _] if !complete => return Finding::Pending,
        [] if !complete => return Finding::Pending,
        [0xFF, 0xFE, ..] | [1..0x80, 0, 1..=0xFF, 0, ..] => Charset::UTF16LE,
        [0xFE, 0xFF, ..] | [0, 1..0x80, 0, 1..=0xFF, ..] => Charset::UTF16BE,
        _ => return Finding::Absent,
    })
}

/// The label in the first XML declaration, with its offset. The declaration need not be well-formed.
pub(super) fn declared(head: &[u8]) -> Finding<(usize, String)> {
    let is_declaration = |at: &usize| -> bool {
        head[*at + 2..].get(..4).is_some_and(|word| word[..3].eq_ignore_ascii_case(b"xml") && is_space(word[3]))
    };
    let Some(start) = memmem::find_iter(head, b"<?").find(is_declaration) else { return Finding::Pending };
    let before = &head[..start];
    let is_open = |open: &[u8], close: &[u8]| -> bool { memmem::rfind(before, open) > memmem::rfind(before, close) };
    // Such a declaration belongs to another document that this one quotes.
    if is_open(b"<![CDATA[", b"]]>") || is_open(b"<!--", b"-->") || is_open(b"<!ENTITY", b">") {
        return Finding::Absent;
    }
    let Some(length) = memchr::memchr(b'>', &head[start..]) else { return Finding::Pending };
    let text = &head[start..start + length];
    let Some(word) = text.windows(8).position(|word| word.eq_ignore_ascii_case(b"encoding")) else {
        return Finding::Absent;
    };
    let is_label = |byte: &u8| -> bool { byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.' | b':') };
    let mut at = skip_space(text, word + 8);
    at += text[at..].iter().take_while(|&&byte| is_space(byte) || b"=\"'\\".contains(&byte)).count();
    let label: String = text[at..].iter().copied().take_while(is_label).map(char::from).collect();
    if label.is_empty() { Finding::Absent } else { Finding::Found((start + at, label)) }
}

/// How a sample fares when read as UTF-8. A character cut off by the sample's end counts for nothing.
#[derive(Default)]
pub(super) struct Tally {
    /// Well-formed characters beyond ASCII.
    characters: usize,
    /// Those of three or four bytes, which hardly ever arise by chance.
    long: usize,
    strays: usize,
}

impl Tally {
    pub(super) fn of(sample: &[u8]) -> Self {
        let mut tally = Self::default();
        let mut at: usize = 0;
        for chunk in sample.utf8_chunks() {
            tally.characters += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
            tally.long += chunk.valid().bytes().filter(|&byte| byte >= 0xE0).count();
            at += chunk.valid().len() + chunk.invalid().len();
            tally.strays += if at < sample.len() { chunk.invalid().len() } else { 0 };
        }
        tally
    }

    /// Whether the sample is UTF-8 beyond doubt although it is labelled otherwise.
    pub(super) fn refutes(&self, label: Charset) -> bool {
        // About one Chinese or Korean character in ten is also a two-byte character of UTF-8.
        let by_chance = !label.is_single_byte() && self.long == 0 && self.characters < 4;
        self.characters > 8 * self.strays && !by_chance
    }
}

/// The legacy encoding other than windows-1252 that the sample is clearly in.
///
/// The detector always names something, and on a few accented letters it is often wrong. A wrong guess garbles the
/// whole document, so it must be backed by several characters that windows-1252 would not explain.
pub(super) fn guess(sample: &[u8]) -> Option<Charset> {
    const WESTERN: &[u8] =
        b"\x80\x85\x91\x92\x93\x94\x96\x97\x99\xa0\xa9\xae\xb0\xc4\xc5\xc6\xc9\xd6\xd8\xdc\xdf\xe4\xe9\xf6\xfc";
    simdutf8::basic::from_utf8(sample).err()?;
    let tally = Tally::of(sample);
    if tally.strays <= tally.characters {
        return None;
    }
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
    let adjacent = sample.windows(2).filter(|pair| pair[0] >= 0x80 && pair[1] >= 0x80).count();
    let clear = if is_latin { telling >= 3 && tally.strays >= 12 } else { telling >= 4 && adjacent >= 3 };
    clear.then(|| Charset::from_encoding(encoding))
}
