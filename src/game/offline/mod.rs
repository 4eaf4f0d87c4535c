//! Whether a repairer that sees the whole document needs only a bounded number of edits.
//!
//! This is Theorem 1 of Puppis, Riveros and Staworko, "Bounded repairability for regular tree languages": a bound
//! exists exactly if every primitive synopsis tree of the source is covered by a basic synopsis tree of the target.
//! Text is a leaf whose value does not count, and attributes are ignored.

mod components;
mod cover;
mod inclusion;
#[cfg(test)]
mod oracle;
mod reason;
mod stepwise;
mod synopsis;
#[cfg(test)]
mod tests;

use self::components::Components;
use self::inclusion::Runs;
use self::stepwise::Stepwise;
use crate::automata::budget::{Budget, Exhausted};
use crate::schema::grammar::{ElementType, Grammar};
use crate::schema::names::NameClass;
use crate::schema::pattern::PatternId;

/// The verdict on a pair of schemas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Offline {
    Bounded,
    /// The reason is a clause in element names.
    Unbounded {
        reason: String,
    },
    /// The steps ran out.
    Undecided,
}

/// Decides whether every document of `source` is within a fixed number of edits of some document of `target`.
///
/// With no `source`, it is every tree over the target's own names. `roots` names the root of the source and of the
/// target, where not every root of the grammar is meant. A step is about one table lookup.
pub(crate) fn decide(source: Option<&Grammar>, target: &Grammar, roots: [Option<&str>; 2], steps: usize) -> Offline {
    let budget = &mut Budget(steps);
    match source {
        Some(source) => compare(source, target, roots, budget),
        // A bounded repair can always rename the root, so the root of the source makes no difference here.
        None => compare(&unrestricted(target), target, [None, roots[1]], budget),
    }
    .unwrap_or(Offline::Undecided)
}

fn compare(
    source: &Grammar,
    target: &Grammar,
    roots: [Option<&str>; 2],
    budget: &mut Budget,
) -> Result<Offline, Exhausted> {
    let source = Stepwise::new(source, roots[0], budget)?;
    let target = Stepwise::new(target, roots[1], budget)?;
    let runs = Runs::new(&source, &target, budget)?;
    if runs.contained() {
        return Ok(Offline::Bounded);
    }
    if target.roots.is_empty() {
        return Ok(Offline::Unbounded { reason: "the target allows no document with that root".to_owned() });
    }
    synopsis::check(&runs, &Components::new(&source), &Components::new(&target), budget)
}

/// Every tree over the names of `target`, with text if the target has any.
///
/// Its automaton is one component, which a component of the target contains exactly if the target has a run on every
/// tree. So Proposition 6 needs no code of its own.
fn unrestricted(target: &Grammar) -> Grammar {
    let mut grammar = Grammar::new(target.naming);
    grammar.element_names = target.element_names.clone();
    let any = grammar.add_type(NameClass::Union(target.types.iter().map(|ty| ty.name.clone()).collect()));
    grammar.start = grammar.patterns.element(any);
    let has_text = |ty: &ElementType| target.patterns.alphabet(ty.content).iter().any(|step| step.element().is_none());
    let text = if target.types.iter().any(has_text) { PatternId::TEXT } else { PatternId::NOTHING };
    let item = grammar.patterns.choice(&[grammar.start, text]);
    grammar.types[any.index()].content = grammar.patterns.repeat(item, 0, None);
    grammar
}
