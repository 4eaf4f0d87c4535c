//! `xmlrepair infer`: a schema from sample documents.

use std::path::{Path, PathBuf};

use clap::Args;

use super::draft::Durability;
use super::flags::folder;
use super::input::Input;
use super::output::{Output, Replace};
use super::paths::Claims;
use super::terminal::say;
use crate::config::words::{encoding, limit};
use crate::edit::wording::counted;
use crate::error::{Error, usage};
use crate::policy::limits::Limit;
use crate::policy::options::Options;
use crate::query::{Inference, SchemaLanguage};

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair infer -o producer.rng inbox/*.xml
  xmlrepair infer -o producer.xsd old.xml

An XSD has one file for each namespace. The others are written beside it, as producer.PREFIX.xsd.

Exit codes:
  0  the schema is written
  1  a sample is beyond repair, or no schema of this language accepts it
  2  bad usage
  3  an I/O failure or a limit";

#[derive(Args)]
pub(super) struct Arguments {
    /// The samples, which may be gzipped; standard input by default
    files: Vec<PathBuf>,
    /// The schema to write, in the language of its extension: .rng, .rnc, .xsd or .dtd
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The samples' encoding, such as latin-1 or cp932
    #[arg(long, value_name = "LABEL", value_parser = encoding)]
    encoding: Option<String>,
    /// Let samples read the DTDs and entities that they name from this folder (repeatable)
    #[arg(long, value_name = "DIR", value_parser = folder)]
    allow_dir: Vec<PathBuf>,
    /// Change a limit past which the run stops with exit 3, as for `repair` (repeatable)
    #[arg(long, value_name = "NAME=N", value_parser = limit)]
    limit: Vec<(Limit, usize)>,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let (name, language) = name_and_language(&arguments.output)?;
    let inputs = Input::list(&arguments.files)?;
    let mut claims = Claims::default();
    inputs.iter().for_each(|input| claims.read(input.path().unwrap_or(Path::new("/dev/stdin")), "a sample"));
    let mut options =
        Options { encoding: arguments.encoding.clone(), allow_dirs: arguments.allow_dir.clone(), ..Options::default() };
    arguments.limit.iter().for_each(|&(limit, most)| *options.limits.get_mut(limit) = most);
    let mut inference = Inference::new(language);
    for input in &inputs {
        let named = |error: Error| Error::new(error.kind(), format!("{}: {error}", input.name()));
        let faults = input.file().and_then(|file| inference.add(&input.locate(&options), file)).map_err(named)?;
        if faults > 0 {
            let faults = counted(faults, "fault");
            say(&format!("xmlrepair: note: {}: read as mended, after {faults} of well-formedness", input.name()));
        }
    }
    // No file is replaced before all are complete.
    let (mut staged, access) = (Vec::new(), Input::access(&inputs));
    for file in inference.schema(name)? {
        let path = arguments.output.with_file_name(&file.location);
        claims.write(Some(&path), "the schema")?;
        let mut output = Output::file(&path, Replace::OnCommit, &access)?;
        output.put(file.text.as_bytes());
        staged.extend(output.stage(Durability::Cached)?);
        if file.location != name {
            say(&format!("xmlrepair: note: {name} imports {}", file.location));
        }
    }
    staged.into_iter().try_for_each(|file| file.commit()).map(|()| 0)
}

fn name_and_language(path: &Path) -> Result<(&str, SchemaLanguage), Error> {
    let name = path.file_name().and_then(|name| name.to_str());
    name.zip(name.and_then(SchemaLanguage::of_file)).ok_or_else(|| {
        usage(format!("cannot tell the language of {}: end its name in .rng, .rnc, .xsd or .dtd", path.display()))
    })
}
