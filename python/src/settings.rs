//! Python's keyword arguments as the library's options. The package has checked their ranges.

use std::path::PathBuf;

use privmul::search::Metric;
use privmul::{BalanceChoice, LibraryFolder, Options, Precision, Strategy};
use pyo3::prelude::*;

use crate::fault::{Class, Fault, Result};
use crate::watch::Watch;

pub const PRECISIONS: [(&str, Precision); 4] = [
    ("quarter", Precision::Quarter),
    ("half", Precision::Half),
    ("single", Precision::Single),
    ("double", Precision::Double),
];
pub const METRICS: [(&str, Metric); 3] =
    [("cosine", Metric::Cosine), ("dot", Metric::Dot), ("l2", Metric::L2)];
pub const BALANCES: [(&str, BalanceChoice); 2] =
    [("shared", BalanceChoice::Shared), ("each", BalanceChoice::Each)];
const STRATEGIES: [(&str, Strategy); 3] =
    [("compact", Strategy::Compact), ("wide", Strategy::Wide), ("lean", Strategy::Lean)];

/// What a word means as the value of this argument.
pub fn choice<T: Copy>(argument: &str, word: &str, choices: &[(&str, T)]) -> Result<T> {
    if let Some(&(_, meaning)) = choices.iter().find(|(name, _)| *name == word) {
        return Ok(meaning);
    }
    let names: Vec<String> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
    let message = format!("{argument} is {word:?}; pass one of {}", names.join(", "));
    Err(Fault::new(Class::Input, message))
}

/// `privmul._arguments.Protection`
#[derive(FromPyObject)]
pub struct Protection {
    collude: usize,
    liars: usize,
    stragglers: usize,
    check: bool,
    strategy: Option<String>,
}

impl Protection {
    pub fn options(&self) -> Result<Options> {
        let options = Options::default()
            .collude(self.collude)
            .liars(self.liars)
            .stragglers(self.stragglers)
            .check(self.check);
        Ok(match &self.strategy {
            Some(word) => options.strategy(choice("strategy", word, &STRATEGIES)?),
            None => options,
        })
    }
}

/// `privmul._arguments.Output`
#[derive(FromPyObject)]
pub struct Output {
    /// Without one, the shards stay in memory.
    folder: Option<PathBuf>,
    force: bool,
}

impl Output {
    /// It refuses now, before long work, a folder whose files could not be replaced.
    pub fn folder<'a>(&self, watch: &'a Watch) -> Result<Option<LibraryFolder<'a>>> {
        let Some(path) = &self.folder else { return Ok(None) };
        let folder = LibraryFolder::new(path).replace(self.force).with_progress(watch);
        folder.check()?;
        Ok(Some(folder))
    }
}
