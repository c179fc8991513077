//! Vectors of 16-bit multiply-adds, and the tile of a product, written once for all of them.
//!
//! A 32-bit lane holds either a sum or a *pair* of signed 16-bit numbers. One instruction multiplies
//! two pairs, number by number, and adds both products to a sum.

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

use super::plane::Tiles;
use super::small::Small;

/// Vectors across a tile.
const VECTORS: usize = 2;

/// Vector instructions. A value is proof that this CPU has them.
pub trait Lanes: Tiles {
    type Vector: Pod;
    const LANES: usize = size_of::<Self::Vector>() / 4;

    fn splat(self, lane: i32) -> Self::Vector;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// In each lane, the pair of a word's low and high byte.
    fn bytes(self, words: &[u16]) -> Self::Vector;
    /// In each lane of two vectors, the pair of a byte of `low` and a byte of `high`.
    fn interleaved(self, low: &[u8], high: &[u8]) -> [Self::Vector; 2];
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
    let bias = isa.splat(0x8000);
    let places = isa.splat(small.place_values());
    let mut sums = [[L::Vector::zeroed(); VECTORS]; ROWS];

    // Take as many steps as a sum has room for, and then shrink it.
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
