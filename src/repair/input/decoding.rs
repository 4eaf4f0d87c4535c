//! From one document's bytes to UTF-8 in the window.

use crate::edit::Sink;
use crate::error::{Error, ErrorKind};
use crate::policy::options::{Options, Release};
use crate::repair::engine::Engine;
use crate::repair::input::map::stream::Mapper;
use crate::xml::charset::Charset;
use crate::xml::decode::Decoder;

/// The window grows by about this many bytes at a time.
pub(crate) const PIECE: usize = 256 * 1024;

/// What the options say of every document's encoding.
#[derive(Clone, Copy)]
struct Given {
    charset: Option<Charset>,
    trusts_label: bool,
    /// Records must not wait for a sample.
    is_prompt: bool,
}

impl Given {
    fn decoder(self) -> Decoder {
        Decoder::new(self.charset, self.trusts_label).prompt(self.is_prompt)
    }
}

/// What the engine has been told of the current document's encoding.
#[derive(Default)]
struct Told {
    of_transcoding: bool,
    of_overruled_label: bool,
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
    decoded: Vec<u8>,
    mapper: Option<Box<Mapper>>,
    told: Told,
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
            trusts_label: options.is_check(),
            is_prompt: options.release == Release::Record,
        };
        Ok(Self {
            given,
            decoder: given.decoder(),
            decoded: Vec::new(),
            mapper: Mapper::new(options),
            told: Told::default(),
            base: 0,
            discard: 0,
            copy: None,
        })
    }

    pub(crate) fn restart(&mut self) {
        self.mapper.as_deref_mut().map(Mapper::restart);
        (self.decoder, self.told, self.base, self.discard) = (self.given.decoder(), Told::default(), 0, 0);
    }

    /// How many bytes of the document have been decoded.
    pub(crate) fn position(&self) -> u64 {
        self.base + self.decoder.written()
    }

    pub(crate) fn known_charset(&self) -> Option<Charset> {
        self.decoder.known_charset()
    }

    pub(crate) fn is_mislabelled(&self) -> bool {
        self.told.of_overruled_label
    }

    /// Hands on all that the decoder holds. With `More::None`, the next input has an encoding of its own.
    pub(crate) fn end_file(&mut self, more: More, engine: &mut Engine) {
        if more == More::MayCome {
            return self.settle(engine);
        }
        self.decoder.push(&[], true, &mut self.decoded);
        self.deliver(engine, More::MayCome);
        self.base = self.position();
        if self.charset() != Charset::UTF8 {
            engine.account_mut().set_transcoding(self.base, Charset::UTF8);
        }
        (self.decoder, self.told) = (self.given.decoder(), Told::default());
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
        self.decoder = Given { charset: self.given.charset.or(inherited), ..self.given }.decoder();
        (self.base, self.discard) = (base, position.saturating_sub(base));
    }

    /// How many of the next bytes need not be read, which then count as taken.
    pub(crate) fn skip(&mut self) -> u64 {
        let len = if self.decoder.is_transparent() { std::mem::take(&mut self.discard) } else { 0 };
        self.decoder.skip(len);
        len
    }

    pub(crate) fn charset(&self) -> Charset {
        self.decoder.transcoding().map_or(Charset::UTF8, |transcoding| transcoding.1)
    }

    /// Whether `bytes` can go into the window as they are. If so, they count as taken.
    pub(crate) fn passes(&mut self, bytes: &[u8]) -> bool {
        let passes = self.mapper.is_none()
            && self.copy.is_none()
            && (self.decoder.is_transparent() || (self.decoder.passes_ascii() && bytes.is_ascii()));
        if passes {
            self.decoder.skip(bytes.len() as u64);
        }
        passes
    }

    /// How many of `bytes` can be decoded although the document may end within them, and another encoding begin.
    pub(crate) fn safe_len(&self, bytes: &[u8]) -> usize {
        match if self.decoder.passes_ascii() { encoding_rs::Encoding::ascii_valid_up_to(bytes) } else { 0 } {
            _ if self.decoder.is_transparent() => bytes.len(),
            0 => memchr::memchr(b'>', bytes).map_or(bytes.len(), |at| at + 1),
            ascii => ascii,
        }
    }

    pub(crate) fn push(&mut self, bytes: &[u8], engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        for piece in bytes.chunks(PIECE) {
            if self.passes(piece) {
                engine.window_mut().extend(piece);
            } else {
                self.decoder.push(piece, false, &mut self.decoded);
                if self.decoder.is_sampling() && self.decoded.is_empty() {
                    continue;
                }
                self.deliver(engine, More::MayCome);
            }
            engine.run(sink)?;
        }
        Ok(())
    }

    pub(crate) fn is_sampling(&self) -> bool {
        self.decoder.is_sampling()
    }

    /// Decides the encoding by the sample as it is, and hands the sample on.
    pub(crate) fn settle(&mut self, engine: &mut Engine) {
        self.decoder.settle(&mut self.decoded);
        self.deliver(engine, More::MayCome);
    }

    pub(crate) fn flush(&mut self, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        self.settle(engine);
        engine.flush(sink)
    }

    pub(crate) fn finish(&mut self, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        self.decoder.push(&[], true, &mut self.decoded);
        self.deliver(engine, More::None);
        engine.finish(sink)
    }

    /// What the decoder still holds, as text that its encoding writes as those bytes.
    pub(crate) fn drain(&mut self) -> Vec<u8> {
        self.decoder.push(&[], true, &mut self.decoded);
        [self.mapper.as_deref_mut().map(Mapper::restart).unwrap_or_default(), std::mem::take(&mut self.decoded)]
            .concat()
    }

    fn deliver(&mut self, engine: &mut Engine, more: More) {
        let old = self.discard.min(self.decoded.len() as u64);
        self.decoded.drain(..old as usize);
        self.discard -= old;
        self.copy.iter_mut().for_each(|copy| copy.extend_from_slice(&self.decoded));
        match &mut self.mapper {
            Some(mapper) => mapper.push(&self.decoded, more == More::None, engine.window_mut()),
            None => engine.window_mut().extend(&self.decoded),
        }
        self.decoded.clear();
        if let Some((offset, charset)) = self.decoder.transcoding().filter(|_| !self.told.of_transcoding) {
            engine.account_mut().set_transcoding(self.base + offset, charset);
            self.told.of_transcoding = true;
        }
        if let Some((_, message)) = self.decoder.overruled().filter(|_| !self.told.of_overruled_label) {
            engine.overrule_encoding(message);
            self.told.of_overruled_label = true;
        }
    }
}
