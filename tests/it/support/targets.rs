//! What the fuzzers do with their input, each panicking if a promise breaks. A NUL separates the parts of an input.

use std::collections::HashMap;
use std::io::Write;
use std::sync::LazyLock;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use xmlrepair::{Allow, Costs, EditKind, Framing, Grade, Missing, Options, Plan, Release, Repairer, Schema};

use super::dtd::Dtd;
use super::run::Run;
use super::tree;

const DTD: &str = "<!ELEMENT r (h?, (e | g)*)> <!ELEMENT h (t)> <!ELEMENT e (t, p, l?, m*)> <!ELEMENT g (e+, g?)>
    <!ELEMENT l (i+)> <!ELEMENT m (#PCDATA | i | b)*> <!ELEMENT t (#PCDATA)> <!ELEMENT p (#PCDATA)> <!ELEMENT i (#PCDATA)>
    <!ELEMENT b EMPTY> <!ATTLIST e id ID #IMPLIED to IDREF #IMPLIED s (new | used) #IMPLIED> <!ATTLIST b n NMTOKEN #REQUIRED>";

static SCHEMA: LazyLock<(Schema, Dtd)> = LazyLock::new(|| (Schema::from_dtd(DTD).unwrap(), Dtd::parse(DTD)));

const XSD: &str = include_str!("../../cases/typed.xsd");

/// The schema of the `typed` target, and a plan from an older version: another namespace, name and nesting.
static TYPED: LazyLock<(Schema, Plan)> = LazyLock::new(|| {
    let older = XSD.replace("urn:r:2", "urn:r:1").replace(r#"name="code""#, r#"name="cd""#);
    let older = older.replace(r#"name="s" type="r:Status""#, r#"name="s" type="r:Word""#);
    let [from, to] = [&older, XSD].map(|text| Schema::from_memory("r.xsd", text, &HashMap::new()).unwrap());
    let plan = Plan::compile(&from, &to, &Options::default()).unwrap();
    (to, plan)
});

fn parts(data: &[u8]) -> (&[u8], &[u8]) {
    data.iter().position(|&byte| byte == 0).map_or((data, b""), |at| (&data[..at], &data[at + 1..]))
}

/// The independent judges know no DOCTYPE, so a document with one is judged only by a second repair.
fn hold(schema: &Schema, dtd: Option<&Dtd>, options: &Options, input: &[u8]) {
    if Repairer::new(schema, options).is_err() {
        return;
    }
    let run = Run::new(schema, options, [input]);
    let cut = Run::new(schema, options, input.chunks(1 + input.len() % 13 + input.len() / 64));
    let is_packed = input.starts_with(b"\x1f\x8b");
    assert!(cut == run || is_packed, "the chunks matter:{}\nagainst{}", cut.describe(), run.describe());
    if run.error.is_some() {
        return;
    }
    let is_strict = run.edits.iter().all(|edit| {
        let stops_between_records = options.quarantine && edit.kind == EditKind::Truncation && edit.dropped == 0;
        edit.grade == Grade::Sure || edit.kind == EditKind::Quarantine || stops_between_records
    });
    assert!(is_strict || !options.strict, "not strict:{}", run.describe());
    if !is_packed && !options.quarantine && run.edits.iter().all(|edit| edit.kind != EditKind::Transcode) {
        assert!(run.undone().is_ok_and(|undone| undone == input), "undo fails:{}", run.describe());
    }
    if options.multi.is_some() {
        return;
    }
    let mut plain = options.clone();
    (plain.plan, plain.map, plain.quarantine) = Default::default();
    let again = Run::new(schema, &plain, [&run.output[..]]);
    assert!(
        again.error.is_none() && again.output == run.output,
        "once more:{}\nafter{}",
        again.describe(),
        run.describe()
    );
    if !String::from_utf8_lossy(&run.output).contains("<!DOCTYPE") {
        let verdict = dtd.map_or_else(|| tree::parse(&run.output).map(drop), |dtd| dtd.validate(&run.output));
        verdict.unwrap_or_else(|why| panic!("the output is not valid: {why}{}", run.describe()));
    }
}

fn lenient() -> Options {
    let mut options = Options::default();
    (options.allow, options.max_loss) = (Allow::ALL, Some(100.0));
    options
}

fn scanner(data: &[u8]) {
    hold(&Schema::any(), None, &lenient(), data);
}

/// The options that the first byte chooses, and the rest of the input.
fn chosen(data: &[u8]) -> (Options, &[u8]) {
    let (&bits, input) = data.split_first().unwrap_or((&0, b""));
    let (mut options, bit) = (lenient(), |at: u8| bits >> at & 1 == 1);
    // The bits are all taken.
    options.allow = if input.len() % 2 == 0 { Allow::ALL } else { Allow::NONE };
    options.root = bit(0).then(|| "r".to_owned());
    options.window = if bit(1) { 48 } else { options.window };
    options.missing = if bit(2) { Missing::Placeholder } else { Missing::Drop };
    options.costs = if bit(3) && input.len() < 200 { Costs::UNIT } else { Costs::Careful };
    options.release = if bit(4) { Release::Record } else { Release::Window };
    (options.quarantine, options.strict, options.multi) = (bit(5), bit(6), bit(7).then_some(Framing::Concatenated));
    (options, input)
}

fn repair(data: &[u8]) {
    let (options, input) = chosen(data);
    hold(&SCHEMA.0, Some(&SCHEMA.1), &options, input);
}

/// The same with namespaces and datatypes, without a plan and with one.
fn typed(data: &[u8]) {
    let (mut options, input) = chosen(data);
    hold(&TYPED.0, None, &options, input);
    (options.plan, options.costs) = (Some(TYPED.1.clone()), Costs::Careful);
    hold(&TYPED.0, None, &options, input);
}

/// A schema in a file of this name, and a document.
fn schema(name: &str, data: &[u8]) {
    let (folder, (text, input)) = (tempfile::tempdir().unwrap(), parts(data));
    std::fs::write(folder.path().join(name), text).unwrap();
    if let Ok(schema) = Schema::load(folder.path().join(name), &[]) {
        hold(&schema, None, &lenient(), input);
    }
}

/// A document, and the sections of a plan file, which get their envelope here.
fn plan(data: &[u8]) {
    let ((input, sections), mut encoder) = (parts(data), DeflateEncoder::new(Vec::new(), Compression::none()));
    encoder.write_all(sections).unwrap();
    let packed = encoder.finish().unwrap();
    let file = [b"xmlrepair plan\n\x01\0\0\0", &crc32fast::hash(&packed).to_le_bytes()[..], &packed].concat();
    if let Ok((schema, options)) = Plan::restore(&file).or_else(|_| Plan::restore(sections)) {
        hold(&schema, None, &options, input);
    }
}

/// A log and a document. What comes back can be no longer than both, in any encoding.
fn log(data: &[u8]) {
    let ((log, output), mut input) = (parts(data), Vec::new());
    if xmlrepair::undo(output, log, &mut input).is_ok() {
        assert!(input.len() <= 16 * data.len() && (!log.is_empty() || input == output));
    }
}

/// A map and a document.
fn map(data: &[u8]) {
    let ((text, input), mut options) = (parts(data), lenient());
    if let Ok(map) = String::from_utf8_lossy(text).parse() {
        options.map = map;
        hold(&Schema::any(), None, &options, input);
        hold(&SCHEMA.0, Some(&SCHEMA.1), &options, input);
    }
}

pub fn run(target: &str, data: &[u8]) {
    match target {
        "scanner" => scanner(data),
        "repair" => repair(data),
        "typed" => typed(data),
        "dtd" | "rnc" | "rng" | "xsd" => schema(&format!("s.{target}"), data),
        "plan" => plan(data),
        "log" => log(data),
        "map" => map(data),
        _ => panic!("there is no target `{target}`"),
    }
}
