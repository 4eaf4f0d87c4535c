//! No file is more open than the input whose data it holds, and a replaced file keeps its rights.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::command::{BROKEN, Folder, VALID};

const ACL: &str = "system.posix_acl_access";
const DEFAULT_ACL: &str = "system.posix_acl_default";
/// Sends the record of [`BROKEN`] into quarantine.
const HOLD: &str = "--schema list.dtd --max-edits 0 --quarantine held";

/// Starts a shell line in which `$0` is the command, under the usual umask.
fn start(folder: &Folder, line: &str) -> Child {
    let mut shell = Command::new("sh");
    shell.args(["-ec", &format!("umask 022; {line}"), env!("CARGO_BIN_EXE_xmlrepair")]);
    shell.current_dir(folder.path("")).stderr(Stdio::piped()).spawn().unwrap()
}

#[track_caller]
fn shell(folder: &Folder, line: &str) {
    let done = start(folder, line).wait_with_output().unwrap();
    assert!(done.status.success(), "{line}: {done:?}");
}

fn chmod(folder: &Folder, name: &str, mode: u32) {
    fs::set_permissions(folder.path(name), Permissions::from_mode(mode)).unwrap();
}

#[track_caller]
fn assert_modes(folder: &Folder, names: &str, expected: u32) {
    for name in names.split(' ') {
        let mode = fs::metadata(folder.path(name)).unwrap().mode() & 0o7777;
        assert!(mode == expected, "{name} has {mode:o}, not {expected:o}");
    }
}

/// Gives a file another group and returns that, if this user has one to give.
fn regroup(folder: &Folder, name: &str) -> Option<u32> {
    let own = fs::metadata(folder.path(name)).unwrap().gid();
    let groups = String::from_utf8(Command::new("id").arg("-G").output().unwrap().stdout).unwrap();
    let mut groups = groups.split_whitespace().map(|id| id.parse().unwrap()).chain([12500]);
    groups.find(|&id| id != own && chown(folder.path(name), None, Some(id)).is_ok())
}

/// The owner reads and writes, and the user 12345, the group, the mask and others have these rights.
fn acl([user, group, mask, others]: [u8; 4]) -> Vec<u8> {
    let entries =
        [(1, 6, u32::MAX), (2, user, 12345), (4, group, u32::MAX), (16, mask, u32::MAX), (32, others, u32::MAX)];
    let entry = |(tag, rights, id): (u8, u8, u32)| [[tag, 0, rights, 0], id.to_le_bytes()].concat();
    [vec![2, 0, 0, 0], entries.map(entry).concat()].concat()
}

/// Returns whether the file system has such attributes.
fn set(folder: &Folder, name: &str, attribute: &str, value: &[u8]) -> bool {
    xattr::set(folder.path(name), attribute, value).is_ok()
}

#[test]
fn new_files_are_as_open_as_the_input_and_the_umask_allow() {
    for (input, expected) in [(0o600, 0o600), (0o400, 0o600), (0o640, 0o640), (0o444, 0o644), (0o777, 0o644)] {
        let folder = Folder::new();
        chmod(&folder, "broken.xml", input);
        shell(&folder, "$0 -o out --log log broken.xml; $0 --out-dir dir broken.xml; $0 -o redirected < broken.xml");
        shell(&folder, "$0 --log direct broken.xml > plain; $0 undo --log log -o undone plain");
        shell(&folder, "cat broken.xml | $0 -o piped");
        chmod(&folder, "valid.xml", 0o644);
        shell(&folder, "$0 --diff -o diff valid.xml broken.xml; $0 infer -o s.rnc valid.xml broken.xml");
        shell(&folder, &format!("$0 {HOLD} -o rest broken.xml; $0 {HOLD} -o rest broken.xml"));
        assert_modes(&folder, "out log dir/broken.xml redirected direct undone diff s.rnc held rest", expected);
        assert_modes(&folder, "piped", 0o644);
    }
}

#[test]
fn files_that_exist_are_narrowed_and_never_widened() {
    for (input, before, after) in
        [(0o600, 0o664, 0o600), (0o640, 0o666, 0o660), (0o644, 0o600, 0o600), (0o644, 0o664, 0o664)]
    {
        let folder = Folder::new();
        chmod(&folder, "broken.xml", input);
        for name in ["out", "log", "held"] {
            folder.write(name, "");
            chmod(&folder, name, before);
        }
        shell(&folder, &format!("$0 -o out broken.xml; $0 {HOLD} --log log broken.xml > /dev/null"));
        assert_modes(&folder, "out log held", after);
    }
}

#[test]
fn a_watch_keeps_a_later_private_upload_private() {
    let folder = Folder::new();
    let watch = format!("$0 watch in --out-dir out --once --settle 0 {HOLD} || test $? = 1");
    folder.write("in/open.xml", BROKEN);
    chmod(&folder, "in/open.xml", 0o644);
    shell(&folder, &watch);
    assert_modes(&folder, "held out/open.xml out/open.xml.edits.jsonl", 0o644);
    for (name, content) in [("in/a.xml", BROKEN), ("in/b.xml", "no XML")] {
        folder.write(name, content);
        chmod(&folder, name, 0o600);
    }
    shell(&folder, &watch);
    assert_modes(&folder, "held out/a.xml out/a.xml.edits.jsonl in/failed/b.xml.reason.json", 0o600);
}

#[test]
fn a_followed_file_that_turns_private_takes_its_outputs_along() {
    for (flags, names) in [("", "log"), ("--checkpoint mark -o out", "log mark out")] {
        let folder = Folder::new();
        let wait_for = |text: &str| {
            let (start, has) =
                (Instant::now(), |name| fs::read_to_string(folder.path(name)).is_ok_and(|it| it.contains(text)));
            while !has("out") && !has("stdout") {
                assert!(start.elapsed() < Duration::from_secs(20), "no {text}");
                std::thread::sleep(Duration::from_millis(10));
            }
        };
        folder.write("feed", "<a>first</a>\n");
        chmod(&folder, "feed", 0o644);
        let mut child = start(&folder, &format!("exec $0 --multi --follow feed --log log {flags} > stdout"));
        wait_for("first");
        assert_modes(&folder, names, 0o644);
        shell(&folder, "umask 077; echo '<a>second R&D</a>' > next; mv feed feed.1; mv next feed");
        wait_for("second");
        shell(&folder, &format!("kill {}", child.id()));
        assert!(child.wait().unwrap().success());
        assert_modes(&folder, names, 0o600);
    }
}

#[test]
fn group_rights_do_not_pass_to_another_group() {
    let folder = Folder::new();
    if regroup(&folder, "broken.xml").is_none() {
        return;
    }
    for (input, expected) in [(0o640, 0o600), (0o604, 0o600), (0o664, 0o644)] {
        chmod(&folder, "broken.xml", input);
        shell(&folder, "rm -f out; $0 -o out broken.xml");
        assert_modes(&folder, "out", expected);
    }
    chmod(&folder, "broken.xml", 0o640);
    shell(&folder, "mkdir team; chgrp --reference broken.xml team; chmod g+s team; $0 --out-dir team broken.xml");
    assert_modes(&folder, "team/broken.xml", 0o640);
}

#[test]
fn a_mask_is_not_taken_for_group_rights() {
    let folder = Folder::new();
    for (rights, expected) in [([6, 0, 6, 0], 0o600), ([0, 4, 4, 4], 0o600), ([6, 4, 6, 4], 0o644)] {
        if set(&folder, "broken.xml", ACL, &acl(rights)) {
            shell(&folder, "rm -f out; $0 -o out broken.xml");
            assert_modes(&folder, "out", expected);
        }
    }
    // The user whom the folder names cannot read the input.
    chmod(&folder, "valid.xml", 0o640);
    if set(&folder, "", DEFAULT_ACL, &acl([6, 4, 6, 0])) {
        shell(&folder, "$0 -o inherited valid.xml");
        assert_modes(&folder, "inherited", 0o600);
    }
}

#[test]
fn a_replaced_file_keeps_its_group_acl_and_attributes() {
    for line in ["$0 --in-place broken.xml", "cat valid.xml | $0 -o broken.xml"] {
        for list in [Some(acl([6, 0, 6, 0])), None] {
            let folder = Folder::new();
            regroup(&folder, "broken.xml");
            set(&folder, "broken.xml", "user.origin", b"partner");
            chmod(&folder, "broken.xml", 0o440);
            list.iter().for_each(|list| _ = set(&folder, "broken.xml", ACL, list));
            set(&folder, "", DEFAULT_ACL, &acl([4, 4, 4, 4]));
            let rights = || {
                let (path, metadata) = (folder.path("broken.xml"), fs::metadata(folder.path("broken.xml")).unwrap());
                (metadata.gid(), metadata.mode(), [ACL, "user.origin"].map(|name| xattr::get(&path, name).ok()))
            };
            let before = rights();
            shell(&folder, line);
            assert_eq!((rights(), folder.read("broken.xml")), (before, VALID.to_owned()));
        }
    }
}

/// Only root can set this up.
#[test]
fn a_file_whose_group_cannot_be_kept_is_left_as_it_was() {
    let folder = Folder::new();
    if ["broken.xml", "valid.xml"].iter().any(|name| chown(folder.path(name), Some(12001), Some(12500)).is_err()) {
        return;
    }
    shell(&folder, "cp $0 command; chmod 777 . command; chmod 666 *.xml");
    let run = |name: &str, group: u32| {
        let mut command = Command::new(folder.path("command"));
        command.args(["--in-place", name]).current_dir(folder.path("")).uid(12002).gid(group).output().unwrap()
    };
    assert!(run("valid.xml", 12002).status.success());
    let done = run("broken.xml", 12002);
    assert!(done.status.code() == Some(3) && String::from_utf8_lossy(&done.stderr).contains("group 12500"), "{done:?}");
    assert_eq!(folder.read("broken.xml"), BROKEN);
    assert!(run("broken.xml", 12500).status.success() && folder.read("broken.xml") == VALID);
}
