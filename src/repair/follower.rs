//! Following the input through a plan's transducer.
//!
//! The follower has a stack of its own, by the input's nesting, and sees each token once, whatever the engine made of
//! it. Where a region has decided anew, the follower gives up the games that were being played there.

use crate::edit::refusal::{Found, Note};
use crate::game::transducer::{Action, Label, Rule, TEXT, Transducer};
use crate::policy::options::Options;
use crate::policy::plan::{Copies, Plan, PlanTables};
use crate::repair::document::foreign::KnownNamespaces;
use crate::repair::document::parts::Parts;
use crate::repair::document::symbols::Symbol;
use crate::schema::grammar::Grammar;
use crate::xml::namespaces::Scope;
use crate::xml::scan::{Kind, Token};

/// How many open elements an end tag is compared with.
const REACH: usize = 64;

/// The states inside and after an element.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transition {
    child: u32,
    after: u32,
}

impl Transition {
    /// No element leads to state 0.
    const UNKNOWN: Self = Self { child: 0, after: 0 };

    pub(crate) fn of(rule: &Rule) -> Self {
        Self { child: rule.child, after: rule.after }
    }
}

/// An open element of the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Level {
    start: usize,
    label: Label,
    /// The state after it.
    after: u32,
}

/// Where the input stands in a plan's transducer.
pub(crate) struct Follower {
    plan: Plan,
    most_depth: usize,
    /// Tokens before this offset have been seen.
    pos: usize,
    in_cdata: bool,
    /// The bindings inside those open elements that change them, each with the number of levels around it.
    scopes: Vec<(usize, Scope)>,
    state: u32,
    levels: Vec<Level>,
    /// What was done to the text since the last tag, if that was not just copying.
    text: Option<Action>,
    /// The offset of the token whose insertions have been made.
    prepared: Option<usize>,
    /// No game is entered until the engine has been caught up with.
    passive: bool,
    has_broken: bool,
    /// By state: where its row in `copies` starts. Row 0 is empty.
    rows: Vec<u32>,
    /// By row and label: the transition of an element that is copied.
    copies: Vec<Transition>,
}

impl Follower {
    pub(crate) fn new(options: &Options) -> Option<Self> {
        let plan = options.plan.as_ref()?;
        let (transducer, _) = plan.parts()?;
        Some(Self {
            plan: plan.clone(),
            most_depth: options.limits.depth,
            pos: 0,
            in_cdata: false,
            scopes: Vec::new(),
            state: transducer.start,
            levels: Vec::new(),
            text: None,
            prepared: None,
            passive: false,
            has_broken: false,
            rows: vec![0; transducer.states.len()],
            copies: vec![Transition::UNKNOWN; transducer.letters.len()],
        })
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }

    pub(crate) fn state(&self) -> u32 {
        self.state
    }

    /// Whether the follower has seen exactly the tokens before `offset`.
    pub(crate) fn is_at(&self, offset: usize) -> bool {
        self.pos == offset
    }

    /// The tokens before `offset` have been taken by the plan or the clean path.
    pub(crate) fn skip_to(&mut self, offset: usize) {
        self.pos = offset;
    }

    /// What is being done to the current text, if that is not just copying.
    pub(crate) fn text_action(&self) -> Option<Action> {
        self.text
    }

    /// Takes the start of a text by a rule that does not just copy it.
    pub(crate) fn begin_text(&mut self, rule: &Rule) {
        (self.state, self.text) = (rule.after, Some(rule.action));
    }

    /// Whether the insertions before the token at `offset` have been made.
    pub(crate) fn is_prepared(&self, offset: usize) -> bool {
        self.prepared == Some(offset)
    }

    pub(crate) fn set_prepared(&mut self, offset: usize) {
        self.prepared = Some(offset);
    }

    /// The label of the innermost open element.
    pub(crate) fn innermost(&self) -> Option<Label> {
        self.levels.last().map(|level| level.label)
    }

    /// Whether the plan still has to delete elements that stand around the root of the output.
    pub(crate) fn is_in_envelope(&self) -> bool {
        self.levels.len() > 1 && self.is_in_game()
    }

    /// Whether the input is known not to follow the source schema.
    pub(crate) fn has_broken(&self) -> bool {
        self.has_broken
    }

    pub(crate) fn set_broken(&mut self, has_broken: bool) {
        self.has_broken = has_broken;
    }

    /// The follower for the next document.
    pub(crate) fn restarted(mut self) -> Self {
        self.levels.clear();
        self.scopes.clear();
        let state = self.plan.parts().map_or(0, |parts| parts.0.start);
        Self { pos: 0, in_cdata: false, state, text: None, prepared: None, passive: false, ..self }
    }

    #[inline(always)]
    fn copy(&self, state: u32, label: Label) -> Option<Transition> {
        self.copies.get(self.rows[state as usize] as usize + label as usize).copied().filter(|copy| copy.after != 0)
    }

    /// The same for a tag that is kept, once the insertions before it have been made.
    #[cold]
    fn kept(&self, state: u32, start: usize, label: Label) -> Option<Transition> {
        let rule = self.plan.parts().filter(|_| self.prepared == Some(start))?.0.rule(state, label)?;
        (rule.action == Action::Keep).then_some(Transition::of(rule))
    }

    fn plain(&self, state: u32) -> u32 {
        self.plan.parts().map_or(state, |parts| parts.0.states[state as usize].plain)
    }

    /// Whether a game is being played in the innermost element.
    pub(crate) fn is_playing(&self) -> bool {
        self.plain(self.state) != self.state
    }

    /// Whether one is being played in its parent.
    fn is_in_game(&self) -> bool {
        self.levels.last().is_some_and(|level| self.plain(level.after) != level.after)
    }

    /// Gives up the games in the innermost element, and in all that hold the input from `offset` on directly.
    pub(crate) fn abandon(&mut self, offset: usize) {
        (self.state, self.passive) = (self.plain(self.state), true);
        for index in (0..self.levels.len()).rev() {
            if self.levels[index].start < offset {
                break;
            }
            self.levels[index].after = self.plain(self.levels[index].after);
        }
    }

    pub(crate) fn enter(&mut self, start: usize, label: Label, Transition { child, after }: Transition) {
        if self.levels.len() > 2 * self.most_depth {
            self.levels.drain(..self.most_depth);
        }
        self.levels.push(Level { start, label, after });
        (self.state, self.text) = (child, None);
    }

    /// The bindings at the current place.
    fn scope(&mut self) -> Scope {
        while self.scopes.pop_if(|scope| scope.0 >= self.levels.len()).is_some() {}
        self.scopes.last().map(|scope| scope.1.clone()).unwrap_or_default()
    }

    /// Notes the bindings inside the element that is entered next.
    pub(crate) fn bind(&mut self, scope: Scope) {
        if scope.fingerprint() != self.scope().fingerprint() {
            self.scopes.push((self.levels.len(), scope));
        }
    }

    /// Ends the innermost element. Returns whether the source schema allows that.
    pub(crate) fn leave(&mut self, transducer: &Transducer) -> bool {
        let end = transducer.states[self.state as usize].end.as_ref();
        let after = self.levels.pop().map_or(transducer.lost, |level| level.after);
        (self.state, self.text) = (end.and_then(|end| end.next).unwrap_or(after), None);
        self.scope();
        end.is_some()
    }

    /// Takes a start tag that the engine has copied. Returns whether the source schema allows it.
    fn open(&mut self, transducer: &Transducer, start: usize, label: Label) -> bool {
        let is_copy = |rule: &&Rule| -> bool {
            rule.action == Action::Keep && (rule.ops.is_empty() || self.prepared == Some(start))
        };
        let own = transducer.rule(self.state, label).filter(is_copy);
        if let Some(rule) = own.filter(|rule| rule.copies()) {
            if self.rows[self.state as usize] == 0 {
                self.rows[self.state as usize] = self.copies.len() as u32;
                self.copies.resize(self.copies.len() + transducer.letters.len(), Transition::UNKNOWN);
            }
            self.copies[self.rows[self.state as usize] as usize + label as usize] = Transition::of(rule);
        }
        let allowed = own.or_else(|| transducer.rule(self.plain(self.state), label));
        let (child, after) = allowed
            .or(transducer.rule(transducer.lost, label))
            .map_or((transducer.lost, transducer.lost), |rule| (rule.child, rule.after));
        self.enter(start, label, Transition { child: if self.passive { self.plain(child) } else { child }, after });
        allowed.is_some()
    }

    /// Takes a token that the engine has not edited by the plan. Returns whether the source schema allows it.
    fn take(&mut self, transducer: &Transducer, token: &Token, label: Label) -> bool {
        match token.kind {
            Kind::Start => self.open(transducer, token.span.start, label),
            Kind::Empty => self.open(transducer, token.span.start, label) & self.leave(transducer),
            Kind::End => {
                let Some(inner) = self.levels.iter().rev().take(REACH).position(|level| level.label == label) else {
                    return false;
                };
                if inner > 0 {
                    self.levels.truncate(self.levels.len() - inner);
                    self.state = transducer.lost;
                }
                self.leave(transducer) && inner == 0
            }
            // Text that is copied leaves the state as it is, so it does not matter in how many pieces it comes.
            _ if !token.is_solid() || self.levels.is_empty() || self.text.is_some() => true,
            _ => match transducer.rule(self.state, TEXT) {
                Some(rule) if rule.copies() => true,
                rule => {
                    self.state = if rule.is_some() { self.plain(self.state) } else { transducer.lost };
                    rule.is_some()
                }
            },
        }
    }
}

/// The clean path's steps. Each takes the token if the plan copies it, and says whether it did.
impl Follower {
    #[inline(always)]
    pub(crate) fn copies_text(&self, copies: &[Copies]) -> bool {
        copies[self.state as usize].text
    }

    #[inline(always)]
    pub(crate) fn copy_start_tag(&mut self, start: usize, label: Label) -> bool {
        let copy = self.copy(self.state, label).or_else(|| self.kept(self.state, start, label));
        let Some(Transition { child, after }) = copy else { return false };
        self.levels.push(Level { start, label, after });
        self.state = child;
        true
    }

    #[inline(always)]
    pub(crate) fn copy_empty_tag(&mut self, label: Label, copies: &[Copies]) -> bool {
        let copy = self.copy(self.state, label).filter(|copy| copies[copy.child as usize].end_tag);
        copy.inspect(|copy| self.state = copy.after).is_some()
    }

    #[inline(always)]
    pub(crate) fn copy_end_tag(&mut self, label: Label, copies: &[Copies]) -> bool {
        let is_copied = copies[self.state as usize].end_tag;
        self.levels
            .pop_if(|level| is_copied && level.label == label)
            .inspect(|level| self.state = level.after)
            .is_some()
    }
}

/// The transducer's label for a name.
pub(crate) fn label_of(symbol: &Symbol, tables: &PlanTables, grammar: &Grammar) -> Label {
    tables.label(&symbol.uri, grammar.significant(&symbol.text))
}

impl Follower {
    /// Reads the tokens that the last step has dealt with.
    pub(crate) fn catch_up(&mut self, parts: &mut Parts<'_>) {
        if self.pos >= parts.pos() && !self.passive {
            return;
        }
        let (plan, grammar) = (self.plan.clone(), parts.grammar());
        let Some((transducer, tables)) = plan.parts() else { return };
        while self.pos < parts.pos() {
            parts.source.forget_tokens();
            let Some(token) = parts.source.rescan(self.pos..parts.pos(), self.in_cdata) else { break };
            let (is_tag, outer) = (matches!(token.kind, Kind::Start | Kind::Empty | Kind::End), self.scope());
            let (symbol, scope) = is_tag.then(|| parts.source.resolve(&token, grammar, &outer)).unzip();
            if let Some(scope) = scope.filter(|_| token.kind == Kind::Start) {
                self.bind(scope);
            }
            let (symbol, parent) =
                (symbol.map(|symbol| parts.symbol(symbol)), transducer.states[self.state as usize].owner);
            let label = symbol.map_or(TEXT, |symbol| label_of(symbol, tables, grammar));
            if !self.take(transducer, &token, label) && !self.has_broken {
                let (found, offset) = match symbol.map(|symbol| symbol.text.clone()) {
                    Some(name) if token.kind == Kind::End => (Found::EndTag(name), self.pos),
                    Some(name) => (Found::Element(name), self.pos),
                    None => (Found::Text, token.name.start.max(self.pos)),
                };
                let line = parts.output.account().locate(parts.window(), offset).line;
                let parent = parent.map(|parent| transducer.word(parent).into());
                parts.output.account_mut().note(&Note::BrokenPromise { line, found, parent });
                self.has_broken = true;
            }
            self.pos = token.span.end;
        }
        (self.pos, self.in_cdata, self.passive) = (self.pos.max(parts.pos()), parts.document.in_cdata(), false);
    }
}

/// Where a follower stands, apart from its tables.
pub(crate) struct Standing {
    levels: Vec<Level>,
    scopes: Vec<(usize, Scope)>,
    has_broken: bool,
}

/// What one decision does to the follower. The starts of the levels are indices of places.
#[derive(Debug)]
pub(crate) struct FollowerChange {
    kept_levels: usize,
    levels: Vec<Level>,
    kept_scopes: usize,
    scopes: Vec<(usize, Scope)>,
    state: u32,
    text: Option<Action>,
    is_prepared: bool,
}

/// What compiled decisions need.
impl Follower {
    /// Appends words that are equal for two followers which would do the same.
    #[inline]
    pub(crate) fn describe(&self, namespaces: &KnownNamespaces, words: &mut Vec<u64>) {
        let text = self.text.map_or(0, |action| match action {
            Action::Keep => 1,
            Action::Delete | Action::Drop => 2,
            Action::Rename(label) => 3 + u64::from(label),
        });
        let flags =
            u64::from(self.is_prepared(self.pos)) | u64::from(self.passive) << 1 | u64::from(self.has_broken) << 2;
        words.extend([u64::from(self.state) | text << 32, flags | (self.levels.len() as u64) << 3]);
        words.extend(self.levels.iter().map(|level| u64::from(level.label) | u64::from(level.after) << 32));
        words.extend(self.scopes.iter().flat_map(|(level, scope)| [*level as u64, namespaces.shape(scope)]));
    }

    pub(crate) fn depth(&self) -> usize {
        self.levels.len()
    }

    pub(crate) fn standing(&self) -> Standing {
        Standing { levels: self.levels.clone(), scopes: self.scopes.clone(), has_broken: self.has_broken }
    }

    /// What has changed since `before`, unless that cannot be repeated. `place` gives an offset its index.
    pub(crate) fn change_since(
        &self,
        before: &Standing,
        mut place: impl FnMut(usize) -> usize,
    ) -> Option<FollowerChange> {
        (before.has_broken == self.has_broken && !self.passive && !self.in_cdata).then_some(())?;
        let kept_levels = self.levels.iter().zip(&before.levels).take_while(|(new, old)| new == old).count();
        let print = |(level, scope): &(usize, Scope)| (*level, scope.fingerprint());
        let kept_scopes =
            self.scopes.iter().zip(&before.scopes).take_while(|(new, old)| print(new) == print(old)).count();
        Some(FollowerChange {
            kept_levels,
            levels: self.levels[kept_levels..]
                .iter()
                .map(|&level| Level { start: place(level.start), ..level })
                .collect(),
            kept_scopes,
            scopes: self.scopes[kept_scopes..].to_vec(),
            state: self.state,
            text: self.text,
            is_prepared: self.is_prepared(self.pos),
        })
    }

    /// Makes a change that ends at `pos`. `offset` gives a place its offset.
    #[inline]
    pub(crate) fn change(&mut self, change: &FollowerChange, pos: usize, offset: impl Fn(usize) -> usize) {
        self.levels.truncate(change.kept_levels);
        self.levels.extend(change.levels.iter().map(|&level| Level { start: offset(level.start), ..level }));
        self.scopes.truncate(change.kept_scopes);
        self.scopes.extend_from_slice(&change.scopes);
        (self.state, self.text, self.pos, self.passive) = (change.state, change.text, pos, false);
        self.prepared = change.is_prepared.then_some(pos);
    }
}
