//! Plans in the pipe: the promises hold, and so does the bound that `analyze` proves.

use fastrand::Rng;
use xmlrepair::{Costs, EditKind, Missing, Options, Plan, Schema};

use crate::properties::seeds;
use crate::support::command::Folder;
use crate::support::damage;
use crate::support::dtd::Dtd;
use crate::support::generate::{self, NAMES, pick};
use crate::support::run::{Run, lenient};
use crate::support::typed;

struct Pair {
    schema: Schema,
    options: Options,
}

impl Pair {
    fn new(source: &str, target: &str, root: &str, costs: Costs, window: usize) -> Pair {
        let schema = typed::load(target).unwrap();
        let mut options = lenient();
        (options.root, options.costs, options.window) = (Some(root.to_owned()), costs, window);
        options.plan = Some(Plan::compile(&typed::load(source).unwrap(), &schema, &options).unwrap());
        Pair { schema, options }
    }

    fn repair(&self, input: &str) -> (String, xmlrepair::Report) {
        xmlrepair::repair(&self.schema, &self.options, input.as_bytes()).unwrap()
    }

    fn verify(&self, target: &str, input: &[u8]) -> Result<Run, String> {
        let run = Run::new(&self.schema, &self.options, [input]);
        run.audit(&self.schema, Some(&Dtd::parse(target)), &self.options, input)?;
        for size in [1, 7] {
            let other = Run::new(&self.schema, &self.options, input.chunks(size));
            run.ensure(other == run, &format!("chunks of {size} give{}\nand the whole gives", other.describe()))?;
        }
        Ok(run)
    }
}

fn published(name: &str) -> (String, String) {
    let pairs: toml::Table = include_str!("../cases/games.toml").parse().unwrap();
    let pair = pairs["pair"].as_array().unwrap().iter().find(|pair| pair["name"].as_str() == Some(name)).unwrap();
    (pair["source"].as_str().unwrap().to_owned(), pair["target"].as_str().unwrap().to_owned())
}

#[test]
fn no_window_is_needed_for_a_won_game() {
    let chain = "<a>".repeat(5000) + &"</a>".repeat(5000);
    let chains = format!("<r>{chain}<d><b>{chain}</b>{}</d></r>", "<c/>".repeat(1000));
    let runs = format!("<r><d>{}{}</d>{}</r>", "<a/>".repeat(100_000), "<b/>".repeat(100_000), "<c/>".repeat(100_000));
    for (name, input, bound) in [("two-chains", chains, 3), ("regroup", runs, 2)] {
        let (source, target) = published(name);
        for costs in [Costs::Careful, Costs::UNIT] {
            let (output, report) = Pair::new(&source, &target, "r", costs, 256).repair(&input);
            assert!(report.edits <= bound && report.notes.is_empty(), "{name}: {report:?}");
            assert_eq!(
                xmlrepair::repair(&typed::load(&target).unwrap(), &lenient(), output.as_bytes()).unwrap().1.edits,
                0
            );
        }
    }
}

#[test]
fn a_name_whose_place_a_new_one_took_is_renamed() {
    let leaves = "<!ELEMENT r (p*)> <!ELEMENT id (#PCDATA)> <!ELEMENT x (#PCDATA)>";
    let source = format!("{leaves} <!ELEMENT p (id, tel?, x?, old?)> <!ELEMENT tel (#PCDATA)> <!ELEMENT old EMPTY>");
    let target = format!("{leaves} <!ELEMENT p (id, phone?, x?)> <!ELEMENT phone (#PCDATA)>");
    let (output, _) =
        Pair::new(&source, &target, "r", Costs::Careful, 4096).repair("<r><p><id>1</id><tel>2</tel><old/></p></r>");
    assert_eq!(output, "<r><p><id>1</id><phone>2</phone></p></r>");
}

#[test]
fn a_careful_plan_gives_no_content_another_meaning() {
    let parts = "<!ELEMENT year (#PCDATA)> <!ELEMENT done (year)> <!ELEMENT id (#PCDATA)>";
    let source = format!("{parts} <!ELEMENT r (id, made, done?)> <!ELEMENT made (year)>");
    let target = format!("{parts} <!ELEMENT r (id, done*)>");
    let mut pair = Pair::new(&source, &target, "r", Costs::Careful, 4096);
    pair.options.max_loss = Some(100.0);
    assert_eq!(pair.repair("<r><id>7</id><made><year>1</year></made></r>").0, "<r><id>7</id></r>");
}

#[test]
fn input_that_breaks_its_promise_is_reported_and_repaired() {
    let (source, target) = published("wrap-run");
    let (output, report) = Pair::new(&source, &target, "r", Costs::Careful, 4096).repair("<r>\n<i/><h/></r>");
    assert_eq!(output.replace('\n', ""), "<r><h/><l><i/></l></r>");
    assert!(report.notes[0].contains("line 2") && report.notes[0].contains("`i`"), "{:?}", report.notes);
}

/// Two DTDs that share most of their declarations.
pub fn related(rng: &mut Rng, attributes: bool, has_types: bool) -> (String, String) {
    let keep = |dtd: String| {
        dtd.lines()
            .filter(|line| attributes || line.starts_with("<!ELEMENT"))
            .map(|line| format!("{line}\n"))
            .collect::<String>()
    };
    let (source, other) = (keep(generate::dtd(rng)), keep(generate::dtd(rng)));
    let name = |line: &str| line.split(' ').take(2).collect::<String>();
    let mut target: Vec<&str> = source.lines().collect();
    for line in other.lines().filter(|line| line.starts_with("<!ELEMENT")) {
        match target.iter_mut().find(|known| name(known) == name(line)) {
            Some(known) if rng.usize(..3) == 0 => *known = line,
            Some(_) => {}
            None => target.push(line),
        }
    }
    let target = target.join("\n");
    if has_types {
        (typed::with_aliases(&mut rng.clone(), &source), typed::with_aliases(rng, &target))
    } else {
        (source, target)
    }
}

/// Each seed with DTDs, and with grammars that have several types for one name.
fn trials() -> impl Iterator<Item = (u64, bool)> {
    seeds().flat_map(|seed| [(seed, false), (seed, true)])
}

pub fn is_usable(dtd: &str) -> bool {
    let mut options = lenient();
    options.root = Some(NAMES[0].to_owned());
    typed::load(dtd).is_ok_and(|schema| xmlrepair::Repairer::new(&schema, &options).is_ok())
}

#[test]
fn documents_of_the_source_stay_within_the_proven_bound() {
    let (folder, mut edited) = (Folder::new(), 0);
    for (seed, has_types) in trials() {
        let mut rng = Rng::with_seed(seed);
        let (source, target) = related(&mut rng, false, has_types);
        let (from, to) = (typed::write(&folder, "r", &source), typed::write(&folder, "t", &target));
        if !is_usable(&target) {
            continue;
        }
        let answer =
            folder.run(&format!("analyze --json --costs unit --root {} --from {from} --schema {to}", NAMES[0]), "");
        let answer: serde_json::Value = serde_json::from_slice(answer.stdout.as_ref()).unwrap();
        if answer["streaming"]["reason"].as_str().is_some_and(|why| why.contains("only in its content")) {
            assert!(answer["offline"]["bounded"].is_boolean(), "seed {seed}: {answer}");
        }
        let Some(bound) = answer["streaming"]["bound"].as_u64().filter(|&bound| bound < 100) else { continue };
        let pair = Pair::new(&source, &target, NAMES[0], Costs::UNIT, 64);
        for _ in 0..8 {
            let root = generate::document(&mut rng, &Dtd::parse(&source));
            let input = generate::write(&mut rng, &root);
            let within = pair.verify(&target, &input).and_then(|run| {
                let edits =
                    run.edits.iter().filter(|edit| edit.counts() && edit.kind != EditKind::Syntax).count() as u64;
                edited += usize::from(edits > 0);
                run.ensure(run.error.is_none() && edits <= bound, &format!("the bound is {bound}"))
            });
            within.unwrap_or_else(|why| {
                panic!("seed {seed}: {why}\n  input: {}\n{source}\n{target}", input.escape_ascii())
            });
        }
    }
    assert!(seeds().count() < 100 || edited > 10, "only {edited} documents needed edits");
}

#[test]
fn a_plan_keeps_the_promises_on_any_input() {
    for (seed, has_types) in trials() {
        let mut rng = Rng::with_seed(seed);
        let (source, target) = related(&mut rng, true, has_types);
        if !is_usable(&target) {
            continue;
        }
        let costs = pick(&mut rng, &[Costs::Careful, Costs::Careful, Costs::UNIT]);
        let mut pair = Pair::new(&source, &target, NAMES[0], costs, pick(&mut rng, &[64, 1 << 20]));
        pair.options.missing = pick(&mut rng, &[Missing::Drop, Missing::Placeholder]);
        for round in 0..4 {
            let mut root = generate::document(&mut rng, &Dtd::parse(&source));
            (0..round % 2).for_each(|_| damage::tree(&mut rng, &mut root));
            let mut input = generate::write(&mut rng, &root);
            (0..round / 2).for_each(|_| damage::bytes(&mut rng, &mut input));
            if let Err(why) = pair.verify(&target, &input) {
                panic!(
                    "seed {seed}: {why}\n  input: {}\n  {:?}\n{source}\n{target}",
                    input.escape_ascii(),
                    pair.options
                );
            }
        }
    }
}
