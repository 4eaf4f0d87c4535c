//! The public face of the engine.

use std::sync::Arc;

use super::engine::Engine;
use super::input::Input;
use super::input::decoding::PIECE;
use crate::edit::Sink;
use crate::edit::report::Report;
use crate::error::{Error, ErrorKind};
use crate::policy::options::{Mode, Options};
use crate::schema::grammar::Grammar;
use crate::schema::load::Schema;

/// Repairs one document that arrives in pieces. It does no I/O and reads no clock, and its output does not depend on
/// where the pieces are cut.
///
/// ```
/// use xmlrepair::{Options, Repairer, Schema};
///
/// let mut repairer = Repairer::new(&Schema::any(), &Options::default())?;
/// let mut output = Vec::new();
/// for piece in ["<a>fish &", " chips</A>"] {
///     repairer.push(piece.as_bytes(), &mut output)?;
/// }
/// repairer.finish(&mut output)?;
/// assert_eq!(output, b"<a>fish &amp; chips</a>");
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub struct Repairer {
    pub(super) engine: Box<Engine>,
    pub(super) input: Input,
    /// How the run ended, once it has.
    pub(super) ended: Option<Result<(), Error>>,
}

impl Repairer {
    /// Fails if the options do not suit the schema.
    pub fn new(schema: &Schema, options: &Options) -> Result<Self, Error> {
        Ok(Self { engine: Box::new(Engine::new(schema, options)?), input: Input::new(options)?, ended: None })
    }

    /// Does `work` unless the run has ended. A failure ends it, and is the answer from then on.
    pub(super) fn guarded(
        &mut self,
        work: impl FnOnce(&mut Input, &mut Engine) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match &self.ended {
            Some(Ok(())) => Err(Error::new(ErrorKind::Usage, "the document has already been finished")),
            Some(Err(error)) => Err(error.clone()),
            None => work(&mut self.input, &mut self.engine).inspect_err(|error| self.ended = Some(Err(error.clone()))),
        }
    }

    /// Takes the next bytes of the input.
    pub fn push(&mut self, input: &[u8], sink: &mut dyn Sink) -> Result<(), Error> {
        self.guarded(|stages, engine| stages.push(input, engine, sink))
    }

    /// Room to read the next bytes into, which saves the copy that [`Repairer::push`] makes.
    pub(crate) fn spare(&mut self) -> &mut [u8] {
        let window = self.engine.window_mut();
        window.spare(window.end().clamp(16 * 1024, PIECE))
    }

    /// Takes the first `len` bytes of [`Repairer::spare`] as input.
    pub(crate) fn commit(&mut self, len: usize, sink: &mut dyn Sink) -> Result<(), Error> {
        self.guarded(|input, engine| {
            if input.passes(engine.window_mut().uncommitted(len)) {
                engine.window_mut().commit(len);
                return engine.run(sink);
            }
            let bytes = engine.window().uncommitted(len).to_vec();
            input.push(&bytes, engine, sink)
        })
    }

    /// Ends the input. The output is a valid document only if this succeeds.
    pub fn finish(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        self.guarded(|input, engine| input.finish(engine, sink))?;
        self.ended = Some(Ok(()));
        Ok(())
    }

    /// Ends a live feed on purpose, as a signal does. Unlike the end of a document that was cut short, this needs no
    /// [`Allow::LOSS`](crate::Allow::LOSS) between records. A record that has begun is set aside.
    pub fn stop(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        self.engine.expect_stop();
        self.finish(sink)
    }

    /// Hands on the records that are complete, without waiting for what may follow them.
    pub fn flush(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        self.guarded(|input, engine| input.flush(engine, sink))
    }

    /// Starts on a new input. What has been worked out about the schema is kept, so this is much cheaper than a new
    /// repairer.
    pub fn reset(&mut self) {
        self.ended = None;
        self.engine.reset();
        self.input.restart(self.engine.options());
    }

    /// About how many bytes of memory the input takes now.
    pub fn held(&self) -> usize {
        self.engine.window().size() + self.input.held()
    }

    /// The account of what has been released.
    pub fn report(&self) -> &Report {
        self.engine.account().report()
    }
}

/// The grammar that a document is held to, which its DOCTYPE may decide. Fails if the options do not suit the schema.
pub(crate) fn grammar_of(schema: &Schema, options: &Options, input: &[u8]) -> Result<Arc<Grammar>, Error> {
    let mut repairer = Repairer::new(schema, &Options { mode: Mode::Read, ..options.clone() })?;
    if schema.is_doctype() {
        let mut output: Vec<u8> = Vec::new();
        match repairer.push(input, &mut output).and_then(|()| repairer.finish(&mut output)) {
            Err(error) if error.kind().exit_code() > 1 || repairer.engine.grammar().element_names.len() == 1 => {
                return Err(error);
            }
            _ => {}
        }
    }
    Ok(repairer.engine.grammar().clone())
}

/// Repairs a document that is already in memory.
pub fn repair(schema: &Schema, options: &Options, input: &[u8]) -> Result<(String, Report), Error> {
    let mut repairer = Repairer::new(schema, options)?;
    let mut output: Vec<u8> = Vec::with_capacity(input.len());
    repairer.push(input, &mut output)?;
    repairer.finish(&mut output)?;
    let output = String::from_utf8(output).unwrap_or_else(|bad| String::from_utf8_lossy(bad.as_bytes()).into());
    Ok((output, repairer.report().clone()))
}
