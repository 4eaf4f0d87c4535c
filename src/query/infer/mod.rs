//! A schema from sample documents.
//!
//! `reading` folds each sample into the counts of `summary`, whose size depends on the vocabulary and not on the
//! input. `model` and `order` turn the counts into declarations, which one file for each language writes out.

mod compact;
mod dtd;
mod model;
mod order;
mod reading;
mod relaxng;
mod summary;
mod text;
mod values;
mod xsd;

use std::io::Read;

use self::model::Model;
use self::reading::Recorder;
use self::summary::Summary;
use super::events;
use crate::error::{Error, ErrorKind};
use crate::policy::options::Options;
use crate::schema::load::Schema;
use crate::schema::resolver::SchemaFile;

/// A choice that rests on fewer cases than this is weak. The schema takes the wider one or says how many there were.
const FEW: u64 = 5;

/// The language of an inferred schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SchemaLanguage {
    /// RELAX NG in its XML syntax.
    RelaxNg,
    /// RELAX NG in its compact syntax.
    RelaxNgCompact,
    /// XML Schema 1.0.
    Xsd,
    /// A DTD.
    Dtd,
}

impl SchemaLanguage {
    /// The language of a file whose name ends in `.rng`, `.rnc`, `.xsd` or `.dtd`.
    pub fn of_file(name: &str) -> Option<Self> {
        match &name.rsplit_once('.')?.1.to_ascii_lowercase()[..] {
            "rng" => Some(Self::RelaxNg),
            "rnc" => Some(Self::RelaxNgCompact),
            "xsd" => Some(Self::Xsd),
            "dtd" => Some(Self::Dtd),
            _ => None,
        }
    }
}

/// Infers a schema from samples, as `xmlrepair infer` does. Each sample is read once and is not held.
///
/// ```
/// use xmlrepair::Options;
/// use xmlrepair::query::{Inference, SchemaLanguage};
///
/// let mut inference = Inference::new(SchemaLanguage::Dtd);
/// for sample in ["<book><title>A</title><by>B</by><by>C</by></book>", "<book><title>D</title></book>"] {
///     inference.add(&Options::default(), sample.as_bytes())?;
/// }
/// let files = inference.schema("book.dtd")?;
/// assert!(files[0].text.contains("<!ELEMENT book (title, by*)>"));
/// # Ok::<(), xmlrepair::Error>(())
/// ```
#[derive(Debug)]
pub struct Inference {
    summary: Summary,
    /// Once a sample has failed, the summary holds a part of it.
    failure: Option<Error>,
}

impl Inference {
    /// Starts without samples. The language decides what a name is: a DTD goes by prefixes, the others by namespaces.
    pub fn new(language: SchemaLanguage) -> Self {
        Self { summary: Summary::new(language), failure: None }
    }

    /// Reads one document, and returns the number of its faults of well-formedness. It counts as it is once they are
    /// mended. Of the options, only those that say how input is read apply: the encoding, the limits, the files that it
    /// may name, and a map.
    ///
    /// After an error, every later call gives that error again.
    pub fn add(&mut self, options: &Options, mut sample: impl Read) -> Result<u64, Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let any = Schema::any();
        let mut recorder = Recorder::new(&mut self.summary);
        events::read(&any, any.grammar(None), options, &mut sample, &mut recorder)
            .inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// The schema of the samples so far. Its first file has the location `name`.
    ///
    /// An XSD has one more file for each further namespace. Their locations are those of files beside the first.
    pub fn schema(&self, name: &str) -> Result<Vec<SchemaFile>, Error> {
        self.failure.clone().map_or(Ok(()), Err)?;
        if self.summary.roots.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "there is no sample to infer a schema from"));
        }
        let model = Model::of(&self.summary);
        let text = match self.summary.language {
            SchemaLanguage::RelaxNg => relaxng::write(&model),
            SchemaLanguage::RelaxNgCompact => compact::write(&model),
            SchemaLanguage::Dtd => dtd::write(&model),
            SchemaLanguage::Xsd => return xsd::write(&model, name),
        };
        Ok(vec![SchemaFile::new(name, text)])
    }
}
