//! Arithmetic modulo a prime or a product of primes, uniform sampling, and matrices of residues.

mod buffer;
mod elements;
mod matrix;
mod random;

pub use buffer::{Buffer, OutOfMemory};
pub(crate) use elements::for_any_width;
pub use elements::{Elements, Runs, Width, Word};
pub use matrix::{Matrix, View};
pub use random::{NoRandomness, Random, Seed, read_elements};

/// 2⁵⁰ − 27: the sum of two residues fits the 52 bits that IFMA multiplies.
pub const DEFAULT_PRIME: u64 = (1 << 50) - 27;

/// The least four primes of equal size whose product is above the default prime. Residues modulo
/// each fit 16-bit arithmetic.
pub const FAST_PRIMES: [u64; 4] = [5783, 5791, 5801, 5807];

/// No more distinct primes have a product below 2⁶³.
const MOST_PRIMES: usize = 15;

/// A random check lets a lie pass with probability at most 2 to the minus this.
pub const CERTAINTY_BITS: i32 = 40;

/// A modulus that cannot serve as the field's.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum FieldError {
    #[error("{0} is not a prime below 2^63")]
    NotPrime(u64),
    #[error("the primes must differ, and their product must be below 2^63")]
    Product,
    #[error("elements of {width} bytes cannot hold the residues modulo {modulus}")]
    Width { width: usize, modulus: u64 },
}

/// The integers modulo p < 2⁶³. Its elements are `u64` values in 0…p−1.
///
/// p is a prime, or a product of distinct primes. In the second case this is several fields side by
/// side, and only what is non-zero in each has an inverse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    modulus: u64,
    /// ⌊(2¹²⁸ − 1)/d⌋ − 2⁶⁴, where d is the modulus shifted up to the top bit.
    reciprocal: u64,
    /// All the primes but the largest, from the least, and then zeros.
    lesser_primes: [u32; MOST_PRIMES - 1],
    width: Width,
}

impl Field {
    pub fn new(prime: u64) -> Result<Self, FieldError> {
        if !(2..1 << 63).contains(&prime) {
            return Err(FieldError::NotPrime(prime));
        }
        let field = Self::modulo(prime);
        if !field.is_prime() {
            return Err(FieldError::NotPrime(prime));
        }
        Ok(field)
    }

    /// Modulo the product of these primes, with elements of `width` bytes.
    pub fn of_primes(primes: &[u64], width: usize) -> Result<Self, FieldError> {
        if primes.is_empty() {
            return Err(FieldError::Product);
        }
        let mut modulus: u64 = 1;
        for &prime in primes {
            Self::new(prime)?;
            let is_repeated = modulus.is_multiple_of(prime);
            modulus = modulus.checked_mul(prime).ok_or(FieldError::Product)?;
            if is_repeated || modulus >= 1 << 63 {
                return Err(FieldError::Product);
            }
        }
        let holds_modulus = |known: &Width| (modulus.ilog2() as usize) < 8 * known.bytes();
        let Some(width) = Width::of_bytes(width).filter(holds_modulus) else {
            return Err(FieldError::Width { width, modulus });
        };

        let mut lesser_primes = primes.to_vec();
        lesser_primes.sort_unstable();
        lesser_primes.pop();

        let mut field = Self { width, ..Self::modulo(modulus) };
        for (place, prime) in field.lesser_primes.iter_mut().zip(lesser_primes) {
            // Each is below a larger one, and so below the square root of 2⁶³.
            *place = prime as u32;
        }
        Ok(field)
    }

    /// Takes the modulus for a prime, without a test.
    fn modulo(modulus: u64) -> Self {
        let divisor = modulus << modulus.leading_zeros();
        let reciprocal = (u128::MAX / u128::from(divisor)) as u64;
        Self { modulus, reciprocal, lesser_primes: Default::default(), width: Width::Whole }
    }

    /// The primes, from the least.
    pub fn primes(self) -> Vec<u64> {
        let lesser_primes = self.lesser_primes.into_iter().take_while(|&prime| prime > 0);
        let mut primes: Vec<u64> = lesser_primes.map(u64::from).collect();
        let largest = self.modulus / primes.iter().product::<u64>();
        primes.push(largest);
        primes
    }

    /// A random check misses with probability one over this.
    pub fn least_prime(self) -> u64 {
        if self.lesser_primes[0] > 0 { self.lesser_primes[0].into() } else { self.modulus }
    }

    /// The field of each prime.
    pub fn parts(self) -> Vec<Self> {
        self.primes().into_iter().map(Self::modulo).collect()
    }

    /// The element that is 1 modulo this part's prime, and 0 modulo the others.
    pub fn unit_of(self, part: Self) -> u64 {
        let others = self.modulus / part.modulus;
        others * part.inv(others % part.modulus)
    }

    pub fn width(self) -> Width {
        self.width
    }

    /// The bytes that an element takes in a file.
    pub fn element_bytes(self) -> usize {
        self.width.bytes()
    }

    /// Whether it has one prime and elements of 8 bytes, as format version 1 needs.
    pub fn is_plain(self) -> bool {
        self.width == Width::Whole && self.lesser_primes[0] == 0
    }

    /// Whether a number is non-zero modulo each prime.
    pub fn is_invertible(self, a: u64) -> bool {
        self.primes().into_iter().all(|prime| !a.is_multiple_of(prime))
    }

    /// Miller–Rabin; these twelve bases decide every 64-bit number.
    fn is_prime(self) -> bool {
        const BASES: [u64; 12] = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37];
        BASES.into_iter().all(|base| self.is_probable_prime(base))
    }

    /// One round of Miller–Rabin, to a base that is prime.
    fn is_probable_prime(self, base: u64) -> bool {
        if base.is_multiple_of(self.modulus) {
            return base == self.modulus;
        }
        let minus_one = self.modulus - 1;
        let twos = minus_one.trailing_zeros();
        let mut power = self.pow(base % self.modulus, minus_one >> twos);
        if power == 1 {
            return true;
        }
        for _ in 0..twos {
            if power == minus_one {
                return true;
            }
            power = self.mul(power, power);
        }
        false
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
        let divisor = self.modulus << shift;
        let x = x << shift;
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

    /// The inverse of an element that has one, by Euclid's algorithm.
    pub fn inv(self, a: u64) -> u64 {
        // Each remainder is its factor times `a`. No factor is larger than the modulus.
        let mut last = self.modulus;
        let mut last_factor = 0_i64;
        let mut rest = a;
        let mut factor = 1;
        while rest > 1 {
            let next = last % rest;
            let next_factor = last_factor - (last / rest) as i64 * factor;
            last = rest;
            last_factor = factor;
            rest = next;
            factor = next_factor;
        }
        debug_assert_eq!(rest, 1);
        self.lift(factor)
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
        let excess = if a > self.half() { self.modulus as i64 } else { 0 };
        a as i64 - excess
    }

    /// How many independent checks, each of which misses with probability one over the least prime,
    /// bring the probability of a miss in so many `tries` under 2⁻⁴⁰.
    pub fn checks_for_certainty(self, tries: f64) -> usize {
        let bits_needed = f64::from(CERTAINTY_BITS) + tries.log2();
        let bits_per_check = (self.least_prime() as f64).log2();
        (bits_needed / bits_per_check).ceil() as usize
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
    fn several_primes_are_fields_side_by_side() {
        let field = Field::of_primes(&[7, 3, 5], 2).unwrap();
        assert_eq!(field.primes(), [3, 5, 7]);
        assert_eq!(field.least_prime(), 3);

        let units: Vec<u64> = field.parts().into_iter().map(|part| field.unit_of(part)).collect();
        assert_eq!(units, [70, 21, 15]);

        let invertible: Vec<u64> = (0..105).filter(|&a| field.is_invertible(a)).collect();
        assert_eq!(invertible.len(), 48);
        assert!(invertible.iter().all(|&a| a * field.inv(a) % 105 == 1));

        assert!(Field::of_primes(&FAST_PRIMES, 8).unwrap().modulus() >= DEFAULT_PRIME);

        let refused: [(&[u64], usize); 5] =
            [(&[3, 3], 8), (&[3, 4], 8), (&[], 8), (&[65537], 2), (&[DEFAULT_PRIME, 65537], 8)];
        for (primes, width) in refused {
            assert!(Field::of_primes(primes, width).is_err(), "{primes:?}");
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
                    let x = u128::from(a);
                    let y = u128::from(b);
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
