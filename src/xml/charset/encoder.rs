//! From UTF-8 back to the encoding that a document came in.

use encoding_rs::{EncoderResult, Encoding};
use rustc_hash::FxHashMap;

use super::{Charset, Family, unescape};

/// The inverse of the decoder. Input may be cut anywhere.
pub(crate) struct Encoder {
    charset: Charset,
    legacy: Option<encoding_rs::Encoder>,
    /// Input that cannot be encoded until more comes.
    pending: Vec<u8>,
    /// What encoding_rs reads but will not write (JIS X 0212, HKSCS), worked out on first need.
    read_only: Option<FxHashMap<String, Vec<u8>>>,
}

impl Encoder {
    pub(crate) fn new(charset: Charset) -> Self {
        let legacy = match charset.0 {
            Family::Legacy(encoding) | Family::Narrowed(encoding, _) => Some(encoding.new_encoder()),
            _ => None,
        };
        Self { charset, legacy, pending: Vec::new(), read_only: None }
    }

    pub(crate) fn push(&mut self, utf8: &[u8], last: bool, out: &mut Vec<u8>) {
        if self.charset == Charset::UTF8 {
            return out.extend_from_slice(utf8);
        }
        let mut bytes: Vec<u8> = std::mem::take(&mut self.pending);
        bytes.extend_from_slice(utf8);
        let mut rest: &[u8] = &bytes;
        while let Some(chunk) = rest.utf8_chunks().next() {
            let mut text: &str = chunk.valid();
            let at_end = !last && rest.len() - text.len() < 3;
            // Big5 has single codes for these letters followed by a combining mark.
            if at_end && self.charset.0 == Family::Legacy(encoding_rs::BIG5) {
                text = text.strip_suffix(['Ê', 'ê']).unwrap_or(text);
            }
            self.encode(text, false, out);
            rest = &rest[text.len()..];
            if let Some(byte) = unescape(rest) {
                out.push(byte);
                rest = &rest[3..];
            } else if at_end || (!last && rest.len() == 3 && chunk.invalid().len() == 3) {
                break;
            } else {
                out.extend_from_slice(chunk.invalid());
                rest = &rest[chunk.invalid().len()..];
            }
        }
        self.pending = rest.to_vec();
        if last {
            self.encode("", true, out);
            self.legacy = Self::new(self.charset).legacy;
        }
    }

    fn encode(&mut self, text: &str, last: bool, out: &mut Vec<u8>) {
        match self.charset.0 {
            Family::Utf8 => out.extend_from_slice(text.as_bytes()),
            Family::Wide { width: 2, big_endian } => {
                out.extend(text.encode_utf16().flat_map(if big_endian { u16::to_be_bytes } else { u16::to_le_bytes }));
            }
            Family::Wide { big_endian, .. } => {
                let bytes = if big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
                out.extend(text.chars().map(u32::from).flat_map(bytes));
            }
            Family::Dos(page) => {
                for c in text.chars() {
                    if c.is_ascii() {
                        out.push(c as u8);
                    } else if let Some(index) = page.upper.chars().position(|known| known == c) {
                        out.push(0x80 + index as u8);
                    } else {
                        out.extend(reference(c));
                    }
                }
            }
            Family::Legacy(encoding) | Family::Narrowed(encoding, _) => self.encode_legacy(encoding, text, last, out),
        }
    }

    fn encode_legacy(&mut self, encoding: &'static Encoding, mut text: &str, last: bool, out: &mut Vec<u8>) {
        let Some(encoder) = &mut self.legacy else { return };
        let mut scratch: [u8; 1024] = [0; 1024];
        loop {
            let (result, read, written) = encoder.encode_from_utf8_without_replacement(text, &mut scratch, last);
            out.extend_from_slice(&scratch[..written]);
            text = &text[read..];
            let c = match result {
                EncoderResult::InputEmpty => return,
                EncoderResult::OutputFull => continue,
                EncoderResult::Unmappable(c) => c,
            };
            let table = self.read_only.get_or_insert_with(|| reverse_table(encoding));
            let pair = |mark: char| Some((mark.len_utf8(), table.get(&format!("{c}{mark}"))?));
            if let Some((length, bytes)) = text.chars().next().and_then(pair) {
                out.extend_from_slice(bytes);
                text = &text[length..];
            } else if let Some(bytes) = table.get(&c.to_string()) {
                out.extend_from_slice(bytes);
            } else if encoding == encoding_rs::GBK {
                out.extend_from_slice(&encoding_rs::GB18030.encode(&c.to_string()).0);
            } else {
                out.extend(reference(c));
            }
        }
    }
}

/// The last resort, for a character that the decoder cannot have produced.
fn reference(c: char) -> Vec<u8> {
    format!("&#{};", u32::from(c)).into_bytes()
}

fn reverse_table(encoding: &'static Encoding) -> FxHashMap<String, Vec<u8>> {
    let prefix: &[u8] = match encoding.name() {
        "EUC-JP" => &[0x8F],
        "Big5" | "Shift_JIS" => &[],
        _ => return FxHashMap::default(),
    };
    (0x8140..=0xFEFE_u16)
        .map(|code| [prefix, &code.to_be_bytes()].concat())
        .filter_map(|bytes| {
            let text: String = encoding.decode_without_bom_handling_and_without_replacement(&bytes)?.into_owned();
            (!text.bytes().any(|byte| byte.is_ascii())).then_some((text, bytes))
        })
        .collect()
}
