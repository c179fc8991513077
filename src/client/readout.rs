//! From what the responses give in the field to what the client asked for.

use super::Decoder;
use crate::field::{Field, Matrix};
use crate::library::{Item, Library};
use crate::quantize::{Decoded, Dequantizer, Labels, Numbers};
use crate::secret::Pad;
use crate::strategy::{Problem, QuerySpec};
use crate::wire::{FormatError, check_labels, require};
use crate::{Progress, Result, parallel};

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
        match self {
            Self::Products(dequantizers, _) => dequantizers,
            Self::Items(_) => &[],
        }
    }

    /// No entry of a product is further than this from the exact one.
    pub fn error_bound(&self) -> f64 {
        self.dequantizers().iter().map(Dequantizer::error_bound).fold(0.0, f64::max)
    }

    /// The product of the pick at this place among the picks, or what was fetched of it. `of_pad` is
    /// what a secret library's pad has added to that.
    pub(super) fn item(
        &self,
        field: Field,
        decoder: &Decoder,
        selection: usize,
        of_pad: Option<&Matrix>,
        progress: &dyn Progress,
    ) -> Result<Item> {
        let decode_row = |row: usize, out: &mut [u64]| {
            decoder.row(selection, row, out);
            if let Some(added) = of_pad {
                Pad::take_off(field, out, added.view().row(row));
            }
            progress.advance(1);
        };
        match self {
            Self::Products(dequantizers, _) => {
                let dequantizer = &dequantizers[selection];
                let numbers = dequantizer.read(field, decode_row)?;
                let is_doubtful =
                    matches!(&numbers, Numbers::Real(product) if dequantizer.is_doubtful(product));
                Ok(Item::Matrix(Decoded {
                    numbers,
                    shape: (dequantizer.rows, dequantizer.cols),
                    labels: Labels::default(),
                    error_bound: dequantizer.error_bound(),
                    is_doubtful,
                }))
            }
            Self::Items(library) => {
                let entry = &library.matrices[selection];
                let (rows, cols) = library.stored_shape(entry);
                let mut stored = Matrix::zeros(rows, cols)?;
                let rows = stored.data.chunks_mut(cols).enumerate();
                parallel::each(rows, |(row, out)| decode_row(row, out));
                Ok(library.item(entry, &stored))
            }
        }
    }

    /// Refuses one, read from a file, that does not suit its query.
    pub(super) fn validate(&self, spec: &QuerySpec, picks: usize) -> Result<(), FormatError> {
        const MISMATCH: &str = "the product's shape or scales do not match the query";
        let is_fetch = spec.scheme.setting.problem == Problem::Fetch;
        let shape = spec.shape;
        match self {
            Self::Products(dequantizers, labels) => {
                require(!is_fetch && dequantizers.len() == picks, MISMATCH)?;
                let first = &dequantizers[0];
                for dequantizer in dequantizers {
                    let Dequantizer { kind, limbs, rows, cols, .. } = *dequantizer;
                    let is_like_first =
                        (kind, limbs, rows) == (first.kind, first.limbs, first.rows);
                    let fits = rows.saturating_mul(limbs.count) <= shape.rows
                        && cols.saturating_mul(limbs.count) <= shape.cols;
                    require(dequantizer.is_valid() && is_like_first && fits, MISMATCH)?;
                }
                let cols = dequantizers.iter().map(|dequantizer| dequantizer.cols).sum();
                check_labels(labels, first.rows, cols)
            }
            Self::Items(library) => {
                let fetched = library.query_shape(1, None);
                let is_sized = fetched.inner == shape.inner
                    && fetched.cols == shape.cols
                    && fetched.matrices == picks;
                require(is_fetch && is_sized, MISMATCH)
            }
        }
    }
}
