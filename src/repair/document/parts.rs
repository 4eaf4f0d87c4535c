//! The parts that a step borrows from the engine, and the questions that span several of them.

use std::ops::Range;

use super::Document;
use super::ids::IdUse;
use super::records::{RecordPosition, Records};
use super::source::{Halt, ScanContext, TokenSource};
use super::stack::Stack;
use super::symbols::{NamespaceMask, Symbol, SymbolId};
use crate::automata::{StateId, Traits};
use crate::edit::EditKind;
use crate::edit::fault::Fault;
use crate::edit::mend::Mend;
use crate::policy::limits::Limit;
use crate::policy::options::Options;
use crate::repair::buffer::output::Output;
use crate::repair::buffer::pending::{EditGroup, PendingEdit};
use crate::repair::buffer::window::Window;
use crate::repair::lookup::SchemaLookup;
use crate::repair::setup::Setup;
use crate::schema::grammar::Grammar;
use crate::xml::namespaces::Scope;
use crate::xml::scan::Token;

/// What a step may read and change. It cannot rewind, search or release: for those it returns to the engine.
pub(crate) struct Parts<'a> {
    pub(crate) setup: &'a Setup,
    pub(crate) lookup: &'a mut SchemaLookup,
    pub(crate) source: &'a mut TokenSource,
    pub(crate) document: &'a mut Document,
    pub(crate) records: &'a mut Records,
    pub(crate) output: &'a mut Output,
}

impl<'a> Parts<'a> {
    pub(crate) fn options(&self) -> &'a Options {
        self.setup.options()
    }

    pub(crate) fn grammar(&self) -> &'a Grammar {
        self.setup.grammar()
    }

    #[inline]
    pub(crate) fn pos(&self) -> usize {
        self.document.pos()
    }

    #[inline]
    pub(crate) fn stack(&self) -> &Stack {
        self.document.stack()
    }

    /// The state in the innermost open element.
    #[inline]
    pub(crate) fn state(&self) -> StateId {
        self.stack().state
    }

    pub(crate) fn traits(&self) -> Traits {
        self.lookup.traits(self.state())
    }

    pub(crate) fn window(&self) -> &Window {
        self.source.window()
    }

    pub(crate) fn symbol(&self, id: SymbolId) -> &Symbol {
        self.source.symbols().get(id)
    }

    /// Whether no element of the output is open.
    #[inline]
    pub(crate) fn is_outside_root(&self) -> bool {
        self.lookup.is_document(self.state())
    }

    pub(crate) fn path(&self) -> String {
        self.stack().path(self.stack().depth(), self.source.symbols())
    }

    /// An edit in the innermost open element.
    pub(crate) fn edit(&self, kind: EditKind, at: Range<usize>, fault: Fault, mend: Mend) -> PendingEdit {
        PendingEdit::new(kind, at, &self.path(), fault, mend)
    }

    /// What the scanner needs to know at the current position, inside the root.
    pub(crate) fn scan_context(&self) -> ScanContext {
        let enclosing = self.stack().frames.last().map(|frame| frame.name);
        ScanContext { in_cdata: self.document.in_cdata(), outside: false, enclosing }
    }

    /// The name of a tag at the current position.
    pub(crate) fn name(&mut self, token: &Token) -> SymbolId {
        self.source.name(token, self.setup.grammar(), self.document.stack())
    }

    /// The name of a start tag at the current position, and the bindings that are meant to hold inside it.
    pub(crate) fn resolve(&mut self, token: &Token) -> (SymbolId, Scope) {
        self.source.resolve(token, self.setup.grammar(), &self.document.stack().scope)
    }

    /// Fails if an `amount` at the current position is past its limit.
    pub(crate) fn hold(&self, limit: Limit, amount: usize, what: &str) -> Result<(), Halt> {
        self.source.hold(limit, amount, self.pos(), what)
    }

    pub(crate) fn record_ids(&mut self, uses: Vec<IdUse>) {
        self.document.record_ids(uses, self.setup.options().window);
    }

    /// The name of the open root, if the user has named it and the schema has it nowhere else. Its start tag can then
    /// only mean that the writer has started again.
    pub(crate) fn unique_root(&mut self) -> Option<SymbolId> {
        let root = self
            .stack()
            .frames
            .first()
            .filter(|_| self.options().root.is_some() && self.setup.schema().validates())?
            .name;
        let name = self.symbol(root).element;
        (self.lookup.declares(name) && self.lookup.parents(name).is_empty() && !self.source_nests(root)).then_some(root)
    }

    /// Whether the schema that the input is promised to follow has an element of this name inside another.
    pub(crate) fn source_nests(&self, name: SymbolId) -> bool {
        self.options().plan.as_ref().is_some_and(|plan| plan.nests(self.grammar().significant(&self.symbol(name).text)))
    }

    /// Where the current position stands among the records.
    pub(crate) fn record_position(&mut self) -> Option<RecordPosition> {
        self.records.position(self.setup, self.lookup, self.source.symbols(), self.document)
    }

    /// Brings the floor up to date and returns it. It depends on the position alone, and never on what has been
    /// released, so that the output does not depend on how the input was cut.
    pub(crate) fn raise_floor(&mut self) -> usize {
        let (options, pos) = (self.options(), self.pos());
        let mapped = self.window().heavy_until(pos, options.window.saturating_mul(2).max(1 << 16));
        let floor = pos.saturating_sub(options.window.max(1)).max(self.output.crowded_until()).max(mapped);
        let record =
            options.decides_per_record().then(|| self.records.under_review().or_else(|| self.record_position()));
        self.output.raise_floor(match record.flatten().map(|record| record.start).filter(|start| start.is_held(0)) {
            // A record that may go into quarantine is held whole.
            Some(start) if options.isolates_records() && pos.saturating_sub(start.offset) <= options.limits.tag => {
                start.offset
            }
            Some(start) => floor.max(start.offset),
            None => floor,
        });
        self.output.floor()
    }

    /// Removes `range`, as part of the last edit if that is a removal of the same kind which ends there.
    pub(crate) fn remove(&mut self, edit: PendingEdit, range: Range<usize>) {
        self.raise_floor();
        self.source.trace.note(|reads| reads.needs_gap = true);
        self.source.trace.spoil_if(self.output.edited_until() >= range.start);
        self.output.remove(edit, range, self.source.window());
    }

    /// Goes on to `end`, past `data` bytes of values, with the scanner's fixes before it. Each is a group of its own,
    /// since where text is split depends on how it arrived.
    pub(crate) fn accept(&mut self, token: &Token, end: usize, data: usize) {
        let path = if token.fixes.is_empty() { String::new() } else { self.path() };
        for fix in self.source.scanner().fixes_of(token).iter().take_while(|fix| fix.range.end <= end) {
            let mut group = EditGroup::over(fix.range.clone());
            group.fixes(self.source.window(), &path, [fix]);
            self.output.push(group);
        }
        self.document.advance(end, data);
        self.document.follow_cdata(token);
    }

    /// Ends the innermost element and leaves its parent in `state`.
    pub(crate) fn pop(&mut self, state: StateId) {
        self.document.stack_mut().pop(state);
        let was_record = Some(self.stack().depth()) == self.records.depth();
        self.output.account_mut().count_records(u64::from(was_record));
    }

    /// Notes the place among the records between two steps.
    pub(crate) fn watch_records(&mut self) {
        let position = self.record_position();
        self.records.watch(position, self.setup.options());
        self.output.circumstances.is_in_record = position.is_some_and(|position| position.in_record);
        if let Some(RecordPosition { depth, .. }) = position.filter(|_| self.options().decides_per_record()) {
            // The floor follows the records. For it not to depend on where the clean path happens to stop, the tags
            // around them are always taken in steps.
            self.document.stack_mut().make_special(depth - 1);
            let holder = self.stack().frames[depth - 1].name;
            self.source.symbols_mut().get_mut(holder).element_scope = NamespaceMask::NOWHERE;
            self.raise_floor();
        }
    }
}
