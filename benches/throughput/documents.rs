//! The documents that are measured: generated ones, and those that the command line names.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::{Fallible, setting};

pub const DTD: &str = "
    <!ELEMENT feed (item | article | reading)*>
    <!ELEMENT item (title, price, tags?)>
    <!ELEMENT article (title, body)>
    <!ELEMENT reading EMPTY>
    <!ATTLIST item sku CDATA #REQUIRED>
    <!ATTLIST reading station NMTOKEN #REQUIRED time CDATA #REQUIRED value CDATA #REQUIRED unit (c | f) #IMPLIED>
    <!ELEMENT tags (tag+)>
    <!ELEMENT body (#PCDATA | em)*>
    <!ELEMENT title (#PCDATA)> <!ELEMENT price (#PCDATA)> <!ELEMENT tag (#PCDATA)> <!ELEMENT em (#PCDATA)>";

/// A kind of document, named after what it stresses.
pub struct Shape {
    name: &'static str,
    record: fn(&mut Rng) -> String,
    /// Replacements, each of which damages a record.
    faults: &'static [(&'static str, &'static str)],
}

impl Shape {
    /// A record that has a fault with a chance of `percent` in a hundred.
    fn record(&self, rng: &mut Rng, percent: u8) -> String {
        let record = (self.record)(rng);
        if rng.u8(..100) >= percent {
            return record;
        }
        let (good, bad) = self.faults[rng.usize(..self.faults.len())];
        record.replacen(good, bad, 1)
    }
}

pub const SHAPES: [Shape; 3] = [
    Shape {
        name: "short-elements",
        record: |rng| {
            let (sku, title, tag) = (rng.u32(..), words(rng, 4), words(rng, 1));
            let fields = format!("<title>{title}</title><price>{}.50</price>", rng.u8(..));
            format!("<item sku=\"{sku}\">{fields}<tags><tag>{tag}</tag></tags></item>\n")
        },
        faults: &[
            ("</title>", " & co</title>"),
            ("</price>", ""),
            ("<tags>", ""),
            ("<price>", "<hue>red</hue><price>"),
        ],
    },
    Shape {
        name: "long-text",
        record: |rng| {
            let [title, first, stressed, last] = [6, 120, 2, 80].map(|count| words(rng, count));
            format!("<article><title>{title}</title><body>{first} &amp; <em>{stressed}</em> {last}</body></article>\n")
        },
        faults: &[("&amp;", "&nbsp;"), ("</em>", "</EM>"), ("<body>", "<body>1 < 2 ")],
    },
    Shape {
        name: "attributes",
        record: |rng| {
            let (station, time, value) = (rng.u16(..), rng.u32(..), rng.i8(..));
            format!("<reading station=\"s{station}\" time=\"{time}\" value=\"{value}\" unit=\"c\"/>\n")
        },
        faults: &[("\"c\"", "\"C\""), ("\"c\"", "c"), ("/>", " spare=\"1\"/>")],
    },
];

/// Records of about 2 KB, for conversions with `--from`.
const MIGRATION: Shape = Shape {
    name: "migration",
    record: |rng| {
        let title = words(rng, 6);
        let body: String = (0..12).map(|_| format!("{} <em>{}</em> ", words(rng, 24), words(rng, 2))).collect();
        format!("<article><title>{title}</title><body>{body}</body></article>\n")
    },
    faults: &[],
};

/// The name of a row, and the replacement that makes its target out of [`DTD`].
const TARGETS: [(&str, &str, &str); 2] = [
    ("migration-each-record", "article (title, body)>", "article (head, body)> <!ELEMENT head (title)>"),
    ("migration-one-wrapper", "<!ELEMENT feed ", "<!ELEMENT feed (records)> <!ELEMENT records "),
];

fn words(rng: &mut Rng, count: usize) -> String {
    const WORDS: [&str; 10] = ["the", "of", "lantern", "river", "measured", "café", "a", "northern", "with", "copper"];
    (0..count).map(|_| WORDS[rng.usize(..WORDS.len())]).collect::<Vec<&str>>().join(" ")
}

pub struct Workload {
    pub schema: PathBuf,
    pub clean: PathBuf,
    pub damaged: Vec<PathBuf>,
    /// Schemas to which the clean file is converted.
    pub targets: Vec<PathBuf>,
}

impl Workload {
    pub fn parse(argument: &str) -> Fallible<Self> {
        let (schema, files) = argument.split_once('=').ok_or("expected SCHEMA=FILE[,DAMAGED...]")?;
        let mut damaged: Vec<PathBuf> = files.split(',').map(PathBuf::from).collect();
        Ok(Self { schema: schema.into(), clean: damaged.remove(0), damaged, targets: Vec::new() })
    }

    pub fn generate(shape: &Shape, folder: &Path) -> Fallible<Self> {
        let schema = folder.join("feed.dtd");
        fs::write(&schema, DTD)?;
        let damaged = vec![document(shape, 1, folder)?, document(shape, 100, folder)?];
        Ok(Self { schema, clean: document(shape, 0, folder)?, damaged, targets: Vec::new() })
    }

    pub fn migration(folder: &Path) -> Fallible<Self> {
        let (schema, mut targets): (PathBuf, Vec<PathBuf>) = (folder.join("feed.dtd"), Vec::new());
        fs::write(&schema, DTD)?;
        for (name, old, new) in TARGETS {
            let path = folder.join(format!("{name}.dtd"));
            fs::write(&path, DTD.replacen(old, new, 1))?;
            targets.push(path);
        }
        Ok(Self { schema, clean: document(&MIGRATION, 0, folder)?, damaged: Vec::new(), targets })
    }
}

/// Writes a document in which `percent` of the records have a fault.
fn document(shape: &Shape, percent: u8, folder: &Path) -> Fallible<PathBuf> {
    let state = if percent == 0 { "clean".to_owned() } else { format!("{percent}%-damaged") };
    let path = folder.join(format!("{}-{state}.xml", shape.name));
    let mut file = BufWriter::new(File::create(&path)?);
    let mut rng = Rng::with_seed(1);
    let mut left = setting("BENCH_MB", 50)? * 1_000_000;
    file.write_all(b"<feed>\n")?;
    while left > 0 {
        let record = shape.record(&mut rng, percent);
        file.write_all(record.as_bytes())?;
        left = left.saturating_sub(record.len());
    }
    file.write_all(b"</feed>\n")?;
    file.flush()?;
    Ok(path)
}

/// A document of `count` short records on one line, of which `percent` have a fault.
pub fn feed(rng: &mut Rng, count: usize, percent: u8) -> String {
    let records: String = (0..count).map(|_| SHAPES[0].record(rng, percent).replace('\n', "")).collect();
    format!("<feed>{records}</feed>\n")
}
