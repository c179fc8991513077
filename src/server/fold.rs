//! Folding a shard: for each slot the weighted sum of its blocks' bands, all in one pass over it.

use std::ops::Range;

use crate::field::{Elements, Matrix, View, Word, for_any_width};
use crate::kernel::{Kernel, Workspace, pieces};
use crate::reed_solomon::Side;
use crate::{Result, parallel};

/// Stored bytes that are checked and then combined, while they are still in L2.
const GROUP_BYTES: usize = 1 << 19;
/// However long a block's rows are, so many are multiplied at a time.
const SHALLOWEST_GROUP: usize = 16;
/// Stored bytes of each block that a lone sum takes at a time. By default Linux maps so many at a page
/// fault, and threads with shorter stripes would fault on the same pages together.
const STRIPE_BYTES: usize = 1 << 16;
/// Many sums are best made from shorter runs of more blocks, down to this many elements.
const SHORTEST_STRIPE: usize = 1 << 9;
/// Stored elements from which the work on one stripe is shared between threads.
const SPLIT_FROM: usize = 1 << 21;

/// Vouches for a range of stored elements before they are used.
pub type Check<'a> = &'a (dyn Fn(Range<usize>) -> Result<()> + Sync);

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

    /// Adds `left` times one block to `out`, on the calling thread.
    pub fn multiply_add(
        self,
        kernel: Kernel,
        left: View,
        index: usize,
        out: &mut [u64],
        workspace: &mut Workspace,
    ) -> Result<()> {
        let ((rows, cols), width) = (self.shape, kernel.field.element_bytes());
        let mut out = Vec::from_iter(out.chunks_mut(cols));
        pieces(rows, (GROUP_BYTES / width / cols).max(SHALLOWEST_GROUP)).try_for_each(|span| {
            let range = (index * rows + span.start) * cols..(index * rows + span.end) * cols;
            (self.check)(range.clone())?;
            let left = left.window(0..left.rows, span.clone());
            for_any_width!(self.elements.slice(range), words => {
                Ok(kernel.multiply_rows(left, View::new(span.len(), cols, words), &mut out, workspace)?)
            })
        })
    }

    /// Some rows of one block, checked. Narrow elements are copied into `scratch`.
    pub fn rows<'s>(
        self,
        index: usize,
        rows: Range<usize>,
        scratch: &'s mut Vec<u64>,
    ) -> Result<View<'s>>
    where
        'a: 's,
    {
        let (len, start) =
            (rows.len() * self.shape.1, index * self.block_len() + rows.start * self.shape.1);
        let ranges = pieces(len, SPLIT_FROM).map(|range| start + range.start..start + range.end);
        parallel::try_each(ranges, self.check)?;
        Ok(View::new(
            rows.len(),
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
    /// The blocks that take part: the first, and every `step`-th after it.
    pub first: usize,
    pub step: usize,
    /// A row for each sum, with the weight of each band of each of those blocks.
    pub weights: Matrix,
}

impl Fold<'_> {
    pub fn shape(&self) -> (usize, usize) {
        let (rows, cols) = self.blocks.shape;
        match self.side {
            Side::Right => (rows, cols.div_ceil(self.bands)),
            Side::Left => (rows.div_ceil(self.bands), cols),
        }
    }

    /// Fills each of `outs` with its sum's elements from `start` on, row by row.
    pub fn fill<'o>(&self, start: usize, outs: impl Iterator<Item = &'o mut [u64]>) -> Result<()> {
        let terms = (self.blocks.count() - self.first).div_ceil(self.step) * self.bands;
        let stripe = (STRIPE_BYTES / self.kernel.field.element_bytes() / self.weights.rows)
            .next_power_of_two()
            .max(SHORTEST_STRIPE);
        let mut sums = Vec::from_iter(outs.map(|out| out.chunks_mut(stripe)));
        let count = sums[0].len();
        let stripes = (0..count)
            .map(|index| (index, Vec::from_iter(sums.iter_mut().flat_map(Iterator::next))));
        parallel::try_with_scratch(stripes, |workspace, (index, mut outs)| {
            let start = start + index * stripe;
            for_any_width!(self.blocks.elements, words => self.stripe(words, 0..terms, start, &mut outs, workspace))
        })
    }

    /// One stripe of the sums over some of the terms, numbered as the weights are.
    fn stripe<W: Word>(
        &self,
        words: &[W],
        terms: Range<usize>,
        start: usize,
        outs: &mut [&mut [u64]],
        workspace: &mut Workspace,
    ) -> Result<()> {
        let len = outs[0].len();
        if terms.len() * len > SPLIT_FROM && rayon::current_num_threads() > 1 {
            let (middle, mut others) = (terms.start + terms.len() / 2, vec![0; outs.len() * len]);
            let (first, second) = rayon::join(
                || self.stripe(words, terms.start..middle, start, outs, workspace),
                || {
                    self.stripe(
                        words,
                        middle..terms.end,
                        start,
                        &mut Vec::from_iter(others.chunks_mut(len)),
                        &mut Workspace::default(),
                    )
                },
            );
            first.and(second)?;
            outs.iter_mut()
                .zip(others.chunks(len))
                .for_each(|(out, other)| self.kernel.combine_add(&[1], &[other], out));
            return Ok(());
        }
        outs.iter_mut().for_each(|out| out.fill(0));
        // Bands are copied, and the copies must fit in the cache beside what they came from.
        let bytes = if self.bands == 1 { GROUP_BYTES } else { GROUP_BYTES / 2 };
        let (group, mut scratch) = (bytes / size_of::<W>() / len, Vec::new());
        for first in terms.clone().step_by(group) {
            let some = first..terms.end.min(first + group);
            let weights = self.weights.view().window(0..outs.len(), some.clone());
            let inputs = self.inputs(words, some, start..start + len, &mut scratch)?;
            self.kernel.multiply_rows(weights, inputs, outs, workspace)?;
        }
        Ok(())
    }

    /// A row for each term, with a range of its band, checked.
    fn inputs<'s, W: Word>(
        &self,
        words: &'s [W],
        terms: Range<usize>,
        range: Range<usize>,
        scratch: &'s mut Vec<W>,
    ) -> Result<View<'s, W>> {
        let (blocks, len, shape) = (self.blocks, self.blocks.block_len(), self.shape());
        let start_of = |term: usize| (self.first + term / self.bands * self.step) * len;
        if self.bands == 1 {
            let place = |term| start_of(term) + range.start..start_of(term) + range.end;
            match range.len() == len && self.step == 1 {
                true => (blocks.check)(place(terms.start).start..place(terms.end - 1).end)?,
                false => terms.clone().map(place).try_for_each(blocks.check)?,
            }
            return Ok(View::strided(
                terms.len(),
                range.len(),
                self.step * len,
                &words[place(terms.start).start..],
            ));
        }
        scratch.clear();
        scratch.reserve(terms.len() * range.len());
        for term in terms.clone() {
            let ((col, row), start) = (self.side.place(term % self.bands), start_of(term));
            // Where an element of the band lies in the shard; padding maps to what follows it.
            let stored = |at: usize| {
                let (row, col) = (row * shape.0 + at / shape.1, col * shape.1 + at % shape.1);
                start + len.min(row * blocks.shape.1 + col.min(blocks.shape.1))
            };
            (blocks.check)(stored(range.start)..(stored(range.end - 1) + 1).min(start + len))?;
            let band = View::new(blocks.shape.0, blocks.shape.1, &words[start..][..len])
                .block((row, col), shape);
            band.append_flat(shape.1, range.clone(), scratch);
        }
        Ok(View::new(terms.len(), range.len(), scratch))
    }
}
