//! A repair as a unified diff, made from the output and the splices as they come.
//!
//! The old lines are in the input's encoding and the new ones in UTF-8, so that `patch` gives exactly the output.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet, VecDeque};
use std::io::{self, BufRead, BufReader, BufWriter, IsTerminal, Seek, Write};
use std::mem::take;
use std::path::{Path, PathBuf};

use tempfile::SpooledTempFile;

use super::draft::Durability;
use super::input::Input;
use super::original::Original;
use super::output::Output;
use super::terminal::{sanitise, wants_colour};
use super::{cannot, paths};
use crate::edit::Edit;
use crate::error::Error;
use crate::xml::charset::Charset;

/// Unchanged lines before and after a change.
const CONTEXT: usize = 3;

/// A longer hunk or diff waits in a temporary file.
const IN_MEMORY: usize = 1 << 20;

type Spool = BufWriter<SpooledTempFile>;

fn spool() -> Spool {
    BufWriter::new(SpooledTempFile::new(IN_MEMORY))
}

fn rewound(spool: Spool) -> io::Result<SpooledTempFile> {
    let mut file = spool.into_inner()?;
    file.rewind().map(|()| file)
}

/// A splice whose place in the output has not come. The order of the fields is the order of the document.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Change {
    output_offset: u64,
    offset: u64,
    inserted: usize,
    removed: Vec<u8>,
    /// The name of the encoding that the input has from here on.
    charset: Option<&'static str>,
}

/// Turns the output back into the input, and hands on both up to each line end that they share.
pub(super) struct Differ {
    changes: BinaryHeap<Reverse<Change>>,
    position: u64,
    /// How many of the next bytes of the output were inserted.
    inserting: usize,
    old: Original,
    new: Vec<u8>,
    hunks: Hunks,
    failure: Option<io::Error>,
}

impl Differ {
    pub(super) fn new() -> Self {
        let hunks = Hunks { done: spool(), open: None, unchanged: VecDeque::new(), lines: [0; 2] };
        Self {
            changes: BinaryHeap::new(),
            position: 0,
            inserting: 0,
            old: Original::new(),
            new: vec![],
            hunks,
            failure: None,
        }
    }

    pub(super) fn edit(&mut self, edit: &Edit) {
        let charset = edit.charset.map(Charset::name);
        self.changes.extend(edit.splices.iter().map(|splice| {
            let (inserted, removed) = (splice.inserted.len(), splice.removed.clone());
            Reverse(Change { output_offset: splice.output_offset, offset: splice.offset, inserted, removed, charset })
        }));
    }

    pub(super) fn output(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            self.begin_changes();
            let next = self.changes.peek().map_or(u64::MAX, |next| next.0.output_offset - self.position);
            let mut piece = &bytes[..next.min(bytes.len() as u64) as usize];
            if self.inserting > 0 {
                piece = &piece[..piece.len().min(self.inserting)];
                self.inserting -= piece.len();
                self.new.extend_from_slice(piece);
            } else {
                piece = &piece[..memchr::memchr(b'\n', piece).map_or(piece.len(), |at| at + 1)];
                self.old.push(piece);
                self.new.extend_from_slice(piece);
                if piece.ends_with(b"\n") {
                    self.hand_on();
                }
            }
            self.position += piece.len() as u64;
            bytes = &bytes[piece.len()..];
        }
    }

    fn begin_changes(&mut self) {
        while self.changes.peek().is_some_and(|next| next.0.output_offset <= self.position) {
            let Some(Reverse(change)) = self.changes.pop() else { break };
            change.charset.and_then(Charset::from_label).into_iter().for_each(|charset| self.old.switch_to(charset));
            self.old.push(&change.removed);
            self.inserting += change.inserted;
        }
    }

    fn hand_on(&mut self) {
        if self.failure.is_none() {
            self.failure = self.hunks.compare(self.old.lines(), &self.new).err();
        }
        self.old.clear();
        self.new.clear();
    }

    /// Fails if `patch` could not apply the diff to `input`.
    pub(super) fn finish(mut self, input: &Input) -> Result<Diff, Error> {
        self.begin_changes();
        self.old.switch_to(Charset::UTF8);
        self.hand_on();
        self.old.require_patchable(input)?;
        let hunks = self.failure.map_or(Ok(()), Err).and_then(|()| self.hunks.close());
        hunks.and_then(|()| rewound(self.hunks.done)).map(Diff).map_err(|error| cannot("hold the diff", &error))
    }
}

/// A hunk that may still grow. Pairs count the input, then the output.
struct Hunk {
    lines_before: [u64; 2],
    body: Spool,
    /// The added lines of the last change, which follow the removed lines of those that touch it.
    added: Spool,
}

impl Hunk {
    fn end_change(&mut self) -> io::Result<()> {
        io::copy(&mut rewound(std::mem::replace(&mut self.added, spool()))?, &mut self.body).map(drop)
    }
}

struct Hunks {
    done: Spool,
    open: Option<Hunk>,
    /// The last lines, which are in no hunk yet.
    unchanged: VecDeque<Vec<u8>>,
    /// How many lines came before those.
    lines: [u64; 2],
}

fn write_line(out: &mut Spool, sign: u8, line: &[u8]) -> io::Result<()> {
    let end: &[u8] = if line.ends_with(b"\n") { b"" } else { b"\n\\ No newline at end of file\n" };
    [&[sign], line, end].iter().try_for_each(|part| out.write_all(part))
}

impl Hunks {
    /// Takes the next whole lines of the input and of the output.
    fn compare(&mut self, old: &[u8], new: &[u8]) -> io::Result<()> {
        let [old, new] = [old, new].map(|text| text.split_inclusive(|&byte| byte == b'\n').collect::<Vec<&[u8]>>());
        let head = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
        let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(|(old, new)| old == new).count();
        old[..head].iter().try_for_each(|line| self.keep(line))?;
        if old != new {
            self.change(&old[head..old.len() - tail], &new[head..new.len() - tail])?;
        }
        old[old.len() - tail..].iter().try_for_each(|line| self.keep(line))
    }

    fn keep(&mut self, line: &[u8]) -> io::Result<()> {
        self.unchanged.push_back(line.to_vec());
        if self.unchanged.len() > 2 * CONTEXT {
            self.close()?;
        }
        while self.open.is_none() && self.unchanged.len() > CONTEXT {
            self.unchanged.pop_front();
            self.lines = self.lines.map(|count| count + 1);
        }
        Ok(())
    }

    fn change(&mut self, removed: &[&[u8]], added: &[&[u8]]) -> io::Result<()> {
        let mut hunk =
            self.open.take().unwrap_or_else(|| Hunk { lines_before: self.lines, body: spool(), added: spool() });
        if !self.unchanged.is_empty() {
            self.write_context(&mut hunk, 2 * CONTEXT)?;
        }
        removed.iter().try_for_each(|line| write_line(&mut hunk.body, b'-', line))?;
        added.iter().try_for_each(|line| write_line(&mut hunk.added, b'+', line))?;
        self.lines = [self.lines[0] + removed.len() as u64, self.lines[1] + added.len() as u64];
        self.open = Some(hunk);
        Ok(())
    }

    fn write_context(&mut self, hunk: &mut Hunk, most: usize) -> io::Result<()> {
        hunk.end_change()?;
        let count = most.min(self.unchanged.len());
        self.lines = self.lines.map(|lines| lines + count as u64);
        self.unchanged.drain(..count).try_for_each(|line| write_line(&mut hunk.body, b' ', &line))
    }

    fn close(&mut self) -> io::Result<()> {
        let Some(mut hunk) = self.open.take() else { return Ok(()) };
        self.write_context(&mut hunk, CONTEXT)?;
        // A side without lines names the line before it.
        let [old, new] = [0, 1].map(|side| {
            let (before, count) = (hunk.lines_before[side], self.lines[side] - hunk.lines_before[side]);
            format!("{},{count}", before + u64::from(count > 0))
        });
        writeln!(self.done, "@@ -{old} +{new} @@")?;
        io::copy(&mut rewound(hunk.body)?, &mut self.done).map(drop)
    }
}

/// The hunks of a document whose repair has succeeded.
pub(super) struct Diff(SpooledTempFile);

/// Where the diffs of a run go.
pub(super) struct DiffOutput {
    output: Output,
    is_terminal: bool,
    /// `patch` would take a second diff of one file for a reversed one.
    printed: HashSet<PathBuf>,
}

impl DiffOutput {
    /// `None` is standard output.
    pub(super) fn open(path: Option<&Path>, inputs: &[Input]) -> Result<Self, Error> {
        let is_terminal = path.is_none() && io::stdout().is_terminal();
        Ok(Self { output: Output::document(path, &Input::access(inputs))?, is_terminal, printed: HashSet::new() })
    }

    pub(super) fn print(&mut self, input: &Input, diff: Diff) -> Result<(), Error> {
        let file = input.path().map_or_else(|| input.name().into(), patchable_path);
        if !self.printed.insert(file.clone()) {
            return Ok(());
        }
        let mut header = ["---", "+++"].map(|sign| format!("{sign} {}", quoted(&file))).to_vec();
        for line in BufReader::new(diff.0).split(b'\n') {
            let line = line.map_err(|error| cannot("hold the diff", &error))?;
            take(&mut header).iter().for_each(|header| self.put(header.as_bytes(), "1"));
            let colour = match line.first() {
                Some(b'-') => "31",
                Some(b'+') => "32",
                Some(b'@') => "36",
                _ => "0",
            };
            self.put(&line, colour);
        }
        self.output.drain();
        self.output.status()
    }

    /// `colour` is the parameter of the terminal's escape sequence.
    fn put(&mut self, line: &[u8], colour: &str) {
        if self.is_terminal {
            let line = String::from_utf8_lossy(line.strip_suffix(b"\r").unwrap_or(line));
            let safe = line.split('\t').map(sanitise).collect::<Vec<String>>().join("\t");
            self.output.put(if wants_colour() { format!("\x1b[{colour}m{safe}\x1b[0m") } else { safe }.as_bytes());
        } else {
            self.output.put(line);
        }
        self.output.put(b"\n");
    }

    pub(super) fn is_closed(&self) -> bool {
        self.output.is_closed()
    }

    pub(super) fn commit(self) -> Result<(), Error> {
        self.output.commit(Durability::Cached)
    }
}

/// `patch` takes no symbolic link, no `..` and no absolute path. So a file is named from the current folder if it lies
/// beneath that, and otherwise from the root.
fn patchable_path(path: &Path) -> PathBuf {
    let file = if paths::is_stream(path) { path.to_owned() } else { paths::resolve(path) };
    let beneath = Path::new(".").canonicalize().ok().and_then(|here| file.strip_prefix(here).ok());
    beneath.unwrap_or(&file).to_owned()
}

/// A file's name as `patch` reads it.
fn quoted(path: &Path) -> String {
    let is_special = |c: char| c.is_ascii_control() || "\"\\".contains(c);
    let octal = |byte: u32| format!("\\{byte:03o}");
    let mut name = String::new();
    for chunk in path.as_os_str().as_encoded_bytes().utf8_chunks() {
        name.extend(chunk.valid().chars().map(|c| if is_special(c) { octal(c.into()) } else { c.to_string() }));
        name.extend(chunk.invalid().iter().map(|&byte| octal(byte.into())));
    }
    if name.contains([' ', '\\']) { format!("\"{name}\"") } else { name }
}
