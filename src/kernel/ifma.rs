//! Kernels for AVX-512 IFMA, which adds the low or high 52 bits of a 52×52-bit product to a lane.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_slice, pod_read_unaligned};

use super::cache::{Hint, each_step};
use super::driver::{LANES, Micro, ROWS, Tile};
use super::limbs::Dot;
use crate::field::Field;

/// The widest prime for which the sum of two residues is still a 52-bit factor.
const NARROW_BITS: u32 = 51;
/// Inputs that `combine_add` sums between reductions.
const GROUP: usize = 32;
/// Vectors across a tile.
const VECTORS: usize = 2;

/// Proof that this CPU has AVX-512 F, DQ and IFMA.
#[derive(Clone, Copy, Debug)]
pub struct Ifma(());

impl Ifma {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512ifma");
        found.then_some(Self(()))
    }

    #[inline(always)]
    pub fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
        fn inside<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { inside(work) }
    }

    /// Combines a prefix of `out`, and returns its length.
    pub fn combine_add(
        self,
        field: Field,
        weights: &[u64],
        inputs: &[&[u64]],
        out: &mut [u64],
    ) -> usize {
        if field.bits() > NARROW_BITS {
            return 0;
        }
        for (weights, inputs) in weights.chunks(GROUP).zip(inputs.chunks(GROUP)) {
            // SAFETY: `self` proves the features.
            unsafe {
                let done = combine_runs::<4>(field, weights, inputs, out, 0);
                combine_runs::<1>(field, weights, inputs, out, done);
            }
        }
        out.len() / LANES * LANES
    }
}

#[inline(always)]
fn load(words: &[u64], vector: usize) -> __m512i {
    pod_read_unaligned(cast_slice(&words[vector * LANES..][..LANES]))
}

#[inline(always)]
fn store(words: &mut [u64], vector: usize, value: __m512i) {
    words[vector * LANES..][..LANES].copy_from_slice(&cast::<__m512i, [u64; LANES]>(value));
}

/// Eight sums, each worth `low` + `high`·2⁵². A lane holds 4096 halves of products.
#[derive(Clone, Copy)]
struct Sums {
    low: __m512i,
    high: __m512i,
}

impl Sums {
    #[inline]
    #[target_feature(enable = "avx512f")]
    fn new(start: __m512i) -> Self {
        Self { low: start, high: _mm512_setzero_si512() }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn add(&mut self, a: __m512i, b: __m512i) {
        self.low = _mm512_madd52lo_epu64(self.low, a, b);
        self.high = _mm512_madd52hi_epu64(self.high, a, b);
    }

    /// Each sum mod p, for p < 2⁵¹ and sums of at most 2⁶¹·p.
    ///
    /// Five roundings put the floating-point quotient within 5·2⁻⁵³·2⁶¹ + 1 < 2¹¹ of the true
    /// one. So the remainder is below 2⁶² in size, and arithmetic mod 2⁶⁴ finds it exactly. A
    /// second quotient is then off by barely more than ½, which leaves a value in (−p, p).
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    fn reduce(self, field: Field) -> __m512i {
        let prime = _mm512_set1_epi64(field.modulus() as i64);
        let inverse = _mm512_set1_pd(1.0 / field.modulus() as f64);
        let less_multiple = |wrapped: __m512i, estimate: __m512d| {
            let quotient = _mm512_cvtpd_epi64(_mm512_mul_pd(estimate, inverse));
            _mm512_sub_epi64(wrapped, _mm512_mullo_epi64(quotient, prime))
        };
        let (low, high) = (_mm512_cvtepu64_pd(self.low), _mm512_cvtepu64_pd(self.high));
        let estimate = _mm512_fmadd_pd(high, _mm512_set1_pd((1u64 << 52) as f64), low);
        let wrapped = _mm512_add_epi64(self.low, _mm512_slli_epi64::<52>(self.high));
        let rest = less_multiple(wrapped, estimate);
        let rest = less_multiple(rest, _mm512_cvtepi64_pd(rest));
        _mm512_min_epu64(rest, _mm512_add_epi64(rest, prime))
    }
}

/// Combines whole runs of `RUN` vectors, and returns where it stopped. A sum is below 33p².
#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
fn combine_runs<const RUN: usize>(
    field: Field,
    weights: &[u64],
    inputs: &[&[u64]],
    out: &mut [u64],
    mut at: usize,
) -> usize {
    for out in out[at..].chunks_exact_mut(RUN * LANES) {
        let mut sums = [Sums::new(_mm512_setzero_si512()); RUN];
        for (vector, sum) in sums.iter_mut().enumerate() {
            sum.low = load(out, vector);
        }
        for (&weight, input) in weights.iter().zip(inputs) {
            let (weight, run) = (_mm512_set1_epi64(weight as i64), &input[at..at + RUN * LANES]);
            for (vector, sum) in sums.iter_mut().enumerate() {
                sum.add(weight, load(run, vector));
            }
        }
        for (vector, sum) in sums.into_iter().enumerate() {
            store(out, vector, sum.reduce(field));
        }
        at += RUN * LANES;
    }
    at
}

/// The micro-kernel for p < 2⁵¹, with Winograd's pairing:
/// a₀b₀ + a₁b₁ = (a₀+b₁)(a₁+b₀) − a₀a₁ − b₀b₁.
///
/// That trades half the multiplications for additions. The sums of a₀a₁ and of b₀b₁ belong to a
/// line or a column alone, so they are negated mod p once and kept in the spare words.
///
/// Factors are below 2p < 2⁵². At depth 512 a lane takes 256 products and two residues, so a sum
/// is at most 256·(2p−2)² + 2p < 2⁶¹·p, as `Sums::reduce` requires.
pub struct Paired(Field);

impl Paired {
    pub fn new(_proof: Ifma, field: Field) -> Option<Self> {
        (field.bits() <= NARROW_BITS).then_some(Self(field))
    }

    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    fn correct_line(&self, line: &mut [u64], depth: usize) {
        let mut sums = Sums::new(_mm512_setzero_si512());
        for words in line[..depth].chunks_exact(LANES) {
            let words = load(words, 0);
            sums.add(words, _mm512_shuffle_epi32::<_MM_PERM_BADC>(words));
        }
        // Both lanes of a pair hold its product; count the even ones.
        let total = _mm512_mask_reduce_add_epi64(0x55, sums.reduce(self.0)) as u64;
        line[depth] = self.0.sub(0, self.0.reduce(total.into()));
    }

    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    fn correct_panel(&self, panel: &mut [u64], depth: usize) {
        let (rows, spare) = panel.split_at_mut(depth * Self::COLS);
        let mut sums = [Sums::new(_mm512_setzero_si512()); VECTORS];
        for pair in rows.chunks_exact(2 * Self::COLS) {
            for (vector, sum) in sums.iter_mut().enumerate() {
                sum.add(load(pair, vector), load(pair, VECTORS + vector));
            }
        }
        for (vector, sum) in sums.into_iter().enumerate() {
            store(spare, vector, sum.reduce(self.0));
        }
        for word in spare {
            *word = self.0.sub(0, *word);
        }
    }

    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    fn multiply(
        &self,
        lines: &[u64],
        panel: &[u64],
        depth: usize,
        hints: &[Hint],
        tile: &mut Tile,
    ) {
        let (rows, spare) = panel.split_at(depth * Self::COLS);
        let line = |row: usize| lines[row * (depth + LANES)..].split_at(depth);
        let mut sums = [[Sums::new(_mm512_setzero_si512()); VECTORS]; ROWS];
        for (row, sums) in sums.iter_mut().enumerate() {
            let correction = _mm512_set1_epi64(line(row).1[0] as i64);
            for (vector, sum) in sums.iter_mut().enumerate() {
                sum.low = _mm512_add_epi64(correction, load(spare, vector));
            }
        }
        let lines = [line(0).0, line(1).0, line(2).0, line(3).0];
        each_step::<2, { VECTORS * LANES }>(lines, rows, hints, |pairs, [b0, b1]| {
            for (pair, sums) in pairs.into_iter().zip(&mut sums) {
                let (a0, a1) =
                    (_mm512_set1_epi64(pair[0] as i64), _mm512_set1_epi64(pair[1] as i64));
                for (vector, sum) in sums.iter_mut().enumerate() {
                    sum.add(
                        _mm512_add_epi64(a0, load(b1, vector)),
                        _mm512_add_epi64(a1, load(b0, vector)),
                    );
                }
            }
        });
        for (out, sums) in tile.iter_mut().zip(sums) {
            for (vector, sum) in sums.into_iter().enumerate() {
                store(out, vector, sum.reduce(self.0));
            }
        }
    }
}

impl Micro for Paired {
    const COLS: usize = VECTORS * LANES;
    const DEPTH: usize = 512;
    const LEAF: usize = 512;
    const LEVELS: u32 = 2;

    fn prepare_line(&self, line: &mut [u64], depth: usize) {
        // SAFETY: `Paired::new` took proof of the features.
        unsafe { self.correct_line(line, depth) }
    }

    fn prepare_panel(&self, panel: &mut [u64], depth: usize) {
        // SAFETY: `Paired::new` took proof of the features.
        unsafe { self.correct_panel(panel, depth) }
    }

    fn tile(&self, lines: &[u64], panel: &[u64], depth: usize, hints: &[Hint], tile: &mut Tile) {
        // SAFETY: `Paired::new` took proof of the features.
        unsafe { self.multiply(lines, panel, depth, hints, tile) }
    }
}

impl Dot for Ifma {
    const COLS: usize = VECTORS * LANES;
    /// Sums of two limbs have 26 bits, so the low half of a product is all of it.
    const LIMB_BITS: u32 = 25;

    #[inline(always)]
    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        Ifma::vectorised(self, work)
    }

    fn dot(self, lines: [&[u64]; ROWS], panel: &[u64], hints: &[Hint], tile: &mut Tile) {
        // SAFETY: `self` proves the features.
        unsafe { dot(lines, panel, hints, tile) }
    }
}

#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
fn dot(lines: [&[u64]; ROWS], panel: &[u64], hints: &[Hint], tile: &mut Tile) {
    let mut sums = [[_mm512_setzero_si512(); VECTORS]; ROWS];
    each_step::<1, { VECTORS * LANES }>(lines, panel, hints, |column, [b]| {
        for (&[a], sums) in column.into_iter().zip(&mut sums) {
            let a = _mm512_set1_epi64(a as i64);
            for (vector, sum) in sums.iter_mut().enumerate() {
                *sum = _mm512_madd52lo_epu64(*sum, a, load(b, vector));
            }
        }
    });
    *tile = cast(sums);
}
