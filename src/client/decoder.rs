//! From responses that agree to the rows of the product.

use std::collections::BTreeMap;

use super::Ticket;
use crate::field::View;
use crate::kernel::Kernel;

/// By server, its answer to each slot of its query.
pub type Answers<'a> = BTreeMap<usize, Vec<&'a [u64]>>;

/// Reads any part of the padded product off P responses.
pub struct Decoder<'a> {
    kernel: Kernel,
    /// For each of the P servers, its answer to each slot.
    answers: Vec<Vec<&'a [u64]>>,
    /// For each block of the product, row by row, the weight of each of [`Decoder::values`].
    pub weights: Vec<Vec<u64>>,
    rounds: usize,
    col_bands: usize,
    block_shape: (usize, usize),
}

impl<'a> Decoder<'a> {
    /// Uses the first P of `answers`.
    pub fn new(ticket: &Ticket, answers: &Answers<'a>) -> Self {
        let scheme = &ticket.spec.scheme;
        let threshold = scheme.threshold();
        let servers: Vec<usize> = answers.keys().take(threshold).copied().collect();
        let [_, col_bands] = scheme.product_grid();
        Self {
            kernel: ticket.code.kernel,
            answers: answers.values().take(threshold).cloned().collect(),
            weights: ticket.decoding_weights(&servers),
            rounds: scheme.rounds(),
            col_bands,
            block_shape: ticket.spec.response_shape(),
        }
    }

    /// The answers to a selection's slots: round by round, each server's.
    pub fn values(&self, selection: usize) -> impl Iterator<Item = &'a [u64]> {
        let slots = selection * self.rounds..(selection + 1) * self.rounds;
        slots.flat_map(|slot| self.answers.iter().map(move |answers| answers[slot]))
    }

    /// The same as matrices.
    pub fn blocks(&self, selection: usize) -> impl Iterator<Item = View<'a>> {
        let (height, width) = self.block_shape;
        self.values(selection).map(move |values| View::new(height, width, values))
    }

    /// Fills `out` with the start of a row of what a selection asked for.
    pub fn row(&self, selection: usize, row: usize, out: &mut [u64]) {
        let (height, width) = self.block_shape;
        let start = row % height * width;
        let first_block = row / height * self.col_bands;
        let blocks = &self.weights[first_block..][..self.col_bands];
        for (out, weights) in out.chunks_mut(width).zip(blocks) {
            let inputs: Vec<&[u64]> =
                self.values(selection).map(|values| &values[start..][..out.len()]).collect();
            self.kernel.combine(weights, &inputs, out);
        }
    }
}
