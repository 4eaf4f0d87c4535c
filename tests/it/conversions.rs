//! What a careful plan makes of each kind of change between two schemas, and that `analyze` foresees the losses.

use fastrand::Rng;
use serde_json::Value;
use xmlrepair::{Grade, Plan, Schema, query};

use crate::properties::seeds;
use crate::support::command::Folder;
use crate::support::dtd::Dtd;
use crate::support::generate::{self, NAMES};
use crate::support::run::{LENIENT, Run, lenient};
use crate::support::tree::{Element, Node};
use crate::transducer::{is_usable, related};

const XS: &str = "xmlns:xs='http://www.w3.org/2001/XMLSchema'";

/// The output, and of each edit its kind, its grade and who made it. `r` is the root.
fn convert(old: (&str, &str), new: (&str, &str), flags: &str, input: &str) -> (String, Vec<String>) {
    let folder = Folder::new();
    let (from, to) = (format!("old.{}", old.0), format!("new.{}", new.0));
    folder.write(&from, old.1);
    folder.write(&to, new.1);
    let flags = format!("--from {from} --schema {to} --root r --max-loss 100 {LENIENT} --log log {flags}");
    let output = folder.run(&flags, input).assert(0, "").stdout;
    folder.run(&format!("check --schema {to}"), &output).assert(0, "");
    assert_eq!(folder.run("undo --log log", &output).assert(0, "").stdout, input);
    let lines = folder.read("log").lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
    let edits = lines.iter().filter(|line| line["kind"].is_string() && line["continues"].is_null());
    let word = |value: &Value| value.as_str().unwrap_or("window").to_owned();
    (output, edits.map(|edit| ["kind", "grade", "by"].map(|key| word(&edit[key])).join(" ")).collect())
}

/// `content` is that of `r`.
fn xsd(namespace: &str, content: &str) -> String {
    let target = if namespace.is_empty() { String::new() } else { format!("targetNamespace='{namespace}'") };
    format!(
        "<xs:schema {XS} {target} elementFormDefault='qualified'>
           <xs:element name='r'><xs:complexType>{content}</xs:complexType></xs:element></xs:schema>"
    )
}

fn texts(names: &str) -> String {
    names.split(' ').map(|name| format!("<!ELEMENT {name} (#PCDATA)>")).collect()
}

fn dtds(old: &str, new: &str, leaves: &str, input: &str) -> (String, Vec<String>) {
    let used = |model: &str| leaves.split(' ').filter(|name| model.contains(name)).map(texts).collect::<String>();
    convert(("dtd", &format!("{old}{}", used(old))), ("dtd", &format!("{new}{}", used(new))), "", input)
}

#[test]
fn a_value_moves_into_the_narrowest_child_that_takes_it_and_back() {
    let code =
        "<xs:simpleType><xs:restriction base='xs:string'><xs:maxLength value='4'/></xs:restriction></xs:simpleType>";
    let old = xsd("urn:x:1", &format!("<xs:sequence><xs:element name='state'>{code}</xs:element></xs:sequence>"));
    let choice = format!("<xs:element name='own' type='xs:string'/><xs:element name='code'>{code}</xs:element>");
    let new = xsd(
        "urn:x:2",
        &format!(
            "<xs:sequence><xs:element name='state'><xs:complexType><xs:choice>{choice}</xs:choice></xs:complexType></xs:element></xs:sequence>"
        ),
    );
    let (a, b) =
        ("<r xmlns='urn:x:1'><state>OPEN</state></r>", "<r xmlns='urn:x:2'><state><code>OPEN</code></state></r>");
    assert_eq!(
        convert(("xsd", &old), ("xsd", &new), "", a),
        (b.into(), vec!["namespace sure plan".into(), "wrap guess plan".into()])
    );
    assert_eq!(
        convert(("xsd", &new), ("xsd", &old), "", b),
        (a.into(), vec!["namespace sure plan".into(), "unwrap guess plan".into()])
    );
}

#[test]
fn attributes_are_renamed_dropped_fixed_and_made_children() {
    let old = "<!ELEMENT r (p*)> <!ATTLIST r version CDATA #FIXED '1'> <!ELEMENT p (x)> <!ELEMENT x (#PCDATA)>
               <!ATTLIST p lang CDATA #IMPLIED shelf CDATA #IMPLIED title CDATA #IMPLIED>";
    let new = "start = element r { attribute version { '2' }, element p { attribute xml:lang { text }?,
               attribute colour { text }?, element title { text }?, element x { text } }* }";
    let (output, edits) = convert(
        ("dtd", old),
        ("rnc", new),
        "",
        "<r version='1'><p lang='en' shelf='4' title='a &amp; b'><x>1</x></p></r>",
    );
    assert_eq!(output, "<r version='2'><p xml:lang='en'><title>a &amp; b</title><x>1</x></p></r>");
    assert_eq!(edits, ["fill loss plan", "rename sure plan", "drop loss plan", "convert sure plan"]);
}

#[test]
fn a_name_with_several_types_is_converted_by_the_plan() {
    let schema = |name: &str| {
        format!(
            "start = element r {{ (element e {{ attribute k {{ 'a' }}, element {name} {{ text }} }} | element e {{ attribute k {{ 'b' }}, element n {{ text }} }})* }}"
        )
    };
    let (output, edits) =
        convert(("rnc", &schema("tel")), ("rnc", &schema("telNumber")), "", "<r><e k='a'><tel>1</tel></e></r>");
    assert_eq!(
        (output.as_str(), edits),
        ("<r><e k='a'><telNumber>1</telNumber></e></r>", vec!["rename guess plan".to_owned()])
    );
}

#[test]
fn a_prefix_of_a_name_becomes_a_wrapper() {
    let (old, new) = ("<!ELEMENT r (key, netAmount, sign)>", "<!ELEMENT r (key, net)> <!ELEMENT net (amount, sign)>");
    let (output, edits) =
        dtds(old, new, "key netAmount amount sign", "<r><key>1</key><netAmount>2</netAmount><sign>+</sign></r>");
    assert_eq!(output, "<r><key>1</key><net><amount>2</amount><sign>+</sign></net></r>");
    assert_eq!(edits, ["wrap sure plan", "rename sure plan"]);
}

#[test]
fn a_wrapper_that_may_stay_incomplete_waits_for_the_window() {
    let (old, new) = ("<!ELEMENT r (key, amount?, sign?)>", "<!ELEMENT r (key, net?)> <!ELEMENT net (amount, sign)>");
    let (output, edits) = dtds(old, new, "key amount sign", "<r><key>1</key><amount>2</amount><sign>+</sign></r>");
    assert_eq!(output, "<r><key>1</key><net><amount>2</amount><sign>+</sign></net></r>");
    assert_eq!(edits, ["wrap sure window"]);
}

#[test]
fn what_two_elements_held_is_not_given_to_their_parent() {
    let old = "<!ELEMENT r (key, billing?, shipping?)> <!ELEMENT billing (street)> <!ELEMENT shipping (street)>";
    let input = "<r><key>1</key><shipping><street>Quay</street></shipping></r>";
    assert_eq!(dtds(old, "<!ELEMENT r (key, street?)>", "key street", input).0, "<r><key>1</key></r>");
}

#[test]
fn strict_refuses_what_the_plan_guesses() {
    let folder = Folder::new();
    folder.write("a.dtd", format!("<!ELEMENT r (tel?)>{}", texts("tel")));
    folder.write("b.dtd", format!("<!ELEMENT r (phone?)>{}", texts("phone")));
    let (pair, input) = ("--from a.dtd --schema b.dtd --root r", "<r><tel>1</tel></r>");
    folder.run(&format!("{pair} --strict"), input).assert(1, "");
    folder.run(&format!("analyze {pair} --write-map map.toml"), "").assert(0, "");
    assert_eq!(
        folder.run(&format!("{pair} --strict --map map.toml"), input).assert(0, "").stdout,
        "<r><phone>1</phone></r>"
    );
}

#[test]
fn a_written_map_renames_an_attribute_into_a_namespace() {
    let folder = Folder::new();
    folder.write("a.dtd", "<!ELEMENT r (#PCDATA|ulink|link)*> <!ELEMENT ulink (#PCDATA)> <!ELEMENT link (#PCDATA)> <!ATTLIST ulink url CDATA #REQUIRED>");
    folder.write(
        "b.rnc",
        "namespace x = 'http://www.w3.org/1999/xlink'
        start = element r { (text | element link { attribute x:href { text }?, attribute x:role { text }?, text })* }",
    );
    folder.run("analyze --from a.dtd --schema b.rnc --root r --write-map map.toml", "").assert(0, "");
    folder.run("compile --from a.dtd --schema b.rnc --root r --map map.toml -o p.vpt", "").assert(0, "");
    let input = "<r>see <ulink url='u'>this</ulink></r>";
    let expected = |prefix| {
        format!("<r>see <link xmlns:{prefix}=\"http://www.w3.org/1999/xlink\" {prefix}:href='u'>this</link></r>")
    };
    assert_eq!(folder.run("--schema p.vpt", input).assert(0, "").stdout, expected("xlink"));
    let flags = "--schema b.rnc --rename ulink=link --rename @url=to:href";
    assert_eq!(folder.run(flags, input).assert(0, "").stdout, expected("to"));
}

/// Gives each text and each free attribute a word of its own. Notes each word with the elements around it.
fn mark(element: &mut Element, path: &mut Vec<String>, words: &mut Vec<(String, Vec<String>)>) {
    path.push(element.name.clone());
    let mut word = |last: &str, path: &[String]| {
        words.push((format!("w{}w", words.len()), [path, &[last.to_owned()]].concat()));
        words[words.len() - 1].0.clone()
    };
    element
        .attributes
        .iter_mut()
        .filter(|one| one.0 == "note" && one.1 != "v")
        .for_each(|one| one.1 = word("@note", path));
    for node in &mut element.children {
        match node {
            Node::Text(text) | Node::Quoted(text) if !text.trim().is_empty() => *text = word("#text", path),
            Node::Quoted(_) => *node = Node::Other("<!---->".to_owned()),
            _ => {}
        }
    }
    for node in &mut element.children {
        if let Node::Element(child) = node {
            mark(child, path, words);
        }
    }
    path.pop();
}

/// Whether the findings say that the last step of a path, or an element on the way, may go.
fn is_foreseen(findings: &Value, path: &[String]) -> bool {
    let any = |key: &str, test: &dyn Fn(&Value) -> bool| findings[key].as_array().unwrap().iter().any(test);
    path.windows(2).any(|step| {
        let is_named = |loss: &Value| loss["names"].as_array().unwrap().iter().any(|name| *name == step[1]);
        let is_unwrapped = |loss: &Value| {
            loss["cause"] == "unwrapped" && loss["names"].as_array().unwrap().iter().any(|name| *name == step[0])
        };
        any("refused", &|one| one["element"] == step[0])
            || any("dropped", &|loss| loss["cause"] != "unwrapped" && loss["parent"] == step[0] && is_named(loss))
            || (step[1] == "@note" && any("dropped", &is_unwrapped))
            || (step[1] == "@note" && any("attributes", &|one| one["element"] == step[0] && one["name"] == "note"))
    })
}

#[test]
fn nothing_is_lost_that_analyze_did_not_list() {
    let (mut lost, mut unlisted, mut worse, mut better) = (0, 0, 0, 0);
    for seed in seeds() {
        let mut rng = Rng::with_seed(seed);
        let (source, target) = related(&mut rng, false, false);
        let notes = |rng: &mut Rng, dtd: &str| -> String {
            let declared = NAMES.iter().filter(|name| dtd.contains(&format!("<!ELEMENT {name} ")) && rng.u8(..4) > 0);
            declared.fold(dtd.to_owned(), |dtd, name| format!("{dtd}\n<!ATTLIST {name} note CDATA #IMPLIED>\n"))
        };
        let (source, target) = (notes(&mut rng, &source), notes(&mut rng, &target));
        if !is_usable(&target) {
            continue;
        }
        let (from, to) = (Schema::from_dtd(&source).unwrap(), Schema::from_dtd(&target).unwrap());
        let mut options = lenient();
        (options.root, options.max_loss) = (Some(NAMES[0].to_owned()), Some(100.0));
        let findings: Value =
            serde_json::from_str(&query::analyze(Some(&from), &to, &options, 0).unwrap().to_json()).unwrap();
        let plain = options.clone();
        options.plan = Some(Plan::compile(&from, &to, &options).unwrap());
        for _ in 0..8 {
            let (mut root, mut words) = (generate::document(&mut rng, &Dtd::parse(&source)), Vec::new());
            mark(&mut root, &mut Vec::new(), &mut words);
            let input = generate::write(&mut rng, &root);
            let run = Run::new(&to, &options, [&input[..]]);
            let context = || {
                format!(
                    "seed {seed}: {}{}\n{source}\n{target}\n{}\n{}",
                    input.escape_ascii(),
                    run.describe(),
                    findings["dropped"],
                    findings["refused"]
                )
            };
            let kept = |run: &Run| {
                words
                    .iter()
                    .filter(|one| run.error.is_none() && memchr::memmem::find(&run.output, one.0.as_bytes()).is_some())
                    .count()
            };
            // Without the source schema, a nested root is taken for a new start, and a tag in text for text.
            let other = Run::new(&to, &plain, [&input[..]]);
            let misreads = other.edits.iter().any(|edit| matches!(edit.kind.name(), "merge" | "escape" | "truncation"));
            worse += usize::from(kept(&run) < kept(&other) && !misreads);
            better += usize::from(kept(&run) > kept(&other));
            if run.error.is_some() {
                assert!(
                    findings["refused"] != Value::Array(Vec::new()) || findings["dropped"] != Value::Array(Vec::new()),
                    "{}",
                    context()
                );
                continue;
            }
            for (word, path) in &words {
                let is_lost = memchr::memmem::find(&run.output, word.as_bytes()).is_none();
                assert!(!is_lost || is_foreseen(&findings, path), "{word} in {}", context());
                assert!(!is_lost || run.edits.iter().any(|edit| edit.grade == Grade::Loss), "{}", context());
                lost += usize::from(is_lost);
                unlisted += usize::from(!is_foreseen(&findings, path));
            }
        }
    }
    assert!(
        seeds().count() < 100 || better > 20 * worse,
        "the plan keeps more in {better} documents and less in {worse}"
    );
    assert!(
        seeds().count() < 100 || (lost > 100 && unlisted > 100),
        "{lost} words were lost, and {unlisted} said to be safe"
    );
}
