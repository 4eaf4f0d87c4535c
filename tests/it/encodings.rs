//! A label is believed. What does not fit it is a fault, with a logged edit.

use xmlrepair::{Allow, EditKind, Grade, Options, Schema};

use crate::support::run::Run;

fn saved(label: &str, text: &str) -> Vec<u8> {
    encoding_rs::Encoding::for_label(label.as_bytes()).unwrap().encode(text).0.into()
}

fn labelled(label: &str, body: &[u8]) -> Vec<u8> {
    [format!("<?xml version='1.0' encoding='{label}'?><a>").as_bytes(), body, b"</a>"].concat()
}

/// The root's content and the grades of the edits, or the refusal. It is the same however the input is cut.
fn read(input: &[u8], allow: Allow) -> Result<(String, Vec<Grade>), String> {
    let (schema, mut options) = (Schema::any(), Options::default());
    options.allow = allow;
    let run = Run::new(&schema, &options, [input]);
    run.audit(&schema, None, &options, input).unwrap();
    for size in [1, 7] {
        let other = Run::new(&schema, &options, input.chunks(size));
        other.ensure(other == run, "the pieces matter").unwrap();
    }
    let (output, edits) = (String::from_utf8_lossy(&run.output), run.edits.iter().filter(|edit| edit.counts()));
    let content = output.split_once("<a>").and_then(|(_, rest)| rest.rsplit_once("</a>")).map(|it| it.0.to_owned());
    match &run.error {
        Some(error) => Err(error.message().to_owned()),
        None => Ok((content.unwrap(), edits.map(|edit| edit.grade).collect())),
    }
}

#[test]
fn a_true_label_holds_even_where_the_bytes_are_utf8_by_chance() {
    for (label, text) in [("ISO-8859-2", "SPÓŁKA SPÓŁKA"), ("ISO-8859-1", "NESCAFÉ® Gold"), ("windows-1251", "Ні")]
    {
        for allow in [Allow::NONE, Allow::ALL] {
            assert_eq!(read(&labelled(label, &saved(label, text)), allow), Ok((text.to_owned(), vec![])));
        }
    }
}

#[test]
fn a_stray_byte_is_sure_only_where_the_code_pages_agree() {
    for text in ["Müller", "Größe", "it’s “so”", "café £5"] {
        let (content, grades) = read(&labelled("UTF-8", &saved("cp1252", text)), Allow::NONE).unwrap();
        assert!(content == text && grades.iter().all(|&grade| grade == Grade::Sure) && !grades.is_empty(), "{text}");
    }
    for (label, text) in [("cp1250", "Łódź"), ("cp1251", "Он"), ("sjis", "東京"), ("cp1252", "crème")] {
        let refusal = read(&labelled("UTF-8", &saved(label, text)), Allow::NONE).unwrap_err();
        assert!(refusal.contains("--allow guess") && refusal.contains("--encoding"), "{text}: {refusal}");
    }
}

#[test]
fn one_bad_value_leaves_the_others_as_they_are() {
    let far = "<i/>".repeat(2000);
    for bad in [b"\xED\xA0\xBD\xED\xB8\x80".to_vec(), saved("cp1251", "Иванов Пётр")] {
        for between in ["<i/>", &far] {
            let input = labelled("UTF-8", &[&bad, between.as_bytes(), "Müller".as_bytes()].concat());
            assert!(read(&input, Allow::ALL).unwrap().0.ends_with("Müller"));
        }
    }
}

#[test]
fn reading_a_document_against_its_label_is_an_edit() {
    let russian = "<b>Съешь же ещё этих</b><b>мягких булок</b><b>Да</b>";
    for (label, body, text) in [("UTF-8", saved("cp1251", russian), russian), ("ISO-8859-1", "Zürich".into(), "Zürich")]
    {
        assert_eq!(read(&labelled(label, &body), Allow::GUESS), Ok((text.to_owned(), vec![Grade::Guess])));
    }
    for label in ["UTF-16", "US-ASCII"] {
        assert_eq!(
            read(&labelled(label, "Zürich".as_bytes()), Allow::NONE),
            Ok(("Zürich".to_owned(), vec![Grade::Sure]))
        );
    }
    assert_eq!(read(&labelled("US-ASCII", b"plain"), Allow::NONE), Ok(("plain".to_owned(), vec![])));
}

#[test]
fn bytes_that_a_legacy_label_lacks_are_faults() {
    assert_eq!(read(&labelled("ISO-8859-1", b"O\x92Neil"), Allow::NONE), Ok(("O’Neil".to_owned(), vec![Grade::Sure])));
    assert!(read(&labelled("ISO-8859-1", "O’Neil".as_bytes()), Allow::NONE).unwrap_err().contains("--allow guess"));
    let broken = labelled("Shift_JIS", b"a\xFFb");
    assert!(read(&broken, Allow::NONE).unwrap_err().contains("--allow loss"));
    assert_eq!(read(&broken, Allow::LOSS), Ok(("a\u{FFFD}b<!--xmlrepair: \\xFF -->".to_owned(), vec![Grade::Loss])));
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    for label in ["IBM857", "ISO-2022-KR", "klingon"] {
        assert!(read(&labelled(label, b"x"), Allow::ALL).unwrap_err().contains(label));
    }
    let ebcdic = b"\x4C\x6F\xA7\x94\x93\x40\xA5\x85\x99\xA2\x89\x96\x95";
    assert!(read(ebcdic, Allow::ALL).unwrap_err().contains("EBCDIC"));
    assert!(read(b"<?xml version='1.1'?><a>1&#x1F;2</a>", Allow::ALL).unwrap_err().contains("XML 1.1"));
    assert_eq!(read(b"<?xml version='1.1'?><a>12</a>", Allow::NONE), Ok(("12".to_owned(), vec![])));
}

#[test]
fn the_callers_label_outranks_the_declaration_without_an_edit() {
    let mut options = Options::default();
    (options.encoding, options.allow) = (Some("windows-1250".to_owned()), Allow::ALL);
    let run = Run::new(&Schema::any(), &options, [&labelled("klingon", &saved("cp1250", "SPÓŁKA"))[..]]);
    assert!(run.output.ends_with("<a>SPÓŁKA</a>".as_bytes()), "{}", run.describe());
    assert!(run.edits.iter().all(|edit| edit.kind == EditKind::Transcode));
}
