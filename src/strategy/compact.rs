//! The exponents of `compact`: the paper's three families, and its lemma for any others.

use serde::{Deserialize, Serialize};

use super::{MAX_SERVERS, Problem, SchemeError, Setting};

/// Where each band starts in its polynomial; the last of each list is where the mask starts.
/// These are the paper's b₁…b_{L+1} and d₁…d_{M+1}.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Degrees {
    pub left: Vec<usize>,
    pub right: Vec<usize>,
}

/// The consecutive exponents that one band, or the mask, takes up.
#[derive(Clone, Copy)]
pub struct ExponentRun {
    /// The band, from 0, or `None` for the mask.
    pub band: Option<usize>,
    pub first: usize,
    pub last: usize,
}

/// The width of the left and of the right polynomial's mask. Folding a shard multiplies the
/// selectors' mask by a polynomial of K terms, and so widens it by K − 1.
fn mask_widths(setting: Setting) -> [usize; 2] {
    let widening = setting.k - 1;
    let left = if setting.problem == Problem::Stored { widening } else { 0 };
    [setting.secrecy + left, setting.privacy + widening]
}

impl Degrees {
    pub fn families(setting: Setting, [row_bands, col_bands]: [usize; 2]) -> [Self; 3] {
        let k = setting.k;
        let [left_mask, right_mask] = mask_widths(setting);
        let spaced = |bands: usize, step: usize, mask: usize| -> Vec<usize> {
            (0..bands).map(|band| band * step).chain([mask]).collect()
        };
        let (left_data, right_data) = (row_bands * k, col_bands * k);
        let (left_span, right_span) = (left_data + left_mask, right_data + right_mask);
        let all_data = row_bands * right_data;
        [
            Self {
                left: spaced(row_bands, right_span, (row_bands - 1) * right_span + right_data),
                right: spaced(col_bands, k, right_data),
            },
            Self {
                left: spaced(row_bands, k, left_data),
                right: spaced(col_bands, left_span, (col_bands - 1) * left_span + left_data),
            },
            Self {
                left: spaced(row_bands, right_data, all_data),
                right: spaced(col_bands, k, all_data),
            },
        ]
    }

    /// The family with the least threshold, and the first on a tie.
    pub fn best(setting: Setting, split: [usize; 2]) -> Self {
        let families = Self::families(setting, split).into_iter();
        families.min_by_key(|family| family.threshold(setting)).expect("three families")
    }

    /// The runs of the left and of the right polynomial.
    pub fn runs(&self, setting: Setting) -> [Vec<ExponentRun>; 2] {
        let runs = |starts: &[usize], mask: usize| {
            let run = |(index, &first): (usize, &usize)| {
                let band = (index + 1 < starts.len()).then_some(index);
                ExponentRun { band, first, last: first + band.map_or(mask, |_| setting.k) - 1 }
            };
            starts.iter().enumerate().map(run).collect()
        };
        let [left_mask, right_mask] = mask_widths(setting);
        [runs(&self.left, left_mask), runs(&self.right, right_mask)]
    }

    pub fn threshold(&self, setting: Setting) -> usize {
        let degree = |runs: &Vec<ExponentRun>| runs.iter().map(|run| run.last).max().unwrap_or(0);
        self.runs(setting).iter().map(degree).sum::<usize>() + 1
    }

    pub fn wanted(&self, k: usize) -> Vec<usize> {
        let (left, right) =
            (&self.left[..self.left.len() - 1], &self.right[..self.right.len() - 1]);
        left.iter().flat_map(|b| right.iter().map(move |d| k - 1 + b + d)).collect()
    }

    /// The lemma's two conditions in one: no other pair of runs reaches a wanted coefficient.
    pub fn check(
        &self,
        setting: Setting,
        [row_bands, col_bands]: [usize; 2],
    ) -> Result<(), SchemeError> {
        let small = self.left.iter().chain(&self.right).all(|&start| start <= MAX_SERVERS);
        if !small || self.left.len() != row_bands + 1 || self.right.len() != col_bands + 1 {
            return Err(SchemeError::DegreeCount(row_bands, col_bands));
        }
        let [left, right] = self.runs(setting);
        for (index, wanted) in self.wanted(setting.k).into_iter().enumerate() {
            let (row, col) = (index / col_bands, index % col_bands);
            let mut pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
            let collision = pairs.find(|(a, b)| {
                (a.band, b.band) != (Some(row), Some(col))
                    && (a.first + b.first..=a.last + b.last).contains(&wanted)
            });
            if let Some((a, b)) = collision {
                let from_left = a.first.max(wanted.saturating_sub(b.last));
                return Err(SchemeError::Collision(format!(
                    "block ({},{}) of the product is the coefficient of x^{wanted}, but \
                     x^{from_left} of {} times x^{} of {} lands there too",
                    row + 1,
                    col + 1,
                    a.name('A'),
                    wanted - from_left,
                    b.name('B'),
                )));
            }
        }
        Ok(())
    }
}

impl ExponentRun {
    pub fn name(self, factor: char) -> String {
        match self.band {
            Some(band) => format!("{factor}'s band {}", band + 1),
            None => format!("{factor}'s mask"),
        }
    }
}
