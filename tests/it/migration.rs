//! `analyze`, `compile` and `--from` on the command line.

use std::io::{Read, Write};

use serde_json::{Value, json};

use crate::support::command::Folder;

const OLD: &str = include_str!("../../samples/migration/old.xml");
const PAIR: &str = "--from old.dtd --schema new.dtd --root catalogue";

fn sample() -> Folder {
    let folder = Folder::new();
    folder.write("old.dtd", include_str!("../../samples/migration/old.dtd"));
    folder.write("new.dtd", include_str!("../../samples/migration/new.dtd"));
    folder
}

fn analyze(folder: &Folder, flags: &str) -> Value {
    serde_json::from_str(&folder.run(&format!("analyze --json {flags}"), "").assert(0, "").stdout).unwrap()
}

fn compiled(folder: &Folder) -> Vec<u8> {
    folder.run(&format!("compile {PAIR} -o -"), "").assert(0, "").bytes
}

/// A plan with a right checksum, in whose sections `old` is replaced.
fn altered(plan: &[u8], old: impl AsRef<[u8]>, new: impl AsRef<[u8]>) -> Vec<u8> {
    let (mut sections, old) = (Vec::new(), old.as_ref());
    flate2::read::DeflateDecoder::new(&plan[23..]).read_to_end(&mut sections).unwrap();
    let at = memchr::memmem::rfind(&sections, old).unwrap_or_else(|| panic!("{}", old.escape_ascii()));
    let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(&[&sections[..at], new.as_ref(), &sections[at + old.len()..]].concat()).unwrap();
    let packed = encoder.finish().unwrap();
    [&plan[..19], &crc32fast::hash(&packed).to_le_bytes(), &packed].concat()
}

#[test]
fn known_pairs_get_their_verdicts_and_witnesses() {
    let pairs: toml::Table = include_str!("../cases/games.toml").parse().unwrap();
    for pair in pairs["pair"].as_array().unwrap() {
        let (folder, pair) = (Folder::new(), json!(pair));
        let (name, root, bound) = (&pair["name"], pair["root"].as_str().unwrap(), &pair["streaming_bound"]);
        folder.write("r.dtd", pair["source"].as_str().unwrap());
        folder.write("t.dtd", pair["target"].as_str().unwrap());
        let answer =
            analyze(&folder, &format!("--costs unit --from r.dtd --schema t.dtd --root {root} --witness w.xml"));
        assert_eq!(answer["contained"], *bound == 0, "{name}");
        assert_eq!(answer["streaming"]["bounded"], !bound.is_null(), "{name}");
        assert_eq!(answer["streaming"]["bound"], *bound, "{name}");
        assert_eq!(answer["offline"]["bounded"], pair["offline_bounded"], "{name}");
        if let Some(record) = pair.get("record") {
            let found = answer["records"].as_array().unwrap().iter().find(|one| one["name"] == *record);
            assert_eq!(found.unwrap()["bound"], pair["record_bound"], "{name}");
        }
        assert_eq!(folder.path("w.xml").exists(), bound.is_null(), "{name}");
        if bound.is_null() {
            folder.run(&format!("check --schema r.dtd --root {root} w.xml"), "").assert(0, "");
        }
    }
}

#[test]
fn the_sample_is_explained_and_converted() {
    let folder = sample();
    let text = folder.run(&format!("analyze {PAIR}"), "").assert(0, "").stdout;
    for part in [
        "Verdict: unbounded",
        "at most 2 edits for each `plant`",
        "in `plant`: wrap `height` and `spread` in `size`",
        "in `offer`: rename `cost` to `price`",
        "`shelf` is gone",
        "`light` can no longer be \"either\"",
    ] {
        assert!(text.contains(part), "{part}\n{text}");
    }
    assert!(folder.run(&format!("analyze --dot {PAIR}"), "").assert(0, "").stdout.contains("height / open size"));
    let output = folder.run(PAIR, OLD).assert(0, "").stdout;
    assert!(output.contains("<price>6.50</price>"), "{output}");
    folder.run("check --schema new.dtd", output).assert(0, "");
    folder.run(&format!("check {PAIR}"), OLD).assert(1, "");
}

#[test]
fn losses_and_required_attributes_are_named() {
    let folder = Folder::new();
    folder.write(
        "t.dtd",
        "<!ELEMENT list (item*)> <!ELEMENT item (name)> <!ELEMENT name EMPTY> <!ATTLIST item id ID #REQUIRED>",
    );
    let answer = analyze(&folder, "--from list.dtd --schema t.dtd --root list");
    let dropped: Vec<&Value> = answer["dropped"].as_array().unwrap().iter().map(|loss| &loss["names"][0]).collect();
    assert_eq!(dropped, ["price", "#text"]);
    assert_eq!(answer["attributes"][0]["change"], "required");
}

#[test]
fn without_a_source_any_tree_is_meant() {
    let folder = Folder::new();
    assert_eq!(analyze(&folder, "--schema list.dtd")["verdict"], "unbounded");
    folder.write("any.dtd", "<!ELEMENT a ANY>");
    assert_eq!(analyze(&folder, "--schema any.dtd")["offline"]["bounded"], true);
    folder.run("analyze --schema list.dtd --dot", "").assert(2, "--from");
    folder.run("analyze --schema list.dtd --root nothing", "").assert(2, "--root");
}

#[test]
fn a_larger_witness_needs_more_edits() {
    let folder = sample();
    let edits = [10, 100].map(|size| {
        analyze(&folder, &format!("{PAIR} --witness w.xml --witness-size {size}"));
        folder.run("check --schema old.dtd w.xml", "").assert(0, "");
        let report = folder.run(&format!("{PAIR} --json w.xml"), "").assert(0, "").stderr;
        serde_json::from_str::<Value>(&report).unwrap()["edits"].as_u64().unwrap()
    });
    assert!(edits[0] >= 10 && edits[1] >= 100, "{edits:?}");
}

#[test]
fn a_plan_works_without_its_sources() {
    let (folder, elsewhere) = (sample(), Folder::new());
    folder.write("modules/all.mod", folder.read("new.dtd"));
    folder.write("new.dtd", "<!ENTITY % all SYSTEM 'modules/all.mod'> %all;");
    let (output, findings) =
        (folder.run(&format!("{PAIR} --discard"), OLD).assert(0, "").stdout, analyze(&folder, PAIR));
    elsewhere.write("plan.vpt", compiled(&folder));
    for side in ["old", "new"] {
        elsewhere.write(&format!("{side}.vpt"), folder.run(&format!("compile --schema {side}.dtd -o -"), "").bytes);
    }
    folder.run("compile --schema new.dtd -o new.dtd", "").assert(2, "cannot be both");
    drop(folder);
    for flags in ["--schema plan.vpt", "--schema plan.vpt --costs unit", "--from old.vpt --schema new.vpt"] {
        assert_eq!(elsewhere.run(&format!("{flags} --discard"), OLD).assert(0, "").stdout, output, "{flags}");
    }
    assert_eq!(analyze(&elsewhere, "--schema plan.vpt"), findings);
    assert_eq!(analyze(&elsewhere, "--schema plan.vpt --root plant")["streaming"]["bound"], 2);
    assert_eq!(analyze(&elsewhere, "--schema plan.vpt --from new.vpt")["contained"], true);
    elsewhere.run("--schema plan.vpt", "<!DOCTYPE catalogue SYSTEM 'old.dtd'><catalogue/>").assert(0, "new.dtd");
}

#[test]
fn other_tables_are_rebuilt_and_unknown_sections_skipped() {
    let folder = sample();
    let plan = altered(&compiled(&folder), "tables-version 1\n2", "later 2\n{}tables-version 1\n0");
    folder.write("plan.vpt", altered(&plan, "\x04cost", "\x7Fcost"));
    assert_eq!(folder.run("--schema plan.vpt", OLD).assert(0, "").stdout, folder.run(PAIR, OLD).stdout);
}

#[test]
fn a_damaged_plan_is_refused() {
    let folder = sample();
    let plan = compiled(&folder);
    let flipped = |at: usize| [&plan[..at], &[plan[at] ^ 2], &plan[at + 1..]].concat();
    for (bytes, cause) in [
        (Vec::new(), "not a plan"),
        (flipped(15), "newer xmlrepair"),
        (flipped(plan.len() / 2), "damaged"),
        (plan[..17].to_vec(), "damaged"),
        (plan[..plan.len() - 1].to_vec(), "damaged"),
        (altered(&plan, b"\xFF\xFF\xFF\xFF\x0F", b"\xFE\xFF\xFF\xFF\x0F"), "out of the tables"),
        (altered(&plan, "\x04cost", "\x04name"), "names are out of order"),
        (altered(&plan, "target ", "target 99"), "cut short"),
    ] {
        folder.write("plan.vpt", bytes);
        folder.run("--schema plan.vpt", OLD).assert(2, cause);
    }
}

#[test]
fn a_new_name_is_seen_beside_a_wrapper_that_comes_or_goes() {
    let leaves = "<!ELEMENT tag (#PCDATA)> <!ELEMENT name (#PCDATA)>";
    for count in ["*", "+"] {
        let folder = Folder::new();
        let tags = if count == "*" { "tags?" } else { "tags" };
        folder.write("a.dtd", format!("<!ELEMENT r (name, cost, tag{count})> <!ELEMENT cost (#PCDATA)> {leaves}"));
        let wrapped = format!("<!ELEMENT r (name, price, {tags})> <!ELEMENT price (#PCDATA)> <!ELEMENT tags (tag+)>");
        folder.write("b.dtd", wrapped + leaves);
        let a = "<r><name>Tea</name><cost>2</cost><tag>hot</tag></r>";
        let b = "<r><name>Tea</name><price>2</price><tags><tag>hot</tag></tags></r>";
        assert_eq!(folder.run("--from a.dtd --schema b.dtd --root r", a).assert(0, "").stdout, b);
        assert_eq!(folder.run("--from b.dtd --schema a.dtd --root r", b).assert(0, "").stdout, a);
    }
}
