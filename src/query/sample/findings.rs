//! What a place has shown.

use std::collections::BTreeMap;

use super::moves::List;
use crate::xml::scan::Fault;

pub(super) const BROKEN_TAG: &str = "a tag is malformed";

#[derive(Default)]
pub(super) struct Findings {
    /// The start tags, and the elements at which a fault shows.
    pub(super) elements: u64,
    pub(super) faulty: u64,
    /// Counted by words that leave out the values, so that like faults are equal.
    pub(super) faults: BTreeMap<String, u64>,
    pub(super) lists: Vec<List>,
    /// Some reading of the place has a fault. The other fields are those of the likeliest reading.
    pub(super) is_suspect: bool,
}

impl Findings {
    pub(super) fn add(&mut self, other: Self) {
        (self.elements, self.faulty) = (self.elements + other.elements, self.faulty + other.faulty);
        other.faults.into_iter().for_each(|(fault, count)| *self.faults.entry(fault).or_default() += count);
        self.lists.extend(other.lists);
        self.is_suspect |= other.is_suspect;
    }

    pub(super) fn blame(&mut self, fault: String, is_new_element: bool) {
        *self.faults.entry(fault).or_default() += 1;
        (self.faulty, self.is_suspect) = (self.faulty + u64::from(is_new_element), true);
    }

    pub(super) fn count(&self) -> u64 {
        self.faults.values().sum()
    }

    /// Takes back the faults, since the file has turned out to be valid.
    pub(super) fn acquit(&mut self) {
        *self = Self { elements: self.elements, ..Self::default() };
    }
}

pub(super) fn describe(fault: Fault) -> &'static str {
    match fault {
        Fault::BareAmpersand => "`&` does not start a reference",
        Fault::BareLessThan => "`<` does not start a tag",
        Fault::CDataEndInText => "`]]>` stands outside a CDATA section",
        Fault::UndeclaredEntity | Fault::UnknownEntity => "an entity is not declared",
        Fault::ReferenceSyntax | Fault::SurrogatePair => "a reference is malformed",
        Fault::IllegalCharacter | Fault::NulRun => "XML cannot hold a character",
        Fault::StrayByte | Fault::WindowsByte | Fault::Undecodable => "bytes are not in the document's encoding",
        Fault::BareQuote | Fault::AttributeSyntax => "an attribute is malformed",
        Fault::Name | Fault::TagSyntax => BROKEN_TAG,
        Fault::CommentSyntax => "a comment is malformed",
        Fault::CDataSyntax => "a CDATA section is malformed",
        Fault::InstructionSyntax => "a processing instruction is malformed",
    }
}
