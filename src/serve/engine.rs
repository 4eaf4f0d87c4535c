//! A loaded policy, with the repairers that have already learnt its schema.

use std::sync::Mutex;

use super::lock;
use crate::config::Policy;
use crate::error::{Error, ErrorKind};
use crate::formats::quarantine::QuarantineFile;
use crate::policy::options::Options;
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// How many idle repairers are kept.
const POOL: usize = 16;

/// What a stream wants back.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Task {
    /// The repaired document.
    #[default]
    Repair,
    /// The same on the way to another program, which would miss an envelope.
    Relay,
    /// Only the faults.
    Check,
}

/// What one stream may ask for beyond its policy.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Variant {
    pub(super) task: Task,
    pub(super) encoding: Option<String>,
}

/// A loaded policy, with idle repairers that spare later streams the cost of building their tables.
pub(super) struct Engine {
    schema: Schema,
    pub(super) options: Options,
    pub(super) quarantine: Option<QuarantineFile>,
    pool: Mutex<Vec<(Variant, Repairer)>>,
}

impl Engine {
    pub(super) fn load(policy: &Policy) -> Result<Self, Error> {
        let (schema, options) = policy.load()?;
        Self::new(schema, options, policy)
    }

    pub(super) fn new(schema: Schema, options: Options, policy: &Policy) -> Result<Self, Error> {
        // Options that do not suit the schema must fail now, and not at the first connection.
        let first = Repairer::new(&schema, &options)?;
        let quarantine = match &policy.quarantine {
            None => None,
            Some(path) => Some(
                QuarantineFile::open(path)
                    .map_err(|error| Error::new(ErrorKind::Io, format!("cannot open {}: {error}", path.display())))?,
            ),
        };
        Ok(Self { schema, options, quarantine, pool: Mutex::new(vec![(Variant::default(), first)]) })
    }

    pub(super) fn pooled(&self, variant: &Variant) -> Option<Repairer> {
        let pool = &mut lock(&self.pool);
        pool.iter().rposition(|entry| entry.0 == *variant).map(|index| pool.remove(index).1)
    }

    pub(super) fn build(&self, variant: &Variant) -> Result<Repairer, Error> {
        let mut options = self.options.clone();
        options.encoding = variant.encoding.clone().or(options.encoding);
        options.keeps_envelope = variant.task == Task::Relay;
        if variant.task == Task::Check {
            options = options.for_check();
        }
        Repairer::new(&self.schema, &options)
    }

    pub(super) fn give_back(&self, variant: Variant, mut repairer: Repairer) {
        repairer.reset();
        let pool = &mut lock(&self.pool);
        if pool.len() == POOL {
            pool.remove(0);
        }
        pool.push((variant, repairer));
    }
}
