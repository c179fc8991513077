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
        if library.numbers == NumberKind::Modular {
            matrix.require_integers()?;
        }
        let order = self.order(matrix.labels(), cols)?;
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
        if self.order(&entry.labels, entry.cols)? != entry.order {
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

    /// The column of the left factor that meets each stored row of the picked matrix.
    fn order(&self, labels: &Labels, cols: usize) -> Result<Option<Vec<usize>>, MatchError> {
        match (names::names(labels, Side::Left), names::stored_names(self.picked, Side::Right)) {
            (Some(columns), Some(rows)) if !self.by_position => names::order(&rows, columns),
            _ if cols == self.picked.rows => Ok(self.picked.order.clone()),
            _ => Err(MatchError::Width { cols, rows: self.picked.rows }),
        }
    }
}
