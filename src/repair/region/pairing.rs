//! Reads a region's tokens and decides which end tag belongs to which start tag.

use super::broken_tags;
use super::habits;
use crate::policy::rules::markup::{MISNAMED_END_TAG, MISSPELT_DEPTH, MISSPELT_END_TAG, UNPAIRED_TAG, WITNESS_DEPTH};
use crate::policy::rules::reach::{SERIES_WITNESS_TOKENS, WITNESS_BYTES, WITNESSES};
use crate::repair::document::source::BrokenTag;
use crate::repair::document::source::question::Ask;
use smallvec::SmallVec;

use crate::policy::rules::names::is_alike;
use crate::policy::rules::reach;
use crate::repair::document::source::{Halt, ScanContext, TokenSource};
use crate::repair::document::stack::{Role, Stack};
use crate::repair::document::symbols::SymbolId;
use crate::schema::grammar::Grammar;
use crate::xml::html;
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Kind, MOST_FIXES, Text, Token};

/// How many open elements an end tag is compared with, at either end of the stack.
const REACH: usize = 128;

/// What is to be read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    /// The number of open elements around the region. The innermost is the region's base.
    pub(super) depth: usize,
    pub(super) start: usize,
    pub(super) fault: usize,
    /// How many children of the base are read after the one that holds the fault.
    pub(super) siblings: usize,
    pub(super) horizon: usize,
    /// The end of the available input serves as the horizon, if the fault is in no open element deeper than this.
    pub(super) paused_depth: Option<usize>,
    pub(super) fence: Option<Fence>,
    /// The region lies within one record of a series of faults, so later records are no witnesses.
    pub(super) is_in_series: bool,
    /// That record, if its name is known. A start tag of its name may begin the next one.
    pub(super) record: Option<Fence>,
    /// Tags are read as they were meant, and not only as they are written.
    pub(super) is_careful: bool,
    /// The name of the root, if its start tag ends all records.
    pub(super) unique_root: Option<SymbolId>,
}

/// An open record or root, beyond whose end nothing is waited for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fence {
    pub(super) depth: usize,
    pub(super) name: SymbolId,
    /// A start tag of its name can only begin the next one.
    pub(super) ends_at_namesake: bool,
}

/// Whether a tag has a partner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Link {
    /// Text, a remark or an empty-element tag.
    None,
    /// A start or end tag with a partner.
    Paired,
    /// A start tag whose end tag is missing: that of an enclosing element came first.
    Unclosed,
    /// A start tag whose end was not reached.
    Open,
    /// An end tag without a start tag.
    Stray,
}

/// Why the reading stopped.
#[derive(Clone, Debug)]
pub(super) enum Stop {
    /// Enough children were read.
    Enough,
    Horizon,
    /// At the base's own end tag, which may be misspelt.
    Tag(Token),
    /// At the end tag of an element around the base.
    Outer,
    /// Where the writer has started again.
    Restart,
    /// At the end of the input, or at markup that it cut short.
    End(Option<Token>),
}

/// A token of the region.
#[derive(Debug)]
pub(super) struct Item {
    pub(super) token: Token,
    /// The name of a tag.
    pub(super) name: Option<SymbolId>,
    /// The bindings that are meant to hold inside a start tag.
    pub(super) scope: Scope,
    pub(super) link: Link,
}

pub(super) struct Paired {
    pub(super) items: Vec<Item>,
    pub(super) stop: Stop,
    /// Where the last item ends.
    pub(super) end: usize,
    /// What the first reading takes from the allowance.
    pub(super) work: usize,
}

struct Reader<'a> {
    source: &'a mut TokenSource,
    grammar: &'a Grammar,
    stack: &'a Stack,
    extent: Extent,
    /// Those read so far, which may be more than have been paired.
    items: Vec<Item>,
    offset: usize,
    around: ScanContext,
    /// Indices of the start tags that are still open.
    open: Vec<usize>,
    scopes: Vec<(SymbolId, Scope)>,
    /// The broken tags ahead, the last first.
    broken: Vec<BrokenTag>,
}

/// What an end tag that does not match the innermost element is.
enum EndTagReading {
    /// The end of the element that has this many open ones inside it.
    Closes(usize),
    Stray,
}

/// Reads the region as it is written, and once more if broken tags explain what is unpaired.
pub(super) fn pair(source: &mut TokenSource, grammar: &Grammar, stack: &Stack, extent: Extent) -> Result<Paired, Halt> {
    let paired = read(source, grammar, stack, extent, Vec::new())?;
    let base =
        stack.frames[..extent.depth].last().filter(|_| !matches!(paired.stop, Stop::Tag(_))).map(|frame| frame.name);
    let mut broken = if extent.is_careful { broken_tags::find(source, &paired.items, base) } else { Vec::new() };
    if broken.is_empty() {
        return Ok(paired);
    }
    source.trace.spoil();
    broken.reverse();
    // The first reading took siblings for descendants, and so went further. No later region should have to do that again.
    let siblings = if extent.siblings == 0 { 0 } else { extent.siblings.saturating_add(broken.len()) };
    Ok(Paired { work: paired.work, ..read(source, grammar, stack, Extent { siblings, ..extent }, broken)? })
}

fn read(
    source: &mut TokenSource,
    grammar: &Grammar,
    stack: &Stack,
    extent: Extent,
    broken: Vec<BrokenTag>,
) -> Result<Paired, Halt> {
    source.forget_tokens();
    let around = ScanContext {
        in_cdata: false,
        outside: false,
        enclosing: extent.depth.checked_sub(1).map(|top| stack.frames[top].name),
    };
    let mut reader = Reader {
        source,
        grammar,
        stack,
        extent,
        items: Vec::new(),
        offset: extent.start,
        around,
        open: Vec::new(),
        scopes: Vec::new(),
        broken,
    };
    let (count, stop) = reader.run()?;
    reader.items.truncate(count);
    let end = reader.items.last().map_or(extent.start, |item| item.token.span.end);
    let tags = reader.items.iter().filter(|item| item.name.is_some()).count();
    reader.source.trace.note(|reads| reads.regions.push((extent.start..end, tags)));
    Ok(Paired { items: reader.items, stop, end, work: reach::region_work(end - extent.start, tags) })
}

impl Reader<'_> {
    fn next_token(&mut self) -> Result<Option<Token>, Halt> {
        while let Some(tag) = self.broken.pop_if(|tag| tag.span.start <= self.offset) {
            if let Some(token) = (tag.span.start == self.offset).then(|| self.source.scan_broken(tag)).flatten() {
                return Ok(Some(token));
            }
        }
        let token = self.source.scan(self.offset, Text::Whole, self.around)?;
        Ok(match (token, self.broken.last()) {
            (Some(text), Some(tag)) if text.kind == Kind::Text && tag.span.start < text.span.end => {
                self.source.rescan(self.offset..tag.span.start, false).or(Some(text))
            }
            (token, _) => token,
        })
    }

    /// Whether the writer starts again with the item at `index`, in the middle of the root.
    fn is_restart(&mut self, index: usize) -> Result<bool, Halt> {
        let (item, depth) = (&self.items[index], self.extent.depth + self.open.len());
        Ok(match item.token.kind {
            _ if !self.extent.is_careful || depth == 0 || item.token.span.start < self.extent.fault => false,
            Kind::Declaration => self.source.restarted_root(item.token.span.end)?.is_some(),
            Kind::Start => depth > 1 && item.name == self.extent.unique_root,
            _ => false,
        })
    }

    /// Reads up to the item at `index`, and says whether there is one.
    fn has(&mut self, index: usize) -> Result<bool, Halt> {
        while self.items.len() <= index {
            let Some(token) = self.next_token()? else { return Ok(false) };
            let is_tag = matches!(token.kind, Kind::Start | Kind::Empty | Kind::End);
            let outer = self.scopes.last().map_or(self.stack.scope_at(self.extent.depth), |open| &open.1);
            let (name, scope) = match token.kind {
                Kind::End => {
                    let open = self
                        .scopes
                        .iter()
                        .rev()
                        .take(REACH)
                        .map(|open| open.0)
                        .chain(self.stack.names(self.extent.depth));
                    (Some(self.source.closing(&token, self.grammar, outer, open)), Scope::default())
                }
                _ if is_tag => {
                    let (name, scope) = self.source.resolve(&token, self.grammar, outer);
                    (Some(name), scope)
                }
                _ => (None, Scope::default()),
            };
            // Bindings follow the tags as they are written, since pairing may yet depend on them.
            match (token.kind, name) {
                (Kind::Start, Some(name)) => self.scopes.push((name, scope.clone())),
                (Kind::End, _) => {
                    let inner = self.scopes.iter().rev().take(REACH).position(|open| Some(open.0) == name);
                    self.scopes.truncate(self.scopes.len() - inner.map_or(0, |inner| inner + 1));
                }
                _ => {}
            }
            self.around.in_cdata = token.kind == Kind::CDataPiece;
            self.around.enclosing = name.filter(|_| token.kind == Kind::Start).or(self.around.enclosing);
            self.offset = token.span.end;
            self.items.push(Item { token, name, scope, link: Link::None });
        }
        Ok(true)
    }

    /// Whether the reading may stop before the item at `index`.
    fn may_stop(&self, index: usize) -> bool {
        let before = index.checked_sub(1).map(|last| &self.items[last].token);
        before.is_some_and(|token| token.span.end > self.extent.fault && token.kind != Kind::CDataPiece)
    }

    fn run(&mut self) -> Result<(usize, Stop), Halt> {
        let mut children: usize = 0;
        for index in 0.. {
            if self.may_stop(index) {
                let last = &self.items[index - 1];
                children += usize::from(self.open.is_empty() && (last.name.is_some() || last.token.is_solid()));
                if children > self.extent.siblings {
                    return Ok((index, Stop::Enough));
                }
                if last.token.span.end >= self.extent.horizon || last.token.fixes.end as usize >= MOST_FIXES {
                    return Ok((index, Stop::Horizon));
                }
            }
            match self.has(index) {
                Ok(true) => {}
                Ok(false) => return Ok((index, Stop::End(None))),
                Err(Halt::NeedInput) if self.may_stop_at_pause() && self.may_stop(index) => {
                    return Ok((index, Stop::Enough));
                }
                Err(halt) => return Err(halt),
            }
            if self.is_restart(index)? {
                return Ok((index, Stop::Restart));
            }
            match self.items[index].token.kind {
                Kind::Cut | Kind::CutEnd => return Ok((index, Stop::End(Some(self.items[index].token.clone())))),
                Kind::Start | Kind::Empty if let Some(ended) = self.record_ended_by(index)? => {
                    let Token { span, name, .. } = &self.items[index].token;
                    self.source.trace.note(|reads| reads.next_record = Some((span.clone(), name.clone())));
                    self.open.iter().for_each(|&start| self.items[start].link = Link::Unclosed);
                    return Ok((index, if ended.depth < self.extent.depth { Stop::Outer } else { Stop::Enough }));
                }
                Kind::Start => {
                    self.items[index].link = Link::Open;
                    self.open.push(index);
                }
                Kind::End => {
                    if let Some(stop) = self.end_tag(index)? {
                        return Ok((index, stop));
                    }
                }
                _ => {}
            }
        }
        Err(Halt::NeedInput)
    }

    fn may_stop_at_pause(&self) -> bool {
        let around =
            self.open.iter().take_while(|&&start| self.items[start].token.span.start <= self.extent.fault).count();
        self.extent.paused_depth.is_some_and(|depth| around == 0 || self.extent.depth + around <= depth)
    }

    /// The open record, if the start tag at `index` is that of the next.
    fn record_ended_by(&self, index: usize) -> Result<Option<Fence>, Halt> {
        let (item, source) = (&self.items[index], &*self.source);
        let is_namesake = |&Fence { depth, name, ends_at_namesake }: &Fence| {
            ends_at_namesake
                && item.name == Some(name)
                && (depth < self.extent.depth
                    || self.open.first().is_some_and(|&first| self.items[first].name == item.name))
                && item.token.span.start >= self.extent.fault
        };
        let is_innermost = |record: &Fence| record.depth + 1 == self.extent.depth + self.open.len();
        match (self.extent.fence.filter(is_namesake), self.extent.record.filter(is_namesake).filter(is_innermost)) {
            // One that stands among the record's other children is no next record.
            (None, record @ Some(_)) if self.extent.fence.is_none() => {
                match source.trace.try_ask(source.window(), Ask::StandsAmongNamesakes.of(item.token.name.clone())) {
                    None if !source.has_stopped() => Err(Halt::NeedInput),
                    answer => Ok(record.filter(|_| answer == Some(true))),
                }
            }
            (fence, _) => Ok(fence),
        }
    }

    fn end_tag(&mut self, index: usize) -> Result<Option<Stop>, Halt> {
        let matches = self.open.last().is_some_and(|&top| self.items[top].name == self.items[index].name);
        let EndTagReading::Closes(inner) = (if matches { EndTagReading::Closes(0) } else { self.judge(index)? }) else {
            self.items[index].link = Link::Stray;
            return Ok(None);
        };
        let beyond = inner.checked_sub(self.open.len());
        for start in self.open.drain(self.open.len().saturating_sub(inner)..) {
            self.items[start].link = Link::Unclosed;
        }
        if let Some(start) = self.open.pop() {
            (self.items[start].link, self.items[index].link) = (Link::Paired, Link::Paired);
        }
        Ok(beyond.map(|beyond| if beyond == 0 { Stop::Tag(self.items[index].token.clone()) } else { Stop::Outer }))
    }

    /// The name of the open element that has `inner` open ones inside it.
    fn open_name(&self, inner: usize) -> Option<SymbolId> {
        match self.open.len().checked_sub(inner + 1) {
            Some(at) => self.items[self.open[at]].name,
            None => Some(self.stack.frames[(self.extent.depth + self.open.len()).checked_sub(inner + 1)?].name),
        }
    }

    fn find(&self, name: SymbolId) -> Option<usize> {
        let count = self.open.len();
        let mut candidates = (0..count.min(REACH)).chain(count.saturating_sub(REACH).max(REACH)..count);
        let outside = || self.stack.find(self.extent.depth, name).map(|frame| count + self.extent.depth - 1 - frame);
        candidates.find(|&inner| self.open_name(inner) == Some(name)).or_else(outside)
    }

    fn alike(&self, written: SymbolId, meant: SymbolId) -> bool {
        is_alike(self.source.symbols().text(written), self.source.symbols().text(meant))
    }

    /// The next end tags after `index` that have no start tag after `index`.
    fn witnesses(&mut self, index: usize) -> Result<SmallVec<[SymbolId; WITNESSES]>, Halt> {
        let (mut found, mut open): (SmallVec<[SymbolId; WITNESSES]>, Vec<SymbolId>) = (SmallVec::new(), Vec::new());
        let (limit, last) = match self.extent.is_in_series {
            true => (usize::MAX, index + SERIES_WITNESS_TOKENS),
            false => (self.items[index].token.span.end + WITNESS_BYTES, usize::MAX),
        };
        self.source.trace.note(|reads| reads.reach = reads.reach.or((limit < usize::MAX).then_some(WITNESS_BYTES)));
        let mut next = index + 1;
        let fences = [self.extent.fence, self.extent.record].map(|fence| fence.map(|fence| fence.name));
        // A slip of the record's name ends the record as its own end tag would.
        let ends_record = self.extent.record.zip(self.items[index].name).is_some_and(|(record, name)| {
            record.depth + 1 == self.extent.depth + self.open.len()
                && self.find(name).is_none()
                && self.alike(name, record.name)
        });
        let is_between = self.extent.siblings == 0 && self.open.is_empty() && self.extent.start == self.extent.fault;
        while found.len() < WITNESSES
            && self.items[next - 1].token.span.end < limit
            && next <= last
            && !(is_between || ends_record)
            && self.items[next - 1].name.is_none_or(|name| !fences.contains(&Some(name)))
        {
            match self.has(next) {
                Ok(true) => {}
                Ok(false) => break,
                Err(Halt::NeedInput) if self.extent.paused_depth.is_some() => break,
                Err(halt) => return Err(halt),
            }
            match (self.items[next].token.kind, self.items[next].name) {
                (Kind::Start, Some(name)) => open.push(name),
                (Kind::End, Some(name)) => match open.iter().rev().take(REACH).position(|&start| start == name) {
                    Some(inner) => open.truncate(open.len() - inner - 1),
                    None if open.last().is_some_and(|&start| self.alike(name, start)) => drop(open.pop()),
                    None => found.push(name),
                },
                _ => {}
            }
            next += 1;
        }
        Ok(found)
    }

    /// The price of the faults that `witnesses` would show once `closed` elements have ended.
    fn faults_after(&self, mut closed: usize, witnesses: &[SymbolId]) -> usize {
        let mut faults: usize = 0;
        for &name in witnesses {
            let inner = (0..WITNESS_DEPTH).find(|&inner| self.open_name(closed + inner) == Some(name));
            faults += UNPAIRED_TAG * inner.unwrap_or(1);
            closed += inner.map_or(0, |inner| inner + 1);
        }
        faults
    }

    /// Whether only white space follows the item at `index`. Where records are not held up, that is not waited for.
    fn ends_input(&mut self, index: usize) -> Result<bool, Halt> {
        if (self.extent.siblings == 0 && self.open.is_empty())
            || self.extent.fence.is_some()
            || self.extent.paused_depth.is_some()
            || !self.extent.is_careful
        {
            return Ok(false);
        }
        let is_blank = |item: &Item| item.token.kind == Kind::Text && !item.token.is_solid();
        Ok(!self.has(index + 1)? || (is_blank(&self.items[index + 1]) && !self.has(index + 2)?))
    }

    /// Whether the layout has the end tag at `index` end the innermost element, whose start tag is indented by `level`:
    /// it stands under that tag or after only text, and a start tag begins the next line no deeper.
    fn is_laid_out_as_end(&self, index: usize, level: usize) -> bool {
        let indent = |item: &Item| habits::indent(self.source.window(), item.token.span.start);
        let is_next = |next: &Item| next.token.kind != Kind::End && indent(next).is_some_and(|own| own <= level);
        let holds_only_text =
            || self.items[..index].iter().rposition(|item| item.name.is_some()).as_ref() == self.open.last();
        ((level > 0 && indent(&self.items[index]) == Some(level)) || holds_only_text())
            && self.items[index + 1..]
                .iter()
                .find(|item| item.name.is_some() || item.token.is_solid())
                .is_some_and(is_next)
    }

    /// Takes the reading of an end tag that leaves the fewest faults among the end tags that follow.
    fn judge(&mut self, index: usize) -> Result<EndTagReading, Halt> {
        let (Some(name), Some(top)) = (self.items[index].name, self.open_name(0)) else {
            return Ok(EndTagReading::Stray);
        };
        let found = self.find(name);
        let inserted = self.open.is_empty() && matches!(self.stack.role_at(self.extent.depth - 1), Role::Inserted(_));
        let is_void =
            |inner: usize| self.open_name(inner).is_some_and(|open| html::is_void(self.source.symbols().text(open)));
        if found.is_some_and(|found| inserted || (0..found).all(is_void)) {
            return Ok(EndTagReading::Closes(found.unwrap_or(0)));
        }
        let witnesses = self.witnesses(index)?;
        let is_last = found.is_none() && self.open_name(1).is_none() && self.ends_input(index)?;
        let vouches =
            |inner: usize| -> bool { witnesses.first().is_some_and(|&first| self.open_name(inner) == Some(first)) };
        let alike = |inner: &usize| -> bool { self.open_name(*inner).is_some_and(|open| self.alike(name, open)) };
        let misspelt =
            (0..MISSPELT_DEPTH).find(alike).filter(|&inner| found.is_none() || (inner == 0 && !witnesses.is_empty()));
        // A tag that names an open element is no slip, unless the tags after it say so.
        let slip: usize = if found.is_some() { MISNAMED_END_TAG } else { MISSPELT_END_TAG };
        // An end tag that is indented deeper than the innermost start tag ends no element that is open.
        let indent = |offset: usize| habits::indent(self.source.window(), offset);
        let top_start = self.open.last().map(|&start| self.items[start].token.span.start);
        let level = top_start.and_then(indent).filter(|_| self.extent.is_careful);
        let is_too_deep = level.is_some() && indent(self.items[index].token.span.start) > level && found > Some(0);
        let next = self.items[index + 1..].iter().find(|item| item.name.is_some() || item.token.is_solid());
        let is_crossed = found == Some(1) && vouches(0) && next.is_some_and(|next| next.token.kind == Kind::End);
        // The root cannot have lost a start tag inside itself.
        let is_crossed_root = is_crossed && self.extent.depth + self.open.len() == 2;
        // Where no later end tag is in sight, the layout speaks in its place.
        let is_end =
            is_last || (witnesses.is_empty() && level.is_some_and(|level| self.is_laid_out_as_end(index, level)));
        let readings = [
            // In `</outer></inner>` each tag ends the other's element.
            (is_crossed && self.extent.is_careful)
                .then(|| (MISNAMED_END_TAG + self.faults_after(2, &witnesses[1..]), EndTagReading::Closes(0))),
            found.map(|inner| {
                (
                    UNPAIRED_TAG * (inner + 2 * usize::from(is_too_deep)) + self.faults_after(inner + 1, &witnesses),
                    EndTagReading::Closes(inner),
                )
            }),
            misspelt.map(|inner| {
                (slip + UNPAIRED_TAG * inner + self.faults_after(inner + 1, &witnesses), EndTagReading::Closes(inner))
            }),
            ((found.is_none() || vouches(0) || is_too_deep) && !is_crossed_root).then(|| {
                let unended = usize::from(is_end);
                (UNPAIRED_TAG * (1 + unended) + self.faults_after(0, &witnesses), EndTagReading::Stray)
            }),
            ((vouches(1) || is_end) && name != top && !inserted)
                .then(|| (MISNAMED_END_TAG + self.faults_after(1, &witnesses), EndTagReading::Closes(0))),
        ];
        Ok(readings
            .into_iter()
            .flatten()
            .min_by_key(|reading| reading.0)
            .map_or(EndTagReading::Stray, |reading| reading.1))
    }
}
