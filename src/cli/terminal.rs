//! Messages for people. They quote documents, which must not be able to steer the terminal.

use std::io::{self, Write};

/// Spells out control characters and those that change the direction of text.
pub(super) fn sanitise(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Whether a terminal may get colours.
pub(super) fn wants_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Writes one line to standard error. If that fails there is nowhere left to say so.
pub(super) fn say(line: &str) {
    let _ = super::progress::aside(|| io::stderr().write_all((sanitise(line) + "\n").as_bytes()));
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_are_spelled_out() {
        assert_eq!(super::sanitise("é\x1b[2J\u{9b}\n\u{202e}"), "é\\u{1b}[2J\\u{9b}\\n\\u{202e}");
    }
}
