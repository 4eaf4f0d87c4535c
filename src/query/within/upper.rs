//! The upper bound: the price of the repair that the window finds.

use std::io::Read;

use super::Prices;
use crate::edit::{Edit, EditKind, Sink};
use crate::error::{Error, ErrorKind};
use crate::policy::options::{Costs, Options};
use crate::query::events::{self, BLOCK};
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// Whether a repair within the budget was found.
pub(super) fn proves(
    schema: &Schema,
    options: &Options,
    prices: Prices,
    budget: u64,
    input: &mut dyn Read,
) -> Result<bool, Error> {
    let costs = if options.costs == Costs::Careful { Costs::UNIT } else { options.costs };
    let options = Options { root: options.root.clone(), ..events::reading_options(options, costs) };
    let mut repairer = Repairer::new(schema, &options)?;
    let (mut bill, mut block): (Bill, Vec<u8>) = (Bill { prices, total: 0 }, vec![0; BLOCK]);
    while bill.total <= budget {
        let bytes = events::next_block(input, &mut block)?;
        match if bytes.is_empty() { repairer.finish(&mut bill) } else { repairer.push(bytes, &mut bill) } {
            Ok(()) if bytes.is_empty() => return Ok(bill.total <= budget),
            Ok(()) => {}
            Err(error) if matches!(error.kind(), ErrorKind::Usage | ErrorKind::Schema) => return Err(error),
            Err(_) => break,
        }
    }
    Ok(false)
}

/// Prices edits as `distance` does, and never too low: in a stream, one edit may drop a subtree that was not counted.
struct Bill {
    prices: Prices,
    total: u64,
}

impl Sink for Bill {
    fn output(&mut self, _: &[u8]) {}

    fn edit(&mut self, edit: &Edit) {
        self.total = self.total.saturating_add(self.price(edit).unwrap_or(u64::MAX));
    }
}

fn start_tags(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'<', bytes).filter(|&at| !matches!(bytes.get(at + 1), Some(b'/' | b'!' | b'?'))).count() as u64
}

impl Bill {
    /// `None` if the edit has no sure price.
    fn price(&self, edit: &Edit) -> Option<u64> {
        let removed = || edit.splices.iter().map(|splice| splice.removed.trim_ascii());
        if edit.kind != EditKind::Drop || !(edit.continues || removed().any(|bytes| start_tags(bytes) > 0)) {
            return Some(edit.price);
        }
        let nodes: u64 = removed().map(nodes).sum::<Option<u64>>()?;
        Some(edit.price.max(nodes * self.prices.delete))
    }
}

/// At least as many as there are elements and texts in a span.
fn nodes(bytes: &[u8]) -> Option<u64> {
    let is_text = |(at, piece): &(usize, &[u8])| -> bool {
        let after_tag = if *at == 0 { 0 } else { memchr::memchr(b'>', piece).map_or(0, |end| end + 1) };
        piece.starts_with(b"![") || !piece[after_tag..].trim_ascii().is_empty()
    };
    let texts = bytes.split(|&byte| byte == b'<').enumerate().filter(is_text).count();
    // An entity may stand for any number of elements.
    (!bytes.contains(&b'&')).then(|| start_tags(bytes) + texts as u64)
}
