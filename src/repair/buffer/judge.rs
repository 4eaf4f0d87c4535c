//! The one place that says whether an edit may be made.
//!
//! The search finds the same repair whatever `--allow` says, and its edits are judged here before they are released.
//! So a refusal can tell what the repair would do, and the flag that it names leads to just that.

use super::pending::PendingEdit;
use crate::edit::allow::Allow;
use crate::edit::fault::{Fault, Objection};
use crate::edit::mend::{Hint, Restriction};
use crate::edit::refusal::{Forbidden, Refusal};
use crate::edit::{EditKind, Grade};
use crate::policy::options::{Costs, Options};
use crate::xml::scan;

/// Why an edit that is not sure needs no permission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ground {
    /// It leaves out only what the schema has no place for, or a bad value that is optional.
    NoPlace,
    /// It fills in a blank for what is absent.
    Blank,
    /// A setting or a signal asks for just this.
    Request,
}

impl PendingEdit {
    /// What the user has to permit.
    fn needs(&self, options: &Options) -> Allow {
        use EditKind::*;
        let is_priced = options.costs != Costs::Careful
            && matches!(self.kind, Rename | Wrap | Unwrap | Fill | Drop | Junk | Nesting | Respell);
        let is_requested = is_priced || self.ground == Some(Ground::Request);
        // Whoever forbids every loss has a blank only as the guess that it also is.
        let is_unwanted_blank = self.ground == Some(Ground::Blank) && options.loss_limit() <= 0.0;
        Allow {
            guess: (self.rival.is_some() && !is_requested) || is_unwanted_blank,
            loss: matches!(self.fault, Fault::InSignedContent(_))
                || (self.grade() == Grade::Loss && self.ground.is_none() && !is_requested),
        }
    }

    /// Why the options do not permit this edit, if they do not.
    #[inline]
    pub(crate) fn restriction(&self, options: &Options) -> Option<Restriction> {
        let is_plain = self.grade() == Grade::Sure && self.forbidden_by.is_none() && options.deny.is_empty();
        if is_plain || matches!(self.kind, EditKind::Quarantine | EditKind::Map) {
            return None;
        }
        // A feed may stop between two records.
        let ends_feed = self.kind == EditKind::Truncation
            && self.dropped == 0
            && (self.ground == Some(Ground::Request) || (options.isolates_records() && options.allow.loss));
        let grade = match self.ground {
            _ if matches!(self.fault, Fault::InSignedContent(_)) => Grade::Loss,
            _ if ends_feed => Grade::Sure,
            Some(Ground::Blank) => Grade::Guess,
            _ => self.grade(),
        };
        let lacking = || self.needs(options).beyond(options.allowed()).map(Restriction::NotAllowed);
        self.forbidden_by.clone().or_else(|| options.restriction(self.kind, grade)).or_else(lacking)
    }

    /// What is left of a hint without the flags whose edit would be forbidden too.
    fn usable(&self, hint: Hint, restriction: &Restriction, options: &Options) -> Option<Hint> {
        let Hint::SupplyValue { key, placeholder } = hint else {
            return Some(hint).filter(|hint| *hint != Hint::Forbidden(restriction.clone()));
        };
        let replaces =
            matches!(self.fault, Fault::BadText { .. } | Fault::Attribute { objection: Objection::Value(_), .. });
        let fills =
            |grade: Grade| options.restriction(EditKind::Fill, if replaces { Grade::Loss } else { grade }).is_none();
        Hint::supply_value(key.filter(|_| fills(Grade::Sure)), placeholder && fills(Grade::Guess))
    }

    /// The refusal of a document that needs this edit.
    pub(crate) fn refusal(&self, restriction: Restriction, options: &Options) -> Refusal {
        let is_whole_documents =
            matches!(self.fault, Fault::InSignedContent(_)) || self.kind == EditKind::Truncation || self.fault.is_cut();
        let quarantines = match options.multi {
            _ if !options.offers_quarantine || options.quarantine => None,
            Some(_) => Some("document"),
            None => (self.is_in_record && !is_whole_documents).then_some("record"),
        };
        let hint = match self.fault {
            Fault::Token(scan::Fault::StrayByte | scan::Fault::WindowsByte | scan::Fault::Undecodable) => {
                options.encoding.is_none().then_some(Hint::GiveEncoding)
            }
            _ => self.hint.clone().and_then(|hint| self.usable(hint, &restriction, options)),
        };
        let (fault, mend, rival) = (self.fault.clone(), self.mend.clone(), self.rival.clone());
        Refusal::Forbidden(Box::new(Forbidden { fault, mend, rival, restriction, hint, quarantines }))
    }
}

/// Fails if an edit, which brings the number of edits to `count`, is one too many or is not permitted.
pub(crate) fn within_budget(options: &Options, count: u64, edit: &PendingEdit) -> Result<(), Refusal> {
    match options.max_edits {
        _ if options.is_check() || edit.kind == EditKind::Map => Ok(()),
        Some(most) if count > most && !options.isolates_records() => {
            Err(Refusal::TooManyEdits { most, first_extra: edit.fault.clone() })
        }
        _ => edit.restriction(options).map_or(Ok(()), |restriction| Err(edit.refusal(restriction, options))),
    }
}
