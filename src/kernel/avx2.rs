//! Kernels for AVX2, whose widest multiplication is 32×32→64 bits.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_slice, pod_read_unaligned};

use super::cache::Streams;
use super::lanes::{self, Lanes};
use super::plane::Tiles;
use super::small::Small;
use crate::field::{Field, Word};

const LANES: usize = 4;
/// The widest prime that two limbs of 26 bits cover.
const NARROW_BITS: u32 = 52;
/// Inputs that `combine_add` sums between reductions.
const GROUP: usize = 16;
/// Vectors in a run of `combine_add`.
const VECTORS: usize = 4;
const RUN: usize = VECTORS * LANES;

/// Proof that this CPU has AVX2.
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    /// Combines a prefix of `out`, and returns its length.
    pub fn combine_add<W: Word>(
        self,
        field: Field,
        weights: &[u64],
        inputs: &[&[W]],
        out: &mut [u64],
    ) -> usize {
        let (runs, _) = out.as_chunks_mut();
        if field.bits() > NARROW_BITS || runs.is_empty() {
            return 0;
        }
        for (weights, inputs) in weights.chunks(GROUP).zip(Streams::groups(inputs, GROUP)) {
            // SAFETY: `self` proves the feature.
            unsafe {
                if size_of::<W>() == 8 && field.bits() > 32 {
                    combine_group::<true, W>(field, weights, inputs, runs);
                } else {
                    combine_group::<false, W>(field, weights, inputs, runs);
                }
            }
        }
        runs.len() * RUN
    }
}

/// One of the vectors in a run of words, widened.
#[inline]
#[target_feature(enable = "avx2")]
fn load<W: Word>(words: &[W], vector: usize) -> __m256i {
    let bytes: &[u8] = cast_slice(&words[vector * LANES..][..LANES]);
    match size_of::<W>() {
        1 => _mm256_cvtepu8_epi64(_mm_cvtsi32_si128(pod_read_unaligned(bytes))),
        2 => _mm256_cvtepu16_epi64(_mm_cvtsi64_si128(pod_read_unaligned(bytes))),
        4 => _mm256_cvtepu32_epi64(pod_read_unaligned(bytes)),
        _ => pod_read_unaligned(bytes),
    }
}

#[inline(always)]
fn store(words: &mut [u64], vector: usize, value: __m256i) {
    words[vector * LANES..][..LANES].copy_from_slice(&cast::<__m256i, [u64; LANES]>(value));
}

#[inline(always)]
fn splat(word: u64) -> __m256i {
    cast([word; LANES])
}

/// In each lane, the product of the low 32 bits. Around the intrinsic, the compiler clears the high
/// bits first, which the instruction ignores.
#[inline]
#[target_feature(enable = "avx2")]
fn low_product(a: __m256i, b: __m256i) -> __m256i {
    let product;
    // SAFETY: the instruction is enabled here, and touches only these registers.
    unsafe {
        std::arch::asm!(
            "vpmuludq {}, {}, {}",
            lateout(ymm_reg) product, in(ymm_reg) a, in(ymm_reg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    product
}

/// A weight c is cut into two limbs of w ≤ 26 bits, so a sum is `low` + `high`·2ʷ. An input x of more
/// than 32 bits is `CUT` too: c·x ≡ c·x₀ + c′·x₁, where c′ = c·2³² mod p.
///
/// Either way, sixteen inputs and the old value keep `low` and `high` below 2⁶³, and the sum below
/// 2³⁷·p.
#[target_feature(enable = "avx2")]
fn combine_group<const CUT: bool, W: Word>(
    field: Field,
    weights: &[u64],
    inputs: Streams<W>,
    out: &mut [[u64; RUN]],
) {
    let width = field.bits().div_ceil(2);
    let mut limbs = [[0; 4]; GROUP];
    for (limbs, &weight) in limbs.iter_mut().zip(weights) {
        let shifted = if CUT { field.reduce(u128::from(weight) << 32) } else { 0 };
        let mask = (1 << width) - 1;
        *limbs = [weight & mask, shifted & mask, weight >> width, shifted >> width];
    }

    for (index, out) in out.iter_mut().enumerate() {
        let mut sums = [(splat(0), splat(0)); VECTORS];
        for (vector, (low, _)) in sums.iter_mut().enumerate() {
            *low = load(out, vector);
        }
        for (run, limbs) in inputs.runs::<RUN>(index * RUN).zip(&limbs) {
            for (vector, (low, high)) in sums.iter_mut().enumerate() {
                let x = load(run, vector);
                let times = |c0: u64, c1: u64| {
                    if CUT {
                        _mm256_add_epi64(
                            low_product(x, splat(c0)),
                            low_product(_mm256_srli_epi64::<32>(x), splat(c1)),
                        )
                    } else {
                        low_product(x, splat(c0))
                    }
                };
                *low = _mm256_add_epi64(*low, times(limbs[0], limbs[1]));
                *high = _mm256_add_epi64(*high, times(limbs[2], limbs[3]));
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
/// What is dropped is worth under p/4, so the rounded quotient is off by less than one. The remainder
/// lies in (−p, p), and arithmetic mod 2⁶⁴ finds it.
#[inline]
#[target_feature(enable = "avx2")]
fn reduce(field: Field, width: u32, low: __m256i, high: __m256i) -> __m256i {
    let prime = field.modulus();
    let wrapped = _mm256_add_epi64(low, _mm256_sllv_epi64(high, splat(width.into())));

    // The sum without its lowest bits.
    let dropped = field.bits().saturating_sub(15);
    let top = match dropped.checked_sub(width) {
        Some(more) => {
            let upper = _mm256_add_epi64(high, _mm256_srlv_epi64(low, splat(width.into())));
            _mm256_srlv_epi64(upper, splat(more.into()))
        }
        // The sum may pass 2⁶⁴, so its two parts are shifted apart.
        None => _mm256_add_epi64(
            _mm256_srlv_epi64(low, splat(dropped.into())),
            _mm256_sllv_epi64(high, splat((width - dropped).into())),
        ),
    };

    // The quotient, in floating point. The low bits of 2⁵² + n, as a double, are the integer n.
    let magic = _mm256_set1_pd((1u64 << 52) as f64);
    let top = _mm256_sub_pd(_mm256_or_pd(_mm256_castsi256_pd(top), magic), magic);
    let quotient = _mm256_mul_pd(top, _mm256_set1_pd((1u64 << dropped) as f64 / prime as f64));
    let quotient = _mm256_castpd_si256(_mm256_xor_pd(_mm256_add_pd(quotient, magic), magic));

    // The quotient times p, mod 2⁶⁴, from products of their 32-bit halves.
    let across = _mm256_add_epi64(
        _mm256_mul_epu32(quotient, splat(prime >> 32)),
        _mm256_mul_epu32(_mm256_srli_epi64::<32>(quotient), splat(prime)),
    );
    let multiple =
        _mm256_add_epi64(_mm256_mul_epu32(quotient, splat(prime)), _mm256_slli_epi64::<32>(across));

    // The remainder, with p added where it is negative.
    let rest = _mm256_sub_epi64(wrapped, multiple);
    _mm256_add_epi64(rest, _mm256_and_si256(_mm256_cmpgt_epi64(splat(0), rest), splat(prime)))
}

impl Tiles for Avx2 {
    const ROWS: usize = 6;
    const COLS: usize = 16;

    #[inline(always)]
    fn tile(self, small: Small, lines: &[i32], panel: &[i32], out: &mut [i32], stride: usize) {
        lanes::tile::<_, { Self::ROWS }>(self, small, lines, panel, out, stride);
    }

    #[inline(always)]
    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2")]
        fn inside<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the feature.
        unsafe { inside(work) }
    }
}

/// The shuffle that gives byte i of 16 a word of its own. An index with its top bit set gives a zero.
const WIDENING: __m256i = {
    let mut indices = [0x8000_u16; 16];
    let mut index = 0;
    while index < 16 {
        indices[index] |= index as u16;
        index += 1;
    }
    // SAFETY: both are 32 plain bytes.
    unsafe { std::mem::transmute(indices) }
};

impl Lanes for Avx2 {
    type Vector = __m256i;

    #[inline(always)]
    fn splat(self, lane: i32) -> __m256i {
        // SAFETY: `self` proves the feature.
        unsafe { _mm256_set1_epi32(lane) }
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves the feature.
        unsafe { _mm256_xor_si256(a, b) }
    }

    #[inline(always)]
    fn bytes(self, words: &[u16]) -> __m256i {
        // SAFETY: `self` proves the feature.
        unsafe { _mm256_cvtepu8_epi16(pod_read_unaligned(cast_slice(words))) }
    }

    #[inline(always)]
    fn interleaved(self, low: &[u8], high: &[u8]) -> [__m256i; 2] {
        // SAFETY: `self` proves the feature.
        unsafe {
            // With the bytes in both halves, no shuffle has to cross between those, which is slow.
            let low = _mm256_broadcastsi128_si256(pod_read_unaligned(low));
            let high = _mm256_broadcastsi128_si256(pod_read_unaligned(high));
            let first = _mm256_shuffle_epi8(_mm256_unpacklo_epi8(low, high), WIDENING);
            let second = _mm256_shuffle_epi8(_mm256_unpackhi_epi8(low, high), WIDENING);
            [first, second]
        }
    }

    #[inline(always)]
    fn multiply_add(self, sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves the feature.
        unsafe { _mm256_add_epi32(sums, _mm256_madd_epi16(a, b)) }
    }
}
