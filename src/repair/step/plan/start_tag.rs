//! What a plan does to an element of the input: it keeps, renames, unwraps or drops it.

use super::{Played, Player};
use crate::automata::{Edge, StateId};
use crate::edit::fault::{Fault, Name};
use crate::edit::mend::{Hint, Mend, Rival};
use crate::edit::{EditKind, Grade};
use crate::game::transducer::{Action, AttributeAction, Label, Op, Rule};
use crate::policy::options::Missing;
use crate::policy::rules::evidence::Evidence;
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::document::stack::{Checkpoint, Frame, Role};
use crate::repair::document::symbols::SymbolId;
use crate::repair::follower::Transition;
use crate::repair::lookup::SchemaLookup;
use crate::repair::step::elements;
use crate::repair::tag::insert::{InputTag, Placement, Proposal};
use crate::repair::tag::retag::{Retag, spell_all};
use crate::repair::tag::{AttributePlan, Content, TagAdjustment, TagContext};
use crate::schema::grammar::TypeId;
use crate::schema::names::NameId;
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Kind, Token, escape};

/// An attribute that becomes the first child.
struct FirstChild {
    index: usize,
    name: NameId,
    value: String,
}

/// How a start tag is to be written.
struct Writing {
    label: Label,
    /// An empty-element tag becomes a start tag, and the element is left open for what the plan inserts.
    unfolds: bool,
    first_child: Option<FirstChild>,
    rival: Option<Rival>,
}

impl Player<'_, '_> {
    pub(super) fn start_tag(&mut self, token: &Token) -> Option<Played> {
        let ((name, label), transducer) = (self.label(token), self.transducer);
        let Some(rule) = transducer.rule(self.follower.state(), label) else { return Some(Played::Passed) };
        let (inserts, text) = (
            !rule.ops.is_empty() && !self.follower.is_prepared(self.parts.pos()),
            self.parts.symbol(name).text.clone(),
        );
        let rival = |rival: fn(Name) -> Rival| rule.is_guess.then(|| rival(text.clone()));
        self.prepare(&rule.ops, rival(Rival::MeantInPlace).as_ref())?;
        let is_empty = token.kind == Kind::Empty;
        let end =
            transducer.states[rule.child as usize].end.as_ref().filter(|_| is_empty && rule.action != Action::Drop);
        let inner: &[Op] = end.map_or(&[], |end| &end.ops);
        let new = if let Action::Rename(new) = rule.action { new } else { label };
        let first_child =
            self.first_child(token, new).filter(|_| matches!(rule.action, Action::Keep | Action::Rename(_)));
        let unfolds = !inner.is_empty() || (is_empty && first_child.is_some());
        let is_untouched = !unfolds && first_child.is_none() && !self.chooses_type(token, new);
        let writing = Writing { label: new, unfolds, first_child, rival: rival(Rival::OtherThing) };
        match rule.action {
            // After the insertions, the clean path may take the tag.
            Action::Keep if is_untouched => return Some(Played::done_if(inserts)),
            Action::Keep => self.retag(token, name, writing)?,
            Action::Rename(_) => {
                self.admit_rule(EditKind::Rename, rule).and_then(|()| self.retag(token, name, writing))?
            }
            Action::Delete => self
                .admit_rule(EditKind::Unwrap, rule)
                .and_then(|()| self.remove(token, name, Role::Unwrapped, rival(Rival::OwnContent)))?,
            // Whoever asks for placeholders may have the element completed.
            Action::Drop if self.parts.options().invents_values() => return None,
            Action::Drop => self
                .admit_rule(EditKind::Drop, rule)
                .and_then(|()| self.remove(token, name, Role::Skipped(EditKind::Drop), None))?,
        }
        if !is_empty {
            self.follower.bind(self.parts.stack().scope.clone());
        }
        self.follower.enter(token.span.start, label, Transition::of(rule));
        self.follower.skip_to(self.parts.pos());
        if unfolds && self.insert_all(inner, None).and_then(|()| self.close_inserted()).is_none() {
            self.follower.abandon(token.span.start);
        }
        if is_empty {
            self.leave();
        }
        Some(Played::Done)
    }

    fn admit_rule(&self, kind: EditKind, rule: &Rule) -> Option<()> {
        self.admit(kind, Evidence::SourceSchema.unless(rule.is_guess)).filter(|()| self.has_room())
    }

    fn context(&self) -> TagContext<'_> {
        TagContext::new(self.parts.setup, self.parts.source, self.parts.document.ids(), usize::MAX)
    }

    fn target_name(&self, label: Label) -> NameId {
        self.parts.grammar().element_names.counterpart(&self.tables.names, NameId::new(label as usize))
    }

    /// Whether the plan changes an attribute of a tag that can have several types, which a step leaves to a region.
    fn chooses_type(&mut self, token: &Token, label: Label) -> bool {
        let (name, element) = (self.target_name(label), self.transducer.word(label));
        let is_planned =
            |attribute: &AttributePlan<'_>| self.follower.plan().attribute(element, &attribute.name).is_some();
        !token.attributes.is_empty()
            && self.context().attributes(token).iter().any(is_planned)
            && self.parts.lookup.edge(self.parts.state(), name).is_some_and(|edge| edge.only.is_none())
    }

    fn first_child(&self, token: &Token, element: Label) -> Option<FirstChild> {
        self.tables.converts.then_some(())?;
        let (plan, element) = (self.follower.plan(), self.transducer.word(element));
        self.context().attributes(token).into_iter().enumerate().find_map(|(index, attribute)| {
            let &AttributeAction::ToChild(label) = plan.attribute(element, &attribute.name)? else { return None };
            Some(FirstChild { index, name: self.target_name(label), value: attribute.value.into_owned() })
        })
    }

    /// Removes the start tag of an element that is unwrapped or skipped.
    fn remove(&mut self, token: &Token, name: SymbolId, role: Role, rival: Option<Rival>) -> Option<()> {
        let (dropped, text) = (self.parts.source.data(token), self.parts.symbol(name).text.clone());
        let (kind, mend, hint) = match role {
            Role::Skipped(kind) => (kind, Mend::DropElement(text.clone()), Some(Hint::RenameElement(text))),
            _ => (EditKind::Unwrap, Mend::Unwrap { name: text, drops_attributes: dropped > 0 }, None),
        };
        let is_loss = kind == EditKind::Drop || token.kind == Kind::Empty || !token.attributes.is_empty();
        let loss = self.parts.options().restriction(kind, Grade::Loss).filter(|_| is_loss);
        self.context().keeps_tag(token).or(loss).is_none().then_some(())?;
        let parts = &mut *self.parts;
        // An element that has its place is dropped only because it cannot be completed.
        let has_place = parts.lookup.edge(parts.state(), parts.symbol(name).element).is_some();
        let ground = match kind {
            EditKind::Drop if has_place => (parts.options().missing == Missing::Drop).then_some(Ground::Request),
            _ => Some(Ground::NoPlace),
        };
        let edit = parts.edit(kind, token.span.clone(), Fault::SchemasDiffer, mend).guessing(rival).on(ground);
        let edit = edit.hinting(hint.filter(|_| !has_place));
        let edit = if is_loss { edit.keeping(parts.window(), token.span.clone()) } else { edit };
        parts.output.replace(
            PendingEdit { is_loss, ..edit.dropping(dropped) },
            token.span.clone(),
            elements::gap_here(parts),
        );
        parts.document.advance(token.span.end, dropped);
        let stack = parts.document.stack_mut();
        match token.kind {
            Kind::Empty => stack.pass_sealed(stack.state),
            _ => stack.push_removed(name, role),
        }
        Some(())
    }

    /// Keeps a start tag, under the name that the plan gives it.
    fn retag(&mut self, token: &Token, written: SymbolId, writing: Writing) -> Option<()> {
        let Writing { label, unfolds, first_child, rival } = writing;
        let (new, is_playing, parts) = (self.target_name(label), self.follower.is_playing(), &mut *self.parts);
        let (meant, at, before) = (parts.resolve(token).1, parts.pos(), parts.state());
        let edge = parts.lookup.edge(before, new).filter(|_| parts.stack().depth() < parts.options().limits.depth)?;
        let context = TagContext::new(parts.setup, parts.source, parts.document.ids(), usize::MAX);
        let (symbol, mut proposal) = (parts.source.symbols().get(written), Proposal::at(at));
        let adjustment =
            TagAdjustment { leaving: first_child.iter().map(|child| child.index).collect(), ..TagAdjustment::NONE };
        let content = if unfolds { Content::NotEmpty } else { Content::Unknown };
        let tag = InputTag { token, symbol, meant: &meant, content, adjustment: &adjustment };
        let place = |ty: TypeId| Placement { offset: at, ty, scope: &parts.document.stack().scope, name: None };
        let types = likeliest_types(context, parts.lookup, edge, tag, place);
        let plan = proposal.plan(context, Some(tag), place(*types.first()?)).ok()?;
        let mut start =
            if types.len() == 1 { parts.lookup.start_selected(plan.content) } else { parts.lookup.start_of(&types) };

        let (old, name) = (symbol.text.clone(), plan.name.clone());
        let path = format!("{}/{old}", parts.path());
        let edit =
            |kind: EditKind, mend: Mend| PendingEdit::new(kind, token.name.clone(), &path, Fault::SchemasDiffer, mend);
        let renaming = || edit(EditKind::Rename, Mend::Rename { old: old.clone(), new: name.clone() }).guessing(rival);
        let rename = (old != name).then(renaming).map(|edit| proposal.group.add(edit));
        let open = unfolds.then(|| proposal.group.add(edit(EditKind::Fill, Mend::Unfold(name.clone())).continuing()));
        context.retag(
            &mut proposal.group,
            &path,
            token,
            &plan,
            Retag { rename: rename.map(|edit| (edit, &*name)), open },
        );
        proposal.group.span.end = token.span.end;
        if let Some(child) = &first_child {
            let (markup, after) = write_child(context, parts.lookup, &mut proposal, start, &plan.scope, child)?;
            let end = token.span.end..token.span.end;
            proposal.group.edit(edit(EditKind::Convert, Mend::Insert(markup.clone().into())).continuing(), end, markup);
            start = after;
        }
        let is_left_open = token.kind == Kind::Start || (unfolds && first_child.is_none());
        (is_left_open || parts.lookup.traits(start).accepting).then_some(())?;
        let after = parts.lookup.after_edge(before, edge, start);
        let after =
            if token.kind == Kind::Start { after } else { Some(after.or_else(|| parts.lookup.close(before, start))?) };
        let scope = plan.scope;
        elements::take_proposal(parts, proposal, &name, parts.source.data(token));

        let (own, inserted) =
            (Checkpoint { offset: at, state: before }, parts.source.intern(&name, parts.setup.grammar(), &scope));
        let stack = parts.document.stack_mut();
        // A repair may go back to earlier siblings, unless a game has edited them.
        if is_playing {
            stack.previous = Checkpoint::NONE;
        }
        match after {
            Some(after) if unfolds => stack.push_sealed(inserted, Role::Inserted(EditKind::Fill), after, start, scope),
            Some(after) if token.kind == Kind::Empty => {
                (stack.state, stack.previous) = (after, if is_playing { Checkpoint::NONE } else { own });
                elements::hold_if_complete(parts, at);
            }
            _ => {
                let frame = Frame { start: own, previous: Checkpoint::NONE, name: written, after, special: true };
                stack.push(frame, Role::Renamed(name), start, scope);
            }
        }
        Some(())
    }
}

/// The types by `edge` whose attributes the tag needs the fewest changes for, and all the same ones.
fn likeliest_types<'a, 'b>(
    context: TagContext<'a>,
    lookup: &SchemaLookup,
    edge: Edge,
    tag: InputTag<'a, '_>,
    place: impl Fn(TypeId) -> Placement<'b>,
) -> Vec<TypeId> {
    if let Some((only, _)) = edge.only {
        return vec![only];
    }
    let plan = |ty: TypeId| Some((ty, Proposal::default().plan(context, Some(tag), place(ty)).ok()?));
    let plans: Vec<_> = lookup.types(edge.child).filter_map(plan).collect();
    let best = plans.iter().map(|one| &one.1).min_by_key(|plan| plan.price(lookup.prices())).map(spell_all);
    plans.iter().filter(|one| Some(spell_all(&one.1)) == best).map(|one| one.0).collect()
}

/// The markup of a first child that was an attribute, and its parent's state after it.
fn write_child(
    context: TagContext<'_>,
    lookup: &mut SchemaLookup,
    proposal: &mut Proposal,
    start: StateId,
    scope: &Scope,
    child: &FirstChild,
) -> Option<(String, StateId)> {
    // The markup holds a value of this document, so the decision cannot be repeated as it is.
    context.trace.spoil();
    let (ty, after) = lookup
        .edge(start, child.name)?
        .only
        .filter(|_| context.options.restriction(EditKind::Convert, Grade::Sure).is_none())?;
    let plan =
        proposal.plan(context, None, Placement { offset: proposal.group.span.end, ty, scope, name: None }).ok()?;
    let inside = lookup.start(ty);
    let end = match lookup.traits(inside).has_values {
        true => context.after_value(lookup, inside, &child.value, &plan.scope),
        false => lookup.text(inside),
    };
    (plan.attributes.iter().all(|one| one.usage.is_none()) && lookup.traits(end?).accepting).then_some(())?;
    let text = escape(&child.value).replace('>', "&gt;");
    Some((format!("<{0}{1}>{text}</{0}>", plan.name, spell_all(&plan)), after))
}
