//! The library as an outside program uses it. Every exported item is named here, so none can go unnoticed.

use std::collections::HashMap;
use std::io::{self, Cursor, Read, Write};

use futures::TryStreamExt;
use tokio::io::AsyncReadExt;
use xmlrepair::query::{
    self, Analysis, Check, Distance, Estimate, MoveDistance, NameEdit, Proof, Quantifier, Sample, Sampling, Share,
    Suggestion, Suggestions, Verdict,
};
use xmlrepair::{
    AsyncReader, Conventions, Costs, DateOrder, DecimalMark, Edit, EditKind, Error, ErrorKind, Framing, Limits,
    LogWriter, Map, Missing, Options, Plan, Position, QuarantineEntry, QuarantineFile, QuarantineReader, Quarantined,
    Reader, Release, RepairStream, Repairer, Report, Resolver, Schema, SchemaFile, Sink, Splice, Tally, Writer, repair,
    undo,
};

use crate::support::command::{BROKEN, DTD, Folder, VALID};

const OLD: &str = "<!ELEMENT list (item*)> <!ELEMENT item EMPTY>";
const WRAPPED: &str = "<!ELEMENT list (items)> <!ELEMENT items (item*)> <!ELEMENT item EMPTY>";
const RENAMED: &str = "<!ELEMENT list (entry*)> <!ELEMENT entry EMPTY>";

fn dtd(text: &str) -> Schema {
    Schema::from_dtd(text).unwrap()
}

fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

fn files(pairs: &[(&str, &str)]) -> HashMap<String, String> {
    pairs.iter().map(|&(location, text)| (location.to_owned(), text.to_owned())).collect()
}

fn repaired(schema: &Schema, options: &Options, input: &str) -> String {
    repair(schema, options, input.as_bytes()).unwrap().0
}

fn kind<T>(outcome: Result<T, Error>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}

#[derive(Default)]
struct Kept {
    output: Vec<u8>,
    edits: Vec<Edit>,
    aside: Vec<Quarantined>,
}

impl Sink for Kept {
    fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        self.edits.push(edit.clone());
    }

    fn quarantine(&mut self, item: &Quarantined) {
        self.aside.push(item.clone());
    }
}

fn stream(options: &Options, input: &str) -> (Kept, Report) {
    let (mut repairer, mut kept) = (Repairer::new(&dtd(DTD), options).unwrap(), Kept::default());
    input.as_bytes().chunks(7).for_each(|chunk| repairer.push(chunk, &mut kept).unwrap());
    repairer.finish(&mut kept).unwrap();
    (kept, repairer.report().clone())
}

#[test]
fn a_repair_accounts_for_its_edits_and_can_be_undone() {
    let (kept, report) = stream(&options(|it| it.release = Release::Record), BROKEN);
    assert_eq!(kept.output, VALID.as_bytes());
    assert!(matches!(report.tallies[..], [Tally { kind: EditKind::Escape, count: 1, .. }]));
    assert!(matches!(kept.edits[0].position, Position { offset: 20, line: 2, column: 14, .. }));
    let Splice { removed, inserted, .. } = &kept.edits[0].splices[0];
    assert_eq!(inserted.len() - removed.len(), "amp;".len());

    let (mut log, mut input) = (LogWriter::new(Vec::new()), Vec::new());
    log.edit(&kept.edits[0]).unwrap();
    log.output(&kept.output);
    undo(&kept.output[..], &log.finish().unwrap()[..], &mut input).unwrap();
    assert_eq!(input, BROKEN.as_bytes());
}

#[test]
fn each_adapter_gives_the_same_output() {
    let (schema, options) = (dtd(DTD), Options::default());
    assert_eq!(io::read_to_string(Reader::new(BROKEN.as_bytes(), &schema, &options).unwrap()).unwrap(), VALID);
    let mut writer = Writer::new(Vec::new(), &schema, &options).unwrap();
    writer.write_all(BROKEN.as_bytes()).unwrap();
    assert_eq!(writer.finish().unwrap().0, VALID.as_bytes());
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let mut text = String::new();
        AsyncReader::new(BROKEN.as_bytes(), &schema, &options).unwrap().read_to_string(&mut text).await.unwrap();
        assert_eq!(text, VALID);
        let pieces = futures::stream::iter([io::Result::Ok(bytes::Bytes::from(BROKEN))]);
        let pieces: Vec<_> = RepairStream::new(pieces, &schema, &options).unwrap().try_collect().await.unwrap();
        assert_eq!(pieces.concat(), VALID.as_bytes());
    });
}

#[test]
fn a_document_over_budget_goes_into_quarantine() {
    let options = options(|it| (it.multi, it.quarantine, it.max_edits) = (Some(Framing::Concatenated), true, Some(0)));
    let (kept, report) = stream(&options, &[VALID, BROKEN].concat());
    assert_eq!(report.quarantined, 1);
    let folder = Folder::new();
    QuarantineFile::open(folder.path("held")).unwrap().append("feed", &kept.aside[0]).unwrap();
    let held = folder.read("held");
    let entries: Vec<QuarantineEntry> = QuarantineReader::new(held.as_bytes()).map(Result::unwrap).collect();
    assert_eq!((entries.len(), entries[0].source.as_str()), (1, "feed"));
    assert!(String::from_utf8_lossy(&entries[0].item.data).contains("R&D"));
}

#[test]
fn options_decide_values_and_limits() {
    let text = "element r { element day { xsd:date }, element sum { xsd:decimal } }";
    let schema = Schema::from_memory("r.rnc", text, &files(&[])).unwrap();
    let mut conventions = Conventions::default();
    (conventions.dates, conventions.decimal) = (Some(DateOrder::DayFirst), Some(DecimalMark::Comma));
    let output =
        repaired(&schema, &options(|it| it.conventions = conventions), "<r><day>03/04/2024</day><sum>1,250</sum></r>");
    assert_eq!(output, "<r><day>2024-04-03</day><sum>1.250</sum></r>");

    let lacking = "<r><day>2024-04-03</day></r>";
    assert_eq!(kind(repair(&schema, &Options::default(), lacking.as_bytes())), Some(ErrorKind::Unrepairable));
    assert!(repaired(&schema, &options(|it| it.missing = Missing::Placeholder), lacking).contains("<sum>0</sum>"));

    let mut limits = Limits::default();
    limits.depth = 2;
    assert_eq!(
        kind(query::check(&Schema::any(), &options(|it| it.limits = limits), VALID.as_bytes())),
        Some(ErrorKind::Limit)
    );
}

#[test]
fn check_lists_faults_whatever_the_budget() {
    let (schema, strict) = (dtd(DTD), options(|it| it.max_edits = Some(0)));
    assert!(query::check(&schema, &strict, VALID.as_bytes()).unwrap().is_valid());
    let Check { faults, fatal, .. } = query::check(&schema, &strict, BROKEN.as_bytes()).unwrap();
    assert_eq!(
        (faults.len(), faults[0].kind, faults[0].path.as_str(), fatal),
        (1, EditKind::Escape, "/list/item/name", None)
    );
    assert_eq!(stream(&strict.for_check(), BROKEN).0.edits[0].fault, faults[0].fault);

    let empty = query::check(&schema, &strict, io::empty()).unwrap();
    assert!(!empty.is_valid());
    assert_eq!(empty.fatal.map(|error| error.kind()), Some(ErrorKind::Unrepairable));

    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("the disk is gone"))
        }
    }
    assert_eq!(kind(query::check(&schema, &strict, Failing)), Some(ErrorKind::Io));
}

#[test]
fn distance_and_the_bounded_question_agree() {
    let (schema, input) = (dtd(RENAMED), "<list><item/><item/><item/></list>");
    for (costs, least) in [(Costs::UNIT, 3), (Costs::Explicit { rename: 2, insert: 5, delete: 5 }, 6)] {
        let options = options(|it| it.costs = costs);
        let Distance { lower, upper, nodes, .. } = query::distance(&schema, &options, input.as_bytes()).unwrap();
        assert_eq!((lower, upper, nodes), (least.into(), least.into(), 4));
        for (budget, expected) in [(least - 1, false), (least, true)] {
            // The document starts where the reader stands.
            let mut reader = Cursor::new(format!("<skipped>{input}"));
            reader.set_position("<skipped>".len() as u64);
            assert_eq!(query::is_within(&schema, &options, reader, budget), Ok(expected));
            let folder = Folder::new();
            folder.write("in.xml", input);
            let file = std::fs::File::open(folder.path("in.xml")).unwrap();
            assert_eq!(query::is_file_within(&schema, &options, file, budget), Ok(expected));
        }
    }
    let per_name = query::distance_per_name(
        &schema,
        &options(|it| it.costs = "rename=1,insert=2,delete=2".parse().unwrap()),
        input.as_bytes(),
        None,
    )
    .unwrap();
    assert_eq!((per_name.exact(), per_name.relative()), (Some(1), Some(0.25)));
    assert_eq!(per_name.edits, [NameEdit::Rename { old: "item".into(), new: "entry".into() }]);
}

#[test]
fn some_results_of_a_map_are_valid_but_not_all() {
    let rule = |name: &str| format!("[[rule]]\nelement = 'item'\nrename = '{name}'\n");
    let map: Map = (rule("entry") + &rule("other")).parse().unwrap();
    let options = options(|it| it.map = map);
    let ask = |which| query::are_results_within(&dtd(RENAMED), &options, &mut &b"<list><item/></list>"[..], 0, which);
    assert_eq!((ask(Quantifier::Some), ask(Quantifier::All)), (Ok(true), Ok(false)));
}

#[test]
fn suggest_offers_the_rename_that_saves_the_data() {
    let input = b"<list><item><name>Hinge</name><cost>4</cost></item></list>";
    let Suggestions { list, is_complete, .. } = query::suggest(&dtd(DTD), &Options::default(), input, 3, None).unwrap();
    assert!(is_complete && list.len() == 3 && list.is_sorted_by_key(|it| it.cost));
    let renames = |it: &&Suggestion| it.document.contains("<name>Hinge</name><price>4</price>");
    assert_eq!(list.iter().find(renames).unwrap().edits.len(), 1);
}

#[test]
fn a_sample_estimates_the_share_of_faults() {
    let item = |name: &str| format!("<item><name>{name}</name><price>4</price></item>\n");
    let file = format!("<list>{}</list>", (item("R&D") + &item("Hinge").repeat(9)).repeat(5000));
    let ask = |sampling| query::sample(&dtd(DTD), &Options::default(), Cursor::new(&file), &sampling);
    let Sample { proof, is_whole, places, size, sampled, estimate, .. } = ask(Sampling::new(0.1, 0.99, 7)).unwrap();
    assert!(!is_whole && places == 47 && size == file.len() as u64 && sampled < size / 2);
    assert!(matches!(proof, Some(Proof { position: Some(Position { offset: 19, .. }), .. })));
    let Estimate { share: Some(Share { low, high, .. }), moves: Some(MoveDistance { k: 2, .. }), faults, .. } =
        estimate
    else {
        panic!("elements were read");
    };
    assert!((low..high).contains(&(1.0 / 30.0)) && high < 0.05, "{low} to {high}");
    assert_eq!(faults[0].0, "`&` does not start a reference");
    for (epsilon, confidence) in [(0.0, 0.99), (0.1, 1.0), (f64::NAN, 0.99)] {
        assert_eq!(kind(ask(Sampling::new(epsilon, confidence, 7))), Some(ErrorKind::Usage));
    }
}

#[test]
fn analyze_tells_bounded_conversions_from_others() {
    let (old, options) = (dtd(OLD), options(|it| it.root = Some("list".into())));
    let analyze = |to: &str| -> Analysis { query::analyze(Some(&old), &dtd(to), &options, 0).unwrap() };
    assert_eq!(analyze(OLD).verdict(), Verdict::Contained);

    let wrapped = analyze(WRAPPED);
    assert_eq!((wrapped.verdict(), wrapped.bound(), wrapped.reason()), (Verdict::Streaming, Some(1), None));
    assert_eq!((wrapped.element_bound("list"), wrapped.element_bound("item")), (Some(1), Some(0)));
    assert!(wrapped.planned_edits()[0].contains("wrap `item` in `items`") && wrapped.losses().is_empty());
    assert!(query::draw_plan(&old, &dtd(WRAPPED), &options).unwrap().contains("items"));
    assert_eq!(query::witness(&old, &dtd(WRAPPED), &options, 20), Ok(None));

    let renamed = analyze(RENAMED);
    assert_eq!((renamed.verdict(), renamed.bound()), (Verdict::Unbounded, None));
    assert!(renamed.reason().unwrap().contains("`item`"));
    let witness = query::witness(&old, &dtd(RENAMED), &options, 20).unwrap().unwrap();
    assert!(query::check(&old, &options, witness.as_bytes()).unwrap().is_valid());
    assert!(query::distance(&dtd(RENAMED), &options, witness.as_bytes()).unwrap().lower >= 20);

    assert_eq!(kind(query::analyze(None, &Schema::any(), &options, 0)), Some(ErrorKind::Usage));
}

#[test]
fn a_stored_plan_serves_the_library_and_the_command() {
    let settings = options(|it| it.root = Some("list".into()));
    let file = Plan::store(Some(&dtd(OLD)), &dtd(WRAPPED), &settings).unwrap();
    let (input, output) = ("<list><item/></list>", "<list><items><item/></items></list>");
    let (schema, options) = Plan::restore(&file).unwrap();
    assert!(options.plan.is_some() && options.root == settings.root);
    assert_eq!(repaired(&schema, &options, input), output);
    let folder = Folder::new();
    folder.write("plan.vpt", &file);
    assert_eq!(folder.run("--schema plan.vpt", input).assert(0, "").stdout, output);

    assert_eq!(kind(Plan::restore(&file[..file.len() - 1])), Some(ErrorKind::Schema));
    assert_eq!(kind(Plan::store(None, &Schema::any(), &settings)), Some(ErrorKind::Usage));
}

fn xsd(body: &str) -> String {
    format!("<x:schema xmlns:x='http://www.w3.org/2001/XMLSchema'>{body}</x:schema>")
}

#[test]
fn each_language_loads_from_memory_with_its_modules() {
    let rng = |body: &str| format!("<grammar xmlns='http://relaxng.org/ns/structure/1.0'>{body}</grammar>");
    let languages = [
        ("xsd", xsd("<x:include schemaLocation='../parts/n.xsd'/>"), xsd("<x:element name='note' type='x:string'/>")),
        ("rng", rng("<include href='../parts/n.rng'/>"), rng("<start><element name='note'><text/></element></start>")),
        ("rnc", "include '../parts/n.rnc'".into(), "start = element note { text }".into()),
        ("dtd", "<!ENTITY % n SYSTEM '../parts/n.dtd'> %n;".into(), "<!ELEMENT note (#PCDATA)>".into()),
    ];
    for (extension, main, module) in languages {
        let location = format!("main/s.{extension}");
        let schema =
            Schema::from_memory(&location, &main, &files(&[(&format!("parts/n.{extension}"), &module)])).unwrap();
        // A plan holds the modules, so it needs no resolver.
        let stored = Plan::restore(&Plan::store(None, &schema, &Options::default()).unwrap()).unwrap().0;
        for schema in [schema, stored] {
            assert_eq!(repaired(&schema, &Options::default(), "<Note>a</Note>"), "<note>a</note>", "{extension}");
        }
        let error = Schema::from_memory(&location, &main, &files(&[])).unwrap_err();
        assert!(error.kind() == ErrorKind::Schema && error.message().contains("parts/n."), "{error}");
    }
}

#[test]
fn a_resolver_is_the_only_source_of_files() {
    struct Registry;
    impl Resolver for Registry {
        fn resolve(&self, reference: &str, _: Option<&str>, base: &str) -> io::Result<SchemaFile> {
            match reference {
                "urn:count" => Ok(SchemaFile::new(reference, xsd("<x:element name='count' type='x:int'/>"))),
                _ => Err(io::Error::other(format!("{base} may not use it"))),
            }
        }
    }
    let load =
        |name: &str| Schema::from_memory("main", &xsd(&format!("<x:include schemaLocation='{name}'/>")), &Registry);
    let schema = load("urn:count").unwrap();
    let is_valid = |text: &str| query::check(&schema, &Options::default(), text.as_bytes()).unwrap().is_valid();
    assert!(is_valid("<count>3</count>") && !is_valid("<count>three</count>"));

    let folder = Folder::new();
    folder.write("real.xsd", xsd("<x:element name='r'/>"));
    let error = load(folder.path("real.xsd").to_str().unwrap()).unwrap_err();
    assert!(error.message().contains("main may not use it"), "{error}");
}

#[test]
fn a_repairer_can_be_shared_between_threads() {
    let repairer = xmlrepair::Repairer::new(&xmlrepair::Schema::any(), &xmlrepair::Options::default()).unwrap();
    let edits = std::thread::scope(|scope| scope.spawn(|| repairer.report().edits).join().unwrap());
    assert_eq!(edits, 0);
}
