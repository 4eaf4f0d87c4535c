//! Character encodings, their labels, and conversion to and from UTF-8 without losing a byte.
//!
//! A byte `b` that its encoding cannot explain travels as the three-byte form of U+DC00 + `b`. No real character
//! is spelled that way, so the scanner sees a fault and the encoder can put the byte back. A control of ISO 8859 in whose
//! place Windows has a character travels likewise, from U+DD00 on.

mod code_pages;
mod encoder;
mod transcoder;

use encoding_rs::Encoding;

use code_pages::CodePage;
pub(crate) use encoder::Encoder;
pub(crate) use transcoder::Transcoder;

/// A character encoding that can be read and written.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Charset(Family);

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
enum Family {
    Utf8,
    /// UTF-16 or UTF-32, by the bytes in a code unit.
    Wide {
        width: usize,
        big_endian: bool,
    },
    Legacy(&'static Encoding),
    /// A part of ISO 8859 that encoding_rs reads as the Windows code page which extends it, with its own name.
    Narrowed(&'static Encoding, &'static str),
    Dos(&'static CodePage),
}

impl Charset {
    pub(crate) const UTF8: Self = Self(Family::Utf8);
    pub(crate) const UTF16LE: Self = Self(Family::Wide { width: 2, big_endian: false });
    pub(crate) const UTF16BE: Self = Self(Family::Wide { width: 2, big_endian: true });
    pub(crate) const UTF32LE: Self = Self(Family::Wide { width: 4, big_endian: false });
    pub(crate) const UTF32BE: Self = Self(Family::Wide { width: 4, big_endian: true });

    /// Knows the labels of WHATWG, Windows and Python. As in browsers, ASCII means windows-1252.
    pub(crate) fn from_label(label: &str) -> Option<Self> {
        let key = squash(label);
        let page = ["cp", "windows", "win", "ms", "ibm", "xcp", "xwindows"]
            .iter()
            .filter_map(|prefix| key.strip_prefix(prefix))
            .find(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()))
            .unwrap_or(&key);
        let known = match page {
            "utf8" | "utf8sig" | "utf8mb4" | "u8" | "65001" => return Some(Self::UTF8),
            "utf16" | "utf16le" | "u16" | "ucs2" | "ucs2le" | "iso10646ucs2" | "1200" => return Some(Self::UTF16LE),
            "utf16be" | "ucs2be" | "1201" => return Some(Self::UTF16BE),
            "utf32" | "utf32le" | "u32" | "ucs4" | "ucs4le" | "iso10646ucs4" | "12000" => return Some(Self::UTF32LE),
            "utf32be" | "ucs4be" | "12001" => return Some(Self::UTF32BE),
            "437" => return Some(Self(Family::Dos(&code_pages::IBM437))),
            "850" => return Some(Self(Family::Dos(&code_pages::IBM850))),
            "852" => return Some(Self(Family::Dos(&code_pages::IBM852))),
            "iso88591" | "iso88591:1987" | "latin1" | "latin" | "l1" | "819" | "28591" | "isoir100" | "csisolatin1" => {
                return Some(Self(Family::Narrowed(encoding_rs::WINDOWS_1252, "ISO-8859-1")));
            }
            "iso88599" | "iso88599:1989" | "latin5" | "l5" | "28599" | "isoir148" | "csisolatin5" => {
                return Some(Self(Family::Narrowed(encoding_rs::WINDOWS_1254, "ISO-8859-9")));
            }
            "iso885911" => return Some(Self(Family::Narrowed(encoding_rs::WINDOWS_874, "ISO-8859-11"))),
            "932" | "shiftjis" | "mskanji" | "windows31j" => "shift_jis",
            "936" | "euccn" | "gb231280" => "gbk",
            "54936" => "gb18030",
            "949" | "uhc" | "euckr" | "51949" | "ksc56011987" => "euc-kr",
            "950" | "big5hkscs" | "big5tw" => "big5",
            "eucjp" | "ujis" | "20932" | "51932" => "euc-jp",
            "iso2022jp" | "50220" => "iso-2022-jp",
            "874" | "tis620" => "windows-874",
            "866" => "ibm866",
            "koi8r" | "20866" => "koi8-r",
            "koi8u" | "21866" => "koi8-u",
            "macroman" | "10000" => "macintosh",
            "maccyrillic" | "10007" => "x-mac-cyrillic",
            "ansi" | "usascii" | "646" | "20127" => "windows-1252",
            "28592" => "iso-8859-2",
            "latin7" => "iso-8859-13",
            "latin8" => "iso-8859-14",
            "latin9" | "28605" => "iso-8859-15",
            "latin10" | "iso885916" => "iso-8859-16",
            _ => label,
        };
        [known, &key, &format!("windows-{page}")]
            .iter()
            .find_map(|name| Encoding::for_label_no_replacement(name.as_bytes()))
            .map(Self::from_encoding)
    }

    pub(crate) fn from_encoding(encoding: &'static Encoding) -> Self {
        match encoding.name() {
            "UTF-8" => Self::UTF8,
            "UTF-16LE" => Self::UTF16LE,
            "UTF-16BE" => Self::UTF16BE,
            _ => Self(Family::Legacy(encoding)),
        }
    }

    /// The preferred label, which `from_label` reads back.
    pub(crate) fn name(self) -> &'static str {
        match self.0 {
            Family::Utf8 => "UTF-8",
            Family::Wide { width: 2, big_endian: false } => "UTF-16LE",
            Family::Wide { width: 2, big_endian: true } => "UTF-16BE",
            Family::Wide { big_endian: false, .. } => "UTF-32LE",
            Family::Wide { big_endian: true, .. } => "UTF-32BE",
            Family::Legacy(encoding) => encoding.name(),
            Family::Narrowed(_, name) => name,
            Family::Dos(page) => page.name,
        }
    }

    /// The bytes in a code unit: 2 for UTF-16, 4 for UTF-32, otherwise 1.
    pub(crate) fn width(self) -> usize {
        match self.0 {
            Family::Wide { width, .. } => width,
            _ => 1,
        }
    }

    pub(crate) fn is_single_byte(self) -> bool {
        matches!(self.0, Family::Dos(_) | Family::Narrowed(..))
            || matches!(self.0, Family::Legacy(encoding) if encoding.is_single_byte())
    }

    /// Whether escape sequences give ASCII bytes other meanings.
    pub(crate) fn is_shifting(self) -> bool {
        self.0 == Family::Legacy(encoding_rs::ISO_2022_JP)
    }
}

/// Whether the label promises seven-bit text, which `Charset::from_label` does not tell from windows-1252.
pub(crate) fn is_ascii_label(label: &str) -> bool {
    matches!(squash(label).as_str(), "ascii" | "usascii" | "ansix341968" | "646" | "cp20127")
}

fn squash(label: &str) -> String {
    label.chars().filter(|c| !matches!(c, '-' | '_' | '.' | ' ')).map(|c| c.to_ascii_lowercase()).collect()
}

fn escape(byte: u8) -> [u8; 3] {
    [0xED, 0xB0 | byte >> 6, 0x80 | byte & 0x3F]
}

fn escape_control(byte: u8) -> [u8; 3] {
    [0xED, 0xB6, byte]
}

/// The control of ISO 8859 that `bytes` begins by standing for, if it does.
pub(crate) fn unescape_control(bytes: &[u8]) -> Option<u8> {
    if let [0xED, 0xB6, byte @ 0x80..0xA0, ..] = *bytes { Some(byte) } else { None }
}

/// The undecodable byte that `bytes` begins by standing for, if it does.
pub(crate) fn unescape(bytes: &[u8]) -> Option<u8> {
    match *bytes {
        [0xED, high @ 0xB0..=0xB3, low @ 0x80..=0xBF, ..] => Some((high & 3) << 6 | low & 0x3F),
        _ => unescape_control(bytes),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(charset: Charset, bytes: &[u8], step: usize) -> Vec<u8> {
        let (mut transcoder, mut out) = (Transcoder::new(charset), Vec::new());
        bytes.chunks(step).for_each(|chunk| transcoder.push(chunk, false, &mut out));
        transcoder.push(&[], true, &mut out);
        out
    }

    fn encode(charset: Charset, text: &[u8], step: usize) -> Vec<u8> {
        let (mut encoder, mut out) = (Encoder::new(charset), Vec::new());
        text.chunks(step).for_each(|chunk| encoder.push(chunk, false, &mut out));
        encoder.push(&[], true, &mut out);
        out
    }

    #[test]
    fn knows_the_labels_of_windows_and_python() {
        let pairs = "cp932=Shift_JIS cp949=EUC-KR cp936=GBK cp950=Big5 cp1251=windows-1251 cp65001=UTF-8 utf_8=UTF-8 \
                     latin_1=ISO-8859-1 utf-16le=UTF-16LE utf_16_be=UTF-16BE utf-32=UTF-32LE mac-roman=macintosh \
                     iso8859_15=ISO-8859-15 euc_jp=EUC-JP cp850=IBM850 Win-1250=windows-1250 UTF-32BE=UTF-32BE";
        for (label, name) in pairs.split_whitespace().filter_map(|pair| pair.split_once('=')) {
            assert_eq!(Charset::from_label(label).map(Charset::name), Some(name));
            assert_eq!(Charset::from_label(label), Charset::from_label(name));
        }
        assert_eq!(["", "cp", "klingon", "iso-2022-kr"].map(Charset::from_label), [None; 4]);
    }

    #[test]
    fn any_bytes_come_back_from_wide_and_single_byte_encodings() {
        let mut rng = fastrand::Rng::with_seed(1);
        for label in
            ["utf-16le", "utf-16be", "utf-32le", "utf-32be", "cp1252", "cp1253", "cp874", "cp437", "l1", "utf-8"]
        {
            let charset = Charset::from_label(label).unwrap();
            for length in 0..200 {
                let byte = |_| [0, 0, 0xD8, 0xDC, rng.u8(..), rng.u8(..)][rng.usize(..6)];
                let bytes: Vec<u8> = (0..length).map(byte).collect();
                let text = decode(charset, &bytes, 1000);
                assert_eq!(decode(charset, &bytes, 1 + length % 5), text, "{label}");
                assert_eq!(encode(charset, &text, 1 + length % 7), bytes, "{label}");
            }
        }
    }

    #[test]
    fn characters_come_back_from_multi_byte_encodings() {
        let samples: [(&str, &[u8]); 5] = [
            ("cp932", b"a\x93\xfa\x96\x7b\x81<\xff\x93"),
            ("euc-jp", b"\xc6\xfc\x8f\xb0\xa1\x8f\xb0<"),
            ("gbk", b"\xd6\xd0\x81\x30\x81\x30\x81\x30<"),
            ("big5", b"\xa4\xa4\x87\x40\x88\x62<\x88\x66"),
            ("iso-2022-jp", b"a\x1b$BF|K\\\x1b(Bb"),
        ];
        for (label, bytes) in samples {
            let charset = Charset::from_label(label).unwrap();
            let text = decode(charset, bytes, 100);
            for step in 1..5 {
                assert_eq!(decode(charset, bytes, step), text, "{label}");
                assert_eq!(encode(charset, &text, step), bytes, "{label}");
            }
        }
    }
}
