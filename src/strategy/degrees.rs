//! The exponents of `compact`: the paper's three families of them, and the check of any others.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{ExponentRun, Problem, SchemeError, Setting};
use crate::display::joined;
use crate::reed_solomon::MAX_SERVERS;

/// The exponents of [`Strategy::Compact`](super::Strategy): where each band starts in its
/// polynomial, and last where the mask starts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Degrees {
    /// The paper's b₁…b_{L+1}, for A.
    pub left: Vec<usize>,
    /// The paper's d₁…d_{M+1}, for B.
    pub right: Vec<usize>,
}

/// As `--degrees` takes them.
impl fmt::Display for Degrees {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", joined(&self.left, ","), joined(&self.right, ","))
    }
}

impl Degrees {
    /// The split that these exponents are for.
    pub(crate) fn split(&self) -> [usize; 2] {
        let row_bands = self.left.len().saturating_sub(1);
        let col_bands = self.right.len().saturating_sub(1);
        [row_bands, col_bands]
    }

    /// The three choices of the paper's Lemma 2, or of its Lemma 5 for a stored left factor.
    pub(crate) fn families(setting: Setting, [row_bands, col_bands]: [usize; 2]) -> [Self; 3] {
        let k = setting.k;
        let [left_mask, right_mask] = mask_widths(setting);
        let left_data = row_bands * k;
        let right_data = col_bands * k;

        // All of the right polynomial fits between two bands of the left one.
        let right_span = right_data + right_mask;
        let first = Self {
            left: evenly_spaced(row_bands, right_span, (row_bands - 1) * right_span + right_data),
            right: evenly_spaced(col_bands, k, right_data),
        };

        // The same with the sides swapped.
        let left_span = left_data + left_mask;
        let second = Self {
            left: evenly_spaced(row_bands, k, left_data),
            right: evenly_spaced(col_bands, left_span, (col_bands - 1) * left_span + left_data),
        };

        // Both masks lie above every wanted coefficient.
        let all_data = row_bands * right_data;
        let third = Self {
            left: evenly_spaced(row_bands, right_data, all_data),
            right: evenly_spaced(col_bands, k, all_data),
        };

        [first, second, third]
    }

    /// The family with the least threshold, and the first on a tie. Column bands take the third.
    pub(super) fn best(setting: Setting, split: [usize; 2]) -> Self {
        let families = Self::families(setting, split);
        if setting.column_bands > 1 {
            let [_, _, third] = families;
            return third;
        }
        families.into_iter().min_by_key(|family| family.threshold(setting)).expect("three families")
    }

    /// Which of the paper's families these are, from 1. Where families coincide, it is the one that
    /// [`Degrees::best`] would take: the first, or with column bands the last.
    pub(crate) fn family(&self, setting: Setting) -> Option<usize> {
        let families = Self::families(setting, self.split());
        let index = if setting.column_bands > 1 {
            families.iter().rposition(|family| family == self)?
        } else {
            families.iter().position(|family| family == self)?
        };
        Some(index + 1)
    }

    /// The runs of the left and of the right polynomial.
    pub(super) fn runs(&self, setting: Setting) -> [Vec<ExponentRun>; 2] {
        let [left_mask, right_mask] = mask_widths(setting);
        [
            runs_from(&self.left, setting.inner_bands(), left_mask),
            runs_from(&self.right, setting.k, right_mask),
        ]
    }

    /// One more than the degree δ of the product polynomial, equation (15).
    pub(super) fn threshold(&self, setting: Setting) -> usize {
        let degree = |runs: &[ExponentRun]| runs.iter().map(|run| run.last).max().unwrap_or(0);
        let [left, right] = self.runs(setting);
        degree(&left) + degree(&right) + 1
    }

    /// The coefficient that holds each block of the product, row by row: K − 1 + b + d, or with
    /// column bands jr − 1 + b + d.
    pub(super) fn wanted(&self, setting: Setting) -> Vec<usize> {
        let (left_starts, _) = bands_and_mask(&self.left);
        let (right_starts, _) = bands_and_mask(&self.right);
        let mut wanted = Vec::new();
        for b in left_starts {
            for d in right_starts {
                wanted.extend(setting.meeting_exponents().map(|meeting| b + d + meeting));
            }
        }
        wanted
    }

    /// Checks both conditions of the paper's Lemma 1, (26) and (27): no other term lands on a
    /// wanted coefficient.
    pub(super) fn check(&self, setting: Setting, split: [usize; 2]) -> Result<(), SchemeError> {
        let [row_bands, col_bands] = split;
        let are_small = self.left.iter().chain(&self.right).all(|&start| start <= MAX_SERVERS);
        if !are_small || self.left.len() != row_bands + 1 || self.right.len() != col_bands + 1 {
            return Err(SchemeError::DegreeCount { row_bands, col_bands });
        }

        // A stranger's header may ask for thousands of blocks. So the pairs of runs that land on
        // each exponent are counted in one sweep, and are searched only where there is more than
        // one.
        let [left, right] = self.runs(setting);
        let landings = count_landings(&left, &right, self.threshold(setting));

        let blocks_across = col_bands * setting.column_bands;
        for (block, wanted) in self.wanted(setting).into_iter().enumerate() {
            if landings[wanted] <= 1 {
                continue;
            }
            let row = block / blocks_across;
            let col = block % blocks_across;
            let own_bands = (Some(row), Some(col / setting.column_bands));
            for (a, b) in pairs(&left, &right) {
                if (a.band, b.band) != own_bands && exponent_sums(a, b).contains(&wanted) {
                    return Err(SchemeError::Collision {
                        block: (row + 1, col + 1),
                        wanted,
                        terms: terms_summing_to(wanted, a, b),
                    });
                }
            }
        }
        Ok(())
    }
}

/// Parts one side's exponents into the starts of its bands, and the start of its mask.
pub(super) fn bands_and_mask(starts: &[usize]) -> (&[usize], usize) {
    let (&mask_start, band_starts) = starts.split_last().expect("a start for the mask");
    (band_starts, mask_start)
}

/// The width of the left and of the right polynomial's mask. Folding a shard multiplies the
/// selectors' mask by a polynomial of K terms, and so widens it by K − 1: equations (23), (38).
fn mask_widths(setting: Setting) -> [usize; 2] {
    let widening = setting.k - 1;
    let left_widening = if setting.problem == Problem::Stored { widening } else { 0 };
    [setting.secrecy + left_widening, setting.privacy + widening]
}

/// One side's exponents: `bands` starts from 0 that are `step` apart, and then the mask's.
fn evenly_spaced(bands: usize, step: usize, mask_start: usize) -> Vec<usize> {
    (0..bands).map(|band| band * step).chain([mask_start]).collect()
}

/// The runs of one side: one for each band, and then the mask's.
fn runs_from(starts: &[usize], band_len: usize, mask_len: usize) -> Vec<ExponentRun> {
    let (band_starts, mask_start) = bands_and_mask(starts);
    band_starts
        .iter()
        .enumerate()
        .map(|(band, &start)| ExponentRun::of_band(band, start, band_len))
        .chain([ExponentRun::of_mask(mask_start, mask_len)])
        .collect()
}

/// Each run of the left polynomial with each run of the right one.
fn pairs<'a>(
    left: &'a [ExponentRun],
    right: &'a [ExponentRun],
) -> impl Iterator<Item = (&'a ExponentRun, &'a ExponentRun)> {
    left.iter().flat_map(move |a| right.iter().map(move |b| (a, b)))
}

/// The exponents that the product of two runs lands on.
fn exponent_sums(a: &ExponentRun, b: &ExponentRun) -> RangeInclusive<usize> {
    a.first + b.first..=a.last + b.last
}

/// For each exponent up to the threshold, how many pairs of runs land on it.
fn count_landings(left: &[ExponentRun], right: &[ExponentRun], threshold: usize) -> Vec<isize> {
    // Mark where each pair starts and stops landing, and then take running totals.
    let mut landings = vec![0; threshold + 1];
    for (a, b) in pairs(left, right) {
        let sums = exponent_sums(a, b);
        landings[*sums.start()] += 1;
        landings[*sums.end() + 1] -= 1;
    }
    for exponent in 1..landings.len() {
        landings[exponent] += landings[exponent - 1];
    }
    landings
}

/// A term of each run, whose exponents add up to `sum`, as [`SchemeError::Collision`] gives them.
fn terms_summing_to(sum: usize, a: &ExponentRun, b: &ExponentRun) -> [(Option<usize>, usize); 2] {
    let band_from_one = |run: &ExponentRun| run.band.map(|band| band + 1);
    let left_exponent = a.first.max(sum.saturating_sub(b.last));
    let right_exponent = sum - left_exponent;
    [(band_from_one(a), left_exponent), (band_from_one(b), right_exponent)]
}
