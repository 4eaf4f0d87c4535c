//! Edit rates in `analyze`, and the strategy that keeps to them in the pipe.

use fastrand::Rng;
use serde_json::{Value, json};
use xmlrepair::{Costs, Plan, Schema};

use crate::properties::seeds;
use crate::support::command::Folder;
use crate::support::dtd::Dtd;
use crate::support::run::{Run, lenient};

const PAIR: &str = "--from r.dtd --schema t.dtd --root r";

fn dtd(model: &str, leaf: &str) -> String {
    format!("<!ELEMENT r {model}>\n<!ELEMENT a {leaf}>\n<!ELEMENT b {leaf}>\n<!ELEMENT c {leaf}>\n")
}

fn folder(source: &str, target: &str) -> Folder {
    let folder = Folder::new();
    folder.write("r.dtd", source);
    folder.write("t.dtd", target);
    folder
}

fn flat(source: &str, target: &str) -> Folder {
    folder(&dtd(source, "EMPTY"), &dtd(target, "EMPTY"))
}

fn analyze(folder: &Folder, flags: &str) -> Value {
    serde_json::from_str(&folder.run(&format!("analyze --json {PAIR} {flags}"), "").assert(0, "").stdout).unwrap()
}

fn text(folder: &Folder) -> String {
    folder.run(&format!("analyze {PAIR}"), "").assert(0, "").stdout
}

#[test]
fn flat_schemas_get_rates_bounds_and_a_word_on_order() {
    for (source, target, expected) in [
        ("(a|b)*", "(a,b)*", json!(["1/2", "1", null, false, false])),
        ("(a,b)+", "(a,b,c)+", json!(["1/2", "1/2", null, false, false])),
        ("(a*,b*)", "(b*,a*)", json!(["1/2", "1", null, true, true])),
        ("(a,b)*", "(a*,b*)", json!(["1/2", "1/2", null, false, true])),
        ("(a+,b+)", "(a+,c,b+)", json!(["0", "0", 1, true, true])),
        ("(a,b)", "(a|b)*", json!(["0", "0", 0, true, true])),
        ("(#PCDATA|a)*", "(a*)", json!(["1/2", "1/2", null, false, false])),
    ] {
        let answer = analyze(&flat(source, target), "");
        let fields = ["/offline/rate", "/streaming/rate", "/offline/bound", "/moves/bounded", "/moves/proportions"];
        assert_eq!(json!(fields.map(|field| answer.pointer(field).unwrap())), expected, "{source} into {target}");
    }
    assert_eq!(analyze(&flat("(a|b)*", "(((a,b)|b)*,a*)"), "")["offline"]["rate"], "1/3");
    assert_eq!(analyze(&flat("(a|b)*", "(a,b)*"), "--lookahead 1")["streaming"]["rate"], "1/2");
    let words = text(&flat("(a*,b*)", "(b*,a*)"));
    assert!(words.contains("1/2 edit per element with the whole document, 1 edit per element in a stream"), "{words}");
    assert!(words.contains("Only the order differs"), "{words}");
}

#[test]
fn a_lookahead_too_large_to_play_gives_limits() {
    let answer = analyze(&flat("(a|b)*", "(a,b)*"), "--lookahead 40");
    assert_eq!(answer["streaming"]["rate"], Value::Null);
    assert_eq!(answer["streaming"]["rate_range"], json!(["1/2", "1"]));
}

#[test]
fn nested_schemas_get_rates_for_each_element_only() {
    let nested = |outer: &str, inner: &str| {
        format!("<!ELEMENT r {outer}> <!ELEMENT c {inner}> <!ELEMENT a (#PCDATA)> <!ELEMENT b (#PCDATA)>")
    };
    for (outer, moves) in [("(c)", json!(true)), ("(c*)", Value::Null)] {
        let folder = folder(&nested(outer, "(a*,b*)"), &nested(outer, "(b*,a*)"));
        let answer = analyze(&folder, "");
        assert!(answer["offline"]["rate"].is_null() && answer["streaming"]["rate"].is_null());
        assert_eq!(answer["moves"]["bounded"], moves);
        let [model] = &answer["models"].as_array().unwrap()[..] else { panic!("{answer}") };
        assert_eq!((&model["name"], &model["offline"]["rate"]), (&json!("c"), &json!("1/2")));
        assert!(text(&folder).contains("in a stream; only the order differs"));
    }
}

/// Repairs with a window too small to help, and returns the number of edits.
fn edits(source: &str, target: &str, input: &str) -> u64 {
    let (schema, mut options) = (Schema::from_dtd(target).unwrap(), lenient());
    (options.root, options.costs, options.window) = (Some("r".to_owned()), Costs::UNIT, 64);
    options.plan = Some(Plan::compile(&Schema::from_dtd(source).unwrap(), &schema, &options).unwrap());
    let run = Run::new(&schema, &options, input.as_bytes().chunks(7));
    run.audit(&schema, Some(&Dtd::parse(target)), &options, input.as_bytes()).unwrap();
    xmlrepair::repair(&schema, &options, input.as_bytes()).unwrap().1.edits
}

/// A model of one or two starred choices between words, and a long word of it.
fn model(rng: &mut Rng) -> (String, String) {
    let (mut parts, mut long) = (Vec::new(), String::new());
    for _ in 0..rng.usize(1..=2) {
        let words: Vec<Vec<&str>> = (0..rng.usize(1..=2))
            .map(|_| (0..rng.usize(1..=3)).map(|_| ["a", "b", "c"][rng.usize(..3)]).collect())
            .collect();
        let choices: Vec<String> = words.iter().map(|word| format!("({})", word.join(","))).collect();
        parts.push(format!("({})*", choices.join("|")));
        for _ in 0..rng.usize(..150) {
            long += &words[rng.usize(..words.len())].concat();
        }
    }
    (format!("({})", parts.join(",")), long)
}

#[test]
fn edits_on_long_inputs_keep_to_the_streaming_rate() {
    for seed in seeds() {
        let rng = &mut Rng::with_seed(seed);
        let ((source, word), (target, _)) = (model(rng), model(rng));
        let answer = analyze(&flat(&source, &target), "");
        let rate = answer["streaming"]["rate"].as_str().unwrap();
        let (above, below) = rate.split_once('/').unwrap_or((rate, "1"));
        let most = word.len() as u64 * above.parse::<u64>().unwrap() / below.parse::<u64>().unwrap() + 8;
        let spell = |name: char| if rng.bool() { format!("<{name}/>") } else { format!("<{name}></{name}>\n") };
        let input = format!("<r>{}</r>", word.chars().map(spell).collect::<String>());
        let made = edits(&dtd(&source, "EMPTY"), &dtd(&target, "EMPTY"), &input);
        assert!(made <= most, "seed {seed}: {made} edits at rate {rate} for {source} into {target}, {word}");
    }
}

#[test]
fn a_compiled_strategy_makes_a_choice_beyond_the_window() {
    // Staying among the `a`s is free at first, but then every later child costs an edit, not one in three.
    let (source, target) = (dtd(&format!("({}(b,b,c)*)", "a,".repeat(60)), "EMPTY"), dtd("((a)*|(c,(b,b)*))", "EMPTY"));
    let (folder, input) =
        (folder(&source, &target), format!("<r>{}{}</r>", "<a/>".repeat(60), "<b/><b/><c/>".repeat(500)));
    assert!(edits(&source, &target, &input) <= 561);
    folder.run(&format!("compile {PAIR} --costs unit -o p.vpt"), "").assert(0, "");
    let output = folder.run("-q --schema p.vpt --window 64", input).assert(0, "").stdout;
    assert!(output.starts_with("<r><c/>") && !output.contains("<a/>"), "{output}");
}

#[test]
fn a_deleted_child_takes_its_text_along() {
    let (source, target) = (dtd("(a,b,c)*", "(#PCDATA)"), dtd("(a,b)*", "(#PCDATA)"));
    let input = format!("<r>{}</r>", "<a>1</a><b>2</b><c>3<![CDATA[4]]></c>".repeat(100));
    assert!(edits(&source, &target, &input) <= 200);
}
