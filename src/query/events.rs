//! A document as well-formed events, and what its names and attributes mean to a grammar.

use std::io::{self, Read};
use std::sync::Arc;

use super::instance::{Claim, Guise};
use super::reader::Reader;
use crate::error::{Error, unreadable};
use crate::policy::options::Mode;
use crate::policy::options::{Costs, Options};
use crate::policy::rules::names::{Familiarity, nearest};
use crate::repair::Repairer;
use crate::schema::grammar::{AttributeUse, Filler, Grammar, Naming, TypeId};
use crate::schema::load::Schema;
use crate::schema::names::{NameId, Names};
use crate::schema::pattern::{Pattern, PatternId};
use crate::schema::value::ValueId;
use crate::xml::entities::Entities;
use crate::xml::namespaces::{self, Scope};
use crate::xml::scan::Kind;

pub(super) const BLOCK: usize = 64 * 1024;

pub(super) struct Attribute {
    pub(super) name: NameId,
    /// For a name that the grammar does not have, the one that a repair takes it to be a slip for.
    pub(super) near: Option<NameId>,
    /// Normalised, with references resolved.
    pub(super) value: String,
    pub(super) claim: Option<Claim>,
}

pub(super) struct Tag<'a> {
    pub(super) name: NameId,
    pub(super) attributes: &'a [Attribute],
    pub(super) entities: &'a Entities,
    pub(super) scope: &'a Scope,
}

pub(super) enum Event<'a> {
    Start(Tag<'a>),
    /// All the character data between two tags, unless it is only white space. It is spelt out only if the grammar has
    /// typed content.
    Text(Option<&'a str>, &'a Scope),
    /// White space that is all of an element's content, and so may be a value.
    Space(&'a str, &'a Scope),
    /// Comments or white space that are all of an element's content, and the least filler that allows them.
    Filler(Filler),
    End,
}

/// A token as it is written, for a listener that has no grammar to go by.
pub(super) enum Written<'a> {
    /// The attributes include namespace declarations, and their values are normalised.
    Start { name: &'a str, attributes: &'a [(&'a str, String)], scope: &'a Scope },
    /// Text, a CDATA section, a comment or a processing instruction inside the root.
    Content { kind: Kind, source: &'a str, entities: &'a Entities },
}

pub(super) trait Listener {
    /// Comes once, before any event. `root` is the name that the DOCTYPE gives.
    fn begin(&mut self, grammar: &Arc<Grammar>, root: Option<&str>);

    fn event(&mut self, event: Event<'_>) -> Result<(), Error>;

    /// Whether the rest is of interest, after this many faults of well-formedness.
    fn wants_more(&self, faults: u64) -> bool;

    /// Whether [`Listener::written`] is to be called.
    fn wants_written(&self) -> bool {
        false
    }

    fn written(&mut self, _: Written<'_>) -> Result<(), Error> {
        Ok(())
    }
}

/// The letter that an element's name falls under.
pub(super) fn element_name(grammar: &Grammar, name: &str, scope: &Scope) -> NameId {
    letter(grammar, &grammar.element_names, name, scope)
}

/// The same for an attribute, to which the default namespace does not apply.
pub(super) fn attribute_name(grammar: &Grammar, name: &str, scope: &Scope) -> NameId {
    let names = &grammar.attribute_names;
    if name.contains(':') { letter(grammar, names, name, scope) } else { names.find("", name) }
}

fn letter(grammar: &Grammar, names: &Names, name: &str, scope: &Scope) -> NameId {
    let (prefix, local) = namespaces::split(name);
    match grammar.naming {
        Naming::Literal => names.find("", name),
        Naming::Namespaced => scope.uri(prefix).map_or(NameId::FOREIGN, |uri| names.find(uri, local)),
    }
}

/// The prefix that an attribute declares, if the grammar takes no notice of declarations.
pub(super) fn declared_prefix<'n>(grammar: &Grammar, name: &'n str) -> Option<&'n str> {
    namespaces::declared_prefix(name).filter(|_| grammar.naming == Naming::Namespaced)
}

/// The types that simple content can have, sorted.
pub(super) fn simple_types(grammar: &Grammar) -> Vec<ValueId> {
    let value = |index: usize| -> Option<ValueId> {
        if let Pattern::Value(value, _) = grammar.patterns.get(PatternId::new(index)) { Some(*value) } else { None }
    };
    let mut values: Vec<ValueId> = (0..grammar.patterns.len()).filter_map(value).collect();
    values.sort_unstable();
    values.dedup();
    values
}

/// The use that governs an attribute in a type.
pub(super) fn governing(grammar: &Grammar, ty: TypeId, name: NameId) -> Option<&AttributeUse> {
    grammar.ty(ty).attributes.iter().find(|usage| usage.name.contains(&grammar.attribute_names, name))
}

/// The faults that these attributes have on an element in this guise. `value_faults` judges one value.
pub(super) fn attribute_faults(
    grammar: &Grammar,
    guise: &Guise,
    attributes: &[Attribute],
    value_faults: impl Fn(&Attribute, ValueId) -> u64,
) -> u64 {
    attribute_price(grammar, guise, attributes, AttributePrices { rename: 1, drop: 1, fill: 1 }, value_faults)
}

/// A bad value is filled in anew if its attribute is required, and dropped otherwise.
#[derive(Clone, Copy)]
pub(super) struct AttributePrices {
    pub(super) rename: u64,
    pub(super) drop: u64,
    pub(super) fill: u64,
}

/// What it costs to mend the faults that [`attribute_faults`] counts.
pub(super) fn attribute_price(
    grammar: &Grammar,
    guise: &Guise,
    attributes: &[Attribute],
    prices: AttributePrices,
    value_faults: impl Fn(&Attribute, ValueId) -> u64,
) -> u64 {
    let (ty, names) = (guise.ty, &grammar.attribute_names);
    let (mut price, mut renamed) = (0, Vec::new());
    for attribute in attributes {
        if let Some(is_allowed) = guise.allows(attribute.claim) {
            price += if is_allowed { 0 } else { prices.drop };
            continue;
        }
        if let Some(usage) = governing(grammar, ty, attribute.name) {
            price += value_faults(attribute, usage.value) * if usage.required { prices.fill } else { prices.drop };
            continue;
        }
        let is_free = |near: &NameId| !renamed.contains(near) && attributes.iter().all(|other| other.name != *near);
        let near = attribute.near.filter(is_free);
        let usage = near.and_then(|near| governing(grammar, ty, near).filter(|usage| usage.name.single().is_some()));
        match usage.map(|usage| (usage.required, value_faults(attribute, usage.value))) {
            Some((true, faults) | (false, faults @ 0)) => {
                price += prices.rename + faults * prices.fill;
                renamed.extend(near);
            }
            _ => price += prices.drop,
        }
    }
    let is_absent = |usage: &&AttributeUse| {
        let mut given = attributes.iter().map(|attribute| attribute.name).chain(renamed.iter().copied());
        usage.required && !given.any(|name| usage.name.contains(names, name))
    };
    price + grammar.ty(ty).attributes.iter().filter(is_absent).count() as u64 * prices.fill
}

/// The attribute of the grammar that an unknown `name` is most likely a slip for.
pub(super) fn near_attribute(grammar: &Grammar, name: &str) -> Option<NameId> {
    if name.starts_with("xmlns") || (name.contains(':') && grammar.naming == Naming::Namespaced) {
        return None;
    }
    let names = &grammar.attribute_names;
    let known = || names.ids().filter_map(|id| Some((names.local(id)?, id)));
    let in_a_namespace = known().find(|known| known.0 == name).map(|known| known.1);
    in_a_namespace.or_else(|| nearest(name, Familiarity::Unknown, known()).map(|found| found.0))
}

/// The next bytes of the input; none at its end.
pub(super) fn next_block<'a>(input: &mut dyn Read, block: &'a mut [u8]) -> Result<&'a [u8], Error> {
    loop {
        match input.read(block) {
            Ok(len) => return Ok(&block[..len]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(unreadable(error)),
        }
    }
}

/// The options that say how the input is read, without any that would steer or stop a repair.
pub(super) fn reading_options(options: &Options, costs: Costs) -> Options {
    Options {
        costs,
        window: options.window,
        limits: options.limits,
        map: options.map.streamed(),
        encoding: options.encoding.clone(),
        allow_dirs: options.allow_dirs.clone(),
        location: options.location.clone(),
        mode: Mode::Read,
        ..Options::default()
    }
}

/// Tells the listener the events of the input, and returns the number of faults of well-formedness in what was read.
/// `grammar` holds unless the schema is the document's own DOCTYPE.
pub(super) fn read(
    schema: &Schema,
    grammar: Arc<Grammar>,
    options: &Options,
    input: &mut dyn Read,
    listener: &mut dyn Listener,
) -> Result<u64, Error> {
    let mut front = Repairer::new(&schema.without_grammar(), &reading_options(options, Costs::Careful))?;
    let mut reader: Reader<'_, dyn Listener + '_> = Reader::new(schema, grammar, options, listener);
    let (mut block, mut sound): (Vec<u8>, Vec<u8>) = (vec![0; BLOCK], Vec::new());
    let mut left: usize = 0;
    loop {
        let bytes = next_block(input, &mut block)?;
        let last = bytes.is_empty();
        if last { front.finish(&mut sound) } else { front.push(bytes, &mut sound) }?;
        reader.allow_for(bytes.len());
        // A long token is scanned again only when it has doubled, which keeps the work linear.
        if last || sound.len() > 2 * left {
            let done = reader.scan(&sound, last)?;
            sound.drain(..done);
            left = sound.len();
        }
        let faults = front.report().edits + reader.undeclared;
        if last || !reader.listener.wants_more(faults) {
            return Ok(faults);
        }
    }
}
