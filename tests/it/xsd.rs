//! XML Schema. The ignored tests need `xmllint`.

use fastrand::Rng;
use xmlrepair::{Costs, Missing, Schema};

use crate::properties::seeds;
use crate::support::command::Folder;
use crate::support::run::lenient;
use crate::support::{damage, generate, tree, xmllint};

const STOCK: &str = include_str!("../../samples/stock.xsd");
const XSI: &str = "xmlns:i='http://www.w3.org/2001/XMLSchema-instance'";

fn schema(body: &str) -> String {
    format!("<x:schema xmlns:x='http://www.w3.org/2001/XMLSchema'>{body}</x:schema>")
}

/// A root `r` with this content model.
fn root(model: &str) -> String {
    format!("<x:element name='r'><x:complexType>{model}</x:complexType></x:element>")
}

/// Tests a schema's body on contents of its root `r`: first those that are valid, then those that are not.
type Judge = fn(&str, &[&str], &[&str]);

/// Checks the content of a root `r`, against the schema and against its plan file.
#[track_caller]
fn verdicts(body: &str, valid: &[&str], invalid: &[&str]) {
    let folder = Folder::new();
    folder.write("s.xsd", schema(body));
    folder.run("compile --schema s.xsd -o s.vpt", "").assert(0, "");
    for (content, code) in valid.iter().map(|it| (it, 0)).chain(invalid.iter().map(|it| (it, 1))) {
        for file in ["s.xsd", "s.vpt"] {
            let done = folder.run(&format!("check --schema {file}"), format!("<r {XSI}>{content}</r>"));
            assert_eq!(done.code, code, "{file}, {content}: {}{}", done.stdout, done.stderr);
        }
    }
}

#[test]
fn the_built_in_xml_lang_may_be_empty() {
    let text = "<x:element name='t'><x:complexType><x:attribute ref='xml:lang'/></x:complexType></x:element>";
    let import = "<x:import namespace='http://www.w3.org/XML/1998/namespace'/>";
    let body = format!("{import}{}", root(&format!("<x:sequence>{text}</x:sequence>")));
    verdicts(&body, &["<t xml:lang=''/>", "<t xml:lang='de-CH'/>"], &["<t xml:lang='d e'/>"]);
    let folder = Folder::new();
    folder.write("s.xsd", schema(&body));
    assert!(folder.run("-s s.xsd", "<r><t xml:lang='de_CH'/></r>").assert(0, "respell").stdout.contains("de-CH"));
}

fn stock(content: &str) -> String {
    format!("<stock xmlns='http://example.org/stock'>\n{content}</stock>")
}

fn part(number: &str) -> String {
    format!("<part number='{number}'><name/><price>1</price></part>\n")
}

#[test]
fn the_sample_is_repaired_without_loss() {
    let folder = Folder::new();
    folder.write("no-extension", STOCK);
    let done = folder.run("--schema no-extension --max-loss 0", include_str!("../../samples/stock.xml")).assert(0, "");
    assert!(done.stdout.contains("4.50") && done.stdout.contains("2024-03-05T10:00:00"), "{}", done.stdout);
    folder.run("check --schema no-extension", done.stdout).assert(0, "");
}

fn counts(judge: Judge) {
    let body = root("<x:sequence><x:element name='a' minOccurs='2' maxOccurs='4000000'/></x:sequence>");
    judge(&body, &["<a/><a/>", "<a/><a>x<b/></a><a/>"], &["<a/>"]);
}

#[test]
fn counts_are_not_unrolled() {
    counts(verdicts);
}

fn wildcards(judge: Judge) {
    let body = |mode: &str| {
        root(&format!("<x:sequence><x:any processContents='{mode}'/></x:sequence>"))
            + "<x:element name='n' type='x:int'/>"
    };
    judge(&body("strict"), &["<n>1</n>"], &["<n>x</n>", "<o/>"]);
    judge(&body("lax"), &["<n>1</n>", "<o/>"], &["<n>x</n>", "<o><n>x</n></o>"]);
    judge(&body("skip"), &["<n>x</n>", "<o><n>x</n></o>"], &[""]);
}

#[test]
fn wildcards_have_three_modes() {
    wildcards(verdicts);
}

fn derived_types(judge: Judge) {
    let body = root("<x:sequence><x:element ref='a'/></x:sequence>")
        + "<x:element name='a' type='A' nillable='true'/><x:element name='b' type='B' substitutionGroup='a'/>
           <x:complexType name='A' abstract='true'/>
           <x:complexType name='B'><x:complexContent><x:extension base='A'>
             <x:sequence><x:element name='c'/></x:sequence></x:extension></x:complexContent></x:complexType>";
    let valid = ["<b><c/></b>", "<a i:type='B'><c/></a>", "<a i:type='B' i:nil='true'/>"];
    judge(&body, &valid, &["<a/>", "<a i:type='B'/>", "<b i:nil='true'/>"]);
    judge(&body.replace("nillable='true'", "block='substitution'"), &valid[1..2], &valid[..1]);
}

#[test]
fn derived_types_stand_in_for_abstract_ones() {
    derived_types(verdicts);
}

fn ids(judge: Judge) {
    let body = root(
        "<x:choice maxOccurs='unbounded'><x:element name='id' type='x:ID'/><x:element name='to' type='x:IDREF'/>
         <x:element name='e'><x:complexType><x:attribute name='to' type='x:IDREF'/></x:complexType></x:element>
         </x:choice>",
    );
    let valid = ["<to>a</to><id> a </id>", "<e to='a'/><id>a</id>"];
    judge(&body, &valid, &["<id>a</id><id>a</id>", "<to>a</to>", "<e to='b'/><id>a</id>"]);
}

#[test]
fn ids_in_content_and_in_attributes_are_one_set() {
    ids(verdicts);
}

#[test]
fn a_broken_key_never_looks_complete() {
    let folder = Folder::new();
    folder.write("s.xsd", STOCK);
    let delivery = "<delivery part='02'><arrived>2024-01-01T00:00:00</arrived><complete/></delivery>";
    for window in ["all", "16"] {
        let run = |content: String| folder.run(&format!("--schema s.xsd --window {window}"), stock(&content));
        run(part("1") + &part("2") + delivery).assert(0, "");
        let twice = run(part("1") + &part("01")).assert(1, "line 3 breaks the key `part-number`");
        let dangling = run(part("1") + delivery).assert(1, "line 3 breaks the keyref `delivered-part`");
        assert!(!twice.stdout.contains("</stock>") && !dangling.stdout.contains("</stock>"));
    }
    folder.run("--schema s.xsd --multi", stock(&part("1")).repeat(2)).assert(0, "");
}

#[test]
fn a_plan_needs_none_of_the_files() {
    let folder = Folder::new();
    folder.write("d/s.xsd", schema("<x:include schemaLocation='../d/t.xsd'/>"));
    folder.write("d/t.xsd", schema("<x:include schemaLocation='s.xsd'/><x:element name='r' type='x:int'/>"));
    folder.run("compile --schema d/s.xsd -o a.vpt", "").assert(0, "");
    std::fs::remove_dir_all(folder.path("d")).unwrap();
    folder.run("compile --schema a.vpt -o b.vpt", "").assert(0, "");
    folder.run("check --schema b.vpt", "<r>x</r>").assert(1, "");

    // With a grammar of another version, the sources serve.
    let (plan, mut sections) = (std::fs::read(folder.path("b.vpt")).unwrap(), Vec::new());
    std::io::copy(&mut flate2::read::DeflateDecoder::new(&plan[23..]), &mut sections).unwrap();
    let header = memchr::memmem::find(&sections, b"target-grammar").unwrap();
    let version = header + memchr::memchr(b'\n', &sections[header..]).unwrap() + 1;
    sections[version] = 0;
    let mut packed = Vec::new();
    std::io::copy(&mut flate2::read::DeflateEncoder::new(&sections[..], Default::default()), &mut packed).unwrap();
    folder.write("c.vpt", [&plan[..19], &crc32fast::hash(&packed).to_le_bytes(), &packed].concat());
    folder.run("check --schema c.vpt", "<r>1</r>").assert(0, "");
}

#[test]
fn what_cannot_be_honoured_is_named() {
    for (body, cause) in [
        (root("<x:assert test='true()'/>"), "xs:assert"),
        (root("<x:openContent/>"), "open content"),
        ("<x:element name='r'><x:alternative/></x:element>".to_owned(), "alternatives"),
        ("<x:include schemaLocation='absent.xsd'/>".to_owned(), "absent.xsd"),
        ("<x:element name='r' type='Absent'/>".to_owned(), "Absent"),
        (root("<x:group ref='g'/>") + "<x:group name='g'><x:choice><x:group ref='g'/></x:choice></x:group>", "s.xsd"),
    ] {
        let folder = Folder::new();
        folder.write("s.xsd", schema(&body));
        folder.run("check --schema s.xsd", "<r/>").assert(2, cause);
    }
}

/// The output for each content must satisfy xmllint. Invalid content may be refused only for a broken ID, or where the
/// element to fill in cannot be chosen: for a wildcard, or for an abstract type.
fn repairs(body: &str, valid: &[&str], invalid: &[&str]) {
    let folder = Folder::new();
    folder.write("s.xsd", schema(body));
    for content in valid.iter().chain(invalid) {
        let done = folder.run("--schema s.xsd --missing placeholder --max-loss 100", format!("<r {XSI}>{content}</r>"));
        let may_refuse = content.is_empty() || body.contains("abstract") || body.contains("x:ID");
        if done.code == 1 && invalid.contains(content) && may_refuse {
            continue;
        }
        xmllint::validate(&folder.path("s.xsd"), &done.assert(0, "").bytes)
            .unwrap_or_else(|why| panic!("{content}: {why}"));
    }
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_accepts_the_repairs_for_each_construct() {
    [counts, wildcards, derived_types, ids].iter().for_each(|cases| cases(repairs));
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_accepts_the_repairs_of_seeded_damage() {
    let folder = Folder::new();
    folder.write("s.xsd", STOCK);
    let (path, schema) = (folder.path("s.xsd"), Schema::load(folder.path("s.xsd"), &[]).unwrap());
    let delivery = "<delivery part='2'><complete>true</complete><arrived>2024-01-01T00:00:00</arrived></delivery>";
    let valid = stock(&(part("1") + &part("2") + &part("3") + delivery + delivery));
    assert_eq!(xmllint::validate(&path, valid.as_bytes()), Ok(()));
    let mut mended = 0;
    for seed in seeds() {
        let (rng, mut root) = (&mut Rng::with_seed(seed), tree::parse(valid.as_bytes()).unwrap());
        (0..rng.usize(1..4)).for_each(|_| damage::tree(rng, &mut root));
        let mut input = generate::write(rng, &root);
        (0..rng.usize(..2)).for_each(|_| damage::bytes(rng, &mut input));
        let mut options = lenient();
        options.costs = generate::pick(rng, &[Costs::Careful, Costs::UNIT]);
        (options.missing, options.max_loss) = (Missing::Placeholder, Some(100.0));
        let Ok((output, _)) = xmlrepair::repair(&schema, &options, &input) else { continue };
        xmllint::validate(&path, output.as_bytes()).unwrap_or_else(|why| panic!("seed {seed}: {why}"));
        mended += usize::from(xmllint::validate(&path, &input).is_err());
    }
    // Refusing every document would pass too, and so would a judge that accepts everything.
    let total = seeds().count();
    assert!(total < 100 || mended * 2 >= total, "only {mended} of {total} were invalid and then repaired");
}
