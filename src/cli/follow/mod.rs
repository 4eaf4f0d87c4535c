//! `--follow`: a file that grows, and is now and then replaced or emptied, as one stream.

pub(super) mod checkpointing;
mod preamble;
mod rotations;
pub(super) mod tail;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use quick_xml::events::Event;

use super::signals;

/// How often a file that has no news is looked at.
const INTERVAL: Duration = Duration::from_millis(25);

/// How far into the file the root's start tag is looked for.
const HEAD: u64 = 64 * 1024;

/// The name of the file's first element, once that is written, if a prolog shows that it is a root and it is not
/// named `record`. Taking a record for the root would merge all records into one.
pub(super) fn root_of(path: &Path, record: Option<&str>) -> Option<String> {
    while path.is_file() && !signals::received() {
        let mut head: Vec<u8> = Vec::new();
        File::open(path).ok()?.take(HEAD).read_to_end(&mut head).ok()?;
        let text = String::from_utf8_lossy(&head).into_owned();
        let mut reader = quick_xml::Reader::from_str(&text);
        let mut has_prolog = false;
        loop {
            match reader.read_event() {
                Ok(Event::Decl(_) | Event::DocType(_)) => has_prolog = true,
                Ok(Event::Start(tag) | Event::Empty(tag)) => {
                    let name = tag.name().as_ref().to_owned();
                    let is_root = has_prolog && record != Some(&name);
                    return is_root.then_some(name);
                }
                Ok(Event::Eof) | Err(quick_xml::Error::Syntax(_)) if (head.len() as u64) < HEAD => break,
                Ok(Event::Comment(_) | Event::PI(_)) => {}
                Ok(Event::Text(text)) if text.trim_start_matches('\u{feff}').trim().is_empty() => {}
                _ => return None,
            }
        }
        std::thread::sleep(INTERVAL);
    }
    None
}
