//! Changes to a start tag that depend on the content: an attribute that becomes a child or the text, a child that
//! becomes an attribute, and the `xsi:type` that fits.

use super::SAMPLE;
use crate::automata::StateId;
use crate::edit::EditKind;
use crate::edit::fault::Fault;
use crate::policy::rules::evidence::{self, Evidence};
use crate::policy::rules::names::{self, Familiarity};
use crate::policy::rules::prices::Cost;
use crate::repair::region::script::{Action, Op};
use crate::repair::region::search::{Config, END, Search, Task};
use crate::repair::region::tree::{BASE, Close, NodeKind};
use crate::repair::tag::typed_text::NewValue;
use crate::repair::tag::{Arrival, AttributePlan, Content, Retype, TagAdjustment};
use crate::schema::grammar::{AttributeUse, TypeId};
use crate::schema::names::NameId;
use crate::schema::value::fold;
use crate::xml::namespaces::{self, Scope};

/// How many attributes of one element may become children. Each has a bit in the search's configurations.
const MOST_PROMOTED: usize = u32::BITS as usize - 1;

/// An attribute that becomes a child.
pub(in crate::repair::region) struct Promoted {
    pub(in crate::repair::region) ty: TypeId,
    name: NameId,
    pub(in crate::repair::region) text: String,
}

/// How an element's tag and content are changed together.
#[derive(Default)]
pub(in crate::repair::region) struct Adjustment {
    pub(in crate::repair::region) tag: TagAdjustment,
    pub(in crate::repair::region) promoted: Vec<Promoted>,
    /// The value of the attribute that becomes the element's text.
    text: Option<String>,
    /// The children that become attributes.
    demoted: Vec<usize>,
    /// The price of the tag with these changes.
    price: u64,
}

impl<'a> Search<'a> {
    /// If a node suits a type better with such changes: the state in which its content starts, and its tag's price.
    pub(super) fn adjustment(&mut self, node: usize, ty: TypeId) -> Option<(StateId, u64)> {
        let element = self.context.grammar.ty(ty);
        let has_variants = element.instance.as_ref().is_some_and(|instance| !instance.variants.is_empty());
        let may_gain = (self.node(node).has_elements && !element.attributes.is_empty())
            || element.attributes.iter().any(|usage| usage.required);
        if self.prices.is_explicit()
            || self.bans.kept.contains_key(&node)
            || !(has_variants || may_gain || !self.tree.first(node).token.attributes.is_empty())
        {
            return None;
        }
        if !self.script.adjustments.contains_key(&(node, ty)) {
            let adjustment = has_variants
                .then(|| self.retyping(node, ty))
                .flatten()
                .or_else(|| self.own_value(node, ty))
                .or_else(|| self.conversions(node, ty))
                .or_else(|| self.inheritance(node, ty));
            let priced = adjustment.and_then(|adjustment| {
                Some(Adjustment { price: self.plan(node, ty, &adjustment.tag).ok()?.price(&self.prices), ..adjustment })
            });
            self.script.adjustments.insert((node, ty), priced);
        }
        let adjustment = self.script.adjustments.get(&(node, ty))?.as_ref()?;
        let (retype, price) = (adjustment.tag.retype, adjustment.price);
        Some((
            match retype {
                Some(retype) => self.lookup.start(retype.ty),
                None => self.start(node, ty),
            },
            price,
        ))
    }

    /// The one type that `xsi:type` could name which fits the attributes and children, where the element does not fit
    /// as it stands. A name that is there must be kin to it.
    fn retyping(&mut self, node: usize, ty: TypeId) -> Option<Adjustment> {
        let (grammar, item) = (self.context.grammar, self.tree.first(node));
        let (instance, written) =
            (grammar.ty(ty).instance.as_ref()?, self.context.written_type(&item.token, &item.scope));
        if written.is_none() && !instance.has_other_types() {
            return None;
        }
        let is_named = self.context.select(Some(&item.token), ty, &item.scope, Content::Unknown).ty != ty;
        if is_named || (self.tag(node, ty) == Some(0) && self.fits(node, ty)) {
            return None;
        }
        let variants = instance.variants.iter().filter_map(|&(name, ty)| {
            Some((grammar.type_names.local(name)?, Retype { name, ty, evidence: Evidence::Kin }))
        });
        let local = written.as_deref().map(|written| namespaces::split(written.trim()).1);
        let by_name = local.and_then(|local| {
            let same = variants.clone().find(|variant| variant.0 == local).map(|variant| variant.1);
            same.or_else(|| {
                names::nearest(local, Familiarity::Unknown, variants.clone())
                    .map(|(retype, evidence)| Retype { evidence, ..retype })
            })
        });
        let retype = match by_name {
            Some(retype) => retype,
            None if written.is_some() => return None,
            None => {
                let mut fitting = variants.map(|variant| variant.1).filter(|&retype| {
                    let tag = TagAdjustment { retype: Some(retype), ..TagAdjustment::NONE };
                    self.fits(node, retype.ty) && self.plan(node, ty, &tag).is_ok_and(|plan| plan.suits())
                });
                let only = fitting.next().filter(|_| fitting.next().is_none())?;
                // Where the element's own type would do, what does not fit it may just be a stranger.
                Retype { evidence: Evidence::OnlyWay.unless(!instance.is_abstract), ..only }
            }
        };
        self.admit(node, EditKind::Retype, Some(retype.evidence))?;
        Some(Adjustment { tag: TagAdjustment { retype: Some(retype), ..TagAdjustment::NONE }, ..Adjustment::default() })
    }

    /// The attribute in which an element without content has its value, if the type lacks it: its index and that value.
    pub(super) fn value_attribute(&self, node: usize, ty: TypeId) -> Option<(usize, AttributePlan<'a>)> {
        let item = self.tree.first(node);
        if self.node(node).children > 0 || self.prices.is_explicit() || self.tree.is_unfinished(node) {
            return None;
        }
        let element =
            self.context.grammar.ty(self.context.select(Some(&item.token), ty, &item.scope, Content::Unknown).ty);
        self.context.attributes(&item.token).into_iter().enumerate().find(|(_, attribute)| {
            evidence::holds_own_value(&attribute.name)
                && !attribute.value.trim().is_empty()
                && self.context.usage(element, &attribute.name, &item.scope).is_none()
        })
    }

    fn own_value(&mut self, node: usize, ty: TypeId) -> Option<Adjustment> {
        let ((index, attribute), start) = (self.value_attribute(node, ty)?, self.start(node, ty));
        attribute.source.iter().for_each(|source| self.context.trace.typed(source.value.clone()));
        let text = self.text_for(start, &attribute.value)?;
        self.admit(node, EditKind::Convert, Some(Evidence::Weak))?;
        let tag = TagAdjustment { as_text: Some(index), ..TagAdjustment::NONE };
        Some(Adjustment { tag, text: Some(text), ..Adjustment::default() })
    }

    /// The one action of a task whose content comes from an attribute.
    pub(in crate::repair::region) fn content_from_attribute(&mut self, task: &Task) -> Option<Action> {
        let (text, start) = (self.adjustment_of(task)?.text.clone()?, task.subproblem.start);
        let after = match self.lookup.traits(start).has_values {
            true => self.context.after_value(self.lookup, start, &text, &Scope::default()),
            false => self.lookup.text(start),
        }?;
        let fault = Fault::Missing(self.lookup.expected(start));
        let value = NewValue { text, kind: EditKind::Convert, evidence: Evidence::Weak, fault };
        Some(self.writing(task.node, value, start, after))
    }

    /// The attributes that the type lacks and that have the name of a missing child, and the other way round.
    fn conversions(&mut self, node: usize, ty: TypeId) -> Option<Adjustment> {
        let (grammar, item, start) = (self.context.grammar, self.tree.first(node), self.start(node, ty));
        let (alphabet, mut adjustment) = (self.lookup.future(start), Adjustment::default());
        let element = grammar.ty(self.context.select(Some(&item.token), ty, &item.scope, Content::Unknown).ty);
        let attributes = self.context.attributes(&item.token);
        for (index, attribute) in attributes
            .iter()
            .enumerate()
            .filter(|_| !alphabet.types.is_empty() && self.tree.nodes[node].close != Close::Cut)
        {
            let usage = self.context.usage(element, &attribute.name, &item.scope);
            if usage.is_some_and(|usage| element.attributes[usage].name.single().is_some())
                || adjustment.promoted.len() == MOST_PROMOTED
            {
                continue;
            }
            let Some(child) = self.lookup.child_named(start, &attribute.name) else { continue };
            let (Some(name), inside) = (grammar.ty(child).name.single(), self.lookup.start(child)) else { continue };
            if self.is_on_children_too(node, &attribute.name) {
                continue;
            }
            attribute.source.iter().for_each(|source| self.context.trace.typed(source.value.clone()));
            let is_missing = !self.has_child(node, name) && adjustment.promoted.iter().all(|other| other.name != name);
            if let Some(text) = self
                .text_for(inside, &attribute.value)
                .filter(|_| is_missing && self.lookup.insertion(child) == Some(0))
            {
                adjustment.tag.leaving.push(index);
                adjustment.promoted.push(Promoted { ty: child, name, text });
            }
        }
        for child in self.tree.children(node).filter(|&child| {
            self.tree.nodes[child].kind == NodeKind::Element && !alphabet.has(self.tree.nodes[child].name)
        }) {
            let (leaf, wanted) = (self.node(child), fold(self.local_name(child).trim_start_matches('_')));
            let is_leaf = leaf.has_text
                && leaf.values == 1
                && leaf.children == 1
                && leaf.close == Close::Tag
                && !self.is_foreign(child);
            let is_it = |usage: &AttributeUse| {
                usage
                    .name
                    .single()
                    .and_then(|name| grammar.attribute_names.local(name))
                    .is_some_and(|name| fold(name) == wanted)
            };
            let Some(usage) =
                element.attributes.iter().position(is_it).filter(|_| is_leaf && !self.node(node).has_text)
            else {
                continue;
            };
            let is_taken = attributes.iter().any(|attribute| fold(&attribute.name) == wanted)
                || adjustment.tag.arriving.iter().any(|other| other.usage == usage);
            let (items, span) = self.tree.content(child);
            self.context.trace.typed(span.clone());
            let (text, value) = (self.characters(items, &span), element.attributes[usage].value);
            if text.trim() != text {
                self.context.trace.pin(span);
            }
            let text = if self.context.accepts(value, text.trim(), None) {
                Some(text.trim().to_owned())
            } else {
                self.context.respell(value, &text)
            };
            if let Some(value) = text.filter(|_| !is_taken) {
                adjustment.tag.arriving.push(Arrival { usage, value, is_inherited: false });
                adjustment.demoted.push(child);
            }
        }
        let has_any = !adjustment.promoted.is_empty() || !adjustment.demoted.is_empty();
        (has_any && self.admit(node, EditKind::Convert, Some(Evidence::Habit)).is_some()).then_some(adjustment)
    }

    /// Whether a child has an attribute of this name too, and no place for it. The producer then puts it on everything,
    /// as a serialiser does `type="str"`, and it is no field of the record.
    fn is_on_children_too(&mut self, node: usize, name: &str) -> bool {
        let (tree, grammar) = (self.tree, self.context.grammar);
        tree.children(node).take(SAMPLE).any(|child| {
            let item = tree.first(child);
            self.context.attributes(&item.token).iter().any(|attribute| attribute.name == name)
                && self.lookup.usual_type(tree.nodes[child].name).is_some_and(|ty| {
                    let start = self.lookup.start(ty);
                    self.context.usage(grammar.ty(ty), name, &item.scope).is_none()
                        && self.lookup.child_named(start, name).is_none()
                })
        })
    }

    /// The required attributes that a node lacks and that stand on its parent or a child, which the schema does not
    /// give them. Of several values none is taken.
    fn inheritance(&mut self, node: usize, ty: TypeId) -> Option<Adjustment> {
        let (grammar, tree, item) = (self.context.grammar, self.tree, self.tree.first(node));
        let own = self.context.attributes(&item.token);
        let is_lacking = |usage: usize| {
            grammar.ty(ty).attributes[usage].required
                && own.iter().all(|own| self.context.usage(grammar.ty(ty), &own.name, &item.scope) != Some(usage))
        };
        (0..grammar.ty(ty).attributes.len()).any(is_lacking).then_some(())?;
        let parent = Some(self.node(node).parent).filter(|&parent| parent != BASE);
        let mut arriving: Vec<Arrival> = Vec::new();
        for holder in parent.into_iter().chain(tree.children(node).take(SAMPLE)) {
            let tag = tree.first(holder);
            let Some(holder_type) = self.lookup.usual_type(tree.nodes[holder].name) else { continue };
            for attribute in self.context.attributes(&tag.token) {
                let usage = self.context.usage(grammar.ty(ty), &attribute.name, &item.scope).filter(|&usage| {
                    is_lacking(usage)
                        && self.context.usage(grammar.ty(holder_type), &attribute.name, &tag.scope).is_none()
                });
                let Some(usage) = usage else { continue };
                self.context.trace.pin(tag.token.span.clone());
                match arriving.iter().find(|other| other.usage == usage) {
                    Some(other) if other.value != attribute.value => return None,
                    Some(_) => {}
                    None => arriving.push(Arrival { usage, value: attribute.value.into_owned(), is_inherited: true }),
                }
            }
        }
        (!arriving.is_empty() && self.admit(node, EditKind::Fill, Some(Evidence::Weak)).is_some())
            .then(|| Adjustment { tag: TagAdjustment { arriving, ..TagAdjustment::NONE }, ..Adjustment::default() })
    }

    /// A value as the whole content of an element that starts in `start`, respelt if it has to be.
    fn text_for(&mut self, start: StateId, value: &str) -> Option<String> {
        let scope = Scope::default();
        if value.trim().is_empty() {
            None
        } else if !self.lookup.traits(start).has_values {
            self.lookup.text(start).filter(|&end| self.lookup.traits(end).accepting).map(|_| value.to_owned())
        } else if self.context.after_value(self.lookup, start, value, &scope).is_some() {
            Some(value.to_owned())
        } else {
            self.context
                .mend_value(self.lookup, start, value, &scope)
                .ok()
                .filter(|(new, _)| new.kind == EditKind::Respell)
                .map(|(new, _)| new.text)
        }
    }

    fn adjustment_of(&self, task: &Task) -> Option<&Adjustment> {
        self.script.adjustments.get(&(task.node, task.subproblem.adjusted?))?.as_ref()
    }

    /// The bits of all the attributes that a task has to place as children.
    pub(in crate::repair::region) fn all_promoted(&self, task: &Task) -> u32 {
        (1 << self.adjustment_of(task).map_or(0, |adjustment| adjustment.promoted.len())) - 1
    }

    /// Whether every attribute that is still to become a child can, after `state`.
    pub(in crate::repair::region) fn can_place(&mut self, task: &Task, unplaced: u32, state: StateId) -> bool {
        let future = self.lookup.future(state);
        let promoted = self.adjustment_of(task).map_or(&[][..], |adjustment| &adjustment.promoted);
        promoted.iter().enumerate().all(|(bit, child)| unplaced >> bit & 1 == 0 || future.has(child.name))
    }

    /// Offers to write the first attribute that may come here as a child, without shutting out the others.
    pub(super) fn promote(&mut self, task: &mut Task, index: usize) {
        let config @ Config { at, state, unplaced, .. } = task.config(index);
        if unplaced == 0
            || config.wrapper != 0
            || (at == END && self.ends_inside_child(task.node))
            || (at != END && self.node(at).parent != task.node)
        {
            return;
        }
        for bit in (0..MOST_PROMOTED).filter(|bit| unplaced >> bit & 1 == 1) {
            let Some(&Promoted { ty, .. }) =
                self.adjustment_of(task).and_then(|adjustment| adjustment.promoted.get(bit))
            else {
                return;
            };
            let (after, unplaced) =
                (self.lookup.moves(state).iter().find(|step| step.0 == ty).map(|step| step.1), unplaced & !(1 << bit));
            if let Some(after) = after.filter(|&after| self.can_place(task, unplaced, after)) {
                return task.offer(
                    index,
                    config.action(Op::Promote(bit), after),
                    Cost::default(),
                    Config { state: after, unplaced, ..config },
                );
            }
        }
    }

    /// Takes the next node if it has become an attribute, and says whether it has.
    pub(super) fn demote(&mut self, task: &mut Task, index: usize) -> bool {
        let Config { at, state, .. } = task.config(index);
        let is_demoted = self.adjustment_of(task).is_some_and(|adjustment| adjustment.demoted.contains(&at));
        if is_demoted {
            self.consume(task, index, Op::Demote, state, Cost::default(), None);
        }
        is_demoted
    }
}
