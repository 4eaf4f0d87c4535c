//! The attributes of a start tag, one by one: which use governs each, whether its value stands, and which are lacking.

use super::{AttributePlan, Obstacle, Tag, TagContext, Verdict};
use crate::edit::fault::{Fault, Objection};
use crate::edit::mend::Hint;
use crate::edit::{EditKind, Grade};
use crate::game::transducer::AttributeAction;
use crate::policy::options::Costs;
use crate::policy::rules::evidence::{self, Evidence};
use crate::policy::rules::names::{self, Familiarity};
use crate::repair::document::source::trace::Judgement;
use crate::schema::grammar::{AttributeUse, ElementType, Naming, TypeId};
use crate::schema::kinship::kinship;
use crate::schema::value::{Role, ValueId, ValueType, items};
use crate::xml::namespaces::{self, Scope};

impl<'a> TagContext<'a> {
    /// Fails if an attribute is dropped that the options keep, or in whose place something else would then speak.
    pub(super) fn check_losses(&self, tag: &Tag<'a, '_>, attributes: &[AttributePlan<'a>]) -> Result<(), Obstacle> {
        let is_careful = self.options.costs == Costs::Careful;
        for attribute in attributes.iter().filter(|attribute| namespaces::declared_prefix(&attribute.name).is_none()) {
            let Verdict::Dropped(objection) = &attribute.verdict else { continue };
            if attributes
                .iter()
                .take(64)
                .any(|other| other.stays() && (&other.name, &other.value) == (&attribute.name, &attribute.value))
            {
                continue;
            }
            let fault = || Fault::attribute(tag.name, &attribute.name, &attribute.value, objection);
            let restriction = self
                .options
                .keeps_attribute(&attribute.name)
                .or_else(|| self.options.restriction(EditKind::Drop, Grade::Loss));
            if let Some(restriction) = restriction {
                return Err(Obstacle::forbidden(fault(), restriction));
            }
            if !is_careful || attribute.value.trim().is_empty() {
                continue;
            }
            let default = attribute.usage.and_then(|usage| tag.ty.attributes[usage].default.as_deref());
            if let (Objection::Value(_), Some(default)) = (objection, default) {
                return Err(Obstacle::new(Fault::DefaultWouldApply {
                    cause: Box::new(fault()),
                    default: default.to_owned(),
                }));
            }
            let is_branch = |ty: TypeId| {
                self.grammar.ty(ty).name == tag.ty.name
                    && self.usage(self.grammar.ty(ty), &attribute.name, tag.request.meant).is_some()
            };
            let mut blanks =
                attributes.iter().filter(|other| other.is_guess && matches!(other.verdict, Verdict::Filled(_)));
            if *objection != Objection::Undeclared || blanks.clone().next().is_none() {
                continue;
            } else if self.grammar.type_ids().any(is_branch) {
                return Err(Obstacle { is_other_branch: true, ..Obstacle::new(fault()) });
            } else if blanks.any(|blank| blank.value.is_empty() && kinship(&blank.name, &attribute.name).is_some()) {
                // It is likely the missing attribute under another name.
                let hint = Some(Hint::RenameAttribute(attribute.name.as_ref().into()));
                return Err(Obstacle { hint, ..Obstacle::new(fault()) });
            }
        }
        Ok(())
    }

    /// Finds the use that governs an attribute, under another name if there is evidence for that.
    pub(super) fn place(
        &self,
        tag: &Tag<'a, '_>,
        attributes: &mut [AttributePlan<'a>],
        index: usize,
        meant: &mut Scope,
    ) {
        let (ty, name) = (tag.ty, &attributes[index].name);
        if let found @ Some(_) = self.usage(ty, name, meant) {
            attributes[index].usage = found;
            return;
        }
        let names = &self.grammar.attribute_names;
        let uses = || {
            ty.attributes.iter().enumerate().filter_map(|(at, usage)| Some((names.local(usage.name.single()?)?, at)))
        };
        let familiarity = Familiarity::of(names.local(self.attribute_name(name, meant)).is_some());
        // An attribute in a namespace of its own is no slip of one of the schema's.
        let is_foreign = name.starts_with("xmlns") || (name.contains(':') && self.grammar.naming == Naming::Namespaced);
        let named = |name: &str, evidence: Evidence| Some((self.usage_named(ty, name, meant)?, evidence));
        let (requested, planned) = (self.options.map.new_attribute_name(name), self.planned(tag, name));
        let wanted = match (requested, planned) {
            (Some(new), _) => named(new, Evidence::Request),
            (None, Some(AttributeAction::Rename { new, is_guess })) => {
                named(new, Evidence::SourceSchema.unless(*is_guess))
            }
            (None, Some(AttributeAction::Drop)) => None,
            (None, _) if is_foreign => None,
            // Under a DTD, only its prefix shows that an attribute may be another vocabulary's.
            (None, _) => named(name, Evidence::Kin).or_else(|| {
                let (at, evidence) = names::nearest(name, familiarity, uses())?;
                let (own, new) =
                    (namespaces::split(name).0, namespaces::split(names.local(ty.attributes[at].name.single()?)?).0);
                Some((at, evidence.unless(!own.is_empty() && !own.eq_ignore_ascii_case(new))))
            }),
        };
        let is_free = |at: usize| {
            attributes.iter().all(|other| other.usage.or_else(|| self.usage(ty, &other.name, meant)) != Some(at))
        };
        let wanted = wanted.filter(|&(at, evidence)| is_free(at) && self.admits(EditKind::Rename, evidence));
        let attribute = &mut attributes[index];
        attribute.by_plan = match planned {
            Some(AttributeAction::Rename { .. }) => wanted.is_some(),
            other => other == Some(&AttributeAction::Drop) && wanted.is_none(),
        };
        // The prefix that the user wrote is taken if it is free.
        let uri = wanted.and_then(|(at, _)| names.namespace(ty.attributes[at].name.single()?));
        if let Some(((prefix, _), uri)) = requested.and_then(|new| new.split_once(':')).zip(uri)
            && meant.uri(prefix).is_none()
            && !meant.binds(uri)
            && namespaces::may_bind(prefix, uri)
        {
            *meant = meant.with(prefix, uri);
        }
        match wanted.and_then(|(at, evidence)| Some((self.spell(&ty.attributes[at], meant)?, Some(at), Some(evidence))))
        {
            Some(renamed) => (attribute.name, attribute.usage, attribute.renamed) = renamed,
            None => attribute.verdict = Verdict::Dropped(Objection::Undeclared),
        }
    }

    /// The use that a user or a plan means by a name. A prefix stands for any namespace, and best for its own.
    fn usage_named(&self, ty: &ElementType, name: &str, scope: &Scope) -> Option<usize> {
        let (names, local) = (&self.grammar.attribute_names, self.grammar.significant(name));
        let prefix = if local == name { "" } else { namespaces::split(name).0 };
        let namesakes = ty.attributes.iter().enumerate().filter_map(|(at, usage)| {
            let id = usage.name.single().filter(|&id| names.local(id) == Some(local))?;
            Some((at, names.namespace(id).filter(|uri| prefix.is_empty() || !uri.is_empty())?))
        });
        let is_own = |uri: &str| {
            prefix.is_empty() || scope.uri(prefix) == Some(uri) || namespaces::customary_prefix(uri) == Some(prefix)
        };
        namesakes.min_by_key(|&(_, uri)| !is_own(uri)).map(|found| found.0)
    }

    fn planned(&self, tag: &Tag<'a, '_>, name: &str) -> Option<&'a AttributeAction> {
        self.options.plan.as_ref()?.attribute(self.grammar.significant(tag.name), name)
    }

    /// Marks the changes of values and namespaces that the plan holds.
    pub(super) fn credit_plan(&self, tag: &Tag<'a, '_>, attributes: &mut [AttributePlan<'a>]) {
        let Some(plan) = &self.options.plan else { return };
        let renames = attributes.iter().any(|attribute| attribute.by_plan && attribute.renamed.is_some());
        for attribute in attributes {
            let old = attribute.source.map_or(&[][..], |source| self.window.get(source.value.clone()));
            let is_moved =
                || plan.namespaces().iter().any(|pair| pair.0.as_bytes() == old && pair.1 == attribute.value);
            attribute.by_plan |= match attribute.verdict {
                Verdict::Respelled(Objection::Namespace(_)) => is_moved(),
                Verdict::Filled(Objection::Unbound) => renames || is_moved(),
                Verdict::Filled(_) => self.planned(tag, &attribute.name) == Some(&AttributeAction::Fix),
                Verdict::Leaves => matches!(self.planned(tag, &attribute.name), Some(AttributeAction::ToChild(_))),
                _ => false,
            };
        }
    }

    pub(super) fn admits(&self, kind: EditKind, evidence: Evidence) -> bool {
        evidence::admit(self.options, kind, Some(evidence)).is_ok()
    }

    /// The evidence that `new` is another spelling of a value of this type. A qualified name is respelt only as the ID that
    /// it refers to would be, and may be no reference at all.
    pub(super) fn respelling(&self, ty: &ValueType, old: &str, new: &str) -> Option<Evidence> {
        let local = namespaces::split(new).1;
        if !ty.is_scoped() || old.trim() == new || self.ids.is_defined_before(local, self.since) {
            return Some(Evidence::OnlyWay);
        }
        // A label that only begins with a digit may name an ID that is still to come.
        (local.strip_prefix('_') == Some(namespaces::split(old.trim()).1)).then_some(Evidence::Weak)
    }

    pub(super) fn is_taken(&self, tag: &Tag<'a, '_>, id: &str) -> bool {
        self.ids.is_defined_before(id, self.since) || tag.request.taken.contains(id)
    }

    /// What is wrong with a value of this type in this document.
    pub(super) fn objection(&self, tag: &Tag<'a, '_>, id: ValueId, value: &str) -> Option<Objection> {
        let ty = self.grammar.value(id);
        match ty.role {
            Role::Plain => {}
            Role::Id if !ty.list => self.trace.judgement(value, || Judgement::IsNewId),
            Role::IdRef if !ty.list => self.trace.judgement(value, || Judgement::IsKnownId),
            _ => self.trace.spoil(),
        }
        let objection = match ty.role {
            _ if !self.accepts(id, value, Some(tag.request.meant)) => Some(Objection::Value(ty.describe())),
            Role::Id if items(value).any(|id| self.is_taken(tag, id)) => Some(Objection::DuplicateId),
            Role::IdRef if items(value).any(|id| self.ids.is_absent(id)) => Some(Objection::Dangling),
            Role::Entity if !items(value).all(|name| self.doctype.is_unparsed(name)) => Some(Objection::NoSuchEntity),
            _ => None,
        };
        self.trace.spoil_if(objection.is_some() && ty.role != Role::Plain);
        objection
    }

    pub(super) fn judge(&self, tag: &Tag<'a, '_>, attribute: &mut AttributePlan<'a>) {
        let Some(usage) = attribute.usage.map(|index| &tag.ty.attributes[index]) else { return };
        let ty = self.grammar.value(usage.value);
        if let Some(source) = attribute.source {
            self.trace.note(|reads| {
                reads.typed.extend((!ty.is_free() || ty.role != Role::Plain).then(|| source.value.clone()));
            });
        }
        let Some(objection) = self.objection(tag, usage.value, &attribute.value) else {
            let limits = self.doctype.standalone_limits(tag.name);
            if limits.is_some_and(|limits| limits.normalised.iter().any(|name| **name == *attribute.name)) {
                let tidy = items(&attribute.value).collect::<Vec<_>>().join(" ");
                if tidy != attribute.value {
                    (attribute.value, attribute.verdict) = (tidy.into(), Verdict::Respelled(Objection::Standalone));
                }
            }
            return;
        };
        let sound = |value: &String| -> bool { self.objection(tag, usage.value, value).is_none() };
        let kept_links = || items(&attribute.value).filter(|id| !self.ids.is_absent(id)).collect::<Vec<_>>().join(" ");
        let respelt = self.respell(usage.value, &attribute.value).filter(sound);
        let respelt = respelt
            .and_then(|value| Some((self.respelling(ty, &attribute.value, &value)?, value)))
            .filter(|(evidence, _)| self.admits(EditKind::Respell, *evidence));
        let may_overwrite = evidence::states_format(&attribute.name)
            || attribute.value.trim().is_empty()
            || self.options.costs != Costs::Careful;
        // Of an enumeration of one, such as `(yes)`, the only value is no reading of another unless it is fixed.
        let fixed = || ty.only_value().filter(|_| usage.default.is_some() && may_overwrite).map(str::to_owned);
        let may_replace = |_: &String| {
            self.options.restriction(EditKind::Fill, Grade::Loss).is_none()
                && self.options.keeps_attribute(&attribute.name).is_none()
        };
        let (value, verdict) = match respelt {
            Some((evidence, value)) => {
                attribute.is_guess = evidence == Evidence::Weak;
                (Some(value), Verdict::Respelled(objection))
            }
            None => match (objection == Objection::Dangling)
                .then(kept_links)
                .or_else(fixed)
                .filter(sound)
                .filter(may_replace)
            {
                Some(value) => (Some(value), Verdict::Filled(objection)),
                None => (None, Verdict::Dropped(objection)),
            },
        };
        attribute.verdict = verdict;
        if let Some(value) = value {
            attribute.value = value.into();
        }
    }

    /// The value for a required attribute that has none, or only the bad value `old`. That gives way only on request.
    fn filling(
        &self,
        tag: &Tag<'a, '_>,
        usage: &AttributeUse,
        name: &str,
        old: Option<&str>,
    ) -> Option<(String, Evidence)> {
        let ty = self.grammar.value(usage.value);
        let sound = |value: &String| -> bool { self.objection(tag, usage.value, value).is_none() };
        self.trace.spoil_if(ty.role != Role::Plain);
        let may_replace = old.is_none_or(|old| old.trim().is_empty())
            || evidence::states_format(name)
            || self.options.invents_values()
            || self.options.costs != Costs::Careful;
        let own = [
            (usage.default.as_deref(), Evidence::OnlyWay),
            (ty.only_value(), Evidence::OnlyWay),
            (Some(""), Evidence::Weak),
        ];
        let given = [(
            usage.name.single().and_then(|id| self.options.default_attribute(&self.grammar.attribute_names, id)),
            Evidence::Request,
        )]
        .into_iter()
        .chain(own.into_iter().filter(|_| may_replace));
        let known =
            given.filter_map(|(value, evidence)| Some((value?.to_owned(), evidence))).find(|(value, _)| sound(value));
        if known.is_some() || !self.options.invents_values() {
            return known;
        }
        let neutral = ty.placeholder()?;
        if ty.role != Role::Id {
            return Some(neutral).filter(sound).zip(Some(Evidence::Weak));
        }
        // The offset makes the name unique without a search through those that are taken.
        let stem: &str = old.filter(|old| ty.accepts(old)).map_or(&neutral, str::trim);
        (0..)
            .map(|tried: usize| format!("{stem}-{}", tag.request.offset + tried))
            .take(1 << 16)
            .find(sound)
            .zip(Some(Evidence::Weak))
    }

    /// Fills in the attributes that must be there.
    pub(super) fn supply(
        &self,
        tag: &Tag<'a, '_>,
        attributes: &mut Vec<AttributePlan<'a>>,
        meant: &mut Scope,
    ) -> Result<(), Obstacle> {
        let defaulted: &[Box<str>] = self.doctype.standalone_limits(tag.name).map_or(&[], |limits| &limits.defaulted);
        for (index, usage) in tag.ty.attributes.iter().enumerate() {
            let name = usage.name.single().and_then(|name| self.grammar.attribute_names.local(name)).unwrap_or("*");
            if !usage.required && !defaulted.iter().any(|wanted| **wanted == *name) {
                continue;
            }
            let governed = (0..attributes.len()).filter(|&at| attributes[at].usage == Some(index));
            let present = governed.min_by_key(|&at| !attributes[at].stays());
            let (objection, old): (Objection, Option<&str>) = match present.map(|at| &attributes[at]) {
                Some(AttributePlan { verdict: Verdict::Dropped(objection), value, .. }) => {
                    (objection.clone(), Some(value))
                }
                Some(_) => continue,
                None => (if usage.required { Objection::Absent } else { Objection::Standalone }, None),
            };
            let Some(((value, evidence), spelt)) =
                self.filling(tag, usage, name, old).and_then(|value| Some((value, self.spell(usage, meant)?)))
            else {
                let fault: Fault = Fault::attribute(tag.name, name, old.unwrap_or_default(), &objection);
                let (ty, id) = (self.grammar.value(usage.value), usage.name.single());
                let is_given =
                    id.is_none_or(|id| self.options.default_attribute(&self.grammar.attribute_names, id).is_some());
                let hint = match objection {
                    Objection::Dangling | Objection::NoSuchEntity => None,
                    _ => {
                        self.ambiguity(usage.value, old.unwrap_or_default()).map(Hint::StateConvention).or_else(|| {
                            let placeholder = !self.options.invents_values() && ty.placeholder().is_some();
                            Hint::supply_value((!is_given).then(|| format!("@{name}").into()), placeholder)
                        })
                    }
                };
                return Err(Obstacle::missing(fault, hint));
            };
            let grade = if old.is_some_and(|old| !old.is_empty()) { Grade::Loss } else { evidence.grade() };
            let kept = || self.options.keeps_attribute(name).filter(|_| grade == Grade::Loss);
            if let Some(restriction) = self.options.restriction(EditKind::Fill, grade).or_else(kept) {
                return Err(Obstacle::forbidden(
                    Fault::attribute(tag.name, name, old.unwrap_or_default(), &objection),
                    restriction,
                ));
            }
            let (source, renamed) = present.map_or((None, None), |at| (attributes[at].source, attributes[at].renamed));
            let verdict = Verdict::Filled(objection);
            let filled = AttributePlan {
                source,
                name: present.map_or(spelt, |at| attributes[at].name.clone()),
                value: value.into(),
                renamed,
                is_guess: evidence == Evidence::Weak,
                is_requested: evidence == Evidence::Request || self.options.invents_values(),
                verdict,
                usage: Some(index),
                by_plan: false,
            };
            match present {
                Some(at) => attributes[at] = filled,
                None => attributes.push(filled),
            }
        }
        Ok(())
    }
}
