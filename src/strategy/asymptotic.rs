//! The costs by the paper's formulas, which its tables and figures compare.

use serde::Serialize;

use super::{Problem, Scheme, Shape};

/// The costs as the paper states them: no padding or selectors, fast polynomial arithmetic, and
/// every O(·) with the constant 1 and logarithms to base 2.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Asymptotic {
    /// The field elements that one server keeps.
    pub storage: f64,
    /// The field elements in the queries to all N servers.
    pub upload: f64,
    /// The field elements in P responses.
    pub download: f64,
    /// The client's field operations to make the queries.
    pub encode: f64,
    /// One server's field operations.
    pub serve: f64,
    /// The client's field operations to get the product from the responses.
    pub decode: f64,
}

/// The quantities that the paper's cost formulas are made of.
pub struct PaperTerms {
    /// V.
    pub matrices: f64,
    /// The elements in one share for each server.
    pub shares: f64,
    /// The elements in one server's shards.
    pub shards: f64,
    /// The elements in one server's table.
    pub table: f64,
    /// The multiply-adds in one share times one block.
    pub product: f64,
}

/// The costs whose formulas differ between strategies.
pub struct PaperCost {
    /// What one server keeps.
    pub storage: f64,
    /// The upload for one slot.
    pub upload: f64,
    /// One server's work for one slot.
    pub serve: f64,
}

impl PaperTerms {
    fn new(scheme: &Scheme, shape: Shape, servers: usize) -> Self {
        let rows = shape.rows as f64;
        let inner = shape.inner as f64;
        let cols = shape.cols as f64;
        let matrices = shape.matrices as f64;
        let left_matrices = shape.left_matrices as f64;
        let [row_bands, col_bands] = scheme.split.map(|bands| bands as f64);
        let k = scheme.setting.k as f64;
        let column_bands = scheme.setting.column_bands as f64;

        let shares = if scheme.setting.problem == Problem::Own {
            servers as f64 * rows * inner * column_bands / (row_bands * k)
        } else {
            0.0
        };
        Self {
            matrices,
            shares,
            shards: (left_matrices * rows * inner + matrices * inner * cols) / k,
            table: left_matrices * matrices * rows * cols,
            product: rows * inner * cols / (row_bands * k * col_bands),
        }
    }
}

/// The paper's Lemma 4: evaluating or interpolating at n points takes log²n·log log n operations
/// for each value. It counts as at least 1.
fn fast_polynomial(points: usize) -> f64 {
    let log = (points as f64).log2();
    (log * log * log.log2()).max(1.0)
}

impl Asymptotic {
    /// Download, encoding and decoding are as in the paper's Theorem 2, for every strategy.
    pub(crate) fn new(scheme: &Scheme, shape: Shape, servers: usize) -> Self {
        let terms = PaperTerms::new(scheme, shape, servers);
        let one_slot = scheme.strategy.rules().paper_cost(&terms);
        let rounds = scheme.rounds() as f64;

        let threshold = scheme.threshold();
        let [row_bands, col_bands] = scheme.split.map(|bands| bands as f64);
        let blocks = row_bands * col_bands * scheme.setting.column_bands as f64;
        let download = rounds * threshold as f64 * shape.rows as f64 * shape.cols as f64 / blocks;

        Self {
            storage: one_slot.storage,
            upload: rounds * one_slot.upload,
            download,
            encode: rounds * terms.shares * fast_polynomial(servers),
            serve: rounds * one_slot.serve,
            decode: download * fast_polynomial(threshold),
        }
    }

    /// Upload and download together.
    pub fn communication(&self) -> f64 {
        self.upload + self.download
    }

    /// The work of the client and of one server together.
    pub fn computation(&self) -> f64 {
        self.encode + self.serve + self.decode
    }
}
