//! A map at work between the decoder and the window.
//!
//! The engine sees only the mapped text. The window keeps what each replacement stands for, so that positions, the
//! log and quarantine all speak of the input. The input may be ill-formed: tags are paired as they are written, and
//! whatever is in doubt is left to the repair.

use std::collections::BTreeMap;
use std::ops::Range;

use super::ahead::{Extent, Leaf};
use super::tags::{Declaration, Ending, Rewritten, Written};
use crate::edit::EditKind;
use crate::edit::fault::Fault;
use crate::edit::mend::Mend;
use crate::policy::limits::Limits;
use crate::policy::map::Map;
use crate::policy::map::rule::{Rule, START, names};
use crate::policy::options::Options;
use crate::repair::buffer::pending::{EDIT_WEIGHT, PendingEdit};
use crate::repair::buffer::window::Window;
use crate::xml::chars::{first_char, name_len, skip_space};
use crate::xml::scan::{Attribute, Incomplete, Kind, Reading, References, ScanInput, Scanner, Text, Token};

/// How many open elements an end tag is compared with.
const REACH: usize = 64;

/// A run of removals this heavy leaves an empty comment, so that it can be released.
const LONGEST_REMOVAL: usize = 1 << 20;

/// Leaves every reference to the engine, which knows the DOCTYPE.
struct Unread;

impl References for Unread {
    fn in_content(&mut self, _: &str) -> Reading {
        Reading::Text { blank: false }
    }

    fn in_attribute(&mut self, name: &str) -> Reading {
        self.in_content(name)
    }
}

/// An open element of the input.
struct Open {
    name: String,
    /// The rule that names the state of its children.
    state: Option<usize>,
    ending: Option<Ending>,
    bequeathed: Vec<Declaration>,
}

/// Offsets index `held`.
#[derive(Default)]
pub(crate) struct Mapper {
    map: Map,
    pub(super) limits: Limits,
    /// How far a rule looks ahead, unless it drops the element.
    reach: usize,
    pub(super) held: Vec<u8>,
    /// How much input came before `held`.
    pub(super) base: usize,
    pub(super) pos: usize,
    /// What lies before this has gone to the window or into `removal`.
    copied: usize,
    pub(super) last: bool,
    pub(super) scanner: Scanner,
    in_cdata: bool,
    open: Vec<Open>,
    /// Input that leaves nothing behind. It joins the next replacement, so that none is empty.
    removal: (Vec<u8>, Vec<PendingEdit>),
    /// The starts and lengths in the whole input of children that have become attributes.
    taken: BTreeMap<usize, usize>,
    /// Bytes that have been read ahead.
    pub(super) work: usize,
    /// While a rule waits for an element's end: the start of its end tag, and how much input is worth another try.
    awaited: (Vec<u8>, usize),
}

/// How many of the `open` elements, innermost first, lie inside the one that an end tag of this name closes.
pub(super) fn closed_by<'a>(name: &str, open: impl Iterator<Item = &'a str> + Clone) -> Option<usize> {
    let mut near = open.take(REACH);
    near.clone().position(|open| open == name).or_else(|| near.position(|open| open.eq_ignore_ascii_case(name)))
}

impl Mapper {
    /// There is none if no rule is for the stream.
    pub(crate) fn new(options: &Options) -> Option<Box<Self>> {
        Some(Self::of(options)).filter(|mapper| !mapper.map.is_empty()).map(Box::new)
    }

    fn of(options: &Options) -> Self {
        let (map, limits) = (options.map.streamed(), options.limits.bounded());
        Self { map, limits, reach: options.window.min(limits.tag), ..Self::default() }
    }

    /// A mapper that holds all that it will get. With `last`, nothing follows that in the document.
    pub(super) fn over(options: &Options, held: Vec<u8>, last: bool) -> Self {
        Self { held, last, ..Self::of(options) }
    }

    /// Goes to `at`, which lies directly in `parent`. `state` is the rule that has named the state there.
    pub(super) fn resume(&mut self, at: usize, parent: &str, state: Option<usize>) {
        self.open = vec![Open { name: parent.to_owned(), state, ending: None, bequeathed: Vec::new() }];
        (self.pos, self.copied) = (at, at);
        (self.removal, self.taken, self.in_cdata, self.work) = Default::default();
    }

    /// Maps one token, and hands it on at once.
    pub(super) fn advance(&mut self, window: &mut Window) -> Result<(), Incomplete> {
        self.step(window).map(|()| self.copy(self.pos, window))
    }

    /// Starts on another document, and returns the input that has not reached the window.
    pub(crate) fn restart(&mut self) -> Vec<u8> {
        let old = std::mem::replace(
            self,
            Self { map: self.map.clone(), limits: self.limits, reach: self.reach, ..Self::default() },
        );
        [&old.removal.0, &old.held[old.copied..]].concat()
    }

    /// Maps as much as can be decided. With `last`, that is everything.
    pub(crate) fn push(&mut self, bytes: &[u8], last: bool, window: &mut Window) {
        let fresh = self.held.len().saturating_sub(self.awaited.0.len());
        self.held.extend_from_slice(bytes);
        self.last = last;
        if self.held.len() < self.awaited.1
            && !last
            && memchr::memmem::find(&self.held[fresh..], &self.awaited.0).is_none()
        {
            return;
        }
        self.awaited = Default::default();
        self.scanner.input_changed();
        while self.pos < self.held.len() && self.step(window).is_ok() {}
        // What is too long to be a token is left for the engine to refuse.
        if self.held.len() - self.pos > 3 * self.limits.tag
            || (self.awaited.0.is_empty() && self.held.len() - self.pos > self.limits.tag)
        {
            self.pos = self.held.len();
        }
        self.copy(self.pos, window);
        if last && !self.removal.0.is_empty() {
            self.replace(self.pos..self.pos, b"\n", None, window);
        }
        self.held.drain(..self.pos);
        (self.base, self.pos, self.copied) = (self.base + self.pos, 0, 0);
        self.awaited.1 = if self.held.len() < 2048 { 0 } else { self.held.len() / 4 * 5 };
        if self.awaited.0.is_empty() {
            self.awaited.0 = b">".to_vec();
        }
    }

    pub(super) fn scan(
        &mut self,
        at: usize,
        text: Text,
        in_cdata: bool,
        enclosing: Option<&str>,
    ) -> Result<Token, Incomplete> {
        let bytes = Some(&self.held[at..]).filter(|bytes| !bytes.is_empty()).ok_or(Incomplete)?;
        let enclosing = enclosing.or(self.open.last().map(|open| open.name.as_str())).unwrap_or_default().as_bytes();
        let root: &[u8] = self.open.first().map_or(b"", |root| root.name.as_bytes());
        self.scanner.clear();
        self.scanner
            .scan(&ScanInput { bytes, offset: at, last: self.last, text, in_cdata, enclosing, root }, &mut Unread)
    }

    pub(super) fn name(&self, token: &Token) -> String {
        String::from_utf8_lossy(&self.held[token.name.clone()]).into_owned()
    }

    /// The open elements, innermost first.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.open.iter().rev().map(|open| open.name.as_str())
    }

    /// Hands on the input before `until` as it is.
    fn copy(&mut self, until: usize, window: &mut Window) {
        if self.copied < until && !self.removal.0.is_empty() {
            let first = self.copied..self.copied + first_char(&self.held[self.copied..until]).map_or(1, char::len_utf8);
            let kept = self.held[first.clone()].to_vec();
            self.replace(first, &kept, None, window);
        }
        window.extend(&self.held[self.copied..until]);
        self.copied = until;
    }

    fn replace(&mut self, range: Range<usize>, new: &[u8], edit: Option<PendingEdit>, window: &mut Window) {
        if self.copied < range.start {
            self.copy(range.start, window);
        }
        self.removal.0.extend_from_slice(&self.held[range.clone()]);
        self.removal.1.extend(edit);
        self.copied = range.end;
        let is_heavy = self.removal.0.len() + self.removal.1.len() * EDIT_WEIGHT > LONGEST_REMOVAL;
        if !new.is_empty() || is_heavy {
            let (source, edits) = std::mem::take(&mut self.removal);
            window.extend_mapped(if new.is_empty() { b"<!---->" } else { new }, source, edits);
        }
    }

    fn map_edit(&self, name: &str, mend: Mend) -> PendingEdit {
        let around = self.open[self.open.len().saturating_sub(32)..].iter().map(|open| open.name.as_str());
        let path: String = around.chain([name]).flat_map(|name| ["/", name]).collect();
        PendingEdit::new(EditKind::Map, 0..0, &path, Fault::MapRule, mend)
    }

    fn step(&mut self, window: &mut Window) -> Result<(), Incomplete> {
        if let Some(len) = self.taken.remove(&(self.base + self.pos)) {
            let name = String::from_utf8_lossy(&self.held[self.pos + 1..][..name_len(&self.held[self.pos + 1..])])
                .into_owned();
            let edit = self.map_edit(&name, Mend::RemoveMovedChild(name.as_str().into())).continuing();
            self.replace(self.pos..self.pos + len, b"", Some(edit), window);
            self.pos += len;
            return Ok(());
        }
        let token = self.scan(self.pos, Text::AsItComes, self.in_cdata, None)?;
        self.pos = match token.kind {
            Kind::Start | Kind::Empty => self.start_tag(&token, window)?,
            Kind::End => self.end_tag(&token, window),
            Kind::Doctype if self.open.is_empty() => self.doctype(&token, window),
            _ => token.span.end,
        };
        self.in_cdata = token.kind == Kind::CDataPiece;
        Ok(())
    }

    /// A DOCTYPE names the root, so it changes with it.
    fn doctype(&mut self, token: &Token, window: &mut Window) -> usize {
        let text = &self.held[..token.span.end];
        let start = skip_space(text, token.span.start + "<!DOCTYPE".len()).min(text.len());
        let range = start..start + name_len(&text[start..]);
        let name = String::from_utf8_lossy(&text[range.clone()]).into_owned();
        let new = self.map.rules_for(&name, None, START).next().and_then(|found| found.1.new_root(&name));
        if let Some(new) = new.filter(|_| !name.is_empty()) {
            let edit = self.map_edit("", Mend::RenameInDoctype(new.as_str().into())).continuing();
            self.replace(range, new.as_bytes(), Some(edit), window);
        }
        token.span.end
    }

    /// Reads the element to its end, if the rule needs that.
    pub(super) fn look_ahead(&mut self, token: &Token, name: &str, rule: &Rule) -> Result<Extent, Incomplete> {
        if !rule.drop && rule.to_last_child.len() + rule.to_attribute.len() == 0 {
            return Ok(Extent::default());
        }
        self.awaited.0 = format!("</{name}").into_bytes();
        let wanted = |child: &str| rule.to_attribute.iter().any(|exchange| names(&exchange.child, child));
        let extent = self.extent(token, if rule.drop { self.limits.tag } else { self.reach }, wanted)?;
        self.awaited.0.clear();
        Ok(extent)
    }

    /// The children that become attributes, each with the attribute's name.
    pub(super) fn gains<'r>(
        &self,
        rule: &'r Rule,
        attributes: &[Attribute],
        extent: &mut Extent,
    ) -> Vec<(&'r str, Leaf)> {
        let mut gained: Vec<(&str, Leaf)> = Vec::new();
        for exchange in &rule.to_attribute {
            // A child stays where its attribute is there already.
            let is_free = attributes.iter().all(|one| self.held[one.name.clone()] != *exchange.attribute.as_bytes())
                && gained.iter().all(|other| other.0 != exchange.attribute);
            if let Some(at) = extent.leaves.iter().position(|leaf| is_free && names(&exchange.child, &leaf.name)) {
                gained.push((&exchange.attribute, extent.leaves.remove(at)));
            }
        }
        gained
    }

    /// Returns where to go on.
    fn start_tag(&mut self, token: &Token, window: &mut Window) -> Result<usize, Incomplete> {
        let (map, name, plain) = (self.map.clone(), self.name(token), Rule::default());
        let outer = self.open.last().and_then(|open| open.state);
        let state = outer.and_then(|rule| map.rules[rule].then.as_deref()).unwrap_or(START);
        let found = map.rules_for(&name, self.names().next(), state).next().filter(|_| !token.doubtful);
        let state = found.filter(|found| found.1.then.is_some()).map(|found| found.0).or(outer);
        let (rule, attributes) = (found.map_or(&plain, |found| found.1), self.scanner.attributes_of(token).to_vec());
        let mut extent = self.look_ahead(token, &name, rule)?;
        if let Some(end) = extent.end.filter(|_| rule.drop) {
            let edit = self.map_edit(&name, Mend::ApplyRule(rule.describe(&name))).dropping(extent.data);
            self.replace(token.span.start..end, b"", Some(edit), window);
            return Ok(end);
        }
        let mut gained: Vec<(&str, Vec<u8>)> = Vec::new();
        for (attribute, Leaf { span, value, .. }) in self.gains(rule, &attributes, &mut extent) {
            self.taken.insert(self.base + span.start, span.len());
            gained.push((attribute, value));
        }
        let inherited: &[Declaration] = self.open.last().map_or(&[], |open| &open.bequeathed);
        let mut open = Open { name, state, ending: None, bequeathed: Vec::new() };
        if found.is_some() || !inherited.is_empty() {
            let (bytes, name, ends) = (&self.held, &open.name, extent.end.is_some());
            let written = Written { bytes, token, name, attributes: &attributes, inherited, gained: &gained, ends };
            let Rewritten { start, ending, bequeathed, dropped } = written.rewrite(rule);
            if start != self.held[token.span.clone()] || !ending.is_only(name) && token.kind == Kind::Start {
                let edit = self.map_edit(name, Mend::ApplyRule(rule.describe(name))).dropping(dropped);
                self.replace(token.span.clone(), &start, Some(edit), window);
                (open.ending, open.bequeathed) = (Some(ending), bequeathed);
            }
        }
        // The engine refuses such a depth, unless it has ended elements that have no end tags.
        if self.open.len() > 2 * self.limits.depth {
            self.open.drain(1..self.limits.depth);
        }
        self.open.extend((token.kind == Kind::Start).then_some(open));
        Ok(token.span.end)
    }

    fn end_tag(&mut self, token: &Token, window: &mut Window) -> usize {
        let name = self.name(token);
        let is_root = || self.open.first().is_some_and(|root| root.name == name).then(|| self.open.len() - 1);
        if let Some(inner) = closed_by(&name, self.names()).or_else(is_root) {
            self.open.truncate(self.open.len() - inner);
            let new = self
                .open
                .pop()
                .and_then(|open| open.ending)
                .map(|ending| ending.render(&self.held[token.name.end..token.span.end]));
            if let Some(new) = new.filter(|new| *new != self.held[token.span.clone()]) {
                let edit = self.map_edit(&name, Mend::EndMapped(name.as_str().into())).continuing();
                self.replace(token.span.clone(), &new, Some(edit), window);
            }
        }
        token.span.end
    }
}
