//! Reading an array row by row, with its rows or columns in the order of the other factor's.

use super::find::{find_in_rows, is_inexact};
use super::number::Number;
use super::{Array, ArrayError, Entries, for_any_type};
use crate::reed_solomon::Side;

/// An array whose rows or columns are read in another order. Nothing of it is copied.
pub struct Reordered<'a> {
    matrix: &'a Array<'a>,
    rows: Option<&'a [usize]>,
    /// `None` among them gives a column of ones.
    cols: Option<Vec<Option<usize>>>,
}

impl Array<'_> {
    /// The entries, with the places along each line taken in `order`.
    pub(crate) fn entries<'s>(&'s self, side: Side, order: Option<&'s [usize]>) -> Reordered<'s> {
        match side {
            Side::Right => Reordered { matrix: self, rows: order, cols: None },
            Side::Left => {
                self.columns(order.map(|order| order.iter().copied().map(Some).collect()))
            }
        }
    }

    /// The entries of the chosen columns, as [`Array::select_columns`] takes them, or else of all.
    pub(crate) fn columns(&self, chosen: Option<Vec<Option<usize>>>) -> Reordered<'_> {
        let is_every_column =
            |chosen: &Vec<Option<usize>>| chosen.iter().copied().eq((0..self.cols).map(Some));
        let cols = chosen.filter(|chosen| !is_every_column(chosen));
        Reordered { matrix: self, rows: None, cols }
    }
}

impl Reordered<'_> {
    /// Columns that are left out do not count. The error has the place in the array itself.
    pub fn require_integers(&self) -> Result<(), ArrayError> {
        let in_whole_array = self.matrix.require_integers();
        let (Err(_), Some(chosen)) = (&in_whole_array, &self.cols) else { return in_whole_array };
        let Some((row, place)) = find_in_rows(self, is_inexact) else { return Ok(()) };
        let col = chosen[place].expect("a column of ones has only integers");
        Err(ArrayError::NotInteger { row: row + 1, col: col + 1 })
    }

    pub fn read_row<N: Number>(&self, row: usize, out: &mut [N]) {
        let row = self.rows.map_or(row, |order| order[row]);
        let width = self.matrix.cols;
        for_any_type!(
            &self.matrix.values,
            entries => self.take_columns(&entries[row * width..][..width], out),
            packed => {
                if self.cols.is_none() {
                    return packed.read_row(row, out);
                }
                let mut whole_row = vec![N::zeroed(); width];
                packed.read_row(row, &mut whole_row);
                self.take_columns(&whole_row, out);
            }
        );
    }

    fn take_columns<T: Number, N: Number>(&self, whole_row: &[T], out: &mut [N]) {
        let Some(chosen) = &self.cols else {
            for (out, &entry) in out.iter_mut().zip(whole_row) {
                *out = entry.converted();
            }
            return;
        };
        for (out, col) in out.iter_mut().zip(chosen) {
            *out = col.map_or(N::of_signed(1), |col| whole_row[col].converted());
        }
    }
}

impl Entries for Reordered<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.matrix.rows, self.cols.as_ref().map_or(self.matrix.cols, Vec::len))
    }

    fn reals(&self, row: usize, out: &mut [f64]) {
        self.read_row(row, out);
    }

    fn integers(&self, row: usize, out: &mut [i128]) {
        self.read_row(row, out);
    }
}
