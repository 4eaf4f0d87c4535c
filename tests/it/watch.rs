//! `xmlrepair watch`, as real processes.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde_json::Value;

use crate::support::command::{BROKEN, DTD, Folder, VALID};
use crate::support::daemon::HANG;

const WATCH: &str = "watch in --out-dir out --schema list.dtd";
const ONCE: &str = "watch in --out-dir out --schema list.dtd --settle 0 --once";
const HOPELESS: &str = "no markup at all";

/// Killed when dropped.
struct Running(Child);

impl Running {
    /// Returns once the process has the folder.
    fn start(folder: &Folder, flags: &str) -> Running {
        folder.write("in/first.xml", VALID);
        let running = Running::spawn(folder, flags);
        until(|| folder.path("in/done/first.xml").exists());
        running
    }

    fn spawn(folder: &Folder, flags: &str) -> Running {
        Running(folder.command(&format!("{WATCH} {flags}")).stderr(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[track_caller]
fn until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < HANG, "it never happened");
        sleep(Duration::from_millis(2));
    }
}

/// The files of a folder that are not hidden, in order.
fn names(folder: &Folder, path: &str) -> Vec<String> {
    let entries = fs::read_dir(folder.path(path)).into_iter().flatten().map(Result::unwrap);
    let files = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
    let names: BTreeSet<_> = files.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    names.into_iter().filter(|name| !name.starts_with('.')).collect()
}

#[test]
fn a_cut_upload_is_delivered_only_on_request() {
    let folder = Folder::new();
    folder.write("in/cut.xml", VALID.replace("</list>", ""));
    folder.run(ONCE, "").assert(1, "--allow loss permits");
    assert!(names(&folder, "out").is_empty());
    fs::rename(folder.path("in/failed/cut.xml"), folder.path("in/again.xml")).unwrap();
    folder.run(&format!("{ONCE} --allow loss"), "").assert(0, "truncation");
    assert!(folder.read("out/again.xml").contains("</list>"));
}

#[test]
fn results_logs_originals_and_reasons_go_to_their_folders() {
    let folder = Folder::new();
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(BROKEN.as_bytes()).unwrap();
    let packed = packed.finish().unwrap();
    folder.write("in/packed.xml.gz", &packed);
    folder.write("in/rotten.xml.gz", [&packed[..10], &[0xFF; 20]].concat());
    for (name, content) in [("a.xml", BROKEN), ("bad.xml", HOPELESS), ("b.xml.PART", ""), ("a.md5", ""), ("sub/c", "")]
    {
        folder.write(&format!("in/{name}"), content);
    }
    std::os::unix::fs::symlink("../valid.xml", folder.path("in/link.xml")).unwrap();
    folder.run(&format!("{ONCE} --ignore .md5"), "").assert(1, "error: in/failed/bad.xml");

    assert_eq!(names(&folder, "in"), ["a.md5", "b.xml.PART"]);
    assert_eq!(names(&folder, "out"), ["a.xml", "a.xml.edits.jsonl", "packed.xml.gz", "packed.xml.gz.edits.jsonl"]);
    assert_eq!(
        ["out/a.xml", "in/done/a.xml", "in/failed/bad.xml"].map(|it| folder.read(it)),
        [VALID, BROKEN, HOPELESS]
    );
    assert_eq!(folder.run("undo --log out/a.xml.edits.jsonl out/a.xml", "").assert(0, "").stdout, BROKEN);
    let unpacked = GzDecoder::new(File::open(folder.path("out/packed.xml.gz")).unwrap());
    assert_eq!(std::io::read_to_string(unpacked).unwrap(), VALID);
    for name in ["bad.xml", "rotten.xml.gz"] {
        let reason: Value = serde_json::from_str(&folder.read(&format!("in/failed/{name}.reason.json"))).unwrap();
        assert!(reason["version"] == 1 && reason["file"] == name && reason["error"]["message"].is_string());
    }
}

#[test]
fn an_upload_that_broke_off_fails_if_truncation_is_denied() {
    let folder = Folder::new();
    folder.write("in/a.xml", &VALID[..VALID.find("</list>").unwrap()]);
    folder.write("in/b.xml", &VALID[..VALID.find("</price>").unwrap()]);
    folder.run(&format!("{ONCE} --deny truncation"), "").assert(1, "truncation");
    assert_eq!(names(&folder, "in/failed"), ["a.xml", "a.xml.reason.json", "b.xml", "b.xml.reason.json"]);
}

#[test]
fn a_name_that_is_taken_gets_a_number() {
    let folder = Folder::new();
    folder.write("out/a.xml", "someone else's");
    let long = format!("{}.xml", "é".repeat(125));
    for (content, code) in [(BROKEN, 0), (HOPELESS, 1), (VALID, 0)] {
        folder.write("in/a.xml", content);
        folder.write(&format!("in/{long}"), content);
        folder.run(ONCE, "").assert(code, "");
    }
    let files = ["out/a.xml", "in/done/a.2.xml", "in/failed/a.3.xml", "in/done/a.4.xml", "out/a.2.xml", "out/a.4.xml"];
    assert_eq!(files.map(|name| folder.read(name)), ["someone else's", BROKEN, HOPELESS, VALID, VALID, VALID]);
    assert_eq!(["out", "in/done", "in/failed"].map(|path| names(&folder, path).len()), [9, 4, 4]);
}

#[test]
fn a_file_waits_until_it_has_stopped_growing() {
    let folder = Folder::new();
    folder.write("in/a.xml", "");
    let _running = Running::spawn(&folder, "--settle 2");
    for piece in BROKEN.as_bytes().chunks(2) {
        File::options().append(true).open(folder.path("in/a.xml")).unwrap().write_all(piece).unwrap();
        sleep(Duration::from_millis(100));
    }
    until(|| folder.path("in/done/a.xml").exists());
    assert_eq!(folder.read("out/a.xml"), VALID);
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_waits_while_its_writer_has_it_open() {
    let folder = Folder::new();
    let _running = Running::start(&folder, "--settle 0.5 --poll 3600");
    let mut slow = File::create(folder.path("in/slow.xml")).unwrap();
    slow.write_all(&BROKEN.as_bytes()[..20]).unwrap();
    folder.write("in/zlater.xml", VALID);
    until(|| folder.path("in/done/zlater.xml").exists());
    assert_eq!(names(&folder, "in"), ["slow.xml"]);
    slow.write_all(&BROKEN.as_bytes()[20..]).unwrap();
    drop(slow);
    until(|| folder.path("in/done/slow.xml").exists());
    assert_eq!(folder.read("out/slow.xml"), VALID);
}

#[test]
fn polling_finds_what_no_notification_tells() {
    let folder = Folder::new();
    // Notifications stay with the folder that the link led to at the start.
    ["old", "new"].iter().for_each(|name| fs::create_dir(folder.path(name)).unwrap());
    std::os::unix::fs::symlink("old", folder.path("in")).unwrap();
    let _running = Running::start(&folder, "--settle 0 --poll 0.2");
    until(|| folder.read("in/.xmlrepair/state.json").contains("null"));
    sleep(Duration::from_millis(500));
    std::os::unix::fs::symlink("../old/.xmlrepair", folder.path("new/.xmlrepair")).unwrap();
    folder.write("new/a.xml", BROKEN);
    std::os::unix::fs::symlink("new", folder.path("next")).unwrap();
    fs::rename(folder.path("next"), folder.path("in")).unwrap();
    until(|| folder.path("new/done/a.xml").exists());
    assert_eq!(folder.read("out/a.xml"), VALID);
}

#[test]
fn a_second_watch_is_refused_and_a_signal_ends_the_first() {
    let folder = Folder::new();
    let mut running = Running::start(&folder, "--settle 0");
    folder.run(ONCE, "").assert(2, "another process is watching in");
    assert!(Command::new("sh").args(["-c", &format!("kill {}", running.0.id())]).status().unwrap().success());
    assert!(running.0.wait().unwrap().success());
    assert_eq!(fs::read_dir(folder.path("out")).unwrap().count(), 2);
}

#[test]
fn a_setup_that_would_harm_files_is_refused() {
    let folder = Folder::new();
    folder.write("in/own.dtd", DTD);
    for (flags, cause) in [
        ("--out-dir in/.", "cannot be both DIR and --out-dir"),
        ("--out-dir out --done-dir out", "cannot be both --out-dir and --done-dir"),
        ("--out-dir out --schema in/own.dtd", "a file in the watched folder"),
        ("--out-dir out --quarantine in/held.jsonl", "outside the watched folder"),
        ("--out-dir out --schema list.dtd --root absent", "absent"),
        ("--out-dir out --settle NaN", "a number of seconds"),
    ] {
        folder.run(&format!("watch in --once {flags}"), "").assert(2, cause);
    }
    for (state, cause) in [("{\"version\":1,", "state.json is damaged"), ("{\"version\":2}", "has version 2")] {
        folder.write("in/.xmlrepair/state.json", state);
        folder.run(ONCE, "").assert(2, cause);
    }
    assert_eq!(names(&folder, "in"), ["own.dtd"]);
}

#[test]
fn a_full_disk_stops_it_and_nothing_is_lost() {
    let list = |name: &str, count: usize| {
        format!("<list>{}</list>", format!("<item><name>{name}</name><price>4</price></item>").repeat(count))
    };
    // No room for the journal, for the result, for the log, and in the quarantine file.
    for (blocks, input, flags, cause) in [
        (0, list("a", 1), "", "state.json"),
        (8, list("a", 1000), "", "document"),
        (8, list("&", 80), "", "log"),
        (8, list("&", 1), "--max-edits 0 --quarantine held.jsonl", "held.jsonl"),
    ] {
        let folder = Folder::new();
        folder.write("in/a.xml", &input);
        folder.write("held.jsonl", "\n".repeat(9000));
        let script = format!("ulimit -f {blocks}; exec \"$0\" {ONCE} {flags}");
        let mut shell = Command::new("sh");
        let done = shell.args(["-c", &script, env!("CARGO_BIN_EXE_xmlrepair")]).current_dir(folder.path("")).output();
        let (code, said) = done.map(|done| (done.status.code(), String::from_utf8(done.stderr).unwrap())).unwrap();
        assert!(code == Some(3) && said.contains(&format!("{cause}: File too large")), "{code:?}: {said}");
        assert!(!folder.path("out/a.xml").exists() && names(&folder, "in/failed").is_empty());

        folder.run(&format!("{ONCE} {flags}"), "").assert(0, "");
        assert_eq!(names(&folder, "out"), ["a.xml", "a.xml.edits.jsonl"]);
        assert_eq!(folder.run("undo --log out/a.xml.edits.jsonl out/a.xml", "").assert(0, "").stdout, input);
        assert_eq!(folder.read("in/done/a.xml"), input);
        assert_eq!(folder.read("held.jsonl").trim().lines().count(), usize::from(!flags.is_empty()));
    }
}

#[test]
fn fifty_kills_lose_and_double_nothing() {
    const KILLS: usize = 50;
    const BATCH: usize = 20;
    const FLAGS: &str = "--settle 0 --max-edits 1 --quarantine held.jsonl";
    let valid = |index: usize| VALID.replace('4', &index.to_string());
    let input = |index: usize| match index % 10 {
        0 => format!("{HOPELESS} {index}"),
        1..4 => valid(index).replace("</list>", &format!("<item><name>& <{index}; &</name></item></list>")),
        _ => BROKEN.replace('4', &index.to_string()),
    };
    let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(18));
    // Syncs make no difference to a kill, and on a disk they would take most of the time.
    let memory = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    for name in ["in", "out"] {
        fs::create_dir(memory.path().join(name)).unwrap();
        std::os::unix::fs::symlink(memory.path().join(name), folder.path(name)).unwrap();
    }
    // A reader empties the output folder, so nothing there can tell a restart what has been done.
    let mut taken = Vec::new();
    let mut take = || {
        for name in names(&folder, "out") {
            let path = format!("out/{name}");
            taken.push((name, folder.read(&path)));
            fs::remove_file(folder.path(&path)).unwrap();
        }
    };
    let mut interrupted = 0;
    for round in 0..KILLS {
        for index in round * BATCH..(round + 1) * BATCH {
            // Names come again, once the earlier file has been taken.
            let mut free = (0..).map(|number| format!("in/{number}-a.xml")).filter(|name| !folder.path(name).exists());
            folder.write(&free.next().unwrap(), input(index));
        }
        let left = BATCH - random.usize(1..BATCH);
        let running = Running::spawn(&folder, FLAGS);
        until(|| names(&folder, "in").len() <= left);
        sleep(Duration::from_micros(random.u64(..3000)));
        drop(running);
        interrupted += names(&folder, "in/.xmlrepair/claimed").len();
        take();
    }
    assert!(interrupted > 0, "no kill came in the middle of a file");
    assert!(folder.run(&format!("{WATCH} {FLAGS} --once"), "").code <= 1);
    take();

    let sorted = |mut texts: Vec<String>| {
        texts.sort();
        texts
    };
    let (good, bad): (Vec<usize>, Vec<usize>) = (0..KILLS * BATCH).partition(|index| index % 10 != 0);
    let contents = |path: &str| {
        let originals = names(&folder, path).into_iter().filter(|name| name.ends_with(".xml"));
        sorted(originals.map(|name| folder.read(&format!("{path}/{name}"))).collect())
    };
    assert_eq!(contents("in/done"), sorted(good.iter().copied().map(input).collect()));
    assert_eq!(contents("in/failed"), sorted(bad.iter().copied().map(input).collect()));
    assert_eq!((names(&folder, "in").len(), names(&folder, "in/failed").len()), (0, 2 * bad.len()));

    let (documents, logs): (Vec<_>, Vec<_>) = taken.into_iter().partition(|file| file.0.ends_with(".xml"));
    let logged = logs.iter().map(|log| log.0.replace(".edits.jsonl", ""));
    assert_eq!(sorted(logged.collect()), names(&folder, "in/done"));
    let documents = documents.into_iter().map(|document| document.1);
    assert_eq!(sorted(documents.collect()), sorted(good.iter().copied().map(valid).collect()));
    let held = folder.read("held.jsonl");
    assert_eq!((held.lines().count(), held.lines().collect::<BTreeSet<_>>().len()), (300, 300));
}
