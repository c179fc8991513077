//! A few rows times a matrix of 1- or 2-byte words, read where it lies, modulo a number below 2¹⁶.
//!
//! Each word is loaded once for several rows, and a sum is reduced only when it has no more room.

use bytemuck::{Zeroable, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

use super::cache::{aligned, fetch_all};
use super::lanes::Lanes;
use super::pieces;
use super::small::{Small, pair};
use crate::field::{View, Word};

/// Vectors across a tile.
const VECTORS: usize = 2;
/// The most rows in a tile.
const TILE_ROWS: usize = 4;
/// The steps that a tile takes in registers. So many inputs are read side by side.
const GROUP: usize = 16;
/// A step adds less than 2²⁴ to a sum, so it has room for this many.
const DEPTH: usize = 128;
/// The sums of all the rows, which stay in L1 with a group's words.
const BLOCK_SUMS: usize = 1 << 12;
const NARROWEST_BLOCK: usize = 256;

/// Room for the left factor's pairs, and for sums.
#[derive(Default)]
pub struct ThinRoom {
    pairs: Vec<i32>,
    sums: Vec<i32>,
}

/// The inputs that one step takes: two of bytes, or one whose words are pairs of bytes.
const fn inputs_a_step<W>() -> usize {
    2 / size_of::<W>()
}

/// Adds `a`·`b` to the rows `out` and returns true, unless `b` is narrower than a tile.
pub fn multiply_add<L: Lanes, W: Word>(
    isa: L,
    small: Small,
    a: View,
    b: View<W>,
    out: &mut [&mut [u64]],
    room: &mut ThinRoom,
) -> bool {
    let run = VECTORS * L::LANES;
    if size_of::<W>() > 2 || b.cols < run {
        return false;
    }
    isa.vectorised(
        #[inline(always)]
        || {
            let width = (BLOCK_SUMS / a.rows).max(NARROWEST_BLOCK) / run * run;
            for span in pieces(a.cols, DEPTH * inputs_a_step::<W>()) {
                let pairs = pack::<W>(small, a.window(0..a.rows, span.clone()), &mut room.pairs);
                let b = b.window(span, 0..b.cols);
                for cols in pieces(b.cols, width) {
                    let stride = cols.len().next_multiple_of(run);
                    let sums = aligned(&mut room.sums, a.rows * stride);
                    Block { isa, pairs, rows: a.rows, b, start: cols.start, stride }.sum_into(sums);
                    for (out, sums) in out.iter_mut().zip(sums.chunks(stride)) {
                        add_reduced(small, sums, run, &mut out[cols.clone()]);
                    }
                }
            }
        },
    );
    true
}

/// For each row, a pair for each step.
#[inline(always)]
fn pack<'a, W>(small: Small, a: View, room: &'a mut Vec<i32>) -> &'a [i32] {
    let steps = a.cols.div_ceil(inputs_a_step::<W>());
    let all = aligned(room, a.rows * steps);
    for (row, pairs) in all.chunks_mut(steps).enumerate() {
        let weights = a.row(row);
        if size_of::<W>() == 2 {
            for (out, &weight) in pairs.iter_mut().zip(weights) {
                *out = small.for_bytes(weight as u16);
            }
        } else {
            // A last input alone is read twice, and the second time meets a zero.
            for (out, weights) in pairs.iter_mut().zip(weights.chunks(2)) {
                let second = weights.get(1).copied().unwrap_or(0);
                *out = pair(small.centred(weights[0] as u16), small.centred(second as u16));
            }
        }
    }
    all
}

/// The sums of a last run that is not whole are those of the run that ends with the row.
#[inline(always)]
fn add_reduced(small: Small, sums: &[i32], run: usize, out: &mut [u64]) {
    let (whole, rest) = out.split_at_mut(out.len() / run * run);
    let last_sums = &sums[sums.len() - rest.len()..];
    for (out, sums) in [(whole, sums), (rest, last_sums)] {
        for (out, &sum) in out.iter_mut().zip(sums) {
            *out = small.reduce(sum + *out as i32).into();
        }
    }
}

/// Some columns of a product that is at most `DEPTH` steps deep.
struct Block<'a, L, W> {
    isa: L,
    pairs: &'a [i32],
    rows: usize,
    b: View<'a, W>,
    /// Its first column, and its width in whole runs.
    start: usize,
    stride: usize,
}

impl<L: Lanes, W: Word> Block<'_, L, W> {
    #[inline(always)]
    fn sum_into(&self, sums: &mut [i32]) {
        sums.fill(0);
        let group_inputs = GROUP * inputs_a_step::<W>();
        for group in pieces(self.b.rows, group_inputs) {
            let mut inputs: [&[W]; 2 * GROUP] = [&[]; 2 * GROUP];
            // What is read next: the next group, or after the last, the first group's next block.
            let mut later: [&[W]; 2 * GROUP] = [&[]; 2 * GROUP];
            let (next, from) = if group.end < self.b.rows {
                (group.end, self.start)
            } else {
                (0, self.start + self.stride)
            };
            for at in 0..group_inputs {
                inputs[at] = self.b.row((group.start + at).min(group.end - 1));
                later[at] = self.b.row(next + at).get(from..).unwrap_or_default();
            }

            let first_step = group.start / inputs_a_step::<W>();
            let steps = first_step..first_step + group.len().div_ceil(inputs_a_step::<W>());
            let height = self.rows.div_ceil(self.rows.div_ceil(TILE_ROWS));
            for rows in pieces(self.rows, height) {
                let later = if rows.start == 0 { &later[..group_inputs] } else { &[] };
                let sums = &mut sums[rows.start * self.stride..];
                let steps = steps.clone();
                match rows.len() {
                    1 => self.tiles::<1>(rows.start, steps, &inputs, later, sums),
                    2 => self.tiles::<2>(rows.start, steps, &inputs, later, sums),
                    3 => self.tiles::<3>(rows.start, steps, &inputs, later, sums),
                    _ => self.tiles::<TILE_ROWS>(rows.start, steps, &inputs, later, sums),
                }
            }
        }
    }

    /// Adds a group's steps to the sums of `ROWS` rows, and meanwhile fetches `later`.
    #[inline(always)]
    fn tiles<const ROWS: usize>(
        &self,
        first_row: usize,
        steps: std::ops::Range<usize>,
        inputs: &[&[W]; 2 * GROUP],
        later: &[&[W]],
        sums: &mut [i32],
    ) {
        let isa = self.isa;
        let run = VECTORS * L::LANES;
        let all_steps = self.pairs.len() / self.rows;
        let mut pairs = [[0; ROWS]; GROUP];
        for (pairs, step) in pairs.iter_mut().zip(steps.clone()) {
            *pairs = std::array::from_fn(|row| self.pairs[(first_row + row) * all_steps + step]);
        }

        for offset in (0..self.stride).step_by(run) {
            if (offset * size_of::<W>()).is_multiple_of(64) {
                for words in later {
                    fetch_all(words.get(offset..offset + 1).unwrap_or_default());
                }
            }
            let at = (self.start + offset).min(self.b.cols - run);
            let mut tile = [[L::Vector::zeroed(); VECTORS]; ROWS];
            for (row, vectors) in tile.iter_mut().enumerate() {
                *vectors =
                    pod_read_unaligned(cast_slice(&sums[row * self.stride + offset..][..run]));
            }
            let of_steps = inputs.chunks_exact(inputs_a_step::<W>());
            for (pairs, inputs) in pairs[..steps.len()].iter().zip(of_steps) {
                let words = load(isa, inputs, at);
                for (&pair, vectors) in pairs.iter().zip(&mut tile) {
                    let weights = isa.splat(pair);
                    for (sum, words) in vectors.iter_mut().zip(words) {
                        *sum = isa.multiply_add(*sum, weights, words);
                    }
                }
            }
            for (row, vectors) in tile.iter().enumerate() {
                let out = &mut sums[row * self.stride + offset..][..run];
                cast_slice_mut(out).copy_from_slice(bytes_of(vectors));
            }
        }
    }
}

/// One step's pairs of bytes, for a run of columns.
#[inline(always)]
fn load<L: Lanes, W: Word>(isa: L, inputs: &[&[W]], at: usize) -> [L::Vector; VECTORS] {
    let run = VECTORS * L::LANES;
    let first = &inputs[0][at..at + run];
    let last = &inputs[inputs_a_step::<W>() - 1][at..at + run];
    let mut vectors = [L::Vector::zeroed(); VECTORS];
    for (index, vector) in vectors.iter_mut().enumerate() {
        let lanes = index * L::LANES..(index + 1) * L::LANES;
        *vector = if size_of::<W>() == 2 {
            isa.bytes(cast_slice(&first[lanes]))
        } else {
            isa.interleaved(cast_slice(&first[lanes.clone()]), cast_slice(&last[lanes]))
        };
    }
    vectors
}
