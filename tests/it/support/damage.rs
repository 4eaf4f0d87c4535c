//! Random faults.

use fastrand::Rng;

use super::generate::{NAMES, pick};
use super::tree::{Element, Node};

/// One fault of structure, in any element.
pub fn tree(rng: &mut Rng, root: &mut Element) {
    let mut count = 0;
    root.walk(&mut |_| count += 1);
    let (victim, mut index) = (rng.usize(..count), 0);
    root.walk(&mut |element| {
        if index == victim {
            if rng.u8(..3) == 0 { attributes(rng, element) } else { content(rng, element) }
        }
        index += 1;
    });
}

fn any_name(rng: &mut Rng) -> String {
    if rng.bool() { pick(rng, &NAMES) } else { pick(rng, &["unknown", "Item", "lsit", "first_name", "p:b"]) }.to_owned()
}

fn attributes(rng: &mut Rng, element: &mut Element) {
    let value = pick(rng, &["", "k1", "k2", "k999", "NEW", "two words", "1st", " used"]).to_owned();
    let name = pick(rng, &["id", "ID", "ref", "state", "colour", "xml:lang", "xmlns"]).to_owned();
    match (rng.u8(..4), rng.choice(0..element.attributes.len())) {
        (0, Some(at)) => drop(element.attributes.remove(at)),
        (1, Some(at)) => element.attributes[at].0 = name,
        (2, Some(at)) => element.attributes[at].1 = value,
        _ => element.attributes.push((name, value)),
    }
}

fn content(rng: &mut Rng, element: &mut Element) {
    let children = &mut element.children;
    let at = rng.usize(..=children.len());
    let end = rng.usize(at..=children.len());
    match (rng.u8(..8), children.get(at).cloned()) {
        (0, Some(_)) => drop(children.remove(at)),
        (1, Some(node)) => children.insert(end, node),
        (2, Some(Node::Element(child))) => drop(children.splice(at..=at, child.children)),
        (3, Some(_)) => rng.shuffle(children),
        (4, Some(_)) => children[at..].rotate_left(1),
        (5, _) => children.insert(at, Node::Text("stray".to_owned())),
        (6, _) => element.name = any_name(rng),
        _ => {
            let wrapper =
                Element { name: any_name(rng), children: children.drain(at..end).collect(), attributes: vec![] };
            children.insert(at, Node::Element(wrapper));
        }
    }
}

/// One fault of spelling, anywhere.
pub fn bytes(rng: &mut Rng, document: &mut Vec<u8>) {
    let noise = b"<|>|&|\"|'|=|/| |</|/>|<!--|-->|--|<![CDATA[|]]>|<?|?>|&nbsp;|&#0;|&#xD83D;|&#65|&what;|\
                         \0|\x1b|\r|\xe9|\xff|\xc3|\xed\xa0\x80|\xef\xbf\xbe|<item>|</item>|</root>|<br>|<?xml version='1.0'?>";
    let pieces: Vec<_> = noise.split(|&byte| byte == b'|').collect();
    let at = rng.usize(..=document.len());
    let near = document.len().min(at + rng.usize(1..8));
    let find = |from: usize, wanted: u8| (from..document.len()).find(|&at| document[at] == wanted);
    let tag = find(at, b'<').and_then(|start| Some(start..find(start, b'>')? + 1));
    match (rng.u8(..12), tag) {
        (0, _) => document.truncate(at),
        (1 | 2, _) => drop(document.drain(at..near)),
        (3, _) if at < near => document[at] = rng.u8(..),
        (4 | 5, Some(tag)) => drop(document.drain(tag)),
        (6, Some(tag)) => drop(document.splice(tag.end..tag.end, document[tag].to_vec())),
        (7, Some(tag)) => document[tag].make_ascii_uppercase(),
        _ => drop(document.splice(at..at, pick(rng, &pieces).iter().copied())),
    }
}
