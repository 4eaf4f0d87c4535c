//! The faults that a set of edits leaves, each with the further edits that could mend it.

use std::collections::{BTreeMap, BTreeSet};

use super::parser::Parser;
use super::subtrees::{Child, Subtree, Subtrees};
use crate::query::instance::{Guise, guises};
use crate::schema::grammar::{Filler, Grammar, TypeId};
use crate::schema::names::NameId;
use crate::schema::pattern::{PatternId, Step};

/// More conflicts of one name rarely raise the lower bound, and a large document may have very many.
const CONFLICTS_PER_NAME: usize = 6;

/// A plain number is an index into [`Subtrees::names`] or [`Subtrees::attributes`]. The order breaks ties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Op {
    Attribute(usize, usize),
    Rename(usize, NameId),
    Wrap(NameId),
    Unwrap(usize),
    Text(usize),
    /// No edit, but the decision that a name is neither renamed nor deleted.
    Keep(usize),
}

/// Every valid superset of the judged edits holds one of these remedies.
#[derive(Default)]
pub(super) struct Conflict {
    /// Names to delete or rename. True if any new name may help, and not only those in `targets`.
    pub(super) fates: BTreeMap<usize, bool>,
    targets: BTreeSet<NameId>,
    others: BTreeSet<Op>,
}

impl Conflict {
    /// The remedies, where deleting a name also stands for renaming it.
    pub(super) fn subjects(&self) -> impl Iterator<Item = Op> {
        self.fates.keys().map(|&name| Op::Unwrap(name)).chain(self.others.iter().copied())
    }
}

pub(super) struct Judge<'a> {
    grammar: &'a Grammar,
    subtrees: &'a Subtrees,
    parser: Parser<'a>,
    start: PatternId,
    /// By letter, its types and the symbol for any of them.
    types: Vec<(Vec<TypeId>, usize)>,
    /// The symbol for each class of text.
    texts: Vec<usize>,
    /// The types in whose content a step occurs.
    holders: BTreeMap<Step, Vec<TypeId>>,
    /// The symbol for text that may be dropped or replaced.
    free_text: usize,
    ops: Vec<Op>,
    /// What each name has become, unless it is deleted.
    letters: Vec<Option<NameId>>,
    insertable: usize,
}

/// What is left in an element once names are deleted.
struct Content {
    /// Each with the name of its parent in the input.
    children: Vec<(Child, usize)>,
    /// The names that bring filler which may not be dropped.
    filler: Vec<usize>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(grammar: &'a Grammar, subtrees: &'a Subtrees, root: Option<&str>) -> Self {
        let mut patterns = grammar.patterns.clone();
        let roots = patterns.firsts(grammar.start).into_iter();
        let roots: Vec<PatternId> = roots
            .filter(|&ty| root.is_none_or(|root| grammar.type_name(ty) == root))
            .map(|ty| patterns.element(ty))
            .collect();
        let start = patterns.choice(&roots);
        let mut parser = Parser::new(grammar, patterns);
        let mut symbol = |mut steps: Vec<Step>, optional: bool| -> usize {
            steps.sort_unstable();
            parser.symbols.add((steps, optional))
        };
        let mut types: Vec<(Vec<TypeId>, usize)> = Vec::new();
        for name in grammar.element_names.ids() {
            let named: Vec<TypeId> = grammar.type_ids().filter(|&ty| grammar.is_named(ty, name)).collect();
            types.push((named.clone(), symbol(named.into_iter().map(Step::Element).collect(), false)));
        }
        let text =
            |values: &Vec<_>| -> Vec<Step> { values.iter().copied().map(Step::Value).chain([Step::Text]).collect() };
        let texts: Vec<usize> = subtrees.classes.iter().map(|class| symbol(text(class), false)).collect();
        let free_text = symbol(text(&subtrees.simple), true);
        let mut holders: BTreeMap<Step, Vec<TypeId>> = BTreeMap::new();
        for ty in grammar.type_ids() {
            parser
                .alphabet(grammar.ty(ty).content)
                .into_iter()
                .for_each(|step| holders.entry(step).or_default().push(ty));
        }
        Self {
            grammar,
            subtrees,
            parser,
            start,
            types,
            texts,
            holders,
            free_text,
            ops: vec![],
            letters: vec![],
            insertable: 0,
        }
    }

    pub(super) fn allow(&mut self, steps: u64) {
        self.parser.budget = steps;
    }

    pub(super) fn charge(&mut self, steps: u64) -> Option<()> {
        self.parser.charge(steps)
    }

    fn declared(&self) -> BTreeSet<NameId> {
        self.grammar.types.iter().filter_map(|ty| ty.name.single()).collect()
    }

    /// Edits that mend any document: delete all of it, and insert a valid one.
    pub(super) fn start_afresh(&self) -> Vec<Op> {
        let deleted = (0..self.subtrees.names.len()).flat_map(|name| [Op::Unwrap(name), Op::Text(name)]);
        deleted.chain(self.declared().into_iter().map(Op::Wrap)).collect()
    }

    pub(super) fn remedies(&self, conflict: &Conflict) -> Vec<Op> {
        let declared = self.declared();
        // Once the parent's fate is settled, the conflicts among its children no longer share a remedy.
        let parent = conflict.fates.iter().find(|fate| *fate.1).filter(|_| conflict.subjects().nth(1).is_some());
        if let Some((&name, _)) = parent {
            let targets = declared.into_iter().filter(|&new| new != self.subtrees.names[name].1);
            return targets.map(|new| Op::Rename(name, new)).chain([Op::Unwrap(name), Op::Keep(name)]).collect();
        }
        let mut ops: Vec<Op> = conflict.subjects().collect();
        for (&name, &any) in &conflict.fates {
            let targets = if any { &declared } else { &conflict.targets }.iter();
            ops.extend(targets.filter(|&&new| new != self.subtrees.names[name].1).map(|&new| Op::Rename(name, new)));
        }
        ops
    }

    fn has(&self, op: Op) -> bool {
        self.ops.binary_search(&op).is_ok()
    }

    fn types_of(&self, name: usize) -> &[TypeId] {
        self.letters[name].map_or(&[], |letter| &self.types[letter.index()].0)
    }

    /// The content of a subtree, or of the document.
    fn content(&mut self, subtree: Option<&Subtree>) -> Option<Content> {
        let mut content = Content { children: Vec::new(), filler: Vec::new() };
        let mut pending: Vec<(Child, usize)> = Vec::new();
        let mut entered = subtree;
        if subtree.is_none() {
            pending.push((Child::Element(self.subtrees.root), 0));
        }
        loop {
            if let Some(subtree) = entered.take() {
                self.charge(4 + subtree.children.len() as u64)?;
                pending.extend(subtree.children.iter().rev().map(|&child| (child, subtree.name)));
                content.filler.extend((subtree.filler && !self.has(Op::Text(subtree.name))).then_some(subtree.name));
            }
            match pending.pop() {
                None => return Some(content),
                Some((Child::Element(at), _)) if self.letters[self.subtrees.list[at].name].is_none() => {
                    entered = Some(&self.subtrees.list[at]);
                }
                Some(child) => content.children.push(child),
            }
        }
    }

    fn guises(&self, subtree: &Subtree, ty: TypeId) -> Vec<Guise> {
        guises(self.grammar, ty, subtree.attributes.iter().filter_map(|attribute| attribute.2))
    }

    /// The edits that the attributes still need for the subtree to have this guise.
    fn attribute_faults(&self, subtree: &Subtree, guise: &Guise) -> Vec<Op> {
        let (uses, names) = (&self.grammar.ty(guise.ty).attributes, &self.grammar.attribute_names);
        let letter = |attribute: usize| -> NameId { self.subtrees.attributes[attribute].1 };
        let wrong = subtree.attributes.iter().filter(|&&(attribute, class, claim)| {
            if let Some(is_allowed) = guise.allows(claim) {
                return !is_allowed;
            }
            let governing = uses.iter().find(|it| it.name.contains(names, letter(attribute)));
            governing.is_none_or(|it| !self.subtrees.classes[class].contains(&it.value))
        });
        let required = uses.iter().filter(|it| it.required).filter_map(|it| it.name.single());
        let absent = required.filter(|&name| subtree.attributes.iter().all(|present| letter(present.0) != name));
        let faults = wrong.map(|attribute| attribute.0).chain(absent.map(|name| name.index()));
        faults.map(|attribute| Op::Attribute(subtree.name, attribute)).filter(|&op| !self.has(op)).collect()
    }

    /// The children as symbols. Without `exact` symbols for the subtrees, a child may have any type of its name.
    fn symbols(&self, subtree: Option<&Subtree>, content: &Content, exact: Option<&[usize]>) -> Vec<usize> {
        let symbol = |&(child, parent): &(Child, usize)| -> usize {
            match (child, exact) {
                (Child::Text(_), _) if self.has(Op::Text(parent)) => self.free_text,
                (Child::Text(class), _) => self.texts[class],
                (Child::Element(at), Some(exact)) => exact[at],
                (Child::Element(at), None) => {
                    self.types[self.letters[self.subtrees.list[at].name].unwrap_or(NameId::FOREIGN).index()].1
                }
            }
        };
        let filled = subtree.is_some_and(|subtree| self.has(Op::Text(subtree.name)));
        content.children.iter().map(symbol).chain(filled.then_some(self.free_text)).collect()
    }

    /// The types that a subtree can have.
    fn typing(&mut self, subtree: &Subtree, content: &Content, exact: Option<&[usize]>) -> Option<Vec<Step>> {
        let symbols = self.symbols(Some(subtree), content, exact);
        let mut fitting: Vec<Step> = Vec::new();
        for at in 0..self.types_of(subtree.name).len() {
            let ty = self.types_of(subtree.name)[at];
            self.charge(4 + self.grammar.ty(ty).attributes.len() as u64)?;
            for guise in self.guises(subtree, ty) {
                if (content.filler.is_empty() || self.grammar.ty(guise.ty).filler != Filler::Nothing)
                    && self.attribute_faults(subtree, &guise).is_empty()
                    && self.parser.fits(self.insertable, guise.content, &symbols)?
                {
                    fitting.push(Step::Element(ty));
                    break;
                }
            }
        }
        Some(fitting)
    }

    /// What may stand among the children, directly or inside inserted elements.
    fn alphabet(&mut self, mut models: Vec<PatternId>) -> Option<BTreeSet<Step>> {
        let mut steps: BTreeSet<Step> = BTreeSet::new();
        while let Some(model) = models.pop() {
            for step in self.parser.alphabet(model) {
                self.charge(16)?;
                let inserted = step.element().filter(|ty| self.parser.insertable[self.insertable].contains(ty));
                if steps.insert(step) {
                    models.extend(inserted.map(|ty| self.grammar.ty(ty).content));
                }
            }
        }
        Some(steps)
    }

    /// The names of the elements that can hold a symbol, at any depth.
    fn around(&mut self, symbol: usize) -> Option<BTreeSet<NameId>> {
        let mut pending = self.parser.symbols[symbol].0.clone();
        let mut types: BTreeSet<TypeId> = BTreeSet::new();
        while let Some(step) = pending.pop() {
            let holders: &[TypeId] = self.holders.get(&step).map_or(&[], Vec::as_slice);
            self.parser.charge(1 + holders.len() as u64)?;
            pending.extend(holders.iter().filter(|&&ty| types.insert(ty)).map(|&ty| Step::Element(ty)));
        }
        Some(types.into_iter().filter_map(|ty| self.grammar.ty(ty).name.single()).collect())
    }

    fn add_fate(&self, conflict: &mut Conflict, name: usize, any: bool) {
        if self.letters[name] == Some(self.subtrees.names[name].1) && !self.has(Op::Keep(name)) {
            *conflict.fates.entry(name).or_default() |= any;
        }
    }

    /// Adds the edits that bear on which types a subtree has. If `narrow`, it has none whatever types its children
    /// have, and one sufficient reason for that will do.
    fn blame(&mut self, conflict: &mut Conflict, subtree: Option<&Subtree>, narrow: bool) -> Option<()> {
        let content = self.content(subtree)?;
        let mut models = vec![self.start];
        let mut others: Vec<Op> = Vec::new();
        if let Some(subtree) = subtree {
            self.add_fate(conflict, subtree.name, true);
            let guises: Vec<Guise> =
                self.types_of(subtree.name).iter().flat_map(|&ty| self.guises(subtree, ty)).collect();
            let faults: Vec<Option<Op>> =
                guises.iter().map(|guise| self.attribute_faults(subtree, guise).pop()).collect();
            conflict.others.extend(faults.iter().flatten());
            if narrow && faults.iter().all(Option::is_some) {
                return Some(());
            }
            if guises.iter().any(|guise| self.grammar.ty(guise.ty).filler == Filler::Nothing) {
                others.extend(content.filler.iter().map(|&name| Op::Text(name)));
            }
            others.extend((!self.subtrees.simple.is_empty()).then_some(Op::Text(subtree.name)));
            models = guises.iter().map(|guise| guise.content).collect();
        }
        let alphabet = self.alphabet(models)?;
        let names = alphabet.iter().filter_map(|step| self.grammar.ty(step.element()?).name.single());
        let names: Vec<NameId> = names.collect();
        let has_wildcard = names.len() < alphabet.iter().filter_map(|step| step.element()).count();
        let symbols = self.symbols(subtree, &content, None);
        let stranger = symbols.iter().position(|&symbol| {
            let (steps, optional) = &self.parser.symbols[symbol];
            narrow && !optional && !steps.iter().any(|step| alphabet.contains(step))
        });
        if stranger.is_some() {
            others.clear();
        }
        for &(child, parent) in stranger.map_or(&content.children[..], |at| &content.children[at..=at]) {
            match child {
                // Wrappers that cannot hold a stranger are left out below, though they could once it is renamed.
                Child::Element(at) => {
                    self.add_fate(conflict, self.subtrees.list[at].name, has_wildcard || stranger.is_some())
                }
                Child::Text(_) => others.push(Op::Text(parent)),
            }
        }
        let useful = match stranger {
            Some(at) => Some(self.around(symbols[at])?),
            None => None,
        };
        let wraps = names.iter().filter(|name| useful.as_ref().is_none_or(|useful| useful.contains(name)));
        others.extend(wraps.map(|&name| Op::Wrap(name)));
        conflict.others.extend(others.into_iter().filter(|&op| !self.has(op)));
        conflict.targets.extend(names);
        Some(())
    }

    /// A few conflicts for each name, and none if the edits make the document valid. `ops` is sorted. `None` if
    /// the budget ran out.
    pub(super) fn conflicts(&mut self, ops: &[Op]) -> Option<Vec<Conflict>> {
        let subtrees = self.subtrees;
        self.charge((subtrees.names.len() + subtrees.list.len()) as u64)?;
        self.ops = ops.to_vec();
        self.letters = subtrees.names.iter().map(|name| Some(name.1)).collect();
        let mut insertable: Vec<TypeId> = Vec::new();
        for &op in ops {
            match op {
                Op::Rename(old, new) => self.letters[old] = Some(new),
                Op::Unwrap(name) => self.letters[name] = None,
                Op::Wrap(name) => insertable.extend(self.types[name.index()].0.iter().filter(|&&ty| {
                    self.grammar.ty(ty).name.single().is_some() && !self.guises(&Subtree::default(), ty).is_empty()
                })),
                Op::Text(_) | Op::Attribute(..) | Op::Keep(_) => {}
            }
        }
        insertable.sort_unstable();
        self.insertable = self.parser.insertable.add(insertable);
        let mut conflicts: Vec<Conflict> = Vec::new();
        let mut room: Vec<usize> = self.letters.iter().map(|letter| letter.map_or(0, |_| CONFLICTS_PER_NAME)).collect();
        for subtree in subtrees.list.iter().map(Some).chain([None]) {
            if subtree.is_some_and(|subtree| room[subtree.name] == 0) {
                continue;
            }
            let content = self.content(subtree)?;
            let fits = match subtree {
                Some(subtree) => !self.typing(subtree, &content, None)?.is_empty(),
                None => self.parser.fits(self.insertable, self.start, &self.symbols(None, &content, None))?,
            };
            if !fits {
                subtree.inspect(|subtree| room[subtree.name] -= 1);
                let mut conflict = Conflict::default();
                self.blame(&mut conflict, subtree, true)?;
                conflicts.push(conflict);
            }
        }
        if conflicts.is_empty() && self.types.iter().any(|types| types.0.len() > 1) {
            return self.conflicts_of_types();
        }
        Some(conflicts)
    }

    /// Where a name has several types, each element may fit its children's names and still not their types. Then the
    /// remedy may lie anywhere below it.
    fn conflicts_of_types(&mut self) -> Option<Vec<Conflict>> {
        let subtrees = self.subtrees;
        let mut exact: Vec<usize> = Vec::with_capacity(subtrees.list.len());
        let mut culprit: Option<usize> = None;
        for (at, subtree) in subtrees.list.iter().enumerate() {
            let mut types: Vec<Step> = Vec::new();
            if self.letters[subtree.name].is_some() {
                let content = self.content(Some(subtree))?;
                types = self.typing(subtree, &content, Some(&exact))?;
                if types.is_empty() {
                    culprit = Some(at);
                    break;
                }
            }
            exact.push(self.parser.symbols.add((types, false)));
        }
        let mut conflict = Conflict::default();
        if culprit.is_none() {
            let content = self.content(None)?;
            if self.parser.fits(self.insertable, self.start, &self.symbols(None, &content, Some(&exact)))? {
                return Some(Vec::new());
            }
            self.blame(&mut conflict, None, false)?;
        }
        let mut pending = BTreeSet::from([culprit.unwrap_or(subtrees.root)]);
        while let Some(at) = pending.pop_last() {
            let subtree = &subtrees.list[at];
            if self.letters[subtree.name].is_some() {
                self.blame(&mut conflict, Some(subtree), false)?;
            }
            for child in &subtree.children {
                if let Child::Element(below) = *child {
                    pending.insert(below);
                }
            }
        }
        Some(vec![conflict])
    }
}
