//! The parser's state, and the stack of entities that it reads tokens from.
//!
//! A parameter entity is replaced with a space on either side (section 4.4.8), so no token spans two entities and
//! only [`Parser::space`] has to move between them.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lexical::{self, MAX_NESTING};
use super::validity::NotationUse;
use super::{Dtd, DtdError, LoadError, Mend, Problem, Resolver, Resource};
use crate::xml::chars;
use crate::xml::entities::{Definition, ExternalId};
use crate::xml::position::Tracker;

/// The bytes that a DTD may expand to. The largest published ones need a few megabytes.
const BUDGET: usize = 32 << 20;
/// Charged for each reference and each token, so that short ones cannot be multiplied for free.
const ITEM_COST: usize = 32;
const FILE_COST: usize = 4096;

/// What stops the reading of a declaration.
#[derive(Debug)]
pub(super) enum Fault {
    Syntax(String),
    Limit(String),
    Unread(LoadError),
}

impl From<String> for Fault {
    fn from(message: String) -> Self {
        Self::Syntax(message)
    }
}

pub(super) type Parsed<T> = Result<T, Fault>;

/// A point in a file. Lines are counted only if it is reported.
#[derive(Clone, Debug)]
pub(super) struct Place {
    text: Arc<str>,
    at: usize,
    location: Arc<str>,
}

impl Place {
    pub(super) fn problem(&self, message: String) -> Problem {
        let mut tracker = Tracker::default();
        tracker.advance(&self.text.as_bytes()[..self.at]);
        let (line, column) = (tracker.position.line, tracker.position.column);
        Problem { message, location: self.location.to_string(), line, column }
    }
}

/// A text that is being read.
#[derive(Debug)]
pub(super) struct Frame {
    pub(super) text: Arc<str>,
    pub(super) at: usize,
    /// Tells apart two inclusions of one entity, for the constraints on nesting.
    pub(super) serial: usize,
    entity: Option<Box<str>>,
    /// That of the nearest file.
    pub(super) location: Arc<str>,
    is_file: bool,
    /// The text comes from outside the document, so references may stand within declarations.
    pub(super) external: bool,
    /// The text was included between declarations, so it must hold whole ones.
    pub(super) whole: bool,
    /// How many conditional sections were open when the nearest whole text began.
    pub(super) sections: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Parameter {
    pub(super) definition: Definition,
    pub(super) external: bool,
}

pub(super) struct Parser<'a> {
    resolver: &'a dyn Resolver,
    pub(super) frame: Frame,
    /// The texts that include the current one. The first is the DOCTYPE, which is empty for a DTD on its own.
    pub(super) outer: Vec<Frame>,
    serials: usize,
    budget: usize,
    /// For each open conditional section, the serial of the text that opened it.
    pub(super) sections: Vec<usize>,
    pub(super) parameters: FxHashMap<Box<str>, Parameter>,
    pub(super) notations: FxHashSet<Box<str>>,
    pub(super) notation_uses: Vec<NotationUse>,
    pub(super) dtd: Dtd,
    pub(super) mends: Vec<Mend>,
    pub(super) standalone: bool,
    /// The well-formedness constraint Entity Declared applies.
    pub(super) strict_entities: bool,
    /// A declaration was refused for that constraint.
    pub(super) refused_undeclared: bool,
    pub(super) unread: Option<LoadError>,
}

impl<'a> Parser<'a> {
    pub(super) fn new(doctype: Arc<str>, base: &str, resolver: &'a dyn Resolver) -> Self {
        let frame = Frame {
            text: doctype,
            at: 0,
            serial: 0,
            entity: None,
            location: base.into(),
            is_file: true,
            external: false,
            whole: true,
            sections: 0,
        };
        Self {
            resolver,
            frame,
            outer: Vec::new(),
            serials: 0,
            budget: BUDGET,
            sections: Vec::new(),
            parameters: FxHashMap::default(),
            notations: FxHashSet::default(),
            notation_uses: Vec::new(),
            dtd: Dtd::default(),
            mends: Vec::new(),
            standalone: false,
            strict_entities: false,
            refused_undeclared: false,
            unread: None,
        }
    }

    pub(super) fn rest(&self) -> &str {
        &self.frame.text[self.frame.at..]
    }

    pub(super) fn peek(&self) -> Option<u8> {
        self.frame.text.as_bytes().get(self.frame.at).copied()
    }

    /// Whether the text in hand is the DOCTYPE itself, the only one that can be mended.
    pub(super) fn in_doctype(&self) -> bool {
        self.outer.is_empty()
    }

    /// Whether entity and attribute declarations are passed over, since unread ones may override them (section 5.1).
    pub(super) fn is_skipping(&self) -> bool {
        self.unread.is_some() && !self.standalone
    }

    pub(super) fn place(&self) -> Place {
        let file = self.outer.iter().chain([&self.frame]).rfind(|frame| frame.is_file).unwrap_or(&self.frame);
        Place { text: file.text.clone(), at: file.at, location: file.location.clone() }
    }

    pub(super) fn error(&self, fault: Fault) -> DtdError {
        let problem = |message: String| -> Problem {
            self.place().problem(match &self.frame.entity {
                Some(name) if !self.frame.is_file => format!("{message}, in the text of %{name};"),
                _ => message,
            })
        };
        match fault {
            Fault::Syntax(message) => DtdError::Syntax(problem(message)),
            Fault::Limit(message) => DtdError::Limit(problem(message)),
            Fault::Unread(error) => DtdError::Unreadable(problem(error.to_string())),
        }
    }

    pub(super) fn expected(&self, what: &str) -> Fault {
        let found: String = self.rest().chars().take_while(|&c| c > ' ').take(20).collect();
        Fault::Syntax(match self.peek() {
            None => format!("expected {what}, but the text ends"),
            Some(_) if found.is_empty() => format!("expected {what}, found white space"),
            Some(_) => format!("expected {what}, found `{found}`"),
        })
    }

    pub(super) fn mend(&mut self, range: Range<usize>, insert: &str, message: String) {
        self.mends.push(Mend { range, insert: insert.to_owned(), message });
    }

    pub(super) fn charge(&mut self, bytes: usize) -> Parsed<()> {
        let left = self.budget.checked_sub(bytes + ITEM_COST);
        self.budget = left.ok_or_else(|| Fault::Limit(format!("the DTD expands to more than {} MiB", BUDGET >> 20)))?;
        Ok(())
    }

    fn enter(&mut self, text: Arc<str>, entity: Option<&str>, whole: bool) -> Parsed<()> {
        if self.outer.len() >= MAX_NESTING {
            return Err(Fault::Limit(format!("parameter entities nest more than {MAX_NESTING} deep")));
        }
        self.charge(text.len())?;
        self.serials += 1;
        let frame = Frame {
            text,
            at: 0,
            serial: self.serials,
            entity: entity.map(Box::from),
            location: self.frame.location.clone(),
            is_file: false,
            external: self.frame.external,
            whole,
            sections: if whole { self.sections.len() } else { self.frame.sections },
        };
        self.outer.push(std::mem::replace(&mut self.frame, frame));
        Ok(())
    }

    pub(super) fn enter_file(&mut self, resource: &Resource, entity: Option<&str>, whole: bool) -> Parsed<()> {
        self.charge(FILE_COST)?;
        self.enter(lexical::normalise_line_ends(&resource.text).into(), entity, whole)?;
        self.frame.location = resource.location.as_str().into();
        self.frame.is_file = true;
        self.frame.external = true;
        let start = lexical::external_start(&self.frame.text);
        let (Ok(at) | Err((at, _))) = start;
        self.frame.at = at;
        start.map(drop).map_err(|(_, message)| Fault::Syntax(message))
    }

    pub(super) fn enter_external(&mut self, id: &ExternalId, entity: Option<&str>, whole: bool) -> Parsed<()> {
        // What follows an unread text may not even parse without it.
        if let Some(error) = &self.unread {
            return Err(Fault::Unread(error.clone()));
        }
        let resource = id.load(self.resolver).map_err(Fault::Unread)?;
        self.enter_file(&resource, entity, whole)
    }

    /// Steps into the text of a parameter entity. An undeclared one has none.
    pub(super) fn enter_parameter(&mut self, name: &str, whole: bool) -> Parsed<()> {
        if self.outer.iter().chain([&self.frame]).any(|frame| frame.entity.as_deref() == Some(name)) {
            return Err(format!("%{name}; refers to itself").into());
        }
        let Some(parameter) = self.parameters.get(name).cloned() else {
            let message = format!("the parameter entity %{name}; is not declared");
            if self.unread.is_none() {
                if self.standalone && self.in_doctype() {
                    return Err(message.into());
                }
                self.violation(message);
            }
            return self.charge(0);
        };
        match parameter.definition {
            Definition::Internal(text) => self.enter(text, Some(name), whole)?,
            Definition::External(id) => self.enter_external(&id, Some(name), whole)?,
            Definition::Unparsed => {}
        }
        self.frame.external |= parameter.external;
        Ok(())
    }

    pub(super) fn leave(&mut self) {
        if let Some(frame) = self.outer.pop() {
            self.frame = frame;
        }
    }

    /// Steps over the reference to a parameter entity that comes next, if one does, and gives its name.
    pub(super) fn parameter_reference(&mut self) -> Option<String> {
        let name = (self.peek() == Some(b'%')).then(|| lexical::referenced_name(self.rest()))??.to_owned();
        self.frame.at += name.len() + 2;
        Some(name)
    }

    /// Follows a reference that stands within a declaration.
    pub(super) fn enter_within(&mut self, name: &str) -> Parsed<()> {
        if !self.frame.external {
            return Err(format!("%{name}; may not stand within a declaration in the internal subset").into());
        }
        self.enter_parameter(name, false)
    }

    /// Skips the white space written here, and tells whether there was any.
    pub(super) fn literal_space(&mut self) -> bool {
        let start = self.frame.at;
        self.frame.at = chars::skip_space(self.frame.text.as_bytes(), start);
        self.frame.at > start
    }

    /// Moves to the next token of a declaration, and tells whether anything separates it from the last.
    pub(super) fn space(&mut self) -> Parsed<bool> {
        let mut separated = false;
        loop {
            separated |= self.literal_space();
            if let Some(name) = self.parameter_reference() {
                self.enter_within(&name)?;
            } else if self.peek().is_none() && !self.frame.whole {
                self.leave();
            } else {
                return Ok(separated);
            }
            separated = true;
        }
    }

    pub(super) fn required_space(&mut self) -> Parsed<()> {
        if self.space()? { Ok(()) } else { self.missing(" ", "a space") }
    }

    /// Puts in what is missing here if this text can be mended, and fails otherwise.
    pub(super) fn missing(&mut self, insert: &str, what: &str) -> Parsed<()> {
        if !self.in_doctype() {
            return Err(self.expected(what));
        }
        self.mend(self.frame.at..self.frame.at, insert, format!("{what} is missing in the DOCTYPE"));
        Ok(())
    }

    pub(super) fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        if found {
            self.frame.at += token.len();
        }
        found
    }

    /// Like [`Self::eat`], but mends the letter case where it can.
    pub(super) fn keyword(&mut self, word: &str) -> bool {
        if self.eat(word) {
            return true;
        }
        let found =
            self.in_doctype() && self.rest().get(..word.len()).is_some_and(|text| text.eq_ignore_ascii_case(word));
        if found {
            let start = self.frame.at;
            self.frame.at += word.len();
            self.mend(start..self.frame.at, word, format!("`{word}` must be written in capitals"));
        }
        found
    }

    /// The run of name characters that comes next, if it has the right shape.
    pub(super) fn token(&mut self, what: &str, shaped: fn(&str) -> bool) -> Parsed<Box<str>> {
        let token = &self.rest()[..chars::nmtoken_len(self.rest().as_bytes())];
        if !shaped(token) {
            return Err(self.expected(what));
        }
        let token: Box<str> = token.into();
        self.frame.at += token.len();
        self.charge(0)?;
        Ok(token)
    }

    /// The text between the quotes that come next.
    pub(super) fn literal(&mut self, what: &str) -> Parsed<String> {
        let source = lexical::quoted(self.rest()).ok_or_else(|| self.expected(&format!("{what} in quotes")))?;
        // The DOCTYPE keeps its line ends so that its offsets hold. Any other CR comes from a character reference.
        let text =
            if self.in_doctype() { lexical::normalise_line_ends(source).into_owned() } else { source.to_owned() };
        self.frame.at += source.len() + 2;
        Ok(text)
    }
}
