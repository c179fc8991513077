//! AVX-512 VNNI, which multiplies pairs and adds them to a sum in one instruction.

use std::arch::x86_64::*;

use bytemuck::{cast_slice, pod_read_unaligned};

use super::lanes::{self, Lanes};
use super::plane::Tiles;
use super::small::Small;

/// Proof that this CPU has AVX-512 F, BW, DQ, VL and VNNI.
#[derive(Clone, Copy, Debug)]
pub struct Vnni(());

impl Vnni {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vnni");
        found.then_some(Self(()))
    }
}

impl Tiles for Vnni {
    const ROWS: usize = 8;
    const COLS: usize = 32;
    const LEAF: usize = 512;

    #[inline(always)]
    fn tile(self, small: Small, lines: &[i32], panel: &[i32], out: &mut [i32], stride: usize) {
        lanes::tile::<_, { Self::ROWS }>(self, small, lines, panel, out, stride);
    }

    #[inline(always)]
    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni")]
        fn inside<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { inside(work) }
    }
}

impl Lanes for Vnni {
    type Vector = __m512i;

    #[inline(always)]
    fn splat(self, lane: i32) -> __m512i {
        // SAFETY: `self` proves the features.
        unsafe { _mm512_set1_epi32(lane) }
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves the features.
        unsafe { _mm512_xor_si512(a, b) }
    }

    #[inline(always)]
    fn bytes(self, words: &[u16]) -> __m512i {
        // SAFETY: `self` proves the features.
        unsafe { _mm512_cvtepu8_epi16(pod_read_unaligned(cast_slice(words))) }
    }

    #[inline(always)]
    fn interleaved(self, low: &[u8], high: &[u8]) -> [__m512i; 2] {
        // Lane i takes word i of `low`, and word i of `high`, which has the index 32 + i.
        let places = |first: i32| -> [i32; 16] {
            std::array::from_fn(|lane| (first + lane as i32) * 0x1_0001 + (32 << 16))
        };
        // SAFETY: `self` proves the features.
        unsafe {
            let low = _mm512_cvtepu8_epi16(pod_read_unaligned(low));
            let high = _mm512_cvtepu8_epi16(pod_read_unaligned(high));
            let first = _mm512_permutex2var_epi16(low, bytemuck::cast(places(0)), high);
            let second = _mm512_permutex2var_epi16(low, bytemuck::cast(places(16)), high);
            [first, second]
        }
    }

    #[inline(always)]
    fn multiply_add(self, sums: __m512i, a: __m512i, b: __m512i) -> __m512i {
        /// The compiler would split the intrinsic in two, to shorten a chain that a tile hides anyway.
        #[inline]
        #[target_feature(enable = "avx512f,avx512vnni")]
        fn fused(mut sums: __m512i, a: __m512i, b: __m512i) -> __m512i {
            // SAFETY: the instruction is enabled here, and touches only these registers.
            unsafe {
                std::arch::asm!(
                    "vpdpwssd {}, {}, {}",
                    inout(zmm_reg) sums, in(zmm_reg) a, in(zmm_reg) b,
                    options(pure, nomem, nostack, preserves_flags),
                );
            }
            sums
        }
        // SAFETY: `self` proves the features.
        unsafe { fused(sums, a, b) }
    }
}
