//! Finds a document's encoding and hands on UTF-8.
//!
//! ASCII reads the same in nearly every encoding, so it flows through while the question is open. The answer is
//! taken at the first other byte, from a sample of fixed length, which makes it independent of how input is cut.

mod evidence;

use super::charset::{Charset, Transcoder, is_ascii_label, unescape};
use evidence::{Finding, Tally};

/// How far into the output a declaration is looked for.
const HEAD: usize = 1024;
/// How much input, from the first byte beyond ASCII, decides the encoding.
const SAMPLE: usize = 4096;
const ESCAPE: u8 = 0x1B;

enum Stage {
    /// Holding the first few bytes, which may be a byte-order mark.
    Signature,
    Ascii,
    /// Holding the sample.
    Sampling,
    Decided(Charset, Transcoder),
}

/// What the caller or the declaration says the encoding is.
#[derive(Clone)]
struct Label {
    text: String,
    offset: u64,
    charset: Option<Charset>,
}

/// Turns a stream in any supported encoding into UTF-8. In UTF-8 input, invalid bytes pass unchanged.
pub(crate) struct Decoder {
    stage: Stage,
    trust_label: bool,
    label: Option<Label>,
    /// The output so far, for as long as a declaration may still turn up in it.
    head: Option<Vec<u8>>,
    held: Vec<u8>,
    written: u64,
    /// The encoding that the first bytes gave away.
    signed: Option<Charset>,
    transcoding: Option<(u64, Charset)>,
    overruled: Option<(u64, String)>,
    /// The sample ends with the first end tag, so that no complete record waits for it.
    is_prompt: bool,
    is_finished: bool,
}

impl Decoder {
    /// `given` outranks the declaration but not a byte-order mark. With `trust_label` a usable label always stands.
    pub(crate) fn new(given: Option<Charset>, trust_label: bool) -> Self {
        Self {
            stage: Stage::Signature,
            trust_label,
            label: given.map(|charset| Label { text: charset.name().to_owned(), offset: 0, charset: given }),
            head: given.is_none().then(Vec::new),
            held: Vec::new(),
            written: 0,
            signed: None,
            transcoding: None,
            overruled: None,
            is_prompt: false,
            is_finished: false,
        }
    }

    pub(crate) fn prompt(self, is_prompt: bool) -> Self {
        Self { is_prompt, ..self }
    }

    /// Nothing is taken after the `last` input.
    pub(crate) fn push(&mut self, input: &[u8], last: bool, out: &mut Vec<u8>) {
        if !self.is_finished {
            self.take(input, last, out);
            self.is_finished = last;
        }
    }

    /// The length that the sample has, as far as that shows in it and in `input`.
    fn sample_len(&self, input: &[u8]) -> usize {
        let mut bytes = self.held.iter().chain(input).take(if self.is_prompt { SAMPLE } else { 0 }).enumerate();
        bytes
            .find(|byte| *byte.1 == b'/')
            .and_then(|_| bytes.find(|byte| *byte.1 == b'>'))
            .map_or(SAMPLE, |end| end.0 + 1)
    }

    fn take(&mut self, mut input: &[u8], last: bool, out: &mut Vec<u8>) {
        loop {
            match &mut self.stage {
                Stage::Signature => {
                    input = self.hold(input, 4);
                    if !self.read_signature(last, out) {
                        return;
                    }
                }
                Stage::Ascii => {
                    input = self.pass_ascii(input, out);
                    if input.is_empty() {
                        return;
                    }
                    self.stage = Stage::Sampling;
                }
                Stage::Sampling => {
                    let len = self.sample_len(input);
                    input = self.hold(input, len);
                    let is_bound = self.trust_label && self.usable_label().is_some();
                    if self.held.len() < len && !last && !is_bound {
                        return;
                    }
                    self.decide(out);
                }
                Stage::Decided(_, transcoder) => {
                    let start = out.len();
                    transcoder.push(input, last, out);
                    return self.observe(&out[start..]);
                }
            }
        }
    }

    /// Decides with what has come so far, because the input is idle.
    pub(crate) fn settle(&mut self, out: &mut Vec<u8>) {
        if matches!(self.stage, Stage::Signature) && !self.held.is_empty() {
            self.read_signature(true, out);
        }
        if matches!(self.stage, Stage::Sampling) {
            self.decide(out);
        }
    }

    /// Whether input is held until there is enough of it to decide the encoding.
    pub(crate) fn is_sampling(&self) -> bool {
        matches!(self.stage, Stage::Sampling)
    }

    /// Whether all further input would be handed on unchanged, so that the caller may bypass the decoder.
    pub(crate) fn is_transparent(&self) -> bool {
        self.head.is_none() && matches!(self.stage, Stage::Decided(Charset::UTF8, _))
    }

    /// Whether an all-ASCII chunk would be handed on unchanged, so that the caller may `skip` it.
    pub(crate) fn passes_ascii(&self) -> bool {
        self.head.is_none()
            && match self.stage {
                Stage::Ascii => !self.is_shifting(),
                Stage::Decided(charset, _) => charset == Charset::UTF8 || charset.is_single_byte(),
                Stage::Signature | Stage::Sampling => false,
            }
    }

    /// Accounts for bytes that bypassed the decoder.
    pub(crate) fn skip(&mut self, len: u64) {
        self.written += len;
    }

    /// How many bytes have been handed on.
    pub(crate) fn written(&self) -> u64 {
        self.written
    }

    /// The encoding that has been decided or labelled.
    pub(crate) fn known_charset(&self) -> Option<Charset> {
        if let Stage::Decided(charset, _) = self.stage { Some(charset) } else { self.usable_label() }
    }

    /// The output offset from which the output is transcoded, and from what.
    pub(crate) fn transcoding(&self) -> Option<(u64, Charset)> {
        self.transcoding
    }

    /// An output offset and a message, if the document is not read the way it is labelled.
    pub(crate) fn overruled(&self) -> Option<(u64, String)> {
        self.overruled.clone()
    }

    fn hold<'a>(&mut self, input: &'a [u8], limit: usize) -> &'a [u8] {
        let (taken, rest) = input.split_at(limit.saturating_sub(self.held.len()).min(input.len()));
        self.held.extend_from_slice(taken);
        rest
    }

    fn release(&mut self, out: &mut Vec<u8>) {
        let held = std::mem::take(&mut self.held);
        self.push(&held, false, out);
    }

    /// Returns whether the stage is over.
    fn read_signature(&mut self, complete: bool, out: &mut Vec<u8>) -> bool {
        match evidence::signature(&self.held, complete) {
            Finding::Pending => return false,
            Finding::Absent => self.stage = Stage::Ascii,
            Finding::Found(charset) => {
                self.signed = Some(charset);
                self.adopt(charset);
            }
        }
        self.vet_label();
        self.release(out);
        true
    }

    /// Hands on the leading ASCII and returns the rest.
    fn pass_ascii<'a>(&mut self, input: &'a [u8], out: &mut Vec<u8>) -> &'a [u8] {
        let ascii = encoding_rs::Encoding::ascii_valid_up_to(input);
        let mut done: usize = 0;
        // Stop at each escape, since the label that gives it a meaning may be in this very chunk.
        for end in memchr::memchr_iter(ESCAPE, &input[..ascii]).chain([ascii]) {
            out.extend_from_slice(&input[done..end]);
            self.observe(&input[done..end]);
            done = end;
            if self.is_shifting() {
                break;
            }
        }
        &input[done..]
    }

    fn is_shifting(&self) -> bool {
        self.usable_label().is_some_and(Charset::is_shifting)
    }

    /// The labelled encoding, if it can describe input that began as ASCII and went beyond it.
    fn usable_label(&self) -> Option<Charset> {
        let label = self.label.as_ref().filter(|label| !is_ascii_label(&label.text))?;
        label.charset.filter(|charset| charset.width() == 1)
    }

    fn observe(&mut self, output: &[u8]) {
        self.written += output.len() as u64;
        self.look_for_label(output);
    }

    fn look_for_label(&mut self, more: &[u8]) {
        let Some(head) = &mut self.head else { return };
        head.extend_from_slice(&more[..more.len().min(HEAD - head.len())]);
        match evidence::declared(head) {
            Finding::Pending if head.len() < HEAD => return,
            Finding::Pending | Finding::Absent => {}
            Finding::Found((offset, text)) => {
                self.label = Some(Label { charset: Charset::from_label(&text), text, offset: offset as u64 });
                self.vet_label();
            }
        }
        self.head = None;
    }

    /// Notes a label that is unknown or that the first bytes rule out.
    fn vet_label(&mut self) {
        let Some(Label { text, offset, charset }) = &self.label else { return };
        let message = match (*charset, self.signed) {
            (None, _) => format!("the encoding \"{text}\" is unknown"),
            (Some(said), Some(found)) if said != found && (said.width() == 1 || said.width() != found.width()) => {
                format!("the document is labelled {text} but is {}", found.name())
            }
            (Some(said), None) if said.width() > 1 => format!("the document is labelled {text} but is not"),
            _ => return,
        };
        self.overruled.get_or_insert((*offset, message));
    }

    fn decide(&mut self, out: &mut Vec<u8>) {
        // Junk before the declaration may be what ended the ASCII.
        let sample = std::mem::take(&mut self.held);
        self.look_for_label(&sample);
        self.head = None;
        let said = self.usable_label();
        let charset = match said {
            Some(said) if self.trust_label => said,
            Some(Charset::UTF8) | None => evidence::guess(&sample).unwrap_or(Charset::UTF8),
            Some(said) if Tally::of(&sample).refutes(said) => Charset::UTF8,
            Some(said) => said,
        };
        let message = match &self.label {
            Some(_) if said == Some(charset) => None,
            Some(label) if is_ascii_label(&label.text) => {
                Some(format!("the document is labelled {} but has other characters", label.text))
            }
            Some(label) => Some(format!("the document is labelled {} but reads as {}", label.text, charset.name())),
            None if charset == Charset::UTF8 => None,
            None => Some(format!("the document names no encoding and reads as {}, not UTF-8", charset.name())),
        };
        self.overruled = self.overruled.take().or(message.map(|message| (self.written, message)));
        self.adopt(charset);
        self.push(&sample, false, out);
    }

    fn adopt(&mut self, charset: Charset) {
        self.transcoding = (charset != Charset::UTF8).then_some((self.written, charset));
        self.stage = Stage::Decided(charset, Transcoder::new(charset));
    }
}

/// Decodes a whole DTD or schema strictly. A byte-order mark is dropped and the declaration is kept.
pub(crate) fn decode_all(bytes: &[u8]) -> Result<String, String> {
    let mut decoder = Decoder::new(None, true);
    let mut out: Vec<u8> = Vec::with_capacity(bytes.len());
    decoder.push(bytes, true, &mut out);
    if let Some((offset, message)) = decoder.overruled() {
        return Err(format!("{message} (at byte {offset})"));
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
