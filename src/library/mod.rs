//! A library as a client sees it: its manifest, and picks from it.

mod manifest;
pub mod names;
mod recover;
mod restore;
mod scan;
mod shard_writer;
mod store;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

pub use manifest::{Entry, MANIFEST_FILE, Manifest, safe_name, shard_file};
pub use recover::{ShardSet, agreed_manifest};
pub use restore::Shards;
pub use scan::{BalanceChoice, Settings};
pub use store::Store;

use crate::cli::fs::Input;
use crate::display::some_of;
use crate::progress::Watcher;
use crate::quantize::{Balance, Method, NumberKind, Quantizer};
use crate::reed_solomon::{Code, Side};

pub struct Library {
    /// The manifest's own path.
    pub path: PathBuf,
    pub manifest: Manifest,
    pub code: Code,
}

impl Library {
    /// Opens a manifest, or the one in a folder.
    pub fn open(path: &Path) -> Result<Self> {
        let path = if path.is_dir() { path.join(MANIFEST_FILE) } else { path.into() };
        let manifest = Manifest::from_json(&Input::read(&path)?)
            .with_context(|| path.display().to_string())?;
        Ok(Self { path, code: manifest.code.clone(), manifest })
    }

    /// As [`Library::open`], for a library that must be of one side.
    pub fn open_side(path: &Path, side: Side) -> Result<Self> {
        let library = Self::open(path)?;
        match (side, library.manifest.side) {
            (Side::Right, Side::Left) => bail!(
                "{} is a left-hand library; here name the one that it was stored --left-of",
                path.display()
            ),
            (Side::Left, Side::Right) => bail!(
                "{} is a right-hand library; store the left factors with --left-of",
                path.display()
            ),
            _ => Ok(library),
        }
    }

    /// A file in the manifest's folder.
    pub fn beside(&self, name: &str) -> PathBuf {
        self.path.with_file_name(name)
    }

    pub fn quantizer(&self) -> Quantizer {
        Quantizer { field: self.code.kernel.field, limbs: self.manifest.limbs }
    }

    /// The index of the matrix with this name, or else with this number from 1. `#3` is always a
    /// number.
    pub fn pick(&self, which: &str, watcher: &dyn Watcher) -> Result<usize> {
        let (matrices, name) = (&self.manifest.matrices, safe_name(which));
        let named = matrices.iter().position(|entry| entry.name == name);
        let number = which.strip_prefix('#').unwrap_or(which).parse::<usize>().ok();
        let numbered =
            number.filter(|number| (1..=matrices.len()).contains(number)).map(|number| number - 1);
        if named.zip(numbered).is_some_and(|(named, numbered)| named != numbered) {
            watcher.warn(
                "the pick is one matrix's name and another's number; it is taken as the name, and \
                 '#N' would be the number",
            );
        }
        named.or(numbered).with_context(|| {
            let names = some_of(matrices.iter().map(|entry| &entry.name));
            format!(
                "{} has no matrix {which:?}; pick a number from 1 to {}, or one of: {names}",
                self.path.display(),
                matrices.len()
            )
        })
    }

    /// What a left factor counts as, and so its product with this right-hand library.
    pub fn kind_of_left(&self, integer: bool) -> NumberKind {
        match self.manifest.numbers {
            NumberKind::Integer if !integer => NumberKind::Real,
            kind => kind,
        }
    }

    /// How a left factor of that kind enters the field. The budget is the same for every pick.
    pub fn method_of_left<'a>(
        &self,
        kind: NumberKind,
        balance: Option<&'a Balance>,
        keep_unused: bool,
    ) -> Method<'a> {
        let budget = match (kind, self.manifest.numbers) {
            (NumberKind::Modular, _) => return Method::Modular,
            (NumberKind::Integer, _) => return Method::Integer,
            (_, NumberKind::Real) => self.quantizer().even_budget(),
            _ => self
                .quantizer()
                .budget_beside(self.manifest.matrices.iter().map(|entry| &entry.scaling)),
        };
        Method::Real { balance, budget, keep_unused }
    }

    /// Refuses a left-hand library whose numbers were not made to meet this one's.
    pub fn accept_left(&self, left: &Self) -> Result<()> {
        let (a, b) = (&left.manifest, &self.manifest);
        let same_code = (&a.code, a.limbs, a.cols) == (&b.code, b.limbs, b.rows);
        // Integers and residues are stored as they are, so they suit any library of their kind.
        let suited =
            a.left_of == Some(b.id) || (a.numbers == b.numbers && a.numbers != NumberKind::Real);
        let (left, right) = (left.path.display(), self.path.display());
        ensure!(
            same_code && suited,
            "{left} was stored for another library than {right}; store it again with --left-of \
             {right}"
        );
        Ok(())
    }
}
