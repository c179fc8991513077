//! Kernels in plain Rust, for any CPU and any prime.

use bytemuck::cast_slice;

use super::cache::Hint;
use super::driver::{LANES, Micro, Tile};
use super::plane::Tiles;
use super::small::Small;
use crate::field::{Field, Word};

/// A sum of products of residues. Each is below 2¹²⁶, so `carries` holds 2⁶⁶ of them.
///
/// Unless `WIDE`, carries are not counted: with p < 2⁵⁶, 2¹⁶ products fit `low`.
#[derive(Clone, Copy, Default)]
struct Accumulator<const WIDE: bool> {
    low: u128,
    carries: u64,
}

/// The widest prime whose sums need no count of carries.
const NARROW_BITS: u32 = 56;
/// Inputs that `combine_add` reads side by side; more streams would defeat the prefetcher.
const GROUP: usize = 32;

impl<const WIDE: bool> Accumulator<WIDE> {
    #[inline(always)]
    fn add(&mut self, a: u64, b: u64) {
        let (low, carry) = self.low.overflowing_add(u128::from(a) * u128::from(b));
        self.low = low;
        self.carries += u64::from(WIDE && carry);
    }

    #[inline(always)]
    fn reduce(self, field: Field) -> u64 {
        if !WIDE {
            return field.reduce(self.low);
        }
        let high = field.reduce(u128::from(self.carries) << 64 | self.low >> 64);
        field.reduce(u128::from(high) << 64 | u128::from(self.low as u64))
    }
}

/// `out[from..]` += Σ `weights[i]`·`inputs[i][from..]`.
pub fn combine_add<W: Word>(
    field: Field,
    weights: &[u64],
    inputs: &[&[W]],
    out: &mut [u64],
    from: usize,
) {
    for (weights, inputs) in weights.chunks(GROUP).zip(inputs.chunks(GROUP)) {
        if field.bits() <= NARROW_BITS {
            let done = combine_runs::<false, 4>(field, weights, inputs, out, from);
            combine_runs::<false, 1>(field, weights, inputs, out, done);
        } else {
            let done = combine_runs::<true, 2>(field, weights, inputs, out, from);
            combine_runs::<true, 1>(field, weights, inputs, out, done);
        }
    }
}

/// Combines whole runs of `RUN` elements, and returns where it stopped.
fn combine_runs<const WIDE: bool, const RUN: usize>(
    field: Field,
    weights: &[u64],
    inputs: &[&[impl Word]],
    out: &mut [u64],
    mut at: usize,
) -> usize {
    for out in out[at..].chunks_exact_mut(RUN) {
        let mut sums = [Accumulator::<WIDE>::default(); RUN];
        for (&weight, input) in weights.iter().zip(inputs) {
            for (sum, &value) in sums.iter_mut().zip(&input[at..at + RUN]) {
                sum.add(weight, value.into());
            }
        }
        for (out, sum) in out.iter_mut().zip(sums) {
            *out = field.add(*out, sum.reduce(field));
        }
        at += RUN;
    }
    at
}

/// The micro-kernel of 64×64→128-bit multiplications.
pub struct Scalar {
    pub field: Field,
}

impl Scalar {
    /// One row of a tile, `RUN` columns at a time: as many sums as the registers hold.
    #[inline(never)]
    fn row<const WIDE: bool, const RUN: usize>(
        &self,
        line: &[u64],
        panel: &[u64],
        out: &mut [u64],
    ) {
        for start in (0..Self::COLS).step_by(RUN) {
            let mut sums = [Accumulator::<WIDE>::default(); RUN];
            for (&a, row) in line.iter().zip(panel.chunks_exact(Self::COLS)) {
                for (sum, &b) in sums.iter_mut().zip(&row[start..]) {
                    sum.add(a, b);
                }
            }
            for (out, sum) in out[start..].iter_mut().zip(sums) {
                *out = sum.reduce(self.field);
            }
        }
    }
}

impl Micro for Scalar {
    const COLS: usize = 4;
    const DEPTH: usize = 512;
    const LEAF: usize = 256;
    const LEVELS: u32 = 3;

    fn tile(&self, lines: &[u64], panel: &[u64], depth: usize, hints: &[Hint], tile: &mut Tile) {
        for hint in hints {
            hint.fetch();
        }
        for (line, out) in lines.chunks(depth + LANES).zip(tile) {
            if self.field.bits() <= NARROW_BITS {
                self.row::<false, 4>(&line[..depth], panel, out);
            } else {
                self.row::<true, 2>(&line[..depth], panel, out);
            }
        }
    }
}

/// Tiles of 16-bit dot products, which the compiler turns into whatever vector instructions every
/// such CPU has.
#[derive(Clone, Copy)]
pub struct Plain;

impl Tiles for Plain {
    const ROWS: usize = 8;
    const COLS: usize = 1;

    #[inline(always)]
    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    fn tile(self, small: Small, lines: &[i32], column: &[i32], out: &mut [i32], stride: usize) {
        let lines: &[i16] = cast_slice(lines);
        let column: &[i16] = cast_slice(column);
        let mut sums = [0_i32; Self::ROWS];
        for (index, part) in column.chunks(2 * small.steps).enumerate() {
            let line =
                |row: usize| &lines[row * column.len() + index * 2 * small.steps..][..part.len()];
            let lines: [_; Self::ROWS] = std::array::from_fn(line);
            for (at, &b) in part.iter().enumerate() {
                for (sum, line) in sums.iter_mut().zip(lines) {
                    *sum = sum.wrapping_add(i32::from(line[at]) * i32::from(b));
                }
            }
            sums = sums.map(|sum| small.shrunk(sum));
        }
        for (out, sum) in out.iter_mut().step_by(stride).zip(sums) {
            *out = sum;
        }
    }
}
