//! From one document's bytes to UTF-8 in the window.

use super::relabel::Sample;
use crate::edit::fault::Fault;
use crate::edit::mend::{Mend, Rival};
use crate::edit::refusal::Refusal;
use crate::edit::{EditKind, Grade, Sink};
use crate::error::{Error, ErrorKind};
use crate::policy::options::{Options, Release};
use crate::repair::buffer::judge::within_budget;
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::engine::Engine;
use crate::repair::input::map::stream::Mapper;
use crate::xml::charset::Charset;
use crate::xml::decode::{Decoder, Mislabelled};
use crate::xml::scan::Doubt;

/// The window grows by about this many bytes at a time.
pub(crate) const PIECE: usize = 256 * 1024;

/// What the options say of every document's encoding.
#[derive(Clone, Copy)]
struct Given {
    charset: Option<Charset>,
    /// A document may be read against its declaration.
    may_guess: bool,
    /// Records must not wait for a sample.
    is_prompt: bool,
}

/// Whether more input can follow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum More {
    MayCome,
    None,
}

/// The decoder and the map of the current document.
pub(crate) struct Decoding {
    given: Given,
    decoder: Decoder,
    /// Present while a guess at the encoding may still come.
    sample: Option<Sample>,
    decoded: Vec<u8>,
    mapper: Option<Box<Mapper>>,
    /// The engine knows that the document is transcoded.
    has_told: bool,
    /// The offset in the document at which the decoder began, which is not 0 in a later file of a stream.
    base: u64,
    /// How much of the decoder's output an earlier run has dealt with.
    discard: u64,
    /// A copy of the decoded input, while someone takes it.
    pub(crate) copy: Option<Vec<u8>>,
}

impl Decoding {
    pub(crate) fn new(options: &Options) -> Result<Self, Error> {
        let charset = |label: &String| -> Result<Charset, Error> {
            Charset::from_label(label)
                .ok_or_else(|| Error::new(ErrorKind::Usage, format!("the encoding `{label}` is not known")))
        };
        let given = Given {
            charset: options.encoding.as_ref().map(charset).transpose()?,
            may_guess: options.allow.guess
                && !options.is_check()
                && options.restriction(EditKind::Character, Grade::Guess).is_none(),
            is_prompt: options.release == Release::Record,
        };
        let mut decoding = Self {
            given,
            decoder: Decoder::new(None),
            sample: None,
            decoded: Vec::new(),
            mapper: Mapper::new(options),
            has_told: false,
            base: 0,
            discard: 0,
            copy: None,
        };
        decoding.begin(None);
        Ok(decoding)
    }

    /// Starts on a file, which is in the `inherited` encoding unless the options name one.
    fn begin(&mut self, inherited: Option<Charset>) {
        let Given { charset, may_guess, is_prompt } = self.given;
        let charset = charset.or(inherited);
        (self.decoder, self.has_told) = (Decoder::new(charset), false);
        self.sample = (may_guess && charset.is_none()).then(|| Sample::new(is_prompt));
    }

    pub(crate) fn restart(&mut self) {
        self.mapper.as_deref_mut().map(Mapper::restart);
        (self.base, self.discard) = (0, 0);
        self.begin(None);
    }

    /// How many bytes of the document have been decoded.
    pub(crate) fn position(&self) -> u64 {
        self.base + self.decoder.written()
    }

    pub(crate) fn known_charset(&self) -> Option<Charset> {
        self.decoder.known_charset()
    }

    /// Hands on all that the decoder holds. With `More::None`, the next input has an encoding of its own.
    pub(crate) fn end_file(&mut self, more: More, engine: &mut Engine) -> Result<(), Error> {
        self.settle(more, engine)?;
        if more == More::None {
            self.decoder.push(&[], true, &mut self.decoded);
            self.deliver(engine, More::MayCome)?;
            self.base = self.position();
            if self.charset() != Charset::UTF8 {
                engine.account_mut().set_transcoding(self.base, Charset::UTF8);
            }
            self.begin(None);
        }
        Ok(())
    }

    /// Takes text that is decoded already.
    pub(crate) fn replay(&mut self, text: &[u8], engine: &mut Engine) {
        match &mut self.mapper {
            Some(mapper) => mapper.push(text, false, engine.window_mut()),
            None => engine.window_mut().extend(text),
        }
    }

    /// The next input is a file that began at `base` in the document, and is dealt with up to `position`.
    pub(crate) fn resume(&mut self, base: u64, position: u64, inherited: Option<Charset>) {
        self.begin(inherited);
        (self.base, self.discard) = (base, position.saturating_sub(base));
    }

    /// How many of the next bytes need not be read, which then count as taken.
    pub(crate) fn skip(&mut self) -> u64 {
        let len = if self.is_transparent() { std::mem::take(&mut self.discard) } else { 0 };
        self.decoder.skip(len);
        len
    }

    pub(crate) fn charset(&self) -> Charset {
        self.decoder.transcoding().map_or(Charset::UTF8, |transcoding| transcoding.1)
    }

    fn is_transparent(&self) -> bool {
        self.sample.is_none() && self.decoder.is_transparent()
    }

    fn passes_ascii(&self) -> bool {
        !self.is_sampling() && self.decoder.passes_ascii()
    }

    /// Whether `bytes` can go into the window as they are. If so, they count as taken.
    pub(crate) fn passes(&mut self, bytes: &[u8]) -> bool {
        let passes = self.mapper.is_none()
            && self.copy.is_none()
            && (self.is_transparent() || (self.passes_ascii() && bytes.is_ascii()));
        if passes {
            self.decoder.skip(bytes.len() as u64);
        }
        passes
    }

    /// How many of `bytes` can be decoded although the document may end within them, and another encoding begin.
    pub(crate) fn safe_len(&self, bytes: &[u8]) -> usize {
        let ascii_len = encoding_rs::Encoding::ascii_valid_up_to;
        let len = match self.decoder.unlabelled_len(bytes) {
            _ if self.is_transparent() => bytes.len(),
            _ if self.is_sampling() => 0,
            _ if self.passes_ascii() => ascii_len(bytes),
            unlabelled if self.sample.is_some() => ascii_len(&bytes[..unlabelled]),
            unlabelled => unlabelled,
        };
        if len > 0 { len } else { memchr::memchr(b'>', bytes).map_or(bytes.len(), |at| at + 1) }
    }

    pub(crate) fn push(&mut self, bytes: &[u8], engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        for piece in bytes.chunks(PIECE) {
            if self.passes(piece) {
                engine.window_mut().extend(piece);
            } else {
                self.decode(piece, engine)?;
                if self.is_sampling() && self.decoded.is_empty() {
                    continue;
                }
                self.deliver(engine, More::MayCome)?;
            }
            engine.run(sink)?;
        }
        Ok(())
    }

    fn decode(&mut self, mut bytes: &[u8], engine: &mut Engine) -> Result<(), Error> {
        if self.sample.is_some() && !self.is_sampling() {
            let (ascii, rest) = bytes.split_at(encoding_rs::Encoding::ascii_valid_up_to(bytes));
            self.decoder.push(ascii, false, &mut self.decoded);
            bytes = rest;
            // A byte-order mark, like the zeros and escapes of an encoding that has begun, leaves no doubt.
            let has_mark = !rest.is_empty() && self.decoder.written() == 0 && rest[0] >= 0xEF;
            self.sample.take_if(|_| has_mark || self.decoder.transcoding().is_some());
        }
        if let Some(sample) = &mut self.sample {
            let Some(rest) = sample.fill(bytes) else { return Ok(()) };
            self.end_sample(More::MayCome, engine)?;
            bytes = rest;
        }
        self.decoder.push(bytes, false, &mut self.decoded);
        Ok(())
    }

    /// Whether input is held until there is enough of it for a guess.
    pub(crate) fn is_sampling(&self) -> bool {
        self.sample.as_ref().is_some_and(|sample| !sample.bytes.is_empty())
    }

    /// Decides by the sample as it is, and decodes it.
    fn end_sample(&mut self, more: More, engine: &mut Engine) -> Result<(), Error> {
        let Some(sample) = self.sample.take_if(|sample| !sample.bytes.is_empty()) else { return Ok(()) };
        if let Some(read_as) = sample.refutes(self.decoder.known_charset().unwrap_or(Charset::UTF8), more) {
            self.decoder.overrule(read_as, &mut self.decoded);
            let edit = relabelling(self.decoder.declared().map(str::to_owned), read_as);
            self.log(edit.guessing(Some(Rival::Token(Doubt::CodePage))), self.decoder.written(), engine)?;
        }
        self.decoder.push(&sample.bytes, false, &mut self.decoded);
        Ok(())
    }

    /// Hands on what is held, without waiting for more.
    pub(crate) fn settle(&mut self, more: More, engine: &mut Engine) -> Result<(), Error> {
        self.end_sample(more, engine)?;
        self.decoder.settle(&mut self.decoded);
        self.deliver(engine, More::MayCome)
    }

    pub(crate) fn flush(&mut self, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        self.settle(More::MayCome, engine)?;
        engine.flush(sink)
    }

    pub(crate) fn finish(&mut self, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        self.end_sample(More::None, engine)?;
        self.decoder.push(&[], true, &mut self.decoded);
        self.deliver(engine, More::None)?;
        engine.finish(sink)
    }

    /// What is still held, as text that the document's encoding writes as those bytes.
    pub(crate) fn drain(&mut self) -> Vec<u8> {
        self.decoder.push(&self.sample.take().map(|sample| sample.bytes).unwrap_or_default(), true, &mut self.decoded);
        [self.mapper.as_deref_mut().map(Mapper::restart).unwrap_or_default(), std::mem::take(&mut self.decoded)]
            .concat()
    }

    fn deliver(&mut self, engine: &mut Engine, more: More) -> Result<(), Error> {
        let old = self.discard.min(self.decoded.len() as u64);
        self.decoded.drain(..old as usize);
        self.discard -= old;
        self.copy.iter_mut().for_each(|copy| copy.extend_from_slice(&self.decoded));
        match &mut self.mapper {
            Some(mapper) => mapper.push(&self.decoded, more == More::None, engine.window_mut()),
            None => engine.window_mut().extend(&self.decoded),
        }
        self.decoded.clear();
        if let Some((offset, charset)) = self.decoder.transcoding().filter(|_| !self.has_told) {
            engine.account_mut().set_transcoding(self.base + offset, charset);
            self.has_told = true;
        }
        match self.decoder.take_mislabelled() {
            Some(Mislabelled { offset, label, read_as: Some(read_as) }) => {
                self.log(relabelling(Some(label), read_as), offset, engine)
            }
            Some(Mislabelled { offset, label, .. }) => {
                Err(self.refuse(Refusal::UnreadableEncoding(label), offset, engine))
            }
            None => Ok(()),
        }
    }

    /// Logs an edit to the reading of all that follows an offset in the decoder's output, if the options permit it.
    fn log(&self, edit: PendingEdit, offset: u64, engine: &mut Engine) -> Result<(), Error> {
        let options = engine.options();
        within_budget(options, 1, &edit).map_err(|refusal| self.refuse(refusal, offset, engine))?;
        engine.account_mut().relabel(self.base + offset, edit);
        Ok(())
    }

    fn refuse(&self, refusal: Refusal, offset: u64, engine: &Engine) -> Error {
        let offset = usize::try_from(self.base + offset).unwrap_or(usize::MAX);
        Error::from(refusal).at(engine.account().locate(engine.window(), offset))
    }
}

fn relabelling(label: Option<String>, read_as: Charset) -> PendingEdit {
    PendingEdit::new(EditKind::Character, 0..0, "", Fault::Mislabelled { label, read_as }, Mend::ReadAs(read_as))
}
