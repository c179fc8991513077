//! Kernels for AVX2, whose widest multiplication is 32×32→64 bits.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_slice, pod_read_unaligned};

use super::cache::{Hint, each_step};
use super::driver::{ROWS, Tile};
use super::limbs::Dot;
use crate::field::Field;

const LANES: usize = 4;
/// The widest prime that two limbs of 26 bits cover.
const NARROW_BITS: u32 = 52;
/// Inputs that `combine_add` sums between reductions.
const GROUP: usize = 16;
/// Vectors across a tile, and in a run of `combine_add`.
const VECTORS: usize = 2;

/// Proof that this CPU has AVX2.
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    #[inline(always)]
    pub fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2")]
        fn inside<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the feature.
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
        let whole = out.len() / (VECTORS * LANES) * (VECTORS * LANES);
        if field.bits() > NARROW_BITS || whole == 0 {
            return 0;
        }
        for (weights, inputs) in weights.chunks(GROUP).zip(inputs.chunks(GROUP)) {
            // SAFETY: `self` proves the feature.
            unsafe { combine_group(field, weights, inputs, &mut out[..whole]) };
        }
        whole
    }
}

#[inline(always)]
fn load(words: &[u64], vector: usize) -> __m256i {
    pod_read_unaligned(cast_slice(&words[vector * LANES..][..LANES]))
}

#[inline(always)]
fn store(words: &mut [u64], vector: usize, value: __m256i) {
    words[vector * LANES..][..LANES].copy_from_slice(&cast::<__m256i, [u64; LANES]>(value));
}

#[inline(always)]
fn splat(word: u64) -> __m256i {
    cast([word; LANES])
}

/// With limbs of w ≤ 26 bits, c·x ≡ c·x₀ + c′·x₁ where c′ = c·2ʷ mod p. Cutting c and c′ into
/// limbs too gives a sum `low` + `high`·2ʷ. Sixteen inputs and the old value keep `low` and
/// `high` at most 33·2²ʷ, and the sum below 33·2ʷ·p.
#[target_feature(enable = "avx2")]
fn combine_group(field: Field, weights: &[u64], inputs: &[&[u64]], out: &mut [u64]) {
    let width = field.bits().div_ceil(2);
    let mask = (1 << width) - 1;
    let mut limbs = [[0; 4]; GROUP];
    for (limbs, &weight) in limbs.iter_mut().zip(weights) {
        let shifted = field.reduce(u128::from(weight) << width);
        *limbs = [weight & mask, shifted & mask, weight >> width, shifted >> width];
    }
    for (at, out) in (0..).step_by(VECTORS * LANES).zip(out.chunks_exact_mut(VECTORS * LANES)) {
        let mut sums = [(load(out, 0), splat(0)), (load(out, 1), splat(0))];
        for (limbs, input) in limbs.iter().zip(inputs) {
            let run = &input[at..at + VECTORS * LANES];
            for (vector, (low, high)) in sums.iter_mut().enumerate() {
                let x0 = _mm256_and_si256(load(run, vector), splat(mask));
                let x1 = _mm256_srlv_epi64(load(run, vector), splat(width.into()));
                let both = |c0: u64, c1: u64| {
                    _mm256_add_epi64(
                        _mm256_mul_epu32(x0, splat(c0)),
                        _mm256_mul_epu32(x1, splat(c1)),
                    )
                };
                *low = _mm256_add_epi64(*low, both(limbs[0], limbs[1]));
                *high = _mm256_add_epi64(*high, both(limbs[2], limbs[3]));
            }
        }
        for (vector, (low, high)) in sums.into_iter().enumerate() {
            store(out, vector, reduce(field, width, low, high));
        }
    }
}

/// (`low` + `high`·2ʷ) mod p, for the sums of `combine_group`.
///
/// Dropping the sum's lowest bits leaves an integer below 2⁵², which converts to a double exactly.
/// What is dropped is worth under p/4, so the rounded quotient is off by less than one and is
/// below 2³². The remainder lies in (−p, p), and arithmetic mod 2⁶⁴ finds it.
#[inline]
#[target_feature(enable = "avx2")]
fn reduce(field: Field, width: u32, low: __m256i, high: __m256i) -> __m256i {
    let prime = field.modulus();
    let wrapped = _mm256_add_epi64(low, _mm256_sllv_epi64(high, splat(width.into())));
    let dropped = (3 * width + 6).saturating_sub(52);
    let top = match dropped.checked_sub(width) {
        Some(more) => {
            let upper = _mm256_add_epi64(high, _mm256_srlv_epi64(low, splat(width.into())));
            _mm256_srlv_epi64(upper, splat(more.into()))
        }
        // Here w < 23. The sum may pass 2⁶⁴, so its two parts are shifted apart.
        None => _mm256_add_epi64(
            _mm256_srlv_epi64(low, splat(dropped.into())),
            _mm256_sllv_epi64(high, splat((width - dropped).into())),
        ),
    };
    // The low bits of 2⁵² + n, as a double, are the integer n.
    let magic = _mm256_set1_pd((1u64 << 52) as f64);
    let top = _mm256_sub_pd(_mm256_or_pd(_mm256_castsi256_pd(top), magic), magic);
    let quotient = _mm256_mul_pd(top, _mm256_set1_pd((1u64 << dropped) as f64 / prime as f64));
    let quotient = _mm256_castpd_si256(_mm256_add_pd(quotient, magic));
    let multiple = _mm256_add_epi64(
        _mm256_mul_epu32(quotient, splat(prime)),
        _mm256_slli_epi64::<32>(_mm256_mul_epu32(quotient, splat(prime >> 32))),
    );
    let rest = _mm256_sub_epi64(wrapped, multiple);
    _mm256_add_epi64(rest, _mm256_and_si256(_mm256_cmpgt_epi64(splat(0), rest), splat(prime)))
}

impl Dot for Avx2 {
    const COLS: usize = VECTORS * LANES;
    const LIMB_BITS: u32 = 26;

    #[inline(always)]
    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        Avx2::vectorised(self, work)
    }

    fn dot(self, lines: [&[u64]; ROWS], panel: &[u64], hints: &[Hint], tile: &mut Tile) {
        // SAFETY: `self` proves the feature.
        unsafe { dot(lines, panel, hints, tile) }
    }
}

#[target_feature(enable = "avx2")]
fn dot(lines: [&[u64]; ROWS], panel: &[u64], hints: &[Hint], tile: &mut Tile) {
    let mut sums = [[splat(0); VECTORS]; ROWS];
    each_step::<1, { VECTORS * LANES }>(lines, panel, hints, |column, [b]| {
        for (&[a], sums) in column.into_iter().zip(&mut sums) {
            let a = _mm256_set1_epi32(a as i32);
            for (vector, sum) in sums.iter_mut().enumerate() {
                *sum = _mm256_add_epi64(*sum, _mm256_mul_epu32(a, load(b, vector)));
            }
        }
    });
    for (out, sums) in tile.iter_mut().zip(sums) {
        for (vector, sum) in sums.into_iter().enumerate() {
            store(out, vector, sum);
        }
    }
}
