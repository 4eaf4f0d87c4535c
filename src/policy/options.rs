//! What a repair may do.

use std::path::PathBuf;
use std::str::FromStr;

use super::limits::Limits;
use super::map::Map;
use super::plan::Plan;
use crate::edit::allow::Allow;
use crate::edit::mend::Restriction;
use crate::edit::{EditKind, Grade};
use crate::error::{Error, ErrorKind};
use crate::schema::load::Schema;
use crate::schema::names::{NameId, Names};
use crate::schema::value::Conventions;
use crate::xml::namespaces;

/// What happens where a required value is absent and cannot be filled in without inventing it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// As `Drop` if [`Options::allow`] permits a loss. Otherwise refuse the document.
    #[default]
    Unstated,
    /// Drop the smallest enclosing element that may be absent.
    Drop,
    /// Write a neutral value of the type.
    Placeholder,
    /// Refuse the document.
    Fail,
}

/// Which edits are preferred.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Costs {
    /// Meaning before edit count: lossless edits first, renames only on evidence, drops last.
    #[default]
    Careful,
    /// Tree edits on any element at these prices, whatever they do to the meaning.
    Explicit {
        /// Giving an element another name.
        rename: u32,
        /// Inserting an element, which adopts a run of siblings.
        insert: u32,
        /// Deleting an element, whose children move up, or a text node.
        delete: u32,
    },
}

impl Costs {
    /// Every tree edit costs one.
    pub const UNIT: Self = Self::Explicit { rename: 1, insert: 1, delete: 1 };
}

impl FromStr for Costs {
    type Err = Error;

    /// Reads `careful`, `unit`, or prices such as `rename=1,insert=2,delete=2`, where one left out is 1.
    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "careful" => return Ok(Self::Careful),
            "unit" => return Ok(Self::UNIT),
            _ => {}
        }
        let mut prices: [u32; 3] = [1; 3];
        for part in text.split(',') {
            let parsed = part.split_once('=').and_then(|(name, price)| {
                let which = ["rename", "insert", "delete"].iter().position(|known| *known == name.trim())?;
                Some((which, price.trim().parse().ok().filter(|price| (1..=1_000_000).contains(price))?))
            });
            let (which, price) = parsed.ok_or_else(|| {
                let expected = "careful, unit, or rename=N,insert=N,delete=N with each N from 1 to 1000000";
                Error::new(ErrorKind::Usage, format!("`{part}` is not a cost; expected {expected}"))
            })?;
            prices[which] = price;
        }
        Ok(Self::Explicit { rename: prices[0], insert: prices[1], delete: prices[2] })
    }
}

/// When output is handed on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Release {
    /// As `Window`, but whoever has the clock calls [`Repairer::flush`](crate::Repairer::flush) when input keeps a
    /// complete record waiting for 500 ms.
    #[default]
    Auto,
    /// Each record as it ends. No edit then reaches from one record into an earlier one.
    Record,
    /// Only when the window is full.
    Window,
}

/// How the documents of a run are told apart, in the input and in the output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// A document ends with its root element, or else where the next XML declaration starts.
    Concatenated,
    /// A line feed ends each document.
    Newline,
    /// A NUL byte ends each document.
    Nul,
}

/// What a run is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The output is wanted.
    Repair,
    /// The edits that a repair would make are wanted as a list of faults, each with its source line and with what
    /// would refuse it. No budget applies.
    Check,
    /// A query reads the document through the repair. As `Check`, but markup is always given some reading.
    Read,
}

/// The settings of a repair. Start from [`Options::default`] and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The name of the root element. Without it, any root that the schema allows will do.
    pub root: Option<String>,
    /// More edits than this are a failure.
    pub max_edits: Option<u64>,
    /// Dropping more than this percentage of the text and attribute values is a failure, and 0 also refuses a
    /// truncated input. `None` is 50 under [`Costs::Careful`] and no limit otherwise. Any other value than 0 permits a
    /// loss, as [`Allow::LOSS`] does.
    pub max_loss: Option<f64>,
    /// The guesses and losses that are permitted. Without them, a repair makes sure edits, sets aside what the schema has
    /// no place for, and fills in a blank for what is absent. `strict`, `deny` and `keep` outrank this.
    pub allow: Allow,
    /// What is dropped is not kept in comments.
    pub discard: bool,
    /// Only edits of the grade [`Grade::Sure`] are allowed.
    pub strict: bool,
    /// Kinds of edit that are not allowed.
    pub deny: Vec<EditKind>,
    /// Elements, and attributes named as `@name`, that must not be dropped, not even as part of another.
    pub keep: Vec<String>,
    /// What happens where a required value is absent.
    pub missing: Missing,
    /// Values for required elements, and for required attributes named as `@name`.
    pub defaults: Vec<(String, String)>,
    /// How the producer's names become the schema's.
    pub map: Map,
    /// How ambiguous dates and numbers are read.
    pub conventions: Conventions,
    /// Which edits are preferred.
    pub costs: Costs,
    /// The conversion from the schema that the input is promised to follow.
    pub plan: Option<Plan>,
    /// How many bytes are held back so that they can still be edited. `usize::MAX` holds the whole document.
    pub window: usize,
    /// What a document may make the repair hold.
    pub limits: Limits,
    /// When output is handed on.
    pub release: Release,
    /// The name of the records. By default they are the outermost elements that the schema lets repeat without limit.
    pub record: Option<String>,
    /// The input is a run of documents, each repaired on its own.
    pub multi: Option<Framing>,
    /// A record, or with `multi` a document, that is over budget or beyond repair goes to
    /// [`Sink::quarantine`](crate::Sink::quarantine), and the stream goes on. The budgets then apply to each one.
    pub quarantine: bool,
    /// Makes a DOCTYPE that names another DTD name the schema's file instead.
    pub rewrite_doctype: bool,
    /// The label of the input's encoding, where it is known from outside. It outranks the XML declaration.
    pub encoding: Option<String>,
    /// The folders from which files that the document names may be read.
    pub allow_dirs: Vec<PathBuf>,
    /// The document's own path, against which the files that it names are resolved.
    pub location: Option<PathBuf>,
    pub(crate) mode: Mode,
    /// The caller has `--quarantine`, so a refusal may name it.
    pub(crate) offers_quarantine: bool,
    /// A root inside another element is refused, where otherwise that element is removed.
    pub(crate) keeps_envelope: bool,
    /// The schemas among which a document's root chooses, if there are several.
    pub(crate) alternatives: Vec<Alternative>,
}

/// One of several schemas, with the options that depend on it.
#[derive(Clone, Debug)]
pub(crate) struct Alternative {
    pub(crate) schema: Schema,
    pub(crate) root: Option<String>,
    pub(crate) plan: Option<Plan>,
    pub(crate) map: Map,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            root: None,
            max_edits: None,
            max_loss: None,
            allow: Allow::NONE,
            discard: false,
            strict: false,
            deny: Vec::new(),
            keep: Vec::new(),
            missing: Missing::Unstated,
            defaults: Vec::new(),
            map: Map::default(),
            conventions: Conventions::default(),
            costs: Costs::Careful,
            plan: None,
            window: 4 << 20,
            limits: Limits::default(),
            release: Release::Auto,
            record: None,
            multi: None,
            quarantine: false,
            rewrite_doctype: false,
            encoding: None,
            allow_dirs: Vec::new(),
            location: None,
            mode: Mode::Repair,
            offers_quarantine: false,
            keeps_envelope: false,
            alternatives: Vec::new(),
        }
    }
}

impl Options {
    pub(crate) fn is_check(&self) -> bool {
        self.mode != Mode::Repair
    }

    /// What the user has permitted, in so many words or by setting a limit to it.
    pub(crate) fn allowed(&self) -> Allow {
        Allow { loss: self.allow.loss || self.max_loss.is_some_and(|limit| limit > 0.0), ..self.allow }
    }

    /// Whether what is dropped stays in the output, in comments.
    pub(crate) fn sets_aside(&self) -> bool {
        !self.discard && self.costs == Costs::Careful && !self.is_check()
    }

    /// These options without those that forbid an edit, if there are any.
    pub(crate) fn unrestricted(&self) -> Option<Self> {
        let max_loss = self.max_loss.filter(|&limit| limit > 0.0);
        (self.strict || !self.deny.is_empty() || !self.keep.is_empty() || max_loss != self.max_loss).then(|| Self {
            strict: false,
            deny: Vec::new(),
            keep: Vec::new(),
            max_loss,
            ..self.clone()
        })
    }

    /// The setting that forbids edits of this kind and grade, if one does. The search does without those. What only
    /// needs [`Options::allow`] it uses freely, so that a permission never changes which repair is the best.
    pub(crate) fn restriction(&self, kind: EditKind, grade: Grade) -> Option<Restriction> {
        if !kind.counts() || kind == EditKind::Quarantine {
            None
        } else if self.deny.contains(&kind) {
            Some(Restriction::Deny(kind))
        } else {
            self.forbids(grade)
        }
    }

    /// The same for edits of any kind.
    pub(crate) fn forbids(&self, grade: Grade) -> Option<Restriction> {
        if self.strict && grade != Grade::Sure {
            Some(Restriction::Strict)
        } else {
            (grade == Grade::Loss && self.loss_limit() <= 0.0).then_some(Restriction::NoLoss)
        }
    }

    /// The setting that forbids dropping an element of this name, if one does.
    pub(crate) fn keeps_element(&self, name: &str) -> Option<Restriction> {
        self.keeps(name, |kept| Some(kept))
    }

    /// The same for an attribute.
    pub(crate) fn keeps_attribute(&self, name: &str) -> Option<Restriction> {
        self.keeps(name, |kept| kept.strip_prefix('@'))
    }

    /// A kept name without a prefix stands for that name under any prefix.
    fn keeps(&self, name: &str, bare: impl Fn(&str) -> Option<&str>) -> Option<Restriction> {
        let is_it = |kept: &&String| bare(kept).is_some_and(|kept| kept == name || kept == namespaces::split(name).1);
        self.keep.iter().find(is_it).map(|kept| Restriction::Keep(kept.as_str().into()))
    }

    /// Whether a required value that is absent may be made up.
    pub(crate) fn invents_values(&self) -> bool {
        self.missing == Missing::Placeholder
    }

    /// Whether each record is decided alone, as soon as it has ended.
    pub(crate) fn decides_per_record(&self) -> bool {
        self.release == Release::Record || self.isolates_records()
    }

    /// Whether the document is held whole, so that an edit may reach anywhere.
    pub(crate) fn holds_whole_document(&self) -> bool {
        self.window == usize::MAX
    }

    /// Whether one document ends where the next begins, with nothing between them.
    pub(crate) fn is_concatenated(&self) -> bool {
        self.multi == Some(Framing::Concatenated)
    }

    /// Whether single records are put into quarantine.
    pub(crate) fn isolates_records(&self) -> bool {
        self.quarantine && self.multi.is_none()
    }

    pub(crate) fn loss_limit(&self) -> f64 {
        self.max_loss.unwrap_or(if self.costs == Costs::Careful { 50.0 } else { 100.0 })
    }

    /// The text that the user gave for a required element.
    pub(crate) fn default_text(&self, name: &str) -> Option<&str> {
        let is_it = |key: &str| key == name || (!key.starts_with('@') && namespaces::split(key).1 == name);
        self.defaults.iter().rev().find(|(key, _)| is_it(key)).map(|(_, text)| text.as_str())
    }

    /// The value that the user gave for a required attribute. A prefix stands for whichever namespace that has.
    pub(crate) fn default_attribute(&self, names: &Names, id: NameId) -> Option<&str> {
        let (name, is_qualified) = (names.local(id)?, !names.namespace(id)?.is_empty());
        let is_it = |key: &str| key == name || (is_qualified && namespaces::split(key).1 == name);
        self.defaults
            .iter()
            .rev()
            .find(|(key, _)| key.strip_prefix('@').is_some_and(is_it))
            .map(|(_, value)| value.as_str())
    }
}

impl Framing {
    /// The byte that ends each document.
    pub(crate) fn delimiter(self) -> Option<u8> {
        match self {
            Self::Concatenated => None,
            Self::Newline => Some(b'\n'),
            Self::Nul => Some(0),
        }
    }
}
