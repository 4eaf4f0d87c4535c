//! Which regions are tried for a fault, from the narrowest on, and which of their repairs is taken.

use super::attempt::{Attempt, Reach};
use super::habits::HabitCache;
use super::pairing::Fence;
use super::script::Blocked;
use super::{FaultAt, Focus, RegionInput, RegionSolver, RegionStart, Repair, is_near};
use crate::edit::fault::Fault;
use crate::edit::refusal::Refusal;
use crate::policy::options::Options;
use crate::policy::rules::reach::{AHEAD, LOST_START_REACH, NEAR, SIBLINGS, SINGLE_WIDENINGS, SMALL};
use crate::repair::document::source::Halt;
use crate::repair::document::source::question::Ask;
use crate::repair::document::stack::{Checkpoint, Frame, Stack};
use crate::repair::document::symbols::SymbolId;

/// The attempts at one fault.
pub(super) struct Widening<'a, 'b> {
    input: &'a mut RegionInput<'b>,
    solver: &'a mut RegionSolver,
    stack: &'a Stack,
    options: &'a Options,
    pos: usize,
    /// What the attempts so far have taken from the allowance.
    work: usize,
    /// The last attempt stopped reading for want of reach.
    hit_horizon: bool,
    /// The fault is an element that its parent takes in another place.
    is_out_of_order: bool,
    /// The fault is an end tag without a start tag.
    is_stray: bool,
    focus: Option<Focus>,
    /// In a series: the name of the record at fault.
    record: Option<SymbolId>,
}

impl<'a, 'b> Widening<'a, 'b> {
    pub(super) fn new(input: &'a mut RegionInput<'b>, solver: &'a mut RegionSolver, focus: Option<Focus>) -> Self {
        let (stack, options, pos) = (input.document.stack(), input.setup.options(), input.document.pos());
        Self {
            input,
            solver,
            stack,
            options,
            pos,
            work: 0,
            hit_horizon: false,
            is_out_of_order: false,
            is_stray: false,
            focus,
            record: None,
        }
    }

    pub(super) fn run(mut self, fault: FaultAt) -> Result<Result<Repair, Blocked>, Halt> {
        let depth = self.stack.depth();
        self.is_stray = matches!(fault, FaultAt::EndTag(name) if self.stack.find(depth, name).is_none());
        if let FaultAt::StartTag(name) = fault {
            let name = self.input.source.symbols().get(name).element;
            self.is_out_of_order = self.input.lookup.alphabet(self.stack.state).has(name) && depth > 1;
        }
        self.record = match (self.focus.and_then(|focus| self.stack.frames.get(focus.depth)), fault) {
            (Some(record), _) => Some(record.name),
            (None, FaultAt::StartTag(name) | FaultAt::EndTag(name)) => Some(name),
            (None, FaultAt::Content) => None,
        };
        if let Some(start) = self.start_between_records(fault)
            && let Attempt::Solved { repair, could_be_better: false, doubt: None, stands_alone: true } =
                self.attempt(start)?
        {
            return Ok(Ok(*repair));
        }
        let (mut fallback, mut refusal) = (None, None);
        let mut starts: Vec<RegionStart> = self.first_start(fault).into_iter().collect();
        let (mut level, mut has_started) = (starts.first().map_or(depth, |start| start.depth), false);
        loop {
            if starts.is_empty() && (level > 0 || (!has_started && depth == 0)) {
                starts = self.starts_at(level);
                // In a deep nest the strides double, which keeps the work linear.
                let stride = (depth - level).saturating_sub(SINGLE_WIDENINGS).max(1);
                (level, has_started) = (level.saturating_sub(stride).max(usize::from(level > 1)), true);
                continue;
            }
            let Some(start) = starts.pop() else { break };
            // Only a decision that reads whole elements of one record is the same wherever that stands.
            let is_whole =
                start.siblings == 0 && self.stack.frames.get(start.depth).map(|it| it.start) == Some(start.start);
            let is_in_record = start.depth >= self.focus.map_or(1, |focus| focus.depth);
            self.input
                .source
                .trace
                .spoil_if(!(is_whole && is_in_record && self.is_near(start.start) && self.affords(start)));
            if !self.affords(start) {
                continue;
            }
            match self.attempt(start)? {
                Attempt::Solved { repair, could_be_better: false, doubt, .. } => {
                    return self.accept(*repair, doubt).map(Ok);
                }
                Attempt::Solved { .. } => fallback = Some(start),
                Attempt::Impossible(blocked) => refusal = refusal.or(Some(blocked)),
            }
            if self.hit_horizon && !start.is_long && starts.is_empty() && self.options.window > NEAR {
                starts.push(RegionStart { is_long: true, ..start });
            } else if fallback == Some(start) && start.is_long && start.siblings == 0 && self.hit_horizon {
                break;
            }
        }
        self.input.source.trace.spoil();
        if let Some(start) = fallback
            && let Attempt::Solved { repair, doubt, .. } = self.attempt(start)?
        {
            return self.accept(*repair, doubt).map(Ok);
        }
        if refusal.is_none() && !self.input.document.in_cdata() && depth > 0 {
            let here =
                RegionStart { depth, start: self.input.document.checkpoint(), siblings: SIBLINGS, is_long: false };
            match self.attempt(here)? {
                Attempt::Solved { repair, doubt, .. } => return self.accept(*repair, doubt).map(Ok),
                Attempt::Impossible(blocked) => refusal = Some(blocked),
            }
        }
        Ok(Err(refusal.unwrap_or_else(|| Blocked::by(self.pos, Fault::EndsInsideCData))))
    }

    /// Refuses a repair that is in `doubt` only because the start of its element has been handed on. Under quarantine,
    /// what it drops among the records is kept there.
    fn accept(&self, repair: Repair, doubt: Option<Fault>) -> Result<Repair, Halt> {
        self.input.source.trace.spoil_if(doubt.is_some());
        let is_past_window =
            self.stack.frames[..repair.start.depth].last().is_some_and(|base| base.start.offset < self.input.floor);
        match doubt.filter(|_| is_past_window && !self.options.is_check() && !self.options.isolates_records()) {
            Some(fault) => Err(Halt::refuse(self.pos, Refusal::PastWindow(fault))),
            None => Ok(repair),
        }
    }

    fn is_near(&self, start: Checkpoint) -> bool {
        is_near(start, self.pos, self.input.floor)
    }

    fn is_explicit(&self) -> bool {
        self.input.lookup.prices().is_explicit()
    }

    /// Whether the cheapest script for the whole document is wanted.
    fn is_exact(&self) -> bool {
        self.is_explicit() && self.options.holds_whole_document()
    }

    /// A start that skips those which are sure to be too narrow.
    fn first_start(&self, fault: FaultAt) -> Option<RegionStart> {
        let frames = &self.stack.frames;
        let start = if self.is_explicit() {
            // The cheapest script may edit any ancestor.
            let is_reachable =
                |frame: &Frame| if self.is_exact() { frame.start.is_held(0) } else { self.is_near(frame.start) };
            let depth = frames.iter().position(is_reachable)?;
            let siblings = if depth == 0 && !self.options.is_concatenated() { usize::MAX } else { 0 };
            RegionStart { depth, start: frames[depth].start, siblings, is_long: self.is_exact() }
        } else {
            // Everything inside the element that the tag closes may lack its end tag.
            let FaultAt::EndTag(name) = fault else { return None };
            let depth = self.stack.find(frames.len(), name)? + 1;
            RegionStart { depth, start: frames.get(depth)?.start, siblings: 0, is_long: false }
        };
        let is_possible = start.start.is_held(self.input.floor) && self.affords(start);
        self.input.source.trace.spoil_if(!is_possible);
        is_possible.then_some(start)
    }

    /// For a fault of a series that lies between records: the region of just the child at fault, with the line break
    /// and the indentation before it. An end tag is read alone only if it repeats that of a record which cannot have been inside another.
    fn start_between_records(&mut self, fault: FaultAt) -> Option<RegionStart> {
        let depth = self.focus.map(|focus| focus.depth).filter(|&depth| depth == self.stack.depth())?;
        let (source, traits) = (&*self.input.source, self.input.lookup.traits(self.stack.state));
        let mut start = self.input.document.checkpoint();
        if traits.has_values || self.input.document.in_cdata() {
            return None;
        } else if let FaultAt::EndTag(name) = fault {
            let (name, window) = (source.symbols().text(name), source.window());
            let tag = self.pos..(self.pos + name.len() + "</>".len()).min(window.end());
            let is_doubled = self.is_stray && source.trace.ask(window, Ask::IsDoubled.of(tag));
            let may_nest = |habits: &HabitCache| {
                habits.sample.is_none() || habits.get(window, &source.trace).of_child(name, name).occurs
            };
            (is_doubled && (self.input.setup.schema().validates() || !may_nest(&self.solver.habits))).then_some(())?;
        } else if !traits.free_text {
            let lead = source.window().line_lead(self.pos);
            start.offset = lead.max(self.input.floor).max(self.input.edited_until).min(self.pos);
            source.trace.spoil_if(start.offset > lead);
        }
        let start = RegionStart { depth, start, siblings: 0, is_long: false };
        source.trace.spoil_if(!self.affords(start));
        self.affords(start).then_some(start)
    }

    /// The starts for the innermost of the first `depth` open elements, the last to be tried first.
    fn starts_at(&self, depth: usize) -> Vec<RegionStart> {
        let (previous, child) = match self.stack.frames.get(depth) {
            Some(inner) => (inner.previous, inner.start),
            None if self.input.document.in_cdata() => (self.stack.previous, Checkpoint::NONE),
            None if self.is_stray => (self.earlier_sibling(), self.input.document.checkpoint()),
            None => (self.stack.previous, self.input.document.checkpoint()),
        };
        let is_long = self.is_exact();
        let inside = |start: Checkpoint| RegionStart { depth, start, siblings: self.siblings_at(depth), is_long };
        let whole = depth.checked_sub(1).map(|outer| RegionStart {
            depth: outer,
            start: self.stack.frames[outer].start,
            // An inserted element has no end of its own: that depends on what comes after the fault.
            siblings: if self.stack.is_inserted(outer) { self.siblings_at(outer) } else { 0 },
            is_long,
        });
        let starts = match whole {
            Some(whole) if self.is_near(whole.start) => [Some(whole), None],
            _ => [whole, Some(inside(if depth > 0 && self.is_near(previous) { previous } else { child }))],
        };
        self.input.source.trace.spoil_if(whole.is_none_or(|whole| !self.is_near(whole.start)));
        starts.into_iter().flatten().filter(|start| start.start.is_held(self.input.floor)).collect()
    }

    /// Without a schema, the children of an element that has lost its start tag have passed as its parent's. The stack keeps
    /// only the last, but all are in one state, so any that is found among plain tags without edits will do as a start.
    fn earlier_sibling(&self) -> Checkpoint {
        let (mut earliest, window) = (self.stack.previous, self.input.source.window());
        if self.input.setup.schema().validates() || !self.is_near(earliest) {
            return earliest;
        }
        let from = earliest
            .offset
            .saturating_sub(LOST_START_REACH)
            .max(self.input.floor)
            .max(self.input.edited_until)
            .min(earliest.offset);
        let (mut bytes, mut depth) = (window.get(from..earliest.offset), 0_usize);
        while let Some(at) = memchr::memrchr(b'<', bytes) {
            let (markup, close) = (&bytes[at..], memchr::memrchr(b'>', &bytes[at..]));
            // With one `>`, it is a tag and not the inside of a comment, an instruction or a section.
            let Some(close) =
                close.filter(|&close| memchr::memchr(b'>', markup) == Some(close) && !matches!(markup[1], b'!' | b'?'))
            else {
                break;
            };
            depth = match (markup[1], markup[close - 1]) {
                (_, b'-' | b']' | b'?') => break,
                (b'/', _) => depth + 1,
                (_, b'/') => depth,
                _ if depth == 0 => break,
                _ => depth - 1,
            };
            earliest.offset = if depth == 0 { from + at } else { earliest.offset };
            bytes = &bytes[..at];
        }
        earliest
    }

    /// How many children after the fault are read in the innermost of the first `depth` open elements.
    fn siblings_at(&self, depth: usize) -> usize {
        match depth {
            0 if self.options.is_concatenated() => 0,
            _ if self.options.decides_per_record()
                && self.input.record_depth.is_none_or(|records| depth <= records) =>
            {
                0
            }
            0 if self.is_explicit() => usize::MAX,
            _ => SIBLINGS,
        }
    }

    fn has_credit(&self, bytes: usize) -> bool {
        self.solver.affords(self.work + bytes, self.pos)
    }

    fn affords(&self, start: RegionStart) -> bool {
        let back = self.pos - start.start.offset;
        self.has_credit(back)
            || (self.is_exact() && self.solver.work == 0)
            || (!start.is_long && back <= SMALL && self.work <= 4 * SMALL)
            || (start.depth == 0 && self.stack.depth() == 0)
    }

    /// The offset at which reading stops.
    fn horizon(&self, start: RegionStart) -> usize {
        let (window, offset) = (self.options.window, start.start.offset);
        let reaches = if self.is_out_of_order && start.siblings == 0 { &[AHEAD, NEAR][..] } else { &[NEAR] };
        let reach = reaches.iter().copied().find(|&reach| self.has_credit(reach)).unwrap_or(SMALL);
        // A whole element that is read again is read twice as far, so that a long one is not read too often.
        let doubled = 2 * (self.pos - offset);
        let doubles = start.siblings == 0 && doubled > 2 * NEAR && self.has_credit(doubled);
        let near = (self.pos + reach.min(window)).max(offset + if doubles { doubled.min(window) } else { 0 });
        if start.is_long { near.max(offset.saturating_add(window)) } else { near }
    }

    fn attempt(&mut self, start: RegionStart) -> Result<Attempt, Halt> {
        let focus = self.focus.filter(|focus| start.depth >= focus.depth && start.siblings == 0);
        let mut reach = Reach {
            focus,
            record: focus.zip(self.record).map(|(Focus { depth, .. }, name)| {
                let ty = self.input.lookup.usual_type(self.input.source.symbols().get(name).element);
                Fence { depth, name, ends_at_namesake: ty.is_some_and(|ty| self.input.lookup.never_holds_itself(ty)) }
            }),
            horizon: self.horizon(start),
            work: self.work,
            hit_horizon: false,
            unproven_cost: self.solver.unproven_cost,
            habits: &mut self.solver.habits,
        };
        let attempt = self.input.attempt(start, &mut reach)?;
        (self.work, self.hit_horizon, self.solver.unproven_cost) = (reach.work, reach.hit_horizon, reach.unproven_cost);
        Ok(attempt)
    }
}
