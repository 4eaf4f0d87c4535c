//! The two ends of the file, which are always read.

use std::sync::Arc;

use super::file::{Source, encode};
use super::validator::Proof;
use super::vocabulary::Vocabulary;
use crate::error::{Error, ErrorKind};
use crate::policy::options::Options;
use crate::query::reader::text_of;
use crate::schema::files::Files;
use crate::schema::grammar::Grammar;
use crate::schema::load::Schema;
use crate::xml::charset::Charset;
use crate::xml::declaration::Declaration;
use crate::xml::decode::Decoder;
use crate::xml::dtd::{self};
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Kind, ScanInput, Scanner, Text, Token};

/// What the start of the file says about all of it.
pub(super) struct Head {
    pub(super) charset: Charset,
    /// The offset of the root's start tag.
    pub(super) body: u64,
    root: String,
    pub(super) grammar: Arc<Grammar>,
    pub(super) vocabulary: Vocabulary,
    /// The bindings of the elements that stay open through most of the head. They are assumed to hold everywhere.
    pub(super) scope: Scope,
    /// The head from the root on, as UTF-8.
    pub(super) text: Vec<u8>,
}

/// The token at `at`, unless the text ends too soon to tell.
pub(super) fn scan(
    scanner: &mut Scanner,
    text: &[u8],
    at: usize,
    in_cdata: bool,
    vocabulary: &mut Vocabulary,
) -> Option<Token> {
    let bytes = text.get(at..).filter(|bytes| !bytes.is_empty())?;
    scanner.clear();
    let place =
        ScanInput { bytes, offset: at, last: false, text: Text::AsItComes, in_cdata, enclosing: b"", root: b"" };
    scanner.scan(&place, vocabulary).ok()
}

impl Head {
    /// Reads the prolog and at least `len` bytes after it. There is no head if the prolog is broken or no root comes.
    pub(super) fn read(
        schema: &Schema,
        options: &Options,
        source: &mut Source<'_>,
        len: u64,
    ) -> Result<Option<Self>, Error> {
        let mut bytes = source.bytes(0..2 * len)?;
        if bytes.starts_with(b"\x1F\x8B") {
            let message =
                "--sample needs a plain file, since gzip cannot be read from the middle; unpack it, or check it whole";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        loop {
            let (head, held) = (Self::parse(schema, options, &bytes), bytes.len() as u64);
            let is_enough = head.as_ref().is_some_and(|head| head.body + len <= held);
            if is_enough || held == source.size || bytes.len() > options.limits.tag {
                return Ok(head.filter(|head| head.body < source.size));
            }
            bytes.extend(source.bytes(held..2 * held)?);
        }
    }

    fn parse(schema: &Schema, options: &Options, bytes: &[u8]) -> Option<Self> {
        let given = options.encoding.as_deref().and_then(Charset::from_label);
        let (mut decoder, mut text): (Decoder, Vec<u8>) = (Decoder::new(given), Vec::new());
        decoder.push(bytes, false, &mut text);
        decoder.settle(&mut text);
        let files = Files::for_document(schema.catalog().clone(), options.allow_dirs.clone());
        let (mut vocabulary, mut scanner) = (Vocabulary::new(files), Scanner::default());
        let (mut grammar, mut labelled, mut standalone) = (schema.grammar(None), given, false);
        let mut at: usize = 0;
        let root = loop {
            let token = scan(&mut scanner, &text, at, false, &mut vocabulary)?;
            let written = &text[token.span.clone()];
            match token.kind {
                Kind::Start | Kind::Empty => break token,
                Kind::Declaration => {
                    let declaration = Declaration::parse(written);
                    let label = declaration.encoding.and_then(|label| Charset::from_label(text_of(written, &label)));
                    (labelled, standalone) = (labelled.or(label), declaration.standalone);
                }
                Kind::Doctype => {
                    let base =
                        options.location.as_ref().map(|path| path.to_string_lossy().into_owned()).unwrap_or_default();
                    let doctype =
                        dtd::parse_doctype(written, &base, standalone, schema.dtd().is_none(), &vocabulary.files)
                            .ok()?;
                    vocabulary.declare(&doctype, schema);
                    if schema.is_doctype() {
                        grammar = Arc::new(crate::schema::dtd::lower(&doctype.dtd));
                    }
                }
                _ => {}
            }
            at = token.span.end;
        };
        // The decoder leaves the question open for as long as it has seen only ASCII.
        let labelled = labelled.filter(|charset| charset.width() == 1 && bytes.is_ascii());
        let charset = decoder.transcoding().map(|found| found.1).or(labelled).unwrap_or(Charset::UTF8);
        let body = encode(charset, &text[..at]).len() as u64;
        let (root, text) = (text_of(&text, &root.name).to_owned(), text.split_off(at));
        let scope = lasting_scope(&text, &mut vocabulary);
        Some(Self { charset, body, root, grammar, vocabulary, scope, text })
    }

    /// Finds a file that was cut short. A document can end in only three ways, so this needs no context.
    pub(super) fn judge_end(&self, source: &mut Source<'_>, len: u64) -> Result<Option<Proof>, Error> {
        if self.charset.is_shifting() {
            return Ok(None);
        }
        let (text, []) = source.text(self.charset, source.size.saturating_sub(len)..source.size, [])?;
        let text = text.trim_ascii_end();
        let ends_root = |tag: &[u8]| tag.trim_ascii_end().ends_with(format!("</{}", self.root).as_bytes());
        let is_sound = text.is_empty()
            || text.ends_with(b"-->")
            || text.ends_with(b"?>")
            || text.strip_suffix(b">").is_some_and(ends_root)
            || (text.ends_with(b"/>") && !self.has_content());
        let fault = format!("the file does not end with `</{}>`", self.root);
        Ok((!is_sound).then_some(Proof { fault, position: None }))
    }

    /// Whether the root is known to have an end tag of its own.
    fn has_content(&self) -> bool {
        let next = memchr::memchr_iter(b'<', &self.text).nth(1);
        next.is_some_and(|next| !self.text[..next].trim_ascii_end().ends_with(b"/>"))
    }
}

/// The scope of the innermost element that starts in the first quarter of the text and is open at its end.
fn lasting_scope(text: &[u8], vocabulary: &mut Vocabulary) -> Scope {
    let (mut scanner, mut open, mut at): (Scanner, Vec<(usize, Scope)>, usize) = Default::default();
    let mut root: Option<Scope> = None;
    while let Some(token) = scan(&mut scanner, text, at, false, vocabulary) {
        if token.kind == Kind::Start {
            let outer = open.last().map(|parent| parent.1.clone()).unwrap_or_default();
            let scope = vocabulary.scope_inside(&outer, text, scanner.attributes_of(&token));
            root.get_or_insert_with(|| scope.clone());
            open.push((at, scope));
        } else if token.kind == Kind::End {
            open.pop();
        }
        at = token.span.end;
    }
    open.into_iter().rfind(|element| element.0 <= text.len() / 4).map(|element| element.1).or(root).unwrap_or_default()
}
