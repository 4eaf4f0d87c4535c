//! Inferred schemas, judged by their samples and by xmllint. `XMLREPAIR_SEEDS=1500` tries more seeds.

use std::collections::HashMap;

use fastrand::Rng;
use xmlrepair::query::{self, Inference, SchemaLanguage};
use xmlrepair::{ErrorKind, Options, Schema, SchemaFile};

use crate::support::command::Folder;
use crate::support::generate::pick;

const NAMES: [&str; 4] = ["t.rng", "t.rnc", "t.xsd", "t.dtd"];

const DECLARATIONS: &str = "xmlns:p='urn:p' xmlns:q='urn:q' xmlns:twin='urn:p' \
    xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance' xmlns:s='http://www.w3.org/2001/XMLSchema'";

fn infer(name: &str, samples: &[impl AsRef<str>]) -> Vec<SchemaFile> {
    let mut inference = Inference::new(SchemaLanguage::of_file(name).unwrap());
    for sample in samples.iter().map(AsRef::as_ref) {
        assert_eq!(inference.add(&Options::default(), sample.as_bytes()), Ok(0), "{sample}");
    }
    inference.schema(name).unwrap()
}

fn load(files: &[SchemaFile]) -> Schema {
    let all: HashMap<_, _> = files.iter().map(|file| (file.location.clone(), file.text.clone())).collect();
    Schema::from_memory(&files[0].location, &files[0].text, &all).unwrap_or_else(|error| panic!("{error}: {all:?}"))
}

fn accepts(schema: &Schema, document: &str) -> bool {
    query::check(schema, &Options::default(), document.as_bytes()).unwrap().is_valid()
}

fn assert_all_valid(samples: &[String], case: &str) {
    for name in NAMES {
        let files = infer(name, samples);
        let schema = load(&files);
        samples.iter().for_each(|sample| assert!(accepts(&schema, sample), "{case}: {sample}\n{files:#?}"));
    }
}

fn assert_xmllint_accepts(samples: &[String], case: &str) {
    let folder = Folder::new();
    let paths: Vec<_> = (0..samples.len()).map(|index| format!("{index}.xml")).collect();
    paths.iter().zip(samples).for_each(|(path, sample)| folder.write(path, sample));
    for (name, flag) in [("t.rng", "--relaxng"), ("t.xsd", "--schema"), ("t.dtd", "--dtdvalid")] {
        let files = infer(name, samples);
        files.iter().for_each(|file| folder.write(&file.location, &file.text));
        let mut xmllint = std::process::Command::new("xmllint");
        xmllint.current_dir(folder.path("")).args(["--nonet", "--noout", flag, name]).args(&paths);
        let done = xmllint.output().expect("xmllint is installed");
        assert!(done.status.success(), "{case}: {}{samples:#?}\n{files:#?}", String::from_utf8_lossy(&done.stderr));
    }
}

/// Each name leans to one kind of content, so that not every model ends as mixed.
fn random_element(rng: &mut Rng, name: usize, depth: u8, declarations: &str) -> String {
    const ELEMENTS: [&str; 8] = ["r", "a", "p:a", "text", "b--c", "q:d", "twin:a", "A"];
    const VALUES: [&[&str]; 4] = [
        &["1", "-20", " 3 ", "4.5", "1.0e3"],
        &["2024-02-29", "1999-12-31Z"],
        &["true", "false"],
        &["", " ", "x &amp; y", "007", "12:30:00", "P1D", "2024-01-01T00:00:00", "&#32;"],
    ];
    let value = |rng: &mut Rng, kind: usize| pick(rng, VALUES[kind % 4]);
    let mut tag = format!("{} {declarations}", ELEMENTS[name]);
    for (index, attribute) in ["n", "on", "p:n", "q:n"].into_iter().enumerate() {
        if index == name || rng.u8(..8) == 0 {
            tag += &format!(" {attribute}='{}'", value(rng, name + index));
        }
    }
    match rng.u8(..60) {
        0 if depth > 0 => tag += " xmlns='urn:q'",
        1 if depth > 0 => tag += " xmlns=''",
        2 => tag += " xsi:type='p:kind'",
        3 => tag += " xsi:schemaLocation='urn:z z.xsd'",
        4 => return format!("<{tag} xsi:nil='true'/>"),
        5 => return format!("<{0} {declarations} xsi:type='s:int'>5</{0}>", ELEMENTS[name]),
        6..10 => tag += " xml:lang='en'",
        _ => {}
    }
    let mut content = String::new();
    if depth < 3 && (name < 3 || rng.u8(..20) == 0) {
        let mut children: Vec<_> = (0..rng.usize(..6)).map(|_| rng.usize(1..ELEMENTS.len())).collect();
        match name {
            0 => children.sort_unstable(),
            1 => {
                children =
                    (0..rng.usize(..4)).flat_map(|_| [3, 4, rng.usize(5..8)][..rng.usize(2..4)].to_vec()).collect()
            }
            _ => children.truncate(3),
        }
        for child in children {
            content += &random_element(rng, child, depth + 1, "");
            content += if rng.u8(..100) == 0 { "word" } else { pick(rng, &["", "\n ", "<!--c-->"]) };
        }
    } else if name != 7 {
        content += value(rng, name);
    }
    format!("<{tag}>{content}</{}>", ELEMENTS[name])
}

fn each_set_of_samples(test: fn(&[String], &str)) {
    let text = std::env::var("XMLREPAIR_SEEDS").unwrap_or("25".to_owned());
    let (from, to) = text.split_once("..").unwrap_or(("0", &text));
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        let rng = &mut Rng::with_seed(seed);
        let declarations = format!("{DECLARATIONS}{}", pick(rng, &["", " xmlns='urn:main'", " xmlns='urn:p'"]));
        let sample = |rng: &mut Rng| {
            let root = pick(rng, &["r", "r", "r", "a"]);
            random_element(rng, usize::from(root == "a"), 0, &declarations)
        };
        let samples: Vec<_> = (0..rng.usize(1..10)).map(|_| sample(rng)).collect();
        test(&samples, &format!("seed {seed}"));
    }
}

#[test]
fn every_sample_is_valid_under_each_kind_of_schema() {
    each_set_of_samples(assert_all_valid);
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_accepts_every_sample_under_each_kind_of_schema() {
    each_set_of_samples(assert_xmllint_accepts);
}

/// The declaration of `r`, whose children in each sample are the letters of a word.
fn model_of(words: &str) -> String {
    let sample = |word: &str| format!("<r>{}</r>", word.chars().map(|name| format!("<{name}/>")).collect::<String>());
    let text = infer("t.rnc", &words.split(' ').map(sample).collect::<Vec<_>>()).remove(0).text;
    text.lines().find_map(|line| line.strip_prefix("r = element r { ")?.strip_suffix(" }")).unwrap().to_owned()
}

#[test]
fn order_and_counts_follow_the_evidence() {
    assert_eq!(model_of("abbc ac abcd"), "a, b*, c, d?");
    assert_eq!(model_of("abc bac ac"), "(a & b?), c");
    assert_eq!(model_of("xababbabababab xab"), "x, (a, b+)+");
    assert_eq!(model_of("ab ac"), "a, (b? & c?)");
    assert_eq!(model_of(&["ab ac"; 6].join(" ")), "a, (b | c)");
}

#[test]
fn the_next_file_passes_and_damage_does_not() {
    let item =
        |n: u32| format!("<item id='{n}'><name>N</name><price>{n}.5</price><on>2024-01-{:02}</on></item>", n + 1);
    let list = |from, to| format!("<list>{}</list>", (from..to).map(item).collect::<String>());
    for name in NAMES {
        let (schema, next) = (load(&infer(name, &[list(0, 4), list(4, 9)])), list(9, 20));
        assert!(accepts(&schema, &next), "{name}");
        for (old, new) in [("<name>N</name>", ""), (" id='9'", ""), ("<on>", "<name/><on>")] {
            assert!(!accepts(&schema, &next.replacen(old, new, 1)), "{name}: {new}");
        }
        assert_eq!(accepts(&schema, &next.replace("9.5", "n/a")), name == "t.dtd");
    }
}

#[test]
fn weak_choices_come_with_their_counts() {
    let sample = format!("<r><a><b/><b/><c/></a>{}</r>", "<a><b/></a>".repeat(9));
    for name in NAMES {
        let text = infer(name, &[&sample]).remove(0).text;
        for note in ["from 1 sample.", "Seen 1 time, in 1 sample.", "Present in 1 of 10: c.", "Repeated in 1 of 10: b."]
        {
            assert!(text.contains(note), "{note}\n{text}");
        }
    }
}

#[test]
fn names_that_are_data_open_their_parent() {
    let sample = |from: u32, count: u32| {
        format!("<r><keys>{}</keys></r>", (from..from + count).map(|n| format!("<k{n} a='1'/>")).collect::<String>())
    };
    for samples in [vec![sample(0, 1000)], (0..6).map(|n| sample(10 * n, 4)).collect()] {
        assert_all_valid(&samples, "open");
        for name in &NAMES[..3] {
            let files = infer(name, &samples);
            assert!(files[0].text.len() < 2000 && accepts(&load(&files), &sample(5000, 3)), "{}", files[0].text);
        }
    }
}

#[test]
fn a_vocabulary_without_end_is_a_limit() {
    let long = "n".repeat(30_000);
    let sample = format!("<r>{}</r>", (0..1200).map(|n| format!("<e {long}{n}=''/>")).collect::<String>());
    let mut inference = Inference::new(SchemaLanguage::Xsd);
    let error = inference.add(&Options::default(), sample.as_bytes()).unwrap_err();
    assert!(error.kind() == ErrorKind::Limit && error.message().contains("too many different names"), "{error}");
    assert_eq!(inference.schema("t.xsd"), Err(error));
}

#[test]
fn the_command_writes_a_file_for_each_namespace() {
    let folder = Folder::new();
    folder.write("a.xml", "<r xmlns='urn:r' xmlns:p='urn:p' xml:lang=''><p:a><b xmlns=''>1</b></p:a></r>");
    folder.run("infer -o t.xsd a.xml", "").assert(0, "t.xsd imports t.p.xsd");
    assert!(folder.read("t.local.xsd").contains("name=\"b\""));
    folder.run("check -s t.xsd a.xml", "").assert(0, "");
}

#[test]
fn the_command_names_what_is_wrong() {
    let folder = Folder::new();
    folder.run("infer -o t.dtd broken.xml", "").assert(0, "broken.xml: read as mended, after 1 fault");
    folder.run("check -s t.dtd valid.xml", "").assert(0, "");
    folder.run("infer -o t.txt valid.xml", "").assert(2, "cannot tell the language of t.txt");
    folder.run("infer -o t.rng valid.xml absent.xml", "").assert(3, "absent.xml: cannot read");
    folder.run("infer -o t.rng", "no markup").assert(1, "<stdin>");
    folder.run("infer -o t.xsd", format!("<r {DECLARATIONS} xsi:nil='true'>x</r>")).assert(1, "no XSD accepts");
    assert!(!folder.path("t.rng").exists() && !folder.path("t.xsd").exists());
    folder.write("s.xsd", "<r/>");
    folder.run("infer -o s.xsd s.xsd", "").assert(2, "cannot be both the schema and a sample");
}
