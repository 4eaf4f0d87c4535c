//! A refusal gives the fault, what a repair would do, and a flag that truly permits it. `check` says the same.

use crate::support::command::Folder;

const BILL: &str = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="bill"><xs:complexType><xs:sequence>
  <xs:element name="total" type="xs:decimal"/>
  <xs:element name="tip" type="xs:decimal" minOccurs="0"/>
  <xs:element name="line" maxOccurs="unbounded"><xs:complexType><xs:sequence>
    <xs:element name="what" type="xs:string"/><xs:element name="sum" type="xs:decimal"/>
  </xs:sequence></xs:complexType></xs:element></xs:sequence></xs:complexType>
  <xs:unique name="one"><xs:selector xpath="line"/><xs:field xpath="what"/></xs:unique></xs:element></xs:schema>"#;

fn bill(head: &str, last: &str) -> String {
    let lines: String = (0..4).map(|n| format!("<line><what>A rope, number {n}</what><sum>1</sum></line>\n")).collect();
    format!("<bill>{head}\n{lines}{last}\n</bill>\n")
}

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("bill.xsd", BILL);
    folder
}

const TOTAL: &str = "<total>4</total>";
const BAD_LINE: &str = "<line><what>Hook</what>\n<sum>5 EUR</sum></line>";

#[test]
fn one_bad_value_does_not_take_its_record_out() {
    let (folder, input) = (folder(), bill(TOTAL, BAD_LINE));
    let refusal = folder.run("--schema bill.xsd", &input).assert(1, "").stderr;
    let lines: Vec<&str> = refusal.lines().collect();
    assert!(lines.len() == 3 && lines[0].starts_with("xmlrepair: error: <stdin>:7:1: \"5 EUR\" is not"), "{refusal}");
    assert_eq!(lines[1], "  a repair would drop `line`");
    assert!(lines[2].starts_with("  --allow loss permits that; --quarantine FILE would put the record aside"));
    folder.write("policy.toml", "[policy.default]\nallow = [\"loss\"]\n");
    for flags in ["--allow loss", "--max-loss 20", "--missing drop", "--default sum=0", "--config policy.toml"] {
        let output = folder.run(&format!("--schema bill.xsd {flags}"), &input).assert(0, "set aside").stdout;
        assert!(output.split("<!--xmlrepair").nth(1).is_some_and(|kept| kept.contains("5 EUR")), "{flags}: {output}");
    }
    assert!(!folder.run("--schema bill.xsd --quarantine held", &input).assert(0, "").stdout.contains("Hook"));
    assert!(folder.read("held").contains("5 EUR"));
    for (flags, cause) in [("--strict", "--strict"), ("--deny drop", "--deny"), ("--keep what", "--keep")] {
        let refusal = folder.run(&format!("--schema bill.xsd --allow guess,loss {flags}"), &input).assert(1, cause);
        assert!(refusal.stderr.contains("would drop `line`") && !refusal.stderr.contains("--allow"), "{refusal:?}");
        assert_eq!(refusal.stderr.contains("--default"), cause != "--strict", "{refusal:?}");
    }
    let optional = bill("<total>4</total><tip>5 EUR</tip>", "");
    assert!(folder.run("--schema bill.xsd", optional).assert(0, "").stdout.contains("<!--xmlrepair: <tip>5 EUR"));
}

#[test]
fn the_flag_that_is_named_is_all_that_is_lacking() {
    let (folder, input) = (folder(), bill(TOTAL, &format!("<line><name>Hook</name><sum>2</sum></line>{BAD_LINE}")));
    for (given, named) in
        [("", "--allow guess,loss "), ("--allow guess", "--allow loss "), ("--allow loss", "--allow guess ")]
    {
        let refusal = folder.run(&format!("--schema bill.xsd {given}"), &input).assert(1, named).stderr;
        assert!(given.is_empty() || !refusal.contains(given), "{refusal}");
        folder.run(&format!("--schema bill.xsd {given} {named}"), &input).assert(0, "");
    }
    folder.run("--allow all", "<a/>").assert(2, "expected guess, loss or guess,loss");
}

#[test]
fn a_flag_that_keeps_the_data_comes_before_one_that_makes_some_up() {
    let folder = folder();
    for (head, flag) in [("<amount>4</amount>", "--rename amount=total"), ("", "--missing placeholder")] {
        let refusal = folder.run("--schema bill.xsd", bill(head, "")).assert(1, &format!("{flag} permits that")).stderr;
        assert_eq!(refusal.contains("--default"), head.is_empty(), "{refusal}");
        folder.run(&format!("--schema bill.xsd {flag}"), bill(head, "")).assert(0, "");
    }
    let refusal = folder.run("--schema bill.xsd --default total=none", bill("", "")).assert(1, "").stderr;
    assert!(!refusal.contains("--default"), "{refusal}");
}

#[test]
fn an_envelope_is_removed_only_on_request() {
    let (folder, input) = (folder(), format!("<reply>{}</reply>", bill(TOTAL, "")));
    folder.run("--schema bill.xsd", &input).assert(1, "would unwrap `reply`\n  --allow loss permits");
    for flags in ["--allow loss", "--unwrap reply"] {
        assert_eq!(folder.run(&format!("--schema bill.xsd {flags}"), &input).assert(0, "").stdout, bill(TOTAL, ""));
    }
}

#[test]
fn check_shows_the_edit_of_the_repair_with_its_flag_and_goes_on() {
    let blanks = "<line><sum>1</sum></line><line><sum>2</sum></line>";
    let input = bill("<total>none</total>", &format!("{BAD_LINE}{blanks}"));
    let report = folder().run("check --json --schema bill.xsd", &input).assert(1, "").stdout;
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let words = |fault: &serde_json::Value| format!("{} {} {}", fault["line"], fault["mend"], fault["needs"]);
    let faults: Vec<String> = report["faults"].as_array().unwrap().iter().map(words).collect();
    let blank = r#"7 "insert an empty `what`" null"#;
    assert_eq!(
        faults,
        [r#"1 "write \"0\"" "--missing placeholder""#, r#"7 "write \"0\"" "--missing placeholder""#, blank, blank]
    );
    let input = bill(TOTAL, BAD_LINE);
    let listing = folder().run("check --schema bill.xsd", &input).stdout;
    assert!(listing.contains("help: drop `line`") && listing.contains("note: --allow loss permits that"), "{listing}");
    let twice = bill(TOTAL, "<line><what>A rope, number 1</what><sum>1</sum></line><line><sum>1</sum></line>");
    assert!(folder().run("check --schema bill.xsd", twice).stdout.contains("already in use"));
}

#[test]
fn quarantine_is_not_offered_for_a_document_that_was_cut_short() {
    let input = bill(TOTAL, "<line><what>Hook</what><sum>1").replace("\n</bill>\n", "");
    let refusal = folder().run("--schema bill.xsd", &input).assert(1, "would drop `line`").stderr;
    assert!(refusal.ends_with("--allow loss permits that\n"), "{refusal}");
}
