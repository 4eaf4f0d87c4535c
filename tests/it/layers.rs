//! The folders of the source point one way.

use std::path::{Path, PathBuf};

/// Each may use only those before it.
const TOP: [&str; 15] = [
    "sort", "xml", "error", "schema", "automata", "game", "edit", "policy", "repair", "formats", "query", "io",
    "config", "serve", "cli",
];
const REPAIR: [&str; 17] = [
    "buffer",
    "lookup",
    "setup",
    "document",
    "keys",
    "signatures",
    "tag",
    "region",
    "follower",
    "fast",
    "step",
    "engine",
    "input",
    "repairer",
    "resume",
    "batch",
    "exact",
];

fn sources(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        return path.read_dir().unwrap().flat_map(|entry| sources(&entry.unwrap().path())).collect();
    }
    path.extension().is_some_and(|extension| extension == "rs").then(|| path.to_owned()).into_iter().collect()
}

/// The first two segments of each module that the code names by `crate::` or `super::`, outside its inline tests.
fn used(module: &[&str], code: &str) -> Vec<Vec<String>> {
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: Vec<&str> = code.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let paths = regex::Regex::new(r"\b(crate::|(?:super::)+)(\w+::)?(\{[^}]*\}|\w+)").unwrap();
    let mut found = Vec::new();
    for path in paths.captures_iter(&code.join("\n")) {
        let base = if &path[1] == "crate::" { &[] } else { &module[..module.len() - path[1].matches("super").count()] };
        for last in path[3].trim_matches(['{', '}']).split(',') {
            let middle = path.get(2).map(|segment| segment.as_str().trim_end_matches(':'));
            found.push(base.iter().copied().chain(middle).chain([last.trim()]).take(2).map(str::to_owned).collect());
        }
    }
    found
}

/// The uses in one file that point the wrong way.
fn wrong_way(module: &[&str], code: &str) -> Vec<String> {
    let rank = |order: &[&str], name: &str| order.iter().position(|layer| *layer == name);
    let own = rank(&TOP, module[0]).unwrap_or_else(|| panic!("{module:?} has no place in the order"));
    let is_wrong = |path: &Vec<String>| match (module, &path[..]) {
        (["repair", part, ..], [top, other]) if top == "repair" => {
            let own = rank(&REPAIR, part).unwrap_or_else(|| panic!("{module:?} has no place in the order"));
            // What `repair` itself exports is the repairer's.
            rank(&REPAIR, other).or(rank(&REPAIR, "repairer")).unwrap() > own
        }
        _ => rank(&TOP, &path[0]).is_none_or(|other| other > own),
    };
    used(module, code)
        .into_iter()
        .filter(is_wrong)
        .map(|path| format!("{} uses {}", module.join("::"), path.join("::")))
        .collect()
}

#[test]
fn each_folder_uses_only_those_before_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut wrong, mut engines) = (Vec::new(), Vec::new());
    for file in sources(&root) {
        let relative = file.strip_prefix(&root).unwrap().with_extension("");
        let module: Vec<&str> =
            relative.iter().map(|part| part.to_str().unwrap()).filter(|part| *part != "mod").collect();
        let code = std::fs::read_to_string(&file).unwrap();
        if !matches!(module[..], ["lib" | "main"]) && !module.contains(&"tests") {
            wrong.extend(wrong_way(&module, &code));
        }
        engines.extend((module[0] == "repair" && code.contains("impl Engine")).then(|| module[..2].join("::")));
    }
    engines.dedup();
    assert_eq!((wrong, engines), (vec![], vec!["repair::engine".to_owned()]));
}

#[test]
fn a_use_that_points_the_wrong_way_is_found() {
    assert_eq!(wrong_way(&["edit", "fault"], "use crate::repair::Repairer;"), ["edit::fault uses repair::Repairer"]);
    assert_eq!(wrong_way(&["repair", "tag"], "use super::{lookup, step};"), ["repair::tag uses repair::step"]);
    assert_eq!(wrong_way(&["repair", "step", "text"], "use super::token; use crate::repair::tag::X;"), [""; 0]);
}
