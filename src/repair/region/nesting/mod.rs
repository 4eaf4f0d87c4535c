//! Builds a region's tree. Where an end tag is missing, the schema decides where the element ends; where the schema
//! allows either, the layout does.

mod endings;

use super::habits::{self, HabitCache, Habits};
use super::pairing::{Extent, Item, Link, Paired, Stop};
use super::tree::{BASE, Close, Mark, Node, NodeKind, Tree};
use crate::automata::StateId;
use crate::policy::limits::Limit;
use crate::policy::rules::names::{self, Familiarity};
use crate::policy::rules::nesting::TwoNames;
use crate::repair::document::source::{Halt, TokenSource};
use crate::repair::document::stack::{Role, Stack};
use crate::repair::lookup::SchemaLookup;
use crate::schema::names::NameId;
use crate::xml::chars::is_space;
use crate::xml::scan::{Kind, Token};
use crate::xml::{html, namespaces};

/// An element that is being built.
struct Building {
    node: usize,
    link: Link,
    /// Absent for an element that the schema does not know.
    state: Option<StateId>,
    last_child: Option<usize>,
}

struct Builder<'a> {
    source: &'a TokenSource,
    lookup: &'a mut SchemaLookup,
    habits: &'a HabitCache,
    items: &'a [Item],
    nodes: Vec<Node>,
    open: Vec<Building>,
    /// The state of the base's parent after the base.
    outside: Option<StateId>,
}

/// The tree of the tokens, of which those that are better left to the next region are left out.
pub(super) fn build(
    source: &TokenSource,
    lookup: &mut SchemaLookup,
    habits: &HabitCache,
    stack: &Stack,
    extent: Extent,
    state: StateId,
    paired: Paired,
) -> Result<Tree, Halt> {
    let Paired { mut items, stop, end, .. } = paired;
    unpair_records(source, lookup, &mut items, extent);
    let frame = extent.depth.checked_sub(1).map(|top| (stack.frames[top], stack.role_at(top)));
    let outside = frame
        .filter(|(frame, role)| **role != Role::Unwrapped && !lookup.is_document(frame.start.state))
        .map(|(frame, _)| frame.after.unwrap_or(frame.start.state));
    let link = match stop {
        _ if outside.is_none() => Link::Paired,
        Stop::Tag(_) => Link::Paired,
        Stop::Outer => Link::Unclosed,
        _ => Link::Open,
    };
    let base = Node {
        symbol: frame.map(|(frame, _)| frame.name),
        ..leaf(NodeKind::Element, 0..0, extent.start..extent.start)
    };
    let open = vec![Building { node: BASE, link, state: Some(state), last_child: None }];
    let mut builder = Builder { source, lookup, habits, items: &items, nodes: vec![base], open, outside };
    let mut taken = items.len();
    let mut base_close = match stop {
        Stop::Enough | Stop::Horizon => Close::Open,
        Stop::Tag(_) => Close::Tag,
        Stop::Outer => Close::Implied,
        // The root goes on after a restart.
        Stop::Restart if extent.depth <= 1 => Close::Open,
        Stop::End(_) | Stop::Restart => Close::Cut,
    };
    for (index, item) in items.iter().enumerate() {
        if !builder.take(index, extent.fault) {
            (taken, base_close) = (index, Close::Implied);
            break;
        }
        source.hold(
            Limit::Depth,
            extent.depth + builder.open.len() - 1,
            item.token.span.start,
            "the depth of nesting",
        )?;
    }
    let restarts = matches!(stop, Stop::Restart) && taken == items.len();
    if base_close == Close::Open && !restarts {
        taken = builder.trim(extent.fault).unwrap_or(taken);
    }
    let mut cut_in_text = base_close == Close::Cut || restarts;
    if let (Close::Cut, Stop::End(Some(token))) = (base_close, &stop)
        && token.kind == Kind::CutEnd
    {
        cut_in_text = false;
        if token.span.len() > 1 && builder.is_ended_by(token) {
            match builder.open.len() {
                1 => base_close = Close::Implied,
                _ => builder.close(Close::Implied, None),
            }
        }
    }
    while builder.open.len() > 1 {
        let unclosed = builder.open.last().is_some_and(|top| top.link == Link::Unclosed);
        let close = if restarts && extent.depth + builder.open.len() > 2 { Close::Cut } else { base_close };
        builder.close(if unclosed || close == Close::Tag { Close::Implied } else { close }, None);
    }
    builder.close(base_close, None);
    let mut nodes = builder.nodes;
    nodes[BASE].span.end = items.get(taken).map_or(end, |item| item.token.span.start);
    nodes[BASE].items.end = taken;
    items.truncate(taken);
    link_strays(&mut nodes);
    Ok(Tree { items, nodes, cut_in_text })
}

/// A record that lacks its end tag, and a later one that has it twice, look like one record with the others at its end.
/// Where the schema lets no such element hold itself, the two tags are not partners.
fn unpair_records(source: &TokenSource, lookup: &mut SchemaLookup, items: &mut [Item], extent: Extent) {
    struct Start {
        index: usize,
        has_other_child: bool,
        ends_with_namesake: bool,
    }
    let mut open: Vec<Start> = Vec::new();
    for index in 0..items.len() {
        match (items[index].token.kind, items[index].link) {
            (Kind::End, Link::Paired) => {
                let Some(Start { index: start, has_other_child: true, ends_with_namesake: true }) =
                    open.pop().filter(|_| extent.depth > 0 || !open.is_empty())
                else {
                    continue;
                };
                let ty = items[start].name.and_then(|name| lookup.usual_type(source.symbols().get(name).element));
                if ty.is_some_and(|ty| lookup.prices().is_careful() && lookup.never_holds_itself(ty)) {
                    (items[start].link, items[index].link) = (Link::Unclosed, Link::Stray);
                }
            }
            (Kind::Start | Kind::Empty, link) => {
                if let Some(parent) = open.last_mut() {
                    parent.ends_with_namesake = items[parent.index].name == items[index].name;
                    parent.has_other_child |= !parent.ends_with_namesake;
                }
                open.extend((link == Link::Paired).then_some(Start {
                    index,
                    has_other_child: false,
                    ends_with_namesake: false,
                }));
            }
            _ => {}
        }
    }
}

fn leaf(kind: NodeKind, items: std::ops::Range<usize>, span: std::ops::Range<usize>) -> Node {
    Node {
        kind,
        close: Close::Itself,
        symbol: None,
        name: NameId::FOREIGN,
        parent: BASE,
        end: 0,
        items,
        span,
        lead: Mark::default(),
        next_stray: None,
        previous: None,
        is_end_guessed: false,
        children: 0,
        has_text: false,
        has_elements: false,
        data: 0,
        values: 0,
    }
}

fn link_strays(nodes: &mut [Node]) {
    for index in (1..nodes.len()).rev() {
        let next = nodes[index].end;
        if let Some(sibling) = nodes.get(next).filter(|sibling| sibling.parent == nodes[index].parent) {
            nodes[index].next_stray = if sibling.kind == NodeKind::Stray { Some(next) } else { sibling.next_stray };
        }
    }
}

impl Builder<'_> {
    /// Takes out the open elements that start after the fault, which can wait for a fault of their own. Returns the
    /// first item that is left out.
    fn trim(&mut self, fault: usize) -> Option<usize> {
        let level = self.open.iter().skip(1).position(|open| self.nodes[open.node].span.start > fault)? + 1;
        let (node, parent) = (self.open[level].node, self.open[level - 1].node);
        let first_item = self.nodes[node].items.start;
        self.open.truncate(level);
        self.nodes.truncate(node);
        let siblings = std::iter::successors(Some(parent + 1), |&child| Some(self.nodes.get(child)?.end));
        let siblings: Vec<usize> = siblings.take_while(|&child| child < node).collect();
        self.open[level - 1].last_child = siblings.last().copied();
        self.nodes[parent].children = siblings.len();
        self.nodes[parent].has_elements = siblings.iter().any(|&child| self.nodes[child].kind == NodeKind::Element);
        Some(first_item)
    }

    /// Whether an open element has text so far. That of the base may lie before the region.
    fn has_text(&self, node: usize) -> bool {
        let before = || {
            self.source
                .window()
                .before(self.nodes[BASE].span.start)
                .trim_ascii_end()
                .last()
                .is_some_and(|&byte| byte != b'>')
        };
        self.nodes[node].has_text || (node == BASE && self.nodes[BASE].symbol.is_some() && before())
    }

    fn habits(&self) -> Habits<'_> {
        self.habits.get(self.source.window(), &self.source.trace)
    }

    fn name_of(&self, node: usize) -> &str {
        self.nodes[node].symbol.map_or("", |name| self.source.symbols().text(name))
    }

    /// Whether no element with both its tags comes between an item and the next end tag.
    fn is_all_text_after(&self, index: usize) -> bool {
        let mut rest = self.items[index + 1..].iter().take(64).take_while(|item| item.token.kind != Kind::End);
        rest.all(|item| item.link != Link::Paired && item.token.kind != Kind::Empty)
    }

    fn text_of(&self, item: &Item) -> &str {
        item.name.map_or("", |name| self.source.symbols().text(name))
    }

    /// The name that a tag has in the grammar, or that it is a slip of.
    fn meant(&mut self, index: usize) -> NameId {
        let Some(symbol) = self.items[index].name.map(|name| self.source.symbols().get(name)) else {
            return NameId::FOREIGN;
        };
        if self.items[index].link == Link::Paired && self.open.last().is_some_and(|top| top.link == Link::Paired) {
            return symbol.element;
        }
        if self.lookup.declares(symbol.element) {
            return symbol.element;
        }
        for state in self.open.iter().rev().take(2).filter_map(|building| building.state) {
            let future = self.lookup.alphabet(state);
            let grammar = self.lookup.grammar();
            let names =
                future.types.iter().filter_map(|&ty| Some((grammar.type_name(ty), grammar.ty(ty).name.single()?)));
            if let Some((name, _)) = names::nearest(grammar.significant(&symbol.text), Familiarity::Unknown, names) {
                return name;
            }
        }
        symbol.element
    }

    /// Adds an item to the tree. Returns false if it lies after the end of the base.
    fn take(&mut self, index: usize, fault: usize) -> bool {
        let item = &self.items[index];
        match (item.token.kind, item.link) {
            (Kind::End, Link::Paired) => {
                while self.open.last().is_some_and(|top| top.link != Link::Paired) && self.open.len() > 1 {
                    self.close(Close::Implied, None);
                }
                self.settle_name(index);
                self.close(Close::Tag, Some(index));
            }
            (Kind::End, _) => drop(self.attach(NodeKind::Stray, index)),
            (Kind::Start, _) if self.lacks_slash(index) => self.close(Close::Tag, Some(index)),
            (Kind::Start | Kind::Empty, _) => {
                let name = self.meant(index);
                if !self.is_lone(index, name) && !self.make_room(index, Some(name), fault) {
                    return false;
                }
                self.start(index, name);
            }
            _ if item.token.is_solid() => {
                let continues = index > 0 && self.items[index - 1].token.kind == Kind::CDataPiece;
                if !continues && !self.make_room(index, None, fault) {
                    return false;
                }
                self.text(index);
            }
            _ => {}
        }
        true
    }

    /// Gives the innermost element the name in its end tag, if the schema has neither that nor the start tag's, and the
    /// document speaks for it.
    fn settle_name(&mut self, end_tag: usize) {
        let (Some(top), Some(end)) = (self.open.last().map(|top| top.node), self.items[end_tag].name) else { return };
        let name = self.source.symbols().get(end).element;
        if top == BASE
            || self.nodes[top].symbol == Some(end)
            || self.lookup.prices().is_explicit()
            || name != self.nodes[top].name
            || self.lookup.declares(name)
        {
            return;
        }
        let (own, other) = (self.name_of(top), self.source.symbols().text(end));
        if namespaces::split(own).0 != namespaces::split(other).0 {
            return;
        }
        let facts = TwoNames {
            start_is_seen: self.habits().of(own).occurs,
            end_is_seen: self.habits().of(other).occurs,
            start_alone_is_capitals: names::is_capitals(own)
                && !names::is_capitals(other)
                && self.name_of(self.nodes[top].parent).contains(char::is_lowercase),
        };
        if facts.is_end_right() {
            self.nodes[top].symbol = Some(end);
        }
    }

    fn attach(&mut self, kind: NodeKind, index: usize) -> usize {
        let (item, node) = (&self.items[index], self.nodes.len());
        let Some(top) = self.open.last_mut() else { return BASE };
        let previous = top.last_child.replace(node);
        let before = &self.nodes[previous.unwrap_or(top.node)];
        let attributes = self.source.scanner().attributes_of(&item.token);
        let new = Node {
            symbol: item.name,
            name: item.name.map_or(NameId::FOREIGN, |name| self.source.symbols().get(name).element),
            parent: top.node,
            previous,
            end: node + 1,
            lead: Mark { item: before.items.end, offset: before.span.end },
            data: if kind == NodeKind::Element { self.source.data(&item.token) } else { 0 },
            values: attributes.len(),
            ..leaf(kind, index..index + 1, item.token.span.clone())
        };
        self.nodes.push(new);
        let parent = &mut self.nodes[top.node];
        parent.children += 1;
        parent.has_text |= kind == NodeKind::Text;
        parent.has_elements |= kind == NodeKind::Element;
        node
    }

    fn text(&mut self, index: usize) {
        let token = &self.items[index].token;
        let mut span = token.span.clone();
        if token.kind == Kind::Text && token.fixes.is_empty() {
            let blank = self.source.window().get(span.clone()).iter().rev().take_while(|&&byte| is_space(byte)).count();
            span = token.name.start..span.end - blank;
        }
        let last = self.open.last().and_then(|top| top.last_child);
        let node = last.filter(|&last| self.nodes[last].kind == NodeKind::Text).unwrap_or_else(|| {
            let node = self.attach(NodeKind::Text, index);
            (self.nodes[node].span.start, self.nodes[node].values) = (span.start, 1);
            node
        });
        let node = &mut self.nodes[node];
        (node.span.end, node.items.end) = (span.end, index + 1);
        node.data += self.source.data(token).min(span.len());
    }

    /// Whether a start tag without an end tag is better not taken to open an element.
    fn is_lone(&mut self, index: usize, name: NameId) -> bool {
        let item = &self.items[index];
        if !matches!(item.link, Link::Unclosed | Link::Open) {
            return false;
        }
        let named = self.lookup.declares(name);
        let Some(top) = self.open.last() else { return false };
        let in_text = top.state.map_or(self.nodes[top.node].has_text, |state| self.lookup.traits(state).free_text);
        match self.lookup.usual_type(name) {
            _ if named => item.token.doubtful && in_text,
            _ if html::is_void(self.text_of(item)) => true,
            Some(_) => self.has_text(top.node) && (item.token.doubtful || self.is_word(index, top)),
            None => in_text && (item.link == Link::Unclosed || item.token.doubtful),
        }
    }

    /// Whether a start tag without an end tag is a word of the text in `parent`, as in `List<String> names`. Its name
    /// is no element's nearby, and either the parent holds only text or the sentence goes on as after a word.
    fn is_word(&self, index: usize, parent: &Building) -> bool {
        let (Item { token, link, .. }, name) = (&self.items[index], self.text_of(&self.items[index]));
        let is_in_plain_text = || {
            *link == Link::Unclosed
                && parent.link == Link::Paired
                && !self.nodes[parent.node].has_elements
                && !self.habits().of(self.name_of(parent.node)).has_children
                && self.is_all_text_after(index)
        };
        let ends_word = || {
            let next = self.items.get(index + 1).filter(|next| next.token.kind == Kind::Text);
            next.is_some_and(|next| {
                let first = next.token.span.start..next.token.span.start + 1;
                self.source.trace.pin(first.clone());
                b" :;,.)".contains(&self.source.window().get(first)[0])
            })
        };
        !html::is_element(name)
            && self.indent(token.span.start).is_none()
            && !self.habits().of(name).occurs
            && (is_in_plain_text() || (token.attributes.is_empty() && ends_word()))
    }

    fn start(&mut self, index: usize, name: NameId) {
        let lone = self.is_lone(index, name);
        let node = self.attach(NodeKind::Element, index);
        let mut ty = self.lookup.usual_type(name);
        if let Some(state) = self.open.last_mut().and_then(|top| top.state.as_mut()).filter(|_| !lone) {
            ty = self.lookup.edge(*state, name).and_then(|edge| edge.only).map(|only| only.0).or(ty);
            *state = self.lookup.skip_to(*state, name).map_or(*state, |skip_to| skip_to.1);
        }
        let state = ty.map(|ty| self.lookup.start(ty));
        self.open.push(Building { node, link: self.items[index].link, state, last_child: None });
        let is_empty_type = |lookup: &mut SchemaLookup, state: StateId| -> bool {
            let future = lookup.future(state);
            future.types.is_empty() && !future.text
        };
        match self.items[index].link {
            Link::None => self.close(Close::Itself, None),
            _ if lone => self.close(Close::Lone, None),
            Link::Unclosed if state.is_some_and(|state| is_empty_type(self.lookup, state)) => {
                self.close(Close::Implied, None)
            }
            _ => {}
        }
    }

    /// Ends the innermost element, with the item at `tag` if there is one.
    fn close(&mut self, close: Close, tag: Option<usize>) {
        let Some(top) = self.open.pop() else { return };
        let (mut data, mut values, mut child): (usize, usize, usize) = (0, 0, top.node + 1);
        while let Some(node) = self.nodes.get(child) {
            (data, values, child) = (data + node.data, values + node.values, node.end);
        }
        let last = &self.nodes[top.last_child.unwrap_or(top.node)];
        let ends = tag.map_or((last.items.end, last.span.end), |tag| (tag + 1, self.items[tag].token.span.end));
        let end = self.nodes.len();
        let node = &mut self.nodes[top.node];
        (node.close, node.end, node.items.end, node.span.end) = (close, end, ends.0, ends.1);
        node.data += data;
        node.values += values;
    }

    /// Whether an end tag that was cut short is that of the innermost element.
    fn is_ended_by(&self, token: &Token) -> bool {
        let name =
            self.open.last().and_then(|top| self.nodes[top.node].symbol).map(|name| self.source.symbols().text(name));
        name.is_some_and(|name| name.as_bytes().starts_with(self.source.window().get(token.name.clone())))
    }

    fn indent(&self, offset: usize) -> Option<usize> {
        habits::indent(self.source.window(), offset)
    }
}
