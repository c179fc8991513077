//! Balancing the inner dimension, so that a large feature with a small weight costs no digits.

use crate::parallel;

use super::{Entries, Lines};
use crate::reed_solomon::Side;

/// Row k of a right factor is divided by 2^e, and column k of a left factor is multiplied by it.
/// `None` marks a row of zeros, whose column is multiplied by zero.
#[derive(Clone, PartialEq, Eq)]
pub struct Balance(pub Vec<Option<i16>>);

/// The sizes of a right factor's rows.
pub struct Profile {
    /// The binary logarithm of the largest magnitude in each row; −∞ for zeros.
    logs: Vec<f32>,
    cols: usize,
}

impl Profile {
    pub fn of(entries: &dyn Entries) -> Self {
        let lines = Lines::new(Side::Left, entries.shape());
        let tasks = parallel::map(lines.tasks(), |rows| {
            let mut values = vec![0.0; lines.cols];
            let mut largest = Vec::new();
            for row in rows {
                entries.reals(row, &mut values);
                lines.tally(&mut largest, &values, f64::abs, |a, b| if a > b { a } else { b });
            }
            largest.into_iter().map(|largest| libm::log2(largest) as f32).collect::<Vec<_>>()
        });
        Self { logs: tasks.concat(), cols: lines.cols }
    }

    /// One profile for a whole library: for each row the largest of the matrices' magnitudes,
    /// each measured from its own matrix's mean. Scaling a whole matrix thus changes nothing.
    pub fn shared<'a>(profiles: impl Iterator<Item = &'a Self>) -> Self {
        let mut shared = Vec::new();
        let mut cols = 0;
        for profile in profiles {
            shared.resize(shared.len().max(profile.logs.len()), f32::NEG_INFINITY);
            cols += profile.cols;
            let level = mean(profile.live().map(|(_, log)| log)) as f32;
            for (row, log) in profile.live() {
                shared[row] = shared[row].max(log as f32 - level);
            }
        }
        Self { logs: shared, cols }
    }

    /// The profile that a balance evens out.
    pub fn like(balance: &Balance) -> Self {
        Self {
            logs: balance
                .0
                .iter()
                .map(|shift| shift.map_or(f32::NEG_INFINITY, f32::from))
                .collect(),
            cols: 0,
        }
    }

    /// Gives a library's balance a shift for each row that this matrix is the first to use.
    pub fn extend(&self, shared: &mut Balance) {
        shared.0.resize(shared.0.len().max(self.logs.len()), None);
        let gaps: Vec<_> =
            self.live().filter_map(|(row, log)| Some(f64::from(shared.0[row]?) - log)).collect();
        let gap = if gaps.is_empty() {
            -mean(self.live().map(|(_, log)| log))
        } else {
            mean(gaps.into_iter())
        };
        for (row, log) in self.live() {
            shared.0[row].get_or_insert((log + gap).round() as i16);
        }
    }

    /// The largest magnitude in the matrix, to about four digits.
    pub fn largest(&self) -> f64 {
        self.live().map(|(_, log)| libm::exp2(log)).fold(0.0, f64::max)
    }

    pub fn balance(&self) -> Balance {
        Balance(self.logs.iter().map(|log| log.is_finite().then(|| log.round() as i16)).collect())
    }

    /// A library's balance with this matrix's rows of zeros marked, if other matrices use some of
    /// those rows. A large feature that meets only zeros then costs the others no digits.
    pub fn with_own_zeros(&self, shared: &Balance) -> Option<Balance> {
        let own =
            shared.0.iter().zip(&self.logs).map(|(shift, log)| shift.filter(|_| log.is_finite()));
        Some(Balance(own.collect())).filter(|own| !shared.0.starts_with(&own.0))
    }

    /// Whether this matrix stays accurate under a `shared` profile, for features whose scales
    /// mirror its own rows'. Short sums have bits to spare, and long ones few. With one or two
    /// columns a row is often small by chance, not for a large feature, which earns some leeway.
    pub fn tolerates(&self, shared: &Self) -> bool {
        let gaps = || self.live().map(|(row, log)| f64::from(shared.logs[row]) - log);
        let centre = mean(gaps());
        let spread = |sign: f64| mean(gaps().map(|gap| libm::exp2(2.0 * sign * (gap - centre))));
        // The factor by which the product of the two factors' norms grows.
        let lost_bits = libm::log2(spread(1.0) * spread(-1.0)) / 2.0;
        let spare_bits = (6.5 - libm::log2(self.logs.len() as f64) / 2.0).clamp(1.0, 4.0);
        lost_bits <= spare_bits + 1.5 / (self.cols as f64).powi(2)
    }

    fn live(&self) -> impl Iterator<Item = (usize, f64)> {
        self.logs.iter().map(|&log| f64::from(log)).enumerate().filter(|(_, log)| log.is_finite())
    }
}

/// The mean, or 0 of nothing.
fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}
