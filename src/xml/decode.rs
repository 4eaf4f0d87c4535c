//! Hands on a document as UTF-8, reading it as its byte-order mark, the caller or its declaration says, and else as
//! UTF-8. It detects nothing: bytes that do not fit go on to the scanner, for which they are a fault.

mod label;

use self::label::Finding;
use super::charset::{Charset, Transcoder, is_ascii_label, unescape};

/// How many bytes tell a byte-order mark, or the zeros of a wide encoding.
const SIGNATURE: usize = 4;
/// How far into the output a declaration is looked for.
const HEAD: usize = 1024;

enum Stage {
    /// Holding the first few bytes, which may be a byte-order mark.
    Signature,
    /// Bytes pass as they are, since a declaration may still come after junk.
    Unlabelled,
    /// All has been ASCII, which reads the same in this encoding. There is none under a label that allows only ASCII.
    Ascii(Option<Charset>),
    Decided(Charset, Transcoder),
}

/// Why a document is not read as it is labelled.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mislabelled {
    /// In the output.
    pub(crate) offset: u64,
    pub(crate) label: String,
    /// `None` if the label names an encoding that cannot be read.
    pub(crate) read_as: Option<Charset>,
}

/// Turns a stream in any supported encoding into UTF-8. In UTF-8 input, invalid bytes pass unchanged.
pub(crate) struct Decoder {
    stage: Stage,
    given: Option<Charset>,
    /// The declaration's label.
    declared: Option<String>,
    /// The output so far, for as long as a declaration may still turn up in it.
    head: Option<Vec<u8>>,
    held: Vec<u8>,
    written: u64,
    transcoding: Option<(u64, Charset)>,
    mislabelled: Option<Mislabelled>,
    is_finished: bool,
}

impl Decoder {
    /// `given` outranks the declaration but not a byte-order mark.
    pub(crate) fn new(given: Option<Charset>) -> Self {
        Self {
            stage: Stage::Signature,
            given,
            declared: None,
            head: given.is_none().then(Vec::new),
            held: Vec::new(),
            written: 0,
            transcoding: None,
            mislabelled: None,
            is_finished: false,
        }
    }

    /// Nothing is taken after the `last` input.
    pub(crate) fn push(&mut self, mut input: &[u8], last: bool, out: &mut Vec<u8>) {
        while !self.is_finished {
            let start = out.len();
            let len = match &mut self.stage {
                Stage::Signature => {
                    let (first, rest) = input.split_at(input.len().min(SIGNATURE - self.held.len()));
                    self.held.extend_from_slice(first);
                    input = rest;
                    if self.read_signature(last, out) {
                        continue;
                    }
                    return;
                }
                Stage::Decided(_, transcoder) => {
                    transcoder.push(input, last, out);
                    self.is_finished = last;
                    return self.observe(&out[start..]);
                }
                _ if input.is_empty() => return,
                // The label holds from the end of the declaration on.
                Stage::Unlabelled => match self.unlabelled_len(input) {
                    0 => memchr::memchr(b'>', input).map_or(input.len(), |at| at + 1),
                    len => len,
                },
                &mut Stage::Ascii(charset) if !input[0].is_ascii() => {
                    self.leave_ascii(charset);
                    continue;
                }
                Stage::Ascii(_) => encoding_rs::Encoding::ascii_valid_up_to(input),
            };
            out.extend_from_slice(&input[..len]);
            self.observe(&input[..len]);
            input = &input[len..];
        }
    }

    /// Makes do with the first bytes as they are, because the input is idle.
    pub(crate) fn settle(&mut self, out: &mut Vec<u8>) {
        if matches!(self.stage, Stage::Signature) && !self.held.is_empty() {
            self.read_signature(true, out);
        }
    }

    /// Whether all further input would be handed on unchanged, so that the caller may bypass the decoder.
    pub(crate) fn is_transparent(&self) -> bool {
        self.head.is_none() && matches!(self.stage, Stage::Decided(Charset::UTF8, _))
    }

    /// Whether an all-ASCII chunk would be handed on unchanged, so that the caller may `skip` it.
    pub(crate) fn passes_ascii(&self) -> bool {
        self.head.is_none()
            && match self.stage {
                Stage::Ascii(_) => true,
                Stage::Decided(charset, _) => charset == Charset::UTF8 || charset.is_single_byte(),
                Stage::Signature | Stage::Unlabelled => false,
            }
    }

    /// How much of `input` would be handed on unchanged before a label can be read.
    pub(crate) fn unlabelled_len(&self, input: &[u8]) -> usize {
        let head = self.head.as_deref().filter(|_| matches!(self.stage, Stage::Unlabelled));
        head.map_or(0, |head| label::before_declaration(head, &input[..input.len().min(HEAD - head.len())]))
    }

    /// Accounts for bytes that bypassed the decoder.
    pub(crate) fn skip(&mut self, len: u64) {
        self.written += len;
    }

    /// How many bytes have been handed on.
    pub(crate) fn written(&self) -> u64 {
        self.written
    }

    /// The encoding that the first bytes or a label have given.
    pub(crate) fn known_charset(&self) -> Option<Charset> {
        match self.stage {
            Stage::Decided(charset, _) => Some(charset),
            Stage::Ascii(charset) => charset,
            Stage::Signature | Stage::Unlabelled => None,
        }
    }

    pub(crate) fn declared(&self) -> Option<&str> {
        self.declared.as_deref()
    }

    /// The output offset from which the output is transcoded, and from what.
    pub(crate) fn transcoding(&self) -> Option<(u64, Charset)> {
        self.transcoding
    }

    pub(crate) fn take_mislabelled(&mut self) -> Option<Mislabelled> {
        self.mislabelled.take()
    }

    /// Reads the rest in this encoding, whatever any label says. All so far must have been ASCII.
    pub(crate) fn overrule(&mut self, charset: Charset, out: &mut Vec<u8>) {
        self.settle(out);
        self.head = None;
        self.adopt(charset);
    }

    /// Returns whether the stage is over.
    fn read_signature(&mut self, complete: bool, out: &mut Vec<u8>) -> bool {
        match (label::signature(&self.held, complete), self.given) {
            (Finding::Pending, _) => return false,
            (Finding::Absent, _) if self.held == label::EBCDIC => self.follow("EBCDIC", None, 0),
            (Finding::Absent, None) => self.stage = Stage::Unlabelled,
            (Finding::Absent, Some(given)) => self.follow(given.name(), Some(given), 0),
            (Finding::Found(charset), given) => {
                let has_mark = self.held.iter().any(|&byte| byte >= 0xEF);
                if let Some(given) = given.filter(|given| !has_mark && given.width() != charset.width()) {
                    self.contradict(given.name(), 0, Some(charset));
                }
                self.adopt(charset);
            }
        }
        let held = std::mem::take(&mut self.held);
        self.push(&held, false, out);
        true
    }

    /// Takes a label for input that has begun as ASCII.
    fn follow(&mut self, label: &str, charset: Option<Charset>, offset: u64) {
        match charset {
            _ if is_ascii_label(label) => self.stage = Stage::Ascii(None),
            Some(charset) if charset == Charset::UTF8 || charset.is_shifting() => self.adopt(charset),
            Some(charset) if charset.width() == 1 => self.stage = Stage::Ascii(Some(charset)),
            _ => {
                self.contradict(label, offset, charset.map(|_| Charset::UTF8));
                self.adopt(Charset::UTF8);
            }
        }
    }

    fn leave_ascii(&mut self, charset: Option<Charset>) {
        if charset.is_none() {
            self.contradict(&self.declared.clone().unwrap_or_default(), self.written, Some(Charset::UTF8));
        }
        self.adopt(charset.unwrap_or(Charset::UTF8));
    }

    fn contradict(&mut self, label: &str, offset: u64, read_as: Option<Charset>) {
        self.mislabelled = Some(Mislabelled { offset, label: label.to_owned(), read_as });
    }

    /// Counts output, and looks for the declaration in it.
    fn observe(&mut self, output: &[u8]) {
        self.written += output.len() as u64;
        let Some(head) = self.head.as_mut().filter(|_| !output.is_empty()) else { return };
        head.extend_from_slice(&output[..output.len().min(HEAD - head.len())]);
        let found = match label::declared(head) {
            Finding::Pending if head.len() < HEAD => return,
            Finding::Pending | Finding::Absent => None,
            Finding::Found(found) => Some(found),
        };
        self.head = None;
        let Some((offset, label)) = found else {
            if matches!(self.stage, Stage::Unlabelled) {
                self.adopt(Charset::UTF8);
            }
            return;
        };
        match (Charset::from_label(&label), &self.stage) {
            (Some(said), &Stage::Decided(found, _))
                if said == found || (said.width() == found.width() && said.width() > 1) => {}
            (_, &Stage::Decided(found, _)) => self.contradict(&label, offset as u64, Some(found)),
            (said, _) => self.follow(&label, said, offset as u64),
        }
        self.declared = Some(label);
    }

    fn adopt(&mut self, charset: Charset) {
        self.transcoding = (charset != Charset::UTF8).then_some((self.written, charset));
        self.stage = Stage::Decided(charset, Transcoder::new(charset));
    }
}

/// Decodes a whole DTD or schema strictly. A byte-order mark is dropped and the declaration is kept.
pub(crate) fn decode_all(bytes: &[u8]) -> Result<String, String> {
    let mut decoder = Decoder::new(None);
    let mut out: Vec<u8> = Vec::with_capacity(bytes.len());
    decoder.push(bytes, true, &mut out);
    if let Some(Mislabelled { offset, label, read_as }) = decoder.take_mislabelled() {
        let trouble = if read_as.is_some() { "does not fit the bytes" } else { "is unknown" };
        return Err(format!("the encoding \"{label}\" {trouble} (at byte {offset})"));
    }
    match String::from_utf8(out) {
        Ok(text) => Ok(text.strip_prefix('\u{FEFF}').map(str::to_owned).unwrap_or(text)),
        Err(error) => {
            let (good, bad) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
            let charset = decoder.transcoding().map_or(Charset::UTF8, |(_, charset)| charset);
            let byte = unescape(bad).filter(|_| charset != Charset::UTF8).unwrap_or(bad[0]);
            let mut original: Vec<u8> = Vec::new();
            super::charset::Encoder::new(charset).push(good, false, &mut original);
            Err(format!("0x{byte:02X} is not valid {} (at byte {})", charset.name(), original.len()))
        }
    }
}

#[cfg(test)]
mod tests;
