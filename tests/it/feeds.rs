//! Live input, runs of documents and quarantine, through the real binary.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::support::command::{BROKEN, Folder, VALID};
use crate::support::running::Running;

const DECLARATION: &str = "<?xml version=\"1.0\"?>\n";
const PRICELESS: &str = "<item><name>free</name></item>";

fn item(name: &str) -> String {
    format!("<item><name>{name}</name><price>1</price></item>")
}

fn append(folder: &Folder, name: &str, text: &str) {
    std::fs::File::options().append(true).open(folder.path(name)).unwrap().write_all(text.as_bytes()).unwrap();
}

#[test]
fn records_leave_an_open_pipe_and_a_signal_closes_the_document() {
    for (release, signal) in [("auto", "INT"), ("record", "TERM")] {
        let folder = Folder::new();
        let mut run = Running::start(&folder, &format!("--schema list.dtd --discard --release {release}"));
        run.send(&format!("<list>{}", item("R&D")));
        run.expect(&item("R&amp;D"));
        run.send(&format!("{}<item><name>cu", item("two")));
        run.ends_valid(signal, 2);
    }
}

#[test]
fn jobs_keep_no_document_of_an_open_pipe_waiting() {
    for framing in ["--multi", "--framing newline"] {
        let folder = Folder::new();
        let mut run = Running::start(&folder, &format!("--schema list.dtd --release window --jobs 3 {framing}"));
        for (name, count) in [("first", 1), ("burst", 9000), ("single", 1)] {
            run.send(&format!("<list>{}</list>\n", item("x")).repeat(count - 1));
            run.send(&format!("<list>{}</list>\n", item(name)));
            run.expect(&format!("{}</list>\n", item(name)));
        }
        assert_eq!((run.signal("TERM"), run.output.lines().count()), (Some(0), 9002));
    }
}

#[test]
fn a_followed_file_survives_rotation_and_truncation() {
    for root in ["--root list", ""] {
        let folder = Folder::new();
        folder.write("feed.xml", format!("{DECLARATION}<list>{}", item("one")));
        let mut run = Running::start(&folder, &format!("--schema list.dtd --follow feed.xml {root}"));
        run.expect(&item("one"));
        std::fs::rename(folder.path("feed.xml"), folder.path("old.xml")).unwrap();
        append(&folder, "old.xml", &format!("{}</list>\n", item("two")));
        folder.write("feed.xml", format!("{DECLARATION}<list>{}</list>", item("three")));
        run.expect(&item("three"));
        folder.write("feed.xml", format!("{DECLARATION}<list>{}", item("longer than before")));
        run.expect(&item("longer than before"));
        folder.write("feed.xml", item("five"));
        run.expect(&item("five"));
        run.ends_valid("TERM", 5);
    }
}

#[test]
fn a_restart_inside_the_open_root_holds_no_record_back() {
    let folder = Folder::new();
    let mut run = Running::start(&folder, "--schema list.dtd --root list");
    for name in ["one", "two", "three"] {
        run.send(&format!("{DECLARATION}<list>{}", item(name)));
        run.expect(&item(name));
    }
    run.ends_valid("TERM", 3);
}

#[test]
fn a_restarted_file_is_a_new_document_under_multi() {
    for flags in ["--multi", "--framing nul"] {
        let folder = Folder::new();
        let first = format!("<list>{}</list>{}", item("one"), if flags == "--multi" { "" } else { "\0" });
        folder.write("feed.xml", format!("{first}<list>{}", item("two")));
        let mut run = Running::start(&folder, &format!("--schema list.dtd --allow loss --follow feed.xml {flags}"));
        run.expect(&first);
        folder.write(
            "new.xml",
            format!("{DECLARATION}<list>{}</list>\0", item("three"))
                .replace('\0', &first[first.rfind('>').unwrap() + 1..]),
        );
        std::fs::rename(folder.path("new.xml"), folder.path("feed.xml")).unwrap();
        run.expect(&item("three"));
        assert_eq!(run.signal("INT"), Some(0));
        assert_eq!(run.output.matches("</list>").count(), 3, "{}", run.output);
    }
}

/// A repair in place that cannot end until someone reads its narration.
fn held_up(folder: &Folder, input: &str) -> Child {
    folder.write("big.xml", input);
    let mut child = folder.command("-v --window 4K --in-place big.xml").stderr(Stdio::piped()).spawn().unwrap();
    child.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    child
}

fn kill(child: &Child, signals: &str) {
    let script = format!("for name in {signals}; do kill -$name {}; done", child.id());
    Command::new("sh").args(["-c", &script]).status().unwrap();
}

#[test]
fn an_interrupted_repair_of_a_file_leaves_the_old_one() {
    let input = format!("<list>{}</list>", item("R&D").repeat(50_000));
    for signals in ["INT", "TERM INT"] {
        let folder = Folder::new();
        let child = held_up(&folder, &input);
        kill(&child, signals);
        assert_eq!(child.wait_with_output().unwrap().status.code(), Some(3));
        assert!(folder.read("big.xml") == input);
        assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 4);
    }
}

#[test]
fn a_later_signal_kills_a_run_that_cannot_end() {
    let folder = Folder::new();
    let mut child = held_up(&folder, &format!("<list>{}</list>", item("R&D").repeat(50_000)));
    // The narration gets the time to fill its pipe.
    let ending = (0..300).find_map(|_| {
        std::thread::sleep(Duration::from_millis(200));
        kill(&child, "TERM");
        child.try_wait().unwrap()
    });
    assert!(!ending.unwrap().success());
}

#[test]
fn each_document_of_a_run_has_its_own_encoding() {
    let mut input = b"<?xml version='1.0' encoding='windows-1251'?><a>\xe4\xe0</a>".to_vec();
    input.extend("\u{feff}<a>ü</a>".encode_utf16().flat_map(u16::to_le_bytes));
    input.extend("<?xml version='1.0'?><a>é & è</a>".bytes());
    let output = Folder::new().run("--multi", input).assert(0, "").stdout;
    assert!(["<a>да</a>", "<a>ü</a>", "<a>é &amp; è</a>"].iter().all(|part| output.contains(part)), "{output}");
}

#[test]
fn framing_holds_in_and_out() {
    for (name, end) in [("newline", "\n"), ("nul", "\0")] {
        let input = format!("<a>R&D</a>{end}<a><b/>{end}<c/>{end}");
        let done = Folder::new().run(&format!("--framing {name} --allow loss"), input);
        assert_eq!(done.assert(0, "").stdout, format!("<a>R&amp;D</a>{end}<a><b/></a>{end}<c/>{end}"));
    }
}

#[test]
fn a_quarantined_record_can_be_fed_back_in() {
    let folder = Folder::new();
    let input = format!("<list>{}{PRICELESS}{}{PRICELESS}</list>", item("one"), item("two"));
    let done = folder.run("--schema list.dtd --max-edits 0 --quarantine q", input).assert(0, "2 items quarantined");
    assert_eq!(done.stdout, format!("<list>{}{}</list>", item("one"), item("two")));
    append(&folder, "q", "{\"version\":1,\"sour");
    let again = folder.run("requeue q", "").assert(0, "line 3 is damaged").stdout;
    assert_eq!(again, format!("<list>{PRICELESS}{PRICELESS}</list>"));
    let done = folder.run("--schema list.dtd --default price=1", again).assert(0, "");
    assert_eq!(done.stdout, format!("<list>{}</list>", item("free").repeat(2)));
}

#[test]
fn a_requeued_record_keeps_its_namespaces() {
    let (folder, root) = (Folder::new(), "<p:a xmlns=\"urn:d\" xmlns:p=\"urn:p?a&amp;b\">");
    folder.run("--max-edits 0 --quarantine q", format!("{root}<p:b/><p:b>&</p:b></p:a>")).assert(0, "1 item");
    assert_eq!(folder.run("requeue q", "").assert(0, "").stdout, format!("{root}<p:b>&</p:b></p:a>"));
}

#[test]
fn a_quarantined_document_comes_back_byte_for_byte() {
    let folder = Folder::new();
    let done = folder.run("--framing newline --max-edits 0 --quarantine q", b"<a/>\n<a>\xff&</a>\n<b/>\n");
    assert_eq!(done.assert(0, "1 item").stdout, "<a/>\n<b/>\n");
    assert_eq!(folder.run("requeue --framing newline q", "").assert(0, "").bytes, b"<a>\xff&</a>\n");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_under_the_quarantine_stops_the_stream() {
    let input = format!("<list>{}{PRICELESS}{}</list>", item("one"), item("two"));
    let done = Folder::new().run("--schema list.dtd --max-edits 0 --quarantine /dev/full", input);
    let output = done.assert(3, "quarantine file").stdout;
    assert!(!output.contains("two") && !output.contains("</list>"), "{output}");
}

#[test]
fn the_quarantine_cannot_be_an_input() {
    Folder::new().run("--quarantine valid.xml valid.xml", "").assert(2, "quarantine file");
}

#[test]
fn nothing_carries_over_from_one_file_to_the_next() {
    let folder = Folder::new();
    folder.write("empty.xml", "");
    folder.write("again.xml", BROKEN);
    folder.run("--schema list.dtd --max-edits 1 --out-dir out broken.xml empty.xml again.xml", "").assert(1, "empty");
    assert_eq!([folder.read("out/broken.xml"), folder.read("out/again.xml")], [VALID; 2]);
}

fn rotate(folder: &Folder, to: &str, content: impl AsRef<[u8]>) {
    std::fs::rename(folder.path("feed"), folder.path(to)).unwrap();
    folder.write("feed", content);
}

#[test]
fn each_file_of_a_feed_has_its_own_encoding() {
    let folder = Folder::new();
    let file = |label: &str, name: &[u8]| {
        [
            format!("<?xml version='1.0' encoding='{label}'?><list><item><name>").as_bytes(),
            name,
            b"</name><price>1</price></item>",
        ]
        .concat()
    };
    let files = [file("ISO-8859-1", b"\xA3 1"), file("ISO-8859-2", b"\xA3\xF3d\xBC"), file("UTF-8", "é".as_bytes())];
    folder.write("feed", &files[0]);
    let mut run = Running::start(&folder, "--schema list.dtd --follow feed --release record --log log");
    for (at, name) in ["£ 1", "Łódź", "é"].into_iter().enumerate() {
        run.expect(name);
        files.get(at + 1).into_iter().for_each(|next| rotate(&folder, &format!("feed.{at}"), next));
    }
    run.ends_valid("TERM", 3);
    assert_eq!(folder.run("undo --log log", &run.output).assert(0, "").bytes, files.concat());
}

#[test]
fn markup_that_a_crash_tore_does_not_swallow_the_next_file() {
    for torn in ["<price>12.", "<pri", "<price a='1", "<price><![CDATA[1", "<!-- a", "<?p a"] {
        let folder = Folder::new();
        folder.write("feed", format!("{DECLARATION}<list>{}<item><name>torn</name>{torn}", item("a")));
        let mut run = Running::start(&folder, "--schema list.dtd --follow feed --release record --quarantine held");
        run.expect(">a<");
        let closers = "<![CDATA[c]]><!-- --><?p?>";
        rotate(&folder, "feed.1", format!("{DECLARATION}<list>{}{}", item("b"), item(closers)));
        run.expect(closers);
        run.ends_valid("TERM", 3);
        assert!(!run.output.contains("torn") && folder.read("held").contains("torn"), "{torn}: {}", run.output);
    }
}

#[test]
fn files_that_come_and_go_while_the_output_is_blocked_are_read() {
    let folder = Folder::new();
    folder.write("feed", format!("<list>{}", item("first").repeat(20_000)));
    let mut command = folder.command("--schema list.dtd --root list --follow feed --release record");
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut stdout = BufReader::new(child.stdout.take().unwrap());
    BufRead::fill_buf(&mut stdout).unwrap();
    for (at, name) in ["second", "third", "last"].into_iter().enumerate() {
        std::thread::sleep(std::time::Duration::from_millis(15));
        rotate(&folder, &format!("feed.{at}"), item(name));
    }
    let pieces = BufRead::split(stdout, b'<').map(|piece| String::from_utf8(piece.unwrap()).unwrap());
    let mut names = pieces
        .filter(|piece| piece.starts_with("name>") && piece != "name>first")
        .take_while(|name| name != "name>last");
    assert_eq!(names.by_ref().collect::<Vec<_>>(), ["name>second", "name>third"]);
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn a_live_run_tells_its_losses_before_it_ends() {
    let folder = Folder::new();
    folder.write("feed", format!("<list>{}{}", item("a").replace("</item>", "<zz>x</zz></item>"), item("b")));
    let mut command = folder.command("--schema list.dtd --follow feed -o out");
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let line = BufRead::lines(BufReader::new(child.stderr.take().unwrap())).next().unwrap().unwrap();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(line.contains("new losses: 1 drop; dropped `zz`"), "{line}");
}

#[test]
fn the_budgets_hold_outside_the_records_too() {
    let (folder, input) = (Folder::new(), format!("<name>x</name>{}{}", item("one"), item("two")));
    for flags in ["--max-loss 0", "--strict", ""] {
        let done = folder.run(&format!("--schema list.dtd --quarantine held {flags}"), &input);
        assert!(done.code == 1 || done.stdout.contains("two") || folder.read("held").contains("two"), "{done:?}");
    }
}

#[test]
fn a_requeued_record_has_its_entities_and_stays_cut() {
    let folder = Folder::new();
    let flags = "--schema list.dtd --quarantine held --max-loss 0 --allow loss";
    folder.run(flags, format!("<list>{}<item><name>cut</name><price>1", item("a")));
    let declaring = "<!DOCTYPE list [<!ENTITY pub 'Penguin'>]>";
    folder.run(flags, format!("{declaring}<list>{}</list>", item("&pub;").replace("</item>", "<zz>x</zz></item>")));
    let again = folder.run("requeue held", "").assert(0, "2 documents").stdout;
    let output = folder.run("--schema list.dtd --multi --max-loss 100 --discard", again).assert(0, "").stdout;
    assert!(output.contains(declaring) && output.contains("&pub;") && !output.contains("cut"), "{output}");
}
