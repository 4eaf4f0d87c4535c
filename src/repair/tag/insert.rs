//! Writing tags that the input does not have.

use std::collections::HashSet;
use std::sync::Arc;

use super::retag::spell_all;
use super::{Content, Obstacle, TagAdjustment, TagContext, TagPlan, TagRequest};
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Snippet};
use crate::edit::mend::{Hint, Mend};
use crate::policy::options::Costs;
use crate::policy::rules::evidence::Evidence;
use crate::repair::buffer::pending::{EditGroup, PendingEdit};
use crate::repair::document::ids::IdUse;
use crate::repair::document::symbols::Symbol;
use crate::repair::lookup::SchemaLookup;
use crate::schema::grammar::TypeId;
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Token, escape};

/// Edits that have not been handed to the output yet, with the IDs that they bring.
#[derive(Default)]
pub(crate) struct Proposal {
    pub(crate) group: EditGroup,
    pub(crate) id_uses: Vec<IdUse>,
    taken: HashSet<Arc<str>>,
}

/// Where an element is to stand.
#[derive(Clone, Copy)]
pub(crate) struct Placement<'a> {
    pub(crate) offset: usize,
    pub(crate) ty: TypeId,
    pub(crate) scope: &'a Scope,
    /// Its name, where only its end tag and no type says that.
    pub(crate) name: Option<&'a Symbol>,
}

/// A start tag of the input.
#[derive(Clone, Copy)]
pub(crate) struct InputTag<'a, 'b> {
    pub(crate) token: &'a Token,
    pub(crate) symbol: &'b Symbol,
    pub(crate) meant: &'b Scope,
    pub(crate) content: Content,
    pub(crate) adjustment: &'b TagAdjustment,
}

impl Proposal {
    pub(crate) fn at(offset: usize) -> Self {
        Self { group: EditGroup::over(offset..offset), ..Self::default() }
    }

    /// The plan for a start tag. Its IDs are taken from then on.
    pub(crate) fn plan<'a>(
        &mut self,
        context: TagContext<'a>,
        written: Option<InputTag<'a, '_>>,
        placement: Placement<'_>,
    ) -> Result<TagPlan<'a>, Obstacle> {
        let (token, symbol) = written.map(|written| (written.token, written.symbol)).unzip();
        let (meant, content) =
            written.map_or((placement.scope, Content::Unknown), |written| (written.meant, written.content));
        let unadjusted = TagAdjustment::NONE;
        let request = TagRequest {
            adjustment: written.map_or(&unadjusted, |written| written.adjustment),
            token,
            offset: placement.offset,
            symbol: symbol.or(placement.name),
            meant,
            content,
            ty: placement.ty,
            scope: Some(placement.scope),
            taken: &self.taken,
        };
        let mut plan = context.plan(&request)?;
        self.taken.extend(plan.id_uses.iter().filter(|id_use| id_use.defines).map(|id_use| id_use.name.clone()));
        self.id_uses.append(&mut plan.id_uses);
        // In the papers' model, each attribute of an inserted element is an edit too.
        for attribute in plan
            .attributes
            .iter()
            .filter(|attribute| attribute.usage.is_some() && token.is_none() && context.options.costs != Costs::Careful)
        {
            let fault = Fault::NeedsAttribute { element: plan.name.clone(), name: attribute.name.as_ref().into() };
            self.group.add(PendingEdit::new(
                EditKind::Fill,
                placement.offset..placement.offset,
                "",
                fault,
                Mend::AddRequired,
            ));
        }
        Ok(plan)
    }

    /// Writes an element with its required content, as part of the edit `within` or as an edit of its own.
    pub(crate) fn fill(
        &mut self,
        context: TagContext<'_>,
        lookup: &mut SchemaLookup,
        placement: Placement<'_>,
        path: &str,
        fault: &Fault,
        within: Option<usize>,
    ) -> Result<(), Obstacle> {
        let (name, at) = (context.grammar.type_name(placement.ty), placement.offset);
        let (start, text) = (lookup.start(placement.ty), lookup.default_text(placement.ty));
        let takes_text = lookup.future(start).text;
        let hint = (text.is_none() && takes_text).then(|| Hint::DefaultText(name.into()));
        let mend = match &text {
            Some(text) => Mend::InsertWithText { name: name.into(), text: Snippet::of(text) },
            None => Mend::InsertEmpty(name.into()),
        };
        let is_weak = lookup.fill_evidence(placement.ty) == Evidence::Weak;
        let edit = within.unwrap_or_else(|| {
            let edit = PendingEdit::new(EditKind::Fill, at..at, path, fault.clone(), mend).hinting(hint);
            let is_requested = context.options.invents_values() || context.options.costs != Costs::Careful;
            self.group.add(edit.supplying(is_weak, is_requested))
        });
        let plan = self.plan(context, None, placement)?;
        let name = &plan.name;
        let route = lookup.content(start).filter(|_| text.is_none()).unwrap_or_default();
        if route.steps.is_empty() && text.as_ref().is_none_or(String::is_empty) {
            self.group.patch(edit, at..at, format!("<{name}{}/>", spell_all(&plan)));
            return Ok(());
        }
        self.group.patch(edit, at..at, format!("<{name}{}>{}", spell_all(&plan), escape(&text.unwrap_or_default())));
        for &(ty, _) in &route.steps {
            // In the papers' model, each element is an edit.
            let within = (lookup.prices().is_careful()).then_some(edit);
            self.fill(
                context,
                lookup,
                Placement { ty, scope: &plan.scope, name: None, ..placement },
                path,
                fault,
                within,
            )?;
        }
        self.group.patch(edit, at..at, format!("</{name}>"));
        Ok(())
    }
}
