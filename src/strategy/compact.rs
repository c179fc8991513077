//! `compact`: the paper's strategy, from its Sections III (own matrix) and IV (stored matrix).
//!
//! A server gets one share of A, or selectors that fold its left-hand shard into one, and
//! selectors that fold its right-hand shard into one block. It responds with their product.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{
    ExponentRun, PaperTerms, Part, Problem, QuerySpec, Role, Rules, Scheme, SchemeError, Setting,
    Walkthrough,
};
use crate::display::joined;
use crate::field::Field;
use crate::reed_solomon::{Interpolator, MAX_SERVERS};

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

pub struct Compact;

fn degrees_of(scheme: &Scheme) -> &Degrees {
    scheme.degrees.as_ref().expect("a checked compact scheme has exponents")
}

impl Rules for Compact {
    fn summary(&self) -> &'static str {
        "Zhu, Li and Li's strategy: one share and a few selectors a server"
    }

    fn supports(&self, problem: Problem) -> bool {
        problem != Problem::Fetch
    }

    fn is_planned_by_default(&self) -> bool {
        true
    }

    fn anchor_count(&self, _: Setting) -> usize {
        0
    }

    fn mixing_weights(&self, _: Setting, _: Field, _: &[u64]) -> Option<Vec<Vec<u64>>> {
        None
    }

    fn check(&self, scheme: &Scheme) -> Result<(), SchemeError> {
        let degrees = scheme.degrees.as_ref().ok_or(SchemeError::StrayDegrees)?;
        degrees.check(scheme.setting, scheme.split)
    }

    fn best_degrees(&self, setting: Setting, split: [usize; 2]) -> Option<Degrees> {
        Some(Degrees::best(setting, split))
    }

    /// The share of equation (13) or the left selectors of (42), and then the selectors of (18).
    fn parts(&self, spec: &QuerySpec) -> Vec<Part> {
        let Scheme { setting, split: [row_bands, col_bands], .. } = spec.scheme;
        let part = |role, dimensions: [usize; 2], starts: &[usize], band_len, level: usize| {
            let (&mask, bands) = starts.split_last().expect("a start for the mask");
            let secret = bands.iter().flat_map(|&start| (start as i64..).take(band_len));
            let masks = mask as i64..(mask + level) as i64;
            Part::new(role, dimensions.into(), secret.collect(), masks)
        };
        let (Degrees { left, right }, shape) = (degrees_of(&spec.scheme), spec.shape);
        let (role, dimensions, band_len) = match setting.problem {
            Problem::Own => (Role::Share, spec.share_shape().into(), setting.inner_bands()),
            _ => (Role::LeftSelectors, [shape.left_matrices, row_bands], 1),
        };
        vec![
            part(role, dimensions, left, band_len, setting.secrecy),
            part(Role::Selectors, [spec.subset_len(), col_bands], right, 1, setting.privacy),
        ]
    }

    fn threshold(&self, scheme: &Scheme) -> usize {
        degrees_of(scheme).threshold(scheme.setting)
    }

    fn lift(&self, _: &Scheme) -> usize {
        0
    }

    fn decoding_weights(
        &self,
        scheme: &Scheme,
        field: Field,
        points: &[u64],
        _: &[u64],
    ) -> Vec<Vec<u64>> {
        let wanted = degrees_of(scheme).wanted(scheme.setting);
        Interpolator::new(field, points.to_vec()).coefficient_weights(&wanted)
    }

    /// The paper's Theorems 2 and 4.
    fn paper_cost(&self, terms: &PaperTerms) -> [f64; 3] {
        [terms.shards, terms.shares, terms.shards + terms.product]
    }

    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough {
        Walkthrough {
            runs: degrees_of(scheme).runs(scheme.setting),
            wanted: degrees_of(scheme).wanted(scheme.setting),
            polynomials: "A server's response is the value of a product of two polynomials: one \
                with the blocks a and a mask, and the selectors times the stored polynomials, \
                which has the blocks b and a mask. The rows are the first one's exponents and the \
                columns the second's.",
            server_work: match scheme.setting.problem {
                Problem::Own => {
                    "It folds its shard into one block, weighting each band of each stored block \
                     by its selector, and responds with its share times that."
                }
                _ => {
                    "It folds each shard into one block, weighting each band of each stored block \
                     by its selector, and responds with their product."
                }
            },
        }
    }
}

/// The width of the left and of the right polynomial's mask. Folding a shard multiplies the
/// selectors' mask by a polynomial of K terms, and so widens it by K − 1: equations (23), (38).
fn mask_widths(setting: Setting) -> [usize; 2] {
    let widening = setting.k - 1;
    let left = if setting.problem == Problem::Stored { widening } else { 0 };
    [setting.secrecy + left, setting.privacy + widening]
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
        [self.left.len(), self.right.len()].map(|starts| starts.saturating_sub(1))
    }
    /// The three choices of the paper's Lemma 2, or of its Lemma 5 for a stored left factor.
    pub(crate) fn families(setting: Setting, [row_bands, col_bands]: [usize; 2]) -> [Self; 3] {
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

    /// The family with the least threshold, and the first on a tie. Column bands take the third.
    pub(super) fn best(setting: Setting, split: [usize; 2]) -> Self {
        let families = Self::families(setting, split)
            .into_iter()
            .skip(if setting.column_bands > 1 { 2 } else { 0 });
        families.min_by_key(|family| family.threshold(setting)).expect("three families")
    }

    /// Which of the paper's families these are, from 1.
    pub(crate) fn family(&self, setting: Setting) -> Option<usize> {
        let mut families = (1..4).zip(Self::families(setting, self.split()));
        let is_own = |(_, family): &(usize, Self)| family == self;
        if setting.column_bands > 1 { families.rfind(is_own) } else { families.find(is_own) }
            .map(|it| it.0)
    }

    /// The runs of the left and of the right polynomial.
    fn runs(&self, setting: Setting) -> [Vec<ExponentRun>; 2] {
        let runs = |starts: &[usize], len: usize, mask: usize| {
            let run = |(index, &first): (usize, &usize)| {
                let band = (index + 1 < starts.len()).then_some(index);
                ExponentRun::new(band, first, band.map_or(mask, |_| len))
            };
            starts.iter().enumerate().map(run).collect()
        };
        let [left_mask, right_mask] = mask_widths(setting);
        [
            runs(&self.left, setting.inner_bands(), left_mask),
            runs(&self.right, setting.k, right_mask),
        ]
    }

    /// One more than the degree δ of the product polynomial, equation (15).
    pub(super) fn threshold(&self, setting: Setting) -> usize {
        let degree = |runs: &Vec<ExponentRun>| runs.iter().map(|run| run.last).max().unwrap_or(0);
        self.runs(setting).iter().map(degree).sum::<usize>() + 1
    }

    /// The coefficient that holds each block of the product, row by row: K − 1 + b + d, or with
    /// column bands jr − 1 + b + d.
    fn wanted(&self, setting: Setting) -> Vec<usize> {
        let (left, right) =
            (&self.left[..self.left.len() - 1], &self.right[..self.right.len() - 1]);
        let sums = left.iter().flat_map(|b| right.iter().map(move |d| b + d));
        sums.flat_map(|sum| setting.meeting_exponents().map(move |at| sum + at)).collect()
    }

    /// Checks both conditions of the paper's Lemma 1, (26) and (27): no other term lands on a
    /// wanted coefficient.
    pub(super) fn check(&self, setting: Setting, split: [usize; 2]) -> Result<(), SchemeError> {
        let [row_bands, col_bands] = split;
        let small = self.left.iter().chain(&self.right).all(|&start| start <= MAX_SERVERS);
        if !small || self.left.len() != row_bands + 1 || self.right.len() != col_bands + 1 {
            return Err(SchemeError::DegreeCount { row_bands, col_bands });
        }
        let [left, right] = self.runs(setting);
        // A stranger's header may ask for thousands of blocks. So the pairs of runs that land on each
        // exponent are counted in one sweep, and are searched only where there is more than one.
        let mut landings = vec![0_isize; self.threshold(setting) + 1];
        for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
            landings[a.first + b.first] += 1;
            landings[a.last + b.last + 1] -= 1;
        }
        (1..landings.len()).for_each(|exponent| landings[exponent] += landings[exponent - 1]);
        let wanted = self.wanted(setting).into_iter().enumerate();
        for (index, wanted) in wanted.filter(|&(_, wanted)| landings[wanted] > 1) {
            let across = col_bands * setting.column_bands;
            let (row, col) = (index / across, index % across);
            let mut pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
            let collision = pairs.find(|(a, b)| {
                (a.band, b.band) != (Some(row), Some(col / setting.column_bands))
                    && (a.first + b.first..=a.last + b.last).contains(&wanted)
            });
            if let Some((a, b)) = collision {
                let from_left = a.first.max(wanted.saturating_sub(b.last));
                let term = |run: &ExponentRun, exponent| (run.band.map(|band| band + 1), exponent);
                let terms = [term(a, from_left), term(b, wanted - from_left)];
                return Err(SchemeError::Collision { block: (row + 1, col + 1), wanted, terms });
            }
        }
        Ok(())
    }
}
