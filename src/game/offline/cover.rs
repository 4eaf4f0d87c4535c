//! Which synopsis trees of the source the basic synopsis trees of the target cover.
//!
//! A covering sees only the post-order of the non-trivial nodes and what lies beneath the vertical ones (Definition 3).
//! So a synopsis tree is a word: a letter for each horizontal node, and a letter for each outermost vertical node with
//! all that is beneath it. All that matters of a letter is which components of the target can take it.
//!
//! The words covered from a component of the target are `L* C R*`. `C` is what the two operands of a transition into
//! it cover, or one vertical letter that it takes. `L` and `R` are the letters that its loops can add on either side.
//! Part of a covered word is covered too, so matching greedily from the right is exact, and no basic synopsis tree
//! has to be guessed.

use rustc_hash::FxHashMap;

use super::components::{ComponentId, Components, Repetition};
use super::stepwise::is_subset;
use super::{Budget, Exhausted};
use crate::schema::index_type;

index_type!(
    /// A shape, with the components of the target that take it. A trivial shape stands for a subtree kept whole.
    LetterId
);

/// A letter, and the component of the source that it stands for, which only explanations need.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Node {
    pub(super) letter: LetterId,
    pub(super) origin: ComponentId,
}

/// Where a letter can stand in the words of one component.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fit {
    anywhere: bool,
    host: bool,
    pub(super) left: bool,
    pub(super) right: bool,
}

struct Letter {
    shape: Repetition,
    hosts: Vec<ComponentId>,
    /// Indexed by component.
    fits: Vec<Fit>,
}

pub(super) struct Cover<'a> {
    target: &'a Components,
    /// The steps that one pass over the target takes.
    size: usize,
    letters: Vec<Letter>,
    index: FxHashMap<(Repetition, Vec<ComponentId>), LetterId>,
    /// The word last matched. The next one often begins the same way, and reuses those rows.
    word: Vec<LetterId>,
    /// For each prefix of that word and each component, where the longest covered suffix of the prefix starts.
    rows: Vec<Vec<usize>>,
}

impl<'a> Cover<'a> {
    pub(super) fn new(target: &'a Components) -> Self {
        Self {
            target,
            size: target.all.iter().map(|each| 1 + each.entries.len() + each.left.len() + each.right.len()).sum(),
            letters: Vec::new(),
            index: FxHashMap::default(),
            word: Vec::new(),
            rows: vec![vec![0; target.all.len()]],
        }
    }

    /// The letter of this shape that exactly the sorted `hosts` take.
    pub(super) fn letter(
        &mut self,
        shape: Repetition,
        hosts: &[ComponentId],
        budget: &mut Budget,
    ) -> Result<LetterId, Exhausted> {
        if let Some(&known) = self.index.get(&(shape, hosts.to_vec())) {
            return Ok(known);
        }
        budget.spend(self.size)?;
        let mut fits: Vec<Fit> = Vec::with_capacity(self.target.all.len());
        for (id, component) in self.target.ids().zip(&self.target.all) {
            // The component itself is not in `fits` yet, and so does not count as beneath itself.
            let beneath = |other: &ComponentId| fits.get(other.index()).is_some_and(|fit| fit.anywhere);
            let host = hosts.binary_search(&id).is_ok();
            let left = component.left.iter().any(beneath);
            let right = component.right.iter().any(beneath) || host && shape == Repetition::Horizontal;
            let entering = component.entries.iter().any(|(a, b)| beneath(a) || b.iter().any(beneath));
            let anywhere = host || left || right || entering;
            // A transition with both operands in the component joins any two of its words.
            let free = anywhere && component.left.binary_search(&id).is_ok();
            fits.push(Fit { anywhere, host, left: left || free, right: right || free });
        }
        let id = LetterId::new(self.letters.len());
        self.letters.push(Letter { shape, hosts: hosts.to_vec(), fits });
        self.index.insert((shape, hosts.to_vec()), id);
        Ok(id)
    }

    pub(super) fn fit(&self, letter: LetterId, component: ComponentId) -> Fit {
        self.letters[letter.index()].fits[component.index()]
    }

    /// Whether `easy` is sure to be covered wherever `hard` is.
    pub(super) fn is_easier(&self, easy: &[Node], hard: &[Node]) -> bool {
        let replaces = |easy: LetterId, hard: LetterId| -> bool {
            let (a, b) = (&self.letters[easy.index()], &self.letters[hard.index()]);
            easy == hard || a.shape == b.shape && is_subset(&b.hosts, &a.hosts)
        };
        let mut rest = hard.iter();
        easy.len() <= hard.len() && easy.iter().all(|node| rest.any(|other| replaces(node.letter, other.letter)))
    }

    /// Those of `candidates` that are the root of a basic synopsis tree that covers `word`.
    pub(super) fn covering(
        &mut self,
        word: &[Node],
        candidates: &[ComponentId],
        budget: &mut Budget,
    ) -> Result<Vec<ComponentId>, Exhausted> {
        budget.spend(word.len() + candidates.len())?;
        let shared = self.word.iter().zip(word).take_while(|(old, new)| **old == new.letter).count();
        self.word.truncate(shared);
        self.rows.truncate(shared + 1);
        for node in &word[shared..] {
            self.push(node.letter, budget)?;
        }
        Ok(candidates.iter().copied().filter(|id| self.rows[word.len()][id.index()] == 0).collect())
    }

    fn push(&mut self, letter: LetterId, budget: &mut Budget) -> Result<(), Exhausted> {
        let end = self.word.len() + 1;
        let mut row = vec![end; self.target.all.len()];
        budget.spend(row.len() * 8)?;
        for (id, component) in self.target.ids().zip(&self.target.all) {
            let fit = self.fit(letter, id);
            if fit.right {
                row[id.index()] = self.rows[end - 1][id.index()];
            } else if fit.anywhere {
                let mut start = end - usize::from(fit.host || fit.left);
                for &(before, child) in &component.entries {
                    let middle = child.map_or(end, |child| row[child.index()]);
                    start = start.min(self.rows.get(middle).unwrap_or(&row)[before.index()]);
                }
                // The letter fits somewhere, so it has been matched by now and the rest lies in `self.word`.
                let spare = self.word.iter().take(start).rev().take_while(|&&at| self.fit(at, id).left).count();
                budget.spend(component.entries.len() + spare)?;
                row[id.index()] = start - spare;
            }
        }
        self.word.push(letter);
        self.rows.push(row);
        Ok(())
    }
}
