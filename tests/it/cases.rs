//! The cases in `tests/cases`, through the library and through the command line.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use xmlrepair::{Grade, Missing, Options, Schema};

use crate::support::command::Folder;
use crate::support::dtd::Dtd;
use crate::support::run::{LENIENT, Run, lenient};
use crate::support::{tree, xmllint};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    note: Option<String>,
    schema: Option<String>,
    #[serde(default)]
    args: Vec<String>,
    encoding: Option<String>,
    input: String,
    expect: Option<String>,
    #[serde(default)]
    exit: i32,
    #[serde(default)]
    same_bytes: bool,
    #[serde(default)]
    keeps: String,
    #[serde(default)]
    stderr_has: String,
    lacks: Option<String>,
    /// A refusal that says this is right too.
    or_refuse: Option<String>,
    /// Another result is right too if it admits to a guess.
    #[serde(default)]
    guess: bool,
}

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(name)
}

fn read(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

impl Case {
    fn bytes(&self) -> Vec<u8> {
        match self.encoding.as_deref() {
            None => self.input.clone().into_bytes(),
            Some("latin-1") => self.input.chars().map(|c| u8::try_from(c).unwrap()).collect(),
            Some("utf-16") => {
                [0xFEFF].into_iter().chain(self.input.encode_utf16()).flat_map(u16::to_le_bytes).collect()
            }
            Some(label) => encoding_rs::Encoding::for_label(label.as_bytes()).unwrap().encode(&self.input).0.into(),
        }
    }

    fn options(&self) -> Options {
        let mut options = lenient();
        for [flag, value] in self.args.as_chunks().0 {
            let pair = || value.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned()));
            match flag.as_str() {
                "--root" => options.root = Some(value.clone()),
                "--window" => {
                    options.window = value
                        .strip_suffix('K')
                        .map_or(value.parse(), |kib| kib.parse().map(|kib: usize| kib << 10))
                        .unwrap_or(usize::MAX)
                }
                "--missing" if value == "placeholder" => options.missing = Missing::Placeholder,
                "--rename" => pair().into_iter().for_each(|(old, new)| options.map.allow_rename(&old, &new)),
                "--default" => options.defaults.extend(pair()),
                "--max-edits" => options.max_edits = Some(value.parse().unwrap()),
                "--max-loss" => options.max_loss = Some(value.parse().unwrap()),
                "--costs" => options.costs = value.parse().unwrap(),
                _ => panic!("{}: the runner does not know {flag}", self.name),
            }
        }
        options
    }

    fn judge(&self, run: &Run, input: &[u8]) -> Result<(), String> {
        if let Some((error, cause)) = run.error.as_ref().zip(self.or_refuse.as_ref()) {
            return run.ensure(error.message().contains(cause), "the wrong refusal");
        }
        let output = String::from_utf8_lossy(&run.output);
        run.ensure(run.error.is_some() == (self.exit != 0), "the wrong outcome")?;
        run.ensure(!self.same_bytes || run.output == input, "valid input was changed")?;
        run.ensure(output.contains(&self.keeps), &format!("{} is lost", self.keeps))?;
        run.ensure(self.lacks.as_ref().is_none_or(|text| !output.contains(text)), "the output says too much")?;
        let Some(expect) = &self.expect else { return Ok(()) };
        let is_same = tree::parse(&run.output)?.meaning() == tree::parse(expect.as_bytes())?.meaning();
        run.ensure(is_same, &format!("expected {expect} {}", self.note.as_deref().unwrap_or_default()))
    }

    fn verify(&self) -> Result<(), String> {
        let (input, options, text) = (self.bytes(), self.options(), self.schema.as_deref().map(read));
        let schema = self.schema.as_deref().map_or_else(Schema::any, |name| Schema::load(path(name), &[]).unwrap());
        let dtd = text.as_deref().filter(|_| self.schema.as_ref().is_some_and(|name| name.ends_with(".dtd")));
        let run = Run::new(&schema, &options, [&input[..]]);
        run.audit(&schema, dtd.map(Dtd::parse).as_ref(), &options, &input)?;
        if !(self.guess && run.edits.iter().any(|edit| edit.grade == Grade::Guess)) {
            self.judge(&run, &input)?;
        }
        for cut in (0..=input.len()).step_by(1 + input.len() / 400) {
            let other = Run::new(&schema, &options, [&input[..cut], &input[cut..]]);
            other.ensure(other == run, &format!("a cut at {cut} changes the result"))?;
        }
        let other = Run::new(&schema, &options, input.chunks(1));
        other.ensure(other == run, "single bytes change the result")?;
        // By default the result is the same but for comments, or a refusal.
        let mut safe = options.clone();
        (safe.allow, safe.discard) = Default::default();
        let by_default = Run::new(&schema, &safe, [&input[..]]);
        by_default.audit(&schema, dtd.map(Dtd::parse).as_ref(), &safe, &input)?;
        let meaning = |run: &Run| tree::parse(&run.output).map(|root| root.meaning());
        let is_refused = by_default.error.is_some() && !self.same_bytes;
        by_default.ensure(is_refused || meaning(&by_default) == meaning(&run), "the default says something else")?;
        self.verify_command(text.as_deref(), &run)
    }

    fn verify_command(&self, dtd: Option<&str>, run: &Run) -> Result<(), String> {
        let (folder, mut arguments) = (Folder::new(), format!("{LENIENT} {}", self.args.join(" ")));
        if let (Some(name), Some(dtd)) = (&self.schema, dtd) {
            let name = name.rsplit('/').next().unwrap();
            folder.write(name, dtd);
            arguments += &format!(" --schema {name}");
        }
        let done = folder.run(&arguments, self.bytes());
        let is_right = done.code == i32::from(run.error.is_some())
            && done.bytes == run.output
            && done.stderr.contains(&self.stderr_has);
        run.ensure(is_right, &format!("the command exits with {}: {}{}", done.code, done.stderr, done.stdout))
    }
}

fn cases() -> Vec<Case> {
    let of_folder = |folder: &'static str| {
        let mut file: std::collections::HashMap<String, Vec<Case>> =
            toml::from_str(&read(&format!("{folder}/cases.toml"))).unwrap();
        file.remove("case")
            .unwrap()
            .into_iter()
            .map(move |case| Case { schema: case.schema.map(|name| format!("{folder}/{name}")), ..case })
    };
    [".", "meaning", "markup"].into_iter().flat_map(of_folder).collect()
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_accepts_the_output_for_an_xsd() {
    let mut judged = 0;
    for case in cases().iter().filter(|case| case.exit == 0 && case.or_refuse.is_none()) {
        let Some(xsd) = case.schema.as_deref().filter(|name| name.ends_with(".xsd")).map(path) else { continue };
        let run = Run::new(&Schema::load(&xsd, &[]).unwrap(), &case.options(), [&case.bytes()[..]]);
        assert_eq!(xmllint::validate(&xsd, &run.output), Ok(()), "{}", case.name);
        assert_eq!(xmllint::validate(&xsd, &case.bytes()).is_ok(), case.same_bytes, "the input of {}", case.name);
        judged += 1;
    }
    assert!(judged > 0);
}

#[test]
fn every_case_comes_out_right() {
    let failures: Vec<_> =
        cases().iter().filter_map(|case| Some(format!("{}: {}", case.name, case.verify().err()?))).collect();
    assert!(failures.is_empty(), "{} cases fail:\n{}", failures.len(), failures.join("\n"));
}
