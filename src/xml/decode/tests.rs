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

/// The output and whether the label was overruled, which every way of cutting the input must agree on.
fn read(bytes: &[u8], given: Option<&str>, trust: bool) -> (Vec<u8>, bool) {
    let run = |step: usize| {
        let (mut decoder, mut out) = (Decoder::new(given.and_then(Charset::from_label), trust), Vec::new());
        for chunk in bytes.chunks(step) {
            if step % 2 == 1 && (decoder.is_transparent() || decoder.passes_ascii() && chunk.is_ascii()) {
                decoder.skip(chunk.len() as u64);
                out.extend_from_slice(chunk);
            } else {
                decoder.push(chunk, false, &mut out);
            }
        }
        decoder.push(&[], true, &mut out);
        (out, decoder.transcoding(), decoder.overruled())
    };
    let whole = run(1 << 20);
    for step in [1, 2, 3, 5, 64, 1001] {
        assert_eq!(run(step), whole, "in chunks of {step}");
    }
    (whole.0, whole.2.is_some())
}

#[test]
fn follows_a_true_label() {
    let samples = [("cp1251", RUSSIAN), ("cp932", JAPANESE), ("ISO-2022-JP", JAPANESE), ("ISO-8859-1", "café €")];
    for (label, text) in samples {
        for junk in ["", "\n\n", "Warning: slow query\n", text] {
            let junk = if label == "ISO-2022-JP" { "" } else { junk };
            let text = format!("{junk}{}", document(label, &text.repeat(200)));
            assert_eq!(read(&saved(&text, label), None, false), (text.into_bytes(), false), "{label}");
        }
    }
}

#[test]
fn sniffs_wide_encodings_with_or_without_a_mark() {
    for label in ["UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"] {
        for mark in ["", "\u{FEFF}"] {
            for (said, overruled) in [(&label[..6], false), ("", false), ("UTF-8", true)] {
                let text = format!("{mark}{}", document(said, "é𝄞"));
                assert_eq!(read(&saved(&text, label), None, false), (text.into_bytes(), overruled), "{label}");
            }
        }
    }
}

#[test]
fn bytes_overrule_a_false_label() {
    let samples = [
        ("ISO-8859-1", "utf-8", "café"),
        ("UTF-16", "utf-8", "café"),
        ("UTF-16", "utf-8", "plain"),
        ("US-ASCII", "utf-8", "café"),
        ("klingon", "utf-8", "café"),
        ("UTF-8", "cp1251", RUSSIAN),
        ("", "cp932", JAPANESE),
        ("", "gbk", "这是一个没有标明编码的中文文件"),
    ];
    for (said, actual, text) in samples {
        let text = document(said, text);
        assert_eq!(read(&saved(&text, actual), None, false), (text.into_bytes(), true), "{said} {actual}");
    }
}

#[test]
fn western_strays_are_left_to_the_scanner() {
    for text in ["café", "ÄÖÜäöüß", "“naïve” — señor Müller à Besançon, não é"] {
        let bytes = saved(&document("UTF-8", text), "cp1252");
        assert_eq!(read(&bytes, None, false), (bytes.clone(), false), "{text}");
    }
}

#[test]
fn a_trusted_label_stands_and_a_given_one_outranks_it() {
    let text = document("ISO-8859-1", "é");
    assert_eq!(read(text.as_bytes(), None, true), (text.replace('é', "Ã©").into_bytes(), false));
    let text = document("ISO-8859-1", RUSSIAN);
    assert_eq!(read(&saved(&text, "koi8-r"), Some("koi8-r"), false), (text.into_bytes(), false));
}

#[test]
fn a_quoted_declaration_is_no_label() {
    let text = "<a><![CDATA[<?xml version='1.0' encoding='UTF-16'?>]]>é</a>";
    assert_eq!(read(text.as_bytes(), None, true), (text.into(), false));
}

#[test]
fn ascii_flows_and_settling_releases_the_rest() {
    let (mut decoder, mut out) = (Decoder::new(None, false), Vec::new());
    decoder.push("<a>café".as_bytes(), false, &mut out);
    assert_eq!(out, b"<a>caf");
    decoder.settle(&mut out);
    assert_eq!(out, "<a>café".as_bytes());
    assert!(decoder.is_transparent());
}

#[test]
fn whole_files_are_decoded_strictly() {
    assert_eq!(decode_all(&saved("\u{FEFF}<!-- é -->", "utf-16be")).unwrap(), "<!-- é -->");
    assert_eq!(decode_all(b"").unwrap(), "");
    assert_eq!(decode_all(b"<!-- \xe9 -->").unwrap_err(), "0xE9 is not valid UTF-8 (at byte 5)");
    assert!(decode_all(b"<?xml encoding='x'?>").unwrap_err().contains("unknown"));
}
