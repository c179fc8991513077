//! Vectors as a direction and a length, whatever their size.

use crate::quantize::{ArrayError, Entries};

/// Scales a vector to length 1, and gives the length that it had. Zeros stay zeros.
pub fn normalise(vector: &mut [f64]) -> f64 {
    let largest =
        vector.iter().fold(0.0, |most: f64, x| if x.abs() > most { x.abs() } else { most });
    if largest == 0.0 {
        return 0.0;
    }
    // This keeps the squares within the range of floats.
    vector.iter_mut().for_each(|x| *x /= largest);
    let length = vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    vector.iter_mut().for_each(|x| *x /= length);
    (largest * length).min(f64::MAX)
}

/// The integer nearest to x, which is below 2⁵¹ in size.
pub fn nearest(x: f64) -> f64 {
    const ROUNDER: f64 = (3_u64 << 51) as f64;
    x + ROUNDER - ROUNDER
}

/// Reads a row's direction into `out`, and gives its length.
pub fn direction(vectors: &dyn Entries, row: usize, out: &mut [f64]) -> f64 {
    vectors.reals(row, out);
    normalise(out)
}

/// The greatest length of any row.
pub fn longest(vectors: &dyn Entries) -> Result<f64, ArrayError> {
    let (rows, cols) = vectors.shape();
    let of_some = |some: std::ops::Range<usize>| {
        let mut vector = vec![0.0; cols];
        some.into_iter().try_fold(0.0, |most: f64, row| {
            vectors.reals(row, &mut vector);
            match vector.iter().position(|x| !x.is_finite()) {
                Some(col) => Err(ArrayError::NotFinite { row: row + 1, col: col + 1 }),
                None => Ok(most.max(normalise(&mut vector))),
            }
        })
    };
    let all = crate::parallel::map(crate::kernel::pieces(rows, 1 << 12), of_some);
    all.into_iter().try_fold(0.0, |most: f64, length| Ok(most.max(length?)))
}

/// A direction as integers whose length is near to `most` and not above it, and what it was scaled by.
pub fn as_integers(direction: &[f64], most: f64) -> (Vec<i64>, f64) {
    let mut scale = most;
    loop {
        let rounded = Vec::from_iter(direction.iter().map(|x| nearest(x * scale)));
        let length = rounded.iter().map(|x| x * x).sum::<f64>().sqrt();
        if length <= most {
            return (rounded.into_iter().map(|x| x as i64).collect(), scale);
        }
        scale *= (most / length).min(0.999);
    }
}
