//! Arithmetic modulo a prime, uniform sampling, and matrices of residues.

mod buffer;
mod matrix;
mod random;

pub use buffer::{Buffer, OutOfMemory};
pub use matrix::{Matrix, View};
pub use random::{NoRandomness, Random, Seed, read_elements};

/// 2⁵⁰ − 27: the sum of two residues fits the 52 bits that IFMA multiplies.
pub const DEFAULT_PRIME: u64 = (1 << 50) - 27;

/// A random check lets a lie pass with a chance of at most 2 to the minus this.
pub const CERTAINTY_BITS: i32 = 40;

/// A modulus that cannot serve as the field's.
#[derive(Debug, thiserror::Error)]
#[error("{0} is not a prime below 2^63")]
pub struct NotPrime(pub u64);

/// The integers modulo a prime p < 2⁶³. Its elements are `u64` values in 0…p−1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    modulus: u64,
    /// ⌊(2¹²⁸ − 1)/d⌋ − 2⁶⁴, where d is the prime shifted up to the top bit.
    reciprocal: u64,
}

impl Field {
    pub fn new(prime: u64) -> Result<Self, NotPrime> {
        if !(2..1 << 63).contains(&prime) {
            return Err(NotPrime(prime));
        }
        let divisor = u128::from(prime << prime.leading_zeros());
        let reciprocal = (u128::MAX / divisor) as u64;
        let field = Self { modulus: prime, reciprocal };
        field.is_prime().then_some(field).ok_or(NotPrime(prime))
    }

    /// Miller–Rabin; these twelve bases decide every 64-bit number.
    fn is_prime(self) -> bool {
        let minus_one = self.modulus - 1;
        let twos = minus_one.trailing_zeros();
        [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37].into_iter().all(|base: u64| {
            if base.is_multiple_of(self.modulus) {
                return base == self.modulus;
            }
            let start = self.pow(base % self.modulus, minus_one >> twos);
            let squares = std::iter::successors(Some(start), |&x| Some(self.mul(x, x)));
            start == 1 || squares.take(twos as usize).any(|x| x == minus_one)
        })
    }

    pub fn modulus(self) -> u64 {
        self.modulus
    }

    /// The number of bits in the largest element.
    pub fn bits(self) -> u32 {
        (self.modulus - 1).ilog2() + 1
    }

    /// The largest magnitude that survives the trip through a residue with either sign.
    pub fn half(self) -> u64 {
        (self.modulus - 1) / 2
    }

    /// Maps −p < x < p into the field, without a branch so that loops over it vectorise.
    #[inline(always)]
    pub fn lift(self, x: i64) -> u64 {
        (x as u64).wrapping_add(self.modulus & (x >> 63) as u64)
    }

    #[inline(always)]
    pub fn add(self, a: u64, b: u64) -> u64 {
        self.lift((a + b).wrapping_sub(self.modulus) as i64)
    }

    #[inline(always)]
    pub fn sub(self, a: u64, b: u64) -> u64 {
        self.lift(a.wrapping_sub(b) as i64)
    }

    #[inline]
    pub fn mul(self, a: u64, b: u64) -> u64 {
        self.reduce_narrow(u128::from(a) * u128::from(b))
    }

    /// Any 128-bit number modulo p.
    #[inline]
    pub fn reduce(self, x: u128) -> u64 {
        let high = (x >> 64) as u64;
        if high < self.modulus {
            return self.reduce_narrow(x);
        }
        let high = self.reduce_narrow(high.into());
        self.reduce_narrow(u128::from(high) << 64 | u128::from(x as u64))
    }

    /// x mod p for x < p·2⁶⁴, by Möller and Granlund's division with a reciprocal.
    #[inline]
    fn reduce_narrow(self, x: u128) -> u64 {
        let shift = self.modulus.leading_zeros() % 64;
        let (divisor, x) = (self.modulus << shift, x << shift);
        let estimate = (u128::from(self.reciprocal) * (x >> 64)).wrapping_add(x);
        let quotient = ((estimate >> 64) as u64).wrapping_add(1);
        let mut rest = (x as u64).wrapping_sub(quotient.wrapping_mul(divisor));
        if rest > estimate as u64 {
            rest = rest.wrapping_add(divisor);
        }
        rest.min(rest.wrapping_sub(divisor)) >> shift
    }

    pub fn pow(self, mut base: u64, mut exponent: u64) -> u64 {
        let mut power = 1;
        while exponent > 0 {
            if exponent & 1 == 1 {
                power = self.mul(power, base);
            }
            base = self.mul(base, base);
            exponent >>= 1;
        }
        power
    }

    /// The inverse of a non-zero element.
    pub fn inv(self, a: u64) -> u64 {
        debug_assert_ne!(a, 0);
        self.pow(a, self.modulus - 2)
    }

    pub fn dot(self, a: &[u64], b: &[u64]) -> u64 {
        a.iter().zip(b).fold(0, |sum, (&x, &y)| self.add(sum, self.mul(x, y)))
    }

    /// The residue of any integer.
    #[inline]
    pub fn residue(self, x: i128) -> u64 {
        if x.unsigned_abs() < self.modulus.into() {
            self.lift(x as i64)
        } else {
            x.rem_euclid(self.modulus.into()) as u64
        }
    }

    /// The integer of least magnitude with this residue.
    #[inline(always)]
    pub fn signed(self, a: u64) -> i64 {
        a as i64 - if a > self.half() { self.modulus as i64 } else { 0 }
    }

    /// How many independent checks that each miss with chance 1/p bring a miss under 2⁻⁴⁰, over so
    /// many `tries`.
    pub fn checks_for_certainty(self, tries: f64) -> usize {
        ((f64::from(CERTAINTY_BITS) + tries.log2()) / (self.modulus as f64).log2()).ceil() as usize
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// The primes nearest to each width at which some kernel changes its method.
    pub fn edge_fields() -> Vec<Field> {
        let mut primes = vec![2, 3, 7, 257, DEFAULT_PRIME];
        for bits in [25, 26, 31, 32, 50, 51, 52, 61, 63] {
            primes.extend((0..1u64 << bits).rev().find(|&p| Field::new(p).is_ok()));
            primes.extend((1u64 << bits..1 << 63).find(|&p| Field::new(p).is_ok()));
        }
        primes.into_iter().map(|p| Field::new(p).unwrap()).collect()
    }

    #[test]
    fn primality_matches_trial_division_and_rejects_pseudoprimes() {
        for n in 0..3000u64 {
            assert_eq!(Field::new(n).is_ok(), n > 1 && (2..n).all(|d| n % d != 0), "{n}");
        }
        for n in [3215031751, 341550071728321, 3825123056546413051, u64::MAX - 58] {
            assert!(Field::new(n).is_err(), "{n}");
        }
    }

    #[test]
    fn arithmetic_matches_wide_integers() {
        let mut random = Seed::insecure(1).stream(0);
        for field in edge_fields() {
            let p = u128::from(field.modulus());
            let mut values = vec![0, 1, field.half(), field.modulus() - 1];
            values.extend((0..30).map(|_| random.element(field)));
            for &a in &values {
                for &b in &values {
                    let (x, y) = (u128::from(a), u128::from(b));
                    assert_eq!(u128::from(field.add(a, b)), (x + y) % p);
                    assert_eq!(u128::from(field.sub(a, b)), (x + p - y) % p);
                    assert_eq!(u128::from(field.mul(a, b)), x * y % p);
                    let huge = !(x << 64 | y);
                    assert_eq!(u128::from(field.reduce(huge)), huge % p);
                }
                assert!(a == 0 || field.mul(a, field.inv(a)) == 1);
                assert_eq!(field.residue(field.signed(a).into()), a);
            }
        }
    }
}
