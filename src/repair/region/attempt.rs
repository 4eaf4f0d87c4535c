//! One region: reading it, searching it, and turning the script into patches.

use std::ops::Range;

use super::apply::{Applied, Closing, Opened, Rejection, Walk, WalkEnd};
use super::exact::{Exact, OutOfSteps};
use super::failure;
use super::habits::HabitCache;
use super::pairing::{self, Extent, Fence, Stop};
use super::script::{Action, Bans, Blocked, Op, Script};
use super::search::Search;
use super::tree::{BASE, Close, Mark, NodeKind, Tree};
use super::{Focus, RegionInput, RegionStart, Repair, nesting};
use crate::edit::fault::Fault;
use crate::policy::rules::evidence::Evidence;
use crate::policy::rules::reach;
use crate::repair::document::source::Halt;
use crate::repair::document::stack::Role;
use crate::repair::tag::TagContext;
use crate::repair::tag::insert::Proposal;
use crate::xml::html;
use crate::xml::scan::Kind;

pub(super) enum Attempt {
    Solved {
        repair: Box<Repair>,
        /// A wider region might lose less, or read the nesting better.
        could_be_better: bool,
        /// The fault of an edit that a region which began earlier might have done without.
        doubt: Option<Fault>,
        /// The region's first child is whole, and nothing was done to it for which its siblings are evidence.
        stands_alone: bool,
    },
    Impossible(Blocked),
}

/// How far an attempt may read, and what it reports of that.
pub(super) struct Reach<'a> {
    pub(super) habits: &'a mut HabitCache,
    /// Present if the region lies within one record of a series.
    pub(super) focus: Option<Focus>,
    /// That record, if its name is known.
    pub(super) record: Option<Fence>,
    pub(super) horizon: usize,
    /// What this attempt and those before it have taken from the allowance.
    pub(super) work: usize,
    pub(super) hit_horizon: bool,
    /// By how much the script may be dearer than the cheapest.
    pub(super) unproven_cost: u64,
}

/// Whether the base's children are only kept, renamed for their names, unwrapped on good evidence, or dropped as
/// strangers that no other part of a large element could explain.
fn stands_alone(tree: &Tree, script: &Script, solution: usize, focus: Focus) -> bool {
    let is_plain = |action: &Action| match action.op {
        Op::Keep { .. } | Op::Text => true,
        Op::Unwrap => action.evidence != Some(Evidence::Weak),
        Op::Drop if tree.nodes[action.node].kind != NodeKind::Element => action.evidence.is_some(),
        Op::Drop => focus.is_in_large_element && !script.may_wrap && !tree.nodes[action.node].has_elements,
        _ => false,
    };
    !script.has_asked_siblings && script.actions[script.solutions[solution].actions.clone()].iter().all(is_plain)
}

impl RegionInput<'_> {
    pub(super) fn attempt(&mut self, start: RegionStart, reach: &mut Reach<'_>) -> Result<Attempt, Halt> {
        let (stack, pos) = (self.document.stack(), self.document.pos());
        let root = stack.frames.first().map(|root| Fence { depth: 0, name: root.name, ends_at_namesake: false });
        let extent = Extent {
            depth: start.depth,
            start: start.start.offset,
            fault: pos,
            siblings: start.siblings,
            horizon: reach.horizon,
            is_careful: self.lookup.prices().is_careful(),
            unique_root: self.unique_root,
            paused_depth: self.source.is_paused().then_some(self.record_depth.unwrap_or(0)),
            fence: self.open_record.or(root.filter(|_| self.setup.options().multi.is_some())),
            is_in_series: reach.focus.is_some(),
            record: reach.record,
        };
        let paired = pairing::pair(self.source, self.setup.grammar(), stack, extent)?;
        let stop = paired.stop.clone();
        reach.work += paired.work;
        self.source.trace.spoil_if(!matches!(stop, Stop::Enough | Stop::Tag(_) | Stop::Outer));
        if reach.habits.sample.is_none() {
            reach.habits.move_to(self.habit_stretch(paired.end)?);
        }
        let tree = nesting::build(self.source, self.lookup, reach.habits, stack, extent, start.start.state, paired)?;
        reach.hit_horizon = matches!(stop, Stop::Horizon) && tree.nodes[BASE].close == Close::Open;

        let mut bans = Bans::default();
        loop {
            let (script, solution) = self.search(start, &tree, &bans, reach);
            let Some(solution) = solution else {
                return Ok(Attempt::Impossible(
                    script.obstacles.get(&BASE).cloned().unwrap_or_else(|| Blocked::by(pos, Fault::NoRepair)),
                ));
            };
            let banned = bans.len();
            match self.apply(start, &tree, &script, solution, &stop, &mut bans) {
                Ok(applied) => {
                    let fresh = pos..applied.group.span.end;
                    let tokens =
                        tree.items.iter().map(|item| &item.token).filter(|token| fresh.contains(&(token.span.end - 1)));
                    let data = tokens.map(|token| self.source.data(token)).sum();
                    let unknown_starts = self.unknown_starts(&tree, &fresh);
                    let records = self.records_in(start, &tree, fresh.end);
                    let could_be_better = self.could_be_better(start, &tree, &script, solution, &stop);
                    let doubt = self.doubt(start, &tree, &script, solution, &stop);
                    let stands_alone = matches!(stop, Stop::Enough)
                        && applied.opened.is_empty()
                        && reach.focus.is_some_and(|focus| stands_alone(&tree, &script, solution, focus));
                    return Ok(Attempt::Solved {
                        stands_alone,
                        repair: Box::new(Repair { start, applied, data, records, work: reach.work, unknown_starts }),
                        could_be_better,
                        doubt,
                    });
                }
                Err(Rejection::Banned)
                    if bans.len() > banned && reach.work < reach::ALLOWANCE * reach::ALLOWANCE_RATIO =>
                {
                    self.source.trace.spoil();
                    reach.work += tree.nodes[BASE].span.len();
                }
                Err(Rejection::Banned) => return Ok(Attempt::Impossible(Blocked::by(pos, Fault::NoRepair))),
                Err(Rejection::Impossible(blocked)) => return Ok(Attempt::Impossible(*blocked)),
            }
        }
    }

    /// The stretch whose habits count. Where a record must not wait for what follows it, the stretch ends with the region.
    pub(super) fn habit_stretch(&self, region_end: usize) -> Result<Range<usize>, Halt> {
        let (options, pos) = (self.setup.options(), self.document.pos());
        let block = pos - pos % reach::HABIT_BLOCK;
        let (start, end) = (block.saturating_sub(reach::HABIT_BLOCK).max(self.floor), block + 2 * reach::HABIT_BLOCK);
        if options.decides_per_record() || options.multi.is_some() {
            return Ok(start..region_end.clamp(start, end));
        }
        Ok(start..pos + self.source.peek(pos, (end - pos).min(options.window))?.len())
    }

    /// How many of the tags that begin in `span` are start tags of unknown elements, unless one is an end tag.
    fn unknown_starts(&mut self, tree: &Tree, span: &Range<usize>) -> usize {
        let items = || tree.items.iter().filter(|item| span.contains(&item.token.span.start));
        if items().any(|item| item.token.kind == Kind::End) {
            return 0;
        }
        let names = items().filter(|item| item.token.kind == Kind::Start).filter_map(|item| item.name);
        let symbols = names.map(|name| self.source.symbols().get(name)).filter(|symbol| !html::is_void(&symbol.text));
        symbols.filter(|symbol| self.lookup.usual_type(symbol.element).is_none()).count()
    }

    /// How many records end in a region, after the current position.
    fn records_in(&self, start: RegionStart, tree: &Tree, end: usize) -> u64 {
        let Some(below) = self.record_depth.and_then(|depth| depth.checked_sub(start.depth)).filter(|&below| below < 4)
        else {
            return 0;
        };
        let parents =
            (0..below).fold(vec![BASE], |nodes, _| nodes.into_iter().flat_map(|node| tree.children(node)).collect());
        let ends_here = |&node: &usize| {
            tree.nodes[node].kind == NodeKind::Element
                && !tree.is_unfinished(node)
                && (self.document.pos()..=end).contains(&tree.nodes[node].span.end)
        };
        parents.into_iter().flat_map(|parent| tree.children(parent)).filter(ends_here).count() as u64
    }

    /// The cheapest script, and the index of the base's solution in it if there is one.
    fn search(
        &mut self,
        start: RegionStart,
        tree: &Tree,
        bans: &Bans,
        reach: &mut Reach<'_>,
    ) -> (Script, Option<usize>) {
        let (stack, context) =
            (self.document.stack(), TagContext::new(self.setup, self.source, self.document.ids(), start.start.offset));
        let mut search = Search::new(tree, context, self.source.symbols(), self.lookup, bans, reach.habits);
        search.base_is_unwrapped = start.depth > 0 && *stack.role_at(start.depth - 1) == Role::Unwrapped;
        search.base_scope = stack.scope_at(start.depth).clone();
        let mut at_least = None;
        if search.prices.is_explicit() {
            let steps = if context.options.holds_whole_document() {
                reach::EXACT_DOCUMENT_STEPS
            } else {
                reach::EXACT_REGION_STEPS
            };
            search.steps_left = steps + reach::EXACT_STEPS_PER_NODE * tree.nodes.len();
            match Exact::solve(&mut search, start.start.state) {
                Ok((mut exact, Some(_))) => {
                    if let Ok((script, solution)) = exact.script(&Vec::new(), None, |_, _| {}) {
                        reach.unproven_cost = 0;
                        return (script, Some(solution));
                    }
                }
                Ok((_, None)) => {}
                Err(OutOfSteps(bound)) => at_least = Some(bound),
            }
        }
        // Under explicit prices, this finds a good script where the best is out of reach, or says why there is none.
        search.steps_left = reach::STEPS + reach::STEPS_PER_NODE * tree.nodes.len();
        let solution = search.run(start.start.state);
        let cost = solution.map_or(0, |solution| search.script.solutions[solution].cost.main);
        reach.unproven_cost = at_least.map_or(0, |bound| cost.saturating_sub(bound));
        (search.script, solution)
    }

    fn apply(
        &mut self,
        start: RegionStart,
        tree: &Tree,
        script: &Script,
        solution: usize,
        stop: &Stop,
        bans: &mut Bans,
    ) -> Result<Applied, Rejection> {
        let (stack, symbols, base) = (self.document.stack(), self.source.symbols(), &tree.nodes[BASE]);
        let closing = match (base.close, stop) {
            _ if start.depth == 0 => Closing::Later,
            (Close::Tag, Stop::Tag(token)) => Closing::Tag(token.clone()),
            (Close::Open, _) => Closing::Later,
            (Close::Cut, Stop::Restart) => Closing::Cut,
            (_, Stop::End(_)) if base.span.end >= self.source.window().end() || base.close == Close::Cut => {
                Closing::Cut
            }
            _ => Closing::Implied,
        };
        let base = Opened {
            name: start.depth.checked_sub(1).map(|top| stack.output_name(top, symbols)).unwrap_or_default(),
            role: Role::Kept,
            before: start.start.state,
            after: start.start.state,
            scope: stack.scope_at(start.depth).clone(),
        };
        let walk = Walk {
            tree,
            until: self.early_end(start, tree, script, solution),
            context: TagContext::new(self.setup, self.source, self.document.ids(), start.start.offset),
            symbols,
            spares_root: !(self.lookup.prices().is_explicit() && matches!(stop, Stop::End(_))),
            lookup: self.lookup,
            script,
            bans,
            path: stack.path(start.depth, symbols),
            pending: Proposal::at(start.start.offset),
            root: None,
            cursor: Mark { item: 0, offset: start.start.offset },
            rejection: None,
        };
        walk.run(solution, base, closing)
    }

    /// Where the script is broken off. A wrapper that is still open where the region ends, and the drop of its last child,
    /// were chosen without sight of what follows, so the next region starts there.
    fn early_end(&self, start: RegionStart, tree: &Tree, script: &Script, solution: usize) -> Option<WalkEnd> {
        let (pos, mut parent, mut solution) = (self.document.pos(), BASE, &script.solutions[solution]);
        loop {
            if let Some(action) = script.open_wrapper(solution).filter(|_| !solution.reordered)
                && let node = script.actions[action].node
                && let Some(child) = tree.nodes.get(node).filter(|child| child.parent == parent)
            {
                // Ending an inserted element is progress too.
                let ends_inserted =
                    child.span.start == pos && parent == BASE && self.document.stack().is_inserted(start.depth);
                if child.lead.offset > pos || (ends_inserted && child.lead.offset > start.start.offset) {
                    return Some(WalkEnd { action, node });
                }
            }
            let last = script.actions[solution.actions.clone()].last()?;
            if let Some(child) = tree
                .nodes
                .get(last.node)
                .filter(|child| last.op == Op::Drop && child.parent == parent && child.lead.offset > pos)
                && tree.nodes[parent].close == Close::Open
                && child.kind == NodeKind::Element
                && !solution.reordered
                && script.open_wrapper(solution).is_none()
            {
                return Some(WalkEnd { action: solution.actions.end - 1, node: last.node });
            }
            let Op::Keep { solution: inner, .. } = last.op else { return None };
            (parent, solution) = (last.node, &script.solutions[inner]);
            if tree.nodes[parent].close != Close::Open {
                return None;
            }
        }
    }

    /// The fault of an edit directly in the base that depends on how the base began: the drop of a child whose place is
    /// earlier, or a missing end tag that might belong before children which the base's parent would take too.
    fn doubt(
        &mut self,
        start: RegionStart,
        tree: &Tree,
        script: &Script,
        solution: usize,
        stop: &Stop,
    ) -> Option<Fault> {
        let (frames, symbols) = (&self.document.stack().frames, self.source.symbols());
        let base = frames[..start.depth].last().filter(|_| self.lookup.prices().is_careful())?;
        let is_late = |action: &&Action| {
            let node = &tree.nodes[action.node];
            node.kind == NodeKind::Element
                && !script.obstacles.contains_key(&action.node)
                && !tree.is_unfinished(action.node)
                && self.lookup.alphabet(action.before).has(node.name)
                && !self.lookup.future(action.before).has(node.name)
        };
        let drops =
            script.actions[script.solutions[solution].actions.clone()].iter().filter(|action| action.op == Op::Drop);
        if let Some(drop) = drops.into_iter().find(is_late) {
            return Some(failure::misfit(tree, drop.node, symbols, self.lookup, drop.before));
        }
        let is_unclosed = matches!(stop, Stop::Outer) && *self.document.stack().role_at(start.depth - 1) == Role::Kept;
        let outside = self.lookup.future(base.after.unwrap_or(base.start.state));
        let last = tree.children(BASE).filter(|&child| tree.nodes[child].kind == NodeKind::Element).last();
        (is_unclosed && last.is_some_and(|last| outside.has(tree.nodes[last].name)))
            .then(|| Fault::NoEndTag(symbols.get(base.name).text.clone()))
    }

    fn could_be_better(
        &mut self,
        start: RegionStart,
        tree: &Tree,
        script: &Script,
        mut solution: usize,
        stop: &Stop,
    ) -> bool {
        match tree.nodes[BASE].close {
            _ if self.lookup.prices().is_explicit() => return false,
            Close::Implied if !matches!(stop, Stop::End(_)) => return true,
            Close::Cut if self.lookup.alphabet(start.start.state).text => return true,
            _ => {}
        }
        // Only the elements that the region shows in part can gain from seeing more.
        loop {
            let mut open = None;
            for action in &script.actions[script.solutions[solution].actions.clone()] {
                match action.op {
                    Op::Fill(_) | Op::Route(_) => return true,
                    Op::Drop
                        if tree.nodes[action.node].kind == NodeKind::Element
                            && !script.obstacles.contains_key(&action.node)
                            && self.lookup.alphabet(action.before).has(tree.nodes[action.node].name) =>
                    {
                        return true;
                    }
                    Op::Keep { solution, .. } if tree.nodes[action.node].close == Close::Open => open = Some(solution),
                    _ => {}
                }
            }
            let Some(inner) = open else { return false };
            solution = inner;
        }
    }
}
