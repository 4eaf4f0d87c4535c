//! Exact answers about a document that is held whole: its distance from the schema, and its cheapest repairs.

use std::collections::HashSet;

use quick_xml::events::Event;

use crate::edit::allow::Allow;
use crate::edit::{Edit, Sink, Splice};
use crate::error::Error;
use crate::policy::options::{Costs, Missing, Mode, Options, Release};
use crate::repair::Repairer;
use crate::repair::buffer::pending::{EditGroup, render};
use crate::repair::buffer::release::publish;
use crate::repair::buffer::window::Window;
use crate::repair::document::source::Halt;
use crate::schema::load::Schema;
use crate::xml::position::{Position, Tracker};

/// The least cost of a repair lies between the bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Distance {
    pub(crate) upper: u64,
    pub(crate) lower: u64,
    /// The number of elements in the input.
    pub(crate) nodes: u64,
}

pub(crate) struct Alternative {
    pub(crate) cost: u64,
    pub(crate) edits: Vec<Edit>,
    pub(crate) document: String,
}

pub(crate) struct Alternatives {
    pub(crate) list: Vec<Alternative>,
    /// The step budget did not run out.
    pub(crate) complete: bool,
}

/// Adds up the price of a repair.
#[derive(Default)]
struct Priced {
    price: u64,
    output: Vec<u8>,
    edits: Vec<Edit>,
}

impl Sink for Priced {
    fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        self.price += edit.price;
        self.edits.extend(edit.counts().then(|| edit.clone()));
    }
}

/// The options under which every document has a distance.
fn unbounded(options: &Options) -> Options {
    let costs = if options.costs == Costs::Careful { Costs::UNIT } else { options.costs };
    let (window, missing, release) = (usize::MAX, Missing::Placeholder, Release::Window);
    let (max_edits, max_loss): (Option<u64>, Option<f64>) = (None, Some(100.0));
    Options {
        allow: Allow::ALL,
        costs,
        window,
        missing,
        release,
        max_edits,
        max_loss,
        plan: None,
        multi: None,
        quarantine: false,
        mode: Mode::Repair,
        ..options.clone()
    }
}

fn priced(repairer: &mut Repairer, input: &[u8]) -> Result<Priced, Error> {
    let mut sink = Priced::default();
    repairer.push(input, &mut sink)?;
    repairer.finish(&mut sink).map(|()| sink)
}

pub(crate) fn distance(schema: &Schema, options: &Options, input: &[u8]) -> Result<Distance, Error> {
    let mut repairer = Repairer::new(schema, &unbounded(options))?;
    let Priced { price, mut output, edits } = priced(&mut repairer, input)?;
    let starts = |text: &[u8]| {
        memchr::memchr_iter(b'<', text)
            .filter(|&at| text.get(at + 1).is_some_and(|next| !b"/!?".contains(next)))
            .count()
    };
    for splice in edits.iter().flat_map(|edit| &edit.splices) {
        output.extend_from_slice(&splice.removed);
    }
    let inserted: usize =
        edits.iter().flat_map(|edit| &edit.splices).map(|splice| starts(splice.inserted.as_bytes())).sum();
    let nodes = starts(&output).saturating_sub(inserted) as u64;
    Ok(Distance { upper: price, lower: price.saturating_sub(repairer.engine.unproven_cost()), nodes })
}

/// A document without what makes no difference to its tree: comments, white space, and the spelling of empty tags.
pub(crate) fn skeleton(document: &str) -> String {
    let (mut reader, mut out) = (quick_xml::Reader::from_str(document), String::with_capacity(document.len()));
    reader.config_mut().expand_empty_elements = true;
    loop {
        match reader.read_event() {
            Ok(Event::Comment(_)) => {}
            Ok(Event::Start(tag)) => out.extend(["<", tag.trim_end(), ">"]),
            Ok(Event::End(_)) => out.push_str("</>"),
            Ok(Event::GeneralRef(name)) => out.extend(["&", &name, ";"]),
            Ok(Event::Eof) => return out,
            Ok(other) => out.extend(other.split_ascii_whitespace()),
            Err(_) => return document.to_owned(),
        }
    }
}

/// The edits of a group that starts the document's root, at their places in the input.
fn locate(window: &Window, group: EditGroup, costs: Costs) -> Vec<Edit> {
    let position = |offset: usize| -> Position {
        let mut tracker = Tracker::default();
        tracker.advance(&window.source(0..window.widen(offset..offset).start));
        tracker.position
    };
    let mut edits: Vec<Edit> =
        group.edits.into_iter().map(|edit| publish(&edit, position(edit.at.start), None, costs)).collect();
    let mut shift: i64 = 0;
    for patch in group.patches {
        let (offset, removed) = (position(patch.range.start).offset, window.get(patch.range.clone()).to_vec());
        let output_offset = (patch.range.start as u64).saturating_add_signed(shift);
        shift += patch.insert.len() as i64 - removed.len() as i64;
        edits[patch.edit].splices.push(Splice { offset, output_offset, removed, inserted: patch.insert.into_owned() });
    }
    edits.retain(Edit::counts);
    edits
}

/// The `most` cheapest repairs that give different documents, and cost no more than `within`.
pub(crate) fn alternatives(
    schema: &Schema,
    options: &Options,
    input: &[u8],
    most: usize,
    within: Option<u64>,
) -> Result<Alternatives, Error> {
    let options = unbounded(options);
    let mut repairer = Repairer::new(schema, &options)?;
    repairer.engine.stop_before_root();
    priced(&mut repairer, input)?;
    // What lies outside the root, and references to IDs that a script took away, are left to a second repair.
    let second = Options { encoding: Some("UTF-8".to_owned()), map: options.map.unstreamed(), ..options.clone() };
    let mut results: (Vec<Alternative>, HashSet<String>, Repairer) =
        (Vec::new(), HashSet::new(), Repairer::new(schema, &second)?);
    let wants = |results: &(Vec<Alternative>, _, _), cost: u64| -> bool {
        results.0.len() < most && within.is_none_or(|within| cost <= within)
    };
    let take = |(list, seen, second): &mut (Vec<Alternative>, HashSet<String>, Repairer),
                window: &Window,
                group: EditGroup| {
        let root = render(window, group.span.clone(), &group.patches);
        if !seen.insert(skeleton(&root)) {
            return;
        }
        second.reset();
        let text = [window.get(0..group.span.start), root.as_bytes(), window.from(group.span.end)].concat();
        let Ok(Priced { output, edits: more, .. }) = priced(second, &text) else { return };
        let edits = [locate(window, group, options.costs), more].concat();
        let cost: u64 = edits.iter().map(|edit| edit.price).sum();
        if within.is_none_or(|within| cost <= within) {
            list.push(Alternative { cost, edits, document: String::from_utf8_lossy(&output).into_owned() });
        }
    };
    let complete = match repairer.engine.explore(&mut results, wants, take) {
        Ok(complete) => complete,
        Err(Halt::Failed(error, _)) => return Err(error),
        Err(Halt::NeedInput) => false,
    };
    results.0.sort_by_key(|alternative| alternative.cost);
    Ok(Alternatives { list: results.0, complete })
}
