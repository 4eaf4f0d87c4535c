//! The flags that choose a pair of schemas.

use std::path::PathBuf;

use clap::{Args, value_parser};

use super::paths::Claims;
use super::terminal::say;
use crate::config::words::renaming;
use crate::error::Error;
use crate::formats::plan::{Conversion, Settings};
use crate::policy::map::Map;
use crate::policy::map::rule::When;
use crate::policy::options::Costs;

// The schemas of a command that reads no document, and all that a conversion between them depends on.
#[derive(Args)]
#[command(next_help_heading = "Schemas")]
pub(super) struct PairFlags {
    /// The schema that the output must be valid against, or a plan from `compile`
    #[arg(short, long, value_name = "FILE")]
    schema: PathBuf,

    /// The schema that the input is promised to follow
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,

    /// An OASIS catalog that maps public and system identifiers to local files (repeatable)
    #[arg(long, value_name = "FILE")]
    catalog: Vec<PathBuf>,

    /// The root element; without it, any declared element will do
    #[arg(long, value_name = "NAME")]
    root: Option<String>,

    /// Which edits are preferred: careful, unit, or rename=N,insert=N,delete=N [default: careful]
    #[arg(long, value_name = "COSTS", value_parser = value_parser!(Costs))]
    costs: Option<Costs>,

    /// Rename an element, or an @attribute, where its name does not fit (repeatable)
    #[arg(long, value_name = "OLD=NEW", value_parser = renaming)]
    rename: Vec<(String, String)>,

    /// A map whose renames with `when = "needed"` count as --rename
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
}

impl PairFlags {
    pub(super) fn open(&self) -> Result<Conversion, Error> {
        let map = self.map.as_ref().map(Map::load).transpose()?.unwrap_or_default();
        let mut renames = map.renames();
        if map.rules.iter().any(|rule| rule.when == When::Always || rule.unwrap || rule.wrap.is_some()) {
            say(
                "xmlrepair: note: only the map's renames with `when = \"needed\"` count here; give --map to the repair too",
            );
        }
        renames.extend_from_slice(&self.rename);
        let given = Settings { root: self.root.clone(), costs: self.costs, renames };
        Conversion::open(&self.schema, self.from.as_deref(), &self.catalog, given)
    }

    /// The files that these flags name, which no output may replace.
    pub(super) fn claims(&self) -> Claims {
        let mut claims = Claims::default();
        for path in self.from.iter().chain(&self.catalog).chain([&self.schema]) {
            claims.read(path, "a schema or catalog");
        }
        self.map.iter().for_each(|path| claims.read(path, "the map"));
        claims
    }
}
