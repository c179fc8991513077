//! Folding a shard: the weighted sum of all its blocks' bands, in one pass over it.

use std::ops::Range;

use crate::parallel;

use crate::Error;
use crate::field::{Elements, View, Word, for_any_width};
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::Side;

/// Elements of the sum that are made at a time.
const STRIPE: usize = 1 << 13;
/// Stored elements that are checked and then combined, while they are still in L2.
const GROUP: usize = 1 << 15;
/// Stored elements from which the work on one stripe is shared between threads.
const SPLIT_FROM: usize = 1 << 21;

/// Vouches for a range of stored elements before they are used.
pub type Check<'a> = &'a (dyn Fn(Range<usize>) -> Result<(), Error> + Sync);

/// The blocks that one server keeps, one after another.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    pub shape: (usize, usize),
    pub elements: Elements<'a>,
    pub check: Check<'a>,
}

impl<'a> Blocks<'a> {
    fn block_len(self) -> usize {
        self.shape.0 * self.shape.1
    }

    pub fn count(self) -> usize {
        self.elements.len() / self.block_len()
    }

    /// One block, checked. Narrow elements are copied into `scratch`.
    pub fn block<'s>(self, index: usize, scratch: &'s mut Vec<u64>) -> Result<View<'s>, Error>
    where
        'a: 's,
    {
        let (len, start) = (self.block_len(), index * self.block_len());
        let ranges = pieces(len, SPLIT_FROM).map(|range| start + range.start..start + range.end);
        parallel::try_each(ranges, self.check)?;
        Ok(View::new(
            self.shape.0,
            self.shape.1,
            self.elements.slice(start..start + len).widened(scratch),
        ))
    }
}

/// Σ weight(v, band)·(that band of block v): the paper's equations (21) and (46). Right-hand blocks
/// are cut into bands of columns, and left-hand ones into bands of rows.
pub struct Fold<'a> {
    pub kernel: Kernel,
    pub blocks: Blocks<'a>,
    pub side: Side,
    pub bands: usize,
    pub weights: &'a [u64],
}

impl Fold<'_> {
    pub fn shape(&self) -> (usize, usize) {
        let (rows, cols) = self.blocks.shape;
        match self.side {
            Side::Right => (rows, cols.div_ceil(self.bands)),
            Side::Left => (rows.div_ceil(self.bands), cols),
        }
    }

    /// Fills `out` with the sum's elements from `start` on, row by row.
    pub fn fill(&self, start: usize, out: &mut [u64]) -> Result<(), Error> {
        let stripe = |(index, out)| self.stripe(0..self.weights.len(), start + index * STRIPE, out);
        parallel::try_each(out.chunks_mut(STRIPE).enumerate(), stripe)
    }

    /// One stripe of the sum over some of the terms, numbered as the weights are.
    fn stripe(&self, terms: Range<usize>, start: usize, out: &mut [u64]) -> Result<(), Error> {
        if terms.len() * out.len() > SPLIT_FROM {
            let (middle, mut other) = (terms.start + terms.len() / 2, vec![0; out.len()]);
            let (first, second) = rayon::join(
                || self.stripe(terms.start..middle, start, out),
                || self.stripe(middle..terms.end, start, &mut other),
            );
            first.and(second)?;
            self.kernel.combine_add(&[1], &[&other], out);
            return Ok(());
        }
        out.fill(0);
        let group = (GROUP / out.len()).min(terms.len());
        let mut scratch = vec![Vec::new(); group];
        for first in terms.clone().step_by(group) {
            let some = first..terms.end.min(first + group);
            let input = |(term, scratch)| self.input(term, start..start + out.len(), scratch);
            let inputs: Result<Vec<_>, _> = some.clone().zip(&mut scratch).map(input).collect();
            self.kernel.combine_add(&self.weights[some], &inputs?, out);
        }
        Ok(())
    }

    /// A range of one band of one block, checked.
    fn input<'s>(
        &'s self,
        term: usize,
        range: Range<usize>,
        scratch: &'s mut Vec<u64>,
    ) -> Result<&'s [u64], Error> {
        let (blocks, len) = (self.blocks, self.blocks.block_len());
        if self.bands == 1 {
            let range = term * len + range.start..term * len + range.end;
            (blocks.check)(range.clone())?;
            return Ok(blocks.elements.slice(range).widened(scratch));
        }
        let (index, band, shape) = (term / self.bands, term % self.bands, self.shape());
        let (col, row) = self.side.place(band);
        // Where an element of the band lies in the shard; padding maps to what follows it.
        let stored = |at: usize| {
            let (row, col) = (row * shape.0 + at / shape.1, col * shape.1 + at % shape.1);
            index * len + len.min(row * blocks.shape.1 + col.min(blocks.shape.1))
        };
        let end = (stored(range.end - 1) + 1).min((index + 1) * len);
        (blocks.check)(stored(range.start)..end)?;
        for_any_width!(blocks.elements.slice(index * len..(index + 1) * len), words => {
            let band = View::new(blocks.shape.0, blocks.shape.1, words).block((row, col), shape);
            *scratch = Word::elements(band.flat(shape.1, range, &mut Vec::new())).widened(&mut Vec::new()).to_vec();
        });
        Ok(scratch)
    }
}
