//! From responses that agree to the rows of the product.

use super::Ticket;
use crate::kernel::Kernel;
use crate::reed_solomon::Evaluations;

/// Reads any part of the padded product off P responses.
pub struct Decoder<'a> {
    kernel: Kernel,
    responses: Vec<Evaluations<'a>>,
    /// For each block of the product, row by row, the weight of each response.
    pub weights: Vec<Vec<u64>>,
    col_bands: usize,
    block: (usize, usize),
}

impl<'a> Decoder<'a> {
    /// Uses the first P of `responses`, which must have been found to agree.
    pub fn new(Ticket { code, spec, .. }: &Ticket, mut responses: Vec<Evaluations<'a>>) -> Self {
        let (kernel, scheme) = (code.kernel, &spec.scheme);
        responses.truncate(scheme.threshold());
        let points: Vec<u64> = responses.iter().map(|response| response.point).collect();
        let weights = scheme.strategy.rules().decoding_weights(scheme, kernel.field, &points);
        Self {
            kernel,
            responses,
            weights,
            col_bands: scheme.split[1],
            block: spec.response_shape(),
        }
    }

    /// Fills `out` with the start of a row of the product.
    pub fn row(&self, row: usize, out: &mut [u64]) {
        let (height, width) = self.block;
        let start = row % height * width;
        let bands = &self.weights[row / height * self.col_bands..][..self.col_bands];
        for (out, weights) in out.chunks_mut(width).zip(bands) {
            let inputs: Vec<&[u64]> = self
                .responses
                .iter()
                .map(|response| &response.values[start..][..out.len()])
                .collect();
            self.kernel.combine(weights, &inputs, out);
        }
    }
}
