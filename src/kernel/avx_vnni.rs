//! AVX-VNNI: the one-instruction multiply-add of AVX-512 VNNI, on the vectors of AVX2.

use std::arch::x86_64::*;

use super::avx2::Avx2;
use super::lanes::{self, Lanes};
use super::plane::Tiles;
use super::small::Small;

/// Proof that this CPU has AVX2 and AVX-VNNI.
#[derive(Clone, Copy, Debug)]
pub struct AvxVnni(Avx2);

impl AvxVnni {
    pub fn detect() -> Option<Self> {
        let avx2 = Avx2::detect()?;
        is_x86_feature_detected!("avxvnni").then_some(Self(avx2))
    }
}

impl Tiles for AvxVnni {
    const ROWS: usize = Avx2::ROWS;
    const COLS: usize = Avx2::COLS;

    #[inline(always)]
    fn tile(self, small: Small, lines: &[i32], panel: &[i32], out: &mut [i32], stride: usize) {
        lanes::tile::<_, { Self::ROWS }>(self, small, lines, panel, out, stride);
    }

    #[inline(always)]
    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,avxvnni")]
        fn inside<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { inside(work) }
    }
}

impl Lanes for AvxVnni {
    type Vector = __m256i;

    #[inline(always)]
    fn splat(self, lane: i32) -> __m256i {
        self.0.splat(lane)
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        self.0.xor(a, b)
    }

    #[inline(always)]
    fn bytes(self, words: &[u16]) -> __m256i {
        self.0.bytes(words)
    }

    #[inline(always)]
    fn interleaved(self, low: &[u8], high: &[u8]) -> [__m256i; 2] {
        self.0.interleaved(low, high)
    }

    #[inline(always)]
    fn multiply_add(self, sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
        /// The compiler would split the intrinsic in two, as for AVX-512. Without `{vex}`, the
        /// assembler would choose the encoding that needs AVX-512.
        #[inline]
        #[target_feature(enable = "avxvnni")]
        fn fused(mut sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
            // SAFETY: the instruction is enabled here, and touches only these registers.
            unsafe {
                std::arch::asm!(
                    "{{vex}} vpdpwssd {}, {}, {}",
                    inout(ymm_reg) sums, in(ymm_reg) a, in(ymm_reg) b,
                    options(pure, nomem, nostack, preserves_flags),
                );
            }
            sums
        }
        // SAFETY: `self` proves the features.
        unsafe { fused(sums, a, b) }
    }
}
