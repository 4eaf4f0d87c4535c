//! Records and runs of documents in the library.

use fastrand::Rng;
use xmlrepair::{Allow, Edit, Framing, LogWriter, Options, Quarantined, Release, Repairer, Schema, Sink};

use crate::properties::seeds;
use crate::support::damage;
use crate::support::dtd::Dtd;
use crate::support::generate::{self, NAMES, pick};
use crate::support::run::{Run, lenient};

const SHOP: &str = include_str!("../cases/shop.dtd");
const ITEM: &str = "<item sku='a'><title>Lamp</title><price>4</price></item>";

#[derive(Default, PartialEq, Debug)]
struct Taken {
    output: Vec<u8>,
    edits: Vec<Edit>,
    items: Vec<Quarantined>,
    documents: Vec<usize>,
}

impl Sink for Taken {
    fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        self.edits.push(edit.clone());
    }

    fn quarantine(&mut self, item: &Quarantined) {
        self.items.push(item.clone());
    }

    fn document_end(&mut self) {
        self.documents.push(self.output.len());
    }
}

impl Taken {
    fn text(&self) -> String {
        String::from_utf8_lossy(&self.output).into_owned()
    }

    fn undone(&self) -> Vec<u8> {
        let (mut log, mut input) = (LogWriter::new(Vec::new()), Vec::new());
        self.edits.iter().for_each(|edit| log.edit(edit).unwrap());
        log.output(&self.output);
        xmlrepair::undo(&self.output[..], &log.finish().unwrap()[..], &mut input).unwrap();
        input
    }
}

fn repairer(dtd: &str, adjust: impl FnOnce(&mut Options)) -> Repairer {
    let mut options = lenient();
    adjust(&mut options);
    Repairer::new(&Schema::from_dtd(dtd).unwrap(), &options).unwrap()
}

/// The result of the whole input, which every cutting must give too and which undo must reverse.
fn whole(mut repairer: Repairer, input: &[u8]) -> Taken {
    let [first, others @ ..] = [usize::MAX, 1, 5].map(|size| {
        let mut taken = Taken::default();
        repairer.reset();
        input.chunks(size).for_each(|chunk| repairer.push(chunk, &mut taken).unwrap());
        repairer.finish(&mut taken).unwrap();
        taken
    });
    others
        .iter()
        .for_each(|other| assert_eq!((other.text(), other), (first.text(), &first), "{}", input.escape_ascii()));
    assert_eq!(first.undone().escape_ascii().to_string(), input.escape_ascii().to_string());
    first
}

#[test]
fn each_record_is_out_with_its_last_byte_however_it_is_damaged() {
    let records = [
        ITEM,
        "<item sku='a'><price>4</price><title>Café & co</title></item>",
        "<item sku='a'><title>Lamp<price>4</item>",
        "<item sku='a'><title>Lamp</title></title><price>4</price></item>",
        "<Item sku='a'><title>Lamp</title></Item>",
    ];
    for start in ["<shop>", "", "le>Lamp</title><price>4</price></item>"] {
        let mut repairer =
            repairer(SHOP, |options| (options.release, options.root) = (Release::Record, Some("shop".into())));
        let mut taken = Taken::default();
        repairer.push(format!("{start}{}", format!("{ITEM}\n").repeat(5)).as_bytes(), &mut taken).unwrap();
        for (count, record) in records.iter().enumerate() {
            repairer.push(record.as_bytes(), &mut taken).unwrap();
            assert_eq!(taken.text().matches("</item>").count(), count + 6, "{start} {record}");
        }
        repairer.finish(&mut taken).unwrap();
        Dtd::parse(SHOP).validate(&taken.output).unwrap();
        assert_eq!(repairer.report().records, 10);
    }
}

#[test]
fn a_flush_hands_on_whole_records_only() {
    let (mut repairer, mut taken) = (repairer(SHOP, |_| {}), Taken::default());
    repairer.push(format!("<shop>{ITEM}<x/>{ITEM}<item sku='b'><price>5</price>").as_bytes(), &mut taken).unwrap();
    assert_eq!(taken.text(), "");
    repairer.flush(&mut taken).unwrap();
    assert_eq!(taken.text(), format!("<shop>{ITEM}{ITEM}"));
    repairer.push(b"<title>T</title></item></shop>", &mut taken).unwrap();
    repairer.flush(&mut taken).unwrap();
    assert!(taken.text().ends_with("<title>T</title><price>5</price></item>"), "{}", taken.text());
}

#[test]
fn records_over_budget_go_whole_into_quarantine() {
    let (edited, costly, lossy) =
        ("<item sku=a><title/><price/></item>", "<item sku=a><price>&</price><title/></item>", "<note>n</note>");
    let input = format!("<shop>{edited}{costly}{ITEM}{lossy}<item sku='z'><title>cut");
    let taken =
        whole(repairer(SHOP, |options| (options.quarantine, options.max_edits) = (true, Some(1))), input.as_bytes());
    assert_eq!(taken.text(), format!("<shop>{}{ITEM}</shop>", edited.replace("=a", "=\"a\"")));
    let items: Vec<&[u8]> = taken.items.iter().map(|item| &item.data[..]).collect();
    assert_eq!(items, [costly, lossy, "<item sku='z'><title>cut"].map(str::as_bytes));
    assert!(taken.items[0].reason.contains("--max-edits") && taken.items[0].ancestors == ["shop"]);
}

#[test]
fn each_document_of_a_run_has_its_own_encoding() {
    let document = |label: &str| format!("<?xml version='1.0' encoding='{label}'?><title>é</title>\n");
    let utf16: Vec<u8> = format!("\u{FEFF}{}", document("UTF-16")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin: Vec<u8> = document("latin1").chars().map(|c| c as u8).collect();
    let input =
        [&latin[..], document("UTF-8").as_bytes(), &utf16, &latin, "<title>é</title><!-- end -->".as_bytes()].concat();
    let taken = whole(repairer(SHOP, |options| options.multi = Some(Framing::Concatenated)), &input);
    assert_eq!(taken.text(), document("UTF-8").repeat(4) + "<title>é</title><!-- end -->");
    assert_eq!(taken.documents.len(), 5);
}

#[test]
fn a_document_without_a_declaration_does_not_take_the_label_of_the_next() {
    let next = |label: &str| format!("<?xml version='1.0' encoding='{label}'?><title>é</title>");
    let latin: Vec<u8> = next("latin1").chars().map(|c| c as u8).collect();
    let utf16: Vec<u8> = format!("\u{FEFF}{}", next("UTF-16")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    // A declaration is looked for in the first 1,024 bytes.
    for len in [0, 500].into_iter().chain(960..1020) {
        for (letter, allow) in [("e", Allow::NONE), ("é", Allow::NONE), ("e", Allow::ALL), ("é", Allow::ALL)] {
            let bare = format!("<title>{}{letter}</title>", "x".repeat(len));
            let input = [bare.as_bytes(), &latin, bare.as_bytes(), &utf16].concat();
            let run = repairer(SHOP, |options| (options.multi, options.allow) = (Some(Framing::Concatenated), allow));
            assert_eq!(whole(run, &input).text(), (bare + &next("UTF-8")).repeat(2));
        }
    }
}

#[test]
fn a_document_beyond_repair_does_not_stop_the_run() {
    let (good, page, cut) =
        (format!("<shop>{ITEM}</shop>"), "<html><p>502</p></html>", "<?xml version='1.0'?><title>cut");
    for (framing, gap) in [(Framing::Concatenated, ""), (Framing::Newline, "\n"), (Framing::Nul, "\0")] {
        let last = format!("<?xml version='1.0'?>{good}");
        let input = [&good, page, cut, &last].map(|document| format!("{document}{gap}")).concat();
        let taken = whole(
            repairer(SHOP, |options| (options.multi, options.quarantine) = (Some(framing), true)),
            input.as_bytes(),
        );
        assert_eq!(taken.text(), format!("{good}{gap}{last}{gap}"));
        assert_eq!(taken.items.iter().map(|item| &item.data[..]).collect::<Vec<_>>(), [page, cut].map(str::as_bytes));
    }
}

#[test]
fn the_promises_hold_record_by_record_and_document_by_document() {
    for seed in seeds() {
        let mut rng = Rng::with_seed(seed);
        let text = generate::dtd(&mut rng);
        let (dtd, schema) = (Dtd::parse(&text), Schema::from_dtd(&text).unwrap());
        let inputs = [(); 3].map(|()| {
            let mut root = generate::document(&mut rng, &dtd);
            (0..rng.usize(..3)).for_each(|_| damage::tree(&mut rng, &mut root));
            let mut input = generate::write(&mut rng, &root);
            (0..rng.usize(..2)).for_each(|_| damage::bytes(&mut rng, &mut input));
            input
        });
        let mut options = lenient();
        (options.quarantine, options.max_edits) = (true, pick(&mut rng, &[None, Some(1)]));
        options.root = rng.bool().then(|| NAMES[0].to_owned());
        let run = Run::new(&schema, &options, [&inputs[0][..]]);
        let same = run.ensure(run == Run::new(&schema, &options, inputs[0].chunks(1)), "chunks change the result");
        same.and_then(|()| run.audit(&schema, Some(&dtd), &options, &inputs[0]))
            .unwrap_or_else(|why| panic!("seed {seed}: {why}\n{}\n{text}", inputs[0].escape_ascii()));
        options.multi = Some(Framing::Nul);
        let input: Vec<u8> =
            inputs.iter().flat_map(|input| input.iter().filter(|&&byte| byte != 0).chain(&[0])).copied().collect();
        let taken = whole(Repairer::new(&schema, &options).unwrap(), &input);
        taken
            .output
            .split(|&byte| byte == 0)
            .filter(|document| !document.trim_ascii().is_empty())
            .for_each(|document| dtd.validate(document).unwrap());
        options.multi = Some(Framing::Concatenated);
        let taken = whole(Repairer::new(&schema, &options).unwrap(), &inputs.concat());
        assert!(taken.documents.len() + taken.items.len() > 0, "seed {seed}");
    }
}

#[test]
fn a_container_of_mended_records_is_no_record_that_is_too_large() {
    let dtd = "<!ELEMENT r (e*, more)> <!ELEMENT more (list)> <!ELEMENT list (e*)> <!ELEMENT e (#PCDATA)>";
    let (schema, mut options) = (Schema::from_dtd(dtd).unwrap(), lenient());
    options.quarantine = true;
    let input = "<r><e/><more><list><e>R&D</e><e/></list><?p?></more></r>";
    for size in [1, input.len()] {
        let run = Run::new(&schema, &options, input.as_bytes().chunks(size));
        assert!(run.error.is_none() && run.output == input.replace('&', "&amp;").as_bytes(), "{}", run.describe());
    }
}
