//! The fused multiply-add of floats, on the vectors of AVX2 and of AVX-512.

use std::arch::x86_64::*;

use super::floats::Floats;
use super::vnni::Vnni;

/// Proof that this CPU has AVX2 and FMA.
#[derive(Clone, Copy, Debug)]
pub struct Fma(());

impl Fma {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
        found.then_some(Self(()))
    }
}

impl Floats for Fma {
    type Vector = __m256d;

    #[inline(always)]
    fn with_floats<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,fma")]
        fn inside<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { inside(work) }
    }

    #[inline(always)]
    fn every_lane(self, lane: f64) -> __m256d {
        // SAFETY: `self` proves the features.
        unsafe { _mm256_set1_pd(lane) }
    }

    #[inline(always)]
    fn add(self, a: __m256d, b: __m256d) -> __m256d {
        // SAFETY: `self` proves the features.
        unsafe { _mm256_add_pd(a, b) }
    }

    #[inline(always)]
    fn sub(self, a: __m256d, b: __m256d) -> __m256d {
        // SAFETY: `self` proves the features.
        unsafe { _mm256_sub_pd(a, b) }
    }

    #[inline(always)]
    fn mul_add(self, a: __m256d, b: __m256d, c: __m256d) -> __m256d {
        // SAFETY: `self` proves the features.
        unsafe { _mm256_fmadd_pd(a, b, c) }
    }
}

/// To the compiler, AVX-512 includes FMA, and every CPU that has the one has the other.
impl Floats for Vnni {
    type Vector = __m512d;

    #[inline(always)]
    fn with_floats<R>(self, work: impl FnOnce() -> R) -> R {
        super::plane::Tiles::vectorised(self, work)
    }

    #[inline(always)]
    fn every_lane(self, lane: f64) -> __m512d {
        // SAFETY: `self` proves the features.
        unsafe { _mm512_set1_pd(lane) }
    }

    #[inline(always)]
    fn add(self, a: __m512d, b: __m512d) -> __m512d {
        // SAFETY: `self` proves the features.
        unsafe { _mm512_add_pd(a, b) }
    }

    #[inline(always)]
    fn sub(self, a: __m512d, b: __m512d) -> __m512d {
        // SAFETY: `self` proves the features.
        unsafe { _mm512_sub_pd(a, b) }
    }

    #[inline(always)]
    fn mul_add(self, a: __m512d, b: __m512d, c: __m512d) -> __m512d {
        // SAFETY: `self` proves the features.
        unsafe { _mm512_fmadd_pd(a, b, c) }
    }
}
