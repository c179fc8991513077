//! A library of matrices: its public description, and storing, restoring and repairing it.

mod description;
#[cfg(unix)]
pub mod folder;
pub mod index;
mod item;
mod manifest;
pub mod names;
mod recover;
mod sealing;
mod shard_writer;
mod store;
mod update;

pub use index::{IndexLayout, Metric, Part};
pub use item::Item;
pub use manifest::{Entry, Library, MANIFEST_FILE, safe_name, shard_file, shard_number};
pub use recover::{Damage, Defect, Recovery, RecoveryError};
pub use shard_writer::ShardWriter;
pub use store::{BalanceChoice, Store, StoreOptions};
pub use update::{Update, UpdateError};

use crate::quantize::{Balance, Budget, Method, NumberKind, Quantizer};
use crate::strategy::Shape;
use names::Conventions;

/// Why a library cannot be made from these matrices, or used in this way.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum LibraryError {
    #[error("a library needs at least one matrix")]
    NoMatrices,
    #[error("there are {points} points for {servers} servers")]
    PointCount { points: usize, servers: usize },
    #[error("there are {outputs} outputs for {servers} shards")]
    OutputCount { outputs: usize, servers: usize },
    /// `first` is the index of the matrix that has the name already.
    #[error("two matrices would both be named {name:?}")]
    SameName { name: String, first: usize },
    #[error("it has {cols} columns, and no matrix of the right-hand library has {cols} rows")]
    NoPartner { cols: usize },
    #[error("it has a balance for each matrix, and a left-hand library needs one for all")]
    NoSharedBalance,
    #[error("the matrices changed between their first reading and their second")]
    Changed,
    #[error("it is a left-hand library")]
    IsLeft,
    #[error("it is a right-hand library")]
    IsRight,
    #[error("it was stored for another right-hand library")]
    OtherPartner,
    #[error("it is cut into {column_bands} bands of columns, and a left-hand library needs 1")]
    HasColumnBands { column_bands: usize },
    #[error("it holds records of bytes, not matrices")]
    HoldsRecords,
    #[error("it holds matrices, not records of bytes")]
    HoldsMatrices,
    #[error("records of bytes take no column bands, residues, balance or double precision")]
    RecordOptions,
    #[error("the pick is {index}, and the library's indices end at {}", matrices - 1)]
    NoSuchMatrix { index: usize, matrices: usize },
    #[error(
        "with K = 1 every server holds the same numbers, but its digests differ, so a failed check \
         could tell its publisher the pick"
    )]
    UnequalCopies,
    #[error("a query needs at least one pick")]
    NoPicks,
    #[error("the library has no server {server}")]
    NoSuchServer { server: usize, servers: usize },
}

impl Library {
    pub(crate) fn entry(&self, index: usize) -> Result<&Entry, LibraryError> {
        let matrices = self.matrices.len();
        self.matrices.get(index).ok_or(LibraryError::NoSuchMatrix { index, matrices })
    }

    /// The sizes that servers see when this library multiplies `rows` rows, or a left-hand one.
    pub(crate) fn query_shape(&self, rows: usize, left: Option<&Self>) -> Shape {
        let (inner, cols) = self.stacked((self.rows, self.cols));
        Shape {
            rows: left.map_or(rows, |left| left.rows) * self.limbs.count,
            inner,
            cols,
            matrices: self.matrices.len(),
            left_matrices: left.map_or(0, |left| left.matrices.len()),
        }
    }

    pub(crate) fn quantizer(&self) -> Quantizer {
        Quantizer { field: self.code.field(), limbs: self.limbs }
    }

    /// Whether a left factor enters the field alike for every pick, at no cost in accuracy, so that
    /// several picks can use one share. It rests on the library alone, since servers see the answer.
    pub(crate) fn takes_one_share(&self) -> bool {
        let are_alike = |[a, b]: &[Entry; 2]| {
            a.labels.rows == b.labels.rows
                && a.order == b.order
                && a.scaling.balance == b.scaling.balance
        };
        self.matrices.array_windows().all(are_alike) && self.dwarfed_matrix().is_none()
    }

    /// The same library with only these matrices or records, in this order.
    pub(crate) fn excerpt(&self, entries: &[&Entry]) -> Self {
        Self {
            code: self.code.clone(),
            balance: self.balance.clone(),
            matrices: entries.iter().copied().cloned().collect(),
            digests: self.digests.clone(),
            stored_width: self.code.field().width(),
            part: None,
            earlier_parts: [].into(),
            index: None,
            seal: None,
            keys: None,
            ..*self
        }
    }

    /// What a left factor counts as, and so its product with this right-hand library.
    pub(crate) fn kind_of_left(&self, is_integer: bool) -> NumberKind {
        match self.numbers {
            NumberKind::Integer if !is_integer => NumberKind::Real,
            kind => kind,
        }
    }

    /// How a factor of that kind enters the field, if it may meet any of `partners`.
    pub(crate) fn method<'a, 'p>(
        &self,
        kind: NumberKind,
        balance: Option<&'a Balance>,
        partners: impl IntoIterator<Item = &'p Entry>,
    ) -> Method<'a> {
        match kind {
            NumberKind::Modular => Method::Modular,
            NumberKind::Integer => Method::Integer,
            _ => Method::Real { balance, budget: self.budget(partners), keep_unused: false },
        }
    }

    /// What a real factor may take of the field, if it may meet any of `partners`.
    fn budget<'p>(&self, partners: impl IntoIterator<Item = &'p Entry>) -> Budget {
        match self.numbers {
            NumberKind::Real => self.quantizer().even_budget(),
            _ => self.quantizer().budget_beside(partners.into_iter().map(|entry| &entry.scaling)),
        }
    }
}
