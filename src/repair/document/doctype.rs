//! What the DOCTYPE and the schema declare for one document, besides the grammar.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use crate::error::{Error, ErrorKind};
use crate::policy::limits::{EXPANSION_RATIO, Limit, Limits};
use crate::repair::setup::Setup;
use crate::schema::files::Files;
use crate::xml::chars;
use crate::xml::dtd::{Dtd, LoadError, StandaloneLimits};
use crate::xml::entities::{Entities, EntityError};
use crate::xml::scan::{Kind, Reading, References, escape};

/// The entities, defaults and namespaces of one document, and how much its entities have expanded.
pub(crate) struct DoctypeContext {
    /// The entities that references in the output may name.
    pub(crate) entities: Entities,
    /// The schema's entities where the document does not bring them in, so that references must be replaced.
    pub(crate) borrowed: Entities,
    /// A reference to an entity that nobody is known to declare may stay.
    pub(crate) tolerant: bool,
    /// The content of entities must be seen, since it has to be valid.
    pub(crate) validating: bool,
    pub(crate) standalone: bool,
    /// The DTD whose rules for standalone documents apply.
    pub(crate) standalone_dtd: Option<Arc<Dtd>>,
    /// The document's own DTD, where that decides how namespace declarations are normalised.
    pub(crate) own: Option<Arc<Dtd>>,
    /// The DOCTYPE as it stands in the input, if records may go into quarantine.
    pub(crate) written: Option<String>,
    /// By element: the namespace declarations that the DTD supplies, as prefix and namespace.
    pub(crate) namespace_defaults: HashMap<String, Vec<(String, String)>>,
    /// Namespaces that the document writes for others of the schema.
    pub(crate) rebound: HashMap<String, String>,
    pub(crate) files: Files,
    pub(crate) limits: Limits,
    /// The scanner cannot fail, so a failure waits here.
    pub(crate) failure: Option<Error>,
    /// How far the input has been read, which sets how much expansion is allowed.
    pub(crate) progress: usize,
    /// Bytes that replacements have added to the window.
    pub(crate) inlined: usize,
    expanded: usize,
    in_content: HashMap<Box<str>, (Reading, Arc<str>)>,
}

impl DoctypeContext {
    /// The context before any DOCTYPE.
    pub(crate) fn new(setup: &Setup) -> Self {
        let (schema, limits) = (setup.schema(), setup.options().limits);
        let files = Files::for_document(schema.catalog().clone(), setup.options().allow_dirs.clone());
        let mut borrowed = schema.dtd().map(|dtd| dtd.entities.clone()).unwrap_or_default();
        borrowed.limit = limits.expansion / 4;
        let moved = setup.options().plan.as_ref().map_or(&[][..], |plan| plan.namespaces());
        Self {
            limits,
            entities: Entities::default(),
            borrowed,
            tolerant: false,
            validating: schema.validates(),
            standalone: false,
            standalone_dtd: None,
            own: None,
            written: None,
            namespace_defaults: HashMap::new(),
            rebound: moved.iter().filter(|pair| !pair.0.is_empty()).cloned().collect(),
            files,
            failure: None,
            progress: 0,
            inlined: 0,
            expanded: 0,
            in_content: HashMap::new(),
        }
    }

    /// Forgets what was worked out before the DOCTYPE was read.
    pub(crate) fn refresh(&mut self) {
        self.in_content.clear();
    }

    /// How many bytes of replacements have been made.
    pub(crate) fn expanded(&self) -> usize {
        self.expanded
    }

    /// Whether the document declares nothing that bears on its references and namespaces.
    pub(crate) fn is_blank(&self) -> bool {
        self.entities.is_empty() && !self.tolerant && self.own.is_none()
    }

    pub(crate) fn standalone_limits(&self, element: &str) -> Option<&StandaloneLimits> {
        self.standalone_dtd.as_ref()?.standalone_limits(element)
    }

    /// The source that a reference read as [`Reading::Markup`] stands for.
    pub(crate) fn markup(&mut self, name: &str) -> Arc<str> {
        let source = self.known_markup(name);
        self.charge(source.len());
        self.inlined += source.len();
        source
    }

    /// The same, for a reference that has been charged for.
    pub(crate) fn known_markup(&self, name: &str) -> Arc<str> {
        self.in_content.get(name).map(|known| known.1.clone()).unwrap_or_default()
    }

    fn charge(&mut self, len: usize) {
        self.expanded += len;
        if self.expanded > self.limits.expansion + EXPANSION_RATIO * self.progress {
            self.too_large();
        }
    }

    fn too_large(&mut self) {
        self.failure.get_or_insert(
            self.limits.exceeded(Limit::Expansion, "the entity expansion, or four times that of one entity,"),
        );
    }

    pub(crate) fn is_unparsed(&self, name: &str) -> bool {
        self.owner(name).is_unparsed(name)
    }

    fn may_stay(&self, name: &str) -> bool {
        self.entities.is_declared(name) && !(self.standalone && self.entities.is_external_declaration(name))
    }

    fn owner(&self, name: &str) -> &Entities {
        if self.entities.is_declared(name) { &self.entities } else { &self.borrowed }
    }

    fn unusable(&mut self, name: &str, error: EntityError) -> Reading {
        match error {
            EntityError::Undeclared(_) if self.tolerant => return Reading::Text { blank: false },
            EntityError::Undeclared(_) | EntityError::Broken(_) => {}
            EntityError::Unread(_) if !self.validating => return Reading::Text { blank: false },
            EntityError::Unread(LoadError::Forbidden(cause) | LoadError::Failed(cause)) => {
                let message = format!("the entity `{name}` must be read to validate it: {cause}");
                self.failure.get_or_insert_with(|| Error::new(ErrorKind::Io, message));
            }
            EntityError::TooLarge => self.too_large(),
            error @ EntityError::TooDeep => {
                self.failure.get_or_insert(Error::new(ErrorKind::Limit, error.to_string()));
            }
        }
        Reading::Unknown
    }
}

impl References for DoctypeContext {
    fn in_content(&mut self, name: &str) -> Reading {
        if let Some(known) = self.in_content.get(name) {
            return known.0.clone();
        }
        if self.failure.is_some() || !self.owner(name).is_declared(name) {
            return self.unusable(name, EntityError::Undeclared(String::new()));
        }
        let (reading, source) = match self.owner(name).in_content(name, &self.files) {
            Ok(source) => {
                self.charge(source.len());
                match (self.may_stay(name), source.contains('<')) {
                    (true, true) => (Reading::Markup, source),
                    (true, false) => (Reading::Text { blank: chars::is_blank(source.as_bytes()) }, String::new()),
                    (false, false) => {
                        (Reading::Replace(source.replace(']', "&#93;").replace('>', "&gt;")), String::new())
                    }
                    (false, true) => (Reading::Unknown, String::new()),
                }
            }
            Err(error) => (self.unusable(name, error), String::new()),
        };
        self.in_content.insert(name.into(), (reading.clone(), source.into()));
        reading
    }

    fn in_attribute(&mut self, name: &str) -> Reading {
        if self.failure.is_some() {
            return Reading::Unknown;
        }
        match self.owner(name).in_attribute(name) {
            Ok(value) => {
                self.charge(value.len());
                if self.may_stay(name) { Reading::Text { blank: false } } else { Reading::Replace(escape(&value)) }
            }
            Err(error) => self.unusable(name, error),
        }
    }
}

impl DoctypeContext {
    /// Appends the characters that the well-formed source of a token stands for.
    pub(crate) fn characters(&self, kind: Kind, source: Cow<'_, str>, out: &mut String) {
        let source =
            if source.contains('\r') { source.replace("\r\n", "\n").replace('\r', "\n").into() } else { source };
        match kind {
            Kind::Text if !source.contains('&') => out.push_str(&source),
            Kind::Text => {
                // White space is kept in content, so it must not pass through what normalises an attribute.
                for piece in source.split_inclusive(['\n', '\t']) {
                    let body = piece.trim_end_matches(['\n', '\t']);
                    out.extend([&self.entities.attribute_value(body), &piece[body.len()..]]);
                }
            }
            Kind::CData | Kind::CDataPiece => {
                let body = source.strip_prefix("<![CDATA[").unwrap_or(&source);
                out.push_str(body.strip_suffix("]]>").filter(|_| kind == Kind::CData).unwrap_or(body));
            }
            _ => {}
        }
    }
}
