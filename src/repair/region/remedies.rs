//! Where the options leave no repair: the one that other options would give.
//!
//! A refusal names a flag only if the search has found a repair with it. A check takes that repair, and so goes on to
//! the faults after it.

use std::sync::Arc;

use super::script::Blocked;
use super::widening::Widening;
use super::{FaultAt, RegionInput, RegionSolver, Repair};
use crate::edit::mend::{Hint, Mend, Restriction};
use crate::edit::refusal::Refusal;
use crate::edit::{EditKind, Grade};
use crate::policy::options::{Missing, Options};
use crate::repair::buffer::pending::PendingEdit;
use crate::repair::document::source::Halt;
use crate::repair::tag::Obstacle;

/// Other options, and the flag by which they differ with the kind of edit that it brings about.
struct Remedy {
    options: Options,
    flag: Option<(String, EditKind)>,
}

/// Those that keep the data come before the one that makes some up.
fn remedies(options: &Options, hint: Option<&Hint>) -> Vec<Remedy> {
    let unrestricted = options.unrestricted();
    let (base, mut all) = (unrestricted.as_ref().unwrap_or(options), Vec::new());
    all.extend(unrestricted.clone().map(|options| Remedy { options, flag: None }));
    let mut mapped = base.clone();
    let flag = match hint {
        Some(Hint::Wrap(name)) => {
            mapped.map.allow_wrap(name);
            Some((format!("--wrap {name}"), EditKind::Wrap))
        }
        Some(Hint::RenameTo(names)) => {
            let [old, new] = &**names;
            mapped.map.allow_rename(old, new);
            Some((format!("--rename {old}={new}"), EditKind::Rename))
        }
        _ => None,
    };
    all.extend(flag.map(|flag| Remedy { options: mapped, flag: Some(flag) }));
    // A value with two readings needs the user's word, and no other value.
    let is_missing = options.is_check() || !matches!(hint, Some(Hint::StateConvention(_)));
    if is_missing && !options.invents_values() {
        let flag = Some(("--missing placeholder".to_owned(), EditKind::Fill));
        all.push(Remedy { options: Options { missing: Missing::Placeholder, ..base.clone() }, flag });
    }
    all
}

impl RegionSolver {
    pub(super) fn try_other_options(
        &mut self,
        input: &mut RegionInput<'_>,
        fault: FaultAt,
        Blocked { offset, obstacle: Obstacle { fault: cause, hint, .. } }: Blocked,
    ) -> Result<Repair, Halt> {
        let options = input.setup.options();
        input.source.trace.spoil();
        for Remedy { options: other, flag } in remedies(options, hint.as_ref()) {
            let Some(mut repair) = self.solve_under(input, fault, other)? else { continue };
            let mut first: Option<PendingEdit> = None;
            for edit in repair.applied.group.edits.iter_mut().filter(|edit| edit.counts()) {
                let own = edit.restriction(options).filter(|it| it.flag().is_none());
                edit.forbidden_by = match (&flag, &hint) {
                    _ if own.is_some() => own,
                    (Some((flag, kind)), _) if edit.kind == *kind && !matches!(edit.mend, Mend::InsertEmpty(_)) => {
                        edit.hint = hint.as_ref().and_then(Hint::beside_trial);
                        Some(Restriction::WithoutFlag(flag.as_str().into()))
                    }
                    (None, Some(Hint::Forbidden(kept @ Restriction::Keep(_)))) if edit.grade() == Grade::Loss => {
                        Some(kept.clone())
                    }
                    _ => None,
                };
                first = first.or_else(|| edit.forbidden_by.is_some().then(|| edit.clone()));
            }
            match first.and_then(|edit| Some((edit.forbidden_by.clone()?, edit))) {
                None => {}
                // A later fault may widen the repair, so a forbidden one is refused only when it is final.
                Some(_) if options.is_check() || flag.is_none() => return Ok(repair),
                Some((restriction, edit)) => {
                    return Err(Halt::refuse(
                        offset,
                        PendingEdit { fault: cause, ..edit }.refusal(restriction, options),
                    ));
                }
            }
        }
        let is_past_window = input.document.stack().frames.iter().skip(1).any(|frame| frame.start.offset < input.floor);
        // The flags that have been tried would not help.
        let hint = hint.as_ref().and_then(Hint::beside_trial);
        Err(Halt::refuse(offset, Refusal::Unrepairable { fault: cause, hint, is_past_window }))
    }

    fn solve_under(
        &mut self,
        input: &mut RegionInput<'_>,
        fault: FaultAt,
        options: Options,
    ) -> Result<Option<Repair>, Halt> {
        let (options, focus) = (Arc::new(options), self.focus(input.document));
        let (setup, own) = (input.setup.with_options(options.clone()), input.lookup.replace_options(options));
        let mut trial = RegionInput { setup: &setup, lookup: input.lookup, source: input.source, ..*input };
        let outcome = Widening::new(&mut trial, self, focus).run(fault);
        input.lookup.replace_options(own);
        match outcome {
            Err(Halt::Failed(..)) => Ok(None),
            outcome => outcome.map(Result::ok),
        }
    }
}
