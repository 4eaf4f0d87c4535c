//! Cached questions to the schema: what may come, which wrappers and fills lead somewhere, and what a name usually is.
//! Nothing here knows the document.

mod automaton;
mod relations;

pub(crate) use self::relations::Recurrence;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::automata::{Automaton, StateId};
use crate::edit::fault::{Expected, Name};
use crate::policy::limits;
use crate::policy::options::Options;
use crate::policy::rules::prices::Prices;
use crate::policy::rules::reach::{LARGEST_FILL, ROUTE_STEPS, WRAP_DEPTH};
use crate::schema::grammar::{AttributeUse, Grammar, TypeId};
use crate::schema::names::{NameClass, NameId};
use crate::schema::pattern::Step;
use crate::schema::value::ValueType;

/// A wrapper that may stand in some state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WrapperType {
    pub(crate) ty: TypeId,
    pub(crate) after: StateId,
}

/// What governs the content of an element, once its `xsi:type` and `xsi:nil` have been read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Selected {
    pub(crate) ty: TypeId,
    pub(crate) is_nil: bool,
}

/// Where a run of fills has to lead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Goal {
    End,
    /// A state that takes an element of this name.
    Element(NameId),
    /// A state that takes a wrapper for it.
    Wrapped(NameId),
}

/// A run of elements, each with the state after it.
#[derive(Debug, Default)]
pub(crate) struct Route {
    pub(crate) steps: Vec<(TypeId, StateId)>,
    pub(crate) price: u64,
}

/// The answers that depend on which elements can be made up.
#[derive(Default)]
struct Inserts {
    wrappers_for: FxHashMap<(StateId, NameId), Arc<[WrapperType]>>,
    routes: FxHashMap<(StateId, Goal), Option<Arc<Route>>>,
    skips: FxHashMap<(StateId, NameId), Option<(usize, StateId)>>,
    /// By type: the price of its cheapest element, if choices did not matter.
    least: Vec<Option<u64>>,
    fills: FxHashMap<TypeId, Option<u64>>,
    never_nested: FxHashMap<TypeId, bool>,
}

/// The schema's automaton, built as far as it is needed, with the answers that have been worked out from it.
pub(crate) struct SchemaLookup {
    automaton: Automaton,
    /// The size in bytes at which the automaton is built anew.
    renew_at: usize,
    grammar: Arc<Grammar>,
    prices: Prices,
    options: Arc<Options>,
    usual_type: FxHashMap<NameId, Option<TypeId>>,
    firsts: FxHashMap<TypeId, Arc<[TypeId]>>,
    inserts: Inserts,
    /// The same for the other answer to whether values may be made up.
    other_inserts: Inserts,
    expected: FxHashMap<StateId, Arc<Expected>>,
    inline: Vec<bool>,
    recursive: FxHashMap<TypeId, bool>,
    /// By name, once any is asked for.
    parents: Option<Vec<Arc<[TypeId]>>>,
    required: FxHashMap<(StateId, NameId), bool>,
    recurrences: FxHashMap<(StateId, NameId), Recurrence>,
}

impl SchemaLookup {
    pub(crate) fn new(grammar: Arc<Grammar>, options: Arc<Options>) -> Self {
        Self {
            automaton: Automaton::new(grammar.clone()),
            renew_at: limits::AUTOMATON_CACHE.min(options.limits.automaton),
            grammar,
            prices: Prices::new(options.costs),
            options,
            usual_type: FxHashMap::default(),
            firsts: FxHashMap::default(),
            inserts: Inserts::default(),
            other_inserts: Inserts::default(),
            expected: FxHashMap::default(),
            inline: Vec::new(),
            recursive: FxHashMap::default(),
            parents: None,
            required: FxHashMap::default(),
            recurrences: FxHashMap::default(),
        }
    }

    /// Goes on under options with the same costs and defaults, and returns the old ones.
    pub(crate) fn replace_options(&mut self, options: Arc<Options>) -> Arc<Options> {
        if options.invents_values() != self.options.invents_values() {
            std::mem::swap(&mut self.inserts, &mut self.other_inserts);
        }
        std::mem::replace(&mut self.options, options)
    }

    pub(crate) fn grammar(&self) -> &Arc<Grammar> {
        &self.grammar
    }

    pub(crate) fn prices(&self) -> &Prices {
        &self.prices
    }

    /// Whether the automaton has grown enough to be built anew. Counts and interleaves have more states than memory
    /// holds, and a long stream may visit ever new ones.
    pub(crate) fn is_overgrown(&self) -> bool {
        self.automaton.size() > self.renew_at
    }

    /// Forgets all but the given states, whose ids it updates. Returns the size in bytes of what is left.
    pub(crate) fn renew<'a>(&mut self, in_use: impl Iterator<Item = &'a mut StateId>) -> usize {
        let old = std::mem::replace(self, Self::new(self.grammar.clone(), self.options.clone()));
        self.automaton.inherit(&old.automaton, in_use);
        let size = self.automaton.size();
        self.renew_at = size + size.max(self.renew_at);
        size
    }

    /// The state before the root element, which has this name if one is given.
    pub(crate) fn before_root(&mut self, root: Option<&str>) -> StateId {
        self.automaton.document(|ty| root.is_none_or(|root| self.grammar.type_name(ty) == root))
    }

    /// Whether the schema has an element of this very name, and not just a wildcard for it.
    pub(crate) fn declares(&mut self, name: NameId) -> bool {
        self.usual_type(name).is_some_and(|ty| self.grammar.ty(ty).name.single().is_some())
    }

    /// The type that an element of this name most likely has, wherever it stands. `None` for an unknown name.
    pub(crate) fn usual_type(&mut self, name: NameId) -> Option<TypeId> {
        let grammar = &self.grammar;
        *self.usual_type.entry(name).or_insert_with(|| {
            let named = grammar.type_ids().filter(|&ty| grammar.is_named(ty, name));
            named.min_by_key(|&ty| grammar.ty(ty).name.single().is_none())
        })
    }

    /// The state at the start of an element's content, which `xsi:nil` may have emptied.
    pub(crate) fn start_selected(&mut self, Selected { ty, is_nil }: Selected) -> StateId {
        if is_nil { self.automaton.nil(ty) } else { self.automaton.start(ty) }
    }

    /// Whether text of some kind may come.
    pub(crate) fn takes_text(&mut self, state: StateId) -> bool {
        self.automaton.traits(state).has_values || self.automaton.text(state).is_some()
    }

    /// Whether a state is in an element around a payload.
    pub(crate) fn is_envelope(&self, state: StateId) -> bool {
        self.grammar.envelope.is_some() && self.types(state).next() == self.grammar.envelope
    }

    #[inline]
    pub(crate) fn is_document(&self, state: StateId) -> bool {
        self.automaton.types(state).next().is_none()
    }

    /// The state after an element of this name, whatever its content.
    pub(crate) fn step(&mut self, state: StateId, name: NameId) -> Option<StateId> {
        if let Some((_, after)) = self.automaton.edge(state, name)?.only {
            return Some(after);
        }
        let grammar = &self.grammar;
        self.automaton.after(state, |step| matches!(step, Step::Element(ty) if grammar.is_named(ty, name)))
    }

    /// Whether some content model mixes this type with text. One that takes any element says nothing about it.
    pub(crate) fn is_inline(&mut self, ty: TypeId) -> bool {
        if self.inline.is_empty() {
            self.inline = vec![false; self.grammar.types.len()];
            for parent in &self.grammar.types {
                let steps = self.grammar.patterns.alphabet(parent.content);
                let is_wildcard = |step: &Step| match *step {
                    Step::Element(child) => self.grammar.ty(child).name.single().is_none(),
                    _ => false,
                };
                let is_prose = steps.first() == Some(&Step::Text) && !steps.iter().any(is_wildcard);
                for step in steps.iter().filter(|_| is_prose) {
                    if let Step::Element(child) = step {
                        self.inline[child.index()] = true;
                    }
                }
            }
        }
        self.inline[ty.index()]
    }

    /// Whether an element of this type can hold another, at any depth.
    pub(crate) fn is_recursive(&mut self, ty: TypeId) -> bool {
        let grammar = &self.grammar;
        *self.recursive.entry(ty).or_insert_with(|| {
            let (mut pending, mut seen): (Vec<TypeId>, FxHashSet<TypeId>) = (vec![ty], FxHashSet::default());
            while let Some(parent) = pending.pop() {
                let children =
                    grammar.patterns.alphabet(grammar.ty(parent).content).into_iter().filter_map(Step::element);
                pending.extend(children.filter(|&child| seen.insert(child)));
            }
            seen.contains(&ty)
        })
    }

    /// Whether no element that has the name of `ty` can hold another of that name, directly or in a wrapper.
    pub(crate) fn never_holds_itself(&mut self, ty: TypeId) -> bool {
        if let Some(&known) = self.inserts.never_nested.get(&ty) {
            return known;
        }
        let (grammar, mut known) = (self.grammar.clone(), FxHashMap::default());
        let Some(name) = grammar.ty(ty).name.single() else { return false };
        let answer = grammar.type_ids().filter(|&other| grammar.ty(other).name.single() == Some(name)).all(|other| {
            let start = self.automaton.start(other);
            let future = self.automaton.future(start);
            !future.has(name)
                && !future
                    .types
                    .iter()
                    .any(|&child| (0..WRAP_DEPTH).any(|depth| self.leads_to(child, name, depth, &mut known)))
        });
        *self.inserts.never_nested.entry(ty).or_insert(answer)
    }

    /// Whether no type but `parent` names a child of this name.
    pub(crate) fn is_only_in(&self, name: NameId, parent: TypeId) -> bool {
        let is_it =
            |step: Step| -> bool { step.element().is_some_and(|ty| self.grammar.ty(ty).name.single() == Some(name)) };
        self.grammar.type_ids().all(|ty| {
            ty == parent || !self.grammar.patterns.alphabet(self.grammar.ty(ty).content).into_iter().any(is_it)
        })
    }

    /// The price of the attributes of an inserted element, unless the element or one of them cannot be made up.
    pub(crate) fn insertion(&self, ty: TypeId) -> Option<u64> {
        self.grammar
            .ty(ty)
            .name
            .single()
            .filter(|_| self.grammar.ty(ty).instance.as_ref().is_none_or(|instance| !instance.is_abstract))?;
        let price = |usage: &AttributeUse| -> Option<u64> {
            let value = self.grammar.value(usage.value);
            let given = self.options.default_attribute(&self.grammar.attribute_names, usage.name.single()?);
            let known = [given, value.only_value(), Some("")].into_iter().flatten().any(|text| value.accepts(text));
            (known || (self.options.invents_values() && value.placeholder().is_some())).then_some(self.prices.fill)
        };
        self.grammar.ty(ty).attributes.iter().filter(|usage| usage.required).map(price).sum()
    }

    fn firsts(&mut self, ty: TypeId) -> Arc<[TypeId]> {
        let grammar = &self.grammar;
        self.firsts.entry(ty).or_insert_with(|| grammar.patterns.firsts(grammar.ty(ty).content).into()).clone()
    }

    /// Whether an element called `name` can come first in `ty`, under exactly `depth` further wrappers.
    fn leads_to(
        &mut self,
        ty: TypeId,
        name: NameId,
        depth: usize,
        known: &mut FxHashMap<(TypeId, usize), bool>,
    ) -> bool {
        if let Some(&answer) = known.get(&(ty, depth)) {
            return answer;
        }
        let answer = self.insertion(ty).is_some()
            && self.firsts(ty).iter().any(|&first| match depth {
                0 => self.grammar.is_named(first, name) && self.grammar.ty(first).name.single().is_some(),
                _ => self.leads_to(first, name, depth - 1, known),
            });
        known.insert((ty, depth), answer);
        answer
    }

    /// Whether `ty` is there to hold elements of other vocabularies, like `extensions`, and `name` is one of those.
    fn holds_foreign(&mut self, ty: TypeId, name: NameId) -> bool {
        let start = self.automaton.start(ty);
        let is_for_others =
            |&child: &TypeId| !matches!(self.grammar.ty(child).name, NameClass::One(_) | NameClass::Any);
        self.grammar.element_names.local(name).is_none()
            && self.automaton.future(start).types.iter().all(is_for_others)
            && self.automaton.edge(start, name).is_some()
            && self.insertion(ty).is_some()
    }

    /// The wrappers that may stand in `state` and start with an element called `name`, under as few others as can be.
    pub(crate) fn wrappers_for(&mut self, state: StateId, name: NameId) -> Arc<[WrapperType]> {
        if let Some(known) = self.inserts.wrappers_for.get(&(state, name)) {
            return known.clone();
        }
        let (mut candidates, mut known): (Vec<WrapperType>, FxHashMap<(TypeId, usize), bool>) =
            (Vec::new(), FxHashMap::default());
        let depths = if self.usual_type(name).is_some() { WRAP_DEPTH } else { 0 };
        for depth in 0..depths {
            for &(ty, after) in self.automaton.moves(state).iter() {
                // Any element would suit a wildcard, so that is no reason for a wrapper, unless the root is asked for.
                let is_open_root = self.is_document(state)
                    && self.insertion(ty).is_some()
                    && self.firsts(ty).iter().any(|&first| self.grammar.is_named(first, name));
                if is_open_root || self.leads_to(ty, name, depth, &mut known) || self.holds_foreign(ty, name) {
                    candidates.push(WrapperType { ty, after });
                }
            }
            if !candidates.is_empty() {
                break;
            }
        }
        self.inserts.wrappers_for.entry((state, name)).or_insert(candidates.into()).clone()
    }

    /// The name of the one wrapper, anywhere in the element of `state`, that can start with an element called `name`.
    pub(crate) fn only_wrapper(&mut self, state: StateId, name: NameId) -> Option<NameId> {
        self.usual_type(name)?;
        let (alphabet, mut known) = (self.automaton.alphabet(state), FxHashMap::default());
        let candidates: Vec<TypeId> = alphabet
            .types
            .iter()
            .copied()
            .filter(|&ty| self.leads_to(ty, name, 0, &mut known) || self.holds_foreign(ty, name))
            .take(2)
            .collect();
        if let [only] = candidates[..] { self.grammar.ty(only).name.single() } else { None }
    }

    /// The wrapper for text: the one element that must come next, if it or its own such element takes text.
    pub(crate) fn text_wrapper(&mut self, state: StateId) -> Option<WrapperType> {
        let (mut inner, mut outermost): (StateId, Option<WrapperType>) = (state, None);
        for _ in 0..WRAP_DEPTH {
            let [(ty, after)] = self.automaton.moves(inner)[..] else { return None };
            if self.automaton.traits(inner).accepting || self.is_document(inner) || self.insertion(ty).is_none() {
                return None;
            }
            outermost = outermost.or(Some(WrapperType { ty, after }));
            inner = self.automaton.start(ty);
            if self.takes_text(inner) {
                return outermost;
            }
        }
        None
    }

    /// Whether an empty element of this type says something by being there, like `<rest/>`, where one that is made
    /// for text only says that the text is unknown.
    fn is_marker(&mut self, ty: TypeId) -> bool {
        let start = self.automaton.start(ty);
        self.automaton.traits(start).accepting && !self.automaton.future(start).text
    }

    /// Whether this is a container that may come again in the state after it.
    fn is_record(&mut self, ty: TypeId, after: StateId) -> bool {
        let start = self.automaton.start(ty);
        !self.automaton.future(start).text && self.automaton.moves(after).iter().any(|step| step.0 == ty)
    }

    /// The text of a filled element: that of `--default`, or a value where its type allows no empty one.
    pub(crate) fn default_text(&mut self, ty: TypeId) -> Option<String> {
        let (grammar, content) = (self.grammar.clone(), self.grammar.ty(ty).content);
        let given = self.options.default_text(grammar.type_name(ty)).map(str::to_owned);
        if grammar.patterns.has_values(content) {
            let types: Vec<&ValueType> =
                grammar.patterns.values(content).into_iter().map(|value| grammar.value(value)).collect();
            let only =
                types.first().filter(|_| types.len() == 1).and_then(|value| value.only_value()).map(str::to_owned);
            let neutral =
                types.iter().filter(|_| self.options.invents_values()).filter_map(|value| value.placeholder());
            let needed = only.into_iter().chain(neutral).filter(|_| !grammar.patterns.nullable(content));
            return given.into_iter().chain(needed).find(|text| types.iter().any(|value| value.accepts(text)));
        }
        let (text, start) = (given?, self.automaton.start(ty));
        let after = if text.is_empty() { Some(start) } else { self.automaton.text(start) };
        after.is_some_and(|after| self.automaton.traits(after).accepting).then_some(text)
    }

    fn least(&mut self, ty: TypeId) -> Option<u64> {
        if self.inserts.least.is_empty() {
            let grammar = self.grammar.clone();
            let lacks_value = |ty: TypeId| {
                grammar.patterns.has_values(grammar.ty(ty).content)
                    && !grammar.patterns.nullable(grammar.ty(ty).content)
            };
            let unfillable: FxHashSet<TypeId> =
                grammar.type_ids().filter(|&ty| lacks_value(ty) && self.default_text(ty).is_none()).collect();
            let own = |ty: TypeId| -> Option<u64> {
                Some(self.prices.fill + self.insertion(ty).filter(|_| !unfillable.contains(&ty))?)
            };
            self.inserts.least = grammar.cheapest(own, |_| Some(0));
        }
        self.inserts.least[ty.index()].filter(|&price| price <= LARGEST_FILL * self.prices.fill)
    }

    /// The price of making up an element of this type.
    pub(crate) fn fill(&mut self, ty: TypeId) -> Option<u64> {
        if let Some(&known) = self.inserts.fills.get(&ty) {
            return known;
        }
        let least = self.least(ty);
        let start = self.automaton.start(ty);
        // The cheapest content holds only cheaper types, so this ends.
        let price = least.filter(|_| self.default_text(ty).is_some() || self.content(start).is_some());
        *self.inserts.fills.entry(ty).or_insert(price)
    }

    /// The children of a filled element whose content starts in `start`.
    pub(crate) fn content(&mut self, start: StateId) -> Option<Arc<Route>> {
        self.route(start, Goal::End)
    }

    /// The cheapest fills that lead from `state` to `goal`. There are none where they would make a choice for the
    /// producer by inserting a marker or a record that is not the only way.
    pub(crate) fn route(&mut self, state: StateId, goal: Goal) -> Option<Arc<Route>> {
        if let Some(known) = self.inserts.routes.get(&(state, goal)) {
            return known.clone();
        }
        let mut route = self.shortest(state, goal, |lookup, ty| lookup.least(ty));
        for (ty, after) in route.as_ref().map(|route| route.steps.clone()).unwrap_or_default() {
            let careful = self.prices.is_careful() && !self.options.invents_values() && self.default_text(ty).is_none();
            let mut is_choice = || {
                (self.is_marker(ty) || self.is_record(ty, after))
                    && self.shortest(state, goal, |_, other| (other != ty).then_some(1)).is_some()
            };
            if (careful && is_choice()) || self.fill(ty).is_none() {
                route = None;
                break;
            }
        }
        self.inserts.routes.entry((state, goal)).or_insert(route.map(Arc::new)).clone()
    }

    /// An element that has to come after `state`, whatever else does, and that cannot be filled in.
    pub(crate) fn lacking(&mut self, state: StateId) -> Option<TypeId> {
        let route = self.shortest(state, Goal::End, |_, _| Some(1))?;
        route.steps.iter().map(|step| step.0).take(16).find(|&ty| {
            self.fill(ty).is_none() && self.shortest(state, Goal::End, |_, other| (other != ty).then_some(1)).is_none()
        })
    }

    /// How many elements must come before one called `name` can, and the state after that one.
    pub(crate) fn skip_to(&mut self, state: StateId, name: NameId) -> Option<(usize, StateId)> {
        if let Some(after) = self.step(state, name) {
            return Some((0, after));
        }
        if let Some(&known) = self.inserts.skips.get(&(state, name)) {
            return known;
        }
        let route = self.shortest(state, Goal::Element(name), |_, _| Some(1));
        let skip_to = route.and_then(|route| Some((route.steps.len(), self.step(route.steps.last()?.1, name)?)));
        *self.inserts.skips.entry((state, name)).or_insert(skip_to)
    }

    fn shortest(
        &mut self,
        from: StateId,
        goal: Goal,
        mut price: impl FnMut(&mut Self, TypeId) -> Option<u64>,
    ) -> Option<Route> {
        if matches!(goal, Goal::Element(name) if !self.automaton.future(from).has(name)) {
            return None;
        }
        // Each entry is a step and the index of the one before it. Among equal prices, markers come last.
        let mut trail: Vec<(Option<(TypeId, usize)>, StateId)> = vec![(None, from)];
        let mut queue: BinaryHeap<Reverse<(u64, usize, usize)>> = BinaryHeap::from([Reverse((0, 0, 0))]);
        let mut seen: FxHashSet<StateId> = FxHashSet::default();
        while let Some(Reverse((cost, markers, index))) = queue.pop().filter(|_| seen.len() < ROUTE_STEPS) {
            let state: StateId = trail[index].1;
            if !seen.insert(state) {
                continue;
            }
            let arrived: bool = match goal {
                Goal::End => self.automaton.traits(state).accepting,
                Goal::Element(name) => self.automaton.edge(state, name).is_some(),
                Goal::Wrapped(name) => !self.wrappers_for(state, name).is_empty(),
            };
            if arrived {
                let back = std::iter::successors(Some(index), |&at| trail[at].0.map(|step| step.1));
                let mut steps: Vec<(TypeId, StateId)> =
                    back.filter_map(|at| Some((trail[at].0?.0, trail[at].1))).collect();
                steps.reverse();
                return Some(Route { steps, price: cost });
            }
            for &(ty, after) in self.automaton.moves(state).iter().filter(|step| !seen.contains(&step.1)) {
                if let Some(price) = price(self, ty) {
                    let marker = self.is_marker(ty) && self.default_text(ty).is_none();
                    queue.push(Reverse((cost + price, markers + usize::from(marker), trail.len())));
                    trail.push((Some((ty, index)), after));
                }
            }
        }
        None
    }

    /// What may come in a state.
    pub(crate) fn expected(&mut self, state: StateId) -> Arc<Expected> {
        if let Some(known) = self.expected.get(&state) {
            return known.clone();
        }
        let takes_text = self.takes_text(state);
        let ending = self.automaton.types(state).next().filter(|_| self.automaton.traits(state).accepting);
        let mut children: Vec<Name> = Vec::new();
        for name in self.automaton.moves(state).iter().map(|&(ty, _)| self.grammar.type_name(ty)) {
            if children.iter().all(|known| **known != *name) {
                children.push(name.into());
            }
        }
        let expected = Expected { takes_text, end_of: ending.map(|ty| self.grammar.type_name(ty).into()), children };
        self.expected.entry(state).or_insert(Arc::new(expected)).clone()
    }
}
