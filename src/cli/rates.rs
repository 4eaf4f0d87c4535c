//! The edit rates of `analyze`, in words.

use crate::edit::wording::counted;
use crate::game::rates::{Bound, Figures, Rate, Rates};

/// "1/2 edit per child".
fn per(rate: &Rate, unit: &str) -> String {
    match rate.exact() {
        Some(exact) => format!("{exact} edit per {unit}"),
        None => format!("between {} and {} edits per {unit} (the exact rate is undecided)", rate.low, rate.high),
    }
}

fn in_all(bound: Bound) -> String {
    match (bound.exact(), bound.high) {
        (Some(exact), _) => format!("at most {}", counted(exact, "edit")),
        (None, Some(high)) => {
            format!("at most {} (the least bound is undecided, and {} or more)", counted(high, "edit"), bound.low)
        }
        (None, None) => format!("a bounded number of edits (the least bound is undecided, and {} or more)", bound.low),
    }
}

/// "… with the whole document, … in a stream".
fn cost(figures: &Figures, lookahead: usize, unit: &str) -> String {
    let offline = match figures.offline.bounded() {
        Some(true) => in_all(figures.offline_bound),
        _ => per(&figures.offline, unit),
    };
    let (streaming, lookahead) = match (figures.streaming_bound, figures.streaming.bounded()) {
        (Some(bound), _) => (in_all(Bound { low: bound, high: Some(bound) }), 0),
        (None, Some(true)) => ("a bounded number of edits".to_owned(), lookahead),
        (None, _) => (per(&figures.streaming, unit), lookahead),
    };
    let stream =
        if lookahead > 0 { format!("in a stream that sees {lookahead} ahead") } else { "in a stream".to_owned() };
    match offline == streaming {
        true => format!("{offline}, {stream} or with the whole document"),
        false => format!("{offline} with the whole document, {streaming} {stream}"),
    }
}

/// One pair of content models. Moves are mentioned only where edits alone have no bound.
pub(super) fn model_text(figures: &Figures, lookahead: usize) -> String {
    let order = match (figures.offline.bounded(), figures.few_moves, figures.same_proportions) {
        (Some(true), ..) => "",
        (_, Some(true), _) => "; only the order differs",
        (_, Some(false), Some(true)) => "; reordering would do, but with moves that grow in number",
        _ => "",
    };
    cost(figures, lookahead, "child") + order
}

/// The lines about a document for which a stream has no bound.
pub(super) fn summary(rates: &Rates, is_bounded_offline: bool) -> Vec<String> {
    let worst =
        rates.document.iter().map(|figures| format!("Worst case: {}.", cost(figures, rates.lookahead, "element")));
    let order = "Only the order differs: moving a few runs of siblings leaves a fixed number of edits.";
    worst.chain((rates.few_moves == Some(true) && !is_bounded_offline).then(|| order.to_owned())).collect()
}
