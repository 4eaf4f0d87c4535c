//! Finds the content that XML Signatures cover, so that an edit there can say what it breaks.
//!
//! The clean path pays nothing for this. It only never learns the names of the two lists of references, so those are
//! always read in steps, at a position and with a floor that do not depend on how the input was cut. Transforms are not followed:
//! all of an element that a reference names counts as signed.

mod tags;
mod targets;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::LazyLock;

use memchr::memmem::Finder;

use self::tags::{Form, Tag, Tags, local};
use self::targets::Targets;
use crate::edit::Grade;
use crate::edit::allow::Allow;
use crate::edit::mend::Restriction;
use crate::edit::refusal::{Note, Refusal};
use crate::repair::buffer::window::Window;
use crate::repair::document::Document;
use crate::repair::document::parts::Parts;
use crate::repair::document::source::Halt;

/// The elements that hold references. A `Manifest` is signed through a reference of the `SignedInfo` before it.
const LISTS: [&str; 2] = ["SignedInfo", "Manifest"];

static FINDERS: LazyLock<[Finder<'static>; 2]> = LazyLock::new(|| LISTS.map(Finder::new));

fn is_list(tag: &Tag<'_>) -> bool {
    LISTS.iter().any(|name| tag.is(name))
}

/// A position between two tokens.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    offset: usize,
    in_cdata: bool,
}

impl Place {
    pub(crate) fn of(document: &Document) -> Self {
        Self { offset: document.pos(), in_cdata: document.in_cdata() }
    }

    /// The tags from here to `end`.
    fn tags(self, window: &Window, end: usize) -> Tags<'_> {
        let bytes = window.get(self.offset..end);
        if self.in_cdata { Tags::after_cdata(bytes, self.offset) } else { Tags::new(bytes, self.offset) }
    }
}

/// What a `Reference` names within the document.
enum Reference {
    Document,
    Element {
        id: Vec<u8>,
        /// The signature says that it stands inside the element.
        is_enveloped: bool,
    },
}

/// The signatures of one document.
#[derive(Default)]
pub(crate) struct Signatures {
    /// The end of the last list of references.
    last_end: usize,
    targets: Targets,
    /// How far the targets have been followed.
    walked: Place,
    /// Content was edited before the stretch in which a target has been looked for in vain.
    has_earlier_edit: bool,
}

impl Signatures {
    /// Looks at what a step has read, from `start` to the position.
    pub(crate) fn after_step(&mut self, parts: &mut Parts<'_>, start: Place) -> Result<(), Halt> {
        let (window, pos) = (parts.window(), parts.pos());
        if start.offset >= pos || FINDERS.iter().all(|finder| finder.find(window.get(start.offset..pos)).is_none()) {
            return Ok(());
        }
        parts.source.trace.spoil();
        // Other vocabularies have manifests too.
        let mut is_signed = self.last_end > 0;
        let found = start.tags(window, pos).filter(is_list).filter(|tag| {
            is_signed |= tag.is(LISTS[0]);
            is_signed
        });
        let found: Vec<(Form, usize)> = found.map(|tag| (tag.form, tag.span.end)).collect();
        if found.iter().any(|(form, _)| *form == Form::Start) {
            hold_end_tag(parts);
        }
        for (form, end) in found {
            if form == Form::End && end > self.last_end {
                self.read(parts, end)?;
                self.last_end = end;
            }
        }
        Ok(())
    }

    /// Follows the targets up to the position, before edits there are judged.
    pub(crate) fn catch_up(&mut self, parts: &mut Parts<'_>) {
        if self.targets.is_idle() || self.walked.offset >= parts.pos() {
            return;
        }
        self.targets.forget_before(parts.window().released());
        let signed = parts.output.account_mut().signed_mut();
        for tag in self.walked.tags(parts.source.window(), parts.document.pos()) {
            self.targets.see(&tag, signed);
            if self.targets.is_idle() {
                break;
            }
        }
        signed.set_open_from(self.targets.open_from());
        self.walked = Place::of(parts.document);
    }

    /// At the end of the document. A target that never came stands before an earlier list, or has been released with
    /// its edits.
    pub(crate) fn finish(&mut self, parts: &mut Parts<'_>) -> Result<(), Halt> {
        self.catch_up(parts);
        if !self.targets.awaits_any() {
            return Ok(());
        }
        let floor = parts.raise_floor().min(parts.pos());
        look_back(parts, &mut self.targets, floor, floor);
        let is_unseen = floor > 0 && self.targets.awaits_any();
        if self.has_earlier_edit && is_unseen { report_late(parts, self.last_end) } else { Ok(()) }
    }

    /// Takes the list that ends at `end`.
    fn read(&mut self, parts: &mut Parts<'_>, end: usize) -> Result<(), Halt> {
        self.catch_up(parts);
        let floor = parts.raise_floor().min(end);
        let recent = floor.max(self.last_end)..end;
        let start = start_of_list(parts.window(), recent.clone());
        // Of one that is no longer held whole, it is not known what it leaves unsigned.
        let references = start.map_or(vec![Reference::Document], |start| references(parts.window(), start..end));
        if references.is_empty() {
            return Ok(());
        }
        parts.output.account_mut().signed_mut().add(start.unwrap_or(floor)..end);
        mark_context(parts, floor);
        let mut targets = Targets::default();
        for reference in &references {
            if let Reference::Element { id, .. } = reference {
                targets.expect(id);
            }
        }
        look_back(parts, &mut targets, floor, recent.start);
        let mut covers_all = false;
        for reference in &references {
            match reference {
                Reference::Document => covers_all = true,
                // The element around the signature starts too far back to be seen.
                Reference::Element { id, is_enveloped: true } if targets.awaits(id) => {
                    targets.give_up(id);
                    covers_all = true;
                }
                Reference::Element { .. } => {}
            }
        }
        let earlier = parts.output.changes_before(floor, parts.window());
        self.has_earlier_edit = self.has_earlier_edit
            || (targets.awaits_any() && parts.output.changes_before(recent.start, parts.window()).content);
        self.targets.absorb(targets);
        if self.targets.is_full() {
            (self.targets, covers_all) = (Targets::default(), true);
        }
        self.walked = Place::of(parts.document);
        let signed = parts.output.account_mut().signed_mut();
        signed.set_open_from(self.targets.open_from());
        if covers_all {
            signed.add(floor..usize::MAX);
        }
        if (covers_all && earlier.content) || earlier.context { report_late(parts, end) } else { Ok(()) }
    }
}

/// Whether the clean path must leave elements of this name to the steps.
pub(crate) fn needs_steps(name: &str) -> bool {
    LISTS.iter().any(|list| local(name.as_bytes()) == list.as_bytes())
}

/// Keeps the clean path from closing the list that is open.
fn hold_end_tag(parts: &mut Parts<'_>) {
    let (symbols, stack) = (parts.source.symbols(), parts.document.stack_mut());
    if let Some(depth) = stack.frames.iter().rposition(|frame| needs_steps(symbols.text(frame.name))) {
        stack.make_special(depth);
    }
}

/// `within` ends with the end tag.
fn start_of_list(window: &Window, within: Range<usize>) -> Option<usize> {
    let bytes = window.get(within.clone());
    let mut starts = memchr::memrchr_iter(b'<', bytes);
    let mut end = bytes.len();
    starts.find_map(|at| {
        let tag = Tags::new(&bytes[at..std::mem::replace(&mut end, at)], within.start + at).next()?;
        (tag.form == Form::Start && is_list(&tag)).then_some(tag.span.start)
    })
}

fn references(window: &Window, list: Range<usize>) -> Vec<Reference> {
    let attribute = |tag: &Tag<'_>, wanted: &[u8]| tag.attributes().find(|it| it.0 == wanted).map(|it| it.1.to_vec());
    let mut references: Vec<Option<Reference>> = Vec::new();
    for tag in Tags::new(window.get(list.clone()), list.start).filter(|tag| tag.form != Form::End) {
        if tag.is("Reference") {
            references.push(attribute(&tag, b"URI").and_then(|uri| reference(&uri)));
        } else if let Some(Some(Reference::Element { is_enveloped, .. })) = references.last_mut() {
            *is_enveloped |= attribute(&tag, b"Algorithm").is_some_and(|it| it.ends_with(b"#enveloped-signature"));
        }
    }
    references.into_iter().flatten().collect()
}

/// `None` for what lies outside the document.
fn reference(uri: &[u8]) -> Option<Reference> {
    let id = match uri {
        [b'#', fragment @ ..] if fragment.starts_with(b"xpointer(id(") => {
            fragment.split(|byte| b"'\"".contains(byte)).nth(1)
        }
        [b'#', fragment @ ..] => Some(fragment).filter(|_| !fragment.starts_with(b"xpointer(")),
        [] => None,
        _ => return None,
    };
    Some(id.map_or(Reference::Document, |id| Reference::Element { id: id.to_vec(), is_enveloped: false }))
}

/// Notes the start tags of the open elements, as far as they are held.
fn mark_context(parts: &mut Parts<'_>, floor: usize) {
    let (window, pos) = (parts.source.window(), parts.document.pos());
    let starts = parts.document.stack().frames.iter().map(|frame| frame.start.offset);
    for start in starts.filter(|start| (floor..pos).contains(start)) {
        let tag = Tags::new(window.get(start..pos), start).next();
        tag.into_iter().for_each(|tag| parts.output.account_mut().signed_mut().add_context(tag.span));
    }
}

/// Follows the targets that have begun. Those around the position are looked for from the floor on, and those that
/// have ended only from `recent` on, so that a run of signed records is not read again for each of them.
fn look_back(parts: &mut Parts<'_>, targets: &mut Targets, floor: usize, recent: usize) {
    let (window, pos) = (parts.source.window(), parts.document.pos());
    let is_target = |start: &usize| {
        let held = window.get(*start..pos);
        let first = &held[..memchr::memchr(b'<', &held[1..]).map_or(held.len(), |at| at + 1)];
        Tags::new(first, *start).any(|tag| tag.ids().any(|id| targets.awaits(id)))
    };
    let starts = parts.document.stack().frames.iter().map(|frame| frame.start.offset);
    let from = starts.filter(|start| (floor..recent).contains(start)).find(is_target).unwrap_or(recent);
    let signed = parts.output.account_mut().signed_mut();
    for tag in Tags::new(window.get(from..pos), from) {
        if targets.is_idle() {
            break;
        }
        targets.see(&tag, signed);
    }
}

/// A signature covers edits that can no longer be graded. That is a refusal unless a loss is allowed, and else a note.
fn report_late(parts: &mut Parts<'_>, offset: usize) -> Result<(), Halt> {
    let options = parts.options();
    let lacking = Allow::LOSS.beyond(options.allowed()).map(Restriction::NotAllowed);
    match options.forbids(Grade::Loss).or(lacking).filter(|_| !options.is_check()) {
        Some(restriction) => Err(Halt::refuse(offset.max(parts.raise_floor()), Refusal::SignedTooLate(restriction))),
        None => {
            parts.output.account_mut().note(&Note::SignatureBroken);
            Ok(())
        }
    }
}
