//! Adds the quarantined items of one file to the quarantine file of the run, each once however often that is tried.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::cli::access::Access;
use crate::cli::output::options_for;

/// Appends those lines of `items` that `target` does not have, in their order, after its first `start` bytes.
pub(super) fn append_missing(items: &Path, target: &Path, start: u64, access: &Access) -> io::Result<()> {
    let mut items = BufReader::new(File::open(items)?).split(b'\n');
    let mut file = options_for(target, access).read(true).append(true).create(true).open(target)?;
    access.narrow(&file)?;
    // Other runs may share the file. Where there are no locks, append mode still keeps whole lines apart.
    let _ = file.lock();
    file.seek(SeekFrom::Start(start))?;
    let mut next = items.next().transpose()?;
    for line in BufReader::new(&file).split(b'\n') {
        if Some(line?) == next {
            next = items.next().transpose()?;
        }
    }
    let mut last = *b"\n";
    if let Some(offset) = file.metadata()?.len().checked_sub(1) {
        file.read_exact_at(&mut last, offset)?;
    }
    // A torn line must not swallow the next.
    if last != *b"\n" {
        file.write_all(b"\n")?;
    }
    for line in next.map(Ok).into_iter().chain(items) {
        let mut line = line?;
        line.push(b'\n');
        file.write_all(&line)?;
    }
    file.sync_data()
}

#[cfg(test)]
mod tests {
    use std::fs;

    #[test]
    fn an_append_that_was_cut_anywhere_is_completed() {
        let folder = tempfile::tempdir().unwrap();
        let (items, target, lines) = (folder.path().join("items"), folder.path().join("target"), "{a}\n{b}\n{b}\n");
        fs::write(&items, lines).unwrap();
        for cut in 0..=lines.len() {
            fs::write(&target, format!("{{a}}\n{{other}}\n{}", &lines[..cut])).unwrap();
            super::append_missing(&items, &target, 4, &super::Access::default()).unwrap();
            let text = fs::read_to_string(&target).unwrap();
            let whole: Vec<&str> = text.lines().filter(|line| line.ends_with('}')).collect();
            assert_eq!(whole, ["{a}", "{other}", "{a}", "{b}", "{b}"], "cut at {cut}");
        }
    }
}
