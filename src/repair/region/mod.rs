//! The repair of a fault in the structure, within as small a region as will do.
//!
//! A region runs from a checkpoint to somewhere past the fault. Its tokens are paired, built into a tree, searched for
//! the cheapest script, and turned into patches. None of that changes the document or the output, so an attempt can
//! wait for input or give way to a wider one. The engine commits the [`Repair`] that comes of it.

mod apply;
mod attempt;
mod broken_tags;
mod dropping;
mod exact;
mod explore;
mod failure;
mod habits;
mod moves;
mod nesting;
pub(crate) mod order;
mod pairing;
mod regroup;
mod remedies;
mod rewrite;
mod script;
mod search;
mod series;
mod tree;
mod values;
mod widening;

use std::ops::Range;

pub(crate) use self::apply::{Applied, Closing, Opened};
pub(crate) use self::explore::explore;
use self::habits::{Census, HabitCache};
use self::pairing::Fence;
pub(crate) use self::series::Focus;
use self::series::{Nest, Series};
use self::widening::Widening;
use crate::edit::refusal::Refusal;
use crate::policy::limits::Limit;
use crate::policy::rules::reach;
use crate::repair::document::Document;
use crate::repair::document::parts::Parts;
use crate::repair::document::records::RecordPosition;
use crate::repair::document::source::trace::HabitQuestion;
use crate::repair::document::source::{Halt, TokenSource};
use crate::repair::document::stack::Checkpoint;
use crate::repair::document::symbols::{SymbolId, Symbols};
use crate::repair::lookup::SchemaLookup;
use crate::repair::setup::Setup;

/// The token at which the structure is wrong.
#[derive(Clone, Copy)]
pub(crate) enum FaultAt {
    /// A start tag of this name may not come here.
    StartTag(SymbolId),
    /// An end tag of this name may not come here.
    EndTag(SymbolId),
    /// Anything else: text, a value, attributes or the end of the input.
    Content,
}

/// One place from which a repair may start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RegionStart {
    /// How many elements stay open around the region.
    pub(crate) depth: usize,
    pub(crate) start: Checkpoint,
    /// How many children are read after the one that holds the fault.
    pub(crate) siblings: usize,
    /// The region may be as long as the window.
    is_long: bool,
}

/// The solver's answer to a fault.
pub(crate) struct Repair {
    pub(crate) start: RegionStart,
    pub(crate) applied: Applied,
    /// Bytes of text and attribute values from the fault to the region's end.
    pub(crate) data: usize,
    /// How many records end there.
    pub(crate) records: u64,
    /// What finding it has taken from the allowance.
    pub(crate) work: usize,
    /// How many tags after the fault are start tags that the schema does not know, if it has no end tag there.
    unknown_starts: usize,
}

/// What a region reads. The source is lent mutably only because scanning interns names and expands entities.
pub(crate) struct RegionInput<'a> {
    setup: &'a Setup,
    lookup: &'a mut SchemaLookup,
    source: &'a mut TokenSource,
    document: &'a Document,
    floor: usize,
    record_depth: Option<usize>,
    /// The open record, where nothing may wait for what follows it.
    open_record: Option<Fence>,
    /// The name of the root, if its start tag ends all records.
    unique_root: Option<SymbolId>,
    /// Where the last pending edit ends.
    edited_until: usize,
}

impl<'a> RegionInput<'a> {
    pub(crate) fn new(parts: &'a mut Parts<'_>) -> Self {
        let is_urgent = parts.options().decides_per_record() || parts.source.is_paused();
        let record = is_urgent.then(|| parts.record_position()).flatten().filter(|position| position.in_record);
        let open_record = record.map(|RecordPosition { depth, .. }| {
            let name = parts.stack().frames[depth].name;
            let ty = parts.lookup.usual_type(parts.symbol(name).element);
            Fence { depth, name, ends_at_namesake: ty.is_some_and(|ty| !parts.lookup.is_recursive(ty)) }
        });
        Self {
            setup: parts.setup,
            floor: parts.output.floor(),
            unique_root: parts.unique_root(),
            edited_until: parts.output.edited_until(),
            record_depth: parts.records.depth(),
            lookup: parts.lookup,
            source: parts.source,
            document: parts.document,
            open_record,
        }
    }
}

/// How far the repairs have got, to tell when they go round in circles.
#[derive(Clone, Copy)]
struct Progress {
    furthest_fault: usize,
    /// How many more faults may be mended without passing that one.
    stalls_left: usize,
}

impl Default for Progress {
    fn default() -> Self {
        Self { furthest_fault: 0, stalls_left: usize::MAX }
    }
}

/// Finds repairs, and keeps their total work in one document linear.
#[derive(Default)]
pub(crate) struct RegionSolver {
    /// What regions have taken from the allowance.
    work: usize,
    progress: Progress,
    /// By how much the last script may be dearer than the cheapest.
    unproven_cost: u64,
    habits: HabitCache,
    series: Series,
    nest: Nest,
}

impl RegionSolver {
    /// The repair of the fault at the current position.
    pub(crate) fn solve(&mut self, mut input: RegionInput<'_>, fault: FaultAt) -> Result<Repair, Halt> {
        let is_careful = input.lookup.prices().is_careful();
        let focus = self.focus(input.document).filter(|_| is_careful);
        input.source.trace.spoil_if(!is_careful);
        if self.needs_other_sample(focus, input.setup, input.document, input.source.symbols()) {
            let stretch = focus.map(|_| input.habit_stretch(usize::MAX)).transpose()?;
            self.habits.sample =
                stretch.map(|stretch| (Census::read(input.source.window().get(stretch)), input.document.pos()));
        }
        let repair = match Widening::new(&mut input, self, focus).run(fault)? {
            Ok(repair) => repair,
            Err(blocked) => self.try_other_options(&mut input, fault, blocked)?,
        };
        if repair.unknown_starts > 0 {
            let (pos, source) = (input.document.pos(), &*input.source);
            source.trace.spoil();
            let span = pos..repair.applied.group.span.end;
            let depth = self.nest.add(source.window(), input.floor, span, repair.unknown_starts);
            source.hold(Limit::Depth, depth, pos, "the depth of nesting")?;
        }
        Ok(repair)
    }

    /// Where a fault at the current position would lie in a series, if there is one.
    #[inline]
    pub(crate) fn focus(&self, document: &Document) -> Option<Focus> {
        self.series.focus(document.stack(), document.pos())
    }

    /// Whether a fault at the current position would take or give up a sample of the habits. Where nothing may wait for
    /// later input, there is none.
    #[inline]
    pub(crate) fn needs_other_sample(
        &self,
        focus: Option<Focus>,
        setup: &Setup,
        document: &Document,
        symbols: &Symbols,
    ) -> bool {
        let (Some(focus), Some((census, taken_at))) = (focus, &self.habits.sample) else {
            let may_wait = !setup.options().decides_per_record() && setup.options().multi.is_none();
            return may_wait && focus.is_some() != self.habits.sample.is_some();
        };
        let (age, record) = (document.pos().abs_diff(*taken_at), document.stack().frames.get(focus.depth));
        age > reach::SAMPLE_LIFE
            || (age > reach::SHORT_SAMPLE_LIFE
                && record.is_some_and(|record| !census.has_seen(symbols.text(record.name))))
    }

    /// Whether the sample of the habits gives these answers.
    #[inline]
    pub(crate) fn has_habits(&self, answers: &[(HabitQuestion, u8)]) -> bool {
        let sample = self.habits.sample.as_ref();
        answers.iter().all(|&(question, answer)| sample.is_some_and(|sample| sample.0.answer(question) == answer))
    }

    /// Charges for a repair at the current position. Fails if faults keep being mended without the document getting
    /// any further, which no input should bring about.
    #[inline]
    pub(crate) fn commit(&mut self, work: usize, document: &Document) -> Result<(), Halt> {
        let (pos, most) = (document.pos(), document.stack().depth() + reach::STALLS);
        if pos > self.progress.furthest_fault {
            self.progress = Progress { furthest_fault: pos, stalls_left: most };
        } else {
            let left = self.progress.stalls_left.min(most).checked_sub(1);
            self.progress.stalls_left = left.ok_or_else(|| Halt::refuse(pos, Refusal::NoProgress))?;
        }
        self.work += work;
        self.series.add(pos);
        Ok(())
    }

    /// The input is about to be gone through again.
    pub(crate) fn forget_progress(&mut self) {
        (self.progress, self.series, self.nest) = Default::default();
    }

    pub(crate) fn unproven_cost(&self) -> u64 {
        self.unproven_cost
    }

    #[cfg(test)]
    pub(crate) fn work(&self) -> usize {
        self.work
    }

    /// Whether the allowance at `pos` covers `more` work.
    fn affords(&self, more: usize, pos: usize) -> bool {
        self.work + more <= reach::ALLOWANCE.saturating_add(reach::ALLOWANCE_RATIO.saturating_mul(pos))
    }

    /// Whether regions that take `work` in all, and read `extent` around a fault at `pos`, would all be tried, and would
    /// end before their horizons.
    #[inline]
    pub(crate) fn would_read(&self, extent: Range<usize>, pos: usize, work: usize, window: usize) -> bool {
        let reach = if self.affords(work + reach::NEAR, pos) { reach::NEAR } else { reach::SMALL };
        (reach == reach::NEAR || work <= 4 * reach::SMALL)
            && (pos - extent.start).max(extent.end - pos) < reach.min(window)
    }
}

fn is_near(start: Checkpoint, pos: usize, floor: usize) -> bool {
    start.is_held(floor) && pos - start.offset <= reach::NEAR
}
