//! Reads a file's events with quick-xml, and does nothing with them.

use std::error::Error;
use std::fs::File;
use std::io::BufReader;

use quick_xml::events::Event;

fn main() -> Result<(), Box<dyn Error>> {
    let file = File::open(std::env::args_os().nth(1).ok_or("expected the name of a file")?)?;
    let mut reader = quick_xml::Reader::from_reader(BufReader::with_capacity(256 * 1024, file));
    let mut buffer: Vec<u8> = Vec::new();
    while !matches!(std::hint::black_box(reader.read_event_into(&mut buffer)?), Event::Eof) {
        buffer.clear();
    }
    Ok(())
}
