//! Other programs on the clean files. They are slow, so each runs once.

use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use crate::chart::Group;
use crate::doctype::with_doctype;
use crate::documents::Workload;
use crate::speed::Measured;
use crate::timing::{megabytes, silence};
use crate::{Fallible, label, table};

/// A program that takes longer than this is stopped.
const LIMIT: Duration = Duration::from_secs(20);

/// In the order of [`commands`].
const PEERS: [&str; 5] = ["cat", "xmllint --stream", "xmllint --recover", "rxp", "jing"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Language {
    Dtd,
    Xsd,
    RelaxNg,
    Compact,
}

impl Language {
    pub fn of(schema: &Path) -> Self {
        match schema.extension().and_then(OsStr::to_str) {
            Some("xsd") => Self::Xsd,
            Some("rng") => Self::RelaxNg,
            Some("rnc") => Self::Compact,
            _ => Self::Dtd,
        }
    }

    pub fn xmllint_flag(self) -> &'static str {
        match self {
            Self::Dtd => "--dtdvalid",
            Self::Xsd => "--schema",
            Self::RelaxNg | Self::Compact => "--relaxng",
        }
    }
}

/// `None` where a program does not read the schema's language. `named` is the file with a DOCTYPE for a DTD.
fn commands(schema: &Path, file: &Path, named: &Path) -> [Option<Command>; 5] {
    let command = |words: &str, files: &[&Path]| -> Option<Command> {
        let mut words = words.split(' ');
        let mut command = Command::new(words.next()?);
        command.args(words).args(files);
        Some(command)
    };
    let language = Language::of(schema);
    let stream = "xmllint --stream --noout --nonet";
    let validating = match language {
        Language::Dtd => command(&format!("{stream} --valid"), &[named]),
        Language::Compact => None,
        _ => command(&format!("{stream} {}", language.xmllint_flag()), &[schema, file]),
    };
    let jing = match language {
        Language::RelaxNg => command("jing", &[schema, file]),
        Language::Compact => command("jing -c", &[schema, file]),
        _ => None,
    };
    let rxp = command("rxp -s -V", &[named]).filter(|_| language == Language::Dtd);
    [command("cat", &[file]), validating, command("xmllint --recover --nonet", &[file]), rxp, jing]
}

/// MB/s, or what the table says instead.
fn speed(command: Option<Command>, size: f64) -> Fallible<Result<f64, String>> {
    let Some(mut command) = command else { return Ok(Err("–".to_owned())) };
    let start = Instant::now();
    let mut child = match silence(&mut command).spawn() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Err("not installed".to_owned())),
        child => child?,
    };
    while start.elapsed() < LIMIT {
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(Ok(size / start.elapsed().as_secs_f64())),
            Some(_) => return Ok(Err("fails".to_owned())),
            None => thread::sleep(start.elapsed() / 200),
        }
    }
    child.kill()?;
    child.wait()?;
    Ok(Err(format!("under {:.0}", (size / LIMIT.as_secs_f64()).ceil())))
}

/// Prints the table, and returns the bars of the chart. `cat` would dwarf the others, so it has none.
pub fn compare(workloads: &[Workload], measured: &[Measured], folder: &Path) -> Fallible<Vec<Group>> {
    table("Beside other programs", &[&["MB/s on", "xmlrepair", "quick-xml"][..], &PEERS].concat());
    let named = folder.join("with-doctype.xml");
    let row = |(Workload { schema, clean, .. }, ours): (&Workload, &Measured)| -> Fallible<Group> {
        if Language::of(schema) == Language::Dtd {
            fs::write(&named, with_doctype(&fs::read(clean)?, schema)?)?;
        }
        let mut bars = vec![("xmlrepair", ours.xmlrepair), ("quick-xml", ours.quick_xml)];
        let mut line = format!("| {} | {:.0} | {:.0} |", label(clean), ours.xmlrepair, ours.quick_xml);
        for (name, command) in PEERS.into_iter().zip(commands(schema, clean, &named)) {
            let speed = speed(command, megabytes(clean)?)?;
            bars.extend(speed.iter().filter(|_| name != "cat").map(|&speed| (name, speed)));
            line += &format!(" {} |", speed.map_or_else(|note| note, |speed| format!("{speed:.0}")));
        }
        println!("{line}");
        Ok(Group { name: label(clean), bars })
    };
    workloads.iter().zip(measured).map(row).collect()
}
