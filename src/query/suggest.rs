//! The repairs that a person may choose among, best first.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::edit::allow::Allow;
use crate::edit::mend::Mend;
use crate::edit::{Edit, EditKind, Sink};
use crate::error::Error;
use crate::policy::options::{Costs, Options};
use crate::repair::{Repairer, exact, grammar_of};
use crate::schema::grammar::{ElementType, Grammar};
use crate::schema::load::Schema;
use crate::schema::value::fold;

/// Each rename that is tried costs a whole repair, so they are limited in number and in bytes read.
const TRIALS: usize = 256;
const TRIAL_BYTES: usize = 32 << 20;

/// One way to repair a document.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Suggestion {
    /// The price of the edits, or the cost of the suggestion before this one if that is higher.
    pub cost: u64,
    /// The edits that count.
    pub edits: Vec<Edit>,
    /// The repaired document.
    pub document: String,
    /// The command's flag that sets it apart from a repair with the given options, such as `--rename old=new`.
    pub flag: Option<String>,
}

/// What [`suggest()`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Suggestions {
    /// Repairs that give different documents, best first.
    pub list: Vec<Suggestion>,
    /// False if the search ran out of steps, so that repairs may be missing.
    pub is_complete: bool,
}

#[derive(Default)]
struct Collected {
    output: Vec<u8>,
    edits: Vec<Edit>,
}

impl Sink for Collected {
    fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        self.edits.extend(edit.counts().then(|| edit.clone()));
    }
}

/// `None` if the document is refused.
fn repaired(schema: &Schema, options: &Options, input: &[u8]) -> Result<Option<Suggestion>, Error> {
    let (mut repairer, mut sink) = (Repairer::new(schema, options)?, Collected::default());
    match repairer.push(input, &mut sink).and_then(|()| repairer.finish(&mut sink)) {
        Err(error) if error.kind().exit_code() == 1 => Ok(None),
        Err(error) => Err(error),
        Ok(()) => {
            let document = String::from_utf8_lossy(&sink.output).into_owned();
            Ok(Some(Suggestion { cost: sink.edits.len() as u64, edits: sink.edits, document, flag: None }))
        }
    }
}

fn removes(edit: &Edit) -> bool {
    matches!(edit.kind, EditKind::Drop | EditKind::Unwrap)
}

/// Bytes of data, and then pieces of markup.
fn loss(edits: &[Edit]) -> (u64, usize) {
    (edits.iter().map(|edit| edit.dropped).sum(), edits.iter().filter(|edit| removes(edit)).count())
}

/// How many pairs of neighbouring letters two names share.
fn likeness(old: &str, new: &str) -> usize {
    let (old, new) = (fold(old), fold(new));
    old.as_bytes().windows(2).filter(|pair| new.as_bytes().windows(2).any(|other| other == *pair)).count()
}

/// For what the edits remove, the names that are allowed in its place, most alike first.
fn candidates(grammar: &Grammar, edits: &[Edit]) -> Vec<(String, String)> {
    let mut removed: BTreeSet<(&str, &str, &str)> = BTreeSet::new();
    for edit in edits.iter().filter(|edit| removes(edit)) {
        let mut around = edit.path.rsplit('/');
        let innermost = around.next().unwrap_or("");
        match &edit.action {
            Mend::DropElement(name) | Mend::Unwrap { name, .. } => {
                removed.insert(("", name, innermost));
                removed.extend(around.next().filter(|_| *innermost == **name).map(|parent| ("", &**name, parent)));
            }
            Mend::DropAttribute { name, .. } => drop(removed.insert(("@", name, innermost))),
            _ => {}
        }
    }
    let mut pairs: BTreeSet<(Reverse<usize>, String, String)> = BTreeSet::new();
    for (mark, old, parent) in removed {
        let parents = grammar.type_ids().filter(|&ty| grammar.type_name(ty) == parent).map(|ty| grammar.ty(ty));
        let parents: Vec<&ElementType> = parents.collect();
        let allowed: Vec<&str> = if mark == "@" {
            let uses = parents.iter().flat_map(|ty| &ty.attributes);
            uses.filter_map(|it| grammar.attribute_names.local(it.name.single()?)).collect()
        } else {
            let models = parents.iter().map(|ty| ty.content).chain(parents.is_empty().then_some(grammar.start));
            let steps = models.flat_map(|model| grammar.patterns.alphabet(model));
            steps.filter_map(|step| Some(grammar.type_name(step.element()?))).collect()
        };
        for new in allowed.into_iter().filter(|&new| new != old && new != "*") {
            pairs.insert((Reverse(likeness(old, new)), format!("{mark}{old}"), format!("{mark}{new}")));
        }
    }
    pairs.into_iter().map(|(_, old, new)| (old, new)).collect()
}

/// The careful repair, and then those with one more rename that lose less.
fn careful(schema: &Schema, options: &Options, input: &[u8]) -> Result<Vec<Suggestion>, Error> {
    let mut list: Vec<Suggestion> = repaired(schema, options, input)?.into_iter().collect();
    // A repair that is over budget still shows what a rename could save.
    let unlimited = Options { max_edits: None, max_loss: Some(100.0), ..options.clone() };
    let refused = if list.is_empty() { repaired(schema, &unlimited, input)? } else { None };
    let Some(plain) = list.first().or(refused.as_ref()) else { return Ok(list) };
    let grammar = grammar_of(schema, options, input)?;
    let trials = (TRIAL_BYTES / input.len().max(1)).clamp(4, TRIALS);
    let mut better: Vec<Suggestion> = Vec::new();
    for (old, new) in candidates(&grammar, &plain.edits).into_iter().take(trials) {
        let flag = Some(format!("--rename {old}={new}"));
        let mut options = options.clone();
        options.map.allow_rename(&old, &new);
        let found = repaired(schema, &options, input)?;
        better.extend(found.filter(|it| loss(&it.edits) < loss(&plain.edits)).map(|it| Suggestion { flag, ..it }));
    }
    better.sort_by_key(|it| (loss(&it.edits), it.cost));
    list.append(&mut better);
    Ok(list)
}

/// The best `most` repairs that cost no more than `within`, as `xmlrepair suggest` lists them.
///
/// Under careful costs, the careful repair comes first, then those that lose less with one more rename, and then the
/// cheapest at unit costs.
///
/// ```
/// use xmlrepair::{Options, Schema, query};
///
/// let schema = Schema::from_dtd("<!ELEMENT a (b | c)> <!ELEMENT b EMPTY> <!ELEMENT c EMPTY>")?;
/// let found = query::suggest(&schema, &Options::default(), b"<a><b/><c/></a>", 5, Some(1))?;
/// let documents: Vec<&str> = found.list.iter().map(|it| it.document.as_str()).collect();
/// assert_eq!(documents, ["<a><b/><!--xmlrepair: <c/> --></a>", "<a><c/></a>"]);
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub fn suggest(
    schema: &Schema,
    options: &Options,
    input: &[u8],
    most: usize,
    within: Option<u64>,
) -> Result<Suggestions, Error> {
    // Whoever picks a suggestion has seen its edits, and so permits them.
    let options = Options { allow: Allow::ALL, multi: None, quarantine: false, ..options.clone() };
    let is_careful = options.costs == Costs::Careful;
    let mut list = if is_careful { careful(schema, &options, input)? } else { Vec::new() };
    let mut seen: BTreeSet<String> = BTreeSet::new();
    list.retain(|it| within.is_none_or(|within| it.cost <= within) && seen.insert(exact::skeleton(&it.document)));
    let mut complete = true;
    if list.len() < most {
        let costs = if is_careful { Costs::UNIT } else { options.costs };
        let found = exact::alternatives(schema, &Options { costs, ..options }, input, most, within)?;
        complete = found.complete;
        for it in found.list.into_iter().filter(|it| !seen.contains(&exact::skeleton(&it.document))) {
            let flag = is_careful.then(|| "--costs unit".to_owned());
            list.push(Suggestion { cost: it.cost, edits: it.edits, document: it.document, flag });
        }
    }
    list.truncate(most);
    // A repair that is preferred for its meaning must not look dearer than those after it.
    for at in 1..list.len() {
        list[at].cost = list[at].cost.max(list[at - 1].cost);
    }
    Ok(Suggestions { list, is_complete: complete })
}
