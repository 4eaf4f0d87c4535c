//! Why the search found no script for an element, and which flag might give it one.

use super::script::Blocked;
use super::search::{Config, END, Search, Task};
use super::tree::{Close, NodeKind, Tree};
use crate::automata::StateId;
use crate::edit::fault::Fault;
use crate::edit::mend::Hint;
use crate::policy::rules::reach;
use crate::repair::document::symbols::Symbols;
use crate::repair::lookup::SchemaLookup;
use crate::repair::tag::Obstacle;
use crate::schema::grammar::TypeId;

impl Search<'_> {
    /// Notes the obstacle of an element that has no solution: that of a child, or else its own.
    pub(super) fn explain_failure(&mut self, task: &Task) {
        // The search with the tag as it is written says more.
        if task.subproblem.adjusted.is_some() {
            return;
        }
        let misfit = task
            .dead_end(self.tree)
            .filter(|config| config.at != END && !self.lookup.is_document(config.state))
            .map(|Config { at, state, .. }| {
                let own = || {
                    Blocked::by(self.tree.nodes[at].span.start, misfit(self.tree, at, self.symbols, self.lookup, state))
                };
                (at, self.script.obstacles.get(&at).cloned().unwrap_or_else(own))
            });
        let restriction =
            misfit.as_ref().and_then(|(at, _)| self.forbidden.get(at)).or(self.forbidden.get(&task.node)).cloned();
        let inner = self.tree.children(task.node).find_map(|child| self.script.obstacles.get(&child)).cloned();
        let offset = self.tree.nodes[task.node].span.start;
        let mut blocked = misfit
            .map(|(_, blocked)| blocked)
            .or(inner)
            .unwrap_or_else(|| Blocked { offset, obstacle: self.own_obstacle(task) });
        if let Some(restriction) = restriction.filter(|_| !matches!(blocked.obstacle.hint, Some(Hint::Forbidden(_)))) {
            blocked.obstacle.hint = Some(Hint::Forbidden(restriction));
        }
        self.script.obstacles.entry(task.node).or_insert(blocked);
    }

    /// What is wrong with an element none of whose children is to blame.
    fn own_obstacle(&mut self, task: &Task) -> Obstacle {
        let (tree, state) = (self.tree, task.stuck.unwrap_or(task.subproblem.start));
        let (element, expected) = (self.name_of(task.node).into(), self.lookup.expected(state));
        if self.lookup.is_document(task.subproblem.start) {
            Obstacle::new(match tree.children(task.node).find(|&child| tree.nodes[child].kind == NodeKind::Element) {
                Some(root) => Fault::WrongRoot { found: self.name_of(root).into(), expected },
                None => Fault::NoRoot(expected),
            })
        } else if tree.nodes[task.node].close == Close::Cut {
            Obstacle::new(Fault::EndsBefore { element, expected })
        } else {
            let lacking = self.lookup.lacking(state);
            let hint = self.way_to_complete(task.node, state, lacking);
            let lacking = lacking.map(|ty| self.context.grammar.type_name(ty).into());
            Obstacle::missing(Fault::Unfillable { element, lacking, expected }, hint)
        }
    }

    /// The flag that would give an element the child that it lacks. One that keeps its data comes before one that makes
    /// data up.
    fn way_to_complete(&mut self, parent: usize, state: StateId, lacking: Option<TypeId>) -> Option<Hint> {
        let (tree, grammar, options) = (self.tree, self.context.grammar, self.context.options);
        let (alphabet, moves) = (self.lookup.alphabet(state), self.lookup.moves(state));
        let wanted: Vec<TypeId> = lacking.map_or_else(|| moves.iter().map(|step| step.0).collect(), |ty| vec![ty]);
        for child in tree.children(parent).filter(|&child| !alphabet.has(tree.nodes[child].name)).take(reach::HINTS) {
            let (node, old) = (&tree.nodes[child], self.name_of(child));
            for &ty in wanted.iter().take(reach::HINTS) {
                let (new, start) = (grammar.type_name(ty), self.lookup.start(ty));
                let holds = match node.kind {
                    NodeKind::Text => self.after_text(child, start).is_some(),
                    _ => self.lookup.declares(node.name) && self.lookup.alphabet(start).has(node.name),
                };
                if holds && options.map.wrappers().all(|given| given != new) {
                    return Some(Hint::Wrap(new.into()));
                }
                let is_leaf = node.kind == NodeKind::Element && node.children == 1 && node.has_text;
                let is_free = lacking.is_some() && options.map.new_element_name(old).is_none();
                if is_leaf && is_free && self.after_text(child + 1, start).is_some() {
                    return Some(Hint::RenameTo(Box::new([old.into(), new.into()])));
                }
            }
        }
        let (name, start) = lacking.map(|ty| (grammar.type_name(ty), self.lookup.start(ty)))?;
        let values = self.lookup.values(start);
        let has_neutral = values.iter().any(|&value| grammar.value(value).placeholder().is_some());
        let key = (!values.is_empty() && options.default_text(name).is_none()).then(|| name.into());
        Hint::supply_value(key, has_neutral && !options.invents_values())
    }
}

/// What is wrong with a node in a state.
pub(super) fn misfit(tree: &Tree, at: usize, symbols: &Symbols, lookup: &mut SchemaLookup, state: StateId) -> Fault {
    let (node, expected) = (&tree.nodes[at], lookup.expected(state));
    let name = node.symbol.map(|symbol| symbols.get(symbol).text.clone()).unwrap_or_default();
    match node.kind {
        NodeKind::Text => Fault::MisplacedText(expected),
        NodeKind::Stray => Fault::StrayEndTag(name),
        NodeKind::Element if lookup.usual_type(node.name).is_none() => Fault::UnknownElement { name, expected },
        NodeKind::Element => Fault::MisplacedElement { name, expected },
    }
}
