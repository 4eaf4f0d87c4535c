//! Lines and columns.

use std::fmt;

/// A place in the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Position {
    /// Bytes before this place. In a transcoded or compressed document they are bytes of its text as UTF-8.
    pub offset: u64,
    /// The line, from 1. LF, CR LF and CR each end a line.
    pub line: u64,
    /// The character in the line, from 1.
    pub column: u64,
}

impl fmt::Display for Position {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "line {}, column {}", self.line, self.column)
    }
}

/// Follows the position through the input.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tracker {
    pub(crate) position: Position,
    after_carriage_return: bool,
}

impl Default for Tracker {
    fn default() -> Self {
        Self { position: Position { offset: 0, line: 1, column: 1 }, after_carriage_return: false }
    }
}

impl Tracker {
    pub(crate) fn advance(&mut self, bytes: &[u8]) {
        let Some(&last) = bytes.last() else { return };
        let mut line = bytes;
        if let Some(end) = memchr::memrchr2(b'\n', b'\r', bytes) {
            let mut ends = memchr::memchr_iter(b'\n', bytes).count();
            ends += memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n')).count();
            ends -= usize::from(self.after_carriage_return && bytes[0] == b'\n');
            self.position.line += ends as u64;
            self.position.column = 1;
            line = &bytes[end + 1..];
        }
        self.position.column += count_characters(line);
        self.position.offset += bytes.len() as u64;
        self.after_carriage_return = last == b'\r';
    }

    /// Advances over bytes that start with `first`, and that a new tracker has `counted`.
    pub(crate) fn skip(&mut self, counted: &Self, first: u8) {
        let Position { offset, line, column } = counted.position;
        self.position.offset += offset;
        self.position.line += line - 1 - u64::from(self.after_carriage_return && first == b'\n');
        self.position.column = if line > 1 { column } else { self.position.column + column - 1 };
        self.after_carriage_return = counted.after_carriage_return;
    }
}

/// Sums in bytes, block by block, which the compiler turns into vector code.
fn count_characters(bytes: &[u8]) -> u64 {
    let count = |block: &[u8]| -> u8 { block.iter().map(|&byte| u8::from(byte.cast_signed() >= -0x40)).sum() };
    bytes.chunks(192).map(|block| u64::from(count(block))).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_end_counts_once_wherever_the_input_is_cut() {
        let text = "a\r\nb\rc\n\néé".as_bytes();
        for cut in 0..=text.len() {
            let mut tracker = Tracker::default();
            tracker.advance(&text[..cut]);
            let (mut skipping, mut rest) = (tracker, Tracker::default());
            tracker.advance(&text[cut..]);
            rest.advance(&text[cut..]);
            skipping.skip(&rest, text.get(cut).copied().unwrap_or(0));
            assert_eq!([tracker.position, skipping.position], [Position { offset: 12, line: 5, column: 3 }; 2]);
        }
    }
}
