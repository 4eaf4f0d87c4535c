//! Forbidden names, lost quotes, and what transport does to a document and around it.

use xmlrepair::Grade::{self, Guess, Loss, Sure};
use xmlrepair::Schema;

use crate::support::run::{Run, lenient};

const DTD: &str = "<!ELEMENT r (p*)> <!ELEMENT p (#PCDATA)> <!ATTLIST p id CDATA #IMPLIED>";

/// The output with its worst grade, or else the refusal. It must not depend on how the input is cut.
#[track_caller]
fn repair(schema: &Schema, input: &[u8]) -> Result<(String, Option<Grade>), String> {
    let options = lenient();
    let run = Run::new(schema, &options, [input]);
    run.audit(schema, None, &options, input).unwrap();
    for size in [1, 7] {
        let cut = Run::new(schema, &options, input.chunks(size));
        assert!(cut == run, "in chunks of {size}:{}\nwhole:{}", cut.describe(), run.describe());
    }
    let grade = run.edits.iter().map(|edit| edit.grade).max();
    match run.error {
        Some(error) => Err(error.message().to_owned()),
        None => Ok((String::from_utf8_lossy(&run.output).trim().to_owned(), grade)),
    }
}

#[track_caller]
fn mends(input: impl AsRef<[u8]>, expected: &str, grade: Grade) {
    assert_eq!(repair(&Schema::any(), input.as_ref()), Ok((expected.to_owned(), Some(grade))));
}

fn schemas() -> [Schema; 2] {
    [Schema::any(), Schema::from_dtd(DTD).unwrap()]
}

#[track_caller]
fn always_mends(input: &str, expected: &str, grade: Grade) {
    for schema in schemas() {
        assert_eq!(repair(&schema, input.as_bytes()), Ok((expected.to_owned(), Some(grade))));
    }
}

#[track_caller]
fn always_refuses(input: &str, words: &str) {
    for schema in schemas() {
        let outcome = repair(&schema, input.as_bytes());
        assert!(outcome.as_ref().is_err_and(|message| message.contains(words)), "{outcome:?}");
    }
}

#[test]
fn a_forbidden_name_becomes_a_legal_one() {
    mends("<r><To Do id='1'><x/></To Do></r>", "<r><ToDo id='1'><x/></ToDo></r>", Sure);
    mends("<n:My Root xmlns:n='u'>1</n:My Root>", "<n:MyRoot xmlns:n='u'>1</n:MyRoot>", Sure);
    mends("<r><7>a</7><Cost ($)>1</Cost ($)></r>", "<r><_7>a</_7><Cost___>1</Cost___></r>", Sure);
    mends("<r><3d x='1'/><a 0='1' @b='2'/></r>", "<r><_3d x='1'/><a _0='1' _b='2'/></r>", Sure);
    mends("<r><f=get>1</f></r>", "<r><f name=\"get\">1</f></r>", Guess);
}

#[test]
fn without_its_end_tag_a_forbidden_name_is_text() {
    mends("<r>x <3 y> z <k=1> <a@b.c></r>", "<r>x &lt;3 y> z &lt;k=1> &lt;a@b.c></r>", Sure);
}

#[test]
fn a_value_without_quotes_keeps_its_words() {
    mends("<r a=New York b=1/>", "<r a=\"New York\" b=\"1\"/>", Guess);
    mends("<r a=New York\" b='1'/>", "<r a=\"New York\" b='1'/>", Sure);
    mends("<r a=box checked/>", "<r a=\"box\" checked=\"\"/>", Guess);
}

#[test]
fn the_end_tag_shows_whose_a_slash_is() {
    mends("<r><a h=//x/d/>M</a><a h=//x/d/></r>", "<r><a h=\"//x/d/\">M</a><a h=\"//x/d\"/></r>", Sure);
    mends("<r><a h=\"//x/d/>M</a></r>", "<r><a h=\"//x/d/\">M</a></r>", Sure);
}

#[test]
fn other_signs_stand_for_quotes() {
    for attribute in ["“a b\"", "\"a b”", "„a b“", "\\\"a b\\\"", "\"\"a b\"\"", "&quot;a b&quot;"] {
        always_mends(&format!("<r><p id={attribute}>1</p></r>"), "<r><p id=\"a b\">1</p></r>", Sure);
    }
    mends("<r a=\"say \\\"hi\\\"\"/>", "<r a=\"say &quot;hi&quot;\"/>", Sure);
    mends("<r a=\"say “hi” b=\"1\"/>", "<r a=\"say “hi”\" b=\"1\"/>", Sure);
}

#[test]
fn a_tag_is_cleared_of_odd_spaces_and_comments() {
    always_mends("<r><p\u{A0}id='1'\u{3000}>x</p\u{A0}></r>", "<r><p id='1' >x</p></r>", Sure);
    always_mends("<r><p <!-- a='1' --> id='1'>x</p></r>", "<r><p   id='1'>x</p></r>", Loss);
}

#[test]
fn slips_of_other_syntaxes_leave_a_tag_a_tag() {
    always_mends("<r><p id=='1'>x<\\/p></r>", "<r><p id='1'>x</p></r>", Sure);
    mends(b"<r\xA0a='1'/>", "<r a='1'/>", Sure);
}

#[test]
fn an_open_section_does_not_run_to_the_end_of_a_later_one() {
    let expected = "<r><a><![CDATA[1]]></a><b><![CDATA[2]]></b></r>";
    mends("<r><a><![CDATA[1</a><b><![CDATA[2]]></b></r>", expected, Sure);
    let valid = "<r><a><![CDATA[</a><![CDATA[]]><b c=']]>'/><!--]]></a>--></a></r>";
    assert_eq!(repair(&Schema::any(), valid.as_bytes()), Ok((valid.to_owned(), None)));
}

#[test]
fn half_a_character_is_left_out() {
    mends(b"<r>\xE6\x9D\xB1\xE4\xBA\xAC\xE3\x81</r>", "<r>東京</r>", Loss);
    mends(b"<r>\x93caf\xE9\x94</r>", "<r>“café”</r>", Sure);
}

#[test]
fn nothing_of_a_stale_tail_comes_in() {
    let document = "<r><p>1</p><p id='last'>2</p></r>";
    for tail in ["d='8'>8</p><p>9</p></r>", "8</p><p>9</p></r>", "<p id='last'>2</p></r>"] {
        always_mends(&format!("{document}{tail}"), document, Loss);
    }
}

#[test]
fn a_root_that_ended_early_takes_its_children() {
    always_mends("<r><p>1</p></r><p>2</p>", "<r><p>1</p><p>2</p></r>", Sure);
    always_mends("<r><p>1</p></r><p>2</p></r>", "<r><p>1</p><p>2</p></r>", Guess);
}

#[test]
fn what_surrounds_the_document_goes() {
    let document = "<r><p>1</p></r>";
    for (before, after) in [
        ("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nLink: <next>\r\n\r\n", ""),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", ""),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nf\r\n", "\r\n0\r\n\r\n"),
        ("<br />\n<b>Notice</b>: x in <b>a.php</b><br />\n", ""),
        ("Here is the `<p>`:\n```xml\n", "\n```\nEach <p> is one."),
        ("I made the <r> for you.\n", ""),
        ("It has one <p> now:\n```\n", "\n```"),
    ] {
        always_mends(&format!("{before}{document}{after}"), document, Sure);
    }
    always_mends(&format!("{document}<script src='a'></script><br/>"), document, Loss);
}

#[test]
fn what_no_repair_can_settle_is_refused_by_name() {
    always_refuses("7\r\n<r><p>1\r\n9\r\n2</p></r>\r\n0\r\n\r\n", "chunked");
    always_refuses("<r>\n<<<<<<< HEAD\n<p>1</p>\n=======\n<p>2</p>\n>>>>>>> b\n</r>", "conflict");
    always_refuses("<r><p>\n<<<<<<< HEAD\n1\n=======\n2\n>>>>>>> b\n</p></r>", "conflict");
    always_refuses("<r><p\n<<<<<<< HEAD\nid='1'\n=======\nid='2'\n>>>>>>> b\n/></r>", "conflict");
    always_refuses("<r><p>1</p></r>\n<action>go</action>", "--root");
}
