//! `privmul generate`

use std::path::PathBuf;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::{Generator, Shell};
use privmul::SecretKey;

use crate::cli::fs::{self, Access, OrExplain, Output};
use crate::cli::render::manual;
use crate::cli::{Cli, Console, print, usage};

const EXAMPLES: &str = "\
Examples:
  # A key, for store --key and index --key
  privmul generate key -o library.key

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
    Key,
}

/// Write a secret library's key, man pages or completions
///
/// A key's file is for its owner alone, and never replaces another. Whoever has the key can read every
/// library that was written with it, and without it nobody can.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to write
    what: Generated,
    /// The folder to write into, or the key's file; on standard output, man gives only privmul(1)
    #[arg(short, long, value_name = "DIR|FILE", default_value = "-")]
    output: PathBuf,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let completions = |shell: Shell| {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "privmul", &mut script);
            vec![(shell.file_name("privmul"), script)]
        };
        let pages = match self.what {
            Generated::Key => return self.write_key(console),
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

    fn write_key(&self, console: &Console) -> Result<()> {
        if fs::is_standard(&self.output) {
            return usage("a key is secret and must be kept; give -o a new file");
        }
        SecretKey::generate()?.save(&self.output)?;
        console.note(&format!(
            "wrote the key {}; keep a copy, since a lost key loses its libraries",
            self.output.display()
        ));
        Ok(())
    }
}
