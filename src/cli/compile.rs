//! `xmlrepair compile`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::access::Access;
use super::draft::Durability;
use super::output::{Output, Replace};
use super::schema::PairFlags;
use super::terminal::say;
use crate::error::Error;

pub(super) const EXAMPLES: &str = "\
Example:
  xmlrepair compile --from old.dtd --schema new.dtd --root catalogue -o catalogue.vpt
  xmlrepair --schema catalogue.vpt < old.xml > new.xml

The plan holds every file of both schemas, and --root, --costs and --rename.

Exit codes:
  0  the plan is written
  2  bad usage or a bad schema
  3  an I/O failure or a limit";

#[derive(Args)]
pub(super) struct Arguments {
    /// The plan file to write, by convention named *.vpt
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    pair: PairFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let target = Some(arguments.output.as_path()).filter(|path| *path != Path::new("-"));
    arguments.pair.claims().write(target, "the plan")?;
    let conversion = arguments.pair.open()?;
    let plan = conversion.plan()?;
    if let Some(Err(why)) = plan.as_ref().map(|plan| &plan.0.transducer) {
        say(&format!("xmlrepair: note: the plan has no transducer and leaves every edit to the window: {why}"));
    }
    let bytes = conversion.store(plan.as_ref())?;
    let mut output =
        target.map_or_else(Output::stdout, |path| Output::file(path, Replace::OnCommit, &Access::default()))?;
    output.put(&bytes);
    output.commit(Durability::Cached).map(|()| 0)
}
