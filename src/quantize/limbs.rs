//! Splitting numbers into signed digits, so that one field carries twice the precision.

use super::QuantizeError;
use crate::field::{DEFAULT_PRIME, Field, FieldError};

const MOST_LIMBS: usize = 8;

/// How many digits products keep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// About the accuracy of float32; integer products up to half the prime
    #[default]
    Single,
    /// Errors near 1e-11 and exact products of 32-bit integers, for about four times the work
    Double,
    /// Elements of 4 bytes: three or four digits, and exact products of signed 8-bit integers
    Half,
    /// Elements of 2 bytes, for records and search scores; a long sum may keep no digit
    Quarter,
}

impl Precision {
    /// The bytes that an element takes in shards, queries and responses.
    pub fn element_bytes(self) -> usize {
        match self {
            Self::Single | Self::Double => 8,
            Self::Half => 4,
            Self::Quarter => 2,
        }
    }

    /// Whether these are distinct primes whose product fits an element. So does none, which stands
    /// for the precision's usual prime.
    pub fn holds(self, primes: &[u64]) -> bool {
        self.field(primes).is_ok()
    }

    /// The field modulo these primes; or, without any, modulo the usual one.
    pub(crate) fn field(self, primes: &[u64]) -> Result<Field, FieldError> {
        let usual = match self {
            Self::Single | Self::Double => [DEFAULT_PRIME],
            Self::Half => [(1 << 32) - 5],
            Self::Quarter => [(1 << 16) - 15],
        };
        Field::of_primes(if primes.is_empty() { &usual } else { primes }, self.element_bytes())
    }
}

/// A number is Σ limb·2^(`bits`·i). All limbs but the last are within ±2^(`bits`−1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limbs {
    pub count: usize,
    pub bits: u32,
}

impl Limbs {
    pub const ONE: Self = Self { count: 1, bits: 0 };

    /// The widest limbs of which `inner` products still sum to at most (p−1)/2. Reals take two;
    /// integers take enough for 32 bits, or for their `largest` if that has more.
    pub fn double(field: Field, inner: usize, largest: Option<u128>) -> crate::Result<Self> {
        let refusal = || QuantizeError::TooManyLimbs { prime: field.modulus(), terms: inner };
        let most = (field.half() / inner as u64).isqrt();
        let bits = most.checked_ilog2().filter(|&log| log > 0).ok_or_else(refusal)? + 1;
        // One bit for the sign, and one since signed digits reach a little less far upward.
        let needed = largest.map_or(0, |largest| largest.max(u32::MAX.into()).ilog2() + 3);
        let limbs = Self { count: needed.div_ceil(bits).max(2) as usize, bits };
        Ok(limbs.is_valid().then_some(limbs).ok_or_else(refusal)?)
    }

    pub fn is_valid(self) -> bool {
        (1..=MOST_LIMBS).contains(&self.count)
            && self.bits <= 32
            && (self.count == 1 || self.bits > 0)
    }

    /// Calls `put` with each limb's index and value.
    #[inline(always)]
    pub fn split(self, mut value: i128, mut put: impl FnMut(usize, i128)) {
        for index in 0..self.count - 1 {
            let low = value << (128 - self.bits) >> (128 - self.bits);
            put(index, low);
            value = (value >> self.bits) + i128::from(low < 0);
        }
        put(self.count - 1, value);
    }

    /// The inverse of `split`, modulo 2¹²⁸.
    #[inline(always)]
    pub fn join(self, limb: impl Fn(usize) -> i128) -> i128 {
        (0..self.count)
            .rev()
            .fold(0, |high: i128, index| (high << self.bits).wrapping_add(limb(index)))
    }

    pub fn weight(self, index: usize) -> f64 {
        libm::scalbn(1.0, self.bits as i32 * index as i32)
    }
}
