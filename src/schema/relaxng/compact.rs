//! The compact syntax.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::lexer::{self, Lexeme, Token};
use super::syntax::{At, Class, Component, DEPTH, Define, Kind, Link, Node, Operator, START, TypeName, XSD_TYPES};
use crate::xml::dtd::Resource;
use crate::xml::namespaces::{Scope, XML};

struct Parser {
    file: Rc<str>,
    tokens: Vec<Token>,
    pos: usize,
    depth: usize,
    scope: Scope,
    libraries: FxHashMap<String, String>,
}

/// Parses a file that inherits `namespace`.
pub(super) fn parse(resource: &Resource, namespace: &str) -> Result<Node, String> {
    let mut parser = Parser {
        file: Rc::from(resource.location.as_str()),
        tokens: lexer::tokens(resource)?,
        pos: 0,
        depth: 0,
        scope: Scope::default().with("", namespace),
        libraries: FxHashMap::from_iter([("xsd".to_owned(), XSD_TYPES.to_owned())]),
    };
    parser.declarations(namespace)?;
    let is_grammar = parser.is_annotation()
        || matches!(parser.token(0).lexeme, Lexeme::End | Lexeme::Keyword("start" | "div" | "include"))
        || matches!(parser.token(1).lexeme, Lexeme::Sign("=" | "|=" | "&="));
    let at = parser.at();
    let root = if is_grammar { Kind::Grammar(parser.components(true)?).at(&at) } else { parser.pattern()? };
    if parser.token(0).lexeme == Lexeme::End { Ok(root) } else { Err(parser.expected("the end of the file")) }
}

impl Parser {
    fn token(&self, ahead: usize) -> &Token {
        &self.tokens[(self.pos + ahead).min(self.tokens.len() - 1)]
    }

    fn at(&self) -> At {
        At { file: self.file.clone(), line: self.token(0).line }
    }

    fn expected(&self, what: &str) -> String {
        let found = match &self.token(0).lexeme {
            Lexeme::Keyword(word) | Lexeme::Sign(word) => format!("`{word}`"),
            Lexeme::Identifier(name) => format!("`{name}`"),
            Lexeme::Prefixed(prefix, local) => format!("`{prefix}:{local}`"),
            Lexeme::AnyIn(prefix) => format!("`{prefix}:*`"),
            Lexeme::Literal(_) => "a literal".to_owned(),
            Lexeme::End => "the end of the file".to_owned(),
        };
        self.at().say(format!("found {found}; expected {what}"))
    }

    fn eat(&mut self, word: &str) -> bool {
        let found = matches!(self.token(0).lexeme, Lexeme::Keyword(own) | Lexeme::Sign(own) if own == word);
        self.pos += usize::from(found);
        found
    }

    fn expect(&mut self, word: &str) -> Result<(), String> {
        if self.eat(word) { Ok(()) } else { Err(self.expected(&format!("`{word}`"))) }
    }

    /// Every recursion passes through here. One level can stand for several in the tree, so it counts twice.
    fn within<T>(
        &mut self,
        [open, close]: [&str; 2],
        inner: impl FnOnce(&mut Self) -> Result<T, String>,
    ) -> Result<T, String> {
        self.expect(open)?;
        self.depth += 2;
        if self.depth > DEPTH {
            return Err(self.at().too_deep());
        }
        let value = inner(self)?;
        self.depth -= 2;
        self.expect(close).map(|()| value)
    }

    /// An identifier or a keyword.
    fn word(&mut self) -> Result<String, String> {
        let word = match &self.token(0).lexeme {
            Lexeme::Keyword(word) => (*word).to_owned(),
            Lexeme::Identifier(name) => name.clone(),
            _ => return Err(self.expected("a name")),
        };
        self.pos += 1;
        Ok(word)
    }

    fn literal(&mut self) -> Result<String, String> {
        let mut value = String::new();
        loop {
            let Lexeme::Literal(part) = &self.token(0).lexeme else { return Err(self.expected("a literal")) };
            value += part;
            self.pos += 1;
            if !self.eat("~") {
                return Ok(value);
            }
        }
    }

    fn declarations(&mut self, inherited: &str) -> Result<(), String> {
        let mut declared: Vec<String> = Vec::new();
        loop {
            let at = self.at();
            if self.eat("datatypes") {
                let prefix = self.word()?;
                self.expect("=")?;
                let library = self.literal()?;
                self.libraries.insert(prefix, library);
                continue;
            }
            let is_default = self.eat("default");
            if !self.eat("namespace") {
                return if is_default { Err(self.expected("`namespace`")) } else { Ok(()) };
            }
            let mut prefixes = Vec::from_iter(is_default.then(String::new));
            if !is_default || self.token(0).lexeme != Lexeme::Sign("=") {
                prefixes.push(self.word()?);
            }
            self.expect("=")?;
            let uri = if self.eat("inherit") { inherited.to_owned() } else { self.literal()? };
            for prefix in prefixes {
                if prefix == "xmlns" || (prefix == "xml") != (uri == XML) || declared.contains(&prefix) {
                    return Err(at.say("this prefix or namespace is reserved, or has been declared before"));
                }
                self.scope = self.scope.with(&prefix, &uri);
                declared.push(prefix);
            }
        }
    }

    fn namespace(&self, prefix: &str) -> Result<String, String> {
        let uri = self.scope.uri(prefix);
        uri.map(str::to_owned).ok_or_else(|| self.at().say(format!("the prefix `{prefix}` is not declared")))
    }

    fn link(&mut self) -> Result<Link, String> {
        let href = self.literal()?;
        let prefix = if self.eat("inherit") { self.expect("=").and_then(|()| self.word())? } else { String::new() };
        Ok(Link { href, namespace: self.namespace(&prefix)? })
    }

    /// Whether an annotation element stands here, among definitions.
    fn is_annotation(&self) -> bool {
        self.token(0).before_brackets && matches!(self.token(0).lexeme, Lexeme::Identifier(_) | Lexeme::Prefixed(..))
    }

    fn components(&mut self, may_include: bool) -> Result<Vec<Component>, String> {
        let mut all: Vec<Component> = Vec::new();
        while !matches!(self.token(0).lexeme, Lexeme::End | Lexeme::Sign("}")) {
            let at = self.at();
            if self.is_annotation() {
                self.pos += 1;
            } else if self.eat("div") {
                all.extend(self.within(["{", "}"], |parser| parser.components(may_include))?);
            } else if may_include && self.eat("include") {
                let link = self.link()?;
                let overrides = match self.token(0).lexeme {
                    Lexeme::Sign("{") => self.within(["{", "}"], |parser| parser.components(false))?,
                    _ => Vec::new(),
                };
                all.push(Component::Include(at, link, overrides));
            } else {
                all.push(Component::Define(self.define(at)?));
            }
        }
        Ok(all)
    }

    fn define(&mut self, at: At) -> Result<Define, String> {
        let name = match &self.token(0).lexeme {
            Lexeme::Keyword("start") => START.to_owned(),
            Lexeme::Identifier(name) => name.clone(),
            _ => return Err(self.expected("a definition")),
        };
        self.pos += 1;
        let combine = match self.token(0).lexeme {
            Lexeme::Sign("=") => None,
            Lexeme::Sign("|=") => Some(Operator::Choice),
            Lexeme::Sign("&=") => Some(Operator::Interleave),
            _ => return Err(self.expected("`=`, `|=` or `&=`")),
        };
        self.pos += 1;
        Ok(Define { at, name, combine, body: self.pattern()?.into() })
    }

    fn operator(&self) -> Option<Operator> {
        match self.token(0).lexeme {
            Lexeme::Sign(",") => Some(Operator::Group),
            Lexeme::Sign("|") => Some(Operator::Choice),
            Lexeme::Sign("&") => Some(Operator::Interleave),
            _ => None,
        }
    }

    fn pattern(&mut self) -> Result<Node, String> {
        let first = self.particle()?;
        let Some(operator) = self.operator() else { return Ok(first) };
        let (at, mut parts) = (first.at.clone(), vec![first]);
        while let Some(next) = self.operator() {
            if next != operator {
                return Err(self.at().say("`,`, `|` and `&` cannot be mixed without parentheses"));
            }
            self.pos += 1;
            parts.push(self.particle()?);
        }
        Ok(Kind::Join(operator, parts).at(&at))
    }

    fn particle(&mut self) -> Result<Node, String> {
        let (at, body) = (self.at(), self.primary(true)?);
        let kind = match self.token(0).lexeme {
            Lexeme::Sign("?") => body.optional(),
            Lexeme::Sign("*") => body.zero_or_more(),
            Lexeme::Sign("+") => Kind::OneOrMore(body.into()),
            _ => return Ok(body),
        };
        self.pos += 1;
        Ok(kind.at(&at))
    }

    fn primary(&mut self, may_except: bool) -> Result<Node, String> {
        let (at, lexeme) = (self.at(), self.token(0).lexeme.clone());
        let block = |parser: &mut Self| -> Result<Node, String> { parser.within(["{", "}"], Self::pattern) };
        self.pos += usize::from(!matches!(lexeme, Lexeme::Sign(_) | Lexeme::Literal(_)));
        let kind = match lexeme {
            Lexeme::Sign("(") => return self.within(["(", ")"], Self::pattern),
            Lexeme::Keyword("element") => {
                self.class(true).and_then(|name| Ok(Kind::Element(name, block(self)?.into())))
            }
            Lexeme::Keyword("attribute") => {
                self.class(false).and_then(|name| Ok(Kind::Attribute(name, block(self)?.into())))
            }
            Lexeme::Keyword("list") => block(self).map(|body| Kind::List(body.into())),
            Lexeme::Keyword("mixed") => block(self).map(Node::mixed),
            Lexeme::Keyword("empty") => Ok(Kind::Empty),
            Lexeme::Keyword("text") => Ok(Kind::Text),
            Lexeme::Keyword("notAllowed") => Ok(Kind::NotAllowed),
            Lexeme::Keyword("parent") => self.word().map(Kind::ParentRef),
            Lexeme::Keyword("external") => self.link().map(Kind::External),
            Lexeme::Keyword("grammar") => self.within(["{", "}"], |parser| parser.components(true)).map(Kind::Grammar),
            Lexeme::Keyword(local @ ("string" | "token")) => self.data(String::new(), local, may_except),
            Lexeme::Literal(_) => self.data(String::new(), "token", false),
            Lexeme::Prefixed(prefix, local) => match self.libraries.get(&prefix) {
                Some(library) => self.data(library.clone(), &local, may_except),
                None => Err(at.say(format!("the datatype prefix `{prefix}` is not declared"))),
            },
            Lexeme::Identifier(name) => Ok(Kind::Ref(name)),
            other => {
                self.pos -= usize::from(!matches!(other, Lexeme::Sign(_)));
                Err(self.expected("a pattern"))
            }
        };
        Ok(kind?.at(&at))
    }

    /// What follows the name of a datatype.
    fn data(&mut self, library: String, local: &str, may_except: bool) -> Result<Kind, String> {
        let name = Box::new(TypeName { library, local: local.to_owned(), scope: self.scope.clone() });
        if matches!(self.token(0).lexeme, Lexeme::Literal(_)) {
            return Ok(Kind::Value(name, self.literal()?));
        }
        let mut params: Vec<(String, String)> = Vec::new();
        if self.eat("{") {
            while !self.eat("}") {
                let key = self.word()?;
                self.expect("=")?;
                params.push((key, self.literal()?));
            }
        }
        let except = if may_except && self.eat("-") { Some(self.primary(false)?.into()) } else { None };
        Ok(Kind::Data(name, params, except))
    }

    fn class(&mut self, of_element: bool) -> Result<Class, String> {
        let mut parts: Vec<Class> = Vec::new();
        while parts.is_empty() || self.eat("|") {
            let mut part = self.simple_class(of_element)?;
            if let Class::Wildcard(_, except) = &mut part
                && self.eat("-")
            {
                except.push(self.simple_class(of_element)?);
            }
            parts.push(part);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Class::Choice(parts) })
    }

    fn simple_class(&mut self, of_element: bool) -> Result<Class, String> {
        let class = match &self.token(0).lexeme {
            Lexeme::Sign("(") => return self.within(["(", ")"], |parser| parser.class(of_element)),
            Lexeme::Sign("*") => Class::Wildcard(None, Vec::new()),
            Lexeme::AnyIn(prefix) => Class::Wildcard(Some(self.namespace(prefix)?), Vec::new()),
            Lexeme::Prefixed(prefix, local) => Class::Name(self.namespace(prefix)?, local.clone()),
            _ => return Ok(Class::Name(if of_element { self.namespace("")? } else { String::new() }, self.word()?)),
        };
        self.pos += 1;
        Ok(class)
    }
}
