//! `Read` and `Write` adapters.

use std::io::{self, BufRead, Read, Write};

use crate::edit::Sink;
use crate::edit::report::Report;
use crate::error::{Error, ErrorKind};
use crate::policy::options::Options;
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// A failed repair is [`io::ErrorKind::InvalidData`], with the [`Error`] inside.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(io::ErrorKind::InvalidData, error)
    }
}

/// An adapter has only one output, so what went into quarantine would be lost.
pub(crate) fn adapted(schema: &Schema, options: &Options) -> Result<Repairer, Error> {
    if options.quarantine {
        return Err(Error::new(ErrorKind::Usage, "quarantine needs a `Repairer` and a `Sink` that keeps the items"));
    }
    Repairer::new(schema, options)
}

/// Reads a broken document as a valid one.
///
/// The document is valid once the end is reached without an error. A failed repair is an error of kind
/// [`io::ErrorKind::InvalidData`] that holds the [`Error`]. A blocking read cannot be timed, so for a live source
/// choose [`Release::Record`](crate::Release::Record).
///
/// ```
/// use std::io::Read;
/// use xmlrepair::{Options, Reader, Schema};
///
/// let mut reader = Reader::new(&b"<a>R&D</a>"[..], &Schema::any(), &Options::default())?;
/// let mut text = String::new();
/// reader.read_to_string(&mut text)?;
/// assert_eq!(text, "<a>R&amp;D</a>");
/// assert_eq!(reader.report().edits, 1);
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Reader<R: Read> {
    inner: R,
    repairer: Repairer,
    output: Vec<u8>,
    /// How much of `output` the caller has taken.
    taken: usize,
    /// How the repair ended, which the caller learns after the output before it.
    outcome: Option<Result<(), Error>>,
}

impl<R: Read> Reader<R> {
    /// Fails if the options do not suit the schema. `inner` is read in large blocks and needs no buffer.
    pub fn new(inner: R, schema: &Schema, options: &Options) -> Result<Self, Error> {
        Ok(Self { inner, repairer: adapted(schema, options)?, output: Vec::new(), taken: 0, outcome: None })
    }

    /// The account of the repair so far.
    pub fn report(&self) -> &Report {
        self.repairer.report()
    }

    /// Gives the source back. Whatever was read from it and not yet handed on is lost.
    pub fn into_inner(self) -> R {
        self.inner
    }
}

impl<R: Read> BufRead for Reader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.taken == self.output.len() {
            if let Some(outcome) = &self.outcome {
                outcome.clone()?;
                break;
            }
            self.output.clear();
            self.taken = 0;
            self.outcome = match self.inner.read(self.repairer.spare())? {
                0 => Some(self.repairer.finish(&mut self.output)),
                length => self.repairer.commit(length, &mut self.output).err().map(Err),
            };
        }
        Ok(&self.output[self.taken..])
    }

    fn consume(&mut self, amount: usize) {
        self.taken = self.output.len().min(self.taken.saturating_add(amount));
    }
}

impl<R: Read> Read for Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

/// Repairs a document on its way to a writer.
///
/// `flush` flushes the inner writer and releases nothing, so the output does not depend on when it is called. To have
/// each record written as it ends, choose [`Release::Record`](crate::Release::Record). The end of the document is
/// held back until [`Writer::finish`], and dropping the writer loses it.
///
/// Any error is final. A failed repair is of kind [`io::ErrorKind::InvalidData`] and holds the
/// [`Error`].
///
/// ```
/// use std::io::Write;
/// use xmlrepair::{Options, Schema, Writer};
///
/// let schema = Schema::from_dtd("<!ELEMENT list (item*)> <!ELEMENT item (#PCDATA)>")?;
/// let mut writer = Writer::new(Vec::new(), &schema, &Options::default())?;
/// writer.write_all(b"<list><item>one")?;
/// writer.write_all(b"<item>two</item></list>")?;
/// let (output, report) = writer.finish()?;
/// assert_eq!(output, b"<list><item>one</item><item>two</item></list>");
/// assert_eq!(report.edits, 1);
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Writer<W: Write> {
    repairer: Repairer,
    outlet: Outlet<W>,
}

/// Writes nothing after its first error, so that an output with a hole never looks complete.
struct Outlet<W> {
    inner: W,
    error: Option<io::Error>,
}

impl<W: Write> Sink for Outlet<W> {
    fn output(&mut self, bytes: &[u8]) {
        if self.error.is_none() {
            self.error = self.inner.write_all(bytes).err();
        }
    }

    fn wants_edits(&self) -> bool {
        false
    }
}

impl<W> Outlet<W> {
    /// Gives the original error once and its kind ever after.
    fn status(&mut self) -> io::Result<()> {
        self.error.as_mut().map_or(Ok(()), |error| Err(std::mem::replace(error, error.kind().into())))
    }
}

impl<W: Write> Writer<W> {
    /// Fails if the options do not suit the schema. Each edit makes small writes, so a file should be buffered.
    pub fn new(inner: W, schema: &Schema, options: &Options) -> Result<Self, Error> {
        Ok(Self { repairer: adapted(schema, options)?, outlet: Outlet { inner, error: None } })
    }

    /// The account of the repair so far.
    pub fn report(&self) -> &Report {
        self.repairer.report()
    }

    /// Ends the input and flushes the rest of the output, which is a valid document only if this succeeds.
    pub fn finish(mut self) -> io::Result<(W, Report)> {
        let outcome = self.repairer.finish(&mut self.outlet);
        self.flush()?;
        outcome?;
        Ok((self.outlet.inner, self.repairer.report().clone()))
    }
}

impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.outlet.status()?;
        if let Err(error) = self.repairer.push(bytes, &mut self.outlet) {
            self.outlet.error.get_or_insert(error.into());
        }
        self.outlet.status().map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.outlet.status()?;
        self.outlet.inner.flush()
    }
}
