//! The tolerant scanner: any bytes to tokens, each with the fixes that make it well-formed.
//!
//! A token is a span of the input. The scanner answers [`Incomplete`] rather than decide anything that more input could
//! change, so its results do not depend on how the input was cut. The one exception is where text is split when the
//! caller takes [`Text::AsItComes`]; the fixes are the same even then.

mod ahead;
mod cdata;
mod debris;
mod gap;
mod misc;
mod name;
mod nuls;
mod opener;
mod stray;
mod tag;
mod text;
mod value;

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;

pub(crate) use self::text::{escape, escape_markup};
use super::dtd::doctype_len;

/// No more fixes than this are kept for one token, so one that has this many is not mended whole.
pub(crate) const MOST_FIXES: usize = 500_000;

/// The scanner cannot answer until it has more input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Incomplete;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Text,
    CData,
    /// A piece of a CDATA section that is too long to hold. The section goes on in the next token.
    CDataPiece,
    /// A comment or a processing instruction.
    Remark,
    Declaration,
    Doctype,
    Start,
    /// An empty-element tag.
    Empty,
    End,
    /// A reference to an entity whose replacement holds markup.
    Reference,
    /// Markup that the end of the input cut short.
    Cut,
    /// The same, for what may have been an end tag.
    CutEnd,
}

/// A breach of well-formedness within one token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    BareAmpersand,
    BareLessThan,
    BareQuote,
    CDataEndInText,
    UndeclaredEntity,
    UnknownEntity,
    ReferenceSyntax,
    SurrogatePair,
    IllegalCharacter,
    NulRun,
    StrayByte,
    /// A control of ISO 8859, in whose place Windows has a character.
    WindowsByte,
    Undecodable,
    Name,
    AttributeSyntax,
    TagSyntax,
    CommentSyntax,
    CDataSyntax,
    InstructionSyntax,
}

/// The reading that came close to the one that a fix takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    /// A value without its quotes may end elsewhere.
    ValueEnd,
    /// A word without a value may be part of a name, or text.
    LoneWord,
    /// What follows the `=` after a tag's name may be something else than a name.
    OwnValue,
    /// The tag may be text.
    Text,
    /// The CDATA section may end at its first `]]>`.
    SectionEnd,
    /// The byte may be the first of a character that was cut.
    CutCharacter,
    /// The byte may be of another code page than windows-1252.
    CodePage,
    /// The tag may be right as it stands, and another one lost.
    LostTag,
    /// The text may be what is left of markup.
    Markup,
}

/// How far a fix can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    Sure,
    Guess(Doubt),
    /// It leaves something out.
    Loss,
    /// No output may rest on it.
    Refused(Damage),
}

/// Damage that no edit mends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Damage {
    /// Only a person can choose a side.
    MergeConflict,
    /// Taking it out would join what stands on its two sides.
    UnwrittenBlock,
    /// The values are encoded too, and look sound.
    QuotedPrintable,
}

/// What a fix writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Replacement {
    pub(crate) text: Cow<'static, str>,
    pub(crate) trust: Trust,
}

impl<T: Into<Cow<'static, str>>> From<T> for Replacement {
    fn from(text: T) -> Self {
        Self { text: text.into(), trust: Trust::Sure }
    }
}

impl Replacement {
    pub(crate) fn doubting(self, doubt: Option<Doubt>) -> Self {
        Self { trust: doubt.map_or(self.trust, Trust::Guess), ..self }
    }
}

/// Whether a fix stands for itself, or completes an earlier one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Half {
    First,
    Second,
}

/// A replacement that mends a [`Fault`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fix {
    pub(crate) range: Range<usize>,
    pub(crate) insert: Replacement,
    pub(crate) fault: Fault,
    /// This is the second half of an earlier fix in the same token, like a closing quote.
    pub(crate) second_half: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Attribute {
    /// The whole attribute, with the space before it.
    pub(crate) span: Range<usize>,
    pub(crate) name: Range<usize>,
    /// The value without its quotes.
    pub(crate) value: Range<usize>,
    /// Indices into [`Scanner::fixes`].
    pub(crate) fixes: Range<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub(crate) kind: Kind,
    pub(crate) span: Range<usize>,
    /// The name of a tag or reference. For text, `name.start` is where the first character that is not white space
    /// stands, or the end of the span.
    pub(crate) name: Range<usize>,
    /// Indices into [`Scanner::attributes`].
    pub(crate) attributes: Range<u32>,
    /// Indices into [`Scanner::fixes`].
    pub(crate) fixes: Range<u32>,
    /// A tag that could as well be text, like `<b and c>`.
    pub(crate) doubtful: bool,
}

impl Token {
    /// Whether this is character data other than literal white space.
    pub(crate) fn is_solid(&self) -> bool {
        match self.kind {
            Kind::Text => self.name.start < self.span.end,
            kind => matches!(kind, Kind::CData | Kind::CDataPiece),
        }
    }
}

/// What a reference to a general entity stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// The reference may stay, and stands for text.
    Text {
        blank: bool,
    },
    /// The reference may stay, and stands for markup.
    Markup,
    /// The reference must give way to this source text.
    Replace(String),
    Unknown,
}

/// The entities that a document may refer to.
pub(crate) trait References {
    fn in_content(&mut self, name: &str) -> Reading;
    fn in_attribute(&mut self, name: &str) -> Reading;
}

/// How text that touches the end of the available input is treated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Text {
    /// It ends there. It also ends before its first fix, or after that if it begins with one.
    AsItComes,
    /// Wait, so that text is split only at fixed lengths.
    Whole,
}

/// Where the scanner stands.
pub(crate) struct ScanInput<'a> {
    /// The input from the token's first byte on.
    pub(crate) bytes: &'a [u8],
    /// The offset of that byte in the stream.
    pub(crate) offset: usize,
    /// Nothing follows `bytes`.
    pub(crate) last: bool,
    pub(crate) text: Text,
    /// The previous token was a [`Kind::CDataPiece`].
    pub(crate) in_cdata: bool,
    /// The name of the innermost open element, whose end tag bounds an unterminated CDATA section.
    pub(crate) enclosing: &'a [u8],
    /// The name of the root, whose end tag tells an unterminated comment from a truncated one.
    pub(crate) root: &'a [u8],
}

/// Holds the attributes and fixes of the tokens scanned since [`Scanner::clear`], at their offsets in the stream.
#[derive(Debug, Default)]
pub(crate) struct Scanner {
    pub(crate) attributes: Vec<Attribute>,
    pub(crate) fixes: Vec<Fix>,
    /// For comments, instructions and CDATA: an offset after which the terminator is known not to occur. Without it,
    /// many unterminated ones would each search the rest of the input.
    unterminated: [Option<usize>; 3],
    /// The offset after the last byte that the latest token depends on. The end of the input counts as a byte.
    pub(crate) seen_until: usize,
}

/// A token as the parts of the scanner return it, relative to its first byte.
struct Found {
    kind: Kind,
    len: usize,
    name: Range<usize>,
    doubtful: bool,
}

impl Found {
    fn new(kind: Kind, len: usize) -> Self {
        Self { kind, len, name: 0..0, doubtful: false }
    }
}

/// The work on one token. Offsets are relative to its first byte.
struct Scan<'a> {
    place: &'a ScanInput<'a>,
    bytes: &'a [u8],
    scanner: &'a mut Scanner,
    references: &'a mut dyn References,
    /// The index of this token's first fix.
    first_fix: usize,
    /// How many bytes have been looked at.
    seen: Cell<usize>,
}

impl Scanner {
    pub(crate) fn clear(&mut self) {
        self.attributes.clear();
        self.fixes.clear();
    }

    /// Forgets what is known of the input ahead.
    pub(crate) fn input_changed(&mut self) {
        self.unterminated = [None; 3];
    }

    /// The start of a CDATA section or a remark whose end will not come, as text that is removed.
    pub(crate) fn broken_off(&mut self, span: Range<usize>, fault: Fault, in_its_place: &'static str) -> Token {
        let (first, insert) = (self.fixes.len() as u32, Replacement { text: in_its_place.into(), trust: Trust::Loss });
        self.fixes.push(Fix { range: span.clone(), insert, fault, second_half: false });
        Token {
            kind: Kind::Text,
            name: span.start..span.start,
            span,
            attributes: 0..0,
            fixes: first..first + 1,
            doubtful: false,
        }
    }

    /// The token at `place`, which must not be the end of the input.
    pub(crate) fn scan(&mut self, place: &ScanInput<'_>, references: &mut dyn References) -> Result<Token, Incomplete> {
        let (attributes, fixes) = (self.attributes.len(), self.fixes.len());
        let mut scan =
            Scan { place, bytes: place.bytes, scanner: self, references, first_fix: fixes, seen: Cell::new(0) };
        let found = scan.token();
        self.seen_until = place.offset.saturating_add(scan.seen.get());
        let Ok(found) = found else {
            self.attributes.truncate(attributes);
            self.fixes.truncate(fixes);
            return Err(Incomplete);
        };
        self.seen_until = self.seen_until.max(place.offset + found.len);
        let shift = |range: &mut Range<usize>| *range = range.start + place.offset..range.end + place.offset;
        self.fixes[fixes..].iter_mut().for_each(|fix| shift(&mut fix.range));
        for attribute in &mut self.attributes[attributes..] {
            [&mut attribute.span, &mut attribute.name, &mut attribute.value].into_iter().for_each(shift);
        }
        Ok(Token {
            kind: found.kind,
            span: place.offset..place.offset + found.len,
            name: place.offset + found.name.start..place.offset + found.name.end,
            attributes: attributes as u32..self.attributes.len() as u32,
            fixes: fixes as u32..self.fixes.len() as u32,
            doubtful: found.doubtful,
        })
    }

    pub(crate) fn attributes_of(&self, token: &Token) -> &[Attribute] {
        &self.attributes[token.attributes.start as usize..token.attributes.end as usize]
    }

    pub(crate) fn fixes_of(&self, token: &Token) -> &[Fix] {
        &self.fixes[token.fixes.start as usize..token.fixes.end as usize]
    }
}

/// `bytes`, which stand at `offset` and are a name, a value or text, with those of `fixes` that mend their characters.
pub(crate) fn mended<'a>(bytes: &'a [u8], offset: usize, fixes: &[Fix]) -> Cow<'a, str> {
    let mut out: Vec<u8> = Vec::new();
    let mut done: usize = 0;
    for fix in fixes {
        let inside = fix.range.start >= offset && fix.range.end <= offset + bytes.len();
        let splits_section = fix.fault == Fault::CDataEndInText && fix.range.is_empty();
        if inside && !splits_section && !matches!(fix.fault, Fault::AttributeSyntax | Fault::TagSyntax) {
            out.extend_from_slice(&bytes[done..fix.range.start - offset]);
            out.extend_from_slice(fix.insert.text.as_bytes());
            done = fix.range.end - offset;
        }
    }
    if done == 0 {
        return std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed);
    }
    out.extend_from_slice(&bytes[done..]);
    Cow::Owned(String::from_utf8_lossy(&out).into_owned())
}

impl Scan<'_> {
    fn token(&mut self) -> Result<Found, Incomplete> {
        if self.place.in_cdata {
            return self.cdata(0);
        }
        if self.byte(0)? != Some(b'<') {
            return self.unwritten_block()?.map_or_else(|| self.text(), Ok);
        }
        let (attributes, fixes) = (self.scanner.attributes.len(), self.scanner.fixes.len());
        let mut markup = match self.byte(1)? {
            None => Some(Found::new(Kind::CutEnd, 1)),
            Some(b'/') if self.has(2, b"/")? => self.odd_end_tag()?,
            Some(b'/') => self.end_tag()?,
            Some(b'\\' | b' ') => self.odd_end_tag()?,
            Some(b'?') => self.instruction()?,
            Some(b'!') => self.bang()?,
            Some(b'<') => self.conflict_marker()?.map(|len| {
                self.fix(
                    0..len,
                    Replacement { text: "<!---->".into(), trust: Trust::Refused(Damage::MergeConflict) },
                    Fault::TagSyntax,
                );
                Found::new(Kind::Remark, len)
            }),
            Some(_) => self.start_tag()?,
        };
        if markup.is_none() {
            self.scanner.attributes.truncate(attributes);
            self.scanner.fixes.truncate(fixes);
            markup = self.misspelt_cdata()?;
        }
        if markup.is_none() {
            markup = self.misspelt_comment()?;
        }
        if markup.is_none() {
            markup = self.nameless_tag()?;
        }
        if markup.as_ref().is_some_and(|found| matches!(found.kind, Kind::Cut | Kind::CutEnd)) {
            self.scanner.attributes.truncate(attributes);
            self.scanner.fixes.truncate(fixes);
        }
        if markup.is_none() {
            self.fix(0..1, Replacement::from("&lt;").doubting(self.doubt_about_text()?), Fault::BareLessThan);
        }
        Ok(markup.unwrap_or(Found::new(Kind::Text, 1)))
    }

    /// Markup that starts with `<!`.
    fn bang(&mut self) -> Result<Option<Found>, Incomplete> {
        const OPENERS: [&[u8]; 3] = [b"<!--", b"<![CDATA[", b"<!DOCTYPE"];
        let alike = |opener: &&[u8]| -> bool { opener.iter().zip(self.bytes).all(|(a, b)| a.eq_ignore_ascii_case(b)) };
        let Some(which) = OPENERS.iter().position(alike) else { return Ok(None) };
        if self.byte(OPENERS[which].len() - 1)?.is_none() {
            return Ok(Some(self.cut()));
        }
        Ok(Some(match which {
            0 => self.comment()?,
            1 => {
                if !self.bytes.starts_with(OPENERS[1]) {
                    self.fix(3..8, "CDATA", Fault::CDataSyntax);
                }
                self.cdata(OPENERS[1].len())?
            }
            _ => Found::new(Kind::Doctype, doctype_len(self.bytes, self.place.last).ok_or(Incomplete)?),
        }))
    }

    /// The byte at `at`, or `None` past the end of the input.
    #[inline]
    fn byte(&self, at: usize) -> Result<Option<u8>, Incomplete> {
        self.seen.set(self.seen.get().max(at.saturating_add(1)));
        match self.bytes.get(at) {
            None if !self.place.last => Err(Incomplete),
            byte => Ok(byte.copied()),
        }
    }

    /// The first position at or after `at` whose byte does not pass `test`.
    #[inline]
    fn skip(&self, mut at: usize, test: impl Fn(u8) -> bool) -> Result<usize, Incomplete> {
        while self.byte(at)?.is_some_and(&test) {
            at += 1;
        }
        Ok(at)
    }

    fn cut(&self) -> Found {
        Found::new(Kind::Cut, self.bytes.len())
    }

    fn fix(&mut self, range: Range<usize>, insert: impl Into<Replacement>, fault: Fault) {
        self.push_fix(range, insert.into(), fault, Half::First);
    }

    /// Adds the rest of the last fix to the syntax of an attribute.
    fn finish_fix(&mut self, range: Range<usize>, insert: &'static str) {
        self.push_fix(range, insert.into(), Fault::AttributeSyntax, Half::Second);
    }

    fn push_fix(&mut self, range: Range<usize>, insert: Replacement, fault: Fault, half: Half) {
        if self.scanner.fixes.len() - self.first_fix < MOST_FIXES {
            self.scanner.fixes.push(Fix { range, insert, fault, second_half: half == Half::Second });
        }
    }
}

#[cfg(test)]
mod tests;
