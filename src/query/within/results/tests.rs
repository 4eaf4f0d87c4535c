use std::collections::BTreeSet;
use std::io::{Seek, Write};

use fastrand::Rng;

use super::*;
use crate::query::within::is_within;

const NAMES: [&str; 3] = ["a", "b", "c"];
const DTD: &str = "<!ELEMENT r (a | b | c)*> <!ELEMENT a (#PCDATA | b)*> <!ELEMENT b (c?, a*)> <!ELEMENT c (#PCDATA)>
                   <!ATTLIST a v CDATA #IMPLIED> <!ATTLIST c v CDATA #IMPLIED>";
const TYPED: &str = "start = element r { (a | b | c)* }  v = attribute v { text }?
                     a = element a { v, mixed { b* } }  b = element b { c?, a* }
                     c = element c { v, xsd:integer { maxInclusive = '20' } }";

struct Node {
    name: &'static str,
    value: bool,
    /// Each child, with the text before it.
    children: Vec<(&'static str, Node)>,
    tail: &'static str,
}

fn random_node(rng: &mut Rng, name: &'static str, left: &mut usize) -> Node {
    let text = |rng: &mut Rng| ["", "", "", "", "1", "2", " "][rng.usize(..7)];
    let mut children = Vec::new();
    while *left > 0 && (name == "r" || rng.bool()) {
        *left -= 1;
        let (before, child) = (if name == "r" { "" } else { text(rng) }, NAMES[rng.usize(..3)]);
        children.push((before, random_node(rng, child, left)));
    }
    let tail = if name == "r" { "" } else { text(rng) };
    Node { name, value: name != "r" && rng.u8(..6) == 0, children, tail }
}

fn random_map(rng: &mut Rng) -> Map {
    let mut toml = "[[rule]]\nelement = 'unused'\nthen = 'deep'\n".to_owned();
    for _ in 0..rng.usize(2..7) {
        let (old, new) = (NAMES[rng.usize(..3)], NAMES[rng.usize(..3)]);
        let place = ["", "", "", "", "in = 'deep'", "parent = 'a'"][rng.usize(..6)];
        let action = match rng.u8(..10) {
            0 => "drop = true".to_owned(),
            1 => "unwrap = true".to_owned(),
            2 => format!("wrap = '{new}'"),
            3 => format!("wrap-content = '{new}'"),
            4 => "then = 'deep'".to_owned(),
            5 => "to-text = 'v'".to_owned(),
            6 => format!("to-attribute = [{{ attribute = 'v', child = '{new}' }}]"),
            _ => format!("rename = '{new}'"),
        };
        toml += &format!("[[rule]]\nelement = '{old}'\n{place}\n{action}\n");
    }
    toml.parse().unwrap()
}

/// Every result, by the rules as the manual words them.
fn results(map: &Map, node: &Node, parent: Option<&str>, state: &str) -> BTreeSet<String> {
    let tagged = |name: &Option<String>, inside: String| match name {
        Some(name) => format!("<{name}>{inside}</{name}>"),
        None => inside,
    };
    let (mut all, plain) = (BTreeSet::new(), Rule::default());
    for rule in alternatives(map, node.name, parent, state, &plain) {
        let mut value = node.value.then_some("1");
        let is_leaf = |child: &Node, name: &str| child.name == name && child.children.is_empty() && !child.value;
        let wanted = rule.to_attribute.first().filter(|_| !node.value);
        let taken = wanted.and_then(|wanted| node.children.iter().position(|child| is_leaf(&child.1, &wanted.child)));
        let mut insides = vec![value.take_if(|_| rule.to_text.is_some()).unwrap_or_default().to_owned()];
        for (at, (text, child)) in node.children.iter().enumerate() {
            let mut options = results(map, child, Some(node.name), rule.then.as_deref().unwrap_or(state));
            if taken == Some(at) {
                (value, options) = (Some(child.tail), [String::new()].into());
            }
            insides =
                insides.iter().flat_map(|old| options.iter().map(move |new| format!("{old}{text}{new}"))).collect();
        }
        let name = rule.rename.as_deref().unwrap_or(node.name);
        let attribute = value.map(|value| format!(" v='{value}'")).unwrap_or_default();
        for inside in insides {
            let inside = tagged(&rule.wrap_content, inside + node.tail);
            let element = if rule.unwrap { inside } else { format!("<{name}{attribute}>{inside}</{name}>") };
            all.insert(if rule.drop { String::new() } else { tagged(&rule.wrap, element) });
        }
    }
    all
}

fn ask(schema: &Schema, map: &Map, budget: u32, document: &str) -> [Result<bool, ErrorKind>; 2] {
    let options = Options { map: map.clone(), ..Options::default() };
    [Quantifier::Some, Quantifier::All].map(|which| {
        are_results_within(schema, &options, &mut document.as_bytes(), budget, which).map_err(|error| error.kind())
    })
}

fn compact(text: &str) -> Schema {
    let mut file = tempfile::Builder::new().suffix(".rnc").tempfile().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    Schema::load(file.path(), &[]).unwrap()
}

#[test]
fn answers_agree_with_a_list_of_all_results() {
    let schemas = [Schema::from_dtd(DTD).unwrap(), compact(TYPED)];
    let mut seen = [0; 3];
    for seed in 0..600 {
        let mut rng = Rng::with_seed(seed);
        let (map, root) = (random_map(&mut rng), random_node(&mut rng, "r", &mut 5));
        let (schema, budget) = (&schemas[rng.usize(..2)], rng.u32(..3));
        let is_close = |result: &String| {
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(result.as_bytes()).and_then(|()| file.rewind()).unwrap();
            is_within(schema, &Options::default(), file, budget).unwrap()
        };
        let verdicts: BTreeSet<bool> = results(&map, &root, None, START).iter().map(is_close).collect();
        let expected = [verdicts.contains(&true), !verdicts.contains(&false)];
        let document = results(&Map::default(), &root, None, START).pop_first().unwrap();
        assert_eq!(ask(schema, &map, budget, &document), expected.map(Ok), "seed {seed}: {document}");
        seen[usize::from(expected[0]) + usize::from(expected[1])] += 1;
    }
    assert!(seen.iter().all(|&count| count > 50), "none, some, all: {seen:?}");
}

fn either(element: &str, first: &str, second: &str) -> Map {
    format!("[[rule]]\nelement = '{element}'\n{first}\n[[rule]]\nelement = '{element}'\n{second}").parse().unwrap()
}

#[test]
fn one_good_result_is_found_among_exponentially_many() {
    let schema = Schema::from_dtd("<!ELEMENT r (a, b, b)*> <!ELEMENT a EMPTY> <!ELEMENT b EMPTY>").unwrap();
    let map = either("x", "rename = 'a'", "rename = 'b'");
    let document = |count: usize| format!("<r>{}</r>", "<x/>".repeat(count));
    assert_eq!(ask(&schema, &map, 0, &document(3000)), [Ok(true), Ok(false)]);
    assert_eq!(ask(&schema, &map, 0, &document(3001)), [Ok(false), Ok(false)]);
    assert_eq!(ask(&schema, &map, 1, &document(3001)), [Ok(true), Ok(false)]);
}

#[test]
fn text_is_followed_only_where_it_may_be_a_value() {
    let map = either("x", "drop = true", "unwrap = true");
    let pieces: String = (0..60).map(|number| format!("<x>{number}</x>")).collect();
    assert_eq!(ask(&compact(TYPED), &map, 0, &format!("<r><a>{pieces}</a></r>")), [Ok(true), Ok(true)]);
    assert_eq!(ask(&compact(TYPED), &map, 0, "<r><c><x>3</x><x>0</x></c></r>"), [Ok(true), Ok(false)]);
}

#[test]
fn ids_that_depend_on_a_choice_never_give_a_wrong_answer() {
    let dtd = "<!ELEMENT r (a | b)*> <!ELEMENT a EMPTY> <!ELEMENT b EMPTY>
               <!ATTLIST a id ID #IMPLIED to IDREF #IMPLIED> <!ATTLIST b id ID #IMPLIED>";
    let schema = Schema::from_dtd(dtd).unwrap();
    let (renames, drops) = (either("x", "rename = 'a'", "rename = 'b'"), either("x", "rename = 'a'", "drop = true"));
    assert_eq!(ask(&schema, &renames, 0, "<r><a to='i'/><x id='i'/></r>"), [Ok(true); 2]);
    assert_eq!(ask(&schema, &renames, 0, "<r><x id='i'/><x id='i'/></r>"), [Ok(false); 2]);
    assert_eq!(ask(&schema, &drops, 0, "<r><a to='j'/><x id='j'/><a to='k'/></r>"), [Ok(false); 2]);
    assert_eq!(ask(&schema, &drops, 0, "<r><x id='i'/><x id='j'/></r>"), [Ok(true); 2]);
    assert_eq!(ask(&schema, &drops, 0, "<r><a to='i'/><x id='i'/></r>"), [Err(ErrorKind::Limit); 2]);
}

#[test]
fn a_result_that_is_not_well_formed_is_not_valid() {
    for bad in ["rename-attributes = { v = 'w' }", "rename = 'p:x'", "drop = true"] {
        assert_eq!(ask(&Schema::any(), &either("x", bad, ""), 0, "<x v='1' w='2'/>"), [Ok(true), Ok(false)], "{bad}");
    }
}

#[test]
fn the_doctype_follows_the_choice_at_the_root() {
    let map = either("x", "rename = 'a'", "rename = 'c'");
    assert_eq!(ask(&Schema::from_dtd(DTD).unwrap(), &map, 0, "<!DOCTYPE x><x>1</x>"), [Ok(true); 2]);
}
