//! The scripts for a whole document, cheapest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::apply::{Closing, Opened, Walk};
use super::exact::Exact;
use super::habits::HabitCache;
use super::pairing::{self, Extent};
use super::script::Bans;
use super::search::Search;
use super::tree::Mark;
use super::{RegionInput, nesting};
use crate::policy::rules::reach;
use crate::repair::buffer::pending::EditGroup;
use crate::repair::buffer::window::Window;
use crate::repair::document::source::Halt;
use crate::repair::document::stack::Role;
use crate::repair::tag::TagContext;
use crate::repair::tag::insert::Proposal;

/// Hands the edits of each script for the rest of the input to `take`, cheapest first, for as long as `wants` says
/// yes to a lower bound on their cost. Returns false if the step budget ran out first.
pub(crate) fn explore<T>(
    input: RegionInput<'_>,
    results: &mut T,
    wants: impl Fn(&T, u64) -> bool,
    take: impl Fn(&mut T, &Window, EditGroup),
) -> Result<bool, Halt> {
    let RegionInput { setup, lookup, source, document, .. } = input;
    let (start, state) = (document.pos(), document.stack().state);
    let extent = Extent {
        depth: 0,
        start,
        fault: start,
        siblings: usize::MAX,
        horizon: usize::MAX,
        paused_depth: None,
        fence: None,
        is_in_series: false,
        record: None,
        is_careful: false,
        unique_root: None,
    };
    let paired = pairing::pair(source, setup.grammar(), document.stack(), extent)?;
    let habits = HabitCache::default();
    let tree = nesting::build(source, lookup, &habits, document.stack(), extent, state, paired)?;
    let (bans, context) = (Bans::default(), TagContext::new(setup, source, document.ids(), start));
    let mut search = Search::new(&tree, context, source.symbols(), lookup, &bans, &habits);
    search.steps_left = 2 * (reach::EXACT_DOCUMENT_STEPS + reach::EXACT_STEPS_PER_NODE * tree.nodes.len());
    let Ok((mut exact, best)) = Exact::solve(&mut search, state) else { return Ok(false) };
    let Some(best) = best else { return Ok(true) };
    // Each round looks for the scripts that cost exactly `slack` more than the best, by way of the cheaper ones.
    let mut slack: u64 = 0;
    while wants(results, best + slack) {
        let mut queue = BinaryHeap::from([Reverse((0, Vec::new()))]);
        while let Some(Reverse((extra, deviations))) = queue.pop().filter(|_| wants(results, best + slack)) {
            let further = |deviation: (usize, usize), more: u64| {
                queue.push(Reverse((extra + more, [&deviations[..], &[deviation]].concat())))
            };
            let script = exact.script(&deviations, Some(slack - extra), further);
            let Some((script, solution)) = script.ok().filter(|_| exact.search.steps_left > 0) else {
                return Ok(false);
            };
            if extra < slack {
                continue;
            }
            let walk = Walk {
                until: None,
                tree: &tree,
                context,
                symbols: source.symbols(),
                lookup: exact.search.lookup,
                script: &script,
                bans: &mut Bans::default(),
                spares_root: false,
                path: String::new(),
                pending: Proposal::at(start),
                root: None,
                cursor: Mark { item: 0, offset: start },
                rejection: None,
            };
            let base =
                Opened { name: "".into(), role: Role::Kept, before: state, after: state, scope: Default::default() };
            if let Ok(outcome) = walk.run(solution, base, Closing::Later) {
                take(results, source.window(), outcome.group);
            }
        }
        let Some(next) = exact.next_slack(slack) else { break };
        slack = next;
    }
    Ok(true)
}
