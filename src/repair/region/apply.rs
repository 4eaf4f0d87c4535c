//! From a script to patches, by a walk over the tree in the script's order.
//!
//! Patches are made in the order of the input, except among the children of a reordered element. There each child is
//! a piece with its own patches, and the pieces are put together when the element ends.

use std::ops::Range;
use std::sync::Arc;

use super::failure;
use super::script::{Action, Bans, Blocked, Op, Script};
use super::search::END;
use super::tree::{BASE, Close, Mark, Node, Tree};
use crate::automata::StateId;
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Objection};
use crate::edit::mend::{Mend, Rival};
use crate::policy::rules::names::is_alike;
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::{EditGroup, NoEndTag, PendingEdit, gap, misplaced, missing_end};
use crate::repair::document::ids::IdUse;
use crate::repair::document::stack::Role;
use crate::repair::document::symbols::Symbols;
use crate::repair::lookup::SchemaLookup;
use crate::repair::tag::insert::{InputTag, Placement, Proposal};
use crate::repair::tag::retag::Retag;
use crate::repair::tag::{Obstacle, TagAdjustment, TagContext, TagPlan};
use crate::schema::grammar::{Filler, TypeId};
use crate::xml::chars::is_blank;
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Kind, Token};

/// An element that is still open where the region ends.
#[derive(Clone, Debug)]
pub(crate) struct Opened {
    pub(crate) name: Arc<str>,
    pub(crate) role: Role,
    pub(crate) before: StateId,
    pub(crate) after: StateId,
    pub(crate) scope: Scope,
}

/// What becomes of the innermost open element right after the region.
#[derive(Clone, Debug)]
pub(crate) enum Closing {
    Later,
    Tag(Token),
    Implied,
    Cut,
}

/// The edits of a script, and what is open after them.
pub(crate) struct Applied {
    pub(crate) group: EditGroup,
    pub(crate) id_uses: Vec<IdUse>,
    pub(crate) opened: Vec<Opened>,
    /// The state in the innermost open element.
    pub(crate) state: StateId,
    pub(crate) closing: Closing,
    /// The root element's name in the output, if the region holds its start.
    pub(crate) root: Option<Arc<str>>,
}

/// Why a script could not be carried out.
pub(super) enum Rejection {
    /// There are new bans, so another script is needed.
    Banned,
    Impossible(Box<Blocked>),
}

/// An inserted element that is open.
pub(super) struct OpenWrapper {
    pub(super) opened: Opened,
    pub(super) edit: usize,
}

/// An unwrapped element that is open.
pub(super) struct UnwrappedElement {
    pub(super) node: usize,
    pub(super) edit: usize,
    /// How many of the open wrappers are around it.
    pub(super) wrappers: usize,
}

/// A kept element, or the base, whose actions are being carried out.
pub(super) struct Visit {
    pub(super) node: usize,
    actions: Range<usize>,
    pub(super) state: StateId,
    /// Its `name` is the name in the output.
    pub(super) opened: Opened,
    renamed: Option<usize>,
    /// The edit that turned an empty-element tag into a start tag.
    unfolded: Option<usize>,
    /// The edit of a merge, and the members that are still to come, last first.
    merge: Option<(usize, Vec<(usize, usize)>)>,
    pub(super) wrappers: Vec<OpenWrapper>,
    pub(super) unwrapped: Vec<UnwrappedElement>,
    /// If the children are reordered: those begun so far, each with the index of its first patch.
    pub(super) pieces: Option<Vec<(usize, usize)>>,
    pub(super) order_rival: Option<Rival>,
    /// The type whose adjustment applies.
    pub(super) adjusted: Option<TypeId>,
    /// The bindings around the element.
    pub(super) outer_scope: Scope,
    /// Why the last child that could not be kept had to go, until one is kept again.
    pub(super) first_cause: Option<Blocked>,
    path_len: usize,
    /// The index of the first edit in its start tag or its content.
    first_edit: usize,
}

/// The action before which a walk stops, and its node.
#[derive(Clone, Copy)]
pub(super) struct WalkEnd {
    pub(super) action: usize,
    pub(super) node: usize,
}

/// The carrying out of one script.
pub(super) struct Walk<'a> {
    pub(super) tree: &'a Tree,
    pub(super) context: TagContext<'a>,
    pub(super) symbols: &'a Symbols,
    pub(super) lookup: &'a mut SchemaLookup,
    pub(super) script: &'a Script,
    pub(super) bans: &'a mut Bans,
    /// The walk stops before the root's end tag, which the engine has to hold on to.
    pub(super) spares_root: bool,
    pub(super) until: Option<WalkEnd>,
    pub(super) path: String,
    pub(super) pending: Proposal,
    pub(crate) root: Option<Arc<str>>,
    /// The first item and the first byte that have not been dealt with.
    pub(super) cursor: Mark,
    pub(super) rejection: Option<Rejection>,
}

impl Visit {
    fn new(script: &Script, node: usize, solution: usize, state: StateId, opened: Opened, path_len: usize) -> Self {
        let solution = &script.solutions[solution];
        Self {
            node,
            actions: solution.actions.clone(),
            state,
            opened,
            renamed: None,
            unfolded: None,
            merge: None,
            wrappers: Vec::new(),
            unwrapped: Vec::new(),
            pieces: solution.reordered.then(Vec::new),
            order_rival: solution.order_rival.clone(),
            adjusted: solution.adjusted,
            outer_scope: Scope::default(),
            first_cause: None,
            path_len,
            first_edit: 0,
        }
    }

    /// The element that the next child goes into.
    pub(super) fn inner(&self) -> &Opened {
        self.wrappers.last().map_or(&self.opened, |wrapper| &wrapper.opened)
    }
}

impl<'a> Walk<'a> {
    pub(super) fn node(&self, index: usize) -> &'a Node {
        &self.tree.nodes[index]
    }

    pub(super) fn name_of(&self, node: usize) -> &'a str {
        self.node(node).symbol.map_or("", |symbol| self.symbols.text(symbol))
    }

    /// Carries out the base's solution. `base` says in which state and scope the region starts.
    pub(super) fn run(mut self, solution: usize, base: Opened, stop: Closing) -> Result<Applied, Rejection> {
        let mut visits = vec![Visit::new(self.script, BASE, solution, base.before, base, self.path.len())];
        let mut skipped: Option<Opened> = None;
        let closing = loop {
            let Some(visit) = visits.last_mut() else { break stop };
            if let Some(WalkEnd { node, .. }) =
                self.until.filter(|until| visit.actions.clone().next() == Some(until.action))
            {
                self.end_unwrapped(visit, node);
                break Closing::Later;
            }
            if let Some(action) = visit.actions.next().map(|index| self.script.actions[index]) {
                if let Op::Close { by_stray } = action.op
                    && self.spares_root
                    && self.lookup.is_document(action.after)
                {
                    if !by_stray {
                        break Closing::Implied;
                    }
                    self.approach(visit, action.node);
                    break Closing::Tag(self.tree.first(action.node).token.clone());
                }
                if action.op == Op::Drop && self.node(action.node).close == Close::Open {
                    skipped = Some(Opened {
                        role: Role::Skipped(self.drop_kind(action)),
                        ..self.as_unwrapped(visit, action.node)
                    });
                }
                let child = self.act(visit, action);
                visits.extend(child);
                continue;
            }
            let node = self.node(visit.node);
            self.finish_children(visit);
            if visit.node == BASE || node.close == Close::Open {
                let ends_inside = visit.node != BASE || skipped.is_some() || !visit.unwrapped.is_empty();
                if !ends_inside {
                    self.pass_trivia(visit, Mark { item: node.items.end, offset: node.span.end });
                }
                break stop;
            }
            let is_root = self.lookup.is_document(visit.opened.before);
            if node.close == Close::Tag {
                self.pass_trivia(
                    visit,
                    Mark { item: node.items.end - 1, offset: self.tree.items[node.items.end - 1].token.span.start },
                );
            }
            if is_root && self.spares_root && node.close != Close::Itself {
                break match node.close {
                    Close::Tag => Closing::Tag(self.tree.items[node.items.end - 1].token.clone()),
                    Close::Cut => Closing::Cut,
                    _ => Closing::Implied,
                };
            }
            if let (Some(left), Some(parent)) = (visits.pop(), visits.last_mut()) {
                let next = self.leave(left, parent);
                visits.extend(next);
            }
        };
        match self.rejection.take() {
            Some(rejection) => Err(rejection),
            None => Ok(self.conclude(visits, skipped, closing)),
        }
    }

    fn as_unwrapped(&self, visit: &Visit, node: usize) -> Opened {
        let (before, after, scope) = (visit.state, visit.state, visit.inner().scope.clone());
        Opened { name: self.name_of(node).into(), role: Role::Unwrapped, before, after, scope }
    }

    fn conclude(mut self, mut visits: Vec<Visit>, skipped: Option<Opened>, closing: Closing) -> Applied {
        // An unfinished last child stays last, so what was moved around it can be put together now.
        for visit in visits.iter_mut().rev() {
            self.assemble(visit);
        }
        let mut opened: Vec<Opened> = Vec::new();
        for visit in &visits {
            if visit.node != BASE {
                let role = visit.renamed.map_or(Role::Kept, |_| Role::Renamed(visit.opened.name.clone()));
                opened.push(Opened { name: self.name_of(visit.node).into(), role, ..visit.opened.clone() });
            }
            let mut unwrapped = visit.unwrapped.iter().peekable();
            for around in 0..=visit.wrappers.len() {
                let scope = around.checked_sub(1).map_or(&visit.opened.scope, |at| &visit.wrappers[at].opened.scope);
                while let Some(open) = unwrapped.next_if(|open| open.wrappers <= around) {
                    opened.push(Opened { scope: scope.clone(), ..self.as_unwrapped(visit, open.node) });
                }
                opened.extend(visit.wrappers.get(around).map(|wrapper| wrapper.opened.clone()));
            }
        }
        opened.extend(skipped);
        self.pending.group.span.end = self.cursor.offset;
        let state = visits.last().map_or(StateId::new(0), |visit| visit.state);
        Applied { group: self.pending.group, id_uses: self.pending.id_uses, opened, state, closing, root: self.root }
    }

    /// Carries out one action, and returns the visit of the child if it is kept.
    fn act(&mut self, visit: &mut Visit, action: Action) -> Option<Visit> {
        let consumes = !matches!(
            action.op,
            Op::Close { by_stray: false } | Op::Value(_) | Op::Fill(_) | Op::Route(_) | Op::Split(_) | Op::Promote(_)
        );
        if matches!(action.op, Op::Keep { .. } | Op::Text) {
            visit.first_cause = None;
        }
        if consumes && action.node != END {
            self.approach(visit, action.node);
        }
        visit.state = action.after;
        match action.op {
            Op::Keep { ty, solution, renamed } => return self.enter(visit, action, ty, solution, renamed),
            Op::Merge { ty, merge } => {
                let mut members: Vec<(usize, usize)> = self.script.merges[merge].iter().rev().copied().collect();
                let (solution, second) = (members.pop()?.1, members.last()?.0);
                let (name, at) = (self.name_of(second), self.tree.first(second).token.span.clone());
                let fault = Fault::RepeatedContainer(name.into());
                let edit = PendingEdit::new(EditKind::Merge, at, &self.path, fault, Mend::MergeWithFirst(name.into()));
                let edit = edit.guessing(action.rival(|| Rival::MeantInPlace(name.into())));
                let child = self.enter(visit, action, ty, solution, false);
                return child.map(|child| Visit { merge: Some((self.pending.group.add(edit), members)), ..child });
            }
            Op::Text => self.pass_node(action.node),
            Op::Value(new) => self.value(action.node, new),
            Op::Drop => self.drop(visit, action),
            Op::Unwrap => self.unwrap(visit, action),
            Op::Split(ty) => self.split(visit, action, ty),
            Op::Regroup { ty, moved } => self.regroup(visit, action, ty, moved),
            Op::Promote(index) => self.promote(visit, action, index),
            Op::Demote => self.demote(visit, action),
            Op::Escape => self.escape(action),
            Op::Open { ty, hinted } => self.open(visit, action, ty, hinted),
            Op::Close { by_stray } => self.close(visit, by_stray.then_some(action.node)),
            Op::Fill(ty) => self.fill(visit, action, &[(ty, action.after)]),
            Op::Route(goal) => {
                let route = self.lookup.route(action.before, goal).unwrap_or_default();
                self.fill(visit, action, &route.steps);
            }
        }
        None
    }

    /// Deals with everything before a node: the ends of unwrapped elements, remarks and white space.
    pub(super) fn approach(&mut self, visit: &mut Visit, index: usize) {
        self.end_unwrapped(visit, index);
        let node = self.node(index);
        if let Some(pieces) = visit.pieces.as_mut().filter(|_| node.parent == visit.node)
            && pieces.last().is_none_or(|last| last.0 != index)
        {
            pieces.push((index, self.pending.group.patches.len()));
            self.cursor = node.lead;
        }
        self.pass_trivia(visit, Mark { item: node.items.start, offset: node.span.start });
    }

    pub(super) fn finish_children(&mut self, visit: &mut Visit) {
        self.end_unwrapped(visit, END);
        self.assemble(visit);
        self.doubt_blanks(visit);
    }

    /// A blank is a guess if its element has had something set aside that the schema does not know there.
    fn doubt_blanks(&mut self, visit: &Visit) {
        let edits = &mut self.pending.group.edits[visit.first_edit..];
        let is_own = |edit: &PendingEdit| self.path.ends_with(edit.path.trim_start_matches('…'));
        let is_stranger = |edit: &PendingEdit| {
            let is_of_known_name = matches!(
                edit.fault,
                Fault::BadText { .. } | Fault::Attribute { objection: Objection::Value(_) | Objection::Repeated, .. }
            );
            edit.dropped > 0 && !is_of_known_name && is_own(edit)
        };
        let is_blank = |edit: &PendingEdit| edit.ground == Some(Ground::Blank) && is_own(edit);
        if edits.iter().any(is_blank) && edits.iter().any(is_stranger) {
            edits.iter_mut().filter(|edit| is_blank(edit)).for_each(|edit| edit.rival = Some(Rival::ValueBeside));
        }
    }

    /// Mends the remarks and white space up to `until`, or removes them where none may stand.
    pub(super) fn pass_trivia(&mut self, visit: &Visit, until: Mark) {
        let (items, bytes) = (self.cursor.item..until.item, self.cursor.offset..until.offset);
        self.cursor = until;
        if bytes.is_empty() {
            return;
        }
        let (name, state) = (&visit.inner().name, visit.state);
        let no_space = self.context.doctype.standalone_limits(name).is_some_and(|limits| limits.no_space);
        let beginning = self.lookup.beginning(state);
        let is_value = self.lookup.traits(beginning).has_values && self.lookup.moves(beginning).is_empty();
        if self.lookup.traits(state).filler <= Filler::Remarks || no_space || is_value {
            let fault = Fault::Filler(Some(visit.inner().name.clone()));
            let edit = PendingEdit::new(EditKind::Syntax, bytes.clone(), &self.path, fault, Mend::Remove);
            self.pending.group.edit(edit.keeping(self.context.window, bytes.clone()), bytes, "");
            return;
        }
        let outside_root = self.lookup.is_document(state);
        for token in self.tree.items[items].iter().map(|item| &item.token) {
            if outside_root && token.kind == Kind::Text && !is_blank(self.context.window.get(token.span.clone())) {
                let edit =
                    PendingEdit::new(EditKind::Junk, token.span.clone(), "", Fault::TextOutsideRoot, Mend::Remove);
                self.pending.group.edit(edit, token.span.clone(), "");
            } else {
                self.pass_token(token);
            }
        }
    }

    /// Keeps a token that is not a tag.
    pub(super) fn pass_token(&mut self, token: &Token) {
        if matches!(token.kind, Kind::Declaration | Kind::Doctype) {
            self.pending.group.edit(
                misplaced(token, &self.path),
                token.span.clone(),
                gap(self.context.window, token.span.start),
            );
        } else {
            self.pending.group.fixes(self.context.window, &self.path, self.context.scanner.fixes_of(token));
        }
    }

    fn pass_node(&mut self, node: usize) {
        self.tree.items[self.node(node).items.clone()].iter().for_each(|item| self.pass_token(&item.token));
        self.step_over(node);
    }

    pub(super) fn step_over(&mut self, node: usize) {
        self.cursor = Mark { item: self.node(node).items.end, offset: self.node(node).span.end };
    }

    /// The plan for a node's start tag, or for an inserted one, where it will stand.
    pub(super) fn plan(
        &mut self,
        node: Option<usize>,
        ty: TypeId,
        scope: &Scope,
        adjusted: Option<TypeId>,
    ) -> Result<TagPlan<'a>, Obstacle> {
        let unadjusted = TagAdjustment::NONE;
        let adjustment = node
            .zip(adjusted)
            .and_then(|key| self.script.adjustments.get(&key)?.as_ref())
            .map_or(&unadjusted, |adjustment| &adjustment.tag);
        let written = node.and_then(|node| {
            let item = self.tree.first(node);
            Some(InputTag {
                token: &item.token,
                symbol: self.symbols.get(self.node(node).symbol?),
                meant: &item.scope,
                content: self.tree.content_kind(node),
                adjustment,
            })
        });
        self.pending.plan(self.context, written, Placement { offset: self.cursor.offset, ty, scope, name: None })
    }

    /// Notes that a node cannot be kept after all.
    pub(super) fn ban(&mut self, node: usize, obstacle: Obstacle) {
        if node == BASE {
            self.rejection = Some(Rejection::Impossible(Box::new(Blocked { offset: self.cursor.offset, obstacle })));
        } else {
            self.bans.kept.insert(node, obstacle);
            self.rejection.get_or_insert(Rejection::Banned);
        }
    }

    fn enter(&mut self, parent: &Visit, action: Action, ty: TypeId, solution: usize, renamed: bool) -> Option<Visit> {
        let (token, written) = (&self.tree.first(action.node).token, self.name_of(action.node));
        let plan =
            match self.plan(Some(action.node), ty, &parent.inner().scope, self.script.solutions[solution].adjusted) {
                Ok(plan) => plan,
                Err(obstacle) => {
                    self.ban(action.node, obstacle);
                    self.step_over(action.node);
                    return None;
                }
            };
        let (name, start) = (plan.name.clone(), self.lookup.start_selected(plan.content));
        if self.lookup.is_document(action.before) {
            self.root = Some(name.clone());
        }
        let (path_len, first_edit) = (self.path.len(), self.pending.group.edits.len());
        self.path.extend(["/", written]);
        let renamed = (renamed && *name != *written).then(|| {
            let (fault, mend) = (self.misfit(action), Mend::Rename { old: written.into(), new: name.clone() });
            let edit = PendingEdit::new(EditKind::Rename, token.name.clone(), &self.path, fault, mend);
            self.pending.group.add(edit.guessing(action.rival(|| Rival::OtherThing(written.into()))))
        });
        let in_start_tag = self.tree.first(action.node).name.map_or("", |symbol| self.symbols.text(symbol));
        let renamed = renamed.or_else(|| {
            (in_start_tag != written).then(|| {
                let fault = Fault::EndTagMismatch { written: written.into(), element: in_start_tag.into() };
                let mend = Mend::Rename { old: in_start_tag.into(), new: name.clone() };
                let edit = PendingEdit::new(EditKind::Nesting, token.name.clone(), &self.path, fault, mend);
                let rival = (!is_alike(in_start_tag, written)).then(|| Rival::OtherThing(in_start_tag.into()));
                self.pending.group.add(edit.guessing(rival))
            })
        });
        // An empty-element tag is unfolded on behalf of the next edit after those of the tag itself.
        let gains_content = self.script.actions[self.script.solutions[solution].actions.clone()]
            .iter()
            .any(|inner| inner.op != Op::Value(None))
            || matches!(action.op, Op::Merge { .. });
        let open = (token.kind == Kind::Empty && gains_content).then_some(usize::MAX);
        let retag = Retag { rename: renamed.map(|edit| (edit, &*name)), open };
        let first_patch = self.pending.group.patches.len();
        self.context.retag(&mut self.pending.group, &self.path, token, &plan, retag);
        let unfolded = open.map(|_| self.pending.group.edits.len());
        for patch in self.pending.group.patches[first_patch..].iter_mut().filter(|patch| Some(patch.edit) == open) {
            patch.edit = unfolded.unwrap_or_default();
        }
        self.cursor = Mark { item: self.node(action.node).items.start + 1, offset: token.span.end };
        let opened = Opened { name, role: Role::Kept, before: action.before, after: action.after, scope: plan.scope };
        Some(Visit {
            renamed,
            unfolded,
            first_edit,
            outer_scope: parent.inner().scope.clone(),
            ..Visit::new(self.script, action.node, solution, start, opened, path_len)
        })
    }

    /// Ends a kept element. Returns the visit of the next member if it is part of a merge.
    fn leave(&mut self, mut visit: Visit, parent: &mut Visit) -> Option<Visit> {
        let (node, name) = (self.node(visit.node), &visit.opened.name);
        let (last, at) = (&self.tree.items[node.items.end - 1].token, node.span.end);
        let next = visit.merge.as_mut().and_then(|(edit, members)| Some((*edit, members.pop()?)));
        if node.close != Close::Itself && next.is_none() && self.lookup.traits(visit.state).filler != Filler::Nothing {
            self.pending
                .group
                .set_aside(if node.close == Close::Tag { last.span.start } else { at }, self.context.options);
        }
        match (node.close, next, visit.unfolded) {
            (Close::Tag, Some((edit, _)), _) => self.pending.group.patch(edit, last.span.clone(), ""),
            (Close::Tag, None, _) => {
                self.context.end_tag(&mut self.pending.group, &self.path, last, name, visit.renamed)
            }
            (_, Some(_), _) | (Close::Itself, None, None) => {}
            (Close::Itself, None, Some(edit)) => self.pending.group.patch(edit, at..at, format!("</{name}>")),
            (close, None, _) => {
                let rival = (node.is_end_guessed && close != Close::Cut)
                    .then(|| Rival::EndsElsewhere(visit.opened.name.clone()));
                let why = if close == Close::Cut { NoEndTag::Cut } else { NoEndTag::Omitted };
                self.pending.group.edit(
                    missing_end(&visit.opened.name, at, &self.path, why).guessing(rival),
                    at..at,
                    format!("</{name}>"),
                );
            }
        }
        self.step_over(visit.node);
        let Some((edit, (member, solution))) = next else {
            if !self.lookup.traits(parent.state).free_text {
                self.pending.group.set_aside(at, self.context.options);
            }
            self.path.truncate(visit.path_len);
            return None;
        };
        self.approach(parent, member);
        let start = &self.tree.first(member).token;
        self.pending.group.patch(edit, start.span.clone(), "");
        self.cursor = Mark { item: self.node(member).items.start + 1, offset: start.span.end };
        let next = Visit::new(self.script, member, solution, visit.state, visit.opened, visit.path_len);
        Some(Visit { unfolded: Some(edit), merge: visit.merge, first_edit: visit.first_edit, ..next })
    }

    /// What is wrong with a node where it stands.
    pub(super) fn misfit(&mut self, action: Action) -> Fault {
        failure::misfit(self.tree, action.node, self.symbols, self.lookup, action.before)
    }
}
