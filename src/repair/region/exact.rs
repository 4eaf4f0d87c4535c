//! The cheapest script under explicit prices, exactly, and all the scripts that cost little more.
//!
//! This is the search of [`super::search`] with every operation allowed everywhere, which only a good lower bound makes
//! feasible. A subtree costs at least what it costs under its own name, or else one edit and the bounds of its children.
//! These bounds are worked out from the leaves up, and guide an A* search that tries edits only where the bound is not
//! met. Each element's search can be resumed, and is taken only as far as its parent's needs.
//!
//! A search keeps every way into each configuration. The next best scripts are then the cheapest deviations from the
//! best ways, as in Suzuki's "Finding K optimum edit scripts between an XML document and a regular tree grammar", but
//! with nested and empty insertions.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::script::{Action, Op, Script, Solution};
use super::search::{END, Search, Wrapper};
use super::tree::{BASE, Close, Node, NodeKind};
use crate::automata::StateId;
use crate::edit::{EditKind, Grade};
use crate::policy::rules::prices::Cost;
use crate::repair::lookup::Goal;
use crate::schema::grammar::TypeId;

const NEVER: u64 = u64::MAX / 4;

/// The step budget ran out. No script costs less than this.
#[derive(Clone, Copy, Debug)]
pub(super) struct OutOfSteps(pub(super) u64);

/// The next node, the open wrappers and the state.
type Config = (usize, usize, StateId);

/// Stands for having finished.
const DONE: Config = (END, usize::MAX, StateId::new(0));

#[derive(Clone, Copy)]
struct Way {
    from: usize,
    /// For a kept element, `solution` is the index of its chart.
    action: Option<Action>,
    /// The cost from the start.
    cost: u64,
}

struct Cell {
    config: Config,
    /// A lower bound on what the remaining nodes cost.
    ahead: u64,
    /// The first is a cheapest one.
    ways: Vec<Way>,
}

#[derive(Clone, Copy)]
enum Job {
    Arrive {
        config: Config,
        ahead: u64,
        way: Option<Way>,
        cost: u64,
    },
    /// Keeping the next node as a type, at a cost so far that lacks only that of its content.
    Keep {
        cell: usize,
        ty: TypeId,
        after: StateId,
        chart: usize,
        cost: u64,
    },
    Rename(usize),
    Insert(usize),
}

/// The search for one element's content from one state.
#[derive(Default)]
struct Chart {
    node: usize,
    cells: Vec<(u64, Cell)>,
    index: FxHashMap<Config, usize>,
    jobs: Vec<Job>,
    /// By a lower bound on the whole cost; among equals, the latest first.
    queue: BinaryHeap<(Reverse<u64>, usize)>,
    best: Option<u64>,
}

impl Chart {
    fn frontier(&self) -> u64 {
        self.queue.peek().map_or(NEVER, |next| next.0.0)
    }

    fn at_least(&self) -> u64 {
        self.best.unwrap_or_else(|| self.frontier())
    }

    fn add(&mut self, bound: u64, job: Job) {
        if bound < NEVER {
            self.queue.push((Reverse(bound), self.jobs.len()));
            self.jobs.push(job);
        }
    }
}

/// From which decision of a script on another way is taken, and which.
pub(super) type Deviations = Vec<(usize, usize)>;

pub(super) struct Exact<'a, 'b> {
    pub(super) search: &'a mut Search<'b>,
    charts: Vec<Chart>,
    index: FxHashMap<(usize, StateId), usize>,
    wrappers: Vec<Option<Wrapper>>,
    wrapper_index: FxHashMap<Wrapper, usize>,
    /// By node: lower bounds on its whole subtree, and on its content.
    bounds: Vec<(u64, u64)>,
    root: usize,
}

impl<'a, 'b> Exact<'a, 'b> {
    /// Finds the least cost of the region, which is `None` if no script exists.
    pub(super) fn solve(search: &'a mut Search<'b>, start: StateId) -> Result<(Self, Option<u64>), OutOfSteps> {
        let (tree, grammar, prices) = (search.tree, search.context.grammar, search.prices);
        let bounds: Vec<(u64, u64)> = vec![(0, 0); tree.nodes.len()];
        let mut exact = Self {
            search,
            charts: Vec::new(),
            index: FxHashMap::default(),
            wrappers: vec![None],
            wrapper_index: FxHashMap::default(),
            bounds,
            root: 0,
        };
        let mut types: FxHashMap<_, Vec<TypeId>> = FxHashMap::default();
        for (index, node) in
            tree.nodes.iter().enumerate().skip(1).rev().filter(|(_, node)| node.kind == NodeKind::Element)
        {
            let content = exact.bounds[index].1;
            let mut least = content + prices.rename.min(prices.unwrap_known);
            for &ty in types
                .entry(node.name)
                .or_insert_with(|| grammar.type_ids().filter(|&ty| grammar.is_named(ty, node.name)).collect())
                .iter()
            {
                let Some(tag) = exact.search.tag(index, ty).filter(|tag| tag + content < least) else { continue };
                let start = exact.search.start(index, ty);
                let chart = exact.chart(index, start);
                // Without steps, the bound is merely weaker.
                let _ = exact.advance(chart, least - tag - 1, false);
                least = least.min(tag + exact.charts[chart].at_least());
            }
            // An element that is dropped whole pays one deletion, whatever its content would cost.
            exact.bounds[index].0 = if tree.is_unfinished(index) || node.close == Close::Lone { 0 } else { least };
            exact.bounds[node.parent].1 += exact.bounds[index].0;
        }
        exact.root = exact.chart(BASE, start);
        exact.advance(exact.root, NEVER - 1, false).map_err(|_| OutOfSteps(exact.charts[exact.root].at_least()))?;
        let best = exact.charts[exact.root].best;
        Ok((exact, best))
    }

    fn chart(&mut self, node: usize, start: StateId) -> usize {
        *self.index.entry((node, start)).or_insert_with(|| {
            let (mut chart, ahead) = (Chart { node, ..Chart::default() }, self.bounds[node].1);
            let first = if self.search.tree.nodes[node].children > 0 { node + 1 } else { END };
            if self.search.cut_short(node, start).is_none() {
                chart.add(ahead, Job::Arrive { config: (first, 0, start), ahead, way: None, cost: 0 });
            }
            self.charts.push(chart);
            self.charts.len() - 1
        })
    }

    /// Does a chart's jobs up to a bound, or only until its best cost is known unless it is to be `complete`.
    fn advance(&mut self, chart: usize, limit: u64, complete: bool) -> Result<(), OutOfSteps> {
        let mut stack = vec![(chart, limit, complete)];
        while let Some(&(id, limit, complete)) = stack.last() {
            let chart = &mut self.charts[id];
            if chart.frontier() > limit || (chart.best.is_some() && !complete) {
                stack.pop();
                continue;
            }
            self.search.steps_left = self.search.steps_left.checked_sub(1).ok_or(OutOfSteps(0))?;
            let Some((Reverse(bound), index)) = chart.queue.pop() else { continue };
            let before = chart.jobs.len();
            match chart.jobs[index] {
                Job::Arrive { config, ahead, way, cost } => self.arrive(id, config, ahead, way, cost),
                Job::Rename(cell) => self.keep(id, cell, true),
                Job::Insert(cell) => self.insert(id, cell),
                Job::Keep { cell, ty, after, chart: inner, cost } => {
                    let (at, ahead) = (chart.cells[cell].1.config.0, chart.cells[cell].1.ahead);
                    let (rest, content) = (ahead - self.bounds[at].0, self.charts[inner].at_least());
                    if self.charts[inner].best.is_some() {
                        let renamed = !self.search.context.grammar.is_named(ty, self.node(at).name);
                        self.consume(id, cell, Op::Keep { ty, solution: inner, renamed }, after, cost + content);
                    } else if content < NEVER {
                        self.charts[id].queue.push((Reverse(bound.max(cost + content + rest)), index));
                        stack.extend((cost + content + rest <= bound).then_some((inner, bound - cost - rest, false)));
                    }
                }
            }
            self.search.steps_left = self.search.steps_left.saturating_sub(self.charts[id].jobs.len() - before);
        }
        Ok(())
    }

    fn node(&self, index: usize) -> &'b Node {
        &self.search.tree.nodes[index]
    }

    fn after(&self, chart: usize, node: usize) -> usize {
        if self.node(node).end == self.node(self.charts[chart].node).end { END } else { self.node(node).end }
    }

    /// Whether the options allow an operation at a node.
    fn allows(&self, op: Op, node: usize) -> bool {
        let context = self.search.context;
        let allows = |kind: EditKind| context.options.restriction(kind, Grade::Guess).is_none();
        match op {
            Op::Keep { renamed: true, .. } => allows(EditKind::Rename),
            Op::Open { hinted: false, .. } => allows(EditKind::Wrap),
            Op::Fill(_) | Op::Route(_) => allows(EditKind::Fill),
            Op::Unwrap => allows(EditKind::Unwrap) && context.keeps_tag(&self.search.tree.first(node).token).is_none(),
            Op::Drop => self.node(node).kind == NodeKind::Stray || self.search.loss_restriction(node).is_none(),
            _ => true,
        }
    }

    /// Offers a way from a cell, at a cost from the start.
    fn offer(&mut self, chart: usize, cell: usize, (op, after): (Op, StateId), config: Config, ahead: u64, cost: u64) {
        let (node, _, before) = self.charts[chart].cells[cell].1.config;
        if !self.allows(op, node) {
            return;
        }
        let way = Way { from: cell, action: Some(Action::new(op, node, before, after)), cost };
        self.charts[chart].add(cost + ahead, Job::Arrive { config, ahead, way: Some(way), cost });
    }

    fn consume(&mut self, chart: usize, cell: usize, op: Op, after: StateId, cost: u64) {
        let Cell { config: (at, wrapper, _), ahead, .. } = self.charts[chart].cells[cell].1;
        self.offer(chart, cell, (op, after), (self.after(chart, at), wrapper, after), ahead - self.bounds[at].0, cost);
    }

    fn arrive(&mut self, id: usize, config: Config, ahead: u64, way: Option<Way>, cost: u64) {
        let chart = &mut self.charts[id];
        if let Some(&known) = chart.index.get(&config) {
            return chart.cells[known].1.ways.extend(way);
        }
        let (cell, container) = (chart.cells.len(), chart.node);
        chart.index.insert(config, cell);
        chart.cells.push((cost, Cell { config, ahead, ways: way.into_iter().collect() }));
        if config == DONE {
            chart.best = Some(cost);
            return;
        }
        let ((at, wrapper, state), prices) = (config, self.search.prices);
        if let Some(Ok((action, price))) = (cell == 0).then(|| self.search.as_value(container, state)).flatten() {
            let way = Some(Way { from: cell, action: Some(action), cost: price });
            self.charts[id].add(price, Job::Arrive { config: (END, 0, action.after), ahead: 0, way, cost: price });
        }
        let hints = at != END
            && (self.search.tree.nodes[at].next_stray.is_some() || self.search.tree.nodes[at].kind == NodeKind::Stray);
        self.charts[id].add(cost + if hints { prices.hinted_wrap } else { prices.wrap } + ahead, Job::Insert(cell));
        if at != END {
            self.edit(id, cell);
        }
        let closes =
            self.search.lookup.traits(state).accepting && !(at == END && self.search.ends_inside_child(container));
        if let Some(open) = self.wrappers[wrapper].filter(|open| closes && open.stray.is_none_or(|stray| stray == at)) {
            let next = open.stray.map_or(at, |stray| self.after(id, stray));
            self.offer(
                id,
                cell,
                (Op::Close { by_stray: open.stray.is_some() }, open.after),
                (next, open.outer, open.after),
                ahead,
                cost,
            );
        }
        let is_unjudged =
            cell == 0 && self.search.lookup.traits(state).has_values && self.node(container).close != Close::Open;
        if at == END && !is_unjudged && self.search.may_end(container, state, self.wrappers[wrapper]) {
            self.charts[id].add(
                cost,
                Job::Arrive { config: DONE, ahead: 0, way: Some(Way { from: cell, action: None, cost }), cost },
            );
        }
    }

    /// The operations on the next node.
    fn edit(&mut self, chart: usize, cell: usize) {
        let (cost, Cell { config: (at, wrapper, state), ahead, .. }) = self.charts[chart].cells[cell];
        let (node, prices, (whole, content)) = (self.node(at), self.search.prices, self.bounds[at]);
        if node.kind != NodeKind::Element || node.close == Close::Cut {
            self.consume(
                chart,
                cell,
                Op::Drop,
                state,
                cost + if node.kind == NodeKind::Stray { prices.stray } else { prices.drop_value },
            );
        }
        let is_whole_value =
            cell == 0 && self.node(node.parent).children == 1 && self.search.lookup.traits(state).has_values;
        if node.kind == NodeKind::Text
            && let Some(after) = self.search.after_text(at, state).filter(|_| !is_whole_value)
        {
            self.consume(chart, cell, Op::Text, after, cost);
        } else if node.kind == NodeKind::Element {
            let next = if node.children > 0 { at + 1 } else { self.after(chart, at) };
            let (rest, is_bare) = (ahead - whole + content, node.children == 0 && node.values == 0);
            // At equal cost the later offer wins: an element that holds nothing is removed, and any other is renamed.
            if is_bare {
                self.charts[chart].add(cost + prices.rename + rest, Job::Rename(cell));
            }
            self.offer(chart, cell, (Op::Unwrap, state), (next, wrapper, state), rest, cost + prices.unwrap_known);
            if !is_bare {
                self.charts[chart].add(cost + prices.rename + rest, Job::Rename(cell));
            }
            if self.search.may_be_text(at, state) {
                self.consume(chart, cell, Op::Escape, state, cost + prices.escape);
            }
            self.keep(chart, cell, false);
        }
    }

    fn keep(&mut self, id: usize, cell: usize, renamed: bool) {
        let (cost, Cell { config: (at, _, state), ahead, .. }) = self.charts[id].cells[cell];
        let (grammar, name) = (self.search.context.grammar, self.node(at).name);
        let only = self.search.lookup.edge(state, name).map(|edge| edge.only);
        let mut moves = match only {
            None | Some(Some(_)) if !renamed => only.flatten().into_iter().collect(),
            _ => self.search.lookup.moves(state).to_vec(),
        };
        // A prefix may have to be declared, which has no price, so such names come last.
        moves.sort_by_key(|step| grammar.type_name(step.0).contains(':'));
        for &(ty, after) in moves.iter().rev() {
            if grammar.is_named(ty, name) == renamed || (renamed && grammar.ty(ty).name.single().is_none()) {
                continue;
            }
            let Some(tag) = self.search.tag(at, ty) else { continue };
            let start = self.search.start(at, ty);
            let (chart, cost) = (self.chart(at, start), cost + tag + u64::from(renamed) * self.search.prices.rename);
            let bound = cost + self.charts[chart].at_least() + ahead - self.bounds[at].0;
            self.charts[id].add(bound, Job::Keep { cell, ty, after, chart, cost });
        }
    }

    fn insert(&mut self, chart: usize, cell: usize) {
        let (cost, Cell { config: (at, outer, state), ahead, .. }) = self.charts[chart].cells[cell];
        if at == END && self.search.is_loose_end(self.charts[chart].node, state) {
            return;
        }
        let stray = (at != END)
            .then(|| if self.node(at).kind == NodeKind::Stray { Some(at) } else { self.node(at).next_stray })
            .flatten();
        for &(ty, after) in self.search.lookup.moves(state).iter().rev() {
            let Some(attributes) = self.search.lookup.insertion(ty).filter(|_| !self.search.bans.wrapped.contains(&at))
            else {
                continue;
            };
            let start = self.search.lookup.start(ty);
            let hint = stray.filter(|&stray| self.search.context.grammar.is_named(ty, self.node(stray).name));
            for stray in [None].into_iter().chain(hint.map(Some)) {
                let open = Wrapper { outer, ty, after, depth: 0, stray, closes_at: None };
                let wrapper = *self.wrapper_index.entry(open).or_insert_with(|| {
                    self.wrappers.push(Some(open));
                    self.wrappers.len() - 1
                });
                let op = Op::Open { ty, hinted: stray.is_some() };
                self.offer(
                    chart,
                    cell,
                    (op, after),
                    (at, wrapper, start),
                    ahead,
                    cost + attributes
                        + if stray.is_some() { self.search.prices.hinted_wrap } else { self.search.prices.wrap },
                );
            }
            // Whole fills and completions get to a large required element without trying every smaller one first.
            if let Some(price) = self.search.lookup.fill(ty) {
                self.offer(chart, cell, (Op::Fill(ty), after), (at, outer, after), ahead, cost + price);
            }
        }
        if let Some(route) =
            self.search.lookup.route(state, Goal::End).filter(|route| at == END && route.steps.len() > 1)
        {
            let after = route.steps[route.steps.len() - 1].1;
            self.offer(chart, cell, (Op::Route(Goal::End), after), (at, outer, after), ahead, cost + route.price);
        }
    }

    /// The next amount by which a script may be dearer than the best, unless no script is dearer than `slack`.
    pub(super) fn next_slack(&self, slack: u64) -> Option<u64> {
        let gcd = |a: u64, b: u64| {
            std::iter::successors(Some((a, b)), |&(a, b)| Some((b, a.checked_rem(b)?))).last().map_or(1, |last| last.0)
        };
        let (prices, has_strays) = (
            self.search.prices,
            self.search.tree.nodes.iter().any(|node| node.kind == NodeKind::Stray || node.close == Close::Lone),
        );
        let step = if has_strays { 1 } else { gcd(gcd(prices.rename, prices.wrap), prices.drop_value) };
        // If no search has anything left to do, each node has few fates, and no insertion repeats.
        let most = (self.charts.iter().map(|chart| chart.cells.len() as u64).sum::<u64>() + 1)
            * (prices.rename + prices.wrap + prices.drop_value);
        (slack < most || self.charts.iter().any(|chart| !chart.queue.is_empty())).then_some(slack + step)
    }

    /// The script that takes the best way at every decision but the `deviations`, and the index of the base's solution.
    /// `further` is told of each later decision's other ways that cost at most `slack` more, with how much more.
    pub(super) fn script(
        &mut self,
        deviations: &Deviations,
        slack: Option<u64>,
        mut further: impl FnMut((usize, usize), u64),
    ) -> Result<(Script, usize), OutOfSteps> {
        let mut script = Script::default();
        let (mut pending, mut decision): (Vec<(usize, Option<usize>)>, usize) = (vec![(self.root, None)], 0);
        while let Some((id, caller)) = pending.pop() {
            if let Some(slack) = slack {
                self.advance(id, self.charts[id].at_least() + slack, true)?;
            }
            let (chart, first) = (&self.charts[id], script.actions.len());
            let (mut cell, mut end): (usize, Option<StateId>) = (chart.index[&DONE], None);
            // The first cell is the start, unless a deviation goes round to it once more.
            loop {
                let (least, Cell { ways, .. }) = &chart.cells[cell];
                let choice = deviations.iter().find(|one| one.0 == decision).map(|one| one.1);
                if deviations.last().is_none_or(|last| last.0 < decision) {
                    let others = ways.iter().enumerate().skip(usize::from(cell != 0));
                    others
                        .filter(|(_, way)| Some(way.cost - least) <= slack)
                        .for_each(|(which, way)| further((decision, which), way.cost - least));
                }
                decision += 1;
                let Some(way) = choice.or((cell != 0).then_some(0)).map(|which| ways[which]) else { break };
                script.actions.extend(way.action);
                cell = way.from;
                end = end.or(Some(chart.cells[cell].1.config.2));
            }
            script.actions[first..].reverse();
            let (actions, solution) = (first..script.actions.len(), script.solutions.len());
            for index in actions.clone() {
                if let Op::Keep { solution: inner, .. } = script.actions[index].op {
                    pending.push((inner, Some(index)));
                }
            }
            if let Some(Op::Keep { solution: slot, .. }) = caller.map(|index| &mut script.actions[index].op) {
                *slot = solution;
            }
            script.solutions.push(Solution {
                cost: Cost::default(),
                actions,
                end: end.unwrap_or(DONE.2),
                reordered: false,
                order_rival: None,
                adjusted: None,
            });
        }
        self.search.steps_left = self.search.steps_left.saturating_sub(decision / 4);
        script.values = self.search.script.values.clone();
        Ok((script, 0))
    }
}
