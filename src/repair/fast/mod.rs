//! The clean path: one fused loop that scans, looks names up and steps the automaton, and builds nothing.
//!
//! It takes only tokens that need no edit and whose names and transitions a step has met before. At anything
//! else it stops before the token, where the table of `decisions` may know what a step or a region would do.

mod decisions;
mod lanes;
mod observer;
mod scopes;
mod tables;
#[cfg(test)]
mod tests;
mod tokens;
mod values;

use fearless_simd::dispatch;
use fearless_simd::prelude::*;

use self::observer::{Following, Unobserved};
use self::tables::Checked;
use self::tokens::{Cursor, View};
use crate::repair::document::parts::Parts;
use crate::repair::document::stack::Role;
use crate::repair::follower::Follower;

pub(crate) use self::decisions::{Hit, Lookup};
pub(crate) use self::tables::FastPath;

/// How far ahead of the position the characters are checked before tokens are taken.
const CHECKED_AHEAD: usize = 1024;

/// One stretch of the clean path, with the parts that it moves on.
struct Run<'a, 'b> {
    fast: &'a mut FastPath,
    parts: &'a mut Parts<'b>,
}

impl FastPath {
    /// Whether anything but a step may take the input at the position.
    #[inline]
    fn may_run(&self, parts: &Parts<'_>) -> bool {
        let limits = &parts.options().limits;
        // The clean path measures no tag, since it takes none that is as large as these.
        let needs_steps = self.is_off
            || limits.attributes < 256
            || limits.tag < 1 << 20
            || parts.document.in_cdata()
            || parts.output.waiting() > 0
            || parts.source.doctype().standalone_dtd.is_some()
            || matches!(parts.stack().role(), Role::Skipped(_));
        !needs_steps && !parts.is_outside_root()
    }

    /// Goes on for as long as the input is clean.
    pub(crate) fn run(&mut self, parts: &mut Parts<'_>, mut follower: Option<&mut Follower>) {
        let is_copying = |follower: &Follower| follower.is_at(parts.pos()) && follower.text_action().is_none();
        if !self.may_run(parts) || !follower.as_deref().is_none_or(is_copying) {
            return;
        }
        let (level, takes_scopes) = (self.level, follower.is_none() && !parts.options().decides_per_record());
        let mut run = Run { fast: self, parts };
        loop {
            run.fast.mask = run.fast.scopes.of(&run.parts.stack().scope, &run.parts.source.symbols().namespaces);
            dispatch!(level, simd => run.blocks(simd, follower.as_deref_mut()));
            if !(takes_scopes && run.change_scope()) {
                return;
            }
        }
    }

    /// What the loop reads, up to the offset `until`.
    #[inline(always)]
    fn view<'a, S: Simd>(&'a self, simd: S, parts: &'a Parts<'_>, until: usize) -> View<'a, S> {
        let (bytes, base) = parts.window().raw();
        View {
            simd,
            bytes,
            base,
            limit: until - base,
            mask: self.mask,
            takes_declarations: false,
            record_depth: parts.records.depth().unwrap_or(usize::MAX),
            most_depth: parts.options().limits.depth,
            symbols: parts.source.symbols(),
            fast: self,
            automaton: parts.lookup.automaton(),
            grammar: parts.grammar(),
        }
    }
}

impl Run<'_, '_> {
    /// How far the window is known to hold only legal characters from the current position on, once that has been
    /// checked `ahead` bytes further if possible. Also says whether more was checked.
    #[inline(always)]
    fn legal<S: Simd>(&mut self, simd: S, ahead: usize) -> (usize, bool) {
        let (pos, window, revision) = (self.parts.pos(), self.parts.window(), self.parts.source.revision());
        let known = Some(self.fast.checked)
            .filter(|known| known.revision == revision && (known.from..=known.until).contains(&pos));
        let Checked { from, until, .. } = known.unwrap_or(Checked { revision, from: pos, until: pos });
        if until >= pos + ahead {
            return (until, false);
        }
        let (bytes, base) = window.raw();
        let further = base + lanes::legal_until(simd, bytes, until - base, window.end() - base);
        self.fast.checked = Checked { revision, from, until: further };
        (further, further > until)
    }

    #[inline(always)]
    fn view<S: Simd>(&self, simd: S, until: usize) -> View<'_, S> {
        self.fast.view(simd, self.parts, until)
    }

    #[inline(always)]
    fn blocks<S: Simd>(&mut self, simd: S, mut follower: Option<&mut Follower>) {
        let tables = self.parts.options().plan.as_ref().and_then(|plan| plan.parts()).map(|(_, tables)| tables);
        loop {
            let (until, grew) = self.legal(simd, CHECKED_AHEAD);
            let mut frames = std::mem::take(&mut self.parts.document.stack_mut().frames);
            let (view, before, stack) = (self.view(simd, until), self.parts.pos(), self.parts.stack());
            let cursor =
                Cursor { at: before - view.base, state: stack.state, previous: stack.previous, data: 0, records: 0 };
            let cursor = match (follower.as_deref_mut(), tables) {
                (Some(follower), Some(tables)) => {
                    let cursor = view.run(cursor, &mut frames, &mut Following { follower, copies: &tables.copies });
                    follower.skip_to(view.base + cursor.at);
                    cursor
                }
                _ => view.run(cursor, &mut frames, &mut Unobserved),
            };
            let (pos, stack) = (view.base + cursor.at, self.parts.document.stack_mut());
            (stack.frames, stack.state, stack.previous) = (frames, cursor.state, cursor.previous);
            self.parts.document.advance(pos, cursor.data);
            self.parts.output.account_mut().count_records(cursor.records);
            if (pos == before && !grew) || until >= pos + CHECKED_AHEAD {
                return;
            }
        }
    }
}
