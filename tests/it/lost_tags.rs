//! Each tag of a regular document loses a part in turn. The repair gives the document back.

use xmlrepair::{Grade, Schema};

use crate::support::run::{Run, lenient};
use crate::support::tree;

const DTD: &str = "<!ELEMENT list (person*)> <!ELEMENT person (name, home?, phone*)> <!ELEMENT home (street?, city)>
    <!ELEMENT name (#PCDATA)> <!ELEMENT phone (#PCDATA)> <!ELEMENT street (#PCDATA)> <!ELEMENT city (#PCDATA)>";

fn document(is_indented: bool) -> String {
    let person = |n| {
        format!(
            "  <person>\n    <name>Ann {n}</name>\n    <home>\n      <street>{n} Elm St</street>\n      \
             <city>Bath</city>\n    </home>\n    <phone>55{n}</phone>\n    <phone>66{n}</phone>\n  </person>\n"
        )
    };
    let text = format!("<list>\n{}</list>\n", (0..4).map(person).collect::<String>());
    if is_indented { text } else { text.lines().map(str::trim).collect() }
}

/// Damages each tag but the root's to which `damage` applies, in each layout, with and without the schema.
fn hold(damage: fn(&str) -> Option<String>) {
    let options = lenient();
    for schema in [Schema::from_dtd(DTD).unwrap(), Schema::any()] {
        for original in [document(true), document(false)] {
            let (meant, mut tried) = (tree::parse(original.as_bytes()).unwrap().meaning(), 0);
            for (start, _) in original.match_indices('<') {
                let end = start + original[start..].find('>').unwrap() + 1;
                let tag = &original[start..end];
                let Some(damaged) = damage(tag).filter(|_| !tag.contains("list")) else { continue };
                let input = [&original[..start], &damaged, &original[end..]].concat();
                let run = Run::new(&schema, &options, [input.as_bytes()]);
                run.audit(&schema, None, &options, input.as_bytes()).unwrap();
                let is_restored = run.error.is_none() && tree::parse(&run.output).unwrap().meaning() == meant;
                assert!(is_restored, "{input}\n{}", run.describe());
                tried += 1;
            }
            assert!(tried > 20);
        }
    }
}

#[test]
fn an_end_tag_is_lost() {
    hold(|tag| tag.starts_with("</").then(String::new));
}

#[test]
fn a_start_tag_is_lost() {
    hold(|tag| (!tag.starts_with("</")).then(String::new));
}

#[test]
fn a_slash_is_lost() {
    hold(|tag| tag.starts_with("</").then(|| tag.replace('/', "")));
}

#[test]
fn an_opening_bracket_is_lost() {
    hold(|tag| Some(tag[1..].to_owned()));
}

#[test]
fn a_closing_bracket_is_lost() {
    hold(|tag| Some(tag[..tag.len() - 1].to_owned()));
}

#[test]
fn an_end_tag_is_written_in_another_way() {
    hold(|tag| Some(format!("<\\{}", tag.strip_prefix("</")?)));
    hold(|tag| Some(format!("< /{}", tag.strip_prefix("</")?)));
    hold(|tag| tag.starts_with("</").then(|| "</>".to_owned()));
    hold(|tag| tag.starts_with("</").then(|| tag.replace('/', "").replace('>', "/>")));
}

#[test]
fn a_start_tag_is_written_in_another_way() {
    hold(|tag| (!tag.starts_with("</")).then(|| tag.replace('>', "/>")));
    hold(|tag| (!tag.starts_with("</")).then(|| tag.replace('<', "< ")));
    hold(|tag| (!tag.starts_with("</")).then(|| tag.repeat(2)));
}

#[test]
fn a_tag_is_escaped_or_its_name_is_broken_over_two_lines() {
    hold(|tag| Some(tag.replace('<', "&lt;").replace('>', "&gt;")));
    hold(|tag| Some([&tag[..4], "\n", &tag[4..]].concat()));
}

#[test]
fn misspelt_punctuation_is_mended_and_quoted_markup_stays_text() {
    for (input, expected, grade) in [
        ("<a><![CDATA [1<2]]></a>", "<a><![CDATA[1<2]]></a>", Grade::Sure),
        ("<a><[CDATA[1]]></a>", "<a><![CDATA[1]]></a>", Grade::Sure),
        ("<a><!– c –><b/></a>", "<a><!-- c --><b/></a>", Grade::Guess),
        ("<a>x <- y -> z</a>", "<a>x &lt;- y -> z</a>", Grade::Sure),
        ("<a b:\"1\"/>", "<a b=\"1\"/>", Grade::Sure),
        ("<a b=\"1\" c \"2\"/>", "<a b=\"1\" c=\"2\"/>", Grade::Sure),
        ("<a>\n <<b/>\n <% c %>\n</a>", "<a>\n <b/>\n \n</a>", Grade::Loss),
        ("<a>\n <% c %>\n</a>", "<a>\n &lt;% c %>\n</a>", Grade::Sure),
        ("<r><a><b>1</a></b></r>", "<r><a><b>1</b></a></r>", Grade::Sure),
        ("<a b=\"1\"\\n\\tc=\"2\"/>", "<a b=\"1\" c=\"2\"/>", Grade::Sure),
        ("<r><a b=\"1\"\\></r>", "<r><a b=\"1\"/></r>", Grade::Sure),
        ("<a b=\"1\" / c=\"2\"/>", "<a b=\"1\"  c=\"2\"/>", Grade::Sure),
        ("<a b\u{A0}=\u{A0}\"1\"/>", "<a b = \"1\"/>", Grade::Sure),
        ("<r><a b='1\" c=\"2\"/></r>", "<r><a b='1' c=\"2\"/></r>", Grade::Sure),
        ("<a b=1, c=2/>", "<a b=\"1\" c=\"2\"/>", Grade::Guess),
        ("<r><\u{200B}a/></r>", "<r><a/></r>", Grade::Sure),
        ("<r><abList><ab>1</ab></ab><ab/></abList></r>", "<r><abList><ab>1</ab><ab/></abList></r>", Grade::Sure),
        ("<r><ab=\"1\">x</a></r>", "<r><a b=\"1\">x</a></r>", Grade::Sure),
        ("<r><a/><a/></a></r>", "<r><a/><a/></r>", Grade::Sure),
        ("<a>1<<b/></a>", "<a>1&lt;<b/></a>", Grade::Guess),
        ("<r><a>&lt;a&gt;1&lt;/a&gt;</r>", "<r><a>&lt;a&gt;1&lt;/a&gt;</a></r>", Grade::Sure),
    ] {
        let (schema, mut options) = (Schema::any(), lenient());
        options.max_loss = Some(100.0);
        let run = Run::new(&schema, &options, [input.as_bytes()]);
        run.audit(&schema, None, &options, input.as_bytes()).unwrap();
        assert_eq!((String::from_utf8_lossy(&run.output), run.edits[0].grade), (expected.into(), grade));
        assert!(run == Run::new(&schema, &options, input.as_bytes().chunks(1)), "{input}");
    }
}
