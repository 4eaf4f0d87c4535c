//! The full check from the start of the file, taken forward in turns until its first fault.

use super::file::Source;
use crate::edit::{Edit, Sink};
use crate::error::Error;
use crate::policy::options::{Costs, Options};
use crate::query::events::{self, BLOCK};
use crate::repair::Repairer;
use crate::schema::load::Schema;
use crate::xml::position::Position;

/// The most bytes that are read only to push the head of the file out of the window.
const LONGEST_DELAY: u64 = 4 << 20;

/// A fault that is certain.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Proof {
    /// What is wrong, in words.
    pub fault: String,
    /// Where, if the file was read from its start up to there.
    pub position: Option<Position>,
}

/// Keeps the first fault that the validator reports.
struct FirstFault<'a>(&'a mut Option<Proof>);

impl Sink for FirstFault<'_> {
    fn output(&mut self, _: &[u8]) {}

    fn edit(&mut self, edit: &Edit) {
        if self.0.is_none() && edit.counts() {
            *self.0 = Some(Proof { fault: edit.fault.clone(), position: Some(edit.position) });
        }
    }
}

pub(super) struct Validator {
    repairer: Repairer,
    done: u64,
    has_ended: bool,
    /// About how far past a fault it reads before it tells.
    pub(super) delay: u64,
    pub(super) proof: Option<Proof>,
}

impl Validator {
    pub(super) fn new(schema: &Schema, options: &Options, span: u64) -> Result<Self, Error> {
        let reading = events::reading_options(options, Costs::Careful);
        // Whether there is a fault does not depend on the window, but what a map does may.
        let window = if reading.map.is_empty() { 4 * span as usize } else { options.window };
        let repairer = Repairer::new(schema, &Options { root: options.root.clone(), window, ..reading })?;
        Ok(Self { repairer, done: 0, has_ended: false, delay: LONGEST_DELAY.min(window as u64), proof: None })
    }

    /// Whether the file may still be valid or invalid.
    pub(super) fn is_open(&self) -> bool {
        self.proof.is_none() && !self.has_ended
    }

    /// Reads up to `len` more bytes.
    pub(super) fn advance(&mut self, source: &mut Source<'_>, len: u64) -> Result<(), Error> {
        let until = self.done.saturating_add(len).min(source.size);
        while self.is_open() && (self.done < until || self.done == source.size) {
            let bytes = source.bytes(self.done..until.min(self.done + BLOCK as u64))?;
            (self.done, self.has_ended) = (self.done + bytes.len() as u64, bytes.is_empty());
            let (repairer, proof) = (&mut self.repairer, &mut FirstFault(&mut self.proof));
            match if self.has_ended { repairer.finish(proof) } else { repairer.push(&bytes, proof) } {
                Err(error) if proof.0.is_none() && error.kind().exit_code() > 1 => return Err(error),
                Err(error) if proof.0.is_none() => {
                    *proof.0 = Some(Proof { fault: error.message().to_owned(), position: error.position() });
                }
                _ => {}
            }
        }
        Ok(())
    }
}
