//! Folding a shard: for each slot the weighted sum of its blocks' bands, all in one pass over it.

use std::ops::Range;

use super::slice::{Region, Slice};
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

/// As [`pieces`], for a range that need not start at 0.
pub fn pieces_of(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    pieces(range.len(), size).map(move |piece| range.start + piece.start..range.start + piece.end)
}

/// The blocks that one server keeps, one after another.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    pub shape: (usize, usize),
    pub elements: Elements<'a>,
    pub check: Check<'a>,
    /// A pass takes all but this as zero.
    pub slice: Option<Slice>,
}

impl<'a> Blocks<'a> {
    fn block_len(self) -> usize {
        self.shape.0 * self.shape.1
    }

    /// The size of an element as it is stored.
    pub fn word_bytes(self) -> usize {
        self.elements.bytes().len() / self.elements.len()
    }

    pub fn count(self) -> usize {
        self.elements.len() / self.block_len()
    }

    /// What a pass reads.
    pub fn regions(self) -> Vec<Region> {
        let (rows, _) = self.shape;
        match self.slice {
            Some(slice) => slice.regions(self.count(), rows),
            None => vec![Region { blocks: 0..self.count(), rows: 0..rows }],
        }
    }

    /// Adds `left` times one block to `out`, on the calling thread. Only `own_rows` of the block count.
    pub fn multiply_add(
        self,
        kernel: Kernel,
        left: View,
        index: usize,
        own_rows: Range<usize>,
        out: &mut [u64],
        workspace: &mut Workspace,
    ) -> Result<()> {
        let (rows, cols) = self.shape;
        let depth = (GROUP_BYTES / self.word_bytes() / cols).max(SHALLOWEST_GROUP);
        let mut out_rows: Vec<&mut [u64]> = out.chunks_mut(cols).collect();
        for span in pieces_of(own_rows, depth) {
            let range = (index * rows + span.start) * cols..(index * rows + span.end) * cols;
            (self.check)(range.clone())?;
            let left = left.window(0..left.rows, span.clone());
            for_any_width!(self.elements.slice(range), words => {
                let right = View::new(span.len(), cols, words);
                kernel.multiply_rows(left, right, &mut out_rows, workspace)?;
            });
        }
        Ok(())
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
        let (_, cols) = self.shape;
        let start = index * self.block_len() + rows.start * cols;
        let len = rows.len() * cols;
        let ranges = pieces_of(start..start + len, SPLIT_FROM);
        parallel::try_each(ranges, self.check)?;
        let elements = self.elements.slice(start..start + len).widened(scratch);
        Ok(View::new(rows.len(), cols, elements))
    }
}

/// Σ weight(v, band)·(that band of block v): the paper's equations (21) and (46). Right-hand blocks
/// are cut into bands of columns, and left-hand ones into bands of rows.
pub struct Fold<'a> {
    pub kernel: Kernel,
    pub blocks: Blocks<'a>,
    pub side: Side,
    pub bands: usize,
    /// The blocks that take part: the first, and every `step`-th after it, as far as there are weights.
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
        let terms = self.weights.cols;
        let stripe = (STRIPE_BYTES / self.blocks.word_bytes() / self.weights.rows)
            .next_power_of_two()
            .max(SHORTEST_STRIPE);
        let mut sums: Vec<_> = outs.map(|out| out.chunks_mut(stripe)).collect();
        let count = sums[0].len();
        // Each item has the same stripe of every sum.
        let stripes = (0..count).map(|index| {
            let outs: Vec<&mut [u64]> = sums.iter_mut().flat_map(Iterator::next).collect();
            (start + index * stripe, outs)
        });
        parallel::try_with_scratch(stripes, |workspace, (start, mut outs)| {
            for_any_width!(self.blocks.elements, words => {
                self.stripe(words, 0..terms, start, &mut outs, workspace)
            })
        })
    }

    /// The same on the calling thread, for whole blocks and a kernel that keeps its sums narrow.
    pub fn fill_narrow(
        &self,
        start: usize,
        outs: &mut [&mut [u16]],
        workspace: &mut Workspace,
    ) -> Result<()> {
        let range = start..start + outs[0].len();
        for out in outs.iter_mut() {
            out.fill(0);
        }
        let terms = self.weights.cols;
        // Long runs of each block matter more here than that a first pass finds what it checked in L2.
        let group_size = (4 * GROUP_BYTES / self.blocks.word_bytes()).div_ceil(range.len());
        for group in pieces(terms, group_size) {
            let weights = self.weights.view().window(0..outs.len(), group.clone());
            for_any_width!(self.blocks.elements, words => {
                let inputs = self.whole_blocks(words, group, range.clone())?;
                self.kernel.multiply_narrow_rows(weights, inputs, outs, workspace)?;
            });
        }
        Ok(())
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
        if terms.len() * len > SPLIT_FROM && parallel::threads() > 1 {
            return self.stripe_in_halves(words, terms, start, outs, workspace);
        }
        for out in outs.iter_mut() {
            out.fill(0);
        }
        // Bands are copied, and the copies must fit in the cache beside what they came from.
        let group_bytes = if self.bands == 1 { GROUP_BYTES } else { GROUP_BYTES / 2 };
        let group_size = group_bytes / size_of::<W>() / len;
        let mut scratch = Vec::new();
        for first in terms.clone().step_by(group_size) {
            let group = first..terms.end.min(first + group_size);
            let weights = self.weights.view().window(0..outs.len(), group.clone());
            let inputs = if self.bands == 1 {
                self.whole_blocks(words, group, start..start + len)?
            } else {
                self.copied_bands(words, group, start..start + len, &mut scratch)?
            };
            self.kernel.multiply_rows(weights, inputs, outs, workspace)?;
        }
        Ok(())
    }

    /// The same on two threads, each of which takes half the terms.
    fn stripe_in_halves<W: Word>(
        &self,
        words: &[W],
        terms: Range<usize>,
        start: usize,
        outs: &mut [&mut [u64]],
        workspace: &mut Workspace,
    ) -> Result<()> {
        let len = outs[0].len();
        let middle = terms.start + terms.len() / 2;
        let mut second_sums = vec![0; outs.len() * len];
        let mut second_outs: Vec<&mut [u64]> = second_sums.chunks_mut(len).collect();
        let (first, second) = parallel::join(
            || self.stripe(words, terms.start..middle, start, outs, workspace),
            || {
                let workspace = &mut Workspace::default();
                self.stripe(words, middle..terms.end, start, &mut second_outs, workspace)
            },
        );
        first?;
        second?;
        for (out, other) in outs.iter_mut().zip(second_sums.chunks(len)) {
            self.kernel.combine_add(&[1], &[other], out);
        }
        Ok(())
    }

    /// Where the block of a term starts among the stored elements.
    fn block_start(&self, term: usize) -> usize {
        (self.first + term / self.bands * self.step) * self.blocks.block_len()
    }

    /// Where each term is a whole block: a row for each, with a range of it, checked and in place.
    fn whole_blocks<'w, W: Word>(
        &self,
        words: &'w [W],
        terms: Range<usize>,
        range: Range<usize>,
    ) -> Result<View<'w, W>> {
        let check = self.blocks.check;
        let block_len = self.blocks.block_len();
        let place = |term| self.block_start(term) + range.start..self.block_start(term) + range.end;
        let start = place(terms.start).start;
        let are_adjacent = range.len() == block_len && self.step == 1;
        if are_adjacent {
            check(start..place(terms.end - 1).end)?;
        } else {
            for term in terms.clone() {
                check(place(term))?;
            }
        }
        Ok(View::strided(terms.len(), range.len(), self.step * block_len, &words[start..]))
    }

    /// Where each term is a band: a row for each, with a range of it, checked and copied.
    fn copied_bands<'s, W: Word>(
        &self,
        words: &[W],
        terms: Range<usize>,
        range: Range<usize>,
        scratch: &'s mut Vec<W>,
    ) -> Result<View<'s, W>> {
        let (block_rows, block_cols) = self.blocks.shape;
        let block_len = self.blocks.block_len();
        let shape @ (band_rows, band_cols) = self.shape();
        scratch.clear();
        scratch.reserve(terms.len() * range.len());
        for term in terms.clone() {
            // These bands run across those of the inner dimension.
            let (across, down) = self.side.place(term % self.bands);
            let start = self.block_start(term);
            // Where an element of the band lies in the shard; padding maps to what follows it.
            let stored = |at: usize| {
                let row = down * band_rows + at / band_cols;
                let col = across * band_cols + at % band_cols;
                start + block_len.min(row * block_cols + col.min(block_cols))
            };
            let end = (stored(range.end - 1) + 1).min(start + block_len);
            (self.blocks.check)(stored(range.start)..end)?;

            let block = View::new(block_rows, block_cols, &words[start..][..block_len]);
            block.block((down, across), shape).append_flat(band_cols, range.clone(), scratch);
        }
        Ok(View::new(terms.len(), range.len(), scratch))
    }
}
