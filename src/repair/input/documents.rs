//! A run of documents: where each ends, and what becomes of one that is beyond repair.

use std::sync::Arc;

use super::decoding::{Decoding, More};
use crate::edit::{Edit, Sink};
use crate::error::Error;
use crate::policy::limits::Limit;
use crate::policy::options::Framing;
use crate::repair::buffer::release::Account;
use crate::repair::engine::Engine;
use crate::xml::charset::{Charset, Encoder};

pub(crate) const DECLARATION: &[u8] = b"<?xml ";

/// At most this much is decoded at once, since what follows a document's end has to be taken back.
const PIECE: usize = 8 * 1024;

/// How far back the start of a tag is looked for.
const TAIL: usize = 256;

/// What is released, until it is known to count: a document may yet go into quarantine, and a batch may not fit.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Withheld {
    output: Vec<u8>,
    /// With the length of the output before each.
    edits: Vec<(usize, Edit)>,
}

impl Withheld {
    pub(crate) fn edits(&mut self) -> impl Iterator<Item = &mut Edit> {
        self.edits.iter_mut().map(|(_, edit)| edit)
    }

    pub(crate) fn replay(&self, sink: &mut dyn Sink) {
        let mut done: usize = 0;
        for (before, edit) in &self.edits {
            sink.output(&self.output[done..*before]);
            sink.edit(edit);
            done = *before;
        }
        sink.output(&self.output[done..]);
    }
}

impl Sink for Withheld {
    fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        self.edits.push((self.output.len(), edit.clone()));
    }
}

/// Why a document goes into quarantine.
struct Failure {
    error: Error,
    /// How far the document's bytes have been searched for its end.
    searched: usize,
}

/// A document that has begun.
struct Current {
    /// Its bytes so far under quarantine, and otherwise only the last few.
    raw: Vec<u8>,
    /// The account before it, under quarantine.
    before: Option<Account>,
    withheld: Withheld,
    failure: Option<Failure>,
}

pub(crate) struct Documents {
    framing: Framing,
    current: Option<Current>,
    /// The encoding of the last document, in which the white space after it is too.
    charset: Charset,
    /// Input that has to be looked at again.
    pending: Vec<u8>,
    /// The name of the first element of the last document that was handed on.
    pub(crate) last_root: Arc<str>,
    /// How many bytes the run has been given.
    pub(crate) given: u64,
    /// How many bytes of input and of output lie before the last place between two documents.
    pub(crate) boundary: (u64, u64),
}

fn encode(charset: Charset, text: &[u8]) -> Vec<u8> {
    if charset == Charset::UTF8 {
        return text.to_vec();
    }
    let mut out: Vec<u8> = Vec::new();
    Encoder::new(charset).push(text, true, &mut out);
    out
}

impl Documents {
    pub(crate) fn new(framing: Framing) -> Self {
        Self {
            framing,
            current: None,
            charset: Charset::UTF8,
            pending: Vec::new(),
            last_root: Arc::default(),
            given: 0,
            boundary: (0, 0),
        }
    }

    pub(crate) fn held(&self) -> usize {
        self.current.as_ref().map_or(0, |current| current.raw.len() + current.withheld.output.len())
    }

    /// Whether further input would be read just as at the start of a run.
    pub(crate) fn is_between(&self) -> bool {
        self.current.is_none() && self.pending.is_empty() && self.charset == Charset::UTF8
    }

    pub(crate) fn delimiter(&self) -> Option<u8> {
        self.framing.delimiter()
    }

    /// Takes input, and ends the run if no more can come.
    pub(crate) fn push(
        &mut self,
        mut input: &[u8],
        more: More,
        decoding: &mut Decoding,
        engine: &mut Engine,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        let last = more == More::None;
        self.given += input.len() as u64;
        loop {
            if self.current.is_none() && self.charset.width() == 1 {
                let left = (self.pending.len() + input.len()) as u64;
                self.boundary = (self.given.saturating_sub(left), engine.account().report().output);
            }
            let again = std::mem::take(&mut self.pending);
            let bytes = if again.is_empty() { input } else { &again };
            let taken = match &self.current {
                None if bytes.is_empty() => return Ok(()),
                Some(_) if bytes.is_empty() && !last => return Ok(()),
                Some(_) if bytes.is_empty() => self.end(None, decoding, engine, sink).map(|()| 0)?,
                Some(_) => self.feed(bytes, decoding, engine, sink)?,
                None => match self.between(bytes, last && (again.is_empty() || input.is_empty()), engine, sink) {
                    Some(taken) => taken,
                    None if again.is_empty() || input.is_empty() => {
                        self.pending = bytes.to_vec();
                        return Ok(());
                    }
                    None => {
                        (self.pending, input) = ([&again[..], &input[..1]].concat(), &input[1..]);
                        continue;
                    }
                },
            };
            if again.is_empty() {
                input = &input[taken..];
            }
            self.pending.extend_from_slice(again.get(taken..).unwrap_or_default());
        }
    }

    /// The next input starts a document, so the one that has begun was cut short.
    pub(crate) fn cut(
        &mut self,
        decoding: &mut Decoding,
        engine: &mut Engine,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        while self.current.is_some() {
            self.end(self.delimiter(), decoding, engine, sink)?;
            self.push(&[], More::MayCome, decoding, engine, sink)?;
        }
        Ok(())
    }

    /// Passes the white space before a document, or begins the document. `None` if that takes more input to tell.
    fn between(&mut self, bytes: &[u8], last: bool, engine: &mut Engine, sink: &mut dyn Sink) -> Option<usize> {
        for space in [b'\n', b'\r', b' ', b'\t'].into_iter().chain(self.delimiter()) {
            let unit = encode(self.charset, &[space]);
            if bytes.starts_with(&unit) {
                engine.account_mut().pass_between(&[space], sink);
                return Some(unit.len());
            } else if unit.starts_with(bytes) && !last {
                return None;
            }
        }
        self.restore_charset(engine, sink);
        let before = engine.options().quarantine.then(|| engine.account().clone());
        self.current = Some(Current { raw: Vec::new(), before, withheld: Withheld::default(), failure: None });
        Some(0)
    }

    fn restore_charset(&mut self, engine: &mut Engine, sink: &mut dyn Sink) {
        if std::mem::replace(&mut self.charset, Charset::UTF8) != Charset::UTF8 {
            engine.account_mut().log_charset(Charset::UTF8, sink);
        }
    }

    /// Gives the current document its next piece, and returns the piece's length.
    fn feed(
        &mut self,
        bytes: &[u8],
        decoding: &mut Decoding,
        engine: &mut Engine,
        sink: &mut dyn Sink,
    ) -> Result<usize, Error> {
        let len = match self.delimiter() {
            Some(delimiter) if bytes[0] == delimiter => {
                return self.end(Some(delimiter), decoding, engine, sink).map(|()| 1);
            }
            Some(delimiter) => memchr::memchr(delimiter, bytes).unwrap_or(bytes.len()),
            None => decoding.safe_len(&bytes[..bytes.len().min(PIECE)]),
        };
        let Some(current) = &mut self.current else { return Ok(0) };
        if current.before.is_none() {
            current.raw.drain(..current.raw.len().saturating_sub(TAIL));
        } else {
            engine.options().limits.hold(
                Limit::Tag,
                current.raw.len(),
                "the size in bytes of a document under --quarantine",
            )?;
        }
        current.raw.extend_from_slice(&bytes[if current.before.is_some() { 0 } else { len.saturating_sub(TAIL) }..len]);
        if current.failure.is_none() {
            Self::attempt(current, sink, |sink| decoding.push(&bytes[..len], engine, sink))?;
        }
        self.look_for_end(decoding, engine, sink)?;
        if self.framing == Framing::Concatenated && decoding.is_sampling() {
            self.end_sample(decoding, engine, sink)?;
        }
        Ok(len)
    }

    /// The guess at an encoding must not wait for a larger sample where the document may end. While it samples, every `>` ends a
    /// piece and the engine has read all before the sample, so that place is the same however the input is cut.
    fn end_sample(&mut self, decoding: &mut Decoding, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        let Some(current) = self.current.as_mut().filter(|current| current.failure.is_none()) else { return Ok(()) };
        let tail: &[u8] = &current.raw[current.raw.len().saturating_sub(TAIL)..];
        let tag: &[u8] = memchr::memrchr(b'<', tail).filter(|_| tail.ends_with(b">")).map_or(&[], |at| &tail[at..]);
        let closes = tag.strip_prefix(b"</").is_some_and(|rest| rest.starts_with(engine.first_name().as_bytes()));
        if !closes && !tag.starts_with(DECLARATION) {
            return Ok(());
        }
        Self::attempt(current, sink, |sink| decoding.settle(More::None, engine).and_then(|()| engine.run(sink)))?;
        self.look_for_end(decoding, engine, sink)
    }

    /// Does some work on the document, and keeps a failure that quarantine is for.
    fn attempt(
        current: &mut Current,
        sink: &mut dyn Sink,
        work: impl FnOnce(&mut dyn Sink) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if current.before.is_none() {
            return work(sink);
        }
        match work(&mut current.withheld) {
            Err(error) if error.kind().exit_code() == 1 => current.failure = Some(Failure { error, searched: 1 }),
            outcome => return outcome,
        }
        Ok(())
    }

    /// Ends a document without a delimiter if its end has come, and takes back what follows it.
    fn look_for_end(&mut self, decoding: &mut Decoding, engine: &mut Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        let Some(current) = self.current.as_mut().filter(|_| self.framing == Framing::Concatenated) else {
            return Ok(());
        };
        if let Some(rest) = engine.take_rest() {
            let rest = encode(decoding.charset(), &[rest, decoding.drain()].concat());
            current.raw.truncate(current.raw.len().saturating_sub(rest.len()));
            self.pending = rest;
        } else if let Some(Failure { searched, .. }) = &mut current.failure {
            let end_tag = encode(decoding.charset(), format!("</{}>", engine.first_name()).as_bytes());
            let find = |needle: &[u8]| Some(*searched + memchr::memmem::find(&current.raw[*searched..], needle)?);
            let Some(end) = find(&end_tag).map(|at| at + end_tag.len()).into_iter().chain(find(DECLARATION)).min()
            else {
                *searched = current.raw.len().saturating_sub(end_tag.len().max(DECLARATION.len())).max(1);
                return Ok(());
            };
            self.pending = current.raw.split_off(end);
        } else {
            return Ok(());
        }
        self.hand_on(None, decoding, engine, sink)
    }

    /// Ends the document at a delimiter or at the end of the input.
    fn end(
        &mut self,
        delimiter: Option<u8>,
        decoding: &mut Decoding,
        engine: &mut Engine,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        if let Some(current) = self.current.as_mut().filter(|current| current.failure.is_none()) {
            Self::attempt(current, sink, |sink| decoding.finish(engine, sink))?;
            self.look_for_end(decoding, engine, sink)?;
        }
        self.hand_on(delimiter, decoding, engine, sink)
    }

    pub(crate) fn flush(
        &mut self,
        decoding: &mut Decoding,
        engine: &mut Engine,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        if let Some(current) = self.current.as_mut().filter(|current| current.failure.is_none()) {
            Self::attempt(current, sink, |sink| decoding.flush(engine, sink))?;
        }
        self.look_for_end(decoding, engine, sink)?;
        self.push(&[], More::MayCome, decoding, engine, sink)
    }

    fn hand_on(
        &mut self,
        delimiter: Option<u8>,
        decoding: &mut Decoding,
        engine: &mut Engine,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        let Some(Current { raw, before, withheld, failure }) = self.current.take() else { return Ok(()) };
        if let (Some(before), Some(Failure { error, .. })) = (before, failure) {
            *engine.account_mut() = before;
            engine.account_mut().take_out(raw, delimiter, error, sink);
        } else {
            withheld.replay(sink);
            self.charset = decoding.charset();
            if let Some(delimiter) = delimiter {
                self.restore_charset(engine, sink);
                engine.account_mut().pass_between(&[delimiter], sink);
            }
            if engine.has_root() {
                self.last_root = engine.first_name().clone();
                sink.document_end();
            }
        }
        decoding.restart();
        engine.restart();
        Ok(())
    }
}
