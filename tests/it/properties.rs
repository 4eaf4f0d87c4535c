//! The promises, over random DTDs and RELAX NG schemas and randomly damaged documents.
//!
//! `XMLREPAIR_SEEDS=20000` tries more seeds, and `XMLREPAIR_SEEDS=17..18` repeats one.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use xmlrepair::{Allow, Costs, Edit, EditKind, Grade, Missing, Options, Schema};

use crate::support::dtd::Dtd;
use crate::support::generate::{self, NAMES, pick};
use crate::support::run::Run;
use crate::support::{damage, tree, typed};

pub fn seeds() -> Range<u64> {
    let text = std::env::var("XMLREPAIR_SEEDS").unwrap_or("150".to_owned());
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    first.parse().unwrap()..end.parse().unwrap()
}

#[derive(Clone, Copy, PartialEq)]
enum Damage {
    None,
    Tree,
    Bytes,
    Both,
}

struct Trial {
    rng: Rng,
    /// Absent where only well-formedness counts.
    dtd: Option<String>,
    options: Options,
    input: Vec<u8>,
}

impl Trial {
    fn new(seed: u64, damage: Damage, has_types: bool) -> Trial {
        let mut rng = Rng::with_seed(seed);
        let mut dtd = generate::dtd(&mut rng);
        if has_types {
            dtd = typed::with_aliases(&mut rng, &dtd);
        }
        let mut root = generate::document(&mut rng, &Dtd::parse(&dtd));
        if matches!(damage, Damage::Tree | Damage::Both) {
            (0..rng.usize(1..4)).for_each(|_| damage::tree(&mut rng, &mut root));
        }
        let mut input = generate::write(&mut rng, &root);
        if matches!(damage, Damage::Bytes | Damage::Both) {
            (0..rng.usize(1..4)).for_each(|_| damage::bytes(&mut rng, &mut input));
        }
        let mut options = Options::default();
        (options.allow, options.discard) = (Allow::ALL, seed.is_multiple_of(4));
        options.missing = pick(&mut rng, &[Missing::Drop, Missing::Placeholder]);
        options.max_loss = pick(&mut rng, &[None, Some(100.0)]);
        options.root = rng.bool().then(|| NAMES[0].to_owned());
        Trial { rng, dtd: Some(dtd), options, input }
    }

    fn shrink_window(&mut self) {
        self.options.window = pick(&mut self.rng, &[64, 100, 256, 1024]);
    }

    /// Returns whether the repair succeeded.
    fn verify(&mut self) -> Result<bool, String> {
        let schema = self.dtd.as_deref().map_or(Ok(Schema::any()), typed::load).map_err(|e| e.to_string())?;
        let (dtd, input) = (self.dtd.as_deref().map(Dtd::parse), &self.input[..]);
        let run = Run::new(&schema, &self.options, [input]);
        run.audit(&schema, dtd.as_ref(), &self.options, input)?;
        let is_forbidden =
            |edit: &Edit| self.options.deny.contains(&edit.kind) || (self.options.strict && edit.grade != Grade::Sure);
        run.ensure(!run.edits.iter().any(is_forbidden), "a forbidden edit was made")?;
        run.ensure(
            run.edits.iter().all(|edit| edit.grade != Grade::Guess || edit.rival.is_some()),
            "a guess has no rival",
        )?;
        let is_valid = dtd.is_none_or(|dtd| dtd.validate(input).is_ok())
            && tree::parse(input).is_ok_and(|root| self.options.root.as_ref().is_none_or(|name| *name == root.name));
        run.ensure(!is_valid || (run.output == input && run.edits.is_empty()), "valid input was changed or refused")?;
        for size in [1, self.rng.usize(2..16), self.rng.usize(16..400)] {
            let other = Run::new(&schema, &self.options, input.chunks(size));
            run.ensure(other == run, &format!("chunks of {size} give{}\nand the whole gives", other.describe()))?;
        }
        Ok(run.error.is_none())
    }
}

/// Refusing every document would keep the promises too, so at least `percent` of them must be repaired.
fn hold(damage: Damage, percent: usize, adjust: impl Fn(&mut Trial)) {
    [false, true].into_iter().for_each(|has_types| hold_for(damage, has_types, percent, &adjust));
}

fn hold_for(damage: Damage, has_types: bool, percent: usize, adjust: impl Fn(&mut Trial)) {
    let (mut repaired, mut failures) = (0, Vec::new());
    for seed in seeds() {
        let mut trial = Trial::new(seed, damage, has_types);
        adjust(&mut trial);
        match catch_unwind(AssertUnwindSafe(|| trial.verify())).unwrap_or(Err("a panic".to_owned())) {
            Ok(succeeded) => repaired += usize::from(succeeded),
            Err(why) => failures.push((seed, trial, why)),
        }
    }
    if let Some((seed, trial, why)) = failures.iter().min_by_key(|failure| failure.1.input.len()) {
        let (dtd, input) = (trial.dtd.as_deref().unwrap_or_default(), trial.input.escape_ascii());
        let (count, options) = (failures.len(), &trial.options);
        panic!("{count} seeds fail; the shortest is {seed}: {why}\n  input: {input}\n  {options:?}\n{dtd}");
    }
    let total = seeds().count();
    assert!(total < 100 || repaired * 100 >= total * percent, "only {repaired} of {total} were repaired");
}

#[test]
fn generated_documents_are_valid_and_most_damage_shows() {
    let count_valid = |damage| {
        let trials = (0..300).map(|seed| Trial::new(seed, damage, seed % 3 == 0));
        trials.filter(|trial| Dtd::parse(trial.dtd.as_ref().unwrap()).validate(&trial.input).is_ok()).count()
    };
    assert_eq!(count_valid(Damage::None), 300);
    assert!(count_valid(Damage::Tree) < 100 && count_valid(Damage::Bytes) < 100);
}

#[test]
fn valid_input_is_unchanged() {
    hold(Damage::None, 100, |_| {});
}

#[test]
fn valid_input_is_unchanged_in_a_small_window() {
    hold(Damage::None, 100, Trial::shrink_window);
}

#[test]
fn careful_repair_of_structure() {
    hold(Damage::Tree, 60, |_| {});
}

#[test]
fn careful_repair_of_spelling() {
    hold(Damage::Bytes, 50, |_| {});
}

#[test]
fn repair_within_restrictions() {
    hold(Damage::Tree, 25, |trial| {
        let kinds =
            [EditKind::Wrap, EditKind::Unwrap, EditKind::Move, EditKind::Drop, EditKind::Fill, EditKind::Rename];
        (trial.options.strict, trial.options.deny) = (trial.rng.u8(..4) == 0, vec![pick(&mut trial.rng, &kinds)]);
        trial.options.keep = vec![pick(&mut trial.rng, &NAMES).to_owned()];
    });
}

#[test]
fn repair_without_a_schema() {
    hold(Damage::Both, 60, |trial| trial.dtd = None);
}

#[test]
fn repair_at_unit_costs() {
    hold(Damage::Both, 50, |trial| trial.options.costs = Costs::UNIT);
}

#[test]
fn repair_at_explicit_costs() {
    hold(Damage::Tree, 60, |trial| {
        let [rename, insert, delete] = [(); 3].map(|()| trial.rng.u32(1..5));
        trial.options.costs = Costs::Explicit { rename, insert, delete };
    });
}

#[test]
fn repair_in_a_small_window() {
    hold(Damage::Both, 25, |trial| {
        trial.shrink_window();
        trial.options.costs = pick(&mut trial.rng, &[Costs::Careful, Costs::UNIT]);
    });
}
