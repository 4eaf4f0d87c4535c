//! The four kinds of markup declaration. Each function starts after the keyword; `serial` is that of its text.

use std::sync::Arc;

use super::content::Values;
use super::input::{Fault, Parameter, Parsed, Parser};
use super::lexical::{self, Reference};
use super::model::{Attribute, AttributeKind, Content, Element, Particle, Presence, Term};
use crate::xml::chars::{is_ncname, is_nmtoken, is_qname};
use crate::xml::entities::{Definition, EntityError, ExternalId};

/// How deep the groups of a content model may nest. It bounds every recursion over one.
const MAX_GROUP_DEPTH: usize = 128;

const ELEMENT_NAME: &str = "an element name";
const NOTATION_NAME: &str = "a notation name without a colon";

/// A keyword comes before those that it starts with.
const ATTRIBUTE_KINDS: [(&str, AttributeKind); 8] = [
    ("CDATA", AttributeKind::Text),
    ("IDREFS", AttributeKind::IdRefs),
    ("IDREF", AttributeKind::IdRef),
    ("ID", AttributeKind::Id),
    ("ENTITY", AttributeKind::Entity),
    ("ENTITIES", AttributeKind::Entities),
    ("NMTOKENS", AttributeKind::NmTokens),
    ("NMTOKEN", AttributeKind::NmToken),
];

impl Parser<'_> {
    /// Whether the declaration ends here. In the DOCTYPE, what follows can show that, even if `>` is missing.
    fn at_end(&self) -> bool {
        self.peek() == Some(b'>') || (self.in_doctype() && (self.rest().starts_with("<!") || self.peek() == Some(b']')))
    }

    fn end(&mut self, serial: usize) -> Parsed<()> {
        self.space()?;
        if !self.at_end() {
            return Err(self.expected("`>`"));
        }
        if !self.eat(">") {
            let end = self.frame.text[..self.frame.at].trim_ascii_end().len();
            self.mend(end..end, ">", "a declaration in the DOCTYPE is not closed".to_owned());
        }
        if self.frame.serial != serial {
            self.violation("a declaration starts and ends in different entities".to_owned());
        }
        Ok(())
    }

    pub(super) fn element_declaration(&mut self, serial: usize) -> Parsed<()> {
        self.required_space()?;
        let name = self.token(ELEMENT_NAME, is_qname)?;
        self.required_space()?;
        let content = if self.keyword("EMPTY") {
            Content::Empty
        } else if self.keyword("ANY") {
            Content::Any
        } else if self.eat("(") {
            let opened = self.frame.serial;
            self.space()?;
            if self.keyword("#PCDATA") { self.mixed(opened)? } else { Content::Children(self.group(opened, 1)?) }
        } else {
            return Err(self.expected("EMPTY, ANY or `(`"));
        };
        self.end(serial)?;
        self.declare_element(Element { name, content });
        Ok(())
    }

    fn close_group(&mut self, opened: usize) -> Parsed<()> {
        if !self.eat(")") {
            return Err(self.expected("`)` or the separator of this group"));
        }
        if self.frame.serial != opened {
            self.violation("a group starts and ends in different entities".to_owned());
        }
        Ok(())
    }

    /// Production 51, after `#PCDATA`.
    fn mixed(&mut self, opened: usize) -> Parsed<Content> {
        let mut names: Vec<Box<str>> = Vec::new();
        self.space()?;
        while self.eat("|") {
            self.space()?;
            names.push(self.token(ELEMENT_NAME, is_qname)?);
            self.space()?;
        }
        self.close_group(opened)?;
        if !self.eat("*") && !names.is_empty() {
            self.missing("*", "the `*` after mixed content")?;
        }
        Ok(Content::Mixed(names))
    }

    /// Productions 49 and 50, after `(`.
    fn group(&mut self, opened: usize, depth: usize) -> Parsed<Particle> {
        if depth > MAX_GROUP_DEPTH {
            return Err(Fault::Limit(format!("a content model nests more than {MAX_GROUP_DEPTH} deep")));
        }
        let mut parts = vec![self.particle(depth)?];
        let is_choice = self.peek() == Some(b'|');
        while self.eat(if is_choice { "|" } else { "," }) {
            parts.push(self.particle(depth)?);
        }
        self.close_group(opened)?;
        Ok(self.counted(if is_choice { Term::Choice(parts) } else { Term::Sequence(parts) }))
    }

    /// Production 48, with the space around it.
    fn particle(&mut self, depth: usize) -> Parsed<Particle> {
        self.space()?;
        let particle = if self.eat("(") {
            self.charge(0)?;
            self.group(self.frame.serial, depth + 1)?
        } else {
            let name = self.token(ELEMENT_NAME, is_qname)?;
            self.counted(Term::Name(name))
        };
        self.space()?;
        Ok(particle)
    }

    fn counted(&mut self, term: Term) -> Particle {
        let optional = matches!(self.peek(), Some(b'?' | b'*'));
        let repeated = matches!(self.peek(), Some(b'+' | b'*'));
        self.frame.at += usize::from(optional || repeated);
        Particle { term, optional, repeated }
    }

    pub(super) fn attribute_list_declaration(&mut self, serial: usize) -> Parsed<()> {
        self.required_space()?;
        let element = self.token(ELEMENT_NAME, is_qname)?;
        let mut attributes: Vec<Attribute> = Vec::new();
        loop {
            let separated = self.space()?;
            if self.at_end() {
                break;
            }
            if !separated {
                self.missing(" ", "a space")?;
            }
            let name = self.token("an attribute name or `>`", is_qname)?;
            self.required_space()?;
            let kind = self.attribute_kind()?;
            self.required_space()?;
            let presence = self.presence(&kind)?;
            attributes.push(Attribute { name, kind, presence });
        }
        self.end(serial)?;
        if !self.is_skipping() {
            self.declare_attributes(&element, attributes)?;
        }
        Ok(())
    }

    fn attribute_kind(&mut self) -> Parsed<AttributeKind> {
        if self.peek() == Some(b'(') {
            return self.alternatives("a name token", is_nmtoken).map(AttributeKind::Enumeration);
        }
        if let Some((_, kind)) = ATTRIBUTE_KINDS.iter().find(|(word, _)| self.keyword(word)) {
            return Ok(kind.clone());
        }
        if !self.keyword("NOTATION") {
            return Err(self.expected("an attribute type"));
        }
        self.required_space()?;
        self.alternatives(NOTATION_NAME, is_ncname).map(AttributeKind::Notation)
    }

    fn alternatives(&mut self, what: &str, shaped: fn(&str) -> bool) -> Parsed<Vec<Box<str>>> {
        if !self.eat("(") {
            return Err(self.expected("`(`"));
        }
        let mut tokens: Vec<Box<str>> = Vec::new();
        loop {
            self.space()?;
            tokens.push(self.token(what, shaped)?);
            self.space()?;
            if self.eat(")") {
                return Ok(tokens);
            }
            if !self.eat("|") {
                return Err(self.expected("`|` or `)`"));
            }
        }
    }

    /// Production 60, `DefaultDecl`.
    fn presence(&mut self, kind: &AttributeKind) -> Parsed<Presence> {
        if self.keyword("#REQUIRED") {
            return Ok(Presence::Required);
        }
        if self.keyword("#IMPLIED") {
            return Ok(Presence::Implied);
        }
        let fixed = self.keyword("#FIXED");
        if fixed {
            self.required_space()?;
        }
        let source = self.literal(if fixed { "a value" } else { "#REQUIRED, #IMPLIED or a value" })?;
        let mut value = self.default_value(&source)?;
        if *kind != AttributeKind::Text {
            value = value.split(' ').filter(|item| !item.is_empty()).collect::<Vec<_>>().join(" ");
        }
        Ok(if fixed { Presence::Fixed(value.into()) } else { Presence::Default(value.into()) })
    }

    fn default_value(&mut self, source: &str) -> Parsed<String> {
        let strict = self.strict_entities && self.in_doctype();
        let mut values = Values::new(&self.dtd.entities);
        values.internal_only = strict;
        let value = values.value(source).map(str::to_owned);
        let (work, undeclared) = (values.work(), values.undeclared);
        self.charge(work)?;
        let value = value.map_err(|error| match error {
            EntityError::TooLarge | EntityError::TooDeep => Fault::Limit(error.to_string()),
            _ => Fault::Syntax(error.to_string()),
        })?;
        if let Some(name) = undeclared {
            let message = format!("a default value refers to &{name};, which is not declared before it");
            if strict {
                self.refused_undeclared = true;
                return Err(message.into());
            }
            if self.unread.is_none() {
                self.violation(message);
            }
        }
        Ok(value)
    }

    pub(super) fn entity_declaration(&mut self, serial: usize) -> Parsed<()> {
        let base = self.frame.location.clone();
        self.required_space()?;
        let is_parameter = self.eat("%");
        if is_parameter {
            self.required_space()?;
        }
        let name = self.token("an entity name without a colon", is_ncname)?;
        self.required_space()?;
        let mut notation: Option<Box<str>> = None;
        let definition = if matches!(self.peek(), Some(b'"' | b'\'')) {
            let source = self.literal("a value")?;
            let mut text = String::with_capacity(source.len());
            self.replacement_text(&source, &mut text)?;
            Definition::Internal(text.into())
        } else {
            let id = self.external_id(base)?;
            notation = if is_parameter { None } else { self.data_notation()? };
            if notation.is_some() { Definition::Unparsed } else { Definition::External(Arc::new(id)) }
        };
        self.end(serial)?;
        if self.is_skipping() {
            return Ok(());
        }
        if let Some(notation) = notation {
            self.use_notations(vec![notation], None);
        }
        if is_parameter {
            self.parameters.entry(name).or_insert(Parameter { definition, external: self.frame.external });
        } else {
            self.dtd.entities.declare(name, definition, !self.in_doctype());
        }
        Ok(())
    }

    /// Production 76, `NDataDecl`, if one comes next.
    fn data_notation(&mut self) -> Parsed<Option<Box<str>>> {
        let separated = self.space()?;
        if !matches!(self.peek(), Some(b'N' | b'n')) {
            return Ok(None);
        }
        if !separated {
            self.missing(" ", "a space")?;
        }
        if !self.keyword("NDATA") {
            return Err(self.expected("NDATA or `>`"));
        }
        self.required_space()?;
        self.token(NOTATION_NAME, is_ncname).map(Some)
    }

    /// Section 4.5: character references and parameter entities are replaced now, general entities when used.
    fn replacement_text(&mut self, mut source: &str, text: &mut String) -> Parsed<()> {
        while let Some(at) = memchr::memchr2(b'&', b'%', source.as_bytes()) {
            text.push_str(&source[..at]);
            source = &source[at..];
            if source.starts_with('&') {
                let (reference, len) = lexical::reference(source)?;
                match reference {
                    Reference::Character(c) => text.push(c),
                    Reference::Entity(_) => text.push_str(&source[..len]),
                }
                source = &source[len..];
                continue;
            }
            let name = lexical::referenced_name(source).ok_or_else(|| "`%` does not start a reference".to_owned())?;
            source = &source[name.len() + 2..];
            let depth = self.outer.len();
            self.enter_within(name)?;
            if self.outer.len() > depth {
                let inner = self.frame.text.clone();
                self.replacement_text(&inner[self.frame.at..], text)?;
                self.leave();
            }
        }
        text.push_str(source);
        Ok(())
    }

    /// Production 75, `ExternalID`.
    pub(super) fn external_id(&mut self, base: Arc<str>) -> Parsed<ExternalId> {
        let public = self.public_id()?;
        self.required_space()?;
        Ok(ExternalId { public, system: self.literal("a system identifier")?, base })
    }

    /// `SYSTEM`, or `PUBLIC` and its literal, normalised.
    fn public_id(&mut self) -> Parsed<Option<String>> {
        if self.keyword("SYSTEM") {
            return Ok(None);
        }
        if !self.keyword("PUBLIC") {
            return Err(self.expected("SYSTEM or PUBLIC"));
        }
        self.required_space()?;
        let id = self.literal("a public identifier")?;
        match id.chars().find(|&c| !c.is_ascii_alphanumeric() && !" \r\n-'()+,./:=?;!*#@$_%".contains(c)) {
            Some(c) => Err(format!("a public identifier may not hold {c:?}").into()),
            None => Ok(Some(id.split_ascii_whitespace().collect::<Vec<_>>().join(" "))),
        }
    }

    pub(super) fn notation_declaration(&mut self, serial: usize) -> Parsed<()> {
        self.required_space()?;
        let name = self.token(NOTATION_NAME, is_ncname)?;
        self.required_space()?;
        let is_public = self.public_id()?.is_some();
        let separated = self.space()?;
        if !(is_public && self.at_end()) {
            if !separated {
                self.missing(" ", "a space")?;
            }
            self.literal("a system identifier")?;
        }
        self.end(serial)?;
        if let Some(name) = self.notations.replace(name) {
            self.violation(format!("the notation {name} is declared twice"));
        }
        Ok(())
    }
}
