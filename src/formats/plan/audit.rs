//! The conditions that the runtime takes for granted, checked on a transducer that comes from a file.

use crate::game::transducer::{
    Action, AttributeAction, AttributeRule, End, Hint, Label, Op, Rule, TEXT, Transducer, Treatment,
};

/// The first fault, in words.
pub(super) fn check(transducer: &Transducer) -> Result<(), &'static str> {
    let ensure = |holds: bool, fault: &'static str| -> Result<(), &'static str> { holds.then_some(()).ok_or(fault) };
    let states = &transducer.states;
    let is_state = |state: u32| -> bool { (state as usize) < states.len() };
    let is_plain = |state: u32| -> bool { states.get(state as usize).is_some_and(|found| found.plain == state) };
    let is_name = |label: Label| -> bool { (label as usize) < transducer.letters.len() };
    let is_op = |op: &Op| -> bool {
        match *op {
            Op::Open(label) | Op::Fill(label) => is_name(label),
            Op::Close => true,
        }
    };
    let is_rule = |rule: &Rule| -> bool {
        (is_name(rule.label) || rule.label == TEXT)
            && !matches!(rule.action, Action::Rename(new) if !is_name(new))
            && (rule.label != TEXT || matches!(rule.action, Action::Keep | Action::Delete | Action::Rename(_)))
            && rule.ops.iter().all(is_op)
            && is_state(rule.child)
            && is_state(rule.after)
    };
    let is_end = |end: &End| -> bool { end.ops.iter().all(is_op) && end.next.is_none_or(is_state) };
    let is_hint = |hint: &Hint| -> bool {
        hint.parent.is_none_or(is_name)
            && (is_name(hint.child) || hint.child == TEXT)
            && !matches!(hint.treatment, Treatment::Rename(new) | Treatment::Wrap(new) if !is_name(new))
    };
    let is_attribute = |rule: &AttributeRule| -> bool {
        is_name(rule.element) && !matches!(rule.action, AttributeAction::ToChild(child) if !is_name(child))
    };

    let names = transducer.names();
    let letters: Vec<(Option<&str>, Option<&str>)> =
        transducer.letters.iter().map(|letter| (letter.0.as_deref(), letter.1.as_deref())).collect();
    ensure(names.ids().map(|id| (names.namespace(id), names.local(id))).eq(letters), "the names are out of order")?;
    ensure(is_state(transducer.start) && is_plain(transducer.lost), "there is no state to start from")?;
    ensure(
        transducer.hints.iter().all(is_hint) && transducer.attributes.iter().all(is_attribute),
        "an edit has an unknown name",
    )?;
    for (index, state) in states.iter().enumerate() {
        ensure(state.owner.is_none_or(is_name), "a state belongs to an unknown name")?;
        ensure(is_plain(state.plain), "a state has no plain state")?;
        ensure(state.rules.is_sorted_by(|a, b| a.label < b.label), "a state's rules are out of order")?;
        ensure(state.rules.iter().all(is_rule) && state.end.iter().all(is_end), "a rule leads out of the tables")?;
        let is_simple = |rule: &Rule| rule.ops.is_empty() && rule.action != Action::Delete;
        let copies = state.rules.iter().all(is_simple) && state.end.iter().all(|end| *end == End::default());
        ensure(copies || !is_plain(index as u32), "a plain state inserts or unwraps")?;
    }
    Ok(())
}
