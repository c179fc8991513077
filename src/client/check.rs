//! The hidden check, which catches lies from exactly P responses and needs nothing of the servers.
//!
//! The client adds secret multiples of what it asks for, and accepts only if they come back as the
//! same multiples of the product. Liars within the collusion level know nothing of those secrets,
//! so their error passes each one with probability 1/p. `docs/protocol.md` has the argument.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{Decoder, Ticket};
use crate::field::{Field, Matrix, OutOfMemory, View};
use crate::kernel::{Kernel, pieces};
use crate::wire::{FormatError, Id, require};
use crate::{Result, parallel};

/// One search tries at most this many subsets of the responses, and fewer if they are so large that
/// their weights would take more than `MOST_WORK` multiplications.
const MOST_SUBSETS: usize = 1 << 12;
const MOST_WORK: usize = 1 << 28;
/// Elements of a product that are compared at a time.
const STRIPE: usize = 1 << 13;

/// What a ticket keeps for the check.
#[derive(Clone)]
pub struct HiddenCheck {
    /// For the client's own matrix A, the rows of U: the rows U·A are shared below A. Otherwise
    /// each has a multiple of every pick, and a further selection asks for their sum.
    pub secrets: Vec<Vec<u64>>,
}

/// The number of ways to choose `threshold` of the `responses`, which may be infinite.
fn subsets(responses: usize, threshold: usize) -> f64 {
    let left_out = responses.saturating_sub(threshold);
    (1..=left_out).fold(1.0, |count, step| count * (threshold + step) as f64 / step as f64)
}

fn most_subsets(threshold: usize) -> f64 {
    MOST_SUBSETS.min(MOST_WORK / (threshold * threshold)) as f64
}

/// How many of the `responses` a search can take in.
pub fn searchable(responses: usize, threshold: usize) -> usize {
    let is_few = |&count: &usize| subsets(count, threshold) <= most_subsets(threshold);
    (threshold..=responses).take_while(is_few).last().unwrap_or(responses)
}

/// How many secrets the check takes: c.
pub fn secrets_needed(field: Field, servers: usize, threshold: usize) -> usize {
    // Each response can join the set and leave it once. Each such set gets one decoding and one
    // search, and whatever those try is a subset of the servers.
    let tried = 2.0 * servers as f64 * (most_subsets(threshold) + 1.0);
    field.checks_for_certainty(subsets(servers, threshold).min(tried))
}

/// Σ `weights[row]`·row, over as many rows as have a weight.
pub fn weigh_rows(kernel: Kernel, weights: &[u64], matrix: View) -> Vec<u64> {
    let mut sum = vec![0; matrix.cols];
    for rows in pieces(weights.len().min(matrix.rows), 1 << 10) {
        let inputs: Vec<&[u64]> = rows.clone().map(|row| matrix.row(row)).collect();
        kernel.combine_add(&weights[rows], &inputs, &mut sum);
    }
    sum
}

/// Whether Σ `weights[i]`·`inputs[i]` is zero in every place.
fn adds_up_to_zero(kernel: Kernel, weights: &[u64], inputs: &[&[u64]]) -> bool {
    let mut sum = vec![0; inputs[0].len()];
    kernel.combine_add(weights, inputs, &mut sum);
    sum.iter().all(|&element| element == 0)
}

impl HiddenCheck {
    /// Fills the last rows of the client's matrix, which were left spare, with U times the others.
    pub fn fill_rows(&self, kernel: Kernel, matrix: &mut Matrix) -> Result<(), OutOfMemory> {
        let rows = self.secrets[0].len();
        let cols = matrix.cols;
        let secrets = self.secrets.concat();
        let u = View::new(self.secrets.len(), rows, &secrets);
        let (own, spare) = matrix.data.split_at_mut(rows * cols);
        kernel.multiply_add(u, View::new(rows, cols, own), spare)
    }

    /// For each row of U, the weights under which the rows of a right product add up to zero: that
    /// row of U, and −1 for the spare row that it went into.
    pub fn row_weights(&self, field: Field) -> impl Iterator<Item = Vec<u64>> {
        self.secrets.iter().enumerate().map(move |(index, secret)| {
            let mut weights = secret.clone();
            weights.resize(secret.len() + index, 0);
            weights.push(field.sub(0, 1));
            weights
        })
    }

    /// Whether the product that these responses give passes. It is checked whole, padding
    /// included, so the outcome does not depend on the pick.
    pub fn passes(&self, ticket: &Ticket, decoder: &Decoder) -> bool {
        let picks = ticket.picks.len();
        if ticket.is_own() {
            let mut all_weights = self.row_weights(ticket.code.field());
            let cancel = |weights: Vec<u64>| {
                (0..picks).all(|pick| rows_cancel(ticket, decoder, pick, &weights))
            };
            all_weights.all(cancel)
                && (0..picks).all(|pick| is_padded_with_zeros(ticket, decoder, pick))
        } else {
            let mut further = (picks..).zip(&self.secrets);
            further.all(|(selection, multiples)| is_sum(ticket, decoder, selection, multiples))
        }
    }

    /// Refuses a check, read from a file, that does not suit its ticket.
    pub fn validate(&self, ticket: &Ticket) -> Result<(), FormatError> {
        const MISMATCH: &str = "the hidden check does not match the query";
        let servers = ticket.servers();
        let threshold = ticket.threshold();
        let count = self.secrets.len();

        // A secret has an element for each row of the client's matrix, or else for each pick.
        let mut len = ticket.picks.len();
        if ticket.is_own()
            && let Some(dequantizer) = ticket.readout.dequantizers().first()
        {
            len = dequantizer.rows * dequantizer.limbs.count;
            require(len + count == ticket.spec.shape.rows, MISMATCH)?;
        }
        for secret in &self.secrets {
            require(secret.len() == len && ticket.code.kernel.holds(secret), MISMATCH)?;
        }
        require(count >= secrets_needed(ticket.code.field(), servers, threshold), MISMATCH)?;
        let distinct_ids: BTreeSet<&Id> = ticket.framing.ids().iter().collect();
        require(distinct_ids.len() == ticket.frames(), MISMATCH)?;
        require((threshold..=servers).contains(&ticket.awaited), MISMATCH)
    }
}

/// Whether the rows of a pick's product add up to zero under these weights.
fn rows_cancel(ticket: &Ticket, decoder: &Decoder, pick: usize, row_weights: &[u64]) -> bool {
    let kernel = ticket.code.kernel;
    let [_, col_bands] = ticket.spec.scheme.product_grid();
    let (height, _) = ticket.spec.response_shape();

    // Weighing the rows of each response first spares decoding the product twice.
    let row_bands = row_weights.chunks(height);
    let pairs = row_bands.flat_map(|band| decoder.blocks(pick).map(move |block| (band, block)));
    let weigh = |(band, block)| weigh_rows(kernel, band, block);
    // A search has thousands of small picks, each of which is less work than waking a thread.
    let is_small = ticket.spec.response_len() / ticket.spec.slot_count() < STRIPE;
    let sums = if is_small { pairs.map(weigh).collect() } else { parallel::map(pairs, weigh) };
    let sums: Vec<&[u64]> = sums.iter().map(Vec::as_slice).collect();

    (0..col_bands).all(|col_band| {
        let blocks = decoder.weights[col_band..].iter().step_by(col_bands);
        let weights: Vec<u64> = blocks.flatten().copied().take(sums.len()).collect();
        adds_up_to_zero(kernel, &weights, &sums)
    })
}

/// The rows that fill the last band of the client's matrix are zero, and so must their products be.
/// No secret covers them, and liars could otherwise make two products pass that differ only there.
fn is_padded_with_zeros(ticket: &Ticket, decoder: &Decoder, pick: usize) -> bool {
    let [row_bands, col_bands] = ticket.spec.scheme.product_grid();
    let (height, width) = ticket.spec.response_shape();
    (ticket.spec.shape.rows..height * row_bands).all(|row| {
        let mut entries = vec![0; width * col_bands];
        decoder.row(pick, row, &mut entries);
        entries.iter().all(|&entry| entry == 0)
    })
}

/// Whether what a further selection gave is the sum of these multiples of what the picks gave.
fn is_sum(ticket: &Ticket, decoder: &Decoder, selection: usize, multiples: &[u64]) -> bool {
    let kernel = ticket.code.kernel;
    let field = ticket.code.field();
    let (height, width) = ticket.spec.response_shape();
    let selections = (0..ticket.picks.len()).chain([selection]);
    let answers: Vec<&[u64]> = selections.flat_map(|index| decoder.values(index)).collect();

    decoder.weights.iter().all(|block| {
        // These weights give the block of each pick times its multiple, less the selection's.
        let mut weights = Vec::new();
        for multiple in multiples.iter().copied().chain([field.sub(0, 1)]) {
            weights.extend(block.iter().map(|&weight| field.mul(multiple, weight)));
        }
        let compare = |stripe: Range<usize>| {
            let inputs: Vec<&[u64]> =
                answers.iter().map(|values| &values[stripe.clone()]).collect();
            if adds_up_to_zero(kernel, &weights, &inputs) { Ok(()) } else { Err(()) }
        };
        parallel::try_each(pieces(height * width, STRIPE), compare).is_ok()
    })
}
