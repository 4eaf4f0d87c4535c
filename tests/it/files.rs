//! `-o`, `--in-place`, `--out-dir` and `--log` never cost the user a file.

use std::fs;
use std::io::Read;

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};

use crate::support::command::{BROKEN, Folder, VALID};

#[test]
fn a_failure_leaves_the_old_output_and_its_log() {
    let folder = Folder::new();
    folder.run("-o out.xml --log log broken.xml", "").assert(0, "");
    let log = folder.read("log");
    folder.run("-o out.xml --log log --max-edits 0", "<a>& &</a>").assert(1, "--max-edits");
    assert_eq!((folder.read("out.xml"), folder.read("log")), (VALID.to_owned(), log));
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 5, "a temporary file is left");
}

#[test]
fn no_output_replaces_an_input_or_another_output() {
    let folder = Folder::new();
    folder.write("other/broken.xml", VALID);
    for arguments in [
        "-o ./broken.xml broken.xml",
        "--log broken.xml broken.xml",
        "--log broken.xml --in-place broken.xml",
        "-o same --log ./same broken.xml",
        "--schema list.dtd -o list.dtd broken.xml",
        "--out-dir . broken.xml",
        "--out-dir out broken.xml other/broken.xml",
        "undo --log broken.xml -o broken.xml valid.xml",
    ] {
        folder.run(arguments, "").assert(2, "cannot be both");
        assert_eq!(folder.read("broken.xml"), BROKEN);
    }
}

#[test]
fn one_bad_file_does_not_stop_the_others() {
    let folder = Folder::new();
    folder.write("empty.xml", "");
    folder.run("--out-dir out empty.xml broken.xml valid.xml", "").assert(1, "empty.xml");
    assert_eq!([folder.read("out/broken.xml"), folder.read("out/valid.xml")], [VALID; 2]);
    assert!(!folder.path("out/empty.xml").exists());
}

#[test]
fn files_that_cannot_be_opened_exit_with_3() {
    for arguments in ["absent.xml", "-o absent/out.xml broken.xml", "--log absent/log broken.xml", "undo --log absent"]
    {
        assert_eq!(Folder::new().run(arguments, "").assert(3, "absent").stdout, "");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_log_that_cannot_be_written_stops_the_run() {
    let done = Folder::new().run("--log /dev/full", BROKEN).assert(3, "/dev/full");
    assert!(!done.stdout.contains("</list>"), "{done:?}");
}

#[cfg(unix)]
#[test]
fn in_place_follows_links_keeps_permissions_and_spares_valid_files() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

    let folder = Folder::new();
    let metadata = |name| fs::symlink_metadata(folder.path(name)).unwrap();
    symlink("broken.xml", folder.path("link.xml")).unwrap();
    fs::set_permissions(folder.path("broken.xml"), fs::Permissions::from_mode(0o640)).unwrap();
    let inode = metadata("valid.xml").ino();
    folder.run("--in-place link.xml valid.xml", "").assert(0, "link.xml");
    assert_eq!(folder.read("broken.xml"), VALID);
    assert!(metadata("link.xml").is_symlink());
    assert_eq!((metadata("broken.xml").mode() & 0o777, metadata("valid.xml").ino()), (0o640, inode));
}

fn all_of(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

#[test]
fn an_output_under_the_name_of_its_input_is_packed_as_that_is() {
    let runs = [("--in-place in/a.svgz in/b.gz", "in"), ("--out-dir out in/a.svgz in/b.gz", "out")];
    let watch = cfg!(unix).then_some(("watch in --out-dir out --once --settle 0", "out"));
    for (arguments, place) in runs.into_iter().chain(watch) {
        let folder = Folder::new();
        folder.write("in/a.svgz", all_of(GzEncoder::new(BROKEN.as_bytes(), Compression::fast())));
        folder.write("in/b.gz", BROKEN);
        folder.run(arguments, "").assert(0, "");
        let packed = fs::File::open(folder.path(place).join("a.svgz")).unwrap();
        assert_eq!(all_of(GzDecoder::new(packed)), VALID.as_bytes());
        assert_eq!(folder.read(&format!("{place}/b.gz")), VALID);
    }
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn a_valid_file_in_another_encoding_is_left_alone_and_has_an_empty_log() {
    let latin = b"<?xml version='1.0' encoding='ISO-8859-1'?><a>M\xfcller</a>";
    for (content, flags) in [
        (latin.to_vec(), ""),
        (latin.to_vec(), "--encoding latin-1"),
        (latin.repeat(2), "--multi"),
        (all_of(GzEncoder::new(&latin[..], Compression::fast())), ""),
        (b"<?xml version='1.0' encoding='US-ASCII'?><a/>".to_vec(), ""),
        (utf16("<?xml version='1.0' encoding='UTF-16'?><a>ü</a>"), ""),
        (utf16("<a>ü</a>"), ""),
    ] {
        for mode in ["--in-place", "--diff"] {
            let folder = Folder::new();
            folder.write("a.xml", &content);
            folder.write("log", "of an earlier run");
            assert_eq!(folder.run(&format!("{mode} {flags} --log log a.xml"), "").assert(0, "").stdout, "");
            assert_eq!((fs::read(folder.path("a.xml")).unwrap(), folder.read("log")), (content.clone(), String::new()));
        }
    }
}

#[test]
fn in_place_rewrites_a_file_that_is_edited_mapped_or_does_not_name_its_encoding() {
    let declared = |encoding: &str, rest: &str| format!("<?xml version='1.0' encoding='{encoding}'?>{rest}");
    for (content, flags, expected) in [
        (utf16("<a>ü R&D</a>"), "", "<a>ü R&amp;D</a>".to_owned()),
        (utf16("<a>ü</a>"), "--map map.toml", "<b>ü</b>".to_owned()),
        (utf16(&declared("UTF-8", "<a>ü</a>")), "", declared("UTF-8", "<a>ü</a>")),
        (b"<a>M\xfcller</a>".to_vec(), "--encoding latin-1", "<a>Müller</a>".to_owned()),
    ] {
        let folder = Folder::new();
        folder.write("map.toml", "version = 1\n[[rule]]\nelement = 'a'\nrename = 'b'\n");
        folder.write("a.xml", &content);
        folder.run(&format!("--in-place {flags} --log log a.xml"), "").assert(0, "");
        assert_eq!(folder.read("a.xml"), expected);
        assert_eq!(folder.run("undo --log log a.xml", "").assert(0, "").bytes, content);
    }
}

#[cfg(unix)]
#[test]
fn in_place_does_not_part_hard_links() {
    let folder = Folder::new();
    for name in ["broken.xml", "valid.xml"] {
        fs::hard_link(folder.path(name), folder.path(&format!("other-{name}"))).unwrap();
    }
    folder.run("--in-place valid.xml", "").assert(0, "");
    folder.run("--in-place --log log broken.xml", "").assert(3, "2 hard links");
    assert!(folder.read("broken.xml") == BROKEN && !folder.path("log").exists());
}

/// A limit on the size of files makes writes fail as a full disk does.
#[cfg(unix)]
#[test]
fn a_full_disk_leaves_the_original_whole_and_nothing_else_behind() {
    let (folder, input) = (Folder::new(), format!("<r>{}</r>", "R&D ".repeat(100_000)));
    folder.write("inbox/big.xml", &input);
    let script = "trap '' XFSZ; ulimit -f 64; exec \"$0\" --in-place big.xml";
    let mut shell = std::process::Command::new("sh");
    let done =
        shell.args(["-c", script, env!("CARGO_BIN_EXE_xmlrepair")]).current_dir(folder.path("inbox")).output().unwrap();
    assert!(
        done.status.code() == Some(3) && String::from_utf8_lossy(&done.stderr).contains("cannot write big.xml"),
        "{done:?}"
    );
    assert!(folder.read("inbox/big.xml") == input && std::fs::read_dir(folder.path("inbox")).unwrap().count() == 1);
}

/// Nobody reads the log's pipe to its end, so the run is sure to be under way when it is killed.
#[cfg(unix)]
#[test]
fn a_kill_during_in_place_leaves_the_original_whole() {
    let (folder, input) = (Folder::new(), format!("<r>{}</r>", "R&D ".repeat(100_000)));
    folder.write("big.xml", &input);
    let mut command = folder.command("--in-place --window 1K --log /dev/stdout big.xml");
    let mut child = command.stdout(std::process::Stdio::piped()).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut vec![0; 4 << 20]).unwrap();
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success() && folder.read("big.xml") == input);
}
