//! `xmlrepair requeue`: from a quarantine file to input for another run.

use std::io::BufReader;
use std::path::PathBuf;

use clap::Args;

use super::cannot;
use super::draft::Durability;
use super::flags::one_of;
use super::input::Input;
use super::output::Output;
use super::paths::Claims;
use super::terminal::say;
use crate::config::words::framing;
use crate::edit::Quarantined;
use crate::error::{Error, usage};
use crate::formats::quarantine::QuarantineReader;
use crate::policy::options::Framing;

pub(super) const EXAMPLES: &str = "\
Examples:
  xmlrepair requeue held.jsonl | xmlrepair --schema feed.dtd --default price=0
  xmlrepair requeue --framing nul held.jsonl | xmlrepair --schema order.dtd --framing nul

Documents come out as they came in, and records inside the tags of their ancestors. The file is left as it is.

Exit codes:
  0  the items are printed
  2  bad usage
  3  an I/O failure, or a file of a newer format";

#[derive(Args)]
pub(super) struct Arguments {
    /// The file that --quarantine wrote, or - for standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,

    /// End each document with this byte, which keeps a truncated one apart from the next
    #[arg(long, value_name = "BYTE", value_parser = one_of(["newline", "nul"], framing))]
    framing: Option<Framing>,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8, Error> {
    let input = Input::named(&arguments.file);
    let mut claims = Claims::default();
    claims.read_input(&input);
    claims.write(None, "the output")?;
    let items = read(&input)?;
    let delimiter = arguments.framing.and_then(Framing::delimiter);
    let mut documents: Vec<Vec<u8>> = Vec::new();
    let mut follows_cut = false;
    for items in items.chunk_by(share_a_root) {
        let mut bytes = document(items);
        // Without a delimiter, only a declaration ends a document that was cut short.
        if follows_cut && delimiter.is_none() && !bytes.starts_with(b"<?xml") {
            bytes.splice(..0, *b"<?xml version=\"1.0\"?>");
        }
        follows_cut = items.last().is_some_and(is_cut);
        documents.push(bytes);
    }
    if let Some(delimiter) = delimiter {
        for document in &mut documents {
            document.pop_if(|last| *last == delimiter);
            if document.contains(&delimiter) {
                return Err(usage("an item holds the byte that --framing names; choose another framing, or none"));
            }
            document.push(delimiter);
        }
    } else if documents.len() > 1 {
        say(&format!("xmlrepair: note: these are {} documents, so the next run needs --multi", documents.len()));
    }
    let mut output = Output::stdout()?;
    documents.iter().for_each(|document| output.put(document));
    output.commit(Durability::Cached).map(|()| 0)
}

/// Reads to the end before anything is printed, since the next run may append to the same file.
fn read(input: &Input) -> Result<Vec<Quarantined>, Error> {
    let mut reader = QuarantineReader::new(BufReader::new(input.file()?));
    let items: Vec<Quarantined> = reader
        .by_ref()
        .map(|entry| entry.map(|entry| entry.item))
        .collect::<Result<_, _>>()
        .map_err(|error| cannot(format_args!("read {}", input.name()), &error))?;
    if items.is_empty() && reader.damaged().len() > 1 {
        return Err(usage(format!("{} is not a quarantine file", input.name())));
    }
    for line in reader.damaged() {
        say(&format!("xmlrepair: {}: note: line {line} is damaged, and was skipped", input.name()));
    }
    Ok(items)
}

fn share_a_root(one: &Quarantined, next: &Quarantined) -> bool {
    !one.ancestors.is_empty()
        && one.ancestors.first() == next.ancestors.first()
        && one.namespaces == next.namespaces
        && one.doctype == next.doctype
        && !is_cut(one)
}

/// Whether an item does not end with the end of the element that it starts with. End tags after it would make a value
/// that was cut off look whole.
fn is_cut(item: &Quarantined) -> bool {
    let data = item.data.trim_ascii_end();
    let starts_element = |at: &usize| data.get(at + 1).is_some_and(|next| !matches!(next, b'?' | b'!' | b'/'));
    let Some(start) = memchr::memchr_iter(b'<', data).find(starts_element) else { return !item.ancestors.is_empty() };
    let name =
        data[start + 1..].split(|byte| byte.is_ascii_whitespace() || b"/>".contains(byte)).next().unwrap_or_default();
    let last = memchr::memrchr(b'<', data).unwrap_or(start);
    let closed = data[last..].strip_prefix(b"</").and_then(|rest| rest.strip_suffix(b">")).map(<[u8]>::trim_ascii_end);
    !(closed.is_some_and(|closed| closed.eq_ignore_ascii_case(name)) || (last == start && data.ends_with(b"/>")))
}

/// One quarantined document, or records that share a root.
fn document(items: &[Quarantined]) -> Vec<u8> {
    let close = |names: &[String], bytes: &mut Vec<u8>| {
        names.iter().rev().for_each(|name| bytes.extend(format!("</{name}>").bytes()));
    };
    let mut bytes: Vec<u8> = items.first().and_then(|item| item.doctype.clone()).unwrap_or_default().into();
    let mut open: &[String] = &[];
    for item in items {
        let shared: usize = open.iter().zip(&item.ancestors).take_while(|(old, new)| old == new).count();
        close(&open[shared..], &mut bytes);
        for (depth, name) in item.ancestors.iter().enumerate().skip(shared) {
            let declarations: String = item.namespaces.iter().filter(|_| depth == 0).map(declaration).collect();
            bytes.extend(format!("<{name}{declarations}>").bytes());
        }
        bytes.extend(&item.data);
        open = &item.ancestors;
    }
    if !items.last().is_some_and(is_cut) {
        close(open, &mut bytes);
    }
    bytes
}

fn declaration((prefix, uri): &(String, String)) -> String {
    format!(" xmlns{}{prefix}=\"{}\"", if prefix.is_empty() { "" } else { ":" }, quick_xml::escape::escape(uri))
}
