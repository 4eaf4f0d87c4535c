//! Each limit refuses what is just past it, by name, and can be raised.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::command::Folder;

/// `input` passes unchanged with `enough`, and is refused with `short`.
#[track_caller]
fn assert_limit(folder: &Folder, flags: &str, name: &str, [short, enough]: [&str; 2], input: &str) {
    let run = |value: &str| folder.run(&format!("{flags} --limit {name}={value}"), input);
    assert!(run(enough).assert(0, "").stdout == input && run("none").assert(0, "").stdout == input);
    assert!(run(short).assert(3, &format!("--limit {name}=N")).stdout != input);
}

#[test]
fn depth() {
    let nest = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
    Folder::new().run("", nest(10_000)).assert(0, "");
    Folder::new().run("", nest(10_001)).assert(3, "depth of nesting is past the limit of 10000");
    assert_limit(&Folder::new(), "", "depth", ["29999", "30000"], &nest(30_000));
}

#[test]
fn names_tags_and_attributes() {
    let folder = Folder::new();
    assert_limit(&folder, "", "name", ["3", "4"], "<r><a/><abcd/></r>");
    assert_limit(&folder, "", "name", ["3", "4"], "<r abcd=''/>");
    assert_limit(&folder, "", "tag", ["10", "11"], "<r><a k=''/><a k='12'/></r>");
    assert_limit(&folder, "", "tag", ["1M", "2M"], &format!("<r><!--{}--></r>", "x".repeat(1 << 20)));
    assert_limit(&folder, "", "attributes", ["1", "2"], "<r><a k=''/><a l=''/><a k='' l=''/></r>");
    assert_limit(&folder, "", "attributes", ["1", "2"], "<r xmlns:p='u'><a xmlns:q='v'/></r>");
}

#[test]
fn faults_in_one_tag() {
    Folder::new().run("", format!("<r k='{}'/>", "&".repeat(500_000))).assert(3, "500000 faults");
}

#[test]
fn text_and_cdata_are_not_tags() {
    let input = format!("<r>{0}<![CDATA[{0}]]></r>", "x".repeat(12 << 20));
    assert!(Folder::new().run("--limit tag=8M", &input).assert(0, "").stdout == input);
}

#[test]
fn entity_expansion() {
    let laughs = |levels: usize| {
        let level = |at: usize| format!("<!ENTITY e{} '{}'>", at + 1, format!("&e{at};").repeat(10));
        format!("<!DOCTYPE r [<!ENTITY e0 '<a/>'>{}]><r>&e{levels};</r>", (0..levels).map(level).collect::<String>())
    };
    Folder::new().run("", laughs(9)).assert(3, "--limit expansion=N");
    assert_limit(&Folder::new(), "", "expansion", ["100K", "200K"], &laughs(4));
}

#[test]
fn ids_and_keys() {
    let folder = Folder::new();
    folder.write("s.dtd", "<!ELEMENT r (a*)> <!ELEMENT a EMPTY> <!ATTLIST a id ID #REQUIRED>");
    folder.write(
        "s.xsd",
        "<schema xmlns='http://www.w3.org/2001/XMLSchema'><element name='r'><complexType><sequence>
         <element name='a' maxOccurs='unbounded'/></sequence></complexType>
         <unique name='u'><selector xpath='a'/><field xpath='@id'/></unique></element></schema>",
    );
    let input = format!("<r>{}</r>", (0..100).map(|id| format!("<a id='k{id}'/>")).collect::<String>());
    assert_limit(&folder, "--schema s.dtd", "ids", ["10K", "20K"], &input);
    assert_limit(&folder, "--schema s.xsd", "ids", ["10K", "20K"], &input);
}

#[test]
fn gzip_expansion() {
    let member = |text: &[u8]| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
        encoder.write_all(text).unwrap();
        encoder.finish().unwrap()
    };
    let input = [member(b"<r>"), member(&[b'x'; 1 << 20]).repeat(80), member(b"</r>")].concat();
    Folder::new().run("check --limit gzip=100", &input).assert(3, "--limit gzip=N");
    Folder::new().run("check", &input).assert(0, "");
}

#[test]
fn the_automaton() {
    let folder = Folder::new();
    folder.write("s.rnc", format!("start = a a = element a {{ {} }}", ["a?"; 200].join(", ")));
    let input = (0..100).map(|depth| format!("<a>{}", "<a/>".repeat(depth))).collect::<String>() + &"</a>".repeat(100);
    assert_limit(&folder, "--schema s.rnc", "automaton", ["20K", "1M"], &input);
}

#[test]
fn limits_can_stand_in_a_policy_and_must_be_known() {
    let folder = Folder::new();
    folder.write("c.toml", "[policy.p]\nlimit = { depth = 1, tag = '1M' }");
    folder.run("--config c.toml", "<a><b/></a>").assert(3, "limit of 1;");
    folder.run("--config c.toml --limit depth=2", "<a><b/></a>").assert(0, "");
    folder.run("--limit width=2", "").assert(2, "depth, name");
    folder.run("--limit depth=0", "").assert(2, "above 0");
}

#[test]
fn a_nest_of_unknown_tags_is_refused_at_the_depth_limit() {
    let schema = xmlrepair::Schema::from_dtd("<!ELEMENT r (a*)> <!ELEMENT a EMPTY>").unwrap();
    let mut options = xmlrepair::Options::default();
    (options.limits.depth, options.max_loss) = (20_000, Some(100.0));
    let repair =
        |tags: &str| xmlrepair::repair(&schema, &options, format!("<r>{}</r>", tags.repeat(21_000)).as_bytes());
    for tags in ["<x>", "<x y='1'>t"] {
        assert_eq!(repair(tags).unwrap_err().kind(), xmlrepair::ErrorKind::Limit, "{tags}");
    }
    assert_eq!(repair("<x><a></a>").unwrap().1.edits, 21_000);
}
