//! The left factor, matched to the picked matrix and brought into the field.

use super::Workload;
use crate::Result;
use crate::field::Matrix;
use crate::library::names::{self, MatchError};
use crate::library::{Entry, Library};
use crate::quantize::{Array, Dequantizer, Labels, NumberKind, Scaling};
use crate::reed_solomon::Side;

pub struct LeftFactor {
    /// The client's own matrix in the field, or else `pick`, an index into a left-hand library.
    pub matrix: Option<Matrix>,
    pub pick: Option<usize>,
    pub dequantizer: Dequantizer,
    /// The labels of the product.
    pub labels: Labels,
    /// False if the collusion levels differ, and the numbers are too large for some other pick.
    pub fits_every_pick: bool,
}

/// The picked matrix, and how a left factor is matched to it.
pub struct Pairing<'a> {
    pub library: &'a Library,
    pub picked: &'a Entry,
    pub by_position: bool,
}

impl Pairing<'_> {
    /// Leaves spare rows below the matrix for the hidden check.
    pub fn own(&self, matrix: &Array, work: &Workload) -> Result<LeftFactor> {
        let (library, picked, (rows, cols)) = (self.library, self.picked, matrix.shape());
        let chosen = match self.by_position {
            true => picked.require_width(matrix.labels(), (rows, cols)).map(|()| None)?,
            false => picked.columns_of(matrix)?,
        };
        // Another order needs no copy. Columns that are left out must not count for anything.
        let order = chosen.as_ref().and_then(|chosen| names::as_permutation(chosen, cols));
        let narrowed =
            chosen.filter(|_| order.is_none()).map(|chosen| matrix.with_columns(&chosen));
        let (matrix, order) = (narrowed.as_ref().unwrap_or(matrix), self.stored_order(order));
        if library.numbers == NumberKind::Modular {
            matrix.require_integers()?;
        }

        let kind = library.kind_of_left(matrix.is_integer());
        // The matrix may be scaled to suit the pick only if whoever can read it knows the pick anyway.
        let [secrecy, privacy] = work.spec.levels();
        let partners =
            if secrecy >= privacy { std::slice::from_ref(picked) } else { &library.matrices };
        let method = library.method(kind, library.balance_of(&picked.scaling), partners);
        let entries = matrix.entries(Side::Left, order.as_deref());
        let (encoded, scaling) =
            library.quantizer().encode_above(Side::Left, method, &entries, work.checks)?;
        let worst = Scaling::worst([&scaling]);
        let fits = |other: &Entry| {
            Dequantizer::new(library.quantizer(), kind, (1, other.cols), [&worst, &other.scaling])
                .is_ok()
        };
        // Reals are scaled to fit whichever integers they meet.
        let is_scaled_to_fit = kind != library.numbers;
        let fits_every_pick =
            secrecy == privacy || is_scaled_to_fit || library.matrices.iter().all(fits);
        let (dequantizer, labels) =
            (self.dequantizer(kind, rows, &scaling)?, self.labels(matrix.labels()));
        Ok(LeftFactor { matrix: Some(encoded), pick: None, dequantizer, labels, fits_every_pick })
    }

    pub fn stored(&self, left: &Library, pick: usize) -> Result<LeftFactor> {
        let entry = left.entry(pick)?;
        let order = match self.by_position {
            true => {
                self.picked.require_width(&entry.labels, (entry.rows, entry.cols)).map(|()| None)?
            }
            false => self.picked.stored_columns_of(entry)?,
        };
        if self.stored_order(order) != entry.order {
            return Err(MatchError::StoredOrder.into());
        }
        let dequantizer = self.dequantizer(left.numbers, entry.rows, &entry.scaling)?;
        let labels = self.labels(&entry.labels);
        Ok(LeftFactor {
            matrix: None,
            pick: Some(pick),
            dequantizer,
            labels,
            fits_every_pick: true,
        })
    }

    fn dequantizer(&self, kind: NumberKind, rows: usize, left: &Scaling) -> Result<Dequantizer> {
        let Entry { cols, scaling, .. } = self.picked;
        Dequantizer::new(self.library.quantizer(), kind, (rows, *cols), [left, scaling])
    }

    fn labels(&self, left: &Labels) -> Labels {
        Labels { cols: self.picked.labels.cols.clone(), ..left.clone() }
    }

    /// The column that meets each stored row of the picked matrix, given the one that meets each
    /// row of its file. `None` is the columns' own order.
    fn stored_order(&self, order: Option<Vec<usize>>) -> Option<Vec<usize>> {
        let Some(order) = order else { return self.picked.order.clone() };
        Some(self.picked.in_stored_order(&order)).filter(|order| !order.is_sorted())
    }
}
