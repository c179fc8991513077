//! The left factor, matched to the picked matrix and brought into the field.

use crate::Result;
use crate::field::Matrix;
use crate::library::names::{self, MatchError};
use crate::library::{Entry, Library};
use crate::quantize::{Array, Axis, Dequantizer, Labels, NumberKind, Scaling};
use crate::reed_solomon::Side;

pub struct LeftFactor {
    /// The client's own matrix in the field, or else `pick`, an index into a left-hand library.
    pub matrix: Option<Matrix>,
    pub pick: Option<usize>,
    pub dequantizer: Dequantizer,
    /// The labels of the product.
    pub labels: Labels,
}

/// The picked matrix, and how a left factor is matched to it.
pub struct Pairing<'a> {
    pub library: &'a Library,
    pub picked: &'a Entry,
    pub by_position: bool,
}

impl Pairing<'_> {
    pub fn own(&self, matrix: &Array) -> Result<LeftFactor> {
        let (library, picked, (rows, cols)) = (self.library, self.picked, matrix.shape());
        if library.numbers == NumberKind::Modular {
            matrix.require_integers()?;
        }
        let order = self.order(matrix.labels(), cols)?;
        let kind = library.kind_of_left(matrix.is_integer());
        let method = library.method(kind, library.balance_of(&picked.scaling), false);
        let entries = matrix.entries(Axis::Rows, order.as_deref());
        let (encoded, scaling) = library.quantizer().encode(Axis::Rows, method, &entries)?;
        Ok(LeftFactor {
            matrix: Some(encoded),
            ..self.factor(kind, rows, &scaling, matrix.labels())?
        })
    }

    pub fn stored(&self, left: &Library, pick: usize) -> Result<LeftFactor> {
        let entry = left.entry(pick)?;
        if self.order(&entry.labels, entry.cols)? != entry.order {
            return Err(MatchError::StoredOrder.into());
        }
        Ok(LeftFactor {
            pick: Some(pick),
            ..self.factor(left.numbers, entry.rows, &entry.scaling, &entry.labels)?
        })
    }

    fn factor(
        &self,
        kind: NumberKind,
        rows: usize,
        scaling: &Scaling,
        labels: &Labels,
    ) -> Result<LeftFactor> {
        let (shape, scalings) = ((rows, self.picked.cols), [scaling, &self.picked.scaling]);
        let dequantizer = Dequantizer::new(self.library.quantizer(), kind, shape, scalings)?;
        let labels = Labels { cols: self.picked.labels.cols.clone(), ..labels.clone() };
        Ok(LeftFactor { matrix: None, pick: None, dequantizer, labels })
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
