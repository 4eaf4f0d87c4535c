//! Several schemas, and payloads in envelopes.

use crate::support::command::{BROKEN, Folder, VALID};

const SOAP: &str =
    "<s:Envelope xmlns:s='urn:soap'><s:Header><name x='1'>tok<b/></name></s:Header><s:Body>@</s:Body></s:Envelope>";

fn folder() -> Folder {
    let folder = Folder::new();
    for (file, namespace, child) in [("a", "urn:a:1", "size"), ("b", "urn:b", "colour"), ("old", "urn:a:0", "sizeCm")] {
        folder.write(
            &format!("{file}.rnc"),
            format!("default namespace = '{namespace}'\nelement doc {{ element {child} {{ xsd:int }} }}"),
        );
    }
    folder
}

#[test]
fn the_root_and_its_namespace_choose_the_schema() {
    let folder = folder();
    let inputs = [
        "<doc xmlns='urn:b'><Colour>1</Colour></doc>",
        &BROKEN.replace('\n', ""),
        "<p:doc xmlns:p='urn:a:1'><p:SIZE>2</p:SIZE></p:doc>",
    ];
    let outputs = [
        "<doc xmlns='urn:b'><colour>1</colour></doc>",
        &VALID.replace('\n', ""),
        "<p:doc xmlns:p='urn:a:1'><p:size>2</p:size></p:doc>",
    ];
    folder.write("c.toml", "[policy.p]\nschema = ['a.rnc', 'b.rnc', 'list.dtd']");
    for flags in ["-s a.rnc -s b.rnc -s list.dtd", "--config c.toml"] {
        for framing in ["--multi", "--framing newline"] {
            let done = folder.run(&format!("{flags} {framing}"), (inputs.join("\n") + "\n").repeat(20)).assert(0, "");
            assert_eq!(done.stdout, (outputs.join("\n") + "\n").repeat(20));
        }
        folder.run(flags, "<doc xmlns='urn:c'/>").assert(1, "`doc` in the namespace \"urn:c\" is that of none");
        folder.run(&format!("check {flags}"), outputs[0]).assert(0, "");
    }
    let done =
        folder.run("-s a.rnc -s b.rnc --multi --quarantine held", format!("<x><y/></x>{}", outputs[0])).assert(0, "");
    assert!(done.stdout == outputs[0] && folder.read("held").contains("<x><y/></x>"), "{done:?}");
    folder.run("distance -s a.rnc -s b.rnc", outputs[0]).assert(2, "one --schema");
}

#[test]
fn a_plan_among_the_schemas_takes_its_old_root() {
    let folder = folder();
    folder.run("compile --from old.rnc -s a.rnc -o a.vpt", "").assert(0, "");
    let (old, new) = ("<doc xmlns='urn:a:0'><sizeCm>2</sizeCm></doc>", "<doc xmlns='urn:a:1'><size>2</size></doc>");
    assert_eq!(folder.run("-s b.rnc -s a.vpt", old).assert(0, "").stdout, new);
    assert_eq!(
        folder.run("-s b.rnc -s a.vpt --embedded", SOAP.replace('@', old)).assert(0, "").stdout,
        SOAP.replace('@', new)
    );
}

#[test]
fn only_the_payload_is_held_to_the_schema() {
    let folder = folder();
    let done =
        folder.run("-s list.dtd --embedded", SOAP.replace("tok", "t&k").replace('@', &BROKEN.repeat(2))).assert(0, "");
    assert_eq!(done.stdout, SOAP.replace("tok", "t&amp;k").replace('@', &VALID.repeat(2)));
    assert!(!done.stderr.contains("note"), "{}", done.stderr);
    assert_eq!(folder.run("-s list.dtd --embedded", BROKEN).assert(0, "").stdout, VALID);
    folder.run("check -s list.dtd --embedded", SOAP.replace('@', "<list><name/></list>")).assert(1, "");
    folder
        .run("-s list.dtd --embedded", SOAP.replace('@', "<Fault/>"))
        .assert(0, "holds no element that the schema has");
    let older = folder.run("-s a.rnc --embedded", SOAP.replace('@', "<doc xmlns='urn:a:0'><Size>1</Size></doc>"));
    assert_eq!(older.stdout, SOAP.replace('@', "<doc xmlns='urn:a:1'><size>1</size></doc>"));
}

#[test]
fn what_a_payload_cannot_hold_does_not_move_into_the_envelope() {
    let (folder, item) = (folder(), "<item><name>a</name><price>1</price></item>");
    for payload in [
        format!("<list>{item}<stray>x</stray></list>"),
        format!("<list><stray>x</stray>{item}</list>"),
        format!("<list>{item}stray</list>"),
    ] {
        let done =
            folder.run("-s list.dtd --embedded --max-loss 100 --discard", SOAP.replace('@', &payload)).assert(0, "");
        assert_eq!(done.stdout, SOAP.replace('@', &format!("<list>{item}</list>")), "{payload}");
    }
    let done = folder
        .run("-s a.rnc --embedded --max-loss 100", SOAP.replace('@', "<doc xmlns='urn:a:1'><size>big</size></doc>"));
    assert!(done.code == 1 && !done.stdout.contains("</s:Envelope>"), "{done:?}");
}

#[test]
fn a_payload_is_a_record_for_quarantine() {
    let folder = folder();
    let payloads = ["1", "big", "3"].map(|size| format!("<m><doc xmlns='urn:a:1'><size>{size}</size></doc></m>"));
    let done = folder.run("-s a.rnc --embedded --quarantine held", SOAP.replace('@', &payloads.concat())).assert(0, "");
    assert_eq!(done.stdout, SOAP.replace('@', &[&payloads[0], "<m></m>", &payloads[2]].concat()));
    assert!(folder.read("held").contains("big"));
}
