//! From the plan for a start tag to patches.

use std::ops::Range;

use super::{AttributePlan, TagContext, TagPlan, Verdict};
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Name, Objection, Snippet};
use crate::edit::mend::{Hint, Mend, Rival};
use crate::policy::options::Costs;
use crate::policy::rules::evidence::Evidence;
use crate::policy::rules::names::is_alike;
use crate::repair::buffer::judge::Ground;
use crate::repair::buffer::pending::{EditGroup, PendingEdit};
use crate::xml::scan::{Attribute, Fix, Kind, Token, escape};

/// Changes to a start tag besides those to its attributes, each on behalf of a edit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Retag<'a> {
    pub(crate) rename: Option<(usize, &'a str)>,
    /// An empty-element tag becomes a start tag.
    pub(crate) open: Option<usize>,
}

/// An attribute as source, with the space before it.
fn spell(attribute: &AttributePlan<'_>) -> String {
    format!(" {}=\"{}\"", attribute.name, escape(&attribute.value))
}

/// The attributes of an inserted element as source.
pub(crate) fn spell_all(plan: &TagPlan<'_>) -> String {
    plan.attributes.iter().filter(|attribute| attribute.stays()).map(spell).collect()
}

/// The edit that adds an attribute.
fn addition(element: &str, path: &str, token: &Token, attribute: &AttributePlan<'_>) -> Option<PendingEdit> {
    let name = Name::from(&*attribute.name);
    let edit = |kind: EditKind, objection: &Objection| {
        let mend = Mend::AddAttribute { name: name.clone(), escaped_value: escape(&attribute.value) };
        PendingEdit::new(kind, token.name.clone(), path, Fault::attribute(element, &name, "", objection), mend)
            .planned(attribute.by_plan)
    };
    Some(match &attribute.verdict {
        Verdict::Filled(objection @ Objection::Unbound) => edit(EditKind::Namespace, objection),
        Verdict::Filled(objection) => {
            let hint =
                (*objection == Objection::Absent && attribute.is_guess).then(|| Hint::DefaultAttribute(name.clone()));
            let edit = edit(EditKind::Fill, objection).hinting(hint);
            match attribute.is_guess && !attribute.is_requested && !attribute.value.is_empty() {
                // The value stands on the parent or on a child.
                true => edit.guessing(Some(Rival::OtherValue)),
                false => edit.supplying(attribute.is_guess, attribute.is_requested),
            }
        }
        // The edit is counted where the child is removed.
        Verdict::Arrives => edit(EditKind::Convert, &Objection::Absent).continuing(),
        Verdict::Retyped => {
            edit(EditKind::Retype, &Objection::NeedsType).guessing(attribute.is_guess.then_some(Rival::OtherType))
        }
        _ => return None,
    })
}

impl TagContext<'_> {
    /// Adds the patches for a start tag, those of the scanner included. `path` ends with the element.
    pub(crate) fn retag(&self, group: &mut EditGroup, path: &str, token: &Token, plan: &TagPlan<'_>, retag: Retag<'_>) {
        let fixes = self.scanner.fixes_of(token);
        group.set_aside(token.span.start, self.options);
        if fixes.is_empty() && retag.rename.is_none() && retag.open.is_none() && plan.is_clean() {
            return;
        }
        let first_patch = group.patches.len();
        let element = path.rsplit('/').next().unwrap_or_default();
        let mut superseded = vec![false; fixes.len()];
        let mut supersede = |range: &Range<usize>| {
            let inside = |fix: &Fix| -> bool { !fix.range.is_empty() && range.contains(&fix.range.start) };
            superseded.iter_mut().zip(fixes).for_each(|(flag, fix)| *flag |= inside(fix));
        };
        if let Some((edit, name)) = retag.rename {
            supersede(&token.name);
            group.patch(edit, token.name.clone(), name.to_owned());
        }
        // The scanner takes a backslash for the slash too.
        let slash = retag.open.and_then(|edit| {
            let at = memchr::memrchr2(b'/', b'\\', self.window.get(token.span.clone()))?;
            Some((edit, token.span.start + at..token.span.end))
        });
        if let Some((_, tail)) = &slash {
            supersede(tail);
        }
        for attribute in &plan.attributes {
            let Some(source) = attribute.source else {
                if let Some(edit) = addition(element, path, token, attribute) {
                    group.edit(edit, token.name.end..token.name.end, spell(attribute));
                }
                continue;
            };
            if attribute.renamed.is_some() || attribute.verdict != Verdict::Kept {
                let first = token.fixes.start as usize;
                superseded[source.fixes.start - first..source.fixes.end - first].fill(true);
                self.change(group, path, token, attribute, source);
            }
        }
        group.fixes(self.window, path, fixes.iter().zip(superseded).filter(|pair| !pair.1).map(|pair| pair.0));
        if let Some((edit, tail)) = slash {
            group.patch(edit, tail, ">");
        }
        // The comments come before all else, even before a `<` that is inserted at the same place.
        let own = group.patches.len() - first_patch;
        group.set_aside(token.span.start, self.options);
        group.patches[first_patch..].rotate_left(own);
        group.patches[first_patch..].sort_by_key(|patch| (patch.range.start, patch.range.end));
    }

    /// Makes `token` an end tag for `name`, on behalf of `rename` if the element is renamed.
    pub(crate) fn end_tag(&self, group: &mut EditGroup, path: &str, token: &Token, name: &str, rename: Option<usize>) {
        let written = self.name(token, &token.name);
        if token.kind == Kind::End && written == name {
            return group.fixes(self.window, path, self.scanner.fixes_of(token));
        }
        let edit = rename.unwrap_or_else(|| {
            let fault = match token.kind {
                Kind::End => Fault::EndTagMismatch { written: written.as_ref().into(), element: name.into() },
                _ => Fault::EndTagLacksSlash(name.into()),
            };
            let edit =
                PendingEdit::new(EditKind::Nesting, token.span.clone(), path, fault, Mend::WriteEndTag(name.into()));
            // Nothing shows which of two unlike names is the wrong one, unless two end tags have changed places.
            let is_crossed = || {
                path.rsplit('/').take(2).any(|open| open == written)
                    || self.window.before(token.span.start).trim_ascii_end().ends_with(format!("</{name}>").as_bytes())
            };
            let is_slip = is_alike(&written, name) || self.options.costs != Costs::Careful || is_crossed();
            group.add(edit.guessing((!is_slip).then(|| Rival::LostStartTag(written.as_ref().into()))))
        });
        if token.kind == Kind::End && token.fixes.is_empty() {
            group.patch(edit, token.name.clone(), name.to_owned());
        } else {
            group.patch(edit, token.span.clone(), format!("</{name}>"));
        }
    }

    fn change(
        &self,
        group: &mut EditGroup,
        path: &str,
        token: &Token,
        attribute: &AttributePlan<'_>,
        source: &Attribute,
    ) {
        let element = path.rsplit('/').next().unwrap_or_default();
        let (name, old) =
            (self.name(token, &source.name), String::from_utf8_lossy(self.window.get(source.value.clone())));
        let edit = |kind: EditKind, objection: &Objection, mend: Mend| -> PendingEdit {
            PendingEdit::new(
                kind,
                source.name.start..source.span.end,
                path,
                Fault::attribute(element, &name, &old, objection),
                mend,
            )
            .planned(attribute.by_plan)
        };
        let rewritten = || {
            let (old, new) = Snippet::contrast(&old, &attribute.value);
            Mend::ReplaceValue { old, new }
        };
        let rival = |rival: Rival| attribute.is_guess.then_some(rival);
        let set_aside = |edit: PendingEdit| edit.keeping(self.window, source.name.start..source.span.end);
        let value_edit = match &attribute.verdict {
            Verdict::Kept | Verdict::Arrives => None,
            Verdict::Retyped => {
                Some(edit(EditKind::Retype, &Objection::UnrelatedType, rewritten()).guessing(rival(Rival::OtherType)))
            }
            Verdict::Leaves => {
                let mend = if attribute.is_guess { Mend::ToText } else { Mend::ToChild }(name.as_ref().into());
                let edit = edit(EditKind::Convert, &Objection::Undeclared, mend).guessing(rival(Rival::OtherValue));
                group.edit(edit, source.span.clone(), "");
                return;
            }
            Verdict::Respelled(objection @ Objection::Namespace(_)) => {
                Some(edit(EditKind::Namespace, objection, rewritten()))
            }
            Verdict::Respelled(objection @ Objection::NoUri) => {
                Some(edit(EditKind::Namespace, objection, rewritten()).guessing(Some(Rival::OtherValue)))
            }
            Verdict::Respelled(objection) => {
                Some(edit(EditKind::Respell, objection, rewritten()).guessing(rival(Rival::OtherValue)))
            }
            Verdict::Filled(objection @ Objection::Dangling) if old.len() > attribute.value.len() => {
                let edit = edit(EditKind::Drop, objection, rewritten()).dropping(old.len() - attribute.value.len());
                Some(set_aside(edit.on(Some(Ground::NoPlace))))
            }
            Verdict::Filled(objection) => {
                let edit = edit(EditKind::Fill, objection, rewritten()).dropping(old.len());
                let is_requested = attribute.is_requested || attribute.by_plan;
                Some(match old.trim().is_empty() {
                    true => edit.dropping(0).supplying(attribute.is_guess, is_requested),
                    false => {
                        set_aside(edit.guessing(rival(Rival::OtherValue)).on(is_requested.then_some(Ground::Request)))
                    }
                })
            }
            Verdict::Dropped(objection) => {
                let is_twin = |other: &Attribute| -> bool {
                    other.span.start < source.span.start
                        && self.window.get(other.name.clone()) == name.as_bytes()
                        && self.window.get(other.value.clone()) == old.as_bytes()
                };
                let declares = crate::xml::namespaces::declared_prefix(&name).is_some();
                let twin =
                    *objection == Objection::Repeated && self.scanner.attributes_of(token).iter().take(64).any(is_twin);
                let is_mapped = self.options.map.new_attribute_name(&name).is_some();
                let hint = (*objection == Objection::Undeclared && !declares && !is_mapped)
                    .then(|| Hint::RenameAttribute(name.as_ref().into()));
                let kind = if declares { EditKind::Namespace } else { EditKind::Drop };
                let edit = edit(
                    kind,
                    objection,
                    Mend::DropAttribute { name: name.as_ref().into(), value: Snippet::of(&*old) },
                );
                let edit =
                    if twin || declares { PendingEdit { is_loss: false, ..edit } } else { edit.dropping(old.len()) };
                let edit = if twin { edit } else { set_aside(edit) };
                group.edit(edit.hinting(hint).on(Some(Ground::NoPlace)), source.span.clone(), "");
                return;
            }
        };
        let mend = Mend::Rename { old: name.as_ref().into(), new: attribute.name.as_ref().into() };
        let rename = attribute.renamed.map(|evidence| {
            let rival = (evidence == Evidence::Weak).then(|| Rival::OtherThing(name.as_ref().into()));
            group.add(edit(EditKind::Rename, &Objection::Undeclared, mend).guessing(rival))
        });
        let respell = value_edit.map(|edit| group.add(edit));
        if let Some(edit) = respell.or(rename).filter(|_| !source.fixes.is_empty()) {
            return group.patch(edit, source.span.clone(), spell(attribute));
        }
        if let Some(edit) = rename {
            group.patch(edit, source.name.clone(), attribute.name.to_string());
        }
        if let Some(edit) = respell {
            group.patch(edit, source.value.clone(), escape(&attribute.value));
        }
    }
}
