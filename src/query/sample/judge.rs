//! The faults in a piece of a document, whose ancestors and whose continuation are unknown.

use super::ends::scan;
use super::findings::{BROKEN_TAG, Findings, describe};
use super::models::{Models, Thread};
use super::moves::{self, List};
use super::sections::after_broken_tag;
use super::vocabulary::Vocabulary;
use crate::query::events::{Attribute, attribute_faults, attribute_name, declared_prefix, governing};
use crate::query::instance::{Claim, Guise, guises};
use crate::query::reader::{characters, text_of};
use crate::schema::grammar::{Grammar, Naming, TypeId};
use crate::schema::names::NameId;
use crate::schema::pattern::{PatternId, Step};
use crate::schema::value::{ValueId, ValueType};
use crate::xml::chars::is_blank;
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::{self, Kind, Scanner, Token};

/// An open element.
#[derive(Default)]
struct Frame {
    /// Empty for the parent of the outermost tags.
    name: String,
    scope: Scope,
    /// The default namespace has been declared within the piece.
    is_sure: bool,
    /// Its start tag has given it a type. If not, the threads are those of any element that can hold its children.
    is_typed: bool,
    threads: Vec<Thread>,
    /// The types that it may have, each with its parent's thread after it.
    ways: Vec<(TypeId, Thread)>,
    has_children: bool,
    is_faulty: bool,
    list: List,
}

/// One reading of one piece.
pub(super) struct Judge<'a> {
    models: &'a mut Models,
    vocabulary: &'a mut Vocabulary,
    text: &'a [u8],
    /// Names under wildcards are noted in the models.
    learns: bool,
    /// The current token lies in the part that is judged, not in the context before it.
    counts: bool,
    around: Vec<Frame>,
    top: Frame,
    /// The characters since the last tag, unless an entity hides some.
    characters: Option<String>,
    findings: Findings,
}

/// A value that holds a prefix may rest on a binding that was not read.
fn may_accept(value: &ValueType, text: &str) -> bool {
    value.is_scoped() || value.accepts(text)
}

impl<'a> Judge<'a> {
    /// `scope` is assumed to hold around the text.
    pub(super) fn new(
        models: &'a mut Models,
        vocabulary: &'a mut Vocabulary,
        scope: &Scope,
        text: &'a [u8],
        learns: bool,
    ) -> Self {
        let top = Frame { scope: scope.clone(), ..Frame::default() };
        Self {
            models,
            vocabulary,
            text,
            learns,
            counts: false,
            around: Vec::new(),
            top,
            characters: None,
            findings: Findings::default(),
        }
    }

    /// Reads from the markup at `at`, and judges the tokens that end after `from`.
    pub(super) fn read(mut self, mut at: usize, from: usize) -> Findings {
        let (mut scanner, mut in_cdata): (Scanner, bool) = Default::default();
        loop {
            let Some(token) = scan(&mut scanner, self.text, at, in_cdata, self.vocabulary) else {
                let Some(next) = after_broken_tag(self.text, at).filter(|_| !in_cdata) else { break };
                (at, self.counts) = (next, next > from);
                self.blame(BROKEN_TAG.to_owned());
                self.start_afresh();
                continue;
            };
            (at, in_cdata, self.counts) = (token.span.end, token.kind == Kind::CDataPiece, token.span.end > from);
            match token.kind {
                Kind::Start | Kind::Empty => self.start(&token, scanner.attributes_of(&token)),
                Kind::Declaration | Kind::Doctype => self.blame("a declaration stands inside the document".to_owned()),
                Kind::Reference => {
                    self.characters = None;
                    self.loosen();
                }
                Kind::Text | Kind::CData | Kind::CDataPiece => self.note_text(&token),
                _ => {}
            }
            for fix in scanner.fixes.iter().filter(|fix| !fix.second_half && fix.range.end >= from) {
                self.blame(describe(fix.fault).to_owned());
            }
            if matches!(token.kind, Kind::Empty | Kind::End) {
                self.end(text_of(self.text, &token.name));
            }
        }
        self.start_afresh();
        self.findings
    }

    fn blame(&mut self, fault: String) {
        if self.counts {
            self.findings.blame(fault, !std::mem::replace(&mut self.top.is_faulty, true));
        }
    }

    /// Lets the innermost element be anywhere in its content.
    fn loosen(&mut self) {
        self.top.threads.iter_mut().for_each(|thread| thread.rest = self.models.anywhere(thread.model));
    }

    /// Takes off the innermost frame. Under the outermost lies another unknown one.
    fn pop(&mut self) -> Frame {
        let parent = self.around.pop().unwrap_or_else(|| Frame { scope: self.top.scope.clone(), ..Frame::default() });
        let mut frame = std::mem::replace(&mut self.top, parent);
        if frame.list.letters.len() > 1 || frame.list.faults > 0 {
            let model = frame.threads.first().map(|thread| thread.model);
            self.findings.lists.push(List { model, ..std::mem::take(&mut frame.list) });
        }
        frame
    }

    fn start_afresh(&mut self) {
        (0..=self.around.len()).for_each(|_| drop(self.pop()));
    }

    fn note_text(&mut self, token: &Token) {
        let Some(text) = &mut self.characters else { return };
        let has_values = self.top.threads.iter().any(|thread| self.models.patterns.has_values(thread.rest));
        // Otherwise all that matters is whether there is more than white space.
        if has_values || (token.is_solid() && is_blank(text.as_bytes())) {
            match std::str::from_utf8(&self.text[token.span.clone()]) {
                Ok(source) => characters(token.kind, source, &self.vocabulary.entities, text),
                Err(_) => self.characters = None,
            }
        }
    }

    /// Takes the threads past the text before a tag. With `is_all`, that is the whole content.
    fn pass_text(&mut self, is_all: bool) {
        let Some(text) = self.characters.replace(String::new()) else { return self.loosen_values() };
        let (mut next, mut is_value): (Vec<Thread>, bool) = (Vec::new(), false);
        for &thread in &self.top.threads {
            if is_all && self.models.patterns.has_values(thread.rest) {
                let fits = |value: ValueId| may_accept(self.models.grammar.value(value), &text);
                is_value = true;
                if (text.is_empty() && self.models.patterns.nullable(thread.rest))
                    || self.models.patterns.values(thread.rest).into_iter().any(fits)
                {
                    next.push(Thread { rest: PatternId::EMPTY, ..thread });
                }
            }
            let rest = self.models.patterns.without_values(thread.rest);
            if !is_blank(text.as_bytes()) {
                next.extend(
                    self.models
                        .steps(rest)
                        .iter()
                        .filter(|step| step.0 == Step::Text)
                        .map(|step| Thread { rest: step.1, ..thread }),
                );
            } else if rest != PatternId::NOTHING || !is_all {
                next.push(Thread { rest, ..thread });
            }
        }
        if !next.is_empty() || self.top.threads.is_empty() {
            self.top.threads = next;
            return;
        }
        self.blame(match (&self.top.name[..], is_value) {
            ("", _) => "text stands among elements".to_owned(),
            (name, true) => format!("the text of `{name}` is not a value of its type"),
            (name, false) => format!("text cannot stand here in `{name}`"),
        });
        self.loosen();
    }

    /// Text that cannot be read may have been a value.
    fn loosen_values(&mut self) {
        if self.top.threads.iter().any(|thread| self.models.patterns.has_values(thread.rest)) {
            self.loosen();
        }
    }

    /// The types that the next child can have, of those that pass `test`, with the parent's threads after it.
    fn ways(&mut self, test: impl Fn(TypeId) -> bool) -> Vec<(TypeId, Thread)> {
        let mut ways: Vec<(TypeId, Thread)> = Vec::new();
        for &thread in &self.top.threads {
            let way = |&(step, rest): &(Step, PatternId)| {
                Some((step.element().filter(|&ty| test(ty))?, Thread { rest, ..thread }))
            };
            ways.extend(self.models.steps(thread.rest).iter().filter_map(way));
        }
        ways
    }

    /// The ways of a child, the types that it is judged by, and whether it can stand here.
    fn admit(&mut self, letters: &[NameId]) -> (Vec<(TypeId, Thread)>, Vec<TypeId>, bool) {
        let (grammar, likely) = (self.models.grammar.clone(), self.models.likely_types(letters));
        let (is_typed, is_first) = (self.top.is_typed, self.top.threads.is_empty());
        let test = |ty: TypeId| {
            if is_typed { letters.iter().any(|&name| grammar.is_named(ty, name)) } else { likely.contains(&ty) }
        };
        let mut ways = self.ways(test);
        let fits = !ways.is_empty() || (is_first && !likely.is_empty());
        if ways.is_empty() {
            match is_typed || likely.is_empty() {
                true => self.loosen(),
                false => self.top.threads = self.models.any_holder(&likely),
            }
            ways = self.ways(test);
        }
        let mut types = if ways.is_empty() { likely } else { ways.iter().map(|way| way.0).collect() };
        types.sort_unstable();
        types.dedup();
        (ways, types, fits)
    }

    fn start(&mut self, token: &Token, written: &[scan::Attribute]) {
        self.pass_text(false);
        let name = text_of(self.text, &token.name);
        let scope = self.vocabulary.scope_inside(&self.top.scope, self.text, written);
        let mut names: Vec<&str> = written.iter().map(|attribute| text_of(self.text, &attribute.name)).collect();
        let is_sure = self.top.is_sure || names.contains(&"xmlns");
        let letters = self.models.letters(name, &scope, is_sure);
        let (ways, types, fits) = self.admit(&letters);
        if self.learns && self.top.is_typed && fits && types.iter().all(|&ty| self.models.is_wild(ty)) {
            self.models.seen_wild.extend(&letters);
        }
        let mut list = List::default();
        if self.counts {
            self.findings.elements += 1;
            self.top.list.letters.extend(letters.first().copied().map(moves::letter));
            self.top.list.faults += u64::from(!fits);
            list.letters.push(moves::BORDER);
        }
        self.top.has_children = true;
        let frame = Frame { name: name.to_owned(), scope, is_sure, ways, list, ..Frame::default() };
        self.around.push(std::mem::replace(&mut self.top, frame));
        if !fits {
            self.blame(if types.is_empty() {
                format!("the schema has no place for `{name}`")
            } else {
                format!("`{name}` is out of place")
            });
        }
        names.sort_unstable();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            self.blame(format!("`{name}` has the attribute `{}` twice", pair[0]));
        }
        self.choose_types(&types, written);
    }

    /// Starts the threads of those `types` that the attributes suit best. If their meaning rests on a binding that was
    /// not read, the element stays without a type.
    fn choose_types(&mut self, types: &[TypeId], written: &[scan::Attribute]) {
        let (grammar, scope) = (&self.models.grammar, &self.top.scope);
        let is_unbound =
            |name: &str| grammar.naming == Naming::Namespaced && scope.uri(namespaces::split(name).0).is_none();
        let (mut names, mut attributes): (Vec<&str>, Vec<Attribute>) = Default::default();
        for (name, source) in written.iter().map(|one| (text_of(self.text, &one.name), text_of(self.text, &one.value)))
        {
            if declared_prefix(grammar, name).is_none() {
                let value = self.vocabulary.entities.attribute_value(source);
                let claim = Claim::of(grammar, name, &value, scope);
                if is_unbound(name) || (matches!(claim, Some(Claim::Type(_))) && is_unbound(value.trim_ascii())) {
                    return;
                }
                names.push(name);
                attributes.push(Attribute { near: None, name: attribute_name(grammar, name, scope), value, claim });
            }
        }
        let is_bad =
            |attribute: &Attribute, value: ValueId| u64::from(!may_accept(grammar.value(value), &attribute.value));
        let mut priced: Vec<(u64, TypeId, Guise)> = Vec::new();
        for &ty in types {
            let all = guises(grammar, ty, attributes.iter().filter_map(|attribute| attribute.claim));
            priced.extend(
                all.into_iter().map(|guise| (attribute_faults(grammar, &guise, &attributes, is_bad), ty, guise)),
            );
        }
        let element = &self.top.name;
        let best = priced.iter().copied().min_by_key(|way| way.0);
        let fault = match best {
            None if !types.is_empty() => Some(format!("`{element}` needs an `xsi:type` that is not abstract")),
            None | Some((0, ..)) => None,
            Some((_, _, guise)) => Some(objection(grammar, &guise, element, &names, &attributes)),
        };
        priced.retain(|way| best.is_some_and(|best| way.0 == best.0));
        self.top.threads =
            priced.iter().map(|&(_, ty, guise)| Thread { ty, model: guise.content, rest: guise.content }).collect();
        self.top.is_typed = best.is_some();
        fault.into_iter().for_each(|fault| self.blame(fault));
    }

    fn end(&mut self, name: &str) {
        if !self.around.is_empty() && self.top.name != name {
            self.blame(format!("`{}` is ended by `</{name}>`", self.top.name));
            self.characters = None;
            return self.start_afresh();
        }
        self.pass_text(self.top.is_typed && !self.top.has_children);
        let is_outermost = self.around.is_empty();
        let letters = if is_outermost { self.models.letters(name, &self.top.scope, false) } else { Vec::new() };
        let (models, top): (&Models, &Frame) = (self.models, &self.top);
        let may_end = |thread: &&Thread| -> bool {
            let is_named = || letters.iter().any(|&letter| models.grammar.is_named(thread.ty, letter));
            models.patterns.nullable(thread.rest) && (!is_outermost || models.is_unheld(thread.ty) || is_named())
        };
        let ended: Vec<Thread> = top.threads.iter().filter(may_end).copied().collect();
        if !ended.is_empty() {
            self.top.threads = ended;
        } else if !top.threads.is_empty() && (top.is_typed || is_outermost) {
            self.top.list.faults += u64::from(self.counts);
            self.blame(format!("`{name}` cannot end here"));
        }
        self.top.list.letters.extend(self.counts.then_some(moves::BORDER));
        let frame = self.pop();
        let mut ways = if is_outermost { self.admit(&letters).0 } else { frame.ways };
        ways.retain(|way| !frame.is_typed || frame.threads.iter().any(|thread| thread.ty == way.0));
        if !ways.is_empty() {
            self.top.threads = ways.into_iter().map(|way| way.1).collect();
            self.top.threads.sort_unstable();
            self.top.threads.dedup();
        }
    }
}

/// The first thing that is wrong with some attributes, which are written with these `names`.
fn objection(grammar: &Grammar, guise: &Guise, element: &str, names: &[&str], attributes: &[Attribute]) -> String {
    for (name, attribute) in names.iter().zip(attributes) {
        let value = governing(grammar, guise.ty, attribute.name).map(|usage| grammar.value(usage.value));
        match guise.allows(attribute.claim).or(value.map(|value| may_accept(value, &attribute.value))) {
            None => return format!("`{element}` has no attribute `{name}`"),
            Some(false) => return format!("`{name}` in `{element}` is not a value of its type"),
            Some(true) => {}
        }
    }
    let required =
        grammar.ty(guise.ty).attributes.iter().filter(|usage| usage.required).filter_map(|usage| usage.name.single());
    let absent = required.into_iter().find(|&name| attributes.iter().all(|given| given.name != name));
    format!(
        "`{element}` lacks the attribute `{}`",
        absent.and_then(|name| grammar.attribute_names.local(name)).unwrap_or("*")
    )
}
