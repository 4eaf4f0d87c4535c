//! How two names are related, by their spelling alone.

use super::value::fold;

/// From the closest on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kinship {
    /// They differ only in letter case or separators.
    Same,
    /// One is the other with something more, or with a slip: `BIC`, `BICFI`.
    Close,
    /// They have a word in common, or both say that they hold an address: `BICOrBEI`, `AnyBIC`.
    Distant,
}

/// Words for the address of a resource.
const ADDRESS_WORDS: [&str; 4] = ["url", "uri", "href", "src"];

/// How two local names are related, if they are.
pub(crate) fn kinship(a: &str, b: &str) -> Option<Kinship> {
    let (first, second) = (words(a), words(b));
    // Two letters are part of too many words.
    let is_within = |long: &[String], short: &[String]| {
        let (letters, whole) = (short.concat(), long.concat());
        let is_part = letters.len() > 2 && (whole.starts_with(&letters) || whole.ends_with(&letters));
        is_part || (!short.is_empty() && (long.starts_with(short) || long.ends_with(short)))
    };
    let is_address = |words: &[String]| words.iter().any(|word| ADDRESS_WORDS.contains(&word.as_str()));
    if fold(a) == fold(b) {
        Some(Kinship::Same)
    } else if is_within(&first, &second)
        || is_within(&second, &first)
        || slip(&fold(a), &fold(b)).is_some_and(|slip| slip != Slip::AtEdge)
    {
        Some(Kinship::Close)
    } else {
        let shares_word = first.iter().any(|word| word.len() > 2 && second.contains(word));
        (shares_word || (is_address(&first) && is_address(&second))).then_some(Kinship::Distant)
    }
}

/// Whether `long` is `short` with one more word before it.
pub(crate) fn extends(long: &str, short: &str) -> bool {
    let Some((head, tail)) = long.len().checked_sub(short.len()).and_then(|at| long.split_at_checked(at)) else {
        return false;
    };
    let at_word = head.ends_with(['-', '_', '.']) || (!head.is_empty() && tail.starts_with(char::is_uppercase));
    at_word && short.len() >= 4 && tail.eq_ignore_ascii_case(short)
}

/// The words of a name, in lower case.
fn words(name: &str) -> Vec<String> {
    let (mut words, mut last, mut rest) = (Vec::<String>::new(), '-', name.chars().peekable());
    while let Some(c) = rest.next() {
        if c.is_alphanumeric() {
            if !last.is_alphanumeric()
                || (c.is_uppercase() && (!last.is_uppercase() || rest.peek().is_some_and(|next| next.is_lowercase())))
            {
                words.push(String::new());
            }
            words.iter_mut().next_back().into_iter().for_each(|word| word.extend(c.to_lowercase()));
        }
        last = c;
    }
    words
}

/// Whether `written` is `other` with something more, such as `cancelledPayment` or `addressOld`.
pub(crate) fn qualifies(written: &str, other: &str) -> bool {
    let (written, other) = (words(written).concat(), words(other).concat());
    written.len() > other.len() && (written.starts_with(&other) || written.ends_with(&other))
}

/// Words that say only that an element holds several others.
const LIST_WORDS: [&str; 9] =
    ["list", "set", "collection", "array", "group", "seq", "sequence", "wrapper", "container"];
/// Words that say only that an element holds something.
const CONTENT_WORDS: [&str; 15] = [
    "data",
    "details",
    "detail",
    "info",
    "information",
    "content",
    "contents",
    "fields",
    "items",
    "records",
    "rows",
    "entries",
    "results",
    "value",
    "text",
];

/// Whether `container` is the name of a list of `item`: its plural, or it with a word such as `List`.
pub(crate) fn lists(container: &str, item: &str) -> bool {
    let (container, item) = (words(container).concat(), words(item).concat());
    let is_plural = |name: &str| {
        name.strip_prefix(&item).is_some_and(|ending| matches!(ending, "s" | "es"))
            || name.strip_suffix("ies").is_some_and(|stem| item.strip_suffix('y') == Some(stem))
    };
    let with_word = |word: &&str| {
        let rest = container.strip_prefix(word).map(|rest| rest.strip_prefix("of").unwrap_or(rest));
        [container.strip_suffix(word), rest].into_iter().flatten().any(|rest| rest == item || is_plural(rest))
    };
    is_plural(&container) || LIST_WORDS.iter().any(with_word)
}

/// Whether a name says only that its element holds something, perhaps of its `parent`: `data`, `bookDetails`.
pub(crate) fn is_plain_container(name: &str, parent: &str) -> bool {
    let (name, parent) = (words(name).concat(), words(parent).concat());
    let rest = name.strip_prefix(&parent).unwrap_or(&name);
    LIST_WORDS.contains(&rest) || CONTENT_WORDS.contains(&rest)
}

/// One slip of the finger.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slip {
    /// Two letters are swapped, or one is doubled or not. That hardly ever gives another word.
    Mechanical,
    /// A letter inside the word is missing, extra or wrong, the last is missing, or the number differs. That may give
    /// another word: `contact`, `contract`.
    Inside,
    /// The word begins or ends otherwise, which is how other words are made: `payee`, `payer`.
    AtEdge,
}

/// Whether one slip turns `meant` into `written`.
pub(crate) fn is_typo(written: &str, meant: &str) -> bool {
    slip(written, meant).is_some()
}

/// The slip that turns `meant` into `written`. Short names and digits have too many neighbours that
/// mean something else: `date` and `rate`, `line1` and `line2`.
pub(crate) fn slip(written: &str, meant: &str) -> Option<Slip> {
    if written.len().abs_diff(meant.len()) > 4 || written.len() > 256 {
        return None;
    }
    let (written, meant): (Vec<char>, Vec<char>) = (written.chars().collect(), meant.chars().collect());
    let head = written.iter().zip(&meant).take_while(|(a, b)| a == b).count();
    let tail = written[head..].iter().rev().zip(meant[head..].iter().rev()).take_while(|(a, b)| a == b).count();
    let (wrong, right) = (&written[head..written.len() - tail], &meant[head..meant.len() - tail]);
    let is_doubled = |c: char| head > 0 && meant[head - 1] == c;
    let (shortest, slip) = match (wrong, right) {
        _ if wrong.iter().chain(right).any(|c| c.is_numeric()) => return None,
        ([a, b], [c, d]) if (a, b) == (d, c) => (4, Slip::Mechanical),
        (&[c], []) | ([], &[c]) if is_doubled(c) => (5, Slip::Mechanical),
        ([_], []) | ([], [_]) if head == 0 => (5, Slip::AtEdge),
        (&[c], []) if tail == 0 && c != 's' => (5, Slip::AtEdge),
        ([_], []) | ([], [_]) => (5, Slip::Inside),
        ([_], [_]) if head > 0 => (6, if tail == 0 { Slip::AtEdge } else { Slip::Inside }),
        _ => return None,
    };
    (meant.len() >= shortest).then_some(slip)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_kin_by_their_words() {
        assert_eq!(kinship("pub-date", "PubDate"), Some(Kinship::Same));
        assert_eq!(kinship("ISBN", "ISBN13"), Some(Kinship::Close));
        assert_eq!(kinship("VATOrTIN", "AnyVAT"), Some(Kinship::Distant));
        assert_eq!(kinship("id", "valid"), None);
        assert_eq!(kinship("payee", "payer"), None);
    }

    #[test]
    fn a_list_is_kin_to_its_item_and_a_word_more_is_another_thing() {
        for container in ["entries", "entryList", "entry-set", "ListOfEntries", "ArrayOfEntry"] {
            assert!(lists(container, "entry"), "{container}");
        }
        assert!(!lists("cancelledEntries", "entry") && !lists("entryHistory", "entry"));
        assert!(is_plain_container("bookDetails", "book") && !is_plain_container("authorDetails", "book"));
        assert!(
            qualifies("oldAddress", "address")
                && qualifies("address_old", "Address")
                && !qualifies("location", "address")
        );
    }
}
