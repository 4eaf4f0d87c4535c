use std::collections::{BTreeSet, HashSet};
use std::io::{Seek, Write};

use fastrand::Rng;

use super::*;
use crate::schema::grammar::{Naming, TypeId};
use crate::schema::names::NameClass;
use crate::schema::pattern::{Pattern, PatternId};

/// The last name is in no grammar, so only a wildcard takes it. No edit writes it.
const NAMES: [&str; 4] = ["a", "b", "c", "z"];

/// An element, or with no name a text.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Node(Option<usize>, Vec<Node>);

fn write(node: &Node) -> String {
    let inside: String = node.1.iter().map(write).collect();
    node.0.map_or("t".to_owned(), |name| format!("<{0}>{inside}</{0}>", NAMES[name]))
}

fn random_tree(rng: &mut Rng, left: &mut usize) -> Node {
    let mut children: Vec<Node> = Vec::new();
    while *left > 0 && rng.u8(..3) > 0 {
        *left -= 1;
        let is_text = rng.u8(..4) == 0 && children.last().is_none_or(|last| last.0.is_some());
        children.push(if is_text { Node(None, vec![]) } else { random_tree(rng, left) });
    }
    Node(Some(rng.usize(..4)), children)
}

fn random_pattern(rng: &mut Rng, grammar: &mut Grammar, depth: u8) -> PatternId {
    let kind = rng.u8(..if depth == 0 { 5 } else { 11 });
    if kind < 5 {
        let element = grammar.patterns.element(TypeId::new(rng.usize(..grammar.types.len())));
        return [PatternId::EMPTY, PatternId::TEXT, element][usize::from(kind.min(2))];
    }
    let (a, b) = (random_pattern(rng, grammar, depth - 1), random_pattern(rng, grammar, depth - 1));
    match kind {
        5..8 => grammar.patterns.sequence(a, b),
        8 => grammar.patterns.choice(&[a, b]),
        _ => grammar.patterns.repeat(a, 0, rng.bool().then_some(1)),
    }
}

fn random_grammar(rng: &mut Rng) -> Grammar {
    let mut grammar = Grammar::new(Naming::Literal);
    for name in &NAMES[..3] {
        grammar.element_names.intern("", name);
    }
    for _ in 0..4 {
        let name = grammar.element_names.intern("", NAMES[rng.usize(..3)]);
        let other = grammar.element_names.intern_namespace("");
        let wildcard = NameClass::Union(vec![NameClass::One(other)]);
        grammar.add_type(if rng.u8(..8) == 0 { wildcard } else { NameClass::One(name) });
    }
    for ty in 0..4 {
        grammar.types[ty].content = random_pattern(rng, &mut grammar, 2);
    }
    grammar.start = grammar.patterns.element(TypeId::new(0));
    grammar.trim();
    grammar
}

/// Where a match that starts at `at` can end. It uses no derivatives.
fn ends(grammar: &Grammar, pattern: PatternId, nodes: &[Node], at: usize) -> BTreeSet<usize> {
    let from = |part: PatternId, at: usize| ends(grammar, part, nodes, at);
    match grammar.patterns.get(pattern) {
        Pattern::Empty => [at].into(),
        Pattern::Text => (at..=at + nodes[at..].iter().take_while(|node| node.0.is_none()).count()).collect(),
        Pattern::Element(ty) => {
            let is_named = |name: usize| grammar.is_named(*ty, grammar.element_names.find("", NAMES[name]));
            let fits =
                |node: &&Node| node.0.is_some_and(is_named) && matches(grammar, grammar.ty(*ty).content, &node.1);
            nodes.get(at).filter(fits).map(|_| at + 1).into_iter().collect()
        }
        Pattern::Sequence(a, b) => from(*a, at).into_iter().flat_map(|mid| from(*b, mid)).collect(),
        Pattern::Choice(parts) => parts.iter().flat_map(|part| from(*part, at)).collect(),
        Pattern::Repeat { body, max, .. } => {
            let again = if max.is_some() { PatternId::EMPTY } else { pattern };
            from(*body, at).into_iter().filter(|&mid| mid > at).flat_map(|mid| from(again, mid)).chain([at]).collect()
        }
        _ => BTreeSet::new(),
    }
}

fn matches(grammar: &Grammar, pattern: PatternId, nodes: &[Node]) -> bool {
    ends(grammar, pattern, nodes, 0).contains(&nodes.len())
}

fn neighbours(nodes: &[Node]) -> Vec<Vec<Node>> {
    let mut all = Vec::new();
    let mut put = |from: usize, to: usize, new: &[Node]| all.push([&nodes[..from], new, &nodes[to..]].concat());
    for from in 0..=nodes.len() {
        for to in from..=nodes.len() {
            (0..3).for_each(|name| put(from, to, &[Node(Some(name), nodes[from..to].to_vec())]));
        }
    }
    for (at, node) in nodes.iter().enumerate() {
        put(at, at + 1, &node.1);
        if node.0.is_some() {
            (0..3).for_each(|name| put(at, at + 1, &[Node(Some(name), node.1.clone())]));
            neighbours(&node.1).into_iter().for_each(|inside| put(at, at + 1, &[Node(node.0, inside)]));
        }
    }
    all
}

/// The distance by breadth-first search, or `most + 1`.
fn search(grammar: &Grammar, tree: &Node, most: u64) -> u64 {
    let mut level = HashSet::from([vec![tree.clone()]]);
    for distance in 0..=most {
        if distance > 0 {
            level = level.iter().flat_map(|forest| neighbours(forest)).collect();
        }
        if level.iter().any(|forest| matches(grammar, grammar.start, forest)) {
            return distance;
        }
    }
    most + 1
}

fn exact(grammar: Arc<Grammar>, text: &str, budget: u64, cache: usize) -> bool {
    let (schema, options, prices) = (&Schema::any(), &Options::default(), Prices::of(Costs::UNIT));
    Question { schema, grammar, options, prices, ids: &Ids::new(), cache }.decide(budget, &mut text.as_bytes()).unwrap()
}

fn distance(schema: &Schema, options: &Options, text: &str) -> Option<u32> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    (0..5).find(|&budget| {
        file.rewind().unwrap();
        is_within(schema, options, file.try_clone().unwrap(), budget).unwrap()
    })
}

#[test]
fn agrees_with_a_search_over_edits() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let most = if seed % 15 == 0 { 3 } else { 2 };
        let (grammar, tree) = (Arc::new(random_grammar(&mut rng)), random_tree(&mut rng, &mut (7 - 2 * most as usize)));
        let (least, text) = (search(&grammar, &tree, most), write(&tree));
        for (budget, cache) in (0..=most).flat_map(|budget| [(budget, CACHE), (budget, 0)]) {
            assert_eq!(exact(grammar.clone(), &text, budget, cache), least <= budget, "{seed} {budget} {text}");
        }
    }
}

#[test]
fn the_bounds_never_change_the_answer() {
    let models = ["(b, c)", "(a | b)*", "(#PCDATA)", "EMPTY", "(c+)", "(#PCDATA | a)*", "(b?, c?)"];
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let mut model = || models[rng.usize(..models.len())];
        let dtd = format!("<!ELEMENT a {}><!ELEMENT b {}><!ELEMENT c {}>", model(), model(), model());
        let Ok(schema) = Schema::from_dtd(&dtd) else { continue };
        let text = write(&random_tree(&mut rng, &mut 5));
        let least = (0..5).find(|&budget| exact(schema.grammar(None), &text, budget.into(), CACHE));
        assert_eq!(distance(&schema, &Options::default(), &text), least, "{dtd} {text}");
    }
}

#[test]
fn the_figures_of_thomo_are_one_edit_away() {
    let nested = "<contact><address><str>s</str><city>c</city></address><phone>p</phone></contact>";
    let flat = "<contact><str>s</str><city>c</city><phone>p</phone></contact>";
    let leaves = ["str", "city", "phone", "tel"].map(|name| format!("<!ELEMENT {name} (#PCDATA)>")).concat();
    for (model, text) in [("address, tel", nested), ("str, city, phone", nested), ("address, phone", flat)] {
        let schema =
            Schema::from_dtd(&format!("<!ELEMENT contact ({model})><!ELEMENT address (str, city)>{leaves}")).unwrap();
        assert_eq!(distance(&schema, &Options::default(), text), Some(1));
        assert_eq!([0, 1].map(|budget| exact(schema.grammar(None), text, budget, CACHE)), [false, true]);
    }
}

#[test]
fn counts_faults_of_attributes_and_syntax() {
    let dtd = "<!ELEMENT r (e+)><!ELEMENT e (#PCDATA)><!ENTITY two '<e k=\"x\"/><e/>'>
               <!ATTLIST e k (x) #REQUIRED id ID #IMPLIED to IDREFS #IMPLIED>";
    let schema = Schema::from_dtd(dtd).unwrap();
    let options =
        Options { root: Some("r".into()), costs: "rename=4,insert=1,delete=2".parse().unwrap(), ..Options::default() };
    for (text, least) in [
        ("<r> <e k='x' to='i'/> <e k='x' id='i'/> </r>", 0),
        ("<r/>", 2),
        ("<r><e k='y' u=''>&</e></r>", 4),
        ("<r><e k='x' id='i'/><e k='x' id='i'>t</e></r>", 2),
        ("<r><e k='x' to='p q'>t</e></r>", 2),
        ("<!DOCTYPE r SYSTEM 'r.dtd'><r>&two;</r>", 1),
        ("<!DOCTYPE e SYSTEM 'r.dtd'><r><e k='x'>&gone;</e></r>", 2),
        ("<r><f k='x'>t</f></r>", 4),
    ] {
        assert_eq!(distance(&schema, &options, text), Some(least), "{text}");
    }
    let own = format!("<!DOCTYPE r [{dtd}]><r><f k='x'/><e/></r>");
    assert_eq!(distance(&Schema::doctype(&[]).unwrap(), &Options::default(), &own), Some(2));
}

#[cfg(all(unix, feature = "fs"))]
#[test]
fn a_pipe_can_be_read_again() {
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"abcdef").unwrap();
    drop(writer);
    let mut input = replay::Spooled::new(std::os::fd::OwnedFd::from(reader).into());
    input.read_exact(&mut [0; 2]).unwrap();
    for _ in 0..2 {
        assert_eq!(std::io::read_to_string(input.again().unwrap()).unwrap(), "abcdef");
    }
}

#[test]
fn namespaces_instance_attributes_and_values_count() {
    use crate::query::instance::tests::{documents, grammar};
    for (text, expected) in documents() {
        assert_eq!((0..4).find(|&budget| exact(Arc::new(grammar()), &text, budget, CACHE)), Some(expected), "{text}");
    }
}
