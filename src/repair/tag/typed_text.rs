//! Simple content: text that has to be a value of some type, and is therefore judged whole.

use std::ops::Range;

use super::{Obstacle, TagContext};
use crate::automata::StateId;
use crate::edit::fault::{Fault, Snippet};
use crate::edit::mend::Hint;
use crate::edit::{EditKind, Grade};
use crate::policy::rules::evidence::Evidence;
use crate::repair::lookup::SchemaLookup;
use crate::schema::value::ValueType;
use crate::xml::chars::is_blank;
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Token, mended};

/// What has to become of simple content.
#[derive(Clone, Debug)]
pub(crate) struct NewValue {
    pub(crate) text: String,
    /// It is made up if this is [`EditKind::Fill`].
    pub(crate) kind: EditKind,
    pub(crate) evidence: Evidence,
    pub(crate) fault: Fault,
}

impl TagContext<'_> {
    /// Appends the characters that a token stands for, as far as it lies `within` a range.
    pub(crate) fn characters(&self, token: &Token, within: &Range<usize>, out: &mut String) {
        let span = token.span.start.max(within.start)..token.span.end.min(within.end);
        let source = mended(self.window.get(span.clone()), span.start, self.scanner.fixes_of(token));
        self.doctype.characters(token.kind, source, out);
    }

    /// The state after `text` as the whole content, if it may end there.
    pub(crate) fn after_value(
        &self,
        lookup: &mut SchemaLookup,
        state: StateId,
        text: &str,
        scope: &Scope,
    ) -> Option<StateId> {
        let after = lookup.after_value(state, text, |value| self.accepts(value, text, Some(scope)))?;
        lookup.traits(after).accepting.then_some(after)
    }

    /// The value to write in place of `text`, which is none, and the state after it.
    pub(crate) fn mend_value(
        &self,
        lookup: &mut SchemaLookup,
        state: StateId,
        text: &str,
        scope: &Scope,
    ) -> Result<(NewValue, StateId), Obstacle> {
        let ids = lookup.values(state);
        let types: Vec<&ValueType> = ids.iter().map(|&id| self.grammar.value(id)).collect();
        let owner = lookup.types(state).next();
        let name = owner.map_or("", |ty| self.grammar.type_name(ty));
        let fault = Fault::BadText {
            element: name.into(),
            text: Snippet::of(text),
            types: types.iter().map(|ty| ty.describe()).collect(),
        };
        let mut readings: Vec<String> = ids.iter().filter_map(|&id| self.respell(id, text)).collect();
        readings.dedup();
        let given = self.options.default_text(name).map(str::to_owned);
        // The only value is no reading of another that is there.
        let only = types
            .iter()
            .filter_map(|ty| ty.only_value())
            .filter(|_| types.len() == 1 && is_blank(text.as_bytes()))
            .map(str::to_owned);
        let neutral = types.iter().filter(|_| self.options.invents_values()).filter_map(|ty| ty.placeholder());
        let respelt = readings
            .iter()
            .filter(|_| readings.len() == 1)
            .filter_map(|new| Some((new.clone(), EditKind::Respell, self.respelling(types.first()?, text, new)?)));
        let key = given.is_none().then(|| name.into());
        let filled = given
            .map(|new| (new, Evidence::Request))
            .into_iter()
            .chain(only.map(|new| (new, Evidence::OnlyWay)))
            .chain(neutral.map(|new| (new, Evidence::Weak)));
        let candidates: Vec<(String, EditKind, Evidence)> =
            respelt.chain(filled.map(|(new, evidence)| (new, EditKind::Fill, evidence))).collect();
        for (new, kind, evidence) in candidates {
            let Some(after) = self.after_value(lookup, state, &new, scope) else { continue };
            let is_loss = kind == EditKind::Fill && !is_blank(text.as_bytes());
            let kept = || self.options.keeps_element(name).filter(|_| is_loss);
            return match self
                .options
                .restriction(kind, if is_loss { Grade::Loss } else { evidence.grade() })
                .or_else(kept)
            {
                Some(restriction) => Err(Obstacle::forbidden(fault, restriction)),
                None => Ok((NewValue { text: new, kind, evidence, fault }, after)),
            };
        }
        let convention = ids.iter().find_map(|&id| self.ambiguity(id, text));
        let placeholder = !self.options.invents_values() && types.iter().any(|ty| ty.placeholder().is_some());
        Err(Obstacle::missing(fault, convention.map(Hint::StateConvention).or(Hint::supply_value(key, placeholder))))
    }
}
