use std::io::{Cursor, Write};

use fastrand::Rng;

use super::*;
use crate::xml::charset::Charset;

const EPSILON: f64 = 0.2;

const DTD: &str = "<!ELEMENT r (i*)> <!ELEMENT i (n, p)> <!ELEMENT n (#PCDATA)> <!ELEMENT p (#PCDATA)>
                   <!ATTLIST i k (x | y) 'x' t CDATA #IMPLIED>";
const XSD: &str = "<schema xmlns='http://www.w3.org/2001/XMLSchema' xmlns:t='urn:t' targetNamespace='urn:t'
    elementFormDefault='qualified'>
  <complexType name='item'>
    <sequence><element name='n' type='string'/><element name='p' type='int' nillable='true'/></sequence>
    <attribute name='k' fixed='x'/><attribute name='t'/>
  </complexType>
  <complexType name='more'><complexContent><extension base='t:item'>
    <sequence><any processContents='skip' maxOccurs='unbounded'/></sequence>
  </extension></complexContent></complexType>
  <element name='r'><complexType>
    <sequence><element name='i' type='t:item' maxOccurs='unbounded'/></sequence>
  </complexType></element></schema>";
const RNC: &str = "start = element r { (item | element i { attribute odd { text }, element p { text }, any* })* }
    item = element i { attribute k { 'x' }?, attribute t { text }?, element n { text }, element p { xsd:int } }
    any = element * { attribute * { text }*, mixed { any* } }";
const MAP: &str =
    "[[rule]]\nelement = 'item'\nrename = 'i'\nthen = 'inside'\nto-attribute = [{ attribute = 't', child = 'tag' }]
    [[rule]]\nelement = 'v'\nin = 'inside'\nrename = 'p'
    [[rule]]\nelement = 'w'\nparent = 'item'\nrename = 'n'
    [[rule]]\nelement = 'junk'\ndrop = true";

const GOOD: &str = "<i k='x' t='a > b'><n>café &amp; tea</n><p>12</p></i>\n";

/// The first three are not well-formed.
const BAD: [&str; 7] = [
    "<i><n>R&D</n><p>1</p></i>",
    "<i><n>a</p><p>1</p></i>",
    "<i k=x><n>a</n><p>1</p></i>",
    "<i><p>1</p><n>a</n></i>",
    "<i><n>a</n></i>",
    "<i k='z'><n>a</n><p>1</p></i>",
    "<i><n>a</n>b<p>1</p></i>",
];

struct Setting {
    schema: Schema,
    options: Options,
    opening: &'static str,
    /// A valid record whose meaning rests on its start tag, around any number of the filling.
    large: [&'static str; 3],
}

fn load(suffix: &str, text: &str) -> Schema {
    let mut file = tempfile::Builder::new().suffix(suffix).tempfile().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    Schema::load(file.path(), &[]).unwrap()
}

fn settings() -> [Setting; 5] {
    let plain = |schema, opening, large| Setting { schema, options: Options::default(), opening, large };
    let subset = "<!DOCTYPE r [<!ENTITY e '<i><n/><p/></i>'><!ENTITY f '<open> <!--'><!-- <r> ]> -->]><r>";
    let more = "<u:i xmlns:u='urn:t' xmlns='urn:other' xmlns:s='http://www.w3.org/2001/XMLSchema-instance' \
                s:type='u:more'><u:n/><u:p s:nil='true'/>";
    let mapped = plain(Schema::from_dtd(DTD).unwrap(), "<r>", ["<junk>", "<p><i/></p>", "</junk>"]);
    [
        plain(Schema::any(), subset, ["<a xmlns:q='urn:q'>", "<q:b q:c=''/>&e;", "</a>"]),
        plain(Schema::from_dtd(DTD).unwrap(), subset, ["", "&e;<i><n/><p/></i>", ""]),
        plain(load(".xsd", XSD), "<r xmlns='urn:t'>", [more, "<i><p>no</p></i><u:p/>", "</u:i>"]),
        plain(load(".rnc", RNC), "<r>", ["<i odd=''><p>no</p>", "<i k='z'><r/>a</i>", "</i>"]),
        Setting { options: Options { map: MAP.parse().unwrap(), window: 1024, ..Options::default() }, ..mapped },
    ]
}

/// A record with a section that is full of what would be faults outside it.
fn hostile(rng: &mut Rng, longest: usize) -> String {
    let (opener, closer, banned) =
        [("<!--", "-->", "--"), ("<![CDATA[", "]]>", "]]>"), ("<?t ", "?>", "?>")][rng.usize(..3)];
    let pieces = ["<!--", "-->", "<![CDATA[", "]]>", "<?t ", "?>", "</r>", "<i>", "<p>x</p>", "& <", "<i k=z>", "</n>"];
    let chosen = (0..rng.usize(..longest)).map(|_| pieces[rng.usize(..pieces.len())]);
    let inside: String = chosen.filter(|piece| !piece.contains(banned)).flat_map(|piece| [piece, " "]).collect();
    format!("<i><n>{opener}{inside}{closer}</n><p>1</p></i>")
}

fn good(setting: &Setting) -> &'static str {
    if setting.options.map.is_empty() { GOOD } else { "<item><w>café</w><tag>t</tag><v>12</v></item>\n" }
}

fn records(len: usize, mut record: impl FnMut() -> String) -> String {
    let mut text = String::new();
    while text.len() < len {
        text += &record();
    }
    text
}

fn encoded(rng: &mut Rng, document: &str) -> Vec<u8> {
    let label = ["UTF-8", "UTF-8", "UTF-16LE", "UTF-16BE", "ISO-8859-1", "Shift_JIS", "ISO-2022-JP"][rng.usize(..7)];
    // The second byte of the first is `]` in Shift_JIS, and the first byte of the second is `<` in ISO-2022-JP.
    let document = document.replace('é', if label.contains('J') { "ゾ]>実" } else { "é" });
    let mark = if label.starts_with("UTF-16") { "\u{FEFF}" } else { "" };
    let text = format!("{mark}<?xml version='1.0' encoding='{label}'?>{document}");
    file::encode(Charset::from_label(label).unwrap(), text.as_bytes())
}

fn run(setting: &Setting, document: &[u8], epsilon: f64, seed: u64) -> Sample {
    let request = Sampling { epsilon, confidence: 0.99, seed, span: 256 };
    sample(&setting.schema, &setting.options, Cursor::new(document), &request).unwrap()
}

#[test]
fn no_valid_file_is_rejected() {
    let (settings, mut doubted) = (settings(), 0);
    for seed in 0..1000 {
        let (mut rng, setting) = (Rng::with_seed(seed), &settings[seed as usize % 5]);
        let body = records(10_000, || match rng.u8(..40) {
            0 => hostile(&mut rng, 600),
            1 => [setting.large[0], &setting.large[1].repeat(rng.usize(1..60)), setting.large[2]].concat(),
            2..12 => hostile(&mut rng, 12),
            _ => good(setting).to_owned(),
        });
        let document = encoded(&mut rng, &format!("{}{body}</r><!-- <i> -->\n", setting.opening));
        let verdict = run(setting, &document, EPSILON, seed);
        assert!(verdict.proof.is_none() && !verdict.is_whole, "seed {seed}: {:?}", verdict.proof);
        assert_eq!(verdict.estimate.faulty, 0);
        doubted += usize::from(verdict.confirming > 0);
    }
    assert!(doubted > 300, "only {doubted} files were hostile enough to raise a suspicion");
}

/// The faulty records stand together and far from both ends, which is the hardest case.
#[test]
fn far_files_are_rejected() {
    let (settings, mut rejected) = (settings(), 0);
    for seed in 0..1000 {
        let (mut rng, setting) = (Rng::with_seed(seed), &settings[seed as usize % 5]);
        let bad = BAD[rng.usize(..if setting.schema.validates() { BAD.len() } else { 3 })];
        let mut sound =
            |len| records(len, || if rng.u8(..5) == 0 { hostile(&mut rng, 12) } else { good(setting).into() });
        let (before, after) = (sound(7000), sound(3000));
        let faulty =
            records(((before.len() + after.len()) as f64 * EPSILON / (1.0 - EPSILON)) as usize + 20, || bad.into());
        let document = encoded(&mut rng, &format!("{}{before}{faulty}{after}</r>", setting.opening));
        let verdict = run(setting, &document, EPSILON, seed);
        assert!(!verdict.is_whole);
        rejected += usize::from(verdict.proof.is_some());
    }
    assert!(rejected >= 990, "{rejected}");
}

#[test]
fn an_ordinary_file_costs_the_same_at_any_size() {
    for (setting, seed) in settings().iter().zip(0..) {
        let large = [setting.large[0], &setting.large[1].repeat(20), setting.large[2]].concat();
        let markup = format!("<i><n><![CDATA[{}]]></n><p>1</p></i>", "<p>a<br>b & c <!-- d -->".repeat(40));
        let unit = [&good(setting).repeat(30), &large[..], &markup].concat();
        let read = |count: usize| {
            let document = format!("{}{}</r>", setting.opening, unit.repeat(count));
            let verdict = run(setting, document.as_bytes(), 0.02, seed);
            assert!(verdict.proof.is_none() && !verdict.is_whole);
            verdict.sampled + verdict.confirming
        };
        let (small, large) = (read(100), read(3000));
        assert!(large < 2 * small && small < 2 * large, "setting {seed}: {small} and {large} bytes");
    }
}

#[test]
fn the_interval_holds_the_share_and_the_commonest_fault_comes_first() {
    let (setting, mut rng) = (&settings()[1], Rng::with_seed(1));
    let kinds: Vec<u8> = (0..20_000).map(|_| rng.u8(..20)).collect();
    let record = |kind: &u8| match kind {
        0..3 => BAD[5],
        3 => BAD[0],
        _ => GOOD,
    };
    let document = format!("<r>{}</r>", kinds.iter().map(record).collect::<String>());
    let truth = kinds.iter().filter(|&&kind| kind < 4).count() as f64 / (3 * kinds.len() + 1) as f64;
    for seed in 0..10 {
        let estimate = run(setting, document.as_bytes(), 0.02, seed).estimate;
        let Share { low: least, high: most, .. } = estimate.share.unwrap();
        assert!(least < truth && truth < most && most < 2.0 * least, "{truth}: {estimate:?}");
        assert_eq!(estimate.faults[0].0, "`k` in `i` is not a value of its type");
        assert_eq!(estimate.moves, Some(MoveDistance { k: 2, distance: 0.0 }));
    }
}

/// Against (ab)*, the word aabb… has half of its 2-grams outside the language, so the L1 distance is 1.
#[test]
fn the_distance_with_moves_is_that_of_the_grams() {
    let schema = Schema::from_dtd("<!ELEMENT r (a, b)*> <!ELEMENT a (#PCDATA)> <!ELEMENT b (#PCDATA)>").unwrap();
    let setting = Setting { schema, options: Options::default(), opening: "", large: [""; 3] };
    let document = format!("<r>{}</r>", "<a/><a/><b/><b/>".repeat(20_000));
    let MoveDistance { distance, .. } = run(&setting, document.as_bytes(), 0.05, 1).estimate.moves.unwrap();
    // Half of all grams are the empty lists of the leaves.
    assert!((distance - 0.5).abs() < 0.02, "{distance}");
}

#[test]
fn a_cut_file_is_rejected_without_being_read() {
    let document = format!("<r>{}", GOOD.repeat(2000));
    let verdict = run(&settings()[1], document.as_bytes(), EPSILON, 0);
    assert_eq!((verdict.proof.unwrap().fault.as_str(), verdict.confirming), ("the file does not end with `</r>`", 0));
}

#[test]
fn a_small_file_is_checked_whole_even_for_what_no_place_shows() {
    let schema = Schema::from_dtd("<!ELEMENT r (r*)> <!ATTLIST r to IDREF #IMPLIED>").unwrap();
    let setting = Setting { schema, options: Options::default(), opening: "", large: [""; 3] };
    for (document, is_valid) in
        [("<r><r/></r>", true), ("<r/>", true), ("<r><r to='a'/></r>", false), ("", false), ("{}", false)]
    {
        let verdict = run(&setting, document.as_bytes(), EPSILON, 0);
        assert_eq!((verdict.is_whole, verdict.proof.is_none()), (true, is_valid), "{document}");
    }
}
