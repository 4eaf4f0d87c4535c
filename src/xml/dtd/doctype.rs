//! A document's own DOCTYPE, whose faults are mended rather than reported.

use std::ops::Range;
use std::sync::Arc;

use super::extent::item_end;
use super::input::{Fault, Parsed, Parser};
use super::{Dtd, DtdError, LoadError, Resolver};
use crate::xml::chars;
use crate::xml::entities::ExternalId;

/// With more broken parts than this, the whole DOCTYPE is dropped.
const MAX_DROPS: usize = 1000;
/// The same for broken parameter entities, each of which costs a fresh reading.
const MAX_READINGS: usize = 16;
/// The same for characters that have to be replaced.
const MAX_BAD_CHARACTERS: usize = 100_000;

const TOO_BROKEN: &str = "too much of the DOCTYPE is broken";

/// A splice in a DOCTYPE.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mend {
    pub(crate) range: Range<usize>,
    pub(crate) insert: String,
    /// What was wrong.
    pub(crate) message: String,
}

/// What a DOCTYPE says once it is mended. Ranges are in the bytes as they came, and a mend may lie within one.
#[derive(Clone, Debug, Default)]
pub(crate) struct Doctype {
    /// Empty if there is none, in which case the only mend removes the whole DOCTYPE.
    pub(crate) name: Range<usize>,
    pub(crate) external_id: Option<Range<usize>>,
    pub(crate) system: Option<String>,
    pub(crate) dtd: Dtd,
    /// The well-formedness constraint Entity Declared applies.
    pub(crate) strict_entities: bool,
    /// The first thing that could not be loaded.
    pub(crate) unread: Option<LoadError>,
    /// Sorted and disjoint.
    pub(crate) mends: Vec<Mend>,
}

/// Why a reading was given up.
enum Setback {
    Error(DtdError),
    Hopeless(&'static str),
    /// The text of a parameter entity is broken. It may have declared things already, so dropping the reference to
    /// it means starting again.
    Reference(Mend),
    /// Entity Declared was enforced before a reference to a parameter entity showed that it does not apply.
    TooStrict,
}

/// What earlier readings found out.
#[derive(Default)]
struct Hindsight {
    dropped_references: Vec<Mend>,
    has_references: bool,
}

/// Reads the `doctype_len` bytes of a DOCTYPE. Only a limit or a fault in external text is an error.
pub(crate) fn parse_doctype(
    bytes: &[u8],
    base: &str,
    standalone: bool,
    read_external_subset: bool,
    resolver: &dyn Resolver,
) -> Result<Doctype, DtdError> {
    let removed = |message: &str| -> Doctype {
        let removal = Mend { range: 0..bytes.len(), insert: String::new(), message: message.to_owned() };
        Doctype { strict_entities: true, mends: vec![removal], ..Doctype::default() }
    };
    let Some(cleaned) = Cleaned::new(bytes) else { return Ok(removed(TOO_BROKEN)) };
    let mut hindsight = Hindsight::default();
    for _ in 0..MAX_READINGS {
        let mut parser = Parser::new(cleaned.text.clone(), base, resolver);
        parser.standalone = standalone;
        match parser.doctype(read_external_subset, &hindsight) {
            Ok(doctype) => return Ok(cleaned.restore(doctype)),
            Err(Setback::Error(error)) => return Err(error),
            Err(Setback::TooStrict) => hindsight.has_references = true,
            Err(Setback::Reference(mend)) => {
                hindsight.dropped_references.push(mend);
                hindsight.has_references = false;
            }
            Err(Setback::Hopeless(reason)) => return Ok(removed(reason)),
        }
    }
    Ok(removed(TOO_BROKEN))
}

impl Parser<'_> {
    fn doctype(mut self, read_external_subset: bool, hindsight: &Hindsight) -> Result<Doctype, Setback> {
        let name = self.root_name().map_err(|_| Setback::Hopeless("the DOCTYPE names no root element"))?;
        let external = self.header();
        self.strict_entities = self.standalone || !(external.is_some() || hindsight.has_references);
        let unopened = self.rest().starts_with("<!");
        if unopened {
            self.mend(self.frame.at..self.frame.at, "[", "the internal subset of the DOCTYPE lacks its `[`".to_owned());
        }
        let has_references = (unopened || self.eat("[")) && self.internal_subset(hindsight)?;
        if has_references && self.strict_entities && !self.standalone && self.refused_undeclared {
            return Err(Setback::TooStrict);
        }
        self.literal_space();
        if !self.eat(">") {
            self.mend(self.frame.at..self.frame.at, ">", "the DOCTYPE is not closed".to_owned());
        }
        if read_external_subset && let Some((_, id)) = &external {
            match self.enter_external(id, None, true).and_then(|()| self.included_declarations()) {
                Ok(()) => {}
                Err(Fault::Unread(error)) => self.give_up_on(error),
                Err(fault) => return Err(Setback::Error(self.error(fault))),
            }
        }
        let complete = self.unread.is_none() && (read_external_subset || external.is_none());
        let (external_id, id): (Option<Range<usize>>, Option<ExternalId>) = external.unzip();
        Ok(Doctype {
            name,
            strict_entities: self.standalone || !(id.is_some() || has_references),
            external_id,
            system: id.as_ref().map(|id| id.system.clone()),
            unread: self.unread.take(),
            mends: std::mem::take(&mut self.mends),
            dtd: self.finish(complete),
        })
    }

    fn root_name(&mut self) -> Parsed<Range<usize>> {
        if !self.keyword("<!DOCTYPE") {
            return Err(self.expected("<!DOCTYPE"));
        }
        self.required_space()?;
        let start = self.frame.at;
        self.token("the name of the root element", chars::is_qname)?;
        Ok(start..self.frame.at)
    }

    /// Reads the external identifier, if there is a sound one, and moves to the internal subset or the final `>`.
    fn header(&mut self) -> Option<(Range<usize>, ExternalId)> {
        self.literal_space();
        let (start, mends) = (self.frame.at, self.mends.len());
        let id = self.external_id(self.frame.location.clone()).ok();
        if id.is_none() {
            self.frame.at = start;
            self.mends.truncate(mends);
        }
        let range = start..self.frame.at;
        self.literal_space();
        let rest = self.rest();
        let subset = [rest.find('['), rest.find("<!")].into_iter().flatten().min();
        let junk = subset.unwrap_or(rest.strip_suffix('>').unwrap_or(rest).len());
        if junk > 0 {
            let message = "the external identifier of the DOCTYPE is broken or followed by junk".to_owned();
            self.mend(self.frame.at..self.frame.at + junk, "", message);
            self.frame.at += junk;
        }
        id.map(|id| (range, id))
    }

    /// Reads up to and over the `]`, and tells whether there were references to parameter entities.
    fn internal_subset(&mut self, hindsight: &Hindsight) -> Result<bool, Setback> {
        let mut has_references = false;
        let mut drops: usize = 0;
        loop {
            self.literal_space();
            let start = self.frame.at;
            if self.rest().strip_prefix(']').is_some_and(|rest| matches!(rest.trim_ascii_start(), "" | ">")) {
                self.frame.at += 1;
                return Ok(has_references);
            }
            if matches!(self.rest(), "" | ">") {
                self.mend(start..start, "]", "the internal subset of the DOCTYPE is not closed".to_owned());
                return Ok(has_references);
            }
            if let Some(name) = self.parameter_reference() {
                match hindsight.dropped_references.iter().find(|mend| mend.range.start == start) {
                    Some(mend) => self.mends.push(mend.clone()),
                    None => {
                        self.included_parameter(&name, start..self.frame.at)?;
                        has_references = true;
                    }
                }
                continue;
            }
            let (mends, violations) = (self.mends.len(), self.dtd.violations.len());
            match self.markup() {
                Ok(()) => {}
                Err(Fault::Syntax(_)) if drops == MAX_DROPS => {
                    return Err(Setback::Hopeless(TOO_BROKEN));
                }
                Err(Fault::Syntax(reason)) => {
                    drops += 1;
                    self.mends.truncate(mends);
                    self.dtd.violations.truncate(violations);
                    self.drop_item(start, &reason);
                }
                Err(fault) => return Err(Setback::Error(self.error(fault))),
            }
        }
    }

    fn drop_item(&mut self, start: usize, reason: &str) {
        let bytes = self.frame.text.as_bytes();
        let end = item_end(bytes, start);
        let is_junk = bytes[start] != b'<';
        self.frame.at = end;
        // Words of junk in a row are one fault.
        match self.mends.last_mut() {
            Some(last) if is_junk && last.insert.is_empty() && chars::is_blank(&bytes[last.range.end..start]) => {
                last.range.end = end;
            }
            _ => self.mend(start..end, "", format!("a part of the DOCTYPE is broken: {reason}")),
        }
    }

    fn included_parameter(&mut self, name: &str, reference: Range<usize>) -> Result<(), Setback> {
        match self.enter_parameter(name, true).and_then(|()| self.included_declarations()) {
            Ok(()) => {}
            Err(Fault::Unread(error)) => self.give_up_on(error),
            Err(Fault::Syntax(reason)) if !self.frame.external => {
                let message = format!("%{name}; cannot be used in the DOCTYPE: {reason}");
                return Err(Setback::Reference(Mend { range: reference, insert: String::new(), message }));
            }
            Err(fault) => return Err(Setback::Error(self.error(fault))),
        }
        Ok(())
    }

    /// Goes back to the DOCTYPE from a text that cannot be read on.
    fn give_up_on(&mut self, error: LoadError) {
        self.unread.get_or_insert(error);
        self.sections.clear();
        self.outer.truncate(1);
        self.leave();
    }
}

/// The DOCTYPE with nothing but legal characters, so that the parser need not know of any others.
struct Cleaned {
    text: Arc<str>,
    /// The mends that made it so, each with the offset in `text` at which its insertion ends.
    mends: Vec<(usize, Mend)>,
}

impl Cleaned {
    fn new(bytes: &[u8]) -> Option<Self> {
        let mut text = String::with_capacity(bytes.len());
        let mut mends: Vec<(usize, Mend)> = Vec::new();
        let mut at: usize = 0;
        while at < bytes.len() {
            let found = chars::first_char(&bytes[at..]);
            let range = at..at + found.map_or(1, char::len_utf8);
            at = range.end;
            let (insert, message) = match found {
                Some(c) if chars::is_char(c) => {
                    text.push(c);
                    continue;
                }
                Some(_) => (String::new(), "the DOCTYPE holds a character that XML does not allow"),
                None => (
                    encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes[range.clone()]).0.into_owned(),
                    "the DOCTYPE holds a byte that is not UTF-8",
                ),
            };
            if mends.len() == MAX_BAD_CHARACTERS {
                return None;
            }
            text.push_str(&insert);
            mends.push((text.len(), Mend { range, insert, message: message.to_owned() }));
        }
        Some(Self { text: text.into(), mends })
    }

    /// The offset in the original bytes that answers to `at`, after any characters that were dropped there.
    fn original(&self, at: usize) -> usize {
        let before = &self.mends[..self.mends.partition_point(|(end, _)| *end <= at)];
        before.last().map_or(at, |(end, mend)| mend.range.end + (at - end))
    }

    /// Takes the ranges of `doctype` back to the original bytes, and adds the mends that its own do not cover.
    fn restore(&self, mut doctype: Doctype) -> Doctype {
        for range in doctype
            .mends
            .iter_mut()
            .map(|mend| &mut mend.range)
            .chain([&mut doctype.name])
            .chain(&mut doctype.external_id)
        {
            *range = self.original(range.start)..self.original(range.end);
        }
        doctype.mends.extend(self.mends.iter().map(|(_, mend)| mend.clone()));
        // The sort is stable, so a covered mend comes after the one that covers it.
        doctype.mends.sort_by_key(|mend| mend.range.start);
        doctype.mends.dedup_by(|later, earlier| later.range.start < earlier.range.end);
        doctype
    }
}
