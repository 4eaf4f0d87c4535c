//! From one step or region, and the trace of what it read, to a transition.

use std::ops::Range;

use fearless_simd::dispatch;

use super::draft::Draft;
use super::effect::StackChange;
use super::guards::Facts;
use super::pattern::NONE;
use super::splices::Splices;
use super::transition::{Anchor, RegionGuard, Transition, lead};

use crate::repair::document::parts::Parts;
use crate::repair::document::source::trace::{Delimiter, Reads};
use crate::repair::document::stack::Stack;
use crate::repair::fast::FastPath;
use crate::repair::follower::{Follower, Standing};
use crate::repair::region::{Focus, RegionSolver};
use crate::xml::namespaces::Scope;

/// The longest pattern, and the most edits of one transition.
const LONGEST: usize = 60 * 1024;
const MOST_EDITS: usize = 64;

/// How things stood before a decision.
pub(super) struct Before {
    pos: usize,
    data: usize,
    stack: Stack,
    follower: Option<Standing>,
    focus: Option<Focus>,
    record_depth: Option<usize>,
    records: u64,
    groups: usize,
    /// What must not change.
    constants: [usize; 4],
}

pub(super) struct Compiled {
    pub(super) anchor: Anchor,
    pub(super) extent: Range<usize>,
    pub(super) holes: Vec<(Range<usize>, Delimiter)>,
    pub(super) transition: Transition,
}

fn constants(parts: &Parts<'_>) -> [usize; 4] {
    let (source, report) = (&parts.source, parts.output.account().report());
    [source.revision(), source.doctype().expanded(), source.symbols().generation as usize, report.notes.len()]
}

/// Whether an edit may write a declaration anew whose namespace is foreign.
fn repeats_foreign_namespace(draft: &Draft<'_>, splices: &[Splices]) -> bool {
    let patches = splices.iter().flat_map(|splices| &splices.template.group.patches);
    let declarations = patches.flat_map(|patch| patch.insert.split("xmlns").skip(1));
    let is_known = |uri: &str| !uri.contains('&') && !draft.parts.source.symbols().namespaces.is_foreign(uri);
    declarations.into_iter().any(|declaration| !declaration.split('"').nth(1).is_some_and(is_known))
}

impl Before {
    pub(super) fn new(parts: &Parts<'_>, solver: &RegionSolver, follower: Option<&Follower>) -> Self {
        Self {
            pos: parts.pos(),
            data: parts.document.data(),
            stack: parts.stack().clone(),
            follower: follower.map(Follower::standing),
            focus: solver.focus(parts.document),
            record_depth: parts.records.depth(),
            records: parts.output.account().report().records,
            groups: parts.output.groups_added(),
            constants: constants(parts),
        }
    }

    /// Whether the decision has left the document at an ordinary place inside its root.
    fn is_repeatable(&self, parts: &Parts<'_>, follower: Option<&Follower>) -> bool {
        self.constants == constants(parts)
            && !(parts.document.in_cdata() || parts.document.is_at_cut() || parts.is_outside_root())
            && parts.output.root_end().is_none()
            && parts.output.waiting() == 0
            && !parts.output.account().has_signed_content()
            && follower.is_some() == self.follower.is_some()
            && follower.is_none_or(|follower| follower.is_at(parts.pos()))
    }

    /// The transition for the decision that has just been made, if it can be repeated.
    pub(super) fn compile(
        &self,
        mut reads: Reads,
        fast: &FastPath,
        parts: &Parts<'_>,
        follower: Option<&Follower>,
    ) -> Option<Compiled> {
        let (window, pos) = (parts.window(), parts.pos());
        let groups = parts.output.latest_groups(parts.output.groups_added() - self.groups, window);
        let edits = || groups.iter().flat_map(|group| &group.edits);
        (self.is_repeatable(parts, follower) && (1..=MOST_EDITS).contains(&edits().count())).then_some(())?;
        reads.forget_next_record(pos, window);
        let from = reads.regions.last().map_or(self.pos, |region| region.0.start);
        let frame = self.stack.frames.iter().position(|frame| frame.start.offset == from).filter(|_| from < self.pos);
        let (start, before) = lead(window, if frame.is_some() { from } else { self.pos })?;
        let (anchor, extent) = (Anchor { frame, before }, start..reads.until.max(pos));
        (extent.len() < reads.reach.unwrap_or(LONGEST).min(LONGEST) && from >= start).then_some(())?;

        let is_hole = |range: &Range<usize>, delimiter: Delimiter| {
            let base = window.raw().1;
            let end = dispatch!(fast.level, simd => fast.view(simd, parts, window.end()).hole_end(delimiter, range.start - base, &(0..0)));
            end == Some(range.end - base)
        };
        let mut draft = Draft::new(parts, &mut reads, is_hole);
        draft.guard_types(&mut reads)?;
        draft.guard_repeated_attributes();
        reads.answers.iter().enumerate().filter(|(at, it)| !reads.answers[..*at].contains(it)).for_each(
            |(_, (question, answer))| {
                draft.guard_answer(question, *answer);
            },
        );
        let splices = groups.iter().map(|group| draft.splices(group)).collect::<Option<Vec<_>>>()?;
        let stack = self.stack_change(&mut draft)?;
        let follower = match follower.zip(self.follower.as_ref()) {
            Some((follower, standing)) => Some(follower.change_since(standing, |offset| draft.place(offset))?),
            None => None,
        };
        let declares = repeats_foreign_namespace(&draft, &splices);
        if declares || stack.has_fixed_scope() {
            draft
                .declarations()
                .map(|it| it.1.range.clone())
                .collect::<Vec<_>>()
                .iter()
                .for_each(|range| draft.pin(range));
        }
        let depth = frame.unwrap_or(self.stack.depth());
        let is_any_scope =
            draft.guard_declarations(depth, self.stack.scope_at(depth)) && !declares && !stack.has_fixed_scope();

        let ids = parts.document.ids().since(from).map(|id_use| {
            let value = draft
                .new_ids
                .iter()
                .find(|value| value.start > id_use.offset && draft.bytes(value) == id_use.name.as_bytes());
            let value = value.filter(|_| id_use.defines)?.clone();
            Some((draft.place(id_use.offset), draft.places_of(&value)))
        });
        let mut ids = ids.collect::<Option<Vec<_>>>()?;
        ids.reverse();
        reads.habits.sort_unstable();
        reads.habits.dedup();
        let region = (!reads.regions.is_empty()).then(|| RegionGuard {
            start: draft.place(from),
            focus: self.focus,
            attempts: reads.regions.iter().map(|(span, tags)| (draft.places_of(span), *tags)).collect(),
            frames: self.stack.frames[depth..]
                .iter()
                .map(|frame| frame.start)
                .map(|start| start.is_held(0).then(|| draft.place(start.offset)))
                .collect(),
            habits: reads.habits[..].into(),
        });
        let (fault, end, limit) = (draft.place(self.pos), draft.place(pos), draft.place(extent.end));
        let marks = draft.marks(&extent)?;

        // The guards must hold for the input that they were made from.
        let holds = dispatch!(fast.level, simd => {
            let (view, offset) = (&fast.view(simd, parts, window.end()), |place: usize| draft.places[place]);
            Facts { view, parts, stack: &self.stack, offset, since: from }.hold(&draft.guards, &mut Vec::new())
        });
        let names_entity =
            memchr::memchr(b'&', window.get(extent.clone())).is_some() || draft.declarations().next().is_some();
        let transition = Transition {
            marks,
            fault,
            end,
            limit,
            reach: reads.reach.unwrap_or(LONGEST).min(LONGEST),
            needs_gap: reads.needs_gap,
            scope: (!is_any_scope).then(|| self.stack.scope.fingerprint()),
            doctype: names_entity.then(|| fast.decisions.doctype_stamp(parts)),
            region,
            guards: draft.guards.into(),
            markup: (pos.wrapping_sub(self.pos)).wrapping_sub(parts.document.data() - self.data),
            record_depth: self.record_depth,
            records: parts.output.account().report().records - self.records,
            splices,
            stack,
            follower,
            ids,
            was_hit: false,
            other: NONE,
        };
        (holds && pos >= self.pos).then_some(Compiled { anchor, extent, holes: draft.holes, transition })
    }

    /// Fails unless the change, made to the stack before, gives the stack after.
    fn stack_change(&self, draft: &mut Draft<'_>) -> Option<StackChange> {
        let (parts, after) = (draft.parts, draft.parts.stack());
        let own = draft.declarations().filter(|it| it.1.attribute.as_ref().is_some_and(|name| name.0 == self.pos));
        let own: Vec<(&str, Range<usize>)> = own.rev().map(|(prefix, value)| (prefix, value.range.clone())).collect();
        let places: Vec<(String, Range<usize>)> =
            own.iter().map(|(prefix, uri)| ((*prefix).to_owned(), draft.places_of(uri))).collect();
        let declared = |outer: &Scope, inner: &Scope| {
            let uri = |range: &Range<usize>| String::from_utf8_lossy(parts.window().get(range.clone()));
            let scope = own.iter().fold(outer.clone(), |scope, (prefix, range)| scope.with(prefix, &uri(range)));
            (scope.fingerprint() == inner.fingerprint()).then(|| places.clone())
        };
        let change = StackChange::between((&self.stack, after), |offset| draft.place(offset), declared);
        let mut changed = self.stack.clone();
        change.apply(&mut changed, parts.window(), |place| draft.places[place]);
        let is_same =
            changed.shared_depth(after) == after.depth() && changed.scope.fingerprint() == after.scope.fingerprint();
        (is_same && change.kept > 0).then_some(change)
    }
}
