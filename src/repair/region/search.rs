//! The cheapest script for a region's tree.
//!
//! Each element is solved on its own for a start state, by Dijkstra's algorithm over configurations: the next node,
//! the wrappers that are open, and the state of the content automaton. An unwrapped element's children are simply the
//! next nodes. A kept child is a subproblem, solved once and remembered; subproblems wait on an explicit stack.
//! The operations themselves are in [`super::moves`], and [`super::failure`] says why an element has no solution.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::habits::HabitCache;
use super::moves::Beginnings;
use super::script::{Action, Bans, Blocked, Op, Script, Solution, Subproblem};
use super::tree::{BASE, Close, NodeKind, Tree};
use crate::automata::StateId;
use crate::edit::fault::Fault;
use crate::edit::mend::{Restriction, Rival};
use crate::policy::rules::evidence::Evidence;
use crate::policy::rules::prices::{Cost, Prices};
use crate::policy::rules::reach;
use crate::repair::document::symbols::Symbols;
use crate::repair::lookup::SchemaLookup;
use crate::repair::tag::{Obstacle, TagContext};
use crate::schema::grammar::TypeId;
use crate::schema::names::NameId;
use crate::xml::namespaces::Scope;

/// The position after the last child.
pub(super) const END: usize = usize::MAX;

/// A configuration of the search: the next node, the open wrappers and the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Config {
    pub(super) at: usize,
    /// An index into [`Task::wrappers`], where 0 stands for none.
    pub(super) wrapper: usize,
    pub(super) state: StateId,
    pub(super) reordered: bool,
    /// The innermost wrapper has no child yet.
    pub(super) fresh: bool,
    /// The element has been split.
    pub(super) is_split: bool,
    /// A bit for each attribute that is still to become a child.
    pub(super) unplaced: u32,
}

impl Config {
    pub(super) fn action(&self, op: Op, after: StateId) -> Action {
        Action::new(op, self.at, self.state, after)
    }
}

/// An inserted element that is open in a configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Wrapper {
    pub(super) outer: usize,
    pub(super) ty: TypeId,
    pub(super) after: StateId,
    pub(super) depth: usize,
    /// The stray end tag that closes it.
    pub(super) stray: Option<usize>,
    /// The node before which it has to close, if it is the start tag of an element that is regrouped.
    pub(super) closes_at: Option<usize>,
}

struct Reached {
    config: Config,
    cost: Cost,
    from: Option<(usize, Action)>,
}

/// Which operations are tried from a configuration. The dearer ones wait until their least price is reached.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Proceed,
    Restructure,
}

/// A queue entry: its priority, the index of the configuration (the latest first), and the operations to try.
type Entry = Reverse<(Cost, Reverse<usize>, Stage)>;

/// How far the children of an element have been taken as they stand.
struct PlainRun {
    at: usize,
    state: StateId,
    cost: Cost,
    actions: Vec<Action>,
}

/// The search for one element.
pub(super) struct Task {
    pub(super) node: usize,
    pub(super) subproblem: Subproblem,
    /// Present until the children have turned out not to fit as they stand.
    plain: Option<PlainRun>,
    reached: Vec<Reached>,
    queue: BinaryHeap<Entry>,
    settled: FxHashMap<Config, usize>,
    followed: FxHashMap<(usize, bool), [u16; 2]>,
    pub(super) wrappers: Vec<Option<Wrapper>>,
    wrapper_index: FxHashMap<Wrapper, usize>,
    /// In the proposed order: from the end of each child to the next child.
    jumps: FxHashMap<usize, usize>,
    order_rival: Option<Rival>,
    /// The furthest that the children got as they are written, outside wrappers.
    furthest: Option<Config>,
    /// The same in the proposed order: the first configuration at each of the children.
    reordered: FxHashMap<usize, Config>,
    /// Where the cheapest configuration that came to the end could not finish.
    pub(super) stuck: Option<StateId>,
}

/// Where the work on a task stopped.
enum Progress {
    /// With the index of the solution.
    Solved(usize),
    Unsolvable,
    /// For the subproblems in [`Search::needs`].
    Waiting,
}

/// The search of one region.
pub(super) struct Search<'a> {
    pub(super) tree: &'a Tree,
    pub(super) context: TagContext<'a>,
    pub(super) symbols: &'a Symbols,
    pub(super) lookup: &'a mut SchemaLookup,
    pub(super) prices: Prices,
    pub(super) bans: &'a Bans,
    /// The base shares its parent's state, so it may end in any.
    pub(super) base_is_unwrapped: bool,
    pub(super) base_scope: Scope,
    pub(super) script: Script,
    pub(super) tags: FxHashMap<(usize, TypeId), Option<u64>>,
    pub(super) aliases: FxHashMap<(usize, StateId), Option<(NameId, Evidence)>>,
    /// Each node with the name of each of its children, once they are needed.
    pub(super) child_names: Option<FxHashSet<(usize, NameId)>>,
    pub(super) habits: &'a HabitCache,
    /// By the node of an end tag without a start tag.
    pub(super) beginnings: FxHashMap<usize, Rc<Beginnings>>,
    /// By node: a setting that has ruled out an edit there.
    pub(super) forbidden: FxHashMap<usize, Restriction>,
    /// Subproblems that the current step is waiting for.
    pub(super) needs: Vec<Subproblem>,
    pub(super) steps_left: usize,
}

impl Task {
    fn new(subproblem @ Subproblem { node, start, .. }: Subproblem) -> Self {
        Self {
            node,
            subproblem,
            order_rival: None,
            furthest: None,
            reordered: FxHashMap::default(),
            plain: Some(PlainRun { at: node + 1, state: start, cost: Cost::default(), actions: Vec::new() }),
            reached: Vec::new(),
            queue: BinaryHeap::new(),
            settled: FxHashMap::default(),
            followed: FxHashMap::default(),
            wrappers: Vec::new(),
            wrapper_index: FxHashMap::default(),
            jumps: FxHashMap::default(),
            stuck: None,
        }
    }

    pub(super) fn config(&self, index: usize) -> Config {
        self.reached[index].config
    }

    /// The drops that came just before a configuration, the last first.
    pub(super) fn dropped_before(&self, index: usize) -> impl Iterator<Item = Action> {
        let steps = std::iter::successors(self.reached[index].from, |&(index, _)| self.reached[index].from);
        steps.map(|step| step.1).take_while(|action| action.op == Op::Drop).take(16)
    }

    /// Starts the search from the children in the order of `line` too, which ends with [`END`].
    pub(super) fn start_reordered(
        &mut self,
        tree: &Tree,
        first: Config,
        line: &[usize],
        price: u64,
        rival: Option<Rival>,
    ) {
        self.jumps = line.windows(2).map(|pair| (tree.nodes[pair[0]].end, pair[1])).collect();
        self.order_rival = rival;
        self.push(Config { at: line[0], reordered: true, ..first }, price.into(), None);
    }

    /// Where the search stuck, in the order in which it got past more children.
    pub(super) fn dead_end(&self, tree: &Tree) -> Option<Config> {
        let written = self.furthest.filter(|written| written.at != END && !self.jumps.is_empty());
        let Some(written) = written else { return self.furthest };
        let passed = tree.children(self.node).take_while(|&child| tree.nodes[child].end <= written.at).count();
        let first = self.reached.iter().map(|reached| reached.config).find(|config| config.reordered)?;
        let line = std::iter::successors(Some(first.at), |&at| (at != END).then(|| self.after(tree, at, true)));
        line.skip(passed + 1).filter_map(|at| self.reordered.get(&at).copied()).last().or(self.furthest)
    }

    /// The action that led to a configuration.
    pub(super) fn last_action(&self, index: usize) -> Option<Action> {
        self.reached[index].from.map(|from| from.1)
    }

    pub(super) fn intern(&mut self, wrapper: Wrapper) -> usize {
        *self.wrapper_index.entry(wrapper).or_insert_with(|| {
            self.wrappers.push(Some(wrapper));
            self.wrappers.len() - 1
        })
    }

    /// The position after a node and its descendants.
    pub(super) fn after(&self, tree: &Tree, node: usize, reordered: bool) -> usize {
        let end = tree.nodes[node].end;
        match self.jumps.get(&end) {
            Some(&next) if reordered => next,
            _ if end == tree.nodes[self.node].end => END,
            _ => end,
        }
    }

    fn push(&mut self, config: Config, cost: Cost, from: Option<(usize, Action)>) {
        if !self.settled.contains_key(&config) {
            self.queue.push(Reverse((cost, Reverse(self.reached.len()), Stage::Proceed)));
            self.reached.push(Reached { config, cost, from });
        }
    }

    /// Offers a way on from the configuration at `index`.
    pub(super) fn offer(&mut self, index: usize, action: Action, price: Cost, next: Config) {
        self.push(next, self.reached[index].cost + price, Some((index, action)));
    }
}

impl<'a> Search<'a> {
    pub(super) fn new(
        tree: &'a Tree,
        context: TagContext<'a>,
        symbols: &'a Symbols,
        lookup: &'a mut SchemaLookup,
        bans: &'a Bans,
        habits: &'a HabitCache,
    ) -> Self {
        let (script, tags, aliases, child_names, forbidden, needs) = Default::default();
        let prices = *lookup.prices();
        Self {
            tree,
            context,
            symbols,
            lookup,
            prices,
            bans,
            base_is_unwrapped: false,
            base_scope: Scope::default(),
            script,
            tags,
            aliases,
            child_names,
            habits,
            beginnings: FxHashMap::default(),
            forbidden,
            needs,
            steps_left: 0,
        }
    }

    /// The index of the base's solution.
    pub(super) fn run(&mut self, start: StateId) -> Option<usize> {
        let mut tasks = vec![Task::new(Subproblem::plain(BASE, start))];
        while let Some(task) = tasks.last_mut() {
            let key = task.subproblem;
            if self.script.memo.contains_key(&key) {
                tasks.pop();
                continue;
            }
            match self.work(task) {
                Progress::Solved(solution) => drop(self.script.memo.insert(key, Some(solution))),
                Progress::Unsolvable => drop(self.script.memo.insert(key, None)),
                Progress::Waiting => tasks.extend(self.needs.drain(..).map(Task::new)),
            }
        }
        self.script.memo.get(&Subproblem::plain(BASE, start)).copied().flatten()
    }

    /// The solution for a node's content, if it is known to have one. If that is not known yet, it is asked for.
    pub(super) fn solved(&mut self, subproblem: Subproblem) -> Option<usize> {
        let known = self.script.memo.get(&subproblem).copied();
        if known.is_none() {
            self.needs.push(subproblem);
        }
        known.flatten()
    }

    /// Notes why a node cannot be kept.
    pub(super) fn block(&mut self, node: usize, obstacle: Obstacle) {
        self.script.obstacles.insert(node, Blocked { offset: self.tree.nodes[node].span.start, obstacle });
    }

    /// Whether the steps are spent, so that the narrow beam applies.
    pub(super) fn is_narrow(&self) -> bool {
        self.steps_left == 0
    }

    /// How the content of a node has to end.
    pub(super) fn ending(&self, node: usize) -> Close {
        if node == BASE && self.base_is_unwrapped { Close::Open } else { self.tree.nodes[node].close }
    }

    /// Works on a task until it is decided or has to wait.
    fn work(&mut self, task: &mut Task) -> Progress {
        if task.plain.is_some() {
            if let Some(obstacle) = self.cut_short(task.node, task.subproblem.start) {
                self.block(task.node, obstacle);
                return Progress::Unsolvable;
            }
            if let Some(action) = self.content_from_attribute(task) {
                return Progress::Solved(self.store(
                    task.subproblem,
                    Cost::default(),
                    [action].into_iter(),
                    action.after,
                ));
            }
            match self.as_value(task.node, task.subproblem.start).filter(|_| self.all_promoted(task) == 0) {
                Some(Ok((action, cost))) => {
                    return Progress::Solved(self.store(
                        task.subproblem,
                        cost.into(),
                        [action].into_iter(),
                        action.after,
                    ));
                }
                Some(Err(obstacle)) if self.lookup.moves(task.subproblem.start).is_empty() => {
                    self.block(task.node, obstacle);
                    return Progress::Unsolvable;
                }
                _ => {}
            }
            if let Some(solution) = self.as_it_stands(task) {
                return Progress::Solved(solution);
            }
            if !self.needs.is_empty() {
                return Progress::Waiting;
            }
            self.seed(task);
        }
        while let Some(entry @ Reverse((cost, Reverse(index), stage))) = task.queue.pop() {
            let config = task.config(index);
            if stage == Stage::Proceed && !self.enters_beam(task, index) {
                continue;
            }
            self.steps_left = self.steps_left.saturating_sub(1);
            if config.unplaced != 0 && config.wrapper == 0 && !self.can_place(task, config.unplaced, config.state) {
                continue;
            }
            if config.wrapper == 0 && config.reordered {
                task.reordered.entry(config.at).or_insert(config);
            } else if config.wrapper == 0 && task.furthest.is_none_or(|furthest| furthest.at < config.at) {
                task.furthest = Some(config);
            }
            if config.at == END
                && config.unplaced == 0
                && self.may_end(task.node, config.state, task.wrappers[config.wrapper])
            {
                return Progress::Solved(self.trace(task, index));
            }
            let pushed = task.reached.len();
            match stage {
                Stage::Proceed => self.proceed(task, index),
                Stage::Restructure => self.restructure(task, index),
            }
            self.steps_left = self.steps_left.saturating_sub((task.reached.len() - pushed) / 4 + self.needs.len());
            if !self.needs.is_empty() {
                task.queue.push(entry);
                return Progress::Waiting;
            }
            if stage == Stage::Proceed {
                task.queue.push(Reverse((
                    cost + self.prices.least_restructuring().into(),
                    Reverse(index),
                    Stage::Restructure,
                )));
            }
        }
        self.explain_failure(task);
        Progress::Unsolvable
    }

    /// Whether a configuration is the cheapest of its kind and within the beam.
    fn enters_beam(&self, task: &mut Task, index: usize) -> bool {
        let config = task.config(index);
        if let Some(&first) = task.settled.get(&config) {
            return first == index;
        }
        let inside = usize::from(config.wrapper != 0);
        let followed = &mut task.followed.entry((config.at, config.reordered)).or_default()[inside];
        let exempt = config.at == END && inside == 0;
        let beam = if self.is_narrow() { reach::NARROW_BEAM } else { reach::WIDE_BEAM };
        if !exempt && *followed >= [beam.outside_wrappers, beam.inside_wrappers][inside] {
            return false;
        }
        *followed = followed.saturating_add(1);
        task.settled.insert(config, index);
        true
    }

    /// Whether the content of a node may end in a state, with the given wrapper still open.
    pub(super) fn may_end(&self, node: usize, state: StateId, wrapper: Option<Wrapper>) -> bool {
        let accepting = self.lookup.traits(state).accepting;
        match (self.ending(node), wrapper) {
            (Close::Open, None) => true,
            (Close::Open, Some(wrapper)) if self.tree.nodes[node].close == Close::Open => {
                wrapper.stray.is_none() && wrapper.closes_at.is_none() && (accepting || self.ends_inside_child(node))
            }
            (_, wrapper) => accepting && wrapper.is_none(),
        }
    }

    /// Whether the region ends inside a child of this node, so that nothing can be put after the children.
    pub(super) fn ends_inside_child(&self, node: usize) -> bool {
        self.tree.nodes[node].close == Close::Open && {
            let mut last = self.tree.nodes[node].end - 1;
            while last != node && self.tree.nodes[last].parent != node {
                last = self.tree.nodes[last].parent;
            }
            last != node && self.tree.nodes[last].close == Close::Open
        }
    }

    /// The solution that keeps every child where it is, if that fits and nothing else could be better.
    fn as_it_stands(&mut self, task: &mut Task) -> Option<usize> {
        let subproblem = Some(task.subproblem).filter(|_| self.all_promoted(task) == 0)?;
        let PlainRun { at, state, cost, actions } = task.plain.as_mut()?;
        while *at < self.tree.nodes[task.node].end {
            let node = &self.tree.nodes[*at];
            let (op, after, price) = match node.kind {
                NodeKind::Text => (Op::Text, self.after_text(*at, *state)?, Cost::default()),
                NodeKind::Element if !self.may_be_text(*at, *state) => {
                    let (ty, after) = self.lookup.edge(*state, node.name)?.only?;
                    let (solution, price) = self.keeping(*at, ty, Some(after))?;
                    (Op::Keep { ty, solution, renamed: false }, after, price)
                }
                _ => return None,
            };
            actions.push(Action::new(op, *at, *state, after));
            (*at, *state, *cost) = (node.end, after, *cost + price);
        }
        let enough = if self.prices.is_explicit() { 1 } else { self.prices.fill };
        if cost.main >= enough || !(self.ending(task.node) == Close::Open || self.lookup.traits(*state).accepting) {
            return None;
        }
        Some(self.store(subproblem, *cost, actions.drain(..), *state))
    }

    fn store(
        &mut self,
        subproblem: Subproblem,
        cost: Cost,
        actions: impl Iterator<Item = Action>,
        end: StateId,
    ) -> usize {
        let first = self.script.actions.len();
        self.script.actions.extend(actions);
        self.script.solutions.push(Solution {
            cost,
            actions: first..self.script.actions.len(),
            end,
            reordered: false,
            order_rival: None,
            adjusted: subproblem.adjusted,
        });
        self.script.solutions.len() - 1
    }

    fn trace(&mut self, task: &Task, goal: usize) -> usize {
        let steps = std::iter::successors(task.reached[goal].from, |&(index, _)| task.reached[index].from);
        let actions: Vec<Action> = steps.map(|step| step.1).collect();
        let Reached { config, cost, .. } = task.reached[goal];
        let index = self.store(task.subproblem, cost, actions.into_iter().rev(), config.state);
        let solution = &mut self.script.solutions[index];
        (solution.reordered, solution.order_rival) =
            (config.reordered, task.order_rival.clone().filter(|_| config.reordered));
        index
    }

    /// Starts the search from the order as written, and from a better one if there is one.
    fn seed(&mut self, task: &mut Task) {
        task.plain = None;
        task.wrappers.push(None);
        let first = Config {
            at: self.tree.children(task.node).next().unwrap_or(END),
            wrapper: 0,
            state: task.subproblem.start,
            reordered: false,
            fresh: false,
            is_split: false,
            unplaced: self.all_promoted(task),
        };
        task.push(first, Cost::default(), None);
        self.reorder(task, first);
    }

    pub(super) fn name_of(&self, node: usize) -> &'a str {
        self.tree.nodes[node].symbol.map_or("", |symbol| self.symbols.text(symbol))
    }

    /// Why an element that the end of the input cut short cannot be kept, whatever is done inside it.
    pub(super) fn cut_short(&mut self, index: usize, start: StateId) -> Option<Obstacle> {
        let node = &self.tree.nodes[index];
        if node.close != Close::Cut || self.lookup.is_document(start) {
            return None;
        }
        let innermost = self.tree.children(index).last().is_none_or(|last| !self.tree.is_unfinished(last));
        let is_root = index == BASE || (node.parent == BASE && self.tree.nodes[BASE].symbol.is_none());
        let alphabet = self.lookup.alphabet(start);
        let text_before = index == BASE
            && node.children == 0
            && self.context.window.before(node.span.start).trim_ascii_end().last().is_some_and(|&byte| byte != b'>');
        let in_value = alphabet.text
            && (node.has_text || text_before || alphabet.types.is_empty() || (node.children == 0 && index != BASE))
            && (self.tree.cut_in_text || !innermost || !alphabet.types.is_empty())
            && !(is_root && node.has_elements);
        in_value.then(|| Obstacle::new(Fault::EndsInsideTextOf(self.name_of(index).into())))
    }

    pub(super) fn is_cut_text(&self, node: usize) -> bool {
        self.tree.cut_in_text
            && node + 1 == self.tree.nodes.len()
            && self.tree.nodes[self.tree.nodes[node].parent].close == Close::Cut
    }
}
