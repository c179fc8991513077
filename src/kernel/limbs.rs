//! A micro-kernel for any prime, built on one that multiplies small integers exactly.
//!
//! A residue is cut into one, two or three limbs xᵢ of w bits. With Karatsuba's identity
//! xᵢyⱼ + xⱼyᵢ = (xᵢ+xⱼ)(yᵢ+yⱼ) − xᵢyᵢ − xⱼyⱼ, the product needs 1, 3 or 6 *planes*: the limbs
//! and their pairwise sums. Each plane's dot product is exact, and a weighted sum of them is the
//! answer mod p.
//!
//! Nothing overflows. Limbs have at most 26 bits, so a plane's entries are below 2²⁷ and a dot
//! product of depth 256 is below 2⁶². With one or two limbs p < 2⁵², and three weighted terms are
//! below 2¹¹⁶. With three limbs w ≤ 21, a dot product is below 2⁵², and six terms are below 2¹¹⁸.

use super::cache::Hint;
use super::driver::{LANES, MAX_COLS, Micro, ROWS, Tile};
use crate::field::Field;

/// Exact dot products of small integers.
pub trait Dot: Copy + Sync {
    const COLS: usize;
    /// The widest limb whose pairwise sums `dot` multiplies exactly; from 21 to 26.
    const LIMB_BITS: u32;

    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R;
    /// The tile of some lines times as many rows of `panel` as they are long.
    fn dot(self, lines: [&[u64]; ROWS], panel: &[u64], hints: &[Hint], tile: &mut Tile);
}

const MAX_PLANES: usize = 6;

pub struct LimbKernel<D> {
    isa: D,
    field: Field,
    width: u32,
    planes: Vec<Plane>,
}

/// Limb `first`, plus limb `second` if that is another one.
struct Plane {
    first: u32,
    second: u32,
    weight: u64,
}

impl<D: Dot> LimbKernel<D> {
    pub fn new(isa: D, field: Field) -> Self {
        let count = field.bits().div_ceil(D::LIMB_BITS);
        let width = field.bits().div_ceil(count);
        let place = |limbs: u32| field.reduce(1 << (limbs * width));
        let mut planes = Vec::new();
        for first in 0..count {
            for second in first..count {
                let mut weight = place(first + second);
                for other in (0..count).filter(|&other| first == second && other != first) {
                    weight = field.sub(weight, place(first + other));
                }
                planes.push(Plane { first, second, weight });
            }
        }
        Self { isa, field, width, planes }
    }

    /// Turns the residues in the first run of `packed` into one plane a run.
    fn split(&self, packed: &mut [u64]) {
        let (residues, later) = packed.split_at_mut(packed.len() / self.planes.len());
        let mask = (1 << self.width) - 1;
        self.isa.vectorised(
            #[inline(always)]
            || {
                for (plane, run) in self.planes[1..].iter().zip(later.chunks_mut(residues.len())) {
                    let (first, second) = (plane.first * self.width, plane.second * self.width);
                    let other = if first == second { 0 } else { mask };
                    for (out, &residue) in run.iter_mut().zip(&*residues) {
                        *out = (residue >> first & mask) + (residue >> second & other);
                    }
                }
                for residue in residues {
                    *residue &= mask;
                }
            },
        );
    }
}

impl<D: Dot> Micro for LimbKernel<D> {
    const COLS: usize = D::COLS;
    const DEPTH: usize = 256;
    const LEAF: usize = 256;
    const LEVELS: u32 = 3;

    fn planes(&self) -> usize {
        self.planes.len()
    }

    fn prepare_line(&self, line: &mut [u64], _depth: usize) {
        self.split(line);
    }

    fn prepare_panel(&self, panel: &mut [u64], _depth: usize) {
        self.split(panel);
    }

    #[inline(never)]
    fn tile(&self, lines: &[u64], panel: &[u64], depth: usize, hints: &[Hint], tile: &mut Tile) {
        let mut dots = [[[0; MAX_COLS]; ROWS]; MAX_PLANES];
        let runs = panel.chunks((depth + 1) * D::COLS);
        let mut hints = hints.chunks(hints.len().div_ceil(self.planes.len()).max(1));
        for (index, (run, dots)) in runs.zip(&mut dots).enumerate() {
            let line =
                |row: usize| &lines[(row * self.planes.len() + index) * (depth + LANES)..][..depth];
            self.isa.dot(std::array::from_fn(line), run, hints.next().unwrap_or(&[]), dots);
        }
        for (row, out) in tile.iter_mut().enumerate() {
            for (col, out) in out[..D::COLS].iter_mut().enumerate() {
                let terms = self.planes.iter().zip(&dots);
                let terms = terms
                    .map(|(plane, dots)| u128::from(plane.weight) * u128::from(dots[row][col]));
                *out = self.field.reduce(terms.sum());
            }
        }
    }
}
