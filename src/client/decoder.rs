//! From responses that agree to the rows of the product.

use std::collections::BTreeMap;

use super::Ticket;
use crate::field::View;
use crate::kernel::Kernel;

/// By server, its answer to each slot of each of the ticket's queries.
pub type Answers<'a> = BTreeMap<usize, Vec<&'a [u64]>>;

/// Reads any part of the padded product off P responses.
pub struct Decoder<'a> {
    kernel: Kernel,
    answers: Vec<Vec<&'a [u64]>>,
    /// For each block of the product, row by row, the weight of each of [`Decoder::values`].
    pub weights: Vec<Vec<u64>>,
    rounds: usize,
    col_bands: usize,
    block: (usize, usize),
}

impl<'a> Decoder<'a> {
    /// Uses the first P of `answers`.
    pub fn new(ticket: &Ticket, answers: &Answers<'a>) -> Self {
        let (Ticket { code, spec, .. }, scheme) = (ticket, &ticket.spec.scheme);
        let first = answers.iter().take(scheme.threshold());
        let (servers, answers): (Vec<usize>, _) =
            first.map(|(server, slots)| (server, slots.clone())).unzip();
        let (weights, rounds, [_, col_bands]) =
            (ticket.decoding_weights(&servers), scheme.rounds(), scheme.product_grid());
        Self {
            kernel: code.kernel,
            answers,
            weights,
            rounds,
            col_bands,
            block: spec.response_shape(),
        }
    }

    /// The answers to a selection's slots: round by round, each server's.
    pub fn values(&self, selection: usize) -> impl Iterator<Item = &'a [u64]> {
        let slots = selection * self.rounds..(selection + 1) * self.rounds;
        slots.flat_map(|slot| self.answers.iter().map(move |slots| slots[slot]))
    }

    /// The same as matrices.
    pub fn blocks(&self, selection: usize) -> impl Iterator<Item = View<'a>> {
        self.values(selection).map(|values| View::new(self.block.0, self.block.1, values))
    }

    /// Fills `out` with the start of a row of what a selection asked for.
    pub fn row(&self, selection: usize, row: usize, out: &mut [u64]) {
        let (height, width) = self.block;
        let start = row % height * width;
        let bands = &self.weights[row / height * self.col_bands..][..self.col_bands];
        for (out, weights) in out.chunks_mut(width).zip(bands) {
            let inputs = Vec::from_iter(self.values(selection).map(|it| &it[start..][..out.len()]));
            self.kernel.combine(weights, &inputs, out);
        }
    }
}
