//! Where each edit shows in the input and in the output.

use std::cmp::Reverse;
use std::ops::Range;

use xmlrepair::{Edit, Splice};

/// How many edits back to look for the one that an edit continues.
const LOOK_BACK: usize = 10_000;

/// An offset into a text that is in memory.
pub(crate) fn index(offset: u64) -> usize {
    usize::try_from(offset).unwrap_or(usize::MAX)
}

/// Bytes that an edit takes out or puts in. An empty span is the place of what only the other side has.
#[derive(Clone)]
pub(crate) struct Mark {
    pub(crate) span: Range<usize>,
    pub(crate) edit: usize,
}

/// An edit that counts, and the places that the list jumps to.
pub(crate) struct Listed {
    pub(crate) edit: Edit,
    pub(crate) input_offset: usize,
    pub(crate) output_offset: usize,
}

/// The edits with the worst grade first, and their marks.
pub(crate) struct Marked {
    pub(crate) edits: Vec<Listed>,
    pub(crate) input: Vec<Mark>,
    pub(crate) output: Vec<Mark>,
}

fn removed(splice: &Splice) -> Range<usize> {
    index(splice.offset)..index(splice.offset) + splice.removed.len()
}

fn inserted(splice: &Splice) -> Range<usize> {
    index(splice.output_offset)..index(splice.output_offset) + splice.inserted.len()
}

/// The start of the first span that has bytes, or else of the first.
fn first_place(spans: &[Range<usize>]) -> usize {
    spans.iter().find(|span| !span.is_empty()).or(spans.first()).map_or(0, |span| span.start)
}

/// The edits that count, each with the splices of those that continue it.
fn joined(edits: Vec<Edit>) -> Vec<Edit> {
    let mut whole: Vec<Edit> = Vec::new();
    for edit in edits {
        if edit.counts() {
            whole.push(edit);
        } else if edit.continues {
            let back = |is_start: &dyn Fn(&Edit) -> bool| whole.iter().rev().take(LOOK_BACK).position(is_start);
            let found = back(&|start| start.kind == edit.kind && start.mend == edit.mend)
                .or_else(|| back(&|start| start.kind == edit.kind));
            if let Some(start) = found.and_then(|steps| whole.iter_mut().nth_back(steps)) {
                start.splices.extend(edit.splices);
            }
        }
    }
    whole
}

impl Marked {
    pub(crate) fn new(edits: Vec<Edit>) -> Self {
        let mut edits = joined(edits);
        edits.sort_by_key(|edit| (Reverse(edit.grade), edit.position.offset));
        // For each splice, where it starts in the input and where its edit shows in the output.
        let mut hosts: Vec<(u64, usize)> = Vec::new();
        for edit in &edits {
            let place = first_place(&edit.splices.iter().map(inserted).collect::<Vec<_>>());
            hosts.extend(edit.splices.iter().map(|splice| (splice.offset, place)));
        }
        hosts.sort_unstable();

        let mut marked = Self { edits: Vec::with_capacity(edits.len()), input: Vec::new(), output: Vec::new() };
        for (number, mut edit) in edits.into_iter().enumerate() {
            let (mut input, mut output): (Vec<_>, Vec<_>) =
                std::mem::take(&mut edit.splices).iter().map(|splice| (removed(splice), inserted(splice))).unzip();
            // An edit inside the span of another has no splice. In the output it shows where that other one does.
            if input.is_empty() {
                let before = hosts.partition_point(|host| host.0 <= edit.position.offset);
                let (at, host) = (index(edit.position.offset), hosts[..before].last().map_or(0, |host| host.1));
                input.push(at..at);
                output.push(host..host);
            }
            marked.edits.push(Listed { edit, input_offset: first_place(&input), output_offset: first_place(&output) });
            marked.input.extend(input.into_iter().map(|span| Mark { span, edit: number }));
            marked.output.extend(output.into_iter().map(|span| Mark { span, edit: number }));
        }
        marked
    }
}
