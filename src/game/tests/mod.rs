//! The streaming game against independent oracles. `XMLREPAIR_SEEDS=5000` tries more seeds, and `17..18` repeats one.

mod brute;
mod interpreter;
mod model;

use fastrand::Rng;

use self::brute::Brute;
use self::interpreter::Interpreter;
use self::model::{DOCUMENT, Dtd, Machine, NAMES, PCDATA, Tags};
use super::offline::{self, Offline};
use super::streaming::{Arena, Prices, Verdict};
use crate::Schema;

fn arena(texts: [&str; 2], root: &str) -> Arena {
    let [source, target] = texts.map(|text| Schema::from_dtd(text).unwrap().grammar(None));
    Arena::new(&source, &target, Some(root)).unwrap()
}

struct Case {
    rng: Rng,
    texts: [String; 2],
    machines: [Machine; 2],
    arena: Arena,
    name: String,
}

fn cases() -> impl Iterator<Item = Case> {
    let text = std::env::var("XMLREPAIR_SEEDS").unwrap_or("150".to_owned());
    let (first, last) = text.split_once("..").unwrap_or(("0", &text));
    (first.parse::<u64>().unwrap()..last.parse().unwrap()).map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let pair = Dtd::pair(&mut rng);
        let texts = pair.each_ref().map(Dtd::spell);
        let name = format!("seed {seed}: {} into {}", texts[0], texts[1]).replace("!ELEMENT ", "");
        Case {
            rng,
            machines: pair.each_ref().map(Dtd::machine),
            arena: arena([&texts[0], &texts[1]], "r"),
            texts,
            name,
        }
    })
}

impl Case {
    /// The highest price for some random contents of `owner`, each of which has to come out valid.
    fn dearest(&self, interpreter: &Interpreter<'_>, state: u32, owner: usize) -> u64 {
        let mut rng = self.rng.clone();
        let prices = (0..30).map(|_| {
            let mut tags = Tags::new();
            self.machines[0].draw(owner, &mut rng, &mut tags);
            let price = interpreter.run(state, owner, &mut tags.iter().copied());
            price.unwrap_or_else(|fault| panic!("{fault} in {owner} for {tags:?}, {}", self.name))
        });
        prices.max().unwrap()
    }
}

#[test]
fn answers_the_known_pairs() {
    let cases: toml::Table = include_str!("../../../tests/cases/games.toml").parse().unwrap();
    for pair in cases["pair"].as_array().unwrap() {
        let text = |key: &str| pair[key].as_str().unwrap();
        let analysis = arena([text("source"), text("target")], text("root")).analyze(Prices::UNIT);
        let bounded = |key: &str| {
            Some(Verdict::Bounded { bound: pair.get(key)?.as_integer()? as u64, least: true, compiled: true })
        };
        match bounded("streaming_bound") {
            Some(expected) => assert_eq!(analysis.document, expected, "{}", text("name")),
            None => assert!(matches!(analysis.document, Verdict::Unbounded(_)), "{}", text("name")),
        }
        if let Some(expected) = bounded("record_bound") {
            assert!(analysis.elements.contains(&(text("record").to_owned(), expected)), "{}", text("name"));
        }
    }
}

#[test]
fn bounds_match_brute_force_and_transducers_keep_them() {
    let (mut edited, mut inexact, mut uncompiled) = (0, 0, 0);
    for mut case in cases() {
        let mut price = || case.rng.u64(1..=3);
        let uneven = Prices { rename: price(), insert: price(), delete: price() };
        for prices in [Prices::UNIT, uneven] {
            let (analysis, name) = (case.arena.analyze(prices), format!("{prices:?}, {}", case.name));
            let transducer = &analysis.transducer;
            let interpreter = Interpreter { transducer, target: &case.machines[1], prices, deep: true };
            let elements = analysis.elements.iter().map(|(name, verdict)| (symbol(name), verdict));
            for (owner, verdict) in elements.chain([(DOCUMENT, &analysis.document)]) {
                let most = 5 * prices.insert.min(prices.delete);
                let exact = Brute::bound(&case.machines, owner, prices, most);
                let &Verdict::Bounded { bound, least, compiled } = verdict else {
                    assert!(
                        exact.is_none() && *verdict != Verdict::Undecided,
                        "{owner}: {verdict:?}, {exact:?}, {name}"
                    );
                    continue;
                };
                if least {
                    assert_eq!(exact, Some(bound).filter(|&bound| bound <= most), "{owner}, {name}");
                } else {
                    assert!(exact.unwrap_or(most + 1) <= bound, "{owner}, {name}");
                }
                if compiled {
                    let state = if owner == DOCUMENT { transducer.start } else { interpreter.entry(owner).unwrap() };
                    assert!(case.dearest(&interpreter, state, owner) <= bound, "{owner}, {name}");
                }
                if owner == DOCUMENT {
                    assert_eq!(analysis.contained, bound == 0, "{name}");
                    if !least {
                        println!("{verdict:?}, {name}");
                    }
                    edited += usize::from(bound > 0);
                    inexact += usize::from(!least);
                    uncompiled += usize::from(!compiled);
                }
            }
        }
    }
    println!("{edited} bounds above 0, of which {inexact} may not be least and {uncompiled} have no transducer");
    assert!(inexact <= 2 + edited / 50);
}

#[test]
fn every_edit_of_a_careful_transducer_fits_the_target() {
    let (mut all, mut edited) = (0, 0);
    for case in cases() {
        let [from, to] = case.texts.each_ref().map(|text| Schema::from_dtd(text).unwrap().grammar(None));
        let transducer = &super::migration::Migration::new(&from, &to, Some("r"), &[]).unwrap().transducer();
        let interpreter = Interpreter { transducer, target: &case.machines[1], prices: Prices::UNIT, deep: false };
        let (mut rng, mut dearest) = (case.rng.clone(), 0);
        for _ in 0..30 {
            let mut tags = Tags::new();
            case.machines[0].draw(DOCUMENT, &mut rng, &mut tags);
            match interpreter.run(transducer.start, DOCUMENT, &mut tags.iter().copied()) {
                Ok(price) => dearest = dearest.max(price),
                // The window takes over here.
                Err("no rule" | "incomplete content") => {}
                Err(fault) => panic!("{fault} for {tags:?}, {}", case.name),
            }
        }
        edited += usize::from(dearest > 0);
        all += 1;
    }
    assert!(edited >= all / 50, "only {edited} of {all} transducers edit anything");
}

fn symbol(name: &str) -> usize {
    NAMES.iter().position(|known| *known == name).unwrap()
}

fn parse(xml: &str) -> Tags {
    let tags = xml.trim_end().split('<').skip(1).flat_map(|piece| {
        let (tag, text) = piece.split_once('>').unwrap();
        let text = text.chars().flat_map(|_| [Some(PCDATA), None]);
        [(!tag.starts_with('/')).then(|| symbol(tag))].into_iter().chain(text)
    });
    tags.collect()
}

#[test]
fn witnesses_grow_where_no_repair_is_bounded() {
    let (mut measured, mut flat) = (0, Vec::new());
    for case in cases() {
        let ([source, target], name) = (&case.machines, &case.name);
        let [from, to] = case.texts.each_ref().map(|text| Schema::from_dtd(text).unwrap().grammar(None));
        let offline = offline::decide(Some(&from), &to, [Some("r"); 2], 10_000_000);
        let witness = |rounds| case.arena.witness(rounds).map(|xml| parse(&xml));
        let (Some(small), Some(large)) = (witness(8), witness(12)) else {
            assert_eq!(offline, Offline::Bounded, "{name}");
            continue;
        };
        assert!(source.accepts(&small) && source.accepts(&large) && small.len() < large.len(), "{name}");
        if offline != Offline::Bounded && large.len() <= 200 {
            measured += 1;
            if target.distance(&large) <= target.distance(&small) {
                flat.push(format!("{name}: {}", case.arena.witness(2).unwrap()));
            }
        }
    }
    println!("{measured} witnesses measured");
    assert!(flat.is_empty(), "{} do not grow:\n{}", flat.len(), flat.concat());
}
