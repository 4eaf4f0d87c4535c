//! The loop that alternates between the clean path, single steps and regions. It alone owns all the parts, and it
//! alone rewinds them and releases output.
//!
//! Output must not depend on how the input was cut. So no decision looks at how much has been released: edits may
//! reach back to the floor, one window before the fault, and release always stays behind that.

/// Lends the parts that steps work on. It is a macro so that the engine's other fields stay free to borrow.
macro_rules! parts {
    ($engine:ident) => {
        &mut Parts {
            setup: &$engine.setup,
            lookup: &mut $engine.lookup,
            source: &mut $engine.source,
            document: &mut $engine.current.document,
            records: &mut $engine.records,
            output: &mut $engine.output,
        }
    };
}

mod schemas;
mod stream;

use std::sync::Arc;

use self::schemas::Schemas;
use super::step::elements::{self, Ending};
use super::step::{self, Step, quarantine};
use crate::edit::Sink;
use crate::edit::refusal::{Note, Refusal};
use crate::error::Error;
use crate::policy::limits::Limit;
use crate::policy::options::Options;
use crate::repair::buffer::output::{Output, ReleaseScope};
use crate::repair::buffer::pending::{EditGroup, NoEndTag};
use crate::repair::buffer::release::Account;
use crate::repair::buffer::window::Window;
use crate::repair::document::Document;
use crate::repair::document::doctype::DoctypeContext;
use crate::repair::document::foreign::KnownNamespaces;
use crate::repair::document::parts::Parts;
use crate::repair::document::records::Records;
use crate::repair::document::source::{Halt, TokenSource};
use crate::repair::document::stack::Stack;
use crate::repair::document::symbols::Symbols;
use crate::repair::fast::{FastPath, Hit, Lookup};
use crate::repair::follower::Follower;
use crate::repair::keys::{Keys, Shared};
use crate::repair::lookup::SchemaLookup;
use crate::repair::region::{Closing, FaultAt, RegionInput, RegionSolver, explore};
use crate::repair::setup::Setup;
use crate::repair::signatures::{Place, Signatures};
use crate::repair::step::prolog::Prolog;
use crate::schema::grammar::Grammar;
use crate::schema::load::Schema;

/// The parts that start afresh with each document.
struct Current {
    document: Document,
    prolog: Prolog,
    solver: RegionSolver,
    keys: Option<Box<Keys>>,
    signatures: Signatures,
}

impl Current {
    fn new(setup: &Setup, lookup: &mut SchemaLookup) -> Self {
        Self {
            document: Document::new(lookup.before_root(setup.options().root.as_deref())),
            prolog: Prolog::default(),
            solver: RegionSolver::default(),
            keys: Keys::new(setup.grammar(), setup.options()),
            signatures: Signatures::default(),
        }
    }
}

/// Why the loop has stopped, other than for a [`Halt`].
enum Pause {
    /// So many edits are held that some should be released.
    Crowded,
    Finished,
}

pub(crate) struct Engine {
    setup: Setup,
    lookup: SchemaLookup,
    source: TokenSource,
    records: Records,
    output: Output,
    fast: FastPath,
    follower: Option<Follower>,
    current: Current,
    stops_before_root: bool,
    /// The end of the input is no fault of the producer's: a signal has ended the feed.
    is_stopping: bool,
    /// Present if the root chooses among several.
    schemas: Option<Box<Schemas>>,
}

/// What the stages before the window, and the callers, may ask.
impl Engine {
    pub(crate) fn new(schema: &Schema, options: &Options) -> Result<Self, Error> {
        let schemas = Schemas::new(options)?;
        let (setup, mut lookup) = match options.alternatives.first() {
            Some(first) => schemas::set_up(first, options)?,
            None => Setup::new(schema, options)?,
        };
        Ok(Self {
            current: Current::new(&setup, &mut lookup),
            source: TokenSource::new(DoctypeContext::new(&setup), Symbols::new(KnownNamespaces::new(&setup))),
            records: Records::new(),
            output: Output::new(options),
            fast: FastPath::new(setup.grammar()),
            follower: Follower::new(setup.options()),
            stops_before_root: false,
            is_stopping: false,
            schemas,
            setup,
            lookup,
        })
    }

    /// Starts on the next document, with the tables and the account of the last.
    pub(crate) fn restart(&mut self) {
        self.fast.restart(self.source.doctype());
        if self.setup.schema().is_doctype() {
            self.adopt(self.setup.schema().grammar(self.options().root.as_deref()));
        }
        self.source.restart(DoctypeContext::new(&self.setup));
        self.output.restart();
        self.schemas.iter_mut().for_each(|schemas| schemas.forget_choice());
        self.current = Current::new(&self.setup, &mut self.lookup);
        self.follower = self.follower.take().map(Follower::restarted).or_else(|| Follower::new(self.options()));
    }

    /// Starts on a new input, with the tables of the last.
    pub(crate) fn reset(&mut self) {
        self.output = Output::new(self.options());
        self.restart();
        self.set_broken_promise(false);
    }

    pub(crate) fn options(&self) -> &Options {
        self.setup.options()
    }

    pub(crate) fn grammar(&self) -> &Arc<Grammar> {
        self.setup.grammar()
    }

    pub(crate) fn window(&self) -> &Window {
        self.source.window()
    }

    /// The window, to add input to.
    pub(crate) fn window_mut(&mut self) -> &mut Window {
        self.source.window_mut()
    }

    pub(crate) fn account(&self) -> &Account {
        self.output.account()
    }

    /// The account, to release what stands between documents.
    pub(crate) fn account_mut(&mut self) -> &mut Account {
        self.output.account_mut()
    }

    /// The name of the input's first element, once that has been read.
    pub(crate) fn first_name(&self) -> &Arc<str> {
        self.source.first_name()
    }

    pub(crate) fn has_root(&self) -> bool {
        self.current.document.root_name().is_some_and(|name| !name.is_empty())
    }

    /// The input after the document, if the document has ended before it.
    pub(crate) fn take_rest(&mut self) -> Option<Vec<u8>> {
        self.source.take_rest()
    }

    /// Whether the input is known not to follow the source schema of the plan.
    pub(crate) fn has_broken_promise(&self) -> bool {
        self.follower.as_ref().is_some_and(Follower::has_broken)
    }

    pub(crate) fn set_broken_promise(&mut self, has_broken: bool) {
        self.follower.iter_mut().for_each(|follower| follower.set_broken(has_broken));
    }

    /// By how much the last region's script may be dearer than the cheapest.
    pub(crate) fn unproven_cost(&self) -> u64 {
        self.current.solver.unproven_cost()
    }

    /// Makes runs stop at the first element, for [`Engine::explore`].
    pub(crate) fn stop_before_root(&mut self) {
        self.stops_before_root = true;
    }

    /// Hands the edits of each script for the rest of the input to `take`, cheapest first, for as long as `wants` says
    /// yes to a lower bound on their cost. Returns false if the step budget ran out first.
    pub(crate) fn explore<T>(
        &mut self,
        results: &mut T,
        wants: impl Fn(&T, u64) -> bool,
        take: impl Fn(&mut T, &Window, EditGroup),
    ) -> Result<bool, Halt> {
        explore(RegionInput::new(parts!(self)), results, wants, take)
    }

    #[cfg(test)]
    pub(crate) fn fast_path(&mut self) -> &mut FastPath {
        &mut self.fast
    }

    #[cfg(test)]
    pub(crate) fn signatures(&self) -> &Signatures {
        &self.current.signatures
    }

    #[cfg(test)]
    pub(crate) fn solver(&self) -> &RegionSolver {
        &self.current.solver
    }

    /// Works through the window and releases what can no longer change.
    pub(crate) fn run(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        if self.source.is_waiting() {
            return Ok(());
        }
        let outcome = loop {
            match self.advance() {
                Ok(Pause::Crowded) => self.release_final(sink)?,
                other => break other,
            }
        };
        self.output.account_mut().set_data(self.current.document.data());
        match outcome {
            Ok(_) => {
                if self.output.root_end().is_some() {
                    if self.grammar().envelope.is_some() && !self.current.document.has_payload() {
                        self.account_mut().note(&Note::NoPayload);
                    }
                    self.output.account_mut().count_document();
                }
                self.current.prolog.settle(parts!(self));
                self.release(ReleaseScope::Everything, sink)
            }
            Err(Halt::NeedInput) => {
                self.source.wait(self.current.document.pos());
                self.release_final(sink)
            }
            Err(Halt::Failed(error, offset)) => {
                let error = error.at(self.account().locate(self.window(), offset));
                if self.options().is_check() {
                    // The faults before the failure are wanted too.
                    self.current.prolog.settle(parts!(self));
                    self.current.signatures.catch_up(parts!(self));
                    self.output.release(
                        self.source.window_mut(),
                        ReleaseScope::Everything,
                        self.setup.options(),
                        sink,
                    )?;
                } else {
                    self.release_final(sink)?;
                }
                Err(error)
            }
        }
    }

    /// Makes do with the input that is there, and releases the records that are complete.
    pub(crate) fn flush(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        self.source.pause();
        let outcome = self.run(sink);
        self.source.resume();
        outcome?;
        let complete = self.output.root_end().or_else(|| {
            let start = Parts::record_position(parts!(self))?.start;
            start.is_held(0).then_some(start.offset)
        });
        self.output.raise_floor(complete.unwrap_or(0));
        self.release_final(sink)
    }

    /// Ends the input, and releases everything.
    pub(crate) fn finish(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        if std::mem::take(&mut self.is_stopping) {
            self.end_between_records(sink)?;
        }
        self.source.complete();
        self.run(sink)
    }
}

/// The loop.
impl Engine {
    fn advance(&mut self) -> Result<Pause, Halt> {
        self.choose_schema()?;
        loop {
            if self.stops_before_root && self.current.prolog.has_element() {
                return Err(Halt::NeedInput);
            }
            self.records.end_review();
            self.fast.run(parts!(self), self.follower.as_mut());
            if self.options().is_concatenated() {
                self.find_document_end();
            }
            let decides_per_record = self.options().decides_per_record();
            if decides_per_record {
                Parts::watch_records(parts!(self));
            }
            match self.fast.look_up(parts!(self), &self.current.solver, self.follower.as_ref()) {
                Lookup::Hit(hit) => self.replay(hit)?,
                missed => {
                    if !decides_per_record {
                        Parts::watch_records(parts!(self));
                    }
                    self.fast.observe(missed, parts!(self), &self.current.solver, self.follower.as_ref());
                    if let Some(pause) = self.decide().inspect_err(|_| self.fast.stop_observing(parts!(self)))? {
                        return Ok(pause);
                    }
                    self.fast.learn(parts!(self), self.follower.as_ref());
                }
            }
            if self.output.is_crowded() {
                return Ok(Pause::Crowded);
            }
        }
    }

    /// Takes one step, and mends the fault that it finds.
    fn decide(&mut self) -> Result<Option<Pause>, Halt> {
        let start = Place::of(&self.current.document);
        let step = step::take(parts!(self), &mut self.current.prolog, self.follower.as_mut(), &mut self.fast)?;
        self.source.trace.spoil_if(!matches!(step, Step::Advanced | Step::Fault(_)));
        match step {
            Step::Advanced => {}
            Step::Fault(fault) => self.mend(fault, start)?,
            Step::Reread { depth } => self.reread(depth),
            Step::Reopen(reopening) => {
                self.rewind(reopening.offset());
                reopening.apply(parts!(self));
            }
            Step::Adopt { grammar, root, offset } => self.adopt_doctype(grammar, root, offset)?,
            Step::Finished if self.replay_without_dangling_references()? => {}
            Step::Finished => return self.check_budgets().map(|()| Some(Pause::Finished)),
        }
        self.current.signatures.after_step(parts!(self), start)?;
        self.after_step().map(|()| None)
    }

    /// Does what an earlier decision did.
    #[inline]
    fn replay(&mut self, hit: Hit) -> Result<(), Halt> {
        if let Some(rewind) = hit.rewind {
            self.current.solver.commit(rewind.work, &self.current.document)?;
            self.output.rewind(rewind.offset);
            self.current.document.rewind(rewind.offset);
        }
        self.fast.replay(hit, parts!(self), self.follower.as_mut());
        if hit.defines_ids || self.options().decides_per_record() { self.after_step() } else { Ok(()) }
    }

    /// In a run of documents without delimiters, one ends with its root or at the next declaration.
    fn find_document_end(&mut self) {
        if self.current.prolog.is_past_declaration() {
            self.source.split_at_declarations();
        }
        if self.current.document.epilog_start().is_some() {
            self.source.end_document(self.current.document.pos());
        }
    }

    /// Brings the other parts up to the new position, and keeps the tables bounded.
    fn after_step(&mut self) -> Result<(), Halt> {
        let document = &self.current.document;
        self.source.hold(Limit::Ids, document.ids().size(), document.pos(), "the memory in bytes for IDs")?;
        self.review_record()?;
        if let Some(follower) = &mut self.follower {
            follower.catch_up(parts!(self));
        }
        // With warm tables, the root's start tag may be the only step before the records are counted.
        if self.options().decides_per_record() || self.records.depth().is_none() {
            Parts::watch_records(parts!(self));
        }
        if self.lookup.is_overgrown() {
            self.renew_automaton()?;
        }
        let names = self.current.document.stacks().flat_map(|stack| &mut stack.frames).map(|frame| &mut frame.name);
        self.source.symbols_mut().sweep(self.setup.grammar(), names);
        Ok(())
    }

    /// Gives a fault to the solver, and commits its answer.
    fn mend(&mut self, fault: FaultAt, start: Place) -> Result<(), Halt> {
        Parts::raise_floor(parts!(self));
        let repair = self.current.solver.solve(RegionInput::new(parts!(self)), fault)?;
        self.current.solver.commit(repair.work, &self.current.document)?;
        self.output.account_mut().count_records(repair.records);

        let (offset, state, closing) =
            (repair.start.start.offset, repair.applied.state, repair.applied.closing.clone());
        self.rewind(offset);
        elements::enter_repair(parts!(self), repair);
        self.current.signatures.after_step(parts!(self), start)?;
        self.review_record()?;
        let (parts, follower) = (parts!(self), self.follower.as_ref());
        // Quarantine judges a record before the element around it ends.
        parts.source.trace.spoil_if(parts.options().isolates_records() && !matches!(closing, Closing::Later));
        match closing {
            // Quarantine has taken out what the element needed in order to end.
            _ if parts.state() != state && !parts.traits().accepting => {}
            Closing::Later => elements::begin_epilog_if_complete(parts, offset, follower),
            Closing::Tag(token) => elements::close(parts, Ending::Tag(&token), follower),
            Closing::Implied => elements::close(parts, Ending::Without(NoEndTag::Omitted), follower),
            Closing::Cut => elements::close(parts, Ending::Without(NoEndTag::Cut), follower),
        }
        Ok(())
    }

    /// Takes back everything from `offset` on in every part. The caller sets the stack.
    fn rewind(&mut self, offset: usize) {
        Parts::raise_floor(parts!(self));
        self.output.rewind(offset);
        self.current.document.rewind(offset);
        self.follower.iter_mut().for_each(|follower| follower.abandon(offset));
    }

    /// Goes back to the start tag of the open element at `depth`.
    fn reread(&mut self, depth: usize) {
        let document = &mut self.current.document;
        let frame = document.stack().frames[depth];
        document.uncount(self.source.data_in(frame.start.offset..document.pos()));
        self.rewind(frame.start.offset);
        self.current.document.stack_mut().rewind(depth, frame.start.state, frame.previous);
    }

    /// Puts what has just been completed among the records into quarantine, if it is over budget.
    fn review_record(&mut self) -> Result<(), Halt> {
        if let Some(record) = self.records.under_review()
            && record.depth == self.current.document.stack().depth()
        {
            self.current.signatures.catch_up(parts!(self));
            self.output.mark_signed(record.start.offset, self.source.window());
        }
        if let Some(removal) = quarantine::review(parts!(self))? {
            self.source.trace.spoil();
            self.rewind(removal.offset());
            removal.apply(parts!(self));
        }
        Ok(())
    }

    /// Changes to another grammar before the root.
    fn adopt(&mut self, grammar: Arc<Grammar>) {
        self.fast = FastPath::new(&grammar);
        self.setup.set_grammar(grammar);
        (self.lookup, self.records) = (self.setup.new_lookup(), Records::new());
        *self.source.symbols_mut() = Symbols::new(KnownNamespaces::new(&self.setup));
    }

    fn adopt_doctype(&mut self, grammar: Arc<Grammar>, root: String, offset: usize) -> Result<(), Halt> {
        self.adopt(grammar);
        let state = self.lookup.before_root(Some(&root));
        self.current.document.stack_mut().state = state;
        if self.lookup.moves(state).is_empty() {
            let named = self.current.prolog.doctype_name().unwrap_or(&root);
            return Err(Halt::refuse(offset, Refusal::DtdAllowsNoRoot(named.to_owned())));
        }
        Ok(())
    }

    #[cold]
    fn renew_automaton(&mut self) -> Result<(), Halt> {
        let in_use = self.current.document.stacks().flat_map(Stack::states).chain(self.records.forget_states());
        let size = self.lookup.renew(in_use);
        self.fast.forget_states(self.setup.grammar());
        self.fast.forget_names(self.source.symbols_mut());
        let pos = self.current.document.pos();
        self.source.hold(Limit::Automaton, size, pos, "the size in bytes of the schema's automaton")
    }

    /// At the end of the input: goes back to before the first reference to an ID that never came, which is now known
    /// to be a fault. Returns whether there was one.
    fn replay_without_dangling_references(&mut self) -> Result<bool, Halt> {
        let Some((offset, id)) = self.current.document.give_up_ids() else { return Ok(false) };
        let floor = Parts::raise_floor(parts!(self));
        let snapshot = self.current.document.snapshot_before(offset, floor);
        let snapshot =
            snapshot.ok_or_else(|| Halt::refuse(offset.max(floor), Refusal::DanglingReference { id, offset }))?;
        self.rewind(snapshot.pos());
        self.current.document.replay(snapshot);
        self.current.solver.forget_progress();
        self.follower = None;
        Ok(true)
    }

    fn check_budgets(&mut self) -> Result<(), Halt> {
        self.current.prolog.settle(parts!(self));
        self.current.signatures.finish(parts!(self))?;
        self.output.mark_signed(0, self.source.window());
        let document = &self.current.document;
        let checked = self.output.check_budgets(self.setup.options(), document.data(), self.source.window());
        checked.map_err(|(error, offset)| Halt::Failed(error, offset.unwrap_or(document.pos())))
    }

    /// Releases what lies more than a window back, once the root's name is among that.
    fn release_final(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        Parts::raise_floor(parts!(self));
        let until = self.output.final_until();
        if !self.current.document.root_began_by(until) {
            return Ok(());
        }
        self.current.prolog.settle(parts!(self));
        self.current.document.settle(until);
        self.release(ReleaseScope::Final, sink)
    }

    /// Releases through the check of keys, if there is one.
    fn release(&mut self, scope: ReleaseScope, sink: &mut dyn Sink) -> Result<(), Error> {
        self.current.signatures.catch_up(parts!(self));
        let mut release =
            |sink: &mut dyn Sink| self.output.release(self.source.window_mut(), scope, self.setup.options(), sink);
        let Some(keys) = &mut self.current.keys else { return release(sink) };
        let withheld = keys.copy(scope, sink, release)?;
        keys.check(
            &mut Shared { automaton: self.lookup.automaton_mut(), doctype: self.source.doctype_mut() },
            withheld,
            sink,
        )
    }
}
