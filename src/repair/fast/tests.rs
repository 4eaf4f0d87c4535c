use fastrand::Rng;

use crate::edit::allow::Allow;
use crate::edit::{Edit, EditKind, Sink};
use crate::policy::options::Options;
use crate::repair::Repairer;
use crate::schema::load::Schema;

const DTD: &str =
    "<!ELEMENT r (e*)> <!ELEMENT e (a, b?, c*, (g | m)*, z?)> <!ELEMENT g (a, b+)> <!ELEMENT m (#PCDATA | a)*>
    <!ELEMENT a (#PCDATA)> <!ELEMENT b EMPTY> <!ELEMENT c (#PCDATA)> <!ELEMENT z (#PCDATA)>
    <!ATTLIST e k CDATA #IMPLIED> <!ATTLIST b n NMTOKEN #REQUIRED u (x | yy) #IMPLIED i ID #IMPLIED>";

const TEXTS: [&str; 18] = [
    "",
    " ",
    "word",
    "é日𝄞",
    "a &amp; b",
    "&#233;&#x41;",
    "R & D",
    "&x;",
    "]",
    "]]",
    "a]b]]&gt;",
    "<![CDATA[<]]]>",
    "<!-- - -->",
    "<?p q?>",
    "\r\n",
    "\u{FFFD}",
    "a long stretch of text that fills more than one vector of sixty-four bytes",
    "\u{1}",
];

const EMPTIES: [&str; 8] = [
    "<b n='1'/>",
    "<b n=\"1\" u='yy' />",
    "<b  u='x'\nn='é'></b>",
    "<b n='1' u='y'/>",
    "<b/>",
    "<b n='1' n='2'/>",
    "<b n='1' i='k'/>",
    "<b n='&#49;'/>",
];

/// Mostly the first few of `items`, which are clean.
fn pick<'a>(rng: &mut Rng, items: &[&'a str]) -> &'a str {
    items[if rng.u8(..8) == 0 { rng.usize(..items.len()) } else { rng.usize(..3) }]
}

fn element(rng: &mut Rng, name: char) -> String {
    let content = match name {
        'b' => return pick(rng, &EMPTIES).to_owned(),
        'e' | 'g' => {
            let names = if name == 'e' { "abccgmz" } else { "abb" };
            let mut names: Vec<char> = names.chars().filter(|&child| child == 'a' || rng.u8(..4) > 0).collect();
            if rng.bool() {
                let (a, b) = (rng.usize(..names.len()), rng.usize(..names.len()));
                names.swap(a, b);
            }
            names
                .into_iter()
                .map(|child| pick(rng, &["", "\n  ", "", "<!-- c -->", "text"]).to_owned() + &element(rng, child))
                .collect()
        }
        'm' => [pick(rng, &TEXTS), &element(rng, 'a'), pick(rng, &TEXTS)].concat(),
        _ => [TEXTS[rng.usize(2..5)], pick(rng, &TEXTS)].concat(),
    };
    format!(
        "<{name}{}>{content}</{name}>",
        if name == 'e' { pick(rng, &["", " k='a>b'", " k=\"it's &lt;\"", " k=1"]) } else { "" }
    )
}

#[derive(Default, PartialEq, Debug)]
pub(super) struct Taken(pub(super) String, pub(super) Vec<Edit>);

impl Sink for Taken {
    fn output(&mut self, bytes: &[u8]) {
        self.0.push_str(&String::from_utf8_lossy(bytes));
    }

    fn edit(&mut self, edit: &Edit) {
        self.1.push(edit.clone());
    }
}

/// Returns the kinds of the edits that the table made.
fn compare(schema: &Schema, input: &str) -> Vec<EditKind> {
    let repair = |is_off: bool, sink: &mut dyn Sink| {
        let mut repairer =
            Repairer::new(schema, &Options { allow: Allow::ALL, max_loss: Some(100.0), ..Options::default() }).unwrap();
        repairer.engine.fast_path().is_off = is_off;
        repairer.push(input.as_bytes(), sink).and_then(|()| repairer.finish(sink)).unwrap();
        (repairer.report().clone(), repairer.engine.solver().work(), repairer.engine.fast_path().hits.clone())
    };
    let (mut fast, mut careful, mut terse) = (Taken::default(), Taken::default(), Vec::new());
    let (report, expected) = (repair(false, &mut fast), repair(true, &mut careful));
    fast.1.iter().zip(&careful.1).for_each(|(fast, careful)| assert_eq!(fast, careful));
    assert_eq!((&fast.0, report.0.data, report.1), (&careful.0, expected.0.data, expected.1), "{input}");
    // A sink that wants no edits is served by a shorter way.
    let brief = repair(false, &mut terse).0;
    assert_eq!((brief.tallies, brief.output, terse), (expected.0.tallies, expected.0.output, careful.0.into_bytes()));
    assert_eq!(expected.2, []);
    report.2
}

pub(super) fn seeds() -> impl Iterator<Item = Rng> {
    (0..std::env::var("XMLREPAIR_SEEDS").map_or(40, |seeds| seeds.parse().unwrap())).map(Rng::with_seed)
}

#[test]
fn the_clean_path_does_what_steps_do() {
    let schema = Schema::from_dtd(DTD).unwrap();
    let mut hits = Vec::new();
    for mut rng in seeds() {
        let records: String = (0..60).map(|_| element(&mut rng, 'e') + "\n").collect();
        hits.extend(compare(&schema, &format!("<r>{records}</r>")));
    }
    assert!(hits.len() >= seeds().count() / 4, "the table made only {} edits", hits.len());
}

const RNC: &str = r#"
    default namespace = "urn:a" namespace p = "urn:p"
    element r { element e {
        attribute p:k { xsd:byte }?,
        (element n { xsd:decimal { minExclusive = "-90" maxInclusive = "90.5" } } | element i { xsd:positiveInteger }
        | element f { xsd:float } | element t { xsd:dateTime } | element d { xsd:date } | element p:s { xsd:string }
        | element c { attribute kind { "x" }, empty } | element c { attribute kind { "y" | "z" }, text })*
    }* }"#;

const VALUES: [(&str, &[&str]); 6] = [
    ("n", &["12.5", "-89.9", "-90", "90.4", "90.6", "-90.0", "0", "7."]),
    ("i", &["1", "0", "-0", "12", "123456789012345678901"]),
    ("f", &["1.5", "-3", "1e5", "INF"]),
    ("t", &["2024-02-29T23:59:59Z", "2023-02-28T20:00:00.25+13:30", "2023-12-31T24:00:00", "2021-04-30T01:02:03.5"]),
    ("d", &["2023-02-28", "1000-10-31Z", "2020-11-30-14:00"]),
    ("p:s", &["a &amp; b", "", "]", "x\r\ny"]),
];

const TAGS: [&str; 11] = [
    "e",
    "e xmlns:p='urn:p'",
    "e xmlns:p=\"urn:p\" p:k='127'",
    "e p:k='128' xmlns:p='urn:p'",
    "e xmlns:p='urn:other'",
    "e xmlns='urn:a'",
    "e\txmlns:q='urn:q' xmlns:p='urn:p'",
    "e xmlns:q='urn:q'",
    "e xmlns ='urn:b' xmlns:p='urn:p'",
    "e xmlns:p='urn:p' xmlns:p='urn:p'",
    "e xmlns=''",
];

/// A value, half the time with one character changed, added or taken away.
fn typed(rng: &mut Rng) -> String {
    if rng.u8(..6) == 0 {
        return format!("<c kind='{}'>{}</c>", pick(rng, &["x", "y", "z", "w", " x"]), pick(rng, &["", "", "text"]));
    }
    let (name, values) = VALUES[rng.usize(..VALUES.len())];
    let mut value = values[rng.usize(..values.len())].to_owned();
    if rng.bool() && name != "p:s" {
        let (at, new) = (
            rng.usize(..value.len()),
            rng.choice(["", "0", "1", "2", "3", "4", "6", "9", ".", "-", "+", ":", " ", "Z"]).unwrap(),
        );
        value.replace_range(at..at + rng.usize(..2), new);
    }
    format!("<{name}>{value}</{name}>")
}

#[test]
fn so_it_does_with_namespaces_and_typed_values() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.rnc"), RNC).unwrap();
    let schema = Schema::load(folder.path().join("s.rnc"), &[]).unwrap();
    for mut rng in seeds() {
        let mut record = |_| format!("<{}>{}{}</e>\n", pick(&mut rng, &TAGS), typed(&mut rng), typed(&mut rng));
        compare(&schema, &format!("<r xmlns='urn:a'>{}</r>", (0..300).map(&mut record).collect::<String>()));
    }
}
