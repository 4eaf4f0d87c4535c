//! A region as a tree, in document order in one array.

use std::ops::Range;

use super::pairing::Item;
use crate::repair::document::source::question::{Ask, Question};
use crate::repair::document::symbols::SymbolId;
use crate::repair::tag::Content;
use crate::schema::names::NameId;

/// The node that stands for the element around the region.
pub(super) const BASE: usize = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NodeKind {
    Element,
    /// Character data that is not all white space, with the remarks inside it.
    Text,
    /// An end tag without a start tag.
    Stray,
}

/// How an element ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Close {
    /// With its last item, which may be misspelt.
    Tag,
    /// It is an empty-element tag.
    Itself,
    /// After its last child, where an end tag is missing.
    Implied,
    /// It is a tag with no partner that is more likely text than an element, and has no children.
    Lone,
    /// After the region.
    Open,
    /// The input ended first.
    Cut,
}

/// A place in a region: the next item, and an offset, which may lie inside a text item.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mark {
    pub(super) item: usize,
    pub(super) offset: usize,
}

/// An element, a text or a stray end tag.
#[derive(Clone, Debug)]
pub(super) struct Node {
    pub(super) kind: NodeKind,
    pub(super) close: Close,
    /// The name of an element or a stray tag.
    pub(super) symbol: Option<SymbolId>,
    pub(super) name: NameId,
    pub(super) parent: usize,
    /// The node after the last descendant.
    pub(super) end: usize,
    pub(super) items: Range<usize>,
    /// For text, without the white space at its ends.
    pub(super) span: Range<usize>,
    /// Where the remarks and white space before the node start.
    pub(super) lead: Mark,
    pub(super) previous: Option<usize>,
    /// It has no end tag, and might as well have ended elsewhere.
    pub(super) is_end_guessed: bool,
    /// A later sibling that is a stray end tag.
    pub(super) next_stray: Option<usize>,
    pub(super) children: usize,
    pub(super) has_text: bool,
    pub(super) has_elements: bool,
    /// Bytes of text and attribute values, with those of the descendants.
    pub(super) data: usize,
    /// The number of texts and attribute values, likewise.
    pub(super) values: usize,
}

pub(super) struct Tree {
    pub(super) items: Vec<Item>,
    pub(super) nodes: Vec<Node>,
    /// The input ends in the text that is the last node, or where such text could have been.
    pub(super) cut_in_text: bool,
}

impl Tree {
    pub(super) fn children(&self, parent: usize) -> impl Iterator<Item = usize> + Clone {
        let inside = move |node: usize| -> Option<usize> { (node < self.nodes[parent].end).then_some(node) };
        std::iter::successors(inside(parent + 1), move |&child| inside(self.nodes[child].end))
    }

    /// The start tag of an element, or the first token of another node.
    pub(super) fn first(&self, node: usize) -> &Item {
        &self.items[self.nodes[node].items.start]
    }

    /// The items and the bytes between an element's tags.
    pub(super) fn content(&self, index: usize) -> (Range<usize>, Range<usize>) {
        let node = &self.nodes[index];
        if index == BASE {
            return (node.items.clone(), node.span.clone());
        }
        let (first, start) = (node.items.start + 1, self.first(index).token.span.end);
        match node.close {
            Close::Tag => (first..node.items.end - 1, start..self.items[node.items.end - 1].token.span.start),
            _ => (first..node.items.end, start..node.span.end),
        }
    }

    /// The question whether removing some of a node's bytes joins two numbers of the text in which it stands. That of the
    /// base, or of an element in text, may begin earlier.
    pub(super) fn joins_numbers(&self, node: usize, removed: Range<usize>) -> Question {
        let parent = &self.nodes[self.nodes[node].parent];
        if self.nodes[node].parent == BASE {
            Ask::JoinsEarlierNumber.of_both(removed, parent.span.clone())
        } else if self.nodes[parent.parent].has_text {
            Ask::JoinsNumbers.of_both(removed, self.nodes[parent.parent].span.clone())
        } else {
            Ask::JoinsNumbers.of_both(removed, parent.span.clone())
        }
    }

    /// What is known of an element's content.
    pub(super) fn content_kind(&self, node: usize) -> Content {
        if self.nodes[node].children > 0 { Content::NotEmpty } else { Content::Unknown }
    }

    /// Whether the node does not end within the region.
    pub(super) fn is_unfinished(&self, node: usize) -> bool {
        matches!(self.nodes[node].close, Close::Open | Close::Cut)
    }
}
