//! Totals by line over a matrix that is read row by row, on all threads.

use std::ops::Range;

use crate::field::{Matrix, OutOfMemory};
use crate::reed_solomon::Side;

/// A factor as lines: the rows of a left factor, or the columns of a right one.
#[derive(Clone, Copy)]
pub struct Lines {
    pub side: Side,
    pub rows: usize,
    pub cols: usize,
    /// Lines of zeros that follow the others in the field.
    pub spare: usize,
}

impl Lines {
    pub fn new(side: Side, (rows, cols): (usize, usize)) -> Self {
        Self { side, rows, cols, spare: 0 }
    }

    /// Turns (row, column) into (line, place in the line), and back.
    #[inline(always)]
    pub fn orient(self, (row, col): (usize, usize)) -> (usize, usize) {
        if self.side == Side::Left { (row, col) } else { (col, row) }
    }

    pub fn count(self) -> usize {
        self.orient((self.rows, self.cols)).0
    }

    pub fn inner(self) -> usize {
        self.orient((self.rows, self.cols)).1
    }

    /// A matrix with room for each line's limbs. Either way, a row of the source becomes
    /// `limbs`·`cols` consecutive elements.
    pub fn stacked(self, limbs: usize) -> Result<Matrix, OutOfMemory> {
        let (rows, cols) = self.orient((self.count() * limbs + self.spare, self.inner()));
        Matrix::zeros(rows, cols)
    }

    /// Where a limb of an entry lies among the elements that its row becomes.
    #[inline(always)]
    pub fn slot(self, limbs: usize, col: usize, limb: usize) -> usize {
        if self.side == Side::Left { limb * self.cols + col } else { col * limbs + limb }
    }

    /// The rows of one task. The thread count has no say, so that sums of floats repeat exactly.
    pub fn task_rows(self) -> usize {
        ((1 << 16) / self.cols).max(if self.side == Side::Right { 64 } else { 1 })
    }

    pub fn tasks(self) -> impl Iterator<Item = Range<usize>> {
        crate::kernel::pieces(self.rows, self.task_rows())
    }

    /// Adds a row's `term`s to a task's totals, which start empty.
    #[inline(always)]
    pub fn tally<V: Copy, T: Copy + Default>(
        self,
        totals: &mut Vec<T>,
        row: &[V],
        term: impl Fn(V) -> T,
        merge: impl Fn(T, T) -> T,
    ) {
        let add = |totals: &mut [T], values: &[V]| {
            for (total, &value) in totals.iter_mut().zip(values) {
                *total = merge(*total, term(value));
            }
        };
        if self.side == Side::Right {
            totals.resize(row.len(), T::default());
            return add(totals, row);
        }
        // Independent partial totals, so that the loop vectorises.
        let mut lanes = [T::default(); 8];
        let (runs, rest) = row.as_chunks::<8>();
        for run in runs {
            add(&mut lanes, run);
        }
        add(&mut lanes, rest);
        totals.push(lanes.into_iter().fold(T::default(), &merge));
    }

    /// The total of each line, from those of the tasks in order.
    pub fn gather<T: Copy>(self, tasks: Vec<Vec<T>>, merge: impl Fn(T, T) -> T) -> Vec<T> {
        if self.side == Side::Left {
            return tasks.concat();
        }
        let both = |a: Vec<T>, b: Vec<T>| a.into_iter().zip(b).map(|(a, b)| merge(a, b)).collect();
        tasks.into_iter().reduce(both).unwrap_or_default()
    }
}
