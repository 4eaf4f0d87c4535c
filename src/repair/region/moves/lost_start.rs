//! The readings of an end tag without a start tag: it is doubled, or its element began before one of its siblings.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use crate::automata::{Future, StateId};
use crate::edit::EditKind;
use crate::edit::fault::Fault;
use crate::edit::mend::Hint;
use crate::policy::options::Mode;
use crate::policy::rules::evidence::Evidence;
use crate::policy::rules::names;
use crate::policy::rules::nesting::{BeforeEndTag, CLEAR, UNUSUAL_START};
use crate::repair::document::source::question::Ask;
use crate::repair::lookup::WrapperType;
use crate::repair::region::habits;
use crate::repair::region::script::Op;
use crate::repair::region::search::{Config, Search, Task};
use crate::repair::region::tree::{Node, NodeKind};
use crate::repair::tag::Obstacle;
use crate::xml::{html, scan};

/// The places where the element may have begun, each with the doubts about it. The last is the end tag itself, which
/// leaves the element nothing.
pub(in crate::repair::region) struct Beginnings {
    places: Vec<(usize, u64)>,
    best: usize,
    /// Every other place has clearly more against it.
    is_clear: bool,
}

impl Beginnings {
    fn doubts(&self, node: usize) -> u64 {
        self.places.binary_search_by_key(&node, |place| place.0).map_or(0, |at| self.places[at].1)
    }
}

impl Search<'_> {
    fn beginnings(&mut self, stray: usize) -> Rc<Beginnings> {
        if let Some(known) = self.beginnings.get(&stray) {
            return known.clone();
        }
        let (tree, habits, parent) = (self.tree, self.habits(), self.node(stray).parent);
        let mut siblings: Vec<usize> =
            std::iter::successors(self.node(stray).previous, |&node| tree.nodes[node].previous)
                .take_while(|&node| tree.nodes[node].kind != NodeKind::Stray)
                .collect();
        let (name, outer) = (self.local_name(stray), self.local_name(parent));
        // Some producers indent an end tag like the children before it. The element's own level is then its neighbours'.
        let neighbours = siblings
            .iter()
            .copied()
            .chain(self.next_sibling(stray))
            .filter(|&node| self.node(node).kind == NodeKind::Element);
        let level = self.indent(stray).map(|own| neighbours.filter_map(|node| self.indent(node)).fold(own, usize::min));
        let is_indented = level.is_some()
            && (siblings.iter().any(|&node| self.indent(node) > level)
                || self.indent(parent).is_some_and(|outer| Some(outer) < level));
        let start = self.node(stray).span.start;
        let before =
            self.context.window.get(siblings.last().map_or(start, |&first| self.node(first).lead.offset)..start);
        let line_start = memchr::memrchr(b'\n', before).map(|at| start - before.len() + at).filter(|_| level.is_none());
        if level.is_none() {
            // Other values would leave the line where it is, unless they break it.
            self.context.ask(Ask::HasLineBreak.of(line_start.map_or(start - before.len(), |at| at + 1)..start));
        }
        let (mut seen, mut total) = (FxHashSet::default(), 0);
        let mut doubts = Vec::with_capacity(siblings.len());
        for &index in &siblings {
            let (node, child) = (self.node(index), self.local_name(index));
            let is_text = node.kind == NodeKind::Text;
            let is_usual = |holder: &str| {
                let usage = habits.of(holder);
                let holds = if is_text { usage.has_text } else { habits.of_child(holder, child).occurs };
                (usage.occurs || holds).then_some(holds)
            };
            let habit = habits.of_child(name, child);
            let facts = BeforeEndTag {
                is_deeper: self.indent(index).filter(|_| is_indented && !is_text).map(|indent| Some(indent) > level),
                shares_line: line_start.map(|line| node.span.end > line),
                is_usual_inside: is_usual(name),
                is_usual_outside: is_usual(outer),
                is_namesake: node.symbol == self.node(stray).symbol,
                is_one_too_many: !is_text && !seen.insert(node.symbol) && habit.occurs && !habit.repeats,
                is_listed: !is_text && names::lists(name, child),
                is_last_text: is_text && index == siblings[0],
            };
            let is_unusual_start = !is_text && habits.of(name).has_children && !habit.comes_first;
            total += facts.doubts().outside;
            doubts.push((facts.doubts(), if is_unusual_start { UNUSUAL_START } else { 0 }));
        }
        // Each sibling in turn changes from outside to inside. An element that holds a text with no words around it
        // seldom holds what comes before that too.
        let mut places = vec![(stray, total)];
        let holds_value = siblings.first().is_some_and(|&last| self.node(last).kind == NodeKind::Text)
            && !habits.of(name).has_children
            && siblings.iter().skip(1).all(|&node| self.node(node).kind != NodeKind::Text);
        for (at, (node, (doubts, start))) in siblings.drain(..).zip(doubts).enumerate() {
            total = total + doubts.inside - doubts.outside + if holds_value && at == 1 { CLEAR + CLEAR } else { 0 };
            places.push((node, total + start));
        }
        let (best, least) = places.iter().copied().min_by_key(|place| place.1).unwrap_or((stray, 0));
        let is_clear = places.iter().all(|&(node, doubts)| node == best || doubts >= least + CLEAR);
        places.reverse();
        self.beginnings.entry(stray).or_insert(Rc::new(Beginnings { places, best, is_clear })).clone()
    }

    /// Whether a node clearly belongs to an element whose start tag is lost. If that tag cannot be written, the node
    /// has no place: it is not its parent's, nor a neighbour's.
    pub(super) fn is_orphan(&mut self, at: usize, parent: StateId) -> bool {
        let Some(stray) = self.node(at).next_stray.filter(|_| self.prices.is_careful()) else { return false };
        let (name, own) = (self.node(stray).name, self.node(at).name);
        let Some(ty) = self.lookup.usual_type(name).filter(|_| self.is_known(stray)) else { return false };
        let start = self.lookup.start(ty);
        let needs_attributes = self.context.grammar.ty(ty).attributes.iter().any(|usage| usage.required);
        (needs_attributes || !self.lookup.alphabet(parent).has(name)) && self.lookup.future(start).has(own) && {
            let beginnings = self.beginnings(stray);
            beginnings.is_clear && beginnings.best <= at
        }
    }

    /// Whether an end tag without a start tag is a word of the text before it, as `</usr/bin>` is: its name is none.
    pub(in crate::repair::region) fn is_no_tag(&self, stray: usize) -> bool {
        let (node, fixes) = (self.node(stray), self.context.scanner.fixes_of(&self.tree.first(stray).token));
        fixes.iter().any(|fix| fix.fault == scan::Fault::Name)
            && node.previous.is_some_and(|previous| self.node(previous).kind == NodeKind::Text)
            && self.context.window.before(node.span.start).ends_with(b" ")
    }

    /// Offers to remove an end tag without a start tag, or to read it as text.
    pub(super) fn stray(&mut self, task: &mut Task, index: usize) {
        let Config { at, state, .. } = task.config(index);
        let (node, is_known) = (self.node(at), self.is_known(at));
        let is_text =
            !is_known && (self.is_text_only(state) || (self.lookup.traits(state).free_text && self.is_no_tag(at)));
        let follows_namesake = node.previous.is_some_and(|previous| self.node(previous).symbol == node.symbol);
        let (evidence, price) = if is_text || self.prices.is_explicit() || html::is_void(self.name_of(at)) {
            (Some(Evidence::OnlyWay), self.prices.stray)
        } else {
            let beginnings = self.beginnings(at);
            match beginnings.best == at {
                true if beginnings.is_clear => (Some(Evidence::Habit), self.prices.stray),
                true if follows_namesake => (Some(Evidence::Weak), self.prices.stray),
                // If any element may stand here and nothing shows where this one began, its children could be anyone's.
                true if !is_known
                    && node.previous.is_some()
                    && self.lookup.edge(state, node.name).is_some()
                    && !html::is_element(self.name_of(at))
                    && self.context.options.mode != Mode::Read =>
                {
                    let obstacle = Obstacle {
                        hint: Some(Hint::GiveSchema),
                        ..Obstacle::new(Fault::StrayEndTag(self.name_of(at).into()))
                    };
                    return self.block(at, obstacle);
                }
                _ => (Some(Evidence::Weak), self.prices.doubtful_stray),
            }
        };
        let (op, kind) = if is_text { (Op::Escape, EditKind::Escape) } else { (Op::Drop, EditKind::Nesting) };
        if let evidence @ Some(_) = self.admit(at, kind, evidence) {
            self.consume(task, index, op, state, price.into(), evidence);
        }
    }

    /// Offers to begin the element of a later end tag before the next node.
    pub(super) fn restore_start_tag(&mut self, task: &mut Task, index: usize, wrapper: WrapperType, stray: usize) {
        let Config { at, state, .. } = task.config(index);
        if self.prices.is_explicit() {
            return self.open(task, index, wrapper, Some(stray), Some(Evidence::OtherHalf), 0);
        } else if self.is_no_tag(stray) {
            return;
        }
        let (beginnings, node, start) = (self.beginnings(stray), self.node(at), self.lookup.start(wrapper.ty));
        let takes = |alphabet: &Future, node: &Node| {
            if node.kind == NodeKind::Text { alphabet.text } else { alphabet.has(node.name) }
        };
        let (inside, outside) = (self.lookup.future(start), self.lookup.future(state));
        let is_only_place =
            !takes(&outside, node) && node.previous.is_none_or(|previous| !takes(&inside, self.node(previous)));
        let is_best = beginnings.best == at;
        // Where the schema has no say, only the best place is on offer.
        if is_best || self.context.grammar.ty(wrapper.ty).name.single().is_some() {
            // The end tag just before may be the one too many, if it does not begin its line as this one does.
            let may_go_on = node.previous.is_some_and(|previous| {
                let end_tag = self.tree.content(previous).1.end;
                self.node(previous).symbol == self.node(stray).symbol
                    && self.indent(stray).is_some()
                    && habits::indent(self.context.window, end_tag).is_none()
            });
            // A page's template leaves end tags of HTML behind, in documents that have no such element.
            let name = self.local_name(stray);
            let may_be_left_over = !self.is_known(stray) && html::is_element(name) && !self.habits().of(name).occurs;
            let evidence = Evidence::OtherHalf
                .unless(may_go_on || may_be_left_over || !(is_only_place || (is_best && beginnings.is_clear)));
            self.open(task, index, wrapper, Some(stray), Some(evidence), beginnings.doubts(at));
        }
    }
}
