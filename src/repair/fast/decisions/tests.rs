//! A run with the table equals one without it. The feeds repeat a few faults in records whose values all differ, and now
//! and then have a value that some decision would read otherwise.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::edit::allow::Allow;
use crate::edit::{EditKind, Sink};
use crate::policy::options::{Options, Release};
use crate::policy::plan::Plan;
use crate::repair::Repairer;
use crate::repair::fast::tests::{Taken, seeds};
use crate::schema::load::Schema;

const DTD: &str = "<!ELEMENT feed (item*)> <!ELEMENT item (title, when?, count?, tags?, note*, flag?)>
    <!ELEMENT tags (tag+)> <!ELEMENT note (#PCDATA | em)*> <!ELEMENT flag EMPTY> <!ELEMENT em (#PCDATA)>
    <!ELEMENT title (#PCDATA)> <!ELEMENT when (#PCDATA)> <!ELEMENT count (#PCDATA)> <!ELEMENT tag (#PCDATA)>
    <!ATTLIST item key NMTOKEN #REQUIRED id ID #IMPLIED see IDREF #IMPLIED state (open | shut) #IMPLIED>
    <!ATTLIST title language CDATA #IMPLIED>";

const RNC: &str = r#"element feed { element item {
    attribute key { xsd:NMTOKEN }, attribute id { xsd:ID }?, attribute see { xsd:IDREF }?, attribute state { "open" | "shut" }?,
    element title { attribute language { text }?, text }, element when { xsd:dateTime }?,
    element count { xsd:decimal | "many" }?, element tags { element tag { xsd:string }+ }?,
    element note { (text | element em { text })* }*, element flag { empty }? }* }"#;

/// `$` stands for a text, `%` for a number and `#` for the number of the record.
const SHAPES: [&str; 4] = [
    "<item key=\"k%\"><title language=\"$\">$</title><count>%</count><tags><tag>$</tag><tag>$</tag></tags></item>",
    "\n <item key=\"%\" id=\"i#\" state=\"open\">\n  <title>$</title>\n  <when>2024-03-05T10:1%:00Z</when>\n  \
     <tags>\n   <tag>$</tag>\n  </tags>\n  <note>$ <em>$</em>$</note>\n  <flag/>\n </item>",
    "\n<item key=\"%\" see=\"first\"><title><![CDATA[$]]></title><count> % </count><note>%<em>%</em></note></item>",
    "\n<item xmlns:x=\"urn:x:%\" key=\"%\">\n<title>$</title>\n<!-- c -->\n<note>$</note>\n</item>",
];

const FAULTS: [&[(&str, &str)]; 46] = [
    &[("</title>", "")],
    &[("</tags>", "")],
    &[("</tag>", "")],
    &[("</em>", "")],
    &[("</item>", "")],
    &[("<tags>", "")],
    &[("<title>", "")],
    &[("</title>", "</title></title>")],
    &[("</item>", "</item></item>")],
    &[("</title>", "</TITLE>")],
    &[("</item>", "</ITEM>")],
    &[("</title>", "<title>")],
    &[("</title>", "/title>")],
    &[("<item", "<Item"), ("</item", "</Item")],
    &[("<title", "<titel"), ("</title", "</titel")],
    &[("<tags>", ""), ("</tags>", "")],
    &[("<tag>", ""), ("</tag>", "")],
    &[("<title", "<titles><title"), ("</title>", "</title></titles>")],
    &[("<item", "<items n=\"%\"><item"), ("</item>", "</item></items>")],
    &[("<item", "<odd>$</odd><item")],
    &[("<item", ", <item")],
    &[("<title", "<odd a=\"$\">$</odd><title")],
    &[("<title", "<x:odd>$</x:odd><title")],
    &[("<title", "$<title")],
    &[("<title", "<note>$</note><title")],
    &[("<title", "<title>$</title><title")],
    &[("<title", "<state>shut</state><title")],
    &[("</title>", "<language>$</language></title>")],
    &[("</item>", "<title>$</title><count>%</count></item>")],
    &[("</tags>", "</tags><tags><tag>$</tag></tags>")],
    &[("</tags>", "</tags><tag>$</tag>")],
    &[("<em>", "<b>"), ("</em>", "</b>")],
    &[("</title>", " <i>%</i>%</title>")],
    &[("<item", "<item odd=\"$\"")],
    &[("<item", "<item key=\"%\"")],
    &[("<item", "<item when=\"2024-03-05T10:1%:00Z\" note=\"$\"")],
    &[("language=", "langauge=")],
    &[("key=\"%\"", "key=%")],
    &[("\" state=\"open", "\"state=\"OPEN")],
    &[("05T10", "05 10")],
    &[("%</count>", "%,5</count>")],
    &[("%</count>", "%\u{1a}</count>")],
    &[("</title>", " & $&eacute;$</title>")],
    &[("=\"$", "=\"$?a&b=$")],
    &[("</note>", " < $</note>")],
    &[("<flag/>", "<flag> </flag>")],
];

const ODD_TEXTS: [&str; 18] = [
    "7",
    "1 2",
    ",",
    "a\nb",
    "a]",
    "a>",
    "a &amp; b",
    "&#32;",
    "\u{A0}",
    "x\u{A0}",
    "",
    " ",
    "a]]b",
    "/title>",
    "é",
    "a'b",
    "&lt;/title&gt;",
    "a\u{1}",
];
const ODD_NUMBERS: [&str; 8] = ["", "x", "1 2", "1.5", "1,234", "&#49;", "many", "5\n"];

fn feed(rng: &mut Rng, count: usize) -> String {
    let damage = |rng: &mut Rng| {
        let shape = SHAPES[rng.usize(..SHAPES.len())].to_owned();
        let faults = (0..rng.usize(1..4).div_ceil(2)).flat_map(|_| FAULTS[rng.usize(..FAULTS.len())]);
        faults.fold(shape, |record, (old, new)| record.replacen(old, new, 1))
    };
    let shapes: Vec<String> = (0..rng.usize(1..6)).map(|_| damage(rng)).collect();
    let mut feed = "<feed><item key=\"0\" id=\"first\"><title/></item>".to_owned();
    for number in 0..count {
        for c in shapes[rng.usize(..shapes.len())].chars() {
            let is_odd = rng.u8(..40) == 0;
            feed += &match c {
                '$' if is_odd => ODD_TEXTS[rng.usize(..ODD_TEXTS.len())].to_owned(),
                '$' => (0..rng.usize(1..12)).map(|_| rng.lowercase()).collect(),
                '%' if is_odd => ODD_NUMBERS[rng.usize(..ODD_NUMBERS.len())].to_owned(),
                '%' => rng.u8(..10).to_string(),
                '#' => (number - usize::from(is_odd).min(number)).to_string(),
                _ => c.to_string(),
            };
        }
    }
    feed + "</feed>"
}

/// Returns the kinds of the edits that the table made.
fn compare(schema: &Schema, options: &Options, input: &str, chunk: usize) -> Vec<EditKind> {
    let repair = |compiles: bool, chunk: usize, sink: &mut dyn Sink| {
        let mut repairer = Repairer::new(schema, options).unwrap();
        repairer.engine.fast_path().compiles = compiles;
        let pushed = input.as_bytes().chunks(chunk).try_for_each(|chunk| repairer.push(chunk, sink));
        let outcome = pushed.and_then(|()| repairer.finish(sink)).map(|()| repairer.report().clone());
        (
            (outcome.map_err(|error| error.to_string()), repairer.engine.solver().work()),
            repairer.engine.fast_path().hits.clone(),
        )
    };
    let (mut compiled, mut searched, mut terse) = (Taken::default(), Taken::default(), Vec::new());
    let ((outcome, hits), (expected, none)) = (repair(true, chunk, &mut compiled), repair(false, chunk, &mut searched));
    for (compiled, searched) in compiled.1.iter().zip(&searched.1) {
        let at = searched.position.offset as usize;
        assert_eq!(
            compiled,
            searched,
            "{}",
            &input[input.floor_char_boundary(at.saturating_sub(300))..input.floor_char_boundary(at + 300)]
        );
    }
    assert!(compiled == searched && none.is_empty());
    assert_eq!(outcome, expected);
    // A sink that wants no edits is served in another way, and the chunks must not matter either.
    let (other, _) = repair(true, usize::MAX, &mut terse).0;
    assert_eq!(other.as_ref().map(|report| &report.tallies), expected.0.as_ref().map(|report| &report.tallies));
    assert!(other.is_err() || terse == searched.0.into_bytes());
    hits
}

fn options(rng: &mut Rng) -> Options {
    let options = Options { allow: Allow::ALL, discard: rng.u8(..3) == 0, max_loss: Some(100.0), ..Options::default() };
    match rng.u8(..10) {
        0 => Options { release: Release::Record, ..options },
        1 => Options { quarantine: true, strict: rng.bool(), allow: Allow::LOSS, ..options },
        2 => Options { window: 4096, ..options },
        _ => options,
    }
}

#[test]
fn a_hit_gives_what_the_search_would() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.rnc"), RNC).unwrap();
    let schemas =
        [Schema::from_dtd(DTD).unwrap(), Schema::load(folder.path().join("s.rnc"), &[]).unwrap(), Schema::any()];
    let mut hits = Vec::new();
    for mut rng in seeds() {
        println!("seed {}", rng.get_seed());
        let (schema, options) = (&schemas[rng.usize(..5) / 2], options(&mut rng));
        hits.extend(compare(schema, &options, &feed(&mut rng, 500), rng.usize(500..20_000)));
    }
    assert!(hits.len() > 100 * seeds().count(), "only {} hits", hits.len());
    let kinds: BTreeSet<EditKind> = hits.into_iter().collect();
    assert!(kinds.len() >= 10, "{kinds:?}");
}

#[test]
fn so_it_does_under_a_plan() {
    let source = Schema::from_dtd(DTD).unwrap();
    let changes = [
        ("item (title,", "item (head,", "<!ELEMENT head (title)>"),
        ("tags?, ", "tag*, ", ""),
        ("count", "amount", ""),
        ("feed (item*)", "feed (items)", "<!ELEMENT items (item*)>"),
    ];
    let mut hits = 0;
    for mut rng in seeds().step_by(3) {
        println!("seed {}", rng.get_seed());
        let (old, new, more) = changes[rng.usize(..changes.len())];
        let (target, options) = (Schema::from_dtd(&(DTD.replace(old, new) + more)).unwrap(), options(&mut rng));
        let options = Options { plan: Some(Plan::compile(&source, &target, &options).unwrap()), ..options };
        hits += compare(&target, &options, &feed(&mut rng, 300), rng.usize(500..20_000)).len();
    }
    assert!(hits > 30 * seeds().count(), "only {hits} hits");
}
