//! The table of exponent sums, which shows why a product decodes, or why it does not.

use super::case::{Case, limit};
use crate::Degrees;
use crate::strategy::{ExponentRun, Scheme, Walkthrough};

/// A response is the product of a left and a right polynomial. This has the sum of each exponent of
/// the one with each of the other.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExponentTable {
    /// What the two polynomials are, in a sentence or two.
    pub polynomials: &'static str,
    /// Where the bands and the masks start, in a strategy that has a choice.
    pub degrees: Option<Degrees>,
    /// Which of the paper's families those are, from 1, if any.
    pub family: Option<usize>,
    /// The left polynomial's exponents, one for each row of the table.
    pub left: Vec<Exponent>,
    /// The right polynomial's, one for each column.
    pub right: Vec<Exponent>,
    /// The table, row by row.
    pub sums: Vec<Vec<ExponentSum>>,
    /// The sums whose coefficients are the blocks of the product, row by row.
    pub wanted: Vec<usize>,
    /// One more than the largest sum: P.
    pub threshold: usize,
}

/// One exponent of a polynomial.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Exponent {
    /// The power of the variable.
    pub value: usize,
    /// What its coefficient is.
    pub term: Term,
    /// The band that it belongs to, unless it is a mask's.
    band: Option<usize>,
}

/// What a coefficient is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Term {
    /// The factor's block in this row and column, from 0.
    Block([usize; 2]),
    /// Something that is masked.
    Mask,
    /// In a strategy with anchors, the polynomial's value at the slot's anchor.
    Value,
    /// In a strategy with anchors, anything else.
    Rest,
}

/// One cell of the table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ExponentSum {
    /// The sum.
    pub value: usize,
    /// Whether a block of the product is read off this sum.
    pub is_wanted: bool,
    /// Whether this pair of terms is no part of that block, and so spoils it.
    pub collides: bool,
}

impl ExponentTable {
    /// The table of a case whose own exponents collide, if it is small enough to show.
    pub fn of_colliding_case(json: &[u8]) -> Option<Self> {
        let scheme = Case::from_json(json).ok()?.colliding_scheme()?;
        let [left, right] = scheme.strategy.rules().walkthrough(&scheme).runs;
        let count = |runs: &[ExponentRun]| -> u128 {
            runs.iter().map(|run| (run.last + 1 - run.first) as u128).sum()
        };
        limit(count(&left) * count(&right)).ok()?;
        Some(Self::new(&scheme))
    }

    pub(super) fn new(scheme: &Scheme) -> Self {
        let Walkthrough { runs: [left_runs, right_runs], wanted, polynomials, .. } =
            scheme.strategy.rules().walkthrough(scheme);
        let inner = scheme.setting.inner_bands();
        let left = exponents(scheme, &left_runs, |band, step| [band, step]);
        let right = exponents(scheme, &right_runs, |band, step| {
            [inner - 1 - step % inner, band + step / inner]
        });
        let row = |a: &Exponent| right.iter().map(|b| sum(scheme, &wanted, a, b)).collect();
        Self {
            polynomials,
            degrees: scheme.degrees.clone(),
            family: scheme.degrees.as_ref().and_then(|degrees| degrees.family(scheme.setting)),
            sums: left.iter().map(row).collect(),
            left,
            right,
            wanted,
            threshold: scheme.threshold(),
        }
    }
}

/// `block` gives the place of the block that lies so many steps into a band.
fn exponents(
    scheme: &Scheme,
    runs: &[ExponentRun],
    block: impl Fn(usize, usize) -> [usize; 2],
) -> Vec<Exponent> {
    let has_anchors = scheme.anchor_count() > 0;
    let mut exponents = Vec::new();
    for run in runs {
        for value in run.first..=run.last {
            let term = match run.band {
                Some(_) if has_anchors => Term::Value,
                None if has_anchors => Term::Rest,
                Some(band) => Term::Block(block(band, value - run.first)),
                None => Term::Mask,
            };
            exponents.push(Exponent { value, term, band: run.band });
        }
    }
    exponents
}

fn sum(scheme: &Scheme, wanted: &[usize], left: &Exponent, right: &Exponent) -> ExponentSum {
    let value = left.value + right.value;
    let [_, across] = scheme.product_grid();
    let is_made_of_these = |block: usize| {
        left.band == Some(block / across)
            && right.band == Some(block % across / scheme.setting.column_bands)
    };
    let mut blocks_here = (0..wanted.len()).filter(|&block| wanted[block] == value);
    let collides = blocks_here.any(|block| !is_made_of_these(block));
    ExponentSum { value, is_wanted: wanted.contains(&value), collides }
}
