//! The `Read` and `Write` adapters when things go wrong.

use std::io::{self, Read, Write};

use xmlrepair::{Error, ErrorKind, Options, Reader, Schema, Writer};

use crate::support::command::{BROKEN, VALID};

/// Gives one byte at a time, and is not ready in between.
struct Hesitant<'a>(&'a [u8], bool);

impl Read for Hesitant<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        if self.1 { Err(io::ErrorKind::Interrupted.into()) } else { self.0.read(&mut buffer[..1]) }
    }
}

#[test]
fn the_reader_resumes_after_an_interruption() {
    let reader = Reader::new(Hesitant(BROKEN.as_bytes(), false), &Schema::any(), &Options::default()).unwrap();
    assert_eq!(io::read_to_string(reader).unwrap(), VALID);
}

#[test]
fn the_reader_keeps_failing_after_a_refusal() {
    let mut reader = Reader::new(&b""[..], &Schema::any(), &Options::default()).unwrap();
    for _ in 0..2 {
        let error = reader.read(&mut [0; 8]).unwrap_err();
        assert_eq!(error.downcast::<Error>().unwrap().kind(), ErrorKind::Unrepairable);
    }
}

#[test]
fn the_writer_reports_a_full_destination() {
    let mut room = [0; 8];
    let mut writer = Writer::new(&mut room[..], &Schema::any(), &Options::default()).unwrap();
    let outcome = writer.write_all(BROKEN.as_bytes()).and_then(|()| writer.finish());
    assert_eq!(outcome.unwrap_err().kind(), io::ErrorKind::WriteZero);
}

#[tokio::test]
async fn the_async_reader_releases_a_record_while_its_source_is_silent() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (mut near, far) = tokio::io::duplex(64);
    let mut reader = xmlrepair::AsyncReader::new(far, &Schema::any(), &crate::support::run::lenient()).unwrap();
    near.write_all(b"<a><b>&</b>").await.unwrap();
    let mut first = [0; 15];
    tokio::time::timeout(std::time::Duration::from_secs(20), reader.read_exact(&mut first)).await.unwrap().unwrap();
    assert_eq!(&first, b"<a><b>&amp;</b>");
    drop(near);
    let mut rest = String::new();
    reader.read_to_string(&mut rest).await.unwrap();
    assert_eq!(rest, "</a>");
}

#[test]
fn an_adapter_refuses_a_quarantine_that_it_could_not_keep() {
    let mut options = Options::default();
    options.quarantine = true;
    assert_eq!(Reader::new(&b""[..], &Schema::any(), &options).err().unwrap().kind(), ErrorKind::Usage);
}
