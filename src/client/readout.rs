//! From what the responses give in the field to what the client asked for.

use super::Decoder;
use crate::field::{Field, Matrix};
use crate::library::{Item, Library};
use crate::quantize::{Decoded, Dequantizer, Labels, Numbers};
use crate::strategy::{Problem, QuerySpec};
use crate::wire::{FormatError, check_labels, require};
use crate::{Progress, Result};

/// What a ticket keeps for that.
#[derive(Clone)]
pub enum Readout {
    /// One for each pick, and the labels of the products side by side.
    Products(Vec<Dequantizer>, Labels),
    /// The library with only the picks in it, in their order.
    Items(Box<Library>),
}

impl Readout {
    pub fn dequantizers(&self) -> &[Dequantizer] {
        if let Self::Products(all, _) = self { all } else { &[] }
    }

    /// No entry of a product is further than this from the exact one.
    pub fn error_bound(&self) -> f64 {
        self.dequantizers().iter().map(Dequantizer::error_bound).fold(0.0, f64::max)
    }

    /// Each pick's product, or what was fetched of it.
    pub(super) fn item(
        &self,
        field: Field,
        decoder: &Decoder,
        pick: usize,
        progress: &dyn Progress,
    ) -> Result<Item> {
        let row = |row: usize, out: &mut [u64]| {
            decoder.row(pick, row, out);
            progress.advance(1);
        };
        let dequantizer = match self {
            Self::Products(all, _) => &all[pick],
            Self::Items(library) => {
                let (entry, (rows, cols)) =
                    (&library.matrices[pick], library.stored_shape(&library.matrices[pick]));
                let mut stored = Matrix::zeros(rows, cols)?;
                crate::parallel::each(stored.data.chunks_mut(cols).enumerate(), |(index, out)| {
                    row(index, out)
                });
                return Ok(library.item(entry, &stored));
            }
        };
        let (numbers, shape) =
            (dequantizer.read(field, row)?, (dequantizer.rows, dequantizer.cols));
        let is_doubtful =
            matches!(&numbers, Numbers::Real(product) if dequantizer.is_doubtful(product));
        Ok(Item::Matrix(Decoded {
            numbers,
            shape,
            labels: Labels::default(),
            error_bound: dequantizer.error_bound(),
            is_doubtful,
        }))
    }

    /// Refuses one, read from a file, that does not suit its query.
    pub(super) fn validate(&self, spec: &QuerySpec, picks: usize) -> Result<(), FormatError> {
        const MISMATCH: &str = "the product's shape or scales do not match the query";
        let (is_fetch, shape) = (spec.scheme.setting.problem == Problem::Fetch, spec.shape);
        let (all, labels) = match self {
            Self::Products(all, labels) => (all, labels),
            Self::Items(library) => {
                let own = library.query_shape(1, None);
                let is_sized =
                    (own.inner, own.cols, own.matrices) == (shape.inner, shape.cols, picks);
                return require(is_fetch && is_sized, MISMATCH);
            }
        };
        require(!is_fetch && all.len() == picks, MISMATCH)?;
        let suits = |it: &Dequantizer| {
            let fits = |len: usize, padded: usize| len.saturating_mul(it.limbs.count) <= padded;
            let is_like_first =
                (it.kind, it.limbs, it.rows) == (all[0].kind, all[0].limbs, all[0].rows);
            it.is_valid() && is_like_first && fits(it.rows, shape.rows) && fits(it.cols, shape.cols)
        };
        require(all.iter().all(suits), MISMATCH)?;
        check_labels(labels, all[0].rows, all.iter().map(|it| it.cols).sum())
    }
}
