//! Reading an array row by row, with its rows or columns in the order of the other factor's.

use super::{Array, Entries, Values};
use crate::reed_solomon::Side;

impl Array<'_> {
    /// The entries, with the places along each line taken in `order`.
    pub(crate) fn entries<'s>(&'s self, side: Side, order: Option<&'s [usize]>) -> Reordered<'s> {
        let (rows, cols) = if side == Side::Right { (order, None) } else { (None, order) };
        Reordered { matrix: self, rows, cols }
    }
}

/// An array whose rows or columns are read in another order.
pub struct Reordered<'a> {
    matrix: &'a Array<'a>,
    rows: Option<&'a [usize]>,
    cols: Option<&'a [usize]>,
}

impl Reordered<'_> {
    fn copy<T: Copy, U>(&self, values: &[T], row: usize, out: &mut [U], convert: impl Fn(T) -> U) {
        let values = &values[self.rows.map_or(row, |order| order[row]) * out.len()..][..out.len()];
        match self.cols {
            Some(order) => {
                for (out, &col) in out.iter_mut().zip(order) {
                    *out = convert(values[col]);
                }
            }
            None => {
                for (out, &value) in out.iter_mut().zip(values) {
                    *out = convert(value);
                }
            }
        }
    }
}

impl Entries for Reordered<'_> {
    fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    fn reals(&self, row: usize, out: &mut [f64]) {
        match &self.matrix.values {
            Values::Single(values) => self.copy(values, row, out, f64::from),
            Values::Real(values) => self.copy(values, row, out, |value| value),
            Values::Integer(values) => self.copy(values, row, out, |value| value as f64),
            Values::Wide(values) => self.copy(values, row, out, |value| value as f64),
        }
    }

    fn integers(&self, row: usize, out: &mut [i128]) {
        match &self.matrix.values {
            Values::Single(values) => self.copy(values, row, out, |value| (value as i64).into()),
            Values::Real(values) => self.copy(values, row, out, |value| (value as i64).into()),
            Values::Integer(values) => self.copy(values, row, out, i128::from),
            Values::Wide(values) => self.copy(values, row, out, |value| value),
        }
    }
}
