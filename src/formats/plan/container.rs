//! The envelope of a plan file: a label, a version, a checksum, and compressed sections that are found by name.

use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) const LABEL: &[u8; 15] = b"xmlrepair plan\n";

/// A new section needs no new version, since a reader skips those that it does not know.
const VERSION: u32 = 1;

/// The most that a plan may take, packed or unpacked.
pub(super) const MOST_BYTES: u64 = 1 << 30;

/// Why a file is of no use, as a clause that follows its name.
pub(super) struct Unusable(pub(super) String);

pub(super) fn damaged(cause: impl std::fmt::Display) -> Unusable {
    Unusable(format!("is damaged ({cause}); compile it again"))
}

/// Each section is a line with its name and its length, and then that many bytes.
#[derive(Default)]
pub(super) struct Sections(Vec<u8>);

impl Sections {
    pub(super) fn put(&mut self, name: &str, value: &impl Serialize) -> io::Result<()> {
        self.put_bytes(name, &serde_json::to_vec(value)?)
    }

    pub(super) fn put_bytes(&mut self, name: &str, body: &[u8]) -> io::Result<()> {
        writeln!(self.0, "{name} {}", body.len())?;
        self.0.write_all(body)
    }

    pub(super) fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Unusable> {
        self.bytes(name)?.map(serde_json::from_slice).transpose().map_err(|error| damaged(format!("{name}: {error}")))
    }

    pub(super) fn bytes(&self, wanted: &str) -> Result<Option<&[u8]>, Unusable> {
        let mut rest: &[u8] = &self.0;
        while !rest.is_empty() {
            let (name, body, after): (&str, &[u8], &[u8]) =
                split_section(rest).ok_or_else(|| damaged("a section is cut short"))?;
            if name == wanted {
                return Ok(Some(body));
            }
            rest = after;
        }
        Ok(None)
    }

    pub(super) fn require<T: DeserializeOwned>(&self, name: &str) -> Result<T, Unusable> {
        self.get(name)?.ok_or_else(|| damaged(format!("the section `{name}` is missing")))
    }

    pub(super) fn pack(&self) -> io::Result<Vec<u8>> {
        if self.0.len() as u64 > MOST_BYTES {
            return Err(io::Error::other("it is too large"));
        }
        let packed = deflate(&self.0)?;
        Ok([&LABEL[..], &VERSION.to_le_bytes(), &crc32fast::hash(&packed).to_le_bytes(), &packed].concat())
    }

    pub(super) fn unpack(bytes: &[u8]) -> Result<Self, Unusable> {
        let rest =
            bytes.strip_prefix(LABEL).ok_or_else(|| Unusable("is not a plan from `xmlrepair compile`".to_owned()))?;
        let (version, rest) = split_number(rest)?;
        if version > VERSION {
            return Err(Unusable(format!(
                "has format {version}, and this release reads up to {VERSION}; use a newer xmlrepair or compile it again"
            )));
        }
        let (checksum, packed) = split_number(rest)?;
        if version == 0 || checksum != crc32fast::hash(packed) {
            return Err(damaged("its header does not match its content"));
        }
        inflate(packed).map(Self)
    }
}

pub(super) fn deflate(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes)?;
    encoder.finish()
}

pub(super) fn inflate(packed: &[u8]) -> Result<Vec<u8>, Unusable> {
    let mut bytes: Vec<u8> = Vec::new();
    DeflateDecoder::new(packed).take(MOST_BYTES).read_to_end(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

fn split_number(bytes: &[u8]) -> Result<(u32, &[u8]), Unusable> {
    let (number, rest) = bytes.split_first_chunk().ok_or_else(|| damaged("it is cut short"))?;
    Ok((u32::from_le_bytes(*number), rest))
}

/// The first section's name and body, and what follows it.
fn split_section(bytes: &[u8]) -> Option<(&str, &[u8], &[u8])> {
    let end = memchr::memchr(b'\n', bytes)?;
    let (name, length) = str::from_utf8(&bytes[..end]).ok()?.split_once(' ')?;
    let (body, rest) = bytes[end + 1..].split_at_checked(length.parse().ok()?)?;
    Some((name, body, rest))
}
