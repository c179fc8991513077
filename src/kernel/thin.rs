//! A few rows times a matrix of 1- or 2-byte words, read where it lies, modulo a number below 2¹⁶.
//!
//! Each word is loaded once for several rows, and a sum is reduced only when it has no more room.

use std::ops::Range;

use bytemuck::{Zeroable, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

use super::cache::{aligned, fetch_beyond};
use super::lanes::Lanes;
use super::pieces;
use super::product::Sum;
use super::small::{Small, pair};
use crate::field::{View, Word};

/// The most rows in a tile.
const TILE_ROWS: usize = 5;
/// The inputs that a tile takes in registers. Memory keeps up with only so many side by side.
const GROUP: usize = 8;
/// Each is fetched so many bytes ahead.
const AHEAD: usize = 1024;
/// A step adds less than 2²⁴ to a sum, so it has room for this many.
const DEPTH: usize = 128;
/// The sums of all the rows, which stay in L2 while long runs of the inputs pass.
const BLOCK_SUMS: usize = 1 << 16;
const LINE_BYTES: usize = 64;
const NARROWEST_BLOCK: usize = 256;

/// Room for the left factor's pairs, and for sums.
#[derive(Default)]
pub struct ThinRoom {
    pairs: Vec<i32>,
    sums: Vec<i32>,
}

/// The inputs that one step takes: two of bytes, or one whose words are pairs of bytes.
const fn inputs_a_step<W>() -> usize {
    if size_of::<W>() == 1 { 2 } else { 1 }
}

/// Adds `a`·`b` to the rows `out` and returns true, unless `b` is narrower than a tile.
pub fn multiply_add<L: Lanes, W: Word>(
    isa: L,
    small: Small,
    a: View,
    b: View<W>,
    out: &mut [&mut [impl Sum]],
    room: &mut ThinRoom,
) -> bool {
    if const { size_of::<W>() > 2 } || b.cols < 2 * L::LANES {
        return false;
    }
    // Only the widest instructions have the registers for four vectors across a tile.
    if const { L::LANES >= 16 } && b.cols >= NARROWEST_BLOCK {
        multiply_in_runs::<L, W, 4>(isa, small, a, b, out, room);
    } else {
        multiply_in_runs::<L, W, 2>(isa, small, a, b, out, room);
    }
    true
}

/// A run is the columns of `VECTORS` vectors.
fn multiply_in_runs<L: Lanes, W: Word, const VECTORS: usize>(
    isa: L,
    small: Small,
    a: View,
    b: View<W>,
    out: &mut [&mut [impl Sum]],
    room: &mut ThinRoom,
) {
    let run = VECTORS * L::LANES;
    isa.vectorised(
        #[inline(always)]
        || {
            let blocks = b.cols.div_ceil((BLOCK_SUMS / a.rows).max(NARROWEST_BLOCK));
            let width = b.cols.div_ceil(blocks).next_multiple_of(run);
            for span in pieces(a.cols, DEPTH * inputs_a_step::<W>()) {
                let pairs = pack::<W>(small, a.window(0..a.rows, span.clone()), &mut room.pairs);
                let b = b.window(span, 0..b.cols);
                for cols in pieces(b.cols, width) {
                    let stride = cols.len().next_multiple_of(run);
                    let sums = aligned(&mut room.sums, a.rows * stride);
                    let start = cols.start;
                    Block::<L, W, VECTORS> { isa, pairs, rows: a.rows, b, start, stride }
                        .sum_into(sums);
                    for (out, sums) in out.iter_mut().zip(sums.chunks(stride)) {
                        add_reduced(small, sums, run, &mut out[cols.clone()]);
                    }
                }
            }
        },
    );
}

/// For each row, a pair for each step, and zeros up to a whole group.
#[inline(always)]
fn pack<'a, W>(small: Small, a: View, room: &'a mut Vec<i32>) -> &'a [i32] {
    let steps = a.cols.next_multiple_of(GROUP) / inputs_a_step::<W>();
    let all = aligned(room, a.rows * steps);
    all.fill(0);
    for (row, pairs) in all.chunks_mut(steps).enumerate() {
        let weights = a.row(row);
        if size_of::<W>() == 2 {
            for (out, &weight) in pairs.iter_mut().zip(weights) {
                *out = small.for_bytes(weight as u16);
            }
        } else {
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
fn add_reduced(small: Small, sums: &[i32], run: usize, out: &mut [impl Sum]) {
    let (whole, rest) = out.split_at_mut(out.len() / run * run);
    let last_sums = &sums[sums.len() - rest.len()..];
    for (out, sums) in [(whole, sums), (rest, last_sums)] {
        for (out, &sum) in out.iter_mut().zip(sums) {
            *out = small.reduce(sum + (*out).into() as i32).into();
        }
    }
}

/// Some columns of a product that is at most `DEPTH` steps deep.
struct Block<'a, L, W, const VECTORS: usize> {
    isa: L,
    pairs: &'a [i32],
    rows: usize,
    b: View<'a, W>,
    /// Its first column, and its width in whole runs.
    start: usize,
    stride: usize,
}

/// Whole rows of the right factor. Past its last row that one is repeated, and meets zeros.
type Inputs<'a, W> = [&'a [W]; GROUP];

impl<'a, L: Lanes, W: Word, const VECTORS: usize> Block<'a, L, W, VECTORS> {
    const RUN: usize = VECTORS * L::LANES;
    const STEPS: usize = GROUP / inputs_a_step::<W>();
    /// Narrow vectors take several tiles to cross a line of the cache, which needs only one fetch.
    const FETCHES_IN_EACH_STEP: bool = L::LANES >= 16;

    #[inline(always)]
    fn inputs(&self, first: usize) -> Inputs<'a, W> {
        std::array::from_fn(|at| self.b.row((first + at).min(self.b.rows - 1)))
    }

    #[inline(always)]
    fn sum_into(&self, sums: &mut [i32]) {
        sums.fill(0);
        let height = self.rows.div_ceil(self.rows.div_ceil(TILE_ROWS));
        for group in pieces(self.b.rows, GROUP) {
            for rows in pieces(self.rows, height) {
                let sums = &mut sums[rows.start * self.stride..];
                match rows.len() {
                    1 => self.tiles::<1>(rows.start, &group, sums),
                    2 => self.tiles::<2>(rows.start, &group, sums),
                    3 => self.tiles::<3>(rows.start, &group, sums),
                    4 => self.tiles::<4>(rows.start, &group, sums),
                    _ => self.tiles::<TILE_ROWS>(rows.start, &group, sums),
                }
            }
        }
    }

    /// Adds a group's steps to the sums of `ROWS` rows.
    #[inline(always)]
    fn tiles<const ROWS: usize>(&self, first_row: usize, group: &Range<usize>, sums: &mut [i32]) {
        let all_steps = self.pairs.len() / self.rows;
        let first_step = group.start / inputs_a_step::<W>();
        let mut pairs = [[0; ROWS]; GROUP];
        for (step, pairs) in (first_step..).zip(&mut pairs[..Self::STEPS]) {
            *pairs = std::array::from_fn(|row| self.pairs[(first_row + row) * all_steps + step]);
        }
        let inputs = self.inputs(group.start);
        // After this block of these inputs comes the next group, or the first group's next block.
        let later = match group.end < self.b.rows {
            true => self.b.row(group.end).as_ptr(),
            false => self.b.row(0).as_ptr().wrapping_add(self.stride),
        };
        let block_bytes = self.stride * size_of::<W>();
        let ahead = AHEAD.min(block_bytes);
        let jump = (later.addr() + ahead).wrapping_sub(inputs[0].as_ptr().addr() + block_bytes);

        let mut rows = sums.chunks_exact_mut(self.stride);
        let mut sums: [&mut [i32]; ROWS] =
            std::array::from_fn(|_| rows.next().expect("each row has its sums"));
        for run in 0..self.stride / Self::RUN {
            let offset = run * Self::RUN;
            let is_near_end = offset * size_of::<W>() + ahead >= block_bytes;
            let distance = if is_near_end { jump } else { ahead }.cast_signed();
            if !Self::FETCHES_IN_EACH_STEP && (offset * size_of::<W>()).is_multiple_of(LINE_BYTES) {
                let further =
                    distance.wrapping_add_unsigned((self.start + offset) * size_of::<W>());
                for input in inputs {
                    fetch_beyond(&input[..1], further);
                }
            }
            // SAFETY: each row has `stride` sums, and the run ends within that.
            let of_run = sums
                .each_mut()
                .map(|row| unsafe { row.get_unchecked_mut(offset..offset + Self::RUN) });
            self.tile(&pairs, &inputs, offset, distance, of_run);
        }
    }

    /// The same for one run of each input. Meanwhile it fetches what lies so many bytes further on.
    #[inline(always)]
    fn tile<const ROWS: usize>(
        &self,
        pairs: &[[i32; ROWS]; GROUP],
        inputs: &Inputs<W>,
        offset: usize,
        distance: isize,
        sums: [&mut [i32]; ROWS],
    ) {
        let isa = self.isa;
        let at = (self.start + offset).min(self.b.cols - Self::RUN);
        let mut tile = [[L::Vector::zeroed(); VECTORS]; ROWS];
        for (vectors, sums) in tile.iter_mut().zip(&sums) {
            for (vector, sums) in vectors.iter_mut().zip(sums.chunks_exact(L::LANES)) {
                *vector = pod_read_unaligned(cast_slice(sums));
            }
        }
        for (pairs, inputs) in pairs.iter().zip(inputs.chunks_exact(inputs_a_step::<W>())) {
            // SAFETY: every input has `cols` words, and the run ends within that.
            let run_of = |input: usize| unsafe { inputs[input].get_unchecked(at..at + Self::RUN) };
            let words = self.load(run_of(0), run_of(inputs_a_step::<W>() - 1), distance);
            for (&pair, vectors) in pairs.iter().zip(&mut tile) {
                let weights = isa.splat(pair);
                for (sum, words) in vectors.iter_mut().zip(words) {
                    *sum = isa.multiply_add(*sum, weights, words);
                }
            }
        }
        for (vectors, sums) in tile.iter().zip(sums) {
            for (vector, sums) in vectors.iter().zip(sums.chunks_exact_mut(L::LANES)) {
                cast_slice_mut(sums).copy_from_slice(bytes_of(vector));
            }
        }
    }

    /// One step's pairs of bytes, for a run of columns.
    #[inline(always)]
    fn load(&self, first: &[W], last: &[W], distance: isize) -> [L::Vector; VECTORS] {
        if Self::FETCHES_IN_EACH_STEP {
            fetch_beyond(first, distance);
            if size_of::<W>() == 1 {
                fetch_beyond(last, distance);
            }
        }
        let mut vectors = [L::Vector::zeroed(); VECTORS];
        for (index, two) in vectors.chunks_exact_mut(2).enumerate() {
            let lanes = 2 * index * L::LANES..2 * (index + 1) * L::LANES;
            [two[0], two[1]] = if size_of::<W>() == 2 {
                let (left, right) = cast_slice(&first[lanes]).split_at(L::LANES);
                [self.isa.bytes(left), self.isa.bytes(right)]
            } else {
                self.isa.interleaved(cast_slice(&first[lanes.clone()]), cast_slice(&last[lanes]))
            };
        }
        vectors
    }
}
