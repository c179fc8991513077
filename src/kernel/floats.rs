//! A few rows times a matrix, in floating point, modulo a number from 2¹⁶ to 2⁵⁰.
//!
//! Without IFMA, the fused multiply-add of floats is a CPU's widest multiplication. Every sum is held
//! in two floats, a high and a low part, which are integers, and together are exact.

use std::marker::PhantomData;
use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::cache::{aligned, fetch_all};
use super::pieces;
use crate::field::{Field, View, Word};

/// Fewer rows do not repay converting the right factor, and fewer columns leave most lanes idle.
const FEWEST_ROWS: usize = 4;
const FEWEST_COLS: usize = 16;

/// A block of the right factor is converted to floats at a time, and stays in L2. It is cut into
/// panels of a few columns, each of which stays in L1 while every row of the left factor meets it.
const BLOCK_ROWS: usize = 64;
const BLOCK_COLS: usize = 384;
/// While one of its rows is converted, the one so many further on is fetched.
const ROWS_AHEAD: usize = 2;

/// Adding this to a float below 2⁵¹ in size rounds it to an integer, which its low bits then hold.
const ROUNDER: f64 = (3_u64 << 51) as f64;

/// Vectors of floats with a fused multiply-add. A value is proof that this CPU has them.
pub trait Floats: Copy {
    type Vector: Pod;
    const LANES: usize = size_of::<Self::Vector>() / size_of::<f64>();

    /// Runs `work` with these instructions switched on. Mark the closure `#[inline(always)]`.
    fn with_floats<R>(self, work: impl FnOnce() -> R) -> R;
    fn every_lane(self, lane: f64) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// a·b + c, rounded once.
    fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
}

/// Room for the left factor's weights, and for a block.
#[derive(Default)]
pub struct FloatRoom {
    weights: Vec<f64>,
    block: Vec<f64>,
}

/// Adds `a`·`b` to the rows `out` and returns true, if the modulus and the shape suit this kernel.
pub fn multiply_add<F: Floats, W: Word>(
    isa: F,
    field: Field,
    a: View,
    b: View<W>,
    out: &mut [&mut [u64]],
    room: &mut FloatRoom,
) -> bool {
    if const { size_of::<W>() < 4 } || a.rows < FEWEST_ROWS || b.cols < FEWEST_COLS {
        return false;
    }
    // The sums of so many vectors, and what a step needs beside them, fit in sixteen registers.
    match field.bits() {
        17..=32 => Product::<F, ByLimbs, 6>::new(isa, field).add(a, b, out, room),
        33..=50 => Product::<F, ByRounding, 4>::new(isa, field).add(a, b, out, room),
        _ => return false,
    }
    true
}

/// A sum in each lane.
#[derive(Clone, Copy)]
struct Sums<V> {
    high: V,
    low: V,
}

/// A way to share out products between the two parts of a sum. Both factors of a product are at most
/// half the modulus in size.
trait Splitting: Copy {
    /// The floats that one weight becomes.
    const LIMBS: usize;
    /// So many products keep the low part within 2⁵² of where it started.
    const STEPS: usize;
    /// A sum is worth (`high` − `HIGH_START`)·`HIGH_UNIT` + `low`.
    const HIGH_START: f64;
    const HIGH_UNIT: f64;

    /// Fills `limbs`, of which there are `LIMBS`.
    fn cut(weight: i64, limbs: &mut [f64]);
    fn add_product<F: Floats>(isa: F, sums: &mut Sums<F::Vector>, limbs: &[f64], word: F::Vector);
}

/// For a modulus below 2³². A weight has two limbs of at most 2¹⁵, so a product is at most 2⁴⁶.
#[derive(Clone, Copy)]
struct ByLimbs;

impl Splitting for ByLimbs {
    const LIMBS: usize = 2;
    const STEPS: usize = 64;
    const HIGH_START: f64 = 0.0;
    const HIGH_UNIT: f64 = (1 << 16) as f64;

    #[inline(always)]
    fn cut(weight: i64, limbs: &mut [f64]) {
        let low = i64::from(weight as i16);
        limbs[0] = low as f64;
        limbs[1] = ((weight - low) >> 16) as f64;
    }

    #[inline(always)]
    fn add_product<F: Floats>(isa: F, sums: &mut Sums<F::Vector>, limbs: &[f64], word: F::Vector) {
        sums.low = isa.mul_add(isa.every_lane(limbs[0]), word, sums.low);
        sums.high = isa.mul_add(isa.every_lane(limbs[1]), word, sums.high);
    }
}

/// For a modulus below 2⁵⁰. Eight products of at most 2⁹⁸ keep the high part from 2¹⁰² to 2¹⁰³, where
/// it is rounded to a multiple of 2⁵⁰. What that takes from a product is at most 2⁴⁹. A second
/// multiply-add finds it exactly, and it goes to the low part.
#[derive(Clone, Copy)]
struct ByRounding;

impl Splitting for ByRounding {
    const LIMBS: usize = 1;
    const STEPS: usize = 8;
    const HIGH_START: f64 = (3_u128 << 101) as f64;
    const HIGH_UNIT: f64 = 1.0;

    #[inline(always)]
    fn cut(weight: i64, limbs: &mut [f64]) {
        limbs[0] = weight as f64;
    }

    #[inline(always)]
    fn add_product<F: Floats>(isa: F, sums: &mut Sums<F::Vector>, limbs: &[f64], word: F::Vector) {
        let weight = isa.every_lane(limbs[0]);
        let high = isa.mul_add(weight, word, sums.high);
        let rounded_off = isa.mul_add(weight, word, isa.sub(sums.high, high));
        *sums = Sums { high, low: isa.add(sums.low, rounded_off) };
    }
}

/// What all the blocks of a product have in common. A panel is `VECTORS` vectors wide.
#[derive(Clone, Copy)]
struct Product<F, S, const VECTORS: usize> {
    isa: F,
    field: Field,
    modulus: f64,
    inverse: f64,
    splitting: PhantomData<S>,
}

impl<F: Floats, S: Splitting, const VECTORS: usize> Product<F, S, VECTORS> {
    const PANEL_COLS: usize = VECTORS * F::LANES;

    fn new(isa: F, field: Field) -> Self {
        let modulus = field.modulus() as f64;
        Self { isa, field, modulus, inverse: 1.0 / modulus, splitting: PhantomData }
    }

    fn add<W: Word>(self, a: View, b: View<W>, out: &mut [&mut [u64]], room: &mut FloatRoom) {
        self.isa.with_floats(
            #[inline(always)]
            || {
                for span in pieces(a.cols, BLOCK_ROWS) {
                    let weights = aligned(&mut room.weights, a.rows * span.len() * S::LIMBS);
                    self.cut_weights(a.window(0..a.rows, span.clone()), weights);
                    let floats = aligned(&mut room.block, span.len() * BLOCK_COLS);
                    let (block, _) = cast_slice_mut(floats).as_chunks_mut();
                    for cols in pieces(b.cols, BLOCK_COLS) {
                        self.convert(b.window(span.clone(), cols.clone()), block);
                        self.add_block(weights, block, cols, out);
                    }
                }
            },
        );
    }

    /// The limbs of each weight, row by row.
    #[inline(always)]
    fn cut_weights(self, a: View, weights: &mut [f64]) {
        for (row, weights) in weights.chunks_mut(a.cols * S::LIMBS).enumerate() {
            for (&weight, limbs) in a.row(row).iter().zip(weights.chunks_exact_mut(S::LIMBS)) {
                S::cut(self.field.signed(weight), limbs);
            }
        }
    }

    /// Fills the panels of a block, one after another.
    #[inline(always)]
    fn convert<W: Word>(self, words: View<W>, block: &mut [[F::Vector; VECTORS]]) {
        for row in 0..words.rows {
            let mut later = words.row(row + ROWS_AHEAD).chunks(Self::PANEL_COLS);
            let runs = words.row(row).chunks(Self::PANEL_COLS);
            for (run, panel) in runs.zip(block.chunks_exact_mut(words.rows)) {
                fetch_all(later.next().unwrap_or_default());
                // A loop whose length is known is unrolled.
                panel[row] = match run.get(..Self::PANEL_COLS) {
                    Some(whole_run) => self.centred(whole_run),
                    None => self.centred(run),
                };
            }
        }
    }

    /// Each word as the number of least magnitude with its residue, and then zeros.
    #[inline(always)]
    fn centred<W: Word>(self, words: &[W]) -> [F::Vector; VECTORS] {
        let mut vectors = [F::Vector::zeroed(); VECTORS];
        for (float, &word) in cast_slice_mut(&mut vectors).iter_mut().zip(words) {
            let residue = as_float(word.into());
            let excess = if residue > self.modulus / 2.0 { self.modulus } else { 0.0 };
            *float = residue - excess;
        }
        vectors
    }

    /// Adds the weights times a block to its columns of `out`.
    #[inline(always)]
    fn add_block(
        self,
        weights: &[f64],
        block: &[[F::Vector; VECTORS]],
        cols: Range<usize>,
        out: &mut [&mut [u64]],
    ) {
        let weights_in_row = weights.len() / out.len();
        let panels = block.chunks(weights_in_row / S::LIMBS);
        for (within, panel) in pieces(cols.len(), Self::PANEL_COLS).zip(panels) {
            for (out, weights) in out.iter_mut().zip(weights.chunks(weights_in_row)) {
                let sums = self.row_times_panel(weights, panel);
                self.add_reduced(cast_slice(&sums), &mut out[cols.start..][within.clone()]);
            }
        }
    }

    /// The sums of one row of the product, shrunk.
    #[inline(always)]
    fn row_times_panel(
        self,
        weights: &[f64],
        panel: &[[F::Vector; VECTORS]],
    ) -> [F::Vector; VECTORS] {
        let isa = self.isa;
        let zero = Sums { high: isa.every_lane(S::HIGH_START), low: isa.every_lane(0.0) };
        let mut sums = [zero; VECTORS];
        for (runs, weights) in panel.chunks(S::STEPS).zip(weights.chunks(S::STEPS * S::LIMBS)) {
            for (run, limbs) in runs.iter().zip(weights.chunks_exact(S::LIMBS)) {
                for (sums, &word) in sums.iter_mut().zip(run) {
                    S::add_product(isa, sums, limbs, word);
                }
            }
            for sums in &mut sums {
                *sums = Sums { high: zero.high, low: self.shrunk(*sums) };
            }
        }
        sums.map(|sums| sums.low)
    }

    /// Numbers with the residues of the sums, and hardly larger than the modulus.
    ///
    /// The quotient is below 2⁵¹, so the rounding of the sum and that of the inverse each move it by at
    /// most ¼. The high part less that multiple is then an integer below 2⁵³, and so exact.
    #[inline(always)]
    fn shrunk(self, sums: Sums<F::Vector>) -> F::Vector {
        let isa = self.isa;
        let rounder = isa.every_lane(ROUNDER);
        let high =
            isa.mul_add(sums.high, isa.every_lane(S::HIGH_UNIT), isa.every_lane(-S::HIGH_START));
        let estimate = isa.add(high, sums.low);
        let quotient =
            isa.sub(isa.mul_add(estimate, isa.every_lane(self.inverse), rounder), rounder);
        isa.add(isa.mul_add(quotient, isa.every_lane(-self.modulus), high), sums.low)
    }

    /// Adds shrunk sums to residues.
    #[inline(always)]
    fn add_reduced(self, sums: &[f64], out: &mut [u64]) {
        for (out, &sum) in out.iter_mut().zip(sums) {
            let total = sum + as_float(*out);
            let quotient = total.mul_add(self.inverse, ROUNDER) - ROUNDER;
            let rest = quotient.mul_add(-self.modulus, total);
            let residue = if rest < 0.0 { rest + self.modulus } else { rest };
            *out = (residue + ROUNDER).to_bits() ^ ROUNDER.to_bits();
        }
    }
}

/// For a word below 2⁵¹. AVX2 has no instruction for it.
#[inline(always)]
fn as_float(word: u64) -> f64 {
    f64::from_bits(word | ROUNDER.to_bits()) - ROUNDER
}
