//! The keys and IDs that have been seen, and the references that still wait for theirs.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::edit::fault::Snippet;
use crate::edit::{Edit, EditKind};
use crate::policy::limits::ID_OVERHEAD;
use crate::schema::grammar::TypeId;
use crate::schema::identity::{Constraint, Demand, Identity, Name, Path};

/// The values of all fields, in a form that is equal just if they are.
type Key = Box<str>;

/// With whether only one element has the key. One that two descendants bring along is of no use to references.
type Table = HashMap<Key, bool>;

#[derive(Clone)]
pub(super) struct Value {
    pub(super) key: String,
    pub(super) text: String,
}

/// A constraint within one open element.
struct Domain {
    constraint: usize,
    depth: usize,
    keys: Table,
    /// Each with its first line and its text.
    references: HashMap<Key, (u64, String)>,
}

/// An open element that a selector has picked.
struct Target {
    domain: usize,
    depth: usize,
    line: u64,
    /// For each field that was found, its value unless it is nil.
    fields: Vec<Option<Option<Value>>>,
}

pub(super) struct Tables {
    identity: Arc<Identity>,
    /// Of the open elements.
    names: Vec<Name>,
    domains: Vec<Domain>,
    targets: Vec<Target>,
    /// By depth and constraint: the keys of closed descendants, while an open reference may need them.
    inherited: HashMap<(usize, usize), Table>,
    ids: HashSet<Box<str>>,
    awaited: HashMap<Box<str>, u64>,
    /// How many keys and IDs there have been, and their bytes.
    seen: (usize, usize),
    /// In a check: what its edits have changed. A key that only they have broken is no fault of the document's.
    pub(super) excuses: Option<Excuses>,
}

#[derive(Default)]
pub(super) struct Excuses {
    /// The markup that has been filled in, each piece once.
    made_up: Vec<String>,
    /// Something has been dropped, which a reference may name.
    has_drops: bool,
}

impl Excuses {
    /// Fills repeat a few placeholders, but for IDs, which are unique.
    const MOST: usize = 256;

    pub(super) fn note(&mut self, edit: &Edit) {
        self.has_drops |= edit.kind == EditKind::Drop && edit.dropped > 0;
        for splice in edit.splices.iter().filter(|_| edit.kind == EditKind::Fill) {
            if self.made_up.len() < Self::MOST && !self.made_up.contains(&splice.inserted) {
                self.made_up.push(splice.inserted.clone());
            }
        }
    }
}

fn title(constraint: &Constraint) -> String {
    let kind = match constraint.demand {
        Demand::Unique => "unique constraint",
        Demand::Key => "key",
        Demand::Reference(_) => "keyref",
    };
    format!("the {kind} `{}`", constraint.name)
}

impl Tables {
    pub(super) fn new(identity: Arc<Identity>) -> Self {
        Self {
            identity,
            names: Vec::new(),
            domains: Vec::new(),
            targets: Vec::new(),
            inherited: HashMap::new(),
            ids: HashSet::new(),
            awaited: HashMap::new(),
            seen: (0, 0),
            excuses: None,
        }
    }

    /// Enters an element, and returns whether it is a field.
    pub(super) fn open(&mut self, name: Name, ty: TypeId, line: u64) -> bool {
        self.names.push(name);
        let depth = self.names.len();
        for &constraint in &self.identity.types[ty.index()].constraints {
            self.domains.push(Domain { constraint, depth, keys: Table::new(), references: HashMap::new() });
        }
        for (index, domain) in self.domains.iter().enumerate() {
            let constraint = &self.identity.constraints[domain.constraint];
            if constraint.selector.iter().any(|path| path.reaches(&self.names[domain.depth..])) {
                self.targets.push(Target { domain: index, depth, line, fields: vec![None; constraint.fields.len()] });
            }
        }
        !self.fields(None).is_empty()
    }

    fn constraint(&self, target: &Target) -> &Constraint {
        &self.identity.constraints[self.domains[target.domain].constraint]
    }

    /// The targets, and the fields of them, that the innermost element or this attribute of it is.
    fn fields(&self, attribute: Option<&Name>) -> Vec<(usize, usize)> {
        let mut found: Vec<(usize, usize)> = Vec::new();
        for (index, target) in self.targets.iter().enumerate() {
            let fits = |path: &Path| -> bool {
                path.attribute.as_ref().map_or(attribute.is_none(), |test| attribute.is_some_and(|it| test.admits(it)))
                    && path.reaches(&self.names[target.depth..])
            };
            let fields = self.constraint(target).fields.iter().enumerate();
            found.extend(fields.filter(|field| field.1.iter().any(fits)).map(|field| (index, field.0)));
        }
        found
    }

    fn fault(&self, target: &Target, fault: &str) -> String {
        let (name, line) = (&self.names[target.depth - 1].1, target.line);
        format!("`{name}` on line {line} breaks {}: {fault}", title(self.constraint(target)))
    }

    fn set(&mut self, (target, field): (usize, usize), value: Option<Value>) -> Result<(), String> {
        match self.targets[target].fields[field].replace(value) {
            Some(_) => Err(self.fault(&self.targets[target], &format!("it has field {} twice", field + 1))),
            None => Ok(()),
        }
    }

    pub(super) fn attribute(&mut self, name: &Name, value: impl Fn() -> Value) -> Result<(), String> {
        self.fields(Some(name)).into_iter().try_for_each(|field| self.set(field, Some(value())))
    }

    /// Takes the content of the innermost element, which has no value if it is nil.
    pub(super) fn content(&mut self, value: Option<Value>, is_simple: bool, is_nillable: bool) -> Result<(), String> {
        for field in self.fields(None) {
            let target = &self.targets[field.0];
            if !is_simple || (is_nillable && self.constraint(target).demand == Demand::Key) {
                let fault = if is_simple { "is nillable" } else { "has no simple type" };
                return Err(self.fault(target, &format!("field {} {fault}", field.1 + 1)));
            }
            self.set(field, value.clone())?;
        }
        Ok(())
    }

    /// Leaves the innermost element.
    pub(super) fn close(&mut self) -> Result<(), String> {
        let depth = self.names.len();
        while let Some(target) = self.targets.pop_if(|target| target.depth == depth) {
            self.enter(&target)?;
        }
        let mut ended = self.domains.split_off(self.domains.partition_point(|one| one.depth < depth));
        for domain in ended.iter_mut().filter(|domain| !domain.keys.is_empty()) {
            let keys = std::mem::take(&mut domain.keys);
            let table = self.inherited.entry((depth, domain.constraint)).or_default();
            if table.is_empty() { *table = keys } else { table.extend(keys) }
        }
        ended.iter().try_for_each(|domain| self.resolve(domain))?;
        if !self.inherited.is_empty() {
            self.hand_up(depth);
        }
        self.names.pop();
        Ok(())
    }

    fn is_made_up(&self, value: &str) -> bool {
        let holds = |markup: &String| value.is_empty() || markup.split(['<', '>', '"']).any(|piece| piece == value);
        self.excuses.as_ref().is_some_and(|excuses| excuses.made_up.iter().any(holds))
    }

    fn may_lack_keys(&self) -> bool {
        self.excuses.as_ref().is_some_and(|excuses| excuses.has_drops)
    }

    fn enter(&mut self, target: &Target) -> Result<(), String> {
        let demand = self.constraint(target).demand;
        let values: Vec<&Value> = target.fields.iter().map_while(|field| field.as_ref()?.as_ref()).collect();
        if values.len() < target.fields.len() {
            return match demand {
                Demand::Key if !self.may_lack_keys() => {
                    Err(self.fault(target, &format!("it lacks field {}", values.len() + 1)))
                }
                _ => Ok(()),
            };
        } else if values.iter().any(|value| self.is_made_up(&value.text)) {
            return Ok(());
        }
        // No XML text holds a NUL.
        let key: Key = values.iter().map(|value| &*value.key).collect::<Vec<_>>().join("\0").into();
        self.seen = (self.seen.0 + 1, self.seen.1 + key.len());
        let text = || values.iter().map(|value| Snippet::of(&value.text).to_string()).collect::<Vec<_>>().join(", ");
        if let Demand::Reference(wanted) = demand {
            let depth = self.domains[target.domain].depth;
            let has = |one: &Domain| one.depth == depth && one.constraint == wanted && one.keys.contains_key(&key);
            if !self.domains.iter().any(has) {
                self.domains[target.domain].references.entry(key).or_insert_with(|| (target.line, text()));
            }
        } else if self.domains[target.domain].keys.insert(key, true).is_some() {
            return Err(self.fault(target, &format!("the value {} is already in use", text())));
        }
        Ok(())
    }

    fn resolve(&self, domain: &Domain) -> Result<(), String> {
        let constraint = &self.identity.constraints[domain.constraint];
        let Demand::Reference(wanted) = constraint.demand else { return Ok(()) };
        let table = self.inherited.get(&(domain.depth, wanted));
        let dangling = domain.references.iter().filter(|one| table.and_then(|table| table.get(one.0)) != Some(&true));
        dangling.map(|one| one.1).min().filter(|_| !self.may_lack_keys()).map_or(Ok(()), |(line, text)| {
            let key = title(&self.identity.constraints[wanted]);
            Err(format!("{text} on line {line} breaks {}: {key} has no such value", title(constraint)))
        })
    }

    /// Gives the keys of the element at `depth` to its parent, or forgets them if nothing can refer to them.
    fn hand_up(&mut self, depth: usize) {
        let constraints = &self.identity.constraints;
        for index in 0..constraints.len() {
            let Some(table) = self.inherited.remove(&(depth, index)) else { continue };
            if self.domains.iter().any(|domain| constraints[domain.constraint].demand == Demand::Reference(index)) {
                let parent = self.inherited.entry((depth - 1, index)).or_default();
                for (key, _) in table.into_iter().filter(|entry| entry.1) {
                    parent.entry(key).and_modify(|is_single| *is_single = false).or_insert(true);
                }
            }
        }
    }

    pub(super) fn define(&mut self, id: &str, line: u64) -> Result<(), String> {
        self.seen = (self.seen.0 + 1, self.seen.1 + id.len());
        self.awaited.remove(id);
        if self.ids.insert(id.into()) || self.is_made_up(id) {
            return Ok(());
        }
        Err(format!("the ID {} on line {line} is already in use", Snippet::of(id.as_bytes())))
    }

    pub(super) fn refer(&mut self, id: &str, line: u64) {
        if !self.ids.contains(id) {
            self.seen = (self.seen.0 + 1, self.seen.1 + id.len());
            self.awaited.entry(id.into()).or_insert(line);
        }
    }

    /// About how many bytes the tables hold.
    pub(super) fn size(&self) -> usize {
        let open: usize = self.domains.iter().map(|domain| domain.keys.len() + domain.references.len()).sum();
        let entries =
            open + self.inherited.values().map(Table::len).sum::<usize>() + self.ids.len() + self.awaited.len();
        entries * (ID_OVERHEAD + self.seen.1 / self.seen.0.max(1))
    }

    /// At the end of the document.
    pub(super) fn finish(&self) -> Result<(), String> {
        self.awaited.iter().map(|(id, line)| (line, id)).min().filter(|_| !self.may_lack_keys()).map_or(
            Ok(()),
            |(line, id)| {
                Err(format!("line {line} refers to {}, and the document has no such ID", Snippet::of(id.as_bytes())))
            },
        )
    }
}
