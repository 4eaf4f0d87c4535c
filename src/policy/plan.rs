//! What is worked out ahead of time for input that is promised to follow another schema.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::options::{Costs, Options};
use super::rules::evidence::Evidence;
use crate::error::{Error, ErrorKind};
use crate::game::migration::Migration;
use crate::game::rates::add_strategies;
use crate::game::streaming::{Analysis, Arena, Prices, Unplayable};
use crate::game::transducer::{AttributeAction, Hint, Label, Rule, TEXT, Transducer, Treatment, attribute_key};
use crate::schema::grammar::Grammar;
use crate::schema::load::Schema;
use crate::schema::names::Names;

/// A compiled conversion from one schema to another, for [`Options::plan`]. Cloning is cheap.
///
/// ```
/// use xmlrepair::{Options, Plan, Schema};
///
/// let old = Schema::from_dtd("<!ELEMENT list (item*)> <!ELEMENT item EMPTY>")?;
/// let new = Schema::from_dtd("<!ELEMENT list (items)> <!ELEMENT items (item*)> <!ELEMENT item EMPTY>")?;
/// let mut options = Options::default();
/// options.plan = Some(Plan::compile(&old, &new, &options)?);
/// let (output, _) = xmlrepair::repair(&new, &options, b"<list><item/><item/></list>")?;
/// assert_eq!(output, "<list><items><item/><item/></items></list>");
/// # Ok::<(), xmlrepair::Error>(())
/// ```
#[derive(Clone)]
pub struct Plan(pub(crate) Arc<Compiled>);

pub(crate) struct Compiled {
    /// Or why there is none, in which case the window does all the work.
    pub(crate) transducer: Result<Transducer, String>,
    pub(crate) tables: Option<PlanTables>,
}

impl Plan {
    /// Plays the repair games between two schemas, under the root, the costs and the renames of `options`.
    pub fn compile(from: &Schema, to: &Schema, options: &Options) -> Result<Self, Error> {
        if !from.is_fixed() || !to.is_fixed() {
            return Err(Error::new(ErrorKind::Usage, "--from needs a schema file on both sides"));
        }
        Ok(Self::new(options.transducer(&from.grammar(None), &to.grammar(None)).map_err(|Unplayable(why)| why)))
    }

    pub(crate) fn parts(&self) -> Option<(&Transducer, &PlanTables)> {
        self.0.transducer.as_ref().ok().zip(self.0.tables.as_ref())
    }

    /// Whether the source schema has both names, so that its producer does not write one for the other.
    pub(crate) fn tells_apart(&self, a: &str, b: &str) -> bool {
        self.parts().is_some_and(|parts| parts.1.known.contains(a) && parts.1.known.contains(b))
    }

    /// Whether the source schema has an element of this name inside another.
    pub(crate) fn nests(&self, name: &str) -> bool {
        self.parts().is_some_and(|parts| parts.1.nested.contains(name))
    }

    /// What the plan does to a child of the element that the target calls `parent`, as `pick` reads it.
    fn hint<T>(&self, parent: &str, child: &str, pick: impl Fn(Treatment) -> Option<T>) -> Option<(T, Evidence)> {
        let mut hints = self.parts()?.1.hints.get(parent)?.get(child)?.iter();
        hints.find_map(|hint| Some((pick(hint.treatment)?, Evidence::SourceSchema.unless(hint.is_guess))))
    }

    /// The name that took the place of `old` in `parent`.
    pub(crate) fn successor(&self, parent: &str, old: &str) -> Option<(&str, Evidence)> {
        let transducer = self.parts()?.0;
        self.hint(parent, old, |one| if let Treatment::Rename(new) = one { Some(transducer.word(new)) } else { None })
    }

    /// The element that the plan inserts around a child, or around `#text`.
    pub(crate) fn wrapper(&self, parent: &str, child: &str) -> Option<(&str, Evidence)> {
        let transducer = self.parts()?.0;
        self.hint(parent, child, |one| if let Treatment::Wrap(new) = one { Some(transducer.word(new)) } else { None })
    }

    /// The evidence that the children of `child` are now its parent's.
    pub(crate) fn unwrapping(&self, parent: &str, child: &str) -> Option<Evidence> {
        self.hint(parent, child, |one| (one == Treatment::Unwrap).then_some(())).map(|found| found.1)
    }

    /// What becomes of an attribute that does not fit the element which the target calls `element`.
    pub(crate) fn attribute(&self, element: &str, name: &str) -> Option<&AttributeAction> {
        self.parts()?.1.attributes.get(element)?.get(&*attribute_key(name))
    }

    /// Each namespace of the source that has another name in the target.
    pub(crate) fn namespaces(&self) -> &[(String, String)] {
        self.parts().map_or(&[], |parts| &parts.0.namespaces)
    }

    /// The transducer's indices must all be in range.
    pub(crate) fn new(transducer: Result<Transducer, String>) -> Self {
        Self(Arc::new(Compiled { tables: transducer.as_ref().ok().map(PlanTables::new), transducer }))
    }
}

impl Options {
    /// The transducer that a repair with these options runs.
    pub(crate) fn transducer(&self, source: &Arc<Grammar>, target: &Arc<Grammar>) -> Result<Transducer, Unplayable> {
        let root = self.root.as_deref();
        Ok(match self.costs {
            Costs::Careful => Migration::new(source, target, root, &self.map.renames())?.transducer(),
            costs => costs.analyze(&Arena::new(source, target, root)?).transducer,
        })
    }
}

impl Costs {
    /// Plays the games with unrestricted edits. Under unit costs, a lost game is played for the least rate instead.
    pub(crate) fn analyze(self, arena: &Arena) -> Analysis {
        let mut analysis = arena.analyze(self.prices());
        if self == Self::UNIT {
            add_strategies(arena, &mut analysis);
        }
        analysis
    }

    /// The prices of tree edits. Careful costs are counted in edits.
    pub(crate) fn prices(self) -> Prices {
        match self {
            Self::Careful => Prices::UNIT,
            Self::Explicit { rename, insert, delete } => {
                Prices { rename: rename.into(), insert: insert.into(), delete: delete.into() }
            }
        }
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Plan").finish_non_exhaustive()
    }
}

/// What a state of the transducer passes on unchanged.
#[derive(Clone, Copy)]
pub(crate) struct Copies {
    pub(crate) text: bool,
    pub(crate) end_tag: bool,
}

/// What is derived from a transducer once, for all documents.
pub(crate) struct PlanTables {
    pub(crate) names: Names,
    /// By state.
    pub(crate) copies: Vec<Copies>,
    /// The element names of the source schema.
    pub(crate) known: HashSet<String>,
    /// Those that it has inside an element.
    nested: HashSet<String>,
    /// By the names of the parent and the child.
    hints: HashMap<String, HashMap<String, Vec<Hint>>>,
    /// By the names of the element and the attribute.
    attributes: HashMap<String, HashMap<String, AttributeAction>>,
    /// Some attribute becomes a child.
    pub(crate) converts: bool,
}

impl PlanTables {
    /// The transducer's label for a name.
    pub(crate) fn label(&self, uri: &str, name: &str) -> Label {
        self.names.find(uri, name).index() as Label
    }

    pub(crate) fn new(transducer: &Transducer) -> Self {
        let copies = |state: usize| Copies {
            text: transducer.rule(state as u32, TEXT).is_some_and(Rule::copies),
            end_tag: transducer.states[state].end.as_ref().is_some_and(|end| end.ops.is_empty() && end.next.is_none()),
        };
        let word = |label: Label| -> String { transducer.word(label).to_owned() };
        let inner = transducer.states.iter().filter(|state| state.owner.is_some());
        let nested: FxHashSet<Label> = inner.flat_map(|state| &state.rules).map(|rule| rule.label).collect();
        let mut hints: HashMap<String, HashMap<String, Vec<Hint>>> = HashMap::new();
        for &hint in &transducer.hints {
            let children = hints.entry(hint.parent.map(word).unwrap_or_default()).or_default();
            children.entry(word(hint.child)).or_default().push(hint);
        }
        let mut attributes: HashMap<String, HashMap<String, AttributeAction>> = HashMap::new();
        for rule in &transducer.attributes {
            attributes.entry(word(rule.element)).or_default().insert(rule.name.clone(), rule.action.clone());
        }
        Self {
            names: transducer.names(),
            known: transducer.states.iter().filter_map(|state| state.owner).map(word).collect(),
            copies: (0..transducer.states.len()).map(copies).collect(),
            nested: nested.into_iter().map(word).collect(),
            hints,
            attributes,
            converts: transducer.attributes.iter().any(|rule| matches!(rule.action, AttributeAction::ToChild(_))),
        }
    }
}
