//! The regular expressions of XML Schema, translated for the `regex` crate.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use regex::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

/// The Unicode blocks, a name and its ranges on each line. Where XML Schema 1.0 lists one, it has that extent.
const BLOCKS: &str = include_str!("blocks.txt");
const CATEGORIES: &str =
    "L Lu Ll Lt Lm Lo M Mn Mc Me N Nd Nl No P Pc Pd Ps Pe Pi Pf Po Z Zs Zl Zp S Sm Sc Sk So C Cc Cf Co Cn";
const NAME_START: &str = concat!(
    r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}\x{2070}-\x{218F}",
    r"\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}"
);
const NAME_REST: &str = r"\-.0-9\xB7\x{300}-\x{36F}\x{203F}\x{2040}";
const NOTHING: &str = "[a&&b]";
const MOST_DEPTH: usize = 60;
const MOST_BYTES: usize = 128 << 20;

/// Alternatives, one of which must match the whole value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Expression {
    pub(super) sources: Vec<String>,
    /// For any text, and for ASCII. The second is far smaller where a class such as `\w` is repeated.
    #[serde(skip)]
    compiled: Arc<[OnceLock<Option<Regex>>; 2]>,
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.sources == other.sources
    }
}

impl Eq for Expression {}

impl Hash for Expression {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.sources.hash(state);
    }
}

impl Expression {
    pub(super) fn new(sources: &[&str]) -> Result<Self, String> {
        if let Some(bad) = sources.iter().find(|source| translate(source, false).is_none()) {
            return Err(format!("`{bad}` is not a regular expression of XML Schema"));
        }
        Ok(Self { sources: sources.iter().map(|&source| source.to_owned()).collect(), compiled: Arc::default() })
    }

    /// An expression too large to compile matches nothing, so that no invalid value passes.
    pub(super) fn matches(&self, text: &str) -> bool {
        let is_ascii = text.is_ascii();
        let compile = || -> Option<Regex> {
            let parts: Vec<String> =
                self.sources.iter().map(|source| translate(source, is_ascii)).collect::<Option<_>>()?;
            RegexBuilder::new(&format!("^(?:{})$", parts.join("|"))).size_limit(MOST_BYTES).build().ok()
        };
        self.compiled[usize::from(is_ascii)].get_or_init(compile).as_ref().is_some_and(|regex| regex.is_match(text))
    }
}

fn translate(source: &str, is_ascii: bool) -> Option<String> {
    let mut parser = Parser { rest: source, is_ascii };
    parser.branches(0).filter(|_| parser.rest.is_empty())
}

enum Item {
    Char(char),
    Class(String),
}

fn literal(c: char) -> String {
    if c.is_ascii_alphanumeric() { c.to_string() } else { format!(r"\x{{{:X}}}", u32::from(c)) }
}

struct Parser<'a> {
    rest: &'a str,
    is_ascii: bool,
}

impl<'a> Parser<'a> {
    fn take(&mut self) -> Option<char> {
        let c = self.rest.chars().next()?;
        self.rest = &self.rest[c.len_utf8()..];
        Some(c)
    }

    fn eat(&mut self, text: &str) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest).is_some()
    }

    /// What stands before the next closing brace.
    fn braced(&mut self) -> Option<&'a str> {
        let (inside, rest) = self.rest.split_once('}')?;
        self.rest = rest;
        Some(inside)
    }

    fn branches(&mut self, depth: usize) -> Option<String> {
        let mut out = String::new();
        while !self.rest.is_empty() && !self.rest.starts_with(')') {
            let item = match self.take()? {
                '|' => {
                    out.push('|');
                    continue;
                }
                '(' if depth < MOST_DEPTH => {
                    let inner = self.branches(depth + 1)?;
                    self.eat(")").then_some(())?;
                    out += &format!("(?:{inner}){}", self.quantifier()?);
                    continue;
                }
                '(' | '?' | '*' | '+' | ']' => return None,
                '[' => Item::Class(self.class(depth)?),
                '.' => Item::Class(r"[^\n\r]".to_owned()),
                '\\' => self.escape()?,
                c => Item::Char(c),
            };
            out += &match item {
                Item::Char(c) => literal(c),
                Item::Class(class) if self.is_ascii => format!(r"[{class}&&[\x00-\x7F]]"),
                Item::Class(class) => class,
            };
            out += &self.quantifier()?;
        }
        Some(out)
    }

    fn quantifier(&mut self) -> Option<String> {
        if !self.eat("{") {
            return Some(["?", "*", "+"].into_iter().find(|sign| self.eat(sign)).unwrap_or_default().to_owned());
        }
        let inside = self.braced().filter(|inside| !inside.contains('+'))?;
        let (least, most) = inside.split_once(',').unwrap_or((inside, inside));
        let least: u32 = least.parse().ok()?;
        (most.is_empty() || most.parse::<u32>().ok()? >= least).then(|| format!("{{{least},{most}}}"))
    }

    /// After the opening bracket.
    fn class(&mut self, depth: usize) -> Option<String> {
        let negation = if self.eat("^") { "^" } else { "" };
        let mut body = String::new();
        loop {
            if !body.is_empty() && self.eat("]") {
                return Some(format!("[{negation}{body}]"));
            }
            if !body.is_empty() && depth < MOST_DEPTH && self.eat("-[") {
                let except = self.class(depth + 1)?;
                return self.eat("]").then(|| format!("[[{negation}{body}]--{except}]"));
            }
            let first = self.member()?;
            let is_range = !["-]", "-[", "--["].iter().any(|end| self.rest.starts_with(end));
            body += &match first {
                Item::Char(first) if is_range && self.eat("-") => match self.member()? {
                    Item::Char(last) if first <= last => format!("{}-{}", literal(first), literal(last)),
                    _ => return None,
                },
                Item::Char(c) => literal(c),
                Item::Class(class) => class,
            };
        }
    }

    fn member(&mut self) -> Option<Item> {
        match self.take()? {
            '[' | ']' => None,
            '\\' => self.escape(),
            c => Some(Item::Char(c)),
        }
    }

    /// After the backslash.
    fn escape(&mut self) -> Option<Item> {
        let letter = self.take()?;
        let class = match letter {
            'n' => return Some(Item::Char('\n')),
            'r' => return Some(Item::Char('\r')),
            't' => return Some(Item::Char('\t')),
            _ if r"\|.-^?*+{}()[]".contains(letter) => return Some(Item::Char(letter)),
            's' | 'S' => r"\x20\t\n\r".to_owned(),
            'd' | 'D' => r"\p{Nd}".to_owned(),
            'w' | 'W' => r"[^\p{P}\p{Z}\p{C}]".to_owned(),
            'i' | 'I' => NAME_START.to_owned(),
            'c' | 'C' => [NAME_START, NAME_REST].concat(),
            'p' | 'P' if self.eat("{") => property(self.braced()?)?,
            _ => return None,
        };
        Some(Item::Class(format!("[{}{class}]", if letter.is_ascii_uppercase() { "^" } else { "" })))
    }
}

/// The members of a category or a block.
fn property(name: &str) -> Option<String> {
    let Some(block) = name.strip_prefix("Is") else {
        return CATEGORIES.split(' ').any(|known| known == name).then(|| format!(r"\p{{gc={name}}}"));
    };
    let line = BLOCKS.lines().find(|line| line.split(' ').next() == Some(block))?;
    let ranges = line.split(' ').skip(1).filter_map(|range| range.split_once('-'));
    Some(ranges.fold(NOTHING.to_owned(), |class, (first, last)| format!(r"{class}\x{{{first}}}-\x{{{last}}}")))
}
