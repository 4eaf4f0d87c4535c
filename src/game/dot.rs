//! A picture of a transducer's editing states, in Graphviz's language.

use std::collections::{BTreeMap, BTreeSet};

use super::explain::{all_of, place, reachable};
use super::transducer::{Action, Label, Op, TEXT, Transducer};

/// How many names an arrow spells out.
const NAMES: usize = 4;

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('`', "").replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

/// A picture that only says why there is nothing to draw.
pub(crate) fn blank(why: &str) -> String {
    format!("digraph transducer {{\n  none [shape=plaintext, label={}];\n}}\n", quoted(why))
}

/// A solid arrow leads to the state after a child, and a dashed one to the state inside it. The plain states are
/// drawn as one.
pub(crate) fn draw(transducer: &Transducer) -> String {
    let edits = |state: u32| -> bool { transducer.states[state as usize].plain != state };
    let node = |state: u32| -> String { if edits(state) { format!("s{state}") } else { "copy".to_owned() } };
    let mut out = "digraph transducer {\n  rankdir=LR;\n  node [shape=box, style=rounded];\n".to_owned();
    out += "  start [shape=point];\n  copy [shape=ellipse];\n";
    out += &format!("  start -> {};\n", node(transducer.start));
    // By the two nodes, the style and the edits: the names that are read.
    let mut arrows: BTreeMap<(String, String, &str, String), BTreeSet<Label>> = BTreeMap::new();
    for id in reachable(transducer) {
        let state = &transducer.states[id as usize];
        for rule in &state.rules {
            let mut arrow = |to: u32, style: &'static str, text: String| {
                arrows.entry((node(id), node(to), style, text)).or_default().insert(rule.label);
            };
            if rule.label != TEXT && rule.action == Action::Delete {
                arrow(rule.child, "dashed", words(transducer, &rule.ops, rule.action));
                continue;
            }
            if edits(id) || !rule.copies() {
                arrow(rule.after, "solid", words(transducer, &rule.ops, rule.action));
            }
            if rule.label != TEXT && edits(rule.child) {
                arrow(rule.child, "dashed", String::new());
            }
        }
        if !edits(id) {
            continue;
        }
        let mut label = place(state.owner.map(|owner| transducer.word(owner)));
        if let Some(end) = &state.end {
            let text = format!("end{}", words(transducer, &end.ops, Action::Keep));
            match end.next {
                Some(next) => out += &format!("  s{id} -> {} [style=dotted, label={}];\n", node(next), quoted(&text)),
                None => label += &format!("\n{text}"),
            }
        }
        out += &format!("  s{id} [label={}];\n", quoted(&label));
    }
    for ((from, to, style, text), labels) in arrows {
        let names: Vec<String> = labels.into_iter().map(|label| transducer.word(label).to_owned()).collect();
        out += &format!("  {from} -> {to} [style={style}, label={}];\n", quoted(&(all_of(&names, NAMES) + &text)));
    }
    out + "}\n"
}

/// The edits of a transition, to follow what it reads.
fn words(transducer: &Transducer, ops: &[Op], action: Action) -> String {
    let word = |op: &Op| -> String {
        match *op {
            Op::Open(label) => format!("open {}", transducer.word(label)),
            Op::Close => "close".to_owned(),
            Op::Fill(label) => format!("insert {}", transducer.word(label)),
        }
    };
    let mut words: Vec<String> = ops.iter().map(word).collect();
    words.extend(match action {
        Action::Keep => None,
        Action::Rename(new) => Some(format!("rename to {}", transducer.word(new))),
        Action::Delete => Some("delete".to_owned()),
        Action::Drop => Some("drop".to_owned()),
    });
    if words.is_empty() { String::new() } else { format!(" / {}", words.join(", ")) }
}
