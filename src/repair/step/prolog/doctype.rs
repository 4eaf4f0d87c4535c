//! The DOCTYPE: what it declares, and the edits in it.

use std::ops::Range;
use std::sync::Arc;

use super::Prolog;
use crate::edit::EditKind;
use crate::edit::fault::{Fault, Name, Snippet};
use crate::edit::mend::Mend;
use crate::edit::refusal::{Note, Refusal};
use crate::repair::buffer::pending::{EditGroup, PendingEdit};
use crate::repair::document::parts::Parts;
use crate::repair::document::source::Halt;
use crate::repair::step::Step;
use crate::schema::grammar::Grammar;
use crate::xml::dtd::{self, Doctype, Dtd, DtdError};
use crate::xml::scan::Token;
use crate::xml::{chars, namespaces};

/// A replacement in the DOCTYPE.
struct Change {
    range: Range<usize>,
    insert: String,
    fault: Fault,
}

/// A DOCTYPE whose edits wait for the name of the root.
pub(super) struct HeldDoctype {
    span: Range<usize>,
    name: Range<usize>,
    /// The new external identifier, if it is to be rewritten.
    rewrite: Option<Change>,
    /// The mends of its syntax.
    mends: Vec<Change>,
}

impl Prolog {
    pub(super) fn doctype(&mut self, parts: &mut Parts<'_>, token: &Token) -> Result<Step, Halt> {
        let (schema, options, pos) = (parts.setup.schema(), parts.options(), parts.pos());
        let (bytes, context) = (parts.source.window().get(token.span.clone()), parts.source.doctype());
        let base = options.location.as_ref().map(|path| path.to_string_lossy().into_owned()).unwrap_or_default();
        let doctype = dtd::parse_doctype(bytes, &base, context.standalone, schema.dtd().is_none(), &context.files)
            .map_err(|error| match error {
                DtdError::Limit(problem) => Halt::refuse(pos, Refusal::DtdLimit(problem.to_string())),
                DtdError::Syntax(problem) | DtdError::Unreadable(problem) => {
                    Halt::refuse(pos, Refusal::DtdBroken(problem.to_string()))
                }
            })?;
        let name = String::from_utf8_lossy(&bytes[doctype.name.clone()]).into_owned();
        let shift = |range: &Range<usize>| token.span.start + range.start..token.span.start + range.end;
        let mut rewrite = None;
        if let (Some(id), Some(system), Some(file)) = (&doctype.external_id, &doctype.system, schema.dtd_file())
            && system.rsplit(['/', '\\']).next() != Some(file)
        {
            if options.rewrite_doctype {
                let insert = format!("SYSTEM \"{}\"", file.replace('"', "%22").replace('#', "%23"));
                rewrite = Some(Change { range: shift(id), insert, fault: Fault::DoctypeNamesOtherDtd });
            } else {
                parts
                    .output
                    .account_mut()
                    .note(&Note::DoctypeNamesOtherDtd { system: system.clone(), schema_file: file.to_owned() });
            }
        }
        let change = |mend: &dtd::Mend| Change {
            range: shift(&mend.range),
            insert: mend.insert.clone(),
            fault: Fault::InternalSubset(mend.message.clone()),
        };
        let mends = doctype.mends.iter().map(change).collect();
        self.held = Some(HeldDoctype { span: token.span.clone(), name: shift(&doctype.name), rewrite, mends });
        let written = options.isolates_records().then(|| String::from_utf8_lossy(bytes).into_owned());
        parts.source.doctype_mut().written = written;
        let grammar = declare(parts, doctype)?;
        parts.document.advance(token.span.end, 0);
        (self.doctype_name, self.has_markup) = (Some(name.clone()), true);
        Ok(grammar.map_or(Step::Advanced, |grammar| Step::Adopt {
            grammar,
            root: options.root.clone().unwrap_or(name),
            offset: pos,
        }))
    }

    /// Makes the edits in the DOCTYPE, now that the root's name can no longer change.
    pub(crate) fn settle(&mut self, parts: &mut Parts<'_>) {
        let Some(HeldDoctype { span, name, rewrite, mut mends }) = self.held.take() else { return };
        let (schema, written) = (parts.setup.schema(), parts.window().get(name.clone()));
        let is_other = |root: &&Name| chars::is_name(root) && written != root.as_bytes();
        let root = parts
            .document
            .root_name()
            .filter(is_other)
            .filter(|_| (schema.dtd().is_some() || schema.is_doctype()) && !name.is_empty());
        let rename = root.map(|root| Change {
            range: name,
            insert: root.to_string(),
            fault: Fault::DoctypeNamesOtherRoot { written: Snippet::of(written), root: root.clone() },
        });
        // Of a change and a mend that overlap, the longer one is made.
        let overlap = |a: &Change, b: &Change| a.range.start < b.range.end && b.range.start < a.range.end;
        let mut changes: Vec<Change> = rename.into_iter().chain(rewrite).collect();
        changes
            .retain(|change| !mends.iter().any(|mend| overlap(mend, change) && mend.range.len() >= change.range.len()));
        mends.retain(|mend| !changes.iter().any(|change| overlap(mend, change)));
        changes.extend(mends);
        changes.sort_by_key(|change| (change.range.start, change.range.end));
        let mut group = EditGroup::over(span);
        for Change { range, insert, fault } in changes {
            let mend = if insert.is_empty() { Mend::Remove } else { Mend::Write(insert.clone().into()) };
            group.edit(PendingEdit::new(EditKind::Prolog, range.clone(), "", fault, mend), range, insert);
        }
        if !group.edits.is_empty() {
            parts.output.insert(group);
        }
    }
}

/// Brings the DOCTYPE's declarations into force. Returns its grammar, if that is the schema.
fn declare(parts: &mut Parts<'_>, doctype: Doctype) -> Result<Option<Arc<Grammar>>, Halt> {
    let (own, schema, pos) = (Arc::new(doctype.dtd), parts.setup.schema(), parts.pos());
    let external: Option<Arc<Dtd>> = schema.dtd().filter(|_| doctype.external_id.is_some()).cloned();
    let context = parts.source.doctype_mut();
    context.entities =
        external.as_ref().map_or_else(|| own.entities.clone(), |schema| own.entities.with_fallback(&schema.entities));
    context.entities.limit = context.borrowed.limit;
    context.tolerant = !context.validating && !doctype.strict_entities;
    for (element, attribute, uri) in external.iter().chain([&own]).flat_map(|dtd| dtd.namespace_defaults()) {
        let prefix = namespaces::declared_prefix(&attribute).unwrap_or_default();
        if !prefix.is_empty() && namespaces::may_bind(prefix, &uri) {
            context.namespace_defaults.entry(element).or_default().push((prefix.to_owned(), uri));
        }
    }
    context.own = Some(own.clone());
    context.refresh();
    if !schema.is_doctype() {
        return Ok(None);
    }
    if let Some(cause) = doctype.unread {
        return Err(Halt::refuse(pos, Refusal::DtdUnreadable(cause.to_string())));
    }
    if let Some(problem) = own.violations.first() {
        return Err(Halt::refuse(pos, Refusal::DtdInvalid(problem.to_string())));
    }
    context.standalone_dtd = context.standalone.then(|| own.clone());
    Ok(Some(Arc::new(crate::schema::dtd::lower(&own))))
}
