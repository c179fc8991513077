//! Transposition in tiles that fit the first-level cache.

use super::{Array, Labels, Values, for_any_type};
use crate::parallel;

const TILE: usize = 32;

/// Below this many entries, waking other threads costs more than it saves.
const PARALLEL_FROM: usize = 1 << 18;

impl Array<'_> {
    /// Swaps rows and columns, with their labels. Unless it is a vector or packed, that takes a copy.
    #[must_use]
    pub fn transposed(self) -> Self {
        let Self { rows, cols, .. } = self;
        let is_vector = rows == 1 || cols == 1;
        let values = match self.values {
            vector if is_vector && !matches!(vector, Values::Packed(_)) => vector,
            matrix => for_any_type!(
                matrix,
                entries => transpose(&entries, rows, cols).into(),
                packed => packed.transposed().into(),
            ),
        };
        let labels = Labels { rows: self.labels.cols, cols: self.labels.rows, ..self.labels };
        Array { rows: cols, cols: rows, values, labels }
    }
}

/// Needs at least one row and one column.
fn transpose<T: Copy + Default + Send + Sync>(source: &[T], rows: usize, cols: usize) -> Vec<T> {
    let mut target = vec![T::default(); source.len()];
    let fill = |(index, band): (usize, &mut [T])| {
        // Going through a copy touches each cache line once. Strided reads would evict one another
        // when a row's length is a power of two.
        let mut tile = [[T::default(); TILE]; TILE];
        let left = index * TILE;
        let width = band.len() / rows;
        for top in (0..rows).step_by(TILE) {
            let bottom = rows.min(top + TILE);
            for (row, copy) in (top..bottom).zip(&mut tile) {
                copy[..width].copy_from_slice(&source[row * cols + left..][..width]);
            }
            for (col, line) in (0..TILE).zip(band.chunks_exact_mut(rows)) {
                for (slot, copy) in line[top..bottom].iter_mut().zip(&tile) {
                    *slot = copy[col];
                }
            }
        }
    };
    let band = TILE * rows;
    if source.len() < PARALLEL_FROM {
        for numbered_band in target.chunks_mut(band).enumerate() {
            fill(numbered_band);
        }
    } else {
        parallel::each(target.chunks_mut(band).enumerate(), fill);
    }
    target
}
