//! Distances and suggestions, held against a breadth-first search over edits. `XMLREPAIR_SEEDS=1500` tries more seeds.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::Cursor;

use fastrand::Rng;
use serde_json::Value;
use xmlrepair::{Options, Schema, query};

use crate::support::command::Folder;
use crate::support::dtd::Dtd;
use crate::support::generate::pick;
use crate::support::tree::{self, Element, Node};
use crate::support::typed;

const DECLARED: [&str; 3] = ["a", "b", "c"];

/// A forest as its tags and texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Token {
    Open(&'static str),
    Close,
    Text(char),
}
use Token::{Close, Open, Text};

/// Adjacent texts join, and an empty element has one spelling.
fn write(tokens: &[Token]) -> String {
    let (mut text, mut open) = (String::new(), Vec::new());
    for token in tokens {
        match token {
            Open(name) => {
                open.push(name);
                text += &format!("<{name}>");
            }
            Close => text += &format!("</{}>", open.pop().unwrap()),
            Text(letter) => text.push(*letter),
        }
    }
    text
}

fn canonical(element: &Element) -> String {
    let child = |node: &Node| match node {
        Node::Element(element) => canonical(element),
        Node::Text(text) => text.split_whitespace().collect(),
        _ => String::new(),
    };
    format!("<{0}>{1}</{0}>", element.name, element.children.iter().map(child).collect::<String>())
}

/// Every place where a run of siblings that starts at `from` can end.
fn ends(tokens: &[Token], from: usize) -> Vec<usize> {
    let (mut depth, mut ends) = (0, vec![from]);
    for (at, token) in tokens.iter().enumerate().skip(from) {
        match token {
            Close if depth == 0 => break,
            Close => depth -= 1,
            Open(_) => depth += 1,
            Text(_) => {}
        }
        ends.extend((depth == 0).then_some(at + 1));
    }
    ends
}

fn insertions(tokens: &[Token], names: &[&'static str]) -> Vec<Vec<Token>> {
    let runs = (0..=tokens.len()).flat_map(|from| ends(tokens, from).into_iter().map(move |to| (from, to)));
    let wrap = |from, to, name| [&tokens[..from], &[Open(name)], &tokens[from..to], &[Close], &tokens[to..]].concat();
    runs.flat_map(|(from, to)| names.iter().map(move |&name| wrap(from, to, name))).collect()
}

fn neighbours(tokens: &[Token]) -> Vec<Vec<Token>> {
    let mut all = insertions(tokens, &DECLARED);
    for (at, token) in tokens.iter().enumerate() {
        match token {
            Text(_) => all.push([&tokens[..at], &tokens[at + 1..]].concat()),
            Open(_) => {
                let end = ends(tokens, at)[1];
                all.push([&tokens[..at], &tokens[at + 1..end - 1], &tokens[end..]].concat());
                all.extend(DECLARED.map(|name| [&tokens[..at], &[Open(name)], &tokens[at + 1..]].concat()));
            }
            Close => {}
        }
    }
    all
}

/// The valid documents within `most` edits, each with its distance.
fn repairs(dtd: &Dtd, tokens: &[Token], most: u64) -> BTreeMap<String, u64> {
    let (mut seen, mut level, mut valid) = (BTreeSet::from([tokens.to_vec()]), vec![tokens.to_vec()], BTreeMap::new());
    for cost in 0..=most {
        if cost > 0 {
            level = level.iter().flat_map(|it| neighbours(it)).filter(|it| seen.insert(it.clone())).collect();
        }
        for text in level.iter().map(|it| write(it)).filter(|text| dtd.validate(text.as_bytes()).is_ok()) {
            valid.entry(text).or_insert(cost);
        }
    }
    valid
}

fn random_case(seed: u64, has_types: bool) -> (String, Vec<Token>) {
    let rng = &mut Rng::with_seed(seed);
    let mut dtd = format!("<!ELEMENT c {}>", pick(rng, &["EMPTY", "(#PCDATA)"]));
    let (mut types, mut branching) = (DECLARED.to_vec(), vec!["a", "b"]);
    if has_types {
        dtd += &format!("<!ALIAS d {}>", pick(rng, &DECLARED));
        types.push("d");
        branching.push("d");
    }
    for name in branching {
        let mut part = || format!("{}{}", pick(rng, &types), pick(rng, &["", "", "?", "*", "+"]));
        let (x, y) = (part(), part());
        let models = [format!("({x})"), format!("({x}, {y})"), format!("({x} | {y})"), "(#PCDATA | c)*".to_owned()];
        dtd += &format!("<!ELEMENT {name} {}>", models[rng.usize(..4)]);
    }
    let mut tokens = vec![Open(pick(rng, &DECLARED)), Close];
    for letter in ['x', 'y', 'z'].into_iter().take(rng.usize(1..=3)) {
        let at = rng.usize(1..tokens.len());
        if rng.u8(..3) == 0 && !matches!(tokens[at - 1..=at], [Text(_), _] | [_, Text(_)]) {
            tokens.insert(at, Text(letter));
        } else {
            tokens.splice(at..at, [Open(pick(rng, &["a", "b", "c", "u"])), Close]);
        }
    }
    (dtd, tokens)
}

fn seeds(default: &str) -> std::ops::Range<u64> {
    let text = std::env::var("XMLREPAIR_SEEDS").unwrap_or(default.to_owned());
    let (from, to) = text.split_once("..").unwrap_or(("0", &text));
    from.parse().unwrap()..to.parse().unwrap()
}

fn each_case(test: impl Fn(&Folder, &Dtd, &[Token], &str)) {
    let folder = Folder::new();
    for (seed, has_types) in seeds("40").flat_map(|seed| [(seed, false), (seed, true)]) {
        let (dtd, tokens) = random_case(seed, has_types);
        typed::write(&folder, "t", &dtd);
        test(&folder, &Dtd::parse(&dtd), &tokens, &format!("seed {seed}: {dtd} {}", write(&tokens)));
    }
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn the_distance_is_the_least_and_repair_reaches_it() {
    each_case(|folder, dtd, tokens, case| {
        let distance: u64 = folder
            .run(&format!("distance -s {}", dtd.file("t")), write(tokens))
            .assert(0, "")
            .stdout
            .trim()
            .parse()
            .unwrap();
        let least = repairs(dtd, tokens, distance.min(3)).into_values().min();
        assert_eq!(least, (distance <= 3).then_some(distance), "{case}");
        let done = folder
            .run(&format!("repair -s {} --window all --costs unit --json", dtd.file("t")), write(tokens))
            .assert(0, "");
        assert_eq!((dtd.validate(&done.bytes), &json(&done.stderr)["edits"]), (Ok(()), &distance.into()), "{case}");
    });
}

#[test]
fn no_suggestion_is_missing_repeated_or_invalid() {
    each_case(|folder, dtd, tokens, case| {
        let list =
            json(&folder.run(&format!("suggest -s {} --costs unit -k 2 --json", dtd.file("t")), write(tokens)).stdout);
        let entry = |it: &Value| {
            let document = it["document"].as_str().unwrap().as_bytes();
            assert_eq!(dtd.validate(document), Ok(()), "{case}");
            (canonical(&tree::parse(document).unwrap()), it["cost"].as_u64().unwrap())
        };
        let mut found: Vec<_> = list.as_array().unwrap().iter().map(entry).collect();
        assert!(found.is_sorted_by_key(|it| it.1), "{case}");
        found.sort();
        assert_eq!(found, Vec::from_iter(repairs(dtd, tokens, 2)), "{case}");
    });
}

/// A kind, a name and a new name.
type NameEdit = (&'static str, &'static str, &'static str);

/// Whether the edits make the document valid with at most `inserts` inserted elements.
fn mends(dtd: &Dtd, tokens: &[Token], edits: &[NameEdit], inserts: usize) -> bool {
    let find = |kind, name| edits.iter().find(|edit| (edit.0, edit.1) == (kind, name));
    let (mut level, mut open) = (BTreeSet::from([vec![]]), Vec::new());
    for &token in tokens {
        let (kept, optional) = match token {
            Open(name) => {
                open.push(name);
                (find("unwrap", name).is_none().then(|| Open(find("rename", name).map_or(name, |it| it.2))), false)
            }
            Close => (find("unwrap", open.pop().unwrap()).is_none().then_some(Close), false),
            Text(_) => (Some(token), find("text", *open.last().unwrap()).is_some()),
        };
        let longer: Vec<Vec<Token>> = level.iter().map(|it| it.iter().copied().chain(kept).collect()).collect();
        level.retain(|_| optional);
        level.extend(longer);
    }
    let wraps: Vec<_> = edits.iter().filter(|edit| edit.0 == "wrap").map(|edit| edit.1).collect();
    (0..=inserts).any(|round| {
        if round > 0 {
            level = level.iter().flat_map(|it| insertions(it, &wraps)).collect();
        }
        level.iter().any(|it| dtd.validate(write(it).as_bytes()).is_ok())
    })
}

#[test]
fn the_edits_per_name_work_and_no_fewer_do() {
    let mut all = DECLARED.map(|name| ("wrap", name, "")).to_vec();
    for name in ["a", "b", "c", "u"] {
        all.extend([("unwrap", name, ""), ("text", name, "")]);
        all.extend(DECLARED.into_iter().filter(|&new| new != name).map(|new| ("rename", name, new)));
    }
    each_case(|folder, dtd, tokens, case| {
        let answer = json(
            &folder
                .run(&format!("distance -s {} --per-name --json", dtd.file("t")), write(tokens))
                .assert(0, "")
                .stdout,
        );
        let known = |it: &Value| {
            let wanted = ["kind", "name", "to"].map(|key| it[key].as_str().unwrap_or(""));
            *all.iter().find(|edit| [edit.0, edit.1, edit.2] == wanted).unwrap()
        };
        let edits: Vec<_> = answer["edits"].as_array().unwrap().iter().map(known).collect();
        assert!(answer["distance"] == edits.len() && mends(dtd, tokens, &edits, 6), "{case} {answer}");
        let mut sets = vec![vec![]];
        for _ in 0..edits.len() {
            assert_eq!(sets.iter().find(|set| mends(dtd, tokens, set, 2)), None, "{case} {answer}");
            let larger = |set: &Vec<NameEdit>| -> Vec<Vec<NameEdit>> {
                all.iter().filter(|&edit| set.last() < Some(edit)).map(|&edit| [&set[..], &[edit]].concat()).collect()
            };
            sets = sets.iter().flat_map(larger).collect();
        }
    });
}

fn with_dtd(dtd: &str, leaves: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.write("t.dtd", leaves.iter().fold(dtd.to_owned(), |dtd, name| format!("{dtd}<!ELEMENT {name} (#PCDATA)>")));
    folder
}

#[test]
fn suzukis_example_3() {
    let folder = with_dtd("<!ELEMENT ul (ul?, li)>", &["li"]);
    let command = "suggest -s t.dtd -n 2 --costs rename=1,insert=2,delete=2 --json";
    let list = json(&folder.run(command, "<ul><ul>x</ul><li>y</li></ul>").assert(0, "").stdout);
    // The paper's second script, at cost 3, renames the inner `ul` and wraps it. That gives the first document again.
    assert_eq!(list[0]["document"], "<ul><ul><li>x</li></ul><li>y</li></ul>");
    assert_eq!([&list[0]["cost"], &list[1]["cost"]], [2, 4]);
}

#[test]
fn thomos_figures_2_4_and_6() {
    let flat = "<contact><str>s</str><city>c</city><phone>p</phone></contact>";
    let nested = "<contact><address><str>s</str><city>c</city></address><phone>p</phone></contact>";
    for (model, document) in [("address, tel", nested), ("str, city, phone", nested), ("address, phone", flat)] {
        let dtd = format!("<!ELEMENT contact ({model})> <!ELEMENT address (str, city)>");
        let folder = with_dtd(&dtd, &["str", "city", "phone", "tel"]);
        assert_eq!(folder.run("distance -s t.dtd", document).stdout, "1\n");
        let done = folder.run("distance -s t.dtd --per-name", document);
        assert_eq!(done.stdout, "1\n");
        let flags = done.stderr.lines().next().unwrap().strip_prefix("# as flags:").unwrap();
        assert_eq!(folder.run(&format!("-s t.dtd --max-loss 0 {flags}"), document).code, 0);
    }
}

#[test]
fn a_thousand_books_are_one_edit_per_name() {
    let folder = with_dtd("<!ELEMENT shelf (livre*)>", &["livre"]);
    let document = format!("<shelf>{}</shelf>", "<book>t</book>".repeat(1000));
    let done = folder.run("distance -s t.dtd --per-name", &document).assert(0, "--rename book=livre");
    assert_eq!(done.stdout, "1\n");
    folder.write("c.toml", format!("[policy.default]\nschema = 't.dtd'\n{}", done.stderr));
    assert_eq!(folder.run("--config c.toml", &document).stdout, document.replace("book", "livre"));
    assert_eq!([0, 1].map(|k| folder.run(&format!("check -s t.dtd --per-name -k {k}"), &document).code), [1, 0]);
}

#[test]
fn attributes_text_and_syntax_count_once_per_name() {
    let item = "<item n='1'>stray<name>R&D</name><price>4</price></item>";
    let done = Folder::new().run("distance -s list.dtd --per-name", format!("<list>{}</list>", item.repeat(9)));
    assert_eq!(done.assert(0, "the attribute `n` of `item`").stdout, "3\n");
}

#[test]
fn a_comment_makes_no_second_suggestion_of_a_repair() {
    let folder = with_dtd("<!ELEMENT a (b | c)>", &["b", "c"]);
    for head in ["", "\u{FEFF}", "<!DOCTYPE a [<!-- > -->]><!-- <b> -->"] {
        let document = format!("{head}<a><b>é<![CDATA[<!--]]>&amp; more text</b><c>x</c></a>");
        let list = json(&folder.run("suggest -s t.dtd -k 2 -n 50 --json", &document).assert(0, "").stdout);
        let documents = list.as_array().unwrap().iter().map(|it| it["document"].as_str().unwrap());
        let without_c: Vec<_> =
            documents.filter(|it| it.replace("<!--xmlrepair: <c>x</c> -->", "").ends_with("text</b></a>")).collect();
        assert_eq!(without_c, [document.replace("<c>x</c>", "<!--xmlrepair: <c>x</c> -->")]);
    }
}

#[test]
fn careful_suggestions_offer_the_rename_that_saves_data() {
    let folder = with_dtd("<!ELEMENT a (name, price?)> <!ATTLIST a tint CDATA #IMPLIED>", &["name", "price"]);
    let document = "<a colour='red'><name>a long name</name><cost>4</cost></a>";
    let list = json(&folder.run("suggest -s t.dtd --json", document).assert(0, "").stdout);
    assert_eq!(list[0]["document"], folder.run("-s t.dtd", document).stdout);
    assert_eq!([&list[1]["flag"], &list[2]["flag"]], ["--rename @colour=@tint", "--rename cost=price"]);
    assert_eq!(list[2]["document"], folder.run("suggest -s t.dtd --apply 3", document).stdout);
    assert!(folder.run("suggest -s t.dtd", document).stdout.contains("<price>4</price>"));
}

#[test]
fn among_equal_edits_none_is_taken_that_needs_a_declaration() {
    let dtd = "<!ELEMENT m:x (#PCDATA)> <!ATTLIST m:x xmlns:m CDATA #FIXED 'urn:m'> <!ELEMENT r (m:x | b)*>";
    let folder = with_dtd(dtd, &["b"]);
    let done = folder.run("--schema t.dtd --costs unit", "<r><odd/><odd>1</odd></r>").assert(0, "2 edits");
    assert_eq!(done.stdout, "<r><b>1</b></r>");
}

/// A RELAX NG schema with three namespaces, attributes, a typed value and at times a wildcard.
fn schema_with_namespaces(rng: &mut Rng) -> String {
    let mut text = "default namespace = 'urn:main:1' namespace p = 'urn:part:1' namespace n = ''".to_owned();
    text += pick(rng, &[" start = a", " start = a | b"]);
    for (label, name) in [("a", "a"), ("b", pick(rng, &["b", "p:b", "n:b"])), ("c", "c"), ("d", "p:d")] {
        let size = "attribute size { xsd:int }";
        let attribute = pick(rng, &["empty", "empty", size, "attribute size { xsd:int }?", "attribute p:k { text }"]);
        let mut part = || [pick(rng, &["a", "b", "c", "d"]), pick(rng, &["", "", "?", "*", "+"])].concat();
        let (x, y) = (part(), part());
        let models = [format!("{x}, {y}"), format!("{x} | {y}"), format!("w*, {x}"), "mixed { c* }".to_owned(), x];
        let content = if label < "c" { &models[rng.usize(..5)] } else { pick(rng, &["empty", "text", "xsd:int"]) };
        text += &format!("\n{label} = element {name} {{ {attribute}, ({content}) }}");
    }
    let wildcard = "element * - (a | b | c | p:* | n:b) { attribute * { text }*, mixed { w* } }";
    text + "\nw = " + pick(rng, &["element w { empty }", wildcard])
}

fn element_with_namespaces(rng: &mut Rng, name: &str, declarations: &str, left: &mut u8) -> String {
    let attribute = pick(rng, &["", "", "", "", " size='1'", " size='x'", " Size='1'", " p:k='v'", " z='a b'"]);
    let mut content = String::new();
    while *left > 0 && rng.u8(..3) > 0 {
        *left -= 1;
        let child = pick(rng, &["a", "b", "c", "c", "p:b", "p:d", "p:d", "u"]);
        let own = pick(rng, &[" xmlns=''", " xmlns='urn:main:1'", " xmlns='urn:other'"]);
        content += &match rng.u8(..8) {
            0 | 1 => pick(rng, &["t", "7"]).to_owned(),
            2 => element_with_namespaces(rng, child, own, left),
            _ => element_with_namespaces(rng, child, "", left),
        };
    }
    format!("<{name}{declarations}{attribute}>{content}</{name}>")
}

/// The distance, after asserting that `check -k` accepts at it and not below.
fn agreed_distance(schema: &str, options: &Options, document: &str) -> Option<u32> {
    let case = format!("{:?}\n{schema}\n{document}", options.costs);
    let schema = Schema::from_memory("t.rnc", schema, &HashMap::new()).ok()?;
    let distance = query::distance(&schema, options, document.as_bytes()).ok()?.exact()? as u32;
    let is_within = |budget| query::is_within(&schema, options, Cursor::new(document), budget).unwrap();
    assert!(is_within(distance) && !distance.checked_sub(1).is_some_and(is_within), "{distance}: {case}");
    Some(distance)
}

#[test]
fn check_accepts_exactly_from_the_distance_on() {
    let agrees = |&seed: &u64| {
        let (rng, mut options) = (&mut Rng::with_seed(seed), Options::default());
        options.costs = pick(rng, &["unit", "unit", "rename=1,insert=2,delete=2"]).parse().unwrap();
        let main = pick(rng, &[" xmlns='urn:main:1'", " xmlns='urn:main:1'", " xmlns='urn:main:2'", ""]);
        let part = pick(rng, &[" xmlns:p='urn:part:1'", " xmlns:p='urn:part:1'", " xmlns:p='urn:part:2'", ""]);
        let root = pick(rng, &["a", "a", "b", "u"]);
        let document = element_with_namespaces(rng, root, &[main, part].concat(), &mut 4);
        agreed_distance(&schema_with_namespaces(rng), &options, &document).is_some()
    };
    // The other schemas have no valid document.
    assert!(2 * seeds("300").filter(agrees).count() > seeds("300").count());
}

#[test]
fn a_missing_namespace_is_mended_and_not_hidden_under_a_wildcard() {
    let schema = "default namespace d = 'urn:d' start = element doc { element meta { any* }?, element p { text }* }
                  any = element * - d:* { attribute * { text }*, mixed { any* } }";
    let document = format!("<doc>{}</doc>", "<p><link to='u'>b</link></p>".repeat(3));
    assert_eq!(agreed_distance(schema, &Options::default(), &document), Some(4));
}

#[test]
fn filler_in_an_empty_element_is_one_edit() {
    let folder = with_dtd("<!ELEMENT r (e*)> <!ELEMENT e EMPTY>", &[]);
    for document in ["<r> <e> </e> </r>", "<r><e><!--c--></e></r>"] {
        assert_eq!(folder.run("distance -s t.dtd", document).stdout, "1\n");
        assert_eq!([0, 1].map(|k| folder.run(&format!("check -s t.dtd -k {k}"), document).code), [1, 0]);
    }
}

#[test]
fn a_forbidden_edit_does_not_lower_the_distance() {
    let folder = with_dtd("<!ELEMENT r (b)>", &["b"]);
    let distance = |flags| folder.run(&format!("distance -s t.dtd --root r {flags}"), "<r><u>t</u></r>").stdout;
    assert_eq!([distance(""), distance("--deny rename")], ["1\n", "2\n"]);
}
