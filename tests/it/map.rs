//! `--map`: single rules, the sample, and random maps against the same rules applied to a tree.

use fastrand::Rng;
use xmlrepair::{Framing, Map, Options, Schema};

use crate::properties::seeds;
use crate::support::command::Folder;
use crate::support::damage;
use crate::support::dtd::Dtd;
use crate::support::generate::{self, NAMES, pick};
use crate::support::run::{Run, lenient};
use crate::support::tree::{self, Element, Node};

/// Each line is the keys of a rule, with `;` between them.
fn options(rules: &str) -> Options {
    let mut options = lenient();
    options.map = rules
        .lines()
        .map(|rule| format!("[[rule]]\n{}\n", rule.replace(';', "\n")))
        .collect::<String>()
        .parse()
        .unwrap();
    options
}

#[track_caller]
fn assert_maps(options: &Options, input: &str, expected: &str) {
    let run = Run::new(&Schema::any(), options, [input.as_bytes()]);
    assert_eq!(String::from_utf8_lossy(&run.output), expected, "{}", run.describe());
    assert_eq!(run.undone().unwrap(), input.as_bytes());
    assert!(run == Run::new(&Schema::any(), options, input.as_bytes().chunks(1)), "{input}");
}

#[test]
fn each_kind_of_rule_does_what_it_says() {
    let cases = [
        (
            "element='a';rename='b'",
            "<r xmlns:p='u'><p:a k='1' >x</p:a ><a/></r>",
            "<r xmlns:p='u'><p:b k='1' >x</p:b ><b/></r>",
        ),
        ("element='r';rename='s'", "<!DOCTYPE r><r/>", "<!DOCTYPE s><s/>"),
        (
            "element='a';wrap='w';wrap-content='c'",
            "<r><a>x</a><a/></r>",
            "<r><w><a><c>x</c></a></w><w><a><c></c></a></w></r>",
        ),
        ("element='a';unwrap=true", "<r><a xmlns:p='u'><p:b/>x</a></r>", "<r><p:b xmlns:p='u'/>x</r>"),
        ("element='a';drop=true", "<r><a><a/>x</a><a/>é<a>y</a></r>", "<r>é</r>"),
        (
            "element='*';rename-attributes={l='xml:lang'};drop-attributes=['x']",
            "<r x='1' l='de'/>",
            "<r xml:lang='de'/>",
        ),
        ("element='a';to-first-child=[{attribute='k',child='c'}]", "<a k='1>\n0'>x</a>", "<a><c>1&gt; 0</c>x</a>"),
        (
            "element='a';to-attribute=[{attribute='k',child='c'}]",
            "<r><a><b/><c>\"x\"\n<![CDATA[&<]]></c></a><a k='0'><c>1</c></a><a><c><i/></c></a></r>",
            "<r><a k=\"&quot;x&quot;&#10;&amp;&lt;\"><b/></a><a k='0'><c>1</c></a><a><c><i/></c></a></r>",
        ),
        (
            "element='n';rename='x'\nelement='g';then='in'\nelement='n';in='in';rename='y'\nelement='n';parent='p';rename='z'",
            "<r><n/><g><i><n/></i><p><n/></p></g><n/></r>",
            "<r><x/><g><i><y/></i><p><z/></p></g><x/></r>",
        ),
        (
            "element='a';drop=true\nelement='b';rename='c'",
            "<!DOCTYPE r [<!ENTITY e '<i/>'>]><r><a/>&e;<b>&e;</b></r>",
            "<!DOCTYPE r [<!ENTITY e '<i/>'>]><r><i/><c>&e;</c></r>",
        ),
    ];
    cases.iter().for_each(|(rules, input, expected)| assert_maps(&options(rules), input, expected));
}

#[test]
fn a_missing_end_tag_costs_no_neighbour_its_data() {
    assert_maps(&options("element='a';drop=true"), "<r><p><a>x<b>y</b></p></r>", "<r><p><a>x</a><b>y</b></p></r>");
    let folder = sample();
    let input =
        "<db><work title='A' year='1'><author name='a'/><work title='B' year='2'><author name='b'/></work></db>";
    let book = |name, title, year| {
        format!("<livre><auteur>{name}</auteur><titre>{title}</titre><annee>{year}</annee></livre>")
    };
    let done = folder.run("--schema bib.dtd --map db-to-bib.toml", input).assert(0, "");
    assert_eq!(done.stdout, format!("<bib>{}{}</bib>", book("a", "A", 1), book("b", "B", 2)));
}

#[test]
fn each_document_of_a_run_is_mapped_afresh() {
    let mut options = options("element='a';in='start';rename='b';then='rest'\nelement='x';drop=true");
    options.multi = Some(Framing::Concatenated);
    assert_maps(&options, "<a><a/></a>\n<a><x>1</x></a><a/>", "<b><a/></b>\n<b></b><b/>");
}

#[test]
fn long_removals_are_released() {
    let input = format!("<r>{}</r>", "<a>1</a>".repeat(50_000));
    let (mut options, mut output) = (options("element='a';drop=true"), Vec::new());
    options.window = 1024;
    let mut repairer = xmlrepair::Repairer::new(&Schema::any(), &options).unwrap();
    repairer.push(input.as_bytes(), &mut output).unwrap();
    assert!(repairer.report().mapped > 40_000);
    repairer.finish(&mut output).unwrap();
    assert_eq!(
        (repairer.report().map_dropped, String::from_utf8(output).unwrap().replace("<!---->", "")),
        (50_000, "<r></r>".into())
    );
}

#[test]
fn a_faulty_map_is_refused_with_its_line() {
    for (text, cause) in [
        ("version = 2\nnew = 1", "version 2"),
        ("[[rule]]\nelement = 'a'\nrenam = 'b'", "line 3"),
        ("\n[[rule]]\nrename = 'b'", "line 2 of the map: a rule needs `element`"),
        ("[[rule]]\nelement = 'a'\nrename = 'b c'", "not an XML name"),
        ("[[rule]]\nelement = 'a'\nin = 'x'", "never comes"),
        ("[[rule]]\nelement = 'a'\ndrop = true\nrename = 'b'", "nothing else"),
        ("[[rule]]\nelement = 'a'\ndrop = true\nwhen = 'needed'", "has only"),
    ] {
        let message = text.parse::<Map>().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

fn sample() -> Folder {
    let folder = Folder::new();
    for name in ["bib.dtd", "db.xml", "db-to-bib.toml"] {
        folder.write(name, std::fs::read(format!("{}/samples/vocabulary/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap());
    }
    folder
}

#[test]
fn every_command_reads_through_the_map() {
    let folder = sample();
    let run =
        |command: &str, input: &str| folder.run(&format!("{command} --schema bib.dtd --map db-to-bib.toml"), input);
    let input = folder.read("db.xml");
    let done = run("repair --max-edits 0 --max-loss 0 --log log", &input).assert(0, "6 elements mapped, 0 edits");
    assert!(done.stdout.contains("<auteur>George Sand</auteur>\n  <titre>Indiana</titre><annee>1832</annee></livre>"));
    assert_eq!(folder.run("undo --log log", done.stdout).stdout, input);
    run("check", &input).assert(0, "");
    let faulty = input.replacen("<author name=\"Jules", "<isbn/><author name=\"Jules", 1);
    assert!(run("check", &faulty).assert(1, "").stdout.contains("<stdin>:7:5"));
    assert_eq!([run("check -k 0", &faulty).code, run("check -k 1", &faulty).code], [1, 0]);
    assert_eq!([run("distance", &faulty).stdout, run("distance --per-name", &faulty).stdout], ["1\n", "1\n"]);
    assert!(run("suggest --apply 1", &faulty).assert(0, "").stdout.contains("<auteur>Jules de Goncourt</auteur>"));
}

#[test]
fn a_rule_that_is_applied_when_needed_is_the_flag() {
    let folder = Folder::new();
    folder.write("map.toml", "[[rule]]\nelement = 'cost'\nrename = 'price'\nwhen = 'needed'");
    let input = "<list><item><name>a</name><cost>4</cost></item></list>";
    let [mapped, flagged] =
        ["--map map.toml", "--rename cost=price"].map(|flag| folder.run(&format!("-s list.dtd {flag}"), input));
    assert_eq!(
        (mapped.assert(0, "1 rename").stdout, true),
        (flagged.stdout.clone(), flagged.stdout.contains("<price>4"))
    );
}

/// An element's name, the one thing that is done to it, and the name that this takes.
type Step = (&'static str, &'static str, &'static str);

fn random_steps(rng: &mut Rng) -> (Vec<Step>, Options) {
    let actions = ["rename", "wrap", "wrap-content", "unwrap", "drop", "to-last-child", "to-attribute"];
    let steps: Vec<Step> = NAMES[1..].iter().map(|&name| (name, pick(rng, &actions), pick(rng, &NAMES[1..]))).collect();
    let steps: Vec<Step> = steps.into_iter().filter(|_| rng.bool()).collect();
    let line = |&(name, action, other): &Step| match action {
        "unwrap" | "drop" => format!("element='{name}';{action}=true\n"),
        "to-last-child" | "to-attribute" => {
            format!("element='{name}';{action}=[{{attribute='state',child='{other}'}}]\n")
        }
        _ => format!("element='{name}';{action}='{other}'\n"),
    };
    let options = options(&steps.iter().map(line).collect::<String>());
    (steps, options)
}

fn on_tree(steps: &[Step], mut element: Element) -> Vec<Node> {
    let (_, action, other) = steps.iter().find(|step| step.0 == element.name).copied().unwrap_or_default();
    let holding = |children| Node::Element(Element { name: other.to_owned(), attributes: vec![], children });
    let state = element.attributes.iter().position(|attribute| attribute.0 == "state");
    let text = |node: &Node| if let Node::Text(text) | Node::Quoted(text) = node { Some(text.clone()) } else { None };
    let leaf = |node: &Node| match node {
        Node::Element(child) if child.name == other && child.attributes.is_empty() => {
            child.children.iter().map(text).collect::<Option<String>>()
        }
        _ => None,
    };
    let first = element.children.iter().position(|node| leaf(node).is_some());
    if let Some(at) = first.filter(|_| action == "to-attribute" && state.is_none()) {
        let value = leaf(&element.children.remove(at)).unwrap();
        element.attributes.push(("state".to_owned(), value));
    }
    let mapped = |node| if let Node::Element(child) = node { on_tree(steps, child) } else { vec![node] };
    element.children = std::mem::take(&mut element.children).into_iter().flat_map(mapped).collect();
    match (action, state) {
        ("drop", _) => return vec![],
        ("unwrap", _) => return element.children,
        ("wrap", _) => return vec![holding(vec![Node::Element(element)])],
        ("rename", _) => element.name = other.to_owned(),
        ("wrap-content", _) => element.children = vec![holding(std::mem::take(&mut element.children))],
        ("to-last-child", Some(at)) => {
            let value = element.attributes.remove(at).1;
            element.children.push(holding(vec![Node::Text(value)]));
        }
        _ => {}
    }
    vec![Node::Element(element)]
}

#[test]
fn a_map_does_to_the_stream_what_it_does_to_the_tree() {
    for seed in seeds() {
        let mut rng = Rng::with_seed(seed);
        let dtd = Dtd::parse(&generate::dtd(&mut rng));
        let root = generate::document(&mut rng, &dtd);
        let (input, (steps, options)) = (generate::write(&mut rng, &root), random_steps(&mut rng));
        let run = Run::new(&Schema::any(), &options, [&input[..]]);
        let [Node::Element(expected)] = &on_tree(&steps, tree::parse(&input).unwrap())[..] else { panic!() };
        let agrees = tree::parse(&run.output).is_ok_and(|found| found.meaning() == expected.meaning());
        run.ensure(agrees, &format!("seed {seed}: {steps:?} on {}", String::from_utf8_lossy(&input)))
            .unwrap_or_else(|why| panic!("{why}"));
    }
}

#[test]
fn the_promises_hold_through_a_map() {
    for seed in seeds() {
        let mut rng = Rng::with_seed(seed);
        let text = generate::dtd(&mut rng);
        let (dtd, schema) = (Dtd::parse(&text), Schema::from_dtd(&text).unwrap());
        let root = generate::document(&mut rng, &dtd);
        let (mut input, (steps, mut options)) = (generate::write(&mut rng, &root), random_steps(&mut rng));
        (0..rng.usize(..4)).for_each(|_| damage::bytes(&mut rng, &mut input));
        (options.max_loss, options.window) = (Some(100.0), pick(&mut rng, &[100, 1 << 20]));
        let run = Run::new(&schema, &options, [&input[..]]);
        let cut = Run::new(&schema, &options, input.chunks(rng.usize(1..40)));
        let is_same = cut == run || (cut.error.is_some() && cut.error == run.error);
        let verdict = run
            .audit(&schema, Some(&dtd), &options, &input)
            .and_then(|()| cut.ensure(is_same, &format!("the chunks matter{}", run.describe())));
        verdict.unwrap_or_else(|why| panic!("seed {seed}: {steps:?} on {}: {why}", input.escape_ascii()));
    }
}
