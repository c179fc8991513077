//! Uniform field elements, from ChaCha20 or from a generator of the user's.

use std::io::{self, Read};

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use memchr::memmem;
use zeroize::{ZeroizeOnDrop, Zeroizing};

use super::Field;

/// There is no randomness to mask a query with.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum NoRandomness {
    #[error("the operating system gave no randomness ({0}), so nothing can be masked")]
    System(String),
    #[error("the random source ended, and the masks take more bytes")]
    TooFewBytes,
    #[error("the random source is stuck: its bytes are plainly not random")]
    Stuck,
    #[error("the random source cannot be read: {0}")]
    Unreadable(io::Error),
}

/// Uniform elements from a generator's own bytes, with no cipher in between.
///
/// It notices a generator that is stuck on a short pattern. No test can show that one is sound.
pub fn read_elements(
    source: &mut dyn Read,
    field: Field,
    elements: &mut [u64],
) -> Result<(), NoRandomness> {
    /// Random bytes hardly ever repeat a run of this length.
    const RUN: usize = 16;
    /// Nor are so many of their numbers rejected in a row.
    const REJECTIONS: usize = 120;
    /// The most numbers that are read at a time.
    const LONGEST_READ: usize = 1 << 13;

    let width = field.bits().div_ceil(8) as usize;
    let mask = u64::MAX >> (64 - field.bits());
    // Every read is long enough to show a repeated run.
    let shortest_read = 4 * RUN / width;

    let mut bytes = Vec::new();
    let mut filled = 0;
    let mut rejections = 0;
    while filled < elements.len() {
        let missing = elements.len() - filled;
        bytes.resize(width * missing.clamp(shortest_read, LONGEST_READ), 0);
        source.read_exact(&mut bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => NoRandomness::TooFewBytes,
            _ => NoRandomness::Unreadable(error),
        })?;

        for chunk in bytes.chunks(width).take(missing) {
            elements[filled] = little_endian(chunk) & mask;
            if elements[filled] < field.modulus() {
                filled += 1;
                rejections = 0;
            } else {
                rejections += 1;
            }
        }

        let last_run = &bytes[bytes.len() - RUN..];
        let repeats = memmem::find(&bytes[..bytes.len() - 1], last_run).is_some();
        if repeats || rejections >= REJECTIONS {
            return Err(NoRandomness::Stuck);
        }
    }
    Ok(())
}

/// The number in at most eight bytes, the lowest first.
#[inline]
fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |high, &byte| high << 8 | u64::from(byte))
}

/// A secret key that stands for 2⁶⁴ independent streams. Drawing a stream again gives the same
/// elements, so masks need not be kept in memory.
///
/// Dropping it wipes the key where it then lies. Copies that moves and calls leave on the stack or
/// in registers are not wiped, and neither are the elements that were drawn.
#[derive(Clone)]
pub struct Seed(Zeroizing<[u8; 32]>);

impl Seed {
    pub fn fresh() -> Result<Self, NoRandomness> {
        let mut key = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *key).map_err(|error| NoRandomness::System(error.to_string()))?;
        Ok(Self(key))
    }

    /// A key that is as hard to guess as `secret`.
    pub fn from_secret(secret: &[u8]) -> Self {
        Self(Zeroizing::new(blake3::derive_key("privmul seed from a secret", secret)))
    }

    /// A key that anyone can guess.
    pub fn insecure(number: u64) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&number.to_le_bytes());
        Self(Zeroizing::new(key))
    }

    pub fn stream(&self, index: u64) -> Random {
        let mut generator = ChaCha20Rng::from_seed(*self.0);
        generator.set_stream(index);
        Random(generator)
    }
}

/// One stream of a [`Seed`].
///
/// Dropping it wipes the generator's key and buffered output, within the same limits as a seed.
pub struct Random(ChaCha20Rng);

// This compiles only with chacha20's `zeroize` feature, which does that wiping.
const _: () = {
    const fn wipes_on_drop<T: ZeroizeOnDrop>() {}
    wipes_on_drop::<ChaCha20Rng>();
};

impl Random {
    pub fn bytes<const LEN: usize>(&mut self) -> [u8; LEN] {
        let mut bytes = [0; LEN];
        self.0.fill_bytes(&mut bytes);
        bytes
    }

    /// Uniform over 0…p−1: draws as many bits as p−1 has, and rejects what is too large.
    pub fn element(&mut self, field: Field) -> u64 {
        loop {
            let candidate = self.0.next_u64() >> (64 - field.bits());
            if candidate < field.modulus() {
                return candidate;
            }
        }
    }

    pub fn elements(&mut self, field: Field, count: usize) -> Vec<u64> {
        (0..count).map(|_| self.element(field)).collect()
    }

    pub fn fill(&mut self, field: Field, elements: &mut [u64]) {
        self.0.fill_bytes(bytemuck::cast_slice_mut(elements));
        let surplus = 64 - field.bits();
        for element in elements {
            *element >>= surplus;
            if *element >= field.modulus() {
                *element = self.element(field);
            }
        }
    }
}

#[cfg(test)]
impl Random {
    /// A number in the range, for choosing test parameters.
    pub fn within(&mut self, range: std::ops::RangeInclusive<usize>) -> usize {
        range.start() + self.0.next_u64() as usize % (range.end() - range.start() + 1)
    }

    pub fn matrix(&mut self, field: Field, rows: usize, cols: usize) -> super::Matrix {
        let mut matrix = super::Matrix::zeros(rows, cols).unwrap();
        self.fill(field, &mut matrix.data);
        matrix
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for index in 1..items.len() {
            items.swap(index, self.within(0..=index));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_element_is_equally_likely() {
        // Reducing three bits modulo 5 would give 0, 1 and 2 twice the weight of 3 and 4.
        let mut draws = vec![0; 50_000];
        Seed::insecure(5).stream(0).fill(Field::new(5).unwrap(), &mut draws);
        for value in 0..5 {
            let count = draws.iter().filter(|&&draw| draw == value).count();
            assert!((9_600..10_400).contains(&count), "{value}: {count}");
        }
    }

    #[test]
    fn streams_repeat_and_differ_from_each_other() {
        let seed = Seed::fresh().unwrap();
        let first: [u8; 16] = seed.stream(1).bytes();
        assert_eq!(first, seed.stream(1).bytes());
        assert_ne!(first, seed.stream(2).bytes());
        assert_ne!(first, Seed::fresh().unwrap().stream(1).bytes());
    }
}
