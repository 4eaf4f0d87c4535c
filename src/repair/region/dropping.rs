//! The edit for a node that a script drops: why it has to go, whether sound data goes with it, and what would keep it.

use super::apply::{Visit, Walk};
use super::script::{Action, Blocked};
use super::tree::{Close, NodeKind};
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Objection, Snippet};
use crate::edit::mend::{Hint, Mend, Restriction, Rival};
use crate::policy::options::Missing;
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::lookup::Recurrence;

impl<'a> Walk<'a> {
    /// Why a node cannot stay: its own obstacle, or the first one inside it if it has its place here.
    pub(super) fn obstacle(&mut self, action: Action) -> Option<&'a Blocked> {
        let (node, script) = (self.node(action.node), self.script);
        let has_place = node.kind == NodeKind::Element && self.lookup.edge(action.before, node.name).is_some();
        let end = if has_place { node.end } else { action.node + 1 };
        (action.node..end).find_map(|inner| script.obstacles.get(&inner))
    }

    pub(super) fn drop_kind(&self, action: Action) -> EditKind {
        match self.node(action.node).kind {
            _ if self.lookup.is_document(action.before) => EditKind::Junk,
            NodeKind::Stray => EditKind::Nesting,
            // Only punctuation is dropped on evidence.
            NodeKind::Text if action.evidence.is_some() => EditKind::Junk,
            _ => EditKind::Drop,
        }
    }

    pub(super) fn drop(&mut self, visit: &mut Visit, action: Action) {
        let (node, name, kind) = (self.node(action.node), self.name_of(action.node), self.drop_kind(action));
        let (obstacle, options) = (self.obstacle(action), self.context.options);
        let is_cut =
            self.tree.cut_in_text && node.end == self.tree.nodes.len() && self.node(node.parent).close == Close::Cut;
        let could_come = node.kind == NodeKind::Element && self.lookup.future(action.before).has(node.name);
        let earlier = visit.first_cause.clone().filter(|_| obstacle.is_none() && could_come);
        let cause = obstacle.or(earlier.as_ref());
        visit.first_cause = obstacle.cloned().or(visit.first_cause.take());
        let (fault, hint) = match (obstacle, node.kind) {
            (None, _) if let Some(Blocked { obstacle, .. }) = &earlier => {
                (Fault::FollowsFrom(Box::new(obstacle.fault.clone())), obstacle.hint.clone())
            }
            (None, NodeKind::Text) if action.evidence.is_some() => (Fault::Punctuation, None),
            (Some(Blocked { obstacle, .. }), _) => (obstacle.fault.clone(), obstacle.hint.clone()),
            (None, NodeKind::Text) if is_cut => (Fault::EndsInsideText, None),
            (None, NodeKind::Element) if self.is_hollow(action) => (Fault::HoldsNothing(name.into()), None),
            (None, NodeKind::Element) => (self.misfit(action), self.way_to_keep(action)),
            (None, _) => (self.misfit(action), None),
        };
        let ground = match cause {
            _ if is_cut || node.close == Close::Cut || self.lookup.is_document(action.before) => None,
            Some(cause) if cause.obstacle.missing && options.missing == Missing::Drop => Some(Ground::Request),
            _ => (!self.takes_sound_data(action, obstacle, could_come)).then_some(Ground::NoPlace),
        };
        let mend = match node.kind {
            NodeKind::Element => Mend::DropElement(name.into()),
            NodeKind::Text => Mend::DropText(Snippet::of(self.context.window.get(node.span.clone()))),
            NodeKind::Stray => Mend::Remove,
        };
        let fails = obstacle.is_some_and(|blocked| blocked.obstacle.missing && options.missing == Missing::Fail);
        let tags = (action.node..node.end)
            .filter(|&inner| self.node(inner).kind == NodeKind::Element && !options.keep.is_empty());
        let kept = tags.into_iter().find_map(|inner| self.context.keeps_tag(&self.tree.first(inner).token));
        // A check points at what is wrong, and a log at what is removed.
        let is_cause = |inner: &usize| obstacle.is_some_and(|it| it.offset == self.node(*inner).span.start);
        let shown = (action.node..node.end).find(is_cause).filter(|_| options.is_check()).unwrap_or(action.node);
        let at = match self.node(shown).kind {
            NodeKind::Text => self.node(shown).span.clone(),
            _ => self.tree.first(shown).token.span.clone(),
        };
        let edit = PendingEdit {
            forbidden_by: fails.then_some(Restriction::MissingIsFail).or(kept),
            cause_at: cause.map(|blocked| blocked.offset),
            rival: action.rival(|| Rival::LostStartTag(name.into())),
            is_loss: kind == EditKind::Drop || node.kind == NodeKind::Element,
            is_in_record: could_come && self.recurrence(action) != Recurrence::Once,
            weight: if node.close == Close::Cut { 1 } else { (node.end - action.node) as u32 },
            dropped: if kind == EditKind::Junk && node.kind == NodeKind::Text { 0 } else { node.data },
            hint,
            ground,
            ..PendingEdit::new(kind, at, &self.path_to(shown, node.parent), fault, mend)
        };
        let is_kept = node.kind != NodeKind::Stray && !self.lookup.is_document(action.before);
        let edit = if is_kept { edit.keeping(self.context.window, node.span.clone()) } else { edit };
        self.remove_node(visit, action.node, edit);
    }

    /// The path of the elements around a node, which lies in the innermost open element, `open`.
    fn path_to(&self, node: usize, open: usize) -> String {
        let around = std::iter::successors(Some(self.node(node).parent), |&outer| Some(self.node(outer).parent));
        let names: Vec<&str> = around.take_while(|&outer| outer != open).map(|outer| self.name_of(outer)).collect();
        names.iter().rev().fold(self.path.clone(), |path, name| path + "/" + name)
    }

    fn recurrence(&mut self, action: Action) -> Recurrence {
        let beginning = self.lookup.beginning(action.before);
        self.lookup.recurrence(beginning, self.node(action.node).name)
    }

    /// Whether a node holds a value for which the schema has a place, and with which nothing is wrong.
    fn takes_sound_data(&mut self, action: Action, obstacle: Option<&Blocked>, could_come: bool) -> bool {
        let node = self.node(action.node);
        match obstacle.map(|blocked| &blocked.obstacle.fault) {
            _ if node.values == 0 && node.close != Close::Open => false,
            // Of two that cannot both stay, one has no place.
            None if could_come => {
                let is_namesake = |other: usize| other != action.node && self.node(other).name == node.name;
                !(self.tree.children(node.parent).any(is_namesake) && self.recurrence(action) == Recurrence::Once)
            }
            None => false,
            _ if node.has_elements || node.close == Close::Open => true,
            // Attributes qualify the value of a field, but in a record they are data of their own.
            Some(Fault::BadText { text, .. }) if *text != Snippet::of("") => {
                node.values > 1 && self.recurrence(action) != Recurrence::Once
            }
            Some(Fault::Attribute { objection, .. }) if *objection != Objection::Absent => node.values > 1,
            Some(_) => true,
        }
    }

    /// Whether an element may stand where it does, but has no value and could be kept only with made-up ones.
    fn is_hollow(&mut self, action: Action) -> bool {
        let (node, fill) = (&self.tree.nodes[action.node], self.lookup.prices().fill);
        node.values == 0
            && fill > self.lookup.prices().drop_empty
            && self.lookup.edge(action.before, node.name).is_some()
    }

    /// The flag that would keep an element which has no place, unless it has been given.
    fn way_to_keep(&mut self, action: Action) -> Option<Hint> {
        let (node, name, map) = (self.node(action.node), self.name_of(action.node), &self.context.options.map);
        if self.lookup.usual_type(node.name).is_some() {
            let wrappers = self.lookup.wrappers_for(action.before, node.name);
            let wrapper = self.context.grammar.type_name(wrappers.first().filter(|_| wrappers.len() == 1)?.ty);
            return map.wrappers().all(|given| given != wrapper).then(|| Hint::Wrap(wrapper.into()));
        } else if map.new_element_name(name).is_some() {
            return None;
        }
        let future = self.lookup.future(action.before);
        let fits = self.tree.children(action.node).all(|child| future.has(self.node(child).name));
        Some(match node.has_elements && fits && !map.may_unwrap(name) {
            true => Hint::UnwrapElement(name.into()),
            false => Hint::RenameElement(name.into()),
        })
    }
}
