//! One repair with all its edits, and the input as the repair read it.

use xmlrepair::{Allow, Edit, Error, Options, Repairer, Report, Schema, Sink, Splice};

use crate::marks::index;

#[derive(Default)]
pub(crate) struct Run {
    pub(crate) output: Vec<u8>,
    pub(crate) edits: Vec<Edit>,
    pub(crate) report: Report,
}

impl Sink for Run {
    fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        self.edits.push(edit.clone());
    }
}

impl Run {
    pub(crate) fn new(schema: &Schema, options: &Options, document: &[u8]) -> Result<Self, Error> {
        let (mut repairer, mut run) = (Repairer::new(schema, options)?, Self::default());
        repairer.push(document, &mut run)?;
        repairer.finish(&mut run)?;
        Ok(Self { report: repairer.report().clone(), ..run })
    }

    /// The output with every splice taken back. That is the input, unpacked and in UTF-8, in which offsets count.
    pub(crate) fn input(&self) -> Vec<u8> {
        let mut splices: Vec<&Splice> = self.edits.iter().flat_map(|edit| &edit.splices).collect();
        splices.sort_by_key(|splice| (splice.output_offset, splice.offset));
        let (mut input, mut copied) = (Vec::with_capacity(self.output.len()), 0);
        for splice in splices {
            let start = index(splice.output_offset);
            input.extend_from_slice(self.output.get(copied..start).unwrap_or_default());
            input.extend_from_slice(&splice.removed);
            copied = copied.max(start + splice.inserted.len());
        }
        input.extend_from_slice(self.output.get(copied..).unwrap_or_default());
        input
    }
}

/// The text of a document that was refused. A repair without a schema unpacks and decodes it, if that is needed.
pub(crate) fn decoded(document: &[u8]) -> Vec<u8> {
    if str::from_utf8(document).is_ok_and(|text| !text.contains('\0')) {
        return document.to_vec();
    }
    let mut options = Options::default();
    options.allow = Allow::ALL;
    Run::new(&Schema::any(), &options, document).map_or_else(|_| document.to_vec(), |run| run.input())
}
