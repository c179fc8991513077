//! Row-major matrices of residues, owned and borrowed.

use std::fmt;
use std::ops::Range;

use super::{Buffer, OutOfMemory, Word};

/// An owned matrix. It may be a secret, so `Debug` shows the shape alone.
pub struct Matrix {
    pub rows: usize,
    pub cols: usize,
    pub data: Buffer,
}

impl Matrix {
    pub fn zeros(rows: usize, cols: usize) -> Result<Self, OutOfMemory> {
        let data = Buffer::zeros(rows.saturating_mul(cols))?;
        Ok(Self { rows, cols, data })
    }

    pub fn new(rows: usize, cols: usize, data: Vec<u64>) -> Self {
        assert_eq!(data.len(), rows * cols);
        Self { rows, cols, data: data.into() }
    }

    /// `None` unless the rows are equally long and hold at least one entry.
    pub fn from_rows(rows: &[Vec<u64>]) -> Option<Self> {
        let cols = rows.first()?.len();
        if cols == 0 || rows.iter().any(|row| row.len() != cols) {
            return None;
        }
        Some(Self::new(rows.len(), cols, rows.concat()))
    }

    pub fn view(&self) -> View<'_> {
        View::new(self.rows, self.cols, &self.data)
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Matrix({}×{})", self.rows, self.cols)
    }
}

/// A rectangle of some matrix. Everything below it and to its right counts as zero, which is how
/// the protocol pads without copying.
#[derive(Clone, Copy)]
pub struct View<'a, W = u64> {
    pub rows: usize,
    pub cols: usize,
    stride: usize,
    data: &'a [W],
}

impl<'a, W: Word> View<'a, W> {
    pub fn new(rows: usize, cols: usize, data: &'a [W]) -> Self {
        assert_eq!(data.len(), rows * cols);
        Self { rows, cols, stride: cols, data }
    }

    /// Rows that start `stride` words apart.
    pub fn strided(rows: usize, cols: usize, stride: usize, data: &'a [W]) -> Self {
        Self { rows, cols, stride, data }
    }

    /// The same view, with its words seen as another type of their size.
    pub fn map<V: Word>(self, cast: impl Fn(&'a [W]) -> &'a [V]) -> View<'a, V> {
        View::strided(self.rows, self.cols, self.stride, cast(self.data))
    }

    /// Row `index`, or nothing for a row of padding.
    #[inline(always)]
    pub fn row(self, index: usize) -> &'a [W] {
        if index < self.rows { &self.data[index * self.stride..][..self.cols] } else { &[] }
    }

    /// The part of this view that lies within the given rows and columns.
    pub fn window(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        let height = rows.end.min(self.rows).saturating_sub(rows.start);
        let width = cols.end.min(self.cols).saturating_sub(cols.start);
        if height == 0 || width == 0 {
            return Self::new(0, 0, &[]);
        }
        let data = &self.data[rows.start * self.stride + cols.start..];
        Self { rows: height, cols: width, stride: self.stride, data }
    }

    /// Block (`row`, `col`) of a grid whose blocks are `height`×`width`.
    pub fn block(self, (row, col): (usize, usize), (height, width): (usize, usize)) -> Self {
        self.window(row * height..(row + 1) * height, col * width..(col + 1) * width)
    }

    /// The entries in `range` of this view, padded to `width` columns and read row by row. They
    /// are borrowed where they lie side by side, and gathered into `scratch` otherwise.
    pub fn flat<'s>(self, width: usize, range: Range<usize>, scratch: &'s mut Vec<W>) -> &'s [W]
    where
        'a: 's,
    {
        if self.stride == width && self.cols == width && range.end <= self.rows * width {
            return &self.data[range];
        }
        scratch.clear();
        self.append_flat(width, range, scratch);
        scratch
    }

    /// Appends the entries that [`View::flat`] gives.
    pub fn append_flat(self, width: usize, range: Range<usize>, out: &mut Vec<W>) {
        for index in range.start / width..range.end.div_ceil(width) {
            let start = range.start.saturating_sub(index * width);
            let end = (range.end - index * width).min(width);
            let row = self.row(index);
            let filled = out.len() + end - start;
            out.extend_from_slice(&row[start.min(row.len())..end.min(row.len())]);
            out.resize(filled, W::zeroed());
        }
    }

    pub fn to_rows(self) -> Vec<Vec<W>> {
        (0..self.rows).map(|index| self.row(index).to_vec()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_padded_with_zeros() {
        let matrix = Matrix::new(3, 3, (1..=9).collect());
        let flat = |at, range| matrix.view().block(at, (2, 2)).flat(2, range, &mut vec![]).to_vec();
        assert_eq!(flat((0, 0), 1..4), [2, 4, 5]);
        assert_eq!(flat((0, 1), 0..4), [3, 0, 6, 0]);
        assert_eq!(flat((1, 0), 0..3), [7, 8, 0]);
        assert_eq!(flat((2, 2), 0..4), [0; 4]);
    }

    #[test]
    fn debug_output_holds_no_entry() {
        assert_eq!(format!("{:?}", Matrix::new(1, 1, vec![4242])), "Matrix(1×1)");
    }
}
