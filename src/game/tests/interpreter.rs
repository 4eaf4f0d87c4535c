//! Runs a transducer's data, and validates what it writes on the way.

use super::model::{Machine, NAMES, PCDATA};
use crate::game::streaming::Prices;
use crate::game::transducer::{Action, Label, Op, TEXT, Transducer};

pub(super) struct Interpreter<'a> {
    pub(super) transducer: &'a Transducer,
    pub(super) target: &'a Machine,
    pub(super) prices: Prices,
    /// Whether elements that are only copied have to be valid too.
    pub(super) deep: bool,
}

impl Interpreter<'_> {
    fn symbol(&self, label: Label) -> usize {
        NAMES.iter().position(|name| *name == self.transducer.word(label)).unwrap_or(PCDATA)
    }

    pub(super) fn is_played(&self, state: u32) -> bool {
        self.transducer.states[state as usize].plain != state
    }

    /// The state in which the content of an element starts when nothing around it is played.
    pub(super) fn entry(&self, name: usize) -> Option<u32> {
        let mut rules = self.transducer.states[..self.transducer.lost as usize].iter().flat_map(|state| &state.rules);
        rules.find(|rule| self.symbol(rule.label) == name).map(|rule| rule.child)
    }

    fn write(&self, open: &mut [usize], symbol: usize) -> Result<(), &'static str> {
        let top = open.last_mut().ok_or("too many end tags")?;
        *top = self.target.next[*top][symbol].ok_or("a child that does not fit")?;
        Ok(())
    }

    fn insert(&self, open: &mut Vec<usize>, ops: &[Op]) -> Result<u64, &'static str> {
        let mut count = 0;
        for op in ops {
            match *op {
                Op::Open(label) => {
                    self.write(open, self.symbol(label))?;
                    open.push(self.target.start[self.symbol(label)]);
                    count += 1;
                }
                Op::Fill(label) => {
                    self.write(open, self.symbol(label))?;
                    count += self.target.size(self.symbol(label));
                }
                Op::Close => drop(open.pop().filter(|&state| self.target.missing[state] == 0).ok_or("an early end")?),
            }
        }
        Ok(count * self.prices.insert)
    }

    /// The price of turning tags, up to their parent's end, into the content of `owner`.
    pub(super) fn run(
        &self,
        mut state: u32,
        owner: usize,
        tags: &mut dyn Iterator<Item = Option<usize>>,
    ) -> Result<u64, &'static str> {
        let checks = self.deep || self.is_played(state);
        let (mut open, mut deleted, mut price) = (vec![self.target.start[owner]], Vec::new(), 0);
        loop {
            let here = &self.transducer.states[state as usize];
            let Some(symbol) = tags.next().flatten() else {
                let end = here.end.as_ref().ok_or("no rule for an end tag")?;
                price += self.insert(&mut open, &end.ops)?;
                if let Some(pushed) = deleted.pop() {
                    state = end.next.unwrap_or(pushed);
                    continue;
                }
                let [last] = open[..] else { return Err("a wrapper that stays open") };
                let complete = self.target.missing[last] == 0 && end.next.is_none();
                return if complete || !checks { Ok(price) } else { Err("incomplete content") };
            };
            let rule = here.rules.iter().find(|rule| self.symbol(rule.label) == symbol).ok_or("no rule")?;
            price += self.insert(&mut open, &rule.ops)?;
            let (written, paid) = match rule.action {
                Action::Keep => (Some(symbol), 0),
                Action::Rename(label) => (Some(self.symbol(label)), self.prices.rename),
                Action::Delete | Action::Drop => (None, self.prices.delete),
            };
            if let Some(written) = written.filter(|_| checks) {
                self.write(&mut open, written)?;
            }
            (state, price) = (rule.after, price + paid);
            match written {
                _ if rule.label == TEXT => drop(tags.next()),
                Some(name) => price += self.run(rule.child, name, tags)?,
                None if rule.action == Action::Drop => {
                    let mut depth = 1;
                    while depth > 0 {
                        depth += if tags.next().flatten().is_some() { 1 } else { -1 };
                    }
                }
                None => deleted.push(std::mem::replace(&mut state, rule.child)),
            }
        }
    }
}
