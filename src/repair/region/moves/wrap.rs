//! Inserting an element around children.

use crate::edit::EditKind;
use crate::policy::rules::evidence::{Evidence, Wrapping};
use crate::policy::rules::names;
use crate::policy::rules::prices::Cost;
use crate::policy::rules::reach::WRAP_DEPTH;
use crate::policy::rules::structure::WrapperDoubts;
use crate::repair::document::source::question::Ask;
use crate::repair::lookup::{Recurrence, WrapperType};
use crate::repair::region::habits;
use crate::repair::region::script::{Action, Op};
use crate::repair::region::search::{Config, END, Search, Task, Wrapper};
use crate::repair::region::tree::{BASE, NodeKind};
use crate::schema::grammar::{AttributeUse, TypeId};

impl Search<'_> {
    /// Offers to open a wrapper before the next node. A `stray` end tag will close it.
    pub(super) fn open(
        &mut self,
        task: &mut Task,
        index: usize,
        wrapper: WrapperType,
        stray: Option<usize>,
        evidence: Option<Evidence>,
        tie: u64,
    ) {
        let (config, WrapperType { ty, after }) = (task.config(index), wrapper);
        let depth = task.wrappers[config.wrapper].map_or(0, |outer| outer.depth) + 1;
        let is_named_by_end_tag =
            stray.is_some() && self.prices.is_careful() && self.context.grammar.ty(ty).name.single().is_none();
        let Some(attributes) =
            self.lookup.insertion(ty).or(is_named_by_end_tag.then_some(0)).filter(|_| depth <= WRAP_DEPTH)
        else {
            return;
        };
        let kind = if stray.is_some() { EditKind::Nesting } else { EditKind::Wrap };
        // A wrapper whose attributes have to be made up is a record that the producer never wrote.
        let grammar = self.context.grammar;
        let is_made_up = |usage: &AttributeUse| usage.required && grammar.value(usage.value).only_value().is_none();
        let invents = attributes > 0 && grammar.ty(ty).attributes.iter().any(is_made_up);
        let evidence = match evidence {
            Some(Evidence::Request) => evidence,
            _ if invents => {
                evidence.and((stray.is_some() || self.context.options.invents_values()).then_some(Evidence::Weak))
            }
            _ => evidence,
        };
        let Some(evidence) = self.admit(config.at, kind, evidence) else { return };
        let wrapper = task.intern(Wrapper { outer: config.wrapper, ty, after, depth, stray, closes_at: None });
        let next = Config { wrapper, state: self.lookup.start(ty), fresh: true, ..config };
        let price = if stray.is_some() { self.prices.hinted_wrap } else { self.prices.wrapping(evidence) };
        let action =
            Action { evidence: Some(evidence), ..config.action(Op::Open { ty, hinted: stray.is_some() }, after) };
        task.offer(index, action, Cost { main: price + attributes, tie }, next);
    }

    pub(super) fn close_wrapper(&mut self, task: &mut Task, index: usize) {
        let config = task.config(index);
        let Some(wrapper) = task.wrappers[config.wrapper] else { return };
        if config.fresh
            || !self.lookup.traits(config.state).accepting
            || wrapper.closes_at.is_some_and(|at| at != config.at)
            || (config.at == END && self.ends_inside_child(task.node))
        {
            return;
        }
        let at = match wrapper.stray {
            None if config.at != END && self.prices.is_careful() && self.lookup.is_document(wrapper.after) => return,
            None => config.at,
            Some(stray) if stray == config.at => task.after(self.tree, stray, config.reordered),
            Some(_) => return,
        };
        let action = config.action(Op::Close { by_stray: wrapper.stray.is_some() }, wrapper.after);
        task.offer(
            index,
            action,
            Cost::default(),
            Config { at, wrapper: wrapper.outer, state: wrapper.after, ..config },
        );
    }

    pub(super) fn wrap(&mut self, task: &mut Task, index: usize) {
        let Config { at, state, .. } = task.config(index);
        let (node, grammar, options) = (self.node(at), self.context.grammar, self.context.options);
        if self.bans.wrapped.contains(&at) || self.is_root(at, state) {
            return;
        }
        if node.next_stray.is_some() || options.map.wrappers().next().is_some() {
            for &(ty, after) in self.lookup.moves(state).iter() {
                if let Some(stray) = node.next_stray.filter(|&stray| grammar.is_named(ty, self.node(stray).name)) {
                    self.restore_start_tag(task, index, WrapperType { ty, after }, stray);
                }
                if options.map.wrappers().any(|name| name == grammar.type_name(ty)) {
                    self.open(task, index, WrapperType { ty, after }, None, Some(Evidence::Request), 0);
                }
            }
        }
        // Unwrapping one element and wrapping its content in another would be a rename without evidence.
        let guesses_root = self.lookup.is_document(state) && options.root.is_none();
        if self.prices.is_careful() && (node.parent != task.node || guesses_root) {
            return;
        }
        self.wrap_as_planned(task, index);
        if node.kind == NodeKind::Text {
            return self.wrap_text(task, index);
        }
        let candidates = self.lookup.wrappers_for(state, node.name);
        self.script.may_wrap |= node.parent == BASE && !candidates.is_empty() && self.is_known(at);
        for &wrapper in candidates.iter() {
            let evidence = self.wrapping(task, index, wrapper, &candidates);
            let tie =
                if evidence.is_some() && candidates.len() > 1 { self.doubts(wrapper.ty, at, &candidates) } else { 0 };
            self.open(task, index, wrapper, None, evidence, tie);
        }
    }

    /// Offers the wrapper that the plan puts the next node in.
    fn wrap_as_planned(&mut self, task: &mut Task, index: usize) {
        let (Config { at, state, .. }, grammar) = (task.config(index), self.context.grammar);
        let Some((plan, parent)) = self.context.options.plan.as_ref().zip(self.lookup.types(state).next()) else {
            return;
        };
        let child = if self.node(at).kind == NodeKind::Text { "#text" } else { self.local_name(at) };
        let Some((name, evidence)) = plan.wrapper(grammar.type_name(parent), child) else { return };
        for &(ty, after) in self.lookup.moves(state).iter().filter(|one| grammar.type_name(one.0) == name) {
            self.open(task, index, WrapperType { ty, after }, None, Some(evidence), 0);
        }
    }

    /// The evidence that the next node belongs in a wrapper, one of the `candidates`.
    fn wrapping(
        &mut self,
        task: &Task,
        index: usize,
        WrapperType { ty, after }: WrapperType,
        candidates: &[WrapperType],
    ) -> Option<Evidence> {
        let Config { at, state, wrapper: outer, .. } = task.config(index);
        let (node, grammar, parent) = (self.node(at), self.context.grammar, self.lookup.alphabet(state));
        let (name, word, start) = (grammar.ty(ty).name.single()?, grammar.type_name(ty), self.lookup.start(ty));
        let inside = self.lookup.future(start);
        if self.lookup.is_document(state) {
            return Some(Evidence::Request);
        } else if !self.is_known(at) {
            // The wrapper is there for other vocabularies.
            return (self.is_foreign(at) || grammar.significant(self.name_of(at)).contains(':'))
                .then_some(Evidence::OnlyWay.unless(candidates.len() > 1));
        }
        // Where a child of the wrapper has just been dropped, the children are grouped in some other way.
        let follows_own = |node: usize| inside.has(self.node(node).name) && !parent.has(self.node(node).name);
        if task
            .dropped_before(index)
            .any(|drop| follows_own(drop.node) && !self.script.obstacles.contains_key(&drop.node))
        {
            return None;
        }
        let next = self.next_sibling(at).filter(|&next| self.node(next).kind == NodeKind::Element);
        let mut takes_next = |ty: TypeId| {
            let (start, next) = (
                self.lookup.start(ty),
                next.map(|next| self.tree.nodes[next].name).filter(|&next| next != node.name && !parent.has(next)),
            );
            next.is_some_and(|next| self.lookup.future(start).has(next))
        };
        let takes_next_too = takes_next(ty) && candidates.iter().all(|other| other.ty == ty || !takes_next(other.ty));
        let (habits, child) = (self.habits(), self.local_name(at));
        let holds = |parent: &str, child: &str| habits.of_child(parent, child).comes_first;
        let holds_through =
            |&inner: &TypeId| holds(word, grammar.type_name(inner)) && holds(grammar.type_name(inner), child);
        let is_only_parent = self.lookup.is_only_under(node.name, ty);
        let is_whole_text = node.has_text && self.node(node.parent).children == 1;
        Wrapping {
            parent_takes_it: parent.has(node.name),
            has_its_place: self.lookup.edge(state, node.name).is_some(),
            is_unusual_start: inside.has(node.name)
                && habits.of(word).has_children
                && !holds(word, child)
                && self.lookup.edge(after, name).is_some(),
            is_in_prose: parent.text
                && outer == 0
                && (self.node(node.parent).has_text || (is_whole_text && !is_only_parent)),
            is_required: self.lookup.requires(state, name) && (outer != 0 || !self.has_child(task.node, name)),
            is_only_parent,
            lists_it: names::lists(word, child),
            is_habit: if inside.has(node.name) { holds(word, child) } else { inside.types.iter().any(holds_through) },
            is_indented: self.is_indented_as_grandchild(at),
            takes_next_too,
            candidates: candidates.len(),
            may_join_previous: node.previous.is_some_and(|previous| self.node(previous).name == name)
                && self.lookup.recurrence(start, node.name) != Recurrence::Once
                && inside.has(node.name),
        }
        .evidence()
    }

    /// Whether a node, its content or its next sibling is indented one level deeper than the node's place calls for.
    fn is_indented_as_grandchild(&self, at: usize) -> bool {
        let node = self.node(at);
        let end_tag = || habits::indent(self.context.window, self.tree.content(at).1.end).filter(|_| node.has_elements);
        let level = self.indent(node.parent + 1).min(self.indent(at));
        let own = [self.indent(at), end_tag(), self.next_sibling(at).and_then(|next| self.indent(next))];
        level.is_some() && own.into_iter().any(|indent| indent > level)
    }

    /// Offers the child that must come next if it takes text, or else one that there is other evidence for.
    fn wrap_text(&mut self, task: &mut Task, index: usize) {
        let Config { at, state, .. } = task.config(index);
        // Escaped markup where elements belong is those elements, and no value.
        let is_markup = || self.context.ask(Ask::BeginsWithMarkup.of(self.node(at).span.clone()));
        if self.prices.is_careful() && (self.is_punctuation(at) || is_markup()) {
            return;
        } else if let Some(wrapper) = self.lookup.text_wrapper(state) {
            // Where the child comes after all, the text is something else.
            let name = self.context.grammar.ty(wrapper.ty).name.single();
            let comes_anyway = name.is_some_and(|name| {
                self.has_child(task.node, name)
                    && self.next_sibling(at).is_none_or(|next| {
                        self.node(next).name == name
                            || self.lookup.edge(wrapper.after, self.tree.nodes[next].name).is_none()
                    })
            });
            let evidence = (!comes_anyway && !self.is_flattened(at, wrapper))
                .then(|| Evidence::OnlyWay.unless(self.may_be_several(at, wrapper)));
            return self.open(task, index, wrapper, None, evidence, 0);
        } else if self.prices.is_explicit() || self.lookup.is_document(state) || self.lookup.alphabet(state).text {
            return;
        }
        let (node, moves) = (self.node(at), self.lookup.moves(state));
        let is_alone = self.node(node.parent).children == 1;
        let has_words = !is_alone && self.context.ask(Ask::HasSpace.of(node.span.clone()));
        let mut takers: Vec<WrapperType> = Vec::new();
        for &(ty, after) in moves.iter() {
            let start = self.lookup.start(ty);
            let takes = self.after_text(at, start).is_some_and(|end| self.lookup.traits(end).accepting);
            takers.extend(
                (takes && self.lookup.insertion(ty) == Some(0) && (!is_alone || self.lookup.traits(after).accepting))
                    .then_some(WrapperType { ty, after }),
            );
        }
        let neighbours =
            [task.last_action(index).map(|last| last.node).filter(|&last| last < at), self.next_sibling(at)];
        let wrapper = match takers[..] {
            [only] if is_alone => {
                let start = self.lookup.start(only.ty);
                // A child that takes any text is singled out only by having no rivals at all.
                let has_rivals = !self.lookup.traits(start).has_values && moves.len() > 1;
                Some((only, Evidence::OnlyWay.unless(has_rivals || self.may_be_several(at, only))))
            }
            [first, ..] if is_alone => self.context.options.invents_values().then_some((first, Evidence::Weak)),
            // Words between paragraphs are a paragraph.
            _ => takers
                .iter()
                .copied()
                .filter(|_| has_words)
                .find(|taker| {
                    let (start, name) = (self.lookup.start(taker.ty), self.context.grammar.ty(taker.ty).name.single());
                    let is_prose =
                        !self.lookup.future(start).types.is_empty() && self.lookup.repeats(taker.ty, taker.after);
                    is_prose && neighbours.iter().flatten().any(|&sibling| Some(self.node(sibling).name) == name)
                })
                .map(|taker| (taker, Evidence::Weak)),
        };
        if let Some((wrapper, evidence)) = wrapper.filter(|&(wrapper, _)| !self.is_flattened(at, wrapper)) {
            self.open(task, index, wrapper, None, Some(evidence), 0);
        }
    }

    /// Whether a text that is all its parent holds is more likely the words of several children than of the one `wrapper`:
    /// the parent needs more children, or has more nearby and the text has several words.
    fn is_flattened(&mut self, at: usize, wrapper: WrapperType) -> bool {
        let (node, child) = (self.node(at), self.context.grammar.type_name(wrapper.ty));
        if self.node(node.parent).children > 1 || self.context.options.invents_values() {
            return false;
        }
        let has_words = || self.context.ask(Ask::HasSpace.of(node.span.clone()));
        let usually_has_more = || self.habits().is_seldom_alone(self.local_name(node.parent), child);
        !self.lookup.traits(wrapper.after).accepting || (usually_has_more() && has_words())
    }

    /// Whether a text may be several items of a list, written in a row.
    fn may_be_several(&mut self, at: usize, wrapper: WrapperType) -> bool {
        self.lookup.repeats(wrapper.ty, wrapper.after)
            && self.context.ask(Ask::HasSeparator.of(self.node(at).span.clone()))
    }

    fn doubts(&mut self, ty: TypeId, child: usize, candidates: &[WrapperType]) -> u64 {
        let (grammar, start) = (self.context.grammar, self.lookup.start(ty));
        let alphabet = self.lookup.future(start);
        WrapperDoubts {
            is_unseen: !self.habits().of_child(grammar.type_name(ty), self.local_name(child)).occurs,
            is_special_case: candidates
                .iter()
                .any(|other| names::extends(grammar.type_name(ty), grammar.type_name(other.ty))),
            takes_text: alphabet.text,
            breadth: alphabet.types.len(),
            rank: candidates.iter().take_while(|other| other.ty != ty).count(),
        }
        .weight()
    }
}
