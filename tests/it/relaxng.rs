//! RELAX NG: both syntaxes, the restrictions, the limits and the bounded automaton.

use crate::support::command::Folder;

const XMLNS: &str = "xmlns='http://relaxng.org/ns/structure/1.0'";

fn with(files: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    files.iter().for_each(|(name, text)| folder.write(name, text));
    folder
}

#[track_caller]
fn verdicts(folder: &Folder, schema: &str, valid: &[&str], invalid: &[&str]) {
    for (code, document) in valid.iter().map(|it| (0, it)).chain(invalid.iter().map(|it| (1, it))) {
        let done = folder.run(&format!("check -s {schema}"), document);
        assert_eq!(done.code, code, "{document}: {}{}", done.stdout, done.stderr);
    }
}

#[test]
fn the_compact_syntax() {
    let main = r#"
        default namespace d = "urn:" ~ 'd'
        namespace n = "urn:n"
        n:note [ about = "]" n:inner [ ] ]
        ## Documentation.
        include "parts/base.rnc" { size = xsd:int { minInclusive = "1" pattern = "\d" pattern = "[^7]" } - "5" }
        div { [ n:x = "y" ] \element |= element \x{62} { list { ("u" | """v""")+ } } >> n:after [ ] }
        \element |= grammar { start = element n:* - n:no { parent size } } | external "parts/c.rnc" inherit = n"#;
    let base =
        "start = element a { attribute size { size }?, mixed { \\element* } } size = text \\element = notAllowed";
    let folder = with(&[("t.rnc", main), ("parts/base.rnc", base), ("parts/c.rnc", "element no { empty }")]);
    let valid = "<a xmlns='urn:d' xmlns:n='urn:n' size='2'>t<b> u v </b><n:q>3</n:q><n:no> </n:no></a>";
    let changes = [("'2'", "'5'"), ("'2'", "'7'"), ("'2'", "'0'"), (" u v ", ""), ("> <", ">3<"), ("urn:n", "urn:m")];
    let invalid = changes.map(|(old, new)| valid.replace(old, new));
    verdicts(&folder, "t.rnc", &[valid], &invalid.each_ref().map(String::as_str));
}

#[test]
fn faults_name_their_file_and_line() {
    for (fault, cause) in [
        ("element a { attribute b { text }, attribute b { text }? }", "`b` could occur twice"),
        ("element a { attribute * { text } }", "must be repeated"),
        ("element a { attribute b { element c { empty } } }", "may not hold an element"),
        ("element a { (attribute b { text }, attribute c { text })+ }", "an attribute in a group"),
        ("element a { list { text } }", "a list may not hold text"),
        ("element a { xsd:int, xsd:int }", "beside other content"),
        ("element a { element b { empty } & element * { text } }", "interleave hold `b`"),
        ("element a { text & text }", "interleave hold text"),
        ("element a { empty }+", "the start may not hold a repetition"),
        ("element a { b }", "`b` is not defined"),
        ("b b = b", "refers to itself"),
        ("element a { xsd:none }", "no type `none`"),
        ("element a { text, empty | text }", "parentheses"),
        ("external 't.rnc'", "in a loop"),
    ] {
        let folder = with(&[("t.rnc", &format!("\nstart = {fault}"))]);
        folder.run("check -s t.rnc", "<a/>").assert(2, "t.rnc, line 2").assert(2, cause);
    }
    let folder = with(&[("t.rng", &format!("<element name='a' {XMLNS}>\n\n<group/></element>"))]);
    folder.run("check -s t.rng", "<a/>").assert(2, "t.rng, line 3: `group` needs a pattern");
}

#[test]
fn a_schema_that_is_too_deep_or_too_wide_is_refused() {
    let defines = |count, body: fn(usize) -> String| {
        let all: String = (0..count).map(|at| format!("d{at} = {}\n", body(at + 1))).collect();
        format!("start = element a {{ d0 }} {all} d{count} = element b {{ empty }}")
    };
    let choices: String =
        (0..20).map(|at| format!("(attribute a{at} {{ text }} | attribute b{at} {{ text }}), ")).collect();
    for (file, text, cause) in [
        ("t.rnc", format!("element a {{ {}", "(".repeat(50_000)), "nested"),
        ("t.rng", format!("<group {XMLNS}>").repeat(5000), "nested"),
        ("t.rnc", defines(5000, |next| format!("d{next}?")), "nested"),
        ("t.rnc", defines(60, |next| format!("d{next}, d{next}")), "expands"),
        ("t.rnc", format!("element a {{ {choices} empty }}"), "too many ways"),
    ] {
        let folder = with(&[(file, &text)]);
        folder.run(&format!("check -s {file}"), "<a/>").assert(2, cause);
        assert!(xmlrepair::Schema::load(folder.path(file), &[]).is_err());
    }
}

#[test]
fn ids_count_only_where_names_tell_them() {
    let schema = "element a { element b { attribute id { xsd:ID }?, attribute to { xsd:IDREF }? }* }";
    let clash = schema.replace("}* }", "}*, element c { element b { attribute id { text } } }? }");
    let (folder, faulty) =
        (with(&[("t.rnc", schema), ("u.rnc", &clash)]), ["<a><b id='x'/><b id='x'/></a>", "<a><b to='x'/></a>"]);
    verdicts(&folder, "t.rnc", &["<a><b to='x'/><b id='x'/></a>"], &faulty);
    verdicts(&folder, "u.rnc", &faulty, &[]);
}

#[test]
fn the_game_is_played_where_alternatives_merge_into_one_type() {
    let open = "any = element * { (attribute * { text } | text | any)* }
        start = element r { (element * { text } | element * { (attribute * { text }+, (text | any)*)
            | (attribute * { text }*, text?, any+, (text | any)*) })* }";
    let merged = "element r { element a { attribute k { 'x' } } | element a { attribute k { 'y' }? } }";
    let apart = "element r { (element a { element b { empty } }, element b { empty }) | element a { text } }";
    for (schema, is_played) in [(open, true), (merged, true), (apart, false)] {
        let done = with(&[("t.rnc", schema)]).run("analyze --json --from t.rnc -s t.rnc", "").assert(0, "");
        let answer: serde_json::Value = serde_json::from_str(&done.stdout).unwrap();
        assert_eq!(answer["streaming"]["bounded"].is_boolean(), is_played, "{answer}");
        assert_eq!(done.stdout.contains("not decidable"), !is_played, "{answer}");
        assert_eq!(answer["offline"]["bounded"], true);
    }
}

/// The states that these records visit would fill the cache several times. The reference at the start is only found
/// to dangle at the end, which takes the machine back to a stack from before.
#[test]
fn a_large_interleave_outlives_its_automaton() {
    let parts: Vec<_> = (0..60).map(|at| format!("element e{at} {{ xsd:int }}?")).collect();
    let schema = format!("element r {{ element p {{ attribute to {{ xsd:IDREF }}?, ({}) }}* }}", parts.join(" & "));
    let (mut rng, mut order, mut records) = (fastrand::Rng::with_seed(1), Vec::from_iter(0..60), String::new());
    for _ in 0..150 {
        rng.shuffle(&mut order);
        records += &format!("<p>{}</p>", order.iter().map(|at| format!("<e{at}>1</e{at}>")).collect::<String>());
    }
    let done =
        with(&[("t.rnc", &schema)]).run("-s t.rnc --discard", format!("<r><p to='x'/>{records}<p><e1>1</p></r>"));
    assert!(done.assert(0, "").stdout == format!("<r><p/>{records}<p><e1>1</e1></p></r>"));
}

#[test]
fn the_sample_is_repaired_without_loss() {
    let folder = with(&[("t.rnc", include_str!("../../samples/stations.rnc"))]);
    let done = folder.run("-s t.rnc --max-loss 0", include_str!("../../samples/stations.xml")).assert(0, "");
    verdicts(&folder, "t.rnc", &[&done.stdout], &[]);
}
