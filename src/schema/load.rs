//! A loaded schema, whatever its language.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use quick_xml::events::Event;

use super::catalog::Catalog;
use super::files::Files;
use super::grammar::Grammar;
use super::pattern::PatternId;
use super::resolver::{self, Supplied};
use super::sources::{Recorder, Sources};
use crate::error::{Error, ErrorKind};
use crate::xml::dtd::{self, Dtd, DtdError, Resolver, Resource};

enum Rules {
    WellFormed,
    /// Well-formedness, with the entities of this DTD.
    Entities(Arc<Dtd>),
    OwnDoctype,
    Fixed {
        grammar: Arc<Grammar>,
        dtd: Option<Arc<Dtd>>,
        sources: Sources,
    },
    /// From a plan file. The sources stay as they are packed there, since only another plan file needs them.
    Stored {
        grammar: Arc<Grammar>,
        packed: Vec<u8>,
    },
    Embedded {
        grammar: Arc<Grammar>,
        dtd: Option<Arc<Dtd>>,
    },
}

/// What a document has to be valid against. Cloning is cheap, and one schema can serve many threads.
#[derive(Clone)]
pub struct Schema(Arc<(Rules, Catalog)>);

fn bad(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Schema, message)
}

type FrontEnd = fn(&Resource, &dyn Resolver) -> Result<Grammar, String>;

/// The usual extension of a schema's language, told by its own or else by its content.
fn language(resource: &Resource) -> &'static str {
    let extension =
        Path::new(&resource.location).extension().map(|extension| extension.to_string_lossy().to_lowercase());
    let known = ["dtd", "xsd", "rng", "rnc"].into_iter().find(|&it| extension.as_deref() == Some(it));
    known.or(resource.location.is_empty().then_some("dtd")).unwrap_or_else(|| guess_extension(&resource.text))
}

/// There is none for a DTD, which is more than a grammar.
fn front_end(language: &str) -> Option<FrontEnd> {
    match language {
        "xsd" => Some(super::xsd::load),
        "rng" => Some(super::relaxng::load_xml),
        "rnc" => Some(super::relaxng::load_compact),
        _ => None,
    }
}

/// A DTD has declarations but no element, and the compact syntax of RELAX NG starts with no markup at all.
fn guess_extension(text: &str) -> &'static str {
    let text = text.trim_start_matches('\u{FEFF}').trim_start();
    if !text.is_empty() && !text.starts_with(['<', '%']) {
        return "rnc";
    }
    let mut reader = quick_xml::Reader::from_str(text);
    loop {
        match reader.read_event() {
            Ok(Event::Start(tag) | Event::Empty(tag)) => {
                let name = tag.split_ascii_whitespace().next().unwrap_or_default();
                return if crate::xml::namespaces::split(name).1 == "schema" { "xsd" } else { "rng" };
            }
            Ok(Event::Eof) | Err(_) => return "dtd",
            Ok(_) => {}
        }
    }
}

impl Schema {
    /// Only well-formedness counts.
    pub fn any() -> Self {
        Self(Arc::new((Rules::WellFormed, Catalog::default())))
    }

    /// Only well-formedness counts. The catalogs serve the files that a document names.
    pub(crate) fn any_with(catalogs: &[PathBuf]) -> Result<Self, Error> {
        Ok(Self(Arc::new((Rules::WellFormed, Catalog::open(catalogs).map_err(bad)?))))
    }

    /// Each document is held to its own DOCTYPE, which is resolved through the OASIS `catalogs`.
    pub fn doctype(catalogs: &[PathBuf]) -> Result<Self, Error> {
        Ok(Self(Arc::new((Rules::OwnDoctype, Catalog::open(catalogs).map_err(bad)?))))
    }

    /// Reads a DTD, an XSD or a RELAX NG schema and the modules that it names, which are resolved through the OASIS `catalogs`.
    pub fn load(path: impl AsRef<Path>, catalogs: &[PathBuf]) -> Result<Self, Error> {
        let (path, catalog) = (path.as_ref(), Catalog::open(catalogs).map_err(bad)?);
        let resource = Files::read(path).map_err(|cause| bad(format!("the schema cannot be read: {cause}")))?;
        let file = path.file_name().map(|name| name.to_string_lossy().into_owned());
        Self::from_resource(resource, &Files::for_schema(catalog.clone()), catalog, file)
    }

    /// A schema from the text of a DTD. Modules that it names are relative to the current directory.
    pub fn from_dtd(text: &str) -> Result<Self, Error> {
        let resource = Resource { text: text.to_owned(), location: String::new() };
        Self::from_resource(resource, &Files::for_schema(Catalog::default()), Catalog::default(), None)
    }

    /// Reads a DTD, an XSD or a RELAX NG schema from `text`, and the files that it names from `resolver` alone.
    ///
    /// `location` names the schema in messages and is the base of its references. Its extension (`dtd`, `xsd`, `rng` or
    /// `rnc`) tells the language; a name without one of these leaves that to the text.
    ///
    /// ```
    /// use std::collections::HashMap;
    /// use xmlrepair::{Options, Schema};
    ///
    /// let files = HashMap::from([("price.rnc".to_owned(), "element price { xsd:decimal }".to_owned())]);
    /// let schema = Schema::from_memory("item.rnc", "element item { external 'price.rnc' }", &files)?;
    /// let (output, _) = xmlrepair::repair(&schema, &Options::default(), b"<item><Price>4.50</Price></item>")?;
    /// assert_eq!(output, "<item><price>4.50</price></item>");
    /// # Ok::<(), xmlrepair::Error>(())
    /// ```
    pub fn from_memory(location: &str, text: &str, resolver: &dyn resolver::Resolver) -> Result<Self, Error> {
        if location.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "a schema needs a name, such as `main.xsd`"));
        }
        let resource = Resource { text: text.to_owned(), location: location.to_owned() };
        let file = location.rsplit('/').next().map(str::to_owned);
        Self::from_resource(resource, &Supplied(resolver), Catalog::default(), file)
    }

    /// The same schema for a payload inside an envelope, such as a SOAP message or an OAI-PMH response, which only has
    /// to be well-formed. Each element that can be the schema's root, or each that is called `root`, is a payload.
    /// Leave [`Options::root`](crate::Options::root) unset with it.
    ///
    /// ```
    /// use xmlrepair::{Options, Schema};
    ///
    /// let schema = Schema::from_dtd("<!ELEMENT order (id)> <!ELEMENT id (#PCDATA)>")?.embedded(None)?;
    /// let (output, _) = xmlrepair::repair(&schema, &Options::default(), b"<mail><ID/><order><ID>7</ID></order></mail>")?;
    /// assert_eq!(output, "<mail><ID/><order><id>7</id></order></mail>");
    /// # Ok::<(), xmlrepair::Error>(())
    /// ```
    pub fn embedded(&self, root: Option<&str>) -> Result<Self, Error> {
        let lacks_root = || Error::new(ErrorKind::Usage, format!("the schema has no root `{}`", root.unwrap_or("*")));
        let grammar = Arc::new(self.fixed_grammar()?.enveloped(root).ok_or_else(lacks_root)?);
        Ok(Self(Arc::new((Rules::Embedded { grammar, dtd: self.dtd().cloned() }, self.catalog().clone()))))
    }

    /// Reads a schema again from its [`Schema::sources`]. The catalogs serve only the files that a document names.
    pub(crate) fn replay(sources: &Sources, catalogs: &[PathBuf]) -> Result<Self, Error> {
        let resource = Resource { text: sources.text.clone(), location: sources.location.clone() };
        Self::from_resource(resource, sources, Catalog::open(catalogs).map_err(bad)?, sources.file.clone())
    }

    /// A schema whose grammar was stored beside its packed sources.
    pub(crate) fn stored(grammar: Grammar, packed: Vec<u8>, catalogs: &[PathBuf]) -> Result<Self, Error> {
        Ok(Self(Arc::new((
            Rules::Stored { grammar: Arc::new(grammar), packed },
            Catalog::open(catalogs).map_err(bad)?,
        ))))
    }

    /// What [`Schema::stored`] was given in place of [`Schema::sources`].
    pub(crate) fn packed_sources(&self) -> Option<&[u8]> {
        match &self.0.0 {
            Rules::Stored { packed, .. } => Some(packed),
            _ => None,
        }
    }

    fn from_resource(
        resource: Resource,
        resolver: &dyn Resolver,
        catalog: Catalog,
        file: Option<String>,
    ) -> Result<Self, Error> {
        let recorder = Recorder::new(resolver);
        let language = language(&resource);
        let (grammar, dtd) = match front_end(language) {
            Some(load) => {
                (load(&resource, &recorder).map_err(|fault| bad(format!("the schema cannot be used: {fault}")))?, None)
            }
            None => {
                let dtd = dtd::parse_external(&resource, &recorder).map_err(|error| match error {
                    DtdError::Limit(problem) => {
                        Error::new(ErrorKind::Limit, format!("the schema is too large: {problem}"))
                    }
                    DtdError::Syntax(problem) | DtdError::Unreadable(problem) => {
                        bad(format!("the schema is broken: {problem}"))
                    }
                })?;
                (super::dtd::lower(&dtd), Some(Arc::new(dtd)))
            }
        };
        // Any text is a DTD if it declares nothing. In the other languages a schema that allows no document is correct.
        if grammar.start == PatternId::NOTHING && dtd.is_some() {
            return Err(bad(format!(
                "the schema {} declares no element that a document could hold",
                resource.location
            )));
        }
        let sources = recorder.finish(resource, file);
        Ok(Self(Arc::new((Rules::Fixed { grammar: Arc::new(grammar), dtd, sources }, catalog))))
    }

    /// The grammar that a document starts with. `root` matters only where the schema does not name any root.
    pub(crate) fn grammar(&self, root: Option<&str>) -> Arc<Grammar> {
        match &self.0.0 {
            Rules::Fixed { grammar, .. } | Rules::Stored { grammar, .. } | Rules::Embedded { grammar, .. } => {
                grammar.clone()
            }
            _ => Arc::new(Grammar::universal(root)),
        }
    }

    /// The grammar, for work that has no document to take one from.
    pub(crate) fn fixed_grammar(&self) -> Result<Arc<Grammar>, Error> {
        match self.is_fixed() {
            true => Ok(self.grammar(None)),
            false => Err(Error::new(ErrorKind::Usage, "this needs a DTD, an XSD or a RELAX NG schema")),
        }
    }

    /// Only well-formedness counts, but this schema's entities and catalogs still serve.
    pub(crate) fn without_grammar(&self) -> Self {
        Self(Arc::new((self.dtd().cloned().map_or(Rules::WellFormed, Rules::Entities), self.catalog().clone())))
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.0.1
    }

    pub(crate) fn dtd(&self) -> Option<&Arc<Dtd>> {
        match &self.0.0 {
            Rules::Fixed { dtd, .. } | Rules::Embedded { dtd, .. } => dtd.as_ref(),
            Rules::Entities(dtd) => Some(dtd),
            _ => None,
        }
    }

    /// The name of the schema's file, if it is a DTD.
    pub(crate) fn dtd_file(&self) -> Option<&str> {
        match &self.0.0 {
            Rules::Fixed { dtd: Some(_), sources, .. } => sources.file.as_deref(),
            _ => None,
        }
    }

    /// Every file that the schema was read from.
    pub(crate) fn sources(&self) -> Option<&Sources> {
        match &self.0.0 {
            Rules::Fixed { sources, .. } => Some(sources),
            _ => None,
        }
    }

    /// Whether more than well-formedness counts.
    pub(crate) fn validates(&self) -> bool {
        !matches!(self.0.0, Rules::WellFormed | Rules::Entities(_))
    }

    pub(crate) fn is_doctype(&self) -> bool {
        matches!(self.0.0, Rules::OwnDoctype)
    }

    /// Whether the grammar is known before any document.
    pub(crate) fn is_fixed(&self) -> bool {
        matches!(self.0.0, Rules::Fixed { .. } | Rules::Stored { .. } | Rules::Embedded { .. })
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Schema").finish_non_exhaustive()
    }
}
