//! `xmlrepair repair` and `undo` in a pipe.

use std::io::{Read, Write};
use std::process::Stdio;

use serde_json::Value;

use crate::support::command::{BROKEN, DTD, Folder, VALID};
use crate::support::dtd::Dtd;

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_sample_is_repaired() {
    let (folder, dtd) = (Folder::new(), include_str!("../../samples/books.dtd"));
    folder.write("books.dtd", dtd);
    let done = folder.run("--schema books.dtd", include_str!("../../samples/books.xml")).assert(0, "shelf");
    assert_eq!(Dtd::parse(dtd).validate(&done.bytes), Ok(()));
    assert_eq!(done.stdout.matches("<author>").count(), 4);
}

#[test]
fn the_summary_speaks_only_of_changes() {
    let folder = Folder::new();
    assert_eq!(folder.run("--schema list.dtd", BROKEN).assert(0, "1 edit").assert(0, "line 2").stdout, VALID);
    for (arguments, input) in [("repair --schema list.dtd", VALID), ("-q", BROKEN)] {
        let done = folder.run(arguments, input).assert(0, "");
        assert_eq!((&*done.stdout, &*done.stderr), (VALID, ""));
    }
    let summary: Value = serde_json::from_str(&folder.run("--json", BROKEN).stderr).unwrap();
    assert!(summary["edits"] == 1 && summary["kinds"][0]["kind"] == "escape", "{summary}");
}

#[test]
fn a_drop_is_named_with_the_flag_that_would_avoid_it() {
    let input = VALID.replace("<price>", "<hue>r</hue><price>");
    let done = Folder::new().run("--schema list.dtd --discard", input);
    assert_eq!(done.assert(0, "hue").assert(0, "--rename").stdout, VALID);
}

#[test]
fn losses_come_first_by_size_and_every_dropped_name_is_counted() {
    let strangers: String = (0..12).map(|index| format!(" a{index}='1'")).collect();
    let item =
        format!("<item{strangers}><name>R&D, and a name long enough to outweigh it</name><price>4</price></item>");
    let last = "<item><name>n</name><hue>dark red</hue><price>4</price></item>";
    let (folder, input) = (Folder::new(), format!("<list>{item}{item}{last}</list>"));
    let said = folder.run("--schema list.dtd", &input).assert(0, "27 edits (25 losses)").stderr;
    let lines: Vec<&str> = said.lines().collect();
    assert!(lines[1].contains("1 drop       loss") && lines[1].contains("`hue`"), "{said}");
    assert_eq!(said.matches("2 drop       loss").count(), 12, "{said}");
    assert!(lines.last().unwrap().contains("2 escape     sure"), "{said}");
    // Without a log, most edits are counted without being put into words.
    let report = folder.run("--schema list.dtd --json", &input).stderr;
    assert_eq!(report, folder.run("--schema list.dtd --json --log log", &input).stderr);
    let report: Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["grades"], serde_json::json!({ "sure": 2, "guess": 0, "loss": 25 }));
    assert!(report["dropped_names"][0]["name"] == "@a0" && report["dropped_names"][0]["count"] == 2, "{report}");
    assert_eq!(folder.read("log").matches("\"grade\":\"loss\"").count(), 25);
}

#[test]
fn a_tree_edit_under_explicit_costs_is_a_guess_with_a_rival() {
    let (folder, input) = (Folder::new(), VALID.replace("price", "weight"));
    folder.run("--schema list.dtd --costs unit --log log", &input).assert(0, "1 rename     guess").assert(0, "; but ");
    let line: Value = serde_json::from_str(&folder.read("log")).unwrap();
    assert!(line["grade"] == "guess" && line["rival"].as_str().unwrap().contains("no evidence"), "{line}");
    folder.run("--schema list.dtd --costs unit --strict", &input).assert(1, "--strict");
}

#[test]
fn edits_can_be_forbidden() {
    let folder = Folder::new();
    assert_eq!(folder.run("--strict --deny drop,rename --keep @id", BROKEN).assert(0, "").stdout, VALID);
    folder.run("--deny drop,escape", BROKEN).assert(1, "--deny");
    folder.run("--schema list.dtd --strict", VALID.replace("<item>", "<item a='1'>")).assert(1, "--strict");
    folder.run("--deny dorp", BROKEN).assert(2, "expected one of escape");
    folder.run("--keep a,b", BROKEN).assert(2, "not the name");
    folder.write("x.toml", "[policy.a]\nstrict = true\ndeny = ['escape']\nkeep = ['name']");
    folder.run("--config x.toml --deny drop", BROKEN).assert(1, "`escape`");
    folder.write("x.toml", "[policy.a]\ndeny = ['map']");
    folder.run("--config x.toml", BROKEN).assert(2, "line 2");
}

#[test]
fn a_diff_takes_the_place_of_the_document() {
    let folder = Folder::new();
    let hunk = "@@ -1,3 +1,3 @@\n <list>\n-<item><name>R&D</name><price>4</price></item>\n\
                +<item><name>R&amp;D</name><price>4</price></item>\n </list>\n";
    let expected = format!("--- broken.xml\n+++ broken.xml\n{hunk}");
    folder.write("none.xml", "no XML");
    assert_eq!(folder.run("--diff valid.xml none.xml broken.xml", "").assert(1, "1 edit").stdout, expected);
    assert_eq!(folder.run("--diff -o fix.diff broken.xml", "").assert(0, "").stdout, "");
    assert_eq!((folder.read("fix.diff"), folder.read("broken.xml")), (expected, BROKEN.to_owned()));
    folder.run("--diff -o broken.xml broken.xml", "").assert(2, "the diff");
}

#[test]
#[ignore = "needs patch"]
fn patch_applies_a_diff() {
    let items = [
        "<item><name>é</name><price>1</price></item>\n",
        "<item>\r\n<name>a</name>\r\n<price>1</price>\r\n</item>\r\n\n\n\n",
        "<item><name>R&D</name><price>1</price></item>\n",
        "<item>\n<price>1</price>\n<name>a\nb</name>\n</item>",
        "<item>\n<name>a</name>\n<hue>\nr\n</hue>\n<price>1</price>\n",
    ];
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(1));
    let names: Vec<String> = (0..60).map(|index| format!("in/file {index}.xml")).collect();
    for name in &names {
        let body: String = (0..rng.usize(1..12)).map(|_| items[rng.usize(..items.len()).min(rng.usize(..7))]).collect();
        let [start, end] = [["", "\u{feff}", "junk\n"], ["", "\n", "\njunk"]].map(|ends| ends[rng.usize(..3)]);
        folder.write(name, format!("{start}<list>\n{body}</list>{end}"));
    }
    for flags in ["--out-dir out", "--diff -j 2 -o fix.diff"] {
        let mut command = folder.command(&format!("-q --schema list.dtd --max-loss 100 {flags}"));
        assert!(command.args(&names).status().unwrap().success());
    }
    let mut patch = std::process::Command::new("patch");
    let done = patch.args(["-p0", "--fuzz=0", "-i", "fix.diff"]).current_dir(folder.path("")).output().unwrap();
    let said = String::from_utf8_lossy(&done.stdout);
    assert!(done.status.success() && !said.contains("offset"), "{said}");
    names.iter().for_each(|name| assert_eq!(folder.read(name), folder.read(&name.replace("in/", "out/"))));
}

#[test]
fn input_that_is_not_xml_is_named() {
    let inputs: [(&[u8], &str); 4] = [
        (b"", "empty"),
        (b"<!DOCTYPE html><html><body><h1>502 Bad Gateway</h1></body></html>", "html"),
        (b"{\"error\": \"rate limit\"}", "json"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01\0\0\0\x01\x08\x06\0\0\0", "binary"),
    ];
    for (input, cause) in inputs {
        let done = Folder::new().run("--schema list.dtd", input).assert(1, "");
        assert!(done.stderr.to_lowercase().contains(cause), "{}", done.stderr);
    }
}

#[test]
fn bad_usage_and_bad_schemas_exit_with_2() {
    let folder = Folder::new();
    folder.write("bad.dtd", "<!ELEMENT list (item*>");
    let mistakes = [
        ("--schema absent.dtd", "absent.dtd"),
        ("--schema bad.dtd", "bad.dtd"),
        ("--schema list.dtd --root nothing", "nothing"),
        ("--schema list.dtd --doctype", "--doctype"),
        ("--catalog absent.xml --doctype", "absent.xml"),
        ("--window soon", "--window"),
        ("--max-loss 101", "--max-loss"),
        ("--costs rename=0", "--costs"),
        ("--encoding klingon", "--encoding"),
        ("--rename a", "--rename"),
        ("--allow-dir absent", "--allow-dir"),
        ("--in-place", "--in-place"),
        ("valid.xml broken.xml", "--out-dir"),
    ];
    for (arguments, cause) in mistakes {
        assert_eq!(folder.run(arguments, VALID).assert(2, cause).stdout, "");
    }
}

#[test]
fn missing_values_follow_the_flags() {
    let (folder, input) = (Folder::new(), "<list><item><name>n</name></item></list>");
    let done = folder.run("--schema list.dtd --default price=9", input).assert(0, "price");
    assert_eq!(done.stdout, "<list><item><name>n</name><price>9</price></item></list>");
    let done = folder.run("--schema list.dtd --missing placeholder", input).assert(0, "price");
    assert_eq!(Dtd::parse(DTD).validate(&done.bytes), Ok(()));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    folder.write("long.xml", format!("<a>{}</a>", "<b>R&D</b>\n".repeat(50_000)));
    for (arguments, code) in [("--window 4K long.xml", 0), ("check -v --window 4K long.xml", 1)] {
        let mut child = folder.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let done = child.wait_with_output().unwrap();
        assert_eq!((done.status.code(), &*String::from_utf8_lossy(&done.stderr)), (Some(code), ""));
    }
}

#[test]
fn a_documents_own_dtd_needs_permission_or_a_catalog() {
    let folder = Folder::new();
    folder.write("dtds/list.dtd", DTD);
    folder.write("elsewhere/empty", "");
    folder.write("doc.xml", format!("<!DOCTYPE list PUBLIC '-//Test//List' 'dtds/list.dtd'>{VALID}"));
    let entry = "<public publicId='-//Test//List' uri='list.dtd'/>";
    folder.write(
        "catalog.xml",
        format!("<catalog xmlns='urn:oasis:names:tc:entity:xmlns:xml:catalog'>{entry}</catalog>"),
    );
    for flags in ["--allow-dir dtds", "--catalog catalog.xml"] {
        assert_eq!(folder.run(&format!("--doctype {flags} doc.xml"), "").assert(0, "").stdout, folder.read("doc.xml"));
    }
    for flags in ["", "--allow-dir elsewhere"] {
        let done = folder.run(&format!("--doctype {flags} doc.xml"), "");
        assert!(done.code != 0 && done.stderr.contains("--allow-dir"), "{done:?}");
    }
}

#[test]
fn a_file_outside_the_allowed_folder_is_not_read() {
    let folder = Folder::new();
    folder.write("outside.txt", "<private & broken");
    folder.write("inbox/doc.xml", "<!DOCTYPE a [<!ELEMENT a ANY><!ENTITY e SYSTEM '../outside.txt'>]><a>&e;</a>");
    let done = folder.run("-v --doctype --allow-dir inbox inbox/doc.xml", "");
    assert!(!done.stdout.contains("private") && !done.stderr.contains("private"), "{done:?}");
}

#[test]
fn a_doctype_that_names_another_dtd_is_noted_or_rewritten() {
    let (folder, input) = (Folder::new(), format!("<!DOCTYPE list SYSTEM \"old.dtd\">{VALID}"));
    assert_eq!(folder.run("--schema list.dtd", &input).assert(0, "--rewrite-doctype").stdout, input);
    let done = folder.run("--schema list.dtd --rewrite-doctype", &input).assert(0, "");
    assert!(done.stdout.contains("list.dtd") && !done.stdout.contains("old.dtd"), "{done:?}");
}

#[test]
fn gzip_is_read_and_written() {
    let (folder, mut packed) = (Folder::new(), gzip(BROKEN));
    assert_eq!(folder.run("--schema list.dtd", &packed).assert(0, "").stdout, VALID);
    folder.run("--log log -o out.xml.gz", &packed).assert(0, "");
    let file = std::fs::File::open(folder.path("out.xml.gz")).unwrap();
    assert_eq!(std::io::read_to_string(flate2::read::GzDecoder::new(file)).unwrap(), VALID);
    assert_eq!(folder.run("undo --log log out.xml.gz", "").assert(0, "").stdout, BROKEN);
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    let done = folder.run("", &packed);
    assert!(done.code != 0 && done.stderr.contains("gzip") && !done.stdout.contains("</list>"), "{done:?}");
}

#[test]
fn other_encodings_become_utf8_and_come_back() {
    let folder = Folder::new();
    let text = |label: &str| format!("<?xml version=\"1.0\" encoding=\"{label}\"?>\r\n<a>日本語の文章です R&D</a>");
    let inputs: [(&str, Vec<u8>); 5] = [
        ("", encoding_rs::SHIFT_JIS.encode(&text("cp932")).0.into()),
        ("", encoding_rs::ISO_2022_JP.encode(&text("ISO-2022-JP")).0.into()),
        ("--encoding euc_jp", encoding_rs::EUC_JP.encode(&text("latin1")).0.into()),
        ("", text("UTF-16").encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("", text("UTF-32").chars().flat_map(|c| u32::from(c).to_le_bytes()).collect()),
    ];
    for (flags, input) in inputs {
        let done = folder.run(&format!("--log log {flags}"), &input).assert(0, "");
        assert_eq!(done.stdout, text("UTF-8").replace('&', "&amp;"));
        assert_eq!(folder.run("undo --log log", done.bytes).assert(0, "").bytes, input);
    }
}

#[test]
fn the_log_has_one_edit_a_line_and_fits_only_its_output() {
    let folder = Folder::new();
    folder.run("--log log", BROKEN).assert(0, "");
    let line: Value = serde_json::from_str(&folder.read("log")).unwrap();
    let fields = ["version", "kind", "line", "column", "path"].map(|name| line[name].to_string());
    assert_eq!(fields, ["1", "\"escape\"", "2", "14", "\"/list/item/name\""]);
    assert!(line["offset"].is_u64() && line["removed"].is_string() && line["inserted"].is_string(), "{line}");
    assert_eq!(folder.run("undo --log log", VALID).assert(0, "").stdout, BROKEN);
    folder.run("undo --log log -o back.xml", VALID.replace('4', "5")).assert(2, "another document");
    assert!(!folder.path("back.xml").exists());
}

#[test]
fn depth_needs_no_stack() {
    let folder = Folder::new();
    folder.write("deep.dtd", "<!ELEMENT a (a | b)> <!ELEMENT b (#PCDATA)>");
    let nest = |inner: &str| format!("{}{inner}{}", "<a>".repeat(9000), "</a>".repeat(9000));
    let valid = nest("<b>R&amp;D</b>");
    let wrapped = format!("<a><x>{valid}</x></a>");
    for flags in ["", "--schema deep.dtd --allow guess", "--schema deep.dtd --costs unit"] {
        for input in [&valid, &nest("<b>R&D</b>"), &nest("<b>R&amp;D")] {
            assert!(folder.run(flags, input).assert(0, "").stdout == valid, "{flags}");
        }
        assert!(folder.run(flags, &wrapped).assert(0, "").stdout.contains("<b>R&amp;D</b>"), "{flags}");
    }
}

#[test]
fn completions_and_manual_pages_know_the_flags_of_each_command() {
    let folder = Folder::new();
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.run(&format!("completions {shell}"), "").assert(0, "").stdout.contains("per-name"), "{shell}");
    }
    assert!(folder.run("man", "").assert(0, "").stdout.contains("max\\-loss"));
    folder.run("man --out-dir man1", "").assert(0, "");
    assert!(folder.read("man1/xmlrepair-distance.1").contains("per\\-name"));
}
