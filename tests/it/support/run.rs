//! Runs the library and holds it to the standing promises.

use xmlrepair::{Allow, Edit, Error, ErrorKind, LogWriter, Options, Repairer, Schema, Sink};

use super::dtd::Dtd;
use super::tree;

/// The flags of [`lenient`].
pub const LENIENT: &str = "--allow guess,loss --discard";

/// The options for a test of which repair is found, whatever permission it needs.
pub fn lenient() -> Options {
    let mut options = Options::default();
    (options.allow, options.discard) = (Allow::ALL, true);
    options
}

#[derive(Default, PartialEq)]
pub struct Run {
    pub output: Vec<u8>,
    pub edits: Vec<Edit>,
    pub error: Option<Error>,
}

impl Sink for Run {
    fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        self.edits.push(edit.clone());
    }
}

impl Run {
    pub fn new<'a>(schema: &Schema, options: &Options, chunks: impl IntoIterator<Item = &'a [u8]>) -> Run {
        let mut run = Run::default();
        let mut repairer = Repairer::new(schema, options).unwrap();
        let pushed = chunks.into_iter().try_for_each(|chunk| repairer.push(chunk, &mut run));
        run.error = pushed.and_then(|()| repairer.finish(&mut run)).err();
        run
    }

    pub fn undone(&self) -> Result<Vec<u8>, Error> {
        let mut log = LogWriter::new(Vec::new());
        self.edits.iter().for_each(|edit| log.edit(edit).unwrap());
        log.output(&self.output);
        let mut input = Vec::new();
        xmlrepair::undo(&self.output[..], &log.finish().unwrap()[..], &mut input).map(|()| input)
    }

    /// Returns the first promise that this run of `input` breaks.
    pub fn audit(&self, schema: &Schema, dtd: Option<&Dtd>, options: &Options, input: &[u8]) -> Result<(), String> {
        if let Some(error) = &self.error {
            let is_refusal = matches!(error.kind(), ErrorKind::Unrepairable | ErrorKind::OverBudget);
            self.ensure(is_refusal, "the failure is not a refusal of the document")?;
            return self.ensure(tree::parse(&self.output).is_err(), "the output of a failure looks complete");
        }
        let judge = |bytes: &[u8]| dtd.map_or_else(|| tree::parse(bytes).map(drop), |dtd| dtd.validate(bytes));
        judge(&self.output).or_else(|why| self.ensure(false, &format!("the output is not valid: {why}")))?;
        let undone = self.undone().map(|bytes| bytes.escape_ascii().to_string());
        self.ensure(undone == Ok(input.escape_ascii().to_string()), &format!("undo gives {undone:?}"))?;
        // A plan may have to edit before it can know that the input is valid, and a map edits whatever it is.
        let mut options = options.clone();
        (options.plan, options.map) = Default::default();
        let again = Run::new(schema, &options, [&self.output[..]]);
        let is_stable = again.output == self.output && again.edits.is_empty() && again.error.is_none();
        self.ensure(is_stable, &format!("a second repair gives{}\nafter the first gave", again.describe()))
    }

    pub fn ensure(&self, condition: bool, complaint: &str) -> Result<(), String> {
        if condition { Ok(()) } else { Err(format!("{complaint}{}", self.describe())) }
    }

    pub fn describe(&self) -> String {
        let mut text = format!("\n  output: {:?}\n  error: {:?}", String::from_utf8_lossy(&self.output), self.error);
        for edit in &self.edits {
            text += &format!("\n  {} at {}: {}: {}", edit.kind.name(), edit.position.offset, edit.fault, edit.mend);
        }
        text
    }
}
