//! `check -k 2` on a pipe with two faults planted, beside `xmllint --stream --valid` on the clean file. Without
//! files: the bytes that `check --sample` reads of generated documents, which need room in the temporary folder.
//!
//! ```text
//! cargo bench --bench distance                          100 MB and 5 GB
//! cargo bench --bench distance -- feed.dtd=clean.xml    SCHEMA=FILE...
//! ```

#[path = "support/doctype.rs"]
mod doctype;

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use memchr::memmem;
use serde_json::Value;

type Fallible<T> = Result<T, Box<dyn Error>>;

fn main() -> Fallible<()> {
    let pairs: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    if pairs.is_empty() {
        return sampling();
    }
    for pair in &pairs {
        let (schema, file) = pair.split_once('=').ok_or("expected SCHEMA=FILE")?;
        let clean = fs::read(file)?;
        let mut check = Command::new(env!("CARGO_BIN_EXE_xmlrepair"));
        println!("{file}");
        row("check -k 2", check.args(["check", "-k", "2", "--schema", schema]), &plant(&clean)?)?;
        if Command::new("xmllint").arg("--version").output().is_ok() {
            let mut lint = Command::new("xmllint");
            lint.args(["--stream", "--valid", "--noout", "--nonet", "-"]);
            row("xmllint --stream --valid", &mut lint, &doctype::with_doctype(&clean, Path::new(schema))?)?;
        } else {
            println!("  xmllint is absent: skipped");
        }
    }
    Ok(())
}

fn sampling() -> Fallible<()> {
    const DTD: &str =
        "<!ELEMENT feed (item*)> <!ELEMENT item (name, body?, price)> <!ATTLIST item code CDATA #REQUIRED>
        <!ELEMENT name (#PCDATA)> <!ELEMENT body (#PCDATA)> <!ELEMENT price (#PCDATA)>";
    let folder = tempfile::tempdir()?;
    let (schema, file) = (folder.path().join("feed.dtd"), folder.path().join("feed.xml"));
    fs::write(&schema, DTD)?;
    println!("{:>12}{:>8}{:>14}{:>14}{:>8}", "file bytes", "places", "sample bytes", "confirmation", "ms");
    let mut totals: Vec<u64> = Vec::new();
    for size in [100_000_000, 5_000_000_000] {
        generate(&file, size)?;
        let mut check = Command::new(env!("CARGO_BIN_EXE_xmlrepair"));
        check.args(["check", "--sample", "0.01", "--seed", "1", "--json", "--schema"]).args([&schema, &file]);
        let start = Instant::now();
        let done = check.output()?;
        let (millis, report): (u128, Value) = (start.elapsed().as_millis(), serde_json::from_slice(&done.stdout)?);
        let [size, places, sample, confirmation] =
            ["file_bytes", "places", "sample_bytes", "confirmation_bytes"].map(|key| report[key].as_u64().unwrap_or(0));
        if !done.status.success() {
            return Err(format!("the valid document was not accepted: {report}").into());
        }
        println!("{size:>12}{places:>8}{sample:>14}{confirmation:>14}{millis:>8}");
        totals.push(sample + confirmation);
    }
    if totals[0].max(totals[1]) > 2 * totals[0].min(totals[1]) {
        return Err("the bytes read differ by more than a factor of two".into());
    }
    Ok(())
}

/// A valid feed of about `size` bytes. One record in 200 has up to 12 kB of HTML in a CDATA section.
fn generate(path: &Path, size: usize) -> Fallible<()> {
    let (mut out, mut rng) = (BufWriter::new(File::create(path)?), fastrand::Rng::with_seed(1));
    let record = |code: usize| -> String {
        let html = "<p>Fish & chips<br>".repeat(if rng.u8(..200) == 0 { rng.usize(..640) } else { 1 });
        format!("<item code='{code}'><name>No. {code}</name><body><![CDATA[{html}]]></body><price>4</price></item>\n")
    };
    let block: String = (0..50_000).map(record).collect();
    out.write_all(b"<feed>\n")?;
    (0..size.div_ceil(block.len())).try_for_each(|_| out.write_all(block.as_bytes()))?;
    out.write_all(b"</feed>\n")?;
    Ok(out.flush()?)
}

fn row(name: &str, command: &mut Command, input: &[u8]) -> Fallible<()> {
    let start = Instant::now();
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let is_fed = child.stdin.take().is_some_and(|mut pipe| pipe.write_all(input).is_ok());
    if child.wait()?.success() && is_fed {
        println!("  {name:<26}{:>8.1} MB/s", input.len() as f64 / 1e6 / start.elapsed().as_secs_f64());
    } else {
        println!("  {name:<26}did not accept the document");
    }
    Ok(())
}

/// Puts an unknown element before the first end tag of the second third, and of the last.
fn plant(clean: &[u8]) -> Fallible<Vec<u8>> {
    let mut damaged = clean.to_vec();
    for from in [clean.len() / 3 * 2, clean.len() / 3] {
        let at = from + memmem::find(&clean[from..], b"</").ok_or("the file has too few end tags")?;
        damaged.splice(at..at, *b"<planted-fault/>");
    }
    Ok(damaged)
}
