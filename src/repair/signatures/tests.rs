use crate::edit::allow::Allow;
use crate::edit::{Edit, Grade, Sink};
use crate::error::Error;
use crate::policy::options::{Options, Release};
use crate::repair::Repairer;
use crate::schema::load::Schema;

use Grade::{Loss, Sure};

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    grades: Vec<Grade>,
    has_note: bool,
}

impl Sink for Outcome {
    fn output(&mut self, _: &[u8]) {}

    fn edit(&mut self, edit: &Edit) {
        assert_eq!(edit.fault.contains("signature"), edit.grade == Loss, "{edit:?}");
        self.grades.push(edit.grade);
    }
}

fn lossy() -> Options {
    Options { allow: Allow::LOSS, ..Options::default() }
}

fn signature(uri: &str) -> String {
    format!("<s:Signature xmlns:s='s'><s:SignedInfo><s:Reference URI='{uri}'/></s:SignedInfo></s:Signature>")
}

/// The result must be the same in pieces of any size.
fn run(input: &str, options: &Options) -> Result<Outcome, Error> {
    let in_pieces = |size: usize| {
        let (mut repairer, mut outcome) = (Repairer::new(&Schema::any(), options)?, Outcome::default());
        input.as_bytes().chunks(size).try_for_each(|piece| repairer.push(piece, &mut outcome))?;
        repairer.finish(&mut outcome)?;
        Ok(Outcome { has_note: !repairer.report().notes.is_empty(), ..outcome })
    };
    let whole = in_pieces(input.len());
    (1..40).for_each(|size| assert_eq!(in_pieces(size), whole, "{size}: {input}"));
    whole
}

#[test]
fn an_edit_is_a_loss_only_where_a_reference_reaches() {
    let [all, a, b, elsewhere] = ["", "#a", "#xpointer(id(\"b\"))", "other.xml"].map(signature);
    for (input, expected) in [
        (format!("<r>& {all}& </r>"), &[Loss, Loss][..]),
        (format!("<r>& <e Id='a'>& {a}<e/><e>& </e>& </e>& </r>"), &[Sure, Loss, Loss, Loss, Sure]),
        (format!("<r><e ID='a'>& </e>& {a}</r>"), &[Loss, Sure]),
        (format!("<r>{b}<e id='a'>& </e><e id='b'>& </e>& </r>"), &[Sure, Loss, Sure]),
        (format!("<r><e Id='b'>& <e Id='a'>{a}</e>{b}& </e>& </r>"), &[Loss, Loss, Sure]),
        (format!("<r>{elsewhere}{elsewhere}{elsewhere}& {all}</r>"), &[Loss]),
        (format!("<r>& {elsewhere}</r>"), &[Sure]),
        (format!("<r>& <![CDATA[{all}]]><!--{all}--></r>"), &[Sure]),
    ] {
        assert_eq!(run(&input, &lossy()).unwrap().grades, expected, "{input}");
        let refusals = [Options { strict: true, ..lossy() }, Options { max_loss: Some(0.0), ..lossy() }];
        refusals.iter().for_each(|options| assert_eq!(run(&input, options).is_err(), expected.contains(&Loss)));
    }
}

#[test]
fn a_signature_reaches_beyond_the_window() {
    let (far, options) = ("<e>text</e>".repeat(100), Options { window: 200, ..lossy() });
    let [all, a] = ["", "#a"].map(signature);
    let ahead = run(&format!("<r><e Id='a'>{a}{far}& </e>{far}& </r>"), &options);
    assert_eq!(ahead, Ok(Outcome { grades: vec![Loss, Sure], has_note: false }));
    for late in [format!("<r>& {far}{all}</r>"), format!("<r Id='a'>& {far}{a}</r>")] {
        assert_eq!(run(&late, &options), Ok(Outcome { grades: vec![Sure], has_note: true }));
        let refusal = run(&late, &Options { strict: true, ..options.clone() }).unwrap_err();
        assert!(refusal.message().contains("signature"), "{refusal}");
    }
}

#[test]
fn a_signed_record_that_would_be_edited_goes_into_quarantine() {
    let record = |id: &str, text: &str| format!("<e Id='{id}'>{text}{}</e>", signature(&format!("#{id}")));
    let input = format!("<r>{}{}<e>& </e></r>", record("a", ""), record("b", "& "));
    let record = Some("e".to_owned());
    let options = Options { strict: true, quarantine: true, record, release: Release::Record, ..lossy() };
    let (mut repairer, mut output) = (Repairer::new(&Schema::any(), &options).unwrap(), Vec::new());
    repairer.push(input.as_bytes(), &mut output).and_then(|()| repairer.finish(&mut output)).unwrap();
    let output = String::from_utf8(output).unwrap();
    assert!(output.contains("Id='a'") && !output.contains("Id='b'") && output.contains("&amp;"), "{output}");
}

#[test]
fn what_a_signed_element_inherits_or_a_manifest_names_is_signed_too() {
    let (a, m) = (signature("#a"), signature("#m"));
    let manifest = "<s:Manifest xmlns:s='s' Id='m'><s:Reference URI='#a'/></s:Manifest>";
    for (input, expected) in [
        (format!("<p:r><e Id='a'/>{a}</p:r>"), &[Loss][..]),
        (format!("<r>{a}<p:w><e Id='a'/></p:w><p:w/></r>"), &[Loss, Sure]),
        (format!("<r><p:w/><p:w><e Id='a'/></p:w>{a}</r>"), &[Sure, Loss]),
        (format!("<r><e Id='a'>& </e>& {m}{manifest}</r>"), &[Loss, Sure]),
        (format!("<r>{m}{manifest}<e Id='a'>& </e>& </r>"), &[Loss, Sure]),
        (format!("<r><e Id='a'>& </e><e Id='m'/>{m}{a}</r>"), &[Loss]),
        (format!("<r><e Id='a'>& </e>{manifest}</r>"), &[Sure]),
    ] {
        assert_eq!(run(&input, &lossy()).unwrap().grades, expected, "{input}");
        let refusal = run(&input, &Options::default()).err();
        assert_eq!(
            refusal.is_some_and(|it| it.message().contains("--allow loss")),
            expected.contains(&Loss),
            "{input}"
        );
    }
}

#[test]
fn start_tags_without_end_tags_do_not_pile_up_while_a_target_is_awaited() {
    let (options, record) = (Options { window: 4096, ..Options::default() }, "<e><a>1</e>");
    let (mut repairer, mut output) = (Repairer::new(&Schema::any(), &options).unwrap(), Vec::new());
    repairer.push(format!("<r>{}", signature("#never")).as_bytes(), &mut output).unwrap();
    (0..400).for_each(|_| repairer.push(record.repeat(100).as_bytes(), &mut output).unwrap());
    let kept = repairer.engine.signatures().targets.around.len();
    assert!((1..4000).contains(&kept), "{kept} of 40,000");
}
