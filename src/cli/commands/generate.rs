//! `privmul generate`

use std::path::PathBuf;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::{Generator, Shell};

use crate::cli::fs::{self, Access, OrExplain, Output};
use crate::cli::render::manual;
use crate::cli::{Cli, print};

const EXAMPLES: &str = "\
Examples:
  # Install the man pages
  privmul generate man -o pages
  install -Dm644 -t ~/.local/share/man/man1 pages/*.1
  install -Dm644 -t ~/.local/share/man/man5 pages/*.5

  # Completions
  privmul generate bash -o ~/.local/share/bash-completion/completions
  privmul generate fish -o ~/.config/fish/completions
  privmul generate zsh -o ~/.zfunc    # a folder on your fpath";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Generated {
    Man,
    Bash,
    Zsh,
    Fish,
}

/// Write the man pages, or completions for a shell
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to write
    what: Generated,
    /// Write files into this folder; on standard output, man gives only privmul(1)
    #[arg(short, long, value_name = "DIR", default_value = "-")]
    output: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let completions = |shell: Shell| {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "privmul", &mut script);
            vec![(shell.file_name("privmul"), script)]
        };
        let pages = match self.what {
            Generated::Man => manual::pages(Cli::command())?,
            Generated::Bash => completions(Shell::Bash),
            Generated::Zsh => completions(Shell::Zsh),
            Generated::Fish => completions(Shell::Fish),
        };
        if fs::is_standard(&self.output) {
            return print(&pages[0].1);
        }
        std::fs::create_dir_all(&self.output).or_explain("write", &self.output)?;
        for (name, content) in &pages {
            Output::save(&self.output.join(name), Access::Public, content)?;
        }
        Ok(())
    }
}
