//! Runs the examples of the README, the docs and each command's `--help`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::command::Folder;

/// Stands in for the programs around the examples. What would never end, or bind a port, only loads its settings.
/// A question about one of the broken documents must exit with 1, and every other command with 0.
const PRELUDE: &str = r#"set -e -o pipefail; exec 2>&1
refuses() { local code=0; "$BINARY" "$@" || code=$?; [ $code = 1 ] || { echo "exit $code, and not 1"; false; }; }
xmlrepair() {
    case "$*" in
        serve* | worker*) "$BINARY" "$@" --dry-run ;;
        *--checkpoint*) timeout --preserve-status 2 "$BINARY" "$@" ;;
        watch*) "$BINARY" ${*/--once/} --once --settle 0 ;;
        *--follow*) "$BINARY" ${*/--follow/} ;;
        check*feed.xml | check*dump.xml | check*articles/* | check*"--results all"*) refuses "$@" ;;
        suggest*"-k 2"*feed.xml) refuses "$@" ;;
        *) "$BINARY" "$@" ;;
    esac
}
cargo() { if [ "$1" = run ]; then xmlrepair "${@:4}"; fi; }
curl() { cat feed.xml; }; tail() { cat feed.xml; }
kcat() { if [ "$1" = -C ]; then tr -d '\n' < feed.xml; else cat; fi; }
dot() { cat; }; man() { cat; }; nats() { :; }
for program in benches/run fuzz/run bindings/wasm/build pip pipx python3; do eval "$program() { :; }"; done
mkdir -p ~/.local/share/bash-completion/completions ~/.config/fish/completions
"#;

/// Gives the names that examples use for the reader's own files to copies of the samples.
const FILES: &str = r#"cp -r "$ROOT"/{samples,config} .; mkdir inbox dtds articles
for name in feed order dtds/feed; do sed 's/books/feed/' samples/books.dtd > $name.dtd; done
for name in feed broken dump; do sed 's/books/feed/' samples/books.xml > $name.xml; done
sed '1a <!DOCTYPE feed SYSTEM "../dtds/feed.dtd">' feed.xml | tee articles/a.xml > inbox/a.xml
gzip -k broken.xml; cp samples/stock.xsd order.xsd; cp order.xsd event.xsd; tr -d '\n' < samples/stock.xml > events
for name in old.dtd new.dtd old.xml; do cp samples/migration/$name .; done
sed 's|\.\./samples|samples|' config/sidecar.toml > xmlrepair.toml; sed 's|\.\./samples|samples|' config/worker.toml > worker.toml
"$BINARY" compile --from old.dtd --schema new.dtd -o catalogue.vpt 2> /dev/null
"$BINARY" -q --schema feed.dtd --max-edits 2 --quarantine held.jsonl feed.xml > /dev/null
"#;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// What `script` prints, which must succeed.
fn run(script: &str) -> String {
    let folder = Folder::new();
    let mut bash = Command::new("bash");
    bash.arg("-c").arg(format!("{PRELUDE}{FILES}{script}")).current_dir(folder.path("")).env("HOME", folder.path(""));
    let done = bash.env("ROOT", root()).env("BINARY", env!("CARGO_BIN_EXE_xmlrepair")).output().unwrap();
    let text = String::from_utf8_lossy(&done.stdout).into_owned();
    // An example that prints its exit code shows a refusal.
    assert!(
        done.status.success() && text.contains("xmlrepair: error") == script.contains("exit $?"),
        "{script}\n{text}"
    );
    text
}

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().unwrap() == "md").chain([root().join("README.md")]).collect()
}

fn blocks(language: &str) -> Vec<String> {
    let text: String = pages().iter().map(|page| fs::read_to_string(page).unwrap()).collect();
    let fenced = text.split("```").skip(1).step_by(2);
    let blocks: Vec<_> = fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect();
    assert!(!blocks.is_empty());
    blocks.into_iter().map(str::to_owned).collect()
}

#[test]
fn shell_examples_succeed() {
    for block in blocks("sh") {
        run(&block);
    }
}

#[test]
fn transcripts_are_what_the_commands_print() {
    for block in blocks("console") {
        let (commands, printed): (Vec<&str>, Vec<&str>) = block.lines().partition(|line| line.starts_with("$ "));
        let script: Vec<&str> = commands.iter().map(|line| &line[2..]).collect();
        assert_eq!(run(&script.join("\n")).trim_end(), printed.join("\n"));
    }
}

#[test]
fn toml_examples_load() {
    for block in blocks("toml") {
        let flag = if block.contains("[[rule]]") { "--map" } else { "--config" };
        run(&format!(
            "cat > x.toml <<'END'\n{block}END\ntr -d '\\n' < feed.xml | xmlrepair --allow guess {flag} x.toml"
        ));
    }
}

#[test]
fn each_command_has_examples_that_succeed() {
    let help = |command: &str| Folder::new().run(&format!("{command} --help"), "").assert(0, "").stdout;
    let overview = help("");
    let listed = overview.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<&str> = listed.filter_map(|line| line.get(2..)?.split(' ').next()).collect();
    assert!(commands.len() > 10);
    for command in commands.into_iter().filter(|command| !["", "help"].contains(command)) {
        let text = help(command);
        let summary: String = text.lines().next().unwrap().chars().take(40).collect();
        assert!(overview.contains(&format!(" {summary}")), "{command}: {summary}");
        let examples = text.lines().skip_while(|line| !line.starts_with("Example")).skip(1);
        let script: Vec<&str> = examples.take_while(|line| !line.is_empty()).collect();
        assert!(!script.is_empty(), "{command} has no example");
        run(&script.join("\n"));
    }
}

#[test]
fn links_lead_to_files_and_headings() {
    let anchor = |line: &str| -> String {
        let words = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|letter| letter.is_alphanumeric() || *letter == '-').collect()
    };
    for page in pages() {
        for rest in fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let bytes = fs::read(target).unwrap_or_else(|_| panic!("{}: {link}", page.display()));
            let text = String::from_utf8_lossy(&bytes);
            let is_there = text.lines().any(|line| line.starts_with('#') && anchor(line) == heading);
            assert!(heading.is_empty() || is_there, "{}: {link}", page.display());
        }
    }
}
