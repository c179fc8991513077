//! The loops on 16-bit multiply-adds, written once for any instructions that have them.
//!
//! A 32-bit lane holds either a sum or a *pair* of signed 16-bit numbers. One instruction multiplies
//! two pairs, number by number, and adds both products to a sum.

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

use super::cache::Streams;
use super::plane::Tiles;
use super::small::Small;
use crate::field::Field;

/// Vectors across a tile.
const VECTORS: usize = 2;
/// Inputs that `combine_add` sums between reductions.
const GROUP: usize = 16;
/// Elements of each input that it takes at a time: a cache line.
const RUN: usize = 32;

/// Vector instructions. A value is proof that this CPU has them.
pub trait Lanes: Tiles {
    type Vector: Pod;
    const LANES: usize = size_of::<Self::Vector>() / 4;

    fn splat(self, lane: i32) -> Self::Vector;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// In each lane, the pair of a word's low and high byte.
    fn bytes(self, words: &[u16]) -> Self::Vector;
    fn multiply_add(self, sums: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
}

/// [`Tiles::tile`], for `ROWS` rows and `VECTORS` vectors.
#[inline(always)]
pub fn tile<L: Lanes, const ROWS: usize>(
    isa: L,
    small: Small,
    lines: &[i32],
    panel: &[i32],
    out: &mut [i32],
    stride: usize,
) {
    let steps = lines.len() / ROWS;
    let (bias, places) = (isa.splat(0x8000), isa.splat(small.place_values()));
    let mut sums = [[L::Vector::zeroed(); VECTORS]; ROWS];
    let mut start = 0;
    for panel in panel.chunks(small.steps * VECTORS * L::LANES) {
        let count = panel.len() / (VECTORS * L::LANES);
        let mut parts: [&[i32]; ROWS] = [&[]; ROWS];
        for (row, part) in parts.iter_mut().enumerate() {
            *part = &lines[row * steps + start..][..count];
        }
        for (step, row) in (0..count).zip(panel.chunks_exact(VECTORS * L::LANES)) {
            let b: [L::Vector; VECTORS] = pod_read_unaligned(cast_slice(row));
            for (part, sums) in parts.iter().zip(&mut sums) {
                let a = isa.splat(part[step]);
                for (sum, b) in sums.iter_mut().zip(b) {
                    *sum = isa.multiply_add(*sum, a, b);
                }
            }
        }
        // With bit 15 flipped, a sum is the pair (low, high) that is worth low + 2¹⁵ + high·2¹⁶.
        for sum in sums.as_flattened_mut() {
            *sum = isa.multiply_add(bias, isa.xor(*sum, bias), places);
        }
        start += count;
    }
    for (row, sums) in sums.iter().enumerate() {
        let out = &mut out[row * stride..][..VECTORS * L::LANES];
        cast_slice_mut(out).copy_from_slice(bytes_of(sums));
    }
}

/// Adds Σ `weights[i]`·`inputs[i]` to a prefix of `out`, for a modulus below 2¹⁶, and returns its
/// length. `COUNT` vectors have a run's lanes.
///
/// A word's bytes meet the pair (w, 256w), so sixteen inputs keep a sum below 2¹² times the modulus.
pub fn combine_add<L: Lanes, const COUNT: usize>(
    isa: L,
    field: Field,
    weights: &[u64],
    inputs: &[&[u16]],
    out: &mut [u64],
) -> usize {
    let (small, (runs, _)) = (Small::new(field.modulus()), out.as_chunks_mut::<RUN>());
    isa.vectorised(
        #[inline(always)]
        move || {
            for (weights, streams) in weights.chunks(GROUP).zip(Streams::groups(inputs, GROUP)) {
                let mut pairs = [0; GROUP];
                for (pair, &weight) in pairs.iter_mut().zip(weights) {
                    *pair = small.for_bytes(weight as u16);
                }
                for (index, out) in runs.iter_mut().enumerate() {
                    let mut sums = [L::Vector::zeroed(); COUNT];
                    for (run, &pair) in streams.runs::<RUN>(index * RUN).zip(&pairs) {
                        for (sum, words) in sums.iter_mut().zip(run.chunks_exact(L::LANES)) {
                            *sum = isa.multiply_add(*sum, isa.splat(pair), isa.bytes(words));
                        }
                    }
                    let sums: [i32; RUN] = pod_read_unaligned(cast_slice(&sums));
                    for (out, sum) in out.iter_mut().zip(sums) {
                        *out = small.reduce(sum + *out as i32).into();
                    }
                }
            }
            runs.len() * RUN
        },
    )
}
