//! From a known encoding to UTF-8.

use encoding_rs::{DecoderResult, Encoding};

use super::{Charset, Family, escape, escape_control};

/// Input is converted in pieces of this size, so that the scratch buffer stays in cache.
const PIECE: usize = 8192;
/// More than encoding_rs ever reads between the start of a malformed sequence and reporting it.
const HISTORY: usize = 8;

/// Converts a stream that may be cut anywhere.
pub(crate) struct Transcoder(State);

enum State {
    Utf8,
    /// `pending` holds an incomplete character.
    Wide {
        width: usize,
        big_endian: bool,
        pending: Vec<u8>,
    },
    /// `recent` holds the last bytes read, since a malformed sequence may have begun in an earlier chunk.
    Legacy {
        decoder: encoding_rs::Decoder,
        recent: Vec<u8>,
        scratch: Vec<u8>,
    },
    /// With the transcoder for the Windows code page.
    Narrowed(&'static Encoding, Box<Transcoder>),
    Dos(Vec<char>),
}

impl Transcoder {
    pub(crate) fn new(charset: Charset) -> Self {
        Self(match charset.0 {
            Family::Utf8 => State::Utf8,
            Family::Wide { width, big_endian } => State::Wide { width, big_endian, pending: Vec::new() },
            Family::Legacy(encoding) => State::Legacy {
                decoder: encoding.new_decoder_without_bom_handling(),
                recent: Vec::new(),
                scratch: vec![0; PIECE],
            },
            Family::Narrowed(encoding, _) => {
                State::Narrowed(encoding, Box::new(Self::new(Charset::from_encoding(encoding))))
            }
            Family::Dos(page) => State::Dos(('\0'..='\x7f').chain(page.upper.chars()).collect()),
        })
    }

    pub(crate) fn push(&mut self, mut input: &[u8], last: bool, out: &mut Vec<u8>) {
        match &mut self.0 {
            State::Utf8 => out.extend_from_slice(input),
            State::Narrowed(encoding, wider) => {
                let is_filled = |byte: u8| {
                    (0x80..0xA0).contains(&byte)
                        && !encoding.decode_without_bom_handling(&[byte]).0.starts_with(char::is_control)
                };
                while let Some(at) = input.iter().position(|&byte| is_filled(byte)) {
                    wider.push(&input[..at], false, out);
                    out.extend(escape_control(input[at]));
                    input = &input[at + 1..];
                }
                wider.push(input, last, out);
            }
            State::Dos(table) => input.iter().for_each(|&byte| push_char(table[usize::from(byte)], out)),
            State::Wide { width, big_endian, pending } => {
                pending.extend_from_slice(input);
                let used = match width {
                    2 => from_utf16(pending, *big_endian, out),
                    _ => from_utf32(pending, *big_endian, out),
                };
                pending.drain(..used);
                if last {
                    out.extend(pending.drain(..).flat_map(escape));
                }
            }
            State::Legacy { decoder, recent, scratch } => loop {
                let (result, read, written) = decoder.decode_to_utf8_without_replacement(input, scratch, last);
                out.extend_from_slice(&scratch[..written]);
                recent.extend_from_slice(&input[read.saturating_sub(HISTORY)..read]);
                recent.drain(..recent.len().saturating_sub(HISTORY));
                input = &input[read..];
                match result {
                    DecoderResult::InputEmpty => break,
                    DecoderResult::OutputFull => {}
                    DecoderResult::Malformed(length, after) => {
                        let end = recent.len().saturating_sub(after.into());
                        out.extend(recent[end.saturating_sub(length.into())..end].iter().copied().flat_map(escape));
                    }
                }
            },
        }
    }
}

fn push_char(c: char, out: &mut Vec<u8>) {
    match c.is_ascii() {
        true => out.push(c as u8),
        false => out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
    }
}

fn push_unit(code: u32, bytes: &[u8], out: &mut Vec<u8>) {
    match char::from_u32(code) {
        Some(c) => push_char(c, out),
        None => out.extend(bytes.iter().copied().flat_map(escape)),
    }
}

/// Returns the number of bytes used.
fn from_utf16(bytes: &[u8], big_endian: bool, out: &mut Vec<u8>) -> usize {
    let units = bytes.as_chunks().0;
    let value = |unit: &[u8; 2]| -> u32 {
        u32::from(if big_endian { u16::from_be_bytes(*unit) } else { u16::from_le_bytes(*unit) })
    };
    let mut at: usize = 0;
    while let Some(unit) = units.get(at) {
        let mut code = value(unit);
        if (0xD800..0xDC00).contains(&code) {
            let Some(low) = units.get(at + 1).map(value) else { break };
            if (0xDC00..0xE000).contains(&low) {
                code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
                at += 1;
            }
        }
        push_unit(code, unit, out);
        at += 1;
    }
    at * 2
}

/// Returns the number of bytes used.
fn from_utf32(bytes: &[u8], big_endian: bool, out: &mut Vec<u8>) -> usize {
    let units = bytes.as_chunks().0;
    for unit in units {
        push_unit(if big_endian { u32::from_be_bytes(*unit) } else { u32::from_le_bytes(*unit) }, unit, out);
    }
    units.len() * 4
}
