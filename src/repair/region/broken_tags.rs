//! Tags that were read as text or as another tag, because their punctuation is lost, escaped or misplaced. The other half
//! of the element gives them away: `<a>1/a>`, `<a>1&lt;/a&gt;`, `<a>1</>`, `a>1</a>`, `<a1</a>`, `<a/>1</a>`.

use std::ops::Range;

use super::pairing::{Item, Link};
use crate::repair::document::source::question::Ask;
use crate::repair::document::source::{BrokenTag, TokenSource};
use crate::repair::document::symbols::SymbolId;
use crate::xml::chars::{self, is_space};
use crate::xml::scan::{Doubt, Kind};

/// How many of the elements around an item may be ended by it.
const ANCESTORS: usize = 8;
/// How many items before an end tag may hold its start tag.
const SIBLINGS: usize = 64;
/// How many places in one item are tried.
const PLACES: usize = 256;
/// The longest start tag that is recognised in text.
const LONGEST_TAG: usize = 1024;

/// What producers write for `<` and for `>`.
const OPENERS: [&str; 5] = ["<", "&lt;", "&#60;", "[", "＜"];
const CLOSERS: [&str; 5] = [">", "&gt;", "&#62;", "]", "＞"];

/// An element that is open, by the index of its start tag unless it is the base.
struct Open {
    index: Option<usize>,
    name: SymbolId,
    /// No end tag of its name has been found for it.
    is_unended: bool,
}

struct Finder<'a> {
    source: &'a TokenSource,
    items: &'a [Item],
    /// The input of the items, which starts at `offset`.
    bytes: &'a [u8],
    offset: usize,
    /// By item: where it ends, with the text that follows if it is text. A bare `<` is a token of its own.
    ends: Vec<usize>,
    open: Vec<Open>,
    /// The items so far that may hold a start tag, but for those inside elements that have ended.
    suspects: Vec<usize>,
    found: Vec<BrokenTag>,
}

/// The broken tags that would give partners to tags which have none, in order. `base` is the name of the element around
/// the items, if its end tag is not after them.
pub(super) fn find(source: &TokenSource, items: &[Item], base: Option<SymbolId>) -> Vec<BrokenTag> {
    let (Some(first), Some(last)) = (items.first(), items.last()) else { return Vec::new() };
    let offset = first.token.span.start;
    let bytes = source.window().get(offset..last.token.span.end);
    let open = Vec::from_iter(base.map(|name| Open { index: None, name, is_unended: true }));
    let mut ends: Vec<usize> = items.iter().map(|item| item.token.span.end).collect();
    for index in (1..items.len()).rev().filter(|&index| continues_text(items, index)) {
        ends[index - 1] = ends[index];
    }
    let mut finder = Finder { source, items, bytes, offset, ends, open, suspects: Vec::new(), found: Vec::new() };
    (0..items.len()).filter(|&index| !continues_text(items, index)).for_each(|index| finder.take(index));
    let mut found = finder.found;
    found.sort_by_key(|tag| tag.span.start);
    found.dedup_by(|later, earlier| later.span.start < earlier.span.end);
    found
}

fn continues_text(items: &[Item], index: usize) -> bool {
    index > 0 && items[index - 1..=index].iter().all(|item| item.token.kind == Kind::Text)
}

impl Finder<'_> {
    fn take(&mut self, index: usize) {
        let Item { token, name, link, .. } = &self.items[index];
        match (token.kind, *name) {
            (Kind::Start, Some(name)) => {
                let doubled = self.doubled_start(index, name);
                let is_unended = *link != Link::Paired && doubled.is_none();
                self.found.extend(doubled);
                self.suspects.extend((!token.fixes.is_empty()).then_some(index));
                self.open.push(Open { index: Some(index), name, is_unended });
            }
            (Kind::End, Some(name)) if *link == Link::Paired => self.close(index, name),
            (Kind::End, Some(name)) => {
                let is_explained = self.find_end(index) || self.find_start(index, name);
                self.suspects.extend((!is_explained).then_some(index));
            }
            (Kind::Empty | Kind::Text, _) if !chars::is_blank(&self.bytes[self.span(index)]) => {
                let is_used_up = self.find_end(index) && token.kind == Kind::Empty;
                self.suspects.extend((!is_used_up).then_some(index));
            }
            _ => {}
        }
    }

    /// Ends an element at its partner. If their names differ, one may have been read only in part.
    fn close(&mut self, index: usize, name: SymbolId) {
        let is_paired = |open: &Open| open.index.is_some_and(|start| self.items[start].link == Link::Paired);
        let Some(depth) = self.open.iter().rposition(is_paired) else { return };
        let (start, written) = (self.open[depth].index.unwrap_or(index), self.open[depth].name);
        if written != name {
            self.found.extend(self.start_in(start, name).or_else(|| self.end_in(index, written)));
        }
        self.open.truncate(depth);
        self.suspects.truncate(self.suspects.partition_point(|&suspect| suspect < start));
        // An empty element before a whole one of its name is whole too.
        let recent = self.suspects.split_off(self.suspects.len().saturating_sub(SIBLINGS));
        self.suspects.extend(recent.into_iter().filter(|&suspect| self.items[suspect].name != Some(name)));
    }

    /// Whether an item holds the end tags of open elements that lack them.
    fn find_end(&mut self, index: usize) -> bool {
        let (count, item) = (self.found.len(), &self.items[index]);
        for depth in (0..self.open.len()).rev().take(ANCESTORS) {
            let Open { index: start, name, is_unended } = self.open[depth];
            let link = start.map_or(Link::Open, |start| self.items[start].link);
            if link == Link::Paired {
                break;
            }
            // A sound tag is read as another only if the end tag is known to be missing.
            let may_end = is_unended && (link == Link::Unclosed || item.name.is_none() || !item.token.fixes.is_empty());
            let is_later =
                |tag: &BrokenTag| self.found[count..].last().is_none_or(|last| last.span.end <= tag.span.start);
            if let Some(tag) = may_end.then(|| self.end_in(index, name)).flatten().filter(is_later) {
                self.found.push(tag);
                self.open.truncate(depth);
                self.suspects.truncate(self.suspects.partition_point(|&suspect| Some(suspect) <= start));
            }
        }
        self.found.len() > count
    }

    /// Whether the start tag is found for the end tag at `index`, which has none.
    fn find_start(&mut self, index: usize, name: SymbolId) -> bool {
        // In `<a/></a>` the end tag is one too many.
        let previous = self.items[..index].iter().rfind(|item| item.name.is_some() || item.token.is_solid());
        if previous.is_some_and(|item| item.token.kind == Kind::Empty && item.name == Some(name)) {
            return false;
        }
        let mut starts = self.open.iter().rev().take(SIBLINGS).filter_map(|open| open.index);
        let parent = starts.find(|&start| self.items[start].link == Link::Paired);
        let is_solid = |at: Option<usize>| at.is_some_and(|at| self.items[at].token.is_solid());
        let may_start = |suspect: usize| match self.items[suspect].token.kind {
            // `</a>1</a>`, but not `1</a>2</a>`.
            Kind::End => suspect + 2 == index && is_solid(Some(suspect + 1)) && !is_solid(suspect.checked_sub(1)),
            _ => true,
        };
        let suspects = self.suspects.iter().copied().enumerate().rev().take(SIBLINGS);
        let found = suspects
            .take_while(|&(_, suspect)| Some(suspect) > parent)
            .find_map(|(at, suspect)| Some((at, self.start_in(suspect, name).filter(|_| may_start(suspect))?)));
        let Some((at, tag)) = found else { return false };
        self.suspects.truncate(at);
        self.found.push(tag);
        true
    }

    /// The start tag that is written at `index` and again after it, if only the second has an end tag.
    fn doubled_start(&self, index: usize, name: SymbolId) -> Option<BrokenTag> {
        let first = self.items.get(index).filter(|item| item.link == Link::Unclosed)?;
        let is_blank = |item: &&Item| item.token.kind == Kind::Text && !item.token.is_solid();
        let second = self.items[index + 1..].iter().find(|item| !is_blank(item))?;
        let written = |item: &Item| self.source.window().get(item.token.span.clone());
        let lacks_slash = self.open.iter().rev().take(ANCESTORS).any(|open| open.is_unended && open.name == name);
        (second.link == Link::Paired && written(first) == written(second) && !lacks_slash).then(|| BrokenTag {
            span: first.token.span.start..second.token.span.end,
            body: second.token.span.start + 1..second.token.span.end - 1,
            kind: Kind::Start,
            name: None,
            doubt: Some(Doubt::LostTag),
        })
    }

    /// The span of an item within [`Self::bytes`].
    fn span(&self, index: usize) -> Range<usize> {
        self.items[index].token.span.start - self.offset..self.ends[index] - self.offset
    }

    /// The places in an item where a name is written, also with white space inside it.
    fn places(&self, index: usize, name: SymbolId) -> impl Iterator<Item = Range<usize>> {
        let (span, name) = (self.span(index), self.source.symbols().text(name).as_bytes());
        let whole = span.start + self.offset..span.end + self.offset;
        let end = if self.items[index].name.is_some() {
            span.end.min(span.start + "</x".len())
        } else {
            if self.source.trace.ask(self.source.window(), Ask::MayCloseTag.of(whole.clone())) {
                self.source.trace.pin(whole);
            }
            span.end
        };
        let starts = memchr::memchr_iter(name.first().copied().unwrap_or_default(), &self.bytes[span.start..end]);
        starts
            .filter_map(move |at| {
                Some(span.start + at..span.start + at + spelling_len(&self.bytes[span.start + at..], name)?)
            })
            .take(PLACES)
    }

    fn tag(&self, kind: Kind, span: Range<usize>, body: Range<usize>, name: Option<SymbolId>) -> BrokenTag {
        let shift = |range: Range<usize>| range.start + self.offset..range.end + self.offset;
        let name = name.filter(|&name| self.source.symbols().text(name).as_bytes() != &self.bytes[body.clone()]);
        BrokenTag { span: shift(span), body: shift(body), kind, name, doubt: None }
    }

    /// What is left in an item of the end tag of `name`.
    fn end_in(&self, index: usize, name: SymbolId) -> Option<BrokenTag> {
        let (span, token) = (self.span(index), &self.items[index].token);
        if token.kind == Kind::Empty {
            let body = span.start + 1..span.end.checked_sub("/>".len())?;
            let is_bare = self.bytes.get(body.clone())?.trim_ascii_end() == self.source.symbols().text(name).as_bytes();
            return is_bare
                .then(|| BrokenTag { doubt: Some(Doubt::LostTag), ..self.tag(Kind::End, span, body, Some(name)) });
        }
        let mut quoted: usize = 0;
        let named = self.places(index, name).find_map(|body| {
            let before = &self.bytes[span.start..body.start];
            let slashes = before.iter().rev().take_while(|byte| matches!(byte, b'/' | b'\\')).count();
            let before = &before[..before.len() - slashes];
            let opener = opener_len(before.trim_ascii_end());
            let start = span.start + if opener > 0 { before.trim_ascii_end().len() - opener } else { before.len() };
            // Text may quote a whole element of this name.
            quoted += usize::from(slashes == 0 && opener > 1);
            let end = body.end + closer_len(&self.bytes[body.end..]).filter(|_| slashes > 0)?;
            if opener > 1 && quoted > 0 {
                quoted -= 1;
                return None;
            }
            (opener > 0 || self.bytes[body.end] == b'>').then(|| self.tag(Kind::End, start..end, body, Some(name)))
        });
        let nameless = || {
            let at = span.start + memchr::memmem::find(&self.bytes[span.clone()], b"</>")?;
            Some(self.tag(Kind::End, at..at + 3, at + 1..at + 2, Some(name)))
        };
        [named, nameless()].into_iter().flatten().min_by_key(|tag| tag.span.start)
    }

    /// What is left in an item of the start tag of `name`.
    fn start_in(&self, index: usize, name: SymbolId) -> Option<BrokenTag> {
        let (span, item) = (self.span(index), &self.items[index]);
        if let kind @ (Kind::Empty | Kind::End) = item.token.kind {
            let (opener, closer) = if kind == Kind::Empty { ("<", "/>") } else { ("</", ">") };
            let tag = self.tag(Kind::Start, span.clone(), span.start + opener.len()..span.end - closer.len(), None);
            return (item.name == Some(name) && item.token.fixes.is_empty())
                .then_some(BrokenTag { doubt: Some(Doubt::LostTag), ..tag });
        }
        self.places(index, name).find_map(|place| {
            let before = &self.bytes[span.start..place.start];
            let opener = opener_len(before.trim_ascii_end());
            let start = if opener > 0 { span.start + before.trim_ascii_end().len() - opener } else { place.start };
            if opener == 0 && before.last().is_some_and(|&byte| !is_space(byte)) {
                return None;
            }
            let is_square = self.bytes[start] == b'[';
            if let Some(closer) = closer_len(&self.bytes[place.end..]) {
                return (is_square == (self.bytes[place.end] == b']'))
                    .then(|| self.tag(Kind::Start, start..place.end + closer, place, Some(name)));
            }
            if let Some((end, closer)) = self.attributes_end(place.clone()) {
                return Some(self.tag(Kind::Start, start..end + closer, place.start..end, None));
            }
            // In `<a1</a>` the text runs on from the name.
            let is_unclosed =
                item.token.kind == Kind::Text || (item.token.doubtful && self.bytes[span.end - 1] != b'>');
            (before.ends_with(b"<") && is_unclosed).then(|| self.tag(Kind::Start, start..place.end, place, Some(name)))
        })
    }

    /// Where the quoted attributes after a name end, and the length of the closer there.
    fn attributes_end(&self, name: Range<usize>) -> Option<(usize, usize)> {
        let rest = &self.bytes[name.start..self.bytes.len().min(name.start + LONGEST_TAG)];
        let rest = &rest[..memchr::memchr(b'<', rest).unwrap_or(rest.len())];
        self.source.trace.pin(self.offset + name.start..self.offset + name.start + rest.len());
        let mut ends = memchr::memchr2_iter(b'"', b'\'', rest).map(|quote| quote + 1);
        let found = ends.find_map(|end| Some((name.start + end, closer_len(&rest[end..])?)));
        found.filter(|_| chars::name_len(rest) == name.len())
    }
}

/// The length of `name` at the start of `bytes`, where one run of white space may break it.
fn spelling_len(bytes: &[u8], name: &[u8]) -> Option<usize> {
    let common = bytes.iter().zip(name).take_while(|(written, meant)| written == meant).count();
    let gap = bytes[common..].iter().take_while(|&&byte| is_space(byte) && common < name.len()).count();
    bytes[common + gap..].starts_with(&name[common..]).then_some(name.len() + gap)
}

/// The length of the opener with which `bytes` end, or 0.
fn opener_len(bytes: &[u8]) -> usize {
    OPENERS.iter().find(|opener| bytes.ends_with(opener.as_bytes())).map_or(0, |opener| opener.len())
}

/// The length of the closer with which `bytes` start, with a space before it.
fn closer_len(bytes: &[u8]) -> Option<usize> {
    let space = usize::from(bytes.starts_with(b" >"));
    CLOSERS.iter().find(|closer| bytes[space..].starts_with(closer.as_bytes())).map(|closer| space + closer.len())
}
