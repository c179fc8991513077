//! Vectors as a direction and a length, whatever their size.

use crate::cancel::map_until_cancelled;
use crate::field::Seed;
use crate::kernel::pieces;
use crate::quantize::{ArrayError, Entries};
use crate::{Array, Packed, Progress, Result, Side};

/// Vectors to be indexed, read one at a time, so that they may be in any form and larger than
/// memory. An [`Array`] or a [`Packed`] matrix has one in each row.
pub trait Vectors: Sync {
    /// The number of vectors, and of the entries in each.
    fn shape(&self) -> (usize, usize);

    /// Fills `out` with the vector that has this index, from 0. It must give the same each time.
    fn read(&self, index: usize, out: &mut [f64]);

    /// The names of a vector's entries, by which a query's columns are matched to them.
    fn features(&self) -> Option<&[String]> {
        None
    }
}

impl Vectors for Array<'_> {
    fn shape(&self) -> (usize, usize) {
        Array::shape(self)
    }

    fn read(&self, index: usize, out: &mut [f64]) {
        self.entries(Side::Left, None).reals(index, out);
    }

    fn features(&self) -> Option<&[String]> {
        self.labels().cols.as_deref()
    }
}

impl Vectors for Packed<'_> {
    fn shape(&self) -> (usize, usize) {
        Packed::shape(self)
    }

    fn read(&self, index: usize, out: &mut [f64]) {
        self.read_row(index, out);
    }
}

/// Scales a vector to length 1, and gives the length that it had. Zeros stay zeros.
pub fn normalise(vector: &mut [f64]) -> f64 {
    let largest =
        vector.iter().fold(0.0, |most: f64, x| if x.abs() > most { x.abs() } else { most });
    if largest == 0.0 {
        return 0.0;
    }
    // This keeps the squares within the range of floats.
    for x in vector.iter_mut() {
        *x /= largest;
    }
    let length = super::dense::dot(vector, vector).sqrt();
    for x in vector.iter_mut() {
        *x /= length;
    }
    (largest * length).min(f64::MAX)
}

/// The integer nearest to x, which is below 2⁵¹ in size.
pub fn nearest(x: f64) -> f64 {
    const ROUNDER: f64 = (3_u64 << 51) as f64;
    x + ROUNDER - ROUNDER
}

/// The greatest length of any row.
pub fn longest(vectors: &dyn Vectors, progress: &dyn Progress) -> Result<f64> {
    let (rows, cols) = vectors.shape();
    let of_some = |some: std::ops::Range<usize>| {
        let mut vector = vec![0.0; cols];
        some.into_iter().try_fold(0.0, |most: f64, row| {
            vectors.read(row, &mut vector);
            match vector.iter().position(|x| !x.is_finite()) {
                Some(col) => Err(ArrayError::NotFinite { row: row + 1, col: col + 1 }),
                None => Ok(most.max(normalise(&mut vector))),
            }
        })
    };
    let all = map_until_cancelled(pieces(rows, 1 << 12), progress, of_some)?;
    all.into_iter().try_fold(0.0, |most: f64, length| Ok(most.max(length?)))
}

/// A direction times `scale`, as integers that reach as far along it.
///
/// Entries of one size all round the same way, which would stretch every score. Then those that are
/// nearest to a half go the other way instead. Among equals `salt` decides, so that a query's errors
/// do not line up with a stored vector's.
pub fn rounded(direction: &[f64], scale: f64, salt: u64) -> Vec<i64> {
    let mut all: Vec<_> = direction.iter().map(|x| nearest(x * scale) as i64).collect();
    let errors: Vec<_> =
        all.iter().zip(direction).map(|(&integer, x)| integer as f64 - x * scale).collect();
    let excess: f64 = errors.iter().zip(direction).map(|(error, x)| error * x).sum();
    if excess.abs() <= 1.0 {
        return all;
    }
    let mut culprits: Vec<_> =
        (0..all.len()).filter(|&at| errors[at] * direction[at] * excess > 0.0).collect();
    let cost = |at: usize| (0.5 - errors[at].abs()) / direction[at].abs();
    let mut lots = Seed::insecure(salt).stream(0);
    let lots: Vec<_> = all.iter().map(|_| u32::from_le_bytes(lots.bytes())).collect();
    culprits.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)).then(lots[a].cmp(&lots[b])));
    let mut left = excess.abs();
    for at in culprits {
        if direction[at].abs() < 2.0 * left {
            all[at] -= errors[at].signum() as i64;
            left -= direction[at].abs();
        }
    }
    all
}

/// A query's direction as integers whose length is near to `most` and not above it, and its scale.
pub fn as_integers(direction: &[f64], most: f64) -> (Vec<i64>, f64) {
    let mut scale = most;
    loop {
        let integers = rounded(direction, scale, u64::MAX);
        let length = integers.iter().map(|&x| (x as f64).powi(2)).sum::<f64>().sqrt();
        if length <= most {
            return (integers, scale);
        }
        scale *= (most / length).min(0.999);
    }
}
