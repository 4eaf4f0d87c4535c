//! The way in: gzip, then the framing of documents, then each one's encoding.

pub(crate) mod decoding;
pub(crate) mod documents;
pub(crate) mod map;
mod relabel;

use self::decoding::{Decoding, More, PIECE};
use self::documents::Documents;
use crate::edit::Sink;
use crate::edit::refusal::Note;
use crate::error::{Error, ErrorKind};
use crate::policy::limits::{GZIP_GRACE, Limit};
use crate::policy::options::Options;
use crate::repair::engine::Engine;
use crate::xml::gzip::Gunzip;

const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];

enum Packing {
    /// With the first byte, if that may be gzip's.
    Unknown(Option<u8>),
    Plain,
    Gzip(Box<Gunzip>),
}

/// Bytes of gzip, and of what they have given.
#[derive(Default)]
struct Inflated {
    from: u64,
    to: u64,
}

/// The stages between the caller's bytes and the engine's window.
pub(crate) struct Input {
    packing: Packing,

    inflated: Inflated,
    pub(super) documents: Option<Documents>,
    pub(super) decoding: Decoding,
}

impl Input {
    pub(crate) fn new(options: &Options) -> Result<Self, Error> {
        Ok(Self {
            packing: Packing::Unknown(None),
            inflated: Inflated::default(),
            documents: options.multi.map(Documents::new),
            decoding: Decoding::new(options)?,
        })
    }

    pub(crate) fn restart(&mut self, options: &Options) {
        (self.packing, self.documents) = (Packing::Unknown(None), options.multi.map(Documents::new));
        self.inflated = Inflated::default();
        self.decoding.restart();
    }

    pub(crate) fn held(&self) -> usize {
        self.documents.as_ref().map_or(0, Documents::held)
    }

    /// The run of documents, if the input is one and is known not to be compressed.
    pub(crate) fn plain_run(&self) -> Option<&Documents> {
        self.documents.as_ref().filter(|_| matches!(self.packing, Packing::Plain))
    }

    pub(crate) fn is_compressed(&self) -> bool {
        matches!(self.packing, Packing::Gzip(_))
    }

    /// The input is the middle of a stream, where no bytes announce compression.
    pub(crate) fn assume_plain(&mut self) {
        self.packing = Packing::Plain;
    }

    /// Whether `bytes` can go into the window as they are. If so, they count as taken.
    pub(crate) fn passes(&mut self, bytes: &[u8]) -> bool {
        matches!(self.packing, Packing::Plain) && self.documents.is_none() && self.decoding.passes(bytes)
    }

    pub(crate) fn push(&mut self, mut input: &[u8], engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        if let Packing::Unknown(held) = self.packing {
            let head: Vec<u8> = held.iter().chain(input).copied().take(2).collect();
            self.packing = match head[..] {
                [] => Packing::Unknown(None),
                [first] if first == GZIP_MAGIC[0] => Packing::Unknown(Some(first)),
                _ if head == GZIP_MAGIC => Packing::Gzip(Box::new(Gunzip::new())),
                _ => Packing::Plain,
            };
            if matches!(self.packing, Packing::Unknown(_)) {
                return Ok(());
            }
            self.push(held.as_slice(), engine, sink)?;
        }
        let mut unpacked: Vec<u8> = Vec::new();
        while let Packing::Gzip(gunzip) = &mut self.packing {
            unpacked.clear();
            let broken =
                |cause: String| Error::new(ErrorKind::Unrepairable, format!("the gzip data is damaged: {cause}"));
            let used = gunzip.inflate(input, &mut unpacked, PIECE).map_err(broken)?;
            input = &input[used..];
            self.inflated.from += used as u64;
            self.inflated.to += unpacked.len() as u64;
            let ratio = self.inflated.to.saturating_sub(GZIP_GRACE as u64) / self.inflated.from.max(1);
            engine.options().limits.hold(Limit::Gzip, ratio as usize, "the ratio by which the gzip data expands")?;
            self.take(&unpacked, engine, sink)?;
            if input.is_empty() && unpacked.len() < PIECE {
                return Ok(());
            }
        }
        self.take(input, engine, sink)
    }

    fn take(&mut self, bytes: &[u8], engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        match &mut self.documents {
            Some(documents) => documents.push(bytes, More::MayCome, &mut self.decoding, engine, sink),
            None => self.decoding.push(bytes, engine, sink),
        }
    }

    pub(crate) fn flush(&mut self, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        match &mut self.documents {
            Some(documents) => documents.flush(&mut self.decoding, engine, sink),
            None => self.decoding.flush(engine, sink),
        }
    }

    pub(crate) fn finish(&mut self, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        match &self.packing {
            Packing::Gzip(gunzip) if !gunzip.is_complete() => {
                engine.account_mut().note(&Note::GzipCutShort);
            }
            &Packing::Unknown(held) => self.take(held.as_slice(), engine, sink)?,
            _ => {}
        }
        match &mut self.documents {
            Some(documents) => documents.push(&[], More::None, &mut self.decoding, engine, sink),
            None => self.decoding.finish(engine, sink),
        }
    }
}
