//! Whether a file needs repair, or is valid as it is and differs from the output only in its encoding.

use crate::edit::{Edit, EditKind};
use crate::policy::options::Options;
use crate::xml::charset::Charset;

/// What the edits of one input show.
#[derive(Default)]
pub(super) struct Need {
    is_changed: bool,
    is_transcoded: bool,
    /// The encoding that the declaration named before it was rewritten.
    declared: Option<Charset>,
}

impl Need {
    pub(super) fn edit(&mut self, edit: &Edit) {
        if edit.kind != EditKind::Transcode {
            return self.change();
        }
        self.is_transcoded = true;
        if let Some(label) = edit.splices.iter().find(|splice| !splice.inserted.is_empty()) {
            self.declared = Charset::from_label(&String::from_utf8_lossy(&label.removed));
        }
    }

    pub(super) fn change(&mut self) {
        self.is_changed = true;
    }

    /// Whether the output is to take the place of the input. Transcoding is a repair only if the input does not say
    /// truly what its encoding is.
    pub(super) fn is_real(&self, options: &Options) -> bool {
        let is_mislabelled = options.encoding.as_ref().is_some_and(|given| Charset::from_label(given) != self.declared);
        self.is_changed || (self.is_transcoded && is_mislabelled)
    }
}
