//! `--jobs` changes nothing that can be seen.

use std::collections::BTreeMap;
use std::io::Write;

use fastrand::Rng;

use crate::support::command::{DTD, Done, Folder};

const HOPELESS: &[u8] = b"<list><junk>all of this text would be lost</junk></list>";

/// Each framing's flag, and what stands between its documents.
const FRAMINGS: [(&str, &[&str]); 3] = [
    ("--multi", &["", "\n", "\r\n", " ", "<!-- c -->"]),
    ("--framing newline", &["\n", "\r\n\n"]),
    ("--framing nul", &["\0", "\r\0\n"]),
];

/// A document that can be repaired, and often has to be.
fn document(rng: &mut Rng, line_end: &str) -> Vec<u8> {
    let mut text = String::from(["<list>", "<?xml version=\"1.0\"?><list>"][rng.usize(..2)]);
    for _ in 0..rng.usize(1..5) {
        let name = format!("<name>café {}</name>", "long ".repeat(rng.usize(20..90)));
        text += &match rng.u8(..40) {
            0 => format!("<item><price>1</price>{name}</item>"),
            1 => format!("<item>{name}<price>1 & 2</price></item>"),
            2 => format!("<item>{name}<price>1</item>"),
            3 => format!("<item x{}=\"y\">{name}<price>1</price></item>", rng.u8(..)),
            _ => format!("<item>{name}<price>1</price></item>{line_end}"),
        };
    }
    text += "</list>";
    match rng.u8(..50) {
        0 => text.chars().map(|c| c as u8).collect(),
        _ => text.into_bytes(),
    }
}

/// About 1.5 MB of documents, with `special` among them past the middle.
fn run_of(seed: u64, (flag, gaps): (&str, &[&str]), special: &[u8]) -> Vec<u8> {
    let (mut rng, mut run) = (Rng::with_seed(seed), Vec::new());
    for index in 0..1800 {
        let line_end = if flag.ends_with("newline") { "" } else { "\n" };
        run.extend(if index == 1100 { special.to_vec() } else { document(&mut rng, line_end) });
        run.extend(gaps[rng.usize(..gaps.len())].bytes());
    }
    run
}

/// Runs with one job and with three, in folders that start alike, and requires that all ends alike.
#[track_caller]
fn compare(files: &[(String, Vec<u8>)], arguments: &str, stdin: &[u8]) -> Done {
    let [(one, left_by_one), (three, left_by_three)] = [1, 3].map(|jobs| {
        let folder = Folder::new();
        files.iter().for_each(|(name, content)| folder.write(name, content));
        let done = folder.run(&format!("{arguments} --jobs {jobs}"), stdin);
        let entries = ["", "out"].into_iter().flat_map(|name| folder.path(name).read_dir()).flatten().flatten();
        let left: BTreeMap<_, _> = entries
            .map(|entry| {
                (entry.path().strip_prefix(folder.path("")).unwrap().to_owned(), std::fs::read(entry.path()).ok())
            })
            .collect();
        (done, left)
    });
    assert_eq!((one.code, &one.stderr), (three.code, &three.stderr), "{arguments}");
    assert!(one.bytes == three.bytes, "standard output differs: {arguments}");
    assert!(left_by_one == left_by_three, "the files differ: {arguments}");
    one
}

#[test]
fn a_damaged_run_comes_out_the_same_in_every_framing() {
    for (seed, framing) in (1..).zip(FRAMINGS) {
        let input = run_of(seed, framing, HOPELESS);
        let (files, flags) = ([("run.xml".to_owned(), input.clone())], format!("--schema list.dtd {}", framing.0));
        compare(&files, &format!("{flags} run.xml --quarantine held --log log -v"), b"")
            .assert(0, "1 item quarantined");
        compare(&[], &format!("{flags} --release window --quarantine held --json"), &input)
            .assert(0, "\"quarantined\":1");
        let failed = compare(&files, &format!("{flags} run.xml --log log --json"), b"").assert(1, "--max-loss");
        assert!((input.len() / 2..input.len() * 3 / 4).contains(&failed.bytes.len()));
    }
}

#[test]
fn gzip_utf16_a_very_large_document_and_a_broken_promise_change_nothing() {
    let utf16: Vec<u8> = "\u{FEFF}<list></list>".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let large = format!("<list><item><name>&{}</name><price/></item></list>", "text ".repeat(1_000_000));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    gzip.write_all(&run_of(4, FRAMINGS[0], b"")).unwrap();
    for input in [gzip.finish().unwrap(), run_of(5, ("", &[""]), &utf16), run_of(6, FRAMINGS[0], large.as_bytes())] {
        compare(&[("run".to_owned(), input)], "--schema list.dtd --multi run --log log --json", b"").assert(0, "");
    }
    let good = format!("<list><item><name>{}</name><price/></item></list>\n", "text ".repeat(100)).repeat(1000);
    let input = format!("{good}<list><item><price/><name/></item></list>\n").repeat(2);
    let files = [("run".to_owned(), input.into()), ("new.dtd".to_owned(), DTD.replace("price", "cost").into())];
    compare(&files, "--from list.dtd --schema new.dtd --multi run", b"").assert(0, "first in line 1001");
}

fn many_files() -> (Vec<(String, Vec<u8>)>, String) {
    let mut rng = Rng::with_seed(7);
    let noisy = format!("<list>{}</list>", "<item><name>&</name><price/></item>".repeat(1500));
    let content = |index| match index {
        0 | 2 => noisy.clone().into_bytes(),
        _ if index % 20 == 11 => HOPELESS.to_vec(),
        _ => document(&mut rng, "\n"),
    };
    let files: Vec<_> = (0..60).map(|index| format!("{index}.xml")).zip((0..60).map(content)).collect();
    let names: Vec<&str> = files.iter().map(|file| file.0.as_str()).collect();
    let arguments = format!("--schema list.dtd {}", names.join(" "));
    (files, arguments)
}

#[test]
fn many_files_are_told_of_in_order() {
    let (files, all) = many_files();
    compare(&files, &format!("{all} absent.xml --out-dir out -v"), b"").assert(3, "absent.xml");
    compare(&files, &format!("{all} --in-place --json"), b"").assert(1, "--max-loss");
    compare(&files, &format!("{all} 0.xml 1.xml 1.xml --in-place"), b"").assert(1, "--max-loss");
    compare(&files, &format!("{all} --out-dir out --quarantine held"), b"").assert(0, "quarantined");
    for flags in ["", "--json", "-q", "-k 1", "-k 1 --per-name"] {
        compare(&files, &format!("check {all} {flags}"), b"").assert(1, "");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn no_file_is_written_after_a_quarantined_item_was_lost() {
    let (files, all) = many_files();
    compare(&files, &format!("{all} --out-dir out --quarantine /dev/full -v"), b"")
        .assert(3, "11.xml:1:7: cannot write");
}

#[test]
fn the_number_of_jobs_is_positive_or_auto() {
    Folder::new().run("-j auto valid.xml", "").assert(0, "");
    Folder::new().run("-j 0 valid.xml", "").assert(2, "from 1 to 256");
}

#[test]
fn records_are_counted_when_the_tables_are_warm() {
    let input = "<list><item><name/><price/></item><item><name/><price/></item></list>".repeat(3);
    Folder::new().run("--schema list.dtd --multi --json", input).assert(0, "\"records\":6,");
}
