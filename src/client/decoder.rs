//! From responses that agree to the rows of the product.

use std::collections::BTreeMap;

use super::Ticket;
use crate::field::View;
use crate::kernel::Kernel;

/// By server, the values of its response to each of the ticket's queries.
pub type Answers<'a> = BTreeMap<usize, Vec<&'a [u64]>>;

/// Reads any part of the padded product off P responses.
pub struct Decoder<'a> {
    kernel: Kernel,
    answers: Vec<Vec<&'a [u64]>>,
    /// For each block of the product, row by row, the weight of each response.
    pub weights: Vec<Vec<u64>>,
    col_bands: usize,
    block: (usize, usize),
}

impl<'a> Decoder<'a> {
    /// Uses the first P of `answers`.
    pub fn new(Ticket { code, spec, .. }: &Ticket, answers: &Answers<'a>) -> Self {
        let (kernel, scheme) = (code.kernel, &spec.scheme);
        let first = answers.iter().take(scheme.threshold());
        let (points, answers): (Vec<u64>, _) =
            first.map(|(server, values)| (code.points[server - 1], values.clone())).unzip();
        let weights = scheme.strategy.rules().decoding_weights(scheme, kernel.field, &points);
        Self {
            kernel,
            answers,
            weights,
            col_bands: scheme.product_grid()[1],
            block: spec.response_shape(),
        }
    }

    /// Each response to one of the ticket's queries. Query 0 asks for the product.
    pub fn values(&self, query: usize) -> impl Iterator<Item = &'a [u64]> {
        self.answers.iter().map(move |values| values[query])
    }

    /// The same as matrices.
    pub fn blocks(&self, query: usize) -> impl Iterator<Item = View<'a>> {
        self.values(query).map(|values| View::new(self.block.0, self.block.1, values))
    }

    /// Fills `out` with the start of a row of what a query asked for.
    pub fn row(&self, query: usize, row: usize, out: &mut [u64]) {
        let (height, width) = self.block;
        let start = row % height * width;
        let bands = &self.weights[row / height * self.col_bands..][..self.col_bands];
        for (out, weights) in out.chunks_mut(width).zip(bands) {
            let inputs = Vec::from_iter(self.values(query).map(|it| &it[start..][..out.len()]));
            self.kernel.combine(weights, &inputs, out);
        }
    }
}
