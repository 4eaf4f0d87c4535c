//! Plan files (`.vpt`): schemas with all their source files, the settings, and the transducer compiled from them.

mod audit;
mod container;
mod schemas;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use self::container::{LABEL, MOST_BYTES, Sections, Unusable, damaged};
use crate::error::{Error, ErrorKind};
use crate::game::transducer::Transducer;
use crate::policy::map::Map;
use crate::policy::options::{Costs, Options};
use crate::policy::plan::Plan;
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// Raise this whenever the transducer's form or meaning changes. Files with other tables are then rebuilt on loading.
const TABLES_VERSION: u32 = 2;

/// The options that a transducer depends on. What is absent is left to a plan file, or else to the default.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) root: Option<String>,
    pub(crate) costs: Option<Costs>,
    pub(crate) renames: Vec<(String, String)>,
}

/// Costs are written as on the command line, which is the form that stays stable.
#[derive(Serialize, Deserialize)]
struct StoredSettings {
    root: Option<String>,
    costs: String,
    renames: Vec<(String, String)>,
}

impl Settings {
    /// Takes on what is `given`, and returns whether that changed anything.
    fn overrule(&mut self, given: Self) -> bool {
        let costs = self.costs.unwrap_or_default();
        let mut changed = given.costs.is_some_and(|new| new != costs);
        changed |= given.root.is_some() && given.root != self.root;
        (self.root, self.costs) = (given.root.or(self.root.take()), given.costs.or(self.costs));
        for pair in given.renames {
            if !self.renames.contains(&pair) {
                self.renames.retain(|known| known.0 != pair.0);
                self.renames.push(pair);
                changed = true;
            }
        }
        changed
    }
}

/// A target schema, and perhaps the source schema that the input is promised to follow.
pub(crate) struct Conversion {
    pub(crate) target: Schema,
    pub(crate) source: Option<Schema>,
    settings: Settings,
    /// Present if it was stored, and still suits all the above.
    plan: Option<Plan>,
}

impl Conversion {
    /// Either file may be a schema or a plan. As `from`, a plan stands for its target.
    pub(crate) fn open(to: &Path, from: Option<&Path>, catalogs: &[PathBuf], given: Settings) -> Result<Self, Error> {
        let mut conversion = Self::read(to, catalogs)?;
        if conversion.settings.overrule(given) {
            conversion.plan = None;
        }
        if let Some(from) = from {
            (conversion.source, conversion.plan) = (Some(Self::read(from, catalogs)?.target), None);
        }
        conversion.verified()
    }

    /// The same for payloads inside an envelope. The root then names the payload.
    pub(crate) fn embedded(mut self) -> Result<Self, Error> {
        let root = self.settings.root.take();
        let embed = |source: &Schema| source.embedded(root.as_deref()).or_else(|_| source.embedded(None));
        let (target, source) = (self.target.embedded(root.as_deref())?, self.source.as_ref().map(embed).transpose()?);
        Ok(Self { target, source, plan: None, ..self })
    }

    /// Refuses settings that do not suit the target, before any time goes into a game.
    fn verified(self) -> Result<Self, Error> {
        Repairer::new(&self.target, &self.options())?;
        Ok(self)
    }

    /// The default options with these settings, and without a plan.
    pub(crate) fn options(&self) -> Options {
        let Settings { root, costs, renames } = self.settings.clone();
        let mut map = Map::default();
        renames.iter().for_each(|(old, new)| map.allow_rename(old, new));
        Options { root, costs: costs.unwrap_or_default(), map, ..Options::default() }
    }

    /// There is none without a source.
    pub(crate) fn plan(&self) -> Result<Option<Plan>, Error> {
        match (&self.plan, &self.source) {
            (None, Some(source)) => Plan::compile(source, &self.target, &self.options()).map(Some),
            (plan, _) => Ok(plan.clone()),
        }
    }

    /// The content of a plan file, with what [`Conversion::plan`] gave.
    pub(crate) fn store(&self, plan: Option<&Plan>) -> Result<Vec<u8>, Error> {
        self.pack(plan).map_err(|error| Error::new(ErrorKind::Io, format!("cannot store the plan: {error}")))
    }

    fn pack(&self, plan: Option<&Plan>) -> io::Result<Vec<u8>> {
        let (Options { root, costs, .. }, renames) = (self.options(), self.settings.renames.clone());
        let costs = match costs {
            Costs::Careful => "careful".to_owned(),
            Costs::Explicit { rename, insert, delete } => format!("rename={rename},insert={insert},delete={delete}"),
        };
        let mut sections = Sections::default();
        sections.put("settings", &StoredSettings { root, costs, renames })?;
        schemas::put(&mut sections, "target", &self.target)?;
        if let Some((source, plan)) = self.source.as_ref().zip(plan) {
            schemas::put(&mut sections, "source", source)?;
            sections.put("tables-version", &TABLES_VERSION)?;
            sections.put_bytes("tables", &postcard::to_allocvec(&plan.0.transducer).map_err(io::Error::other)?)?;
        }
        sections.pack()
    }

    fn read(path: &Path, catalogs: &[PathBuf]) -> Result<Self, Error> {
        if !is_plan(path) {
            let target = Schema::load(path, catalogs)?;
            return Ok(Self { target, source: None, settings: Settings::default(), plan: None });
        }
        let mut bytes: Vec<u8> = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes))
            .map_err(|error| Unusable(format!("cannot be read: {error}")))
            .and_then(|_| Self::restore(&Sections::unpack(&bytes)?, catalogs))
            .map_err(|Unusable(why)| Error::new(ErrorKind::Schema, format!("{} {why}", path.display())))
    }

    fn restore(sections: &Sections, catalogs: &[PathBuf]) -> Result<Self, Unusable> {
        let StoredSettings { root, costs, renames } = sections.require("settings")?;
        let settings = Settings { root, costs: Some(costs.parse().map_err(damaged)?), renames };
        let mut plan: Option<Plan> = None;
        if sections.get("tables-version")? == Some(TABLES_VERSION) {
            let tables = sections.bytes("tables")?.ok_or_else(|| damaged("the section `tables` is missing"))?;
            let transducer: Result<Transducer, String> = postcard::from_bytes(tables).map_err(damaged)?;
            transducer.iter().try_for_each(audit::check).map_err(damaged)?;
            plan = Some(Plan::new(transducer));
        }
        let source = schemas::get(sections, "source", catalogs)?;
        let target =
            schemas::get(sections, "target", catalogs)?.ok_or_else(|| damaged("the section `target` is missing"))?;
        Ok(Self { target, source, settings, plan })
    }
}

impl Plan {
    /// The content of a plan file (`.vpt`), as `xmlrepair compile` writes it.
    ///
    /// It holds every file of both schemas, the conversion between them if there is a `from`, and of `options` the
    /// root, the costs and the renames.
    ///
    /// ```
    /// use xmlrepair::{Options, Plan, Schema};
    ///
    /// let old = Schema::from_dtd("<!ELEMENT list (item*)> <!ELEMENT item EMPTY>")?;
    /// let new = Schema::from_dtd("<!ELEMENT list (items)> <!ELEMENT items (item*)> <!ELEMENT item EMPTY>")?;
    /// let file = Plan::store(Some(&old), &new, &Options::default())?;
    ///
    /// let (schema, options) = Plan::restore(&file)?;
    /// let (output, _) = xmlrepair::repair(&schema, &options, b"<list><item/></list>")?;
    /// assert_eq!(output, "<list><items><item/></items></list>");
    /// # Ok::<(), xmlrepair::Error>(())
    /// ```
    pub fn store(from: Option<&Schema>, to: &Schema, options: &Options) -> Result<Vec<u8>, Error> {
        if from.into_iter().chain([to]).any(|schema| schema.grammar(None).envelope.is_some()) {
            return Err(Error::new(ErrorKind::Usage, "a plan file holds a schema as it was read, not an embedded one"));
        }
        to.fixed_grammar()?;
        let settings =
            Settings { root: options.root.clone(), costs: Some(options.costs), renames: options.map.renames() };
        let conversion = Conversion { target: to.clone(), source: from.cloned(), settings, plan: None }.verified()?;
        conversion.store(conversion.plan()?.as_ref())
    }

    /// Reads what [`Plan::store`] or `xmlrepair compile` wrote: the schema, and options with its settings and plan.
    pub fn restore(bytes: &[u8]) -> Result<(Schema, Options), Error> {
        let conversion = Sections::unpack(bytes)
            .and_then(|sections| Conversion::restore(&sections, &[]))
            .map_err(|Unusable(why)| Error::new(ErrorKind::Schema, format!("the plan {why}")))?;
        let options = Options { plan: conversion.plan()?, ..conversion.options() };
        Ok((conversion.target, options))
    }
}

/// Only a regular file is looked into, since a pipe cannot be read twice.
fn is_plan(path: &Path) -> bool {
    let mut start: [u8; LABEL.len()] = [0; LABEL.len()];
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("vpt"))
        || (path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == *LABEL)
}
