//! The faults of a document: a repair whose edits are kept and whose output is thrown away.

use std::io::Read;

use super::events::{self, BLOCK};
use crate::edit::{Edit, Sink};
use crate::error::{Error, ErrorKind};
use crate::policy::options::{Mode, Options};
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// What [`check()`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Check {
    /// Each fault, as the edit that would mend it.
    pub faults: Vec<Edit>,
    /// A last fault that no edit mends. The check ended there.
    pub fatal: Option<Error>,
    /// Remarks that are not faults, such as on a DOCTYPE that names another DTD.
    pub notes: Vec<String>,
}

impl Check {
    /// Whether the document has no fault.
    pub fn is_valid(&self) -> bool {
        self.faults.is_empty() && self.fatal.is_none()
    }
}

impl Options {
    /// These options for a [`Repairer`] that only looks for faults, as [`check()`] and `xmlrepair check` run one.
    ///
    /// Its [`Sink`] gets each fault as an edit that [counts](Edit::counts), so their number need cost no memory. It
    /// is the edit that a repair would make, if need be with the flag that [`Edit::needs`] names. No budget stops it
    /// and nothing is put aside. Its output is not for use.
    #[must_use]
    pub fn for_check(&self) -> Self {
        Self { mode: Mode::Check, rewrite_doctype: false, quarantine: false, max_edits: None, ..self.clone() }
    }
}

struct Faults(Vec<Edit>);

impl Sink for Faults {
    fn output(&mut self, _: &[u8]) {}

    fn edit(&mut self, edit: &Edit) {
        self.0.extend(edit.counts().then(|| edit.clone()));
    }
}

/// Lists the faults of a document, as `xmlrepair check` does.
///
/// An invalid document is not an error. An error, such as a limit or a failed read, leaves the question open. The input
/// streams through, but the faults are held; see [`Options::for_check`] to take them as they come.
///
/// ```
/// use xmlrepair::{EditKind, Options, Schema, query};
///
/// let schema = Schema::from_dtd("<!ELEMENT a (b)> <!ELEMENT b (#PCDATA)>")?;
/// let found = query::check(&schema, &Options::default(), "<a>\n<b>R&D</b></a>".as_bytes())?;
/// assert!(!found.is_valid());
/// assert_eq!((found.faults[0].kind, found.faults[0].position.line), (EditKind::Escape, 2));
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub fn check(schema: &Schema, options: &Options, mut input: impl Read) -> Result<Check, Error> {
    let (mut repairer, mut faults) = (Repairer::new(schema, &options.for_check())?, Faults(Vec::new()));
    let fatal = match feed(&mut repairer, &mut input, &mut faults) {
        Err(error) if !matches!(error.kind(), ErrorKind::Unrepairable | ErrorKind::OverBudget) => return Err(error),
        outcome => outcome.err(),
    };
    Ok(Check { faults: faults.0, fatal, notes: repairer.report().notes.clone() })
}

fn feed(repairer: &mut Repairer, input: &mut dyn Read, faults: &mut Faults) -> Result<(), Error> {
    let mut block = vec![0; BLOCK];
    loop {
        match events::next_block(input, &mut block)? {
            [] => return repairer.finish(faults),
            bytes => repairer.push(bytes, faults)?,
        }
    }
}
