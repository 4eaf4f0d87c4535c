//! A map applied to text that is held whole, where the caller chooses the rule or the context.

use super::stream::Mapper;
pub(crate) use super::tags::Declaration;
use super::tags::{Rewritten, Written};
use crate::policy::map::Map;
use crate::policy::map::rule::{Rule, names};
use crate::policy::options::Options;
use crate::repair::buffer::window::Window;
use crate::xml::scan::{Kind, Text, Token};

/// What one rule makes of one element.
#[derive(Default)]
pub(crate) struct Applied {
    /// What takes the place of the start tag, and of the end tag.
    pub(crate) start: Vec<u8>,
    pub(crate) end: Vec<u8>,
    pub(crate) is_dropped: bool,
    /// The declarations that the children have to make.
    pub(crate) bequeathed: Vec<Declaration>,
    /// The offsets of the children that have become attributes.
    pub(crate) taken: Vec<usize>,
    /// Bytes that were read ahead.
    pub(crate) work: usize,
}

/// All that the rules can know of an element's ancestors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Context<'a> {
    /// Empty for a parent that no rule names.
    parent: &'a str,
    /// The rule that has named the state.
    state: Option<usize>,
}

/// A run of siblings as the map leaves it.
pub(crate) struct Stretch {
    pub(crate) text: Vec<u8>,
    /// Where each token of the input starts in `text` and in the input.
    pub(crate) marks: Vec<(usize, usize)>,
    /// Where it stops in the input.
    pub(crate) end: usize,
}

impl Map {
    pub(crate) fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Every context that the rules tell apart. The map must have only rules for the stream.
    pub(crate) fn contexts(&self) -> Vec<Context<'_>> {
        let mut parents: Vec<&str> = self.rules.iter().filter_map(|rule| rule.parent.as_deref()).chain([""]).collect();
        parents.sort_unstable();
        parents.dedup();
        let then = |at: usize| -> Option<&String> { self.rules[at].then.as_ref() };
        let firsts =
            (0..self.rules.len()).filter(|&at| then(at).is_some() && (0..at).all(|other| then(other) != then(at)));
        let states = [None].into_iter().chain(firsts.map(Some));
        states.flat_map(|state| parents.iter().map(move |&parent| Context { parent, state })).collect()
    }

    /// Whether the children of an element of this name can be in this context.
    pub(crate) fn suits(&self, context: Context<'_>, parent: &str) -> bool {
        match context.parent {
            "" => self.rules.iter().filter_map(|rule| rule.parent.as_ref()).all(|named| !names(named, parent)),
            named => names(named, parent),
        }
    }

    pub(crate) fn may_drop(&self, name: &str) -> bool {
        self.rules.iter().any(|rule| rule.drop && (rule.element == "*" || names(&rule.element, name)))
    }

    /// Whether an element of this name may become an attribute of its parent.
    fn may_take(&self, name: &str) -> bool {
        self.rules.iter().flat_map(|rule| &rule.to_attribute).any(|exchange| names(&exchange.child, name))
    }
}

/// Text with a map.
pub(crate) struct MappedText(Mapper);

impl MappedText {
    /// With `last`, the text ends where its document does.
    pub(crate) fn new(options: &Options, text: Vec<u8>, last: bool) -> Self {
        Self(Mapper::over(options, text, last))
    }

    pub(crate) fn text(&self) -> &[u8] {
        &self.0.held
    }

    pub(crate) fn name(&self, token: &Token) -> String {
        self.0.name(token)
    }

    pub(crate) fn token(&mut self, at: usize) -> Option<Token> {
        self.0.scan(at, Text::AsItComes, false, None).ok()
    }

    /// The first tag at or after `at`, which must be where a token starts.
    pub(crate) fn next_tag(&mut self, mut at: usize) -> Option<Token> {
        let mut in_cdata = false;
        loop {
            let token = self.0.scan(at, Text::AsItComes, in_cdata, None).ok()?;
            if matches!(token.kind, Kind::Start | Kind::Empty | Kind::End) {
                return Some(token);
            }
            (at, in_cdata) = (token.span.end, token.kind == Kind::CDataPiece);
        }
    }

    /// What `rule` makes of the element that starts `at`, under unwrapped elements that made these declarations.
    pub(crate) fn apply(&mut self, at: usize, rule: &Rule, inherited: &[Declaration]) -> Option<Applied> {
        let token = self.token(at)?;
        let mapper = &mut self.0;
        let (name, attributes) = (mapper.name(&token), mapper.scanner.attributes_of(&token).to_vec());
        let mut extent = mapper.look_ahead(&token, &name, rule).ok()?;
        let (work, ends) = (std::mem::take(&mut mapper.work), extent.end.is_some());
        if rule.drop && ends {
            return Some(Applied { is_dropped: true, work, ..Applied::default() });
        }
        let leaves = mapper.gains(rule, &attributes, &mut extent);
        let taken: Vec<usize> = leaves.iter().map(|gain| gain.1.span.start).collect();
        let gained: Vec<(&str, Vec<u8>)> = leaves.into_iter().map(|(name, leaf)| (name, leaf.value)).collect();
        let (bytes, attributes) = (&mapper.held, &attributes);
        let Rewritten { start, ending, bequeathed, .. } =
            Written { bytes, token: &token, name: &name, attributes, inherited, gained: &gained, ends }.rewrite(rule);
        let end = if token.kind == Kind::Start { ending.render(b">") } else { Vec::new() };
        Some(Applied { start, end, is_dropped: false, bequeathed, taken, work })
    }

    /// Maps the siblings from `at` on as the stream would in this context. It stops at their parent's end tag, at a
    /// sibling that the parent may have taken for an attribute, and where a rule would have to see beyond the text.
    pub(crate) fn stretch(&mut self, map: &Map, at: usize, context: Context<'_>) -> Stretch {
        let (mut window, mut marks): (Window, Vec<(usize, usize)>) = Default::default();
        self.0.resume(at, context.parent, context.state);
        while self.0.names().next().is_some() {
            let at = self.0.pos;
            let is_outermost = self.0.names().nth(1).is_none();
            let stops = is_outermost
                && self.token(at).is_none_or(|token| match token.kind {
                    Kind::Start | Kind::Empty => map.may_take(&self.name(&token)),
                    kind => kind == Kind::End,
                });
            marks.push((window.end(), at));
            if stops || self.0.advance(&mut window).is_err() {
                break;
            }
        }
        Stretch { text: window.from(0).to_vec(), marks, end: self.0.pos }
    }
}
