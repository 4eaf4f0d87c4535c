//! What a run may do without being asked: it makes no guess, and deletes no data.

use fastrand::Rng;
use xmlrepair::{Allow, Edit, EditKind, Grade, Options, Plan, Repairer, Schema};

use crate::properties::seeds;
use crate::support::command::Folder;
use crate::support::dtd::Dtd;
use crate::support::generate::{self, pick};
use crate::support::run::Run;
use crate::support::tree::{self, Element, Node};
use crate::support::{damage, typed};

const SHOP: &str =
    "<!ELEMENT shop (item*)> <!ELEMENT item (name, size?, hr?)> <!ATTLIST item kind (new | used) #IMPLIED>
                    <!ELEMENT name (#PCDATA)> <!ELEMENT size (#PCDATA)> <!ELEMENT hr EMPTY>";
const SOUND: &str = "<item><name>A rope of ten metres, braided, with a hook at each end</name></item>";

fn repaired(item: &str, options: &Options) -> Result<String, String> {
    let (schema, input) = (Schema::from_dtd(SHOP).unwrap(), format!("<shop>{SOUND}{item}</shop>"));
    let run = Run::new(&schema, options, [input.as_bytes()]);
    run.audit(&schema, Some(&Dtd::parse(SHOP)), options, input.as_bytes()).unwrap();
    let output = String::from_utf8(run.output).unwrap().replace(&format!("<shop>{SOUND}"), "").replace("</shop>", "");
    run.error.map_or(Ok(output), |error| Err(error.message().to_owned()))
}

#[test]
fn what_has_no_place_goes_into_a_comment_that_splits_no_value() {
    for (input, expected) in [
        ("<item><name>a</name><x>1--2</x></item>", "<item><name>a</name><!--xmlrepair: <x>1-&#45;2</x> --></item>"),
        ("<item><name x='1'>a</name></item>", "<item><!--xmlrepair: x='1' --><name>a</name></item>"),
        ("<item kind='old'><name>a</name></item>", "<!--xmlrepair: kind='old' --><item><name>a</name></item>"),
        ("<item>name x='1'>a</name></item>", "<item><!--xmlrepair: x='1' --><name>a</name></item>"),
        ("<item><name>a</name>so-</item>", "<item><name>a</name><!--xmlrepair: so- --></item>"),
        ("<item><name>a</name>,</item>", "<item><name>a</name><!--xmlrepair: , --></item>"),
        ("<item><name>a<x>1</x>b</name></item>", "<item><name>ab<!--xmlrepair: <x>1</x> --></name></item>"),
        (
            "<item><name>a</name><hr><x>1</x></hr></item>",
            "<item><name>a</name><hr></hr><!--xmlrepair: <x>1</x> --></item>",
        ),
        ("<item><name>a</name><name>b</name></item>", "<item><name>a</name><!--xmlrepair: <name>b</name> --></item>"),
    ] {
        let mut options = Options::default();
        options.deny = vec![EditKind::Escape, EditKind::Split, EditKind::Unwrap];
        assert_eq!(repaired(input, &options).as_deref(), Ok(expected));
        options.discard = true;
        assert!(!repaired(input, &options).unwrap().contains("<!--"), "{input}");
    }
}

#[test]
fn a_blank_is_a_loss_and_a_guess_beside_what_may_be_its_value() {
    let (schema, mut options) = (Schema::from_dtd(SHOP).unwrap(), Options::default());
    let run = Run::new(&schema, &options, [&b"<item><size>4</size></item>"[..]]);
    assert_eq!((&run.output[..], run.edits[0].grade), (&b"<item><name/><size>4</size></item>"[..], Grade::Loss));
    for input in ["<item><what>Lamp</what><size>4</size></item>", "<item what='Lamp'><size>4</size></item>"] {
        assert!(repaired(input, &options).unwrap_err().contains("may be its value; --allow guess permits"), "{input}");
    }
    options.strict = true;
    assert!(repaired("<item><size>4</size></item>", &options).unwrap_err().contains("--strict"));
}

#[test]
fn an_element_longer_than_the_window_is_kept_whole() {
    let (mut options, words) = (Options::default(), (0..20_000).map(|n| format!("<w>{n}-</w>")).collect::<String>());
    (options.window, options.max_loss) = (1024, Some(100.0));
    let output = repaired(&format!("<x>{words}</x>"), &options).unwrap();
    assert_eq!(output.replace(" -->", "").replace("<!--xmlrepair: ", ""), format!("<x>{words}</x>"));
}

#[test]
fn a_migration_keeps_what_the_new_schema_has_no_place_for() {
    let old = SHOP.replace("<!ELEMENT hr EMPTY>", "<!ELEMENT hr (why?)> <!ELEMENT why (#PCDATA)>");
    let (old, new) = (Schema::from_dtd(&old).unwrap(), Schema::from_dtd(SHOP).unwrap());
    let mut options = Options::default();
    options.plan = Some(Plan::compile(&old, &new, &options).unwrap());
    assert_eq!(
        repaired("<item><name>a</name><hr><why>b</why></hr></item>", &options).as_deref(),
        Ok("<item><name>a</name><hr></hr><!--xmlrepair: <why>b</why> --></item>")
    );
}

#[test]
fn a_feed_that_is_stopped_ends_between_records_and_one_that_is_cut_is_refused() {
    let schema = Schema::from_dtd(SHOP).unwrap();
    for (rest, kept) in [
        ("", ""),
        ("<item><name>a</name>", "<!--xmlrepair: <item><name>a</name> -->"),
        ("<it", "<!--xmlrepair: <it -->"),
    ] {
        let (input, mut run) = (format!("<shop>{SOUND}{rest}"), Run::default());
        let mut repairer = Repairer::new(&schema, &Options::default()).unwrap();
        repairer.push(input.as_bytes(), &mut run).and_then(|()| repairer.stop(&mut run)).unwrap();
        assert_eq!(String::from_utf8_lossy(&run.output), format!("<shop>{SOUND}{kept}</shop>"));
        assert_eq!(run.undone().unwrap(), input.as_bytes());
        for flags in ["", "--quarantine held"] {
            let folder = Folder::new();
            folder.write("shop.dtd", SHOP);
            folder.run(&format!("--schema shop.dtd {flags}"), &input).assert(1, "--allow loss permits");
        }
    }
}

#[test]
fn a_namespace_name_that_is_no_uri_never_passes() {
    let repair = |name: &str, allow: Allow| {
        let (mut options, input) = (Options::default(), format!("<a><b xmlns='urn:b'/><b xmlns='{name}'/></a>"));
        (options.allow, options.max_loss) = (allow, Some(0.0));
        xmlrepair::repair(&Schema::any(), &options, input.as_bytes()).map(|done| done.0).ok()
    };
    for (name, mended) in [("a b", "a%20b"), (" urn:x ", "urn:x"), ("urn:ä|", "urn:%C3%A4%7C")] {
        assert_eq!(repair(name, Allow::NONE), None);
        assert_eq!(repair(name, Allow::GUESS), Some(format!("<a><b xmlns='urn:b'/><b xmlns='{mended}'/></a>")));
    }
    assert_eq!(["#a#b", "http://x:/", "%zz", ":a"].map(|name| repair(name, Allow::ALL)), [None, None, None, None]);
    assert!(repair("relative", Allow::NONE).is_some());
}

#[test]
fn a_tar_archive_is_no_junk() {
    let mut header = [0_u8; 512];
    header[..5].copy_from_slice(b"a.xml");
    let sum = header.iter().map(|&byte| u32::from(byte)).sum::<u32>() + 8 * 32;
    header[148..156].copy_from_slice(format!("{sum:06o}\0 ").as_bytes());
    Folder::new().run("--allow guess,loss", [&header[..], b"<a/>", &[0; 1532]].concat()).assert(1, "a tar archive");
}

/// A well-formed document with faults, and with values that no other has and that a comment cannot hold as they are.
fn awkward(rng: &mut Rng, dtd: &str) -> Vec<u8> {
    let (mut root, mut count) = (generate::document(rng, &Dtd::parse(dtd)), 0);
    (0..rng.usize(1..3)).for_each(|_| damage::tree(rng, &mut root));
    let mut value = |rng: &mut Rng| {
        count += 1;
        format!("{}v{count}{}", pick(rng, &["", "-", "<!--"]), pick(rng, &[".", "--", "-->", "-", "---", "&é"]))
    };
    root.walk(&mut |element| {
        for node in &mut element.children {
            if matches!(node, Node::Text(text) if !text.trim().is_empty()) {
                *node = pick(rng, &[Node::Text as fn(String) -> Node, Node::Quoted])(value(rng));
            }
        }
        if rng.u8(..8) == 0 {
            element.attributes.push(("extra".to_owned(), value(rng)));
        }
    });
    generate::write(rng, &root)
}

/// Every text and attribute value, and with `comments` those that hold what was set aside.
fn values(mut root: Element, comments: bool) -> Vec<String> {
    let mut all = Vec::new();
    root.walk(&mut |element| {
        all.extend(element.attributes.iter().map(|attribute| attribute.1.clone()));
        for node in &element.children {
            match node {
                Node::Text(text) | Node::Quoted(text) => all.push(text.clone()),
                Node::Other(markup) if comments && markup.starts_with("<!--xmlrepair") => all.push(markup.clone()),
                _ => {}
            }
        }
    });
    all
}

/// Text without its references, its CDATA brackets and its white space.
fn plain(text: &str) -> String {
    let spellings = [("&#45;", "-"), ("<![CDATA[", ""), ("]]>", ""), ("&lt;", "<"), ("&#x3C;", "<"), ("&quot;", "\"")];
    let more = [("&#34;", "\""), ("&apos;", "'"), ("&amp;", "&"), ("&#38;", "&")];
    let text = spellings.iter().chain(&more).fold(text.to_owned(), |text, (old, new)| text.replace(old, new));
    text.split_whitespace().collect()
}

fn trials() -> impl Iterator<Item = (u64, String, Vec<u8>)> {
    let seeds = seeds();
    (4 * seeds.start..4 * seeds.end).filter_map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let dtd = generate::dtd(&mut rng);
        let dtd = if seed % 2 == 0 { typed::with_aliases(&mut rng, &dtd) } else { dtd };
        let input = awkward(&mut rng, &dtd);
        tree::parse(&input).is_ok().then_some((seed, dtd, input))
    })
}

#[test]
fn every_value_stays_as_data_or_in_a_comment_or_is_respelt() {
    let mut with_comments = 0;
    for (seed, dtd, input) in trials() {
        let (schema, mut options) = (typed::load(&dtd).unwrap(), Options::default());
        options.window = [options.window, options.window, 256][seed as usize % 3];
        let run = Run::new(&schema, &options, [&input[..]]);
        let context = format!("seed {seed}: {}\n{dtd}", String::from_utf8_lossy(&input));
        run.audit(&schema, Some(&Dtd::parse(&dtd)), &options, &input).expect(&context);
        if run.error.is_some() {
            continue;
        }
        // The comment for one of the root's attributes stands before it.
        let output = String::from_utf8_lossy(&run.output);
        let outer = output.split("<!--xmlrepair").skip(1).map(|rest| rest.split("-->").next().unwrap().to_owned());
        let is_respelling = |edit: &&Edit| matches!(edit.kind, EditKind::Respell | EditKind::Namespace);
        let respelt = run.edits.iter().filter(is_respelling).flat_map(|edit| &edit.splices);
        let respelt = respelt.map(|splice| String::from_utf8_lossy(&splice.removed).into_owned());
        let kept = values(tree::parse(&run.output).unwrap(), true).into_iter().chain(outer).chain(respelt);
        let kept = plain(&kept.collect::<String>());
        for value in values(tree::parse(&input).unwrap(), false) {
            run.ensure(kept.contains(&plain(&value)), &format!("{value:?} is lost")).expect(&context);
        }
        run.ensure(run.edits.iter().all(|edit| edit.rival.is_none()), "it has guessed").expect(&context);
        with_comments += usize::from(output.contains("<!--xmlrepair"));
    }
    assert!(with_comments * 3 > seeds().count(), "only {with_comments} outputs have a comment");
}

#[test]
fn a_permission_decides_only_whether_the_repair_is_made() {
    let mut permitted = 0;
    for (seed, dtd, input) in trials() {
        let (schema, context) = (typed::load(&dtd).unwrap(), format!("seed {seed}: {}\n{dtd}", input.escape_ascii()));
        let under = |allow: Allow, discard: bool| {
            let mut options = Options::default();
            (options.allow, options.discard) = (allow, discard);
            Run::new(&schema, &options, [&input[..]])
        };
        let (safe, free, bare) = (under(Allow::NONE, false), under(Allow::ALL, false), under(Allow::ALL, true));
        let mends = |edits: &[Edit]| {
            let mut mends: Vec<_> =
                edits.iter().filter(|it| it.counts()).map(|it| (it.kind, it.mend.clone())).collect();
            mends.sort();
            mends
        };
        assert_eq!(free.error, bare.error, "{context}");
        let named = safe.error.as_ref().and_then(|error| error.message().split("; --allow ").nth(1));
        match named.map(|rest| rest.split(' ').next().unwrap().parse::<Allow>().unwrap()) {
            Some(allow) => {
                free.ensure(free.error.is_none() && under(allow, false) == free, "the flag does not do")
                    .expect(&context);
                permitted += 1;
            }
            None if safe.error.is_some() => assert!(free.error.is_some(), "{context}"),
            None => free.ensure(safe == free, "the default differs").expect(&context),
        }
        if free.error.is_none() {
            let meaning = |run: &Run| tree::parse(&run.output).unwrap().meaning();
            assert!(meaning(&free) == meaning(&bare), "{context}{}{}", free.describe(), bare.describe());
            assert_eq!(mends(&free.edits), mends(&bare.edits), "{context}");
            let check = xmlrepair::query::check(&schema, &Options::default(), &input[..]).unwrap();
            assert_eq!(mends(&check.faults), mends(&free.edits), "{context}");
            assert_eq!(check.faults.iter().any(|fault| fault.needs().is_some()), safe.error.is_some(), "{context}");
        }
    }
    assert!(permitted * 5 > seeds().count(), "only {permitted} refusals name a permission");
}
