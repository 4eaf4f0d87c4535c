//! The window as a source of tokens.

mod broken_tag;
mod names;
pub(crate) mod question;
pub(crate) mod trace;

pub(crate) use self::broken_tag::BrokenTag;

use std::ops::Range;
use std::sync::Arc;

use self::trace::Trace;
use super::doctype::DoctypeContext;
use super::symbols::{SymbolId, Symbols};
use crate::edit::refusal::Refusal;
use crate::error::Error;
use crate::policy::limits::Limit;
use crate::policy::rules::reach;
use crate::repair::buffer::window::Window;
use crate::xml::scan::{Fault, Incomplete, Kind, MOST_FIXES, ScanInput, Scanner, Text, Token};

/// Why a step or a region cannot go on.
#[derive(Debug)]
pub(crate) enum Halt {
    /// It needs more input, and has changed nothing since its last whole step.
    NeedInput,
    /// With the offset that the failure is about.
    Failed(Error, usize),
}

impl Halt {
    pub(crate) fn refuse(offset: usize, refusal: Refusal) -> Self {
        Self::Failed(refusal.into(), offset)
    }
}

/// Fails if what starts at `offset`, and has to be mended in one piece, has too many faults.
pub(crate) fn hold_faults(count: usize, offset: usize) -> Result<(), Halt> {
    if count < MOST_FIXES { Ok(()) } else { Err(Halt::refuse(offset, Refusal::TooManyFaultsInToken(MOST_FIXES))) }
}

/// What the scanner needs to know of the tokens before.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ScanContext {
    pub(crate) in_cdata: bool,
    /// The place is outside the root, where a reference brings in no markup.
    pub(crate) outside: bool,
    pub(crate) enclosing: Option<SymbolId>,
}

/// The held input, and what it takes to read tokens and names from it.
pub(crate) struct TokenSource {
    window: Window,
    scanner: Scanner,
    doctype: DoctypeContext,
    symbols: Symbols,
    /// The window holds the end of the input.
    is_complete: bool,
    /// Input has stopped for now, so a repair should make do with what is there.
    is_paused: bool,
    /// After a step has asked for input: the window's end at which another try is worth its cost.
    retry_at: usize,
    /// The name of the first element.
    first_name: Arc<str>,
    /// An XML declaration starts another document.
    splits: bool,
    /// What came after the document, once it has ended before the input did.
    rest: Option<Vec<u8>>,
    /// How often the window has changed after the place that was being scanned.
    revision: usize,
    /// The offsets at which a writer started again, in order.
    breaks: Vec<usize>,
    pub(crate) trace: Trace,
}

impl TokenSource {
    pub(crate) fn new(doctype: DoctypeContext, symbols: Symbols) -> Self {
        let (window, scanner, trace) = Default::default();
        Self {
            window,
            scanner,
            doctype,
            symbols,
            is_complete: false,
            is_paused: false,
            retry_at: 0,
            first_name: Arc::default(),
            splits: false,
            rest: None,
            revision: 0,
            breaks: Vec::new(),
            trace,
        }
    }

    #[inline]
    pub(crate) fn window(&self) -> &Window {
        &self.window
    }

    pub(crate) fn window_mut(&mut self) -> &mut Window {
        &mut self.window
    }

    /// The attributes and fixes of the tokens since [`TokenSource::forget_tokens`].
    pub(crate) fn scanner(&self) -> &Scanner {
        &self.scanner
    }

    pub(crate) fn forget_tokens(&mut self) {
        self.scanner.clear();
    }

    pub(crate) fn doctype(&self) -> &DoctypeContext {
        &self.doctype
    }

    pub(crate) fn doctype_mut(&mut self) -> &mut DoctypeContext {
        &mut self.doctype
    }

    #[inline]
    pub(crate) fn symbols(&self) -> &Symbols {
        &self.symbols
    }

    pub(crate) fn symbols_mut(&mut self) -> &mut Symbols {
        &mut self.symbols
    }

    /// The table of names, to add to from the tokens at hand.
    pub(crate) fn split_symbols(&mut self) -> (&Window, &Scanner, &mut Symbols) {
        (&self.window, &self.scanner, &mut self.symbols)
    }

    pub(crate) fn revision(&self) -> usize {
        self.revision
    }

    pub(crate) fn first_name(&self) -> &Arc<str> {
        &self.first_name
    }

    pub(crate) fn set_first_name(&mut self, name: Arc<str>) {
        self.first_name = name;
    }

    /// The input will be scanned again from its start.
    pub(crate) fn forget_scans(&mut self) {
        self.scanner.clear();
        self.scanner.input_changed();
    }

    /// No CDATA section or remark goes on past the current end of the window.
    pub(crate) fn break_markup(&mut self) {
        self.breaks.retain(|&at| at > self.window.released());
        self.breaks.push(self.window.end());
    }

    /// The token for a CDATA section or a remark at `offset` that a break has cut off.
    #[cold]
    fn broken_off(&mut self, offset: usize, in_cdata: bool) -> Option<Token> {
        let end = self.breaks.iter().copied().find(|&at| at > offset)?.min(self.window.end());
        let bytes = self.window.get(offset..end);
        let forms = [
            ("<![CDATA[", "]]>", Fault::CDataSyntax),
            ("<!--", "-->", Fault::CommentSyntax),
            ("<?", "?>", Fault::InstructionSyntax),
        ];
        let (_, closer, fault) = forms.into_iter().find(|form| in_cdata || bytes.starts_with(form.0.as_bytes()))?;
        let is_open = memchr::memmem::find(bytes, closer.as_bytes()).is_none();
        is_open.then(|| self.scanner.broken_off(offset..end, fault, if in_cdata { closer } else { "" }))
    }

    /// No more input will come.
    pub(crate) fn complete(&mut self) {
        self.is_complete = true;
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub(crate) fn pause(&mut self) {
        self.is_paused = true;
    }

    pub(crate) fn resume(&mut self) {
        self.is_paused = false;
    }

    /// Notes that the step at `offset` needs more input. The more it holds, the more has to come before it tries
    /// again, which keeps the time linear.
    pub(crate) fn wait(&mut self, offset: usize) {
        let held = self.window.end() - offset;
        self.retry_at = self.window.end() + if held < 2048 { 0 } else { held / 4 };
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.window.end() < self.retry_at && !self.is_complete && !self.is_paused
    }

    /// Whether the input has ended, if only for now.
    pub(crate) fn has_stopped(&self) -> bool {
        self.is_complete || self.is_paused
    }

    /// The first `len` bytes from `offset`, or all that the input has.
    pub(crate) fn peek(&self, offset: usize, len: usize) -> Result<&[u8], Halt> {
        let rest = self.window.from(offset);
        rest.get(..len).or(self.has_stopped().then_some(rest)).ok_or(Halt::NeedInput)
    }

    /// From now on, an XML declaration starts another document.
    pub(crate) fn split_at_declarations(&mut self) {
        self.splits = true;
    }

    /// Makes the document end at `offset`, unless it does already.
    pub(crate) fn end_document(&mut self, offset: usize) {
        if self.rest.is_none() || offset < self.window.end() {
            self.end_at(offset);
        }
    }

    /// The input after the document, if the document has ended before it.
    pub(crate) fn take_rest(&mut self) -> Option<Vec<u8>> {
        self.rest.take()
    }

    /// The first token of a stretch of whole tokens that has been read before.
    pub(crate) fn rescan(&mut self, range: Range<usize>, in_cdata: bool) -> Option<Token> {
        let (offset, bytes) = (range.start, self.window.get(range));
        let place = ScanInput { bytes, offset, last: true, text: Text::Whole, in_cdata, enclosing: b"", root: b"" };
        let token = self.scanner.scan(&place, &mut self.doctype).ok();
        self.scanner.input_changed();
        token
    }

    /// If a writer has started again with the XML declaration that ends at `offset`: its root's start tag.
    pub(crate) fn restarted_root(&mut self, mut offset: usize) -> Result<Option<Token>, Halt> {
        for _ in 0..reach::RESTART_TOKENS {
            let Some(token) = self.scan(offset, Text::Whole, ScanContext::default())? else { break };
            match token.kind {
                Kind::Start if self.window.get(token.name.clone()) == self.first_name.as_bytes() => {
                    return Ok(Some(token));
                }
                Kind::Text | Kind::Remark | Kind::Doctype if !token.is_solid() => offset = token.span.end,
                _ => break,
            }
        }
        Ok(None)
    }

    /// The bytes of text and attribute values in such a stretch.
    pub(crate) fn data_in(&mut self, mut range: Range<usize>) -> usize {
        let (mut data, mut in_cdata) = (0, false);
        while !range.is_empty()
            && let Some(token) = self.rescan(range.clone(), in_cdata)
        {
            (data, range.start, in_cdata) = (data + self.data(&token), token.span.end, token.kind == Kind::CDataPiece);
        }
        data
    }

    /// The token at `offset`, or `None` at the end of the input.
    pub(crate) fn scan(&mut self, offset: usize, text: Text, context: ScanContext) -> Result<Option<Token>, Halt> {
        self.doctype.progress = self.doctype.progress.max(offset.saturating_sub(self.doctype.inlined));
        loop {
            if offset == self.window.end() {
                self.trace.spoil();
                return if self.is_complete { Ok(None) } else { Err(Halt::NeedInput) };
            }
            if !self.breaks.is_empty()
                && let Some(token) = self.broken_off(offset, context.in_cdata)
            {
                self.trace.spoil();
                return Ok(Some(token));
            }
            let place = ScanInput {
                bytes: self.window.from(offset),
                offset,
                last: self.is_complete,
                text,
                in_cdata: context.in_cdata,
                enclosing: context.enclosing.map_or("", |name| self.symbols.text(name)).as_bytes(),
                root: self.first_name.as_bytes(),
            };
            let scanned = self.scanner.scan(&place, &mut self.doctype);
            if let Some(error) = self.doctype.failure.take() {
                return Err(Halt::Failed(error, offset));
            }
            self.hold(
                Limit::Tag,
                scanned.as_ref().map_or(place.bytes.len(), |token| token.span.len()),
                offset,
                "the size in bytes of one tag or comment",
            )?;
            let token = scanned.map_err(|Incomplete| Halt::NeedInput)?;
            self.hold(Limit::Name, token.name.len(), offset, "the length in bytes of a name")?;
            let longest = self.scanner.attributes_of(&token).iter().map(|attribute| attribute.name.len()).max();
            self.hold(Limit::Name, longest.unwrap_or(0), offset, "the length in bytes of a name")?;
            self.hold(Limit::Attributes, token.attributes.len(), offset, "the number of attributes of one element")?;
            hold_faults(token.fixes.len(), offset)?;
            self.trace.token(&self.window, &self.scanner, &token, text);
            if token.kind == Kind::Declaration && self.splits {
                self.end_at(offset);
                return Ok(None);
            }
            if token.kind != Kind::Reference || context.outside {
                return Ok(Some(token));
            }
            let markup = self.doctype.markup(&String::from_utf8_lossy(self.window.get(token.name)));
            self.window.inline(token.span, markup.as_bytes());
            self.scanner.input_changed();
            self.revision += 1;
        }
    }

    /// Fails if an `amount` that is found at `offset` is past its limit.
    #[inline]
    pub(crate) fn hold(&self, limit: Limit, amount: usize, offset: usize, what: &str) -> Result<(), Halt> {
        self.doctype.limits.hold(limit, amount, what).map_err(|error| Halt::Failed(error, offset))
    }

    /// Makes the document end at `offset`.
    fn end_at(&mut self, offset: usize) {
        let rest = self.window.split_off(offset);
        self.rest = Some([rest, self.rest.take().unwrap_or_default()].concat());
        (self.is_complete, self.revision) = (true, self.revision + 1);
        self.scanner.input_changed();
    }

    /// Starts on another document.
    pub(crate) fn restart(&mut self, doctype: DoctypeContext) {
        self.window.restart();
        self.breaks.clear();
        self.scanner.input_changed();
        (self.doctype, self.is_complete, self.first_name, self.splits, self.rest) =
            (doctype, false, Arc::default(), false, None);
        (self.revision, self.retry_at) = (self.revision + 1, 0);
    }

    /// How many bytes of text or of attribute values a token holds.
    pub(crate) fn data(&self, token: &Token) -> usize {
        match token.kind {
            Kind::Text if token.is_solid() => token.span.len(),
            Kind::CData => token.span.len().saturating_sub("<![CDATA[]]>".len()),
            Kind::CDataPiece => token.span.len(),
            _ => self.scanner.attributes_of(token).iter().map(|attribute| attribute.value.len()).sum(),
        }
    }
}
