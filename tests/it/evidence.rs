//! The operations that need evidence, their grades, and the options that forbid edits.

use xmlrepair::EditKind::{self, Convert, Drop, Escape, Fill, Junk, Merge, Move, Rename, Split, Unwrap, Wrap};
use xmlrepair::Grade::{self, Guess, Loss, Sure};
use xmlrepair::{Costs, Options, Schema};

use crate::support::dtd::Dtd;
use crate::support::run::{Run, lenient};

const DTD: &str =
    "<!ELEMENT r (p*)> <!ELEMENT p (name, phone?, address?, tags?, note?)> <!ATTLIST p born CDATA #IMPLIED>
    <!ELEMENT address (street?, city?)> <!ELEMENT tags (tag+)> <!ELEMENT name (#PCDATA)> <!ELEMENT phone (#PCDATA)>
    <!ELEMENT street (#PCDATA)> <!ELEMENT city (#PCDATA)> <!ELEMENT tag (#PCDATA)> <!ELEMENT note (#PCDATA)>";

/// The content of the root after the repair, with the kind and grade of each edit, or else the refusal.
fn repair(content: &str, set: impl Fn(&mut Options)) -> Result<(String, Vec<(EditKind, Grade)>), String> {
    let (schema, input, mut options) = (Schema::from_dtd(DTD).unwrap(), format!("<r>{content}</r>"), lenient());
    options.max_loss = Some(100.0);
    set(&mut options);
    let run = Run::new(&schema, &options, [input.as_bytes()]);
    run.audit(&schema, Some(&Dtd::parse(DTD)), &options, input.as_bytes()).unwrap();
    assert!(run.edits.iter().all(|edit| edit.grade != Guess || edit.rival.is_some()), "{}", run.describe());
    let edits = run.edits.iter().filter(|edit| edit.counts()).map(|edit| (edit.kind, edit.grade)).collect();
    match run.error {
        Some(error) => Err(error.message().to_owned()),
        None => Ok((String::from_utf8_lossy(&run.output[3..run.output.len() - 4]).into_owned(), edits)),
    }
}

#[track_caller]
fn assert_person(content: &str, expected: &str, edits: &[(EditKind, Grade)]) {
    assert_eq!(
        repair(&format!("<p><name>A</name>{content}</p>"), |_| {}),
        Ok((format!("<p><name>A</name>{expected}</p>"), edits.to_vec()))
    );
}

#[test]
fn a_wrapper_goes_only_if_its_name_says_nothing() {
    assert_person("<phoneList><phone>1</phone></phoneList>", "<phone>1</phone>", &[(Unwrap, Sure)]);
    assert_person("<details><phone>1</phone></details>", "<phone>1</phone>", &[(Unwrap, Guess)]);
    assert_person("<formerPhones><phone>1</phone></formerPhones>", "", &[(Drop, Loss)]);
}

#[test]
fn a_slip_is_sure_only_if_it_can_hardly_be_another_word() {
    assert_person("<phnoe>1</phnoe>", "<phone>1</phone>", &[(Rename, Sure)]);
    assert_person("<phne>1</phne>", "<phone>1</phone>", &[(Rename, Guess)]);
    assert_person("<phoney>1</phoney>", "", &[(Drop, Loss)]);
}

#[test]
fn only_lists_are_merged() {
    assert_person("<tags><tag/></tags><tags><tag/></tags>", "<tags><tag/><tag/></tags>", &[(Merge, Sure)]);
    let first = "<address><street>S</street></address>";
    assert_person(&format!("{first}<address><city>C</city></address>"), first, &[(Drop, Loss)]);
}

#[test]
fn children_cross_an_end_tag_on_evidence() {
    assert_person(
        "<address><street>S</street></address><city>C</city>",
        "<address><street>S</street><city>C</city></address>",
        &[(Move, Sure)],
    );
    assert_person(
        "<address><city>C</city><note>N</note></address>",
        "<address><city>C</city></address>",
        &[(Drop, Loss)],
    );
    assert_person(
        "\n <address>\n  <city>C</city>\n <note>N</note></address>",
        "\n <address>\n  <city>C</city></address>\n <note>N</note>",
        &[(Move, Sure)],
    );
}

#[test]
fn a_record_is_split_where_it_starts_over_and_not_at_a_repeated_field() {
    let (first, second) = ("<phone>1</phone>", "<name>B</name><note>N</note>");
    assert_person(&format!("{first}{second}"), &format!("{first}</p><p>{second}"), &[(Split, Sure)]);
    assert_person(&format!("{first}<name>B</name>"), first, &[(Drop, Loss)]);
}

#[test]
fn attributes_and_children_of_one_name_change_places() {
    let repaired = repair("<p note='a &amp; b' phone='1'><born>1990</born><name>A</name></p>", |_| {});
    let expected = "<p born=\"1990\"><name>A</name><phone>1</phone><note>a &amp; b</note></p>";
    assert_eq!(repaired, Ok((expected.to_owned(), vec![(Convert, Sure); 3])));
}

#[test]
fn text_keeps_its_words_and_takes_in_no_stranger() {
    assert_person(",", "", &[(Junk, Sure)]);
    assert_person(
        "<note>on <taxon>E. coli</taxon></note>",
        "<note>on &lt;taxon>E. coli&lt;/taxon></note>",
        &[(Escape, Guess)],
    );
    assert_person("<phone>1<source>web</source></phone>", "<phone>1</phone>", &[(Drop, Loss)]);
}

#[test]
fn restrictions_narrow_the_search() {
    let deny = |kind: EditKind| move |options: &mut Options| options.deny = vec![kind];
    let loose = "<p><name>A</name><tag>t</tag></p>";
    assert_eq!(repair(loose, |_| {}).unwrap().1, [(Wrap, Sure)]);
    assert_eq!(repair(loose, deny(Wrap)), Ok(("<p><name>A</name></p>".to_owned(), vec![(Drop, Loss)])));
    assert_eq!(repair("<p><note>N</note></p>", |_| {}).unwrap().1, [(Fill, Loss)]);
    assert_eq!(repair("<p><note>N</note></p>", deny(Fill)), Ok((String::new(), vec![(Drop, Loss)])));

    let twice = "<p><name>A</name><address><city>C</city></address><address><street>S</street></address></p>";
    let keep = |names: &'static [&str]| {
        move |options: &mut Options| options.keep = names.iter().map(|name| name.to_string()).collect()
    };
    assert_eq!(
        repair(twice, keep(&["street"])).unwrap().0,
        "<p><name>A</name><address><street>S</street></address></p>"
    );
    assert!(repair(twice, keep(&["street", "city"])).unwrap_err().contains("--keep"));
    assert!(repair("<p x='1'><name>A</name></p>", keep(&["@x"])).unwrap_err().contains("`@x`"));

    let unit = |options: &mut Options| (options.costs, options.deny) = (Costs::UNIT, vec![Rename]);
    assert!(repair("<p><nome>A</nome></p>", unit).unwrap().1.iter().all(|edit| edit.0 != Rename));
}

#[test]
fn strict_refuses_with_the_first_cause() {
    let strict = |options: &mut Options| options.strict = true;
    assert_eq!(repair("<p><note>&</note><name>A</name></p>", strict).unwrap().1.len(), 2);
    let refusal = repair("<p><name>A</name><phne>1</phne></p>", strict).unwrap_err();
    assert!(refusal.contains("`phne`") && refusal.contains("--strict"), "{refusal}");
    // The order could be mended, so it is not the cause.
    let refusal = repair("<p><note>B</note><name>A</name><shelf>1</shelf></p>", strict).unwrap_err();
    assert!(refusal.contains("`shelf`") && refusal.contains("--strict"), "{refusal}");
}

#[test]
fn a_wrapper_ends_before_what_is_dropped() {
    let (output, _) = repair("<p><name>A</name> <tag>t</tag> <shelf>1</shelf> </p>", |_| {}).unwrap();
    assert_eq!(output, "<p><name>A</name> <tags><tag>t</tag></tags> </p>");
}
