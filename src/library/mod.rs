//! A library of matrices: its public description, and storing, restoring and repairing it.

mod index;
mod item;
mod manifest;
pub mod names;
mod recover;
mod shard_writer;
mod store;
mod update;

pub use index::page_name;
pub use item::Item;
pub use manifest::{Entry, Library, MANIFEST_FILE, safe_name, shard_file, shard_number};
pub use recover::{Damage, Defect, Recovery, RecoveryError};
pub use shard_writer::ShardWriter;
pub use store::{BalanceChoice, Store, StoreOptions};
pub use update::{Update, UpdateError};

use crate::quantize::{Balance, Budget, Method, NumberKind, Quantizer};
use crate::reed_solomon::Side;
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
    #[error("a query needs at least one pick")]
    NoPicks,
    #[error("the library has no server {server}")]
    NoSuchServer { server: usize, servers: usize },
}

impl Library {
    /// The number of servers: N.
    pub fn servers(&self) -> usize {
        self.code.servers()
    }

    /// The number of shards that restore the library: K.
    pub fn k(&self) -> usize {
        self.code.k
    }

    /// The names of the matrices, in the order of their indices.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.matrices.iter().map(|entry| entry.name.as_str())
    }

    /// The index, from 0, of the matrix with this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        let name = safe_name(name);
        self.names().position(|stored| stored == name)
    }

    pub(crate) fn entry(&self, index: usize) -> Result<&Entry, LibraryError> {
        let matrices = self.matrices.len();
        self.matrices.get(index).ok_or(LibraryError::NoSuchMatrix { index, matrices })
    }

    pub(crate) fn require_side(&self, side: Side) -> Result<(), LibraryError> {
        match self.side {
            found if found == side => Ok(()),
            Side::Left => Err(LibraryError::IsLeft),
            Side::Right => Err(LibraryError::IsRight),
        }
    }

    /// Refuses a left-hand library whose numbers were not made to meet this one's.
    pub(crate) fn accept_left(&self, left: &Self) -> Result<(), LibraryError> {
        left.require_side(Side::Left)?;
        let same_code = (&left.code, left.limbs, left.cols) == (&self.code, self.limbs, self.rows);
        // Integers and residues are stored as they are, so they suit any library of their kind.
        let unscaled = left.numbers == self.numbers && left.numbers != NumberKind::Real;
        let suited = same_code && (left.left_of == Some(self.id) || unscaled);
        if suited { Ok(()) } else { Err(LibraryError::OtherPartner) }
    }

    /// The sizes that servers see when this library multiplies `rows` rows, or a left-hand one.
    pub(crate) fn query_shape(&self, rows: usize, left: Option<&Self>) -> Shape {
        let (inner, cols) = self.stacked((self.rows, self.cols));
        let (rows, left_matrices) = left.map_or((rows, 0), |left| (left.rows, left.matrices.len()));
        let (rows, matrices) = (rows * self.limbs.count, self.matrices.len());
        Shape { rows, inner, cols, matrices, left_matrices }
    }

    pub(crate) fn quantizer(&self) -> Quantizer {
        Quantizer { field: self.code.field(), limbs: self.limbs }
    }

    /// Among integer matrices, one whose products with reals lose three digits or more where those
    /// reals must suit every matrix. That is so in a left-hand library, or with less secrecy than
    /// privacy.
    pub(crate) fn dwarfed_matrix(&self) -> Option<&str> {
        let sizes = self.matrices.iter().filter(|entry| entry.scaling.length > 0);
        let smallest = sizes.clone().min_by_key(|entry| entry.scaling.length)?;
        let largest = sizes.map(|entry| entry.scaling.length).max()?;
        // Below this, a real factor keeps at least as many digits as it does beside reals.
        let is_harmful = largest as f64 > self.quantizer().even_length();
        (is_harmful && largest / 1000 >= smallest.scaling.length).then_some(&smallest.name)
    }

    /// Whether a left factor enters the field alike for every pick, at no cost in accuracy, so that
    /// several picks can use one share. It rests on the library alone, since servers see the answer.
    pub(crate) fn takes_one_share(&self) -> bool {
        let are_alike = |[a, b]: &[Entry; 2]| {
            (&a.labels.rows, &a.order, &a.scaling.balance)
                == (&b.labels.rows, &b.order, &b.scaling.balance)
        };
        self.matrices.array_windows().all(are_alike) && self.dwarfed_matrix().is_none()
    }

    /// The same library with only these matrices or records, in this order.
    pub(crate) fn excerpt(&self, entries: &[&Entry]) -> Self {
        let Self { id, side, left_of, numbers, limbs, rows, cols, .. } = *self;
        let (code, balance, digests) =
            (self.code.clone(), self.balance.clone(), self.digests.clone());
        let matrices = entries.iter().copied().cloned().collect();
        Self {
            id,
            side,
            left_of,
            code,
            numbers,
            limbs,
            rows,
            cols,
            balance,
            matrices,
            digests,
            index: None,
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
