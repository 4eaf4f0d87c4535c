//! How the time changes with a second job, and with ten times the input. All documents here are generated.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use fastrand::Rng;

use crate::documents::{DTD, feed};
use crate::timing::{best, inspect, repair, runs, seconds, xmlrepair};
use crate::{Fallible, table};

const TREE: &str = "<!ELEMENT tree (part*)> <!ELEMENT part (name, (part | leaf)*)>
                    <!ELEMENT name (#PCDATA)> <!ELEMENT leaf EMPTY>";

fn write(path: PathBuf, content: &str) -> Fallible<PathBuf> {
    fs::write(&path, content)?;
    Ok(path)
}

pub fn jobs(folder: &Path) -> Fallible<()> {
    table("Two jobs", &["Work", "1 job s", "2 jobs s", "Speed-up"]);
    let (schema, mut rng) = (write(folder.join("feed.dtd"), DTD)?, Rng::with_seed(1));
    let file = |index: usize| write(folder.join(format!("file-{index}.xml")), &feed(&mut rng, 4000, 1));
    let files: Vec<PathBuf> = (0..400).map(file).collect::<Fallible<_>>()?;
    let documents: String = (0..50_000).map(|_| feed(&mut rng, 16, 1)).collect();
    let run = [write(folder.join("run.xml"), &documents)?];
    let out = folder.join("out");
    let row = |name: &str, flags: &[&str], inputs: &[PathBuf]| -> Fallible<()> {
        let mut times = [f64::INFINITY; 2];
        for jobs in [1, 2].repeat(runs()?) {
            let mut command = xmlrepair();
            command
                .current_dir(folder)
                .args(flags)
                .arg(format!("--jobs={jobs}"))
                .arg("--schema")
                .arg(&schema)
                .args(inputs);
            times[jobs - 1] = times[jobs - 1].min(seconds(&mut command)?);
            // Replacing files would time the disk.
            if out.exists() {
                fs::remove_dir_all(&out)?;
            }
        }
        println!("| {name} | {:.2} | {:.2} | {:.2} |", times[0], times[1], times[0] / times[1]);
        Ok(())
    };
    row("400 files of 0.5 MB, `--out-dir`", &["--out-dir", "out"], &files)?;
    row("50,000 documents of 2 KB, `--multi`", &["--multi"], &run)?;
    row("The same, `--framing newline`", &["--framing", "newline"], &run)
}

pub fn growth(folder: &Path) -> Fallible<()> {
    table("Growth", &["What grows", "Edits at 1×", "Edits at 10×", "1× ms", "10× ms", "Factor"]);
    let row = |name: &str, dtd: &str, document: fn(usize) -> String| -> Fallible<()> {
        let schema = write(folder.join("growth.dtd"), dtd)?;
        let command = |scale: usize| -> Fallible<Command> {
            let mut command = repair(&schema);
            command.arg(write(folder.join(format!("growth-{scale}.xml")), &document(scale))?);
            Ok(command)
        };
        let commands = [command(1)?, command(10)?];
        let (few, many) = (inspect(&commands[0])?.0, inspect(&commands[1])?.0);
        let [one, ten] = best(runs()?.min(3), commands)?.map(|seconds| seconds * 1e3);
        println!("| {name} | {few} | {many} | {one:.0} | {ten:.0} | {:.1} |", ten / one);
        Ok(())
    };
    row("Size: 80,000 records, 1% damaged", DTD, |scale| feed(&mut Rng::with_seed(1), 80_000 * scale, 1))?;
    row("Depth: 100 nests 900 deep, a swap at the bottom of each", TREE, |scale| {
        let (down, up) = ("<part><name>n</name>".repeat(900 * scale), "</part>".repeat(900 * scale));
        format!("<tree>{}</tree>", format!("{down}<part><leaf/><name>n</name></part>{up}").repeat(100))
    })?;
    row("Siblings: 20 elements whose first child comes after 2,000 others", TREE, |scale| {
        format!("<tree>{}</tree>", format!("<part>{}<name>n</name></part>", "<leaf/>".repeat(2000 * scale)).repeat(20))
    })?;
    row("Faults: 10% of 200,000 records", DTD, |scale| feed(&mut Rng::with_seed(1), 200_000, 10 * scale as u8))
}
