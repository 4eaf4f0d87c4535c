//! `--follow --checkpoint`, with real processes that are killed.

use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::support::command::Folder;
use crate::support::daemon::HANG;
use crate::support::running::Running;

const SCHEMA: &str = "default namespace = 'urn:feed'
    element feed { element title { text }, element day { attribute n { text }, element item { element n { text } }* }* }";
const HEAD: &str = "<?xml version='1.0'?>\n<f:feed xmlns:f='urn:feed'><f:title>T</f:title><f:day n='0'>";
const FLAGS: &str = "--schema feed.rnc --record item --follow feed.xml --checkpoint place";

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("feed.rnc", SCHEMA);
    folder.write("feed.xml", HEAD);
    folder
}

/// Every hundredth needs an edit, and every five thousandth begins a new day.
fn record(n: usize) -> String {
    let day = if n % 5000 == 4999 { format!("</f:day><f:day n='{n}'>") } else { String::new() };
    let name = if n % 100 == 7 { "N" } else { "n" };
    format!("{day}\n<f:item><f:{name}>{n}</f:{name}></f:item>")
}

fn append(folder: &Folder, bytes: impl AsRef<[u8]>) {
    let mut file = std::fs::File::options().append(true).create(true).open(folder.path("feed.xml")).unwrap();
    file.write_all(bytes.as_ref()).unwrap();
}

fn numbers(output: &str) -> Vec<usize> {
    output.split("<f:n>").skip(1).filter_map(|rest| rest.split_once("</f:n></f:item>")?.0.parse().ok()).collect()
}

fn spawn(folder: &Folder, flags: &str) -> Child {
    folder.command(flags).stderr(Stdio::null()).spawn().unwrap()
}

/// Runs until `out` holds `text`, and stops the run in good order.
fn run_until(folder: &Folder, flags: &str, text: &str) {
    let (mut child, start) = (folder.command(flags).spawn().unwrap(), Instant::now());
    while !std::fs::read(folder.path("out")).is_ok_and(|out| memchr::memmem::find(&out, text.as_bytes()).is_some()) {
        assert!(start.elapsed() < 2 * HANG && child.try_wait().unwrap().is_none(), "no {text} in the output");
        std::thread::sleep(Duration::from_millis(50));
    }
    assert!(Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status().unwrap().success());
    assert!(child.wait().unwrap().success());
}

/// Writes `input` in 50 pieces that end anywhere, rotates now and then, and kills a run after each.
fn survive_kills(folder: &Folder, flags: &str, input: &str, seed: u64) {
    let (mut rng, mut done) = (Rng::with_seed(seed), 0);
    for kill in 1..=50 {
        let mut child = spawn(folder, flags);
        let end = (input.len() * kill / 50).saturating_sub(rng.usize(..40));
        append(folder, &input.as_bytes()[done..end]);
        done = end;
        std::thread::sleep(Duration::from_millis(rng.u64(10..200)));
        if kill % 7 == 0 && folder.path("place").exists() {
            std::fs::rename(folder.path("feed.xml"), folder.path(&format!("feed.xml.{kill}"))).unwrap();
            append(folder, "");
        }
        assert!(child.try_wait().unwrap().is_none(), "run {kill} ended by itself: {:?}", folder.run(flags, ""));
        child.kill().and_then(|()| child.wait()).unwrap();
    }
    append(folder, &input.as_bytes()[done..]);
}

#[test]
fn each_record_comes_out_once_after_fifty_kills() {
    let (folder, flags) = (folder(), format!("{FLAGS} -o out --log log"));
    let input: String = (0..100_000).map(record).chain(["\n<f:item><f:n>last</f:n></f:item>".to_owned()]).collect();
    survive_kills(&folder, &flags, &input, 1);
    run_until(&folder, &flags, "last</f:n></f:item>");
    let output = folder.read("out");
    assert!(numbers(&output).into_iter().eq(0..100_000), "{} records", numbers(&output).len());
    folder.run("check --schema feed.rnc out", "").assert(0, "");
    assert!(folder.run("undo --log log", output).assert(0, "").stdout == format!("{HEAD}{input}"));
}

#[test]
fn each_document_of_a_run_is_written_or_held_once() {
    let folder = Folder::new();
    folder.write("feed.xml", "");
    let flags =
        "--schema list.dtd --root item --framing newline --follow feed.xml --checkpoint place -o out --quarantine held";
    let document = |n: usize| {
        format!(
            "<item><name>{n}</name>{}</item>\n",
            if n % 50 == 1 { "" } else { "<price>1</price>" }
                .replace("<price>", if n % 50 == 2 { "<price><x>" } else { "<price>" })
        )
    };
    let input: String = (0..3000).map(document).collect();
    survive_kills(&folder, &format!("{flags} --strict"), &input, 2);
    run_until(&folder, &format!("{flags} --strict"), "<name>2999<");
    let both = folder.read("out") + &folder.read("held");
    let mut found: Vec<usize> =
        both.split("<item><name>").skip(1).map(|rest| rest.split_once('<').unwrap().0.parse().unwrap()).collect();
    found.sort_unstable();
    assert!(
        found.iter().copied().eq(0..3000) && folder.read("held").lines().count() >= 60,
        "{} documents",
        found.len()
    );
}

#[test]
fn a_pipe_gets_a_whole_document_from_each_run() {
    let (folder, mut all) = (folder(), Vec::new());
    for round in 0..3 {
        let (first, last) = (4990 + round * 6, 4995 + round * 6);
        let records: String = (first..=last).map(record).collect();
        append(
            &folder,
            format!("{}\n<f:item><f:n>", if round == 0 { &records } else { &records["\n<f:item><f:n>".len()..] }),
        );
        let mut run = Running::start(&folder, FLAGS);
        run.expect(&format!("{last}</f:n></f:item>"));
        assert_eq!(run.signal("TERM"), Some(0));
        folder.run("check --schema feed.rnc", &run.output).assert(0, "");
        all.extend(numbers(&run.output));
    }
    assert!(all.iter().copied().eq(4990..5008), "{all:?}");
}

#[test]
fn the_encoding_and_the_ids_outlive_a_restart() {
    let folder = Folder::new();
    folder.write("a.dtd", "<!ELEMENT r (e*)> <!ELEMENT e (#PCDATA)> <!ATTLIST e id ID #IMPLIED to IDREF #IMPLIED>");
    let filler: Vec<u8> = (0..200).flat_map(|n| [format!("<e id='i{n}'>").as_bytes(), b"\xA3</e>"].concat()).collect();
    folder.write("feed.xml", [&b"<?xml version='1.0' encoding='ISO-8859-2'?><r>"[..], &filler, b"<e>one</e>"].concat());
    let flags = "--schema a.dtd --follow feed.xml --checkpoint place -o out";
    run_until(&folder, flags, "one</e>");
    append(&folder, b"<e id='i150' to='i199'>\xBC</e>");
    run_until(&folder, flags, "ź</e>");
    let output = folder.read("out");
    assert!(
        output.ends_with("Ł</e><e>one</e><!--xmlrepair: id='i150' --><e to='i199'>ź</e></r>")
            && output.matches('Ł').count() == 200,
        "{output}"
    );
}

#[test]
fn a_full_disk_stops_the_run_and_loses_nothing() {
    let (folder, flags) = (folder(), format!("{FLAGS} -o out"));
    append(&folder, (0..20_000).map(record).collect::<String>());
    let script = format!("trap '' XFSZ; ulimit -f 400; exec {} {flags}", env!("CARGO_BIN_EXE_xmlrepair"));
    let done = Command::new("bash").args(["-c", &script]).current_dir(folder.path("")).output().unwrap();
    assert!(
        done.status.code() == Some(3) && String::from_utf8_lossy(&done.stderr).contains("cannot write out"),
        "{done:?}"
    );
    run_until(&folder, &flags, ">19999</f:n></f:item>");
    assert!(numbers(&folder.read("out")).into_iter().eq(0..20_000));
}

#[test]
fn a_checkpoint_that_does_not_fit_is_refused() {
    let (folder, flags) = (folder(), format!("{FLAGS} -o out"));
    append(&folder, record(1));
    run_until(&folder, &flags, ">1</f:n></f:item>");
    let (sound, output) = (folder.read("place"), folder.read("out"));
    for (checkpoint, cause) in [
        (sound.replace("urn:feed", "urn:fees"), "is damaged"),
        (String::new(), "is damaged"),
        (sound.replace("\"checkpoint\":1", "\"checkpoint\":2"), "has version 2"),
    ] {
        folder.write("place", checkpoint);
        folder.run(&flags, "").assert(2, cause);
    }
    folder.write("place", &sound);
    folder.write("other.xml", HEAD);
    folder.run(&flags.replace("feed.xml", "other.xml"), "").assert(2, "is of another file");
    folder.run(FLAGS, "").assert(2, "was written with -o");
    folder.write("feed.xml", "<f:feed/>");
    folder.run(&flags, "").assert(2, "is of another file");
    assert_eq!(folder.read("out"), output);
}
