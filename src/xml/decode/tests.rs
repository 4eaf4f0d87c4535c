use super::*;
use crate::xml::charset::Encoder;

const RUSSIAN: &str = "Съешь же ещё этих мягких французских булок";
const JAPANESE: &str = "今日は良い天気ですね。日本語の文章です";

fn document(label: &str, text: &str) -> String {
    match label {
        "" => format!("<a>{text}</a>"),
        _ => format!("<?xml version='1.0' encoding='{label}'?><a>{text}</a>"),
    }
}

fn saved(text: &str, label: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    Encoder::new(Charset::from_label(label).unwrap()).push(text.as_bytes(), true, &mut bytes);
    bytes
}

/// The output and whether the label was ruled out, which every way of cutting the input must agree on.
fn read(bytes: &[u8], given: Option<&str>) -> (Vec<u8>, bool) {
    let run = |step: usize| {
        let (mut decoder, mut out) = (Decoder::new(given.and_then(Charset::from_label)), Vec::new());
        for chunk in bytes.chunks(step) {
            if step % 2 == 1 && (decoder.is_transparent() || decoder.passes_ascii() && chunk.is_ascii()) {
                decoder.skip(chunk.len() as u64);
                out.extend_from_slice(chunk);
            } else {
                decoder.push(chunk, false, &mut out);
            }
        }
        decoder.push(&[], true, &mut out);
        (out, decoder.transcoding(), decoder.take_mislabelled())
    };
    let whole = run(1 << 20);
    for step in [1, 2, 3, 5, 64, 1001] {
        assert_eq!(run(step), whole, "in chunks of {step}");
    }
    (whole.0, whole.2.is_some())
}

#[test]
fn follows_a_true_label() {
    let samples = [
        ("cp1251", RUSSIAN),
        ("cp932", JAPANESE),
        ("ISO-2022-JP", JAPANESE),
        ("cp1252", "café €"),
        ("ISO-8859-2", "SPÓŁKA"),
    ];
    for (label, text) in samples {
        for junk in ["", "\n\n", "Warning: slow query\n"] {
            let text = format!("{junk}{}", document(label, &text.repeat(200)));
            assert_eq!(read(&saved(&text, label), None), (text.into_bytes(), false), "{label}");
        }
    }
}

#[test]
fn knows_wide_encodings_with_or_without_a_mark() {
    for label in ["UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"] {
        for mark in ["", "\u{FEFF}"] {
            for (said, overruled) in [(&label[..6], false), ("", false), ("UTF-8", true)] {
                let text = format!("{mark}{}", document(said, "é𝄞"));
                assert_eq!(read(&saved(&text, label), None), (text.into_bytes(), overruled), "{label}");
            }
        }
    }
}

#[test]
fn only_a_label_that_cannot_be_true_is_ruled_out() {
    for (said, text) in [("UTF-16", "café"), ("UTF-16", "plain"), ("US-ASCII", "café"), ("klingon", "plain")] {
        let text = document(said, text);
        assert_eq!(read(text.as_bytes(), None), (text.into_bytes(), true), "{said}");
    }
}

#[test]
fn bytes_that_are_not_utf8_are_left_to_the_scanner() {
    for (said, actual, text) in [("UTF-8", "cp1252", "café"), ("UTF-8", "cp1251", RUSSIAN), ("", "cp932", JAPANESE)] {
        let bytes = saved(&document(said, text), actual);
        assert_eq!(read(&bytes, None), (bytes.clone(), false), "{text}");
    }
}

#[test]
fn a_label_stands_and_a_given_one_outranks_it() {
    let text = document("ISO-8859-1", "é");
    assert_eq!(read(text.as_bytes(), None), (text.replace('é', "Ã©").into_bytes(), false));
    let text = document("ISO-8859-1", RUSSIAN);
    assert_eq!(read(&saved(&text, "koi8-r"), Some("koi8-r")), (text.into_bytes(), false));
}

#[test]
fn a_quoted_declaration_is_no_label() {
    let text = "<a><![CDATA[<?xml version='1.0' encoding='UTF-16'?>]]>é</a>";
    assert_eq!(read(text.as_bytes(), None), (text.into(), false));
}

#[test]
fn nothing_waits_for_later_input() {
    let (mut decoder, mut out) = (Decoder::new(None), Vec::new());
    decoder.push("<a>café".as_bytes(), false, &mut out);
    assert_eq!(out, "<a>café".as_bytes());
}

#[test]
fn whole_files_are_decoded_strictly() {
    assert_eq!(decode_all(&saved("\u{FEFF}<!-- é -->", "utf-16be")).unwrap(), "<!-- é -->");
    assert_eq!(decode_all(b"").unwrap(), "");
    assert_eq!(decode_all(b"<!-- \xe9 -->").unwrap_err(), "0xE9 is not valid UTF-8 (at byte 5)");
    assert!(decode_all(b"<?xml encoding='x'?>").unwrap_err().contains("unknown"));
}
