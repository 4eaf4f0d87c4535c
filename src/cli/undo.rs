//! `xmlrepair undo`.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use clap::Args;
use flate2::bufread::MultiGzDecoder;

use super::access::Access;
use super::draft::Durability;
use super::input::Input;
use super::output::{Output, Packing};
use super::paths::Claims;
use super::{cannot, summary};
use crate::error::{Error, unreadable};
use crate::formats::undo::undo;

pub(super) const EXAMPLES: &str = "\
Example:
  xmlrepair --schema feed.dtd --log edits.jsonl broken.xml > valid.xml
  xmlrepair undo --log edits.jsonl valid.xml | cmp - broken.xml

The input comes back byte for byte; from a multi-byte legacy encoding, character for character; from gzip, unpacked.

Exit codes:
  0  the input is restored
  2  bad usage, or a log that is broken or belongs to another document
  3  an I/O failure";

#[derive(Args)]
pub(super) struct Arguments {
    /// The repaired document; standard input by default
    #[arg(value_name = "FILE")]
    file: Option<PathBuf>,

    /// The log that the repair wrote
    #[arg(long, value_name = "FILE")]
    log: PathBuf,

    /// Write to this file instead of standard output, and only if the log fits the document
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let input = Input::list(arguments.file.as_slice())?.remove(0);
    let target = arguments.output.as_deref().filter(|path| *path != Path::new("-"));
    let mut claims = Claims::default();
    claims.read(input.path().unwrap_or(Path::new("/dev/stdin")), "the repaired document");
    claims.read(&arguments.log, "the log");
    claims.write(target, "the output")?;
    let log =
        File::open(&arguments.log).map_err(|error| cannot(format_args!("read {}", arguments.log.display()), &error))?;
    let mut access = Input::access(std::slice::from_ref(&input));
    access.add(&Access::of(&log));
    let mut output = Output::document(target, &access)?;
    let outcome = unpacked(&input).and_then(|source| undo(source, BufReader::new(log), &mut output));
    output.status()?;
    match outcome {
        Err(error) if !output.is_closed() => {
            summary::tell_failure(&input.name(), &error);
            Ok(error.kind().exit_code())
        }
        _ => output.commit(Durability::Cached).map(|()| 0),
    }
}

fn unpacked(input: &Input) -> Result<Box<dyn Read>, Error> {
    let mut source: BufReader<Box<dyn Read>> = BufReader::new(input.open()?);
    let is_gzip = Packing::of_content(source.fill_buf().map_err(unreadable)?) == Packing::Gzip;
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(source)) } else { Box::new(source) })
}
