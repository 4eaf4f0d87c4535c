//! Repairs where the cheapest valid document would say something else, or lose more than it must.

use crate::support::command::Folder;
use crate::support::run::LENIENT;

#[track_caller]
fn assert_repairs(name: &str, schema: &str, input: &str, expected: &str, said: &str) {
    let folder = Folder::new();
    folder.write(name, schema);
    assert_eq!(
        folder.run(&format!("--schema {name} --max-loss 100 {LENIENT}"), input).assert(0, said).stdout,
        expected
    );
}

#[test]
fn a_default_does_not_speak_for_a_bad_value() {
    let dtd =
        "<!ELEMENT r (id*)> <!ELEMENT id (#PCDATA)> <!ATTLIST id type (isbn | doi) 'isbn'> <!ATTLIST r v (a | b) 'a'>";
    assert_repairs(
        "s.dtd",
        dtd,
        "<r><id type='url'>x</id><id type=''>1</id></r>",
        "<r><id>1</id></r>",
        "would count as \"isbn\"",
    );
    let folder = Folder::new();
    folder.write("s.dtd", dtd);
    folder.run("--schema s.dtd", "<r v='c'><id>1</id></r>").assert(1, "would count as \"a\"");
}

#[test]
fn a_missing_and_a_doubled_end_tag_do_not_make_a_pair() {
    let dtd = "<!ELEMENT r (e*)> <!ELEMENT e (t)> <!ELEMENT t (#PCDATA)>";
    let expected = "<r><e><t>1</t></e><e><t>2</t></e><e><t>3</t></e></r>";
    assert_repairs("s.dtd", dtd, "<r><e><t>1</t><e><t>2</t></e><e><t>3</t></e></e></r>", expected, "2 nesting");
    assert_repairs("s.dtd", dtd, "<r><e><t>1</t><e><t>2</t></e><e><t>3</t></t></e></r>", expected, "nesting");
    let nested = "<!ELEMENT ul (li*)> <!ELEMENT li (#PCDATA | ul)*>";
    assert_repairs("s.dtd", nested, "<ul><li/><ul/></ul>", "<ul><li/><li><ul/></li></ul>", "1 wrap");
}

#[test]
fn the_end_tag_of_a_list_is_no_slip_of_its_last_item() {
    let dtd = "<!ELEMENT r (modules, t*)> <!ELEMENT modules (module*)> <!ELEMENT module (#PCDATA)> <!ELEMENT t EMPTY>";
    let rest = "<t/>".repeat(5000) + "</r>";
    let [input, expected] = ["", "</module>"].map(|tag| format!("<r><modules><module>a{tag}</modules>{rest}"));
    assert_repairs("s.dtd", dtd, &input, &expected, "1 edit");
}

#[test]
fn a_foreign_element_goes_into_the_container_for_those() {
    let rnc =
        "namespace local = '' element r { element t { text }, element extensions { element * - local:* { text }* }? }";
    let input = "<r><t/><p:x xmlns:p='u'>1</p:x><y>2</y></r>";
    assert_repairs("s.rnc", rnc, input, "<r><t/><extensions><p:x xmlns:p='u'>1</p:x></extensions></r>", "1 wrap");
}

#[test]
fn a_wrapper_needs_evidence_and_a_guess_names_its_rival() {
    let dtd = "<!ELEMENT l (r*)> <!ELEMENT r (net?, total?, sum?)> <!ELEMENT net (n)> <!ELEMENT total (n)> <!ELEMENT sum (n)> <!ELEMENT n EMPTY>";
    assert_repairs("s.dtd", dtd, "<l><r><n/></r></l>", "<l><r></r></l>", "drop `n`");
    let usual = "<r><total><n/></total></r>";
    assert_repairs(
        "s.dtd",
        dtd,
        &format!("<l><r><n/></r>{usual}</l>"),
        &format!("<l>{usual}{usual}</l>"),
        "`net` or `sum` could hold it too",
    );
}

#[test]
fn a_name_qualified_by_its_parent_is_evidence() {
    let dtd = "<!ELEMENT terms (terms-p)> <!ELEMENT terms-p (#PCDATA | i | box)*> <!ELEMENT box (p)> <!ELEMENT p (#PCDATA | i)*> <!ELEMENT i EMPTY>";
    assert_repairs("s.dtd", dtd, "<terms><p>a<i/></p></terms>", "<terms><terms-p>a<i/></terms-p></terms>", "1 rename");
}

#[test]
fn a_refusal_names_what_is_lacking() {
    let folder = Folder::new();
    folder.write("s.rnc", "element r { element a { text }* & element day { xsd:date } & element b { text }? }");
    folder
        .run("--schema s.rnc", "<r><a/></r>")
        .assert(1, "`r` lacks `day`, which cannot be filled in\n")
        .assert(1, "--default day=VALUE");
}

#[test]
fn a_long_run_of_records_without_their_tags_is_grouped_alike_throughout() {
    let dtd = "<!ELEMENT r (e | g)*> <!ELEMENT g (e*)> <!ELEMENT e (t, p+, m?)> <!ELEMENT m (#PCDATA | t)*>
               <!ELEMENT t (#PCDATA)> <!ELEMENT p (#PCDATA)>";
    for (prices, count) in [(1, 6000), (2, 4000), (3, 3000), (5, 2000), (40, 400)] {
        let record = format!("<t>a</t>{}", "\n<p>b</p>".repeat(prices));
        let [input, expected] =
            [format!("\n{record}"), format!("\n<e>{record}</e>")].map(|one| format!("<r>{}</r>", one.repeat(count)));
        assert_repairs("s.dtd", dtd, &input, &expected, &format!(": {count} edits"));
    }
}

#[test]
fn a_hundred_thousand_siblings_are_put_in_order() {
    let dtd = "<!ELEMENT r (a*, z*)> <!ELEMENT a (#PCDATA)> <!ELEMENT z (#PCDATA)>";
    let [a, z] = ["<a>1</a>", "<z>2</z>"].map(|one| one.repeat(50_000));
    assert_repairs("s.dtd", dtd, &format!("<r>{z}{a}</r>"), &format!("<r>{a}{z}</r>"), "50000 move");
}
