//! Finding the first real of some kind in a matrix, on all threads.

use super::{Array, Entries, Lines, Values};
use crate::parallel;
use crate::reed_solomon::Side;

/// A float above 2⁵³ does not count as an integer, since it stands for many.
pub fn is_inexact(value: f64) -> bool {
    value.abs() > (1u64 << 53) as f64 || value as i64 as f64 != value
}

impl Array<'_> {
    /// The row and column, from 0, of the first real for which `test` holds. Integers are no reals.
    pub(super) fn find_real(&self, test: impl Fn(f64) -> bool + Sync) -> Option<(usize, usize)> {
        let index = match &self.values {
            Values::Single(entries) => find_in_slice(entries, test)?,
            Values::Real(entries) => find_in_slice(entries, test)?,
            Values::Packed(packed) if packed.holds_reals() => {
                return find_in_rows(&self.columns(None), test);
            }
            Values::Integer(_) | Values::Wide(_) | Values::Packed(_) => return None,
        };
        Some((index / self.cols, index % self.cols))
    }
}

/// The row and column of the first entry for which `test` holds.
pub fn find_in_rows(
    entries: &dyn Entries,
    test: impl Fn(f64) -> bool + Sync,
) -> Option<(usize, usize)> {
    let lines = Lines::new(Side::Left, entries.shape());
    let outcome = parallel::try_each(lines.tasks(), |rows| {
        let mut reals = vec![0.0; lines.cols];
        for row in rows {
            entries.reals(row, &mut reals);
            if let Some(col) = position(&reals, &test) {
                return Err((row, col));
            }
        }
        Ok(())
    });
    outcome.err()
}

fn find_in_slice<T: Copy + Into<f64> + Sync>(
    entries: &[T],
    test: impl Fn(f64) -> bool + Sync,
) -> Option<usize> {
    const BLOCK: usize = 1 << 14;
    let blocks = entries.chunks(BLOCK).enumerate();
    let outcome = parallel::try_each(blocks, |(index, block)| match position(block, &test) {
        Some(at) => Err(index * BLOCK + at),
        None => Ok(()),
    });
    outcome.err()
}

fn position<T: Copy + Into<f64>>(entries: &[T], test: impl Fn(f64) -> bool) -> Option<usize> {
    // This loop has no early exit, so that it is vectorised.
    let has_one = entries.iter().fold(false, |any, &entry| any | test(entry.into()));
    if has_one { entries.iter().position(|&entry| test(entry.into())) } else { None }
}
