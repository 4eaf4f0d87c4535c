//! Changing between several schemas, each of which keeps the tables that it has built.

use std::mem::swap;

use super::{Current, Engine};
use crate::error::Error;
use crate::policy::options::{Alternative, Options};
use crate::repair::document::doctype::DoctypeContext;
use crate::repair::document::foreign::KnownNamespaces;
use crate::repair::document::records::Records;
use crate::repair::document::source::Halt;
use crate::repair::document::symbols::Symbols;
use crate::repair::fast::FastPath;
use crate::repair::follower::Follower;
use crate::repair::lookup::SchemaLookup;
use crate::repair::setup::Setup;
use crate::repair::step::prolog::roots::Roots;

/// The engine's parts that belong to one schema.
struct Tables {
    schema: usize,
    setup: Setup,
    lookup: SchemaLookup,
    symbols: Symbols,
    records: Records,
    fast: FastPath,
    follower: Option<Follower>,
}

pub(super) struct Schemas {
    roots: Roots,
    /// Those of all but the schema in force.
    idle: Vec<Tables>,
    in_force: usize,
    is_chosen: bool,
}

pub(super) fn set_up(alternative: &Alternative, options: &Options) -> Result<(Setup, SchemaLookup), Error> {
    let Alternative { schema, root, plan, map } = alternative.clone();
    Setup::new(&schema, &Options { root, plan, map, ..options.clone() })
}

impl Schemas {
    /// The first is in force.
    pub(super) fn new(options: &Options) -> Result<Option<Box<Self>>, Error> {
        let tables = |(schema, alternative): (usize, &Alternative)| {
            let (setup, lookup) = set_up(alternative, options)?;
            let (symbols, follower) = (Symbols::new(KnownNamespaces::new(&setup)), Follower::new(setup.options()));
            Ok(Tables {
                schema,
                fast: FastPath::new(setup.grammar()),
                setup,
                lookup,
                symbols,
                records: Records::new(),
                follower,
            })
        };
        let idle: Vec<Tables> =
            options.alternatives.iter().enumerate().skip(1).map(tables).collect::<Result<_, Error>>()?;
        Ok((!idle.is_empty())
            .then(|| Box::new(Self { roots: Roots::new(&options.alternatives), idle, in_force: 0, is_chosen: false })))
    }

    pub(super) fn forget_choice(&mut self) {
        self.is_chosen = false;
    }
}

impl Engine {
    /// Before the first step of a document: brings the schema for its root into force.
    pub(super) fn choose_schema(&mut self) -> Result<(), Halt> {
        let Some(schemas) = self.schemas.as_deref_mut().filter(|schemas| !schemas.is_chosen) else { return Ok(()) };
        let chosen = schemas.roots.choose(&mut self.source)?;
        schemas.is_chosen = true;
        self.source.forget_scans();
        let Some(tables) = schemas.idle.iter_mut().find(|tables| tables.schema == chosen) else { return Ok(()) };
        swap(&mut tables.schema, &mut schemas.in_force);
        swap(&mut tables.setup, &mut self.setup);
        swap(&mut tables.lookup, &mut self.lookup);
        swap(&mut tables.symbols, self.source.symbols_mut());
        swap(&mut tables.records, &mut self.records);
        swap(&mut tables.fast, &mut self.fast);
        swap(&mut tables.follower, &mut self.follower);
        *self.source.doctype_mut() = DoctypeContext::new(&self.setup);
        let prolog = std::mem::take(&mut self.current.prolog);
        self.current = Current { prolog, ..Current::new(&self.setup, &mut self.lookup) };
        Ok(())
    }
}
