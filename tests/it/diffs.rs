//! `--diff` applies to the bytes on the disk, or is refused.

use std::io::Read;

use crate::support::command::{BROKEN, Folder, VALID};

fn labelled(encoding: &str, body: &[u8]) -> Vec<u8> {
    let (start, filler) = (format!("<?xml version='1.0' encoding='{encoding}'?>\n<a>\nR&D\n"), "<c/>\n".repeat(9));
    [start.as_bytes(), filler.as_bytes(), body, b"\n</a>\n"].concat()
}

#[track_caller]
fn patch(folder: &Folder) {
    let mut command = std::process::Command::new("patch");
    let done = command.args(["-p0", "--batch", "--fuzz=0", "-i", "fix.diff"]).current_dir(folder.path("")).output();
    assert!(done.as_ref().unwrap().status.success(), "{done:?}");
}

#[test]
fn old_lines_keep_their_encoding() {
    let folder = Folder::new();
    folder.write("a.xml", labelled("ISO-8859-1", b"M\xfcller"));
    let diff = folder.run("--diff a.xml", "").assert(0, "").bytes;
    assert!(diff.ends_with(b"-M\xfcller\n+M\xc3\xbcller\n </a>\n"), "{}", diff.escape_ascii());
}

#[test]
fn what_patch_could_not_apply_is_refused() {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(BROKEN.as_bytes(), flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
    for (content, cause) in [
        (packed, "it is compressed"),
        (format!("\u{feff}{BROKEN}").encode_utf16().flat_map(u16::to_be_bytes).collect(), "it is in UTF-16BE"),
        // The usual code of this character is 81 E0.
        (labelled("Shift_JIS", b"\x87\x90"), "a rare form of Shift_JIS"),
    ] {
        let folder = Folder::new();
        folder.write("a.xml", content);
        assert_eq!(folder.run("--diff a.xml", "").assert(2, cause).stdout, "");
    }
}

#[test]
#[ignore = "needs patch"]
fn patch_gives_the_output_in_any_encoding() {
    for content in [
        labelled("ISO-8859-1", b"M\xfcller\r\n\xe9 & \xe8"),
        labelled("KOI8-R", b"\xcd\xc9\xd2"),
        labelled("Shift_JIS", b"\x93\xfa\x96\x7b"),
        labelled("ISO-2022-JP", b"\x1b$BF|K\\\x1b(B"),
        "\u{feff}<a>\r\nü R&D\r\n</a>".into(),
        b"<a>\rR&D\r</a>\r".to_vec(),
    ] {
        let folder = Folder::new();
        folder.write("a.xml", content);
        let output = folder.run("a.xml", "").assert(0, "").stdout;
        folder.run("--diff -o fix.diff a.xml", "").assert(0, "");
        patch(&folder);
        assert_eq!(folder.read("a.xml"), output);
    }
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs patch"]
fn patch_finds_a_file_however_it_was_named() {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    let folder = Folder::new();
    let odd = folder.path("").join(OsStr::from_bytes(b"a \"\xfc\"\t.xml"));
    std::fs::write(&odd, BROKEN).unwrap();
    folder.write("sub/b.xml", BROKEN);
    std::os::unix::fs::symlink("broken.xml", folder.path("link.xml")).unwrap();
    let mut command = folder.command("-q --diff -o fix.diff link.xml broken.xml sub/../sub/b.xml");
    assert!(command.arg(&odd).status().unwrap().success());
    patch(&folder);
    assert_eq!([std::fs::read_to_string(odd).unwrap(), folder.read("link.xml"), folder.read("sub/b.xml")], [VALID; 3]);
}
