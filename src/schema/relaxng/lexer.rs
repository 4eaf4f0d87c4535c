//! The tokens of the compact syntax, without comments and annotations.

use std::rc::Rc;

use super::syntax::At;
use crate::xml::chars;
use crate::xml::dtd::Resource;

const KEYWORDS: [&str; 19] = [
    "attribute",
    "default",
    "datatypes",
    "div",
    "element",
    "empty",
    "external",
    "grammar",
    "include",
    "inherit",
    "list",
    "mixed",
    "namespace",
    "notAllowed",
    "parent",
    "start",
    "string",
    "text",
    "token",
];

/// Longer ones first.
const SIGNS: [&str; 19] =
    ["|=", "&=", ">>", "=", "{", "}", "(", ")", "[", "]", ",", "&", "|", "?", "*", "+", "-", "~", "\\"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Lexeme {
    Keyword(&'static str),
    Sign(&'static str),
    Identifier(String),
    Prefixed(String, String),
    /// `prefix:*`
    AnyIn(String),
    Literal(String),
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub(super) lexeme: Lexeme,
    pub(super) line: usize,
    /// An annotation in brackets came next.
    pub(super) before_brackets: bool,
}

/// Stands for the end of a line, which an escaped line feed is not. XML allows no such character.
const NEWLINE: char = '\0';

struct Lexer {
    text: Vec<char>,
    pos: usize,
    at: At,
}

/// The characters of a file, with escapes resolved.
fn unescape(text: &str, mut at: At) -> Result<Vec<char>, String> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let (mut out, mut rest): (Vec<char>, &str) = (Vec::new(), &text);
    while let Some(first) = rest.chars().next() {
        rest = &rest[first.len_utf8()..];
        let escape =
            if first == '\\' && rest.starts_with('x') { rest.trim_start_matches('x').strip_prefix('{') } else { None };
        let character = match escape {
            Some(escape) => escape.split_once('}').and_then(|(digits, after)| {
                rest = after;
                char::from_u32(u32::from_str_radix(digits, 16).ok()?)
            }),
            None => Some(first),
        };
        let character = character.filter(|&c| chars::is_char(c)).ok_or_else(|| at.say("this is no XML character"))?;
        at.line += usize::from(first == '\n');
        out.push(if first == '\n' { NEWLINE } else { character });
    }
    Ok(out)
}

impl Lexer {
    fn peek(&self, ahead: usize) -> Option<char> {
        self.text.get(self.pos + ahead).copied()
    }

    fn eat(&mut self, word: &str) -> bool {
        let found = word.chars().enumerate().all(|(ahead, c)| self.peek(ahead) == Some(c));
        self.pos += if found { word.len() } else { 0 };
        found
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> String {
        let taken: String = self.text[self.pos..].iter().take_while(|&&c| test(c)).collect();
        self.pos += taken.chars().count();
        taken
    }

    fn starts_name(&self, ahead: usize) -> bool {
        self.peek(ahead).is_some_and(|c| c != ':' && chars::is_name_start(c))
    }

    fn name(&mut self) -> String {
        self.take_while(|c| c != ':' && chars::is_name_char(c))
    }

    fn literal(&mut self, quote: &str) -> Result<Lexeme, String> {
        let mut value = String::new();
        while !self.eat(quote) {
            match self.peek(0) {
                Some(NEWLINE) if quote.len() == 3 => {
                    self.at.line += 1;
                    value.push('\n');
                }
                Some(NEWLINE) | None => return Err(self.at.say("a literal is not closed")),
                Some(other) => value.push(other),
            }
            self.pos += 1;
        }
        Ok(Lexeme::Literal(value))
    }

    fn next(&mut self) -> Result<Lexeme, String> {
        loop {
            match self.peek(0) {
                None => return Ok(Lexeme::End),
                Some('#') => drop(self.take_while(|c| c != NEWLINE)),
                Some(c @ (NEWLINE | ' ' | '\t' | '\n' | '\r')) => {
                    (self.pos, self.at.line) = (self.pos + 1, self.at.line + usize::from(c == NEWLINE));
                }
                Some(_) => break,
            }
        }
        if let Some(quote) = ["\"\"\"", "'''", "\"", "'"].into_iter().find(|quote| self.eat(quote)) {
            return self.literal(quote);
        }
        if self.starts_name(1) && self.eat("\\") {
            return Ok(Lexeme::Identifier(self.name()));
        }
        if !self.starts_name(0) {
            let sign = SIGNS.into_iter().find(|sign| self.eat(sign));
            let stray = || self.at.say(format!("`{}` has no meaning here", self.peek(0).unwrap_or_default()));
            return sign.map(Lexeme::Sign).ok_or_else(stray);
        }
        let name = self.name();
        Ok(if self.eat(":*") {
            Lexeme::AnyIn(name)
        } else if self.starts_name(1) && self.eat(":") {
            Lexeme::Prefixed(name, self.name())
        } else {
            KEYWORDS.into_iter().find(|word| *word == name).map_or(Lexeme::Identifier(name), Lexeme::Keyword)
        })
    }

    /// Skips to the bracket that closes the one just read.
    fn skip_brackets(&mut self) -> Result<(), String> {
        let (start, mut depth): (At, usize) = (self.at.clone(), 1);
        while depth > 0 {
            match self.next()? {
                Lexeme::Sign("[") => depth += 1,
                Lexeme::Sign("]") => depth -= 1,
                Lexeme::End => return Err(start.say("an annotation is not closed")),
                _ => {}
            }
        }
        Ok(())
    }
}

/// The last token is always [`Lexeme::End`].
pub(super) fn tokens(resource: &Resource) -> Result<Vec<Token>, String> {
    let at = At { file: Rc::from(resource.location.as_str()), line: 1 };
    let mut lexer = Lexer { text: unescape(&resource.text, at.clone())?, pos: 0, at };
    let mut tokens: Vec<Token> = Vec::new();
    while tokens.last().is_none_or(|last| last.lexeme != Lexeme::End) {
        match lexer.next()? {
            Lexeme::Sign("[") => {
                lexer.skip_brackets()?;
                if let Some(last) = tokens.last_mut() {
                    last.before_brackets = true;
                }
            }
            Lexeme::Sign(">>") => match (lexer.next()?, lexer.next()?) {
                (Lexeme::Identifier(_) | Lexeme::Keyword(_) | Lexeme::Prefixed(..), Lexeme::Sign("[")) => {
                    lexer.skip_brackets()?;
                }
                _ => return Err(lexer.at.say("`>>` needs a name and an annotation in brackets")),
            },
            lexeme => tokens.push(Token { lexeme, line: lexer.at.line, before_brackets: false }),
        }
    }
    Ok(tokens)
}
