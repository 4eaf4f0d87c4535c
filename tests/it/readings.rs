//! Damage that has a false reading close at hand. The repair takes the true one, leaves something out, or refuses.

use std::collections::HashMap;

use xmlrepair::Grade::{self, Guess, Loss, Sure};
use xmlrepair::Schema;

use crate::support::run::{Run, lenient};

/// The output and its worst grade, or the refusal. They are the same for input that comes byte by byte.
fn repair(schema: &Schema, input: &str) -> Result<(String, Grade), String> {
    let mut options = lenient();
    options.max_loss = Some(100.0);
    let run = Run::new(schema, &options, [input.as_bytes()]);
    run.audit(schema, None, &options, input.as_bytes()).unwrap();
    assert!(run == Run::new(schema, &options, input.as_bytes().chunks(1)), "{input}");
    let worst = [Loss, Guess, Sure].into_iter().find(|&grade| run.edits.iter().any(|edit| edit.grade == grade));
    match run.error {
        Some(error) => Err(error.message().to_owned()),
        None => Ok((String::from_utf8(run.output).unwrap(), worst.unwrap())),
    }
}

#[track_caller]
fn hold(schema: &Schema, cases: &[(&str, &str, Grade)]) {
    let wrong: Vec<_> = cases
        .iter()
        .map(|&(input, output, grade)| (input, repair(schema, input), Ok((output.to_owned(), grade))))
        .filter(|(_, got, meant)| got != meant)
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

fn dtd() -> Schema {
    Schema::from_dtd(
        "<!ELEMENT r (p*)> <!ELEMENT p (name?, type?, done?, tags?)> <!ATTLIST p key CDATA #REQUIRED>
        <!ELEMENT name (#PCDATA)> <!ELEMENT type (#PCDATA)> <!ELEMENT done EMPTY> <!ELEMENT tags (tag+)>
        <!ELEMENT tag (#PCDATA)>",
    )
    .unwrap()
}

#[test]
fn nuls_are_padding_or_a_block_that_is_lost() {
    let (schema, nuls) = (Schema::any(), "\0".repeat(40));
    let of = |input: &str| repair(&schema, &input.replace('#', &nuls));
    assert_eq!(of("<r><a b='1#'>2#</a></r>#"), Ok(("<r><a b='1'>2</a></r>".into(), Sure)));
    assert_eq!(of("<r><a>1</a>#<a>2</a></r>"), Ok(("<r><a>1</a><!----><a>2</a></r>".into(), Loss)));
    for input in ["<r><a>1#2</a></r>", "<r><a>1#<a>2</a></r>", "<r><a b='1#2'/></r>", "<r><a#b='1'/></r>"] {
        assert!(of(input).unwrap_err().contains("never written"), "{input}");
    }
}

#[test]
fn quoted_printable_is_refused() {
    assert!(repair(&Schema::any(), "<a b=3D\"1\">x=3Dy</a>").unwrap_err().contains("quoted-printable"));
}

#[test]
fn a_writer_may_start_again_inside_a_value() {
    let refusal = repair(&Schema::any(), "<r><a b=\"1<?xml version=\"1.0\"?><r><a b=\"12\"/></r>").unwrap_err();
    assert!(refusal.contains("--root"), "{refusal}");
}

#[test]
fn no_piece_of_a_tag_is_left_in_a_value() {
    hold(
        &Schema::any(),
        &[
            ("<r&gt;<a b=\"1\"&gt;x</a&gt;<c/&gt;</r>", "<r><a b=\"1\">x</a><c/></r>", Sure),
            ("<r>< a >1< / a ></r>", "<r><a>1</a ></r>", Sure),
            ("<r><a b=\"1\" {{c}}>x</a></r>", "<r><a b=\"1\">x</a></r>", Loss),
            ("<r><a b=\"1\" <?php c() ?>/></r>", "<r><a b=\"1\"/></r>", Loss),
            ("<a b=\"1\" /* c */ d=\"2\"/>", "<a b=\"1\" d=\"2\"/>", Loss),
            ("<r><a, b=\"1\"?>x</a<\n<c>y<//c></r>", "<r><a b=\"1\">x</a>\n<c>y</c></r>", Guess),
            ("<r><a/><![endif]><b/>< /><c/></r>", "<r><a/><b/><c/></r>", Loss),
            ("<r><a b=\"1>&lt;i c=\"2\"&gt;</a></r>", "<r><a b=\"1\">&lt;i c=\"2\"&gt;</a></r>", Sure),
            ("<a b=\"x -> y <- z\"/>", "<a b=\"x -> y &lt;- z\"/>", Sure),
            ("<a b=\"<![CDATA[x<y]]>\"/>", "<a b=\"x&lt;y\"/>", Sure),
            ("<a b=\"word\"\"/>", "<a b=\"word\"/>", Guess),
            ("<a b=\"12\"\"/>", "<a b=\"12&quot;\"/>", Guess),
            ("<r><ab=\"1\"/><a b=\"2\"/></r>", "<r><a b=\"1\"/><a b=\"2\"/></r>", Sure),
            ("<r><ab=\"1\"/></r>", "<r><!----></r>", Loss),
            ("<r><a>1</a>me>Ann</name></r>", "<r><a>1</a></r>", Loss),
            ("<a>Tom &am</a>", "<a>Tom </a>", Loss),
            ("<a>Q&a</a>", "<a>Q&amp;a</a>", Sure),
            ("<a>x&#82</a>", "<a>x&#82;</a>", Guess),
        ],
    );
}

#[test]
fn an_element_keeps_the_name_that_the_document_speaks_for() {
    hold(
        &Schema::any(),
        &[
            ("<r><x:it\nem xmlns:x='u'>1</x:item></r>", "<r><x:item xmlns:x='u'>1</x:item></r>", Sure),
            ("<r><item/><itme>1</item></r>", "<r><item/><item>1</item></r>", Sure),
            ("<r><item/><item>1</itme></r>", "<r><item/><item>1</item></r>", Sure),
            ("<r><TITLE>1</title></r>", "<r><title>1</title></r>", Sure),
            ("<r><ID>1</id></r>", "<r><ID>1</ID></r>", Sure),
            ("<r><a>1</b></r>", "<r><a>1</a></r>", Guess),
            ("<r>\n <a>\n  <b/>\n </r>\n</a>", "<r>\n <a>\n  <b/>\n </a>\n</r>", Sure),
            ("<r>x</div></r>", "<r><div>x</div></r>", Guess),
            ("<r><a/></q>", "<r><a/></r>", Guess),
        ],
    );
}

#[test]
fn the_layout_ends_an_element_where_no_later_end_tag_is_in_sight() {
    let rest = " <c/>\n".repeat(1000);
    let document = |end: &str| format!("<r>\n <a>1</{end}>\n{rest}</r>");
    hold(&Schema::any(), &[(&document("b"), &document("a"), Guess)]);
}

#[test]
fn an_end_tag_that_may_have_come_early_makes_the_next_start_tag_a_guess() {
    let document = |start: &str| format!("<r>\n <a>\n  <b/></a>\n  {start}<c/>\n </a>\n</r>");
    hold(&Schema::any(), &[(&document(""), &document("<a>"), Guess)]);
}

#[test]
fn a_word_in_brackets_stays_text() {
    hold(
        &Schema::any(),
        &[
            ("<p><b>x</b> List<String> items</p>", "<p><b>x</b> List&lt;String> items</p>", Guess),
            ("<p>got <?xml version='1.0'?> back</p>", "<p>got &lt;?xml version='1.0'?> back</p>", Guess),
            ("<p>see </usr/bin></p>", "<p>see &lt;/usr/bin></p>", Sure),
        ],
    );
}

#[test]
fn a_typed_value_is_kept_whole_or_not_at_all() {
    let xsd = "<schema xmlns='http://www.w3.org/2001/XMLSchema'><element name='r'><complexType><sequence>
        <element name='s' minOccurs='0'><simpleType><restriction base='string'><maxLength value='20'/></restriction>
        </simpleType></element><element name='n' minOccurs='0' type='int'/></sequence></complexType></element></schema>";
    hold(
        &Schema::from_memory("t.xsd", xsd, &HashMap::<String, String>::new()).unwrap(),
        &[
            ("<r><s>a List<T> b</s></r>", "<r><s>a List&lt;T&gt; b</s></r>", Guess),
            ("<r><s>a <b>b</b> c</s></r>", "<r><s>a &lt;b&gt;b&lt;/b&gt; c</s></r>", Sure),
            ("<r><n>1<x/>2</n></r>", "<r></r>", Loss),
            ("<r><n>12<unit>kg</unit></n></r>", "<r><n>12</n></r>", Loss),
            ("<r><n value='12'/></r>", "<r><n>12</n></r>", Guess),
        ],
    );
}

#[test]
fn a_wildcard_elsewhere_makes_no_field_part_of_a_sentence() {
    let xsd = "<x:schema xmlns:x='http://www.w3.org/2001/XMLSchema'><x:element name='r'><x:complexType><x:sequence>
        <x:element name='id' type='x:string'/><x:element ref='city' minOccurs='0'/><x:element name='any' minOccurs='0'/>
        </x:sequence></x:complexType></x:element><x:element name='city' type='x:string'/></x:schema>";
    let schema = Schema::from_memory("t.xsd", xsd, &HashMap::<String, String>::new()).unwrap();
    hold(&schema, &[("<r><id>12<city>Bath</city></id></r>", "<r><id>12</id></r>", Loss)]);
}

#[test]
fn a_prefix_marks_another_vocabulary_under_a_dtd() {
    hold(
        &dtd(),
        &[
            ("<r><p key='1'><m:name xmlns:m='u'>A</m:name></p></r>", "<r><p key='1'></p></r>", Loss),
            (
                "<m:r xmlns:m='u'><m:p key='1'><m:name>A</m:name></m:p></m:r>",
                "<r><p key='1'><name>A</name></p></r>",
                Sure,
            ),
        ],
    );
}

#[test]
fn no_value_becomes_a_blank() {
    hold(
        &dtd(),
        &[
            ("<r><p key='1'><name value='A'/></p></r>", "<r><p key='1'><name>A</name></p></r>", Guess),
            ("<r><p key='1'><done value='false'/></p></r>", "<r><p key='1'></p></r>", Loss),
            ("<r><p key='1'><name nil='true'/></p></r>", "<r><p key='1'></p></r>", Loss),
            ("<r><p><name key='1'>A</name></p></r>", "<r><p key=\"1\"><name>A</name></p></r>", Loss),
            ("<r><p><_key>1</_key></p></r>", "<r><p key=\"1\"></p></r>", Sure),
            ("<r><p key='1'><tags ref='t'/></p></r>", "<r><p key='1'></p></r>", Loss),
            ("<r><p sourceKey='1'/></r>", "<r></r>", Loss),
            ("<r><p key='1'/><name>A</name></p></r>", "<r><p key='1'><name>A</name></p></r>", Guess),
            ("<r><name>A</name></p></r>", "<r><p key=\"\"><name>A</name></p></r>", Guess),
        ],
    );
}

#[test]
fn of_two_that_cannot_both_stay_the_qualified_one_goes() {
    let (plain, qualified, kept) =
        ("<name>A</name>", "<name was='yes'>B</name>", "<r><p key='1'><name>A</name></p></r>");
    let document = |first: &str, second: &str| format!("<r><p key='1'>{first}{second}</p></r>");
    hold(&dtd(), &[(&document(plain, qualified), kept, Loss), (&document(qualified, plain), kept, Loss)]);
}

#[test]
fn a_wrapper_with_a_rival_is_a_guess_and_none_is_made_around_a_whole_text() {
    let schema = Schema::from_dtd(
        "<!ELEMENT r (list*, title?)> <!ELEMENT list (v+)> <!ELEMENT title (#PCDATA | note)*> <!ELEMENT note (p)>
        <!ELEMENT body (p)> <!ELEMENT v (#PCDATA)> <!ELEMENT p (#PCDATA)>",
    )
    .unwrap();
    hold(
        &schema,
        &[
            ("<r><list>a</list></r>", "<r><list><v>a</v></list></r>", Sure),
            ("<r><list>a, b</list></r>", "<r><list><v>a, b</v></list></r>", Guess),
            ("<r><title><p>a</p></title></r>", "<r><title> a</title></r>", Guess),
        ],
    );
    assert_eq!(repair(&schema, "<r><list><v>a</v></list><v>b</v></r>").unwrap().1, Guess);
}

#[test]
fn an_attribute_that_has_chosen_a_branch_is_not_dropped_to_reach_another() {
    let rnc = "element r { (element v { attribute type { 'one' }, element p { text } }
        | element v { element p { text }* })? }";
    let schema = Schema::from_memory("t.rnc", rnc, &HashMap::<String, String>::new()).unwrap();
    hold(&schema, &[("<r><v type='one'><p>1</p><p>2</p></v></r>", "<r><v type='one'><p>1</p></v></r>", Loss)]);
}

#[test]
fn a_list_that_stands_apart_is_merged_only_as_a_guess() {
    let grade = |content: &str| repair(&dtd(), &format!("<r><p key='1'>{content}</p></r>")).unwrap().1;
    assert_eq!(grade("<name/><tags><tag>a</tag></tags><tags><tag>b</tag></tags>"), Sure);
    assert_eq!(grade("<tags><tag>a</tag></tags><name/><tags><tag>b</tag></tags>"), Guess);
}

#[test]
fn what_a_serialiser_adds_is_no_data() {
    let tags = "<tags><tag>x</tag></tags>";
    hold(
        &dtd(),
        &[
            (
                "<r><p key='1' type='dict'><name type='str'>A</name></p></r>",
                "<r><p key='1'><name>A</name></p></r>",
                Loss,
            ),
            (&format!("<r><p key='1'>{tags}{tags}</p></r>"), &format!("<r><p key='1'>{tags}</p></r>"), Loss),
            ("<r><p key='1'><tags>&lt;tag>x&lt;/tag></tags></p></r>", "<r><p key='1'></p></r>", Loss),
            ("<r><p key='1'><name><first>A</first><last>B</last></name></p></r>", "<r><p key='1'></p></r>", Loss),
        ],
    );
}

#[test]
fn the_children_of_a_record_that_lost_its_key_go_to_no_neighbour() {
    let schema = Schema::from_dtd(
        "<!ELEMENT r (p*)> <!ELEMENT p (v*)> <!ATTLIST p key NMTOKEN #REQUIRED> <!ELEMENT v (#PCDATA)>",
    )
    .unwrap();
    let first = "<r>\n <p key='1'>\n  <v>1</v>\n </p>";
    let (output, grade) = repair(&schema, &format!("{first}\n  <v>2</v>\n </p>\n</r>")).unwrap();
    assert_eq!((output.split_whitespace().collect::<String>(), grade), ("<r><pkey='1'><v>1</v></p></r>".into(), Loss));
}
