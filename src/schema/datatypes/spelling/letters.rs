//! Letter case and spaces in codes, and the words for yes and no.

/// A run of letters that is no longer than this may be a symbol, such as `mW` or `MBps`.
const LONGEST_SYMBOL: usize = 4;

/// A longer text is no code, and its spellings are not tried.
const LONGEST_CODE: usize = 128;

/// Up to this many runs of letters each take a case of their own, as in `en-GB`. More take one case together.
const MOST_RUNS: usize = 4;

/// What a word for yes or no says.
pub(super) fn truth(word: &str) -> Option<bool> {
    match word.trim().to_ascii_lowercase().as_str() {
        "true" | "yes" | "y" | "1" => Some(true),
        "false" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

/// The choice that says the same as `text`, if the choices are just a word for yes and a word for no.
pub(in crate::schema) fn same_answer<'a>(text: &str, choices: &'a [impl AsRef<str>]) -> Option<&'a str> {
    let [first, second] = choices else { return None };
    let (first, second) = (first.as_ref(), second.as_ref());
    let chosen = if truth(text)? == truth(first)? { first } else { second };
    (truth(first)? != truth(second)?).then_some(chosen)
}

/// The text in runs of letters and runs of anything else.
fn runs(text: &str) -> Vec<Vec<char>> {
    let chars: Vec<char> = text.chars().collect();
    chars.chunk_by(|a, b| a.is_alphabetic() == b.is_alphabetic()).map(<[char]>::to_vec).collect()
}

/// Each letter, and whether it belongs to a symbol: a short run in mixed case that is no capitalised word, or the one
/// letter after a number.
fn letters(text: &str) -> Vec<(char, bool)> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let is_measure = number.trim_end().parse::<f64>().is_ok();
    let mut letters = Vec::new();
    for run in runs(text).into_iter().filter(|run| run[0].is_alphabetic()) {
        let is_mixed = run.iter().any(|c| c.is_uppercase()) && run.iter().any(|c| c.is_lowercase());
        let is_word = run.len() > 2 && run[1..].iter().all(|c| c.is_lowercase());
        let is_symbol = (is_mixed && !is_word && run.len() <= LONGEST_SYMBOL) || (is_measure && run.len() == 1);
        letters.extend(run.into_iter().map(|letter| (letter, is_symbol)));
    }
    letters
}

/// Whether two spellings with the same letters differ in case only where case carries no meaning.
pub(in crate::schema) fn case_is_idle(written: &str, other: &str) -> bool {
    letters(written).into_iter().zip(letters(other)).all(|(a, b)| a.0 == b.0 || !(a.1 || b.1))
}

/// The spellings that fit and differ from a code at most in letter case and spaces. Case is changed only if spaces are
/// not enough. Some may come twice.
pub(super) fn spellings(code: &str, fits: impl Fn(&String) -> bool) -> Vec<String> {
    if code.len() > LONGEST_CODE {
        return Vec::new();
    }
    let spaced: Vec<String> = spacings(code).into_iter().filter(&fits).collect();
    if spaced.is_empty() {
        casings(code).iter().flat_map(|cased| spacings(cased)).filter(fits).collect()
    } else {
        spaced
    }
}

fn casings(code: &str) -> Vec<String> {
    let runs = runs(code);
    let mut casings = vec![String::new()];
    if runs.iter().filter(|run| run[0].is_alphabetic()).count() > MOST_RUNS {
        casings = vec![code.to_owned(), code.to_uppercase(), code.to_lowercase()];
    } else {
        for run in runs {
            let written: String = run.iter().collect();
            let capitalised = run[0].to_uppercase().chain(run[1..].iter().flat_map(|c| c.to_lowercase())).collect();
            let mut forms = vec![written.to_uppercase(), written.to_lowercase(), capitalised, written];
            forms.sort_unstable();
            forms.dedup();
            casings = casings.iter().flat_map(|head| forms.iter().map(move |form| format!("{head}{form}"))).collect();
        }
    }
    let lower = code.to_lowercase();
    casings.retain(|cased| cased.to_lowercase() == lower && case_is_idle(code, cased));
    casings
}

/// The code as it is, without its spaces, and with one space in each place. Words are neither joined nor split, so a
/// text without a digit keeps its spaces. Nor are numbers.
fn spacings(code: &str) -> Vec<String> {
    let is_digit = |c: char| c.is_ascii_digit();
    let parts_digits = |before: &str, after: &str| before.ends_with(is_digit) && after.starts_with(is_digit);
    let groups: Vec<&str> = code.split(' ').collect();
    let mut spacings = vec![code.to_owned()];
    let joins_numbers = groups.windows(2).any(|pair| parts_digits(pair[0], pair[1])) && !is_printed_in_blocks(&groups);
    if code.contains(is_digit) && !joins_numbers {
        let joined = groups.concat();
        let cuts = joined.char_indices().skip(1).map(|(at, _)| joined.split_at(at));
        spacings.extend(cuts.filter(|cut| !parts_digits(cut.0, cut.1)).map(|cut| format!("{} {}", cut.0, cut.1)));
        spacings.push(joined);
    }
    spacings
}

/// Whether the groups are one code of letters and digits, cut into blocks of one length as an IBAN is on paper.
fn is_printed_in_blocks(groups: &[&str]) -> bool {
    let [first, middle @ .., last] = groups else { return false };
    first.contains(char::is_alphabetic)
        && first.contains(|c: char| c.is_ascii_digit())
        && !middle.is_empty()
        && middle.iter().all(|group| group.len() == first.len())
        && last.len() <= first.len()
}
