//! The earlier strategy of Li and Hollanti, which the paper compares its own with.

use serde::Serialize;

use super::asymptotic::Asymptotic;
use super::cost::Cost;
use super::{Problem, QuerySpec, Scheme, Setting, Shape, Slots, Strategy};

/// The earlier strategy of Li and Hollanti, for S = T = 1, in the letters of the paper's Table II:
/// K = p·n. It runs as `wide` with the split L×1, on a library with n column bands.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Earlier {
    strategy: &'static str,
    runnable: bool,
    /// The row bands of the client's matrix.
    pub l: usize,
    /// The bands along the inner dimension.
    pub p: usize,
    /// The column bands of the library's matrices.
    pub n: usize,
    /// The number of responses that determine the product.
    pub threshold: usize,
    /// The sizes and a server's work are exact counts. Encoding and decoding are the table's.
    #[serde(flatten)]
    pub cost: Asymptotic,
    /// All the costs as exact counts.
    pub exact: Cost,
    /// All the costs by the table's formulas.
    pub paper: Asymptotic,
}

impl Earlier {
    /// Every L, p and n with a threshold of at most `max_threshold`.
    pub(crate) fn all(shape: Shape, servers: usize, k: usize, max_threshold: usize) -> Vec<Self> {
        let mut all = Vec::new();
        for l in 1..max_threshold / k {
            for p in (1..=k).filter(|&p| k.is_multiple_of(p)) {
                all.push(Self::new(shape, servers, l, p, k / p));
            }
        }
        all
    }

    fn new(shape: Shape, servers: usize, l: usize, p: usize, n: usize) -> Self {
        let setting =
            Setting { problem: Problem::Own, k: p * n, column_bands: n, secrecy: 1, privacy: 1 };
        let scheme =
            Scheme::new(Strategy::Wide, setting, [l, 1], None).expect("it fits the servers");
        let threshold = scheme.threshold();

        let by_formula = Asymptotic::new(&scheme, shape, servers);
        let exact = Cost::new(&QuerySpec { scheme, shape, slots: Slots::ONE }, servers);
        let cost = Asymptotic {
            storage: exact.storage as f64,
            upload: exact.upload as f64,
            download: exact.download as f64,
            serve: exact.serve as f64,
            ..by_formula
        };
        Self {
            strategy: "li-hollanti",
            runnable: true,
            l,
            p,
            n,
            threshold,
            cost,
            exact,
            paper: by_formula,
        }
    }
}
