//! What the well-formed elements near a fault show of how the producer uses each name.
//!
//! They are read only when a decision asks, from a bounded stretch of the window, by a reader that knows just tags.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::repair::buffer::window::Window;
use crate::repair::document::source::trace::{HabitQuestion, Trace};
use crate::xml::chars::{self, is_blank};

/// A hash of the local part of a name.
type Key = u64;

fn key(name: &[u8]) -> Key {
    FxBuildHasher.hash_one(name.rsplit(|&byte| byte == b':').next().unwrap_or(name))
}

/// What the elements of one name hold.
#[derive(Clone, Copy, Debug)]
pub(super) struct NameUse {
    pub(super) occurs: bool,
    pub(super) has_text: bool,
    pub(super) has_children: bool,
}

/// How the elements of one name hold children of another.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChildUse {
    pub(super) occurs: bool,
    pub(super) comes_first: bool,
    pub(super) comes_alone: bool,
    pub(super) repeats: bool,
}

/// How many elements of one name there are, by what they hold.
#[derive(Clone, Copy, Debug, Default)]
struct NameCounts {
    count: u32,
    with_text: u32,
    with_children: u32,
}

/// How many elements of one name hold a child of another.
#[derive(Clone, Copy, Debug, Default)]
struct ChildCounts {
    count: u32,
    as_first: u32,
    as_only: u32,
    repeatedly: u32,
}

/// The counts of one stretch.
#[derive(Default)]
pub(super) struct Census {
    names: FxHashMap<Key, NameCounts>,
    children: FxHashMap<(Key, Key), ChildCounts>,
}

/// A census as decisions see it. Its answers are coarse, so that they stay the same from one stretch to the next.
#[derive(Clone, Copy)]
pub(super) struct Habits<'a> {
    census: &'a Census,
    trace: &'a Trace,
}

/// An element whose end tag has not been read yet.
struct Open {
    name: Key,
    /// Where its children start in the list of all open elements' children.
    first_child: usize,
    has_text: bool,
    /// An end tag directly inside it has no start tag, so some of its children may not be its own.
    has_stray: bool,
    /// A child has no end tag, so some of its children may not have been seen.
    is_incomplete: bool,
}

impl Habits<'_> {
    /// The bits of the answer.
    fn ask<const N: usize>(self, question: HabitQuestion) -> [bool; N] {
        let answer = self.census.answer(question);
        self.trace.note(|reads| reads.habits.push((question, answer)));
        std::array::from_fn(|bit| answer >> bit & 1 == 1)
    }

    pub(super) fn of(self, name: &str) -> NameUse {
        let [occurs, has_text, has_children] = self.ask(HabitQuestion::Name(key(name.as_bytes())));
        NameUse { occurs, has_text, has_children }
    }

    pub(super) fn of_child(self, parent: &str, child: &str) -> ChildUse {
        let [occurs, comes_first, comes_alone, repeats] =
            self.ask(HabitQuestion::Child(key(parent.as_bytes()), key(child.as_bytes())));
        ChildUse { occurs, comes_first, comes_alone, repeats }
    }

    /// Whether there are several elements of this name.
    pub(super) fn is_frequent(self, name: &str) -> bool {
        self.ask(HabitQuestion::IsFrequent(key(name.as_bytes()))) == [true]
    }

    /// Whether several parents have the child more than once.
    pub(super) fn often_repeats(self, parent: &str, child: &str) -> bool {
        self.ask(HabitQuestion::OftenRepeats(key(parent.as_bytes()), key(child.as_bytes()))) == [true]
    }

    /// Whether most parents with children have others than this one alone.
    pub(super) fn is_seldom_alone(self, parent: &str, child: &str) -> bool {
        self.ask(HabitQuestion::IsSeldomAlone(key(parent.as_bytes()), key(child.as_bytes()))) == [true]
    }
}

impl Census {
    pub(super) fn answer(&self, question: HabitQuestion) -> u8 {
        let of = |name: Key| self.names.get(&name).copied().unwrap_or_default();
        let of_child = |parent: Key, child: Key| self.children.get(&(parent, child)).copied().unwrap_or_default();
        let bits = |counts: &[u32]| counts.iter().rev().fold(0, |bits, &count| bits << 1 | u8::from(count > 0));
        match question {
            HabitQuestion::Name(name) => {
                let NameCounts { count, with_text, with_children } = of(name);
                bits(&[count, with_text, with_children])
            }
            HabitQuestion::Child(parent, child) => {
                let ChildCounts { count, as_first, as_only, repeatedly } = of_child(parent, child);
                bits(&[count, as_first, as_only, repeatedly])
            }
            HabitQuestion::IsFrequent(name) => u8::from(of(name).count > 1),
            HabitQuestion::OftenRepeats(parent, child) => u8::from(of_child(parent, child).repeatedly > 1),
            HabitQuestion::IsSeldomAlone(parent, child) => {
                u8::from(2 * of_child(parent, child).as_only < of(parent).with_children)
            }
        }
    }

    /// Whether an element of this name has been seen, whole or not.
    pub(super) fn has_seen(&self, name: &str) -> bool {
        self.names.contains_key(&key(name.as_bytes()))
    }

    pub(super) fn read(mut bytes: &[u8]) -> Self {
        /// How many open elements an end tag is compared with.
        const REACH: usize = 16;
        let (mut habits, mut open, mut children) = (Self::default(), Vec::<Open>::new(), Vec::new());
        while let Some(at) = memchr::memchr(b'<', bytes) {
            let (text, markup) = bytes.split_at(at);
            let is_cdata = markup.starts_with(b"<![");
            if let Some(top) = open.last_mut() {
                top.has_text |= is_cdata || !is_blank(text);
            }
            let closer: &[u8] = if is_cdata {
                b"]]>"
            } else if markup.starts_with(b"<!--") {
                b"-->"
            } else {
                b">"
            };
            let ends = |&at: &usize| closer.len() == 1 || markup[..=at].ends_with(closer);
            let Some(len) = memchr::memchr_iter(b'>', markup).find(ends) else {
                break;
            };
            let (is_end, tag) = markup[1..len].strip_prefix(b"/").map_or((false, &markup[1..len]), |tag| (true, tag));
            let name = &tag[..chars::name_len(tag)];
            bytes = &markup[len + 1..];
            if name.is_empty() {
                continue;
            }
            let name = key(name);
            if !is_end {
                children.push(name);
                open.push(Open {
                    name,
                    first_child: children.len(),
                    has_text: false,
                    has_stray: false,
                    is_incomplete: false,
                });
            }
            if is_end || tag.ends_with(b"/") {
                let inner = open.iter().rev().take(REACH).position(|element| element.name == name);
                if let Some(unclosed) = open.drain(open.len() - inner.unwrap_or(0)..).next() {
                    habits.names.entry(unclosed.name).or_default();
                    children.truncate(unclosed.first_child);
                }
                if let Some(top) = open.last_mut() {
                    top.has_stray |= inner.is_none();
                    top.is_incomplete |= inner > Some(0);
                }
                if let Some(element) = open.pop_if(|_| inner.is_some()) {
                    habits.add(&element, &mut children[element.first_child..]);
                    children.truncate(element.first_child);
                }
            }
        }
        open.iter().for_each(|element| _ = habits.names.entry(element.name).or_default());
        habits
    }

    fn add(&mut self, element: &Open, children: &mut [Key]) {
        if element.has_stray {
            return;
        }
        let usage = self.names.entry(element.name).or_default();
        usage.count += u32::from(!element.is_incomplete);
        usage.with_text += u32::from(element.has_text);
        usage.with_children += u32::from(children.len() > usize::from(element.is_incomplete));
        let (first, count) = (children.first().copied(), children.len());
        children.sort_unstable();
        for run in children.chunk_by(Key::eq) {
            let usage = self.children.entry((element.name, run[0])).or_default();
            usage.count += 1;
            usage.as_first += u32::from(first == Some(run[0]));
            usage.as_only += u32::from(count == 1 && !element.is_incomplete);
            usage.repeatedly += u32::from(run.len() > 1);
        }
    }
}

/// The habits that count at a fault.
#[derive(Default)]
pub(super) struct HabitCache {
    /// The stretch around it, which is read when it is first asked for. Faults that lie close together share it.
    stretch: Range<usize>,
    nearby: OnceLock<Census>,
    /// In a series of faults: the sample that stands in for that stretch, and the offset at which it was taken.
    pub(super) sample: Option<(Census, usize)>,
}

impl HabitCache {
    pub(super) fn move_to(&mut self, stretch: Range<usize>) {
        if stretch != self.stretch {
            (self.stretch, self.nearby) = (stretch, OnceLock::new());
        }
    }

    pub(super) fn get<'a>(&'a self, window: &Window, trace: &'a Trace) -> Habits<'a> {
        trace.spoil_if(self.sample.is_none());
        let nearby = || self.nearby.get_or_init(|| Census::read(window.get(self.stretch.clone())));
        Habits { census: self.sample.as_ref().map_or_else(nearby, |sample| &sample.0), trace }
    }
}

/// The width of the white space before `offset`, if nothing else stands there on its line. Tabs mixed with spaces have
/// no width that could be compared.
pub(super) fn indent(window: &Window, offset: usize) -> Option<usize> {
    let before = window.before(offset);
    let blank = before.last().filter(|byte| matches!(byte, b' ' | b'\t'));
    let width = before.iter().rev().take_while(|&byte| Some(byte) == blank).count();
    matches!(before[..before.len() - width].last(), Some(b'\n' | b'\r')).then_some(width)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_sound_elements_count() {
        let habits =
            Census::read(b"x</r><r><a>1</a><p:b/><b/></r><!-- <r><c/></r> --><r><b/></r><r><c><a>2</a></r><r><d/>");
        let of = |name: &str| habits.names[&key(name.as_bytes())];
        let of_child = |parent: &str, child: &str| {
            habits.children.get(&(key(parent.as_bytes()), key(child.as_bytes()))).copied().unwrap_or_default()
        };
        let (r, b) = (of("r"), of_child("r", "b"));
        assert_eq!((r.count, r.with_children, r.with_text, of("a").with_text), (2, 2, 0, 2));
        assert_eq!((b.count, b.as_first, b.as_only, b.repeatedly), (2, 1, 1, 1));
        assert_eq!(of_child("r", "a").count + of_child("c", "a").count + of_child("r", "d").count, 1);
    }
}
