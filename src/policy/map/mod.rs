//! Maps from the producer's vocabulary to the schema's: the top-down tree transducers with states of de Rougemont and
//! Vieilleribière, "Approximate Schemas, TokenSource-Consistency and Query Answering". Ours never copy a subtree.

pub(crate) mod rule;

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use self::rule::{Rule, START, When};
use crate::error::{Error, ErrorKind};

const VERSION: u32 = 1;

/// Rules that turn the producer's names into the schema's.
///
/// Most rules are applied to the stream before it is repaired. Their edits are logged and can be undone, and do not
/// count against the budgets. A rule that is applied only when needed is one more edit that the repair may choose.
///
/// ```
/// use xmlrepair::{Options, Schema};
///
/// let mut options = Options::default();
/// options.map = r#"
///     [[rule]]
///     element = "author"
///     rename = "auteur"
///     to-text = "name"
/// "#.parse()?;
/// let (output, report) = xmlrepair::repair(&Schema::any(), &options, br#"<author name="Sand"/>"#)?;
/// assert_eq!((output.as_str(), report.mapped, report.edits), ("<auteur>Sand</auteur>", 1, 0));
/// # Ok::<(), xmlrepair::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Map {
    pub(crate) rules: Arc<Vec<Rule>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default, rename = "version")]
    _version: u32,
    #[serde(default)]
    rule: Vec<Spanned<Rule>>,
}

/// Read first, since the keys of a newer format would otherwise be blamed.
#[derive(Deserialize)]
struct Header {
    version: Option<u32>,
}

impl FromStr for Map {
    type Err = Error;

    /// Reads the TOML of a map file.
    fn from_str(text: &str) -> Result<Self, Error> {
        let fault = |offset: usize, message: &str| -> Error {
            let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
            Error::new(ErrorKind::Usage, format!("line {line} of the map: {message}"))
        };
        let broken = |error: toml::de::Error| fault(error.span().map_or(0, |span| span.start), error.message());
        if let Some(version) = toml::from_str::<Header>(text).map_err(broken)?.version.filter(|&found| found != VERSION)
        {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("the map has version {version}, and this release reads {VERSION}"),
            ));
        }
        let rules = toml::from_str::<File>(text).map_err(broken)?.rule;
        let is_entered =
            |state: &String| state == START || rules.iter().any(|rule| rule.get_ref().then.as_ref() == Some(state));
        for rule in &rules {
            rule.get_ref().verify().map_err(|message| fault(rule.span().start, &message))?;
            if let Some(state) = rule.get_ref().state.as_ref().filter(|state| !is_entered(state)) {
                return Err(fault(
                    rule.span().start,
                    &format!("no rule has `then = \"{state}\"`, so that state never comes"),
                ));
            }
        }
        Ok(Self { rules: Arc::new(rules.into_iter().map(Spanned::into_inner).collect()) })
    }
}

impl Map {
    /// Reads a map file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let named = |message: String| Error::new(ErrorKind::Usage, format!("{}: {message}", path.as_ref().display()));
        let text = std::fs::read_to_string(&path).map_err(|error| named(format!("cannot read the map: {error}")))?;
        text.parse().map_err(|error: Error| named(error.message().to_owned()))
    }

    fn add(&mut self, element: &str, rule: Rule) {
        Arc::make_mut(&mut self.rules).push(Rule { element: element.to_owned(), when: When::Needed, ..rule });
    }

    /// Lets the repair rename an element, or an `@attribute`, where its name does not fit.
    pub fn allow_rename(&mut self, old: &str, new: &str) {
        let new = new.trim_start_matches('@').to_owned();
        match old.strip_prefix('@') {
            Some(old) => {
                self.add("*", Rule { rename_attributes: BTreeMap::from([(old.to_owned(), new)]), ..Rule::default() })
            }
            None => self.add(old, Rule { rename: Some(new), ..Rule::default() }),
        }
    }

    /// Lets the repair unwrap elements of this name wherever that is needed, whatever they hold.
    pub fn allow_unwrap(&mut self, name: &str) {
        self.add(name, Rule { unwrap: true, ..Rule::default() });
    }

    /// Lets the repair insert elements of this name wherever that is needed, around whatever they can hold.
    pub fn allow_wrap(&mut self, name: &str) {
        self.add("*", Rule { wrap: Some(name.to_owned()), ..Rule::default() });
    }

    fn needed(&self) -> impl DoubleEndedIterator<Item = &Rule> {
        self.rules.iter().filter(|rule| rule.when == When::Needed)
    }

    fn only(&self, when: When) -> Self {
        Self { rules: Arc::new(self.rules.iter().filter(|rule| rule.when == when).cloned().collect()) }
    }

    /// The rules that are applied to the stream.
    pub(crate) fn streamed(&self) -> Self {
        self.only(When::Always)
    }

    /// The rules that are left to the repair, for a document that has been mapped already.
    pub(crate) fn unstreamed(&self) -> Self {
        self.only(When::Needed)
    }

    /// The renames that the repair may make, with `@` before an attribute's old name. The last for a name counts.
    pub(crate) fn renames(&self) -> Vec<(String, String)> {
        let of = |rule: &Rule| -> Vec<(String, String)> {
            let attributes = rule.rename_attributes.iter().map(|(old, new)| (format!("@{old}"), new.clone()));
            rule.rename.iter().map(|new| (rule.element.clone(), new.clone())).chain(attributes).collect()
        };
        self.needed().flat_map(of).collect()
    }

    /// What the repair may call an element whose name does not fit.
    pub(crate) fn new_element_name(&self, name: &str) -> Option<&str> {
        self.new_name(name, |rule, name| rule.rename.as_ref().filter(|_| rule.element == name))
    }

    /// The same for an attribute.
    pub(crate) fn new_attribute_name(&self, name: &str) -> Option<&str> {
        self.new_name(name, |rule, name| rule.rename_attributes.get(name))
    }

    /// The last rename of `name`, or else of its local part.
    fn new_name(&self, name: &str, rename: impl for<'r> Fn(&'r Rule, &str) -> Option<&'r String>) -> Option<&str> {
        let find = |name: &str| self.needed().rev().find_map(|rule| rename(rule, name));
        find(name).or_else(|| find(name.split_once(':')?.1)).map(String::as_str)
    }

    pub(crate) fn may_unwrap(&self, name: &str) -> bool {
        self.needed().any(|rule| rule.unwrap && rule.element == name)
    }

    /// The elements that the repair may insert.
    pub(crate) fn wrappers(&self) -> impl Iterator<Item = &str> {
        self.needed().filter_map(|rule| rule.wrap.as_deref())
    }

    /// The rules for an element in the stream: of those that match, the ones that say most about where they apply.
    /// Several are alternatives, of which a repair takes the first.
    pub(crate) fn rules_for(
        &self,
        name: &str,
        parent: Option<&str>,
        state: &str,
    ) -> impl Iterator<Item = (usize, &Rule)> {
        let rank = move |rule: &Rule| rule.rank(name, parent, state);
        let best = self.rules.iter().filter_map(rank).max();
        self.rules.iter().enumerate().filter(move |(_, rule)| best.is_some() && rank(rule) == best)
    }
}
