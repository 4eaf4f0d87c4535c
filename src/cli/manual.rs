//! `xmlrepair completions` and `xmlrepair man`, both made from the definitions of the flags.

use std::io;
use std::path::{Path, PathBuf};

use clap::{Args, Command};
use clap_complete::Shell;

use super::cannot;
use super::draft::Durability;
use super::output::Output;
use crate::error::Error;

pub(super) const COMPLETION_EXAMPLES: &str = "\
Examples:
  xmlrepair completions bash > ~/.local/share/bash-completion/completions/xmlrepair
  xmlrepair completions fish > ~/.config/fish/completions/xmlrepair.fish";

pub(super) const MAN_EXAMPLES: &str = "\
Examples:
  xmlrepair man | man -l -
  xmlrepair man --out-dir ~/.local/share/man/man1";

#[derive(Args)]
pub(super) struct CompletionArguments {
    /// The shell to write for
    shell: Shell,
}

#[derive(Args)]
pub(super) struct ManArguments {
    /// Write a page for each command into this folder, instead of the main page to standard output
    #[arg(long, value_name = "DIR")]
    out_dir: Option<PathBuf>,
}

fn print(text: &[u8]) -> Result<u8, Error> {
    let mut output = Output::stdout()?;
    output.put(text);
    output.commit(Durability::Cached).map(|()| 0)
}

pub(super) fn completions(arguments: &CompletionArguments, mut command: Command) -> Result<u8, Error> {
    let mut script: Vec<u8> = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "xmlrepair", &mut script);
    print(&script)
}

pub(super) fn man(arguments: &ManArguments, command: Command) -> Result<u8, Error> {
    let write = |folder: &Path| -> io::Result<()> {
        std::fs::create_dir_all(folder)?;
        clap_mangen::generate_to(command.clone(), folder)
    };
    if let Some(folder) = &arguments.out_dir {
        return write(folder)
            .map(|()| 0)
            .map_err(|error| cannot(format_args!("write into {}", folder.display()), &error));
    }
    let mut page: Vec<u8> = Vec::new();
    clap_mangen::Man::new(command.disable_help_subcommand(true))
        .render(&mut page)
        .map_err(|error| cannot("write the page", &error))?;
    print(&page)
}
